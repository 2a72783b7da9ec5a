//! Puts equations that depend on each other in the terms of a network of components.
//!
//! What they leave free tells the fault. If only potentials are free, the equations at fault are about flows, as in a
//! circuit with no ground. If only flows are, they are about potentials, as with two sources in parallel.

use hashbrown::HashSet;

use crate::diagnostic::{Code, Diagnostic, Location, name_list};
use crate::ir::{InstanceId, Model, Role};

/// The error, without labels, for the equations at `places`. `free` are all variables that are not determined.
pub(super) fn interpret(
    model: &Model,
    places: &[Location],
    free: &[u32],
    is_contradiction: bool,
) -> Option<Diagnostic> {
    let declaration = |column: u32| &model.variables[column as usize].declaration;
    // Another part of the model may have a fault of its own.
    let involved: HashSet<InstanceId> = places.iter().flat_map(|at| model.ancestors(InstanceId(at.instance))).collect();
    let is_involved = |column: &u32| model.ancestors(declaration(*column).instance).any(|it| involved.contains(&it));
    let free: Vec<u32> = free.iter().copied().filter(is_involved).collect();
    let with_role = |role| free.iter().copied().filter(|&column| declaration(column).role == role).collect::<Vec<_>>();
    let (potentials, flows) = (with_role(Role::Potential), with_role(Role::Flow));
    let columns = match (potentials.is_empty(), flows.is_empty()) {
        (false, true) => &potentials,
        (true, false) => &flows,
        _ => return None,
    };
    let components = outermost(model, columns.iter().map(|&column| model.submodel(declaration(column).instance)))?;
    let who = name_list(components.iter().map(|&component| model.instance_name(component)));
    let names: Vec<&str> = columns.iter().map(|&column| model.names.get(declaration(column).name)).collect();
    let (listed, field) = (name_list(&names), names[0].rsplit('.').next().unwrap_or_default());
    let verb = |one: &'static str, several| if components.len() == 1 { one } else { several };
    let differently = if is_contradiction { ", to different values" } else { "" };

    // Potentials float if no other connector of their kind on these components is tied to anything.
    let kinds: HashSet<_> = potentials.iter().map(|&column| declaration(column).span).collect();
    let is_tied = |column: u32| {
        kinds.contains(&declaration(column).span)
            && components.binary_search(&model.submodel(declaration(column).instance)).is_ok()
            && free.binary_search(&column).is_err()
    };
    let (message, note, help) = if potentials.is_empty() {
        (
            format!("{who} {} the same potential twice{differently}", verb("sets", "set")),
            format!("nothing determines how the flow divides among {listed}"),
            "remove one of them, or put a component between them that yields, such as a resistor or a spring".into(),
        )
    } else if is_contradiction || (0..model.variables.len() as u32).any(is_tied) {
        (
            format!("{who} {} the same flow twice{differently}", verb("sets", "set")),
            format!("nothing determines {listed}"),
            "connect what is left open, remove one of them, or give the flow another path".into(),
        )
    } else {
        (
            format!("{who} {} no reference potential", verb("has", "have")),
            format!("{listed} can all shift together"),
            format!("connect one of these connectors to a component that fixes its `{field}`, such as a ground"),
        )
    };
    Some(Diagnostic::error(Code::DependentEquations, message).note(note).variables(names).help(help))
}

/// Those of the components that lie in none of the others, in ascending order. The model itself does not count.
fn outermost(model: &Model, components: impl Iterator<Item = InstanceId>) -> Option<Vec<InstanceId>> {
    let all: HashSet<InstanceId> = components.filter(|&component| component != InstanceId::TOP).collect();
    let is_outermost =
        |component: &InstanceId| !model.ancestors(*component).skip(1).any(|around| all.contains(&around));
    let mut outermost: Vec<InstanceId> = all.iter().copied().filter(is_outermost).collect();
    outermost.sort_unstable();
    (!outermost.is_empty()).then_some(outermost)
}
