//! The rule by which the Modelica specification gives `semiLinear` a solution at zero flow (3.7.4.6).
//!
//! In `y = semiLinear(x, a, s); y = semiLinear(x, s, b)`, any `s` will do where x = 0. So the pair becomes
//! `s = if x >= 0 then a else b; y = semiLinear(x, a, b)`, and a longer chain likewise.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};

use crate::evaluate::semi_linear;
use crate::expr::{Arena, ExprId, Facts, Op, Relation};
use crate::ir::{Equation, Model};

/// An equation `y = semiLinear(x, above, below)`, among those of one y and x.
#[derive(Clone, Copy)]
struct Link {
    equation: usize,
    above: ExprId,
    below: ExprId,
}

/// The two terms of `±a ± b`, and whether `a = -b` makes it vanish.
fn pair(arena: &Arena, residual: ExprId) -> Option<(ExprId, ExprId, bool)> {
    match (arena.op(residual), arena.operands(residual)) {
        (Op::Sum, [a, b]) if a.weight.abs() == 1 && b.weight.abs() == 1 => Some((a.id, b.id, a.weight == b.weight)),
        _ => None,
    }
}

/// `lines` has the arguments of each `semiLinear`, by the expression that it became.
pub fn join_chains(model: &mut Model, lines: &HashMap<ExprId, [ExprId; 3]>) {
    if lines.len() < 2 {
        return;
    }
    // A variable that is set to zero may hide an alias, as in `a + b + loss = 0`.
    let mut residuals: Vec<ExprId> = model.equations.iter().map(|equation| equation.residual).collect();
    let arena = &mut model.arena;
    let first = alias_leaders(arena, &residuals);
    let leader =
        |arena: &Arena, id: ExprId| arena.terms(first.get(&id).copied().unwrap_or(id)).next().map(|term| term.id);
    let lone = residuals
        .iter()
        .filter(|&&residual| arena.terms(residual).count() == 1)
        .flat_map(|&residual| arena.terms(residual));
    let zeros: HashSet<_> = lone
        .filter(|term| matches!(arena.op(term.id), Op::Variable(_, 0)))
        .map(|term| leader(arena, term.id))
        .collect();
    arena.rewrite(&mut residuals, Facts::VARIABLE, |arena, id| {
        (arena.op(id).is_symbol() && zeros.contains(&leader(arena, id))).then_some(ExprId::ZERO)
    });
    let leaders = alias_leaders(arena, &residuals);
    let (arena, mut groups) = (&mut model.arena, BTreeMap::<_, Vec<Link>>::new());
    for (equation, Equation { residual, .. }) in model.equations.iter().enumerate() {
        let Some((a, b, is_opposite)) = pair(arena, *residual) else { continue };
        let Some((y, &[x, above, below])) = [(a, b), (b, a)].into_iter().find_map(|(y, id)| Some((y, lines.get(&id)?)))
        else {
            continue;
        };
        let mut parts = [if is_opposite { arena.negate(y) } else { y }, x, above, below];
        arena.rewrite(&mut parts, Facts::VARIABLE, |_, id| leaders.get(&id).copied());
        let [mut y, mut x, mut above, mut below] = parts;
        if arena.terms(x).next().is_some_and(|term| arena.coefficient_f64(term.weight) < 0.0) {
            (y, x, above, below) = (arena.negate(y), arena.negate(x), below, above);
        }
        groups.entry((y, x)).or_default().push(Link { equation, above, below });
    }
    for ((y, x), links) in groups {
        let by_above: HashMap<ExprId, Link> = links.iter().map(|link| (link.above, *link)).collect();
        let belows: HashSet<ExprId> = links.iter().map(|link| link.below).collect();
        if by_above.len() == links.len() && belows.len() == links.len() {
            for &first in links.iter().filter(|link| !belows.contains(&link.above)) {
                let chain: Vec<Link> =
                    std::iter::successors(Some(first), |link| by_above.get(&link.below).copied()).collect();
                join_chain(model, y, x, &chain);
            }
        }
    }
}

fn join_chain(model: &mut Model, y: ExprId, x: ExprId, chain: &[Link]) {
    let [first, .., last] = chain else { return };
    let parts: Vec<_> = chain.iter().map(|link| (model.equations[link.equation].origin, 0)).collect();
    let origin = model.derive("joined by the rule for semiLinear", parts);
    let arena = &mut model.arena;
    let is_positive = arena.compare(Relation::GreaterOrEqual, true, x, ExprId::ZERO);
    let slope = arena.select(is_positive, first.above, last.below);
    let whole = semi_linear(arena, is_positive, [x, first.above, last.below]);
    model.equations[first.equation] = Equation::new(arena, y, whole, origin);
    for link in &chain[1..] {
        model.equations[link.equation] = Equation::new(arena, link.above, slope, origin);
    }
}

/// For each variable in an equation `a = ±b`: the first of those that such equations tie it to, with its sign.
fn alias_leaders(arena: &mut Arena, residuals: &[ExprId]) -> HashMap<ExprId, ExprId> {
    let mut neighbours = BTreeMap::<ExprId, Vec<(ExprId, bool)>>::new();
    for (a, b, is_opposite) in residuals.iter().filter_map(|&residual| pair(arena, residual)) {
        if let (Op::Variable(_, 0), Op::Variable(_, 0)) = (arena.op(a), arena.op(b)) {
            neighbours.entry(a).or_default().push((b, is_opposite));
            neighbours.entry(b).or_default().push((a, is_opposite));
        }
    }
    let mut leaders = HashMap::new();
    for &leader in neighbours.keys() {
        let mut open = vec![(leader, false)];
        while let Some((variable, is_negated)) = open.pop() {
            if !leaders.contains_key(&variable) {
                leaders.insert(variable, if is_negated { arena.negate(leader) } else { leader });
                open.extend(neighbours[&variable].iter().map(|&(next, is_opposite)| (next, is_negated != is_opposite)));
            }
        }
    }
    leaders
}
