//! Runs the body of a function on expressions. Where a condition is not known, both branches run and their results merge.

use std::sync::Arc;

use super::parameters::settled;
use super::subscripts::{self, Part};
use super::{
    Chain, Choice, Evaluated, Evaluator, Obstacle, Sizes, Value, both, branches, check_assertion, default_of, fault,
    outputs_of, present_value, same_sizes, select_truth,
};
use crate::diagnostic::{Code, Span};
use crate::expr::ExprId;
use crate::typed::{Base, Body, Expr, ExprKind, Local, LocalId, Role, Statement, StatementKind};

/// A fraction longer than this many bits is rounded when it is assigned, so that a loop does not pile up digits.
const LONGEST_FRACTION: usize = 256;

/// The conditions under which the rest of the function, or of the innermost loop, is skipped.
#[derive(Clone, Copy, PartialEq)]
struct Exits {
    returned: ExprId,
    broken: ExprId,
}

impl Exits {
    fn is_certain(self) -> bool {
        self.returned == ExprId::TRUE || self.broken == ExprId::TRUE
    }
}

/// Initializes the variables of a function whose inputs are set, and runs its statements (12.4.4).
pub fn run(ev: &mut Evaluator, body: &Body, statements: &[Statement], span: Span) -> Evaluated<()> {
    ev.spend(body.locals.len() + 1, span)?;
    for &local in &body.order {
        let value = first_value(ev, &body.locals[local.0 as usize], span)?;
        ev.set_local(local, value);
    }
    let exits = Exits { returned: ExprId::FALSE, broken: ExprId::FALSE };
    let mut run =
        Run { body, exits, in_function: ExprId::TRUE, in_loop: ExprId::TRUE, returns: Vec::new(), breaks: Vec::new() };
    run.execute(ev, statements)?;
    let returns = std::mem::take(&mut run.returns);
    run.merge(ev, returns, run.exits.returned == ExprId::TRUE, span)
}

/// What an output or a protected variable is at first: its binding, or zeros.
pub fn first_value(ev: &mut Evaluator, local: &Local, span: Span) -> Evaluated<Value> {
    let Some(binding) = &local.binding else { return unassigned(ev, local, span) };
    let value = ev.evaluate(binding)?;
    check_sizes(ev, local, &value, binding.span)?;
    Ok(value)
}

/// A value of a variable's type and sizes, whatever its binding.
pub fn unassigned(ev: &mut Evaluator, local: &Local, span: Span) -> Evaluated<Value> {
    let sizes = local.sizes.iter().map(|size| size.as_ref().map_or(Ok(0), |size| ev.size(size)));
    let sizes = sizes.collect::<Evaluated<Sizes>>()?;
    filled(ev, &local.ty.base, &sizes, span)
}

fn filled(ev: &mut Evaluator, base: &Base, sizes: &[usize], span: Span) -> Evaluated<Value> {
    let item = match base {
        Base::Record(record) => {
            let fields = record.fields.iter().map(|field| {
                filled(ev, &field.ty.base, &field.sizes.iter().map(|size| size.unwrap_or(0)).collect::<Sizes>(), span)
            });
            Value::Record(fields.collect::<Evaluated<_>>()?)
        }
        Base::Undefined(name) => return Err(Obstacle::Undefined(name[..].into(), span).into()),
        _ => default_of(ev.arena(), base).into(),
    };
    Ok(if sizes.is_empty() { item } else { Value::array(sizes, vec![item; ev.count(sizes, span)?]) })
}

/// Checks a value against those sizes of a variable that are known.
pub fn check_sizes(ev: &mut Evaluator, local: &Local, value: &Value, span: Span) -> Evaluated<()> {
    let mut wanted: Sizes = value.sizes().into();
    for (wanted, size) in wanted.iter_mut().zip(&local.sizes) {
        let Some(id) = size.as_ref().and_then(|size| ev.scalar(size).ok()) else { continue };
        *wanted = present_value(ev.host, id).map_or(*wanted, |size| size as usize);
    }
    if same_sizes(&wanted, value.sizes()) {
        return Ok(());
    }
    Err(fault(
        Code::SizeMismatch,
        format!("`{}` has size {wanted:?}, but is given size {:?}", local.name, value.sizes()),
        span,
    ))
}

/// A condition, and the variables of the function if it holds.
type Case = (ExprId, Vec<Value>);

/// The variables are followed as if nothing had left the function or the loop. What has is merged in at their end.
struct Run<'f> {
    body: &'f Body,
    exits: Exits,
    /// The conditions of the branches that are open in the function, and of those in the innermost loop.
    in_function: ExprId,
    in_loop: ExprId,
    returns: Vec<Case>,
    breaks: Vec<Case>,
}

impl Run<'_> {
    fn execute(&mut self, ev: &mut Evaluator, statements: &[Statement]) -> Evaluated<()> {
        for statement in statements {
            if self.exits.is_certain() {
                break;
            }
            let arena = ev.arena();
            let skipped = select_truth(arena, self.exits.returned, ExprId::TRUE, self.exits.broken);
            match arena.not(skipped) {
                ExprId::TRUE => self.statement(ev, statement)?,
                reached => ev.guarded(reached, |ev| self.statement(ev, statement))?,
            }
        }
        Ok(())
    }

    fn statement(&mut self, ev: &mut Evaluator, statement: &Statement) -> Evaluated<()> {
        let (span, before) = (statement.span, self.exits);
        ev.spend(1, span)?;
        match &statement.kind {
            StatementKind::Assign(target, value) => {
                let value = ev.evaluate(value)?;
                self.assign(ev, target, &value)?;
            }
            StatementKind::Call(targets, call) => {
                let outputs = outputs_of(ev, call, targets, span)?;
                // What a kept call does besides giving values cannot go into an expression.
                if targets.iter().all(Option::is_none) && !outputs.is_empty() {
                    return Err(Obstacle::Varying.into());
                }
                for (target, value) in targets.iter().zip(&outputs) {
                    target.iter().try_for_each(|target| self.assign(ev, target, value))?;
                }
            }
            StatementKind::If(conditional, otherwise) => self.choose(ev, conditional, otherwise, span)?,
            StatementKind::For(generator, body) => self.repeat(ev, span, |this, ev| {
                ev.iterate(generator, &mut |ev| this.execute(ev, body).map(|()| !this.exits.is_certain()))
            })?,
            StatementKind::While(condition, body) => self.repeat(ev, span, |this, ev| {
                while !this.exits.is_certain() && this.goes_on(ev, condition, before)? {
                    this.execute(ev, body)?;
                }
                Ok(())
            })?,
            StatementKind::Break => {
                self.breaks.push((self.in_loop, ev.locals.clone()));
                self.exits.broken = ExprId::TRUE;
            }
            StatementKind::Return => {
                let unbroken = ev.arena().not(before.broken);
                self.returns.push((both(ev.arena(), self.in_function, unbroken), ev.locals.clone()));
                self.exits.returned = select_truth(ev.arena(), before.returned, ExprId::TRUE, unbroken);
            }
            StatementKind::Assert(condition, message, level) => {
                check_assertion(ev, condition, message, level.as_ref(), span)?
            }
            StatementKind::Undefined(expr) => _ = ev.evaluate(expr)?,
            _ => return Err(Obstacle::Varying.into()),
        }
        Ok(())
    }

    /// Runs a loop, which its own `break` statements leave.
    fn repeat(
        &mut self,
        ev: &mut Evaluator,
        span: Span,
        turns: impl FnOnce(&mut Self, &mut Evaluator) -> Evaluated<()>,
    ) -> Evaluated<()> {
        let (broken, in_loop, first_break) = (self.exits.broken, self.in_loop, self.breaks.len());
        self.in_loop = ExprId::TRUE;
        turns(self, ev)?;
        let breaks = self.breaks.split_off(first_break);
        self.merge(ev, breaks, self.exits.is_certain(), span)?;
        (self.exits.broken, self.in_loop) = (broken, in_loop);
        Ok(())
    }

    /// Gives the variables their values in the first case that holds. If none does they stay, unless `one_holds`.
    fn merge(&self, ev: &mut Evaluator, mut cases: Vec<Case>, one_holds: bool, span: Span) -> Evaluated<()> {
        ev.spend(cases.len() * ev.locals.len() / 8, span)?;
        if let Some((_, last)) = cases.pop_if(|_| one_holds) {
            ev.locals = last;
        }
        let arena = &mut ev.host.model().arena;
        for (condition, chosen) in cases.into_iter().rev() {
            for ((local, chosen), declared) in ev.locals.iter_mut().zip(chosen).zip(&self.body.locals) {
                if chosen != *local && declared.role != Role::Iterator {
                    let merged = chosen.zip(local, span, &mut |one, other| arena.select(condition, one, other));
                    *local = merged.map_err(|_| Obstacle::Varying)?;
                }
            }
        }
        Ok(())
    }

    /// Whether a `while` loop takes another turn, which must be known.
    fn goes_on(&self, ev: &mut Evaluator, condition: &Expr, before: Exits) -> Evaluated<bool> {
        ev.spend(1, condition.span)?;
        let condition = ev.scalar(condition)?;
        let holds = settled(ev.host, condition).map(|value| value != 0.0);
        holds.filter(|&holds| self.exits == before || !holds).ok_or_else(|| Obstacle::Varying.into())
    }

    fn choose(
        &mut self,
        ev: &mut Evaluator,
        conditional: &[(Expr, Vec<Statement>)],
        otherwise: &Vec<Statement>,
        span: Span,
    ) -> Evaluated<()> {
        let (first_guard, outer) = (ev.guards.len(), (self.exits, self.in_function, self.in_loop));
        let Chain { open, last } = branches(ev, conditional, otherwise, Choice::Sparing, &mut |ev, body, is_only| {
            if is_only {
                return self.execute(ev, body).map(|()| None);
            }
            let arena = &mut ev.host.model().arena;
            let taken = ev.guards[first_guard..].iter().fold(ExprId::TRUE, |all, &guard| both(arena, all, guard));
            (self.in_function, self.in_loop) = (both(arena, outer.1, taken), both(arena, outer.2, taken));
            let (before, counts) = (ev.locals.clone(), (self.returns.len(), self.breaks.len()));
            let result = self.execute(ev, body);
            if result.is_err() {
                self.returns.truncate(counts.0);
                self.breaks.truncate(counts.1);
            }
            let after = (std::mem::replace(&mut ev.locals, before), self.exits);
            (self.exits, self.in_function, self.in_loop) = outer;
            result.map(|()| Some(after))
        })?;
        let Some((locals, exits)) = last else { return Ok(()) };
        (ev.locals, self.exits) = (locals, exits);
        let mut cases = Vec::new();
        for (condition, (locals, taken)) in open.into_iter().rev().filter_map(|it| Some((it.0, it.1?))) {
            self.exits.returned = select_truth(ev.arena(), condition, taken.returned, self.exits.returned);
            self.exits.broken = select_truth(ev.arena(), condition, taken.broken, self.exits.broken);
            // What follows is not reached from a branch that has left.
            cases.extend((!taken.is_certain()).then_some((condition, locals)));
        }
        cases.reverse();
        self.merge(ev, cases, exits.is_certain(), span)
    }

    /// Assigns to a variable, or to a part of one.
    fn assign(&self, ev: &mut Evaluator, target: &Expr, value: &Value) -> Evaluated<()> {
        let mut steps = Vec::new();
        let local = path(ev, target, &mut steps)?.0 as usize;
        if steps.is_empty() && value.sizes() != ev.locals[local].sizes() {
            check_sizes(ev, &self.body.locals[local], value, target.span)?;
        }
        // With no other holder, an array is changed in place.
        let mut whole = std::mem::replace(&mut ev.locals[local], ExprId::UNDEFINED.into());
        let result = store(ev, &mut whole, &steps, value, ExprId::TRUE, target.span);
        ev.locals[local] = whole;
        result
    }
}

/// A step from a variable to the part of it that is assigned.
enum Step {
    Field(usize),
    Items(Part),
}

fn path(ev: &mut Evaluator, target: &Expr, steps: &mut Vec<Step>) -> Evaluated<LocalId> {
    match &target.kind {
        ExprKind::Local(local) => Ok(*local),
        ExprKind::Field(record, position) => {
            let local = path(ev, record, steps)?;
            steps.push(Step::Field(*position));
            Ok(local)
        }
        // Subscripts on a slice, or on a field of several records, are left to the interpreter.
        ExprKind::Index(array, written) if !spans_several(array) => {
            let local = path(ev, array, steps)?;
            let sizes: Sizes = ev.evaluate(array)?.sizes().into();
            let subscripts = subscripts::evaluate(ev, &sizes, written, target.span)?;
            steps.push(Step::Items(subscripts::part(ev, &sizes, &subscripts, target.span)?));
            Ok(local)
        }
        ExprKind::Undefined(name, _) => Err(Obstacle::Undefined(name.clone(), target.span).into()),
        _ => Err(Obstacle::Varying.into()),
    }
}

fn spans_several(array: &Expr) -> bool {
    match &array.kind {
        ExprKind::Field(record, _) => record.ty.rank > 0,
        kind => matches!(kind, ExprKind::Index(..)),
    }
}

fn store(
    ev: &mut Evaluator,
    place: &mut Value,
    steps: &[Step],
    value: &Value,
    condition: ExprId,
    span: Span,
) -> Evaluated<()> {
    match (steps.split_first(), &mut *place) {
        // An array declared with `:` takes its size from what is assigned (12.4.5).
        (None, _) if condition == ExprId::TRUE => *place = shortened(ev, value, span)?,
        (None, _) => {
            let (value, arena) = (shortened(ev, value, span)?, ev.arena());
            let merged = value.zip(place, span, &mut |new, old| arena.select(condition, new, old));
            *place = merged.map_err(|_| Obstacle::Varying)?;
        }
        (Some((Step::Field(position), rest)), Value::Record(fields)) => {
            store(ev, &mut Arc::make_mut(fields)[*position], rest, value, condition, span)?
        }
        (Some((Step::Items(part), rest)), Value::Array(array))
            if part.sizes.is_empty() || same_sizes(&part.sizes, value.sizes()) =>
        {
            for (chosen, positions) in &part.choices {
                let condition = both(ev.arena(), condition, *chosen);
                let values = if part.sizes.is_empty() { std::slice::from_ref(value) } else { value.items() };
                for (&position, value) in positions.iter().zip(values) {
                    store(ev, &mut Arc::make_mut(array).items[position], rest, value, condition, span)?;
                }
            }
        }
        (Some((Step::Items(_), [])), Value::Array(_)) => {
            return Err(fault(Code::SizeMismatch, "the two sides of this assignment differ in size", span));
        }
        _ => return Err(Obstacle::Varying.into()),
    }
    Ok(())
}

/// What to store for an assigned value.
fn shortened(ev: &mut Evaluator, value: &Value, span: Span) -> Evaluated<Value> {
    ev.spend(value.items().len() / 4, span)?;
    let arena = ev.arena();
    Ok(value.map(&mut |id| {
        let is_long = arena.rational(id).is_some_and(|number| number.bits() > LONGEST_FRACTION);
        arena.value(id).filter(|_| is_long).map_or(id, |value| arena.float(value))
    }))
}
