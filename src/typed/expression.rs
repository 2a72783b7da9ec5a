//! Typed expressions.

use std::sync::Arc;

use super::{Function, Type};
use crate::diagnostic::Span;
use crate::elementary::{self, Relation};

/// A slot for a value: in a function an index into `Body::locals`, in a model the iterator of a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub u32);

/// A component of the model, an element of an array of them, or a constant of a package.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GlobalId(pub u32);

/// The name of a component within another.
pub type MemberName = Arc<str>;

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub span: Span,
}

/// An Integer can stand wherever a Real is wanted, with no conversion. What is marked "model" is never in a function,
/// where the constants of packages are written out as literals.
#[derive(Clone, Debug)]
pub enum ExprKind {
    /// A Real, an Integer, a Boolean as 0 or 1, or an enumeration's literal counted from 1, as the type says.
    Number(f64),
    /// A string, with its escapes resolved.
    Text(Arc<str>),
    Local(LocalId),
    /// Model: the value of a component.
    Global(Reference),
    /// Model.
    Time,
    /// `{a, b}`. It has at least one item.
    Array(Vec<Expr>),
    /// A value for each field of the type.
    Record(Vec<Expr>),
    /// Start, step and stop. Booleans and enumerations have no step.
    Range(Box<(Expr, Option<Expr>, Expr)>),
    /// The field at that position. Of an array of records, it is the array of their fields.
    Field(Box<Expr>, usize),
    /// Subscripts for the first dimensions: each an Integer from 1, a vector of them, or `None` for `:`.
    Index(Box<Expr>, Vec<Option<Expr>>),
    /// Terms, each with whether it is subtracted. Item by item; a scalar goes with every item of an array.
    Sum(Vec<(bool, Expr)>),
    /// Factors, each with whether it divides. Item by item, like `Sum`.
    Product(Vec<(bool, Expr)>),
    /// Of two scalars: numbers, Booleans, enumerations or strings.
    Compare(Relation, Box<[Expr; 2]>),
    /// Conditions with their values, and the value otherwise. All have one rank.
    If(Vec<(Expr, Expr)>, Box<Expr>),
    /// `{body for local in range}`. Several iterators nest.
    Comprehension(Box<Generator>, Box<Expr>),
    /// `sin`, `max(a, b)`, `^` and the like. Item by item, like `Sum`.
    Elementary(elementary::Function, Vec<Expr>),
    Builtin(Builtin, Vec<Expr>),
    /// The first output of a call.
    Call(Box<Call>),
    /// `function f(k = 2)`: for each input of the target, its value if that is bound. The open inputs are, in order,
    /// those of the type's signature.
    Closure(Target, Vec<Option<Expr>>),
    /// In a function of an export: a name that nothing defines, as it is written, and its arguments if it is called.
    Undefined(Arc<str>, Option<Vec<Expr>>),
}

#[derive(Clone, Debug)]
pub struct Generator {
    pub local: LocalId,
    /// A vector.
    pub range: Expr,
}

/// A component, reached from `root`. Steps are there only from the first subscript on, as in `r[i].p.v`.
/// Subscripts on the last component, where that is no structure, are an `Index` around the reference.
#[derive(Clone, Debug)]
pub struct Reference {
    pub root: GlobalId,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug)]
pub enum Step {
    /// Of an array, the member of each element.
    Member(MemberName),
    /// As in `ExprKind::Index`, for the dimensions of the component just before.
    Elements(Vec<Option<Expr>>),
}

/// What is called.
#[derive(Clone, Debug)]
pub enum Target {
    Function(Arc<Function>),
    /// An input that is a function.
    Local(LocalId),
}

/// Where arguments have more dimensions than their inputs, the function applies to each element along those first
/// dimensions (specification 12.4.6).
#[derive(Clone, Debug)]
pub struct Call {
    pub target: Target,
    /// One for each input.
    pub arguments: Vec<Expr>,
}

/// Arguments are as Modelica has them, unless a variant says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Builtin {
    /// Of two or more operands, item by item.
    And,
    Or,
    Not,
    /// The same value in the expression's type: between an Integer and an enumeration, from a Boolean to 0 or 1, or
    /// from one record to another by the names of the fields. Item by item.
    Convert,
    /// Strings joined, item by item.
    Join,
    /// `String(value, minimumLength, leftJustified)`, with `significantDigits` last for a Real.
    ToString,
    /// `String(value, format = ..)`.
    Format,
    /// `*` of vectors and matrices.
    MatrixProduct,
    MatrixPower,
    /// With one argument or two.
    Size,
    /// Also `zeros` and `ones`.
    Fill,
    Identity,
    Diagonal,
    Linspace,
    Transpose,
    Symmetric,
    Cross,
    Skew,
    OuterProduct,
    Scalar,
    Vector,
    Matrix,
    /// Of one array, to the rank of the expression.
    Promote,
    /// Along this dimension, from 1, of arrays of one rank. Also `[a, b; c, d]`.
    Cat(u8),
    /// Over all items of one array.
    SumOf,
    ProductOf,
    MinOf,
    MaxOf,
    /// Over the first dimension only: `sum(e for i in r)` of a `Comprehension` whose body is an array.
    SumOfRows,
    NoEvent,
    /// `smooth(order, value)`.
    Smooth,
    Homotopy,
    SemiLinear,
    // The rest are only in models.
    Der,
    Pre,
    Edge,
    Change,
    Initial,
    Terminal,
    Sample,
    Delay,
    /// These take a `Global`, with no `Index` around it: its subscripts are steps.
    Cardinality,
    InStream,
    ActualStream,
    IsRoot,
    Rooted,
}
