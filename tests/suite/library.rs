//! The library, as another crate sees it.

use daec::{Method, Options, Severity, Stage};

use crate::harness::{compile, model, project};

#[test]
fn the_library_writes_what_the_command_does() {
    let mut options = Options::default();
    options.method = Method::OneCm;
    let compiled = daec::compile_file(project("models/transistor_amplifier.dae"), &options).unwrap();
    assert!(compiled.degrees_of_freedom() == 5 && compiled.is_globally_equivalent());
    let (mut written, mut initialization, mut report) = (Vec::new(), Vec::new(), Vec::new());
    compiled.write_model(&mut written).unwrap();
    compiled.write_initialization(&mut initialization).unwrap();
    compiled.write_report(&mut report).unwrap();

    let command = compile(&model("transistor_amplifier.dae"), "--method 1cm");
    assert!(written == command.model.as_bytes() && initialization == command.initialization.as_bytes());
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&report).unwrap(), command.report);
}

#[test]
fn an_error_shows_its_place() {
    let errors = daec::compile("m.dae", "model M\n  Real x = y;\nend M;", &Options::default()).unwrap_err();
    assert!(errors.iter().all(|error| error.severity() == Severity::Error && error.code().starts_with("E02")));
    assert!(errors.to_string().contains("m.dae:2:12"), "{errors}");
}

#[test]
fn a_regularized_model_has_no_initialization_system() {
    let mut options = Options::default();
    options.stage = Stage::Regularized;
    let compiled = daec::compile("toy.dae", model("toy.dae"), &options).unwrap();
    assert_eq!(compiled.write_initialization(Vec::new()).unwrap_err().kind(), std::io::ErrorKind::Unsupported);
}

#[test]
fn the_deepest_nesting_needs_nothing_of_the_callers_stack() {
    let text = format!("model M Real x = {}time{}; end M;", "sin(".repeat(990), ")".repeat(990));
    assert_eq!(daec::compile("m.dae", text, &Options::default()).unwrap().degrees_of_freedom(), 0);
}
