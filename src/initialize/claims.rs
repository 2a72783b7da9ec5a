//! Checks a solved point against what the model claims of it: bounds and assertions.

use super::blame::{Blame, shown};
use super::point::Point;
use super::problem::Problem;
use crate::diagnostic::{Code, Diagnostic, Outcome, SHOWN, name_list};
use crate::expr::{Evaluator, Op};
use crate::ir::Model;

/// A warning about the values that lie outside their `min` and `max`.
pub(super) fn bounds(model: &Model, problem: &Problem, point: &Point) -> Option<Diagnostic> {
    let (unknowns, mut evaluator, mut outside) = (&problem.unknowns, Evaluator::default(), Vec::new());
    for column in (0..unknowns.len() as u32).filter(|&column| !matches!(unknowns.symbol(column), Op::Pre(_))) {
        let (value, (low, high)) = (point.value(column), point.bounds(model, unknowns, &mut evaluator, column));
        if !point.is_within(column, value, (low, high)) {
            let (side, bound) = if value < low { ("below its `min`", low) } else { ("above its `max`", high) };
            outside
                .push((unknowns.symbol(column), format!("it starts at {}, {side} of {}", shown(value), shown(bound))));
        }
    }
    let names: Vec<String> = outside.iter().map(|entry| model.symbol_name(entry.0)).collect();
    let verb = if names.len() == 1 { "starts outside its" } else { "start outside their" };
    let warning =
        Diagnostic::warning(Code::StartOutOfBounds, format!("{} {verb} bounds", name_list(&names))).variables(&names);
    let labelled = outside.into_iter().fold(warning, |warning, (symbol, message)| {
        warning.label(model.declaration(symbol).expect("an unknown is declared").location(), message)
    });
    (!names.is_empty())
        .then(|| labelled.help("check the initial conditions, or give a `start` near the solution that you mean"))
}

/// Checks the assertions. Those of level `error` would stop any simulation at once.
pub(super) fn assertions(blame: &Blame, warnings: &mut Vec<Diagnostic>) -> Outcome<()> {
    let (model, unknowns, point) = (blame.model, &blame.problem.unknowns, &blame.attempt.pass.point);
    let mut evaluator = Evaluator::default();
    let failing = model
        .assertions
        .iter()
        .filter(|assertion| point.number(model, unknowns, &mut evaluator, Some(assertion.condition)) == Some(0.0));
    let mut errors = Vec::new();
    for assertion in failing.take(SHOWN) {
        let message = format!("an assertion fails at the start: {}", model.show(assertion.message));
        let (diagnostic, list) = match assertion.is_warning {
            true => (Diagnostic::warning(Code::WarningAtStart, message), &mut *warnings),
            false => (Diagnostic::error(Code::AssertionAtStart, message), &mut errors),
        };
        let labelled = diagnostic.labels(model.sources([assertion.origin]), "this does not hold");
        list.push(blame.with_values(labelled, [assertion.condition], &[]));
    }
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}
