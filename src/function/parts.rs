//! Reads and writes the parts of arrays and records (specification 10.5 and 10.6.9).

use std::sync::Arc;

use smallvec::SmallVec;

use super::code::Part;
use super::failure::{Ran, fault};
use super::value::{count, mismatch};
use super::{Sizes, Value};

/// The position, from 0, that a subscript names in a dimension.
#[inline]
pub fn position(subscript: f64, size: usize) -> Ran<usize> {
    let position = (subscript as usize).wrapping_sub(1);
    if position < size { Ok(position) } else { out_of_range(subscript, size) }
}

#[cold]
fn out_of_range(subscript: f64, size: usize) -> Ran<usize> {
    fault(format!("the subscript {subscript} is outside 1:{size}"))
}

/// The position of the one item that the subscripts name, if they are a scalar for each dimension.
#[inline]
fn single(whole: &[usize], subscripts: &[Option<Value>]) -> Ran<Option<usize>> {
    let mut place = 0;
    for (dimension, &size) in whole.iter().enumerate() {
        let Some(&Some(Value::Number(subscript))) = subscripts.get(dimension) else { return Ok(None) };
        place = place * size + position(subscript, size)?;
    }
    Ok((subscripts.len() == whole.len()).then_some(place))
}

/// The sizes of a selection, and the position of each of its items in the whole.
fn selection(whole: &[usize], subscripts: &[Option<Value>]) -> Ran<(Sizes, SmallVec<[usize; 4]>)> {
    let (mut sizes, mut positions) = (Sizes::new(), SmallVec::from_slice(&[0]));
    if subscripts.len() > whole.len() {
        return fault("there are more subscripts than dimensions");
    }
    for (dimension, &size) in whole.iter().enumerate() {
        let chosen: SmallVec<[usize; 4]> = match subscripts.get(dimension).and_then(Option::as_ref) {
            Some(subscript) => {
                sizes.extend_from_slice(subscript.sizes());
                subscript.items().iter().map(|item| position(item.number(), size)).collect::<Ran<_>>()?
            }
            None => {
                sizes.push(size);
                (0..size).collect()
            }
        };
        count(&sizes)?;
        positions = positions.iter().flat_map(|outer| chosen.iter().map(move |at| outer * size + at)).collect();
    }
    Ok((sizes, positions))
}

pub fn select(whole: &Value, path: &[Part<Value>], rank: usize) -> Ran<Value> {
    let Some((part, rest)) = path.split_first() else {
        // An array without items has lost the sizes of its items' fields.
        return if whole.sizes().len() < rank {
            Value::stack(whole.sizes(), Vec::new(), rank)
        } else {
            Ok(whole.clone())
        };
    };
    match (part, whole) {
        (Part::Field(at), Value::Record(fields)) => select(&fields[*at], rest, rank),
        (Part::Field(_), Value::Array(array)) => {
            let fields = array.items.iter().map(|item| select(item, &path[..1], 0)).collect::<Ran<_>>()?;
            select(&Value::stack(&array.sizes, fields, 0)?, rest, rank)
        }
        (Part::Index(subscripts), Value::Array(array)) if let Some(at) = single(&array.sizes, subscripts)? => {
            select(&array.items[at], rest, rank)
        }
        (Part::Index(subscripts), Value::Array(array)) => {
            let (sizes, positions) = selection(&array.sizes, subscripts)?;
            select(&Value::array(&sizes, positions.iter().map(|&at| array.items[at].clone()).collect()), rest, rank)
        }
        _ => fault("this value has no parts"),
    }
}

/// Sets a part. Where that is a whole array, bit k of `fixed` says that its dimension k keeps its size.
pub fn store(whole: &mut Value, path: &[Part<Value>], value: Value, fixed: u32) -> Ran<()> {
    let Some((part, rest)) = path.split_first() else {
        let differs = |(k, (old, new)): (usize, (&usize, &usize))| old != new && fixed >> k.min(31) & 1 == 1;
        let has_items = !(whole.items().is_empty() && value.items().is_empty());
        if has_items && whole.sizes().iter().zip(value.sizes()).enumerate().any(differs) {
            return mismatch(whole.sizes(), value.sizes());
        }
        *whole = value;
        return Ok(());
    };
    match (part, &mut *whole) {
        (Part::Field(at), Value::Record(fields)) => store(&mut Arc::make_mut(fields)[*at], rest, value, fixed),
        (Part::Field(_), Value::Array(array)) if rest.is_empty() => {
            if !value.sizes().starts_with(&array.sizes) {
                return mismatch(&array.sizes, value.sizes());
            }
            let depth = array.sizes.len();
            let mut items = Arc::make_mut(array).items.iter_mut().enumerate();
            items.try_for_each(|(at, item)| store(item, path, value.part(depth, at), 0))
        }
        (Part::Index(subscripts), Value::Array(array)) if let Some(at) = single(&array.sizes, subscripts)? => {
            store(&mut Arc::make_mut(array).items[at], rest, value, fixed)
        }
        (Part::Index(subscripts), Value::Array(array)) => match selection(&array.sizes, subscripts)? {
            _ if !rest.is_empty() => store_through(whole, path, value),
            (sizes, positions) if *sizes == *value.sizes() || positions.len() + value.items().len() == 0 => {
                let items = &mut Arc::make_mut(array).items;
                positions.iter().zip(value.items()).for_each(|(&at, item)| items[at] = item.clone());
                Ok(())
            }
            (sizes, _) => mismatch(&sizes, value.sizes()),
        },
        (Part::Field(_), Value::Array(_)) => store_through(whole, path, value),
        _ => fault("this value has no parts"),
    }
}

/// Changes a copy of the first part, which is spread over several items, and writes that back.
fn store_through(whole: &mut Value, path: &[Part<Value>], value: Value) -> Ran<()> {
    let mut part = select(whole, &path[..1], 0)?;
    store(&mut part, &path[1..], value, 0)?;
    store(whole, &path[..1], part, 0)
}
