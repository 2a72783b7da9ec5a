//! Diagnostics as a person reads them, drawn by codespan-reporting.

use std::ops::Range;

use codespan_reporting::diagnostic::{self as codespan, LabelStyle};
use codespan_reporting::files::{Error, Files};
use codespan_reporting::term::{self, Config, termcolor::Buffer};

use super::{Diagnostic, SHOWN, Severity, Source, SourceFile, Span, count};

/// A line longer than this many bytes is shown only around its labels.
const WIDTH: usize = 160;

/// How many bytes of such a line are shown on either side of a label.
const MARGIN: usize = 30;

/// How many bytes of a message are shown. Only a very long name makes one longer.
const LONGEST_MESSAGE: usize = 2000;

/// Text that cannot steer a terminal, with every character at its old offset.
fn harmless(text: &str) -> String {
    let shown = |character: char| match character {
        '\n' | '\t' => character,
        _ if character.is_ascii_control() => '?',
        _ if character.is_control() => '¿',
        _ => character,
    };
    text.chars().map(shown).collect()
}

fn shortened(text: &str) -> String {
    let end = text.floor_char_boundary(LONGEST_MESSAGE);
    harmless(&text[..end]) + if end < text.len() { "…" } else { "" }
}

/// A line of the source, or a window on a long one.
struct Row {
    line: usize,
    /// What of the source it shows.
    window: Range<usize>,
    /// Where the row starts in the excerpt, and where the window does.
    start: usize,
    window_start: usize,
}

/// The parts of a file that one diagnostic shows, as a file of their own with the same line numbers.
struct Excerpt<'a> {
    file: &'a SourceFile,
    text: String,
    rows: Vec<Row>,
}

impl Excerpt<'_> {
    fn line_range(&self, line: usize) -> Range<usize> {
        let starts = self.file.line_starts();
        starts[line - 1] as usize..starts.get(line).map_or(self.file.text.len(), |&next| next as usize - 1)
    }

    /// Shows the first line of `span`, which starts no earlier than those before it, and says where.
    fn show(&mut self, span: Span) -> Range<usize> {
        let (text, line) = (&self.file.text, self.file.line(span));
        let span = self.file.range(span);
        let whole = self.line_range(line);
        let start = text.floor_char_boundary(span.start);
        let end = text.floor_char_boundary(span.end.min(whole.end).min(start + WIDTH).max(start));
        let last = self.rows.last().map(|row| (row.line, row.window.end));
        if !last.is_some_and(|(last_line, shown_to)| last_line == line && end <= shown_to) {
            // codespan marks a gap where two rows or more have no label, and draws neither of them.
            if last.is_some_and(|(last_line, _)| last_line + 1 < line) {
                (0..2).for_each(|_| self.add_row(line, whole.start..whole.start));
            }
            let before = text.floor_char_boundary(start.saturating_sub(MARGIN).max(whole.start));
            let after = text.floor_char_boundary((end + MARGIN).min(whole.end));
            self.add_row(line, if whole.len() <= WIDTH { whole } else { before..after });
        }
        let row = &self.rows[self.rows.len() - 1];
        row.window_start + start - row.window.start..row.window_start + end - row.window.start
    }

    fn add_row(&mut self, line: usize, window: Range<usize>) {
        let (whole, start) = (self.line_range(line), self.text.len());
        self.text.extend((window.start > whole.start).then_some('…'));
        let window_start = self.text.len();
        self.text.push_str(&harmless(&self.file.text[window.clone()]));
        self.text.push_str(if window.end < whole.end { "…\n" } else { "\n" });
        self.rows.push(Row { line, window, start, window_start });
    }

    fn row(&self, index: usize) -> Result<&Row, Error> {
        self.rows.get(index).ok_or(Error::LineTooLarge { given: index, max: self.rows.len() })
    }
}

/// The excerpts of one diagnostic, in the order of their first labels.
struct Excerpts<'a>(Vec<Excerpt<'a>>);

impl<'a> Files<'a> for Excerpts<'_> {
    type FileId = usize;
    type Name = String;
    type Source = &'a str;

    fn name(&'a self, id: usize) -> Result<String, Error> {
        Ok(harmless(&self.0[id].file.name))
    }

    fn source(&'a self, id: usize) -> Result<&'a str, Error> {
        Ok(&self.0[id].text)
    }

    fn line_index(&'a self, id: usize, byte: usize) -> Result<usize, Error> {
        Ok(self.0[id].rows.partition_point(|row| row.start <= byte) - 1)
    }

    fn line_number(&'a self, id: usize, index: usize) -> Result<usize, Error> {
        Ok(self.0[id].row(index)?.line)
    }

    fn column_number(&'a self, id: usize, index: usize, byte: usize) -> Result<usize, Error> {
        let (file, row) = (self.0[id].file, self.0[id].row(index)?);
        let offset = file.start as usize + row.window.start + byte - row.window_start;
        Ok(file.column(Span::new(offset, offset)))
    }

    fn line_range(&'a self, id: usize, index: usize) -> Result<Range<usize>, Error> {
        let excerpt = &self.0[id];
        Ok(excerpt.row(index)?.start..excerpt.rows.get(index + 1).map_or(excerpt.text.len(), |next| next.start))
    }
}

impl Diagnostic {
    /// The diagnostic with the lines that it points at, in colours or not.
    pub(crate) fn render(&self, source: &Source, colored: bool) -> String {
        let all = self.shown_labels(source);
        let mut excerpts = Excerpts(Vec::new());
        let mut shown = Vec::new();
        for (position, label) in all.iter().take(SHOWN).enumerate() {
            let file = source.file(label.span);
            let id = excerpts.0.iter().position(|excerpt| excerpt.file.start == file.start).unwrap_or_else(|| {
                excerpts.0.push(Excerpt { file, text: String::new(), rows: Vec::new() });
                excerpts.0.len() - 1
            });
            shown.push((id, position, label));
        }
        shown.sort_by_key(|&(id, _, label)| (id, label.span));
        // The first labels, up to one that says something, are the place at fault. The others are context.
        let at_fault = all.iter().position(|label| !label.message.is_empty()).unwrap_or(SHOWN);
        let labels = shown.into_iter().map(|(id, position, label)| {
            let style = if position <= at_fault { LabelStyle::Primary } else { LabelStyle::Secondary };
            codespan::Label::new(style, id, excerpts.0[id].show(label.span)).with_message(shortened(&label.message))
        });
        let hidden = all.len().checked_sub(SHOWN).filter(|&hidden| hidden > 0);
        let more = hidden.map(|hidden| format!("and {}, which `--report` lists", count(hidden, "more place")));
        let drawn = match self.severity {
            Severity::Error => codespan::Diagnostic::error().with_code(self.code.as_str()),
            Severity::Warning => codespan::Diagnostic::warning().with_code(self.code.as_str()),
            Severity::Note => codespan::Diagnostic::note(),
        };
        let drawn = drawn
            .with_message(shortened(&self.message))
            .with_labels_iter(labels)
            .with_notes_iter(more.into_iter().chain(self.notes.iter().map(|note| shortened(note))));
        let mut buffer = if colored { Buffer::ansi() } else { Buffer::no_color() };
        term::emit_to_write_style(&mut buffer, &Config::default(), &excerpts, &drawn)
            .expect("every label lies in the excerpt");
        String::from_utf8_lossy(buffer.as_slice()).into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostic::Code;

    fn rendered(text: &str, words: &[&str]) -> String {
        let spans = words.iter().map(|word| text.find(word).map(|at| Span::new(at, at + word.len())).unwrap());
        let error = Diagnostic::error(Code::BadArguments, "wrong").labels(spans, "here");
        error.render(&Source::normalized("m.dae", text.to_owned()), false)
    }

    #[test]
    fn lines_keep_their_numbers() {
        let text = rendered("a\nfirst\nb\nc\n  second\nthird", &["second", "first", "third"]);
        let expected = ["m.dae:2:1", "2 │ first", "·", "5 │   second", "6 │ third", "^^^^^ here"];
        assert!(expected.iter().all(|part| text.contains(part)), "{text}");
    }

    #[test]
    fn a_long_line_is_shown_around_its_labels() {
        let filler = "é + ".repeat(50_000);
        let text = rendered(&format!("{filler}first + {filler}second + {filler}"), &["first", "second"]);
        assert!(text.len() < 1000 && text.contains("m.dae:1:200001") && text.contains("+ second + é"), "{text}");
    }

    #[test]
    fn the_source_cannot_steer_the_terminal() {
        assert!(rendered("\x1b[2J\u{9b}word", &["word"]).contains("?[2J¿word"));
    }

    #[test]
    fn a_label_may_stand_at_the_end_of_the_text() {
        let error = Diagnostic::error(Code::BadArguments, "wrong").label(Span::new(2, 2), "here");
        assert!(error.render(&Source::normalized("m", "a\n".to_owned()), false).contains("m:2:1"));
    }
}
