//! The executable form against the equations that it is made from, and its Jacobian against differences.

use super::{Executable, Instance, Linearity};
use crate::expr::{Evaluator, Op, VarId};
use crate::linalg::Random;
use crate::pipeline::Analysis;

const MODELS: [&str; 3] = [
    // A nonlinear loop behind a linear one, with branches and a kept function.
    "model M
       function f input Real u; output Real y; algorithm y := u; while y > 0.3 loop y := y/2; end while; y := y + u^3; end f;
       Real x(start = 1, fixed = true), z(start = 0.5, fixed = true), a, b, c, d;
     equation
       (2 + x^2)*a + b = z; a - (3 + sin(z))*b = x;
       c + exp(d) = 2 + a; d = 0.2*c + 0.1*sin(c*b);
       der(x) = noEvent(if c > 0.8 then sqrt(c)*d else -d/(1 + z^2));
       der(z) = f(x) - max(a, b)*atan2(c, 2);
     end M;",
    // A ladder that is too long to be solved from one end.
    "model M
       Real x(start = 1, fixed = true), v[400], i[400];
     equation
       der(x) = -i[1]; x - v[1] = 3*i[1]; v[400] = i[400];
       for k in 2:400 loop v[k-1] - v[k] = 3*i[k]; i[k-1] - i[k] = v[k-1]; end for;
     end M;",
    // More states than one pass of differentiation takes, all coupled, and a sparse part.
    "model M
       Real x[70](each start = 1, each fixed = true), s = sum(x.*x);
     equation
       der(x[1]) = -s;
       for k in 2:70 loop der(x[k]) = x[k-1]*x[k]/k; end for;
     end M;",
];

fn compile(text: &str) -> (Analysis, Executable) {
    let mut analysis = crate::compile("m.dae", text, &crate::Options::default()).unwrap().analysis;
    let Analysis { regular, start: Some(start), reduced: Some(reduced), .. } = &mut analysis else { panic!() };
    let outputs: Vec<Op> = (0..regular.model.variables.len() as u32).map(|id| Op::Variable(VarId(id), 0)).collect();
    let executable = Executable::new(&mut regular.model, start, reduced, &outputs).unwrap();
    (analysis, executable)
}

/// The model at random states, and those.
fn at_random<'a>(executable: &'a Executable, random: &mut Random) -> (Instance<'a>, Vec<f64>) {
    let mut instance = Instance::new(executable);
    instance.start().and_then(|()| instance.event(false)).unwrap();
    let states: Vec<f64> = instance.states().map(|state| state + 0.4 * random.signed()).collect();
    instance.set_states(&states);
    (instance, states)
}

#[test]
fn the_results_satisfy_the_equations() {
    let mut random = Random::new(1);
    for (analysis, executable) in MODELS.map(compile) {
        let (model, reduced) = (&analysis.regular.model, analysis.reduced.as_ref().unwrap());
        for _ in 0..10 {
            let (mut instance, mut rates) = at_random(&executable, &mut random);
            let mut values = vec![0.0; model.variables.len()];
            instance.derivatives(false, &mut rates).and_then(|()| instance.outputs(&mut values)).unwrap();
            let value = |symbol| match symbol {
                Op::Variable(variable, 0) => values[variable.index()],
                Op::Variable(variable, _) => {
                    rates[reduced.states.iter().position(|it| it.variable == variable).unwrap()]
                }
                _ => panic!("{symbol:?}"),
            };
            for equation in &reduced.equations {
                let residual: f64 = Evaluator::default().value(&model.arena, equation.residual, value);
                assert!(residual.abs() < 1e-9, "{}: {residual}", model.show_equation(equation));
            }
        }
    }
}

#[test]
fn the_jacobian_agrees_with_differences() {
    let mut random = Random::new(2);
    for (_, executable) in MODELS.map(compile) {
        for _ in 0..5 {
            let (mut instance, states) = at_random(&executable, &mut random);
            let (size, mut entries) = (states.len(), vec![0.0; executable.jacobian.rows.items().len()]);
            let mut matrix = vec![0.0; size * size];
            instance.derivatives(false, &mut vec![0.0; size]).unwrap();
            instance.jacobian(&mut entries);
            executable.jacobian.entries().zip(entries).for_each(|((row, at), entry)| matrix[row * size + at] = entry);
            for column in 0..size {
                let [below, above] = [-1e-4, 1e-4].map(|step| {
                    let (mut shifted, mut rates) = (states.clone(), vec![0.0; size]);
                    shifted[column] += step;
                    instance.set_states(&shifted);
                    instance.derivatives(false, &mut rates).map(|()| rates).unwrap()
                });
                for row in 0..size {
                    let (exact, difference) = (matrix[row * size + column], (above[row] - below[row]) / 2e-4);
                    assert!((exact - difference).abs() < 1e-5, "({row}, {column}): {exact} is not {difference}");
                }
            }
        }
    }
}

#[test]
fn blocks_are_torn_and_classified() {
    let kinds = |text| {
        let executable = compile(text).1;
        let mut blocks: Vec<_> = executable.blocks.iter().map(|it| (it.linearity, it.unknowns.len())).collect();
        blocks.sort();
        blocks.dedup();
        blocks
    };
    assert_eq!(kinds(MODELS[0]), [(Linearity::Linear, 1), (Linearity::Nonlinear, 1)]);
    assert!(matches!(kinds(MODELS[1])[..], [(Linearity::Constant, 2..200)]));
}
