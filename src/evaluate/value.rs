//! What an expression stands for: scalars of the arena, in arrays and records.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Evaluated, Stop, fault};
use crate::diagnostic::{Code, Span};
use crate::expr::{Arena, ExprId};
use crate::typed::{Base, Function};

pub type Sizes = SmallVec<[usize; 2]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Array {
    pub sizes: Sizes,
    /// Row by row. None is an array.
    pub items: Vec<Value>,
}

/// A function that equals only itself.
#[derive(Clone, Debug)]
pub struct Identity(pub Arc<Function>);

impl PartialEq for Identity {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Identity {}

impl Hash for Identity {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}

/// A function as an argument.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Closure {
    pub function: Identity,
    /// For each input of the function, its value if that is bound.
    pub bound: Vec<Option<Value>>,
}

/// It has no type: that is the type of the expression that it comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Scalar(ExprId),
    Array(Arc<Array>),
    /// The fields, in the order of the type.
    Record(Arc<[Value]>),
    Closure(Arc<Closure>),
}

impl From<ExprId> for Value {
    fn from(id: ExprId) -> Self {
        Value::Scalar(id)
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
        if rest.is_empty() {
            return self.items()[position].clone();
        }
        let length: usize = rest.iter().product();
        Value::array(rest, self.items()[position * length..][..length].to_vec())
    }

    #[inline]
    pub fn scalar(&self, span: Span) -> Evaluated<ExprId> {
        match self {
            Value::Scalar(id) => Ok(*id),
            _ => Err(fault(Code::SizeMismatch, format!("expected a scalar, but this is {}", self.describe()), span)),
        }
    }

    pub fn for_each(&self, visit: &mut impl FnMut(ExprId)) {
        match self {
            Value::Scalar(id) => visit(*id),
            Value::Array(array) => array.items.iter().for_each(|item| item.for_each(visit)),
            Value::Record(fields) => fields.iter().for_each(|field| field.for_each(visit)),
            Value::Closure(closure) => closure.bound.iter().flatten().for_each(|bound| bound.for_each(visit)),
        }
    }

    /// The same structure, with each scalar replaced, in the order of [`Self::for_each`].
    pub fn map(&self, change: &mut impl FnMut(ExprId) -> ExprId) -> Value {
        match self {
            Value::Scalar(id) => change(*id).into(),
            Value::Array(array) => Value::array(&array.sizes, array.items.iter().map(|it| it.map(change)).collect()),
            Value::Record(fields) => Value::Record(fields.iter().map(|field| field.map(change)).collect()),
            Value::Closure(closure) => {
                let bound = closure.bound.iter().map(|bound| bound.as_ref().map(|it| it.map(change))).collect();
                Value::Closure(Arc::new(Closure { function: closure.function.clone(), bound }))
            }
        }
    }

    /// Combines two values of one structure, scalar by scalar.
    pub fn zip(
        &self,
        other: &Value,
        span: Span,
        combine: &mut impl FnMut(ExprId, ExprId) -> ExprId,
    ) -> Evaluated<Value> {
        let mut all = |ours: &[Value], theirs: &[Value]| {
            ours.iter().zip(theirs).map(|(ours, theirs)| ours.zip(theirs, span, combine)).collect::<Evaluated<Vec<_>>>()
        };
        match (self, other) {
            (Value::Array(ours), Value::Array(theirs)) if same_sizes(&ours.sizes, &theirs.sizes) => {
                Ok(Value::array(&ours.sizes, all(&ours.items, &theirs.items)?))
            }
            (Value::Record(ours), Value::Record(theirs)) if ours.len() == theirs.len() => {
                Ok(Value::Record(all(ours, theirs)?.into()))
            }
            (Value::Scalar(ours), Value::Scalar(theirs)) => Ok(combine(*ours, *theirs).into()),
            _ => Err(mismatch(self, other, span)),
        }
    }

    fn describe(&self) -> String {
        match self {
            Value::Scalar(_) => "a scalar".to_owned(),
            Value::Array(array) => format!("an array of size {:?}", array.sizes),
            Value::Record(_) => "a record".to_owned(),
            Value::Closure(_) => "a function".to_owned(),
        }
    }
}

/// Whether two arrays have the same sizes. What comes after a size of 0 is not always known, and does not count.
pub fn same_sizes(left: &[usize], right: &[usize]) -> bool {
    let known = left.iter().position(|&size| size == 0).map_or(left.len(), |empty| empty + 1);
    left.len() == right.len() && left[..known] == right[..known]
}

pub fn mismatch(left: &Value, right: &Value, span: Span) -> Box<Stop> {
    fault(Code::SizeMismatch, format!("{} and {} do not go together", left.describe(), right.describe()), span)
}

/// All scalars of some values, in order.
pub fn scalars<'v>(values: impl IntoIterator<Item = &'v Value>) -> Vec<ExprId> {
    let mut all = Vec::new();
    values.into_iter().for_each(|value| value.for_each(&mut |scalar| all.push(scalar)));
    all
}

/// [`Value::for_each`], with the type of each scalar.
pub fn for_each_typed(value: &Value, base: &Base, visit: &mut impl FnMut(ExprId, &Base)) {
    match (value, base) {
        (Value::Array(array), _) => array.items.iter().for_each(|item| for_each_typed(item, base, visit)),
        (Value::Record(fields), Base::Record(record)) => {
            fields.iter().zip(&record.fields).for_each(|(value, field)| for_each_typed(value, &field.ty.base, visit))
        }
        (Value::Closure(closure), _) => {
            for (bound, input) in closure.bound.iter().zip(&closure.function.0.inputs) {
                bound.iter().for_each(|bound| for_each_typed(bound, &input.ty.base, visit));
            }
        }
        _ => value.for_each(&mut |id| visit(id, base)),
    }
}

/// What a scalar of that type is until it is given a value.
pub fn default_of(arena: &mut Arena, base: &Base) -> ExprId {
    match base {
        Base::Boolean => ExprId::FALSE,
        Base::String => arena.string(""),
        Base::Enumeration(_) => literal(arena, base, 1.0).unwrap_or(ExprId::UNDEFINED),
        _ => ExprId::ZERO,
    }
}

/// The literal of a type that is that number, if there is one.
pub fn literal(arena: &mut Arena, base: &Base, number: f64) -> Option<ExprId> {
    match base {
        Base::Real | Base::Integer if number.fract() == 0.0 && number.abs() < 9e15 => {
            Some(arena.integer(number as i64))
        }
        _ => arena.constant(base, number),
    }
}
