//! Takes out of equations the multiples of others that were added to them.
//!
//! A constraint plus an equation with a step in it is differentiated like the constraint alone, but then seems to need
//! the derivative of the step. Subtracting one equation from another keeps all solutions, and is done here wherever
//! it leaves fewer terms. A term that has a name, as in `i = C*der(v)`, hides that, so names can be resolved first.

use hashbrown::{HashMap, HashSet};

use crate::expr::{Arena, Expander, ExprId, Facts, Op, VarId};
use crate::ir::{EqId, Equation, Model};

/// All pairs of equations are compared, so there are at most this many, of at most this many terms.
pub const ROWS: usize = 200;
const TERMS: usize = 400;

/// The terms of an expanded equation, each as what varies and its coefficient.
type Terms = Vec<(ExprId, ExprId)>;

/// Puts definitions in place of the variables that they define, and shortens the other equations by each other.
pub fn untangle(model: &mut Model) {
    let mut differentiated = None;
    let rows: Vec<EqId> = model.rows().filter(|&row| !resolve(model, row, &mut differentiated)).collect();
    unmix(model, &rows);
}

fn differentiated_variables(model: &mut Model) -> HashSet<VarId> {
    let symbols = model.arena.symbols(model.equations.iter().map(|it| it.residual), Facts::VARIABLE).into_iter();
    symbols.filter_map(|symbol| if let Op::Variable(variable, 1..) = symbol { Some(variable) } else { None }).collect()
}

/// If one side of the equation `row` is a variable that is never differentiated, and that the other side does not
/// hold, puts the other side in its place in all other equations. Says whether it is so.
///
/// `differentiated` keeps [`differentiated_variables`] from row to row.
fn resolve(model: &mut Model, row: EqId, differentiated: &mut Option<HashSet<VarId>>) -> bool {
    let known = differentiated.get_or_insert_with(|| differentiated_variables(model));
    let (definition, arena) = (model[row], &mut model.arena);
    let (left, right) = (definition.left, arena.minus(definition.left, definition.residual));
    let defined = [(left, right), (right, left)].into_iter().find(|&(name, value)| {
        let Op::Variable(variable, 0) = arena.op(name) else { return false };
        !known.contains(&variable) && !arena.symbols([value], Facts::VARIABLE).contains(&Op::Variable(variable, 0))
    });
    let Some((name, value)) = defined else { return false };
    for user in model.rows().filter(|&user| user != row) {
        let equation = model[user];
        let mut sides = [equation.residual, equation.left];
        model.arena.rewrite_along(&mut sides, Facts::VARIABLE, Op::is_strong_in, |_, id| (id == name).then_some(value));
        if sides[0] != equation.residual {
            let origin = model.derive("combined", [equation, definition].map(|it| (it.origin, it.differentiated)));
            model[user] = Equation { residual: sides[0], left: sides[1], origin, ..equation };
            // The last derivative of a variable may have cancelled.
            *differentiated = None;
        }
    }
    true
}

/// Shortens the equations `rows` by each other, and says whether it could.
pub fn unmix(model: &mut Model, rows: &[EqId]) -> bool {
    if rows.len() > ROWS {
        return false;
    }
    let mut expander = Expander::default();
    let mut sums: Vec<(EqId, ExprId, Terms)> = Vec::new();
    for &row in rows {
        let residual = model[row].residual;
        let sum = expander.expand(&mut model.arena, residual);
        if model.arena.terms(sum).count() <= TERMS {
            sums.push((row, sum, terms(&mut model.arena, sum)));
        }
    }
    let (mut has_changed, mut is_settled) = (false, false);
    while !std::mem::replace(&mut is_settled, true) && !model.arena.is_exhausted() {
        for (to, from) in (0..sums.len()).flat_map(|to| (0..rows.len()).map(move |from| (to, from))) {
            let Some((other, part, shared)) = sums.get(from).filter(|_| from != to) else { continue };
            let arena = &mut model.arena;
            let Some(weight) = common_ratio(arena, &sums[to].2, shared) else { continue };
            let multiple = arena.times(weight, *part);
            let multiple = expander.expand(arena, multiple);
            let (row, rest) = (sums[to].0, arena.minus(sums[to].1, multiple));
            if arena.terms(rest).count() < sums[to].2.len() && arena.has(rest, Facts::VARIABLE) {
                let parts = [row, *other].map(|row| (model[row].origin, model[row].differentiated));
                model[row] = Equation::vanishing(rest, model.derive("combined", parts));
                sums[to] = (row, rest, terms(&mut model.arena, rest));
                (has_changed, is_settled) = (true, false);
            }
        }
    }
    has_changed
}

fn terms(arena: &mut Arena, sum: ExprId) -> Terms {
    let mut terms = Terms::new();
    for term in arena.terms(sum).collect::<Vec<_>>() {
        let mut factors: Vec<(ExprId, i32)> = match arena.op(term.id) {
            Op::Product => arena.operands(term.id).iter().map(|factor| (factor.id, factor.weight)).collect(),
            _ => vec![(term.id, 1)],
        };
        factors.retain(|factor| arena.has(factor.0, Facts::VARYING));
        let varying = arena.product(factors);
        let constant = arena.divide(term.id, varying);
        terms.push((varying, arena.scale(arena.coefficient(term.weight), constant)));
    }
    terms.sort_unstable();
    terms
}

/// The weight with which more than half of the terms of `part` stand in `whole`, if it divides by nothing.
fn common_ratio(arena: &mut Arena, whole: &Terms, part: &Terms) -> Option<ExprId> {
    let alike = |varying: ExprId| {
        whole[whole.partition_point(|term| term.0 < varying)..].iter().take_while(move |term| term.0 == varying)
    };
    if 2 * part.iter().filter(|term| alike(term.0).next().is_some()).count() <= part.len() {
        return None;
    }
    let mut votes: HashMap<ExprId, usize> = HashMap::new();
    for &(varying, below) in part {
        alike(varying).for_each(|above| *votes.entry(arena.divide(above.1, below)).or_default() += 1);
    }
    let divides = |ratio: ExprId| {
        let mut factors =
            arena.terms(ratio).filter(|it| arena.op(it.id) == Op::Product).flat_map(|it| arena.operands(it.id));
        factors.any(|factor| factor.weight < 0 && arena.has(factor.id, Facts::OPEN))
    };
    let admitted = votes.into_iter().filter(|&(ratio, count)| 2 * count > part.len() && !divides(ratio));
    admitted.max_by_key(|&(ratio, count)| (count, ratio)).map(|vote| vote.0)
}
