//! The interpreter.

use std::sync::Arc;

use hashbrown::HashSet;
use smallvec::SmallVec;

use super::arrays::{outside_domain, range_length};
use super::code::{Bytecode, Callable, Detail, Instruction, Part, Place, Unit, Units};
use super::compile::{Shared, compile};
use super::derivative::Derivatives;
use super::external::Outside;
use super::failure::{Ran, fail, fault};
use super::parts::{position, select, store};
use super::strings::Strings;
use super::value::{count, mismatch};
use super::{Cause, Failure, Value};
use crate::diagnostic::Span;
use crate::typed::Function;

/// About how many instructions one call may take while a model is compiled.
const MAX_STEPS: u64 = 100_000_000;

/// How many times that it may take in a simulation.
const PATIENCE: u64 = 100;

/// How deep calls may nest.
const MAX_DEPTH: u32 = 1000;

/// What a [`Detail`] counts as, in instructions, besides one for each item that it makes.
const DETAIL_STEPS: u64 = 10;

#[derive(Debug, Default)]
pub struct Machine {
    pub strings: Strings,
    pub outside: Outside,
    pub derivatives: Derivatives,
    /// The assertions of level `warning` that have failed, each the first time.
    pub warnings: Vec<Failure>,
    warned: HashSet<Span>,
    pub units: Units,
    /// The frames of all calls in progress.
    registers: Vec<f64>,
    slots: Vec<Value>,
    steps: u64,
    depth: u32,
}

/// Where the registers and the slots of a call begin.
#[derive(Clone, Copy)]
struct Frame<'c> {
    code: &'c Bytecode,
    registers: usize,
    slots: usize,
}

impl Machine {
    pub fn compile(&mut self, function: &Arc<Function>) -> Ran<Bytecode> {
        let Self { strings, derivatives, units, .. } = self;
        compile(Shared { strings, derivatives, units }, function)
    }

    /// Runs a call that comes from no other.
    pub fn run(&mut self, function: &Arc<Function>, inputs: Vec<Value>) -> Ran<Vec<Value>> {
        (self.steps, self.depth) = (0, 0);
        self.registers.clear();
        self.slots.clear();
        let unit = self.units.of(function);
        self.call_on(&unit, inputs).map_err(|mut failure| {
            if self.is_out_of_steps() {
                failure.message = format!("the call of `{}` {}", function.name, failure.message);
            }
            failure
        })
    }

    fn most_steps(&self) -> u64 {
        if self.outside.context.is_simulating { PATIENCE * MAX_STEPS } else { MAX_STEPS }
    }

    pub fn is_out_of_steps(&self) -> bool {
        self.steps > self.most_steps()
    }

    #[inline]
    fn spend(&mut self, steps: u64) -> Ran<()> {
        self.steps += steps;
        if self.is_out_of_steps() {
            return fail(Cause::Limit, format!("does not end within {} steps", self.most_steps()));
        }
        Ok(())
    }

    fn open<'c>(&mut self, unit: &'c Unit) -> Ran<Frame<'c>> {
        let code = match unit.code.get() {
            Some(code) => code,
            None => {
                let code = self.compile(&unit.function)?;
                unit.code.get_or_init(|| code)
            }
        };
        self.spend(code.instructions.len() as u64)?;
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return fail(Cause::Limit, format!("calls of `{}` nest more than {MAX_DEPTH} deep", unit.function.name));
        }
        let frame = Frame { code, registers: self.registers.len(), slots: self.slots.len() };
        self.registers.extend_from_slice(&code.registers);
        self.slots.resize(frame.slots + code.slots as usize, Value::default());
        Ok(frame)
    }

    fn close(&mut self, frame: Frame) {
        self.depth -= 1;
        self.registers.truncate(frame.registers);
        self.slots.truncate(frame.slots);
    }

    #[inline]
    fn get(&self, frame: Frame, place: Place) -> Value {
        match place {
            Place::Register(at) => Value::Number(self.registers[frame.registers + at as usize]),
            Place::Slot(at) => self.slots[frame.slots + at as usize].clone(),
            Place::Constant(at) => frame.code.constants[at as usize].clone(),
        }
    }

    /// [`Self::get`] for the last use, which leaves an array unshared.
    #[inline]
    fn take(&mut self, frame: Frame, place: Place) -> Value {
        match place {
            Place::Slot(at) => std::mem::take(&mut self.slots[frame.slots + at as usize]),
            _ => self.get(frame, place),
        }
    }

    #[inline]
    fn set(&mut self, frame: Frame, place: Place, value: Value) {
        match place {
            Place::Register(at) => self.registers[frame.registers + at as usize] = value.number(),
            Place::Slot(at) => self.slots[frame.slots + at as usize] = value,
            Place::Constant(_) => unreachable!("no code writes a constant"),
        }
    }

    fn call_on(&mut self, unit: &Unit, inputs: Vec<Value>) -> Ran<Vec<Value>> {
        let frame = self.open(unit)?;
        if inputs.len() != frame.code.inputs.len() {
            return fault(format!("`{}` is given the wrong number of arguments", unit.function.name));
        }
        frame.code.inputs.iter().zip(inputs).for_each(|(&place, input)| self.set(frame, place, input));
        self.execute(frame)?;
        let outputs = frame.code.outputs.iter().map(|&place| self.take(frame, place)).collect();
        self.close(frame);
        Ok(outputs)
    }

    fn call_target(&mut self, frame: Frame, target: &Callable, arguments: Vec<Value>) -> Ran<Vec<Value>> {
        match target {
            Callable::Unit(unit) => self.call_on(unit, arguments),
            Callable::Closure(place) => {
                let Value::Closure(closure) = self.get(frame, *place) else { return fault("this is no function") };
                let (unit, mut open) = (self.units.of(&closure.function), arguments.into_iter());
                self.call_on(
                    &unit,
                    closure.bound.iter().filter_map(|bound| bound.clone().or_else(|| open.next())).collect(),
                )
            }
        }
    }

    fn execute(&mut self, frame: Frame) -> Ran<()> {
        let mut next = 0;
        let mut run = || loop {
            match self.run_simple(frame, &mut next)? {
                Instruction::Repeat(label) => {
                    self.spend((next - label as usize) as u64)?;
                    next = label as usize;
                }
                Instruction::Detail(at) => match &frame.code.details[at as usize] {
                    Detail::Call { target: Callable::Unit(unit), arguments, results } => {
                        self.call(frame, unit, arguments, results)?
                    }
                    detail => self.run_detail(frame, detail, frame.code.spans[next - 1])?,
                },
                _ => return Ok(()),
            }
        };
        run().map_err(|mut failure: Box<Failure>| {
            if failure.span == Span::NONE {
                failure.span = frame.code.spans[next - 1];
            }
            failure
        })
    }

    #[inline]
    fn call(&mut self, frame: Frame, unit: &Unit, arguments: &[Place], results: &[Option<Place>]) -> Ran<()> {
        let inner = self.open(unit)?;
        for (&input, &argument) in inner.code.inputs.iter().zip(arguments) {
            self.set(inner, input, self.get(frame, argument));
        }
        self.execute(inner)?;
        for (&output, result) in inner.code.outputs.iter().zip(results) {
            if let Some(result) = *result {
                let value = self.take(inner, output);
                self.set(frame, result, value);
            }
        }
        self.close(inner);
        Ok(())
    }

    /// Runs instructions that need only the frame, and gives the first other one.
    #[inline(never)]
    fn run_simple(&mut self, frame: Frame, next: &mut usize) -> Ran<Instruction> {
        use Instruction::*;
        let (code, registers, slots) =
            (frame.code, &mut self.registers[frame.registers..], &mut self.slots[frame.slots..]);
        macro_rules! r {
            ($register:expr) => {
                registers[$register as usize]
            };
        }
        // What daec has derived has no span. It may be undefined where it is not needed, so it goes on with NaN.
        let is_strict = |next: usize| code.spans[next - 1] != Span::NONE;
        let entry = |sizes: &[usize], row: f64, column: f64| match *sizes {
            [rows, columns] => Ok(position(row, rows)? * columns + position(column, columns)?),
            _ => fault("this is no matrix"),
        };
        loop {
            let instruction = code.instructions[*next];
            *next += 1;
            match instruction {
                Copy(to, x) => r!(to) = r!(x),
                Negate(to, x) => r!(to) = -r!(x),
                Add(to, x, y) => r!(to) = r!(x) + r!(y),
                Subtract(to, x, y) => r!(to) = r!(x) - r!(y),
                Multiply(to, x, y) => r!(to) = r!(x) * r!(y),
                Divide(_, _, y) if r!(y) == 0.0 && is_strict(*next) => return fault("division by zero"),
                Divide(to, x, y) => r!(to) = r!(x) / r!(y),
                Elementary(function, to, x, y) => {
                    let value = function.value(r!(x), r!(y));
                    if !value.is_finite() && is_strict(*next) {
                        outside_domain(function, r!(x), r!(y))?;
                    }
                    r!(to) = value;
                }
                Compare(relation, to, x, y) => r!(to) = relation.holds(r!(x), r!(y)).into(),
                Item(to, vector, subscript) => {
                    let items = match vector {
                        Place::Constant(at) => code.constants[at as usize].items(),
                        Place::Slot(at) => slots[at as usize].items(),
                        Place::Register(_) => &[],
                    };
                    r!(to) = items[position(r!(subscript), items.len())?].number();
                }
                Entry(to, matrix, row, column) => {
                    let matrix = &slots[matrix as usize];
                    r!(to) = matrix.items()[entry(matrix.sizes(), r!(row), r!(column))?].number();
                }
                Field(to, record, at) => match &slots[record as usize] {
                    Value::Record(fields) => r!(to) = fields[at as usize].number(),
                    _ => return fault("this is no record"),
                },
                SetItem(vector, subscript, x) => {
                    let at = position(r!(subscript), slots[vector as usize].items().len())?;
                    slots[vector as usize].parts_mut()[at] = Value::Number(r!(x));
                }
                SetEntry(matrix, row, column, x) => {
                    let at = entry(slots[matrix as usize].sizes(), r!(row), r!(column))?;
                    slots[matrix as usize].parts_mut()[at] = Value::Number(r!(x));
                }
                SetField(record, at, x) => match slots[record as usize].parts_mut().get_mut(at as usize) {
                    Some(field) => *field = Value::Number(r!(x)),
                    None => return fault("this is no record"),
                },
                Jump(label) => *next = label as usize,
                JumpIf(x, label) if r!(x) != 0.0 => *next = label as usize,
                JumpUnless(x, label) if r!(x) == 0.0 => *next = label as usize,
                JumpIf(..) | JumpUnless(..) => {}
                Begin(range) => {
                    r!(range + 3) = 0.0;
                    r!(range + 4) = range_length(r!(range), r!(range + 1), r!(range + 2))?;
                }
                Next(_, range, label) if r!(range + 3) >= r!(range + 4) => *next = label as usize,
                Next(to, range, _) => {
                    r!(to) = r!(range) + r!(range + 3) * r!(range + 1);
                    r!(range + 3) += 1.0;
                }
                Repeat(_) | Detail(_) | Return => return Ok(instruction),
            }
        }
    }

    fn values(&self, frame: Frame, places: &[Place]) -> SmallVec<[Value; 4]> {
        places.iter().map(|&place| self.get(frame, place)).collect()
    }

    fn path(&self, frame: Frame, path: &[Part<Place>]) -> SmallVec<[Part<Value>; 2]> {
        path.iter().map(|part| part.map(|&place| self.get(frame, place))).collect()
    }

    #[inline(never)]
    fn run_detail(&mut self, frame: Frame, detail: &Detail, span: Span) -> Ran<()> {
        self.steps += DETAIL_STEPS;
        let (to, value) = match detail {
            Detail::Apply { to, operator, operands, rank } => {
                let operands = self.values(frame, operands);
                self.steps += operator.work(&operands);
                (*to, operator.apply(&operands, (*rank).into(), span != Span::NONE, &mut self.strings)?)
            }
            Detail::Select { to, from, path, rank } => {
                (*to, select(&self.get(frame, *from), &self.path(frame, path), (*rank).into())?)
            }
            Detail::Store { to, path, from, fixed, moves } => {
                let value = if *moves { self.take(frame, *from) } else { self.get(frame, *from) };
                let (path, mut whole) = (self.path(frame, path), self.take(frame, *to));
                store(&mut whole, &path, value, *fixed)?;
                self.set(frame, *to, whole);
                return Ok(());
            }
            Detail::Check { array, dimension, size, name } => {
                let (array, wanted) = (self.get(frame, *array), self.registers[frame.registers + *size as usize]);
                return match array.sizes().get(*dimension) {
                    Some(&found) if found as f64 != wanted && !array.sizes()[..*dimension].contains(&0) => fault(
                        format!("dimension {} of `{name}` has the size {wanted}, but is given {found}", dimension + 1),
                    ),
                    _ => Ok(()),
                };
            }
            Detail::Push { list, row } => {
                let row = self.get(frame, *row);
                let Value::Array(list) = &mut self.slots[frame.slots + *list as usize] else { return Ok(()) };
                count(&[list.items.len(), row.items().len()])?;
                let list = Arc::make_mut(list);
                list.items.push(row);
                list.sizes[0] += 1;
                return Ok(());
            }
            Detail::Call { target, arguments, results } => {
                let outputs = self.call_target(frame, target, self.values(frame, arguments).into_vec())?;
                let wanted = results.iter().zip(outputs).filter_map(|(result, output)| Some(((*result)?, output)));
                wanted.for_each(|(result, output)| self.set(frame, result, output));
                return Ok(());
            }
            Detail::Map { target, arguments, depths, to, rank } => {
                (*to, self.map(frame, target, &self.values(frame, arguments), depths, (*rank).into())?)
            }
            Detail::Foreign(foreign) => {
                let values: Vec<Value> = foreign.arguments.iter().map(|argument| self.get(frame, argument.0)).collect();
                let outputs = self.outside.call(foreign, &values, &mut self.strings)?;
                outputs.into_iter().for_each(|(place, value)| self.set(frame, place, value));
                return Ok(());
            }
            Detail::Report { message, level } => {
                let [message, level] = [message, level].map(|&at| self.registers[frame.registers + at as usize]);
                let failure =
                    Failure { cause: Cause::Assertion, message: self.strings.text(message)?.to_string(), span };
                if level != 1.0 {
                    return Err(Box::new(failure));
                }
                self.warnings.extend(self.warned.insert(span).then_some(failure));
                return Ok(());
            }
            Detail::Fail(cause, message) => return fail(*cause, message),
        };
        self.spend(value.items().len() as u64)?;
        self.set(frame, to, value);
        Ok(())
    }

    /// Applies a function to each element of those arguments that have dimensions too many (specification 12.4.6).
    fn map(&mut self, frame: Frame, target: &Callable, arguments: &[Value], depths: &[u8], rank: usize) -> Ran<Value> {
        let arguments = arguments.iter().zip(depths).map(|(argument, &depth)| (argument, usize::from(depth)));
        let spread = arguments.clone().filter(|argument| argument.1 > 0);
        let mut outers = spread.map(|(argument, depth)| argument.sizes().get(..depth).unwrap_or_default());
        let outer = outers.next().unwrap_or_default();
        if let Some(odd) = outers.find(|other| *other != outer) {
            return mismatch(outer, odd);
        }
        let mut results = Vec::new();
        for at in 0..outer.iter().product() {
            let parts =
                arguments.clone().map(|(whole, depth)| if depth > 0 { whole.part(depth, at) } else { whole.clone() });
            results.push(self.call_target(frame, target, parts.collect())?.into_iter().next().unwrap_or_default());
        }
        Value::stack(outer, results, rank)
    }
}
