//! Evaluates each kind of expression, or passes it to the module that does.

use std::sync::Arc;

use super::value::{Closure, Identity, literal};
use super::{
    Chain, Choice, Evaluated, Evaluator, Obstacle, Sizes, Stop, Value, arithmetic, arrays, branches, call, fault,
    freeze_value, kept, operators, reference, subscripts,
};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::expr::{ExprId, Relation};
use crate::function::Operation;
use crate::typed::{Base, Expr, ExprKind, Target, Type};

#[inline]
pub fn evaluate(ev: &mut Evaluator, expr: &Expr) -> Evaluated<Value> {
    match &expr.kind {
        ExprKind::Number(number) => self::number(ev, *number, expr).map(Value::from),
        ExprKind::Local(local) => Ok(ev.locals.get(local.0 as usize).cloned().unwrap_or(ExprId::UNDEFINED.into())),
        ExprKind::Global(global) => reference::value(ev, global, expr),
        ExprKind::Time => Ok(ExprId::TIME.into()),
        ExprKind::Index(array, written) => subscripts::index(ev, array, written, expr.span),
        _ => {
            let value = compound(ev, expr)?;
            if ev.is_certain() && value.items().iter().any(|item| matches!(item, Value::Scalar(ExprId::UNDEFINED))) {
                return Err(undefined(ev, expr.span));
            }
            Ok(value)
        }
    }
}

fn compound(ev: &mut Evaluator, expr: &Expr) -> Evaluated<Value> {
    let span = expr.span;
    match &expr.kind {
        ExprKind::Text(text) => Ok(ev.arena().string(text).into()),
        ExprKind::Array(items) => {
            let rows = all(ev, items)?;
            arrays::stack(ev, &[rows.len()], rows, expr)
        }
        ExprKind::Record(fields) => Ok(Value::Record(all(ev, fields)?.into())),
        ExprKind::Range(bounds) => arrays::range(ev, bounds, expr),
        ExprKind::Field(record, position) => {
            let value = evaluate(ev, record)?;
            field(ev, &value, &record.ty, *position, expr)
        }
        ExprKind::Sum(terms) => arithmetic::sum(ev, terms, span),
        ExprKind::Product(factors) => arithmetic::product(ev, factors, span),
        ExprKind::Compare(relation, sides) => compare(ev, *relation, sides).map(Value::from),
        ExprKind::If(conditional, otherwise) => choose(ev, conditional, otherwise, span),
        ExprKind::Comprehension(generator, body) => {
            let mut rows = Vec::new();
            ev.iterate(generator, &mut |ev| {
                rows.push(evaluate(ev, body)?);
                Ok(true)
            })?;
            if rows.is_empty() && body.ty.rank > 0 {
                // The other sizes are those of a row, which mostly do not rest on the iterator.
                ev.set_local(generator.local, ExprId::UNDEFINED.into());
                if let Ok(inner) = ev.guarded(ExprId::FALSE, |ev| reference::sizes(ev, body)) {
                    return Ok(Value::array(&[&[0], &inner[..]].concat(), rows));
                }
            }
            arrays::stack(ev, &[rows.len()], rows, expr)
        }
        ExprKind::Elementary(function, arguments) => arithmetic::elementary(ev, *function, arguments, expr),
        ExprKind::Builtin(builtin, arguments) => operators::builtin(ev, *builtin, arguments, expr),
        ExprKind::Call(it) => call::value(ev, it, expr),
        ExprKind::Closure(target, arguments) => {
            let given = arguments.iter().map(|it| it.as_ref().map(|it| evaluate(ev, it)).transpose());
            let given = given.collect::<Evaluated<Vec<_>>>()?;
            Ok(Value::Closure(Arc::new(bind(ev, target, given)?)))
        }
        ExprKind::Undefined(name, _) if ev.is_in_function() => Err(Obstacle::Undefined(name.clone(), span).into()),
        ExprKind::Undefined(name, _) => Err(fault(Code::UnknownName, format!("nothing declares `{name}`"), span)),
        ExprKind::Number(_) | ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Time | ExprKind::Index(..) => {
            evaluate(ev, expr)
        }
    }
}

pub fn all(ev: &mut Evaluator, exprs: &[Expr]) -> Evaluated<Vec<Value>> {
    exprs.iter().map(|expr| evaluate(ev, expr)).collect()
}

fn undefined(ev: &mut Evaluator, span: Span) -> Box<Stop> {
    match ev.host.model().check_budget() {
        Err(mut faults) => faults.swap_remove(0).into(),
        Ok(()) => Diagnostic::error(Code::UndefinedValue, "this has no value")
            .label(span, "")
            .note("it divides by zero, overflows, or is outside the domain of a function")
            .into(),
    }
}

fn number(ev: &mut Evaluator, number: f64, expr: &Expr) -> Evaluated<ExprId> {
    if number.is_finite() && number.fract() != 0.0 {
        // Finding the shortest decimal is slow.
        if let Some(&known) = ev.host.shared().fractions.get(&number.to_bits()) {
            return Ok(known);
        }
        let id = ev.arena().float(number);
        ev.host.shared().fractions.insert(number.to_bits(), id);
        return Ok(id);
    }
    literal(ev.arena(), &expr.ty.base, number).ok_or_else(|| {
        fault(Code::UndefinedValue, "this number is too large: a `Real` ends at about 1.8e308", expr.span)
    })
}

/// The field of a record, or the array of that field of an array of records (10.6.9).
fn field(ev: &mut Evaluator, value: &Value, ty: &Type, position: usize, expr: &Expr) -> Evaluated<Value> {
    let pick = |record: &Value| match record {
        Value::Record(fields) if position < fields.len() => Ok(fields[position].clone()),
        _ => Err(Box::<Stop>::from(Obstacle::Varying)),
    };
    match (value, &ty.base) {
        (Value::Array(array), Base::Record(record)) if array.items.is_empty() => {
            let inner = record.fields[position].sizes.iter().map(|size| size.unwrap_or(0));
            Ok(Value::array(&array.sizes.iter().copied().chain(inner).collect::<Sizes>(), Vec::new()))
        }
        (Value::Array(array), _) => {
            arrays::stack(ev, &array.sizes, array.items.iter().map(pick).collect::<Evaluated<_>>()?, expr)
        }
        _ => pick(value),
    }
}

fn compare(ev: &mut Evaluator, relation: Relation, sides: &[Expr; 2]) -> Evaluated<ExprId> {
    let (left, right) = (ev.scalar(&sides[0])?, ev.scalar(&sides[1])?);
    if sides[0].ty.base == Base::String && !matches!(relation, Relation::Equal | Relation::NotEqual) {
        return Ok(kept::builtin(ev, Operation::Compare(relation), &[left, right], &Base::Boolean));
    }
    let events = !ev.scope.no_event;
    Ok(ev.arena().compare(relation, events, left, right))
}

/// An `if` expression (3.6.5).
fn choose(ev: &mut Evaluator, conditional: &[(Expr, Expr)], otherwise: &Expr, span: Span) -> Evaluated<Value> {
    let Chain { open, mut last } =
        branches(ev, conditional, otherwise, Choice::Sparing, &mut |ev, branch, _| evaluate(ev, branch))?;
    let (mut merged, mut stop) = (Ok(last.clone()), 0);
    while stop <= open.len() {
        let arena = ev.arena();
        merged = open[stop..].iter().rev().try_fold(last.clone(), |otherwise, (condition, chosen, _)| {
            chosen.zip(&otherwise, span, &mut |chosen, otherwise| arena.select(*condition, chosen, otherwise))
        });
        if merged.is_ok() {
            break;
        }
        // Where the branches differ in size, the parameters must choose.
        match freeze_value(ev.host, open[stop].0) {
            Some(0.0) => stop += 1,
            Some(_) => (last, stop) = (open[stop].1.clone(), open.len()),
            None if ev.is_in_function() => return Err(Obstacle::Varying.into()),
            None => break,
        }
    }
    merged
}

/// A function with values for some of the inputs that `target` leaves open (12.4.2.1).
pub fn bind(ev: &mut Evaluator, target: &Target, given: Vec<Option<Value>>) -> Evaluated<Closure> {
    match target {
        Target::Function(function) => Ok(Closure { function: Identity(function.clone()), bound: given }),
        Target::Local(local) => {
            let Some(Value::Closure(closure)) = ev.locals.get(local.0 as usize) else {
                return Err(Obstacle::Varying.into());
            };
            let mut given = given.into_iter();
            let bound = closure.bound.iter().map(|bound| bound.clone().or_else(|| given.next().flatten())).collect();
            Ok(Closure { function: closure.function.clone(), bound })
        }
    }
}
