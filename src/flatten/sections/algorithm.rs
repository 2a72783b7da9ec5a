//! Algorithm sections and `when` equations: equations for the continuous variables that they assign, statements for the
//! discrete ones, and what those are during initialization (8.6, 11.1.2).

use hashbrown::{HashMap, HashSet};

use super::discrete::{add_discrete, before, start_of};
use super::run::{Mode, Run, Target, holds_initially, targets};
use super::statements::Translator;
use crate::diagnostic::{Code, Span};
use crate::evaluate::{
    Evaluated, Evaluator, Host, Stop, both, default_of, freeze_value, scalars, select_truth, type_of,
};
use crate::expr::{Arena, ExprId, Facts, Op};
use crate::ir::{Action, Assertion, Declaration, Equation, Events, InstanceId, Model, Origin, Statement};
use crate::typed::{self, Expr, ExprKind, Reference, StatementKind, Step};

/// Adds an algorithm section.
pub fn algorithm(
    host: &mut dyn Host,
    instance: InstanceId,
    body: &[typed::Statement],
    is_initial: bool,
    span: Span,
) -> Evaluated<()> {
    let mut ev = Evaluator::new(host, instance);
    ev.scope.is_initial = is_initial;
    let discretes = ev.host.model().discretes.len();
    let mut resolved = match resolve(&mut ev, body, false) {
        // A `while` loop cannot be unrolled.
        Err(stop) if matches!(&*stop, Stop::Fault(fault) if fault.code == Code::EndlessLoop) => {
            ev.host.model().discretes.truncate(discretes);
            ev.checks.clear();
            resolve(&mut ev, body, true)?
        }
        result => result?,
    };
    if !is_initial {
        let assigned = resolved.equations.iter().chain(&resolved.set).map(|it| it.0).collect();
        note_untouched(&mut ev, body, assigned, span);
    }
    let model = ev.host.model();
    for (target, value, origin) in resolved.equations {
        if !is_initial && let Op::Discrete(_) = model.arena.op(target) {
            model.events.equations.push(Statement { action: Action::Set { target, value }, origin });
            resolved.set.push((target, value, origin));
        } else {
            let list = if is_initial { &mut model.initial_equations } else { &mut model.equations };
            list.push(Equation::new(&mut model.arena, target, value, origin));
        }
    }
    if targets(&resolved.statements).is_empty() {
        lift_assertions(model, &mut resolved.statements, ExprId::TRUE, is_initial);
    }
    if is_initial {
        model.events.initial.append(&mut resolved.statements);
    } else if !resolved.statements.is_empty() {
        model.events.algorithms.push(resolved.statements);
    }
    ev.host.shared().unfinished.set.append(&mut resolved.set);
    Ok(())
}

/// What an algorithm comes to. Each variable is listed with a value and the place that sets it.
struct Resolved {
    /// The variables that no statement sets any more, with their final values.
    equations: Vec<(ExprId, ExprId, Origin)>,
    /// The others, with their values during initialization.
    set: Vec<(ExprId, ExprId, Origin)>,
    statements: Vec<Statement>,
}

fn resolve(ev: &mut Evaluator, body: &[typed::Statement], outlines_loops: bool) -> Evaluated<Resolved> {
    let mut translator = Translator::for_algorithm(outlines_loops);
    let mut statements = translator.statements(ev, body)?;
    let (is_initial, model) = (ev.scope.is_initial, ev.host.model());
    let variable_of = |arena: &Arena, id| match arena.op(id) {
        Op::Temporary(at) => translator.temporaries[at as usize],
        _ => id,
    };

    // The discrete variables keep their statements, unless there are continuous ones and no `when`.
    let set_in_when: HashSet<ExprId> = statements.iter().flat_map(set_in_when).collect();
    let is_discrete = |arena: &Arena, id| {
        let variable = variable_of(arena, id);
        matches!(arena.op(variable), Op::Discrete(_)) || set_in_when.contains(&variable)
    };
    let all = targets(&statements);
    let mut has_when = false;
    statements.iter().for_each(|it| it.for_each(&mut |it| has_when |= matches!(it.action, Action::When(_))));
    let has_continuous = all.iter().any(|it| !is_discrete(&model.arena, it.0));
    let keeps_discretes = !is_initial && (has_when || !has_continuous);
    let (kept, followed): (Vec<Target>, Vec<Target>) =
        all.into_iter().partition(|it| keeps_discretes && is_discrete(&model.arena, it.0));

    let mut declared = HashMap::new();
    for &(temporary, _) in &kept {
        let variable = variable_of(&model.arena, temporary);
        declared.extend((variable != temporary).then(|| (temporary, copy_of(model, variable))));
    }
    let mut wrapped = Events { equations: statements, ..Events::default() };
    if !declared.is_empty() {
        wrapped.for_each_expression(&mut |id| *id = declared.get(&*id).copied().unwrap_or(*id));
    }
    statements = wrapped.equations;
    let kept: HashSet<ExprId> = kept.iter().map(|it| declared.get(&it.0).copied().unwrap_or(it.0)).collect();

    let mut equations = Vec::new();
    if !followed.is_empty() {
        let first_values = followed.iter().map(|it| it.0).chain(kept.iter().copied()).map(|id| {
            let is_held = !is_initial && (kept.contains(&id) || matches!(model.arena.op(id), Op::Discrete(_)));
            (id, if is_held { before(&mut model.arena, id) } else { start_of(model, id) })
        });
        let mut run = Run::new(Mode::Between, first_values);
        run.kept = kept;
        statements = follow(ev, &mut run, statements)?;
        let variables = followed.iter().filter(|it| !matches!(ev.arena().op(it.0), Op::Temporary(_)));
        equations.extend(variables.map(|&(target, origin)| (target, *run.value(target), origin)));
    }
    let set = at_start(ev, &statements, Mode::AlgorithmAtStart)?;
    Ok(Resolved { equations, set, statements })
}

/// The variables that a `when` in a statement sets.
fn set_in_when(statement: &Statement) -> Vec<ExprId> {
    let mut found = Vec::new();
    statement.for_each(&mut |inner| {
        if let Action::When(_) = inner.action {
            found.extend(targets(std::slice::from_ref(inner)).into_iter().map(|it| it.0));
        }
    });
    found
}

/// Runs the statements between events, and returns those that stay.
fn follow(ev: &mut Evaluator, run: &mut Run, statements: Vec<Statement>) -> Evaluated<Vec<Statement>> {
    let set: Vec<Vec<Target>> = statements.iter().map(|it| targets(std::slice::from_ref(it))).collect();
    let last_setter: HashMap<ExprId, usize> =
        set.iter().enumerate().flat_map(|(at, set)| set.iter().map(move |it| (it.0, at))).collect();
    let is_followed = |it: &Target| !run.kept.contains(&it.0);
    let last_equation = set.iter().rposition(|set| set.iter().any(is_followed)).unwrap_or(0);
    let mut staying = Vec::new();
    for (at, statement) in statements.into_iter().enumerate() {
        let by_when = set_in_when(&statement);
        staying.extend(run.outermost(ev, statement)?);
        for &(target, origin) in &set[at] {
            if last_setter[&target] == at && run.kept.contains(&target) {
                *run.value(target) = target;
            } else if at < last_equation && by_when.contains(&target) {
                // An equation may read the value that it has here, before it is assigned again.
                let copy = copy_of(ev.host.model(), target);
                staying.push(Statement { action: Action::Set { target: copy, value: target }, origin });
                *run.value(target) = copy;
            }
        }
    }
    Ok(staying)
}

/// A new discrete variable of the same type as another.
fn copy_of(model: &mut Model, variable: ExprId) -> ExprId {
    let ty = type_of(model, variable);
    let name = model.names.fresh(&format!("assigned_{}", model.variables.len() + model.discretes.len()));
    let start = Some(default_of(&mut model.arena, &ty));
    let symbol = add_discrete(model, Declaration { start, ..Declaration::new(name).with_type(&ty) }, true);
    model.arena.symbol(symbol)
}

/// What statements make of the variables that they set, during initialization.
fn at_start(ev: &mut Evaluator, statements: &[Statement], mode: Mode) -> Evaluated<Vec<(ExprId, ExprId, Origin)>> {
    let set = targets(statements);
    if set.is_empty() {
        return Ok(Vec::new());
    }
    let mut run = Run::new(mode, set.iter().map(|it| (it.0, before(ev.arena(), it.0))));
    statements.iter().try_for_each(|statement| run.outermost(ev, statement.clone()).map(drop))?;
    Ok(set.into_iter().map(|(target, origin)| (target, *run.value(target), origin)).collect())
}

/// Adds a `when` equation.
pub fn when_equation(ev: &mut Evaluator, when: &typed::Statement) -> Evaluated<()> {
    let mut statements = Translator::default().statements(ev, std::slice::from_ref(when))?;
    let mut set = at_start(ev, &statements, Mode::EquationAtStart)?;
    ev.host.shared().unfinished.set.append(&mut set);
    statements.iter().try_for_each(|statement| reinit_at_start(ev, statement))?;
    lift_assertions(ev.host.model(), &mut statements, ExprId::TRUE, false);
    ev.host.model().events.equations.append(&mut statements);
    Ok(())
}

/// A `reinit` that is active during initialization is an initial equation (8.6).
fn reinit_at_start(ev: &mut Evaluator, when: &Statement) -> Evaluated<()> {
    let mut states = Vec::new();
    for statement in when.branches().iter().find(|it| holds_initially(ev.arena(), it)).iter().flat_map(|it| &it.body) {
        statement.for_each(&mut |inner| match inner.action {
            Action::Reinit { state, .. } if states.iter().all(|it: &Target| it.0 != state) => {
                states.push((state, inner.origin))
            }
            _ => {}
        });
    }
    if states.is_empty() {
        return Ok(());
    }
    let mut run = Run::new(Mode::EquationAtStart, states.iter().map(|it| (it.0, it.0)));
    run.outermost(ev, when.clone())?;
    for (state, origin) in states {
        let is_initial = |_: &mut Arena, op| (op == Op::Initial).then_some(ExprId::TRUE);
        let mut value = ev.arena().substitute(*run.value(state), Facts::EVENT, is_initial);
        while let (Op::If, &[condition, chosen, otherwise]) = (ev.arena().op(value), ev.arena().operands(value))
            && ev.arena().find([value], Facts::VARIABLE, Op::is_symbol).contains(&state)
            && let Some(holds) = freeze_value(ev.host, condition.id)
        {
            value = if holds == 0.0 { otherwise.id } else { chosen.id };
        }
        let model = ev.host.model();
        if let Op::Variable(variable, _) = model.arena.op(state)
            && !model.arena.find([value], Facts::VARIABLE, Op::is_symbol).contains(&state)
        {
            model.variables[variable.index()].fixed = false;
            model.initial_equations.push(Equation::new(&mut model.arena, state, value, origin));
        }
    }
    Ok(())
}

/// Notes the variables that an algorithm initializes and does not assign: those in branches that are never taken, and
/// the other elements of its arrays (11.1.2).
fn note_untouched(ev: &mut Evaluator, body: &[typed::Statement], mut seen: HashSet<ExprId>, span: Span) {
    fn whole(target: &Expr) -> Option<Expr> {
        let kind = match &target.kind {
            ExprKind::Index(array, _) => return whole(array),
            ExprKind::Field(record, position) => ExprKind::Field(Box::new(whole(record)?), *position),
            ExprKind::Global(Reference { root, steps }) => {
                let steps = steps.iter().filter(|step| matches!(step, Step::Member(_))).cloned().collect();
                ExprKind::Global(Reference { root: *root, steps })
            }
            _ => return None,
        };
        Some(Expr { kind, ty: target.ty.clone(), span: target.span })
    }
    let (mut open, origin) = (Vec::from_iter(body), ev.origin(span));
    while let Some(statement) = open.pop() {
        let mut targets = Vec::new();
        match &statement.kind {
            StatementKind::Assign(target, _) => targets.push(target),
            StatementKind::Call(several, _) => targets.extend(several.iter().flatten()),
            StatementKind::If(conditional, otherwise) => {
                open.extend(conditional.iter().flat_map(|it| &it.1).chain(otherwise))
            }
            StatementKind::When(conditional) => open.extend(conditional.iter().flat_map(|it| &it.1)),
            StatementKind::For(_, body) | StatementKind::While(_, body) => open.extend(body),
            _ => {}
        }
        for value in targets.into_iter().filter_map(whole).filter_map(|it| ev.evaluate(&it).ok()).collect::<Vec<_>>() {
            for id in scalars([&value]) {
                if matches!(ev.arena().op(id), Op::Variable(_, 0) | Op::Discrete(_)) && seen.insert(id) {
                    ev.host.shared().unfinished.untouched.push((id, origin));
                }
            }
        }
    }
}

/// Moves the assertions that stand under nothing but `if` to the model's own.
fn lift_assertions(model: &mut Model, statements: &mut Vec<Statement>, reached: ExprId, is_initial: bool) {
    statements.retain_mut(|statement| match &mut statement.action {
        &mut Action::Assert { condition, message, is_warning } => {
            let condition = select_truth(&mut model.arena, reached, condition, ExprId::TRUE);
            let assertion = Assertion { condition, message, is_warning, is_initial, origin: statement.origin };
            model.assertions.extend((condition != ExprId::TRUE).then_some(assertion));
            false
        }
        Action::If(branches) => {
            let mut remaining = reached;
            for branch in branches.iter_mut() {
                let (arena, condition) = (&mut model.arena, branch.conditions.first().copied().unwrap_or(ExprId::TRUE));
                let (taken, passed) = (both(arena, remaining, condition), arena.not(condition));
                remaining = both(arena, remaining, passed);
                lift_assertions(model, &mut branch.body, taken, is_initial);
            }
            branches.iter().any(|branch| !branch.body.is_empty())
        }
        _ => true,
    });
}
