//! Rows of the system Jacobian, as formulas and as values at the initial point.

use std::ops::Range;

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::tableau::Entry;
use crate::expr::{Evaluator, Facts, Op, Operand, VarId, times_weight};
use crate::graph::{Lists, connected_components};
use crate::initialize::Start;
use crate::ir::{EqId, Model};
use crate::linalg::{Field, Noisy, Real};
use crate::structure::{Points, Sample, Structure};

/// What is left of a value that Newton's method has driven to zero, as a share of its nominal size.
const RESIDUE: f64 = 1e-15;

/// A term matters in its row from this share of the largest on.
const SIGNIFICANT: f64 = 1e-3;

/// Variables that matter in one row, and differ in size by this factor, are taken to have different units.
const MIXED_UNITS: f64 = 300.0;

/// Works out each row when it is first asked for.
pub struct Jacobian<'a> {
    structure: &'a Structure,
    start: &'a Start,
    unsolved: HashSet<Op, FixedState>,
    points: Option<Points>,
    evaluator: Evaluator<Noisy<f64>>,
    /// The nominal size of each variable.
    sizes: Vec<f64>,
    known: Vec<Option<Range<u32>>>,
    entries: Vec<(VarId, Entry)>,
}

impl<'a> Jacobian<'a> {
    pub fn new(model: &Model, structure: &'a Structure, start: &'a Start) -> Self {
        let mut evaluator = Evaluator::<f64>::default();
        let nominals = model.variables.iter().map(|variable| {
            let nominal = variable.declaration.attributes().nominal?;
            Some(evaluator.value(&model.arena, nominal, |symbol| start.value(model, symbol)).abs())
        });
        Self {
            structure,
            start,
            unsolved: start.unsolved.iter().copied().collect(),
            points: None,
            evaluator: Evaluator::default(),
            sizes: nominals.map(|nominal| nominal.filter(|size| size.is_normal()).unwrap_or(1.0)).collect(),
            known: vec![None; structure.p.len()],
            entries: Vec::new(),
        }
    }

    /// The entries of a row. Their values are for a change of one nominal size.
    pub fn row(&mut self, model: &mut Model, row: EqId) -> &[(VarId, Entry)] {
        let range = self.known[row.index()].clone().unwrap_or_else(|| {
            let (structure, first) = (self.structure, self.entries.len() as u32);
            let entries = structure.signature.row(row);
            let counts = |variable: VarId| entries.binary_search_by_key(&variable.0, |entry| entry.0).is_ok();
            let leading = |symbol| match symbol {
                Op::Variable(variable, _) if structure.is_leading(row, symbol) && counts(variable) => Some(variable.0),
                _ => None,
            };
            for (column, formula) in model.arena.weighted_gradient(model[row].residual, leading) {
                let value = self.value(model, formula).times(&Noisy::from_f64(self.sizes[column as usize]));
                let varies = model.arena.has(formula.id, Facts::VARYING);
                self.entries.push((VarId(column), Entry { formula, value, varies }));
            }
            first..self.entries.len() as u32
        });
        self.known[row.index()] = Some(range.clone());
        &self.entries[range.start as usize..range.end as usize]
    }

    /// The value of an entry's formula, for a change of one nominal size in `variable`.
    pub fn slope(&mut self, model: &Model, variable: VarId, formula: Operand) -> f64 {
        self.value(model, formula).value.abs() * self.size(variable)
    }

    /// The sizes, as multiples of the nominal ones, of the variables in constraints that mix very different units, and
    /// in those connected to them. `rows` has each constraint's variables with their [`Self::slope`].
    ///
    /// A start value says how large a variable is only where its term matters in the row: a pendulum's x can start
    /// near zero, but then its coefficient is small too.
    pub fn apparent_sizes(&self, model: &Model, rows: &Lists<(VarId, f64)>) -> HashMap<VarId, f64> {
        let size = |variable: VarId| self.start.value(model, Op::Variable(variable, 0)).abs() / self.size(variable);
        let significant = |row: &[(VarId, f64)]| {
            let largest = row.iter().map(|&(variable, slope)| slope * size(variable)).fold(0.0, f64::max);
            let sizes = row.iter().map(|&(variable, slope)| (variable, slope, size(variable)));
            let sizes = sizes.filter(|&(_, slope, size)| slope * size >= SIGNIFICANT * largest && size.is_normal());
            sizes.map(|(variable, _, size)| (variable, size)).collect::<SmallVec<[_; 8]>>()
        };
        let is_mixed = |row: &[(VarId, f64)]| {
            let sizes = significant(row).into_iter().map(|entry| entry.1);
            let (least, most) = sizes.fold((f64::INFINITY, 0.0f64), |it, size| (it.0.min(size), it.1.max(size)));
            most >= MIXED_UNITS * least
        };
        if !rows.iter().any(is_mixed) {
            return HashMap::new();
        }
        let groups = connected_components(&rows.map(|entry| entry.0.0), self.sizes.len());
        let mixed = groups.iter().filter(|group| group.iter().any(|&row| is_mixed(&rows[row as usize])));
        mixed.flatten().flat_map(|&row| significant(&rows[row as usize])).collect()
    }

    /// The nominal size of a variable.
    pub fn size(&self, variable: VarId) -> f64 {
        self.sizes[variable.index()]
    }

    /// The value at the initial point, or at a point near it where that is unsolved or out of the domain.
    fn value(&mut self, model: &Model, Operand { id: formula, weight }: Operand) -> Noisy<f64> {
        let Self { start, unsolved, points, evaluator, sizes, .. } = self;
        let mut nearby = |sample, symbol| points.get_or_insert_with(|| Points::new(model)).value(model, sample, symbol);
        evaluator.tape.stand_ins = false;
        let at_start = evaluator.value(&model.arena, formula, |symbol| match symbol {
            _ if !unsolved.is_empty() && unsolved.contains(&symbol) => nearby(Sample(0), symbol),
            Op::Variable(variable, order) => {
                let place = start.values.starts()[variable.index()] as usize + usize::from(order);
                let error = start.errors.get(place).map_or(0.0, |error| error.min(RESIDUE * sizes[variable.index()]));
                Noisy::new(start.value(model, symbol), error)
            }
            _ => Noisy::from_f64(start.value(model, symbol)),
        });
        evaluator.tape.stand_ins = true;
        let others =
            Sample::each_spread().map(|sample| evaluator.value(&model.arena, formula, |symbol| nearby(sample, symbol)));
        let mut values = std::iter::once(at_start).chain(others).map(|it| times_weight(&model.arena, it, weight));
        values.find(|value| value.to_f64().is_finite()).unwrap_or_else(Noisy::zero)
    }
}
