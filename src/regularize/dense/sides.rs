//! Which kernel of a dense block to use, so that nothing is differentiated that can jump.

use hashbrown::HashMap;

use super::Folder;
use crate::expr::{Facts, Op, VarId};
use crate::ir::{EqId, StateSelect};
use crate::linalg::{Field, Matrix, Perturbed, dense_left_kernel};
use crate::regularize::charges::is_rough;
use crate::regularize::pair::{Basis, Pair, Side, units};
use crate::regularize::site::Site;
use crate::structure::Structure;

/// Whether each block of the model gives something that can jump, or has no derivative.
fn rough_blocks(site: &mut Site) -> Vec<bool> {
    let (structure, mut rough) = (site.structure, Vec::<bool>::new());
    for block in structure.blocks() {
        let reads_rough = structure.rows(block).any(|row| {
            let entries = structure.signature.row(row).iter();
            let mut symbols = entries.map(|&(column, order)| Op::Variable(VarId(column), order as u8));
            symbols.any(|symbol| comes_from(structure, &rough, row, symbol))
        });
        let residuals: Vec<_> = structure.rows(block).map(|row| site.model[row].residual).collect();
        rough.push(reads_rough || is_rough(site.model, residuals));
    }
    rough
}

/// Whether a symbol in `row` is computed by one of the `marked` blocks.
fn comes_from(structure: &Structure, marked: &[bool], row: EqId, symbol: Op) -> bool {
    let Op::Variable(variable, _) = symbol else { return false };
    structure.is_leading(row, symbol) && marked.get(structure.block_of(structure.equation_of(variable))) == Some(&true)
}

/// The block with a further column for each term of its equations that can jump, if there are any.
fn with_rough_terms(site: &mut Site, matrix: &Matrix<Perturbed>) -> Option<Matrix<Perturbed>> {
    let rough = site.sampler.rough_blocks.take().unwrap_or_else(|| rough_blocks(site));
    let extended = rough[site.block].then(|| {
        let (mut folder, mut columns, mut rows) = (Folder::new(site.model), HashMap::new(), Vec::new());
        for (entries, position) in matrix.rows.iter().zip(0..) {
            let (row, residual, mut entries) = (site.row(position), site.equation(position).residual, entries.to_vec());
            for (term, coefficient) in folder.terms(&mut site.model.arena, residual) {
                let mut symbols = site.model.arena.symbols([term], Facts::VARIABLE).into_iter();
                if symbols.any(|it| comes_from(site.structure, &rough[..site.block], row, it))
                    || is_rough(site.model, [term])
                {
                    let next = (matrix.width + columns.len()) as u32;
                    entries
                        .push((*columns.entry((term, site.offsets.p[position as usize])).or_insert(next), coefficient));
                }
            }
            rows.push(entries);
        }
        Matrix::from_rows(matrix.width + columns.len(), rows)
    });
    site.sampler.rough_blocks = Some(rough);
    extended
}

/// The pairs to try, the best first. Combining equations keeps the user's variables, but the combination will be
/// differentiated. So those combinations come first in which nothing can jump, then a change of variables.
pub fn candidates(site: &mut Site, matrix: &Matrix<Perturbed>, is_constant: bool) -> Vec<Pair<Perturbed>> {
    let Some(rows) = kernel_pair(site, matrix, Side::Rows) else { return Vec::new() };
    let must_be_state = |id: VarId| {
        let variable = &site.model.variables[id.index()];
        variable.reinit || variable.state_select == StateSelect::Always
    };
    let may_change = !site.structure.columns(site.block).any(must_be_state);
    let smooth = match with_rough_terms(site, matrix) {
        Some(extended) => kernel_pair(site, &extended, Side::Rows),
        None => Some(rows.clone()),
    };
    // A block that varies may have a constant kernel on one side only.
    let columns = may_change && (smooth.is_none() || !is_constant);
    let columns = columns.then(|| kernel_pair(site, matrix, Side::Columns)).flatten();
    let is_new = smooth.as_ref().is_none_or(|smooth| smooth.rows.len() < rows.rows.len());
    smooth.into_iter().chain(columns).chain(is_new.then_some(rows)).collect()
}

/// The pair with the kernel of `matrix` on one side, and all unit vectors on the other.
fn kernel_pair(site: &Site, matrix: &Matrix<Perturbed>, side: Side) -> Option<Pair<Perturbed>> {
    let kernel: Basis<Perturbed> = match side {
        Side::Rows => dense_left_kernel(matrix, |at| site.offsets.p[at as usize].into()),
        Side::Columns => dense_left_kernel(&matrix.transposed(), |at| -i64::from(site.offsets.q[at as usize])),
    };
    (!kernel.is_empty()).then(|| {
        let (rows, columns) = side.orient(kernel, units(site.size(), Perturbed::one()));
        Pair { rows, columns }
    })
}
