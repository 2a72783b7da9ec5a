//! The choice of states, one level of constraints after another, from the deepest.
//!
//! The structure alone settles the square part of a level (Dulmage and Mendelsohn). Only the rest is eliminated,
//! and each of its connected components is then either static or projected.

use super::complaints::{self, Complaint};
use super::jacobian::Jacobian;
use super::tableau::{Preference, Rank, Tableau};
use super::ties::{Setters, Tie};
use super::{Reason, States, pivots};
use crate::diagnostic::{Diagnostic, Outcome};
use crate::expr::{ExprId, Facts, Op, Operand, VarId};
use crate::graph::{Lists, NONE, connected_components};
use crate::initialize::Start;
use crate::ir::{EqId, Model, StateSelect};
use crate::structure::Structure;

/// A constraint that gets a multiplier: an equation, and how often it is differentiated.
pub type Constraint = (EqId, u8);

/// What becomes of each derivative xⱼ^(k) with k ≤ qⱼ.
#[derive(Debug)]
pub struct Choice {
    /// In the order of `Start::values`: why it is a state, unless it is algebraic.
    pub roles: Vec<Option<Reason>>,
    pub constraints: Vec<Constraint>,
    /// The directions of projection: a place in `roles`, one in `constraints`, and the entry of the Jacobian.
    pub normals: Vec<(u32, u32, Operand)>,
    /// The variables that `reinit` sets, but that follow from others which it sets at the same time. Ascending.
    pub followers: Vec<VarId>,
}

/// The part of a level that has more candidates than constraints, in a numbering of its own.
struct Open {
    level: u32,
    rows: Vec<EqId>,
    columns: Vec<VarId>,
    /// The columns of each row.
    pattern: Lists<u32>,
    tableau: Tableau,
}

/// What the elimination found in one connected component.
#[derive(Clone, Copy, Default)]
struct Finding {
    /// A pivot can vanish where another candidate would do.
    is_fragile: bool,
    /// And `stateSelect` has nothing against that other candidate.
    is_contested: bool,
    /// A variable that may be no state is left over.
    leaves_never: bool,
    /// Its Jacobian holds the derivative of a function that has none, or a projection would change what `reinit` sets.
    must_be_static: bool,
}

struct Chooser<'a> {
    model: &'a mut Model,
    structure: &'a Structure,
    start: &'a Start,
    form: States,
    jacobian: Jacobian<'a>,
    /// The rows that each column of J meets.
    meeting: Lists<(EqId, u32)>,
    /// The highest derivative of each variable in the equations as they are written.
    written: Vec<u8>,
    choice: Choice,
    fragile: Complaint,
    tied: Complaint,
}

pub fn choose(
    model: &mut Model,
    structure: &Structure,
    start: &Start,
    form: States,
    warnings: &mut Vec<Diagnostic>,
) -> Outcome<Choice> {
    let mut roles = Vec::with_capacity(start.values.items().len());
    for &order in &structure.q {
        roles.extend((0..order).map(|_| Some(Reason::Unconstrained)).chain([None]));
    }
    let mut choice = Choice { roles, constraints: Vec::new(), normals: Vec::new(), followers: Vec::new() };
    if let Some(&deepest @ 1..) = structure.p.iter().max() {
        let mut chooser = Chooser::new(model, structure, start, form, choice);
        (1..=deepest).rev().try_for_each(|level| chooser.settle(level))?;
        warnings.extend(complaints::fragile(chooser.model, &chooser.fragile, form));
        warnings.extend(complaints::tied(chooser.model, &chooser.tied));
        choice = chooser.choice;
        choice.followers.sort_unstable();
    }
    obey_the_user(model, structure, start, &mut choice)?;
    Ok(choice)
}

/// Checks `stateSelect` and `reinit` against the choice, and credits them with the states that they ask for.
fn obey_the_user(model: &Model, structure: &Structure, start: &Start, choice: &mut Choice) -> Outcome<()> {
    let (mut unwanted, mut denied) = (Vec::new(), Vec::new());
    for ((variable, &place), id) in model.variables.iter().zip(start.values.starts()).zip(0..) {
        let role = &mut choice.roles[place as usize];
        match (*role, variable.state_select) {
            (None, select) if select != StateSelect::Always && choice.followers.binary_search(&VarId(id)).is_ok() => {}
            (None, select) if variable.reinit || select == StateSelect::Always => denied.push(VarId(id)),
            (None | Some(Reason::Projected), _) => {}
            _ if variable.reinit => *role = Some(Reason::Reinit),
            (_, StateSelect::Never) => unwanted.push(VarId(id)),
            (_, StateSelect::Prefer | StateSelect::Always) => *role = Some(Reason::Selected),
            _ => {}
        }
    }
    if !unwanted.is_empty() {
        let has_twin = twins(model);
        unwanted.retain(|variable| !has_twin[variable.index()]);
    }
    let errors: Vec<Diagnostic> = complaints::denied(model, structure, &denied)
        .into_iter()
        .chain(complaints::unwanted(model, &unwanted))
        .collect();
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}

/// For each variable, whether an equation `a = ±b` makes it equal to something that may be a state. With
/// `StateSelect.never` it is then a state only in name.
fn twins(model: &Model) -> Vec<bool> {
    let (arena, mut has_twin) = (&model.arena, vec![false; model.variables.len()]);
    for equation in &model.equations {
        let (Op::Sum, &[first, second]) = (arena.op(equation.residual), arena.operands(equation.residual)) else {
            continue;
        };
        for (own, other) in [(first, second), (second, first)] {
            if let (Op::Variable(variable, 0), Op::Variable(twin, order)) = (arena.op(own.id), arena.op(other.id))
                && twin != variable
                && arena.coefficient_f64(own.weight).abs() == arena.coefficient_f64(other.weight).abs()
            {
                has_twin[variable.index()] |=
                    order > 0 || model.variables[twin.index()].state_select != StateSelect::Never;
            }
        }
    }
    has_twin
}

impl<'a> Chooser<'a> {
    fn new(model: &'a mut Model, structure: &'a Structure, start: &'a Start, form: States, choice: Choice) -> Self {
        let mut written = vec![0; structure.q.len()];
        for &(column, order) in structure.signature.rows().items() {
            written[column as usize] = written[column as usize].max(order as u8);
        }
        let (jacobian, meeting) = (Jacobian::new(model, structure, start), structure.leading_rows());
        let (fragile, tied) = Default::default();
        Self { model, structure, start, form, jacobian, meeting, written, choice, fragile, tied }
    }

    /// The order of the derivative of `variable` that is a candidate at `level`.
    fn order(&self, variable: VarId, level: u32) -> u32 {
        self.structure.q[variable.index()] - level
    }

    fn place(&self, variable: VarId, level: u32) -> usize {
        (self.start.values.starts()[variable.index()] + self.order(variable, level)) as usize
    }

    fn preference(&self, id: VarId, level: u32) -> Preference {
        let (variable, order) = (&self.model.variables[id.index()], self.order(id, level));
        let is_differentiated = u32::from(self.written[id.index()]) > order;
        if order > 0 {
            let rank = if self.choice.roles[self.place(id, level) - 1].is_none() { Rank::Dummy } else { Rank::Default };
            return Preference { rank, wish: 3 * u8::from(is_differentiated) };
        }
        let rank = match variable.state_select {
            _ if variable.reinit => Rank::Always,
            StateSelect::Never => Rank::Never,
            StateSelect::Avoid => Rank::Avoid,
            StateSelect::Default => Rank::Default,
            StateSelect::Prefer => Rank::Prefer,
            StateSelect::Always => Rank::Always,
        };
        Preference { rank, wish: 1 + 2 * u8::from(is_differentiated) + u8::from(variable.fixed) }
    }

    /// Makes the candidates that the structure forces algebraic, and returns the rest of the level.
    fn open_part(&mut self, level: u32) -> Open {
        let structure @ Structure { p, q, .. } = self.structure;
        let candidates = (0..q.len() as u32).filter(|&column| q[column as usize] >= level);
        let is_matched = |column: &u32| p[structure.equation_of(VarId(*column)).index()] >= level;
        let mut pending: Vec<u32> = candidates.clone().filter(|column| !is_matched(column)).collect();
        let (mut is_open, mut local) = (vec![false; p.len()], vec![NONE; q.len()]);
        while let Some(column) = pending.pop() {
            for &(row, _) in self.meeting[column as usize].iter().filter(|(row, _)| p[row.index()] >= level) {
                local[column as usize] = 0;
                if !std::mem::replace(&mut is_open[row.index()], true) {
                    pending.push(structure.variable_of(row).0);
                }
            }
        }
        let mut columns = Vec::new();
        for column in candidates {
            if local[column as usize] != NONE {
                local[column as usize] = columns.len() as u32;
                columns.push(VarId(column));
            } else if is_matched(&column) {
                let place = self.place(VarId(column), level);
                self.choice.roles[place] = None;
            }
        }
        let rows: Vec<EqId> = EqId::all(p.len()).filter(|&row| is_open[row.index()]).collect();
        let preferences = columns.iter().map(|&variable| self.preference(variable, level)).collect();
        let (mut tableau, mut pattern) = (Tableau::new(rows.len(), preferences), Lists::default());
        for (&row, at) in rows.iter().zip(0..) {
            let entries =
                self.jacobian.row(self.model, row).iter().map(|(variable, entry)| (local[variable.index()], entry));
            pattern.push(entries.filter(|entry| entry.0 != NONE).map(|(column, entry)| {
                tableau.add(at, column, *entry);
                column
            }));
        }
        Open { level, rows, columns, pattern, tableau }
    }

    fn settle(&mut self, level: u32) -> Outcome<()> {
        let mut open = self.open_part(level);
        self.model.check_budget()?;
        open.tableau.eliminate();
        let dependent: Vec<EqId> = open.tableau.dependent_rows().map(|row| open.rows[row as usize]).collect();
        if !dependent.is_empty() {
            return Err(complaints::dependent(self.model, &dependent).into());
        }
        let components = connected_components(&open.pattern, open.columns.len());
        let mut component_of = vec![NONE; open.columns.len()];
        for (rows, component) in components.iter().zip(0..) {
            let columns = rows.iter().flat_map(|&row| &open.pattern[row as usize]);
            columns.for_each(|&column| component_of[column as usize] = component);
        }
        let rivals = open.tableau.rivals();
        let mut findings = self.examine(&open, &components, &component_of, &rivals);
        let ties = self.ties(&open, &component_of, &mut findings);
        let form = self.form;
        let is_projected = |finding: &Finding| match form {
            _ if finding.must_be_static => false,
            States::Auto => finding.is_contested || (finding.leaves_never && finding.is_fragile),
            States::Static => false,
            States::Projected => true,
        };
        for ((&variable, &component), column) in open.columns.iter().zip(&component_of).zip(0..) {
            let is_fragile = findings.get(component as usize).is_some_and(|finding| finding.is_fragile);
            let (place, reason) =
                (self.place(variable, level), if is_fragile { Reason::BestAtStart } else { Reason::ConstantPivots });
            self.choice.roles[place] = (!open.tableau.is_taken(column)).then_some(reason);
        }

        // In a projected component, the steps before the first varying pivot stand, and the other rows are projected.
        let mut is_cut = vec![form == States::Projected; findings.len()];
        let pivot_of = |tie: &Tie| open.tableau.pivots()[tie.step as usize];
        ties.iter().for_each(|tie| is_cut[component_of[pivot_of(tie).column as usize] as usize] = false);
        let (mut kept, mut projected) = (Vec::new(), Vec::new());
        for ((pivot, rival), step) in open.tableau.pivots().iter().zip(&rivals).zip(0..) {
            let component = component_of[pivot.column as usize] as usize;
            is_cut[component] |= pivot.varies;
            match (is_projected(&findings[component]), is_cut[component]) {
                (true, true) => projected.push(pivot.row),
                (true, false) => kept.push(step),
                (false, _) if pivot.varies && rival.is_some() => {
                    let variable = open.columns[pivot.column as usize];
                    self.fragile.rows.push(open.rows[pivot.row as usize]);
                    self.fragile.symbols.push(Op::Variable(variable, self.order(variable, level) as u8));
                }
                (false, _) => {}
            }
        }
        projected.sort_unstable();
        self.assert_pivots(&open, &projected);
        let mut tied_rows = Vec::new();
        for tie in &ties {
            let row = pivot_of(tie).row;
            if projected.binary_search(&row).is_ok() {
                tied_rows.push(row);
            } else {
                self.choice.followers.push(tie.variables[0]);
            }
            self.tied.rows.push(open.rows[row as usize]);
            self.tied.symbols.extend(tie.variables.iter().map(|&variable| Op::Variable(variable, 0)));
        }
        if !projected.is_empty() {
            self.project(&mut open, &kept, &projected, &tied_rows);
        }
        Ok(())
    }

    /// The constraints that are solved for a variable under `reinit`, from others that are set wherever it is.
    fn ties(&self, open: &Open, component_of: &[u32], findings: &mut [Finding]) -> Vec<Tie> {
        let (mut ties, mut setters) = (Vec::new(), None);
        let mut first_varying = vec![NONE; findings.len()];
        let is_set = |id: &VarId| self.model.variables[id.index()].reinit && self.order(*id, open.level) == 0;
        for (pivot, step) in open.tableau.pivots().iter().zip(0..) {
            let (component, solved) =
                (component_of[pivot.column as usize] as usize, open.columns[pivot.column as usize]);
            if pivot.varies {
                first_varying[component] = first_varying[component].min(step);
            }
            if !is_set(&solved) {
                continue;
            }
            let setters = setters.get_or_insert_with(|| Setters::of(self.model));
            let partners = || open.tableau.partners(step).map(|(column, step)| (open.columns[column as usize], step));
            let others: Vec<VarId> = partners().filter(|it| it.1 > step).map(|it| it.0).collect();
            if others.is_empty() || !others.iter().all(|other| is_set(other) && setters.accompanies(*other, solved)) {
                continue;
            }
            // A projection moves all that its constraint holds, so all of that has to be set at once.
            let mut moved = partners().filter(|it| it.1 >= first_varying[component]);
            findings[component].must_be_static |=
                !moved.all(|(other, _)| is_set(&other) && setters.accompanies(solved, other));
            ties.push(Tie { step, variables: std::iter::once(solved).chain(others).collect() });
        }
        ties
    }

    /// Has the output assert what the steps that stand, which are all but the `projected` rows, assume of parameters.
    fn assert_pivots(&mut self, open: &Open, projected: &[u32]) {
        let mut steps = Vec::new();
        for pivot in open.tableau.pivots().iter().filter(|it| !it.varies && projected.binary_search(&it.row).is_err()) {
            let row = open.rows[pivot.row as usize];
            let entries = self.jacobian.row(self.model, row).iter().map(|(id, entry)| (*id, entry.formula)).collect();
            steps.push(pivots::Step { row, variable: open.columns[pivot.column as usize], entries });
        }
        if steps.iter().flat_map(|step| &step.entries).any(|entry| self.model.arena.has(entry.1.id, Facts::PARAMETER)) {
            pivots::assert_pivots(self.model, &steps);
        }
    }

    fn examine(
        &mut self,
        open: &Open,
        components: &Lists<u32>,
        component_of: &[u32],
        rivals: &[Option<Rank>],
    ) -> Vec<Finding> {
        let mut findings = vec![Finding::default(); components.len()];
        for (pivot, rival) in open.tableau.pivots().iter().zip(rivals) {
            let (finding, rank) =
                (&mut findings[component_of[pivot.column as usize] as usize], open.tableau.rank_of(pivot.column));
            finding.is_fragile |= pivot.varies && rival.is_some();
            finding.is_contested |= pivot.varies && rival.is_some_and(|rival| rival <= rank);
            finding.leaves_never |= *rival == Some(Rank::Never);
        }
        for (rows, finding) in components.iter().zip(&mut findings) {
            for row in rows.iter().map(|&row| open.rows[row as usize]) {
                if self.model.arena.has(self.model[row].residual, Facts::CALL) {
                    let formulas: Vec<ExprId> =
                        self.jacobian.row(self.model, row).iter().map(|(_, entry)| entry.formula.id).collect();
                    finding.must_be_static |= complaints::missing_derivative(self.model, formulas).is_some();
                }
            }
        }
        findings
    }

    /// Gives each of `rows` a multiplier, and projects the candidates that they hold once `kept` steps are taken.
    /// Only the `tied` rows project variables that `reinit` sets.
    fn project(&mut self, open: &mut Open, kept: &[u32], rows: &[u32], tied: &[u32]) {
        let mut entries = open.tableau.remainder(&mut self.model.arena, kept, rows);
        // A variable that must be a state keeps its role, which is an error later if it is a pivot.
        entries.retain(|&(row, column, _)| open.tableau.rank_of(column) != Rank::Always || tied.contains(&row));
        let ten = self.model.arena.integer(10);
        let normals = || entries.chunk_by(|a, b| a.0 == b.0);
        let mut slopes = Lists::default();
        for normal in normals() {
            slopes.push(normal.iter().map(|&(_, column, formula)| {
                let variable = open.columns[column as usize];
                (variable, self.jacobian.slope(self.model, variable, formula))
            }));
        }
        let apparent = self.jacobian.apparent_sizes(self.model, &slopes);
        let relative = |variable: VarId| apparent.get(&variable).copied().unwrap_or(1.0);
        for (normal, slopes) in normals().zip(slopes.iter()) {
            let row = open.rows[normal[0].0 as usize];
            self.choice.constraints.push((row, (self.structure.p[row.index()] - open.level) as u8));
            // The projection is orthogonal in nominal sizes, and the multiplier is scaled to be relative to them.
            let length = slopes.iter().map(|&(variable, slope)| slope * relative(variable)).fold(0.0, f64::max);
            let scale = if length.is_normal() && !(1e-3..1e3).contains(&length) { -decade(length) } else { 0 };
            for &(_, column, formula) in normal {
                let variable = open.columns[column as usize];
                let place = self.place(variable, open.level);
                let exponent = scale + 2 * decade(self.jacobian.size(variable) * relative(variable));
                let scaled = [(formula, 1), (ten.into(), exponent)];
                let entry = if exponent == 0 { formula } else { self.model.arena.product_of_terms(scaled) };
                // A solver must weigh the variable as the projection does.
                if let Some(&size) = apparent.get(&variable) {
                    let nominal = self.model.arena.product([(ten, decade(size))]);
                    self.model.variables[variable.index()].declaration.attributes_mut().nominal.get_or_insert(nominal);
                }
                self.choice.roles[place] = Some(Reason::Projected);
                self.choice.normals.push((place as u32, self.choice.constraints.len() as u32 - 1, entry));
            }
        }
    }
}

/// The exponent of the nearest power of ten.
fn decade(size: f64) -> i32 {
    size.log10().round() as i32
}
