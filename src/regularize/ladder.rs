//! Which method is tried on a block, in which order.

use super::Method;
use super::check::check;
use super::exact::{LinearSymbolic, iot, lti, one_cm};
use super::local::{Attempt, augmentation, es, lc, substitution, turning};
use super::pair::Pair;
use super::repair::{Edit, Repair};
use super::site::{Held, Site};
use super::{parameters, shrunk, sides};
use crate::expr::{ExprId, Facts};
use crate::linalg::{Field, Rational};
use crate::structure::Sample;

/// The operations that independent matching may take where another rung follows, and where none does.
const BRIEF: usize = 20_000_000;
const THOROUGH: usize = 2_000_000_000;

const STEEP: f64 = 1e12;
const TOO_STEEP: &str = "it would differentiate equations whose coefficients span more than 12 orders of magnitude, \
    which no solver can follow; `lc` combines them instead";

const DOOMED: &str = "it would divide by a function of time that passes through zero during the experiment";

type LocalMethod = fn(&mut Site, &Held) -> Attempt;

const LOCAL: [(Method, LocalMethod); 4] = [
    (Method::Lc, lc::attempt),
    (Method::Es, es::attempt),
    (Method::Substitution, substitution::attempt),
    (Method::Augmentation, augmentation::attempt),
];

/// The methods that may be used.
#[derive(Clone, Copy, Debug)]
pub struct Strategy {
    pub method: Method,
    /// How many of the local methods `auto` leaves out, from the first on.
    passed_over: usize,
}

impl From<Method> for Strategy {
    fn from(method: Method) -> Self {
        Self { method, passed_over: 0 }
    }
}

impl Strategy {
    /// What else to try where a local repair turns out not to hold at the initial point.
    pub fn alternatives(self) -> impl Iterator<Item = Self> {
        (1..LOCAL.len())
            .filter(move |_| self.method == Method::Auto)
            .map(move |passed_over| Self { passed_over, ..self })
    }
}

/// The cheapest case of 1CM. Its certificate proves the block singular, so it may come before that is decided.
pub fn at_a_glance(site: &mut Site, method: Method) -> Option<Repair> {
    if !matches!(method, Method::Auto | Method::OneCm) {
        return None;
    }
    let matrix = LinearSymbolic::expand(&mut site.model.arena, &mut site.expander, &site.entries);
    if let Some((pair, outside)) = sides::lower_order(site, &matrix)
        && let Some(mut repair) = accept_exact(site, Method::OneCm, &pair, &Held::new())
    {
        repair.edit.independent_outside = outside;
        return Some(repair);
    }
    let pair = one_cm::constant_kernel(&matrix, &site.offsets)?;
    accept_exact(site, Method::OneCm, &pair, &Held::new())
}

/// A repair of a singular block that keeps all solutions, or why `method` has none.
pub fn global(site: &mut Site, method: Method) -> Result<Repair, &'static str> {
    const BY_PARAMETERS: &str =
        "the combination that cancels has weights that are no plain fractions, such as parameters";
    match method {
        Method::Auto | Method::OneCm => {
            let (work, mut matrix) = (if method == Method::Auto { BRIEF } else { THOROUGH }, None);
            let mut by_one_cm = |site: &mut Site, resolved: LinearSymbolic, held: &Held| {
                let is_new = matrix.replace(resolved.terms.clone()).is_none_or(|last| last != resolved.terms);
                let pair = is_new.then(|| one_cm::find(&resolved, &site.offsets, work))??;
                accept_exact(site, Method::OneCm, &pair, held)
            };
            let plain = resolved(site, &Held::new(), false);
            if let Some(repair) = by_one_cm(site, plain, &Held::new()) {
                return Ok(repair);
            }
            let held = parameters::needed(site);
            let given = resolved(site, &held, method == Method::OneCm);
            let repair = by_one_cm(site, given, &held)
                .or_else(|| (method == Method::Auto).then(|| beyond_one_cm(site, &held))?);
            repair.ok_or("its Jacobian is regular once the terms are taken as independent symbols of rank one")
        }
        Method::Lti if site.entries.rows.items().iter().any(|entry| site.model.arena.has(entry.1, Facts::VARYING)) => {
            Err("its Jacobian is not constant")
        }
        Method::Lti | Method::Iot => {
            let (held, all) = (parameters::needed(site), site.parameters().clone());
            let matrix = resolved(site, &all, true);
            let pair = match method {
                Method::Lti => lti::find(&matrix, &site.offsets).ok_or(BY_PARAMETERS)?,
                _ => iot::find(&matrix, &site.offsets, THOROUGH)
                    .ok_or("its Jacobian is regular once each entry that varies is taken as an independent symbol")?,
            };
            accept_exact(site, method, &pair, &held).ok_or(BY_PARAMETERS)
        }
        _ => Err("it is a local method"),
    }
}

/// The shrunk subspace, then parameters in U and V. If a pivot of that vanishes at the given values, they are all held.
fn beyond_one_cm(site: &mut Site, held: &Held) -> Option<Repair> {
    let constant = shrunk::find(site, held).and_then(|pair| accept(site, "shrunk-subspace", pair, held));
    constant.or_else(|| {
        let pair = parameters::find(site, held)?;
        accept(site, "parameters", pair, held).or_else(|| {
            let entries = site.entries.values();
            let all = site.parameters_in(entries);
            parameters::find(site, &all).and_then(|pair| accept(site, "parameters", pair, &all))
        })
    })
}

/// A repair of a singular block by a local method, or why the last one tried has none.
pub fn local(site: &mut Site, strategy: Strategy) -> Option<Result<Repair, &'static str>> {
    let admitted = LOCAL.into_iter().skip(strategy.passed_over);
    let (mut outcome, mut needed) = (None, None);
    for (method, attempt) in admitted.filter(|entry| strategy.method == Method::Auto || strategy.method == entry.0) {
        let held = needed.get_or_insert_with(|| parameters::needed(site));
        if matches!(strategy.method, Method::Es | Method::Augmentation)
            && is_steep(site)
            && lc::attempt(site, held).is_ok()
        {
            return Some(Err(TOO_STEEP));
        }
        match attempt(site, held) {
            Ok((pair, proof, edit)) => {
                let repair = Repair { method: method.name(), pair, proof, held: held.clone(), edit };
                let repair = match method {
                    Method::Lc => made_to_last(site, repair, strategy.method),
                    _ => repair,
                };
                let is_doomed = strategy.method != Method::Auto
                    && repair.edit.conditions.iter().any(|&condition| turning::will_turn(site, condition));
                return Some(if is_doomed { Err(DOOMED) } else { Ok(repair) });
            }
            Err(reason) => outcome = Some(Err(reason)),
        }
    }
    outcome
}

/// An LC repair that divides by nothing that varies, as far as there is one.
fn made_to_last(site: &mut Site, mut repair: Repair, method: Method) -> Repair {
    let steady_conditions = |site: &mut Site, conditions: &[ExprId]| -> Option<Vec<ExprId>> {
        conditions.iter().map(|&condition| turning::steady(site, &repair.held, condition)).collect()
    };
    if !repair.edit.conditions.iter().any(|&condition| site.model.arena.has(condition, Facts::VARYING)) {
        return repair;
    }
    let mut lasting = repair.pair.clone();
    lasting.rows.retain(|(_, weights)| {
        let denominators = site.new_denominators(weights.iter().map(|weight| weight.1));
        steady_conditions(site, &denominators).is_some()
    });
    if !lasting.rows.is_empty() {
        let edit = Edit::of_pair(site, &lasting);
        let conditions = steady_conditions(site, &edit.conditions).unwrap_or_else(|| edit.conditions.clone());
        return Repair { pair: lasting, edit: Edit { conditions, ..edit }, ..repair };
    }
    if let Some(edit) = (method == Method::Auto).then(|| turning::name_shared_sums(site)).flatten() {
        return Repair { method: Method::Es.name(), edit, ..repair };
    }
    if repair.edit.conditions.iter().any(|&condition| turning::can_turn(site, condition)) {
        repair.edit = turning::border(site, &repair.held, &mut repair.pair);
    }
    repair
}

/// Whether the coefficient of an algebraic variable in the block grows by more digits than a solver has, within
/// a few times the variables' size. The derivative of such an equation cannot be integrated.
fn is_steep(site: &mut Site) -> bool {
    let given = site.parameters().clone();
    let [near, far @ ..] = [0, 1, 2, 4].map(|number| {
        let point = site.point(&given, Sample(number), Sample(number));
        site.block_at(&point).map(|matrix| matrix.rows.items().to_vec()).unwrap_or_default()
    });
    far.iter().flat_map(|far| near.iter().zip(far)).any(|((column, near), (_, far))| {
        site.offsets.q[*column as usize] == 0 && !near.is_zero() && far.over(near).to_f64().abs() > STEEP
    })
}

/// The block with bindings in place of the parameters that follow them.
fn resolved(site: &mut Site, held: &Held, exact_literals: bool) -> LinearSymbolic {
    let mut entries = site.entries.values();
    site.resolve(&mut entries, held, exact_literals);
    let mut entries = entries.into_iter();
    let matrix = site.entries.map(|_| entries.next().expect("one for each entry"));
    LinearSymbolic::expand(&mut site.model.arena, &mut site.expander, &matrix)
}

fn accept_exact(site: &mut Site, method: Method, pair: &Pair<Rational>, held: &Held) -> Option<Repair> {
    let pair = pair.try_map(|weight| Some(site.model.arena.number(weight.clone())))?;
    accept(site, method.name(), pair, held)
}

/// The repair by `pair`, if the checker agrees and its weights have values at the given parameters.
fn accept(site: &mut Site, method: &'static str, pair: Pair, held: &Held) -> Option<Repair> {
    let proof = check(site, &pair, held)?;
    let symbolic: Vec<ExprId> =
        pair.coefficients().copied().filter(|&weight| site.model.arena.has(weight, Facts::OPEN)).collect();
    let is_defined =
        site.new_denominators(symbolic).into_iter().all(|denominator| !site.value_at_start(denominator).is_zero());
    is_defined.then(|| Repair { method, proof, held: held.clone(), edit: Edit::of_pair(site, &pair), pair })
}
