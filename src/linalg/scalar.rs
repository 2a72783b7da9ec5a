//! What elimination and evaluation ask of a number.

use super::{Rational, Shifts, Wide};

/// A number that can be eliminated with.
pub trait Field: Clone {
    /// Whether arithmetic is free of rounding, so that any nonzero entry is a good pivot.
    const EXACT: bool = false;

    fn zero() -> Self;
    fn one() -> Self;
    /// Whether this cannot be told from zero.
    fn is_zero(&self) -> bool;
    /// Of a number that [`Self::is_zero`]: whether it might be something else, too small to tell.
    fn is_faint(&self) -> bool {
        false
    }
    /// The nearest `f64`.
    fn to_f64(&self) -> f64;
    fn plus(&self, other: &Self) -> Self;
    fn times(&self, other: &Self) -> Self;
    fn over(&self, other: &Self) -> Self;
    fn negated(&self) -> Self;

    #[inline]
    fn minus(&self, other: &Self) -> Self {
        self.plus(&other.negated())
    }

    /// How unwelcome this is as a pivot, apart from its size. Zero is best.
    fn complexity(&self) -> u32 {
        0
    }
}

/// A floating-point number that expressions can be evaluated in.
pub trait Real: Field + Copy + Send + Sync {
    fn from_f64(value: f64) -> Self;

    /// `value`, of which `nearest` is the nearest `f64`.
    fn from_rational(value: &Rational, nearest: f64) -> Self;

    /// A literal that is uncertain in its last places.
    fn from_rounded(value: f64) -> Self {
        Self::from_f64(value)
    }

    /// A number that daec has computed from uncertain ones, and that moves with them by `shifts`.
    fn from_computed(value: f64, _shifts: &Shifts) -> Self {
        Self::from_f64(value)
    }

    /// The same number, taken as free of error.
    fn certain(self) -> Self {
        self
    }

    /// A function of two numbers, given in both precisions.
    fn apply(self, other: Self, native: fn(f64, f64) -> f64, wide: fn(Wide, Wide) -> Wide) -> Self;

    #[inline]
    fn powi(self, exponent: i32) -> Self {
        if exponent == 1 {
            return self;
        }
        let (mut result, mut square, mut rest) = (Self::one(), self, exponent.unsigned_abs());
        while rest > 0 {
            if rest & 1 == 1 {
                result = result.times(&square);
            }
            rest >>= 1;
            if rest > 0 {
                square = square.times(&square);
            }
        }
        if exponent < 0 { Self::one().over(&result) } else { result }
    }
}

impl Field for f64 {
    #[inline]
    fn zero() -> Self {
        0.0
    }
    #[inline]
    fn one() -> Self {
        1.0
    }
    #[inline]
    fn is_zero(&self) -> bool {
        *self == 0.0
    }
    #[inline]
    fn to_f64(&self) -> f64 {
        *self
    }
    #[inline]
    fn plus(&self, other: &Self) -> Self {
        self + other
    }
    #[inline]
    fn times(&self, other: &Self) -> Self {
        self * other
    }
    #[inline]
    fn over(&self, other: &Self) -> Self {
        self / other
    }
    #[inline]
    fn negated(&self) -> Self {
        -self
    }
}

impl Real for f64 {
    #[inline]
    fn from_f64(value: f64) -> Self {
        value
    }
    #[inline]
    fn from_rational(_: &Rational, nearest: f64) -> Self {
        nearest
    }
    #[inline]
    fn apply(self, other: Self, native: fn(f64, f64) -> f64, _: fn(Wide, Wide) -> Wide) -> Self {
        native(self, other)
    }
}
