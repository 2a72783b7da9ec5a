//! Tearing: a block as a few equations in a few of its columns, from which the others follow one by one.
//!
//! Newton's method on the whole block lets a length or a density stray from its definition, and needs a guess for each.
//! On the torn block it keeps all definitions exact, and needs guesses only for the torn columns.

use super::block::Block;
use crate::expr::{Op, Registers, Tape};
use crate::graph::Lists;
use crate::ir::StateSelect;
use crate::linalg::{Equations, Matrix};

/// With more torn columns, their dense Jacobian is not worth it.
const MOST: usize = 200;

/// A row that is solved for a column that it gives explicitly. Both are positions in the block.
struct Assignment {
    row: usize,
    column: usize,
    tape: Tape,
}

pub(super) struct Torn<'b, 'a> {
    block: &'b mut Block<'a>,
    /// The positions of the torn columns, and of the rows that are left for them.
    pub columns: Vec<usize>,
    rows: Vec<usize>,
    assignments: Vec<Assignment>,
    /// All columns of the block, as of the last residuals.
    pub whole: Vec<f64>,
    registers: Registers<f64>,
    matrix: Matrix<f64>,
    numbers: Vec<f64>,
}

impl<'b, 'a> Torn<'b, 'a> {
    /// Tears the block that is aimed at, greedily, unless that leaves it as it is or too large.
    pub fn new(block: &'b mut Block<'a>, guesses: &[f64]) -> Option<Self> {
        let size = guesses.len();
        let columns_of: Lists<u32> =
            block.rows.iter().map(|&row| block.problem.columns(row).filter_map(|it| block.position(it))).collect();
        let rows_of = columns_of.transposed(size);
        let mut solvable: Vec<Vec<u32>> = vec![Vec::new(); size];
        let mut is_explicit = vec![false; size];
        for (row, columns) in columns_of.iter().enumerate() {
            solvable[row].extend(columns.iter().filter(|&&column| block.is_explicit_in(row, column)));
            solvable[row].iter().for_each(|&column| is_explicit[column as usize] = true);
        }
        let mut lacking: Vec<usize> = columns_of.iter().map(<[u32]>::len).collect();
        let mut ready: Vec<u32> = (0..size as u32).filter(|&row| lacking[row as usize] == 1).collect();
        let (mut is_known, mut is_used) = (vec![false; size], vec![false; size]);
        let (columns, rows, assignments, registers, matrix, numbers) = Default::default();
        let mut torn = Self { block, columns, rows, assignments, whole: guesses.to_vec(), registers, matrix, numbers };
        while torn.columns.len() + torn.assignments.len() < size {
            let column = if let Some(row) = ready.pop().map(|row| row as usize) {
                let Some(&column) = solvable[row].iter().find(|&&column| !is_known[column as usize]) else { continue };
                let assignment = Assignment { row, column: column as usize, tape: torn.block.row_tape(row, column) };
                let root = root(torn.block, &assignment, &torn.whole, (&mut torn.registers, &mut torn.matrix));
                if !root.is_finite() {
                    continue;
                }
                (torn.whole[column as usize], is_used[row]) = (root, true);
                torn.assignments.push(assignment);
                column as usize
            } else {
                // What no row gives must be torn. Then come the preferred states, since models are written to be
                // computed from those, then what has a `start`, and what sets most rows free.
                let merit = |&column: &usize| {
                    let frees = |row: &&u32| {
                        let is_next = |&other: &u32| other as usize != column && !is_known[other as usize];
                        lacking[**row as usize] == 2 && solvable[**row as usize].iter().any(is_next)
                    };
                    let freed = rows_of[column].iter().filter(frees).count();
                    let is_informed = torn.block.point.is_informed[torn.block.columns[column] as usize];
                    let symbol = torn.block.problem.unknowns.symbol(torn.block.columns[column]);
                    let is_state = matches!(symbol, Op::Variable(id, 0) if torn.block.model.variables[id.index()].state_select >= StateSelect::Prefer);
                    (!is_explicit[column], is_state, is_informed && freed > 0, freed, rows_of[column].len())
                };
                let column = (0..size).filter(|&column| !is_known[column]).max_by_key(merit)?;
                torn.columns.push(column);
                (torn.columns.len() <= MOST).then_some(column)?
            };
            is_known[column] = true;
            for &row in &rows_of[column] {
                lacking[row as usize] -= 1;
                ready.extend(Some(row).filter(|&row| lacking[row as usize] == 1));
            }
        }
        torn.rows = (0..size).filter(|&row| !is_used[row]).collect();
        (!torn.assignments.is_empty() && !torn.columns.is_empty()).then_some(torn)
    }
}

/// The value that an assignment gives its column.
fn root(
    block: &Block,
    step: &Assignment,
    whole: &[f64],
    (registers, matrix): (&mut Registers<f64>, &mut Matrix<f64>),
) -> f64 {
    let own = |position: usize| if position == step.column { 0.0 } else { whole[position] };
    step.tape.evaluate(&block.model.arena, registers, |symbol| block.read(symbol, own));
    step.tape.jacobian(&block.model.arena, registers, matrix, |_, _| true);
    -step.tape.output(registers, 0) / matrix.rows.items().first().map_or(0.0, |entry| entry.1)
}

impl Equations for Torn<'_, '_> {
    fn residuals(&mut self, x: &[f64], residuals: &mut Vec<f64>) {
        self.columns.iter().zip(x).for_each(|(&column, &value)| self.whole[column] = value);
        for step in &self.assignments {
            self.whole[step.column] = root(self.block, step, &self.whole, (&mut self.registers, &mut self.matrix));
        }
        self.block.residuals(&self.whole, &mut self.numbers);
        residuals.clear();
        residuals.extend(self.rows.iter().map(|&row| self.numbers[row]));
    }

    /// The chain rule through the assignments, for one torn column after another.
    fn jacobian(&mut self, matrix: &mut Matrix<f64>) {
        self.block.jacobian(&mut self.matrix);
        let mut dense = vec![Vec::new(); self.rows.len()];
        for (&torn, at) in self.columns.iter().zip(0..) {
            let mut changes = vec![0.0; self.whole.len()];
            changes[torn] = 1.0;
            let change = |row: usize, changes: &[f64]| -> f64 {
                let moved = self.matrix.rows[row].iter().filter(|entry| changes[entry.0 as usize] != 0.0);
                moved.map(|&(column, slope)| slope * changes[column as usize]).sum()
            };
            for &Assignment { row, column, .. } in &self.assignments {
                let own = self.matrix.rows[row].iter().find(|entry| entry.0 as usize == column);
                changes[column] = -change(row, &changes) / own.map_or(0.0, |entry| entry.1);
            }
            dense.iter_mut().zip(&self.rows).for_each(|(entries, &row)| entries.push((at, change(row, &changes))));
        }
        *matrix = Matrix::from_rows(self.columns.len(), dense);
    }

    fn rounding(&mut self, _: &[f64], errors: &mut Vec<f64>) {
        self.block.rounding(&self.whole, &mut self.numbers);
        errors.clear();
        errors.extend(self.rows.iter().map(|&row| self.numbers[row]));
    }
}
