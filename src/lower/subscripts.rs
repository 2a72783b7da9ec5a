//! Subscripts, slices and fields, for reading and for assignment.

use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::value::{Scalar, Sizes, Type, Value};
use super::{Lowered, Lowerer, Obstacle, Scope, fault};
use crate::diagnostic::Span;
use crate::expr::{ExprId, Facts, Relation, Routine};
use crate::syntax::{Rule, Tree};

/// A constant table with more entries than this is looked up by its subscripts, rather than by a chain of `if`.
const LONGEST_CHAIN: usize = 16;

/// Positions count from 0.
enum Subscript {
    At(usize),
    Several(Vec<usize>),
    /// Known only while the model runs.
    Varying(Scalar),
}

/// The part of an array that subscripts pick.
struct Part {
    sizes: Sizes,
    /// For each value that the varying subscripts can take: the condition for that, and the items' positions.
    choices: SmallVec<[(ExprId, SmallVec<[usize; 1]>); 1]>,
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

/// Takes the entries of a table, and then a subscript for each dimension.
#[derive(Debug)]
struct Lookup {
    sizes: Sizes,
}

impl Routine for Lookup {
    fn run(&self, arguments: &[f64]) -> Option<f64> {
        let (entries, subscripts) = arguments.split_at(arguments.len() - self.sizes.len());
        let mut position = 0;
        for (&subscript, &size) in subscripts.iter().zip(&self.sizes) {
            // A first guess may be out of range, and must not stop the initialization.
            position = position * size + (!subscript.is_nan()).then(|| (subscript as usize).clamp(1, size) - 1)?;
        }
        Some(entries[position])
    }
}

impl Lowerer<'_> {
    pub(super) fn selection(&mut self, tree: Tree) -> Lowered<Value> {
        let mut value = self.evaluate(tree.child(0))?;
        for suffix in tree.children().skip(1) {
            value = match suffix.rule() {
                Rule::member => self.member(&value, &suffix.child(0).key(), suffix.span())?,
                _ => self.index(&value, suffix)?,
            };
        }
        Ok(value)
    }

    fn index(&mut self, array: &Value, tree: Tree) -> Lowered<Value> {
        let (subscripts, span) = (self.subscripts(array.sizes(), tree)?, tree.span());
        if let Some(entry) = self.look_up(array, &subscripts) {
            return Ok(entry.into());
        }
        let Part { sizes, choices } = self.part(array.sizes(), &subscripts, span)?;
        let pick = |positions: &[usize]| match positions {
            [only] if sizes.is_empty() => array.items()[*only].clone(),
            _ => Value::array(&sizes, positions.iter().map(|&position| array.items()[position].clone()).collect()),
        };
        let Some(((_, last), others)) = choices.split_last() else {
            return Err(fault("E0204", "an empty array has no element to pick", span));
        };
        others.iter().rev().try_fold(pick(last), |otherwise, (condition, positions)| {
            self.choose(*condition, &pick(positions), &otherwise, span)
        })
    }

    /// An entry of a large constant table of discrete values, at subscripts that vary.
    fn look_up(&mut self, table: &Value, subscripts: &[Subscript]) -> Option<Scalar> {
        let Value::Scalar(Scalar { ty, .. }) = *table.items().get(LONGEST_CHAIN)? else { return None };
        if ty == Type::Real || !subscripts.iter().any(|subscript| matches!(subscript, Subscript::Varying(_))) {
            return None;
        }
        let mut operands: Vec<ExprId> = super::value::scalars([table]).iter().map(|entry| entry.id).collect();
        if operands.iter().any(|&entry| self.model.arena.has(entry, Facts::OPEN)) {
            return None;
        }
        for subscript in subscripts {
            operands.push(match subscript {
                Subscript::At(position) => self.integer(*position as i64 + 1).id,
                Subscript::Varying(scalar) if scalar.ty != Type::Boolean => scalar.id,
                _ => return None,
            });
        }
        let mut spelling = vec!["(".to_owned()];
        self.spell_value(table, None, &mut spelling);
        for position in 0..subscripts.len() {
            super::opaque::append(&mut spelling, if position == 0 { ")[" } else { ", " });
            spelling.push(String::new());
        }
        super::opaque::append(&mut spelling, "]");
        let routine = Arc::new(Lookup { sizes: table.sizes().into() });
        Some(Scalar { id: self.spelled("a table", spelling, Some(routine), &operands), ty })
    }

    /// One subscript for each dimension; those that are not written take all of theirs.
    fn subscripts(&mut self, sizes: &[usize], tree: Tree) -> Lowered<SmallVec<[Subscript; 2]>> {
        if tree.count() > sizes.len() {
            let message = format!(
                "{} for {}",
                crate::diagnostic::count(tree.count(), "subscript"),
                crate::diagnostic::count(sizes.len(), "dimension")
            );
            return Err(fault("E0204", message, tree.span()));
        }
        let (mut written, mut subscripts) = (tree.children(), SmallVec::new());
        for &size in sizes {
            let Some(child) = written.next().filter(|child| child.rule() != Rule::all) else {
                subscripts.push(Subscript::Several((0..size).collect()));
                continue;
            };
            let (value, span) =
                (self.scoped(Scope { end: Some(size), ..self.scope }, |this| this.evaluate(child))?, child.span());
            subscripts.push(match &value {
                Value::Scalar(scalar) if self.peek(scalar.id).is_none() => {
                    self.check_subscript(&value, span)?;
                    Subscript::Varying(*scalar)
                }
                Value::Array(array) if array.sizes.len() == 1 => Subscript::Several(
                    array.items.iter().map(|item| self.position(item, size, span)).collect::<Lowered<_>>()?,
                ),
                _ => Subscript::At(self.position(&value, size, span)?),
            });
        }
        Ok(subscripts)
    }

    fn check_subscript(&self, value: &Value, span: Span) -> Lowered<Type> {
        match value {
            Value::Scalar(Scalar { ty: ty @ (Type::Boolean | Type::Enumeration(_)), .. }) => Ok(*ty),
            _ => self.typed(Type::Integer, value, span).map(|_| Type::Integer),
        }
    }

    fn position(&mut self, value: &Value, size: usize, span: Span) -> Lowered<usize> {
        let is_boolean = self.check_subscript(value, span)? == Type::Boolean;
        match self.structural(value, "the subscript of a slice", span)? as i64 + i64::from(is_boolean) {
            subscript if (1..=size as i64).contains(&subscript) => Ok(subscript as usize - 1),
            // The function may never come here.
            _ if self.scope.class.is_some() && !self.guards.is_empty() => Err(Obstacle::Varying.into()),
            subscript => Err(fault("E0204", format!("the subscript {subscript} is outside 1:{size}"), span)),
        }
    }

    fn part(&mut self, sizes: &[usize], subscripts: &[Subscript], span: Span) -> Lowered<Part> {
        let mut part = Part { sizes: Sizes::new(), choices: smallvec![(ExprId::TRUE, smallvec![0])] };
        for (subscript, &size) in subscripts.iter().zip(sizes) {
            let extended = |outer: &[usize], inner: &[usize]| {
                outer.iter().flat_map(|outer| inner.iter().map(move |inner| outer * size + inner)).collect()
            };
            let so_far: usize = part.choices.iter().map(|choice| choice.1.len()).sum();
            match subscript {
                Subscript::At(position) => part
                    .choices
                    .iter_mut()
                    .flat_map(|choice| &mut choice.1)
                    .for_each(|outer| *outer = *outer * size + position),
                Subscript::Several(positions) => {
                    self.count(&[so_far, positions.len()], span)?;
                    part.sizes.push(positions.len());
                    part.choices.iter_mut().for_each(|choice| choice.1 = extended(&choice.1, positions));
                }
                Subscript::Varying(scalar) => {
                    self.count(&[so_far, size], span)?;
                    for (condition, outer) in std::mem::take(&mut part.choices) {
                        for position in 0..size {
                            let key = match scalar.ty {
                                Type::Enumeration(class) if position < self.library.literals(class).len() => {
                                    self.literal(class, position + 1).id
                                }
                                Type::Boolean if position < 2 => [ExprId::FALSE, ExprId::TRUE][position],
                                Type::Enumeration(_) | Type::Boolean => break,
                                _ => self.integer(position as i64 + 1).id,
                            };
                            let matches = self.compare(Relation::Equal, scalar.id, key);
                            part.choices
                                .push((self.model.arena.and(condition, matches), extended(&outer, &[position])));
                        }
                    }
                }
            }
        }
        Ok(part)
    }

    /// Assigns to a component of the function being run, or to a part of one, where `condition` holds.
    pub(super) fn assign(&mut self, target: Tree, value: &Value, condition: ExprId) -> Lowered<()> {
        let (head, suffixes) =
            if target.rule() == Rule::selection { (target.child(0), target.count()) } else { (target, 0) };
        let mut path: Vec<Tree> = if head.rule() == Rule::name { head.children().collect() } else { vec![head] };
        path.extend(
            target
                .children()
                .take(suffixes)
                .skip(1)
                .map(|suffix| if suffix.rule() == Rule::member { suffix.child(0) } else { suffix }),
        );
        let local = match path[0].rule() {
            Rule::identifier => self
                .local(&path[0].key())
                .ok_or_else(|| self.unknown("variable or parameter", &path[0].key(), path[0].span()))?,
            _ => return Err(fault("E0203", "only a variable can be assigned", target.span())),
        };
        let (mut steps, mut reached) = (Vec::new(), self.locals[local].1.clone());
        for &suffix in &path[1..] {
            if suffix.rule() == Rule::identifier {
                reached = self.member(&reached, &suffix.key(), suffix.span())?;
                steps.push(Step::Field(suffix));
            } else {
                let subscripts = self.subscripts(reached.sizes(), suffix)?;
                let part = self.part(reached.sizes(), &subscripts, suffix.span())?;
                reached = reached.items().first().unwrap_or(&reached).clone();
                steps.push(Step::Items(part));
            }
        }
        // With no other holder, an array is changed in place.
        drop(reached);
        let mut whole = std::mem::replace(&mut self.locals[local].1, Scalar::real(ExprId::UNDEFINED).into());
        let result = self.store(&mut whole, &steps, value, condition, target.span());
        self.locals[local].1 = whole;
        result
    }

    fn store(
        &mut self,
        place: &mut Value,
        steps: &[Step],
        value: &Value,
        condition: ExprId,
        span: Span,
    ) -> Lowered<()> {
        match (steps.split_first(), &mut *place) {
            // An array declared with `:` takes its size from what is assigned.
            (None, Value::Array(array))
                if array.sizes[..] != *value.sizes() && array.sizes.len() == value.sizes().len() =>
            {
                if condition != ExprId::TRUE {
                    return Err(Obstacle::Varying.into());
                }
                *place = value.clone();
            }
            (None, _) => {
                *place = self.zip(place, value, span, &mut |this, old, new| {
                    let id = this.typed(old.ty, &new.into(), span)?;
                    let id = this.model.arena.select(condition, id, old.id);
                    Ok(Scalar { id: this.shortened(id, span)?, ty: old.ty })
                })?;
            }
            (Some((Step::Field(name), rest)), Value::Record(record)) => {
                for field in Arc::make_mut(record).fields.iter_mut().filter(|field| *field.0 == *name.key()) {
                    self.store(&mut field.1, rest, value, condition, span)?;
                }
            }
            (Some((Step::Items(part), rest)), Value::Array(array))
                if part.sizes.is_empty() || part.sizes[..] == *value.sizes() =>
            {
                for (chosen, positions) in &part.choices {
                    let condition = self.model.arena.and(condition, *chosen);
                    let values = if part.sizes.is_empty() { std::slice::from_ref(value) } else { value.items() };
                    for (&position, value) in positions.iter().zip(values) {
                        self.store(&mut Arc::make_mut(array).items[position], rest, value, condition, span)?;
                    }
                }
            }
            _ => return Err(fault("E0204", "the two sides of this assignment differ in size", span)),
        }
        Ok(())
    }
}

/// A step from a variable to the part of it that is assigned.
enum Step<'t> {
    Field(Tree<'t>),
    Items(Part),
}
