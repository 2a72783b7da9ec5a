//! Visiting the nodes below some expressions, and substitution, which is one such visit.

use smallvec::SmallVec;

use super::{Arena, ExprId, Facts, Op, Operand};

/// A depth-first walk. It keeps its tables, so the next walk costs only as much as it visits.
#[derive(Clone, Debug, Default)]
pub struct Walk {
    /// For each node, `base` + 1 + its position in `order`. Smaller marks are from earlier walks.
    marks: Vec<u32>,
    base: u32,
    order: Vec<ExprId>,
    stack: Vec<(ExprId, u32)>,
}

impl Walk {
    /// The nodes that have any of `facts`, once each, operands before their parents.
    pub fn all(&mut self, arena: &Arena, roots: impl IntoIterator<Item = ExprId>, facts: Facts) -> &[ExprId] {
        self.along(arena, roots, facts, |_, _| true)
    }

    /// [`Self::all`], but only through the operands that a node varies smoothly with.
    pub fn strong(&mut self, arena: &Arena, roots: impl IntoIterator<Item = ExprId>, facts: Facts) -> &[ExprId] {
        self.along(arena, roots, facts, |id, position| arena.op(id).is_strong_in(position))
    }

    /// [`Self::all`], but from a node to its operand at a position only where `follow` agrees.
    pub fn along(
        &mut self,
        arena: &Arena,
        roots: impl IntoIterator<Item = ExprId>,
        facts: Facts,
        mut follow: impl FnMut(ExprId, usize) -> bool,
    ) -> &[ExprId] {
        self.base += self.order.len() as u32;
        self.order.clear();
        if self.base.checked_add(arena.len() as u32).is_none() {
            self.marks.clear();
            self.base = 0;
        }
        if self.marks.len() < arena.len() {
            // Old marks mean nothing. A new zeroed table takes memory only where a walk touches it.
            self.marks = vec![0; arena.len() + arena.len() / 2];
        }
        for root in roots {
            if arena.has(root, facts) && self.position(root).is_none() {
                self.stack.push((root, 0));
            }
            'nodes: while let Some((id, next)) = self.stack.pop() {
                for (position, operand) in arena.operands(id).iter().enumerate().skip(next as usize) {
                    if self.marks[operand.id.index()] <= self.base
                        && arena.has(operand.id, facts)
                        && follow(id, position)
                    {
                        if arena.operands(operand.id).is_empty() {
                            self.finish(operand.id);
                        } else {
                            self.stack.extend([(id, position as u32 + 1), (operand.id, 0)]);
                            continue 'nodes;
                        }
                    }
                }
                self.finish(id);
            }
        }
        &self.order
    }

    #[inline]
    fn finish(&mut self, id: ExprId) {
        self.order.push(id);
        self.marks[id.index()] = self.base + self.order.len() as u32;
    }

    /// The result of the last walk.
    pub fn order(&self) -> &[ExprId] {
        &self.order
    }

    /// Where the last walk listed `id`, if it did.
    #[inline]
    pub fn position(&self, id: ExprId) -> Option<usize> {
        self.marks.get(id.index())?.checked_sub(self.base + 1).map(|position| position as usize)
    }
}

impl Arena {
    /// Substitutes in all `roots` at once. Each node that has any of `facts` is rebuilt from its new operands and,
    /// unless that changed its operator, offered to `replace`. Replacements are not searched again.
    pub fn rewrite(
        &mut self,
        roots: &mut [ExprId],
        facts: Facts,
        replace: impl FnMut(&mut Arena, ExprId) -> Option<ExprId>,
    ) {
        self.rewrite_along(roots, facts, |_, _| true, replace);
    }

    /// [`Self::rewrite`], but only in the operands that `follow` admits by their parent's operator and their position.
    pub fn rewrite_along(
        &mut self,
        roots: &mut [ExprId],
        facts: Facts,
        follow: impl Fn(Op, usize) -> bool,
        mut replace: impl FnMut(&mut Arena, ExprId) -> Option<ExprId>,
    ) {
        let mut walk = std::mem::take(&mut self.walk);
        walk.along(self, roots.iter().copied(), facts, |id, position| follow(self.op(id), position));
        let mut results: SmallVec<[ExprId; 32]> = SmallVec::with_capacity(walk.order().len());
        let mut operands: SmallVec<[Operand; 8]> = SmallVec::new();
        for &id in walk.order() {
            let op = self.op(id);
            let renewed = |(position, old): (usize, &Operand)| match walk.position(old.id) {
                Some(at) if follow(op, position) => Operand { id: results[at], ..*old },
                _ => *old,
            };
            operands.clear();
            operands.extend(self.operands(id).iter().enumerate().map(renewed));
            let rebuilt = if operands.is_empty() { id } else { self.rebuild(id, &operands) };
            let is_alike = self.op(rebuilt) == op && operands.iter().all(|operand| operand.id != rebuilt);
            results.push(if is_alike { replace(self, rebuilt).unwrap_or(rebuilt) } else { rebuilt });
        }
        for root in roots {
            *root = walk.position(*root).map_or(*root, |at| results[at]);
        }
        self.walk = walk;
    }

    /// [`Self::rewrite`] for one expression, in which only symbols are replaced.
    pub fn substitute(
        &mut self,
        root: ExprId,
        facts: Facts,
        mut replace: impl FnMut(&mut Arena, Op) -> Option<ExprId>,
    ) -> ExprId {
        let mut roots = [root];
        self.rewrite(&mut roots, facts, |arena, id| {
            Some(arena.op(id)).filter(|op| op.is_symbol()).and_then(|op| replace(arena, op))
        });
        roots[0]
    }

    /// The nodes in `roots` that have any of `facts` and an operator that is `wanted`, once each.
    pub fn find(
        &mut self,
        roots: impl IntoIterator<Item = ExprId>,
        facts: Facts,
        wanted: impl Fn(Op) -> bool,
    ) -> Vec<ExprId> {
        let mut walk = std::mem::take(&mut self.walk);
        let found = walk.all(self, roots, facts).iter().copied().filter(|&id| wanted(self.op(id))).collect();
        self.walk = walk;
        found
    }

    /// The symbols of those `facts` that occur anywhere in `roots`, once each.
    pub fn symbols(&mut self, roots: impl IntoIterator<Item = ExprId>, facts: Facts) -> Vec<Op> {
        self.find(roots, facts, Op::is_symbol).into_iter().map(|id| self.op(id)).collect()
    }
}
