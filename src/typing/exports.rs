//! What only flat files need, above all the exports of other tools.
//!
//! An export declares the scalars of an array or a record one by one, as `'a.v[1].re'`, and still names the whole.
//! It gives its classes quoted, dotted names, and leaves out many functions that only other functions call.

use std::sync::Arc;

use hashbrown::HashMap;

use super::calls::{Arguments, Callee};
use super::conversion::{convert, convert_base};
use super::{Typer, arrays, builtin, integer, number, references, types};
use crate::diagnostic::{Code, Span};
use crate::elementary;
use crate::evaluate::Evaluated;
use crate::function::build::{self, Draft};
use crate::instance::{Element, ScopeId, lookup};
use crate::syntax::{Expression, ExpressionKind, MAX_DEPTH, Name, Part};
use crate::typed::*;

#[derive(Default)]
pub struct Names {
    /// The model's components in the order of their names. Filled when it is first needed.
    sorted: Vec<GlobalId>,
    gathered: HashMap<String, Option<Expr>>,
}

fn joined(parts: &[Part]) -> String {
    parts.iter().map(|part| part.name).collect::<Vec<_>>().join(".")
}

/// The value of a name that lookup does not find. `a.b` and `'a.b'` are one name.
pub fn value<'a>(typer: &mut Typer<'_, 'a>, parts: &[Part<'a>], span: Span) -> Evaluated<Option<Expr>> {
    let plain = parts.iter().position(|part| !part.subscripts.is_empty()).map_or(parts.len(), |at| at + 1);
    if plain < parts.len()
        && let Some(element) = element_by_text(typer, parts, span)?
    {
        return Ok(Some(element));
    }
    for length in (1..=plain).rev() {
        if let Some(whole) = named(typer, &joined(&parts[..length]), span)?
            && (length == parts.len() || matches!(whole.ty.base, Base::Record(_)))
        {
            return references::select(typer, Expr { span, ..whole }, 0, &parts[length - 1..], span).map(Some);
        }
    }
    Ok((typer.in_function && joined(parts).contains('.')).then(|| unknown(written(parts), None, span)))
}

/// `r[1].p.v`, where just that is declared.
fn element_by_text<'a>(typer: &mut Typer<'_, 'a>, parts: &[Part<'a>], span: Span) -> Evaluated<Option<Expr>> {
    let text = |part: &Part| {
        let subscripts: Vec<&str> = part.subscripts.iter().map(|it| it.map_or(":", |it| it.text())).collect();
        if subscripts.is_empty() { part.name.to_owned() } else { format!("{}[{}]", part.name, subscripts.join(",")) }
    };
    declared(typer, &parts.iter().map(text).collect::<Vec<_>>().join("."), span)
}

fn declared(typer: &mut Typer, name: &str, span: Span) -> Evaluated<Option<Expr>> {
    let scope = typer.scope;
    let found = match lookup::simple(typer.tree(), scope, name)? {
        Some(found) if matches!(found.element, Element::Component(_)) => Some(found.element),
        _ => lookup::anywhere_in_file(typer.tree(), name)?,
    };
    match found {
        Some(Element::Component(component)) => {
            if let Some(value) = super::records::in_frame(typer, component, span)? {
                return Ok(Some(value));
            }
            let value = whole(typer, component, span)?;
            if typer.in_function { typer.context.literal(&value).map(Some) } else { Ok(Some(value)) }
        }
        Some(Element::Class(class)) => Ok(references::of_class(typer, class, span).ok()),
        None => Ok(None),
    }
}

fn whole(typer: &mut Typer, component: GlobalId, span: Span) -> Evaluated<Expr> {
    let kind = ExprKind::Global(Reference { root: component, steps: Vec::new() });
    Ok(Expr { kind, ty: types::of_component(typer, component)?, span })
}

fn named(typer: &mut Typer, name: &str, span: Span) -> Evaluated<Option<Expr>> {
    if let Some(value) = declared(typer, name, span)? {
        return Ok(Some(value));
    }
    let scope = typer.scope;
    if let Some((of, literal)) = name.rsplit_once('.')
        && let Some(Element::Class(class)) = lookup::simple(typer.tree(), scope, of)?
            .map(|it| it.element)
            .or(lookup::anywhere_in_file(typer.tree(), of)?)
        && typer.tree().literals(class)?.is_some()
    {
        return references::literal(typer, class, literal, span).map(Some);
    }
    if !typer.in_function
        && let Some(value) = gather(typer, name, span)?
    {
        return Ok(Some(value));
    }
    spelled_out(typer, name, span)
}

/// A quoted name with subscripts to evaluate, as in `'a.x[\'i\'].re'`.
fn spelled_out(typer: &mut Typer, name: &str, span: Span) -> Evaluated<Option<Expr>> {
    let (mut text, mut rest) = (String::new(), name);
    while !rest.is_empty() {
        // Whole numbers before the last subscript are part of a declared name.
        let is_cut = |&at: &usize| {
            let inside = rest[at..].split_inclusive(']').next().unwrap_or_default();
            inside.len() == rest.len() - at
                || !inside.bytes().all(|byte| byte.is_ascii_digit() || b"[,]".contains(&byte))
        };
        let length = match rest.as_bytes()[0] {
            b'[' => subscript_length(rest),
            _ if text.is_empty() => {
                let brackets = || rest.match_indices('[').map(|found| found.0);
                brackets()
                    .find(is_cut)
                    .or(brackets().next_back())
                    .or(rest.rfind('.').filter(|&at| at > 0))
                    .unwrap_or(rest.len())
            }
            _ => rest.match_indices(['[', '.']).map(|found| found.0).find(|&at| at > 0).unwrap_or(rest.len()),
        };
        let (part, after) = rest.split_at(length);
        match part.strip_prefix('.') {
            _ if part.starts_with('[') => text.push_str(&unescaped(part)),
            Some(field) if !text.is_empty() => text.extend([".'", field, "'"]),
            _ if after.is_empty() => return Ok(None),
            _ => text.extend(["'", part, "'"]),
        }
        rest = after;
    }
    let files = typer.tree().top.files;
    let Some(expression) = files.fragment(&text, span).filter(|_| typer.depth < 8) else { return Ok(None) };
    typer.depth += 4;
    let value = typer.expression(expression);
    typer.depth -= 4;
    match value {
        Err(stop) if matches!(&*stop, crate::evaluate::Stop::Fault(fault) if fault.code == Code::UnknownName || !name.contains('[')) => {
            Ok(None)
        }
        Ok(value) if super::is_undefined(&value) => Ok(None),
        value => value.map(Some),
    }
}

/// The length of the brackets with which `text` begins.
fn subscript_length(text: &str) -> usize {
    let mut depth = 0;
    let closes = |byte: u8| {
        depth += i32::from(byte == b'[') - i32::from(byte == b']');
        depth == 0
    };
    text.bytes().position(closes).map_or(text.len(), |at| at + 1)
}

fn unescaped(text: &str) -> String {
    let mut characters = text.chars();
    std::iter::from_fn(|| characters.next().and_then(|next| if next == '\\' { characters.next() } else { Some(next) }))
        .collect()
}

/// The array or record whose parts are declared as `name[..]` or `name.field`.
fn gather(typer: &mut Typer, name: &str, span: Span) -> Evaluated<Option<Expr>> {
    if let Some(known) = typer.context.definitions().exports.gathered.get(name) {
        return Ok(known.clone());
    }
    let mut sorted = std::mem::take(&mut typer.context.definitions().exports.sorted);
    let tree = &*typer.tree();
    if let (true, Some(root)) = (sorted.is_empty(), tree.root) {
        sorted.clone_from(&tree[root].components);
        sorted.sort_unstable_by_key(|&component| tree[component].declaration.name());
    }
    let mut members = Vec::new();
    for prefix in [format!("{name}["), format!("{name}.")] {
        let first = sorted.partition_point(|&it| tree[it].name() < &*prefix);
        members.extend(sorted[first..].iter().take_while(|&&it| tree[it].name().starts_with(&prefix)));
    }
    members.sort_unstable();
    typer.context.definitions().exports.sorted = sorted;
    let part = |component: GlobalId| {
        Ok((&typer.tree()[component].declaration.name()[name.len()..], whole(typer, component, span)?))
    };
    let parts = members.into_iter().map(part).collect::<Evaluated<Vec<_>>>()?;
    let value = assemble(typer, parts, 0, span);
    typer.context.definitions().exports.gathered.insert(name.to_owned(), value.clone());
    Ok(value)
}

/// What a subscript in a declared name counts as: a whole number, a Boolean or a literal of an enumeration.
fn ordinal(typer: &mut Typer, subscript: &str, span: Span) -> Option<usize> {
    subscript.parse().ok().or_else(|| {
        let files = typer.tree().top.files;
        match typer.expression(files.fragment(&unescaped(subscript), span)?).ok()? {
            Expr { kind: ExprKind::Number(value), ty, .. } => Some(value as usize + usize::from(ty == Type::BOOLEAN)),
            _ => None,
        }
    })
}

/// Puts values together by what remains of their names, such as `[2].re`. Fails if an element is missing.
fn assemble(typer: &mut Typer, mut parts: Vec<(&str, Expr)>, depth: usize, span: Span) -> Option<Expr> {
    if parts.first()?.0.is_empty() {
        return parts.pop().filter(|_| parts.is_empty()).map(|part| part.1);
    }
    let is_array = parts[0].0.starts_with('[');
    let (mut groups, mut positions) = (Vec::<(&str, Vec<_>)>::new(), HashMap::new());
    for (path, value) in parts {
        let inner = path.strip_prefix(if is_array { '[' } else { '.' }).filter(|_| depth < MAX_DEPTH)?;
        let (step, rest) = if is_array {
            inner.split_once(']')?
        } else {
            inner.split_at(inner.find(['.', '[']).unwrap_or(inner.len()))
        };
        let position = *positions.entry(step).or_insert_with(|| {
            groups.push((step, Vec::new()));
            groups.len() - 1
        });
        groups[position].1.push((rest, value));
    }
    let values = groups.into_iter().map(|(step, parts)| Some((step, assemble(typer, parts, depth + 1, span)?)));
    let values: Vec<(&str, Expr)> = values.collect::<Option<_>>()?;
    if !is_array {
        let field = |(name, value): &(&str, Expr)| Field {
            name: (*name).into(),
            ty: value.ty.clone(),
            sizes: vec![None; value.ty.rank.into()],
        };
        let record = Record { name: String::new(), fields: values.iter().map(field).collect(), operators: None };
        let kind = ExprKind::Record(values.into_iter().map(|value| value.1).collect());
        return Some(Expr { kind, ty: Type::scalar(Base::Record(Arc::new(record))), span });
    }
    let mut subscripts =
        |step: &str| step.split(',').map(|it| ordinal(typer, it.trim(), span)).collect::<Option<Vec<_>>>();
    let mut elements =
        values.into_iter().map(|(step, value)| Some((subscripts(step)?, value))).collect::<Option<Vec<_>>>()?;
    elements.sort_by(|a, b| a.0.cmp(&b.0));
    nest(&elements, 0, span)
}

/// The array of sorted elements, whose subscripts agree before `dimension`.
fn nest(elements: &[(Vec<usize>, Expr)], dimension: usize, span: Span) -> Option<Expr> {
    if let [(subscripts, only)] = elements
        && subscripts.len() == dimension
    {
        return Some(only.clone());
    }
    let rows = elements.chunk_by(|a, b| a.0.get(dimension) == b.0.get(dimension)).zip(1..);
    let rows = rows.map(|(row, wanted)| {
        nest(Some(row).filter(|row| row[0].0.get(dimension) == Some(&wanted))?, dimension + 1, span)
    });
    arrays::array(rows.collect::<Option<_>>()?, span).ok()
}

/// A gathered record, or an array of them, as one of a declared type. The fields that it lacks are empty arrays.
pub fn as_record(value: Expr, record: &Arc<Record>) -> Evaluated<Expr> {
    let (base, span) = (Base::Record(record.clone()), value.span);
    let ty = Type { base: base.clone(), rank: value.ty.rank };
    let field = |field: &Field| match references::field(value.clone(), &field.name, span) {
        Ok(part) => convert(part, &field.ty),
        Err(_) => {
            let item = number(0.0, if field.ty.base == Base::Integer { Base::Integer } else { Base::Real }, span);
            let arguments = std::iter::once(item).chain((0..field.ty.rank).map(|_| integer(0, span)));
            Ok(builtin(Builtin::Fill, arguments.collect(), field.ty.clone(), span))
        }
    };
    let kind = match value.kind {
        _ if ty.rank == 0 => ExprKind::Record(record.fields.iter().map(field).collect::<Evaluated<_>>()?),
        ExprKind::Array(items) => {
            ExprKind::Array(items.into_iter().map(|item| convert_base(item, &base)).collect::<Evaluated<_>>()?)
        }
        _ => ExprKind::Builtin(Builtin::Convert, vec![value]),
    };
    Ok(Expr { kind, ty, span })
}

/// What a call of a name means that lookup does not find.
pub fn callee<'a>(typer: &mut Typer<'_, 'a>, parts: &[Part<'a>]) -> Evaluated<Option<Callee<'a>>> {
    let (name, scope) = (joined(parts), typer.scope);
    if let Some(Element::Class(class)) = lookup::simple(typer.tree(), scope, &name)?
        .map(|it| it.element)
        .or(lookup::anywhere_in_file(typer.tree(), &name)?)
    {
        return Ok(Some(Callee::Class(class)));
    }
    // The standard library declares these as `external "builtin"`, and exports leave them out.
    if let Some(function) = name.strip_prefix("Modelica.Math.").and_then(elementary::Function::named) {
        return Ok(Some(Callee::Builtin(function.spelling())));
    }
    if name == "Modelica.Utilities.Streams.error" {
        return Ok(Some(Callee::Builtin("error")));
    }
    Ok(match name.as_str() {
        "guess" => Some(Callee::Builtin("guess")),
        "prioritize" => Some(Callee::Builtin("prioritize")),
        _ => typer.in_function.then(|| Callee::Undefined(written(parts))),
    })
}

fn written(parts: &[Part]) -> Arc<str> {
    let written =
        parts.iter().map(|part| if part.is_quoted { format!("'{}'", part.name) } else { part.name.to_owned() });
    written.collect::<Vec<_>>().join(".").into()
}

/// Base Modelica's `guess(x)`: what a `parameter equation` or the attribute `start` gives for it.
pub fn guess<'a>(typer: &mut Typer<'_, 'a>, variable: Expression<'a>, span: Span) -> Evaluated<Expr> {
    let (scope, it) = (typer.scope, references::component(typer, variable)?);
    let is_its = |call: &Expression| matches!(call.kind(), ExpressionKind::Call(_, arguments) if arguments.iter().any(|it| it.1.text() == variable.text()));
    let stated = typer.tree()[scope].body.elements().find_map(|element| match element {
        crate::syntax::Element::Guess(call, value) if is_its(&call) => Some(value),
        _ => None,
    });
    let ExprKind::Global(Reference { root, .. }) = it.kind else { unreachable!("a component is global") };
    let start =
        typer.tree().modifier_of(root).member("start").and_then(|start| start.binding().map(|it| it.expression));
    match stated.or(start) {
        Some(value) => typer.elsewhere(scope, span, |typer| typer.expression(value)),
        None => Ok(number(0.0, it.ty.base, span)),
    }
}

fn unknown(name: Arc<str>, arguments: Option<Vec<Expr>>, span: Span) -> Expr {
    Expr { kind: ExprKind::Undefined(name, arguments), ty: Type::scalar(Base::Undefined(Default::default())), span }
}

pub fn undefined_call<'a>(
    typer: &mut Typer<'_, 'a>,
    name: Arc<str>,
    written: Arguments<'_, 'a>,
    span: Span,
) -> Evaluated<Expr> {
    let arguments = written.iter().map(|argument| foreign_argument(typer, argument.1)).collect::<Evaluated<_>>()?;
    Ok(unknown(name, Some(arguments), span))
}

/// An argument for something undefined, which may be undefined itself.
pub fn foreign_argument<'a>(typer: &mut Typer<'_, 'a>, it: Expression<'a>) -> Evaluated<Expr> {
    match (typer.expression(it), it.kind()) {
        (Err(_), ExpressionKind::Reference(_) | ExpressionKind::Call(..)) if typer.in_function => {
            Ok(unknown(it.text().into(), None, it.span()))
        }
        (result, _) => result,
    }
}

/// `function f(..)`, where the file does not define `f`: a closure of a function that only calls it. With no signature
/// to go by, it takes a Real and gives one.
pub fn undefined_closure<'a>(
    typer: &mut Typer<'_, 'a>,
    name: Name,
    written: Arguments<'_, 'a>,
    wanted: Option<&Arc<Signature>>,
    span: Span,
) -> Evaluated<Expr> {
    let real = |name: &str| vec![Field { name: name.into(), ty: Type::REAL, sizes: Vec::new() }];
    let guessed = || Arc::new(Signature { name: "function".to_owned(), inputs: real("u"), outputs: real("y") });
    let (signature, mut draft) = (wanted.cloned().unwrap_or_else(guessed), Draft::default());
    let mut arguments: Vec<Expr> = signature.inputs.iter().map(|input| draft.add_like(input, Role::Input)).collect();
    let mut bound = vec![None; arguments.len()];
    arguments.extend(passed_on(typer, written, &mut draft, &mut bound)?);
    let (outputs, call) = (signature.outputs.iter(), unknown(name.text().into(), Some(arguments), span));
    let outputs: Vec<Expr> = outputs.map(|output| draft.add_like(output, Role::Output)).collect();
    let body = outputs.into_iter().take(1).map(|output| build::assign(output, call.clone())).collect();
    let caller = draft.finish(format!("{}.call", name.text().trim_matches('\'')), body, false);
    let ty = Type::scalar(Base::Function(signature));
    Ok(Expr { kind: ExprKind::Closure(Target::Function(caller), bound), ty, span })
}

/// The arguments of something undefined, within `draft`. Each part of them that is defined becomes a bound input.
fn passed_on<'a>(
    typer: &mut Typer<'_, 'a>,
    written: Arguments<'_, 'a>,
    draft: &mut Draft,
    bound: &mut Vec<Option<Expr>>,
) -> Evaluated<Vec<Expr>> {
    let mut arguments = Vec::new();
    for &(name, it) in written {
        let value = match (typer.expression(it), it.kind()) {
            (Err(_), ExpressionKind::Call(path, inner)) => {
                let name = self::written(&path.parts().collect::<Vec<_>>());
                unknown(name, Some(passed_on(typer, &inner, draft, bound)?), it.span())
            }
            (value, _) => {
                let value = value?;
                let input = draft.add(&format!("bound{}", bound.len()), Role::Input, &value.ty);
                bound.push(Some(value));
                input
            }
        };
        arguments.push(match name {
            Some(name) => unknown(format!("{name} = ").into(), Some(vec![value]), it.span()),
            None => value,
        });
    }
    Ok(arguments)
}

pub fn undefined_field(value: Expr, name: &str, span: Span) -> Expr {
    match value.kind {
        ExprKind::Undefined(of, None) => unknown(format!("{of}.'{name}'").into(), None, span),
        _ => unknown(format!("'.{name}'").into(), Some(vec![value]), span),
    }
}

/// The type of a function's component whose class the file does not define.
pub fn undefined_type(typer: &mut Typer, component: GlobalId) -> Option<Type> {
    let tree = typer.context.tree();
    let (it, scope) = (tree[component].declaration, tree[component].scope);
    if scope == ScopeId::TOP
        || !tree.is_flat(scope)
        || !crate::classes::restrictions::is_function(tree[scope].text.restriction())
    {
        return None;
    }
    let rank = (it.sizes().iter().count() + it.type_sizes().iter().count()).min(32) as u8;
    Some(Type { base: Base::Undefined(Arc::new(it.type_name().text().into())), rank })
}
