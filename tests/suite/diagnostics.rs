//! The pages under `docs/diagnostics` against the program.

use std::fmt::Write;
use std::fs;

use crate::harness::{Folder, files_in, project};

/// Each entry's code and text.
fn entries() -> Vec<(String, String)> {
    let pages = files_in(&project("docs/diagnostics"), "md").into_iter().map(|page| fs::read_to_string(page).unwrap());
    let split = |page: String| -> Vec<_> {
        let entries = page.split("\n## ").skip(1);
        entries.map(|entry| (entry.split(':').next().unwrap().to_owned(), entry.trim_end().to_owned())).collect()
    };
    pages.flat_map(split).collect()
}

#[test]
fn explain_prints_each_entry() {
    let folder = Folder::with_model("");
    for (code, text) in entries() {
        assert_eq!(folder.daec(&format!("--explain {code}")).exits(0).stdout.trim_end(), text);
    }
    folder.daec("--explain E9999").exits(2);
}

#[test]
fn each_example_raises_its_code_and_reads_as_its_snapshot() {
    let (mut failures, mut rendered) = (Vec::new(), String::new());
    for (code, text) in entries() {
        let Some(example) = text.split("```modelica\n").nth(1).and_then(|rest| rest.split("```").next()) else {
            continue;
        };
        let first_line = example.lines().next().unwrap_or_default();
        let flags = first_line.strip_prefix("// flags:").unwrap_or_default();
        let call = match flags.strip_prefix(" simulate") {
            Some(_) if cfg!(not(feature = "simulate")) => continue,
            Some(flags) => format!("simulate model.dae {flags}"),
            None => format!("model.dae {flags}"),
        };
        // Only JSON shows the code of what clap refuses.
        let format = if code == "E0001" { "json" } else { "human" };
        let run = Folder::with_model(example).daec(&format!("{call} --message-format {format}"));
        let status = if code.starts_with('W') { 0 } else { 1 + i32::from(code.starts_with("E00")) };
        if run.status != status || !run.stderr.contains(&code) {
            failures.push(format!("{code}: exit status {}\n{}", run.status, run.stderr));
        }
        writeln!(rendered, "## {code}\n{}", run.stderr).unwrap();
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    if cfg!(feature = "simulate") {
        insta::assert_snapshot!("diagnostics", rendered);
    }
}
