//! High precision: about 31 digits, as the unevaluated sum of two `f64` (Dekker's double-length arithmetic).
//!
//! A block that looks singular in `f64` is decided in this type, so the elementary functions are as precise
//! as the arithmetic. They reduce their argument and sum a series, or correct the `f64` result by a Newton step.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{Field, Rational, Real};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wide {
    high: f64,
    low: f64,
}

const ONE: Wide = Wide::exact(1.0);
const LN_2: Wide = Wide { high: std::f64::consts::LN_2, low: 2.319_046_813_846_299_6e-17 };
const HALF_PI: Wide = Wide { high: std::f64::consts::FRAC_PI_2, low: 6.123_233_995_736_766e-17 };

fn exact_sum(a: f64, b: f64) -> Wide {
    let high = a + b;
    let from_b = high - a;
    Wide { high, low: (a - (high - from_b)) + (b - from_b) }
}

impl Wide {
    pub const fn exact(value: f64) -> Self {
        Self { high: value, low: 0.0 }
    }

    pub fn sqrt(self) -> Self {
        let root = Self::exact(self.high.sqrt());
        if root.high == 0.0 { root } else { root + (self - root * root) / (root + root) }
    }

    pub fn exp(self) -> Self {
        if self.high.is_nan() || self.high.abs() > 700.0 {
            return Self::exact(self.high.exp());
        }
        let twos = (self.high / LN_2.high).round();
        let rest = self - LN_2 * Self::exact(twos);
        let series = (1..=24).rev().fold(ONE, |tail, k| ONE + tail * rest / Self::exact(k.into()));
        series * Self::exact(twos.exp2())
    }

    pub fn ln(self) -> Self {
        let guess = Self::exact(self.high.ln());
        let excess = self / guess.exp() - ONE;
        guess + excess - excess * excess * Self::exact(0.5)
    }

    pub fn sin_cos(self) -> (Self, Self) {
        let quarters = (self.high / HALF_PI.high).round();
        let rest = self - HALF_PI * Self::exact(quarters);
        let series = |first: i32| {
            let divisors = (0..14).rev().map(|k| Self::exact(f64::from((2 * k + first) * (2 * k + first + 1))));
            divisors.fold(ONE, |tail, divisor| ONE - tail * rest * rest / divisor)
        };
        let (sin, cos) = (rest * series(2), series(1));
        match quarters.rem_euclid(4.0) as u8 {
            0 => (sin, cos),
            1 => (cos, -sin),
            2 => (-sin, -cos),
            _ => (-cos, sin),
        }
    }

    /// The angle of the point (`x`, `self`).
    pub fn atan2(self, x: Self) -> Self {
        let guess = Self::exact(self.high.atan2(x.high));
        if self.high == 0.0 && x.high == 0.0 {
            return guess;
        }
        let (sin, cos) = guess.sin_cos();
        guess + (self * cos - x * sin) / (x * cos + self * sin)
    }

    /// The square root of 1 − self².
    pub fn cathetus(self) -> Self {
        ((ONE - self) * (ONE + self)).sqrt()
    }

    pub fn sinh_cosh(self) -> (Self, Self) {
        let (up, down, half) = (self.exp(), (-self).exp(), Self::exact(0.5));
        if self.high.abs() > 0.25 {
            return ((up - down) * half, (up + down) * half);
        }
        let series =
            (1..=11).rev().fold(ONE, |tail, k| ONE + tail * self * self / Self::exact(f64::from(2 * k * (2 * k + 1))));
        (self * series, (up + down) * half)
    }

    pub fn tanh(self) -> Self {
        if self.high.abs() > 50.0 {
            return Self::exact(self.high.signum());
        }
        let (sinh, cosh) = self.sinh_cosh();
        sinh / cosh
    }

    pub fn pow(self, exponent: Self) -> Self {
        if exponent.low == 0.0 && exponent.high.fract() == 0.0 && exponent.high.abs() < 1e9 {
            self.powi(exponent.high as i32)
        } else if self.high == 0.0 {
            Self::exact(self.high.powf(exponent.high))
        } else {
            (exponent * self.ln()).exp()
        }
    }
}

impl Add for Wide {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let (highs, lows) = (exact_sum(self.high, other.high), exact_sum(self.low, other.low));
        let partial = exact_sum(highs.high, highs.low + lows.high);
        exact_sum(partial.high, partial.low + lows.low)
    }
}

impl Neg for Wide {
    type Output = Self;
    fn neg(self) -> Self {
        Self { high: -self.high, low: -self.low }
    }
}

impl Sub for Wide {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.add(-other)
    }
}

impl Mul for Wide {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        let high = self.high * other.high;
        exact_sum(high, self.high.mul_add(other.high, -high) + (self.high * other.low + self.low * other.high))
    }
}

impl Div for Wide {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        let first = self.high / other.high;
        exact_sum(first, (self - other * Self::exact(first)).high / other.high)
    }
}

impl Field for Wide {
    fn zero() -> Self {
        Self::exact(0.0)
    }
    fn one() -> Self {
        ONE
    }
    fn is_zero(&self) -> bool {
        self.high == 0.0
    }
    fn to_f64(&self) -> f64 {
        self.high
    }
    fn plus(&self, other: &Self) -> Self {
        *self + *other
    }
    fn times(&self, other: &Self) -> Self {
        *self * *other
    }
    fn over(&self, other: &Self) -> Self {
        *self / *other
    }
    fn negated(&self) -> Self {
        -*self
    }
}

impl Real for Wide {
    fn from_f64(value: f64) -> Self {
        Self::exact(value)
    }

    fn from_rational(value: &Rational, nearest: f64) -> Self {
        match value.parts() {
            Some((top, bottom)) if top.unsigned_abs().max(bottom as u64) <= 1 << 53 => {
                Self::exact(top as f64) / Self::exact(bottom as f64)
            }
            _ => Self { high: nearest, low: Rational::binary(nearest).map_or(0.0, |high| value.minus(&high).to_f64()) },
        }
    }

    fn from_rounded(value: f64) -> Self {
        Rational::from_f64(value).map_or(Self::exact(value), |decimal| Self::from_rational(&decimal, value))
    }

    fn apply(self, other: Self, _: fn(f64, f64) -> f64, wide: fn(Wide, Wide) -> Wide) -> Self {
        wide(self, other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    fn assert_close(a: Wide, b: Wide) {
        assert!((a - b).high.abs() <= 1e-29 * (1.0 + a.high.abs()), "{a:?} is not {b:?}");
    }

    #[test]
    fn identities_hold_to_29_digits() {
        let mut random = Random::new(2);
        for _ in 0..200 {
            let x = Wide::exact(3.0 * random.signed()) / Wide::exact(1.0 + 20.0 * random.unit().powi(4));
            let ((sin, cos), (sinh, cosh)) = (x.sin_cos(), x.sinh_cosh());
            assert_close(sin * sin + cos * cos, ONE);
            assert_close((x + x).sin_cos().0, sin * cos + cos * sin);
            assert_close(sin.atan2(cos), x);
            assert_close(x.exp().ln(), x);
            assert_close((x + x).exp().sqrt(), sinh + cosh);
            assert_close((x * x).pow(Wide::exact(1.5)), (x * x).sqrt().powi(3));
            assert!((sin.high - x.high.sin()).abs() < 1e-15 && (x.tanh().high - x.high.tanh()).abs() < 1e-15);
        }
    }
}
