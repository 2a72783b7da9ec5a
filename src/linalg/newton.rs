//! Nonlinear equations: Newton's method, damped by Deuflhard's natural monotonicity test, and Levenberg and
//! Marquardt's least squares.
//!
//! The test compares Newton corrections and not residuals, so it does not depend on how equations are scaled.
//! Unknowns are measured against their own size, or their nominal one where that is greater.

use super::{Matrix, Solver};

/// Below this relative size of a step, rounding may be what keeps the iteration from contracting.
const NEAR: f64 = 1e-6;

/// A step is not shortened further than this. It is taken anyway, which carries the iteration across a kink.
const SHORTEST: f64 = 1e-9;

/// How many steps may be taken that bring no progress.
const CROSSINGS: u32 = 8;

/// From this size on, factors cost much more than residuals, and are used for as long as they contract well.
const LARGE: usize = 200;

/// A system F(x) = 0.
pub trait Equations {
    /// Replaces `residuals` by F(x).
    fn residuals(&mut self, x: &[f64], residuals: &mut Vec<f64>);
    /// Replaces `matrix` by the Jacobian at the point of the last residuals. Its pattern is always the same.
    fn jacobian(&mut self, matrix: &mut Matrix<f64>);
    /// Replaces `errors` by a generous estimate of the rounding error of each residual at `x`.
    fn rounding(&mut self, x: &[f64], errors: &mut Vec<f64>);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Damping {
    /// Each step is shortened until it brings progress.
    Monotone,
    /// Only until it stays in the domain. This can jump where the equations do.
    Domain,
}

/// Newton's method on one square system after another, with its memory.
#[derive(Debug, Default)]
pub struct Newton {
    matrix: Matrix<f64>,
    solver: Solver,
    is_ordered: bool,
    is_regular: bool,
    residuals: Vec<f64>,
    errors: Vec<f64>,
    step: Vec<f64>,
    trial: Vec<f64>,
    correction: Vec<f64>,
}

fn is_finite(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.is_finite())
}

/// The length of `step`, each entry measured against the size of its unknown.
fn length(step: &[f64], x: &[f64], nominal: &[f64]) -> f64 {
    let shares = step.iter().zip(x).zip(nominal).map(|((step, x), nominal)| step / x.abs().max(*nominal));
    // A step too long to square is no longer for that, and its length must stay finite to be shortened.
    (shares.map(|share| share.clamp(-1e140, 1e140).powi(2)).sum::<f64>() / step.len() as f64).sqrt()
}

impl Newton {
    /// Prepares for a system with another pattern.
    pub fn forget(&mut self) {
        (self.is_ordered, self.is_regular) = (false, false);
    }

    /// Whether the last Jacobian has a value, but no inverse.
    pub fn is_singular(&self) -> bool {
        !self.is_regular && self.matrix.is_finite()
    }

    /// Applies the inverse of the last Jacobian to `vector`, and says whether it has one.
    pub fn divide(&mut self, vector: &mut [f64]) -> bool {
        if self.is_regular {
            self.solver.solve(vector);
        }
        self.is_regular
    }

    /// Moves `x` to a solution, as precise as rounding allows, and says whether it got there.
    pub fn solve(
        &mut self,
        equations: &mut impl Equations,
        (x, nominal): (&mut [f64], &[f64]),
        damping: Damping,
        iterations: u32,
    ) -> bool {
        self.is_regular = false;
        equations.residuals(x, &mut self.residuals);
        if !is_finite(&self.residuals) {
            return false;
        }
        let contraction = if x.len() < LARGE { 1e-3 } else { 0.25 };
        let (mut is_fresh, mut is_due, mut share, mut crossings) = (true, true, 1.0f64, 0);
        for _ in 0..iterations {
            if std::mem::take(&mut is_due) {
                is_fresh = true;
                if !self.linearize(equations) {
                    return self.residuals.iter().all(|&residual| residual == 0.0);
                }
            }
            let is_settled =
                |((step, x), nominal): ((&f64, &f64), &f64)| step.abs() <= 2e-16 * x.abs() + 1e-40 * nominal;
            if self.step.iter().zip(&*x).zip(nominal).all(is_settled) {
                break;
            }
            let size = length(&self.step, x, nominal);
            share = if is_fresh { (8.0 * share).min(1.0) } else { 1.0 };
            let mut ratio = self.attempt(equations, x, nominal, share) / size;
            let is_progress = |ratio: f64, share: f64| match damping {
                Damping::Monotone => ratio <= 1.0 - share / 4.0,
                Damping::Domain => ratio.is_finite(),
            };
            let is_below = |bound: f64| ratio < bound;
            if size < NEAR && !is_below(0.5) && (is_fresh || size < 1e-12 && x.len() >= LARGE) {
                equations.residuals(x, &mut self.residuals);
                if self.is_solved(equations, x, nominal) {
                    return true;
                }
                self.attempt(equations, x, nominal, share);
            }
            if !is_fresh && !is_below(0.75) {
                equations.residuals(x, &mut self.residuals);
                is_due = true;
                continue;
            }
            while !is_progress(ratio, share) {
                if share * size.max(1.0) < SHORTEST || share == 0.0 {
                    crossings += 1;
                    if crossings > CROSSINGS || !ratio.is_finite() {
                        equations.residuals(x, &mut self.residuals);
                        return self.is_solved(equations, x, nominal);
                    }
                    break;
                }
                share *= if share > 1e-12 { 0.5 } else { 1e-3 };
                ratio = self.attempt(equations, x, nominal, share) / size;
            }
            x.copy_from_slice(&self.trial);
            std::mem::swap(&mut self.step, &mut self.correction);
            (is_fresh, is_due) = (false, share < 1.0 || ratio > contraction || !self.is_regular);
        }
        self.is_solved(equations, x, nominal)
    }

    /// Factors the Jacobian and finds the step, unless one of them has no value.
    fn linearize(&mut self, equations: &mut impl Equations) -> bool {
        equations.jacobian(&mut self.matrix);
        self.is_regular = false;
        if !self.matrix.is_finite() {
            return false;
        }
        let is_ordered = std::mem::replace(&mut self.is_ordered, true);
        self.is_regular =
            if is_ordered { self.solver.refactor(&self.matrix) } else { self.solver.factor(&self.matrix) };
        self.step.clone_from(&self.residuals);
        self.solver.solve(&mut self.step);
        is_finite(&self.step)
    }

    /// Goes a share of the step, and gives the length of the correction that the same factors find there.
    fn attempt(&mut self, equations: &mut impl Equations, x: &[f64], nominal: &[f64], share: f64) -> f64 {
        self.trial.clear();
        self.trial.extend(x.iter().zip(&self.step).map(|(x, step)| x - share * step));
        equations.residuals(&self.trial, &mut self.residuals);
        if !is_finite(&self.residuals) {
            return f64::INFINITY;
        }
        self.correction.clone_from(&self.residuals);
        self.solver.solve(&mut self.correction);
        length(&self.correction, x, nominal)
    }

    /// Whether the residuals, which are those at `x`, are no more than rounding.
    fn is_solved(&mut self, equations: &mut impl Equations, x: &[f64], nominal: &[f64]) -> bool {
        equations.rounding(x, &mut self.errors);
        // An unknown that should be zero picks up rounding from the largest one.
        let largest = x.iter().zip(nominal).map(|(x, nominal)| x.abs() / nominal).fold(1e-12, f64::max).min(1.0);
        self.matrix
            .rows
            .iter()
            .zip(&self.residuals)
            .zip(&self.errors)
            .all(|((row, residual), error)| residual.abs() <= 10.0 * error + 1e-14 * largest * reach(row, x, nominal))
    }
}

/// How much a residual changes when each unknown changes by its own size.
fn reach(gradient: &[(u32, f64)], x: &[f64], nominal: &[f64]) -> f64 {
    gradient.iter().map(|&(at, slope)| slope.abs() * x[at as usize].abs().max(nominal[at as usize])).sum()
}

/// Moves `x` to a nearby point at which all equations hold to about nine digits, and says whether it found one.
/// The equations may be more or fewer than the unknowns, and may depend on each other.
pub fn least_squares(equations: &mut impl Equations, (x, nominal): (&mut [f64], &[f64]), iterations: u32) -> bool {
    let (mut jacobian, mut solver, mut residuals) = (Matrix::default(), Solver::default(), Vec::new());
    let (mut damping, mut attempts) = (1e-3, 0);
    loop {
        equations.residuals(x, &mut residuals);
        equations.jacobian(&mut jacobian);
        if !is_finite(&residuals) || !jacobian.is_finite() {
            return false;
        }
        let reaches = jacobian.rows.iter().map(|row| reach(row, x, nominal));
        let weights: Vec<f64> = reaches.map(|reach| if reach > 0.0 { reach.recip() } else { 1.0 }).collect();
        let weighted = |residuals: &[f64]| residuals.iter().zip(&weights).map(|(r, w)| r * w).collect::<Vec<f64>>();
        let misfit = |residuals: &[f64]| weighted(residuals).iter().map(|r| r * r).sum::<f64>();
        let (right, before, height) = (weighted(&residuals), misfit(&residuals), residuals.len());
        if right.iter().all(|residual| residual.abs() < 1e-9) {
            return true;
        }
        let sizes: Vec<f64> = x.iter().zip(nominal).map(|(x, nominal)| x.abs().max(*nominal)).collect();
        let scaled = jacobian.rows.iter().zip(&weights).map(|(row, weight)| {
            row.iter().map(|&(at, slope)| (at, slope * *weight * sizes[at as usize])).collect::<Vec<_>>()
        });
        let scaled = Matrix::from_rows(x.len(), scaled);
        loop {
            attempts += 1;
            if attempts > iterations || damping > 1e8 {
                return false;
            }
            let augmented = augmented(&scaled, damping);
            let mut solution = right.clone();
            solution.resize(augmented.width, 0.0);
            if attempts == 1 {
                solver.factor(&augmented)
            } else {
                solver.refactor(&augmented)
            };
            solver.solve(&mut solution);
            let trial: Vec<f64> = (0..x.len()).map(|at| x[at] - sizes[at] * solution[height + at]).collect();
            equations.residuals(&trial, &mut residuals);
            if misfit(&residuals) < before * (1.0 - 1e-9) {
                x.copy_from_slice(&trial);
                damping = (damping / 10.0).max(1e-20);
                break;
            }
            damping *= 10.0;
        }
    }
}

/// [I A; Aᵀ −μI], which gives the damped step as the normal equations do, but stays as sparse as A.
fn augmented(matrix: &Matrix<f64>, damping: f64) -> Matrix<f64> {
    let (height, transposed) = (matrix.height() as u32, matrix.transposed());
    let mut augmented = Matrix::default();
    augmented.reset(matrix.height() + matrix.width);
    for (row, at) in matrix.rows.iter().zip(0..) {
        augmented.rows.push(row.iter().map(|&(column, value)| (height + column, value)).chain([(at, 1.0)]));
    }
    for (column, at) in transposed.rows.iter().zip(height..) {
        augmented.rows.push(column.iter().copied().chain([(at, -damping)]));
    }
    augmented
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Equations given as a function, with a Jacobian by differences.
    struct Given<F>(F, Vec<f64>);

    impl<F: Fn(&[f64]) -> Vec<f64>> Equations for Given<F> {
        fn residuals(&mut self, x: &[f64], residuals: &mut Vec<f64>) {
            (*residuals, self.1) = (self.0(x), x.to_vec());
        }

        fn jacobian(&mut self, matrix: &mut Matrix<f64>) {
            let shifted = |at: usize, shift: f64| {
                let mut x = self.1.clone();
                x[at] += shift;
                self.0(&x)
            };
            let slope = |row: usize, at: usize| (shifted(at, 1e-7)[row] - shifted(at, -1e-7)[row]) / 2e-7;
            let row = |row: usize| (0..self.1.len()).map(|at| (at as u32, slope(row, at))).collect::<Vec<_>>();
            *matrix = Matrix::from_rows(self.1.len(), (0..self.0(&self.1).len()).map(row));
        }

        fn rounding(&mut self, x: &[f64], errors: &mut Vec<f64>) {
            *errors = vec![0.0; self.0(x).len()];
        }
    }

    fn root(function: impl Fn(f64) -> f64, guess: f64) -> Option<f64> {
        let (mut given, mut x) = (Given(|x: &[f64]| vec![function(x[0])], Vec::new()), [guess]);
        Newton::default().solve(&mut given, (&mut x, &[1.0]), Damping::Monotone, 200).then_some(x[0])
    }

    #[test]
    fn damping_reaches_roots_that_full_steps_miss() {
        assert!(root(f64::atan, 30.0).unwrap().abs() < 1e-15);
        assert!((root(|x| x.ln() + 3.0, 5.0).unwrap() - (-3.0f64).exp()).abs() < 1e-16);
        let diode = root(|x| 1e-12 * ((x / 0.026).exp() - 1.0) - 1e-3, 0.0).unwrap();
        assert!((diode - 0.026 * 1e9f64.ln_1p()).abs() < 1e-14);
    }

    #[test]
    fn no_root_is_claimed_where_there_is_none() {
        assert_eq!(root(|x| x * x + 1.0, 0.5), None);
        assert_eq!(root(|x| x.sqrt() + 1.0, 2.0), None);
        assert_eq!(root(|x| x + x.signum(), 2.0), None);
    }

    #[test]
    fn least_squares_takes_any_shape_but_no_contradiction() {
        let fit = |function: fn(&[f64]) -> Vec<f64>| {
            let mut x = [1.0, -1.0];
            least_squares(&mut Given(function, Vec::new()), (&mut x, &[1.0; 2]), 100).then_some(x)
        };
        let [x, y] = fit(|x| vec![x[0].hypot(x[1]) - 1.0]).unwrap();
        assert!((x - 0.5f64.sqrt()).abs() < 1e-7 && (x + y).abs() < 1e-7);
        let [x, y] = fit(|x| vec![x[0].hypot(x[1]) - 1.0, x[0] - 0.6, x[0] + x[1] - 1.4]).unwrap();
        assert!((x - 0.6).abs() < 1e-7 && (y - 0.8).abs() < 1e-7);
        assert_eq!(fit(|x| vec![x[0] + x[1], x[0] + x[1] - 1.0]), None);
    }
}
