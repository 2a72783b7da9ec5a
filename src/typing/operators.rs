//! Arithmetic and relations (specification 3.4, 3.5, 10.6).

use super::conversion::{broadcast, convert_base, numeric, of_rank, shape, unexpected, unify};
use super::overloading::{self, has_operators};
use super::{Typer, builtin, fault, is_undefined};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::elementary::{Function, Relation};
use crate::evaluate::Evaluated;
use crate::syntax::{Chain, Expression};
use crate::typed::{Base, Builtin, Expr, ExprKind, Type};

/// Integer if all operands are, and undefined if any is.
pub fn arithmetic_base<'e>(operands: impl Iterator<Item = &'e Expr>) -> Base {
    operands.fold(Base::Integer, |base, it| match (base, &it.ty.base) {
        (base @ Base::Undefined(_), _) | (base, Base::Integer) => base,
        (_, undefined @ Base::Undefined(_)) => undefined.clone(),
        _ => Base::Real,
    })
}

pub fn sum<'a>(typer: &mut Typer<'_, 'a>, chain: Chain<'a>, span: Span) -> Evaluated<Expr> {
    let (mut terms, mut rank): (Vec<(bool, Expr)>, u8) = (Vec::new(), 0);
    for operand in chain.iter() {
        let term = typer.expression(operand.value)?;
        if has_operators(&term) || terms.first().is_some_and(|first| has_operators(&first.1)) {
            let result = match (terms.is_empty(), operand.inverse) {
                (true, false) => term,
                (true, true) => overloading::unary(typer, "-", term, span)?,
                (false, inverse) => {
                    let left = terms_as_sum(std::mem::take(&mut terms), rank, span)?;
                    overloading::binary(typer, if inverse { "-" } else { "+" }, [left, term], span)?
                }
            };
            rank = result.ty.rank;
            terms.push((false, result));
            continue;
        }
        let is_free =
            terms.is_empty() || operand.elementwise && (rank == 0 || term.ty.rank == 0) || is_undefined(&terms[0].1);
        let term = if is_free { term } else { of_rank(term, rank)? };
        rank = rank.max(term.ty.rank);
        terms.push((operand.inverse, term));
    }
    terms_as_sum(terms, rank, span)
}

fn terms_as_sum(mut terms: Vec<(bool, Expr)>, rank: u8, span: Span) -> Evaluated<Expr> {
    if matches!(&terms[..], [(false, only)] if has_operators(only)) {
        return Ok(terms.remove(0).1);
    }
    if terms.iter().any(|term| term.1.ty.base == Base::String) && terms.len() > 1 && terms.iter().all(|term| !term.0) {
        let parts = terms.into_iter().map(|term| convert_base(term.1, &Base::String)).collect::<Evaluated<_>>()?;
        return Ok(builtin(Builtin::Join, parts, Type::STRING.with_rank(rank), span));
    }
    if let Some(odd) = terms.iter().find(|term| !term.1.ty.base.is_numeric() && !is_undefined(&term.1)) {
        return Err(unexpected("a number", &odd.1));
    }
    let base = arithmetic_base(terms.iter().map(|term| &term.1));
    Ok(Expr { kind: ExprKind::Sum(terms), ty: Type { base, rank }, span })
}

pub fn product<'a>(typer: &mut Typer<'_, 'a>, chain: Chain<'a>, span: Span) -> Evaluated<Expr> {
    let (mut factors, mut rank): (Vec<(bool, Expr)>, u8) = (Vec::new(), 0);
    for operand in chain.iter() {
        let factor = typer.expression(operand.value)?;
        let is_overloaded = !factors.is_empty() && (has_operators(&factor) || has_operators(&factors[0].1));
        let result = if is_overloaded {
            let left = factors_as_product(std::mem::take(&mut factors), rank, span)?;
            overloading::binary(
                typer,
                [["*", "/"], [".*", "./"]][usize::from(operand.elementwise)][usize::from(operand.inverse)],
                [left, factor],
                span,
            )?
        } else if rank > 0 && factor.ty.rank > 0 && !operand.elementwise && !operand.inverse {
            matrix_product(factors_as_product(std::mem::take(&mut factors), rank, span)?, numeric(factor)?, span)?
        } else {
            let factor = match (operand.elementwise, operand.inverse) {
                (false, true) => of_rank(factor, 0)?,
                _ if rank > 0 && factor.ty.rank > 0 => of_rank(factor, rank)?,
                _ => factor,
            };
            rank = rank.max(factor.ty.rank);
            factors.push((operand.inverse, factor));
            continue;
        };
        rank = result.ty.rank;
        factors.push((false, result));
    }
    factors_as_product(factors, rank, span)
}

fn factors_as_product(mut factors: Vec<(bool, Expr)>, rank: u8, span: Span) -> Evaluated<Expr> {
    if factors.len() == 1 {
        return Ok(factors.remove(0).1);
    }
    if let Some(odd) = factors.iter().find(|factor| !factor.1.ty.base.is_numeric() && !is_undefined(&factor.1)) {
        return Err(unexpected("a number", &odd.1));
    }
    let base = match arithmetic_base(factors.iter().map(|factor| &factor.1)) {
        Base::Integer if factors.iter().any(|factor| factor.0) => Base::Real,
        base => base,
    };
    Ok(Expr { kind: ExprKind::Product(factors), ty: Type { base, rank }, span })
}

fn matrix_product(left: Expr, right: Expr, span: Span) -> Evaluated<Expr> {
    let left = numeric(left)?;
    if let Some(odd) = [&left, &right].into_iter().find(|it| it.ty.rank > 2) {
        return Err(fault(
            Code::SizeMismatch,
            format!("`*` takes vectors and matrices, but this is {}", shape(odd.ty.rank)),
            odd.span,
        ));
    }
    let ty = Type { base: arithmetic_base([&left, &right].into_iter()), rank: left.ty.rank + right.ty.rank - 2 };
    Ok(builtin(Builtin::MatrixProduct, vec![left, right], ty, span))
}

pub fn power<'a>(
    typer: &mut Typer<'_, 'a>,
    elementwise: bool,
    [base, exponent]: [Expression<'a>; 2],
    span: Span,
) -> Evaluated<Expr> {
    let (base, exponent) = (typer.expression(base)?, typer.expression(exponent)?);
    if has_operators(&base) || has_operators(&exponent) {
        return overloading::binary(typer, if elementwise { ".^" } else { "^" }, [base, exponent], span);
    }
    let (base, exponent) = (numeric(base)?, numeric(exponent)?);
    if !elementwise && base.ty.rank > 0 {
        let ty = base.ty.clone();
        let exponent = super::conversion::convert(exponent, &Type::INTEGER)?;
        return Ok(builtin(Builtin::MatrixPower, vec![of_rank(base, 2)?, exponent], ty, span));
    }
    let operands = vec![base, if elementwise { exponent } else { of_rank(exponent, 0)? }];
    let ty = Type::REAL.with_rank(broadcast(operands.iter())?);
    Ok(Expr { kind: ExprKind::Elementary(Function::Power, operands), ty, span })
}

pub fn compare<'a>(
    typer: &mut Typer<'_, 'a>,
    relation: Relation,
    [left, right]: [Expression<'a>; 2],
    span: Span,
) -> Evaluated<Expr> {
    let has_names = [left, right].iter().any(|side| side.text().contains(char::is_alphabetic));
    let (left, right) = (typer.expression(left)?, typer.expression(right)?);
    if has_operators(&left) || has_operators(&right) {
        return overloading::binary(typer, relation.spelling(), [left, right], span);
    }
    let (mut sides, ty) = unify(vec![of_rank(left, 0)?, of_rank(right, 0)?])?;
    if matches!(ty.base, Base::Record(_) | Base::Object(_) | Base::Function(_)) {
        return Err(unexpected("a number, a Boolean, a string or an enumeration", &sides[0]));
    }
    if ty.base == Base::Real
        && has_names
        && matches!(relation, Relation::Equal | Relation::NotEqual)
        && !typer.in_function
        && typer.frames.is_empty()
    {
        let message = format!("`{}` on Reals is only for functions", relation.spelling());
        let breach = Diagnostic::tolerated(Code::RealEquality, message).label(span, "");
        typer.tree().breaches.push(breach.help("compare the difference with a tolerance, or use `<=` and `>=`"));
    }
    let (right, left) = (sides.remove(1), sides.remove(0));
    Ok(Expr { kind: ExprKind::Compare(relation, Box::new([left, right])), ty: Type::BOOLEAN, span })
}
