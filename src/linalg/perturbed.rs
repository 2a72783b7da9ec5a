//! Numbers that carry several random first-order perturbations: a small-sample estimate of their error, in the manner
//! of Kenney and Laub.
//!
//! [`super::Noisy`] has one perturbation, which is much too small now and then. That does no harm to a single pivot,
//! but a dense rank decision needs thousands of entries to be judged rightly at once.

use super::noisy::LITERAL;
use super::{Field, Random, Rational, Real, Wide};

/// How a number moves under each of the perturbations.
pub type Shifts = [f64; 6];

const STILL: Shifts = [0.0; 6];

/// The relative error charged to a sum.
const ROUNDING: f64 = 4e-15;

/// A number counts as zero within so many standard deviations.
const DEVIATIONS: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub struct Perturbed {
    pub value: f64,
    pub shifts: Shifts,
    /// The largest rounding error of a sum that went into it. Unlike the shifts, it never cancels.
    rounding: f64,
}

/// a·x + b·y, written out so that it is quick without optimization too.
#[inline]
fn mix(a: f64, x: &Shifts, b: f64, y: &Shifts) -> Shifts {
    [
        a * x[0] + b * y[0],
        a * x[1] + b * y[1],
        a * x[2] + b * y[2],
        a * x[3] + b * y[3],
        a * x[4] + b * y[4],
        a * x[5] + b * y[5],
    ]
}

impl Perturbed {
    /// The same number, as uncertain as a long literal on top of what it was. Equal seeds give equal errors.
    pub fn blurred(self, seed: u64) -> Self {
        let mut random = Random::new(seed);
        Self { shifts: self.shifts.map(|shift| shift + self.value * LITERAL * random.signed()), ..self }
    }

    /// The size below which it counts as zero.
    pub fn error(&self) -> f64 {
        let variance = self.shifts.iter().map(|shift| shift * shift).sum::<f64>() / self.shifts.len() as f64;
        DEVIATIONS * variance.sqrt() + self.rounding
    }

    /// The fraction that this is, if one is so simple and so close that it can hardly be chance.
    pub fn recognize(&self) -> Option<Rational> {
        super::Noisy::new(Wide::exact(self.value), self.error().max(ROUNDING * self.value.abs())).recognize()
    }

    /// A function with this value and these slopes by `a` and `b`.
    #[inline]
    fn chained(value: f64, (by_a, a): (f64, &Self), (by_b, b): (f64, &Self)) -> Self {
        let rounding = (by_a.abs() * a.rounding).max(by_b.abs() * b.rounding);
        Self { value, shifts: mix(by_a, &a.shifts, by_b, &b.shifts), rounding }
    }

    /// Adds a·b. This is the inner loop of dense elimination.
    #[inline]
    pub fn add_product(&mut self, a: &Self, b: &Self) {
        *self = self.plus(&a.times(b));
    }
}

impl Field for Perturbed {
    #[inline]
    fn zero() -> Self {
        Self::from_f64(0.0)
    }

    #[inline]
    fn one() -> Self {
        Self::from_f64(1.0)
    }

    #[inline]
    fn is_zero(&self) -> bool {
        self.value.abs() <= self.error()
    }

    #[inline]
    fn to_f64(&self) -> f64 {
        self.value
    }

    #[inline]
    fn plus(&self, other: &Self) -> Self {
        let sum = Self::chained(self.value + other.value, (1.0, self), (1.0, other));
        Self { rounding: sum.rounding.max(ROUNDING * (self.value.abs() + other.value.abs())), ..sum }
    }

    #[inline]
    fn times(&self, other: &Self) -> Self {
        Self::chained(self.value * other.value, (other.value, self), (self.value, other))
    }

    #[inline]
    fn over(&self, other: &Self) -> Self {
        let value = self.value / other.value;
        Self::chained(value, (1.0 / other.value, self), (-value / other.value, other))
    }

    #[inline]
    fn negated(&self) -> Self {
        Self::chained(-self.value, (-1.0, self), (0.0, self))
    }
}

impl Real for Perturbed {
    #[inline]
    fn from_f64(value: f64) -> Self {
        Self { value, shifts: STILL, rounding: 0.0 }
    }

    #[inline]
    fn from_rational(_: &Rational, nearest: f64) -> Self {
        Self::from_f64(nearest)
    }

    fn from_rounded(value: f64) -> Self {
        Self::from_computed(value, &STILL)
    }

    fn from_computed(value: f64, shifts: &Shifts) -> Self {
        Self { value, shifts: *shifts, rounding: 0.0 }.blurred(value.to_bits())
    }

    fn certain(self) -> Self {
        Self::from_f64(self.value)
    }

    fn apply(self, other: Self, native: fn(f64, f64) -> f64, _: fn(Wide, Wide) -> Wide) -> Self {
        let (x, y) = (self.value, other.value);
        let value = native(x, y);
        // The slope by a difference is rough, which is enough for an error estimate.
        let slope = |shifted: f64, step: f64| Some((shifted - value) / step).filter(|it| it.is_finite()).unwrap_or(0.0);
        let (dx, dy) = (1e-7 * x.abs(), 1e-7 * y.abs());
        let (by_x, by_y) = (slope(native(x + dx, y), dx), slope(native(x, y + dy), dy));
        let result = Self::chained(value, (by_x, &self), (by_y, &other));
        Self { rounding: result.rounding.max(ROUNDING * ((by_x * x).abs() + (by_y * y).abs())), ..result }
    }
}
