//! Expandable connectors, whose members are those that the connections name (specification 9.1.3).

use hashbrown::HashSet;

use super::components::{self, is_present};
use super::sections::{Connection, ConnectionKind};
use super::{Flattener, declare};
use crate::diagnostic::{Code, Span};
use crate::evaluate::{Evaluated, fault};
use crate::instance::{Element, NodeId, lookup};
use crate::typed::GlobalId;

#[derive(Default)]
pub struct Buses {
    /// The outermost ones, whose members are declared once it is known which there are.
    deferred: Vec<NodeId>,
    /// The members that a connection names, and whose type is not known yet.
    untyped: HashSet<GlobalId>,
    /// The members that are connected to something. One that is only declared does not exist.
    present: HashSet<GlobalId>,
    is_elaborated: bool,
}

impl Buses {
    pub fn defer(&mut self, node: NodeId) {
        self.deferred.push(node);
    }

    pub fn are_there(&self) -> bool {
        !self.deferred.is_empty()
    }

    pub fn is_present(&self, member: GlobalId) -> bool {
        self.present.contains(&member)
    }
}

fn find(flattener: &mut Flattener, node: NodeId, name: &str) -> Evaluated<Option<GlobalId>> {
    Ok(match lookup::in_node(&mut flattener.tree, node, name)?.map(|member| member.element) {
        Some(Element::Component(member)) => Some(member),
        _ => None,
    })
}

/// Adds a member that a connection names. Until it gets a type it is like its connector, so it can have members too.
pub fn undeclared_member(flattener: &mut Flattener, bus: GlobalId, name: &str) -> Evaluated<Option<GlobalId>> {
    if flattener.buses.is_elaborated || !flattener.tree.is_expandable(bus)? {
        return Ok(None);
    }
    let node = components::node(flattener, bus, Span::NONE)?;
    flattener.buses.untyped.remove(&bus);
    if find(flattener, node, name)?.is_some() {
        return Ok(None);
    }
    let added = flattener.tree.add_member(node, name, bus);
    flattener.buses.untyped.insert(added);
    Ok(Some(added))
}

/// Gives each added member the type of what it is connected to, and connected buses the same members.
pub fn elaborate(flattener: &mut Flattener, connections: &[(NodeId, Connection)]) -> Evaluated<()> {
    let mut pairs = Vec::new();
    for (_, Connection { ends: [first, second], span, .. }) in
        connections.iter().filter(|it| it.1.kind == ConnectionKind::Connect)
    {
        if first.1.len() == second.1.len() && first.0 == second.0 {
            pairs.extend(first.1.iter().zip(&second.1).map(|(&a, &b)| ([a, b], *span)));
            continue;
        }
        // An added member takes the sizes of the array that it is connected to.
        for (added, array) in [(first, second), (second, first)] {
            if let (&[added], Some(&element)) = (&added.1[..], array.1.first())
                && flattener.buses.untyped.contains(&added)
            {
                let whole = flattener.tree[element].place.map(|place| place.0);
                match whole.map(|whole| components::sizes(flattener, whole)).transpose()? {
                    Some(sizes) if sizes == array.0 => pairs.extend(whole.map(|whole| ([added, whole], *span))),
                    _ => {
                        return Err(fault(
                            Code::Unsupported,
                            "declare this member in its expandable connector, since it is connected to a part of an array",
                            *span,
                        ));
                    }
                }
            }
        }
    }
    let mut live = Vec::new();
    for (ends, span) in pairs {
        if is_present(flattener, ends[0])? && is_present(flattener, ends[1])? {
            live.push((ends, span));
        }
    }
    let mut before = None;
    let progress = |it: &Flattener| Some((it.tree.component_count(), it.buses.untyped.len(), it.buses.present.len()));
    while before != progress(flattener) {
        before = progress(flattener);
        live.iter().try_for_each(|&(ends, span)| equalize(flattener, ends, span, true))?;
    }
    if let Some((_, span)) = live.iter().find(|(ends, _)| ends.iter().any(|end| flattener.buses.untyped.contains(end)))
    {
        return Err(fault(
            Code::BadConnection,
            "one of two connectors must be declared, so that the other can take its type",
            *span,
        ));
    }
    flattener.buses.is_elaborated = true;
    while !flattener.buses.deferred.is_empty() {
        for node in std::mem::take(&mut flattener.buses.deferred) {
            for member in flattener.tree[node].components.clone() {
                if flattener.buses.is_present(member) {
                    flattener.attempt(|this| declare::component(this, member));
                }
            }
        }
    }
    Ok(())
}

fn mark_present(flattener: &mut Flattener, component: GlobalId) {
    let tree = &flattener.tree;
    flattener
        .buses
        .present
        .extend(tree.ancestors(component).flat_map(|it| [it, tree[it].place.map_or(it, |place| place.0)]));
}

/// `is_named` says that a `connect` names these two themselves, and not only the buses around them.
fn equalize(flattener: &mut Flattener, [a, b]: [GlobalId; 2], span: Span, is_named: bool) -> Evaluated<()> {
    for (untyped, typed) in [(a, b), (b, a)] {
        if flattener.buses.untyped.contains(&untyped) && !flattener.buses.untyped.contains(&typed) {
            let (owner, name) = (flattener.tree[untyped].owner, flattener.tree[untyped].name().to_owned());
            flattener.tree.add_member(owner, &name, typed);
            flattener.buses.untyped.remove(&untyped);
        }
    }
    if flattener.buses.untyped.contains(&a) {
        return Ok(());
    }
    let are_buses = flattener.tree.is_expandable(a)? && flattener.tree.is_expandable(b)?;
    if is_named && !are_buses || flattener.buses.is_present(a) || flattener.buses.is_present(b) {
        [a, b].into_iter().for_each(|end| mark_present(flattener, end));
    }
    if !are_buses {
        return Ok(());
    }
    if flattener.tree.ancestors(a).count() > crate::instance::MAX_NESTING / 4 {
        return Err(fault(Code::CyclicDefinition, "this connects an expandable connector with a part of itself", span));
    }
    for (a, b) in components::elements(flattener, a)?.into_iter().zip(components::elements(flattener, b)?) {
        let nodes = [components::node(flattener, a, span)?, components::node(flattener, b, span)?];
        for side in [0, 1] {
            for member in flattener.tree[nodes[side]].components.clone() {
                let name = flattener.tree[member].name().to_owned();
                let other = match find(flattener, nodes[1 - side], &name)? {
                    Some(_) if side == 1 => continue,
                    Some(other) => other,
                    None if flattener.buses.untyped.contains(&member) || !flattener.buses.is_present(member) => {
                        continue;
                    }
                    None => flattener.tree.add_member(nodes[1 - side], &name, member),
                };
                equalize(flattener, [member, other], span, false)?;
            }
        }
    }
    Ok(())
}
