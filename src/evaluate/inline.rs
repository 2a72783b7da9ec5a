//! Runs the body of a function on expressions. Where a condition is not known, both branches run and their results merge.

use std::sync::Arc;

use super::parameters::settled;
use super::subscripts::{self, Part};
use super::{
    Chain, Choice, Evaluated, Evaluator, Obstacle, Sizes, Value, both, branches, check_assertion, default_of, fault,
    outputs_of, peek, same_sizes, select_truth,
};
use crate::diagnostic::Span;
use crate::expr::ExprId;
use crate::typed::{Base, Body, Expr, ExprKind, Local, LocalId, Statement, StatementKind};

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
    Run { body, exits: Exits { returned: ExprId::FALSE, broken: ExprId::FALSE } }.execute(ev, statements)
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
        Base::Undefined(name) => return Err(Obstacle::Undefined(name.clone(), span).into()),
        _ => default_of(ev.arena(), base).into(),
    };
    Ok(if sizes.is_empty() { item } else { Value::array(sizes, vec![item; ev.count(sizes, span)?]) })
}

/// Checks a value against those sizes of a variable that are known.
pub fn check_sizes(ev: &mut Evaluator, local: &Local, value: &Value, span: Span) -> Evaluated<()> {
    let mut wanted: Sizes = value.sizes().into();
    for (wanted, size) in wanted.iter_mut().zip(&local.sizes) {
        let Some(id) = size.as_ref().and_then(|size| ev.scalar(size).ok()) else { continue };
        *wanted = peek(ev.host, id).map_or(*wanted, |size| size as usize);
    }
    if same_sizes(&wanted, value.sizes()) {
        return Ok(());
    }
    Err(fault("E0204", format!("`{}` has size {wanted:?}, but is given size {:?}", local.name, value.sizes()), span))
}

struct Run<'f> {
    body: &'f Body,
    exits: Exits,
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
                ExprId::TRUE => self.statement(ev, statement, ExprId::TRUE)?,
                reached => ev.guarded(reached, |ev| self.statement(ev, statement, reached))?,
            }
        }
        Ok(())
    }

    fn statement(&mut self, ev: &mut Evaluator, statement: &Statement, reached: ExprId) -> Evaluated<()> {
        let (span, before) = (statement.span, self.exits);
        ev.spend(1, span)?;
        match &statement.kind {
            StatementKind::Assign(target, value) => {
                let value = ev.evaluate(value)?;
                self.assign(ev, target, &value, reached)?;
            }
            StatementKind::Call(targets, call) => {
                let outputs = outputs_of(ev, call, targets, span)?;
                // What a kept call does besides giving values cannot go into an expression.
                if targets.iter().all(Option::is_none) && !outputs.is_empty() {
                    return Err(Obstacle::Varying.into());
                }
                for (target, value) in targets.iter().zip(&outputs) {
                    target.iter().try_for_each(|target| self.assign(ev, target, value, reached))?;
                }
            }
            StatementKind::If(conditional, otherwise) => self.choose(ev, conditional, otherwise, span)?,
            StatementKind::For(generator, body) => {
                ev.iterate(generator, &mut |ev| self.execute(ev, body).map(|()| !self.exits.is_certain()))?;
                self.exits.broken = before.broken;
            }
            StatementKind::While(condition, body) => {
                while !self.exits.is_certain() && self.goes_on(ev, condition, before)? {
                    self.execute(ev, body)?;
                }
                self.exits.broken = before.broken;
            }
            StatementKind::Break => self.exits.broken = ExprId::TRUE,
            StatementKind::Return => {
                let unbroken = ev.arena().not(before.broken);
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
        let Chain { open, last } = branches(ev, conditional, otherwise, Choice::Sparing, &mut |ev, body, is_only| {
            if is_only {
                return self.execute(ev, body).map(|()| None);
            }
            ev.spend(ev.locals.len() / 8, span)?;
            let (before, mut branch) = (ev.locals.clone(), Run { ..*self });
            let result = branch.execute(ev, body);
            let after = std::mem::replace(&mut ev.locals, before);
            result.map(|()| Some((after, branch.exits)))
        })?;
        let Some((mut locals, mut exits)) = last else { return Ok(()) };
        let arena = ev.arena();
        for (condition, branch, _) in open.into_iter().rev() {
            let Some((chosen, taken)) = branch else { continue };
            for ((local, chosen), declared) in locals.iter_mut().zip(chosen).zip(&self.body.locals) {
                if chosen != *local && declared.role != crate::typed::Role::Iterator {
                    let merged = chosen.zip(local, span, &mut |one, other| arena.select(condition, one, other));
                    *local = merged.map_err(|_| Obstacle::Varying)?;
                }
            }
            exits.returned = select_truth(arena, condition, taken.returned, exits.returned);
            exits.broken = select_truth(arena, condition, taken.broken, exits.broken);
        }
        (ev.locals, self.exits) = (locals, exits);
        Ok(())
    }

    /// Assigns to a variable, or to a part of one, where `condition` holds.
    fn assign(&self, ev: &mut Evaluator, target: &Expr, value: &Value, condition: ExprId) -> Evaluated<()> {
        let mut steps = Vec::new();
        let local = path(ev, target, &mut steps)?.0 as usize;
        if steps.is_empty() && value.sizes() != ev.locals[local].sizes() {
            check_sizes(ev, &self.body.locals[local], value, target.span)?;
        }
        // With no other holder, an array is changed in place.
        let mut whole = std::mem::replace(&mut ev.locals[local], ExprId::UNDEFINED.into());
        let result = store(ev, &mut whole, &steps, value, condition, target.span);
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
            return Err(fault("E0204", "the two sides of this assignment differ in size", span));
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
