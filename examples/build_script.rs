//! A `build.rs` that compiles a model into Cargo's output folder.

use std::error::Error;
use std::fs::File;
use std::path::PathBuf;

const MODEL: &str = "models/pendulum.dae";

fn main() -> Result<(), Box<dyn Error>> {
    let mut options = daec::Options::default();
    options.parameters.push(("g".into(), "1.62".into()));

    let compiled = daec::compile_file(MODEL, &options)?;
    for file in compiled.files() {
        println!("cargo::rerun-if-changed={}", file.display());
    }
    for warning in compiled.warnings().iter() {
        println!("cargo::warning={MODEL}: {}", warning.message());
    }

    let folder = PathBuf::from(std::env::var("OUT_DIR")?);
    compiled.write_model(File::create(folder.join("pendulum.dae"))?)?;
    compiled.write_initialization(File::create(folder.join("pendulum.init.dae"))?)?;
    Ok(())
}
