//! More candidates, for where a model prefers other states than the variables that it differentiates.

use crate::diagnostic::Outcome;
use crate::expr::VarId;
use crate::graph::Lists;
use crate::ir::StateSelect;
use crate::regularize::Regular;

/// Raises the offsets, so that a variable with `StateSelect.prefer` can be a state in place of the differentiated ones
/// that it is solved from, if their `stateSelect` is at most `yielding`. Says whether there is any.
///
/// This comes before initialization, which needs the offsets.
pub fn admit_preferred(Regular { model, structure, .. }: &mut Regular, yielding: StateSelect) -> Outcome<bool> {
    let (q, count) = (&structure.q, structure.q.len());
    let select = |column: u32| model.variables[column as usize].state_select;
    if !(0..count as u32).any(|column| q[column as usize] == 0 && select(column) == StateSelect::Prefer) {
        return Ok(false);
    }
    let yields = |&column: &u32| {
        q[column as usize] > 0 && select(column) <= yielding && !model.variables[column as usize].reinit
    };
    let mut pending: Vec<u32> = (0..count as u32).filter(yields).collect();
    let rows = structure.signature.rows().iter().zip(&structure.matching.column_of);
    let algebraic = rows.filter(|(_, solved)| q[**solved as usize] == 0);
    let edges = algebraic
        .flat_map(|(entries, &solved)| entries.iter().filter(|entry| entry.1 == 0).map(move |entry| (entry.0, solved)));
    let (users, mut is_reached, mut preferred) = (Lists::grouped(count, edges), vec![false; count], Vec::new());
    while let Some(column) = pending.pop() {
        for &user in
            users[column as usize].iter().filter(|&&user| !std::mem::replace(&mut is_reached[user as usize], true))
        {
            preferred.extend((select(user) == StateSelect::Prefer).then_some((VarId(user), 1)));
            if select(user) != StateSelect::Prefer || yielding > StateSelect::Never {
                pending.push(user);
            }
        }
    }
    if preferred.is_empty() {
        return Ok(false);
    }
    *structure = structure.raised(model, preferred)?;
    Ok(true)
}
