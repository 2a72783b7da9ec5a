//! A running model.
//!
//! Between events: set the time and the states, ask for derivatives, indicators or outputs, and [`Instance::accept`]
//! each point that the integrator keeps. Where [`Instance::has_event`], or at [`Instance::next_event`], call
//! [`Instance::event`].

mod events;
mod factors;
mod history;
mod interpret;
mod solve;
mod switching;
mod tangent;
mod trail;

pub use factors::Factors;

use super::{Executable, Pattern, State};

use super::code::{Instructions, Slot, TIME};
use crate::function::Failure;
use crate::ir::Origin;
use history::History;
use solve::Solver;
use switching::Position;
use tangent::Tangents;
use trail::Trail;

/// Why the model has no values at a point.
#[derive(Clone, Debug)]
pub enum Fault {
    /// No solution of this block is found.
    Unsolved { block: u32, is_singular: bool },
    /// This variable is infinite or undefined.
    Undefined(Slot),
    /// This variable passes through infinity.
    Pole(Slot),
    /// A function fails. The slot is that of a variable that needs it, if one does.
    Call(Box<Failure>, Option<Slot>),
    /// These switches and discrete variables come to no rest.
    Restless { switches: Vec<u32>, variables: Vec<Slot> },
    /// A `while` loop does not end.
    Endless,
    /// An operator gets an argument that it does not take.
    Argument(&'static str, Origin),
}

/// An assertion that fails, or a `terminate`.
#[derive(Clone, Debug)]
pub struct Raised {
    pub report: u32,
    pub text: String,
}

pub struct Instance<'a> {
    executable: &'a Executable,
    values: Vec<f64>,
    positions: Vec<Position>,
    /// For each switch: a continuous measure of how far it is from changing. It is negative once it should have.
    margins: Vec<f64>,
    /// For each `sample`, how many ticks are past.
    ticks: Vec<f64>,
    histories: Vec<History>,
    solvers: Vec<Solver>,
    tangents: Tangents,
    /// By [`Block::system`](super::code::Block::system).
    trails: Vec<Trail>,
    /// What the integrator solves for: the states, and after [`Self::make_implicit`] more unknowns.
    unknowns: Vec<State>,
    /// By system: whether the integrator solves it.
    is_implicit: Vec<bool>,
    is_at_event: bool,
    /// Whether nonlinear blocks are solved to the last digit. That begins when an assertion seems to fail.
    is_exact: bool,
    /// The time of the last accepted point.
    accepted: f64,
    /// Counts the changes of discrete values, after which no matrix is the same.
    epoch: u64,
    /// Whether the present point is only on trial. A nonlinear block that fails is then not tried from other guesses,
    /// which could lead to another branch.
    is_trial: bool,
    /// Whether a relation in time has the value that it will have just after the present instant.
    looks_ahead: bool,
    reinits: Vec<(Slot, f64)>,
    raised: Vec<Raised>,
    /// For each report, whether it has been taken, so that it is not raised again.
    is_taken: Vec<bool>,
    /// The first call that has failed since the present evaluation began, and the first among the constants.
    failure: Option<Failure>,
    constant_failure: Option<Failure>,
    arguments: Vec<f64>,
}

impl<'a> Instance<'a> {
    /// The model at the solution of its initialization. [`Self::start`] comes next.
    pub fn new(executable: &'a Executable) -> Self {
        let systems = executable.blocks.iter().map(|block| block.system + 1).max().unwrap_or(0);
        Self {
            executable,
            values: executable.values.clone(),
            positions: vec![Position::default(); executable.switches.len()],
            margins: vec![f64::INFINITY; executable.switches.len()],
            ticks: vec![0.0; executable.samples.len()],
            histories: vec![History::default(); executable.delays.len()],
            solvers: executable.blocks.iter().map(|_| Solver::default()).collect(),
            tangents: Tangents::default(),
            unknowns: executable.states.clone(),
            is_implicit: vec![false; systems],
            is_at_event: false,
            is_exact: false,
            trails: vec![Trail::default(); systems],
            accepted: executable.values[TIME as usize],
            epoch: 1,
            is_trial: false,
            looks_ahead: false,
            reinits: Vec::new(),
            raised: Vec::new(),
            is_taken: vec![false; executable.reports.len()],
            failure: None,
            constant_failure: None,
            arguments: Vec::new(),
        }
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> f64 {
        self.values[slot as usize]
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, value: f64) {
        self.values[slot as usize] = value;
    }

    pub fn time(&self) -> f64 {
        self.get(TIME)
    }

    pub fn set_time(&mut self, time: f64) {
        self.set(TIME, time);
    }

    pub fn states(&self) -> impl Iterator<Item = f64> {
        self.unknowns.iter().map(|state| self.get(state.value))
    }

    pub fn set_states(&mut self, states: &[f64]) {
        self.unknowns.iter().zip(states).for_each(|(state, &value)| self.values[state.value as usize] = value);
    }

    /// Leaves the nonlinear blocks to the integrator from now on: see [`Implicit`](super::Implicit). Their unknowns
    /// follow the states, and their residuals the derivatives.
    pub fn make_implicit(&mut self) {
        let executable = self.executable;
        self.unknowns = [&executable.states[..], &executable.implicit.unknowns].concat();
        executable
            .implicit
            .blocks
            .iter()
            .for_each(|&at| self.is_implicit[executable.blocks[at as usize].system] = true);
    }

    pub fn is_implicit(&self) -> bool {
        self.unknowns.len() > self.executable.states.len()
    }

    /// The pattern of [`Self::jacobian`].
    pub fn pattern(&self) -> &'a Pattern {
        if self.is_implicit() { &self.executable.implicit.jacobian } else { &self.executable.jacobian }
    }

    fn evaluate(&mut self, code: &Instructions) -> Result<(), Fault> {
        self.failure = None;
        self.run(code)
    }

    /// Reads results, which must be finite.
    fn read(&self, slots: impl Iterator<Item = Slot>, results: &mut [f64]) -> Result<(), Fault> {
        for (slot, result) in slots.zip(results) {
            *result = self.get(slot);
            if !result.is_finite() {
                return Err(self.undefined(slot));
            }
        }
        Ok(())
    }

    /// The fault behind a slot that has no value: the first variable that has none, and the call that made it so.
    fn undefined(&self, slot: Slot) -> Fault {
        let mut slots = self.executable.computed.iter().map(|computed| computed.slot);
        let first = slots.find(|&slot| !self.get(slot).is_finite()).unwrap_or(slot);
        self.failed_call(Some(first)).filter(|_| self.get(first).is_nan()).unwrap_or(Fault::Undefined(first))
    }

    fn failed_call(&self, slot: Option<Slot>) -> Option<Fault> {
        let failure = self.failure.as_ref().or(self.constant_failure.as_ref())?;
        Some(Fault::Call(Box::new(failure.clone()), slot))
    }

    /// The derivatives of the states. At a point that is only on trial, a block that fails is not tried again.
    pub fn derivatives(&mut self, is_trial: bool, results: &mut [f64]) -> Result<(), Fault> {
        self.is_trial = is_trial;
        let outcome = self.evaluate(&self.executable.programs.derivatives);
        self.is_trial = false;
        outcome?;
        self.read(self.unknowns.iter().map(|state| state.derivative), results)
    }

    pub fn outputs(&mut self, results: &mut [f64]) -> Result<(), Fault> {
        self.evaluate(&self.executable.programs.outputs)?;
        self.read(self.executable.outputs.iter().copied(), results)
    }

    /// Computes the margins, and checks the assertions.
    pub fn indicators(&mut self) -> Result<(), Fault> {
        self.raised.clear();
        self.watch()
    }

    fn watch(&mut self) -> Result<(), Fault> {
        let known = self.raised.len();
        self.evaluate(&self.executable.programs.indicators)?;
        self.run(&self.executable.programs.checks)?;
        if self.raised.len() > known && !std::mem::replace(&mut self.is_exact, true) {
            self.raised.truncate(known);
            return self.watch();
        }
        Ok(())
    }

    /// The event indicators, after [`Self::indicators`]. None is negative until an event is due.
    pub fn margins(&self) -> &[f64] {
        &self.margins
    }

    /// After [`Self::indicators`]: whether a switch should have changed, or an assertion fails.
    pub fn has_event(&self) -> bool {
        !self.raised.is_empty() || self.margins.iter().any(|&margin| margin < 0.0)
    }

    /// Makes the present point part of the solution, after [`Self::indicators`].
    pub fn accept(&mut self) -> Result<(), Fault> {
        let time = self.time();
        let before = std::mem::replace(&mut self.accepted, time);
        self.positions.iter_mut().for_each(Position::accept);
        for (delay, history) in self.executable.delays.iter().zip(&mut self.histories) {
            let [value, lag, most] = [delay.operand, delay.lag, delay.most].map(|slot| self.values[slot as usize]);
            if lag < 0.0 || lag > most {
                return Err(Fault::Argument("the delay time is negative, or greater than its maximum", delay.origin));
            }
            history.push(time, value, !delay.is_varying);
            if !delay.is_varying || delay.most != delay.lag {
                history.forget_before(before - most);
            }
        }
        Ok(())
    }

    /// The shortest delay time. A longer step would have to guess what it delays.
    pub fn shortest_delay(&self) -> f64 {
        self.executable.delays.iter().map(|delay| self.get(delay.lag)).fold(f64::INFINITY, f64::min)
    }

    /// What the last event has raised. None of it will be raised again.
    pub fn take_raised(&mut self) -> Vec<Raised> {
        let mut raised = std::mem::take(&mut self.raised);
        raised.retain(|raised| !std::mem::replace(&mut self.is_taken[raised.report as usize], true));
        raised
    }
}
