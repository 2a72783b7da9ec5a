//! Functions that are kept as calls: external ones, and those that are not inlined.

use std::sync::Arc;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::{Arena, CalleeId, ExprId, Function};
use crate::function::{Call, Runtime};
use crate::linalg::{Random, Real};
use crate::typed::Base;

/// One scalar result of a call, as a function of the scalars of its arguments.
#[derive(Clone, Debug)]
pub struct Callee {
    /// The function's name, for diagnostics.
    pub name: String,
    /// Shared by the callees of all its results.
    pub call: Arc<Call>,
    /// Which of the call's results this is.
    pub position: usize,
    /// The time derivative, in which `Formal(k)` is the k-th of n arguments, and `Formal(n + k)` its derivative.
    /// Without it, the function is differentiated.
    pub rate: Option<ExprId>,
    /// The value, in the same placeholders, where the call is kept only for its `derivative` annotation.
    pub body: Option<ExprId>,
    /// Set where this is another callee's partial derivative by an argument.
    pub partial_of: Option<(CalleeId, u32)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Callees {
    runtime: Arc<Runtime>,
    list: Vec<Callee>,
    /// The callee of each call's first result. The others follow it.
    firsts: HashMap<Arc<Call>, CalleeId, FixedState>,
    partials: HashMap<(CalleeId, u32), CalleeId, FixedState>,
}

impl Arena {
    /// What runs this model's functions, and holds its strings and external objects.
    pub fn runtime(&self) -> &Arc<Runtime> {
        &self.callees.runtime
    }

    pub fn callee(&self, id: CalleeId) -> &Callee {
        &self.callees.list[id.index()]
    }

    pub fn callee_mut(&mut self, id: CalleeId) -> &mut Callee {
        &mut self.callees.list[id.index()]
    }

    /// The scalars of all outputs of a call, in order. One expression stands for a call without any.
    ///
    /// Equal calls give equal expressions, unless the function is impure or makes an external object.
    pub fn call_results(&mut self, call: Call, operands: &[ExprId]) -> Vec<ExprId> {
        debug_assert_eq!(call.operand_count(), operands.len());
        let count = call.result_count().max(1) as u32;
        let first = self.first_callee(Arc::new(call));
        (first.0..first.0 + count).map(|at| self.call(CalleeId(at), operands)).collect()
    }

    fn first_callee(&mut self, call: Arc<Call>) -> CalleeId {
        let Callees { list, firsts, .. } = &mut self.callees;
        *firsts.entry(call).or_insert_with_key(|call| {
            let first = CalleeId(list.len() as u32);
            list.extend((0..call.result_count().max(1)).map(|position| {
                let rate = (*call.result_type(position) != Base::Real).then_some(ExprId::ZERO);
                Callee {
                    name: call.name().to_owned(),
                    call: call.clone(),
                    position,
                    rate,
                    body: None,
                    partial_of: None,
                }
            }));
            first
        })
    }

    /// The partial derivative by the argument at `position`, as a function of the same arguments.
    pub fn partial_callee(&mut self, of: CalleeId, position: u32) -> CalleeId {
        if let Some(&known) = self.callees.partials.get(&(of, position)) {
            return known;
        }
        let whole = self.callee(of);
        let (call, result) = whole.call.partial(position as usize, whole.position);
        let partial = CalleeId(self.callees.list.len() as u32);
        let name = whole.name.clone();
        self.callees.list.push(Callee {
            name,
            call,
            position: result,
            rate: None,
            body: None,
            partial_of: Some((of, position)),
        });
        self.callees.partials.insert((of, position), partial);
        partial
    }

    /// The callee's value, which is NaN where it cannot be computed.
    pub(super) fn run(&self, id: CalleeId, arguments: &[f64]) -> f64 {
        let callee = self.callee(id);
        callee.call.result(arguments, callee.position).unwrap_or(f64::NAN)
    }

    pub(super) fn run_partial(&self, id: CalleeId, position: usize, arguments: &[f64]) -> f64 {
        let callee = self.callee(id);
        let (partial, result) = callee.call.partial(position, callee.position);
        partial.result(arguments, result).unwrap_or(f64::NAN)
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
