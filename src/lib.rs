//! A compiler front end for differential-algebraic equations.
//!
//! daec reads a Modelica model, repairs a singular system Jacobian without changing the solutions, solves for
//! consistent start values, and reduces the index to 1.
//!
//! ```
//! let text = "
//!     model Divider
//!       Real u(start = 1, fixed = true), v;
//!     equation
//!       der(u) - der(v) + u = 0;
//!       der(v) - der(u) + v = sin(time);
//!     end Divider;";
//! let compiled = daec::compile("divider.dae", text, &daec::Options::default())?;
//! assert_eq!(compiled.degrees_of_freedom(), 1);
//! compiled.write_model(std::io::stdout())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # In a build script
//!
//! With `daec` among the `[build-dependencies]`, this `build.rs` compiles a model whenever it changes:
//!
//! ```no_run
#![doc = include_str!("../examples/build_script.rs")]
//! ```
#![warn(missing_docs)]

mod classes;
mod cli;
mod connect;
mod diagnostic;
mod elementary;
mod emit;
mod evaluate;
// Generated C needs the executable form too, but only `simulate` runs it.
#[cfg_attr(not(feature = "simulate"), allow(dead_code, unused_imports))]
mod executable;
mod expr;
mod flatten;
mod function;
mod graph;
mod initialize;
mod instance;
mod ir;
mod jumps;
mod linalg;
mod pipeline;
#[cfg(test)]
mod properties;
mod reduce;
mod regularize;
mod simplify;
#[cfg(feature = "simulate")]
mod simulate;
mod source;
mod structure;
mod syntax;
mod typed;
mod typing;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub use cli::run_command_line;
pub use diagnostic::{Diagnostic, Diagnostics, Severity};
pub use pipeline::{Options, Stage};
pub use reduce::States;
pub use regularize::Method;

use emit::Document;
use pipeline::{Analysis, Input, on_large_stack};

/// Compiles a model's text, in UTF-8, UTF-16 or Windows-1252. Diagnostics call it `name`.
///
/// # Errors
///
/// If the model is at fault, or a parameter in `options` is. The warnings up to there come with the errors.
pub fn compile(name: &str, text: impl Into<Vec<u8>>, options: &Options) -> Result<Compiled, Diagnostics> {
    Compiled::new(Input::Text(name, text.into()), options)
}

/// Reads a file, or a package's folder, and [`compile`]s it.
///
/// # Errors
///
/// As [`compile`], and if the file cannot be read.
pub fn compile_file(path: impl AsRef<Path>, options: &Options) -> Result<Compiled, Diagnostics> {
    Compiled::new(Input::Path(path.as_ref()), options)
}

/// Compiles the class of this full name from a library, whatever [`Options::model`] says.
///
/// # Errors
///
/// As [`compile`], and if no library on the path has the class.
pub fn compile_class(name: &str, options: &Options) -> Result<Compiled, Diagnostics> {
    Compiled::new(Input::None, &Options { model: Some(name.to_owned()), ..options.clone() })
}

/// Only parses, for the fuzzer. It panics if reading on demand finds something else than reading the whole.
#[cfg(fuzzing)]
pub fn parse(text: &[u8]) -> Result<(), Diagnostics> {
    use syntax::{Reading, brackets};
    let both_ways = || {
        let files = source::Files::new(&source::LibraryPath::default());
        files.add("fuzzed.mo", text.to_vec()).map_err(Diagnostics::without_source)?;
        let source = files.source();
        let read = |reading| brackets::file(&Default::default(), &source.files()[0], reading);
        let (whole, on_demand) = (read(Reading::Whole), read(Reading::OnDemand));
        assert!(whole.is_err() || whole == on_demand);
        whole.map(drop).map_err(|list| Diagnostics { source, list })
    };
    on_large_stack(both_ways).map_err(Diagnostics::without_source)?
}

/// A compiled model, ready to be written.
#[derive(Debug)]
pub struct Compiled {
    analysis: Analysis,
    model: Document,
    initialization: Option<Document>,
    warnings: Diagnostics,
}

impl Compiled {
    fn new(input: Input, options: &Options) -> Result<Self, Diagnostics> {
        let mut warnings = Diagnostics::without_source(Vec::new());
        let outcome = on_large_stack(|| {
            let mut analysis = pipeline::compile(input, options, &mut warnings, &mut |_| {})?;
            let model = Document::model(&mut analysis)?;
            let initialization = Document::initialization(&mut analysis)?;
            Ok((analysis, model, initialization))
        });
        match outcome.flatten() {
            Ok((analysis, model, initialization)) => Ok(Self { analysis, model, initialization, warnings }),
            Err(errors) => Err(Diagnostics { source: warnings.source, list: [warnings.list, errors].concat() }),
        }
    }

    /// How many initial conditions can be chosen freely. At [`Stage::Flat`] that is not worked out, and this is 0.
    pub fn degrees_of_freedom(&self) -> usize {
        self.analysis.regular.structure.degrees_of_freedom()
    }

    /// Whether the result has all the solutions of the input, and not only those near the initial point.
    pub fn is_globally_equivalent(&self) -> bool {
        !self.analysis.regular.is_local()
    }

    /// What deserves a look.
    pub fn warnings(&self) -> &Diagnostics {
        &self.warnings
    }

    /// The files that were read, which a build script has to watch.
    pub fn files(&self) -> Vec<PathBuf> {
        self.analysis.files_read(&self.warnings.source)
    }

    /// Writes the model as flat Modelica.
    pub fn write_model(&self, mut out: impl Write + Send) -> io::Result<()> {
        self.model.write(&self.analysis, &self.warnings.source, &mut out)
    }

    /// Writes the initialization system as flat Modelica. Before [`Stage::Reduced`] there is none, which is an error
    /// of the kind [`io::ErrorKind::Unsupported`].
    pub fn write_initialization(&self, mut out: impl Write + Send) -> io::Result<()> {
        let document = self.initialization.as_ref().ok_or(io::ErrorKind::Unsupported)?;
        document.write(&self.analysis, &self.warnings.source, &mut out)
    }

    /// Writes the JSON report, in many small pieces: give it a buffered writer.
    pub fn write_report(&self, mut out: impl Write) -> io::Result<()> {
        emit::write_report(Some(&self.analysis), &self.warnings, &mut out)
    }
}
