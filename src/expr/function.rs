//! The elementary functions in expressions: the exact value, the inverse and the derivative of each.

use std::marker::PhantomData;

use super::{Arena, ExprId, Function, Relation};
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

    /// The derivative by the argument at `position`, at (`x`, `y`), where the value is `value`.
    #[inline]
    pub(super) fn slope<A: Algebra>(self, a: &mut A, position: usize, [x, y, value]: [A::Value; 3]) -> A::Value {
        let (zero, one, minus_one) = (a.integer(0), a.integer(1), a.integer(-1));
        let sign = |a: &mut A, negative: bool, of: A::Value| if negative { a.times(minus_one, of) } else { of };
        let one_with_square = |a: &mut A, negative: bool, of: A::Value| {
            let square = a.times(of, of);
            let square = sign(a, negative, square);
            a.plus(one, square)
        };
        match (self, position) {
            (Sin, _) => a.call(Cos, x, x),
            (Cos, _) => {
                let sine = a.call(Sin, x, x);
                sign(a, true, sine)
            }
            (Tan, _) => one_with_square(a, false, value),
            (Asin | Acos, _) => {
                let radicand = one_with_square(a, true, x);
                let root = a.call(Sqrt, radicand, radicand);
                a.over(if self == Asin { one } else { minus_one }, root)
            }
            (Atan, _) => {
                let denominator = one_with_square(a, false, x);
                a.over(one, denominator)
            }
            (Sinh, _) => a.call(Cosh, x, x),
            (Cosh, _) => a.call(Sinh, x, x),
            (Tanh, _) => a.slope_of_tanh(x, value),
            (Exp, _) => value,
            (Log, _) => a.over(one, x),
            (Log10, _) => {
                let ten = a.integer(10);
                let scale = a.call(Log, ten, ten);
                let denominator = a.times(scale, x);
                a.over(one, denominator)
            }
            (Sqrt, _) => {
                let twice = a.plus(value, value);
                a.over(one, twice)
            }
            (Abs, _) => a.if_less(x, zero, minus_one, one),
            (Sign | Floor | Ceil | Integer | Div | FloorNoEvent | IntegerNoEvent, _) => zero,
            (Atan2, _) => {
                let (x_squared, y_squared) = (a.times(x, x), a.times(y, y));
                let radius_squared = a.plus(x_squared, y_squared);
                let across = if position == 0 { y } else { sign(a, true, x) };
                a.over(across, radius_squared)
            }
            (Min, 0) => a.if_less(y, x, zero, one),
            (Min, _) => a.if_less(y, x, one, zero),
            (Max, 0) => a.if_less(x, y, zero, one),
            (Max, _) => a.if_less(x, y, one, zero),
            (Mod | Rem, 0) => one,
            (Mod | Rem, _) => {
                let ratio = a.over(x, y);
                let whole = if self == Mod { a.call(Floor, ratio, ratio) } else { a.call(Div, x, y) };
                sign(a, true, whole)
            }
            (Power, 0) => {
                let lowered = a.plus(y, minus_one);
                let power = a.call(Power, x, lowered);
                a.times(y, power)
            }
            (Power, _) => {
                let logarithm = a.call(Log, x, x);
                a.times(value, logarithm)
            }
        }
    }
}

/// Arithmetic on numbers or on expressions, so that each derivative is written once for both.
pub(super) trait Algebra {
    type Value: Copy;
    fn integer(&mut self, value: i64) -> Self::Value;
    fn plus(&mut self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn times(&mut self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn over(&mut self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn call(&mut self, function: Function, x: Self::Value, y: Self::Value) -> Self::Value;
    fn slope_of_tanh(&mut self, x: Self::Value, value: Self::Value) -> Self::Value;
    fn if_less(&mut self, x: Self::Value, y: Self::Value, chosen: Self::Value, otherwise: Self::Value) -> Self::Value;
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
