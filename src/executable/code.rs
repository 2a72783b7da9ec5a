//! The instructions, and the tables that they refer to.

use super::Pattern;
use super::calls::Routine;
use crate::expr::{ExprId, Function, Relation};
use crate::ir::Origin;

/// The place of a value. Booleans are 0 and 1, and what has no value is NaN.
pub type Slot = u32;

pub const ZERO: Slot = 0;
pub const ONE: Slot = 1;
pub const TIME: Slot = 2;
/// The values of `initial()` and `terminal()`.
pub const INITIAL: Slot = 3;
pub const TERMINAL: Slot = 4;

pub type Instructions = Vec<Instruction>;

/// Outside algorithms, a run of a program writes each slot at most once, so that it can be differentiated afterwards.
#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    /// Sets a slot.
    Set(Slot, Operation),
    /// Skips so many instructions if the slot holds 0.
    SkipUnless(Slot, u32),
    /// Goes on so many instructions after the next, or before it.
    Jump(i32),
    Call(u32),
    /// Solves a [`Block`].
    Solve(u32),
    /// Solves a [`Mixed`] system.
    Settle(u32),
    /// Gives a [`Switch`] its value at an event, from its two operands.
    Update(u32, Slot, Slot),
    /// Gives a [`Switch`] its margin, from the same operands.
    Watch(u32, Slot, Slot),
    /// Gives a state the value in the second slot, once this round of the event iteration is over.
    Reinit(Slot, Slot),
    /// Raises a [`Report`], with the slot of its message, a string.
    Raise(u32, Slot),
    /// Stops if the slot has no value because a call has failed.
    Require(Slot),
}

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Copy(Slot),
    Add(Slot, Slot),
    Subtract(Slot, Slot),
    Multiply(Slot, Slot),
    Divide(Slot, Slot),
    /// a·b + c.
    MultiplyAdd(Slot, Slot, Slot),
    /// The x with b·x = a. Where any x will do, the slot keeps its value.
    Root(Slot, Slot),
    Apply(Function, Slot, Slot),
    Compare(Relation, Slot, Slot),
    And(Slot, Slot),
    Or(Slot, Slot),
    /// Condition, then, else.
    Select(Slot, Slot, Slot),
    /// The value of a [`Delay`], so long ago as the slot says.
    Delayed(u32, Slot),
}

impl Operation {
    /// The slots that it reads, some of them twice.
    #[inline]
    pub fn operands(self) -> [Slot; 3] {
        use Operation::*;
        match self {
            Copy(a) => [a; 3],
            Add(a, b) | Subtract(a, b) | Multiply(a, b) | Divide(a, b) | Root(a, b) => [a, b, b],
            Apply(_, a, b) | Compare(_, a, b) | And(a, b) | Or(a, b) => [a, b, b],
            MultiplyAdd(a, b, c) | Select(a, b, c) => [a, b, c],
            Delayed(_, lag) => [lag, TIME, TIME],
        }
    }
}

/// Equations that are solved together. `code` computes all other variables of the block, and the residuals, from the
/// unknowns.
#[derive(Debug)]
pub struct Block {
    /// A number that it shares with the blocks for the same equations in other programs.
    pub system: usize,
    pub unknowns: Vec<Slot>,
    pub nominals: Vec<Slot>,
    pub residuals: Vec<Slot>,
    pub code: Instructions,
    pub pattern: Pattern,
    pub linearity: Linearity,
    /// All of its equations, those of the residuals first.
    pub origins: Vec<Origin>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Linearity {
    /// Linear, with a matrix that changes only at events.
    Constant,
    Linear,
    Nonlinear,
}

/// A loop through discrete values. Its three parts run in turn until none of those changes.
#[derive(Debug)]
pub struct Mixed {
    pub continuous: Instructions,
    pub updates: Instructions,
    pub discrete: Instructions,
    /// What `updates` sets.
    pub switches: Vec<u32>,
    /// What `discrete` sets.
    pub variables: Vec<Slot>,
}

/// One call for all results of a function. If it fails, they are NaN.
#[derive(Debug)]
pub struct CallSite {
    pub routine: Routine,
    pub arguments: Vec<Slot>,
    pub results: std::ops::Range<Slot>,
}

/// A relation or a step function, whose value is held between events.
#[derive(Clone, Copy, Debug)]
pub struct Switch {
    pub kind: SwitchKind,
    pub value: Slot,
    /// The switch counts only where this holds: in an algorithm, if its statement is reached.
    pub guard: Slot,
    /// Whether its events are known ahead. Its operands are then the a and b of a·time + b, which stands for the
    /// difference of a relation's sides, or for a step function's argument.
    pub is_scheduled: bool,
    /// For messages: what it stands for, in the model's own symbols.
    pub expression: ExprId,
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SwitchKind {
    /// One of the four inequalities.
    Relation(Relation),
    Floor,
    Ceil,
    /// Rounds towards zero.
    Truncate,
}

#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub value: Slot,
    pub start: Slot,
    pub interval: Slot,
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug)]
pub struct Delay {
    /// The present value of what is delayed.
    pub operand: Slot,
    pub lag: Slot,
    /// Whether the lag changes between events.
    pub is_varying: bool,
    /// The greatest lag.
    pub most: Slot,
    pub origin: Origin,
}

/// An `assert`, a `terminate`, or a check of a torn block.
#[derive(Clone, Debug)]
pub struct Report {
    pub kind: ReportKind,

    /// Whether it stands in a `when`, so that it counts in any round of an event iteration, and not only in the last.
    pub is_immediate: bool,
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReportKind {
    Error,
    Warning,
    /// A warning that an equation of a torn block does not hold.
    Inaccuracy,
    Terminate,
}
