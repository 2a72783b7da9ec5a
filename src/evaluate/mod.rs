//! Turns typed expressions into values whose scalars are expressions of the arena.
//!
//! Arrays and records are taken apart, loops are unrolled, and a function is inlined by running its body on such values.
//! The numbers in comments are sections of the Modelica specification.

mod arithmetic;
mod arrays;
mod assertions;
mod branches;
mod call;
mod derivatives;
mod expression;
mod host;
mod inline;
mod kept;
mod operators;
mod parameters;
mod reference;
mod subscripts;
mod value;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

pub use assertions::{check_assertion, flush_checks};
pub use branches::{Chain, Choice, both, branches, select_truth};
pub use call::{call_with, outputs_of};
pub use host::{Check, Evaluated, Host, Obstacle, Stop};
pub use kept::type_of;
pub use operators::semi_linear;
pub use parameters::{add_parameter, fold, freeze_value, present_value, require_fixed, structural};
pub use value::{Sizes, Value, default_of, for_each_typed, mismatch, same_sizes, scalars};

use crate::diagnostic::{Code, Diagnostic, Span};
use crate::expr::{Arena, ExprId, VarId};
use crate::ir::{InstanceId, Origin};
use crate::typed::{Expr, Function, Generator, GlobalId, LocalId, Reference};

/// The most scalars in an array, and the most declarations or equations in a model.
pub const MAX_SCALARS: usize = 10_000_000;

/// The most turns of loops and items of arrays that a model may take to expand.
const MAX_WORK: usize = 100_000_000;

/// What all evaluations for one model share.
#[derive(Default)]
pub struct Shared {
    /// Whether the model is Base Modelica, where a `when` says nothing about the start.
    pub is_base_modelica: bool,
    /// The Reals that have the prefix `discrete`.
    pub declared_discrete: Vec<VarId>,
    pub warnings: Vec<Diagnostic>,
    /// Faults that do not stop the evaluation.
    pub faults: Vec<Diagnostic>,
    /// The arguments of each `semiLinear`, by the expression that it became.
    pub semi_linear: HashMap<ExprId, [ExprId; 3]>,
    /// Each `pre` outside `when` of a Real, which must turn out to be discrete.
    pub early_pres: Vec<(ExprId, Span)>,
    /// What kept functions need and an export does not define, and the first place where they do.
    pub undefined: BTreeMap<Arc<str>, Span>,
    pub unfinished: Unfinished,
    parameters: parameters::Knowledge,
    calls: call::Calls,
    /// The assertions that wait for [`flush_checks`].
    checks: Vec<Check>,
    /// Literals that are not whole, by their bits.
    fractions: HashMap<u64, ExprId>,
    work: usize,
}

/// What the sections leave to be done once all of them are known.
#[derive(Default)]
pub struct Unfinished {
    /// Discrete variables that an algorithm or a `when` sets, each with its value during initialization.
    pub set: Vec<(ExprId, ExprId, Origin)>,
    /// Variables that an algorithm initializes and never assigns.
    pub untouched: Vec<(ExprId, Origin)>,
    /// The equations between records, whose discrete fields may follow continuous ones.
    pub record_equations: HashSet<Span>,
}

impl Shared {
    /// Notes invalid Modelica that stays accepted, once for each place.
    pub fn tolerate(&mut self, message: impl Into<String>, span: Span) {
        let code = Code::EventRule;
        let is_here = |known: &Diagnostic| known.code == code && known.labels.iter().any(|label| label.span == span);
        if self.warnings.len() < 1000 && !self.warnings.iter().any(is_here) {
            self.warnings.push(Diagnostic::tolerated(code, message).label(span, ""));
        }
    }
}

/// What holds at the place that is being evaluated.
#[derive(Clone, Copy, Default)]
pub struct Scope {
    /// Whether relations cause no events.
    pub no_event: bool,
    pub in_when: bool,
    /// Whether `pre` may take a continuous variable, as in an initial section.
    pub is_initial: bool,
    /// The first of the guards that the assertions here need.
    pub first_guard: usize,
    /// How many calls are open.
    calls: usize,
    /// How many `der` are open.
    derivatives: u32,
}

/// Evaluates the expressions of one instance.
pub struct Evaluator<'h> {
    pub host: &'h mut dyn Host,
    pub instance: InstanceId,
    pub scope: Scope,
    /// The assertions met so far.
    pub checks: Vec<Check>,
    /// The conditions under which this place is reached.
    pub guards: Vec<ExprId>,
    /// Iterators, or the variables of the function being inlined.
    locals: Vec<Value>,
    /// The functions being inlined, each with the number of guards at its start.
    running: Vec<(*const Function, usize)>,
    /// How much more work the outermost of them may take.
    allowance: usize,
}

impl<'h> Evaluator<'h> {
    pub fn new(host: &'h mut dyn Host, instance: InstanceId) -> Self {
        let (checks, guards, locals, running) = Default::default();
        Self { host, instance, scope: Scope::default(), checks, guards, locals, running, allowance: 0 }
    }

    /// The value of an expression. The assertions that it meets wait for [`flush_checks`].
    pub fn value(&mut self, expr: &Expr) -> Evaluated<Value> {
        self.handing_over(|this| this.evaluate(expr))
    }

    /// The sizes of an expression, for which as little of it as possible is evaluated.
    pub fn sizes(&mut self, expr: &Expr) -> Evaluated<Sizes> {
        self.handing_over(|this| reference::sizes(this, expr))
    }

    /// The components that a reference names, row by row.
    pub fn components(&mut self, reference: &Reference, span: Span) -> Evaluated<(Sizes, Vec<GlobalId>)> {
        reference::components(self, reference, span)
    }

    /// All outputs of a function.
    pub fn call(&mut self, function: &Arc<Function>, arguments: Vec<Value>, span: Span) -> Evaluated<Vec<Value>> {
        self.handing_over(|this| call_with(this, function, arguments, function.outputs.len(), span))
    }

    fn handing_over<T>(&mut self, work: impl FnOnce(&mut Self) -> Evaluated<T>) -> Evaluated<T> {
        let result = work(self);
        let checks = std::mem::take(&mut self.checks);
        if result.is_ok() {
            self.host.shared().checks.extend(checks);
        }
        result
    }

    /// The value of an expression. The assertions that it meets go to `self.checks`.
    #[inline]
    pub fn evaluate(&mut self, expr: &Expr) -> Evaluated<Value> {
        expression::evaluate(self, expr)
    }

    pub fn scalar(&mut self, expr: &Expr) -> Evaluated<ExprId> {
        self.evaluate(expr)?.scalar(expr.span)
    }

    #[inline]
    pub fn arena(&mut self) -> &mut Arena {
        &mut self.host.model().arena
    }

    pub fn origin(&self, span: Span) -> Origin {
        Origin::Source(span, self.instance)
    }

    /// Works in another scope, and drops the guards that this adds.
    pub fn scoped<T>(&mut self, scope: Scope, work: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, guards) = (std::mem::replace(&mut self.scope, scope), self.guards.len());
        let result = work(self);
        self.scope = outer;
        self.guards.truncate(guards);
        result
    }

    /// Works at a place that is reached only if `condition` holds.
    pub fn guarded<T>(&mut self, condition: ExprId, work: impl FnOnce(&mut Self) -> T) -> T {
        self.guards.push(condition);
        let result = work(self);
        self.guards.pop();
        result
    }

    /// Calls `body` with each value of an iterator, for as long as it returns true.
    pub fn iterate(
        &mut self,
        generator: &Generator,
        body: &mut dyn FnMut(&mut Self) -> Evaluated<bool>,
    ) -> Evaluated<()> {
        let values = self.evaluate(&generator.range)?;
        for position in 0..values.sizes().first().copied().unwrap_or(0) {
            self.spend(1, generator.range.span)?;
            self.set_local(generator.local, values.row(position));
            if !body(self)? {
                break;
            }
        }
        Ok(())
    }

    fn set_local(&mut self, local: LocalId, value: Value) {
        let slot = local.0 as usize;
        if self.locals.len() <= slot {
            self.locals.resize(slot + 1, Value::Scalar(ExprId::UNDEFINED));
        }
        self.locals[slot] = value;
    }

    fn is_in_function(&self) -> bool {
        self.scope.calls > 0
    }

    /// Whether the place being evaluated is in the model, and reached whatever happens.
    fn is_certain(&self) -> bool {
        !self.is_in_function() && self.guards.is_empty()
    }

    /// Counts work against the budget of the model, and of the function being inlined.
    pub fn spend(&mut self, work: usize, span: Span) -> Evaluated<()> {
        if !self.running.is_empty() {
            self.allowance = self.allowance.saturating_sub(work);
            return if self.allowance > 0 { Ok(()) } else { Err(Obstacle::Long.into()) };
        }
        let done = &mut self.host.shared().work;
        if work > MAX_SCALARS || *done + work > MAX_WORK {
            return Err(too_large(span));
        }
        *done += work;
        Ok(())
    }

    /// The number of items in an array of those sizes, which is counted as work.
    fn count(&mut self, sizes: &[usize], span: Span) -> Evaluated<usize> {
        self.spend(sizes.iter().fold(1usize, |count, &size| count.saturating_mul(size.max(1))), span)?;
        Ok(sizes.iter().product())
    }

    /// The value of something that shapes the model, or the function being inlined.
    fn structural(&mut self, id: ExprId, what: &str, span: Span) -> Evaluated<f64> {
        if self.is_in_function() {
            freeze_value(self.host, id).ok_or_else(|| Obstacle::Varying.into())
        } else {
            structural(self.host, id, what, span)
        }
    }

    /// The value of an Integer that is a size.
    fn size(&mut self, expr: &Expr) -> Evaluated<usize> {
        let id = self.scalar(expr)?;
        let size = self.structural(id, "a size", expr.span)? as i64;
        usize::try_from(size).map_err(|_| fault(Code::SizeMismatch, format!("a size cannot be {size}"), expr.span))
    }
}

pub fn fault(code: Code, message: impl Into<String>, span: Span) -> Box<Stop> {
    Diagnostic::error(code, message).label(span, "").into()
}

pub fn too_large(span: Span) -> Box<Stop> {
    Diagnostic::error(Code::PastLimit, "this expands past the limit")
        .label(span, "")
        .note(format!("daec takes up to {MAX_SCALARS} scalars in an array or a model, and {MAX_WORK} turns of loops"))
        .into()
}
