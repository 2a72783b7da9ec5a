//! From Modelica text to the flat scalar model.

use crate::diagnostic::{Diagnostic, Outcome, Source};
use crate::ir::Model;

pub fn flatten(_: &Source, _: &[(String, String)], _: &mut Vec<Diagnostic>) -> Outcome<Model> {
    Err(Diagnostic::error("E0211", "the front end is being replaced").into())
}

/// A model for a test, which must be free of faults.
#[cfg(test)]
pub fn model(text: &str) -> Model {
    flatten(&Source::normalized("test", text.to_owned()), &[], &mut Vec::new())
        .unwrap_or_else(|faults| panic!("{faults:#?}"))
}
