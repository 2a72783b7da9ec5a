//! The worked examples of Oki and Song's paper, with its errata corrected.

use crate::diagnostic::Code;
use crate::ir::Model;
use crate::regularize::{Method, Proof, Regular, regularize};
use crate::structure::{Signature, Structure};

const TOY: &str = include_str!("../../models/toy.dae");
const ARM: &str = include_str!("../../models/robot_arm_1.dae");

fn structure(model: &mut Model) -> Structure {
    let signature = Signature::of(model);
    Structure::of(model, signature).unwrap()
}

/// A row for each equation: the order of each variable, or a dot.
fn picture(structure: &Structure) -> Vec<String> {
    let cell = |row: &[(u32, u32)], column| {
        row.iter().find(|entry| entry.0 == column).map_or(".".to_owned(), |entry| entry.1.to_string())
    };
    structure
        .signature
        .rows()
        .iter()
        .map(|row| (0..structure.q.len() as u32).map(|column| cell(row, column)).collect())
        .collect()
}

fn by_one_cm(text: &str) -> Regular {
    let regular = regularize(crate::flatten::model(text), Method::OneCm, &mut Vec::new()).unwrap();
    assert!(regular.steps.iter().all(|step| step.proof == Proof::Exact && !step.is_local && step.frozen.is_empty()));
    regular
}

#[test]
fn the_toy_example_loses_one_degree_of_freedom() {
    let before = structure(&mut crate::flatten::model(TOY));
    assert_eq!(picture(&before), ["111", "11.", "111"]);
    assert_eq!((before.p, before.q), (vec![0, 0, 0], vec![1, 1, 1]));
    assert_eq!(by_one_cm(TOY).steps.iter().map(|step| step.delta).collect::<Vec<_>>(), [(3, 2)]);
}

#[test]
fn iot_misses_the_toy_example() {
    let errors = regularize(crate::flatten::model(TOY), Method::Iot, &mut Vec::new()).unwrap_err();
    assert!(errors[0].code == Code::StaysSingular && errors[0].message.contains("`iot`"));
}

/// The variables are θ₀, τ₀, θ₁, φ, τ₁, and the second and the last equation are the path constraints.
#[test]
fn the_robotic_arm_goes_from_two_degrees_of_freedom_to_none() {
    let before = structure(&mut crate::flatten::model(ARM));
    assert_eq!(picture(&before), ["20100", "0....", "10200", "10120", "0.0.."]);
    assert_eq!((before.p, before.q), (vec![0, 2, 0, 0, 2], vec![2, 0, 2, 2, 0]));

    let after = by_one_cm(ARM);
    let [step] = &after.steps[..] else { panic!("one step is enough") };
    assert_eq!(step.delta, (2, 0));
    assert!(step.rows.iter().all(|row| row.len() == 1), "U is the identity");
    let moved: Vec<&str> = step.columns[0].iter().map(|term| after.model.variable_name(term.variable)).collect();
    assert_eq!(moved, ["tau0", "tau1"]);
    assert_eq!(after.structure.p[..5], [2, 4, 2, 0, 4]);
}

#[test]
fn the_amplifier_changes_variables_and_the_modulator_combines_equations() {
    let amplifier = by_one_cm(include_str!("../../models/transistor_amplifier.dae"));
    assert_eq!(amplifier.steps.iter().map(|step| step.delta).collect::<Vec<_>>(), [(8, 5); 3]);
    let modulator = by_one_cm(include_str!("../../models/ring_modulator.dae"));
    assert_eq!(modulator.steps.iter().map(|step| step.delta).collect::<Vec<_>>(), [(11, 10)]);
    assert_eq!((amplifier.model.variables.len(), modulator.model.variables.len()), (11, 15));
}
