//! The JSON report: one object, with each field and each item of a list on a line of its own.

use std::io::{self, Write};

use serde::Serialize;

use super::origin::Words;
use crate::diagnostic::{Diagnostics, Source};
use crate::expr::{Op, VarId};
use crate::ir::Equation;
use crate::pipeline::{Analysis, Stage};
use crate::regularize::{Proof, Step};

/// Writes an object field by field, so that no list is ever in memory as a whole.
struct Object<'a> {
    out: &'a mut dyn Write,
    depth: usize,
    is_empty: bool,
}

impl Object<'_> {
    fn write(out: &mut dyn Write, depth: usize, fields: impl FnOnce(&mut Object) -> io::Result<()>) -> io::Result<()> {
        out.write_all(b"{")?;
        fields(&mut Object { out, depth: depth + 1, is_empty: true })?;
        write!(out, "\n{:1$}}}", "", 2 * depth)
    }

    fn key(&mut self, key: &str) -> io::Result<()> {
        let comma = if std::mem::take(&mut self.is_empty) { "" } else { "," };
        write!(self.out, "{comma}\n{:1$}\"{key}\": ", "", 2 * self.depth)
    }

    fn field(&mut self, key: &str, value: impl Serialize) -> io::Result<()> {
        self.key(key)?;
        Ok(serde_json::to_writer(&mut *self.out, &value)?)
    }

    fn list(&mut self, key: &str, items: impl IntoIterator<Item = impl Serialize>) -> io::Result<()> {
        self.key(key)?;
        let (indent, mut opener, mut line) = ("  ".repeat(self.depth), "[\n  ", Vec::new());
        for item in items {
            line.clear();
            line.extend(std::mem::replace(&mut opener, ",\n  ").bytes().chain(indent.bytes()));
            serde_json::to_writer(&mut line, &item)?;
            self.out.write_all(&line)?;
        }
        if line.is_empty() { write!(self.out, "[]") } else { write!(self.out, "\n{indent}]") }
    }

    fn object(&mut self, key: &str, fields: impl FnOnce(&mut Object) -> io::Result<()>) -> io::Result<()> {
        self.key(key)?;
        Object::write(self.out, self.depth, fields)
    }
}

#[derive(Serialize)]
struct Repair<'a> {
    method: &'static str,
    round: u32,
    lines: Vec<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    instances: Vec<&'a str>,
    variables: Vec<&'a str>,
    delta_before: usize,
    delta_after: usize,
    equivalence: &'static str,
    proof: &'static str,
    frozen_parameters: Vec<&'a str>,
    validity_conditions: Vec<String>,
    certificate: Certificate<'a>,
}

#[derive(Serialize)]
struct Certificate<'a> {
    combinations: Vec<Vec<EquationTerm<'a>>>,
    directions: Vec<Vec<VariableTerm<'a>>>,
}

#[derive(Serialize)]
struct EquationTerm<'a> {
    lines: Vec<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    instances: Vec<&'a str>,
    differentiated: u32,
    coefficient: String,
}

#[derive(Serialize)]
struct VariableTerm<'a> {
    variable: &'a str,
    differentiated: u32,
    coefficient: String,
}

#[derive(Serialize)]
struct State<'a> {
    name: &'a str,
    stands_for: String,
    reason: &'static str,
}

#[derive(Serialize)]
struct Condition {
    equation: String,
    origin: String,
}

#[derive(Serialize)]
struct EquationOffset {
    origin: String,
    p: u32,
}

#[derive(Serialize)]
struct VariableOffset<'a> {
    name: &'a str,
    q: u32,
}

fn equivalence(is_local: bool) -> &'static str {
    if is_local { "local" } else { "global" }
}

impl<'a> Words<'a> {
    fn repair(self, step: &Step) -> Repair<'a> {
        let model = self.model;
        let combinations = step.rows.iter().map(|row| {
            let terms = row.iter().map(|term| EquationTerm {
                lines: self.lines([term.origin]),
                instances: self.instances([term.origin]),
                differentiated: term.differentiated,
                coefficient: model.show(term.coefficient),
            });
            terms.collect()
        });
        let directions = step.columns.iter().map(|column| {
            let terms = column.iter().map(|term| VariableTerm {
                variable: model.variable_name(term.variable),
                differentiated: term.order,
                coefficient: model.show(term.coefficient),
            });
            terms.collect()
        });
        Repair {
            method: step.method,
            round: step.round,
            lines: self.lines(step.before.iter().map(|equation| equation.origin)),
            instances: self.instances(step.before.iter().map(|equation| equation.origin)),
            variables: step.variables.iter().map(|&variable| model.variable_name(variable)).collect(),
            delta_before: step.delta.0,
            delta_after: step.delta.1,
            equivalence: equivalence(step.is_local),
            proof: match step.proof {
                Proof::Exact => "exact",
                Proof::RandomPoints => "random points",
                Proof::Rounding => "rounding",
            },
            frozen_parameters: step.frozen.iter().map(|&id| self.parameter(id)).collect(),
            validity_conditions: step.conditions.iter().map(|&id| self.validity(id)).collect(),
            certificate: Certificate { combinations: combinations.collect(), directions: directions.collect() },
        }
    }
}

/// Writes the report of a run. One that failed has no `analysis`.
pub fn write_report(analysis: Option<&Analysis>, diagnostics: &Diagnostics, out: &mut dyn Write) -> io::Result<()> {
    let source = &diagnostics.source;
    Object::write(out, 0, |report| {
        report.field("daec", env!("CARGO_PKG_VERSION"))?;
        report.field("status", if analysis.is_some() { "compiled" } else { "failed" })?;
        if let Some(analysis) = analysis {
            write_findings(report, analysis, source)?;
        }
        report.list("diagnostics", diagnostics.iter().map(|diagnostic| diagnostic.located(source, usize::MAX)))
    })?;
    writeln!(out)
}

fn write_findings(report: &mut Object, analysis: &Analysis, source: &Source) -> io::Result<()> {
    let Analysis { stage, regular, start, reduced } = analysis;
    let (model, structure) = (&regular.model, &regular.structure);
    let words = Words { model, source };
    report.field("model", &model.name)?;
    report.field("stage", stage.name())?;
    report.field("equations", model.equations.len())?;
    if *stage == Stage::Flat {
        return report.field("variables", model.variables.len());
    }
    report.field("degrees_of_freedom", structure.degrees_of_freedom())?;
    report.field("index", structure.index())?;
    report.field("equivalence", equivalence(regular.is_local()))?;
    report.field("state_form", reduced.as_ref().map(|it| if it.is_projected { "projected" } else { "static" }))?;
    let frozen = model.parameters.iter().filter(|parameter| parameter.frozen);
    report.list("frozen_parameters", frozen.map(|parameter| model.names.get(parameter.declaration.name)))?;
    let conditions = regular.steps.iter().flat_map(|step| &step.conditions);
    report.list("validity_conditions", conditions.map(|&id| words.validity(id)))?;
    report.list("regularization", regular.steps.iter().map(|step| words.repair(step)))?;
    let states = reduced.iter().flat_map(|reduced| &reduced.states).map(|state| State {
        name: model.variable_name(state.variable),
        stands_for: model.symbol_name(state.stands_for),
        reason: state.reason.describe(),
    });
    report.list("states", states)?;
    let conditions = start.iter().flat_map(|start| &start.conditions);
    let condition = |it: &Equation| Condition { equation: model.show_equation(it), origin: words.origin(it) };
    report.list("initial_conditions", conditions.map(condition))?;
    let unsolved = start.iter().flat_map(|start| &start.unsolved);
    report.list("unsolved", unsolved.map(|&symbol: &Op| model.symbol_name(symbol)))?;
    report.object("offsets", |offsets| {
        let equations = model.equations.iter().zip(&structure.p);
        offsets.list("equations", equations.map(|(it, &p)| EquationOffset { origin: words.origin(it), p }))?;
        let variables = structure.q.iter().zip((0..).map(VarId));
        offsets.list("variables", variables.map(|(&q, id)| VariableOffset { name: model.variable_name(id), q }))
    })
}
