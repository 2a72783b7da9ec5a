//! The built-in operators that are not functions of arrays: logic, conversions, derivatives and events (3.7).

use super::arithmetic::{item_by_item, operands};
use super::value::literal;
use super::{Evaluated, Evaluator, Scope, Stop, Value, arrays, fault, freeze_value, kept, present_value, scalars};
use crate::diagnostic::{Code, Span};
use crate::expr::{Arena, ExprId, Facts, Op, Relation};
use crate::function::Operation;
use crate::ir::MAX_ORDER;
use crate::typed::{Base, Builtin, Expr, ExprKind};

pub fn builtin(ev: &mut Evaluator, builtin: Builtin, arguments: &[Expr], expr: &Expr) -> Evaluated<Value> {
    use Builtin::*;
    let span = expr.span;
    match (builtin, arguments) {
        (And, _) => connect(ev, Op::And, ExprId::FALSE, arguments, span),
        (Or, _) => connect(ev, Op::Or, ExprId::TRUE, arguments, span),
        (Not, [operand]) => Ok(ev.evaluate(operand)?.map(&mut |id| ev.arena().not(id))),
        (Convert, [operand]) => {
            let value = ev.evaluate(operand)?;
            convert(ev, &value, &operand.ty.base, &expr.ty.base, span)
        }
        (Join | ToString | Format, _) => {
            let values = operands(ev, arguments)?;
            let operation = match builtin {
                ToString => Operation::ToString(arguments[0].ty.base.clone()),
                Format => Operation::Format(arguments[0].ty.base.clone()),
                _ => Operation::Join,
            };
            item_by_item(ev, &values, span, |ev, ids| kept::builtin(ev, operation.clone(), ids, &Base::String))
        }
        (NoEvent, [operand]) => ev.scoped(Scope { no_event: true, ..ev.scope }, |ev| ev.evaluate(operand)),
        (Smooth, [order, operand]) => {
            let id = ev.scalar(order)?;
            let order = ev.structural(id, "the order of `smooth`", order.span)? as u8;
            let value = ev.evaluate(operand)?;
            Ok(smooth(ev.arena(), order, &value, &operand.ty.base))
        }
        (Homotopy | SemiLinear | Sample | Delay, _) => {
            let values = operands(ev, arguments)?;
            check_timing(ev, builtin, &values, arguments);
            item_by_item(ev, &values, span, |ev, ids| of_numbers(ev, builtin, ids))
        }
        (Der, [operand]) => differentiate(ev, operand, span),
        (Pre | Edge | Change, [operand]) => {
            let value = ev.evaluate(operand)?;
            Ok(value.map(&mut |id| against_the_past(ev, builtin, id, span)))
        }
        (Initial, _) => Ok(ev.arena().symbol(Op::Initial).into()),
        (Terminal, _) => Ok(ev.arena().symbol(Op::Terminal).into()),
        (Cardinality | InStream | ActualStream | IsRoot | Rooted, [operand, ..]) => {
            let ExprKind::Global(reference) = &operand.kind else {
                return Err(fault(
                    Code::TypeMismatch,
                    "this must name a connector, or a variable in one",
                    operand.span,
                ));
            };
            let (sizes, components) = ev.components(reference, operand.span)?;
            let parts = components.into_iter().map(|component| ev.host.connection_operator(builtin, component, span));
            let parts = parts.collect::<Evaluated<_>>()?;
            arrays::stack(ev, &sizes, parts, expr)
        }
        _ => arrays::function(ev, builtin, arguments, expr),
    }
}

/// `and` or `or`, whose result is `decisive` if any operand is.
fn connect(ev: &mut Evaluator, op: Op, decisive: ExprId, arguments: &[Expr], span: Span) -> Evaluated<Value> {
    let mut value = ev.evaluate(&arguments[0])?;
    for argument in &arguments[1..] {
        // What follows may be valid only if it matters, as in `i <= n and x[i] > 0`.
        if value == decisive.into() {
            break;
        }
        let next = match (ev.evaluate(argument), &value) {
            (Err(stop), &Value::Scalar(so_far))
                if matches!(*stop, Stop::Fault(_)) && present_value(ev.host, so_far) == ev.arena().value(decisive) =>
            {
                freeze_value(ev.host, so_far);
                return Ok(decisive.into());
            }
            (next, _) => next?,
        };
        value = value.zip(&next, span, &mut |left, right| ev.arena().apply(op, &[left, right]))?;
    }
    Ok(value)
}

fn convert(ev: &mut Evaluator, value: &Value, from: &Base, to: &Base, span: Span) -> Evaluated<Value> {
    Ok(match (value, from, to) {
        (Value::Array(array), ..) => {
            let items = array.items.iter().map(|item| convert(ev, item, from, to, span));
            Value::array(&array.sizes, items.collect::<Evaluated<_>>()?)
        }
        (Value::Record(values), Base::Record(from), Base::Record(to)) => {
            let field = |wanted: &crate::typed::Field| match from.fields.iter().position(|it| it.name == wanted.name) {
                Some(at) => convert(ev, &values[at], &from.fields[at].ty.base, &wanted.ty.base, span),
                // An exporter declares nothing for a field that is an empty array.
                None if wanted.ty.rank > 0 => Ok(Value::array(&vec![0; wanted.ty.rank.into()], Vec::new())),
                None => Err(fault(Code::TypeMismatch, format!("this record has no field `{}`", wanted.name), span)),
            };
            Value::Record(to.fields.iter().map(field).collect::<Evaluated<_>>()?)
        }
        (&Value::Scalar(id), Base::Boolean, Base::Integer | Base::Real) => {
            ev.arena().select(id, ExprId::ONE, ExprId::ZERO).into()
        }
        (&Value::Scalar(id), Base::Enumeration(_), Base::Integer | Base::Real)
        | (&Value::Scalar(id), Base::Integer, Base::Enumeration(_)) => match ev.arena().value(id) {
            Some(ordinal) => literal(ev.arena(), to, ordinal).unwrap_or(ExprId::UNDEFINED).into(),
            None => kept::builtin(ev, Operation::Convert(from.clone(), to.clone()), &[id], to).into(),
        },
        _ => value.clone(),
    })
}

/// `smooth(order, value)`, which concerns only Reals.
pub fn smooth(arena: &mut Arena, order: u8, value: &Value, base: &Base) -> Value {
    let mut smoothed = Vec::new();
    super::for_each_typed(value, base, &mut |id, base| {
        smoothed.push(if *base == Base::Real { arena.apply(Op::Smooth(order), &[id]) } else { id });
    });
    let mut smoothed = smoothed.into_iter();
    value.map(&mut |id| smoothed.next().unwrap_or(id))
}

/// The times that `sample` and `delay` take are parameters, but for a delay with a stated maximum (3.7.4.1, 3.7.5).
fn check_timing(ev: &mut Evaluator, builtin: Builtin, values: &[Value], arguments: &[Expr]) {
    let (first, what) = match builtin {
        Builtin::Sample => (0, "the times of `sample` must be parameters"),
        Builtin::Delay => (values.len() - 1, "the longest time of a `delay` must be a parameter"),
        _ => return,
    };
    for (value, argument) in values.iter().zip(arguments).skip(first) {
        if scalars([value]).into_iter().any(|id| ev.arena().has(id, Facts::VARYING)) {
            ev.host.shared().tolerate(what, argument.span);
        }
    }
    if let (Builtin::Delay, [_, Value::Scalar(time), rest @ ..]) = (builtin, values)
        && let Some(time) = present_value(ev.host, *time).filter(|_| ev.is_certain())
    {
        let most = rest.first().and_then(|most| present_value(ev.host, most.scalar(Span::NONE).ok()?));
        if time < 0.0 || most.is_some_and(|most| time > most) {
            ev.host.shared().tolerate("a delay must lie between 0 and its maximum", arguments[1].span);
        }
    }
}

fn of_numbers(ev: &mut Evaluator, builtin: Builtin, ids: &[ExprId]) -> ExprId {
    let (events, arena) = (!ev.scope.no_event, ev.arena());
    match (builtin, ids) {
        (Builtin::SemiLinear, &[x, above, below]) => {
            let is_positive = arena.compare(Relation::GreaterOrEqual, events, x, ExprId::ZERO);
            let id = semi_linear(arena, is_positive, [x, above, below]);
            if let Op::Smooth(_) = arena.op(id) {
                ev.host.shared().semi_linear.insert(id, [x, above, below]);
            }
            id
        }
        (Builtin::Sample, _) => arena.apply(Op::Sample, ids),
        (Builtin::Delay, _) => arena.apply(Op::Delay, ids),
        _ => arena.apply(Op::Homotopy, ids),
    }
}

/// `semiLinear(x, above, below)`, given the relation `x >= 0`.
pub fn semi_linear(arena: &mut Arena, is_positive: ExprId, [x, above, below]: [ExprId; 3]) -> ExprId {
    let (above, below) = (arena.times(x, above), arena.times(x, below));
    let line = arena.select(is_positive, above, below);
    arena.apply(Op::Smooth(0), &[line])
}

fn differentiate(ev: &mut Evaluator, mut operand: &Expr, span: Span) -> Evaluated<Value> {
    let mut order = 1;
    while let ExprKind::Builtin(Builtin::Der, inner) = &operand.kind {
        (operand, order) = (&inner[0], order + 1);
    }
    if ev.scope.derivatives + order > MAX_ORDER {
        return Err(fault(Code::PastLimit, format!("daec takes derivatives up to order {MAX_ORDER}"), span));
    }
    let value =
        ev.scoped(Scope { derivatives: ev.scope.derivatives + order, ..ev.scope }, |ev| ev.evaluate(operand))?;
    if operand.ty.base == Base::Integer
        && scalars([&value]).into_iter().any(|id| matches!(ev.arena().op(id), Op::Discrete(_)))
    {
        return Err(fault(Code::TypeMismatch, "expected `Real`, but this is `Integer`", operand.span));
    }
    let (origin, model) = (ev.origin(span), ev.host.model());
    Ok(value.map(&mut |id| model.differentiate(id, order, origin)))
}

/// `pre`, `edge` or `change` (3.7.5).
fn against_the_past(ev: &mut Evaluator, builtin: Builtin, id: ExprId, span: Span) -> ExprId {
    if !ev.scope.in_when && !ev.scope.is_initial && matches!(ev.arena().op(id), Op::Variable(..)) {
        ev.host.shared().early_pres.push((id, span));
    }
    let (events, arena) = (!ev.scope.no_event, ev.arena());
    let before = match arena.op(id) {
        Op::Discrete(discrete) => arena.symbol(Op::Pre(discrete)),
        _ => arena.apply(Op::Before, &[id]),
    };
    match builtin {
        Builtin::Edge => {
            let was_false = arena.not(before);
            arena.and(id, was_false)
        }
        Builtin::Change => arena.compare(Relation::NotEqual, events, id, before),
        _ => before,
    }
}
