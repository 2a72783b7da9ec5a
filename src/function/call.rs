//! A call as a function from scalars to scalars.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};

use super::failure::{Ran, fault};
use super::visit::{Node, visit_body};
use super::{Failure, Runtime, Shape};
use crate::elementary::Relation;
use crate::typed::{Base, Function, Implementation};

/// How many runs a call remembers. Many places in a model can share it, and ask for its results in any order.
const REMEMBERED: usize = 251;

/// What a call computes. All but a function and a difference take scalars, and give one.
#[derive(Clone, Debug)]
pub enum Operation {
    Function(Arc<Function>),
    /// `String(value, minimumLength, leftJustified)` for a value of this type, with `significantDigits` for a Real.
    ToString(Base),
    /// `String(value, format = ..)` for a value of this type.
    Format(Base),
    /// Strings joined.
    Join,
    /// The order of two strings. For equality, their handles can be compared.
    Compare(Relation),
    /// `Integer(e)` or `E(i)`: from the first type to the second.
    Convert(Base, Base),
    /// The partial derivative of a call by an operand, as a difference quotient, where there is no exact one.
    Difference(Arc<Call>, usize),
}

impl PartialEq for Operation {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Function(own), Self::Function(other)) => Arc::ptr_eq(own, other),
            (Self::ToString(own), Self::ToString(other)) | (Self::Format(own), Self::Format(other)) => own == other,
            (Self::Join, Self::Join) => true,
            (Self::Compare(own), Self::Compare(other)) => own == other,
            (Self::Convert(from, to), Self::Convert(other_from, other_to)) => (from, to) == (other_from, other_to),
            _ => false,
        }
    }
}

/// Where a scalar of the inputs comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Argument {
    Operand(usize),
    /// In a derivative, the rate of what stands still, or of what a partial derivative is taken by.
    Number(f64),
}

/// An operation with the shapes of its inputs and of its outputs.
#[derive(Debug)]
pub struct Call {
    pub operation: Operation,
    pub inputs: Vec<Shape>,
    /// One for each scalar of the inputs.
    pub arguments: Vec<Argument>,
    /// Those of the first outputs.
    pub outputs: Vec<Shape>,
    /// Tells apart calls that are alike but for the `derivative` annotation that applies to them.
    variant: u32,
    pub(super) operand_count: usize,
    result_types: Vec<Base>,
    pub(super) runtime: Arc<Runtime>,
    memory: Mutex<Memory>,
}

#[derive(Debug, Default)]
pub(super) struct Memory {
    /// The operands and the outcome of recent runs, by a hash of the operands.
    runs: Vec<Option<Box<Run>>>,
    /// Once a run has used up its steps, no other is tried.
    endless: Option<Failure>,
    latest: Option<Box<Failure>>,
    pub partials: HashMap<usize, Arc<Call>>,
}

#[derive(Debug, Default)]
struct Run {
    operands: Vec<f64>,
    results: Vec<f64>,
    failure: Option<Box<Failure>>,
}

/// Equal calls can stand for each other. One that acts, or makes an external object, equals only itself.
impl PartialEq for Call {
    fn eq(&self, other: &Self) -> bool {
        let is_alike = || {
            (&self.operation, &self.inputs, &self.arguments, &self.outputs, self.variant)
                == (&other.operation, &other.inputs, &other.arguments, &other.outputs, other.variant)
        };
        std::ptr::eq(self, other) || (!self.is_unique() && is_alike())
    }
}

impl Eq for Call {}

impl Hash for Call {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let identity = if self.is_unique() { std::ptr::from_ref(self).addr() } else { 0 };
        (self.name(), self.arguments.len(), self.result_count(), identity).hash(state);
    }
}

impl Call {
    /// The inputs have the ranks that the function declares.
    pub fn new(runtime: &Arc<Runtime>, function: &Arc<Function>, inputs: Vec<Shape>, outputs: Vec<Shape>) -> Self {
        Self::of(runtime, Operation::Function(function.clone()), inputs, outputs)
    }

    /// An operation that is no function, on so many scalars.
    pub fn builtin(runtime: &Arc<Runtime>, operation: Operation, operands: usize) -> Self {
        Self::of(runtime, operation, vec![Shape::Scalar; operands], vec![Shape::Scalar])
    }

    pub(super) fn of(runtime: &Arc<Runtime>, operation: Operation, inputs: Vec<Shape>, outputs: Vec<Shape>) -> Self {
        let mut result_types = Vec::new();
        match &operation {
            Operation::Function(function) => {
                let declared = outputs.iter().zip(&function.outputs);
                declared.for_each(|(shape, output)| shape.push_types(&output.ty.base, &mut result_types));
            }
            Operation::Difference(call, _) => result_types.clone_from(&call.result_types),
            Operation::Compare(_) => result_types.push(Base::Boolean),
            Operation::Convert(_, to) => result_types.push(to.clone()),
            _ => result_types.push(Base::String),
        }
        let operand_count = inputs.iter().map(Shape::count).sum();
        let (arguments, runtime) = ((0..operand_count).map(Argument::Operand).collect(), runtime.clone());
        Self {
            operation,
            inputs,
            arguments,
            outputs,
            variant: 0,
            operand_count,
            result_types,
            runtime,
            memory: Mutex::default(),
        }
    }

    pub fn with_variant(self, variant: u32) -> Self {
        Self { variant, ..self }
    }

    /// For diagnostics.
    pub fn name(&self) -> &str {
        match &self.operation {
            Operation::Function(function) => &function.name,
            Operation::ToString(_) | Operation::Format(_) => "String",
            Operation::Join => "+",
            Operation::Compare(relation) => relation.spelling(),
            Operation::Convert(_, to) => to.name(),
            Operation::Difference(call, _) => call.name(),
        }
    }

    pub fn operand_count(&self) -> usize {
        self.operand_count
    }

    pub fn operand_types(&self) -> Vec<Base> {
        let mut types = match &self.operation {
            Operation::Function(function) => {
                let (mut scalars, mut types) = (Vec::new(), vec![Base::Real; self.operand_count]);
                self.inputs
                    .iter()
                    .zip(&function.inputs)
                    .for_each(|(shape, it)| shape.push_types(&it.ty.base, &mut scalars));
                for (argument, ty) in self.arguments.iter().zip(scalars) {
                    if let Argument::Operand(at) = *argument {
                        types[at] = ty;
                    }
                }
                types
            }
            Operation::Difference(call, _) => call.operand_types(),
            Operation::ToString(ty) => vec![ty.clone(), Base::Integer, Base::Boolean, Base::Integer],
            Operation::Format(ty) | Operation::Convert(ty, _) => vec![ty.clone()],
            Operation::Join | Operation::Compare(_) => Vec::new(),
        };
        types.resize(self.operand_count, Base::String);
        types
    }

    pub fn result_count(&self) -> usize {
        self.result_types.len()
    }

    /// What stands for a call without results counts as a Boolean.
    pub fn result_type(&self, position: usize) -> &Base {
        self.result_types.get(position).unwrap_or(&Base::Boolean)
    }

    /// Whether the same operands always give the same results, and a run does nothing else.
    pub fn is_pure(&self) -> bool {
        match &self.operation {
            Operation::Function(function) => !function.is_impure,
            Operation::Difference(call, _) => call.is_pure(),
            _ => true,
        }
    }

    /// Whether it can lead to an external function whose name is `wanted`.
    pub fn reaches(&self, wanted: &dyn Fn(&str) -> bool) -> bool {
        let mut first = match &self.operation {
            Operation::Function(function) => vec![function],
            Operation::Difference(call, _) => return call.reaches(wanted),
            _ => return false,
        };
        self.inputs.iter().for_each(|shape| shape.push_functions(&mut first));
        let (mut open, mut seen): (Vec<Arc<Function>>, _) = (first.into_iter().cloned().collect(), HashSet::new());
        while let Some(function) = open.pop() {
            let function = self.runtime.resolve(&function);
            let Some(body) = function.body.get().filter(|_| seen.insert(Arc::as_ptr(&function))) else { continue };
            if matches!(&body.implementation, Implementation::External(external) if wanted(&external.symbol)) {
                return true;
            }
            visit_body(body, &mut |node| {
                if let Node::Function(called) = node {
                    open.push(called.clone());
                }
            });
        }
        false
    }

    fn is_unique(&self) -> bool {
        !self.is_pure() || self.result_types.iter().any(|ty| matches!(ty, Base::Object(_)))
    }

    pub fn is_difference(&self) -> bool {
        matches!(self.operation, Operation::Difference(..))
    }

    /// Whether this stands in for the derivative of an external function that has none.
    pub fn lacks_derivative(&self) -> bool {
        let Operation::Difference(call, _) = &self.operation else { return false };
        let Operation::Function(function) = &call.operation else { return call.lacks_derivative() };
        function.body.get().is_none_or(|body| matches!(body.implementation, Implementation::External(_)))
    }

    /// Writes all results. An impure function runs each time, as does one without results.
    pub fn run(&self, operands: &[f64], results: &mut [f64]) -> Result<(), Failure> {
        let mut write = |all: &[f64]| results.iter_mut().zip(all).for_each(|(result, value)| *result = *value);
        let makes_object = self.result_types.iter().any(|ty| matches!(ty, Base::Object(_)));
        if makes_object || (self.is_pure() && self.result_count() > 0) {
            return self.remembered(operands, write);
        }
        let mut all = Vec::new();
        self.compute(operands, &mut all).map(|()| write(&all)).map_err(|failure| *failure)
    }

    /// One result. Even an impure function runs only if the operands are new.
    pub fn result(&self, operands: &[f64], position: usize) -> Result<f64, Failure> {
        self.remembered(operands, |results| results.get(position).copied().unwrap_or(0.0))
    }

    /// Why the latest run that was remembered gave no result, if it gave none.
    pub fn latest_failure(&self) -> Option<Failure> {
        self.memory().latest.as_deref().cloned()
    }

    pub(super) fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn remembered<T>(&self, operands: &[f64], read: impl FnOnce(&[f64]) -> T) -> Result<T, Failure> {
        let Memory { runs, endless, latest, .. } = &mut *self.memory();
        if let Some(failure) = endless {
            return Err(failure.clone());
        }
        let mut hasher = FixedState::default().build_hasher();
        operands.iter().for_each(|operand| hasher.write_u64(operand.to_bits()));
        runs.resize_with(REMEMBERED, || None);
        let slot = &mut runs[hasher.finish() as usize % REMEMBERED];
        let is_known =
            slot.as_ref().is_some_and(|run| run.operands.iter().zip(operands).all(|(a, b)| a.to_bits() == b.to_bits()));
        let run = slot.get_or_insert_default();
        if !is_known {
            operands.clone_into(&mut run.operands);
            run.results.clear();
            run.failure = self.compute(operands, &mut run.results).err();
            latest.clone_from(&run.failure);
            if run.failure.is_some() && self.runtime.machine().is_out_of_steps() {
                *endless = run.failure.as_deref().cloned();
            }
        }
        run.failure.as_deref().map_or_else(|| Ok(read(&run.results)), |failure| Err(failure.clone()))
    }

    fn compute(&self, operands: &[f64], results: &mut Vec<f64>) -> Ran<()> {
        match &self.operation {
            Operation::Function(function) => {
                let mut scalars = self.arguments.iter().map(|argument| match *argument {
                    Argument::Operand(at) => operands[at],
                    Argument::Number(number) => number,
                });
                let inputs = self.inputs.iter().map(|shape| shape.fill(&mut scalars)).collect();
                let outputs = self.runtime.machine().run(function, inputs)?;
                match self.outputs.iter().zip(&outputs).position(|(shape, output)| !shape.drain(output, results)) {
                    Some(at) => fault(format!(
                        "the output `{}` of `{}` has another size than when the model was compiled",
                        function.outputs[at].name, function.name
                    )),
                    None => Ok(()),
                }
            }
            Operation::Difference(call, position) => call.difference(operands, *position, results),
            operation => self.runtime.machine().strings.apply(operation, operands).map(|result| results.push(result)),
        }
    }

    /// A central difference, or a one-sided one at the edge of the domain.
    fn difference(&self, operands: &[f64], position: usize, results: &mut Vec<f64>) -> Ran<()> {
        let step = 1e-6 * operands[position].abs().max(1e-2);
        let at = |shift: f64| {
            let (mut operands, mut values) = (operands.to_vec(), Vec::new());
            operands[position] += shift;
            self.compute(&operands, &mut values).map(|()| values)
        };
        let defined = |shift| at(shift).ok().filter(|values| !values.iter().any(|value| value.is_nan()));
        let (below, above, width) = match (defined(-step), defined(step)) {
            (Some(below), Some(above)) => (below, above, 2.0 * step),
            (Some(below), None) => (below, at(0.0)?, step),
            (None, _) => (at(0.0)?, at(step)?, step),
        };
        results.extend(below.iter().zip(above).map(|(below, above)| (above - below) / width));
        Ok(())
    }
}
