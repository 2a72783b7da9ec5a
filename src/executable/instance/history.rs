//! The past of a delayed expression.

use std::collections::VecDeque;

/// Points in the order of time. An event has two with the same time, and no interpolation reaches across it.
#[derive(Clone, Debug, Default)]
pub(super) struct History {
    points: VecDeque<(f64, f64)>,
    /// The times of the jumps that have not come out of the delay yet. Each does at an event of its own.
    jumps: VecDeque<f64>,
    /// The time of the last that has.
    released: Option<f64>,
}

impl History {
    pub fn push(&mut self, time: f64, value: f64, schedules_jumps: bool) {
        if let Some(&(last, before)) = self.points.back()
            && schedules_jumps
            && last == time
            && (value - before).abs() > 1e-9 * value.abs().max(before.abs())
            && self.jumps.back() != Some(&time)
        {
            self.jumps.push_back(time);
        }
        self.points.push_back((time, value));
    }

    pub fn forget_before(&mut self, time: f64) {
        while self.points.get(4).is_some_and(|point| point.0 < time) {
            self.points.pop_front();
        }
    }

    pub fn next_jump(&self) -> Option<f64> {
        self.jumps.front().copied()
    }

    /// Lets out the jumps that are due.
    pub fn release(&mut self, time: f64, lag: f64) {
        while self.next_jump().is_some_and(|jump| jump + lag <= time) {
            self.released = self.jumps.pop_front();
        }
    }

    /// The value at a time, by a polynomial through up to four points.
    pub fn at(&self, time: f64) -> Option<f64> {
        let (points, time) = (&self.points, self.released.map_or(time, |released| time.max(released)));
        if let Some(jump) = self.next_jump().filter(|&jump| jump <= time) {
            return Some(points[points.partition_point(|point| point.0 < jump)].1);
        }
        let high = match points.partition_point(|point| point.0 <= time) {
            0 => return points.front().map(|point| point.1),
            next => next.min(points.len() - 1),
        };
        let low = high.saturating_sub(1);
        let width = points[high].0 - points[low].0;
        // Points that are much closer together than the others would magnify their errors.
        if time - points[high].0 >= 20.0 * width {
            return Some(points[high].1);
        }
        let is_apart = |at: usize| points.get(at + 1).is_some_and(|next| next.0 - points[at].0 > 0.05 * width);
        let stencil = low - usize::from(low > 0 && is_apart(low - 1))..=high + usize::from(is_apart(high));
        let base = points[low].1;
        let terms = stencil.clone().map(|at| {
            let others = stencil.clone().filter(|&other| other != at).map(|other| points[other].0);
            others.fold(points[at].1 - base, |term, other| term * (time - other) / (points[at].0 - other))
        });
        Some(base + terms.sum::<f64>())
    }
}
