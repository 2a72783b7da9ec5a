//! Structure from the derivatives that are really written, where they differ from what the chain rule predicts.
//!
//! The derivative of `delay(x, T)` holds `der(x)`, although its equation cannot be solved for x. That of a call with
//! `derivative(noDerivative = u)` holds no `der(u)`, but may hold other arguments. Both count as known signals in the
//! signature matrix, and the offsets are raised until they provide all that the written derivatives read.

use super::{Signature, Structure};
use crate::expr::{ExprId, Facts, Op, VarId, Walk};
use crate::ir::{EqId, Equation, Model};

/// Inlines the calls that hide variables and cannot count as known signals, because their equation is solved for
/// something in them. The chain rule then differentiates the body, and the annotation promises the same result.
/// Calls that are not differentiated are inlined too.
pub fn inline_solved_calls(model: &mut Model) {
    let (mut walk, mut inner) = (Walk::default(), Walk::default());
    let mut hiding: Vec<(EqId, Equation, Vec<ExprId>)> = Vec::new();
    for (row, equation) in model.rows().zip(&model.equations) {
        let nodes = walk.all(&model.arena, [equation.residual], Facts::CALL).iter().copied();
        let calls: Vec<ExprId> = nodes.filter(|&id| model.arena.hides_variables(id, &mut inner)).collect();
        hiding.extend((!calls.is_empty()).then_some((row, *equation, calls)));
    }
    if hiding.is_empty() {
        return;
    }
    let mut sides: Vec<ExprId> = hiding.iter().flat_map(|(_, written, _)| [written.residual, written.left]).collect();
    model.arena.inline_calls(&mut sides, |arena, id| arena.hides_variables(id, &mut inner));
    for (&(row, ..), sides) in hiding.iter().zip(sides.chunks(2)) {
        (model[row].residual, model[row].left) = (sides[0], sides[1]);
    }
    let in_conditions: Vec<ExprId> = model.initial_equations.iter().map(|equation| equation.residual).collect();
    let (orders, signature) = (orders_in(model, in_conditions), Signature::of(model));
    // A model without a structure is refused by the next stage.
    let Ok(structure) = Structure::of(model, signature).and_then(|least| least.raised(model, orders)) else { return };
    for (row, written, mut values) in hiding.into_iter().filter(|&(row, ..)| structure.p[row.index()] > 0) {
        let block = structure.block_of(row);
        model.arena.inline_calls(&mut values, |arena, id| arena.hides_variables(id, &mut inner));
        let mut read = walk.strong(&model.arena, values, Facts::VARIABLE).iter();
        if read.all(|&id| structure.position_in(block, model.arena.op(id)).is_none()) {
            model[row] = written;
        }
    }
}

fn orders_in(model: &mut Model, roots: Vec<ExprId>) -> Vec<(VarId, u32)> {
    let symbols = model.arena.symbols(roots, Facts::VARIABLE).into_iter();
    symbols.filter_map(|op| if let Op::Variable(id, order) = op { Some((id, order.into())) } else { None }).collect()
}

/// The derivatives that the equations read once they are differentiated, and that q does not provide.
pub(super) fn unprovided(model: &mut Model, structure: &Structure) -> Vec<(VarId, u32)> {
    let (arena, facts) = (&mut model.arena, Facts::EVENT.and(Facts::CALL));
    let (mut walk, mut derivatives) = (Walk::default(), Vec::new());
    for (equation, &count) in model.equations.iter().zip(&structure.p) {
        let is_special = |&id: &ExprId| match arena.op(id) {
            Op::Call(callee) => arena.callee(callee).rate.is_some(),
            op => matches!(op, Op::Delay | Op::Before),
        };
        if count > 0
            && arena.has(equation.residual, facts)
            && walk.strong(arena, [equation.residual], facts).iter().any(is_special)
        {
            derivatives.extend((1..=count).map(|order| arena.nth_derivative(equation.residual, order)));
        }
    }
    if derivatives.is_empty() {
        return Vec::new();
    }
    let mut orders = orders_in(model, derivatives);
    orders.retain(|&(variable, order)| order > structure.q[variable.index()]);
    orders
}
