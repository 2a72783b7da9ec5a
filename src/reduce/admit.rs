//! More candidates for states than the variables that a model differentiates: those with `StateSelect.prefer`.
//!
//! Their offsets are raised, so this comes before initialization, which needs the offsets.

use crate::diagnostic::Outcome;
use crate::expr::{ExprId, Facts, Function, Op, VarId, Walk};
use crate::graph::{Lists, connected_components};
use crate::ir::{EqId, Model, StateSelect};
use crate::regularize::Regular;
use crate::structure::Structure;
use crate::typed::Base;

/// Admits the preferred variables that are solved from a differentiated one with `StateSelect.never`.
pub fn admit_substitutes(Regular { model, structure, .. }: &mut Regular) -> Outcome<()> {
    let (q, count) = (&structure.q, structure.q.len());
    let selects = |column: u32, select| model.variables[column as usize].state_select == select;
    let mut pending: Vec<u32> =
        (0..count as u32).filter(|&column| q[column as usize] > 0 && selects(column, StateSelect::Never)).collect();
    if pending.is_empty() {
        return Ok(());
    }
    let rows = model.rows().map(|row| (structure.signature.row(row), structure.variable_of(row)));
    let algebraic = rows.filter(|(_, solved)| q[solved.index()] == 0);
    let edges = algebraic.flat_map(|(entries, VarId(solved))| {
        entries.iter().filter(|entry| entry.1 == 0).map(move |entry| (entry.0, solved))
    });
    let (users, mut is_reached, mut preferred) = (Lists::grouped(count, edges), vec![false; count], Vec::new());
    while let Some(column) = pending.pop() {
        for &user in
            users[column as usize].iter().filter(|&&user| !std::mem::replace(&mut is_reached[user as usize], true))
        {
            if selects(user, StateSelect::Prefer) {
                preferred.push((VarId(user), 1));
            } else {
                pending.push(user);
            }
        }
    }
    if !preferred.is_empty() {
        *structure = structure.raised(model, preferred)?;
    }
    Ok(())
}

/// Admits the preferred variables that would otherwise be solved for in a loop, as a medium's pressure and enthalpy are
/// from its mass and energy. Says whether there is any.
///
/// A state cannot jump, so that changes the solution unless all equations that tie it to the old states are continuous.
pub fn admit_preferred(Regular { model, structure, .. }: &mut Regular) -> Outcome<bool> {
    let is_wanted = |&variable: &VarId| {
        let block = structure.block_of(structure.equation_of(variable));
        model.variables[variable.index()].state_select == StateSelect::Prefer
            && structure.q[variable.index()] == 0
            && structure.rows(block).len() > 1
    };
    let mut wanted: Vec<VarId> = (0..structure.q.len() as u32).map(VarId).filter(is_wanted).collect();
    // Each round drops some, and those that are left may then be tied otherwise.
    while !wanted.is_empty() {
        let raised = structure.raised(model, wanted.iter().map(|&variable| (variable, 1)))?;
        let (is_safe, count) = (safely_tied(model, structure, &raised), wanted.len());
        wanted.retain(|variable| is_safe[variable.index()]);
        if wanted.len() == count {
            *structure = raised;
            return Ok(true);
        }
    }
    Ok(false)
}

/// For each variable, whether the constraints of `raised` tie it to an old state that it may replace, and all of those
/// constraints are continuous.
fn safely_tied(model: &Model, old: &Structure, raised: &Structure) -> Vec<bool> {
    let rows: Vec<EqId> = model.rows().filter(|row| raised.p[row.index()] > 0).collect();
    let columns: Lists<u32> = rows.iter().map(|&row| raised.signature.row(row).iter().map(|it| it.0)).collect();
    let (mut is_safe, mut walk) = (vec![false; raised.q.len()], Walk::default());
    let gives_way = |&column: &u32| {
        old.q[column as usize] > 0 && model.variables[column as usize].state_select < StateSelect::Prefer
    };
    for group in connected_components(&columns, raised.q.len()).iter() {
        let members = || group.iter().flat_map(|&at| &columns[at as usize]);
        let residuals: Vec<ExprId> = group.iter().map(|&at| model[rows[at as usize]].residual).collect();
        if members().any(gives_way) && is_continuous(model, &mut walk, &residuals) {
            members().for_each(|&column| is_safe[column as usize] = true);
        }
    }
    is_safe
}

/// Whether the form of `roots` shows that they cannot jump. A kept function is taken to be continuous in the variables.
fn is_continuous(model: &Model, walk: &mut Walk, roots: &[ExprId]) -> bool {
    let arena = &model.arena;
    let follows = |id: ExprId, position: usize| {
        !(matches!(arena.op(id), Op::Call(_)) && is_phase(model, arena.operands(id)[position].id))
    };
    let mut can_jump: Vec<bool> = Vec::new();
    walk.along(arena, roots.iter().copied(), Facts::VARYING, follows);
    for &id in walk.order() {
        let (op, operands) = (arena.op(id), arena.operands(id));
        // What comes from outside can jump inside `smooth` too.
        let is_outside = matches!(op, Op::Input(..) | Op::Delay | Op::Initial | Op::Terminal | Op::Sample)
            || matches!(op, Op::Variable(variable, _) if model.variables[variable.index()].reinit)
            || matches!(op, Op::Call(_)) && arena.has(id, Facts::TIME);
        if is_outside {
            return false;
        }
        can_jump.push(match op {
            Op::Smooth(_) => false,
            Op::Compare { .. } | Op::Discrete(_) | Op::Pre(_) | Op::Before => true,
            Op::Function(Function::Atan2 | Function::Mod | Function::Rem) => true,
            Op::Function(function) if function.is_stepwise() => true,
            _ => (0..operands.len())
                .filter(|&position| follows(id, position))
                .any(|position| walk.position(operands[position].id).is_some_and(|at| can_jump[at])),
        });
    }
    !roots.iter().any(|&root| walk.position(root).is_some_and(|at| can_jump[at]))
}

/// Whether `id` is an Integer that follows from the variables alone, as the phase of a medium does.
fn is_phase(model: &Model, id: ExprId) -> bool {
    let Op::Discrete(discrete) = model.arena.op(id) else { return false };
    let discrete = &model.discretes[discrete.index()];
    *discrete.declaration.ty() == Base::Integer && !model.arena.has(discrete.at_start, Facts::TIME.and(Facts::DISCRETE))
}
