//! The command line. Each command is a file with its arguments and a `run`; [`job`] is what they share.

mod build;
mod catalog;
mod check;
mod depfile;
mod explain;
mod files;
mod job;
mod manual;
mod messages;
mod progress;
#[cfg(feature = "simulate")]
mod simulate;

use std::process::exit;

use clap::error::ContextKind;
use clap::{Parser, Subcommand};

use crate::diagnostic::{Code, Diagnostic, Diagnostics, Outcome, Severity};
use crate::pipeline::on_large_stack;
use messages::Messages;

/// Compiles a differential-algebraic model: repairs a singular system Jacobian, solves for consistent start values,
/// and reduces the index to 1.
#[derive(Parser)]
#[command(name = "daec", version, args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(arg_required_else_help = true)]
#[command(after_help = "Exit status: 0 written; 1 the model is at fault; 2 the call or the file system is.")]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,

    /// Explain a diagnostic's code, such as E0301
    #[arg(long, value_name = "CODE", exclusive = true)]
    explain: Option<String>,

    #[command(flatten)]
    build: build::Build,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Check),
    Explain(explain::Explain),
    #[cfg(feature = "simulate")]
    Simulate(simulate::Simulate),
    Completions(manual::Completions),
    /// Print the manual page, in roff
    Man,
}

/// Does what the process's arguments ask for, as the `daec` command, and exits.
pub fn run_command_line() -> ! {
    let status = match Arguments::try_parse() {
        // Exiting on the thread itself saves handing its memory back.
        Ok(arguments) => on_large_stack(|| exit(run(arguments))).unwrap_or_else(|errors| conclude(Err(errors))),
        // clap takes a second model for a command, and says so.
        Err(ref fault) if let Some(word) = fault.get(ContextKind::InvalidSubcommand) => {
            let help = "daec takes one model, and a command such as `check` comes first; see `daec --help`";
            conclude(Err(bad_call(format!("unexpected argument `{word}`")).help(help).into()))
        }
        Err(fault) if fault.use_stderr() && Messages::guessed().is_json() => {
            let text = fault.to_string();
            let first_paragraph = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            conclude(Err(bad_call(first_paragraph.split_whitespace().collect::<Vec<_>>().join(" ")).into()))
        }
        Err(fault) => fault.exit(),
    };
    exit(status)
}

/// glibc hands freed memory back to the system, and each page then faults again, unless it has seen a larger block
/// freed. The second block grows the heap in one step. Neither is touched, so they cost nothing elsewhere.
fn prepare_heap() {
    for bytes in [8 << 20, 7 << 20] {
        drop(std::hint::black_box(Vec::<u8>::with_capacity(bytes)));
    }
}

fn run(arguments: Arguments) -> i32 {
    prepare_heap();
    match (arguments.command, arguments.explain) {
        (None, None) => arguments.build.run(),
        (None, Some(code)) => conclude(catalog::explain(&code)),
        (Some(Command::Check(check)), _) => check.run(),
        (Some(Command::Explain(explain)), _) => explain.run(),
        #[cfg(feature = "simulate")]
        (Some(Command::Simulate(simulate)), _) => simulate.run(),
        (Some(Command::Completions(completions)), _) => conclude(completions.run()),
        (Some(Command::Man), _) => conclude(manual::page()),
    }
}

fn bad_call(message: impl Into<String>) -> Diagnostic {
    Diagnostic::error(Code::BadArguments, message)
}

/// Ends a command that has no model.
fn conclude(outcome: Outcome<()>) -> i32 {
    let diagnostics = Diagnostics::without_source(outcome.err().unwrap_or_default());
    Messages::guessed().show(&diagnostics);
    exit_status(&diagnostics)
}

/// The codes below E0100 are faults of the call or of the file system.
fn exit_status(diagnostics: &Diagnostics) -> i32 {
    let errors = diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
    errors.map(|error| if error.code.is_about_the_call() { 2 } else { 1 }).max().unwrap_or(0)
}
