//! The methods of regularization: which repairs what, and what each result says of itself.

use std::fs;

use serde_json::Value;

use crate::harness::{Folder, compile, model, project, start_value};

/// The cells of each row of the last table in the methods' page, its head first.
fn documented_table() -> Vec<Vec<String>> {
    let page = fs::read_to_string(project("docs/methods.md")).unwrap();
    let (_, section) = page.split_once("## Which method repairs which model").unwrap();
    let rows = section.lines().filter(|line| line.starts_with("| "));
    rows.map(|row| row.trim_matches('|').split('|').map(|cell| cell.trim().replace('`', "")).collect()).collect()
}

/// The start values of the variables that `reference` took from the input.
fn starts(written: &str, input: &str) -> Vec<(String, f64)> {
    let names =
        written.lines().filter_map(|line| line.trim().strip_prefix("Real ")?.split_once("(start = ").map(|it| it.0));
    let is_declared =
        |name: &&str| input.split(|it: char| !it.is_alphanumeric() && it != '_').any(|word| word == *name);
    names.filter(is_declared).map(|name| (name.to_owned(), start_value(written, name))).collect()
}

#[test]
fn the_table_of_methods_is_true_and_all_repairs_agree() {
    let table = documented_table();
    assert!(table.len() > 10);
    let mut found = vec![table[0].clone()];
    for row in &table[1..] {
        let text = model(&format!("{}.dae", row[0]));
        let reference = compile(&text, "");
        let cell = |method: &String| {
            let folder = Folder::with_model(&text);
            let run = folder.daec(&format!("model.dae -o out.dae --report report.json --method {method}"));
            if run.status != 0 {
                run.exits(1).says(&format!("method `{method}`"));
                return "–".to_owned();
            }
            let (report, written) = (folder.json("report.json"), folder.read("out.dae"));
            assert_eq!(report["degrees_of_freedom"], reference.report["degrees_of_freedom"], "{} by {method}", row[0]);
            for (name, value) in starts(&reference.model, &text) {
                assert!(
                    (start_value(&written, &name) - value).abs() < 1e-7 * (1.0 + value.abs()),
                    "{name} of {} by {method}",
                    row[0]
                );
            }
            let steps = report["regularization"].as_array().unwrap();
            let last = steps.last().unwrap()["method"].as_str().unwrap();
            assert!(method == "auto" || steps.iter().all(|step| step["method"] == *method));
            let equivalence = report["equivalence"].as_str().unwrap();
            if method == "auto" { format!("{last}, {equivalence}") } else { equivalence.to_owned() }
        };
        found.push([row[0].clone()].into_iter().chain(table[0][1..].iter().map(cell)).collect());
    }
    let shown: Vec<String> = found.iter().map(|row| format!("| {} |", row.join(" | "))).collect();
    assert!(found == table, "the table should be:\n{}", shown.join("\n"));
}

fn proofs(name: &str) -> Vec<Value> {
    let report = compile(&model(name), "").report;
    report["regularization"].as_array().unwrap().iter().map(|step| step["proof"].clone()).collect()
}

#[test]
fn each_step_says_how_it_was_verified() {
    assert_eq!(proofs("toy.dae"), ["exact"]);
    assert_eq!(proofs("hidden_identity.dae"), ["random points"]);
    assert_eq!(proofs("rounded_coefficients.dae"), ["rounding"]);
}

#[test]
fn a_model_that_is_only_close_to_singular_is_left_alone() {
    for coupling in ["0.999999", "0.99999999999"] {
        let report = compile(&model("perfect_transformer.dae"), &format!("-p k={coupling}")).report;
        assert_eq!((&report["degrees_of_freedom"], &report["regularization"]), (&2.into(), &Value::Array(Vec::new())));
    }
}

#[test]
fn only_the_parameters_that_matter_are_frozen() {
    let transformer = compile(&model("perfect_transformer.dae"), "").model;
    assert!(transformer.contains("final parameter Real k =") && transformer.contains("final parameter Real M ="));
    assert!(transformer.contains("  parameter Real L1 ="));
    let lever = compile(&model("lever.dae"), "").model;
    assert!(!lever.contains("final") && lever.contains("assert("));
}

#[test]
fn a_weight_never_divides_by_a_parameter_that_is_zero() {
    for (zero, other) in [("a", "y"), ("b", "x")] {
        let text = model("lever.dae").replace("x(start = 0.2, fixed = true), y", "x(start = 0.2), y(start = 0.2)");
        let outputs = compile(&text, &format!("-p {zero}=0"));
        assert_eq!(outputs.report["degrees_of_freedom"], 1);
        assert_eq!(start_value(&outputs.model, other), 0.2);
    }
}

#[test]
fn a_local_result_warns_and_asserts() {
    let folder = Folder::with_model(model("nonlinear_cancellation.dae"));
    folder.daec("model.dae -o out.dae --report report.json").exits(0).says("W0306");
    assert_eq!(folder.json("report.json")["equivalence"], "local");
    assert!(folder.read("out.dae").contains("assert("));
}

#[test]
fn a_branch_that_no_random_point_reaches_is_not_repaired_away() {
    let text = "model Late
          Real x(start = 1, fixed = true), y;
        equation
          der(x) + der(y) + x = 0;
          der(x) + (if x > 1000 then 2 else 1)*der(y) + y = 0;
        end Late;";
    Folder::with_model(text).daec("model.dae").exits(1).says("W0305");
}

#[test]
fn a_cancellation_in_every_branch_is_repaired() {
    let text = "model Both
          Real x(start = 1, fixed = true), y;
        equation
          (if time > 0.5 then sin(x)^2 + cos(x)^2 else 2)*(der(x) + der(y)) + x = 0;
          der(x) + der(y) + abs(der(x) + der(y))/2 + y = 0;
        end Both;";
    let report = compile(text, "").report;
    assert_eq!((&report["degrees_of_freedom"], &report["equivalence"]), (&1.into(), &"global".into()));
}

#[test]
fn a_function_that_is_saturated_at_the_guess_is_not_taken_for_a_constant() {
    for saturated in ["tanh(x)", "1 - exp(-2*x)"] {
        let text = format!("model Far Real x(start = 500); equation {saturated} = 0.5; end Far;");
        let written = Folder::with_model(text).daec("model.dae --stage regularized").exits(0).stdout;
        assert!(written.contains("(x)") || written.contains("2*x"), "{written}");
    }
}

#[test]
fn what_cancels_only_near_the_start_values_is_not_repaired_away() {
    let melting = "model Melting Real T, x(start = 0, fixed = true);
        initial equation 2*T = 800; equation der(T) = 1; (1 + tanh(T - 373))*der(x) + x = time; end Melting;";
    let viscous = "model Viscous Real T, h(start = 0, fixed = true);
        initial equation T = 300; equation der(T) = -0.1*T; 1e-3*exp(2000/T)*der(h) = 1 - h; end Viscous;";
    for text in [melting, viscous] {
        assert_eq!(compile(text, "").report["degrees_of_freedom"], 2);
    }
    for coefficient in ["tanh(1000*a)", "a/sqrt(a^2)", "1 + exp(-(a - 50)^2)"] {
        let text = format!(
            "model Turning Real a(start = 1, fixed = true), x(start = 1, fixed = true), y(start = 1);
            equation der(a) = -2; der(x) + der(y) = -2*y; ({coefficient})*der(x) + der(y) = -x; end Turning;"
        );
        Folder::with_model(text).daec("model.dae").exits(1);
    }
}

#[test]
fn a_reactor_with_a_hopeless_guess_comes_to_an_end() {
    let text = "model Reactor Real C, T(start = 20), R, Tc;
        equation der(C) = 1 - C - R; der(T) = 350 - T + 200*R - 2*(T - Tc);
          R = 7.2e10*exp(-8750/T)*C; C = 0.5 + 0.1*sin(time); end Reactor;";
    let run = Folder::with_model(text).daec("model.dae");
    assert!(run.stderr.contains("E0402") || (start_value(&run.stdout, "T") - 346.905).abs() < 1e-3, "{run:?}");
}
