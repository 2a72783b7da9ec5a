//! Booleans, strings and enumeration literals, each a number that knows its type.

use std::sync::Arc;

use super::{Arena, ExprId, Op};
use crate::typed::{Base, Enumeration};

/// What the number of an `Op::Literal` or an `Op::Rounded` stands for.
#[derive(Clone, Debug)]
pub enum Literal {
    Rounded,
    /// A rounded number that daec has computed, and that has `Arena::shifts`.
    Computed,
    Boolean,
    /// The number is the string's handle in the runtime, so equal strings are equal numbers.
    String(Arc<str>),
    /// The number counts from 1.
    Enumeration(Arc<Enumeration>),
}

impl Literal {
    /// The same for two literals of one type.
    pub(super) fn key(&self) -> usize {
        match self {
            Self::Rounded => 0,
            Self::Boolean => 1,
            Self::String(_) => 2,
            Self::Computed => 3,
            Self::Enumeration(it) => Arc::as_ptr(it).addr(),
        }
    }
}

impl Arena {
    pub(super) fn add_literal(&mut self, literal: Literal, value: f64) -> ExprId {
        let number = self.constant_number(literal, value);
        self.intern(Op::Literal(number), &[])
    }

    /// What an `Op::Literal` holds.
    pub fn literal(&self, number: u32) -> &Literal {
        &self.constants[number as usize].0
    }

    pub fn string(&mut self, text: &str) -> ExprId {
        let handle = self.runtime().string(text);
        self.constant(&Base::String, handle).expect("the runtime has just made the handle")
    }

    /// The string that an expression of that type has for its value.
    pub fn string_value(&self, handle: f64) -> Option<Arc<str>> {
        self.runtime().text(handle)
    }

    /// The text of an expression that is a string literal.
    pub fn text(&self, id: ExprId) -> Option<&Arc<str>> {
        match self.op(id) {
            Op::Literal(number) if let Literal::String(text) = self.literal(number) => Some(text),
            _ => None,
        }
    }

    /// The literal at a position counted from 1, or `UNDEFINED` if there is none.
    pub fn enumeration_literal(&mut self, enumeration: &Arc<Enumeration>, ordinal: usize) -> ExprId {
        if !(1..=enumeration.literals.len()).contains(&ordinal) {
            return ExprId::UNDEFINED;
        }
        self.add_literal(Literal::Enumeration(enumeration.clone()), ordinal as f64)
    }

    /// The literal of a scalar type that has this value. An external object has none.
    pub fn constant(&mut self, ty: &Base, value: f64) -> Option<ExprId> {
        let id = match ty {
            _ if !value.is_finite() => return None,
            Base::Real | Base::Integer => self.float(value),
            Base::Boolean if value == 0.0 => ExprId::FALSE,
            Base::Boolean => ExprId::TRUE,
            Base::String => self.add_literal(Literal::String(self.string_value(value)?), value),
            Base::Enumeration(enumeration) => self.enumeration_literal(enumeration, value as usize),
            _ => return None,
        };
        (id != ExprId::UNDEFINED).then_some(id)
    }
}
