//! Changes the parts of a typed function in place.

use crate::typed::{Body, Call, Expr, ExprKind, Implementation, LocalId, Statement, StatementKind, Target};

pub enum Piece<'a> {
    Expr(&'a mut Expr),
    /// Wherever a local is named.
    Local(&'a mut LocalId),
    Block(&'a mut Vec<Statement>),
}

pub type Rewriter<'r> = &'r mut dyn FnMut(Piece);

/// Each piece comes after its parts, so what replaces it is not visited.
pub fn rewrite_body(body: &mut Body, rewrite: Rewriter) {
    for local in &mut body.locals {
        all(local.sizes.iter_mut().flatten().chain(&mut local.binding), rewrite);
    }
    body.order.iter_mut().for_each(|local| rewrite(Piece::Local(local)));
    match &mut body.implementation {
        Implementation::Algorithm(statements) => rewrite_block(statements, rewrite),
        Implementation::External(external) => all(external.arguments.iter_mut().chain(&mut external.result), rewrite),
        Implementation::Partial(..) => {}
    }
}

pub fn rewrite_block(statements: &mut Vec<Statement>, rewrite: Rewriter) {
    for statement in statements.iter_mut() {
        match &mut statement.kind {
            StatementKind::Assign(target, value) => all([target, value], rewrite),
            StatementKind::Call(targets, call) => {
                all(targets.iter_mut().flatten(), rewrite);
                rewrite_call(call, rewrite);
            }
            StatementKind::If(branches, otherwise) => {
                for (condition, body) in branches {
                    rewrite_expr(condition, rewrite);
                    rewrite_block(body, rewrite);
                }
                rewrite_block(otherwise, rewrite);
            }
            StatementKind::For(generator, body) => {
                rewrite(Piece::Local(&mut generator.local));
                rewrite_expr(&mut generator.range, rewrite);
                rewrite_block(body, rewrite);
            }
            StatementKind::While(condition, body) => {
                rewrite_expr(condition, rewrite);
                rewrite_block(body, rewrite);
            }
            StatementKind::Assert(condition, message, level) => {
                all([condition, message].into_iter().chain(level), rewrite)
            }
            StatementKind::Terminate(only) | StatementKind::Undefined(only) => rewrite_expr(only, rewrite),
            _ => {}
        }
    }
    rewrite(Piece::Block(statements));
}

fn all<'a>(exprs: impl IntoIterator<Item = &'a mut Expr>, rewrite: Rewriter) {
    exprs.into_iter().for_each(|expr| rewrite_expr(expr, rewrite));
}

fn rewrite_call(call: &mut Call, rewrite: Rewriter) {
    if let Target::Local(local) = &mut call.target {
        rewrite(Piece::Local(local));
    }
    all(&mut call.arguments, rewrite);
}

pub fn rewrite_expr(expr: &mut Expr, rewrite: Rewriter) {
    match &mut expr.kind {
        ExprKind::Local(local) => rewrite(Piece::Local(local)),
        ExprKind::Array(parts)
        | ExprKind::Record(parts)
        | ExprKind::Elementary(_, parts)
        | ExprKind::Builtin(_, parts) => all(parts, rewrite),
        ExprKind::Range(range) => all([&mut range.0].into_iter().chain(&mut range.1).chain([&mut range.2]), rewrite),
        ExprKind::Field(whole, _) => rewrite_expr(whole, rewrite),
        ExprKind::Index(whole, subscripts) => {
            all([&mut **whole].into_iter().chain(subscripts.iter_mut().flatten()), rewrite)
        }
        ExprKind::Sum(operands) | ExprKind::Product(operands) => all(operands.iter_mut().map(|it| &mut it.1), rewrite),
        ExprKind::Compare(_, sides) => all(&mut **sides, rewrite),
        ExprKind::If(branches, otherwise) => all(
            branches.iter_mut().flat_map(|branch| [&mut branch.0, &mut branch.1]).chain([&mut **otherwise]),
            rewrite,
        ),
        ExprKind::Comprehension(generator, body) => {
            rewrite(Piece::Local(&mut generator.local));
            all([&mut generator.range, body], rewrite);
        }
        ExprKind::Call(call) => rewrite_call(call, rewrite),
        ExprKind::Closure(target, bound) => {
            if let Target::Local(local) = target {
                rewrite(Piece::Local(local));
            }
            all(bound.iter_mut().flatten(), rewrite);
        }
        ExprKind::Undefined(_, arguments) => all(arguments.iter_mut().flatten(), rewrite),
        ExprKind::Number(_) | ExprKind::Text(_) | ExprKind::Global(_) | ExprKind::Time => {}
    }
    rewrite(Piece::Expr(expr));
}
