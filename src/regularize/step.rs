//! The record of one repair, for the report.

use crate::expr::{ExprId, ParamId, VarId};
use crate::ir::{Equation, Origin};

/// How a singular system Jacobian is repaired.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The first method that applies, global ones first.
    #[default]
    Auto,
    /// Oki and Song's rank-one coefficient mixed matrices.
    OneCm,
    /// Iwata, Oki and Takamatsu's mixed matrices.
    Iot,
    /// Murota's method, for a constant Jacobian.
    Lti,
    /// Tan, Nedialkov and Pryce's linear combination.
    Lc,
    /// Tan, Nedialkov and Pryce's expression substitution.
    Es,
    /// Oki's substitution.
    Substitution,
    /// Oki's augmentation.
    Augmentation,
}

impl Method {
    /// Every method.
    pub(crate) const ALL: [Self; 8] =
        [Self::Auto, Self::OneCm, Self::Iot, Self::Lti, Self::Lc, Self::Es, Self::Substitution, Self::Augmentation];

    /// Its name on the command line and in the report.
    pub fn name(self) -> &'static str {
        ["auto", "1cm", "iot", "lti", "lc", "es", "substitution", "augmentation"][self as usize]
    }
}

/// How sure it is that a certificate holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Proof {
    /// The terms cancel in exact arithmetic.
    Exact,
    /// They cancel in high precision, at random points that the search did not use.
    RandomPoints,
    /// They cancel there to within the rounding of the model's long literals, or of floating-point weights.
    Rounding,
}

/// One equation's share in a combination: `coefficient` times its derivative of order `differentiated`.
#[derive(Clone, Debug)]
pub struct RowTerm {
    pub origin: Origin,
    pub differentiated: u32,
    pub coefficient: ExprId,
}

/// One variable's share in a direction. `order` is how much higher the q of the direction's pivot is.
#[derive(Clone, Debug)]
pub struct ColumnTerm {
    pub variable: VarId,
    pub order: u32,
    pub coefficient: ExprId,
}

/// The repair of one block.
#[derive(Clone, Debug)]
pub struct Step {
    /// The name of a [`Method`], or for the rungs that only `auto` has, `dense`, `shrunk-subspace` or `parameters`.
    pub method: &'static str,
    /// From 1. All blocks of a round are repaired at once.
    pub round: u32,
    /// δ of the whole model, before and after the round.
    pub delta: (usize, usize),
    pub proof: Proof,
    /// The certificate: each of these combinations of equations, the replaced equation first, does not change
    /// along any of the directions in `columns`, and together they outnumber the block's equations.
    pub rows: Vec<Vec<RowTerm>>,
    /// Directions in the block's highest derivatives, the pivot first. One of a single term changes no variable.
    pub columns: Vec<Vec<ColumnTerm>>,
    /// The block's variables.
    pub variables: Vec<VarId>,
    /// The block's equations.
    pub before: Vec<Equation>,
    /// The same equations afterwards, then those that were added.
    pub after: Vec<Equation>,
    /// The parameters that were made final.
    pub frozen: Vec<ParamId>,
    /// The result is valid where none of these is zero. Each is among the model's assertions too.
    pub conditions: Vec<ExprId>,
    /// Whether the solutions are kept only near the initial point, or while conditions on the variables hold.
    pub is_local: bool,
    /// Whether the certificate holds only on the constraints, on the branch of the start values.
    pub is_on_constraints: bool,
}
