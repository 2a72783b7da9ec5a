//! Alias elimination and constant propagation, before the structural analysis.
//!
//! Variables that equations `a = ±b` tie form a class, and its representative takes their place in the continuous
//! equations. A class that an equation sets to a parameter expression is replaced by that. Nothing is removed:
//! each replaced variable keeps its declaration and one equation, `a = ±representative` or `a = value`.

mod classes;
mod locality;
mod merge;
mod search;
mod vanishing;

pub use locality::improve_locality;

use search::Found;

use crate::diagnostic::{Diagnostic, Outcome};
use crate::expr::{ExprId, Facts, Op, VarId};
use crate::ir::{EqId, Equation, Model};

/// How many variables were replaced in other equations than their own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Simplified {
    pub aliases: usize,
    pub constants: usize,
}

pub fn simplify(model: &mut Model, warnings: &mut Vec<Diagnostic>) -> Outcome<Simplified> {
    warnings.extend(vanishing::remove(model));
    let Some(mut found) = search::search(model) else { return Ok(Simplified::default()) };
    let mut conflicts = merge::Conflicts::default();
    let mut members = Vec::new();
    for root in (0..model.variables.len() as u32).map(VarId) {
        if found.classes.is_plural_root(root) && found.classes.value(root).is_none() {
            members.clear();
            members.extend(found.classes.members(root));
            let best = merge::representative(model, &found, &members);
            found.classes.reroot(best);
            merge::attributes(model, &found.classes, best, &members, &mut conflicts);
        }
    }
    warnings.extend(conflicts.diagnostics(model));
    let counts = substitute(model, found);
    model.check_budget()?;
    Ok(counts)
}

/// The equation that each replaced variable keeps: its edge towards the root, in the tree of its class.
fn own_equations(found: &Found, count: usize) -> Vec<EqId> {
    // Each node keeps the XOR of its edges' ids, so when one edge is left, that is its id.
    let (mut own, mut degree, mut edges) = (vec![EqId::NONE; count], vec![0u32; count], vec![0; count]);
    found.constants.iter().for_each(|&(row, variable)| own[variable.index()] = row);
    for (at, (_, ends)) in found.aliases.iter().enumerate() {
        for end in ends {
            degree[end.index()] += 1;
            edges[end.index()] ^= at;
        }
    }
    for mut leaf in (0..count as u32).map(VarId) {
        while degree[leaf.index()] == 1 && own[leaf.index()] == EqId::NONE && found.classes.is_replaced(leaf) {
            let at = edges[leaf.index()];
            let (row, [a, b]) = found.aliases[at];
            own[leaf.index()] = row;
            leaf = if a == leaf { b } else { a };
            degree[leaf.index()] -= 1;
            edges[leaf.index()] ^= at;
        }
    }
    own
}

fn substitute(model: &mut Model, found: Found) -> Simplified {
    let own = own_equations(&found, model.variables.len());
    let (mut counts, mut is_touched) = (Simplified::default(), vec![false; model.equations.len()]);
    for (variable, &row) in (0..).map(VarId).zip(&own).filter(|(_, row)| **row != EqId::NONE) {
        let uses = &found.uses[variable.index()];
        uses.iter().for_each(|&row| is_touched[row.index()] = true);
        let count = if found.classes.value(variable).is_some() { &mut counts.constants } else { &mut counts.aliases };
        *count += usize::from(uses.len() > 1);
        let left = model.arena.variable(variable, 0);
        let right = found.classes.replacement(&mut model.arena, variable, 0).unwrap_or(left);
        model[row] = Equation { residual: model.arena.minus(left, right), left, ..model[row] };
    }
    own.iter().filter(|&&row| row != EqId::NONE).for_each(|&row| is_touched[row.index()] = false);
    let touched = || EqId::all(is_touched.len()).filter(|row| is_touched[row.index()]);
    let mut roots: Vec<ExprId> = touched().flat_map(|row| [model[row].residual, model[row].left]).collect();
    model.arena.rewrite(&mut roots, Facts::VARIABLE, |arena, id| match arena.op(id) {
        Op::Variable(variable, order) => found.classes.replacement(arena, variable, order),
        _ => None,
    });
    // An equation that would divide by zero stays as written, so that initialization can show it with its values.
    for (row, sides) in touched().zip(roots.chunks(2)).filter(|(_, sides)| !sides.contains(&ExprId::UNDEFINED)) {
        (model[row].residual, model[row].left) = (sides[0], sides[1]);
    }
    counts
}
