//! Rules about events that need the whole model. Their breach is reported, and the model stays accepted.

use hashbrown::HashMap;

use super::run::span_of;

use crate::evaluate::Shared;
use crate::expr::{ExprId, Facts, Op, Walk};
use crate::ir::{Action, Model, Statement};

pub fn check(model: &Model, shared: &mut Shared) {
    let (mut walk, mut reinits) = (Walk::default(), HashMap::new());
    for (position, outermost) in model.events.equations.iter().enumerate() {
        outermost.for_each(&mut |statement| {
            // 8.3.5
            if let (Action::When(_), &Action::Set { target, value }) = (&outermost.action, &statement.action)
                && walk.strong(&model.arena, [value], Facts::DISCRETE).contains(&target)
            {
                let name = model.show(target);
                let message = format!("`{name}` stands on both sides of its equation; the old value is `pre({name})`");
                shared.tolerate(message, span_of(statement.origin));
            }
            // 8.3.6
            if let Action::Reinit { state, .. } = statement.action
                && *reinits.entry(state).or_insert(position) != position
            {
                let message = format!("`reinit` can apply to `{}` in only one `when`", model.show(state));
                shared.tolerate(message, span_of(statement.origin));
            }
        });
    }
    let mut open: Vec<&Statement> =
        model.events.equations.iter().chain(model.events.algorithms.iter().flatten()).collect();
    while let Some(statement) = open.pop() {
        // 3.8.5
        let (roots, what): (Vec<ExprId>, _) = match &statement.action {
            Action::Set { .. } if shared.unfinished.record_equations.contains(&span_of(statement.origin)) => continue,
            Action::Set { value, .. } => (vec![*value], "the value of a discrete variable"),
            Action::When(branches) => {
                (branches.iter().flat_map(|it| &it.conditions).copied().collect(), "the condition of a `when`")
            }
            _ => {
                open.extend(statement.branches().iter().flat_map(|branch| &branch.body));
                continue;
            }
        };
        if changes_between_events(model, &mut walk, roots) {
            shared.tolerate(format!("{what} must change only at events"), span_of(statement.origin));
        }
    }
}

fn changes_between_events(model: &Model, walk: &mut Walk, roots: Vec<ExprId>) -> bool {
    let arena = &model.arena;
    let passes_on = |id, _| match arena.op(id) {
        Op::Compare { events, .. } => !events,
        Op::Function(function) => !(function.is_stepwise() && function.makes_events()),
        op => !matches!(op, Op::Sample | Op::Before | Op::Delay),
    };
    walk.along(arena, roots, Facts::CONTINUOUS, passes_on).iter().any(|&id| match arena.op(id) {
        input @ Op::Input(..) => model.declaration(input).is_some_and(|it| it.is_real()),
        op => op.is_symbol(),
    })
}
