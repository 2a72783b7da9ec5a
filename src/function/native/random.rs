//! `ModelicaRandom`: Vigna's xorshift64*, xorshift128+ and xorshift1024*.
//!
//! A state is an array of Integers, two for each word of 64 bits, the low half first. The first two generators
//! keep their scrambled output in the state, unlike the published ones, so that noise is the same as in other tools.

use super::arguments::Arguments;
use super::system::milliseconds_now;
use super::{Argument, Native, Returned, number};

/// The state of xorshift1024*: sixteen words, and the position of the current one.
const LONG_STATE: usize = 33;

/// The generator behind `impureRandom`.
#[derive(Debug)]
pub struct Hidden {
    state: Vec<f64>,
    id: f64,
}

pub fn find(name: &str) -> Option<Native> {
    Some(match name {
        "xorshift64star" => |a, _| draw(a, 2, xorshift64star),
        "xorshift128plus" => |a, _| draw(a, 4, xorshift128plus),
        "xorshift1024star" => |a, _| draw(a, LONG_STATE, xorshift1024star),
        "setInternalState_xorshift1024star" => |a, context| {
            context.generator = Some(Hidden { state: a.leading(0, LONG_STATE)?.to_vec(), id: a.number(2)? });
            Ok(None)
        },
        "impureRandom_xorshift1024star" => |a, context| match &mut context.generator {
            Some(hidden) if hidden.id == a.number(0)? => number(uniform(xorshift1024star(&mut hidden.state))),
            _ => Err("`impureRandom` needs the `id` that `initializeImpureRandom` returns".into()),
        },
        "automaticGlobalSeed" => |_, _| {
            number(((milliseconds_now() % 3_600_000) as u32).wrapping_add(std::process::id().wrapping_mul(6007)) as i32)
        },
        _ => return None,
    })
}

fn draw(arguments: &mut [Argument], size: usize, generator: fn(&mut [f64]) -> u64) -> Returned {
    let mut state = arguments.leading(0, size)?.to_vec();
    arguments.set_number(2, uniform(generator(&mut state)))?;
    arguments.set_numbers(1, &state).map(|()| None)
}

fn uniform(bits: u64) -> f64 {
    bits as i64 as f64 / 2f64.powi(64) + 0.5
}

fn word(state: &[f64], at: usize) -> u64 {
    let half = |value: f64| u64::from(value as i64 as u32);
    half(state[2 * at]) | half(state[2 * at + 1]) << 32
}

fn store(state: &mut [f64], at: usize, word: u64) -> u64 {
    (state[2 * at], state[2 * at + 1]) = (f64::from(word as i32), f64::from((word >> 32) as i32));
    word
}

fn xorshift64star(state: &mut [f64]) -> u64 {
    let mut x = word(state, 0);
    x ^= x >> 12;
    x ^= x << 25;
    x ^= x >> 27;
    store(state, 0, x.wrapping_mul(2_685_821_657_736_338_717))
}

fn xorshift128plus(state: &mut [f64]) -> u64 {
    let (mut older, newer) = (word(state, 0), word(state, 1));
    store(state, 0, newer);
    older ^= older << 23;
    store(state, 1, (older ^ newer ^ (older >> 17) ^ (newer >> 26)).wrapping_add(newer))
}

fn xorshift1024star(state: &mut [f64]) -> u64 {
    let position = (state[32] as i64 & 15) as usize;
    let next = (position + 1) % 16;
    let (current, mut following) = (word(state, position), word(state, next));
    following ^= following << 31;
    state[32] = next as f64;
    store(state, next, current ^ (current >> 30) ^ following ^ (following >> 11))
        .wrapping_mul(1_181_783_497_276_652_981)
}

#[cfg(test)]
mod tests {
    use super::super::Context;
    use super::super::testing::{arguments, outputs_of};
    use super::*;

    #[test]
    fn draws_are_those_of_openmodelica() {
        let long: Vec<f64> = (1..=33).map(f64::from).collect();
        for (name, state, value, (at, changed)) in [
            ("xorshift64star", &[1.0, -2.0][..], 0.298_157_805_114_064_3, (1, -866_905_626.0)),
            ("xorshift128plus", &[1.0, -2.0, 3.0, 4.0], 0.503_906_222_525_525_7, (2, -8_453_819.0)),
            ("xorshift1024star", &long, 0.603_689_944_483_334_6, (4, -2_138_046_442.0)),
        ] {
            let after = outputs_of(&format!("ModelicaRandom_{name}"), arguments![state, state, 0]);
            assert_eq!((after.number(2).unwrap(), after.numbers(1).unwrap()[at]), (value, changed), "{name}");
        }
    }

    #[test]
    fn the_impure_generator_continues_from_its_state() {
        let mut state: Vec<f64> = (1..=33).map(f64::from).collect();
        let (mut context, impure) = (Context::default(), find("impureRandom_xorshift1024star").unwrap());
        assert!(impure(&mut arguments![7], &mut context).is_err());
        find("setInternalState_xorshift1024star").unwrap()(&mut arguments![&*state, 33, 7], &mut context).unwrap();
        for _ in 0..20 {
            let drawn = impure(&mut arguments![7], &mut context).unwrap();
            assert_eq!(drawn.as_slice().number(0), Ok(uniform(xorshift1024star(&mut state))));
        }
    }
}
