//! Events and kept functions on their way to the output, and through daec once more.

use crate::harness::{Folder, compile, start_value};

/// The lines of a written model from its equations on, without the remarks.
fn body(written: &str) -> Vec<&str> {
    let lines = written.lines().skip_while(|line| !line.starts_with("model ")).skip_while(|&line| line != "equation");
    lines.map(|line| line.split(" //").next().unwrap().trim()).collect()
}

/// Compiles a model and then its outputs, which must have nothing left to do. Returns the first output.
#[track_caller]
fn round_trip(text: &str, freedom: u64) -> String {
    let first = compile(text, "");
    let again = compile(&first.model, "");
    for report in [&first.report, &again.report] {
        assert_eq!(report["degrees_of_freedom"], freedom, "{}", first.model);
    }
    assert_eq!(body(&again.model).len(), body(&first.model).len());
    assert_eq!(compile(&first.initialization, "").report["degrees_of_freedom"], 0);
    first.model
}

#[track_caller]
fn assert_holds(written: &str, lines: &[&str]) {
    assert!(body(written).windows(lines.len()).any(|window| window == lines), "{written}");
}

#[test]
fn when_equations_reach_the_output() {
    let written = round_trip(
        "type Phase = enumeration(falling, rising);
        model Ball Real h(start = 1, fixed = true), v(start = 0, fixed = true), top; Phase phase; equation
          der(h) = v; der(v) = -9.81;
          when h < 0 then reinit(v, -0.8*pre(v)); phase = Phase.rising; top = 0;
          elsewhen {v < 0, sample(0, 1)} then phase = Phase.falling; top = h; assert(h < 2, \"too high\"); end when;
          when time > 9 then terminate(\"done\"); end when;
        end Ball;",
        2,
    );
    assert_holds(&written, &["when h < 0 then", "reinit(v, -0.8*pre(v));", "phase = Phase.rising;", "top = 0;"]);
    assert_holds(&written, &["elsewhen {v < 0, sample(0, 1)} then", "phase = Phase.falling;", "top = h;"]);
    assert!(written.contains("discrete Real top") && written.contains("terminate(\"done\");"));
}

#[test]
fn algorithms_keep_their_order_and_their_exits() {
    let written = round_trip(
        "model Search Integer first, a(start = 1, fixed = true), b(start = 2, fixed = true); Real x; algorithm
          first := 0; x := 2*time;
          for i in 1:2 loop if x > i then first := i; break; end if; end for;
          when x > 1 then (a, b) := swap(a, b); end when;
          function swap input Integer p, q; output Integer r = q, s = p; end swap;
        end Search;",
        0,
    );
    assert_holds(&written, &["first := 0;", "for ' ' in 1:1 loop", "if 2*time > 1 then", "first := 1;", "break;"]);
    let swap = body(&written).into_iter().skip_while(|line| !line.starts_with("when")).skip(1).take(4);
    assert_eq!(swap.map(|line| line.contains(":= assigned")).collect::<Vec<_>>(), [false, false, true, true]);
}

#[test]
fn a_kept_function_is_written_with_its_later_outputs_and_partial_derivatives() {
    let written = round_trip(
        "function root input Real a; output Integer turns = 0; output Real x = 1; algorithm
          while abs(x^2 - a) > 1e-13 loop x := (x + a/x)/2; turns := turns + 1; end while; end root;
        model Driven Real x, v; equation (, x) = root(4 + time); v = der(x); end Driven;",
        0,
    );
    assert!(written.contains("(, whole) := root(a);") && written.contains("function root_der"), "{written}");
    assert!((start_value(&written, "x") - 2.0).abs() < 1e-9 && (start_value(&written, "v") - 0.25).abs() < 1e-6);
}

#[test]
fn external_objects_and_impure_calls_stay_as_they_are() {
    let text = "class Table extends ExternalObject;
          function constructor input Real data[:, 2]; output Table table; external \"C\"; end constructor;
          function destructor input Table table; external \"C\"; end destructor; end Table;
        function read input Table table; input Real u; output Real y; external \"C\"; end read;
        impure function draw output Real a, b; external \"C\"; end draw;
        model M parameter Table t = Table([0, 1; 1, 3]); Real x(start = 0, fixed = true), a, b; equation
          der(x) = read(t, time) + a; when sample(0, 1) then (a, b) = draw(); end when; end M;";
    let written = round_trip(text, 1);
    assert!(written.contains("= Table({{0, 1}, {1, 3}});") && written.contains("(a, b) = draw();"), "{written}");
}

#[test]
fn nesting_up_to_the_limit_compiles() {
    let deep = format!("model M Real x = {}time{}; end M;", "sin(1 + ".repeat(1000), ")".repeat(1000));
    Folder::with_model(deep).daec("check model.dae").exits(0);
}

#[test]
fn a_derivative_that_grows_without_bound_is_refused() {
    let nested = format!("{}sin(x){}", "der(".repeat(60), ")".repeat(60));
    let text =
        format!("model Growing Real x(start = 1, fixed = true), y; equation der(x) = -x; y = {nested}; end Growing;");
    crate::harness::Folder::with_model(text).daec("check model.dae").exits(1).says("E0310");
}
