//! The choice of initial conditions: a square system out of the rows, in block triangular order.
//!
//! Independent sets of rows form a matroid, so offering rows best first gives the best choice. Independence is
//! judged by a matching, which costs little and is usually right, and by elimination where that proves wrong.

use std::cmp::Reverse;

use super::point::Point;
use super::problem::Problem;
use crate::expr::{Facts, Op, Walk};
use crate::graph::{Lists, Matching, NONE, strong_components};
use crate::ir::{EqId, Model, StateSelect};
use crate::linalg::{Elimination, Field, Matrix, Noisy};
use crate::structure::Structure;

/// The entries that an elimination may make: so many for each entry of the Jacobian, and so many besides.
const FILL: (usize, usize) = (10, 4_000_000);

/// Which of the user's conditions are kept, and which columns are fixed besides.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Choice {
    pub kept: Vec<bool>,
    pub completed: Vec<u32>,
}

/// What a choice by rank cannot see in the Jacobian.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Hints<'a> {
    /// Conditions, each with a column that it fixes as a multiple root.
    pub roots: &'a [(u32, u32)],
    /// The columns to fix before any other.
    pub first: &'a [u32],
}

/// A square system: a row for each column, and the order of solving.
#[derive(Debug)]
pub(super) struct Selection {
    pub matching: Matching,
    /// Columns, each block after those that it reads.
    pub blocks: Lists<u32>,
}

/// A matching that grows as rows are offered.
struct Matcher {
    graph: Lists<u32>,
    matching: Matching,
}

impl Matcher {
    /// Matches the required rows, from the transversal of the signature matrix on.
    fn new(problem: &Problem, structure: &Structure) -> Self {
        let graph: Lists<u32> = problem.required().map(|row| problem.strong[row as usize].iter().copied()).collect();
        let mut matching = Matching::empty(graph.len(), problem.unknowns.len());
        for equation in EqId::all(structure.p.len()) {
            let columns = problem.unknowns.orders(structure.variable_of(equation).index());
            for (row, column) in problem.rows_of(equation).rev().zip(columns.rev()) {
                if graph[row as usize].contains(&column) {
                    matching.pair(row, column);
                }
            }
        }
        let mut matcher = Self { graph, matching };
        matcher.offer(std::iter::empty::<[u32; 0]>());
        matcher
    }

    fn offer<R: IntoIterator<Item = u32>>(&mut self, rows: impl IntoIterator<Item = R>) {
        rows.into_iter().for_each(|row| self.graph.push(row));
        self.matching.column_of.resize(self.graph.len(), NONE);
        if self.matching.unmatched_rows().any(|row| !self.graph[row as usize].is_empty()) {
            self.matching.augment(&self.graph);
        }
    }

    fn is_full(&self) -> bool {
        self.matching.unmatched_columns().next().is_none()
    }

    /// Offers to fix the columns of one class after another, and gives those that were taken.
    fn fill<'a>(&mut self, classes: impl IntoIterator<Item = &'a [u32]>) -> Vec<u32> {
        let mut taken = Vec::new();
        for class in classes {
            if class.is_empty() || self.is_full() {
                continue;
            }
            let first = self.graph.len();
            self.offer(class.iter().map(|&column| [column]));
            let offered = self.matching.column_of.split_off(first);
            self.graph.truncate(first);
            for (&column, _) in class.iter().zip(offered).filter(|&(_, matched)| matched != NONE) {
                self.matching.column_of.push(NONE);
                self.matching.pair(self.graph.len() as u32, column);
                self.graph.push([column]);
                taken.push(column);
            }
        }
        taken
    }
}

/// The columns that daec may fix, in classes, the best first.
fn candidates(model: &Model, structure: &Structure, problem: &Problem) -> Lists<u32> {
    let unknowns = &problem.unknowns;
    let mut written = vec![0; model.variables.len()];
    for &(variable, order) in structure.signature.rows().items() {
        written[variable as usize] = order.max(written[variable as usize]);
    }
    // A repair may have moved the derivatives of the user's variables to variables of its own.
    let mut stands_for_state = vec![false; unknowns.len()];
    let added = model.variables.iter().zip(&structure.q).filter(|&(_, &q)| q > 0);
    for &id in Walk::default().all(&model.arena, added.filter_map(|(variable, _)| variable.guess), Facts::VARIABLE) {
        unknowns.column(model.arena.op(id)).into_iter().for_each(|column| stands_for_state[column as usize] = true);
    }
    let (mut ranked, mut others) = (Vec::new(), [Vec::new(), Vec::new()]);
    for (&symbol, column) in unknowns.symbols().iter().zip(0..) {
        match symbol {
            Op::Variable(id, order) => {
                let (variable, order) = (&model.variables[id.index()], u32::from(order));
                let select = if order == 0 { variable.state_select } else { StateSelect::Default };
                let is_state = order < structure.q[id.index()] || stands_for_state[column as usize];
                let rank = (
                    !is_state,
                    Reverse(select),
                    order > 0 || variable.declaration.start.is_none(),
                    variable.guess.is_some(),
                    order >= written[id.index()],
                    order > 0,
                );
                ranked.push((rank, column));
            }
            Op::Pre(_) => others[0].push(column),
            Op::Parameter(id) if model.parameters[id.index()].binding.is_none() => others[1].push(column),
            _ => {}
        }
    }
    ranked.sort_by_key(|entry| entry.0);
    let classes = ranked.chunk_by(|a, b| a.0 == b.0).map(|class| class.iter().map(|entry| entry.1));
    let variables: Lists<u32> = classes.collect();
    if others.iter().all(Vec::is_empty) {
        return variables;
    }
    // Only a set of states goes before `pre` and parameters, so that no variable is fixed in order to determine those.
    let mut matcher = Matcher::new(problem, structure);
    matcher.fill(others.iter().map(Vec::as_slice));
    let states = variables.iter().map(|class| matcher.fill([class]));
    states.chain(others).chain(variables.iter().map(<[u32]>::to_vec)).collect()
}

/// The best choice by structure alone, with the matching that shows it, or the required rows that cannot be matched.
/// If a choice is `given`, it is kept to as far as it goes.
pub(super) fn by_structure(
    (model, structure, problem): (&Model, &Structure, &Problem),
    given: Option<&Choice>,
) -> Result<(Choice, Matching), Vec<u32>> {
    let mut matcher = Matcher::new(problem, structure);
    let unmatched = matcher.matching.unmatched_rows().next();
    if let Some(row) = unmatched {
        return Err(matcher.matching.reach(&matcher.graph, [row]).0);
    }
    let first = problem.conditions().start;
    let offered = |row: u32| {
        let is_offered = given.is_none_or(|choice| choice.kept[(row - first) as usize]);
        problem.strong[row as usize].iter().copied().filter(move |_| is_offered)
    };
    problem.tiers.iter().for_each(|tier| matcher.offer(tier.clone().map(offered)));
    matcher.offer(problem.originals.clone().map(|_| []));
    let mut completed = matcher.fill(given.map(|choice| &choice.completed[..]));
    if !matcher.is_full() {
        completed.extend(matcher.fill(candidates(model, structure, problem).iter()));
        let open: Vec<u32> = matcher.matching.unmatched_columns().collect();
        completed.extend(matcher.fill([&open[..]]));
    }
    let kept = problem.conditions().map(|row| matcher.matching.column_of[row as usize] != NONE).collect();
    Ok((Choice { kept, completed }, matcher.matching))
}

/// The best choice by the rank of the Jacobian at `point`, unless the system Jacobian is singular there or the
/// elimination fills in past its budget.
pub(super) fn by_rank(
    (model, structure, problem): (&Model, &Structure, &Problem),
    selection: &Selection,
    point: &Point,
    Hints { roots, first }: Hints,
) -> Option<Choice> {
    let (required, is_left_out) = rows_that_matter(structure, problem);
    let rows: Vec<u32> = required.iter().map(|entry| entry.1).chain(problem.conditions()).collect();
    let jacobian: Matrix<Noisy<f64>> = point.gradients(model, problem, &rows);
    let (mut gradients, budget) = (jacobian.rows.iter(), FILL.0 * jacobian.rows.items().len() + FILL.1);
    let mut fill = 0;
    let mut elimination = Elimination::new(jacobian.width);
    // Pivots go by stage, as in Pryce's scheme, and spare the columns that conditions fix. That keeps fill low.
    let stage = |column: u32| match problem.unknowns.symbol(column) {
        Op::Variable(variable, order) => structure.q[variable.index()] - u32::from(order),
        Op::Discrete(_) => NONE - 1,
        _ => NONE,
    };
    let mut insert = |gradient: &[(u32, Noisy<f64>)], own_stage: u32| {
        let size = |(column, slope): &(u32, Noisy<f64>)| slope.value.abs() * point.size(*column);
        let remainder = elimination.reduce(gradient);
        fill += remainder.len();
        let lowest = remainder.iter().map(|entry| stage(entry.0)).min();
        let Some(lowest) = lowest.filter(|&lowest| lowest <= own_stage && fill <= budget) else { return false };
        let leading = || remainder.iter().enumerate().filter(|(_, entry)| stage(entry.0) == lowest);
        let enough = 1e-3 * leading().map(|(_, entry)| size(entry)).fold(0.0, f64::max);
        let is_fixed = |column: u32| problem.is_condition(selection.matching.row_of[column as usize]);
        let costs = leading().map(|(at, entry)| ((size(entry) < enough, is_fixed(entry.0), -size(entry)), at));
        let best = costs.reduce(|best, next| if next.0 < best.0 { next } else { best });
        best.map(|(_, position)| elimination.accept(position)).is_some()
    };
    if !required.iter().zip(&mut gradients).all(|(&(stage, _), gradient)| insert(gradient, stage)) {
        return None;
    }
    let is_independent = |(row, gradient)| {
        insert(gradient, NONE)
            || roots.iter().any(|&(condition, column)| condition == row && insert(&[(column, Noisy::one())], NONE))
    };
    let kept: Vec<bool> = problem.conditions().zip(gradients).map(is_independent).collect();
    let missing = jacobian.width - problem.required().len() - kept.iter().filter(|&&kept| kept).count();
    let candidates = candidates(model, structure, problem);
    let offered = first.iter().chain(candidates.items()).copied().filter(|&column| !is_left_out[column as usize]);
    let completed = offered.filter(|&column| insert(&[(column, Noisy::one())], NONE)).take(missing).collect();
    (fill <= budget).then_some(Choice { kept, completed })
}

/// The required rows with their stages, in an order for elimination, and for each column whether its row is left
/// out. Those are the blocks of the system Jacobian that no condition depends on, which are most of a model.
fn rows_that_matter(structure: &Structure, problem: &Problem) -> (Vec<(u32, u32)>, Vec<bool>) {
    let (mut is_read, mut is_left_out) = (vec![false; problem.unknowns.len()], vec![false; problem.unknowns.len()]);
    let definitions = problem.staged.items().len() as u32..problem.required().end;
    let others = definitions.clone().chain(problem.conditions());
    others.flat_map(|row| problem.columns(row)).for_each(|column| is_read[column as usize] = true);
    let mut rows: Vec<(u32, u32)> = Vec::new();
    for block in structure.blocks().rev() {
        let highest = || structure.columns(block).map(|variable| problem.unknowns.highest(variable.index()) as usize);
        let matters = highest().any(|column| is_read[column]);
        highest().for_each(|column| is_left_out[column] = !matters);
        for equation in structure.rows(block) {
            let count = structure.p[equation.index()];
            rows.extend((u32::from(!matters)..=count).map(|stage| (stage, problem.row(equation, count - stage))));
            let read = problem.columns(problem.row(equation, count)).filter(|_| matters);
            read.for_each(|column| is_read[column as usize] = true);
        }
    }
    rows.extend(definitions.map(|row| (NONE, row)));
    rows.sort_by_key(|&(stage, _)| stage);
    (rows, is_left_out)
}

impl Selection {
    /// Orders a matching that leaves no column open.
    pub fn new(problem: &Problem, matching: Matching) -> Self {
        let blocks = strong_components(&matching.row_of.iter().map(|&row| problem.columns(row)).collect());
        Self { matching, blocks }
    }

    #[inline]
    pub fn row(&self, column: u32) -> u32 {
        self.matching.row_of[column as usize]
    }

    pub fn has(&self, row: u32) -> bool {
        self.matching.column_of[row as usize] != NONE
    }

    /// The columns that `rows` read, and all that those are computed from, nearest first.
    pub fn upstream(&self, problem: &Problem, rows: &[u32]) -> Vec<u32> {
        let mut seen = vec![false; problem.unknowns.len()];
        let mut is_new = |column: &u32| !std::mem::replace(&mut seen[*column as usize], true);
        let mut found: Vec<u32> = rows.iter().flat_map(|&row| problem.columns(row)).filter(&mut is_new).collect();
        let mut done = 0;
        while let Some(&column) = found.get(done) {
            found.extend(problem.columns(self.row(column)).filter(&mut is_new));
            done += 1;
        }
        found
    }
}
