//! Why a model is not simulated, or not to its end.

use super::system::System;
use crate::diagnostic::{Diagnostic, Outcome, name_list};
use crate::expr::{ExprId, Facts, Op, Walk};
use crate::initialize::Start;
use crate::ir::{Assertion, Model};
use crate::linalg::{Lu, Noisy, Real};

/// A time without the last places, in which bisection leaves its traces.
fn shown(time: f64) -> f64 {
    format!("{time:.8e}").parse().unwrap_or(time)
}

/// Refuses a model that needs a function which daec does not run.
pub fn require_solved(model: &Model, start: &Start) -> Outcome<()> {
    if !start.unsolved.is_empty() {
        let names = name_list(start.unsolved.iter().map(|&symbol| model.symbol_name(symbol)));
        let error = Diagnostic::error("E0650", format!("{names} cannot be simulated without an external function"))
            .label(model.span, "in this model")
            .help("compile it with `daec MODEL -o out.dae`, and run that in a Modelica simulator");
        return Err(error.into());
    }
    Ok(())
}

pub fn held_inputs(model: &Model) -> Option<Diagnostic> {
    let names = model.inputs.iter().map(|input| model.names.get(input.name));
    (!model.inputs.is_empty()).then(|| {
        Diagnostic::warning("W0651", format!("nothing drives {}", name_list(names)))
            .labels(model.inputs.iter().map(|input| input.location()), "an input keeps its start value")
            .help("to drive an input, declare it as a variable and give it an equation")
    })
}

pub fn violated(model: &Model, assertion: &Assertion, time: f64) -> Diagnostic {
    let message = format!("an assertion fails at time {}: {}", shown(time), model.show(assertion.message));
    let diagnostic =
        if assertion.is_warning { Diagnostic::warning("W0652", message) } else { Diagnostic::error("E0652", message) };
    diagnostic.labels(model.sources([assertion.origin]), "this no longer holds")
}

/// `residuals` hold `Op::Formal(switch)` where they hold the switch.
pub fn chattering(system: &System, residuals: &[ExprId], switch: Option<usize>, time: f64) -> Diagnostic {
    let (model, mut walk) = (system.model, Walk::default());
    let mut is_concerned = |root: ExprId| match switch {
        Some(switch) => {
            let nodes = walk.all(&model.arena, [root], Facts::FORMAL);
            nodes.iter().any(|&id| model.arena.op(id) == Op::Formal(switch as u32))
        }
        None => model.arena.has(root, Facts::BRANCH),
    };
    let equations = system.reduced.equations.iter().zip(residuals).filter(|(_, root)| is_concerned(**root));
    Diagnostic::error("E0653", format!("the model switches back and forth without end at time {}", shown(time)))
        .labels(model.sources(equations.map(|(equation, _)| equation.origin)), "each branch leads into the other")
        .help("round the switch off, for example with `tanh`")
}

/// The equations that have no value, that are singular, or that give what changes fastest.
pub fn stuck(system: &System, time: f64, point: &[f64], scales: &[f64]) -> Diagnostic {
    let (model, states) = (system.model, system.states());
    let (undefined, jacobian) = (system.take_undefined(), system.algebraic_jacobian(time, point));
    let (jacobian, mut lu) = (jacobian.map(|&value| Noisy::<f64>::from_f64(value)), Lu::default());
    let (rows, what): (Vec<usize>, String) = if let Some(row) = undefined {
        (vec![row], "this has no value beyond that time".to_owned())
    } else if !lu.factor(&jacobian) {
        let kernel = lu.left_kernel(&jacobian).into_iter().flatten();
        (kernel.map(|entry| entry.0 as usize).collect(), "singular at that time".to_owned())
    } else {
        // The correction that a short step ahead calls for shows what changes fastest.
        let (length, mut ahead) = (1e-9 * (time - model.experiment.start()).max(1e-9), point.to_vec());
        for (place, state) in system.reduced.states.iter().enumerate() {
            ahead[place] += length * point[system.place(state.variable, 1)];
        }
        let mut response: Vec<_> = system.residuals(time + length, &ahead).into_iter().map(Noisy::from_f64).collect();
        lu.solve(&mut response);
        let unrest = |&row: &usize| response[row].value.abs() / (point[states + row].abs() + scales[states + row]);
        let worst = (0..response.len()).max_by(|a, b| unrest(a).total_cmp(&unrest(b)));
        let what = worst.map(|row| {
            let name = model.symbol_name(system.symbol(states + row));
            format!("this gives `{name}`, which has reached {:.6e} and cannot be followed further", point[states + row])
        });
        (worst.into_iter().collect(), what.unwrap_or_default())
    };
    let origins = rows.iter().map(|&row| system.reduced.equations[system.equation_for(row)].origin);
    Diagnostic::error("E0654", format!("the simulation fails at time {}", shown(time)))
        .labels(model.sources(origins), what)
        .help("simulate up to just before that time with `--stop-time`, and look at how the variables get there")
}
