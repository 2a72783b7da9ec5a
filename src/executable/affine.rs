//! Whether an expression is affine in some symbols, and its form as slope · x + rest.

use super::code::Linearity;
use super::keyed::Set;
use crate::expr::{Arena, ExprId, Facts, Op, Operand, Walk};

/// The slope and the rest of `root` in the symbol `x`, if neither holds it.
pub fn split(arena: &mut Arena, walk: &mut Walk, root: ExprId, x: ExprId) -> Option<[ExprId; 2]> {
    walk.all(arena, [root], if x == ExprId::TIME { Facts::TIME } else { Facts::VARIABLE });
    // For each node that holds x, its slope and its rest.
    let mut forms: Vec<Option<[ExprId; 2]>> = Vec::with_capacity(walk.order().len());
    for &id in walk.order() {
        let form = |operand: &Operand| walk.position(operand.id).and_then(|at| forms[at]);
        let mut holding = arena.operands(id).iter().filter(|operand| form(operand).is_some());
        let Some(&first) = holding.next() else {
            forms.push((id == x).then_some([ExprId::ONE, ExprId::ZERO]));
            continue;
        };
        let (op, is_alone, operands) = (arena.op(id), holding.next().is_none(), arena.operands(id).to_vec());
        let is_affine = match op {
            Op::Sum | Op::Smooth(_) => true,
            Op::Product => is_alone && first.weight == 1,
            Op::If => form(&operands[0]).is_none(),
            _ => false,
        };
        if !is_affine {
            return None;
        }
        let sides = [0, 1].map(|side| {
            let renewed = operands.iter().enumerate().map(|(position, operand)| {
                let is_term = op == Op::Sum || op == Op::If && position > 0;
                let otherwise = if side == 0 && is_term { ExprId::ZERO } else { operand.id };
                Operand { id: form(operand).map_or(otherwise, |form| form[side]), ..*operand }
            });
            arena.rebuild(id, &renewed.collect::<Vec<_>>())
        });
        forms.push(Some(sides));
    }
    Some(forms.last().copied().flatten().unwrap_or([ExprId::ZERO, root]))
}

/// How `residuals` depend on `unknowns`. The variables in `moving` change between events.
pub fn linearity(arena: &Arena, walk: &mut Walk, residuals: &[ExprId], unknowns: &Set, moving: &Set) -> Linearity {
    #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
    enum Kind {
        Steady,
        Moving,
        Unknown,
    }
    walk.all(arena, residuals.iter().copied(), Facts::CONTINUOUS);
    let (mut kinds, mut result) = (Vec::with_capacity(walk.order().len()), Linearity::Constant);
    for &id in walk.order() {
        let kind = |operand: &Operand| walk.position(operand.id).map_or(Kind::Steady, |at| kinds[at]);
        let (op, operands) = (arena.op(id), arena.operands(id));
        let own = match op {
            Op::Variable(..) if unknowns.contains(&id) => Kind::Unknown,
            Op::Variable(..) if moving.contains(&id) => Kind::Moving,
            Op::Time | Op::Input(..) | Op::Delay => Kind::Moving,
            _ => Kind::Steady,
        };
        if operands.iter().any(|operand| kind(operand) == Kind::Unknown) {
            // The most that a coefficient of the unknowns is.
            let coefficient = match op {
                Op::Sum | Op::Smooth(_) => Kind::Steady,
                Op::If => kind(&operands[0]),
                Op::Product => {
                    let linear = operands.iter().position(|it| kind(it) == Kind::Unknown && it.weight == 1);
                    let others = operands.iter().enumerate().filter(|&(at, _)| Some(at) != linear);
                    others.map(|(_, operand)| kind(operand)).max().unwrap_or(Kind::Steady)
                }
                _ => Kind::Unknown,
            };
            match coefficient {
                Kind::Steady => {}
                Kind::Moving => result = Linearity::Linear,
                Kind::Unknown => return Linearity::Nonlinear,
            }
        }
        kinds.push(operands.iter().map(kind).fold(own, Kind::max));
    }
    result
}
