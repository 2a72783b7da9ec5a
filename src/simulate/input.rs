//! Top-level inputs from a CSV file, as programs and spreadsheets write it.

use hashbrown::HashSet;

use super::columns::{plain, suggest};
use crate::diagnostic::{Code, Diagnostic, Outcome, name_list};
use crate::expr::{Facts, Op};
use crate::ir::{Equation, Model};
use crate::pipeline::Preparation;
use crate::typed::Base;

/// Signals over time. A Real is linear between rows, and anything else constant. Two rows at one time are a jump.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    file: String,
    names: Vec<String>,
    times: Vec<f64>,
    columns: Vec<Vec<f64>>,
    /// For each column: the model's input that it drives, and whether that is constant between rows.
    targets: Vec<(usize, bool)>,
}

/// The fields of a line, as RFC 4180 quotes them.
fn fields(line: &str, separator: char) -> Vec<String> {
    let mut is_quoted = false;
    let parts = line.split(|letter| {
        is_quoted ^= letter == '"';
        letter == separator && !is_quoted
    });
    let unquoted = |field: &str| match field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => inner.replace("\"\"", "\""),
        None => field.to_owned(),
    };
    let mut fields: Vec<String> = parts.map(|field| unquoted(field.trim())).collect();
    while fields.last().is_some_and(String::is_empty) {
        fields.pop();
    }
    fields
}

/// A field that holds a comma was not split at it, so the comma is a decimal one.
fn number(field: &str) -> Option<f64> {
    let truth = ["false", "true"].iter().position(|word| field.eq_ignore_ascii_case(word));
    truth.map(|truth| truth as f64).or_else(|| field.replace(',', ".").parse().ok()).filter(|it: &f64| it.is_finite())
}

/// The initialization takes an input at its `start`, so that becomes the input's value at the start time.
impl Preparation for Inputs {
    fn prepare(&self, model: &mut Model) {
        let (mut inputs, time) = (self.clone(), model.experiment.start());
        if inputs.connect(model).is_ok() {
            for (input, [value, _]) in inputs.at(inputs.stretch(time), time) {
                let declaration = &mut model.inputs[input];
                declaration.start = model.arena.constant(declaration.ty(), value).or(declaration.start);
            }
        }
    }
}

impl Inputs {
    /// Reads a table with a line of names, and the time in its first column. Messages call it `file`.
    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let fallback = if str::from_utf8(bytes).is_ok() { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
        let (text, ..) = fallback.decode(bytes);
        let text = text.replace("\r\n", "\n");
        let lines = text.split(['\n', '\r']).zip(1..);
        let mut lines =
            lines.filter(|(line, _)| !line.trim_matches([' ', '\t', ',', ';']).is_empty() && !line.starts_with("sep="));
        let fault =
            |line: usize, what: String| Diagnostic::error(Code::BadInputFile, format!("`{file}`, line {line}: {what}"));
        let (header, first) = lines.next().unwrap_or(("", 1));
        let separator = ['\t', ';', ','].into_iter().find(|&it| fields(header, it).len() > 1);
        let Some(separator) = separator.filter(|&it| number(&fields(header, it)[0]).is_none()) else {
            return Err(fault(first, "expected `time` and the names of inputs".to_owned()));
        };
        let names = fields(header, separator).split_off(1);
        let mut inputs =
            Self { file: file.to_owned(), columns: vec![Vec::new(); names.len()], names, ..Self::default() };
        for (line, at) in lines {
            let read = |field: &String| number(field).ok_or_else(|| fault(at, format!("`{field}` is not a number")));
            let row = fields(line, separator).iter().map(read).collect::<Result<Vec<f64>, _>>()?;
            if row.len() != inputs.names.len() + 1 {
                return Err(fault(at, format!("expected {} numbers, and found {}", inputs.names.len() + 1, row.len())));
            } else if inputs.times.last().is_some_and(|&last| row[0] < last) {
                return Err(fault(at, "the time goes back".to_owned()));
            }
            inputs.times.push(row[0]);
            inputs.columns.iter_mut().zip(&row[1..]).for_each(|(column, &value)| column.push(value));
        }
        if inputs.times.is_empty() { Err(fault(first, "no row follows the names".to_owned())) } else { Ok(inputs) }
    }

    /// Finds the input that each column drives, and warns of those that are left.
    pub(super) fn connect(&mut self, model: &Model) -> Outcome<Option<Diagnostic>> {
        let known: Vec<String> = model.inputs.iter().map(|input| plain(model.names.get(input.name))).collect();
        let mut is_driven = vec![false; known.len()];
        for (name, column) in self.names.iter().zip(&self.columns) {
            let fault = |what: &str| Diagnostic::error(Code::BadInputFile, format!("`{}`: `{name}` {what}", self.file));
            let Some(input) = known.iter().position(|known| *known == plain(name)) else {
                return Err(suggest(fault("is not a top-level input of the model"), name, known.into_iter()).into());
            };
            if std::mem::replace(&mut is_driven[input], true) {
                return Err(fault("has two columns").into());
            }
            let range = match model.inputs[input].ty() {
                Base::Real => None,
                Base::Integer => Some(f64::MIN..=f64::MAX),
                Base::Boolean => Some(0.0..=1.0),
                Base::Enumeration(it) => Some(1.0..=it.literals.len() as f64),
                _ => return Err(fault("is not a number").into()),
            };
            if let Some(value) =
                range.and_then(|range| column.iter().find(|it| it.fract() != 0.0 || !range.contains(it)))
            {
                return Err(fault(&format!("cannot be {value}")).into());
            }
            self.targets.push((input, !model.inputs[input].is_real()));
        }
        let held: Vec<_> = model.inputs.iter().zip(is_driven).filter(|it| !it.1).map(|it| it.0).collect();
        Ok((!held.is_empty()).then(|| {
            let names = name_list(held.iter().map(|input| model.names.get(input.name)));
            Diagnostic::warning(Code::UndrivenInput, format!("nothing drives {names}"))
                .labels(held.iter().map(|input| input.location()), "an input keeps its start value")
                .help("give its values over time with `--input FILE`")
        }))
    }

    /// Refuses a jump in an input that `equations` differentiate, and a kink in one that they differentiate twice.
    pub(super) fn check_jumps(
        &self,
        model: &mut Model,
        equations: &[Equation],
        [start, stop]: [f64; 2],
    ) -> Outcome<()> {
        let mut checked = HashSet::new();
        for equation in equations.iter().filter(|_| !self.targets.is_empty()) {
            for symbol in model.arena.symbols([equation.residual], Facts::TIME) {
                let Op::Input(input, order @ 1..) = symbol else { continue };
                if !checked.insert(symbol) {
                    continue;
                }
                let sides = |time: f64| {
                    let stretches = [self.times.partition_point(|&row| row < time), self.stretch(time)];
                    stretches.map(|it| self.at(it, time).find(|it| it.0 == input.index()).map_or([0.0; 2], |it| it.1))
                };
                let Some(column) = self.targets.iter().position(|target| target.0 == input.index()) else { continue };
                let size = self.columns[column].iter().fold(0.0, |size: f64, value| size.max(value.abs()));
                let fault = self.times.iter().filter(|&&time| start < time && time < stop).find_map(|&time| {
                    let [[before, early], [after, late]] = sides(time);
                    let bends = order > 1 && (early - late).abs() > 1e-9 * early.abs().max(late.abs());
                    let jumps = (before - after).abs() > 1e-9 * size;
                    (jumps || bends).then_some((time, if jumps { "jumps" } else { "has a kink" }))
                });
                let Some((time, what)) = fault else { continue };
                let (name, needed) = (&self.names[column], model.symbol_name(symbol));
                let message = format!("`{name}` {what} at time {time} in `{}`, and must be differentiated", self.file);
                return Err(Diagnostic::error(Code::DifferentiatedJump, message)
                    .labels(model.sources([equation.origin]), format!("this needs `{needed}`"))
                    .note("the derivative of a jump is an impulse, which no simulation can follow")
                    .help("pass the input through a filter in the model")
                    .into());
            }
        }
        Ok(())
    }

    /// How many rows are not after `time`. That numbers the stretch between two rows that begins there.
    pub(super) fn stretch(&self, time: f64) -> usize {
        self.times.partition_point(|&row| row <= time)
    }

    pub(super) fn end_of(&self, stretch: usize) -> Option<f64> {
        self.times.get(stretch).copied()
    }

    /// Each input that is driven, with its value and its slope. Outside the table it keeps its nearest value.
    pub(super) fn at(&self, stretch: usize, time: f64) -> impl Iterator<Item = (usize, [f64; 2])> {
        self.targets.iter().zip(&self.columns).map(move |(&(input, is_stepwise), column)| {
            let from = stretch.saturating_sub(1);
            if is_stepwise || stretch == 0 || stretch == column.len() {
                return (input, [column[from], 0.0]);
            }
            let slope = (column[stretch] - column[from]) / (self.times[stretch] - self.times[from]);
            (input, [column[from] + slope * (time - self.times[from]), slope])
        })
    }
}
