//! Numbers that carry an estimate of their own error, so that cancellation can be told from a small value.
//!
//! The estimate is a signed first-order perturbation, not a bound: a bound grows exponentially along a chain of
//! equations, and would make long regular chains look singular. It does not depend on how rows and columns are
//! scaled. Each rounding is overstated by five orders of magnitude, which leaves room for an unlucky estimate.

use super::{Field, Random, Rational, Real, Shifts, Wide};

/// A precision that [`Noisy`] can track.
pub trait Precision: Real {
    /// The relative error charged to one operation.
    const ROUNDING: f64;
}

impl Precision for f64 {
    const ROUNDING: f64 = 1e-11;
}

impl Precision for Wide {
    const ROUNDING: f64 = 1e-26;
}

/// The relative uncertainty of a literal with 15 or more digits.
pub(super) const LITERAL: f64 = 4e-14;

/// The share of its terms' errors that a sum keeps even where they happen to cancel.
const KEPT: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub struct Noisy<T> {
    pub value: T,
    noise: f64,
}

impl<T: Precision> Noisy<T> {
    /// `value`, known to within about `noise`.
    pub fn new(value: T, noise: f64) -> Self {
        Self { value, noise }
    }

    /// The estimated size of the error.
    pub fn noise(&self) -> f64 {
        self.noise.abs()
    }

    /// The estimate of the error with its sign, which matters beside those of other numbers.
    pub fn signed_noise(&self) -> f64 {
        self.noise
    }

    #[inline]
    fn at_least(value: T, noise: f64, floor: f64) -> Self {
        Self { value, noise: if noise.abs() < floor { floor.copysign(noise) } else { noise } }
    }
}

impl Noisy<Wide> {
    /// The fraction that this is, if one is so simple and so close that it can hardly be chance.
    pub fn recognize(&self) -> Option<Rational> {
        let tolerance = self.noise().max(Wide::ROUNDING * self.to_f64().abs());
        let (mut rest, mut last, mut before) = (self.value, (1i128, 0i128), (0i128, 1i128));
        loop {
            let whole = rest.to_f64().round();
            if whole.is_nan() || whole.abs() > 1e15 {
                return None;
            }
            (last, before) = ((whole as i128 * last.0 + before.0, whole as i128 * last.1 + before.1), last);
            if tolerance * (last.1 as f64).powi(2) > 1e-6 || last.0.abs().max(last.1.abs()) > 1 << 53 {
                return None;
            }
            if (self.value - Wide::exact(last.0 as f64) / Wide::exact(last.1 as f64)).to_f64().abs() <= tolerance {
                return Some(Rational::fraction(last.0 * last.1.signum(), last.1.abs()));
            }
            rest = Wide::one() / (rest - Wide::exact(whole));
        }
    }
}

impl<T: Precision> Field for Noisy<T> {
    #[inline]
    fn zero() -> Self {
        Self::new(T::zero(), 0.0)
    }

    #[inline]
    fn one() -> Self {
        Self::new(T::one(), 0.0)
    }

    #[inline]
    fn is_zero(&self) -> bool {
        self.value.to_f64().abs() <= self.noise.abs()
    }

    #[inline]
    fn is_faint(&self) -> bool {
        self.noise != 0.0
    }

    #[inline]
    fn to_f64(&self) -> f64 {
        self.value.to_f64()
    }

    #[inline]
    fn plus(&self, other: &Self) -> Self {
        let rounding = T::ROUNDING * (self.to_f64().abs() + other.to_f64().abs());
        let floor = rounding + KEPT * (self.noise.abs() + other.noise.abs());
        Self::at_least(self.value.plus(&other.value), self.noise + other.noise, floor)
    }

    #[inline]
    fn times(&self, other: &Self) -> Self {
        let (mine, theirs) = (self.noise * other.to_f64(), other.noise * self.to_f64());
        let is_lost = self.is_zero() || other.is_zero();
        let floor = if is_lost { mine.abs() + theirs.abs() + (self.noise * other.noise).abs() } else { 0.0 };
        Self::at_least(self.value.times(&other.value), mine + theirs, floor)
    }

    #[inline]
    fn over(&self, other: &Self) -> Self {
        let value = self.value.over(&other.value);
        let floor = if self.is_zero() { (self.noise / other.to_f64()).abs() } else { 0.0 };
        Self::at_least(value, (self.noise - value.to_f64() * other.noise) / other.to_f64(), floor)
    }

    #[inline]
    fn negated(&self) -> Self {
        Self::new(self.value.negated(), -self.noise)
    }
}

impl<T: Precision> Real for Noisy<T> {
    #[inline]
    fn from_f64(value: f64) -> Self {
        Self::new(T::from_f64(value), 0.0)
    }

    #[inline]
    fn from_rational(value: &Rational, nearest: f64) -> Self {
        Self::new(T::from_rational(value, nearest), 0.0)
    }

    fn from_rounded(value: f64) -> Self {
        Self::new(T::from_rounded(value), value * LITERAL * Random::new(value.to_bits()).signed())
    }

    /// The shifts are left out. They are large but move together, which one perturbation with floors cannot follow.
    fn from_computed(value: f64, _: &Shifts) -> Self {
        Self::new(T::from_f64(value), value * LITERAL * Random::new(value.to_bits()).signed())
    }

    fn certain(self) -> Self {
        Self::new(self.value, 0.0)
    }

    fn apply(self, other: Self, native: fn(f64, f64) -> f64, wide: fn(Wide, Wide) -> Wide) -> Self {
        let value = self.value.apply(other.value, native, wide);
        let (x, y, result) = (self.to_f64(), other.to_f64(), value.to_f64());
        // The slope by a difference is rough, which is enough for an error estimate.
        let carried = |operand: Self, shifted: &dyn Fn(f64) -> f64| {
            let size = operand.to_f64().abs();
            let noise = Self::at_least(operand.value, operand.noise, T::ROUNDING * size).noise;
            let step = (1e-7 * size).max(noise.abs());
            let change = if step == 0.0 { 0.0 } else { (shifted(step) - result) / step * noise };
            if change.is_finite() { change } else { 0.0 }
        };
        let noise = carried(self, &|step| native(x + step, y)) + carried(other, &|step| native(x, y + step));
        Self::new(value, noise)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_are_recognized_and_roots_are_not() {
        let number = Noisy::<Wide>::from_f64;
        assert_eq!(number(-355.0).over(&number(113e6)).recognize(), Some(Rational::fraction(-355, 113_000_000)));
        assert_eq!(number(2.0).apply(number(0.5), f64::powf, Wide::pow).recognize(), None);
    }

    #[test]
    fn cancellation_is_zero_but_a_small_value_is_not() {
        let number = Noisy::<f64>::from_f64;
        assert!(number(0.1).plus(&number(0.2)).minus(&number(0.3)).times(&number(1e40)).is_zero());
        assert!(!number(1e-200).is_zero());
        assert!(!number(1.0).minus(&number(0.999_999)).is_zero());
    }

    #[test]
    fn a_long_literal_is_uncertain_in_its_last_places() {
        let root = Noisy::<Wide>::from_rounded(0.866_025_403_784_438_6);
        assert!(root.times(&root).minus(&Noisy::from_f64(0.75)).is_zero());
        assert!(!root.times(&root).minus(&Noisy::from_f64(0.750_000_000_001)).is_zero());
    }
}
