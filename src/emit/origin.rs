//! Where an equation comes from, in words: "lines 4 and 7, combined, differentiated twice".

use std::borrow::Cow;

use smallvec::SmallVec;

use crate::diagnostic::{Location, SHOWN, Source, Span};
use crate::expr::{ExprId, ParamId};
use crate::ir::{Equation, InstanceId, Model, Origin};

/// How many parts of a derivation are followed. One may be behind every equation of a large block.
const FOLLOWED: usize = 4 * SHOWN;

/// "differentiated once", and so on.
pub fn differentiated(times: u32) -> Cow<'static, str> {
    match times {
        1 => "differentiated once".into(),
        2 => "differentiated twice".into(),
        _ => format!("differentiated {times} times").into(),
    }
}

/// A line of some file, in one instance of its class.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Line {
    instance: InstanceId,
    /// The offset of its file.
    file: u32,
    number: usize,
}

impl Line {
    /// `last` is the number of the line that was looked up before, and becomes that of this one.
    #[inline]
    fn new(source: &Source, span: Span, instance: InstanceId, last: &mut usize) -> Self {
        let file = source.file(span);
        *last = file.line_near(span, *last);
        Self { instance, file: file.start, number: *last }
    }

    /// "4" in the model itself, "9 in load" in a component, "9 of Resistor.mo in load" from another file.
    #[inline]
    fn write(self, source: &Source, out: &mut String) {
        out.push_str(itoa::Buffer::new().format(self.number));
        // A comment ends with its line, so no name may break that.
        let mut name = |word: &str, name: &str| {
            out.push_str(word);
            if name.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
                out.push_str(name);
            } else {
                out.extend(name.chars().map(|character| if character.is_control() { '?' } else { character }));
            }
        };
        if self.file != source.model_file().start {
            name(" of ", source.file(Span { start: self.file, end: self.file }).short_name());
        }
        if self.instance != InstanceId::TOP {
            name(" in ", source.instances.name(self.instance.0));
        }
    }
}

/// Writes the origins of one equation after another. Neighbours often come from the same lines.
pub struct Origins<'a> {
    model: &'a Model,
    source: &'a Source,
    last: Origin,
    /// The lines behind `last`, in words.
    lines: String,
    last_line: usize,
}

impl<'a> Origins<'a> {
    pub fn new(model: &'a Model, source: &'a Source) -> Self {
        Self { model, source, last: Origin::NONE, lines: String::new(), last_line: 0 }
    }

    pub fn write(&mut self, equation: &Equation, out: &mut String) {
        let derivations = &self.model.derivations;
        let has_same_lines = match (std::mem::replace(&mut self.last, equation.origin), equation.origin) {
            (Origin::Derived(last), Origin::Derived(at)) => derivations.share_parts(last, at),
            (last, origin) => last == origin,
        };
        if !has_same_lines {
            self.describe(equation.origin);
        }
        out.push_str(&self.lines);
        match equation.origin {
            Origin::Source(Span::NONE, _) => out.push_str("added by daec"),
            Origin::Source(..) => {}
            Origin::Derived(at) if self.lines.is_empty() => out.push_str(derivations.how(at)),
            Origin::Derived(at) => out.extend([", ", derivations.how(at)]),
        }
        if equation.differentiated > 0 {
            out.extend([", ", &differentiated(equation.differentiated.into())]);
        }
    }

    /// Replaces `lines` by those behind an origin.
    fn describe(&mut self, origin: Origin) {
        self.lines.clear();
        match origin {
            Origin::Source(Span::NONE, _) => {}
            Origin::Source(span, instance) => {
                self.lines.push_str("line ");
                Line::new(self.source, span, instance, &mut self.last_line).write(self.source, &mut self.lines);
            }
            Origin::Derived(_) => self.describe_parts(origin),
        }
    }

    fn describe_parts(&mut self, origin: Origin) {
        let (model, source, out) = (self.model, self.source, &mut self.lines);
        let mut parts: SmallVec<[(Origin, u32); 8]> = smallvec::smallvec![(origin, 0)];
        let mut lines: SmallVec<[(Line, u32); 8]> = SmallVec::new();
        let (mut next, mut is_whole) = (0, true);
        while let Some(&(origin, times)) = parts.get(next) {
            next += 1;
            match origin {
                Origin::Source(Span::NONE, _) => {}
                Origin::Source(span, instance) => {
                    lines.push((Line::new(source, span, instance, &mut self.last_line), times))
                }
                Origin::Derived(at) => {
                    let (inner, room) = (model.derivations.parts(at), FOLLOWED - parts.len());
                    is_whole &= inner.len() <= room;
                    parts.extend(inner.iter().take(room).map(|&(part, more)| (part, times + u32::from(more))));
                }
            }
        }
        lines.sort_unstable();
        lines.dedup();
        if lines.is_empty() {
            return;
        }
        let (shown, has_others) = (lines.len().min(SHOWN - 1), !is_whole || lines.len() >= SHOWN);
        let is_common =
            |&times: &u32| times > 0 && shown > 1 && !has_others && lines.iter().all(|line| line.1 == times);
        let common = Some(lines[0].1).filter(is_common);
        for (position, &(line, times)) in lines[..shown].iter().enumerate() {
            out.push_str(match position {
                0 if shown == 1 && !has_others => "line ",
                0 => "lines ",
                _ if position + 1 == shown && !has_others => " and ",
                _ => ", ",
            });
            line.write(source, out);
            if times > 0 && common.is_none() {
                out.extend([" (", &differentiated(times), ")"]);
            }
        }
        out.push_str(if has_others { " and others" } else { "" });
        if let Some(times) = common {
            out.extend([" (each ", &differentiated(times), ")"]);
        }
    }
}

/// Puts a model's parts in the user's terms.
#[derive(Clone, Copy)]
pub struct Words<'a> {
    pub model: &'a Model,
    pub source: &'a Source,
}

impl<'a> Words<'a> {
    /// The lines of the model's own file that `origins` go back to: their own, and those that declare their components.
    pub fn lines(self, origins: impl IntoIterator<Item = Origin>) -> Vec<usize> {
        let with_components = |place: Location| self.source.components(place).into_iter().chain([place.span]);
        self.own_lines(self.model.sources(origins).into_iter().flat_map(with_components))
    }

    /// The lines of those spans that lie in the model's own file.
    pub fn own_lines(self, spans: impl Iterator<Item = Span>) -> Vec<usize> {
        let file = self.source.model_file();
        let own = spans.filter(|&span| self.source.file(span).start == file.start);
        let mut lines: Vec<usize> = own.map(|span| file.line(span)).collect();
        lines.sort_unstable();
        lines.dedup();
        lines
    }

    /// The names of the components that `origins` lie in.
    pub fn instances(self, origins: impl IntoIterator<Item = Origin>) -> Vec<&'a str> {
        let mut instances: Vec<u32> = self.model.sources(origins).iter().map(|place| place.instance).collect();
        instances.sort_unstable();
        instances.dedup();
        instances.into_iter().filter(|&instance| instance != 0).map(|it| self.source.instances.name(it)).collect()
    }

    pub fn origin(self, equation: &Equation) -> String {
        let mut text = String::new();
        Origins::new(self.model, self.source).write(equation, &mut text);
        text
    }

    pub fn parameter(self, id: ParamId) -> &'a str {
        self.model.names.get(self.model.parameters[id.index()].declaration.name)
    }

    pub fn validity(self, nonzero: ExprId) -> String {
        format!("{} <> 0", self.model.show(nonzero))
    }
}
