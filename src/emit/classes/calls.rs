//! Spells the calls in a model's expressions.
//!
//! Each is one scalar of some output. Modelica has no portable expression for that, so unless it is the whole first
//! output, a function is added that selects it.

use std::sync::Arc;

use hashbrown::HashMap;

use super::expression::{Writer, level};
use super::names::Identifiers;
use crate::elementary::Function as Elementary;
use crate::expr::{Arena, ExprId, Op};
use crate::function::build::{self, Draft};
use crate::function::{Argument, Call, Operation, Shape};
use crate::ir::{Gap, Spelling};
use crate::typed::{self, Base, Builtin, Expr, ExprKind, Function, Local, LocalId, Role, StatementKind, Target, Type};

/// A call as a typed expression, in which the local k stands for `operands[k]`.
pub struct Typed {
    pub expr: Expr,
    /// Each with whether it must be a Real, and no Integer.
    pub operands: Vec<(ExprId, Base, bool)>,
}

impl Typed {
    pub fn spelling(self, identifiers: &Identifiers) -> Spelling {
        let mut writer = Writer::new(identifiers);
        writer.expression(&self.expr);
        let gap = |(at, local, level): (usize, LocalId, _)| {
            let (operand, ty, is_exact) = &self.operands[local.0 as usize];
            Gap {
                at,
                operand: *operand,
                level,
                is_integer: *ty == Base::Integer,
                is_real: *is_exact && *ty == Base::Real,
            }
        };
        Spelling { gaps: writer.gaps.into_iter().map(gap).collect(), text: writer.out, level: level(&self.expr) }
    }
}

/// Gives the expression for an operand of a call, as a value of some type.
type Operands<'o> = &'o mut dyn FnMut(usize, &Base) -> Expr;

/// One step from an output to a scalar.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Step {
    Field(usize),
    /// With the sizes of the array.
    Item(Vec<usize>),
}

pub struct Calls<'a> {
    arena: &'a Arena,
    is_named: &'a dyn Fn(ExprId) -> bool,
    /// By the address of the function, the output and the way from there.
    selectors: HashMap<(usize, usize, Vec<Step>), Arc<Function>>,
    /// By the address of the call, and the result.
    differences: HashMap<(usize, usize), Arc<Function>>,
}

/// The way to a scalar of a value. Its subscripts, from 1, are added to `subscripts`.
fn locate(mut shape: &Shape, mut position: usize, subscripts: &mut Vec<Expr>) -> Vec<Step> {
    let mut steps = Vec::new();
    while let Shape::Array(_, parts) | Shape::Record(parts) = shape {
        let at = part_with(parts, &mut position);
        steps.push(match shape {
            Shape::Array(sizes, _) => {
                let subscript = |k: usize| at / sizes[k + 1..].iter().product::<usize>() % sizes[k] + 1;
                subscripts.extend((0..sizes.len()).map(subscript).map(build::integer));
                Step::Item(sizes.to_vec())
            }
            _ => Step::Field(at),
        });
        shape = &parts[at];
    }
    steps
}

/// The part that has the scalar at `position`, which then counts within that part.
fn part_with(parts: &[Shape], position: &mut usize) -> usize {
    let has_it = |part: &Shape| position.checked_sub(part.count()).map(|rest| *position = rest).is_none();
    parts.iter().position(has_it).expect("a result lies in some output")
}

/// A protected variable for an output of these sizes.
fn holder(draft: &mut Draft, ty: &Type, sizes: &[usize]) -> Expr {
    let sizes = sizes.iter().map(|&size| Some(build::integer(size))).collect();
    draft.push(Local { name: "whole".into(), role: Role::Protected, ty: ty.clone(), sizes, binding: None })
}

fn follow(whole: Expr, steps: &[Step], mut subscripts: impl Iterator<Item = Expr>) -> Expr {
    steps.iter().fold(whole, |whole, step| match step {
        Step::Field(at) => build::field(whole, *at),
        Step::Item(sizes) => build::item(whole, subscripts.by_ref().take(sizes.len()).collect()),
    })
}

fn call_statement(function: &Arc<Function>, arguments: Vec<Expr>, targets: Vec<Option<Expr>>) -> typed::Statement {
    build::statement(StatementKind::Call(
        targets,
        typed::Call { target: Target::Function(function.clone()), arguments },
    ))
}

/// A function that takes the inputs of another and then some subscripts, and gives one scalar of an output.
fn selector(function: &Arc<Function>, output: usize, steps: &[Step], ty: &Base) -> Arc<Function> {
    let mut draft = Draft::default();
    let inputs = function.inputs.iter().map(|input| draft.add_like(input, Role::Input)).collect();
    let count = steps.iter().map(|step| if let Step::Item(sizes) = step { sizes.len() } else { 0 }).sum();
    let subscripts: Vec<Expr> = (0..count).map(|_| draft.add("at", Role::Input, &Type::INTEGER)).collect();
    let (result, declared) =
        (draft.add("selected", Role::Output, &Type::scalar(ty.clone())), &function.outputs[output]);
    let whole = holder(&mut draft, &declared.ty, if let [Step::Item(sizes), ..] = steps { sizes } else { &[] });
    let (mut name, mut base) = (format!("{}.{}", function.name, declared.name), &declared.ty.base);
    for step in steps {
        if let (Step::Field(at), Base::Record(record)) = (step, base) {
            name.extend([".", &record.fields[*at].name]);
            base = &record.fields[*at].ty.base;
        }
    }
    let targets = std::iter::repeat_n(None, output).chain([Some(whole.clone())]).collect();
    let select = build::assign(result, follow(whole, steps, subscripts.into_iter()));
    let selector = draft.into_function(name, vec![call_statement(function, inputs, targets), select]);
    // OpenModelica would evaluate it in part where some arguments are constant, and take the other fields for 0.
    Arc::new(Function { is_impure: function.is_impure, inline: Some(false), ..selector })
}

/// A function like that of a call, with an output for each scalar of its results.
fn scattered(call: &Call, function: &Arc<Function>) -> Arc<Function> {
    let mut draft = Draft::default();
    let inputs = function.inputs.iter().map(|input| draft.add_like(input, Role::Input)).collect();
    let result = |at| draft.add("scalar", Role::Output, &Type::scalar(call.result_type(at).clone()));
    let mut results = (0..call.result_count()).map(result).collect::<Vec<_>>().into_iter();
    let (mut targets, mut statements) = (Vec::new(), Vec::new());
    for (shape, output) in call.outputs.iter().zip(&function.outputs) {
        let sizes = if let Shape::Array(sizes, _) = shape { &sizes[..] } else { &[] };
        let whole = (shape.count() > 0).then(|| holder(&mut draft, &output.ty, sizes));
        for ((position, result), whole) in (0..shape.count()).zip(&mut results).zip(whole.iter().cycle()) {
            let mut subscripts = Vec::new();
            let steps = locate(shape, position, &mut subscripts);
            statements.push(build::assign(result, follow(whole.clone(), &steps, subscripts.into_iter())));
        }
        targets.push(whole);
    }
    statements.insert(0, call_statement(function, inputs, targets));
    draft.finish(format!("{}.scalars", function.name), statements, function.is_impure)
}

/// A value of that shape and type. `part` gives the value of some of its scalars, if it can, and always of one.
fn assemble(
    shape: &Shape,
    ty: &Type,
    first: usize,
    part: &mut dyn FnMut(&Shape, &Type, usize) -> Option<Expr>,
) -> Expr {
    if let Some(value) = part(shape, ty, first) {
        return value;
    }
    let mut next = first;
    let mut inner = |shape: &Shape, ty: &Type| {
        next += shape.count();
        assemble(shape, ty, next - shape.count(), part)
    };
    let kind = match (shape, &ty.base) {
        (Shape::Array(sizes, items), _) if items.is_empty() => {
            return build::blank(
                &ty.with_rank(sizes.len() as u8),
                sizes.iter().map(|&size| Some(build::integer(size))),
            );
        }
        (Shape::Array(sizes, items), _) => {
            let mut rows: Vec<Expr> = items.iter().map(|item| inner(item, &ty.with_rank(0))).collect();
            for (&size, rank) in sizes.iter().rev().zip(1..) {
                rows = rows
                    .chunks(size)
                    .map(|row| build::expr(ExprKind::Array(row.to_vec()), ty.with_rank(rank)))
                    .collect();
            }
            return rows.remove(0);
        }
        (Shape::Record(fields), Base::Record(record)) => {
            ExprKind::Record(fields.iter().zip(&record.fields).map(|(shape, field)| inner(shape, &field.ty)).collect())
        }
        // A record of a type that the file does not define.
        (Shape::Record(fields), base) => {
            ExprKind::Undefined(base.name().into(), Some(fields.iter().map(|field| inner(field, ty)).collect()))
        }
        (Shape::Closure(function, bound), _) => {
            let bound =
                bound.iter().zip(&function.inputs).map(|(it, input)| it.as_ref().map(|it| inner(it, &input.ty)));
            ExprKind::Closure(Target::Function(function.clone()), bound.collect())
        }
        (Shape::Scalar | Shape::Unused, _) => unreachable!("an input is used, and a scalar has a value"),
    };
    build::expr(kind, ty.clone())
}

impl<'a> Calls<'a> {
    pub fn new(arena: &'a Arena, is_named: &'a dyn Fn(ExprId) -> bool) -> Self {
        Self { arena, is_named, selectors: HashMap::new(), differences: HashMap::new() }
    }

    fn parts(&self, id: ExprId) -> Option<(&'a Arc<Call>, usize)> {
        let Op::Call(callee) = self.arena.op(id) else { return None };
        Some((&self.arena.callee(callee).call, self.arena.callee(callee).position))
    }

    /// With `is_whole`, the call has an output for each of its results.
    pub fn typed(&mut self, id: ExprId, is_whole: bool) -> Typed {
        let (call, position) = self.parts(id).expect("only calls are spelled");
        let mut operands = Vec::new();
        let expr = match &call.operation {
            Operation::Function(function) => {
                let arguments = self.arguments(id, function, &mut operands);
                match () {
                    _ if call.result_count() == 0
                        || (is_whole && call.outputs.iter().all(|it| *it == Shape::Scalar)) =>
                    {
                        let call = typed::Call { target: Target::Function(function.clone()), arguments };
                        build::expr(ExprKind::Call(Box::new(call)), Type::REAL)
                    }
                    _ if is_whole => build::call(&scattered(call, function), arguments),
                    _ => self.select(call, function, position, arguments),
                }
            }
            _ => {
                let arena = self.arena;
                let is_text = matches!(call.operation, Operation::ToString(_) | Operation::Format(_));
                self.result(call, position, &mut |at, ty| match arena.operands(id)[at].id {
                    option
                        if is_text
                            && at > 0
                            && *ty != Base::String
                            && let Some(value) = arena.value(option) =>
                    {
                        build::expr(ExprKind::Number(value), Type::scalar(ty.clone()))
                    }
                    operand => placeholder(&mut operands, operand, ty, is_text),
                })
            }
        };
        Typed { expr, operands }
    }

    /// The arguments of a call of a function. One that is the whole first output of another call is that call.
    fn arguments(&self, id: ExprId, function: &Function, operands: &mut Vec<(ExprId, Base, bool)>) -> Vec<Expr> {
        let (call, _) = self.parts(id).expect("only calls have arguments");
        let operand = |argument: &Argument| match *argument {
            Argument::Operand(at) => Some(self.arena.operands(id)[at].id),
            Argument::Number(_) => None,
        };
        inputs(call, function, &mut |shape, ty, first| {
            if *shape == Shape::Scalar {
                return Some(match call.arguments[first] {
                    Argument::Operand(at) => placeholder(operands, self.arena.operands(id)[at].id, &ty.base, false),
                    Argument::Number(number) => build::real(number),
                });
            }
            let scalars = &call.arguments[first..][..shape.count()];
            let leader = operand(scalars.first()?)?;
            let (inner, _) = self.parts(leader)?;
            let Operation::Function(function) = &inner.operation else { return None };
            let is_result = |(position, id): (usize, Option<ExprId>)| {
                id.is_some_and(|id| {
                    self.parts(id).is_some_and(|(call, at)| Arc::ptr_eq(call, inner) && at == position)
                        && self.arena.operands(id) == self.arena.operands(leader)
                        && !(self.is_named)(id)
                })
            };
            let is_whole = inner.outputs.first() == Some(shape)
                && function.outputs[0].ty.base == ty.base
                && scalars.iter().map(operand).enumerate().all(is_result);
            is_whole.then(|| build::call(function, self.arguments(leader, function, operands)))
        })
    }

    fn select(&mut self, call: &Call, function: &Arc<Function>, position: usize, mut arguments: Vec<Expr>) -> Expr {
        let mut within = position;
        let output = part_with(&call.outputs, &mut within);
        let steps = locate(&call.outputs[output], within, &mut arguments);
        if output == 0 && steps.is_empty() {
            return build::call(function, arguments);
        }
        let known = self.selectors.entry((Arc::as_ptr(function).addr(), output, steps));
        build::call(
            known.or_insert_with_key(|key| selector(function, output, &key.2, call.result_type(position))),
            arguments,
        )
    }

    /// A result of any call.
    fn result(&mut self, call: &Arc<Call>, position: usize, operand: Operands) -> Expr {
        let ty = Type::scalar(call.result_type(position).clone());
        let mut scalars: Vec<Expr> = match call.operation {
            Operation::Function(_) => Vec::new(),
            _ => call.operand_types().iter().enumerate().map(|(at, ty)| operand(at, ty)).collect(),
        };
        let builtin = match &call.operation {
            Operation::Function(function) => {
                let arguments = inputs(call, function, &mut |shape, ty, first| {
                    (*shape == Shape::Scalar).then(|| match call.arguments[first] {
                        Argument::Operand(at) => operand(at, &ty.base),
                        Argument::Number(number) => build::real(number),
                    })
                });
                return self.select(call, function, position, arguments);
            }
            Operation::Difference(of, by) => {
                let key = (Arc::as_ptr(call).addr(), position);
                let function =
                    self.differences.get(&key).cloned().unwrap_or_else(|| self.difference(of, *by, position));
                return build::call(self.differences.entry(key).or_insert(function), scalars);
            }
            Operation::Compare(relation) => return build::compare(*relation, scalars.remove(0), scalars.remove(0)),
            Operation::ToString(_) => Builtin::ToString,
            Operation::Format(_) => Builtin::Format,
            Operation::Join => Builtin::Join,
            Operation::Convert(..) => Builtin::Convert,
        };
        build::builtin(builtin, scalars, ty)
    }

    /// A function of a call's operands that gives the central difference of a result by one of them.
    fn difference(&mut self, call: &Arc<Call>, by: usize, position: usize) -> Arc<Function> {
        let mut draft = Draft::default();
        let input = |ty: Base| draft.add("u", Role::Input, &Type::scalar(ty));
        let inputs: Vec<Expr> = call.operand_types().into_iter().map(input).collect();
        let (slope, step) =
            (draft.add("slope", Role::Output, &Type::REAL), draft.add("step", Role::Protected, &Type::REAL));
        let real = |kind| build::expr(kind, Type::REAL);
        let size = real(ExprKind::Elementary(Elementary::Abs, vec![inputs[by].clone()]));
        let size = real(ExprKind::Elementary(Elementary::Max, vec![size, build::real(1e-2)]));
        let sides = [false, true].map(|is_below| {
            let shifted = real(ExprKind::Sum(vec![(false, inputs[by].clone()), (is_below, step.clone())]));
            (is_below, self.result(call, position, &mut |at, _| if at == by { &shifted } else { &inputs[at] }.clone()))
        });
        let quotient = vec![(false, real(ExprKind::Sum(sides.into()))), (true, build::real(2.0)), (true, step.clone())];
        let statements = vec![
            build::assign(step, real(ExprKind::Product(vec![(false, build::real(1e-6)), (false, size)]))),
            build::assign(slope, real(ExprKind::Product(quotient))),
        ];
        draft.finish(format!("{}.difference", call.name()), statements, !call.is_pure())
    }
}

fn placeholder(operands: &mut Vec<(ExprId, Base, bool)>, operand: ExprId, ty: &Base, is_exact: bool) -> Expr {
    operands.push((operand, ty.clone(), is_exact));
    build::expr(ExprKind::Local(LocalId(operands.len() as u32 - 1)), Type::scalar(ty.clone()))
}

/// [`assemble`] for each input of a call.
fn inputs(call: &Call, function: &Function, part: &mut dyn FnMut(&Shape, &Type, usize) -> Option<Expr>) -> Vec<Expr> {
    let mut next = 0;
    let argument = |(shape, input): (&Shape, &typed::Field)| {
        next += shape.count();
        assemble(shape, &input.ty, next - shape.count(), part)
    };
    call.inputs.iter().zip(&function.inputs).map(argument).collect()
}
