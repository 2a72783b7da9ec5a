//! Good models, broken one equation at a time. The diagnostic must lead to the place.

use std::ops::Range;

use crate::harness::{Folder, model};

const MODELS: [&str; 7] = [
    "pendulum.dae",
    "full_turn.dae",
    "rod_and_bob.dae",
    "car_axis.dae",
    "delta_cutset.dae",
    "nodal_circuit.dae",
    "transistor_amplifier.dae",
];

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it: char| !it.is_alphanumeric() && it != '_').filter(|word| !word.is_empty())
}

/// The lines of a model, and those of its equations, which take one each.
fn lines(text: &str) -> (Vec<String>, Range<usize>) {
    let lines: Vec<String> = text.lines().map(str::to_owned).collect();
    let first = lines.iter().position(|line| line == "equation").unwrap() + 1;
    let count = lines[first..].iter().take_while(|line| line.contains(" = ") && !line.contains("annotation")).count();
    (lines, first..first + count)
}

/// The lines, from 0, and the variables that the errors blame.
fn blamed(lines: &[String]) -> (Vec<usize>, Vec<String>) {
    let folder = Folder::with_model(lines.join("\n"));
    let run = folder.daec("model.dae --report report.json");
    assert_eq!(run.status, 1, "{}", lines.join("\n"));
    let report = folder.json("report.json");
    let errors = report["diagnostics"].as_array().unwrap().iter().filter(|it| it["severity"] == "error");
    let all = |key: &'static str| errors.clone().flat_map(move |error| error[key].as_array().into_iter().flatten());
    let places = all("labels").map(|label| label["line"].as_u64().unwrap() as usize - 1);
    (places.collect(), all("variables").map(|name| name.as_str().unwrap().to_owned()).collect())
}

#[test]
fn a_dropped_equation_is_found_by_one_of_its_variables() {
    for (whole, equations) in MODELS.map(|name| lines(&model(name))) {
        for at in equations {
            let mut lines = whole.clone();
            let dropped = lines.remove(at);
            let (_, variables) = blamed(&lines);
            assert!(words(&dropped).any(|word| variables.iter().any(|name| name == word)), "{dropped}: {variables:?}");
        }
    }
}

#[test]
fn a_doubled_equation_is_pointed_at() {
    for (whole, equations) in MODELS.map(|name| lines(&model(name))) {
        for at in equations {
            let mut lines = whole.clone();
            lines.insert(at, whole[at].clone());
            let (places, _) = blamed(&lines);
            assert_eq!(places, [at, at + 1], "{}", whole[at]);
        }
    }
}

#[test]
fn an_equation_altered_to_repeat_another_is_pointed_at() {
    let mut seed = 1u64;
    for (whole, equations) in MODELS.map(|name| lines(&model(name))) {
        for at in equations.clone() {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let other = equations.start
                + (at - equations.start + 1 + (seed >> 33) as usize % (equations.len() - 1)) % equations.len();
            let (left, right) = whole[other].trim_end_matches(';').split_once(" = ").unwrap();
            let mut lines = whole.clone();
            lines[at] = format!("  2*({right}) = 2*({left}) + {};", seed >> 63);
            let (places, _) = blamed(&lines);
            assert!(places.contains(&at) && places.contains(&other), "{}: {places:?}", lines.join("\n"));
        }
    }
}
