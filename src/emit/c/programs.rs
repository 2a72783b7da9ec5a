//! The programs of an executable as C functions, and as steps from which the fixed code computes derivatives.

use std::fmt::Write as _;

use hashbrown::{HashMap, HashSet};

use super::text::{comment, elementary, number, relation};
use crate::elementary::Function;
use crate::executable::Executable;
use crate::executable::code::{Instruction, Operation, Slot};

/// Compilers take time that grows faster than a function's length, so long ones come in parts.
const INSTRUCTIONS_A_PART: usize = 200;

/// Where a jump leads.
fn target(at: usize, instruction: Instruction) -> Option<usize> {
    match instruction {
        Instruction::SkipUnless(_, count) => Some(at + 1 + count as usize),
        Instruction::Jump(by) => Some((at + 1).wrapping_add_signed(by as isize)),
        _ => None,
    }
}

/// The ends of the parts of some code. No jump leaves its part.
fn part_ends(code: &[Instruction]) -> Vec<usize> {
    let mut crossings = vec![0i32; code.len() + 2];
    for (at, to) in code.iter().enumerate().filter_map(|(at, &it)| Some((at, target(at, it)?))) {
        crossings[at.min(to) + 1] += 1;
        crossings[to.max(at + 1)] -= 1;
    }
    let (mut ends, mut open) = (Vec::new(), 0);
    for (at, crossing) in crossings.iter().enumerate().take(code.len()) {
        open += crossing;
        if open == 0 && at >= ends.last().unwrap_or(&0) + INSTRUCTIONS_A_PART {
            ends.push(at);
        }
    }
    ends.push(code.len());
    ends
}

pub struct Programs<'a> {
    pub executable: &'a Executable,
    /// What each variable is, and where it comes from, by its slot.
    pub descriptions: &'a HashMap<Slot, String>,
    /// The same for each block.
    pub blocks: &'a [String],
    pub numbers: HashSet<Slot>,
}

impl Programs<'_> {
    /// The definitions of a function and of its parts, each of which can be in another file.
    pub fn function(&self, name: &str, code: &[Instruction]) -> Vec<String> {
        let define = |name: &str, body: &str| {
            format!("int {name}(daec_instance *m, double *v) {{\n    (void)m, (void)v;\n{body}    return 0;\n}}\n")
        };
        let ends = part_ends(code);
        if ends.len() == 1 {
            return vec![define(name, &self.body(code))];
        }
        let (mut parts, mut calls) = (Vec::new(), String::new());
        for (&start, &end) in [0].iter().chain(&ends).zip(&ends) {
            let part = format!("{name}_{}", parts.len());
            _ = writeln!(calls, "    extern daec_program {part};\n    if ({part}(m, v)) return 1;");
            parts.push(define(&part, &self.body(&code[start..end])));
        }
        parts.push(define(name, &calls));
        parts
    }

    fn body(&self, code: &[Instruction]) -> String {
        let labels: HashSet<usize> = code.iter().enumerate().filter_map(|(at, &it)| target(at, it)).collect();
        let mut body = String::new();
        for at in 0..=code.len() {
            if labels.contains(&at) {
                _ = writeln!(body, "at{at}:");
            }
            if let Some(&instruction) = code.get(at) {
                _ = writeln!(body, "    {}", self.statement(instruction, target(at, instruction).unwrap_or(0)));
            }
        }
        body
    }

    fn read(&self, slot: Slot) -> String {
        if self.numbers.contains(&slot) { number(self.executable.values[slot as usize]) } else { format!("v[{slot}]") }
    }

    fn statement(&self, instruction: Instruction, target: usize) -> String {
        let v = |slot| self.read(slot);
        match instruction {
            Instruction::Set(to, operation) => {
                let remark = self.descriptions.get(&to).map_or(String::new(), |text| format!(" {}", comment(text)));
                format!("v[{to}] = {};{remark}", self.operation(to, operation))
            }
            Instruction::SkipUnless(condition, _) => format!("if ({} == 0.0) goto at{target};", v(condition)),
            Instruction::Jump(_) => format!("goto at{target};"),
            Instruction::Call(site) => {
                format!("daec_call(m, {site}); {}", comment(self.executable.calls[site as usize].routine.0.name()))
            }
            Instruction::Solve(block) => {
                format!("if (daec_solve(m, {block})) return 1; {}", comment(&self.blocks[block as usize]))
            }
            Instruction::Settle(mixed) => format!("if (daec_settle(m, {mixed})) return 1;"),
            Instruction::Update(switch, a, b) => format!("daec_update(m, {switch}, {}, {});", v(a), v(b)),
            Instruction::Watch(switch, a, b) => format!("daec_watch(m, {switch}, {}, {});", v(a), v(b)),
            Instruction::Reinit(state, value) => format!("daec_reinit(m, {state}, {});", v(value)),
            Instruction::Raise(report, message) => format!("daec_raise(m, {report}, {});", v(message)),
            Instruction::Require(slot) => format!("if (daec_require(m, {})) return 1;", v(slot)),
        }
    }

    fn operation(&self, to: Slot, operation: Operation) -> String {
        let [a, b, c] = operation.operands().map(|slot| self.read(slot));
        match operation {
            Operation::Copy(_) => a,
            Operation::Add(..) => format!("{a} + {b}"),
            Operation::Subtract(..) => format!("{a} - {b}"),
            Operation::Multiply(..) => format!("{a} * {b}"),
            Operation::Divide(..) => format!("{a} / {b}"),
            Operation::MultiplyAdd(..) => format!("{a} * {b} + {c}"),
            Operation::Root(..) => format!("{a} == 0.0 && {b} == 0.0 ? v[{to}] : {a} / {b}"),
            Operation::Apply(function, ..) => elementary(function, &a, &b),
            Operation::Compare(kind, ..) => format!("DAEC_COMPARE({a}, {}, {b})", relation(kind)),
            Operation::And(..) => format!("DAEC_AND({a}, {b})"),
            Operation::Or(..) => format!("DAEC_OR({a}, {b})"),
            Operation::Select(..) => format!("DAEC_IF({a}, {b}, {c})"),
            Operation::Delayed(delay, _) => format!("daec_delayed(m, {delay}, {a})"),
        }
    }
}

/// The initializers of the `daec_step`s of some code that has no loop.
pub fn steps(code: &[Instruction]) -> impl Iterator<Item = String> {
    let step = |name: &str, to: Slot, [a, b, c]: [Slot; 3]| format!("{{DAEC_{name}, {to}, {a}, {b}, {c}}}");
    let steps = code.iter().map(move |&instruction| match instruction {
        Instruction::Set(to, operation) => step(&step_name(operation), to, operation.operands()),
        Instruction::SkipUnless(condition, count) => step("SKIP_UNLESS", 0, [condition, count, 0]),
        Instruction::Jump(by) => step("JUMP", 0, [0, by as u32, 0]),
        Instruction::Call(site) => step("CALL", 0, [site, 0, 0]),
        Instruction::Solve(block) => step("SOLVE", 0, [block, 0, 0]),
        _ => step("JUMP", 0, [0; 3]),
    });
    steps.chain([step("DONE", 0, [0; 3])])
}

fn step_name(operation: Operation) -> String {
    match operation {
        Operation::Copy(_) => "COPY",
        Operation::Add(..) => "ADD",
        Operation::Subtract(..) => "SUBTRACT",
        Operation::Multiply(..) => "MULTIPLY",
        Operation::Divide(..) | Operation::Root(..) => "DIVIDE",
        Operation::MultiplyAdd(..) => "MULTIPLY_ADD",
        Operation::Select(..) => "SELECT",
        Operation::Apply(Function::Power, ..) => "POWER",
        // With a model's name before them, `MIN` and `MAX` could be macros of C.
        Operation::Apply(Function::Min, ..) => "MINIMUM",
        Operation::Apply(Function::Max, ..) => "MAXIMUM",
        Operation::Apply(function, ..) if !function.is_stepwise() => return function.spelling().to_uppercase(),
        _ => "STEPWISE",
    }
    .into()
}
