//! Typed functions at work: calls on scalars, an interpreter, and derivatives.
//!
//! Every scalar is an `f64`. Booleans are 0 and 1, enumerations count from 1, and a string or an external object is a
//! handle that the [`Runtime`] gives out.

mod arrays;
pub mod build;
mod call;
pub mod code;
mod compile;
mod derivative;
mod external;
mod failure;
mod helpers;
mod machine;
pub mod native;
mod parts;
pub mod rewrite;
mod runtime;
mod shape;
mod strings;
mod tangent;
mod value;
pub mod visit;

pub use arrays::Operator;
pub use call::{Argument, Call, Operation};
pub use code::Foreign;
pub use failure::{Cause, Failure};
pub use helpers::Helpers;
pub use runtime::Runtime;
pub use shape::Shape;
pub use value::{Closure, Sizes, Value};
