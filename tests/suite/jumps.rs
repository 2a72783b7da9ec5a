//! Jumps that are differentiated.

use crate::harness::Folder;

/// The code that `y = usage` gets, where `u = signal`, `x` is a state and `tau` a shifted time.
fn verdict(signal: &str, usage: &str) -> String {
    let text = format!(
        "model M Real x(start = 1, fixed = true), tau, u, y, z;
        equation der(x) = -2; tau = time - 0.5; u = {signal}; z = u*tau; y = {usage}; end M;"
    );
    let said = Folder::with_model(text).daec("check model.dae --message-format json").diagnostics();
    let codes = said.iter().filter(|diagnostic| diagnostic["severity"] != "note");
    codes.map(|diagnostic| diagnostic["code"].as_str().unwrap()).collect()
}

#[test]
fn a_certain_jump_is_an_error() {
    for (signal, usage) in [
        ("if time < 0.5 then 0 else 1", "der(u)"),
        ("x + sign(tau)", "der(u)"),
        ("mod(time, 0.4)", "der(u)"),
        ("if sin(40*time) > 0.99 then 1e-9 else 0", "der(u)"),
        ("if abs(tau) < 1e-6 then 1 else 0", "der(u)"),
        ("abs(tau)", "der(der(u))"),
        ("sign(tau)", "der(der(z))"),
        ("1", "der(floor(3*time))"),
    ] {
        assert_eq!(verdict(signal, usage), "E0353", "u = {signal}; y = {usage}");
    }
}

#[test]
fn a_large_term_beside_a_jump_does_not_hide_it() {
    assert_eq!(verdict("2*(1e17*cos(time) + (if time < 0.5 then 0 else 1))*exp(time)", "der(u)"), "E0353");
}

#[test]
fn an_undecided_jump_is_a_warning() {
    for (signal, usage) in
        [("if x > 0 then 1 else 0", "der(u)"), ("if time < 0.25 then x else 0", "der(u)"), ("max(x, 0)", "der(der(u))")]
    {
        assert_eq!(verdict(signal, usage), "W0353", "u = {signal}; y = {usage}");
    }
}

#[test]
fn a_jump_after_the_experiment_or_for_other_parameters_is_a_warning() {
    assert_eq!(verdict("if time > 200 then 0 else 1", "der(u)"), "W0353");
    for (variability, warns) in [("parameter", true), ("constant", false)] {
        let text = format!(
            "model M {variability} Real A = 0; Real u, y; equation u = if time < 0.5 then 0 else A; y = der(u); end M;"
        );
        assert_eq!(Folder::with_model(text).daec("check model.dae").exits(0).stderr.contains("W0353"), warns);
    }
}

#[test]
fn an_impulse_from_reinit_is_a_warning_where_it_is_lost() {
    for (equations, warns) in [
        ("u = 2*v; i = der(u); der(q) = i;", true),
        ("u = 2*v; i = der(u); der(q) = u;", true),
        ("u = v; i = der(u); der(q) = i;", true),
        ("u = 2*v; i = der(v); der(q) = u;", false),
        ("u = 2*v; i = der(u) - der(q); i = q;", false),
    ] {
        let text = format!(
            "model M Real v(start = 0, fixed = true), q(start = 0, fixed = true), u, i;
            equation der(v) = -1; when v < -0.5 then reinit(v, 0); end when; {equations} end M;"
        );
        let run = Folder::with_model(text).daec("check model.dae").exits(0);
        assert_eq!(run.stderr.contains("W0354"), warns, "{equations}");
    }
}

#[test]
fn what_is_continuous_enough_passes() {
    for (signal, usage) in [
        ("sign(tau)", "u"),
        ("sign(tau)", "der(z)"),
        ("abs(tau)", "der(u)"),
        ("tau*abs(tau)", "der(der(u))"),
        ("if time < 0.5 then 0 else sqrt(tau)", "der(u)"),
        ("if time < 0.3 then 0 else sin(314.1592653589793*(time - 0.3))", "der(u)"),
        ("if time < 0 then 0 else 1", "der(u)"),
        ("if x > 0.2 then (x - 0.2)^2 else 0", "der(der(u))"),
        ("abs(mod(time, 0.2) - 0.1)", "der(u)"),
        ("smooth(0, if x > 0 then x else 1 - cos(tau))", "der(u)"),
    ] {
        assert_eq!(verdict(signal, usage), "", "u = {signal}; y = {usage}");
    }
}

#[test]
fn a_jump_that_regularization_differentiates_is_found() {
    let text = "model M Real a, b;
        equation der(a) + der(b) + a = 0; a + b = if time < 0.5 then 0 else 1; end M;";
    Folder::with_model(text).daec("model.dae").exits(1).says("E0353");
}

#[test]
fn a_jump_is_traced_through_the_derivatives_that_signals_take_of_each_other() {
    let text = "model Ramp Real x, v, f;
        equation
          x = if time < 0.4 then 0 else time - 0.4;
          der(x) = v;
          2*der(v) = f;
        end Ramp;";
    Folder::with_model(text).daec("model.dae").exits(1).says("`x` jumps").says("model.dae:3:");
}
