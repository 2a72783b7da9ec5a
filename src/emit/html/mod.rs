//! The page that explains a model: one HTML file, which needs nothing else.
//!
//! Every list is cut short, so the page stays small. An element with `data-lines` lights those lines of the source.

mod matrix;
mod repair;

use std::fmt::{self, Display};
use std::io::{self, Write};

use super::origin::Words;
use super::summary;
use crate::diagnostic::{Diagnostic, Source, count, list};
use crate::expr::Op;
use crate::initialize::Start;
use crate::ir::{Equation, Origin};
use crate::pipeline::Analysis;
use crate::reduce::Reduced;

/// How many rows a table shows, and how many lines of the source an element lights.
const ROWS: usize = 200;

/// How many lines of the source are shown, and how many characters of each.
const SOURCE_LINES: usize = 100_000;
const LINE_LENGTH: usize = 2000;

/// The browser lays out only the pieces of the source that are in view. A piece has so many lines.
const PIECE: usize = 200;

/// Text, escaped for HTML and SVG, in an element or in an attribute.
struct Escaped<T>(T);

impl<T: AsRef<str>> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().split_inclusive(['&', '<', '>', '"']).try_for_each(|piece| {
            let entity = match piece.as_bytes()[piece.len() - 1] {
                b'&' => "&amp;",
                b'<' => "&lt;",
                b'>' => "&gt;",
                b'"' => "&quot;",
                _ => return f.write_str(piece),
            };
            write!(f, "{}{entity}", &piece[..piece.len() - 1])
        })
    }
}

/// At most `most` characters of `text`.
fn clipped(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some(_) => text.chars().take(most - 1).chain(['…']).collect(),
        None => text.to_owned(),
    }
}

/// Lines as the value of `data-lines`.
fn joined(lines: &[usize]) -> String {
    lines.iter().take(ROWS).map(usize::to_string).collect::<Vec<_>>().join(" ")
}

struct Page<'a> {
    words: Words<'a>,
    out: &'a mut dyn Write,
}

/// Writes the page for a model that was compiled, with `warnings`.
pub fn write_page(
    analysis: &Analysis,
    source: &Source,
    warnings: &[Diagnostic],
    out: &mut dyn Write,
) -> io::Result<()> {
    let regular = &analysis.regular;
    let name = Escaped(&regular.model.name);
    write!(out, include_str!("head.html"), name = name, style = include_str!("page.css"))?;
    let mut page = Page { words: Words { model: &regular.model, source }, out };
    page.overview(&summary(analysis, &[]), warnings)?;
    page.structure(&regular.structure, !regular.steps.is_empty())?;
    page.repairs(&regular.steps)?;
    analysis.reduced.iter().try_for_each(|reduced| page.states(reduced))?;
    analysis.start.iter().try_for_each(|start| page.initialization(start))?;
    page.source()?;
    writeln!(out, "<script>\n{}</script>\n</body>\n</html>", include_str!("page.js"))
}

impl Page<'_> {
    /// The lines that `origins` go back to, as the value of `data-lines`.
    fn lines(&self, origins: impl IntoIterator<Item = Origin>) -> String {
        joined(&self.words.lines(origins))
    }

    /// The lines that declare `symbols`, likewise.
    fn declarations(&self, symbols: &[Op]) -> String {
        let declared = symbols.iter().take(ROWS).filter_map(|&symbol| self.words.model.declaration(symbol));
        self.lines(declared.map(|declaration| declaration.origin()))
    }

    /// A table of the first `most` items. `row` gives each its lines and its cells, as plain text.
    fn table<T, const N: usize>(
        &mut self,
        heads: [&str; N],
        items: impl ExactSizeIterator<Item = T>,
        most: usize,
        row: impl Fn(&Self, T) -> (String, [String; N]),
    ) -> io::Result<()> {
        let hidden = items.len().saturating_sub(most);
        write!(self.out, "<div class=\"table\"><table><tr>")?;
        heads.iter().try_for_each(|head| write!(self.out, "<th>{head}</th>"))?;
        for item in items.take(most) {
            let (lines, cells) = row(self, item);
            write!(self.out, "</tr>\n<tr data-lines=\"{lines}\">")?;
            cells.iter().try_for_each(|cell| write!(self.out, "<td>{}</td>", Escaped(cell)))?;
        }
        writeln!(self.out, "</tr></table></div>")?;
        self.more(hidden)
    }

    fn more(&mut self, hidden: usize) -> io::Result<()> {
        if hidden == 0 { Ok(()) } else { writeln!(self.out, "<p class=\"quiet\">And {hidden} more.</p>") }
    }

    fn equations(&mut self, head: &str, equations: &[Equation], most: usize) -> io::Result<()> {
        self.table([head, "From"], equations.iter(), most, |page, equation| {
            (page.lines([equation.origin]), [page.words.model.show_equation(equation), page.words.origin(equation)])
        })
    }

    fn overview(&mut self, summary: &Diagnostic, warnings: &[Diagnostic]) -> io::Result<()> {
        let notes = summary.notes.iter().map(|note| format!(" daec {note}."));
        let text = notes.fold(format!("{}.", summary.message), |text, note| text + &note);
        writeln!(self.out, "<p>{}</p>", Escaped(text.replace('`', "")))?;
        for warning in warnings.iter().take(ROWS) {
            let labels = warning.shown_labels(self.words.source);
            let lines = joined(&self.words.own_lines(labels.iter().map(|label| label.span)));
            let (code, message) = (warning.code, Escaped(&warning.message));
            writeln!(self.out, "<p class=\"warning\" data-lines=\"{lines}\"><b>{code}</b> {message}</p>")?;
        }
        self.more(warnings.len().saturating_sub(ROWS))
    }

    fn states(&mut self, reduced: &Reduced) -> io::Result<()> {
        writeln!(self.out, "<h2 id=\"states\">States</h2>")?;
        if reduced.states.is_empty() {
            return writeln!(self.out, "<p>There are none: the equations determine every variable.</p>");
        }
        self.table(["State", "Stands for", "Is a state because"], reduced.states.iter(), ROWS, |page, state| {
            let model = page.words.model;
            let name = model.variable_name(state.variable).to_owned();
            let cells = [name, model.symbol_name(state.stands_for), state.reason.describe().to_owned()];
            (page.declarations(&[state.stands_for]), cells)
        })
    }

    fn initialization(&mut self, start: &Start) -> io::Result<()> {
        writeln!(self.out, "<h2 id=\"initialization\">Initialization</h2>")?;
        if !start.conditions.is_empty() {
            self.equations("Initial condition", &start.conditions, ROWS)?;
        }
        let largest = start.blocks.iter().map(<[Op]>::len).max().unwrap_or(0);
        let (blocks, largest) = (count(start.blocks.len(), "block"), count(largest, "unknown"));
        writeln!(
            self.out,
            "<p>The start values are solved in {blocks}, in this order. The largest has {largest}.</p>"
        )?;
        self.table(["Solved together", "Block", "Size"], start.blocks.iter().enumerate(), ROWS, |page, (at, block)| {
            let model = page.words.model;
            let solved = |&unknown: &Op| {
                let rounded: f64 = format!("{:.5e}", start.value(model, unknown)).parse().unwrap_or(f64::NAN);
                format!("{} = {rounded:?}", model.symbol_name(unknown))
            };
            (page.declarations(block), [list(block.iter().map(solved)), (at + 1).to_string(), block.len().to_string()])
        })
    }

    fn source(&mut self) -> io::Result<()> {
        let file = self.words.source.model_file();
        let lines: Vec<&str> = file.text.lines().take(SOURCE_LINES).collect();
        let width = lines.len().to_string().len();
        writeln!(self.out, "</main>\n<aside>\n<header><b>{}</b>", Escaped(&file.name))?;
        writeln!(self.out, "<output>Point at a cell or a row to light up its lines.</output></header>")?;
        write!(self.out, "<div id=\"source\"><div id=\"marks\"></div>")?;
        for (piece, first) in lines.chunks(PIECE).zip((1..).step_by(PIECE)) {
            write!(self.out, "<pre style=\"--lines:{}\">", piece.len())?;
            for (line, number) in piece.iter().zip(first..) {
                writeln!(self.out, "{number:width$}  {}", Escaped(clipped(line, LINE_LENGTH)))?;
            }
            write!(self.out, "</pre>")?;
        }
        self.more(file.text.lines().count() - lines.len())?;
        writeln!(self.out, "</div>\n</aside>")
    }
}
