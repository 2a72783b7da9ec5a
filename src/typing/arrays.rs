//! Constructors of arrays, subscripts and iterators (specification 10.3 to 10.5, 11.2.2).

use super::conversion::{convert, numeric, of_rank, shape, unexpected, unify, unify_bases};
use super::{Iterator, Typer, builtin, builtins, fault, integer, is_undefined, overloading};
use crate::diagnostic::{Code, Span};
use crate::evaluate::Evaluated;
use crate::syntax::{Expression, ExpressionKind, ForIndex, Path, Subscripts};
use crate::typed::{Base, Builtin, Expr, ExprKind, Generator, Role, Type};

pub fn array(items: Vec<Expr>, span: Span) -> Evaluated<Expr> {
    if items.is_empty() {
        return Ok(builtin(
            Builtin::Fill,
            vec![integer(0, span), integer(0, span)],
            Type::scalar(Base::Undefined(Default::default())).with_rank(1),
            span,
        ));
    }
    let (items, ty) = unify(items)?;
    Ok(Expr { kind: ExprKind::Array(items), ty: ty.with_rank(ty.rank.saturating_add(1)), span })
}

/// `[a, b; c, d]` joins its items along the second dimension, and its rows along the first (10.4.2.1).
pub fn matrix(rows: Vec<Vec<Expr>>, span: Span) -> Evaluated<Expr> {
    let rank = rows.iter().flatten().map(|item| item.ty.rank).max().unwrap_or(0).max(2);
    if rows.iter().flatten().all(|item| item.ty.rank == 0) {
        return array(rows.into_iter().map(|row| array(row, span)).collect::<Evaluated<_>>()?, span);
    }
    let promote = |item: Expr| match item.ty.with_rank(rank) {
        ty if ty == item.ty => item,
        ty => builtin(Builtin::Promote, vec![item], ty, span),
    };
    let rows = rows.into_iter().map(|row| concatenate(2, row.into_iter().map(promote).collect(), span));
    concatenate(1, rows.collect::<Evaluated<_>>()?, span)
}

pub fn concatenate(dimension: u8, parts: Vec<Expr>, span: Span) -> Evaluated<Expr> {
    let (mut parts, ty) = unify(parts)?;
    if !(1..=ty.rank).contains(&dimension) && !is_undefined(&parts[0]) {
        return Err(fault(
            Code::SizeMismatch,
            format!("{} has no dimension {dimension} to join along", shape(ty.rank)),
            span,
        ));
    }
    Ok(if parts.len() == 1 { parts.remove(0) } else { builtin(Builtin::Cat(dimension), parts, ty, span) })
}

pub fn range<'a>(
    typer: &mut Typer<'_, 'a>,
    start: Expression<'a>,
    step: Option<Expression<'a>>,
    stop: Expression<'a>,
    span: Span,
) -> Evaluated<Expr> {
    let parts = [Some(start), Some(stop), step].into_iter().flatten().map(|it| of_rank(typer.expression(it)?, 0));
    let (mut parts, base) = unify_bases(parts.collect::<Evaluated<_>>()?)?;
    let step = step.map(|_| numeric(parts.remove(2))).transpose()?;
    if matches!(base, Base::String | Base::Record(_) | Base::Object(_) | Base::Function(_)) {
        return Err(unexpected("a number, a Boolean or an enumeration", &parts[0]));
    }
    let (stop, start) = (parts.remove(1), parts.remove(0));
    Ok(Expr { kind: ExprKind::Range(Box::new((start, step, stop))), ty: Type { base, rank: 1 }, span })
}

pub fn one_to(size: Expr) -> Expr {
    let span = size.span;
    Expr { kind: ExprKind::Range(Box::new((integer(1, span), None, size))), ty: Type::INTEGER.with_rank(1), span }
}

/// The size of a dimension, counted from 0.
pub fn size(of: Expr, dimension: usize, span: Span) -> Expr {
    builtin(Builtin::Size, vec![of, integer(dimension + 1, span)], Type::INTEGER, span)
}

/// A dimension in a declaration: an Integer, or a type, which stands for the vector of its values (10.1).
pub fn dimension<'a>(typer: &mut Typer<'_, 'a>, written: Expression<'a>) -> Evaluated<Expr> {
    let given = typer.expression(written)?;
    match (&given.kind, &given.ty.base) {
        (ExprKind::Range(_), Base::Boolean) if is_name(written) => Ok(integer(2, given.span)),
        (ExprKind::Range(_), Base::Enumeration(it)) if is_name(written) => Ok(integer(it.literals.len(), given.span)),
        _ => convert(given, &Type::INTEGER),
    }
}

fn is_name(expression: Expression) -> bool {
    matches!(expression.kind(), ExpressionKind::Reference(_))
}

/// Subscripts as Integers, and how many dimensions they take away. They apply to those of `array` from `first` on.
pub fn subscripts<'a>(
    typer: &mut Typer<'_, 'a>,
    array: &Expr,
    first: usize,
    written: Subscripts<'a>,
    span: Span,
) -> Evaluated<(Vec<Option<Expr>>, u8)> {
    let (mut all, mut dropped) = (Vec::new(), 0);
    for (dimension, subscript) in (first..).zip(written.iter()) {
        if dimension >= array.ty.rank.into() && !is_undefined(array) {
            let message = format!(
                "this is {}, which has too few dimensions for these subscripts",
                shape(array.ty.rank - first as u8)
            );
            return Err(fault(Code::SizeMismatch, message, span));
        }
        let Some(subscript) = subscript else {
            all.push(None);
            continue;
        };
        let end = subscript.text().contains("end").then(|| size(array.clone(), dimension, subscript.span()));
        let outer = std::mem::replace(&mut typer.end, end);
        let given = typer.expression(subscript);
        typer.end = outer;
        let given = given?;
        let index_type = super::references::index_type(typer, array, dimension);
        if let ExprKind::Local(local) = given.kind
            && let Some(uses) = typer.iterators.iter_mut().find(|it| it.local == local).and_then(|it| it.uses.as_mut())
        {
            uses.push(index_type.clone().unwrap_or_else(|| one_to(size(array.clone(), dimension, given.span))));
        } else if index_type.is_some_and(|all| all.ty.base != given.ty.base) && !subscript.text().contains("end") {
            typer.breach(Code::TypeMismatch, "this dimension is indexed by a type, and not by Integers", given.span);
        }
        dropped += u8::from(given.ty.rank == 0);
        all.push(Some(position(given)?));
    }
    Ok((all, dropped))
}

/// Booleans count from `false`, and enumerations from their first literal (10.5.1).
fn position(given: Expr) -> Evaluated<Expr> {
    let (ty, span) = (Type::INTEGER.with_rank(given.ty.rank), given.span);
    match given.ty.base {
        _ if given.ty.rank > 1 => of_rank(given, 1),
        Base::Integer | Base::Undefined(_) => Ok(given),
        Base::Enumeration(_) => Ok(builtin(Builtin::Convert, vec![given], ty, span)),
        Base::Boolean => {
            let terms =
                vec![(false, builtin(Builtin::Convert, vec![given], ty.clone(), span)), (false, integer(1, span))];
            Ok(Expr { kind: ExprKind::Sum(terms), ty, span })
        }
        _ => Err(unexpected("`Integer`", &given)),
    }
}

/// Subscripts on the dimensions of a value from `first` on.
pub fn index<'a>(
    typer: &mut Typer<'_, 'a>,
    array: Expr,
    first: usize,
    written: Subscripts<'a>,
    span: Span,
) -> Evaluated<Expr> {
    if written.is_empty() {
        return Ok(array);
    }
    let (mut all, dropped) = subscripts(typer, &array, first, written, span)?;
    all.splice(0..0, std::iter::repeat_n(None, first));
    let ty = array.ty.with_rank(array.ty.rank.saturating_sub(dropped));
    Ok(Expr { kind: ExprKind::Index(Box::new(array), all), ty, span })
}

/// Checks `body` with an iterator in sight. One without a range takes it from the dimensions that it indexes.
pub fn iterate<'t, 'a, T>(
    typer: &mut Typer<'t, 'a>,
    index: &ForIndex<'a>,
    body: &mut dyn FnMut(&mut Typer<'t, 'a>) -> Evaluated<T>,
) -> Evaluated<(Generator, T)> {
    let mut within = |typer: &mut Typer<'t, 'a>, ty: Type, uses, rows| {
        let local = typer.add_local(index.name, Role::Iterator, ty.clone());
        typer.iterators.push(Iterator { name: index.name, local, ty, uses, rows });
        let result = body(typer);
        (local, typer.iterators.pop().and_then(|it| it.uses), result)
    };
    let range = match index.range {
        Some(range) => match typer.expression(range)? {
            rows if rows.ty.rank > 1 => {
                typer.breach(
                    Code::SizeMismatch,
                    "an iterator runs over a vector, not over the rows of a matrix",
                    rows.span,
                );
                let range = one_to(size(rows.clone(), 0, rows.span));
                let (local, _, result) = within(typer, Type::INTEGER, None, Some(rows));
                return Ok((Generator { local, range }, result?));
            }
            range => of_rank(range, 1)?,
        },
        None => {
            let (_, uses, result) =
                within(typer, Type::scalar(Base::Undefined(Default::default())), Some(Vec::new()), None);
            result?;
            let message = format!("`{}` has no range, and is no subscript that would give it one", index.name);
            let mut uses = uses.unwrap_or_default().into_iter();
            let first = uses.next().ok_or_else(|| fault(Code::SizeMismatch, message, index.span))?;
            check_implicit_ranges(typer, &first, uses, index.span);
            first
        }
    };
    let (local, _, result) = within(typer, range.ty.with_rank(0), None, None);
    Ok((Generator { local, range }, result?))
}

/// The dimensions that an iterator without a range indexes must be alike (11.2.2.1), as far as that is known now.
fn check_implicit_ranges(typer: &mut Typer, first: &Expr, others: impl std::iter::Iterator<Item = Expr>, span: Span) {
    if typer.in_function || !typer.iterators.is_empty() {
        return;
    }
    let mut length = |range: &Expr| match typer.context.literal(&size(range.clone(), 0, span)).map(|it| it.kind) {
        Ok(ExprKind::Number(length)) => Some((length, range.ty.clone())),
        _ => None,
    };
    let wanted = length(first);
    if others.into_iter().any(|other| length(&other) != wanted) {
        typer.breach(Code::SizeMismatch, "this iterator indexes dimensions of different sizes", span);
    }
}

pub fn comprehend(generator: Generator, body: Expr, span: Span) -> Expr {
    let ty = body.ty.with_rank(body.ty.rank.saturating_add(1));
    Expr { kind: ExprKind::Comprehension(Box::new(generator), Box::new(body)), ty, span }
}

/// The last iterator gives the first dimension (10.4.1.2).
pub fn comprehension<'a>(
    typer: &mut Typer<'_, 'a>,
    body: Expression<'a>,
    indices: &[ForIndex<'a>],
    span: Span,
) -> Evaluated<Expr> {
    let Some((outer, inner)) = indices.split_last() else { return typer.expression(body) };
    let (generator, body) = iterate(typer, outer, &mut |typer| comprehension(typer, body, inner, span))?;
    Ok(comprehend(generator, body, span))
}

/// `sum(e for i in r)` and its like (10.3.4.1).
pub fn reduction<'a>(
    typer: &mut Typer<'_, 'a>,
    path: Path<'a>,
    body: Expression<'a>,
    indices: &[ForIndex<'a>],
    span: Span,
) -> Evaluated<Expr> {
    let name = path.parts().last().map_or("", |part| part.name);
    if name == "array" {
        return comprehension(typer, body, indices, span);
    }
    if !matches!(name, "sum" | "product" | "min" | "max") || path.parts().count() > 1 {
        return Err(fault(Code::BadCall, "only `sum`, `product`, `min`, `max` and `array` take iterators", span));
    }
    let Some((outer, inner)) = indices.split_first() else { return typer.expression(body) };
    let (generator, body) = iterate(typer, outer, &mut |typer| reduction(typer, path, body, inner, span))?;
    if name == "sum" && body.ty.rank > 0 && !overloading::has_operators(&body) {
        let ty = body.ty.clone();
        return Ok(builtin(Builtin::SumOfRows, vec![comprehend(generator, numeric(body)?, span)], ty, span));
    }
    builtins::reduce(typer, name, comprehend(generator, of_rank(body, 0)?, span), span)
}
