//! The reduced model as M·y′ = f(t, y), with M = diag(1, .., 1, 0, .., 0).
//!
//! y holds the states, and then one entry for each variable: its derivative if it is a state, and else its value.

use std::cell::{Cell, RefCell};

use crate::expr::{ExprId, Op, Registers, Tape, VarId, Walk};
use crate::graph::{Matching, NONE};
use crate::initialize::Start;
use crate::ir::Model;
use crate::linalg::{Damping, Equations, Matrix, Newton, Noisy, Real};
use crate::reduce::Reduced;

const ITERATIONS: u32 = 100;

/// Some expressions of the model, compiled.
#[derive(Debug, Default)]
pub struct Compiled {
    tape: Tape,
    registers: RefCell<Registers<f64>>,
}

#[derive(Debug)]
pub struct System<'a> {
    pub model: &'a Model,
    pub reduced: &'a Reduced,
    start: &'a Start,
    /// The place of each variable's value in y.
    places: Vec<u32>,
    /// The equation that is matched to each variable. The rows of f are in this order, which suits `Lu`.
    equations: Vec<u32>,
    residuals: Compiled,
    /// The value at which each `Op::Formal` holds its switch.
    pub modes: RefCell<Vec<f64>>,
    newton: RefCell<Newton>,
    /// The row that last had no value.
    undefined: Cell<Option<usize>>,
}

impl<'a> System<'a> {
    /// `residuals` stand for the reduced model's, in their order.
    pub fn new(model: &'a Model, start: &'a Start, reduced: &'a Reduced, residuals: &[ExprId]) -> Self {
        let (states, count) = (reduced.states.len() as u32, model.variables.len());
        let mut places: Vec<u32> = (states..).take(count).collect();
        reduced.states.iter().zip(0..).for_each(|(state, place)| places[state.variable.index()] = place);
        let mut system = Self {
            model,
            reduced,
            start,
            places,
            equations: Vec::new(),
            residuals: Compiled::default(),
            modes: RefCell::default(),
            newton: RefCell::default(),
            undefined: Cell::new(None),
        };
        system.residuals = system.compile(residuals);
        let mut jacobian = Matrix::default();
        system.jacobian(model.experiment.start(), &system.initial_point(), &mut jacobian);
        let unknowns = jacobian.rows.iter().map(|row| row.iter().filter_map(|entry| entry.0.checked_sub(states)));
        let matching = Matching::maximum(&unknowns.collect(), count);
        let mut spare = matching.unmatched_rows();
        system.equations =
            matching.row_of.iter().filter_map(|&row| if row == NONE { spare.next() } else { Some(row) }).collect();
        system.residuals =
            system.compile(&system.equations.iter().map(|&row| residuals[row as usize]).collect::<Vec<_>>());
        system
    }

    pub fn states(&self) -> usize {
        self.reduced.states.len()
    }

    pub fn size(&self) -> usize {
        self.states() + self.places.len()
    }

    /// The place in y of a variable or of a state's derivative.
    pub fn place(&self, variable: VarId, order: u8) -> usize {
        if order == 0 { self.places[variable.index()] as usize } else { self.states() + variable.index() }
    }

    /// What a place in y holds.
    pub fn symbol(&self, place: usize) -> Op {
        match place.checked_sub(self.states()) {
            None => Op::Variable(self.reduced.states[place].variable, 0),
            Some(variable) => Op::Variable(VarId(variable as u32), u8::from(self.places[variable] as usize != place)),
        }
    }

    /// The equation that is solved for a variable, or for its derivative if it is a state.
    pub fn equation_for(&self, variable: usize) -> usize {
        self.equations[variable] as usize
    }

    pub fn initial_point(&self) -> Vec<f64> {
        let states = self.reduced.states.iter().map(|state| self.reduced.values[state.variable.index()]);
        let mut point: Vec<f64> = states.chain(self.reduced.values.iter().copied()).collect();
        self.reduced.states.iter().for_each(|state| point[self.place(state.variable, 1)] = state.rate);
        point
    }

    pub fn compile(&self, roots: &[ExprId]) -> Compiled {
        let mut compiled = Compiled::default();
        compiled.tape.compile(&self.model.arena, &mut Walk::default(), roots, |symbol| match symbol {
            Op::Variable(variable, order) => Some(self.place(variable, order) as u32),
            _ => None,
        });
        compiled
    }

    #[inline]
    fn value(&self, symbol: Op, time: f64, point: &[f64]) -> f64 {
        match symbol {
            Op::Time => time,
            Op::Variable(variable, order) => point[self.place(variable, order)],
            Op::Formal(switch) => self.modes.borrow().get(switch as usize).copied().unwrap_or(0.0),
            Op::Parameter(_) | Op::Input(_, 0) => self.start.value(self.model, symbol),
            _ => 0.0,
        }
    }

    fn run(&self, compiled: &Compiled, time: f64, point: &[f64]) {
        let registers = &mut compiled.registers.borrow_mut();
        compiled.tape.evaluate(&self.model.arena, registers, |symbol| self.value(symbol, time, point));
    }

    pub fn values(&self, compiled: &Compiled, time: f64, point: &[f64]) -> Vec<f64> {
        self.run(compiled, time, point);
        compiled.tape.outputs(&compiled.registers.borrow()).collect()
    }

    pub fn residuals(&self, time: f64, point: &[f64]) -> Vec<f64> {
        let residuals = self.values(&self.residuals, time, point);
        if let Some(row) = residuals.iter().position(|value| !value.is_finite())
            && point.iter().all(|value| value.is_finite())
        {
            self.undefined.set(Some(row));
        }
        residuals
    }

    /// The row that last had no value, since this was last asked.
    pub fn take_undefined(&self) -> Option<usize> {
        self.undefined.take()
    }

    /// The derivatives of the residuals by y. The pattern is always the same.
    pub fn jacobian(&self, time: f64, point: &[f64], matrix: &mut Matrix<f64>) {
        self.run(&self.residuals, time, point);
        matrix.reset(self.size());
        let registers = &mut self.residuals.registers.borrow_mut();
        self.residuals.tape.jacobian(&self.model.arena, registers, matrix, |_, _| true);
    }

    /// The derivatives of the residuals by all but the states.
    pub fn algebraic_jacobian(&self, time: f64, point: &[f64]) -> Matrix<f64> {
        let (mut whole, states) = (Matrix::default(), self.states() as u32);
        self.jacobian(time, point, &mut whole);
        let rest = |&(column, value): &(u32, f64)| Some((column.checked_sub(states)?, value));
        Matrix::from_rows(self.places.len(), whole.rows.iter().map(|row| row.iter().filter_map(rest)))
    }

    /// Solves for all but the states, and says whether it could. If not, the point stays as it is.
    pub fn solve(&self, time: f64, point: &mut [f64], scales: &[f64]) -> bool {
        let (states, mut algebraic) = (self.states(), Algebraic { system: self, time, point: point.to_vec() });
        // Careful steps do not get across a jump in `noEvent`.
        let solved = [Damping::Monotone, Damping::Domain].into_iter().find_map(|damping| {
            let mut unknowns = point[states..].to_vec();
            let solver = &mut self.newton.borrow_mut();
            solver.solve(&mut algebraic, (&mut unknowns, &scales[states..]), damping, ITERATIONS).then_some(unknowns)
        });
        solved.map(|unknowns| point[states..].copy_from_slice(&unknowns)).is_some()
    }
}

/// The system at one time, with the states held.
struct Algebraic<'a> {
    system: &'a System<'a>,
    time: f64,
    point: Vec<f64>,
}

impl Equations for Algebraic<'_> {
    fn residuals(&mut self, x: &[f64], residuals: &mut Vec<f64>) {
        self.point[self.system.states()..].copy_from_slice(x);
        *residuals = self.system.residuals(self.time, &self.point);
    }

    fn jacobian(&mut self, matrix: &mut Matrix<f64>) {
        *matrix = self.system.algebraic_jacobian(self.time, &self.point);
    }

    fn rounding(&mut self, x: &[f64], errors: &mut Vec<f64>) {
        self.point[self.system.states()..].copy_from_slice(x);
        let (tape, mut registers) = (&self.system.residuals.tape, Registers::default());
        let symbol = |symbol| Noisy::<f64>::from_f64(self.system.value(symbol, self.time, &self.point));
        tape.evaluate(&self.system.model.arena, &mut registers, symbol);
        errors.clear();
        errors.extend(tape.outputs(&registers).map(|residual| residual.noise()));
    }
}
