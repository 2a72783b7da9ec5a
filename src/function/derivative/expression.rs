//! The rate of an expression. `None` is a rate of zero.

use super::algorithm::Differentiator;
use super::{all_active, has_rate, rate_type, slopes};
use crate::elementary::Relation;
use crate::function::build;
use crate::function::visit::{Node, visit_expr};
use crate::typed::{Base, Builtin, Call, Expr, ExprKind, Generator, Role, Target, Type};

/// An expression with more nodes gets a local, if both a value and its rate need it.
const CHEAP: usize = 5;

/// The sum of the terms, each with whether it is subtracted.
fn total(mut terms: Vec<(bool, Expr)>) -> Option<Expr> {
    let ty = Type::REAL.with_rank(terms.iter().map(|term| term.1.ty.rank).max()?);
    if let [(false, _)] = terms[..] {
        terms.pop().map(|term| term.1)
    } else {
        Some(build::expr(ExprKind::Sum(terms), ty))
    }
}

impl Differentiator<'_> {
    pub fn rate_or_zero(&mut self, expr: &mut Expr) -> Expr {
        self.rate(expr).unwrap_or_else(|| self.zero(expr))
    }

    fn zero(&mut self, expr: &Expr) -> Expr {
        self.derivatives.zero(expr, self.by)
    }

    /// The rates of all, unless each is zero. What has no rate and is no number stands for itself.
    fn all_rates<'e>(&mut self, exprs: impl IntoIterator<Item = &'e mut Expr>) -> Option<Vec<Expr>> {
        let rates: Vec<_> = exprs.into_iter().map(|expr| (self.rate(expr), &*expr)).collect();
        rates.iter().any(|rate| rate.0.is_some()).then(|| {
            let complete = |(rate, expr): (Option<Expr>, &Expr)| match rate {
                Some(rate) => rate,
                None if has_rate(&expr.ty) || expr.ty.base.is_numeric() => self.zero(expr),
                None => expr.clone(),
            };
            rates.into_iter().map(complete).collect()
        })
    }

    pub fn is_active(&self, expr: &Expr) -> bool {
        let mut is_active = false;
        visit_expr(expr, &mut |node| {
            is_active |=
                matches!(node, Node::Expr(Expr { kind: ExprKind::Local(it), .. }) if self.rate_of(*it).is_some());
        });
        is_active
    }

    /// For what is computed only sometimes, or many times.
    fn in_place<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.before.take();
        let result = work(self);
        self.before = before;
        result
    }

    /// Puts a costly expression into a local before the statement, so that it can be used again.
    fn share(&mut self, expr: &mut Expr) {
        let mut cost = 0;
        visit_expr(expr, &mut |node| match node {
            Node::Expr(Expr { kind: ExprKind::Call(_) | ExprKind::Elementary(..), .. }) => cost += CHEAP + 1,
            _ => cost += 1,
        });
        let is_record_call = matches!((&expr.kind, &expr.ty.base), (ExprKind::Call(_), Base::Record(_)));
        if cost > CHEAP && self.before.is_some() && expr.ty.rank == 0 && (expr.ty.base == Base::Real || is_record_call)
        {
            let local = self.add_local("part", Role::Protected, &expr.ty);
            let value = std::mem::replace(expr, local.clone());
            self.before.iter_mut().for_each(|before| before.push(build::assign(local.clone(), value.clone())));
        }
    }

    /// The rate of each operand, unless all are zero. The operands are then cheap to use again.
    fn shared_rates(&mut self, mut operands: Vec<&mut Expr>) -> Option<Vec<Option<Expr>>> {
        let rates: Vec<_> = operands.iter_mut().map(|operand| self.rate(operand)).collect();
        rates.iter().any(Option::is_some).then(|| {
            operands.into_iter().for_each(|operand| self.share(operand));
            rates
        })
    }

    /// Parts of the expression may be replaced by locals.
    fn rate(&mut self, expr: &mut Expr) -> Option<Expr> {
        if !has_rate(&expr.ty) {
            self.is_stuck |= matches!(expr.ty.base, Base::Undefined(_)) && self.is_active(expr);
            return None;
        }
        if let Some(mut simpler) = self.by_helper(expr) {
            return self.in_place(|this| this.rate(&mut simpler));
        }
        let ty = rate_type(&expr.ty);
        let kind = match &mut expr.kind {
            ExprKind::Local(local) => ExprKind::Local(self.rate_of(*local)?),
            ExprKind::Array(items) => ExprKind::Array(self.all_rates(items)?),
            ExprKind::Record(fields) => {
                let mut rates = self.all_rates(&mut *fields)?;
                let Base::Record(record) = &ty.base else { return None };
                let others = (0..fields.len()).filter(|&at| !record.fields[at].ty.base.has_real());
                others.for_each(|at| rates[at] = fields[at].clone());
                ExprKind::Record(rates)
            }
            ExprKind::Field(whole, at) => ExprKind::Field(Box::new(self.rate(whole)?), *at),
            ExprKind::Index(whole, subscripts) => ExprKind::Index(Box::new(self.rate(whole)?), subscripts.clone()),
            ExprKind::Range(_) => return self.rate_of_range(expr),
            ExprKind::Sum(terms) => {
                let mut rates: Vec<_> = terms.iter_mut().filter_map(|it| Some((it.0, self.rate(&mut it.1)?))).collect();
                if !rates.is_empty() && rates.iter().all(|rate| rate.1.ty.rank < ty.rank) {
                    rates.push((false, self.zero(expr)));
                }
                return total(rates);
            }
            ExprKind::Product(factors) => {
                let rates = self.shared_rates(factors.iter_mut().map(|factor| &mut factor.1).collect())?;
                let terms = rates.into_iter().enumerate().filter_map(|(at, rate)| {
                    let mut factors = factors.clone();
                    let (divides, factor) = std::mem::replace(&mut factors[at], (false, rate?));
                    factors.extend(if divides { vec![(true, factor); 2] } else { Vec::new() });
                    Some((divides, build::expr(ExprKind::Product(factors), ty.clone())))
                });
                return total(terms.collect());
            }
            ExprKind::If(branches, otherwise) => {
                let values = branches.iter_mut().map(|branch| &mut branch.1).chain([&mut **otherwise]);
                let mut rates = self.in_place(|this| this.all_rates(values))?;
                let otherwise = Box::new(rates.pop()?);
                ExprKind::If(branches.iter().map(|branch| branch.0.clone()).zip(rates).collect(), otherwise)
            }
            ExprKind::Comprehension(generator, item) => {
                ExprKind::Comprehension(generator.clone(), Box::new(self.in_place(|this| this.rate(item))?))
            }
            ExprKind::Elementary(function, _) if function.is_stepwise() => return None,
            ExprKind::Elementary(function, arguments) => {
                let rates = self.shared_rates(arguments.iter_mut().collect())?.into_iter().enumerate();
                let terms =
                    rates.filter_map(|(at, rate)| Some((false, slopes::chain(*function, arguments, at, rate?)?)));
                return total(terms.collect());
            }
            ExprKind::Builtin(builtin, arguments) => return self.rate_of_builtin(*builtin, arguments, ty),
            ExprKind::Call(call) => ExprKind::Call(Box::new(self.rate_call(call)?)),
            ExprKind::Closure(target, bound) => {
                let active = all_active(build::interface(&self.body, target).0);
                let rated = bound.iter_mut().zip(&active).filter(|pair| *pair.1);
                let rates: Vec<_> = rated.map(|(bound, _)| bound.as_mut().map(|it| self.rate_or_zero(it))).collect();
                ExprKind::Closure(self.rate_target_function(target, &active)?, [bound.clone(), rates].concat())
            }
            _ => return None,
        };
        Some(build::expr(kind, ty))
    }

    /// The same value in a form that has a rule: for an operation on arrays, a call of a function with scalar steps.
    fn by_helper(&mut self, expr: &Expr) -> Option<Expr> {
        let helpers = &mut self.derivatives.helpers;
        let mut each = |name: &str, arguments: &[Expr], kind: &dyn Fn(Vec<Expr>) -> ExprKind| {
            let inputs = vec![Type::REAL; arguments.len()];
            helpers.wrap(name, arguments.to_vec(), &inputs, &Type::REAL, |_, it| build::expr(kind(it), Type::REAL))
        };
        Some(match &expr.kind {
            ExprKind::Elementary(function, arguments) if expr.ty.rank > 0 => {
                each(&format!("each.{function:?}"), arguments, &|inputs| ExprKind::Elementary(*function, inputs))
            }
            ExprKind::Builtin(Builtin::SemiLinear, arguments) => each("semi_linear", arguments, &|inputs| {
                let [x, above, below] = [0, 1, 2].map(|at| inputs[at].clone());
                let slope =
                    build::choice(build::compare(Relation::GreaterOrEqual, x.clone(), build::real(0.0)), above, below);
                ExprKind::Product(vec![(false, x), (false, slope)])
            }),
            ExprKind::Builtin(builtin @ (Builtin::ProductOf | Builtin::MinOf | Builtin::MaxOf), arguments) => {
                helpers.reduce(*builtin, arguments[0].clone())
            }
            ExprKind::Builtin(Builtin::MatrixPower, arguments) => helpers.matrix_power(arguments.clone()),
            _ => return None,
        })
    }

    fn rate_of_range(&mut self, range: &mut Expr) -> Option<Expr> {
        let count = build::size(range, 0);
        let ExprKind::Range(bounds) = &mut range.kind else { return None };
        let (start, step) = (self.rate(&mut bounds.0), bounds.1.as_mut().and_then(|step| self.rate(step)));
        let k = self.add_local("k", Role::Iterator, &Type::INTEGER);
        let before = build::expr(ExprKind::Sum(vec![(false, k.clone()), (true, build::integer(1))]), Type::INTEGER);
        let steps = step.map(|step| build::expr(ExprKind::Product(vec![(false, before), (false, step)]), Type::REAL));
        let item = total(start.into_iter().chain(steps).map(|term| (false, term)).collect())?;
        let generator = Generator { local: build::root(&k)?, range: build::range(1, count) };
        Some(build::expr(ExprKind::Comprehension(Box::new(generator), Box::new(item)), range.ty.clone()))
    }

    fn rate_of_builtin(&mut self, builtin: Builtin, arguments: &mut [Expr], ty: Type) -> Option<Expr> {
        use Builtin::*;
        // It is linear in so many of its first arguments together.
        let linear = match builtin {
            NoEvent | Homotopy => return self.rate(&mut arguments[0]),
            Smooth => return self.rate(&mut arguments[1]),
            MatrixProduct | Cross | OuterProduct => {
                let terms = (0..arguments.len()).filter_map(|at| {
                    let rate = self.rate(&mut arguments[at])?;
                    let mut arguments = arguments.to_vec();
                    arguments[at] = rate;
                    Some((false, build::builtin(builtin, arguments, ty.clone())))
                });
                return total(terms.collect());
            }
            Cat(_) => arguments.len(),
            Linspace => 2,
            _ => 1,
        };
        let mut rates = self.all_rates(arguments.iter_mut().take(linear))?;
        rates.extend_from_slice(&arguments[linear..]);
        Some(build::builtin(builtin, rates, ty))
    }

    fn rate_target_function(&mut self, target: &Target, active: &[bool]) -> Option<Target> {
        Some(match target {
            Target::Function(function) => Target::Function(self.derivatives.of(function, active, self.by)),
            Target::Local(local) => Target::Local(self.rate_of(*local)?),
        })
    }

    /// The call that gives the rates of a call's outputs.
    pub fn rate_call(&mut self, call: &mut Call) -> Option<Call> {
        let possible = all_active(build::interface(&self.body, &call.target).0);
        let rates = self.shared_rates(call.arguments.iter_mut().collect());
        let mut rates = match call.target {
            Target::Function(_) => rates?,
            Target::Local(_) => rates.unwrap_or_else(|| vec![None; possible.len()]),
        };
        for (at, rate) in rates.iter_mut().enumerate() {
            self.is_stuck |= rate.is_some() && !possible[at];
            if rate.is_none() && possible[at] && matches!(call.target, Target::Local(_)) {
                *rate = Some(self.zero(&call.arguments[at]));
            }
            rate.take_if(|_| !possible[at]);
        }
        let target = self.rate_target_function(&call.target, &rates.iter().map(Option::is_some).collect::<Vec<_>>())?;
        Some(Call { target, arguments: call.arguments.iter().cloned().chain(rates.into_iter().flatten()).collect() })
    }
}
