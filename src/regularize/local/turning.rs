//! Kernels that turn with time or a state, so that no single pivot lasts.
//!
//! The LC method divides by the weight of the equation that it replaces. For a damper whose axis turns, that is a
//! cosine. Both ways here keep all equations and divide by nothing.

use hashbrown::HashMap;

use crate::expr::{Arena, Evaluator, ExprId, Facts, Function, Op, Walk};
use crate::graph::{Lists, Matching};
use crate::ir::Equation;
use crate::linalg::{Field, Rational};
use crate::regularize::charges::typical_size;
use crate::regularize::pair::Pair;
use crate::regularize::parameters::DRAW;
use crate::regularize::repair::{Edit, add_variable, members};
use crate::regularize::site::{Held, Site};
use crate::structure::Sample;

/// At so many times the sign of a pivot is looked at.
const TIMES: u32 = 101;

/// A pivot that falls to this share of its usual size may touch zero, as 1 + cos does.
const TOUCHING: f64 = 0.02;

/// `root` without its variables and time, if its value is the same at all points, as that of cos² + sin² is.
pub fn steady(site: &mut Site, held: &Held, root: ExprId) -> Option<ExprId> {
    if !site.model.arena.has(root, Facts::VARYING) {
        return Some(root);
    }
    if site.model.arena.has(root, Facts::BRANCH.and(Facts::DISCRETE).and(Facts::CALL)) {
        return None;
    }
    let (points, start) = (site.points, site.model.experiment.start());
    let fixed = site.model.arena.substitute(root, Facts::CONTINUOUS, |arena, symbol| {
        Some(arena.float(if symbol == Op::Time { start } else { points.centre(symbol) }))
    });
    let is_same = Sample::each_spread().chain(Sample::far()).all(|sample| {
        let point = site.point(held, DRAW, sample);
        let [value, usual] = [root, fixed].map(|id| site.value(id, &point));
        !usual.is_zero() && value.minus(&usual).is_zero()
    });
    is_same.then_some(fixed)
}

/// Whether `root` seems to reach zero somewhere, also far from the start values or long after the experiment.
pub fn can_turn(site: &Site, root: ExprId) -> bool {
    let near = (0..TIMES).map(|step| (Some(Sample(step.into())), 1.2f64.powi(step as i32) - 1.0));
    let mut values = values_at(site, root, near);
    let mut sizes: Vec<f64> = values.iter().map(|value| value.abs()).filter(|size| size.is_finite()).collect();
    sizes.sort_by(f64::total_cmp);
    values.extend(values_at(site, root, Sample::far().map(|sample| (Some(sample), 0.5))));
    has_both_signs(&values) || sizes.first().is_some_and(|&least| least < TOUCHING * sizes[sizes.len() / 2])
}

/// Whether `root` holds no unknown, and has both signs during the experiment.
pub fn will_turn(site: &Site, root: ExprId) -> bool {
    let points = (0..=TIMES).map(|step| (None, f64::from(step) / f64::from(TIMES)));
    !site.model.arena.has(root, Facts::BRANCH) && has_both_signs(&values_at(site, root, points))
}

/// Each point is a sample of the unknowns, if they have values, and a time as a share of the experiment.
fn values_at(site: &Site, root: ExprId, points: impl Iterator<Item = (Option<Sample>, f64)>) -> Vec<f64> {
    let (model, mut evaluator) = (&*site.model, Evaluator::<f64>::default());
    let (start, stop) = (model.experiment.start(), model.experiment.stop());
    let value = |(sample, share): (Option<Sample>, f64)| {
        evaluator.value(&model.arena, root, |symbol| match symbol {
            Op::Time => start + share * (stop - start),
            Op::Parameter(parameter) => model.parameters[parameter.index()].value,
            _ => sample.map_or(f64::NAN, |sample| site.points.varying(model, sample, symbol)),
        })
    };
    points.map(value).collect()
}

fn has_both_signs(values: &[f64]) -> bool {
    values.iter().any(|&value| value > 0.0) && values.iter().any(|&value| value < 0.0)
}

/// Gives a variable to each sum of highest derivatives that several equations share, if the structure then shows
/// the dependence.
pub fn name_shared_sums(site: &mut Site) -> Option<Edit> {
    let positions = 0..site.size() as u32;
    name_sums_in(site, positions.clone().map(|at| site.equation(at)).collect()).or_else(|| {
        let factored = positions.map(|at| factored(site, at).unwrap_or_else(|| site.equation(at))).collect();
        name_sums_in(site, factored)
    })
}

/// An equation that is linear in the highest derivatives, with the common factor of their coefficients taken out.
fn factored(site: &mut Site, position: u32) -> Option<Equation> {
    let (structure, block, row) = (site.structure, site.block, site.row(position));
    let (equation, entries) = (site.equation(position), site.entries.rows[position as usize].to_vec());
    let p = site.offsets.p[position as usize];
    let leaves: Vec<ExprId> = entries.iter().map(|entry| site.leading(entry.0, p)).collect::<Option<_>>()?;
    let is_highest = |symbol| structure.position_in(block, symbol).is_some() && structure.is_leading(row, symbol);
    let arena = &mut site.model.arena;
    let is_linear = arena.find(entries.iter().map(|entry| entry.1), Facts::VARIABLE, is_highest).is_empty();
    if entries.len() < 2 || !is_linear || arena.has(equation.residual, Facts::BRANCH) {
        return None;
    }
    let split: Vec<(Rational, ExprId)> = entries.iter().map(|entry| arena.split_product([(entry.1, 1)])).collect();
    let powers = |monomial: ExprId| -> Powers {
        match arena.op(monomial) {
            Op::Product => arena.operands(monomial).iter().map(|factor| (factor.id, factor.weight)).collect(),
            _ => [(monomial, 1)].into(),
        }
    };
    let common = split.iter().map(|entry| powers(entry.1)).reduce(|common, own| {
        common.into_iter().filter_map(|(factor, exponent)| Some((factor, exponent.min(*own.get(&factor)?)))).collect()
    })?;
    let common = arena.product(common);
    let common = arena.scale(split[0].0.clone(), common);
    let terms = entries.iter().zip(leaves).map(|(entry, leaf)| arena.product([(entry.1, 1), (common, -1), (leaf, 1)]));
    let terms: Vec<ExprId> = terms.collect();
    let sum = arena.total(terms);
    let left = arena.times(common, sum);
    let rest = arena.substitute(equation.residual, Facts::VARIABLE, |_, it| is_highest(it).then_some(ExprId::ZERO));
    Some(Equation { residual: arena.plus(left, rest), left, ..equation })
}

/// [`name_shared_sums`], with the block's `equations` written in one form.
fn name_sums_in(site: &mut Site, equations: Vec<Equation>) -> Option<Edit> {
    let (structure, block, size) = (site.structure, site.block, site.size());
    let mut walk = Walk::default();
    let mut holders: HashMap<(ExprId, u32), u32> = HashMap::new();
    let mut shared = Vec::new();
    for position in 0..size as u32 {
        let (residual, row) = (equations[position as usize].residual, site.row(position));
        let arena = &site.model.arena;
        walk.strong(arena, [residual], Facts::VARIABLE);
        let mut is_active: Vec<bool> = Vec::new();
        for &id in walk.order() {
            let active = arena
                .operands(id)
                .iter()
                .filter(|it| walk.position(it.id).and_then(|at| is_active.get(at)) == Some(&true));
            let (count, op) = (active.count(), arena.op(id));
            is_active.push(count > 0 || structure.position_in(block, op).is_some() && structure.is_leading(row, op));
            if count > 1 && op == Op::Sum && id != residual {
                let key = (id, site.offsets.p[position as usize]);
                *holders.entry(key).or_default() += 1;
                shared.extend((holders[&key] == 2).then_some((key, position)));
            }
        }
    }
    if shared.is_empty() {
        return None;
    }

    // The pattern of the block with a row and a column more for each sum.
    let places: HashMap<(ExprId, u32), u32> = shared.iter().map(|entry| entry.0).zip(size as u32..).collect();
    let own = equations.iter().zip(&site.offsets.p).map(|(equation, &p)| (equation.residual, p));
    let (arena, mut pattern) = (&site.model.arena, Lists::default());
    for (root, p) in own.chain(shared.iter().map(|entry| entry.0)) {
        let is_open = |id, at| arena.op(id).is_strong_in(at) && (id == root || !places.contains_key(&(id, p)));
        pattern.push(walk.along(arena, [root], Facts::VARIABLE, is_open).iter().filter_map(|&id| match arena.op(id) {
            op @ Op::Variable(variable, order) if u32::from(order) + p == structure.q[variable.index()] => {
                structure.position_in(block, op)
            }
            _ => places.get(&(id, p)).copied(),
        }));
    }
    Matching::maximum(&pattern, pattern.len()).unmatched_rows().next()?;

    let mut edit = Edit::default();
    let mut sides: Vec<(u32, Equation)> = site.offsets.p.iter().copied().zip(equations).collect();
    // Outer sums go first, since naming an inner one would change them.
    shared.sort_unstable_by_key(|entry| std::cmp::Reverse(entry.0));
    for ((sum, p), position) in shared {
        let (like, nominal) = (site.variable(position), typical_size(site.model, site.points, sum));
        let name = add_variable(site.model, like, "shared", sum);
        site.model.variables.last_mut().expect("one was just added").declaration.attributes_mut().nominal = nominal;
        for (_, equation) in sides.iter_mut().filter(|entry| entry.0 == p) {
            let mut roots = [equation.residual, equation.left];
            site.model.arena.rewrite(&mut roots, Facts::VARIABLE, |_, id| (id == sum).then_some(name));
            [equation.residual, equation.left] = roots;
        }
        let origin = site.origin("a sum that singular equations share", [position], p);
        sides.push((p, Equation::new(&mut site.model.arena, name, sum, origin)));
    }
    edit.added = sides.split_off(size).into_iter().map(|entry| entry.1).collect();
    edit.replaced = (0..).zip(sides.into_iter().map(|entry| entry.1)).collect();
    Some(edit)
}

/// The edit for the pair's first combination u, with its denominators cleared.
///
/// If no weight is constant, the equations fᵢ of least offset become fᵢ + uᵢ·λ = 0, and Σ uᵢ·fᵢ = 0 is added. That
/// makes λ zero wherever Σ uᵢ² is not, so the kernel can turn freely.
pub fn border(site: &mut Site, held: &Held, pair: &mut Pair) -> Edit {
    pair.rows.truncate(1);
    let (pivot, weights) = &pair.rows[0];
    let (p, arena) = (site.offsets.p[*pivot as usize], &mut site.model.arena);
    let (mut known, mut common) = (HashMap::new(), Powers::new());
    let fractions: Vec<_> = weights.iter().map(|weight| fraction(arena, weight.1, &mut known)).collect();
    fractions.iter().for_each(|fraction| include(&mut common, &fraction.1));
    let mut cleared: Vec<(u32, ExprId)> =
        weights.iter().zip(&fractions).map(|(weight, fraction)| (weight.0, over(arena, fraction, &common))).collect();
    let mut least: Vec<u32> = cleared.iter().map(|it| it.0).filter(|&at| site.offsets.p[at as usize] == p).collect();
    let weight_at = |cleared: &[(u32, ExprId)], at: u32| cleared[cleared.partition_point(|it| it.0 < at)].1;
    let constant = least.iter().find_map(|&at| Some((at, steady(site, held, weight_at(&cleared, at))?)));
    let condition = if let Some((at, weight)) = constant {
        least = vec![at];
        weight
    } else if let [only] = least[..] {
        weight_at(&cleared, only)
    } else {
        let arena = &mut site.model.arena;
        let squares: Vec<ExprId> = least.iter().map(|&at| arena.product([(weight_at(&cleared, at), 2)])).collect();
        let square = arena.total(squares);
        steady(site, held, square).unwrap_or_else(|| {
            // The weights may have a common factor that passes through zero. Their direction does not.
            let length = site.model.arena.function(Function::Sqrt, &[square]);
            cleared.iter_mut().for_each(|weight| weight.1 = site.model.arena.divide(weight.1, length));
            square
        })
    };
    let mut terms = Vec::new();
    for &(position, weight) in &cleared {
        let residual = site.lowered_to(position, p).residual;
        terms.push(site.model.arena.times(weight, residual));
    }
    let (residual, origin) = (site.model.arena.total(terms), site.origin("combined", members(*pivot, weights), p));
    let mut edit = Edit {
        replaced: vec![(least[0], Equation::vanishing(residual, origin))],
        independent_rows: vec![least[0]],
        independent_of: (0..site.size() as u32).collect(),
        conditions: vec![condition],
        ..Edit::default()
    };
    if least.len() > 1 {
        let like = site.variable(*pivot);
        let slack = add_variable(site.model, like, "slack", ExprId::ZERO);
        for &position in &least {
            let (equation, origin) = (site.equation(position), site.origin("with a slack that is zero", [position], p));
            let share = site.model.arena.times(weight_at(&cleared, position), slack);
            let [residual, left] = [equation.residual, equation.left].map(|side| site.model.arena.plus(side, share));
            let equation = Equation { residual, left, origin, differentiated: 0, ..equation };
            if position == least[0] { edit.added.push(equation) } else { edit.replaced.push((position, equation)) }
        }
    }
    edit
}

/// Factors with their exponents.
type Powers = std::collections::BTreeMap<ExprId, i32>;

/// A numerator, and the factors of a denominator that vary.
type Fraction = (ExprId, Powers);

/// Makes `common` a multiple of `denominator`.
fn include(common: &mut Powers, denominator: &Powers) {
    for (&factor, &exponent) in denominator {
        common.entry(factor).and_modify(|most| *most = exponent.max(*most)).or_insert(exponent);
    }
}

/// The numerator that a fraction has over the denominator `common`.
fn over(arena: &mut Arena, (numerator, own): &Fraction, common: &Powers) -> ExprId {
    let lacking = common.iter().map(|(&factor, &exponent)| (factor, exponent - own.get(&factor).unwrap_or(&0)));
    arena.product(lacking.filter(|factor| factor.1 != 0).chain([(*numerator, 1)]))
}

/// `root` over one denominator.
fn fraction(arena: &mut Arena, root: ExprId, known: &mut HashMap<ExprId, Fraction>) -> Fraction {
    if !matches!(arena.op(root), Op::Sum | Op::Product) || !arena.has(root, Facts::VARYING) {
        return (root, Powers::new());
    }
    if let Some(found) = known.get(&root) {
        return found.clone();
    }
    let operands = arena.operands(root).to_vec();
    let parts: Vec<Fraction> = operands.iter().map(|operand| fraction(arena, operand.id, known)).collect();
    let mut below = Powers::new();
    let numerator = if arena.op(root) == Op::Sum {
        parts.iter().for_each(|part| include(&mut below, &part.1));
        let terms =
            operands.iter().zip(&parts).map(|(term, part)| (arena.coefficient(term.weight), over(arena, part, &below)));
        let terms: Vec<(Rational, ExprId)> = terms.collect();
        arena.sum(terms)
    } else {
        let factors = operands.iter().zip(&parts).flat_map(|(factor, (numerator, own))| {
            own.iter().map(|(&id, &exponent)| (id, -exponent * factor.weight)).chain([(*numerator, factor.weight)])
        });
        let (coefficient, monomial) = arena.split_product(factors.collect::<Vec<_>>());
        if arena.op(monomial) == Op::Product {
            let divisors =
                arena.operands(monomial).iter().filter(|it| it.weight < 0 && arena.has(it.id, Facts::VARYING));
            below.extend(divisors.map(|divisor| (divisor.id, -divisor.weight)));
        }
        let numerator = over(arena, &(monomial, Powers::new()), &below);
        arena.scale(coefficient, numerator)
    };
    known.insert(root, (numerator, below.clone()));
    (numerator, below)
}
