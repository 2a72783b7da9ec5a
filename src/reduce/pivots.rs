//! What a static choice of states assumes of the parameters.
//!
//! The constraint `a*y = b*x` gives y from x only while a is not zero, although the model is regular then too. So the
//! elimination that chose the states is repeated on the formulas, and the output asserts that its pivots are not zero.

use std::collections::BTreeMap;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::expr::{Arena, ExprId, Facts, Function, Op, Operand, ParamId, Relation, VarId};
use crate::ir::{Assertion, EqId, Model, Variability};

/// The elimination may take so many operations for each entry. Beyond that, the parameters become final.
const OPERATIONS: usize = 16;

/// One step of the elimination: a row of the model, the variable that it is solved for, and the row's entries.
pub struct Step {
    pub row: EqId,
    pub variable: VarId,
    pub entries: Vec<(VarId, Operand)>,
}

/// Asserts that those pivots of `steps` are not zero which hold a tunable parameter and nothing that varies.
pub fn assert_pivots(model: &mut Model, steps: &[Step]) {
    let Some(pivots) = pivots(&mut model.arena, steps) else {
        let entries = steps.iter().flat_map(|step| &step.entries).map(|entry| entry.1.id);
        let constant: Vec<ExprId> = entries.filter(|&entry| !model.arena.has(entry, Facts::VARYING)).collect();
        return tunable_in(model, constant).into_iter().for_each(|parameter| model.freeze(parameter));
    };
    let mut factors = BTreeMap::new();
    for (step, pivot) in steps.iter().zip(pivots) {
        if !model.arena.has(pivot, Facts::VARYING) {
            factors.extend(model.arena.vanishing_factors(pivot).into_iter().map(|factor| (factor, step.row)));
        }
    }
    let known: hashbrown::HashSet<ExprId> = model.assertions.iter().map(|assertion| assertion.condition).collect();
    for (factor, row) in factors {
        let size = model.arena.function(Function::Abs, &[factor]);
        let condition = model.arena.compare(Relation::Greater, false, size, ExprId::ZERO);
        if !known.contains(&condition) && !tunable_in(model, vec![factor]).is_empty() {
            let message = model.arena.string("The choice of states needs this to be nonzero: compile again with -p");
            let origin = model.derive("where it can be solved", [(model[row].origin, 0)]);
            model.assertions.push(Assertion { condition, message, is_warning: false, is_initial: false, origin });
        }
    }
}

/// The tunable parameters that `roots` depend on.
fn tunable_in(model: &mut Model, roots: Vec<ExprId>) -> Vec<ParamId> {
    let (mut open, mut seen) = (model.arena.symbols(roots, Facts::PARAMETER), std::collections::BTreeSet::new());
    while let Some(symbol) = open.pop() {
        if let Op::Parameter(parameter) = symbol
            && seen.insert(parameter)
        {
            open.extend(model.arena.symbols(model.parameters[parameter.index()].binding, Facts::PARAMETER));
        }
    }
    seen.into_iter().filter(|id| model.parameters[id.index()].variability == Variability::Tunable).collect()
}

/// The pivot of each step as a formula, unless that takes too many operations.
fn pivots(arena: &mut Arena, steps: &[Step]) -> Option<Vec<ExprId>> {
    let step_of: HashMap<VarId, usize, FixedState> = steps.iter().map(|step| step.variable).zip(0..).collect();
    let mut budget = 1000 + OPERATIONS * steps.iter().map(|step| step.entries.len()).sum::<usize>();
    let (mut pivots, mut tails) = (Vec::new(), Vec::<Vec<(usize, ExprId)>>::new());
    for (number, step) in steps.iter().enumerate() {
        let taken = step.entries.iter().filter_map(|(variable, entry)| Some((*step_of.get(variable)?, vec![*entry])));
        let mut row: BTreeMap<usize, Vec<Operand>> = taken.collect();
        while let Some(first) = row.first_entry().filter(|first| *first.key() < number) {
            let (earlier, terms) = first.remove_entry();
            budget = budget.checked_sub(tails[earlier].len())?;
            let entry = arena.weighted_sum(&terms);
            for &(later, other) in &tails[earlier] {
                let change = arena.product([(entry, 1), (other, 1), (pivots[earlier], -1)]);
                row.entry(later).or_default().push(Operand { id: change, weight: -1 });
            }
        }
        pivots.push(arena.weighted_sum(&row.remove(&number).unwrap_or_default()));
        tails.push(row.into_iter().map(|(later, terms)| (later, arena.weighted_sum(&terms))).collect());
    }
    Some(pivots)
}
