//! Loops that solve an equation, whose rates are not right just because their values are (Griewank and Walther,
//! Evaluating Derivatives, chapter 15).

use super::algorithm::Differentiator;
use crate::elementary::{Function, Relation};
use crate::function::build;
use crate::function::visit::{Node, visit_statements};
use crate::typed::{Base, Builtin, Expr, ExprKind, Role, Statement, StatementKind, Type};

/// The rate of an error is small enough at so many times the error's tolerance.
const SLACK: f64 = 1000.0;

/// Turns are added for the sake of a rate only while each shrinks it to this share, which rounding soon ends.
const PROGRESS: f64 = 0.9;

/// A bound from here on is not taken for a tolerance.
const WIDEST: f64 = 1e-5;

fn real(kind: ExprKind) -> Expr {
    build::expr(kind, Type::REAL)
}

fn times(factor: f64, expr: Expr) -> Expr {
    real(ExprKind::Product(vec![(false, build::real(factor)), (false, expr)]))
}

/// The local that is assigned as a whole, if it is a Real, and its value.
fn real_assignment(statement: &Statement) -> Option<(u32, &Expr)> {
    match &statement.kind {
        StatementKind::Assign(Expr { kind: ExprKind::Local(local), ty, .. }, value) if *ty == Type::REAL => {
            Some((local.0, value))
        }
        _ => None,
    }
}

impl Differentiator<'_> {
    /// Whether a loop chooses among its own iterates by their values, as bisection and Brent's method do. Its result
    /// then follows the inputs through those choices, which have no rate.
    pub fn brackets(&self, body: &[Statement]) -> bool {
        let (mut iterates, mut chosen) = (Vec::new(), Vec::new());
        visit_statements(body, &mut |node| match node {
            Node::Statement(statement) if let Some((local, _)) = real_assignment(statement) => iterates.push(local),
            Node::Statement(Statement { kind: StatementKind::If(branches, otherwise), .. })
                if branches.iter().any(|branch| self.is_active(&branch.0)) =>
            {
                let values = branches.iter().flat_map(|branch| &branch.1).chain(otherwise).filter_map(real_assignment);
                let copy = |(to, value): (u32, &Expr)| {
                    if let ExprKind::Local(from) = value.kind { Some((to, from.0)) } else { None }
                };
                chosen.extend(values.filter_map(copy));
            }
            _ => {}
        });
        chosen.retain(|copy| iterates.contains(&copy.1));
        // One iterate can go to either end, or the ends change places. A step that is only accepted or not is neither.
        chosen
            .iter()
            .any(|&(to, from)| chosen.iter().any(|other| (other.1 == from && other.0 != to) || other.0 == from))
    }

    /// Lets each `abs(error) > tolerance` in the condition of a loop hold also while the rate of the error is large. A
    /// loop that starts at its solution would otherwise make no turn, and give a rate of zero.
    ///
    /// Adds the statements that come before the loop, and those that begin each turn.
    pub fn await_rates(&mut self, condition: &mut Expr, before: &mut Vec<Statement>, first: &mut Vec<Statement>) {
        let (large, tolerance) = match &mut condition.kind {
            ExprKind::Builtin(Builtin::And | Builtin::Or, parts) => {
                return parts.iter_mut().for_each(|part| self.await_rates(part, before, first));
            }
            ExprKind::Compare(Relation::Greater | Relation::GreaterOrEqual, sides) => (&sides[0], &sides[1]),
            ExprKind::Compare(Relation::Less | Relation::LessOrEqual, sides) => (&sides[1], &sides[0]),
            _ => return,
        };
        let (ExprKind::Elementary(Function::Abs, error), Base::Real) = (&large.kind, &large.ty.base) else { return };
        if !self.is_active(large) {
            return;
        }
        let (limit, rate) = (times(SLACK, tolerance.clone()), self.rate_or_zero(&mut error[0].clone()));
        let is_tight = build::compare(Relation::Less, tolerance.clone(), build::real(WIDEST));
        let (rate, last) = (
            real(ExprKind::Elementary(Function::Abs, vec![rate])),
            self.add_local("last", Role::Protected, &Type::REAL),
        );
        before.push(build::assign(last.clone(), build::real(1e300)));
        first.push(build::assign(last.clone(), build::choice(condition.clone(), build::real(1e300), rate.clone())));
        let shrinks = build::compare(Relation::Less, rate.clone(), times(PROGRESS, last));
        let lags = build::builtin(
            Builtin::And,
            vec![is_tight, build::compare(Relation::Greater, rate, limit), shrinks],
            Type::BOOLEAN,
        );
        *condition = build::builtin(Builtin::Or, vec![condition.clone(), lags], Type::BOOLEAN);
    }
}
