//! The constructors, which put each expression in normal form.
//!
//! Like terms cancel and like factors merge, but nothing is expanded. A rewrite keeps the value wherever the
//! expression has one.

use smallvec::SmallVec;

use super::node::TABLED;
use super::{Arena, CalleeId, ExprId, Facts, Function, Literal, Op, Operand, Relation};
use crate::linalg::{Field, Perturbed, Rational};

/// A coefficient longer than this is rounded, so that towers of powers and loops cannot fill the memory.
const LONGEST: usize = 2400;

/// A greater exponent is not taken as repeated multiplication.
const HIGHEST: i64 = 1 << 20;

/// From so many significant digits on, a literal is taken to be rounded.
const ROUNDED_DIGITS: usize = 15;

type Operands = SmallVec<[Operand; 16]>;

fn within_reason(value: Rational) -> Option<Rational> {
    if value.bits() > LONGEST { Rational::from_f64(value.to_f64()) } else { Some(value) }
}

/// Sorts operands by their ids, adds the weights of equal ones, and drops those whose weight is then 0.
#[inline(always)]
fn merge_like(operands: &mut Vec<Operand>, mut add: impl FnMut(i32, i32) -> Option<i32>) -> Option<()> {
    let mut last = None;
    if operands.iter().all(|it| it.weight != 0 && last.replace(it.id) < Some(it.id)) {
        return Some(());
    }
    operands.sort_unstable_by_key(|operand| operand.id);
    let (mut kept, mut next) = (0, 0);
    while let Some(mut total) = operands.get(next).copied() {
        next += 1;
        while let Some(like) = operands.get(next).filter(|like| like.id == total.id) {
            total.weight = add(total.weight, like.weight)?;
            next += 1;
        }
        operands[kept] = total;
        kept += usize::from(total.weight != 0);
    }
    operands.truncate(kept);
    Some(())
}

impl Arena {
    pub fn number(&mut self, value: Rational) -> ExprId {
        match self.weight_within_reason(value) {
            Some(0) => ExprId::ZERO,
            Some(1) => ExprId::ONE,
            Some(weight) => self.intern(Op::Number(weight), &[]),
            None => ExprId::UNDEFINED,
        }
    }

    pub fn integer(&mut self, value: i64) -> ExprId {
        self.number(Rational::integer(value))
    }

    /// A floating-point number: its shortest decimal if that is short, and a rounded literal otherwise.
    pub fn float(&mut self, value: f64) -> ExprId {
        if !value.is_finite() {
            return ExprId::UNDEFINED;
        }
        if f64::from(value as i32) == value {
            return self.integer(value as i64);
        }
        let mut buffer = ryu::Buffer::new();
        let mantissa = buffer.format_finite(value).split('e').next().unwrap_or_default();
        let digits = mantissa.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
        if digits < ROUNDED_DIGITS || (value.fract() == 0.0 && value.abs() < 9e15) {
            return Rational::from_f64(value).map_or(ExprId::UNDEFINED, |exact| self.number(exact));
        }
        let number = self.constant_number(Literal::Rounded, value.abs());
        let size = self.intern(Op::Rounded(number), &[]);
        if value < 0.0 { self.negate(size) } else { size }
    }

    /// A number that daec has computed in floating point. Unless it is a whole number without error, it keeps its error.
    pub fn computed(&mut self, number: &Perturbed) -> ExprId {
        let value = number.value;
        if !value.is_normal() || (value.fract() == 0.0 && number.shifts == Perturbed::zero().shifts) {
            return self.float(value);
        }
        let constant = self.constant_number(Literal::Computed, value.abs());
        self.shifts.entry(constant).or_insert(number.shifts.map(|shift| shift * value.signum()));
        let size = self.intern(Op::Rounded(constant), &[]);
        if value < 0.0 { self.negate(size) } else { size }
    }

    /// The factors of an expression that are zero where it is, but for those that never are.
    pub fn vanishing_factors(&mut self, id: ExprId) -> Vec<ExprId> {
        let (_, monomial) = self.split_product([(id, 1)]);
        let mut factors = match self.op(monomial) {
            Op::Product => self.operands(monomial).iter().filter(|it| it.weight > 0).map(|it| it.id).collect(),
            _ => vec![monomial],
        };
        factors.retain(|&factor| self.has(factor, Facts::OPEN) && self.op(factor) != Op::Function(Function::Exp));
        factors
    }

    /// A coefficient as a weight, unless it is too large for any number.
    #[inline]
    fn weight_within_reason(&mut self, coefficient: Rational) -> Option<i32> {
        match coefficient.parts() {
            Some(_) => Some(self.weight(&coefficient)),
            None => within_reason(coefficient).map(|coefficient| self.weight(&coefficient)),
        }
    }

    /// Arithmetic on weights. Nearly all are small integers, which need no fraction.
    #[inline(always)]
    fn on_weights(
        &mut self,
        (a, b): (i32, i32),
        small: fn(i64, i64) -> i64,
        exact: fn(&Rational, &Rational) -> Rational,
    ) -> Option<i32> {
        match small(a.into(), b.into()) {
            result if a.max(b) < TABLED && result.abs() < TABLED.into() => Some(result as i32),
            _ => self.on_fractions((a, b), exact),
        }
    }

    #[inline(never)]
    fn on_fractions(&mut self, (a, b): (i32, i32), exact: fn(&Rational, &Rational) -> Rational) -> Option<i32> {
        self.weight_within_reason(exact(&self.coefficient(a), &self.coefficient(b)))
    }

    #[inline(always)]
    fn multiply_weights(&mut self, a: i32, b: i32) -> Option<i32> {
        if a == 1 || b == 1 { Some(a.wrapping_mul(b)) } else { self.on_weights((a, b), |a, b| a * b, Field::times) }
    }

    /// A term with its coefficient multiplied by that of `weight`.
    #[inline]
    pub fn times_weight(&mut self, term: Operand, weight: i32) -> Operand {
        let product = self.multiply_weights(term.weight, weight);
        product.map_or(ExprId::UNDEFINED.into(), |weight| Operand { weight, ..term })
    }

    /// The sum of `terms` as one term. A term that stands alone keeps its coefficient, and makes no node.
    pub fn gathered(&mut self, terms: &[Operand]) -> Operand {
        match *terms {
            [only] if only.weight != 0 => only,
            _ => self.weighted_sum(terms).into(),
        }
    }

    /// Σ coefficient · term, in one pass.
    pub fn sum(&mut self, terms: impl IntoIterator<Item = (Rational, ExprId)>) -> ExprId {
        let mut weighted = Operands::new();
        for (coefficient, id) in terms {
            let Some(weight) = self.weight_within_reason(coefficient) else { return ExprId::UNDEFINED };
            weighted.push(Operand { id, weight });
        }
        self.weighted_sum(&weighted)
    }

    /// [`Self::sum`] of terms that have their coefficients as weights.
    #[inline]
    pub fn weighted_sum(&mut self, terms: &[Operand]) -> ExprId {
        match *terms {
            [Operand { id, weight: 1 }] => id,
            _ => self.sum_of_several(terms),
        }
    }

    fn sum_of_several(&mut self, terms: &[Operand]) -> ExprId {
        let mut flat = std::mem::take(&mut self.terms);
        flat.clear();
        let sum = match self.collect_terms(terms, &mut flat).map(|()| &flat[..]) {
            None => ExprId::UNDEFINED,
            Some([]) => ExprId::ZERO,
            Some(&[Operand { id, weight: 1 }]) => id,
            Some(&[Operand { id: ExprId::ONE, weight }]) => self.intern(Op::Number(weight), &[]),
            Some(operands @ [.., last]) => self.intern_under(Some(last.id), Op::Sum, operands),
        };
        self.terms = flat;
        sum
    }

    /// Fills `flat` with the terms of a sum in normal form, unless it has no value.
    #[inline(always)]
    fn collect_terms(&mut self, terms: &[Operand], flat: &mut Vec<Operand>) -> Option<()> {
        for &term in terms.iter() {
            match self.op(term.id) {
                Op::Undefined => return None,
                Op::Sum => {
                    for at in 0..self.operands(term.id).len() {
                        let inner = self.operands(term.id)[at];
                        flat.push(Operand { weight: self.multiply_weights(term.weight, inner.weight)?, ..inner });
                    }
                }
                Op::Number(weight) => {
                    flat.push(Operand { id: ExprId::ONE, weight: self.multiply_weights(term.weight, weight)? })
                }
                _ => flat.push(term),
            }
        }
        merge_like(flat, |a, b| self.on_weights((a, b), |a, b| a + b, Field::plus))
    }

    pub fn total(&mut self, terms: impl IntoIterator<Item = ExprId>) -> ExprId {
        let terms: Operands = terms.into_iter().map(|id| Operand { id, weight: 1 }).collect();
        self.weighted_sum(&terms)
    }

    pub fn plus(&mut self, left: ExprId, right: ExprId) -> ExprId {
        self.weighted_sum(&[left, right].map(|id| Operand { id, weight: 1 }))
    }

    pub fn minus(&mut self, left: ExprId, right: ExprId) -> ExprId {
        self.weighted_sum(&[Operand { id: left, weight: 1 }, Operand { id: right, weight: -1 }])
    }

    pub fn scale(&mut self, coefficient: Rational, term: ExprId) -> ExprId {
        if coefficient == Rational::ONE { term } else { self.sum([(coefficient, term)]) }
    }

    pub fn negate(&mut self, term: ExprId) -> ExprId {
        self.weighted_sum(&[Operand { id: term, weight: -1 }])
    }

    /// Π factor ^ exponent, in one pass.
    pub fn product(&mut self, factors: impl IntoIterator<Item = (ExprId, i32)>) -> ExprId {
        let term = self.weighted_product(factors);
        self.weighted_sum(&[term])
    }

    /// [`Self::product`] as a coefficient and the rest, which saves a node where it goes into a sum.
    pub fn split_product(&mut self, factors: impl IntoIterator<Item = (ExprId, i32)>) -> (Rational, ExprId) {
        let term = self.weighted_product(factors);
        (self.coefficient(term.weight), term.id)
    }

    /// [`Self::split_product`] as a term for [`Self::weighted_sum`].
    pub fn weighted_product(&mut self, factors: impl IntoIterator<Item = (ExprId, i32)>) -> Operand {
        let mut flat = std::mem::take(&mut self.factors);
        flat.clear();
        let weight = factors.into_iter().try_fold(1, |weight, factor| self.add_factor(weight, factor, &mut flat));
        let term = weight.and_then(|weight| self.monomial(weight, &mut flat));
        self.factors = flat;
        term.unwrap_or(Operand { id: ExprId::UNDEFINED, weight: 1 })
    }

    /// [`Self::weighted_product`] of factors that have coefficients.
    pub fn product_of_terms<const N: usize>(&mut self, factors: [(Operand, i32); N]) -> Operand {
        let product = self.weighted_product(factors.map(|(term, exponent)| (term.id, exponent)));
        factors.into_iter().fold(product, |product, (term, exponent)| {
            match self.power_of_weight(term.weight, exponent) {
                Some(power) => self.times_weight(product, power),
                None => ExprId::UNDEFINED.into(),
            }
        })
    }

    /// Multiplies `weight` and the factors in `flat` by a power, and gives the new weight unless that has no value.
    fn add_factor(&mut self, weight: i32, (factor, exponent): (ExprId, i32), flat: &mut Vec<Operand>) -> Option<i32> {
        let (number, rest) = self.split_factor(factor);
        match self.op(rest) {
            Op::Undefined => return None,
            Op::Number(_) => {}
            Op::Product => {
                for inner in self.operands(rest) {
                    flat.push(Operand { weight: exponent.checked_mul(inner.weight)?, ..*inner });
                }
            }
            _ => flat.push(Operand { id: rest, weight: exponent }),
        }
        let power = self.power_of_weight(number, exponent)?;
        self.multiply_weights(weight, power)
    }

    #[inline(always)]
    fn power_of_weight(&mut self, weight: i32, exponent: i32) -> Option<i32> {
        if weight == 1 || exponent == 1 { Some(weight) } else { self.raise_weight(weight, exponent) }
    }

    fn monomial(&mut self, weight: i32, factors: &mut Vec<Operand>) -> Option<Operand> {
        if weight == 0 {
            return Some(Operand { id: ExprId::ONE, weight });
        }
        merge_like(factors, i32::checked_add)?;
        let id = match factors[..] {
            _ if factors.iter().any(|factor| i64::from(factor.weight).abs() > HIGHEST) => return None,
            [] => ExprId::ONE,
            [Operand { id, weight: 1 }] => id,
            [.., last] => self.intern_under(Some(last.id), Op::Product, factors),
        };
        Some(Operand { id, weight })
    }

    #[inline(never)]
    fn raise_weight(&mut self, weight: i32, exponent: i32) -> Option<i32> {
        match (weight, exponent) {
            (-1, _) => Some(if exponent % 2 == 0 { 1 } else { -1 }),
            (0, ..=-1) => None,
            _ => {
                let number = self.coefficient(weight);
                let power = match exponent {
                    -1 => Rational::ONE.over(&number),
                    _ if number.bits() * exponent.unsigned_abs() as usize > LONGEST => {
                        Rational::from_f64(number.to_f64().powi(exponent))?
                    }
                    _ => number.pow(exponent),
                };
                self.weight_within_reason(power)
            }
        }
    }

    /// A factor as a weight times the rest. Of a longer sum only the sign is taken out, so that
    /// `(a - b)^3` cancels `(b - a)^3` while the user's coefficients stay as they are.
    #[inline(always)]
    fn split_factor(&mut self, factor: ExprId) -> (i32, ExprId) {
        match (self.op(factor), self.operands(factor)) {
            (Op::Number(weight), _) => (weight, ExprId::ONE),
            (Op::Sum, [only]) => (only.weight, only.id),
            (Op::Sum, [first, second, ..]) => {
                let leading = if first.id == ExprId::ONE { second } else { first };
                if self.is_negative(leading.weight) { (-1, self.negate(factor)) } else { (1, factor) }
            }
            _ => (1, factor),
        }
    }

    pub fn times(&mut self, left: ExprId, right: ExprId) -> ExprId {
        match (left, right) {
            (ExprId::ONE, other) | (other, ExprId::ONE) => other,
            _ => self.product([(left, 1), (right, 1)]),
        }
    }

    pub fn divide(&mut self, numerator: ExprId, denominator: ExprId) -> ExprId {
        self.product([(numerator, 1), (denominator, -1)])
    }

    #[cfg(test)]
    pub fn power(&mut self, base: ExprId, exponent: ExprId) -> ExprId {
        self.function(Function::Power, &[base, exponent])
    }

    /// A built-in function of as many arguments as it takes.
    pub fn function(&mut self, function: Function, arguments: &[ExprId]) -> ExprId {
        debug_assert_eq!(arguments.len(), function.arity());
        let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
        match (function, self.rational(last).and_then(|number| number.to_integer())) {
            (Function::Power, Some(whole)) if whole.abs() <= HIGHEST / 16 => {
                return self.product([(first, whole as i32)]);
            }
            (Function::Min | Function::Max, _) if first == last => return first,
            // As `abs`, its kink is known to whatever looks for branches.
            (Function::Sqrt, _)
                if let (Op::Product, &[Operand { id, weight: 2 }]) = (self.op(first), self.operands(first)) =>
            {
                return self.function(Function::Abs, &[id]);
            }
            _ => {}
        }
        if let (Some(x), Some(y)) = (self.value(first), self.value(last)) {
            let value = function.value(x, y);
            let exact = || function.exact(&self.rational(first)?, &self.rational(last)?, value);
            match function {
                _ if !value.is_finite() => return ExprId::UNDEFINED,
                Function::Min | Function::Max => return if value == x { first } else { last },
                Function::Abs => return if value == x { first } else { self.negate(first) },
                _ if let Some(exact) = exact() => return self.number(exact),
                _ if function.is_stepwise() => return self.float(value),
                _ => {}
            }
        }
        self.strict(Op::Function(function), arguments)
    }

    /// `if condition then chosen else otherwise`.
    pub fn select(&mut self, condition: ExprId, chosen: ExprId, otherwise: ExprId) -> ExprId {
        match self.value(condition) {
            _ if condition == ExprId::UNDEFINED => condition,
            Some(0.0) => otherwise,
            Some(_) => chosen,
            None if chosen == otherwise => chosen,
            None => self.intern(Op::If, &[condition, chosen, otherwise].map(|id| Operand { id, weight: 0 })),
        }
    }

    /// A relation. Without `events`, it is written inside `noEvent`.
    pub fn compare(&mut self, relation: Relation, events: bool, left: ExprId, right: ExprId) -> ExprId {
        let truth = |holds| if holds { ExprId::TRUE } else { ExprId::FALSE };
        if let (Some(left), Some(right)) = (self.rational(left), self.rational(right)) {
            return truth(relation.holds(left, right));
        }
        match (self.value(left), self.value(right)) {
            (Some(left), Some(right)) => truth(relation.holds(left, right)),
            _ if left == right && left != ExprId::UNDEFINED => truth(relation.holds(0, 0)),
            _ => {
                let events = events
                    || !(self.has(left, Facts::CONTINUOUS.and(Facts::PLACEHOLDER))
                        || self.has(right, Facts::CONTINUOUS.and(Facts::PLACEHOLDER)));
                self.strict(Op::Compare { relation, events }, &[left, right])
            }
        }
    }

    pub fn and(&mut self, left: ExprId, right: ExprId) -> ExprId {
        self.connect(Op::And, ExprId::FALSE, left, right)
    }

    pub fn or(&mut self, left: ExprId, right: ExprId) -> ExprId {
        self.connect(Op::Or, ExprId::TRUE, left, right)
    }

    fn connect(&mut self, op: Op, decisive: ExprId, left: ExprId, right: ExprId) -> ExprId {
        let is_constant = |id| id == ExprId::TRUE || id == ExprId::FALSE;
        match () {
            _ if left == decisive || right == decisive => decisive,
            _ if is_constant(left) || left == right => right,
            _ if is_constant(right) => left,
            _ => self.strict(op, &[left, right]),
        }
    }

    pub fn not(&mut self, condition: ExprId) -> ExprId {
        match condition {
            ExprId::TRUE => ExprId::FALSE,
            ExprId::FALSE => ExprId::TRUE,
            _ if self.op(condition) == Op::Not => self.operands(condition)[0].id,
            _ => self.strict(Op::Not, &[condition]),
        }
    }

    pub fn call(&mut self, callee: CalleeId, arguments: &[ExprId]) -> ExprId {
        self.strict(Op::Call(callee), arguments)
    }

    /// Any operator but a sum or a product, applied to its operands.
    pub fn apply(&mut self, op: Op, operands: &[ExprId]) -> ExprId {
        match (op, operands) {
            (Op::Function(function), _) => self.function(function, operands),
            (Op::If, &[condition, chosen, otherwise]) => self.select(condition, chosen, otherwise),
            (Op::Compare { relation, events }, &[left, right]) => self.compare(relation, events, left, right),
            (Op::And, &[left, right]) => self.and(left, right),
            (Op::Or, &[left, right]) => self.or(left, right),
            (Op::Not, &[condition]) => self.not(condition),
            (Op::Smooth(_), &[inner])
                if !self.has(inner, Facts::BRANCH) || !self.has(inner, Facts::VARYING.and(Facts::PLACEHOLDER)) =>
            {
                inner
            }
            (Op::Smooth(_), &[inner]) if let Some(extremum) = self.extremum(inner) => self.strict(op, &[extremum]),
            (Op::Homotopy, &[actual, simplified]) if actual == simplified || simplified == ExprId::UNDEFINED => actual,
            (Op::Before | Op::Delay, &[inner, ..]) if !self.has(inner, Facts::VARYING.and(Facts::PLACEHOLDER)) => inner,
            _ => self.strict(op, operands),
        }
    }

    /// `if a < b then a else b` as `min(a, b)`, and likewise `max`, for places that need no event. Where a = b, an `if`
    /// gives a solver the slope of one branch, and its first step fails if the solution enters the other.
    fn extremum(&mut self, id: ExprId) -> Option<ExprId> {
        let (Op::If, &[condition, chosen, otherwise]) = (self.op(id), self.operands(id)) else { return None };
        let (Op::Compare { relation, .. }, &[left, right]) = (self.op(condition.id), self.operands(condition.id))
        else {
            return None;
        };
        let (lesser, greater) = match relation {
            Relation::Less | Relation::LessOrEqual => (left.id, right.id),
            Relation::Greater | Relation::GreaterOrEqual => (right.id, left.id),
            Relation::Equal | Relation::NotEqual => return None,
        };
        let function = match (chosen.id, otherwise.id) {
            branches if branches == (lesser, greater) => Function::Min,
            branches if branches == (greater, lesser) => Function::Max,
            _ => return None,
        };
        Some(self.function(function, &[left.id, right.id]))
    }

    /// A node that is undefined if any operand is.
    fn strict(&mut self, op: Op, operands: &[ExprId]) -> ExprId {
        debug_assert!(!matches!(op, Op::Sum | Op::Product));
        if operands.contains(&ExprId::UNDEFINED) {
            return ExprId::UNDEFINED;
        }
        self.intern(op, &operands.iter().map(|&id| Operand { id, weight: 0 }).collect::<Operands>())
    }

    /// A node like `id`, with `operands` in place of its own.
    pub fn rebuild(&mut self, id: ExprId, operands: &[Operand]) -> ExprId {
        match self.op(id) {
            _ if self.operands(id) == operands => id,
            Op::Sum => self.weighted_sum(operands),
            Op::Product => self.product(operands.iter().map(|factor| (factor.id, factor.weight))),
            op => self.apply(op, &operands.iter().map(|operand| operand.id).collect::<SmallVec<[_; 4]>>()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::VarId;

    #[test]
    fn like_terms_and_factors_cancel() {
        let mut arena = Arena::default();
        let [x, y] = [0, 1].map(|index| arena.variable(VarId(index), 0));
        let (forth, back) = (arena.minus(x, y), arena.minus(y, x));
        let cubes = [forth, back].map(|difference| arena.product([(difference, 3)]));
        assert_eq!(arena.total(cubes), ExprId::ZERO);
        let tenths = [0.1, 0.2, -0.3].map(|value| arena.float(value));
        assert_eq!(arena.total(tenths), ExprId::ZERO);
        let product = arena.times(x, y);
        assert_eq!(arena.divide(product, y), x);
    }

    #[test]
    fn only_rewrites_that_always_hold_are_made() {
        let mut arena = Arena::default();
        let x = arena.variable(VarId(0), 0);
        let square = arena.times(x, x);
        assert_ne!(arena.function(Function::Sqrt, &[square]), x);
        let pole = arena.divide(x, ExprId::ZERO);
        assert_eq!(arena.times(ExprId::ZERO, pole), ExprId::UNDEFINED);
    }

    #[test]
    fn a_smooth_choice_of_the_lesser_is_a_minimum() {
        let mut arena = Arena::default();
        let [x, y] = [0, 1].map(|index| arena.variable(VarId(index), 0));
        let is_greater = arena.compare(Relation::Greater, true, x, y);
        for (branches, function) in [((y, x), Function::Min), ((x, y), Function::Max)] {
            let choice = arena.select(is_greater, branches.0, branches.1);
            let smooth = arena.apply(Op::Smooth(0), &[choice]);
            let inner = arena.operands(smooth)[0].id;
            assert_eq!(inner, arena.function(function, &[x, y]));
        }
    }

    #[test]
    fn long_literals_are_rounded_and_towers_end() {
        let mut arena = Arena::default();
        let (short, long) = (arena.float(0.999_999_999_999_99), arena.float(0.866_025_403_784_438_6));
        assert!(!arena.has(short, Facts::ROUNDED) && arena.has(long, Facts::ROUNDED));
        let nine = arena.integer(9);
        assert_eq!((0..4).fold(nine, |tower, _| arena.power(nine, tower)), ExprId::UNDEFINED);
    }
}
