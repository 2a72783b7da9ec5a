//! Runs the body of a function on expressions. Where a condition is not known, both branches run and their results merge.

use super::library::{ClassId, Role};
use super::value::Value;
use super::{Lowered, Lowerer, Obstacle, fault};
use crate::diagnostic::Span;
use crate::expr::ExprId;
use crate::syntax::{Branch, Clause, Rule, Tree, sides};

/// A fraction longer than this many bits is rounded when it is assigned.
const LONGEST_FRACTION: usize = 256;

/// The conditions under which the rest of the function, or of the innermost loop, is skipped.
#[derive(Clone, Copy)]
struct Exits {
    returned: ExprId,
    broken: ExprId,
}

impl Exits {
    fn is_certain(self) -> bool {
        self.returned == ExprId::TRUE || self.broken == ExprId::TRUE
    }
}

impl Lowerer<'_> {
    /// All outputs of a function. The scope is the function's own.
    pub(super) fn run_function(&mut self, class: ClassId, inputs: &[Value], span: Span) -> Lowered<Vec<Value>> {
        let definition = &self.library[class];
        self.spend(definition.fields.len() + 1, span)?;
        self.open_frame(class, &definition.as_given(inputs), true, span)?;
        let mut exits = Exits { returned: ExprId::FALSE, broken: ExprId::FALSE };
        for section in definition.class.iter().flat_map(|class| &class.sections) {
            if !section.algorithm || section.initial {
                return Err(fault("E0213", "a function can only have an `algorithm` section", section.span));
            }
            self.execute(&section.clauses, &mut exits)?;
        }
        let outputs = definition.with_role(Role::Output).filter_map(|field| self.local(&field.name));
        Ok(outputs.map(|local| self.locals[local].1.clone()).collect())
    }

    fn execute(&mut self, clauses: &[Clause], exits: &mut Exits) -> Lowered<()> {
        for clause in clauses {
            if exits.is_certain() {
                break;
            }
            let skipped = self.model.arena.or(exits.returned, exits.broken);
            match self.model.arena.not(skipped) {
                ExprId::TRUE => self.execute_clause(clause, ExprId::TRUE, exits)?,
                reached => self.guarded(reached, |this| this.execute_clause(clause, reached, exits))?,
            }
        }
        Ok(())
    }

    fn execute_clause(&mut self, clause: &Clause, reached: ExprId, exits: &mut Exits) -> Lowered<()> {
        let (statement, branches) = match clause {
            Clause::Simple(statement) => (*statement, &[][..]),
            Clause::Block(branches) => (branches[0].head, &branches[..]),
        };
        let tree = self.library.forest.tree(statement);
        self.spend(1, tree.span())?;
        match tree.rule() {
            Rule::break_loop => exits.broken = ExprId::TRUE,
            Rule::return_now => {
                let unbroken = self.model.arena.not(exits.broken);
                exits.returned = self.model.arena.or(exits.returned, unbroken);
            }
            Rule::if_head => self.scoped(self.scope, |this| this.execute_if(branches, exits))?,
            Rule::for_head | Rule::while_head => {
                // An outer loop that may have been left skips this one too, but a `break` here leaves only this one.
                let outer = *exits;
                let body = &branches[0].body;
                if tree.rule() == Rule::for_head {
                    self.iterate(&tree.children().collect::<Vec<_>>(), &mut |this| {
                        this.execute(body, exits).map(|()| !exits.is_certain())
                    })?;
                } else {
                    while !exits.is_certain() && self.goes_on(tree.child(0), outer, *exits)? {
                        self.execute(body, exits)?;
                    }
                }
                exits.broken = outer.broken;
            }
            Rule::clause => self.execute_assignment(tree, reached)?,
            _ => return Err(fault("E0213", "`when` cannot stand in a function", tree.span())),
        }
        Ok(())
    }

    /// Whether a `while` loop takes another turn, which must be known.
    fn goes_on(&mut self, condition: Tree, before: Exits, now: Exits) -> Lowered<bool> {
        self.spend(1, condition.span())?;
        let condition = self.condition(condition)?;
        let is_unchanged = (before.returned, before.broken) == (now.returned, now.broken);
        self.settled(condition).filter(|&holds| is_unchanged || !holds).ok_or_else(|| Obstacle::Varying.into())
    }

    fn execute_assignment(&mut self, clause: Tree, reached: ExprId) -> Lowered<()> {
        match sides(clause) {
            // What a call that stays does besides giving values cannot go into an expression.
            (call, None) if !self.outputs(call, 0)?.is_empty() => Err(Obstacle::Varying.into()),
            (_, None) => Ok(()),
            (targets, Some(call)) if targets.rule() == Rule::tuple => {
                let outputs = self.outputs(call, targets.count())?;
                let mut pairs = targets.children().zip(&outputs).filter(|pair| pair.0.rule() != Rule::hole);
                pairs.try_for_each(|(target, value)| self.assign(target, value, reached))
            }
            (target, Some(value)) => {
                let value = self.evaluate(value)?;
                self.assign(target, &value, reached)
            }
        }
    }

    fn execute_if(&mut self, branches: &[Branch], exits: &mut Exits) -> Lowered<()> {
        let (forest, first) = (&self.library.forest, self.scope.first_local);
        let mut open = Vec::new();
        for branch in branches {
            let head = forest.tree(branch.head);
            let condition = if head.rule() == Rule::else_head { ExprId::TRUE } else { self.condition(head.child(0))? };
            match self.settled(condition) {
                Some(false) => {}
                Some(true) => {
                    self.execute(&branch.body, exits)?;
                    break;
                }
                None if self.calls.is_numeric => return Err(Obstacle::Varying.into()),
                None => {
                    let (before, mut taken) = (self.locals[first..].to_vec(), *exits);
                    self.guarded(condition, |this| this.execute(&branch.body, &mut taken))?;
                    open.push((condition, self.locals.splice(first.., before).collect::<Vec<_>>(), taken, head.span()));
                    let otherwise = self.model.arena.not(condition);
                    self.guards.push(otherwise);
                }
            }
        }
        for (condition, locals, taken, span) in open.into_iter().rev() {
            for (local, (_, chosen)) in (first..).zip(locals) {
                let otherwise = self.locals[local].1.clone();
                if chosen.sizes() != otherwise.sizes() {
                    return Err(Obstacle::Varying.into());
                } else if chosen != otherwise {
                    self.locals[local].1 = self.choose(condition, &chosen, &otherwise, span)?;
                }
            }
            exits.returned = self.select_truth(condition, taken.returned, exits.returned);
            exits.broken = self.select_truth(condition, taken.broken, exits.broken);
        }
        Ok(())
    }

    /// `if condition then chosen else otherwise`, for Booleans, in the simplest form.
    pub(super) fn select_truth(&mut self, condition: ExprId, chosen: ExprId, otherwise: ExprId) -> ExprId {
        let arena = &mut self.model.arena;
        match (chosen, otherwise) {
            (ExprId::TRUE, _) => arena.or(condition, otherwise),
            (_, ExprId::FALSE) => arena.and(condition, chosen),
            _ => arena.select(condition, chosen, otherwise),
        }
    }

    /// What to store for an assigned value, so that a loop on numbers does not pile up exact expressions.
    pub(super) fn shortened(&mut self, id: ExprId, span: Span) -> Lowered<ExprId> {
        let arena = &mut self.model.arena;
        let length = arena.operands(id).len();
        let is_long =
            arena.rational(id).map_or(self.calls.is_numeric && length > 0, |number| number.bits() > LONGEST_FRACTION);
        let id = arena.value(id).filter(|_| is_long).map_or(id, |value| arena.float(value));
        self.spend(length / 4, span).map(|()| id)
    }
}
