//! Lookup and type checking: from syntax in a scope of the instance tree to `typed` data.

mod arguments;
mod arrays;
mod builtins;
mod calls;
mod conversion;
mod exports;
mod expressions;
mod functions;
mod operators;
mod overloading;
mod records;
mod references;
mod statements;
mod types;

use std::sync::Arc;

use hashbrown::HashMap;

pub use conversion::{convert_base, fits};
pub use records::Selection;
pub use statements::Place;

use crate::diagnostic::{Code, Diagnostic, Span};
use crate::evaluate::{Evaluated, Stop};
use crate::instance::{Binding, NodeId, ScopeId, Tree};
use crate::syntax::{Clause, Expression};
use crate::typed::{
    Base, Enumeration, Expr, ExprKind, Function, GlobalId, Local, LocalId, Record, Role, Statement, Type,
};

/// How deep the defaults of inputs and fields, and the bodies of functions, may lead into one another.
const MAX_DEPTH: usize = 200;

/// What type checking needs from the model that is being flattened.
pub trait Context<'a> {
    fn tree(&mut self) -> &mut Tree<'a>;

    fn definitions(&mut self) -> &mut Definitions;

    /// The value of an expression without locals, as literals. The parameters in it become final.
    fn literal(&mut self, expression: &Expr) -> Evaluated<Expr>;
}

/// The types and functions that have been checked, by their nodes.
#[derive(Default)]
pub struct Definitions {
    functions: HashMap<NodeId, Arc<Function>>,
    structures: HashMap<NodeId, Option<Base>>,
    /// Each once, so that equal types share an `Arc`.
    records: Vec<Arc<Record>>,
    enumerations: Vec<Arc<Enumeration>>,
    enumeration_classes: HashMap<crate::instance::ClassId, Arc<Enumeration>>,
    /// How many bodies of functions are being checked.
    open_functions: usize,
    exports: exports::Names,
}

/// A function or a record whose components stand for expressions: its own locals, or the arguments of one call.
struct Frame {
    node: NodeId,
    values: Vec<(GlobalId, Expr)>,
    /// The components whose defaults are being checked.
    open: Vec<GlobalId>,
}

struct Iterator<'a> {
    name: &'a str,
    local: LocalId,
    ty: Type,
    /// For `for i loop`: the ranges of the dimensions that it has been a subscript of.
    uses: Option<Vec<Expr>>,
    /// The matrix whose rows it stands for, in which case the local only counts them.
    rows: Option<Expr>,
}

/// Checks expressions and statements of one model equation, or of one function.
pub struct Typer<'t, 'a> {
    context: &'t mut dyn Context<'a>,
    scope: ScopeId,
    /// Whether the result goes into a function, where there are no components.
    in_function: bool,
    /// The variables of the function, or the iterators of the model's equation.
    locals: Vec<Local>,
    /// The locals that have been read, so that a caller can tell what an expression depends on.
    reads: Vec<LocalId>,
    /// Those in sight, innermost last.
    iterators: Vec<Iterator<'a>>,
    frames: Vec<Frame>,
    /// What `end` stands for.
    end: Option<Expr>,
    depth: usize,
}

impl<'t, 'a> Typer<'t, 'a> {
    pub fn new(context: &'t mut dyn Context<'a>, scope: ScopeId) -> Self {
        let (locals, reads, iterators, frames) = Default::default();
        Self { context, scope, in_function: false, locals, reads, iterators, frames, end: None, depth: 0 }
    }

    #[inline]
    pub fn expression(&mut self, expression: Expression<'a>) -> Evaluated<Expr> {
        expressions::expression(self, expression)
    }

    /// An expression that must have a type.
    pub fn expecting(&mut self, expression: Expression<'a>, ty: &Type) -> Evaluated<Expr> {
        conversion::convert(self.expression(expression)?, ty)
    }

    /// How to select from `whole`, a binding's expression, the value for a component of that type.
    pub fn selections(&mut self, binding: &Binding, whole: &Expr, ty: &Type) -> Evaluated<Vec<Selection>> {
        records::selections(self, binding, whole, ty)
    }

    /// An equation or a statement. `None` stands for one that is left out.
    pub fn clause(&mut self, clause: Clause<'a>, place: Place) -> Evaluated<Option<Statement>> {
        statements::clause(self, clause, place)
    }

    /// The type of a variable, a parameter or a record.
    pub fn type_of(&mut self, component: GlobalId) -> Evaluated<Type> {
        types::of_component(self, component)
    }

    pub fn enumeration(&mut self, class: crate::instance::ClassId) -> Evaluated<Arc<Enumeration>> {
        types::enumeration(self, class)
    }

    /// The size that a dimension of a declaration gives: an Integer, or the number of values of a type.
    pub fn dimension(&mut self, size: Expression<'a>) -> Evaluated<Expr> {
        arrays::dimension(self, size)
    }

    /// The function `equalityConstraint` of an overdetermined type or record (specification 9.4.1).
    pub fn equality_constraint(&mut self, component: GlobalId) -> Evaluated<Option<Arc<Function>>> {
        functions::equality_constraint(self, component)
    }

    #[inline]
    fn tree(&mut self) -> &mut Tree<'a> {
        self.context.tree()
    }

    fn breach(&mut self, code: Code, message: impl Into<String>, span: Span) {
        self.tree().breach(code, message, span);
    }

    /// Checks text that is written in another scope, and so sees none of the iterators here.
    fn elsewhere<T>(
        &mut self,
        scope: ScopeId,
        span: Span,
        work: impl FnOnce(&mut Self) -> Evaluated<T>,
    ) -> Evaluated<T> {
        if self.depth >= MAX_DEPTH {
            return Err(fault(
                Code::PastLimit,
                format!("defaults and records nest more than {MAX_DEPTH} levels deep"),
                span,
            ));
        }
        let outer = (std::mem::replace(&mut self.scope, scope), std::mem::take(&mut self.iterators), self.end.take());
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        (self.scope, self.iterators, self.end) = outer;
        result
    }

    fn add_local(&mut self, name: &str, role: Role, ty: Type) -> LocalId {
        self.locals.push(Local { name: name.into(), role, ty, sizes: Vec::new(), binding: None });
        LocalId(self.locals.len() as u32 - 1)
    }
}

fn fault(code: Code, message: impl Into<String>, span: Span) -> Box<Stop> {
    Diagnostic::error(code, message).label(span, "").into()
}

impl From<Box<Diagnostic>> for Box<Stop> {
    fn from(diagnostic: Box<Diagnostic>) -> Self {
        (*diagnostic).into()
    }
}

fn number(value: f64, base: Base, span: Span) -> Expr {
    Expr { kind: ExprKind::Number(value), ty: Type::scalar(base), span }
}

fn integer(value: usize, span: Span) -> Expr {
    number(value as f64, Base::Integer, span)
}

fn builtin(builtin: crate::typed::Builtin, arguments: Vec<Expr>, ty: Type, span: Span) -> Expr {
    Expr { kind: ExprKind::Builtin(builtin, arguments), ty, span }
}

fn is_undefined(expression: &Expr) -> bool {
    matches!(expression.ty.base, Base::Undefined(_))
}
