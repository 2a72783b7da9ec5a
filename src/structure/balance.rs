//! Blames a structurally singular model on its components, where they are at fault in themselves (section 4.8).
//!
//! A component needs an equation for each of its variables, except its inputs and the flows of its connectors: those
//! are left to the model around it. A few valid constructs break this count, such as an equation for an `outer`
//! variable. So it is believed only if the components that it blames make up the imbalance of the whole model.

use crate::diagnostic::{Code, Diagnostic, Location, count, name_list};
use crate::expr::{Facts, Op, Walk};
use crate::graph::Lists;
use crate::ir::{Declaration, InstanceId, Model, Origin, Role};

/// What one component has in itself.
#[derive(Clone, Copy, Default)]
struct Tally {
    equations: usize,
    unknowns: usize,
    /// Whether it or one of its components has a connector with more potentials than flows, or fewer. The count does
    /// not hold for an overconstrained or an expandable connector.
    is_exempt: bool,
}

impl Tally {
    fn surplus(self) -> isize {
        self.equations as isize - self.unknowns as isize
    }
}

/// The errors for open inputs and unbalanced classes, if there are any. `graph` has the variables of each equation,
/// and `free` those that are not determined.
pub(super) fn faults(model: &Model, graph: &Lists<u32>, free: &[u32]) -> Option<Vec<Diagnostic>> {
    if model.instances.len() < 2 {
        return None;
    }
    let owners: Vec<InstanceId> =
        model.equations.iter().map(|equation| owner(model, equation.origin)).collect::<Option<_>>()?;
    let open = open_inputs(model, &owners, free);
    let mut tallies = tallies(model, graph, &owners);
    for input in &open {
        tallies[provider(model, input).index()].equations += 1;
    }
    let components = tallies.iter().zip((0..).map(InstanceId)).skip(1);
    let mut unbalanced: Vec<_> = components.filter(|(tally, _)| !tally.is_exempt && tally.surplus() != 0).collect();
    let total = (model.equations.len() + open.len()) as isize - model.variables.len() as isize;
    if unbalanced.iter().map(|(tally, _)| tally.surplus()).sum::<isize>() != total {
        unbalanced.clear();
    }
    let kind = |&(tally, id): &(&Tally, InstanceId)| {
        (model.texts.get(model.instances[id.index()].class), tally.equations, tally.unknowns)
    };
    unbalanced.sort_by_key(kind);
    let classes = unbalanced.chunk_by(|one, other| kind(one) == kind(other)).map(|same| unbalanced_class(model, same));
    let faults: Vec<_> = (!open.is_empty()).then(|| model.not_connected(&open)).into_iter().chain(classes).collect();
    (!faults.is_empty()).then_some(faults)
}

/// The component that has an equation. One that a repair made from those of several has none.
fn owner(model: &Model, origin: Origin) -> Option<InstanceId> {
    let mut owners = model.sources([origin]).into_iter().map(|at| model.submodel(InstanceId(at.instance)));
    let first = owners.next().unwrap_or(InstanceId::TOP);
    owners.all(|other| other == first).then_some(first)
}

/// The model around the component that declares a variable.
fn provider(model: &Model, declaration: &Declaration) -> InstanceId {
    model.submodel(model.instances[model.submodel(declaration.instance).index()].parent)
}

/// The free inputs that occur in no equation outside their own component.
fn open_inputs<'a>(model: &'a Model, owners: &[InstanceId], free: &[u32]) -> Vec<&'a Declaration> {
    let mut is_open: Vec<bool> = model.variables.iter().map(|it| it.declaration.role == Role::Input).collect();
    let mut walk = Walk::default();
    for (equation, &owner) in model.equations.iter().zip(owners) {
        for &id in walk.all(&model.arena, [equation.residual], Facts::VARIABLE) {
            let Op::Variable(variable, _) = model.arena.op(id) else { continue };
            let component = model.submodel(model.variables[variable.index()].declaration.instance);
            is_open[variable.index()] &= model.ancestors(owner).any(|around| around == component);
        }
    }
    free.iter()
        .map(|&column| column as usize)
        .filter(|&at| is_open[at])
        .map(|at| &model.variables[at].declaration)
        .collect()
}

fn tallies(model: &Model, graph: &Lists<u32>, owners: &[InstanceId]) -> Vec<Tally> {
    let mut tallies = vec![Tally::default(); model.instances.len()];
    // A flow that nothing is connected to is zero, by an equation at the declaration of its connector.
    // Neither is counted, so that the count is that of the class, however it is connected.
    let mut is_closed = vec![false; model.variables.len()];
    for ((equation, owner), columns) in model.equations.iter().zip(owners).zip(graph.iter()) {
        let closes = |column: u32| {
            let declaration = &model.variables[column as usize].declaration;
            let mut connectors = model.ancestors(declaration.instance).map(|it| model.instances[it.index()].span);
            declaration.role == Role::Flow && connectors.any(|span| equation.origin == Origin::Source(span, *owner))
        };
        match *columns {
            [column] if closes(column) => is_closed[column as usize] = true,
            _ => tallies[owner.index()].equations += 1,
        }
    }
    let mut excess_potentials = vec![0; model.instances.len()];
    for (variable, is_closed) in model.variables.iter().zip(is_closed) {
        let (declaration, component) = (&variable.declaration, model.submodel(variable.declaration.instance));
        let is_provided = matches!(declaration.role, Role::Input | Role::Flow);
        tallies[if is_provided { provider(model, declaration) } else { component }.index()].unknowns +=
            usize::from(!is_closed);
        excess_potentials[component.index()] +=
            isize::from(declaration.role == Role::Potential) - isize::from(declaration.role == Role::Flow);
    }
    for (component, _) in excess_potentials.iter().enumerate().filter(|(_, excess)| **excess != 0) {
        tallies[component].is_exempt = true;
        tallies[model.submodel(model.instances[component].parent).index()].is_exempt = true;
    }
    tallies
}

/// The error for instances of one class that have the same count.
fn unbalanced_class(model: &Model, instances: &[(&Tally, InstanceId)]) -> Diagnostic {
    let (tally, first) = (instances[0].0, model.instances[instances[0].1.index()]);
    let (class, gap) = (model.texts.get(first.class), count(tally.surplus().unsigned_abs(), "equation"));
    let names = name_list(instances.iter().map(|&(_, id)| model.instance_name(id)));
    let (code, fault, help) = match tally.surplus() < 0 {
        true => (
            Code::TooFewEquations,
            "too few",
            format!("add {gap} to `{class}`, or use a class that extends it and has them"),
        ),
        false => (Code::TooManyEquations, "too many", format!("remove {gap} from `{class}`")),
    };
    let help = if tally.surplus() == -1 { help.replace("has them", "has it") } else { help };
    let counts = format!("{} for {}", count(tally.equations, "equation"), count(tally.unknowns, "unknown"));
    let declarations = instances.iter().map(|&(_, id)| model.instances[id.index()]);
    let mut declarations: Vec<_> = declarations.map(|it| Location { span: it.span, instance: it.parent.0 }).collect();
    declarations.dedup();
    Diagnostic::error(code, format!("`{class}`, the class of {names}, has {gap} {fault}"))
        .labels(declarations, "")
        .label(first.class_span, format!("this has {counts}"))
        .note("its inputs and the flows of its connectors are not counted: connections give those their equations")
        .help(help)
}
