//! Passes values to the external functions that are built in, and back (specification 12.9.1).

use std::any::Any;
use std::sync::Arc;

use super::Value;
use super::code::{Foreign, Place};
use super::failure::{Cause, Ran, fail, fault};
use super::native::{Argument, Context};
use super::strings::Strings;
use crate::elementary;
use crate::typed::{Base, External};

/// What external functions keep.
#[derive(Debug, Default)]
pub struct Outside {
    pub context: Context,
    /// The handle of an object is its position counted from 1.
    objects: Vec<Arc<dyn Any + Send + Sync>>,
}

/// The items of a matrix, column by column.
fn transposed<T: Clone>(items: Vec<T>, rows: usize, columns: usize) -> Vec<T> {
    (0..items.len()).map(|at| items[at % rows * columns + at / rows].clone()).collect()
}

pub fn unavailable(function: &str, external: &External) -> String {
    format!("`{function}` calls the external function `{}`, which daec does not have", external.symbol)
}

/// The function that an `external` clause names, if it is built into Modelica or into C under the same meaning.
pub fn elementary_function(external: &External) -> Option<elementary::Function> {
    let is_own = |function: &elementary::Function| external.annotations.is_empty() && !function.has_branches();
    let function = elementary::Function::named(&external.symbol)?;
    let is_plain = function.arity() == external.arguments.len() && external.result.is_some();
    Some(function).filter(|function| is_plain && (external.language == "builtin" || is_own(function)))
}

impl Outside {
    pub fn object(&self, handle: f64) -> Option<Arc<dyn Any + Send + Sync>> {
        self.objects.get((handle as usize).wrapping_sub(1)).cloned()
    }

    /// Runs a call on the values of its arguments, and lists the new value of each place that it sets.
    pub fn call(&mut self, foreign: &Foreign, values: &[Value], strings: &mut Strings) -> Ran<Vec<(Place, Value)>> {
        let Some(native) = foreign.native else {
            return fail(Cause::Unavailable, unavailable(&foreign.name, &foreign.external));
        };
        let passed = foreign.arguments.iter().zip(values);
        let arguments = passed.clone().map(|((_, base, _), value)| self.argument(value, base, foreign, strings));
        let mut arguments = arguments.collect::<Ran<Vec<_>>>()?;
        let result = native(&mut arguments, &mut self.context).or_else(fault)?;
        let outputs = passed.zip(arguments).filter_map(|((it, old), new)| Some((it.2?, new, old.sizes())));
        let result = foreign.result.zip(result).map(|(place, result)| (place, result, &[][..]));
        let mut convert = |(place, new, sizes)| Ok((place, self.value(new, sizes, foreign, strings)?));
        outputs.chain(result).map(&mut convert).collect()
    }

    fn argument(&self, value: &Value, base: &Base, foreign: &Foreign, strings: &Strings) -> Ran<Argument> {
        let numbers = value.items().iter().map(Value::number);
        Ok(match (base, value.sizes()) {
            (Base::String, []) => Argument::Text(strings.text(value.number())?.clone()),
            (Base::String, _) => Argument::Texts(numbers.map(|it| strings.text(it).cloned()).collect::<Ran<_>>()?),
            (Base::Object(_), _) => match self.object(value.number()) {
                Some(object) => Argument::Object(object),
                None => return fault("an external object has not been constructed"),
            },
            (_, []) => Argument::Number(value.number()),
            (_, &[rows, columns]) if foreign.is_fortran => {
                Argument::Numbers(transposed(numbers.collect(), rows, columns))
            }
            _ => Argument::Numbers(numbers.collect()),
        })
    }

    fn value(&mut self, argument: Argument, sizes: &[usize], foreign: &Foreign, strings: &mut Strings) -> Ran<Value> {
        let numbers = match argument {
            Argument::Number(number) => vec![number],
            Argument::Numbers(numbers) => numbers,
            Argument::Text(text) => vec![strings.handle(&text)],
            Argument::Texts(texts) => texts.iter().map(|text| strings.handle(text)).collect(),
            Argument::Object(object) => {
                self.objects.push(object);
                vec![self.objects.len() as f64]
            }
        };
        let numbers = match *sizes {
            _ if numbers.len() != sizes.iter().product::<usize>() => return fault("an output has the wrong size"),
            [rows, columns] if foreign.is_fortran => transposed(numbers, columns, rows),
            _ => numbers,
        };
        Ok(Value::array(sizes, numbers.into_iter().map(Value::Number).collect()))
    }
}
