//! Checks of a solved point: the rows that were left out, and the system Jacobian.

use hashbrown::HashSet;

use super::point::Point;
use super::problem::Problem;
use super::select::Selection;
use super::solve::Pass;
use crate::expr::{Evaluator, Facts, Function, Op, Walk};
use crate::graph::NONE;
use crate::ir::{EqId, Model};
use crate::linalg::{Field, Noisy};
use crate::structure::{Probe, RankTest, Structure};

/// Redundant conditions agree if they do to about six digits.
const AGREEMENT: f64 = 1e-6;

/// Those of `rows` that do not hold at `point`. One that needs a function which is not run is let pass.
pub(super) fn violated(model: &Model, problem: &Problem, point: &Point, rows: &[u32]) -> Vec<u32> {
    let (gradients, mut evaluator) = (point.gradients(model, problem, rows), Evaluator::<Noisy<f64>>::default());
    let is_violated = |&(&row, gradient): &(&u32, &[(u32, Noisy<f64>)])| {
        let mut is_unsolved = model.arena.has(problem.residuals[row as usize], Facts::CALL);
        let read = |symbol| {
            let number = point.read(model, &problem.unknowns, symbol);
            is_unsolved |= number.value.is_nan();
            number
        };
        let residual = evaluator.value(&model.arena, problem.residuals[row as usize], read);
        let leeway = |&(column, slope): &(u32, Noisy<f64>)| {
            slope.value.abs() * (AGREEMENT * point.value(column).abs() + 1e-12 * point.nominal[column as usize])
        };
        if residual.value.is_nan() {
            return !is_unsolved;
        }
        residual.value.is_infinite()
            || residual.value.abs() > 10.0 * residual.noise() + gradient.iter().map(leeway).sum::<f64>()
    };
    rows.iter().zip(gradients.rows.iter()).filter(is_violated).map(|(&row, _)| row).collect()
}

/// Where a block of the system Jacobian loses its rank.
pub(super) struct Singularity {
    /// Rows that depend on each other.
    pub rows: Vec<u32>,
    /// Columns that they leave open.
    pub columns: Vec<u32>,
    /// Whether a relation in those rows is just at its switching point, so that the model may be regular on both
    /// sides. That is how a flow which is zero leaves open what it carries.
    pub is_switching: bool,
    /// Whether an `abs` in those rows is just at its kink, as in `q*abs(q)` at rest.
    pub is_at_kink: bool,
}

fn is_at_kink(model: &Model, problem: &Problem, point: &Point, rows: &[u32]) -> bool {
    let (arena, mut evaluator) = (&model.arena, Evaluator::<Noisy<f64>>::default());
    let roots = rows.iter().map(|&row| problem.residuals[row as usize]);
    Walk::default().all(arena, roots, Facts::BRANCH).iter().any(|&id| {
        matches!(arena.op(id), Op::Function(Function::Abs | Function::Sign))
            && arena.has(id, Facts::VARIABLE)
            && evaluator.value(arena, id, |symbol| point.read(model, &problem.unknowns, symbol)).is_zero()
    })
}

fn is_switching(model: &Model, problem: &Problem, point: &Point, rows: &[u32]) -> bool {
    let (arena, mut evaluator) = (&model.arena, Evaluator::<Noisy<f64>>::default());
    let mut value = |id| evaluator.value(arena, id, |symbol| point.read(model, &problem.unknowns, symbol));
    let roots = rows.iter().map(|&row| problem.residuals[row as usize]);
    Walk::default().all(arena, roots, Facts::BRANCH).iter().any(|&id| match (arena.op(id), arena.operands(id)) {
        (Op::Compare { .. }, [left, right]) if arena.has(id, Facts::CONTINUOUS) => {
            value(left.id).minus(&value(right.id)).is_zero()
        }
        _ => false,
    })
}

/// The blocks of the system Jacobian that are singular at the initial point.
pub(super) fn singularities(
    model: &Model,
    structure: &Structure,
    problem: &Problem,
    selection: &Selection,
    pass: &Pass,
) -> Vec<Singularity> {
    let singularity = |rows: Vec<u32>, columns| Singularity {
        is_switching: is_switching(model, problem, &pass.point, &rows),
        is_at_kink: is_at_kink(model, problem, &pass.point, &rows),
        rows,
        columns,
    };
    let mut found: Vec<Singularity> = Vec::new();
    let mut solved_in = vec![NONE; problem.unknowns.len()];
    for ((columns, _), block) in selection.blocks.iter().zip(&pass.is_regular).zip(0..).filter(|((_, is), _)| **is) {
        columns.iter().for_each(|&column| solved_in[column as usize] = block);
    }
    let top_row = |equation: EqId| problem.row(equation, structure.p[equation.index()]);
    let top_column = |equation: EqId| problem.unknowns.highest(structure.variable_of(equation).index());
    let (mut probe, mut quick, mut wide) = (Probe::default(), RankTest::new(), RankTest::new());
    for block in structure.blocks() {
        let mut equations = structure.rows(block);
        // Most blocks have just been solved as they stand, and were found regular then.
        let home = solved_in[top_column(structure.row(block, 0)) as usize];
        let is_at_home = |equation: EqId| {
            let columns = [selection.matching.column_of[top_row(equation) as usize], top_column(equation)];
            columns.iter().all(|&column| solved_in[column as usize] == home)
        };
        if home != NONE && selection.blocks[home as usize].len() == equations.len() && equations.all(is_at_home) {
            continue;
        }
        probe.aim(model, structure, block);
        probe.run_calls();
        // The model has to be regular as it runs, which is once `initial()` is over.
        let running = |symbol| if symbol == Op::Initial { Op::Terminal } else { symbol };
        let (point, unknowns) = (&pass.point, &problem.unknowns);
        let read = |symbol| point.read(model, unknowns, running(symbol));
        let read_wide = |symbol| point.read_wide(model, unknowns, running(symbol));
        if quick.is_regular(model, structure, &probe, read) == Some(false)
            && wide.is_regular(model, structure, &probe, read_wide) == Some(false)
        {
            let rows: Vec<u32> = wide.dependent_rows().map(|at| top_row(structure.row(block, at))).collect();
            let mut columns: Vec<u32> =
                wide.dependent_columns().map(|at| top_column(structure.row(block, at))).collect();
            // A block on the very edge can be regular once it is transposed.
            if columns.is_empty() {
                columns.extend(structure.rows(block).map(top_column));
            }
            found.push(singularity(rows, columns));
        }
    }
    // The rank can be full a rounding error away from a multiple root.
    let known: HashSet<u32> = found.iter().flat_map(|it| &it.columns).copied().collect();
    for columns in own_multiple_roots(problem, selection, pass).filter(|it| !it.iter().any(|it| known.contains(it))) {
        found.push(singularity(columns.iter().map(|&column| selection.row(column)).collect(), columns.to_vec()));
    }
    found
}

/// The blocks with a multiple root that are the model's own equations for its highest derivatives. No other initial
/// conditions can make that root simple.
pub(super) fn own_multiple_roots<'a>(
    problem: &Problem,
    selection: &'a Selection,
    pass: &Pass,
) -> impl Iterator<Item = &'a [u32]> {
    let multiple: HashSet<u32> = pass.multiple.iter().copied().collect();
    let is_own =
        |&column: &u32| problem.unknowns.is_highest(column) && problem.required().contains(&selection.row(column));
    let blocks = selection.blocks.iter().take_while(|_| !pass.multiple.is_empty());
    blocks.filter(move |columns| columns.iter().any(|it| multiple.contains(it)) && columns.iter().all(is_own))
}
