//! The interpreter's code for a function as a C function: registers are `r`, and arrays and records are `s`.

use std::fmt::Write as _;
use std::sync::Arc;

use hashbrown::HashSet;

use super::calls::{Calls, scalar_operation};
use super::text::{self, array, comment, elementary, joined, literal, number, relation};
use super::{externals, places};
use crate::diagnostic::Span;
use crate::elementary;
use crate::function::code::{Bytecode, Callable, Detail, Instruction, Part, Place, Register};
use crate::function::{Operator, Value};
use crate::typed::{Base, Builtin, Function};

struct Writer<'w, 'a> {
    calls: &'w mut Calls<'a>,
    code: &'w Bytecode,
    name: &'w str,
    /// The definitions of the constants.
    constants: String,
    constant_count: usize,
    /// Whether a division by zero and the like are failures. They are not in what daec has derived.
    is_strict: bool,
    is_external: bool,
}

/// Defines all functions that have been named, and those that they call.
pub fn define_all(calls: &mut Calls) {
    while let Some(function) = calls.next_undefined() {
        define(calls, &function);
    }
}

fn define(calls: &mut Calls, function: &Arc<Function>) {
    let name = calls.function(function);
    let head =
        format!("{}\nvoid {name}(daec_instance *m, const daec_value *in, daec_value *out)", comment(&function.name));
    let unit = calls.runtime.unit(function);
    let Some(code) = unit.as_ref().ok().and_then(|unit| unit.code.get()) else {
        let message = literal(&unit.as_ref().err().map_or_else(String::new, |failure| failure.message.clone()));
        return calls
            .definitions
            .push(format!("{head} {{\n    (void)in, (void)out;\n    daec_fail(m, \"%s\", {message});\n}}\n"));
    };
    let mut writer = Writer {
        calls,
        code,
        name: &name,
        constants: String::new(),
        constant_count: 0,
        is_strict: true,
        is_external: false,
    };
    let body = writer.body();
    let definition = format!("{}{head} {{\n{body}}}\n", writer.constants);
    if writer.is_external { calls.external_definitions.push(definition) } else { calls.definitions.push(definition) }
}

fn label_of(instruction: Instruction) -> Option<u32> {
    use Instruction::*;
    match instruction {
        Jump(label) | JumpIf(_, label) | JumpUnless(_, label) | Repeat(label) | Next(_, _, label) => Some(label),
        _ => None,
    }
}

impl Writer<'_, '_> {
    fn body(&mut self) -> String {
        let code = self.code;
        let mut body = String::from("    (void)in, (void)out;\n");
        let first_values = code.registers.iter().enumerate().filter(|(_, value)| value.to_bits() != 0);
        let first_values = joined(first_values.map(|(at, &value)| format!("[{at}] = {}", number(value))));
        _ = writeln!(
            body,
            "    double r[{}] = {{{}}};",
            code.registers.len().max(1),
            if first_values.is_empty() { "0.0" } else { &first_values }
        );
        _ = writeln!(body, "    daec_value s[{}] = {{{{0.0, NULL}}}};\n    (void)r, (void)s;", code.slots.max(1));
        let constants: Vec<String> = code.constants.iter().map(|constant| self.constant(constant)).collect();
        text::table(&mut self.constants, "static const daec_value", &format!("{}_constants", self.name), constants);
        if !code.constants.is_empty() {
            _ = writeln!(body, "    const daec_value *c = {}_constants;\n    (void)c;", self.name);
        }
        body.push_str(
            "    if (++m->depth > DAEC_MOST_DEPTH) daec_fail(m, \"calls nest more than %d deep\", DAEC_MOST_DEPTH);\n",
        );
        for (at, &input) in code.inputs.iter().enumerate() {
            _ = writeln!(body, "    {}", places::assign(input, &format!("in[{at}]")));
        }
        let labels: HashSet<u32> = code.instructions.iter().filter_map(|&it| label_of(it)).collect();
        let mut known_place = None;
        for ((&instruction, &span), at) in code.instructions.iter().zip(&code.spans).zip(0..) {
            if labels.contains(&at) {
                _ = writeln!(body, "at{at}:");
                known_place = None;
            }
            self.is_strict = span != Span::NONE;
            let (statement, place) = (self.statement(instruction), text::place(self.calls.source, span));
            // What is given the instance can fail.
            if let Some(text) = place.as_ref().filter(|_| place != known_place && statement.contains("(m")) {
                _ = writeln!(body, "    m->place = {};", literal(text));
                known_place = place;
            }
            if matches!(instruction, Instruction::Detail(at) if matches!(code.details[at as usize], Detail::Call { .. } | Detail::Map { .. }))
            {
                known_place = None;
            }
            _ = writeln!(body, "    {statement}");
        }
        body.push_str("done:\n    m->depth--;\n");
        for (at, &output) in code.outputs.iter().enumerate() {
            _ = writeln!(body, "    out[{at}] = {};", places::value(output));
        }
        body
    }

    /// Defines the nodes of a constant, and gives its initializer.
    fn constant(&mut self, value: &Value) -> String {
        let (items, function): (Vec<String>, _) = match value {
            Value::Number(x) => return format!("{{{}, NULL}}", number(*x)),
            Value::Array(array) => (array.items.iter().map(|item| self.constant(item)).collect(), "NULL".into()),
            Value::Record(fields) => (fields.iter().map(|field| self.constant(field)).collect(), "NULL".into()),
            Value::Closure(closure) => {
                let open = || "{0.0, (daec_node *)&daec_open_node}".to_owned();
                let inputs =
                    closure.bound.iter().map(|bound| bound.as_ref().map_or_else(open, |bound| self.constant(bound)));
                (inputs.collect(), self.calls.function(&closure.function))
            }
        };
        self.constant_count += 1;
        let (name, count, sizes) = (format!("{}_{}", self.name, self.constant_count), items.len(), value.sizes());
        let items = text::table(&mut self.constants, "static const daec_value", &format!("{name}_items"), items);
        let fields = format!(
            "1, {}, {count}, {count}, {{{}}}",
            sizes.len(),
            if sizes.is_empty() { "0".into() } else { joined(sizes) }
        );
        _ = writeln!(
            self.constants,
            "static const daec_node {name} = {{{fields}, (daec_value *){items}, {function}}};"
        );
        format!("{{0.0, (daec_node *)&{name}}}")
    }

    fn quotient(&self, x: &str, y: &str) -> String {
        if self.is_strict { format!("daec_quotient(m, {x}, {y})") } else { format!("{x} / {y}") }
    }

    fn elementary(&self, function: elementary::Function, x: &str, y: &str) -> String {
        use elementary::Function::*;
        let value = elementary(function, x, y);
        match function {
            Sqrt | Log | Log10 | Asin | Acos | Div | Mod | Rem | Power if self.is_strict => {
                format!("daec_defined(m, {value}, {x}, {y}, \"{}\")", function.spelling())
            }
            _ => value,
        }
    }

    fn statement(&mut self, instruction: Instruction) -> String {
        use Instruction::*;
        let r = |at: Register| format!("r[{at}]");
        match instruction {
            Copy(to, x) => format!("r[{to}] = r[{x}];"),
            Negate(to, x) => format!("r[{to}] = -r[{x}];"),
            Add(to, x, y) => format!("r[{to}] = r[{x}] + r[{y}];"),
            Subtract(to, x, y) => format!("r[{to}] = r[{x}] - r[{y}];"),
            Multiply(to, x, y) => format!("r[{to}] = r[{x}] * r[{y}];"),
            Divide(to, x, y) => format!("r[{to}] = {};", self.quotient(&r(x), &r(y))),
            Elementary(function, to, x, y) => format!("r[{to}] = {};", self.elementary(function, &r(x), &r(y))),
            Compare(kind, to, x, y) => format!("r[{to}] = r[{x}] {} r[{y}];", relation(kind)),
            Item(to, vector, at) => {
                format!("r[{to}] = {0}.node->items[daec_item(m, {0}, r[{at}])].x;", places::value(vector))
            }
            Entry(to, it, row, column) => {
                format!("r[{to}] = s[{it}].node->items[daec_cell(m, s[{it}], r[{row}], r[{column}])].x;")
            }
            Field(to, record, at) => format!("r[{to}] = s[{record}].node->items[{at}].x;"),
            SetItem(it, at, x) => format!("daec_put(m, &s[{it}], daec_item(m, s[{it}], r[{at}]), r[{x}]);"),
            SetEntry(it, row, column, x) => {
                format!("daec_put(m, &s[{it}], daec_cell(m, s[{it}], r[{row}], r[{column}]), r[{x}]);")
            }
            SetField(record, at, x) => format!("daec_put(m, &s[{record}], {at}, r[{x}]);"),
            Jump(label) | Repeat(label) => format!("goto at{label};"),
            JumpIf(x, label) => format!("if (r[{x}] != 0.0) goto at{label};"),
            JumpUnless(x, label) => format!("if (r[{x}] == 0.0) goto at{label};"),
            Begin(range) => {
                let [start, step, stop, made, all] = [0, 1, 2, 3, 4].map(|at| r(range + at));
                format!("{made} = 0.0, {all} = daec_range_length(m, {start}, {step}, {stop});")
            }
            Next(to, range, label) => {
                let [start, step, made, all] = [0, 1, 3, 4].map(|at| r(range + at));
                format!("if ({made} >= {all}) goto at{label};\n    r[{to}] = {start} + {made}++ * {step};")
            }
            Detail(at) => self.detail(&self.code.details[at as usize]),
            Return => "goto done;".into(),
        }
    }

    fn path(&self, path: &[Part<Place>]) -> String {
        let part = |part: &Part<Place>| match part {
            Part::Field(at) => format!("{{{at}, 0, NULL}}"),
            Part::Index(subscripts) => {
                let each = subscripts.iter().map(|subscript| subscript.map_or("daec_open".into(), places::value));
                format!("{{-1, {}, {}}}", subscripts.len(), array("daec_value", each))
            }
        };
        format!("{}, {}", path.len(), array("daec_part", path.iter().map(part)))
    }

    fn detail(&mut self, detail: &Detail) -> String {
        match detail {
            Detail::Apply { to, operator, operands, rank } => self.apply(*to, operator, operands, *rank),
            Detail::Select { to, from, path, rank } => {
                places::assign(*to, &format!("daec_select(m, {}, {}, {rank})", places::value(*from), self.path(path)))
            }
            Detail::Store { to: to @ Place::Register(_), from, .. } => {
                places::assign_scalar(*to, &places::scalar(*from))
            }
            Detail::Store { to, path, from, fixed, moves } => {
                let value = if *moves { places::value(*from) } else { format!("daec_keep({})", places::value(*from)) };
                format!("daec_store(m, &{}, {}, {value}, {fixed}u);", places::value(*to), self.path(path))
            }
            Detail::Check { array, dimension, size, name } => {
                format!("daec_check(m, {}, {dimension}, r[{size}], {});", places::value(*array), literal(name))
            }
            Detail::Push { list, row } => format!("daec_push(m, &s[{list}], {});", places::value(*row)),
            Detail::Call { target, arguments, results } => {
                let call = match target {
                    Callable::Unit(unit) => format!("{}(m, ", self.calls.function(&unit.function)),
                    Callable::Closure(place) => format!("daec_invoke(m, {}, ", places::value(*place)),
                };
                let wanted = results
                    .iter()
                    .enumerate()
                    .filter_map(|(at, place)| Some(places::assign((*place)?, &format!("y[{at}]"))));
                let wanted = wanted.collect::<Vec<_>>().join(" ");
                format!("{{ daec_value y[{}]; {call}{}, y); {wanted} }}", outputs_of(target), places::values(arguments))
            }
            Detail::Map { target, arguments, depths, to, rank } => {
                let closure = match target {
                    Callable::Unit(unit) => {
                        let open = array("daec_value", arguments.iter().map(|_| "daec_open"));
                        format!("daec_closure(m, {}, {}, {open})", self.calls.function(&unit.function), arguments.len())
                    }
                    Callable::Closure(place) => places::value(*place),
                };
                let (count, values, depths) = (arguments.len(), places::values(arguments), array("int", depths));
                places::assign(
                    *to,
                    &format!("daec_map(m, {closure}, {count}, {values}, {depths}, {}, {rank})", outputs_of(target)),
                )
            }
            Detail::Foreign(foreign) => {
                let (statement, is_linked) = externals::call(self.calls, foreign);
                self.is_external |= is_linked;
                statement
            }
            Detail::Report { message, level } => format!("daec_assertion(m, r[{message}], r[{level}] == 1.0);"),
            Detail::Fail(_, message) => format!("daec_fail(m, \"%s\", {});", literal(message)),
        }
    }

    /// An operator that works item by item, given its result for scalars.
    fn each(&self, to: Place, operands: &[Place], rank: u8, item: &dyn Fn(&[String]) -> String) -> String {
        if rank == 0 {
            return places::assign_scalar(
                to,
                &item(&operands.iter().map(|&place| places::scalar(place)).collect::<Vec<_>>()),
            );
        }
        let at = |&place: &Place| match place {
            Place::Register(_) => places::scalar(place),
            _ => format!("DAEC_AT({}, k).x", places::value(place)),
        };
        format!(
            "{{ daec_value y = daec_like(m, {}, {});\n      for (int k = 0; k < y.node->count; k++) y.node->items[k].x = {};\n      {} }}",
            operands.len(),
            places::values(operands),
            item(&operands.iter().map(at).collect::<Vec<_>>()),
            places::assign(to, "y")
        )
    }

    fn apply(&mut self, to: Place, operator: &Operator, operands: &[Place], rank: u8) -> String {
        let (count, values) = (operands.len(), places::values(operands));
        let bound = |binds: &[bool], operands: &[Place]| {
            let mut operands = operands.iter();
            let input = |&binds: &bool| if binds { operands.next().map(|&it| places::value(it)) } else { None };
            format!(
                "{}, {}",
                binds.len(),
                array("daec_value", binds.iter().map(input).map(|it| it.unwrap_or("daec_open".into())))
            )
        };
        let each = |item: &dyn Fn(&[String]) -> String| self.each(to, operands, rank, item);
        let value = match operator {
            Operator::Array => format!("daec_stack(m, 1, (int[]){{{count}}}, {values}, {rank})"),
            Operator::Rows => {
                format!("daec_stack(m, 1, {0}.node->sizes, {0}.node->items, {rank})", places::value(operands[0]))
            }
            Operator::Record => format!("daec_record(m, {count}, {values})"),
            Operator::Range => format!("daec_range(m, {count}, {values}, {rank})"),
            Operator::Closure(function, binds) => {
                let inputs = bound(binds, operands);
                format!("daec_closure(m, {}, {inputs})", self.calls.function(function))
            }
            Operator::Bind(binds) => {
                format!("daec_bind(m, {}, {})", places::value(operands[0]), bound(binds, &operands[1..]))
            }
            Operator::Sum(signs) => {
                let term =
                    |(x, &is_subtracted): (&String, _)| format!(" {} {x}", if is_subtracted { '-' } else { '+' });
                return each(&|terms| format!("0.0{}", terms.iter().zip(signs).map(term).collect::<String>()));
            }
            Operator::Product(inverses) => {
                let next = |product: String, (x, &divides): (&String, _)| {
                    if divides { self.quotient(&product, x) } else { format!("{product} * {x}") }
                };
                return each(&|factors| factors.iter().zip(inverses).fold("1.0".into(), next));
            }
            Operator::Elementary(function) => return each(&|x| self.elementary(*function, &x[0], &x[x.len() - 1])),
            Operator::Scalar(operation) => return each(&|x| scalar_operation(operation, x)),
            Operator::Builtin(Builtin::And, _) => return each(&|x| x.join(" != 0.0 && ") + " != 0.0"),
            Operator::Builtin(Builtin::Or, _) => return each(&|x| x.join(" != 0.0 || ") + " != 0.0"),
            Operator::Builtin(Builtin::Not, _) => return each(&|x| format!("1.0 - {}", x[0])),
            Operator::Builtin(Builtin::SemiLinear, _) => {
                return each(&|x| format!("{0} * ({0} >= 0.0 ? {1} : {2})", x[0], x[1], x[2]));
            }
            Operator::Builtin(Builtin::Cat(along), _) => {
                format!("daec_concatenate(m, {count}, {values}, {})", along - 1)
            }
            Operator::Builtin(builtin @ (Builtin::MinOf | Builtin::MaxOf), base) => {
                let (sign, otherwise) =
                    if *builtin == Builtin::MinOf { (-1, range_of(base)[1]) } else { (1, range_of(base)[0]) };
                return places::assign_scalar(
                    to,
                    &format!("daec_extreme({}, {sign}, {})", places::value(operands[0]), number(otherwise)),
                );
            }
            Operator::Builtin(builtin, _) => match operator_name(*builtin) {
                Some(name) => format!("daec_{name}(m, {count}, {values}, {rank})"),
                None => return "daec_fail(m, \"this cannot stand in a function\");".into(),
            },
        };
        places::assign(to, &value)
    }
}

/// Room for the outputs of a call. Those of a closure are known only when it runs.
fn outputs_of(target: &Callable) -> String {
    match target {
        Callable::Unit(unit) => unit.function.outputs.len().max(1).to_string(),
        Callable::Closure(_) => "DAEC_MOST_OUTPUTS".into(),
    }
}

fn range_of(base: &Base) -> [f64; 2] {
    match base {
        Base::Boolean => [0.0, 1.0],
        Base::Enumeration(enumeration) => [1.0, enumeration.literals.len() as f64],
        Base::Integer => [-f64::from(i32::MAX), i32::MAX.into()],
        _ => [f64::MIN, f64::MAX],
    }
}

fn operator_name(builtin: Builtin) -> Option<&'static str> {
    Some(match builtin {
        Builtin::MatrixProduct => "multiply",
        Builtin::MatrixPower => "matrix_power",
        Builtin::Size => "size",
        Builtin::Fill => "fill",
        Builtin::Identity => "identity",
        Builtin::Diagonal => "diagonal",
        Builtin::Linspace => "linspace",
        Builtin::Transpose => "transpose",
        Builtin::Symmetric => "symmetric",
        Builtin::Cross => "cross",
        Builtin::Skew => "skew",
        Builtin::OuterProduct => "outer_product",
        Builtin::Scalar | Builtin::Vector | Builtin::Matrix | Builtin::Promote => "reshape",
        Builtin::SumOf => "sum",
        Builtin::ProductOf => "product",
        Builtin::SumOfRows => "sum_of_rows",
        _ => return None,
    })
}
