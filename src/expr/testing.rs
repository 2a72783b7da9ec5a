//! Random expressions, and a path to evaluate them on, for tests.

use super::{Arena, Evaluator, ExprId, Function, Op, Relation, VarId};
use crate::linalg::{Random, Rational};

/// An expression of about `size` operators, in time and in three variables and their first derivatives.
pub fn random_expression(arena: &mut Arena, random: &mut Random, size: usize) -> ExprId {
    let mut pool = vec![ExprId::TIME, arena.float(0.75), arena.float(-1.0 / 3.0)];
    pool.extend((0..6).map(|leaf| arena.variable(VarId(leaf / 2), leaf % 2)));
    let functions: Vec<Function> = Function::all().map(|entry| entry.0).collect();
    for _ in 0..size {
        let [a, b, c] = [3, pool.len(), pool.len()].map(|recent| pool[pool.len() - 1 - random.below(recent)]);
        let next = match random.below(8) {
            0..=2 => arena.sum([
                (Rational::fraction(random.below(7) as i128 - 3, 3), b),
                (Rational::ONE, a),
                (Rational::MINUS_ONE, c),
            ]),
            3 | 4 => arena.product([(a, 1), (b, random.below(5) as i32 - 2)]),
            5 => {
                let condition = arena.compare(Relation::Less, random.below(2) == 0, b, c);
                arena.select(condition, a, c)
            }
            _ => {
                let function = functions[random.below(functions.len())];
                arena.function(function, &[a, b][..function.arity()])
            }
        };
        pool.extend(Some(next).filter(|&next| next != ExprId::UNDEFINED));
    }
    pool[pool.len() - 1]
}

/// A symbol's value on a smooth path, along which derivatives are consistent.
pub fn on_path(symbol: Op, time: f64) -> f64 {
    match symbol {
        Op::Variable(variable, order) => {
            let rate = 0.4 + 0.23 * f64::from(variable.0);
            (0.31 + 0.1 * f64::from(variable.0)) * rate.powi(order.into()) * (rate * time).exp()
        }
        _ => time,
    }
}

pub fn value_on_path(arena: &Arena, root: ExprId, time: f64) -> f64 {
    Evaluator::default().value(arena, root, |symbol| on_path(symbol, time))
}
