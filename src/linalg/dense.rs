//! The left kernel of a dense matrix with uncertain entries, by Gaussian elimination with complete pivoting.
//!
//! An entry of the remainder counts as zero if it lies within its own error, so the rank does not depend on how rows
//! and columns are scaled. A threshold on singular values would.

use super::{Field, Matrix, Perturbed, Vector};

/// The factors that make the largest entry of each row and column about 1 (Ruiz). They only guide the pivots.
fn equilibration(matrix: &Matrix<Perturbed>) -> (Vec<f64>, Vec<f64>) {
    let (mut rows, mut columns) = (vec![1.0; matrix.height()], vec![1.0; matrix.width]);
    for _ in 0..8 {
        let mut largest = vec![0.0f64; matrix.width];
        for (entries, scale) in matrix.rows.iter().zip(&mut rows) {
            let mut in_row = 0.0f64;
            for (column, entry) in entries {
                let size = entry.value.abs() * *scale * columns[*column as usize];
                in_row = in_row.max(size);
                largest[*column as usize] = largest[*column as usize].max(size);
            }
            *scale /= if in_row > 0.0 { in_row.sqrt() } else { 1.0 };
        }
        columns.iter_mut().zip(largest).filter(|pair| pair.1 > 0.0).for_each(|(scale, size)| *scale /= size.sqrt());
    }
    (rows, columns)
}

/// A basis of the combinations of rows that vanish within the errors of the entries.
///
/// Each comes with its pivot: a row where it is 1 and the others are 0, and whose `rank` is the least among its members.
pub fn dense_left_kernel(matrix: &Matrix<Perturbed>, rank: impl Fn(u32) -> i64) -> Vec<(u32, Vector<Perturbed>)> {
    let (row_scale, mut column_scale) = equilibration(matrix);
    // Columns are swapped so that step k pivots on column k. Left of its next pivot, a row holds its multipliers.
    let mut table = vec![vec![Perturbed::zero(); matrix.width]; matrix.height()];
    for ((entries, row), at) in matrix.rows.iter().zip(&mut table).zip(0u64..) {
        for (column, entry) in entries.iter().filter(|entry| !entry.1.is_zero()) {
            // The blur stands for the rounding of the elimination itself.
            row[*column as usize] = entry.blurred(at << 32 | u64::from(*column));
        }
    }
    let mut waiting: Vec<u32> = (0..matrix.height() as u32).collect();
    waiting.sort_by_key(|&row| std::cmp::Reverse(rank(row)));
    let (mut pivots, mut kernel) = (Vec::new(), Vec::new());
    while let Some(&first) = waiting.first() {
        let (step, class) = (pivots.len(), waiting.partition_point(|&row| rank(row) == rank(first)));
        let (mut best, mut largest) = (None, 0.0);
        for (at, &row) in waiting[..class].iter().enumerate() {
            let (entries, scale) = (&table[row as usize], row_scale[row as usize]);
            for column in step..matrix.width {
                let size = entries[column].value.abs() * scale * column_scale[column];
                if size > largest && !entries[column].is_zero() {
                    (best, largest) = (Some((at, column)), size);
                }
            }
        }
        let Some((at, column)) = best else {
            kernel.extend(waiting.drain(..class).map(|row| (row, combination(&table, &pivots, row))));
            continue;
        };
        let row = waiting.remove(at);
        table.iter_mut().for_each(|entries| entries.swap(step, column));
        column_scale.swap(step, column);
        let above = table[row as usize][step..].to_vec();
        for &other in &waiting {
            let entries = &mut table[other as usize][step..];
            entries[0] = entries[0].over(&above[0]).negated();
            let multiplier = entries[0];
            if multiplier.value != 0.0 || multiplier.error() != 0.0 {
                entries[1..]
                    .iter_mut()
                    .zip(&above[1..])
                    .for_each(|(entry, upper)| entry.add_product(&multiplier, upper));
            }
        }
        pivots.push(row);
    }
    kernel
}

/// The weights of the original rows in what elimination has left of `row`.
fn combination(table: &[Vec<Perturbed>], pivots: &[u32], row: u32) -> Vector<Perturbed> {
    let mut weights = table[row as usize][..pivots.len()].to_vec();
    for (step, &pivot) in pivots.iter().enumerate().rev() {
        let share = weights[step];
        let earlier = weights[..step].iter_mut().zip(&table[pivot as usize]);
        earlier.for_each(|(weight, multiplier)| weight.add_product(&share, multiplier));
    }
    let mut weights: Vector<Perturbed> = pivots.iter().copied().zip(weights).filter(|it| !it.1.is_zero()).collect();
    weights.push((row, Perturbed::one()));
    weights.sort_by_key(|weight| weight.0);
    weights
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Random, Real};

    #[test]
    fn the_rank_of_a_rounded_product_is_found_at_any_scale() {
        let mut random = Random::new(8);
        for case in 0..200 {
            let size = 2 + case % 23;
            let rank = 1 + random.below(size);
            let mut factor = || -> Vec<Vec<f64>> {
                let row = |_| {
                    let scale = 10f64.powi(random.below(31) as i32 - 15);
                    (0..rank).map(|_| scale * random.signed()).collect()
                };
                (0..size).map(row).collect()
            };
            let (left, right) = (factor(), factor());
            let entry = |a: &[f64], b: &[f64]| {
                let exact: f64 = a.iter().zip(b).map(|(a, b)| a * b).sum();
                Perturbed::from_rounded(format!("{exact:.14e}").parse().unwrap())
            };
            let matrix = Matrix::from_rows(size, left.iter().map(|a| (0..).zip(right.iter().map(|b| entry(a, b)))));
            let kernel = dense_left_kernel(&matrix, |row| i64::from(row % 3));
            assert_eq!(kernel.len(), size - rank, "case {case}");
            for (pivot, weights) in &kernel {
                assert!(weights.iter().all(|weight| weight.0 % 3 >= pivot % 3));
                for column in 0..size {
                    let entry = |row: u32| matrix.rows[row as usize][column].1.value;
                    let terms = weights.iter().map(|(row, weight)| weight.value * entry(*row));
                    assert!(terms.clone().sum::<f64>().abs() < 1e-8 * terms.map(f64::abs).sum::<f64>());
                }
            }
        }
    }
}
