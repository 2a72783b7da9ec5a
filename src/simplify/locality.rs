//! Renumbers a large model whose equations stand in no useful order.
//!
//! Every stage goes through the equations in turn, and reads their variables. If neighbouring equations share none,
//! nearly each read misses the processor's cache. A breadth-first order (Cuthill and McKee) mends that.

use crate::expr::{ExprId, Facts, Op, VarId, Walk};
use crate::graph::{Lists, NONE};
use crate::ir::{EqId, Model};

/// A smaller model fits in the cache, and keeps the order of its source.
const LARGE: usize = 20_000;

/// The order is judged at so many places, each with so many equations before it.
const PLACES: usize = 128;
const WINDOW: u32 = 8;

/// Variables whose numbers differ by less than this lie near each other in memory.
const NEAR: u32 = 64;

/// A variable in more equations than this does not make them neighbours.
const HUB: usize = 64;

/// Puts the equations and the variables of a large, scattered model in an order that keeps neighbours together.
pub fn improve_locality(model: &mut Model) {
    let mut walk = Walk::default();
    if model.equations.len() < LARGE || !is_scattered(model, &mut walk) {
        return;
    }
    let mut incidence = Lists::default();
    model.rows().for_each(|row| incidence.push(variables_of(model, &mut walk, row)));
    let (rows, columns) = breadth_first(&incidence, model.variables.len());
    model.equations = rows.iter().map(|&row| model[EqId(row)]).collect();
    renumber(model, &columns);
}

fn variables_of<'a>(model: &'a Model, walk: &'a mut Walk, row: EqId) -> impl Iterator<Item = u32> + 'a {
    let nodes = walk.all(&model.arena, [model[row].residual], Facts::VARIABLE).iter();
    nodes.filter_map(|&id| if let Op::Variable(variable, _) = model.arena.op(id) { Some(variable.0) } else { None })
}

/// Whether most equations read mostly variables that lie far from all that the equations just before them read.
fn is_scattered(model: &Model, walk: &mut Walk) -> bool {
    let stride = model.equations.len() / (PLACES + 1);
    let is_jump = |&row: &u32| {
        let mut recent = Vec::new();
        (row - WINDOW..row).map(EqId).for_each(|earlier| recent.extend(variables_of(model, walk, earlier).take(HUB)));
        let is_near = |variable: &u32| recent.iter().any(|other| other.abs_diff(*variable) < NEAR);
        let (near, far): (Vec<u32>, Vec<u32>) = variables_of(model, walk, EqId(row)).take(HUB).partition(is_near);
        far.len() > near.len()
    };
    4 * (1..=PLACES).map(|place| (place * stride) as u32).filter(is_jump).count() > 3 * PLACES
}

/// All rows and all columns, in the order in which a breadth-first search meets them.
fn breadth_first(incidence: &Lists<u32>, width: usize) -> (Vec<u32>, Vec<u32>) {
    let users = incidence.transposed(width);
    let (mut rows, mut columns, mut done) = (Vec::with_capacity(incidence.len()), Vec::with_capacity(width), 0);
    let (mut has_row, mut has_column) = (vec![false; incidence.len()], vec![false; width]);
    let is_new = |seen: &mut [bool], at: u32| !std::mem::replace(&mut seen[at as usize], true);
    for first in 0..incidence.len() as u32 {
        rows.extend(is_new(&mut has_row, first).then_some(first));
        while let Some(&row) = rows.get(done) {
            done += 1;
            for &column in incidence[row as usize].iter().filter(|&&column| is_new(&mut has_column, column)) {
                columns.push(column);
                if users[column as usize].len() <= HUB {
                    rows.extend(users[column as usize].iter().filter(|&&user| is_new(&mut has_row, user)));
                }
            }
        }
    }
    columns.extend((0..width as u32).filter(|&column| !has_column[column as usize]));
    (rows, columns)
}

/// Makes `order[k]` variable k. Its name and the expressions that hold it are stored anew, in the new order.
fn renumber(model: &mut Model, order: &[u32]) {
    let mut numbers = vec![NONE; order.len()];
    order.iter().zip(0..).for_each(|(&old, new)| numbers[old as usize] = new);
    model.variables = order.iter().map(|&old| model.variables[old as usize].clone()).collect();
    model.variables.iter_mut().for_each(|it| it.declaration.name = model.names.store_again(it.declaration.name));

    let mut roots: Vec<ExprId> = Vec::new();
    for_each_root(model, |root| roots.push(*root));
    model.arena.forget_variables();
    model.arena.rewrite(&mut roots, Facts::VARIABLE, |arena, id| match arena.op(id) {
        Op::Variable(variable, order) => Some(arena.variable(VarId(numbers[variable.index()]), order.into())),
        _ => None,
    });
    let mut results = roots.into_iter();
    for_each_root(model, |root| *root = results.next().expect("both visits are alike"));
}

/// [`Model::for_each_expression`], and the guesses and bindings too.
fn for_each_root(model: &mut Model, mut visit: impl FnMut(&mut ExprId)) {
    model.for_each_expression(&mut visit);
    let guesses = model.variables.iter_mut().flat_map(|it| [&mut it.guess, &mut it.declaration.start]);
    guesses.chain(model.parameters.iter_mut().map(|it| &mut it.binding)).flatten().for_each(visit);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A chain whose equations are written `stride` apart.
    fn chain(stride: usize) -> Model {
        let size = LARGE + 11;
        crate::flatten::model(&format!(
            "model M Real x[{size}]; discrete Real seen; initial equation x[7] = 1; equation
               for k in 1:{size} loop der(x[mod(k*{stride}, {size}) + 1]) = k*x[mod(k*{stride} + 1, {size}) + 1]; end for;
               when x[5] > 1 then seen = x[9]; end when;
             end M;"
        ))
    }

    fn written(model: &mut Model) -> Vec<String> {
        let mut roots = Vec::new();
        model.for_each_expression(|root| roots.push(*root));
        let terms = |root| {
            let terms = model.arena.terms(root).map(|it| format!("{} {}", it.weight, model.show(it.id)));
            terms.collect::<std::collections::BTreeSet<_>>()
        };
        roots.into_iter().map(|root| format!("{:?}", terms(root))).collect()
    }

    #[test]
    fn a_scattered_model_keeps_its_equations_and_an_ordered_one_their_order_too() {
        let (mut ordered, mut scattered) = (chain(1), chain(7919));
        let before = written(&mut ordered);
        improve_locality(&mut ordered);
        assert!(written(&mut ordered) == before);

        let mut before = written(&mut scattered);
        assert!(is_scattered(&scattered, &mut Walk::default()));
        improve_locality(&mut scattered);
        assert!(!is_scattered(&scattered, &mut Walk::default()));
        let mut after = written(&mut scattered);
        before.sort();
        after.sort();
        assert!(after == before);
    }
}
