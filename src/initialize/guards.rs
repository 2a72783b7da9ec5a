//! What the output needs so that it starts where daec did, or says that it does not.

use super::attempt::Attempt;
use super::problem::{Problem, beyond};
use crate::expr::{Evaluator, ExprId, Facts, Function, Op, Relation, Walk};
use crate::ir::{Assertion, Equation, Model};
use crate::linalg::Noisy;

/// How closely another tool is expected to meet a condition that follows from the others.
const TOLERANCE: f64 = 1e-4;

/// Asserts the conditions that were left out, where a change of parameters could make them false. `q` has the
/// derivatives that the output provides.
pub(super) fn assert_surplus(model: &mut Model, q: &[u32], problem: &Problem, attempt: &Attempt) {
    let (selection, point) = (&attempt.selection, &attempt.pass.point);
    let mut rows: Vec<u32> = problem.conditions().filter(|&row| !selection.has(row)).collect();
    if rows.is_empty() {
        return;
    }
    let mut is_tunable = vec![false; problem.unknowns.len()];
    let reads_tunable = |row: u32, is_tunable: &[bool]| {
        model.arena.has(problem.residuals[row as usize], Facts::PARAMETER)
            || problem.columns(row).any(|column| is_tunable[column as usize])
    };
    for columns in selection.blocks.iter() {
        let follows = columns.iter().any(|&column| reads_tunable(selection.row(column), &is_tunable));
        columns.iter().for_each(|&column| is_tunable[column as usize] = follows);
    }
    rows.retain(|&row| reads_tunable(row, &is_tunable));
    let (gradients, mut evaluator) = (point.gradients(model, problem, &rows), Evaluator::<Noisy<f64>>::default());
    for (&row, gradient) in rows.iter().zip(gradients.rows.iter()) {
        let Equation { residual, left, origin, .. } = *problem.equation(row);
        let misfit = evaluator.value(&model.arena, residual, |symbol| point.read(model, &problem.unknowns, symbol));
        let is_checkable = !model.arena.has(residual, Facts::DISCRETE) && beyond(model, q, [residual]).is_empty();
        if !is_checkable || misfit.value.is_nan() {
            continue;
        }
        let size =
            |column| if point.value(column) == 0.0 { 0.01 * point.size(column) } else { point.value(column).abs() };
        let reach: f64 = gradient.iter().map(|&(column, slope)| slope.value.abs() * size(column)).sum();
        let floor = (TOLERANCE * reach).max(1e3 * misfit.noise());
        let floor = if floor > 0.0 { format!("{floor:.0e}").parse().unwrap_or(floor) } else { TOLERANCE.powi(2) };
        let arena = &mut model.arena;
        let ([misfit, size], [share, floor]) = (
            [residual, left].map(|it| arena.function(Function::Abs, &[it])),
            [TOLERANCE, floor].map(|it| arena.float(it)),
        );
        let allowed = arena.times(share, size);
        let allowed = arena.plus(allowed, floor);
        let condition = arena.compare(Relation::LessOrEqual, false, misfit, allowed);
        let message = model.arena.string("With these parameters, the initial conditions contradict each other");
        let origin = model.derive("which follows from the other conditions", [(origin, 0)]);
        model.assertions.push(Assertion { condition, message, is_warning: false, is_initial: true, origin });
    }
}

/// Rewrites the equations that are 0/0 at the start, so that they give their limit while a divisor, or the operand
/// of a logarithm or a power, is zero.
pub(super) fn define_limits(model: &mut Model, problem: &mut Problem, attempt: &Attempt) {
    let (point, unknowns, mut evaluator) = (&attempt.pass.point, &problem.unknowns, Evaluator::default());
    let (mut walk, mut guarded) = (Walk::default(), hashbrown::HashMap::new());
    for &column in &attempt.pass.stuck {
        let row = attempt.selection.row(column) as usize;
        let Some(&equation) = problem.staged.items().get(row) else { continue };
        let mut value = |model: &Model, of| point.number(model, unknowns, &mut evaluator, Some(of));
        if value(model, equation.residual).is_some() {
            continue;
        }
        let mut divisors = Vec::new();
        for &id in walk.all(&model.arena, [equation.residual], Facts::CONTINUOUS) {
            let operands = model.arena.operands(id);
            match model.arena.op(id) {
                Op::Product => divisors.extend(operands.iter().filter(|it| it.weight < 0).map(|it| it.id)),
                Op::Function(Function::Log | Function::Log10 | Function::Power) => divisors.push(operands[0].id),
                _ => {}
            }
        }
        divisors.retain(|&divisor| value(model, divisor) == Some(0.0));
        divisors.sort_unstable();
        divisors.dedup();
        let arena = &mut model.arena;
        let is_defined = divisors.iter().fold(ExprId::TRUE, |others, &divisor| {
            let size = arena.function(Function::Abs, &[divisor]);
            let is_nonzero = arena.compare(Relation::Greater, false, size, ExprId::ZERO);
            arena.and(others, is_nonzero)
        });
        // The limit is known to about seven digits.
        let limit = format!("{:.7e}", point.value(column)).parse().unwrap_or(point.value(column));
        let (unknown, limit) = (arena.symbol(unknowns.symbol(column)), arena.float(limit));
        let formula = arena.minus(unknown, equation.residual);
        let right = arena.select(is_defined, formula, limit);
        guarded.insert(row, Equation { residual: arena.minus(unknown, right), left: unknown, ..equation });
    }
    if !guarded.is_empty() {
        let mut rows = 0..;
        problem.staged = problem.staged.map(|own| rows.next().and_then(|row| guarded.remove(&row)).unwrap_or(*own));
    }
}
