//! `daec MODEL`: writes the compiled model.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::bad_call;
use super::files::Destination;
use super::job::{Common, Job, one_of};
use crate::diagnostic::{Diagnostic, Outcome};
use crate::emit::{CModule, Document, Program, Sources, Version, fmu, identifier, write_casadi};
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

    /// The version of the FMI standard for `--emit fmu` [default: 3]
    #[arg(long, value_name = "VERSION", value_parser = one_of(Version::ALL, Version::name))]
    fmi: Option<Version>,

    /// With `--emit fmu`, run no C compiler, and leave the binary out
    #[arg(long)]
    source_only: bool,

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
    /// C99, with a header beside it
    C,
    /// A Python module for CasADi
    Casadi,
    /// A Functional Mock-up Unit for Model Exchange
    Fmu,
}

impl Build {
    pub fn run(&self) -> i32 {
        self.common.run(self.stage, self.destinations(), |job, outputs| match self.emit {
            Format::Modelica => write_modelica(job, outputs),
            Format::C => write_c(job, outputs),
            Format::Fmu => {
                job.progress.begin("build");
                let version = self.fmi.unwrap_or(Version::Three);
                let bytes = fmu(job.analysis, job.source, version, !self.source_only, job.warnings)?;
                job.write(&outputs[0], |_, _, out| out.write_all(&bytes))
            }
            Format::Casadi => {
                let program = Program::new(job.analysis)?;
                job.write(&outputs[0], |analysis, _, out| write_casadi(analysis, &program, out))
            }
        })
    }

    /// The output, and the file that the format has beside it.
    fn destinations(&self) -> Result<Vec<Destination>, Diagnostic> {
        match self.emit {
            Format::Fmu if self.output.is_none() => {
                return Err(bad_call("an FMU is an archive, and needs a file").help("add `-o model.fmu`"));
            }
            Format::Fmu => {}
            _ if self.fmi.is_some() || self.source_only => {
                return Err(bad_call("`--fmi` and `--source-only` are only for `--emit fmu`"));
            }
            _ => {}
        }
        let main = Destination::or_standard(self.output.as_deref())?;
        let extension = main.path.extension().map_or("dae".into(), |extension| extension.to_string_lossy());
        let companion = match self.emit {
            Format::Modelica if self.stage != Stage::Reduced => None,
            Format::Modelica => main.beside(&format!("init.{extension}"))?,
            Format::C => main.beside("h")?,
            Format::Casadi | Format::Fmu => None,
        };
        Ok([main].into_iter().chain(companion).collect())
    }
}

fn write_modelica(job: &mut Job, outputs: &[Destination]) -> Outcome<()> {
    job.progress.begin("write");
    let model = Document::model(job.analysis)?;
    let initialization = if outputs.len() > 1 { Document::initialization(job.analysis)? } else { None };
    // The files take memory too, in the system's cache. So what the writers do not need is freed first, and
    // the initialization system, which has its own copy of the equations, is written and dropped before the model.
    job.analysis.regular.model.arena.seal();
    job.analysis.regular.model.names.seal();
    let documents: Vec<_> = outputs.iter().zip([model].into_iter().chain(initialization)).collect();
    for (to, document) in documents.into_iter().rev() {
        job.write(to, |analysis, source, out| document.write(analysis, source, out))?;
    }
    Ok(())
}

fn write_c(job: &mut Job, outputs: &[Destination]) -> Outcome<()> {
    let header = outputs.get(1);
    let stem = header.and_then(|header| header.path.file_stem()).map_or("model".into(), |stem| stem.to_string_lossy());
    let included = header.and_then(|header| header.path.file_name()?.to_str());
    if !Program::can_hold(job.analysis) {
        let sources = Sources::new(job.analysis, job.source, identifier(&stem), job.warnings)?;
        job.write(&outputs[0], |_, _, out| out.write_all(sources.single_file(included).as_bytes()))?;
        return header.map_or(Ok(()), |to| job.write(to, |_, _, out| out.write_all(sources.header().as_bytes())));
    }
    let module = CModule::new(job.analysis, job.source, &stem)?;
    job.write(&outputs[0], |_, _, out| module.write_source(included, out))?;
    header.map_or(Ok(()), |header| job.write(header, |_, _, out| module.write_header(out)))
}
