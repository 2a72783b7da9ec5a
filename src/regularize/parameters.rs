//! Singularities that involve parameters: which ones must be frozen, and pairs that keep the others symbolic.

use super::branches::randomize_branches;
use super::pair::Pair;
use super::sampling::Point;
use super::shrunk;
use super::site::{Held, Site};
use super::traced::Tracer;
use crate::expr::{ExprId, Facts, Function, Op, ParamId};
use crate::ir::Model;
use crate::linalg::{Field, Matrix, Random, Rational};
use crate::structure::Sample;

/// How the parameters are drawn where one set of values has to serve a whole search.
pub const DRAW: Sample = Sample(7);

/// The parameters without whose given values the block would be regular: none if it is singular for all values.
/// One that chooses a branch is always among them, since values near its own never show the other branch.
pub fn needed(site: &mut Site) -> Held {
    let entries = site.entries.values();
    let chooses = |op| {
        matches!(op, Op::Compare { .. } | Op::If) || matches!(op, Op::Function(function) if function.has_branches())
    };
    let mut branches = site.model.arena.find(entries, Facts::BRANCH, chooses);
    let arena = &site.model.arena;
    branches.retain(|&id| !follows_signs(site.model, id));
    let choices = branches.iter().map(|&id| if arena.op(id) == Op::If { arena.operands(id)[0].id } else { id });
    let choosing = site.parameters_in(choices.filter(|&id| !arena.has(id, Facts::VARYING)).collect::<Vec<_>>());
    if site.defect(&choosing) > 0 {
        return choosing;
    }
    let mut held = site.parameters().clone();
    let defect = site.defect(&held);
    let candidates: Vec<ParamId> = held.difference(&choosing).copied().collect();
    let mut groups = vec![&candidates[..]];
    while let Some(group) = groups.pop() {
        group.iter().for_each(|parameter| _ = held.remove(parameter));
        if site.defect(&held) < defect {
            held.extend(group);
            if group.len() > 1 {
                groups.extend(<[_; 2]>::from(group.split_at(group.len() / 2)));
            }
        }
    }
    held
}

/// Whether it is the `abs` or the `sign` of a product of parameters that are bound to numbers other than zero. Draws
/// keep their signs, which the output then asserts.
fn follows_signs(model: &Model, id: ExprId) -> bool {
    let arena = &model.arena;
    let is_signed = |factor: ExprId| match arena.op(factor) {
        Op::Parameter(parameter) => {
            model.parameters[parameter.index()].binding.and_then(|it| arena.value(it)).is_some_and(f64::is_normal)
        }
        _ => !arena.has(factor, Facts::OPEN),
    };
    let is_monomial = |term: ExprId| {
        is_signed(term) || (arena.op(term) == Op::Product && arena.operands(term).iter().all(|it| is_signed(it.id)))
    };
    matches!(arena.op(id), Op::Function(Function::Abs | Function::Sign))
        && matches!(arena.terms(arena.operands(id)[0].id).collect::<Vec<_>>()[..], [only] if is_monomial(only.id))
}

/// A pair whose coefficients are expressions in the parameters: the search for a shrunk subspace, traced.
pub fn find(site: &mut Site, held: &Held) -> Option<Pair> {
    let (offsets, patience, point) = (site.offsets.clone(), shrunk::patience(site), site.point(held, DRAW, DRAW));
    let mut residuals = site.residuals();
    randomize_branches(&mut site.model.arena, &mut residuals);
    let rows: Vec<_> = residuals.iter().zip(&offsets.p).map(|(&residual, &p)| site.gradient(residual, p)).collect();
    let entries = Matrix::from_rows(offsets.size(), rows);
    let tracer = Tracer::new(site);
    let sample = |number| {
        let mut samples = tracer.site.borrow_mut().tame_samples(number);
        samples.find_map(|sample| {
            let fixed = fix_all_but_parameters(&mut tracer.site.borrow_mut(), &entries, sample);
            Some(fixed.map(|&entry| tracer.trace(entry, &point))).filter(Matrix::is_finite)
        })
    };
    let pair = shrunk::search(&offsets, patience, sample)?;
    let mut site = tracer.site.borrow_mut();
    pair.try_map(|coefficient| {
        let expression = coefficient.expression(&mut site.model.arena);
        Some(as_monomial(&mut site, expression, &point).unwrap_or(expression))
    })
}

/// The entries with short fractions in place of all that changes in time.
pub fn fix_all_but_parameters(site: &mut Site, entries: &Matrix<ExprId>, sample: Sample) -> Matrix<ExprId> {
    let mut roots = entries.values();
    let changing = Facts::VARYING.and(Facts::PLACEHOLDER);
    let symbols = site.model.arena.symbols(roots.iter().copied(), changing);
    let values: hashbrown::HashMap<Op, f64> =
        symbols.into_iter().map(|symbol| (symbol, site.points.varying(site.model, sample, symbol))).collect();
    site.model.arena.rewrite(&mut roots, changing, |arena, id| {
        let value = match arena.op(id) {
            Op::Call(_) => 2.0 + Random::keyed(sample.0, id.index() as u64).signed(),
            op => *values.get(&op)?,
        };
        Some(arena.number(Rational::from_f64(format!("{value:.4e}").parse().ok()?)?))
    });
    let mut fixed = roots.into_iter();
    entries.map(|_| fixed.next().expect("one for each entry"))
}

/// The coefficient as a fraction times powers of parameters, if it is one. Elimination seldom leaves it in that
/// form. Doubling a parameter shows its exponent, and the checker has the last word.
fn as_monomial(site: &mut Site, coefficient: ExprId, point: &Point) -> Option<ExprId> {
    let (value, mut factors) = (site.value(coefficient, point), Vec::new());
    for symbol in site.model.arena.symbols([coefficient], Facts::PARAMETER) {
        let mut doubled = point.clone();
        if let Op::Parameter(parameter) = symbol {
            doubled.parameters.entry(parameter).and_modify(|value| *value = value.plus(value));
        }
        let exponent = site.value(coefficient, &doubled).over(&value).to_f64().log2();
        let is_whole = (exponent - exponent.round()).abs() < 1e-12;
        factors.push((site.model.arena.symbol(symbol), is_whole.then(|| exponent.round() as i32)?));
    }
    let monomial = site.model.arena.product(factors);
    let fraction = value.over(&site.value(monomial, point)).recognize()?;
    Some(site.model.arena.scale(fraction, monomial))
}
