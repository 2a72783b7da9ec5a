//! Tearing, after Elmqvist and Otter: a few unknowns of a block from which the others follow by assignments.
//!
//! Errors can grow exponentially along a chain of assignments. If `100*x[k] - x[k+1] = b` is solved for `x[k+1]`, eight
//! steps leave no digit. So a chain ends once the slopes at the start have magnified an error too much. Slopes can
//! change later, and so it also ends at a fixed length, and after a few nonlinear equations.

use crate::graph::Lists;

/// A larger block is not torn. It is sparse as it stands.
const LARGEST: usize = 3000;

/// The most by which a chain may magnify the error of a torn unknown, each variable being measured by its typical size.
const MAGNIFICATION: f64 = 1e5;

/// The most nonlinear equations in a chain. Seven cubics in a row make a polynomial of degree 2187, which is no task for
/// Newton's method.
const MOST_BENDS: u32 = 3;

/// The slopes of a nonlinear equation are expected to grow by this factor during a run.
const STEEPENING: f64 = 10.0;

/// The rounding error of an assignment, as a share of the error at which the iteration on the torn unknowns stops.
const ROUNDING: f64 = 1e-4;

/// How many of the most promising unknowns are tried, each time that one has to be torn.
const TRIALS: usize = 12;

#[derive(Debug, Default)]
pub struct Tearing {
    pub unknowns: Vec<u32>,
    /// Each row with the column that it is solved for, in order.
    pub assignments: Vec<(u32, u32)>,
    pub residuals: Vec<u32>,
    /// For each of `residuals`, the longest chain of assignments behind it.
    pub depths: Vec<u32>,
}

/// The chain of assignments that gives a column.
#[derive(Clone, Copy)]
struct Chain {
    length: u32,
    /// How many of its equations are nonlinear.
    bends: u32,
    magnification: f64,
}

struct Search<'a> {
    rows: &'a Lists<u32>,
    columns: Lists<u32>,
    pivots: &'a Lists<u32>,
    slopes: &'a Lists<f64>,
    is_nonlinear: &'a [bool],
    /// For each row, how many of its columns are not known yet.
    open: Vec<u32>,
    deepest: u32,
    /// A column has one once it is known.
    chains: Vec<Option<Chain>>,
    known: Vec<u32>,
    assignments: Vec<(u32, u32)>,
}

impl Search<'_> {
    /// Takes a column as known, with all that follow from it.
    fn tear(&mut self, column: u32) {
        let mut next = self.known.len();
        self.chains[column as usize] = Some(Chain { length: 0, bends: 0, magnification: 1.0 });
        self.known.push(column);
        while let Some(&column) = self.known.get(next) {
            next += 1;
            for &row in &self.columns[column as usize] {
                self.open[row as usize] -= 1;
                if self.open[row as usize] != 1 {
                    continue;
                }
                if let Some(&pivot) = self.pivots[row as usize].iter().find(|&&at| self.chains[at as usize].is_none())
                    && let chain = self.continued(row)
                    && chain.length <= self.deepest
                    && chain.bends <= MOST_BENDS
                    && chain.magnification <= MAGNIFICATION
                {
                    self.chains[pivot as usize] = Some(chain);
                    self.known.push(pivot);
                    self.assignments.push((row, pivot));
                }
            }
        }
    }

    /// The chain that would end in solving `row` for its one open column. Slopes that are NaN magnify nothing.
    fn continued(&self, row: u32) -> Chain {
        let (mut length, mut bends, mut greatest, mut squares, mut own) = (0, 0, 0.0f64, 0.0, 0.0);
        for (&column, &slope) in self.rows[row as usize].iter().zip(&self.slopes[row as usize]) {
            match self.chains[column as usize] {
                Some(chain) => {
                    (length, bends) = (length.max(chain.length), bends.max(chain.bends));
                    greatest = greatest.max(chain.magnification);
                    squares += (slope * chain.magnification).powi(2);
                }
                None => own = slope,
            }
        }
        let magnification = Some(squares.sqrt() / own).filter(|it| !it.is_nan()).unwrap_or(greatest);
        let (bends, allowance) = if self.is_nonlinear[row as usize] { (bends + 1, STEEPENING) } else { (bends, 1.0) };
        Chain { length: length + 1, bends, magnification: (allowance * magnification).max(ROUNDING) }
    }

    /// How many columns would follow from this one.
    fn gain(&mut self, column: u32) -> usize {
        let (known, assigned) = (self.known.len(), self.assignments.len());
        self.tear(column);
        let gain = self.known.len() - known;
        for column in self.known.drain(known..) {
            self.chains[column as usize] = None;
            self.columns[column as usize].iter().for_each(|&row| self.open[row as usize] += 1);
        }
        self.assignments.truncate(assigned);
        gain
    }

    fn best(&mut self) -> Option<u32> {
        let is_open = |column: &u32| self.chains[*column as usize].is_none();
        let promise = |column: u32| {
            let rows = self.columns[column as usize].iter().map(|&row| row as usize);
            let frees =
                |&row: &usize| self.open[row] == 2 && self.pivots[row].iter().any(|it| *it != column && is_open(it));
            (std::cmp::Reverse((rows.clone().filter(frees).count(), rows.len())), column)
        };
        let mut candidates: Vec<_> = (0..self.chains.len() as u32).filter(is_open).map(promise).collect();
        if candidates.len() > TRIALS {
            candidates.select_nth_unstable(TRIALS);
            candidates.truncate(TRIALS);
        }
        candidates.into_iter().min_by_key(|&it| (std::cmp::Reverse(self.gain(it.1)), it)).map(|best| best.1)
    }
}

/// `rows` are the columns of each row of a square block, and `pivots` those that it may be solved for.
/// `slopes` has the size of each entry of `rows`, and `is_nonlinear` an item for each row. No chain
/// of assignments is longer than `deepest`.
pub fn tear(
    rows: &Lists<u32>,
    pivots: &Lists<u32>,
    (slopes, is_nonlinear): (&Lists<f64>, &[bool]),
    deepest: u32,
) -> Tearing {
    let size = rows.len();
    let all = || 0..size as u32;
    if size > LARGEST {
        return Tearing { unknowns: all().collect(), residuals: all().collect(), ..Tearing::default() };
    }
    let mut search = Search {
        rows,
        columns: rows.transposed(size),
        pivots,
        slopes,
        is_nonlinear,
        open: rows.iter().map(|row| row.len() as u32).collect(),
        deepest,
        chains: vec![None; size],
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
    let residuals: Vec<u32> = all().filter(|&row| !is_used[row as usize]).collect();
    let depth = |&row: &u32| rows[row as usize].iter().filter_map(|&at| Some(search.chains[at as usize]?.length)).max();
    let depths = residuals.iter().map(|row| depth(row).unwrap_or(0)).collect();
    Tearing { unknowns, assignments: search.assignments, residuals, depths }
}
