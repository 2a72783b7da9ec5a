//! Relations and step functions: their values at events, their margins in between, and the search for values that
//! agree with a mixed system.

use super::{Fault, Instance};
use crate::executable::code::{INITIAL, Mixed, SwitchKind};
use crate::expr::Relation;

/// A switch changes once it is past its threshold by this share of the farthest that it has been from it.
const HYSTERESIS: f64 = 1e-12;

/// For a switch that flips on rounding errors, the hysteresis may grow to this share.
const WIDEST: f64 = 1e-9;

/// Where a switch stands.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Position {
    /// How far its operands were last from its threshold, and the farthest at any accepted point.
    distance: f64,
    peak: f64,
    least_hysteresis: f64,
    /// For a scheduled switch, when it changes next.
    pub due: Option<f64>,
}

impl Position {
    pub fn accept(&mut self) {
        // Models give a huge threshold where they mean none.
        if self.distance < 1e15 {
            self.peak = self.peak.max(self.distance);
        }
    }

    fn hysteresis(&self, a: f64, b: f64) -> f64 {
        (HYSTERESIS * self.peak + 4.0 * f64::EPSILON * a.abs().min(b.abs())).max(self.least_hysteresis)
    }

    /// Widens the hysteresis past the present distance, if that can be put down to rounding.
    fn widen(&mut self) -> bool {
        let is_rounding = self.distance <= WIDEST * self.peak.max(1.0);
        if is_rounding {
            self.least_hysteresis = self.least_hysteresis.max(4.0 * self.distance).max(f64::MIN_POSITIVE);
        }
        is_rounding
    }
}

impl SwitchKind {
    fn value(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Relation(relation) => relation.holds(a, b).into(),
            Self::Floor => a.floor(),
            Self::Ceil => a.ceil(),
            Self::Truncate => a.trunc(),
        }
    }

    /// How far the operands are inside the range in which the switch has the value `held`.
    fn clearance(self, held: f64, a: f64, b: f64) -> f64 {
        let between = |low: f64, high: f64| if a.is_nan() { a } else { (a - low).min(high - a) };
        match self {
            Self::Relation(Relation::Greater | Relation::GreaterOrEqual) => {
                if held == 0.0 {
                    b - a
                } else {
                    a - b
                }
            }
            Self::Relation(_) => {
                if held == 0.0 {
                    a - b
                } else {
                    b - a
                }
            }
            Self::Truncate if held == 0.0 => between(-1.0, 1.0),
            Self::Floor => between(held, held + 1.0),
            Self::Truncate if held > 0.0 => between(held, held + 1.0),
            Self::Ceil | Self::Truncate => between(held - 1.0, held),
        }
    }

    /// The value for the operand slope · time + offset, and when it changes. Both rest on the same rounded instants.
    fn scheduled(self, [slope, offset]: [f64; 2], time: f64, looks_ahead: bool) -> (f64, Option<f64>) {
        let (now, instant) = (slope * time + offset, |level: f64| (level - offset) / slope);
        match self {
            _ if slope == 0.0 || !now.is_finite() => (self.value(now, 0.0), None),
            Self::Relation(_) => match instant(0.0) {
                root if time < root => (self.value(-slope, 0.0), Some(root)),
                root if time > root || looks_ahead => (self.value(slope, 0.0), None),
                _ => (self.value(0.0, 0.0), None),
            },
            Self::Truncate => {
                let is_negative = (time < instant(0.0)) == (slope > 0.0);
                if is_negative { Self::Ceil } else { Self::Floor }.scheduled([slope, offset], time, looks_ahead)
            }
            Self::Ceil => {
                let (value, due) = Self::Floor.scheduled([-slope, -offset], time, looks_ahead);
                (0.0 - value, due)
            }
            Self::Floor => {
                let end = |value: f64| instant(if slope > 0.0 { value + 1.0 } else { value });
                let is_over = |value: f64| end(value) < time || end(value) == time && (looks_ahead || slope > 0.0);
                let near = [-1.0, 0.0, 1.0].map(|shift| now.floor() + shift * slope.signum());
                let value = near.into_iter().find(|&value| !is_over(value));
                (value.unwrap_or(near[1]), value.map(end).filter(|&due| due > time))
            }
        }
    }
}

/// Whether a discrete value is unchanged, but for the rounding in a Real that is solved for again.
pub(super) fn is_same(before: f64, now: f64) -> bool {
    before == now || (before - now).abs() < 1e-14 * now.abs() && now.fract() != 0.0 || before.is_nan() && now.is_nan()
}

fn changing(values: &[f64], at: usize, value: f64) -> Vec<f64> {
    [&values[..at], &[value], &values[at + 1..]].concat()
}

impl Instance<'_> {
    /// The margin of a switch, with so much of its hysteresis. A switch with no value stays as it is.
    fn margin(&mut self, at: usize, [a, b]: [f64; 2], share: f64) -> f64 {
        let (switch, position) = (&self.executable.switches[at], &mut self.positions[at]);
        let held = self.values[switch.value as usize];
        let clearance = switch.kind.clearance(held, a, b);
        position.distance = clearance.abs();
        match clearance {
            _ if clearance.is_nan() => f64::INFINITY,
            // What lands exactly on its threshold does not do so by rounding, unless that has been seen to happen.
            0.0 if position.least_hysteresis == 0.0 && switch.kind.value(a, b) != held => -f64::MIN_POSITIVE,
            _ => clearance + share * position.hysteresis(a, b),
        }
    }

    pub(super) fn measure(&mut self, at: usize, a: f64, b: f64) {
        let is_reached = self.get(self.executable.switches[at].guard) != 0.0;
        self.margins[at] = if is_reached { self.margin(at, [a, b], 1.0) } else { f64::INFINITY };
    }

    pub(super) fn update(&mut self, at: usize, a: f64, b: f64) {
        let switch = &self.executable.switches[at];
        if switch.is_scheduled {
            let (value, due) = switch.kind.scheduled([a, b], self.time(), self.looks_ahead);
            self.set(switch.value, value);
            self.positions[at].due = due;
        } else if self.margin(at, [a, b], 0.5) < 0.0 || self.get(INITIAL) != 0.0 {
            // With half the hysteresis, the switch that caused the event changes even if rounding differs now.
            self.set(switch.value, switch.kind.value(a, b));
        }
    }

    /// Widens the hysteresis of the switches that are due, after [`Self::indicators`]. It is for those that come
    /// again as soon as the integrator has started.
    pub fn suspect_rounding(&mut self) {
        let due = self.positions.iter_mut().zip(&self.margins).filter(|(_, margin)| **margin < 0.0);
        due.for_each(|(position, _)| _ = position.widen());
    }

    /// Solves and switches in turn. If that goes round in a circle, only one switch changes at a time (Murty's rule
    /// for complementarity problems), and never to a combination that has been tried.
    pub(super) fn settle(&mut self, mixed: &Mixed) -> Result<(), Fault> {
        let switches: Vec<_> = mixed.switches.iter().map(|&at| &self.executable.switches[at as usize]).collect();
        let combination = |this: &Self| switches.iter().map(|switch| this.get(switch.value)).collect::<Vec<_>>();
        let (raised, reinits) = (self.raised.len(), self.reinits.len());
        let (mut tried, mut is_careful, mut first_fault) = (Vec::new(), false, None);
        self.run(&mixed.discrete)?;
        for _ in 0..100 + 10 * (switches.len() + mixed.variables.len()) {
            let (before, known) = (combination(self), mixed.variables.iter().map(|&slot| self.get(slot)));
            let known: Vec<f64> = known.collect();
            self.epoch += 1;
            let solved = self.run(&mixed.continuous);
            self.run(&mixed.updates)?;
            let mut next = combination(self);
            let changed = |next: &[f64]| (0..next.len()).filter(|&at| next[at] != before[at]).collect::<Vec<_>>();
            if next != before && (is_careful || tried.contains(&next)) {
                for at in changed(&next).into_iter().filter(|&at| self.positions[mixed.switches[at] as usize].widen()) {
                    next[at] = before[at];
                }
                is_careful |= next != before;
            }
            tried.push(before.clone());
            let is_stuck = if next == before { solved.is_err() } else { is_careful };
            if is_stuck {
                let wanted = changed(&next);
                let restless = wanted.iter().map(|&at| mixed.switches[at]).collect();
                let fault =
                    solved.clone().err().unwrap_or(Fault::Restless { switches: restless, variables: Vec::new() });
                let fault = first_fault.get_or_insert(fault);
                // With positive feedback, the next branch can be a dead end: a Schmitt trigger leaps over it.
                let relations = (0..next.len()).filter(|&at| matches!(switches[at].kind, SwitchKind::Relation(_)));
                let moves = wanted
                    .into_iter()
                    .map(|at| (at, next[at]))
                    .chain(relations.clone().map(|at| (at, 1.0 - before[at])));
                let mut neighbours = moves.map(|(at, value)| changing(&before, at, value));
                let mut others = tried
                    .iter()
                    .flat_map(|earlier| relations.clone().map(move |at| changing(earlier, at, 1.0 - earlier[at])));
                let is_new = |combination: &Vec<f64>| !tried.contains(combination);
                next = neighbours.find(is_new).or_else(|| others.find(is_new)).ok_or_else(|| fault.clone())?;
            }
            switches.iter().zip(&next).for_each(|(switch, &value)| self.set(switch.value, value));
            self.raised.truncate(raised);
            self.reinits.truncate(reinits);
            self.run(&mixed.discrete)?;
            if next == before && mixed.variables.iter().zip(known).all(|(&slot, known)| is_same(known, self.get(slot)))
            {
                return solved;
            }
        }
        Err(first_fault
            .unwrap_or(Fault::Restless { switches: mixed.switches.clone(), variables: mixed.variables.clone() }))
    }
}
