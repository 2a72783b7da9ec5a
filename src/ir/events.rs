//! The discrete part of a model: `when`, discrete equations and algorithm sections, all in scalars.

use super::Origin;
use crate::expr::ExprId;

/// What the continuous stages carry along unchanged, but for substitutions in its expressions.
#[derive(Clone, Debug, Default)]
pub struct Events {
    /// The equations of discrete variables, `when` equations, and calls that stand alone.
    pub equations: Vec<Statement>,
    /// Each an algorithm section that sets only discrete variables.
    pub algorithms: Vec<Vec<Statement>>,
    /// What initial sections do besides their equations: calls, and the conditions on them.
    pub initial: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub action: Action,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub enum Action {
    /// `target = value` among equations, and `target := value` in an algorithm.
    Set {
        target: ExprId,
        value: ExprId,
    },
    /// One run of an impure function that sets several variables: for each scalar result of the call, its target if
    /// it has one. `call` is any of those results.
    SetAll {
        targets: Vec<Option<ExprId>>,
        call: ExprId,
    },
    Reinit {
        state: ExprId,
        value: ExprId,
    },
    /// The message is a string.
    Assert {
        condition: ExprId,
        message: ExprId,
        is_warning: bool,
    },
    /// With its message.
    Terminate(ExprId),
    /// A call for the sake of what it does.
    Call(ExprId),
    /// Each branch has one condition, but for an `else`, which has none.
    If(Vec<Branch>),
    /// A branch is taken when any of its conditions becomes true.
    When(Vec<Branch>),
    While(Branch),
    /// An unrolled loop that a `Break` can leave. It has no condition.
    Unrolled(Branch),
    Break,
}

#[derive(Clone, Debug)]
pub struct Branch {
    pub conditions: Vec<ExprId>,
    pub body: Vec<Statement>,
}

impl Statement {
    pub fn branches(&self) -> &[Branch] {
        match &self.action {
            Action::If(branches) | Action::When(branches) => branches,
            Action::While(branch) | Action::Unrolled(branch) => std::slice::from_ref(branch),
            _ => &[],
        }
    }

    pub fn branches_mut(&mut self) -> &mut [Branch] {
        match &mut self.action {
            Action::If(branches) | Action::When(branches) => branches,
            Action::While(branch) | Action::Unrolled(branch) => std::slice::from_mut(branch),
            _ => &mut [],
        }
    }

    /// Visits the statement, and then all that are in it.
    pub fn for_each(&self, visit: &mut dyn FnMut(&Statement)) {
        visit(self);
        self.branches().iter().flat_map(|branch| &branch.body).for_each(|inner| inner.for_each(visit));
    }

    fn for_each_expression(&mut self, visit: &mut dyn FnMut(&mut ExprId)) {
        match &mut self.action {
            Action::Set { target, value }
            | Action::Reinit { state: target, value }
            | Action::Assert { condition: target, message: value, .. } => {
                visit(target);
                visit(value);
            }
            Action::SetAll { targets, call } => targets.iter_mut().flatten().chain([call]).for_each(&mut *visit),
            Action::Terminate(only) | Action::Call(only) => visit(only),
            _ => {}
        }
        for branch in self.branches_mut() {
            branch.conditions.iter_mut().for_each(&mut *visit);
            branch.body.iter_mut().for_each(|inner| inner.for_each_expression(visit));
        }
    }
}

impl Events {
    pub fn is_empty(&self) -> bool {
        self.statements().next().is_none()
    }

    /// The outermost statements of all sections.
    pub fn statements(&self) -> impl Iterator<Item = &Statement> {
        self.equations.iter().chain(self.algorithms.iter().flatten()).chain(&self.initial)
    }

    /// Visits every expression, always in the same order.
    pub fn for_each_expression(&mut self, visit: &mut dyn FnMut(&mut ExprId)) {
        let statements = self.equations.iter_mut().chain(self.algorithms.iter_mut().flatten()).chain(&mut self.initial);
        statements.for_each(|statement| statement.for_each_expression(visit));
    }
}
