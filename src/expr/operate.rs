//! The value of one node from those of its operands, in any kind of number.

use smallvec::SmallVec;

use super::node::TABLED;
use super::{Arena, Op};
use crate::linalg::Real;

#[inline]
pub(super) fn coefficient<T: Real>(arena: &Arena, weight: i32) -> T {
    if weight < TABLED {
        T::from_f64(weight.into())
    } else {
        T::from_rational(&arena.coefficient(weight), arena.coefficient_f64(weight))
    }
}

#[inline(always)]
pub fn times_weight<T: Real>(arena: &Arena, term: T, weight: i32) -> T {
    match weight {
        1 => term,
        -1 => term.negated(),
        _ => term.times(&coefficient(arena, weight)),
    }
}

#[inline(always)]
pub(super) fn sum<T: Real>(arena: &Arena, terms: impl Iterator<Item = (T, i32)>) -> T {
    let mut sum = T::zero();
    for (term, weight) in terms {
        sum = sum.plus(&times_weight(arena, term, weight));
    }
    sum
}

#[inline(always)]
pub(super) fn product<T: Real>(factors: impl Iterator<Item = (T, i32)>) -> T {
    let mut product = T::one();
    for (factor, exponent) in factors {
        product = match exponent {
            1 => product.times(&factor),
            -1 => product.over(&factor),
            _ => product.times(&factor.powi(exponent)),
        };
    }
    product
}

/// The value of any node but a symbol. `operand` gives the value and the weight of each of `count` operands.
pub(super) fn operate<T: Real>(arena: &Arena, op: Op, count: usize, operand: impl Fn(usize) -> (T, i32)) -> T {
    let (value, near) = (|at: usize| operand(at).0, |at: usize| operand(at).0.to_f64());
    let truth = |holds: bool| if holds { T::one() } else { T::zero() };
    let undefined = T::from_f64(f64::NAN);
    match op {
        Op::Number(weight) => coefficient(arena, weight),
        Op::Rounded(number) => match arena.shifts(number) {
            Some(shifts) => T::from_computed(arena.constant_value(number), shifts),
            None => T::from_rounded(arena.constant_value(number)),
        },
        Op::Literal(number) => T::from_f64(arena.constant_value(number)),
        Op::Sum => sum(arena, (0..count).map(&operand)),
        Op::Product => product((0..count).map(&operand)),
        Op::Function(function) => function.value(value(0), value(count - 1)),
        Op::If if near(0).is_nan() => undefined,
        Op::If => value(if near(0) != 0.0 { 1 } else { 2 }),
        Op::Compare { .. } if near(0).is_nan() || near(1).is_nan() => undefined,
        Op::Compare { relation, .. } => truth(relation.holds(near(0), near(1))),
        Op::And | Op::Or => {
            let decisive = f64::from(u8::from(op == Op::Or));
            value(usize::from(near(1) == decisive || (near(0) != decisive && !near(0).is_nan())))
        }
        Op::Not => T::from_f64(1.0 - near(0)),
        Op::Smooth(_) | Op::Homotopy | Op::Before | Op::Delay => value(0),
        Op::Sample => T::zero(),
        Op::Call(callee) => T::from_f64(arena.run(callee, &(0..count).map(near).collect::<SmallVec<[f64; 8]>>())),
        _ => undefined,
    }
}
