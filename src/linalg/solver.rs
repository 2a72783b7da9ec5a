//! Linear systems in `f64`: dense fronts where the factors fill in much, and sparse elimination elsewhere.

use super::frontal::Frontal;
use super::noisy::Precision;
use super::{Field, Lu, Matrix, Noisy, Random};

/// From so many multiplications for each row on, fronts are faster.
const HEAVY: usize = 200;

fn fronts<T: Field>(lu: &mut Lu<T>, matrix: &Matrix<T>) -> Option<Frontal> {
    lu.ordering.plan(matrix);
    (lu.ordering.operations > HEAVY * matrix.height()).then(|| Frontal::new(matrix, &lu.ordering))
}

fn factor_fronts<T: Field>(frontal: &mut Frontal, lu: &mut Lu<T>, matrix: &Matrix<T>) -> bool {
    frontal.factor(|at| matrix.rows.items()[at].1.to_f64(), lu.measure_columns(matrix))
}

/// Has the methods of [`Lu`] that Newton's method needs.
#[derive(Debug, Default)]
pub struct Solver {
    lu: Lu<f64>,
    frontal: Option<Frontal>,
}

impl Solver {
    /// Factors a square matrix, and says whether it is regular.
    pub fn factor(&mut self, matrix: &Matrix<f64>) -> bool {
        self.frontal = fronts(&mut self.lu, matrix);
        self.refactor(matrix)
    }

    /// [`Self::factor`] in the last order, for a matrix with the last one's pattern.
    pub fn refactor(&mut self, matrix: &Matrix<f64>) -> bool {
        self.frontal.take_if(|frontal| !factor_fronts(frontal, &mut self.lu, matrix) || frontal.has_zero_pivot());
        self.frontal.is_some() || self.lu.refactor(matrix)
    }

    /// Turns b into x with A·x = b.
    pub fn solve(&mut self, b: &mut [f64]) {
        match &mut self.frontal {
            Some(frontal) => frontal.solve(b),
            None => self.lu.solve(b),
        }
    }
}

impl<T: Precision> Lu<Noisy<T>> {
    /// Whether a square matrix is regular beyond the errors of its entries, each pivot by the factor `clearance`. It may
    /// leave no factors.
    ///
    /// Fronts carry no error estimates. There the test is whether the errors of the entries, to first order,
    /// change the solution for a random right side by less than its own size.
    pub fn is_regular(&mut self, matrix: &Matrix<Noisy<T>>, clearance: f64) -> bool {
        let frontal = fronts(self, matrix).filter(|_| T::ROUNDING > f64::EPSILON);
        let Some(mut frontal) =
            frontal.and_then(|mut frontal| factor_fronts(&mut frontal, self, matrix).then_some(frontal))
        else {
            let is_clear = |pivot: &Noisy<T>| pivot.to_f64().abs() >= clearance * pivot.noise();
            return self.refactor(matrix) && self.pivots().iter().all(is_clear);
        };
        let mut random = Random::new(0);
        let mut x: Vec<f64> = matrix
            .rows
            .iter()
            .map(|row| row.iter().map(|entry| entry.1.to_f64().abs()).sum::<f64>() * random.signed())
            .collect();
        frontal.solve(&mut x);
        let mut error = |(column, entry): &(u32, Noisy<T>)| {
            (entry.noise() + T::ROUNDING * entry.to_f64().abs()) * random.signed() * x[*column as usize]
        };
        let mut change: Vec<f64> = matrix.rows.iter().map(|row| row.iter().map(&mut error).sum()).collect();
        frontal.solve(&mut change);
        let column_size = self.measure_columns(matrix);
        let size = |vector: &[f64]| vector.iter().zip(column_size).map(|(entry, size)| entry.abs() * size).sum::<f64>();
        size(&change) < 0.1 * size(&x)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Real, collect_terms};

    /// The Laplacian of a grid with random conductances, with a leak to ground, and its rows in another order.
    fn grid(side: usize, leak: f64) -> Matrix<f64> {
        let (mut random, size) = (Random::new(13), side * side);
        let mut rows: Vec<Vec<(u32, f64)>> = vec![Vec::new(); size];
        rows[0].push((0, leak));
        for (a, b) in (0..size)
            .flat_map(|a| [(a, a + 1), (a, a + side)])
            .filter(|&(a, b)| b < size && (b % side != 0 || b != a + 1))
        {
            let conductance = 1.0 + random.unit();
            rows[a].extend([(a as u32, conductance), (b as u32, -conductance)]);
            rows[b].extend([(b as u32, conductance), (a as u32, -conductance)]);
        }
        rows.rotate_left(side + 3);
        Matrix::from_rows(size, rows.into_iter().map(collect_terms))
    }

    #[test]
    fn fronts_agree_with_sparse_elimination() {
        let (matrix, mut solver, mut lu) = (grid(40, 1.0), Solver::default(), Lu::default());
        assert!(solver.factor(&matrix) && solver.frontal.is_some() && lu.factor(&matrix));
        let mut by_fronts: Vec<f64> = (0..matrix.width).map(|row| (row as f64).sin()).collect();
        let mut by_elimination = by_fronts.clone();
        solver.solve(&mut by_fronts);
        lu.solve(&mut by_elimination);
        assert!(by_fronts.iter().zip(&by_elimination).all(|(a, b)| (a - b).abs() < 1e-9));
    }

    #[test]
    fn a_floating_grid_is_singular_and_a_leaking_one_is_not() {
        let is_regular =
            |leak| Lu::default().is_regular(&grid(40, leak).map(|&value| Noisy::<f64>::from_f64(value)), 0.0);
        assert!(!is_regular(0.0) && is_regular(1e-4));
    }
}
