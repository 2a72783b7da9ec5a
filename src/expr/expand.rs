//! Expansion of products of sums into sums of monomials. Arguments of functions and denominators stay as they are.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::{Arena, ExprId, Facts, Op, Operand, Walk};
use crate::linalg::{Field, Rational};

/// A product that would have more terms than this is left as one monomial.
const MOST_TERMS: usize = 4096;

/// Expands expressions, and remembers the results.
#[derive(Debug, Default)]
pub struct Expander {
    known: HashMap<ExprId, ExprId, FixedState>,
    walk: Walk,
}

impl Expander {
    /// `root` as a sum of monomials, which `Arena::terms` lists.
    pub fn expand(&mut self, arena: &mut Arena, root: ExprId) -> ExprId {
        let is_flat = |id: ExprId| arena.operands(id).iter().all(|operand| arena.operands(operand.id).is_empty());
        if is_flat(root) || !matches!(arena.op(root), Op::Sum | Op::Product) {
            return root;
        }
        let is_open = |id: ExprId, at: usize| match arena.op(id) {
            Op::Sum => !self.known.contains_key(&id),
            Op::Product => arena.operands(id)[at].weight > 0 && !self.known.contains_key(&id),
            _ => false,
        };
        self.walk.along(arena, [root], Facts::ANY, is_open);
        for &id in self.walk.order() {
            let op = arena.op(id);
            if !matches!(op, Op::Sum | Op::Product) || self.known.contains_key(&id) {
                continue;
            }
            let expanded = |old: &Operand| match self.known.get(&old.id) {
                Some(&new) if op == Op::Sum || old.weight > 0 => Operand { id: new, ..*old },
                _ => *old,
            };
            let operands: Vec<Operand> = arena.operands(id).iter().map(expanded).collect();
            let result =
                if op == Op::Sum { arena.rebuild(id, &operands) } else { distribute(arena, &operands).unwrap_or(id) };
            self.known.insert(id, result);
        }
        self.known[&root]
    }
}

/// The product of expanded factors, multiplied out.
fn distribute(arena: &mut Arena, factors: &[Operand]) -> Option<ExprId> {
    let (sums, others): (Vec<&Operand>, Vec<&Operand>) =
        factors.iter().partition(|factor| factor.weight > 0 && arena.op(factor.id) == Op::Sum);
    let mut product = arena.product(others.iter().map(|factor| (factor.id, factor.weight)));
    for factor in sums.iter().flat_map(|sum| std::iter::repeat_n(sum.id, sum.weight as usize)) {
        let [left, right]: [Vec<Operand>; 2] = [product, factor].map(|sum| arena.terms(sum).collect());
        if left.len() > 1 && left.len() * right.len() > MOST_TERMS {
            return None;
        }
        let mut terms: Vec<(Rational, ExprId)> = Vec::with_capacity(left.len() * right.len());
        for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
            let (number, monomial) = arena.split_product([(a.id, 1), (b.id, 1)]);
            terms.push((number.times(&arena.coefficient(a.weight)).times(&arena.coefficient(b.weight)), monomial));
        }
        product = arena.sum(terms);
    }
    Some(product)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::VarId;
    use crate::expr::testing::{random_expression, value_on_path};
    use crate::linalg::Random;

    #[test]
    fn expansion_keeps_the_value() {
        let (mut random, mut arena, mut expander, mut changed) =
            (Random::new(11), Arena::default(), Expander::default(), 0);
        for _ in 0..500 {
            let root = random_expression(&mut arena, &mut random, 8);
            let expanded = expander.expand(&mut arena, root);
            let [before, after] = [root, expanded].map(|id| value_on_path(&arena, id, 0.4));
            assert!(
                !before.is_finite() || (before - after).abs() < 1e-7 * (1.0 + before.abs()),
                "{before} is not {after}"
            );
            changed += usize::from(root != expanded);
        }
        assert!(changed > 30);
    }

    #[test]
    fn a_difference_of_squares_cancels() {
        let mut arena = Arena::default();
        let [x, y] = [0, 1].map(|index| arena.variable(VarId(index), 0));
        let (sum, difference) = (arena.plus(x, y), arena.minus(x, y));
        let (product, squares) = (arena.times(sum, difference), [x, y].map(|id| arena.times(id, id)));
        assert_eq!(Expander::default().expand(&mut arena, product), arena.minus(squares[0], squares[1]));
    }
}
