//! All that the executable form knows of kept functions and declared types.

use std::sync::Arc;

use crate::expr::{Arena, CalleeId};
use crate::function::{Call, Failure};
use crate::ir::Declaration;
use crate::typed::Base;

/// A function, ready to run.
#[derive(Clone, Debug)]
pub struct Routine(pub Arc<Call>);

/// Which of its routine's results a callee is, and a key that all results of that routine share.
pub fn result_of(arena: &Arena, callee: CalleeId) -> (usize, usize) {
    let callee = arena.callee(callee);
    (callee.position, Arc::as_ptr(&callee.call).addr())
}

impl Routine {
    pub fn of(arena: &Arena, callee: CalleeId) -> Self {
        Self(arena.callee(callee).call.clone())
    }

    pub fn results(&self) -> usize {
        self.0.result_count()
    }

    pub fn is_pure(&self) -> bool {
        self.0.is_pure()
    }

    pub fn run(&self, arguments: &[f64], results: &mut [f64]) -> Result<(), Failure> {
        self.0.run(arguments, results)
    }

    /// The results that the initialization has had for these arguments, so that a random number is not drawn twice.
    pub fn recall(&self, arguments: &[f64], results: &mut [f64]) -> Result<(), Failure> {
        if self.is_pure() || results.is_empty() {
            return self.run(arguments, results);
        }
        results
            .iter_mut()
            .enumerate()
            .try_for_each(|(at, result)| self.0.result(arguments, at).map(|value| *result = value))
    }

    /// Writes the derivatives of the results by one argument, as far as there are any.
    pub fn partials(&self, position: usize, arguments: &[f64], slopes: &mut [f64]) {
        let mut reals = (0..slopes.len()).filter(|&at| *self.0.result_type(at) == Base::Real).peekable();
        if !self.is_pure() || reals.peek().is_none() {
            return;
        }
        let partial = self.0.partial(position);
        let mut results = vec![0.0; partial.result_count()];
        if partial.run(arguments, &mut results).is_ok() {
            reals.for_each(|at| slopes[at] = results.get(self.0.position_in(&partial, at)).copied().unwrap_or(0.0));
        }
    }
}

/// Whether its values can be written as numbers.
pub fn is_number(declaration: &Declaration) -> bool {
    !matches!(declaration.ty(), Base::String | Base::Object(_))
}
