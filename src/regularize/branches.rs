//! Branches that are chosen by lot, so that a random point can lie in any mode.

use crate::expr::{Arena, ExprId, Facts, Function, Op};

/// Replaces what chooses between branches in time by placeholders, which samples set to 0 or 1.
pub fn randomize_branches(arena: &mut Arena, roots: &mut [ExprId]) {
    arena.rewrite(roots, Facts::BRANCH, |arena, id| {
        let operands = arena.operands(id);
        let (first, last) = (operands.first()?.id, operands.last()?.id);
        if !arena.has(id, Facts::VARYING.and(Facts::PLACEHOLDER)) {
            return None;
        }
        let coin = |arena: &mut Arena, draw: u32| arena.symbol(Op::Coin(2 * id.index() as u32 + draw));
        let (chosen, otherwise) = match arena.op(id) {
            Op::Compare { .. } => return Some(coin(arena, 0)),
            Op::Function(Function::Abs) => (first, arena.negate(first)),
            Op::Function(Function::Min | Function::Max) => (first, last),
            Op::Function(Function::Mod | Function::Rem) => (first, arena.minus(first, last)),
            Op::Function(function) if function.is_stepwise() => {
                let (sign, size) = (coin(arena, 0), coin(arena, 1));
                let (three, back) = (arena.integer(3), arena.integer(-1));
                let positive =
                    arena.select(size, ExprId::ONE, if function == Function::Sign { ExprId::ONE } else { three });
                return Some(arena.select(sign, positive, back));
            }
            _ => return None,
        };
        let condition = coin(arena, 0);
        Some(arena.select(condition, chosen, otherwise))
    });
}
