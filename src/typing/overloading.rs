//! The operators of operator records (specification chapter 14), as calls of their functions.

use std::sync::{Arc, OnceLock};

use super::arguments::{self, Given};
use super::conversion::fits;
use super::{Typer, arrays, fault, functions, integer};
use crate::classes::restrictions;
use crate::diagnostic::{Code, Span};
use crate::evaluate::Evaluated;
use crate::instance::{Element, NodeId, lookup};
use crate::syntax::{ClassForm, Element as Written};
use crate::typed::*;

#[inline]
pub fn has_operators(expression: &Expr) -> bool {
    matches!(&expression.ty.base, Base::Record(record) if record.operators.is_some())
}

/// The functions that overload an operator for a type: one `operator function`, or all those in an `operator`.
pub fn candidates(typer: &mut Typer, base: &Base, name: &str) -> Evaluated<Vec<NodeId>> {
    let Base::Record(record) = base else { return Ok(Vec::new()) };
    let tree = typer.tree();
    let found = record.operators.map(|home| lookup::in_node(tree, NodeId(home), name)).transpose()?.flatten();
    let Some(Element::Class(operator)) = found.map(|member| member.element) else { return Ok(Vec::new()) };
    let (node, definition) = (tree.class_node(operator)?, tree[operator].definition);
    if restrictions::is_function(definition.restriction()) {
        return Ok(vec![node]);
    }
    let Some(Ok(ClassForm::Long(body))) = definition.text().map(|text| text.form()) else { return Ok(Vec::new()) };
    let mut nodes = Vec::new();
    for element in body.elements() {
        if let Written::Class(text) = element
            && restrictions::is_function(text.restriction())
            && let Some(Element::Class(class)) = lookup::in_node(tree, node, text.name())?.map(|member| member.element)
        {
            nodes.push(tree.class_node(class)?);
        }
    }
    Ok(nodes)
}

/// The call of the one candidate that takes these arguments. With `spreads`, a function of scalars may take arrays.
pub fn resolve(
    typer: &mut Typer,
    nodes: &[NodeId],
    given: &[Given],
    spreads: bool,
    span: Span,
) -> Evaluated<Option<Expr>> {
    let mut matching = Vec::new();
    for &node in nodes {
        matching.extend(arguments::distance(typer, node, given, spreads)?.map(|distance| (distance, node)));
    }
    matching.sort_by_key(|it| it.0);
    if let [first, second, ..] = matching[..]
        && first.0 == second.0
    {
        typer.breach(Code::BadCall, "several overloaded functions take these arguments", span);
    }
    matching.first().map(|&(_, node)| super::calls::of_node(typer, node, given.to_vec(), span)).transpose()
}

pub fn unary(typer: &mut Typer, name: &str, operand: Expr, span: Span) -> Evaluated<Expr> {
    let (nodes, ty) = (candidates(typer, &operand.ty.base, name)?, operand.ty.base.clone());
    let given = [(None, operand)];
    for spreads in [false, true] {
        if let Some(call) = resolve(typer, &nodes, &given, spreads, span)? {
            return Ok(call);
        }
    }
    Err(fault(Code::TypeMismatch, format!("`{}` has no operator `{name}` of one operand", ty.name()), span))
}

/// 14.4: a function that takes both operands; else one that does after a constructor has converted one of them; else
/// the same for each item of an array. An operator such as `.*` goes by items at once.
pub fn binary(typer: &mut Typer, name: &str, operands: [Expr; 2], span: Span) -> Evaluated<Expr> {
    let (name, is_elementwise) = name.strip_prefix('.').map_or((name, false), |plain| (plain, true));
    let mut nodes = candidates(typer, &operands[0].ty.base, name)?;
    let more = candidates(typer, &operands[1].ty.base, name)?;
    nodes.extend(more.into_iter().filter(|node| !nodes.contains(node)).collect::<Vec<_>>());
    for spreads in [false, true].into_iter().skip(is_elementwise.into()) {
        let given = operands.clone().map(|operand| (None, operand));
        if spreads && !is_elementwise && name == "*" && operands.iter().all(|it| it.ty.rank > 0) {
            return matrix_product(typer, operands, span);
        }
        if let Some(call) = resolve(typer, &nodes, &given, spreads, span)? {
            return Ok(call);
        }
        for (side, other) in [(0, 1), (1, 0)] {
            if fits(&operands[side].ty.base, &operands[other].ty.base) {
                continue;
            }
            let constructors = candidates(typer, &operands[other].ty.base, "constructor")?;
            let Some(converted) = resolve(typer, &constructors, &given[side..=side], spreads, span)? else { continue };
            let mut given = given.clone();
            given[side].1 = converted;
            if let Some(call) = resolve(typer, &nodes, &given, spreads, span)? {
                return Ok(call);
            }
        }
    }
    let [left, right] = operands.each_ref().map(|it| it.ty.base.name());
    Err(fault(Code::TypeMismatch, format!("there is no operator `{name}` for `{left}` and `{right}`"), span))
}

/// A product of vectors and matrices: row by row, then column by column, then as a sum of products.
fn matrix_product(typer: &mut Typer, [left, right]: [Expr; 2], span: Span) -> Evaluated<Expr> {
    let (is_by_rows, inner) = (left.ty.rank == 2, left.ty.rank.max(right.ty.rank) == 1);
    let (whole, dimension) = if is_by_rows || inner { (&left, 0) } else { (&right, 1) };
    let local = typer.add_local("i", Role::Iterator, Type::INTEGER);
    let (range, at) = (
        arrays::one_to(arrays::size(whole.clone(), dimension, span)),
        Expr { kind: ExprKind::Local(local), ty: Type::INTEGER, span },
    );
    let part = |of: &Expr, subscripts| Expr {
        ty: of.ty.with_rank(of.ty.rank - 1),
        kind: ExprKind::Index(Box::new(of.clone()), subscripts),
        span,
    };
    let body = match () {
        _ if inner => binary(typer, "*", [part(&left, vec![Some(at.clone())]), part(&right, vec![Some(at)])], span)?,
        _ if is_by_rows => matrix_product(typer, [part(&left, vec![Some(at)]), right], span)?,
        _ => matrix_product(typer, [left, part(&right, vec![None, Some(at)])], span)?,
    };
    let ty = body.ty.with_rank(body.ty.rank + 1);
    let items = Expr { kind: ExprKind::Comprehension(Box::new(Generator { local, range }), Box::new(body)), ty, span };
    if inner { sum_of(typer, items, span) } else { Ok(items) }
}

/// `sum` of a vector of operator records, as a function that starts from `'0'` and adds with `'+'` (10.3.4).
pub fn sum_of(typer: &mut Typer, vector: Expr, span: Span) -> Evaluated<Expr> {
    let vector = super::conversion::of_rank(vector, 1)?;
    let (ty, zeros) = (vector.ty.with_rank(0), candidates(typer, &vector.ty.base, "0")?);
    let mut inner = Typer { in_function: true, ..Typer::new(typer.context, typer.scope) };
    let locals = [("u", Role::Input, &vector.ty), ("y", Role::Output, &ty), ("i", Role::Iterator, &Type::INTEGER)];
    let [items, total, at] = locals.map(|(name, role, ty)| Expr {
        kind: ExprKind::Local(inner.add_local(name, role, ty.clone())),
        ty: ty.clone(),
        span,
    });
    let item = |at| Expr { kind: ExprKind::Index(Box::new(items.clone()), vec![Some(at)]), ty: ty.clone(), span };
    let zero = resolve(&mut inner, &zeros, &[], false, span)?;
    let first = integer(if zero.is_some() { 1 } else { 2 }, span);
    let range = ExprKind::Range(Box::new((first, None, arrays::size(items.clone(), 0, span))));
    let added = binary(&mut inner, "+", [total.clone(), item(at)], span)?;
    let step = Statement { kind: StatementKind::Assign(total, super::conversion::convert(added, &ty)?), span };
    let generator = Generator { local: LocalId(2), range: Expr { kind: range, ty: Type::INTEGER.with_rank(1), span } };
    let mut locals = inner.locals;
    locals[0].sizes.push(None);
    locals[1].binding = Some(super::conversion::convert(zero.unwrap_or_else(|| item(integer(1, span))), &ty)?);
    let implementation =
        Implementation::Algorithm(vec![Statement { kind: StatementKind::For(generator, vec![step]), span }]);
    let field =
        |local: &Local| Field { name: local.name.clone(), ty: local.ty.clone(), sizes: vec![None; local.sizes.len()] };
    let function = Function {
        derivatives: OnceLock::from(Vec::new()),
        ..functions::blank(format!("{}.sum", ty.base.name()), span, [vec![field(&locals[0])], vec![field(&locals[1])]])
    };
    function.body.get_or_init(|| Body { locals, order: vec![LocalId(1)], implementation });
    Ok(Expr {
        kind: ExprKind::Call(Box::new(Call { target: Target::Function(Arc::new(function)), arguments: vec![vector] })),
        ty,
        span,
    })
}
