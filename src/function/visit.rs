//! Visits all that a typed function holds.

use std::sync::Arc;

use crate::typed::{
    Body, Call, Expr, ExprKind, Function, Generator, Implementation, LocalId, Statement, StatementKind, Target,
};

#[derive(Clone, Copy)]
pub enum Node<'a> {
    Expr(&'a Expr),
    Statement(&'a Statement),
    /// One that is called, or passed on.
    Function(&'a Arc<Function>),
    /// An input that is a function, where it is called or has some of its inputs bound.
    Passed(&'a LocalId),
}

type Visitor<'v, 'a> = &'v mut dyn FnMut(Node<'a>);

/// Each node comes before its parts. The bodies of other functions are not entered.
pub fn visit_body<'a>(body: &'a Body, visit: Visitor<'_, 'a>) {
    for local in &body.locals {
        all(local.sizes.iter().flatten().chain(&local.binding), visit);
    }
    match &body.implementation {
        Implementation::Algorithm(statements) => visit_statements(statements, visit),
        Implementation::External(external) => all(external.arguments.iter().chain(&external.result), visit),
        Implementation::Partial(function, _) => visit(Node::Function(function)),
    }
}

pub fn visit_statements<'a>(statements: &'a [Statement], visit: Visitor<'_, 'a>) {
    for statement in statements {
        visit(Node::Statement(statement));
        match &statement.kind {
            StatementKind::Assign(target, value) => all([target, value], visit),
            StatementKind::Call(targets, call) => {
                all(targets.iter().flatten(), visit);
                visit_call(call, visit);
            }
            StatementKind::If(branches, otherwise) => {
                for (condition, body) in branches {
                    visit_expr(condition, visit);
                    visit_statements(body, visit);
                }
                visit_statements(otherwise, visit);
            }
            StatementKind::For(Generator { range: head, .. }, body) | StatementKind::While(head, body) => {
                visit_expr(head, visit);
                visit_statements(body, visit);
            }
            StatementKind::Assert(condition, message, level) => {
                all([condition, message].into_iter().chain(level), visit)
            }
            StatementKind::Terminate(only) | StatementKind::Undefined(only) => visit_expr(only, visit),
            _ => {}
        }
    }
}

fn all<'a>(exprs: impl IntoIterator<Item = &'a Expr>, visit: Visitor<'_, 'a>) {
    exprs.into_iter().for_each(|expr| visit_expr(expr, visit));
}

fn visit_call<'a>(call: &'a Call, visit: Visitor<'_, 'a>) {
    visit(target(&call.target));
    all(&call.arguments, visit);
}

fn target(target: &Target) -> Node<'_> {
    match target {
        Target::Function(function) => Node::Function(function),
        Target::Local(local) => Node::Passed(local),
    }
}

pub fn visit_expr<'a>(expr: &'a Expr, visit: Visitor<'_, 'a>) {
    visit(Node::Expr(expr));
    match &expr.kind {
        ExprKind::Array(parts)
        | ExprKind::Record(parts)
        | ExprKind::Elementary(_, parts)
        | ExprKind::Builtin(_, parts) => all(parts, visit),
        ExprKind::Range(range) => all([&range.0].into_iter().chain(&range.1).chain([&range.2]), visit),
        ExprKind::Field(whole, _) => visit_expr(whole, visit),
        ExprKind::Index(whole, subscripts) => all([&**whole].into_iter().chain(subscripts.iter().flatten()), visit),
        ExprKind::Sum(operands) | ExprKind::Product(operands) => all(operands.iter().map(|operand| &operand.1), visit),
        ExprKind::Compare(_, sides) => all(&**sides, visit),
        ExprKind::If(branches, otherwise) => {
            all(branches.iter().flat_map(|branch| [&branch.0, &branch.1]).chain([&**otherwise]), visit)
        }
        ExprKind::Comprehension(generator, body) => all([&generator.range, body], visit),
        ExprKind::Call(call) => visit_call(call, visit),
        ExprKind::Closure(function, bound) => {
            visit(target(function));
            all(bound.iter().flatten(), visit);
        }
        ExprKind::Undefined(_, arguments) => all(arguments.iter().flatten(), visit),
        ExprKind::Number(_) | ExprKind::Text(_) | ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Time => {}
    }
}
