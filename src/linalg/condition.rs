//! How close a matrix is to a singular one, whatever the scales of its rows and columns.
//!
//! The least condition number under all scalings is the spectral radius of |A⁻¹|·|A| (Bauer). The power method finds
//! it, and a few solves with random signs stand in for the absolute values of the inverse.

use super::{Lu, Matrix, Random, Real};

/// A matrix under its best scaling.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    /// Its condition number, to within a small factor.
    pub number: f64,
    /// The factor of each column.
    pub scales: Vec<f64>,
}

impl Condition {
    /// `None` if the square matrix is singular.
    pub fn of<T: Real>(matrix: &Matrix<T>) -> Option<Self> {
        let (mut lu, mut random) = (Lu::default(), Random::new(0));
        let mut found = lu.factor(matrix).then(|| Self { number: 1.0, scales: vec![1.0; matrix.width] })?;
        for _ in 0..4 {
            let (sizes, mut next) = (found.row_sizes(matrix), vec![0.0f64; matrix.width]);
            for _ in 0..4 {
                let mut x: Vec<T> = sizes.iter().map(|size| T::from_f64(size.copysign(random.signed()))).collect();
                lu.solve(&mut x);
                next.iter_mut().zip(x).for_each(|(largest, x)| *largest = largest.max(x.to_f64().abs()));
            }
            let number = next.iter().copied().fold(0.0, f64::max);
            found = Self { number, scales: next.into_iter().map(|scale| scale / number).collect() };
        }
        Some(found)
    }

    /// The size of each row once the columns are scaled.
    pub fn row_sizes<T: Real>(&self, matrix: &Matrix<T>) -> Vec<f64> {
        let scaled = |(column, entry): &(u32, T)| entry.to_f64().abs() * self.scales[*column as usize];
        matrix.rows.iter().map(|row| row.iter().map(scaled).sum()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Wide;

    #[test]
    fn a_coupling_near_one_has_the_same_condition_in_any_units() {
        for (gap, scale) in [1e-1, 1e-6, 1e-12].into_iter().flat_map(|gap| [1e-15, 1.0, 1e15].map(|it| (gap, it))) {
            let rows = [[scale, (1.0 - gap) * scale * scale], [1.0 - gap, scale]];
            let matrix = Matrix::from_rows(2, rows.map(|row| (0..).zip(row.map(Wide::exact))));
            let ratio = Condition::of(&matrix).unwrap().number / ((2.0 - gap) / gap);
            assert!((0.5..2.0).contains(&ratio), "{gap} {scale}: {ratio}");
        }
    }
}
