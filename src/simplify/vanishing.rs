//! Coefficients of derivatives that a kept function computes, and that are zero whatever its varying arguments are.
//!
//! A transistor's model computes all its capacitances in one function, also those that its parameters switch off.
//! The structure cannot see into the call, and would count a state for each. Sampling is no proof, so the output
//! asserts that they stay zero.

use hashbrown::HashMap;

use crate::diagnostic::{Code, Diagnostic, name_list};
use crate::expr::{Evaluator, ExprId, Facts, Function, Op, Relation, Walk};
use crate::ir::{Assertion, Model, Origin};
use crate::structure::{Points, Sample};

/// At so many points a call must have a value.
const LEAST: usize = 4;

/// Replaces such calls by 0, and gives the warning for it.
pub fn remove(model: &mut Model) -> Option<Diagnostic> {
    let mut found = coefficients(model);
    if found.is_empty() {
        return None;
    }
    let (points, mut evaluator) = (Points::new(model), Evaluator::<f64>::default());
    found.retain(|&(call, ..)| {
        let samples = Sample::each_spread().chain(Sample::far());
        let values = samples.map(|at| evaluator.value(&model.arena, call, |it| points.value(model, at, it).value));
        let mut values = values.filter(|value| !value.is_nan());
        values.try_fold(0, |zeros, value| (value == 0.0).then_some(zeros + 1)).is_some_and(|zeros| zeros >= LEAST)
    });
    if found.is_empty() {
        return None;
    }
    let mut sides: Vec<ExprId> = model.equations.iter().flat_map(|it| [it.residual, it.left]).collect();
    let is_found = |id| found.binary_search_by_key(&id, |entry| entry.0).is_ok();
    model.arena.rewrite(&mut sides, Facts::CALL, |_, id| is_found(id).then_some(ExprId::ZERO));
    for (equation, sides) in model.equations.iter_mut().zip(sides.chunks(2)) {
        (equation.residual, equation.left) = (sides[0], sides[1]);
    }
    for &(call, _, origin) in &found {
        let size = model.arena.function(Function::Abs, &[call]);
        let condition = model.arena.compare(Relation::LessOrEqual, false, size, ExprId::ZERO);
        let message = model.arena.string("The coefficient of a derivative was taken to be zero, and is not");
        let origin = model.derive("where its derivative drops out", [(origin, 0)]);
        model.assertions.push(Assertion { condition, message, is_warning: false, is_initial: false, origin });
    }
    let names: Vec<String> = found.iter().map(|entry| model.symbol_name(entry.1)).collect();
    let message = format!("a function gives zero as the coefficient of {}", name_list(&names));
    let warning = Diagnostic::warning(Code::ZeroCoefficient, message)
        .labels(model.sources(found.iter().map(|entry| entry.2)), "the derivative drops out of this")
        .note("it is zero at every point tried, with the given parameters; the output asserts that it stays so")
        .help("to give it another value, compile again with `-p`");
    Some(warning.variables(names))
}

/// The calls that multiply a derivative, themselves or as the value of a variable, in ascending order. Each has that
/// derivative and the origin of its equation.
fn coefficients(model: &Model) -> Vec<(ExprId, Op, Origin)> {
    let (arena, mut values, mut has_calls) = (&model.arena, HashMap::new(), false);
    let is_call = |id: ExprId| matches!(arena.op(id), Op::Call(callee) if arena.callee(callee).call.is_pure());
    for equation in model.equations.iter().filter(|equation| arena.has(equation.residual, Facts::CALL)) {
        has_calls = true;
        if let (Op::Sum, &[first, second]) = (arena.op(equation.residual), arena.operands(equation.residual)) {
            let pairs = [(first.id, second.id), (second.id, first.id)].into_iter();
            values
                .extend(pairs.filter(|&(name, value)| matches!(arena.op(name), Op::Variable(_, 0)) && is_call(value)));
        }
    }
    let (mut found, mut walk) = (Vec::new(), Walk::default());
    for equation in model.equations.iter().filter(|_| has_calls) {
        let nodes = walk.strong(arena, [equation.residual], Facts::VARIABLE).iter();
        for factors in nodes.filter(|&&id| arena.op(id) == Op::Product).map(|&id| arena.operands(id)) {
            let factors = || factors.iter().filter(|factor| factor.weight > 0).map(|factor| factor.id);
            if let Some(rate) = factors().map(|id| arena.op(id)).find(|op| matches!(op, Op::Variable(_, 1..))) {
                let calls = factors().map(|id| values.get(&id).copied().unwrap_or(id)).filter(|&id| is_call(id));
                found.extend(calls.map(|call| (call, rate, equation.origin)));
            }
        }
    }
    found.sort_by_key(|entry| entry.0);
    found.dedup_by_key(|entry| entry.0);
    found
}
