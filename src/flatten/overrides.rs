//! `-p NAME=VALUE`: a modifier outside all others, for a parameter, an element of one, or a record of them.

use hashbrown::HashMap;

use super::{Flattener, bindings, components, declare};
use crate::diagnostic::{Code, Diagnostic, Span, closest};
use crate::evaluate::{Evaluated, Stop, Value, require_fixed};
use crate::expr::ExprId;
use crate::instance::{Binding, ScopeId, Selector};
use crate::ir::{Name, Parameter, Variability};
use crate::syntax;
use crate::typed::{GlobalId, Type};

struct Override {
    text: String,
    /// The parameters that it has given values to.
    applied: Vec<GlobalId>,
}

#[derive(Default)]
pub struct Overrides {
    by_name: HashMap<String, Override>,
    /// In the order of the call.
    names: Vec<String>,
    /// The parameters that have neither a binding nor a start value, and that no override helps.
    pub valueless: Vec<GlobalId>,
}

impl Overrides {
    pub fn new(given: &[(String, String)]) -> Self {
        let mut all = Self::default();
        for (name, text) in given {
            let name = name.trim().strip_prefix('\'').and_then(|name| name.strip_suffix('\'')).unwrap_or(name.trim());
            let name = name.replace(", ", ",");
            if all.by_name.insert(name.clone(), Override { text: text.clone(), applied: Vec::new() }).is_none() {
                all.names.push(name);
            }
        }
        all
    }
}

fn refuse(name: &str, text: &str, why: &str) -> Box<Stop> {
    Diagnostic::error(Code::BadParameterValue, format!("`{text}` is no value for the parameter `{name}`: {why}")).into()
}

fn take<'a>(flattener: &mut Flattener<'a>, name: &str, component: GlobalId) -> Evaluated<Option<Binding<'a>>> {
    let Some(given) = flattener.overrides.by_name.get_mut(name) else { return Ok(None) };
    given.applied.push(component);
    let (tree, files) = (&flattener.tree, flattener.tree.top.files);
    let expression = files
        .fragment(&given.text, Span::NONE)
        .ok_or_else(|| refuse(name, &given.text, "it is not a Modelica expression"))?;
    let scope = tree.root.and_then(|root| tree[root].scopes.first().copied()).unwrap_or(ScopeId::TOP);
    Ok(Some(Binding::new(expression, scope)))
}

/// The binding that the call gives to a parameter, or to the record or the array of records that it is in.
pub fn binding<'a>(flattener: &mut Flattener<'a>, component: GlobalId) -> Evaluated<Option<Binding<'a>>> {
    let it = &flattener.tree[component];
    if flattener.overrides.names.is_empty()
        || !flattener.tree[it.owner].is_in_model
        || flattener.tree.variability(component) != syntax::Variability::Parameter
    {
        return Ok(None);
    }
    let scope = it.scope;
    let ty = flattener.typer(scope).type_of(component)?;
    if declare::variability_of(flattener, component, &ty) != Variability::Tunable {
        return Ok(None);
    }
    let (mut path, mut current) = (Vec::new(), Some(component));
    while let Some(at) = current {
        if let Some(mut binding) = take(flattener, &flattener.tree.path(at), component)? {
            binding.path.extend(path.into_iter().rev());
            return Ok(Some(binding));
        }
        current = match flattener.tree[at].place {
            Some((array, position)) => {
                let mut rest = position as usize;
                for &size in components::sizes(flattener, array)?.iter().rev() {
                    path.push(Selector::Row(Some((rest % size, size))));
                    rest /= size;
                }
                Some(array)
            }
            None => {
                path.push(Selector::Field(flattener.tree[at].declaration.name()));
                flattener.tree[flattener.tree[at].owner].component
            }
        };
    }
    Ok(None)
}

/// The value that the call gives to one element of an array.
pub fn element(
    flattener: &mut Flattener,
    array: GlobalId,
    name: Name,
    ty: &Type,
    variability: Variability,
) -> Evaluated<Option<ExprId>> {
    if flattener.overrides.names.is_empty() || ty.rank == 0 || variability != Variability::Tunable {
        return Ok(None);
    }
    let name = flattener.model.names.get(name).to_owned();
    let Some(binding) = take(flattener, &name, array)? else { return Ok(None) };
    let value = bindings::sized_value(flattener, &binding, &ty.with_rank(0), &[]);
    explain(flattener, array, &binding, value)?.scalar(Span::NONE).map(Some)
}

/// A value from the call has no place in the source, so an error about it quotes it.
pub fn explain(
    flattener: &mut Flattener,
    component: GlobalId,
    binding: &Binding,
    value: Evaluated<Value>,
) -> Evaluated<Value> {
    if binding.expression.span() != Span::NONE {
        return value;
    }
    let checked = value.and_then(|value| {
        crate::evaluate::scalars([&value])
            .into_iter()
            .try_for_each(|id| require_fixed(flattener, id, "it", Span::NONE))?;
        Ok(value)
    });
    checked.map_err(|stop| match &*stop {
        Stop::Fault(fault) if fault.code != Code::BadParameterValue => {
            refuse(&flattener.tree.path(component), binding.expression.text(), &fault.message)
        }
        _ => stop,
    })
}

/// Reports the overrides that did nothing.
pub fn report(flattener: &mut Flattener) {
    for name in std::mem::take(&mut flattener.overrides.names) {
        let applied = &flattener.overrides.by_name[&name].applied;
        match applied.first() {
            None => flattener.faults.push(not_overridable(flattener, &name)),
            Some(&first) if !applied.iter().any(|&it| flattener.components.is_used(it)) => {
                let message = format!("the parameter `{name}` occurs nowhere, so its new value changes nothing");
                let warning = Diagnostic::warning(Code::UnusedOverride, message)
                    .label(flattener.tree[first].declaration.span(), "");
                flattener
                    .tree
                    .warnings
                    .push(warning.note("an exporter often folds a value in, and keeps the declaration"));
            }
            Some(_) => {}
        }
    }
}

fn not_overridable(flattener: &Flattener, name: &str) -> Diagnostic {
    let model = &flattener.model;
    let is_part =
        |found: &str| found.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with(['[', '.']));
    let name_of = |parameter: &Parameter| model.names.get(parameter.declaration.name);
    let variables =
        model.variables.iter().map(|it| &it.declaration).chain(model.discretes.iter().map(|it| &it.declaration));
    let (what, span) = match model.parameters.iter().find(|parameter| is_part(name_of(parameter))) {
        Some(it) if it.variability == Variability::Constant => ("a constant", it.declaration.span),
        Some(it) => ("`final`", it.declaration.span),
        None if let Some(it) = variables.chain(&model.inputs).find(|it| is_part(model.names.get(it.name))) => {
            ("a variable", it.span)
        }
        None => {
            let error = Diagnostic::error(Code::UnknownParameter, format!("the model has no parameter `{name}`"));
            let near = closest(name, model.parameters.iter().map(name_of));
            return near.into_iter().fold(error, |error, near| error.help(format!("did you mean `{near}`?")));
        }
    };
    Diagnostic::error(Code::UnchangeableParameter, format!("`{name}` is {what}, so `-p` cannot set it")).label(span, "")
}
