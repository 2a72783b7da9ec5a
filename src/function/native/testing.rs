//! Short ways to call built-in functions in tests.

use super::{Argument, Context, Returned, find};

macro_rules! arguments {
    ($($value:expr),* $(,)?) => { Vec::from([$($crate::function::native::Argument::from($value)),*]) };
}
pub(super) use arguments;

impl From<f64> for Argument {
    fn from(value: f64) -> Self {
        Self::Number(value)
    }
}

impl From<i32> for Argument {
    fn from(value: i32) -> Self {
        Self::Number(value.into())
    }
}

impl From<&str> for Argument {
    fn from(value: &str) -> Self {
        Self::Text(value.into())
    }
}

impl From<&[f64]> for Argument {
    fn from(values: &[f64]) -> Self {
        Self::Numbers(values.to_vec())
    }
}

impl<const N: usize> From<[f64; N]> for Argument {
    fn from(values: [f64; N]) -> Self {
        Self::Numbers(values.to_vec())
    }
}

/// Calls a function as a simulation does.
pub fn call(symbol: &str, arguments: &mut [Argument]) -> Returned {
    find(symbol).expect("it is built in")(arguments, &mut Context { is_simulating: true, ..Context::default() })
}

pub fn number_from(symbol: &str, mut arguments: Vec<Argument>) -> f64 {
    match call(symbol, &mut arguments) {
        Ok(Some(Argument::Number(value))) => value,
        other => panic!("{symbol} gives {other:?}"),
    }
}

pub fn text_from(symbol: &str, mut arguments: Vec<Argument>) -> String {
    match call(symbol, &mut arguments) {
        Ok(Some(Argument::Text(value))) => value.to_string(),
        other => panic!("{symbol} gives {other:?}"),
    }
}

/// The arguments after the call.
pub fn outputs_of(symbol: &str, mut arguments: Vec<Argument>) -> Vec<Argument> {
    call(symbol, &mut arguments).unwrap();
    arguments
}
