//! What an expression node is: its operator, its operands, and the facts known about all that is below it.

use std::num::NonZeroU32;

use super::{Function, Relation};
use crate::graph::index_type;

index_type! {
    /// A continuous unknown, and its column in the signature matrix.
    VarId,
    /// A parameter or a constant.
    ParamId,
    /// A variable that changes only at events.
    DiscreteId,
    /// A top-level input: a known function of time.
    InputId,
    /// One scalar result of a function that is kept as a call.
    CalleeId
}

/// An expression in an arena. Equal expressions have equal ids, and operands have smaller ids than their parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ExprId(NonZeroU32);

impl ExprId {
    pub const ZERO: Self = Self::at(1);
    pub const ONE: Self = Self::at(2);
    /// What has no value, such as 1/0. It absorbs every operator but the branches of an `if`.
    pub const UNDEFINED: Self = Self::at(3);
    pub const TIME: Self = Self::at(4);
    pub const FALSE: Self = Self::at(5);
    pub const TRUE: Self = Self::at(6);

    pub(super) const fn at(index: u32) -> Self {
        Self(NonZeroU32::new(index).expect("slot 0 of the arena holds no expression"))
    }

    /// Below `Arena::len`, for side tables.
    #[inline]
    pub fn index(self) -> usize {
        self.0.get() as usize
    }
}

/// The operator of a node. Every value is a real number: Booleans are 0 and 1, enumerations count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Undefined,
    /// An exact number; `Arena::coefficient` decodes it.
    Number(i32),
    /// A positive number that is uncertain in its last places. Exact arithmetic treats it as a symbol.
    Rounded(u32),
    /// `true`, `false`, an enumeration literal or a string; `Arena::literal` says which.
    Literal(u32),

    Time,
    Parameter(ParamId),
    /// A variable's derivative of some order, 0 being the variable.
    Variable(VarId, u8),
    Input(InputId, u8),
    Discrete(DiscreteId),
    /// `pre` of a discrete variable.
    Pre(DiscreteId),
    Initial,
    Terminal,
    /// A formal argument of a template, for which an expression is substituted.
    Formal(u32),
    /// A value that an algorithm keeps between two of its statements.
    Temporary(u32),
    /// What chooses a branch at a random point: 0 or 1.
    Coin(u32),
    /// How far a homotopy has gone, from 0 to 1.
    Progress,
    /// The factor of the derivatives in an integrator's iteration matrix, which IDA calls `cj`.
    RateFactor,

    /// Terms sorted by id, each weighted by a coefficient. The constant is the term `ExprId::ONE`.
    /// No term is a sum, and a multiple `2*x` is a sum of one term.
    Sum,
    /// Factors sorted by id, each weighted by its integer exponent. None is a number, a multiple or a product.
    Product,
    Function(Function),
    /// Condition, then, else.
    If,
    Compare {
        relation: Relation,
        events: bool,
    },
    And,
    Or,
    Not,
    /// `smooth(order, operand)`: the modeller's word that the operand has so many continuous derivatives.
    Smooth(u8),
    /// Actual, simplified. Its value is the actual one.
    Homotopy,
    /// `pre` of a continuous expression. Between events its value is the operand's.
    Before,
    /// `sample(start, interval)`. Between events it is false.
    Sample,
    /// `delay(expression, time[, most])`. Evaluation gives its value at the start, which is the expression's.
    Delay,
    Call(CalleeId),
}

impl Op {
    /// Whether the node varies smoothly with its operand at `position`, at the same instant. Only such
    /// occurrences count in the signature matrix and in Jacobians.
    #[inline]
    pub fn is_strong_in(self, position: usize) -> bool {
        match self {
            Op::Sum | Op::Product | Op::Smooth(_) | Op::Call(_) => true,
            Op::Function(function) => !function.is_stepwise(),
            Op::If => position > 0,
            Op::Homotopy => position == 0,
            _ => false,
        }
    }

    /// Whether the value comes from outside the expression.
    #[inline]
    pub fn is_symbol(self) -> bool {
        use Op::*;
        matches!(self, Time | Parameter(_) | Variable(..) | Input(..) | Discrete(_) | Pre(_) | Initial | Terminal)
            || matches!(self, Formal(_) | Temporary(_) | Coin(_) | Progress | RateFactor)
    }

    /// How often its operands are written. An equality of Reals becomes two relations.
    #[inline]
    pub fn copies_of_operands(self) -> u8 {
        if matches!(self, Op::Compare { relation: Relation::Equal | Relation::NotEqual, .. }) { 2 } else { 1 }
    }

    pub(super) fn own_facts(self) -> Facts {
        match self {
            Op::Rounded(_) => Facts::ROUNDED,
            Op::Literal(_) => Facts::LITERAL,
            Op::Time | Op::Input(..) => Facts::TIME,
            Op::Parameter(_) => Facts::PARAMETER,
            Op::Variable(..) => Facts::VARIABLE,
            Op::Discrete(_) => Facts::DISCRETE,
            Op::Pre(_) | Op::Initial | Op::Terminal | Op::Sample | Op::Before => Facts::DISCRETE.and(Facts::EVENT),
            Op::Delay => Facts::TIME.and(Facts::EVENT),
            Op::Formal(_) | Op::Temporary(_) | Op::Coin(_) | Op::Progress | Op::RateFactor => Facts::PLACEHOLDER,
            Op::If | Op::Compare { .. } => Facts::BRANCH,
            Op::Function(function) if function.has_branches() => Facts::BRANCH,
            Op::Homotopy => Facts::HOMOTOPY,
            Op::Call(_) => Facts::CALL,
            _ => Facts::NONE,
        }
    }
}

/// A weight below this in size is its own coefficient; from here on, weights count through a table.
pub(super) const TABLED: i32 = 1 << 30;

/// An operand, with its coefficient in a sum (see `Arena::coefficient`) or its exponent in a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Operand {
    pub id: ExprId,
    pub weight: i32,
}

impl From<ExprId> for Operand {
    /// The expression, taken once.
    fn from(id: ExprId) -> Self {
        Self { id, weight: 1 }
    }
}

/// What occurs in an expression, so that a pass can skip all that does not concern it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Facts(u16);

impl Facts {
    pub const NONE: Self = Self(0);
    pub const VARIABLE: Self = Self(1);
    /// Time itself, an input or a delay.
    pub const TIME: Self = Self(2);
    pub const DISCRETE: Self = Self(4);
    pub const PARAMETER: Self = Self(8);
    /// A symbol that only daec makes, such as `Op::Formal`.
    pub const PLACEHOLDER: Self = Self(16);
    pub const CALL: Self = Self(32);
    pub const ROUNDED: Self = Self(64);
    /// A relation, an `if`, or a function with a kink or a jump.
    pub const BRANCH: Self = Self(128);
    pub const HOMOTOPY: Self = Self(256);
    /// `pre`, `initial`, `terminal`, `sample` or `delay`.
    pub const EVENT: Self = Self(512);
    /// `true`, `false`, an enumeration literal or a string.
    pub const LITERAL: Self = Self(1024);
    /// Holds of every expression.
    pub const ANY: Self = Self(2048);

    /// What changes between events.
    pub const CONTINUOUS: Self = Self::VARIABLE.and(Self::TIME);
    /// What changes during a simulation.
    pub const VARYING: Self = Self::CONTINUOUS.and(Self::DISCRETE);
    /// What keeps an expression from having a value of its own.
    pub const OPEN: Self = Self::VARYING.and(Self::PARAMETER).and(Self::PLACEHOLDER).and(Self::CALL);

    /// Both sets together.
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}
