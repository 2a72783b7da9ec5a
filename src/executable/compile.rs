//! Expressions and steps to instructions.
//!
//! An expression is computed once, as long as its slot is known to hold it. What only one branch of an `if` needs is
//! computed in that branch. What depends on parameters alone moves to the program of constants, and what does not
//! depend on a block's unknowns moves before the block.

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use smallvec::SmallVec;

use super::calls::{Routine, result_of};
use super::code::{CallSite, INITIAL, Instruction, Instructions, ONE, Operation, Slot, TERMINAL, TIME, ZERO};
use super::discrete::Step;
use super::keyed::Map;
use crate::expr::{Arena, CalleeId, ExprId, Facts, Op, Walk};
use crate::graph::{Lists, NONE};

/// How often a slot changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Constant,
    Varying,
    /// With the unknowns of the block that is being compiled.
    Iterated,
}

/// A routine, and the slots of its arguments.
type CallKey = (usize, Vec<Slot>);

enum Known {
    Expression(ExprId),
    Call(CallKey),
}

/// The nodes of an expression, by the branch that computes them. Branch 0 is the expression as a whole.
struct Plan {
    branches: Lists<ExprId>,
    /// For each `if`, the first of its two branches.
    choices: Map<u32>,
}

pub struct Compiler<'a> {
    arena: &'a Arena,
    /// The value of a symbol at the start.
    start: &'a dyn Fn(Op) -> f64,
    /// The number of each delay, by its symbol.
    pub delays: Map<u32>,
    /// The operands of each switch.
    pub switches: Vec<[ExprId; 2]>,
    pub values: Vec<f64>,
    pub constants: Instructions,
    pub calls: Vec<CallSite>,
    code: Instructions,
    /// While a block is compiled, the code before it.
    outer: Option<Instructions>,
    levels: Vec<Level>,
    /// The slot of each expression, or `NONE`.
    slots: Vec<Slot>,
    results: HashMap<CallKey, Slot, FixedState>,
    /// The entries of those two tables that hold only until their scope ends.
    known: Vec<Known>,
    pub numbers: HashMap<u64, Slot, FixedState>,
    /// How many branches enclose the present instruction.
    depth: usize,
    /// For each enclosing loop, the places of the jumps that leave it.
    breaks: Vec<Vec<usize>>,
    walk: Walk,
}

impl<'a> Compiler<'a> {
    pub fn new(arena: &'a Arena, start: &'a dyn Fn(Op) -> f64) -> Self {
        let (delays, switches, constants, calls, code, results, known, breaks, walk) = Default::default();
        Self {
            arena,
            start,
            delays,
            switches,
            values: vec![0.0, 1.0, start(Op::Time), 1.0, 0.0],
            constants,
            calls,
            code,
            outer: None,
            levels: vec![Level::Constant, Level::Constant, Level::Varying, Level::Varying, Level::Varying],
            slots: vec![NONE; arena.len()],
            results,
            known,
            numbers: [(0f64.to_bits(), ZERO), (1f64.to_bits(), ONE)].into_iter().collect(),
            depth: 0,
            breaks,
            walk,
        }
    }

    fn allocate(&mut self, value: f64, level: Level) -> Slot {
        self.values.push(value);
        self.levels.push(level);
        self.values.len() as Slot - 1
    }

    fn number(&mut self, value: f64) -> Slot {
        let known = self.numbers.get(&value.to_bits()).copied();
        known.unwrap_or_else(|| {
            let slot = self.allocate(value, Level::Constant);
            *self.numbers.entry(value.to_bits()).or_insert(slot)
        })
    }

    pub fn push(&mut self, instruction: Instruction) {
        self.code.push(instruction);
    }

    /// Places an instruction whose operands are of that level, and returns the level of its results.
    fn place(&mut self, instruction: Instruction, level: Level) -> Level {
        match (level, &mut self.outer) {
            (Level::Constant, _) => self.constants.push(instruction),
            (Level::Varying, Some(outer)) if self.depth == 0 => outer.push(instruction),
            (_, outer) => {
                self.code.push(instruction);
                return if outer.is_some() { Level::Iterated } else { Level::Varying };
            }
        }
        level
    }

    fn level(&self, slots: &[Slot]) -> Level {
        slots.iter().map(|&slot| self.levels[slot as usize]).max().unwrap_or(Level::Constant)
    }

    fn emit(&mut self, operation: Operation) -> Slot {
        let level = self.level(&operation.operands());
        self.emit_at(operation, level)
    }

    fn emit_at(&mut self, operation: Operation, level: Level) -> Slot {
        let level = self.place(Instruction::Set(self.values.len() as Slot, operation), level);
        self.allocate(0.0, level)
    }

    /// Runs `work`, and then forgets what its code computes, since that may be skipped or become stale.
    fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let mark = self.known.len();
        let result = work(self);
        for known in self.known.drain(mark..) {
            match known {
                Known::Expression(id) => self.slots[id.index()] = NONE,
                Known::Call(key) => drop(self.results.remove(&key)),
            }
        }
        result
    }

    /// The code that `work` makes. It may rely on the code around it.
    pub fn program(&mut self, work: impl FnOnce(&mut Self)) -> Instructions {
        let around = std::mem::take(&mut self.code);
        self.scoped(work);
        std::mem::replace(&mut self.code, around)
    }

    /// The code of a block, which gives the `values` to `targets` and computes `residuals`; and the slots of these.
    pub fn block(&mut self, targets: &[Slot], values: &[ExprId], residuals: &[ExprId]) -> (Instructions, Vec<Slot>) {
        let first = self.values.len();
        self.outer = Some(std::mem::take(&mut self.code));
        targets.iter().for_each(|&target| self.levels[target as usize] = Level::Iterated);
        targets[residuals.len()..].iter().zip(values).for_each(|(&target, &value)| self.define(target, value));
        let residuals = residuals.iter().map(|&residual| self.value(residual)).collect();
        for slot in targets.iter().map(|&target| target as usize).chain(first..self.values.len()) {
            self.levels[slot] = self.levels[slot].min(Level::Varying);
        }
        (std::mem::replace(&mut self.code, self.outer.take().unwrap_or_default()), residuals)
    }

    /// Sets a slot that nothing else in this scope sets.
    pub fn define(&mut self, target: Slot, root: ExprId) {
        let is_new = self.slots[root.index()] == NONE;
        let (first, value) = (self.values.len() as Slot, self.value(root));
        match self.code.last_mut() {
            Some(Instruction::Set(to, _))
                if *to == value && is_new && value >= first && self.arena.op(root) == Op::Sum =>
            {
                // The last instruction of a sum serves no other node, so it can write to the target at once.
                *to = target;
                self.slots[root.index()] = target;
            }
            _ => self.push(Instruction::Set(target, Operation::Copy(value))),
        }
    }

    /// The slot of an expression, after the code that it needs.
    pub fn value(&mut self, root: ExprId) -> Slot {
        if self.arena.operands(root).is_empty() || self.slots[root.index()] != NONE {
            return self.slot(root);
        }
        let plan = self.plan(root);
        self.run_plan(&plan, 0);
        self.slots[root.index()]
    }

    /// The slot of an expression in parameters, which the program of constants computes.
    pub fn constant(&mut self, root: ExprId) -> Slot {
        let mut slot = ZERO;
        let code = self.program(|this| slot = this.value(root));
        self.constants.extend(code);
        slot
    }

    /// The slot of a leaf, or of a node that is computed already.
    pub fn slot(&mut self, id: ExprId) -> Slot {
        if self.slots[id.index()] == NONE {
            self.slots[id.index()] = match self.arena.op(id) {
                Op::Time => TIME,
                Op::Initial => INITIAL,
                Op::Terminal => TERMINAL,
                Op::Input(_, 2..) => ZERO,
                op @ Op::Parameter(_) => self.allocate((self.start)(op), Level::Constant),
                op if op.is_symbol() => self.allocate((self.start)(op), Level::Varying),
                _ => self.number(self.arena.value(id).unwrap_or(f64::NAN)),
            };
        }
        self.slots[id.index()]
    }

    /// Puts each node that is not computed yet into the innermost branch that encloses all of its uses.
    fn plan(&mut self, root: ExprId) -> Plan {
        let (arena, slots, walk) = (self.arena, &self.slots, &mut self.walk);
        walk.along(arena, [root], Facts::ANY, |id, position| {
            let operand = arena.operands(id)[position].id;
            slots[operand.index()] == NONE && !arena.operands(operand).is_empty()
        });
        let (mut homes, mut parents, mut choices) = (vec![NONE; walk.order().len()], vec![0], Map::default());
        homes[walk.order().len() - 1] = 0;
        for (at, &id) in walk.order().iter().enumerate().rev() {
            let (home, first, is_choice) = (homes[at], parents.len() as u32, arena.op(id) == Op::If);
            if is_choice {
                parents.extend([home; 2]);
                choices.insert(id, first);
            }
            for (operand, position) in arena.operands(id).iter().zip(0..) {
                let Some(below) = walk.position(operand.id) else { continue };
                let mut user = if is_choice && position > 0 { first + position - 1 } else { home };
                // A branch has a greater number than those around it.
                while homes[below] != NONE && homes[below] != user {
                    let inner = if homes[below] > user { &mut homes[below] } else { &mut user };
                    *inner = parents[*inner as usize];
                }
                homes[below] = user;
            }
        }
        Plan { branches: Lists::grouped(parents.len(), homes.into_iter().zip(walk.order().iter().copied())), choices }
    }

    fn run_plan(&mut self, plan: &Plan, branch: u32) {
        for &id in &plan.branches[branch as usize] {
            let slot = if self.arena.op(id) == Op::If { self.choice(plan, id) } else { self.node(id) };
            self.slots[id.index()] = slot;
            if self.levels[slot as usize] != Level::Constant {
                self.known.push(Known::Expression(id));
            }
        }
    }

    fn choice(&mut self, plan: &Plan, id: ExprId) -> Slot {
        let (operands, length) = (self.arena.operands(id), self.code.len());
        let (condition, mut results) = (self.slot(operands[0].id), [ZERO; 2]);
        self.fork(condition, &mut |this, side| {
            this.run_plan(plan, plan.choices[&id] + side as u32);
            results[side] = this.slot(operands[1 + side].id);
        });
        let operation = Operation::Select(condition, results[0], results[1]);
        if self.code.len() == length { self.emit(operation) } else { self.emit_at(operation, Level::Iterated) }
    }

    /// Compiles side 0 to run if the condition holds, and side 1 otherwise.
    fn fork(&mut self, condition: Slot, side: &mut dyn FnMut(&mut Self, usize)) {
        self.depth += 1;
        let skip = self.code.len();
        self.push(Instruction::Jump(0));
        self.scoped(|this| side(this, 0));
        let jump = self.code.len();
        self.push(Instruction::Jump(0));
        self.scoped(|this| side(this, 1));
        self.depth -= 1;
        let [then, otherwise] = [jump - skip - 1, self.code.len() - jump - 1];
        self.code[skip] = Instruction::SkipUnless(condition, then as u32 + u32::from(otherwise > 0));
        self.code[jump] = Instruction::Jump(otherwise as i32);
        if otherwise == 0 {
            self.code.truncate(if then == 0 { skip } else { jump });
        }
    }

    fn node(&mut self, id: ExprId) -> Slot {
        let (op, operands) = (self.arena.op(id), self.arena.operands(id));
        let mut weighted: SmallVec<[(Slot, i32); 8]> =
            operands.iter().map(|it| (self.slot(it.id), it.weight)).collect();
        let (first, last) = (weighted[0].0, weighted[weighted.len() - 1].0);
        match op {
            Op::Sum | Op::Product => {
                // What changes least comes first, so that it moves out of the code as one.
                weighted.sort_by_key(|&(slot, weight)| (self.levels[slot as usize], weight != 1));
                if op == Op::Sum { self.sum(&weighted) } else { self.product(&weighted) }
            }
            Op::Function(function) => self.emit(Operation::Apply(function, first, last)),
            Op::Compare { relation, .. } => self.emit(Operation::Compare(relation, first, last)),
            Op::And => self.emit(Operation::And(first, last)),
            Op::Or => self.emit(Operation::Or(first, last)),
            Op::Not => self.emit(Operation::Subtract(ONE, first)),
            Op::Delay => self.emit(Operation::Delayed(self.delays[&operands[0].id], last)),
            Op::Call(callee) => self.call(callee, weighted.iter().map(|operand| operand.0).collect()),
            _ => first,
        }
    }

    fn sum(&mut self, terms: &[(Slot, i32)]) -> Slot {
        terms.iter().fold(ZERO, |sum, &(term, weight)| match weight {
            1 if sum == ZERO && terms.len() > 1 => term,
            1 => self.emit(Operation::Add(sum, term)),
            -1 => self.emit(Operation::Subtract(sum, term)),
            _ => {
                let coefficient = self.number(self.arena.coefficient_f64(weight));
                self.emit(Operation::MultiplyAdd(coefficient, term, sum))
            }
        })
    }

    fn product(&mut self, factors: &[(Slot, i32)]) -> Slot {
        factors.iter().fold(ONE, |product, &(factor, exponent)| {
            let power = self.power(factor, exponent.unsigned_abs());
            match exponent {
                ..0 => self.emit(Operation::Divide(product, power)),
                _ if product == ONE => power,
                _ => self.emit(Operation::Multiply(product, power)),
            }
        })
    }

    fn power(&mut self, base: Slot, exponent: u32) -> Slot {
        if exponent == 1 {
            return base;
        }
        let root = self.power(base, exponent / 2);
        let square = self.emit(Operation::Multiply(root, root));
        if exponent.is_multiple_of(2) { square } else { self.emit(Operation::Multiply(square, base)) }
    }

    fn call(&mut self, callee: CalleeId, arguments: Vec<Slot>) -> Slot {
        let (position, routine) = result_of(self.arena, callee);
        let key = (routine, arguments);
        if let Some(first) = self.results.get(&key) {
            return first + position as Slot;
        }
        let routine = Routine::of(self.arena, callee);
        // A condition may be all that keeps a call from running without end, so none leaves its branch.
        let least = if routine.is_pure() && self.depth == 0 { Level::Constant } else { Level::Varying };
        let level = self.place(Instruction::Call(self.calls.len() as u32), self.level(&key.1).max(least));
        let first = self.values.len() as Slot;
        (0..routine.results().max(1)).for_each(|_| _ = self.allocate(0.0, level));
        self.calls.push(CallSite { routine, arguments: key.1.clone(), results: first..self.values.len() as Slot });
        if level != Level::Constant {
            self.known.push(Known::Call(key.clone()));
        }
        self.results.insert(key, first);
        first + position as Slot
    }

    /// The slots of a switch's operands.
    pub fn operands(&mut self, switch: u32) -> [Slot; 2] {
        self.switches[switch as usize].map(|operand| self.value(operand))
    }

    /// An assignment may change what an earlier step has computed, so each step computes all that it needs.
    pub fn steps(&mut self, steps: &[Step]) {
        steps.iter().for_each(|step| self.step(step));
    }

    /// [`Self::value`], in a scope of its own, and with a check that no call in it has failed.
    fn required(&mut self, root: ExprId) -> Slot {
        let slot = self.scoped(|this| this.value(root));
        if self.arena.has(root, Facts::CALL) {
            self.push(Instruction::Require(slot));
        }
        slot
    }

    fn step(&mut self, step: &Step) {
        let instruction = match *step {
            Step::Set(target, value) => Instruction::Set(self.slot(target), Operation::Copy(self.required(value))),
            Step::SetAll(ref targets, call) => {
                let any = self.required(call);
                let results =
                    self.calls.iter().rfind(|site| site.results.contains(&any)).map(|site| site.results.clone());
                for (target, result) in targets.iter().zip(results.unwrap_or_default()) {
                    if let Some(target) = target.map(|target| self.slot(target)) {
                        self.push(Instruction::Set(target, Operation::Copy(result)));
                    }
                }
                return;
            }
            Step::Call(call) => Instruction::Require(self.scoped(|this| this.value(call))),
            Step::Update(switch) => {
                let [a, b] = self.scoped(|this| this.operands(switch));
                Instruction::Update(switch, a, b)
            }
            Step::Reinit(state, value) => Instruction::Reinit(self.slot(state), self.required(value)),
            Step::Raise(report, message) => Instruction::Raise(report, self.required(message)),
            Step::If(condition, ref then, ref otherwise) => {
                let condition = self.required(condition);
                return self.fork(condition, &mut |this, side| this.steps([then, otherwise][side]));
            }
            Step::Loop(ref body) => return self.repeat(body),
            Step::Break => {
                self.breaks.last_mut().into_iter().for_each(|breaks| breaks.push(self.code.len()));
                Instruction::Jump(0)
            }
        };
        self.push(instruction);
    }

    fn repeat(&mut self, body: &[Step]) {
        let first = self.code.len();
        self.breaks.push(Vec::new());
        self.steps(body);
        self.push(Instruction::Jump(first as i32 - self.code.len() as i32 - 1));
        for at in self.breaks.pop().unwrap_or_default() {
            self.code[at] = Instruction::Jump((self.code.len() - at - 1) as i32);
        }
    }
}
