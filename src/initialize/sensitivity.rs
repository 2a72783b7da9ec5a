//! First-order cause and effect in a solved system: what a row follows from, and what a condition moves.

use super::point::{Point, scatter};
use super::problem::Problem;
use super::select::Selection;
use crate::graph::NONE;
use crate::ir::Model;
use crate::linalg::{Field, Lu, Matrix, Noisy, Real};

type Number = Noisy<f64>;

/// The Jacobian of the selected rows at a point, in block triangular form.
pub(super) struct Sensitivity<'a> {
    selection: &'a Selection,
    /// For each column, the gradient of its row.
    jacobian: Matrix<Number>,
    /// For each column, its block and its position there.
    places: Vec<(u32, u32)>,
}

impl<'a> Sensitivity<'a> {
    pub fn new(model: &Model, problem: &Problem, selection: &'a Selection, point: &Point) -> Self {
        let mut places = vec![(NONE, NONE); problem.unknowns.len()];
        for (columns, block) in selection.blocks.iter().zip(0..) {
            columns.iter().zip(0..).for_each(|(&column, position)| places[column as usize] = (block, position));
        }
        Self { selection, jacobian: point.gradients(model, problem, &selection.matching.row_of), places }
    }

    /// Solves with one diagonal block or its transpose, in place. Says whether there was anything to solve.
    fn divide(&self, block: usize, transposed: bool, lu: &mut Lu<Number>, vector: &mut [Number]) -> bool {
        let columns = &self.selection.blocks[block];
        if columns.iter().all(|&column| vector[column as usize].is_zero()) {
            columns.iter().for_each(|&column| vector[column as usize] = Number::zero());
            return false;
        }
        let own = |&(column, slope): &(u32, Number)| {
            let (home, position) = self.places[column as usize];
            (home as usize == block).then_some((position, slope))
        };
        let rows = columns.iter().map(|&column| self.jacobian.rows[column as usize].iter().filter_map(own));
        let matrix = Matrix::from_rows(columns.len(), rows);
        lu.factor(&if transposed { matrix.transposed() } else { matrix });
        let mut part: Vec<Number> = columns.iter().map(|&column| vector[column as usize]).collect();
        lu.solve(&mut part);
        columns.iter().zip(part).for_each(|(&column, value)| vector[column as usize] = value);
        true
    }

    /// The selected rows that a generic combination of `gradients` is made of.
    pub fn causes(&self, gradients: &Matrix<Number>) -> Vec<u32> {
        let (mut weights, mut lu) = (vec![Number::zero(); self.places.len()], Lu::default());
        let generic: Vec<_> = (0..gradients.height() as u32).map(|at| (at, Number::from_f64(scatter(at)))).collect();
        gradients.combine(&generic).into_iter().for_each(|(column, slope)| weights[column as usize] = slope);
        for block in (0..self.selection.blocks.len()).rev() {
            if !self.divide(block, true, &mut lu, &mut weights) {
                continue;
            }
            for &column in &self.selection.blocks[block] {
                let weight = weights[column as usize];
                for (other, slope) in &self.jacobian.rows[column as usize] {
                    if self.places[*other as usize].0 as usize != block {
                        weights[*other as usize] = weights[*other as usize].minus(&weight.times(slope));
                    }
                }
            }
        }
        support(&weights).map(|column| self.selection.row(column)).collect()
    }

    /// The columns that move when the right sides of these selected rows do.
    pub fn effects(&self, rows: &[u32]) -> Vec<u32> {
        let (mut changes, mut lu) = (vec![Number::zero(); self.places.len()], Lu::default());
        for &row in rows {
            changes[self.selection.matching.column_of[row as usize] as usize] = Number::from_f64(scatter(row));
        }
        for (block, columns) in self.selection.blocks.iter().enumerate() {
            for &column in columns {
                let earlier = self.jacobian.rows[column as usize]
                    .iter()
                    .filter(|entry| self.places[entry.0 as usize].0 as usize != block);
                changes[column as usize] = earlier.fold(changes[column as usize], |rest, (other, slope)| {
                    rest.minus(&slope.times(&changes[*other as usize]))
                });
            }
            self.divide(block, false, &mut lu, &mut changes);
        }
        support(&changes).collect()
    }
}

fn support(vector: &[Number]) -> impl Iterator<Item = u32> {
    (0..).zip(vector).filter(|(_, entry)| !entry.is_zero()).map(|(at, _)| at)
}
