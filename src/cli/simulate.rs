//! `daec simulate MODEL`: integrates the compiled model, and writes its variables over time.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::bad_call;
use super::files::Destination;
use super::job::{Common, Job};
use super::progress::Clock;
use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::pipeline::{Analysis, Stage};
use crate::simulate::{Csv, Inputs, Settings, Simulation, Sink, Trajectory};

/// Compile a model and integrate it
#[derive(Args)]
pub struct Simulate {
    /// Write the result to FILE, as CSV [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Draw the result to FILE, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,

    /// Record only these variables and parameters, separated by commas [default: all variables]
    #[arg(long, value_name = "NAMES")]
    variables: Vec<String>,

    /// When the run ends [default: the model's experiment]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    stop_time: Option<f64>,

    /// The time between rows [default: the model's experiment, or 1/500 of the run]
    #[arg(long, value_name = "D")]
    interval: Option<f64>,

    /// The relative error allowed in one step [default: the model's experiment, or 1e-8]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,

    /// Read the top-level inputs from FILE, as CSV with the time in its first column
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,

    /// If the run fails, keep the rows up to there
    #[arg(long)]
    keep_partial: bool,

    #[command(flatten)]
    common: Common,
}

/// The names in a list. A comma between brackets or quotes belongs to its name.
fn names(list: &str) -> impl Iterator<Item = String> {
    let (mut depth, mut is_quoted) = (0, false);
    let is_separator = move |letter: char| {
        is_quoted ^= letter == '\'';
        depth += if is_quoted { 0 } else { i32::from(letter == '[') - i32::from(letter == ']') };
        letter == ',' && depth == 0 && !is_quoted
    };
    list.split(is_separator).map(|name| name.trim().to_owned()).filter(|name| !name.is_empty())
}

/// Where the rows go.
struct Recorder<'a, W> {
    csv: Csv<W>,
    /// What went wrong in writing.
    fault: Option<io::Error>,
    trajectory: Option<&'a mut Trajectory>,
    last_time: &'a mut Option<f64>,
    clock: Clock,
}

impl<W: Write> Sink for Recorder<'_, W> {
    fn row(&mut self, time: f64, values: &[f64]) -> bool {
        *self.last_time = Some(time);
        self.trajectory.iter_mut().for_each(|trajectory| trajectory.push(time, values));
        self.fault = self.fault.take().or_else(|| self.csv.write(time, values).err());
        // Whoever closes a pipe may still want the picture.
        self.fault.is_none() || self.trajectory.is_some()
    }

    fn progress(&mut self, time: f64) {
        self.clock.set(time);
    }
}

impl Simulate {
    pub fn run(mut self) -> i32 {
        let (inputs, outputs) = match self.inputs() {
            Ok(inputs) => (inputs, self.destinations()),
            Err(error) => (Inputs::default(), Err(error)),
        };
        self.common.preparation = Some(Arc::new(inputs.clone()));
        self.common.run(Stage::Reduced, outputs, |job, outputs| self.write(job, inputs, outputs))
    }

    fn destinations(&self) -> Result<Vec<Destination>, Diagnostic> {
        let table = Destination::or_standard(self.output.as_deref());
        let outputs = [table].into_iter().chain(self.plot.as_deref().map(Destination::new));
        let outputs = outputs.collect::<Result<Vec<_>, _>>()?;
        let is_input = |output: &&Destination| self.input.as_deref().is_some_and(|input| output.replaces(input));
        match outputs.iter().find(is_input) {
            Some(output) => Err(Diagnostic::error(Code::OutputClash, format!("`{}` holds the inputs", output.name()))
                .help("choose another name for the output")),
            None => Ok(outputs),
        }
    }

    fn inputs(&self) -> Result<Inputs, Diagnostic> {
        let Some(path) = &self.input else { return Ok(Inputs::default()) };
        match std::fs::read(path) {
            Ok(bytes) => Inputs::parse(&path.to_string_lossy(), &bytes),
            Err(fault) => {
                Err(Diagnostic::error(Code::UnreadableModel, format!("cannot read `{}`: {fault}", path.display())))
            }
        }
    }

    fn settings(&self, inputs: Inputs) -> Settings {
        Settings {
            stop_time: self.stop_time,
            interval: self.interval,
            tolerance: self.tolerance,
            variables: self.variables.iter().flat_map(|list| names(list)).collect(),
            inputs,
            is_kept: self.plot.is_some(),
        }
    }

    fn write(&self, job: &mut Job, inputs: Inputs, outputs: &[Destination]) -> Outcome<()> {
        job.progress.begin("sort");
        let Analysis { regular, start: Some(start), reduced: Some(reduced), .. } = job.analysis else {
            return Err(bad_call("only a reduced model can be simulated").into());
        };
        let simulation = Simulation::new(&mut regular.model, start, reduced, self.settings(inputs), job.warnings)?;
        let mut trajectory = self.plot.as_ref().map(|_| Trajectory::new(&regular.model.name, &simulation.names));
        let (clock, mut warnings, mut outcome, mut last_time) = (job.progress.clock(), Vec::new(), Ok(()), None);
        let written = job.write_during("simulate", &outputs[0], |analysis, _, out| {
            let (csv, trajectory) = (Csv::new(out, &simulation.names)?, trajectory.as_mut());
            let mut recorder = Recorder { csv, fault: None, trajectory, last_time: &mut last_time, clock };
            outcome = simulation.run(&analysis.regular.model, &mut recorder, &mut warnings);
            recorder.fault.map_or(Ok(()), Err)
        });
        job.warnings.append(&mut warnings);
        written?;
        let kept = last_time.filter(|_| self.keep_partial);
        if let Some(trajectory) = trajectory.filter(|_| outcome.is_ok() || kept.is_some()) {
            job.write(&outputs[1], |_, _, out| trajectory.write_svg(out))?;
        }
        let Err(errors) = outcome else { return Ok(()) };
        let note = match kept {
            Some(time) => job.commit().map(|()| format!("the rows up to time {time} are in {}", outputs[0].name()))?,
            None if outputs[0].is_file() && last_time.is_some() => {
                "help: `--keep-partial` keeps the rows up to there".to_owned()
            }
            None => return Err(errors),
        };
        Err(errors.into_iter().map(|error| error.note(&note)).collect())
    }
}
