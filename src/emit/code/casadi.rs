//! A Python module that builds the model in CasADi. The user's text goes only into string literals.

use std::io::{self, Write};

use super::listing::{Dialect, Listing};
use super::program::{Program, reduced};
use crate::expr::{ExprId, Facts, Function, Op};
use crate::ir::Variability;
use crate::pipeline::Analysis;

struct Casadi<'a>(&'a Program);

impl Dialect for Casadi<'_> {
    fn symbol(&self, symbol: Op) -> String {
        match symbol {
            Op::Variable(variable, 0) => format!("y[{}]", variable.0),
            Op::Variable(variable, _) => format!("yp[{}]", variable.0),
            Op::Parameter(parameter) => format!("p[{}]", parameter.0),
            Op::Input(..) => format!("u[{}]", self.0.input_number(symbol)),
            _ => "t".to_owned(),
        }
    }

    fn temporary(&self, number: usize) -> String {
        format!("w{number}")
    }

    fn not_a_number(&self) -> &'static str {
        "float(\"nan\")"
    }

    fn function(&self, function: Function, x: &str, y: &str) -> String {
        match function {
            Function::Abs => format!("ca.fabs({x})"),
            Function::Integer | Function::IntegerNoEvent => format!("ca.floor({x})"),
            Function::Min | Function::Max => format!("ca.f{}({x}, {y})", function.spelling()),
            Function::Div => format!("ca.sign({x} / {y}) * ca.floor(ca.fabs({x} / {y}))"),
            Function::Mod => format!("{x} - ca.floor({x} / {y}) * {y}"),
            Function::Rem => format!("{x} - {} * {y}", self.function(Function::Div, x, y)),
            Function::Power => format!("ca.power({x}, {y})"),
            Function::Atan2 => format!("ca.atan2({x}, {y})"),
            _ => format!("ca.{}({x})", function.spelling()),
        }
    }

    fn select(&self, condition: &str, chosen: &str, otherwise: &str) -> String {
        format!("ca.if_else({condition}, {chosen}, {otherwise})")
    }

    fn logic(&self, op: Op, x: &str, y: &str) -> String {
        match op {
            Op::Not => format!("ca.logic_not({x})"),
            _ => format!("ca.logic_{}({x}, {y})", if op == Op::And { "and" } else { "or" }),
        }
    }
}

/// A JSON string is a Python string too.
fn literal(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn list<T: ToString>(out: &mut dyn Write, head: &str, items: impl IntoIterator<Item = T>) -> io::Result<()> {
    writeln!(out, "{head} = [")?;
    items.into_iter().try_for_each(|item| writeln!(out, "    {},", item.to_string()))?;
    writeln!(out, "]")
}

pub fn write_casadi(analysis: &Analysis, program: &Program, out: &mut dyn Write) -> io::Result<()> {
    let (model, reduced) = (&analysis.regular.model, reduced(analysis));
    let new_listing = || Listing::new(&model.arena, Casadi(program));
    let (head, tail) =
        include_str!("casadi/module.py").split_once("# The model's own part.\n").expect("the template has this line");
    let (mut listing, experiment) = (new_listing(), model.experiment);
    write!(out, "{head}")?;
    writeln!(
        out,
        "START_TIME = {}\nSTOP_TIME = {}",
        listing.number(experiment.start()),
        listing.number(experiment.stop())
    )?;
    let variables = model.variables.iter().map(|variable| &variable.declaration);
    list(out, "VARIABLES: list[str]", variables.clone().map(|it| literal(model.names.get(it.name))))?;
    list(out, "DESCRIPTIONS: list[str]", variables.map(|it| literal(model.texts.get(it.attributes().description))))?;
    list(out, "_STATES: list[int]", reduced.states.iter().map(|state| state.variable.0))?;
    list(out, "_SOLUTION: list[float]", program.initial_values.iter().map(|&value| listing.number(value)))?;
    let entry = |name: &str, value: f64| format!("({}, {})", literal(name), listing.number(value));
    list(
        out,
        "_INPUTS: list[tuple[str, float]]",
        program.inputs.iter().map(|input| entry(&model.symbol_name(input.0), input.1)),
    )?;

    // A parameter that is bound to others follows them, so only the rest are symbols.
    let is_symbol = |at: &usize| match model.parameters[*at].binding {
        Some(binding) => {
            model.parameters[*at].variability == Variability::Tunable && !model.arena.has(binding, Facts::PARAMETER)
        }
        None => false,
    };
    let symbols: Vec<usize> =
        (0..model.parameters.len()).filter(is_symbol).chain(program.free.iter().map(|free| free.index())).collect();
    let named = symbols
        .iter()
        .map(|&at| entry(model.names.get(model.parameters[at].declaration.name), model.parameters[at].value));
    list(out, "_PARAMETERS: list[tuple[str, float]]", named)?;

    writeln!(
        out,
        "\n\ndef _parameters(symbols: list[ca.SX]) -> dict[int, ca.SX]:\n    p = dict(zip({symbols:?}, symbols))"
    )?;
    for (at, parameter) in model.parameters.iter().enumerate().filter(|(at, _)| !is_symbol(at)) {
        let Some(binding) = parameter.binding else { continue };
        let value = listing.compute(binding);
        listing.statements.push(format!("p[{at}] = ca.SX({value})"));
    }
    listing.statements.iter().try_for_each(|statement| writeln!(out, "    {statement}"))?;
    writeln!(out, "    return p")?;

    for (name, roots) in
        [("_residuals", &program.residuals), ("_initial", &program.initial), ("_assertions", &program.assertions)]
    {
        let arguments = "t: ca.SX, y: list[ca.SX], yp: dict[int, ca.SX], p: dict[int, ca.SX], u: list[ca.SX]";
        writeln!(out, "\n\ndef {name}({arguments}) -> list[ca.SX]:\n    r: list[ca.SX] = []")?;
        let mut listing = new_listing();
        for &root in roots.iter().filter(|&&root| root != ExprId::TRUE) {
            let value = listing.compute(root);
            listing.statements.drain(..).try_for_each(|statement| writeln!(out, "    {statement}"))?;
            writeln!(out, "    r.append({value})")?;
        }
        writeln!(out, "    return r")?;
    }
    write!(out, "{}", tail.split_once("# The end of the model's own part.\n").expect("the template has this line").1)
}
