//! Whether an expression jumps: each of its switches is found by bisection, and both sides are compared.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::SWITCHING;
use crate::expr::{Arena, Evaluator, ExprId, Facts, Function, Op, Operand, ParamId, Registers, Tape, Walk};
use crate::ir::{Model, Variability};
use crate::linalg::{Field, Noisy, Random, Real};
use crate::structure::{Points, Sample};

/// How many pieces the experiment is searched in, and how many changes of one switch are followed.
const PIECES: usize = 256;
const CHANGES: usize = 8;

/// An expression with more switches than this is not examined, since each takes an evaluation of the whole.
const SWITCHES: usize = 512;

/// How far from a switch its sides are looked at, as a share of the range.
const OFFSET: f64 = 1e-10;

/// The share of the experiment in which a jump is an error.
const LAST: f64 = 1.0 - 8.0 * OFFSET;

/// A jump is so many times greater than the change beside it, and than rounding.
const CONTRAST: f64 = 100.0;

/// The points at which symbols other than the one that moves are held.
const SAMPLES: [Sample; 2] = [Sample(0), Sample(1)];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Jump {
    /// At this time, whatever the unknowns are.
    Certain(f64),
    /// For some values of the unknowns or of the parameters, or after the experiment.
    Possible,
}

/// A compiled expression.
#[derive(Default)]
struct Curve {
    tape: Tape,
    registers: Registers<Noisy<f64>>,
    /// Values that parameters have in place of the given ones.
    retuned: HashMap<Op, Noisy<f64>>,
}

pub struct Probe {
    points: Points,
    walk: Walk,
    root: Curve,
    switch: Curve,
}

impl Curve {
    /// The value at `sample`, with the symbol `axis` moved to `at`.
    fn value(&mut self, model: &Model, points: &Points, (sample, axis): (Sample, Op), at: f64) -> Noisy<f64> {
        let symbol = |symbol| match self.retuned.get(&symbol) {
            _ if symbol == axis => Noisy::from_f64(at),
            Some(&value) => value,
            None => points.value(model, sample, symbol),
        };
        self.tape.evaluate(&model.arena, &mut self.registers, symbol);
        self.tape.output(&self.registers, 0)
    }
}

/// Times from the start of the experiment to far beyond its end, which can be changed in the output. They are
/// uneven, so that they do not fall in step with a periodic signal.
fn grid(model: &Model) -> Vec<f64> {
    let (start, stop, mut random) = (model.experiment.start(), model.experiment.stop(), Random::new(0));
    let between = (1..PIECES).map(|piece| (piece as f64 - 0.9 * random.unit()) / PIECES as f64);
    let beyond = (1..100).map(|step| 1.17f64.powi(step));
    [0.0].into_iter().chain(between).chain([LAST]).chain(beyond).map(|share| start + share * (stop - start)).collect()
}

/// The parameters in `roots` and in their bindings.
fn parameters_in(model: &mut Model, roots: impl IntoIterator<Item = ExprId>) -> BTreeSet<ParamId> {
    let (mut found, mut open) = (BTreeSet::new(), model.arena.symbols(roots, Facts::PARAMETER));
    while let Some(symbol) = open.pop() {
        if let Op::Parameter(parameter) = symbol
            && found.insert(parameter)
        {
            open.extend(model.arena.symbols(model.parameters[parameter.index()].binding, Facts::PARAMETER));
        }
    }
    found
}

/// `root` with each `delay` replaced by its operand at the earlier time. Unknowns may have any value, so they stay.
fn shifted_by_delays(model: &mut Model, root: ExprId) -> ExprId {
    let (mut roots, start) = ([root], model.arena.float(model.experiment.start()));
    model.arena.rewrite(&mut roots, Facts::EVENT, |arena, id| {
        let (Op::Delay, &[operand, lag, ..]) = (arena.op(id), arena.operands(id)) else { return None };
        let earlier = arena.minus(ExprId::TIME, lag.id);
        let earlier = arena.function(Function::Max, &[earlier, start]);
        Some(arena.substitute(operand.id, Facts::TIME, |_, symbol| (symbol == Op::Time).then_some(earlier)))
    });
    roots[0]
}

/// `root` without the terms that cannot switch. It has the same jumps, and no large term hides them in its rounding.
fn switching_part(arena: &mut Arena, walk: &mut Walk, root: ExprId) -> ExprId {
    let mut parts: Vec<ExprId> = Vec::new();
    walk.all(arena, [root], SWITCHING);
    for &id in walk.order() {
        let part_of = |it: &Operand| walk.position(it.id).map(|at| Operand { id: parts[at], ..*it });
        let operands = arena.operands(id).to_vec();
        let switching: Vec<Operand> = operands.iter().filter_map(part_of).collect();
        let part = match (arena.op(id), &switching[..]) {
            (Op::Sum, _) => arena.rebuild(id, &switching),
            (Op::Product, [Operand { weight: 1, .. }]) => {
                let factors: Vec<Operand> = operands.iter().map(|it| part_of(it).unwrap_or(*it)).collect();
                arena.rebuild(id, &factors)
            }
            _ => id,
        };
        parts.push(part);
    }
    parts.last().copied().unwrap_or(ExprId::ZERO)
}

impl Probe {
    pub fn new(model: &Model) -> Self {
        let (walk, root, switch) = Default::default();
        Self { points: Points::new(model), walk, root, switch }
    }

    /// The worst jump of `root`.
    pub fn jump(&mut self, model: &mut Model, root: ExprId) -> Option<Jump> {
        match shifted_by_delays(model, root) {
            same if same == root => self.jump_without_delay(model, root),
            // The shift is exact only for known functions of time, so a jump behind a delay is only warned of.
            shifted => self.jump_without_delay(model, shifted).map(|_| Jump::Possible),
        }
    }

    fn jump_without_delay(&mut self, model: &mut Model, root: ExprId) -> Option<Jump> {
        let root = switching_part(&mut model.arena, &mut self.walk, root);
        let arena = &model.arena;
        let is_open = |id, position| match arena.op(id) {
            Op::Smooth(_) => false,
            Op::Homotopy => position == 0,
            _ => true,
        };
        let nodes = self.walk.along(arena, [root], Facts::BRANCH.and(Facts::DISCRETE), is_open).to_vec();
        let mut is_possible = nodes.iter().any(|&id| matches!(arena.op(id), Op::Discrete(_) | Op::Pre(_)));
        let switches: Vec<ExprId> = nodes
            .into_iter()
            .filter_map(|id| {
                let is_timed = model.arena.has(id, Facts::TIME) && !model.arena.has(id, Facts::VARIABLE);
                model.arena.indicator(id).or_else(|| model.arena.kink(id).filter(|_| is_timed))
            })
            .collect();
        if switches.len() > SWITCHES {
            return Some(Jump::Possible);
        }
        self.root.tape.compile(&model.arena, &mut self.walk, &[root], |_| None);
        let (mut first, mut grid) = (None::<f64>, grid(model));
        let last = model.experiment.start() + LAST * (model.experiment.stop() - model.experiment.start());
        let mut retuned = self.retuned(model, root, &switches);
        for switch in switches {
            self.switch.tape.compile(&model.arena, &mut self.walk, &[switch], |_| None);
            let is_moving =
                |symbol: &Op| matches!(symbol, Op::Variable(..) | Op::Input(..) | Op::Discrete(_) | Op::Pre(_));
            let unknowns: Vec<Op> = self.switch.tape.symbols().filter(is_moving).collect();
            if !unknowns.is_empty() {
                is_possible = is_possible || SAMPLES.iter().any(|&sample| self.jumps_across(model, sample, &unknowns));
                continue;
            }
            for time in self.changes(model, (SAMPLES[0], Op::Time), grid.iter().copied()) {
                // A narrow pulse, such as `abs(time - 1) < 1e-6`, lies around a switch of its operands.
                let place = grid.partition_point(|&known| known < time);
                grid.splice(place..place, [time.next_down().max(grid[0]), time]);
                match self.jump_at(model, time) {
                    Some(Jump::Certain(time)) if time <= last => {
                        first = Some(first.map_or(time, |first| first.min(time)))
                    }
                    Some(_) => is_possible = true,
                    None if retuned.is_empty() || is_possible => {}
                    None => {
                        std::mem::swap(&mut self.root.retuned, &mut retuned);
                        is_possible = self.jump_at(model, time).is_some();
                        std::mem::swap(&mut self.root.retuned, &mut retuned);
                    }
                }
            }
        }
        first.map(Jump::Certain).or(is_possible.then_some(Jump::Possible))
    }

    /// Other values for the parameters of `root`, such as the height of a step that is 0 as given. Those of the
    /// `switches` stay, so that it switches at the same times.
    fn retuned(&self, model: &mut Model, root: ExprId, switches: &[ExprId]) -> HashMap<Op, Noisy<f64>> {
        let (all, timing) = (parameters_in(model, [root]), parameters_in(model, switches.iter().copied()));
        let (mut values, mut evaluator) = (HashMap::new(), Evaluator::default());
        for &id in all.difference(&timing) {
            let parameter = &model.parameters[id.index()];
            let given =
                |symbol| values.get(&symbol).copied().unwrap_or_else(|| self.points.value(model, SAMPLES[0], symbol));
            let value = match parameter.binding {
                Some(binding) if model.arena.has(binding, Facts::PARAMETER) => {
                    evaluator.value(&model.arena, binding, given)
                }
                _ if parameter.variability == Variability::Tunable && parameter.declaration.is_real() => {
                    let size = if parameter.value == 0.0 { 1.0 } else { parameter.value };
                    Noisy::from_f64(size * (0.9 - 0.2 * Random::keyed(0, id.0.into()).unit()))
                }
                _ => continue,
            };
            values.extend(value.to_f64().is_finite().then_some((Op::Parameter(id), value)));
        }
        values
    }

    /// Whether `root` is sure to jump at `time`.
    pub fn jumps_at(&mut self, model: &Model, root: ExprId, time: f64) -> bool {
        self.root.tape.compile(&model.arena, &mut self.walk, &[root], |_| None);
        matches!(self.jump_at(model, time), Some(Jump::Certain(_)))
    }

    fn jump_at(&mut self, model: &Model, time: f64) -> Option<Jump> {
        let (start, stop) = (model.experiment.start(), model.experiment.stop());
        let offset = (OFFSET * (stop - start)).max(16.0 * f64::EPSILON * time.abs());
        match SAMPLES.map(|sample| self.step(model, (sample, Op::Time), time, offset, start)) {
            [0.0, 0.0] => None,
            [first, second] if (first - second).abs() <= 1e-6 * first.abs() => Some(Jump::Certain(time)),
            _ => Some(Jump::Possible),
        }
    }

    /// Whether the root jumps where one of `unknowns` trips the switch, or none of them could be made to.
    fn jumps_across(&mut self, model: &Model, sample: Sample, unknowns: &[Op]) -> bool {
        let tripped = unknowns.iter().take(CHANGES).find_map(|&axis| {
            let centre = self.points.value(model, sample, axis).to_f64();
            let reach = |power: i32| 3f64.powi(power - 12);
            let grid =
                (0..40).rev().map(|power| centre - reach(power)).chain((0..40).map(|power| centre + reach(power)));
            let places = self.changes(model, (sample, axis), grid);
            let mut steps = places
                .iter()
                .map(|&at| self.step(model, (sample, axis), at, OFFSET * at.abs().max(1e-3), f64::NEG_INFINITY));
            (!places.is_empty()).then(|| steps.any(|step| step != 0.0))
        });
        tripped.unwrap_or(true)
    }

    /// The first few places where the switch changes, along an ascending grid.
    fn changes(&mut self, model: &Model, line: (Sample, Op), grid: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut state = |at: f64| self.switch.value(model, &self.points, line, at).to_f64();
        let (mut places, mut last) = (Vec::new(), None);
        for at in grid {
            let now = state(at);
            if let Some((mut below, before)) = last.replace((at, now))
                && (before - now).abs() > 0.0
            {
                let mut above = at;
                for _ in 0..100 {
                    let middle = f64::midpoint(below, above);
                    if middle == below || middle == above {
                        break;
                    }
                    *(if state(middle) == before { &mut below } else { &mut above }) = middle;
                }
                places.push(above);
            }
            if places.len() == CHANGES {
                break;
            }
        }
        places
    }

    /// By how much the root jumps at a place: 0 if it does not, and NaN if it has no value there.
    fn step(&mut self, model: &Model, line: (Sample, Op), at: f64, offset: f64, lowest: f64) -> f64 {
        let [far_left, left, right, far_right] = [-3.0, -1.0, 1.0, 3.0]
            .map(|steps| self.root.value(model, &self.points, line, (at + steps * offset).max(lowest)));
        let step = right.minus(&left);
        let beside = left.minus(&far_left).to_f64().abs() + far_right.minus(&right).to_f64().abs();
        if step.to_f64().abs() <= CONTRAST * (beside + step.noise()) { 0.0 } else { step.to_f64() }
    }
}
