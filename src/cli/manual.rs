//! `daec completions` and `daec man`, both made from the definition of the arguments.

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::Arguments;
use super::files::print;
use crate::diagnostic::Outcome;

/// Print a script that completes daec's arguments in a shell
#[derive(Args)]
pub struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn run(&self) -> Outcome<()> {
        // The generator panics if it cannot write, so it gets a buffer.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "daec", &mut script);
        print(|out| out.write_all(&script))
    }
}

pub fn page() -> Outcome<()> {
    print(|out| clap_mangen::Man::new(Arguments::command()).render(out))
}
