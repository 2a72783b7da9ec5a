//! Variables that `reinit` sets although a constraint ties them, such as both speeds of a pendulum at a wall.
//!
//! Not all of them can be states. If they are set together, either one follows from the others and its `reinit` is
//! left out, or all are projected and `reinit` sets the states behind them.

use crate::expr::{Arena, Op, VarId};
use crate::graph::Lists;
use crate::ir::{Action, Events, Model, Statement};

/// A constraint among variables that `reinit` sets.
#[derive(Debug)]
pub struct Tie {
    /// The step of the elimination that solves it for the first of `variables`.
    pub step: u32,
    pub variables: Vec<VarId>,
}

/// For each variable, the branches of `when` and `if` that set it with `reinit`, ascending.
#[derive(Debug, Default)]
pub struct Setters(Lists<u32>);

fn target(arena: &Arena, statement: &Statement) -> Option<VarId> {
    match statement.action {
        Action::Reinit { state, .. } if let Op::Variable(variable, 0) = arena.op(state) => Some(variable),
        _ => None,
    }
}

impl Setters {
    pub fn of(model: &Model) -> Self {
        let (mut pairs, mut count) = (Vec::new(), 0);
        let mut visit = |statement: &Statement| {
            for branch in statement.branches() {
                let targets = branch.body.iter().filter_map(|inner| target(&model.arena, inner));
                pairs.extend(targets.map(|variable| (variable.0, count)));
                count += 1;
            }
        };
        model.events.statements().for_each(|statement| statement.for_each(&mut visit));
        Self(Lists::grouped(model.variables.len(), pairs.into_iter()))
    }

    /// Whether `other` is set wherever `variable` is.
    pub fn accompanies(&self, other: VarId, variable: VarId) -> bool {
        let (own, others) = (&self.0[variable.index()], &self.0[other.index()]);
        !own.is_empty() && own.iter().all(|branch| others.binary_search(branch).is_ok())
    }
}

/// Makes each `reinit` set what `state_of` gives for its variable, or removes it if that is nothing.
pub fn redirect(arena: &mut Arena, events: &mut Events, state_of: &dyn Fn(VarId) -> Option<VarId>) {
    fn within(arena: &mut Arena, statements: &mut Vec<Statement>, state_of: &dyn Fn(VarId) -> Option<VarId>) {
        statements.retain_mut(|statement| {
            statement.branches_mut().iter_mut().for_each(|branch| within(arena, &mut branch.body, state_of));
            match (target(arena, statement), &mut statement.action) {
                (Some(variable), Action::Reinit { state, .. }) => {
                    state_of(variable).map(|new| *state = arena.variable(new, 0)).is_some()
                }
                _ => true,
            }
        });
    }
    let sections = std::iter::once(&mut events.equations).chain(&mut events.algorithms);
    sections.for_each(|section| within(arena, section, state_of));
}
