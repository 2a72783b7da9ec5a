//! Subscripts and slices, for reading and for assignment (10.5).

use smallvec::{SmallVec, smallvec};

use super::parameters::settled;
use super::value::literal;
use super::{Check, Evaluated, Evaluator, Obstacle, Sizes, Value, assertions, fault, kept, present_value, scalars};
use crate::diagnostic::{Code, Span, count};
use crate::expr::{ExprId, Op, Relation};
use crate::typed::{Base, Builtin, Expr, ExprKind};

/// A constant table with more entries than this is looked up by a function, rather than by a chain of `if`.
const LONGEST_CHAIN: usize = 16;

/// Positions count from 0.
#[derive(Clone)]
pub enum Subscript {
    At(usize),
    Several(Vec<usize>),
    /// Known only while the model runs.
    Varying(ExprId),
}

impl Subscript {
    pub fn all(size: usize) -> Self {
        Self::Several((0..size).collect())
    }
}

pub type Subscripts = SmallVec<[Subscript; 2]>;

/// The part of an array that subscripts pick.
pub struct Part {
    pub sizes: Sizes,
    /// For each value that the varying subscripts can take: the condition for that, and the items' positions.
    pub choices: SmallVec<[(ExprId, SmallVec<[usize; 1]>); 1]>,
}

/// Goes on to the next subscripts, from 0, row by row.
pub fn step(subscripts: &mut [usize], sizes: &[usize]) {
    for (subscript, &size) in subscripts.iter_mut().zip(sizes).rev() {
        *subscript += 1;
        if *subscript < size {
            return;
        }
        *subscript = 0;
    }
}

/// One subscript for each dimension; those that are not written take all of theirs.
pub fn evaluate(ev: &mut Evaluator, sizes: &[usize], written: &[Option<Expr>], span: Span) -> Evaluated<Subscripts> {
    if written.len() > sizes.len() {
        let message = format!("{} for {}", count(written.len(), "subscript"), count(sizes.len(), "dimension"));
        return Err(fault(Code::SizeMismatch, message, span));
    }
    let mut subscripts = Subscripts::new();
    for (dimension, &size) in sizes.iter().enumerate() {
        let Some(Some(expr)) = written.get(dimension) else {
            subscripts.push(Subscript::all(size));
            continue;
        };
        subscripts.push(match ev.evaluate(expr)? {
            Value::Scalar(id) if present_value(ev.host, id).is_none() => {
                watch(ev, id, size, expr);
                Subscript::Varying(id)
            }
            Value::Scalar(id) => Subscript::At(position(ev, id, size, expr.span)?),
            several => {
                let positions = several.items().iter().map(|it| position(ev, it.scalar(expr.span)?, size, expr.span));
                Subscript::Several(positions.collect::<Evaluated<_>>()?)
            }
        });
    }
    Ok(subscripts)
}

/// Has the running model warn if a subscript leaves its range. It goes on with an element at an end of the array.
fn watch(ev: &mut Evaluator, id: ExprId, size: usize, written: &Expr) {
    fn is_converted(expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Sum(terms) => {
                terms.iter().all(|it| is_converted(&it.1) || matches!(it.1.kind, ExprKind::Number(1.0)))
            }
            kind => matches!(kind, ExprKind::Builtin(Builtin::Convert, _)),
        }
    }
    let (arena, mut open, mut steps) = (ev.arena(), vec![id], 0..100);
    while let Some(&last) = open.last().filter(|_| steps.next().is_some()) {
        match (arena.op(last), arena.operands(last)) {
            (Op::If, [_, chosen, otherwise]) => _ = open.splice(open.len() - 1.., [chosen.id, otherwise.id]),
            _ if arena.value(last).is_some_and(|value| (1.0..=size as f64).contains(&value)) => _ = open.pop(),
            _ => break,
        }
    }
    // A Boolean or an enumeration has an element for each of its values.
    if open.is_empty() || is_converted(written) {
        return;
    }
    let last = arena.integer(size as i64);
    let above = arena.compare(Relation::GreaterOrEqual, false, id, ExprId::ONE);
    let below = arena.compare(Relation::LessOrEqual, false, id, last);
    let (condition, message) = (arena.and(above, below), arena.string(&format!("a subscript is outside 1:{size}")));
    assertions::note(ev, Check { condition, message, is_warning: true, span: written.span });
}

fn position(ev: &mut Evaluator, id: ExprId, size: usize, span: Span) -> Evaluated<usize> {
    match ev.structural(id, "the subscript of a slice", span)? as i64 {
        subscript if (1..=size as i64).contains(&subscript) => Ok(subscript as usize - 1),
        // The function may never come here.
        _ if ev.is_in_function() && !ev.guards.is_empty() => Err(Obstacle::Varying.into()),
        subscript => Err(fault(Code::SizeMismatch, format!("the subscript {subscript} is outside 1:{size}"), span)),
    }
}

pub fn part(ev: &mut Evaluator, sizes: &[usize], subscripts: &[Subscript], span: Span) -> Evaluated<Part> {
    let mut part = Part { sizes: Sizes::new(), choices: smallvec![(ExprId::TRUE, smallvec![0])] };
    for (subscript, &size) in subscripts.iter().zip(sizes) {
        let extended = |outer: &[usize], inner: &[usize]| {
            outer.iter().flat_map(|outer| inner.iter().map(move |inner| outer * size + inner)).collect()
        };
        let so_far: usize = part.choices.iter().map(|choice| choice.1.len()).sum();
        match subscript {
            Subscript::At(position) => {
                let positions = part.choices.iter_mut().flat_map(|choice| &mut choice.1);
                positions.for_each(|outer| *outer = *outer * size + position);
            }
            Subscript::Several(positions) => {
                ev.count(&[so_far, positions.len()], span)?;
                part.sizes.push(positions.len());
                part.choices.iter_mut().for_each(|choice| choice.1 = extended(&choice.1, positions));
            }
            Subscript::Varying(id) => {
                ev.count(&[so_far, size], span)?;
                let (events, arena) = (!ev.scope.no_event, ev.arena());
                for (condition, outer) in std::mem::take(&mut part.choices) {
                    for position in 0..size {
                        let key = arena.integer(position as i64 + 1);
                        let matches = arena.compare(Relation::Equal, events, *id, key);
                        part.choices.push((arena.and(condition, matches), extended(&outer, &[position])));
                    }
                }
            }
        }
    }
    Ok(part)
}

/// `array[written]`.
pub fn index(ev: &mut Evaluator, array: &Expr, written: &[Option<Expr>], span: Span) -> Evaluated<Value> {
    let value = ev.evaluate(array)?;
    let subscripts = evaluate(ev, value.sizes(), written, span)?;
    let position = subscripts.iter().zip(value.sizes()).try_fold(0, |outer, (subscript, size)| match subscript {
        Subscript::At(position) => Some(outer * size + position),
        _ => None,
    });
    if let Some(position) = position {
        return Ok(value.items()[position].clone());
    }
    if let Some((table, ids)) = as_table(ev, &value, &array.ty.base, &subscripts) {
        return kept::look_up(ev, &table, &array.ty, ids, span);
    }
    pick(ev, &value, &subscripts, span)
}

/// The entries as numbers and the subscripts as Integers, if they pick from a large constant table of discrete values.
fn as_table(ev: &mut Evaluator, array: &Value, base: &Base, subscripts: &[Subscript]) -> Option<(Value, Vec<Value>)> {
    if array.items().len() <= LONGEST_CHAIN || !matches!(base, Base::Integer | Base::Boolean | Base::Enumeration(_)) {
        return None;
    }
    let id = |subscript: &Subscript| match *subscript {
        Subscript::At(position) => Some(ev.arena().integer(position as i64 + 1).into()),
        Subscript::Varying(id) => Some(id.into()),
        Subscript::Several(_) => None,
    };
    let ids = subscripts.iter().map(id).collect::<Option<_>>()?;
    let entry = |id| settled(ev.host, id).and_then(|number| literal(ev.arena(), base, number)).map(Value::from);
    let entries = scalars([array]).into_iter().map(entry).collect::<Option<_>>()?;
    Some((Value::array(array.sizes(), entries), ids))
}

/// The part of an array at subscripts. Where they vary, it is a chain of `if`.
pub fn pick(ev: &mut Evaluator, array: &Value, subscripts: &[Subscript], span: Span) -> Evaluated<Value> {
    let Part { sizes, choices } = part(ev, array.sizes(), subscripts, span)?;
    let at =
        |positions: &[usize]| Value::array(&sizes, positions.iter().map(|&it| array.items()[it].clone()).collect());
    let Some(((_, last), others)) = choices.split_last() else {
        return Err(fault(Code::SizeMismatch, "an empty array has no element to pick", span));
    };
    let arena = ev.arena();
    others.iter().rev().try_fold(at(last), |otherwise, (condition, positions)| {
        at(positions).zip(&otherwise, span, &mut |chosen, otherwise| arena.select(*condition, chosen, otherwise))
    })
}
