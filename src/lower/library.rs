//! The types, records and functions that a file defines, by name.

use std::sync::Arc;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::value::{Type, Value};
use crate::diagnostic::{Diagnostic, Outcome, Span};
use crate::syntax::{Class, File, Forest, Rule, Statement, Tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClassId(pub u32);

impl ClassId {
    pub const STATE_SELECT: Self = Self(0);
    pub const ASSERTION_LEVEL: Self = Self(1);
}

/// One name of a declaration: `y` in `Real x, y;`.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    statement: Statement,
    position: u32,
}

#[derive(Clone, Copy)]
pub struct Component<'a> {
    pub declaration: Tree<'a>,
    pub tree: Tree<'a>,
}

impl<'a> Component<'a> {
    pub fn name(self) -> Tree<'a> {
        self.tree.child(0)
    }

    pub fn type_name(self) -> Tree<'a> {
        self.declaration.named()
    }

    pub fn prefixes(self) -> impl Iterator<Item = &'a str> {
        self.declaration.children().take_while(|child| !child.is_name()).map(Tree::text)
    }

    pub fn has(self, prefix: &str) -> bool {
        self.prefixes().any(|written| written == prefix)
    }
}

/// The places of all names that a class declares.
pub fn places<'a>(forest: &'a Forest, class: &'a Class) -> impl Iterator<Item = Place> + 'a {
    class.elements.iter().flat_map(|&statement| {
        let children = forest.tree(statement).children().zip(0..);
        children
            .filter(|(child, _)| child.rule() == Rule::component)
            .map(move |(_, position)| Place { statement, position })
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Input,
    Output,
    Local,
}

/// A component of a function or a record. The inputs of a record are those of its constructor.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: Arc<str>,
    pub place: Place,
    pub role: Role,
}

#[derive(Clone, Debug)]
pub enum Kind {
    /// Each literal's name, and how it is written.
    Enumeration(Vec<(String, String)>),
    /// A `short_class` that renames another type.
    Alias(Statement),
    Record,
    Function,
    /// A function without a body to run.
    External,
    /// A partial derivative of another function, whose fields it has.
    Partial(ClassId),
    /// An external object, with the fields of its constructor.
    Object,
    Model,
}

#[derive(Clone, Debug)]
pub struct Definition {
    /// As it is written, with its quotes.
    pub name: String,
    pub kind: Kind,
    /// Absent for what is built in.
    pub class: Option<Class>,
    pub fields: Vec<Field>,
    /// The positions of the fields, each after those that its size or its default holds.
    pub order: Vec<usize>,
    /// Whether it stands inside a model, and so sees the model's constants.
    pub is_nested: bool,
}

impl Definition {
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &Field> + Clone {
        self.fields.iter().filter(move |field| field.role == role)
    }

    /// For each field, its value among `inputs` if it is an input.
    pub fn as_given(&self, inputs: &[Value]) -> Vec<Option<Value>> {
        let mut inputs = inputs.iter();
        self.fields.iter().map(|field| if field.role == Role::Input { inputs.next().cloned() } else { None }).collect()
    }

    pub fn span(&self) -> Span {
        self.class.as_ref().map_or(Span::NONE, |class| class.span)
    }
}

/// What a type's name comes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    Scalar(Type),
    Record(ClassId),
    Function,
}

/// The aliases on the way from a type's name to its base.
pub type Aliases<'a> = SmallVec<[Tree<'a>; 2]>;

#[derive(Debug)]
pub struct Library<'a> {
    pub forest: Forest<'a>,
    pub definitions: Vec<Definition>,
    index: HashMap<String, ClassId>,
    /// The constants of packages.
    pub constants: HashMap<String, Place>,
}

impl<'a> Library<'a> {
    pub fn new(file: File<'a>) -> Outcome<Self> {
        let mut library =
            Self { forest: file.forest, definitions: Vec::new(), index: HashMap::new(), constants: HashMap::new() };
        for (name, literals) in
            [("StateSelect", "never avoid default prefer always"), ("AssertionLevel", "warning error")]
        {
            let kind = Kind::Enumeration(literals.split(' ').map(|literal| (literal.into(), literal.into())).collect());
            library.index.insert(name.to_owned(), ClassId(library.definitions.len() as u32));
            let (fields, order) = (Vec::new(), Vec::new());
            library.definitions.push(Definition {
                name: name.into(),
                kind,
                class: None,
                fields,
                order,
                is_nested: false,
            });
        }
        file.classes.into_iter().try_for_each(|class| library.add(class, &[], false))?;
        Ok(library)
    }

    /// A copy that outlives the source, without the models.
    pub fn detached(&self) -> Library<'static> {
        let copy = |definition: &Definition| match definition.kind {
            Kind::Model => Definition {
                name: String::new(),
                kind: Kind::Model,
                class: None,
                fields: Vec::new(),
                order: Vec::new(),
                is_nested: false,
            },
            _ => definition.clone(),
        };
        let definitions = self.definitions.iter().map(copy).collect();
        Library {
            forest: self.forest.detached(),
            definitions,
            index: self.index.clone(),
            constants: self.constants.clone(),
        }
    }

    /// Adds a class and those in it, under their own names and under those that `packages` qualify.
    fn add(&mut self, mut class: Class, packages: &[String], is_nested: bool) -> Result<(), Diagnostic> {
        let head = self.forest.tree(class.head);
        let (key, name, span) = (head.named().key().into_owned(), head.named().text().to_owned(), head.named().span());
        let qualified: Vec<String> =
            packages.iter().map(|package| format!("{package}.{key}")).chain([key.clone()]).collect();
        let word = head.find(Rule::class_kind).map_or("", Tree::text);
        let holds = |rule| class.elements.iter().any(|&element| self.forest.tree(element).rule() == rule);
        let renamed = head.children().filter(|child| child.is_name()).nth(1);
        let mut fields = Vec::new();
        let kind = match (word, head.find(Rule::enumeration), renamed) {
            (_, Some(enumeration), _) => {
                let names = enumeration.children().map(|literal| literal.child(0));
                Kind::Enumeration(names.map(|name| (name.key().into_owned(), name.text().to_owned())).collect())
            }
            ("function", _, Some(renamed)) if renamed.text() == "der" => {
                let of = head.modifiers().next().and_then(|of| self.find(&of.named().key()));
                let of = of.filter(|&of| self[of].with_role(Role::Output).count() == 1).ok_or_else(|| {
                    Diagnostic::error("E0201", "`der` needs a function of one output, defined before it")
                        .label(head.span(), "")
                })?;
                fields.clone_from(&self[of].fields);
                Kind::Partial(of)
            }
            (_, _, Some(_)) => Kind::Alias(class.head),
            ("package", ..) => {
                for place in places(&self.forest, &class) {
                    let constant = self.component(place).name().key().into_owned();
                    self.constants.extend(qualified.iter().map(|package| (format!("{package}.{constant}"), place)));
                    self.constants.insert(constant, place);
                }
                return class.classes.into_iter().try_for_each(|inner| self.add(inner, &qualified, is_nested));
            }
            ("record" | "function", ..) => {
                fields = self.fields(&class, word == "record");
                let is_partial = head.all(Rule::class_prefix).any(|prefix| prefix.text() == "partial");
                match word {
                    "record" => Kind::Record,
                    _ if holds(Rule::external) || is_partial => Kind::External,
                    _ => Kind::Function,
                }
            }
            _ if holds(Rule::extends) => {
                let is_constructor = |inner: &&Class| self.forest.tree(inner.head).named().key() == "constructor";
                fields = class
                    .classes
                    .iter()
                    .find(is_constructor)
                    .map(|inner| self.fields(inner, false))
                    .unwrap_or_default();
                Kind::Object
            }
            _ => {
                std::mem::take(&mut class.classes)
                    .into_iter()
                    .try_for_each(|inner| self.add(inner, &qualified, true))?;
                Kind::Model
            }
        };
        if let Some(earlier) = self.find(&key) {
            return Err(super::declared_twice(
                &key,
                span,
                self.head(earlier).map_or(Span::NONE, |head| head.named().span()),
            ));
        }
        let id = ClassId(self.definitions.len() as u32);
        self.index.extend(qualified.into_iter().map(|name| (name, id)));
        let order = self.order(&fields);
        self.definitions.push(Definition { name, kind, class: Some(class), fields, order, is_nested });
        Ok(())
    }

    fn fields(&self, class: &Class, is_record: bool) -> Vec<Field> {
        let field = |place| {
            let component = self.component(place);
            let is_fixed = (component.has("constant") || component.has("final")) && component.tree.binding().is_some();
            let role = match () {
                _ if component.has("input") || (is_record && !is_fixed) => Role::Input,
                _ if component.has("output") => Role::Output,
                _ => Role::Local,
            };
            Field { name: component.name().key().into(), place, role }
        };
        places(&self.forest, class).map(field).collect()
    }

    fn order(&self, fields: &[Field]) -> Vec<usize> {
        let positions: HashMap<&str, usize> = fields.iter().map(|field| &*field.name).zip(0..).collect();
        let (mut order, mut seen) = (Vec::new(), vec![false; fields.len()]);
        let mut open: Vec<(usize, bool)> = (0..fields.len()).rev().map(|position| (position, false)).collect();
        while let Some((position, is_ready)) = open.pop() {
            if is_ready {
                order.push(position);
            } else if !std::mem::replace(&mut seen[position], true) {
                open.push((position, true));
                let Component { declaration, tree } = self.component(fields[position].place);
                let parts = [declaration.find(Rule::subscripts), tree.find(Rule::subscripts), tree.binding()];
                let names = parts.into_iter().flatten().flat_map(Tree::identifiers);
                open.extend(names.filter_map(|name| Some((*positions.get(&*name.key())?, false))));
            }
        }
        order
    }

    pub fn find(&self, name: &str) -> Option<ClassId> {
        self.index.get(name).copied()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.definitions.iter().map(|definition| definition.name.trim_matches('\''))
    }

    pub fn component(&self, place: Place) -> Component<'_> {
        let declaration = self.forest.tree(place.statement);
        Component { declaration, tree: declaration.child(place.position as usize) }
    }

    pub fn head(&self, class: ClassId) -> Option<Tree<'_>> {
        self[class].class.as_ref().map(|class| self.forest.tree(class.head))
    }

    pub fn is_impure(&self, class: ClassId) -> bool {
        self.head(class).is_some_and(|head| head.all(Rule::class_prefix).any(|prefix| prefix.text() == "impure"))
    }

    /// The parts of a class's own annotations that have that name.
    pub fn annotations(&self, class: ClassId, name: &str) -> impl Iterator<Item = Tree<'_>> {
        let elements =
            self[class].class.iter().flat_map(|class| &class.elements).map(|&element| self.forest.tree(element));
        let parts = elements.filter(|element| element.rule() == Rule::annotation).flat_map(Tree::modifiers);
        parts.filter(move |part| part.named().key() == name)
    }

    /// Follows the name of a type through its aliases. The error is the name at which that fails.
    pub fn base<'t>(&'t self, mut name: Tree<'t>) -> Result<(Base, Aliases<'t>), Tree<'t>> {
        let mut aliases = Aliases::new();
        loop {
            let base = match name.text() {
                "Real" => Base::Scalar(Type::Real),
                "Integer" => Base::Scalar(Type::Integer),
                "Boolean" => Base::Scalar(Type::Boolean),
                "String" => Base::Scalar(Type::String),
                _ => {
                    let class = self.find(&name.key()).ok_or(name)?;
                    match self[class].kind {
                        Kind::Enumeration(_) => Base::Scalar(Type::Enumeration(class)),
                        Kind::Object => Base::Scalar(Type::Object(class)),
                        Kind::Record => Base::Record(class),
                        Kind::Function | Kind::External | Kind::Partial(_) => Base::Function,
                        Kind::Alias(alias) if aliases.len() < self.definitions.len() => {
                            aliases.push(self.forest.tree(alias));
                            name = self.forest.tree(alias).children().rfind(|child| child.is_name()).ok_or(name)?;
                            continue;
                        }
                        Kind::Alias(_) | Kind::Model => return Err(name),
                    }
                }
            };
            return Ok((base, aliases));
        }
    }

    pub fn literals(&self, class: ClassId) -> &[(String, String)] {
        if let Kind::Enumeration(literals) = &self[class].kind { literals } else { &[] }
    }

    pub fn type_name(&self, ty: Type) -> &str {
        match ty {
            Type::Real => "Real",
            Type::Integer => "Integer",
            Type::Boolean => "Boolean",
            Type::String => "String",
            Type::Enumeration(class) | Type::Object(class) => &self[class].name,
        }
    }
}

impl std::ops::Index<ClassId> for Library<'_> {
    type Output = Definition;

    fn index(&self, class: ClassId) -> &Definition {
        &self.definitions[class.0 as usize]
    }
}
