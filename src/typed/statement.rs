//! Typed equations and statements, which share their control structures.

use super::{Call, Expr, Generator, Reference};
use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    /// An equation, with its description. Both sides have one rank, and records have one type.
    Equal(Expr, Expr, Option<Box<str>>),
    /// `target := value`. The target is a `Local` or a `Global`, under any `Field` and `Index`.
    Assign(Expr, Expr),
    /// `(a, , c) = f(..)` among equations, and `:=` among statements. With no targets, the call stands alone.
    /// A record that is a target has the fields of its output, in their order.
    Call(Vec<Option<Expr>>, Call),
    /// Conditions with their bodies, and the body otherwise.
    If(Vec<(Expr, Vec<Statement>)>, Vec<Statement>),
    /// A condition is a Boolean or a vector of them.
    When(Vec<(Expr, Vec<Statement>)>),
    For(Generator, Vec<Statement>),
    While(Expr, Vec<Statement>),
    Break,
    Return,
    /// Condition, message, and the level if it is given: 1 is a warning, and 2 an error.
    Assert(Expr, Expr, Option<Expr>),
    Terminate(Expr),
    Reinit(Expr, Expr),
    /// A statement that needs what an export does not define: an `ExprKind::Undefined` that stands alone.
    Undefined(Expr),
    Connect(Reference, Reference),
    /// `Connections.branch`.
    Branch(Reference, Reference),
    /// `Connections.root`, or with a priority `Connections.potentialRoot`.
    Root(Reference, Option<Expr>),
}
