//! The side of a certificate that differentiates least.
//!
//! A combination of equations that loses its highest derivatives is a constraint, and is differentiated afterwards.
//! A change of variables along a kernel vector lowers the order of a variable instead, and differentiates nothing.
//! For a floating capacitor, that makes its voltage the state.

use super::exact::LinearSymbolic;
use super::pair::{Pair, Side};
use super::site::Site;
use crate::ir::{EqId, StateSelect};
use crate::linalg::{Matrix, Rational, Vector};

/// The constant directions of the block's differentiated variables along which no equation of the model changes,
/// and the equations outside the block that hold their highest derivatives.
pub fn lower_order(site: &mut Site, matrix: &LinearSymbolic) -> Option<(Pair<Rational>, Vec<EqId>)> {
    let can_give_way = |position: u32| {
        let variable = &site.model.variables[site.variable(position).index()];
        site.offsets.q[position as usize] > 0 && !variable.reinit && variable.state_select < StateSelect::Prefer
    };
    let is_free: Vec<bool> = (0..site.size() as u32).map(can_give_way).collect();
    is_free.iter().filter(|&&is_free| is_free).nth(1)?;
    let mut kernel = matrix.kernel_within(&is_free);
    if kernel.is_empty() {
        return None;
    }
    let outside = rows_outside(site, &kernel);
    if !outside.is_empty() {
        let mut rows = site.entries.rows.clone();
        for &row in &outside {
            rows.push(site.gradient(site.model[row].residual, site.structure.p[row.index()]));
        }
        let entries = Matrix { rows, width: site.size() };
        let mut is_member = vec![false; site.size()];
        kernel.iter().flatten().for_each(|entry| is_member[entry.0 as usize] = true);
        kernel = LinearSymbolic::expand(&mut site.model.arena, &mut site.expander, &entries).kernel_within(&is_member);
    }
    Some((Pair::of_kernel(&site.offsets, Side::Columns, &kernel)?, outside))
}

fn rows_outside(site: &Site, kernel: &[Vector<Rational>]) -> Vec<EqId> {
    let (structure, users) = (site.structure, site.leading_rows());
    let rows = kernel.iter().flatten().flat_map(|entry| &users[site.variable(entry.0).index()]).map(|user| user.0);
    let mut rows: Vec<EqId> = rows.filter(|&row| structure.block_of(row) != site.block).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}
