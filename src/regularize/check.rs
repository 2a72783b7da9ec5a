//! The checker of certificates. Every method's result passes through it, and it shares no code with their searches.

use super::Proof;
use super::branches::randomize_branches;
use super::pair::{Basis, Pair};
use super::sampling::Point;
use super::site::{Held, Site};
use crate::expr::{Evaluator, ExprId, Facts, Op};
use crate::graph::Lists;
use crate::linalg::{Field, Matrix, Perturbed, add_terms};
use crate::structure::Sample;

/// The number of the first point, far from those that the searches use.
const FRESH: u64 = 1 << 40;

const FEW_LITERALS: usize = 8;

/// How sure it is that `pair` is a triangular vanishing pair of the block, for all values of the parameters
/// that are not `held`. `None` if it is not one.
pub fn check(site: &mut Site, pair: &Pair, held: &Held) -> Option<Proof> {
    if !is_shaped(site, pair) {
        return None;
    }
    // Weights that elimination made of many rounded literals would swell in exact arithmetic, and not cancel.
    let weights: Vec<ExprId> = pair.coefficients().copied().collect();
    let literals = site.model.arena.find(weights, Facts::ROUNDED, |op| matches!(op, Op::Rounded(_))).len();
    if literals <= FEW_LITERALS && cancels_exactly(site, pair, held) {
        return Some(Proof::Exact);
    }
    if !cancels_at_points(site, pair, held) {
        return None;
    }
    site.trust_literals(true);
    let is_sharp = cancels_at_points(site, pair, held);
    site.trust_literals(false);
    Some(if is_sharp { Proof::RandomPoints } else { Proof::Rounding })
}

/// Whether the pair is large enough, and triangular along the offsets.
pub fn is_shaped(site: &Site, pair: &Pair) -> bool {
    let (size, p, q) = (site.size(), &site.offsets.p, &site.offsets.q);
    pair.rows.len() + pair.columns.len() > size
        && is_triangular(size, &pair.rows, |pivot, member| p[pivot] <= p[member])
        && is_triangular(size, &pair.columns, |pivot, member| q[pivot] >= q[member])
}

/// Whether each vector is 1 at its pivot, holds no other's pivot, and has only members that the pivot may stand for.
/// U(D) and V(D) are then unimodular.
fn is_triangular(size: usize, basis: &Basis<ExprId>, admits: impl Fn(usize, usize) -> bool) -> bool {
    let mut pivots = vec![0u32; size];
    basis.iter().for_each(|vector| pivots[vector.0 as usize] += 1);
    basis.iter().all(|(pivot, vector)| {
        let fits = |&(member, _): &(u32, ExprId)| {
            admits(*pivot as usize, member as usize) && pivots[member as usize] == u32::from(member == *pivot)
        };
        vector.contains(&(*pivot, ExprId::ONE)) && vector.iter().all(fits)
    })
}

fn cancels_exactly(site: &mut Site, pair: &Pair, held: &Held) -> bool {
    let members = pair
        .columns
        .iter()
        .zip(0u32..)
        .flat_map(|(column, at)| column.1.iter().map(move |&(member, weight)| (member, (at, weight))));
    let shares = Lists::grouped(site.size(), members);
    let (mut left_over, mut terms) = (Vec::new(), Vec::new());
    for (_, combination) in &pair.rows {
        let arena = &mut site.model.arena;
        terms.clear();
        for &(row, row_weight) in combination {
            for &(column, entry) in &site.entries.rows[row as usize] {
                terms.extend(
                    shares[column as usize]
                        .iter()
                        .map(|&(at, weight)| (at, [(row_weight, 1), (entry, 1), (weight, 1)])),
                );
            }
        }
        terms.sort_unstable_by_key(|term| term.0);
        for cell in terms.chunk_by(|a, b| a.0 == b.0) {
            let products: smallvec::SmallVec<[_; 8]> = cell.iter().map(|term| arena.split_product(term.1)).collect();
            let sum = arena.sum(products);
            left_over.extend(Some(site.expander.expand(arena, sum)).filter(|&sum| sum != ExprId::ZERO));
        }
    }
    if !left_over.is_empty() {
        site.resolve(&mut left_over, held, true);
    }
    left_over.into_iter().all(|sum| site.expander.expand(&mut site.model.arena, sum) == ExprId::ZERO)
}

fn cancels_at_points(site: &mut Site, pair: &Pair, held: &Held) -> bool {
    let (groups, mut confirmed) = (if site.has_modes() { 8 } else { 1 }, 0);
    for sample in (FRESH..FRESH + groups).flat_map(Sample::widest_first).chain(Sample::far()) {
        let point = site.point(held, sample, sample);
        match holds_at(site, pair, &point) {
            Some(true) => confirmed += 1,
            Some(false) => return false,
            None => {}
        }
    }
    confirmed >= 2
}

/// Whether the pair vanishes at a point, unless it or the block is not defined there.
pub fn holds_at(site: &mut Site, pair: &Pair, point: &Point) -> Option<bool> {
    let mut coefficients: Vec<ExprId> = pair.coefficients().copied().collect();
    randomize_branches(&mut site.model.arena, &mut coefficients);
    let matrix = site.block_at(point)?;
    let mut values = coefficients.iter().map(|&coefficient| site.value(coefficient, point));
    let values = pair.try_map(|_| values.next().filter(|value| value.to_f64().is_finite()))?;
    let columns = Matrix::from_rows(site.size(), values.columns.into_iter().map(|column| column.1)).transposed();
    // The first product keeps what is lost in its error, since the second may need that error.
    Some(values.rows.iter().all(|row| columns.combine(&add_terms(matrix.scaled_rows(&row.1))).is_empty()))
}

/// Whether a pair of floating-point numbers vanishes on this value of the block, within the errors of both.
pub fn cancels_to_rounding(site: &Site, pair: &Pair, matrix: &Matrix<Perturbed>) -> bool {
    let mut evaluator = Evaluator::<Perturbed>::default();
    let values = pair.try_map(|&weight| Some(evaluator.value(&site.model.arena, weight, |_| Perturbed::zero())));
    let Some(Pair { rows, columns }) = values else { return false };
    rows.iter().all(|(_, weights)| {
        let mut combined = vec![Perturbed::zero(); matrix.width];
        for (row, weight) in weights {
            matrix.rows[*row as usize].iter().for_each(|(at, entry)| combined[*at as usize].add_product(weight, entry));
        }
        columns.iter().all(|(_, weights)| {
            let mut cell = Perturbed::zero();
            weights.iter().for_each(|(at, weight)| cell.add_product(weight, &combined[*at as usize]));
            cell.is_zero()
        })
    })
}
