//! Numerical evaluation: a tape of steps, run forwards for values and backwards for rows of a Jacobian.

use std::marker::PhantomData;
use std::ops::Range;

use smallvec::SmallVec;

use super::function::Numbers;
use super::operate::{coefficient, operate, product, sum, times_weight};
use super::{Arena, ExprId, Facts, Function, Op, Walk};
use crate::graph::{Lists, NONE};
use crate::linalg::{Matrix, Real};

#[derive(Clone, Copy, Debug)]
struct Step {
    op: Op,
    /// Where its part of `Tape::operands` ends. It begins where that of the step before it ends.
    end: u32,
}

/// A step that is an unknown, or depends on one.
#[derive(Clone, Copy, Debug)]
struct Active {
    step: u32,
    /// Its part of `Tape::edges`. An unknown has none.
    start: u32,
    end: u32,
    /// For an unknown, its column. For a sum `NONE`, since its partial derivatives are its weights. For any other step,
    /// where they begin in `Registers::partials`.
    place: u32,
}

/// An operand through which a step depends on an unknown.
#[derive(Clone, Copy, Debug)]
struct Edge {
    /// Its place in `Tape::operands`.
    operand: u32,
    /// Its place in `Tape::active`.
    below: u32,
    /// The edge of a sum passes over a term that has only one edge, such as `R*i`, and leads where that leads. This is
    /// then the place of the term's partial derivative, and otherwise `NONE`.
    through: u32,
}

/// Some roots of a tape, with steps of their own. Within a segment, steps and active steps count from its first.
#[derive(Clone, Debug)]
pub(super) struct Segment {
    steps: Range<usize>,
    active: Range<usize>,
    roots: Range<usize>,
}

/// Below this, `exp` loses digits to underflow.
const UNDERFLOW: f64 = -650.0;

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
    active: Vec<Active>,
    edges: Vec<Edge>,
    /// For each output, the active steps that it depends on, each before its operands.
    sweeps: Lists<u32>,
    /// Working memory: a number for each step, and the sweep that is being planned.
    marks: Vec<u32>,
    sweep: Vec<u32>,
}

/// The working memory of a tape, for one kind of number.
#[derive(Clone, Debug)]
pub struct Registers<T> {
    values: Vec<T>,
    partials: Vec<T>,
    adjoints: Vec<Option<T>>,
    /// For each factor of one product, the product of the others.
    cofactors: Vec<T>,
}

impl<T> Default for Registers<T> {
    fn default() -> Self {
        Self { values: Vec::new(), partials: Vec::new(), adjoints: Vec::new(), cofactors: Vec::new() }
    }
}

impl Tape {
    /// Compiles `roots`. The symbols to which `column` gives a number are the unknowns of [`Self::jacobian`].
    pub fn compile(&mut self, arena: &Arena, walk: &mut Walk, roots: &[ExprId], column: impl Fn(Op) -> Option<u32>) {
        self.clear();
        self.append(arena, walk, roots, column);
    }

    pub(super) fn clear(&mut self) {
        self.steps.clear();
        self.operands.clear();
        self.outputs.clear();
        self.active.clear();
        self.edges.clear();
        self.sweeps.clear();
    }

    /// Compiles `roots` as a segment behind the others.
    pub(super) fn append(
        &mut self,
        arena: &Arena,
        walk: &mut Walk,
        roots: &[ExprId],
        column: impl Fn(Op) -> Option<u32>,
    ) -> Segment {
        let before = self.whole();
        walk.all(arena, roots.iter().copied(), Facts::ANY);
        let slot = |id: ExprId| walk.position(id).expect("the walk lists every operand") as u32;
        self.steps.reserve(walk.order().len());
        // Each step's place among the active ones.
        self.marks.clear();
        self.marks.reserve(walk.order().len());
        let mut partials = 0;
        for (&id, step) in walk.order().iter().zip(0..) {
            let (op, first_edge) = (arena.op(id), self.edges.len() as u32);
            for (position, operand) in arena.operands(id).iter().enumerate() {
                let below = slot(operand.id);
                if self.marks[below as usize] != NONE && op.is_strong_in(position) {
                    let (operand, below) = (self.operands.len() as u32, self.marks[below as usize]);
                    let term = &self.active[before.active.end + below as usize];
                    self.edges.push(match *self.edges_of(term) {
                        [only] if op == Op::Sum && term.place != NONE => Edge { operand, through: term.place, ..only },
                        _ => Edge { operand, below, through: NONE },
                    });
                }
                self.operands.push((below, operand.weight));
            }
            self.steps.push(Step { op, end: self.operands.len() as u32 });
            let edges = self.edges.len() as u32 - first_edge;
            let place = match op {
                _ if edges == 0 => op.is_symbol().then(|| column(op)).flatten(),
                Op::Sum => Some(NONE),
                _ => {
                    partials += edges;
                    Some(partials - edges)
                }
            };
            self.marks.push(place.map_or(NONE, |_| (self.active.len() - before.active.end) as u32));
            if let Some(place) = place {
                self.active.push(Active { step, start: first_edge, end: first_edge + edges, place });
            }
        }
        self.outputs.extend(roots.iter().map(|&root| slot(root)));
        let segment = Segment {
            steps: before.steps.end..self.steps.len(),
            active: before.active.end..self.active.len(),
            roots: before.roots.end..self.outputs.len(),
        };
        self.plan_sweeps(&segment);
        segment
    }

    /// The segment of a tape that has only one.
    #[inline]
    fn whole(&self) -> Segment {
        Segment { steps: 0..self.steps.len(), active: 0..self.active.len(), roots: 0..self.outputs.len() }
    }

    #[inline]
    fn edges_of(&self, active: &Active) -> &[Edge] {
        &self.edges[active.start as usize..active.end as usize]
    }

    fn plan_sweeps(&mut self, segment: &Segment) {
        let Self { outputs, active, edges, sweeps, marks, sweep, .. } = self;
        let (outputs, active) = (&outputs[segment.roots.clone()], &active[segment.active.clone()]);
        // `marks` has each step's place among the active ones. A second table goes behind that: for each active step,
        // the last row that has reached it.
        let steps = marks.len();
        marks.resize(steps + active.len(), NONE);
        let (places, seen) = marks.split_at_mut(steps);
        for (top, row) in outputs.iter().map(|&output| places[output as usize]).zip(0..) {
            sweep.clear();
            sweep.extend((top != NONE).then_some(top));
            let below = |at: u32| &edges[active[at as usize].start as usize..active[at as usize].end as usize];
            let (mut done, many) = (0, 32.max(active.len() / 8));
            while done < sweep.len() && sweep.len() <= many {
                for edge in below(sweep[done]) {
                    if std::mem::replace(&mut seen[edge.below as usize], row) != row {
                        sweep.push(edge.below);
                    }
                }
                done += 1;
            }
            if sweep.len() <= many {
                sweep.sort_unstable_by(|a, b| b.cmp(a));
            } else {
                // Going down through all steps is quicker than finding and sorting so many.
                sweep.clear();
                seen[top as usize] = row;
                for at in (0..=top).rev() {
                    if seen[at as usize] == row {
                        sweep.push(at);
                        below(at).iter().for_each(|edge| seen[edge.below as usize] = row);
                    }
                }
            }
            sweeps.push(sweep.iter().copied());
        }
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
    pub fn evaluate<T: Real>(&self, arena: &Arena, registers: &mut Registers<T>, symbol: impl FnMut(Op) -> T) {
        self.evaluate_segment(&self.whole(), arena, registers, symbol);
    }

    pub(super) fn evaluate_segment<T: Real>(
        &self,
        segment: &Segment,
        arena: &Arena,
        registers: &mut Registers<T>,
        mut symbol: impl FnMut(Op) -> T,
    ) {
        let values = &mut registers.values;
        values.clear();
        values.reserve(segment.steps.len());
        let mut start = self.steps[..segment.steps.start].last().map_or(0, |step| step.end);
        for step in &self.steps[segment.steps.clone()] {
            let operands = &self.operands[std::mem::replace(&mut start, step.end) as usize..step.end as usize];
            let operand = |at: usize| (values[operands[at].0 as usize], operands[at].1);
            let value = match step.op {
                Op::Sum => sum(arena, (0..operands.len()).map(operand)),
                Op::Product => product((0..operands.len()).map(operand)),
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
        self.segment_outputs(&self.whole(), registers)
    }

    pub(super) fn segment_outputs<'a, T: Copy>(
        &'a self,
        segment: &Segment,
        registers: &'a Registers<T>,
    ) -> impl Iterator<Item = T> + use<'a, T> {
        self.outputs[segment.roots.clone()].iter().map(|&slot| registers.values[slot as usize])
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
        matrix.rows.clear();
        self.append_gradients(&self.whole(), arena, registers, matrix, keep);
    }

    /// [`Self::jacobian`] for a segment, below the rows that `matrix` has.
    pub(super) fn append_gradients<T: Real>(
        &self,
        segment: &Segment,
        arena: &Arena,
        registers: &mut Registers<T>,
        matrix: &mut Matrix<T>,
        keep: impl Fn(usize, Op) -> bool,
    ) {
        let (steps, all_active) = (&self.steps[segment.steps.clone()], &self.active[segment.active.clone()]);
        self.find_partials((steps, all_active), arena, registers);
        let Registers { partials, adjoints, .. } = registers;
        adjoints.clear();
        adjoints.resize(all_active.len(), None);
        // A branch that is not taken passes nothing on, even where it has no value.
        let is_nothing = |number: &T| number.to_f64() == 0.0;
        for row in segment.roots.clone() {
            let sweep = &self.sweeps[row];
            if let Some(&top) = sweep.first() {
                adjoints[top as usize] = Some(T::one());
            }
            matrix.rows.push([]);
            for &at in sweep {
                let (active, adjoint) = (&all_active[at as usize], adjoints[at as usize].take());
                if active.start == active.end && keep(row, steps[active.step as usize].op) {
                    matrix.rows.append((active.place, adjoint.unwrap_or_else(T::zero)));
                }
                let Some(adjoint) = adjoint.filter(|adjoint| !is_nothing(adjoint)) else { continue };
                for (number, edge) in self.edges_of(active).iter().enumerate() {
                    let (share, partial) = match active.place {
                        NONE => (times_weight(arena, adjoint, self.operands[edge.operand as usize].1), edge.through),
                        first => (adjoint, first + number as u32),
                    };
                    let share = match partials.get(partial as usize) {
                        Some(partial) if is_nothing(partial) => continue,
                        Some(partial) => share.times(partial),
                        None => share,
                    };
                    let below = &mut adjoints[edge.below as usize];
                    *below = Some(below.map_or(share, |sum| sum.plus(&share)));
                }
            }
        }
    }

    /// The derivative of each active step by each of its active operands, but for sums.
    fn find_partials<T: Real>(
        &self,
        (steps, active): (&[Step], &[Active]),
        arena: &Arena,
        registers: &mut Registers<T>,
    ) {
        let Registers { values, partials, cofactors, .. } = registers;
        partials.clear();
        for active in active.iter().filter(|active| active.place != NONE && active.start < active.end) {
            let (start, step) = (steps[active.step as usize - 1].end, &steps[active.step as usize]);
            let operands = &self.operands[start as usize..step.end as usize];
            let value = |position: usize| values[operands[position].0 as usize];
            let power = |at: usize| if operands[at].1 == 1 { value(at) } else { value(at).powi(operands[at].1) };
            if step.op == Op::Product && operands.len() > 2 {
                // From both sides, and not by division, since a factor may be zero.
                cofactors.clear();
                (0..operands.len()).fold(T::one(), |before, at| {
                    cofactors.push(before);
                    before.times(&power(at))
                });
                (0..operands.len()).rev().fold(T::one(), |after, at| {
                    cofactors[at] = cofactors[at].times(&after);
                    after.times(&power(at))
                });
            }
            for edge in self.edges_of(active) {
                let (position, all) = ((edge.operand - start) as usize, 0..operands.len());
                partials.push(match step.op {
                    Op::Product => {
                        let others = match operands.len() {
                            1 => T::one(),
                            2 => power(1 - position),
                            _ => cofactors[position],
                        };
                        match operands[position].1 {
                            1 => others,
                            weight => {
                                others.times(&value(position).powi(weight - 1)).times(&T::from_f64(weight.into()))
                            }
                        }
                    }
                    Op::Function(function) => {
                        let at = [value(0), value(all.end - 1), values[active.step as usize]];
                        function.slope(&mut Numbers(PhantomData), position, at)
                    }
                    Op::If if (value(0).to_f64() != 0.0) != (position == 1) => T::zero(),
                    Op::Call(callee) if self.stand_ins => arena.stand_in(callee, Some(position as u32), all.map(value)),
                    Op::Call(callee) => {
                        let arguments: SmallVec<[f64; 8]> = all.map(|at| value(at).to_f64()).collect();
                        T::from_f64(arena.run_partial(callee, position, &arguments))
                    }
                    _ => T::one(),
                });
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
            // A sum of symbols needs no tape.
            Op::Sum if arena.operands(root).iter().all(|term| arena.op(term.id).is_symbol()) => {
                sum(arena, arena.operands(root).iter().map(|term| (symbol(arena.op(term.id)), term.weight)))
            }
            _ => {
                self.tape.compile(arena, &mut self.walk, &[root], |_| None);
                self.tape.evaluate(arena, &mut self.registers, symbol);
                self.tape.output(&self.registers, 0)
            }
        }
    }
}
