//! Tearing, after Elmqvist and Otter: a few unknowns of a block from which the others follow by assignments.

use crate::graph::Lists;

/// A larger block is not torn. It is sparse as it stands.
const LARGEST: usize = 3000;

/// How many of the most promising unknowns are tried, each time that one has to be torn.
const TRIALS: usize = 12;

#[derive(Debug, Default)]
pub struct Tearing {
    pub unknowns: Vec<u32>,
    /// Each row with the column that it is solved for, in order.
    pub assignments: Vec<(u32, u32)>,
    pub residuals: Vec<u32>,
}

struct Search<'a> {
    rows: &'a Lists<u32>,
    columns: Lists<u32>,
    pivots: &'a Lists<u32>,
    /// For each row, how many of its columns are not known yet.
    open: Vec<u32>,
    deepest: u32,
    /// For each known column, the length of the chain that gives it.
    depths: Vec<Option<u32>>,
    known: Vec<u32>,
    assignments: Vec<(u32, u32)>,
}

impl Search<'_> {
    /// Takes a column as known, with all that follow from it.
    fn tear(&mut self, column: u32) {
        let mut next = self.known.len();
        self.depths[column as usize] = Some(0);
        self.known.push(column);
        while let Some(&column) = self.known.get(next) {
            next += 1;
            for &row in &self.columns[column as usize] {
                self.open[row as usize] -= 1;
                if self.open[row as usize] != 1 {
                    continue;
                }
                let depth = self.rows[row as usize].iter().filter_map(|&at| self.depths[at as usize]).max();
                let pivot = self.pivots[row as usize].iter().find(|&&at| self.depths[at as usize].is_none());
                if let (Some(&pivot), Some(depth)) = (pivot, depth.filter(|&depth| depth < self.deepest)) {
                    self.depths[pivot as usize] = Some(depth + 1);
                    self.known.push(pivot);
                    self.assignments.push((row, pivot));
                }
            }
        }
    }

    /// How many columns would follow from this one.
    fn gain(&mut self, column: u32) -> usize {
        let (known, assigned) = (self.known.len(), self.assignments.len());
        self.tear(column);
        let gain = self.known.len() - known;
        for column in self.known.drain(known..) {
            self.depths[column as usize] = None;
            self.columns[column as usize].iter().for_each(|&row| self.open[row as usize] += 1);
        }
        self.assignments.truncate(assigned);
        gain
    }

    fn best(&mut self) -> Option<u32> {
        let is_open = |column: &u32| self.depths[*column as usize].is_none();
        let promise = |column: u32| {
            let rows = self.columns[column as usize].iter().map(|&row| row as usize);
            let frees =
                |&row: &usize| self.open[row] == 2 && self.pivots[row].iter().any(|it| *it != column && is_open(it));
            (std::cmp::Reverse((rows.clone().filter(frees).count(), rows.len())), column)
        };
        let mut candidates: Vec<_> = (0..self.depths.len() as u32).filter(is_open).map(promise).collect();
        if candidates.len() > TRIALS {
            candidates.select_nth_unstable(TRIALS);
            candidates.truncate(TRIALS);
        }
        candidates.into_iter().min_by_key(|&it| (std::cmp::Reverse(self.gain(it.1)), it)).map(|best| best.1)
    }
}

/// `rows` are the columns of each row of a square block, and `pivots` those that it may be solved for.
///
/// Rounding errors can grow exponentially along a chain of assignments, as in a ladder network, so none is longer
/// than `deepest`.
pub fn tear(rows: &Lists<u32>, pivots: &Lists<u32>, deepest: u32) -> Tearing {
    let size = rows.len();
    let all = || 0..size as u32;
    if size > LARGEST {
        return Tearing { unknowns: all().collect(), assignments: Vec::new(), residuals: all().collect() };
    }
    let mut search = Search {
        rows,
        columns: rows.transposed(size),
        pivots,
        open: rows.iter().map(|row| row.len() as u32).collect(),
        deepest,
        depths: vec![None; size],
        known: Vec::new(),
        assignments: Vec::new(),
    };
    let solvers = pivots.transposed(size);
    let mut unknowns: Vec<u32> = all().filter(|&column| solvers[column as usize].is_empty()).collect();
    unknowns.iter().for_each(|&column| search.tear(column));
    while let Some(column) = search.best() {
        search.tear(column);
        unknowns.push(column);
    }
    let mut is_used = vec![false; size];
    search.assignments.iter().for_each(|&(row, _)| is_used[row as usize] = true);
    let residuals = all().filter(|&row| !is_used[row as usize]).collect();
    Tearing { unknowns, assignments: search.assignments, residuals }
}
