//! What goes to standard error, and in which form.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use clap::{Args, ColorChoice, ValueEnum};
use hashbrown::HashMap;

use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity, count};

/// How many diagnostics of one code a person is shown.
const REPEATS: usize = 20;

/// How many labels and variables a line of JSON holds. The report has them all.
const JSON_ITEMS: usize = 1000;

#[derive(Args, Default)]
#[command(next_help_heading = "Messages")]
pub struct Messages {
    /// With `json`, standard error holds one object a line and nothing else
    #[arg(long, value_name = "FORMAT", default_value = "human")]
    message_format: Format,

    /// Fail, and write nothing, if there is a warning
    #[arg(long)]
    deny_warnings: bool,

    /// Drop the warnings of this code
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = warning_code)]
    allow: Vec<Code>,

    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,

    /// When to use colours; `auto` does on a terminal, unless NO_COLOR is set
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    color: ColorChoice,

    /// Print the time that each stage took
    #[arg(long)]
    timings: bool,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
enum Format {
    #[default]
    Human,
    Json,
}

fn warning_code(code: &str) -> Result<Code, &'static str> {
    match Code::parse(code) {
        Some(code) if code.is_warning() => Ok(code),
        Some(_) => Err("only a warning can be allowed"),
        None => Err("this is not one of daec's codes"),
    }
}

impl Messages {
    /// The form that the arguments seem to ask for, where they could not be parsed.
    pub fn guessed() -> Self {
        let arguments: Vec<_> = std::env::args_os().collect();
        let is_json = arguments.iter().any(|argument| argument == "--message-format=json")
            || arguments.windows(2).any(|pair| pair == ["--message-format", "json"]);
        Self { message_format: if is_json { Format::Json } else { Format::Human }, ..Self::default() }
    }

    pub fn is_json(&self) -> bool {
        self.message_format == Format::Json
    }

    pub fn shows_progress(&self) -> bool {
        !self.quiet && !self.is_json() && is_capable_terminal()
    }

    fn is_colored(&self) -> bool {
        match self.color {
            ColorChoice::Always => true,
            ColorChoice::Never => false,
            ColorChoice::Auto => is_capable_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty()),
        }
    }

    pub fn drop_allowed(&self, warnings: &mut Vec<Diagnostic>) {
        warnings.retain(|warning| !self.allow.contains(&warning.code));
    }

    /// Drops the warnings that are allowed, and fails if others are denied.
    pub fn filter(&self, warnings: &mut Vec<Diagnostic>) -> Result<(), Diagnostic> {
        self.drop_allowed(warnings);
        let denied = || warnings.iter().filter(|it| self.deny_warnings && it.severity == Severity::Warning);
        let Some(first) = denied().next() else { return Ok(()) };
        Err(Diagnostic::error(
            Code::WarningsDenied,
            format!("`--deny-warnings` refuses {}", count(denied().count(), "warning")),
        )
        .help(format!("mend the model, or accept one kind of warning, as with `--allow {}`", first.code)))
    }

    pub fn show(&self, diagnostics: &Diagnostics) {
        let mut seen: HashMap<Code, usize> = HashMap::new();
        let mut hidden = 0;
        let shown = diagnostics.iter().filter(|diagnostic| {
            let times = seen.entry(diagnostic.code).or_default();
            *times += 1;
            let is_repeat = *times > REPEATS && !self.is_json();
            hidden += usize::from(is_repeat);
            !is_repeat && (diagnostic.severity > Severity::Note || !self.quiet)
        });
        self.print(shown, diagnostics);
        if hidden > 0 {
            let rest = format!("left out {} of the same kinds, which `--report` lists", count(hidden, "more message"));
            self.print([&Diagnostic::remark(Code::Repeats, rest)], diagnostics);
        }
    }

    pub fn show_timings(&self, stages: Vec<(&str, Duration)>) {
        if self.timings {
            let milliseconds = |time: Duration| 1e3 * time.as_secs_f64();
            let total = format!("took {:.2} ms", milliseconds(stages.iter().map(|stage| stage.1).sum()));
            let each = stages.iter().map(|&(name, time)| format!("{name:<10} {:>10.2} ms", milliseconds(time)));
            let timings = each.fold(Diagnostic::remark(Code::Timings, total), Diagnostic::note);
            self.print([&timings], &Diagnostics::without_source(Vec::new()));
        }
    }

    fn print<'a>(&self, diagnostics: impl IntoIterator<Item = &'a Diagnostic>, about: &Diagnostics) {
        let (mut out, is_colored) = (io::BufWriter::new(io::stderr()), self.is_colored());
        let written = diagnostics.into_iter().try_for_each(|diagnostic| match self.message_format {
            Format::Human => out.write_all(diagnostic.render(&about.source, is_colored).as_bytes()),
            Format::Json => {
                serde_json::to_writer(&mut out, &diagnostic.located(&about.source, JSON_ITEMS))?;
                writeln!(out)
            }
        });
        // There is nowhere to say that standard error is closed.
        written.and_then(|()| out.flush()).ok();
    }
}

fn is_capable_terminal() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb")
}
