//! What each kind of class may hold and extend (specification 4.7, 7.1.3, 12.2).

use crate::syntax::{Component, Composition, Restriction, Section, Variability};

use Restriction::*;

/// A kind of class with its article, for messages.
pub fn word(restriction: Restriction) -> &'static str {
    match restriction {
        Class => "a class",
        Model => "a model",
        Record => "a record",
        OperatorRecord => "an operator record",
        Block => "a block",
        Connector => "a connector",
        ExpandableConnector => "an expandable connector",
        Type => "a type",
        Package => "a package",
        Function => "a function",
        OperatorFunction => "an operator function",
        Operator => "an operator",
    }
}

pub fn is_function(restriction: Restriction) -> bool {
    matches!(restriction, Function | OperatorFunction)
}

pub fn is_record(restriction: Restriction) -> bool {
    matches!(restriction, Record | OperatorRecord)
}

pub fn is_connector(restriction: Restriction) -> bool {
    matches!(restriction, Connector | ExpandableConnector)
}

/// Whether it can have equations, and so be compiled.
pub fn is_model(restriction: Restriction) -> bool {
    matches!(restriction, Model | Block | Class)
}

/// The table of 7.1.3.
pub fn may_extend(derived: Restriction, base: Restriction) -> bool {
    derived == base
        || base == Class
        || derived == Class
        || matches!(
            (derived, base),
            (OperatorFunction, Function)
                | (Connector, Type | Record | OperatorRecord)
                | (Block, Record)
                | (Model, Record | Block)
        )
}

/// Why a class of this kind cannot have such a section.
pub fn refuses_section(restriction: Restriction, section: Section) -> Option<String> {
    let is_allowed =
        is_model(restriction) || is_function(restriction) && section.is_algorithm() && !section.is_initial();
    let initial = if section.is_initial() { "initial " } else { "" };
    let what = if section.is_algorithm() { "algorithm" } else { "equation" };
    (!is_allowed).then(|| format!("{} cannot have an `{initial}{what}` section", word(restriction)))
}

/// Why a class of this kind cannot declare such a component.
pub fn refuses_component(restriction: Restriction, component: Component) -> Option<&'static str> {
    let it = component.prefixes();
    let is_shared = it.inner || it.outer;
    Some(match restriction {
        Package | Operator if it.variability != Variability::Constant => "a package holds only classes and constants",
        Type => "a type has no components",
        Record | OperatorRecord | Connector | ExpandableConnector if it.is_protected => {
            "a record or a connector has nothing protected"
        }
        Record | OperatorRecord if is_shared || it.flow || it.stream || it.causality.is_some() => {
            "a field of a record cannot be `input`, `output`, `inner`, `outer`, `flow` or `stream`"
        }
        Connector | ExpandableConnector | Function | OperatorFunction if is_shared => {
            "a component of a connector or a function cannot be `inner` or `outer`"
        }
        ExpandableConnector if it.flow => "an expandable connector cannot declare a `flow` variable",
        ExpandableConnector if component.binding().is_some() => {
            "a variable of an expandable connector cannot have a value"
        }

        Connector => return None,
        _ if it.stream => "only a connector can declare a `stream` variable",
        _ => return None,
    })
}

/// Why a class of this kind cannot have this body, apart from its components and sections.
pub fn refuses_body(restriction: Restriction, body: Composition) -> Option<&'static str> {
    (body.external().is_some() && !is_function(restriction)).then_some("only a function can be `external`")
}
