//! The system in the terms of diffsol, whose BDF method takes the steps.

use std::cell::RefCell;

use diffsol::matrix::sparsity::MatrixSparsity;
use diffsol::{
    Bdf, BdfState, ConstantOp, DiffsolError, FaerContext, FaerSparseMat, FaerVec, LaError, LaLinearOp, LinearOp,
    Matrix as _, NonLinearOp, NonLinearOpJacobian, OdeBuilder, OdeEquations, OdeEquationsRef, OdeSolverMethod,
    OdeSolverProblem, OdeSolverState, Op, Vector as _,
};

use diffsol_la::LinearSolver;

use super::system::System;
use crate::graph::Lists;
use crate::linalg::{Lu, Matrix};

type Vector = FaerVec<f64>;
type Sparse = FaerSparseMat<f64>;
type Sparsity = <Sparse as diffsol::Matrix>::Sparsity;

pub type Problem<'a> = OdeSolverProblem<Equations<'a>>;
pub type Stepper<'a> = Bdf<'a, Equations<'a>, Factors>;

fn slice(vector: &Vector) -> &[f64] {
    diffsol::VectorCommon::inner(vector).col_as_slice(0)
}

fn slice_mut(vector: &mut Vector) -> &mut [f64] {
    vector.inner_mut().col_as_slice_mut(0)
}

/// The patterns of the Jacobian of f and of M.
#[derive(Debug)]
pub struct Patterns {
    jacobian: Sparsity,
    mass: Sparsity,
    /// For each stored entry, column by column, its place among the states' rows and then the residuals' entries.
    sources: Vec<u32>,
}

impl Patterns {
    pub fn of(system: &System) -> Result<Self, LaError> {
        let (mut matrix, states, size) = (Matrix::default(), system.states(), system.size());
        system.jacobian(system.model.experiment.start(), &system.initial_point(), &mut matrix);
        let rates = system.reduced.states.iter().map(|state| system.place(state.variable, 1)).enumerate();
        let rest = matrix
            .rows
            .iter()
            .zip(states..)
            .flat_map(|(entries, row)| entries.iter().map(move |entry| (row, entry.0 as usize)));
        let entries: Vec<(usize, usize)> = rates.chain(rest).collect();
        let sources =
            Lists::grouped(size, entries.iter().zip(0..).map(|(entry, at)| (entry.1 as u32, at))).items().to_vec();
        let pattern = |entries| <Sparsity as MatrixSparsity<Sparse>>::try_from_indices(size, size, entries);
        let mass = pattern((0..states).map(|at| (at, at)).collect())?;
        Ok(Self { jacobian: pattern(entries)?, mass, sources })
    }
}

/// f, M and the initial point at once: diffsol asks for each by a trait of its own.
pub struct Equations<'a> {
    system: &'a System<'a>,
    patterns: &'a Patterns,
    initial: Vec<f64>,
    context: FaerContext,
}

/// The problem that starts from a consistent `point`.
pub fn problem<'a>(
    (system, patterns): (&'a System<'a>, &'a Patterns),
    (time, point): (f64, &[f64]),
    first_step: f64,
    (relative, absolute): (f64, Vec<f64>),
) -> Result<Problem<'a>, DiffsolError> {
    let equations = Equations { system, patterns, initial: point.to_vec(), context: FaerContext::default() };
    let builder = OdeBuilder::<Sparse>::new().t0(time).h0(first_step).rtol(relative).atol(absolute);
    let mut problem = builder.build_from_eqn(equations)?;
    problem.ode_options.max_number_timesteps = usize::MAX;
    problem.ode_options.max_nonlinear_solver_failures = 40;
    problem.ode_options.min_timestep = (4.0 * f64::EPSILON * time.abs()).max(1e-12 * first_step);
    Ok(problem)
}

pub fn stepper<'a>(problem: &'a Problem<'a>) -> Result<Stepper<'a>, DiffsolError> {
    problem.bdf_solver(BdfState::new_without_initialise(problem)?)
}

/// The stepper's point at a time within its last step.
pub fn point_at(stepper: &Stepper, time: f64) -> Vec<f64> {
    match stepper.interpolate(time) {
        Ok(between) if time < stepper.state().t => slice(&between).to_vec(),
        _ => slice(stepper.state().y).to_vec(),
    }
}

impl Op for Equations<'_> {
    type T = f64;
    type V = Vector;
    type M = Sparse;
    type C = FaerContext;

    fn context(&self) -> &FaerContext {
        &self.context
    }

    fn nstates(&self) -> usize {
        self.system.size()
    }

    fn nout(&self) -> usize {
        self.system.size()
    }

    fn nparams(&self) -> usize {
        0
    }
}

impl NonLinearOp for Equations<'_> {
    fn call_inplace(&self, point: &Vector, time: f64, result: &mut Vector) {
        let (point, (rates, residuals)) = (slice(point), slice_mut(result).split_at_mut(self.system.states()));
        for (rate, state) in rates.iter_mut().zip(&self.system.reduced.states) {
            *rate = point[self.system.place(state.variable, 1)];
        }
        residuals.copy_from_slice(&self.system.residuals(time, point));
    }
}

impl NonLinearOpJacobian for Equations<'_> {
    fn jac_mul_inplace(&self, point: &Vector, time: f64, direction: &Vector, result: &mut Vector) {
        self.jacobian(point, time).gemv(1.0, direction, 0.0, result);
    }

    fn jacobian_sparsity(&self) -> Option<Sparsity> {
        Some(self.patterns.jacobian.clone())
    }

    fn jacobian_inplace(&self, point: &Vector, time: f64, result: &mut Sparse) {
        let mut matrix = Matrix::default();
        self.system.jacobian(time, slice(point), &mut matrix);
        for (value, &source) in result.inner_mut()[0].val_mut().iter_mut().zip(&self.patterns.sources) {
            *value = (source as usize).checked_sub(self.system.states()).map_or(1.0, |at| matrix.rows.items()[at].1);
        }
    }
}

impl LinearOp for Equations<'_> {
    fn gemv_inplace(&self, vector: &Vector, _time: f64, factor: f64, result: &mut Vector) {
        let result = slice_mut(result);
        result.iter_mut().for_each(|value| *value *= factor);
        result.iter_mut().zip(&slice(vector)[..self.system.states()]).for_each(|(value, own)| *value += own);
    }

    fn matrix_inplace(&self, _time: f64, result: &mut Sparse) {
        result.inner_mut()[0].val_mut().fill(1.0);
    }

    fn sparsity(&self) -> Option<Sparsity> {
        Some(self.patterns.mass.clone())
    }
}

impl ConstantOp for Equations<'_> {
    fn call_inplace(&self, _time: f64, result: &mut Vector) {
        slice_mut(result).copy_from_slice(&self.initial);
    }
}

impl<'a> OdeEquationsRef<'a> for Equations<'_> {
    type Rhs = &'a Self;
    type Mass = &'a Self;
    type Init = &'a Self;
    type Root = &'a Self;
    type Out = &'a Self;
    type Reset = &'a Self;
}

impl OdeEquations for Equations<'_> {
    fn rhs(&self) -> &Self {
        self
    }

    fn mass(&self) -> Option<&Self> {
        Some(self)
    }

    fn init(&self) -> &Self {
        self
    }

    fn set_params(&mut self, _none: &Vector) {}

    fn get_params(&self, _none: &mut Vector) {}
}

/// daec's own sparse LU, since the one that diffsol comes with panics on a singular matrix.
#[derive(Default)]
pub struct Factors {
    matrix: Option<Sparse>,
    lu: RefCell<Lu<f64>>,
    is_ordered: bool,
    is_regular: bool,
}

impl LinearSolver<Sparse> for Factors {
    fn set_sparsity<C: LaLinearOp<V = Vector, T = f64, M = Sparse, C = FaerContext>>(&mut self, op: &C) {
        let matrix = Sparse::new_from_sparsity(op.nrows(), op.ncols(), op.sparsity(), FaerContext::default());
        *self = Self { matrix: Some(matrix), ..Self::default() };
    }

    fn set_linearisation<C: LaLinearOp<V = Vector, T = f64, M = Sparse, C = FaerContext>>(&mut self, op: &C) {
        let Some(sparse) = &mut self.matrix else { return };
        op.matrix_inplace(sparse);
        let (places, values) = sparse.triplet_iter();
        let entries: Vec<_> =
            places.zip(values).map(|((row, column), value)| (row as u32, (column as u32, value))).collect();
        let matrix = Matrix { rows: Lists::grouped(op.nrows(), entries.iter().copied()), width: op.ncols() };
        let lu = self.lu.get_mut();
        self.is_regular = matrix.is_finite()
            && if std::mem::replace(&mut self.is_ordered, true) { lu.refactor(&matrix) } else { lu.factor(&matrix) };
    }

    fn solve_in_place(&self, right: &mut Vector) -> Result<(), LaError> {
        if !self.is_regular {
            return Err(LaError::Other("the iteration matrix is singular".to_owned()));
        }
        self.lu.borrow_mut().solve(slice_mut(right));
        Ok(())
    }

    fn solve_transpose_in_place(&self, _right: &mut Vector) -> Result<(), LaError> {
        Err(LaError::Other("only adjoint sensitivities need the transpose".to_owned()))
    }
}
