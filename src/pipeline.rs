//! The stages in their order, from a model's text to what the writers need.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::diagnostic::{Code, Diagnostic, Diagnostics, Outcome, Source, apply_pedantic};
use crate::flatten::{Request, flatten};
use crate::initialize::{Start, initialize};
use crate::ir::Model;
use crate::jumps::check_jumps;
use crate::reduce::{Reduced, States, admit_preferred, admit_substitutes, reduce};
use crate::regularize::{MOST_UNTANGLED, Method, Regular, Strategy, regularize, untangle};
use crate::simplify::{Simplified, improve_locality, simplify};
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
    let mut files = Files::new(&LibraryPath::new(&options.libraries, path));
    let file = match input {
        Input::Text(name, bytes) => Some(files.add(name, bytes)?),
        Input::Path(path) => Some(files.add_path(path)?),
        Input::Standard => Some(files.add_stream("<stdin>", std::io::stdin())?),
        Input::None => None,
    };
    let Attempt { outcome, warnings, .. } = Pipeline { files: &mut files, file, options, begin }.best_attempt();
    diagnostics.list.extend(warnings);
    diagnostics.source = files.source();
    outcome
}

struct Pipeline<'a> {
    files: &'a mut Files,
    file: Option<FileId>,
    options: &'a Options,
    begin: Observer<'a>,
}

/// What can differ from one attempt at a model to the next.
#[derive(Clone, Copy)]
struct Plan {
    strategy: Strategy,
    simplifies: bool,
    untangles: bool,
    /// Whether `StateSelect.prefer` makes a state of a variable that the model does not differentiate.
    prefers: bool,
}

/// One way through the stages.
struct Attempt {
    outcome: Outcome<Analysis>,
    warnings: Vec<Diagnostic>,
    course: Course,
}

/// What happened on the way, as far as it tells whether another plan could do better.
#[derive(Default)]
struct Course {
    is_simplified: bool,
    is_small: bool,
    is_local: bool,
    has_admitted: bool,
}

/// What says that a jump is differentiated, and what else says that states were badly chosen.
const JUMPS: &[Code] = &[Code::DifferentiatedJump, Code::PossibleJump];
const POOR_STATES: &[Code] = &[Code::FragileStates, Code::StartAtSwitch, Code::SingularOnlyAtStart];

impl Attempt {
    fn has(&self, codes: &[Code]) -> bool {
        let mut all = self.warnings.iter().chain(self.outcome.as_ref().err().into_iter().flatten());
        all.any(|it| codes.contains(&it.code))
    }
}

impl Pipeline<'_> {
    /// The stages. Each consumes the model, so another attempt flattens it again.
    fn stages(&mut self, plan: Plan, course: &mut Course, warnings: &mut Vec<Diagnostic>) -> Outcome<Analysis> {
        let &Options { stage, states, .. } = self.options;
        (self.begin)("parse");
        let mut model = self.flat_model(warnings)?;
        if stage == Stage::Flat {
            let regular = Regular { model, structure: Structure::default(), steps: Vec::new(), originals: Vec::new() };
            return Ok(Analysis { stage, regular, start: None, reduced: None });
        }
        self.options.preparation.iter().for_each(|preparation| preparation.prepare(&mut model));

        (self.begin)("simplify");
        improve_locality(&mut model);
        inline_solved_calls(&mut model);
        course.is_simplified = plan.simplifies && simplify(&mut model, warnings)? != Simplified::default();
        course.is_small = model.equations.len() <= MOST_UNTANGLED;

        (self.begin)("regularize");
        if plan.untangles {
            untangle(&mut model);
        }
        let mut regular = regularize(model, plan.strategy, warnings)?;
        course.is_local = regular.is_local();
        admit_substitutes(&mut regular)?;
        check_jumps(&mut regular, warnings)?;
        course.has_admitted = plan.prefers && admit_preferred(&mut regular)?;
        if stage == Stage::Regularized && !course.is_local {
            return Ok(Analysis { stage, regular, start: None, reduced: None });
        }

        (self.begin)("initialize");
        let start = initialize(&mut regular, warnings)?;
        regular.orient_conditions(|model, symbol| start.value(model, symbol));
        if stage == Stage::Regularized {
            return Ok(Analysis { stage, regular, start: Some(start), reduced: None });
        }

        (self.begin)("reduce");
        let reduced = reduce(&mut regular, &start, states, warnings)?;
        Ok(Analysis { stage, regular, start: Some(start), reduced: Some(reduced) })
    }

    /// The front end: from the files to scalar equations.
    fn flat_model(&mut self, warnings: &mut Vec<Diagnostic>) -> Outcome<Model> {
        let Options { model, parameters, pedantic, .. } = self.options;
        let request = Request { model: model.as_deref(), overrides: parameters, is_pedantic: *pedantic };
        let mut found = Vec::new();
        let model = flatten(self.files, self.file, &request, &mut found);
        self.file.into_iter().for_each(|file| self.files.close(file));
        warnings.extend(self.files.warnings().into_iter().chain(found));
        match (apply_pedantic(warnings, *pedantic), model) {
            (Ok(()), model) => model,
            (Err(refused), model) => Err([model.err().unwrap_or_default(), refused].concat()),
        }
    }

    fn attempt(&mut self, plan: Plan) -> Attempt {
        let (mut course, mut warnings) = Default::default();
        let outcome = self.stages(plan, &mut course, &mut warnings);
        Attempt { outcome, warnings, course }
    }

    /// Runs the stages, and again with another plan where that may give a result or a sharper error.
    fn best_attempt(&mut self) -> Attempt {
        let strategy = self.options.method.into();
        let mut plan = Plan { strategy, simplifies: true, untangles: false, prefers: true };
        let mut first = self.attempt(plan);
        // Preferred states are only a wish, and are given up if the derivatives that they need make trouble.
        if first.course.has_admitted && (first.outcome.is_err() || first.has(POOR_STATES)) {
            let second = self.attempt(Plan { prefers: false, ..plan });
            let is_spared = |&code: &Code| first.has(&[code]) && !second.has(&[code]);
            if first.outcome.is_err() || second.outcome.is_ok() && POOR_STATES.iter().any(is_spared) {
                (plan.prefers, first) = (false, second);
            }
        }
        // The jump may only seem to be differentiated, because of how the equations are written.
        if first.has(JUMPS) && first.course.is_small && self.options.method == Method::Auto {
            let second = self.attempt(Plan { untangles: true, ..plan });
            if second.outcome.is_ok() && !second.has(JUMPS) && second.course.is_local <= first.course.is_local {
                return second;
            }
        }
        let Err(errors) = &mut first.outcome else { return first };
        if first.course.is_local {
            // Another local method may hold where this one does not.
            let mut others = plan.strategy.alternatives().map(|strategy| self.attempt(Plan { strategy, ..plan }));
            if let Some(other) = others.find(|other| other.outcome.is_ok()) {
                return other;
            }
            let hint =
                "the cause may be the local repair, which does not hold everywhere; a global method has no such points";
            *errors = errors.drain(..).map(|error| error.note(hint)).collect();
        } else if first.course.is_simplified
            && let Err(sharper) = self.attempt(Plan { simplifies: false, ..plan }).outcome
        {
            // Simplification hides the equations that it has used. Without it, an error blames just the lines at fault.
            *errors = sharper;
        }
        first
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
    Diagnostic::error(Code::NoThread, format!("cannot start a thread: {fault}"))
        .help("raise the limits on processes and on address space (`ulimit -u`, `ulimit -v`)")
}
