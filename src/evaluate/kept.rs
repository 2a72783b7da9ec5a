//! Calls that are not inlined: they are computed if their arguments are known, and else they stay calls.

use std::sync::Arc;

use hashbrown::HashMap;

use super::call::Invocation;
use super::derivatives::{self, Rule};
use super::value::literal;
use super::{Evaluated, Evaluator, Obstacle, Stop, Value, fault, freeze_value, inline, present_value, scalars};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::expr::{self, Arena, ExprId, Facts, Literal, Op};
use crate::function::build::{self, Draft};
use crate::function::{self, Call, Cause, Failure, Operation, Shape};
use crate::ir::Model;
use crate::typed::{Base, Body, Expr, ExprKind, Field, Function, Implementation, Local, LocalId, Role, Type};

/// The longest string that is joined when the model is compiled, so that a loop cannot fill the memory.
const LONGEST_STRING: usize = 1 << 16;

#[derive(Default)]
pub struct Known {
    /// The function that looks up each table.
    tables: HashMap<Value, Arc<Function>>,
    pub derivatives: derivatives::Known,
}

/// Whether two calls with equal arguments can differ.
pub fn has_effects(function: &Function) -> bool {
    function.is_impure || function.outputs.iter().any(|output| matches!(output.ty.base, Base::Object(_)))
}

/// The outputs of a call that `obstacle` keeps from being inlined.
pub fn compute_or_keep(
    ev: &mut Evaluator,
    call: Invocation,
    rule: Option<Rule>,
    obstacle: &Obstacle,
) -> Evaluated<Vec<Value>> {
    // An expression cannot say how often, and in what order, such calls are made.
    if has_effects(call.function) && !ev.running.is_empty() {
        return Err(Obstacle::Varying.into());
    }
    let operands = scalars(call.inputs);
    let is_computed = match call.body()?.implementation {
        _ if has_effects(call.function) || call.wanted == 0 || matches!(obstacle, Obstacle::Undefined(..)) => false,
        Implementation::External(_) => operands.iter().all(|&id| !ev.arena().has(id, Facts::OPEN)),
        _ => true,
    };
    if is_computed && let Some(outputs) = compute(ev, call, &operands, *obstacle == Obstacle::Long)? {
        return Ok(outputs);
    }
    let blanks = match blank_outputs(ev, call).map_err(|stop| *stop) {
        Ok(blanks) => blanks,
        Err(Stop::NotInlined(Obstacle::Undefined(name, place))) if !ev.is_in_function() => {
            return Err(fault(Code::UnknownName, format!("nothing declares `{name}`"), place));
        }
        Err(Stop::NotInlined(Obstacle::Varying | Obstacle::Long)) => {
            let computed = if is_computed { None } else { compute(ev, call, &operands, false)? };
            return computed.ok_or_else(|| unknown_size(ev, call.function, call.span));
        }
        Err(stop) => return Err(Box::new(stop)),
    };
    let output_shape = |blank: &Value| if *blank == ExprId::UNDEFINED.into() { Shape::Unused } else { shape(blank) };
    let (inputs, outputs) = (call.inputs.iter().map(shape).collect(), blanks.iter().map(output_shape).collect());
    let variant = rule.as_ref().map_or(0, |rule| derivatives::variant(ev, call, rule));
    let arena = ev.arena();
    let results = Call::new(arena.runtime(), call.function, inputs, outputs).with_variant(variant);
    let results = arena.call_results(results, &operands);
    if call.wanted == 0 {
        return Ok(vec![results[0].into()]);
    }
    let mut next = results.iter().copied();
    let mut fill = |id| if id == ExprId::UNDEFINED { id } else { next.next().unwrap_or(id) };
    let outputs: Vec<Value> = blanks.iter().map(|blank| blank.map(&mut fill)).collect();
    if let Some(rule) = rule {
        derivatives::describe_callees(ev, call, &rule, &outputs)?;
    }
    Ok(outputs)
}

pub fn unknown_size(ev: &Evaluator, function: &Function, span: Span) -> Box<Stop> {
    if ev.is_in_function() {
        return Obstacle::Varying.into();
    }
    fault(
        Code::NotKnownEarly,
        format!("the size of what `{}` gives must be known when the model is compiled", function.name),
        span,
    )
}

fn shape(value: &Value) -> Shape {
    match value {
        Value::Scalar(_) => Shape::Scalar,
        Value::Array(array) => Shape::Array(array.sizes.clone(), array.items.iter().map(shape).collect()),
        Value::Record(fields) => Shape::Record(fields.iter().map(shape).collect()),
        Value::Closure(closure) => {
            Shape::Closure(closure.function.0.clone(), closure.bound.iter().map(|it| it.as_ref().map(shape)).collect())
        }
    }
}

/// Gives values to those Integers of the function that have bindings, since sizes may rest on them.
pub fn initialize_integers(ev: &mut Evaluator, body: &Body, span: Span) {
    for &id in &body.order {
        let local = &body.locals[id.0 as usize];
        if local.ty.base == Base::Integer && local.binding.is_some() && local.role == Role::Protected {
            inline::first_value(ev, local, span).into_iter().for_each(|value| ev.set_local(id, value));
        }
    }
}

/// Values with the sizes of the wanted outputs. One before the last whose size is not known is `UNDEFINED`.
fn blank_outputs(ev: &mut Evaluator, call: Invocation) -> Evaluated<Vec<Value>> {
    fn is_flexible(base: &Base) -> bool {
        let has_open_size = |field: &Field| field.sizes.contains(&None) || is_flexible(&field.ty.base);
        matches!(base, Base::Record(record) if record.fields.iter().any(has_open_size))
    }
    let (body, first_check) = (call.body()?, ev.checks.len());
    let blanks = call.inside(ev, |ev| {
        initialize_integers(ev, body, call.span);
        let mut blanks = Vec::new();
        for (position, output) in body.locals[call.inputs.len()..][..call.wanted].iter().enumerate() {
            let blank =
                match (output.sizes.iter().any(Option::is_none) || is_flexible(&output.ty.base), &output.binding) {
                    (false, _) => inline::unassigned(ev, output, call.span),
                    (true, Some(_)) => inline::first_value(ev, output, call.span),
                    (true, None) => Err(Obstacle::Varying.into()),
                };
            let blank = match blank {
                Ok(blank) => blank.map(&mut |_| ExprId::ZERO),
                Err(_) if position + 1 < call.wanted && output.ty.rank > 0 => ExprId::UNDEFINED.into(),
                Err(stop) => return Err(stop),
            };
            ev.set_local(LocalId((call.inputs.len() + position) as u32), blank.map(&mut |_| ExprId::UNDEFINED));
            blanks.push(blank);
        }
        Ok(blanks)
    });
    ev.checks.truncate(first_check);
    blanks
}

/// Runs a call whose inputs are all known. One that `is_long` is tried even if they are not, to see whether it ends.
fn compute(ev: &mut Evaluator, call: Invocation, operands: &[ExprId], is_long: bool) -> Evaluated<Option<Vec<Value>>> {
    if !is_long && operands.iter().any(|&id| ev.arena().has(id, Facts::VARYING.and(Facts::PLACEHOLDER))) {
        return Ok(None);
    }
    let known: Vec<Option<f64>> = operands.iter().map(|&id| present_value(ev.host, id)).collect();
    let is_known = known.iter().all(Option::is_some);
    if !is_known && !is_long {
        return Ok(None);
    }
    let mut numbers = known.into_iter().map(|number| number.unwrap_or(1.0));
    let arguments = call.inputs.iter().map(|input| to_numbers(input, &mut numbers)).collect();
    let Failure { cause, message, span } = match ev.arena().runtime().run(call.function, arguments) {
        Ok(outputs) if is_known => {
            let typed = outputs.iter().zip(&call.function.outputs).take(call.wanted);
            let literals: Option<Vec<_>> = typed.map(|it| to_literals(ev.arena(), it.0, &it.1.ty.base)).collect();
            if literals.is_some() {
                operands.iter().for_each(|&id| _ = freeze_value(ev.host, id));
            }
            return Ok(literals);
        }
        Err(failure) if ev.guards.is_empty() => failure,
        _ => return Ok(None),
    };
    let name = &call.function.name;
    let error = match cause {
        Cause::Limit => Diagnostic::error(Code::EndlessLoop, message)
            .label(call.span, "")
            .label(call.function.span, "does every loop and recursion here come to an end?"),
        Cause::Assertion if is_known => {
            Diagnostic::error(Code::AssertionFailed, format!("an assertion fails: \"{message}\""))
                .label(span, "")
                .label(call.span, "in this call")
        }
        Cause::Fault if is_known => {
            Diagnostic::error(Code::UndefinedValue, format!("the call of `{name}` has no value: {message}"))
                .label(span, "")
                .label(call.span, "in this call")
        }
        _ => return Ok(None),
    };
    Err(error.into())
}

fn to_numbers(value: &Value, numbers: &mut impl Iterator<Item = f64>) -> function::Value {
    match value {
        Value::Scalar(_) => function::Value::Number(numbers.next().unwrap_or(f64::NAN)),
        Value::Array(array) => {
            function::Value::array(&array.sizes, array.items.iter().map(|item| to_numbers(item, numbers)).collect())
        }
        Value::Record(fields) => function::Value::Record(fields.iter().map(|it| to_numbers(it, numbers)).collect()),
        Value::Closure(closure) => {
            let bound = closure.bound.iter().map(|it| it.as_ref().map(|it| to_numbers(it, numbers))).collect();
            function::Value::Closure(Arc::new(function::Closure { function: closure.function.0.clone(), bound }))
        }
    }
}

fn to_literals(arena: &mut Arena, value: &function::Value, base: &Base) -> Option<Value> {
    Some(match (value, base) {
        (function::Value::Number(number), _) => literal(arena, base, *number)?.into(),
        (function::Value::Array(array), _) => {
            let items = array.items.iter().map(|item| to_literals(arena, item, base));
            Value::array(&array.sizes, items.collect::<Option<_>>()?)
        }
        (function::Value::Record(values), Base::Record(record)) => {
            let fields = values.iter().zip(&record.fields).map(|it| to_literals(arena, it.0, &it.1.ty.base));
            Value::Record(fields.collect::<Option<_>>()?)
        }
        _ => return None,
    })
}

/// An operation that the arena has no operator for, with a result of type `base`. On constants it is computed.
pub fn builtin(ev: &mut Evaluator, operation: Operation, operands: &[ExprId], base: &Base) -> ExprId {
    let arena = ev.arena();
    let call = Call::builtin(arena.runtime(), operation, operands.len());
    let length: usize = operands.iter().filter_map(|&id| arena.text(id)).map(|text| text.len()).sum();
    let numbers: Option<Vec<f64>> = operands.iter().map(|&id| arena.value(id)).collect();
    let computed = numbers.filter(|_| length < LONGEST_STRING).and_then(|numbers| call.result(&numbers, 0).ok());
    computed.and_then(|number| literal(arena, base, number)).unwrap_or_else(|| arena.call_results(call, operands)[0])
}

/// The type of a scalar, where an Integer may pass for a Real.
pub fn type_of(model: &Model, mut id: ExprId) -> Base {
    let arena = &model.arena;
    loop {
        return match arena.op(id) {
            Op::If | Op::Before | Op::Function(expr::Function::Min | expr::Function::Max) => {
                id = arena.operands(id).iter().rev().map(|it| it.id).find(|&it| it != ExprId::UNDEFINED).unwrap_or(id);
                continue;
            }
            Op::Compare { .. } | Op::And | Op::Or | Op::Not | Op::Initial | Op::Terminal | Op::Sample => Base::Boolean,
            Op::Call(callee) => arena.callee(callee).call.result_type(arena.callee(callee).position).clone(),
            Op::Literal(number) => match arena.literal(number) {
                Literal::Boolean => Base::Boolean,
                Literal::String(_) => Base::String,
                Literal::Enumeration(it) => Base::Enumeration(it.clone()),
                Literal::Rounded | Literal::Computed => Base::Real,
            },
            op => model.declaration(op).map_or(Base::Real, |declaration| declaration.ty().clone()),
        };
    }
}

/// The entry of a constant table at subscripts that vary, as the call of a function that holds the table.
pub fn look_up(ev: &mut Evaluator, table: &Value, ty: &Type, subscripts: Vec<Value>, span: Span) -> Evaluated<Value> {
    let function = match ev.host.shared().calls.kept.tables.get(table) {
        Some(known) => known.clone(),
        None => table_function(ev.arena(), table, ty, span),
    };
    ev.host.shared().calls.kept.tables.insert(table.clone(), function.clone());
    let arena = ev.arena();
    let call = Call::new(arena.runtime(), &function, vec![Shape::Scalar; subscripts.len()], vec![Shape::Scalar]);
    Ok(arena.call_results(call, &scalars(&subscripts))[0].into())
}

fn table_function(arena: &Arena, table: &Value, ty: &Type, span: Span) -> Arc<Function> {
    fn written(arena: &Arena, value: &Value, ty: Type, span: Span) -> Expr {
        let kind = match value {
            Value::Scalar(id) => ExprKind::Number(arena.value(*id).unwrap_or(0.0)),
            _ => {
                let row = |row| written(arena, &value.row(row), ty.with_rank(ty.rank - 1), span);
                ExprKind::Array((0..value.sizes()[0]).map(row).collect())
            }
        };
        Expr { kind, ty, span }
    }
    let mut draft = Draft::default();
    // A first guess may be out of range, and must not stop the initialization.
    let clamped = |(at, &size): (usize, &usize)| {
        let limit =
            |function, of, by| build::expr(ExprKind::Elementary(function, vec![of, build::integer(by)]), Type::INTEGER);
        let subscript = draft.add(&format!("i{}", at + 1), Role::Input, &Type::INTEGER);
        limit(expr::Function::Min, limit(expr::Function::Max, subscript, 1), size)
    };
    let subscripts = table.sizes().iter().enumerate().map(clamped).collect();
    let entry = draft.add("entry", Role::Output, &ty.with_rank(0));
    let sizes = table.sizes().iter().map(|&size| Some(build::integer(size))).collect();
    let binding = Some(written(arena, table, ty.clone(), span));
    let table = draft.push(Local { name: "table".into(), role: Role::Protected, ty: ty.clone(), sizes, binding });
    draft.finish("lookUp".to_owned(), vec![build::assign(entry, build::item(table, subscripts))], false)
}
