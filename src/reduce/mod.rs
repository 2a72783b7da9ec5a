//! Index reduction: a first-order system of index 1, by dummy derivatives (Mattsson and Söderlind) where one choice
//! of states lasts, and by projection onto the constraints where it may not.
//!
//! Level k ≥ 1 holds the constraints fᵢ^(pᵢ − k), in the candidates xⱼ^(qⱼ − k). Its Jacobian is part of J. Each
//! constraint takes one candidate, which becomes algebraic; those left over are the states.

mod admit;
mod choose;
mod complaints;
mod jacobian;
mod pivots;
mod rewrite;
mod tableau;
mod ties;

pub use admit::{admit_preferred, admit_substitutes};

use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::expr::{Facts, Op, VarId, Walk};
use crate::initialize::Start;
use crate::ir::{Assertion, Discrete, Equation, Events, Model};
use crate::regularize::Regular;

/// How states are chosen where constraints leave a choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum States {
    /// Static where the choice is forced, pinned by `stateSelect` or made on constant pivots; projected elsewhere.
    #[default]
    Auto,
    /// One choice for the whole run, with as many states as degrees of freedom.
    Static,
    /// More states than degrees of freedom, which are projected onto the constraints.
    Projected,
}

impl States {
    /// Every form.
    pub(crate) const ALL: [Self; 3] = [Self::Auto, Self::Static, Self::Projected];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        ["auto", "static", "projected"][self as usize]
    }
}

/// Why something is a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Unconstrained,
    Reinit,
    Selected,
    ConstantPivots,
    BestAtStart,
    Projected,
}

impl Reason {
    /// A clause that can follow "is a state because".
    pub fn describe(self) -> &'static str {
        match self {
            Self::Unconstrained => "no constraint ties it",
            Self::Reinit => "reinit sets it",
            Self::Selected => "stateSelect asks for it",
            Self::ConstantPivots => "its constraints can be solved for the others wherever the model is regular",
            Self::BestAtStart => "its constraints can be solved for the others at the start",
            Self::Projected => "no single choice may last, so it is integrated and then projected onto the constraints",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct State {
    pub variable: VarId,
    /// The derivative of a variable of the regular model that it is, or that it is projected to.
    pub stands_for: Op,
    /// The value of its derivative at the start.
    pub rate: f64,
    pub reason: Reason,
}

/// A square first-order system that can be solved for the states' derivatives and the other variables.
///
/// Its variables are those of the regular model, to which `reduce` appends its own. It holds no derivative but the
/// first of a state. No variable is `fixed` in it: `initial_equations` are all of its initial conditions.
#[derive(Debug)]
pub struct Reduced {
    pub equations: Vec<Equation>,
    /// One for each state, then those for free parameters and discrete variables.
    pub initial_equations: Vec<Equation>,
    pub assertions: Vec<Assertion>,
    pub discretes: Vec<Discrete>,
    pub events: Events,
    /// The value of each variable at the start.
    pub values: Vec<f64>,
    pub states: Vec<State>,
    /// The appended variables that are derivatives of earlier ones, in order, each with what it is.
    pub derivatives: Vec<(VarId, Op)>,
    /// Whether there are more states than degrees of freedom.
    pub is_projected: bool,
}

impl Reduced {
    /// Refuses what needs an event iteration or a history, which only a Modelica simulator has.
    pub fn require_continuous(&self, model: &Model) -> Outcome<()> {
        let mut walk = Walk::default();
        let delayed = self.equations.iter().filter(|equation| {
            let nodes = walk.all(&model.arena, [equation.residual], Facts::EVENT);
            nodes.iter().any(|&id| matches!(model.arena.op(id), Op::Delay | Op::Sample))
        });
        let set = self.discretes.iter().map(|discrete| discrete.origin);
        let origins: Vec<_> = set.chain(delayed.map(|equation| equation.origin)).collect();
        if origins.is_empty() && self.events.is_empty() {
            return Ok(());
        }
        let places = if origins.is_empty() { vec![model.span.into()] } else { model.sources(origins) };
        let error = Diagnostic::error(Code::NotContinuous, "only a continuous model can be written for CasADi")
            .labels(places, "this needs events: `when`, a discrete variable, an algorithm, `sample` or `delay`")
            .help("run it with `daec simulate`, or compile it to Modelica, to C or to an FMU");
        Err(error.into())
    }
}

/// Chooses states and writes the system in them. `regular.model` only gains variables, names and expressions.
pub fn reduce(
    regular: &mut Regular,
    start: &Start,
    states: States,
    warnings: &mut Vec<Diagnostic>,
) -> Outcome<Reduced> {
    let Regular { model, structure, .. } = regular;
    let choice = choose::choose(model, structure, start, states, warnings)?;
    let reduced = rewrite::first_order(model, start, choice);
    model.check_budget()?;
    complaints::require_derivatives(model, &reduced)?;
    Ok(reduced)
}
