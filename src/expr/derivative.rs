//! Symbolic derivatives: by time (forward, memoized) and by variables (one reverse sweep).

use smallvec::SmallVec;

use super::{Arena, ExprId, Facts, Op, Operand, Relation};
use crate::linalg::{Field, Rational};

impl Arena {
    /// The derivative by time, between events.
    pub fn derivative(&mut self, root: ExprId) -> ExprId {
        let mut stack: SmallVec<[(ExprId, bool); 16]> = SmallVec::from_slice(&[(root, false)]);
        while let Some((id, is_ready)) = stack.pop() {
            if self.known_rate(id).is_some() {
                continue;
            }
            if is_ready {
                let rate = self.chain_rule(id);
                if self.rates.len() <= id.index() {
                    self.rates.resize(self.len(), None);
                }
                self.rates[id.index()] = Some(rate);
            } else {
                stack.push((id, true));
                let op = self.op(id);
                let needed = self
                    .operands(id)
                    .iter()
                    .enumerate()
                    .filter(|&(at, _)| op.is_strong_in(at) || matches!(op, Op::Delay | Op::Before));
                stack.extend(needed.map(|(_, operand)| (operand.id, false)));
            }
        }
        self.rate(root)
    }

    /// The derivative by time of that order.
    pub fn nth_derivative(&mut self, root: ExprId, order: u32) -> ExprId {
        self.repeat(root, order, Self::derivative).last().unwrap_or(root)
    }

    fn known_rate(&self, id: ExprId) -> Option<ExprId> {
        match id {
            ExprId::UNDEFINED => Some(id),
            _ if !self.has(id, Facts::CONTINUOUS) => Some(ExprId::ZERO),
            _ => self.rates.get(id.index()).copied().flatten(),
        }
    }

    fn rate(&self, id: ExprId) -> ExprId {
        self.known_rate(id).expect("operands are differentiated before their parent")
    }

    fn chain_rule(&mut self, id: ExprId) -> ExprId {
        let operands: SmallVec<[Operand; 8]> = SmallVec::from_slice(self.operands(id));
        let op = self.op(id);
        match op {
            Op::Time => ExprId::ONE,
            Op::Variable(variable, order) => self.variable(variable, u32::from(order) + 1),
            Op::Input(input, order) => {
                order.checked_add(1).map_or(ExprId::UNDEFINED, |next| self.symbol(Op::Input(input, next)))
            }
            Op::If => self.select(operands[0].id, self.rate(operands[1].id), self.rate(operands[2].id)),
            Op::Smooth(order) if order > 0 => self.apply(Op::Smooth(order - 1), &[self.rate(operands[0].id)]),
            Op::Before => self.apply(op, &[self.rate(operands[0].id)]),
            Op::Delay => {
                let mut arguments: SmallVec<[ExprId; 4]> = operands.iter().map(|operand| operand.id).collect();
                arguments[0] = self.rate(arguments[0]);
                let (delayed, pace) = (self.apply(op, &arguments), self.minus(ExprId::ONE, self.rate(arguments[1])));
                // Until the first value arrives, a delay holds the one from the start.
                let start = self.float(self.start_time);
                let arrival = self.plus(start, arguments[1]);
                let has_arrived = self.compare(Relation::GreaterOrEqual, true, ExprId::TIME, arrival);
                let rate = self.times(delayed, pace);
                self.select(has_arrived, rate, ExprId::ZERO)
            }
            Op::Call(callee) if let Some(template) = self.callee(callee).rate => {
                let values = operands.iter().map(|operand| operand.id);
                let arguments: Vec<ExprId> = values.clone().chain(values.map(|value| self.rate(value))).collect();
                self.instantiate(template, &arguments)
            }
            Op::Call(callee) if let Some(rate) = self.call_rate(callee, &operands, Self::rate) => rate,
            _ => {
                let mut terms: SmallVec<[(Rational, ExprId); 8]> = SmallVec::new();
                for (position, operand) in operands.iter().enumerate().filter(|&(at, _)| op.is_strong_in(at)) {
                    let rate = self.rate(operand.id);
                    if rate != ExprId::ZERO {
                        terms.push(self.times_partial(id, position, rate));
                    }
                }
                self.sum(terms)
            }
        }
    }

    /// `factor` times the partial derivative of a node by its operand at `position`, as a term of a sum.
    fn times_partial(&mut self, id: ExprId, position: usize, factor: ExprId) -> (Rational, ExprId) {
        let operands = self.operands(id);
        let (first, operand, last) = (operands[0].id, operands[position], operands[operands.len() - 1].id);
        match self.op(id) {
            Op::Sum => (self.coefficient(operand.weight), factor),
            Op::Product => {
                let (coefficient, rest) = self.split_product([(id, 1), (operand.id, -1), (factor, 1)]);
                (coefficient.times(&Rational::integer(operand.weight.into())), rest)
            }
            Op::Function(function) => {
                let slope = function.slope(self, position, [first, last, id]);
                self.split_product([(slope, 1), (factor, 1)])
            }
            Op::If if position == 1 => (Rational::ONE, self.select(first, factor, ExprId::ZERO)),
            Op::If => (Rational::ONE, self.select(first, ExprId::ZERO, factor)),
            Op::Call(callee) => {
                let arguments: Vec<ExprId> = operands.iter().map(|operand| operand.id).collect();
                let slope = self.call_slope(callee, position, &arguments);
                self.split_product([(slope, 1), (factor, 1)])
            }
            _ => (Rational::ONE, factor),
        }
    }

    /// The partial derivatives of `root` by the variables' derivatives to which `column` gives a number.
    pub fn gradient(&mut self, root: ExprId, column: impl Fn(Op) -> Option<u32>) -> Vec<(u32, ExprId)> {
        let mut walk = std::mem::take(&mut self.walk);
        walk.strong(self, [root], Facts::VARIABLE);
        let mut is_active: SmallVec<[bool; 64]> = SmallVec::new();
        let active_operands = |arena: &Self, id: ExprId, is_active: &[bool]| -> SmallVec<[(usize, usize); 8]> {
            let strong = arena.operands(id).iter().enumerate().filter(|&(at, _)| arena.op(id).is_strong_in(at));
            strong
                .filter_map(|(at, operand)| Some((at, walk.position(operand.id).filter(|&slot| is_active[slot])?)))
                .collect()
        };
        for &id in walk.order() {
            let is_wanted = matches!(self.op(id), op @ Op::Variable(..) if column(op).is_some());
            is_active.push(is_wanted || !active_operands(self, id, &is_active).is_empty());
        }
        let mut shares: Vec<SmallVec<[(Rational, ExprId); 1]>> = vec![SmallVec::new(); is_active.len()];
        if let Some(top) = shares.last_mut() {
            top.push((Rational::ONE, ExprId::ONE));
        }
        let mut row = Vec::new();
        for (slot, &id) in walk.order().iter().enumerate().rev().filter(|&(slot, _)| is_active[slot]) {
            let adjoint = self.sum(std::mem::take(&mut shares[slot]));
            match self.op(id) {
                _ if adjoint == ExprId::ZERO => {}
                op @ Op::Variable(..) => row.extend(column(op).map(|column| (column, adjoint))),
                _ => {
                    for (position, below) in active_operands(self, id, &is_active) {
                        shares[below].push(self.times_partial(id, position, adjoint));
                    }
                }
            }
        }
        self.walk = walk;
        row.sort_unstable_by_key(|entry| entry.0);
        row
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::testing::{random_expression, value_on_path};
    use crate::expr::{Registers, Tape, Walk};
    use crate::linalg::{Matrix, Random};

    #[test]
    fn time_derivatives_agree_with_differences() {
        let (mut random, mut arena, mut compared) = (Random::new(9), Arena::default(), 0);
        for _ in 0..1000 {
            let lower = random_expression(&mut arena, &mut random, 8);
            let lower = arena.nth_derivative(lower, random.below(2) as u32);
            let (rate, time) = (arena.derivative(lower), random.unit());
            let difference = |step: f64| {
                (value_on_path(&arena, lower, time + step) - value_on_path(&arena, lower, time - step)) / (2.0 * step)
            };
            let (coarse, fine) = (difference(1e-4), difference(1e-5));
            // Near a jump or a pole the differences disagree, and say nothing.
            if (coarse - fine).abs() < 1e-6 * (1.0 + fine.abs()) && value_on_path(&arena, rate, time).is_finite() {
                assert!((value_on_path(&arena, rate, time) - fine).abs() < 1e-5 * (1.0 + fine.abs()));
                compared += 1;
            }
        }
        assert!(compared > 500);
    }

    #[test]
    fn symbolic_and_taped_gradients_agree() {
        let (mut random, mut arena, mut compared) = (Random::new(10), Arena::default(), 0);
        let column =
            |op| if let Op::Variable(variable, order) = op { Some(2 * variable.0 + u32::from(order)) } else { None };
        for _ in 0..1000 {
            let root = random_expression(&mut arena, &mut random, 10);
            let symbolic = arena.gradient(root, column);
            let (mut tape, mut registers, mut taped) =
                (Tape::default(), Registers::<f64>::default(), Matrix::default());
            tape.compile(&arena, &mut Walk::default(), &[root], column);
            tape.evaluate(&arena, &mut registers, |op| crate::expr::testing::on_path(op, 0.3));
            tape.jacobian(&arena, &mut registers, &mut taped, |_, _| true);
            for &(column, number) in &taped.rows[0] {
                let entry = symbolic
                    .iter()
                    .find(|entry| entry.0 == column)
                    .map_or(0.0, |entry| value_on_path(&arena, entry.1, 0.3));
                if entry.is_finite() && number.is_finite() && tape.output(&registers, 0).is_finite() {
                    assert!((entry - number).abs() < 1e-7 * (1.0 + number.abs()), "{entry} is not {number}");
                    compared += 1;
                }
            }
        }
        assert!(compared > 500);
    }
}
