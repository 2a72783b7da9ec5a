//! Why a call has no result.

use crate::diagnostic::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// An `assert` has failed. The message is its own.
    Assertion,
    /// A subscript out of range, a division by zero, a missing file and the like.
    Fault,
    /// Too many steps, calls that nest too deep, or too large an array.
    Limit,
    /// An external function that is not built in, or one that the file does not define.
    Unavailable,
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub cause: Cause,
    pub message: String,
    /// The place in the function, or `Span::NONE`.
    pub span: Span,
}

/// Boxed, so that the result of a step that succeeds stays small.
pub(super) type Ran<T> = Result<T, Box<Failure>>;

#[cold]
pub(super) fn fail<T>(cause: Cause, message: impl Into<String>) -> Ran<T> {
    Err(Box::new(Failure { cause, message: message.into(), span: Span::NONE }))
}

#[cold]
pub(super) fn fault<T>(message: impl Into<String>) -> Ran<T> {
    fail(Cause::Fault, message)
}
