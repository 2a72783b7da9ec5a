//! What an expression stands for while it is lowered: scalars of the arena, in arrays and records.

use std::sync::Arc;

use smallvec::SmallVec;

use super::library::ClassId;
use super::{Lowered, Lowerer, fault};
use crate::diagnostic::Span;
use crate::expr::ExprId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Real,
    Integer,
    Boolean,
    String,
    Enumeration(ClassId),
    /// An external object.
    Object(ClassId),
}

impl Type {
    pub fn is_numeric(self) -> bool {
        matches!(self, Type::Real | Type::Integer)
    }

    /// The type that holds the values of both.
    pub fn join(self, other: Type) -> Option<Type> {
        if self == other { Some(self) } else { (self.is_numeric() && other.is_numeric()).then_some(Type::Real) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Scalar {
    pub id: ExprId,
    pub ty: Type,
}

impl Scalar {
    pub fn real(id: ExprId) -> Self {
        Self { id, ty: Type::Real }
    }

    pub fn boolean(id: ExprId) -> Self {
        Self { id, ty: Type::Boolean }
    }
}

pub type Sizes = SmallVec<[usize; 2]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Array {
    pub sizes: Sizes,
    /// Row by row. None is an array.
    pub items: Vec<Value>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Record {
    /// Unknown for one that is gathered from its separately declared fields.
    pub class: Option<ClassId>,
    pub fields: Vec<(Arc<str>, Value)>,
}

impl Record {
    pub fn field(&self, name: &str) -> Option<&Value> {
        self.fields.iter().find(|field| &*field.0 == name).map(|field| &field.1)
    }
}

/// A function as an argument, or an undefined name applied inside such an argument.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Closure {
    /// The Modelica text before the arguments.
    pub head: String,
    pub function: Option<ClassId>,
    pub arguments: Vec<(Option<Arc<str>>, Value)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Scalar(Scalar),
    Array(Arc<Array>),
    Record(Arc<Record>),
    Closure(Arc<Closure>),
}

impl From<Scalar> for Value {
    fn from(scalar: Scalar) -> Self {
        Value::Scalar(scalar)
    }
}

impl Value {
    /// An array of those sizes, or its only item if there are no sizes.
    pub fn array(sizes: &[usize], mut items: Vec<Value>) -> Self {
        debug_assert_eq!(sizes.iter().product::<usize>(), items.len());
        if sizes.is_empty() {
            items.swap_remove(0)
        } else {
            Value::Array(Arc::new(Array { sizes: sizes.into(), items }))
        }
    }

    pub fn vector(items: Vec<Value>) -> Self {
        Self::array(&[items.len()], items)
    }

    pub fn sizes(&self) -> &[usize] {
        if let Value::Array(array) = self { &array.sizes } else { &[] }
    }

    /// The items of an array, or else the value itself.
    pub fn items(&self) -> &[Value] {
        if let Value::Array(array) = self { &array.items } else { std::slice::from_ref(self) }
    }

    /// The part at a position, from 0, along the first dimension of an array.
    pub fn row(&self, position: usize) -> Value {
        let rest = &self.sizes()[1..];
        let length: usize = rest.iter().product();
        Value::array(rest, self.items()[position * length..][..length].to_vec())
    }

    pub fn for_each(&self, visit: &mut impl FnMut(Scalar)) {
        match self {
            Value::Scalar(scalar) => visit(*scalar),
            Value::Array(array) => array.items.iter().for_each(|item| item.for_each(visit)),
            Value::Record(record) => record.fields.iter().for_each(|field| field.1.for_each(visit)),
            Value::Closure(closure) => closure.arguments.iter().for_each(|argument| argument.1.for_each(visit)),
        }
    }

    /// The same structure, with each scalar replaced, in the order of [`Self::for_each`].
    pub fn map<E>(&self, change: &mut impl FnMut(Scalar) -> Result<Scalar, E>) -> Result<Value, E> {
        fn labelled<L: Clone, E>(
            parts: &[(L, Value)],
            change: &mut impl FnMut(Scalar) -> Result<Scalar, E>,
        ) -> Result<Vec<(L, Value)>, E> {
            parts.iter().map(|(label, part)| Ok((label.clone(), part.map(change)?))).collect()
        }
        Ok(match self {
            Value::Scalar(scalar) => change(*scalar)?.into(),
            Value::Array(array) => {
                Value::array(&array.sizes, array.items.iter().map(|item| item.map(change)).collect::<Result<_, E>>()?)
            }
            Value::Record(record) => {
                Value::Record(Arc::new(Record { class: record.class, fields: labelled(&record.fields, change)? }))
            }
            Value::Closure(closure) => {
                let arguments = labelled(&closure.arguments, change)?;
                Value::Closure(Arc::new(Closure { head: closure.head.clone(), function: closure.function, arguments }))
            }
        })
    }
}

/// All scalars of some values, in order.
pub fn scalars<'v>(values: impl IntoIterator<Item = &'v Value>) -> Vec<Scalar> {
    let mut all = Vec::new();
    values.into_iter().for_each(|value| value.for_each(&mut |scalar| all.push(scalar)));
    all
}

impl Lowerer<'_> {
    /// Combines two values of one structure, scalar by scalar.
    pub(super) fn zip(
        &mut self,
        left: &Value,
        right: &Value,
        span: Span,
        combine: &mut impl FnMut(&mut Self, Scalar, Scalar) -> Lowered<Scalar>,
    ) -> Lowered<Value> {
        match (left, right) {
            (Value::Scalar(left), Value::Scalar(right)) => Ok(combine(self, *left, *right)?.into()),
            (Value::Array(left), Value::Array(right)) if left.sizes == right.sizes => {
                self.spend(left.items.len(), span)?;
                let items =
                    left.items.iter().zip(&right.items).map(|(left, right)| self.zip(left, right, span, combine));
                Ok(Value::array(&left.sizes, items.collect::<Lowered<_>>()?))
            }
            (Value::Record(ours), Value::Record(theirs))
                if theirs.fields.iter().all(|(name, field)| ours.field(name).is_some() || field.items().is_empty()) =>
            {
                let mut fields = Vec::with_capacity(ours.fields.len());
                for (name, field) in &ours.fields {
                    // An exporter declares nothing for a field that is an empty array.
                    let combined = match theirs.field(name) {
                        Some(other) => self.zip(field, other, span, combine)?,
                        None if field.items().is_empty() => field.clone(),
                        None => return Err(self.mismatch(left, right, span)),
                    };
                    fields.push((name.clone(), combined));
                }
                Ok(Value::Record(Arc::new(Record { class: ours.class, fields })))
            }
            _ => Err(self.mismatch(left, right, span)),
        }
    }

    /// [`Self::zip`], in which a scalar goes with every item of an array.
    pub(super) fn broadcast(
        &mut self,
        left: &Value,
        right: &Value,
        span: Span,
        combine: &mut impl FnMut(&mut Self, Scalar, Scalar) -> Lowered<Scalar>,
    ) -> Lowered<Value> {
        match (left, right) {
            (Value::Scalar(left), Value::Array(_)) => right.map(&mut |right| combine(self, *left, right)),
            (Value::Array(_), Value::Scalar(right)) => left.map(&mut |left| combine(self, left, *right)),
            _ => self.zip(left, right, span, combine),
        }
    }

    /// `if condition then chosen else otherwise`.
    pub(super) fn choose(
        &mut self,
        condition: ExprId,
        chosen: &Value,
        otherwise: &Value,
        span: Span,
    ) -> Lowered<Value> {
        self.zip(chosen, otherwise, span, &mut |this, chosen, otherwise| {
            let ty = this.joined(chosen, otherwise, span)?;
            Ok(Scalar { id: this.model.arena.select(condition, chosen.id, otherwise.id), ty })
        })
    }

    pub(super) fn joined(&self, left: Scalar, right: Scalar, span: Span) -> Lowered<Type> {
        left.ty.join(right.ty).ok_or_else(|| self.mismatch(&left.into(), &right.into(), span))
    }

    pub(super) fn scalar(&self, value: &Value, span: Span) -> Lowered<Scalar> {
        if let Value::Scalar(scalar) = value { Ok(*scalar) } else { Err(self.unexpected("a scalar", value, span)) }
    }

    pub(super) fn numeric(&self, value: &Value, span: Span) -> Lowered<Scalar> {
        match value {
            Value::Scalar(scalar) if scalar.ty.is_numeric() => Ok(*scalar),
            _ => Err(self.unexpected("a number", value, span)),
        }
    }

    pub(super) fn typed(&self, ty: Type, value: &Value, span: Span) -> Lowered<ExprId> {
        let is_whole = |id| self.model.arena.rational(id).is_some_and(|number| number.to_integer().is_some());
        match value {
            Value::Scalar(found) if found.ty.join(ty) == Some(ty) => Ok(found.id),
            Value::Scalar(found) if ty == Type::Integer && is_whole(found.id) => Ok(found.id),
            _ => Err(self.unexpected(&format!("`{}`", self.library.type_name(ty)), value, span)),
        }
    }

    pub(super) fn unexpected(&self, expected: &str, found: &Value, span: Span) -> Box<super::Stop> {
        fault("E0203", format!("expected {expected}, but this is {}", self.describe(found)), span)
    }

    pub(super) fn mismatch(&self, left: &Value, right: &Value, span: Span) -> Box<super::Stop> {
        let message = format!("{} and {} do not go together", self.describe(left), self.describe(right));
        if left.sizes() == right.sizes() { fault("E0203", message, span) } else { fault("E0204", message, span) }
    }

    fn describe(&self, value: &Value) -> String {
        match value {
            Value::Scalar(scalar) => format!("`{}`", self.library.type_name(scalar.ty)),
            Value::Array(array) => format!("an array of size {:?}", array.sizes),
            Value::Record(record) => {
                format!("a record of {}", crate::diagnostic::name_list(record.fields.iter().map(|field| &field.0)))
            }
            Value::Closure(_) => "a function".to_owned(),
        }
    }
}
