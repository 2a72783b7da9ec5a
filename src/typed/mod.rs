//! Modelica after lookup and type checking, as plain data: types, expressions, equations, statements and functions.
//!
//! Every name is resolved, overloaded operators are calls, and a call has all its arguments in order. Types and numbers
//! of dimensions are known and agree; sizes are not, so whoever evaluates an expression checks them.

mod expression;
mod function;
mod statement;
mod types;

pub use expression::{Builtin, Call, Expr, ExprKind, Generator, GlobalId, LocalId, Reference, Step, Target};
pub use function::{Body, DerivativeRule, External, Function, Implementation, Local, Role};
pub use statement::{Statement, StatementKind};
pub use types::{Base, Enumeration, Field, Object, Record, Signature, Type};
