//! Diagnostics as a program reads them.

use serde::Serialize;

use super::{Diagnostic, Label, Severity, Source, Span};

/// A diagnostic with its places as lines and columns.
#[derive(Serialize)]
pub struct Located<'a> {
    severity: &'static str,
    code: &'static str,
    message: &'a str,
    labels: Vec<Place<'a>>,
    notes: &'a [String],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    variables: &'a [String],
}

#[derive(Serialize)]
struct Place<'a> {
    file: &'a str,
    line: usize,
    column: usize,
    message: String,
}

impl Diagnostic {
    /// The diagnostic with at most `most` of its labels and variables.
    pub(crate) fn located<'a>(&'a self, source: &'a Source, most: usize) -> Located<'a> {
        let mut labels = self.shown_labels(source);
        labels.truncate(most);
        let place = |label: &Label| Place {
            file: &source.file(label.span).name,
            line: 0,
            column: 0,
            message: label.message.clone(),
        };
        let mut places: Vec<Place> = labels.iter().map(place).collect();
        // In the order of the text each column counts on from the last, so one long line is read only once.
        let mut order: Vec<usize> = (0..labels.len()).collect();
        order.sort_by_key(|&at| labels[at].span);
        let (mut line, mut column, mut offset) = (0, 0, 0);
        for at in order {
            let span = labels[at].span;
            let file = source.file(span);
            let last_line = std::mem::replace(&mut line, file.line(span));
            let is_same_line = line == last_line && offset >= file.start;
            let between = is_same_line.then(|| file.text.get(file.range(Span { start: offset, end: span.start })));
            column = between.flatten().map_or_else(|| file.column(span), |between| column + between.chars().count());
            (places[at].line, places[at].column, offset) = (line, column, span.start);
        }
        Located {
            severity: match self.severity {
                Severity::Note => "note",
                Severity::Warning => "warning",
                Severity::Error => "error",
            },
            code: self.code.as_str(),
            message: &self.message,
            labels: places,
            notes: &self.notes,
            variables: &self.variables[..self.variables.len().min(most)],
        }
    }
}
