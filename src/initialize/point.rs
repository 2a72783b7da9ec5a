//! A value for each unknown, with an estimate of its error, and the Jacobian there.

use super::problem::Problem;
use super::unknowns::{Unknowns, given_value};
use crate::expr::{Evaluator, ExprId, Op, Registers, Tape, Walk};
use crate::ir::Model;
use crate::linalg::{Matrix, Noisy, Random, Real, Wide};

/// The relative error that a value is charged with, in step with what `Noisy<f64>` charges for an operation.
pub(super) const ROUNDING: f64 = 1e-11;

/// How much of such an estimate is left in high precision, where it need not stand for the arithmetic's own error.
const SOBER: f64 = 1e-3;

/// Guesses at first, and the solution block by block. What needs a function that is not run is NaN.
#[derive(Clone, Debug)]
pub(super) struct Point {
    pub values: Vec<Noisy<f64>>,
    pub nominal: Vec<f64>,
    /// Whether a value says something: it is solved, or rests on a `start`.
    pub is_informed: Vec<bool>,
}

/// A number between 1/4 and 1 in size that belongs to `key`, so that errors do not cancel by design.
pub(super) fn scatter(key: u32) -> f64 {
    Random::new(key.into()).signed()
}

impl Point {
    /// Each unknown at its `start`, or else as near 0 as its bounds allow.
    pub fn guessed(model: &Model, unknowns: &Unknowns) -> Self {
        let count = unknowns.len();
        let values = vec![Noisy::from_f64(0.0); count];
        let mut point = Self { values, nominal: vec![1.0; count], is_informed: vec![false; count] };
        let mut evaluator = Evaluator::default();
        // Attributes hold parameters, so those come first.
        for parameters in [true, false] {
            let columns = (0..count).filter(|&at| matches!(unknowns.symbols()[at], Op::Parameter(_)) == parameters);
            for at in columns {
                let symbol = unknowns.symbols()[at];
                let Some(declaration) = model.declaration(symbol) else { continue };
                let nominal = point.number(model, unknowns, &mut evaluator, declaration.attributes().nominal);
                point.nominal[at] = nominal.filter(|&nominal| nominal != 0.0).map_or(1.0, f64::abs);
                let guess = point.guess(model, unknowns, &mut evaluator, at as u32);
                let (low, high) = point.bounds(model, unknowns, &mut evaluator, at as u32);
                point.values[at] = Noisy::from_f64(guess.unwrap_or(0f64.min(high).max(low)));
                point.is_informed[at] = guess.is_some();
            }
        }
        point
    }

    /// What the declaration suggests for a column, given the other values as they are now.
    pub fn guess(&self, model: &Model, unknowns: &Unknowns, evaluator: &mut Evaluator, column: u32) -> Option<f64> {
        let fallback = match unknowns.symbol(column) {
            Op::Variable(variable, 0) => model.variables[variable.index()].guess,
            Op::Parameter(parameter) => model.parameters[parameter.index()].binding,
            _ => None,
        };
        self.number(model, unknowns, evaluator, unknowns.attributes(model, column)?.start.or(fallback))
    }

    /// The `min` and the `max` of a column.
    pub fn bounds(&self, model: &Model, unknowns: &Unknowns, evaluator: &mut Evaluator, column: u32) -> (f64, f64) {
        let declaration = unknowns.attributes(model, column);
        let low =
            self.number(model, unknowns, evaluator, declaration.and_then(|declaration| declaration.attributes().min));
        let high =
            self.number(model, unknowns, evaluator, declaration.and_then(|declaration| declaration.attributes().max));
        (low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY))
    }

    /// Whether `value` lies within `bounds`, but for rounding.
    pub fn is_within(&self, column: u32, value: f64, (low, high): (f64, f64)) -> bool {
        let slack = 1e-10 * value.abs().max(self.nominal[column as usize]);
        !(value < low - slack || value > high + slack)
    }

    /// The value of an expression, if there is one and it has one.
    #[inline]
    pub fn number(
        &self,
        model: &Model,
        unknowns: &Unknowns,
        evaluator: &mut Evaluator,
        of: Option<ExprId>,
    ) -> Option<f64> {
        let value = evaluator.value(&model.arena, of?, |symbol| self.read(model, unknowns, symbol).value);
        value.is_finite().then_some(value)
    }

    #[inline]
    pub fn value(&self, column: u32) -> f64 {
        self.values[column as usize].value
    }

    /// What changes of a column are measured against.
    pub fn size(&self, column: u32) -> f64 {
        self.value(column).abs().max(self.nominal[column as usize])
    }

    /// The value of any symbol.
    #[inline]
    pub fn read(&self, model: &Model, unknowns: &Unknowns, symbol: Op) -> Noisy<f64> {
        match unknowns.column(symbol) {
            Some(column) => self.values[column as usize],
            None => Noisy::from_f64(given_value(model, symbol)),
        }
    }

    /// [`Self::read`] in high precision. The value is still no better than the `f64` that it comes from.
    pub fn read_wide(&self, model: &Model, unknowns: &Unknowns, symbol: Op) -> Noisy<Wide> {
        let number = self.read(model, unknowns, symbol);
        let key =
            if let Op::Parameter(parameter) = symbol { !parameter.0 } else { unknowns.column(symbol).unwrap_or(0) };
        let noise = SOBER * number.noise().max(ROUNDING * number.value.abs());
        Noisy::new(Wide::exact(number.value), noise * scatter(key))
    }

    /// The gradients of `rows` by all columns. An entry that has no value is given an arbitrary one.
    pub fn gradients(&self, model: &Model, problem: &Problem, rows: &[u32]) -> Matrix<Noisy<f64>> {
        let (mut tape, mut walk, mut registers) = (Tape::default(), Walk::default(), Registers::default());
        let (mut part, mut whole) = (Matrix::default(), Matrix::default());
        whole.reset(problem.unknowns.len());
        for rows in rows.chunks(256) {
            let roots: Vec<ExprId> = rows.iter().map(|&row| problem.residuals[row as usize]).collect();
            tape.compile(&model.arena, &mut walk, &roots, |symbol| problem.unknowns.column(symbol));
            tape.evaluate(&model.arena, &mut registers, |symbol| self.read(model, &problem.unknowns, symbol));
            tape.jacobian(&model.arena, &mut registers, &mut part, |_, _| true);
            for (gradient, row) in part.rows.iter().zip(rows) {
                whole.rows.push(gradient.iter().map(|&(column, slope)| {
                    let arbitrary = || Noisy::from_f64(Random::keyed((*row).into(), column.into()).signed());
                    (column, if slope.value.is_finite() { slope } else { arbitrary() })
                }));
            }
        }
        whole
    }
}
