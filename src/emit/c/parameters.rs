//! Which parameters the user of the code can set, which the code computes, and which keep their compiled values.

use super::externals::is_portable;
use crate::expr::{Facts, Op, Walk};
use crate::ir::{Model, Variability};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Settable,
    /// From its binding, or by the initialization.
    Computed,
    Fixed,
}

/// What only daec can compute, such as a table from a file, is fixed together with all that it rests on.
pub fn roles(model: &Model) -> Vec<Role> {
    let (arena, mut walk) = (&model.arena, Walk::default());
    let mut is_baked = vec![false; model.parameters.len()];
    let (mut sources, mut acts) = (Vec::new(), Vec::new());
    let mut portable = hashbrown::HashMap::new();
    for (parameter, is_baked) in model.parameters.iter().zip(&mut is_baked) {
        let (mut own, mut is_impure) = (Vec::new(), false);
        for &id in walk.all(arena, parameter.binding, Facts::PARAMETER.and(Facts::CALL)) {
            match arena.op(id) {
                Op::Parameter(source) => own.push(source.index()),
                Op::Call(callee) => {
                    let call = &arena.callee(callee).call;
                    *is_baked |= !*portable.entry(std::sync::Arc::as_ptr(call)).or_insert_with(|| is_portable(call));
                    is_impure |= !call.is_pure();
                }
                _ => {}
            }
        }
        sources.push(own);
        acts.push(is_impure);
    }
    for at in (0..sources.len()).rev() {
        if is_baked[at] {
            sources[at].iter().for_each(|&source| is_baked[source] = true);
        }
    }
    let mut roles = Vec::new();
    for (at, parameter) in model.parameters.iter().enumerate() {
        let follows =
            acts[at] || parameter.value.is_nan() || sources[at].iter().any(|&source| roles[source] != Role::Fixed);
        roles.push(match parameter.variability {
            Variability::Free => Role::Computed,
            _ if is_baked[at] => Role::Fixed,
            _ if follows => Role::Computed,
            Variability::Tunable if !parameter.declaration.is_protected => Role::Settable,
            _ => Role::Fixed,
        });
    }
    roles
}
