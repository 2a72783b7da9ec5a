//! Equation sections: arrays and records to scalars, `for` unrolled, `if` equations to `if` expressions.

use hashbrown::HashMap;

use super::statements::Setting;
use super::value::{Type, Value};
use super::{Check, Lowered, Lowerer, MAX_SCALARS, Stop, fault, too_large};
use crate::diagnostic::{Diagnostic, Span, count};
use crate::expr::ExprId;
use crate::ir::{Action, Assertion, Branch, Equation, Origin, Statement, Text};
use crate::syntax::{self, Clause, Rule, Section, Tree, sides};

/// A scalar equation, before it goes to the continuous or the discrete part.
#[derive(Clone, Copy)]
pub struct Equality {
    pub left: ExprId,
    pub right: ExprId,
    pub ty: Type,
    pub span: Span,
    pub description: Text,
}

impl Lowerer<'_> {
    pub(super) fn section(&mut self, section: &Section) {
        if section.algorithm {
            return self.attempt(|this| this.algorithm(section));
        }
        let mut equalities = Vec::new();
        for clause in &section.clauses {
            equalities.clear();
            self.attempt(|this| {
                this.equation(clause, section.initial, &mut equalities)?;
                this.add_equations(&mut equalities, section.initial)
            });
            self.flush_checks(section.initial);
        }
    }

    pub(super) fn add_equations(&mut self, equalities: &mut Vec<Equality>, is_initial: bool) -> Lowered<()> {
        for Equality { left, right, ty, span, description } in equalities.drain(..) {
            if ty == Type::Real || is_initial {
                let equation =
                    Equation { description, ..Equation::new(&mut self.model.arena, left, right, Origin::Source(span)) };
                let list = if is_initial { &mut self.model.initial_equations } else { &mut self.model.equations };
                if list.len() >= MAX_SCALARS {
                    return Err(too_large(span));
                }
                list.push(equation);
            } else {
                self.model
                    .events
                    .equations
                    .push(Statement { action: Action::Set { target: left, value: right }, span });
            }
        }
        Ok(())
    }

    /// Makes the model's assertions of those that evaluation has met. One that fails already is an error.
    pub(super) fn flush_checks(&mut self, is_initial: bool) {
        for check in std::mem::take(&mut self.checks) {
            if !check.is_warning && self.peek(check.condition) == Some(0.0) {
                self.report(Stop::Fault(self.failed_assertion(check)));
            }
            let (condition, message) = (check.condition, self.message(check));
            let origin = Origin::Source(check.span);
            self.model.assertions.push(Assertion {
                condition,
                message,
                is_warning: check.is_warning,
                is_initial,
                origin,
            });
        }
    }

    pub(super) fn message(&mut self, check: Check) -> Text {
        let text = if check.message == ExprId::UNDEFINED {
            "\"an assertion fails\"".to_owned()
        } else {
            self.spell(check.message)
        };
        self.model.texts.add(&text)
    }

    pub(super) fn failed_assertion(&self, check: Check) -> Diagnostic {
        Diagnostic::error("E0215", format!("an assertion fails: {}", self.model.show(check.message)))
            .label(check.span, "")
    }

    pub(super) fn equate(
        &mut self,
        left: &Value,
        right: &Value,
        span: Span,
        description: Text,
        out: &mut Vec<Equality>,
    ) -> Lowered<()> {
        self.zip(left, right, span, &mut |this, left, right| {
            out.push(Equality {
                left: left.id,
                right: right.id,
                ty: this.joined(left, right, span)?,
                span,
                description,
            });
            Ok(left)
        })?;
        if out.len() > MAX_SCALARS { Err(too_large(span)) } else { Ok(()) }
    }

    /// The scalar pairs of `left = right` or `(a, b) = f(..)`.
    pub(super) fn equate_sides(
        &mut self,
        left: Tree,
        right: Tree,
        clause: Tree,
        out: &mut Vec<Equality>,
    ) -> Lowered<()> {
        let (span, description) = (clause.span(), self.description(clause));
        if left.rule() != Rule::tuple {
            let (left, right) = (self.evaluate(left)?, self.evaluate(right)?);
            return self.equate(&left, &right, span, description, out);
        }
        let wanted = left.count() - left.children().rev().take_while(|target| target.rule() == Rule::hole).count();
        let outputs = self.outputs(right, wanted)?;
        for (target, value) in left.children().zip(&outputs).filter(|pair| pair.0.rule() != Rule::hole) {
            let target = self.evaluate(target)?;
            self.equate(&target, value, span, description, out)?;
        }
        Ok(())
    }

    fn equation(&mut self, clause: &Clause, is_initial: bool, out: &mut Vec<Equality>) -> Lowered<()> {
        let forest = &self.library.forest;
        let (tree, branches) = match clause {
            Clause::Simple(statement) => (forest.tree(*statement), &[][..]),
            Clause::Block(branches) => (forest.tree(branches[0].head), &branches[..]),
        };
        match tree.rule() {
            Rule::clause => match sides(tree) {
                (left, Some(right)) => self.equate_sides(left, right, tree, out),
                (call, None) => self.lone_call(call, is_initial),
            },
            Rule::if_head => self.scoped(self.scope, |this| this.if_equation(branches, is_initial, out)),
            Rule::for_head => {
                let mut body = |this: &mut Self| {
                    branches[0].body.iter().try_for_each(|clause| this.equation(clause, is_initial, out)).map(|()| true)
                };
                self.iterate(&tree.children().collect::<Vec<_>>(), &mut body).map(drop)
            }
            _ if !self.guards.is_empty() => {
                Err(fault("E0213", "`when` cannot stand under a condition that varies in time", tree.span()))
            }
            _ => {
                let (earlier, setting) =
                    (std::mem::take(&mut self.checks), Setting { is_initial, ..Setting::default() });
                let statements = self.statements(std::slice::from_ref(clause), setting);
                self.checks = earlier;
                self.model.events.equations.append(&mut statements?);
                Ok(())
            }
        }
    }

    fn lone_call(&mut self, call: Tree, is_initial: bool) -> Lowered<()> {
        for kept in super::value::scalars(&self.outputs(call, 0)?) {
            let mut statement = Statement { action: Action::Call(kept.id), span: call.span() };
            if let Some(reached) = self.guards.iter().copied().reduce(|all, guard| self.model.arena.and(all, guard)) {
                let branch = Branch { conditions: vec![reached], body: vec![statement] };
                statement = Statement { action: Action::If(vec![branch]), span: call.span() };
            }
            if is_initial { &mut self.model.events.initial } else { &mut self.model.events.equations }.push(statement);
        }
        Ok(())
    }

    /// Parameters choose a branch. Under conditions that vary, the branches' equations pair up as `if` expressions.
    fn if_equation(&mut self, branches: &[syntax::Branch], is_initial: bool, out: &mut Vec<Equality>) -> Lowered<()> {
        let forest = &self.library.forest;
        let (mut open, mut last) = (Vec::new(), Vec::new());
        let lower = |this: &mut Self, branch: &syntax::Branch, out: &mut Vec<Equality>| {
            branch.body.iter().try_for_each(|clause| this.equation(clause, is_initial, out))
        };
        for branch in branches {
            let head = forest.tree(branch.head);
            let condition = if head.rule() == Rule::else_head { ExprId::TRUE } else { self.condition(head.child(0))? };
            match self.decide(condition, true) {
                Some(false) => {}
                Some(true) => {
                    lower(self, branch, &mut last)?;
                    break;
                }
                None => {
                    let mut equalities = Vec::new();
                    self.guarded(condition, |this| lower(this, branch, &mut equalities))?;
                    open.push((condition, equalities, head.span()));
                    let otherwise = self.model.arena.not(condition);
                    self.guards.push(otherwise);
                }
            }
        }
        for (condition, chosen, span) in open.into_iter().rev() {
            last = self.merge_branches(condition, chosen, last, span)?;
        }
        out.append(&mut last);
        Ok(())
    }

    fn merge_branches(
        &mut self,
        condition: ExprId,
        chosen: Vec<Equality>,
        otherwise: Vec<Equality>,
        span: Span,
    ) -> Lowered<Vec<Equality>> {
        let unbalanced = |what: String| -> Box<Stop> {
            let error = Diagnostic::error("E0216", "the branches of this `if` do not match").label(span, what);
            error.help("where the condition varies in time, each branch needs as many equations, and a missing `else` has none").into()
        };
        if chosen.len() != otherwise.len() {
            return Err(unbalanced(format!(
                "this has {}, and the next has {}",
                count(chosen.len(), "equation"),
                otherwise.len()
            )));
        }
        // Equations with the same left side pair up first, and the rest in their order.
        let is_named = |equality: &Equality| self.model.arena.op(equality.left).is_symbol();
        let mut by_left: HashMap<ExprId, usize> =
            otherwise.iter().zip(0..).filter(|pair| is_named(pair.0)).map(|(other, at)| (other.left, at)).collect();
        let mut otherwise: Vec<Option<Equality>> = otherwise.into_iter().map(Some).collect();
        let partners: Vec<Option<Equality>> =
            chosen.iter().map(|one| by_left.remove(&one.left).and_then(|at| otherwise[at].take())).collect();
        let (mut reals, mut others): (Vec<Equality>, Vec<Equality>) =
            otherwise.into_iter().flatten().rev().partition(|other| other.ty == Type::Real);

        let arena = &mut self.model.arena;
        let merge = |(one, partner): (Equality, Option<Equality>)| {
            let other = partner.or_else(|| if one.ty == Type::Real { reals.pop() } else { others.pop() });
            let other =
                other.ok_or_else(|| unbalanced("this sets other discrete variables than the next".to_owned()))?;
            let (left, right) = if one.left == other.left || one.ty != Type::Real {
                let (other_left, other_right) =
                    if other.right == one.left { (other.right, other.left) } else { (other.left, other.right) };
                (arena.select(condition, one.left, other_left), arena.select(condition, one.right, other_right))
            } else {
                let residuals = [one, other].map(|equality| arena.minus(equality.left, equality.right));
                (ExprId::ZERO, arena.select(condition, residuals[0], residuals[1]))
            };
            Ok(Equality { left, right, ..one })
        };
        chosen.into_iter().zip(partners).map(merge).collect()
    }
}
