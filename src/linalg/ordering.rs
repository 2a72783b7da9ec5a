//! Orders for elimination: large entries onto the diagonal, then approximate minimum degree on A + Aᵀ.

use super::{Field, Matrix};
use crate::graph::{Lists, Matching, NONE};

/// Up to this size, an order costs more than it saves.
const SMALL: usize = 24;

/// The diagonal is chosen among the entries that reach the first of these shares of their row's largest, then
/// among those that reach the next.
const SHARES: [f64; 4] = [0.999, 0.3, 0.01, 0.0];

/// The order in which the rows of a square matrix are eliminated, and the column that each should pivot on.
#[derive(Clone, Debug, Default)]
pub struct Ordering {
    pub rows: Vec<u32>,
    pub column_of: Vec<u32>,
    /// The multiplications that the factorization takes if it keeps to the order, where that is known.
    pub operations: usize,
}

impl Ordering {
    pub fn plan<T: Field>(&mut self, matrix: &Matrix<T>) {
        let size = matrix.height();
        self.operations = 0;
        for identity in [&mut self.rows, &mut self.column_of] {
            identity.clear();
            identity.extend(0..size as u32);
        }
        if size <= SMALL || matrix.rows.items().len() >= size * size / 4 {
            return;
        }
        let Matching { column_of, row_of } = heavy_matching(matrix);
        let entries = matrix.rows.iter().zip(0..).flat_map(|(row, i)| row.iter().map(move |entry| (entry.0, i)));
        let columns: Lists<u32> = Lists::grouped(size, entries.map(|(column, row)| (row_of[column as usize], row)));
        if let Ok((rows, _, estimate)) =
            amd::order(size as u32, columns.starts(), columns.items(), &amd::Control::default())
        {
            *self = Self { rows, column_of, operations: estimate.n_mult_subs_lu };
        }
    }
}

/// A perfect matching, of large entries as far as there is one, and of no entries where there must be.
fn heavy_matching<T: Field>(matrix: &Matrix<T>) -> Matching {
    let size = |value: &T| if T::EXACT { 1.0 } else { value.to_f64().abs() };
    let reaching = |share: f64| -> Lists<u32> {
        let rows = matrix.rows.iter().map(|row| {
            let enough = share * row.iter().map(|entry| size(&entry.1)).fold(0.0, f64::max);
            row.iter().filter(move |entry| size(&entry.1) >= enough).map(|entry| entry.0)
        });
        rows.collect()
    };
    let mut matching = Matching::maximum(&reaching(SHARES[0]), matrix.width);
    for share in &SHARES[1..] {
        if matching.column_of.contains(&NONE) {
            matching.augment(&reaching(*share));
        }
    }
    let left_over: Vec<(u32, u32)> = matching.unmatched_rows().zip(matching.unmatched_columns()).collect();
    left_over.into_iter().for_each(|(row, column)| matching.pair(row, column));
    matching
}
