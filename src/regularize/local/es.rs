//! The ES method of Tan, Nedialkov and Pryce: new variables stand for the expressions that the equations share.

use hashbrown::HashMap;

use super::{Attempt, Dependence};
use crate::expr::{ExprId, Facts, Op};
use crate::ir::Equation;
use crate::regularize::pair::Side;
use crate::regularize::repair::{Edit, add_variable};
use crate::regularize::site::{Held, Site};

/// Take v with J·v = 0, support K and vₗ = 1, and let m be the greatest p of the rows that meet K. For the other j
/// in K, yⱼ = xⱼ^(qⱼ − m) − vⱼ·xₗ^(qₗ − m) is added and substituted in those rows, which then lose xₗ's highest derivative.
pub fn attempt(site: &mut Site, held: &Held) -> Attempt {
    let mut dependence = Dependence::of(site, held, Side::Columns)?;
    let usable =
        dependence.kernel.iter().enumerate().find_map(|(at, (_, weights))| Some((at, rows_meeting(site, weights)?)));
    let (at, (rows, most)) = usable.ok_or("the direction in which nothing changes depends on the highest derivatives, or reaches variables of too low an order")?;
    dependence.kernel = vec![dependence.kernel.swap_remove(at)];
    let (pair, proof) = dependence.certificate(site, held)?;

    let (pivot, weights) = &dependence.kernel[0];
    let conditions = site.new_denominators(weights.iter().map(|weight| weight.1));
    let mut edit = Edit { independent_rows: rows.clone(), independent_of: vec![*pivot], conditions, ..Edit::default() };
    let mut values: Vec<(u32, ExprId)> = Vec::new();
    for &(member, weight) in weights.iter().filter(|weight| weight.0 != *pivot) {
        let [own, pivots] =
            [member, *pivot].map(|position| site.leading(position, most).expect("q is at least m on the support"));
        let share = site.model.arena.times(weight, pivots);
        let (shared, like) = (site.model.arena.minus(own, share), site.variable(member));
        let new = add_variable(site.model, like, "rel", shared);
        let origin = site.model.derive("an expression that singular equations share", []);
        edit.added.push(Equation::new(&mut site.model.arena, new, shared, origin));
        values.push((member, site.model.arena.plus(new, share)));
    }
    for row in rows {
        let (p, equation) = (site.offsets.p[row as usize], site.equation(row));
        let mut replacements: HashMap<ExprId, ExprId> = HashMap::new();
        for &(member, value) in &values {
            replacements.extend(
                site.leading(member, p).map(|leading| (leading, site.model.arena.nth_derivative(value, most - p))),
            );
        }
        let mut sides = [equation.residual, equation.left];
        site.model.arena.rewrite(&mut sides, Facts::VARIABLE, |_, id| replacements.get(&id).copied());
        edit.replaced.push((row, Equation { residual: sides[0], left: sides[1], ..equation }));
    }
    Ok((pair, proof, edit))
}

/// The rows that meet the support of `weights`, and their greatest p, if the method's conditions hold.
fn rows_meeting(site: &mut Site, weights: &[(u32, ExprId)]) -> Option<(Vec<u32>, u32)> {
    let is_member = |column: u32| weights.binary_search_by_key(&column, |weight| weight.0).is_ok();
    let meets = |&row: &u32| {
        site.structure.signature.row(site.row(row)).iter().any(|&(variable, order)| {
            let symbol = Op::Variable(crate::expr::VarId(variable), order as u8);
            site.structure.is_leading(site.row(row), symbol)
                && site.structure.position_in(site.block, symbol).is_some_and(is_member)
        })
    };
    let rows: Vec<u32> = (0..site.size() as u32).filter(meets).collect();
    let most = rows.iter().map(|&row| site.offsets.p[row as usize]).max()?;
    let is_low_enough = |symbol: Op| {
        let Op::Variable(variable, order) = symbol else { return true };
        let on_support = site.structure.position_in(site.block, symbol).is_some_and(is_member);
        u32::from(order) + most + u32::from(on_support) <= site.structure.q[variable.index()]
    };
    let symbols = site.model.arena.symbols(weights.iter().map(|weight| weight.1), Facts::VARIABLE);
    (weights.iter().all(|weight| site.offsets.q[weight.0 as usize] >= most) && symbols.into_iter().all(is_low_enough))
        .then_some((rows, most))
}
