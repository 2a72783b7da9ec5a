//! The printer against the parser.

use crate::expr::testing::{random_expression, value_on_path};
use crate::expr::{ExprId, Function};
use crate::ir::{Declared, Equation, Model, Origin, Printer};
use crate::linalg::Random;

fn read(equation: &str) -> Model {
    let text =
        format!("model M Real x, y, z; parameter Real p = 2; parameter Integer n = 3; equation {equation}; end M;");
    crate::flatten::model(&text)
}

#[test]
fn equations_are_written_as_a_person_would() {
    let unchanged = [
        "x = y - z",
        "der(x) = -p*y/z",
        "x = p*(z - y)",
        "x = 1 - y",
        "0 = x + y",
        "x/3 = 2*y/(7*z^2)",
        "x = y/0.026 + 0.1",
        "x = 1e-6*y + 3000000000.0",
        "x = 0.8660254037844386*y",
        "x = y^(-p)",
        "x = (y^p)^z",
        "x = (-2)^y",
        "x = 1/y^2",
        "x = n*n*y",
        "x = 2*(if y > 0 then y else z)",
        "x = if y > 0 and not (z > 0 or x > 1) then 1 elseif noEvent(y < -1) then 2 else 3",
    ];
    let changed = [("x = -y + z", "x = z - y"), ("x = y*(-z)", "x = -y*z"), ("x = y*p/10", "x = 0.1*p*y")];
    for (given, expected) in unchanged.map(|text| (text, text)).into_iter().chain(changed) {
        let model = read(given);
        assert_eq!(model.show_equation(&model.equations[0]), expected);
    }
}

#[test]
fn what_is_shown_is_short() {
    let mut model = read("x = y");
    let doubled = (0..100).fold(model.equations[0].residual, |inner, _| model.arena.power(inner, inner));
    assert!(model.show(doubled).len() < 500);
}

#[test]
fn what_is_printed_reads_back_with_the_same_value() {
    let (mut random, mut compared) = (Random::new(7), 0);
    for case in 0..1000 {
        let mut model = read("x = y");
        let [left, mut right] = [4, 9].map(|size| random_expression(&mut model.arena, &mut random, size));
        // The printer puts off what lies deep, and must still write all in its order.
        for _ in 0..case % 20 {
            let (inner, beside) = (model.arena.function(Function::Atan, &[right]), model.equations[0].residual);
            let product = model.arena.times(inner, beside);
            right = model.arena.minus(ExprId::TIME, product);
        }
        let equation = Equation::new(&mut model.arena, left, right, Origin::Derived(0));
        let expected = value_on_path(&model.arena, equation.residual, 0.3);
        let mut printer = Printer::new(&model, &Declared);
        printer.equation(&equation);
        if expected.is_finite() && equation.residual != ExprId::ZERO {
            let again = read(&printer.out);
            let found = value_on_path(&again.arena, again.equations[0].residual, 0.3);
            assert!((found - expected).abs() <= 1e-9 * (1.0 + expected.abs()), "{}: {found}, {expected}", printer.out);
            compared += 1;
        }
    }
    assert!(compared > 300);
}

#[test]
fn an_expression_is_written_alike_whatever_came_before_it() {
    let (mut random, mut model) = (Random::new(8), read("x = y"));
    let mut roots: Vec<ExprId> = (0..2000).map(|_| random_expression(&mut model.arena, &mut random, 6)).collect();
    // Each comes again as a base, where it may need parentheses, and as an argument, where it does not.
    for root in &mut roots {
        let arena = &mut model.arena;
        let (power, sine) = (arena.power(*root, ExprId::TIME), arena.function(Function::Sin, &[*root]));
        *root = arena.plus(power, sine);
    }
    let mut used = Printer::new(&model, &Declared);
    for &root in &roots {
        let (mut fresh, start) = (Printer::new(&model, &Declared), used.out.len());
        fresh.expression(root);
        used.expression(root);
        assert_eq!(used.out[start..], fresh.out);
    }
    let model = read("x = sin(y + z) + (y + z)^2*cos(y + z)");
    assert_eq!(model.show_equation(&model.equations[0]), "x = sin(y + z) + (y + z)^2*cos(y + z)");
}
