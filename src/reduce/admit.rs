//! More candidates, for where the variables that a model differentiates may not be states.

use crate::diagnostic::Outcome;
use crate::expr::VarId;
use crate::graph::Lists;
use crate::ir::StateSelect;
use crate::regularize::Regular;

/// Raises the offsets, so that a variable with `StateSelect.prefer` that is solved from a differentiated one with
/// `StateSelect.never` can be a state in its place. This comes before initialization, which needs the offsets.
pub fn admit_preferred(Regular { model, structure, .. }: &mut Regular) -> Outcome<()> {
    let (q, count) = (&structure.q, structure.q.len());
    let selects = |column: u32, select| model.variables[column as usize].state_select == select;
    let mut pending: Vec<u32> =
        (0..count as u32).filter(|&column| q[column as usize] > 0 && selects(column, StateSelect::Never)).collect();
    if pending.is_empty() {
        return Ok(());
    }
    let rows = structure.signature.rows().iter().zip(&structure.matching.column_of);
    let algebraic = rows.filter(|(_, solved)| q[**solved as usize] == 0);
    let edges = algebraic
        .flat_map(|(entries, &solved)| entries.iter().filter(|entry| entry.1 == 0).map(move |entry| (entry.0, solved)));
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
