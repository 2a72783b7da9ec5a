//! Sparse vectors, and sparse matrices stored by rows.

use super::Field;
use crate::graph::Lists;

/// Nonzero entries with their indices, ascending.
pub type Vector<T> = Vec<(u32, T)>;

/// [`add_terms`], without what cancels.
pub fn collect_terms<T: Field>(terms: Vec<(u32, T)>) -> Vector<T> {
    let mut sums = add_terms(terms);
    sums.retain(|term| !term.1.is_zero());
    sums
}

/// Sorts `terms`, and adds those of one index.
pub fn add_terms<T: Field>(mut terms: Vec<(u32, T)>) -> Vector<T> {
    terms.sort_by_key(|term| term.0);
    terms.dedup_by(|later, first| {
        let same = later.0 == first.0;
        if same {
            first.1 = first.1.plus(&later.1);
        }
        same
    });
    terms
}

/// A sparse matrix. A row holds a column at most once, in any order.
#[derive(Clone, Debug)]
pub struct Matrix<T> {
    pub rows: Lists<(u32, T)>,
    pub width: usize,
}

impl<T> Default for Matrix<T> {
    fn default() -> Self {
        Self { rows: Lists::default(), width: 0 }
    }
}

impl<T> Matrix<T> {
    pub fn from_rows<R: IntoIterator<Item = (u32, T)>>(width: usize, rows: impl IntoIterator<Item = R>) -> Self {
        Self { rows: rows.into_iter().collect(), width }
    }

    /// Drops all rows, and keeps the memory.
    pub fn reset(&mut self, width: usize) {
        self.rows.clear();
        self.width = width;
    }

    pub fn height(&self) -> usize {
        self.rows.len()
    }

    pub fn map<U>(&self, mut change: impl FnMut(&T) -> U) -> Matrix<U> {
        Matrix { rows: self.rows.map(|(column, value)| (*column, change(value))), width: self.width }
    }
}

impl<T: Clone> Matrix<T> {
    /// The entries, row by row, without their places.
    pub fn values(&self) -> Vec<T> {
        self.rows.items().iter().map(|entry| entry.1.clone()).collect()
    }

    pub fn transposed(&self) -> Self {
        let entries =
            self.rows.iter().zip(0..).flat_map(|(row, i)| row.iter().map(move |(j, value)| (*j, (i, value.clone()))));
        Self { rows: Lists::grouped(self.width, entries), width: self.height() }
    }
}

impl<T: Field> Matrix<T> {
    /// The combination of rows that `weights` gives.
    pub fn combine(&self, weights: &[(u32, T)]) -> Vector<T> {
        collect_terms(self.scaled_rows(weights))
    }

    /// The terms of that combination, not yet added.
    pub fn scaled_rows(&self, weights: &[(u32, T)]) -> Vec<(u32, T)> {
        let scaled = weights
            .iter()
            .flat_map(|(i, weight)| self.rows[*i as usize].iter().map(|(j, value)| (*j, weight.times(value))));
        scaled.collect()
    }

    pub fn is_finite(&self) -> bool {
        self.rows.items().iter().all(|entry| entry.1.to_f64().is_finite())
    }
}
