//! The one walk along `if .. elseif .. else`, for expressions, equations and statements, and conditions that guard others.

use smallvec::SmallVec;

use super::parameters::settled;
use super::{Evaluated, Evaluator, Stop, freeze_value, present_value};
use crate::diagnostic::Span;
use crate::expr::{Arena, ExprId, Function, Op};
use crate::typed::Expr;

/// Which conditions are decided when the model is compiled.
#[derive(Clone, Copy, PartialEq)]
pub enum Choice {
    /// All that parameters give, which become final.
    ByParameters,
    /// Those that no tunable parameter is in. Others only where a branch that is not taken has a fault.
    Sparing,
}

/// What the branches that can be taken give.
pub struct Chain<T> {
    /// Those whose conditions are not decided, each with the condition's place.
    pub open: SmallVec<[(ExprId, T, Span); 2]>,
    /// The branch that is taken if none of those is.
    pub last: T,
}

/// Calls `body` for each branch that can be taken, under its guards. `body` is told whether it is the only one.
pub fn branches<B, T>(
    ev: &mut Evaluator,
    conditional: &[(Expr, B)],
    otherwise: &B,
    choice: Choice,
    body: &mut dyn FnMut(&mut Evaluator, &B, bool) -> Evaluated<T>,
) -> Evaluated<Chain<T>> {
    ev.scoped(ev.scope, |ev| {
        let mut open = SmallVec::new();
        let result = last_branch(ev, conditional, otherwise, choice, body, &mut open);
        let last = match result {
            // The fault may lie past a branch that the parameters choose.
            Err(stop) if matches!(*stop, Stop::Fault(_)) => {
                let Some(chosen) =
                    open.iter().position(|branch| present_value(ev.host, branch.0).is_some_and(|it| it != 0.0))
                else {
                    return Err(stop);
                };
                freeze_value(ev.host, open[chosen].0);
                open.truncate(chosen + 1);
                open.remove(chosen).1
            }
            result => result?,
        };
        Ok(Chain { open, last })
    })
}

fn last_branch<B, T>(
    ev: &mut Evaluator,
    conditional: &[(Expr, B)],
    otherwise: &B,
    choice: Choice,
    body: &mut dyn FnMut(&mut Evaluator, &B, bool) -> Evaluated<T>,
    open: &mut SmallVec<[(ExprId, T, Span); 2]>,
) -> Evaluated<T> {
    for (test, branch) in conditional {
        let condition = ev.scalar(test)?;
        let decide = if choice == Choice::ByParameters { freeze_value } else { settled };
        match decide(ev.host, condition) {
            Some(0.0) => continue,
            Some(_) => return body(ev, branch, open.is_empty()),
            None => {}
        }
        let checks = ev.checks.len();
        match ev.guarded(condition, |ev| body(ev, branch, false)) {
            Ok(result) => open.push((condition, result, test.span)),
            // A branch need be valid only if it is taken (3.6.5), as in `if n > 0 then x[1] else 0`.
            Err(stop) if matches!(*stop, Stop::Fault(_)) && present_value(ev.host, condition) == Some(0.0) => {
                freeze_value(ev.host, condition);
                ev.checks.truncate(checks);
                continue;
            }
            Err(stop) => return Err(stop),
        }
        let passed = ev.arena().not(condition);
        ev.guards.push(passed);
    }
    body(ev, otherwise, open.is_empty())
}

/// Whether an expression is seen to have a value everywhere, by a look at its top.
fn is_total(arena: &Arena, id: ExprId, depth: u32) -> bool {
    let operands = arena.operands(id);
    let is_total_itself = match arena.op(id) {
        Op::Product => operands.iter().all(|factor| factor.weight > 0),
        Op::Function(function) => matches!(function, Function::Abs | Function::Min | Function::Max),
        op => !matches!(op, Op::Call(_)),
    };
    is_total_itself && operands.iter().all(|operand| depth > 0 && is_total(arena, operand.id, depth - 1))
}

/// `if condition then chosen else otherwise`, for Booleans. It is `and` or `or` only where no operand needs the guard,
/// since those need not stop early (3.3).
pub fn select_truth(arena: &mut Arena, condition: ExprId, chosen: ExprId, otherwise: ExprId) -> ExprId {
    match (chosen, otherwise) {
        (ExprId::TRUE, _) if is_total(arena, otherwise, 4) => arena.or(condition, otherwise),
        (_, ExprId::FALSE) if is_total(arena, chosen, 4) => arena.and(condition, chosen),
        (_, ExprId::TRUE) if is_total(arena, chosen, 4) => {
            let fails = arena.not(condition);
            arena.or(fails, chosen)
        }
        _ => arena.select(condition, chosen, otherwise),
    }
}

/// `guard and then`, where `then` is evaluated only if `guard` holds.
pub fn both(arena: &mut Arena, guard: ExprId, then: ExprId) -> ExprId {
    select_truth(arena, guard, then, ExprId::FALSE)
}
