//! The Modelica files and the report.

use std::fmt::Write;

use serde_json::json;

use crate::harness::{compile, model, start_value};

#[track_caller]
fn assert_holds(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no `{part}` in:\n{text}"));
}

#[test]
fn declarations_keep_their_attributes_and_descriptions() {
    let text = r#"model 'A b' "A \"tank\""
  constant Real c = 2;
  parameter Real x0(unit = "m") = 3 "First level";
  Real 'tank.h'(start = x0, fixed = true, min = 0, nominal = 10, unit = "m", stateSelect = StateSelect.prefer) "Level";
equation
  der('tank.h') = -c*'tank.h' "Outflow";
  assert('tank.h' > 0, "Empty", AssertionLevel.warning);
  annotation(experiment(StartTime = -1, StopTime = 2.5, Tolerance = 1e-8));
end 'A b';"#;
    let outputs = compile(text, "");
    assert_holds(
        &outputs.model,
        &[
            r#"model 'A b' "A \"tank\"""#,
            "constant Real c = 2;",
            r#"parameter Real x0(unit = "m") = 3 "First level";"#,
            r#"Real 'tank.h'(start = 3, min = 0, nominal = 10, stateSelect = StateSelect.prefer, unit = "m") "Level";"#,
            "initial equation\n  'tank.h' = x0; // line 4",
            r#"der('tank.h') = -c*'tank.h' "Outflow"; // line 6"#,
            r#"assert('tank.h' > 0, "Empty", AssertionLevel.warning); // line 7"#,
            "annotation(experiment(StartTime = -1, StopTime = 2.5, Tolerance = 1e-8));",
        ],
    );
    assert_holds(&outputs.initialization, &["model 'A b_init'", "Real 'der_tank.h'(start = -6);"]);
}

#[test]
fn each_equation_says_where_it_came_from() {
    assert_holds(&compile(&model("pendulum.dae"), "").model, &["// line 12\n", "// line 12, differentiated twice\n"]);
    assert_holds(&compile(&model("transistor_amplifier.dae"), "--method lti").model, &["// lines 10 and 11, combined"]);
}

#[test]
fn the_initialization_system_has_the_start_time_and_names_of_its_own() {
    let text = "model M input Real u(start = 5); Real x(start = 1, fixed = true), der_x, y;
        equation der(x) = time^2; der_x = 7 + time; y = der(u); annotation(experiment(StartTime = -2)); end M;";
    let written = compile(text, "").initialization;
    assert_holds(&written, &["der__x = (-2)^2;", "input Real der__u;"]);
    let solved = compile(&written, "").model;
    assert_eq!([start_value(&solved, "der__x"), start_value(&solved, "der_x")], [4.0, 5.0]);
}

/// A model in which `y` is `right`, where `STEPS(a)` applies `step` so many times to `a`. Written out, the text may
/// double with each.
fn iterated(step: &str, times: usize, right: &str) -> String {
    let (before, rest) = right.split_once("STEPS(").unwrap();
    let (argument, after) = rest.split_once(')').unwrap();
    format!(
        "function f input Real r; output Real next = {step}; end f;
         model M parameter Real p = 2; Real y; equation y = {before}{}{argument}{}{after};
         annotation(experiment(StartTime = 2)); end M;",
        "f(".repeat(times),
        ")".repeat(times),
    )
}

#[test]
fn shared_parts_get_names_and_start_values() {
    for (call, declared) in
        [("STEPS(time)", "Real shared_1(start = "), ("STEPS(p)", "final parameter Real shared_1 = ")]
    {
        let written = compile(&iterated("sin(r) + cos(r)", 60, call), "").model;
        assert!(written.len() < 20_000 && written.contains(declared), "{written}");
        let expected = (0..60).fold(2.0f64, |r, _| r.sin() + r.cos());
        assert!((start_value(&compile(&written, "").model, "y") - expected).abs() < 1e-12);
    }
}

#[test]
fn a_shared_part_keeps_its_guard() {
    let written = compile(&iterated("sqrt(r) + log(1 + r)", 60, "if time > 3 then STEPS(time - 3) else 1"), "").model;
    assert!(written.len() < 20_000 && written.contains("shared_1 = if time > 3 then "), "{written}");
    assert_eq!(start_value(&compile(&written, "").model, "y"), 1.0);
}

#[test]
fn a_delayed_integer_has_a_variable() {
    let text = "model M constant Integer v[3] = {5, 7, 4}; Real x = if time > 1 then 3 else 2;
        Integer n = v[integer(delay(x, 0.5))]; end M;";
    let written = compile(text, "").model;
    assert_holds(&written, &["Integer shared_1(start = 2);", "shared_1 = integer(delay(x, 0.5));"]);
    assert_eq!(written.matches("delay(").count(), 1, "{written}");
    compile(&written, "--pedantic");
}

#[test]
fn deep_expressions_are_cut_to_what_daec_reads() {
    let written = compile(&iterated("sin(sin(sin(r)))", 500, "STEPS(time)"), "").model;
    assert!(written.contains("shared_1"));
    let expected = (0..1500).fold(2.0f64, |r, _| r.sin());
    assert!((start_value(&compile(&written, "").model, "y") - expected).abs() < 1e-12);
}

#[test]
fn threads_do_not_change_the_bytes() {
    let mut text = "model Chain\n  Real x0 = time;\n".to_owned();
    (1..40_000).for_each(|k| writeln!(text, "  Real x{k} = 0.5*x{} + {k};", k - 1).unwrap());
    let [one, two] = ["--jobs 1", "--jobs 2"].map(|jobs| compile(&format!("{text}end Chain;"), jobs));
    assert!(one.model == two.model && one.initialization == two.initialization);
    let lines = one.model.lines().filter_map(|line| line.split_once("// line ")?.1.parse::<usize>().ok());
    assert!(lines.eq(2..40_002));
}

#[test]
fn the_report_has_each_repair_with_its_certificate() {
    let report = compile(&model("transistor_amplifier.dae"), "--method 1cm").report;
    assert_eq!(json!([report["equivalence"], report["state_form"], report["index"]]), json!(["global", "static", 1]));
    let steps = report["regularization"].as_array().unwrap();
    let step = steps.iter().find(|step| step["lines"] == json!([10, 11])).unwrap();
    assert_eq!(json!([steps.len(), step["method"], step["proof"]]), json!([3, "1cm", "exact"]));
    assert_eq!(json!([step["delta_before"], step["delta_after"]]), json!([8, 5]));
    let terms = step["certificate"]["directions"][0].as_array().unwrap();
    assert!(terms.len() == 2 && terms.iter().all(|term| term["coefficient"] == "1"), "{terms:?}");
}

#[test]
fn a_frozen_parameter_is_final_and_reported() {
    let outputs = compile(&model("perfect_transformer.dae"), "");
    assert!(outputs.report["frozen_parameters"].as_array().unwrap().contains(&"k".into()));
    assert_holds(&outputs.model, &["final parameter Real k = 1;"]);
}
