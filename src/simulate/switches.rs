//! Where a model switches between branches, so that the integrator stops there.
//!
//! A switch in time alone is located ahead, and never stepped over. One that depends on variables is held at its
//! value during a step, and located afterwards if it has changed. A relation in `noEvent` is never held, since it
//! may guard a function's domain.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::expr::{Arena, ExprId, Facts, Op, Walk};

#[derive(Debug, Default)]
pub struct Switches {
    /// The residuals, with `Op::Formal(k)` in place of the k-th held switch.
    pub residuals: Vec<ExprId>,
    /// Each in terms of the earlier ones.
    pub held: Vec<ExprId>,
    pub timed: Vec<ExprId>,
    pub loose: Vec<ExprId>,
}

impl Switches {
    /// The switches of `residuals`, and those in time of `conditions` too.
    pub fn of(arena: &mut Arena, mut residuals: Vec<ExprId>, conditions: &[ExprId]) -> Self {
        let mut switches = Self::default();
        let nodes = Walk::default().all(arena, residuals.iter().chain(conditions).copied(), Facts::BRANCH).to_vec();
        for id in nodes {
            if !arena.has(id, Facts::VARIABLE) && arena.has(id, Facts::TIME) {
                switches.timed.extend(arena.indicator(id).or_else(|| arena.kink(id)));
            }
        }
        let mut numbers: HashMap<ExprId, u32, FixedState> = HashMap::default();
        arena.rewrite(&mut residuals, Facts::BRANCH, |arena, id| {
            let indicator = arena.indicator(id).filter(|&id| arena.has(id, Facts::VARIABLE.and(Facts::FORMAL)))?;
            if matches!(arena.op(id), Op::Compare { events: false, .. }) {
                switches.loose.push(indicator);
                return None;
            }
            let number = *numbers.entry(indicator).or_insert_with(|| {
                switches.held.push(indicator);
                switches.held.len() as u32 - 1
            });
            let held = arena.symbol(Op::Formal(number));
            if indicator == id {
                return Some(held);
            }
            // What is left of a quotient, once its whole part is held.
            let [x, y] = [0, 1].map(|at| arena.operands(id)[at].id);
            let whole = arena.times(y, held);
            Some(arena.minus(x, whole))
        });
        Self { residuals, ..switches }
    }
}

/// Whether two lists of switches stand alike. One that has no value is taken to stay.
pub fn agree(before: &[f64], now: &[f64]) -> bool {
    first_change(before, now).is_none()
}

pub fn first_change(before: &[f64], now: &[f64]) -> Option<usize> {
    before.iter().zip(now).position(|(before, now)| before != now && !now.is_nan())
}

/// Two neighbouring times between which `has_changed` turns true.
pub fn bisect(mut before: f64, mut after: f64, mut has_changed: impl FnMut(f64) -> bool) -> (f64, f64) {
    // Near zero, neighbours are a thousand halvings away.
    for _ in 0..128 {
        let middle = f64::midpoint(before, after);
        if middle == before || middle == after {
            break;
        }
        *(if has_changed(middle) { &mut after } else { &mut before }) = middle;
    }
    (before, after)
}
