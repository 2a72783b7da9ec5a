//! `daec check MODEL`: all the diagnostics, and no output.

use clap::Args;

use super::job::Common;
use crate::emit::Document;
use crate::pipeline::Stage;

/// Compile a model and say what is wrong with it, but write nothing
#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    common: Common,
}

impl Check {
    pub fn run(&self) -> i32 {
        self.common.run(Stage::Reduced, Ok(Vec::new()), |job, _| {
            Document::model(job.analysis)?;
            Document::initialization(job.analysis).map(drop)
        })
    }
}
