//! The rows of the initialization: all that the start values must or could be asked to satisfy.

use std::ops::Range;

use super::start::definitions;
use super::unknowns::{Unknowns, resolve_events};
use crate::diagnostic::{Location, Outcome};
use crate::expr::{DiscreteId, ExprId, Facts, Op, Relation, VarId, Walk};
use crate::graph::Lists;
use crate::ir::{EqId, Equation, Model};
use crate::structure::Structure;

/// Rows come in this order: the model's equations with their derivatives, the definitions of discrete variables
/// and bound parameters, the user's conditions, the equations that a local repair replaced, and completions.
#[derive(Debug)]
pub(super) struct Problem {
    pub unknowns: Unknowns,
    /// For each equation of the model: itself and its derivatives.
    pub staged: Lists<Equation>,
    others: Vec<Equation>,
    /// For each row, its residual with the operators of events resolved.
    pub residuals: Vec<ExprId>,
    /// For each row, the columns that it can be solved for.
    pub strong: Lists<u32>,
    /// For each row, the columns that it only reads: in relations, step functions and simplified homotopies.
    pub weak: Lists<u32>,
    /// The user's conditions, those first that are better kept.
    pub tiers: [Range<u32>; 3],
    pub originals: Range<u32>,
    /// The column that each completion fixes.
    pub completed: Vec<u32>,
    /// For the rows that have a `homotopy`, ascending: the residual that [`Op::Progress`] blends.
    blended: Vec<(u32, ExprId)>,
}

/// The derivatives in `roots` that are of a higher order than `q` provides.
pub(super) fn beyond(model: &mut Model, q: &[u32], roots: impl IntoIterator<Item = ExprId>) -> Vec<(VarId, u32)> {
    let orders = model.arena.symbols(roots, Facts::VARIABLE).into_iter().filter_map(|symbol| match symbol {
        Op::Variable(variable, order) => Some((variable, u32::from(order))),
        _ => None,
    });
    orders.filter(|&(variable, order)| order > q[variable.index()]).collect()
}

/// `symbol = value`, or without a value, `symbol = start`. It is said to stand where the symbol is declared.
fn fixing(model: &mut Model, symbol: Op, value: Option<ExprId>) -> Equation {
    let declaration = model.declaration(symbol).expect("an unknown is declared");
    let is_boolean = declaration.is_boolean();
    let start = declaration.start.filter(|_| !matches!(symbol, Op::Variable(_, 1..)));
    let right = value.or(start).unwrap_or(if is_boolean { ExprId::FALSE } else { ExprId::ZERO });
    let (origin, left) = (declaration.origin(), model.arena.symbol(symbol));
    Equation::new(&mut model.arena, left, right, origin)
}

/// The user's conditions in three tiers. One on a highest derivative often says nothing about the states though
/// it seems to, and one above `q` makes the output larger.
fn conditions(model: &mut Model, q: &[u32]) -> [Vec<Equation>; 3] {
    let variables = model.variables.iter().zip(0..).filter(|(variable, _)| variable.fixed);
    let discretes = model.discretes.iter().zip(0..).filter(|(discrete, _)| discrete.fixed);
    let fixed: Vec<Op> = (variables.map(|(_, id)| Op::Variable(VarId(id), 0)))
        .chain(discretes.map(|(_, id)| Op::Pre(DiscreteId(id))))
        .collect();
    let mut tiers = [fixed.into_iter().map(|symbol| fixing(model, symbol, None)).collect(), Vec::new(), Vec::new()];
    let mut walk = Walk::default();
    for equation in &model.initial_equations {
        let below = walk.all(&model.arena, [equation.residual], Facts::VARIABLE).iter();
        let tier = below.map(|&id| match model.arena.op(id) {
            Op::Variable(variable, order @ 1..) => (u32::from(order) + 1).saturating_sub(q[variable.index()]).min(2),
            _ => 0,
        });
        tiers[tier.max().unwrap_or(0) as usize].push(*equation);
    }
    tiers
}

impl Problem {
    /// `structure` provides every derivative that the conditions and `originals` hold. `q` is the model's own.
    pub fn new(model: &mut Model, structure: &Structure, q: &[u32], originals: &[Equation]) -> Outcome<Self> {
        let mut staged = Lists::default();
        for (equation, &count) in model.equations.iter().zip(&structure.p) {
            let derivatives = model.arena.repeat(*equation, count, |arena, lower| lower.derivative(arena));
            staged.push(std::iter::once(*equation).chain(derivatives));
        }
        let staged = inline_late(model, staged);
        let mut others = definitions(model);
        let mut append = |equations: &[Equation]| {
            let first = (staged.items().len() + others.len()) as u32;
            others.extend_from_slice(equations);
            first..first + equations.len() as u32
        };
        let (tiers, originals) = (conditions(model, q).map(|tier| append(&tier)), append(originals));
        let mut residuals: Vec<ExprId> = staged.items().iter().chain(&others).map(|row| row.residual).collect();
        resolve_events(&mut model.arena, &mut residuals);
        let blended = blend(model, &residuals);
        model.check_budget()?;
        // Solving a large block needs their memory.
        model.arena.free_tables();
        let unknowns = Unknowns::new(model, structure.q.iter().copied());
        let (strong, weak, completed) = Default::default();
        let mut problem =
            Self { unknowns, staged, others, residuals, strong, weak, tiers, originals, completed, blended };
        problem.find_columns(model);
        Ok(problem)
    }

    /// Lists the columns of the rows that have no lists yet.
    fn find_columns(&mut self, model: &Model) {
        let (arena, facts) = (&model.arena, self.unknowns.facts());
        let column = |id: &ExprId| self.unknowns.column(arena.op(*id));
        let (mut hidden, mut walk) = (Vec::new(), Walk::default());
        for &residual in &self.residuals[self.strong.len()..] {
            let mut is_hiding = false;
            let strong = walk.along(arena, [residual], facts, |id, position| {
                let is_strong = arena.op(id).is_strong_in(position);
                is_hiding |= !is_strong;
                is_strong
            });
            self.strong.push(strong.iter().filter_map(column));
            if is_hiding {
                hidden.extend(walk.all(arena, [residual], facts).iter().filter(|id| column(id).is_some()));
                walk.strong(arena, [residual], facts);
            }
            self.weak.push(hidden.drain(..).filter(|&id| walk.position(id).is_none()).filter_map(|id| column(&id)));
        }
    }

    /// Replaces the completions: each fixes a column, at a value or else at its `start`.
    pub fn complete(&mut self, model: &mut Model, completions: &[(u32, Option<f64>)]) {
        let values = completions.iter().map(|&(column, value)| (column, value.map(|value| model.arena.float(value))));
        let values: Vec<_> = values.collect();
        self.complete_with(model, &values);
    }

    /// [`Self::complete`] with expressions for values.
    pub fn complete_with(&mut self, model: &mut Model, completions: &[(u32, Option<ExprId>)]) {
        let given = self.originals.end as usize;
        self.others.truncate(given - self.staged.items().len());
        self.residuals.truncate(given);
        self.strong.truncate(given);
        self.weak.truncate(given);
        self.completed = completions.iter().map(|completion| completion.0).collect();
        for &(column, value) in completions {
            let equation = fixing(model, self.unknowns.symbol(column), value);
            self.residuals.push(equation.residual);
            self.others.push(equation);
        }
        self.find_columns(model);
    }

    pub fn height(&self) -> usize {
        self.residuals.len()
    }

    /// The rows that every selection has.
    pub fn required(&self) -> Range<u32> {
        0..self.tiers[0].start
    }

    /// The user's conditions.
    pub fn conditions(&self) -> Range<u32> {
        self.tiers[0].start..self.originals.start
    }

    pub fn completions(&self) -> Range<u32> {
        self.originals.end..self.height() as u32
    }

    /// Whether a row is an initial condition, the user's or daec's.
    pub fn is_condition(&self, row: u32) -> bool {
        row >= self.tiers[0].start && !self.originals.contains(&row)
    }

    pub fn equation(&self, row: u32) -> &Equation {
        let staged = self.staged.items();
        staged.get(row as usize).unwrap_or_else(|| &self.others[row as usize - staged.len()])
    }

    /// The row of an equation of the model, differentiated so often.
    pub fn row(&self, equation: EqId, differentiated: u32) -> u32 {
        self.staged.starts()[equation.index()] + differentiated
    }

    /// The rows of an equation of the model and of its derivatives.
    pub fn rows_of(&self, equation: EqId) -> Range<u32> {
        self.row(equation, 0)..self.staged.starts()[equation.index() + 1]
    }

    /// All columns that a row reads.
    pub fn columns(&self, row: u32) -> impl Iterator<Item = u32> + Clone {
        self.strong[row as usize].iter().chain(&self.weak[row as usize]).copied()
    }

    /// The residual of a row on the way from its simplified to its actual form, if it has both.
    pub fn blended(&self, row: u32) -> Option<ExprId> {
        self.blended.binary_search_by_key(&row, |entry| entry.0).ok().map(|at| self.blended[at].1)
    }

    /// Where the user wrote these rows.
    pub fn places(&self, model: &Model, rows: impl IntoIterator<Item = u32>) -> Vec<Location> {
        model.sources(rows.into_iter().map(|row| self.equation(row).origin))
    }
}

/// Inlines the calls that were kept for their `derivative` annotations, now that all derivatives are taken.
fn inline_late(model: &mut Model, staged: Lists<Equation>) -> Lists<Equation> {
    let calls = |model: &Model, equation: &Equation| model.arena.has(equation.residual, Facts::CALL);
    let calling = staged.items().iter().filter(|equation| calls(model, equation));
    let mut sides: Vec<ExprId> = calling.flat_map(|equation| [equation.residual, equation.left]).collect();
    if sides.is_empty() {
        return staged;
    }
    model.arena.inline_calls(&mut sides, |_, _| true);
    let mut sides = sides.chunks(2);
    staged.map(|equation| match calls(model, equation).then(|| sides.next()).flatten() {
        Some(&[residual, left]) => Equation { residual, left, ..*equation },
        _ => *equation,
    })
}

fn blend(model: &mut Model, residuals: &[ExprId]) -> Vec<(u32, ExprId)> {
    let rows = (0..).zip(residuals.iter().copied()).filter(|&(_, residual)| model.arena.has(residual, Facts::HOMOTOPY));
    let (rows, mut roots): (Vec<u32>, Vec<ExprId>) = rows.unzip();
    model.arena.rewrite(&mut roots, Facts::HOMOTOPY, |arena, id| {
        (arena.op(id) == Op::Homotopy).then(|| {
            let (actual, simplified) = (arena.operands(id)[0].id, arena.operands(id)[1].id);
            let progress = arena.symbol(Op::Progress);
            let rest = arena.minus(ExprId::ONE, progress);
            let shares = [arena.times(progress, actual), arena.times(rest, simplified)];
            // At the outset the actual form need not even have a value.
            let has_begun = arena.compare(Relation::Greater, false, progress, ExprId::ZERO);
            let mixed = arena.total(shares);
            arena.select(has_begun, mixed, simplified)
        })
    });
    rows.into_iter().zip(roots).collect()
}
