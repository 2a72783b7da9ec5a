//! What a name in an expression stands for (specification 5.3).

use smallvec::SmallVec;

use super::{Typer, arrays, calls, exports, fault, is_undefined, number, records, types};
use crate::classes::{Predefined, restrictions};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::evaluate::Evaluated;
use crate::instance::{ClassId, Core, Element, ScopeId, lookup};
use crate::syntax::{Expression, ExpressionKind, Part, Path, Variability};
use crate::typed::{Base, Expr, ExprKind, GlobalId, Reference, Step, Type};

pub type Parts<'a> = SmallVec<[Part<'a>; 4]>;

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Value,
    /// Only the sizes matter, so it can be an array of models.
    Sizes,
    /// The component itself, as `connect` takes it.
    Component,
}

#[inline]
pub fn value<'a>(typer: &mut Typer<'_, 'a>, path: Path<'a>, span: Span) -> Evaluated<Expr> {
    // Most names in a large model are those of its own scalars, and need none of the checks below.
    let scope = typer.scope;
    if let Some(name) = path.simple().filter(|&name| name != "time" && typer.iterators.iter().all(|it| it.name != name))
        && typer.frames.is_empty()
        && !typer.in_function
        && let Some(lookup::Found { element: Element::Component(root), is_local: true }) =
            lookup::simple(typer.tree(), scope, name)?
        && typer.tree()[root].is_real_scalar()
    {
        return Ok(Expr { kind: ExprKind::Global(Reference { root, steps: Vec::new() }), ty: Type::REAL, span });
    }
    resolve(typer, path, Wanted::Value, span)
}

/// The argument of `size` or `ndims`.
pub fn sized<'a>(typer: &mut Typer<'_, 'a>, it: Expression<'a>) -> Evaluated<Expr> {
    match it.kind() {
        ExpressionKind::Reference(path) => resolve(typer, path, Wanted::Sizes, it.span()),
        _ => typer.expression(it),
    }
}

/// A `Global`, with all its subscripts as steps. Its base type means nothing unless it is a variable.
pub fn component<'a>(typer: &mut Typer<'_, 'a>, it: Expression<'a>) -> Evaluated<Expr> {
    let found = match it.kind() {
        ExpressionKind::Reference(path) => Some(resolve(typer, path, Wanted::Component, it.span())?),
        _ => None,
    };
    found
        .filter(|it| matches!(it.kind, ExprKind::Global(_)))
        .ok_or_else(|| fault(Code::TypeMismatch, "expected the name of a component", it.span()))
}

fn resolve<'a>(typer: &mut Typer<'_, 'a>, path: Path<'a>, wanted: Wanted, span: Span) -> Evaluated<Expr> {
    let parts: Parts = path.parts().collect();
    let (first, scope) = (&parts[0], if path.is_global() { ScopeId::TOP } else { typer.scope });
    if let Some(iterator) = typer.iterators.iter().rev().find(|it| it.name == first.name && !path.is_global()) {
        let value = Expr { kind: ExprKind::Local(iterator.local), ty: iterator.ty.clone(), span };
        let value = match &iterator.rows {
            Some(rows) => Expr {
                ty: rows.ty.with_rank(rows.ty.rank - 1),
                kind: ExprKind::Index(Box::new(rows.clone()), vec![Some(value)]),
                span,
            },
            None => value,
        };
        typer.reads.push(iterator.local);
        return select(typer, value, 0, &parts, span);
    }
    if first.name == "time" && !first.is_quoted && parts.len() == 1 && first.subscripts.is_empty() {
        let declared = lookup::simple(typer.tree(), scope, "time")?.filter(|found| found.is_local);
        if declared.is_none_or(|found| typer.tree().is_quoted(found.element)) {
            return time(typer, span);
        }
    }
    let found = declared(typer, scope, &parts, wanted, span);
    match found {
        Err(_)
            if typer.tree().is_flat(scope)
                && let Some(value) = exports::value(typer, &parts, span)? =>
        {
            Ok(value)
        }
        _ => found,
    }
}

fn time(typer: &mut Typer, span: Span) -> Evaluated<Expr> {
    if typer.in_function {
        return Err(fault(Code::Misplaced, "`time` cannot stand in a function", span));
    }
    let scope = typer.scope;
    if scope != ScopeId::TOP && !restrictions::is_model(typer.tree()[scope].text.restriction()) {
        typer.breach(Code::Misplaced, "`time` is known only in models and blocks", span);
    }
    Ok(Expr { kind: ExprKind::Time, ty: Type::REAL, span })
}

fn declared<'a>(
    typer: &mut Typer<'_, 'a>,
    scope: ScopeId,
    parts: &[Part<'a>],
    wanted: Wanted,
    span: Span,
) -> Evaluated<Expr> {
    let first = &parts[0];
    let Some(found) = lookup::simple(typer.tree(), scope, first.name)? else {
        for class in lookup::imported_enumerations(typer.tree(), scope)? {
            if let Ok(literal) = literal(typer, class, first.name, span) {
                return Ok(literal);
            }
        }
        if typer.tree().is_flat(scope)
            && let Some(value) = exports::value(typer, parts, span)?
        {
            return Ok(value);
        }
        let more: Vec<&str> = typer.iterators.iter().map(|it| it.name).chain(["time", "true", "false"]).collect();
        return Err(
            lookup::unknown_among(typer.tree(), scope, "variable or parameter", first.name, first.span, &more).into()
        );
    };
    let (mut element, mut rest) = (found.element, parts);
    while let Element::Class(class) = element {
        let is_enumeration = typer.tree().literals(class)?.is_some();
        match rest {
            [only] if only.subscripts.is_empty() => return of_class(typer, class, span),
            [first, last] if is_enumeration && first.subscripts.is_empty() && last.subscripts.is_empty() => {
                return literal(typer, class, last.name, span);
            }
            [first, next, ..] if first.subscripts.is_empty() => {
                element = lookup::member(typer.tree(), element, next.name, next.span)?
            }
            _ => {
                return Err(fault(
                    Code::TypeMismatch,
                    format!("`{}` is a class, and takes no subscripts", rest[0].name),
                    span,
                ));
            }
        }
        rest = &rest[1..];
    }
    let Element::Component(component) = element else { unreachable!("the loop ends at a component") };
    if rest.len() == parts.len()
        && let Some(value) = records::in_frame(typer, component, span)?
    {
        return select(typer, value, 0, rest, span);
    }
    if (!found.is_local || rest.len() < parts.len()) && typer.tree().variability(component) != Variability::Constant {
        let message = format!("`{}` belongs to another class, so it must be a constant", rest[0].name);
        let owner = typer.tree()[component].owner;
        if !typer.tree()[owner].is_in_model && typer.tree().variability(component) > Variability::Parameter {
            return Err(fault(Code::NotKnownEarly, message, span));
        }
        typer.breach(Code::NotKnownEarly, message, span);
    }
    global(typer, component, rest, wanted, span)
}

/// A type stands for the vector of its values, and a function for itself.
pub fn of_class(typer: &mut Typer, class: ClassId, span: Span) -> Evaluated<Expr> {
    let ty = typer.tree().class_type(class)?;
    if restrictions::is_function(ty.restriction) {
        return calls::closure_of(typer, class, Vec::new(), None, span);
    }
    let (base, first, last) = match ty.core {
        Core::Predefined(Predefined::Boolean) => (Base::Boolean, 0, 1),
        Core::Enumeration(_) | Core::Predefined(_)
            if let Base::Enumeration(it) = types::of_class(typer, &ty, span)? =>
        {
            (Base::Enumeration(it.clone()), 1, it.literals.len())
        }
        _ => {
            return Err(fault(
                Code::TypeMismatch,
                format!("`{}` is a class, and has no value", typer.tree()[class].definition.name()),
                span,
            ));
        }
    };
    let [first, last] = [first, last].map(|it| number(it as f64, base.clone(), span));
    Ok(Expr { kind: ExprKind::Range(Box::new((first, None, last))), ty: Type { base, rank: 1 }, span })
}

pub fn literal(typer: &mut Typer, class: ClassId, name: &str, span: Span) -> Evaluated<Expr> {
    let ty = typer.tree().class_type(class)?;
    let base = types::of_class(typer, &ty, span)?;
    let literals = if let Base::Enumeration(it) = &base { &it.literals[..] } else { &[] };
    match literals.iter().position(|literal| literal == name) {
        Some(position) => Ok(number(position as f64 + 1.0, base, span)),
        None => {
            let class = typer.tree()[class].definition.name();
            let error =
                Diagnostic::error(Code::UnknownName, format!("`{class}` has no literal `{name}`")).label(span, "");
            Err(lookup::suggest(error, name, literals.iter().map(String::as_str)).into())
        }
    }
}

/// A component and what follows its name. In a function, that is the value of a constant.
fn global<'a>(
    typer: &mut Typer<'_, 'a>,
    first: GlobalId,
    parts: &[Part<'a>],
    wanted: Wanted,
    span: Span,
) -> Evaluated<Expr> {
    let (mut reference, mut current, mut rank) = (Reference { root: first, steps: Vec::new() }, first, 0);
    for (at, part) in parts.iter().enumerate() {
        let (is_last, before) = (at + 1 == parts.len(), rank);
        let (is_simple, dimensions) =
            (typer.tree().type_of(current)?.is_simple(), typer.tree().dimensions(current)?.len());
        rank += dimensions.min(32) as u8;
        let is_cut = typer.in_function && !part.subscripts.is_empty() && !has_only_numbers(part);
        if is_cut || is_last && is_simple && wanted != Wanted::Component {
            let whole = finish(typer, reference, current, rank, Wanted::Value, span)?;
            return select(typer, whole, before.into(), &parts[at..], span);
        }
        if !part.subscripts.is_empty() {
            let whole = Expr { kind: ExprKind::Global(reference.clone()), ty: Type::REAL.with_rank(rank), span };
            let (subscripts, dropped) = arrays::subscripts(typer, &whole, before.into(), part.subscripts, span)?;
            reference.steps.push(Step::Elements(subscripts));
            rank -= dropped;
        }
        let Some(next) = parts.get(at + 1) else { break };
        let element = typer.tree().any_element(current)?;
        let member = lookup::member(typer.tree(), Element::Component(element), next.name, next.span);
        if wanted == Wanted::Component && member.is_err() && typer.tree().is_expandable(current)? {
            return undeclared(reference, &parts[at + 1..], span);
        }
        let Element::Component(member) = member? else {
            return Err(fault(
                Code::TypeMismatch,
                format!("`{}` is a class, which cannot be named through a component", next.name),
                span,
            ));
        };
        if wanted != Wanted::Component && typer.tree()[current].condition().is_some() && typer.frames.is_empty() {
            typer.breach(
                Code::ConditionalComponent,
                format!("`{}` is conditional, so only `connect` and modifiers can name it", part.name),
                part.span,
            );
        }
        if reference.steps.is_empty() && dimensions == 0 {
            reference.root = member;
        } else {
            reference.steps.push(Step::Member(next.name.into()));
        }
        current = member;
    }
    finish(typer, reference, current, rank, wanted, span)
}

fn has_only_numbers(part: &Part) -> bool {
    part.subscripts.iter().all(|it| it.is_some_and(|it| matches!(it.kind(), ExpressionKind::Integer(_))))
}

fn finish(
    typer: &mut Typer,
    reference: Reference,
    last: GlobalId,
    rank: u8,
    wanted: Wanted,
    span: Span,
) -> Evaluated<Expr> {
    let ty = typer.tree().type_of(last)?;
    let base = if ty.is_simple() || wanted == Wanted::Value || typer.in_function {
        types::of_class(typer, &ty, span)?
    } else {
        Base::Real
    };
    if wanted == Wanted::Value && typer.tree().is_submodel(last)? && !matches!(base, Base::Object(_)) {
        let name = typer.tree()[last].name().to_owned();
        return Err(fault(
            Code::TypeMismatch,
            format!("`{name}` is {}, and has no value", restrictions::word(ty.restriction)),
            span,
        ));
    }
    if wanted == Wanted::Value && typer.tree()[last].condition().is_some() {
        let name = typer.tree()[last].name().to_owned();
        typer.breach(
            Code::ConditionalComponent,
            format!("`{name}` is conditional, so only `connect` and modifiers can name it"),
            span,
        );
    }
    let value = Expr { kind: ExprKind::Global(reference), ty: Type { base, rank }, span };
    if typer.in_function { typer.context.literal(&value) } else { Ok(value) }
}

/// A member of an expandable connector that only the connections will declare (9.1.3).
fn undeclared(mut reference: Reference, parts: &[Part], span: Span) -> Evaluated<Expr> {
    let ty = Type::scalar(Base::Undefined(Default::default()));
    for part in parts {
        reference.steps.push(Step::Member(part.name.into()));
        if !part.subscripts.is_empty() {
            let message =
                format!("declare `{}` in its expandable connector, to connect its elements one by one", part.name);
            return Err(fault(Code::Unsupported, message, part.span));
        }
    }
    Ok(Expr { kind: ExprKind::Global(reference), ty, span })
}

/// Applies the subscripts of the first part to a value, from its dimension `first` on, and then the other parts.
#[inline]
pub fn select<'a>(
    typer: &mut Typer<'_, 'a>,
    value: Expr,
    first: usize,
    parts: &[Part<'a>],
    span: Span,
) -> Evaluated<Expr> {
    let mut value = arrays::index(typer, value, first, parts[0].subscripts, span)?;
    for part in &parts[1..] {
        let first = value.ty.rank.into();
        value = arrays::index(typer, field(value, part.name, span)?, first, part.subscripts, span)?;
    }
    Ok(value)
}

pub fn field(value: Expr, name: &str, span: Span) -> Evaluated<Expr> {
    let record = match &value.ty.base {
        Base::Record(record) => record.clone(),
        _ if is_undefined(&value) => return Ok(exports::undefined_field(value, name, span)),
        _ => return Err(super::conversion::unexpected("a record", &value)),
    };
    let Some(position) = record.fields.iter().position(|field| &*field.name == name) else {
        let error = Diagnostic::error(Code::UnknownName, format!("the record has no field `{name}`")).label(span, "");
        return Err(lookup::suggest(error, name, record.fields.iter().map(|field| &*field.name)).into());
    };
    let ty = &record.fields[position].ty;
    Ok(match value.kind {
        ExprKind::Record(mut fields) => fields.swap_remove(position),
        _ => Expr { ty: ty.with_rank(ty.rank + value.ty.rank), kind: ExprKind::Field(Box::new(value), position), span },
    })
}

/// All the values that index a dimension of a component, if it is declared by `Boolean` or an enumeration.
pub fn index_type(typer: &mut Typer, array: &Expr, dimension: usize) -> Option<Expr> {
    let ExprKind::Global(Reference { root, steps }) = &array.kind else { return None };
    let (size, scope) = *typer.tree().dimensions(*root).ok().filter(|_| steps.is_empty())?.get(dimension)?;
    let ExpressionKind::Reference(path) = size?.kind() else { return None };
    match lookup::path(typer.tree(), scope, &mut path.parts().map(|part| part.name), array.span).ok()? {
        Element::Class(class) => of_class(typer, class, array.span).ok(),
        Element::Component(_) => None,
    }
}
