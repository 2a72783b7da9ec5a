//! Oki's substitution method: the equations that one depends on are solved for highest derivatives, and put into it.

use super::{Attempt, Dependence};
use crate::expr::{Arena, ExprId, Facts, Op};
use crate::ir::Equation;
use crate::linalg::Field;
use crate::regularize::pair::Side;
use crate::regularize::repair::{Edit, members};
use crate::regularize::sampling::Point;
use crate::regularize::site::{Held, Site};

pub fn attempt(site: &mut Site, held: &Held) -> Attempt {
    let mut dependence = Dependence::of(site, held, Side::Rows)?;
    let mut edit = Edit { independent_of: (0..site.size() as u32).collect(), ..Edit::default() };
    let point = dependence.point.clone();
    dependence.kernel.retain(|(pivot, weights)| {
        let p = site.offsets.p[*pivot as usize];
        let residuals = members(*pivot, weights).map(|member| site.lowered_to(member, p).residual).collect();
        let Some((residual, divisors)) = eliminate(site, residuals, p, &point) else { return false };
        let origin = site.origin("the first with the others substituted", members(*pivot, weights), p);
        edit.replaced.push((*pivot, Equation::vanishing(residual, origin)));
        edit.independent_rows.push(*pivot);
        edit.conditions.extend(divisors);
        true
    });
    if dependence.kernel.is_empty() {
        return Err("its equations cannot be solved for their highest derivatives in closed form");
    }
    let (pair, proof) = dependence.certificate(site, held)?;
    Ok((pair, proof, edit))
}

/// A highest derivative, what one equation makes it, and what that divides by.
struct Solution {
    unknown: ExprId,
    value: ExprId,
    divisors: Vec<ExprId>,
}

/// The first residual, once each of the others has been solved and substituted; and what was divided by.
fn eliminate(site: &mut Site, mut residuals: Vec<ExprId>, p: u32, point: &Point) -> Option<(ExprId, Vec<ExprId>)> {
    let mut divisors = Vec::new();
    while residuals.len() > 1 {
        let (at, solution) = (1..residuals.len()).find_map(|at| Some((at, solve(site, residuals[at], p, point)?)))?;
        residuals.swap_remove(at);
        site.model
            .arena
            .rewrite(&mut residuals, Facts::VARIABLE, |_, id| (id == solution.unknown).then_some(solution.value));
        divisors.extend(solution.divisors);
    }
    Some((residuals[0], divisors))
}

/// Solves an equation of offset `p` for the highest derivative on which it depends most plainly.
fn solve(site: &mut Site, residual: ExprId, p: u32, point: &Point) -> Option<Solution> {
    let mut candidates = Vec::new();
    for (column, slope) in site.gradient(residual, p) {
        if !site.value(slope, point).is_zero() {
            let (is_varying, at_start) = (site.model.arena.has(slope, Facts::VARYING), site.value_at_start(slope));
            candidates.push((is_varying, at_start.is_zero(), site.leading(column, p)?));
        }
    }
    candidates.sort_unstable();
    // A solution through an inverse function is no use if it has no value near the start.
    candidates.into_iter().find_map(|(_, _, unknown)| {
        isolate(&mut site.model.arena, residual, unknown).filter(|solution| {
            let is_rational = site
                .model
                .arena
                .find([solution.value], Facts::VARIABLE, |op| op == Op::Function(crate::expr::Function::Log))
                .is_empty();
            is_rational || site.value_at_start(solution.value).to_f64().is_finite()
        })
    })
}

/// Peels sums, products and invertible functions off `unknown` until what is left is linear in it.
fn isolate(arena: &mut Arena, residual: ExprId, unknown: ExprId) -> Option<Solution> {
    let symbol = arena.op(unknown);
    let holds = |arena: &mut Arena, id: ExprId| !arena.find([id], Facts::VARIABLE, |op| op == symbol).is_empty();
    let (mut left, mut right, mut divisors) = (residual, ExprId::ZERO, Vec::new());
    loop {
        let slope = arena.gradient(left, |op| (op == symbol).then_some(0)).first()?.1;
        let offset = arena.substitute(left, Facts::VARIABLE, |_, op| (op == symbol).then_some(ExprId::ZERO));
        let is_plain = arena
            .find([left], Facts::BRANCH, |_| true)
            .into_iter()
            .all(|id| matches!(arena.op(id), Op::Sum | Op::Product) || !holds(arena, id));
        if is_plain && offset != ExprId::UNDEFINED && !holds(arena, slope) {
            let rest = arena.minus(right, offset);
            divisors.push(slope);
            return Some(Solution { unknown, value: arena.divide(rest, slope), divisors });
        }
        let operands = arena.operands(left).to_vec();
        let [inner] = operands.into_iter().filter(|operand| holds(arena, operand.id)).collect::<Vec<_>>()[..] else {
            return None;
        };
        right = match arena.op(left) {
            Op::Sum => {
                let weight = arena.number(arena.coefficient(inner.weight));
                let (term, gap) = (arena.times(weight, inner.id), arena.minus(right, left));
                let rest = arena.plus(gap, term);
                arena.divide(rest, weight)
            }
            Op::Product if inner.weight.abs() == 1 => {
                let others = arena.product([(left, 1), (inner.id, -inner.weight)]);
                divisors.push(if inner.weight == 1 { others } else { right });
                arena.product([(right, inner.weight), (others, -inner.weight)])
            }
            Op::Function(function) => function.inverse(arena, right)?,
            _ => return None,
        };
        left = inner.id;
    }
}
