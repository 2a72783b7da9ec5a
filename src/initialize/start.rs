//! What initialization hands on: the system that the start values satisfy, and its solution.

use super::unknowns::{Unknowns, follows_free, given_value, resolve_events};
use crate::expr::{DiscreteId, ExprId, Facts, Op, ParamId};
use crate::graph::Lists;
use crate::ir::{Equation, Model, Origin};

/// The initialization system of a regular model, and its solution.
#[derive(Debug)]
pub struct Start {
    /// For each equation i of the model: itself and its derivatives up to order p(i).
    pub equations: Lists<Equation>,
    /// One initial condition for each degree of freedom: the user's, `fixed = true` among them, and those
    /// that daec completed. They hold no derivative above q.
    pub conditions: Vec<Equation>,
    /// The initial equations that determine free parameters and the `pre` of discrete variables. Those that
    /// `fixed = true` on a discrete variable stands for are among them.
    pub other_conditions: Vec<Equation>,
    /// For each variable j: the values of it and its derivatives up to order q(j).
    pub values: Lists<f64>,
    /// A generous estimate of the error of each item of `values`.
    pub errors: Vec<f64>,
    /// For each discrete variable: its value, and that of its `pre`.
    pub discretes: Vec<[f64; 2]>,
    /// The symbols whose values are only guesses, because they need a function that daec does not run.
    pub unsolved: Vec<Op>,
    /// The unknowns that were solved for together, in the order in which they were.
    pub blocks: Lists<Op>,
}

/// A square algebraic system, free of `delay`, `sample`, `initial()`, `terminal()` and `homotopy`.
#[derive(Debug)]
pub struct InitSystem {
    /// Each variable with its derivatives, the free parameters and those bound to them, and each discrete
    /// variable with its `pre`.
    pub unknowns: Vec<Op>,
    pub equations: Vec<Equation>,
}

impl Start {
    /// The value of any symbol at the start.
    pub fn value(&self, model: &Model, symbol: Op) -> f64 {
        match symbol {
            Op::Variable(variable, order) => self.values[variable.index()].get(order as usize).copied().unwrap_or(0.0),
            Op::Discrete(discrete) => self.discretes[discrete.index()][0],
            Op::Pre(discrete) => self.discretes[discrete.index()][1],
            _ => given_value(model, symbol),
        }
    }

    /// The system that the start values solve.
    pub fn system(&self, model: &mut Model) -> InitSystem {
        let unknowns = Unknowns::new(model, self.values.iter().map(|orders| orders.len() as u32 - 1)).into_symbols();
        let mut equations = Vec::with_capacity(unknowns.len());
        equations.extend_from_slice(self.equations.items());
        equations.extend(definitions(model));
        equations.extend(self.conditions.iter().chain(&self.other_conditions));
        let facts = Facts::EVENT.and(Facts::HOMOTOPY);
        let mut affected: Vec<&mut Equation> =
            equations.iter_mut().filter(|equation| model.arena.has(equation.residual, facts)).collect();
        let mut roots: Vec<ExprId> = affected.iter().flat_map(|equation| [equation.residual, equation.left]).collect();
        resolve_events(&mut model.arena, &mut roots);
        model.arena.rewrite(&mut roots, Facts::HOMOTOPY, |arena, id| {
            (arena.op(id) == Op::Homotopy).then(|| arena.operands(id)[0].id)
        });
        for (equation, sides) in affected.iter_mut().zip(roots.chunks(2)) {
            (equation.residual, equation.left) = (sides[0], sides[1]);
        }
        InitSystem { unknowns, equations }
    }
}

/// The bindings of the parameters that are unknowns, and the equations of the discrete variables.
pub(super) fn definitions(model: &mut Model) -> Vec<Equation> {
    let parameters = model.parameters.iter().zip(follows_free(model)).zip(0..).filter(|((_, follows), _)| *follows);
    let bound = parameters.filter_map(|((parameter, _), id)| {
        Some((Op::Parameter(ParamId(id)), parameter.binding?, parameter.declaration.origin()))
    });
    let discretes = model.discretes.iter().zip(0..);
    let set = discretes.map(|(discrete, id)| (Op::Discrete(DiscreteId(id)), discrete.at_start, discrete.origin));
    let sides: Vec<(Op, ExprId, Origin)> = bound.chain(set).collect();
    let equation = |(symbol, right, origin)| {
        let left = model.arena.symbol(symbol);
        Equation::new(&mut model.arena, left, right, origin)
    };
    sides.into_iter().map(equation).collect()
}
