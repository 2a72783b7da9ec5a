//! The calls of a model as routines from scalars to scalars, and the functions that they reach.

use std::fmt::Write as _;
use std::sync::Arc;

use hashbrown::HashMap;

use super::linkage::Linkage;
use super::text::{array, comment, literal, number, relation};
use crate::diagnostic::Source;
use crate::function::{Argument, Call, Operation, Runtime, Shape};
use crate::typed::{Base, Function};

pub struct Calls<'a> {
    pub runtime: &'a Runtime,
    pub source: &'a Source,
    /// The prototypes of all that is defined.
    pub declarations: String,
    pub definitions: Vec<String>,
    /// Those that call the model's own C functions, and so come after its `Include` annotations.
    pub external_definitions: Vec<String>,
    pub linkage: Linkage,
    functions: Vec<Arc<Function>>,
    /// The number of each function and each call, by its address.
    numbers: HashMap<usize, usize>,
    translated: usize,
}

impl<'a> Calls<'a> {
    pub fn new(runtime: &'a Runtime, source: &'a Source) -> Self {
        let (declarations, definitions, external_definitions, linkage, functions, numbers) = Default::default();
        Self {
            runtime,
            source,
            declarations,
            definitions,
            external_definitions,
            linkage,
            functions,
            numbers,
            translated: 0,
        }
    }

    /// The C name of a function, which `functions::define_all` defines.
    pub fn function(&mut self, function: &Arc<Function>) -> String {
        let number = *self.numbers.entry(Arc::as_ptr(function).addr()).or_insert_with(|| {
            _ = writeln!(self.declarations, "daec_function daec_function_{};", self.functions.len());
            self.functions.push(function.clone());
            self.functions.len() - 1
        });
        format!("daec_function_{number}")
    }

    /// Defines a routine with this body, in which the operands are `x` and the results `y`.
    pub fn define_routine(&mut self, title: &str, body: &str) -> String {
        let name = format!("daec_routine_{}", self.definitions.len());
        _ = writeln!(self.declarations, "daec_routine {name};");
        let head = format!("void {name}(daec_instance *m, const double *x, double *y)");
        self.definitions.push(format!("{}\n{head} {{\n    (void)m, (void)x, (void)y;\n{body}}}\n", comment(title)));
        name
    }

    /// The C name of a call's routine.
    pub fn routine(&mut self, call: &Arc<Call>) -> String {
        if let Some(number) = self.numbers.get(&Arc::as_ptr(call).addr()) {
            return format!("daec_routine_{number}");
        }
        let body = match &call.operation {
            Operation::Function(function) => self.invocation(call, function),
            Operation::Difference(inner, position) => format!(
                "    daec_difference(m, {}, x, {}, {position}, y, {});\n",
                self.routine(inner),
                call.operand_count(),
                call.result_count()
            ),
            operation => {
                let operands: Vec<String> = (0..call.operand_count()).map(|at| format!("x[{at}]")).collect();
                format!("    y[0] = {};\n", scalar_operation(operation, &operands))
            }
        };
        self.numbers.insert(Arc::as_ptr(call).addr(), self.definitions.len());
        self.define_routine(call.name(), &body)
    }

    fn invocation(&mut self, call: &Call, function: &Arc<Function>) -> String {
        let mut scalars = call.arguments.iter().map(|argument| match *argument {
            Argument::Operand(at) => format!("x[{at}]"),
            Argument::Number(value) => number(value),
        });
        let inputs: Vec<String> = call.inputs.iter().map(|shape| self.filled(shape, &mut scalars)).collect();
        let mut body = format!("    daec_value out[{}];\n", function.outputs.len().max(1));
        _ = writeln!(body, "    {}(m, {}, out);", self.function(function), array("daec_value", inputs));
        let mut first = 0;
        for (at, (shape, output)) in call.outputs.iter().zip(&function.outputs).enumerate() {
            match shape {
                Shape::Unused => {}
                Shape::Scalar => _ = writeln!(body, "    y[{first}] = out[{at}].x;"),
                _ => {
                    _ = writeln!(
                        body,
                        "    daec_drain(m, out[{at}], y + {first}, {}, {});",
                        shape.count(),
                        literal(&output.name)
                    )
                }
            }
            first += shape.count();
        }
        body
    }

    /// The value of a shape that has the next scalars.
    fn filled(&mut self, shape: &Shape, scalars: &mut dyn Iterator<Item = String>) -> String {
        let mut all = |parts: &[Shape]| array("daec_value", parts.iter().map(|part| self.filled(part, scalars)));
        match shape {
            Shape::Array(sizes, items) => {
                format!("daec_array(m, {}, {}, {})", sizes.len(), array("int", sizes), all(items))
            }
            Shape::Record(fields) => format!("daec_record(m, {}, {})", fields.len(), all(fields)),
            Shape::Closure(function, bound) => {
                let inputs = bound
                    .iter()
                    .map(|shape| shape.as_ref().map_or("daec_open".into(), |shape| self.filled(shape, scalars)));
                let inputs = array("daec_value", inputs);
                format!("daec_closure(m, {}, {}, {inputs})", self.function(function), bound.len())
            }
            Shape::Scalar => format!("DAEC_N({})", scalars.next().unwrap_or("NAN".into())),
            Shape::Unused => "DAEC_N(0.0)".into(),
        }
    }

    /// Hands out each function that has been named, once.
    pub fn next_undefined(&mut self) -> Option<Arc<Function>> {
        let function = self.functions.get(self.translated)?.clone();
        self.translated += 1;
        Some(function)
    }
}

/// An operation on strings and enumerations, of operands that have no side effects.
pub fn scalar_operation(operation: &Operation, operands: &[String]) -> String {
    let (first, last) = (&operands[0], &operands[operands.len() - 1]);
    let text = |handle: &str| format!("daec_text(m, {handle})");
    match operation {
        Operation::Convert(_, Base::Enumeration(to)) => format!("daec_literal(m, {first}, {})", to.literals.len()),
        Operation::Compare(kind) => format!("(strcmp({}, {}) {} 0)", text(first), text(last), relation(*kind)),
        Operation::Join => format!("daec_join(m, {}, {})", operands.len(), array("double", operands)),
        Operation::Format(_) => format!("daec_format(m, {first}, {})", text(last)),
        Operation::ToString(base) => {
            let plain = match base {
                Base::Boolean => format!("{first} != 0.0 ? \"true\" : \"false\""),
                Base::Enumeration(it) => {
                    let names = array("const char *", it.literals.iter().map(|name| literal(name)));
                    format!("{names}[(int)daec_literal(m, {first}, {}) - 1]", it.literals.len())
                }
                Base::Integer => text(&format!("daec_format(m, {first}, \"d\")")),
                Base::String => text(first),
                _ => text(&format!("daec_digits(m, {first}, {})", operands.get(3).map_or("6", String::as_str))),
            };
            format!("daec_pad(m, {plain}, {}, {})", operands[1], operands[2])
        }
        _ => first.clone(),
    }
}

/// The macro that says how many outputs a function has at most.
pub fn most_outputs(calls: &Calls) -> String {
    let most = calls.functions.iter().map(|function| function.outputs.len()).fold(1, usize::max);
    format!("#define DAEC_MOST_OUTPUTS {most}\n")
}
