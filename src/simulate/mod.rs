//! Simulation of a reduced continuous model, by diffsol's variable-order BDF method with a sparse Jacobian.

mod failures;
mod plot;
mod run;
mod stepper;
mod switches;
mod system;
mod trajectory;

pub use trajectory::Trajectory;

use crate::diagnostic::{Diagnostic, Outcome, Span};
use crate::expr::{ExprId, VarId};
use crate::initialize::Start;
use crate::ir::Model;
use crate::reduce::Reduced;

/// What holds where neither the caller nor the model's `experiment` says otherwise.
const TOLERANCE: f64 = 1e-8;
const INTERVALS: f64 = 500.0;

/// The most numbers that a result may hold.
const NUMBERS: f64 = 2e8;

/// What to simulate. What is left open comes from the model's `experiment` annotation.
#[derive(Clone, Debug, Default)]
pub struct Simulation {
    /// When the run ends.
    pub stop_time: Option<f64>,
    /// The time from one row of the result to the next.
    pub interval: Option<f64>,
    /// The relative error allowed in one step.
    pub tolerance: Option<f64>,
    /// The variables to record. Empty means all that the model declares.
    pub variables: Vec<String>,
}

fn unusable(message: String) -> Diagnostic {
    Diagnostic::error("E0051", message)
}

/// The variables that `names` ask for, with or without their quotes.
fn columns(model: &Model, names: &[String]) -> Outcome<Vec<VarId>> {
    let all = (0..model.variables.len() as u32).map(VarId);
    let declared = all.filter(|variable| model.variables[variable.index()].declaration.span != Span::NONE);
    if names.is_empty() {
        return Ok(declared.collect());
    }
    let find = |name: &String| {
        let (plain, mut declared) = (name.trim_matches('\''), declared.clone());
        let distance = |variable: &VarId| strsim::levenshtein(model.variable_name(*variable), plain);
        declared.clone().find(|&variable| model.variable_name(variable) == plain).ok_or_else(|| {
            let error = Diagnostic::error("E0050", format!("the model has no variable `{name}`"));
            match declared.by_ref().min_by_key(distance).filter(|nearest| distance(nearest) <= 1 + plain.len() / 3) {
                Some(nearest) => error.help(format!("did you mean `{}`?", model.variable_name(nearest))).into(),
                None => error.into(),
            }
        })
    };
    names.iter().map(find).collect()
}

/// The output times, from the start time to the stop time.
fn output_times(model: &Model, simulation: &Simulation, columns: usize) -> Outcome<Vec<f64>> {
    let (start, stop) = (model.experiment.start(), simulation.stop_time.unwrap_or(model.experiment.stop()));
    if !(stop.is_finite() && stop >= start) {
        return Err(unusable(format!("the stop time {stop} is not a time from the start time {start} on")).into());
    }
    if stop == start {
        return Ok(vec![start]);
    }
    let interval = simulation.interval.or(model.experiment.interval).unwrap_or((stop - start) / INTERVALS);
    if !(interval.is_finite() && interval > 0.0) {
        return Err(unusable(format!("the interval {interval} is not a positive number")).into());
    }
    let count = ((stop - start) / interval - 1e-6).ceil().max(1.0);
    if count * (columns + 1) as f64 > NUMBERS {
        let error = unusable(format!("the result would have {count:e} rows of {} columns", columns + 1));
        return Err(error.help("give a longer `--interval`, or fewer `--variables`").into());
    }
    // Three tenths are to read 0.3.
    let rounded = |time: f64| format!("{time:.14e}").parse().unwrap_or(time);
    let between = (1..count as usize).map(|row| rounded(start + row as f64 * interval));
    Ok([start].into_iter().chain(between).chain([stop]).collect())
}

pub fn simulate(
    model: &mut Model,
    start: &Start,
    reduced: &Reduced,
    simulation: &Simulation,
    warnings: &mut Vec<Diagnostic>,
) -> Outcome<Trajectory> {
    let variables = columns(model, &simulation.variables)?;
    let outputs = output_times(model, simulation, variables.len())?;
    let tolerance = simulation.tolerance.or(model.experiment.tolerance).unwrap_or(TOLERANCE);
    if !(1e-13..1.0).contains(&tolerance) {
        return Err(unusable(format!("the tolerance {tolerance:e} is not between 1e-13 and 1")).into());
    }
    reduced.require_continuous(model)?;
    failures::require_solved(model, start)?;
    warnings.extend(failures::held_inputs(model));

    let residuals = reduced.equations.iter().map(|equation| equation.residual).collect();
    let conditions: Vec<ExprId> = reduced.assertions.iter().map(|assertion| assertion.condition).collect();
    let switches = switches::Switches::of(&mut model.arena, residuals, &conditions);
    model.check_budget()?;
    let system = system::System::new(model, start, reduced, &switches.residuals);
    let places: Vec<usize> = variables.iter().map(|&variable| system.place(variable, 0)).collect();
    let mut run = run::Run::new(&system, &switches, outputs, &places, tolerance);
    let outcome = run.finish();
    warnings.append(&mut run.warnings);
    outcome?;
    Ok(Trajectory {
        title: model.name.clone(),
        names: variables.iter().map(|&variable| model.variable_name(variable).to_owned()).collect(),
        table: run.table,
    })
}
