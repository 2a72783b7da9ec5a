//! Runs trees of scalar statements on expressions: for the equations of the continuous variables that an algorithm
//! assigns, and for the values that variables take during initialization.

use hashbrown::{HashMap, HashSet};

use crate::diagnostic::{Code, Diagnostic, Span};
use crate::evaluate::{Evaluated, Evaluator, both, freeze_value};
use crate::expr::{Arena, CalleeId, ExprId, Facts, Op};
use crate::ir::{Action, Branch, Origin, Statement};

/// The most turns that a `while` loop is unrolled for.
const MOST_TURNS: usize = 10_000;

/// A variable that statements set, and the first place where they do.
pub type Target = (ExprId, Origin);

/// What statements set, once each, in order.
pub fn targets(statements: &[Statement]) -> Vec<Target> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    for statement in statements {
        statement.for_each(&mut |inner| {
            let mut note = |target: ExprId| found.extend(seen.insert(target).then_some((target, inner.origin)));
            match &inner.action {
                Action::Set { target, .. } => note(*target),
                Action::SetAll { targets, .. } => targets.iter().flatten().copied().for_each(note),
                _ => {}
            }
        });
    }
    found
}

pub fn span_of(origin: Origin) -> Span {
    if let Origin::Source(span, _) = origin { span } else { Span::NONE }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// An algorithm, between events.
    Between,
    /// An algorithm, during initialization.
    AlgorithmAtStart,
    /// A `when` equation during initialization. Its parts hold together, so none changes what another reads.
    EquationAtStart,
}

pub struct Run {
    mode: Mode,
    /// Where each variable has its value.
    slots: HashMap<ExprId, usize>,
    values: Vec<ExprId>,
    /// The variables whose assignments stay among the statements.
    pub kept: HashSet<ExprId>,
    /// The conditions of the branches that are open in the innermost loop.
    in_loop: ExprId,
    /// Each `break` of that loop so far: its condition, and the values that it leaves.
    breaks: Vec<(ExprId, Vec<ExprId>)>,
    /// Whether a `break` has come before this place for certain.
    has_left: bool,
}

impl Run {
    /// Follows each variable from its first value on.
    pub fn new(mode: Mode, first_values: impl IntoIterator<Item = (ExprId, ExprId)>) -> Self {
        let (variables, values): (Vec<_>, Vec<_>) = first_values.into_iter().unzip();
        let slots = variables.into_iter().zip(0..).collect();
        Self { mode, slots, values, kept: HashSet::new(), in_loop: ExprId::TRUE, breaks: Vec::new(), has_left: false }
    }

    pub fn value(&mut self, variable: ExprId) -> &mut ExprId {
        &mut self.values[self.slots[&variable]]
    }

    /// An expression in the values that the variables have now. In a statement that stays, those that are kept stay too.
    fn substituted(&self, arena: &mut Arena, id: ExprId, stays: bool) -> ExprId {
        let mut roots = [id];
        if self.mode != Mode::EquationAtStart {
            let value = |_: &mut Arena, id| {
                self.slots.get(&id).filter(|_| !stays || !self.kept.contains(&id)).map(|&slot| self.values[slot])
            };
            // `pre` and `delay` look at what a variable was once the whole algorithm had run.
            let is_now = |op, position| op != Op::Before && (op, position) != (Op::Delay, 0);
            arena.rewrite_along(&mut roots, Facts::OPEN, is_now, value);
        }
        roots[0]
    }

    /// Runs a statement of the section itself, and returns it if it does anything besides setting what is not kept.
    pub fn outermost(&mut self, ev: &mut Evaluator, mut statement: Statement) -> Evaluated<Option<Statement>> {
        // A `break` whose loop an exporter has unrolled leaves no more than the statement that holds it.
        Ok(self.repeat(ev, |this, ev| this.statement(ev, &mut statement))?.then_some(statement))
    }

    /// Runs a loop, which its own `break` statements leave.
    fn repeat<T>(
        &mut self,
        ev: &mut Evaluator,
        turns: impl FnOnce(&mut Self, &mut Evaluator) -> Evaluated<T>,
    ) -> Evaluated<T> {
        let (in_loop, outer) = (std::mem::replace(&mut self.in_loop, ExprId::TRUE), std::mem::take(&mut self.breaks));
        let result = turns(self, ev)?;
        let (breaks, one_holds) = (std::mem::replace(&mut self.breaks, outer), std::mem::take(&mut self.has_left));
        self.merge(ev.arena(), breaks, one_holds);
        self.in_loop = in_loop;
        Ok(result)
    }

    /// Gives the variables their values in the first case that holds. If none does they stay, unless `one_holds`.
    fn merge(&mut self, arena: &mut Arena, mut cases: Vec<(ExprId, Vec<ExprId>)>, one_holds: bool) {
        if let Some((_, last)) = cases.pop_if(|_| one_holds) {
            self.values = last;
        }
        for (condition, values) in cases.into_iter().rev() {
            for (value, chosen) in self.values.iter_mut().zip(values).filter(|(value, chosen)| **value != *chosen) {
                *value = arena.select(condition, chosen, *value);
            }
        }
    }

    fn all(&mut self, ev: &mut Evaluator, statements: &mut Vec<Statement>) -> Evaluated<()> {
        for mut statement in std::mem::take(statements) {
            if !self.has_left && self.statement(ev, &mut statement)? {
                statements.push(statement);
            }
        }
        Ok(())
    }

    fn set(&mut self, target: ExprId, value: ExprId) {
        if let Some(&slot) = self.slots.get(&target) {
            self.values[slot] = value;
        }
    }

    /// Returns whether the statement stays.
    fn statement(&mut self, ev: &mut Evaluator, statement: &mut Statement) -> Evaluated<bool> {
        let span = span_of(statement.origin);
        ev.spend(20, span)?;
        let arena = ev.arena();
        match &mut statement.action {
            Action::Set { target, value } => {
                let now = self.substituted(arena, *value, false);
                let stays = self.kept.contains(&*target);
                *value = if stays { self.substituted(arena, *value, true) } else { now };
                self.set(*target, now);
                return Ok(stays);
            }
            Action::SetAll { targets, call } => {
                let now = self.substituted(arena, *call, false);
                *call = self.substituted(arena, *call, true);
                for (position, target) in targets.iter_mut().enumerate() {
                    let result = other_result(arena, now, position);
                    target.iter().for_each(|&target| self.set(target, result));
                    target.take_if(|target| !self.kept.contains(&*target));
                }
                return Ok(targets.iter().any(Option::is_some));
            }
            Action::Reinit { state, value } if self.mode == Mode::EquationAtStart => self.set(*state, *value),
            Action::Break => {
                self.breaks.push((self.in_loop, self.values.clone()));
                self.has_left = true;
            }
            Action::If(branches) => self.choose(ev, branches)?,
            Action::When(branches) if self.mode != Mode::Between => {
                if let Some(active) = branches.iter_mut().find(|branch| holds_initially(arena, branch)) {
                    self.all(ev, &mut active.body)?;
                }
            }
            Action::While(branch) => {
                statement.action = Action::Unrolled(self.repeat(ev, |this, ev| this.unroll(ev, branch, span))?)
            }
            Action::Unrolled(branch) => self.repeat(ev, |this, ev| this.all(ev, &mut branch.body))?,
            _ => {
                // Whether a `when` is active is not followed: after it, its variables stand for themselves.
                self.rewrite(arena, statement);
                if let Action::Assert { condition: ExprId::TRUE, .. } = statement.action {
                    return Ok(false);
                }
                for (target, _) in targets(std::slice::from_ref(statement)) {
                    *self.value(target) = target;
                }
                return Ok(true);
            }
        }
        let mut does_more = false;
        statement.for_each(&mut |it| does_more |= it.branches().is_empty() && !matches!(it.action, Action::Break));
        Ok(match &statement.action {
            Action::Unrolled(_) => does_more,
            Action::If(branches) => branches.iter().any(|branch| !branch.body.is_empty()),
            _ => true,
        })
    }

    /// Substitutes in all that a statement that stays reads.
    fn rewrite(&self, arena: &mut Arena, statement: &mut Statement) {
        let mut read = |id: &mut ExprId| *id = self.substituted(arena, *id, true);
        match &mut statement.action {
            Action::Assert { condition, message, .. } => [condition, message].into_iter().for_each(read),
            Action::Set { value: only, .. }
            | Action::Reinit { value: only, .. }
            | Action::SetAll { call: only, .. }
            | Action::Terminate(only)
            | Action::Call(only) => read(only),
            _ => {}
        }
        for branch in statement.branches_mut() {
            branch.conditions.iter_mut().for_each(|id| *id = self.substituted(arena, *id, true));
            branch.body.iter_mut().for_each(|inner| self.rewrite(arena, inner));
        }
    }

    fn choose(&mut self, ev: &mut Evaluator, branches: &mut [Branch]) -> Evaluated<()> {
        let (outer, mut cases, mut passed) = (self.in_loop, Vec::new(), ExprId::TRUE);
        for branch in branches {
            let written = branch.conditions.first().copied().unwrap_or(ExprId::TRUE);
            let condition = self.substituted(ev.arena(), written, false);
            branch.conditions.iter_mut().for_each(|id| *id = self.substituted(ev.arena(), *id, true));
            if condition == ExprId::FALSE || passed == ExprId::FALSE {
                branch.body.clear();
                continue;
            }
            ev.spend(self.values.len() / 8, Span::NONE)?;
            let (arena, before) = (ev.arena(), self.values.clone());
            let (taken, fails) = (both(arena, passed, condition), arena.not(condition));
            (self.in_loop, passed) = (both(arena, outer, taken), both(arena, passed, fails));
            self.all(ev, &mut branch.body)?;
            let after = std::mem::replace(&mut self.values, before);
            // What follows is not reached from a branch that has left.
            cases.extend((!std::mem::take(&mut self.has_left)).then_some((condition, after)));
        }
        (self.in_loop, self.has_left) = (outer, passed == ExprId::FALSE && cases.is_empty());
        self.merge(ev.arena(), cases, passed == ExprId::FALSE);
        Ok(())
    }

    fn unroll(&mut self, ev: &mut Evaluator, branch: &Branch, span: Span) -> Evaluated<Branch> {
        let (mut body, mut turns) = (Vec::new(), 0..MOST_TURNS);
        while !self.has_left {
            let condition = self.substituted(ev.arena(), branch.conditions[0], false);
            match freeze_value(ev.host, condition).filter(|_| self.breaks.is_empty() && turns.next().is_some()) {
                Some(0.0) => break,
                Some(_) => {
                    let mut turn = branch.body.clone();
                    self.all(ev, &mut turn)?;
                    body.append(&mut turn);
                }
                None => {
                    let error =
                        Diagnostic::error(Code::EndlessLoop, "daec cannot tell when this loop ends").label(span, "");
                    return Err(error.help("a loop whose turns depend on variables can stand in a function").into());
                }
            }
        }
        Ok(Branch { conditions: Vec::new(), body })
    }
}

/// The result at `position` of the call that `result` is another result of.
fn other_result(arena: &mut Arena, result: ExprId, position: usize) -> ExprId {
    let Op::Call(callee) = arena.op(result) else { return ExprId::UNDEFINED };
    let operands: Vec<ExprId> = arena.operands(result).iter().map(|operand| operand.id).collect();
    arena.call(CalleeId((callee.index() - arena.callee(callee).position + position) as u32), &operands)
}

/// Whether a branch of a `when` is active during initialization: only `initial()` itself makes it so (8.6).
pub fn holds_initially(arena: &Arena, branch: &Branch) -> bool {
    branch.conditions.iter().any(|&condition| arena.op(condition) == Op::Initial)
}
