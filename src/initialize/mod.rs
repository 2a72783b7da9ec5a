//! Consistent initialization: the system that the start values satisfy, and its solution.

use crate::expr::Op;
use crate::graph::Lists;
use crate::ir::Equation;

/// The initialization system of a regular model, and its solution.
#[derive(Debug)]
pub struct Start {
    /// For each equation i of the model: itself and its derivatives up to order p(i).
    pub equations: Lists<Equation>,
    /// One initial condition for each degree of freedom: the user's, `fixed = true` among them, and those
    /// that daec completed. They hold no derivative above q.
    pub conditions: Vec<Equation>,
    /// The initial equations that determine free parameters and the `pre` of discrete variables.
    pub other_conditions: Vec<Equation>,
    /// For each variable j: the values of it and its derivatives up to order q(j).
    pub values: Lists<f64>,
    /// The symbols whose values are only guesses, because they need a function that daec does not run.
    pub unsolved: Vec<Op>,
}
