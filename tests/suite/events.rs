//! Events in `daec simulate`, against solutions in closed form.

use crate::harness::{Folder, model};
use crate::simulate::{Table, integral};

#[track_caller]
fn assert_near(found: f64, wanted: f64, allowed: f64) {
    assert!((found - wanted).abs() <= allowed, "{found} is not {wanted}");
}

#[test]
fn a_ball_bounces_at_the_times_of_a_geometric_series() {
    let table = Table::of(&model("bouncing_ball.dae"), "--variables bounces,h");
    let times: Vec<f64> =
        table.rows.windows(2).filter(|rows| rows[0][1] != rows[1][1]).map(|rows| rows[1][0]).collect();
    assert!(times.len() > 5);
    let fall = (2.0 / 9.81f64).sqrt();
    for (time, bounce) in times.into_iter().zip(0..) {
        assert_near(time, fall * (1.0 + 2.0 * 0.8 * (1.0 - 0.8f64.powi(bounce)) / 0.2), 1e-6);
    }
    assert!(table.column("h").all(|height| height > -1e-9));
}

#[test]
fn events_in_time_are_hit_exactly_and_those_that_differ_by_rounding_are_one() {
    let table = Table::of(include_str!("../back_ends/ticks.mo"), "");
    assert_eq!(["next", "seen", "ticks", "both"].map(|name| table.last(name)), [1.125, 0.0, 10.0, 1.0]);
    assert_near(table.last("x"), 5.0, 1e-9);
}

#[test]
fn an_event_iterates_until_nothing_changes() {
    let table = Table::of(include_str!("../back_ends/iteration.mo"), "");
    assert_eq!(["a", "b", "c", "n"].map(|name| table.last(name)), [3.0, 2.0, 7.0, 5.0]);
    assert!(table.column("c").all(|count| count == 0.0 || count == 7.0));
}

#[test]
fn a_bridge_of_ideal_diodes_gives_the_absolute_value() {
    let text = include_str!("../back_ends/bridge.mo");
    let table = Table::of(text, "--variables u,p,n,charge --stop-time 3.141592653589793");
    table.rows.iter().for_each(|row| assert_near(row[2] - row[3], row[1].abs(), 1e-6));
    assert_near(table.last("charge"), 2.0, 1e-5);
}

#[test]
fn dry_friction_sticks_and_breaks_away() {
    let table = Table::of(include_str!("../back_ends/friction.mo"), "--variables v");
    for row in &table.rows {
        assert_near(row[1], (0.25 - row[0]).max(0.0) + (row[0] - 1.5).max(0.0).powi(2), 1e-6);
    }
}

#[test]
fn a_trigger_without_events_stays_on_its_branch_until_that_ends() {
    let trigger = "der(x) = -y; d = x + 0.2*y; y = noEvent(if 1e4*d > 1 then 1 elseif 1e4*d < -1 then -1 else 1e4*d);";
    let table = Table::of(&integral(" Real y(start = 1), d(start = 0.2);", trigger), "");
    assert_near(table.last("x"), -0.1994, 1e-5);
    assert_near(table.last("y"), -1.0, 1e-9);
}

#[test]
fn a_delay_feeds_back_and_passes_jumps_on() {
    let table = Table::of(include_str!("../back_ends/delays.mo"), "--variables x,y,z");
    assert_near(table.last("x"), 3.0 - 2.0 + 1.0 / 6.0, 1e-5);
    assert_near(table.last("z"), 1.5, 1e-9);
    let sides: Vec<f64> = table.rows.iter().filter(|row| row[0] == 0.75).map(|row| row[2]).collect();
    assert_eq!(sides, [0.0, 1.0]);
}

#[test]
fn terminate_ends_the_run_and_terminal_follows() {
    let equations = "der(x) = 1; when x > 0.3001 then terminate(\"at \" + String(x)); end when;
        when terminal() then last = 2*x; end when;";
    let text = integral(" discrete Real last(start = 0, fixed = true);", equations);
    let table = Table::of(&text, "");
    assert_near(table.last("time"), 0.3001, 1e-9);
    assert_near(table.last("last"), 0.6002, 1e-9);
    Folder::with_model(text).daec("simulate model.dae").says("at 0.3001");
}

#[test]
fn an_assertion_allows_for_rounding_only_where_it_allows_equality() {
    let run = |relation: &str| {
        Folder::with_model(integral(
            " Real y = (0.1 + x)*3;",
            &format!("der(x) = 0; assert(y {relation} 0.3, \"full\");"),
        ))
        .daec("simulate model.dae")
    };
    run("<=").exits(0);
    run("<").exits(1).says("full");
}

#[test]
fn chattering_names_its_relation() {
    for (equations, name) in [
        ("der(x) = if x > 0.25 then -1 else 1; on = true;", "`x > 0.25`"),
        ("der(x) = 1; on = x > 0.25 and not pre(on);", "`on`"),
    ] {
        let folder = Folder::with_model(integral(" Boolean on(start = false, fixed = true);", equations));
        folder.daec("simulate model.dae").exits(1).says("E0653").says("time 0.25").says(name);
    }
}

#[test]
fn a_relation_that_turns_faster_than_the_states_is_followed() {
    let equations = "der(x) = 0; when sin(6283.185307179586*time) > 0.5 then n = pre(n) + 1; end when;";
    assert_eq!(
        Table::of(&integral(" Integer n(start = 0, fixed = true);", equations), "--interval 1").last("n"),
        1000.0
    );
}
