//! Runs trees of scalar statements on expressions: for the equations of the continuous variables that an algorithm
//! assigns, and for the values that discrete variables take during initialization.

use hashbrown::{HashMap, HashSet};

use super::{Lowered, Lowerer};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::{Arena, ExprId, Facts, Op};
use crate::ir::{Action, Assertion, Branch, Equation, Origin, Statement};

/// A variable that statements set, and the first place where they do.
pub type Target = (ExprId, Span);

/// What statements set, once each, in order.
pub fn targets(statements: &[Statement]) -> Vec<Target> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    for statement in statements {
        statement.for_each(&mut |inner| {
            let set = match &inner.action {
                Action::Set { target, .. } => std::slice::from_ref(target),
                Action::SetAll { targets, .. } => targets,
                _ => &[],
            };
            found.extend(set.iter().filter(|&&target| seen.insert(target)).map(|&target| (target, inner.span)));
        });
    }
    found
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

struct Run {
    mode: Mode,
    /// Where each variable that is followed has its value.
    slots: HashMap<ExprId, usize>,
    values: Vec<ExprId>,
    /// When the rest of the innermost loop is skipped.
    broken: ExprId,
    /// The symbols that the values rest on, so that those which are not followed must not be set any more.
    read: HashSet<Op>,
}

impl Run {
    fn substitute(&self, arena: &mut Arena, id: &mut ExprId) {
        if self.mode != Mode::EquationAtStart {
            let value = |_: &mut Arena, id| self.slots.get(&id).map(|&slot| self.values[slot]);
            arena.rewrite(std::slice::from_mut(id), Facts::VARYING.and(Facts::PARAMETER), value);
        }
    }

    fn sets_any(&self, statement: &Statement) -> bool {
        targets(std::slice::from_ref(statement)).iter().any(|target| self.slots.contains_key(&target.0))
    }
}

impl Lowerer<'_> {
    /// The value of each of `followed` after the statements. These are left with all that they do besides.
    pub(super) fn final_values(
        &mut self,
        statements: &mut Vec<Statement>,
        followed: &[Target],
        mode: Mode,
    ) -> Lowered<Vec<ExprId>> {
        let first_value = |&(target, _): &Target| match self.model.arena.op(target) {
            Op::Discrete(discrete) => self.model.arena.symbol(Op::Pre(discrete)),
            symbol => self.model.declaration(symbol).and_then(|declaration| declaration.start).unwrap_or(ExprId::ZERO),
        };
        let values = followed.iter().map(first_value).collect();
        let slots = followed.iter().map(|target| target.0).zip(0..).collect();
        let mut run = Run { mode, slots, values, broken: ExprId::FALSE, read: HashSet::new() };
        for statement in std::mem::take(statements) {
            // A `break` whose loop an exporter has unrolled leaves no more than the statement that holds it.
            let mut alone = vec![statement];
            run.broken = ExprId::FALSE;
            self.run(&mut run, &mut alone)?;
            statements.append(&mut alone);
        }
        Ok(run.values)
    }

    fn run(&mut self, run: &mut Run, statements: &mut Vec<Statement>) -> Lowered<()> {
        for mut statement in std::mem::take(statements) {
            if run.broken != ExprId::TRUE && self.run_statement(run, &mut statement)? {
                statements.push(statement);
            }
        }
        Ok(())
    }

    /// Returns whether the statement does anything besides setting what is followed.
    fn run_statement(&mut self, run: &mut Run, statement: &mut Statement) -> Lowered<bool> {
        let span = statement.span;
        self.spend(100, span)?;
        let is_block = !statement.branches().is_empty();
        let sets_any = is_block && (run.mode != Mode::Between || run.sets_any(statement));
        let arena = &mut self.model.arena;
        match &mut statement.action {
            Action::Set { target, value } => {
                run.substitute(arena, value);
                if let Some(&slot) = run.slots.get(&*target) {
                    run.values[slot] = arena.select(run.broken, run.values[slot], *value);
                    run.read.extend(arena.symbols([*value, run.broken], Facts::DISCRETE));
                    return Ok(false);
                } else if run.read.contains(&arena.op(*target)) {
                    let message = format!(
                        "`{}` is assigned again after a continuous variable has used it",
                        self.model.show(*target)
                    );
                    return Err(Diagnostic::error("E0211", message)
                        .label(span, "")
                        .help("give the second value a variable of its own")
                        .into());
                }
            }
            Action::Reinit { value: only, .. }
            | Action::SetAll { call: only, .. }
            | Action::Assert { condition: only, .. }
            | Action::Call(only) => run.substitute(arena, only),
            Action::Break => run.broken = ExprId::TRUE,
            Action::If(branches) => self.run_if(run, branches, sets_any)?,
            Action::When(branches) if run.mode != Mode::Between => {
                let is_active =
                    |branch: &&mut Branch| branch.conditions.iter().any(|&condition| holds_initially(arena, condition));
                if let Some(active) = branches.iter_mut().find(is_active) {
                    self.run(run, &mut active.body)?;
                }
            }
            Action::While(branch) if sets_any => {
                statement.action = Action::Unrolled(self.run_while(run, branch, span)?)
            }
            _ => {
                let outer = run.broken;
                for branch in statement.branches_mut() {
                    branch.conditions.iter_mut().for_each(|condition| run.substitute(&mut self.model.arena, condition));
                    self.run(run, &mut branch.body)?;
                    run.broken = outer;
                }
            }
        }
        let mut does_more = false;
        statement
            .for_each(&mut |inner| does_more |= inner.branches().is_empty() && !matches!(inner.action, Action::Break));
        Ok(does_more
            || !matches!(statement.action, Action::Unrolled(_))
                && (!is_block || statement.branches().iter().any(|branch| !branch.body.is_empty())))
    }

    fn run_if(&mut self, run: &mut Run, branches: &mut [Branch], sets_any: bool) -> Lowered<()> {
        branches
            .iter_mut()
            .flat_map(|branch| &mut branch.conditions)
            .for_each(|condition| run.substitute(&mut self.model.arena, condition));
        let mut open = Vec::new();
        for branch in branches {
            let condition = branch.conditions.first().copied().unwrap_or(ExprId::TRUE);
            if sets_any {
                run.read.extend(self.model.arena.symbols([condition], Facts::DISCRETE));
            }
            if condition == ExprId::FALSE || open.last().is_some_and(|&(last, _, _)| last == ExprId::TRUE) {
                branch.body.clear();
                continue;
            }
            let (values, broken) = (run.values.clone(), run.broken);
            self.run(run, &mut branch.body)?;
            open.push((
                condition,
                std::mem::replace(&mut run.values, values),
                std::mem::replace(&mut run.broken, broken),
            ));
        }
        for (condition, values, broken) in open.into_iter().rev() {
            run.values
                .iter_mut()
                .zip(values)
                .for_each(|(value, chosen)| *value = self.model.arena.select(condition, chosen, *value));
            run.broken = self.select_truth(condition, broken, run.broken);
        }
        Ok(())
    }

    fn run_while(&mut self, run: &mut Run, branch: &Branch, span: Span) -> Lowered<Branch> {
        let (outer, mut body) = (run.broken, Vec::new());
        while run.broken != ExprId::TRUE {
            let mut condition = branch.conditions[0];
            run.substitute(&mut self.model.arena, &mut condition);
            match self.decide(condition, true).filter(|_| run.broken == outer && self.spend(1000, span).is_ok()) {
                Some(false) => break,
                Some(true) => {
                    let mut turn = branch.body.clone();
                    self.run(run, &mut turn)?;
                    body.append(&mut turn);
                }
                None => {
                    let error = Diagnostic::error("E0209", "daec cannot tell when this loop ends").label(span, "");
                    return Err(error.help("a loop whose turns depend on variables can stand in a function").into());
                }
            }
        }
        run.broken = outer;
        Ok(Branch { conditions: Vec::new(), body })
    }

    /// Turns what an initial algorithm assigns into initial equations.
    pub(super) fn resolve_initial_algorithms(&mut self) -> Lowered<()> {
        for section in std::mem::take(&mut self.model.events.initial) {
            let Action::Unrolled(Branch { mut body, .. }) = section.action else {
                self.model.events.initial.push(section);
                continue;
            };
            let assigned = targets(&body);
            for ((target, span), value) in
                assigned.iter().copied().zip(self.final_values(&mut body, &assigned, Mode::Between)?)
            {
                self.model.initial_equations.push(Equation::new(
                    &mut self.model.arena,
                    target,
                    value,
                    Origin::Source(span),
                ));
            }
            self.lift_assertions(&mut body, ExprId::TRUE, true);
            self.model.events.initial.append(&mut body);
        }
        Ok(())
    }

    /// Moves the assertions that stand under nothing but `if` to the model's own, where no statement sets anything.
    pub(super) fn lift_assertions(&mut self, statements: &mut Vec<Statement>, reached: ExprId, is_initial: bool) {
        statements.retain_mut(|statement| match &mut statement.action {
            &mut Action::Assert { condition, message, is_warning } => {
                let missed = self.model.arena.not(reached);
                let (condition, origin) = (self.model.arena.or(missed, condition), Origin::Source(statement.span));
                self.model.assertions.push(Assertion { condition, message, is_warning, is_initial, origin });
                false
            }
            Action::If(branches) => {
                let mut remaining = reached;
                for branch in branches.iter_mut() {
                    let (arena, condition) =
                        (&mut self.model.arena, branch.conditions.first().copied().unwrap_or(ExprId::TRUE));
                    let (taken, passed) = (arena.and(remaining, condition), arena.not(condition));
                    remaining = arena.and(remaining, passed);
                    self.lift_assertions(&mut branch.body, taken, is_initial);
                }
                branches.iter().any(|branch| !branch.body.is_empty())
            }
            _ => true,
        });
    }
}

/// Whether a condition makes its `when` active during initialization: `initial()`, alone or as an alternative.
pub fn holds_initially(arena: &Arena, condition: ExprId) -> bool {
    let mut open = vec![condition];
    let mut seen = HashSet::new();
    while let Some(id) = open.pop() {
        match arena.op(id) {
            Op::Initial => return true,
            Op::Or if seen.insert(id) => open.extend(arena.operands(id).iter().map(|operand| operand.id)),
            _ => {}
        }
    }
    false
}
