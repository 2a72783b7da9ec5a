//! Oki's augmentation method: substitution with nothing solved. Copies of the equations do the solving at run time.

use hashbrown::HashMap;

use super::{Attempt, Dependence, regular_part};
use crate::expr::{ExprId, Facts, Op, VarId};
use crate::ir::{Equation, Model};
use crate::linalg::Field;
use crate::regularize::pair::Side;
use crate::regularize::repair::{Edit, add_variable, members};
use crate::regularize::sampling::Point;
use crate::regularize::site::{Held, Site};

/// What is added to the start values to get the constants, tried in turn. Zero often makes the copies degenerate.
const SHIFTS: [f64; 4] = [0.0, 1.0, 0.1, -0.01];

/// How often a copy is copied in a nonlinear block. The constants are not the values that the derivatives have, so
/// each generation lies further from its originals, until its equations can no longer be solved accurately.
const GENERATIONS: usize = 2;

/// Row r depends on the rows I, and J[I, K] is regular. In copies of the fᵢ^(pᵢ − pᵣ), and in fᵣ, the highest
/// derivatives of the columns K become new variables, and those of the block's other columns become constants.
/// Columns outside the block stay as they are, since the dependence says nothing of them.
pub fn attempt(site: &mut Site, held: &Held) -> Attempt {
    let dependence = Dependence::of(site, held, Side::Rows)?;
    let (pair, proof) = dependence.certificate(site, held)?;
    let is_nonlinear = site.entries.rows.items().iter().any(|entry| site.model.arena.has(entry.1, Facts::VARIABLE));
    let mut edit = Edit::default();
    for (pivot, weights) in &dependence.kernel {
        let (p, others): (u32, Vec<u32>) =
            (site.offsets.p[*pivot as usize], members(*pivot, weights).skip(1).collect());
        let solved = regular_part(site, &others, &dependence.point).ok_or("its equations have no regular part")?;
        let mut replacements =
            constants(site, &solved, p, &dependence.point).ok_or("the copies of its equations degenerate")?;
        for &(column, _) in &solved {
            let (original, like) = (site.leading(column, p).expect("the rows I hold it"), site.variable(column));
            if is_nonlinear && generation(site.model, like) >= GENERATIONS {
                return Err(
                    "it would copy nonlinear equations a third time, and such copies cannot be solved accurately",
                );
            }
            replacements.insert(original, add_variable(site.model, like, "copy", original));
        }
        let replace = |site: &mut Site, id: ExprId| {
            site.model
                .arena
                .substitute(id, Facts::VARIABLE, |arena, symbol| replacements.get(&arena.symbol(symbol)).copied())
        };
        for member in members(*pivot, weights) {
            let equation = site.lowered_to(member, p);
            let origin = site.origin(if member == *pivot { "in terms of copies" } else { "copied" }, [member], p);
            let equation = Equation {
                left: replace(site, equation.left),
                ..Equation::vanishing(replace(site, equation.residual), origin)
            };
            if member == *pivot { edit.replaced.push((member, equation)) } else { edit.added.push(equation) }
        }
        edit.conditions.extend(solved.iter().map(|&(_, pivot)| replace(site, pivot)));
    }
    Ok((pair, proof, edit))
}

/// How many times over a variable is a copy. A copy's guess is its original.
fn generation(model: &Model, variable: VarId) -> usize {
    let original = |copy: &VarId| match model.arena.op(model.variables[copy.index()].guess?) {
        Op::Variable(original, _) => Some(original),
        _ => None,
    };
    std::iter::successors(original(&variable), original).count()
}

/// Values for the highest derivatives of the columns that are not `solved` for, at which no pivot vanishes.
fn constants(site: &mut Site, solved: &[(u32, ExprId)], p: u32, point: &Point) -> Option<HashMap<ExprId, ExprId>> {
    let frozen = (0..site.size() as u32).filter(|column| solved.iter().all(|entry| entry.0 != *column));
    let frozen: Vec<ExprId> = frozen.filter_map(|column| site.leading(column, p)).collect();
    SHIFTS.into_iter().find_map(|shift| {
        let arena = &mut site.model.arena;
        let values: HashMap<_, _> =
            frozen.iter().map(|&id| (id, arena.float(site.points.centre(arena.op(id)) + shift))).collect();
        let mut pivots: Vec<ExprId> = solved.iter().map(|entry| entry.1).collect();
        arena.rewrite(&mut pivots, Facts::VARIABLE, |_, id| values.get(&id).copied());
        let mut pivots = pivots.into_iter().map(|pivot| site.value(pivot, point));
        pivots.all(|pivot| !pivot.is_zero() && pivot.to_f64().is_finite()).then_some(values)
    })
}
