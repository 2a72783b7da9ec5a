//! Calls that are kept only for their `derivative` annotation, and are inlined once it has done its work.
//!
//! With `derivative(noDerivative = u)`, the derivative of a call leaves out that of `u`, and may read arguments that
//! the value does not. Where that concerns a variable, the call *hides* it from the chain rule.

use super::{Arena, ExprId, Facts, Op, Walk};

impl Arena {
    /// Whether `id` is a call that can be inlined, and whose written derivative leaves out that of some variable.
    pub fn hides_variables(&self, id: ExprId, walk: &mut Walk) -> bool {
        let Op::Call(callee) = self.op(id) else { return false };
        let (Some(_), Some(rate)) = (self.callee(callee).body, self.callee(callee).rate) else { return false };
        let operands = self.operands(id);
        let differentiated =
            walk.all(self, [rate], Facts::PLACEHOLDER).iter().filter_map(|&node| match self.op(node) {
                Op::Formal(at) => (at as usize).checked_sub(operands.len()).map(|at| operands[at].id),
                _ => None,
            });
        let differentiated: Vec<ExprId> = differentiated.collect();
        let mut count = |roots: &mut dyn Iterator<Item = ExprId>| {
            walk.strong(self, roots, Facts::VARIABLE).iter().filter(|&&node| self.op(node).is_symbol()).count()
        };
        count(&mut operands.iter().map(|operand| operand.id)) > count(&mut differentiated.into_iter())
    }

    /// Replaces the calls in `roots` that have a body and are `wanted`, and then such calls in those bodies.
    pub fn inline_calls(&mut self, roots: &mut [ExprId], mut wanted: impl FnMut(&Arena, ExprId) -> bool) {
        let mut is_changed = self.callees.list.iter().any(|callee| callee.body.is_some());
        while std::mem::take(&mut is_changed) && !self.is_exhausted() {
            self.rewrite(roots, Facts::CALL, |arena, id| {
                let Op::Call(callee) = arena.op(id) else { return None };
                let body = arena.callee(callee).body.filter(|_| wanted(arena, id))?;
                is_changed = true;
                let arguments: Vec<ExprId> = arena.operands(id).iter().map(|operand| operand.id).collect();
                Some(arena.instantiate(body, &arguments))
            });
        }
    }

    /// A template with `arguments` in place of its formals.
    pub(super) fn instantiate(&mut self, template: ExprId, arguments: &[ExprId]) -> ExprId {
        // This may run inside a rewrite, which has taken the arena's first walk.
        std::mem::swap(&mut self.walk, &mut self.inner_walk);
        let instance = self.substitute(template, Facts::PLACEHOLDER, |_, symbol| match symbol {
            Op::Formal(at) => arguments.get(at as usize).copied(),
            _ => None,
        });
        std::mem::swap(&mut self.walk, &mut self.inner_walk);
        instance
    }
}
