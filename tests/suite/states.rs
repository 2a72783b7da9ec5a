//! The choice of states.

use serde_json::Value;

use crate::harness::{Folder, compile, model};

fn states(report: &Value) -> Vec<&str> {
    report["states"].as_array().unwrap().iter().map(|state| state["name"].as_str().unwrap()).collect()
}

fn codes(report: &Value) -> Vec<&str> {
    report["diagnostics"].as_array().unwrap().iter().map(|diagnostic| diagnostic["code"].as_str().unwrap()).collect()
}

/// A pendulum that hangs straight down, with more attributes for `x` and for `y`.
fn hanging(x: &str, y: &str) -> String {
    format!(
        "model P Real x(start = 0, fixed = true{x}), y(start = -1{y}), pull;
        initial equation der(x) = 1;
        equation der(der(x)) = -pull*x; der(der(y)) = -pull*y - 9.81; x^2 + y^2 = 1; end P;"
    )
}

/// Three shafts on one gear, each with its `stateSelect`.
fn geared(selections: [&str; 3]) -> String {
    let [a, b, c] = selections.map(|selection| format!("stateSelect = StateSelect.{selection}"));
    format!(
        "model G Real a({a}), b({b}), c({c}), f, g;
        initial equation a = 1;
        equation der(a) = f - a; der(b) = g - f; der(c) = -g; a = 2*b; b = 3*c; end G;"
    )
}

#[test]
fn constant_pivots_make_a_static_choice_without_a_warning() {
    let report = compile(&model("rod_and_bob.dae"), "").report;
    assert_eq!((states(&report), codes(&report)), (vec!["ang", "der_ang"], vec![]));
}

#[test]
fn a_coefficient_that_is_zero_only_at_the_start_still_counts() {
    assert_eq!(compile(&hanging("", ""), "").report["state_form"], "projected");
    let report = compile(&hanging("", ""), "--states static").report;
    assert_eq!((states(&report), codes(&report)), (vec!["x", "der_x"], vec!["W0501"]));
}

#[test]
fn state_select_pins_the_choice_or_says_why_not() {
    for (x, y) in [(", stateSelect = StateSelect.always", ""), ("", ", stateSelect = StateSelect.never")] {
        let report = compile(&hanging(x, y), "").report;
        assert_eq!((states(&report), codes(&report)), (vec!["x", "der_x"], vec!["W0501"]));
    }
    Folder::with_model(hanging("", ", stateSelect = StateSelect.always")).daec("model.dae").exits(1).says("E0502");
}

#[test]
fn the_highest_state_select_wins() {
    let ranks = ["never", "avoid", "default", "prefer", "always"];
    for (pair, winner) in ranks.windows(2).flat_map(|pair| (0..3).map(move |winner| (pair, winner))) {
        let report = compile(&geared([0, 1, 2].map(|shaft| pair[usize::from(shaft == winner)])), "").report;
        assert_eq!(states(&report), [["a", "b", "c"][winner]], "{pair:?}");
    }
    Folder::with_model(geared(["never"; 3])).daec("model.dae").exits(1).says("E0503");
}

#[test]
fn always_makes_a_state_of_a_variable_that_is_not_differentiated() {
    let text = "model M Real energy, heat(start = 2, fixed = true, stateSelect = StateSelect.always);
        equation der(energy) = -heat; energy = heat + heat^3; end M;";
    assert_eq!(states(&compile(text, "").report), ["heat"]);
}

#[test]
fn a_variable_under_reinit_stays_a_state() {
    let text = "model M Real a(start = 1, fixed = true), b, f;
        equation der(a) = f - 1; der(b) = -f; a = 2*b; when b < 0 then reinit(b, 1); end when; end M;";
    assert_eq!(states(&compile(text, "").report), ["b"]);
}

#[test]
fn only_the_group_that_needs_it_is_projected() {
    let text = hanging("", "").replace("pull;", "pull, a(start = 1, fixed = true), b, f;");
    let text = text.replace("end P", "der(a) = f; der(b) = -f - b; a = 2*b; end P");
    assert_eq!(states(&compile(&text, "").report), ["s_x", "s_der_x", "s_y", "s_der_y", "a"]);
}

#[test]
fn a_preferred_variable_takes_the_place_of_one_that_may_be_no_state() {
    let text = "model M Real flux(stateSelect = StateSelect.never), field;
        Real current(start = 1, fixed = true, stateSelect = StateSelect.prefer);
        equation der(flux) = -current; flux = tanh(field); field = 3*current; end M;";
    assert_eq!(states(&compile(text, "").report), ["current"]);
}

#[test]
fn a_preferred_variable_is_the_state_unless_it_can_jump() {
    let states_with = |volume: &str| {
        let text = format!(
            "model M
              function scaled input Real x; input Boolean on; output Real y = x;
              algorithm while y > 1e9 loop end while; y := if on then 2*x else x; end scaled;
              input Real u; Boolean late = time > 0.5; Real ball(start = 1, fixed = true), mass, density, swelling;
              Real pressure(start = 1, fixed = true, stateSelect = StateSelect.prefer);
            equation
              der(mass) = -pressure; mass = {volume}*density;
              density = 1 + tanh(pressure)/1000 + swelling; swelling = pressure^3/1000;
              der(ball) = -1; when ball < 0.5 then reinit(ball, 1); end when;
            end M;"
        );
        states(&compile(&text, "").report).contains(&"pressure")
    };
    for volume in ["(2 + time)", "max(2, 3*time)", "smooth(0, if time < 0.5 then 2 else 4*time)"] {
        assert!(states_with(volume), "{volume}");
    }
    let steps =
        ["(if time < 0 then 2 else 3)", "(if initial() then 2 else 3)", "(5 + atan2(sin(9*time), cos(9*time)))"];
    for volume in steps.into_iter().chain(["(2 + u)", "(2 + ball)", "scaled(2, late)"]) {
        assert!(!states_with(volume), "{volume}");
    }
}

#[test]
fn a_projected_state_follows_the_turning_of_its_normal() {
    let written = compile(&hanging("", ""), "").model;
    assert!(written.contains("der(s_x) = der_x - 2*mu_1*der_x;"), "{written}");
}

/// A pendulum with these `when` clauses.
fn bouncing(clauses: &str) -> String {
    format!(
        "model W Real x(start = 0.6, fixed = true), y(start = -0.8), vx(start = 0, fixed = true), vy, pull;
        equation der(x) = vx; der(y) = vy; der(vx) = -pull*x; der(vy) = -pull*y - 9.81; x^2 + y^2 = 1; {clauses} end W;"
    )
}

#[test]
fn tied_variables_that_are_set_together_keep_their_constraint() {
    let wall = bouncing("when x < -0.3 then reinit(vx, -pre(vx)); reinit(vy, -pre(vy)); end when;");
    let projected = compile(&wall, "");
    assert_eq!(codes(&projected.report), ["W0506"]);
    assert!(["reinit(s_vx, -pre(vx))", "reinit(s_vy, -pre(vy))"].iter().all(|it| projected.model.contains(it)));
    let fixed = compile(&wall, "--states static");
    assert_eq!((states(&fixed.report), fixed.model.matches("reinit(").count()), (vec!["x", "vx"], 1));

    let gear = "model M Real a(start = 1, fixed = true), b, f; equation der(a) = f - 1; der(b) = -f; a = 2*b;
        when b < 0 then reinit(a, 2); reinit(b, 1); end when; end M;";
    for text in [gear.to_owned(), gear.replace("2*b", "b").replace("a, 2", "a, 1")] {
        let written = compile(&text, "");
        assert_eq!((states(&written.report).len(), written.model.matches("reinit(").count()), (1, 1));
        assert!(written.model.contains(&format!("reinit({}, ", states(&written.report)[0])));
    }
}

#[test]
fn tied_variables_that_are_set_apart_are_refused() {
    let apart = bouncing("when x < -0.3 then reinit(vx, 0); end when; when y > 0 then reinit(vy, 0); end when;");
    Folder::with_model(apart).daec("model.dae").exits(1).says("E0502");
}

#[test]
fn a_condition_that_is_left_out_is_asserted_against_changed_parameters() {
    let text = "model G parameter Real ratio = 2; Real a(start = 4, fixed = true), b(start = 2, fixed = true), f;
        equation der(a) = f - a; der(b) = -f; a = ratio*b; end G;";
    let folder = Folder::with_model(compile(text, "").model);
    folder.daec("model.dae").exits(0);
    folder.daec("model.dae -p ratio=3").exits(1).says("the initial conditions contradict each other");
}

#[test]
fn a_variable_that_may_be_no_state_is_one_in_place_of_its_equal() {
    let text = "model M Real s(stateSelect = StateSelect.never), v(stateSelect = StateSelect.never), flange;
        initial equation s = 1; v = 0; equation flange = s; v = der(s); der(v) = -flange; end M;";
    assert_eq!(states(&compile(text, "").report).len(), 2);
}

#[test]
fn states_are_chosen_and_projected_at_any_scale() {
    let tiny = "model M Real a(start = 1e-15, fixed = true), b(start = 1e-15), f;
        equation der(a) = f; der(b) = 2*f; (a/1e-15)^3 + (b/1e-15)^3 = 2 + time; end M;";
    assert_eq!(compile(tiny, "").report["degrees_of_freedom"], 1);
    let uneven = "model M Real a(start = 6e-10, fixed = true, nominal = 1e-9), b(start = 800, nominal = 1e3), f;
        equation der(a) = 1e-9 - f*a; der(b) = -f*b; (a/1e-9)^2 + (b/1e3)^2 = 1; end M;";
    let written = compile(uneven, "").model;
    assert!(["a = s_a + 2*a*mu_1;", "b = s_b + 2*b*mu_1;"].iter().all(|it| written.contains(it)), "{written}");
}

#[test]
fn a_projection_keeps_the_factors_of_its_normals_and_names_its_constraints() {
    let text = "model Chain
          Real x(start = 0.6, fixed = true), y(start = -0.8), a(start = 1.2, fixed = true), b(start = -1.6), f, g;
        initial equation der(x) = 0; der(a) = 0;
        equation
          der(der(x)) = g*(a - x) - f*x; der(der(y)) = g*(b - y) - f*y - 9.81;
          der(der(a)) = g*(x - a); der(der(b)) = g*(y - b) - 9.81;
          x^2 + y^2 = 1;
          (x - a)^2 + (y - b)^2 = 1;
        end Chain;";
    let written = compile(text, "").model;
    for line in [
        "x = s_x + 2*x*mu_1 + 2*(x - a)*mu_2; // lines 7 and 8, as a projection",
        "der_x = s_der_x + 2*x*mu_3 + 2*(x - a)*mu_4; // lines 7 and 8 (each differentiated once), as a projection",
        "der_a = s_der_a - 2*(x - a)*mu_4; // line 8 (differentiated once), as a projection",
    ] {
        assert!(written.contains(line), "{line} is not in\n{written}");
    }
}
