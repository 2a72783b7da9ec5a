//! The files of a model, laid end to end in one space of offsets, and byte ranges of it.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use super::Instances;

/// A range of bytes in the source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The place of something that is not in the source.
    pub const NONE: Span = Span { start: u32::MAX, end: u32::MAX };

    pub fn contains(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    /// From the start of this to the end of `last`.
    pub fn to(self, last: Span) -> Self {
        Self { start: self.start, end: last.end }
    }
}

/// The text of one file, with the name that diagnostics give it.
#[derive(Debug)]
pub struct SourceFile {
    pub name: String,
    /// Where it lies, with links followed. Standard input and text in memory lie nowhere.
    pub path: Option<PathBuf>,
    /// Decoded, with lines that end in `\n` alone.
    pub text: String,
    /// The offset of its first byte.
    pub start: u32,
    /// Whether the user gave it, and it is not part of a library.
    pub is_given: bool,
    line_starts: OnceLock<Vec<u32>>,
}

impl SourceFile {
    pub fn new(name: String, path: Option<PathBuf>, text: String, start: u32) -> Self {
        Self { name, path, text, start, is_given: false, line_starts: OnceLock::new() }
    }

    pub fn given(self, is_given: bool) -> Self {
        Self { is_given, ..self }
    }

    /// Its name without the folders, but for that of a `package.mo`.
    pub fn short_name(&self) -> &str {
        let mut starts = self.name.rmatch_indices(std::path::is_separator).map(|(at, _)| at + 1);
        let own = starts.next().unwrap_or(0);
        &self.name[if &self.name[own..] == "package.mo" { starts.next().unwrap_or(0) } else { own }..]
    }

    /// Where a span of this file lies in its text.
    #[inline]
    pub fn range(&self, span: Span) -> std::ops::Range<usize> {
        (span.start - self.start) as usize..(span.end - self.start) as usize
    }

    #[inline]
    pub fn slice(&self, span: Span) -> &str {
        &self.text[self.range(span)]
    }

    /// Where each line starts in the text.
    pub fn line_starts(&self) -> &[u32] {
        self.line_starts.get_or_init(|| {
            let later = memchr::memchr_iter(b'\n', self.text.as_bytes()).map(|at| at as u32 + 1);
            std::iter::once(0).chain(later).collect()
        })
    }

    /// The line, from 1, on which `span` starts.
    pub fn line(&self, span: Span) -> usize {
        self.line_starts().partition_point(|&start| start <= span.start - self.start)
    }

    /// [`Self::line`], which is found sooner if it is close to the line `near`.
    pub fn line_near(&self, span: Span, near: usize) -> usize {
        let (starts, offset) = (self.line_starts(), span.start - self.start);
        let first = near.saturating_sub(8);
        match starts.get(first..first + 16).map(|around| around.iter().filter(|&&start| start <= offset).count()) {
            Some(passed @ 1..16) => first + passed,
            _ => self.line(span),
        }
    }

    /// The column, from 1 and in characters, at which `span` starts.
    pub fn column(&self, span: Span) -> usize {
        let line_start = self.line_starts()[self.line(span) - 1] as usize;
        self.text.get(line_start..self.range(span).start).map_or(0, |before| before.chars().count()) + 1
    }
}

/// All files that were read, in the order of their offsets. There is at least one.
#[derive(Debug)]
pub struct Source {
    files: Vec<Arc<SourceFile>>,
    /// The components of the model, once it is flattened.
    pub(crate) instances: Arc<Instances>,
}

impl Source {
    pub(crate) fn new(files: Vec<Arc<SourceFile>>) -> Self {
        if files.is_empty() { Self::normalized("", String::new()) } else { Self { files, instances: Arc::default() } }
    }

    /// A single file. `text` is decoded, shorter than 4 GiB, and ends its lines with `\n` alone.
    pub(crate) fn normalized(name: impl Into<String>, text: String) -> Self {
        Self::new(vec![Arc::new(SourceFile::new(name.into(), None, text, 0))])
    }

    pub(crate) fn files(&self) -> &[Arc<SourceFile>] {
        &self.files
    }

    /// The file in which `span` starts.
    pub(crate) fn file(&self, span: Span) -> &SourceFile {
        &self.files[self.files.partition_point(|file| file.start <= span.start) - 1]
    }

    /// The file that defines the model.
    pub(crate) fn model_file(&self) -> &SourceFile {
        self.instances.model().map_or(&self.files[0], |head| self.file(head))
    }

    /// The text of the first file.
    pub(crate) fn text(&self) -> &str {
        &self.files[0].text
    }

    /// The line of its file, from 1, on which `span` starts.
    #[cfg(test)]
    pub(crate) fn line(&self, span: Span) -> usize {
        self.file(span).line(span)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hint_does_not_change_the_line_that_is_found() {
        let text: String = (0..40).map(|line| format!("{}\n", "x".repeat(line % 3))).collect();
        let file = SourceFile::new(String::new(), None, text.clone(), 100);
        for (offset, near) in (0..text.len()).flat_map(|offset| (0..50).map(move |near| (offset, near))) {
            let expected = 1 + text[..offset].matches('\n').count();
            assert_eq!(file.line_near(Span::new(100 + offset, 101 + offset), near), expected);
        }
    }
}
