//! The slopes of the elementary functions, as typed expressions.

use crate::elementary::{Algebra, Function, Relation};
use crate::function::build;
use crate::typed::{Builtin, Expr, ExprKind, Type};

/// Scalar expressions, each known by its position. Numbers are folded, so that the derivatives of `x^2` come to an end.
struct Terms(Vec<Expr>);

impl Terms {
    fn add(&mut self, kind: ExprKind) -> usize {
        self.push(build::expr(kind, Type::REAL))
    }

    fn push(&mut self, expr: Expr) -> usize {
        self.0.push(expr);
        self.0.len() - 1
    }

    fn number(&self, at: usize) -> Option<f64> {
        match &self.0[at].kind {
            ExprKind::Number(number) => Some(*number),
            ExprKind::Sum(terms) if let [(true, Expr { kind: ExprKind::Number(number), .. })] = terms[..] => {
                Some(-number)
            }
            _ => None,
        }
    }

    fn pair(&self, x: usize, is_inverse: bool, y: usize) -> Vec<(bool, Expr)> {
        vec![(false, self.0[x].clone()), (is_inverse, self.0[y].clone())]
    }
}

impl Algebra for Terms {
    type Value = usize;

    fn integer(&mut self, value: i64) -> usize {
        self.add(ExprKind::Number(value as f64))
    }

    fn plus(&mut self, x: usize, y: usize) -> usize {
        match self.number(x).zip(self.number(y)) {
            Some((x, y)) => self.add(ExprKind::Number(x + y)),
            None => self.add(ExprKind::Sum(self.pair(x, false, y))),
        }
    }

    fn times(&mut self, x: usize, y: usize) -> usize {
        match (self.number(x), self.number(y)) {
            (Some(0.0), _) | (_, Some(1.0)) => x,
            (Some(1.0), _) => y,
            (Some(-1.0), _) => self.add(ExprKind::Sum(vec![(true, self.0[y].clone())])),
            _ => self.add(ExprKind::Product(self.pair(x, false, y))),
        }
    }

    fn over(&mut self, x: usize, y: usize) -> usize {
        self.add(ExprKind::Product(self.pair(x, true, y)))
    }

    fn call(&mut self, function: Function, x: usize, y: usize) -> usize {
        match (function, self.number(y)) {
            (Function::Power, Some(0.0)) => self.integer(1),
            (Function::Power, Some(1.0)) => x,
            _ => self.add(ExprKind::Elementary(
                function,
                [x, y][..function.arity()].iter().map(|&at| self.0[at].clone()).collect(),
            )),
        }
    }

    fn slope_of_tanh(&mut self, _: usize, value: usize) -> usize {
        let (one, square) = (self.integer(1), self.times(value, value));
        self.add(ExprKind::Sum(self.pair(one, true, square)))
    }

    fn if_less(&mut self, x: usize, y: usize, chosen: usize, otherwise: usize) -> usize {
        let [x, y, chosen, otherwise] = [x, y, chosen, otherwise].map(|at| self.0[at].clone());
        self.push(build::choice(build::compare(Relation::Less, x, y), chosen, otherwise))
    }
}

/// The part of the rate of a function of scalars that comes from the argument at `position`, unless it is zero.
pub fn chain(function: Function, arguments: &[Expr], position: usize, rate: Expr) -> Option<Expr> {
    let value = build::expr(ExprKind::Elementary(function, arguments.to_vec()), Type::REAL);
    let mut terms = Terms(vec![arguments[0].clone(), arguments[arguments.len() - 1].clone(), value, rate.clone()]);
    let slope = function.slope(&mut terms, position, [0, 1, 2]);
    if terms.number(slope) == Some(0.0) {
        return None;
    }
    let product = terms.times(slope, 3);
    // Where the slope is infinite, an argument that stands still must still give zero.
    let is_zero = |expr: &Expr| build::compare(Relation::Equal, expr.clone(), build::real(0.0));
    let both = |builtin, left, right| build::builtin(builtin, vec![left, right], Type::BOOLEAN);
    let is_still = |other| both(Builtin::And, is_zero(&arguments[0]), other);
    let guard = match (function, position, terms.number(1)) {
        (Function::Power, 0, Some(1.0..)) => None,
        (Function::Power, 0, None) => Some(is_still(both(
            Builtin::Or,
            is_zero(&arguments[1]),
            both(Builtin::And, is_zero(&rate), build::compare(Relation::Less, arguments[1].clone(), build::real(1.0))),
        ))),
        (Function::Sqrt | Function::Power, 0, _) => Some(is_still(is_zero(&rate))),
        (Function::Power, ..) => Some(is_zero(&arguments[0])),
        _ => None,
    };
    let product = terms.0.swap_remove(product);
    Some(match guard {
        Some(guard) => build::choice(guard, build::real(0.0), product),
        None => product,
    })
}
