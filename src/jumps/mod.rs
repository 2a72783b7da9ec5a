//! The check for jumps that are differentiated.
//!
//! Derivatives are taken between events, so the impulse of a jump would be lost. An equation that is differentiated
//! n times must be continuous with its first n − 1 derivatives; the last derivative may jump.

mod probe;
mod reinit;
mod signals;

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use probe::{Jump, Probe};
use signals::Signals;

use crate::diagnostic::{Code, Diagnostic, Location, Outcome, SHOWN, Span, name_list};
use crate::expr::{ExprId, Facts, Op, VarId};
use crate::ir::{EqId, Equation, Model, Origin};
use crate::regularize::{Regular, Step};
use crate::structure::Structure;

/// What can make an expression jump.
const SWITCHING: Facts = Facts::BRANCH.and(Facts::DISCRETE).and(Facts::EVENT);

/// An expression that is differentiated `order` times, and where that is asked for.
#[derive(Clone, Copy)]
struct Suspect {
    root: ExprId,
    order: u32,
    origin: Origin,
}

/// An error for jumps that are certain to be differentiated within the experiment, and a warning for those that may be.
pub fn check_jumps(regular: &mut Regular, warnings: &mut Vec<Diagnostic>) -> Outcome<()> {
    let Regular { model, structure, steps, .. } = regular;
    warnings.extend(reinit::lost_impulses(model, structure));
    let mut suspects = earlier_suspects(steps);
    let mut rows = model.equations.iter().zip(&structure.p);
    if suspects.is_empty() && !rows.any(|(equation, &p)| p > 0 && model.arena.has(equation.residual, SWITCHING)) {
        return Ok(());
    }
    let (signals, mut probe) = (Signals::of(model), Probe::new(model));
    suspects.extend(present_suspects(model, structure, &signals));
    let (mut errors, mut doubtful) = (Vec::new(), Vec::new());
    for suspect in suspects {
        let (mut root, mut is_possible) = (signals.expand(model, suspect.root), false);
        for order in 0..suspect.order {
            if !model.arena.has(root, SWITCHING) {
                break;
            }
            match probe.jump(model, root) {
                Some(Jump::Certain(time)) => {
                    let error = certain(model, &signals, &mut probe, suspect, order, time);
                    if !errors.iter().any(|known| first_place(known) == first_place(&error)) {
                        errors.push(error);
                    }
                    break;
                }
                found => is_possible |= found.is_some(),
            }
            root = model.arena.derivative(root);
        }
        doubtful.extend(is_possible.then_some(suspect));
        if errors.len() == SHOWN {
            break;
        }
    }
    model.check_budget()?;
    if !errors.is_empty() {
        return Err(errors);
    }
    if !doubtful.is_empty() {
        warnings.push(possible(model, &signals, &doubtful));
    }
    Ok(())
}

/// What regularization has differentiated before the last structural analysis.
fn earlier_suspects(steps: &[Step]) -> Vec<Suspect> {
    let mut suspects = Vec::new();
    for step in steps {
        let mut orders: HashMap<Origin, u32, FixedState> = HashMap::default();
        for term in step.rows.iter().flatten().filter(|term| term.differentiated > 0) {
            let order = orders.entry(term.origin).or_default();
            *order = term.differentiated.max(*order);
        }
        suspects.extend(step.before.iter().filter_map(|equation| {
            Some(Suspect { root: equation.residual, order: *orders.get(&equation.origin)?, origin: equation.origin })
        }));
    }
    suspects
}

/// The equations that index reduction differentiates. A signal is judged where it is used, since a factor may hide
/// its jump there.
fn present_suspects(model: &mut Model, structure: &Structure, signals: &Signals) -> Vec<Suspect> {
    let mut suspects = Vec::new();
    for row in model.rows() {
        let (Equation { residual, origin, .. }, entries) = (model[row], structure.signature.row(row));
        for &(column, order) in entries.iter().filter(|entry| entry.1 > 0 && signals.formula(VarId(entry.0)).is_some())
        {
            suspects.push(Suspect { root: model.arena.variable(VarId(column), 0), order, origin });
        }
        if structure.p[row.index()] > 0 && !signals.is_defining(row) {
            suspects.push(Suspect { root: residual, order: structure.p[row.index()], origin });
        }
    }
    suspects
}

fn variables_in(model: &mut Model, roots: impl IntoIterator<Item = ExprId>) -> Vec<u32> {
    let symbols = model.arena.symbols(roots, Facts::VARIABLE).into_iter();
    symbols.filter_map(|symbol| if let Op::Variable(variable, _) = symbol { Some(variable.0) } else { None }).collect()
}

/// The signals behind `roots` whose own equations switch.
fn switching_signals(model: &mut Model, signals: &Signals, roots: &[ExprId]) -> Vec<(VarId, EqId)> {
    let mut behind = signals.behind(variables_in(model, roots.iter().copied()));
    behind.retain(|&(variable, row)| {
        let varies = signals.formula(variable).is_some_and(|formula| model.arena.has(formula, Facts::VARYING));
        varies && model.arena.has(model[row].residual, SWITCHING)
    });
    behind
}

/// Whether the user knows the variable, which is not so for one that stands for the argument of a `der`.
fn is_declared(model: &Model, variable: VarId) -> bool {
    model.variables[variable.index()].declaration.span != Span::NONE
}

/// The instances of a class have its fault at one place.
fn first_place(error: &Diagnostic) -> Option<Span> {
    error.labels.first().map(|label| label.span)
}

fn lines(model: &Model, culprits: &[(VarId, EqId)]) -> Vec<Location> {
    model.sources_of(culprits.iter().map(|&(_, row)| row))
}

/// So many derivatives that signals take of each other are followed to find the one that jumps.
const CHAINED: u32 = 4;

fn certain(
    model: &mut Model,
    signals: &Signals,
    probe: &mut Probe,
    suspect: Suspect,
    order: u32,
    time: f64,
) -> Diagnostic {
    let mut culprits = switching_signals(model, signals, &[suspect.root]);
    // A signal may be written with a derivative, so any of its derivatives can be the one that jumps.
    let chain = signals.behind(variables_in(model, [suspect.root]));
    let roots = chain.iter().map(|&(_, row)| model[row].residual).chain([suspect.root]);
    let symbols = model.arena.symbols(roots.collect::<Vec<_>>(), Facts::VARIABLE).into_iter();
    let highest = symbols
        .map(|symbol| if let Op::Variable(_, order) = symbol { order.into() } else { 0 })
        .sum::<u32>()
        .min(CHAINED);
    culprits.retain(|&(variable, _)| {
        (0..=order + highest).any(|order| {
            let root = model.arena.nth_derivative(signals.formula(variable).unwrap_or(ExprId::ZERO), order);
            probe.jumps_at(model, root, time)
        })
    });
    let mut variables: Vec<VarId> = culprits.iter().map(|culprit| culprit.0).collect();
    if variables.is_empty() {
        variables.extend(variables_in(model, [suspect.root]).into_iter().map(VarId));
        variables.sort_unstable();
        variables.dedup();
    }
    let is_named = !culprits.is_empty() && variables.iter().all(|&variable| is_declared(model, variable));
    variables.retain(|&variable| is_declared(model, variable));
    let names = variables.iter().map(|&variable| model.variable_name(variable));
    let subject = match () {
        _ if is_named => name_list(names.clone()),
        _ if variables.is_empty() => "an expression".to_owned(),
        _ => format!("an expression in {}", name_list(names.clone())),
    };
    let verb = if is_named && order == 0 && variables.len() > 1 { "jump" } else { "jumps" };
    let what = match order {
        0 => subject,
        1 => format!("the derivative of {subject}"),
        _ => format!("derivative {order} of {subject}"),
    };
    // Bisection ends within rounding of the switch, which is no use to a reader.
    let length = model.experiment.stop() - model.experiment.start();
    let time: f64 = if time.abs() < 1e-12 * length { 0.0 } else { format!("{time:.9e}").parse().unwrap_or(time) };
    let (sources, uses) = (lines(model, &culprits), model.sources([suspect.origin]));
    let usage =
        if sources.is_empty() { "this switches, and is differentiated" } else { "and this needs the derivative" };
    Diagnostic::error(Code::DifferentiatedJump, format!("{what} {verb} at time {time}, and must be differentiated"))
        .labels(sources.iter().copied(), "this switches")
        .labels(uses.into_iter().filter(|span| sources.binary_search(span).is_err()), usage)
        .note("the derivative of a jump is an impulse, which no simulation can follow")
        .help("round the jump off, or put some compliance after it, such as a resistor, a spring or a filter")
        .variables(names)
}

fn possible(model: &mut Model, signals: &Signals, suspects: &[Suspect]) -> Diagnostic {
    let roots: Vec<ExprId> = suspects.iter().map(|suspect| suspect.root).collect();
    let culprits = switching_signals(model, signals, &roots);
    let own: Vec<&Suspect> = suspects.iter().filter(|suspect| model.arena.has(suspect.root, SWITCHING)).collect();
    let mut variables = variables_in(model, own.iter().map(|suspect| suspect.root));
    variables.extend(culprits.iter().map(|culprit| culprit.0.0));
    variables.retain(|&variable| is_declared(model, VarId(variable)));
    variables.sort_unstable();
    variables.dedup();
    let origins = culprits.iter().map(|&(_, row)| model[row].origin);
    let names = variables.iter().map(|&variable| model.variable_name(VarId(variable)));
    let place = if variables.is_empty() { String::new() } else { format!(" in {}", name_list(names.clone())) };
    Diagnostic::warning(Code::PossibleJump, format!("an expression{place} may jump, and must be differentiated"))
        .labels(model.sources(origins.chain(own.iter().map(|suspect| suspect.origin))), "this can switch")
        .note("that can depend on the solution, on the values of parameters, or on how long the model is run")
        .note("if it does jump, the result lacks the impulse that the jump causes")
        .help("where it is continuous with its first n derivatives, say so with `smooth(n, ..)`")
        .variables(names)
}
