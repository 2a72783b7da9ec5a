//! LU factors of a matrix with a fixed pattern: dense where it is small or full, and sparse otherwise.

use crate::executable::Pattern;
use crate::linalg::{Lu, Matrix};

/// Up to this size, dense factors are the faster ones whatever the pattern.
const SMALL: usize = 40;

/// Where the matrix is singular, a solution ignores the dependent rows, and leaves as many unknowns at zero.
#[derive(Debug, Default)]
pub struct Factors {
    sparse: Option<Box<(Lu<f64>, Matrix<f64>)>>,
    /// By rows, in the order of the pivots.
    dense: Vec<f64>,
    /// For each of those rows: which row of the matrix it is, and by what that was scaled.
    rows: Vec<(usize, f64)>,
    /// The column of each pivot.
    columns: Vec<usize>,
    work: Vec<f64>,
}

impl Factors {
    /// Factors the matrix with these entries, row by row, and says whether it is regular.
    pub fn factor(&mut self, pattern: &Pattern, entries: &[f64]) -> bool {
        let size = pattern.rows.len();
        if size > SMALL && entries.len() < size * size / 5 {
            let is_ordered = self.sparse.is_some();
            let (lu, matrix) = &mut **self.sparse.get_or_insert_default();
            matrix.reset(size);
            for (columns, &start) in pattern.rows.iter().zip(pattern.rows.starts()) {
                matrix.rows.push(columns.iter().copied().zip(entries[start as usize..].iter().copied()));
            }
            return if is_ordered { lu.refactor(matrix) } else { lu.factor(matrix) };
        }
        self.dense.clear();
        self.dense.resize(size * size, 0.0);
        self.rows.clear();
        for (row, (columns, &start)) in pattern.rows.iter().zip(pattern.rows.starts()).enumerate() {
            let entries = &entries[start as usize..][..columns.len()];
            let largest = entries.iter().fold(0.0, |largest: f64, entry| largest.max(entry.abs()));
            let scale = if largest.is_normal() { largest.recip() } else { 1.0 };
            columns.iter().zip(entries).for_each(|(&at, entry)| self.dense[row * size + at as usize] = scale * entry);
            self.rows.push((row, scale));
        }
        self.eliminate(size);
        self.columns.len() == size
    }

    /// Gaussian elimination with partial pivoting.
    fn eliminate(&mut self, size: usize) {
        self.columns.clear();
        for column in 0..size {
            let (step, size_in) = (self.columns.len(), |row: usize| self.dense[row * size + column].abs());
            let best = (step..size).fold(step, |best, row| if size_in(row) > size_in(best) { row } else { best });
            if size_in(best) == 0.0 {
                continue;
            }
            if best != step {
                (0..size).for_each(|at| self.dense.swap(step * size + at, best * size + at));
                self.rows.swap(step, best);
            }
            let (pivot, below) = self.dense[step * size..].split_at_mut(size);
            for row in below.chunks_exact_mut(size).filter(|row| row[column] != 0.0) {
                let share = row[column] / pivot[column];
                row[column] = share;
                row[column + 1..]
                    .iter_mut()
                    .zip(&pivot[column + 1..])
                    .for_each(|(entry, above)| *entry -= share * above);
            }
            self.columns.push(column);
        }
    }

    /// Turns b into x with A·x = b.
    pub fn solve(&mut self, b: &mut [f64]) {
        if let Some(sparse) = &mut self.sparse {
            return sparse.0.solve(b);
        }
        let size = b.len();
        self.work.clear();
        for (entries, &(row, scale)) in self.dense.chunks_exact(size).zip(&self.rows).take(self.columns.len()) {
            let known: f64 = self.columns.iter().zip(&self.work).map(|(&column, value)| entries[column] * value).sum();
            self.work.push(scale * b[row] - known);
        }
        b.fill(0.0);
        for (step, &column) in self.columns.iter().enumerate().rev() {
            let entries = &self.dense[step * size..][column..size];
            let known: f64 = entries[1..].iter().zip(&b[column + 1..]).map(|(entry, value)| entry * value).sum();
            b[column] = (self.work[step] - known) / entries[0];
        }
    }
}
