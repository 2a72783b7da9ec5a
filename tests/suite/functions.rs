//! Functions that stay calls: the interpreter, their derivatives, and how they are written.

use std::fmt::Write;

use crate::harness::{Folder, compile, start_value};

const CASES: &str = include_str!("functions.mo");

fn case_names() -> impl Iterator<Item = &'static str> {
    CASES.lines().filter_map(|line| line.strip_prefix("  function case_"))
}

/// A statement that keeps its function from being inlined, if `x` varies.
const OPAQUE: &str = "while x > 1e9 loop end while;";

/// A model with the value of a case and two derivatives, both inlined and kept, and with kept values nearby in time.
fn model_of(case: &str) -> String {
    let arguments = |time: &str| format!("0.7 + sin({time}), 1.3 + ({time})^2 - {time}");
    let mut text = format!(
        "{CASES} function kept extends Cases.Case; algorithm {OPAQUE} z := Cases.case_{case}(x, y); end kept; model M\n"
    );
    for (name, function) in [("a", &*format!("Cases.case_{case}")), ("b", "kept")] {
        writeln!(
            text,
            "Real {name} = {function}({}), {name}1 = der({name}), {name}2 = der({name}1);",
            arguments("time")
        )
        .unwrap();
    }
    let [before, after] = ["time - 1e-4", "time + 1e-4"].map(|time| arguments(&format!("({time})")));
    text + &format!(
        "Real before = kept({before}), after = kept({after}); annotation(experiment(StopTime = 0.01)); end M;"
    )
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64, what: &str) {
    assert!((found - expected).abs() <= tolerance * (1.0 + expected.abs()), "{what}: {found} is not {expected}");
}

#[test]
fn kept_calls_agree_with_inlining_and_with_differences_and_read_back() {
    assert!(case_names().count() > 5);
    for case in case_names() {
        let written = compile(&model_of(case), "").model;
        assert!(written.contains("function kept_der"), "{written}");
        let again = compile(&written, "--pedantic").model;
        let value = |name: &str| start_value(&written, name);
        for (inlined, kept) in [("a", "b"), ("a1", "b1"), ("a2", "b2")] {
            assert_near(value(kept), value(inlined), 1e-11, &format!("{kept} of {case}"));
            assert_near(start_value(&again, kept), value(kept), 1e-11, &format!("{kept} of {case}, read back"));
        }
        let (before, after) = (value("before"), value("after"));
        assert_near(value("b1"), (after - before) / 2e-4, 1e-5, &format!("the slope of {case}"));
        assert_near(value("b2"), (after - 2.0 * value("b") + before) / 1e-8, 1e-3, &format!("the curvature of {case}"));
    }
}

#[test]
fn partial_derivatives_are_exact_and_written_as_functions() {
    let text = format!(
        "function f input Real x, y; output Real z; algorithm {OPAQUE} z := exp(x*y); end f;
         function g = der(f, x, y);
         model M Real a = g(time + 0.5, 2); end M;"
    );
    let written = compile(&text, "").model;
    assert!(!written.contains("= der(f"), "{written}");
    for written in [&written, &compile(&written, "").model] {
        assert_near(start_value(written, "a"), 2.0 * 1f64.exp(), 1e-14, "the mixed derivative");
    }
}

#[test]
fn loops_that_solve_an_equation_have_the_derivative_of_its_solution() {
    let newton = "y := 1; while abs(y^3 + y - t) > 1e-13 loop y := y - (y^3 + y - t)/(3*y^2 + 1); end while;";
    let damped = "y := 1; while 1e-13 < abs(y^3 + y - t) loop y := y - (y^3 + y - t)/6; end while;";
    let bisection =
        "while b - a > 1e-15 loop y := (a + b)/2; if y^3 + y > t then b := y; else a := y; end if; end while;";
    let guarded = "a := 2; while b > 1e-13 loop y := a - (a^3 + a - t)/(3*a^2 + 1); b := abs(y - a);
        if y > 0 then a := y; else a := a/2; end if; end while;";
    for statements in [newton, damped, guarded, bisection] {
        let text = format!(
            "function f input Real t; output Real y; protected Real a = 0, b = t; algorithm {statements} end f;
             model M Real x = f(2 + time), v = der(x); end M;"
        );
        let written = compile(&text, "").model;
        assert_eq!(written.contains("f_difference"), statements == bisection, "{written}");
        assert_near(start_value(&written, "v"), 0.25, 1e-8, statements);
        assert_near(start_value(&compile(&written, "").model, "v"), 0.25, 1e-8, statements);
    }
}

#[test]
fn each_scalar_of_an_output_is_selected_by_a_function() {
    let text = format!(
        "record 'a.R' Real 'x.y'[2]; Integer n; end 'a.R';
         function 'a.f' input Real x; output 'a.R' r; output Real m[2, 2];
         algorithm {OPAQUE} r := 'a.R'({{x, 2*x}}, 3); m := [1, x; 5*x, 4]; end 'a.f';
         function g input 'a.R' r; output Real y; protected Real x = r.'x.y'[2]; algorithm {OPAQUE} y := x*r.n; end g;
         model M Real a, m[2, 2]; equation (, m) = 'a.f'(time + 1); a = g('a.f'(time + 2)); end M;"
    );
    let written = compile(&text, "").model;
    let classes = written.split("\nmodel ").next().unwrap();
    assert!(!classes.contains('\'') && !written.contains(")[") && !written.contains(")."), "{written}");
    assert!(written.contains("a = g(a_f(time + 2))"), "{written}");
    let again = compile(&written, "--pedantic").model;
    assert_eq!([start_value(&again, "a"), start_value(&again, "'m[2,1]'")], [12.0, 5.0]);
}

#[test]
fn types_and_events_survive_simplification() {
    let text = r#"function same input Real a, b; output Real y = if a == b then floor(a) else mod(a, 2); end same;
        model M
          parameter Integer n = 2, m = (n + 1)*(n + 1);
          Real cos = der(x), x = sin(time), y = same(x, 1);
        equation
          assert(x < 2, String(2.0*n));
        end M;"#;
    let written = compile(text, "").model;
    for part in ["m = integer((n + 1)^2 + 0.5)", "String(1.0*", "noEvent(floor(", "'cos' = "] {
        assert!(written.contains(part), "no `{part}` in:\n{written}");
    }
    assert!(!written.contains("==") && !written.contains("mod("), "{written}");
    compile(&written, "--pedantic");
}

#[test]
fn a_start_value_that_a_function_refuses_says_why() {
    let text = format!(
        "function f input Real x; output Real y = x; algorithm {OPAQUE} assert(x < 2, \"x is \" + String(x)); end f;
         model M Real a = f(time + 5); end M;"
    );
    Folder::with_model(text).daec("model.dae -o out.dae").exits(0).says("W0414").says("an assertion fails: \"x is 5\"");
}

#[test]
fn a_call_that_cannot_end_well_is_an_error_at_its_place() {
    for (statements, message) in [
        ("while true loop y := y + 1; end while;", "does not end within"),
        ("y := f(n + 1);", "nest more than 1000 deep"),
        ("while y < 1e5 loop y := y + 1; end while; y := v[n];", "the subscript 3 is outside 1:2"),
        ("while y < 1e5 loop y := y + 1; end while; y := sum(fill(1, 100000*n, 100000));", "an array has more than"),
        ("while y < 1e5 loop y := y + 1; end while; assert(y < 0, \"y is \" + String(y));", "y is 100000"),
    ] {
        let text = format!(
            "function f input Integer n; output Real y = 0; protected Real v[2]; algorithm {statements} end f;
             model M Real x = f(3); end M;"
        );
        Folder::with_model(text).daec("model.dae -o out.dae").exits(1).says(message);
    }
}
