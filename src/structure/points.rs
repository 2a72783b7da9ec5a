//! Seeded random points at which a Jacobian is looked at.
//!
//! They lie around the start values, since that is where a model's functions are most likely defined.

use std::sync::OnceLock;

use crate::expr::{Evaluator, ExprId, Facts, Op, Operand, ParamId, Registers, Tape, Walk};
use crate::ir::{Model, Variability};
use crate::linalg::{Noisy, Random, Real, Wide};
use crate::typed::Base;

/// How far a sample strays from the start values, and whether only upwards, which suits roots and logarithms.
const SPREADS: [(f64, bool); 6] = [(0.1, false), (0.5, true), (1.0, false), (0.001, true), (3.0, false), (0.01, false)];

/// The part of the experiment that the time of each spread lies in. Together they cover it.
const PERIODS: [(f64, f64); 6] = [(0.01, 0.1), (0.1, 0.4), (0.4, 0.7), (0.0, 0.001), (0.7, 1.0), (0.001, 0.01)];

/// How far the far samples stray, each size once in either direction.
const FAR_SPREADS: [f64; 3] = [8.0, 100.0, 3000.0];
const FAR: u64 = 1 << 63;

/// A start value of such a size may be taken for the variable's scale. The far samples do not rely on that.
const TINY: std::ops::Range<f64> = 1e-30..1e-3;

/// One random point. Consecutive numbers go through all the spreads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample(pub u64);

impl Sample {
    /// One sample of each spread.
    pub fn each_spread() -> impl Iterator<Item = Self> {
        (0..SPREADS.len() as u64).map(Self)
    }

    /// The samples of group `number`, from a wide spread to a narrow one. Group 0 is [`Self::each_spread`].
    pub fn widest_first(number: u64) -> impl Iterator<Item = Self> {
        [2, 1, 0, 5, 3].into_iter().map(move |spread| Self(number * SPREADS.len() as u64 + spread))
    }

    /// Samples far from the start values, where a function that is saturated near them shows that it is no constant.
    pub fn far() -> impl Iterator<Item = Self> {
        (0..2 * FAR_SPREADS.len() as u64).map(|number| Self(FAR | number))
    }

    /// The seed of its random numbers, which two far samples in opposite directions share.
    fn seed(self) -> u64 {
        if self.0 & FAR == 0 { self.0 } else { self.0 & !1 }
    }

    fn around(self, random: &mut Random, centre: f64, size: f64) -> f64 {
        let (spread, upwards) = match (self.0 & FAR, (self.0 & !FAR) as usize) {
            (0, number) => SPREADS[number % SPREADS.len()],
            (_, number) => (FAR_SPREADS[number / 2] * if number % 2 == 0 { 1.0 } else { -1.0 }, false),
        };
        let shift = spread * size * random.signed();
        centre + if upwards { shift.abs() } else { shift }
    }

    /// Another value that a parameter could have, of the same sign.
    pub fn parameter(self, model: &Model, id: ParamId) -> f64 {
        let (parameter, mut random) = (&model.parameters[id.index()], Random::keyed(!self.0, id.0.into()));
        let size = if parameter.value.is_finite() && parameter.value != 0.0 { parameter.value } else { 1.0 };
        if parameter.declaration.is_real() {
            size * (1.0 + 0.25 * random.signed())
        } else {
            size + 1.0 + random.below(7) as f64
        }
    }
}

/// The values of all symbols at any sample.
#[derive(Debug)]
pub struct Points {
    /// The start value and the typical size of each variable.
    centres: Vec<(f64, f64)>,
    discrete_centres: Vec<f64>,
    parameters: Vec<Noisy<f64>>,
    wide_parameters: OnceLock<Vec<Noisy<Wide>>>,
}

/// Every parameter at its given value. One that has none yet gets a random one.
fn given_values<T: Real>(model: &Model) -> Vec<T> {
    let (mut evaluator, mut values) = (Evaluator::default(), Vec::with_capacity(model.parameters.len()));
    for (parameter, id) in model.parameters.iter().zip(0..) {
        let binding = parameter.binding.filter(|_| parameter.variability != Variability::Free);
        let value = binding.map(|binding| {
            evaluator.value(&model.arena, binding, |symbol| match symbol {
                Op::Parameter(earlier) => values[earlier.index()],
                _ => T::zero(),
            })
        });
        values.push(
            value
                .filter(|value| value.to_f64().is_finite())
                .unwrap_or_else(|| T::from_f64(Sample(0).parameter(model, ParamId(id)))),
        );
    }
    values
}

/// For each variable, the residual of an equation or an initial equation that reads `x = ..` with no other variable.
fn explicit_equations(model: &Model) -> Vec<Option<ExprId>> {
    let (arena, mut found) = (&model.arena, vec![None; model.variables.len()]);
    for equation in model.equations.iter().chain(&model.initial_equations) {
        let is_other =
            |term: Operand| (term.id, term.weight) != (equation.left, 1) && arena.has(term.id, Facts::VARIABLE);
        if let Op::Variable(variable, 0) = arena.op(equation.left)
            && !arena.terms(equation.residual).any(is_other)
        {
            found[variable.index()] = Some(equation.residual);
        }
    }
    found
}

/// The variables whose tiny start value shows their unit, and is no mere stand-in for zero: at the start values, such a
/// variable has a term that counts beside the others of its sum.
fn in_tiny_units(model: &Model, centres: &[(f64, f64)], is_tiny: &[bool]) -> Vec<usize> {
    let (arena, mut walk) = (&model.arena, Walk::default());
    let tiny = |id: ExprId| match arena.op(id) {
        Op::Variable(variable, 0) if is_tiny[variable.index()] => Some(variable.index()),
        _ => None,
    };
    let tiny_factor = |id: ExprId| match arena.op(id) {
        Op::Product => arena.operands(id).iter().filter(|factor| factor.weight > 0).find_map(|factor| tiny(factor.id)),
        _ => tiny(id),
    };
    let mut sums = walk.all(arena, model.equations.iter().map(|equation| equation.residual), Facts::VARIABLE).to_vec();
    sums.retain(|&id| arena.op(id) == Op::Sum && arena.terms(id).any(|term| tiny_factor(term.id).is_some()));
    let terms: Vec<ExprId> = sums.iter().flat_map(|&sum| arena.terms(sum)).map(|term| term.id).collect();
    let (mut tape, mut registers, mut found) = (Tape::default(), Registers::default(), Vec::new());
    tape.stand_ins = true;
    tape.compile(arena, &mut walk, &terms, |_| None);
    tape.evaluate(arena, &mut registers, |symbol| match symbol {
        Op::Parameter(parameter) => model.parameters[parameter.index()].value,
        Op::Variable(variable, 0) => centres[variable.index()].0,
        Op::Time => model.experiment.start(),
        _ => 0.0,
    });
    let mut values = tape.outputs(&registers);
    for sum in sums {
        let sized =
            |(term, value): (Operand, f64)| (tiny_factor(term.id), (arena.coefficient_f64(term.weight) * value).abs());
        let sizes: Vec<_> = arena.terms(sum).zip(values.by_ref()).map(sized).collect();
        let others = sizes.iter().filter(|term| term.0.is_none()).map(|term| term.1).fold(0.0, f64::max);
        let enough = TINY.end * if others > 0.0 { others } else { 1.0 };
        found.extend(sizes.into_iter().filter(|term| term.1 >= enough).filter_map(|term| term.0));
    }
    found
}

impl Points {
    pub fn new(model: &Model) -> Self {
        let mut evaluator = Evaluator::<f64>::default();
        let mut number = |expression: Option<ExprId>, centres: &[(f64, f64)]| {
            let value = evaluator.value(&model.arena, expression?, |symbol| match symbol {
                Op::Parameter(parameter) => model.parameters[parameter.index()].value,
                Op::Variable(variable, 0) => centres.get(variable.index()).map_or(0.0, |centre| centre.0),
                Op::Time => model.experiment.start(),
                _ => 0.0,
            });
            value.is_finite().then_some(value)
        };
        let (mut centres, mut is_tiny) = (Vec::with_capacity(model.variables.len()), Vec::new());
        for (variable, equation) in model.variables.iter().zip(explicit_equations(model)) {
            let (start, nominal) = (variable.declaration.start, variable.declaration.attributes().nominal);
            let given = number(start.or(variable.guess), &centres);
            let centre = given.or_else(|| Some(-number(equation, &[])?)).unwrap_or(0.0);
            let typical = number(nominal, &centres).filter(|&nominal| nominal != 0.0).map(f64::abs);
            is_tiny.push(typical.is_none() && given.is_some_and(|start| TINY.contains(&start.abs())));
            centres.push((centre, typical.unwrap_or(1.0).max(0.1 * centre.abs())));
        }
        if is_tiny.contains(&true) {
            for variable in in_tiny_units(model, &centres, &is_tiny) {
                centres[variable].1 = centres[variable].0.abs();
            }
        }
        // A discrete variable that is set to a constant, as an option in a record is, is looked at with that value.
        let discrete_centres = model.discretes.iter().map(|discrete| {
            let constant = Some(discrete.at_start).filter(|&value| !model.arena.has(value, Facts::VARYING));
            number(constant.or(discrete.declaration.start), &[]).unwrap_or(0.0)
        });
        let discrete_centres = discrete_centres.collect();
        Self { centres, discrete_centres, parameters: given_values(model), wide_parameters: OnceLock::new() }
    }

    /// The start value of a variable, or 0 for a derivative.
    pub fn centre(&self, symbol: Op) -> f64 {
        if let Op::Variable(variable, 0) = symbol {
            self.centres.get(variable.index()).map_or(0.0, |centre| centre.0)
        } else {
            0.0
        }
    }

    /// The value of any symbol, parameters being as given.
    #[inline]
    pub fn value(&self, model: &Model, sample: Sample, symbol: Op) -> Noisy<f64> {
        match symbol {
            Op::Parameter(parameter) => self.parameters[parameter.index()],
            _ => Noisy::from_f64(self.varying(model, sample, symbol)),
        }
    }

    /// [`Self::value`] in high precision.
    pub fn wide_value(&self, model: &Model, sample: Sample, symbol: Op) -> Noisy<Wide> {
        match symbol {
            Op::Parameter(parameter) => self.wide_parameters.get_or_init(|| given_values(model))[parameter.index()],
            _ => Noisy::from_f64(self.varying(model, sample, symbol)),
        }
    }

    /// The value of a symbol that is no parameter. Placeholders are 0 or 1, to choose branches with.
    #[inline]
    pub fn varying(&self, model: &Model, sample: Sample, symbol: Op) -> f64 {
        let stream = |kind: u64, index: u32| Random::keyed(sample.seed(), kind << 32 | u64::from(index));
        match symbol {
            Op::Variable(variable, order) => {
                let size = self.centres.get(variable.index()).map_or(1.0, |centre| centre.1);
                let is_guessed = || {
                    model
                        .variables
                        .get(variable.index())
                        .is_some_and(|it| it.declaration.attributes().nominal.is_none())
                };
                let size = if sample.0 & FAR != 0 && is_guessed() { size.max(1.0) } else { size };
                sample.around(&mut stream(order.into(), variable.0), self.centre(symbol), size)
            }
            Op::Input(input, order) => sample.around(&mut stream(256 + u64::from(order), input.0), 0.0, 1.0),
            Op::Time => {
                let (from, to) = PERIODS[sample.0 as usize % PERIODS.len()];
                let share = from + (to - from) * stream(512, 0).unit();
                let length = model.experiment.stop() - model.experiment.start();
                model.experiment.start() + share * if length == 0.0 { 1.0 } else { length }
            }
            Op::Discrete(discrete) | Op::Pre(discrete) => {
                let (declaration, centre) =
                    (&model.discretes[discrete.index()].declaration, self.discrete_centres[discrete.index()]);
                let mut random = stream(513 + u64::from(symbol == Op::Pre(discrete)), discrete.0);
                match declaration.ty() {
                    Base::Real => sample.around(&mut random, centre, centre.abs().max(1.0)),
                    _ if sample.0 == 0 => centre,
                    Base::Boolean => random.below(2) as f64,
                    _ => centre + random.below(4) as f64 - 1.0,
                }
            }
            Op::Coin(number) => stream(515, number).below(2) as f64,
            _ => 0.0,
        }
    }
}
