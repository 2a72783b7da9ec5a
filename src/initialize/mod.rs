//! Consistent initialization: the system that the start values satisfy, and its solution.
//!
//! The system has each equation with its derivatives up to Pryce's offset p, and as many initial conditions as
//! there are degrees of freedom. These are chosen by a matching, and again by numerical rank if a block turns out
//! singular. The system is solved in block triangular order, and the result is checked against all that was left out.

mod attempt;
mod blame;
mod block;
mod claims;
mod guards;
mod guess;
mod limit;
mod multiple;
mod point;
mod problem;
mod search;
mod select;
mod sensitivity;
mod solve;
mod start;
mod tearing;
#[cfg(test)]
mod tests;
mod unknowns;
mod verify;

pub use start::{InitSystem, Start};

use attempt::{Attempt, Initializer};
use blame::Blame;
use point::Point;
use problem::{Problem, beyond};
use verify::Singularity;

use crate::diagnostic::{Diagnostic, Outcome};
use crate::expr::Op;
use crate::ir::{Equation, Model};
use crate::regularize::Regular;
use crate::structure::Structure;

/// Finds the start values. Free parameters get theirs in the model. If a condition that is kept holds a derivative
/// that the offsets do not provide, they are raised.
pub fn initialize(regular: &mut Regular, warnings: &mut Vec<Diagnostic>) -> Outcome<Start> {
    let is_local = regular.is_local();
    let Regular { model, structure, originals, .. } = regular;
    let is_replaced = |&(at, original): &(usize, &Equation)| {
        model.equations.get(at).is_none_or(|now| now.residual != original.residual)
    };
    let replaced: Vec<Equation> =
        originals.iter().enumerate().filter(is_replaced).map(|(_, original)| *original).collect();
    let extra: Vec<Equation> = model.initial_equations.iter().chain(&replaced).copied().collect();
    let raised = raised_for(model, structure, &extra)?;
    let working = raised.as_ref().unwrap_or(structure);

    let mut problem = Problem::new(model, working, &structure.q, &replaced)?;
    let mut attempt = Initializer { model, structure: working, problem: &mut problem }.best()?;
    let mut singularities = singularities_at(model, working, &problem, &attempt);
    let is_stuck = attempt.pass.failure.is_some() || singularities.iter().any(|it| !it.is_switching);
    // After a local repair, the singular point may be the repair's, and another method may have none.
    let limit =
        (is_stuck && !is_local).then(|| limit::from_the_right(model, working, &mut problem, &attempt)).flatten();
    let is_limit = limit.is_some();
    if let Some(pass) = limit {
        attempt.replace_pass(model, &problem, pass);
        singularities = singularities_at(model, working, &problem, &attempt);
    }
    judge(&Blame { model, problem: &problem, attempt: &attempt }, singularities, is_limit, warnings)?;

    let kept = problem.conditions().chain(problem.completions()).filter(|&row| attempt.selection.has(row));
    let kept: Vec<u32> = kept.collect();
    if raised.is_some() {
        let conditions: Vec<Equation> = kept.iter().map(|&row| *problem.equation(row)).collect();
        if let Some(needed) = raised_for(model, structure, &conditions)? {
            *structure = needed;
        }
    }
    guards::assert_surplus(model, &structure.q, &problem, &attempt);
    guards::define_limits(model, &mut problem, &attempt);
    Ok(conclude(model, structure, problem, attempt, kept))
}

/// The structure that provides all derivatives in `equations`, unless `structure` does.
fn raised_for(model: &mut Model, structure: &Structure, equations: &[Equation]) -> Outcome<Option<Structure>> {
    let orders = beyond(model, &structure.q, equations.iter().map(|equation| equation.residual));
    if orders.is_empty() { Ok(None) } else { structure.raised(model, orders).map(Some) }
}

fn unsolved(point: &Point) -> Vec<u32> {
    (0..point.values.len() as u32).filter(|&column| point.value(column).is_nan()).collect()
}

fn singularities_at(model: &Model, structure: &Structure, problem: &Problem, attempt: &Attempt) -> Vec<Singularity> {
    match attempt.pass.failure {
        None => verify::singularities(model, structure, problem, &attempt.selection, &attempt.pass),
        Some(_) => Vec::new(),
    }
}

/// Refuses the best attempt, or accepts it with the warnings that it deserves. `is_limit` says that the model is
/// regular just after the start.
fn judge(
    blame: &Blame,
    singularities: Vec<Singularity>,
    is_limit: bool,
    warnings: &mut Vec<Diagnostic>,
) -> Outcome<()> {
    let &Blame { model, problem, attempt } = blame;
    if let Some(failure) = &attempt.pass.failure {
        return Err(blame.failure(failure).into());
    }
    // A flow may rest at its kink for a while, where its equation has one root although the slope vanishes.
    let may_rest = !is_limit && attempt.pass.singular.is_none();
    let (switching, singular): (Vec<_>, Vec<_>) =
        singularities.into_iter().partition(|it| it.is_switching || it.is_at_kink && may_rest);
    // A value that the model leaves open may be what violates a condition, so then the model is at fault first.
    let is_determined = attempt.pass.singular.is_none() || is_limit;
    match singular.first().filter(|_| !is_limit) {
        Some(first) if attempt.violated.is_empty() || !is_determined => {
            return Err(blame.singular(&first.rows, &first.columns).into());
        }
        _ if !attempt.violated.is_empty() => return Err(blame.conflicts()),
        _ => {}
    }
    warnings.extend(blame.missing());
    warnings.extend(blame.restated());
    if is_limit && !(singular.is_empty() && attempt.pass.stuck.is_empty()) {
        warnings.push(blame.limit(&singular));
    } else if switching.is_empty() {
        warnings.extend(attempt.trouble().map(|columns| blame.degenerate(columns)));
    }
    warnings.extend((!switching.is_empty()).then(|| blame.switching(&switching)));
    let unsolved = unsolved(&attempt.pass.point);
    warnings.extend((!unsolved.is_empty()).then(|| blame.unsolved(&unsolved)));
    warnings.extend(claims::bounds(model, problem, &attempt.pass.point));
    claims::assertions(blame, warnings)
}

/// Cuts the result down to `structure`. `kept` are the rows of the conditions.
fn conclude(model: &mut Model, structure: &Structure, problem: Problem, attempt: Attempt, mut kept: Vec<u32>) -> Start {
    let (unknowns, mut point) = (&problem.unknowns, attempt.pass.point);
    let is_provided =
        |symbol: &Op| !matches!(*symbol, Op::Variable(id, order) if u32::from(order) > structure.q[id.index()]);
    let unsolved = unsolved(&point);
    if !unsolved.is_empty() {
        let guesses = Point::guessed(model, unknowns);
        unsolved.iter().for_each(|&column| point.values[column as usize] = guesses.values[column as usize]);
    }
    let mut discretes = vec![[0.0; 2]; model.discretes.len()];
    for (&symbol, value) in unknowns.symbols().iter().zip(&point.values) {
        match symbol {
            Op::Parameter(parameter) => model.parameters[parameter.index()].value = value.value,
            Op::Discrete(discrete) => discretes[discrete.index()][0] = value.value,
            Op::Pre(discrete) => discretes[discrete.index()][1] = value.value,
            _ => {}
        }
    }
    let orders = structure.q.iter().enumerate().map(|(variable, &q)| unknowns.orders(variable).take(q as usize + 1));
    let errors = orders.clone().flatten().map(|column| point.values[column as usize].noise()).collect();
    let values = orders.map(|columns| columns.map(|column| point.value(column))).collect();

    // The states get the conditions that speak of variables most.
    kept.sort_by_key(|&row| {
        let is_variable = |&column: &u32| matches!(unknowns.symbol(column), Op::Variable(..));
        let columns = &problem.strong[row as usize];
        (!columns.iter().any(is_variable), !columns.iter().all(is_variable))
    });
    let mut conditions: Vec<Equation> = kept.iter().map(|&row| *problem.equation(row)).collect();
    let other_conditions = conditions.split_off(structure.degrees_of_freedom().min(conditions.len()));
    let unsolved = unsolved.iter().map(|&column| unknowns.symbol(column)).filter(is_provided).collect();
    let blocks = attempt.selection.blocks.map(|&column| unknowns.symbol(column));
    let blocks = if blocks.items().iter().all(is_provided) {
        blocks
    } else {
        blocks
            .iter()
            .filter(|block| block.iter().any(is_provided))
            .map(|block| block.iter().copied().filter(is_provided))
            .collect()
    };
    let mut equations = problem.staged;
    if equations.iter().zip(&structure.p).any(|(rows, &p)| rows.len() > p as usize + 1) {
        equations = equations.iter().zip(&structure.p).map(|(rows, &p)| rows[..=p as usize].iter().copied()).collect();
    }
    Start { equations, conditions, other_conditions, values, errors, discretes, unsolved, blocks }
}
