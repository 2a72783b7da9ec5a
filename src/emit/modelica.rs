//! Writes a document as scalar flat Modelica.

use std::io::{self, Write};

use rayon::prelude::*;

use super::classes::model_identifier;
use super::document::{Document, Form, Named, Names};
use super::events::Statements;
use super::origin::Origins;
use crate::diagnostic::Source;
use crate::expr::{ExprId, Op, ParamId};
use crate::ir::{
    Assertion, Attributes, Declaration, Equation, Events, Model, Printer, StateSelect, Text, Variability,
    write_literal, write_number, write_string,
};
use crate::pipeline::Analysis;
use crate::typed::Base;

/// How many lines are formatted before they are written.
const CHUNK: usize = 256;

/// How many chunks the threads format while the last ones are written.
const BATCH: usize = 64;

/// A section with fewer chunks is written sooner than threads start.
const FEW: usize = 24;

/// Formats one line after another.
struct Lines<'a> {
    model: &'a Model,
    source: &'a Source,
    document: &'a Document,
    printer: Printer<'a, Names<'a>>,
    origins: Origins<'a>,
}

/// Hands sections of lines to the output.
struct Writer<'a> {
    model: &'a Model,
    source: &'a Source,
    document: &'a Document,
    out: &'a mut (dyn Write + Send),
}

impl Writer<'_> {
    /// Writes what `line` makes of each number below `count`, with the names of shared expressions or without.
    fn each(&mut self, count: usize, has_aliases: bool, line: impl Fn(&mut Lines, usize) + Sync) -> io::Result<()> {
        let Self { model, source, document, .. } = *self;
        let naming = document.naming(has_aliases);
        let format = |chunk: usize, buffer: &mut String| {
            let (printer, origins) = (Printer::new(model, &naming), Origins::new(model, source));
            let mut lines = Lines { model, source, document, printer, origins };
            lines.printer.out = std::mem::take(buffer);
            lines.printer.out.clear();
            lines.printer.out.reserve(CHUNK * 64);
            (chunk * CHUNK..count.min((chunk + 1) * CHUNK)).for_each(|at| line(&mut lines, at));
            *buffer = lines.printer.out;
        };
        let chunks = count.div_ceil(CHUNK);
        if chunks < FEW {
            let mut buffer = String::new();
            return (0..chunks).try_for_each(|chunk| {
                format(chunk, &mut buffer);
                self.out.write_all(buffer.as_bytes())
            });
        }
        let batch = BATCH.min(chunks);
        let (mut full, mut next) = (vec![String::new(); batch], vec![String::new(); batch]);
        for first in (0..chunks + batch).step_by(batch) {
            let write = || full.iter().try_for_each(|buffer| self.out.write_all(buffer.as_bytes()));
            let fill = || next.par_iter_mut().enumerate().for_each(|(at, buffer)| format(first + at, buffer));
            rayon::join(write, fill).0?;
            std::mem::swap(&mut full, &mut next);
        }
        Ok(())
    }

    fn list<T: Sync>(&mut self, items: &[T], line: impl Fn(&mut Lines, &T) + Sync) -> io::Result<()> {
        self.each(items.len(), true, |lines, at| line(lines, &items[at]))
    }

    fn once(&mut self, text: impl Fn(&mut Lines) + Sync) -> io::Result<()> {
        self.each(1, false, |lines, _| text(lines))
    }
}

impl Document {
    pub fn write(&self, analysis: &Analysis, source: &Source, out: &mut (dyn Write + Send)) -> io::Result<()> {
        // From within the pool, its threads stay awake between sections. Nested events need the caller's stack.
        let sections = self.sections(analysis);
        if sections.equations.len() >= FEW * CHUNK && sections.events.is_none_or(Events::is_empty) {
            rayon::scope(|_| self.write_sections(analysis, source, out))
        } else {
            self.write_sections(analysis, source, out)
        }
    }

    fn write_sections(&self, analysis: &Analysis, source: &Source, out: &mut (dyn Write + Send)) -> io::Result<()> {
        let (model, sections) = (&analysis.regular.model, self.sections(analysis));
        let mut writer = Writer { model, source, document: self, out };
        let solved = |parameter| analysis.start.as_ref().map_or(f64::NAN, |it| it.value(model, parameter));
        let (initial, running): (Vec<_>, Vec<_>) = sections.assertions.iter().partition(|it| it.is_initial);

        writer.once(|lines| lines.head())?;
        writer.each(model.parameters.len(), false, |lines, at| lines.parameter(ParamId(at as u32), solved))?;
        writer.each(self.inputs.len(), false, |lines, at| lines.variable((self.inputs[at], f64::NAN)))?;
        writer.each(self.count_unknowns(model), false, |lines, at| lines.variable(self.unknown(analysis, at)))?;
        writer.list(&self.named, |lines, named| lines.shared_declaration(named))?;
        if !sections.initial_equations.is_empty() || !initial.is_empty() {
            writer.out.write_all(b"initial equation\n")?;
            writer.list(sections.initial_equations, |lines, equation| lines.equation(equation))?;
            writer.list(&initial, |lines, assertion| lines.assertion(assertion))?;
        }
        writer.out.write_all(b"equation\n")?;
        writer.list(sections.equations, |lines, equation| lines.equation(equation))?;
        writer.list(&self.named, |lines, named| lines.shared_equation(named))?;
        writer.list(&running, |lines, assertion| lines.assertion(assertion))?;
        if let Some(events) = sections.events.filter(|events| !events.is_empty()) {
            writer.once(|lines| lines.events(events))?;
        }
        writer.once(|lines| lines.tail())
    }
}

impl Lines<'_> {
    #[inline(always)]
    fn text(&mut self, text: &str) {
        self.printer.text(text);
    }

    fn model_name(&mut self) {
        self.text(&model_identifier(self.model, if self.document.is_algebraic() { "_init" } else { "" }));
    }

    fn head(&mut self) {
        self.text(match self.document.form {
            Form::Flat => "// Written by daec: the flattened model.\n",
            Form::Regularized => "// Written by daec: the model with a regular system Jacobian.\n",
            Form::Reduced => {
                "// Written by daec: the model in first order and index 1, with consistent start values.\n"
            }
            Form::Initialization(_) => {
                "// Written by daec: the initialization system, with its solution as start values.\n"
            }
        });
        self.printer.text(&self.document.classes.text);
        self.text("model ");
        self.model_name();
        self.description(self.model.description);
        self.text("\n");
    }

    fn tail(&mut self) {
        let it = self.model.experiment;
        let settings = [
            ("StartTime", it.start_time),
            ("StopTime", it.stop_time),
            ("Interval", it.interval),
            ("Tolerance", it.tolerance),
        ];
        let mut opener = "  annotation(experiment(";
        for (name, value) in settings.into_iter().filter(|_| !self.document.is_algebraic()) {
            if let Some(value) = value {
                self.printer.out.extend([std::mem::replace(&mut opener, ", "), name, " = "]);
                write_number(value, &mut self.printer.out);
            }
        }
        self.text(if opener == ", " { "));\nend " } else { "end " });
        self.model_name();
        self.text(";\n");
    }

    #[inline]
    fn description(&mut self, description: Text) {
        if description != Text::EMPTY {
            self.text(" ");
            write_string(self.model.texts.get(description), &mut self.printer.out);
        }
    }

    /// Writes a declaration up to its binding. `start` replaces the declared one if it is a value of the type.
    fn declare(&mut self, prefix: &str, symbol: Op, declaration: &Declaration, start: f64, more: &[&str]) {
        let type_name = self.document.classes.type_name(declaration.ty());
        self.text("  ");
        self.text(prefix);
        self.text(type_name);
        self.text(" ");
        self.printer.symbol(symbol);
        let bare = self.printer.out.len();
        let open = |lines: &mut Self, text: &str| lines.attribute(bare, text);
        let declared_start = match declaration.ty() {
            Base::Real | Base::Integer if start.is_finite() => {
                open(self, "start = ");
                write_number(start, &mut self.printer.out);
                None
            }
            Base::Enumeration(it) if let Some(literal) = it.literals.get((start as usize).wrapping_sub(1)) => {
                open(self, "start = ");
                self.printer.out.extend([type_name, "."]);
                write_literal(literal, &mut self.printer.out);
                None
            }
            Base::Boolean if start.is_finite() => Some(if start == 0.0 { ExprId::FALSE } else { ExprId::TRUE }),
            _ => declaration.start,
        };
        let Attributes { min, max, nominal, unbounded, quantity, unit, display_unit, .. } = *declaration.attributes();
        for (name, value) in [("start = ", declared_start), ("min = ", min), ("max = ", max), ("nominal = ", nominal)] {
            if let Some(value) = value.filter(|&value| value != ExprId::UNDEFINED) {
                open(self, name);
                self.printer.value(value, declaration.ty());
            }
        }
        let texts = more.iter().copied().chain(unbounded.then_some("unbounded = true"));
        texts.filter(|text| !text.is_empty()).for_each(|text| open(self, text));
        for (name, text) in [("quantity = ", quantity), ("unit = ", unit), ("displayUnit = ", display_unit)] {
            if text != Text::EMPTY {
                open(self, name);
                write_string(self.model.texts.get(text), &mut self.printer.out);
            }
        }
        if self.printer.out.len() > bare {
            self.text(")");
        }
    }

    /// Begins an attribute of the declaration whose name ends at `bare` in the text.
    #[inline(always)]
    fn attribute(&mut self, bare: usize, text: &str) {
        if self.printer.out.len() > bare {
            self.text(", ");
        } else {
            self.text("(");
        }
        self.text(text);
    }

    fn parameter(&mut self, id: ParamId, solved: impl Fn(Op) -> f64) {
        if self.document.is_unknown[id.index()] {
            return;
        }
        let (parameter, symbol) = (&self.model.parameters[id.index()], Op::Parameter(id));
        let (prefix, start, fixed) = match parameter.variability {
            Variability::Constant => ("constant ", f64::NAN, ""),
            Variability::Final => ("final parameter ", f64::NAN, ""),
            Variability::Tunable => ("parameter ", f64::NAN, ""),
            Variability::Free => ("parameter ", solved(symbol), "fixed = false"),
        };
        self.declare(prefix, symbol, &parameter.declaration, start, &[fixed]);
        if let Some(binding) = parameter.binding {
            self.text(" = ");
            self.printer.value(binding, parameter.declaration.ty());
        }
        self.description(parameter.declaration.attributes().description);
        self.text(if parameter.frozen { "; // final, since the result depends on this value\n" } else { ";\n" });
    }

    fn variable(&mut self, (symbol, start): (Op, f64)) {
        let declaration = self.model.declaration(symbol).expect("a variable is declared");
        let (is_fixed, select) = match symbol {
            _ if self.document.is_algebraic() => (false, StateSelect::Default),
            Op::Variable(id, _) => {
                (self.model.variables[id.index()].fixed, self.model.variables[id.index()].state_select)
            }
            Op::Discrete(id) => (self.model.discretes[id.index()].fixed, StateSelect::Default),
            _ => (false, StateSelect::Default),
        };
        let fixed =
            if is_fixed && matches!(self.document.form, Form::Flat | Form::Regularized) { "fixed = true" } else { "" };
        let select = match select {
            StateSelect::Never => "stateSelect = StateSelect.never",
            StateSelect::Avoid => "stateSelect = StateSelect.avoid",
            StateSelect::Default => "",
            StateSelect::Prefer => "stateSelect = StateSelect.prefer",
            StateSelect::Always => "stateSelect = StateSelect.always",
        };
        let is_discrete = matches!(symbol, Op::Discrete(_)) && declaration.is_real() && !self.document.is_algebraic();
        let input = if matches!(symbol, Op::Input(..)) { "input " } else { "" };
        let prefix = match (is_discrete, declaration.output) {
            (true, true) => "discrete output ",
            (true, false) => "discrete ",
            (false, true) => "output ",
            (false, false) => input,
        };
        if matches!(symbol, Op::Variable(_, 1..) | Op::Input(_, 1..) | Op::Pre(_)) {
            let bare = Declaration::new(declaration.name).with_type(declaration.ty());
            self.declare(input, symbol, &bare, start, &[]);
        } else {
            self.declare(prefix, symbol, declaration, start, &[fixed, select]);
            self.description(declaration.attributes().description);
        }
        self.text(";\n");
    }

    fn shared_declaration(&mut self, Named { shared, name, value }: &Named) {
        let ty = if shared.is_integer { "  Integer " } else { "  Real " };
        if !shared.varies {
            self.printer.out.extend(["  final parameter Real ", name, " = "]);
            self.printer.definition(shared.id, shared.definition);
        } else if value.is_finite() {
            self.printer.out.extend([ty, name, "(start = "]);
            write_number(*value, &mut self.printer.out);
            self.text(")");
        } else {
            self.printer.out.extend([ty, name]);
        }
        self.text(";\n");
    }

    fn shared_equation(&mut self, Named { shared, name, .. }: &Named) {
        if shared.varies {
            self.printer.out.extend(["  ", name, " = "]);
            self.printer.definition(shared.id, shared.definition);
            self.text("; // a part of other equations\n");
        }
    }

    fn equation(&mut self, equation: &Equation) {
        self.text("  ");
        self.printer.equation(equation);
        self.description(equation.description);
        self.origin(equation);
    }

    fn assertion(&mut self, assertion: &Assertion) {
        self.text("  assert(");
        self.printer.expression(assertion.condition);
        let level = if assertion.is_warning { ", AssertionLevel.warning" } else { "" };
        self.text(", ");
        self.printer.expression(assertion.message);
        self.printer.out.extend([level, ")"]);
        self.origin(&Equation::vanishing(assertion.condition, assertion.origin));
    }

    /// Goes on with the equation section, and then writes the algorithm sections.
    fn events(&mut self, events: &Events) {
        let Self { model, source, .. } = *self;
        let write_origin = &|origin, out: &mut String| {
            Origins::new(model, source).write(&Equation::vanishing(ExprId::ZERO, origin), out)
        };
        let algorithms = events.algorithms.iter().map(|algorithm| ("algorithm\n", algorithm));
        let sections = [("", &events.equations)].into_iter().chain(algorithms);
        for (head, statements) in sections.chain([("initial algorithm\n", &events.initial)]) {
            self.text(if statements.is_empty() { "" } else { head });
            let is_algorithm = !head.is_empty();
            Statements { model, printer: &mut self.printer, is_algorithm, write_origin }.write(statements, 1);
        }
    }

    fn origin(&mut self, equation: &Equation) {
        self.text("; // ");
        self.origins.write(equation, &mut self.printer.out);
        self.text("\n");
    }
}
