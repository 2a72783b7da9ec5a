//! Start values for a model that is singular or undefined at the start time alone, such as `q*abs(q) = dp` from rest.
//!
//! The system is solved a short time later, with the initial conditions moved along the solution. If the model is
//! regular there, and what was stuck converges as that time shrinks, the limit is its start value.

use super::attempt::Attempt;
use super::point::Point;
use super::problem::Problem;
use super::select::Selection;
use super::solve::{Cause, Fallback, Pass, solve};
use super::verify::singularities;
use crate::expr::{Evaluator, Op};
use crate::ir::Model;
use crate::linalg::{Noisy, Real};
use crate::structure::Structure;

/// The first step, as a share of the time in which the model changes much. The longer one is for a model that leaves
/// its start so slowly that rounding hides the shorter.
const STEPS: [f64; 2] = [1e-4, 1e-2];

/// How often a step is repeated with the rates at its end. Each round carries the motion one integrator further.
const ROUNDS: usize = 3;

/// A larger block without a root is not searched again and again.
const LARGEST: usize = 50;

/// A difference must shrink by this factor when the step is halved, as it does for the fourth root of time.
const CONTRACTION: f64 = 0.85;

struct Stepper<'a> {
    model: &'a mut Model,
    structure: &'a Structure,
    problem: &'a mut Problem,
    selection: &'a Selection,
    guesses: Point,
    /// What can be solved at the start time. The rest is NaN.
    start: Point,
}

/// The attempt's system, solved with limits for the blocks that are stuck, if they have limits.
pub(super) fn from_the_right(
    model: &mut Model,
    structure: &Structure,
    problem: &mut Problem,
    Attempt { selection, pass, .. }: &Attempt,
) -> Option<Pass> {
    if let Some(failure) = &pass.failure
        && (failure.cause == Cause::Restless || failure.cause == Cause::NoRoot && failure.columns.len() > LARGEST)
    {
        return None;
    }
    let guesses = pass.point.clone();
    let first = solve(model, problem, selection, guesses.clone(), Fallback::Undefined);
    if first.failure.is_some() {
        return None;
    }
    let mut stepper = Stepper { model, structure, problem, selection, guesses, start: first.point };
    let scale = stepper.time_scale();
    STEPS.into_iter().find_map(|share| {
        let mut after = |part: f64| stepper.after(part * share * scale);
        let [far, middle, near] = [after(1.0)?, after(0.5)?, after(0.25)?];
        let limits: Vec<Option<f64>> =
            (0..near.values.len() as u32).map(|column| limit([&far, &middle, &near], column)).collect();
        let Stepper { model, problem, guesses, .. } = &stepper;
        let pass = solve(model, problem, selection, guesses.clone(), Fallback::Limits(&limits));
        pass.failure.is_none().then_some(pass)
    })
}

/// Aitken's extrapolation of a column's values, unless they diverge.
fn limit(points: [&Point; 3], column: u32) -> Option<f64> {
    let [far, middle, near] = points.map(|point| point.value(column));
    let (before, last) = (middle - far, near - middle);
    let is_level = last.abs() <= 1e-9 * near.abs() + 1e-3 * points[2].values[column as usize].noise();
    let ratio = last / before;
    if ratio.abs() <= CONTRACTION {
        let rest = last * ratio / (1.0 - ratio);
        // What is left of a limit of 0 is the error of the extrapolation.
        Some(if (near + rest).abs() < 0.02 * rest.abs() { 0.0 } else { near + rest })
    } else {
        is_level.then_some(near)
    }
}

impl Stepper<'_> {
    /// The columns that have a derivative, which is then the next column.
    fn integrated(&self) -> impl Iterator<Item = u32> + use<'_> {
        let unknowns = &self.problem.unknowns;
        (0..self.structure.q.len())
            .flat_map(move |variable| unknowns.orders(variable).start..unknowns.highest(variable))
    }

    /// The length of the experiment, or the time in which a variable changes by its own size if that is shorter.
    fn time_scale(&self) -> f64 {
        let length = self.model.experiment.stop() - self.model.experiment.start();
        let times = self.integrated().map(|column| self.start.size(column) / self.start.value(column + 1).abs());
        times.fold(if length > 0.0 { length } else { 1.0 }, f64::min)
    }

    /// The solution at a `step` after the start, by the trapezoidal rule, if the model is regular there.
    fn after(&mut self, step: f64) -> Option<Point> {
        let (experiment, residuals) = (self.model.experiment, self.problem.residuals.clone());
        self.model.experiment.start_time = Some(experiment.start() + step);
        let (mut end, mut is_regular) = (self.start.clone(), false);
        for _ in 0..ROUNDS {
            let predicted = self.predicted(&end, step);
            self.move_conditions(&predicted);
            let (model, problem) = (&*self.model, &*self.problem);
            let pass = solve(model, problem, self.selection, predicted, Fallback::Undefined);
            is_regular = pass.failure.is_none()
                && pass.stuck.is_empty()
                && singularities(model, self.structure, problem, self.selection, &pass)
                    .iter()
                    .all(|it| it.is_switching);
            end = pass.point;
            self.problem.residuals.clone_from(&residuals);
        }
        self.model.experiment = experiment;
        is_regular.then_some(end)
    }

    /// `end` with the integrated columns advanced from the start, and with guesses where it has no values.
    fn predicted(&self, end: &Point, step: f64) -> Point {
        let mut point = end.clone();
        for column in self.integrated().filter(|&column| self.start.value(column).is_finite()) {
            let rate = match [&self.start, end].map(|point| point.value(column + 1)) {
                [first, last] if first.is_finite() && last.is_finite() => f64::midpoint(first, last),
                [only, _] | [_, only] if only.is_finite() => only,
                _ => 0.0,
            };
            point.values[column as usize] = Noisy::from_f64(self.start.value(column) + step * rate);
        }
        let lacking = point.values.iter_mut().zip(&self.guesses.values).filter(|(value, _)| value.value.is_nan());
        lacking.for_each(|(value, guess)| *value = *guess);
        point
    }

    /// Shifts the conditions that are in use, so that they hold at `point`.
    fn move_conditions(&mut self, point: &Point) {
        let mut evaluator = Evaluator::default();
        for row in self.problem.conditions().chain(self.problem.completions()).filter(|&row| self.selection.has(row)) {
            let (problem, residual) = (&*self.problem, self.problem.residuals[row as usize]);
            let is_moving = problem.columns(row).any(|it| matches!(problem.unknowns.symbol(it), Op::Variable(..)));
            if is_moving
                && let Some(misfit) = point.number(self.model, &problem.unknowns, &mut evaluator, Some(residual))
            {
                let misfit = self.model.arena.float(misfit);
                self.problem.residuals[row as usize] = self.model.arena.minus(residual, misfit);
            }
        }
    }
}
