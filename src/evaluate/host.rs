//! What evaluation asks of the model that is being flattened, and how it fails.

use std::sync::Arc;

use super::{Sizes, Value};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::ExprId;
use crate::ir::Model;
use crate::typed::{Builtin, GlobalId};

/// Why there is no result.
#[derive(Debug)]
pub enum Stop {
    Fault(Diagnostic),
    /// It needs the size of an array that a condition leaves out, which is a fault anywhere but in `connect`.
    Absent(Diagnostic),
    /// It rests on something whose fault has been reported.
    Reported,
    /// A chain of bindings has grown too long for the stack. The host evaluates this component first, and tries again.
    Needs(GlobalId),
    /// The function being inlined must stay a call. This ends at that call, and never reaches the host.
    NotInlined(Obstacle),
}

/// What keeps a function from being inlined.
#[derive(Clone, Debug, PartialEq)]
pub enum Obstacle {
    /// It needs a definition that an export lacks.
    Undefined(Arc<str>, Span),
    /// Its loops, sizes or calls depend on values that are not known.
    Varying,
    /// It has used up its budget.
    Long,
}

pub type Evaluated<T> = Result<T, Box<Stop>>;

impl From<Diagnostic> for Box<Stop> {
    fn from(diagnostic: Diagnostic) -> Self {
        Box::new(Stop::Fault(diagnostic))
    }
}

impl From<Obstacle> for Box<Stop> {
    fn from(obstacle: Obstacle) -> Self {
        Box::new(Stop::NotInlined(obstacle))
    }
}

/// The components of a model. Any of these methods may start an evaluation of its own.
pub trait Host {
    fn model(&mut self) -> &mut Model;

    /// What all evaluations for one model share.
    fn shared(&mut self) -> &mut super::Shared;

    /// The sizes of a component, which need not evaluate its binding. An element has none.
    fn sizes(&mut self, component: GlobalId, span: Span) -> Evaluated<Sizes>;

    /// The element of an array at a position, counted row by row from 0.
    fn element(&mut self, array: GlobalId, position: usize) -> GlobalId;

    /// The member of a component that is no array.
    fn member(&mut self, component: GlobalId, name: &str, span: Span) -> Evaluated<GlobalId>;

    /// The symbols that a variable, a parameter or a record consists of, or the value of a constant.
    fn value(&mut self, component: GlobalId, span: Span) -> Evaluated<Value>;

    /// `cardinality`, `inStream`, `actualStream`, `Connections.isRoot` or `Connections.rooted` of a component.
    fn connection_operator(&mut self, operator: Builtin, component: GlobalId, span: Span) -> Evaluated<Value>;
}

/// An `assert` that evaluation has met.
#[derive(Clone, Copy, Debug)]
pub struct Check {
    pub condition: ExprId,
    pub message: ExprId,
    pub is_warning: bool,
    pub span: Span,
}
