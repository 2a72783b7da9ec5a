//! Equations and assertions, and where they come from.

use super::{InstanceId, Text};
use crate::diagnostic::Span;
use crate::expr::{Arena, ExprId};
use crate::graph::{Lists, NONE};

/// An index into `Model::equations`, and a row of the signature matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EqId(pub u32);

impl EqId {
    /// No equation, for tables as large as the model, which an `Option` would double.
    pub const NONE: Self = Self(NONE);

    /// The first `count` equations, in order.
    pub fn all(count: usize) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        (0..count as u32).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Where an equation comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// A place in a class, and the instance of that class.
    Source(Span, InstanceId),
    /// An index into `Model::derivations`.
    Derived(u32),
}

impl Origin {
    /// The origin of what has no place in the source.
    pub const NONE: Self = Self::Source(Span::NONE, InstanceId::TOP);
}

/// How daec made each equation that has an [`Origin::Derived`].
#[derive(Clone, Debug, Default)]
pub struct Derivations {
    /// A few words that can follow a list of lines, or stand alone if there are no parts: "combined".
    pub how: Vec<&'static str>,
    /// What it was made from, and how often each was differentiated first.
    pub parts: Lists<(Origin, u8)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Equation {
    /// The left side minus the right side.
    pub residual: ExprId,
    /// Only for the reader: the terms of the residual that are terms of this are written on the left.
    pub left: ExprId,
    pub origin: Origin,
    /// How often it was differentiated since `origin`.
    pub differentiated: u8,
    pub description: Text,
}

impl Equation {
    pub fn new(arena: &mut Arena, left: ExprId, right: ExprId, origin: Origin) -> Self {
        Self { left, ..Self::vanishing(arena.minus(left, right), origin) }
    }

    /// `residual = 0`.
    pub fn vanishing(residual: ExprId, origin: Origin) -> Self {
        Self { residual, left: residual, origin, differentiated: 0, description: Text::EMPTY }
    }

    /// The equation, differentiated once more.
    pub fn derivative(&self, arena: &mut Arena) -> Self {
        let (residual, left) = (arena.derivative(self.residual), arena.derivative(self.left));
        Self { residual, left, differentiated: self.differentiated + 1, description: Text::EMPTY, ..*self }
    }
}

/// An `assert` outside `when` and algorithm sections.
#[derive(Clone, Debug)]
pub struct Assertion {
    pub condition: ExprId,
    /// A string.
    pub message: ExprId,
    /// Whether its level is `AssertionLevel.warning`.
    pub is_warning: bool,
    /// Whether it stands among the initial equations.
    pub is_initial: bool,
    pub origin: Origin,
}
