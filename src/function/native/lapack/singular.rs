//! Singular values, by one-sided Jacobi rotations (Hestenes).
//!
//! nalgebra 0.35 is not used for this: it gives wrong factors for some matrices of low rank, such as `ones(5, 5)`.

use super::linear::norm;
use super::orthogonal::Qr;
use super::{Arguments, Call, Matrix, Returned};

const MOST_SWEEPS: usize = 60;

/// Rotates pairs of columns until all are orthogonal. Gives the product of the rotations.
fn orthogonalize(matrix: &mut Matrix) -> Option<Matrix> {
    let (rows, columns) = matrix.shape();
    let mut rotations = Matrix::identity(columns, columns);
    for _ in 0..MOST_SWEEPS {
        let mut is_settled = true;
        for (p, q) in (0..columns).flat_map(|p| (p + 1..columns).map(move |q| (p, q))) {
            let [pp, qq, pq] = [(p, p), (q, q), (p, q)].map(|(i, j)| matrix.column(i).dot(&matrix.column(j)));
            let is_negligible = pp.min(qq) < f64::EPSILON.powi(4);
            if is_negligible || pq.abs() <= rows as f64 * f64::EPSILON * (pp * qq).sqrt() {
                continue;
            }
            is_settled = false;
            let (sin, cos) = ((2.0 * pq / (qq - pp)).atan() / 2.0).sin_cos();
            for target in [&mut *matrix, &mut rotations] {
                for row in 0..target.nrows() {
                    let (x, y) = (target[(row, p)], target[(row, q)]);
                    (target[(row, p)], target[(row, q)]) = (cos * x - sin * y, sin * x + cos * y);
                }
            }
        }
        if is_settled {
            return Some(rotations);
        }
    }
    None
}

/// The square `U`, the values in descending order, and the square `V`.
fn decompose(matrix: Matrix) -> Option<(Matrix, Vec<f64>, Matrix)> {
    if matrix.nrows() < matrix.ncols() {
        return decompose(matrix.transpose()).map(|(left, values, right)| (right, values, left));
    }
    let scale = norm(&matrix, 'M').max(f64::MIN_POSITIVE);
    let mut images = matrix / scale;
    let right = orthogonalize(&mut images)?;
    let mut order = Vec::from_iter(0..images.ncols());
    order.sort_by(|&a, &b| images.column(b).norm().total_cmp(&images.column(a).norm()));
    let images = images.select_columns(&order);
    // QR normalizes the images and completes them to a basis, also where some are zero.
    let mut left = Qr::new(images.clone(), false).q();
    for (k, image) in images.column_iter().enumerate() {
        if left.column(k).dot(&image) < 0.0 {
            left.column_mut(k).neg_mut();
        }
    }
    Some((left, images.column_iter().map(|image| image.norm() * scale).collect(), right.select_columns(&order)))
}

/// `dgesvd` and `dgesdd`: so many `options`, then `(m, n, A, lda, S, U, ldu, VT, ldvt, .., info)`.
pub fn dgesvd(mut call: Call, options: usize) -> Returned {
    let [rows, columns] = call.counts(options)?;
    let matrix = Some(call.matrix(options + 2, rows, columns)?).filter(|matrix| matrix.iter().all(|x| x.is_finite()));
    let Some((left, values, right)) = matrix.and_then(decompose) else { return call.finish(1) };
    call.0.set_numbers(options + 4, &values)?;
    let wanted = |option: char, vectors: Matrix| match option {
        'A' => Some(vectors),
        'S' => Some(vectors.resize_horizontally(values.len(), 0.0)),
        _ => None,
    };
    if let Some(left) = wanted(call.letter(0)?, left) {
        call.store(options + 5, &left)?;
    }
    if let Some(right) = wanted(call.letter(options - 1)?, right) {
        call.store(options + 7, &right.transpose())?;
    }
    call.finish(0)
}
