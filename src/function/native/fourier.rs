//! `ModelicaFFT`: the spectrum of a real signal, by Cooley and Tukey's algorithm for any length.

use std::f64::consts::TAU;

use nalgebra::Complex;

use super::arguments::Arguments;
use super::{Argument, Context, Returned, number};

/// Returns the library's `info`: 1 if the length is odd.
pub fn real_transform(arguments: &mut [Argument], _: &mut Context) -> Returned {
    let length = arguments.count(1)?;
    if length % 2 == 1 || length == 0 {
        return number(1);
    }
    let roots: Vec<_> = (0..length).map(|k| Complex::cis(-TAU * k as f64 / length as f64)).collect();
    let mut spectrum = transform(arguments.leading(0, length)?, 1, &roots);
    // The highest line is real. Rounding would decide between the phases π and -π.
    spectrum[length / 2].im = 0.0;
    let spectrum = &spectrum[..=length / 2];
    let amplitudes: Vec<f64> = spectrum.iter().map(|line| line.norm() / spectrum.len() as f64).collect();
    arguments.set_numbers(4, &amplitudes)?;
    arguments.set_numbers(5, &spectrum.iter().map(|line| line.arg()).collect::<Vec<_>>())?;
    number(0)
}

/// The transform of every `stride`-th sample. `roots` are the roots of unity for the whole signal.
fn transform(samples: &[f64], stride: usize, roots: &[Complex<f64>]) -> Vec<Complex<f64>> {
    let length = roots.len() / stride;
    let Some(radix) = (2..=length).find(|&factor| length.is_multiple_of(factor)) else {
        return vec![samples[0].into()];
    };
    let parts: Vec<_> = (0..radix).map(|first| transform(&samples[first * stride..], stride * radix, roots)).collect();
    let line = |k: usize| {
        parts.iter().enumerate().map(|(j, part)| part[k % part.len()] * roots[j * k % length * stride]).sum()
    };
    (0..length).map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::super::testing::{arguments, outputs_of};
    use super::*;

    #[test]
    fn a_cosine_has_one_line() {
        for length in [16, 60, 14, 46] {
            let signal: Vec<f64> =
                (0..length).map(|k| (TAU * f64::from(3 * k) / f64::from(length) + 0.5).cos()).collect();
            let room = &signal[..=signal.len() / 2];
            let after = outputs_of("ModelicaFFT_kiss_fftr", arguments![&*signal, length, [0.0], 1, room, room]);
            for (line, amplitude) in after.numbers(4).unwrap().iter().enumerate() {
                let expected = if line == 3 { f64::from(length) / f64::from(length + 2) } else { 0.0 };
                assert!((amplitude - expected).abs() < 1e-14, "line {line} of {length}");
            }
            assert!((after.numbers(5).unwrap()[3] - 0.5).abs() < 1e-14);
        }
    }
}
