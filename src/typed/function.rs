//! Typed functions.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::{Expr, Field, LocalId, Statement, Type};
use crate::diagnostic::Span;

/// A function. Two calls are of the same function if they share its `Arc`.
pub struct Function {
    /// The full name, without quotes. Different functions can have the same name.
    pub name: String,
    pub span: Span,
    pub inputs: Vec<Field>,
    pub outputs: Vec<Field>,
    pub is_impure: bool,
    /// The annotation `Inline`, if it is given.
    pub inline: Option<bool>,
    /// The annotations `LateInline` or `InlineAfterIndexReduction`.
    pub inlines_late: bool,
    pub generates_events: bool,
    pub smooth_order: Option<u8>,
    /// Set once the body is checked, which can call the function itself. It is set before anything evaluates a call.
    pub body: OnceLock<Body>,
    /// The `derivative` annotations, in their order. Set like `body`.
    pub derivatives: OnceLock<Vec<DerivativeRule>>,
}

/// By name alone, since a function can hold itself.
impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[derive(Clone, Debug)]
pub struct Body {
    /// The inputs, then the outputs, then the protected variables, then the iterators.
    pub locals: Vec<Local>,
    /// The outputs and protected variables, each after those that its sizes and its binding hold.
    pub order: Vec<LocalId>,
    pub implementation: Implementation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Input,
    Output,
    Protected,
    Iterator,
}

#[derive(Clone, Debug)]
pub struct Local {
    /// Without quotes. Iterators can share a name.
    pub name: Arc<str>,
    pub role: Role,
    pub ty: Type,
    /// An Integer for each dimension, or `None` for `:`, which is 0 until the whole array is assigned.
    pub sizes: Vec<Option<Expr>>,
    /// The first value of an output or a protected variable. Without one, numbers are 0, enumerations their first
    /// literal, strings empty, and the arrays in a record have `Field::sizes`, or else no items.
    pub binding: Option<Expr>,
}

#[derive(Clone, Debug)]
pub enum Implementation {
    Algorithm(Vec<Statement>),
    External(External),
    /// `function g = der(f, x, y)`: the partial derivative of the first output by the inputs at these positions.
    Partial(Arc<Function>, Vec<usize>),
}

/// An `external` clause, with the default call filled in (specification 12.9).
#[derive(Clone, Debug)]
pub struct External {
    /// `C`, `FORTRAN 77` or `builtin`.
    pub language: String,
    pub symbol: String,
    /// A local, or a field of one, is passed by reference unless it is an input.
    pub arguments: Vec<Expr>,
    pub result: Option<Expr>,
    /// `Library`, `Include`, `IncludeDirectory` and the like, each with its strings, in which `modelica://` is resolved.
    pub annotations: Vec<(String, Vec<String>)>,
}

/// A `derivative` annotation (specification 12.7.1). Inputs are named by their position.
#[derive(Clone, Debug)]
pub struct DerivativeRule {
    pub function: Arc<Function>,
    pub order: u32,
    pub zero_derivatives: Vec<usize>,
    pub no_derivatives: Vec<usize>,
}
