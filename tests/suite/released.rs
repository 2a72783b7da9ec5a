//! Models that daec wrote in format version 1 (`released/`), which every later version must read with their meaning.

use std::fs;

use crate::harness::{Folder, compile, project, start_value};

fn released(name: &str) -> String {
    fs::read_to_string(project("tests/suite/released").join(name)).unwrap()
}

#[test]
fn they_compile_to_the_same_states_and_start() {
    for (name, states, variable) in [
        ("transistor_amplifier.dae", 5, "x4"),
        ("transistor_amplifier.init.dae", 0, "x4"),
        ("full_turn.dae", 4, "y"),
        ("events.dae", 2, "w"),
    ] {
        let (text, again) = (released(name), compile(&released(name), ""));
        assert_eq!(again.report["degrees_of_freedom"], states, "{name}");
        assert!((start_value(&again.model, variable) - start_value(&text, variable)).abs() < 1e-6, "{name}");
    }
}

#[test]
fn what_is_not_valid_modelica_in_them_is_refused_only_when_pedantic() {
    let folder = Folder::with_model(released("events.dae"));
    folder.daec("check model.dae").exits(0).says("W0205");
    folder.daec("check model.dae --pedantic").exits(1).says("W0205");
}

#[test]
fn an_iterator_may_still_run_over_the_rows_of_a_matrix() {
    let text = "function f input Real A[:, 2]; output Real y = 0; algorithm for row in A loop y := y + row[1]*row[2]; end for; end f;
        model M Real x = f([1, 2; 3, 4 + time]), z = sum(row[2] for row in [1, 2; 3, 4]); end M;";
    let written = compile(text, "").model;
    assert_eq!([start_value(&written, "x"), start_value(&written, "z")], [14.0, 6.0]);
}

#[cfg(feature = "simulate")]
#[test]
fn their_events_and_kept_functions_run() {
    let folder = Folder::with_model(released("events.dae"));
    let run = folder.daec("simulate model.dae --tolerance 1e-9 --variables x,w,p.b,bounces").exits(0);
    let last: Vec<f64> = run.stdout.lines().last().unwrap().split(',').map(|it| it.parse().unwrap()).collect();
    // The ball lands at √0.2 s, and leaves with half of 10·√0.2 m/s.
    let flight = 0.5 - 0.2f64.sqrt();
    let wanted = [0.5, 5.0 * 0.2f64.sqrt() * flight - 5.0 * flight * flight, 0.5 / 4.5f64.sqrt(), 1.75, 1.0];
    assert!(last.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() < 1e-6), "{last:?}");
}
