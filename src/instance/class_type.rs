//! What a class comes to once its short definitions are followed (specification 4.6.1).

use std::rc::Rc;

use super::modifier::Reader;
use super::{
    ClassId, Element, Looked, MAX_NESTING, Modifier, NodeId, ScopeId, Tree, expand, fault, first_fault, lookup,
};
use crate::classes::{Definition, Predefined, restrictions};
use crate::diagnostic::{Code, Diagnostic, name_list};
use crate::syntax::{Causality, ClassForm, Element as Written, Expression, Restriction};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Core {
    Predefined(Predefined),
    Enumeration(ClassId),
    /// A class with a body.
    Structure(ClassId),
    /// `function g = der(f, x)`.
    Derivative(ClassId),
}

#[derive(Clone)]
pub struct ClassType<'a> {
    pub class: ClassId,
    pub core: Core,
    /// The dimensions that short definitions add, each with its scope. `None` is `:`.
    pub sizes: Vec<(Option<Expression<'a>>, ScopeId)>,
    pub modifier: Modifier<'a>,
    pub causality: Option<Causality>,
    /// That of the outermost definition.
    pub restriction: Restriction,
    pub is_connector: bool,
    pub is_partial: bool,
}

impl ClassType<'_> {
    /// Whether a component of it has attributes, and no components.
    pub fn is_simple(&self) -> bool {
        matches!(self.core, Core::Predefined(_) | Core::Enumeration(_))
    }
}

impl<'a> Tree<'a> {
    /// Follows short definitions, and then also a long one that only extends a predefined type.
    pub fn class_type(&mut self, class: ClassId) -> Looked<Rc<ClassType<'a>>> {
        let followed = follow(self, class)?;
        let Core::Structure(structure) = followed.core else { return Ok(followed) };
        let Some(Ok(ClassForm::Long(body))) = self[structure].definition.text().map(|text| text.form()) else {
            return Ok(followed);
        };
        let may_be_simple =
            matches!(followed.restriction, Restriction::Type | Restriction::Connector | Restriction::Class)
                && (followed.restriction == Restriction::Type
                    || !body.elements().any(|it| matches!(it, Written::Component(_))));
        if !may_be_simple {
            return Ok(followed);
        }
        let node = self.class_node(class)?;
        Ok(self[node].simple.as_ref().map_or(followed.clone(), |simple| {
            Rc::new(ClassType {
                sizes: [&followed.sizes[..], &simple.sizes].concat(),
                causality: followed.causality.or(simple.causality),
                is_connector: followed.is_connector || simple.is_connector,
                core: simple.core,
                modifier: simple.modifier.clone(),
                ..ClassType::clone(&followed)
            })
        }))
    }

    /// The node in which the elements of a class are looked up. A class that only renames another shares its node, so
    /// the many components that are handed one medium also share its functions.
    pub fn class_node(&mut self, class: ClassId) -> Looked<NodeId> {
        if let Some(node) = self[class].node {
            return self[node].fault.clone().map_or(Ok(node), Err);
        }
        follow(self, class)?;
        if let Some(text) = self[class].definition.text()
            && let ClassForm::Short { base, modifiers, .. } = first_fault(text.form())?
            && modifiers.is_empty()
            && self[class].modifier.is_empty()
        {
            let base = lookup::class(self, self[class].enclosing, base)?;
            let node = self.class_node(base)?;
            self[class].node = Some(node);
            return Ok(node);
        }
        let node = expand::new_node(self, class, None);
        self[class].node = Some(node);
        expand::fill(self, node, Modifier::default(), true)?;
        Ok(node)
    }

    /// The literals of a class that is an enumeration.
    pub fn literals(&mut self, class: ClassId) -> Looked<Option<Vec<&'a str>>> {
        if !matches!(
            self[class].definition.restriction(),
            Restriction::Type | Restriction::Connector | Restriction::Class
        ) {
            return Ok(None);
        }
        Ok(match self.class_type(class)?.core {
            Core::Predefined(predefined) => predefined.literals().map(<[_]>::to_vec),
            Core::Enumeration(class) => match self[class].definition.text().map(|text| text.form()) {
                Some(Ok(ClassForm::Enumeration(literals))) => {
                    Some(literals.iter().flatten().map(|literal| literal.0).collect())
                }
                _ => None,
            },
            _ => None,
        })
    }
}

pub(super) fn follow<'a>(tree: &mut Tree<'a>, class: ClassId) -> Looked<Rc<ClassType<'a>>> {
    if let Some(known) = &tree[class].followed {
        return Ok(known.clone());
    }
    if let Some(first) = tree.following.iter().position(|&open| open == class) {
        return Err(cycle(tree, &tree.following[first..]));
    }
    if tree.following.len() > MAX_NESTING {
        return Err(too_deep(tree, class));
    }
    tree.following.push(class);
    let followed = follow_once(tree, class);
    tree.following.pop();
    let followed = Rc::new(followed?);
    tree[class].followed = Some(followed.clone());
    Ok(followed)
}

fn follow_once<'a>(tree: &mut Tree<'a>, class: ClassId) -> Looked<ClassType<'a>> {
    let (definition, enclosing) = (tree[class].definition, tree[class].enclosing);
    let restriction = definition.restriction();
    let own = ClassType {
        class,
        core: Core::Structure(class),
        sizes: Vec::new(),
        modifier: tree[class].modifier.clone(),
        causality: None,
        restriction,
        is_connector: restrictions::is_connector(restriction),
        is_partial: definition.text().is_some_and(|text| text.is_partial()),
    };
    let text = match definition {
        Definition::Predefined(predefined) => return Ok(ClassType { core: Core::Predefined(predefined), ..own }),
        Definition::Written(text, _) => text,
    };
    Ok(match first_fault(text.form())? {
        ClassForm::Long(_) | ClassForm::Extending(..) => own,
        ClassForm::Derivative { .. } => ClassType { core: Core::Derivative(class), ..own },
        ClassForm::Enumeration(literals) => {
            let Some(literals) = literals else {
                return Err(fault(
                    Code::ClassRestriction,
                    "`enumeration(:)` must be redeclared before it is used",
                    text.name_span(),
                ));
            };
            for (at, &(name, span)) in literals.iter().enumerate().take(1000) {
                if literals[..at].iter().any(|earlier| earlier.0 == name) {
                    tree.breach(Code::DuplicateName, format!("the literal `{name}` is declared twice"), span);
                } else if ["quantity", "min", "max", "start", "fixed"].contains(&name) {
                    tree.breach(
                        Code::DuplicateName,
                        format!("`{name}` is an attribute, and cannot be a literal"),
                        span,
                    );
                }
            }
            ClassType { core: Core::Enumeration(class), ..own }
        }
        ClassForm::Short { prefixes, base, sizes, modifiers } => {
            let base_class = lookup::class(tree, enclosing, base)?;
            let inherited = follow(tree, base_class)?;
            expand::check_base_kind(tree, restriction, inherited.restriction, base.span());
            if prefixes.causality.is_some() && inherited.causality.is_some() {
                tree.breach(Code::MisplacedPrefix, "this type is `input` or `output` already", base.span());
            }
            let scope = enclosing;
            let written = Reader { scope, breaches: &mut tree.breaches }.list(modifiers, text.name_span());
            let modifier =
                own.modifier.merge(&written, &mut tree.breaches).merge(&inherited.modifier, &mut tree.breaches);
            ClassType {
                core: inherited.core,
                sizes: sizes.iter().map(|size| (size, enclosing)).chain(inherited.sizes.iter().copied()).collect(),
                modifier,
                causality: prefixes.causality.or(inherited.causality),
                is_connector: own.is_connector || inherited.is_connector,
                is_partial: own.is_partial || inherited.is_partial,
                ..own
            }
        }
    })
}

pub(super) fn cycle(tree: &Tree, classes: &[ClassId]) -> Box<Diagnostic> {
    let names = name_list(classes.iter().map(|&class| tree[class].definition.name()));
    let message =
        if classes.len() == 1 { format!("{names} extends itself") } else { format!("{names} extend one another") };
    let spans = classes.iter().map(|&class| tree.span_of(Element::Class(class)));
    Box::new(Diagnostic::error(Code::CyclicDefinition, message).labels(spans, "this closes the cycle"))
}

pub(super) fn too_deep(tree: &Tree, class: ClassId) -> Box<Diagnostic> {
    let message = format!("classes or components nest more than {MAX_NESTING} levels deep");
    fault(Code::PastLimit, message, tree.span_of(Element::Class(class)))
}
