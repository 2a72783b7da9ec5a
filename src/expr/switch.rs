//! Where an expression jumps, or has a kink.

use super::{Arena, ExprId, Facts, Function, Op, Relation};

impl Arena {
    /// If this node can jump between events: what is constant until it does.
    pub fn indicator(&mut self, id: ExprId) -> Option<ExprId> {
        match self.op(id) {
            _ if !self.has(id, Facts::CONTINUOUS) => None,
            Op::Compare { relation: Relation::Equal | Relation::NotEqual, .. } => None,
            Op::Compare { .. } => Some(id),
            Op::Function(function) if function.is_stepwise() => Some(id),
            Op::Function(Function::Rem) => Some(self.function(Function::Div, &self.pair(id))),
            Op::Function(Function::Mod) => {
                let [x, y] = self.pair(id);
                let ratio = self.divide(x, y);
                Some(self.function(Function::Floor, &[ratio]))
            }
            _ => None,
        }
    }

    /// If this node can have a kink: what is constant until it has.
    pub fn kink(&mut self, id: ExprId) -> Option<ExprId> {
        let [x, y] = match self.op(id) {
            Op::Function(Function::Abs) => [self.operands(id)[0].id, ExprId::ZERO],
            Op::Function(Function::Min | Function::Max) => self.pair(id),
            _ => return None,
        };
        Some(self.compare(Relation::Less, true, x, y))
    }

    fn pair(&self, id: ExprId) -> [ExprId; 2] {
        [0, 1].map(|at| self.operands(id)[at].id)
    }
}
