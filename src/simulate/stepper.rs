//! The system in the terms of diffsol, whose BDF method takes the steps.

use std::cell::RefCell;

use diffsol::matrix::sparsity::MatrixSparsity;
use diffsol::{
    Bdf, BdfState, ConstantOp, FaerContext, FaerSparseMat, FaerVec, LaError, LaLinearOp, LinearOp, Matrix as _,
    NonLinearOp, NonLinearOpJacobian, OdeBuilder, OdeEquations, OdeEquationsRef, OdeSolverMethod, OdeSolverProblem,
    OdeSolverState, OdeSolverStopReason, Op, Vector as _,
};
use diffsol_la::LinearSolver;

use super::scales::Scales;
use super::system::System;
use crate::executable::{Factors, Pattern};
use crate::graph::Lists;

type Vector = FaerVec<f64>;
type Sparse = FaerSparseMat<f64>;
type Sparsity = <Sparse as diffsol::Matrix>::Sparsity;

/// The Jacobian is computed anew once the steps have grown by this factor. One that is far too stiff makes every
/// correction, and with it the estimate of the error, look small.
const GROWTH: f64 = 50.0;

fn slice(vector: &Vector) -> &[f64] {
    diffsol::VectorCommon::inner(vector).col_as_slice(0)
}

fn slice_mut(vector: &mut Vector) -> &mut [f64] {
    vector.inner_mut().col_as_slice_mut(0)
}

/// The pattern of the Jacobian, by columns.
#[derive(Debug)]
pub struct Columns {
    sparsity: Option<Sparsity>,
    /// Where blocks are solved along with the states, the pattern of the matrix that picks out the states.
    mass: Option<Sparsity>,
    states: usize,
    /// For each entry, its place when they are listed by rows.
    sources: Vec<u32>,
}

impl Columns {
    pub fn of(system: &System) -> Self {
        let (pattern, states) = (system.instance.pattern(), system.executable.states.len());
        let (size, places) = (pattern.rows.len(), pattern.rows.items().iter().copied().zip(0..));
        let sparsity = <Sparsity as MatrixSparsity<Sparse>>::try_from_indices(size, size, pattern.entries().collect());
        let diagonal = (0..states).map(|at| (at, at)).collect();
        let mass =
            <Sparsity as MatrixSparsity<Sparse>>::try_from_indices(size, size, diagonal).ok().filter(|_| size > states);
        Self { sparsity: sparsity.ok(), mass, states, sources: Lists::grouped(size, places).items().to_vec() }
    }
}

/// What the method knows of the last steps. It outlasts a change of the tolerances.
pub struct History(BdfState<Vector>);

/// The states' equations from some point on, with their tolerances. Its times are those of the system's own clock.
pub struct Problem<'a, 'm>(OdeSolverProblem<Equations<'a, 'm>>);

impl<'a, 'm> Problem<'a, 'm> {
    /// From `states` at time 0. There is none without states.
    pub fn new(
        (system, columns): (&'a RefCell<System<'m>>, &'a Columns),
        states: &[f64],
        scales: &Scales,
        first_step: f64,
    ) -> Option<Self> {
        if states.is_empty() {
            return None;
        }
        let equations = Equations { system, columns, initial: states.to_vec(), context: FaerContext::default() };
        let builder = OdeBuilder::<Sparse>::new().h0(first_step).rtol(scales.relative()).atol(scales.absolute());
        let mut problem = builder.build_from_eqn(equations).ok()?;
        let options = &mut problem.ode_options;
        options.max_number_timesteps = usize::MAX;
        (options.max_nonlinear_solver_failures, options.max_error_test_failures) = (40, 40);
        options.max_nonlinear_solver_iterations = 5;
        (options.max_timestep_growth, options.min_timestep_growth) = (Some(10.0), Some(1.4));
        options.min_timestep_shrink = Some(0.2);
        options.min_timestep = 0.0;
        Some(Self(problem))
    }
}

/// Takes steps. Without states it has nothing to do but count the time.
pub struct Stepper<'a, 'm> {
    method: Option<Bdf<'a, Equations<'a, 'm>, Iteration>>,
    /// The end of the last step.
    pub time: f64,
    /// The shortest step since the Jacobian was last known to be new.
    shortest: f64,
    buffer: Vector,
}

impl<'a, 'm> Stepper<'a, 'm> {
    pub fn new(problem: Option<&'a Problem<'a, 'm>>, history: Option<History>) -> Option<Self> {
        let Some(Problem(problem)) = problem else {
            return Some(Self {
                method: None,
                time: 0.0,
                shortest: f64::INFINITY,
                buffer: Vector::zeros(0, FaerContext::default()),
            });
        };
        let state =
            history.map_or_else(|| BdfState::new_without_initialise(problem).ok(), |history| Some(history.0))?;
        let method: Bdf<_, Iteration> = problem.bdf_solver(state).ok()?;
        Some(Self {
            time: method.state().t,
            shortest: f64::INFINITY,
            buffer: method.state().y.clone(),
            method: Some(method),
        })
    }

    pub fn into_history(self) -> Option<History> {
        self.method.map(|method| History(method.into_state()))
    }

    /// Takes a step of at most `longest`, and not past `end`. Says whether it could.
    pub fn step(&mut self, end: f64, longest: f64) -> bool {
        let target = if self.time + 1.01 * longest < end { self.time + longest } else { end };
        let Some(method) = &mut self.method else {
            self.time = target;
            return true;
        };
        self.shortest = self.shortest.min(method.state().h);
        if method.state().h > GROWTH * self.shortest {
            self.shortest = method.checkpoint().as_ref().h;
        }
        let target = if method.state().h > longest { target } else { end };
        method.config_mut().minimum_timestep = 4.0 * f64::EPSILON * self.time;
        if method.set_stop_time(target).is_err() {
            // It is there already, but for rounding.
            self.time = target;
            return true;
        }
        let reason = method.step().ok().filter(|_| method.state().t > self.time);
        if let Some(reason) = &reason {
            self.time = if matches!(reason, OdeSolverStopReason::TstopReached) { target } else { method.state().t };
        }
        reason.is_some()
    }

    /// How often the method's own iteration has failed.
    pub fn failures(&self) -> usize {
        self.method.as_ref().map_or(0, |method| method.get_statistics().number_of_nonlinear_solver_fails)
    }

    /// The states at a time within the last step.
    pub fn states_at(&mut self, time: f64) -> &[f64] {
        match &self.method {
            Some(method) if time >= method.state().t || method.interpolate_inplace(time, &mut self.buffer).is_err() => {
                slice(method.state().y)
            }
            Some(_) => slice(&self.buffer),
            None => &[],
        }
    }
}

/// The derivatives and the initial point at once: diffsol asks for each by a trait of its own.
struct Equations<'a, 'm> {
    system: &'a RefCell<System<'m>>,
    columns: &'a Columns,
    initial: Vec<f64>,
    context: FaerContext,
}

impl Equations<'_, '_> {
    /// Says whether the derivatives have values.
    fn evaluate(&self, states: &[f64], elapsed: f64, results: &mut [f64]) -> bool {
        if !states.iter().all(|state| state.is_finite()) {
            return false;
        }
        let system = &mut *self.system.borrow_mut();
        system.place(system.time(elapsed), states);
        system.instance.derivatives(true, results).map_err(|fault| system.fault = Some(fault)).is_ok()
    }
}

impl Op for Equations<'_, '_> {
    type T = f64;
    type V = Vector;
    type M = Sparse;
    type C = FaerContext;

    fn context(&self) -> &FaerContext {
        &self.context
    }

    fn nstates(&self) -> usize {
        self.initial.len()
    }

    fn nout(&self) -> usize {
        self.initial.len()
    }

    fn nparams(&self) -> usize {
        0
    }
}

impl NonLinearOp for Equations<'_, '_> {
    fn call_inplace(&self, states: &Vector, time: f64, result: &mut Vector) {
        if !self.evaluate(slice(states), time, slice_mut(result)) {
            slice_mut(result).fill(f64::NAN);
        }
    }
}

impl NonLinearOpJacobian for Equations<'_, '_> {
    fn jac_mul_inplace(&self, states: &Vector, time: f64, direction: &Vector, result: &mut Vector) {
        self.jacobian(states, time).gemv(1.0, direction, 0.0, result);
    }

    fn jacobian_sparsity(&self) -> Option<Sparsity> {
        self.columns.sparsity.clone()
    }

    /// Where the derivatives have no values, the matrix stays as it is.
    fn jacobian_inplace(&self, states: &Vector, time: f64, result: &mut Sparse) {
        let mut entries = vec![0.0; self.columns.sources.len()];
        if self.evaluate(slice(states), time, &mut entries) {
            self.system.borrow_mut().instance.jacobian(&mut entries);
            let values = result.inner_mut()[0].val_mut().iter_mut();
            values.zip(&self.columns.sources).for_each(|(value, &source)| *value = entries[source as usize]);
        }
    }
}

impl LinearOp for Equations<'_, '_> {
    fn gemv_inplace(&self, vector: &Vector, _time: f64, factor: f64, result: &mut Vector) {
        let result = slice_mut(result);
        result.iter_mut().for_each(|value| *value *= factor);
        result.iter_mut().zip(&slice(vector)[..self.columns.states]).for_each(|(value, own)| *value += own);
    }

    fn matrix_inplace(&self, _time: f64, result: &mut Sparse) {
        result.inner_mut()[0].val_mut().fill(1.0);
    }

    fn sparsity(&self) -> Option<Sparsity> {
        self.columns.mass.clone()
    }
}

impl ConstantOp for Equations<'_, '_> {
    fn call_inplace(&self, _time: f64, result: &mut Vector) {
        slice_mut(result).copy_from_slice(&self.initial);
    }
}

impl<'a> OdeEquationsRef<'a> for Equations<'_, '_> {
    type Rhs = &'a Self;
    type Mass = &'a Self;
    type Init = &'a Self;
    type Root = &'a Self;
    type Out = &'a Self;
    type Reset = &'a Self;
}

impl OdeEquations for Equations<'_, '_> {
    fn rhs(&self) -> &Self {
        self
    }

    fn mass(&self) -> Option<&Self> {
        self.columns.mass.as_ref().map(|_| self)
    }

    fn init(&self) -> &Self {
        self
    }

    fn set_params(&mut self, _none: &Vector) {}

    fn get_params(&self, _none: &mut Vector) {}
}

/// The factors of the iteration matrix. They are daec's own, since diffsol's panic on a singular matrix.
#[derive(Default)]
struct Iteration {
    matrix: Option<Sparse>,
    pattern: Pattern,
    /// For each entry by rows, its place in `matrix`.
    sources: Vec<u32>,
    entries: Vec<f64>,
    factors: RefCell<Factors>,
    is_regular: bool,
}

impl LinearSolver<Sparse> for Iteration {
    fn set_sparsity<C: LaLinearOp<V = Vector, T = f64, M = Sparse, C = FaerContext>>(&mut self, op: &C) {
        let matrix = Sparse::new_from_sparsity(op.nrows(), op.ncols(), op.sparsity(), FaerContext::default());
        let places = matrix.triplet_iter().0.zip(0..).map(|((row, column), at)| (row as u32, (column as u32, at)));
        let rows = Lists::grouped(op.nrows(), places.collect::<Vec<_>>().into_iter());
        let pattern = Pattern { rows: rows.map(|entry| entry.0), ..Pattern::default() };
        let sources = rows.items().iter().map(|entry| entry.1).collect();
        *self = Self { matrix: Some(matrix), pattern, sources, ..Self::default() };
    }

    fn set_linearisation<C: LaLinearOp<V = Vector, T = f64, M = Sparse, C = FaerContext>>(&mut self, op: &C) {
        let Some(matrix) = &mut self.matrix else { return };
        op.matrix_inplace(matrix);
        let values = matrix.inner_mut()[0].val();
        self.entries.clear();
        self.entries.extend(self.sources.iter().map(|&source| values[source as usize]));
        self.is_regular = self.entries.iter().all(|entry| entry.is_finite())
            && self.factors.get_mut().factor(&self.pattern, &self.entries);
    }

    fn solve_in_place(&self, right: &mut Vector) -> Result<(), LaError> {
        if !self.is_regular || !slice(right).iter().all(|entry| entry.is_finite()) {
            return Err(LaError::Other("the iteration has no next step".to_owned()));
        }
        self.factors.borrow_mut().solve(slice_mut(right));
        Ok(())
    }

    fn solve_transpose_in_place(&self, _right: &mut Vector) -> Result<(), LaError> {
        Err(LaError::Other("only adjoint sensitivities need the transpose".to_owned()))
    }
}
