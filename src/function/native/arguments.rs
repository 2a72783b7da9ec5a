//! Checked access to the arguments of a call. A model can declare a built-in function with any signature.

use std::any::Any;

use super::Argument;

fn mismatch(position: usize, wanted: &str) -> String {
    format!("argument {} of the external call must be {wanted}", position + 1)
}

/// Positions count from 0.
pub trait Arguments {
    fn number(&self, position: usize) -> Result<f64, String>;
    fn numbers(&self, position: usize) -> Result<&[f64], String>;
    fn text(&self, position: usize) -> Result<&str, String>;
    fn object<T: Any>(&self, position: usize) -> Result<&T, String>;
    /// The first `count` elements of an output array.
    fn room(&mut self, position: usize, count: usize) -> Result<&mut [f64], String>;
    fn set_text(&mut self, position: usize, value: &str) -> Result<(), String>;

    fn flag(&self, position: usize) -> Result<bool, String> {
        Ok(self.number(position)? != 0.0)
    }

    fn count(&self, position: usize) -> Result<usize, String> {
        let value = self.number(position)?;
        let is_count = (0.0..=f64::from(i32::MAX)).contains(&value);
        if is_count { Ok(value as usize) } else { Err(mismatch(position, "an Integer that is not negative")) }
    }

    /// The first `count` elements of an array.
    fn leading(&self, position: usize, count: usize) -> Result<&[f64], String> {
        self.numbers(position)?.get(..count).ok_or_else(|| mismatch(position, &format!("{count} numbers")))
    }

    /// The literal of an enumeration, given all of them in order.
    fn choice<T: Copy>(&self, position: usize, literals: &[T]) -> Result<T, String> {
        let literal = literals.get(self.count(position)?.wrapping_sub(1));
        literal.copied().ok_or_else(|| mismatch(position, &format!("between 1 and {}", literals.len())))
    }

    fn set_number(&mut self, position: usize, value: impl Into<f64>) -> Result<(), String> {
        self.set_numbers(position, &[value.into()])
    }

    fn set_numbers(&mut self, position: usize, values: &[f64]) -> Result<(), String> {
        self.room(position, values.len()).map(|room| room.copy_from_slice(values))
    }
}

impl Arguments for [Argument] {
    fn number(&self, position: usize) -> Result<f64, String> {
        match self.get(position) {
            Some(Argument::Number(value)) => Ok(*value),
            _ => Err(mismatch(position, "a number")),
        }
    }

    fn numbers(&self, position: usize) -> Result<&[f64], String> {
        match self.get(position) {
            Some(Argument::Numbers(values)) => Ok(values),
            Some(Argument::Number(value)) => Ok(std::slice::from_ref(value)),
            _ => Err(mismatch(position, "an array of numbers")),
        }
    }

    fn text(&self, position: usize) -> Result<&str, String> {
        match self.get(position) {
            Some(Argument::Text(text)) => Ok(text),
            _ => Err(mismatch(position, "a string")),
        }
    }

    fn object<T: Any>(&self, position: usize) -> Result<&T, String> {
        match self.get(position) {
            Some(Argument::Object(object)) => object.downcast_ref(),
            _ => None,
        }
        .ok_or_else(|| mismatch(position, "an external object of the function's own class"))
    }

    fn room(&mut self, position: usize, count: usize) -> Result<&mut [f64], String> {
        match self.get_mut(position) {
            Some(Argument::Numbers(values)) => values.get_mut(..count),
            Some(Argument::Number(value)) => std::slice::from_mut(value).get_mut(..count),
            _ => None,
        }
        .ok_or_else(|| mismatch(position, &format!("an output of {count} numbers")))
    }

    fn set_text(&mut self, position: usize, value: &str) -> Result<(), String> {
        match self.get_mut(position) {
            Some(Argument::Text(text)) => *text = value.into(),
            _ => return Err(mismatch(position, "a string")),
        }
        Ok(())
    }
}
