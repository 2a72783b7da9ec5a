//! What replaces an element must be a subtype of that element's constraining type (specification 6.4, 7.3.2).
//!
//! This needs both classes instantiated, which the model itself may not. So it is checked last, once for each place.

use super::{ClassId, Core, Element, Looked, ScopeId, Tree, lookup};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::syntax::{ClassForm, Name};

/// A class, or its name where that has not been looked up.
#[derive(Clone, Copy)]
pub enum Named<'a> {
    Class(ClassId),
    Written(Name<'a>, ScopeId),
}

/// A type, and the constraining type that it must fit.
#[derive(Clone, Copy)]
pub struct Obligation<'a> {
    pub span: Span,
    pub ty: Named<'a>,
    pub constraint: Named<'a>,
}

impl Tree<'_> {
    /// Checks the replaceable elements at the places that are `wanted`. A class that is itself at fault is passed over.
    pub fn check_constraints(&mut self, wanted: impl Fn(Span) -> bool) {
        let mut seen = hashbrown::HashSet::new();
        for Obligation { span, ty, constraint } in std::mem::take(&mut self.obligations) {
            let place = match constraint {
                Named::Class(class) => self.span_of(Element::Class(class)),
                Named::Written(name, _) => name.span(),
            };
            if wanted(span)
                && seen.insert((span, place))
                && let Ok(Some(why)) = difference(self, ty, constraint)
            {
                let error = Diagnostic::error(
                    Code::BadRedeclaration,
                    format!("this does not fit its constraining type: {why}"),
                );
                self.breaches.push(error.label(span, "").label(place, "the constraining type"));
            }
        }
    }
}

/// The dimensions that a replaceable class's own short definition adds, which its constraining type does not cover.
fn own_sizes(tree: &Tree, named: Named) -> usize {
    let Named::Class(class) = named else { return 0 };
    match tree[class].definition.text().filter(|text| text.is_short()).map(|text| text.form()) {
        Some(Ok(ClassForm::Short { sizes, .. })) => sizes.iter().count(),
        _ => 0,
    }
}

fn difference(tree: &mut Tree, ty: Named, constraint: Named) -> Looked<Option<String>> {
    let mut class = |named| match named {
        Named::Class(class) => Ok(class),
        Named::Written(name, scope) => lookup::class(tree, scope, name),
    };
    let (found, wanted) = (class(ty)?, class(constraint)?);
    let (found, wanted) = (tree.class_type(found)?, tree.class_type(wanted)?);
    match (found.core, wanted.core) {
        _ if found.sizes.len() - own_sizes(tree, ty) != wanted.sizes.len() - own_sizes(tree, constraint) => {
            return Ok(Some("it has another number of dimensions".to_owned()));
        }
        (one, other) if one == other => return Ok(None),
        (Core::Enumeration(one), Core::Enumeration(other)) if tree.literals(one)? == tree.literals(other)? => {
            return Ok(None);
        }
        _ if found.is_simple() || wanted.is_simple() => return Ok(Some("it has another predefined type".to_owned())),
        _ => {}
    }
    let (found, wanted) = (tree.class_node(found.class)?, tree.class_node(wanted.class)?);
    let mut members: Vec<_> =
        tree[wanted].members.iter().filter(|it| !it.1.is_protected).map(|(&name, it)| (name, it.element)).collect();
    members.sort_unstable_by_key(|member| member.0);
    for (name, element) in members {
        let is_alike =
            match (lookup::in_node(tree, found, name)?.filter(|it| !it.is_protected).map(|it| it.element), element) {
                (Some(Element::Component(one)), Element::Component(other)) => {
                    tree.dimensions(one)?.len() == tree.dimensions(other)?.len()
                }
                (other, element) => matches!((other, element), (Some(Element::Class(_)), Element::Class(_))),
            };
        if !is_alike {
            return Ok(Some(format!("it has no public `{name}` of the same kind")));
        }
    }
    Ok(None)
}
