//! Simulation: runs the executable form from event to event, with diffsol's variable-order BDF method in between.

mod columns;
mod failures;
mod input;
mod locate;
mod plot;
mod rows;
mod run;
mod scales;
mod stepper;
mod system;
mod trajectory;

pub use input::Inputs;
pub use rows::Sink;
pub use trajectory::{Csv, Trajectory};

use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::executable::Executable;
use crate::initialize::Start;
use crate::ir::Model;
use crate::reduce::Reduced;
use rows::Times;

/// What holds where neither the caller nor the model's `experiment` says otherwise.
const TOLERANCE: f64 = 1e-8;
const INTERVALS: f64 = 500.0;

/// The most rows that a result may have, and the most numbers if it is kept in memory.
const LARGEST: f64 = 2e8;

/// What to simulate. What is left open comes from the model's `experiment` annotation.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// When the run ends.
    pub stop_time: Option<f64>,
    /// The time from one row of the result to the next.
    pub interval: Option<f64>,
    /// The relative error allowed in one step.
    pub tolerance: Option<f64>,
    /// The variables to record. Empty means all that the model declares.
    pub variables: Vec<String>,
    /// What drives the top-level inputs.
    pub inputs: Inputs,
    /// Whether the rows will be kept in memory.
    pub is_kept: bool,
}

/// A model that is ready to run.
#[derive(Debug)]
pub struct Simulation {
    /// The names of the columns after the time.
    pub names: Vec<String>,
    executable: Executable,
    inputs: Inputs,
    times: Times,
    tolerance: f64,
}

fn unusable(message: String) -> Diagnostic {
    Diagnostic::error(Code::BadSetting, message)
}

fn output_times(model: &Model, settings: &Settings, columns: usize) -> Outcome<Times> {
    let (start, stop) = (model.experiment.start(), settings.stop_time.unwrap_or(model.experiment.stop()));
    if !(stop.is_finite() && stop >= start) {
        return Err(unusable(format!("the stop time {stop} is not a time from the start time {start} on")).into());
    }
    if stop == start {
        return Ok(Times { start, stop, interval: 0.0, intervals: 0 });
    }
    let interval = settings.interval.or(model.experiment.interval).unwrap_or((stop - start) / INTERVALS);
    if !(interval.is_finite() && interval > 0.0) {
        return Err(unusable(format!("the interval {interval} is not a positive number")).into());
    }
    let count = ((stop - start) / interval - 1e-6).ceil().max(1.0);
    if count * if settings.is_kept { (columns + 1) as f64 } else { 1.0 } > LARGEST {
        let error = unusable(format!("the result would have {count:e} rows of {} columns", columns + 1));
        return Err(error.help("give a longer `--interval`").into());
    }
    Ok(Times { start, stop, interval, intervals: count as usize })
}

impl Simulation {
    /// `model` only gains expressions.
    pub fn new(
        model: &mut Model,
        start: &Start,
        reduced: &Reduced,
        settings: Settings,
        warnings: &mut Vec<Diagnostic>,
    ) -> Outcome<Self> {
        let columns = columns::columns(model, &settings.variables)?;
        let times = output_times(model, &settings, columns.len())?;
        let tolerance = settings.tolerance.or(model.experiment.tolerance).unwrap_or(TOLERANCE);
        if !(1e-13..1.0).contains(&tolerance) {
            return Err(unusable(format!("the tolerance {tolerance:e} is not between 1e-13 and 1")).into());
        }
        failures::require_solved(model, start)?;
        let mut inputs = settings.inputs;
        warnings.extend(inputs.connect(model)?);
        inputs.check_jumps(model, &reduced.equations, [times.start, times.stop])?;
        let executable = Executable::new(model, start, reduced, &columns)?;
        let names = columns.iter().map(|&symbol| model.symbol_name(symbol)).collect();
        Ok(Self { names, executable, inputs, times, tolerance })
    }

    /// Runs to the end, or until `sink` wants no more rows.
    pub fn run(&self, model: &Model, sink: &mut dyn Sink, warnings: &mut Vec<Diagnostic>) -> Outcome<()> {
        run::run(self, model, sink, warnings)
    }
}
