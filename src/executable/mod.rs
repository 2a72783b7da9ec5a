//! The reduced model in the order of its computation, with its events.
//!
//! An [`Executable`] is plain data: numbered slots that hold values, and programs of simple instructions on them. An
//! [`Instance`] runs it, with the operations of FMI's Model Exchange: set time and states, get derivatives and event
//! indicators, update the discrete state.

mod affine;
mod assemble;
mod calls;
pub mod code;
mod compile;
mod discrete;
mod initial;
mod instance;
mod keyed;
mod pattern;
mod sort;
mod switches;
mod tear;
#[cfg(test)]
mod tests;
mod values;

pub use calls::is_number;
pub use code::{Linearity, Report, ReportKind, Slot};
pub use instance::{Factors, Fault, Instance};
pub use pattern::Pattern;

use std::sync::Arc;

use crate::diagnostic::Outcome;
use crate::expr::Op;
use crate::function::Runtime;
use crate::initialize::Start;
use crate::ir::{Model, Origin};
use crate::reduce::Reduced;
use code::{Block, CallSite, Delay, Instructions, Mixed, Sample, Switch};
use initial::Initialization;

/// A model, compiled.
#[derive(Debug, Default)]
pub struct Executable {
    /// The value of each slot at the start: numbers, parameters, and the solution of the initialization.
    pub values: Vec<f64>,
    /// The slots that hold the numbers in the model's expressions.
    pub numbers: Vec<Slot>,
    /// Whether [`Programs::initial`] must run even if nothing is changed.
    pub must_initialize: bool,
    pub states: Vec<State>,
    /// The derivatives of the states, by the states.
    pub jacobian: Pattern,
    pub implicit: Implicit,
    /// For each input: the slots of its value and of its slope.
    pub inputs: Vec<[Slot; 2]>,
    /// The slots of the symbols that [`Programs::outputs`] computes.
    pub outputs: Vec<Slot>,
    /// Every variable that a program computes, after those that it is computed from.
    pub computed: Vec<Computed>,
    /// For each discrete variable and each condition of a `when`: its slot, and that of its `pre`.
    pub discretes: Vec<[Slot; 2]>,
    /// For each `pre` of a continuous expression: where [`Programs::latch`] puts the expression, and where it is read.
    pub latches: Vec<[Slot; 2]>,
    pub programs: Programs,
    pub blocks: Vec<Block>,
    pub mixed: Vec<Mixed>,
    pub calls: Vec<CallSite>,
    pub switches: Vec<Switch>,
    pub samples: Vec<Sample>,
    pub delays: Vec<Delay>,
    pub reports: Vec<Report>,
    /// What runs the functions, and holds the strings.
    pub runtime: Arc<Runtime>,
}

#[derive(Clone, Copy, Debug)]
pub struct State {
    pub value: Slot,
    pub derivative: Slot,
    pub nominal: Option<Slot>,
}

/// The same equations for an integrator that solves the nonlinear blocks of the derivatives itself. That is the only
/// way where the states barely determine a block, as a current does not the voltage across a blocking diode.
#[derive(Debug, Default)]
pub struct Implicit {
    pub blocks: Vec<u32>,
    /// The unknowns of those blocks, each with a residual in place of a derivative.
    pub unknowns: Vec<State>,
    /// The derivatives and those residuals, by the states and those unknowns.
    pub jacobian: Pattern,
}

/// A variable, and the equation or statement that gives it.
#[derive(Clone, Copy, Debug)]
pub struct Computed {
    pub slot: Slot,
    pub symbol: Op,
    pub origin: Origin,
}

/// Between events, only what can change is computed, and only if it is asked for.
#[derive(Debug, Default)]
pub struct Programs {
    /// What depends on parameters alone. It runs once, first.
    pub constants: Instructions,
    /// Solves for the start again. Only [`Executable::with_initialization`] gives it.
    pub initial: Instructions,
    /// The discrete part during initialization, with `when initial()` active.
    pub start: Instructions,
    /// One round of the event iteration: every equation, switch and algorithm.
    pub event: Instructions,
    pub latch: Instructions,
    pub derivatives: Instructions,
    /// The margins of the switches, and what the delays record.
    pub indicators: Instructions,
    /// The assertions outside `when`, and the checks of torn blocks. It runs after `indicators`.
    pub checks: Instructions,
    pub outputs: Instructions,
}

impl Executable {
    /// Compiles a reduced model, so that it gives the symbols in `outputs`. `model` only gains expressions.
    pub fn new(model: &mut Model, start: &Start, reduced: &Reduced, outputs: &[Op]) -> Outcome<Self> {
        assemble::assemble(model, start, reduced, outputs, Initialization::default())
    }

    /// The same, for parameters that can still change. The constants then set those that are `computed`.
    pub fn with_initialization(
        model: &mut Model,
        start: &Start,
        reduced: &Reduced,
        outputs: &[Op],
        computed: &[bool],
    ) -> Outcome<Self> {
        let initialization = Initialization::new(model, start, reduced, computed);
        assemble::assemble(model, start, reduced, outputs, initialization)
    }

    /// The variable in a slot, and where it is computed.
    pub fn computed_in(&self, slot: Slot) -> Option<&Computed> {
        self.computed.iter().find(|computed| computed.slot == slot)
    }
}
