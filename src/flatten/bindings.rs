//! The values of bindings and attributes, of which a component may get only a part.

use std::rc::Rc;

use hashbrown::HashMap;

use super::{Flattener, components, overrides};
use crate::diagnostic::{Code, Span};
use crate::evaluate::{self, Evaluated, Evaluator, Sizes, Stop, Value, fault};
use crate::instance::{Binding, ScopeId};
use crate::typed::{Base, Builtin, Expr, ExprKind, GlobalId, Type};
use crate::typing::{Selection, convert_base};

/// The bindings that several components share, by their text and their scope.
#[derive(Default)]
pub struct Cache(HashMap<Key, (Rc<Expr>, Option<Value>)>);

type Key = (*const u8, ScopeId);

fn key(binding: &Binding) -> Key {
    (binding.expression.text().as_ptr(), binding.scope)
}

fn whole<'a>(flattener: &mut Flattener<'a>, binding: &Binding<'a>) -> Evaluated<Rc<Expr>> {
    if let Some(known) = flattener.bindings.0.get(&key(binding)) {
        return Ok(known.0.clone());
    }
    let typed = Rc::new(flattener.typer(binding.scope).expression(binding.expression)?);
    flattener.bindings.0.insert(key(binding), (typed.clone(), None));
    Ok(typed)
}

/// A component's binding: the one from the command line, or else the model's.
pub fn of<'a>(flattener: &mut Flattener<'a>, component: GlobalId) -> Evaluated<Option<Binding<'a>>> {
    Ok(overrides::binding(flattener, component)?.or_else(|| flattener.tree.modifier_of(component).binding().cloned()))
}

/// The value for a component of that type. With `is_shared`, others are likely to ask for the same.
pub fn value<'a>(flattener: &mut Flattener<'a>, binding: &Binding<'a>, ty: &Type, is_shared: bool) -> Evaluated<Value> {
    if binding.path.is_empty() && !is_shared {
        let typed = convert_base(flattener.typer(binding.scope).expression(binding.expression)?, &ty.base)?;
        return flattener.evaluate(&typed, binding.scope);
    }
    let typed = whole(flattener, binding)?;
    let selections = flattener.typer(binding.scope).selections(binding, &typed, ty)?;
    if let Some(part) = named_part(flattener, &typed, &selections)? {
        return components::used_value(flattener, part, typed.span);
    }
    let mut value = match flattener.bindings.0[&key(binding)].1.clone() {
        Some(known) => known,
        None => flattener.evaluate(&typed, binding.scope)?,
    };
    flattener.bindings.0.insert(key(binding), (typed.clone(), Some(value.clone())));
    for selection in selections {
        value = match (selection, &value) {
            (Selection::Field(position), Value::Record(fields)) => fields[position].clone(),
            (Selection::Row(position, size), _) if value.sizes().first() == Some(&size) => value.row(position),
            (Selection::Row(_, size), _) => return Err(wrong_size(&[Some(size)], &value.sizes()[..1], typed.span)),
            (Selection::Field(_), _) => return Err(fault(Code::TypeMismatch, "expected a record", typed.span)),
        };
    }
    Ok(value)
}

/// Where a binding just names a record, the field that is meant. The other fields then need no values yet.
fn named_part(flattener: &mut Flattener, whole: &Expr, selections: &[Selection]) -> Evaluated<Option<GlobalId>> {
    let (ExprKind::Global(reference), Base::Record(_)) = (&whole.kind, &whole.ty.base) else { return Ok(None) };
    let (mut sizes, mut parts) = Evaluator::new(flattener, Default::default()).components(reference, whole.span)?;
    let mut base = whole.ty.base.clone();
    for (at, &selection) in selections.iter().enumerate() {
        match (selection, &base) {
            (Selection::Row(position, size), _) if sizes.first() == Some(&size) => {
                let length = parts.len() / sizes.remove(0);
                parts = parts[position * length..][..length].to_vec();
            }
            (Selection::Field(position), Base::Record(record)) if sizes.is_empty() => {
                let field = record.fields[position].clone();
                let member = components::member(flattener, parts[0], &field.name, whole.span)?;
                if at + 1 == selections.len() {
                    return Ok(Some(member));
                }
                (sizes, parts) = (components::sizes(flattener, member)?, components::elements(flattener, member)?);
                base = field.ty.base;
            }
            _ => break,
        }
    }
    Ok(None)
}

/// The sizes of a component's binding, if it has one.
pub fn sizes(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Option<Sizes>> {
    let modifier = flattener.tree.modifier_of(component);
    let start = modifier.member("start").and_then(|start| start.binding().cloned()).filter(|it| !it.has_each());
    let Some(binding) = of(flattener, component)?.or(start) else { return Ok(None) };
    let ty = flattener.typer(binding.scope).type_of(component)?;
    let typed = whole(flattener, &binding)?;
    if binding.path.is_empty() {
        return Evaluator::new(flattener, Default::default()).sizes(&typed).map(Some);
    }
    let selections = flattener.typer(binding.scope).selections(&binding, &typed, &ty)?;
    match named_part(flattener, &typed, &selections)? {
        Some(part) => components::sizes(flattener, part).map(Some),
        None => Ok(Some(value(flattener, &binding, &ty, true)?.sizes().into())),
    }
}

pub fn wrong_size(wanted: &[Option<usize>], found: &[usize], span: Span) -> Box<Stop> {
    let sizes: Vec<String> = wanted.iter().map(|size| size.map_or(":".into(), |size| size.to_string())).collect();
    let wanted = if sizes.is_empty() { "a scalar".into() } else { format!("size [{}]", sizes.join(", ")) };
    let found = if found.is_empty() { "is a scalar".into() } else { format!("has size {found:?}") };
    fault(Code::SizeMismatch, format!("expected {wanted}, but this {found}"), span)
}

/// [`value`], which must have those sizes.
pub fn sized_value<'a>(
    flattener: &mut Flattener<'a>,
    binding: &Binding<'a>,
    ty: &Type,
    sizes: &[usize],
) -> Evaluated<Value> {
    let value = value(flattener, binding, ty, false)?;
    match value.sizes() {
        found if found == sizes => Ok(value),
        found if found.contains(&0) && sizes.contains(&0) => Ok(Value::array(sizes, Vec::new())),
        found => {
            Err(wrong_size(&sizes.iter().copied().map(Some).collect::<Vec<_>>(), found, binding.expression.span()))
        }
    }
}

/// A value that is known, written out as literals.
pub fn as_literal(flattener: &mut Flattener, value: &Value, ty: &Type, span: Span) -> Evaluated<Expr> {
    let kind = match (value, &ty.base) {
        (Value::Array(array), _) if array.items.is_empty() => {
            let item = blank(&ty.with_rank(0), &[], span);
            let sizes =
                array.sizes.iter().map(|&size| Expr { kind: ExprKind::Number(size as f64), ty: Type::INTEGER, span });
            ExprKind::Builtin(Builtin::Fill, std::iter::once(item).chain(sizes).collect())
        }
        (Value::Array(array), _) => {
            let row = |at| as_literal(flattener, &value.row(at), &ty.with_rank(ty.rank.saturating_sub(1)), span);
            ExprKind::Array((0..array.sizes[0]).map(row).collect::<Evaluated<_>>()?)
        }
        (Value::Record(fields), Base::Record(record)) => {
            let field = |(value, field): (&Value, &crate::typed::Field)| as_literal(flattener, value, &field.ty, span);
            ExprKind::Record(fields.iter().zip(&record.fields).map(field).collect::<Evaluated<_>>()?)
        }
        _ => {
            let number = evaluate::structural(flattener, value.scalar(span)?, "this", span)?;
            match &ty.base {
                Base::String => ExprKind::Text(flattener.model.arena.string_value(number).unwrap_or_default()),
                Base::Object(_) => {
                    return Err(fault(
                        Code::Unsupported,
                        "a function cannot name an external object that is a constant",
                        span,
                    ));
                }
                _ => ExprKind::Number(number),
            }
        }
    };
    Ok(Expr { kind, ty: ty.clone(), span })
}

/// Some value of a type, for an array that has no items.
fn blank(ty: &Type, sizes: &[Option<usize>], span: Span) -> Expr {
    let kind = match &ty.base {
        _ if ty.rank > 0 => {
            let size = |size: &Option<usize>| Expr {
                kind: ExprKind::Number(size.unwrap_or(0) as f64),
                ty: Type::INTEGER,
                span,
            };
            ExprKind::Builtin(
                Builtin::Fill,
                std::iter::once(blank(&ty.with_rank(0), &[], span)).chain(sizes.iter().map(size)).collect(),
            )
        }
        Base::Record(record) => {
            ExprKind::Record(record.fields.iter().map(|field| blank(&field.ty, &field.sizes, span)).collect())
        }
        Base::String => ExprKind::Text("".into()),
        _ => ExprKind::Number(1.0),
    };
    Expr { kind, ty: ty.clone(), span }
}
