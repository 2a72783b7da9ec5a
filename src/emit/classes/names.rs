//! Plain identifiers for classes and their components. Quoted ones break the C that other tools generate.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::{Collector, type_key};
use crate::elementary;
use crate::ir::{Model, write_identifier};
use crate::syntax::is_reserved;
use crate::typed::{Base, Body, Field, Function, Local, Role};

/// The names that an output may need with their built-in meaning, besides the elementary functions.
pub const BUILT_IN: [&str; 45] = [
    "AssertionLevel",
    "Boolean",
    "ExternalObject",
    "Integer",
    "Real",
    "StateSelect",
    "String",
    "array",
    "assert",
    "cat",
    "change",
    "cross",
    "delay",
    "diagonal",
    "edge",
    "fill",
    "homotopy",
    "identity",
    "linspace",
    "matrix",
    "ndims",
    "noEvent",
    "ones",
    "outerProduct",
    "pre",
    "product",
    "reinit",
    "sample",
    "scalar",
    "semiLinear",
    "size",
    "skew",
    "smooth",
    "sum",
    "symmetric",
    "terminal",
    "terminate",
    "time",
    "transpose",
    "vector",
    "zeros",
    "Clock",
    "Connections",
    "constructor",
    "destructor",
];

/// The identifier that is nearest to a name, and hides nothing that is built in.
fn plain(name: &str) -> String {
    let mut plain: String = name.chars().map(|it| if it.is_ascii_alphanumeric() { it } else { '_' }).collect();
    if !plain.starts_with(|first: char| first.is_ascii_alphabetic()) {
        plain.insert(0, 'x');
    }
    if is_reserved(&plain) || BUILT_IN.contains(&&*plain) || elementary::Function::named(&plain).is_some() {
        plain.push('_');
    }
    plain
}

/// [`plain`], with a number if that is taken.
pub fn unused(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let stem = plain(name);
    let numbered = (2u32..).map(|number| format!("{stem}_{number}"));
    [stem.clone()].into_iter().chain(numbered).find(|it| !is_taken(it)).expect("some number is free")
}

/// Each depends only on those before it, so the inputs of a function and of its signature get the same.
pub fn distinct<'n>(names: impl IntoIterator<Item = &'n str>) -> Vec<String> {
    let (mut taken, mut counts) = (HashSet::new(), HashMap::new());
    let mut next = |name: &'n str| {
        let count = *counts.entry(name).and_modify(|count| *count += 1).or_insert(1u32);
        let name =
            unused(&if count > 1 { format!("{name}_{count}") } else { name.to_owned() }, |it| taken.contains(it));
        taken.insert(name.clone());
        name
    };
    names.into_iter().map(&mut next).collect()
}

pub fn field_names(fields: &[Field]) -> Vec<String> {
    distinct(fields.iter().map(|field| &*field.name))
}

/// The name of each local. That of an iterator is only a wish, since iterators can share one.
pub fn local_names(body: &Body) -> Vec<String> {
    let variables = body.locals.iter().filter(|local| local.role != Role::Iterator);
    let mut names = distinct(variables.map(|local| &*local.name)).into_iter();
    let name = |local: &Local| if local.role == Role::Iterator { Some(plain(&local.name)) } else { names.next() };
    body.locals.iter().filter_map(name).collect()
}

/// The last part of the model's name, with a suffix, as Modelica spells it.
pub fn model_identifier(model: &Model, suffix: &str) -> String {
    let last = model.name.rsplit('.').next().filter(|last| !last.is_empty()).unwrap_or(&model.name);
    let (name, mut identifier) = (format!("{last}{suffix}"), String::new());
    write_identifier(&name, is_reserved(&name), &mut identifier);
    identifier
}

/// Whether a document may add such a name to the model's own: `shared_1`, or `der_x` in an initialization system.
fn looks_added(name: &str, model: &Model) -> bool {
    name.split_once('_').is_some_and(|(head, rest)| match head.trim_end_matches(|it: char| it.is_ascii_digit()) {
        "shared" => rest.parse::<u32>().is_ok(),
        "der" | "pre" => model.names.find(rest.trim_start_matches('_')).is_some(),
        _ => false,
    })
}

/// The names of the classes, which differ from each other and from all components.
#[derive(Debug, Default)]
pub struct Identifiers {
    by_key: HashMap<usize, String>,
    classes: HashSet<String>,
}

impl Identifiers {
    pub(super) fn new(model: &Model, collector: &Collector, bodies: &[Option<Body>]) -> Self {
        let mut taken: HashSet<String> = bodies.iter().flatten().flat_map(local_names).collect();
        taken.extend(["", "_init"].map(|suffix| model_identifier(model, suffix)));
        for base in &collector.types {
            match base {
                Base::Record(record) => taken.extend(field_names(&record.fields)),
                Base::Function(it) => taken.extend(field_names(&[&it.inputs[..], &it.outputs].concat())),
                _ => {}
            }
        }
        let mut identifiers = Self::default();
        let types = collector.types.iter().map(|base| (type_key(base), base.name()));
        for (key, name) in types.chain(collector.functions.iter().map(|it| (Arc::as_ptr(it).addr(), &*it.name))) {
            let name = if looks_added(name, model) { &format!("the_{name}") } else { name };
            let is_taken = |it: &str| taken.contains(it) || identifiers.is_class(it) || model.names.find(it).is_some();
            let name = unused(name, is_taken);
            identifiers.classes.insert(name.clone());
            identifiers.by_key.insert(key, name);
        }
        for (base, first) in &collector.same {
            identifiers.by_key.insert(type_key(base), identifiers.by_key[first].clone());
        }
        // A constructor is called by the name of its class.
        for base in &collector.types {
            if let Base::Object(object) = base
                && let Some(constructor) = object.constructor.get()
            {
                identifiers.by_key.insert(Arc::as_ptr(constructor).addr(), identifiers.by_key[&type_key(base)].clone());
            }
        }
        identifiers
    }

    pub fn is_class(&self, name: &str) -> bool {
        self.classes.contains(name)
    }

    pub fn of_type<'a>(&'a self, base: &'a Base) -> &'a str {
        self.by_key.get(&type_key(base)).map_or(base.name(), String::as_str)
    }

    pub fn of_function(&self, function: &Arc<Function>) -> &str {
        &self.by_key[&Arc::as_ptr(function).addr()]
    }
}
