//! One pass over a square system, block by block. Blocks with Booleans and Integers are iterated to a fixed point.

use super::block::Block;
use super::point::Point;
use super::problem::Problem;
use super::search::{Grade, Search};
use super::select::Selection;
use crate::expr::{Evaluator, Facts, Op};
use crate::graph::{Lists, strong_components};
use crate::ir::Model;
use crate::linalg::{Equations, Noisy, Random, Real};

/// How often the continuous part of a mixed block is solved at most.
const ROUNDS: usize = 200;

/// The relative error of a value that is an extrapolated limit.
const LIMIT_ERROR: f64 = 1e-7;

/// Why a block has no solution.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Cause {
    /// It is linear, and these rows depend on each other.
    Dependent(Vec<u32>),
    /// A residual has no value, at the guesses or anywhere else that was tried.
    Undefined,
    NoRoot,
    /// Its Booleans and Integers keep changing.
    Restless,
}

#[derive(Clone, Debug)]
pub(super) struct Failure {
    pub columns: Vec<u32>,
    pub cause: Cause,
}

/// How far a pass came.
#[derive(Debug)]
pub(super) struct Pass {
    pub point: Point,
    /// For each block that was passed, whether it was solved at once and is regular at its solution.
    pub is_regular: Vec<bool>,
    /// The columns of the first block that is singular at its solution, and may have others beside it.
    pub singular: Option<Vec<u32>>,
    /// For each block that has a multiple root, its column that is least sure.
    pub multiple: Vec<u32>,
    /// The columns of those among these blocks at which two branches of solutions meet.
    pub folds: Vec<Vec<u32>>,
    /// The columns that have their values from the [`Fallback`].
    pub stuck: Vec<u32>,
    /// The block at which the pass stopped.
    pub failure: Option<Failure>,
}

/// What becomes of a block of the model's own equations that does not determine its columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fallback<'a> {
    /// If it has no solution, the pass stops. With `reguess`, the guesses that are expressions follow the values that
    /// are found on the way.
    Stop { reguess: bool },
    /// If it has no solution, its columns become NaN; with `if_singular`, also if it leaves them open.
    Undefined { if_singular: bool },
    /// Its columns take these values. The pass stops if one has none.
    Limits(&'a [Option<f64>]),
}

struct Solver<'a> {
    block: Block<'a>,
    selection: &'a Selection,
    search: Search,
    evaluator: Evaluator,
}

/// Solves the selected rows from the guesses in `point`.
pub(super) fn solve(model: &Model, problem: &Problem, selection: &Selection, point: Point, fallback: Fallback) -> Pass {
    let reguess = fallback == Fallback::Stop { reguess: true };
    let (search, evaluator) = Default::default();
    let mut solver = Solver { block: Block::new(model, problem, point), selection, search, evaluator };
    solver.search.is_brief = !matches!(fallback, Fallback::Stop { .. });
    if reguess {
        solver.guess_from_surplus();
    }
    let (mut is_regular, mut singular, mut failure) = (Vec::with_capacity(selection.blocks.len()), None, None);
    let (mut multiple, mut folds, mut stuck) = (Vec::new(), Vec::new(), Vec::new());
    for columns in selection.blocks.iter() {
        if reguess {
            solver.renew_guesses(columns);
        }
        let is_mixed = columns.iter().any(|&column| problem.unknowns.is_countable(model, column))
            && (columns.len() > 1 || problem.weak[selection.row(columns[0]) as usize].contains(&columns[0]));
        let result = if is_mixed { solver.settle(columns) } else { solver.solve(columns) };
        let is_own = || !columns.iter().any(|&column| problem.is_condition(selection.row(column)));
        let given = match (fallback, &result) {
            (Fallback::Undefined { .. }, Err(_)) | (Fallback::Undefined { if_singular: true }, Ok(Grade::Singular))
                if is_own() =>
            {
                Some(vec![Some(f64::NAN); columns.len()])
            }
            (Fallback::Limits(limits), Err(_) | Ok(Grade::Singular)) if is_own() => {
                Some(columns.iter().map(|&column| limits[column as usize]).collect())
            }
            _ => None,
        };
        if let Some(given) = given {
            let Some(values) = given.into_iter().collect::<Option<Vec<f64>>>() else {
                failure = Some(Failure { columns: columns.to_vec(), cause: Cause::Undefined });
                break;
            };
            for (&column, value) in columns.iter().zip(values) {
                solver.block.point.values[column as usize] = Noisy::new(value, LIMIT_ERROR * value);
            }
            stuck.extend_from_slice(columns);
            is_regular.push(false);
            continue;
        }
        match result {
            Ok(grade) => {
                is_regular.push(grade >= Grade::OutOfBounds && !is_mixed);
                match grade {
                    Grade::Singular => _ = singular.get_or_insert_with(|| columns.to_vec()),
                    Grade::Multiple((column, is_fold)) => {
                        multiple.push(column);
                        if is_fold {
                            folds.push(columns.to_vec());
                        }
                    }
                    _ => {}
                }
                columns.iter().for_each(|&column| solver.block.point.is_informed[column as usize] = true);
            }
            Err(stop) => {
                failure = Some(stop);
                break;
            }
        }
    }
    Pass { point: solver.block.point, is_regular, singular, multiple, folds, stuck, failure }
}

impl Solver<'_> {
    /// A condition that was left out, and has one unknown, is the best guess for it.
    fn guess_from_surplus(&mut self) {
        let (problem, block) = (self.block.problem, &mut self.block);
        for row in problem.conditions().filter(|&row| !self.selection.has(row)) {
            let [column] = problem.strong[row as usize][..] else { continue };
            block.aim([row], &[column]);
            if let Some(root) = block.is_affine().then(|| block.affine_root()).flatten() {
                block.store(&[root.value]);
                block.point.is_informed[column as usize] = true;
            }
        }
    }

    fn renew_guesses(&mut self, columns: &[u32]) {
        let (model, unknowns, point) = (self.block.model, &self.block.problem.unknowns, &mut self.block.point);
        let has_free_parameters = unknowns.facts().meets(Facts::PARAMETER);
        for &column in columns {
            let Op::Variable(variable, 0) = unknowns.symbol(column) else { continue };
            let variable = &model.variables[variable.index()];
            let follows = |start| has_free_parameters && model.arena.has(start, Facts::PARAMETER);
            if variable.declaration.start.map_or(variable.guess.is_some(), follows)
                && let Some(guess) = point.guess(model, unknowns, &mut self.evaluator, column)
            {
                point.values[column as usize] = Noisy::from_f64(guess);
            }
        }
    }

    /// Solves the rows of `columns` for them. If they need a function that is not run, they become NaN.
    fn solve(&mut self, columns: &[u32]) -> Result<Grade, Failure> {
        let block = &mut self.block;
        if let [column] = *columns
            && let Some(root) = block.shallow_root(self.selection.row(column), column)
        {
            block.point.values[column as usize] = root;
            return Ok(Grade::Solved);
        }
        block.aim(columns.iter().map(|&column| self.selection.row(column)), columns);
        let grade = self.search.solve(block);
        if grade > Grade::Failed {
            return Ok(grade);
        }
        if block.needs_call() {
            block.store(&vec![f64::NAN; columns.len()]);
            return Ok(Grade::Solved);
        }
        let dependent = if block.is_affine() { block.dependent_rows() } else { Vec::new() };
        let cause = match block.is_affine() {
            true if dependent.is_empty() => Cause::Undefined,
            true => Cause::Dependent(dependent),
            false => Cause::NoRoot,
        };
        Err(Failure { columns: columns.to_vec(), cause })
    }

    /// The blocks that `columns`, ascending, fall into when all others are held.
    fn split(&self, columns: &[u32]) -> Lists<u32> {
        let within = |&column: &u32| {
            let read = self.block.problem.columns(self.selection.row(column));
            read.filter_map(|other| columns.binary_search(&other).ok().map(|at| at as u32))
        };
        strong_components(&columns.iter().map(within).collect()).map(|&at| columns[at as usize])
    }

    /// Solves a mixed block: the real part with the rest held, then the rest, until nothing changes. Once the
    /// iteration comes back to where it was, it takes the changes only by chance, which breaks the cycle.
    fn settle(&mut self, columns: &[u32]) -> Result<Grade, Failure> {
        let (model, unknowns) = (self.block.model, &self.block.problem.unknowns);
        let (countable, real): (Vec<u32>, Vec<u32>) =
            columns.iter().partition(|&&column| unknowns.is_countable(model, column));
        let (real_blocks, order) = (self.split(&real), self.split(&countable));
        let is_boolean = |column: u32| unknowns.attributes(model, column).is_some_and(|declared| declared.is_boolean());
        let snapshot =
            |point: &Point, of: &[u32]| of.iter().map(|&column| point.values[column as usize]).collect::<Vec<_>>();
        let mode = |point: &Point| countable.iter().map(|&column| point.value(column).to_bits()).collect::<Vec<u64>>();
        let (mut seen, mut random) = (hashbrown::HashSet::new(), Random::new(columns[0].into()));
        let (mut singular, mut failure) = (None, None);
        for _ in 0..ROUNDS {
            let before = mode(&self.block.point);
            let is_cycling = !seen.insert(before.clone());
            let mut grade = Grade::Solved;
            for part in real_blocks.iter() {
                grade = grade.min(self.solve(part).unwrap_or_else(|stop| {
                    failure.get_or_insert(stop);
                    Grade::Failed
                }));
            }
            for &column in order.items() {
                grade = grade.min(self.update(column));
            }
            if mode(&self.block.point) == before {
                if grade > Grade::Singular {
                    return Ok(grade);
                }
                if grade == Grade::Singular {
                    singular.get_or_insert_with(|| snapshot(&self.block.point, columns));
                }
                for &column in countable.iter().filter(|&&column| is_boolean(column)) {
                    self.block.point.values[column as usize] = Noisy::from_f64(random.below(2) as f64);
                }
            } else if is_cycling {
                for (&column, &old) in countable.iter().zip(&before).filter(|_| random.below(2) == 0) {
                    self.block.point.values[column as usize] = Noisy::from_f64(f64::from_bits(old));
                }
            }
        }
        let values =
            singular.ok_or_else(|| failure.unwrap_or(Failure { columns: columns.to_vec(), cause: Cause::Restless }))?;
        columns.iter().zip(values).for_each(|(&column, value)| self.block.point.values[column as usize] = value);
        Ok(Grade::Singular)
    }

    /// Gives a Boolean or an Integer the value that its row asks for, with relations read at the present values.
    fn update(&mut self, column: u32) -> Grade {
        let block = &mut self.block;
        block.aim([self.selection.row(column)], &[column]);
        let (old, mut residuals, mut jacobian) = (block.point.value(column), Vec::new(), Default::default());
        block.residuals(&[old], &mut residuals);
        block.jacobian(&mut jacobian);
        let slope = jacobian.rows.items().first().map_or(0.0, |entry| entry.1);
        match old - residuals[0] / slope {
            new if new.is_finite() => block.store(&[new.round()]),
            _ if residuals[0] == 0.0 => return Grade::Singular,
            _ if block.needs_call() => block.store(&[f64::NAN]),
            _ => return Grade::Failed,
        }
        Grade::Solved
    }
}
