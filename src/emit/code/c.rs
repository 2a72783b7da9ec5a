//! C99 with no dependencies, in the form that SUNDIALS IDA takes.
//!
//! The fixed text is in `c/model.h` and `c/model.c`, where `model_` and `MODEL_` stand for the prefix. The user's
//! text goes only into string literals, never into a comment or an identifier.

use std::fmt::Write as _;
use std::io::{self, Write};

use super::listing::{Dialect, Listing};
use super::program::{Program, reduced};
use crate::diagnostic::{Outcome, Source};
use crate::emit::origin::Words;
use crate::expr::{Arena, ExprId, Function, Op};
use crate::graph::Lists;
use crate::ir::Variability;
use crate::pipeline::Analysis;

/// Compilers take time that grows faster than a function's length, so long ones come in parts.
const STATEMENTS_A_PART: usize = 200;

/// The parameters of every generated function.
const ARGUMENTS: &str = "model_data *m, double t, double cj, const double *y, const double *yp, double *out";

struct C<'a>(&'a Program);

impl Dialect for C<'_> {
    fn symbol(&self, symbol: Op) -> String {
        match symbol {
            Op::Variable(variable, 0) => format!("y[{}]", variable.0),
            Op::Variable(variable, _) => format!("yp[{}]", variable.0),
            Op::Parameter(parameter) => format!("m->parameters[{}]", parameter.0),
            Op::Input(..) => format!("m->inputs[{}]", self.0.input_number(symbol)),
            Op::RateFactor => "cj".to_owned(),
            _ => "t".to_owned(),
        }
    }

    fn temporary(&self, number: usize) -> String {
        format!("w[{number}]")
    }

    fn not_a_number(&self) -> &'static str {
        "NAN"
    }

    fn function(&self, function: Function, x: &str, y: &str) -> String {
        match function {
            Function::Abs => format!("fabs({x})"),
            Function::Sign => format!("({x} > 0.0) - ({x} < 0.0)"),
            Function::Integer | Function::IntegerNoEvent => format!("floor({x})"),
            Function::Min | Function::Max => format!("f{}({x}, {y})", function.spelling()),
            Function::Div => format!("trunc({x} / {y})"),
            Function::Mod => format!("{x} - floor({x} / {y}) * {y}"),
            Function::Rem => format!("{x} - trunc({x} / {y}) * {y}"),
            Function::Power => format!("pow({x}, {y})"),
            Function::Atan2 => format!("atan2({x}, {y})"),
            _ => format!("{}({x})", function.spelling()),
        }
    }

    fn select(&self, condition: &str, chosen: &str, otherwise: &str) -> String {
        format!("{condition} != 0.0 ? {chosen} : {otherwise}")
    }

    fn logic(&self, op: Op, x: &str, y: &str) -> String {
        match op {
            Op::Not => format!("{x} == 0.0"),
            _ => format!("{x} != 0.0 {} {y} != 0.0", if op == Op::And { "&&" } else { "||" }),
        }
    }
}

/// A source file and its header.
pub struct CModule {
    prefix: String,
    sizes: String,
    tables: String,
    functions: String,
}

/// ∂F/∂y + cj·∂F/∂y′, by columns.
fn jacobian(arena: &mut Arena, residuals: &[ExprId]) -> Lists<(u32, ExprId)> {
    let (cj, mut entries) = (arena.symbol(Op::RateFactor), Vec::new());
    for (&residual, row) in residuals.iter().zip(0..) {
        let gradient = arena.gradient(residual, |op| {
            if let Op::Variable(variable, order) = op { Some(2 * variable.0 + u32::from(order)) } else { None }
        });
        for both in gradient.chunk_by(|a, b| a.0 / 2 == b.0 / 2) {
            let terms: Vec<_> =
                both.iter().map(|&(key, slope)| arena.split_product([(slope, 1), (cj, key as i32 % 2)])).collect();
            entries.push((both[0].0 / 2, (row, arena.sum(terms))));
        }
    }
    Lists::grouped(residuals.len(), entries.iter().copied())
}

/// A string literal that holds `text`, in ASCII and safe from trigraphs.
fn literal(text: &str) -> String {
    let escaped = text.bytes().map(|byte| match byte {
        b'"' | b'\\' | b'?' => format!("\\{}", byte as char),
        b' '..=b'~' => (byte as char).to_string(),
        _ => format!("\\{byte:03o}"),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// An array with a last element to spare, since C has no empty ones.
fn table<T: ToString>(out: &mut String, head: &str, items: impl IntoIterator<Item = T>) {
    let mut width = usize::MAX / 2;
    out.extend([head, "[] = {"]);
    for item in items.into_iter().map(|item| item.to_string()).chain(["0".to_owned()]) {
        width += item.len() + 2;
        if width > 100 {
            out.push_str("\n   ");
            width = item.len() + 5;
        }
        out.extend([" ", &item, ","]);
    }
    out.push_str("\n};\n");
}

fn function(out: &mut String, name: &str, statements: &[String]) {
    let unused = "    (void)m; (void)t; (void)cj; (void)y; (void)yp; (void)out;";
    for (part, statements) in statements.chunks(STATEMENTS_A_PART).enumerate() {
        let _ =
            writeln!(out, "\nstatic void {name}_{part}({ARGUMENTS})\n{{\n    double *w = m->work;\n{unused} (void)w;");
        statements.iter().for_each(|statement| out.extend(["    ", statement, ";\n"]));
        out.push_str("}\n");
    }
    let _ = writeln!(out, "\nstatic void {name}({ARGUMENTS})\n{{\n{unused}");
    for part in 0..statements.len().div_ceil(STATEMENTS_A_PART) {
        let _ = writeln!(out, "    {name}_{part}(m, t, cj, y, yp, out);");
    }
    out.push_str("}\n");
}

impl CModule {
    /// All that it exports starts with `stem`, made into an identifier.
    pub fn new(analysis: &mut Analysis, source: &Source, stem: &str) -> Outcome<Self> {
        let program = Program::new(analysis)?;
        let [running, initial] = [&program.residuals, &program.initial]
            .map(|residuals| jacobian(&mut analysis.regular.model.arena, residuals));
        let (model, reduced) = (&analysis.regular.model, reduced(analysis));
        model.check_budget()?;

        let (mut functions, mut work) = (String::new(), 0);
        let entries =
            |jacobian: &Lists<(u32, ExprId)>| jacobian.items().iter().map(|entry| entry.1).collect::<Vec<_>>();
        let outputs = [
            ("residual_values", program.residuals.clone()),
            ("jacobian_values", entries(&running)),
            ("assertion_values", program.assertions.clone()),
            ("init_residual_values", program.initial.clone()),
            ("init_jacobian_values", entries(&initial)),
        ];
        for (name, roots) in outputs {
            let mut listing = Listing::new(&model.arena, C(&program));
            listing.guards_products = name.contains("jacobian");
            for (at, root) in roots.into_iter().enumerate() {
                let value = listing.compute(root);
                listing.statements.push(format!("out[{at}] = {value}"));
            }
            function(&mut functions, name, &listing.statements);
            work = work.max(listing.temporaries());
        }
        let mut listing = Listing::new(&model.arena, C(&program));
        for (at, binding) in
            model.parameters.iter().enumerate().filter_map(|(at, parameter)| Some((at, parameter.binding?)))
        {
            let value = listing.compute(binding);
            listing.statements.push(format!("if (!m->is_set[{at}]) m->parameters[{at}] = {value}"));
        }
        function(&mut functions, "parameter_values", &listing.statements);

        let mut tables = String::new();
        let (variables, parameters) =
            (model.variables.iter().map(|it| &it.declaration), model.parameters.iter().map(|it| &it.declaration));
        for (kind, declarations) in [("variable", variables.collect::<Vec<_>>()), ("parameter", parameters.collect())] {
            table(
                &mut tables,
                &format!("const char *const model_{kind}_names"),
                declarations.iter().map(|it| literal(model.names.get(it.name))),
            );
            table(
                &mut tables,
                &format!("const char *const model_{kind}_descriptions"),
                declarations.iter().map(|it| literal(model.texts.get(it.attributes().description))),
            );
        }
        table(
            &mut tables,
            "const char *const model_input_names",
            program.inputs.iter().map(|input| literal(&model.symbol_name(input.0))),
        );
        table(
            &mut tables,
            "const char *const model_equation_origins",
            reduced.equations.iter().map(|it| literal(&Words { model, source }.origin(it))),
        );
        table(
            &mut tables,
            "const char *const model_assertion_messages",
            reduced.assertions.iter().map(|it| literal(&model.show_message(it.message))),
        );
        table(
            &mut tables,
            "const int model_assertion_is_warning",
            reduced.assertions.iter().map(|it| u8::from(it.is_warning)),
        );
        table(
            &mut tables,
            "const int model_parameter_is_tunable",
            model.parameters.iter().map(|it| u8::from(it.variability == Variability::Tunable)),
        );
        table(&mut tables, "const int model_states", reduced.states.iter().map(|state| state.variable.0));
        for (name, jacobian) in [("jacobian", &running), ("init_jacobian", &initial)] {
            table(&mut tables, &format!("const int model_{name}_starts"), jacobian.starts());
            table(&mut tables, &format!("const int model_{name}_rows"), jacobian.items().iter().map(|entry| entry.0));
        }
        table(
            &mut tables,
            "const double model_init_solution",
            program.initial_values.iter().map(|&value| listing.number(value)),
        );
        table(
            &mut tables,
            "static const double input_starts",
            program.inputs.iter().map(|input| listing.number(input.1)),
        );
        table(&mut tables, "static const int free_parameters", program.free.iter().map(|parameter| parameter.0));

        let counts = [
            ("VARIABLES", model.variables.len()),
            ("STATES", reduced.states.len()),
            ("PARAMETERS", model.parameters.len()),
            ("INPUTS", program.inputs.len()),
            ("ASSERTIONS", program.assertions.len()),
            ("JACOBIAN_ENTRIES", running.items().len()),
            ("INIT_UNKNOWNS", program.initial.len()),
            ("INIT_JACOBIAN_ENTRIES", initial.items().len()),
            ("WORK", work.max(listing.temporaries())),
        ];
        let experiment = model.experiment;
        let times = [
            ("START_TIME", experiment.start()),
            ("STOP_TIME", experiment.stop()),
            ("TOLERANCE", experiment.tolerance.unwrap_or(1e-6)),
        ];
        let values = counts
            .map(|(name, count)| (name, count.to_string()))
            .into_iter()
            .chain(times.map(|(name, value)| (name, listing.number(value))));
        let sizes = values.map(|(name, value)| format!("#define MODEL_{name} {value}\n")).collect();

        Ok(Self { prefix: crate::emit::identifier(stem), sizes, tables, functions })
    }

    pub fn write_header(&self, out: &mut dyn Write) -> io::Result<()> {
        self.write_prefixed(&include_str!("c/model.h").replace("/* sizes */\n", &self.sizes), out)
    }

    /// The source, which includes the file `header`, or else holds the header itself.
    pub fn write_source(&self, header: Option<&str>, out: &mut dyn Write) -> io::Result<()> {
        match header.filter(|name| !name.contains(['"', '\\', '\n', '?'])) {
            Some(name) => writeln!(out, "/* Written by daec. */\n#include \"{name}\"")?,
            None => self.write_header(out)?,
        }
        for text in [
            "\n#include <math.h>\n#include <string.h>\n\n",
            &self.tables,
            &self.functions,
            "\n",
            include_str!("c/model.c"),
        ] {
            self.write_prefixed(text, out)?;
        }
        Ok(())
    }

    /// Only the lines of a table that hold its items can hold the user's text, and they start with a quote.
    fn write_prefixed(&self, text: &str, out: &mut dyn Write) -> io::Result<()> {
        let (lower, upper) = (format!("{}_", self.prefix), format!("{}_", self.prefix.to_uppercase()));
        text.split_inclusive('\n').try_for_each(|line| match line.trim_start().starts_with('"') {
            true => out.write_all(line.as_bytes()),
            false => {
                let pieces: Vec<String> = line.split("model_").map(|piece| piece.replace("MODEL_", &upper)).collect();
                out.write_all(pieces.join(&lower).as_bytes())
            }
        })
    }
}
