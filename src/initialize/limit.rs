//! Start values for a model that is singular or undefined at the start time alone, such as `q*abs(q) = dp` from rest.
//!
//! The system is solved a short time later, with one step of integration in place of the initial conditions. If the
//! model is regular there, and what was stuck converges as the step shrinks, the limit is its start value.

use super::attempt::Attempt;
use super::point::Point;
use super::problem::Problem;
use super::select::{Choice, Selection, by_structure};
use super::solve::{Cause, Fallback, Pass, solve};
use super::verify::singularities;
use crate::expr::{ExprId, Op};
use crate::graph::Matching;
use crate::ir::Model;
use crate::linalg::{Noisy, Real};
use crate::structure::Structure;

/// The first step, as a share of the time in which the model changes much. The longer one is for a model that leaves
/// its start so slowly that rounding hides the shorter.
const STEPS: [f64; 2] = [2e-4, 2e-2];

/// How often a step is repeated with the rates at its end. Each round carries the motion one integrator further.
const ROUNDS: usize = 3;

/// A larger block without a root is not searched again and again.
const LARGEST: usize = 50;

/// A difference must shrink by this factor when the step is halved, as it does for the fourth root of time.
const CONTRACTION: f64 = 0.85;

/// How far a start value lies beside a fold, relative to its size.
const LEAN: f64 = 1e-12;

struct Stepper<'a> {
    model: &'a mut Model,
    structure: &'a Structure,
    problem: &'a mut Problem,
    /// The columns that are integrated or held, and a matching of the system that fixes them.
    states: Vec<u32>,
    matching: Matching,
    guesses: &'a Point,
    /// What the model determines at the start time. The rest is NaN.
    start: Point,
    /// The columns at a fold, with their declared guesses, which choose the branch.
    sides: &'a [(u32, Noisy<f64>)],
}

/// The attempt's system, solved with limits for the blocks that are stuck, if they have limits.
pub(super) fn from_the_right(
    model: &mut Model,
    structure: &Structure,
    problem: &mut Problem,
    attempt: &Attempt,
) -> Option<Pass> {
    let (selection, guesses) = (&attempt.selection, &attempt.pass.point);
    if let Some(failure) = &attempt.pass.failure
        && (failure.cause == Cause::Restless || failure.cause == Cause::NoRoot && failure.columns.len() > LARGEST)
    {
        return None;
    }
    let first = solve(model, problem, selection, guesses.clone(), Fallback::Undefined { if_singular: true });
    if first.failure.is_some() {
        return None;
    }
    let fixed = (0..problem.unknowns.len() as u32).filter(|&column| problem.is_condition(selection.row(column)));
    let completed = fixed.filter(|&column| !problem.unknowns.is_highest(column)).collect();
    let wish = Choice { kept: vec![false; problem.conditions().len()], completed };
    let (Choice { completed: states, .. }, matching) = by_structure((model, structure, problem), Some(&wish)).ok()?;
    let declared = Point::guessed(model, &problem.unknowns).values;
    let sides: &Vec<_> = &first.folds.iter().flatten().map(|&column| (column, declared[column as usize])).collect();
    STEPS.into_iter().find_map(|share| {
        let (states, matching, start) = (states.clone(), matching.clone(), first.point.clone());
        let limits = Stepper { model, structure, problem, states, matching, guesses, start, sides }.limits(share);
        problem.complete(model, &attempt.completions());
        // From its limit, a block that was merely hard to solve is solved exactly.
        let ((limits, after), mut near) = (limits?, guesses.clone());
        let lacking = (0..limits.len()).filter(|&at| first.point.values[at].value.is_nan());
        lacking.for_each(|at| near.values[at] = limits[at].map_or(near.values[at], Noisy::from_f64));
        let mut pass = solve(model, problem, selection, near, Fallback::Limits(&limits));
        pass.folds.iter().for_each(|columns| lean(&mut pass.point, columns, &after));
        pass.failure.is_none().then_some(pass)
    })
}

/// Moves a fold very slightly towards the point `after` it, so that any solver sets out on that branch.
fn lean(point: &mut Point, columns: &[u32], after: &Point) {
    let distance = |&column: &u32| (after.value(column) - point.value(column)).abs() / point.size(column);
    let share = LEAN / columns.iter().map(distance).fold(LEAN, f64::max);
    for &column in columns {
        point.values[column as usize].value += share * (after.value(column) - point.value(column));
    }
}

/// Aitken's extrapolation of values at halved steps, unless they diverge.
fn extrapolated(values: &[Noisy<f64>]) -> Option<f64> {
    let (before, last) = (values[1].value - values[0].value, values[2].value - values[1].value);
    let (near, ratio) = (values[2].value, last / before);
    if ratio.abs() <= CONTRACTION {
        Some(near + last * ratio / (1.0 - ratio))
    } else {
        (last.abs() <= 1e-9 * near.abs() + 1e-3 * values[2].noise()).then_some(near)
    }
}

/// The limit of values at halved steps. It is 0 if it is no greater than its own error.
fn limit(values: [Noisy<f64>; 4]) -> Option<f64> {
    let (rough, fine) = (extrapolated(&values[..3])?, extrapolated(&values[1..])?);
    Some(if fine.abs() < 3.0 * (fine - rough).abs() { 0.0 } else { fine })
}

impl Stepper<'_> {
    /// The limit of each column that has one, and the nearest solution, if the model is regular after the start.
    fn limits(&mut self, share: f64) -> Option<(Vec<Option<f64>>, Point)> {
        let step = share * self.time_scale();
        let mut after = |part: f64| self.after(part * step);
        let points = [after(1.0)?, after(0.5)?, after(0.25)?, after(0.125)?];
        let limits =
            (0..self.start.values.len()).map(|at| limit(points.each_ref().map(|point| point.values[at]))).collect();
        let [.., nearest] = points;
        Some((limits, nearest))
    }

    /// The column of the derivative of a column, if there is one.
    fn rate(&self, column: u32) -> Option<u32> {
        let Op::Variable(variable, order) = self.problem.unknowns.symbol(column) else { return None };
        self.problem.unknowns.column(Op::Variable(variable, order + 1))
    }

    /// The length of the experiment, or the time in which a state changes by its own size if that is shorter.
    fn time_scale(&self) -> f64 {
        let length = self.model.experiment.stop() - self.model.experiment.start();
        let time = |&state: &u32| Some(self.start.size(state) / self.start.value(self.rate(state)?).abs());
        self.states.iter().filter_map(time).fold(if length > 0.0 { length } else { 1.0 }, f64::min)
    }

    /// The solution at a `step` after the start, if the model is regular there.
    fn after(&mut self, step: f64) -> Option<Point> {
        let experiment = self.model.experiment;
        self.model.experiment.start_time = Some(experiment.start() + step);
        let (mut end, mut is_regular) = (self.start.clone(), false);
        self.sides.iter().for_each(|&(column, guess)| end.values[column as usize] = guess);
        for _ in 0..ROUNDS {
            let states = self.states.clone().into_iter();
            let values: Vec<_> = states.map(|state| (state, Some(self.advanced(state, &end, step)))).collect();
            self.problem.complete_with(self.model, &values);
            let lacking = end.values.iter_mut().zip(&self.guesses.values).filter(|(value, _)| value.value.is_nan());
            lacking.for_each(|(value, guess)| *value = Noisy::from_f64(guess.value));
            end.is_informed.fill(true);
            let (model, problem) = (&*self.model, &*self.problem);
            let selection = Selection::new(problem, self.matching.clone());
            let pass = solve(model, problem, &selection, end, Fallback::Undefined { if_singular: false });
            is_regular = pass.failure.is_none() && pass.stuck.is_empty() && {
                let found = singularities(model, self.structure, problem, &selection, &pass);
                if found.is_empty() { pass.singular.is_none() } else { found.iter().all(|it| it.is_switching) }
            };
            end = pass.point;
        }
        self.model.experiment = experiment;
        is_regular.then_some(end)
    }

    /// A state after a step: by the trapezoidal rule with the rate at `end`, or by the implicit Euler method if it has
    /// no rate at the start.
    fn advanced(&mut self, state: u32, end: &Point, step: f64) -> ExprId {
        let (value, rate) = (self.start.value(state), self.rate(state));
        let value = if value.is_nan() { self.guesses.value(state) } else { value };
        let arena = &mut self.model.arena;
        match rate.map(|rate| (rate, self.start.value(rate), end.value(rate))) {
            None => arena.float(value),
            Some((rate, first, _)) if first.is_nan() => {
                let (value, step, rate) =
                    (arena.float(value), arena.float(step), arena.symbol(self.problem.unknowns.symbol(rate)));
                let change = arena.times(step, rate);
                arena.plus(value, change)
            }
            Some((_, first, last)) => {
                arena.float(value + step * if last.is_nan() { first } else { first.midpoint(last) })
            }
        }
    }
}
