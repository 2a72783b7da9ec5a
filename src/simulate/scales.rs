//! The size of each state, to which its absolute tolerance is relative.
//!
//! It is the state's `nominal`, or else the greatest size that the state has had. A state that is still near zero
//! takes its size from what drives it, since its own values may be no more than rounding errors.
//!
//! A column can magnify the states' errors, as a small difference of two large states does. The tolerance is then
//! tightened for all of them.

use super::system::System;
use crate::linalg::Random;

/// The absolute tolerance, as a share of the relative one times the size.
const ABSOLUTE: f64 = 0.01;

/// A state counts as at least this share of what its drivers could make it.
const DRIVEN: f64 = 0.01;

/// The absolute tolerance is at least this share of what the terms of the derivative would make the state.
const ROUNDING: f64 = 1e-15;

/// That does not hold for a state that has once been greater than it by the first factor, and so is more than rounding.
/// Its size is then at most 1, or the second factor times its peak: terms can be huge where a block is nearly singular.
const RESOLVED: [f64; 2] = [1e6, 100.0];

/// A column may have so many times the tolerance as its relative error, before the tolerance is tightened; and by no
/// more than the second factor.
const MAGNIFIED: [f64; 2] = [30.0, 1e3];

/// A size that is off by less than this factor is left as it is, since a change costs the integrator a Jacobian.
const SLACK: f64 = 8.0;

#[derive(Debug)]
pub struct Scales {
    /// The tolerance that was asked for, and the one in use.
    wanted: f64,
    tolerance: f64,
    /// The length of the run.
    length: f64,
    nominals: Vec<Option<f64>>,
    peaks: Vec<f64>,
    /// What each state's drivers could make it.
    reaches: Vec<f64>,
    /// What the terms of its derivative would make it at present, if none of them cancelled.
    terms: Vec<f64>,
    is_resolved: Vec<bool>,
    /// The share of the reaches that counts. It grows if the integrator fails.
    share: f64,
    /// The sizes in use, and for each whether it is only the 1 that stands in while nothing is known.
    sizes: Vec<(f64, bool)>,
    /// How many are states. Any others are the unknowns of blocks.
    states: usize,
}

impl Scales {
    pub fn new(system: &System, tolerance: f64, length: f64) -> Self {
        let states = &system.executable.states;
        let nominals =
            states.iter().map(|state| Some(system.instance.get(state.nominal?).abs()).filter(|it| it.is_normal()));
        Self {
            wanted: tolerance,
            tolerance,
            length,
            nominals: nominals.collect(),
            peaks: system.instance.states().map(f64::abs).collect(),
            reaches: vec![0.0; states.len()],
            terms: vec![0.0; states.len()],
            is_resolved: vec![false; states.len()],
            share: DRIVEN,
            sizes: vec![(1.0, true); states.len()],
            states: states.len(),
        }
    }

    /// Adds the unknowns of the blocks that the integrator solves from now on.
    pub fn add_unknowns(&mut self, system: &System) {
        for unknown in &system.executable.implicit.unknowns {
            let nominal =
                unknown.nominal.map(|slot| system.instance.get(slot).abs()).filter(|it| it.is_normal()).unwrap_or(1.0);
            self.nominals.push(Some(nominal));
            self.peaks.push(0.0);
            self.reaches.push(0.0);
            self.terms.push(0.0);
            self.is_resolved.push(false);
            self.sizes.push((nominal, false));
        }
        self.tolerance = self.wanted;
    }

    /// Takes note of an accepted point, and says whether a state of unknown size has begun to move.
    pub fn observe(&mut self, states: &[f64]) -> bool {
        self.peaks.iter_mut().zip(states).for_each(|(peak, state)| *peak = peak.max(state.abs()));
        self.sizes.iter().zip(&self.peaks).any(|(size, &peak)| size.1 && peak > 0.0)
    }

    /// Estimates the sizes anew at the system's present point, and says whether they have changed.
    /// `columns` are the greatest sizes of the result's columns so far.
    pub fn estimate(&mut self, system: &mut System, columns: &[f64]) -> bool {
        let mut tolerance = self.tolerance;
        if !system.instance.is_implicit() {
            let Some(dampings) = self.find_reaches(system) else { return false };
            tolerance = (self.wanted / self.magnification(system, &dampings, columns)).max(self.wanted.min(1e-10));
        }
        for ((is_resolved, terms), peak) in self.is_resolved.iter_mut().zip(&self.terms).zip(&self.peaks) {
            *is_resolved |= *terms > 0.0 && *peak > RESOLVED[0] * ROUNDING * terms;
        }
        let sizes = (0..self.sizes.len()).map(|at| {
            let size = self.peaks[at]
                .max(self.nominals[at].unwrap_or((self.share.max(1e-13 / tolerance) * self.reaches[at]).min(1.0)));
            let size = size.max(ROUNDING * self.terms[at] / (ABSOLUTE * tolerance));
            // An integrator that has been stuck gets all the room that there is.
            let is_capped = self.is_resolved[at] && self.share == DRIVEN && self.nominals[at].is_none();
            let size = if is_capped { size.min((RESOLVED[1] * self.peaks[at]).max(1.0)) } else { size };
            if size > 0.0 { (size.max(1e-100), false) } else { (1.0, true) }
        });
        let sizes: Vec<_> = sizes.collect();
        let is_off = |(old, new): (&(f64, bool), &(f64, bool))| {
            old.1 != new.1 || !(1.0 / SLACK..SLACK).contains(&(old.0 / new.0))
        };
        let has_changed =
            self.sizes.iter().zip(&sizes).any(is_off) || !(1.0 / SLACK..SLACK).contains(&(tolerance / self.tolerance));
        if has_changed {
            (self.sizes, self.tolerance) = (sizes, tolerance);
        }
        has_changed
    }

    /// A driver moves a state for as long as the run lasts, or until the state's own dynamics balance it.
    /// Returns how quickly each state forgets an error.
    fn find_reaches(&mut self, system: &mut System) -> Option<Vec<f64>> {
        let (pattern, count) = (&system.executable.jacobian, self.sizes.len());
        let mut entries = vec![0.0; pattern.rows.items().len()];
        system.instance.derivatives(false, &mut vec![0.0; count]).ok()?;
        system.instance.jacobian(&mut entries);
        let row = |at: usize| {
            pattern.rows[at].iter().map(|&it| it as usize).zip(&entries[pattern.rows.starts()[at] as usize..])
        };
        let entry = |at: usize, column: usize| {
            let position = pattern.rows[at].binary_search(&(column as u32));
            position.map_or(0.0, |position| entries[pattern.rows.starts()[at] as usize + position])
        };
        let rate = |at: usize| {
            row(at).map(|(other, slope)| (slope * entry(other, at)).abs().sqrt()).fold(1.0 / self.length, f64::max)
        };
        let rates: Vec<f64> = (0..count).map(rate).collect();
        let terms = system.instance.derivative_terms();
        let mut reaches: Vec<f64> = (0..count).map(|at| terms[at] / rates[at]).collect();
        self.terms.clone_from(&reaches);
        for at in (0..count).chain((0..count).rev()) {
            let size = |other: usize| self.peaks[other].max(self.nominals[other].unwrap_or(reaches[other].min(1.0)));
            let drives = row(at).map(|(other, slope)| slope.abs() * size(other) / rates[at]);
            reaches[at] = drives.fold(reaches[at], f64::max);
        }
        self.reaches.iter_mut().zip(reaches).for_each(|(known, reach)| *known = known.max(reach));
        Some((0..count).map(|at| entry(at, at).abs()).collect())
    }

    /// By how much the columns magnify the states' errors too much. A stiff state keeps little of its error.
    fn magnification(&self, system: &mut System, dampings: &[f64], peaks: &[f64]) -> f64 {
        let (mut random, mut row) = (Random::new(0), vec![0.0; peaks.len()]);
        if self.share > DRIVEN || system.instance.outputs(&mut row).is_err() {
            return 1.0;
        }
        let states = system.instance.states().zip(dampings);
        let shifts: Vec<f64> = states
            .map(|(state, damping)| state * (1.0 + random.unit()) / (1.5 + 1e-3 * self.length * damping))
            .collect();
        let columns = system.instance.output_shifts(&shifts).into_iter().zip(row).zip(peaks);
        let gains = columns.map(|((shift, value), peak)| shift.abs() / peak.max(value.abs()));
        // A column that is zero but for rounding has no digits to get right.
        (gains.filter(|&gain| gain < 1e10).fold(0.0, f64::max) / MAGNIFIED[0]).clamp(1.0, MAGNIFIED[1])
    }

    /// Takes small states less seriously, since the integrator may be stuck on their rounding errors.
    pub fn loosen(&mut self) {
        self.share = (100.0 * self.share).min(1e6);
    }

    pub fn relative(&self) -> f64 {
        self.tolerance
    }

    pub fn absolute(&self) -> Vec<f64> {
        // The unknowns of blocks need only be followed, since they are solved anew for each row.
        let share =
            |at: usize| if at < self.states { ABSOLUTE * self.tolerance } else { self.tolerance.powf(0.75).min(1e-4) };
        self.sizes.iter().enumerate().map(|(at, size)| share(at) * size.0).collect()
    }

    /// Each of `errors` as a multiple of what its state may have.
    pub fn weighted(&self, states: &[f64], errors: impl Iterator<Item = f64>) -> impl Iterator<Item = f64> {
        let allowed =
            states.iter().zip(&self.sizes).map(|(state, size)| self.tolerance * (state.abs() + ABSOLUTE * size.0));
        errors.zip(allowed).map(|(error, allowed)| error.abs() / allowed)
    }
}
