//! Chooses the subexpressions that get a name, so that the text grows no faster than the expression graph.
//!
//! A named expression is computed all the time, where in its old place an `if` may have guarded it. So one that
//! can be undefined takes along the conditions that all its uses are under.

use hashbrown::HashMap;

use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::expr::{ExprId, Facts, Function, Op};
use crate::ir::Model;
use crate::typed::Base;

/// An expression that is used twice gets a name once it has this many operands and operators.
const LARGE: u32 = 32;

/// Any expression gets a name once it nests this deep, far below what daec and other tools read.
const DEEP: u16 = 100;

/// What cannot be named may nest this deep. Each level takes at most two brackets.
const DEEPEST: u16 = (crate::syntax::MAX_DEPTH / 2) as u16;

/// The most operands and operators that are written beyond those that naming leaves in any model.
const MOST_WRITTEN: u64 = 1 << 26;

/// When an expression is computed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Computed {
    Always,
    Sometimes,
    /// In a place where no name that daec adds can stand.
    Apart,
}

#[derive(Debug)]
pub struct Shared {
    pub id: ExprId,
    /// The expression, under the conditions that guard it.
    pub definition: ExprId,
    /// Whether it is a variable, and not a parameter.
    pub varies: bool,
    /// Whether it is one of [`delayed_integers`]. Any other is a Real.
    pub is_integer: bool,
}

#[derive(Clone, Copy, Default)]
struct Measure {
    size: u32,
    depth: u16,
    /// Whether its type is certainly `Real`.
    is_real: bool,
    /// Whether it can be undefined.
    is_partial: bool,
}

/// A conjunction of conditions: an index into [`Guards`], or one of these two.
type Guard = u32;
const UNGUARDED: Guard = 0;
const UNKNOWN: Guard = 1;

/// Each guard as the guard around it, its own condition, and the truth that the condition has.
struct Guards {
    links: Vec<(Guard, ExprId, bool)>,
    numbers: HashMap<(Guard, ExprId, bool), Guard>,
}

impl Guards {
    fn within(&mut self, outer: Guard, condition: ExprId, truth: bool) -> Guard {
        if outer == UNKNOWN || self.chain(outer).count() >= usize::from(DEEP) {
            return UNKNOWN;
        }
        *self.numbers.entry((outer, condition, truth)).or_insert_with(|| {
            self.links.push((outer, condition, truth));
            self.links.len() as Guard - 1
        })
    }

    /// The guard and those around it, innermost first.
    fn chain(&self, guard: Guard) -> impl Iterator<Item = Guard> {
        std::iter::successors(Some(guard), |&inner| Some(self.links[inner as usize].0)).take_while(|&at| at > UNKNOWN)
    }

    /// The guard that holds just when one of two does, if there is one.
    fn either(&self, first: Guard, second: Guard) -> Guard {
        let (outer, inner) = (first.min(second), first.max(second));
        let ([a, b], is_around) = ([outer, inner].map(|at| self.links[at as usize]), |at| at == outer);
        match () {
            _ if outer <= UNKNOWN || self.chain(inner).any(is_around) => outer,
            _ if (a.0, a.1) == (b.0, b.1) => a.0,
            _ => UNKNOWN,
        }
    }
}

/// Measures every expression as it is written when those that `is_named` accepts, asked operands first, are names.
fn measure(model: &Model, mut is_named: impl FnMut(ExprId, Measure) -> bool) -> Vec<Measure> {
    use Function::*;
    let arena = &model.arena;
    let mut measures = vec![Measure::default(); arena.len()];
    for id in arena.ids() {
        let (op, operands) = (arena.op(id), arena.operands(id));
        let mut own = Measure { size: 1, ..Measure::default() };
        let copies = op.copies_of_operands().into();
        for (position, operand) in operands.iter().enumerate() {
            let below = measures[operand.id.index()];
            let continues_chain = op == Op::If && position == 2 && arena.op(operand.id) == Op::If;
            let divides = op == Op::Product && operand.weight < 0;
            own.size = own.size.saturating_add(below.size.saturating_mul(copies));
            own.depth = own.depth.max(below.depth.saturating_add((!continues_chain).into()));
            own.is_real |= below.is_real || divides;
            own.is_partial |= below.is_partial || divides;
        }
        own.is_real = match op {
            Op::Sum | Op::Product | Op::If | Op::Smooth(_) | Op::Before => own.is_real,
            Op::Function(Abs | Min | Max | Div | Mod | Rem) => own.is_real,
            Op::Function(function) => !matches!(function, Sign | Integer | IntegerNoEvent),
            Op::Time | Op::Rounded(_) | Op::Variable(..) | Op::Homotopy | Op::Delay => true,
            Op::Call(callee) => {
                let callee = arena.callee(callee);
                callee.call.is_pure() && *callee.call.result_type(callee.position) == Base::Real
            }
            _ => model.declaration(op).is_some_and(|declaration| declaration.is_real()),
        };
        own.is_partial |= match op {
            Op::Function(Sin | Cos | Atan | Tanh | Abs | Sign | Floor | Ceil | Min | Max) => false,
            _ => matches!(op, Op::Function(_) | Op::Call(_) | Op::Undefined),
        };
        measures[id.index()] = if is_named(id, own) { Measure { size: 1, depth: 0, ..own } } else { own };
    }
    measures
}

fn can_be_named(measure: Measure, guard: Guard) -> bool {
    measure.is_real && (!measure.is_partial || guard != UNKNOWN)
}

/// For each expression, how often it would be written, up to 255, and the guard that all its uses are under.
fn find_uses(
    model: &Model,
    roots: &[(ExprId, Computed)],
    measures: &[Measure],
    guards: &mut Guards,
) -> Vec<(u8, Guard)> {
    let arena = &model.arena;
    let mut uses = vec![(0u8, UNKNOWN); arena.len()];
    let add = |slot: &mut (u8, Guard), times: u8, guard: Guard, guards: &Guards| {
        *slot = (slot.0.saturating_add(times), if slot.0 == 0 { guard } else { guards.either(slot.1, guard) });
    };
    for &(root, computed) in roots.iter().filter(|root| root.1 != Computed::Apart) {
        add(&mut uses[root.index()], 1, if computed == Computed::Always { UNGUARDED } else { UNKNOWN }, guards);
    }
    for id in arena.ids().rev().filter(|id| measures[id.index()].size >= LARGE) {
        let ((times, guard), operands) = (uses[id.index()], arena.operands(id));
        let times = if can_be_named(measures[id.index()], guard) { times.min(1) } else { times };
        for (position, operand) in operands.iter().enumerate().filter(|_| times > 0) {
            let guard = match (arena.op(id), position) {
                (Op::If, 1 | 2) => guards.within(guard, operands[0].id, position == 1),
                (Op::And | Op::Or | Op::Homotopy, 1) => UNKNOWN,
                _ => guard,
            };
            add(&mut uses[operand.id.index()], times, guard, guards);
        }
    }
    uses
}

/// The expressions below `roots` to name, each after those that it holds. A named one is a parameter unless it has
/// one of the facts `varying`.
pub fn choose(model: &mut Model, roots: &[(ExprId, Computed)], varying: Facts) -> Outcome<Vec<Shared>> {
    // In most models nothing is large enough for a name.
    if roots.iter().all(|root| u32::from(model.arena.size(root.0)) < LARGE) {
        return Ok(Vec::new());
    }
    let whole = measure(model, |_, _| false);
    let mut guards = Guards { links: vec![(UNGUARDED, ExprId::TRUE, true); 2], numbers: HashMap::new() };
    let uses = find_uses(model, roots, &whole, &mut guards);
    let mut chosen = Vec::new();
    let short = measure(model, |id, own| {
        let (times, guard) = uses[id.index()];
        let is_wanted = (times > 1 && own.size >= LARGE) || (times > 0 && own.depth >= DEEP);
        let is_named = is_wanted && can_be_named(own, guard);
        chosen.extend(is_named.then_some((id, own, if own.is_partial { guard } else { UNGUARDED })));
        is_named
    });

    let written = roots.iter().map(|root| if root.1 == Computed::Apart { &whole } else { &short }[root.0.index()]);
    let written = written.chain(chosen.iter().map(|entry| entry.1));
    let (size, depth) = written.fold((0, 0), |(size, depth), own| (size + u64::from(own.size), own.depth.max(depth)));
    if size > MOST_WRITTEN + u64::from(LARGE) * (model.arena.len() + roots.len()) as u64 || depth > DEEPEST {
        return Err(Diagnostic::error(
            Code::ExpressionTooLarge,
            "an expression is too long or nests too deep to be written",
        )
        .label(model.span, "in this model")
        .note("daec names a repeated part only if it is `Real`, outside events, and under one set of conditions")
        .help("give the inner parts of the longest expression, or of the function that it calls, variables")
        .into());
    }

    let arena = &mut model.arena;
    let shared = chosen.into_iter().map(|(id, _, guard)| {
        let definition = guards.chain(guard).fold(id, |inner, guard| match guards.links[guard as usize] {
            (_, condition, true) => arena.select(condition, inner, ExprId::ZERO),
            (_, condition, false) => arena.select(condition, ExprId::ZERO, inner),
        });
        Shared { id, definition, varies: arena.has(definition, varying), is_integer: false }
    });
    Ok(shared.collect())
}

/// Each `integer(delay(..))` below `roots`, as digital circuits have it. In a relation, OpenModelica misses its steps, so
/// it gets a variable. It reads only the past, so that name can stand anywhere.
pub fn delayed_integers(model: &mut Model, roots: &[(ExprId, Computed)]) -> Vec<Shared> {
    let arena = &mut model.arena;
    let mut found =
        arena.find(roots.iter().map(|root| root.0), Facts::EVENT, |op| op == Op::Function(Function::Integer));
    found.retain(|&id| arena.op(arena.operands(id)[0].id) == Op::Delay);
    found.into_iter().map(|id| Shared { id, definition: id, varies: true, is_integer: true }).collect()
}
