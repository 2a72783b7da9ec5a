//! Choosing conditions and solving, in turn, until the choice proves good at its own solution.

use super::block::Block;
use super::point::Point;
use super::problem::Problem;
use super::select::{self, Choice, Hints, Selection};
use super::solve::{Fallback, Pass, solve};
use super::verify::{own_multiple_roots, violated};
use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::expr::Op;
use crate::ir::Model;
use crate::linalg::{Noisy, Random, Real, least_squares};
use crate::structure::Structure;

/// How often the choice is made anew by numerical rank.
const CHOICES: usize = 4;

/// How many points a fit of all rows sets out from, and how many rows it may take up over all of them.
const FITS: (u64, usize) = (8, 100_000);

/// A choice of conditions, and what came of it.
#[derive(Debug)]
pub(super) struct Attempt {
    pub choice: Choice,
    /// The values at which the choice's columns are fixed, where that is not their `start`.
    pub fixed_at: Vec<Option<f64>>,
    pub selection: Selection,
    pub pass: Pass,
    /// The rows that were left out and do not hold.
    pub violated: Vec<u32>,
    pub restated: Restated,
}

/// Conditions that meet at a multiple root, and were replaced by its value.
#[derive(Debug, Default)]
pub(super) struct Restated {
    pub conditions: Vec<u32>,
    /// The completed columns that take their place.
    pub columns: Vec<u32>,
    /// The rows that have these as a multiple root.
    pub rows: Vec<u32>,
}

impl Attempt {
    /// Lower is better.
    fn flaws(&self) -> [bool; 4] {
        let Pass { failure, singular, multiple, .. } = &self.pass;
        [failure.is_some(), !self.violated.is_empty(), singular.is_some(), !multiple.is_empty()]
    }

    /// The columns of the first block that has no solution or a singular one.
    pub fn trouble(&self) -> Option<&[u32]> {
        let Pass { failure, singular, multiple, .. } = &self.pass;
        let around = |column| self.selection.blocks.iter().find(|block| block.contains(column));
        failure
            .as_ref()
            .map(|failure| &failure.columns)
            .or(singular.as_ref())
            .map(Vec::as_slice)
            .or_else(|| around(multiple.first()?))
    }

    /// Takes another solution of the same system.
    pub fn replace_pass(&mut self, model: &Model, problem: &Problem, pass: Pass) {
        self.violated = violated_by(model, problem, &self.selection, &pass);
        self.pass = pass;
    }

    pub fn completions(&self) -> Vec<(u32, Option<f64>)> {
        self.choice.completed.iter().copied().zip(self.fixed_at.iter().copied()).collect()
    }
}

pub(super) struct Initializer<'a> {
    pub model: &'a mut Model,
    pub structure: &'a Structure,
    pub problem: &'a mut Problem,
}

impl Initializer<'_> {
    /// The best attempt, flawed or not. The problem is left with its completions.
    pub fn best(&mut self) -> Outcome<Attempt> {
        let mut best = self.attempt(None, None)?;
        let (mut latest, mut tried): (Option<Attempt>, _) = (None, Vec::new());
        let mut pending = Vec::new();
        while tried.len() < CHOICES {
            let last = latest.as_ref().unwrap_or(&best);
            tried.push(last.choice.clone());
            if last.trouble().is_some() {
                pending.extend(self.choices_by_rank(last).into_iter().rev());
            }
            pending.retain(|choice| !tried.iter().any(|old| is_same(old, choice)));
            let Some(choice) = pending.pop().filter(|_| best.flaws() != [false; 4]) else { break };
            let next = self.attempt(Some(&choice), None)?;
            latest = if next.flaws() < best.flaws() {
                best = next;
                None
            } else {
                Some(next)
            };
        }
        self.problem.complete(self.model, &best.completions());
        if best.flaws() != [false; 4]
            && let Some(point) = self.fit(&best)
        {
            // A fit heeds no completion, so the rank there is the one that counts.
            let choice =
                select::by_rank((self.model, self.structure, self.problem), &best.selection, &point, Hints::default());
            let next = self.attempt(Some(choice.as_ref().unwrap_or(&best.choice)), Some(point))?;
            if next.flaws() < best.flaws() {
                best = next;
            }
            self.problem.complete(self.model, &best.completions());
        }
        let is_restatable =
            own_multiple_roots(self.problem, &best.selection, &best.pass).count() < best.pass.multiple.len();
        if best.flaws() == [false, false, false, true] && is_restatable {
            best = self.restate(&best)?.unwrap_or(best);
            self.problem.complete(self.model, &best.completions());
        }
        Ok(best)
    }

    /// Fixes the multiple roots of an attempt at their values, so that other tools get a regular system.
    fn restate(&mut self, attempt: &Attempt) -> Outcome<Option<Attempt>> {
        let Attempt { selection, pass, .. } = attempt;
        let mut columns: Vec<u32> = self.roots(attempt).into_iter().map(|(_, column)| column).collect();
        columns.dedup();
        let first = [&pass.multiple[..], &attempt.choice.completed].concat();
        let hints = Hints { first: &first, ..Hints::default() };
        let Some(choice) = select::by_rank((self.model, self.structure, self.problem), selection, &pass.point, hints)
        else {
            return Ok(None);
        };
        let mut next = self.attempt(Some(&choice), Some(pass.point.clone()))?;
        columns.retain(|column| next.choice.completed.contains(column));
        let conditions = self.problem.conditions().filter(|&row| selection.has(row) && !next.selection.has(row));
        let rows = columns.iter().map(|&column| selection.row(column)).filter(|&row| row < self.problem.originals.end);
        next.restated = Restated { conditions: conditions.collect(), rows: rows.collect(), columns };
        Ok((next.flaws() == [false; 4]).then_some(next))
    }

    /// Each multiple root of an attempt, after each of the user's conditions that it rests on.
    fn roots(&self, Attempt { selection, pass, .. }: &Attempt) -> Vec<(u32, u32)> {
        let mut roots = Vec::new();
        for &column in &pass.multiple {
            let sources =
                selection.upstream(self.problem, &[selection.row(column)]).into_iter().map(|it| selection.row(it));
            roots.extend(sources.filter(|row| self.problem.conditions().contains(row)).map(|row| (row, column)));
        }
        roots
    }

    /// The best choices by the rank at an attempt's point. A condition at a multiple root has no rank there, but is
    /// kept unless the user's other conditions can take its place.
    fn choices_by_rank(&self, attempt: &Attempt) -> Vec<Choice> {
        let (problem, selection, point) = (&*self.problem, &attempt.selection, self.generic(attempt));
        let roots = self.roots(attempt);
        let by_rank = |roots| {
            select::by_rank((self.model, self.structure, problem), selection, &point, Hints { roots, first: &[] })
        };
        let mut choices: Vec<Choice> = by_rank(&[]).into_iter().collect();
        choices.extend((!roots.is_empty()).then(|| by_rank(&roots)).flatten());
        let fewest = choices.iter().map(|choice| choice.completed.len()).min();
        choices.retain(|choice| Some(choice.completed.len()) == fewest);
        choices
    }

    fn guesses(&self) -> Point {
        Point::guessed(self.model, &self.problem.unknowns)
    }

    /// Solves under a choice, or under the best by structure, from the guesses or from a `fitted` point.
    fn attempt(&mut self, choice: Option<&Choice>, fitted: Option<Point>) -> Outcome<Attempt> {
        let (choice, matching) = select::by_structure((self.model, self.structure, self.problem), choice)
            .map_err(|rows| unmatched(self.model, self.problem, &rows))?;
        let guesses = self.guesses();
        let fixed_at = |&column: &u32| {
            let (guess, value) = (guesses.value(column), fitted.as_ref().unwrap_or(&guesses).value(column));
            let has_start = self.problem.unknowns.attributes(self.model, column).is_some_and(|own| own.start.is_some());
            let has_moved = (value - guess).abs() > 1e-8 * guesses.size(column);
            if has_moved { Some(value) } else { Some(guess).filter(|&guess| !has_start && guess != 0.0) }
        };
        let fixed_at: Vec<Option<f64>> = choice.completed.iter().map(fixed_at).collect();
        let completions: Vec<_> = choice.completed.iter().copied().zip(fixed_at.iter().copied()).collect();
        self.problem.complete(self.model, &completions);
        let (model, problem) = (&*self.model, &*self.problem);
        let selection = Selection::new(problem, matching);
        let reguess = fitted.is_none();
        let pass = solve(model, problem, &selection, fitted.unwrap_or(guesses), Fallback::Stop { reguess });
        let violated = violated_by(model, problem, &selection, &pass);
        Ok(Attempt { choice, fixed_at, selection, pass, violated, restated: Restated::default() })
    }

    /// The point of an attempt, with what it did not solve moved at random: guesses are often degenerate.
    fn generic(&self, attempt: &Attempt) -> Point {
        let mut point = attempt.pass.point.clone();
        let unsolved = attempt.selection.blocks.iter().skip(attempt.pass.is_regular.len()).flatten();
        self.shake(&mut point, unsolved.copied(), 0.1, 0);
        point
    }

    fn shake(&self, point: &mut Point, columns: impl Iterator<Item = u32>, spread: f64, seed: u64) {
        let mut random = Random::new(seed);
        for column in columns.filter(|&column| !self.problem.unknowns.is_countable(self.model, column)) {
            let shift = spread * point.size(column) * random.signed();
            point.values[column as usize] = Noisy::from_f64(point.value(column) + shift);
        }
    }

    /// A point at which the rows behind a flaw hold, those that were left out included, but not the completions.
    /// It finds the branch that a redundant condition asks for, and values for states whose `start` cannot be met.
    fn fit(&self, attempt: &Attempt) -> Option<Point> {
        let (model, problem, selection) = (&*self.model, &*self.problem, &attempt.selection);
        let stuck = attempt.trouble();
        let mut rows = attempt.violated.clone();
        rows.extend(stuck.into_iter().flatten().map(|&column| selection.row(column)));
        let mut columns = selection.upstream(problem, &rows);
        columns.retain(|&column| {
            !problem.unknowns.is_countable(model, column)
                && !attempt.pass.point.value(column).is_nan()
                && (matches!(problem.unknowns.symbol(column), Op::Variable(..))
                    || selection.row(column) < problem.originals.end)
        });
        let mut block = Block::new(model, problem, attempt.pass.point.clone());
        block.aim([], &columns);
        let is_inside = |&row: &u32| {
            let strong = &problem.strong[row as usize];
            !selection.has(row) && !strong.is_empty() && strong.iter().all(|&column| block.holds(column))
        };
        rows = columns.iter().map(|&column| selection.row(column)).filter(|&row| row < problem.originals.end).collect();
        let (has_completions, selected) = (rows.len() < columns.len(), rows.len());
        rows.extend((problem.conditions().start..problem.originals.end).filter(is_inside));
        let has_surplus = rows.len() > selected;
        block.aim(rows, &columns);
        if block.is_affine() || !has_surplus && (!has_completions || stuck.is_none()) {
            return None;
        }
        let guesses = self.guesses();
        let nominal: Vec<f64> = columns.iter().map(|&column| guesses.nominal[column as usize]).collect();
        // Only conditions of the user's can vouch for a point that is far from the guesses.
        let count = if has_surplus { FITS.0.min((FITS.1 / columns.len()) as u64) } else { 1 };
        for seed in 0..count {
            let mut origin = guesses.clone();
            self.shake(&mut origin, columns.iter().copied(), seed.min(2) as f64, seed);
            let mut x: Vec<f64> = columns.iter().map(|&column| origin.value(column)).collect();
            if least_squares(&mut block, (&mut x, &nominal), 100) {
                let mut point = guesses;
                for (&column, value) in columns.iter().zip(x) {
                    point.values[column as usize] = Noisy::new(value, 1e-8 * point.size(column));
                    point.is_informed[column as usize] = true;
                }
                return Some(point);
            }
        }
        None
    }
}

/// The rows that are left out and do not hold, if the pass has come to its end.
fn violated_by(model: &Model, problem: &Problem, selection: &Selection, pass: &Pass) -> Vec<u32> {
    let left_out = (problem.conditions().start..problem.originals.end).filter(|&row| !selection.has(row));
    let left_out: Vec<u32> = left_out.filter(|_| pass.failure.is_none()).collect();
    violated(model, problem, &pass.point, &left_out)
}

fn is_same(one: &Choice, other: &Choice) -> bool {
    let sorted = |choice: &Choice| {
        let mut completed = choice.completed.clone();
        completed.sort_unstable();
        completed
    };
    one.kept == other.kept && sorted(one) == sorted(other)
}

/// The error for equations that have too few unknowns among them during initialization.
fn unmatched(model: &Model, problem: &Problem, rows: &[u32]) -> Diagnostic {
    Diagnostic::error(
        Code::TooFewInitialUnknowns,
        "during initialization, these equations are left with too few unknowns",
    )
    .labels(problem.places(model, rows.iter().copied()), "not all of this can hold")
    .note("at the start `initial()` is true, and `pre` and `delay` of a continuous variable are that variable")
    .help("give the branch for `initial()` an equation that determines the same variables as the other")
}
