//! Symbolic derivatives: by time (forward, memoized) and by variables (one reverse sweep).

use smallvec::SmallVec;

use super::{Arena, ExprId, Facts, Op, Operand, Relation};

impl Arena {
    /// The derivative by time, between events.
    pub fn derivative(&mut self, root: ExprId) -> ExprId {
        if let Some(known) = self.known_rate(root) {
            return known;
        }
        let mut stack: SmallVec<[(ExprId, bool); 16]> = SmallVec::from_slice(&[(root, false)]);
        while let Some((id, is_ready)) = stack.pop() {
            if self.known_rate(id).is_some() {
                continue;
            }
            if !is_ready {
                let (op, height) = (self.op(id), stack.len());
                for (at, operand) in self.operands(id).iter().enumerate() {
                    let is_needed = op.is_strong_in(at) || matches!(op, Op::Delay | Op::Before);
                    if is_needed && self.known_rate(operand.id).is_none() {
                        if stack.len() == height {
                            stack.push((id, true));
                        }
                        stack.push((operand.id, false));
                    }
                }
                if stack.len() > height {
                    continue;
                }
            }
            let rate = self.chain_rule(id);
            if self.rates.len() <= id.index() {
                self.rates.resize(self.len(), None);
            }
            self.rates[id.index()] = Some(rate);
        }
        self.rate(root)
    }

    /// The derivative by time of that order.
    pub fn nth_derivative(&mut self, root: ExprId, order: u32) -> ExprId {
        self.repeat(root, order, Self::derivative).last().unwrap_or(root)
    }

    #[inline]
    fn known_rate(&self, id: ExprId) -> Option<ExprId> {
        match id {
            ExprId::UNDEFINED => Some(id),
            _ if !self.has(id, Facts::CONTINUOUS) => Some(ExprId::ZERO),
            _ => self.rates.get(id.index()).copied().flatten(),
        }
    }

    #[inline]
    fn rate(&self, id: ExprId) -> ExprId {
        self.known_rate(id).expect("operands are differentiated before their parent")
    }

    fn chain_rule(&mut self, id: ExprId) -> ExprId {
        match self.op(id) {
            Op::Variable(variable, order) => self.variable(variable, u32::from(order) + 1),
            Op::Sum | Op::Product => self.sum_of_partial_rates(id),
            op => self.special_rate(id, op),
        }
    }

    fn special_rate(&mut self, id: ExprId, op: Op) -> ExprId {
        let operands: SmallVec<[Operand; 8]> = SmallVec::from_slice(self.operands(id));
        match op {
            Op::Time => ExprId::ONE,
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
            _ => self.sum_of_partial_rates(id),
        }
    }

    /// Each partial derivative of a node times the rate of its operand, added up.
    fn sum_of_partial_rates(&mut self, id: ExprId) -> ExprId {
        let (op, mut terms) = (self.op(id), SmallVec::<[Operand; 8]>::new());
        for position in (0..self.operands(id).len()).filter(|&at| op.is_strong_in(at)) {
            let rate = self.rate(self.operands(id)[position].id);
            if rate != ExprId::ZERO {
                terms.push(self.times_partial(id, position, rate));
            }
        }
        self.weighted_sum(&terms)
    }

    /// `factor` times the partial derivative of a node by its operand at `position`, as a term of a sum.
    #[inline]
    fn times_partial(&mut self, id: ExprId, position: usize, factor: ExprId) -> Operand {
        let operands = self.operands(id);
        let (first, operand, last) = (operands[0].id, operands[position], operands[operands.len() - 1].id);
        let once = |id| Operand { id, weight: 1 };
        match self.op(id) {
            Op::Sum => Operand { id: factor, ..operand },
            Op::Product => {
                let rest = self.weighted_product([(id, 1), (operand.id, -1), (factor, 1)]);
                self.times_weight(rest, operand.weight)
            }
            Op::Function(function) => {
                let slope = function.slope(self, position, [first, last, id]);
                self.weighted_product([(slope, 1), (factor, 1)])
            }
            Op::If if position == 1 => once(self.select(first, factor, ExprId::ZERO)),
            Op::If => once(self.select(first, ExprId::ZERO, factor)),
            Op::Call(callee) => {
                let arguments: Vec<ExprId> = operands.iter().map(|operand| operand.id).collect();
                let slope = self.call_slope(callee, position, &arguments);
                self.weighted_product([(slope, 1), (factor, 1)])
            }
            _ => once(factor),
        }
    }

    /// The partial derivatives of `root` by the variables' derivatives to which `column` gives a number.
    pub fn gradient(&mut self, root: ExprId, column: impl Fn(Op) -> Option<u32>) -> Vec<(u32, ExprId)> {
        let entries = self.weighted_gradient(root, column).into_iter();
        entries.map(|(column, entry)| (column, self.weighted_sum(&[entry]))).collect()
    }

    /// [`Self::gradient`] as terms. The slope `2*(x - y)` then is the user's own `x - y` with a weight, and no new sum.
    pub fn weighted_gradient(&mut self, root: ExprId, column: impl Fn(Op) -> Option<u32>) -> Vec<(u32, Operand)> {
        let mut walk = std::mem::take(&mut self.walk);
        walk.strong(self, [root], Facts::VARIABLE);
        // For each node that depends on a wanted variable, the terms of its adjoint.
        let mut shares: Vec<Option<SmallVec<[Operand; 2]>>> = Vec::with_capacity(walk.order().len());
        let below = |arena: &Self, id: ExprId, position: usize| {
            walk.position(arena.operands(id)[position].id).filter(|_| arena.op(id).is_strong_in(position))
        };
        for &id in walk.order() {
            let is_active = match self.op(id) {
                op @ Op::Variable(..) => column(op).is_some(),
                _ => (0..self.operands(id).len()).any(|at| below(self, id, at).is_some_and(|it| shares[it].is_some())),
            };
            shares.push(is_active.then(SmallVec::new));
        }
        if let Some(Some(top)) = shares.last_mut() {
            top.push(Operand { id: ExprId::ONE, weight: 1 });
        }
        let mut row = Vec::new();
        for (slot, &id) in walk.order().iter().enumerate().rev() {
            let adjoint = self.gathered(shares[slot].as_deref().unwrap_or_default());
            match self.op(id) {
                _ if adjoint.id == ExprId::ZERO => {}
                op @ Op::Variable(..) => row.extend(column(op).map(|column| (column, adjoint))),
                op => {
                    let Operand { id: factor, weight } =
                        if op == Op::Sum { adjoint } else { self.weighted_sum(&[adjoint]).into() };
                    for position in 0..self.operands(id).len() {
                        if let Some(terms) = below(self, id, position).and_then(|slot| shares[slot].as_mut()) {
                            let share = self.times_partial(id, position, factor);
                            terms.push(self.times_weight(share, weight));
                        }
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
