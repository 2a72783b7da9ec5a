//! The stages in their order, from a model's text to what the writers need.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::diagnostic::{Diagnostic, Outcome, Source};
use crate::initialize::{Start, initialize};
use crate::jumps::check_jumps;
use crate::lower::lower;
use crate::reduce::{Reduced, States, admit_preferred, reduce};
use crate::regularize::{Method, Regular, Strategy, regularize};
use crate::simplify::{Simplified, simplify};
use crate::structure::inline_solved_calls;
use crate::syntax::{MAX_BYTES, decode};

/// The parser and the interpreter of functions recurse, as deep as the documented limits let a model nest.
const STACK: usize = 256 << 20;

/// Where compilation stops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// A first-order model of index 1 with consistent start values.
    #[default]
    Reduced,
    /// A model with a regular system Jacobian, for a tool that reduces the index itself.
    Regularized,
}

impl Stage {
    pub(crate) const ALL: [Self; 2] = [Self::Reduced, Self::Regularized];

    /// Its name on the command line and in the report.
    pub fn name(self) -> &'static str {
        ["reduced", "regularized"][self as usize]
    }
}

/// What to do with a model. Start from [`Options::default`], which is what the command line does with no flags.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How singular blocks are repaired.
    pub method: Method,
    /// How states are chosen.
    pub states: States,
    /// Where compilation stops.
    pub stage: Stage,
    /// New values for parameters: each a name, and a Modelica expression.
    pub parameters: Vec<(String, String)>,
}

/// What the stages found.
#[derive(Debug)]
pub(crate) struct Analysis {
    pub regular: Regular,
    /// Absent at [`Stage::Regularized`], unless a local repair had to be checked at the initial point.
    pub start: Option<Start>,
    /// Absent at [`Stage::Regularized`].
    pub reduced: Option<Reduced>,
}

/// Is told the name of each stage as it begins.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(&'static str);

pub(crate) fn analyze(
    source: &Source,
    options: &Options,
    warnings: &mut Vec<Diagnostic>,
    begin: Observer,
) -> Outcome<Analysis> {
    let strategy = Strategy::from(options.method);
    let mut attempt = |strategy: Strategy, simplifies: bool, warnings: &mut Vec<Diagnostic>| {
        begin("parse");
        let mut model = lower(source, &options.parameters, warnings).map_err(Failure::Plain)?;
        begin("simplify");
        inline_solved_calls(&mut model);
        let is_simplified =
            simplifies && simplify(&mut model, warnings).map_err(Failure::Plain)? != Simplified::default();
        let failure = if is_simplified { Failure::Simplified } else { Failure::Plain };
        begin("regularize");
        let regular = regularize(model, strategy, warnings).map_err(failure)?;
        let failure = if regular.is_local() { Failure::Local } else { failure };
        complete(regular, options, warnings, begin).map_err(failure)
    };
    match attempt(strategy, true, warnings) {
        Ok(analysis) => Ok(analysis),
        Err(Failure::Plain(errors)) => Err(errors),
        Err(Failure::Simplified(errors)) => {
            Err(attempt(strategy, false, &mut Vec::new()).err().map_or(errors, Failure::errors))
        }
        Err(Failure::Local(errors)) => {
            let other = strategy.alternatives().find_map(|other| {
                let mut others = Vec::new();
                Some((attempt(other, true, &mut others).ok()?, others))
            });
            let hint =
                "the cause may be the local repair, which does not hold everywhere; a global method has no such points";
            let (analysis, others) =
                other.ok_or_else(|| errors.into_iter().map(|error| error.note(hint)).collect::<Vec<_>>())?;
            *warnings = others;
            Ok(analysis)
        }
    }
}

/// Errors, by what a second attempt could change about them.
enum Failure {
    Plain(Vec<Diagnostic>),
    /// Simplification hides the equations that it has used. Without it, an error blames just the lines at fault.
    Simplified(Vec<Diagnostic>),
    /// Another local method may hold where this one does not.
    Local(Vec<Diagnostic>),
}

impl Failure {
    fn errors(self) -> Vec<Diagnostic> {
        let (Self::Plain(errors) | Self::Simplified(errors) | Self::Local(errors)) = self;
        errors
    }
}

fn complete(
    mut regular: Regular,
    options: &Options,
    warnings: &mut Vec<Diagnostic>,
    begin: Observer,
) -> Outcome<Analysis> {
    admit_preferred(&mut regular)?;
    check_jumps(&mut regular, warnings)?;
    if options.stage == Stage::Regularized && !regular.is_local() {
        return Ok(Analysis { regular, start: None, reduced: None });
    }
    begin("initialize");
    let start = initialize(&mut regular, warnings)?;
    regular.orient_conditions(|model, symbol| start.value(model, symbol));
    if options.stage == Stage::Regularized {
        return Ok(Analysis { regular, start: Some(start), reduced: None });
    }
    begin("reduce");
    let reduced = reduce(&mut regular, &start, options.states, warnings)?;
    Ok(Analysis { regular, start: Some(start), reduced: Some(reduced) })
}

pub(crate) fn read_file(path: &Path) -> Outcome<Source> {
    let file = File::open(path);
    let length = file.as_ref().ok().and_then(|file| file.metadata().ok()).map_or(0, |metadata| metadata.len());
    read(&path.to_string_lossy(), file, length)
}

/// Reads no further than the limit, so that an endless input is refused too.
pub(crate) fn read(name: &str, input: io::Result<impl Read>, expected_length: u64) -> Outcome<Source> {
    let most = MAX_BYTES as u64 + 1;
    let mut bytes = Vec::with_capacity(expected_length.min(most) as usize);
    match input.and_then(|input| input.take(most).read_to_end(&mut bytes)) {
        Ok(_) => decode(name, bytes),
        Err(fault) => Err(Diagnostic::error("E0002", format!("cannot read `{name}`: {fault}")).into()),
    }
}

/// Runs `work` on a thread whose stack is large enough for any model.
pub(crate) fn on_large_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Outcome<T> {
    std::thread::scope(|scope| match std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, work) {
        Ok(thread) => Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
        Err(fault) => Err(no_threads(&fault).into()),
    })
}

pub(crate) fn no_threads(fault: &dyn std::error::Error) -> Diagnostic {
    Diagnostic::error("E0005", format!("cannot start a thread: {fault}"))
        .help("raise the limits on processes and on address space (`ulimit -u`, `ulimit -v`)")
}
