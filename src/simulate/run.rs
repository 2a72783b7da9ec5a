//! One run: from switch to switch, with a stop at every output time.

use diffsol::{OdeSolverMethod, OdeSolverStopReason};

use super::failures;
use super::stepper::{self, Patterns, Stepper};
use super::switches::{Switches, agree, bisect, first_change};
use super::system::{Compiled, System};
use crate::diagnostic::{Diagnostic, Outcome};
use crate::expr::{ExprId, Op};

/// Times this close, as a share of the run's length, count as one.
const INSTANT: f64 = 1e-12;

/// The first step after a switch, and the longest stride in the search for the next, as shares of the run's length.
const FIRST_STEP: f64 = 1e-9;
const STRIDE: f64 = 1.0 / 1024.0;

/// So many switches in a row, each within `FIRST_STEP` of the last, are chattering.
const CHATTER: usize = 200;

/// So many fresh starts in a row may get no further than `FIRST_STEP`.
const STALLS: usize = 3;

/// At a switch: how often the others may follow it, and how many are turned on trial if they come to no rest.
const ROUNDS: usize = 20;
const FLIPS: usize = 256;

/// So many steps from one output time to the next mean that the run is stuck.
const STEPS: usize = 2_000_000;

/// A variable that outgrows its scale by this factor gets a new one, after at least so many steps.
const OUTGROWN: f64 = 100.0;
const SETTLED: usize = 50;

/// Why the integrator stopped.
enum Halt {
    Arrived,
    /// A held switch or an assertion changes between the present point and this one.
    Switched(f64, Vec<f64>),
    Outgrown,
    Failed,
}

pub struct Run<'a> {
    system: &'a System<'a>,
    switches: &'a Switches,
    held: Compiled,
    timed: Compiled,
    loose: Compiled,
    assertions: Compiled,
    /// Whether each assertion has given its warning.
    has_warned: Vec<bool>,
    /// The output times that are still ahead, the last first.
    outputs: Vec<f64>,
    /// The places in y that are recorded.
    columns: &'a [usize],
    tolerance: f64,
    stop: f64,
    length: f64,
    /// The nominal size of each state, and the greatest size so far of everything else.
    scales: Vec<f64>,
    time: f64,
    point: Vec<f64>,
    /// The time and the columns, row after row.
    pub table: Vec<f64>,
    steps: usize,
    pub warnings: Vec<Diagnostic>,
}

impl<'a> Run<'a> {
    /// `outputs` ascend from the start time to the stop time.
    pub fn new(
        system: &'a System<'a>,
        switches: &'a Switches,
        mut outputs: Vec<f64>,
        columns: &'a [usize],
        tolerance: f64,
    ) -> Self {
        outputs.reverse();
        let (time, stop, point) = (outputs[outputs.len() - 1], outputs[0], system.initial_point());
        let nominal = |place: usize| match system.symbol(place) {
            symbol @ Op::Variable(_, 0) => system.model.declaration(symbol).and_then(|declaration| declaration.nominal),
            _ => None,
        };
        let nominals: Vec<ExprId> = (0..system.size()).map(|place| nominal(place).unwrap_or(ExprId::ONE)).collect();
        let nominals = system.values(&system.compile(&nominals), time, &point);
        let conditions: Vec<ExprId> = system.reduced.assertions.iter().map(|assertion| assertion.condition).collect();
        Self {
            system,
            switches,
            held: system.compile(&switches.held),
            timed: system.compile(&switches.timed),
            loose: system.compile(&switches.loose),
            assertions: system.compile(&conditions),
            has_warned: vec![false; conditions.len()],
            outputs,
            columns,
            tolerance,
            stop,
            length: stop - time,
            scales: nominals.into_iter().map(|size| if size.is_normal() { size.abs() } else { 1.0 }).collect(),
            time,
            point,
            table: Vec::new(),
            steps: 0,
            warnings: Vec::new(),
        }
    }

    pub fn finish(&mut self) -> Outcome<()> {
        self.system.modes.replace(vec![0.0; self.switches.held.len()]);
        self.settle()?;
        self.record_outputs();
        if self.system.size() == 0 {
            self.table.extend(self.outputs.drain(..).rev());
        }
        let patterns = Patterns::of(self.system).map_err(|_| self.failure())?;
        let (mut next_switch, mut last_event, mut chatter) = (self.next_switch(), self.time, 0);
        let mut stalls = 0;
        while !self.outputs.is_empty() {
            let (began, steps) = (self.time, self.steps);
            let halt = self.integrate(&patterns, next_switch.map_or(self.stop, |switch| switch.0));
            stalls = if self.time - began > FIRST_STEP * self.length { 0 } else { stalls + 1 };
            let (time, point) = match halt {
                Halt::Outgrown => continue,
                Halt::Arrived if let Some((_, after)) = next_switch => (after, self.point.clone()),
                Halt::Arrived => break,
                Halt::Switched(time, point) => (time, point),
                // A fresh start from solved values often gets on, since it drops a history that has gone astray.
                Halt::Failed if stalls <= STALLS && (1..STEPS).contains(&(self.steps - steps)) => {
                    self.point = self.solved(self.time, &self.point);
                    continue;
                }
                Halt::Failed => self.leap().ok_or_else(|| self.failure())?,
            };
            chatter = if time - last_event <= FIRST_STEP * self.length { chatter + 1 } else { 0 };
            if chatter > CHATTER {
                let now = self.system.values(&self.held, time, &point);
                let switch = first_change(&self.system.modes.borrow(), &now);
                return Err(failures::chattering(self.system, &self.switches.residuals, switch, time).into());
            }
            self.cross(time, point)?;
            last_event = time;
            if next_switch.is_some_and(|(_, after)| after <= time) {
                next_switch = self.next_switch();
            }
        }
        Ok(())
    }

    fn failure(&self) -> Diagnostic {
        failures::stuck(self.system, self.time, &self.point, &self.scales)
    }

    /// Whether `time` is now, or past.
    fn is_due(&self, time: f64) -> bool {
        time <= self.time + (INSTANT * self.length).max(1e3 * f64::EPSILON * time.abs())
    }

    /// The two sides of the next switch in time. The search starts with short strides, which a fast signal needs.
    fn next_switch(&self) -> Option<(f64, f64)> {
        let before = self.system.values(&self.timed, self.time, &self.point);
        let has_changed = |time: f64| !agree(&before, &self.system.values(&self.timed, time, &self.point));
        let (mut time, mut stride) = (self.time, FIRST_STEP * self.length);
        while time < self.stop && !before.is_empty() {
            let next = (time + stride).max(time.next_up()).min(self.stop);
            if has_changed(next) {
                return Some(bisect(time, next, has_changed));
            }
            (time, stride) = (next, (1.5 * stride).min(STRIDE * self.length));
        }
        None
    }

    /// Integrates up to `until`, unless something happens first.
    fn integrate(&mut self, patterns: &Patterns, until: f64) -> Halt {
        if self.is_due(until) {
            return Halt::Arrived;
        }
        let states = self.system.states();
        for (scale, value) in self.scales.iter_mut().zip(&self.point).skip(states) {
            *scale = scale.max(value.abs());
        }
        // The tolerance is for the states. The rest need only be followed, since they are solved anew for output.
        let tight = self.tolerance * (states.max(1) as f64 / self.system.size() as f64).sqrt();
        let loose = self.tolerance.sqrt().min(1e-3);
        let shares = self.scales.iter().enumerate();
        let absolute = shares.map(|(place, scale)| scale * if place < states { 0.01 * tight } else { loose }).collect();
        let first_step = (FIRST_STEP * self.length).max(1e3 * f64::EPSILON * self.time.abs());
        let problem =
            stepper::problem((self.system, patterns), (self.time, &self.point), first_step, (tight, absolute));
        let Ok(problem) = problem else { return Halt::Failed };
        let Ok(mut stepper) = stepper::stepper(&problem) else { return Halt::Failed };
        let first = self.steps;
        loop {
            let target = self.outputs.last().map_or(until, |&output| output.min(until));
            if let Some(halt) = self.step_to(&mut stepper, target, first) {
                return halt;
            }
            self.record_outputs_before(until);
            if self.is_due(until) {
                return Halt::Arrived;
            }
        }
    }

    /// Steps to `target`, and returns nothing if it gets there. `first` counts the steps before this stepper's.
    fn step_to(&mut self, stepper: &mut Stepper, target: f64, first: usize) -> Option<Halt> {
        if stepper.set_stop_time(target).is_err() {
            return Some(Halt::Failed);
        }
        for _ in 0..STEPS {
            self.system.take_undefined();
            let reason = stepper.step().ok().filter(|_| stepper.state().t > self.time);
            let Some(reason) = reason else { break };
            self.steps += 1;
            let (time, point) = (stepper.state().t, stepper::point_at(stepper, stepper.state().t));
            if self.has_switched(time, &point) {
                let (before, after) =
                    bisect(self.time, time, |time| self.has_switched(time, &stepper::point_at(stepper, time)));
                (self.time, self.point) = (before, stepper::point_at(stepper, before));
                return Some(Halt::Switched(after, stepper::point_at(stepper, after)));
            }
            (self.time, self.point) = (time, point);
            if matches!(reason, OdeSolverStopReason::TstopReached) || self.is_due(target) {
                return None;
            }
            let mut sizes = self.point.iter().zip(&self.scales).skip(self.system.states());
            if self.steps - first >= SETTLED && sizes.any(|(value, scale)| value.abs() > OUTGROWN * scale) {
                return Some(Halt::Outgrown);
            }
        }
        Some(Halt::Failed)
    }

    /// The assertions that fail at a point, and have not said so yet.
    fn failing(&self, time: f64, point: &[f64]) -> Vec<usize> {
        let is_live = |at: usize| !self.has_warned[at] && !self.system.reduced.assertions[at].is_initial;
        let truths = self.system.values(&self.assertions, time, point);
        (0..truths.len()).filter(|&at| truths[at] == 0.0 && is_live(at)).collect()
    }

    fn has_switched(&self, time: f64, point: &[f64]) -> bool {
        let is_off = |point: &[f64]| {
            let now = self.system.values(&self.held, time, point);
            !agree(&self.system.modes.borrow(), &now) || !self.failing(time, point).is_empty()
        };
        // The integrator's algebraic values are rough, so a switch counts only if the solved ones confirm it.
        is_off(point) && is_off(&self.solved(time, point))
    }

    /// A point with all but the states solved anew, or as it is if they cannot be.
    fn solved(&self, time: f64, point: &[f64]) -> Vec<f64> {
        let mut solved = point.to_vec();
        self.system.solve(time, &mut solved, &self.scales);
        solved
    }

    /// A point just past a relation in `noEvent`, if the integrator is stuck before one.
    fn leap(&self) -> Option<(f64, Vec<f64>)> {
        let before = self.system.values(&self.loose, self.time, &self.point);
        let lengths = (0..5).filter(|_| !before.is_empty()).map(|power| INSTANT * self.length * 10f64.powi(power));
        let mut ahead = lengths.map(|length| {
            let (time, mut point) = ((self.time + length).min(self.stop), self.point.clone());
            for (place, state) in self.system.reduced.states.iter().enumerate() {
                point[place] += length * point[self.system.place(state.variable, 1)];
            }
            (time, self.solved(time, &point))
        });
        ahead.find(|(time, point)| !agree(&before, &self.system.values(&self.loose, *time, point)))
    }

    /// Sets the held switches to what the present point gives, and says whether any changed.
    fn update_modes(&self) -> bool {
        // A switch may hold earlier ones, so each pass settles at least one more.
        let mut passes = (0..=self.switches.held.len()).map(|_| {
            let now = self.system.values(&self.held, self.time, &self.point);
            let mut modes = self.system.modes.borrow_mut();
            let has_changed = !agree(&modes, &now);
            modes.iter_mut().zip(now).filter(|(_, now)| !now.is_nan()).for_each(|(mode, now)| *mode = now);
            has_changed
        });
        passes.by_ref().take_while(|&has_changed| has_changed).count() > 0
    }

    /// Solves and switches in turn, and says whether that came to rest.
    fn iterate(&mut self) -> bool {
        (0..ROUNDS).find_map(|_| {
            let is_solved = self.system.solve(self.time, &mut self.point, &self.scales);
            (!self.update_modes()).then_some(is_solved)
        }) == Some(true)
    }

    /// Makes the present point consistent with its switches, and checks the assertions.
    fn settle(&mut self) -> Outcome<()> {
        self.update_modes();
        let (point, modes) = (self.point.clone(), self.system.modes.borrow().clone());
        // With positive feedback, the next branch can be a dead end: a Schmitt trigger leaps to the one after it.
        let is_relation =
            |&at: &usize| matches!(self.system.model.arena.op(self.switches.held[at]), Op::Compare { .. });
        let flips: Vec<usize> = (0..modes.len()).filter(is_relation).take(FLIPS).collect();
        let is_at_rest = self.iterate()
            || flips.into_iter().any(|at| {
                self.point.clone_from(&point);
                self.system.modes.replace(modes.clone());
                self.system.modes.borrow_mut()[at] = 1.0 - modes[at];
                self.iterate()
            });
        if !is_at_rest {
            // Switches that only flip on rounding are left to the integrator, and to the count of chatter.
            self.point = point;
            self.system.modes.replace(modes);
            if !self.system.solve(self.time, &mut self.point, &self.scales) {
                return Err(self.failure().into());
            }
        }
        for at in self.failing(self.time, &self.point) {
            let assertion = &self.system.reduced.assertions[at];
            let diagnostic = failures::violated(self.system.model, assertion, self.time);
            if !assertion.is_warning {
                return Err(diagnostic.into());
            }
            self.has_warned[at] = true;
            self.warnings.push(diagnostic);
        }
        Ok(())
    }

    /// Moves to the far side of a switch. Where a column jumps, the table gets both sides.
    fn cross(&mut self, time: f64, point: Vec<f64>) -> Outcome<()> {
        let before = self.solved(self.time, &self.point);
        (self.time, self.point) = (time, point);
        self.settle()?;
        let jumps = |&place: &usize| (before[place] - self.point[place]).abs() > 1e-6 * self.scales[place];
        if self.columns.iter().any(jumps) {
            let output = self.outputs.last().copied().filter(|&output| self.is_due(output));
            self.record(output.unwrap_or(time), &before);
            if output.is_none() {
                self.record(time, &self.point.clone());
            }
        }
        self.record_outputs();
        Ok(())
    }

    /// Records the outputs that are due, but for one at a switch, which is recorded on its far side.
    fn record_outputs_before(&mut self, until: f64) {
        if until == self.stop || !self.is_due(until) {
            self.record_outputs();
        }
    }

    fn record_outputs(&mut self) {
        while let Some(time) = self.outputs.last().copied().filter(|&output| self.is_due(output)) {
            self.outputs.pop();
            self.record(time, &self.solved(self.time, &self.point));
        }
    }

    fn record(&mut self, time: f64, point: &[f64]) {
        self.table.push(time);
        self.table.extend(self.columns.iter().map(|&place| point[place]));
    }
}
