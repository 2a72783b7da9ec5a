//! A block in high precision, at random points and with random values for the parameters that are not held.
//!
//! Each branch that changes in time is chosen by lot rather than by its condition. What holds at these points
//! therefore holds in every mode, also in one that no random point would reach.

use hashbrown::HashMap;

use super::branches::randomize_branches;
use super::constraints::Constraints;
use super::site::{Held, Precise, Site};
use crate::expr::{ExprId, Facts, Op, ParamId};
use crate::linalg::{Field, Lu, Matrix, Real};
use crate::structure::Sample;

/// A spread is tame if no row changes its size by more digits than this.
const TAME_DIGITS: f64 = 4.0;

/// A value for every symbol.
#[derive(Clone, Debug)]
pub struct Point {
    pub sample: Sample,
    pub parameters: HashMap<ParamId, Precise>,
    /// The variables that were moved onto constraints.
    pub placed: HashMap<Op, Precise>,
}

impl Site<'_> {
    /// Whether the block's entries differ from mode to mode.
    pub fn has_modes(&self) -> bool {
        self.entries.rows.items().iter().any(|entry| self.model.arena.has(entry.1, Facts::BRANCH))
            || self.sampler.constraints.as_ref().is_some_and(|constraints| constraints.has_modes)
    }

    /// From now on points lie on `constraints`, or anywhere. The block's equations are read afresh.
    pub fn constrain(&mut self, constraints: Option<Constraints>) {
        (self.sampler.block, self.sampler.constraints) = (None, constraints);
    }

    /// All parameters that the block's equations depend on.
    pub fn parameters(&mut self) -> &Held {
        if self.sampler.block.replace(self.block) != Some(self.block) {
            let mut residuals = self.residuals();
            self.sampler.wild = None;
            let constraints = self.sampler.constraints.iter().flat_map(|constraints| &constraints.residuals);
            self.sampler.parameters =
                self.parameters_in(residuals.iter().chain(constraints).copied().collect::<Vec<_>>());
            randomize_branches(&mut self.model.arena, &mut residuals);
            self.sampler.probe.aim_at(self.model, self.structure, self.block, residuals);
            self.sampler.evaluator.tape.stand_ins = true;
        }
        &self.sampler.parameters
    }

    /// Whether long literals are taken at their word from now on.
    pub fn trust_literals(&mut self, trust: bool) {
        self.sampler.probe.tape.trust_literals(trust);
        self.sampler.evaluator.tape.exact_literals = trust;
    }

    /// The point `sample`, with the parameters that are not `held` drawn by `draw`.
    pub fn point(&mut self, held: &Held, draw: Sample, sample: Sample) -> Point {
        self.point_with(held, sample, |site, parameter| draw.parameter(site.model, parameter))
    }

    /// The point `sample`, with these values for the parameters that are not `held`.
    pub fn point_with(&mut self, held: &Held, sample: Sample, draw: impl Fn(&Site, ParamId) -> f64) -> Point {
        let mut point = Point { sample, parameters: HashMap::new(), placed: HashMap::new() };
        for parameter in self.parameters().clone() {
            let bound = self.binding(parameter, held).map(|binding| self.value(binding, &point));
            let drawn = || Precise::from_f64(draw(self, parameter));
            point.parameters.insert(parameter, bound.filter(|value| value.to_f64().is_finite()).unwrap_or_else(drawn));
        }
        if let Some(constraints) = &self.sampler.constraints {
            let given = |symbol| point.value(symbol, |symbol| self.points.varying(self.model, sample, symbol));
            point.placed = constraints.place((self.model, self.points), sample, given);
        }
        point
    }

    pub fn value(&mut self, expression: ExprId, point: &Point) -> Precise {
        let symbol = |symbol| point.value(symbol, |symbol| self.points.varying(self.model, point.sample, symbol));
        self.sampler.evaluator.value(&self.model.arena, expression, symbol)
    }

    /// The value with the parameters as given and the variables at their start values.
    pub fn value_at_start(&mut self, expression: ExprId) -> Precise {
        self.sampler.evaluator.value(&self.model.arena, expression, |symbol| match symbol {
            Op::Variable(..) => Precise::from_f64(self.points.centre(symbol)),
            Op::Time => Precise::from_f64(self.model.experiment.start()),
            _ => self.points.wide_value(self.model, Sample(0), symbol),
        })
    }

    /// The block at a point, if that is inside its domain.
    pub fn block_at(&mut self, point: &Point) -> Option<Matrix<Precise>> {
        let (sampler, mut matrix) = (&mut self.sampler, Matrix::default());
        let symbol = |symbol| point.value(symbol, |symbol| self.points.varying(self.model, point.sample, symbol));
        sampler
            .probe
            .evaluate(self.model, self.structure, (&mut sampler.registers, &mut matrix), symbol)
            .then_some(matrix)
    }

    /// The samples of group `number` that suit a search, the widest first. Wide ones tell functions apart best,
    /// but where an exponential grows by many orders of magnitude, elimination would lose all digits.
    pub fn tame_samples(&mut self, number: u64) -> impl Iterator<Item = Sample> + use<> {
        let given = self.parameters().clone();
        let wild = self.sampler.wild.unwrap_or_else(|| {
            let sizes = Sample::widest_first(1).map(|sample| {
                let point = self.point(&given, sample, sample);
                let largest =
                    |row: &[(u32, Precise)]| row.iter().map(|entry| entry.1.to_f64().abs()).fold(0.0, f64::max);
                Some(self.block_at(&point)?.rows.iter().map(largest).collect())
            });
            let sizes: Vec<Option<Vec<f64>>> = sizes.collect();
            let Some(narrowest) = sizes.iter().flatten().next_back() else { return 0 };
            let is_tame =
                |(size, usual): (&f64, &f64)| size * usual == 0.0 || (size / usual).log10().abs() < TAME_DIGITS;
            sizes
                .iter()
                .position(|rows| rows.as_ref().is_some_and(|rows| rows.iter().zip(narrowest).all(is_tame)))
                .unwrap_or(0)
        });
        self.sampler.wild = Some(wild);
        Sample::widest_first(number).skip(wild)
    }

    /// The block at the `number`th tame point inside its domain. Parameters are drawn by `draw`, or afresh if there
    /// is none.
    pub fn sampled(&mut self, held: &Held, draw: Option<Sample>, number: u64) -> Option<(Point, Matrix<Precise>)> {
        self.tame_samples(number).find_map(|sample| {
            let point = self.point(held, draw.unwrap_or(sample), sample);
            self.block_at(&point).map(|matrix| (point, matrix))
        })
    }

    /// How far the rank falls short, in the mode where it falls least.
    pub fn defect(&mut self, held: &Held) -> usize {
        let mut lu = Lu::default();
        let tries = if self.has_modes() { 12 } else { 1 };
        let defects = (1..=tries).filter_map(|number| {
            lu.factor(&self.sampled(held, None, number)?.1);
            Some(lu.dependent_rows().len())
        });
        defects.min().unwrap_or(0)
    }

    /// Whether a block that is singular at every random point is regular in a mode that none of them is in.
    pub fn is_regular_in_another_mode(&mut self) -> bool {
        self.has_modes() && {
            let given = self.parameters().clone();
            self.defect(&given) == 0
        }
    }

    /// The positions of some equations whose rows depend on each other.
    pub fn dependent_positions(&mut self) -> Vec<u32> {
        let (given, mut lu) = (self.parameters().clone(), Lu::default());
        let kernel = self.sampled(&given, None, 1).and_then(|(_, matrix)| {
            lu.factor(&matrix);
            lu.left_kernel(&matrix).into_iter().min_by_key(Vec::len)
        });
        kernel.map_or_else(
            || (0..self.size() as u32).collect(),
            |weights| weights.iter().map(|weight| weight.0).collect(),
        )
    }
}

impl Point {
    fn value(&self, symbol: Op, varying: impl FnOnce(Op) -> f64) -> Precise {
        match symbol {
            Op::Parameter(parameter) => self.parameters[&parameter],
            _ => self.placed.get(&symbol).copied().unwrap_or_else(|| Precise::from_f64(varying(symbol))),
        }
    }
}
