//! Exact symbolic expressions: the arena, derivatives, substitution, expansion and evaluation.

mod arena;
mod build;
mod callee;
mod derivative;
mod expand;
mod function;
mod late;
mod literal;
mod node;
mod operate;
mod segments;
mod switch;
mod tape;
mod walk;

#[cfg(test)]
pub mod testing;

pub use crate::elementary::{Function, Relation};
pub use arena::{Arena, spread};
pub use expand::Expander;
pub use literal::Literal;
pub use node::{CalleeId, DiscreteId, ExprId, Facts, InputId, Op, Operand, ParamId, VarId};
pub use operate::times_weight;
pub use segments::LongTape;
pub use tape::{Evaluator, Registers, Tape};
pub use walk::Walk;
