//! The pattern of a sparse Jacobian, with columns grouped so that one directional derivative gives a whole group
//! (Curtis, Powell and Reid).

use crate::graph::{Lists, NONE};

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    /// The columns of each row, ascending.
    pub rows: Lists<u32>,
    /// The group of each column. No row has two columns of one group.
    pub groups: Vec<u32>,
    pub group_count: usize,
}

impl Pattern {
    /// For a square matrix.
    pub fn new(rows: Lists<u32>) -> Self {
        let size = rows.len();
        if rows.iter().any(|row| 2 * row.len() > size) {
            return Self { rows, groups: (0..size as u32).collect(), group_count: size };
        }
        let (mut groups, mut barred_for) = (vec![NONE; size], Vec::new());
        for (holders, column) in rows.transposed(size).iter().zip(0..) {
            let taken = holders.iter().flat_map(|&row| &rows[row as usize]).map(|&other| groups[other as usize]);
            taken.filter(|&group| group != NONE).for_each(|group| barred_for[group as usize] = column);
            let free = barred_for.iter().position(|&barred| barred != column).unwrap_or_else(|| {
                barred_for.push(NONE);
                barred_for.len() - 1
            });
            groups[column as usize] = free as u32;
        }
        Self { rows, groups, group_count: barred_for.len() }
    }

    /// The row and the column of each entry, row by row.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        self.rows.iter().enumerate().flat_map(|(row, columns)| columns.iter().map(move |&at| (row, at as usize)))
    }
}

/// The members of all `sets`, ascending.
pub fn union<'a>(sets: impl IntoIterator<Item = &'a Vec<u32>>) -> Vec<u32> {
    let mut all: Vec<u32> = sets.into_iter().flatten().copied().collect();
    all.sort();
    all.dedup();
    all
}
