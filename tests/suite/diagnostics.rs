//! The pages under `docs/diagnostics` against the program.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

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

/// The string literals below `folder` that have the form of an error's or a warning's code.
fn codes_in(folder: &Path, codes: &mut BTreeSet<String>) {
    for file in files_in(folder, "rs") {
        let text = fs::read_to_string(file).unwrap();
        let is_code = |it: &&str| it.len() == 5 && it.starts_with(['E', 'W']) && it[1..].parse::<u16>().is_ok();
        codes.extend(text.split('"').filter(is_code).map(str::to_owned));
    }
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.is_dir()).for_each(|inner| codes_in(&inner, codes));
}

#[test]
fn the_documented_codes_are_those_of_the_program() {
    let (mut raised, mut documented) = (BTreeSet::new(), BTreeSet::new());
    codes_in(&project("src"), &mut raised);
    for (code, text) in entries() {
        raised.extend(text.contains("is no longer raised").then(|| code.clone()));
        assert!(documented.insert(code.clone()), "{code} has two entries");
    }
    let differences: Vec<_> = raised.symmetric_difference(&documented).collect();
    assert!(differences.is_empty(), "only documented or only raised: {differences:?}");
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
fn each_example_raises_its_code() {
    let (mut failures, mut examples) = (Vec::new(), 0);
    for (code, text) in entries() {
        let Some(example) = text.split("```modelica\n").nth(1).and_then(|rest| rest.split("```").next()) else {
            continue;
        };
        examples += 1;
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
    }
    assert!(examples > 0 && failures.is_empty(), "{}", failures.join("\n"));
}
