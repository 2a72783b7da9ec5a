//! Equation sections: arrays and records to scalars, `for` unrolled, `if` equations to `if` expressions (8.3).

use hashbrown::HashMap;

use super::algorithm::when_equation;
use crate::diagnostic::{Code, Diagnostic, Span, count};
use crate::evaluate::{
    Chain, Choice, Evaluated, Evaluator, Host, MAX_SCALARS, Stop, Value, both, branches, check_assertion, fault,
    flush_checks, mismatch, outputs_of, same_sizes, scalars, too_large, type_of,
};
use crate::expr::{Arena, ExprId};
use crate::ir::{self, Action, Branch, Equation, InstanceId, Text};
use crate::typed::{Base, Expr, Statement, StatementKind, Target};

/// A scalar equation, before it goes to the continuous or the discrete part.
#[derive(Clone, Copy)]
struct Equality {
    left: ExprId,
    right: ExprId,
    is_real: bool,
    span: Span,
    description: Text,
}

/// Adds the equations of a section, but for its connections.
pub fn equations(host: &mut dyn Host, instance: InstanceId, body: &[Statement], is_initial: bool) -> Evaluated<()> {
    let (mut ev, mut equalities) = (Evaluator::new(host, instance), Vec::new());
    ev.scope.is_initial = is_initial;
    for statement in body {
        equation(&mut ev, statement, &mut equalities)?;
        add(&mut ev, &mut equalities)?;
        ev.flush(is_initial);
    }
    Ok(())
}

/// Adds `target = value`, where `target` consists of variables, and the assertions that evaluating `value` has met.
/// Of two discrete variables, either may be the unknown.
pub fn binding(host: &mut dyn Host, instance: InstanceId, target: &Value, value: &Value, span: Span) -> Evaluated<()> {
    let (mut ev, mut equalities) = (Evaluator::new(host, instance), Vec::new());
    if let Some(Value::Record(_)) = target.items().first() {
        ev.host.shared().unfinished.record_equations.insert(span);
    }
    let model = ev.host.model();
    target.zip(value, span, &mut |left, right| {
        let is_real = type_of(model, left) == Base::Real;
        equalities.push(Equality { left, right, is_real, span, description: Text::EMPTY });
        left
    })?;
    add(&mut ev, &mut equalities)?;
    flush_checks(host, instance);
    Ok(())
}

fn add(ev: &mut Evaluator, equalities: &mut Vec<Equality>) -> Evaluated<()> {
    let (is_initial, instance, model) = (ev.scope.is_initial, ev.instance, ev.host.model());
    for Equality { left, right, is_real, span, description } in equalities.drain(..) {
        let origin = ir::Origin::Source(span, instance);
        if is_real || is_initial {
            let list = if is_initial { &mut model.initial_equations } else { &mut model.equations };
            if list.len() >= MAX_SCALARS {
                return Err(too_large(span));
            }
            list.push(Equation { description, ..Equation::new(&mut model.arena, left, right, origin) });
        } else {
            model.events.equations.push(ir::Statement { action: Action::Set { target: left, value: right }, origin });
        }
    }
    Ok(())
}

/// Visits the scalars of two sides in pairs, and says of each pair whether it is Real.
fn pair_up(
    sides: [&Value; 2],
    bases: [&Base; 2],
    span: Span,
    visit: &mut impl FnMut(ExprId, ExprId, bool),
) -> Evaluated<()> {
    match (sides, bases) {
        ([Value::Scalar(left), Value::Scalar(right)], _) => {
            visit(*left, *right, bases.iter().any(|base| matches!(base, Base::Real)));
            Ok(())
        }
        ([Value::Array(left), Value::Array(right)], _) if same_sizes(&left.sizes, &right.sizes) => {
            left.items.iter().zip(&right.items).try_for_each(|(left, right)| pair_up([left, right], bases, span, visit))
        }
        ([Value::Record(left), Value::Record(right)], [Base::Record(record), _]) if left.len() == right.len() => {
            let mut fields = left.iter().zip(&right[..]).zip(&record.fields);
            fields.try_for_each(|((left, right), field)| pair_up([left, right], [&field.ty.base; 2], span, visit))
        }
        _ => Err(mismatch(sides[0], sides[1], span)),
    }
}

fn equation(ev: &mut Evaluator, statement: &Statement, out: &mut Vec<Equality>) -> Evaluated<()> {
    let span = statement.span;
    let is_record = |side: &Expr| matches!(side.ty.base, Base::Record(_));
    if matches!(&statement.kind, StatementKind::Equal(left, ..) if is_record(left))
        || matches!(&statement.kind, StatementKind::Call(targets, _) if targets.iter().flatten().any(is_record))
    {
        ev.host.shared().unfinished.record_equations.insert(span);
    }
    let mut equate = |sides: [&Value; 2], bases: [&Base; 2], description| {
        pair_up(sides, bases, span, &mut |left, right, is_real| {
            out.push(Equality { left, right, is_real, span, description })
        })?;
        if out.len() > MAX_SCALARS { Err(too_large(span)) } else { Ok(()) }
    };
    match &statement.kind {
        StatementKind::Equal(left, right, description) => {
            let description = description.as_ref().map_or(Text::EMPTY, |text| ev.host.model().texts.add(text));
            equate([&ev.evaluate(left)?, &ev.evaluate(right)?], [&left.ty.base, &right.ty.base], description)
        }
        StatementKind::Call(targets, call) => {
            let outputs = outputs_of(ev, call, targets, span)?;
            if targets.iter().all(Option::is_none) {
                scalars(&outputs).into_iter().for_each(|kept| act(ev, Action::Call(kept), span));
            }
            for (position, (target, output)) in targets.iter().zip(&outputs).enumerate() {
                let Some(target) = target else { continue };
                let given = if let Target::Function(it) = &call.target { &it.outputs[position].ty } else { &target.ty };
                equate([&ev.evaluate(target)?, output], [&target.ty.base, &given.base], Text::EMPTY)?;
            }
            Ok(())
        }
        StatementKind::For(generator, body) => ev.iterate(generator, &mut |ev| {
            body.iter().try_for_each(|statement| equation(ev, statement, out)).map(|()| true)
        }),
        StatementKind::If(conditional, otherwise) => {
            // Parameters choose a branch. Under conditions that vary, the equations pair up as `if` expressions.
            let Chain { open, mut last } =
                branches(ev, conditional, otherwise, Choice::ByParameters, &mut |ev, body, is_only| {
                    let mut own = Vec::new();
                    body.iter().try_for_each(|it| equation(ev, it, if is_only { &mut *out } else { &mut own }))?;
                    Ok(own)
                })?;
            for (condition, chosen, span) in open.into_iter().rev() {
                last = merge_branches(ev.arena(), condition, chosen, last, span)?;
            }
            out.append(&mut last);
            Ok(())
        }
        StatementKind::When(_) if !ev.guards.is_empty() => {
            Err(fault(Code::Misplaced, "`when` cannot stand under a condition that varies in time", span))
        }
        StatementKind::When(_) => when_equation(ev, statement),
        StatementKind::Assert(condition, message, level) => {
            check_assertion(ev, condition, message, level.as_ref(), span)
        }
        StatementKind::Terminate(message) => {
            let message = ev.scalar(message)?;
            act(ev, Action::Terminate(message), span);
            Ok(())
        }
        StatementKind::Connect(..) | StatementKind::Branch(..) | StatementKind::Root(..) => Ok(()),
        StatementKind::Undefined(expr) => ev.evaluate(expr).map(drop),
        StatementKind::Reinit(..) => Err(fault(Code::Misplaced, "`reinit` can only stand inside `when`", span)),
        _ => Err(fault(Code::Misplaced, "this can only stand in an algorithm", span)),
    }
}

/// Adds what is done for the sake of its effect, where this place is reached.
fn act(ev: &mut Evaluator, action: Action, span: Span) {
    let (origin, model) = (ev.origin(span), ev.host.model());
    let mut statement = ir::Statement { action, origin };
    if let Some(reached) = ev.guards.iter().copied().reduce(|all, guard| both(&mut model.arena, all, guard)) {
        let branch = Branch { conditions: vec![reached], body: vec![statement] };
        statement = ir::Statement { action: Action::If(vec![branch]), origin };
    }
    if ev.scope.is_initial { &mut model.events.initial } else { &mut model.events.equations }.push(statement);
}

/// The equations of two branches, as `if` expressions (8.3.4).
fn merge_branches(
    arena: &mut Arena,
    condition: ExprId,
    chosen: Vec<Equality>,
    otherwise: Vec<Equality>,
    span: Span,
) -> Evaluated<Vec<Equality>> {
    let unbalanced = |what: String| -> Box<Stop> {
        let help =
            "where the condition varies in time, each branch needs as many equations, and a missing `else` has none";
        Diagnostic::error(Code::UnbalancedIf, "the branches of this `if` do not match")
            .label(span, what)
            .help(help)
            .into()
    };
    if chosen.len() != otherwise.len() {
        let (here, next) = (count(chosen.len(), "equation"), otherwise.len());
        return Err(unbalanced(format!("this has {here}, and the next has {next}")));
    }
    // Equations with the same left side pair up first, and the rest in their order.
    let named = otherwise.iter().zip(0..).filter(|(other, _)| arena.op(other.left).is_symbol());
    let mut by_left: HashMap<ExprId, usize> = named.map(|(other, at)| (other.left, at)).collect();
    let mut otherwise: Vec<Option<Equality>> = otherwise.into_iter().map(Some).collect();
    let partners: Vec<Option<Equality>> =
        chosen.iter().map(|one| by_left.remove(&one.left).and_then(|at| otherwise[at].take())).collect();
    let (mut reals, mut others): (Vec<Equality>, Vec<Equality>) =
        otherwise.into_iter().flatten().rev().partition(|other| other.is_real);

    let merge = |(mut one, partner): (Equality, Option<Equality>)| {
        let other = partner.or_else(|| if one.is_real { reals.pop() } else { others.pop() });
        let mut other = other.ok_or_else(|| unbalanced("this sets other discrete variables than the next".into()))?;
        if !one.is_real && one.left != other.left {
            if one.left != other.right && (one.right == other.left || one.right == other.right) {
                std::mem::swap(&mut one.left, &mut one.right);
            }
            if one.left == other.right {
                std::mem::swap(&mut other.left, &mut other.right);
            }
        }
        let (left, right) = if one.left == other.left || !one.is_real {
            (arena.select(condition, one.left, other.left), arena.select(condition, one.right, other.right))
        } else {
            let residuals = [one, other].map(|equality| arena.minus(equality.left, equality.right));
            (ExprId::ZERO, arena.select(condition, residuals[0], residuals[1]))
        };
        Ok(Equality { left, right, ..one })
    };
    chosen.into_iter().zip(partners).map(merge).collect()
}
