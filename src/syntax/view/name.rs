//! Names of classes, and references to components.

use super::{Expression, Rule, Tree};
use crate::diagnostic::Span;

/// A name with or without dots, and with no subscripts.
#[derive(Clone, Copy)]
pub struct Name<'a>(pub(super) Tree<'a>);

impl<'a> Name<'a> {
    /// Whether it begins with a dot, and so is looked up from the top.
    pub fn is_global(self) -> bool {
        self.0.count() > 0 && self.0.child(0).rule() == Rule::global
    }

    #[inline]
    pub fn parts(self) -> impl DoubleEndedIterator<Item = &'a str> + ExactSizeIterator + Clone {
        self.0.parts().skip(self.is_global().into()).map(Tree::key)
    }

    /// As it is written.
    pub fn text(self) -> &'a str {
        self.0.text()
    }

    pub fn span(self) -> Span {
        self.0.span()
    }
}

/// A reference to a component or a function, such as `a[1].b`.
#[derive(Clone, Copy)]
pub struct Path<'a>(pub(super) Tree<'a>);

/// One name of a [`Path`], with its subscripts.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub name: &'a str,
    pub is_quoted: bool,
    /// Of the name alone.
    pub span: Span,
    pub subscripts: Subscripts<'a>,
}

impl<'a> Path<'a> {
    pub fn is_global(self) -> bool {
        Name(self.0).is_global()
    }

    #[inline]
    pub fn parts(self) -> impl Iterator<Item = Part<'a>> + Clone {
        let mut rest = self.0.parts().skip(self.is_global().into()).peekable();
        std::iter::from_fn(move || {
            let name = rest.next()?;
            let (text, subscripts) = (name.text(), Subscripts(rest.next_if(|next| next.rule() == Rule::subscripts)));
            let is_quoted = text.starts_with('\'');
            Some(Part { name: crate::syntax::tree::unquoted(text), is_quoted, span: name.span(), subscripts })
        })
    }

    /// The name, if the path has no dot and no subscript.
    #[inline]
    pub fn simple(self) -> Option<&'a str> {
        (self.0.count() == 0).then(|| self.0.key())
    }
}

/// Subscripts or sizes. There may be none.
#[derive(Clone, Copy, Default)]
pub struct Subscripts<'a>(pub(super) Option<Tree<'a>>);

impl<'a> Subscripts<'a> {
    /// `None` stands for `:`.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Option<Expression<'a>>> + Clone {
        let mut rest = self.0.map(Tree::children);
        std::iter::from_fn(move || {
            rest.as_mut()?.next().map(|tree| (tree.rule() != Rule::all).then_some(Expression(tree)))
        })
    }

    pub fn is_empty(self) -> bool {
        self.0.is_none()
    }
}
