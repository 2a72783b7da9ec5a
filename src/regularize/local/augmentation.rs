//! Oki's augmentation method: substitution with nothing solved. Copies of the equations do the solving at run time.

use hashbrown::HashMap;

use super::{Attempt, Dependence, regular_part};
use crate::expr::{ExprId, Facts};
use crate::ir::Equation;
use crate::linalg::Field;
use crate::regularize::pair::Side;
use crate::regularize::repair::{Edit, add_variable, members};
use crate::regularize::sampling::Point;
use crate::regularize::site::{Held, Site};

/// What is added to the start values to get the constants, tried in turn. Zero often makes the copies degenerate.
const SHIFTS: [f64; 4] = [0.0, 1.0, 0.1, -0.01];

/// Row r depends on the rows I, and J[I, K] is regular. In copies of the fᵢ^(pᵢ − pᵣ), and in fᵣ, the highest
/// derivatives of the columns K become new variables, and those of the block's other columns become constants.
/// Columns outside the block stay as they are, since the dependence says nothing of them.
pub fn attempt(site: &mut Site, held: &Held) -> Attempt {
    let dependence = Dependence::of(site, held, Side::Rows)?;
    let (pair, proof) = dependence.certificate(site, held)?;
    let mut edit = Edit::default();
    for (pivot, weights) in &dependence.kernel {
        let (p, others): (u32, Vec<u32>) =
            (site.offsets.p[*pivot as usize], members(*pivot, weights).skip(1).collect());
        let solved = regular_part(site, &others, &dependence.point).ok_or("its equations have no regular part")?;
        let mut replacements =
            constants(site, &solved, p, &dependence.point).ok_or("the copies of its equations degenerate")?;
        for &(column, _) in &solved {
            let (original, like) = (site.leading(column, p).expect("the rows I hold it"), site.variable(column));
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
