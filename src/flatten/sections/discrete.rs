//! Takes the discrete variables out of the continuous system, and finds what sets each (4.5, 8.4).

use hashbrown::{HashMap, HashSet};

use super::run::{holds_initially, span_of, targets};
use crate::diagnostic::{Code, Diagnostic, name_list};
use crate::evaluate::{Shared, default_of};
use crate::expr::{Arena, DiscreteId, ExprId, Facts, Op};
use crate::graph::{Lists, Matching, NONE};
use crate::ir::{Action, Branch, Declaration, Discrete, Equation, Model, Origin, Role, Statement};
use crate::linalg::{Field, Rational};

/// `pre` of a variable, which may not yet be known as discrete.
pub fn before(arena: &mut Arena, variable: ExprId) -> ExprId {
    match arena.op(variable) {
        Op::Discrete(discrete) => arena.symbol(Op::Pre(discrete)),
        _ => arena.apply(Op::Before, &[variable]),
    }
}

pub fn start_of(model: &mut Model, variable: ExprId) -> ExprId {
    match (model.arena.op(variable), model.declaration(model.arena.op(variable))) {
        (Op::Variable(_, 1..), _) | (_, None) => ExprId::ZERO,
        (_, Some(&Declaration { start: Some(start), .. })) => start,
        (_, Some(declaration)) => {
            let ty = declaration.ty().clone();
            default_of(&mut model.arena, &ty)
        }
    }
}

pub fn add_discrete(model: &mut Model, declaration: Declaration, fixed: bool) -> Op {
    model.discretes.push(Discrete { declaration, fixed, at_start: ExprId::UNDEFINED, origin: Origin::NONE });
    Op::Discrete(DiscreteId(model.discretes.len() as u32 - 1))
}

pub fn separate(model: &mut Model, shared: &mut Shared) {
    convert_reals(model, shared);
    for (target, at_start, origin) in std::mem::take(&mut shared.unfinished.set) {
        if let Op::Discrete(discrete) = model.arena.op(target) {
            shared.faults.extend(claim(model, discrete, at_start, origin).err());
        }
    }
    solve_equations(model, shared);
    initialize_untouched(model, shared);
    if shared.is_base_modelica {
        start_apart_from_pre(model);
    }

    let unset = || model.discretes.iter().filter(|it| it.at_start == ExprId::UNDEFINED && it.origin == Origin::NONE);
    let inputs: Vec<_> = unset().map(|discrete| &discrete.declaration).filter(|it| it.role == Role::Input).collect();
    if !inputs.is_empty() && shared.faults.is_empty() {
        shared.faults.push(model.not_connected(&inputs));
    }
    if unset().next().is_some() && shared.faults.is_empty() {
        let names = || unset().map(|discrete| model.names.get(discrete.declaration.name));
        let error = Diagnostic::error(Code::DiscreteAssignment, format!("no equation sets {}", name_list(names())))
            .labels(unset().map(|discrete| discrete.declaration.location()), "")
            .help("a discrete variable stands alone on one side of an equation or an assignment; one that never changes is a `parameter`");
        shared.faults.push(error.variables(names()));
    }
    shared.faults.truncate(crate::syntax::MAX_ERRORS);
}

/// Makes discrete variables of the Reals that a `when` sets.
fn convert_reals(model: &mut Model, shared: &mut Shared) {
    let mut places = HashMap::new();
    for &(target, _, origin) in &shared.unfinished.set {
        if let Op::Variable(variable, _) = model.arena.op(target) {
            places.insert(variable.index(), origin);
        }
    }
    for variable in std::mem::take(&mut shared.declared_discrete) {
        if !places.contains_key(&variable.index()) {
            let span = model.variables[variable.index()].declaration.span;
            shared.tolerate("a `discrete Real` must be set inside `when`", span);
        }
    }
    for (id, span) in std::mem::take(&mut shared.early_pres) {
        if matches!(model.arena.op(id), Op::Variable(variable, _) if !places.contains_key(&variable.index())) {
            shared.tolerate("`pre` of a continuous variable can only stand inside `when`", span);
        }
    }
    if places.is_empty() {
        return;
    }
    model.differentiate_discretes(|variable| places.get(&variable.index()).copied());
    let mut symbols = Vec::with_capacity(model.variables.len());
    for (index, variable) in std::mem::take(&mut model.variables).into_iter().enumerate() {
        let place = places.get(&index);
        if let (Some(&place), true) = (place, variable.reinit) {
            let name = model.names.get(variable.declaration.name);
            let message = format!("`{name}` is set inside `when`, so `reinit` cannot apply to it");
            shared.faults.push(Diagnostic::error(Code::NotAssignable, message).label(span_of(place), ""));
        }
        symbols.push(match place {
            Some(_) => add_discrete(model, variable.declaration, variable.fixed),
            None => Op::Variable(model.add_variable(variable), 0),
        });
    }
    let renumber = |arena: &mut Arena, id: ExprId| match arena.op(id) {
        Op::Variable(old, order) => Some(match symbols[old.index()] {
            Op::Variable(new, _) => arena.variable(new, order.into()),
            discrete if order == 0 => arena.symbol(discrete),
            _ => ExprId::ZERO,
        }),
        Op::Before if let Op::Discrete(discrete) = arena.op(arena.operands(id)[0].id) => {
            Some(arena.symbol(Op::Pre(discrete)))
        }
        _ => None,
    };
    let unfinished = &mut shared.unfinished;
    let mut held: Vec<&mut ExprId> = model.variables.iter_mut().filter_map(|it| it.guess.as_mut()).collect();
    held.extend(unfinished.set.iter_mut().flat_map(|it| [&mut it.0, &mut it.1]));
    held.extend(unfinished.untouched.iter_mut().map(|it| &mut it.0));
    let mut roots: Vec<ExprId> = held.iter().map(|id| **id).collect();
    model.arena.rewrite(&mut roots, Facts::VARIABLE, renumber);
    held.into_iter().zip(roots).for_each(|(id, new)| *id = new);
    model.rewrite(Facts::VARIABLE, renumber);
}

fn is_unset(model: &Model, discrete: DiscreteId) -> bool {
    let discrete = &model.discretes[discrete.index()];
    discrete.at_start == ExprId::UNDEFINED && discrete.origin == Origin::NONE
}

/// Records the one place that sets a discrete variable, and what it makes it during initialization.
fn claim(model: &mut Model, discrete: DiscreteId, at_start: ExprId, origin: Origin) -> Result<(), Diagnostic> {
    if !is_unset(model, discrete) {
        return Err(set_twice(model, &[discrete], origin));
    }
    let claimed = &mut model.discretes[discrete.index()];
    (claimed.at_start, claimed.origin) = (at_start, origin);
    Ok(())
}

fn set_twice(model: &Model, discretes: &[DiscreteId], origin: Origin) -> Diagnostic {
    let names = || discretes.iter().map(|&discrete| model.symbol_name(Op::Discrete(discrete)));
    let message = match discretes {
        [] => "this equation has no discrete variable that it could set".to_owned(),
        [_] => format!("{} is set twice", name_list(names())),
        _ => format!("{} are set elsewhere, so this equation is one too many", name_list(names())),
    };
    let others = model.sources(discretes.iter().map(|discrete| model.discretes[discrete.index()].origin));
    Diagnostic::error(Code::DiscreteAssignment, message)
        .label(span_of(origin), "")
        .labels(others, "also set here")
        .variables(names())
}

/// Solves each equation between discrete values for one variable. A matching gives a chain of aliases its direction.
fn solve_equations(model: &mut Model, shared: &mut Shared) {
    let mut equations = std::mem::take(&mut model.events.equations);
    // Those of an algorithm are solved already.
    let is_solved = |target, origin| match model.arena.op(target) {
        Op::Discrete(discrete) => !is_unset(model, discrete) && model.discretes[discrete.index()].origin == origin,
        _ => false,
    };
    let mut open: Vec<(&mut ExprId, &mut ExprId, Origin)> = Vec::new();
    for Statement { action, origin } in &mut equations {
        if let Action::Set { target, value } = action
            && !is_solved(*target, *origin)
        {
            open.push((target, value, *origin));
        }
    }
    let mut candidates = Lists::default();
    for (target, value, _) in &open {
        let terms = [**target, **value].into_iter().flat_map(|side| model.arena.terms(side));
        let ops = terms.filter(|term| term.weight.abs() == 1).map(|term| model.arena.op(term.id));
        candidates.push(ops.filter_map(|op| if let Op::Discrete(discrete) = op { Some(discrete) } else { None }));
    }
    // An equation takes a variable that an algorithm initializes only if it has no other.
    let untouched: HashSet<Op> = shared.unfinished.untouched.iter().map(|it| model.arena.op(it.0)).collect();
    let mut matching = Matching::empty(open.len(), model.discretes.len());
    for takes_untouched in [false, true] {
        let can_take =
            |it: &&DiscreteId| is_unset(model, **it) && (takes_untouched || !untouched.contains(&Op::Discrete(**it)));
        let mut graph = Lists::default();
        candidates.iter().for_each(|found| graph.push(found.iter().filter(can_take).map(|discrete| discrete.0)));
        matching.augment(&graph);
    }
    let mut unsolved = Vec::new();
    for (row, (target, value, origin)) in open.into_iter().enumerate() {
        if matching.column_of[row] == NONE {
            unsolved.push((&candidates[row], origin));
            continue;
        }
        let (arena, discrete) = (&mut model.arena, DiscreteId(matching.column_of[row]));
        let (symbol, residual) = (arena.symbol(Op::Discrete(discrete)), arena.minus(*target, *value));
        let sign = arena.terms(residual).find(|term| term.id == symbol).map(|term| arena.coefficient(term.weight));
        let Some(sign) = sign.filter(|sign| sign.abs() == Rational::ONE) else {
            unsolved.push((&[], origin));
            continue;
        };
        (*target, *value) = (symbol, arena.sum([(Rational::ONE, symbol), (sign.negated(), residual)]));
        shared.faults.extend(claim(model, discrete, *value, origin).err());
    }
    shared.faults.extend(unsolved.into_iter().map(|(candidates, origin)| set_twice(model, candidates, origin)));
    model.events.equations = equations;
}

/// Gives its first value to each variable that an algorithm initializes and does not assign (11.1.2). A model that
/// sets one elsewhere is not valid, and stays accepted.
fn initialize_untouched(model: &mut Model, shared: &mut Shared) {
    let (mut untouched, mut seen) = (std::mem::take(&mut shared.unfinished.untouched), HashSet::new());
    untouched.retain(|it| seen.insert(it.0));
    let continuous = untouched.iter().filter(|it| matches!(model.arena.op(it.0), Op::Variable(..))).count();
    let mut spare = model.variables.len().saturating_sub(model.equations.len());
    let mut set_elsewhere = HashSet::new();
    if spare < continuous {
        set_elsewhere.extend(model.arena.symbols(model.equations.iter().map(|it| it.left), Facts::VARIABLE));
    }
    for (target, origin) in untouched {
        match model.arena.op(target) {
            Op::Discrete(discrete) if is_unset(model, discrete) => {
                let value = before(&mut model.arena, target);
                shared.faults.extend(claim(model, discrete, value, origin).err());
                model.events.equations.push(Statement { action: Action::Set { target, value }, origin });
            }
            variable @ Op::Variable(..) if spare > 0 && !set_elsewhere.contains(&variable) => {
                let start = start_of(model, target);
                model.equations.push(Equation::new(&mut model.arena, target, start, origin));
                spare -= 1;
            }
            symbol => {
                let name = model.symbol_name(symbol);
                let message =
                    format!("this algorithm sets all that it assigns a part of, but `{name}` is set elsewhere");
                shared.tolerate(message, span_of(origin));
            }
        }
    }
}

/// In Base Modelica an inactive `when` adds no `d = pre(d)`, so initial equations can give the two different values.
/// Modelica says that by `elsewhen initial() then d = ..`.
fn start_apart_from_pre(model: &mut Model) {
    let Model { initial_equations, discretes, arena, events, .. } = model;
    let given: HashMap<Op, usize> = initial_equations.iter().map(|it| arena.op(it.left)).zip(0..).collect();
    let mut moved = HashSet::new();
    for when in &mut events.equations {
        let set = targets(std::slice::from_ref(when));
        let Action::When(branches) = &mut when.action else { continue };
        if branches.iter().any(|branch| holds_initially(arena, branch)) {
            continue;
        }
        let (mut body, moved_before) = (Vec::new(), moved.len());
        for (target, origin) in set {
            let Op::Discrete(id) = arena.op(target) else { continue };
            if let Some(&at) = given.get(&Op::Discrete(id)).filter(|_| given.contains_key(&Op::Pre(id))) {
                discretes[id.index()].at_start = arena.minus(target, initial_equations[at].residual);
                moved.insert(at);
            }
            body.push(Statement { action: Action::Set { target, value: discretes[id.index()].at_start }, origin });
        }
        if moved.len() > moved_before {
            branches.push(Branch { conditions: vec![arena.symbol(Op::Initial)], body });
        }
    }
    let mut positions = 0..;
    initial_equations.retain(|_| positions.next().is_some_and(|at| !moved.contains(&at)));
}
