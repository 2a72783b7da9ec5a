//! The recent solutions of a nonlinear block.
//!
//! An integrator tries points ahead and comes back. Each solution starts from the last one before it in time, so that
//! it stays on its branch, whichever program asks for it.

use std::collections::VecDeque;

#[derive(Clone, Debug, Default)]
pub(super) struct Trail {
    /// In the order of time.
    solutions: VecDeque<(f64, Vec<f64>)>,
    /// The greatest size that each unknown has had at an accepted time.
    pub peaks: Vec<f64>,
}

impl Trail {
    /// How many solutions are not after `time`.
    fn count(&self, time: f64) -> usize {
        self.solutions.partition_point(|solution| solution.0 <= time)
    }

    /// Writes a guess, if there is any solution yet: the line through two, as long as that changes little.
    pub fn guess(&self, time: f64, guess: &mut Vec<f64>) -> bool {
        let at = self.count(time).saturating_sub(1);
        let Some((from, base)) = self.solutions.get(at) else { return false };
        guess.clone_from(base);
        if let Some((to, other)) = self.solutions.get(at + 1).or_else(|| self.solutions.get(at.checked_sub(1)?)) {
            let share = (time - from) / (to - from);
            let mut changes = base.iter().zip(other).zip(&self.peaks);
            let is_small =
                changes.all(|((base, other), peak)| (other - base).abs() <= 0.02 * peak.max(base.abs()) + 1e-14);
            if is_small && share.abs() <= 2.0 && !self.peaks.is_empty() {
                guess.iter_mut().zip(other).for_each(|(guess, other)| *guess += share * (other - *guess));
            }
        }
        true
    }

    /// Forgets the solutions after `time`.
    pub fn cut(&mut self, time: f64) {
        self.solutions.truncate(self.count(time).max(1));
    }

    /// Adds a solution. Time will not go back past both `time` and `accepted`.
    pub fn record(&mut self, time: f64, accepted: f64, values: impl Iterator<Item = f64>) {
        let mut spare = Vec::new();
        for _ in 2..self.count(time.min(accepted)) {
            spare = self.solutions.pop_front().unwrap_or_default().1;
            self.peaks.resize(spare.len(), 0.0);
            self.peaks.iter_mut().zip(&spare).for_each(|(peak, value)| *peak = peak.max(value.abs()));
        }
        let mut at = self.count(time);
        if at > 0 && self.solutions[at - 1].0 == time {
            at -= 1;
        } else {
            self.solutions.insert(at, (time, spare));
        }
        self.solutions[at].1.clear();
        self.solutions[at].1.extend(values);
    }
}
