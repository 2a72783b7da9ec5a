//! `daec explain MODEL`: a page that shows what daec found and did.

use std::path::PathBuf;

use clap::Args;

use super::files::Destination;
use super::job::Common;
use crate::emit::write_page;
use crate::pipeline::Stage;

/// Write an HTML page that shows a model's structure, its repairs, its states and its initialization
#[derive(Args)]
pub struct Explain {
    /// Write the page to OUT [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,

    #[command(flatten)]
    common: Common,
}

impl Explain {
    pub fn run(&self) -> i32 {
        let output = Destination::or_standard(self.output.as_deref());
        self.common.run(Stage::Reduced, output.map(|output| vec![output]), |job, outputs| {
            let warnings = job.kept_warnings()?.to_vec();
            job.write(&outputs[0], |analysis, source, out| write_page(analysis, source, &warnings, out))
        })
    }
}
