//! Says why a model has no transversal, from the Dulmage–Mendelsohn decomposition.

use super::{Points, Sample, balance, network};
use crate::diagnostic::{Code, Diagnostic, count, name_list};
use crate::expr::{Evaluator, ExprId, Facts, Op, Registers, Tape, VarId, Walk};
use crate::graph::{Lists, Matching};
use crate::ir::{EqId, Model, Origin};
use crate::linalg::{Field, Lu, Matrix, Noisy, Random, Real, collect_terms};

/// So many separate surpluses are shown; the rest are counted.
const SURPLUSES: usize = 5;

pub(super) fn explain(model: &Model, graph: &Lists<u32>, matching: &Matching) -> Vec<Diagnostic> {
    let free = free_variables(model, graph, matching);
    if let Some(faults) = balance::faults(model, graph, &free) {
        return faults;
    }
    let mut diagnostics = surpluses(model, graph, matching, &free);
    let is_explained = diagnostics.iter().any(|diagnostic| diagnostic.code == Code::DependentEquations);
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
            let rows: Vec<EqId> = rows.into_iter().map(EqId).collect();
            if let Some(repeating) = repetition(model, &rows, &columns) {
                return dependence(model, &repeating, &columns, free);
            }
            columns.sort_unstable();
            let origins = rows.iter().map(|&row| model[row].origin);
            if origins.clone().any(|origin| matches!(origin, Origin::Derived(_)))
                || (columns.is_empty() && !free.is_empty())
            {
                return dependence(model, &rows, &columns, free);
            }
            let (spans, names) = (model.sources(origins), user_names(model, &columns));
            if let Some(finding) = network::interpret(model, &spans, free, false) {
                return finding.labels(spans, "one of these is too many");
            }
            let (message, remark) = match rows.len() {
                1 => ("this equation has no variable to be solved for".to_owned(), "nothing here is unknown"),
                size => (
                    format!("{size} equations share only {}: {}", count(size - 1, "variable"), name_list(&names)),
                    "one of these is too many",
                ),
            };
            let error = Diagnostic::error(Code::TooManyEquations, message).labels(spans, remark).variables(names);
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
fn dependence(model: &Model, rows: &[EqId], columns: &[u32], free: &[u32]) -> Diagnostic {
    let spans = model.sources_of(rows.iter().copied());
    let (residual, names) = (model[rows[0]].residual, user_names(model, free));
    let several = spans.len() > 1;
    let (subject, one) = if several { ("a combination of these", "one of them") } else { ("this", "it") };
    let points = Points::new(model);
    let mut evaluator = Evaluator::default();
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
    let is_contradiction = columns.is_empty() && !value.is_zero();
    if let Some(finding) = network::interpret(model, &spans, free, is_contradiction) {
        return finding.labels(spans, remark);
    }
    let culprit = if several { format!("{} equations {fault}", spans.len()) } else { format!("an equation {fault}") };
    let message = match names.len() {
        0 => culprit,
        1 => format!("{} is not determined, since {culprit}", name_list(&names)),
        _ => format!("{} are not determined, since {culprit}", name_list(&names)),
    };
    // A variable of the equations at fault is better advice than one that only follows from it.
    let (mut walk, written) = (Walk::default(), rows.iter().map(|&row| model[row].residual));
    let own = walk.all(&model.arena, written, Facts::VARIABLE).iter().map(|&id| model.arena.op(id));
    let mut own = own.filter_map(|op| if let Op::Variable(variable, _) = op { Some(variable.0) } else { None });
    let advice =
        own.find(|variable| free.binary_search(variable).is_ok()).and_then(|it| user_names(model, &[it]).pop());
    let help = match advice.or(names.first().copied()) {
        Some(name) => format!("replace {one} by an equation that determines `{name}`"),
        None => format!("remove {one}"),
    };
    Diagnostic::error(Code::DependentEquations, message).labels(spans, remark).variables(names).help(help)
}

fn shortage(model: &Model, graph: &Lists<u32>, matching: &Matching, free: &[u32]) -> Diagnostic {
    let missing = matching.unmatched_columns().count();
    // A variable that occurs seldom is the likeliest to have lost its equation, so it comes first.
    let uses = graph.transposed(model.variables.len());
    let mut suspects = free.to_vec();
    suspects.sort_by_key(|&column| uses[column as usize].len());
    let names = user_names(model, &suspects);
    let lack = format!("{} {} missing", count(missing, "equation"), if missing == 1 { "is" } else { "are" });
    let mut error = Diagnostic::error(Code::TooFewEquations, format!("{lack} for {}", name_list(&names)));
    for &column in &suspects {
        let remark =
            if uses[column as usize].is_empty() { "no equation can be solved for this" } else { "not determined" };
        error = error.label(model.variables[column as usize].declaration.location(), remark);
    }
    let help = format!(
        "add an equation for {}, or declare it a `parameter` or an `input`",
        if names.len() == 1 { "it" } else { "one of them" }
    );
    error.variables(names).help(help)
}

/// The variables that can move while all equations hold. The underdetermined part bounds them; a random vector
/// in the kernel of its linearization leaves out those whose terms cancel.
fn free_variables(model: &Model, graph: &Lists<u32>, matching: &Matching) -> Vec<u32> {
    let (mut columns, _) = matching.reach_back(&graph.transposed(model.variables.len()), matching.unmatched_columns());
    let rows: Vec<EqId> = columns.iter().map(|&column| EqId(matching.row_of[column as usize])).collect();
    if let Some(matrix) = linearize(model, &rows, &columns) {
        let (mut random, mut lu) = (Random::new(0), Lu::default());
        let mut motion: Vec<_> =
            rows.iter().map(|&row| Noisy::from_f64(if row == EqId::NONE { random.signed() } else { 0.0 })).collect();
        let held = matrix.rows.iter().zip(0..).map(|(entries, at)| {
            if rows[at as usize] == EqId::NONE { vec![(at, Noisy::one())] } else { entries.to_vec() }
        });
        if lu.factor(&Matrix::from_rows(matrix.width, held)) {
            lu.solve(&mut motion);
            // Far along a chain the motion underflows to a plain zero, which is no cancellation.
            let mut has_cancelled = motion.iter().map(|moved| moved.is_zero() && moved.is_faint());
            columns.retain(|_| has_cancelled.next() == Some(false));
        }
    }
    columns.sort_unstable();
    columns
}

/// Among `rows`, which hold `columns` and are one too many, a smaller set that depends on itself, if there is one.
/// An equation that stands twice looks like any other surplus by structure.
fn repetition(model: &Model, rows: &[EqId], columns: &[u32]) -> Option<Vec<EqId>> {
    let (mut matrix, mut lu) = (linearize(model, rows, columns)?, Lu::default());
    matrix.width += 1;
    lu.factor(&matrix);
    let weights = lu.left_kernel(&matrix).into_iter().min_by_key(Vec::len)?;
    let members: Vec<EqId> = weights.iter().map(|weight| rows[weight.0 as usize]).collect();
    (members.len() < rows.len()).then_some(members)
}

/// The linearization of `rows` by `columns` at a random point, with a random number for d/dt. `EqId::NONE` gives an
/// empty row. There is none where branches would make one point misleading.
fn linearize(model: &Model, rows: &[EqId], columns: &[u32]) -> Option<Matrix<Noisy<f64>>> {
    let residual = |row: &EqId| model.equations.get(row.index()).map_or(ExprId::ZERO, |equation| equation.residual);
    let residuals: Vec<ExprId> = rows.iter().map(residual).collect();
    let mut position = vec![None; model.variables.len()];
    columns.iter().zip(0..).for_each(|(&column, at)| position[column as usize] = Some(at));
    let (mut tape, mut registers, mut by_order) = (Tape::default(), Registers::default(), Matrix::default());
    tape.stand_ins = true;
    tape.compile(&model.arena, &mut Walk::default(), &residuals, |symbol| match symbol {
        Op::Variable(variable, order) => position[variable.index()].map(|at: u32| at << 7 | u32::from(order.min(127))),
        _ => None,
    });
    let points = Points::new(model);
    tape.evaluate(&model.arena, &mut registers, |symbol| points.value(model, Sample(1), symbol));
    tape.jacobian(&model.arena, &mut registers, &mut by_order, |_, _| true);
    let rate = Noisy::from_f64(0.737);
    let entry = |(key, slope): &(u32, Noisy<f64>)| (key >> 7, slope.times(&rate.powi((key & 127) as i32)));
    let matrix = Matrix::from_rows(
        columns.len(),
        by_order.rows.iter().map(|row| collect_terms(row.iter().map(entry).collect())),
    );
    // A term that branches but holds no variable, such as a source that is switched on, changes no slope.
    let bends = |&id: &ExprId| model.arena.op(id) != Op::Sum && model.arena.has(id, Facts::VARIABLE);
    let is_bent = Walk::default().all(&model.arena, residuals, Facts::BRANCH).iter().any(bends);
    (matrix.is_finite() && !is_bent).then_some(matrix)
}
