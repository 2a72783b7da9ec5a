//! Arguments, messages and exit statuses.

use crate::harness::{Folder, Run, model, start_value};

const UNFIXED: &str = "model M\n  Real x(start = 1);\nequation\n  der(x) = -x;\nend M;\n";
const MISSPELT: &str = "model M\n  Real é_ = 1;\nend M;\n";

fn pendulum() -> Folder {
    Folder::with_model(model("pendulum.dae"))
}

#[test]
fn the_model_goes_to_standard_output_and_the_summary_to_standard_error() {
    let folder = pendulum();
    let run = folder.daec("model.dae").exits(0).says("index 3 and 2 degrees of freedom");
    assert_eq!(folder.names(), ["model.dae"]);
    folder.daec("model.dae -o out.dae").exits(0).says("wrote out.dae and out.init.dae");
    assert_eq!(run.stdout, folder.read("out.dae"));
    assert_eq!(Run::of(folder.command("-").write_stdin(model("pendulum.dae"))).exits(0).stdout, run.stdout);
}

#[test]
fn check_writes_nothing() {
    let folder = pendulum();
    assert_eq!(folder.daec("check model.dae").exits(0).stdout, "");
    assert_eq!(folder.names(), ["model.dae"]);
    Folder::with_model(MISSPELT).daec("check model.dae").exits(1);
}

#[test]
fn a_parameter_can_be_set() {
    let folder = pendulum();
    let written = folder.daec("model.dae -p g=10 -p L=1").exits(0).stdout;
    assert!((start_value(&written, "lambda") - 8.0).abs() < 1e-12);
    for wrong in ["-p mass=1", "-p g", "-p g=", "-p g=1+"] {
        folder.daec(&format!("model.dae {wrong}")).exits(2);
    }
}

#[test]
fn faults_of_the_call_exit_with_2_and_keep_to_json() {
    for call in ["missing.dae", ".", "model.dae --method newton", "model.dae --frobnicate", "model.dae --jobs 0", ""] {
        pendulum().daec(call).exits(2);
        let said = pendulum().daec(&format!("{call} --message-format json")).exits(2).diagnostics();
        assert_eq!((said.len(), said[0]["severity"].as_str()), (1, Some("error")), "{call}");
    }
}

#[test]
fn a_second_model_is_unexpected() {
    pendulum().daec("model.dae other.dae").exits(2).says("unexpected argument `other.dae`");
}

#[test]
fn json_counts_lines_and_characters_from_one() {
    let folder = Folder::with_model("model M\n  Real x \"°C\", y = z;\nend M;\n");
    let said = folder.daec("model.dae --message-format json").exits(1).diagnostics();
    let label = &said[0]["labels"][0];
    assert_eq!((&label["file"], &label["line"], &label["column"]), (&"model.dae".into(), &2.into(), &20.into()));
    let said = pendulum().daec("model.dae --message-format json --timings").exits(0).diagnostics();
    assert!(said.len() == 2 && said.iter().all(|diagnostic| diagnostic["severity"] == "note"));
}

#[test]
fn warnings_can_be_denied_or_allowed() {
    let folder = Folder::with_model(UNFIXED);
    let said = folder.daec("check model.dae --message-format json").exits(0).diagnostics();
    let code = said[0]["code"].as_str().unwrap();
    assert_eq!(folder.daec("model.dae --deny-warnings").exits(1).says(code).stdout, "");
    folder.daec("check model.dae --deny-warnings").exits(1);
    folder.daec("model.dae -o out.dae --deny-warnings").exits(1);
    assert_eq!(folder.names(), ["model.dae"]);
    assert_eq!(folder.daec(&format!("model.dae --deny-warnings --allow {code} --quiet")).exits(0).stderr, "");
    folder.daec("model.dae --quiet").exits(0).says(code);
    folder.daec("model.dae --allow E0003").exits(2).says("only a warning");
    folder.daec("model.dae --allow W9999").exits(2);
}

#[test]
fn colour_and_progress_stay_out_of_a_pipe_unless_asked_for() {
    let folder = Folder::with_model(MISSPELT);
    assert!(!folder.daec("model.dae").exits(1).stderr.contains(['\x1b', '\r']));
    Run::of(folder.command("model.dae --color always").env("NO_COLOR", "1")).says("\x1b[");
}

#[test]
fn timings_name_each_stage() {
    let run = pendulum().daec("model.dae --timings").exits(0);
    ["read", "parse", "regularize", "initialize", "reduce", "write"].into_iter().fold(run, Run::says);
}

#[test]
fn completions_and_the_manual_page_know_the_options() {
    for call in ["completions bash", "completions zsh", "completions fish", "man", "--help"] {
        let text = pendulum().daec(call).exits(0).stdout;
        assert!(text.contains("augmentation") && text.contains("timings"), "{call}");
    }
}

#[test]
fn every_option_is_documented() {
    let page = std::fs::read_to_string(crate::harness::project("docs/command-line.md")).unwrap();
    let help = pendulum().daec("--help").exits(0).stdout;
    let words = help.split(|it: char| !it.is_ascii_alphanumeric() && it != '-');
    let missing: Vec<_> = words.filter(|word| word.starts_with("--") && !page.contains(word)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}
