//! The LC method of Tan, Nedialkov and Pryce: an equation gives way to a linear combination of equations.

use super::{Attempt, Dependence};
use crate::expr::{Facts, Op};
use crate::regularize::pair::Side;
use crate::regularize::repair::Edit;
use crate::regularize::site::{Held, Site};

/// For u with uᵀJ = 0 and m the least p on its support, the combination Σ uᵢ·fᵢ^(pᵢ − m) loses the highest
/// derivatives, provided that u holds only derivatives of each xⱼ below qⱼ − m.
pub fn attempt(site: &mut Site, held: &Held) -> Attempt {
    let mut dependence = Dependence::of(site, held, Side::Rows)?;
    dependence.kernel.retain(|(pivot, weights)| {
        let least = site.offsets.p[*pivot as usize];
        let is_too_high = |symbol: Op| match (symbol, site.structure.position_in(site.block, symbol)) {
            (Op::Variable(_, order), Some(column)) => u32::from(order) + least >= site.offsets.q[column as usize],
            _ => false,
        };
        !site.model.arena.symbols(weights.iter().map(|weight| weight.1), Facts::VARIABLE).into_iter().any(is_too_high)
    });
    if dependence.kernel.is_empty() {
        return Err("the weights of the combination that cancels hold the very derivatives that it should cancel");
    }
    let (pair, proof) = dependence.certificate(site, held)?;
    let edit = Edit::of_pair(site, &pair);
    Ok((pair, proof, edit))
}
