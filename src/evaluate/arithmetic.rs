//! Sums, products and the elementary functions, which apply to arrays item by item (10.6).

use smallvec::SmallVec;

use super::parameters::present_value;
use super::{Evaluated, Evaluator, Value, freeze_value, mismatch, same_sizes};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::expr::{Arena, ExprId, Facts, Function, Op, Operand, Relation};
use crate::typed::{Base, Expr};

pub type Operands = SmallVec<[Value; 4]>;

pub fn operands<'e>(ev: &mut Evaluator, exprs: impl IntoIterator<Item = &'e Expr>) -> Evaluated<Operands> {
    let mut values = Operands::new();
    for expr in exprs {
        values.push(ev.evaluate(expr)?);
    }
    Ok(values)
}

/// Combines arrays of one size item by item. A scalar goes with every item.
pub fn item_by_item(
    ev: &mut Evaluator,
    values: &[Value],
    span: Span,
    mut combine: impl FnMut(&mut Evaluator, &[ExprId]) -> ExprId,
) -> Evaluated<Value> {
    let mut column = SmallVec::<[ExprId; 8]>::new();
    let mut item = |ev: &mut Evaluator, at: usize| {
        column.clear();
        for value in values {
            column.push(if let Value::Array(array) = value { &array.items[at] } else { value }.scalar(span)?);
        }
        let id = combine(ev, &column);
        if !ev.running.is_empty() {
            // A long sum is copied into each sum that holds it.
            let length = ev.arena().operands(id).len();
            ev.spend(length / 4, span)?;
        }
        Ok(Value::Scalar(id))
    };
    let Some(array) = values.iter().find(|value| matches!(value, Value::Array(_))) else { return item(ev, 0) };
    if let Some(odd) = values.iter().find(|it| !it.sizes().is_empty() && !same_sizes(it.sizes(), array.sizes())) {
        return Err(mismatch(array, odd, span));
    }
    let count = ev.count(array.sizes(), span)?;
    Ok(Value::array(array.sizes(), (0..count).map(|at| item(ev, at)).collect::<Evaluated<_>>()?))
}

pub fn sum(ev: &mut Evaluator, terms: &[(bool, Expr)], span: Span) -> Evaluated<Value> {
    let values = operands(ev, terms.iter().map(|term| &term.1))?;
    let mut signed = SmallVec::<[Operand; 8]>::from_elem(Operand { id: ExprId::ZERO, weight: 1 }, terms.len());
    item_by_item(ev, &values, span, |ev, ids| {
        for ((operand, &id), (is_subtracted, _)) in signed.iter_mut().zip(ids).zip(terms) {
            *operand = Operand { id, weight: if *is_subtracted { -1 } else { 1 } };
        }
        ev.arena().weighted_sum(&signed)
    })
}

pub fn product(ev: &mut Evaluator, factors: &[(bool, Expr)], span: Span) -> Evaluated<Value> {
    let values = operands(ev, factors.iter().map(|factor| &factor.1))?;
    for ((divides, factor), value) in factors.iter().zip(&values) {
        if let (true, &Value::Scalar(divisor)) = (divides, value) {
            check_divisor(ev, divisor, factor.span)?;
        }
    }
    let exponent = |factor: &(bool, Expr)| if factor.0 { -1 } else { 1 };
    item_by_item(ev, &values, span, |ev, ids| ev.arena().product(ids.iter().copied().zip(factors.iter().map(exponent))))
}

fn check_divisor(ev: &mut Evaluator, divisor: ExprId, span: Span) -> Evaluated<()> {
    if !ev.is_certain() || ev.arena().has(divisor, Facts::VARYING) || present_value(ev.host, divisor) != Some(0.0) {
        return Ok(());
    }
    let (model, mut error) =
        (ev.host.model(), Diagnostic::error(Code::UndefinedValue, "division by zero").label(span, "this is 0"));
    for symbol in model.arena.symbols([divisor], Facts::PARAMETER) {
        if let Op::Parameter(parameter) = symbol {
            let (name, parameter) = (model.symbol_name(symbol), &model.parameters[parameter.index()]);
            error =
                error.label(parameter.declaration.span, format!("`{name}` is {}", parameter.value)).variables([name]);
        }
    }
    Err(error.help("multiply both sides of the equation by the divisor").into())
}

pub fn elementary(ev: &mut Evaluator, function: Function, arguments: &[Expr], expr: &Expr) -> Evaluated<Value> {
    let values = operands(ev, arguments)?;
    item_by_item(ev, &values, expr.span, |ev, ids| apply(ev, function, ids, &expr.ty.base))
}

/// An elementary function of scalars, whose result has the type `base`.
pub fn apply(ev: &mut Evaluator, function: Function, arguments: &[ExprId], base: &Base) -> ExprId {
    use Function::*;
    let (x, y) = (arguments[0], arguments[arguments.len() - 1]);
    match function {
        Min if *base == Base::Boolean => ev.arena().and(x, y),
        Max if *base == Base::Boolean => ev.arena().or(x, y),
        // x^0 is 1 for every x (10.6.7), but the derivative n*x^(n - 1) has no value at x = 0.
        Power if ev.arena().has(x, Facts::CONTINUOUS) && present_value(ev.host, y) == Some(0.0) => {
            freeze_value(ev.host, y);
            ExprId::ONE
        }
        Floor | Ceil | Integer | Div | Mod | Rem
            if ev.scope.no_event
                && [x, y].iter().any(|&id| ev.arena().has(id, Facts::CONTINUOUS.and(Facts::PLACEHOLDER))) =>
        {
            without_events(ev.arena(), function, x, y, *base == Base::Integer)
        }
        _ => ev.arena().function(function, arguments),
    }
}

/// A function that rounds, inside `noEvent` (3.7.2, 8.5).
fn without_events(arena: &mut Arena, function: Function, x: ExprId, y: ExprId, is_integer: bool) -> ExprId {
    let floor = if is_integer { Function::IntegerNoEvent } else { Function::FloorNoEvent };
    let ceil = |arena: &mut Arena, x| {
        let mirrored = arena.negate(x);
        let below = arena.function(floor, &[mirrored]);
        arena.negate(below)
    };
    let ratio = match function {
        Function::Floor | Function::Integer => return arena.function(floor, &[x]),
        Function::Ceil => return ceil(arena, x),
        _ => arena.divide(x, y),
    };
    let mut whole = arena.function(floor, &[ratio]);
    if function != Function::Mod {
        let (is_negative, above) = (arena.compare(Relation::Less, false, ratio, ExprId::ZERO), ceil(arena, ratio));
        whole = arena.select(is_negative, above, whole);
    }
    if function == Function::Div {
        return whole;
    }
    let taken = arena.times(whole, y);
    arena.minus(x, taken)
}
