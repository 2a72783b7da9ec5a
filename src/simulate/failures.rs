//! Why a model is not simulated, or not to its end.

use crate::diagnostic::{Code, Diagnostic, Location, Outcome, count, name_list};
use crate::executable::{Executable, Fault, Linearity, Report, ReportKind, Slot};
use crate::expr::Op;
use crate::function::Cause;
use crate::initialize::Start;
use crate::ir::Model;

const ELSEWHERE: &str = "compile the model with `daec MODEL -o out.dae`, and run that in a Modelica simulator";

/// A time without the last places, in which bisection leaves its traces.
fn shown(time: f64) -> String {
    let time: f64 = format!("{time:.8e}").parse().unwrap_or(time);
    if time != 0.0 && time.abs() < 1e-4 { format!("{time:e}") } else { time.to_string() }
}

/// Refuses a model that needs a function which daec does not run.
pub fn require_solved(model: &Model, start: &Start) -> Outcome<()> {
    if !start.unsolved.is_empty() {
        let names = name_list(start.unsolved.iter().map(|&symbol| model.symbol_name(symbol)));
        let error = Diagnostic::error(
            Code::MissingExternal,
            format!("{names} cannot be simulated without an external function"),
        )
        .label(model.span, "in this model")
        .help(ELSEWHERE);
        return Err(error.into());
    }
    Ok(())
}

/// Puts what goes wrong in the model's own terms.
#[derive(Clone, Copy)]
pub struct Blame<'a> {
    pub model: &'a Model,
    pub executable: &'a Executable,
}

fn failure(time: f64) -> Diagnostic {
    Diagnostic::error(Code::SimulationFailed, format!("the simulation fails at time {}", shown(time)))
}

const LOOK: &str = "look at how the variables get there";

impl Blame<'_> {
    fn names(&self, slots: &[Slot]) -> String {
        name_list(
            slots.iter().filter_map(|&slot| Some(self.model.symbol_name(self.executable.computed_in(slot)?.symbol))),
        )
    }

    /// Where these variables are computed.
    fn places(&self, slots: &[Slot]) -> Vec<Location> {
        self.model.sources(slots.iter().filter_map(|&slot| Some(self.executable.computed_in(slot)?.origin)))
    }

    pub fn raised(&self, report: &Report, text: &str, time: f64) -> Diagnostic {
        let (places, message) = (self.model.sources([report.origin]), format!("at time {}: {text}", shown(time)));
        let fails = format!("an assertion fails {message}");
        match report.kind {
            ReportKind::Error => Diagnostic::error(Code::AssertionInRun, fails).labels(places, "this no longer holds"),
            ReportKind::Warning => {
                Diagnostic::warning(Code::WarningInRun, fails).labels(places, "this no longer holds")
            }
            ReportKind::Inaccuracy => Diagnostic::warning(
                Code::InaccurateLoop,
                format!("the results may be wrong from time {} on: {text}", shown(time)),
            )
            .labels(places, "this does not hold")
            .help("a run that starts at this time solves the loop in another order"),
            ReportKind::Terminate => {
                Diagnostic::remark(Code::Terminated, format!("the model ends the run {message}")).labels(places, "")
            }
        }
    }

    /// The assertions of level `warning` that have failed in functions.
    pub fn function_warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.executable.runtime.take_warnings().into_iter().map(|failure| {
            Diagnostic::warning(Code::WarningInRun, format!("an assertion in a function fails: {}", failure.message))
                .label(failure.span, "this does not always hold")
        })
    }

    pub fn fault(&self, fault: &Fault, time: f64) -> Diagnostic {
        match fault {
            &Fault::Unsolved { block, is_singular } => {
                let block = &self.executable.blocks[block as usize];
                let kind = if block.linearity == Linearity::Nonlinear { "nonlinear" } else { "linear" };
                let (size, names) = (count(block.origins.len(), "equation"), self.names(&block.unknowns));
                let what = if is_singular { "singular at that time" } else { "no solution is found beyond that time" };
                let error = failure(time).labels(self.model.sources(block.origins.iter().copied()), what);
                error.note(format!("the {kind} block of {size} is solved for {names}")).help(LOOK)
            }
            &Fault::Undefined(slot) => {
                let what = format!("this gives {} no value beyond that time", self.names(&[slot]));
                failure(time).labels(self.places(&[slot]), what).help(LOOK)
            }
            &Fault::Pole(slot) => {
                let what = format!("this makes {} infinite at that time", self.names(&[slot]));
                failure(time).labels(self.places(&[slot]), what).help(LOOK)
            }
            Fault::Call(cause, slot) if cause.cause == Cause::Assertion => {
                let error = Diagnostic::error(
                    Code::AssertionInRun,
                    format!("an assertion fails at time {}: {}", shown(time), cause.message),
                );
                error
                    .labels(self.places(slot.as_slice()), "in a function that this calls")
                    .label(cause.span, "this no longer holds")
            }
            Fault::Call(cause, slot) if cause.cause == Cause::Unavailable => {
                Diagnostic::error(Code::MissingExternal, &cause.message)
                    .labels(self.places(slot.as_slice()), "this needs it")
                    .label(cause.span, "")
                    .help(ELSEWHERE)
            }
            Fault::Call(cause, slot) => {
                let error = failure(time).labels(self.places(slot.as_slice()), "this calls a function that fails");
                error.label(cause.span, "it fails here").note(&cause.message)
            }
            Fault::Restless { switches, variables } => self.restless(switches, variables, time),
            Fault::Endless => failure(time).label(self.model.span, "a `while` loop of this model does not end"),
            Fault::Argument(what, origin) => failure(time).labels(self.model.sources([*origin]), *what),
        }
    }

    fn restless(&self, switches: &[u32], variables: &[Slot], time: f64) -> Diagnostic {
        let switches = || switches.iter().map(|&at| &self.executable.switches[at as usize]);
        let mut error = Diagnostic::error(
            Code::Chattering,
            format!("the model switches back and forth without end at time {}", shown(time)),
        )
        .labels(self.model.sources(switches().map(|switch| switch.origin)), "each branch leads into the other")
        .labels(self.places(variables), format!("this changes {} again and again", self.names(variables)));
        if switches().len() > 0 {
            let written = switches().map(|switch| self.model.show(switch.expression));
            error = error.note(format!("the switch is {}", name_list(written)));
        }
        error.help("round the switch off, for example with `tanh`, or give it a hysteresis")
    }

    /// Blames the switches whose margins are negative.
    pub fn chattering(&self, margins: &[f64], time: f64) -> Diagnostic {
        let due: Vec<u32> = (0..).zip(margins).filter(|(_, margin)| **margin < 0.0).map(|(at, _)| at).collect();
        self.restless(&due, &[], time)
    }

    /// Blames the state that changes fastest, by its own measure.
    pub fn runaway(&self, paces: impl Iterator<Item = f64>, states: &[f64], time: f64) -> Diagnostic {
        let fastest = paces.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map(|fastest| fastest.0);
        let labelled = fastest.and_then(|at| {
            let rate = self.executable.computed_in(self.executable.states[at].derivative)?;
            let Op::Variable(variable, _) = rate.symbol else { return None };
            let name = self.model.variable_name(variable);
            let what =
                format!("this drives `{name}`, which has reached {:.6e} and cannot be followed further", states[at]);
            Some(failure(time).labels(self.model.sources([rate.origin]), what))
        });
        labelled.unwrap_or_else(|| failure(time)).help(LOOK)
    }
}
