//! The sizes, the presence and the value of each component, worked out once, when something first asks.

use hashbrown::HashMap;

use super::{Flattener, bindings, declare, expandable};
use crate::diagnostic::{Code, Diagnostic, Span, name_list};
use crate::evaluate::{self, Evaluated, MAX_SCALARS, Sizes, Stop, Value, fault, too_large};
use crate::instance::{Element, NodeId, lookup};
use crate::syntax::Restriction;
use crate::typed::{GlobalId, Type};

/// How many bindings may wait for one another on the stack. A longer chain is worked off from its far end.
const MAX_CHAIN: usize = 100;

/// The most components, elements of arrays among them, that are not variables.
const MAX_COMPONENTS: usize = 2_000_000;

#[derive(Clone, Default)]
enum State<T> {
    #[default]
    Waiting,
    /// Begun, and in need of other components.
    Open,
    Failed(Box<Diagnostic>),
    Done(T),
}

#[derive(Default)]
pub struct Known {
    values: Vec<State<Value>>,
    /// Whether an expression names the component.
    is_used: Vec<bool>,
    sizes: HashMap<GlobalId, State<Sizes>>,
    conditions: HashMap<GlobalId, State<bool>>,
    /// The components whose values are being worked out, outermost first.
    open: Vec<GlobalId>,
    structures: usize,
}

impl Known {
    pub fn is_used(&self, component: GlobalId) -> bool {
        self.is_used.get(component.0 as usize) == Some(&true)
    }

    fn state(&mut self, component: GlobalId) -> &mut State<Value> {
        if self.values.len() <= component.0 as usize {
            self.values.resize(component.0 as usize + 1, State::Waiting);
            self.is_used.resize(component.0 as usize + 1, false);
        }
        &mut self.values[component.0 as usize]
    }
}

impl<T: Clone> State<T> {
    fn of(result: &Evaluated<T>) -> Self {
        match result.as_ref().map_err(|stop| &**stop) {
            Ok(value) => Self::Done(value.clone()),
            Err(Stop::Fault(fault)) => Self::Failed(Box::new(fault.clone())),
            Err(_) => Self::Waiting,
        }
    }

    fn result(&self) -> Option<Evaluated<T>> {
        match self {
            Self::Done(value) => Some(Ok(value.clone())),
            Self::Failed(fault) => Some(Err(fault.clone().into())),
            Self::Waiting | Self::Open => None,
        }
    }
}

/// Whether a component consists of scalars of one type: it is a variable or a parameter, and no record.
#[inline]
pub fn is_leaf(flattener: &mut Flattener, component: GlobalId) -> Evaluated<bool> {
    let ty = flattener.tree.type_of(component)?;
    if ty.is_simple() || ty.restriction != Restriction::Class && flattener.tree.is_hierarchical {
        return Ok(ty.is_simple());
    }
    let node = flattener.tree.class_node(ty.class)?;
    Ok(flattener.tree[node].is_external_object)
}

pub fn sizes(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Sizes> {
    let written = flattener.tree.dimensions(component)?;
    if written.is_empty() {
        return Ok(Sizes::new());
    }
    let span = flattener.tree[component].declaration.span();
    match flattener.components.sizes.insert(component, State::Open) {
        Some(State::Open) => return Err(cycle(flattener, &[component], "the size of ")),
        Some(known) if let Some(result) = known.result() => {
            flattener.components.sizes.insert(component, known);
            return result;
        }
        _ => {}
    }
    let result = (|| {
        let is_open = written.iter().any(|size| size.0.is_none());
        let mut sizes = match is_open.then(|| bindings::sizes(flattener, component)).transpose()? {
            Some(Some(sizes)) if sizes.len() == written.len() => sizes,
            Some(Some(sizes)) => return Err(bindings::wrong_size(&vec![None; written.len()], &sizes, span)),
            Some(None) => {
                return Err(fault(Code::SizeMismatch, "a size written as `:` needs a binding to take it from", span));
            }
            None => Sizes::from_elem(0, written.len()),
        };
        for (dimension, (size, scope)) in written.iter().enumerate() {
            let Some(size) = *size else { continue };
            // A later dimension can ask for an earlier one, as in `A[:, size(A, 1)]`.
            if is_open || dimension > 0 {
                flattener.components.sizes.insert(component, State::Done(sizes.clone()));
            }
            let typed = flattener.typer(*scope).dimension(size)?;
            let id = flattener.evaluate(&typed, *scope)?.scalar(typed.span)?;
            let value = evaluate::structural(flattener, id, "a size", typed.span)? as i64;
            sizes[dimension] = usize::try_from(value)
                .map_err(|_| fault(Code::SizeMismatch, format!("a size cannot be {value}"), typed.span))?;
        }
        let most = sizes.iter().fold(1usize, |count, &size| count.saturating_mul(size.max(1)));
        if most > MAX_SCALARS { Err(too_large(span)) } else { Ok(sizes) }
    })();
    flattener.components.sizes.insert(component, State::of(&result));
    result
}

pub fn element(flattener: &mut Flattener, array: GlobalId, position: usize) -> GlobalId {
    match flattener.components.sizes.get(&array) {
        Some(State::Done(sizes)) => flattener.tree.element(array, position, sizes),
        _ => array,
    }
}

/// The elements of an array, row by row. Anything else is its own only element.
pub fn elements(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Vec<GlobalId>> {
    let sizes = sizes(flattener, component)?;
    Ok((0..sizes.iter().product()).map(|position| element(flattener, component, position)).collect())
}

/// Counts the elements of a component that is about to be instantiated against the limit.
pub fn count_structures(flattener: &mut Flattener, component: GlobalId) -> Evaluated<()> {
    flattener.components.structures += sizes(flattener, component)?.iter().product::<usize>();
    if flattener.components.structures > MAX_COMPONENTS {
        let message = format!("the model has more than {MAX_COMPONENTS} components, connectors and records");
        return Err(fault(Code::PastLimit, message, flattener.tree[component].declaration.span()));
    }
    Ok(())
}

pub fn node(flattener: &mut Flattener, component: GlobalId, span: Span) -> Evaluated<NodeId> {
    flattener
        .tree
        .node_of(component)?
        .ok_or_else(|| fault(Code::TypeMismatch, "this is a variable, and has no components", span))
}

pub fn member(flattener: &mut Flattener, component: GlobalId, name: &str, span: Span) -> Evaluated<GlobalId> {
    if let Some(added) = expandable::undeclared_member(flattener, component, name)? {
        return Ok(added);
    }
    let node = node(flattener, component, span)?;
    let element = match lookup::in_node(&mut flattener.tree, node, name)? {
        Some(member) => flattener.tree.referent(member.element)?,
        None => lookup::member(&mut flattener.tree, Element::Component(component), name, span)?,
    };
    match element {
        Element::Component(member) => Ok(member),
        Element::Class(_) => Err(fault(Code::TypeMismatch, format!("`{name}` is a class, and no component"), span)),
    }
}

/// Whether a component's own condition holds (4.4.5).
#[inline]
pub fn is_enabled(flattener: &mut Flattener, component: GlobalId) -> Evaluated<bool> {
    let it = &flattener.tree[component];
    let Some((condition, scope)) = it.condition().filter(|_| !it.is_removed()) else { return Ok(!it.is_removed()) };
    match flattener.components.conditions.get(&component) {
        Some(State::Open) => return Err(cycle(flattener, &[component], "the condition of ")),
        Some(known) if let Some(result) = known.result() => return result,
        _ => flattener.components.conditions.insert(component, State::Open),
    };
    flattener.tree.note_hierarchy(scope);
    let result = flattener.typer(scope).expecting(condition, &Type::BOOLEAN).and_then(|typed| {
        let id = flattener.evaluate(&typed, scope)?.scalar(typed.span)?;
        Ok(evaluate::structural(flattener, id, "the condition of a component", typed.span)? != 0.0)
    });
    flattener.components.conditions.insert(component, State::of(&result));
    result
}

/// Whether the conditions of a component, and of all that it is part of, hold.
pub fn is_present(flattener: &mut Flattener, component: GlobalId) -> Evaluated<bool> {
    let component = flattener.tree[component].place.map_or(component, |place| place.0);
    let around = flattener.tree[flattener.tree[component].owner].component;
    Ok(around.map_or(Ok(true), |around| is_present(flattener, around))? && is_enabled(flattener, component)?)
}

fn absent(flattener: &Flattener, component: GlobalId, span: Span) -> Diagnostic {
    let message = format!("`{}` does not exist, since a condition leaves it out", flattener.tree.path(component));
    Diagnostic::error(Code::ConditionalComponent, message).label(span, "")
}

/// The sizes of a component that an expression or a `connect` names.
pub fn used_sizes(flattener: &mut Flattener, component: GlobalId, span: Span) -> Evaluated<Sizes> {
    let is_new = !flattener.components.sizes.contains_key(&component);
    if is_new && !flattener.tree.dimensions(component)?.is_empty() && !is_present(flattener, component)? {
        return Err(Box::new(Stop::Absent(absent(flattener, component, span))));
    }
    sizes(flattener, component)
}

/// The value of a component that an expression names.
#[inline]
pub fn used_value(flattener: &mut Flattener, component: GlobalId, span: Span) -> Evaluated<Value> {
    let known = flattener.components.state(component).result();
    flattener.components.is_used[component.0 as usize] = true;
    if let Some(known) = known {
        return known;
    }
    if !is_present(flattener, component)? {
        return Err(absent(flattener, component, span).into());
    }
    value(flattener, component)
}

pub fn value(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Value> {
    if !flattener.components.open.is_empty() {
        return begin(flattener, component);
    }
    let mut waiting = smallvec::SmallVec::<[GlobalId; 1]>::from_elem(component, 1);
    loop {
        let result = begin(flattener, waiting[waiting.len() - 1]);
        match result.as_ref().map_err(|stop| &**stop) {
            Err(Stop::Needs(next)) if waiting.contains(next) => return Err(cycle(flattener, &[*next], "")),
            Err(Stop::Needs(next)) => waiting.push(*next),
            _ if waiting.len() == 1 => return result,
            _ => drop(waiting.pop()),
        }
    }
}

fn begin(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Value> {
    let known = &mut flattener.components;
    match known.state(component) {
        State::Waiting => {}
        State::Open => {
            let open = known.open.iter().copied().skip_while(|&open| open != component).collect::<Vec<_>>();
            return Err(cycle(flattener, &open, ""));
        }
        settled => return settled.result().expect("it is neither waiting nor open"),
    }
    if known.open.len() >= MAX_CHAIN {
        return Err(Box::new(Stop::Needs(component)));
    }
    *known.state(component) = State::Open;
    known.open.push(component);
    let result = compose(flattener, component);
    flattener.components.open.pop();
    *flattener.components.state(component) = State::of(&result);
    result
}

fn compose(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Value> {
    let span = flattener.tree[component].declaration.span();
    if is_leaf(flattener, component)? {
        return match flattener.tree[component].place {
            Some((array, position)) => Ok(used_value(flattener, array, span)?.items()[position as usize].clone()),
            None => declare::leaf(flattener, component),
        };
    }
    let sizes = sizes(flattener, component)?;
    if !sizes.is_empty() {
        let items = elements(flattener, component)?.into_iter().map(|element| used_value(flattener, element, span));
        return Ok(Value::array(&sizes, items.collect::<Evaluated<_>>()?));
    }
    let node = node(flattener, component, span)?;
    let fields = flattener.tree[node].components.clone().into_iter().map(|field| declare::field(flattener, field));
    Ok(Value::Record(fields.collect::<Evaluated<_>>()?))
}

fn cycle(flattener: &Flattener, members: &[GlobalId], what: &str) -> Box<Stop> {
    let mut members = members.to_vec();
    members.sort_by_key(|&member| flattener.tree[member].declaration.span());
    let names: Vec<String> = members.iter().map(|&member| flattener.tree.path(member)).collect();
    let message = match &names[..] {
        [only] => format!("{what}`{only}` is defined by itself"),
        _ => format!("{} are defined by one another", name_list(&names)),
    };
    Diagnostic::error(Code::CyclicDefinition, message)
        .labels(members.iter().map(|&member| flattener.tree[member].declaration.span()), "this closes the cycle")
        .help("give one a value, or declare it with `fixed = false` and write an initial equation")
        .variables(names)
        .into()
}
