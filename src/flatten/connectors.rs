//! Takes connected connectors apart into their scalars (specification 9.1 to 9.4, chapter 15).

use std::sync::Arc;

use hashbrown::HashMap;

use super::components::{self, is_leaf, is_present};
use super::sections::{self, Connection, ConnectionKind};
use super::{Flattener, bodies, expandable, rules};
use crate::connect::{End, Forest, Graph, Sets, StreamEnd};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::evaluate::{self, Evaluated, Evaluator, Stop, Value, fault, scalars};
use crate::expr::{ExprId, Facts};
use crate::instance::{ClassId, NodeId};
use crate::ir::Origin;
use crate::syntax::Variability;
use crate::typed::{Builtin, Function, GlobalId};
use crate::typing::{Place, fits};

#[derive(Default)]
pub struct Connections {
    sets: Sets,
    graph: Graph,
    /// Set once all connections are known.
    forest: Option<Forest>,
    /// The connections of overdetermined components, in the order of their numbers in the graph.
    overdetermined: Vec<(usize, Pair, Arc<Function>)>,
    constraints: HashMap<ClassId, Option<Arc<Function>>>,
    /// How many `connect` equations name each connector.
    cardinality: HashMap<GlobalId, usize>,
    pub sources: rules::Sources,
}

/// Two connectors, or like parts of two, and the `connect` that joins them.
#[derive(Clone, Copy)]
pub struct Pair {
    pub ends: [GlobalId; 2],
    /// Whether each is a connector of the model that holds the `connect`, and not of one of its components.
    pub are_outside: [bool; 2],
    pub node: NodeId,
    pub span: Span,
}

/// Every flow variable of a connector has an equation, even if nothing is connected to it (9.2).
#[inline]
pub fn note_variable(flattener: &mut Flattener, component: GlobalId, value: &Value) {
    if is_flow(flattener, component) {
        let ancestors: Vec<GlobalId> = flattener.tree.ancestors(component).collect();
        let Some(&connector) =
            ancestors.iter().rfind(|&&it| flattener.tree.type_of(it).is_ok_and(|ty| ty.is_connector))
        else {
            return;
        };
        let origin = Origin::Source(
            flattener.tree[connector].declaration.span(),
            flattener.instance_of(flattener.tree[connector].owner),
        );
        value.for_each(&mut |scalar| flattener.connections.sets.declare_flow(scalar, origin));
    }
}

pub fn is_flow(flattener: &Flattener, component: GlobalId) -> bool {
    flattener.tree.ancestors(component).any(|it| flattener.tree[it].prefixes.flow)
}

pub fn is_stream(flattener: &Flattener, component: GlobalId) -> bool {
    flattener.tree.ancestors(component).any(|it| flattener.tree[it].prefixes.stream)
}

/// All connections that hold, each with the node that has it.
pub fn gather(flattener: &mut Flattener) -> Vec<(NodeId, Connection)> {
    let (mut all, place) = (Vec::new(), Place::connections());
    for scope in bodies::scopes(flattener) {
        let (node, instance) = (flattener.tree[scope].node, flattener.instance_at(scope));
        let sections = flattener.tree[scope].body.sections().filter(|it| !it.is_algorithm() && !it.is_initial());
        for clause in sections.flat_map(|section| section.clauses().iter()).filter(|clause| clause.has_connections()) {
            flattener.attempt(|this| {
                let statement = this.typer(scope).clause(clause, place)?;
                let found = sections::connections(this, instance, statement.as_slice())?;
                all.extend(found.into_iter().map(|it| (node, it)));
                Ok(())
            });
        }
    }
    all
}

pub fn connect_all(flattener: &mut Flattener) {
    let mut all = gather(flattener);
    if flattener.buses.are_there() && flattener.faults.is_empty() {
        flattener.attempt(|this| expandable::elaborate(this, &all));
        all = gather(flattener);
    }
    for (node, connection) in all {
        flattener.attempt(|this| add(this, node, &connection));
    }
    flattener.attempt(resolve_graph);
    flattener
        .connections
        .forest
        .get_or_insert_with(|| Graph::default().resolve().expect("an empty graph has a forest"));
}

fn add(
    flattener: &mut Flattener,
    node: NodeId,
    Connection { kind, ends: [first, second], span }: &Connection,
) -> Evaluated<()> {
    let span = *span;
    let mut is_absent = |ends: &[GlobalId]| {
        Evaluated::Ok(ends.first().map(|&it| is_present(flattener, it)).transpose()? == Some(false))
    };
    if first.0 != second.0 && !(first.1.is_empty() && second.1.is_empty()) {
        if is_absent(&first.1)? || is_absent(&second.1)? {
            return Ok(());
        }
        return Err(fault(
            Code::SizeMismatch,
            format!("these connectors differ in size: {:?} and {:?}", &first.0[..], &second.0[..]),
            span,
        ));
    }
    for (&a, &b) in first.1.iter().zip(&second.1) {
        if !is_present(flattener, a)? || !is_present(flattener, b)? {
            continue;
        }
        if *kind != ConnectionKind::Connect && constraint(flattener, a)?.and(constraint(flattener, b)?).is_none() {
            return Err(fault(
                Code::TypeMismatch,
                "the connection graph takes only components that have an `equalityConstraint`",
                span,
            ));
        }
        // An overdetermined type can be an array, which is one node of the graph.
        let [a, b] = match [a, b].map(|end| flattener.tree[end].place) {
            [Some(a), Some(b)] if *kind != ConnectionKind::Connect && flattener.tree.type_of(a.0)?.is_simple() => {
                if a.1 > 0 {
                    continue;
                }
                [a.0, b.0]
            }
            _ => [a, b],
        };
        match *kind {
            ConnectionKind::Branch => flattener.connections.graph.branch(a, b, span),
            ConnectionKind::Root(priority) => flattener.connections.graph.root(a, priority.map(|it| it as f64), span),
            ConnectionKind::Connect => {
                let are_outside = [is_outside(flattener, node, a, span)?, is_outside(flattener, node, b, span)?];
                [a, b].into_iter().for_each(|end| *flattener.connections.cardinality.entry(end).or_default() += 1);
                join(flattener, Pair { ends: [a, b], are_outside, node, span }, true)?;
            }
        }
    }
    Ok(())
}

/// 9.1.2. What is connected must be a connector, or lie in one, of the model itself or of one of its components.
fn is_outside(flattener: &mut Flattener, node: NodeId, end: GlobalId, span: Span) -> Evaluated<bool> {
    let ancestors: Vec<GlobalId> = flattener.tree.ancestors(end).collect();
    let Some(&outermost) = ancestors.iter().rfind(|&&it| flattener.tree.type_of(it).is_ok_and(|ty| ty.is_connector))
    else {
        return Err(fault(Code::BadConnection, format!("`{}` is no connector", flattener.tree.path(end)), span));
    };
    rules::check_end(flattener, node, end, outermost, span)?;
    Ok(flattener.tree[outermost].owner == node)
}

fn constraint(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Option<Arc<Function>>> {
    let (class, scope) = (flattener.tree.type_of(component)?.class, flattener.tree[component].scope);
    if !flattener.connections.constraints.contains_key(&class) {
        let function = flattener.typer(scope).equality_constraint(component)?;
        flattener.connections.constraints.insert(class, function);
    }
    Ok(flattener.connections.constraints[&class].clone())
}

fn mismatch(flattener: &Flattener, pair: Pair, why: &str) -> Box<Stop> {
    let [a, b] = pair.ends.map(|end| flattener.tree.path(end));
    Diagnostic::error(Code::BadConnection, format!("`{a}` and `{b}` cannot be connected: {why}"))
        .label(pair.span, "")
        .variables([a, b])
        .into()
}

/// With `defers`, overdetermined components wait for the connection graph.
fn join(flattener: &mut Flattener, pair: Pair, defers: bool) -> Evaluated<()> {
    let [a, b] = pair.ends;
    if defers && let Some(function) = constraint(flattener, a)? {
        let number = flattener.connections.graph.connection(a, b, pair.span);
        flattener.connections.overdetermined.push((number, pair, function));
        return Ok(());
    }
    if components::sizes(flattener, a)? != components::sizes(flattener, b)? {
        return Err(mismatch(flattener, pair, "they differ in size"));
    }
    match (is_leaf(flattener, a)?, is_leaf(flattener, b)?) {
        (true, true) => return join_variables(flattener, pair),
        (false, false) => {}
        _ => return Err(mismatch(flattener, pair, "only one has components")),
    }
    let is_bus = flattener.tree.is_expandable(a)?;
    if is_bus != flattener.tree.is_expandable(b)? {
        return Err(mismatch(flattener, pair, "only one is expandable"));
    }
    for (a, b) in components::elements(flattener, a)?.into_iter().zip(components::elements(flattener, b)?) {
        let mut sides = [Vec::new(), Vec::new()];
        for (side, end) in sides.iter_mut().zip([a, b]) {
            let node = components::node(flattener, end, pair.span)?;
            for member in flattener.tree[node].components.clone() {
                if components::is_enabled(flattener, member)? && (!is_bus || flattener.buses.is_present(member)) {
                    side.push(member);
                }
            }
        }
        for side in [0, 1] {
            for (at, &member) in sides[side].iter().enumerate() {
                let is_like = |other: &&GlobalId| flattener.tree[**other].name() == flattener.tree[member].name();
                match sides[1 - side].get(at).filter(is_like).or_else(|| sides[1 - side].iter().find(is_like)) {
                    Some(&other) if side == 0 => join(flattener, Pair { ends: [member, other], ..pair }, defers)?,
                    Some(_) => {}
                    None => {
                        let why = format!("only one has `{}`", flattener.tree[member].name());
                        return Err(mismatch(flattener, Pair { ends: [a, b], ..pair }, &why));
                    }
                }
            }
        }
    }
    Ok(())
}

fn join_variables(flattener: &mut Flattener, pair: Pair) -> Evaluated<()> {
    let (ends, span, scope) = (pair.ends, pair.span, flattener.tree[pair.ends[0]].scope);
    let bases = [flattener.typer(scope).type_of(ends[0])?.base, flattener.typer(scope).type_of(ends[1])?.base];
    let kinds = ends.map(|end| (is_flow(flattener, end), is_stream(flattener, end)));
    if !fits(&bases[0], &bases[1]) || !fits(&bases[1], &bases[0]) {
        return Err(mismatch(
            flattener,
            pair,
            &format!("one is `{}` and the other `{}`", bases[0].name(), bases[1].name()),
        ));
    }
    if ends.iter().filter(|&&end| flattener.tree.variability(end) == Variability::Constant).count() == 1 {
        flattener.tree.breach(Code::BadConnection, "a constant can be connected only to a constant", span);
    }
    if kinds[0] != kinds[1] {
        return Err(mismatch(
            flattener,
            pair,
            if kinds[0].0 != kinds[1].0 { "only one is `flow`" } else { "only one is `stream`" },
        ));
    }
    let values = [components::used_value(flattener, ends[0], span)?, components::used_value(flattener, ends[1], span)?];
    let origin = Origin::Source(span, flattener.instance_of(pair.node));
    let flows = if kinds[0].1 {
        Some([flow_beside(flattener, ends[0], span)?, flow_beside(flattener, ends[1], span)?])
    } else {
        None
    };
    for (a, b) in scalars([&values[0]]).into_iter().zip(scalars([&values[1]])) {
        let sides = [
            End { variable: a, is_outside: pair.are_outside[0] },
            End { variable: b, is_outside: pair.are_outside[1] },
        ];
        match ([a, b].map(|id| flattener.model.arena.has(id, Facts::VARYING)), flows) {
            ([false, false], _) => {
                // 9.3: parameters give no equation, and must agree.
                if let (Some(a), Some(b)) =
                    (evaluate::present_value(flattener, a), evaluate::present_value(flattener, b))
                    && a != b
                {
                    return Err(mismatch(flattener, pair, &format!("they are parameters with the values {a} and {b}")));
                }
            }
            ([true, false] | [false, true], _) => return Err(mismatch(flattener, pair, "only one is a parameter")),
            (_, Some(flows)) => {
                let [a, b] = [0, 1].map(|side| StreamEnd { end: sides[side], flow: flows[side] });
                flattener.connections.sets.stream(a, b, origin);
            }
            _ if kinds[0].0 => flattener.connections.sets.flow(sides[0], sides[1], origin),
            _ => {
                rules::check_signal(flattener, pair, sides);
                flattener.connections.sets.potential(a, b, origin);
            }
        }
    }
    Ok(())
}

/// The flow variable of the connector that has a stream variable (15.1).
fn flow_beside(flattener: &mut Flattener, stream: GlobalId, span: Span) -> Evaluated<ExprId> {
    let tree = &flattener.tree;
    let declared = tree.ancestors(stream).find(|&it| tree[it].prefixes.stream);
    let declared = declared
        .ok_or_else(|| fault(Code::TypeMismatch, format!("`{}` is no `stream` variable", tree.path(stream)), span))?;
    match tree[tree[declared].owner].components.iter().filter(|&&it| tree[it].prefixes.flow).collect::<Vec<_>>()[..] {
        [&flow] => components::used_value(flattener, flow, span)?.scalar(span),
        _ => Err(fault(
            Code::ClassRestriction,
            "a connector with `stream` variables has exactly one `flow` variable",
            tree[declared].declaration.span(),
        )),
    }
}

/// A connection that closes a loop gives `0 = equalityConstraint(a, b)` in place of `a = b` (9.4.2).
fn resolve_graph(flattener: &mut Flattener) -> Evaluated<()> {
    let forest = flattener.connections.graph.resolve()?;
    for (number, pair, function) in std::mem::take(&mut flattener.connections.overdetermined) {
        if forest.is_broken(number) {
            let sides = pair
                .ends
                .into_iter()
                .map(|end| components::used_value(flattener, end, pair.span))
                .collect::<Evaluated<_>>()?;
            let instance = flattener.instance_of(pair.node);
            if function.inputs.len() != 2 || function.outputs.len() != 1 {
                return Err(fault(
                    Code::ClassRestriction,
                    "`equalityConstraint` has two inputs and one output",
                    function.span,
                ));
            }
            let residue = Evaluator::new(flattener, instance).call(&function, sides, pair.span)?.remove(0);
            sections::binding(flattener, instance, &residue, &residue.map(&mut |_| ExprId::ZERO), pair.span)?;
        } else if !forest.is_redundant(number) {
            join(flattener, pair, false)?;
        }
    }
    flattener.connections.forest = Some(forest);
    Ok(())
}

pub fn add_equations(flattener: &mut Flattener) -> Evaluated<()> {
    let (potentials, mut others) = flattener.connections.sets.equations(&mut flattener.model);
    for (a, b, origin) in potentials {
        let Origin::Source(span, instance) = origin else { unreachable!("an equality comes from one `connect`") };
        sections::binding(flattener, instance, &Value::Scalar(a), &Value::Scalar(b), span)?;
    }
    flattener.model.equations.append(&mut others);
    Ok(())
}

/// `cardinality`, `inStream`, `actualStream`, `Connections.isRoot` or `Connections.rooted`.
pub fn operator(flattener: &mut Flattener, operator: Builtin, component: GlobalId, span: Span) -> Evaluated<Value> {
    let known = &flattener.connections;
    let Some(forest) = &known.forest else {
        return Err(fault(Code::Misplaced, "the connections cannot depend on this, since it depends on them", span));
    };
    let truth = |holds| Value::Scalar(if holds { ExprId::TRUE } else { ExprId::FALSE });
    match operator {
        Builtin::IsRoot | Builtin::Rooted => {
            let answer =
                if operator == Builtin::IsRoot { Some(forest.is_root(component)) } else { forest.is_rooted(component) };
            constraint(flattener, component)?.ok_or_else(|| {
                fault(
                    Code::TypeMismatch,
                    "this has no `equalityConstraint`, so it is not in the connection graph",
                    span,
                )
            })?;
            answer.map(truth).ok_or_else(|| {
                fault(Code::Misplaced, "`rooted` takes the first argument of exactly one `Connections.branch`", span)
            })
        }
        Builtin::Cardinality => {
            let count = flattener.tree.ancestors(component).filter_map(|it| known.cardinality.get(&it)).sum::<usize>();
            if !flattener.tree.type_of(component)?.is_connector {
                flattener.tree.breach(Code::TypeMismatch, "`cardinality` takes a connector", span);
            }
            Ok(Value::Scalar(flattener.model.arena.integer(count as i64)))
        }
        _ => {
            let (flow, value) =
                (flow_beside(flattener, component, span)?, components::used_value(flattener, component, span)?);
            let (sets, model) = (&flattener.connections.sets, &mut flattener.model);
            Ok(value.map(&mut |id| {
                if operator == Builtin::InStream {
                    sets.in_stream(model, id)
                } else {
                    sets.actual_stream(model, id, flow)
                }
            }))
        }
    }
}
