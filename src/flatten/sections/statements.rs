//! `when` equations and algorithm sections, to trees of scalar statements (8.3.5, 11.2).

use std::sync::Arc;

use hashbrown::HashSet;

use super::outline::outline;
use super::run::targets;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::evaluate::{
    Chain, Choice, Evaluated, Evaluator, Scope, Stop, Value, branches, check_assertion, fault, outputs_of, scalars,
};
use crate::expr::{ExprId, Facts, Op};
use crate::ir::{Action, Branch, Statement, Variability};
use crate::typed::{self, Builtin, Expr, ExprKind, StatementKind};

/// How often a call is repeated, at most, to assign its results one by one.
const MOST_REPEATED: usize = 16;

/// A target, and its new value.
type Pair = (ExprId, ExprId);

#[derive(Default)]
pub struct Translator {
    is_algorithm: bool,
    /// Whether each `while` loop becomes a function.
    outlines_loops: bool,
    /// How many loops are open.
    loops: usize,
    /// For each `Op::Temporary`, the variable whose next value it holds for a moment.
    pub temporaries: Vec<ExprId>,
}

impl Translator {
    pub fn for_algorithm(outlines_loops: bool) -> Self {
        Self { is_algorithm: true, outlines_loops, ..Self::default() }
    }

    pub fn statements(&mut self, ev: &mut Evaluator, body: &[typed::Statement]) -> Evaluated<Vec<Statement>> {
        let mut out = Vec::new();
        for statement in body {
            let first_check = ev.checks.len();
            let mut translated = match self.statement(ev, statement) {
                // A range or a slice varies in time.
                Err(stop)
                    if self.is_algorithm
                        && matches!(&*stop, Stop::Fault(fault) if fault.code == Code::NotKnownEarly) =>
                {
                    ev.checks.truncate(first_check);
                    self.outlined(ev, statement)?.ok_or(stop)?
                }
                result => result?,
            };
            for check in ev.checks.split_off(first_check) {
                let action =
                    Action::Assert { condition: check.condition, message: check.message, is_warning: check.is_warning };
                out.push(Statement { action, origin: ev.origin(check.span) });
            }
            out.append(&mut translated);
        }
        Ok(out)
    }

    /// The statements of a branch that may not be taken. The branch itself guards their assertions.
    fn body(&mut self, ev: &mut Evaluator, body: &[typed::Statement], scope: Scope) -> Evaluated<Vec<Statement>> {
        ev.scoped(scope, |ev| {
            ev.guards.push(ExprId::TRUE);
            ev.scope.first_guard = ev.guards.len();
            self.statements(ev, body)
        })
    }

    fn in_loop<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.loops += 1;
        let result = work(self);
        self.loops -= 1;
        result
    }

    fn statement(&mut self, ev: &mut Evaluator, statement: &typed::Statement) -> Evaluated<Vec<Statement>> {
        let (span, origin) = (statement.span, ev.origin(statement.span));
        ev.spend(20, span)?;
        let action = match &statement.kind {
            StatementKind::Equal(target, value, _) | StatementKind::Assign(target, value) => {
                let (target, value) = (ev.evaluate(target)?, ev.evaluate(value)?);
                return self.assign(ev, &[Some(target)], &[value], span);
            }
            StatementKind::Call(targets, call) => {
                let outputs = outputs_of(ev, call, targets, span)?;
                if targets.iter().all(Option::is_none) {
                    let effects = scalars(&outputs).into_iter();
                    return Ok(effects.map(|kept| Statement { action: Action::Call(kept), origin }).collect());
                }
                let targets = targets.iter().map(|it| it.as_ref().map(|it| ev.evaluate(it)).transpose());
                let targets = targets.collect::<Evaluated<Vec<_>>>()?;
                return self.assign(ev, &targets, &outputs, span);
            }
            StatementKind::If(conditional, otherwise) => {
                return self.choose(ev, conditional, otherwise, span);
            }
            StatementKind::For(generator, turn) => {
                let mut body = Vec::new();
                ev.iterate(generator, &mut |ev| {
                    body.append(&mut self.in_loop(|this| this.statements(ev, turn))?);
                    Ok(true)
                })?;
                if !body.iter().any(breaks) {
                    return Ok(body);
                }
                Action::Unrolled(Branch { conditions: Vec::new(), body })
            }
            StatementKind::While(..)
                if self.outlines_loops
                    && let Some(call) = self.outlined(ev, statement)? =>
            {
                return Ok(call);
            }
            StatementKind::While(condition, body) => {
                let conditions = vec![ev.scalar(condition)?];
                Action::While(Branch { conditions, body: self.in_loop(|this| this.body(ev, body, ev.scope))? })
            }
            StatementKind::When(conditional) => self.when(ev, conditional, span)?,
            StatementKind::Break => {
                let warnings = &mut ev.host.shared().warnings;
                if self.loops == 0 && !warnings.iter().any(|warning| warning.code == Code::StrayBreak) {
                    let warning =
                        Diagnostic::warning(Code::StrayBreak, "`break` stands outside any loop").label(span, "");
                    warnings
                        .push(warning.note("an exporter has unrolled the loop; daec passes the `break` on as it is"));
                }
                Action::Break
            }
            StatementKind::Assert(condition, message, level) => {
                return check_assertion(ev, condition, message, level.as_ref(), span).map(|()| Vec::new());
            }
            StatementKind::Terminate(message) => Action::Terminate(ev.scalar(message)?),
            StatementKind::Reinit(state, value) => return self.reinit(ev, state, value, span),
            StatementKind::Undefined(expr) => return ev.evaluate(expr).map(|_| Vec::new()),
            StatementKind::Return => return Err(fault(Code::Misplaced, "`return` can only stand in a function", span)),
            StatementKind::Connect(..) | StatementKind::Branch(..) | StatementKind::Root(..) => {
                return Err(fault(Code::Misplaced, "a connection cannot stand inside `when` or in an algorithm", span));
            }
        };
        Ok(vec![Statement { action, origin }])
    }

    /// A statement as the call of a function that holds it, if it can stand in one.
    fn outlined(&mut self, ev: &mut Evaluator, statement: &typed::Statement) -> Evaluated<Option<Vec<Statement>>> {
        let Some((targets, values)) = outline(ev, statement)? else { return Ok(None) };
        if targets.is_empty() {
            let effect = |kept| Statement { action: Action::Call(kept), origin: ev.origin(statement.span) };
            return Ok(Some(scalars(&values).into_iter().map(effect).collect()));
        }
        self.assign(ev, &targets.into_iter().map(Some).collect::<Vec<_>>(), &values, statement.span).map(Some)
    }

    fn choose(
        &mut self,
        ev: &mut Evaluator,
        conditional: &[(Expr, Vec<typed::Statement>)],
        otherwise: &Vec<typed::Statement>,
        span: Span,
    ) -> Evaluated<Vec<Statement>> {
        let choice = if self.is_algorithm { Choice::Sparing } else { Choice::ByParameters };
        let Chain { open, last } = branches(ev, conditional, otherwise, choice, &mut |ev, body, is_only| {
            if is_only { self.statements(ev, body) } else { self.body(ev, body, ev.scope) }
        })?;
        if open.is_empty() {
            return Ok(last);
        }
        let mut kept: Vec<Branch> = open.into_iter().map(|it| Branch { conditions: vec![it.0], body: it.1 }).collect();
        kept.push(Branch { conditions: Vec::new(), body: last });
        self.check_alike(ev, &kept, "the branches of an `if` inside `when` must set the same variables", span);
        kept.pop_if(|otherwise| otherwise.body.is_empty());
        let does_something = kept.iter().any(|branch| !branch.body.is_empty());
        Ok(Vec::from_iter(does_something.then(|| Statement { action: Action::If(kept), origin: ev.origin(span) })))
    }

    fn when(
        &mut self,
        ev: &mut Evaluator,
        conditional: &[(Expr, Vec<typed::Statement>)],
        span: Span,
    ) -> Evaluated<Action> {
        if ev.scope.in_when || ev.scope.is_initial {
            return Err(fault(
                Code::Misplaced,
                "`when` cannot stand in another `when`, or in an initial section",
                span,
            ));
        }
        let (mut kept, loops) = (Vec::new(), std::mem::take(&mut self.loops));
        for (condition, body) in conditional {
            let (conditions, mut scope) = (triggers(ev, condition)?, ev.scope);
            scope.in_when = true;
            kept.push(Branch { conditions, body: self.body(ev, body, scope)? });
        }
        self.loops = loops;
        self.check_alike(ev, &kept, "the branches of a `when` equation must set the same variables", span);
        Ok(Action::When(kept))
    }

    /// Among equations, all branches set the same variables (8.3.5.3).
    fn check_alike(&self, ev: &mut Evaluator, branches: &[Branch], rule: &str, span: Span) {
        let set = |branch: &Branch| targets(&branch.body).into_iter().map(|it| it.0).collect::<HashSet<_>>();
        if !self.is_algorithm && branches.windows(2).any(|pair| set(&pair[0]) != set(&pair[1])) {
            ev.host.shared().tolerate(rule, span);
        }
    }

    /// `reinit` (8.3.6).
    fn reinit(&mut self, ev: &mut Evaluator, state: &Expr, value: &Expr, span: Span) -> Evaluated<Vec<Statement>> {
        if !ev.scope.in_when {
            return Err(fault(Code::Misplaced, "`reinit` can only stand inside `when`", span));
        } else if self.is_algorithm {
            ev.host.shared().tolerate("`reinit` belongs in a `when` equation, not in an algorithm", span);
        }
        let pairs = pairs(&ev.evaluate(state)?, &ev.evaluate(value)?, span)?;
        let (origin, model) = (ev.origin(span), ev.host.model());
        let reinit = |(state, value): Pair| match model.arena.op(state) {
            Op::Variable(variable, 0) => {
                model.variables[variable.index()].reinit = true;
                Ok(Statement { action: Action::Reinit { state, value }, origin })
            }
            _ => Err(fault(Code::TypeMismatch, "`reinit` sets a continuous variable", span)),
        };
        pairs.into_iter().map(reinit).collect()
    }

    /// Sets each target that there is to its value, all at once.
    fn assign(
        &mut self,
        ev: &mut Evaluator,
        targets: &[Option<Value>],
        values: &[Value],
        span: Span,
    ) -> Evaluated<Vec<Statement>> {
        let mut all = Vec::new();
        for (target, value) in targets.iter().zip(values) {
            all.extend(target.as_ref().map_or(Ok(Vec::new()), |target| pairs(target, value, span))?);
        }
        if let Some(action) = one_run(ev, &all) {
            return Ok(vec![Statement { action, origin: ev.origin(span) }]);
        }
        let mut out = if self.is_algorithm && all.len() > 1 { self.set_aside(ev, &mut all, span) } else { Vec::new() };
        for pair in all {
            out.push(set(ev, pair, span)?);
        }
        Ok(out)
    }

    /// Scalars are assigned one by one. If a value reads an earlier target, all go through temporaries first.
    fn set_aside(&mut self, ev: &mut Evaluator, pairs: &mut [Pair], span: Span) -> Vec<Statement> {
        let (origin, arena, mut written) = (ev.origin(span), ev.arena(), HashSet::new());
        let reads_a_target = pairs.iter().any(|&(target, value)| {
            let reads = arena.symbols([value], Facts::OPEN).iter().any(|symbol| written.contains(symbol));
            written.extend(arena.symbols([target], Facts::OPEN));
            reads
        });
        let set_aside = |(target, value): &mut Pair| {
            let (temporary, mut variable) = (arena.symbol(Op::Temporary(self.temporaries.len() as u32)), *target);
            while let (Op::If, [.., otherwise]) = (arena.op(variable), arena.operands(variable)) {
                variable = otherwise.id;
            }
            self.temporaries.push(variable);
            Statement { action: Action::Set { target: temporary, value: std::mem::replace(value, temporary) }, origin }
        };
        pairs.iter_mut().filter(|_| reads_a_target).map(set_aside).collect()
    }
}

/// The conditions of a branch of a `when`. `Op::Initial` is among them only where `initial()` is written, since nothing
/// else that has its value makes the branch active during initialization (8.6).
fn triggers(ev: &mut Evaluator, condition: &Expr) -> Evaluated<Vec<ExprId>> {
    let written = if let ExprKind::Array(items) = &condition.kind { items } else { std::slice::from_ref(condition) };
    let mut triggers = Vec::new();
    for item in written {
        let (value, arena) = (ev.evaluate(item)?, ev.arena());
        let is_written = matches!(item.kind, ExprKind::Builtin(Builtin::Initial, _));
        value.for_each(&mut |id| {
            let is_hidden = arena.op(id) == Op::Initial && !is_written;
            triggers.push(if is_hidden { arena.select(id, ExprId::TRUE, ExprId::FALSE) } else { id });
        });
    }
    Ok(triggers)
}

fn pairs(target: &Value, value: &Value, span: Span) -> Evaluated<Vec<Pair>> {
    let mut pairs = Vec::new();
    target.zip(value, span, &mut |target, value| {
        pairs.push((target, value));
        target
    })?;
    Ok(pairs)
}

/// One statement for all pairs, if their values are results of one call that is not to be repeated for each: it is
/// impure, or it has many results and stands in `when`.
fn one_run(ev: &mut Evaluator, pairs: &[Pair]) -> Option<Action> {
    let is_long = ev.scope.in_when && pairs.len() > MOST_REPEATED;
    let (&(_, call), arena) = (pairs.first().filter(|_| pairs.len() > 1)?, &*ev.arena());
    let callee = |id| if let Op::Call(callee) = arena.op(id) { Some(arena.callee(callee)) } else { None };
    let whole = &callee(call).filter(|it| is_long || !it.call.is_pure())?.call;
    let mut targets = vec![None; whole.result_count()];
    for &(target, value) in pairs {
        let result =
            callee(value).filter(|it| Arc::ptr_eq(&it.call, whole) && arena.operands(value) == arena.operands(call))?;
        let can_be_set = matches!(arena.op(target), Op::Variable(_, 0) | Op::Discrete(_));
        (can_be_set && targets[result.position].replace(target).is_none()).then_some(())?;
    }
    Some(Action::SetAll { targets, call })
}

/// A subscript that varies has made its target an `if` expression, which becomes an `if` statement.
fn set(ev: &mut Evaluator, (mut target, value): Pair, span: Span) -> Evaluated<Statement> {
    let mut branches = Vec::new();
    while let (Op::If, &[condition, chosen, otherwise]) = (ev.arena().op(target), ev.arena().operands(target)) {
        branches.push(Branch { conditions: vec![condition.id], body: vec![set(ev, (chosen.id, value), span)?] });
        target = otherwise.id;
    }
    let (origin, is_initial, model) = (ev.origin(span), ev.scope.is_initial, ev.host.model());
    let can_be_set = match model.arena.op(target) {
        Op::Variable(_, 0) | Op::Discrete(_) => true,
        Op::Variable(..) | Op::Pre(_) | Op::Before => is_initial,
        Op::Parameter(it) => is_initial && model.parameters[it.index()].variability == Variability::Free,
        _ => false,
    };
    if !can_be_set {
        let error = Diagnostic::error(Code::NotAssignable, format!("`{}` cannot be set here", model.show(target)))
            .label(span, "");
        return Err(error.help("inside `when` and in an algorithm, the left side is a variable").into());
    }
    let set = Statement { action: Action::Set { target, value }, origin };
    if branches.is_empty() {
        return Ok(set);
    }
    branches.push(Branch { conditions: Vec::new(), body: vec![set] });
    Ok(Statement { action: Action::If(branches), origin })
}

/// Whether a statement can leave the loop that it stands in.
fn breaks(statement: &Statement) -> bool {
    match &statement.action {
        Action::Break => true,
        Action::If(branches) => branches.iter().flat_map(|branch| &branch.body).any(breaks),
        _ => false,
    }
}
