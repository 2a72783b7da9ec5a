//! The rules for declarations and connections whose breach leaves the meaning of the model clear.

use hashbrown::HashMap;

use super::connectors::{Pair, is_flow, is_stream};
use super::{Flattener, components};
use crate::classes::restrictions::{is_record, word};
use crate::connect::End;
use crate::diagnostic::{Code, Span};
use crate::evaluate::{Evaluated, Value, scalars};
use crate::expr::{Facts, Op};
use crate::instance::{Element, NodeId};
use crate::ir;
use crate::syntax::{Causality, Restriction, Variability};
use crate::typed::{Base, GlobalId};
use crate::typing::fits;

/// 4.4.2: which prefixes go with which classes, and with which prefixes around them.
#[inline]
pub fn check_declaration(flattener: &mut Flattener, component: GlobalId) -> Evaluated<()> {
    let (ty, tree) = (flattener.tree.type_of(component)?, &flattener.tree);
    let (it, around) = (tree[component].prefixes, tree[tree[component].owner].component);
    if around.is_none()
        && ty.is_simple()
        && !it.flow
        && !it.stream
        && !it.replaceable
        && ty.causality.is_none()
        && tree[component].name() != "time"
    {
        return Ok(());
    }
    let (span, scope) = (tree[component].declaration.span(), tree[component].scope);
    if tree[component].name() == "time" && !tree[component].declaration.is_quoted() && around.is_none() {
        return Err(crate::evaluate::fault(Code::DuplicateName, "`time` is built in, and cannot be declared", span));
    }
    let is_data =
        ty.is_simple() || ty.is_connector || is_record(ty.restriction) || ty.restriction == Restriction::Class;
    let has_prefix = it.flow || it.stream || it.causality.is_some() || it.variability != Variability::Continuous;
    let is_in = |test: fn(&Flattener, GlobalId) -> bool| around.is_some_and(|around| test(flattener, around));
    let is_in_connector = around.is_some_and(|around| tree[around].class_type().is_some_and(|ty| ty.is_connector));
    let why = match () {
        _ if ty.is_partial => {
            format!("`{}` is partial, so there can be no component of it", tree[ty.class].definition.name())
        }
        _ if has_prefix && !is_data => format!("{} cannot have this prefix", word(ty.restriction)),
        _ if (it.flow || it.stream) && (is_in(is_flow) || is_in(is_stream)) => {
            "this lies in something that is `flow` or `stream` already".to_owned()
        }
        _ if it.causality.is_some() && ty.causality.is_some() => {
            "the type of this is `input` or `output` already".to_owned()
        }
        _ if it.causality.or(ty.causality).is_some()
            && around.is_some_and(|around| tree.causality(around).is_some())
            && !tree[component].is_added() =>
        {
            "this lies in something that is `input` or `output` already".to_owned()
        }
        _ if ty.is_connector && it.variability <= Variability::Parameter => {
            "a connector cannot be a parameter or a constant".to_owned()
        }
        _ if is_in_connector && !is_data => format!("a connector cannot hold {}", word(ty.restriction)),
        _ if is_record(tree[scope].text.restriction())
            && tree[component].original().is_none()
            && (ty.is_connector || !is_data) =>
        {
            format!("a record cannot hold {}", word(ty.restriction))
        }
        _ if ty.is_simple()
            && (is_flow(flattener, component) || is_stream(flattener, component))
            && flattener.typer(scope).type_of(component)?.base != Base::Real =>
        {
            "only a Real can be `flow` or `stream`".to_owned()
        }
        _ => return Ok(()),
    };
    flattener.tree.breach(if ty.is_partial { Code::PartialClass } else { Code::MisplacedPrefix }, why, span);
    Ok(())
}

/// 5.4: an `outer` component has no modifiers, and its `inner` one has all that it has.
pub fn check_outer(flattener: &mut Flattener, outer: GlobalId, inner: Element) -> Evaluated<()> {
    let (span, scope) = (flattener.tree[outer].declaration.span(), flattener.tree[outer].scope);
    if !flattener.tree[outer].prefixes.inner && !flattener.tree.modifier_of(outer).is_empty() {
        flattener.tree.breach(Code::MisplacedPrefix, "an `outer` component cannot be modified", span);
    }
    let Element::Component(inner) = inner else {
        flattener.tree.breach(Code::TypeMismatch, "the `inner` element of this name is a class", span);
        return Ok(());
    };
    if components::is_leaf(flattener, outer)? || components::is_leaf(flattener, inner)? {
        let (wanted, found) = (flattener.typer(scope).type_of(outer)?, flattener.typer(scope).type_of(inner)?);
        let is_open = flattener.tree.dimensions(outer)?.iter().any(|size| size.0.is_none());
        let differs = !is_open && components::sizes(flattener, outer)? != components::sizes(flattener, inner)?;
        if differs || wanted.rank != found.rank || !fits(&wanted.base, &found.base) || !fits(&found.base, &wanted.base)
        {
            flattener.tree.breach(Code::TypeMismatch, "the `inner` component of this name has another type", span);
        }
    }
    Ok(())
}

/// 4.5: a constant has a value, which rests on constants alone.
pub fn check_parameter(flattener: &mut Flattener, component: GlobalId, value: Option<&Value>) {
    if flattener.tree.variability(component) != Variability::Constant {
        return;
    }
    let (model, span) = (&mut flattener.model, flattener.tree[component].declaration.span());
    let is_parameter = |symbol: &Op| matches!(symbol, Op::Parameter(it) if model.parameters[it.index()].variability != ir::Variability::Constant);
    match value {
        None => flattener.tree.breach(Code::UnboundParameter, "a constant needs a value", span),
        Some(value) if model.arena.symbols(scalars([value]), Facts::PARAMETER).iter().any(is_parameter) => {
            flattener.tree.breach(Code::NotKnownEarly, "the value of a constant cannot rest on a parameter", span);
        }
        Some(_) => {}
    }
}

/// 9.3.1: a connector has as many flow variables as potential ones. 4.7: those of a block have a direction.
pub fn check_structure(flattener: &mut Flattener, component: GlobalId, node: NodeId) -> Evaluated<()> {
    let (ty, span) = (flattener.tree.type_of(component)?, flattener.tree[component].declaration.span());
    if flattener.tree.is_submodel(component)? && flattener.tree.modifier_of(component).binding().is_some() {
        flattener.tree.breach(Code::TypeMismatch, format!("{} cannot be given a value", word(ty.restriction)), span);
    }
    let (owner, scope) = (flattener.tree[component].owner, flattener.tree[component].scope);
    let is_outermost = flattener.tree[owner]
        .component
        .is_none_or(|around| flattener.tree[around].class_type().is_some_and(|ty| !ty.is_connector));
    if !ty.is_connector || !is_outermost || !flattener.connections.sources.is_new(span) {
        return Ok(());
    }
    let tree = &flattener.tree;
    let members = || tree[node].components.iter().map(|&it| tree[it].prefixes);
    if members().any(|it| it.stream) && members().filter(|it| it.flow).count() != 1 {
        flattener.tree.breach(
            Code::ClassRestriction,
            "a connector with `stream` variables has exactly one `flow` variable",
            span,
        );
    }
    let [mut potentials, mut flows] = [0, 0];
    count(flattener, node, &mut potentials, &mut flows)?;
    if potentials != flows {
        let message = format!(
            "the connector `{}` has {potentials} potential and {flows} flow variables, and needs equally many",
            flattener.tree[ty.class].definition.name()
        );
        flattener.tree.breach(Code::ClassRestriction, message, span);
    } else if potentials > 0
        && flattener.tree[scope].text.restriction() == Restriction::Block
        && !flattener.tree[component].prefixes.is_protected
    {
        flattener.tree.breach(
            Code::ClassRestriction,
            "the variables in the connectors of a block must be `input` or `output`",
            span,
        );
    }
    Ok(())
}

fn count(flattener: &mut Flattener, node: NodeId, potentials: &mut usize, flows: &mut usize) -> Evaluated<()> {
    for member in flattener.tree[node].components.clone() {
        let (scope, span) = (flattener.tree[member].scope, flattener.tree[member].declaration.span());
        if !components::is_enabled(flattener, member)?
            || flattener.tree.variability(member) <= Variability::Parameter
            || is_stream(flattener, member)
            || flattener.tree.is_expandable(member)?
        {
            continue;
        }
        let size = components::sizes(flattener, member)?.iter().product::<usize>();
        if let Some(constraint) = flattener.typer(scope).equality_constraint(member)? {
            let copies = if components::is_leaf(flattener, member)? { 1 } else { size };
            *potentials += copies * constraint.outputs.first().and_then(|residue| *residue.sizes.first()?).unwrap_or(0);
        } else if !components::is_leaf(flattener, member)? {
            for element in components::elements(flattener, member)? {
                let inner = components::node(flattener, element, span)?;
                count(flattener, inner, potentials, flows)?;
            }
        } else if is_flow(flattener, member) {
            *flows += size;
        } else if flattener.tree.causality(member).is_none() {
            *potentials += size;
        }
    }
    Ok(())
}

/// 9.1: `connect` takes `c`, `c.d` or `m.c`, where `c` and `d` are connectors and `m` is a component of the same model.
pub fn check_end(
    flattener: &mut Flattener,
    node: NodeId,
    end: GlobalId,
    outermost: GlobalId,
    span: Span,
) -> Evaluated<()> {
    let is_connector = flattener.tree.type_of(end)?.is_connector;
    let tree = &flattener.tree;
    let holder = tree[tree[outermost].owner].component;
    let is_near = tree[outermost].owner == node
        || holder.is_some_and(|holder| tree[holder].owner == node)
        || tree.ancestors(end).any(|it| tree[it].prefixes.inner);
    let is_in_bus = tree
        .ancestors(end)
        .any(|it| tree[it].class_type().is_some_and(|ty| ty.restriction == Restriction::ExpandableConnector));
    if !is_near {
        flattener.tree.breach(
            Code::BadConnection,
            "`connect` reaches only the connectors of a model and of its own components",
            span,
        );
    } else if !is_connector && !is_in_bus {
        flattener.tree.breach(Code::BadConnection, format!("`{}` is no connector", flattener.tree.path(end)), span);
    }
    Ok(())
}

/// The signals that are connected so far, each set with whether it has a source.
#[derive(Default)]
pub struct Sources {
    parents: HashMap<End, (End, bool)>,
    checked: hashbrown::HashSet<Span>,
}

impl Sources {
    fn is_new(&mut self, declaration: Span) -> bool {
        self.checked.insert(declaration)
    }

    fn root(&mut self, end: End, is_source: bool) -> (End, bool) {
        let mut found = (end, *self.parents.entry(end).or_insert((end, is_source)));
        while found.0 != found.1.0 {
            found = (found.1.0, self.parents[&found.1.0]);
        }
        self.parents.insert(end, found.1);
        found.1
    }
}

/// 9.3: a signal is connected only to signals, and has one source: an inside output or a public outside input.
pub fn check_signal(flattener: &mut Flattener, pair: Pair, ends: [End; 2]) {
    let tree = &flattener.tree;
    let causalities = pair.ends.map(|end| tree.causality(end));
    let is_in_bus = |end| {
        tree.ancestors(end)
            .any(|it| tree[it].class_type().is_some_and(|ty| ty.restriction == Restriction::ExpandableConnector))
    };
    if causalities == [None, None] || pair.ends.into_iter().any(is_in_bus) {
        return;
    }
    let [a, b] = [0, 1].map(|side| {
        let is_public = !tree
            .ancestors(pair.ends[side])
            .take_while(|&it| tree[it].owner != pair.node)
            .chain(tree.ancestors(pair.ends[side]).find(|&it| tree[it].owner == pair.node))
            .any(|it| tree[it].prefixes.is_protected);
        let is_source = if ends[side].is_outside {
            is_public && causalities[side] == Some(Causality::Input)
        } else {
            causalities[side] == Some(Causality::Output)
        };
        flattener.connections.sources.root(ends[side], is_source)
    });
    flattener.connections.sources.parents.extend([(a.0, (b.0, false)), (b.0, (b.0, a.1 || b.1))]);
    let [first, second] = pair.ends.map(|end| tree.path(end));
    if causalities.contains(&None) {
        flattener.tree.breach(
            Code::BadConnection,
            format!("of `{first}` and `{second}`, only one is `input` or `output`"),
            pair.span,
        );
    } else if a.0 != b.0 && a.1 && b.1 {
        flattener.tree.breach(
            Code::BadConnection,
            format!("connecting `{first}` and `{second}` gives a signal two sources"),
            pair.span,
        );
    }
}
