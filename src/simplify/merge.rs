//! The representative of a class of aliases, and the attributes that it takes over from the others.

use std::cmp::Reverse;

use super::classes::{Classes, signed};
use super::search::Found;
use crate::diagnostic::{Code, Diagnostic, name_list};
use crate::expr::{Evaluator, ExprId, Op, VarId};
use crate::ir::{Declaration, Model};

/// Values that differ by less than this share agree, and so do those that are both only a residue of rounding.
const AGREEMENT: f64 = 1e-9;
const RESIDUE: f64 = 1e-14;

/// Pairs of aliases whose attributes contradict each other. The first of each pair prevails.
#[derive(Debug, Default)]
pub struct Conflicts {
    starts: Vec<[VarId; 2]>,
    nominals: Vec<[VarId; 2]>,
    ranges: Vec<[VarId; 2]>,
    evaluator: Evaluator,
}

/// The member that makes the best state. Among equals it is the most used, so that a second pass agrees.
pub fn representative(model: &Model, found: &Found, members: &[VarId]) -> VarId {
    let merit = |id: &VarId| {
        let (variable, at) = (&model.variables[id.index()], id.index());
        (
            variable.reinit,
            variable.state_select,
            found.is_differentiated[at],
            variable.fixed,
            found.uses[at].len(),
            Reverse(*id),
        )
    };
    members.iter().copied().max_by_key(merit).expect("a class has members")
}

/// One member's attribute, as it applies to the representative.
#[derive(Clone, Copy)]
struct Offer {
    member: VarId,
    formula: ExprId,
    is_negated: bool,
    value: f64,
}

/// From a member, its declaration and whether it is negated: the formula that it offers, and whether to negate that.
type Attribute<'a> = &'a dyn Fn(VarId, &Declaration, bool) -> Option<(ExprId, bool)>;

fn differ(a: f64, b: f64) -> bool {
    (a - b).abs() > AGREEMENT * a.abs().max(b.abs()) + RESIDUE
}

/// Gives `best` the start value, the nominal value and the range of its class.
///
/// A fixed start comes first. Next is the representative's own attribute, and then, as the Modelica specification
/// recommends, the one nearest to the top of the model, which in a flat model is that with the fewest dots.
pub fn attributes(model: &mut Model, classes: &Classes, best: VarId, members: &[VarId], conflicts: &mut Conflicts) {
    let is_fixed = |member: VarId| model.variables[member.index()].fixed;
    let mut offers = |attribute: Attribute| -> Vec<Offer> {
        let offer = |&member: &VarId| {
            let declaration = &model.variables[member.index()].declaration;
            let (formula, is_negated) = attribute(member, declaration, classes.find(member).1)?;
            let value = conflicts.evaluator.value(&model.arena, formula, |symbol| match symbol {
                Op::Parameter(parameter) => model.parameters[parameter.index()].value,
                _ => f64::NAN,
            });
            Some(Offer { member, formula, is_negated, value: if is_negated { -value } else { value } })
        };
        members.iter().filter_map(offer).collect()
    };
    let starts = offers(&|member, own, minus| Some((own.start.or(is_fixed(member).then_some(ExprId::ZERO))?, minus)));
    let nominals = offers(&|_, own, _| Some((own.attributes().nominal?, false)));
    let floors =
        offers(&|_, own, minus| Some((if minus { own.attributes().max } else { own.attributes().min }?, minus)));
    let ceilings =
        offers(&|_, own, minus| Some((if minus { own.attributes().min } else { own.attributes().max }?, minus)));

    let distance = |member: VarId| (member != best, model.variable_name(member).matches('.').count(), member);
    let start = starts.iter().min_by_key(|offer| (!is_fixed(offer.member), distance(offer.member)));
    let nominal = nominals.iter().min_by_key(|offer| distance(offer.member));
    let floor = floors.iter().max_by(|a, b| a.value.total_cmp(&b.value));
    let ceiling = ceilings.iter().min_by(|a, b| a.value.total_cmp(&b.value));

    // Fixed starts that disagree are for initialization to report.
    if let Some(start) = start.filter(|start| !is_fixed(start.member)) {
        let other = starts.iter().find(|other| differ(other.value, start.value));
        conflicts.starts.extend(other.map(|other| [start.member, other.member]));
    }
    if let Some(nominal) = nominal {
        let other = nominals.iter().find(|other| differ(other.value.abs(), nominal.value.abs()));
        conflicts.nominals.extend(other.map(|other| [nominal.member, other.member]));
    }
    let clash = floor.zip(ceiling).filter(|(floor, ceiling)| floor.value > ceiling.value);
    conflicts.ranges.extend(clash.map(|(floor, ceiling)| [floor.member, ceiling.member]));

    let Model { arena, variables, .. } = model;
    let mut take = |offer: Option<&Offer>| offer.map(|offer| signed(arena, offer.is_negated, offer.formula));
    let declaration = &mut variables[best.index()].declaration;
    declaration.start = take(start);
    let attributes = declaration.attributes_mut();
    attributes.nominal = take(nominal);
    if clash.is_none() {
        (attributes.min, attributes.max) = (take(floor), take(ceiling));
    }
}

impl Conflicts {
    pub fn diagnostics(&self, model: &Model) -> Vec<Diagnostic> {
        let report = |pairs: &[[VarId; 2]], begin: fn(String) -> Diagnostic, labels: [&str; 2]| {
            let names = || pairs.iter().flatten().map(|&member| model.variable_name(member));
            let places = pairs.iter().flat_map(|pair| pair.iter().zip(labels));
            (!pairs.is_empty()).then(|| {
                places.fold(begin(name_list(names())).variables(names()), |warning, (member, label)| {
                    warning.label(model.variables[member.index()].declaration.location(), label)
                })
            })
        };
        let starts = |names| {
            Diagnostic::warning(Code::AliasStarts, format!("aliases have different start values: {names}"))
                .help("keep one `start` for variables that are equal, or add `fixed = true` to the one that counts")
        };
        let nominals = |names| {
            Diagnostic::warning(Code::AliasNominals, format!("aliases have different nominal values: {names}"))
                .help("keep one `nominal` for variables that are equal")
        };
        let ranges = |names| {
            Diagnostic::warning(Code::AliasRanges, format!("aliases have ranges that do not overlap: {names}"))
                .help("check their `min` and `max`, and the sign of the equations that tie them")
        };
        let taken = ["this one is used", "and this one is not"];
        [
            report(&self.starts, starts, taken),
            report(&self.nominals, nominals, taken),
            report(&self.ranges, ranges, ["no value is within this range", "and within this one"]),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}
