//! Roots at which the Jacobian is singular, but which have no other root beside them, such as y = 0 of y² = 0.
//!
//! Newton's method finds only half the digits of a double root. The rest follow from the Jacobian, whose determinant
//! has a simple root there.

use super::block::Block;
use super::point::{ROUNDING, scatter};
use crate::linalg::{Damping, Equations, Matrix, Newton, Noisy, Solver};

/// Newton's method must come back from this relative distance, to within a tenth of it.
const AWAY: f64 = 1e-2;

/// The relative errors that a root is charged with: if the determinant has located it, and otherwise.
const ERRORS: (f64, f64) = (1e-9, 1e-4);

/// If the singular solution that the block holds is isolated, makes it as precise as it can be and gives the column
/// that moves most along the kernel of the Jacobian. It also says whether the root is a fold, where two branches meet.
pub(super) fn isolate(block: &mut Block, newton: &mut Newton, nominal: &[f64]) -> Option<(u32, bool)> {
    let root: Vec<f64> = block.values().collect();
    let sizes: Vec<f64> = root.iter().zip(nominal).map(|(x, nominal)| x.abs().max(*nominal)).collect();
    let aside: Vec<f64> = sizes.iter().zip(0..).map(|(size, at)| size * scatter(at).abs()).collect();
    // Near a singular point, the solution for almost any right side lies along the kernel.
    let mut kernel =
        [1e-5, -1e-5].into_iter().find_map(|step| inverse_image(block, &moved(&root, &aside, step), None))?;
    let share = |at: usize| (kernel[at] / sizes[at]).abs();
    let leading = (0..root.len()).max_by(|&a, &b| share(a).total_cmp(&share(b)))?;
    let length = share(leading);
    kernel.iter_mut().for_each(|entry| *entry /= length);

    let mut comes_back = |direction: &[f64]| {
        [AWAY, -AWAY].into_iter().any(|step| {
            let mut x = moved(&root, direction, step);
            newton.solve(block, (&mut x, nominal), Damping::Monotone, 300)
                && (0..x.len()).all(|at| (x[at] - root[at]).abs() < 0.1 * AWAY * aside[at])
        })
    };
    if !comes_back(&kernel) || !comes_back(&aside) {
        return None;
    }

    let (mut x, mut is_located) = (root.clone(), false);
    for step in [1e-5, 1e-7] {
        let rows = row_sizes(block, &moved(&x, &kernel, AWAY), &sizes);
        // This vanishes as the determinant does.
        let mut nearness =
            |step: f64| Some(inverse_image(block, &moved(&x, &kernel, step), Some(&rows))?[leading].recip());
        if let (Some(below), Some(above)) = (nearness(-step), nearness(step))
            && below * above < 0.0
        {
            (x, is_located) = (moved(&x, &kernel, step * (below + above) / (below - above)), true);
        }
    }
    x.iter_mut().zip(&kernel).filter(|(x, along)| x.abs() < 1e-11 * along.abs()).for_each(|(x, _)| *x = 0.0);
    let is_fold = is_located;
    is_located |= x[leading] == 0.0;
    let (mut residuals, mut errors) = (Vec::new(), Vec::new());
    block.residuals(&x, &mut residuals);
    block.rounding(&x, &mut errors);
    if !residuals.iter().zip(&errors).all(|(residual, error)| residual.abs() <= 10.0 * error) {
        (x, is_located) = (root, false);
    }
    let error = if is_located { ERRORS.0 } else { ERRORS.1 };
    for (at, &column) in block.columns.iter().enumerate() {
        // Across the kernel, the error that Newton's method has estimated stands, unless that has run away too.
        let across = block.point.values[column as usize].noise().min(ROUNDING * sizes[at]);
        block.point.values[column as usize] =
            Noisy::new(x[at], (error * kernel[at].abs()).max(across).copysign(kernel[at]));
    }
    Some((block.columns[leading], is_fold))
}

fn moved(x: &[f64], direction: &[f64], step: f64) -> Vec<f64> {
    x.iter().zip(direction).map(|(x, along)| x + step * along).collect()
}

fn jacobian(block: &mut Block, x: &[f64]) -> Matrix<f64> {
    let mut matrix = Matrix::default();
    block.residuals(x, &mut Vec::new());
    block.jacobian(&mut matrix);
    matrix
}

/// How much each residual changes at `x` when the unknowns change by their `sizes`.
fn row_sizes(block: &mut Block, x: &[f64], sizes: &[f64]) -> Vec<f64> {
    let change = |&(at, slope): &(u32, f64)| slope.abs() * sizes[at as usize];
    jacobian(block, x).rows.iter().map(|row| row.iter().map(change).sum()).collect()
}

/// The inverse of the Jacobian at `x`, applied to a generic vector whose entries have the size of `rows`, or of 1.
fn inverse_image(block: &mut Block, x: &[f64], rows: Option<&[f64]>) -> Option<Vec<f64>> {
    let (matrix, mut solver) = (jacobian(block, x), Solver::default());
    let mut vector: Vec<f64> = (0..x.len()).map(|at| rows.map_or(1.0, |rows| rows[at]) * scatter(!at as u32)).collect();
    (matrix.is_finite() && solver.factor(&matrix)).then(|| solver.solve(&mut vector))?;
    vector.iter().all(|entry| entry.is_finite()).then_some(vector)
}
