//! Each singular block before and after its repair, with the certificate in words.

use std::io;

use super::{Escaped, Page};
use crate::diagnostic::{SHOWN, Span, count, list};
use crate::emit::origin::differentiated;
use crate::expr::{ExprId, Facts, Op, VarId, Walk};
use crate::ir::Equation;
use crate::regularize::{ColumnTerm, Proof, RowTerm, Step};

/// How many repairs are shown, and how many equations of each.
const STEPS: usize = 30;
const EQUATIONS: usize = 24;

impl Page<'_> {
    pub(super) fn repairs(&mut self, steps: &[Step]) -> io::Result<()> {
        writeln!(self.out, "<h2 id=\"repairs\">Repairs</h2>")?;
        if steps.is_empty() {
            return writeln!(self.out, "<p>None is needed: the system Jacobian is regular.</p>");
        }
        steps.iter().take(STEPS).zip(1..).try_for_each(|(step, number)| self.repair(step, number))?;
        self.more(steps.len().saturating_sub(STEPS))
    }

    fn repair(&mut self, step: &Step, number: usize) -> io::Result<()> {
        let (Step { method, round, delta: (before, after), .. }, words) = (step, self.words);
        writeln!(self.out, "<h3>Block {number}: {}, repaired by {method}</h3>", count(step.before.len(), "equation"))?;
        for row in step.rows.iter().take(SHOWN) {
            let lines = self.lines(row.iter().map(|term| term.origin));
            writeln!(self.out, "<p data-lines=\"{lines}\">{}.</p>", Escaped(self.combination(row)))?;
        }
        self.more(step.rows.len().saturating_sub(SHOWN))?;
        writeln!(self.out, "<p>{}</p>", Escaped(self.directions(&step.columns)))?;

        let proof = match step.proof {
            Proof::Exact => "proved in exact arithmetic",
            Proof::RandomPoints => "verified at random points",
            Proof::Rounding => "verified to the rounding of the model's numbers",
        };
        let kept = if step.is_local { "the solutions near the start" } else { "every solution" };
        let mut text = format!(
            "This is {proof}, and the repair keeps {kept}. Round {round} lowers the count of degrees of freedom \
             from {before} to {after}."
        );
        if !step.frozen.is_empty() {
            text += &format!(" It freezes {}.", list(step.frozen.iter().map(|&id| words.parameter(id))));
        }
        if !step.conditions.is_empty() {
            text += &format!(" It is valid where {}.", list(step.conditions.iter().map(|&id| words.validity(id))));
        }
        writeln!(self.out, "<p class=\"quiet\">{}</p>", Escaped(text))?;

        let sides = [("Before", &step.before), ("After", &step.after)];
        if step.after.len() <= EQUATIONS {
            write!(self.out, "<div class=\"figures\">")?;
            for (caption, equations) in sides {
                self.matrix(caption, equations, &self.columns(step, equations), None)?;
            }
            writeln!(self.out, "</div>")?;
        }
        sides.into_iter().try_for_each(|(head, equations)| self.equations(head, equations, EQUATIONS))
    }

    /// The block's variables, and those in `equations` that daec added.
    fn columns(&self, step: &Step, equations: &[Equation]) -> Vec<VarId> {
        let (model, mut walk) = (self.words.model, Walk::default());
        let nodes = walk.strong(&model.arena, equations.iter().map(|equation| equation.residual), Facts::VARIABLE);
        let added = nodes.iter().filter_map(|&id| match model.arena.op(id) {
            Op::Variable(id, _) if model.variables[id.index()].declaration.span == Span::NONE => Some(id),
            _ => None,
        });
        let mut columns: Vec<VarId> = added.take(EQUATIONS).chain(step.variables.iter().copied()).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// "Take line 4, add line 5 and subtract line 6, differentiated once, times R".
    fn combination(&self, row: &[RowTerm]) -> String {
        let model = self.words.model;
        let terms = row.iter().enumerate().map(|(position, term)| {
            let is_minus_one = model.arena.value(term.coefficient) == Some(-1.0) && position > 0;
            let verb = if position == 0 { "Take" } else { ["add", "subtract"][usize::from(is_minus_one)] };
            let mut text = format!("{verb} {}", self.words.origin(&Equation::vanishing(ExprId::ZERO, term.origin)));
            if term.differentiated > 0 {
                text += &format!(" ({})", differentiated(term.differentiated));
            }
            if term.coefficient != ExprId::ONE && !is_minus_one {
                text += &format!(" times ({})", model.show(term.coefficient));
            }
            text
        });
        list(terms)
    }

    /// What the combinations do not depend on.
    fn directions(&self, columns: &[Vec<ColumnTerm>]) -> String {
        let model = self.words.model;
        let name = |term: &ColumnTerm| model.variable_name(term.variable);
        let (alone, together): (Vec<_>, Vec<_>) = columns.iter().partition(|column| column.len() == 1);
        let mut sentences = Vec::new();
        if !alone.is_empty() {
            let names = list(alone.iter().map(|column| name(&column[0])));
            sentences.push(format!("The result does not depend on the highest derivatives of {names}."));
        }
        sentences.extend(together.iter().take(SHOWN).map(|column| {
            let ratio: Vec<_> = column.iter().take(SHOWN).map(|term| model.show(term.coefficient)).collect();
            format!(
                "The result stays the same when the highest derivatives of {} change together, in the ratio {}.",
                list(column.iter().map(name)),
                ratio.join(" : "),
            )
        }));
        sentences.push("So the block cannot be solved for them as it stands.".to_owned());
        sentences.join(" ")
    }
}
