//! C99 for any model that can be simulated: its executable form, its functions, and fixed code that runs them.
//!
//! The fixed code is in `runtime/`. It follows `executable::instance` and the interpreter in `function`, and the tests
//! compare them.

mod calls;
mod externals;
mod functions;
mod linkage;
mod objects;
mod parameters;
mod places;
mod programs;
mod tables;
mod text;
mod variables;

pub use linkage::Linkage;
pub use parameters::Role;
pub use variables::{Kind, Variable};

use crate::diagnostic::{Code, Diagnostic, Outcome, Source};
use crate::executable::Executable;
use crate::expr::Op;
use crate::pipeline::Analysis;
use calls::Calls;
use programs::Programs;
use tables::Words;

const INSTANCE: [&str; 6] = [
    include_str!("runtime/instance.c"),
    include_str!("runtime/events.c"),
    include_str!("runtime/switches.c"),
    include_str!("runtime/solve.c"),
    include_str!("runtime/tangent.c"),
    include_str!("runtime/calls.c"),
];
const VALUES: [&str; 3] =
    [include_str!("runtime/values.c"), include_str!("runtime/operators.c"), include_str!("runtime/library.c")];
pub const UTILITIES_HEADER: &str = include_str!("runtime/ModelicaUtilities.h");

/// About how many bytes of generated code go into one file.
const FILE_LENGTH: usize = 300_000;

/// A translation unit, without its `#include` of the internal header.
#[derive(Debug)]
pub struct Unit {
    pub stem: String,
    pub text: String,
    /// Whether it runs between events, so that it is worth optimizing.
    pub is_hot: bool,
}

/// A model as C. Its names are not yet prefixed: see [`Self::finished`].
#[derive(Debug)]
pub struct Sources {
    pub prefix: String,
    pub internal_header: String,
    pub units: Vec<Unit>,
    pub linkage: Linkage,
    pub variables: Vec<Variable>,
    pub executable: Executable,
}

/// An identifier that is like `name`.
pub fn identifier(name: &str) -> String {
    let plain = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
    if plain.starts_with(|first: char| first.is_ascii_alphabetic()) { plain } else { format!("model_{plain}") }
}

fn pack(units: &mut Vec<Unit>, stem: &str, is_hot: bool, definitions: Vec<String>) {
    let first = units.len();
    for definition in definitions {
        match units[first..].last_mut() {
            Some(unit) if unit.text.len() < FILE_LENGTH => unit.text.extend(["\n", &definition]),
            _ => units.push(Unit { stem: format!("{stem}{}", units.len() - first + 1), text: definition, is_hot }),
        }
    }
}

/// The definitions of all programs: those that run between events, and the others.
fn programs(executable: &Executable, words: &Words) -> [Vec<String>; 2] {
    let (all, numbers) = (&executable.programs, executable.numbers.iter().copied().collect());
    let writer = Programs { executable, descriptions: &words.variables, blocks: &words.blocks, numbers };
    let (mut hot, mut cold) = (Vec::new(), Vec::new());
    let solved = all.derivatives.iter().chain(&all.indicators).filter_map(|instruction| match *instruction {
        crate::executable::code::Instruction::Solve(block) => Some(block as usize),
        _ => None,
    });
    let solved: hashbrown::HashSet<usize> = solved.collect();
    for (at, block) in executable.blocks.iter().enumerate() {
        if solved.contains(&at) { &mut hot } else { &mut cold }
            .extend(writer.function(&format!("daec_block_{at}"), &block.code));
    }
    for (at, mixed) in executable.mixed.iter().enumerate() {
        for (part, code) in
            [("continuous", &mixed.continuous), ("updates", &mixed.updates), ("discrete", &mixed.discrete)]
        {
            cold.extend(writer.function(&format!("daec_{part}_{at}"), code));
        }
    }
    for (name, code) in [("derivatives", &all.derivatives), ("indicators", &all.indicators)] {
        hot.extend(writer.function(&format!("daec_run_{name}"), code));
    }
    let setting = [("constants", &all.constants), ("initial", &all.initial), ("start", &all.start)];
    let running = [("event", &all.event), ("latch", &all.latch), ("checks", &all.checks), ("outputs", &all.outputs)];
    for (name, code) in setting.into_iter().chain(running) {
        cold.extend(writer.function(&format!("daec_run_{name}"), code));
    }
    [hot, cold]
}

impl Sources {
    /// Every name in the code starts with `prefix`, which must be an identifier.
    pub fn new(
        analysis: &mut Analysis,
        source: &Source,
        prefix: String,
        warnings: &mut Vec<Diagnostic>,
    ) -> Outcome<Self> {
        let Analysis { regular, start: Some(start), reduced: Some(reduced), .. } = analysis else {
            return Err(Diagnostic::error(Code::BadArguments, "code is written only for `--stage reduced`").into());
        };
        let model = &mut regular.model;
        let roles = parameters::roles(model);
        let mut variables = variables::variables(model, reduced, &roles);
        let symbols: Vec<Op> = variables.iter().filter_map(|variable| variable.symbol).collect();
        let computed: Vec<bool> = roles.iter().map(|&role| role == Role::Computed).collect();
        let executable = Executable::with_initialization(model, start, reduced, &symbols, &computed)?;
        variables::place(&mut variables, &executable, tables::watched(&executable).len());

        let (words, mut calls) = (Words::new(model, source, &executable), Calls::new(model.arena.runtime(), source));
        let mut data =
            tables::interface(model, &executable, &variables) + &tables::model(&executable, &words, &mut calls);
        functions::define_all(&mut calls);
        data += &tables::strings(model);
        let mut internal_header = include_str!("runtime/internal.h").to_owned();
        let mut units = vec![Unit { stem: "runtime".into(), text: INSTANCE.join("\n"), is_hot: true }];
        if !calls.definitions.is_empty() {
            internal_header.extend([
                "\n",
                include_str!("runtime/values.h"),
                &calls::most_outputs(&calls),
                &calls.declarations,
            ]);
            units.push(Unit { stem: "values".into(), text: VALUES.join("\n"), is_hot: true });
            data += &objects::objects(model);
        }
        units.push(Unit { stem: "data".into(), text: data, is_hot: false });
        let [hot, cold] = programs(&executable, &words);
        pack(&mut units, "equations", true, hot);
        pack(&mut units, "events", false, cold);
        let Calls { definitions, external_definitions, mut linkage, .. } = calls;
        pack(&mut units, "functions", true, definitions);
        if !external_definitions.is_empty() {
            let parts = [
                UTILITIES_HEADER,
                include_str!("runtime/utilities.c"),
                &linkage.includes.join("\n"),
                &external_definitions.join("\n"),
            ];
            units.push(Unit { stem: "externals".into(), text: parts.join("\n"), is_hot: true });
        }
        warnings.extend(linkage.missing.drain(..).map(|(symbol, span)| {
            Diagnostic::warning(
                Code::ExternalLeftOut,
                format!("generated code does not have the external function `{symbol}`"),
            )
            .label(span, "the code fails if it calls this")
            .help("call it in the binding of a parameter, which daec computes while it compiles")
        }));
        Ok(Self { prefix, internal_header, units, linkage, variables, executable })
    }

    /// Some text with daec's own names under the model's prefix.
    pub fn finished(&self, text: &str) -> String {
        text::with_prefix(text, &self.prefix)
    }

    pub fn header(&self) -> String {
        self.finished(include_str!("runtime/model.h"))
    }

    /// All code in one file, which includes the header of that name, or else holds it.
    pub fn single_file(&self, header: Option<&str>) -> String {
        let head = header
            .filter(|name| !name.contains(['"', '\\', '\n', '?']))
            .map_or_else(|| self.header(), |name| format!("#include \"{name}\"\n"));
        let parts: Vec<&str> = [&self.internal_header]
            .into_iter()
            .chain(self.units.iter().map(|unit| &unit.text))
            .map(String::as_str)
            .collect();
        head + "\n" + &self.finished(&parts.join("\n"))
    }
}
