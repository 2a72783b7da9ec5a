//! Every model under `models/`, and what daec writes for it.

use serde_json::{Value, json};

use crate::harness::{compile, files_in, model, project, start_value};

/// Each model's name and text, and the degrees of freedom that `models/README.md` gives it.
fn models() -> impl Iterator<Item = (String, String, u64)> {
    let table = model("README.md");
    files_in(&project("models"), "dae").into_iter().map(move |path| {
        let name = path.file_name().unwrap().to_str().unwrap().to_owned();
        let row = table.split_once(&format!("| `{name}` |")).unwrap_or_else(|| panic!("{name} is not in the README"));
        let freedom = row.1.split('|').next().unwrap().trim().parse().unwrap();
        (name.clone(), model(&name), freedom)
    })
}

#[track_caller]
fn assert_nothing_to_do(report: &Value, name: &str) {
    assert_eq!((&report["regularization"], &report["diagnostics"]), (&json!([]), &json!([])), "{name}");
    assert!(report["offsets"]["equations"].as_array().unwrap().iter().all(|equation| equation["p"] == 0), "{name}");
}

#[test]
fn the_outputs_compile_again_with_nothing_to_do() {
    for (name, text, freedom) in models() {
        let first = compile(&text, "");
        assert_eq!(first.report["degrees_of_freedom"], freedom, "{name}");
        let states = first.report["states"].as_array().unwrap().len() as u64;
        assert_eq!(states == freedom, first.report["state_form"] == "static", "{name}");

        let (again, algebraic) = (compile(&first.model, ""), compile(&first.initialization, ""));
        assert_nothing_to_do(&again.report, &name);
        assert_nothing_to_do(&algebraic.report, &name);
        assert_eq!(again.report["degrees_of_freedom"], states, "{name}");
        assert!(algebraic.report["degrees_of_freedom"] == 0 && !first.initialization.contains("der("), "{name}");
        for variable in first.report["offsets"]["variables"].as_array().unwrap() {
            let variable = variable["name"].as_str().unwrap();
            let quoted = if variable.contains(['[', '.']) { format!("'{variable}'") } else { variable.to_owned() };
            let solved = start_value(&first.model, &quoted);
            for other in [&again.model, &algebraic.model].map(|written| start_value(written, &quoted)) {
                assert!((other - solved).abs() <= 1e-7 * (solved.abs() + 1e-3), "{name}: {variable}");
            }
        }
    }
}

#[test]
fn a_regularized_model_is_regular_and_keeps_its_freedom() {
    for (name, text, freedom) in models() {
        let regularized = compile(&text, "--stage regularized");
        assert_eq!(regularized.initialization, "", "{name}");
        let report = compile(&regularized.model, "").report;
        assert_eq!((&report["regularization"], &report["degrees_of_freedom"]), (&json!([]), &freedom.into()), "{name}");
    }
}
