//! The equations of all parts of the model: those of bindings, and those in sections.

use super::{Flattener, bindings, components, sections};
use crate::diagnostic::{Code, Diagnostic, name_list};
use crate::evaluate::{self, Evaluated, Shared, fault};
use crate::instance::{NodeId, ScopeId};
use crate::ir::Experiment;
use crate::syntax::{Argument, Section};
use crate::typed::{GlobalId, Type};
use crate::typing::Place;

pub fn add_all(flattener: &mut Flattener) {
    let mut bound = std::mem::take(&mut flattener.bound);
    bound.sort_by_key(|&component| (flattener.tree[component].owner.0, component));
    bound.into_iter().for_each(|component| flattener.attempt(|this| binding(this, component)));
    for scope in scopes(flattener) {
        flattener.tree[scope].body.sections().for_each(|it| section(flattener, scope, it));
    }
}

/// The bodies that have sections, bases first. A class that is inherited twice gives its equations once (5.6.1.4).
pub fn scopes(flattener: &Flattener) -> Vec<ScopeId> {
    let (tree, mut all) = (&flattener.tree, Vec::<ScopeId>::new());
    for &node in &flattener.nodes {
        let first = all.len();
        for &scope in tree[node].scopes.iter().rev().filter(|&&scope| tree[scope].body.sections().next().is_some()) {
            if all[first..].iter().all(|&other| tree[other].text.span() != tree[scope].text.span()) {
                all.push(scope);
            }
        }
    }
    all
}

fn binding(flattener: &mut Flattener, component: GlobalId) -> Evaluated<()> {
    let modifier = flattener.tree.modifier_of(component);
    let Some(binding) = modifier.binding() else { return Ok(()) };
    let (ty, target) = (flattener.typer(binding.scope).type_of(component)?, components::value(flattener, component)?);
    let value = bindings::sized_value(flattener, binding, &ty, target.sizes())?;
    let (instance, written) = (flattener.instance_at(binding.scope), binding.expression.span());
    let span = Some(modifier.span()).filter(|span| span.contains(written)).unwrap_or(written);
    sections::binding(flattener, instance, &target, &value, span)
}

fn section<'a>(flattener: &mut Flattener<'a>, scope: ScopeId, section: Section<'a>) {
    let (instance, is_initial) = (flattener.instance_at(scope), section.is_initial());
    let (place, faults) = (Place::section(section.is_algorithm(), is_initial), flattener.faults.len());
    let mut statements = Vec::new();
    for clause in section.clauses().iter() {
        flattener.attempt(|this| match this.typer(scope).clause(clause, place)? {
            Some(equation) if !place.is_algorithm => sections::equations(this, instance, &[equation], is_initial),
            statement => {
                statements.extend(statement);
                Ok(())
            }
        });
    }
    if place.is_algorithm && flattener.faults.len() == faults {
        flattener.attempt(|this| sections::algorithm(this, instance, &statements, is_initial, section.span()));
    }
    let class = flattener.tree[scope].text.span();
    flattener.faults[faults..].iter_mut().for_each(|fault| fault.place_in(class, instance.0));
}

/// The `experiment` annotation of the model, or else of the nearest base that has one (18.4).
pub fn experiment(flattener: &mut Flattener, root: NodeId) -> Evaluated<()> {
    let tree = &flattener.tree;
    let own = tree[tree[root].class]
        .definition
        .text()
        .filter(|text| text.is_short())
        .map(|text| (text, tree[tree[root].class].enclosing));
    let texts = own.into_iter().chain(tree[root].scopes.iter().map(|&scope| (tree[scope].text, scope)));
    let mut annotated = texts.map(|(text, scope)| (text.annotation("experiment").collect::<Vec<_>>(), scope));
    let Some((annotations, scope)) = annotated.find(|it| !it.0.is_empty()) else { return Ok(()) };
    for annotation in annotations {
        for argument in annotation.modifiers().iter() {
            let Argument::Modifier(setting) = argument else { continue };
            let slot: fn(&mut Experiment) -> &mut Option<f64> = match setting.name().text() {
                "StartTime" => |experiment| &mut experiment.start_time,
                "StopTime" => |experiment| &mut experiment.stop_time,
                "Interval" => |experiment| &mut experiment.interval,
                "Tolerance" => |experiment| &mut experiment.tolerance,
                _ => continue,
            };
            let Some(written) = setting.binding() else { continue };
            let typed = flattener.typer(scope).expecting(written, &Type::REAL)?;
            let id = flattener.evaluate(&typed, scope)?.scalar(typed.span)?;
            let value = evaluate::structural(flattener, id, &format!("`{}`", setting.name().text()), typed.span)?;
            *slot(&mut flattener.model.experiment) = Some(value);
        }
        if flattener.model.experiment.stop() < flattener.model.experiment.start() {
            return Err(fault(Code::EmptyExperiment, "the experiment stops before it starts", annotation.span()));
        }
    }
    Ok(())
}

pub fn undefined_functions(shared: &Shared) -> Option<Diagnostic> {
    let names = shared.undefined.keys().map(|name| name.trim_matches('\''));
    let warning = Diagnostic::warning(Code::MissingFunction, format!("the file does not define {}", name_list(names)));
    let warning = warning.labels(shared.undefined.values().copied(), "");
    (!shared.undefined.is_empty())
        .then(|| warning.note("the functions that need them are kept as calls, like external ones"))
}
