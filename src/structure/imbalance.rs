//! Says why a model has no transversal, from the Dulmage–Mendelsohn decomposition.

use super::{Points, Sample};
use crate::diagnostic::{Diagnostic, count, name_list};
use crate::expr::{Facts, Op, Registers, Tape, VarId, Walk};
use crate::graph::{Lists, Matching};
use crate::ir::{Model, Origin};
use crate::linalg::{Field, Lu, Matrix, Noisy, Random, Real, collect_terms};

/// So many separate surpluses are shown; the rest are counted.
const SURPLUSES: usize = 5;

pub(super) fn explain(model: &Model, graph: &Lists<u32>, matching: &Matching) -> Vec<Diagnostic> {
    let free = free_variables(model, graph, matching);
    let mut diagnostics = surpluses(model, graph, matching, &free);
    let is_explained = diagnostics.iter().any(|diagnostic| diagnostic.code == "E0303");
    if !free.is_empty() && !is_explained {
        diagnostics.push(shortage(model, graph, matching, &free));
    }
    if model.equations.len() != model.variables.len() {
        let totals = format!(
            "the model has {} for {}",
            count(model.equations.len(), "equation"),
            count(model.variables.len(), "variable")
        );
        diagnostics[0].notes.insert(0, totals);
    }
    diagnostics
}

/// The names among `variables` that the user wrote.
fn user_names<'a>(model: &'a Model, variables: &[u32]) -> Vec<&'a str> {
    let own = variables.iter().filter(|&&variable| model.variables[variable as usize].guess.is_none());
    own.map(|&variable| model.variable_name(VarId(variable))).collect()
}

/// One diagnostic for each equation too many, with the set that alternating paths reach from it. That set is
/// minimal: without any one of its equations, the others can be matched.
fn surpluses(model: &Model, graph: &Lists<u32>, matching: &Matching, free: &[u32]) -> Vec<Diagnostic> {
    let mut diagnostics: Vec<Diagnostic> = matching
        .unmatched_rows()
        .take(SURPLUSES)
        .map(|row| {
            let (rows, mut columns) = matching.reach(graph, [row]);
            columns.sort_unstable();
            let origins = rows.iter().map(|&row| model.equations[row as usize].origin);
            if origins.clone().any(|origin| matches!(origin, Origin::Derived(_)))
                || (columns.is_empty() && !free.is_empty())
            {
                return dependence(model, &rows, &columns, free);
            }
            let (spans, names) = (model.sources(origins), user_names(model, &columns));
            let (message, remark) = match rows.len() {
                1 => ("this equation has no variable to be solved for".to_owned(), "nothing here is unknown"),
                size => (
                    format!("{size} equations share only {}: {}", count(size - 1, "variable"), name_list(&names)),
                    "one of these is too many",
                ),
            };
            let error = Diagnostic::error("E0301", message).labels(spans, remark).variables(names);
            error.help("remove one of them, or turn one of their parameters into a variable")
        })
        .collect();
    let unshown = matching.unmatched_rows().count().saturating_sub(SURPLUSES);
    if let Some(last) = diagnostics.last_mut().filter(|_| unshown > 0) {
        last.notes.insert(0, format!("{} too many elsewhere", count(unshown, "more equation")));
    }
    diagnostics
}

/// Equations that are too many only once their terms have cancelled.
fn dependence(model: &Model, rows: &[u32], columns: &[u32], free: &[u32]) -> Diagnostic {
    let spans = model.sources(rows.iter().map(|&row| model.equations[row as usize].origin));
    let (residual, names) = (model.equations[rows[0] as usize].residual, user_names(model, free));
    let several = spans.len() > 1;
    let (subject, one) = if several { ("a combination of these", "one of them") } else { ("this", "it") };
    let points = Points::new(model);
    let mut evaluator = crate::expr::Evaluator::default();
    let value = evaluator.value(&model.arena, residual, |symbol| points.value(model, Sample(2), symbol));
    let (fault, remark) = match (columns.is_empty(), value.is_zero()) {
        _ if model.arena.has(residual, Facts::VARIABLE) && columns.is_empty() => {
            ("cannot be solved", format!("{subject} holds its variables only in conditions, steps or delays"))
        }
        (true, true) => (
            if several { "repeat each other" } else { "is always true" },
            format!("{subject} gives 0 = 0, so {one} says nothing new"),
        ),
        (true, false) => match model.arena.value(residual) {
            Some(gap) => (
                if several { "contradict each other" } else { "is never true" },
                format!("{subject} gives {} = 0", gap.abs()),
            ),
            None => (
                if several { "contradict each other" } else { "has no variable" },
                format!("{subject} leaves no variable, and does not hold"),
            ),
        },
        (false, _) => {
            ("repeat or contradict each other", "once their terms cancel, one of these is too many".to_owned())
        }
    };
    let culprit = if several { format!("{} equations {fault}", spans.len()) } else { format!("an equation {fault}") };
    let message = match names.len() {
        0 => culprit,
        1 => format!("{} is not determined, since {culprit}", name_list(&names)),
        _ => format!("{} are not determined, since {culprit}", name_list(&names)),
    };
    let help = match names.last() {
        Some(name) => format!("replace {one} by an equation that determines `{name}`"),
        None => format!("remove {one}"),
    };
    Diagnostic::error("E0303", message).labels(spans, remark).variables(names).help(help)
}

fn shortage(model: &Model, graph: &Lists<u32>, matching: &Matching, free: &[u32]) -> Diagnostic {
    let missing = matching.unmatched_columns().count();
    // A variable that occurs seldom is the likeliest to have lost its equation, so it comes first.
    let uses = graph.transposed(model.variables.len());
    let mut suspects = free.to_vec();
    suspects.sort_by_key(|&column| uses[column as usize].len());
    let names = user_names(model, &suspects);
    let lack = format!("{} {} missing", count(missing, "equation"), if missing == 1 { "is" } else { "are" });
    let mut error = Diagnostic::error("E0302", format!("{lack} for {}", name_list(&names)));
    for &column in &suspects {
        let remark =
            if uses[column as usize].is_empty() { "no equation can be solved for this" } else { "not determined" };
        error = error.label(model.variables[column as usize].declaration.span, remark);
    }
    let help = format!(
        "add an equation for {}, or declare it a `parameter` or an `input`",
        if names.len() == 1 { "it" } else { "one of them" }
    );
    error.variables(names).help(help)
}

/// The variables that can move while all equations hold. The underdetermined part bounds them; a random vector
/// in the kernel of its linearization, with a random number for d/dt, leaves out those whose terms cancel.
fn free_variables(model: &Model, graph: &Lists<u32>, matching: &Matching) -> Vec<u32> {
    let (columns, _) = matching.reach_back(&graph.transposed(model.variables.len()), matching.unmatched_columns());
    let mut position = vec![None; model.variables.len()];
    columns.iter().zip(0..).for_each(|(&column, at)| position[column as usize] = Some(at));
    let row_of = |column: u32| model.equations.get(matching.row_of[column as usize] as usize);
    let residuals: Vec<_> =
        columns.iter().map(|&column| row_of(column).map_or(crate::expr::ExprId::ZERO, |row| row.residual)).collect();
    let (mut tape, mut registers, mut by_order) = (Tape::default(), Registers::default(), Matrix::default());
    tape.stand_ins = true;
    tape.compile(&model.arena, &mut Walk::default(), &residuals, |symbol| match symbol {
        Op::Variable(variable, order) => position[variable.index()].map(|at: u32| at << 7 | u32::from(order.min(127))),
        _ => None,
    });
    let points = Points::new(model);
    tape.evaluate(&model.arena, &mut registers, |symbol| points.value(model, Sample(1), symbol));
    tape.jacobian(&model.arena, &mut registers, &mut by_order, |_, _| true);

    let (mut random, rate) = (Random::new(0), Noisy::<f64>::from_f64(0.737));
    let mut motion: Vec<_> = columns
        .iter()
        .map(|&column| Noisy::from_f64(if row_of(column).is_none() { random.signed() } else { 0.0 }))
        .collect();
    let rows = by_order.rows.iter().zip(0..).map(|(row, at)| match row_of(columns[at as usize]) {
        Some(_) => collect_terms(
            row.iter().map(|(key, slope)| (key >> 7, slope.times(&rate.powi((key & 127) as i32)))).collect(),
        ),
        None => vec![(at, Noisy::one())],
    });
    let (matrix, mut lu) = (Matrix::from_rows(columns.len(), rows), Lu::default());
    let is_reliable = !residuals.iter().any(|&residual| model.arena.has(residual, Facts::BRANCH))
        && matrix.is_finite()
        && lu.factor(&matrix);
    if is_reliable {
        lu.solve(&mut motion);
    }
    // Far along a chain the motion underflows to a plain zero, which is no cancellation.
    let has_cancelled = |moved: &Noisy<f64>| moved.is_zero() && moved.noise() > 0.0;
    let mut free: Vec<u32> = columns
        .iter()
        .zip(&motion)
        .filter(|(_, moved)| !is_reliable || !has_cancelled(moved))
        .map(|pair| *pair.0)
        .collect();
    free.sort_unstable();
    free
}
