//! The slopes of cubic Hermite splines at their grid points, by the methods of Akima (1970), Fritsch and Butland
//! (1984) and Steffen (1990).

use super::axis::{Axis, Smoothness};

/// The difference quotients of the intervals, with two more beyond each end, which continue them linearly (Akima).
/// Grid point `k` lies in the middle of the four that begin at `k`.
pub fn secants(points: &[f64], values: &[f64]) -> Vec<f64> {
    let inner: Vec<f64> =
        (1..points.len()).map(|k| (values[k] - values[k - 1]) / (points[k] - points[k - 1])).collect();
    match inner[..] {
        [] => vec![0.0; 4],
        [only] => vec![only; 5],
        _ => {
            let beyond = |end: usize, inside: usize, steps: f64| inner[end] + steps * (inner[end] - inner[inside]);
            let last = inner.len() - 1;
            let after = [beyond(last, last - 1, 1.0), beyond(last, last - 1, 2.0)];
            [&[beyond(0, 1, 2.0), beyond(0, 1, 1.0)], &inner[..], &after].concat()
        }
    }
}

/// The shares of the secants before and after a point in its slope, given the four secants around it.
pub fn akima_shares(around: &[f64], is_modified: bool) -> [f64; 2] {
    let weight = |a: f64, b: f64| (a - b).abs() + if is_modified { (a + b).abs() / 2.0 } else { 0.0 };
    let weights = [weight(around[2], around[3]), weight(around[0], around[1])];
    let total = weights[0] + weights[1];
    if total > 0.0 { weights.map(|weight| weight / total) } else { [0.5; 2] }
}

/// The value and the slope at each grid point. Without a cubic, slopes are not used, and zero.
pub fn with_slopes(axis: &Axis, values: &[f64]) -> Vec<[f64; 2]> {
    if !axis.smoothness.is_cubic() {
        return values.iter().map(|&value| [value, 0.0]).collect();
    }
    let (points, secants) = (&axis.points, secants(&axis.points, values));
    let slope = |k: usize| {
        let (before, after) = (secants[k + 1], secants[k + 2]);
        if matches!(axis.smoothness, Smoothness::Akima | Smoothness::ModifiedAkima) {
            let shares = akima_shares(&secants[k..], axis.smoothness == Smoothness::ModifiedAkima);
            return shares[0] * before + shares[1] * after;
        }
        match k {
            0 => return after,
            _ if k == points.len() - 1 => return before,
            _ if before * after <= 0.0 => return 0.0,
            _ => {}
        }
        let (left, right) = (points[k] - points[k - 1], points[k + 1] - points[k]);
        if axis.smoothness == Smoothness::FritschButland {
            3.0 * (left + right) / ((left + 2.0 * right) / before + (2.0 * left + right) / after)
        } else {
            let parabola = (before * right + after * left) / (left + right);
            parabola.abs().min(2.0 * before.abs().min(after.abs())).copysign(parabola)
        }
    };
    values.iter().enumerate().map(|(k, &value)| [value, slope(k)]).collect()
}
