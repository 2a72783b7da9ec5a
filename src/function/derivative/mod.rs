//! The derivative of a function as another function: from its `derivative` annotation where one applies, and otherwise
//! by differentiating its algorithm in forward mode (Griewank and Walther, Evaluating Derivatives, chapter 3).
//!
//! A derivative takes the inputs of its function, and then a rate for each input that is active. It gives the rate of
//! each output that has a Real in it (as in specification 12.7.1). It can be differentiated in turn.

mod algorithm;
mod expression;
mod iteration;
mod slopes;

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::build::{self, Draft};
use super::external::elementary_function;
use super::helpers::Helpers;
use super::visit::{Node, visit_body};
use crate::typed::{
    Base, Body, Call, DerivativeRule, Expr, ExprKind, Field, Function, Implementation, Role, Signature, StatementKind,
    Target, Type,
};

/// What the rates of the inputs are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum By {
    /// Their derivatives by time. Only then do annotations hold that have `noDerivative` or an order above 1.
    Time,
    /// Any direction, as for a column of a Jacobian.
    Direction,
}

/// All derivatives that have been made. Functions are known by their address, and are kept so that it stays theirs.
#[derive(Debug, Default)]
pub struct Derivatives {
    pub helpers: Helpers,
    made: HashMap<(usize, Vec<bool>, By), [Arc<Function>; 2]>,
    resolved: HashMap<usize, [Arc<Function>; 2]>,
    /// The derivatives that stand in for one that cannot be had.
    missing: HashSet<usize>,
    /// The functions that an annotation has led to, whose annotations of higher order therefore apply.
    chained: HashSet<usize>,
}

fn address(function: &Arc<Function>) -> usize {
    Arc::as_ptr(function).addr()
}

/// Whether a value of the type has a rate. That of a function is its derivative.
pub fn has_rate(ty: &Type) -> bool {
    ty.base.has_real() || matches!(ty.base, Base::Function(_))
}

/// The type of a rate.
fn rate_type(ty: &Type) -> Type {
    let Base::Function(signature) = &ty.base else { return ty.clone() };
    let (inputs, outputs) = rate_interface(&signature.inputs, &signature.outputs, &all_active(&signature.inputs));
    Type::scalar(Base::Function(Arc::new(Signature { name: format!("{}.der", signature.name), inputs, outputs })))
}

pub fn all_active(inputs: &[Field]) -> Vec<bool> {
    inputs.iter().map(|input| has_rate(&input.ty)).collect()
}

fn rate_interface(inputs: &[Field], outputs: &[Field], active: &[bool]) -> (Vec<Field>, Vec<Field>) {
    let rate =
        |it: &Field| Field { name: format!("der_{}", it.name).into(), ty: rate_type(&it.ty), sizes: it.sizes.clone() };
    let rates = inputs.iter().zip(active).filter(|pair| *pair.1).map(|pair| rate(pair.0));
    (
        inputs.iter().cloned().chain(rates).collect(),
        outputs.iter().filter(|it| it.ty.base.has_real()).map(rate).collect(),
    )
}

impl Derivatives {
    /// `active` is false for an input without a rate, and true for one that is a function.
    pub fn of(&mut self, function: &Arc<Function>, active: &[bool], by: By) -> Arc<Function> {
        let key = (address(function), active.to_vec(), by);
        if let Some([_, known]) = self.made.get(&key) {
            return known.clone();
        }
        let (inputs, outputs) = rate_interface(&function.inputs, &function.outputs, active);
        let rule = self.rule(function, active, by);
        if let Some((rule, rated)) = &rule {
            self.chained.insert(address(&rule.function));
            let types = |fields: &[Field]| fields.iter().map(|field| field.ty.clone()).collect::<Vec<_>>();
            if rated == active
                && types(&inputs) == types(&rule.function.inputs)
                && types(&outputs) == types(&rule.function.outputs)
            {
                return rule.function.clone();
            }
        }
        let declared = build::declare(format!("{}.der", function.name), inputs, outputs);
        let derivative = Arc::new(Function { is_impure: function.is_impure, ..declared });
        self.made.insert(key, [function.clone(), derivative.clone()]);
        let body = match rule {
            Some((rule, rated)) => Some(self.adapt(&derivative, rule, active, &rated)),
            None => self.algorithm(function).and_then(|body| algorithm::differentiate(self, body, active, by)),
        };
        let body = body.unwrap_or_else(|| {
            self.missing.insert(address(&derivative));
            let undefined =
                build::expr(ExprKind::Undefined(derivative.name.as_str().into(), Some(Vec::new())), Type::REAL);
            draft_of(&derivative).0.into_body(vec![build::statement(StatementKind::Undefined(undefined))])
        });
        derivative.body.get_or_init(|| body);
        derivative
    }

    /// Whether a function needs a derivative that cannot be had: that of an external function with no annotation, say.
    pub fn is_missing(&self, function: &Arc<Function>) -> bool {
        let (mut open, mut seen) = (vec![function], HashSet::new());
        while let Some(function) = open.pop().filter(|_| !self.missing.is_empty()) {
            if self.missing.contains(&address(function)) {
                return true;
            }
            function.body.get().into_iter().for_each(|body| {
                visit_body(body, &mut |node| match node {
                    Node::Function(called) if seen.insert(address(called)) => open.push(called),
                    _ => {}
                })
            });
        }
        false
    }

    /// The function itself, or for `function g = der(f, x)` one with an algorithm (specification 12.7.2).
    pub fn resolve(&mut self, function: &Arc<Function>) -> Arc<Function> {
        let Some(Body { implementation: Implementation::Partial(of, by), .. }) = function.body.get() else {
            return function.clone();
        };
        if let Some([_, known]) = self.resolved.get(&address(function)) {
            return known.clone();
        }
        let (draft, mut arguments, outputs) = draft_of(function);
        let mut derivative = of.clone();
        for &position in by {
            let is_active = |(at, input): (usize, &Field)| at == position || matches!(input.ty.base, Base::Function(_));
            let active: Vec<bool> = derivative.inputs.iter().enumerate().map(is_active).collect();
            for at in (0..active.len()).filter(|&at| active[at]) {
                let rate = if at == position { build::real(1.0) } else { self.zero(&arguments[at], By::Direction) };
                arguments.push(rate);
            }
            derivative = self.of(&derivative, &active, By::Direction);
        }
        let statements = vec![build::assign(outputs[0].clone(), build::call(&derivative, arguments))];
        let resolved = draft.finish(function.name.clone(), statements, function.is_impure);
        self.resolved.insert(address(function), [function.clone(), resolved.clone()]);
        resolved
    }

    /// The rate of a value that does not change.
    fn zero(&mut self, value: &Expr, by: By) -> Expr {
        let ExprKind::Closure(Target::Function(function), bound) = &value.kind else { return self.helpers.zero(value) };
        let active = all_active(&function.inputs);
        let rated = bound.iter().zip(&active).filter(|pair| *pair.1);
        let rates: Vec<_> = rated.map(|(bound, _)| bound.as_ref().map(|bound| self.zero(bound, by))).collect();
        let target = Target::Function(self.of(function, &active, by));
        build::expr(ExprKind::Closure(target, [bound.clone(), rates].concat()), rate_type(&value.ty))
    }

    /// A body with an algorithm, unless the function is external.
    fn algorithm(&mut self, function: &Arc<Function>) -> Option<Body> {
        let mut body = self.resolve(function).body.get()?.clone();
        if let Implementation::External(external) = &body.implementation {
            let value = ExprKind::Elementary(elementary_function(external)?, external.arguments.clone());
            let statement = build::assign(external.result.clone()?, build::expr(value, Type::REAL));
            body.implementation = Implementation::Algorithm(vec![statement]);
        }
        Some(body)
    }

    /// The first annotation that applies, and for each input whether it takes its rate.
    fn rule<'f>(
        &self,
        function: &'f Arc<Function>,
        active: &[bool],
        by: By,
    ) -> Option<(&'f DerivativeRule, Vec<bool>)> {
        let is_external = matches!(function.body.get()?.implementation, Implementation::External(_));
        function.derivatives.get()?.iter().find_map(|rule| {
            let holds = match (rule.order, by) {
                (..=1, By::Time) => true,
                (..=1, By::Direction) => rule.no_derivatives.is_empty() || is_external,
                (_, By::Time) => self.chained.contains(&address(function)),
                (_, By::Direction) => false,
            };
            let takes = |at: &usize| !rule.zero_derivatives.contains(at) && !rule.no_derivatives.contains(at);
            let candidates = (0..active.len()).filter(|&at| function.inputs[at].ty.base.has_real()).filter(takes);
            let candidates: Vec<usize> = candidates.collect();
            // One of higher order takes the rates of only those inputs that the order before it has added.
            let skipped = candidates.len().checked_sub(rule.function.inputs.len().checked_sub(active.len())?)?;
            let outputs: Vec<&Field> = function.outputs.iter().filter(|output| output.ty.base.has_real()).collect();
            let agree = |(own, rate): (&&Field, &Field)| {
                own.ty == rate.ty || (outputs.len() == 1 && own.ty.rank == rate.ty.rank)
            };
            let fits = (skipped == 0 || rule.order > 1)
                && outputs.len() <= rule.function.outputs.len()
                && outputs.iter().zip(&rule.function.outputs).all(agree);
            let is_met = rule.zero_derivatives.iter().all(|&at| !active[at]);
            (holds && fits && is_met)
                .then(|| (rule, (0..active.len()).map(|at| candidates[skipped..].contains(&at)).collect()))
        })
    }

    /// The body of a derivative that calls the function of an annotation, which takes other rates than it has.
    fn adapt(&mut self, derivative: &Function, rule: &DerivativeRule, active: &[bool], rated: &[bool]) -> Body {
        let (draft, mut arguments, outputs) = draft_of(derivative);
        let mut rates = arguments.split_off(active.len()).into_iter();
        for at in 0..active.len() {
            let rate = if active[at] { rates.next() } else { None };
            if rated[at] {
                let rate = rate.unwrap_or_else(|| self.helpers.zero(&arguments[at]));
                arguments.push(self.helpers.convert(rate, &rule.function.inputs[arguments.len()].ty.base));
            }
        }
        let statement = match &outputs[..] {
            [only] => {
                build::assign(only.clone(), self.helpers.convert(build::call(&rule.function, arguments), &only.ty.base))
            }
            _ => {
                let call = Call { target: Target::Function(rule.function.clone()), arguments };
                build::statement(StatementKind::Call(outputs.into_iter().map(Some).collect(), call))
            }
        };
        draft.into_body(vec![statement])
    }
}

/// A new body for a function, with its inputs and its outputs.
fn draft_of(function: &Function) -> (Draft, Vec<Expr>, Vec<Expr>) {
    let mut draft = Draft::default();
    let inputs = function.inputs.iter().map(|input| draft.add_like(input, Role::Input)).collect();
    let outputs = function.outputs.iter().map(|output| draft.add_like(output, Role::Output)).collect();
    (draft, inputs, outputs)
}
