//! Turns `when` clauses, discrete equations, algorithms and assertions into plain steps, in units that can be sorted
//! among the equations.
//!
//! Each condition of a `when` becomes a discrete variable, and the `when` an `if` on the edges of those.

use super::code::{Report, ReportKind};
use super::keyed::{Map, Set};
use super::switches::{Context, Local, Switches};
use crate::expr::{Arena, ExprId, Facts, Function, Op, Relation};
use crate::ir::{Action, Assertion, Branch, Events, Origin, Statement};

#[derive(Clone, Debug)]
pub enum Step {
    Set(ExprId, ExprId),
    /// Gives each result of one call to its target, if it has one.
    SetAll(Vec<Option<ExprId>>, ExprId),
    /// A call for the sake of what it does.
    Call(ExprId),
    /// Gives a switch its value.
    Update(u32),
    Reinit(ExprId, ExprId),
    /// A report, and its message.
    Raise(u32, ExprId),
    If(ExprId, Vec<Step>, Vec<Step>),
    /// Runs again and again, until a `Break`.
    Loop(Vec<Step>),
    Break,
}

/// Visits each step, and all that are in it.
pub fn for_each(steps: &[Step], visit: &mut dyn FnMut(&Step)) {
    for step in steps {
        visit(step);
        match step {
            Step::If(_, then, otherwise) => [then, otherwise].into_iter().for_each(|steps| for_each(steps, visit)),
            Step::Loop(body) => for_each(body, visit),
            _ => {}
        }
    }
}

/// The expressions that the steps evaluate, but for the operands of switches.
pub fn expressions(steps: &[Step]) -> Vec<ExprId> {
    let mut found = Vec::new();
    for_each(steps, &mut |step| match *step {
        Step::Set(_, id) | Step::SetAll(_, id) | Step::Call(id) => found.push(id),
        Step::Reinit(_, id) | Step::Raise(_, id) | Step::If(id, ..) => found.push(id),
        Step::Update(_) | Step::Loop(_) | Step::Break => {}
    });
    found
}

/// Steps that run as a whole.
#[derive(Debug)]
pub struct Unit {
    pub steps: Vec<Step>,
    pub targets: Vec<ExprId>,
    pub origin: Origin,
}

#[derive(Debug)]
pub struct DiscretePart {
    pub switches: Switches,
    pub units: Vec<Unit>,
    /// What runs after every step of the integrator, and sets nothing.
    pub checks: Vec<Step>,
    /// What runs once, at the end of the initialization.
    pub initial: Vec<Step>,
    /// The variables that stand for conditions of `when`.
    pub conditions: Vec<ExprId>,
    pub reports: Vec<Report>,
}

/// The `pre` of a discrete variable.
pub fn pre(arena: &mut Arena, variable: ExprId) -> ExprId {
    if let Op::Discrete(discrete) = arena.op(variable) { arena.symbol(Op::Pre(discrete)) } else { variable }
}

fn set_by(action: &Action) -> Vec<ExprId> {
    match action {
        Action::Set { target, .. } => vec![*target],
        Action::SetAll { targets, .. } => targets.iter().flatten().copied().collect(),
        _ => Vec::new(),
    }
}

/// What the statements set, once each.
fn targets(statements: &[Statement]) -> Vec<ExprId> {
    let mut found = Vec::new();
    statements.iter().for_each(|outer| outer.for_each(&mut |inner| found.extend(set_by(&inner.action))));
    found.sort_unstable();
    found.dedup();
    found
}

fn holds(statement: &Statement, wanted: impl Fn(&Action) -> bool) -> bool {
    let mut is_found = false;
    statement.for_each(&mut |inner| is_found |= wanted(&inner.action));
    is_found
}

/// An assertion's condition, with room for rounding in `<=` and `>=`: a tank may start exactly full.
fn lenient(arena: &mut Arena, condition: ExprId, depth: usize) -> ExprId {
    let (op, &[left, right]) = (arena.op(condition), arena.operands(condition)) else { return condition };
    match op {
        _ if !arena.has(condition, Facts::VARIABLE) || depth > 8 => condition,
        Op::And | Op::Or => {
            let operands = [left, right].map(|operand| lenient(arena, operand.id, depth + 1));
            arena.apply(op, &operands)
        }
        Op::Compare { relation: relation @ (Relation::LessOrEqual | Relation::GreaterOrEqual), .. } => {
            let (share, size) = (
                arena.float(if relation == Relation::LessOrEqual { 1e-13 } else { -1e-13 }),
                arena.function(Function::Abs, &[right.id]),
            );
            let room = arena.times(share, size);
            let bound = arena.plus(right.id, room);
            let nearly = arena.apply(op, &[left.id, bound]);
            arena.or(condition, nearly)
        }
        _ => condition,
    }
}

/// The steps that `keep` admits, under their conditions.
pub fn project(steps: &[Step], keep: &dyn Fn(&[ExprId]) -> bool) -> Vec<Step> {
    let kept = steps.iter().filter_map(|step| match step {
        Step::If(condition, then, otherwise) => {
            let (then, otherwise) = (project(then, keep), project(otherwise, keep));
            (!then.is_empty() || !otherwise.is_empty()).then_some(Step::If(*condition, then, otherwise))
        }
        Step::Set(target, _) => keep(&[*target]).then(|| step.clone()),
        Step::SetAll(targets, _) => keep(&targets.iter().flatten().copied().collect::<Vec<_>>()).then(|| step.clone()),
        _ => keep(&[]).then(|| step.clone()),
    });
    kept.collect()
}

/// Where statements stand.
#[derive(Clone, Copy)]
struct Place {
    context: Context,
    is_algorithm: bool,
    is_in_when: bool,
}

struct Builder<'a> {
    arena: &'a mut Arena,
    part: &'a mut DiscretePart,
    local: Local,
}

impl DiscretePart {
    /// Adds the checks of one torn block, each a condition under which an equation does not hold.
    pub fn add_accuracy_checks(&mut self, arena: &mut Arena, checks: impl Iterator<Item = (ExprId, Origin)>) {
        for (fails, origin) in checks {
            let message = arena.string("rounding errors have grown so much in an algebraic loop that it is not solved");
            self.checks.push(Step::If(fails, vec![Step::Raise(self.reports.len() as u32, message)], Vec::new()));
            self.reports.push(Report { kind: ReportKind::Inaccuracy, is_immediate: false, origin });
        }
    }

    pub fn new(switches: Switches) -> Self {
        let (units, checks, initial, conditions, reports) = Default::default();
        Self { switches, units, checks, initial, conditions, reports }
    }

    pub fn add(&mut self, arena: &mut Arena, events: &Events, assertions: &[Assertion]) {
        let mut builder = Builder { arena, part: self, local: Local::default() };
        let is_check = |statement: &Statement| {
            !holds(statement, |action| !set_by(action).is_empty() || matches!(action, Action::When(_)))
        };
        events.equations.iter().filter(|it| !is_check(it)).for_each(|equation| builder.equation(equation));
        let (checks, algorithms): (Vec<_>, Vec<_>) = events.algorithms.iter().partition(|it| it.iter().all(is_check));
        algorithms.into_iter().for_each(|algorithm| builder.algorithm(algorithm));

        let place = |context| Place { context, is_algorithm: true, is_in_when: false };
        for statement in events.equations.iter().filter(|it| is_check(it)).chain(checks.into_iter().flatten()) {
            let steps = builder.outermost(statement, place(Context::Check));
            builder.part.checks.extend(steps);
        }
        for statement in &events.initial {
            let steps = builder.outermost(statement, place(Context::Instant));
            builder.part.initial.extend(steps);
        }
        for assertion in assertions.iter().filter(|assertion| !assertion.is_initial) {
            builder.part.switches.origin = assertion.origin;
            let mut steps = Vec::new();
            builder.assert(
                assertion.condition,
                assertion.message,
                assertion.is_warning,
                place(Context::Check),
                &mut steps,
            );
            builder.part.checks.extend(steps);
        }
    }
}

impl Builder<'_> {
    /// The equations of a `when` hold each by itself, so each variable gets a unit of its own.
    fn equation(&mut self, statement: &Statement) {
        let place = Place { context: Context::Discrete, is_algorithm: false, is_in_when: false };
        let (steps, origin) = (self.outermost(statement, place), statement.origin);
        let all = targets(std::slice::from_ref(statement));
        let mut groups: Map<ExprId> = all.iter().map(|&target| (target, target)).collect();
        statement.for_each(&mut |inner| {
            if let [first, rest @ ..] = &set_by(&inner.action)[..] {
                let (group, joined) = (groups[first], rest.iter().map(|target| groups[target]).collect::<Set>());
                if !joined.is_empty() {
                    groups.values_mut().filter(|it| joined.contains(&**it)).for_each(|it| *it = group);
                }
            }
        });
        let mut members: Vec<(ExprId, ExprId)> = all.iter().map(|target| (groups[target], *target)).collect();
        members.sort_unstable();
        for group in members.chunk_by(|a, b| a.0 == b.0) {
            let targets: Vec<ExprId> = group.iter().map(|member| member.1).collect();
            let mut own = if statement.branches().is_empty() { Vec::new() } else { self.keeping(&targets) };
            own.extend(project(&steps, &|set| set.first().is_some_and(|target| groups[target] == group[0].0)));
            self.part.units.push(Unit { steps: own, targets, origin });
        }
        let effects = project(&steps, &|set| set.is_empty());
        self.part.units.extend((!effects.is_empty()).then_some(Unit { steps: effects, targets: Vec::new(), origin }));
    }

    /// Steps that give variables their `pre`.
    fn keeping(&mut self, targets: &[ExprId]) -> Vec<Step> {
        targets.iter().map(|&target| Step::Set(target, pre(&mut *self.arena, target))).collect()
    }

    fn algorithm(&mut self, statements: &[Statement]) {
        let (mut targets, known) = (targets(statements), self.part.conditions.len());
        let first_switch = self.part.switches.held.len();
        self.local.targets = targets.iter().copied().collect();
        let place = Place { context: Context::Discrete, is_algorithm: true, is_in_when: false };
        let body: Vec<Step> = statements.iter().flat_map(|statement| self.outermost(statement, place)).collect();
        self.local = Local::default();
        targets.extend(&self.part.conditions[known..]);
        let mut steps = self.keeping(&targets);
        let guards = self.part.switches.held[first_switch..].iter().filter_map(|held| held.guard);
        steps.extend(guards.map(|guard| Step::Set(guard, ExprId::FALSE)).chain(body));
        self.part.units.push(Unit { steps, targets, origin: statements[0].origin });
    }

    fn outermost(&mut self, statement: &Statement, place: Place) -> Vec<Step> {
        let mut steps = self.block(std::slice::from_ref(statement), place);
        // A `break` whose loop an exporter has unrolled leaves no more than the statement that holds it.
        if holds(statement, |action| matches!(action, Action::Break)) {
            steps.push(Step::Break);
            return vec![Step::Loop(steps)];
        }
        steps
    }

    /// Rewrites an expression. The switches in it that have their place here are updated by new `steps`.
    fn expression(&mut self, root: ExprId, place: Place, steps: &mut Vec<Step>) -> ExprId {
        let result = self.part.switches.rewrite(&mut *self.arena, root, place.context, &mut self.local);
        for (switch, copies) in self.local.found.drain(..) {
            steps.extend(copies.into_iter().map(|[copy, variable]| Step::Set(copy, variable)));
            steps.extend(self.part.switches.held[switch as usize].guard.map(|guard| Step::Set(guard, ExprId::TRUE)));
            steps.push(Step::Update(switch));
        }
        result
    }

    fn block(&mut self, statements: &[Statement], place: Place) -> Vec<Step> {
        let mut steps = Vec::new();
        for statement in statements {
            self.part.switches.origin = statement.origin;
            let step = match &statement.action {
                Action::Set { target, value } => Step::Set(*target, self.expression(*value, place, &mut steps)),
                Action::SetAll { targets, call, .. } => {
                    Step::SetAll(targets.clone(), self.expression(*call, place, &mut steps))
                }
                Action::Reinit { state, value } => Step::Reinit(*state, self.expression(*value, place, &mut steps)),
                Action::Assert { condition, message, is_warning } => {
                    self.assert(*condition, *message, *is_warning, place, &mut steps);
                    continue;
                }
                Action::Terminate(message) => self.raise(ReportKind::Terminate, *message, place),
                Action::Call(call) => Step::Call(self.expression(*call, place, &mut steps)),
                Action::If(branches) => {
                    steps.extend(self.choice(branches, place));
                    continue;
                }
                Action::When(branches) => {
                    self.when(branches, place, &mut steps);
                    continue;
                }
                Action::While(branch) => {
                    let place = Place { context: Context::Instant, ..place };
                    let condition = self.expression(branch.conditions[0], place, &mut steps);
                    Step::Loop(vec![Step::If(condition, self.block(&branch.body, place), vec![Step::Break])])
                }
                Action::Unrolled(branch) => Step::Loop([self.block(&branch.body, place), vec![Step::Break]].concat()),
                Action::Break => Step::Break,
            };
            steps.push(step);
        }
        steps
    }

    fn choice(&mut self, branches: &[Branch], place: Place) -> Vec<Step> {
        let Some((first, rest)) = branches.split_first() else { return Vec::new() };
        let Some(&condition) = first.conditions.first() else { return self.block(&first.body, place) };
        let mut steps = Vec::new();
        let condition = self.expression(condition, place, &mut steps);
        steps.push(Step::If(condition, self.block(&first.body, place), self.choice(rest, place)));
        steps
    }

    fn when(&mut self, branches: &[Branch], place: Place, steps: &mut Vec<Step>) {
        let active: Vec<ExprId> = branches.iter().map(|branch| self.activity(branch, place, steps)).collect();
        let inner = Place { context: Context::Instant, is_in_when: true, ..place };
        let bodies: Vec<Vec<Step>> = branches.iter().map(|branch| self.block(&branch.body, inner)).collect();
        let chain = active.into_iter().zip(bodies).rev();
        steps.extend(chain.fold(Vec::new(), |otherwise, (active, body)| vec![Step::If(active, body, otherwise)]));
    }

    /// Whether one of a branch's conditions has just become true.
    fn activity(&mut self, branch: &Branch, place: Place, steps: &mut Vec<Step>) -> ExprId {
        let (mut edges, mut initially) = (ExprId::FALSE, ExprId::FALSE);
        for &condition in &branch.conditions {
            let value = self.expression(condition, place, steps);
            let arena = &mut *self.arena;
            if arena.op(condition) == Op::Initial {
                initially = ExprId::TRUE;
            }
            if !arena.has(value, Facts::VARYING) {
                continue;
            }
            let variable = self.part.switches.fresh(arena);
            self.part.conditions.push(variable);
            if place.is_algorithm {
                steps.push(Step::Set(variable, value));
            } else {
                let origin = self.part.switches.origin;
                self.part.units.push(Unit { steps: vec![Step::Set(variable, value)], targets: vec![variable], origin });
            }
            let before = pre(arena, variable);
            let was_false = arena.not(before);
            let edge = arena.and(variable, was_false);
            edges = arena.or(edges, edge);
        }
        let initial = self.arena.symbol(Op::Initial);
        self.arena.select(initial, initially, edges)
    }

    fn assert(&mut self, condition: ExprId, message: ExprId, warns: bool, place: Place, steps: &mut Vec<Step>) {
        let condition = self.expression(condition, place, steps);
        let condition = lenient(self.arena, condition, 0);
        let kind = if warns { ReportKind::Warning } else { ReportKind::Error };
        steps.push(Step::If(condition, Vec::new(), vec![self.raise(kind, message, place)]));
    }

    fn raise(&mut self, kind: ReportKind, text: ExprId, place: Place) -> Step {
        let origin = self.part.switches.origin;
        self.part.reports.push(Report { kind, is_immediate: place.is_in_when, origin });
        let text = self.expression(text, Place { context: Context::Instant, ..place }, &mut Vec::new());
        Step::Raise(self.part.reports.len() as u32 - 1, text)
    }
}
