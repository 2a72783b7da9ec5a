//! From Modelica text to the flat scalar model.

mod sections;

use crate::diagnostic::{Diagnostic, Outcome};
use crate::ir::Model;
use crate::source::{FileId, Files};

/// What to flatten.
#[derive(Default)]
pub struct Request<'a> {
    /// The full name of the class. The default is the last model in the file.
    pub model: Option<&'a str>,
    /// New values for parameters: each a name, and a Modelica expression.
    pub overrides: &'a [(String, String)],
}

pub fn flatten(files: &Files, file: Option<FileId>, _: &Request, _: &mut Vec<Diagnostic>) -> Outcome<Model> {
    file.map(|file| files.open(file)).transpose()?;
    Err(Diagnostic::error("E0211", "the front end is being replaced").into())
}

/// A model for a test, which must be free of faults.
#[cfg(test)]
pub fn model(text: &str) -> Model {
    let files = Files::new(&Default::default());
    let flat = files
        .add("test", text.into())
        .and_then(|file| flatten(&files, Some(file), &Request::default(), &mut Vec::new()));
    flat.unwrap_or_else(|faults| panic!("{}", faults[0].render(&files.source(), false)))
}
