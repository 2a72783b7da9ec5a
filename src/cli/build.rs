//! `daec MODEL`: writes the compiled model.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::files::Destination;
use super::job::{Common, Job, one_of};
use crate::diagnostic::{Diagnostic, Outcome};
use crate::emit::{CModule, Document, Program, write_casadi};
use crate::pipeline::Stage;

#[derive(Args)]
pub struct Build {
    /// Write the model to OUT, and its initialization system beside it: out.dae and out.init.dae
    /// [default: the model alone, to standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,

    /// The language to write
    #[arg(long, value_name = "FORMAT", default_value = "modelica")]
    emit: Format,

    /// Where to stop: `regularized` is for a tool that reduces the index itself, and `flat` only flattens
    #[arg(long, default_value = "reduced", value_parser = one_of(Stage::ALL, Stage::name))]
    stage: Stage,

    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// Flat Modelica
    Modelica,
    /// C99 for SUNDIALS IDA, with a header beside it
    C,
    /// A Python module for CasADi
    Casadi,
}

impl Build {
    pub fn run(&self) -> i32 {
        self.common.run(self.stage, self.destinations(), |job, outputs| match self.emit {
            Format::Modelica => write_modelica(job, outputs),
            Format::C => write_c(job, outputs),
            Format::Casadi => {
                let program = Program::new(job.analysis)?;
                job.write(&outputs[0], |analysis, _, out| write_casadi(analysis, &program, out))
            }
        })
    }

    /// The output, and the file that the format has beside it.
    fn destinations(&self) -> Result<Vec<Destination>, Diagnostic> {
        let main = Destination::or_standard(self.output.as_deref())?;
        let extension = main.path.extension().map_or("dae".into(), |extension| extension.to_string_lossy());
        let companion = match self.emit {
            Format::Modelica if self.stage != Stage::Reduced => None,
            Format::Modelica => main.beside(&format!("init.{extension}"))?,
            Format::C => main.beside("h")?,
            Format::Casadi => None,
        };
        Ok([main].into_iter().chain(companion).collect())
    }
}

fn write_modelica(job: &mut Job, outputs: &[Destination]) -> Outcome<()> {
    job.progress.begin("write");
    let model = Document::model(job.analysis)?;
    let initialization = if outputs.len() > 1 { Document::initialization(job.analysis)? } else { None };
    for (to, document) in outputs.iter().zip([&model].into_iter().chain(&initialization)) {
        job.write(to, |analysis, source, out| document.write(analysis, source, out))?;
    }
    Ok(())
}

fn write_c(job: &mut Job, outputs: &[Destination]) -> Outcome<()> {
    let header = outputs.get(1);
    let stem = header.and_then(|header| header.path.file_stem()).map_or("model".into(), |stem| stem.to_string_lossy());
    let module = CModule::new(job.analysis, job.source, &stem)?;
    let included = header.and_then(|header| header.path.file_name()?.to_str());
    job.write(&outputs[0], |_, _, out| module.write_source(included, out))?;
    header.map_or(Ok(()), |header| job.write(header, |_, _, out| module.write_header(out)))
}
