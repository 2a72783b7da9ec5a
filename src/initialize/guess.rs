//! Guesses for the columns of a nonlinear block that have no `start`, from the equations that they stand in.

use super::block::Block;
use crate::graph::Lists;

/// A longer row outside the block is not consulted, since every block of a model might meet it.
const LONGEST: usize = 16;

/// Computes what follows by one affine row after another from the values that say something.
#[derive(Debug, Default)]
pub(super) struct Guesser {
    /// For each column, the rows that can be solved for it.
    rows_of: Lists<u32>,
}

impl Guesser {
    /// Improves the guesses of the block, and says whether it did.
    pub fn propagate(&mut self, block: &mut Block) -> bool {
        let problem = block.problem;
        let mut blank: Vec<u32> =
            block.columns.iter().copied().filter(|&column| !block.point.is_informed[column as usize]).collect();
        if blank.is_empty() {
            return false;
        }
        if self.rows_of.is_empty() {
            self.rows_of = problem.strong.transposed(problem.unknowns.len());
        }
        let (own_rows, columns) = (block.rows.clone(), block.columns.clone());
        let mut sorted_rows = own_rows.clone();
        sorted_rows.sort_unstable();
        blank.sort_unstable();
        let is_consulted =
            |row: &&u32| problem.strong[**row as usize].len() <= LONGEST || sorted_rows.binary_search(row).is_ok();
        let rows_of = |column: u32| self.rows_of[column as usize].iter().filter(is_consulted).copied();
        let mut open: std::collections::VecDeque<u32> = blank.iter().flat_map(|&column| rows_of(column)).collect();
        let (mut has_aimed, mut has_improved) = (false, false);
        while let Some(row) = open.pop_front() {
            let mut lacking = problem.columns(row).filter(|&column| !block.point.is_informed[column as usize]);
            let (Some(column), None) = (lacking.next(), lacking.next()) else { continue };
            if blank.binary_search(&column).is_err() {
                continue;
            }
            block.aim([row], &[column]);
            has_aimed = true;
            let Some(root) = block.is_affine().then(|| block.affine_root()).flatten() else { continue };
            has_improved |= root.value != block.point.value(column);
            block.store(&[root.value]);
            block.point.is_informed[column as usize] = true;
            open.extend(rows_of(column));
        }
        blank.iter().for_each(|&column| block.point.is_informed[column as usize] = false);
        if has_aimed {
            block.aim(own_rows, &columns);
        }
        has_improved
    }
}
