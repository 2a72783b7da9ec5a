//! The code that the interpreter runs: instructions on registers.
//!
//! A frame has registers for scalars, which are plain numbers, and slots for arrays, records and closures. What is
//! frequent has an instruction of its own. All else is a [`Detail`].

use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;

use super::arrays::Operator;
use super::native::Native;
use super::{Cause, Value};
use crate::diagnostic::Span;
use crate::elementary::{self, Relation};
use crate::typed::{Base, External, Function};

pub type Register = u32;
pub type Slot = u32;

/// The position of an instruction.
pub type Label = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Register(Register),
    Slot(Slot),
    /// An index into `Bytecode::constants`.
    Constant(u32),
}

/// A call of an `external` clause.
#[derive(Debug)]
pub struct Foreign {
    /// `None` for a model's own function, which only generated code can call.
    pub native: Option<Native>,
    pub external: External,
    /// The Modelica function that has the clause.
    pub name: String,
    pub span: Span,
    /// Whether matrices are passed column by column.
    pub is_fortran: bool,
    /// Each with its type, and for an output the place that gets its new value.
    pub arguments: Vec<(Place, Base, Option<Place>)>,
    pub result: Option<Place>,
}

/// The register that is written comes first.
#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Copy(Register, Register),
    Negate(Register, Register),
    Add(Register, Register, Register),
    Subtract(Register, Register, Register),
    Multiply(Register, Register, Register),
    Divide(Register, Register, Register),
    Elementary(elementary::Function, Register, Register, Register),
    Compare(Relation, Register, Register, Register),
    /// The item of a vector, at a subscript.
    Item(Register, Place, Register),
    /// The item of a matrix, at a row and a column.
    Entry(Register, Slot, Register, Register),
    Field(Register, Slot, u32),
    /// The value comes last.
    SetItem(Slot, Register, Register),
    SetEntry(Slot, Register, Register, Register),
    SetField(Slot, u32, Register),
    Jump(Label),
    JumpIf(Register, Label),
    JumpUnless(Register, Label),
    /// Jumps back, and counts the steps.
    Repeat(Label),
    /// Starts a loop over a range. Five registers from this one hold start, step, stop, turns made and turns in all.
    Begin(Register),
    /// Gives the next item of that range, or jumps if there is none.
    Next(Register, Register, Label),
    /// An index into `Bytecode::details`.
    Detail(u32),
    Return,
}

/// One step from a value to a part of it.
#[derive(Clone, Debug)]
pub enum Part<T> {
    Field(usize),
    /// A subscript is an Integer, a vector of them, or `None` for `:`.
    Index(Vec<Option<T>>),
}

impl<T> Part<T> {
    pub fn map<U>(&self, mut convert: impl FnMut(&T) -> U) -> Part<U> {
        match self {
            Self::Field(at) => Part::Field(*at),
            Self::Index(subscripts) => Part::Index(subscripts.iter().map(|it| it.as_ref().map(&mut convert)).collect()),
        }
    }
}

#[derive(Debug)]
pub enum Callable {
    Unit(Arc<Unit>),
    Closure(Place),
}

#[derive(Debug)]
pub enum Detail {
    /// The result has so many dimensions, which an array without items cannot tell.
    Apply {
        to: Place,
        operator: Operator,
        operands: Vec<Place>,
        rank: u8,
    },
    Select {
        to: Place,
        from: Place,
        path: Vec<Part<Place>>,
        rank: u8,
    },
    /// Bit k of `fixed` says that dimension k keeps its size. With `moves`, the value is not needed afterwards.
    Store {
        to: Place,
        path: Vec<Part<Place>>,
        from: Place,
        fixed: u32,
        moves: bool,
    },
    /// Requires the declared size of a dimension, counted from 0.
    Check {
        array: Place,
        dimension: usize,
        size: Register,
        name: Arc<str>,
    },
    /// Adds a row to the list that a comprehension builds.
    Push {
        list: Slot,
        row: Place,
    },
    Call {
        target: Callable,
        arguments: Vec<Place>,
        results: Vec<Option<Place>>,
    },
    /// A call for each element. `depths` says how many dimensions each argument has too many.
    Map {
        target: Callable,
        arguments: Vec<Place>,
        depths: Vec<u8>,
        to: Place,
        rank: u8,
    },
    Foreign(Box<Foreign>),
    /// An assertion has failed. Level 1 is a warning.
    Report {
        message: Register,
        level: Register,
    },
    Fail(Cause, String),
}

#[derive(Debug, Default)]
pub struct Bytecode {
    pub instructions: Vec<Instruction>,
    /// The place in the source of each instruction.
    pub spans: Vec<Span>,
    pub details: Vec<Detail>,
    /// The first value of each register, which for a constant is its only one.
    pub registers: Vec<f64>,
    pub slots: u32,
    pub constants: Vec<Value>,
    pub inputs: Vec<Place>,
    pub outputs: Vec<Place>,
}

/// A function, and its code from its first call on.
pub struct Unit {
    pub function: Arc<Function>,
    pub code: OnceLock<Bytecode>,
}

/// One unit for each function, by its address.
#[derive(Debug, Default)]
pub struct Units(HashMap<usize, Arc<Unit>>);

impl Units {
    pub fn of(&mut self, function: &Arc<Function>) -> Arc<Unit> {
        let new = || Arc::new(Unit { function: function.clone(), code: OnceLock::new() });
        self.0.entry(Arc::as_ptr(function).addr()).or_insert_with(new).clone()
    }
}

/// By name alone, since a unit can hold itself.
impl std::fmt::Debug for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.function.fmt(f)
    }
}
