//! One run: from event to event, with the rows interpolated within the steps.

use std::cell::RefCell;

use super::Simulation;
use super::failures::Blame;
use super::locate::{Look, Lookout, locate};
use super::rows::{Rows, Sink};
use super::scales::Scales;
use super::stepper::{Columns, Problem, Stepper};
use super::system::System;
use crate::diagnostic::{Diagnostic, Outcome};
use crate::executable::{Fault, ReportKind};
use crate::ir::Model;

/// The longest step, as a share of the run's length. States at rest would otherwise leap over a smooth pulse.
const LONGEST: f64 = 1.0 / 500.0;

/// A delay shortens the steps to its own length, but not below this share of the run's.
const SHORTEST_FOR_DELAY: f64 = 1e-5;

/// Chattering is so many events that are not scheduled, within this share of the run's length.
const CHATTER: (usize, f64) = (2000, 1e-5);

/// The integrator is stuck if so many steps get no further than this share.
const CRAWL: (usize, f64) = (20_000, 1e-7);

/// The integrator struggles if its iteration fails so often within this share.
const STRUGGLE: (usize, f64) = (1000, 1e-2);

/// Where the integrator is stuck, it starts anew after a step by Euler's method of each of these shares in turn.
const LEAPS: [f64; 7] = [0.0, 1e-14, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8];

/// The sizes of the states are estimated anew after so many steps, and more often at first.
const RESCALING: usize = 100;

/// Why the integrator stopped. The system is then at the last point of the solution.
enum Halt {
    /// At the end of the system's clock.
    Arrived,
    /// Just past a switch, or where an assertion fails.
    Crossed,
    /// It fails often, and may do better if it solves the nonlinear blocks itself.
    Struggling,
    /// It gets no further, for a reason that may be known.
    Stuck(Option<Fault>),
}

/// Counts how often something happens before the time has moved on.
struct Counter {
    limit: (usize, f64),
    since: f64,
    count: usize,
}

impl Counter {
    fn new((count, share): (usize, f64), length: f64) -> Self {
        Self { limit: (count, share * length), since: f64::MIN, count: 0 }
    }

    /// Counts one more, and says whether that is too many.
    fn exceeds(&mut self, time: f64) -> bool {
        if time - self.since > self.limit.1 {
            (self.since, self.count) = (time, 0);
        }
        self.count += 1;
        self.count > self.limit.0
    }
}

struct Run<'a, 'm> {
    system: &'a RefCell<System<'m>>,

    blame: Blame<'a>,
    rows: Rows<'a>,
    warnings: &'a mut Vec<Diagnostic>,
    scales: Scales,
    lookout: Lookout,
    stop: f64,
    length: f64,
    /// The states at the last accepted point, and their derivatives when these were last known.
    states: Vec<f64>,
    rates: Vec<f64>,
    /// The row that was last computed, and the one at the last accepted point.
    row: Vec<f64>,
    last_row: Vec<f64>,
    steps: usize,
    crawl: Counter,
    struggle: Counter,
    is_terminated: bool,
}

pub fn run(simulation: &Simulation, model: &Model, sink: &mut dyn Sink, warnings: &mut Vec<Diagnostic>) -> Outcome<()> {
    let (executable, times) = (&simulation.executable, simulation.times);
    let (mut system, length) = (System::new(executable, &simulation.inputs), times.stop - times.start);
    let (blame, started) = (Blame { model, executable }, system.instance.start());
    let scales = Scales::new(&system, simulation.tolerance, length);
    let mut run = Run {
        states: system.instance.states().collect(),
        rates: executable.states.iter().map(|state| system.instance.get(state.derivative)).collect(),
        row: executable.outputs.iter().map(|&slot| system.instance.get(slot)).collect(),
        last_row: vec![0.0; executable.outputs.len()],
        system: &RefCell::new(system),

        blame,
        rows: Rows::new(sink, times, executable.outputs.len()),
        warnings,
        scales,
        lookout: Lookout::new(length),
        stop: times.stop,
        length,
        steps: 0,
        crawl: Counter::new(CRAWL, length),
        struggle: Counter::new(STRUGGLE, length),
        is_terminated: false,
    };
    let outcome =
        run.conclude(started).and_then(|()| run.begin()).and_then(|()| run.advance()).and_then(|()| run.end());
    run.warnings.extend(blame.function_warnings());
    outcome
}

impl Run<'_, '_> {
    fn time(&self) -> f64 {
        self.system.borrow().instance.time()
    }

    /// Passes on what an event has raised, and then its fault.
    fn conclude(&mut self, outcome: Result<(), Fault>) -> Outcome<()> {
        let (time, raised) = (self.time(), self.system.borrow_mut().instance.take_raised());
        for raised in raised {
            let report = &self.blame.executable.reports[raised.report as usize];
            let diagnostic = self.blame.raised(report, &raised.text, time);
            match report.kind {
                ReportKind::Error => return Err(diagnostic.into()),
                ReportKind::Inaccuracy if self.warnings.iter().any(|known| known.code == diagnostic.code) => continue,
                ReportKind::Warning | ReportKind::Inaccuracy => {}
                ReportKind::Terminate => self.is_terminated = true,
            }
            self.warnings.push(diagnostic);
        }
        outcome.map_err(|fault| self.blame.fault(&fault, time).into())
    }

    /// The first row, and the event that follows the initialization.
    fn begin(&mut self) -> Outcome<()> {
        let (time, initial) = (self.time(), self.row.clone());
        let outcome = self.switch();
        if outcome.is_ok() {
            self.conclude(outcome)?;
            // The initialization solves the same equations, so a difference that is all rounding is no jump.
            let jumps = initial.iter().zip(&self.row).any(|(before, after)| (before - after).abs() > 1e-9);
            self.rows.at_event(time, jumps.then_some(&initial), &self.row, false);
            return Ok(());
        }
        // A model that is singular at the start time alone has started from its limit.
        self.rows.at_event(time, None, &initial, false);
        self.recover(1, outcome.err()).map(drop)
    }

    /// Runs an event iteration, and computes the row and the derivatives that follow it.
    fn switch(&mut self) -> Result<(), Fault> {
        let system = &mut *self.system.borrow_mut();
        system.pass_input_rows();
        system.instance.event(system.instance.time() >= self.stop)?;
        self.lookout.restart(system.instance.margins());
        system.instance.outputs(&mut self.row)?;
        self.last_row.clone_from(&self.row);
        let mut rates = self.rates.clone();
        system.instance.derivatives(false, &mut rates)?;
        (self.states, self.rates) = (system.instance.states().collect(), rates);
        Ok(())
    }

    /// The row at the present point, if it has values.
    fn present_row(&mut self) -> Option<Vec<f64>> {
        self.system.borrow_mut().instance.outputs(&mut self.row).ok().map(|()| self.row.clone())
    }

    fn event(&mut self) -> Outcome<()> {
        let before = self.present_row();
        match self.switch() {
            Ok(()) => self.rows.at_event(self.time(), before.as_deref(), &self.row, false),
            Err(fault @ (Fault::Unsolved { .. } | Fault::Undefined(_))) => {
                return self.recover(1, Some(fault)).map(drop);
            }
            fault => return self.conclude(fault),
        }
        self.conclude(Ok(()))
    }

    fn advance(&mut self) -> Outcome<()> {
        let (mut chatter, mut leap) = (Counter::new(CHATTER, self.length), 0);
        let mut columns = Columns::of(&self.system.borrow());
        let mut stalls = Counter::new((100, 1e-6), self.length);
        while self.time() < self.stop && !self.is_terminated && self.rows.is_wanted {
            let (began, steps) = (self.time(), self.steps);
            let is_scheduled = self.system.borrow_mut().restart(self.stop);
            match self.integrate(&columns) {
                Halt::Arrived if is_scheduled => self.event()?,
                Halt::Arrived => {}
                Halt::Crossed => {
                    let (time, mut system) = (self.time(), self.system.borrow_mut());
                    if chatter.exceeds(time) {
                        return Err(self.blame.chattering(system.instance.margins(), time).into());
                    } else if self.steps - steps <= 2 && chatter.count > 3 {
                        system.instance.suspect_rounding();
                    }
                    drop(system);
                    self.event()?;
                }
                Halt::Stuck(Some(fault @ Fault::Pole(_))) => return self.conclude(Err(fault)),
                Halt::Struggling => {
                    self.make_implicit();
                    columns = Columns::of(&self.system.borrow());
                }
                Halt::Stuck(fault) => {
                    let is_new = self.time() - began > LEAPS[LEAPS.len() - 1] * self.length;
                    leap = if is_new { 0 } else { leap + 1 };
                    let is_hopeless = stalls.exceeds(self.time()) || leap == LEAPS.len();
                    if self.can_be_implicit() && (is_hopeless || !self.goes_on()) {
                        self.make_implicit();
                        (columns, leap) = (Columns::of(&self.system.borrow()), 0);
                    } else {
                        leap = self.recover(if is_hopeless { LEAPS.len() } else { leap }, fault)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Tries the leaps from the `first` on, until the model has values after one, and returns which that is. A held
    /// switch can make a model fail just where it is due, and a solution can end where another branch goes on.
    fn recover(&mut self, first: usize, fault: Option<Fault>) -> Outcome<usize> {
        let (time, states, before) = (self.time(), self.states.clone(), self.present_row());
        for (leap, share) in LEAPS.into_iter().enumerate().skip(first) {
            let length = (share * self.length).min(self.stop - time);
            let ahead = self.ahead(length);
            self.system.borrow_mut().place(time + length, &ahead);
            if self.switch().is_ok() {
                if leap > 0 {
                    self.scales.loosen();
                }
                self.crawl.count = 0;
                self.rows.at_event(time + length, before.as_deref(), &self.row, false);
                return self.conclude(Ok(())).map(|()| leap);
            }
        }
        self.conclude(Ok(()))?;
        let error = fault.map(|fault| self.blame.fault(&fault, time));
        let paces = self.scales.weighted(&states, self.rates.iter().copied());
        Err(error.unwrap_or_else(|| self.blame.runaway(paces, &states, time)).into())
    }

    /// Whether the derivatives have values after the longest leap, on any branch.
    fn goes_on(&mut self) -> bool {
        let (time, length) = (self.time(), LEAPS[LEAPS.len() - 1] * self.length);
        let (ahead, mut system) = (self.ahead(length), self.system.borrow_mut());
        system.place(time + length, &ahead);
        let goes_on = system.instance.derivatives(false, &mut self.rates.clone()).is_ok();
        system.place(time, &self.states);
        goes_on
    }

    /// The states after a step by Euler's method.
    fn ahead(&self, length: f64) -> Vec<f64> {
        self.states.iter().zip(&self.rates).map(|(state, rate)| state + length * rate).collect()
    }

    fn can_be_implicit(&self) -> bool {
        self.states.len() == self.rates.len() && !self.blame.executable.implicit.blocks.is_empty()
    }

    /// Hands the nonlinear blocks to the integrator, at the present point.
    fn make_implicit(&mut self) {
        let system = &mut *self.system.borrow_mut();
        // This brings the blocks to the present point. If it fails, the integrator will say why.
        system.instance.derivatives(false, &mut self.rates.clone()).ok();
        system.instance.make_implicit();
        self.scales.add_unknowns(system);
        self.states = system.instance.states().collect();
    }

    fn end(&mut self) -> Outcome<()> {
        if !self.rows.is_wanted {
            return Ok(());
        }
        let before = self.present_row();
        let mut system = self.system.borrow_mut();
        let outcome = system.instance.finish().and_then(|()| system.instance.outputs(&mut self.row));
        drop(system);
        self.conclude(outcome)?;
        self.rows.at_event(self.time(), before.as_deref(), &self.row, true);
        Ok(())
    }

    /// A first step whose error is about the tolerance, from the change in the derivatives over a trial step.
    fn first_step(&mut self, longest: f64) -> f64 {
        let largest =
            |errors: &mut dyn Iterator<Item = f64>| self.scales.weighted(&self.states, errors).fold(0.0, f64::max);
        let trial = (100.0 / largest(&mut self.rates.iter().copied())).min(1e-3 * longest);
        let ahead = self.ahead(trial);
        let (system, mut rates) = (&mut *self.system.borrow_mut(), self.rates.clone());
        system.place(system.time(trial), &ahead);
        if system.instance.derivatives(true, &mut rates).is_err() {
            return trial;
        }
        let curvature = largest(&mut rates.iter().zip(&self.rates).map(|(late, early)| (late - early) / trial));
        curvature.sqrt().recip().min(0.1 * longest).max(1e-3 * trial)
    }

    fn longest_step(&self) -> f64 {
        let delay = self.system.borrow().instance.shortest_delay();
        delay.clamp(SHORTEST_FOR_DELAY * self.length, LONGEST * self.length)
    }

    /// Estimates the sizes of the states at the last accepted point, if that is due. Says whether they have changed.
    fn rescale(&mut self) -> bool {
        let is_due = self.steps.is_multiple_of(RESCALING) || self.steps < RESCALING && self.steps.is_power_of_two();
        (self.scales.observe(&self.states) || is_due) && {
            self.go_back();
            self.scales.estimate(&mut self.system.borrow_mut(), &self.rows.peaks)
        }
    }

    /// Puts the system at the last accepted point.
    fn go_back(&mut self) {
        let system = &mut *self.system.borrow_mut();
        system.place(system.time(self.lookout.last.time), &self.states);
    }

    /// Integrates up to the end of the system's clock, unless something happens first.
    fn integrate(&mut self, columns: &Columns) -> Halt {
        let span = self.system.borrow().span();
        if span == 0.0 {
            return Halt::Arrived;
        }
        self.lookout.restart_clock();
        self.rescale();
        let (first_step, mut history) = (self.first_step(self.longest_step()).min(span), None);
        loop {
            let problem = Problem::new((self.system, columns), &self.states, &self.scales, first_step);
            let Some(mut stepper) = Stepper::new(problem.as_ref(), history) else { return self.stuck(None) };
            loop {
                self.system.borrow_mut().fault = None;
                let (failures, began) = (stepper.failures(), stepper.time);
                let has_stepped = stepper.step(span, self.longest_step());
                let fault = self.system.borrow_mut().fault.take();
                // Before a point where the model ends, steps succeed once they are too short to change anything.
                let is_at_end = fault.is_some() && stepper.time - began < LEAPS[1] * self.length;
                if !has_stepped || is_at_end || self.crawl.exceeds(self.time()) {
                    return self.stuck(fault);
                }
                self.steps += 1;
                if let Some(halt) = self.follow(&mut stepper) {
                    return halt;
                } else if stepper.time >= span || !self.rows.is_wanted {
                    self.go_back();
                    return Halt::Arrived;
                } else if stepper.failures() > failures && self.struggle.exceeds(self.time()) && self.can_be_implicit()
                {
                    self.go_back();
                    return Halt::Struggling;
                } else if !self.states.is_empty() && self.rescale() {
                    break;
                }
            }
            history = stepper.into_history();
        }
    }

    fn stuck(&mut self, fault: Option<Fault>) -> Halt {
        self.go_back();
        let mut rates = self.rates.clone();
        if self.system.borrow_mut().instance.derivatives(false, &mut rates).is_ok() {
            self.rates = rates;
        }
        Halt::Stuck(fault)
    }

    /// Computes the indicators at a time within the last step, and says whether an event is due there.
    fn look(&self, stepper: &mut Stepper, elapsed: f64) -> Result<bool, Fault> {
        let system = &mut *self.system.borrow_mut();
        system.place(system.time(elapsed), stepper.states_at(elapsed));
        system.instance.indicators().map(|()| system.instance.has_event())
    }

    /// Goes through the last step: looks for events, and writes the rows up to the first.
    fn follow(&mut self, stepper: &mut Stepper) -> Option<Halt> {
        while self.lookout.last.time < stepper.time {
            let mut elapsed = self.lookout.next(stepper.time);
            let mut found = self.look(stepper, elapsed);
            if !matches!(found, Ok(false)) {
                let [before, after] = self.narrow(stepper, elapsed);
                (elapsed, found) = (after, self.look(stepper, after).and(Ok(true)));
                if found.is_err() {
                    if before == self.lookout.last.time || self.look(stepper, before).is_err() {
                        return Some(self.stuck(found.err()));
                    }
                    elapsed = before;
                }
            }
            match self.accept(stepper, elapsed).and(found) {
                Ok(false) => {}
                Ok(true) => {
                    self.go_back();
                    return Some(Halt::Crossed);
                }
                Err(fault) => return Some(self.stuck(Some(fault))),
            }
        }
        None
    }

    /// The two sides of the first point before `end` at which an event is due, or the model has no values.
    fn narrow(&self, stepper: &mut Stepper, end: f64) -> [f64; 2] {
        let mut look = |time: f64| match self.look(stepper, time) {
            Ok(is_due) => (Look { time, margins: self.system.borrow().instance.margins().to_vec() }, is_due),
            Err(_) => (Look { time, margins: Vec::new() }, true),
        };
        let (after, origin) = (look(end).0, self.system.borrow().origin.abs());
        locate(self.lookout.last.clone(), after, 16.0 * f64::EPSILON * (end + origin.min(1e4 * end)), look)
    }

    /// Computes the row at a time within the last step.
    fn row_at(&mut self, stepper: &mut Stepper, elapsed: f64, time: Option<f64>) -> Result<(), Fault> {
        let system = &mut *self.system.borrow_mut();
        system.place(time.unwrap_or(system.time(elapsed)), stepper.states_at(elapsed));
        system.instance.outputs(&mut self.row)
    }

    /// Where `is_past` turns true of the row, or the row has no values, between two times within the last step.
    fn bisect(&mut self, stepper: &mut Stepper, times: [f64; 2], is_past: impl Fn(&[f64]) -> bool) -> [f64; 2] {
        let (bare, resolution) = (|time: f64| Look { time, margins: Vec::new() }, 1e-13 * self.length);
        locate(bare(times[0]), bare(times[1]), resolution, |time| {
            (bare(time), self.row_at(stepper, time, None).is_err() || is_past(&self.row))
        })
    }

    /// Where the columns end between two times, if they do: the last time at which they have values, and why no later
    /// one has. A column that changes its sign while it is at its greatest may have gone through a pole.
    fn end_of_columns(&mut self, stepper: &mut Stepper, times: [f64; 2]) -> Option<(f64, Fault)> {
        if let Err(fault) = self.row_at(stepper, times[1], None) {
            return Some((self.bisect(stepper, times, |_| false)[0], fault));
        }
        std::mem::swap(&mut self.row, &mut self.last_row);
        let columns = self.row.iter().zip(&self.last_row).zip(&self.rows.peaks).enumerate();
        let suspects = columns
            .filter(|(_, ((early, late), peak))| *early * *late < 0.0 && early.abs() >= 0.5 * **peak && **peak > 0.0);
        let (at, ((&early, &late), _)) = suspects.max_by(|a, b| a.1.0.0.abs().total_cmp(&b.1.0.0.abs()))?;
        let sides = self.bisect(stepper, times, |row| row[at] * early <= 0.0);
        // Rounding errors change their sign too, but do not grow steadily towards the place where they do.
        let (end, mut value) = if early.abs() < late.abs() { (times[0], early) } else { (times[1], late) };
        let is_pole = [1e-2, 1e-4, 1e-6].into_iter().all(|share| {
            self.row_at(stepper, sides[0] + share * (end - sides[0]), None).is_ok()
                && self.row[at] / std::mem::replace(&mut value, self.row[at]) > 5.0
        });
        is_pole.then(|| (sides[0], Fault::Pole(self.blame.executable.outputs[at])))
    }

    /// Makes the point that was last looked at part of the solution, and writes the rows before it.
    fn accept(&mut self, stepper: &mut Stepper, elapsed: f64) -> Result<(), Fault> {
        let (time, from) = (self.time(), self.lookout.last.time);
        self.system.borrow_mut().instance.accept()?;
        self.rows.sink.progress(time);
        self.lookout.accept(elapsed, self.system.borrow().instance.margins());
        let end = self.end_of_columns(stepper, [from, elapsed]);
        let last = end.as_ref().map_or(elapsed, |end| end.0);
        self.lookout.last.time = last;
        stepper.states_at(last).clone_into(&mut self.states);
        while let Some(output) = self.rows.next_before(time - (elapsed - last)).filter(|_| self.rows.is_wanted) {
            self.row_at(stepper, (elapsed - (time - output)).clamp(from, last), Some(output))?;
            self.rows.at_output(&self.row);
        }
        end.map_or(Ok(()), |end| Err(end.1))
    }
}
