//! The external functions of the Modelica Standard Library, built in (specification 12.9).
//!
//! daec runs no code that a model brings. These functions are written from the library's documentation.

use std::any::Any;
use std::sync::Arc;

/// An argument or the result of a C or FORTRAN 77 call. Integers and Booleans are numbers.
#[derive(Clone, Debug)]
pub enum Argument {
    Number(f64),
    /// An array: row by row for C, column by column for FORTRAN 77.
    Numbers(Vec<f64>),
    Text(Arc<str>),
    Texts(Vec<Arc<str>>),
    /// An external object.
    Object(Arc<dyn Any + Send + Sync>),
}

/// Takes the arguments of the `external` clause in order, and writes the outputs among them in place. An output comes
/// in with its size. Gives what the C function returns, or a message for the user.
pub type Native = fn(&mut [Argument], &mut Context) -> Result<Option<Argument>, String>;

/// What impure functions keep between calls.
#[derive(Debug, Default)]
pub struct Context {
    /// While a model is compiled, no file is changed and nothing is printed.
    pub is_simulating: bool,
}

/// The built-in function for the name that an `external` clause calls.
pub fn find(_symbol: &str) -> Option<Native> {
    None
}
