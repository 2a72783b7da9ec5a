use super::super::testing::{arguments, call, number_from};
use super::*;

const LINEAR: i32 = 1;
const AKIMA: i32 = 2;
const CONSTANT: i32 = 3;
const HOLD: i32 = 1;
const SLOPED: i32 = 2;
const PERIODIC: i32 = 3;
const REFUSED: i32 = 4;

const HILLS: [f64; 12] = [0.0, 1.0, 0.5, 3.0, 2.0, 2.0, 2.5, 2.0, 4.0, -1.0, 5.0, 4.0];

fn table(name: &str, mut arguments: Vec<Argument>) -> Result<Argument, String> {
    call(&format!("ModelicaStandardTables_Combi{name}"), &mut arguments).map(Option::unwrap)
}

fn get(name: &str, table: &Argument, rest: &[f64]) -> f64 {
    let arguments = [table.clone()].into_iter().chain(rest.iter().map(|&value| value.into())).collect();
    number_from(&format!("ModelicaStandardTables_Combi{name}"), arguments)
}

fn curve(rows: &[f64], smoothness: i32, extrapolation: i32) -> Result<Argument, String> {
    let count = rows.len() as i32 / 2;
    table("Table1D_init2", arguments!["NoName", " ", rows, count, 2, [2.0], 1, smoothness, extrapolation, 0])
}

fn time_table(rows: &[f64], start: f64, shift: f64, extrapolation: i32, events: i32) -> Argument {
    let count = rows.len() as i32 / 2;
    let arguments =
        arguments!["", "", rows, count, 2, start, [2.0], 1, LINEAR, extrapolation, shift, events, 0, ",", 0];
    table("TimeTable_init3", arguments).unwrap()
}

fn surface(down: &[f64], across: &[f64], height: impl Fn(f64, f64) -> f64, smoothness: i32) -> Argument {
    let mut rows = [&[0.0], across].concat();
    for &u in down {
        rows.push(u);
        rows.extend(across.iter().map(|&v| height(u, v)));
    }
    let sizes = [down, across].map(|points| points.len() as i32 + 1);
    table("Table2D_init", arguments!["NoName", "NoName", &*rows, sizes[0], sizes[1], smoothness]).unwrap()
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance * (1.0 + expected.abs()), "{actual} is not {expected}");
}

fn difference_quotient(function: impl Fn(f64) -> f64, at: f64) -> f64 {
    (function(at + 1e-6) - function(at - 1e-6)) / 2e-6
}

#[test]
fn every_kind_passes_through_the_points_and_has_its_derivatives() {
    for (smoothness, extrapolation) in (1..=6).flat_map(|s| [HOLD, SLOPED, PERIODIC].map(|e| (s, e))) {
        let table = curve(&HILLS, smoothness, extrapolation).unwrap();
        for row in HILLS.chunks(2) {
            assert_eq!(get("Table1D_getValue", &table, &[1.0, row[0]]), row[1]);
        }
        // Along the path u = t^3.
        let value = |t: f64| get("Table1D_getValue", &table, &[1.0, t.powi(3)]);
        let rate = |t: f64| get("Table1D_getDerValue", &table, &[1.0, t.powi(3), 3.0 * t * t]);
        for t in [-1.1, 0.6, 1.0, 1.3, 1.5, 1.65, 2.0] {
            assert_near(rate(t), difference_quotient(value, t), 1e-6);
            let second = get("Table1D_getDer2Value", &table, &[1.0, t.powi(3), 3.0 * t * t, 6.0 * t]);
            assert_near(second, difference_quotient(rate, t), 1e-6);
        }
    }
}

#[test]
fn splines_are_those_of_openmodelica() {
    for (smoothness, expected) in
        [(2, 2.6588000000000), (4, 2.6480000000000), (5, 2.6480000000000), (6, 2.6188571428571)]
    {
        assert_near(get("Table1D_getValue", &curve(&HILLS, smoothness, HOLD).unwrap(), &[1.0, 1.1]), expected, 1e-12);
    }
}

#[test]
fn monotone_splines_do_not_overshoot() {
    for smoothness in [4, 5] {
        let table = curve(&[0.0, 0.0, 1.0, 0.0, 1.2, 9.0, 4.0, 10.0, 5.0, 10.1], smoothness, HOLD).unwrap();
        let values: Vec<f64> =
            (0..500).map(|k| get("Table1D_getValue", &table, &[1.0, f64::from(k) / 100.0])).collect();
        assert!(values.is_sorted());
    }
}

#[test]
fn each_extrapolation_continues_the_table_its_way() {
    for (smoothness, extrapolation, expected) in [
        (LINEAR, HOLD, [1.0, 4.0]),
        (LINEAR, SLOPED, [-1.0, 6.5]),
        (CONSTANT, SLOPED, [-1.0, 6.5]),
        (LINEAR, PERIODIC, [1.5, 3.0]),
    ] {
        let table = curve(&HILLS, smoothness, extrapolation).unwrap();
        assert_eq!([-0.5, 5.5].map(|u| get("Table1D_getValue", &table, &[1.0, u])), expected);
    }
    let strict = curve(&HILLS, LINEAR, REFUSED).unwrap();
    assert!(table("Table1D_getValue", arguments![strict, 1, 5.5]).unwrap_err().contains("covers 0 to 5"));
    assert_eq!(get("Table1D_getValue", &curve(&[1.0, 7.0], AKIMA, PERIODIC).unwrap(), &[1.0, -3.0]), 7.0);
}

#[test]
fn a_jump_happens_when_its_event_is_handled() {
    let table = time_table(&[0.0, 0.0, 1.0, 2.0, 1.0, 5.0, 2.0, 4.0, 3.0, 4.0], 0.5, 0.0, HOLD, 2);
    let (mut time, mut seen) = (0.0, Vec::new());
    while time < f64::MAX {
        let next = get("TimeTable_nextTimeEvent", &table, &[time]);
        let [before, after] = [time, next].map(|next| get("TimeTable_getValue", &table, &[1.0, time, next, time]));
        seen.push((time, before, after));
        time = next;
    }
    assert_eq!(seen, [(0.0, 0.0, 0.0), (0.5, 0.0, 1.0), (1.0, 2.0, 5.0), (3.0, 4.0, 4.0)]);
}

#[test]
fn rounding_neither_repeats_nor_skips_a_periodic_event() {
    let table = time_table(&[0.6, 0.0, 0.7, 0.0, 0.7, 1.0, 0.9, 1.0], 0.0, 0.1, PERIODIC, 1);
    let mut event = 0.1;
    for k in 0..10_000 {
        // As with `timeScale = 3.7`.
        let (time, handled) = (event * 3.7 / 3.7, event);
        event = get("TimeTable_nextTimeEvent", &table, &[time]);
        assert_near(event - handled, [0.1, 0.2][k % 2], 1e-9);
        assert_eq!(get("TimeTable_getValue", &table, &[1.0, time, event, handled]), [0.0, 1.0][k % 2]);
        assert_eq!(get("TimeTable_getValue", &table, &[1.0, time, handled, handled]), [1.0, 0.0][k % 2]);
    }
}

#[test]
fn surfaces_reproduce_the_polynomials_of_their_degree() {
    let (down, across) = ([0.0, 1.0, 2.0, 3.0], [-1.0, 1.0, 3.0]);
    let bilinear = |u: f64, v: f64| 1.0 + 2.0 * u - v + 3.0 * u * v;
    let quadratic = |u: f64, v: f64| u * u - 2.0 * v * v + u * v;
    for (u, v) in [(0.3, 0.2), (2.9, 2.5), (-1.0, 0.5), (4.0, 7.0)] {
        for smoothness in [LINEAR, AKIMA] {
            let table = surface(&down, &across, bilinear, smoothness);
            assert_near(get("Table2D_getValue", &table, &[u, v]), bilinear(u, v), 1e-14);
        }
    }
    let table = surface(&down, &across, quadratic, AKIMA);
    assert_near(get("Table2D_getValue", &table, &[1.3, 0.4]), quadratic(1.3, 0.4), 1e-14);
    assert_eq!(
        get("Table2D_getValue", &surface(&down, &across, quadratic, CONSTANT), &[1.3, 0.4]),
        quadratic(1.0, -1.0)
    );
    assert_eq!(get("Table2D_getValue", &surface(&[2.0], &across, bilinear, AKIMA), &[9.0, 0.0]), bilinear(2.0, 0.0));
}

#[test]
fn a_surface_has_its_derivatives_inside_and_outside() {
    let table = surface(&[0.0, 1.0, 2.5, 3.0], &[0.0, 0.7, 2.0, 4.0], |u, v| (u * v + u).sin(), AKIMA);
    // Along the path (t, 3 - t^2).
    let value = |t: f64| get("Table2D_getValue", &table, &[t, 3.0 - t * t]);
    let rate = |t: f64| get("Table2D_getDerValue", &table, &[t, 3.0 - t * t, 1.0, -2.0 * t]);
    for t in [-2.0, -0.5, 0.4, 1.3, 2.2, 3.5] {
        assert_near(rate(t), difference_quotient(value, t), 1e-6);
        let second = get("Table2D_getDer2Value", &table, &[t, 3.0 - t * t, 1.0, -2.0 * t, 0.0, -2.0]);
        assert_near(second, difference_quotient(rate, t), 1e-6);
    }
}

#[test]
fn bad_tables_are_refused() {
    for (result, words) in [
        (curve(&[], LINEAR, HOLD), "empty"),
        (curve(&[1.0, 0.0, 1.0, 2.0], LINEAR, HOLD), "but 1 follows 1"),
        (curve(&[f64::NAN, 0.0], LINEAR, HOLD), "grid point NaN"),
        (curve(&HILLS, 7, HOLD), "between 1 and 6"),
        (table("Table1D_init", arguments!["", "", HILLS, 6, 2, [3.0], 1, LINEAR]), "column 3"),
        (table("Table1D_init", arguments!["", "", HILLS, 7, 2, [2.0], 1, LINEAR]), "14 numbers"),
        (table("Table1D_init", arguments!["mine", "", HILLS, 6, 2, [2.0], 1, LINEAR]), "usertab"),
        (table("Table2D_init", arguments!["", "", HILLS, 6, 2, 4]), "only spline"),
        (table("Table2D_getValue", arguments![curve(&HILLS, LINEAR, HOLD).unwrap(), 0, 0]), "external object"),
    ] {
        let fault = result.unwrap_err();
        assert!(fault.contains(words), "{fault}");
    }
}
