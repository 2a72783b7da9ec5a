//! One run on one model, whatever is made of it: the common arguments, the diagnostics and the report.

use std::io;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::files::{self, Destination, Sink, Staging};
use super::messages::Messages;
use super::progress::Progress;
use super::{depfile, exit_status};
use crate::diagnostic::{Diagnostic, Diagnostics, Outcome, Source};
use crate::emit;
use crate::pipeline::{self, Analysis, Input, Options, Preparation, Stage};
use crate::reduce::States;
use crate::regularize::Method;

/// The arguments of every command that takes a model.
#[derive(Args)]
pub struct Common {
    /// A Modelica or Base Modelica file, a package's folder, or - for standard input
    #[arg(required_unless_present = "model")]
    file: Option<PathBuf>,

    /// The full name of the class to compile, in FILE or in a library [default: the last model in FILE]
    #[arg(short, long, value_name = "NAME")]
    model: Option<String>,

    /// Look for libraries in DIR, before FILE's folder and MODELICAPATH
    #[arg(short = 'L', long = "library-path", value_name = "DIR")]
    libraries: Vec<PathBuf>,

    /// Refuse all that is not valid Modelica
    #[arg(long)]
    pedantic: bool,

    /// Give a parameter another value
    #[arg(short, long = "parameter", value_name = "NAME=VALUE", value_parser = assignment)]
    parameters: Vec<(String, String)>,

    /// How singular blocks are repaired
    #[arg(long, default_value = "auto", value_parser = one_of(Method::ALL, Method::name))]
    method: Method,

    /// How states are chosen where constraints leave a choice
    #[arg(long, default_value = "auto", value_parser = one_of(States::ALL, States::name))]
    states: States,

    /// Write a JSON report of what was found and done, also if the model is refused
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Write the names of the files that were read, as a rule for make or Ninja
    #[arg(long, value_name = "FILE")]
    depfile: Option<PathBuf>,

    /// Use at most so many threads [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroU16>,

    #[command(flatten)]
    messages: Messages,

    #[arg(skip)]
    pub preparation: Option<Arc<dyn Preparation>>,
}

/// Parses the name of one of `choices`.
pub fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    choices: [T; N],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.map(name))
        .try_map(move |given| choices.into_iter().find(|&choice| name(choice) == given).ok_or("no such choice"))
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    // A quoted name may hold an equals sign.
    let from = text.strip_prefix('\'').and_then(|rest| rest.find("'=")).map_or(0, |quote| quote + 2);
    let (name, value) = text[from..].find('=').map_or((text, "="), |at| text.split_at(from + at));
    let (name, value) = (name.trim(), value[1..].trim());
    if name.is_empty() || value.is_empty() { Err("expected NAME=VALUE") } else { Ok((name.into(), value.into())) }
}

/// What a command has to make its outputs with.
pub struct Job<'a> {
    pub source: &'a Source,
    pub analysis: &'a mut Analysis,
    /// The warnings so far, to which a command may add.
    pub warnings: &'a mut Vec<Diagnostic>,
    pub progress: &'a mut Progress,
    messages: &'a Messages,
    staging: &'a mut Staging,
    written: &'a mut Vec<String>,
}

impl Job<'_> {
    /// The warnings that the user has not allowed. It fails if they are denied.
    pub fn kept_warnings(&mut self) -> Outcome<&[Diagnostic]> {
        self.messages.filter(self.warnings)?;
        Ok(self.warnings)
    }

    /// Writes an output. A file gets its name only once the whole run has succeeded.
    pub fn write(
        &mut self,
        to: &Destination,
        content: impl FnOnce(&Analysis, &Source, Sink) -> io::Result<()>,
    ) -> Outcome<()> {
        self.write_during("write", to, content)
    }

    /// Gives the files that are written so far their names, although the run fails.
    #[cfg(feature = "simulate")]
    pub fn commit(&mut self) -> Outcome<()> {
        Ok(std::mem::take(self.staging).commit()?)
    }

    /// [`Self::write`], for a stage that writes as it goes.
    pub fn write_during(
        &mut self,
        stage: &'static str,
        to: &Destination,
        content: impl FnOnce(&Analysis, &Source, Sink) -> io::Result<()>,
    ) -> Outcome<()> {
        self.kept_warnings()?;
        self.progress.begin(stage);
        if !to.is_file() {
            self.progress.hide();
        }
        self.staging.write(to, |out| content(self.analysis, self.source, out))?;
        self.written.extend(to.is_file().then(|| to.name()));
        Ok(())
    }
}

/// The state of a run that outlasts a failure.
struct Run {
    diagnostics: Diagnostics,
    progress: Progress,
    report: Option<Destination>,
    depfile: Option<Destination>,
}

impl Common {
    /// Compiles the model up to `stage`, has `produce` write the `outputs`, and returns the exit status.
    pub fn run(
        &self,
        stage: Stage,
        outputs: Result<Vec<Destination>, Diagnostic>,
        produce: impl FnOnce(&mut Job, &[Destination]) -> Outcome<()>,
    ) -> i32 {
        let progress = Progress::new(self.messages.shows_progress());
        let mut run =
            Run { diagnostics: Diagnostics::without_source(Vec::new()), progress, report: None, depfile: None };
        let outcome = match outputs.and_then(|outputs| self.prepare(&mut run, &outputs).map(|()| outputs)) {
            Ok(outputs) => self.compile(&mut run, stage, &outputs, |job| produce(job, &outputs)),
            Err(error) => Err(error.into()),
        };
        let Run { mut diagnostics, progress, report, .. } = run;
        let timings = progress.finish();
        match outcome {
            Ok(summary) => diagnostics.list.push(summary),
            Err(errors) => {
                self.messages.drop_allowed(&mut diagnostics.list);
                diagnostics.list.extend(errors);
                let mut staging = Staging::default();
                let write = |to| staging.write(to, |out| emit::write_report(None, &diagnostics, out));
                let written = report.iter().try_for_each(write).and_then(|()| staging.commit());
                diagnostics.list.extend(written.err().filter(|error| !diagnostics.list.contains(error)));
            }
        }
        self.messages.show(&diagnostics);
        self.messages.show_timings(timings);
        exit_status(&diagnostics)
    }

    /// Finds the faults of the call before any time is spent on the model.
    fn prepare(&self, run: &mut Run, outputs: &[Destination]) -> Result<(), Diagnostic> {
        let report = self.report.as_deref().map(Destination::new).transpose()?;
        let depfile = self.depfile.as_deref().map(Destination::new).transpose()?;
        files::check_distinct(self.file.as_deref(), outputs.iter().chain(&report).chain(&depfile))?;
        (run.report, run.depfile) = (report, depfile);
        let Some(jobs) = self.jobs else { return Ok(()) };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(cores.min(jobs.get().into()));
        pool.build_global().map_err(|fault| pipeline::no_threads(&fault))
    }

    fn input(&self) -> Input<'_> {
        match &self.file {
            Some(path) if files::is_standard(path) => Input::Standard,
            Some(path) => Input::Path(path),
            None => Input::None,
        }
    }

    fn options(&self, stage: Stage) -> Options {
        Options {
            preparation: self.preparation.clone(),
            method: self.method,
            states: self.states,
            stage,
            parameters: self.parameters.clone(),
            model: self.model.clone(),
            libraries: self.libraries.clone(),
            pedantic: self.pedantic,
        }
    }

    fn compile(
        &self,
        Run { diagnostics, progress, report, depfile }: &mut Run,
        stage: Stage,
        outputs: &[Destination],
        produce: impl FnOnce(&mut Job) -> Outcome<()>,
    ) -> Outcome<Diagnostic> {
        let analysis =
            pipeline::compile(self.input(), &self.options(stage), diagnostics, &mut |stage| progress.begin(stage));
        let Diagnostics { source, list: warnings } = diagnostics;
        // A failed run writes its report, so that is dropped if it clashes.
        let clashing = report.take_if(|report| files::check_unread(source, report).is_err());
        outputs.iter().chain(&clashing).chain(&*depfile).try_for_each(|output| files::check_unread(source, output))?;
        // The process ends with the run, and freeing a large model piece by piece takes a while.
        let analysis = Box::leak(Box::new(analysis?));

        let (mut staging, mut written, messages) = (Staging::default(), Vec::new(), &self.messages);
        produce(&mut Job {
            source,
            analysis,
            warnings,
            progress,
            messages,
            staging: &mut staging,
            written: &mut written,
        })?;
        messages.filter(warnings)?;
        if let Some(report) = report {
            progress.begin("report");
            progress.hide();
            staging.write(report, |out| emit::write_report(Some(analysis), diagnostics, out))?;
        }
        if let Some(to) = depfile {
            staging.write(to, |out| depfile::write(to, outputs, &analysis.files_read(&diagnostics.source), out))?;
        }
        staging.commit()?;
        // The summary names the files in the order of the outputs, whichever was written first.
        written.sort_by_key(|name| outputs.iter().position(|output| output.name() == *name));
        Ok(emit::summary(analysis, &written))
    }
}
