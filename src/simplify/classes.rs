//! Classes of variables that are equal up to sign: union-find by size, with a parity on each link.

use crate::expr::{Arena, ExprId, VarId};

#[derive(Clone, Copy, Debug)]
struct Member {
    parent: VarId,
    /// Whether it is minus its parent.
    is_negated: bool,
    /// The members of a class form a ring.
    next: VarId,
    /// At a root: the number of members, and the root's value if it is constant.
    size: u32,
    value: Option<ExprId>,
}

#[derive(Debug)]
pub struct Classes(Vec<Member>);

pub fn signed(arena: &mut Arena, is_negated: bool, id: ExprId) -> ExprId {
    if is_negated { arena.negate(id) } else { id }
}

impl Classes {
    pub fn new(count: usize) -> Self {
        let alone = |own| Member { parent: own, is_negated: false, next: own, size: 1, value: None };
        Self((0..count as u32).map(VarId).map(alone).collect())
    }

    /// The root of a variable's class, and whether the variable is minus that. Paths are logarithmic.
    pub fn find(&self, mut variable: VarId) -> (VarId, bool) {
        let mut is_negated = false;
        loop {
            let member = self.0[variable.index()];
            if member.parent == variable {
                return (variable, is_negated);
            }
            (variable, is_negated) = (member.parent, is_negated ^ member.is_negated);
        }
    }

    /// The value of the root of a variable's class.
    pub fn value(&self, variable: VarId) -> Option<ExprId> {
        self.0[self.find(variable).0.index()].value
    }

    pub fn set_value(&mut self, root: VarId, value: ExprId) {
        self.0[root.index()].value = Some(value);
    }

    pub fn is_plural_root(&self, variable: VarId) -> bool {
        self.0[variable.index()].parent == variable && self.0[variable.index()].size > 1
    }

    pub fn is_replaced(&self, variable: VarId) -> bool {
        self.0[variable.index()].parent != variable || self.0[variable.index()].value.is_some()
    }

    pub fn members(&self, first: VarId) -> impl Iterator<Item = VarId> {
        std::iter::successors(Some(first), move |last| Some(self.0[last.index()].next).filter(|&next| next != first))
    }

    /// Two roots, that of the smaller class first.
    pub fn by_size(&self, a: VarId, b: VarId) -> [VarId; 2] {
        if self.0[a.index()].size <= self.0[b.index()].size { [a, b] } else { [b, a] }
    }

    /// Puts one root under another.
    pub fn join(&mut self, [small, large]: [VarId; 2], is_negated: bool) {
        let (lower, upper) = (self.0[small.index()], self.0[large.index()]);
        self.0[small.index()] = Member { parent: large, is_negated, next: upper.next, ..lower };
        self.0[large.index()] = Member { next: lower.next, size: lower.size + upper.size, ..upper };
    }

    /// Makes `variable` the root of its class, which has no value and is joined to no other from then on.
    pub fn reroot(&mut self, variable: VarId) {
        let (root, is_negated) = self.find(variable);
        (self.0[root.index()].parent, self.0[root.index()].is_negated) = (variable, is_negated);
        (self.0[variable.index()].parent, self.0[variable.index()].size) = (variable, 1);
    }

    /// What stands for a derivative of `variable`, unless it stands for itself.
    pub fn replacement(&self, arena: &mut Arena, variable: VarId, order: u8) -> Option<ExprId> {
        let (root, is_negated) = self.find(variable);
        let plain = match self.0[root.index()].value {
            Some(_) if order > 0 => ExprId::ZERO,
            Some(value) => value,
            None if root == variable => return None,
            None => arena.variable(root, order.into()),
        };
        Some(signed(arena, is_negated, plain))
    }
}
