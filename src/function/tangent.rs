//! The derivatives of a call, which are calls of the derivative of its function.

use std::sync::Arc;

use super::call::Argument;
use super::derivative::{By, Derivatives, all_active};
use super::{Call, Operation, Shape};
use crate::typed::{Base, Function};

/// Adds the arguments for the rate of a value, and gives its shape. `rate` is asked for each Real.
fn rate_shape(
    (shape, base): (&Shape, &Base),
    own: &[Argument],
    rate: &dyn Fn(Argument) -> Argument,
    (derivatives, by): (&mut Derivatives, By),
    arguments: &mut Vec<Argument>,
) -> Shape {
    let Shape::Closure(function, bound) = shape else {
        let mut types = Vec::new();
        shape.push_types(base, &mut types);
        arguments.extend(own.iter().zip(types).map(|(&own, ty)| if ty == Base::Real { rate(own) } else { own }));
        return shape.clone();
    };
    arguments.extend_from_slice(own);
    let (active, mut all, mut rest) = (all_active(&function.inputs), bound.clone(), own);
    for (at, shape) in bound.iter().enumerate() {
        let own = rest.split_off(..shape.as_ref().map_or(0, Shape::count)).unwrap_or_default();
        if active[at] {
            let base = &function.inputs[at].ty.base;
            all.push(shape.as_ref().map(|shape| rate_shape((shape, base), own, rate, (derivatives, by), arguments)));
        }
    }
    Shape::Closure(derivatives.of(function, &active, by), all)
}

impl Call {
    /// The partial derivative by an operand, as a call on the same operands.
    pub fn partial(self: &Arc<Self>, operand: usize) -> Arc<Call> {
        if let Some(known) = self.memory().partials.get(&operand) {
            return known.clone();
        }
        let exact = self.derivative(By::Direction, 0, &|at| Argument::Number((at == operand).into()));
        let partial = Arc::new(exact.unwrap_or_else(|| {
            let (inputs, outputs) = (vec![Shape::Scalar; self.operand_count], self.outputs.clone());
            Call::of(&self.runtime, Operation::Difference(self.clone(), operand), inputs, outputs)
        }));
        self.memory().partials.entry(operand).or_insert(partial).clone()
    }

    /// The derivative by time, if there is an exact one. It takes the operands, and then the rates of those that vary.
    pub fn rate(&self, varying: &[usize]) -> Option<Call> {
        let rate = |at| {
            varying.binary_search(&at).map_or(Argument::Number(0.0), |k| Argument::Operand(self.operand_count + k))
        };
        self.derivative(By::Time, varying.len(), &rate)
    }

    /// Which result of a derivative belongs to a Real result of this call.
    pub fn position_in(&self, derivative: &Call, position: usize) -> usize {
        let (Operation::Function(function), false) = (&self.operation, derivative.is_difference()) else {
            return position;
        };
        let (mut start, mut dropped) = (0, 0);
        for (shape, output) in self.outputs.iter().zip(&function.outputs) {
            if start + shape.count() > position {
                break;
            }
            start += shape.count();
            dropped += if output.ty.base.has_real() { 0 } else { shape.count() };
        }
        position - dropped
    }

    /// `rate` gives the rate of each operand, which can be one of so many `added` operands.
    fn derivative(&self, by: By, added: usize, rate: &dyn Fn(usize) -> Argument) -> Option<Call> {
        let Operation::Function(function) = &self.operation else { return None };
        let rate = |argument| if let Argument::Operand(at) = argument { rate(at) } else { Argument::Number(0.0) };
        let derivatives = &mut self.runtime.machine().derivatives;
        let (mut inputs, mut arguments, mut rest) = (self.inputs.clone(), self.arguments.clone(), &self.arguments[..]);
        let mut active = all_active(&function.inputs);
        for ((shape, input), is_active) in self.inputs.iter().zip(&function.inputs).zip(&mut active) {
            let own = rest.split_off(..shape.count())?;
            let varies = own.iter().any(|&argument| rate(argument) != Argument::Number(0.0));
            if varies && matches!(input.ty.base, Base::Undefined(_)) {
                return None;
            }
            *is_active &= varies || matches!(shape, Shape::Closure(..));
            if *is_active {
                inputs.push(rate_shape((shape, &input.ty.base), own, &rate, (derivatives, by), &mut arguments));
            }
        }
        let derivative = derivatives.of(function, &active, by);
        let mut needed: Vec<&Arc<Function>> = vec![&derivative];
        inputs.iter().for_each(|shape| shape.push_functions(&mut needed));
        if needed.into_iter().any(|function| derivatives.is_missing(function)) {
            return None;
        }
        let rated = self.outputs.iter().zip(&function.outputs).filter(|(_, output)| output.ty.base.has_real());
        let mut call = Call::new(&self.runtime, &derivative, inputs, rated.map(|(shape, _)| shape.clone()).collect());
        (call.arguments, call.operand_count) = (arguments, self.operand_count + added);
        Some(call)
    }
}
