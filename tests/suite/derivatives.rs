//! Derivatives of delays and of calls, where the chain rule does not tell what they hold.

use crate::harness::{Folder, compile, start_value};

#[track_caller]
fn assert_has(written: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(written.contains(part), "no `{part}` in:\n{written}"));
}

#[test]
fn the_rate_of_a_delay_is_the_delayed_rate_once_it_has_arrived() {
    let line = |current: &str| {
        format!(
            "model Line Real near, far, current; equation near = time^2; far = delay(near, 0.25); current = {current};
            annotation(experiment(StartTime = 2, StopTime = 3)); end Line;"
        )
    };
    for current in ["der(far)", "der(delay(near, 0.25))"] {
        let written = compile(&line(current), "").model;
        assert_has(&written, &["der_near = 2*time;", "if time >= 2.25 then delay(der_near, 0.25) else 0;"]);
        assert_eq!(start_value(&written, "current"), 0.0);
    }
}

#[test]
fn a_varying_delay_time_is_differentiated_too() {
    let text = "model Belt Real x(start = 1, fixed = true), lag, y, rate;
        equation der(x) = -x; lag = 0.5 + 0.1*sin(time); y = delay(x, lag, 1); rate = der(y); end Belt;";
    let outputs = compile(text, "");
    assert_has(&outputs.model, &["der_lag = 0.1*cos(time);", "if time >= lag then", "delay(der(x), lag, 1)"]);
    assert_eq!(outputs.report["degrees_of_freedom"], 1);
}

#[test]
fn a_delay_that_needs_ever_higher_derivatives_is_refused() {
    let text = "model Ahead Real y; equation y = time + delay(der(y), 1); end Ahead;";
    Folder::with_model(text).daec("model.dae").exits(1).says("E0309");
}

#[test]
fn a_kept_function_is_differentiated_twice() {
    let text = "package Cam
        function lift input Real t; output Real y;
        algorithm y := 1; while abs(y^3 + y - t) > 1e-13 loop y := y - (y^3 + y - t)/(3*y^2 + 1); end while; end lift;
        model Follower Real position, speed, force;
        equation position = lift(2 + 2*time); speed = der(position); force = der(speed); end Follower;
        end Cam;";
    let written = compile(text, "").model;
    assert!((start_value(&written, "speed") - 0.5).abs() < 1e-6, "{written}");
    assert!((start_value(&written, "force") + 0.375).abs() < 1e-3, "{written}");
}

/// A position whose speed and acceleration are given apart from it, as in the standard library's adaptors.
const MOVE: &str = "
    function position input Real u[3]; input Real t; output Real s; algorithm s := u[1];
    annotation(derivative(noDerivative = u) = speed, InlineAfterIndexReduction = true); end position;
    function speed input Real u[3]; input Real t; input Real dt; output Real v; algorithm v := u[2];
    annotation(derivative(noDerivative = u, order = 2) = acceleration, InlineAfterIndexReduction = true); end speed;
    function acceleration input Real u[3]; input Real t; input Real dt; input Real ddt; output Real a;
    algorithm a := u[3]; end acceleration;";

#[test]
fn a_prescribed_motion_takes_its_derivatives_as_given() {
    let text = format!(
        "package P {MOVE} model M Real u[3], s, v, force;
        equation u = {{floor(10*time) + 1, 5 + time, 7 + time}}; s = position(u, time); v = der(s); 2*der(v) = force;
        end M; end P;"
    );
    let written = compile(&text, "").model;
    assert_eq!(["s", "v", "force"].map(|name| start_value(&written, name)), [1.0, 5.0, 14.0]);
}

#[test]
fn a_motion_that_is_passed_on_in_a_loop_adds_no_freedom() {
    let text = format!(
        "package P {MOVE} model M Real x(start = 0, fixed = true), w(start = 0, fixed = true), a, s, v, force;
        equation der(x) = w; der(w) = a; 3*a = 10 - force;
        s = position({{x, w, a}}, time); v = der(s); 2*der(v) = force; end M; end P;"
    );
    let outputs = compile(&text, "");
    assert_eq!(outputs.report["degrees_of_freedom"], 2);
    assert!((start_value(&outputs.model, "force") - 4.0).abs() < 1e-12);
}

#[test]
fn a_rotation_whose_rate_is_an_argument_makes_a_pendulum() {
    let text = "package P
        function turn input Real r[3] \"cosine, sine, angular speed\"; input Real v[2]; output Real y[2];
        algorithm y := {r[1]*v[1] - r[2]*v[2], r[2]*v[1] + r[1]*v[2]};
        annotation(derivative(noDerivative = r) = turning, InlineAfterIndexReduction = true); end turn;
        function turning input Real r[3]; input Real v[2]; input Real dv[2]; output Real y[2];
        algorithm y := turn(r, dv + r[3]*{-v[2], v[1]}); end turning;
        model M Real angle(start = 0, fixed = true), w(start = 3, fixed = true), r[3], p[2], v[2], f[2], push;
        equation w = der(angle); r = {cos(angle), sin(angle), w}; p = turn(r, {2, 0}); v = der(p);
        der(v) = f + {0, -10}; f = turn(r, {push, 0}); end M; end P;";
    let outputs = compile(text, "");
    assert_eq!(outputs.report["degrees_of_freedom"], 2);
    assert!((start_value(&outputs.model, "push") + 18.0).abs() < 1e-12);
}

#[test]
fn an_impulse_is_found_through_a_delay() {
    let line = |near: &str, current: &str| {
        format!("model L Real near, far, i; equation near = {near}; far = delay(near, 0.25); i = {current}; end L;")
    };
    Folder::with_model(line("if time > 0.5 then 1 else 0", "der(far)")).daec("model.dae").exits(0).says("W0353");
    Folder::with_model(line("sin(time)", "der(der(far))")).daec("model.dae").exits(0).says("W0353");
    for (near, current) in [("sin(time)", "der(far)"), ("time^3", "der(der(far))")] {
        assert_eq!(compile(&line(near, current), "").report["diagnostics"], serde_json::json!([]));
    }
}

#[test]
fn a_capacitance_that_a_kept_function_switches_off_is_no_state() {
    let text = "package J
        function capacitance input Real c0, v; output Real c = c0;
        algorithm while c > 1 + v^2 loop c := c/2; end while; end capacitance;
        model D parameter Real c0 = 0; Real v, c; equation c = capacitance(c0, v); c*der(v) + v = 2; end D; end J;";
    assert_eq!(compile(text, "-p c0=0.5").report["degrees_of_freedom"], 1);
    let outputs = compile(text, "");
    assert_eq!((&outputs.report["degrees_of_freedom"], start_value(&outputs.model, "v")), (&0.into(), 2.0));
    Folder::with_model(outputs.model).daec("model.dae -p c0=0.5").exits(1).says("taken to be zero");
}
