//! The derivatives of kept calls, from `derivative` annotations (12.7.1).

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::call::{self, Invocation};
use super::value::Identity;
use super::{Evaluated, Evaluator, Scope, Value, for_each_typed, scalars};
use crate::expr::{Arena, CalleeId, ExprId, Facts, Op};
use crate::typed::{Base, Function};

/// How many derivatives of derivatives are followed, since annotations can lead in a circle.
const LONGEST_CHAIN: usize = 16;

/// A `derivative` annotation that applies to a call.
pub struct Rule {
    /// Its position among the function's annotations.
    position: usize,
    function: Arc<Function>,
    /// The inputs whose derivatives the function takes after all the inputs.
    differentiated: Vec<usize>,
}

#[derive(Default)]
pub struct Known {
    /// A number for each annotation's position together with the discrete constants among the arguments.
    variants: HashMap<(usize, Vec<Option<ExprId>>), u32>,
    /// The first callee of each call whose derivative has been looked for.
    described: HashSet<CalleeId>,
    follows_from_body: HashMap<(Identity, usize), bool>,
    depth: usize,
}

/// The first annotation whose conditions the inputs meet. `is_chained` admits those of a higher order.
pub fn rule(arena: &Arena, call: Invocation, is_chained: bool) -> Option<Rule> {
    let varying = if is_chained { Facts::CONTINUOUS } else { Facts::CONTINUOUS.and(Facts::PLACEHOLDER) };
    call.function.derivatives.get()?.iter().enumerate().find_map(|(position, annotation)| {
        let held = scalars(annotation.zero_derivatives.iter().filter_map(|&at| call.inputs.get(at)));
        if held.iter().any(|&id| arena.has(id, varying)) {
            return None;
        }
        let has_derivative = |at: &usize| {
            call.function.inputs[*at].ty.base.has_real()
                && !annotation.zero_derivatives.contains(at)
                && !annotation.no_derivatives.contains(at)
        };
        let mut differentiated: Vec<usize> = (0..call.inputs.len()).filter(has_derivative).collect();
        // A higher derivative adds the derivatives of those inputs only that the one before it added.
        let added = annotation.function.inputs.len().checked_sub(call.inputs.len())?;
        let skipped = differentiated.len().checked_sub(added)?;
        let applies = if annotation.order <= 1 { skipped == 0 } else { is_chained };
        let differentiated = differentiated.split_off(skipped);
        applies.then(|| Rule { position, function: annotation.function.clone(), differentiated })
    })
}

/// For each scalar of the inputs, itself if it is a constant of a discrete type. Sizes and loops can rest on those.
fn discrete_constants(arena: &Arena, call: Invocation) -> Vec<Option<ExprId>> {
    let mut constants = Vec::new();
    for (input, declared) in call.inputs.iter().zip(&call.function.inputs) {
        for_each_typed(input, &declared.ty.base, &mut |id, base| {
            constants.push(Some(id).filter(|&id| *base != Base::Real && !arena.has(id, Facts::OPEN)));
        });
    }
    constants
}

/// Tells apart the calls of one function that have different templates.
pub fn variant(ev: &mut Evaluator, call: Invocation, rule: &Rule) -> u32 {
    let key = (rule.position, discrete_constants(ev.arena(), call));
    let variants = &mut ev.host.shared().calls.kept.derivatives.variants;
    let next = variants.len() as u32 + 1;
    *variants.entry(key).or_insert(next)
}

/// The inputs and their derivatives, in the placeholders of `Callee::rate`.
fn placeholders(arena: &mut Arena, call: Invocation) -> [Vec<Value>; 2] {
    let (constants, mut next) = (discrete_constants(arena, call), 0);
    [(); 2].map(|()| {
        let mut formal = |_| {
            next += 1;
            constants.get(next - 1).copied().flatten().unwrap_or_else(|| arena.symbol(Op::Formal(next as u32 - 1)))
        };
        call.inputs.iter().map(|input| input.map(&mut formal)).collect()
    })
}

/// Evaluates a template, which holds wherever the call stands, in an evaluator of its own.
fn apart<T>(ev: &mut Evaluator, work: impl FnOnce(&mut Evaluator) -> Evaluated<T>) -> Option<T> {
    let known = &mut ev.host.shared().calls.kept.derivatives;
    if known.depth >= LONGEST_CHAIN {
        return None;
    }
    known.depth += 1;
    let mut inner = Evaluator::new(ev.host, ev.instance);
    inner.scope = Scope { calls: 1, no_event: true, ..Scope::default() };
    let result = work(&mut inner).ok();
    ev.host.shared().calls.kept.derivatives.depth -= 1;
    result
}

/// Whether differentiating the body gives what the annotation does. That is not so where the body ignores all inputs
/// that the annotation differentiates: the annotation then tells of a relation among the others, as in
/// `position({q, qd, qdd}, time)`, whose value is `q` and whose derivative is `qd`.
pub fn follows_from_body(ev: &mut Evaluator, call: Invocation, rule: &Rule) -> bool {
    let key = (Identity(call.function.clone()), rule.position);
    if let Some(&known) = ev.host.shared().calls.kept.derivatives.follows_from_body.get(&key) {
        return known;
    }
    let [inputs, _] = placeholders(ev.arena(), call);
    let outputs = apart(ev, |ev| call::inline(ev, Invocation { inputs: &inputs, ..call })).and_then(Result::ok);
    let used = ev.arena().find(scalars(&outputs.unwrap_or_default()), Facts::PLACEHOLDER, Op::is_symbol);
    let follows = scalars(rule.differentiated.iter().map(|&at| &inputs[at])).iter().any(|id| used.contains(id));
    ev.host.shared().calls.kept.derivatives.follows_from_body.insert(key, follows);
    follows
}

/// Sets `Callee::body` and `Callee::rate` for the outputs of a call, the first time that it is made.
pub fn describe_callees(ev: &mut Evaluator, call: Invocation, rule: &Rule, outputs: &[Value]) -> Evaluated<()> {
    let callee = |arena: &Arena, id| if let Op::Call(callee) = arena.op(id) { Some(callee) } else { None };
    let results = scalars(outputs);
    let Some(first) = results.first().and_then(|&id| callee(ev.arena(), id)) else { return Ok(()) };
    if !ev.host.shared().calls.kept.derivatives.described.insert(first) {
        return Ok(());
    }
    let [mut inputs, rates] = placeholders(ev.arena(), call);
    let bodies = apart(ev, |ev| {
        let inlined = call::inline(ev, Invocation { inputs: &inputs, ..call })?;
        Ok(inlined.ok().filter(|_| ev.checks.is_empty()))
    });
    let bodies = scalars(&bodies.flatten().unwrap_or_default());
    for (&result, &body) in results.iter().zip(&bodies).filter(|_| bodies.len() == results.len()) {
        let arena = ev.arena();
        callee(arena, result).into_iter().for_each(|callee| arena.callee_mut(callee).body = Some(body));
    }

    for (&at, taken) in rule.differentiated.iter().zip(&rule.function.inputs[call.inputs.len()..]) {
        inputs.push(real_part(&rates[at], &call.function.inputs[at].ty.base, &taken.ty.base));
    }
    let wanted = call.function.outputs[..call.wanted].iter().filter(|output| output.ty.base.has_real()).count();
    let derivative = Invocation {
        function: &rule.function,
        inputs: &inputs,
        wanted: wanted.min(rule.function.outputs.len()),
        ..call
    };
    let rates = apart(ev, |ev| call::resolve(ev, derivative, true)).filter(|_| derivative.wanted > 0);
    let (reals, rates) = (reals_of(outputs, call.function), reals_of(&rates.unwrap_or_default(), &rule.function));
    for (&result, &rate) in reals.iter().zip(&rates).filter(|_| reals.len() == rates.len()) {
        let arena = ev.arena();
        callee(arena, result).into_iter().for_each(|callee| arena.callee_mut(callee).rate = Some(rate));
    }
    Ok(())
}

fn reals_of(outputs: &[Value], function: &Function) -> Vec<ExprId> {
    let mut reals = Vec::new();
    for (output, declared) in outputs.iter().zip(&function.outputs) {
        for_each_typed(output, &declared.ty.base, &mut |id, base| reals.extend((*base == Base::Real).then_some(id)));
    }
    reals
}

/// The derivative of a value of type `of`, in the type `taken`, whose records may leave out the fields without Reals.
fn real_part(rate: &Value, of: &Base, taken: &Base) -> Value {
    match (rate, of, taken) {
        (Value::Array(array), ..) => {
            Value::array(&array.sizes, array.items.iter().map(|item| real_part(item, of, taken)).collect())
        }
        (Value::Record(values), Base::Record(of), Base::Record(taken)) => {
            let has_all = of.fields.len() == taken.fields.len();
            let fields = values.iter().zip(&of.fields).filter(|it| has_all || it.1.ty.base.has_real());
            let parts = fields.zip(&taken.fields).map(|((it, of), taken)| real_part(it, &of.ty.base, &taken.ty.base));
            Value::Record(parts.collect())
        }
        (_, Base::Boolean, _) => ExprId::FALSE.into(),
        _ => rate.clone(),
    }
}
