//! The initialization as a program, for code whose parameters, inputs or start time can change after it is compiled.
//!
//! The solver for blocks knows only continuous variables. So each other unknown gets a variable that stands in for it,
//! and is copied from that at the end.

use super::keyed::{Map, Set};
use super::sort::{self, Part};
use super::values::StartValues;
use crate::expr::{DiscreteId, ExprId, Facts, Op, ParamId, VarId, Walk};
use crate::graph::{Lists, Matching};
use crate::initialize::Start;
use crate::ir::{Equation, Model, Origin, Variability};
use crate::reduce::Reduced;

#[derive(Debug, Default)]
pub struct Initialization {
    /// The parameters that are computed, in order, each with its binding.
    pub bindings: Vec<[ExprId; 2]>,
    pub parts: Vec<Part>,
    /// Of each equation.
    pub origins: Vec<Origin>,
    /// Each unknown that is no continuous variable, and its stand-in. These are numbered after the model's variables.
    pub stand_ins: Vec<[ExprId; 2]>,
    /// Whether the compiled values will not do: some are only guesses, or a call has to act.
    pub is_needed: bool,
}

impl Initialization {
    /// `computed` says for each parameter whether it follows others, or is free.
    pub fn new(model: &mut Model, start: &Start, reduced: &Reduced, computed: &[bool]) -> Self {
        let (arena, mut walk) = (&mut model.arena, Walk::default());
        let mut equations: Vec<Equation> =
            reduced.equations.iter().chain(&reduced.initial_equations).copied().collect();
        let (mut bindings, mut others, mut solved) = (Vec::new(), Vec::new(), Set::default());
        for (parameter, id) in model.parameters.iter().zip(0..).filter(|(_, id)| computed[*id as usize]) {
            let (symbol, is_free) =
                (arena.symbol(Op::Parameter(ParamId(id))), parameter.variability == Variability::Free);
            bindings.extend(parameter.binding.filter(|_| !is_free).map(|binding| [symbol, binding]));
            if is_free || walk.all(arena, parameter.binding, Facts::PARAMETER).iter().any(|id| solved.contains(id)) {
                solved.insert(symbol);
                others.push(symbol);
                equations.extend(
                    parameter.binding.map(|it| Equation::new(arena, symbol, it, parameter.declaration.origin())),
                );
            }
        }
        for (discrete, id) in reduced.discretes.iter().zip(0..) {
            others.push(arena.symbol(Op::Discrete(DiscreteId(id))));
            equations.push(Equation::new(arena, others[others.len() - 1], discrete.at_start, discrete.origin));
        }
        // These come last, so that a `pre` which no equation is left for keeps its value.
        others.extend((0..reduced.discretes.len() as u32).map(|id| arena.symbol(Op::Pre(DiscreteId(id)))));

        let count = model.variables.len() as u32;
        let stand_ins: Vec<[ExprId; 2]> =
            others.into_iter().zip(count..).map(|(it, id)| [it, arena.variable(VarId(id), 0)]).collect();
        let renamed: Map<ExprId> = stand_ins.iter().map(|pair| (pair[0], pair[1])).collect();
        let mut residuals: Vec<ExprId> = equations.iter().map(|equation| equation.residual).collect();
        let facts = Facts::EVENT.and(Facts::HOMOTOPY).and(Facts::DISCRETE).and(Facts::PARAMETER);
        arena.rewrite(&mut residuals, facts, |arena, id| match arena.op(id) {
            Op::Initial => Some(ExprId::TRUE),
            Op::Terminal | Op::Sample => Some(ExprId::FALSE),
            Op::Before | Op::Delay | Op::Homotopy => Some(arena.operands(id)[0].id),
            _ => renamed.get(&id).copied(),
        });
        let mut unknowns: Vec<ExprId> = (0..count).map(|id| arena.variable(VarId(id), 0)).collect();
        unknowns.extend(reduced.states.iter().map(|state| arena.variable(state.variable, 1)));
        unknowns.extend(stand_ins.iter().map(|pair| pair[1]));

        let columns: Map<u32> = unknowns.iter().copied().zip(0..).collect();
        let mut incidence = Lists::default();
        for &residual in &residuals {
            incidence
                .push(walk.strong(arena, [residual], Facts::VARIABLE).iter().filter_map(|id| columns.get(id).copied()));
        }
        let pairs = square_part(&incidence, unknowns.len(), unknowns.len() - reduced.discretes.len());
        let acts = |&id: &ExprId| matches!(arena.op(id), Op::Call(callee) if !arena.callee(callee).call.is_pure());
        let is_needed =
            !start.unsolved.is_empty() || walk.all(arena, residuals.iter().copied(), Facts::CALL).iter().any(acts);
        let (residuals, unknowns): (Vec<_>, Vec<_>) =
            pairs.iter().map(|&(row, column)| (residuals[row], unknowns[column])).unzip();
        let parts = sort::sort(
            (model, &StartValues::new(start, reduced, &stand_ins)),
            [&residuals; 2],
            &unknowns,
            &mut Set::default(),
        );
        Self {
            bindings,
            parts,
            origins: pairs.iter().map(|pair| equations[pair.0].origin).collect(),
            stand_ins,
            is_needed,
        }
    }
}

/// The rows and columns of a maximum matching that has as many of the first columns as it can.
fn square_part(incidence: &Lists<u32>, width: usize, first: usize) -> Vec<(usize, usize)> {
    let narrow: Lists<u32> =
        incidence.iter().map(|row| row.iter().copied().filter(|&at| (at as usize) < first)).collect();
    let mut matching = Matching::maximum(&narrow, width);
    matching.augment(incidence);
    matching.column_of.iter().map(|&column| column as usize).enumerate().filter(|pair| pair.1 < width).collect()
}
