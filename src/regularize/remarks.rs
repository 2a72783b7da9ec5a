//! What regularization has to tell the user.

use super::site::Site;
use super::{Method, Proof, Step};
use crate::diagnostic::{Code, Diagnostic, count, list, name_list};
use crate::expr::{Evaluator, ExprId, Facts, Op};
use crate::ir::{EqId, Model};
use crate::linalg::{Field, Noisy, Real};
use crate::structure::Sample;

/// The block that `site` is at stays singular.
pub fn refusal(site: &mut Site, method: Method, reason: &str) -> Diagnostic {
    let positions = site.dependent_positions();
    let spans = site.model.sources(positions.iter().map(|&at| site.equation(at).origin));
    let mut columns: Vec<u32> =
        positions.iter().flat_map(|&at| site.entries.rows[at as usize].iter().map(|entry| entry.0)).collect();
    columns.sort_unstable();
    columns.dedup();
    let names: Vec<&str> = columns.iter().map(|&at| site.model.variable_name(site.variable(at))).collect();
    let (who, help) = match method {
        Method::Auto => (
            "no method repairs it".to_owned(),
            "look for an equation that repeats others, and state what they leave open instead",
        ),
        _ => (
            format!("the method `{}` does not repair it", method.name()),
            "leave out `--method`, and daec tries all of its methods",
        ),
    };
    Diagnostic::error(Code::StaysSingular, format!("the system Jacobian is singular, and {who}"))
        .labels(spans, format!("the highest derivatives of {} cancel here", name_list(&names)))
        .note(format!("in this block of {}, {reason}", count(site.size(), "equation")))
        .variables(names)
        .help(help)
}

/// A round did not lower δ, which theory rules out unless a certificate held only at the points that were tried.
pub fn no_progress(model: &Model, steps: &[Step]) -> Diagnostic {
    Diagnostic::error(
        Code::StaysSingular,
        format!("the system Jacobian is singular, and the method `{}` makes no progress", steps[0].method),
    )
    .labels(
        model.sources(steps.iter().flat_map(|step| &step.before).map(|equation| equation.origin)),
        "the highest derivatives cancel here",
    )
    .help("try another `--method`")
}

/// The block that `site` is at is singular on its constraints, and stays so.
pub fn hidden(site: &mut Site) -> Diagnostic {
    let positions = site.dependent_positions();
    let spans = site.model.sources(positions.iter().map(|&at| site.equation(at).origin));
    Diagnostic::warning(
        Code::SingularOnConstraints,
        "the system Jacobian is singular wherever the constraints hold, and is not repaired",
    )
    .labels(spans, "the highest derivatives cancel here, given the other equations")
    .note("this was found on the branch of the constraints that the start values are on")
    .help("leave out `--method`, or solve the constraints for some of their variables")
}

/// These rows depend on each other in one mode, but not in all: that of `sample`, with one symbol `moved` to a value.
pub fn singular_mode(site: &mut Site, (sample, moved): (Sample, Option<(Op, f64)>), rows: &[EqId]) -> Diagnostic {
    let model = &mut *site.model;
    let residuals: Vec<ExprId> = rows.iter().map(|&row| model[row].residual).collect();
    let branches = model.arena.find(residuals, Facts::BRANCH, |op| op == Op::If);
    let mut conditions: Vec<ExprId> = branches
        .iter()
        .map(|&id| model.arena.operands(id)[0].id)
        .filter(|&id| model.arena.has(id, Facts::VARYING))
        .collect();
    conditions.sort_unstable();
    conditions.dedup();
    let mut evaluator = Evaluator::<Noisy<f64>>::default();
    let states = conditions.iter().map(|&condition| {
        let truth = evaluator.value(&model.arena, condition, |symbol| match moved {
            Some((axis, at)) if axis == symbol => Noisy::from_f64(at),
            _ => site.points.value(model, sample, symbol),
        });
        format!("`{}` is {}", model.show(condition), !truth.is_zero())
    });
    let mode = if conditions.is_empty() {
        match moved {
            Some((axis, at)) => format!("where `{}` is {at}", model.symbol_name(axis)),
            None => "on one side of a kink".to_owned(),
        }
    } else {
        format!("where {}", list(states))
    };
    Diagnostic::warning(Code::SingularMode, "the system Jacobian is singular in some modes")
        .labels(model.sources_of(rows.iter().copied()), "not solvable in every mode")
        .note(format!("it is singular {mode}"))
        .help("the output is not valid in such a mode; if the model can reach one, give an ideal switch a small resistance and conductance")
}

/// The warnings about what the steps rely on: conditions on variables, and values of parameters.
pub fn reservations(model: &Model, steps: &[Step]) -> Vec<Diagnostic> {
    let origins = |steps: &[&Step]| {
        model.sources(steps.iter().flat_map(|step| step.rows.iter().flatten()).map(|term| term.origin))
    };
    let mut warnings = Vec::new();
    let local: Vec<&Step> = steps.iter().filter(|step| step.is_local).collect();
    if !local.is_empty() {
        let conditions = local
            .iter()
            .flat_map(|step| &step.conditions)
            .filter(|&&condition| model.arena.has(condition, Facts::VARYING));
        let conditions = name_list(conditions.map(|&id| model.show(id)));
        let notes = [
            (local.iter().any(|step| step.is_on_constraints))
                .then(|| "it holds on the branch of the constraints that the start values are on".to_owned()),
            (!conditions.is_empty())
                .then(|| format!("it is valid while none of this is zero, which the output asserts: {conditions}")),
        ];
        let warning =
            Diagnostic::warning(Code::LocalRepair, "the repair of the singular system Jacobian is only locally valid")
                .labels(origins(&local), format!("repaired by the method `{}`", local[0].method));
        warnings.push(notes.into_iter().flatten().fold(warning, Diagnostic::note));
    }
    let rounded: Vec<&Step> = steps.iter().filter(|step| step.proof == Proof::Rounding).collect();
    if !rounded.is_empty() {
        let warning = Diagnostic::warning(
            Code::RoundedRepair,
            "the repair of the singular system Jacobian holds to within rounding",
        )
        .labels(origins(&rounded), "the highest derivatives cancel here, to about 13 digits")
        .note("what is left of them is taken for the rounding of long literals or of the weights, and is dropped");
        warnings.push(warning);
    }
    let mut frozen: Vec<_> = steps.iter().flat_map(|step| &step.frozen).collect();
    frozen.sort_unstable();
    frozen.dedup();
    if !frozen.is_empty() {
        let declarations = frozen.iter().map(|parameter| &model.parameters[parameter.index()].declaration);
        let names = name_list(declarations.clone().map(|declaration| model.names.get(declaration.name)));
        let warning =
            Diagnostic::warning(Code::FrozenParameters, format!("the repair holds only with the given {names}"))
                .labels(declarations.map(|declaration| declaration.location()), "`final` in the output")
                .help("to use another value, compile again with `-p`");
        warnings.push(warning);
    }
    warnings
}
