//! The unknowns of the initialization, numbered as columns, and the values of all other symbols.

use crate::expr::{Arena, DiscreteId, Evaluator, ExprId, Facts, Op, ParamId, VarId, Walk};
use crate::graph::NONE;
use crate::ir::{Declaration, Model, Variability};

/// Each variable with its derivatives, then the parameters that are unknown, then each discrete variable with
/// its `pre`.
#[derive(Debug)]
pub(super) struct Unknowns {
    symbols: Vec<Op>,
    /// The column of each variable, and the first column that is no variable's.
    variables: Vec<u32>,
    /// The column of each parameter, or `NONE`. Empty if no parameter is free.
    parameters: Vec<u32>,
    first_discrete: u32,
}

/// For each parameter, whether it is free or bound to a free one. Empty if none is.
pub(super) fn follows_free(model: &Model) -> Vec<bool> {
    let (mut follows, mut walk) = (Vec::new(), Walk::default());
    if model.parameters.iter().any(|parameter| parameter.variability == Variability::Free) {
        for parameter in &model.parameters {
            let mut below = walk.all(&model.arena, parameter.binding, Facts::PARAMETER).iter();
            let is_bound =
                below.any(|&id| matches!(model.arena.op(id), Op::Parameter(other) if follows[other.index()]));
            follows.push(is_bound || parameter.variability == Variability::Free);
        }
    }
    follows
}

impl Unknowns {
    /// With each variable's derivatives up to its entry in `orders`.
    pub fn new(model: &Model, orders: impl IntoIterator<Item = u32>) -> Self {
        let (mut symbols, mut variables) = (Vec::new(), Vec::with_capacity(model.variables.len() + 1));
        for (highest, variable) in orders.into_iter().zip(0..) {
            variables.push(symbols.len() as u32);
            symbols.extend((0..=highest as u8).map(|order| Op::Variable(VarId(variable), order)));
        }
        variables.push(symbols.len() as u32);
        let mut parameters = Vec::new();
        for (follows, parameter) in follows_free(model).into_iter().zip(0..) {
            parameters.push(if follows { symbols.len() as u32 } else { NONE });
            symbols.extend(follows.then_some(Op::Parameter(ParamId(parameter))));
        }
        let first_discrete = symbols.len() as u32;
        let discretes = (0..model.discretes.len() as u32).map(DiscreteId);
        symbols.extend(discretes.flat_map(|discrete| [Op::Discrete(discrete), Op::Pre(discrete)]));
        Self { symbols, variables, parameters, first_discrete }
    }

    pub fn len(&self) -> usize {
        self.symbols.len()
    }

    pub fn symbols(&self) -> &[Op] {
        &self.symbols
    }

    pub fn into_symbols(self) -> Vec<Op> {
        self.symbols
    }

    #[inline]
    pub fn symbol(&self, column: u32) -> Op {
        self.symbols[column as usize]
    }

    #[inline]
    pub fn column(&self, symbol: Op) -> Option<u32> {
        match symbol {
            Op::Variable(variable, order) => {
                let column = self.variables[variable.index()] + u32::from(order);
                (column < self.variables[variable.index() + 1]).then_some(column)
            }
            Op::Parameter(parameter) => self.parameters.get(parameter.index()).copied().filter(|&at| at != NONE),
            Op::Discrete(discrete) => Some(self.first_discrete + 2 * discrete.0),
            Op::Pre(discrete) => Some(self.first_discrete + 2 * discrete.0 + 1),
            _ => None,
        }
    }

    /// The columns of a variable and its derivatives.
    pub fn orders(&self, variable: usize) -> std::ops::Range<u32> {
        self.variables[variable]..self.variables[variable + 1]
    }

    /// The column of a variable's highest derivative.
    pub fn highest(&self, variable: usize) -> u32 {
        self.variables[variable + 1] - 1
    }

    pub fn is_highest(&self, column: u32) -> bool {
        matches!(self.symbol(column), Op::Variable(variable, _) if self.highest(variable.index()) == column)
    }

    /// What an expression has if it can hold an unknown.
    pub fn facts(&self) -> Facts {
        let facts = Facts::VARIABLE.and(Facts::DISCRETE);
        if self.parameters.is_empty() { facts } else { facts.and(Facts::PARAMETER) }
    }

    /// The declaration whose attributes hold for a column. A derivative has none.
    pub fn attributes<'a>(&self, model: &'a Model, column: u32) -> Option<&'a Declaration> {
        let symbol = self.symbol(column);
        model.declaration(symbol).filter(|_| !matches!(symbol, Op::Variable(_, 1..)))
    }

    /// Whether a column is a Boolean, an Integer or the like, which Newton's method must not move.
    pub fn is_countable(&self, model: &Model, column: u32) -> bool {
        let symbol = self.symbol(column);
        !matches!(symbol, Op::Variable(..)) && model.declaration(symbol).is_some_and(|declared| !declared.is_real())
    }
}

/// The value at the start of a symbol that is no unknown. An input rests at its `start`.
#[inline]
pub(super) fn given_value(model: &Model, symbol: Op) -> f64 {
    match symbol {
        Op::Parameter(parameter) => model.parameters[parameter.index()].value,
        Op::Time => model.experiment.start(),
        Op::Initial => 1.0,
        Op::Input(input, 0) => model.inputs[input.index()].start.map_or(0.0, |start| {
            Evaluator::default().value(&model.arena, start, |parameter| given_value(model, parameter))
        }),
        _ => 0.0,
    }
}

/// Replaces the operators that look at other instants by what they are during initialization.
pub(super) fn resolve_events(arena: &mut Arena, roots: &mut [ExprId]) {
    arena.rewrite(roots, Facts::EVENT, |arena, id| match arena.op(id) {
        Op::Initial => Some(ExprId::TRUE),
        Op::Terminal | Op::Sample => Some(ExprId::FALSE),
        Op::Before | Op::Delay => Some(arena.operands(id)[0].id),
        _ => None,
    });
}
