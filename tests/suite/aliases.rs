//! Alias elimination and constant propagation.

use crate::harness::{Folder, compile, start_value};

/// The declaration of a variable in a written model.
fn declaration<'a>(written: &'a str, name: &str) -> &'a str {
    written.lines().find(|line| line.contains(&format!("Real {name}("))).unwrap()
}

#[test]
fn a_shuffled_chain_keeps_every_name_and_sign() {
    const LENGTH: usize = 101;
    let declarations: String = (1..=LENGTH).map(|link| format!("Real x{link};")).collect();
    let links: String = (0..LENGTH).map(|at| at * 37 % LENGTH).map(|at| format!("x{at} + x{} = 0;", at + 1)).collect();
    let text =
        format!("model M Real x0(start = 2, fixed = true); {declarations} equation {links} der(x50) = x7; end M;");
    let output = compile(&text, "");
    for link in 0..=LENGTH {
        assert_eq!(start_value(&output.model, &format!("x{link}")), [2.0, -2.0][link % 2]);
    }
    assert!(output.model.contains("der(x50) = -x50") && output.model.contains("x0 = x50"), "{}", output.model);
}

#[test]
fn a_product_with_a_variable_that_is_zero_does_not_count() {
    let text = "model M parameter Real k = 2; Real c, d, e, x;
        equation e*der(x) + x = d*time; c = 0; d = k + c*x; e = der(d) + c; end M;";
    let output = compile(text, "");
    assert_eq!(output.report["degrees_of_freedom"], 0);
    assert!(output.model.contains("d = k") && !output.model.contains("der("), "{}", output.model);
}

#[test]
fn attributes_merge_with_their_signs() {
    let text = "model M Real a(min = -9, max = 5), b(start = 3, min = 1, max = 7, nominal = 4), y;
        equation a = -b; a^2 = 4 + time; y = a^3; end M;";
    let output = compile(text, "");
    assert_eq!((start_value(&output.model, "a"), start_value(&output.model, "b")), (-2.0, 2.0));
    let merged = declaration(&output.model, "a");
    assert!(["min = -7", "max = -1", "nominal = 4"].iter().all(|attribute| merged.contains(attribute)), "{merged}");
}

#[test]
fn fixed_aliases_that_disagree_are_an_error() {
    let text =
        "model M Real a(start = 1, fixed = true), b(start = 2, fixed = true); equation a = b; der(a) = -b; end M;";
    Folder::with_model(text).daec("model.dae").exits(1).says("`a`").says("`b`");
    compile(&text.replace("start = 2", "start = 1"), "");
}

#[test]
fn a_cycle_of_aliases_is_zero_or_singular() {
    let text = "model M Real a, b, c; equation a = b; b = c; c = -a; end M;";
    assert_eq!(start_value(&compile(text, "").model, "b"), 0.0);
    Folder::with_model(text.replace("-a", "a")).daec("model.dae").exits(1);
}
