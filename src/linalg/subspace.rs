//! Bases of subspaces: echelon forms and kernels of matrices of any shape.

use super::lu::choose_pivot;
use super::{Elimination, Field, Matrix, Vector};
use crate::graph::NONE;

/// The reduced echelon form of the span of `vectors`, each with its pivot: an index of least `rank` among its own.
pub fn echelon<T: Field, R: PartialOrd>(
    dimension: usize,
    vectors: &[Vector<T>],
    rank: impl Fn(u32) -> R,
) -> Vec<(u32, Vector<T>)> {
    let mut elimination = Elimination::new(dimension);
    for vector in vectors {
        elimination.insert(vector, |index, value| (rank(index), value.complexity(), index));
    }
    elimination.reduced()
}

/// A basis of the vectors that are orthogonal to every row of `matrix`.
///
/// Short rows go first, and pivot on the column that has been met least. Rows of two entries then merge
/// columns as union by size does, so that a large incidence matrix makes no fill.
fn kernel<T: Field>(matrix: &Matrix<T>) -> Vec<Vector<T>> {
    let mut order: Vec<usize> = (0..matrix.height()).collect();
    order.sort_by_key(|&row| matrix.rows[row].len());
    let mut elimination = Elimination::new(matrix.width);
    let mut weight = vec![1u32; matrix.width];
    let unscaled = vec![1.0; if T::EXACT { 0 } else { matrix.width }];
    for row in order {
        if elimination.rank() == matrix.width {
            return Vec::new();
        }
        let remainder = elimination.reduce(&matrix.rows[row]);
        let position = if T::EXACT {
            (0..remainder.len()).min_by_key(|&at| (remainder[at].1.complexity() / 32, weight[remainder[at].0 as usize]))
        } else {
            choose_pivot(remainder, NONE, &unscaled)
        };
        let Some(position) = position else { continue };
        let merged = weight[remainder[position].0 as usize];
        for (column, _) in remainder {
            weight[*column as usize] = weight[*column as usize].saturating_add(merged);
        }
        elimination.accept(position);
    }
    let mut basis: Vec<Vector<T>> = (0..matrix.width as u32)
        .map(|column| if elimination.is_pivot(column) { Vec::new() } else { vec![(column, T::one())] })
        .collect();
    for (pivot, vector) in elimination.reduced() {
        for (column, value) in vector.into_iter().filter(|entry| entry.0 != pivot) {
            basis[column as usize].push((pivot, value.negated()));
        }
    }
    basis.retain(|vector| !vector.is_empty());
    basis.iter_mut().for_each(|vector| vector.sort_by_key(|entry| entry.0));
    basis
}

impl<T: Field> Matrix<T> {
    /// A basis of the x with A·x = 0.
    pub fn kernel(&self) -> Vec<Vector<T>> {
        kernel(self)
    }
}

/// A basis of the combinations of `matrix`'s rows that vanish.
pub fn left_kernel<T: Field>(matrix: &Matrix<T>) -> Vec<Vector<T>> {
    kernel(&matrix.transposed())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Random, Rational, collect_terms};

    #[test]
    fn kernel_and_echelon_form_complement_each_other() {
        let mut random = Random::new(5);
        for _ in 0..300 {
            let (height, width) = (1 + random.below(7), 1 + random.below(7));
            let mut entry = |_| (random.below(width) as u32, Rational::integer(random.below(5) as i64 - 2));
            let rows: Vec<_> = (0..height).map(|_| collect_terms((0..3).map(&mut entry).collect())).collect();
            let matrix = Matrix::from_rows(width, rows.clone());
            let (kernel, basis) = (matrix.kernel(), echelon(width, &rows, |index| index % 3));
            assert_eq!(kernel.len() + basis.len(), width);
            assert!(kernel.iter().all(|x| matrix.transposed().combine(x).is_empty()));
            for (pivot, vector) in &basis {
                assert!(vector.iter().all(|entry| entry.0 % 3 >= pivot % 3));
                assert_eq!(vector.iter().filter(|entry| basis.iter().any(|other| other.0 == entry.0)).count(), 1);
            }
        }
    }
}
