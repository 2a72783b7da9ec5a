//! LU factors of a sparse square matrix: threshold pivoting that keeps to a planned order where it can.

use super::ordering::Ordering;
use super::{Elimination, Field, Matrix, Vector};
use crate::graph::NONE;

/// A pivot may be this much smaller than the best one, if that keeps the factors sparse.
const THRESHOLD: f64 = 0.01;

/// Factors that reveal the rank.
#[derive(Debug)]
pub struct Lu<T> {
    elimination: Elimination<T>,
    pub(super) ordering: Ordering,
    /// The row of each step.
    rows: Vec<u32>,
    dependent: Vec<u32>,
    column_size: Vec<f64>,
    /// The column that each row would rather pivot on, and the row that would rather pivot on each column.
    wanted: Vec<u32>,
    wanted_by: Vec<u32>,
    right: Vec<T>,
}

impl<T> Default for Lu<T> {
    fn default() -> Self {
        Self {
            elimination: Elimination::default(),
            ordering: Ordering::default(),
            rows: Vec::new(),
            dependent: Vec::new(),
            column_size: Vec::new(),
            wanted: Vec::new(),
            wanted_by: Vec::new(),
            right: Vec::new(),
        }
    }
}

impl<T: Field> Lu<T> {
    /// Factors a square matrix, and says whether it is regular.
    pub fn factor(&mut self, matrix: &Matrix<T>) -> bool {
        debug_assert_eq!(matrix.height(), matrix.width);
        self.ordering.plan(matrix);
        self.refactor(matrix)
    }

    /// [`Self::factor`] in the last order, for a matrix with the last one's pattern.
    pub fn refactor(&mut self, matrix: &Matrix<T>) -> bool {
        self.elimination.reset(matrix.width);
        self.elimination.keeps_faint = true;
        self.rows.clear();
        self.dependent.clear();
        self.measure_columns(matrix);
        self.wanted.clone_from(&self.ordering.column_of);
        self.wanted_by.resize(matrix.width, NONE);
        self.wanted.iter().zip(0..).for_each(|(&column, row)| self.wanted_by[column as usize] = row);
        for &row in &self.ordering.rows {
            let wanted = self.wanted[row as usize];
            let remainder = self.elimination.reduce(&matrix.rows[row as usize]);
            let Some(position) = choose_pivot(remainder, wanted, &self.column_size) else {
                self.dependent.push(row);
                continue;
            };
            // The row whose column is taken inherits this row's, which keeps the order's meaning.
            let robbed = self.wanted_by[remainder[position].0 as usize];
            self.wanted[robbed as usize] = wanted;
            self.wanted_by[wanted as usize] = robbed;
            self.elimination.accept(position);
            self.rows.push(row);
        }
        self.dependent.is_empty()
    }

    /// The largest entry of each column once the rows are scaled, by which pivots are compared.
    pub(super) fn measure_columns(&mut self, matrix: &Matrix<T>) -> &[f64] {
        self.column_size.clear();
        self.column_size.resize(matrix.width, f64::MIN_POSITIVE);
        for row in matrix.rows.iter().filter(|_| !T::EXACT) {
            let largest = row.iter().fold(0.0, |largest: f64, entry| largest.max(entry.1.to_f64().abs()));
            for (column, value) in row {
                let size = &mut self.column_size[*column as usize];
                *size = size.max(value.to_f64().abs() / largest);
            }
        }
        &self.column_size
    }

    /// The pivot of each independent row.
    pub(super) fn pivots(&self) -> &[T] {
        self.elimination.pivots()
    }

    /// The rows that depend on the others. Their number is the defect of the rank.
    pub fn dependent_rows(&self) -> &[u32] {
        &self.dependent
    }

    /// For each dependent row, a combination of rows that vanishes, with weight 1 on that row.
    pub fn left_kernel(&mut self, matrix: &Matrix<T>) -> Vec<Vector<T>> {
        let vanishing = |&row: &u32| {
            self.elimination.reduce(&matrix.rows[row as usize]);
            let others = self.elimination.dependency().into_iter();
            let mut weights: Vector<T> =
                others.map(|(step, weight)| (self.rows[step as usize], weight.negated())).collect();
            weights.push((row, T::one()));
            weights.sort_by_key(|entry| entry.0);
            weights
        };
        self.dependent.iter().map(vanishing).collect()
    }

    /// Offers one more vector after the rows. If the rows and the vectors offered before span it, gives the rows'
    /// share in that combination.
    pub fn extend(&mut self, vector: &[(u32, T)]) -> Option<Vector<T>> {
        if let Some(position) = choose_pivot(self.elimination.reduce(vector), NONE, &self.column_size) {
            self.elimination.accept(position);
            return None;
        }
        let shares = self.elimination.dependency().into_iter();
        Some(shares.filter_map(|(step, weight)| Some((*self.rows.get(step as usize)?, weight))).collect())
    }

    /// Turns b into x with A·x = b. Dependent rows are ignored, and as many unknowns are left at zero.
    pub fn solve(&mut self, b: &mut [T]) {
        self.right.clear();
        self.right.extend(self.rows.iter().map(|&row| b[row as usize].clone()));
        b.fill(T::zero());
        self.elimination.solve(&mut self.right, b);
    }
}

/// The position in `remainder` to pivot on: the simplest entry that is large enough, `wanted` before others.
pub(super) fn choose_pivot<T: Field>(remainder: &[(u32, T)], wanted: u32, column_size: &[f64]) -> Option<usize> {
    let size =
        |(column, value): &(u32, T)| if T::EXACT { 1.0 } else { value.to_f64().abs() / column_size[*column as usize] };
    let enough = THRESHOLD * remainder.iter().map(size).fold(0.0, f64::max);
    let costs = remainder.iter().map(|entry| {
        let too_small = size(entry) < enough;
        (too_small, entry.0 != wanted && wanted != NONE, entry.1.complexity(), -size(entry))
    });
    costs.enumerate().reduce(|best, next| if next.1 < best.1 { next } else { best }).map(|best| best.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Noisy, Random, Rational, Real, collect_terms};

    /// A sparse integer matrix in which `defect` rows are sums of others.
    fn sample(random: &mut Random, size: usize, defect: usize) -> Matrix<Rational> {
        let mut entry = |column: usize| (column as u32, Rational::integer(random.below(7) as i64 - 3));
        let mut rows: Vec<_> =
            (0..size).map(|i| collect_terms([i, (i * 7 + 1) % size, (i + 1) % size].map(&mut entry).into())).collect();
        for row in 0..defect {
            rows[row] = collect_terms([&rows[random.below(size)][..], &rows[random.below(size)][..]].concat());
        }
        Matrix::from_rows(size, rows)
    }

    #[test]
    fn floating_rank_is_exact_rank_and_kernels_vanish() {
        let mut random = Random::new(3);
        for case in 0..300 {
            let matrix = sample(&mut random, 3 + case % 50, case % 3);
            let mut exact = Lu::default();
            exact.factor(&matrix);
            let mut floating = Lu::default();
            floating.factor(&matrix.map(|value| Noisy::<f64>::from_f64(value.to_f64() * 0.1)));
            assert_eq!(floating.dependent_rows().len(), exact.dependent_rows().len());
            assert!(exact.left_kernel(&matrix).iter().all(|weights| matrix.combine(weights).is_empty()));
        }
    }

    /// Weights over a hundred orders of magnitude, as exponentials give them.
    #[test]
    fn a_floating_network_is_singular_however_its_weights_differ() {
        let mut random = Random::new(14);
        for case in 0..2000 {
            let size = 3 + case % 5;
            let mut rows = vec![Vec::new(); size];
            for (a, b) in (0..size + case % 3).map(|edge| (edge % size, (edge + 1 + edge / size) % size)) {
                let weight = Noisy::<f64>::from_f64(10f64.powf(50.0 * random.signed() * random.unit()));
                rows[a].extend([(a as u32, weight), (b as u32, weight.negated())]);
                rows[b].extend([(b as u32, weight), (a as u32, weight.negated())]);
            }
            assert!(!Lu::default().factor(&Matrix::from_rows(size, rows.into_iter().map(collect_terms))));
        }
    }

    #[test]
    fn solutions_satisfy_their_equations() {
        let mut random = Random::new(4);
        let mut solved = 0;
        for case in 0..200 {
            let matrix = sample(&mut random, 2 + case % 40, 0);
            let right: Vec<_> = (0..matrix.width).map(|_| Rational::integer(random.below(9) as i64)).collect();
            let (mut lu, mut x) = (Lu::default(), right.clone());
            if lu.factor(&matrix) {
                lu.solve(&mut x);
                let product = |row: &[(u32, Rational)]| {
                    row.iter().fold(Rational::ZERO, |sum, (j, a)| sum.plus(&a.times(&x[*j as usize])))
                };
                assert_eq!(matrix.rows.iter().map(product).collect::<Vec<_>>(), right);
                solved += 1;
            }
        }
        assert!(solved > 50);
    }
}
