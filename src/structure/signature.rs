//! The signature matrix, and the derivatives that the model needs apart from it.

use crate::expr::{ExprId, Facts, Op, Walk};
use crate::graph::Lists;
use crate::ir::{EqId, Model, StateSelect};

/// For each equation, its variables with their highest orders. A variable that occurs only in a condition,
/// under a step function, in a delay or in a call that hides variables does not count, since the equation is not
/// solved for it.
#[derive(Clone, Debug, Default)]
pub struct Signature {
    rows: Lists<(u32, u32)>,
    residuals: Vec<ExprId>,
}

impl Signature {
    pub fn of(model: &Model) -> Self {
        Self::default().updated(model)
    }

    /// The signature of `model`, with the rows of equations that have not changed taken from this one.
    pub fn updated(&self, model: &Model) -> Self {
        let residuals: Vec<ExprId> = model.equations.iter().map(|equation| equation.residual).collect();
        let (mut rows, mut walk, mut row) = (Lists::default(), Walk::default(), Vec::new());
        let (mut hiding, mut inner) = (hashbrown::HashMap::new(), Walk::default());
        for (at, residual) in residuals.iter().enumerate() {
            if self.residuals.get(at) == Some(residual) {
                rows.push(self.rows[at].iter().copied());
                continue;
            }
            let is_strong = |id, position| match model.arena.op(id) {
                Op::Call(_) => !*hiding.entry(id).or_insert_with(|| model.arena.hides_variables(id, &mut inner)),
                op => op.is_strong_in(position),
            };
            row.extend(walk.along(&model.arena, [*residual], Facts::VARIABLE, is_strong).iter().filter_map(|&id| {
                match model.arena.op(id) {
                    Op::Variable(variable, order) => Some((variable.0, u32::from(order))),
                    _ => None,
                }
            }));
            row.sort_unstable_by_key(|&(column, order)| (column, std::cmp::Reverse(order)));
            row.dedup_by_key(|entry| entry.0);
            rows.push(row.drain(..));
        }
        Self { rows, residuals }
    }

    /// The `(column, order)` of each row, by column.
    pub fn rows(&self) -> &Lists<(u32, u32)> {
        &self.rows
    }

    /// The `(column, order)` of one equation, by column.
    #[inline]
    pub fn row(&self, row: EqId) -> &[(u32, u32)] {
        &self.rows[row.index()]
    }
}

/// For each variable, the highest order that occurs where the signature matrix does not see it: in conditions,
/// events and assertions. It is at least 1 for a variable that must be a state.
pub(super) fn orders_in_use(model: &mut Model) -> Vec<u32> {
    let must_be_state =
        model.variables.iter().map(|variable| variable.reinit || variable.state_select == StateSelect::Always);
    let mut orders: Vec<u32> = must_be_state.map(u32::from).collect();
    let hiding = Facts::BRANCH.and(Facts::EVENT).and(Facts::HOMOTOPY).and(Facts::CALL);
    let mut roots: Vec<ExprId> =
        model.equations.iter().map(|equation| equation.residual).filter(|&id| model.arena.has(id, hiding)).collect();
    roots.extend(model.assertions.iter().map(|assertion| assertion.condition));
    roots.extend(model.discretes.iter().map(|discrete| discrete.at_start));
    model.events.for_each_expression(&mut |id| roots.push(*id));
    for symbol in model.arena.symbols(roots, Facts::VARIABLE) {
        if let Op::Variable(variable, order) = symbol {
            orders[variable.index()] = orders[variable.index()].max(order.into());
        }
    }
    orders
}
