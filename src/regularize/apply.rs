//! Carries out the repairs of one round on the model.

use hashbrown::{HashMap, HashSet};

use super::dense::Folder;
use super::pair::Basis;
use super::repair::{Repair, members};
use super::site::Site;
use super::validity::assert_conditions;
use super::{ColumnTerm, Proof, RowTerm, Step, assumptions, dense};
use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::expr::{Arena, Evaluator, ExprId, Facts, Op, VarId, Walk};
use crate::ir::{EqId, Equation, Model, Variability};
use crate::linalg::{Field, Noisy, Wide};
use crate::structure::{Points, Sample, Structure};

/// Values to put in place of a derivative that has cancelled, tried in turn until the equation keeps its value.
const REGULAR_VALUES: [fn(f64, usize) -> f64; 4] =
    [|_, _| 0.0, |_, _| 1.0, |start, at| start + 0.125 * (at + 1) as f64, |start, at| start + 0.001 * (at + 1) as f64];

/// The repairs of one round. They were all found on the same model, and are made together.
#[derive(Debug, Default)]
pub struct Round {
    steps: Vec<Step>,
    /// For each step, its block and the equations that it adds.
    places: Vec<(usize, std::ops::Range<usize>)>,
    replaced: Vec<(EqId, Equation)>,
    added: Vec<Equation>,
    changed: Vec<(VarId, ExprId)>,
    /// Rows, each with the step whose cancelled variables it no longer depends on.
    independent: Vec<(EqId, u32)>,
    cancelled: HashSet<VarId, foldhash::fast::FixedState>,
}

impl Round {
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Takes on the repair of the block that `site` is at.
    pub fn add(&mut self, site: &mut Site, repair: Repair) {
        let Repair { method, pair, proof, mut held, edit } = repair;
        if proof != Proof::Exact && !site.entries.rows.items().is_empty() {
            assumptions::secure(site, &pair, &mut held);
        }
        let frozen: Vec<_> = held
            .into_iter()
            .filter(|held| site.model.parameters[held.index()].variability == Variability::Tunable)
            .collect();
        let conditions =
            assert_conditions(site, edit.conditions, *pair.rows.first().map(|row| &row.0).expect("a pair has a row"));
        let (p, q) = (&site.offsets.p, &site.offsets.q);
        let rows = terms(&pair.rows, |pivot, at, coefficient| {
            let equation = site.equation(at);
            RowTerm {
                origin: equation.origin,
                differentiated: u32::from(equation.differentiated) + p[at as usize] - p[pivot as usize],
                coefficient,
            }
        });
        let columns = terms(&pair.columns, |pivot, at, coefficient| ColumnTerm {
            variable: site.variable(at),
            order: q[pivot as usize] - q[at as usize],
            coefficient,
        });
        self.replaced.extend(edit.replaced.into_iter().map(|(at, equation)| (site.row(at), equation)));
        self.independent.extend(edit.independent_rows.into_iter().map(|at| (site.row(at), site.block as u32)));
        self.independent.extend(edit.independent_outside.into_iter().map(|row| (row, site.block as u32)));
        self.cancelled.extend(edit.independent_of.into_iter().map(|at| site.variable(at)));
        self.changed.extend(edit.changed);
        self.places.push((site.block, self.added.len()..self.added.len() + edit.added.len()));
        self.added.extend(edit.added);
        self.steps.push(Step {
            method,
            round: 0,
            delta: (0, 0),
            proof,
            rows,
            columns,
            variables: site.structure.columns(site.block).collect(),
            before: (0..site.size() as u32).map(|at| site.equation(at)).collect(),
            after: Vec::new(),
            frozen,
            is_on_constraints: edit.is_on_constraints,
            is_local: edit.is_on_constraints
                || conditions.iter().any(|&condition| site.model.arena.has(condition, Facts::VARYING)),
            conditions,
        });
    }

    /// Changes the model, and gives the steps and the points that go with the new one.
    pub fn apply(mut self, model: &mut Model, structure: &Structure) -> Outcome<(Vec<Step>, Points)> {
        self.steps.iter().flat_map(|step| &step.frozen).for_each(|&parameter| model.freeze(parameter));
        self.replaced.iter().for_each(|&(row, equation)| model[row] = equation);
        let first_added = model.equations.len();
        model.equations.append(&mut self.added);
        change_variables(model, &self.changed);
        self.fold(model, structure);
        let points = Points::new(model);
        let mut evaluator = Evaluator::default();
        evaluator.tape.stand_ins = true;
        for &(row, block) in &self.independent {
            let has_cancelled = |symbol| {
                structure.position_in(block as usize, symbol).is_some()
                    && structure.is_leading(row, symbol)
                    && matches!(symbol, Op::Variable(variable, _) if self.cancelled.contains(&variable))
            };
            let leftovers = model.arena.find([model[row].residual], Facts::VARIABLE, has_cancelled);
            if !leftovers.is_empty() {
                remove(model, (&points, &mut evaluator), row, &leftovers)?;
            }
        }
        for (step, (block, added)) in self.steps.iter_mut().zip(self.places) {
            let added = &model.equations[first_added..][added];
            step.after = structure.rows(block).map(|row| model[row]).chain(added.iter().copied()).collect();
        }
        Ok((self.steps, points))
    }

    /// Multiplies out the equations that floating-point weights went into.
    fn fold(&self, model: &mut Model, structure: &Structure) {
        let is_floating = |it: &(&Step, _)| it.0.method == dense::NAME && it.0.proof == Proof::Rounding;
        let (mut folder, mut walk) = (None, Walk::default());
        let independent: HashSet<EqId> = self.independent.iter().map(|entry| entry.0).collect();
        for (step, (block, _)) in self.steps.iter().zip(&self.places).filter(is_floating) {
            let folder = folder.get_or_insert_with(|| Folder::new(model));
            for (row, before) in structure.rows(*block).zip(&step.before) {
                let has_cancelled = |symbol| {
                    independent.contains(&row)
                        && structure.position_in(*block, symbol).is_some()
                        && structure.is_leading(row, symbol)
                        && matches!(symbol, Op::Variable(variable, _) if self.cancelled.contains(&variable))
                };
                let equation = model[row];
                // A product of matrices costs every later stage more than its value does.
                let is_nested = |walk: &mut Walk| {
                    let most = 32 * step.before.len();
                    let mut allowed = 0..most;
                    walk.along(&model.arena, [equation.residual], Facts::VARIABLE, |_, _| allowed.next().is_some())
                        .len()
                        > most
                };
                if equation.residual != before.residual || is_nested(&mut walk) {
                    let residual = folder.fold(&mut model.arena, equation.residual, has_cancelled);
                    model[row] = Equation { residual, left: residual, ..equation };
                }
            }
        }
    }
}

/// The terms of each vector of `basis`, its pivot first.
fn terms<T>(basis: &Basis<ExprId>, term: impl Fn(u32, u32, ExprId) -> T) -> Vec<Vec<T>> {
    let of_vector = |(pivot, weights): &(u32, Vec<(u32, ExprId)>)| {
        let weight = |at: u32| weights[weights.partition_point(|weight| weight.0 < at)].1;
        members(*pivot, weights).map(|at| term(*pivot, at, weight(at))).collect()
    };
    basis.iter().map(of_vector).collect()
}

/// Substitutes for each changed variable, then defines it. It keeps its name, its attributes and its conditions.
pub fn change_variables(model: &mut Model, changed: &[(VarId, ExprId)]) {
    if changed.is_empty() {
        return;
    }
    let values: HashMap<VarId, ExprId> = changed.iter().copied().collect();
    let mut sides: Vec<ExprId> =
        model.equations.iter().flat_map(|equation| [equation.residual, equation.left]).collect();
    model.arena.rewrite(&mut sides, Facts::VARIABLE, |arena, id| match arena.op(id) {
        Op::Variable(variable, order) => Some(arena.nth_derivative(*values.get(&variable)?, order.into())),
        _ => None,
    });
    for (equation, sides) in model.equations.iter_mut().zip(sides.chunks(2)) {
        (equation.residual, equation.left) = (sides[0], sides[1]);
    }
    let origin = model.derive("a change of variables", []);
    for &(variable, value) in changed {
        let left = model.arena.variable(variable, 0);
        let definition = Equation::new(&mut model.arena, left, value, origin);
        model.equations.push(definition);
    }
}

/// The residual and the left side of `equation` with each of the regular values in place of the `leftovers`.
pub fn without(arena: &mut Arena, points: &Points, equation: &Equation, leftovers: &[ExprId]) -> Vec<[ExprId; 2]> {
    let sides = (0..REGULAR_VALUES.len()).map(|choice| with_regular_values(arena, points, equation, leftovers, choice));
    sides.filter(|sides| sides[0] != ExprId::UNDEFINED).collect()
}

fn with_regular_values(
    arena: &mut Arena,
    points: &Points,
    equation: &Equation,
    leftovers: &[ExprId],
    choice: usize,
) -> [ExprId; 2] {
    let positions: HashMap<ExprId, usize> = leftovers.iter().copied().zip(0..).collect();
    let mut sides = [equation.residual, equation.left];
    arena.rewrite_along(&mut sides, Facts::VARIABLE, Op::is_strong_in, |arena, id| {
        Some(arena.float(REGULAR_VALUES[choice](points.centre(arena.op(id)), *positions.get(&id)?)))
    });
    sides
}

/// Takes out of an equation the derivatives that cancel in value but not in form, or the signature matrix would
/// keep them. They stay in conditions, of which the certificate says nothing.
pub fn remove(
    model: &mut Model,
    (points, evaluator): (&Points, &mut Evaluator<Noisy<Wide>>),
    row: EqId,
    leftovers: &[ExprId],
) -> Outcome<()> {
    let equation = model[row];
    for choice in 0..REGULAR_VALUES.len() {
        let sides = with_regular_values(&mut model.arena, points, &equation, leftovers, choice);
        let keeps_value = Sample::each_spread().all(|sample| {
            let [before, after] = [equation.residual, sides[0]]
                .map(|id| evaluator.value(&model.arena, id, |symbol| points.wide_value(model, sample, symbol)));
            let gap = before.minus(&after);
            !before.to_f64().is_finite() || gap.to_f64().abs() <= 100.0 * gap.noise()
        });
        if keeps_value && sides[0] != ExprId::UNDEFINED {
            let origin = model.derive("without the terms that cancel", [(equation.origin, equation.differentiated)]);
            model[row] = Equation { residual: sides[0], left: sides[1], origin, differentiated: 0, ..equation };
            return Ok(());
        }
    }
    let names = leftovers.iter().map(|&id| model.symbol_name(model.arena.op(id)));
    let error = Diagnostic::error(
        Code::StaysSingular,
        format!("{} cannot be taken out of an equation that hardly depends on it", crate::diagnostic::name_list(names)),
    );
    Err(error
        .labels(model.sources([equation.origin]), "its terms cancel here")
        .help("write the equation without the terms that cancel")
        .into())
}
