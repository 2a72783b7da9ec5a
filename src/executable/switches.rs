//! Replaces what needs an event or a history by new discrete variables: relations, step functions, `sample`, `delay`,
//! and `pre` of continuous expressions.

use super::code::SwitchKind;
use super::keyed::{Map, Set};

use crate::expr::{Arena, DiscreteId, ExprId, Facts, Function, Op, Relation, Walk};
use crate::ir::Origin;

/// A relation or a step function, and the variable that holds its value.
#[derive(Clone, Copy, Debug)]
pub struct Held {
    pub symbol: ExprId,
    pub expression: ExprId,
    pub kind: SwitchKind,
    /// The sides of a relation, or a step function's argument and 0.
    pub operands: [ExprId; 2],
    /// For a switch that an algorithm updates itself, the variable that says whether it did.
    pub guard: Option<ExprId>,
    pub origin: Origin,
}

/// A `sample`, a `delay` or a `pre`, and the variable that stands for it.
#[derive(Clone, Debug)]
pub struct Replaced {
    pub symbol: ExprId,
    pub operands: Vec<ExprId>,
    pub origin: Origin,
}

/// Where an expression stands, which decides what is held in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    /// In a continuous equation: all that makes events. Nothing in `noEvent` or `smooth` does.
    Continuous,
    /// In what is computed only at events: all that can jump, since no change would be seen otherwise.
    Discrete,
    /// In a `when` or a `while`: nothing.
    Instant,
    /// In an assertion: what is in time alone, or held anyway. The rest needs no event until the assertion fails.
    Check,
}

#[derive(Debug)]
pub struct Switches {
    /// Each after those that its operands hold.
    pub held: Vec<Held>,
    pub samples: Vec<Replaced>,
    /// The symbol of a delay holds the present value of its first operand, and takes that operand's place.
    pub delays: Vec<Replaced>,
    pub latches: Vec<Replaced>,
    /// Where the expressions that are being rewritten stand.
    pub origin: Origin,
    symbols: Map<ExprId>,
    /// What each new variable stands for.
    originals: Map<ExprId>,
    count: u32,
}

/// What an algorithm sets. A switch that reads any of it has its place in the algorithm.
#[derive(Debug, Default)]
pub struct Local {
    pub targets: Set,
    /// The new switches of this kind, each with the copies that keep its operands as they are at its place.
    pub found: Vec<(u32, Vec<[ExprId; 2]>)>,
}

impl Switches {
    /// The model has so many discrete variables of its own.
    pub fn new(count: usize) -> Self {
        let (held, samples, delays, latches, symbols, originals) = Default::default();
        Self { held, samples, delays, latches, origin: Origin::NONE, symbols, originals, count: count as u32 }
    }

    pub fn fresh(&mut self, arena: &mut Arena) -> ExprId {
        self.count += 1;
        arena.symbol(Op::Discrete(DiscreteId(self.count - 1)))
    }

    /// Notes what a new variable stands for, and returns that in the model's own symbols.
    fn remember(&mut self, arena: &mut Arena, symbol: ExprId, id: ExprId) -> ExprId {
        let mut roots = [id];
        if !self.originals.is_empty() {
            arena.rewrite(&mut roots, Facts::DISCRETE, |_, id| self.originals.get(&id).copied());
        }
        *self.originals.entry(symbol).or_insert(roots[0])
    }

    pub fn rewrite(&mut self, arena: &mut Arena, root: ExprId, context: Context, local: &mut Local) -> ExprId {
        let (mut roots, known_delays) = ([root], self.delays.len());
        arena.rewrite(&mut roots, Facts::EVENT.and(Facts::HOMOTOPY), |arena, id| self.replace(arena, id, context));
        for at in known_delays..self.delays.len() {
            let operand = self.delays[at].operands[0];
            self.delays[at].operands[0] = self.rewrite(arena, operand, Context::Continuous, &mut Local::default());
        }
        let follow = |op: Op, _| context == Context::Discrete || !matches!(op, Op::Smooth(_));
        if context != Context::Instant {
            arena.rewrite_along(&mut roots, Facts::BRANCH, follow, |arena, id| self.hold(arena, id, context, local));
        }
        roots[0]
    }

    fn replace(&mut self, arena: &mut Arena, id: ExprId, context: Context) -> Option<ExprId> {
        let op = arena.op(id);
        if !matches!(op, Op::Homotopy | Op::Before | Op::Sample | Op::Delay) {
            return None;
        }
        let operands: Vec<ExprId> = arena.operands(id).iter().map(|operand| operand.id).collect();
        match op {
            Op::Homotopy => return Some(operands[0]),
            Op::Before if matches!(context, Context::Continuous | Context::Check) => return Some(operands[0]),
            Op::Delay if operands[1] == ExprId::ZERO => return Some(operands[0]),
            _ => {}
        }
        let symbol = self.symbols.get(&id).copied().unwrap_or_else(|| {
            let replaced = Replaced { symbol: self.fresh(arena), operands: operands.clone(), origin: self.origin };
            let symbol = *self.symbols.entry(id).or_insert(replaced.symbol);
            self.remember(arena, symbol, if op == Op::Delay { operands[0] } else { id });
            match op {
                Op::Before => self.latches.push(replaced),
                Op::Sample => self.samples.push(replaced),
                _ => self.delays.push(replaced),
            }
            symbol
        });
        Some(if op == Op::Delay { arena.apply(op, &[symbol, operands[1]]) } else { symbol })
    }

    fn hold(&mut self, arena: &mut Arena, id: ExprId, context: Context, local: &mut Local) -> Option<ExprId> {
        let op = arena.op(id);
        let is_silent = match op {
            Op::Function(function) => !function.makes_events(),
            _ => matches!(op, Op::Compare { events: false, .. }),
        };
        if context != Context::Discrete && is_silent {
            return None;
        }
        let indicator = arena.indicator(id)?;
        if context == Context::Check && arena.has(id, Facts::VARIABLE) && !self.symbols.contains_key(&indicator) {
            return None;
        }
        let [x, y] = [0, arena.operands(id).len() - 1].map(|at| arena.operands(id)[at].id);
        if op == Op::Function(Function::Sign) {
            let [above, below] = [Relation::Greater, Relation::Less].map(|relation| {
                let side = arena.compare(relation, true, x, ExprId::ZERO);
                self.symbol_for(arena, side, local)
            });
            return Some(arena.minus(above?, below?));
        }
        let held = self.symbol_for(arena, indicator, local)?;
        if indicator == id {
            return Some(held);
        }
        // What is left of a quotient, once its whole part is held.
        let whole = arena.times(y, held);
        Some(arena.minus(x, whole))
    }

    fn symbol_for(&mut self, arena: &mut Arena, id: ExprId, local: &mut Local) -> Option<ExprId> {
        let operand = |at: usize| arena.operands(id)[at].id;
        let (kind, mut operands) = match arena.op(id) {
            Op::Compare { relation, .. } => (SwitchKind::Relation(relation), [operand(0), operand(1)]),
            Op::Function(Function::Floor | Function::Integer | Function::FloorNoEvent | Function::IntegerNoEvent) => {
                (SwitchKind::Floor, [operand(0), ExprId::ZERO])
            }
            Op::Function(Function::Ceil) => (SwitchKind::Ceil, [operand(0), ExprId::ZERO]),
            Op::Function(Function::Div) => (SwitchKind::Truncate, [arena.divide(operand(0), operand(1)), ExprId::ZERO]),
            _ => return None,
        };
        let mut copies = Vec::new();
        if !local.targets.is_empty() {
            arena.rewrite(&mut operands, Facts::DISCRETE, |arena, id| {
                local.targets.contains(&id).then(|| {
                    copies.push([self.fresh(arena), id]);
                    copies[copies.len() - 1][0]
                })
            });
        }
        if let Some(&known) = self.symbols.get(&id).filter(|_| copies.is_empty()) {
            return Some(known);
        }
        let (symbol, guard) = (self.fresh(arena), (!copies.is_empty()).then(|| self.fresh(arena)));
        if copies.is_empty() {
            self.symbols.insert(id, symbol);
        } else {
            local.targets.insert(symbol);
            local.found.push((self.held.len() as u32, copies));
        }
        let expression = self.remember(arena, symbol, id);
        self.held.push(Held { symbol, expression, kind, operands, guard, origin: self.origin });
        Some(symbol)
    }

    /// Adds a switch that nothing reads for each jump and kink in time alone that is not held, so that no step
    /// passes over it.
    pub fn add_breakpoints(&mut self, arena: &mut Arena, walk: &mut Walk, root: ExprId) {
        if !arena.has(root, Facts::TIME) {
            return;
        }
        for &id in walk.all(arena, [root], Facts::BRANCH) {
            if arena.has(id, Facts::TIME) && !arena.has(id, Facts::VARIABLE) {
                let indicator = match arena.op(id) {
                    Op::Function(Function::Sign) => {
                        Some(arena.compare(Relation::Less, true, arena.operands(id)[0].id, ExprId::ZERO))
                    }
                    _ => arena.indicator(id).or_else(|| arena.kink(id)),
                };
                indicator.and_then(|indicator| self.symbol_for(arena, indicator, &mut Local::default()));
            }
        }
    }
}
