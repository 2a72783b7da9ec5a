//! The data that describe a model to the fixed code: `daec_model` and `daec_variables`.

use std::fmt::Write as _;

use hashbrown::HashMap;

use super::calls::Calls;
use super::parameters::Role;
use super::programs::steps;
use super::text::{self, array, joined, literal, number, table};
use super::variables::{Kind, Variable};
use crate::diagnostic::{Source, list};
use crate::elementary::Relation;
use crate::executable::Executable;
use crate::executable::code::{Block, Instruction, Linearity, ReportKind, Slot, SwitchKind};
use crate::ir::{Model, Origin, Variability};
use crate::typed::Base;

/// The switches that have an event indicator.
pub fn watched(executable: &Executable) -> Vec<u32> {
    let switch =
        |instruction: &Instruction| if let Instruction::Watch(switch, ..) = *instruction { Some(switch) } else { None };
    executable.programs.indicators.iter().filter_map(switch).collect()
}

/// Puts the parts of an executable in the user's terms.
pub struct Words<'a> {
    model: &'a Model,
    source: &'a Source,
    names: HashMap<Slot, String>,
    /// For each variable, its name and the place of its equation.
    pub variables: HashMap<Slot, String>,
    pub blocks: Vec<String>,
}

impl<'a> Words<'a> {
    pub fn new(model: &'a Model, source: &'a Source, executable: &Executable) -> Self {
        let names =
            executable.computed.iter().map(|it| (it.slot, format!("`{}`", model.symbol_name(it.symbol)))).collect();
        let mut words = Self { model, source, names, variables: HashMap::new(), blocks: Vec::new() };
        let variable =
            |it: &crate::executable::Computed| (it.slot, words.describe(&[it.slot], "a variable", &[it.origin]));
        words.variables = executable.computed.iter().map(variable).collect();
        words.blocks =
            executable.blocks.iter().map(|it| words.describe(&it.unknowns, "the start values", &it.origins)).collect();
        words
    }

    fn places(&self, origins: &[Origin]) -> String {
        let spans = self.model.sources(origins.iter().copied());
        let mut places: Vec<String> = spans.into_iter().filter_map(|it| text::place(self.source, it.span)).collect();
        places.dedup();
        if places.is_empty() { "added by daec".into() } else { list(places) }
    }

    fn describe(&self, slots: &[Slot], otherwise: &str, origins: &[Origin]) -> String {
        let names = list(slots.iter().filter_map(|slot| self.names.get(slot)));
        format!("{} ({})", if names.is_empty() { otherwise } else { &names }, self.places(origins))
    }

    fn place(&self, origin: Origin) -> String {
        literal(&self.places(&[origin]))
    }
}

fn ints(items: &[u32]) -> String {
    array("const int", items)
}

fn block(at: usize, block: &Block, steps: &str, description: &str) -> String {
    let linearity = match block.linearity {
        Linearity::Constant => "CONSTANT",
        Linearity::Linear => "LINEAR",
        Linearity::Nonlinear => "NONLINEAR",
    };
    let (pattern, size) = (&block.pattern, block.unknowns.len());
    let lists = [
        &block.unknowns[..],
        &block.nominals,
        &block.residuals,
        pattern.rows.starts(),
        pattern.rows.items(),
        &pattern.groups,
    ];
    format!(
        "{{{size}, DAEC_{linearity}, daec_block_{at}, {steps}, {}, {}, {}}}",
        joined(lists.map(ints)),
        pattern.group_count,
        literal(description)
    )
}

fn switch_kind(kind: SwitchKind) -> &'static str {
    match kind {
        SwitchKind::Relation(Relation::Less) => "LESS",
        SwitchKind::Relation(Relation::LessOrEqual) => "AT_MOST",
        SwitchKind::Relation(Relation::Greater) => "GREATER",
        SwitchKind::Relation(_) => "AT_LEAST",
        SwitchKind::Floor => "FLOOR",
        SwitchKind::Ceil => "CEIL",
        SwitchKind::Truncate => "TRUNCATE",
    }
}

/// Defines `daec_model`. It names the routine of each call, so it comes before `functions::define_all`, and
/// [`strings`] after.
pub fn model(executable: &Executable, words: &Words, calls: &mut Calls) -> String {
    let Executable {
        values,
        states,
        blocks,
        mixed,
        switches,
        discretes,
        latches,
        samples,
        delays,
        reports,
        computed,
        ..
    } = executable;
    let (mut out, mut fields) = (String::new(), Vec::new());
    let block_steps: Vec<String> = (blocks.iter().enumerate())
        .map(|(at, it)| {
            _ = writeln!(out, "daec_program daec_block_{at};");
            table(&mut out, "static const daec_step", &format!("daec_block_steps_{at}"), steps(&it.code))
        })
        .collect();
    (0..mixed.len())
        .for_each(|at| _ = writeln!(out, "daec_program daec_continuous_{at}, daec_updates_{at}, daec_discrete_{at};"));
    let mut add = |ty: &str, name: &str, items: &mut dyn Iterator<Item = String>| {
        fields.push(format!(
            ".{name} = {}",
            table(&mut out, &format!("static const {ty}"), &format!("daec_all_{name}"), items)
        ));
    };
    let pair = |[now, before]: &[Slot; 2]| format!("{{{now}, {before}}}");
    add("double", "values", &mut values.iter().map(|&value| number(value)));
    add(
        "daec_state",
        "states",
        &mut states
            .iter()
            .map(|it| format!("{{{}, {}, {}}}", it.value, it.derivative, it.nominal.map_or(-1, i64::from))),
    );
    add(
        "daec_block",
        "blocks",
        &mut blocks.iter().enumerate().map(|(at, it)| block(at, it, &block_steps[at], &words.blocks[at])),
    );
    add(
        "daec_mixed",
        "mixed",
        &mut mixed.iter().enumerate().map(|(at, it)| {
            let origins: Vec<Origin> = it.switches.iter().map(|&switch| switches[switch as usize].origin).collect();
            let description = literal(&words.describe(&it.variables, "some relations", &origins));
            let lists = format!(
                "{}, {}, {}, {}",
                it.switches.len(),
                it.variables.len(),
                ints(&it.switches),
                ints(&it.variables)
            );
            format!("{{daec_continuous_{at}, daec_updates_{at}, daec_discrete_{at}, {lists}, {description}}}")
        }),
    );
    add(
        "daec_site",
        "sites",
        &mut executable.calls.iter().map(|it| {
            format!(
                "{{{}, {}, {}, {}, {}, {}}}",
                calls.routine(&it.routine.0),
                i32::from(it.routine.is_pure()),
                it.arguments.len(),
                it.results.start,
                it.results.len(),
                ints(&it.arguments)
            )
        }),
    );
    add(
        "daec_switch",
        "switches",
        &mut switches.iter().map(|it| {
            format!("{{DAEC_{}, {}, {}, {}}}", switch_kind(it.kind), it.value, it.guard, i32::from(it.is_scheduled))
        }),
    );
    add("int", "watched", &mut watched(executable).iter().map(u32::to_string));
    add("daec_pair", "discretes", &mut discretes.iter().map(pair));
    add("daec_pair", "latches", &mut latches.iter().map(pair));
    add(
        "daec_sample",
        "samples",
        &mut samples
            .iter()
            .map(|it| format!("{{{}, {}, {}, {}}}", it.value, it.start, it.interval, words.place(it.origin))),
    );
    add(
        "daec_delay",
        "delays",
        &mut delays.iter().map(|it| {
            format!(
                "{{{}, {}, {}, {}, {}}}",
                it.operand,
                it.lag,
                it.most,
                i32::from(it.is_varying),
                words.place(it.origin)
            )
        }),
    );
    add(
        "daec_report",
        "reports",
        &mut reports.iter().map(|it| {
            let kind = match it.kind {
                ReportKind::Error => "ERROR",
                ReportKind::Warning | ReportKind::Inaccuracy => "WARNING",
                ReportKind::Terminate => "TERMINATE",
            };
            format!("{{DAEC_{kind}, {}, {}}}", i32::from(it.is_immediate), words.place(it.origin))
        }),
    );
    add(
        "daec_computed",
        "computed",
        &mut computed.iter().map(|it| format!("{{{}, {}}}", it.slot, literal(&words.variables[&it.slot]))),
    );
    add("daec_step", "output_steps", &mut steps(&executable.programs.outputs));
    let counts = [
        ("slot_count", values.len()),
        ("block_count", blocks.len()),
        ("switch_count", switches.len()),
        ("discrete_count", discretes.len()),
        ("latch_count", latches.len()),
        ("sample_count", samples.len()),
        ("delay_count", delays.len()),
        ("report_count", reports.len()),
        ("computed_count", computed.len()),
        ("widest_call", executable.calls.iter().map(|it| it.arguments.len().max(it.results.len())).max().unwrap_or(0)),
        ("is_unsolved", executable.must_initialize.into()),
        ("solves_parameters", words.model.parameters.iter().any(|it| it.variability == Variability::Free).into()),
    ];
    fields.extend(counts.map(|(name, count)| format!(".{name} = {count}")));
    _ = writeln!(out, "const daec_tables daec_model = {{\n    {}\n}};", fields.join(",\n    "));
    out
}

/// Defines the strings, in the order of their handles.
pub fn strings(model: &Model) -> String {
    let all: Vec<String> =
        (0..).map_while(|handle: u32| model.arena.string_value(handle.into())).map(|text| literal(&text)).collect();
    let mut out = format!("const int daec_string_count = {};\n", all.len());
    table(&mut out, "const char *const", "daec_strings", all);
    out
}

/// Defines what the public header declares.
pub fn interface(model: &Model, executable: &Executable, variables: &[Variable]) -> String {
    let entry = |variable: &Variable| {
        let ty = match variable.ty {
            Base::Integer => "INTEGER",
            Base::Boolean => "BOOLEAN",
            Base::Enumeration(_) => "ENUMERATION",
            Base::String => "STRING",
            _ => "REAL",
        };
        let access = match variable.kind {
            Kind::Parameter(Role::Settable) => "PARAMETER",
            Kind::Input => "INPUT",
            _ => "COMPUTED",
        };
        format!("{{{}, DAEC_{ty}, DAEC_{access}, {}}}", literal(&variable.name), variable.slot)
    };
    let mut out = format!(
        "const int daec_variable_count = {}, daec_state_count = {}, daec_indicator_count = {};\n\
         const double daec_start_time = {}, daec_stop_time = {};\n",
        variables.len(),
        executable.states.len(),
        watched(executable).len(),
        number(model.experiment.start()),
        number(model.experiment.stop())
    );
    table(&mut out, "const daec_variable", "daec_variables", variables.iter().map(entry));
    out
}
