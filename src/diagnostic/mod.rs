//! Places in the source, and the coded errors and warnings that point at them.

mod code;
mod collection;
mod instances;
mod json;
mod render;
mod source;

pub use code::Code;
pub use collection::Diagnostics;
pub use instances::Instances;
pub use source::{Source, SourceFile, Span};

/// What a stage returns: its result, or everything that it found wrong.
pub type Outcome<T> = Result<T, Vec<Diagnostic>>;

/// How many places or names a diagnostic shows before it counts the rest.
pub const SHOWN: usize = 12;

/// How serious a diagnostic is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// Information, such as the summary of a run.
    Note,
    /// The model was compiled, but deserves a look.
    Warning,
    /// The model was not compiled.
    Error,
}

/// What `--pedantic` makes of a warning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Conformance {
    /// It is not about a rule of Modelica, and stays as it is.
    Unrelated,
    Tolerated,
    Extension,
}

/// A place in a class, and the number of the instance of that class that is meant. The model itself is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location {
    pub span: Span,
    pub instance: u32,
}

impl From<Span> for Location {
    fn from(span: Span) -> Self {
        Self { span, instance: 0 }
    }
}

/// A place in the source, and what to know about it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Label {
    pub span: Span,
    pub message: String,
    instance: u32,
    /// The labels up to the next that has this share one message.
    begins_group: bool,
}

impl Label {
    fn location(&self) -> Location {
        Location { span: self.span, instance: self.instance }
    }
}

/// Says `message` once, at the last of the places that a terminal shows. What daec made up has no place.
fn push_group(labels: &mut Vec<Label>, places: impl IntoIterator<Item = Location>, message: String) {
    let first = labels.len();
    for Location { span, instance } in places.into_iter().filter(|place| place.span != Span::NONE) {
        labels.push(Label { span, message: String::new(), instance, begins_group: labels.len() == first });
    }
    let shown = labels.len().min(SHOWN.max(first + 1));
    if shown > first {
        labels[shown - 1].message = message;
    }
}

/// An error, warning or note about a model.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub(crate) severity: Severity,
    pub(crate) code: Code,
    pub(crate) message: String,
    /// The most telling first. The report has them all; a terminal shows the first [`SHOWN`].
    pub(crate) labels: Vec<Label>,
    pub(crate) notes: Vec<String>,
    /// Every variable concerned, for the report, where the message names only some.
    pub(crate) variables: Vec<String>,
    conformance: Conformance,
}

impl Diagnostic {
    fn new(severity: Severity, code: Code, message: String) -> Self {
        let conformance = Conformance::Unrelated;
        Self { severity, code, message, labels: Vec::new(), notes: Vec::new(), variables: Vec::new(), conformance }
    }

    pub(crate) fn error(code: Code, message: impl Into<String>) -> Self {
        Self::new(Severity::Error, code, message.into())
    }

    pub(crate) fn warning(code: Code, message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, code, message.into())
    }

    /// Invalid Modelica that daec takes: a warning, and an error under `--pedantic`.
    pub(crate) fn tolerated(code: Code, message: impl Into<String>) -> Self {
        Self { conformance: Conformance::Tolerated, ..Self::warning(code, message) }
    }

    /// The same finding as a warning that only `--pedantic` makes an error, or with `is_silent` shows at all.
    pub(crate) fn lenient(self, is_silent: bool) -> Self {
        let conformance = if is_silent { Conformance::Extension } else { Conformance::Tolerated };
        Self { severity: Severity::Warning, conformance, ..self }
    }

    pub(crate) fn is_about_conformance(&self) -> bool {
        self.conformance == Conformance::Tolerated
    }

    /// What daec adds to Modelica: silent, and an error under `--pedantic`.
    pub(crate) fn extension(code: Code, message: impl Into<String>) -> Self {
        Self { conformance: Conformance::Extension, ..Self::warning(code, message) }
    }

    pub(crate) fn remark(code: Code, message: impl Into<String>) -> Self {
        Self::new(Severity::Note, code, message.into())
    }

    /// Points at a place. Something that daec made up has none, and gets no label.
    pub(crate) fn label(self, place: impl Into<Location>, message: impl Into<String>) -> Self {
        self.labels([place], message)
    }

    /// Points at several places, with one message for all.
    pub(crate) fn labels(
        mut self,
        places: impl IntoIterator<Item: Into<Location>>,
        message: impl Into<String>,
    ) -> Self {
        push_group(&mut self.labels, places.into_iter().map(Into::into), message.into());
        self
    }

    /// Says which instance is meant by the labels that lie in `class`.
    pub(crate) fn place_in(&mut self, class: Span, instance: u32) {
        self.labels.iter_mut().filter(|label| class.contains(label.span)).for_each(|label| label.instance = instance);
    }

    pub(crate) fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    /// Says what to try.
    pub(crate) fn help(self, help: impl AsRef<str>) -> Self {
        self.note(format!("help: {}", help.as_ref()))
    }

    pub(crate) fn variables<S: Into<String>>(mut self, names: impl IntoIterator<Item = S>) -> Self {
        self.variables.extend(names.into_iter().map(Into::into));
        self
    }
}

impl From<Diagnostic> for Vec<Diagnostic> {
    fn from(diagnostic: Diagnostic) -> Self {
        vec![diagnostic]
    }
}

/// Settles the [tolerated](Diagnostic::tolerated) and [extension](Diagnostic::extension) warnings.
pub fn apply_pedantic(warnings: &mut Vec<Diagnostic>, pedantic: bool) -> Outcome<()> {
    if !pedantic {
        warnings.retain(|warning| warning.conformance != Conformance::Extension);
        return Ok(());
    }
    let invalid = warnings.extract_if(.., |warning| warning.conformance != Conformance::Unrelated);
    let refused = invalid.map(|warning| Diagnostic { severity: Severity::Error, ..warning });
    let errors: Vec<_> = refused.map(|error| error.note("`--pedantic` refuses what is not valid Modelica")).collect();
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}

/// The candidate that `name` is most likely a misspelling of.
pub fn closest<'c>(name: &str, candidates: impl Iterator<Item = &'c str>) -> Option<&'c str> {
    let (lower, most) = (name.to_ascii_lowercase(), (name.len() / 3).clamp(usize::from(name.len() > 1), 3));
    let near = candidates.filter(|candidate| candidate.len().abs_diff(name.len()) <= most && *candidate != name);
    let distance = |candidate: &str| match name.len() {
        0..200 => strsim::osa_distance(&lower, &candidate.to_ascii_lowercase()),
        _ => usize::MAX,
    };
    near.map(|candidate| (distance(candidate), candidate))
        .filter(|near| near.0 <= most)
        .min_by_key(|near| near.0)
        .map(|near| near.1)
}

/// "a, b and c", with a count in place of the items past [`SHOWN`].
pub fn list<S: AsRef<str>>(items: impl IntoIterator<Item = S>) -> String {
    let mut items = items.into_iter();
    let mut shown: Vec<String> = items.by_ref().take(SHOWN).map(|item| item.as_ref().to_owned()).collect();
    match items.count() {
        0 => {}
        rest => shown.push(format!("{rest} more")),
    }
    match shown.split_last() {
        None => String::new(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
    }
}

/// [`list`], with each name in backquotes.
pub fn name_list<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    list(names.into_iter().map(|name| format!("`{}`", name.as_ref())))
}

/// "1 equation", "2 equations".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
