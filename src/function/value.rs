//! The values that functions compute with.

use std::sync::Arc;

use smallvec::SmallVec;

use super::failure::{Cause, Ran, fail, fault};
use crate::typed::Function;

pub type Sizes = SmallVec<[usize; 2]>;

/// Cloning is cheap. An array or a record is copied when it is changed while shared.
#[derive(Clone, Debug)]
pub enum Value {
    /// Any scalar. A string or an external object is its handle.
    Number(f64),
    Array(Arc<Array>),
    Record(Arc<[Value]>),
    Closure(Arc<Closure>),
}

#[derive(Clone, Debug)]
pub struct Array {
    /// At least one.
    pub sizes: Sizes,
    /// Row by row. None is an array.
    pub items: Vec<Value>,
}

#[derive(Clone, Debug)]
pub struct Closure {
    pub function: Arc<Function>,
    /// For each input, its value if that is bound.
    pub bound: Vec<Option<Value>>,
}

impl Default for Value {
    fn default() -> Self {
        Self::Number(0.0)
    }
}

impl Value {
    /// With no sizes, this is the only item.
    pub fn array(sizes: &[usize], mut items: Vec<Value>) -> Self {
        debug_assert_eq!(sizes.iter().product::<usize>(), items.len());
        match sizes {
            [] => items.pop().unwrap_or_default(),
            _ => Self::Array(Arc::new(Array { sizes: Sizes::from_slice(sizes), items })),
        }
    }

    pub fn vector(items: Vec<Value>) -> Self {
        Self::array(&[items.len()], items)
    }

    pub fn sizes(&self) -> &[usize] {
        if let Self::Array(array) = self { &array.sizes } else { &[] }
    }

    /// What is no array is its own only item.
    pub fn items(&self) -> &[Value] {
        if let Self::Array(array) = self { &array.items } else { std::slice::from_ref(self) }
    }

    /// The items or the fields, no longer shared.
    #[inline]
    pub(super) fn parts_mut(&mut self) -> &mut [Value] {
        match self {
            Self::Array(array) => &mut Arc::make_mut(array).items,
            Self::Record(fields) => Arc::make_mut(fields),
            _ => &mut [],
        }
    }

    /// NaN for what is no scalar.
    #[inline]
    pub fn number(&self) -> f64 {
        if let Self::Number(number) = self { *number } else { f64::NAN }
    }

    /// The part at a position along the first `depth` dimensions, counted row by row from 0.
    pub(super) fn part(&self, depth: usize, position: usize) -> Self {
        let inner = &self.sizes()[depth..];
        let length: usize = inner.iter().product();
        Self::array(inner, self.items()[position * length..][..length].to_vec())
    }

    /// An array of `parts` along the first dimensions `outer`. Where there are none, it has `rank` dimensions.
    pub(super) fn stack(outer: &[usize], parts: Vec<Value>, rank: usize) -> Ran<Self> {
        let mut sizes = Sizes::from_slice(outer);
        match parts.first().map(Self::sizes) {
            None => sizes.resize(rank.max(outer.len()), 0),
            Some(inner) if let Some(odd) = parts.iter().find(|part| part.sizes() != inner) => {
                return mismatch(inner, odd.sizes());
            }
            Some([]) => return Ok(Self::array(outer, parts)),
            Some(inner) => sizes.extend_from_slice(inner),
        }
        count(&sizes)?;
        Ok(Self::array(&sizes, parts.iter().flat_map(Self::items).cloned().collect()))
    }
}

/// The most items that an array in a function can have.
const MAX_ITEMS: usize = 50_000_000;

/// The number of items in an array that is about to be made.
pub(super) fn count(sizes: &[usize]) -> Ran<usize> {
    let room = sizes.iter().try_fold(1usize, |product, &size| product.checked_mul(size.max(1)));
    match room {
        Some(..=MAX_ITEMS) => Ok(sizes.iter().product()),
        _ => fail(Cause::Limit, format!("an array has more than {MAX_ITEMS} items")),
    }
}

#[cold]
pub(super) fn mismatch<T>(left: &[usize], right: &[usize]) -> Ran<T> {
    fault(format!("the sizes {left:?} and {right:?} do not agree"))
}
