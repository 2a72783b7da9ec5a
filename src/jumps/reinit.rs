//! The impulses that a `reinit` causes.
//!
//! A state that is set anew has an impulse in its derivative. In the equations that determine that derivative, this
//! is what the modeller means. Further on it is lost: in what a constraint ties to the state, and in other states.

use crate::diagnostic::{Code, Diagnostic, name_list};
use crate::expr::{Op, VarId};
use crate::graph::NONE;
use crate::ir::{Action, EqId, Model};
use crate::structure::Structure;

/// A warning, if the impulse of some `reinit` is lost.
pub fn lost_impulses(model: &Model, structure: &Structure) -> Option<Diagnostic> {
    if !model.variables.iter().any(|variable| variable.reinit) {
        return None;
    }
    // For each variable with an impulse: the state that causes it, and the first equation that passes it on.
    let mut causes = vec![(NONE, EqId::NONE); structure.q.len()];
    let (mut states, mut rows) = (Vec::new(), Vec::new());
    for block in structure.blocks() {
        let set = structure.columns(block).find(|variable| model.variables[variable.index()].reinit);
        let incoming = |row: EqId| {
            let entries = structure.signature.row(row).iter();
            let leading = entries.filter(move |it| it.1 + structure.p[row.index()] == structure.q[it.0 as usize]);
            let (state, first) = leading.map(|entry| causes[entry.0 as usize]).find(|cause| cause.0 != NONE)?;
            Some((state, if first == EqId::NONE { row } else { first }, row))
        };
        let cause = match (set, structure.rows(block).find_map(incoming)) {
            (Some(state), _) => (state.0, EqId::NONE),
            (None, Some((state, first, row))) => {
                let is_used = structure.rows(block).any(|row| structure.p[row.index()] == 0);
                let is_integrated = structure.columns(block).any(|variable| structure.q[variable.index()] > 0);
                if is_used && (is_integrated || structure.p[first.index()] > 0) {
                    states.push(VarId(state));
                    rows.extend([first, row].into_iter().filter(|&it| it == first || structure.p[first.index()] > 0));
                    continue;
                }
                (state, first)
            }
            (None, None) => continue,
        };
        structure.columns(block).for_each(|variable| causes[variable.index()] = cause);
    }
    states.sort_unstable();
    states.dedup();
    let mut places = Vec::new();
    for outer in model.events.statements() {
        outer.for_each(&mut |statement| {
            if let Action::Reinit { state, .. } = statement.action
                && matches!(model.arena.op(state), Op::Variable(state, _) if states.binary_search(&state).is_ok())
            {
                places.extend(model.sources([statement.origin]));
            }
        });
    }
    let names = states.iter().map(|&state| model.variable_name(state));
    (!states.is_empty()).then(|| {
        let message =
            format!("`reinit` makes {} jump, and the derivative is needed elsewhere", name_list(names.clone()));
        Diagnostic::warning(Code::LostImpulse, message)
            .labels(places, "this makes it jump")
            .labels(model.sources_of(rows), "this passes the impulse on")
            .note("the result lacks the impulse, so what is integrated from it does not jump as it should")
            .help("give the other states a `reinit` in the same `when`, or put some compliance between them")
            .variables(names)
    })
}
