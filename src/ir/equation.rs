//! Equations and assertions, and where they come from.

use super::{InstanceId, Text};
use crate::diagnostic::Span;
use crate::expr::{Arena, ExprId};
use crate::graph::{Lists, NONE, index_type};

index_type! {
    /// An index into `Model::equations`, and a row of the signature matrix.
    EqId
}

impl EqId {
    /// No equation, for tables as large as the model, which an `Option` would double.
    pub const NONE: Self = Self(NONE);

    /// The first `count` equations, in order.
    pub fn all(count: usize) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        (0..count as u32).map(Self)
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
    /// For each, its place in `phrases` and in `parts`. Neighbours often have the same parts, and share them.
    places: Vec<(u32, u32)>,
    phrases: Vec<&'static str>,
    parts: Lists<(Origin, u8)>,
}

impl Derivations {
    pub(super) fn add(&mut self, how: &'static str, parts: impl IntoIterator<Item = (Origin, u8)>) -> Origin {
        let phrase = self.phrases.iter().rposition(|&known| std::ptr::eq(known, how)).unwrap_or_else(|| {
            self.phrases.push(how);
            self.phrases.len() - 1
        });
        let earlier = self.parts.len();
        self.parts.push(parts);
        if earlier > 0 && self.parts[earlier - 1] == self.parts[earlier] {
            self.parts.truncate(earlier);
        }
        self.places.push((phrase as u32, self.parts.len() as u32 - 1));
        Origin::Derived(self.places.len() as u32 - 1)
    }

    /// A few words that can follow a list of lines, or stand alone if there are no parts: "combined".
    pub fn how(&self, derived: u32) -> &'static str {
        self.phrases[self.places[derived as usize].0 as usize]
    }

    /// Whether two are known to have the same parts, without a look at them.
    pub fn share_parts(&self, one: u32, other: u32) -> bool {
        self.places[one as usize].1 == self.places[other as usize].1
    }

    /// What it was made from, and how often each was differentiated first.
    pub fn parts(&self, derived: u32) -> &[(Origin, u8)] {
        &self.parts[self.places[derived as usize].1 as usize]
    }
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
