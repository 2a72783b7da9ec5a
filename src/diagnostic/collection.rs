//! All that a run has to say, together with the source that it points into.

use std::fmt;

use super::{Diagnostic, Severity, Source};

/// Errors and warnings about one model. Displaying them shows the lines that they point at.
pub struct Diagnostics {
    pub(crate) source: Source,
    pub(crate) list: Vec<Diagnostic>,
}

impl Diagnostics {
    /// Diagnostics without labels.
    pub(crate) fn without_source(list: Vec<Diagnostic>) -> Self {
        Self { source: Source::normalized("", String::new()), list }
    }

    /// Each of them, in the order in which they were found.
    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.list.iter()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|diagnostic| f.write_str(&diagnostic.render(&self.source, false)))
    }
}

/// The same as `Display`, since this is what `unwrap` shows, and a `main` that returns an error.
impl fmt::Debug for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Diagnostics {}

impl Diagnostic {
    /// How serious it is.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// Its stable code, such as `E0301`, which `daec --explain` explains.
    pub fn code(&self) -> &str {
        self.code.as_str()
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.message
    }
}
