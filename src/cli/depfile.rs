//! The files that a run has read, as a rule for make and Ninja.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::files::Destination;

/// Writes `outputs: inputs`. With no output that is a file, the rule is for `depfile` itself.
pub fn write(
    depfile: &Destination,
    outputs: &[Destination],
    inputs: &[PathBuf],
    out: &mut dyn Write,
) -> io::Result<()> {
    // Ninja before 1.10 takes one target, and the others are made with the first.
    let target = outputs.iter().find(|output| output.is_file()).unwrap_or(depfile);
    write!(out, "{}:", escaped(&target.path)?)?;
    for input in inputs {
        write!(out, " \\\n  {}", escaped(input)?)?;
    }
    writeln!(out)
}

fn escaped(path: &Path) -> io::Result<String> {
    let text = path.to_str().filter(|text| !text.contains(['\n', '\r', '\t']));
    let text = text.ok_or_else(|| io::Error::other(format!("make has no way to write the name {path:?}")))?;
    let text = if cfg!(windows) { text.replace('\\', "/") } else { text.replace(':', "\\:") };
    Ok(text.replace(' ', "\\ ").replace('#', "\\#").replace('$', "$$"))
}
