//! The types of values.

use std::sync::{Arc, OnceLock};

use super::Function;

/// A base type, and the number of dimensions of an array of it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Type {
    pub base: Base,
    pub rank: u8,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Base {
    #[default]
    Real,
    Integer,
    Boolean,
    String,
    Enumeration(Arc<Enumeration>),
    Record(Arc<Record>),
    /// An external object (specification 12.9.7).
    Object(Arc<Object>),
    /// The type of a function's input that is a function.
    Function(Arc<Signature>),
    /// The type of what an export uses but does not define, with the name that it has there, if any. It agrees with
    /// every type and rank, and occurs only in functions.
    Undefined(Arc<String>),
}

/// Two enumerations with the same literals are one type, and share one `Arc`.
#[derive(Debug, PartialEq)]
pub struct Enumeration {
    /// The full name, without quotes. `StateSelect` and `AssertionLevel` are built in.
    pub name: String,
    /// Without quotes.
    pub literals: Vec<String>,
}

#[derive(Debug, PartialEq)]
pub struct Record {
    /// The full name, without quotes. Different records can have the same name.
    pub name: String,
    pub fields: Vec<Field>,
    /// For an operator record, the class that holds its operators.
    pub operators: Option<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: Arc<str>,
    pub ty: Type,
    /// The size of each dimension, where it is the same in all values of the record.
    pub sizes: Vec<Option<usize>>,
}

#[derive(Debug)]
pub struct Object {
    pub name: String,
    pub constructor: OnceLock<Arc<Function>>,
    pub destructor: OnceLock<Arc<Function>>,
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

/// The inputs and outputs of a function that is passed as an argument.
#[derive(Debug, PartialEq)]
pub struct Signature {
    pub name: String,
    pub inputs: Vec<Field>,
    pub outputs: Vec<Field>,
}

impl Type {
    pub const REAL: Self = Self::scalar(Base::Real);
    pub const INTEGER: Self = Self::scalar(Base::Integer);
    pub const BOOLEAN: Self = Self::scalar(Base::Boolean);
    pub const STRING: Self = Self::scalar(Base::String);

    pub const fn scalar(base: Base) -> Self {
        Self { base, rank: 0 }
    }

    pub fn with_rank(&self, rank: u8) -> Self {
        Self { base: self.base.clone(), rank }
    }
}

impl Base {
    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Real | Self::Integer)
    }

    /// Whether a value of it has a derivative: it is Real, or a record with a Real in it.
    pub fn has_real(&self) -> bool {
        match self {
            Self::Record(record) => record.fields.iter().any(|field| field.ty.base.has_real()),
            other => *other == Self::Real,
        }
    }

    /// Its name in a diagnostic.
    pub fn name(&self) -> &str {
        match self {
            Self::Real => "Real",
            Self::Integer => "Integer",
            Self::Boolean => "Boolean",
            Self::String => "String",
            Self::Enumeration(it) => &it.name,
            Self::Record(it) => &it.name,
            Self::Object(it) => &it.name,
            Self::Function(it) => &it.name,
            Self::Undefined(name) => name,
        }
    }
}
