//! Very small numbers, dense and rounded blocks, and parameters that are changed in the output.

use crate::harness::{Folder, Run, compile};

fn model(declarations: &str, equations: &str) -> String {
    format!("model M\n{declarations}\nequation\n{equations}\nend M;\n")
}

/// The degrees of freedom, and the codes of the warnings about the structure.
#[track_caller]
fn outcome(text: &str) -> (u64, Vec<String>) {
    let folder = Folder::with_model(text);
    let run = folder.daec("model.dae -o out.dae --report report.json --message-format json").exits(0);
    let codes = run.diagnostics().into_iter().filter_map(|it| Some(it["code"].as_str()?.to_owned()));
    let freedom = folder.json("report.json")["degrees_of_freedom"].as_u64().unwrap();
    (freedom, codes.filter(|code| code.starts_with("W03")).collect())
}

/// Simulates a model, and gives the last value of each variable.
fn simulate(text: &str, flags: &str) -> Result<Vec<f64>, Run> {
    let folder = Folder::with_model(text);
    let run = folder.daec(&format!("simulate model.dae -o result.csv {flags}"));
    if run.status != 0 {
        return Err(run);
    }
    Ok(folder.read("result.csv").lines().last().unwrap().split(',').skip(1).map(|it| it.parse().unwrap()).collect())
}

#[test]
fn a_small_long_literal_is_a_coefficient_like_any_other() {
    for small in ["6.582119569509067e-16", "6.123233995736766e-17", "1.0545718176461565e-34"] {
        let two_levels = format!("{small}*der(a) = -b; {small}*der(b) = a;");
        assert_eq!(outcome(&model("Real a, b;", &two_levels)), (2, vec![]));
        let small_row = format!("{small}*(der(a) + 2*der(b)) = -b; der(a) + der(b) = a;");
        assert_eq!(outcome(&model("Real a, b;", &small_row)), (2, vec![]));
        let small_column = format!("der(a) + {small}*der(b) = -b; der(a) - {small}*der(b) = a;");
        assert_eq!(outcome(&model("Real a, b;", &small_column)), (2, vec![]));
        let floating = format!("{small}*der(a - b) = -a; {small}*der(b - a) = sin(time) - b;");
        assert_eq!(outcome(&model("Real a, b;", &floating)), (1, vec![]));
    }
}

#[test]
fn a_tiny_start_value_is_a_unit_only_if_the_equations_say_so() {
    let in_units = "der(x) + der(y) + x + 1e30*x^3 = 1e-15; der(x) + der(y) + 2*y = 1e-15*sin(time);";
    assert_eq!(outcome(&model("Real x(start = 5e-16), y(start = 3e-16);", in_units)), (1, vec![]));
    let near_zero = "(sin(x)^2 + cos(x)^2)*der(x) + der(y) + der(z) + x = 1; der(x) + der(y) + der(z) + y = 0;
        der(x) + der(y) + (1 + x^2)*der(z) + 2*z = 0; initial equation x = 0.5; z = 0;";
    assert_eq!(outcome(&model("Real x(start = 1e-20), y, z;", near_zero)), (2, vec![]));
}

#[test]
fn a_residue_is_zero_only_if_it_is_long_and_lost_in_its_row() {
    let with = |declarations: &str, residue: &str| {
        let equations = format!(
            "der(x) + der(y) + {residue}*der(z) + x = 0; der(x) + der(y) + y = sin(time); der(y) + der(z) + z = 0;"
        );
        model(&format!("{declarations} Real x, y, z;"), &equations)
    };
    assert_eq!(outcome(&with("", "6.123233995736766e-17")), (2, vec!["W0322".to_owned()]));
    assert_eq!(outcome(&with("", "6.123233995736766e-12")), (3, vec!["W0321".to_owned()]));
    assert_eq!(outcome(&with("", "6.123233995736766e-8")), (3, vec![]));
    assert_eq!(outcome(&with("", "6e-17")), (3, vec!["W0321".to_owned()]));
    let named = with("parameter Real c = 6.123233995736766e-17;", "c");
    assert_eq!(outcome(&named).0, 2);
    assert!(compile(&named, "").model.contains("final parameter Real c"));
}

#[test]
fn a_barely_regular_block_gets_its_warning_in_any_units() {
    for (row, column) in [("1", "1"), ("1e-15", "1e12"), ("1e15", "1e-9")] {
        for (coupling, is_barely) in [("0.999999", false), ("0.99999999999", true), ("0.9999999999999", true)] {
            let equations = format!(
                "{row}*(der(x) + {coupling}*{column}*der(y) + x) = 0; {coupling}*der(x) + {column}*(der(y) + y) = 0;"
            );
            let codes = if is_barely { vec!["W0321".to_owned()] } else { vec![] };
            assert_eq!(outcome(&model("Real x, y;", &equations)), (2, codes), "{equations}");
        }
    }
}

/// An entry of an orthogonal matrix, the discrete sine transform.
fn rotation(size: usize, i: usize, j: usize) -> f64 {
    let step = std::f64::consts::PI / (size + 1) as f64;
    (2.0 / (size + 1) as f64).sqrt() * (step * ((i + 1) * (j + 1)) as f64).sin()
}

/// In z = Q·x: `states` decays der(z) = -z from 1, and chains der(z[k + 1]) = z[k] of length three that end in sin(time).
fn descriptor(size: usize, states: usize, digits: usize) -> (String, Vec<f64>) {
    let (q, p) = (|i, j| rotation(size, i, j), |i, k| rotation(size, i, (k + 1) % size));
    let is_last = |k: usize| k >= states && (size - 1 - k).is_multiple_of(3);
    let number = |value: f64| format!("({value:.*e})", digits - 1);
    let side = |term: &dyn Fn(usize) -> String| (0..size).map(term).collect::<Vec<_>>().join(" + ");
    let mut equations = String::new();
    for i in 0..size {
        let rate = |k: usize, j| if is_last(k) { 0.0 } else { q(k + usize::from(k >= states), j) };
        let e = |j| (0..size).map(|k| p(i, k) * rate(k, j)).sum::<f64>();
        let a = |j| (0..size).map(|k| p(i, k) * if k < states { -q(k, j) } else { q(k, j) }).sum::<f64>();
        let input: f64 = (0..size).filter(|&k| is_last(k)).map(|k| p(i, k)).sum();
        let left = side(&|j| format!("{}*der(x[{}])", number(e(j)), j + 1));
        let right = side(&|j| format!("{}*x[{}]", number(a(j)), j + 1));
        equations += &format!("{left} = {right} - {}*sin(time);\n", number(input));
    }
    equations += "initial equation\n";
    (0..states)
        .for_each(|k| equations += &format!("{} = 1;\n", side(&|j| format!("{}*x[{}]", number(q(k, j)), j + 1))));
    let chain = [1f64.sin(), 1f64.cos(), -1f64.sin()];
    let z = |k: usize| if k < states { (-1f64).exp() } else { chain[(size - 1 - k) % 3] };
    (
        model(&format!("Real x[{size}];"), &equations),
        (0..size).map(|j| (0..size).map(|k| q(k, j) * z(k)).sum()).collect(),
    )
}

#[test]
fn a_rotated_descriptor_system_follows_its_solution() {
    for (size, states, digits) in [(4, 1, 17), (10, 4, 15), (16, 5, 16)] {
        let (text, solution) = descriptor(size, states, digits);
        assert_eq!(outcome(&text), (states as u64, vec!["W0323".to_owned()]));
        let found = simulate(&text, "").unwrap();
        assert!(found.iter().zip(&solution).all(|(a, b)| (a - b).abs() < 1e-5), "{found:?} is not {solution:?}");
    }
}

#[test]
fn a_dense_block_freezes_only_the_parameters_that_its_weights_need() {
    let row =
        |i: usize| (1..=12).map(|j| format!("{}", (i * i * j + 7 * j * j + i) % 23)).collect::<Vec<_>>().join(", ");
    let matrix = (1..=3).map(|i| format!("{{{}}}", row(i))).collect::<Vec<_>>().join(", ");
    let declarations = format!("parameter Real B[3, 12] = {{{matrix}}}, k = 2; Real x[12];");
    let output = compile(&model(&declarations, "transpose(B)*(B*der(x)) + k*x = ones(12)*sin(time);"), "");
    assert_eq!(output.report["degrees_of_freedom"], 3);
    assert_eq!(output.report["regularization"][0]["method"], "dense");
    assert!(output.model.contains("final parameter Real 'B[1,1]'") && output.model.contains("  parameter Real k"));
}

/// B has the first 34 rows of an orthogonal matrix, so that in z = Q·x these decay, and the other two are algebraic.
#[test]
fn a_large_product_of_matrices_is_multiplied_out_and_keeps_its_states() {
    let list = |items: Vec<String>| format!("{{{}}}", items.join(", "));
    let row = |i: usize| list((0..36).map(|j| format!("{:e}", rotation(36, i, j))).collect());
    let declarations = format!("parameter Real B[34, 36] = {}; Real x[36];", list((0..34).map(row).collect()));
    let equations = "transpose(B)*(B*der(x)) + x = ones(36); initial equation B*x = zeros(34);";
    let output = compile(&model(&declarations, equations), "");
    assert_eq!(output.report["degrees_of_freedom"], 34);
    let z =
        |k: usize| (0..36).map(|j| rotation(36, k, j)).sum::<f64>() * if k < 34 { 1.0 - (-1f64).exp() } else { 1.0 };
    for (j, found) in simulate(&output.model, "").unwrap().into_iter().take(36).enumerate() {
        assert!((found - (0..36).map(|k| rotation(36, k, j) * z(k)).sum::<f64>()).abs() < 1e-5);
    }
}

#[test]
fn a_changed_parameter_is_followed_or_refused() {
    // The mutual inductance, a value of n that the repair covers, and one that it may not.
    let cases = [
        ("sqrt(L*n^2*L)", "n^2*L", 3.0, -2.0),
        ("abs(n)*L", "n^2*L", 0.5, -2.0),
        ("L*(n^2)^0.5", "n^2*L", 7.0, -1.0),
        ("L*sqrt(1 - sin(n)^2)", "cos(n)^2*L", 2.5, 1.0),
        ("sqrt(L*L*(n - 1)^2)", "(n - 1)^2*L", 4.0, 0.5),
    ];
    for (mutual, second, covered, other) in cases {
        let text = model(
            "parameter Real L = 1, n = 2; Real i1, i2;",
            &format!(
                "L*der(i1) + {mutual}*der(i2) + i1 = sin(time); {mutual}*der(i1) + {second}*der(i2) + 3*i2 = 0;
                 initial equation L*i1 + {mutual}*i2 = 0.2;"
            ),
        );
        let output = compile(&text, "").model;
        for n in [covered, other] {
            let flags = format!("-p n={n}");
            match simulate(&output, &flags) {
                Ok(found) => {
                    let wanted = simulate(&text, &flags).unwrap();
                    assert!((0..2).all(|at| (found[at] - wanted[at]).abs() < 1e-5), "{mutual} with {n}");
                }
                Err(run) => assert!(n == other && run.stderr.contains("assertion"), "{mutual}: {}", run.stderr),
            }
        }
    }
}

#[test]
fn a_sign_that_min_rules_out_is_not_asserted() {
    let equations =
        "L*der(i1) + sqrt(L*n^2*L)*der(i2) + i1 = sin(time); sqrt(L*n^2*L)*der(i1) + n^2*L*der(i2) + i2 = 0;";
    let output =
        |bound| compile(&model(&format!("parameter Real L{bound} = 1, n{bound} = 2; Real i1, i2;"), equations), "");
    assert!(output("").model.contains("assert(n > 0") && !output("(min = 0)").model.contains("assert(n > 0"));
}

#[test]
fn a_pivot_of_the_choice_of_states_is_asserted() {
    let equations = "der(der(x)) = -b*f - x; der(der(y)) = a*f - y; a*y - b*x = 0;";
    let output = compile(&model("parameter Real a = 0.8, b = 0.6; Real x, y, f;", equations), "").model;
    assert_eq!(output.matches("assert(").count(), 1, "{output}");
    let fixed = compile(&model("final parameter Real a = 0.8, b = 0.6; Real x, y, f;", equations), "").model;
    assert!(!fixed.contains("assert("));
}
