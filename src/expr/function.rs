//! The elementary functions in expressions: the exact value and the inverse of each, and algebras for their slopes.

use std::marker::PhantomData;

use super::{Arena, ExprId, Function, Relation};
use crate::elementary::Algebra;
use crate::linalg::{Field, Rational, Real};

use Function::*;

impl Function {
    /// The function that undoes this one everywhere, if there is one.
    pub fn inverse(self, arena: &mut Arena, y: ExprId) -> Option<ExprId> {
        let (square, half) = (arena.times(y, y), Rational::fraction(1, 2));
        Some(match self {
            Exp => arena.function(Log, &[y]),
            Log => arena.function(Exp, &[y]),
            Atan => arena.function(Tan, &[y]),
            Asin => arena.function(Sin, &[y]),
            Acos => arena.function(Cos, &[y]),
            Sqrt => square,
            Sinh => {
                let radicand = arena.plus(square, ExprId::ONE);
                let root = arena.function(Sqrt, &[radicand]);
                let sum = arena.plus(y, root);
                arena.function(Log, &[sum])
            }
            Tanh => {
                let (above, below) = (arena.plus(ExprId::ONE, y), arena.minus(ExprId::ONE, y));
                let ratio = arena.divide(above, below);
                let logarithm = arena.function(Log, &[ratio]);
                arena.scale(half, logarithm)
            }
            _ => return None,
        })
    }

    /// The value at exact arguments, where it is rational and easily known. It is about `near`.
    pub(super) fn exact(self, x: &Rational, y: &Rational, near: f64) -> Option<Rational> {
        let truncated =
            |ratio: Rational| if ratio.is_negative() { ratio.negated().floor().negated() } else { ratio.floor() };
        let is_bit = |value: f64| value == 0.0 || value == 1.0;
        match self {
            Floor | Integer | FloorNoEvent | IntegerNoEvent => Some(x.floor()),
            Ceil => Some(x.negated().floor().negated()),
            Div => Some(truncated(x.over(y))),
            Mod => Some(x.minus(&y.times(&x.over(y).floor()))),
            Rem => Some(x.minus(&y.times(&truncated(x.over(y))))),
            Sqrt => Rational::from_f64(near).filter(|root| root.times(root) == *x),
            _ if (x.is_zero() || *x == Rational::ONE && self != Atan2) && is_bit(near) => Rational::from_f64(near),
            _ => None,
        }
    }
}

pub(super) struct Numbers<T>(pub PhantomData<T>);

impl<T: Real> Algebra for Numbers<T> {
    type Value = T;
    fn integer(&mut self, value: i64) -> T {
        T::from_f64(value as f64)
    }
    fn plus(&mut self, x: T, y: T) -> T {
        x.plus(&y)
    }
    fn times(&mut self, x: T, y: T) -> T {
        x.times(&y)
    }
    fn over(&mut self, x: T, y: T) -> T {
        x.over(&y)
    }
    fn call(&mut self, function: Function, x: T, y: T) -> T {
        function.value(x, y)
    }
    /// Never zero, as 1 − tanh² soon would be: a saturated function is not a constant one.
    fn slope_of_tanh(&mut self, x: T, _: T) -> T {
        let bounded = if x.to_f64().abs() > 60.0 { T::from_f64(60.0) } else { x };
        Cosh.value(bounded, bounded).powi(-2)
    }
    fn if_less(&mut self, x: T, y: T, chosen: T, otherwise: T) -> T {
        if x.to_f64() < y.to_f64() { chosen } else { otherwise }
    }
}

impl Algebra for Arena {
    type Value = ExprId;
    fn integer(&mut self, value: i64) -> ExprId {
        Arena::integer(self, value)
    }
    fn plus(&mut self, x: ExprId, y: ExprId) -> ExprId {
        Arena::plus(self, x, y)
    }
    fn times(&mut self, x: ExprId, y: ExprId) -> ExprId {
        Arena::times(self, x, y)
    }
    fn over(&mut self, x: ExprId, y: ExprId) -> ExprId {
        self.divide(x, y)
    }
    fn call(&mut self, function: Function, x: ExprId, y: ExprId) -> ExprId {
        self.function(function, &[x, y][..function.arity()])
    }
    fn slope_of_tanh(&mut self, _: ExprId, value: ExprId) -> ExprId {
        let square = Arena::times(self, value, value);
        self.minus(ExprId::ONE, square)
    }
    fn if_less(&mut self, x: ExprId, y: ExprId, chosen: ExprId, otherwise: ExprId) -> ExprId {
        let condition = self.compare(Relation::Less, false, x, y);
        self.select(condition, chosen, otherwise)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Wide;

    #[test]
    fn spellings_follow_the_order_of_the_functions() {
        assert!(Function::all().all(|(function, _)| Function::named(function.spelling()) == Some(function)));
    }

    #[test]
    fn both_precisions_agree_and_inverses_undo() {
        let mut arena = Arena::default();
        for (function, name) in Function::all() {
            let value = function.value(0.7, 0.3);
            assert!((function.value(Wide::exact(0.7), Wide::exact(0.3)).to_f64() - value).abs() < 1e-15, "{name}");
            let image = arena.float(value);
            if let Some(back) = function.inverse(&mut arena, image) {
                assert!((arena.value(back).unwrap() - 0.7).abs() < 1e-14, "{name}");
            }
        }
    }
}
