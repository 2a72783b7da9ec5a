//! A call as a function from scalars to scalars.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::{Failure, Runtime, Shape};
use crate::elementary::Relation;
use crate::typed::{Base, Function};

/// What a call computes. All but a function take scalars, and give one.
#[derive(Clone, Debug)]
pub enum Operation {
    Function(Arc<Function>),
    /// `String(value, minimumLength, leftJustified)` for a value of this type, with `significantDigits` for a Real.
    ToString(Base),
    /// `String(value, format = ..)` for a value of this type.
    Format(Base),
    /// Strings joined.
    Join,
    /// The order of two strings. For equality, their handles can be compared.
    Compare(Relation),
    /// `Integer(e)` or `E(i)`: from the first type to the second.
    Convert(Base, Base),
}

/// An operation with the shapes of its arguments and of its outputs.
#[derive(Debug)]
pub struct Call {
    pub operation: Operation,
    pub inputs: Vec<Shape>,
    /// Those of the first outputs.
    pub outputs: Vec<Shape>,
    /// Tells apart calls that are alike but for the `derivative` annotation that applies to them.
    pub variant: u32,
}

impl PartialEq for Call {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Call {}

impl Hash for Call {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl Call {
    /// The inputs have the ranks that the function declares.
    pub fn new(_: &Arc<Runtime>, function: &Arc<Function>, inputs: Vec<Shape>, outputs: Vec<Shape>) -> Self {
        Self { operation: Operation::Function(function.clone()), inputs, outputs, variant: 0 }
    }

    /// An operation that is no function, on so many scalars.
    pub fn builtin(_: &Arc<Runtime>, operation: Operation, operands: usize) -> Self {
        Self { operation, inputs: vec![Shape::Scalar; operands], outputs: vec![Shape::Scalar], variant: 0 }
    }

    pub fn with_variant(self, variant: u32) -> Self {
        Self { variant, ..self }
    }

    pub fn name(&self) -> &str {
        ""
    }

    pub fn operand_count(&self) -> usize {
        self.inputs.iter().map(Shape::count).sum()
    }

    pub fn result_count(&self) -> usize {
        self.outputs.iter().map(Shape::count).sum()
    }

    pub fn result_type(&self, _: usize) -> &Base {
        &Base::Real
    }

    pub fn is_pure(&self) -> bool {
        true
    }

    pub fn is_difference(&self) -> bool {
        false
    }

    pub fn run(&self, _: &[f64], _: &mut [f64]) -> Result<(), Failure> {
        unimplemented!()
    }

    pub fn result(&self, _: &[f64], _: usize) -> Result<f64, Failure> {
        unimplemented!()
    }

    pub fn partial(self: &Arc<Self>, _: usize, _: usize) -> (Arc<Call>, usize) {
        unimplemented!()
    }
}
