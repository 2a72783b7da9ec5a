//! Runs the `daec` command in a folder of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use assert_cmd::Command;
use serde_json::Value;
use tempfile::TempDir;

/// A file or folder of the project.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The text of a model under `models/`.
pub fn model(name: &str) -> String {
    fs::read_to_string(project("models").join(name)).unwrap()
}

/// The files in a folder that have this extension, in order.
pub fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = paths.filter(|path| path.extension().is_some_and(|it| it == extension)).collect();
    paths.sort();
    paths
}

/// A temporary folder that holds `model.dae`.
pub struct Folder(TempDir);

impl Folder {
    pub fn with_model(text: impl AsRef<[u8]>) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("model.dae", text);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The names of all that it holds, in order.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// daec with `arguments`, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_daec"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace()).timeout(Duration::from_secs(120));
        command
    }

    pub fn daec(&self, arguments: &str) -> Run {
        Run::of(&mut self.command(arguments))
    }
}

#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code().unwrap_or(-1), stdout, stderr }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{}", self.stderr);
        self
    }

    /// Requires `text` on standard error.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no `{text}` in:\n{}", self.stderr);
        self
    }

    /// What a run with `--message-format json` said.
    #[track_caller]
    pub fn diagnostics(&self) -> Vec<Value> {
        self.stderr.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{line}"))).collect()
    }
}

/// What compiling a model wrote.
pub struct Outputs {
    pub model: String,
    pub initialization: String,
    pub report: Value,
}

/// Compiles a model that must compile.
#[track_caller]
pub fn compile(text: &str, flags: &str) -> Outputs {
    let folder = Folder::with_model(text);
    folder.daec(&format!("model.dae -o out.dae --report report.json {flags}")).exits(0);
    let initialization = fs::read_to_string(folder.path("out.init.dae")).unwrap_or_default();
    Outputs { model: folder.read("out.dae"), initialization, report: folder.json("report.json") }
}

/// The start value that a written model gives a variable.
#[track_caller]
pub fn start_value(written: &str, name: &str) -> f64 {
    let (_, rest) = written.split_once(&format!(" {name}(start = ")).unwrap_or_else(|| panic!("{name} in {written}"));
    rest.split([',', ')']).next().unwrap().parse().unwrap()
}
