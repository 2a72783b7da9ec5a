//! `daec simulate MODEL`: integrates the compiled model, and writes its variables over time.

use std::path::PathBuf;

use clap::Args;

use super::bad_call;
use super::files::Destination;
use super::job::{Common, Job};
use crate::diagnostic::{Diagnostic, Outcome};
use crate::pipeline::{Analysis, Stage};
use crate::simulate::{Simulation, simulate};

/// Compile a continuous model and integrate it
#[derive(Args)]
pub struct Simulate {
    /// Write the result to FILE, as CSV [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Draw the result to FILE, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,

    /// Record only these variables, separated by commas [default: all]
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

impl Simulate {
    pub fn run(&self) -> i32 {
        self.common.run(Stage::Reduced, self.destinations(), |job, outputs| self.write(job, outputs))
    }

    fn destinations(&self) -> Result<Vec<Destination>, Diagnostic> {
        let table = Destination::or_standard(self.output.as_deref());
        [table].into_iter().chain(self.plot.as_deref().map(Destination::new)).collect()
    }

    fn write(&self, job: &mut Job, outputs: &[Destination]) -> Outcome<()> {
        job.progress.begin("simulate");
        let Analysis { regular, start: Some(start), reduced: Some(reduced), .. } = job.analysis else {
            return Err(bad_call("only a reduced model can be simulated").into());
        };
        let variables = self.variables.iter().flat_map(|list| names(list)).collect();
        let simulation =
            Simulation { stop_time: self.stop_time, interval: self.interval, tolerance: self.tolerance, variables };
        let trajectory = simulate(&mut regular.model, start, reduced, &simulation, job.warnings)?;
        job.write(&outputs[0], |_, _, out| trajectory.write_csv(out))?;
        outputs[1..].iter().try_for_each(|plot| job.write(plot, |_, _, out| trajectory.write_svg(out)))
    }
}
