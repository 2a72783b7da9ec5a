//! The type that Modelica gives an expression as it is written, which simplification may have changed.

use super::Model;
use crate::expr::{ExprId, Function, Op, Operand};
use crate::typed::Base;

/// A power of an Integer variable up to this is written as a product, since `^` gives a Real.
pub const MAX_REPEATS: i32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Integer,
    Real,
    /// A Boolean, an enumeration, a string or an external object.
    Other,
}

fn kind_of(base: &Base) -> Kind {
    match base {
        Base::Integer => Kind::Integer,
        Base::Real => Kind::Real,
        _ => Kind::Other,
    }
}

impl Model {
    /// What `is_named` is written as the name of a Real.
    pub fn kind(&self, root: ExprId, is_named: impl Fn(ExprId) -> bool) -> Kind {
        let arena = &self.arena;
        let is_whole = |weight: i32| {
            let value = arena.coefficient_f64(weight);
            value.fract() == 0.0 && value.abs() <= i32::MAX.into()
        };
        let mut open = smallvec::SmallVec::<[ExprId; 8]>::from_slice(&[root]);
        while let Some(id) = open.pop() {
            let mut operands = arena.operands(id);
            let is_repeated = |factor: &Operand| {
                factor.weight == 1 || ((2..=MAX_REPEATS).contains(&factor.weight) && arena.op(factor.id).is_symbol())
            };
            let own = match arena.op(id) {
                _ if is_named(id) => Kind::Real,
                Op::Number(weight) if is_whole(weight) => Kind::Integer,
                Op::Sum if operands.iter().all(|term| is_whole(term.weight)) => Kind::Integer,
                Op::Product if operands.iter().all(is_repeated) => Kind::Integer,
                Op::Smooth(_) | Op::Before => Kind::Integer,
                Op::Function(Function::Abs | Function::Min | Function::Max) => Kind::Integer,
                Op::Function(Function::Div | Function::Mod | Function::Rem) => Kind::Integer,
                Op::Function(Function::Sign | Function::Integer | Function::IntegerNoEvent) => continue,
                Op::If => {
                    operands = &operands[1..];
                    Kind::Integer
                }
                Op::Call(callee) => {
                    operands = &[];
                    kind_of(arena.callee(callee).call.result_type(arena.callee(callee).position))
                }
                Op::Literal(_) | Op::Compare { .. } | Op::And | Op::Or | Op::Not => Kind::Other,
                Op::Initial | Op::Terminal | Op::Sample => Kind::Other,
                op => self.declaration(op).map_or(Kind::Real, |declaration| kind_of(declaration.ty())),
            };
            // An Integer stays one only if its operands are.
            if own != Kind::Integer {
                return own;
            }
            open.extend(operands.iter().map(|operand| operand.id));
        }
        Kind::Integer
    }
}
