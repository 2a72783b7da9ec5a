//! The stages in their order, from a model's text to what the writers need.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Diagnostics, Outcome, Source, apply_pedantic};
use crate::flatten::{Request, flatten};
use crate::initialize::{Start, initialize};
use crate::ir::Model;
use crate::jumps::check_jumps;
use crate::reduce::{Reduced, States, admit_preferred, reduce};
use crate::regularize::{Method, Regular, Strategy, regularize};
use crate::simplify::{Simplified, simplify};
use crate::source::{FileId, Files, LibraryPath};
use crate::structure::{Structure, inline_solved_calls};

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
    /// The model in scalar equations, as it is written. It is not analysed, and need not even be balanced.
    Flat,
}

impl Stage {
    pub(crate) const ALL: [Self; 3] = [Self::Reduced, Self::Regularized, Self::Flat];

    /// Its name on the command line and in the report.
    pub fn name(self) -> &'static str {
        ["reduced", "regularized", "flat"][self as usize]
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
    /// The full name of the class to compile, in the file or in a library. The default is the file's last model.
    pub model: Option<String>,
    /// Folders in which libraries are looked for first. Next come the file's own folder and `MODELICAPATH`.
    pub libraries: Vec<PathBuf>,
    /// Whether to refuse all that is not valid Modelica.
    pub pedantic: bool,
    pub(crate) preparation: Option<Arc<dyn Preparation>>,
}

/// A change that a command makes to the flat model before it is analysed.
pub(crate) trait Preparation: Debug + Send + Sync + RefUnwindSafe {
    fn prepare(&self, model: &mut Model);
}

/// The user's own text.
pub(crate) enum Input<'a> {
    /// A name for diagnostics, and the bytes.
    Text(&'a str, Vec<u8>),
    /// A file, or a package's folder.
    Path(&'a Path),
    Standard,
    /// The model is in a library.
    None,
}

/// What the stages found.
#[derive(Debug)]
pub(crate) struct Analysis {
    pub stage: Stage,
    /// At [`Stage::Flat`] it holds only the model, and its structure is empty.
    pub regular: Regular,
    /// Absent at [`Stage::Regularized`], unless a local repair had to be checked at the initial point.
    pub start: Option<Start>,
    /// Absent at [`Stage::Regularized`].
    pub reduced: Option<Reduced>,
}

impl Analysis {
    /// The Modelica files in `source`, and the data files that the model's functions have read.
    pub fn files_read(&self, source: &Source) -> Vec<PathBuf> {
        let texts = source.files().iter().filter_map(|file| {
            // A name that is not UTF-8 was changed for display, and leads nowhere.
            file.path.clone().map(|real| if Path::new(&file.name).exists() { file.name.clone().into() } else { real })
        });
        texts.chain(self.regular.model.arena.runtime().files_read().into_iter().filter(|data| data.is_file())).collect()
    }
}

/// Is told the name of each stage as it begins.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(&'static str);

/// Takes the input through all stages. Whatever the outcome, `diagnostics` gets the warnings and the files read.
pub(crate) fn compile(
    input: Input,
    options: &Options,
    diagnostics: &mut Diagnostics,
    begin: Observer,
) -> Outcome<Analysis> {
    begin("read");
    let path = if let Input::Path(path) = input { Some(path) } else { None };
    let files = Files::new(&LibraryPath::new(&options.libraries, path));
    let file = match input {
        Input::Text(name, bytes) => Some(files.add(name, bytes)?),
        Input::Path(path) => Some(files.add_path(path)?),
        Input::Standard => Some(files.add_stream("<stdin>", std::io::stdin())?),
        Input::None => None,
    };
    let outcome = if options.stage == Stage::Flat {
        begin("parse");
        flat_model(&files, file, options, &mut diagnostics.list).map(unanalyzed)
    } else {
        analyze(&files, file, options, &mut diagnostics.list, begin)
    };
    diagnostics.source = files.source();
    outcome
}

/// The front end: from the files to scalar equations.
fn flat_model(
    files: &Files,
    file: Option<FileId>,
    options: &Options,
    warnings: &mut Vec<Diagnostic>,
) -> Outcome<Model> {
    let request =
        Request { model: options.model.as_deref(), overrides: &options.parameters, is_pedantic: options.pedantic };
    let mut found = Vec::new();
    let model = flatten(files, file, &request, &mut found);
    warnings.extend(files.warnings().into_iter().chain(found));
    match (apply_pedantic(warnings, options.pedantic), model) {
        (Ok(()), model) => model,
        (Err(refused), model) => Err([model.err().unwrap_or_default(), refused].concat()),
    }
}

fn unanalyzed(model: Model) -> Analysis {
    let regular = Regular { model, structure: Structure::default(), steps: Vec::new(), originals: Vec::new() };
    Analysis { stage: Stage::Flat, regular, start: None, reduced: None }
}

/// All stages. Each consumes the model, so a second attempt flattens the parsed files again.
fn analyze(
    files: &Files,
    file: Option<FileId>,
    options: &Options,
    warnings: &mut Vec<Diagnostic>,
    begin: Observer,
) -> Outcome<Analysis> {
    let strategy = Strategy::from(options.method);
    let mut attempt = |strategy: Strategy, simplifies: bool, warnings: &mut Vec<Diagnostic>| {
        begin("parse");
        let mut model = flat_model(files, file, options, warnings).map_err(Failure::Plain)?;
        options.preparation.iter().for_each(|preparation| preparation.prepare(&mut model));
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
        return Ok(Analysis { stage: options.stage, regular, start: None, reduced: None });
    }
    begin("initialize");
    let start = initialize(&mut regular, warnings)?;
    regular.orient_conditions(|model, symbol| start.value(model, symbol));
    if options.stage == Stage::Regularized {
        return Ok(Analysis { stage: options.stage, regular, start: Some(start), reduced: None });
    }
    begin("reduce");
    let reduced = reduce(&mut regular, &start, options.states, warnings)?;
    Ok(Analysis { stage: options.stage, regular, start: Some(start), reduced: Some(reduced) })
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
