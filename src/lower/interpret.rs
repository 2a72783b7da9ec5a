//! Runs a function on numbers, by the same evaluation that inlines it, in an arena of its own.

use std::sync::{Arc, Mutex, PoisonError};

use super::library::{ClassId, Library};
use super::value::{Scalar, Type, Value, scalars};
use super::{Lowered, Lowerer, Obstacle, Stop};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::{ExprId, Routine};

/// The work that one run may take: about as many statements.
const BUDGET: usize = 2_000_000;

/// A call with numbers for the scalars of its inputs.
#[derive(Debug)]
pub struct Program {
    pub library: Arc<Library<'static>>,
    pub class: ClassId,
    /// Only their structure and their types count.
    pub inputs: Vec<Value>,
    pub wanted: usize,
    pub memory: Mutex<Memory>,
}

#[derive(Debug, Default)]
pub struct Memory {
    /// The arguments and the results of the last run, since each scalar of a result asks in turn.
    last: Option<(Vec<f64>, Option<Vec<f64>>)>,
    /// Once a run has used up its budget, no other is tried.
    has_given_up: bool,
}

/// One scalar of a program's outputs.
#[derive(Debug)]
pub struct Output {
    pub program: Arc<Program>,
    pub position: usize,
}

impl Routine for Output {
    fn run(&self, arguments: &[f64]) -> Option<f64> {
        let Program { library, class, inputs, wanted, memory } = &*self.program;
        let mut memory = memory.lock().unwrap_or_else(PoisonError::into_inner);
        if !memory.has_given_up && memory.last.as_ref().is_none_or(|last| last.0 != arguments) {
            let result = run(library, *class, inputs, *wanted, arguments);
            memory.has_given_up = matches!(&result, Err(stop) if matches!(**stop, Stop::Opaque(Obstacle::Long)));
            memory.last = Some((arguments.to_vec(), result.ok().map(|outputs| outputs.numbers)));
        }
        memory.last.as_ref()?.1.as_ref()?.get(self.position).copied()
    }
}

/// The structure of some outputs, and the number for each of their scalars.
struct Outputs {
    values: Vec<Value>,
    numbers: Vec<f64>,
}

fn run(library: &Library, class: ClassId, inputs: &[Value], wanted: usize, arguments: &[f64]) -> Lowered<Outputs> {
    let mut lowerer = Lowerer::new(library);
    (lowerer.calls.is_numeric, lowerer.budget) = (true, BUDGET);
    let inputs = lowerer.with_numbers(inputs, arguments, true).ok_or(Obstacle::Varying)?;
    let values = lowerer.invoke(class, inputs, wanted, false, Span::NONE)?;
    if let Some(failed) = lowerer.checks.iter().find(|check| !check.is_warning).copied() {
        return Err(lowerer.failed_assertion(failed).into());
    }
    let number = |scalar: &Scalar| lowerer.model.arena.value(scalar.id).unwrap_or(f64::NAN);
    Ok(Outputs { numbers: scalars(&values).iter().map(number).collect(), values })
}

impl Lowerer<'_> {
    /// The literal of a type that is that number, if there is one.
    pub(super) fn constant(&mut self, ty: Type, number: f64) -> Option<Scalar> {
        match ty {
            _ if !number.is_finite() => None,
            Type::Real | Type::Integer => Some(Scalar { id: self.model.arena.float(number), ty }),
            Type::Boolean => Some(Scalar::boolean(if number != 0.0 { ExprId::TRUE } else { ExprId::FALSE })),
            Type::Enumeration(class) => (1..=self.library.literals(class).len())
                .contains(&(number as usize))
                .then(|| self.literal(class, number as usize)),
            Type::String | Type::Object(_) => None,
        }
    }

    /// Values of the given structure, made of numbers. A string can stand in only where its text does not come back.
    fn with_numbers(&mut self, structure: &[Value], numbers: &[f64], is_input: bool) -> Option<Vec<Value>> {
        let mut numbers = numbers.iter();
        let mut next = |scalar: Scalar| match (scalar.ty, *numbers.next().ok_or(())?) {
            (Type::String, number) if is_input && number.is_finite() => {
                Ok(Scalar { id: self.model.arena.literal("\"..\"", number), ty: Type::String })
            }
            (ty, number) => self.constant(ty, number).ok_or(()),
        };
        structure.iter().map(|value| value.map(&mut next).ok()).collect()
    }

    /// Computes a call that cannot be inlined, if all its inputs are known. One that `is_long` is tried even if they
    /// are not, to see whether it ends.
    pub(super) fn fold_call(
        &mut self,
        class: ClassId,
        inputs: &[Value],
        wanted: usize,
        is_long: bool,
        span: Span,
    ) -> Lowered<Option<Vec<Value>>> {
        let operands = scalars(inputs);
        let known: Vec<Option<f64>> = operands.iter().map(|scalar| self.peek(scalar.id)).collect();
        let is_known = known.iter().all(Option::is_some);
        if !is_known && !is_long {
            return Ok(None);
        }
        let arguments: Vec<f64> = known.iter().map(|number| number.unwrap_or(1.0)).collect();
        let name = &self.library[class].name;
        match run(self.library, class, inputs, wanted, &arguments).map_err(|stop| *stop) {
            Ok(outputs) if is_known => {
                let folded = self.with_numbers(&outputs.values, &outputs.numbers, false);
                if folded.is_some() {
                    operands.iter().for_each(|scalar| _ = self.rely_on(scalar.id));
                }
                Ok(folded)
            }
            Err(Stop::Opaque(Obstacle::Long)) if self.guards.is_empty() => {
                let error =
                    Diagnostic::error("E0209", format!("the call of `{name}` does not end within {BUDGET} steps"))
                        .label(span, "")
                        .label(
                            self.library.head(class).map_or(Span::NONE, |head| head.span()),
                            "does every loop here come to an end?",
                        );
                Err(error.into())
            }
            Err(Stop::Fault(fault)) if is_known && self.guards.is_empty() && !self.library[class].is_nested => {
                Err(fault.label(span, "in this call").into())
            }
            _ => Ok(None),
        }
    }
}
