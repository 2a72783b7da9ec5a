//! The constraints on the symbols of a block's entries, and points that satisfy them.

use hashbrown::{HashMap, HashSet};

use super::branches::randomize_branches;
use crate::expr::{Arena, ExprId, Facts, Op, Registers, Tape, VarId, Walk};
use crate::graph::NONE;
use crate::ir::{EqId, Model};
use crate::linalg::{Elimination, Equations, Field, Matrix, Noisy, Precision, Rational, Real, least_squares};
use crate::structure::{Points, Sample, Structure};

/// A block with more constraints than this is left to the check at the initial point.
const MOST: usize = 1000;

const ITERATIONS: u32 = 40;

/// How far a point strays from the start values, as a share of their size, so that it stays on their branch.
const SPREAD: f64 = 0.05;

/// In so many steps a point follows its branch through the whole experiment.
const STEPS: f64 = 16.0;

/// An equation of the model that gives a symbol explicitly, once it is differentiated so many `times`.
#[derive(Clone, Copy, Debug)]
pub struct Definition {
    pub row: EqId,
    pub times: u32,
    /// The value before it is differentiated.
    pub formula: ExprId,
}

/// Equations and their derivatives that hold wherever the model is, and that bear on a block's entries.
#[derive(Debug, Default)]
pub struct Constraints {
    /// The rows of the model that they come from.
    pub rows: Vec<EqId>,
    /// With their branches chosen by lot.
    pub residuals: Vec<ExprId>,
    pub definitions: HashMap<Op, Definition>,
    pub has_modes: bool,
    /// For each constraint, the unknown that it defines, or `NONE`.
    defined: Vec<u32>,
    unknowns: Vec<Op>,
    places: HashMap<Op, u32>,
    tape: Tape,
}

/// For each variable, an equation that has it alone on its left side, or `EqId::NONE`.
pub fn written_definitions(model: &Model) -> Vec<EqId> {
    let mut rows = vec![EqId::NONE; model.variables.len()];
    for (row, equation) in model.rows().zip(&model.equations).rev() {
        if let Op::Variable(variable, 0) = model.arena.op(equation.left) {
            rows[variable.index()] = row;
        }
    }
    rows
}

/// The equation `row` as a definition of a derivative of `variable`, if it can be solved for that as it stands.
fn definition(model: &mut Model, structure: &Structure, row: EqId, variable: VarId, order: u32) -> Option<Definition> {
    let lowest = structure.q[variable.index()].checked_sub(*structure.p.get(row.index())?)?;
    let (residual, times) = (model[row].residual, order.checked_sub(lowest)?);
    let arena = &mut model.arena;
    let leaf = arena.variable(variable, lowest);
    let weight = arena.coefficient(arena.terms(residual).find(|term| term.id == leaf)?.weight);
    let formula = arena.sum([(Rational::ONE, leaf), (Rational::MINUS_ONE.over(&weight), residual)]);
    let is_own = |symbol| matches!(symbol, Op::Variable(other, _) if other == variable);
    arena.find([formula], Facts::VARIABLE, is_own).is_empty().then_some(Definition { row, times, formula })
}

impl Constraints {
    /// Follows each symbol of the block's `entries` to the equation that determines it, and so on. The block's own
    /// equations of least offset count only as definitions, since a repair replaces one of them.
    pub fn of(
        model: &mut Model,
        structure: &Structure,
        block: usize,
        entries: &Matrix<ExprId>,
        written: &[EqId],
    ) -> Option<Self> {
        let least = structure.rows(block).map(|row| structure.p[row.index()]).min()?;
        let (mut found, mut taken, mut defined) = (Self::default(), HashSet::new(), Vec::new());
        found.add_unknowns(&mut model.arena, entries.values());
        let is_own_highest = |symbol: Op| {
            matches!(symbol, Op::Variable(variable, order) if u32::from(order) + least == structure.q[variable.index()])
                && structure.position_in(block, symbol).is_some()
        };
        if found.unknowns.iter().any(|&symbol| is_own_highest(symbol)) {
            for (row, variable) in structure.rows(block).zip(structure.columns(block)) {
                let order = structure.q[variable.index()].checked_sub(least);
                let leading = order.map(|order| model.arena.variable(variable, order));
                found.add_unknowns(&mut model.arena, leading.filter(|_| structure.p[row.index()] > least));
            }
        }
        let mut next = 0;
        while let Some(&symbol @ Op::Variable(variable, order)) = found.unknowns.get(next) {
            next += 1;
            let (order, matched) = (u32::from(order), structure.equation_of(variable));
            let is_replaceable = structure.block_of(matched) == block && structure.p[matched.index()] == least;
            let matched = Some(matched).filter(|_| !is_replaceable);
            let candidates = [Some(written[variable.index()]), matched].into_iter().flatten();
            let explicit = candidates
                .filter_map(|row| definition(model, structure, row, variable, order))
                .find(|definition| !taken.contains(&(definition.row, definition.times)));
            let implicit =
                |row: EqId| Some((row, (structure.p[row.index()] + order).checked_sub(structure.q[variable.index()])?));
            let Some((row, times)) = explicit.map(|it| (it.row, it.times)).or_else(|| implicit(matched?)) else {
                continue;
            };
            if !taken.insert((row, times)) {
                continue;
            }
            if taken.len() > MOST {
                return None;
            }
            let residual = model.arena.nth_derivative(model[row].residual, times);
            found.add_unknowns(&mut model.arena, [residual]);
            found.definitions.extend(explicit.map(|definition| (symbol, definition)));
            defined.push(explicit.map_or(NONE, |_| next as u32 - 1));
            found.rows.push(row);
            found.residuals.push(residual);
        }
        let arena = &mut model.arena;
        found.has_modes = found.residuals.iter().any(|&id| arena.has(id, Facts::BRANCH.and(Facts::DISCRETE)));
        randomize_branches(arena, &mut found.residuals);
        found.defined = defined;
        found.tape.stand_ins = true;
        Some(found)
    }

    fn add_unknowns(&mut self, arena: &mut Arena, roots: impl IntoIterator<Item = ExprId>) {
        for symbol in arena.symbols(roots, Facts::VARIABLE) {
            self.places.entry(symbol).or_insert_with(|| {
                self.unknowns.push(symbol);
                self.unknowns.len() as u32 - 1
            });
        }
    }

    /// Prepares for [`Self::place`].
    pub fn compile(&mut self, arena: &Arena, walk: &mut Walk) {
        self.tape.compile(arena, walk, &self.residuals, |symbol| self.places.get(&symbol).copied());
    }

    /// Values for the unknowns that satisfy the constraints, on the branch of the start values. Other symbols have
    /// the values that `given` gives them. The values are NaN if Newton's method finds none.
    pub fn place<T: Precision>(
        &self,
        (model, points): (&Model, &Points),
        sample: Sample,
        given: impl Fn(Op) -> Noisy<T>,
    ) -> HashMap<Op, Noisy<T>> {
        let near_start = |&symbol: &Op| {
            let centre = points.centre(symbol);
            let offset = points.varying(model, sample, symbol) - centre;
            centre + SPREAD * offset / (0.1 + offset.abs()) * if centre == 0.0 { 1.0 } else { centre.abs() }
        };
        let mut guess: Vec<f64> = self.unknowns.iter().map(near_start).collect();
        let is_near = !self.defined.contains(&NONE) || self.follow(model, &mut guess, |symbol| given(symbol).to_f64());
        let mut values: Vec<Noisy<T>> = guess.into_iter().map(Noisy::from_f64).collect();
        if !(is_near && self.polish(&model.arena, &mut values, given)) {
            values.fill(Noisy::from_f64(f64::NAN));
        }
        self.unknowns.iter().copied().zip(values).collect()
    }

    /// Moves `values` onto the constraints at the start time, and along them to the time that is given.
    fn follow(&self, model: &Model, values: &mut [f64], given: impl Fn(Op) -> f64) -> bool {
        let (start, stop, end) = (model.experiment.start(), model.experiment.stop(), given(Op::Time));
        let is_timed = self.residuals.iter().any(|&residual| model.arena.has(residual, Facts::TIME));
        let steps = if is_timed { (STEPS * (end - start) / (stop - start)).clamp(0.0, STEPS) as u32 } else { 0 } + 1;
        let nominal: Vec<f64> = values.iter().map(|value| value.abs().max(f64::MIN_POSITIVE)).collect();
        (1..=steps).all(|step| {
            let time = start + (end - start) * f64::from(step) / f64::from(steps);
            let given = |symbol| if symbol == Op::Time { time } else { given(symbol) };
            let mut system = System { constraints: self, arena: &model.arena, registers: Registers::default(), given };
            least_squares(&mut system, (values, &nominal), ITERATIONS)
        })
    }

    /// Newton's method to full precision, which leaves each value with an estimate of its error.
    fn polish<T: Precision>(&self, arena: &Arena, values: &mut [Noisy<T>], given: impl Fn(Op) -> Noisy<T>) -> bool {
        let (mut registers, mut jacobian) = (Registers::default(), Matrix::default());
        let mut elimination = Elimination::default();
        for _ in 0..ITERATIONS {
            values.iter_mut().for_each(|value| *value = value.certain());
            let read = |symbol| self.places.get(&symbol).map_or_else(|| given(symbol), |&at| values[at as usize]);
            self.tape.evaluate(arena, &mut registers, read);
            self.tape.jacobian(arena, &mut registers, &mut jacobian, |_, _| true);
            let mut residuals: Vec<Noisy<T>> = self.tape.outputs(&registers).collect();
            let has_converged = residuals.iter().all(Field::is_zero);
            elimination.reset(values.len());
            let is_regular =
                jacobian.is_finite()
                    && jacobian.rows.iter().zip(&self.defined).all(|(row, &defined)| {
                        elimination.insert(row, |at, entry| (at != defined, -entry.to_f64().abs()))
                    });
            if !is_regular {
                return false;
            }
            let mut step = vec![Noisy::zero(); values.len()];
            elimination.solve(&mut residuals, &mut step);
            values.iter_mut().zip(&step).for_each(|(value, step)| *value = value.minus(step));
            if has_converged {
                return true;
            }
        }
        false
    }
}

struct System<'a, F> {
    constraints: &'a Constraints,
    arena: &'a Arena,
    registers: Registers<f64>,
    given: F,
}

impl<F: Fn(Op) -> f64> Equations for System<'_, F> {
    fn residuals(&mut self, x: &[f64], residuals: &mut Vec<f64>) {
        let Constraints { tape, places, .. } = self.constraints;
        let read = |symbol| places.get(&symbol).map_or_else(|| (self.given)(symbol), |&at| x[at as usize]);
        tape.evaluate(self.arena, &mut self.registers, read);
        residuals.clear();
        residuals.extend(tape.outputs(&self.registers));
    }

    fn jacobian(&mut self, matrix: &mut Matrix<f64>) {
        matrix.reset(self.constraints.unknowns.len());
        self.constraints.tape.jacobian(self.arena, &mut self.registers, matrix, |_, _| true);
    }

    fn rounding(&mut self, _: &[f64], errors: &mut Vec<f64>) {
        errors.clear();
        errors.resize(self.constraints.residuals.len(), 0.0);
    }
}
