//! Modifiers and redeclarations (section A.2.5), and the entries of annotations.

use super::{ClassDef, Component, Expression, Name, Rule, Tree};
use crate::diagnostic::Span;

/// What stands in the parentheses after a name. There may be nothing.
#[derive(Clone, Copy, Default)]
pub struct Modifiers<'a>(Option<Tree<'a>>);

#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Modifier(Modifier<'a>),
    /// With `redeclare` or `replaceable`.
    Component {
        component: Component<'a>,
    },
    /// With `redeclare` or `replaceable`.
    Class {
        class: ClassDef<'a>,
    },
    /// `break x`, after `extends`.
    BreakElement(&'a str, Span),
    /// `break connect(a, b)`, after `extends`.
    BreakConnection(Expression<'a>, Expression<'a>),
}

impl<'a> Modifiers<'a> {
    /// Those among the children of `tree`.
    #[inline]
    pub(super) fn of(tree: Tree<'a>) -> Self {
        Self(tree.find(Rule::modifiers))
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Argument<'a>> + Clone {
        let mut rest = self.0.map(Tree::children);
        std::iter::from_fn(move || rest.as_mut()?.next().map(argument))
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0.is_none_or(|tree| tree.count() == 0)
    }
}

fn argument(tree: Tree<'_>) -> Argument<'_> {
    match tree.rule() {
        Rule::modifier => Argument::Modifier(Modifier(tree)),
        Rule::new_class => Argument::Class { class: ClassDef::in_modifier(tree) },
        Rule::new_component => {
            let own = tree.all(Rule::component).next().expect("the grammar gives it one component");
            Argument::Component { component: Component { declaration: tree, own, is_protected: false } }
        }
        _ => match tree.child(0) {
            ends if ends.rule() == Rule::connect => {
                Argument::BreakConnection(Expression(ends.child(0)), Expression(ends.child(1)))
            }
            name => Argument::BreakElement(name.key(), name.span()),
        },
    }
}

/// `each final a.b(..) = e "text"`
#[derive(Clone, Copy)]
pub struct Modifier<'a>(pub(super) Tree<'a>);

impl<'a> Modifier<'a> {
    pub fn name(self) -> Name<'a> {
        Name(self.0.named())
    }

    pub fn is_each(self) -> bool {
        self.0.find(Rule::each).is_some()
    }

    pub fn is_final(self) -> bool {
        self.0.find(Rule::final_prefix).is_some()
    }

    pub fn modifiers(self) -> Modifiers<'a> {
        Modifiers::of(self.0)
    }

    pub fn binding(self) -> Option<Expression<'a>> {
        binding(self.0)
    }

    /// Whether it is `= break`, which removes a binding.
    pub fn breaks_binding(self) -> bool {
        breaks_binding(self.0)
    }

    pub fn span(self) -> Span {
        self.0.bare_span()
    }
}

#[inline]
pub(super) fn binding(tree: Tree<'_>) -> Option<Expression<'_>> {
    Some(tree.find(Rule::binding)?.last_child()).filter(|value| value.rule() != Rule::no_value).map(Expression)
}

pub(super) fn breaks_binding(tree: Tree) -> bool {
    tree.find(Rule::binding).is_some_and(|binding| binding.last_child().rule() == Rule::no_value)
}

/// The entries of some annotations that have this name.
pub(super) fn entries<'a>(annotations: impl Iterator<Item = Tree<'a>>, name: &str) -> std::vec::IntoIter<Modifier<'a>> {
    annotations.flat_map(|annotation| annotation.entries(|it| it == name)).map(Modifier).collect::<Vec<_>>().into_iter()
}
