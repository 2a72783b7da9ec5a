//! The start, the event iteration of the Modelica specification's appendix B, and the schedule of events in time.

use super::switching::is_same;
use super::{Fault, Instance};
use crate::executable::code::{INITIAL, Slot, TERMINAL};

/// The rounds that an event iteration may take, besides one for each discrete variable.
const ROUNDS: usize = 1000;

impl Instance<'_> {
    /// Ends the initialization: runs what `when initial()` and the initial sections do. An event must follow.
    pub fn start(&mut self) -> Result<(), Fault> {
        let executable = self.executable;
        executable.runtime.start_simulation();
        self.evaluate(&executable.programs.constants)?;
        self.constant_failure = self.failure.take();
        self.evaluate(&executable.programs.start)?;
        self.apply_reinits();
        self.set(INITIAL, 0.0);
        let time = self.time();
        for (delay, history) in executable.delays.iter().zip(&mut self.histories) {
            history.push(time, self.values[delay.operand as usize], false);
        }
        for (at, sample) in executable.samples.iter().enumerate() {
            let (start, interval) = (self.get(sample.start), self.get(sample.interval));
            if interval <= 0.0 || interval.is_nan() {
                return Err(Fault::Argument("the interval of `sample` is not positive", sample.origin));
            }
            self.ticks[at] = ((time - start) / interval - 1e-9).ceil().max(0.0);
        }
        Ok(())
    }

    fn tick(&self, at: usize) -> f64 {
        let sample = &self.executable.samples[at];
        self.get(sample.start) + self.ticks[at] * self.get(sample.interval)
    }

    /// The time of the next scheduled event, or `limit`, and whether it is an event. Instants that differ only by
    /// rounding, as 3 × 0.1 and 0.3 do, are one event, at the last of them.
    pub fn next_event(&self, limit: f64) -> (f64, bool) {
        let switches = self.executable.switches.iter().zip(&self.positions);
        let switches = switches.filter(|(switch, _)| self.get(switch.guard) != 0.0).filter_map(|(_, it)| it.due);
        let delays = self.executable.delays.iter().zip(&self.histories);
        let jumps = delays.filter_map(|(delay, history)| Some(history.next_jump()? + self.get(delay.lag)));
        let all = switches.chain(jumps).chain((0..self.ticks.len()).map(|at| self.tick(at)));
        let first = all.clone().fold(limit, f64::min);
        let is_near = |time: &f64| *time <= first + 8.0 * f64::EPSILON * first.abs();
        let last = all.filter(is_near).reduce(f64::max);
        (last.unwrap_or(limit).max(Some(limit).filter(is_near).unwrap_or(first)), last.is_some())
    }

    fn apply_reinits(&mut self) -> bool {
        let has_any = !self.reinits.is_empty();
        self.reinits.drain(..).for_each(|(state, value)| self.values[state as usize] = value);
        has_any
    }

    /// Gives each `pre` the present value, and returns the discrete variables that have changed and whether
    /// anything else has.
    fn advance(&mut self) -> (Vec<Slot>, bool) {
        let (mut changed, mut has_moved) = (Vec::new(), false);
        for &[now, before] in &self.executable.discretes {
            changed.extend((!is_same(self.get(before), self.get(now))).then_some(now));
            self.set(before, self.get(now));
        }
        if self.run(&self.executable.programs.latch).is_ok() {
            let values: Vec<f64> = self.executable.latches.iter().map(|latch| self.get(latch[0])).collect();
            for (&[_, before], now) in self.executable.latches.iter().zip(values) {
                has_moved |= (self.get(before) - now).abs() > 1e-6 * now.abs() + 1e-12;
                self.set(before, now);
            }
        }
        (changed, has_moved)
    }

    /// Iterates until nothing discrete changes. At the stop time, `is_last`, nothing looks past the present instant.
    pub fn event(&mut self, is_last: bool) -> Result<(), Fault> {
        let (executable, time) = (self.executable, self.time());
        self.looks_ahead = !is_last;
        self.trails.iter_mut().for_each(|trail| trail.cut(time));
        self.raised.clear();
        self.reinits.clear();
        self.advance();
        for (delay, history) in executable.delays.iter().zip(&mut self.histories) {
            history.release(time, self.values[delay.lag as usize]);
        }
        for (at, sample) in executable.samples.iter().enumerate() {
            let is_due = self.tick(at) <= time;
            self.set(sample.value, is_due.into());
            self.ticks[at] += f64::from(is_due);
        }
        for round in 0.. {
            self.epoch += 1;
            self.raised.retain(|raised| executable.reports[raised.report as usize].is_immediate);
            self.is_at_event = true;
            let outcome = self.evaluate(&executable.programs.event);
            self.is_at_event = false;
            outcome?;
            self.require_values()?;
            self.epoch += 1;
            let (variables, mut goes_on) = self.advance();
            goes_on |= self.apply_reinits();
            for sample in &executable.samples {
                goes_on |= std::mem::replace(&mut self.values[sample.value as usize], 0.0) != 0.0;
            }
            if variables.is_empty() && !goes_on {
                break;
            } else if round > ROUNDS + executable.discretes.len() {
                return Err(Fault::Restless { switches: Vec::new(), variables });
            }
        }
        self.watch()?;
        self.accept()
    }

    /// The event at the end of a run, in which `terminal()` holds.
    pub fn finish(&mut self) -> Result<(), Fault> {
        self.set(TERMINAL, 1.0);
        self.event(true)
    }

    /// Requires that every discrete variable has a value, and that no variable lacks one because a call has failed.
    fn require_values(&self) -> Result<(), Fault> {
        let discretes = self.executable.discretes.iter().map(|discrete| discrete[0]);
        let others =
            self.executable.computed.iter().map(|computed| computed.slot).take_while(|_| self.failure.is_some());
        discretes.chain(others).find(|&slot| self.get(slot).is_nan()).map_or(Ok(()), |slot| Err(self.undefined(slot)))
    }
}
