//! Regular DAEs with known solutions, disguised by random invertible mixes of their equations and variables.
//!
//! `DAEC_DISGUISES=10000 cargo test --release disguised` runs that many instead of a few.

use std::fmt::Write;

use crate::diagnostic::{Code, Outcome};
use crate::expr::{Evaluator, ExprId, Facts, Op, VarId};
use crate::initialize::initialize;
use crate::ir::Model;
use crate::linalg::{Noisy, Random, Real};
use crate::reduce::{Reduced, States, reduce};
use crate::regularize::{Method, regularize};

const NUMBERS: [&str; 6] = ["1", "(-1)", "2", "(-0.5)", "1.5", "(-3)"];
const PARAMETERS: [&str; 5] = ["a", "(-b)", "(a*b)", "(a/b)", "(a + 1)"];

fn der(order: usize, text: &str) -> String {
    format!("{}({text}){}", "der(".repeat(order), ")".repeat(order))
}

/// Adds `weight` times the derivative of `from` to `to`.
struct Shear {
    to: usize,
    from: usize,
    weight: &'static str,
    order: usize,
}

impl Shear {
    fn apply(&self, texts: &mut [String], sign: char) {
        texts[self.to] = format!("({} {sign} {}*{})", texts[self.to], self.weight, der(self.order, &texts[self.from]));
    }
}

/// Up to three shears: constant ones, ones with parameters, or ones with derivatives and either.
fn mix(random: &mut Random, size: usize, kind: usize) -> Vec<Shear> {
    let shear = |random: &mut Random| {
        let (to, weights) =
            (random.below(size), if kind % 2 == 1 && random.below(3) > 0 { &PARAMETERS[..] } else { &NUMBERS[..] });
        let order = usize::from(kind >= 2 && random.below(2) == 0);
        Shear {
            to,
            from: (to + 1 + random.below(size - 1)) % size,
            weight: weights[random.below(weights.len())],
            order,
        }
    };
    (0..random.below(4)).map(|_| shear(random)).collect()
}

/// The text of a model in z0, z1, .., and its degrees of freedom. The `start` of each variable is left open, and
/// its solution is given as the binding of a variable of a second model.
fn disguised(seed: u64) -> (String, String, usize) {
    let mut random = Random::new(seed);
    let (size, kind) = (2 + random.below(3), seed as usize % 4);
    let p: Vec<usize> = (0..size).map(|_| random.below(2)).collect();
    let own: Vec<usize> = (0..size).map(|_| random.below(3)).collect();
    // Equation i is dominated by the derivative `own[i]` of x(i), so J is regular everywhere.
    let mut templates = Vec::new();
    for i in 0..size {
        let mut terms = vec![(["2*#", "(2*# + 0.3*sin(#))", "(2 + 0.5*cos(time))*#"][random.below(3)], i, own[i])];
        for j in (0..size).filter(|&j| p[j] + own[j] >= p[i]) {
            let shape = ["0.2*#", "0.2*sin(#)", "0.1*a*#", "0.2*cos(time)*#", "0*#"][random.below(5)];
            terms.push((shape, j, random.below(p[j] + own[j] - p[i] + 1)));
        }
        templates.push(terms);
    }
    let side = |x: &[String], i: usize| {
        templates[i]
            .iter()
            .map(|&(shape, j, order)| shape.replace('#', &der(order, &x[j])))
            .collect::<Vec<_>>()
            .join(" + ")
    };

    let solution: Vec<String> =
        (0..size).map(|j| format!("sin({}*time + 0.{})", 1 + j % 2, 1 + random.below(9))).collect();
    let (mut x, mut z): (Vec<String>, _) = ((0..size).map(|j| format!("z{j}")).collect(), solution.clone());
    let shears = mix(&mut random, size, kind);
    shears.iter().for_each(|shear| shear.apply(&mut x, '+'));
    shears.iter().rev().for_each(|shear| shear.apply(&mut z, '-'));
    let mut residuals: Vec<String> =
        (0..size).map(|i| format!("({} - ({}))", side(&x, i), side(&solution, i))).collect();
    mix(&mut random, size, kind).iter().for_each(|shear| shear.apply(&mut residuals, '+'));

    let head = "model Disguised\n  parameter Real a = 0.7, b = 1.3;\n";
    let (mut text, mut solved) = (head.to_owned(), head.to_owned());
    for (j, z) in z.iter().enumerate() {
        writeln!(text, "  Real z{j};").unwrap();
        writeln!(solved, "  Real z{j} = {z};").unwrap();
    }
    text += "initial equation\n";
    for (j, order) in (0..size).flat_map(|j| (0..own[j]).map(move |order| (j, order))) {
        writeln!(text, "  {} = {};", der(order, &x[j]), der(order, &solution[j])).unwrap();
    }
    text += "equation\n";
    residuals.iter().for_each(|residual| writeln!(text, "  {residual} = 0;").unwrap());
    (text + "end Disguised;\n", solved + "end Disguised;\n", own.iter().sum())
}

/// The values of the known solution at `time`, and of its derivatives.
fn known_values(solved: &mut Model, time: f64) -> Vec<Vec<f64>> {
    let residuals: Vec<ExprId> = solved.equations.iter().map(|equation| equation.residual).collect();
    let derivatives = |residual: ExprId| {
        let values = (0..16).map(|order| {
            let derivative = solved.arena.nth_derivative(residual, order);
            -Evaluator::default().value(&solved.arena, derivative, |symbol| match symbol {
                Op::Parameter(parameter) => solved.parameters[parameter.index()].value,
                Op::Time => time,
                _ => 0.0,
            })
        });
        values.collect()
    };
    residuals.into_iter().map(derivatives).collect()
}

/// What each variable of the output is in terms of the user's. Multipliers of a projection are zero.
fn meanings(model: &mut Model, reduced: &Reduced, own: usize) -> Vec<ExprId> {
    let mut meanings: Vec<ExprId> = Vec::new();
    for id in (0..model.variables.len() as u32).map(VarId) {
        let derivative = reduced.derivatives.iter().find(|entry| entry.0 == id).map(|entry| entry.1);
        let symbol =
            derivative.or(reduced.states.iter().find(|state| state.variable == id).map(|state| state.stands_for));
        meanings.push(match model.variables[id.index()].guess.or(symbol.map(|symbol| model.arena.symbol(symbol))) {
            _ if id.index() < own => model.arena.variable(id, 0),
            Some(earlier) => in_own_terms(model, &meanings, earlier),
            None => ExprId::ZERO,
        });
    }
    meanings
}

fn in_own_terms(model: &mut Model, meanings: &[ExprId], expression: ExprId) -> ExprId {
    model.arena.substitute(expression, Facts::VARIABLE, |arena, symbol| match symbol {
        Op::Variable(variable, order) => Some(arena.nth_derivative(meanings[variable.index()], order.into())),
        _ => None,
    })
}

/// Compiles one disguise, and gives what is wrong with the result.
fn faults(seed: u64) -> Outcome<Vec<String>> {
    let ((text, solved, freedom), warnings) = (disguised(seed), &mut Vec::new());
    let (mut model, mut solved) = (crate::flatten::model(&text), crate::flatten::model(&solved));
    crate::simplify::simplify(&mut model, warnings)?;
    let mut regular = regularize(model, Method::Auto, warnings)?;
    let start = initialize(&mut regular, warnings)?;
    let reduced = reduce(&mut regular, &start, States::Auto, warnings)?;
    let mut faults: Vec<String> = warnings
        .iter()
        .filter(|warning| warning.code != Code::FrozenParameters)
        .map(|warning| warning.message.clone())
        .collect();
    if regular.structure.degrees_of_freedom() != freedom {
        faults.push(format!("{} degrees of freedom, not {freedom}", regular.structure.degrees_of_freedom()));
    }
    let model = &mut regular.model;
    let meanings = meanings(model, &reduced, solved.variables.len());
    for (time, equations) in [(0.0, &reduced.initial_equations), (0.0, &reduced.equations), (0.6, &reduced.equations)] {
        let known = known_values(&mut solved, time);
        for equation in equations {
            let residual = in_own_terms(model, &meanings, equation.residual);
            let value = Evaluator::<Noisy<f64>>::default().value(&model.arena, residual, |symbol| {
                Noisy::from_f64(match symbol {
                    Op::Variable(variable, order) => known[variable.index()][usize::from(order)],
                    Op::Parameter(parameter) => model.parameters[parameter.index()].value,
                    _ => time,
                })
            });
            if value.value.is_nan() || value.value.abs() > 1e-9 + value.noise() {
                faults.push(format!(
                    "the solution misses `{}` by {} at time {time}",
                    model.show_equation(equation),
                    value.value
                ));
            }
        }
    }
    let known = known_values(&mut solved, 0.0);
    let is_off = |(known, found): &(&Vec<f64>, &f64)| (known[0] - *found).abs() > 1e-7 * (1.0 + known[0].abs());
    faults.extend(
        known
            .iter()
            .zip(&reduced.values)
            .filter(is_off)
            .map(|(known, found)| format!("a start value is {found}, not {}", known[0])),
    );
    Ok(faults)
}

#[test]
fn disguised_models_keep_their_freedom_and_their_solution() {
    let count = std::env::var("DAEC_DISGUISES").map_or(120, |count| count.parse().expect("a number"));
    let failures = (0..count).filter_map(|seed| {
        let faults = faults(seed).unwrap_or_else(|errors| vec![format!("{errors:?}")]);
        faults.first().map(|fault| format!("seed {seed}: {fault}\n{}", disguised(seed).0))
    });
    let failures: Vec<String> = failures.collect();
    assert!(failures.is_empty(), "{} of {count} fail:\n{}", failures.len(), failures.join("\n"));
}
