//! Repaired models follow the trajectory of the same system, written by hand with the right states.

use crate::harness::{Folder, compile, model};

const STEP: &str = "(if time < 0.5 then 0 else 1)";

fn written(declarations: &str, equations: &str) -> String {
    format!("model M\n{declarations}\nequation\n{equations}\nend M;").replace("STEP", STEP)
}

/// The value of `out` at the end.
fn outcome(text: &str, flags: &str) -> Result<f64, String> {
    let run = Folder::with_model(text).daec(&format!("simulate model.dae --tolerance 1e-9 {flags}"));
    if run.status != 0 {
        return Err(run.stderr);
    }
    let at = run.stdout.lines().next().unwrap().split(',').position(|name| name == "out").unwrap();
    Ok(run.stdout.lines().last().unwrap().split(',').nth(at).unwrap().parse().unwrap())
}

/// Each case is a model and its reference, as declarations and equations.
#[track_caller]
fn assert_agree(flags: &str, cases: &[[&str; 4]]) {
    let mut faults = Vec::new();
    for [declarations, equations, reference_declarations, reference_equations] in cases {
        let text = written(declarations, equations);
        let expected = outcome(&written(reference_declarations, reference_equations), flags).unwrap();
        match outcome(&text, flags) {
            Ok(found) if (found - expected).abs() < 1e-5 * expected.abs() => {}
            Ok(found) => faults.push(format!("{text}\nends at {found}, not {expected}")),
            Err(said) => faults.push(format!("{text}\n{said}")),
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}

const NODES: &str = "Real a(start = 0, fixed = true), out;";
const CHARGE: &str = "Real w(start = 0, fixed = true), out;";

#[test]
fn the_voltage_of_a_floating_capacitor_stays_continuous() {
    let coupling = "out = (STEP - w)/2; der(w) = out;";
    let high_pass = "out = STEP - w; der(w) = out;";
    assert_agree(
        "--deny-warnings",
        &[
            [NODES, "der(a) - der(out) + a = STEP; der(out) - der(a) + out = 0;", CHARGE, coupling],
            ["Real a(start = 0, fixed = true), out, i;", "i = der(a - out); i + a = STEP; i = out;", CHARGE, coupling],
            [
                "parameter Real C = 1e-12, R = 1e12; Real a(start = 0, fixed = true), out, i;",
                "C*der(a) - C*der(out) + a/R = STEP/R; C*der(out) - C*der(a) + out/R = 0; i = C*der(a) - C*der(out);",
                CHARGE,
                coupling,
            ],
            ["Real a, out(start = 0, fixed = true);", "a = STEP; der(a) - der(out) = out;", CHARGE, high_pass],
            ["Real out(start = 0, fixed = true);", "der(out) + out = der(STEP);", CHARGE, high_pass],
            [
                "Real a, b(start = 0, fixed = true), out(start = 0, fixed = true);",
                "a = STEP; der(a - b) = b + 2*der(b - out); 2*der(b - out) = out;",
                "Real v(start = 0, fixed = true), w(start = 0, fixed = true), b, out;",
                "b = STEP - v; out = b - w; der(v) = b + out; 2*der(w) = out;",
            ],
            [
                "parameter Real C1 = 1, C2 = 3; Real a, out(start = 0, fixed = true);",
                "a = STEP; C1*der(a - out) = C2*der(out) + out;",
                CHARGE,
                "out = (STEP + w)/4; der(w) = -out;",
            ],
            [
                "Real a(start = 0, fixed = true), out, i;",
                "i = (1 + (a - out)^2)*(der(a) - der(out)); i + a = STEP; i = out;",
                CHARGE,
                "out = (STEP - w)/2; (1 + w^2)*der(w) = out;",
            ],
            [
                "Real a(start = 0, fixed = true), out, i1, i2;",
                "i1 = der(a - out)/4; i2 = 3*der(a - out)/4; i1 + i2 + a = STEP; i1 + i2 = out;",
                CHARGE,
                coupling,
            ],
            [
                "Real a, out(start = 0, fixed = true);",
                "a = sqrt(time); der(a) - der(out) = out;",
                CHARGE,
                "out = sqrt(time) - w; der(w) = out;",
            ],
        ],
    );
}

#[test]
fn fluxes_and_momenta_stay_continuous() {
    assert_agree(
        "--deny-warnings",
        &[
            [
                "parameter Real m = 2, n = 3; Real a(start = 0, fixed = true), out;",
                "m*(m*der(a) + n*der(out)) + a = STEP; n*(m*der(a) + n*der(out)) + out = 0;",
                "Real w(start = 0, fixed = true), a, out;",
                "2*der(w) + a = STEP; 3*der(w) + out = 0; w = 2*a + 3*out;",
            ],
            [
                "parameter Real L1 = 2, L2 = 3; Real a(start = 0, fixed = true), out;",
                "L1*der(a) + sqrt(L1*L2)*der(out) + a = STEP; sqrt(L1*L2)*der(a) + L2*der(out) + out = 0;",
                "Real w(start = 0, fixed = true), a, out;",
                "sqrt(2)*der(w) + a = STEP; sqrt(3)*der(w) + out = 0; w = sqrt(2)*a + sqrt(3)*out;",
            ],
            [
                "Real a(start = 0, fixed = true), out; initial equation der(a) = der(out);",
                "der(der(a - out)) + der(a - out) + a = STEP; der(der(a - out)) + der(a - out) = out;",
                "Real w(start = 0, fixed = true), v(start = 0, fixed = true), out;",
                "out = (STEP - w)/2; der(w) = v; der(v) + v = out;",
            ],
            [
                "Real a, out(start = 0, fixed = true); initial equation der(out) = 0;",
                "a = STEP; der(der(out)) + der(out) + out = der(a);",
                "Real w(start = 0, fixed = true), out(start = 0, fixed = true);",
                "der(out) = w + STEP - out; der(w) = -out;",
            ],
            [
                "Real x(start = 0, fixed = true), out;",
                "cos(time)*(cos(time)*der(x) + sin(time)*der(out)) + x = STEP;
                 sin(time)*(cos(time)*der(x) + sin(time)*der(out)) + out = 0;",
                CHARGE,
                "der(w) = STEP*(cos(time) - sin(time)) - w; out = w*sin(time) - STEP*sin(time)*cos(time);",
            ],
        ],
    );
}

#[test]
fn a_charge_stays_continuous_when_its_capacitance_jumps() {
    let (voltage, charge) = ("Real C, out(start = 1, fixed = true);", "Real w(start = 1, fixed = true), out;");
    let doubling = "der(w) = -out; out = w/(1 + STEP);";
    assert_agree(
        "--deny-warnings",
        &[
            [voltage, "C = 1 + STEP; der(C*out) = -out;", charge, doubling],
            [voltage, "C = 1e-12*(1 + STEP); der(C*out) = -1e-12*out;", charge, doubling],
            [voltage, "C = 1/(1 + STEP); der(out/C) = -out;", charge, doubling],
            [voltage, "C = 2*STEP; der(C*out)/2 + der(out) = -out;", charge, doubling],
            [voltage, "C = 1 + STEP; der(C*out^2) = -out;", charge, "der(w) = -out; out = sqrt(w/(1 + STEP));"],
            [
                voltage,
                "C = 1 + STEP; der(C*exp(out - 1)) = -out;",
                charge,
                "der(w) = -out; out = 1 + log(w/(1 + STEP));",
            ],
            [voltage, "C = 1 + STEP; der(sinh(C*out)) = -out;", charge, "cosh(w)*der(w) = -out; out = w/(1 + STEP);"],
            [
                voltage,
                "C = 1 + STEP; der(tanh(C*out)) = -out/9;",
                charge,
                "der(w) = -cosh(w)^2*out/9; out = w/(1 + STEP);",
            ],
            ["Real out(start = 1, fixed = true);", "der((1 + STEP)*out) = -out;", charge, doubling],
            [
                "Real C, a(start = 1, fixed = true), out;",
                "C = 1 + STEP; der(C*(a - out)) + a = 0; der(C*(out - a)) + out = 0;",
                "Real w(start = 2, fixed = true), out;",
                "der(w) = out; out = -w/(2 + 2*STEP);",
            ],
        ],
    );
}

#[test]
fn a_step_that_was_added_to_a_constraint_is_taken_out_again() {
    let declarations = "parameter Real b = 3; Real x, v, z(start = 0, fixed = true), out;";
    let rest = "der(x) = v; der(z) + z = STEP; out = v + z;";
    let (mixed, plain) = (format!("x + b*(der(z) + z - STEP) = sin(time); {rest}"), format!("x = sin(time); {rest}"));
    assert_agree("--deny-warnings", &[[declarations, &mixed, declarations, &plain]]);
}

#[test]
fn an_input_or_an_event_into_a_floating_capacitor_is_not_differentiated() {
    for (declarations, equations) in [
        ("input Real u; Real a(start = 0, fixed = true), b;", "der(a) - der(b) + a = u; der(b) - der(a) + b = 0;"),
        ("input Real u; Real b(start = 0, fixed = true);", "2*der(u - b) = b;"),
        (
            "Real a(start = 0, fixed = true), b, u(start = 0, fixed = true);",
            "when time > 0.5 then u = 1; end when; der(a) - der(b) + a = u; der(b) - der(a) + b = 0;",
        ),
        (
            "Real a, b(start = 0, fixed = true), u(start = 0, fixed = true);",
            "when time > 0.5 then u = 1; end when; a = 2*u; der(a) - der(b) = b;",
        ),
        (
            "Real b(start = 1, fixed = true); discrete Real m(start = 1, fixed = true);",
            "when time > 0.5 then m = 2; end when; der(m*b) = -b;",
        ),
    ] {
        let outputs = compile(&written(declarations, equations), "--deny-warnings");
        let [state] = &outputs.report["states"].as_array().unwrap()[..] else { panic!("{}", outputs.model) };
        assert!(!["a", "b"].contains(&state["name"].as_str().unwrap()), "{}", outputs.model);
        assert!(!outputs.model.contains("der(u)") && !outputs.model.contains("differentiated"), "{}", outputs.model);
    }
}

#[test]
fn the_amplifier_needs_no_derivative_of_an_exponential() {
    let output = compile(&model("transistor_amplifier.dae"), "").model;
    assert!(!output.contains("differentiated") && output.matches("exp(").count() <= 6, "{output}");
}

#[test]
fn every_method_keeps_the_charge_or_refuses() {
    let text = written(NODES, "der(a) - der(out) + a = STEP; der(out) - der(a) + out = 0;");
    for method in ["1cm", "lti", "iot", "lc", "es", "substitution", "augmentation"] {
        let found = outcome(&text, &format!("--method {method}")).unwrap();
        assert!((found - 0.5 * (-0.25f64).exp()).abs() < 1e-6, "{found} by {method}");
    }
    for method in ["es", "augmentation"] {
        let folder = Folder::with_model(model("ring_modulator.dae"));
        folder.daec(&format!("model.dae --method {method}")).exits(1).says("E0304").says("`lc`");
    }
}

#[test]
fn augmentation_does_not_stack_copies_of_nonlinear_equations() {
    let chain = |law: &str| {
        let z = ["(a + b)", "(a + 2*b + c)", "(b + 2*c + d)", "(c + 2*d + out)", "(a + d + 3*out)"];
        let f: Vec<String> = (0..5)
            .map(|k| {
                let rate = z.get(k + 1).map_or("0".to_owned(), |next| format!("der{next}"));
                format!("({rate} + {} - sin(time + {k}))", law.replace('z', z[k]))
            })
            .collect();
        let mixed = (0..5).map(|k| format!("{} + 2*{} - {} = 0;", f[k], f[(k + 1) % 5], f[(k + 3) % 5]));
        written("Real a, b, c, d, out;", &mixed.collect::<String>())
    };
    let [copied, combined] = ["--method augmentation", ""].map(|flags| outcome(&chain("z"), flags).unwrap());
    assert!((copied - combined).abs() < 1e-6 * combined.abs());
    assert!(outcome(&chain("z + z^3/10"), "--method augmentation").unwrap_err().contains("a third time"));
}

#[test]
fn a_kernel_that_turns_is_followed_all_the_way_round() {
    let (node, axial) = ("Real x(start = 0.3, fixed = true), out;", "Real w(start = 0.3, fixed = true), out;");
    let damper = "der(w) = cos(time) - sin(time) - w; out = (w - cos(time))*sin(time);";
    let [c, s] = ["cos(time)", "sin(time)"];
    let shared = format!("{c}*({c}*der(x) + {s}*der(out)) + x = 1; {s}*({c}*der(x) + {s}*der(out)) + out = 0;");
    let expanded = format!("{c}^2*der(x) + {c}*{s}*der(out) + x = 1; {c}*{s}*der(x) + {s}^2*der(out) + out = 0;");
    let named = |equations: &str| {
        format!("{} c = cos(th); s = sin(th); der(th) = 1;", equations.replace(c, "c").replace(s, "s"))
    };
    let driven = "Real x(start = 0.3, fixed = true), out, c, s, th(start = 0, fixed = true);";
    assert_agree(
        "--stop-time 7",
        &[
            [node, &shared, axial, damper],
            [node, &expanded, axial, damper],
            [
                node,
                "(1 + cos(2*time))*der(x) + sin(2*time)*der(out) + 2*x = 2;
                 sin(2*time)*der(x) + (1 - cos(2*time))*der(out) + 2*out = 0;",
                axial,
                damper,
            ],
            [
                "Real x(start = 0.3, fixed = true), out, y, a, b, c;",
                "a = cos(time); b = 0.6*sin(time); c = 0.8*sin(time);
                 a*a*der(x) + a*b*der(out) + a*c*der(y) + x = 1;
                 b*a*der(x) + b*b*der(out) + b*c*der(y) + out = 0;
                 c*a*der(x) + c*b*der(out) + c*c*der(y) + y = 0;",
                axial,
                &damper.replace("out = ", "out = 0.6*"),
            ],
            [driven, &named(&shared), axial, damper],
            [driven, &named(&expanded), axial, damper],
            [
                "Real x(start = 0.3, fixed = true), out, y;",
                "cos(time)*(cos(time)*der(x) + sin(time)*(0.6*der(out) + 0.8*der(y))) + x = 1;
                 0.6*sin(time)*(cos(time)*der(x) + sin(time)*(0.6*der(out) + 0.8*der(y))) + out = 0;
                 0.8*sin(time)*(cos(time)*der(x) + sin(time)*(0.6*der(out) + 0.8*der(y))) + y = 0;",
                axial,
                &damper.replace("out = ", "out = 0.6*"),
            ],
            [
                "Real x(start = 0.3, fixed = true), out, p, q;",
                "p = cos(time)^2*x + cos(time)*sin(time)*out; q = cos(time)*sin(time)*x + sin(time)^2*out;
                 der(p) + x = 1; der(q) + out = 0;",
                axial,
                "der(w) = cos(time) - w; out = w*sin(time) - (sin(time) + w)*cos(time);",
            ],
        ],
    );
    for equations in [shared, expanded] {
        let long = written(node, &format!("{equations} annotation(experiment(StopTime = 7));"));
        Folder::with_model(&long).daec("model.dae --method es").exits(1).says("passes through zero");
        assert_eq!(compile(&long, "--method lc").report["equivalence"], "global");
        assert_eq!(compile(&written(node, &equations), "").report["equivalence"], "global");
    }
}

#[test]
fn a_machine_without_leakage_runs_in_phase_variables() {
    let phases = "for j in 1:3 loop
          ps[j] = L*sum(cos((k - j)*2*pi/3)*is[k] + cos(30*time + (k - j)*2*pi/3)*ir[k] for k in 1:3);
          pr[j] = L*sum(cos((k - j)*2*pi/3)*ir[k] + cos(30*time + (j - k)*2*pi/3)*is[k] for k in 1:3);
          der(ps[j]) + is[j] = 10*cos(50*time - (j - 1)*2*pi/3);
          der(pr[j]) + 2*ir[j] = 0;
        end for; out = is[1];";
    let declarations = "constant Real pi = 3.141592653589793; parameter Real L = 0.1;
        Real is[3], ir[3], ps[3], pr[3], out; initial equation ps[1] = 0; ps[2] = 0;";
    let stator_frame = "der(a) + out = 10*cos(50*time); der(b) + i = 10*sin(50*time);
        der(a) + 30*b + 2*(a/0.15 - out) = 0; der(b) - 30*a + 2*(b/0.15 - i) = 0;";
    let fluxes = "Real a(start = 0, fixed = true), b(start = 0, fixed = true), i, out;";
    assert_agree("--stop-time 0.3 --deny-warnings --allow W0323", &[[declarations, phases, fluxes, stator_frame]]);
}

#[test]
fn what_is_singular_only_on_the_constraints_is_repaired() {
    let rod = |c: &str, s: &str| {
        format!(
            "der(der(x)) - {s}*der(der(th)) - {c}*der(th)^2 = -10*x;
             der(der(y)) + {c}*der(der(th)) - {s}*der(th)^2 = -10*y - 1;
             -{s}*der(der(x)) + {c}*der(der(y)) + der(der(th)) = -5*th - {c};
             out = x + {c}; Y = y + {s};"
        )
    };
    let tip = "Real x(start = 0.1), y, th, c(start = 1), s, out, Y;
        initial equation out = 1.1; Y = 0.3; der(out) = 0; der(Y) = 0;";
    let (inline, named) = (rod("cos(th)", "sin(th)") + "c = 0; s = 0;", rod("c", "s"));
    let parabola = "Real out(start = 1, fixed = true), y(start = 1);";
    let flat = "2*y*der(der(out)) - out*der(der(y)) + 2*out*der(out)^2 - der(out) + sin(time) = 0;";
    let line = ["Real out(start = 1, fixed = true);", "der(out) = sin(time);"];
    let beam = "der(der(out)) + der(der(y)) + 0.2*(1 - 0.5*sin(time)) + out = 0;";
    let bent = ["Real out;", "out = -0.2*(1 - 0.5*sin(time));"];
    assert_agree(
        "",
        &[
            [tip, &format!("{named} c = cos(th); s = sin(th);"), tip, &inline],
            [tip, &format!("{named} 0 = 2*c - 2*cos(th); sin(th) = s;"), tip, &inline],
            [tip, &format!("{named} c^2 + s^2 = 1; s = sin(th);"), tip, &inline],
            [parabola, &format!("{flat} y = out^2;"), line[0], line[1]],
            [parabola, &format!("{flat} y/out = out;"), line[0], line[1]],
            [parabola, &format!("{flat} log(y) = 2*log(out);"), line[0], line[1]],
            ["Real out(start = -0.2), y(start = 0.2);", &format!("{beam} out^2 = y^2;"), bent[0], bent[1]],
            ["Real out(start = -0.2), y(start = 0.3);", &format!("{beam} cos(out) = cos(y);"), bent[0], bent[1]],
            [
                "parameter Real n = 2; Real L1, L2, M, a(start = 0, fixed = true), out;",
                "L1 = 1 + time; M = n*L1; L2 = n*M;
                 L1*der(a) + M*der(out) + a = STEP; M*der(a) + L2*der(out) + out = 0;",
                "Real w(start = 0, fixed = true), a, out;",
                "w = a + 2*out; (1 + time)*der(w) + a = STEP; 2*(1 + time)*der(w) + out = 0;",
            ],
            [
                "Real c, s, out;",
                "c = cos(time); s = sin(time); (c^2 + s^2 - 1)*der(out) + out = time;",
                "Real out;",
                "out = time;",
            ],
        ],
    );
    assert_eq!(compile(&written(parabola, &format!("{flat} y = out^2;")), "").report["equivalence"], "global");
}

#[test]
fn a_repair_on_the_constraints_keeps_to_the_branch_of_the_start() {
    let beam = |y: f64| {
        written(
            &format!("Real x(start = -0.2), y(start = {y});"),
            "der(der(x)) + der(der(y)) + 0.2 + x = 0; x^2 = y^2;",
        )
    };
    let [opposed, along] = [0.2, -0.2].map(|y| compile(&beam(y), "").report);
    assert_eq!((&opposed["degrees_of_freedom"], &opposed["equivalence"]), (&0.into(), &"local".into()));
    assert_eq!((&along["degrees_of_freedom"], &along["equivalence"]), (&2.into(), &"global".into()));
    Folder::with_model(beam(0.2)).daec("model.dae --method 1cm --stage regularized").exits(0).says("W0308");
}

#[test]
fn a_mode_beyond_a_far_threshold_is_found_singular() {
    for (declarations, equations, is_singular) in [
        ("Real s(start = -1e5), h(start = 0, fixed = true);", "der(h) = 1; h - 1e5 = if s < 0 then s else 0;", true),
        ("Real s(start = -50), h(start = 0, fixed = true);", "der(h) = 1; h - 50 = min(s, 0);", true),
        ("Real s;", "(if time < 30 then 1 else 0)*s = 1 + time;", true),
        ("Real s, g(start = 1, fixed = true);", "when time > 30 then g = 0; end when; g*s = 1 + time;", true),
        (
            "Real a(start = 50), b(start = -50), h;",
            "a = 50 + time; b + a = 1 - time; (if a > 0 then a*h else a) + (if b > 0 then b*h else b) = 0;",
            false,
        ),
        ("Real s(start = -50);", "(if s < 0 then s else 0) + (if s >= 0 then 2*s else 0) = time - 50;", false),
    ] {
        let run = Folder::with_model(written(declarations, equations)).daec("check model.dae").exits(0);
        assert_eq!(run.stderr.contains("W0305"), is_singular, "{equations}\n{}", run.stderr);
    }
}
