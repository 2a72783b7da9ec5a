//! One block under repair, and the tools that the methods share.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::constraints::Constraints;
use super::pair::Offsets;
use crate::expr::{Evaluator, Expander, ExprId, Facts, Op, ParamId, Registers, VarId};
use crate::graph::Lists;
use crate::ir::{EqId, Equation, Model, Variability};
use crate::linalg::{Matrix, Noisy, Rational, Wide};
use crate::structure::{Points, Probe, Structure};

/// Parameters that are taken to follow their bindings, as constants and final ones always do.
pub type Held = BTreeSet<ParamId>;

pub type Precise = Noisy<Wide>;

/// The tools for sampling, and what they know of the block that they last served.
#[derive(Debug, Default)]
pub struct Sampler {
    pub block: Option<usize>,
    pub parameters: Held,
    /// How many of the widest spreads are not tame.
    pub wild: Option<usize>,
    /// Whether each block of the model gives something that can jump.
    pub rough_blocks: Option<Vec<bool>>,
    pub probe: Probe,
    pub registers: Registers<Precise>,
    pub evaluator: Evaluator<Precise>,
    /// What all points are moved onto.
    pub constraints: Option<Constraints>,
}

/// Serves a whole round, one block after another, since its tools have tables as large as the model.
pub struct Site<'a> {
    pub model: &'a mut Model,
    pub structure: &'a Structure,
    pub points: &'a Points,
    pub block: usize,
    pub offsets: Offsets,
    /// The block of the system Jacobian.
    pub entries: Matrix<ExprId>,
    pub expander: Expander,
    pub(super) sampler: Sampler,
    leading_rows: OnceCell<Lists<(EqId, u32)>>,
}

impl<'a> Site<'a> {
    pub fn new(model: &'a mut Model, structure: &'a Structure, points: &'a Points) -> Self {
        let (offsets, entries, expander, sampler) = Default::default();
        Self { model, structure, points, block: 0, offsets, entries, expander, sampler, leading_rows: OnceCell::new() }
    }

    /// Turns to another block, and leaves its entries empty: those of a dense one are costly to write down.
    pub fn turn_to(&mut self, block: usize) {
        let structure = self.structure;
        self.block = block;
        self.offsets.p.clear();
        self.offsets.p.extend(structure.rows(block).map(|row| structure.p[row.index()]));
        self.offsets.q.clear();
        self.offsets.q.extend(structure.columns(block).map(|column| structure.q[column.index()]));
        self.entries.reset(self.size());
    }

    /// Turns to another block, and finds its entries.
    pub fn focus(&mut self, block: usize) {
        self.turn_to(block);
        for position in 0..self.size() as u32 {
            let gradient = self.gradient(self.equation(position).residual, self.offsets.p[position as usize]);
            self.entries.rows.push(gradient);
        }
    }

    /// The row of the block for an equation of offset `p`.
    pub fn gradient(&mut self, residual: ExprId, p: u32) -> Vec<(u32, ExprId)> {
        let (structure, block) = (self.structure, self.block);
        self.model.arena.gradient(residual, |symbol| match symbol {
            Op::Variable(variable, order) if structure.q.get(variable.index()) == Some(&(u32::from(order) + p)) => {
                structure.position_in(block, symbol)
            }
            _ => None,
        })
    }

    /// For each variable of the model, the rows of J that hold it.
    pub fn leading_rows(&self) -> &Lists<(EqId, u32)> {
        self.leading_rows.get_or_init(|| self.structure.leading_rows())
    }

    pub fn size(&self) -> usize {
        self.structure.rows(self.block).len()
    }

    /// The model's row at a position of the block.
    pub fn row(&self, position: u32) -> EqId {
        self.structure.row(self.block, position as usize)
    }

    pub fn equation(&self, position: u32) -> Equation {
        self.model[self.row(position)]
    }

    pub fn variable(&self, position: u32) -> VarId {
        self.structure.variable_of(self.row(position))
    }

    pub fn residuals(&self) -> Vec<ExprId> {
        (0..self.size() as u32).map(|position| self.equation(position).residual).collect()
    }

    /// An equation, differentiated until its offset is `p`.
    pub fn lowered_to(&mut self, position: u32, p: u32) -> Equation {
        (p..self.offsets.p[position as usize])
            .fold(self.equation(position), |lower, _| lower.derivative(&mut self.model.arena))
    }

    /// A variable's highest derivative in an equation of offset `p`, if it can occur there.
    pub fn leading(&mut self, position: u32, p: u32) -> Option<ExprId> {
        let order = self.offsets.q[position as usize].checked_sub(p)?;
        Some(self.model.arena.variable(self.variable(position), order))
    }

    /// The parameters in `roots`, and those in their bindings, each after those that it depends on.
    pub fn parameters_in(&mut self, roots: impl IntoIterator<Item = ExprId>) -> Held {
        let (mut found, mut open) = (Held::new(), self.model.arena.symbols(roots, Facts::PARAMETER));
        while let Some(symbol) = open.pop() {
            if let Op::Parameter(parameter) = symbol
                && found.insert(parameter)
            {
                open.extend(
                    self.model.arena.symbols(self.model.parameters[parameter.index()].binding, Facts::PARAMETER),
                );
            }
        }
        found
    }

    /// The binding of a parameter, if that can be relied on.
    pub fn binding(&self, id: ParamId, held: &Held) -> Option<ExprId> {
        let parameter = &self.model.parameters[id.index()];
        parameter.binding.filter(|_| parameter.variability != Variability::Tunable || held.contains(&id))
    }

    /// Puts bindings in place of the parameters that follow them, and exact fractions in place of long literals
    /// if `exact_literals`.
    pub fn resolve(&mut self, roots: &mut [ExprId], held: &Held, exact_literals: bool) {
        let mut values: HashMap<ParamId, ExprId> = HashMap::new();
        let rewrite = |model: &mut Model, roots: &mut [ExprId], values: &HashMap<ParamId, ExprId>| {
            model.arena.rewrite(roots, Facts::PARAMETER.and(Facts::ROUNDED), |arena, id| match arena.op(id) {
                Op::Parameter(parameter) => values.get(&parameter).copied(),
                Op::Rounded(number) if exact_literals => {
                    Some(arena.number(Rational::from_f64(arena.constant_value(number))?))
                }
                _ => None,
            });
        };
        for parameter in self.parameters_in(roots.iter().copied()) {
            if let Some(binding) = self.binding(parameter, held) {
                let mut value = [binding];
                rewrite(self.model, &mut value, &values);
                values.insert(parameter, value[0]);
            }
        }
        rewrite(self.model, roots, &values);
    }

    /// The denominators in `roots` that can become zero, but for those that the block's equations have too.
    pub fn new_denominators(&mut self, roots: impl IntoIterator<Item = ExprId>) -> Vec<ExprId> {
        let (residuals, arena) = (self.residuals(), &mut self.model.arena);
        let mut denominators = |roots: Vec<ExprId>| -> BTreeSet<ExprId> {
            let products = arena.find(roots, Facts::OPEN, |op| op == Op::Product);
            let factors = products.iter().flat_map(|&product| arena.operands(product));
            factors
                .filter(|factor| factor.weight < 0 && arena.has(factor.id, Facts::OPEN))
                .map(|factor| factor.id)
                .collect()
        };
        let found = denominators(roots.into_iter().collect());
        if found.is_empty() { Vec::new() } else { found.difference(&denominators(residuals)).copied().collect() }
    }
}
