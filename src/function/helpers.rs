//! Small functions that stand for what Modelica has no expression for, or none that is easy to differentiate.

use std::sync::Arc;

use super::build::{self, Draft};
use crate::elementary;
use crate::typed::{Base, Builtin, Expr, ExprKind, Field, Function, Generator, Role, Statement, StatementKind, Type};

/// Each helper is made once.
#[derive(Debug, Default)]
pub struct Helpers {
    made: Vec<Arc<Function>>,
    /// A function, the extra dimensions of its arguments, and what applies it to them.
    loops: Vec<(Arc<Function>, Vec<u8>, Arc<Function>)>,
}

fn for_loop(iterator: &Expr, range: Expr, body: Statement) -> Statement {
    let local = build::root(iterator).expect("an iterator is a local");
    build::statement(StatementKind::For(Generator { local, range }, vec![body]))
}

impl Helpers {
    /// A call of the function of that name and those types, whose statements `define` gives from its inputs and its output.
    fn call(
        &mut self,
        name: &str,
        (arguments, inputs): (Vec<Expr>, &[Type]),
        output: &Type,
        define: impl FnOnce(&mut Self, &mut Draft, Vec<Expr>, Expr) -> Vec<Statement>,
    ) -> Expr {
        let is_it = |it: &&Arc<Function>| {
            it.name == name && it.inputs.iter().map(|input| &input.ty).eq(inputs) && it.outputs[0].ty == *output
        };
        let function = self.made.iter().find(is_it).cloned().unwrap_or_else(|| {
            let mut draft = Draft::default();
            let inputs = inputs.iter().zip(1..).map(|(ty, at)| draft.add(&format!("u{at}"), Role::Input, ty)).collect();
            let output = draft.add("y", Role::Output, output);
            let statements = define(self, &mut draft, inputs, output);
            self.made.push(draft.finish(name.to_owned(), statements, false));
            self.made[self.made.len() - 1].clone()
        });
        build::call(&function, arguments)
    }

    /// A call of a function that computes one expression from inputs of these types.
    pub fn wrap(
        &mut self,
        name: &str,
        arguments: Vec<Expr>,
        inputs: &[Type],
        output: &Type,
        value: impl FnOnce(&mut Self, Vec<Expr>) -> Expr,
    ) -> Expr {
        self.call(name, (arguments, inputs), output, |this, _, inputs, y| vec![build::assign(y, value(this, inputs))])
    }

    /// A vectorized call as a call of a function that goes through the first of those extra dimensions itself.
    pub fn each(&mut self, function: &Arc<Function>, arguments: Vec<Expr>, depths: &[u8]) -> Expr {
        if let Some((_, _, known)) = self.loops.iter().find(|it| Arc::ptr_eq(&it.0, function) && it.1 == depths) {
            return build::call(known, arguments);
        }
        let mut draft = Draft::default();
        let spread = |(input, depth): (&Field, &u8)| {
            draft.add(&input.name, Role::Input, &input.ty.with_rank(input.ty.rank + depth))
        };
        let inputs: Vec<Expr> = function.inputs.iter().zip(depths).map(spread).collect();
        let whole = draft.add("results", Role::Output, &build::call(function, inputs.clone()).ty);
        let i = draft.add("i", Role::Iterator, &Type::INTEGER);
        let first = depths.iter().position(|&depth| depth > 0).unwrap_or(0);
        let generator = Generator {
            local: build::root(&i).expect("it is a local"),
            range: build::range(1, build::size(&inputs[first], 0)),
        };
        let row = |(input, &depth): (Expr, &u8)| {
            let rest = std::iter::repeat_n(None, usize::from(input.ty.rank.saturating_sub(1)));
            let ty = input.ty.with_rank(input.ty.rank.saturating_sub(1));
            if depth == 0 {
                input
            } else {
                build::expr(ExprKind::Index(Box::new(input), [Some(i.clone())].into_iter().chain(rest).collect()), ty)
            }
        };
        let item = build::call(function, inputs.into_iter().zip(depths).map(row).collect());
        let all = build::expr(ExprKind::Comprehension(Box::new(generator), Box::new(item)), whole.ty.clone());
        let each = draft.finish(format!("{}.each", function.name), vec![build::assign(whole, all)], function.is_impure);
        self.loops.push((function.clone(), depths.to_vec(), each.clone()));
        build::call(&each, arguments)
    }

    /// Records as those of another type, by the names of the fields.
    pub fn convert(&mut self, value: Expr, to: &Base) -> Expr {
        let (Base::Record(from), Base::Record(record)) = (value.ty.base.clone(), to) else { return value };
        if from == *record {
            return value;
        }
        let (input, output) = (value.ty.with_rank(0), Type::scalar(to.clone()));
        self.wrap(&format!("to.{}", record.name), vec![value], &[input], &output, |this, inputs| {
            let fields =
                record.fields.iter().map(|field| match from.fields.iter().position(|it| it.name == field.name) {
                    Some(at) => this.convert(build::field(inputs[0].clone(), at), &field.ty.base),
                    None => build::blank_field(field),
                });
            build::expr(ExprKind::Record(fields.collect()), output.clone())
        })
    }

    /// A value like `value` in which every Real is 0.
    pub fn zero(&mut self, value: &Expr) -> Expr {
        let Base::Record(record) = &value.ty.base else {
            let sizes = (0..value.ty.rank.into()).map(|dimension| Some(build::size(value, dimension)));
            return build::blank(&Type::REAL.with_rank(value.ty.rank), sizes);
        };
        let ty = value.ty.with_rank(0);
        self.wrap(
            &format!("zero.{}", record.name),
            vec![value.clone()],
            std::slice::from_ref(&ty),
            &ty,
            |this, inputs| {
                let fields = (0..record.fields.len()).map(|at| build::field(inputs[0].clone(), at));
                let fields = fields.map(|field| if field.ty.base.has_real() { this.zero(&field) } else { field });
                build::expr(ExprKind::Record(fields.collect()), ty.clone())
            },
        )
    }

    /// `product`, `min` or `max` of a Real array, by loops.
    pub fn reduce(&mut self, builtin: Builtin, mut array: Expr) -> Expr {
        let (name, first, extremum) = match builtin {
            Builtin::MinOf => ("least", f64::MAX, Some(elementary::Function::Min)),
            Builtin::MaxOf => ("greatest", f64::MIN, Some(elementary::Function::Max)),
            _ => ("product_of", 1.0, None),
        };
        while array.ty.rank > 0 {
            array = self.call(name, (vec![array], &[Type::REAL.with_rank(1)]), &Type::REAL, |_, draft, inputs, y| {
                let i = draft.add("i", Role::Iterator, &Type::INTEGER);
                let pair = [y.clone(), build::item(inputs[0].clone(), vec![i.clone()])];
                let next = match extremum {
                    Some(function) => ExprKind::Elementary(function, pair.into()),
                    None => ExprKind::Product(pair.map(|factor| (false, factor)).into()),
                };
                let step = build::assign(y.clone(), build::expr(next, Type::REAL));
                vec![
                    build::assign(y, build::real(first)),
                    for_loop(&i, build::range(1, build::size(&inputs[0], 0)), step),
                ]
            });
        }
        array
    }

    /// `matrix^exponent`, by a loop.
    pub fn matrix_power(&mut self, arguments: Vec<Expr>) -> Expr {
        let matrix = Type::REAL.with_rank(2);
        self.call("matrix_power", (arguments, &[matrix.clone(), Type::INTEGER]), &matrix, |_, draft, inputs, y| {
            let i = draft.add("i", Role::Iterator, &Type::INTEGER);
            let identity = build::builtin(Builtin::Identity, vec![build::size(&inputs[0], 0)], matrix.clone());
            let product = build::builtin(Builtin::MatrixProduct, vec![y.clone(), inputs[0].clone()], matrix.clone());
            let step = build::assign(y.clone(), product);
            vec![build::assign(y, identity), for_loop(&i, build::range(1, inputs[1].clone()), step)]
        })
    }
}
