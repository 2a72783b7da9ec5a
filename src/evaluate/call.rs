//! Calls of functions: the choice between inlining one, running it on numbers, and keeping it (12.4).

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::derivatives::{self, Rule};
use super::value::Identity;
use super::{
    Check, Evaluated, Evaluator, Obstacle, Scope, Sizes, Stop, Value, arithmetic, arrays, assertions, expression,
    fault, for_each_typed, inline, kept, mismatch, operators, scalars,
};
use crate::diagnostic::{Code, Span};
use crate::expr::{self, ExprId, Facts, Walk};
use crate::typed::{Base, Body, Call, Expr, ExprKind, External, Function, Implementation, StatementKind, Target};

/// The work that inlining one call from the model may take.
const INLINING_BUDGET: usize = 300_000;

/// The most nodes that an inlined result may have when it is written out with nothing shared.
const LARGEST_INLINED: usize = 4000;

/// How deep inlined calls may nest.
const DEEPEST_INLINED: usize = 200;

/// After an attempt at inlining that took this much work and failed, none is made for like arguments.
const COSTLY: usize = 200;

#[derive(Clone)]
struct Returned {
    outputs: Vec<Value>,
    checks: Vec<Check>,
}

#[derive(Default)]
pub struct Calls {
    /// By function, inputs, the number of outputs wanted, and whether relations cause events.
    results: HashMap<(Identity, Vec<Value>, usize, bool), Returned>,
    /// By function, and the [`pattern`] of its inputs.
    failed: HashMap<(Identity, u64), Obstacle>,
    pub kept: kept::Known,
    walk: Walk,
}

/// A function with all its inputs.
#[derive(Clone, Copy)]
pub struct Invocation<'a> {
    pub function: &'a Arc<Function>,
    pub inputs: &'a [Value],
    /// How many of the first outputs are needed.
    pub wanted: usize,
    pub span: Span,
}

impl<'a> Invocation<'a> {
    pub fn body(&self) -> Evaluated<&'a Body> {
        let message = || format!("`{}` is needed for its own definition", self.function.name);
        self.function.body.get().ok_or_else(|| fault(Code::CyclicDefinition, message(), self.span))
    }

    /// Works among the variables of the function, of which the inputs are set.
    pub fn inside<T>(&self, ev: &mut Evaluator, work: impl FnOnce(&mut Evaluator) -> Evaluated<T>) -> Evaluated<T> {
        let mut locals = self.inputs.to_vec();
        locals.resize(self.body()?.locals.len(), ExprId::UNDEFINED.into());
        let scope = Scope {
            no_event: ev.scope.no_event || !self.function.generates_events,
            first_guard: ev.guards.len(),
            calls: ev.scope.calls + 1,
            ..Scope::default()
        };
        let outer = std::mem::replace(&mut ev.locals, locals);
        let result = ev.scoped(scope, work);
        ev.locals = outer;
        result
    }
}

fn resolve_target(ev: &mut Evaluator, call: &Call) -> Evaluated<(Arc<Function>, Vec<Value>)> {
    let arguments = expression::all(ev, &call.arguments)?;
    if let Target::Function(function) = &call.target {
        return Ok((function.clone(), arguments));
    }
    let closure = expression::bind(ev, &call.target, arguments.into_iter().map(Some).collect())?;
    Ok((closure.function.0, closure.bound.into_iter().collect::<Option<_>>().ok_or(Obstacle::Varying)?))
}

/// The value of a call in an expression.
pub fn value(ev: &mut Evaluator, call: &Call, expr: &Expr) -> Evaluated<Value> {
    let (function, arguments) = resolve_target(ev, call)?;
    vectorized(ev, &function, arguments, expr)
}

/// Calls a function once for each row of those arguments that have more dimensions than it declares (12.4.6).
fn vectorized(ev: &mut Evaluator, function: &Arc<Function>, arguments: Vec<Value>, expr: &Expr) -> Evaluated<Value> {
    let has_more = |&at: &usize| {
        let ty = &function.inputs[at].ty;
        arguments[at].sizes().len() > ty.rank.into() && !matches!(ty.base, Base::Undefined(_))
    };
    let spread: Vec<usize> = (0..arguments.len()).filter(has_more).collect();
    let Some(first) = spread.first().map(|&at| &arguments[at]) else {
        let output = call_with(ev, function, arguments, 1, expr.span)?.pop();
        return output.ok_or_else(|| fault(Code::BadCall, format!("`{}` has no output", function.name), expr.span));
    };
    if let Some(&odd) = spread.iter().find(|&&at| arguments[at].sizes()[0] != first.sizes()[0]) {
        return Err(mismatch(first, &arguments[odd], expr.span));
    }
    let mut rows = Vec::new();
    for row in 0..first.sizes()[0] {
        let mut parts = arguments.clone();
        spread.iter().for_each(|&at| parts[at] = arguments[at].row(row));
        rows.push(vectorized(ev, function, parts, expr)?);
    }
    arrays::stack(ev, &[rows.len()], rows, expr)
}

/// The outputs of a call, up to the last that has a target. If none has, the result is empty, or else one scalar that
/// must stay for the sake of what the call does.
pub fn outputs_of(ev: &mut Evaluator, call: &Call, targets: &[Option<Expr>], span: Span) -> Evaluated<Vec<Value>> {
    let (function, arguments) = resolve_target(ev, call)?;
    let wanted = targets.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
    let outputs = call_with(ev, &function, arguments, wanted, span)?;
    let lacks_size = |(target, output): (&Option<Expr>, &Value)| {
        target.as_ref().is_some_and(|it| it.ty.rank > 0) && *output == ExprId::UNDEFINED.into()
    };
    if targets.iter().zip(&outputs).any(lacks_size) {
        Err(kept::unknown_size(ev, &function, span))
    } else {
        Ok(outputs)
    }
}

/// The first outputs of a function.
pub fn call_with(
    ev: &mut Evaluator,
    function: &Arc<Function>,
    inputs: Vec<Value>,
    wanted: usize,
    span: Span,
) -> Evaluated<Vec<Value>> {
    let key = (Identity(function.clone()), inputs, wanted, function.generates_events && !ev.scope.no_event);
    let returned = match ev.host.shared().calls.results.get(&key) {
        Some(known) => known.clone(),
        None => {
            let first_check = ev.checks.len();
            let outputs = resolve(ev, Invocation { function, inputs: &key.1, wanted, span }, false);
            let returned = Returned { checks: ev.checks.split_off(first_check), outputs: outputs? };
            if !kept::has_effects(function) {
                ev.host.shared().calls.results.insert(key, returned.clone());
            }
            returned
        }
    };
    returned.checks.into_iter().for_each(|check| assertions::note(ev, check));
    Ok(returned.outputs)
}

/// The sizes of what a call gives, if its function declares them as numbers.
pub fn declared_sizes(call: &Call, expr: &Expr) -> Option<Sizes> {
    let Target::Function(function) = &call.target else { return None };
    let output = function.body.get()?.locals.get(function.inputs.len()).filter(|it| it.ty.rank == expr.ty.rank)?;
    let size =
        |size: &Option<Expr>| if let ExprKind::Number(size) = size.as_ref()?.kind { Some(size as usize) } else { None };
    output.sizes.iter().map(size).collect()
}

/// `is_chained` says that the function is called as another's derivative.
pub fn resolve(ev: &mut Evaluator, call: Invocation, is_chained: bool) -> Evaluated<Vec<Value>> {
    let (body, first_check) = (call.body()?, ev.checks.len());
    if call.inputs.iter().any(|input| !input.sizes().is_empty()) {
        let check = |ev: &mut Evaluator| {
            // A size may rest on a constant of the function's own.
            kept::initialize_integers(ev, body, call.span);
            body.locals.iter().zip(call.inputs).try_for_each(|it| inline::check_sizes(ev, it.0, it.1, call.span))
        };
        call.inside(ev, check)?;
        ev.checks.truncate(first_check);
    }
    let rule = derivatives::rule(ev.arena(), call, is_chained);
    let mut obstacle = Obstacle::Varying;
    match &body.implementation {
        Implementation::External(external) if let Some(outputs) = built_in(ev, call, external)? => return Ok(outputs),
        Implementation::Algorithm(_) if rule.as_ref().is_none_or(|rule| prefers_body(ev, call, rule)) => {
            match inline(ev, call)? {
                Ok(outputs) if rule.is_none() || !holds_varying_call(ev, call, &outputs) => {
                    let Some(order) = call.function.smooth_order.or(rule.map(|_| 1)) else { return Ok(outputs) };
                    let typed = outputs.iter().zip(&call.function.outputs);
                    return Ok(typed.map(|it| operators::smooth(ev.arena(), order, it.0, &it.1.ty.base)).collect());
                }
                Ok(_) => ev.checks.truncate(first_check),
                Err(met) => obstacle = met,
            }
        }
        _ => {}
    }
    if let Obstacle::Undefined(name, place) = &obstacle {
        let (name, place) = missing_in_input(call, name).unwrap_or((name.clone(), *place));
        ev.host.shared().undefined.entry(name).or_insert(place);
    }
    kept::compute_or_keep(ev, call, rule, &obstacle)
}

/// An input whose type is undefined may be a function. What is missing is then not the input, but what it calls.
fn missing_in_input(call: Invocation, name: &str) -> Option<(Arc<str>, Span)> {
    let position = call.function.inputs.iter().position(|input| *input.name == *name.trim_matches('\''))?;
    let Value::Closure(closure) = &call.inputs[position] else { return None };
    let Implementation::Algorithm(statements) = &closure.function.0.body.get()?.implementation else { return None };
    match &statements.first()?.kind {
        StatementKind::Assign(_, Expr { kind: ExprKind::Undefined(name, _), span, .. }) => Some((name.clone(), *span)),
        _ => None,
    }
}

/// Whether to inline a function that has a `derivative` annotation.
fn prefers_body(ev: &mut Evaluator, call: Invocation, rule: &Rule) -> bool {
    let (function, arena) = (call.function, ev.arena());
    function.inline == Some(true)
        || function.generates_events
        || !scalars(call.inputs).iter().any(|&id| arena.has(id, Facts::CONTINUOUS.and(Facts::PLACEHOLDER)))
        || (function.inlines_late && derivatives::follows_from_body(ev, call, rule))
}

/// Whether the inlined outputs hold a kept call, whose derivative the function's annotation would give more cheaply.
fn holds_varying_call(ev: &mut Evaluator, call: Invocation, outputs: &[Value]) -> bool {
    if call.function.inline == Some(true) {
        return false;
    }
    let arena = ev.arena();
    let [before, after] = [call.inputs, outputs]
        .map(|values| arena.find(scalars(values), Facts::CALL, |op| matches!(op, expr::Op::Call(_))));
    after.iter().any(|id| arena.has(*id, Facts::CONTINUOUS.and(Facts::PLACEHOLDER)) && !before.contains(id))
}

/// The external functions that need no call: the elementary ones (12.9), and `ModelicaError`.
fn built_in(ev: &mut Evaluator, call: Invocation, external: &External) -> Evaluated<Option<Vec<Value>>> {
    let elementary = expr::Function::named(&external.symbol)
        .filter(|it| external.language == "builtin" && it.arity() == external.arguments.len() && call.wanted == 1);
    if elementary.is_none() && (external.symbol != "ModelicaError" || external.arguments.len() != 1 || call.wanted > 0)
    {
        return Ok(None);
    }
    call.inside(ev, |ev| {
        let arguments = external.arguments.iter().map(|it| ev.scalar(it)).collect::<Evaluated<Vec<_>>>()?;
        let Some(function) = elementary else {
            ev.checks.push(Check {
                condition: ExprId::FALSE,
                message: arguments[0],
                is_warning: false,
                span: call.span,
            });
            return Ok(Some(Vec::new()));
        };
        Ok(Some(vec![arithmetic::apply(ev, function, &arguments, &Base::Real).into()]))
    })
}

/// The outputs as expressions, with their assertions added to those of the evaluator, or else what prevents that.
pub fn inline(ev: &mut Evaluator, call: Invocation) -> Evaluated<Result<Vec<Value>, Obstacle>> {
    let (body, function) = (call.body()?, Arc::as_ptr(call.function));
    let Implementation::Algorithm(statements) = &body.implementation else { return Ok(Err(Obstacle::Varying)) };
    // A recursion that conditions of unknown truth control has no end that can be found here.
    if ev.running.iter().any(|&(running, guards)| running == function && guards < ev.guards.len()) {
        return Err(Obstacle::Varying.into());
    } else if ev.running.len() >= DEEPEST_INLINED {
        return Err(Obstacle::Long.into());
    }
    let key = (Identity(call.function.clone()), pattern(ev, call));
    if let Some(obstacle) = ev.host.shared().calls.failed.get(&key) {
        return Ok(Err(obstacle.clone()));
    }
    let (first_check, first_node, is_outermost) = (ev.checks.len(), ev.arena().len(), ev.running.is_empty());
    if is_outermost {
        ev.allowance = INLINING_BUDGET;
    }
    let allowed = ev.allowance;
    ev.running.push((function, ev.guards.len()));
    let result = call.inside(ev, |ev| {
        inline::run(ev, body, statements, call.span)?;
        Ok(ev.locals[call.inputs.len()..][..call.wanted].to_vec())
    });
    ev.running.pop();
    let work = allowed - ev.allowance;
    if is_outermost {
        ev.spend(work, call.span)?;
    }
    let obstacle = match result.map_err(|stop| *stop) {
        Ok(outputs) if written_size(ev, &outputs, first_check, first_node) <= LARGEST_INLINED => {
            return Ok(Ok(outputs));
        }
        Ok(_) => Obstacle::Varying,
        Err(Stop::NotInlined(obstacle)) if is_outermost || obstacle != Obstacle::Long => obstacle,
        Err(Stop::Fault(fault)) if is_outermost => return Err(fault.label(call.span, "in this call").into()),
        Err(stop) => return Err(Box::new(stop)),
    };
    ev.checks.truncate(first_check);
    if work >= COSTLY {
        ev.host.shared().calls.failed.insert(key, obstacle.clone());
    }
    Ok(Err(obstacle))
}

/// A hash of what mostly decides whether a call can be inlined: sizes, discrete constants, and which Reals vary.
fn pattern(ev: &mut Evaluator, call: Invocation) -> u64 {
    let (mut hasher, arena) = (FixedState::default().build_hasher(), ev.arena());
    call.wanted.hash(&mut hasher);
    for (input, declared) in call.inputs.iter().zip(&call.function.inputs) {
        input.sizes().hash(&mut hasher);
        if let Value::Closure(closure) = input {
            closure.function.hash(&mut hasher);
        }
        for_each_typed(input, &declared.ty.base, &mut |id, base| match arena.has(id, Facts::VARYING) {
            false if *base != Base::Real => id.hash(&mut hasher),
            varies => (varies, arena.has(id, Facts::OPEN)).hash(&mut hasher),
        });
    }
    hasher.finish()
}

/// The size of the largest result or condition as a tree, in which what was there before counts as one node.
fn written_size(ev: &mut Evaluator, outputs: &[Value], first_check: usize, first_node: usize) -> usize {
    let conditions = ev.checks[first_check..].iter().flat_map(|check| [check.condition, check.message]);
    let roots: Vec<ExprId> = scalars(outputs).into_iter().chain(conditions).collect();
    let mut walk = std::mem::take(&mut ev.host.shared().calls.walk);
    let arena = ev.arena();
    walk.along(arena, roots, Facts::ANY, |id, _| id.index() >= first_node);
    let mut sizes: Vec<usize> = Vec::new();
    for &id in walk.order() {
        let operands = arena.operands(id).iter().filter(|_| id.index() >= first_node);
        let below = operands.filter_map(|operand| walk.position(operand.id));
        sizes.push(below.fold(1usize, |size, at| size.saturating_add(sizes[at])));
    }
    ev.host.shared().calls.walk = walk;
    sizes.into_iter().max().unwrap_or(0)
}
