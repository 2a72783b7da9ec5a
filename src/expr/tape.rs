//! Numerical evaluation: a tape of steps, run forwards for values and backwards for rows of a Jacobian.

use std::marker::PhantomData;

use smallvec::SmallVec;

use super::function::Numbers;
use super::{Arena, ExprId, Facts, Function, Op, Walk};
use crate::graph::{Lists, NONE};
use crate::linalg::{Matrix, Real};

#[derive(Clone, Copy, Debug)]
struct Step {
    op: Op,
    start: u32,
    end: u32,
    /// For an unknown, its column. For a step that depends on one, [`ACTIVE`]. Otherwise `NONE`.
    column: u32,
}

/// Below this, `exp` loses digits to underflow.
const UNDERFLOW: f64 = -650.0;

const ACTIVE: u32 = NONE - 1;

/// Some expressions, compiled. Compiling again reuses the memory, so one tape can serve a million small blocks.
#[derive(Clone, Debug, Default)]
pub struct Tape {
    /// Whether the point is a random one, at which only the pattern of dependence matters. Calls are then replaced
    /// by generic functions, and an `exp` that underflows has no value, since its zero would look like cancellation.
    pub stand_ins: bool,
    /// Whether long literals are taken at their word, rather than as rounded.
    pub exact_literals: bool,
    steps: Vec<Step>,
    /// The step and the weight of each operand.
    operands: Vec<(u32, i32)>,
    outputs: Vec<u32>,
    /// For each output, the active steps that it depends on, operands first.
    sweeps: Lists<u32>,
    seen: Vec<u32>,
}

/// The working memory of a tape, for one kind of number.
#[derive(Clone, Debug)]
pub struct Registers<T> {
    values: Vec<T>,
    partials: Vec<T>,
    adjoints: Vec<Option<T>>,
}

impl<T> Default for Registers<T> {
    fn default() -> Self {
        Self { values: Vec::new(), partials: Vec::new(), adjoints: Vec::new() }
    }
}

#[inline]
fn coefficient<T: Real>(arena: &Arena, weight: i32) -> T {
    T::from_rational(&arena.coefficient(weight), arena.coefficient_f64(weight))
}

/// The value of any node but a symbol. `operand` gives the value and the weight of each of `count` operands.
#[inline]
pub(super) fn operate<T: Real>(arena: &Arena, op: Op, count: usize, operand: impl Fn(usize) -> (T, i32)) -> T {
    let (value, near) = (|at: usize| operand(at).0, |at: usize| operand(at).0.to_f64());
    let truth = |holds: bool| if holds { T::one() } else { T::zero() };
    let undefined = T::from_f64(f64::NAN);
    match op {
        Op::Number(weight) => coefficient(arena, weight),
        Op::Rounded(number) => match arena.shifts(number) {
            Some(shifts) => T::from_computed(arena.constant_value(number), shifts),
            None => T::from_rounded(arena.constant_value(number)),
        },
        Op::Literal(number) => T::from_f64(arena.constant_value(number)),
        Op::Sum => (0..count).map(&operand).fold(T::zero(), |sum, (term, weight)| match weight {
            1 => sum.plus(&term),
            -1 => sum.minus(&term),
            _ => sum.plus(&term.times(&coefficient(arena, weight))),
        }),
        Op::Product => (0..count).map(&operand).fold(T::one(), |product, (factor, exponent)| match exponent {
            1 => product.times(&factor),
            -1 => product.over(&factor),
            _ => product.times(&factor.powi(exponent)),
        }),
        Op::Function(function) => function.value(value(0), value(count - 1)),
        Op::If if near(0).is_nan() => undefined,
        Op::If => value(if near(0) != 0.0 { 1 } else { 2 }),
        Op::Compare { .. } if near(0).is_nan() || near(1).is_nan() => undefined,
        Op::Compare { relation, .. } => truth(relation.holds(near(0), near(1))),
        Op::And | Op::Or => {
            let decisive = f64::from(u8::from(op == Op::Or));
            value(usize::from(near(1) == decisive || (near(0) != decisive && !near(0).is_nan())))
        }
        Op::Not => T::from_f64(1.0 - near(0)),
        Op::Smooth(_) | Op::Homotopy | Op::Before | Op::Delay => value(0),
        Op::Sample => T::zero(),
        Op::Call(callee) => T::from_f64(arena.run(callee, &(0..count).map(near).collect::<SmallVec<[f64; 8]>>())),
        _ => undefined,
    }
}

impl Tape {
    /// Compiles `roots`. The symbols to which `column` gives a number are the unknowns of [`Self::jacobian`].
    pub fn compile(&mut self, arena: &Arena, walk: &mut Walk, roots: &[ExprId], column: impl Fn(Op) -> Option<u32>) {
        walk.all(arena, roots.iter().copied(), Facts::ANY);
        let slot = |id: ExprId| walk.position(id).expect("the walk lists every operand") as u32;
        self.steps.clear();
        self.operands.clear();
        for &id in walk.order() {
            let (op, start) = (arena.op(id), self.operands.len());
            self.operands.extend(arena.operands(id).iter().map(|operand| (slot(operand.id), operand.weight)));
            let mut step = Step { op, start: start as u32, end: self.operands.len() as u32, column: NONE };
            if op.is_symbol() {
                step.column = column(op).unwrap_or(NONE);
            } else if self.active_operands(&step).next().is_some() {
                step.column = ACTIVE;
            }
            self.steps.push(step);
        }
        self.outputs.clear();
        self.outputs.extend(roots.iter().map(|&root| slot(root)));
        self.plan_sweeps();
    }

    /// The operands through which a step depends on an unknown: their place in `self.operands`, and their step.
    #[inline]
    fn active_operands(&self, step: &Step) -> impl Iterator<Item = (usize, usize)> {
        let (op, start) = (step.op, step.start as usize);
        let all = (start..step.end as usize).map(|at| (at, self.operands[at].0 as usize));
        all.filter(move |&(at, below)| self.steps[below].column != NONE && op.is_strong_in(at - start))
    }

    fn plan_sweeps(&mut self) {
        let (mut sweeps, mut seen) = (std::mem::take(&mut self.sweeps), std::mem::take(&mut self.seen));
        sweeps.clear();
        seen.clear();
        seen.resize(self.steps.len(), NONE);
        let mut sweep: SmallVec<[u32; 32]> = SmallVec::new();
        for (&output, row) in self.outputs.iter().zip(0..) {
            sweep.extend(Some(output).filter(|&output| self.steps[output as usize].column != NONE));
            let mut done = 0;
            while let Some(&slot) = sweep.get(done) {
                let below = self.active_operands(&self.steps[slot as usize]).map(|(_, below)| below);
                sweep.extend(
                    below.filter(|&below| std::mem::replace(&mut seen[below], row) != row).map(|below| below as u32),
                );
                done += 1;
            }
            if sweep.len() > 32.max(self.steps.len() / 8) {
                // Reading the marks in order is quicker than sorting so many.
                seen[output as usize] = row;
                sweep.clear();
                sweeps.push((0..=output).filter(|&slot| seen[slot as usize] == row));
            } else {
                sweep.sort_unstable();
                sweeps.push(sweep.drain(..));
            }
        }
        (self.sweeps, self.seen) = (sweeps, seen);
    }

    /// The symbols that the tape reads.
    pub fn symbols(&self) -> impl Iterator<Item = Op> {
        self.steps.iter().map(|step| step.op).filter(|op| op.is_symbol())
    }

    /// Whether it holds a number that daec has computed in floating point.
    pub fn has_computed(&self, arena: &Arena) -> bool {
        let is_computed = |step: &Step| matches!(step.op, Op::Rounded(number) if arena.shifts(number).is_some());
        arena.has_computed() && self.steps.iter().any(is_computed)
    }

    /// Runs forwards, with the values that `symbol` gives.
    pub fn evaluate<T: Real>(&self, arena: &Arena, registers: &mut Registers<T>, mut symbol: impl FnMut(Op) -> T) {
        let values = &mut registers.values;
        values.clear();
        for step in &self.steps {
            let operands = &self.operands[step.start as usize..step.end as usize];
            let operand = |at: usize| (values[operands[at].0 as usize], operands[at].1);
            let value = match step.op {
                op if op.is_symbol() => symbol(op),
                Op::Rounded(number) if self.exact_literals => T::from_rounded(arena.constant_value(number)).certain(),
                Op::Call(callee) if self.stand_ins => {
                    arena.stand_in(callee, None, (0..operands.len()).map(|at| operand(at).0))
                }
                Op::Function(Function::Exp) if self.stand_ins && operand(0).0.to_f64() < UNDERFLOW => {
                    T::from_f64(f64::NAN)
                }
                op => operate(arena, op, operands.len(), operand),
            };
            values.push(value);
        }
    }

    /// The value of the root at `position`, after [`Self::evaluate`].
    #[inline]
    pub fn output<T: Copy>(&self, registers: &Registers<T>, position: usize) -> T {
        registers.values[self.outputs[position] as usize]
    }

    /// The values of the roots, after [`Self::evaluate`].
    pub fn outputs<'a, T: Copy>(&'a self, registers: &'a Registers<T>) -> impl Iterator<Item = T> {
        self.outputs.iter().map(|&slot| registers.values[slot as usize])
    }

    /// After [`Self::evaluate`], replaces the rows of `matrix` by the gradient of each root. `keep` is asked for each
    /// row and unknown. The pattern is the same at every point: an entry that happens to vanish is listed.
    pub fn jacobian<T: Real>(
        &self,
        arena: &Arena,
        registers: &mut Registers<T>,
        matrix: &mut Matrix<T>,
        keep: impl Fn(usize, Op) -> bool,
    ) {
        self.find_partials(arena, registers);
        let Registers { partials, adjoints, .. } = registers;
        adjoints.clear();
        adjoints.resize(self.steps.len(), None);
        matrix.rows.clear();
        // A branch that is not taken passes nothing on, even where it has no value.
        let is_nothing = |number: &T| number.to_f64() == 0.0;
        for (row, sweep) in self.sweeps.iter().enumerate() {
            if let Some(&top) = sweep.last() {
                adjoints[top as usize] = Some(T::one());
            }
            matrix.rows.push(sweep.iter().rev().filter_map(|&slot| {
                let (step, adjoint) = (&self.steps[slot as usize], adjoints[slot as usize].take());
                if step.column != ACTIVE {
                    return keep(row, step.op).then(|| (step.column, adjoint.unwrap_or_else(T::zero)));
                }
                let adjoint = adjoint.filter(|adjoint| !is_nothing(adjoint))?;
                for (at, below) in self.active_operands(step).filter(|&(at, _)| !is_nothing(&partials[at])) {
                    let share = adjoint.times(&partials[at]);
                    adjoints[below] = Some(adjoints[below].map_or(share, |sum| sum.plus(&share)));
                }
                None
            }));
        }
    }

    /// The derivative of each active step by each of its active operands.
    fn find_partials<T: Real>(&self, arena: &Arena, registers: &mut Registers<T>) {
        let Registers { values, partials, .. } = registers;
        partials.resize(self.operands.len(), T::zero());
        for (step, &result) in self.steps.iter().zip(values.iter()).filter(|(step, _)| step.column == ACTIVE) {
            let (start, end) = (step.start as usize, step.end as usize);
            let value = |at: usize| values[self.operands[at].0 as usize];
            if step.op == Op::Product {
                // The product of the other factors, from both sides, since a factor may be zero.
                let power = |at: usize| value(at).powi(self.operands[at].1);
                (start..end).fold(T::one(), |before, at| {
                    partials[at] = before;
                    before.times(&power(at))
                });
                (start..end).rev().fold(T::one(), |after, at| {
                    partials[at] = partials[at].times(&after);
                    after.times(&power(at))
                });
            }
            for (at, _) in self.active_operands(step) {
                let (position, weight) = (at - start, self.operands[at].1);
                partials[at] = match step.op {
                    Op::Sum => coefficient(arena, weight),
                    Op::Product if weight == 1 => partials[at],
                    Op::Product => partials[at].times(&value(at).powi(weight - 1)).times(&T::from_f64(weight.into())),
                    Op::Function(function) => {
                        function.slope(&mut Numbers(PhantomData), position, [value(start), value(end - 1), result])
                    }
                    Op::If if (value(start).to_f64() != 0.0) != (position == 1) => T::zero(),
                    Op::Call(callee) if self.stand_ins => {
                        arena.stand_in(callee, Some(position as u32), (start..end).map(value))
                    }
                    Op::Call(callee) => {
                        let arguments: SmallVec<[f64; 8]> = (start..end).map(|at| value(at).to_f64()).collect();
                        T::from_f64(arena.run_partial(callee, position, &arguments))
                    }
                    _ => T::one(),
                };
            }
        }
    }
}

impl Function {
    /// The derivative by the argument at `position`, from both arguments and the value.
    pub fn partial(self, position: usize, at: [f64; 3]) -> f64 {
        self.slope(&mut Numbers(PhantomData), position, at)
    }
}

/// Evaluates one expression after another, and keeps its memory between them.
#[derive(Debug)]
pub struct Evaluator<T = f64> {
    pub tape: Tape,
    walk: Walk,
    registers: Registers<T>,
}

impl<T> Default for Evaluator<T> {
    fn default() -> Self {
        Self { tape: Tape::default(), walk: Walk::default(), registers: Registers::default() }
    }
}

impl<T: Real> Evaluator<T> {
    pub fn value(&mut self, arena: &Arena, root: ExprId, mut symbol: impl FnMut(Op) -> T) -> T {
        match arena.op(root) {
            Op::Number(weight) => coefficient(arena, weight),
            op if op.is_symbol() => symbol(op),
            _ => {
                self.tape.compile(arena, &mut self.walk, &[root], |_| None);
                self.tape.evaluate(arena, &mut self.registers, symbol);
                self.tape.output(&self.registers, 0)
            }
        }
    }
}
