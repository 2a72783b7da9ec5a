//! Typed functions at work: calls on scalars, an interpreter, and derivatives.
//!
//! Every scalar is an `f64`. Booleans are 0 and 1, enumerations count from 1, and a string or an external object is a
//! handle that the [`Runtime`] gives out.

mod call;
mod failure;
pub mod native;
mod runtime;
mod shape;
mod value;

pub use call::{Call, Operation};
pub use failure::{Cause, Failure};
pub use runtime::Runtime;
pub use shape::Shape;
pub use value::{Array, Closure, Sizes, Value};
