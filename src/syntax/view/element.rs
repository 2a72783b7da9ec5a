//! The elements of a class: components, `extends` and `import` (sections A.2.2 to A.2.4).

use super::modifier::{binding, breaks_binding, entries};
use super::{ClassDef, Expression, Modifier, Modifiers, Name, Rule, Subscripts, Tree, description};
use crate::diagnostic::Span;

#[derive(Clone, Copy)]
pub enum Element<'a> {
    Component(Component<'a>),
    Class(ClassDef<'a>),
    Extends(Extends<'a>),
    Import(Import<'a>),
    /// Base Modelica's `parameter equation guess(x) = e`: the call, and the value.
    Guess(Expression<'a>, Expression<'a>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Variability {
    Constant,
    Parameter,
    Discrete,
    #[default]
    Continuous,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Causality {
    Input,
    Output,
}

/// The keywords before a component or a class, and whether it is in a `protected` section.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Prefixes {
    pub is_protected: bool,
    pub is_final: bool,
    pub redeclare: bool,
    pub replaceable: bool,
    pub inner: bool,
    pub outer: bool,
    pub flow: bool,
    pub stream: bool,
    pub variability: Variability,
    pub causality: Option<Causality>,
}

impl Prefixes {
    #[inline]
    pub(super) fn of(tree: Tree, is_protected: bool) -> Self {
        let mut prefixes = Self { is_protected, ..Self::default() };
        for word in tree.words() {
            match word.text() {
                "final" => prefixes.is_final = true,
                "redeclare" => prefixes.redeclare = true,
                "replaceable" => prefixes.replaceable = true,
                "inner" => prefixes.inner = true,
                "outer" => prefixes.outer = true,
                "flow" => prefixes.flow = true,
                "stream" => prefixes.stream = true,
                "constant" => prefixes.variability = Variability::Constant,
                "parameter" => prefixes.variability = prefixes.variability.min(Variability::Parameter),
                "discrete" => prefixes.variability = prefixes.variability.min(Variability::Discrete),
                "input" => prefixes.causality = Some(Causality::Input),
                "output" => prefixes.causality = Some(Causality::Output),
                _ => {}
            }
        }
        prefixes
    }
}

/// One declared name, with what it shares with the others of its declaration.
#[derive(Clone, Copy)]
pub struct Component<'a> {
    pub(super) declaration: Tree<'a>,
    pub(super) own: Tree<'a>,
    pub(super) is_protected: bool,
}

impl<'a> Component<'a> {
    /// A name with dots, as old exports have, is one name.
    #[inline]
    pub fn name(self) -> &'a str {
        self.own.child(0).key()
    }

    pub fn is_quoted(self) -> bool {
        self.own.child(0).text().starts_with('\'')
    }

    pub fn name_span(self) -> Span {
        self.own.child(0).span()
    }

    /// From its name to its binding or condition.
    pub fn span(self) -> Span {
        self.own.bare_span()
    }

    #[inline]
    pub fn type_name(self) -> Name<'a> {
        Name(self.declaration.named())
    }

    #[inline]
    pub fn prefixes(self) -> Prefixes {
        Prefixes::of(self.declaration, self.is_protected)
    }

    /// The sizes after its name.
    #[inline]
    pub fn sizes(self) -> Subscripts<'a> {
        Subscripts(self.own.find(Rule::subscripts))
    }

    /// The sizes after the name of its type.
    #[inline]
    pub fn type_sizes(self) -> Subscripts<'a> {
        Subscripts(self.declaration.find(Rule::subscripts))
    }

    #[inline]
    pub fn modifiers(self) -> Modifiers<'a> {
        Modifiers::of(self.own)
    }

    #[inline]
    pub fn binding(self) -> Option<Expression<'a>> {
        binding(self.own)
    }

    /// Whether it has `= break`, which removes a binding.
    pub fn breaks_binding(self) -> bool {
        breaks_binding(self.own)
    }

    #[inline]
    pub fn condition(self) -> Option<Expression<'a>> {
        self.own.find(Rule::condition).map(|condition| Expression(condition.child(0)))
    }

    #[inline]
    pub fn constraint(self) -> Option<Extends<'a>> {
        Extends::constraint(self.declaration)
    }

    pub fn description(self) -> Option<String> {
        description(self.own).or_else(|| description(self.constraint()?.tree))
    }

    /// The entries of its annotation that have this name.
    pub fn annotation(self, name: &str) -> std::vec::IntoIter<Modifier<'a>> {
        let after_constraint = self.constraint().and_then(|constraint| constraint.tree.find(Rule::annotation));
        entries(self.own.find(Rule::annotation).into_iter().chain(after_constraint), name)
    }
}

/// An `extends` or a `constrainedby` clause.
#[derive(Clone, Copy)]
pub struct Extends<'a> {
    pub(super) tree: Tree<'a>,
    pub(super) is_protected: bool,
}

impl<'a> Extends<'a> {
    /// The `constrainedby` at the end of a statement.
    #[inline]
    pub(super) fn constraint(statement: Tree<'a>) -> Option<Self> {
        let tree = statement.last_child();
        (tree.rule() == Rule::constraint).then_some(Self { tree, is_protected: false })
    }

    pub fn base(self) -> Name<'a> {
        Name(self.tree.child(0))
    }

    pub fn modifiers(self) -> Modifiers<'a> {
        Modifiers::of(self.tree)
    }

    pub fn is_protected(self) -> bool {
        self.is_protected
    }

    pub fn span(self) -> Span {
        self.tree.bare_span()
    }
}

#[derive(Clone, Copy)]
pub struct Import<'a>(pub(super) Tree<'a>);

pub enum ImportForm<'a> {
    /// `import C = A.B`
    Renamed(&'a str),
    /// `import A.B`
    Whole,
    /// `import A.B.*`
    All,
    /// `import A.B.{C, D}`
    Some(Vec<&'a str>),
}

impl<'a> Import<'a> {
    /// `A.B` in each [`ImportForm`].
    pub fn path(self) -> Name<'a> {
        Name(self.0.named())
    }

    pub fn form(self) -> ImportForm<'a> {
        let form = |child: Tree<'a>| match child.rule() {
            Rule::renaming => Some(ImportForm::Renamed(child.child(0).key())),
            Rule::wildcard => Some(ImportForm::All),
            Rule::chosen => Some(ImportForm::Some(child.children().map(Tree::key).collect())),
            _ => None,
        };
        self.0.children().find_map(form).unwrap_or(ImportForm::Whole)
    }
}
