//! The built-in functions and operators on scalars, which apply to arrays item by item.

use std::sync::Arc;

use smallvec::SmallVec;

use super::library::ClassId;
use super::value::{Scalar, Type, Value};
use super::{Check, Lowered, Lowerer, Scope, arrays, fault};
use crate::diagnostic::{Diagnostic, Span, count};
use crate::expr::{ExprId, Function, Op, Relation, Routine};
use crate::ir::MAX_ORDER;
use crate::syntax::{Rule, Tree, hierarchical};

/// Each operator with the names of its arguments, and how many of them it needs.
const OPERATORS: [(&str, &[&str], usize); 16] = [
    ("der", &["expr"], 1),
    ("pre", &["y"], 1),
    ("edge", &["b"], 1),
    ("change", &["v"], 1),
    ("initial", &[], 0),
    ("terminal", &[], 0),
    ("noEvent", &["expr"], 1),
    ("pure", &["call"], 1),
    ("smooth", &["p", "expr"], 2),
    ("homotopy", &["actual", "simplified"], 2),
    ("semiLinear", &["x", "positiveSlope", "negativeSlope"], 3),
    ("sample", &["start", "interval"], 2),
    ("delay", &["expr", "delayTime", "delayMax"], 2),
    ("Integer", &["e"], 1),
    ("assert", &["condition", "message", "level"], 2),
    ("terminate", &["message"], 1),
];

const OF_CONNECTORS: [&str; 4] = ["inStream", "actualStream", "cardinality", "getInstanceName"];

const NOT_TAKEN: [&str; 12] = [
    "Clock",
    "hold",
    "previous",
    "subSample",
    "superSample",
    "shiftSample",
    "backSample",
    "noClock",
    "interval",
    "transition",
    "initialState",
    "spatialDistribution",
];

pub fn names<'n>() -> impl Iterator<Item = &'n str> {
    let others = OPERATORS.iter().map(|operator| operator.0).chain(arrays::FUNCTIONS.iter().map(|function| function.0));
    Function::all().map(|function| function.1).chain(others).chain(["String", "reinit"])
}

/// A conversion between an enumeration and its ordinal, which changes only the type.
#[derive(Debug)]
struct Unchanged;

impl Routine for Unchanged {
    fn run(&self, arguments: &[f64]) -> Option<f64> {
        arguments.first().copied()
    }
}

impl Lowerer<'_> {
    /// The value of a call, if `name` is built in. What only has an effect gives an empty array.
    pub(super) fn builtin(&mut self, name: &str, call: Tree) -> Lowered<Option<Value>> {
        let (arguments, span) = (call.child(1), call.span());
        if let Some(&(_, formals, needed)) = OPERATORS.iter().find(|operator| operator.0 == name) {
            let arguments = ordered(name, formals, needed, arguments, span)?;
            return self.operator(name, &arguments, span).map(Some);
        }
        if arguments.count() == 2
            && arguments.child(1).rule() == Rule::generator
            && matches!(name, "sum" | "product" | "min" | "max")
        {
            let mut items = Vec::new();
            self.iterate(&arguments.child(1).children().collect::<Vec<_>>(), &mut |this| {
                items.push(this.evaluate(arguments.child(0))?);
                this.spend(items.len() / super::MAX_SCALARS * items.len(), span).map(|()| true)
            })?;
            return self.reduce(name, &items, span).map(Some);
        }
        // The standard library declares these as `external "builtin"`, and exports leave them out.
        if let Some(function) = Function::named(name.strip_prefix("Modelica.Math.").unwrap_or(name)) {
            let is_extreme = matches!(function, Function::Min | Function::Max);
            let values = self.positional(
                name,
                arguments,
                if is_extreme { 1 } else { function.arity() },
                function.arity(),
                span,
            )?;
            return match &values[..] {
                [only] if is_extreme => self.reduce(name, only.items(), span),
                [left, right] => self.broadcast(left, right, span, &mut |this, left, right| {
                    this.elementary(function, &[left, right], span)
                }),
                _ => values[0].map(&mut |only| self.elementary(function, &[only], span)),
            }
            .map(Some);
        }
        if let Some(&(_, least, most)) = arrays::FUNCTIONS.iter().find(|function| function.0 == name) {
            let values = self.positional(name, arguments, least, most, span)?;
            return self.array_function(name, &values, span).map(Some);
        }
        match name {
            "array" => self.array(arguments.children(), span).map(Some),
            "String" => self.text_of(arguments, span).map(Some),
            "Modelica.Utilities.Streams.error" => {
                let values = self.positional(name, arguments, 1, 1, span)?;
                let message = self.typed(Type::String, &values[0], span)?;
                self.check(Check { condition: ExprId::FALSE, message, is_warning: false, span });
                Ok(Some(Value::vector(Vec::new())))
            }
            "reinit" => Err(fault("E0213", "`reinit` can only stand alone, inside `when`", span)),
            _ if OF_CONNECTORS.contains(&name) => Err(hierarchical(&format!("`{name}`"), span).into()),
            _ if NOT_TAKEN.contains(&name) => Err(fault("E0211", format!("daec does not take `{name}`"), span)),
            _ => Ok(None),
        }
    }

    pub(super) fn positional(
        &mut self,
        name: &str,
        arguments: Tree,
        least: usize,
        most: usize,
        span: Span,
    ) -> Lowered<SmallVec<[Value; 2]>> {
        if !(least..=most).contains(&arguments.count()) {
            return Err(wrong_count(name, arguments.count().clamp(least, most), arguments.count(), span));
        }
        if let Some(odd) =
            arguments.children().find(|argument| matches!(argument.rule(), Rule::named | Rule::generator))
        {
            return Err(fault("E0214", format!("`{name}` takes only plain arguments, by position"), odd.span()));
        }
        arguments.children().map(|argument| self.evaluate(argument)).collect()
    }

    pub(super) fn elementary(&mut self, function: Function, arguments: &[Scalar], span: Span) -> Lowered<Scalar> {
        use Function::*;
        let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
        let ty = self.joined(first, last, span)?;
        let id = match (function, ty) {
            (Min, Type::Boolean) => self.model.arena.and(first.id, last.id),
            (Max, Type::Boolean) => self.model.arena.or(first.id, last.id),
            (Min | Max, Type::Enumeration(_)) => self.model.arena.function(function, &[first.id, last.id]),
            _ => {
                self.numeric(&first.into(), span)?;
                self.model.arena.function(function, &[first.id, last.id][..arguments.len()])
            }
        };
        let ty = match function {
            Abs | Min | Max | Div | Mod | Rem => ty,
            Sign | Integer => Type::Integer,
            _ => Type::Real,
        };
        Ok(Scalar { id, ty })
    }

    fn operator(&mut self, name: &str, arguments: &[Tree], span: Span) -> Lowered<Value> {
        if self.scope.class.is_some()
            && matches!(name, "der" | "pre" | "edge" | "change" | "initial" | "terminal" | "sample" | "delay")
        {
            return Err(fault("E0213", format!("`{name}` cannot stand in a function"), span));
        }
        match name {
            "der" => return self.differentiate(arguments[0], span),
            "noEvent" => {
                return self.scoped(Scope { no_event: true, ..self.scope }, |this| this.evaluate(arguments[0]));
            }
            "initial" => return Ok(Scalar::boolean(self.model.arena.symbol(Op::Initial)).into()),
            "terminal" => return Ok(Scalar::boolean(self.model.arena.symbol(Op::Terminal)).into()),
            "assert" => return self.assert(arguments, span).map(|()| Value::vector(Vec::new())),
            _ => {}
        }
        let values =
            arguments.iter().map(|&argument| self.evaluate(argument)).collect::<Lowered<SmallVec<[_; 3]>>>()?;
        match (name, &values[..]) {
            ("smooth", [order, value]) => {
                let order = self.whole(order, "the order of `smooth`", span)?.clamp(0, u8::MAX.into()) as u8;
                Ok(self.smooth(order, value))
            }
            ("pre", [value]) => value.map(&mut |scalar| Ok(Scalar { id: self.before(scalar.id), ..scalar })),
            ("edge", [value]) => value.map(&mut |scalar| {
                let before = self.before(self.typed(Type::Boolean, &scalar.into(), span)?);
                let was_false = self.model.arena.not(before);
                Ok(Scalar::boolean(self.model.arena.and(scalar.id, was_false)))
            }),
            ("change", [value]) => value.map(&mut |scalar| {
                let before = self.before(scalar.id);
                Ok(Scalar::boolean(self.compare(Relation::NotEqual, scalar.id, before)))
            }),
            ("Integer", [value]) => value.map(&mut |scalar| match scalar.ty {
                Type::Enumeration(_) => Ok(self.retype("Integer", scalar.id, Type::Integer)),
                _ => Err(self.unexpected("an enumeration (`integer` rounds a number)", &scalar.into(), span)),
            }),
            ("terminate", [message]) => {
                let message = self.typed(Type::String, message, span)?;
                Ok(Scalar::real(self.spelled(name, vec!["terminate(".into(), ")".into()], None, &[message])).into())
            }
            ("pure", [value]) => Ok(value.clone()),
            _ => self.numeric_operator(name, &values, span),
        }
    }

    fn numeric_operator(&mut self, name: &str, values: &[Value], span: Span) -> Lowered<Value> {
        let shape = values.iter().find(|value| !value.sizes().is_empty()).unwrap_or(&values[0]);
        if let Some(odd) = values.iter().find(|value| !value.sizes().is_empty() && value.sizes() != shape.sizes()) {
            return Err(self.mismatch(shape, odd, span));
        }
        let item = |at: usize| {
            let operands =
                values.iter().map(|value| Ok(self.numeric(&value.items()[at % value.items().len()], span)?.id));
            let operands = operands.collect::<Lowered<SmallVec<[_; 3]>>>()?;
            Ok(Value::from(match name {
                "homotopy" => Scalar::real(self.model.arena.apply(Op::Homotopy, &operands)),
                "sample" => Scalar::boolean(self.model.arena.apply(Op::Sample, &operands)),
                "delay" => Scalar::real(self.model.arena.apply(Op::Delay, &operands)),
                _ => Scalar::real(self.semi_linear([operands[0], operands[1], operands[2]])),
            }))
        };
        Ok(Value::array(shape.sizes(), (0..shape.items().len()).map(item).collect::<Lowered<_>>()?))
    }

    pub(super) fn smooth(&mut self, order: u8, value: &Value) -> Value {
        let Ok(smoothed) = value.map(&mut |scalar| {
            let id = if scalar.ty == Type::Real {
                self.model.arena.apply(Op::Smooth(order), &[scalar.id])
            } else {
                scalar.id
            };
            Ok::<_, std::convert::Infallible>(Scalar { id, ..scalar })
        });
        smoothed
    }

    fn differentiate(&mut self, argument: Tree, span: Span) -> Lowered<Value> {
        if self.scope.derivatives >= MAX_ORDER {
            return Err(fault("E0210", format!("daec takes derivatives up to order {MAX_ORDER}"), span));
        }
        let value = self
            .scoped(Scope { derivatives: self.scope.derivatives + 1, ..self.scope }, |this| this.evaluate(argument))?;
        value.map(&mut |scalar| {
            if !scalar.ty.is_numeric()
                || (scalar.ty == Type::Integer && matches!(self.model.arena.op(scalar.id), Op::Discrete(_)))
            {
                return Err(self.unexpected("`Real`", &scalar.into(), argument.span()));
            }
            Ok(Scalar::real(self.model.differentiate(scalar.id, span)))
        })
    }

    /// `pre`.
    fn before(&mut self, id: ExprId) -> ExprId {
        let arena = &mut self.model.arena;
        match arena.op(id) {
            Op::Discrete(discrete) => arena.symbol(Op::Pre(discrete)),
            _ => arena.apply(Op::Before, &[id]),
        }
    }

    /// `Integer(e)` or `E(i)`.
    pub(super) fn retype(&mut self, name: &str, id: ExprId, ty: Type) -> Scalar {
        match self.model.arena.value(id) {
            Some(ordinal) => self.constant(ty, ordinal).unwrap_or(Scalar { id: ExprId::UNDEFINED, ty }),
            None => Scalar {
                id: self.spelled(name, vec![format!("{name}("), ")".into()], Some(Arc::new(Unchanged)), &[id]),
                ty,
            },
        }
    }

    /// `String(..)`, which stays a call.
    fn text_of(&mut self, arguments: Tree, span: Span) -> Lowered<Value> {
        let (mut spelling, mut operands) = (Vec::new(), Vec::new());
        for argument in arguments.children() {
            let is_named = argument.rule() == Rule::named;
            let label = if is_named { format!("{} = ", argument.child(0).text()) } else { String::new() };
            spelling.push(format!("{}{label}", if operands.is_empty() { "String(" } else { ", " }));
            let value = self.evaluate(if is_named { argument.child(1) } else { argument })?;
            operands.push(self.scalar(&value, argument.span())?.id);
        }
        if operands.is_empty() {
            return Err(wrong_count("String", 1, 0, span));
        }
        spelling.push(")".to_owned());
        Ok(Scalar { id: self.spelled("String", spelling, None, &operands), ty: Type::String }.into())
    }

    fn assert(&mut self, arguments: &[Tree], span: Span) -> Lowered<()> {
        let condition = self.condition(arguments[0])?;
        if condition == ExprId::TRUE {
            return Ok(());
        }
        let fails = self.model.arena.not(condition);
        let message = self.guarded(fails, |this| this.evaluate(arguments[1]))?;
        let message = self.typed(Type::String, &message, arguments[1].span())?;
        let mut is_warning = false;
        if let Some(&level) = arguments.get(2) {
            let value = self.evaluate(level)?;
            self.typed(Type::Enumeration(ClassId::ASSERTION_LEVEL), &value, level.span())?;
            is_warning = self.structural(&value, "the level of an assertion", level.span())? == 1.0;
        }
        self.check(Check { condition, message, is_warning, span });
        Ok(())
    }

    /// Notes an assertion, which need only hold where this place is reached.
    pub(super) fn check(&mut self, check: Check) {
        let arena = &mut self.model.arena;
        let reached = self.guards[self.scope.first_guard..]
            .iter()
            .fold(ExprId::TRUE, |reached, &guard| arena.and(reached, guard));
        let missed = arena.not(reached);
        match arena.or(missed, check.condition) {
            ExprId::TRUE => {}
            condition => self.checks.push(Check { condition, ..check }),
        }
    }
}

pub fn wrong_count(name: &str, wanted: usize, found: usize, span: Span) -> Box<super::Stop> {
    fault("E0214", format!("`{name}` takes {}, but is given {found}", count(wanted, "argument")), span)
}

/// The arguments of an operator, in the order of its formals.
fn ordered<'t>(
    name: &str,
    formals: &[&str],
    needed: usize,
    arguments: Tree<'t>,
    span: Span,
) -> Lowered<SmallVec<[Tree<'t>; 3]>> {
    let given = arguments.count();
    if !(needed..=formals.len()).contains(&given) {
        return Err(wrong_count(name, given.clamp(needed, formals.len()), given, span));
    }
    let find = |position: usize| match arguments.child(position) {
        plain if plain.rule() != Rule::named => Ok(plain),
        _ => arguments
            .all(Rule::named)
            .find(|named| named.child(0).text() == formals[position])
            .map(Tree::last_child)
            .ok_or_else(|| {
                Diagnostic::error("E0214", format!("the argument `{}` of `{name}` is missing", formals[position]))
                    .label(span, "")
                    .into()
            }),
    };
    (0..given).map(find).collect()
}
