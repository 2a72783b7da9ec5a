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
        let mut roots = roots.into_iter().filter(|&root| arena.has(root, facts)).peekable();
        if self.marks.len() < arena.len() && roots.peek().is_some() {
            // Old marks mean nothing. A new zeroed table takes memory only where a walk touches it.
            self.marks = vec![0; arena.len() + arena.len() / 2];
        }
        let (marks, base, order, stack) = (&mut self.marks[..], self.base, &mut self.order, &mut self.stack);
        for root in roots {
            if marks[root.index()] > base {
                continue;
            }
            let (mut id, mut operands, mut position) = (root, arena.operands(root), 0);
            loop {
                if let Some(&Operand { id: operand, .. }) = operands.get(position) {
                    position += 1;
                    if marks[operand.index()] > base || !arena.has(operand, facts) || !follow(id, position - 1) {
                        continue;
                    }
                    let below = arena.operands(operand);
                    if below.is_empty() {
                        order.push(operand);
                        marks[operand.index()] = base + order.len() as u32;
                    } else {
                        stack.push((id, position as u32));
                        (id, operands, position) = (operand, below, 0);
                    }
                } else {
                    order.push(id);
                    marks[id.index()] = base + order.len() as u32;
                    let Some((parent, next)) = stack.pop() else { break };
                    (id, operands, position) = (parent, arena.operands(parent), next as usize);
                }
            }
        }
        order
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
        let mut results: SmallVec<[ExprId; 32]> = SmallVec::from_elem(ExprId::ZERO, walk.order().len());
        let (results, mut renewed) = (&mut results[..], SmallVec::<[Operand; 8]>::new());
        for (slot, &id) in walk.order().iter().enumerate() {
            let (op, mut is_changed) = (self.op(id), false);
            renewed.clear();
            for (position, &operand) in self.operands(id).iter().enumerate() {
                let new =
                    walk.position(operand.id).filter(|_| follow(op, position)).map_or(operand.id, |at| results[at]);
                is_changed |= new != operand.id;
                renewed.push(Operand { id: new, ..operand });
            }
            let operands = &renewed[..];
            let rebuilt = if is_changed { self.rebuild(id, operands) } else { id };
            let is_alike = !is_changed || self.op(rebuilt) == op && operands.iter().all(|it| it.id != rebuilt);
            results[slot] = if is_alike { replace(self, rebuilt).unwrap_or(rebuilt) } else { rebuilt };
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
