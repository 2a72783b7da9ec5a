//! The attributes of variables and parameters (specification 4.9).

use super::{Flattener, bindings};
use crate::classes::Predefined;
use crate::diagnostic::{Code, Diagnostic, Span, name_list};
use crate::evaluate::{self, Evaluated, Value, fault, require_fixed};
use crate::expr::{ExprId, Op};
use crate::instance::{Binding, ClassId, Modifier, NodeId, lookup};
use crate::ir::{Attributes, Declaration, StateSelect};
use crate::syntax::{Element, ExpressionKind};
use crate::typed::{Base, GlobalId, Type};

const ATTRIBUTES: [&str; 10] =
    ["start", "fixed", "quantity", "min", "max", "nominal", "stateSelect", "unit", "displayUnit", "unbounded"];

fn attributes_of(base: &Base) -> &'static [&'static str] {
    match base {
        Base::Real => &ATTRIBUTES,
        Base::Integer | Base::Enumeration(_) => &ATTRIBUTES[..5],
        _ => &ATTRIBUTES[..3],
    }
}

/// The value of an attribute, from the component's modifiers or else from its type's.
pub fn value(
    flattener: &mut Flattener,
    component: GlobalId,
    name: &str,
    ty: &Type,
    sizes: &[usize],
) -> Evaluated<Option<Value>> {
    let (own, inherited) = (flattener.tree.modifier_of(component), flattener.tree.type_of(component)?);
    let binding = |modifier: &Modifier<'_>| modifier.member(name).is_some_and(|it| it.binding().is_some());
    let is_own = binding(&own);
    let modifier = if is_own { &own } else { &inherited.modifier };
    let binding = modifier.member(name).and_then(Modifier::binding);
    binding.map(|binding| repeated(flattener, binding, ty, sizes, !is_own)).transpose()
}

/// A value that repeats along any first dimensions that it lacks.
fn repeated<'a>(
    flattener: &mut Flattener<'a>,
    binding: &Binding<'a>,
    ty: &Type,
    sizes: &[usize],
    is_of_type: bool,
) -> Evaluated<Value> {
    let (value, span) = (bindings::value(flattener, binding, ty, is_of_type)?, binding.expression.span());
    // The first test only saves time: on some processors, `memcmp` is very slow for empty slices.
    if !value.sizes().is_empty() && !sizes.ends_with(value.sizes()) {
        return Err(bindings::wrong_size(&sizes.iter().copied().map(Some).collect::<Vec<_>>(), value.sizes(), span));
    }
    if !is_of_type && value.sizes().len() < sizes.len() && !binding.has_each() {
        let breach = Diagnostic::tolerated(
            Code::MisplacedEach,
            "this gives all elements of an array one value, so it needs `each`",
        );
        flattener.tree.breaches.push(breach.label(span, ""));
    } else if !is_of_type
        && binding.has_each()
        && value.sizes().len() == sizes.len()
        && binding.path.is_empty()
        && !sizes.is_empty()
    {
        let breach = Diagnostic::tolerated(
            Code::MisplacedEach,
            "`each` gives every element of an array one value, and this is no such value",
        );
        flattener.tree.breaches.push(breach.label(span, ""));
    }
    Ok(value)
}

pub fn set_all(flattener: &mut Flattener, component: GlobalId, target: &Value) -> Evaluated<()> {
    let (own, class) = (flattener.tree.modifier_of(component), flattener.tree.type_of(component)?);
    if own.members().is_empty() && class.modifier.members().is_empty() || target.items().is_empty() {
        return Ok(());
    }
    let scope = flattener.tree[component].scope;
    let ty = flattener.typer(scope).type_of(component)?;
    for (name, member) in own.members() {
        if let Some(of_type) = class.modifier.member(name).filter(|it| it.is_final()) {
            member.merge(of_type, &mut flattener.tree.breaches);
        }
    }
    let inherited = class.modifier.members().iter().filter(|it| own.member(it.0).is_none());
    for ((name, member), is_of_type) in inherited.map(|it| (it, true)).chain(own.members().iter().map(|it| (it, false)))
    {
        if !ATTRIBUTES.contains(name) {
            let error =
                Diagnostic::error(Code::UnknownName, format!("`{name}` is not an attribute")).label(member.span(), "");
            let error = lookup::suggest(error, name, ATTRIBUTES.into_iter());
            return Err(if error.notes.is_empty() {
                error.help(format!("the attributes are {}", name_list(ATTRIBUTES)))
            } else {
                error
            }
            .into());
        }
        if !attributes_of(&ty.base).contains(name) || !member.members().is_empty() {
            flattener.tree.breach(
                Code::UnknownName,
                format!("`{}` has no such attribute", ty.base.name()),
                member.span(),
            );
        }
        let Some(binding) = member.binding() else {
            if member.breaks_binding() {
                continue;
            }
            return Err(fault(Code::TypeMismatch, format!("the attribute `{name}` needs a value"), member.span()));
        };
        let base = match *name {
            "fixed" | "unbounded" => Base::Boolean,
            "unit" | "displayUnit" | "quantity" => Base::String,
            "stateSelect" => {
                Base::Enumeration(flattener.typer(scope).enumeration(ClassId::of(Predefined::StateSelect))?)
            }
            _ => ty.base.clone(),
        };
        let value = repeated(flattener, binding, &Type { base, rank: ty.rank }, target.sizes(), is_of_type)?;
        set(flattener, name, target, &value, binding.expression.span())?;
    }
    target.for_each(&mut |scalar| fall_back(flattener, scalar));
    Ok(())
}

fn set(flattener: &mut Flattener, name: &str, target: &Value, value: &Value, span: Span) -> Evaluated<()> {
    for (target, value) in target.items().iter().zip(value.items().iter().cycle()) {
        let (symbol, id) = (flattener.model.arena.op(target.scalar(span)?), value.scalar(span)?);
        if flattener.model.arena.has(id, crate::expr::Facts::VARYING) {
            require_fixed(flattener, id, &format!("`{name}`"), span)?;
        }
        match (name, symbol) {
            ("start", _) => declaration(flattener, symbol, span)?.start = Some(id),
            ("min", _) => declaration(flattener, symbol, span)?.attributes_mut().min = Some(id),
            ("max", _) => declaration(flattener, symbol, span)?.attributes_mut().max = Some(id),
            ("nominal", _) => declaration(flattener, symbol, span)?.attributes_mut().nominal = Some(id),
            ("fixed", Op::Variable(variable, _)) => {
                flattener.model.variables[variable.index()].fixed =
                    evaluate::structural(flattener, id, "`fixed`", span)? != 0.0;
            }
            ("fixed", Op::Discrete(discrete)) => {
                flattener.model.discretes[discrete.index()].fixed =
                    evaluate::structural(flattener, id, "`fixed`", span)? != 0.0;
            }
            ("stateSelect", Op::Variable(variable, _)) => {
                use StateSelect::*;
                let ordinal = evaluate::structural(flattener, id, "`stateSelect`", span)? as usize;
                flattener.model.variables[variable.index()].state_select =
                    [Never, Avoid, Default, Prefer, Always][ordinal.clamp(1, 5) - 1];
            }
            ("unbounded", _) => {
                declaration(flattener, symbol, span)?.attributes_mut().unbounded =
                    evaluate::present_value(flattener, id) == Some(1.0)
            }
            ("unit" | "displayUnit" | "quantity", _) => {
                let text = evaluate::present_value(flattener, id)
                    .and_then(|handle| flattener.model.arena.string_value(handle));
                let (text, it) =
                    (flattener.model.texts.add(&text.unwrap_or_default()), declaration(flattener, symbol, span)?);
                let it = it.attributes_mut();
                *match name {
                    "unit" => &mut it.unit,
                    "displayUnit" => &mut it.display_unit,
                    _ => &mut it.quantity,
                } = text;
            }
            _ => {}
        }
    }
    Ok(())
}

/// 4.9.1: where a start value is needed and none is given, it is the value nearest to 0 within `min` and `max`.
fn fall_back(flattener: &mut Flattener, scalar: ExprId) {
    let symbol = flattener.model.arena.op(scalar);
    let is_needed = match symbol {
        Op::Variable(variable, _) => flattener.model.variables[variable.index()].fixed,
        _ => matches!(symbol, Op::Discrete(_)),
    };
    let declared = flattener.model.declaration(symbol).filter(|it| is_needed && it.start.is_none());
    let Some(&Attributes { min, max, .. }) = declared.map(Declaration::attributes) else {
        return;
    };
    let mut beyond = |bound: Option<ExprId>, sign: f64| {
        bound.filter(|&it| evaluate::present_value(flattener, it).is_some_and(|it| it * sign > 0.0))
    };
    let start = beyond(min, 1.0).or_else(|| beyond(max, -1.0));
    if let Ok(it) = declaration(flattener, symbol, Span::NONE) {
        it.start = start;
    }
}

fn declaration<'f>(flattener: &'f mut Flattener, symbol: Op, span: Span) -> Evaluated<&'f mut Declaration> {
    let model = &mut flattener.model;
    match symbol {
        Op::Parameter(parameter) => Ok(&mut model.parameters[parameter.index()].declaration),
        Op::Variable(variable, 0) => Ok(&mut model.variables[variable.index()].declaration),
        Op::Input(input, 0) => Ok(&mut model.inputs[input.index()]),
        Op::Discrete(discrete) => Ok(&mut model.discretes[discrete.index()].declaration),
        _ => Err(fault(Code::TypeMismatch, "only a variable or a parameter has attributes", span)),
    }
}

/// `parameter equation guess(x) = ..`, as Base Modelica writes a start value.
pub fn guesses(flattener: &mut Flattener, root: NodeId) -> Evaluated<()> {
    let Some(&scope) = flattener.tree[root].scopes.first() else { return Ok(()) };
    for element in flattener.tree[scope].body.elements() {
        let Element::Guess(call, value) = element else { continue };
        let variable = match call.kind() {
            ExpressionKind::Call(name, arguments) if name.simple() == Some("guess") && arguments.len() == 1 => {
                arguments[0].1
            }
            _ => {
                return Err(fault(Code::Unsupported, "a parameter equation has the form `guess(x) = ..`", call.span()));
            }
        };
        let variable = flattener.typer(scope).expression(variable)?;
        let target = flattener.evaluate(&variable, scope)?;
        let start = repeated(flattener, &Binding::new(value, scope), &variable.ty, target.sizes(), false)?;
        set(flattener, "start", &target, &start, value.span())?;
    }
    Ok(())
}
