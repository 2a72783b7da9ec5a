//! The search for a solution of one block: Newton's method from the guesses, and then ever more patient ways.

use super::block::Block;
use super::guess::Guesser;
use super::multiple::isolate;
use super::tearing::Torn;
use crate::expr::{Evaluator, Facts};
use crate::linalg::{Damping, Equations, Newton, Random, least_squares};

const ITERATIONS: u32 = 300;

/// The unknowns that the patient ways may take up in one pass over the model, counted once for each try.
const PATIENCE: usize = 300_000;

/// The most random restarts for a block that has no solution yet, and for one that has a poor one.
const RESTARTS: (u32, u32) = (60, 8);

/// The most columns of a block that even a brief search is patient with.
const SMALL: usize = 20;

/// How good a result is, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grade {
    Failed,
    Singular,
    /// Singular, but with no other root nearby. It has the column that is least sure, and whether it is a fold.
    Multiple((u32, bool)),
    OutOfBounds,
    Solved,
}

/// The ways to a point from which Newton's method converges, in the order in which they are tried.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Globalization {
    /// From the simplified forms that `homotopy` gives.
    Simplified,
    Propagated,
    Starts,
    Undamped,
    Bracket,
    /// Newton's method on the torn block, from the guesses or from a random point.
    Torn(Option<u32>),
    /// Along F(x) = (1 − λ) F(guess).
    Continuation,
    LeastSquares,
    Restart(u32),
}

#[derive(Debug, Default)]
pub(super) struct Search {
    /// Whether a large block gets only the quick ways.
    pub is_brief: bool,
    newton: Newton,
    guesser: Guesser,
    evaluator: Evaluator,
    spent: usize,
    starts: Vec<f64>,
    guesses: Vec<f64>,
    nominal: Vec<f64>,
    x: Vec<f64>,
}

impl Search {
    /// Solves the block that is aimed at. On failure its columns are left at their guesses.
    pub fn solve(&mut self, block: &mut Block) -> Grade {
        let is_affine = block.is_affine();
        if is_affine
            && let [column] = block.columns[..]
            && let Some(root) = block.affine_root()
        {
            block.point.values[column as usize] = root;
            return Grade::Solved;
        }
        self.newton.forget();
        self.starts.clear();
        self.starts.extend(block.values());
        self.nominal.clear();
        self.nominal.extend(block.columns.iter().map(|&column| block.point.nominal[column as usize]));
        if !is_affine {
            return match self.search(block) {
                Grade::Singular => {
                    isolate(block, &mut self.newton, &self.nominal).map_or(Grade::Singular, Grade::Multiple)
                }
                grade => grade,
            };
        }
        self.x.clone_from(&self.starts);
        let grade = self.finish(block, Damping::Domain, 12);
        // Rounding lends a singular system a solution even if it has none, but one of enormous size.
        let is_spurious = || {
            self.x
                .iter()
                .zip(&self.starts)
                .zip(&self.nominal)
                .any(|((x, start), size)| x.abs() > 1e12 * size.max(start.abs()))
        };
        if grade == Grade::Failed || grade == Grade::Singular && is_spurious() {
            block.store(&self.starts);
            return Grade::Failed;
        }
        grade
    }

    fn search(&mut self, block: &mut Block) -> Grade {
        let is_guessed = block.columns.iter().all(|&column| block.point.is_informed[column as usize]);
        self.guesser.propagate(block);
        self.guesses.clear();
        self.guesses.extend(block.values());
        let mut best = (Grade::Failed, Vec::new());
        // A block with calls is one of media, whose `start` values are poor but for the states'.
        let mut plain = [Globalization::Propagated, Globalization::Starts, Globalization::Torn(None)];
        plain.rotate_right(usize::from(block.has(Facts::CALL)));
        let patient = [
            Globalization::Undamped,
            Globalization::Bracket,
            Globalization::Torn(Some(0)),
            Globalization::Torn(Some(1)),
            Globalization::Continuation,
            Globalization::LeastSquares,
        ];
        let ways = [Globalization::Simplified]
            .into_iter()
            .chain(plain)
            .chain(patient)
            .chain((0..RESTARTS.0).map(Globalization::Restart));
        let mut needs_call = None;
        for way in ways {
            if way != Globalization::Simplified && !plain.contains(&way) {
                let is_enough = best.0 > Grade::Failed && way == Globalization::Restart(RESTARTS.1);
                if is_enough || self.spent > PATIENCE || self.is_brief && block.columns.len() > SMALL {
                    break;
                }
                // Calls are slow, and one that has no value at several points is not likely to have one at others.
                let needs_call = *needs_call.get_or_insert_with(|| best.0 == Grade::Failed && block.needs_call());
                if needs_call && !matches!(way, Globalization::Torn(_) | Globalization::Restart(0 | 1)) {
                    continue;
                }
                self.spent += 20 + block.columns.len();
            }
            if !self.approach(block, way) {
                continue;
            }
            let damping = if way == Globalization::Undamped { Damping::Domain } else { Damping::Monotone };
            let mut grade = self.finish(block, damping, ITERATIONS);
            if grade == Grade::Solved && !self.is_within_bounds(block) {
                grade = Grade::OutOfBounds;
            }
            // Where the user's guesses lead to a singular root, another root is not what was meant.
            let mut is_meant =
                || is_guessed && (self.x == self.guesses || plain.contains(&way) && self.is_within_bounds(block));
            if grade == Grade::Solved || grade == Grade::Singular && is_meant() {
                return grade;
            }
            if grade > best.0 {
                best = (grade, block.columns.iter().map(|&column| block.point.values[column as usize]).collect());
            }
        }
        block.store(&self.starts);
        block.columns.iter().zip(best.1).for_each(|(&column, value)| block.point.values[column as usize] = value);
        best.0
    }

    /// Newton's method from `self.x`.
    fn finish(&mut self, block: &mut Block, damping: Damping, iterations: u32) -> Grade {
        if !self.newton.solve(block, (&mut self.x, &self.nominal), damping, iterations) {
            Grade::Failed
        } else if block.accept(&self.x, &mut self.newton) {
            Grade::Solved
        } else {
            Grade::Singular
        }
    }

    fn bounds(&mut self, block: &Block, column: u32) -> (f64, f64) {
        block.point.bounds(block.model, &block.problem.unknowns, &mut self.evaluator, column)
    }

    fn is_within_bounds(&mut self, block: &Block) -> bool {
        block
            .columns
            .iter()
            .all(|&column| block.point.is_within(column, block.point.value(column), self.bounds(block, column)))
    }

    /// Sets `self.x` by one way, and says whether that gave something new to try.
    fn approach(&mut self, block: &mut Block, way: Globalization) -> bool {
        self.x.clone_from(&self.guesses);
        match way {
            Globalization::Simplified if block.has(Facts::HOMOTOPY) => {
                block.compile(true);
                self.newton.forget();
                let has_arrived = self.follow(block);
                block.compile(false);
                self.newton.forget();
                has_arrived
            }
            Globalization::Simplified => false,
            Globalization::Propagated | Globalization::Undamped => true,
            Globalization::Starts => {
                self.x.clone_from(&self.starts);
                self.starts != self.guesses
            }
            Globalization::Bracket => self.x.len() == 1 && self.bisect(block),
            Globalization::Torn(restart) => {
                restart.into_iter().for_each(|number| self.scatter(block, number));
                self.solve_torn(block)
            }
            Globalization::Continuation => {
                let mut offsets = Vec::new();
                block.residuals(&self.x, &mut offsets);
                block.offsets = offsets;
                let has_arrived = self.follow(block);
                block.offsets.clear();
                has_arrived
            }
            Globalization::LeastSquares => {
                least_squares(block, (&mut self.x, &self.nominal), 100);
                self.x != self.guesses
            }
            Globalization::Restart(number) => {
                self.scatter(block, number);
                true
            }
        }
    }

    /// Moves `self.x` towards a solution of the torn block, and says whether the block could be torn.
    fn solve_torn(&mut self, block: &mut Block) -> bool {
        let Some(mut torn) = Torn::new(block, &self.x) else { return false };
        let part = |all: &[f64]| torn.columns.iter().map(|&at| all[at]).collect::<Vec<f64>>();
        let (mut x, nominal) = (part(&self.x), part(&self.nominal));
        Newton::default().solve(&mut torn, (&mut x, &nominal), Damping::Monotone, 100);
        torn.residuals(&x, &mut Vec::new());
        self.x = torn.whole;
        true
    }

    /// Carries a solution from progress 0 towards 1, in steps that adapt, and says whether it had one to carry.
    fn follow(&mut self, block: &mut Block) -> bool {
        block.progress = 0.0;
        let is_torn_first = block.has(Facts::CALL);
        let has_begun = [is_torn_first, !is_torn_first].into_iter().any(|is_torn| {
            self.x.clone_from(&self.guesses);
            (!is_torn || self.solve_torn(block))
                && self.newton.solve(block, (&mut self.x, &self.nominal), Damping::Monotone, ITERATIONS)
        });
        let (mut reached, mut stride, mut last) = (0.0f64, 0.1, self.x.clone());
        for _ in 0..if has_begun { 200 } else { 0 } {
            block.progress = (reached + stride).min(1.0);
            if self.newton.solve(block, (&mut self.x, &self.nominal), Damping::Monotone, 25) {
                (reached, stride) = (block.progress, 2.0 * stride);
                last.clone_from(&self.x);
            } else {
                stride /= 4.0;
                self.x.clone_from(&last);
            }
            if reached == 1.0 || stride < 1e-9 {
                break;
            }
        }
        block.progress = 1.0;
        has_begun
    }

    /// For one unknown: looks for a change of sign at growing distances, and closes in on it.
    fn bisect(&mut self, block: &mut Block) -> bool {
        let (centre, (low, high)) = (self.x[0], self.bounds(block, block.columns[0]));
        let mut residuals = Vec::new();
        let mut at = |x: f64| {
            block.residuals(&[x], &mut residuals);
            (x, residuals[0])
        };
        let mut inner = [at(centre); 2];
        for (power, side) in (-40..60).flat_map(|power| [(power, 0), (power, 1)]) {
            let distance = centre.abs().max(self.nominal[0]) * 2f64.powi(power);
            let mut outer = at((centre + [distance, -distance][side]).min(high).max(low));
            let mut near = std::mem::replace(&mut inner[side], outer);
            if near.1 * outer.1 < 0.0 {
                for _ in 0..60 {
                    let middle = at(0.5 * (near.0 + outer.0));
                    *(if (middle.1 < 0.0) == (near.1 < 0.0) { &mut near } else { &mut outer }) = middle;
                }
                self.x[0] = near.0;
                return true;
            }
        }
        false
    }

    /// Moves `self.x` at random, within bounds. The first restarts stay near and go upwards, which suits roots
    /// and logarithms.
    fn scatter(&mut self, block: &Block, number: u32) {
        let spread = [0.1, 1.0, 1e-3, 0.5, 3.0, 30.0][number as usize % 6];
        let mut random = Random::keyed(number.into(), block.columns[0].into());
        for (at, &column) in block.columns.iter().enumerate() {
            let (low, high) = self.bounds(block, column);
            let shift = spread * self.x[at].abs().max(self.nominal[at]) * random.signed();
            let moved = self.x[at] + if number < 3 { shift.abs() } else { shift };
            let mirrored = if moved < low { 2.0 * low - moved } else { moved.min(2.0 * high - moved) };
            self.x[at] = mirrored.min(high).max(low);
        }
    }
}
