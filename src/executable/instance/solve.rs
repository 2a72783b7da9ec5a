//! Solves blocks: linear ones directly, and others by Newton's method with Deuflhard's damping.

use super::{Factors, Fault, Instance};
use crate::executable::code::{Block, Linearity, TIME};
use crate::linalg::Random;

/// A solution is accepted once its correction is this small, relative to its size.
const ACCURACY: f64 = 1e-12;

/// If the corrections stop shrinking below this, rounding or an iteration inside a function is taken to be the cause.
const NOISE: f64 = 1e-7;

/// The residuals must then be as small as this, relative to their terms. Just past a fold, only the corrections are.
const RESIDUE: f64 = 1e-9;

/// How far off an integrator's own solution of a block may be.
const POLISH: f64 = 1e-3;

const ITERATIONS: usize = 100;

/// How far the guess is moved, relative to the unknowns' sizes, in one new attempt after another.
const SHIFTS: [f64; 9] = [1e-8, 1e-4, 1e-2, 0.1, 0.5, 1.0, 3.0, 10.0, 100.0];

/// What is kept of a block from one solution to the next.
#[derive(Debug, Default)]
pub(super) struct Solver {
    pub factors: Factors,
    /// The epoch of the factors, or 0 if they are not to be used again.
    epoch: u64,
    /// The time of the factors.
    time: f64,
    is_regular: bool,
    entries: Vec<f64>,
    vectors: Vectors,
}

#[derive(Debug, Default)]
struct Vectors {
    guess: Vec<f64>,
    point: Vec<f64>,
    step: Vec<f64>,
    next_step: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Damping {
    /// A step must make the next one shorter.
    Monotone,
    /// A step need only stay where the equations have values. That gets across a jump or a fold.
    Domain,
}

impl Instance<'_> {
    pub(super) fn solve(&mut self, number: u32) -> Result<(), Fault> {
        let (at, block) = (number as usize, &self.executable.blocks[number as usize]);
        if self.is_implicit[block.system] {
            return self.polish(at);
        }
        let mut vectors = std::mem::take(&mut self.solvers[at].vectors);
        vectors.guess.clear();
        let (time, trail) = (self.time(), &mut self.trails[block.system]);
        if self.is_trial {
            trail.cut(time);
        }
        if !trail.guess(time, &mut vectors.guess) {
            vectors.guess.extend(block.unknowns.iter().map(|&slot| self.values[slot as usize]));
        }
        let is_solved = block.linearity != Linearity::Nonlinear && self.solve_linear(at, &mut vectors.step)
            || self.search(at, &mut vectors);
        if is_solved && block.linearity == Linearity::Nonlinear {
            if self.is_at_event || self.is_exact && !self.is_trial {
                self.refine(at, &mut vectors);
            }
            let solution = block.unknowns.iter().map(|&slot| self.values[slot as usize]);
            self.trails[block.system].record(time, self.accepted, solution);
        }
        let outcome = if is_solved { Ok(()) } else { Err(self.give_up(at, &vectors.guess)) };
        self.solvers[at].vectors = vectors;
        outcome
    }

    /// For a block that the integrator solves. Between events its solution is only improved, if that is a small change.
    fn polish(&mut self, at: usize) -> Result<(), Fault> {
        let block = &self.executable.blocks[at];
        if self.is_trial {
            return self.run(&block.code);
        }
        let guess: Vec<f64> = block.unknowns.iter().map(|&slot| self.get(slot)).collect();
        let mut vectors = Vectors { point: guess.clone(), guess, ..Vectors::default() };
        if self.newton(at, &mut vectors, Damping::Monotone) {
            let change: Vec<f64> =
                block.unknowns.iter().zip(&vectors.guess).map(|(&slot, guess)| self.get(slot) - guess).collect();
            if self.is_at_event || self.lengths(block, &vectors.guess, &change).0 < POLISH {
                return Ok(());
            }
        } else if self.is_at_event && self.search(at, &mut vectors) {
            return Ok(());
        }
        let is_kept = self.try_point(block, vectors.guess.iter().copied())
            && (!self.is_at_event || self.is_within(block, POLISH));
        if is_kept { Ok(()) } else { Err(self.give_up(at, &vectors.guess)) }
    }

    /// One more step from a solution, which leaves only rounding errors.
    fn refine(&mut self, at: usize, Vectors { point, step, .. }: &mut Vectors) {
        let block = &self.executable.blocks[at];
        point.iter_mut().zip(&block.unknowns).for_each(|(value, &slot)| *value = self.get(slot));
        self.refresh(at);
        self.correction(at, step);
        if self.lengths(block, point, step).0 < NOISE
            && !self.try_point(block, point.iter().zip(&*step).map(|(value, step)| value - step))
        {
            self.try_point(block, point.iter().copied());
        }
    }

    /// Goes back to the guess, and says what is wrong there.
    fn give_up(&mut self, at: usize, guess: &[f64]) -> Fault {
        let block = &self.executable.blocks[at];
        self.solvers[at].epoch = 0;
        if !self.try_point(block, guess.iter().copied()) {
            let mut slots = self.executable.computed.iter().map(|computed| computed.slot);
            if let Some(slot) = slots.find(|&slot| !self.get(slot).is_finite()) {
                return self.undefined(slot);
            } else if let Some(fault) = self.failed_call(Some(block.unknowns[0])) {
                return fault;
            }
        }
        Fault::Unsolved { block: at as u32, is_singular: !self.solvers[at].is_regular }
    }

    /// Computes the residuals at a point, and says whether they have values.
    fn try_point(&mut self, block: &Block, point: impl Iterator<Item = f64>) -> bool {
        block.unknowns.iter().zip(point).for_each(|(&slot, value)| self.set(slot, value));
        self.run(&block.code).is_ok() && block.residuals.iter().all(|&slot| self.get(slot).is_finite())
    }

    /// Makes the factors those of the present point.
    pub(super) fn refresh(&mut self, at: usize) {
        let block = &self.executable.blocks[at];
        if block.linearity == Linearity::Constant && self.solvers[at].epoch == self.epoch {
            return;
        }
        let mut entries = std::mem::take(&mut self.solvers[at].entries);
        entries.resize(block.pattern.rows.items().len(), 0.0);
        self.sparse_jacobian(&block.code, (&block.residuals, &block.unknowns), &block.pattern, &mut entries);
        let solver = &mut self.solvers[at];
        solver.is_regular = solver.factors.factor(&block.pattern, &entries);
        (solver.entries, solver.epoch, solver.time) = (entries, self.epoch, self.values[TIME as usize]);
    }

    /// What Newton's method would subtract from the present point.
    fn correction(&mut self, at: usize, step: &mut Vec<f64>) {
        step.clear();
        step.extend(self.executable.blocks[at].residuals.iter().map(|&slot| self.values[slot as usize]));
        self.solvers[at].factors.solve(step);
    }

    /// One step from zero, so that the result does not depend on the last one, and another if rounding calls for it.
    fn solve_linear(&mut self, at: usize, step: &mut Vec<f64>) -> bool {
        let block = &self.executable.blocks[at];
        if !self.try_point(block, std::iter::repeat(0.0)) {
            return false;
        }
        self.refresh(at);
        for round in 0..2 {
            self.correction(at, step);
            let pairs = || block.unknowns.iter().map(|&slot| self.get(slot)).zip(step.iter());
            if round > 0 && pairs().all(|(value, step)| step.abs() <= ACCURACY * value.abs()) {
                break;
            }
            step.iter_mut().zip(&block.unknowns).for_each(|(step, &slot)| *step = self.get(slot) - *step);
            if !self.solvers[at].is_regular || !self.try_point(block, step.iter().copied()) {
                return false;
            }
        }
        true
    }

    /// Newton's method from the guess, and if need be from points ever farther from it.
    fn search(&mut self, at: usize, vectors: &mut Vectors) -> bool {
        let block = &self.executable.blocks[at];
        vectors.point.clone_from(&vectors.guess);
        if self.newton(at, vectors, Damping::Monotone) {
            return true;
        }
        if self.is_trial || block.linearity != Linearity::Nonlinear {
            return false;
        }
        let mut random = Random::new(at as u64);
        let mut shifts = [0.0].into_iter().chain(SHIFTS.into_iter().flat_map(|shift| [shift, -shift]));
        let mut direction = Vec::new();
        shifts.any(|shift| {
            if shift >= 0.0 {
                direction = (0..block.unknowns.len()).map(|_| random.signed()).map(|it| it + it.signum()).collect();
            }
            [Damping::Monotone, Damping::Domain].into_iter().skip(usize::from(shift == 0.0)).any(|damping| {
                for (unknown, &guess) in vectors.guess.iter().enumerate() {
                    let size = guess.abs().max(self.typical(block, unknown));
                    vectors.point[unknown] = guess + 0.5 * shift * direction[unknown] * size;
                }
                self.solvers[at].epoch = 0;
                self.newton(at, vectors, damping)
            })
        })
    }

    fn peak(&self, block: &Block, unknown: usize) -> f64 {
        self.trails[block.system].peaks.get(unknown).copied().unwrap_or(0.0)
    }

    fn typical(&self, block: &Block, unknown: usize) -> f64 {
        self.peak(block, unknown).max(self.get(block.nominals[unknown]).abs())
    }

    /// The size of a step: relative to the unknowns' typical sizes, and to the sizes that they have really had.
    fn lengths(&self, block: &Block, point: &[f64], step: &[f64]) -> (f64, f64) {
        let (mut squares, mut strict) = (0.0, 0.0f64);
        for (unknown, (value, step)) in point.iter().zip(step).enumerate() {
            squares += (step / (value.abs() + self.typical(block, unknown))).powi(2);
            strict = strict.max(step.abs() / (value.abs() + 1e-3 * self.peak(block, unknown) + f64::MIN_POSITIVE));
        }
        (squares.sqrt(), if squares.is_nan() { f64::INFINITY } else { strict })
    }

    /// Whether each residual is no greater than this share of its greatest term.
    fn is_within(&mut self, block: &Block, share: f64) -> bool {
        if block.residuals.iter().all(|&slot| self.get(slot) == 0.0) {
            return true;
        }
        let sizes = self.term_sizes(&block.code, block.residuals.iter().copied());
        block.residuals.iter().zip(sizes).all(|(&slot, size)| self.get(slot).abs() <= share * size)
    }

    /// Iterates from `point`. Factors from an earlier point serve as long as they shrink the steps quickly.
    fn newton(&mut self, at: usize, Vectors { point, step, next_step, .. }: &mut Vectors, damping: Damping) -> bool {
        let block = &self.executable.blocks[at];
        if !self.try_point(block, point.iter().copied()) {
            return false;
        }
        if block.residuals.iter().all(|&slot| self.get(slot) == 0.0) {
            return true;
        }
        let mut is_fresh = self.solvers[at].epoch != self.epoch || !self.solvers[at].is_regular;
        // Factors from a point ahead may be those of a wild trial, and make any correction look small.
        let is_near = self.solvers[at].time <= self.time();
        for _ in 0..ITERATIONS {
            if is_fresh {
                self.refresh(at);
            }
            self.correction(at, step);
            let (length, strict) = self.lengths(block, point, step);
            // Old factors are not trusted with a long step either.
            if !is_fresh && length > 1.0 {
                is_fresh = true;
                continue;
            }
            if strict <= ACCURACY && (is_fresh || is_near) {
                return self.solvers[at].is_regular || self.is_within(block, ACCURACY);
            }
            let mut share = 1.0;
            let (ratio, is_done) = loop {
                if self.try_point(block, point.iter().zip(&*step).map(|(value, step)| value - share * step)) {
                    self.correction(at, next_step);
                    let (next_length, next_strict) = self.lengths(block, point, next_step);
                    let ratio = next_length / length;
                    if ratio <= 1.0 - 0.25 * share || damping == Damping::Domain && is_fresh && length > NOISE {
                        break (Some(ratio), next_strict <= ACCURACY && ratio < 0.5);
                    }
                }
                share *= if share > 0.1 { 0.5 } else { 0.2 };
                if !is_fresh || length <= NOISE || share * length < 1e-12 || !length.is_finite() {
                    break (None, false);
                }
            };
            let Some(ratio) = ratio else {
                self.try_point(block, point.iter().copied());
                if is_fresh {
                    let is_close = length <= NOISE && self.solvers[at].is_regular;
                    return is_close && length <= 0.1 * ACCURACY
                        || self.is_within(block, if is_close { RESIDUE } else { ACCURACY });
                }
                is_fresh = true;
                continue;
            };
            if is_done {
                return self.solvers[at].is_regular || self.is_within(block, ACCURACY);
            }
            point.iter_mut().zip(&*step).for_each(|(value, step)| *value -= share * step);
            if length <= 1e-3 * ACCURACY * ACCURACY {
                // A multiple root at 0 is approached for ever, and never gets a size of its own.
                return true;
            }
            is_fresh = ratio > 0.02 || share < 1.0;
        }
        self.correction(at, step);
        self.lengths(block, point, step).0 <= NOISE && self.is_within(block, RESIDUE)
    }
}
