//! The solved start values satisfy the equations of the input, as they were before any stage changed them.
//!
//! `DAEC_MODELS=FOLDER cargo test input -- --nocapture` checks the models in another folder, and counts.

use std::fs;

use crate::expr::{Evaluator, Op};
use crate::initialize::initialize;
use crate::ir::Model;
use crate::linalg::{Noisy, Real};
use crate::regularize::{Method, regularize};

/// How many equations were checked and how many need unsolved values, or `None` if the model is refused.
fn check(name: &str, bytes: Vec<u8>) -> Option<(usize, usize)> {
    let warnings = &mut Vec::new();
    let files = crate::source::Files::new(&Default::default());
    let file = files.add(name, bytes).ok()?;
    let mut model: Model = crate::flatten::flatten(&files, Some(file), &Default::default(), warnings).ok()?;
    let input = model.equations.clone();
    crate::simplify::simplify(&mut model, warnings).ok()?;
    let mut regular = regularize(model, Method::Auto, warnings).ok()?;
    // An eliminated alias has no derivative of its own, unless the offsets are raised for it.
    let symbols = regular.model.arena.symbols(input.iter().map(|it| it.residual), crate::expr::Facts::VARIABLE);
    let orders = symbols
        .into_iter()
        .filter_map(|it| if let Op::Variable(id, order) = it { Some((id, order.into())) } else { None });
    regular.structure = regular.structure.raised(&mut regular.model, orders).ok()?;
    let start = initialize(&mut regular, warnings).ok()?;

    let (model, mut evaluator) = (&regular.model, Evaluator::<Noisy<f64>>::default());
    let unsolved: hashbrown::HashSet<Op> = start.unsolved.iter().copied().collect();
    let mut skipped = 0;
    for equation in &input {
        let residual = evaluator.value(&model.arena, equation.residual, |symbol| match start.value(model, symbol) {
            _ if unsolved.contains(&symbol) => Noisy::from_f64(f64::NAN),
            value if matches!(symbol, Op::Variable(..)) => Noisy::new(value, 1e-9 * value.abs() + 1e-12),
            value => Noisy::from_f64(value),
        });
        skipped += usize::from(residual.value.is_nan());
        let is_off = residual.value.abs() > 10.0 * residual.noise() + 1e-12;
        assert!(!is_off, "{name}: `{}` is off by {}", model.show_equation(equation), residual.value);
    }
    Some((input.len() - skipped, skipped))
}

#[test]
fn start_values_satisfy_the_input() {
    let other = std::env::var("DAEC_MODELS").ok();
    let folder = other.as_deref().unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/models"));
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let models = paths.filter(|path| path.extension().is_some_and(|it| it == "dae" || it == "bmo"));
    let each = |path: std::path::PathBuf| {
        crate::pipeline::on_large_stack(|| check(&path.to_string_lossy(), fs::read(&path).unwrap())).unwrap()
    };
    let outcomes: Vec<Option<(usize, usize)>> = models.map(each).collect();
    let (checked, skipped) = outcomes.iter().flatten().fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    let (solved, whole) = (outcomes.iter().flatten().count(), outcomes.iter().flatten().filter(|it| it.1 == 0).count());
    println!("{solved} of {} models initialize, {whole} in every equation", outcomes.len());
    println!("{checked} equations hold, and {skipped} need values that are unsolved");
    assert!(checked > 0 && (other.is_some() || whole == outcomes.len()));
}
