//! The code for expressions.

use super::Compiler;
use super::builder::is_scalar;
use crate::function::arrays::Operator;
use crate::function::code::{Callable, Detail, Instruction, Part, Place, Register};
use crate::function::{Cause, Operation, Value, build};
use crate::typed::{Base, Builtin, Call, Expr, ExprKind, Generator, Target, Type};

impl Compiler<'_, '_> {
    /// Adds the code for an expression, and says where its value then is.
    pub(super) fn value(&mut self, expr: &Expr) -> Place {
        let outer = std::mem::replace(&mut self.out.span, expr.span);
        let place = self.compute(expr);
        self.out.span = outer;
        place
    }

    pub(super) fn scalar(&mut self, expr: &Expr) -> Register {
        let place = self.value(expr);
        self.out.register(place)
    }

    fn apply<'e>(&mut self, operator: Operator, operands: impl IntoIterator<Item = &'e Expr>, ty: &Type) -> Place {
        let operands = operands.into_iter().map(|operand| self.value(operand)).collect();
        self.out.apply(operator, operands, ty)
    }

    fn compute(&mut self, expr: &Expr) -> Place {
        let ty = &expr.ty;
        let inverses = |operands: &[(bool, Expr)]| operands.iter().map(|operand| operand.0).collect();
        match &expr.kind {
            ExprKind::Number(number) => self.out.constant(Value::Number(*number)),
            ExprKind::Text(text) => {
                let handle = self.out.shared.strings.handle(text);
                self.out.constant(Value::Number(handle))
            }
            ExprKind::Local(local) => self.locals[local.0 as usize],
            ExprKind::Array(items) => self.apply(Operator::Array, items, ty),
            ExprKind::Record(fields) => self.apply(Operator::Record, fields, ty),
            ExprKind::Range(range) => {
                let one = build::integer(1);
                self.apply(Operator::Range, [&range.0, range.1.as_ref().unwrap_or(&one), &range.2], ty)
            }
            ExprKind::Field(..) | ExprKind::Index(..) => match self.item_register(expr) {
                Some(register) => Place::Register(register),
                None => {
                    let (whole, path) = self.path(expr);
                    self.out.select(whole, path, ty)
                }
            },
            ExprKind::Sum(terms) if ty.rank > 0 => {
                self.apply(Operator::Sum(inverses(terms)), terms.iter().map(|it| &it.1), ty)
            }
            ExprKind::Product(factors) if ty.rank > 0 => {
                self.apply(Operator::Product(inverses(factors)), factors.iter().map(|it| &it.1), ty)
            }
            ExprKind::Sum(terms) => Place::Register(self.chain(terms, true)),
            ExprKind::Product(factors) => Place::Register(self.chain(factors, false)),
            ExprKind::Compare(relation, sides) if sides[0].ty.base == Base::String => {
                self.apply(Operator::Scalar(Operation::Compare(*relation)), &**sides, ty)
            }
            ExprKind::Compare(relation, sides) => {
                let sides = sides.each_ref().map(|side| self.scalar(side));
                let compare = |to, x, y| Instruction::Compare(*relation, to, x, y);
                Place::Register(self.out.binary(compare, |x, y| relation.holds(x, y).into(), sides))
            }
            ExprKind::If(branches, otherwise) => {
                let to = self.out.temporary(is_scalar(ty));
                self.choose(branches, &**otherwise, |this, value| {
                    let value = this.value(value);
                    this.out.copy(to, value);
                });
                to
            }
            ExprKind::Comprehension(generator, body) => self.comprehension(generator, body, ty),
            ExprKind::Elementary(function, arguments) if ty.rank > 0 => {
                self.apply(Operator::Elementary(*function), arguments, ty)
            }
            ExprKind::Elementary(function, arguments) => {
                let x = self.scalar(&arguments[0]);
                let y = arguments.get(1).map_or(x, |second| self.scalar(second));
                Place::Register(self.out.elementary(*function, [x, y]))
            }
            ExprKind::Builtin(builtin, arguments) => self.builtin(*builtin, arguments, expr),
            ExprKind::Call(call) => {
                let to = self.out.temporary(is_scalar(ty));
                self.call(call, vec![Some(to)], ty.rank);
                to
            }
            ExprKind::Closure(target, bound) => {
                let (binds, values) = (bound.iter().map(Option::is_some).collect(), bound.iter().flatten());
                match target {
                    Target::Function(function) => self.apply(Operator::Closure(function.clone(), binds), values, ty),
                    Target::Local(local) => {
                        let closure = build::local(self.body, *local);
                        self.apply(Operator::Bind(binds), [&closure].into_iter().chain(values), ty)
                    }
                }
            }
            ExprKind::Undefined(name, _) => self.out.refuse(Cause::Unavailable, format!("`{name}` is not defined")),
            ExprKind::Global(_) | ExprKind::Time => {
                self.out.refuse(Cause::Fault, "this cannot stand in a function".into())
            }
        }
    }

    /// A sum or a product of scalars, from left to right.
    fn chain(&mut self, operands: &[(bool, Expr)], is_sum: bool) -> Register {
        let mut total = None;
        for (is_inverse, operand) in operands {
            let operand = self.scalar(operand);
            let out = &mut self.out;
            total = Some(match (total, is_sum, is_inverse) {
                (None, _, false) => operand,
                (None, true, true) => out.binary(|to, x, _| Instruction::Negate(to, x), |x, _| -x, [operand; 2]),
                (Some(sum), true, false) => out.binary(Instruction::Add, |x, y| x + y, [sum, operand]),
                (Some(sum), true, true) => out.binary(Instruction::Subtract, |x, y| x - y, [sum, operand]),
                (Some(product), false, false) => out.binary(Instruction::Multiply, |x, y| x * y, [product, operand]),
                (product, false, true) => {
                    let product = product.unwrap_or_else(|| out.number(1.0));
                    out.binary(Instruction::Divide, |x, y| x / y, [product, operand])
                }
            });
        }
        total.unwrap_or_else(|| self.out.number((!is_sum).into()))
    }

    /// The value under all `Field` and `Index`, and the way from there.
    pub(super) fn path(&mut self, expr: &Expr) -> (Place, Vec<Part<Place>>) {
        let (ExprKind::Field(whole, _) | ExprKind::Index(whole, _)) = &expr.kind else {
            return (self.value(expr), Vec::new());
        };
        let (root, mut path) = self.path(whole);
        path.push(match &expr.kind {
            ExprKind::Index(_, subscripts) => {
                Part::Index(subscripts.iter().map(|it| it.as_ref().map(|it| self.value(it))).collect())
            }
            ExprKind::Field(_, at) => Part::Field(*at),
            _ => unreachable!("only these have a whole"),
        });
        (root, path)
    }

    fn comprehension(&mut self, generator: &Generator, body: &Expr, ty: &Type) -> Place {
        let (list, empty) = (self.out.temporary(false), self.out.constant(Value::vector(Vec::new())));
        let Place::Slot(slot) = list else { unreachable!("an array has a slot") };
        self.out.copy(list, empty);
        self.iterate(generator, |this| {
            let row = this.value(body);
            this.out.detail(Detail::Push { list: slot, row });
        });
        self.out.apply(Operator::Rows, vec![list], ty)
    }

    fn builtin(&mut self, builtin: Builtin, arguments: &[Expr], expr: &Expr) -> Place {
        let (ty, from) = (&expr.ty, arguments.first().map_or(Base::Real, |first| first.ty.base.clone()));
        let operator = match builtin {
            _ if arguments.is_empty() => {
                return self.out.refuse(Cause::Fault, "this cannot stand in a function".into());
            }
            Builtin::NoEvent | Builtin::Homotopy => return self.value(&arguments[0]),
            Builtin::Smooth => return self.value(&arguments[1]),
            // As in C, the first operand that decides ends the evaluation.
            Builtin::And | Builtin::Or if ty.rank == 0 => {
                let (to, mut exits) = (self.out.temporary_register(), Vec::new());
                let jump = if builtin == Builtin::And { Instruction::JumpUnless } else { Instruction::JumpIf };
                for argument in arguments {
                    let operand = self.scalar(argument);
                    self.out.emit(Instruction::Copy(to, operand));
                    exits.push(self.out.emit(jump(to, 0)));
                }
                exits.into_iter().for_each(|exit| self.out.land(exit));
                return Place::Register(to);
            }
            Builtin::Not if ty.rank == 0 => {
                let operands = [self.out.number(1.0), self.scalar(&arguments[0])];
                return Place::Register(self.out.binary(Instruction::Subtract, |x, y| x - y, operands));
            }
            Builtin::Convert => match ty.base {
                Base::Enumeration(_) => Operator::Scalar(Operation::Convert(from, ty.base.clone())),
                Base::Record(_) => {
                    let converted = self.out.shared.derivatives.helpers.convert(arguments[0].clone(), &ty.base);
                    return self.value(&converted);
                }
                _ => return self.value(&arguments[0]),
            },
            Builtin::Join => Operator::Scalar(Operation::Join),
            Builtin::ToString => Operator::Scalar(Operation::ToString(from)),
            Builtin::Format => Operator::Scalar(Operation::Format(from)),
            _ => Operator::Builtin(builtin, ty.base.clone()),
        };
        self.apply(operator, arguments, ty)
    }

    /// `rank` is that of the first result.
    pub(super) fn call(&mut self, call: &Call, results: Vec<Option<Place>>, rank: u8) {
        let arguments = call.arguments.iter().map(|argument| self.value(argument)).collect();
        let target = match &call.target {
            Target::Function(function) => Callable::Unit(self.out.shared.units.of(function)),
            Target::Local(local) => Callable::Closure(self.locals[local.0 as usize]),
        };
        let depths = build::depths(build::interface(self.body, &call.target).0, &call.arguments);
        let detail = match results[..] {
            [Some(to), ..] if depths.iter().any(|&depth| depth > 0) => {
                Detail::Map { target, arguments, depths, to, rank }
            }
            _ => Detail::Call { target, arguments, results },
        };
        self.out.detail(detail);
    }
}
