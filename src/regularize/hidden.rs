//! Blocks that are regular at random points, and singular at every point that the model can reach (Yang et al.).
//!
//! With `c = cos(th)` and `s = sin(th)`, a random point does not know that c² + s² = 1. Such a block is found at
//! points on its constraints. If explicit definitions make it singular everywhere, they are put in, and the usual
//! methods follow. If not, equations are combined, and derivatives dropped whose coefficients vanish on the constraints.

use hashbrown::{HashMap, HashSet};

use super::apply::{Round, without};
use super::branches::randomize_branches;
use super::charges::can_switch;
use super::constraints::{Constraints, written_definitions};
use super::local::Dependence;
use super::pair::Side;
use super::repair::{Edit, Repair};
use super::site::Site;
use super::{Method, parameters, remarks};
use crate::diagnostic::{Diagnostic, SHOWN};
use crate::expr::{Arena, ExprId, Facts, Op, Walk};
use crate::ir::{EqId, Equation};
use crate::linalg::Field;
use crate::structure::{Probe, RankTest, Sample};

/// So many equations and constraints are examined in vain, the largest blocks first. Other blocks are left to the
/// check at the initial point, so that a large regular model pays next to nothing.
const PATIENCE: usize = 3000;
const LARGEST: usize = 500;

/// A point close to the start time.
const EARLY: Sample = Sample(3);

/// What was found in a model whose blocks are all regular at random points.
#[derive(Default)]
pub struct Findings {
    /// Whether definitions were put into some equations.
    pub has_rewritten: bool,
    pub round: Round,
    pub warnings: Vec<Diagnostic>,
}

/// Examines the nonlinear blocks. Unless it `may_rewrite`, it leaves the model's equations as they are.
pub fn search(site: &mut Site, method: Method, may_rewrite: bool) -> Findings {
    let (mut findings, structure) = (Findings::default(), site.structure);
    let mut blocks: Vec<usize> = structure.blocks().filter(|&block| is_nonlinear(site, block)).collect();
    if blocks.is_empty() {
        return findings;
    }
    blocks.sort_by_key(|&block| std::cmp::Reverse(structure.rows(block).len()));
    let (written, mut spent, mut stubborn) = (written_definitions(site.model), 0, Vec::new());
    let (mut probe, mut rank_test, mut walk) = (Probe::default(), RankTest::<f64>::new(), Walk::default());
    for block in blocks {
        if spent > PATIENCE {
            break;
        }
        site.focus(block);
        let Some(mut constraints) = Constraints::of(site.model, structure, block, &site.entries, &written) else {
            spent += PATIENCE / 3;
            continue;
        };
        let cost = site.size() + constraints.rows.len();
        let is_doubtful = !constraints.rows.is_empty() && {
            constraints.compile(&site.model.arena, &mut walk);
            let given = |symbol| site.points.value(site.model, EARLY, symbol);
            let placed = constraints.place((site.model, site.points), EARLY, given);
            probe.aim(site.model, structure, block);
            let read = |symbol| placed.get(&symbol).copied().unwrap_or_else(|| given(symbol));
            rank_test.is_regular(site.model, structure, &probe, read) == Some(false)
        };
        if !is_doubtful {
            spent += cost;
        } else if may_rewrite && put_in_definitions(site, &constraints) {
            findings.has_rewritten = true;
        } else {
            spent += cost / 8;
            stubborn.push((block, constraints));
        }
    }
    if findings.has_rewritten {
        return findings;
    }
    // A repair rests on its constraints, so no repair of the same round may replace one of them.
    let (mut used, mut replaced): (HashSet<EqId>, HashSet<EqId>) = Default::default();
    for (block, constraints) in stubborn {
        if constraints.rows.iter().any(|row| replaced.contains(row)) {
            continue;
        }
        site.focus(block);
        used.extend(&constraints.rows);
        site.constrain(Some(constraints));
        let given = site.parameters().clone();
        if site.defect(&given) > 0 {
            match matches!(method, Method::Auto | Method::Lc).then(|| combine(site, &used)).flatten() {
                Some(repair) => {
                    replaced.extend(repair.edit.replaced.iter().map(|entry| site.row(entry.0)));
                    findings.round.add(site, repair);
                }
                None if findings.warnings.len() < SHOWN => findings.warnings.push(remarks::hidden(site)),
                None => {}
            }
        }
        site.constrain(None);
    }
    findings
}

/// Whether the block's entries may hold variables, and it is not too large.
fn is_nonlinear(site: &Site, block: usize) -> bool {
    let (arena, mut rows) = (&site.model.arena, site.structure.rows(block));
    let residual = |row: EqId| site.model[row].residual;
    if rows.len() == 1 {
        let row = site.structure.row(block, 0);
        let is_solved = |op| site.structure.position_in(block, op).is_some() && site.structure.is_leading(row, op);
        if arena.terms(residual(row)).any(|term| is_solved(arena.op(term.id))) {
            return false;
        }
    }
    rows.len() <= LARGEST && !rows.all(|row| is_linear(arena, residual(row), 4))
}

/// Whether `root` is linear in the variables, as far as so many levels of it show.
fn is_linear(arena: &Arena, root: ExprId, depth: u32) -> bool {
    let mut varying = arena.operands(root).iter().filter(|operand| arena.has(operand.id, Facts::VARIABLE));
    match arena.op(root) {
        Op::Sum if depth > 0 => varying.all(|term| is_linear(arena, term.id, depth - 1)),
        Op::Product if depth > 0 => {
            varying.next().is_none_or(|factor| factor.weight == 1 && is_linear(arena, factor.id, depth - 1))
                && varying.next().is_none()
        }
        _ => varying.next().is_none(),
    }
}

/// Replaces the defined symbols of the block's entries in its equations, if that makes it singular everywhere.
fn put_in_definitions(site: &mut Site, constraints: &Constraints) -> bool {
    let (mut values, mut defining) = (HashMap::new(), HashSet::new());
    let symbols = site.model.arena.symbols(site.entries.values(), Facts::VARIABLE);
    let written: HashMap<ExprId, ExprId> = (symbols.into_iter())
        .map(|symbol| {
            let arena = &mut site.model.arena;
            (arena.symbol(symbol), written_out(arena, constraints, symbol, (&mut values, &mut defining)))
        })
        .collect();
    let mut before = Vec::new();
    for row in site.structure.rows(site.block).filter(|row| !defining.contains(row)) {
        let equation = site.model[row];
        let mut sides = [equation.residual, equation.left];
        site.model.arena.rewrite(&mut sides, Facts::VARIABLE, |_, id| written.get(&id).copied());
        if sides[0] != equation.residual && sides[0] != ExprId::UNDEFINED {
            let origin =
                site.model.derive("with named terms written out", [(equation.origin, equation.differentiated)]);
            site.model[row] = Equation { residual: sides[0], left: sides[1], origin, differentiated: 0, ..equation };
            before.push((row, equation));
        }
    }
    site.focus(site.block);
    site.constrain(None);
    let given = site.parameters().clone();
    let is_singular = !before.is_empty() && site.defect(&given) > 0;
    if !is_singular {
        before.into_iter().for_each(|(row, equation)| site.model[row] = equation);
    }
    is_singular
}

/// `symbol` in terms of symbols that have no definition. The rows that this uses are added to `defining`.
fn written_out(
    arena: &mut Arena,
    constraints: &Constraints,
    symbol: Op,
    (values, defining): (&mut HashMap<Op, ExprId>, &mut HashSet<EqId>),
) -> ExprId {
    if let Some(&known) = values.get(&symbol) {
        return known;
    }
    // A cycle of definitions ends at the symbol that it began with.
    let leaf = arena.symbol(symbol);
    values.insert(symbol, leaf);
    // The derivative of a definition that jumps stays a symbol, so that the check for impulses sees it.
    let definition = constraints.definitions.get(&symbol).filter(|it| it.times == 0 || !can_switch(arena, it.formula));
    let Some(definition) = definition else { return leaf };
    defining.insert(definition.row);
    let formula = arena.nth_derivative(definition.formula, definition.times);
    for inner in arena.symbols([formula], Facts::VARIABLE) {
        written_out(arena, constraints, inner, (values, defining));
    }
    let value = arena.substitute(formula, Facts::VARIABLE, |_, inner| values.get(&inner).copied());
    values.insert(symbol, value);
    value
}

/// The LC method at points on the constraints. It replaces none of the `used` rows.
fn combine(site: &mut Site, used: &HashSet<EqId>) -> Option<Repair> {
    let held = parameters::needed(site);
    let mut dependence = Dependence::of(site, &held, Side::Rows).ok()?;
    dependence.kernel.retain(|(pivot, _)| !used.contains(&site.row(*pivot)));
    let (pair, proof) = dependence.certificate(site, &held).ok()?;
    let Edit { mut replaced, conditions, .. } = Edit::of_pair(site, &pair);
    let alone = pair.rows.iter().filter(|row| row.1.len() == 1);
    replaced.extend(alone.map(|row| (row.0, site.equation(row.0))));
    let samples = (2..if site.has_modes() { 10 } else { 3 }).flat_map(Sample::widest_first);
    let points: Vec<_> = samples.map(|sample| site.point(&held, sample, sample)).collect();
    for (position, equation) in &mut replaced {
        let (structure, block, row) = (site.structure, site.block, site.row(*position));
        let is_highest = |symbol| structure.position_in(block, symbol).is_some() && structure.is_leading(row, symbol);
        let leftovers = site.model.arena.find([equation.residual], Facts::VARIABLE, is_highest);
        let mut candidates = without(&mut site.model.arena, site.points, equation, &leftovers).into_iter();
        let [residual, left] = candidates.find(|sides| {
            let mut both = [equation.residual, sides[0]];
            randomize_branches(&mut site.model.arena, &mut both);
            let values = points.iter().map(|point| both.map(|id| site.value(id, point)));
            let gaps: Vec<_> = values.filter(|it| it[0].to_f64().is_finite()).map(|it| it[0].minus(&it[1])).collect();
            gaps.len() >= 2 && gaps.iter().all(|gap| gap.to_f64().abs() <= 100.0 * gap.noise())
        })?;
        let how = "without the terms that cancel on the constraints";
        let origin = site.model.derive(how, [(equation.origin, equation.differentiated)]);
        *equation = Equation { residual, left, origin, differentiated: 0, ..*equation };
    }
    let edit = Edit { replaced, conditions, is_on_constraints: true, ..Edit::default() };
    Some(Repair { method: Method::Lc.name(), pair, proof, held, edit })
}
