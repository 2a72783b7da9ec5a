//! What can be wrong with a choice of states, in the user's names and lines.

use super::{Reduced, States};
use crate::diagnostic::{Code, Diagnostic, Location, Outcome, name_list};
use crate::expr::{CalleeId, ExprId, Facts, Op, VarId, Walk};
use crate::ir::{EqId, Model};
use crate::structure::Structure;

/// Some equations, and what they are solved for.
#[derive(Debug, Default)]
pub struct Complaint {
    pub rows: Vec<EqId>,
    pub symbols: Vec<Op>,
}

fn names<'a>(model: &'a Model, variables: &'a [VarId]) -> impl Iterator<Item = &'a str> + Clone {
    variables.iter().map(|&variable| model.variable_name(variable))
}

fn declarations<'a>(model: &'a Model, variables: &'a [VarId]) -> impl Iterator<Item = Location> {
    variables.iter().map(|variable| model.variables[variable.index()].declaration.location())
}

/// The warning for static states on pivots that can vanish, if there are any.
pub fn fragile(model: &Model, pivots: &Complaint, form: States) -> Option<Diagnostic> {
    let solved: Vec<String> = pivots.symbols.iter().map(|&symbol| model.symbol_name(symbol)).collect();
    let help = match form {
        States::Static => "`--states auto` needs no such choice",
        _ => "without `stateSelect` here, and without calls of functions, daec projects and needs no such choice",
    };
    (!solved.is_empty()).then(|| {
        Diagnostic::warning(Code::FragileStates, "the choice of states can turn singular during the simulation")
            .labels(model.sources_of(pivots.rows.iter().copied()), format!("solved for {}", name_list(&solved)))
            .note("that works at the start, but the coefficients vary, and an integrator fails where one reaches zero")
            .help(help)
            .variables(solved)
    })
}

/// The warning for variables that `reinit` sets although constraints tie them, if there are any.
pub fn tied(model: &Model, ties: &Complaint) -> Option<Diagnostic> {
    let mut variables: Vec<VarId> =
        ties.symbols.iter().filter_map(|&it| if let Op::Variable(id, _) = it { Some(id) } else { None }).collect();
    variables.sort_unstable();
    variables.dedup();
    (!variables.is_empty()).then(|| {
        let message = format!("`reinit` sets {}, which a constraint ties", name_list(names(model, &variables)));
        Diagnostic::warning(Code::TiedReinit, message)
            .labels(declarations(model, &variables), "")
            .labels(model.sources_of(ties.rows.iter().copied()), "tied by this")
            .note("the constraint always holds: new values that violate it are changed so that they do not")
            .help("check that the new values satisfy the constraint, or set only as many as are free")
            .variables(names(model, &variables))
    })
}

/// The error for variables that must be states and are not, if there are any.
pub fn denied(model: &Model, structure: &Structure, variables: &[VarId]) -> Option<Diagnostic> {
    let mut is_denied = vec![false; structure.q.len()];
    variables.iter().for_each(|variable| is_denied[variable.index()] = true);
    let ties = |&row: &EqId| {
        let p = structure.p[row.index()];
        p > 0 && structure.signature.row(row).iter().any(|entry| is_denied[entry.0 as usize])
    };
    (!variables.is_empty()).then(|| {
        let rows = EqId::all(structure.p.len()).filter(ties);
        let what = if variables.len() == 1 { "a state" } else { "states" };
        Diagnostic::error(Code::CannotBeState, format!("{} cannot be {what}", name_list(names(model, variables))))
            .labels(declarations(model, variables), "`StateSelect.always` or `reinit` asks for a state here")
            .labels(model.sources_of(rows), "but at the start, this leaves nothing else to solve for")
            .help("ask for fewer states or for others, or say `StateSelect.prefer`")
            .variables(names(model, variables))
    })
}

/// The error for variables that must not be states and are, if there are any.
pub fn unwanted(model: &Model, variables: &[VarId]) -> Option<Diagnostic> {
    (!variables.is_empty()).then(|| {
        let what = if variables.len() == 1 { "a state" } else { "states" };
        Diagnostic::error(Code::MustBeState, format!("{} must be {what}", name_list(names(model, variables))))
            .labels(
                declarations(model, variables),
                "`StateSelect.never` forbids it, but no constraint is left to give it",
            )
            .help("give `StateSelect.always` to a variable that can take its place, or say `StateSelect.avoid`")
            .variables(names(model, variables))
    })
}

/// The error for constraints that can be solved for nothing at the start.
pub fn dependent(model: &Model, rows: &[EqId]) -> Diagnostic {
    Diagnostic::error(Code::NoStates, "no states can be chosen at the initial point")
        .labels(model.sources_of(rows.iter().copied()), "there, this constraint is flat or depends on the others")
        .help("start the model away from this singular position")
}

/// An external function whose partial derivative occurs in `roots`.
pub fn missing_derivative(model: &Model, roots: impl IntoIterator<Item = ExprId>) -> Option<CalleeId> {
    let mut calling = roots.into_iter().filter(|&root| model.arena.has(root, Facts::CALL)).peekable();
    calling.peek()?;
    Walk::default().all(&model.arena, calling, Facts::CALL).iter().find_map(|&id| match model.arena.op(id) {
        Op::Call(callee) if model.arena.callee(callee).call.lacks_derivative() => Some(callee),
        _ => None,
    })
}

/// Refuses a system that holds the derivative of a function for which Modelica has no spelling.
pub fn require_derivatives(model: &Model, reduced: &Reduced) -> Outcome<()> {
    let equations = reduced.equations.iter().chain(&reduced.initial_equations);
    if missing_derivative(model, equations.clone().map(|equation| equation.residual)).is_none() {
        return Ok(());
    }
    let culprit = equations.filter_map(|equation| Some((equation, missing_derivative(model, [equation.residual])?)));
    let errors = culprit.take(1).map(|(equation, callee)| {
        let name = &model.arena.callee(callee).name;
        Diagnostic::error(
            Code::NoDerivative,
            format!("the function `{name}` must be differentiated, and has no derivative"),
        )
        .labels(model.sources([equation.origin]), "reducing the index needs the derivative of this equation")
        .help("give the function an `annotation(derivative = ..)`, or an algorithm in place of `external`")
    });
    Err(errors.collect())
}
