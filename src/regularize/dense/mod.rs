//! Dense blocks, by numerical linear algebra.
//!
//! Exact elimination of a dense block swells, whether its entries are fractions, parameters or rounded literals. Here
//! the block is only evaluated, and a kernel comes from floating elimination. Round after round, that is a staircase
//! reduction of a linear model. The parameters that the weights depend on become final.

mod fold;
mod sides;

pub use fold::Folder;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::Proof;
use super::branches::randomize_branches;
use super::check::{cancels_to_rounding, check, is_shaped};
use super::pair::Pair;
use super::parameters::DRAW;
use super::repair::{Edit, Repair};
use super::site::{Held, Precise, Site};
use crate::expr::{Evaluator, ExprId, Facts, Op, ParamId, Registers, VarId, Walk};
use crate::ir::{EqId, Variability};
use crate::linalg::{Lu, Matrix, Perturbed, Real};
use crate::structure::{Margin, Probe, Sample};

/// The name of the step in the report.
pub const NAME: &str = "dense";

/// The exact methods cope with a dense block up to this size, if it has no more than so many long literals and
/// parameters ...
const SMALL: usize = 24;
const FEW_SYMBOLS: usize = 12;
/// ... and up to this size with any number of parameters.
const TINY: usize = 5;

/// A larger block does not fit a dense table.
const LARGEST: usize = 2000;

/// Each parameter that multiplies a variable gives a term in each combination. Beyond so many terms, they become final.
const MOST_TERMS: usize = 20_000;

/// The number of the first point of the check.
const FRESH: u64 = 1 << 41;

/// A block, ready for evaluation.
struct Block {
    probe: Probe,
    registers: Registers<Perturbed>,
    /// All parameters of its equations.
    parameters: Held,
    /// Those that its entries hold.
    in_entries: Held,
    is_constant: bool,
    has_modes: bool,
    is_rounded: bool,
    /// Whether a parameter stands in a function, so that one draw does not speak for all values.
    has_functions: bool,
    /// Whether it is too much for the exact methods, even if they could keep its parameters symbolic.
    is_large: bool,
}

/// A small block is better served by an exact method.
struct LeftToExact;

/// What floating elimination says of a block.
pub enum Finding {
    Singular(Box<Repair>),
    /// With its margin, if that is narrow.
    Regular(Option<Margin>),
}

/// Decides the block that `site` has turned to, if it is dense and too much for the exact methods. It does not need
/// the entries as expressions.
pub fn examine(site: &mut Site) -> Option<Finding> {
    let (size, is_dense) = (site.size(), is_dense(site));
    if size > LARGEST || !(is_dense || site.model.arena.has_computed()) {
        return None;
    }
    let factors = coefficients(site, |site, row, symbol| site.structure.is_leading(row, symbol));
    let in_entries = site.parameters_in(factors.iter().copied());
    let tunable = tunable(site, &in_entries);
    let bindings = in_entries.iter().filter_map(|id| site.model.parameters[id.index()].binding);
    let roots: Vec<ExprId> = factors.iter().copied().chain(bindings).collect();
    let arena = &mut site.model.arena;
    let literals = arena.find(roots.iter().copied(), Facts::ROUNDED, |op| matches!(op, Op::Rounded(_)));
    let is_sequel = literals.iter().any(|&id| matches!(arena.op(id), Op::Rounded(at) if arena.shifts(at).is_some()));
    let is_constant = !factors.iter().any(|&id| arena.has(id, Facts::VARYING));
    let has_modes = factors.iter().any(|&id| arena.has(id, Facts::BRANCH));
    let is_function = |op| !matches!(op, Op::Sum | Op::Product | Op::Parameter(_));
    let has_functions = !arena.find(roots, Facts::PARAMETER, is_function).is_empty();
    let is_rounded = !literals.is_empty();
    // A block that varies is left to the exact methods, unless it holds a whole matrix of parameters or literals.
    let is_suited = is_dense && (is_constant || tunable.len() > 4 * size || literals.len() >= 2 * size);
    let is_large =
        is_sequel || size > SMALL || (size > TINY && tunable.len() > FEW_SYMBOLS) || literals.len() > FEW_SYMBOLS;
    if !(is_sequel || (is_suited && (is_large || is_rounded))) {
        return None;
    }
    let (mut residuals, mut probe) = (site.residuals(), Probe::default());
    let parameters = site.parameters_in(residuals.iter().copied());
    randomize_branches(&mut site.model.arena, &mut residuals);
    probe.aim_at(site.model, site.structure, site.block, residuals);
    let registers = Registers::default();
    Block { probe, registers, parameters, in_entries, is_constant, has_modes, is_rounded, has_functions, is_large }
        .examine(site)
}

fn tunable(site: &Site, parameters: &Held) -> Vec<ParamId> {
    let is_tunable = |id: &ParamId| site.model.parameters[id.index()].variability == Variability::Tunable;
    parameters.iter().copied().filter(is_tunable).collect()
}

fn is_dense(site: &Site) -> bool {
    let (structure, size) = (site.structure, site.size());
    let in_row = |row: EqId| {
        let entries = structure.signature.row(row).iter();
        let symbols = entries.map(|&(column, order)| Op::Variable(VarId(column), order as u8));
        symbols.filter(|&it| structure.is_leading(row, it) && structure.position_in(site.block, it).is_some()).count()
    };
    size >= 3 && {
        let entries: usize = structure.rows(site.block).map(in_row).sum();
        2 * entries >= size * size || (entries >= 6 * size && 16 * entries >= size * size)
    }
}

/// Expressions of which the slopes of the block's equations, by those derivatives of its variables that are `wanted`
/// in a row, are sums of products. Finding them takes one walk for each offset.
fn coefficients(site: &Site, wanted: impl Fn(&Site, EqId, Op) -> bool) -> Vec<ExprId> {
    let (structure, arena) = (site.structure, &site.model.arena);
    let mut rows: Vec<EqId> = structure.rows(site.block).collect();
    rows.sort_by_key(|&row| structure.p[row.index()]);
    let (mut factors, mut walk) = (Vec::new(), Walk::default());
    for rows in rows.chunk_by(|a, b| structure.p[a.index()] == structure.p[b.index()]) {
        walk.all(arena, rows.iter().map(|&row| site.model[row].residual), Facts::VARIABLE);
        let mut is_active: Vec<bool> = Vec::new();
        for &id in walk.order() {
            let (op, operands) = (arena.op(id), arena.operands(id));
            let active = |id: ExprId| walk.position(id).is_some_and(|at| is_active[at]);
            let count = operands.iter().filter(|operand| active(operand.id)).count();
            let any = count > 0;
            match op {
                Op::Product if count == 1 && operands.iter().all(|it| it.weight == 1 || !active(it.id)) => {
                    factors.extend(operands.iter().map(|operand| operand.id).filter(|&id| !active(id)));
                }
                _ if any && op != Op::Sum => factors.push(id),
                _ => {}
            }
            is_active.push(any || (wanted(site, rows[0], op) && structure.position_in(site.block, op).is_some()));
        }
    }
    factors
}

impl Block {
    fn examine(&mut self, site: &mut Site) -> Option<Finding> {
        let given = self.in_entries.clone();
        let matrix = Sample::widest_first(1).find_map(|sample| self.at(site, &given, sample))?;
        let pairs = sides::candidates(site, &matrix, self.is_constant);
        // Short literals are exact, and get no benefit of the doubt.
        let precise = (!pairs.is_empty() && !self.is_rounded).then(|| self.precise(site)).flatten();
        let exact_defect = precise.as_ref().map(|precise| {
            let mut lu = Lu::default();
            lu.factor(precise);
            lu.dependent_rows().len()
        });
        if pairs.is_empty() || exact_defect == Some(0) {
            return (self.is_constant && !self.has_modes).then(|| {
                Finding::Regular(match precise {
                    Some(precise) => Margin::of(&precise.map(|entry| entry.value), Sample(0)),
                    None => Margin::of(&matrix.map(|entry| entry.value), Sample(0)),
                })
            });
        }
        let size = site.size();
        let is_exact =
            |pair: &&Pair<_>| exact_defect.is_none_or(|it| size + it >= pair.rows.len() + pair.columns.len());
        let repair = pairs.iter().filter(is_exact).find_map(|pair| self.repair(site, pair, &matrix))?;
        Some(Finding::Singular(Box::new(repair.ok()?)))
    }

    /// The repair by a kernel of `matrix`, which is the block with the given parameters at one point. `None` if
    /// that is no certificate.
    fn repair(
        &mut self,
        site: &mut Site,
        pair: &Pair<Perturbed>,
        matrix: &Matrix<Perturbed>,
    ) -> Option<Result<Repair, LeftToExact>> {
        if let Some(fractions) = pair.try_map(|weight| Some(site.model.arena.number(weight.recognize()?))) {
            if !self.is_large {
                return Some(Err(LeftToExact));
            }
            site.focus(site.block);
            if let Some(proof) = check(site, &fractions, &Held::new()).filter(|&proof| proof != Proof::Rounding) {
                let edit = Edit::of_pair(site, &fractions);
                return Some(Ok(Repair { method: NAME, proof, held: Held::new(), edit, pair: fractions }));
            }
            // Without entries, the round does not draw the parameters again: that is done here.
            site.turn_to(site.block);
        }
        let (weights, mut held) = (pair.try_map(|it| Some(site.model.arena.computed(it)))?, self.in_entries.clone());
        let holds = match self.is_constant {
            true => cancels_to_rounding(site, &weights, matrix),
            false => self.holds(site, &weights, &held),
        };
        if !(holds && is_shaped(site, &weights)) {
            return None;
        }
        let open = tunable(site, &held);
        let tries_each = !self.has_functions && open.len() <= FEW_SYMBOLS;
        for parameter in open.iter().filter(|_| tries_each) {
            held.remove(parameter);
            if !self.holds(site, &weights, &held) {
                held.insert(*parameter);
            }
        }
        // The exact methods keep the parameters of a small block symbolic, if it is singular for all their values.
        if !self.is_large && open.iter().any(|parameter| held.contains(parameter)) && site.defect(&Held::new()) > 0 {
            return Some(Err(LeftToExact));
        }
        let lower = coefficients(site, |_, _, _| true);
        let (lower, defect) = (site.parameters_in(lower), weights.rows.len() + weights.columns.len() - site.size());
        if defect * tunable(site, &lower).len() > MOST_TERMS {
            held.extend(lower);
        }
        let edit = Edit::of_pair(site, &weights);
        Some(Ok(Repair { method: NAME, pair: weights, proof: Proof::Rounding, held, edit }))
    }

    /// The block at a point inside its domain. The parameters of its entries that are not `held` are drawn.
    fn at(&mut self, site: &Site, held: &Held, sample: Sample) -> Option<Matrix<Perturbed>> {
        let (model, mut evaluator, mut matrix) = (&*site.model, Evaluator::default(), Matrix::default());
        let mut values: HashMap<ParamId, Perturbed, FixedState> = HashMap::default();
        let read = |values: &HashMap<_, Perturbed, _>, symbol| match symbol {
            Op::Parameter(parameter) => values[&parameter],
            _ => Perturbed::from_f64(site.points.varying(model, sample, symbol)),
        };
        for &parameter in &self.parameters {
            let binding = site.binding(parameter, held);
            let bound = binding.map(|binding| evaluator.value(&model.arena, binding, |symbol| read(&values, symbol)));
            let drawn = || Perturbed::from_f64(DRAW.parameter(model, parameter));
            values.insert(parameter, bound.filter(|value| value.value.is_finite()).unwrap_or_else(drawn));
        }
        let memory = (&mut self.registers, &mut matrix);
        self.probe.evaluate(model, site.structure, memory, |symbol| read(&values, symbol)).then_some(matrix)
    }

    /// Whether the pair vanishes at fresh points, for any values of the parameters that are not `held`.
    fn holds(&mut self, site: &Site, pair: &Pair, held: &Held) -> bool {
        let groups = if self.has_modes { 8 } else { 1 };
        let samples = (FRESH..FRESH + groups).flat_map(Sample::widest_first).chain(Sample::far());
        let mut confirmed = 0;
        for sample in samples {
            match self.at(site, held, sample).map(|matrix| cancels_to_rounding(site, pair, &matrix)) {
                Some(true) if self.is_constant => return true,
                Some(true) => confirmed += 1,
                Some(false) => return false,
                None => {}
            }
        }
        confirmed >= 2
    }

    /// The block with the given parameters, in high precision.
    fn precise(&self, site: &Site) -> Option<Matrix<Precise>> {
        let (mut registers, mut matrix) = (Registers::default(), Matrix::default());
        let is_defined = Sample::widest_first(1).any(|sample| {
            let value = |symbol| site.points.wide_value(site.model, sample, symbol);
            self.probe.evaluate(site.model, site.structure, (&mut registers, &mut matrix), value)
        });
        is_defined.then_some(matrix)
    }
}
