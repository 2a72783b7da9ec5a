//! How scalars make up a value.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::{Closure, Sizes, Value};
use crate::typed::{Base, Function};

/// A value without its scalars, which come in the order of items, of fields and of bound inputs.
#[derive(Clone, Debug)]
pub enum Shape {
    Scalar,
    /// The sizes, and the shape of each item, row by row. No item is an array.
    Array(Sizes, Vec<Shape>),
    Record(Vec<Shape>),
    /// For each input of the function, its shape if it is bound.
    Closure(Arc<Function>, Vec<Option<Shape>>),
    /// An output that is not wanted, whatever its size.
    Unused,
}

impl PartialEq for Shape {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Scalar, Self::Scalar) | (Self::Unused, Self::Unused) => true,
            (Self::Array(sizes, items), Self::Array(others, theirs)) => sizes == others && items == theirs,
            (Self::Record(fields), Self::Record(theirs)) => fields == theirs,
            (Self::Closure(function, bound), Self::Closure(other, theirs)) => {
                Arc::ptr_eq(function, other) && bound == theirs
            }
            _ => false,
        }
    }
}

impl Eq for Shape {}

impl Hash for Shape {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.count().hash(state);
    }
}

impl Shape {
    /// The number of scalars.
    pub fn count(&self) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Array(_, parts) | Self::Record(parts) => parts.iter().map(Self::count).sum(),
            Self::Closure(_, bound) => bound.iter().flatten().map(Self::count).sum(),
            Self::Unused => 0,
        }
    }

    /// Adds the type of each scalar, for a value whose items have the type `base`.
    pub fn push_types(&self, base: &Base, types: &mut Vec<Base>) {
        match (self, base) {
            (Self::Scalar, _) => types.push(base.clone()),
            (Self::Array(_, items), _) => items.iter().for_each(|item| item.push_types(base, types)),
            (Self::Record(fields), Base::Record(record)) => {
                fields.iter().zip(&record.fields).for_each(|(shape, field)| shape.push_types(&field.ty.base, types));
            }
            (Self::Record(fields), _) => fields.iter().for_each(|field| field.push_types(base, types)),
            (Self::Closure(function, bound), _) => {
                for (shape, input) in bound.iter().zip(&function.inputs) {
                    shape.iter().for_each(|shape| shape.push_types(&input.ty.base, types));
                }
            }
            (Self::Unused, _) => {}
        }
    }

    /// Adds the functions that a value of this shape passes.
    pub fn push_functions<'s>(&'s self, functions: &mut Vec<&'s Arc<Function>>) {
        if let Self::Closure(function, bound) = self {
            functions.push(function);
            bound.iter().flatten().for_each(|shape| shape.push_functions(functions));
        }
    }

    /// The value of this shape that has the next scalars.
    pub(super) fn fill(&self, scalars: &mut impl Iterator<Item = f64>) -> Value {
        match self {
            Self::Scalar => Value::Number(scalars.next().unwrap_or(f64::NAN)),
            Self::Array(sizes, items) => Value::array(sizes, items.iter().map(|item| item.fill(scalars)).collect()),
            Self::Record(fields) => Value::Record(fields.iter().map(|field| field.fill(scalars)).collect()),
            Self::Closure(function, bound) => {
                let bound = bound.iter().map(|shape| shape.as_ref().map(|shape| shape.fill(scalars))).collect();
                Value::Closure(Arc::new(Closure { function: function.clone(), bound }))
            }
            Self::Unused => Value::default(),
        }
    }

    /// Adds the scalars of a value, and says whether it has this shape.
    pub(super) fn drain(&self, value: &Value, scalars: &mut Vec<f64>) -> bool {
        let mut all = |shapes: &[Shape], parts: &[Value]| {
            shapes.len() == parts.len() && shapes.iter().zip(parts).all(|(shape, part)| shape.drain(part, scalars))
        };
        match (self, value) {
            (Self::Array(sizes, items), Value::Array(array)) => {
                (*sizes == array.sizes || items.is_empty()) && all(items, &array.items)
            }
            (Self::Record(shapes), Value::Record(fields)) => all(shapes, fields),
            (Self::Scalar, Value::Number(number)) => {
                scalars.push(*number);
                true
            }
            _ => matches!(self, Self::Unused),
        }
    }
}
