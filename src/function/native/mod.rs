//! The external functions of the Modelica Standard Library, built in (specification 12.9).
//!
//! daec runs no code that a model brings. These functions are written from the library's documentation.

mod arguments;
mod fourier;
mod lapack;
mod matrices;
mod random;
mod strings;
mod system;
mod tables;

use std::any::Any;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

pub use tables::{Axis, Extrapolation, Smoothness, Table};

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
/// in with its size.
pub type Native = fn(&mut [Argument], &mut Context) -> Returned;

/// What the C function returns, if anything, or a message for the user.
type Returned = Result<Option<Argument>, String>;

/// What impure functions keep between calls.
#[derive(Debug, Default)]
pub struct Context {
    /// While a model is compiled, no file is changed and nothing is printed.
    pub is_simulating: bool,
    /// The files that the model has read.
    pub files_read: BTreeSet<PathBuf>,
    generator: Option<random::Hidden>,
}

/// The built-in function for the name that an `external` clause calls.
pub fn find(symbol: &str) -> Option<Native> {
    match symbol.split_once('_') {
        Some(("ModelicaStandardTables", name)) => tables::find(name),
        Some(("ModelicaStrings", name)) => strings::find(name),
        Some(("ModelicaRandom", name)) => random::find(name),
        Some(("ModelicaIO", name)) => matrices::find(name),
        Some(("ModelicaFFT", "kiss_fftr")) => Some(fourier::real_transform),
        Some(("ModelicaInternal" | "ModelicaStreams", name)) => system::find(name),
        None if symbol == "ModelicaError" => Some(system::error),
        _ => lapack::find(symbol),
    }
}

/// Whether a call of it changes what later calls give, also while a model is compiled.
pub fn has_memory(symbol: &str) -> bool {
    symbol == "ModelicaRandom_impureRandom_xorshift1024star"
}

fn number(value: impl Into<f64>) -> Returned {
    Ok(Some(Argument::Number(value.into())))
}

fn text(value: &str) -> Returned {
    Ok(Some(Argument::Text(value.into())))
}

#[cfg(test)]
mod testing;
