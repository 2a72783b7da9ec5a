//! Exact fractions: machine integers first, big ones on overflow.

use std::cmp::Ordering;
use std::fmt;

use dashu_base::BitTest;
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use super::Field;

/// A fraction in lowest terms. Each value has one representation, so equality is structural.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Rational(Repr);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Repr {
    /// The denominator is positive, and the numerator is not `i64::MIN`.
    Small(i64, i64),
    Big(Box<RBig>),
}

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

impl Rational {
    pub const ZERO: Self = Self(Repr::Small(0, 1));
    pub const ONE: Self = Self(Repr::Small(1, 1));
    pub const MINUS_ONE: Self = Self(Repr::Small(-1, 1));

    #[inline]
    pub fn integer(value: i64) -> Self {
        if value == i64::MIN { Self::fraction(value.into(), 1) } else { Self(Repr::Small(value, 1)) }
    }

    /// The denominator is positive.
    #[inline]
    pub fn fraction(numerator: i128, denominator: i128) -> Self {
        debug_assert!(denominator > 0);
        match (i64::try_from(numerator), i64::try_from(denominator)) {
            (Ok(top), Ok(1)) if top != i64::MIN => Self(Repr::Small(top, 1)),
            (Ok(top), Ok(bottom)) if top != i64::MIN => {
                let common = gcd(top.unsigned_abs(), bottom as u64) as i64;
                Self(Repr::Small(top / common, bottom / common))
            }
            _ => Self::from_big(RBig::from_parts(numerator.into(), (denominator as u128).into())),
        }
    }

    /// `digits` × 10^`exponent`. The caller keeps the exponent within reason.
    pub fn decimal(digits: i128, exponent: i32) -> Self {
        let power = 10i128.checked_pow(exponent.unsigned_abs());
        match power
            .and_then(|power| if exponent < 0 { Some((digits, power)) } else { Some((digits.checked_mul(power)?, 1)) })
        {
            Some((numerator, denominator)) => Self::fraction(numerator, denominator),
            None => Self::fraction(digits, 1).times(&Self::integer(10).pow(exponent)),
        }
    }

    /// The shortest decimal that reads back as `value`, if that is finite.
    pub fn from_f64(value: f64) -> Option<Self> {
        let mut buffer = ryu::Buffer::new();
        let text = value.is_finite().then(|| buffer.format_finite(value))?;
        let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = whole.bytes().chain(fraction.bytes()).filter(u8::is_ascii_digit);
        let digits = digits.fold(0, |number, digit| 10 * number + i128::from(digit - b'0')) * value.signum() as i128;
        Some(Self::decimal(digits, exponent.parse::<i32>().ok()? - fraction.len() as i32))
    }

    fn from_big(value: RBig) -> Self {
        match (i64::try_from(value.numerator()), i64::try_from(value.denominator())) {
            (Ok(top), Ok(bottom)) if top != i64::MIN => Self(Repr::Small(top, bottom)),
            _ => Self(Repr::Big(Box::new(value))),
        }
    }

    fn to_big(&self) -> RBig {
        match &self.0 {
            Repr::Small(top, bottom) => RBig::from_parts(IBig::from(*top), UBig::from(*bottom as u64)),
            Repr::Big(value) => (**value).clone(),
        }
    }

    /// Numerator and denominator, where both fit.
    #[inline]
    pub fn parts(&self) -> Option<(i64, i64)> {
        match self.0 {
            Repr::Small(top, bottom) => Some((top, bottom)),
            Repr::Big(_) => None,
        }
    }

    /// Numerator and denominator.
    pub fn big_parts(&self) -> (IBig, UBig) {
        self.to_big().into_parts()
    }

    #[inline]
    pub fn to_integer(&self) -> Option<i64> {
        self.parts().filter(|&(_, bottom)| bottom == 1).map(|(top, _)| top)
    }

    pub fn is_negative(&self) -> bool {
        match &self.0 {
            Repr::Small(top, _) => *top < 0,
            Repr::Big(value) => **value < RBig::ZERO,
        }
    }

    pub fn abs(&self) -> Self {
        if self.is_negative() { self.negated() } else { self.clone() }
    }

    pub fn floor(&self) -> Self {
        match &self.0 {
            Repr::Small(top, bottom) => Self::integer(top.div_euclid(*bottom)),
            Repr::Big(value) => Self::from_big(value.floor().into()),
        }
    }

    /// The length of numerator and denominator together.
    pub fn bits(&self) -> usize {
        match &self.0 {
            Repr::Small(top, bottom) => (128 - top.unsigned_abs().leading_zeros() - bottom.leading_zeros()) as usize,
            Repr::Big(value) => value.numerator().bit_len() + value.denominator().bit_len(),
        }
    }

    /// A negative exponent needs a nonzero base.
    pub fn pow(&self, exponent: i32) -> Self {
        let (top, bottom) = self.big_parts();
        let size = exponent.unsigned_abs() as usize;
        let power = Self::from_big(RBig::from_parts(top.pow(size), bottom.pow(size)));
        if exponent < 0 { Self::ONE.over(&power) } else { power }
    }

    /// The exact value of a finite `f64`.
    pub(super) fn binary(value: f64) -> Option<Self> {
        RBig::try_from(value).ok().map(Self::from_big)
    }
}

impl Field for Rational {
    const EXACT: bool = true;

    fn zero() -> Self {
        Self::ZERO
    }

    fn one() -> Self {
        Self::ONE
    }

    #[inline]
    fn is_zero(&self) -> bool {
        matches!(self.0, Repr::Small(0, _))
    }

    fn to_f64(&self) -> f64 {
        match &self.0 {
            Repr::Small(top, bottom) if top.unsigned_abs().max(*bottom as u64) <= 1 << 53 => {
                *top as f64 / *bottom as f64
            }
            _ => self.to_big().to_f64().value(),
        }
    }

    #[inline]
    fn plus(&self, other: &Self) -> Self {
        match (&self.0, &other.0) {
            (&Repr::Small(a, b), &Repr::Small(c, d)) if b == d => Self::fraction(a as i128 + c as i128, b.into()),
            (&Repr::Small(a, b), &Repr::Small(c, d)) => {
                Self::fraction(a as i128 * d as i128 + c as i128 * b as i128, b as i128 * d as i128)
            }
            _ => Self::from_big(self.to_big() + other.to_big()),
        }
    }

    #[inline]
    fn times(&self, other: &Self) -> Self {
        match (&self.0, &other.0) {
            (&Repr::Small(a, b), &Repr::Small(c, d)) => Self::fraction(a as i128 * c as i128, b as i128 * d as i128),
            _ => Self::from_big(self.to_big() * other.to_big()),
        }
    }

    fn over(&self, other: &Self) -> Self {
        match &other.0 {
            &Repr::Small(top, bottom) => {
                assert!(top != 0, "division of a fraction by zero");
                self.times(&Self(Repr::Small(bottom * top.signum(), top.abs())))
            }
            Repr::Big(divisor) => Self::from_big(self.to_big() / &**divisor),
        }
    }

    #[inline]
    fn negated(&self) -> Self {
        match &self.0 {
            Repr::Small(top, bottom) => Self(Repr::Small(-top, *bottom)),
            Repr::Big(value) => Self::from_big(-&**value),
        }
    }

    fn complexity(&self) -> u32 {
        self.bits().saturating_sub(2) as u32
    }
}

impl Ord for Rational {
    fn cmp(&self, other: &Self) -> Ordering {
        match (&self.0, &other.0) {
            (&Repr::Small(a, b), &Repr::Small(c, d)) => (a as i128 * d as i128).cmp(&(c as i128 * b as i128)),
            _ => self.to_big().cmp(&other.to_big()),
        }
    }
}

impl PartialOrd for Rational {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Rational {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_big().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    #[test]
    fn machine_arithmetic_agrees_with_big_arithmetic() {
        let mut random = Random::new(1);
        let mut draw = || {
            let top = (random.bits() as i64) >> random.below(64);
            Rational::fraction(top.into(), 1 + (random.bits() >> (1 + random.below(63))) as i128)
        };
        for _ in 0..2000 {
            let (a, b) = (draw(), draw());
            assert_eq!(a.plus(&b), Rational::from_big(a.to_big() + b.to_big()));
            assert_eq!(a.times(&b), Rational::from_big(a.to_big() * b.to_big()));
            assert_eq!(a.cmp(&b), a.to_big().cmp(&b.to_big()));
            if !b.is_zero() {
                assert_eq!(a.over(&b).times(&b), a);
            }
        }
    }

    #[test]
    fn decimals_are_exact() {
        assert_eq!(Rational::from_f64(0.1), Some(Rational::fraction(1, 10)));
        assert_eq!(Rational::from_f64(-2.5e-7), Some(Rational::fraction(-1, 4_000_000)));
        assert_eq!(Rational::decimal(3, -60).to_f64(), 3e-60);
        assert_eq!(Rational::from_f64(f64::INFINITY), None);
    }
}
