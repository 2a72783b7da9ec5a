//! What a repair assumes of the parameters that stay tunable.
//!
//! The searches draw parameters near their given values. An identity of rational and entire functions then holds for
//! all values, but one such as sqrt(n²·L²) = n·L holds only on one side of a branch point. So the parameters in roots,
//! logarithms and inverse functions are drawn again, of both signs and all sizes. Where the certificate then fails, the
//! output asserts their signs, or if that is not enough, the certificate itself.

use hashbrown::HashMap;

use super::check::holds_at;
use super::pair::Pair;
use super::parameters::fix_all_but_parameters;
use super::site::{Held, Site};
use super::validity::assert_that;
use crate::expr::{ExprId, Facts, Function, Op, ParamId, Relation};
use crate::ir::Variability;
use crate::linalg::{Field, Matrix, Random, Rational};
use crate::structure::Sample;

/// The number of the first point, far from those of the searches and of the checker.
const FRESH: u64 = 1 << 42;

/// How many draws move one parameter alone, for each parameter, and how many move several.
const SINGLE_DRAWS: usize = 8;
const JOINT_DRAWS: usize = 24;

/// A certificate with more cells than this is not asserted: its parameters become final.
const MOST_CELLS: usize = 64;

type Draw = Vec<(ParamId, f64)>;

/// Asserts what `pair` assumes of the parameters that are not `held`, and adds those for which it cannot.
pub fn secure(site: &mut Site, pair: &Pair, held: &mut Held) {
    let suspects = suspects(site, pair, held);
    if suspects.is_empty() {
        return;
    }
    let (mut signed, mut bounded, mut random) = (Held::new(), Held::new(), Random::new(FRESH));
    let singles = SINGLE_DRAWS * suspects.len();
    for number in 0..singles + JOINT_DRAWS {
        let mut draw = Draw::new();
        for (at, &parameter) in suspects.iter().enumerate() {
            let moves =
                if number < singles { at == number % suspects.len() } else { number % 2 == 0 || random.below(2) == 0 };
            // The first draws of each kind change signs alone, so that a failure shows which of the two matters.
            let only_flips = number < suspects.len() || (singles..singles + JOINT_DRAWS / 2).contains(&number);
            let size = if only_flips { 1.0 } else { 10f64.powf(2.0 * random.signed() * random.unit()) };
            let flips = !signed.contains(&parameter) && (only_flips || random.below(2) == 0);
            let value = given(site, parameter) * if flips { -size } else { size };
            if moves && !bounded.contains(&parameter) {
                draw.extend(admissible(site, parameter, value).map(|value| (parameter, value)));
            }
        }
        let fails = |site: &mut Site, draw: &Draw| !draw.is_empty() && fails(site, pair, held, draw, number as u64);
        if !fails(site, &draw) {
            continue;
        }
        for at in (0..draw.len()).rev() {
            let removed = draw.remove(at);
            if !fails(site, &draw) {
                draw.insert(at, removed);
            }
        }
        let flipped: Vec<_> = draw.iter().filter(|it| it.1 * given(site, it.0) < 0.0).map(|it| it.0).collect();
        if flipped.is_empty() { bounded.extend(draw.iter().map(|it| it.0)) } else { signed.extend(flipped) }
    }
    if bounded.is_empty() {
        signed.into_iter().for_each(|parameter| assert_sign(site, parameter));
    } else if assert_cells(site, pair).is_none() {
        held.extend(suspects);
    }
}

/// The tunable parameters in a function that has a branch point or a kink.
fn suspects(site: &mut Site, pair: &Pair, held: &Held) -> Vec<ParamId> {
    use Function::{Cos, Cosh, Exp, Sin, Sinh, Tan, Tanh};
    let mut roots: Vec<ExprId> = site.entries.values().into_iter().chain(pair.coefficients().copied()).collect();
    let parameters = site.parameters_in(roots.iter().copied());
    roots.extend(parameters.iter().filter_map(|&parameter| site.binding(parameter, held)));
    let branches = |op| matches!(op, Op::Function(it) if !matches!(it, Sin | Cos | Tan | Sinh | Cosh | Tanh | Exp));
    let calls = site.model.arena.find(roots, Facts::PARAMETER, branches);
    let is_open = |site: &Site, id: &ParamId| {
        site.model.parameters[id.index()].variability == Variability::Tunable && !held.contains(id)
    };
    site.parameters_in(calls).into_iter().filter(|id| is_open(site, id)).collect()
}

/// The value around which a parameter was drawn.
fn given(site: &Site, parameter: ParamId) -> f64 {
    Some(site.model.parameters[parameter.index()].value).filter(|value| value.is_normal()).unwrap_or(1.0)
}

/// The value, if the parameter's type, `min` and `max` let it have it.
fn admissible(site: &mut Site, parameter: ParamId, value: f64) -> Option<f64> {
    let declaration = &site.model.parameters[parameter.index()].declaration;
    let (value, bounds) = (
        if declaration.is_real() { value } else { value.round() },
        [declaration.attributes().min, declaration.attributes().max],
    );
    let [min, max] = bounds.map(|bound| bound.map(|bound| site.value_at_start(bound).to_f64()));
    // A value beyond a bound is moved onto it, so that the whole range is tried.
    let value = min.filter(|&min| value < min).or(max.filter(|&max| value > max)).unwrap_or(value);
    (value != given(site, parameter)).then_some(value)
}

fn fails(site: &mut Site, pair: &Pair, held: &Held, draw: &Draw, number: u64) -> bool {
    let drawn: HashMap<ParamId, f64> = draw.iter().copied().collect();
    let verdict = Sample::widest_first(FRESH + number).find_map(|sample| {
        let point =
            site.point_with(held, sample, |site, id| drawn.get(&id).copied().unwrap_or_else(|| given(site, id)));
        holds_at(site, pair, &point)
    });
    verdict == Some(false)
}

fn assert_sign(site: &mut Site, parameter: ParamId) {
    let relation = match site.model.parameters[parameter.index()].value {
        value if value > 0.0 => Relation::Greater,
        value if value < 0.0 => Relation::Less,
        _ => Relation::GreaterOrEqual,
    };
    let symbol = site.model.arena.symbol(Op::Parameter(parameter));
    let condition = site.model.arena.compare(relation, false, symbol, ExprId::ZERO);
    assert_that(site, condition, 0, "The repair of a singular system Jacobian needs this sign: compile again with -p");
}

/// Asserts that each entry of U·J·V which does not cancel in form does so in value, the variables being at one point.
fn assert_cells(site: &mut Site, pair: &Pair) -> Option<()> {
    let mut cells = Vec::new();
    for ((_, rows), (_, columns)) in pair.rows.iter().flat_map(|rows| pair.columns.iter().map(move |it| (rows, it))) {
        let mut products = Vec::new();
        for &(row, left) in rows {
            for &(column, entry) in &site.entries.rows[row as usize] {
                let right = columns.iter().find(|weight| weight.0 == column);
                products.extend(right.map(|right| site.model.arena.product([(left, 1), (entry, 1), (right.1, 1)])));
            }
        }
        let arena = &mut site.model.arena;
        let sum = arena.total(products);
        let cell = site.expander.expand(arena, sum);
        if arena.has(cell, Facts::PARAMETER) {
            cells.push(arena.terms(cell).collect::<Vec<_>>());
        }
    }
    // One point lies in one mode, and says nothing of the others.
    let switches = site.model.arena.find(cells.iter().flatten().map(|term| term.id), Facts::BRANCH, |op| {
        matches!(op, Op::If) || matches!(op, Op::Function(function) if function.has_branches())
    });
    if cells.len() > MOST_CELLS || switches.iter().any(|&id| site.model.arena.has(id, Facts::VARYING)) {
        return None;
    }
    let arena = &mut site.model.arena;
    let terms = cells.iter().map(|cell| {
        cell.iter().map(|term| (0, arena.scale(arena.coefficient(term.weight), term.id))).collect::<Vec<_>>()
    });
    let terms = Matrix::from_rows(1, terms);
    let conditions = Sample::widest_first(FRESH).find_map(|sample| {
        let fixed = fix_all_but_parameters(site, &terms, sample);
        let condition = |cell: &[(u32, ExprId)]| {
            let arena = &mut site.model.arena;
            let sizes: Vec<_> = cell.iter().map(|term| arena.function(Function::Abs, &[term.1])).collect();
            let (sum, size) = (arena.total(cell.iter().map(|term| term.1)), arena.total(sizes));
            let (gap, allowed) = (arena.function(Function::Abs, &[sum]), arena.scale(Rational::decimal(1, -10), size));
            let condition = arena.compare(Relation::LessOrEqual, false, gap, allowed);
            (site.value_at_start(condition).to_f64() == 1.0).then_some(condition)
        };
        fixed.rows.iter().map(condition).collect::<Option<Vec<_>>>()
    })?;
    for condition in conditions.into_iter().filter(|&condition| condition != ExprId::TRUE) {
        assert_that(
            site,
            condition,
            0,
            "The repair of a singular system Jacobian needs this to cancel: compile again with -p",
        );
    }
    Some(())
}
