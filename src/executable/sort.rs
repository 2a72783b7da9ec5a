//! Sorts the continuous equations into assignments and blocks, with all discrete values taken as known.

use super::code::Linearity;
use super::keyed::{Map, Set};
use super::pattern::{Pattern, union};
use super::values::StartValues;
use super::{affine, tear};
use crate::expr::{Arena, ExprId, Facts, Function, Op, Relation, Walk};
use crate::graph::{Lists, Matching, strong_components};
use crate::ir::Model;

/// A residual is checked during the run if a chain of so many assignments leads to it.
const CHECKED_DEPTH: u32 = 4;

/// It must then be less than this share of its terms, or the second share of the terms' typical size.
const CHECKED_SHARES: [f64; 2] = [1e-4, 1e-7];

/// Equations that cannot be solved apart.
#[derive(Debug)]
pub struct Part {
    /// Its unknowns, each with the equation that gives it.
    pub targets: Vec<(ExprId, u32)>,
    /// The variables in it, continuous and discrete.
    pub reads: Vec<ExprId>,
    /// Whether its solution changes between events.
    pub is_moving: bool,
    pub solution: Solution,
}

#[derive(Debug)]
pub enum Solution {
    Explicit(ExprId),
    /// A numerator, and a divisor that may vanish.
    Quotient(ExprId, ExprId),
    Implicit(Box<Torn>),
}

/// A block. The targets of its part are in this order: those that are iterated on, then those that are assigned.
#[derive(Debug)]
pub struct Torn {
    pub values: Vec<ExprId>,
    pub residuals: Vec<ExprId>,
    pub pattern: Pattern,
    pub linearity: Linearity,
    /// Conditions that say that the chains of assignments have lost too many digits, each with its equation.
    pub checks: Vec<(ExprId, u32)>,
}

/// The variables in `roots`, continuous and discrete.
pub fn reads(arena: &Arena, walk: &mut Walk, roots: impl IntoIterator<Item = ExprId>) -> Vec<ExprId> {
    let nodes = walk.all(arena, roots, Facts::VARIABLE.and(Facts::DISCRETE)).iter().copied();
    nodes.filter(|&id| matches!(arena.op(id), Op::Variable(..) | Op::Discrete(_))).collect()
}

/// The parts of a square system, in order. `moving` holds the states, and gains the unknowns that move with them.
/// `written` has the residuals with their relations in place of switches, so that they have values at the start.
pub fn sort(
    (model, start): (&mut Model, &StartValues),
    [residuals, written]: [&[ExprId]; 2],
    unknowns: &[ExprId],
    moving: &mut Set,
) -> Vec<Part> {
    let (arena, mut walk) = (&model.arena, Walk::default());
    let columns: Map<u32> = unknowns.iter().copied().zip(0..).collect();
    let all: Lists<ExprId> = residuals.iter().map(|&root| reads(arena, &mut walk, [root])).collect();
    let mut strong = Lists::default();
    for &root in residuals {
        let symbols = walk.strong(arena, [root], Facts::VARIABLE).iter().filter(|&&id| arena.op(id).is_symbol());
        strong.push(symbols.filter_map(|id| columns.get(id).copied()));
    }
    let mut matching = Matching::maximum(&strong, unknowns.len());
    // What is left over makes a singular block, which says so when it is run.
    let left_over: Vec<(u32, u32)> = matching.unmatched_rows().zip(matching.unmatched_columns()).collect();
    left_over.into_iter().for_each(|(row, column)| matching.pair(row, column));
    let giver = |id: &ExprId| columns.get(id).map(|&column| matching.row_of[column as usize]);
    let edges: Lists<u32> = all.iter().map(|row| row.iter().filter_map(giver)).collect();

    let mut parts = Vec::new();
    for rows in strong_components(&edges).iter() {
        let arena = &mut model.arena;
        let mut targets: Vec<(ExprId, u32)> =
            rows.iter().map(|&row| (unknowns[matching.column_of[row as usize] as usize], row)).collect();
        let mut reads: Vec<ExprId> = rows.iter().flat_map(|&row| &all[row as usize]).copied().collect();
        reads.sort_unstable();
        reads.dedup();
        let is_moving = reads.iter().any(|id| moving.contains(id))
            || rows.iter().any(|&row| arena.has(residuals[row as usize], Facts::TIME));
        let alone = match targets[..] {
            [(target, row)] => isolate(arena, &mut walk, residuals[row as usize], target),
            _ => None,
        };
        let solution = alone.unwrap_or_else(|| {
            Solution::Implicit(Box::new(torn(
                (model, start),
                &mut walk,
                ([residuals, written], &all),
                &mut targets,
                moving,
            )))
        });
        moving.extend(targets.iter().filter(|_| is_moving).map(|target| target.0));
        parts.push(Part { targets, reads, is_moving, solution });
    }
    parts
}

fn isolate(arena: &mut Arena, walk: &mut Walk, residual: ExprId, target: ExprId) -> Option<Solution> {
    let [slope, rest] = affine::split(arena, walk, residual, target)?;
    let numerator = arena.negate(rest);
    Some(match arena.value(slope) {
        Some(number) if number != 0.0 => Solution::Explicit(arena.divide(numerator, slope)),
        _ => Solution::Quotient(numerator, slope),
    })
}

/// Tears a block on numbers alone, since any other pivot may vanish, and puts `targets` in its order.
fn torn(
    (model, start): (&mut Model, &StartValues),
    walk: &mut Walk,
    ([residuals, written], reads): ([&[ExprId]; 2], &Lists<ExprId>),
    targets: &mut Vec<(ExprId, u32)>,
    moving: &Set,
) -> Torn {
    let columns: Map<u32> = targets.iter().map(|target| target.0).zip(0..).collect();
    let roots: Vec<ExprId> = targets.iter().map(|target| residuals[target.1 as usize]).collect();
    let own = |&(_, row): &(ExprId, u32)| reads[row as usize].iter().filter_map(|id| columns.get(id).copied());
    let rows: Lists<u32> = targets.iter().map(own).collect();
    let unknowns: Vec<ExprId> = targets.iter().map(|target| target.0).collect();
    let written: Vec<ExprId> = targets.iter().map(|target| written[target.1 as usize]).collect();
    let slopes = start.slopes((model, walk), (&written, &rows), &unknowns);
    let (arena, mut pivots) = (&mut model.arena, Lists::default());
    for &root in &roots {
        let terms = || arena.terms(root).map(|term| term.id);
        walk.all(arena, terms().filter(|&id| !arena.op(id).is_symbol()), Facts::VARIABLE);
        pivots.push(terms().filter(|&id| walk.position(id).is_none()).filter_map(|id| columns.get(&id).copied()));
    }

    let unknowns: Set = unknowns.into_iter().collect();
    let linearity = affine::linearity(arena, walk, &roots, &unknowns, moving);
    let mut bends = |root| affine::linearity(arena, walk, &[root], &unknowns, moving) == Linearity::Nonlinear;
    let is_nonlinear: Vec<bool> = roots.iter().map(|&root| linearity == Linearity::Nonlinear && bends(root)).collect();

    // More unknowns cost little where the factors last from one event to the next.
    let tearing =
        tear::tear(&rows, &pivots, (&slopes, &is_nonlinear), if linearity == Linearity::Constant { 10 } else { 24 });

    // For each column, the torn unknowns that it depends on.
    let mut sources = vec![Vec::new(); roots.len()];
    tearing.unknowns.iter().zip(0..).for_each(|(&column, at)| sources[column as usize] = vec![at]);
    let behind = |sources: &[Vec<u32>], row: u32| union(rows[row as usize].iter().map(|&at| &sources[at as usize]));
    let mut values = Vec::new();
    for &(row, column) in &tearing.assignments {
        sources[column as usize] = behind(&sources, row);
        let (root, target) = (roots[row as usize], targets[column as usize].0);
        let weight = arena.terms(root).find(|term| term.id == target).map_or(1, |term| term.weight);
        let slope = arena.number(arena.coefficient(weight));
        let scaled = arena.divide(root, slope);
        values.push(arena.minus(target, scaled));
    }
    let pattern = Pattern::new(tearing.residuals.iter().map(|&row| behind(&sources, row)).collect());
    let deep = tearing.residuals.iter().zip(&tearing.depths).filter(|(_, depth)| **depth >= CHECKED_DEPTH);
    let checks = deep.filter_map(|(&row, _)| {
        let typical = Some(slopes[row as usize].iter().sum::<f64>()).filter(|size| size.is_normal())?;
        Some((is_violated(arena, roots[row as usize], typical), targets[row as usize].1))
    });
    let checks = checks.collect();
    let pairs = tearing.residuals.iter().copied().zip(tearing.unknowns).chain(tearing.assignments);
    *targets = pairs.map(|(row, column)| (targets[column as usize].0, targets[row as usize].1)).collect();
    Torn {
        values,
        residuals: tearing.residuals.iter().map(|&row| roots[row as usize]).collect(),
        pattern,
        linearity,
        checks,
    }
}

/// The condition that a residual is too large for its equation to hold. Its terms have about the size `typical`.
fn is_violated(arena: &mut Arena, residual: ExprId, typical: f64) -> ExprId {
    let terms: Vec<_> = arena.terms(residual).collect();
    let size = |arena: &mut Arena, id| arena.function(Function::Abs, &[id]);
    let sizes = terms.into_iter().map(|term| {
        let term = arena.weighted_sum(&[term]);
        size(arena, term)
    });
    let sizes: Vec<ExprId> = sizes.collect();
    let (total, share, least) =
        (arena.total(sizes), arena.float(CHECKED_SHARES[0]), arena.float(CHECKED_SHARES[1] * typical));
    let (relative, misfit) = (arena.times(share, total), size(arena, residual));
    let allowed = arena.plus(relative, least);
    arena.compare(Relation::Greater, false, misfit, allowed)
}
