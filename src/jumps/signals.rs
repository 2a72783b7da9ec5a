//! The variables that explicit equations make known functions of time, so that their switches can be timed.

use crate::expr::{Arena, ExprId, Facts, Op, VarId, Walk};
use crate::graph::Lists;
use crate::ir::{Discrete, EqId, Model};

/// A longer sum is not copied into the equations that use it, so that a chain of sums stays linear.
const TERMS: usize = 64;

#[derive(Debug)]
pub struct Signals {
    formulas: Vec<Option<ExprId>>,
    /// The equation that defines each variable, or `EqId::NONE`.
    rows: Vec<EqId>,
    is_defining: Vec<bool>,
    /// The variables of each equation.
    holds: Lists<u32>,
}

/// What a Boolean is at all times, if its equation compares functions of time.
fn condition(arena: &Arena, discrete: &Discrete) -> Option<ExprId> {
    let is_logical = matches!(arena.op(discrete.at_start), Op::Compare { .. } | Op::And | Op::Or | Op::Not);
    let is_timed = !arena.has(discrete.at_start, Facts::VARIABLE.and(Facts::DISCRETE));
    (is_logical && is_timed && arena.has(discrete.at_start, Facts::TIME)).then_some(discrete.at_start)
}

/// The one variable of `residual` and its value, if it stands in one term with a constant coefficient.
fn solve(arena: &mut Arena, residual: ExprId) -> Option<(VarId, ExprId)> {
    let terms: Vec<_> = arena.terms(residual).filter(|term| arena.has(term.id, Facts::VARIABLE)).take(2).collect();
    let [term] = terms[..] else { return None };
    let [Op::Variable(variable, 0)] = arena.symbols([term.id], Facts::VARIABLE)[..] else { return None };
    let (leaf, term) = (arena.variable(variable, 0), arena.scale(arena.coefficient(term.weight), term.id));
    let (coefficient, rest) = (arena.divide(term, leaf), arena.minus(term, residual));
    let is_explicit = !arena.has(coefficient, Facts::VARYING) && arena.terms(rest).count() <= TERMS;
    is_explicit.then(|| (variable, arena.divide(rest, coefficient)))
}

impl Signals {
    pub fn of(model: &mut Model) -> Self {
        let (count, mut walk, mut holds, mut row) =
            (model.variables.len(), Walk::default(), Lists::default(), Vec::new());
        for equation in &model.equations {
            let symbols =
                walk.all(&model.arena, [equation.residual], Facts::VARIABLE).iter().map(|&id| model.arena.op(id));
            row.extend(
                symbols.filter_map(|op| if let Op::Variable(variable, _) = op { Some(variable.0) } else { None }),
            );
            row.sort_unstable();
            row.dedup();
            holds.push(row.drain(..));
        }
        let (uses, mut unknown): (_, Vec<usize>) = (holds.transposed(count), holds.iter().map(<[u32]>::len).collect());
        let mut ready: Vec<EqId> = model.rows().filter(|row| unknown[row.index()] == 1).collect();
        let is_defining = vec![false; holds.len()];
        let mut signals = Self { formulas: vec![None; count], rows: vec![EqId::NONE; count], is_defining, holds };
        while let Some(row) = ready.pop() {
            let residual = signals.expand(model, model[row].residual);
            let Some((variable, formula)) = solve(&mut model.arena, residual) else { continue };
            (signals.formulas[variable.index()], signals.rows[variable.index()]) = (Some(formula), row);
            signals.is_defining[row.index()] = true;
            for &user in &uses[variable.index()] {
                unknown[user as usize] -= 1;
                ready.extend((unknown[user as usize] == 1).then_some(EqId(user)));
            }
        }
        signals
    }

    /// `root` with the signals written out, but for one that `root` itself defines, which would cancel it.
    pub fn expand(&self, model: &mut Model, root: ExprId) -> ExprId {
        let Model { arena, discretes, equations, .. } = model;
        let is_own = |variable: VarId| {
            equations.get(self.rows[variable.index()].index()).is_some_and(|own| own.residual == root)
        };
        arena.substitute(root, Facts::VARIABLE.and(Facts::DISCRETE), |arena, symbol| match symbol {
            Op::Variable(variable, _) if is_own(variable) => None,
            Op::Variable(variable, order) => Some(arena.nth_derivative(self.formulas[variable.index()]?, order.into())),
            Op::Discrete(discrete) => condition(arena, &discretes[discrete.index()]),
            _ => None,
        })
    }

    pub fn formula(&self, variable: VarId) -> Option<ExprId> {
        self.formulas[variable.index()]
    }

    pub fn is_defining(&self, row: EqId) -> bool {
        self.is_defining[row.index()]
    }

    /// The signals among `variables` and all that they depend on, each with its equation.
    pub fn behind(&self, mut variables: Vec<u32>) -> Vec<(VarId, EqId)> {
        let (mut seen, mut found) = (hashbrown::HashSet::new(), Vec::new());
        while let Some(variable) = variables.pop() {
            let row = self.rows[variable as usize];
            if row != EqId::NONE && seen.insert(variable) {
                found.push((VarId(variable), row));
                variables.extend(&self.holds[row.index()]);
            }
        }
        found
    }
}
