//! The values at the start, and the slopes of a block there.

use crate::expr::{Evaluator, ExprId, Facts, Op, Registers, Tape, Walk};
use crate::graph::Lists;
use crate::initialize::Start;
use crate::ir::Model;
use crate::linalg::Matrix;
use crate::reduce::Reduced;

/// The value of each symbol of a reduced model at the start.
pub struct StartValues<'a> {
    start: &'a Start,
    reduced: &'a Reduced,
    /// The derivative of each variable that is a state.
    rates: Vec<f64>,
    /// As in [`super::initial::Initialization`].
    stand_ins: &'a [[ExprId; 2]],
}

impl<'a> StartValues<'a> {
    pub fn new(start: &'a Start, reduced: &'a Reduced, stand_ins: &'a [[ExprId; 2]]) -> Self {
        let mut rates = vec![0.0; reduced.values.len()];
        reduced.states.iter().for_each(|state| rates[state.variable.index()] = state.rate);
        Self { start, reduced, rates, stand_ins }
    }

    /// A discrete variable that the executable has added, such as a switch, counts as 0.
    pub fn get(&self, model: &Model, symbol: Op) -> f64 {
        match symbol {
            Op::Variable(variable, _) if let Some(at) = variable.index().checked_sub(model.variables.len()) => {
                self.get(model, model.arena.op(self.stand_ins[at][0]))
            }
            Op::Variable(variable, 0) => self.reduced.values[variable.index()],
            Op::Variable(variable, _) => self.rates[variable.index()],
            Op::Discrete(discrete) | Op::Pre(discrete) if discrete.index() >= model.discretes.len() => 0.0,
            _ => self.start.value(model, symbol),
        }
    }

    /// The typical size of an unknown: its value, or its `nominal` if that is greater. It has none if it starts
    /// outside its bounds by more than that `nominal`.
    fn size(&self, model: &Model, symbol: Op) -> Option<f64> {
        let value = self.get(model, symbol);
        let declared =
            if let Op::Variable(variable, 0) = symbol { model.variables.get(variable.index()) } else { None };
        let Some(attributes) = declared.map(|variable| variable.declaration.attributes()) else {
            return Some(value.abs().max(1.0));
        };
        let number = |of: Option<ExprId>| Some(Evaluator::default().value(&model.arena, of?, |it| self.get(model, it)));
        let nominal = number(attributes.nominal).filter(|nominal| nominal.is_normal()).map_or(1.0, f64::abs);
        let is_astray = number(attributes.min).is_some_and(|min| value < min - nominal)
            || number(attributes.max).is_some_and(|max| value > max + nominal);
        (!is_astray).then_some(value.abs().max(nominal))
    }

    /// For each entry of `rows`: by how much that residual changes, in size, if that unknown changes by its typical
    /// size. A row that is not safe to compute has NaN. So have all rows if an unknown starts far outside its bounds,
    /// since such a point says nothing about the run.
    pub fn slopes(
        &self,
        (model, walk): (&Model, &mut Walk),
        (residuals, rows): (&[ExprId], &Lists<u32>),
        unknowns: &[ExprId],
    ) -> Lists<f64> {
        let arena = &model.arena;
        let Some(sizes) = unknowns.iter().map(|&id| self.size(model, arena.op(id))).collect::<Option<Vec<f64>>>()
        else {
            return rows.map(|_| f64::NAN);
        };
        let is_safe: Vec<bool> = residuals.iter().map(|&root| is_safe_to_compute(model, walk, root)).collect();
        let safe = residuals.iter().zip(&is_safe).map(|(&root, &is_safe)| if is_safe { root } else { ExprId::ZERO });
        let column_of: hashbrown::HashMap<Op, u32> = unknowns.iter().map(|&id| arena.op(id)).zip(0..).collect();
        let (mut tape, mut registers, mut jacobian) = (Tape::default(), Registers::default(), Matrix::default());
        tape.compile(arena, walk, &safe.collect::<Vec<_>>(), |symbol| column_of.get(&symbol).copied());
        tape.evaluate(arena, &mut registers, |symbol| self.get(model, symbol));
        tape.jacobian(arena, &mut registers, &mut jacobian, |_, _| true);

        let (mut slopes, mut dense) = (Lists::default(), vec![0.0; sizes.len()]);
        for ((row, gradient), is_safe) in rows.iter().zip(jacobian.rows.iter()).zip(is_safe) {
            gradient.iter().for_each(|&(at, slope)| dense[at as usize] = slope.abs() * sizes[at as usize]);
            slopes.push(row.iter().map(|&at| if is_safe { dense[at as usize] } else { f64::NAN }));
            gradient.iter().for_each(|&(at, _)| dense[at as usize] = 0.0);
        }
        slopes
    }
}

/// Whether computing `root` out of turn does nothing else. A call may act, or complain in a branch that is not taken.
fn is_safe_to_compute(model: &Model, walk: &mut Walk, root: ExprId) -> bool {
    let arena = &model.arena;
    walk.all(arena, [root], Facts::CALL).iter().all(|&id| match arena.op(id) {
        Op::Call(callee) => arena.callee(callee).call.is_pure(),
        op => op != Op::If,
    })
}
