//! Functions that are kept as calls: external ones, and those that are not inlined.

use std::sync::Arc;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::{Arena, CalleeId, ExprId, Function, Operand};
use crate::function::{Call, Operation, Runtime};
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
    /// Set where this is another callee's time derivative, and linear in its last arguments. Those are the rates of
    /// the other's arguments at these positions.
    rate_of: Option<(CalleeId, Arc<[usize]>)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Callees {
    runtime: Arc<Runtime>,
    pub list: Vec<Callee>,
    /// The callee of each call's first result. The others follow it.
    firsts: HashMap<Arc<Call>, CalleeId, FixedState>,
    partials: HashMap<(CalleeId, u32), CalleeId, FixedState>,
    /// Time derivatives, by the positions of the arguments that vary.
    rates: HashMap<(CalleeId, Varying), CalleeId, FixedState>,
    rate_calls: HashMap<(Arc<Call>, Varying), Option<Arc<Call>>, FixedState>,
}

type Varying = Arc<[usize]>;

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
                    rate_of: None,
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
        let partial = self.derived_callee(of, self.callee(of).call.partial(position as usize));
        self.callee_mut(partial).partial_of = Some((of, position));
        self.callees.partials.insert((of, position), partial);
        partial
    }

    fn derived_callee(&mut self, of: CalleeId, call: Arc<Call>) -> CalleeId {
        let whole = self.callee(of);
        let (name, position) = (whole.name.clone(), whole.call.position_in(&call, whole.position));
        self.callees.list.push(Callee {
            name,
            call,
            position,
            rate: None,
            body: None,
            partial_of: None,
            rate_of: None,
        });
        CalleeId(self.callees.list.len() as u32 - 1)
    }

    /// The partial derivative of a call by the argument at `position`.
    pub(super) fn call_slope(&mut self, callee: CalleeId, position: usize, arguments: &[ExprId]) -> ExprId {
        let Callee { call, position: result, .. } = self.callee(callee);
        if *call.result_type(*result) != Base::Real {
            return ExprId::ZERO;
        }
        let (of, position, count) = self.as_slope(callee, position).unwrap_or((callee, position, arguments.len()));
        let partial = self.partial_callee(of, position as u32);
        self.call(partial, &arguments[..count])
    }

    /// The slope of a time derivative by a rate is a partial derivative of the callee that it was made from. Gives that
    /// callee, the position of the argument, and the number of its arguments.
    fn as_slope(&self, callee: CalleeId, position: usize) -> Option<(CalleeId, usize, usize)> {
        let (of, varying) = self.callee(callee).rate_of.as_ref()?;
        let count = self.callee(*of).call.operand_count();
        let position = varying[position.checked_sub(count)?];
        Some(self.as_slope(*of, position).unwrap_or((*of, position, count)))
    }

    /// The time derivative of a call as one call of the function's derivative. There is none where that is not exact,
    /// nor where one partial derivative does the same and shows that the result is linear in the rate.
    pub(super) fn call_rate(
        &mut self,
        callee: CalleeId,
        operands: &[Operand],
        rate: fn(&Self, ExprId) -> ExprId,
    ) -> Option<ExprId> {
        let rates: Vec<ExprId> = operands.iter().map(|operand| rate(self, operand.id)).collect();
        let varying: Arc<[usize]> = (0..rates.len()).filter(|&at| rates[at] != ExprId::ZERO).collect();
        let call = self.callee(callee).call.clone();
        let Operation::Function(function) = &call.operation else { return None };
        let rules = function.derivatives.get().map_or(&[][..], Vec::as_slice);
        match varying[..] {
            [] => return None,
            [only] if rules.is_empty() && !call.partial(only).is_difference() => return None,
            _ => {}
        }
        let derivative = match self.callees.rates.get(&(callee, varying.clone())) {
            Some(&known) => known,
            None => {
                let rate = self.callees.rate_calls.entry((call.clone(), varying.clone()));
                let rate = rate.or_insert_with(|| call.rate(&varying).map(Arc::new)).clone()?;
                let derivative = self.derived_callee(callee, rate);
                let is_linear = rules.iter().all(|rule| rule.no_derivatives.is_empty() && rule.order <= 1);
                let is_exact = || varying.iter().all(|&at| !call.partial(at).is_difference());
                self.callee_mut(derivative).rate_of = (is_linear && is_exact()).then(|| (callee, varying.clone()));
                self.callees.rates.insert((callee, varying.clone()), derivative);
                derivative
            }
        };
        let operands: Vec<ExprId> =
            operands.iter().map(|it| it.id).chain(varying.iter().map(|&at| rates[at])).collect();
        Some(self.call(derivative, &operands))
    }

    /// The callee's value, which is NaN where it cannot be computed.
    pub(super) fn run(&self, id: CalleeId, arguments: &[f64]) -> f64 {
        let callee = self.callee(id);
        callee.call.result(arguments, callee.position).unwrap_or(f64::NAN)
    }

    pub(super) fn run_partial(&self, id: CalleeId, position: usize, arguments: &[f64]) -> f64 {
        let callee = self.callee(id);
        if *callee.call.result_type(callee.position) != Base::Real {
            return 0.0;
        }
        let partial = callee.call.partial(position);
        partial.result(arguments, callee.call.position_in(&partial, callee.position)).unwrap_or(f64::NAN)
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
        let slope = position.and_then(|position| self.as_slope(of, position as usize));
        let (of, position, count) = slope.map_or((of, position, usize::MAX), |it| (it.0, Some(it.1 as u32), it.2));
        let mut random = Random::keyed(of.0.into(), position.map_or(0, |position| u64::from(position) + 1));
        let start = T::from_f64(random.signed());
        let phase = arguments.take(count).fold(start, |phase, argument| {
            phase.plus(&Function::Atan.value(argument, argument).times(&T::from_f64(random.signed())))
        });
        Function::Sin.value(phase, phase).plus(&T::from_f64(2.0))
    }
}
