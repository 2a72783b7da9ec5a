//! Which types can stand for which (specification 6.7, 10.6.13).

use std::sync::Arc;

use super::{builtin, fault, is_undefined};
use crate::diagnostic::Code;
use crate::evaluate::{Evaluated, Stop};
use crate::typed::{Base, Builtin, Expr, Type};

/// Whether a value of one base type can be used as one of the other.
pub fn fits(from: &Base, to: &Base) -> bool {
    match (from, to) {
        (Base::Integer, Base::Real) | (Base::Undefined(_), _) | (_, Base::Undefined(_)) => true,
        (Base::Record(from), Base::Record(to)) => {
            let has = |wanted: &crate::typed::Field| {
                from.fields.iter().any(|it| {
                    it.name == wanted.name && it.ty.rank == wanted.ty.rank && fits(&it.ty.base, &wanted.ty.base)
                })
            };
            // An export leaves out the fields of a record that are empty arrays.
            let is_given = |wanted: &crate::typed::Field| has(wanted) || wanted.ty.rank > 0 && from.name.is_empty();
            let may_have_more = from.name.is_empty() || from.fields.len() == to.fields.len();
            Arc::ptr_eq(from, to)
                || may_have_more
                    && to.fields.iter().all(is_given)
                    && from.operators.zip(to.operators).is_none_or(|(a, b)| a == b)
        }
        (Base::Object(from), Base::Object(to)) => Arc::ptr_eq(from, to) || from.name == to.name,
        (Base::Function(from), Base::Function(to)) => from.inputs.len() == to.inputs.len(),
        _ => from == to,
    }
}

/// The expression with that base type, whatever its rank.
pub fn convert_base(expression: Expr, base: &Base) -> Evaluated<Expr> {
    if !fits(&expression.ty.base, base) {
        return Err(unexpected(&format!("`{}`", base.name()), &expression));
    }
    Ok(match (&expression.ty.base, base) {
        (Base::Record(from), Base::Record(to)) if from.name.is_empty() => super::exports::as_record(expression, to)?,
        (Base::Record(from), Base::Record(to)) if !Arc::ptr_eq(from, to) => {
            let (ty, span) = (Type { base: base.clone(), rank: expression.ty.rank }, expression.span);
            builtin(Builtin::Convert, vec![expression], ty, span)
        }
        _ => expression,
    })
}

#[inline]
pub fn convert(expression: Expr, ty: &Type) -> Evaluated<Expr> {
    let expression = convert_base(expression, &ty.base)?;
    if matches!(ty.base, Base::Undefined(_)) { Ok(expression) } else { of_rank(expression, ty.rank) }
}

#[inline]
pub fn of_rank(expression: Expr, rank: u8) -> Evaluated<Expr> {
    if expression.ty.rank == rank || is_undefined(&expression) {
        return Ok(expression);
    }
    Err(fault(
        Code::SizeMismatch,
        format!("expected {}, but this is {}", shape(rank), shape(expression.ty.rank)),
        expression.span,
    ))
}

#[inline]
pub fn numeric(expression: Expr) -> Evaluated<Expr> {
    if expression.ty.base.is_numeric() || is_undefined(&expression) {
        Ok(expression)
    } else {
        Err(unexpected("a number", &expression))
    }
}

/// Gives all expressions the base type that holds the values of each, and returns it.
pub fn unify_bases(expressions: Vec<Expr>) -> Evaluated<(Vec<Expr>, Base)> {
    let mut base = expressions.first().map_or(Base::Real, |first| first.ty.base.clone());
    for other in expressions.iter().map(|it| &it.ty.base) {
        let is_nameless = matches!(&base, Base::Record(record) if record.name.is_empty());
        if matches!(other, Base::Undefined(_)) || (is_nameless || !fits(other, &base)) && fits(&base, other) {
            base = other.clone();
        }
    }
    Ok((expressions.into_iter().map(|it| convert_base(it, &base)).collect::<Evaluated<_>>()?, base))
}

/// [`unify_bases`], for expressions that must have one rank too.
pub fn unify(expressions: Vec<Expr>) -> Evaluated<(Vec<Expr>, Type)> {
    let (expressions, base) = unify_bases(expressions)?;
    let rank = expressions.iter().find(|it| !is_undefined(it)).map_or(0, |first| first.ty.rank);
    Ok((expressions.into_iter().map(|it| of_rank(it, rank)).collect::<Evaluated<_>>()?, Type { base, rank }))
}

/// [`unify`] for the two sides of an equation.
pub fn unify_pair(sides: [Expr; 2]) -> Evaluated<[Expr; 2]> {
    if sides.iter().all(|side| side.ty.base.is_numeric() && side.ty.rank == sides[0].ty.rank) {
        return Ok(sides);
    }
    Ok(unify(sides.into())?.0.try_into().expect("there are still two"))
}

/// The rank of an operation on items, where a scalar goes with every item of an array.
pub fn broadcast<'e>(operands: impl Iterator<Item = &'e Expr> + Clone) -> Evaluated<u8> {
    let rank = operands.clone().map(|it| it.ty.rank).max().unwrap_or(0);
    match operands.into_iter().find(|it| it.ty.rank != 0 && it.ty.rank != rank) {
        Some(odd) => of_rank(odd.clone(), rank).map(|_| rank),
        None => Ok(rank),
    }
}

pub fn shape(rank: u8) -> String {
    match rank {
        0 => "a scalar".to_owned(),
        1 => "a vector".to_owned(),
        2 => "a matrix".to_owned(),
        _ => format!("an array of {rank} dimensions"),
    }
}

pub fn unexpected(wanted: &str, found: &Expr) -> Box<Stop> {
    let name = found.ty.base.name();
    let what = match &found.ty.base {
        Base::Record(_) if name.is_empty() => "a record".to_owned(),
        Base::Function(_) => "a function".to_owned(),
        _ => format!("`{name}`"),
    };
    fault(Code::TypeMismatch, format!("expected {wanted}, but this is {what}"), found.span)
}
