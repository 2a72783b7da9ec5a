//! The type of each kind of expression.

use super::conversion::{self, broadcast, convert_base, unify};
use super::{Typer, arrays, builtin, calls, fault, number, operators, overloading, references};
use crate::diagnostic::{Code, Span};
use crate::evaluate::Evaluated;
use crate::syntax::{Expression, ExpressionKind as Kind};
use crate::typed::{Base, Builtin, Expr, ExprKind, Type};

pub fn expression<'a>(typer: &mut Typer<'_, 'a>, it: Expression<'a>) -> Evaluated<Expr> {
    let span = it.span();
    match it.kind() {
        Kind::Integer(value) => Ok(number(value, Base::Integer, span)),
        Kind::Real(value) => Ok(number(value, Base::Real, span)),
        Kind::Boolean(value) => Ok(number(f64::from(u8::from(value)), Base::Boolean, span)),
        Kind::String(text) => Ok(Expr { kind: ExprKind::Text(text.into()), ty: Type::STRING, span }),
        Kind::End => {
            typer.end.clone().ok_or_else(|| fault(Code::Misplaced, "`end` can only stand in a subscript", span))
        }
        Kind::Reference(path) => references::value(typer, path, span),
        Kind::Call(path, arguments) => calls::call(typer, path, &arguments, span),
        Kind::Reduction(path, body, indices) => arrays::reduction(typer, path, body, &indices, span),
        Kind::Closure(name, arguments) => calls::closure(typer, name, &arguments, None, span),
        Kind::Sum(chain) => operators::sum(typer, chain, span),
        Kind::Product(chain) => operators::product(typer, chain, span),
        Kind::Power { elementwise, base, exponent } => operators::power(typer, elementwise, [base, exponent], span),
        Kind::Compare(relation, left, right) => operators::compare(typer, relation, [left, right], span),
        Kind::And(operands) => logical(typer, Builtin::And, &operands, span),
        Kind::Or(operands) => logical(typer, Builtin::Or, &operands, span),
        Kind::Not(operand) => logical(typer, Builtin::Not, &[operand], span),
        Kind::If(branches, otherwise) => conditional(typer, &branches, otherwise, span),
        Kind::Range(start, step, stop) => arrays::range(typer, start, step, stop, span),
        Kind::Array(items) => arrays::array(each(typer, &items)?, span),
        Kind::Comprehension(body, indices) => arrays::comprehension(typer, body, &indices, span),
        Kind::Matrix(rows) => arrays::matrix(rows.iter().map(|row| each(typer, row)).collect::<Evaluated<_>>()?, span),
        Kind::Tuple(_) => {
            Err(fault(Code::Misplaced, "a list in parentheses can only stand on the left of a call", span))
        }
        Kind::Index(base, subscripts) => {
            let base = typer.expression(base)?;
            arrays::index(typer, base, 0, subscripts, span)
        }
        Kind::Member(base, name) => references::field(typer.expression(base)?, name, span),
    }
}

pub fn each<'a>(typer: &mut Typer<'_, 'a>, items: &[Expression<'a>]) -> Evaluated<Vec<Expr>> {
    items.iter().map(|&item| typer.expression(item)).collect()
}

fn logical<'a>(
    typer: &mut Typer<'_, 'a>,
    operator: Builtin,
    operands: &[Expression<'a>],
    span: Span,
) -> Evaluated<Expr> {
    let mut operands = each(typer, operands)?;
    if operands.iter().any(overloading::has_operators) {
        let name = match operator {
            Builtin::And => "and",
            Builtin::Or => "or",
            _ => return overloading::unary(typer, "not", operands.remove(0), span),
        };
        let first = operands.remove(0);
        return operands
            .into_iter()
            .try_fold(first, |left, right| overloading::binary(typer, name, [left, right], span));
    }
    let rank = broadcast(operands.iter())?;
    let checked = operands.into_iter().map(|it| conversion::of_rank(convert_base(it, &Base::Boolean)?, rank));
    Ok(builtin(operator, checked.collect::<Evaluated<_>>()?, Type::BOOLEAN.with_rank(rank), span))
}

fn conditional<'a>(
    typer: &mut Typer<'_, 'a>,
    branches: &[(Expression<'a>, Expression<'a>)],
    otherwise: Expression<'a>,
    span: Span,
) -> Evaluated<Expr> {
    let (mut conditions, mut values) = (Vec::new(), Vec::new());
    for &(condition, value) in branches {
        conditions.push(typer.expecting(condition, &Type::BOOLEAN)?);
        values.push(typer.expression(value)?);
    }
    values.push(typer.expression(otherwise)?);
    let (mut values, ty) = unify(values)?;
    let otherwise = Box::new(values.remove(conditions.len()));
    Ok(Expr { kind: ExprKind::If(conditions.into_iter().zip(values).collect(), otherwise), ty, span })
}
