//! Blocks that are singular beyond a threshold that no random point crosses.
//!
//! Each switch in a block's entries is thrown in turn, by moving one of its symbols ever further from the start.
//! The point is a real one, so conditions that depend on each other stay consistent.

use hashbrown::HashMap;

use super::remarks;
use super::site::Site;
use crate::diagnostic::{Diagnostic, SHOWN};
use crate::expr::{DiscreteId, ExprId, Facts, Op, Registers, Tape, Walk};
use crate::ir::{Action, EqId, Model};
use crate::linalg::{Field, Noisy, Real, Wide};
use crate::structure::{Probe, RankTest, Sample};

const BASE: Sample = Sample(0);

/// So many equations are evaluated for one block, and for all together.
const BLOCK_WORK: usize = 20_000;
const WORK: usize = 100_000;

/// So many symbols of a switch are tried.
const AXES: usize = 3;

/// Warnings for the blocks that are singular in some mode, but for the `known` ones, which are in order.
pub fn singular_modes(site: &mut Site, known: &[usize]) -> Vec<Diagnostic> {
    let (structure, mut warnings, mut work, mut assigned) = (site.structure, Vec::new(), 0, None);
    let (mut probe, mut quick, mut wide) = (Probe::default(), RankTest::<f64>::new(), RankTest::<Wide>::new());
    let mut switch = Switch::default();
    for block in structure.blocks() {
        let switching = Facts::BRANCH.and(Facts::DISCRETE);
        let can_switch = |row: EqId| site.model.arena.has(site.model[row].residual, switching);
        if !structure.rows(block).any(can_switch) || known.binary_search(&block).is_ok() {
            continue;
        }
        if work > WORK || known.len() + warnings.len() >= SHOWN {
            break;
        }
        site.focus(block);
        let (mut moves, most) = (Vec::new(), BLOCK_WORK / site.size());
        for id in site.model.arena.find(site.entries.values(), switching, |op| op != Op::If).into_iter() {
            match (site.model.arena.op(id), site.model.arena.indicator(id)) {
                _ if moves.len() >= most => break,
                (Op::Discrete(discrete), _) => {
                    let values = assigned.get_or_insert_with(|| assigned_values(site.model)).get(&discrete);
                    let given = |symbol| site.points.value(site.model, BASE, symbol);
                    let mut evaluator = crate::expr::Evaluator::<Noisy<f64>>::default();
                    let values = values.into_iter().flatten().map(|&id| evaluator.value(&site.model.arena, id, given));
                    moves.extend(values.map(|value| (Op::Discrete(discrete), value.to_f64())));
                }
                (_, Some(indicator)) => moves.extend(switch.throw(site, indicator)),
                _ => {}
            }
        }
        work += site.size() * (1 + moves.len());
        if moves.is_empty() {
            continue;
        }
        probe.aim(site.model, structure, block);
        let (model, points) = (&*site.model, site.points);
        let singular = moves.into_iter().find(|&(axis, at)| {
            let read = |symbol| if symbol == axis { Noisy::from_f64(at) } else { points.value(model, BASE, symbol) };
            let read_wide = |it| if it == axis { Noisy::from_f64(at) } else { points.wide_value(model, BASE, it) };
            quick.is_regular(model, structure, &probe, read) == Some(false)
                && wide.is_regular(model, structure, &probe, read_wide) == Some(false)
        });
        if let Some(moved) = singular {
            let rows: Vec<EqId> = wide.dependent_rows().map(|at| structure.row(block, at)).collect();
            if is_reachable(site, moved.0, &rows) {
                warnings.push(remarks::singular_mode(site, (BASE, Some(moved)), &rows));
            }
        }
    }
    warnings
}

/// Whether moving `axis` alone is likely to give a mode of `rows` that the model has. That is not so if an earlier
/// block solves for it, and other variables switch too: the flows at a junction cannot all turn outwards.
fn is_reachable(site: &mut Site, axis: Op, rows: &[EqId]) -> bool {
    let structure = site.structure;
    let is_solved_earlier = matches!(axis, Op::Variable(variable, order) if structure.q[variable.index()] == u32::from(order))
        && structure.position_in(site.block, axis).is_none();
    let Model { arena, equations, .. } = &mut *site.model;
    let residuals = rows.iter().map(|row| equations[row.index()].residual);
    let relations = arena.find(residuals, Facts::BRANCH, |op| matches!(op, Op::Compare { .. }));
    !is_solved_earlier || arena.symbols(relations, Facts::VARIABLE).iter().all(|&symbol| symbol == axis)
}

/// The constant values that each discrete variable is set to, or starts at.
fn assigned_values(model: &Model) -> HashMap<DiscreteId, Vec<ExprId>> {
    let mut values: HashMap<DiscreteId, Vec<ExprId>> = HashMap::new();
    for (discrete, id) in model.discretes.iter().zip(0..).filter(|(discrete, _)| discrete.fixed) {
        values.entry(DiscreteId(id)).or_default().push(discrete.declaration.start.unwrap_or(ExprId::ZERO));
    }
    for outer in model.events.statements() {
        outer.for_each(&mut |statement| {
            let Action::Set { target, value } = statement.action else { return };
            let Op::Discrete(discrete) = model.arena.op(target) else { return };
            let branches = Walk::default()
                .along(&model.arena, [value], Facts::ANY, |id, at| model.arena.op(id) == Op::If && at > 0)
                .to_vec();
            let constant = branches.into_iter().filter(|&id| !model.arena.has(id, Facts::VARYING));
            values.entry(discrete).or_default().extend(constant);
        });
    }
    values
}

#[derive(Default)]
struct Switch {
    tape: Tape,
    walk: Walk,
    registers: Registers<f64>,
}

impl Switch {
    /// A symbol, and a value of it at which `indicator` differs from what it is at the base point.
    fn throw(&mut self, site: &Site, indicator: ExprId) -> Option<(Op, f64)> {
        let (model, points) = (&*site.model, site.points);
        self.tape.stand_ins = true;
        self.tape.compile(&model.arena, &mut self.walk, &[indicator], |_| None);
        let base = |symbol| points.value(model, BASE, symbol).to_f64();
        let mut state = |axis: Op, at: f64| {
            self.tape.evaluate(&model.arena, &mut self.registers, |it| if it == axis { at } else { base(it) });
            self.tape.output(&self.registers, 0)
        };
        let before = state(Op::Time, base(Op::Time));
        let is_moving = |symbol: &Op| matches!(symbol, Op::Variable(..) | Op::Input(..) | Op::Time);
        self.tape.symbols().filter(is_moving).take(AXES).find_map(|axis| {
            let lowest = if axis == Op::Time { model.experiment.start() } else { f64::NEG_INFINITY };
            let places = (-4..24).flat_map(|power| [1.0, -1.0].map(|sign| base(axis) + sign * 3f64.powi(power)));
            let at = places.filter(|&at| at >= lowest).find(|&at| (state(axis, at) - before).abs() > 0.0)?;
            Some((axis, at))
        })
    }
}
