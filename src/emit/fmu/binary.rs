//! Builds the shared library with the system's C compiler: `CC`, or else `cc`, with `CFLAGS` and `LDFLAGS`.

use std::env::consts::{ARCH, DLL_SUFFIX, OS};
use std::io;
use std::path::Path;
use std::process::Command;

use rayon::prelude::*;

use super::{File, Version};
use crate::diagnostic::{Code, Diagnostic, SHOWN};
use crate::emit::c::Linkage;

/// The folder for this platform in FMI 2, and in the `LibraryDirectory` of a Modelica library.
fn platform() -> String {
    let system = match OS {
        "windows" => "win",
        "macos" => "darwin",
        other => other,
    };
    format!("{system}{}", usize::BITS)
}

/// Where an importer looks for the library.
pub fn path(version: Version, identifier: &str) -> String {
    let folder = if version == Version::Two { platform() } else { format!("{ARCH}-{}", OS.replace("macos", "darwin")) };
    format!("binaries/{folder}/{identifier}{DLL_SUFFIX}")
}

fn words(variable: &str) -> Vec<String> {
    std::env::var(variable).unwrap_or_default().split_whitespace().map(str::to_owned).collect()
}

fn refusal(message: String) -> Diagnostic {
    Diagnostic::error(Code::FmuBuildFailed, message)
        .help("set `CC` to a C compiler, or pass `--source-only` for an FMU without a binary")
}

/// Runs the compiler in `folder`, so that no path of this run gets into the library.
fn run(folder: &Path, arguments: &[String]) -> Result<(), Diagnostic> {
    let mut command = words("CC");
    command.extend(command.is_empty().then(|| "cc".into()));
    let program = if command[0].contains('/') {
        std::path::absolute(&command[0]).unwrap_or_default()
    } else {
        (&command[0]).into()
    };
    let output = Command::new(program).args(&command[1..]).args(arguments).current_dir(folder).output();
    let output = output.map_err(|fault| refusal(format!("cannot run the C compiler `{}`: {fault}", command[0])))?;
    if output.status.success() {
        return Ok(());
    }
    let error = Diagnostic::error(Code::FmuBuildFailed, format!("the C compiler `{}` fails", command[0]));
    let error = String::from_utf8_lossy(&output.stderr).lines().take(SHOWN).fold(error, Diagnostic::note);
    Err(error.help("pass `--source-only` for an FMU with the sources alone"))
}

pub fn build(files: &[File], linkage: &Linkage) -> Result<Vec<u8>, Diagnostic> {
    let unwritable = |fault: io::Error| refusal(format!("cannot use a temporary folder: {fault}"));
    let folder = tempfile::tempdir().map_err(unwritable)?;
    files.iter().try_for_each(|file| std::fs::write(folder.path().join(&file.name), &file.text)).map_err(unwritable)?;
    let absolute = |path: &String| std::path::absolute(path).unwrap_or_default().display().to_string();
    let owned = |words: &[&str]| words.iter().map(|&word| word.to_owned()).collect::<Vec<_>>();
    let includes: Vec<String> =
        linkage.include_directories.iter().map(|path| format!("-I{}", absolute(path))).collect();
    let compiled: Vec<&File> = files.iter().filter(|file| file.is_compiled()).collect();
    let compile = |file: &&File| {
        let level = if file.is_hot { "-O1" } else { "-O0" };
        let own = owned(&["-c", &file.name, level, "-fPIC", "-fvisibility=hidden", "-ffp-contract=off", "-I."]);
        run(folder.path(), &[own, includes.clone(), words("CFLAGS")].concat())
    };
    compiled.par_iter().map(compile).collect::<Vec<_>>().into_iter().collect::<Result<(), _>>()?;

    let library = format!("library{DLL_SUFFIX}");
    let mut link = [owned(&["-shared", "-o", &library]), words("CFLAGS"), words("LDFLAGS")].concat();
    link.extend(compiled.iter().map(|file| Path::new(&file.name).with_extension("o").display().to_string()));
    for directory in linkage.library_directories.iter().map(absolute) {
        link.extend([format!("-L{directory}/{}", platform()), format!("-L{directory}")]);
    }
    link.extend(linkage.libraries.iter().map(|name| format!("-l{name}")).chain(["-lm".into()]));
    // An external function that no library has would otherwise be missed only when the FMU is loaded.
    link.extend((OS == "linux" && !linkage.includes.is_empty()).then(|| "-Wl,--no-undefined".into()));
    run(folder.path(), &link)?;
    std::fs::read(folder.path().join(library)).map_err(unwritable)
}
