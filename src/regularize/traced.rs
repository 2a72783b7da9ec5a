//! Symbolic elimination, guided by numbers.
//!
//! Whether an expression is zero cannot be decided in general. So each one carries its value at a random point in
//! high precision, which decides that, and which also simplifies: expressions of one value are taken to be one.
//! The checker verifies the outcome at other points.

use std::cell::RefCell;

use hashbrown::HashMap;

use super::sampling::Point;
use super::site::{Precise, Site};
use crate::expr::{Arena, ExprId, Facts};
use crate::linalg::{Field, Rational, Real};

/// What traced numbers share: the site, and the first expression that was seen for each value.
pub struct Tracer<'a, 'b> {
    pub site: RefCell<&'a mut Site<'b>>,
    seen: RefCell<HashMap<u64, (ExprId, Precise)>>,
}

#[derive(Clone)]
pub enum Traced<'t, 'a, 'b> {
    Exact(Rational),
    Symbolic { tracer: &'t Tracer<'a, 'b>, expression: ExprId, value: Precise, at_start: Precise },
}

impl<'a, 'b> Tracer<'a, 'b> {
    pub fn new(site: &'a mut Site<'b>) -> Self {
        Self { site: RefCell::new(site), seen: RefCell::default() }
    }

    /// An expression, with its value at `point`.
    pub fn trace<'t>(&'t self, expression: ExprId, point: &Point) -> Traced<'t, 'a, 'b> {
        let mut site = self.site.borrow_mut();
        let (value, at_start) = (site.value(expression, point), site.value_at_start(expression));
        self.simplified(&mut site.model.arena, expression, value, at_start)
    }

    fn simplified<'t>(
        &'t self,
        arena: &mut Arena,
        mut expression: ExprId,
        value: Precise,
        at_start: Precise,
    ) -> Traced<'t, 'a, 'b> {
        // One point lies in one branch, and says nothing of the others.
        let is_analytic = !arena.has(expression, Facts::BRANCH);
        if let Some(exact) = arena.rational(expression).or_else(|| is_analytic.then(|| value.recognize()).flatten()) {
            return Traced::Exact(exact);
        }
        if is_analytic && !value.is_zero() {
            let mut seen = self.seen.borrow_mut();
            let (first, known) = *seen.entry(value.to_f64().abs().to_bits() >> 8).or_insert((expression, value));
            if known.minus(&value).is_zero() {
                expression = first;
            } else if known.plus(&value).is_zero() {
                expression = arena.negate(first);
            }
        }
        Traced::Symbolic { tracer: self, expression, value, at_start }
    }
}

impl Traced<'_, '_, '_> {
    pub fn expression(&self, arena: &mut Arena) -> ExprId {
        match self {
            Self::Exact(number) => arena.number(number.clone()),
            Self::Symbolic { expression, .. } => *expression,
        }
    }

    /// The value at the random point, and at the start.
    fn values(&self) -> [Precise; 2] {
        match self {
            Self::Exact(number) => [Precise::from_rational(number, number.to_f64()); 2],
            Self::Symbolic { value, at_start, .. } => [*value, *at_start],
        }
    }

    fn combine(
        &self,
        other: &Self,
        exactly: fn(&Rational, &Rational) -> Rational,
        numerically: fn(&Precise, &Precise) -> Precise,
        symbolically: fn(&mut Arena, ExprId, ExprId) -> ExprId,
    ) -> Self {
        match (self, other) {
            (Self::Exact(a), Self::Exact(b)) => Self::Exact(exactly(a, b)),
            (Self::Symbolic { tracer, .. }, _) | (_, Self::Symbolic { tracer, .. }) => {
                let arena = &mut tracer.site.borrow_mut().model.arena;
                let (a, b) = (self.expression(arena), other.expression(arena));
                let (expression, mine, theirs) = (symbolically(arena, a, b), self.values(), other.values());
                tracer.simplified(
                    arena,
                    expression,
                    numerically(&mine[0], &theirs[0]),
                    numerically(&mine[1], &theirs[1]),
                )
            }
        }
    }
}

impl Field for Traced<'_, '_, '_> {
    const EXACT: bool = true;

    fn zero() -> Self {
        Self::Exact(Rational::ZERO)
    }

    fn one() -> Self {
        Self::Exact(Rational::ONE)
    }

    fn is_zero(&self) -> bool {
        self.values()[0].is_zero()
    }

    fn to_f64(&self) -> f64 {
        self.values()[0].to_f64()
    }

    fn plus(&self, other: &Self) -> Self {
        self.combine(other, Field::plus, Field::plus, Arena::plus)
    }

    fn times(&self, other: &Self) -> Self {
        self.combine(other, Field::times, Field::times, Arena::times)
    }

    fn over(&self, other: &Self) -> Self {
        self.combine(other, Field::over, Field::over, Arena::divide)
    }

    fn negated(&self) -> Self {
        self.times(&Self::Exact(Rational::MINUS_ONE))
    }

    /// Numbers make the best pivots, then parameters; what is zero at the start makes the worst.
    fn complexity(&self) -> u32 {
        let Self::Symbolic { tracer, expression, at_start, .. } = self else { return 0 };
        let arena = &tracer.site.borrow().model.arena;
        let is_unfit = at_start.is_zero() || !at_start.to_f64().is_finite();
        let kind = 1 + u32::from(arena.has(*expression, Facts::VARYING)) + 2 * u32::from(is_unfit);
        64 * kind + arena.operands(*expression).len().min(63) as u32
    }
}
