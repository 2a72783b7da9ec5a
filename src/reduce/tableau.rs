//! Right-looking sparse elimination that picks a basis of columns, in an order of preference.
//!
//! Going through the ranks in order is the greedy algorithm on the columns' matroid, so a column is passed over for
//! one of a higher rank only if it depends on those taken. Within a rank, constant pivots come first, and the
//! shortest column and row (Markowitz) keep the fill low.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::expr::{Arena, ExprId, Operand};
use crate::graph::NONE;
use crate::linalg::{Field, Noisy};

/// A varying pivot should be at least this share of the largest that its row offers.
const STRONG: f64 = 0.1;

/// A constant pivot must be at least this share of the largest that its column offers.
const STABLE: f64 = 1e-3;

/// Where both a row and a column are longer than this, their common cell is remembered.
const SHORT: u32 = 16;

/// How much a candidate should be a state. Lower ranks are taken as pivots first, whatever the pivot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    /// The derivative of something that is no state.
    Dummy,
    Never,
    Avoid,
    Default,
    Prefer,
    Always,
}

/// A column's rank, and a wish to stay a state that gives way to a better pivot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Preference {
    pub rank: Rank,
    pub wish: u8,
}

/// An entry of the Jacobian.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// Before any elimination, as a term of a sum.
    pub formula: Operand,
    /// At the initial point.
    pub value: Noisy<f64>,
    pub varies: bool,
}

impl Entry {
    fn is_always_zero(&self) -> bool {
        !self.varies && self.value.is_zero()
    }

    fn size(&self) -> f64 {
        self.value.to_f64().abs()
    }
}

#[derive(Clone, Copy, Debug)]
struct Cell {
    entry: Entry,
    row: u32,
    column: u32,
    next_in_row: u32,
    next_in_column: u32,
}

/// A row or a column.
#[derive(Clone, Copy, Debug)]
struct Line {
    first: u32,
    length: u32,
    /// How many of its cells are not yet eliminated.
    left: u32,
    /// The step that pivots on it, or `NONE`.
    step: u32,
}

/// What a round of the search accepts as a pivot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Demand {
    Constant,
    Strong,
    Nonzero,
}

#[derive(Clone, Copy, Debug)]
pub struct Pivot {
    pub row: u32,
    pub column: u32,
    pub varies: bool,
    cell: u32,
}

#[derive(Debug)]
pub struct Tableau {
    cells: Vec<Cell>,
    rows: Vec<Line>,
    columns: Vec<Line>,
    preferences: Vec<Preference>,
    crossings: HashMap<(u32, u32), u32, FixedState>,
    pivots: Vec<Pivot>,
}

type Cells = SmallVec<[u32; 8]>;

impl Tableau {
    pub fn new(height: usize, preferences: Vec<Preference>) -> Self {
        let empty = Line { first: NONE, length: 0, left: 0, step: NONE };
        let (rows, columns) = (vec![empty; height], vec![empty; preferences.len()]);
        Self { cells: Vec::new(), rows, columns, preferences, crossings: HashMap::default(), pivots: Vec::new() }
    }

    /// Adds a cell where there is none.
    pub fn add(&mut self, row: u32, column: u32, entry: Entry) -> u32 {
        let cell = self.cells.len() as u32;
        let link = |line: &mut Line| {
            (line.length, line.left) = (line.length + 1, line.left + 1);
            std::mem::replace(&mut line.first, cell)
        };
        let next_in_row = link(&mut self.rows[row as usize]);
        let next_in_column = link(&mut self.columns[column as usize]);
        self.cells.push(Cell { entry, row, column, next_in_row, next_in_column });
        cell
    }

    pub fn pivots(&self) -> &[Pivot] {
        &self.pivots
    }

    pub fn rank_of(&self, column: u32) -> Rank {
        self.preferences[column as usize].rank
    }

    pub fn is_taken(&self, column: u32) -> bool {
        self.columns[column as usize].step != NONE
    }

    /// The other columns that the row of `step` has held, each with the step that pivots on it, or `NONE`.
    pub fn partners(&self, step: u32) -> impl Iterator<Item = (u32, u32)> {
        let cells = self.across(self.pivots[step as usize].row, 0).filter(|(_, cell)| !cell.entry.is_always_zero());
        cells.map(|(_, cell)| (cell.column, self.columns[cell.column as usize].step)).filter(move |it| it.1 != step)
    }

    /// The rows that found no pivot.
    pub fn dependent_rows(&self) -> impl Iterator<Item = u32> {
        self.rows.iter().zip(0..).filter(|(line, _)| line.step == NONE).map(|(_, row)| row)
    }

    /// The cells of a row in the columns that are left before `step`.
    fn across(&self, row: u32, step: u32) -> impl Iterator<Item = (u32, &Cell)> {
        let cell = |at: u32| (at != NONE).then(|| (at, &self.cells[at as usize]));
        std::iter::successors(cell(self.rows[row as usize].first), move |last| cell(last.1.next_in_row))
            .filter(move |(_, cell)| self.columns[cell.column as usize].step >= step)
    }

    /// The cells of a column in the rows that are left before `step`.
    fn down(&self, column: u32, step: u32) -> impl Iterator<Item = (u32, &Cell)> + Clone {
        let cell = |at: u32| (at != NONE).then(|| (at, &self.cells[at as usize]));
        std::iter::successors(cell(self.columns[column as usize].first), move |last| cell(last.1.next_in_column))
            .filter(move |(_, cell)| self.rows[cell.row as usize].step >= step)
    }

    /// The cells beside and below the pivot of `step`, whose products that step subtracts.
    fn cross(&self, step: u32) -> (Cells, Cells) {
        let Pivot { row, column, .. } = self.pivots[step as usize];
        let counting = |(at, cell): (u32, &Cell)| (!cell.entry.is_always_zero()).then_some(at);
        (
            self.across(row, step + 1).filter_map(counting).collect(),
            self.down(column, step + 1).filter_map(counting).collect(),
        )
    }

    fn cell_at(&mut self, row: u32, column: u32) -> u32 {
        let (width, height) = (self.rows[row as usize].length, self.columns[column as usize].length);
        let is_long = width.min(height) > SHORT;
        if is_long && let Some(&known) = self.crossings.get(&(row, column)) {
            return known;
        }
        let found = if width < height {
            self.across(row, 0).find(|(_, cell)| cell.column == column).map(|(at, _)| at)
        } else {
            self.down(column, 0).find(|(_, cell)| cell.row == row).map(|(at, _)| at)
        };
        let nothing = Entry { formula: ExprId::ZERO.into(), value: Noisy::zero(), varies: false };
        let cell = found.unwrap_or_else(|| self.add(row, column, nothing));
        if is_long {
            self.crossings.insert((row, column), cell);
        }
        cell
    }

    /// Pivots until no nonzero cell is left.
    pub fn eliminate(&mut self) {
        let mut order: Vec<u32> = (0..self.columns.len() as u32).collect();
        order.sort_by_key(|&column| self.preferences[column as usize]);
        let preferences = self.preferences.clone();
        let of = |column: &u32| preferences[*column as usize];
        let (mut waiting, mut largest) = (vec![false; order.len()], Vec::new());
        for ranked in order.chunk_by(|a, b| of(a).rank == of(b).rank) {
            for demand in [Demand::Constant, Demand::Strong, Demand::Nonzero] {
                if demand != Demand::Constant {
                    self.measure_rows(ranked, &mut largest);
                }
                for class in ranked.chunk_by(|a, b| of(a) == of(b)) {
                    self.take_all(class, demand, &largest, &mut waiting);
                }
            }
        }
    }

    /// The largest entry that each row has in `columns`.
    fn measure_rows(&self, columns: &[u32], largest: &mut Vec<f64>) {
        largest.clear();
        largest.resize(self.rows.len(), 0.0);
        for &column in columns.iter().filter(|&&column| !self.is_taken(column)) {
            for (_, cell) in self.down(column, NONE).filter(|(_, cell)| !cell.entry.value.is_zero()) {
                largest[cell.row as usize] = largest[cell.row as usize].max(cell.entry.size());
            }
        }
    }

    /// Pivots on each of `columns` that meets the demand, the shortest first.
    fn take_all(&mut self, columns: &[u32], demand: Demand, largest: &[f64], waiting: &mut [bool]) {
        let queued = |tableau: &Self, column: u32| Reverse((tableau.columns[column as usize].left, column));
        let open = columns.iter().filter(|&&column| !self.is_taken(column) && self.columns[column as usize].left > 0);
        let mut queue: BinaryHeap<_> =
            open.inspect(|&&column| waiting[column as usize] = true).map(|&column| queued(self, column)).collect();
        while let Some(next @ Reverse((_, column))) = queue.pop() {
            if next != queued(self, column) || !std::mem::take(&mut waiting[column as usize]) {
                continue;
            }
            if let Some(cell) = self.best_in(column, demand, largest) {
                let row = self.pivot_on(cell);
                let changed = self.across(row, NONE).filter(|(_, cell)| waiting[cell.column as usize]);
                queue.extend(changed.map(|(_, cell)| queued(self, cell.column)));
            }
        }
    }

    fn best_in(&self, column: u32, demand: Demand, largest: &[f64]) -> Option<u32> {
        let nonzero = self.down(column, NONE).filter(|(_, cell)| !cell.entry.value.is_zero());
        let length = |(_, cell): &(u32, &Cell)| self.rows[cell.row as usize].left;
        let share = |(_, cell): &(u32, &Cell)| cell.entry.size() / largest[cell.row as usize];
        let best = match demand {
            Demand::Constant => {
                let constant = nonzero.filter(|(_, cell)| !cell.entry.varies);
                let enough = STABLE * constant.clone().map(|(_, cell)| cell.entry.size()).fold(0.0, f64::max);
                constant.filter(|(_, cell)| cell.entry.size() >= enough).min_by_key(length)
            }
            Demand::Strong => nonzero.filter(|cell| share(cell) >= STRONG).min_by_key(length),
            Demand::Nonzero => nonzero.max_by(|a, b| share(a).total_cmp(&share(b))),
        };
        best.map(|(at, _)| at)
    }

    /// Takes one step, and returns its row.
    fn pivot_on(&mut self, cell: u32) -> u32 {
        let (Cell { entry: pivot, row, column, .. }, step) = (self.cells[cell as usize], self.pivots.len() as u32);
        self.pivots.push(Pivot { row, column, varies: pivot.varies, cell });
        (self.rows[row as usize].step, self.columns[column as usize].step) = (step, step);
        let crossed: Cells = self.across(row, NONE).map(|(_, cell)| cell.column).collect();
        crossed.into_iter().for_each(|column| self.columns[column as usize].left -= 1);
        let crossed: Cells = self.down(column, NONE).map(|(_, cell)| cell.row).collect();
        crossed.into_iter().for_each(|row| self.rows[row as usize].left -= 1);
        let (beside, below) = self.cross(step);
        for lower in below {
            let lower = self.cells[lower as usize];
            let factor = lower.entry.value.over(&pivot.value);
            for &upper in &beside {
                let upper = self.cells[upper as usize];
                let target = self.cell_at(lower.row, upper.column);
                let target = &mut self.cells[target as usize].entry;
                target.value = target.value.minus(&factor.times(&upper.entry.value));
                target.varies |= pivot.varies || lower.entry.varies || upper.entry.varies;
            }
        }
        row
    }

    /// For each step, the lowest rank of a column that is left over and could stand in for its pivot, directly or by
    /// way of later steps.
    pub fn rivals(&self) -> Vec<Option<Rank>> {
        let mut rivals = vec![None; self.pivots.len()];
        for (step, pivot) in self.pivots.iter().enumerate().rev() {
            let beside = self.across(pivot.row, step as u32 + 1).filter(|(_, cell)| !cell.entry.is_always_zero());
            let reached = beside.filter_map(|(_, cell)| match self.columns[cell.column as usize].step {
                NONE => Some(self.rank_of(cell.column)),
                later => rivals[later as usize],
            });
            rivals[step] = reached.min();
        }
        rivals
    }

    /// Repeats `steps` on the formulas, and returns what they leave of `rows`, as (row, column, formula). The steps
    /// must be the first, in order, of those that are connected to these rows.
    pub fn remainder(&mut self, arena: &mut Arena, steps: &[u32], rows: &[u32]) -> Vec<(u32, u32, Operand)> {
        // A cell's terms are added up only when it is read, since a long row may gain one in every step.
        let (mut last_term, mut terms) = (vec![NONE; self.cells.len()], Vec::<(Operand, u32)>::new());
        let formula = |arena: &mut Arena, cell: &Cell, last: u32, terms: &[(Operand, u32)]| {
            let gained = std::iter::successors(terms.get(last as usize), |term| terms.get(term.1 as usize));
            let own = Some(cell.entry.formula).filter(|own| own.id != ExprId::ZERO);
            arena.gathered(&gained.map(|term| term.0).chain(own).collect::<SmallVec<[_; 4]>>())
        };
        let mut is_gone = vec![false; self.columns.len()];
        for &step in steps {
            let (pivot, (beside, below)) = (self.pivots[step as usize], self.cross(step));
            is_gone[pivot.column as usize] = true;
            let mut read = |&at: &u32| {
                let cell = self.cells[at as usize];
                ((cell.row, cell.column), formula(arena, &cell, last_term[at as usize], &terms))
            };
            let (_, divisor) = read(&pivot.cell);
            let beside: SmallVec<[_; 4]> = beside.iter().map(&mut read).collect();
            let below: SmallVec<[_; 4]> = below.iter().map(&mut read).collect();
            let divisor = arena.times_weight(divisor, -1);
            for ((row, _), factor) in below {
                for &((_, column), other) in &beside {
                    let target = self.cell_at(row, column) as usize;
                    terms.push((arena.product_of_terms([(factor, 1), (other, 1), (divisor, -1)]), last_term[target]));
                    last_term[target] = terms.len() as u32 - 1;
                }
            }
        }
        let left = rows.iter().flat_map(|&row| self.across(row, 0)).filter(|(_, cell)| !is_gone[cell.column as usize]);
        left.map(|(at, cell)| (cell.row, cell.column, formula(arena, cell, last_term[at as usize], &terms)))
            .filter(|entry| entry.2.id != ExprId::ZERO)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Elimination, Random, Rational, Real};

    const RANKS: [Rank; 3] = [Rank::Never, Rank::Default, Rank::Always];

    #[test]
    fn each_rank_gets_as_many_pivots_as_the_greedy_algorithm_gives_it() {
        let mut random = Random::new(21);
        for _ in 0..500 {
            let (height, width) = (1 + random.below(6), 1 + random.below(9));
            let mut prefer = || Preference { rank: RANKS[random.below(3)], wish: random.below(2) as u8 };
            let mut tableau = Tableau::new(height, (0..width).map(|_| prefer()).collect());
            let mut columns = vec![Vec::new(); width];
            for (row, column) in (0..height as u32).flat_map(|row| (0..width as u32).map(move |column| (row, column))) {
                let number = random.below(5) as i64 - 2;
                if random.below(2) == 0 && number != 0 {
                    let value = Noisy::from_f64(0.1 * number as f64);
                    tableau.add(
                        row,
                        column,
                        Entry { formula: ExprId::ONE.into(), value, varies: random.below(2) == 0 },
                    );
                    columns[column as usize].push((row, Rational::integer(number)));
                }
            }
            tableau.eliminate();
            let (mut greedy, mut taken) = (Elimination::new(height), Elimination::new(height));
            for rank in RANKS {
                for column in (0..width as u32).filter(|&column| tableau.rank_of(column) == rank) {
                    greedy.insert(&columns[column as usize], |index, _| index);
                    assert!(!tableau.is_taken(column) || taken.insert(&columns[column as usize], |index, _| index));
                }
                assert_eq!(taken.rank(), greedy.rank());
            }
        }
    }
}
