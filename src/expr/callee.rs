//! Functions that are kept as calls: external ones, and those that cannot be inlined.

use std::fmt::Debug;
use std::sync::Arc;

use super::{Arena, CalleeId, ExprId, Function};
use crate::linalg::{Random, Real};

/// A way to compute a callee.
pub trait Routine: Debug + Send + Sync {
    /// The result, or `None` if it cannot be had for these arguments.
    fn run(&self, arguments: &[f64]) -> Option<f64>;
}

/// One scalar result of a function, as a function of scalar arguments.
#[derive(Clone, Debug)]
pub struct Callee {
    /// The function's name, for diagnostics.
    pub name: String,
    /// The Modelica text around the arguments: one piece more than there are arguments.
    pub spelling: Vec<String>,
    /// The Modelica type of each argument, for a function of the model's own.
    pub types: Vec<String>,
    /// Absent where the function is external, or needs one that is.
    pub routine: Option<Arc<dyn Routine>>,
    /// The time derivative, in which `Formal(k)` is the k-th of n arguments, and `Formal(n + k)` its derivative.
    pub rate: Option<ExprId>,
    /// The value, in `Formal(k)`, of a call that could be inlined and is kept only for the sake of `rate`.
    pub body: Option<ExprId>,
    /// Set where this stands for another callee's partial derivative by an argument. Differentiation makes
    /// such a callee where there is no `rate`. It has no spelling until a writer declares it.
    pub partial_of: Option<(CalleeId, u32)>,
}

impl Arena {
    pub fn add_callee(&mut self, callee: Callee) -> CalleeId {
        self.callees.push(callee);
        CalleeId(self.callees.len() as u32 - 1)
    }

    pub fn callee(&self, id: CalleeId) -> &Callee {
        &self.callees[id.index()]
    }

    /// Whether the callee, or the one that it is a partial derivative of, has a body in the model.
    pub fn has_body(&self, id: CalleeId) -> bool {
        let callee = self.callee(id);
        callee.partial_of.map_or(callee.routine.is_some(), |(of, _)| self.has_body(of))
    }

    pub fn callee_mut(&mut self, id: CalleeId) -> &mut Callee {
        &mut self.callees[id.index()]
    }

    pub fn partial_callee(&mut self, of: CalleeId, position: u32) -> CalleeId {
        if let Some(&known) = self.partial_callees.get(&(of, position)) {
            return known;
        }
        let name = self.callee(of).name.clone();
        let partial = self.add_callee(Callee {
            name,
            spelling: Vec::new(),
            types: Vec::new(),
            routine: None,
            rate: None,
            body: None,
            partial_of: Some((of, position)),
        });
        self.partial_callees.insert((of, position), partial);
        partial
    }

    /// The callee's value, which is NaN where it cannot be computed.
    pub(super) fn run(&self, id: CalleeId, arguments: &mut [f64]) -> f64 {
        match self.callee(id) {
            Callee { partial_of: Some((of, position)), .. } => self.run_partial(*of, *position as usize, arguments),
            Callee { routine, .. } => routine.as_ref().and_then(|routine| routine.run(arguments)).unwrap_or(f64::NAN),
        }
    }

    /// A partial derivative by a central difference, or by a one-sided one at the edge of the domain.
    pub(super) fn run_partial(&self, id: CalleeId, position: usize, arguments: &mut [f64]) -> f64 {
        let centre = arguments[position];
        let step = 1e-6 * centre.abs().max(1e-2);
        let mut at = |shift: f64| {
            arguments[position] = centre + shift;
            let value = self.run(id, arguments);
            arguments[position] = centre;
            value
        };
        match (at(-step), at(step)) {
            (below, above) if below.is_nan() => (above - at(0.0)) / step,
            (below, above) if above.is_nan() => (at(0.0) - below) / step,
            (below, above) => (above - below) / (2.0 * step),
        }
    }

    /// A smooth positive function that stands in for a callee, or for its partial derivative by the argument at
    /// `position`, where only the pattern of dependence matters.
    pub(super) fn stand_in<T: Real>(
        &self,
        id: CalleeId,
        position: Option<u32>,
        arguments: impl Iterator<Item = T>,
    ) -> T {
        let (of, position) = match (position, self.callee(id).partial_of) {
            (None, Some((of, position))) => (of, Some(position)),
            _ => (id, position),
        };
        let mut random = Random::keyed(of.0.into(), position.map_or(0, |position| u64::from(position) + 1));
        let start = T::from_f64(random.signed());
        let phase = arguments.fold(start, |phase, argument| {
            phase.plus(&Function::Atan.value(argument, argument).times(&T::from_f64(random.signed())))
        });
        Function::Sin.value(phase, phase).plus(&T::from_f64(2.0))
    }
}
