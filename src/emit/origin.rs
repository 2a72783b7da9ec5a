//! Where an equation comes from, in words: "lines 4 and 7, combined, differentiated twice".

use smallvec::SmallVec;

use crate::diagnostic::{SHOWN, Source, Span, list};
use crate::expr::{ExprId, ParamId};
use crate::ir::{Equation, Model, Origin};

/// How many parts of a derivation are followed. One may be behind every equation of a large block.
const FOLLOWED: usize = 4 * SHOWN;

/// "differentiated once", and so on.
pub fn differentiated(times: u32) -> String {
    match times {
        1 => "differentiated once".to_owned(),
        2 => "differentiated twice".to_owned(),
        _ => format!("differentiated {times} times"),
    }
}

/// Writes the origin of an equation.
pub fn write_origin(model: &Model, source: &Source, equation: &Equation, out: &mut String) {
    match equation.origin {
        Origin::Source(Span::NONE, _) => out.push_str("added by daec"),
        Origin::Source(span, _) => out.extend(["line ", itoa::Buffer::new().format(source.line(span))]),
        Origin::Derived(at) => {
            if write_lines(model, source, equation.origin, out) {
                out.push_str(", ");
            }
            out.push_str(model.derivations[at as usize].how);
        }
    }
    if equation.differentiated > 0 {
        out.extend([", ", &differentiated(equation.differentiated.into())]);
    }
}

/// Writes the lines behind a derived equation, and says whether there are any.
fn write_lines(model: &Model, source: &Source, origin: Origin, out: &mut String) -> bool {
    let mut parts: SmallVec<[(Origin, u32); 8]> = smallvec::smallvec![(origin, 0)];
    let mut lines: SmallVec<[(usize, u32); 8]> = SmallVec::new();
    let (mut next, mut is_whole) = (0, true);
    while let Some(&(origin, times)) = parts.get(next) {
        next += 1;
        match origin {
            Origin::Source(Span::NONE, _) => {}
            Origin::Source(span, _) => lines.push((source.line(span), times)),
            Origin::Derived(at) => {
                let (inner, room) = (&model.derivations[at as usize].parts, FOLLOWED - parts.len());
                is_whole &= inner.len() <= room;
                parts.extend(inner.iter().take(room).map(|&(part, more)| (part, times + u32::from(more))));
            }
        }
    }
    lines.sort_unstable();
    lines.dedup();
    match lines[..] {
        [] => return false,
        [(line, 0)] if is_whole => out.extend(["line ", itoa::Buffer::new().format(line)]),
        [(first, 0), (second, 0)] if is_whole => {
            out.extend(["lines ", itoa::Buffer::new().format(first), " and ", itoa::Buffer::new().format(second)]);
        }
        _ => {
            let others = (!is_whole || lines.len() >= SHOWN).then(|| "others".to_owned());
            let each = lines.iter().take(SHOWN - 1).map(|&(line, times)| match times {
                0 => line.to_string(),
                _ => format!("{line} ({})", differentiated(times)),
            });
            out.extend([if lines.len() == 1 && is_whole { "line " } else { "lines " }, &list(each.chain(others))]);
        }
    }
    true
}

/// Puts a model's parts in the user's terms.
#[derive(Clone, Copy)]
pub struct Words<'a> {
    pub model: &'a Model,
    pub source: &'a Source,
}

impl<'a> Words<'a> {
    pub fn lines(self, origins: impl IntoIterator<Item = Origin>) -> Vec<usize> {
        let mut lines: Vec<usize> =
            self.model.sources(origins).into_iter().map(|span| self.source.line(span)).collect();
        lines.dedup();
        lines
    }

    pub fn origin(self, equation: &Equation) -> String {
        let mut text = String::new();
        write_origin(self.model, self.source, equation, &mut text);
        text
    }

    pub fn parameter(self, id: ParamId) -> &'a str {
        self.model.names.get(self.model.parameters[id.index()].declaration.name)
    }

    pub fn validity(self, nonzero: ExprId) -> String {
        format!("{} <> 0", self.model.show(nonzero))
    }
}
