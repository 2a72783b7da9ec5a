//! Rewrites a function so that it holds only what Modelica can spell and other tools take.
//!
//! Subscripts and fields can follow only a name. The constants of packages, which are written out in the typed form,
//! become protected variables, and any other value is passed to a function that selects from it.

use hashbrown::HashMap;

use crate::elementary::Relation;
use crate::function::rewrite::{Piece, rewrite_body};
use crate::function::visit::{Node, visit_body, visit_expr};
use crate::function::{Helpers, build};
use crate::typed::{Base, Body, Builtin, Expr, ExprKind, Local, LocalId, Role, Target, Type};

/// Whether the text of an expression holds the name of its type.
pub fn names_its_type(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Number(_) | ExprKind::Record(_) | ExprKind::Builtin(Builtin::Convert, _))
}

/// Whether subscripts can be written after it. On the field of an array of records, they would mean the field's.
fn takes_subscripts(whole: &Expr, subscripts: &[Option<Expr>]) -> bool {
    match &whole.kind {
        ExprKind::Local(_) | ExprKind::Undefined(_, None) => true,
        ExprKind::Field(records, _) => subscripts.iter().take(records.ty.rank.into()).all(Option::is_none),
        _ => false,
    }
}

fn is_name(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Local(_) | ExprKind::Field(..) | ExprKind::Index(..) | ExprKind::Undefined(_, None))
}

/// A text that only equal values have, if the expression is made of literals alone.
fn fingerprint(expr: &Expr) -> Option<String> {
    let mut text = Some(String::new());
    visit_expr(expr, &mut |node| {
        let Node::Expr(Expr { kind, ty, .. }) = node else { return };
        let own = match kind {
            ExprKind::Number(_) | ExprKind::Text(_) => Some(format!("{kind:?}")),
            ExprKind::Array(parts) | ExprKind::Record(parts) => Some(parts.len().to_string()),
            ExprKind::Sum(terms) if terms.len() == 1 => Some(terms[0].0.to_string()),
            _ => None,
        };
        text = text.take().zip(own).map(|(text, own)| text + &format!("{} {} {own},", ty.base.name(), ty.rank));
    });
    text
}

struct Rewriter<'h> {
    helpers: &'h mut Helpers,
    first: usize,
    constants: Vec<Local>,
    numbers: HashMap<String, usize>,
}

pub fn portable(body: &Body, helpers: &mut Helpers) -> Body {
    let mut body = body.clone();
    let mut rewriter = Rewriter { helpers, first: body.locals.len(), constants: Vec::new(), numbers: HashMap::new() };
    rewrite_body(&mut body, &mut |piece| {
        if let Piece::Expr(expr) = piece {
            rewriter.rewrite(expr);
        }
    });
    let constants = (rewriter.first..).take(rewriter.constants.len()).map(|at| LocalId(at as u32));
    body.order.splice(..0, constants);
    body.locals.extend(rewriter.constants);
    let mut is_used = vec![false; body.locals.len()];
    visit_body(&body, &mut |node| {
        if let Node::Expr(Expr { kind: ExprKind::Local(local), .. }) = node {
            is_used[local.0 as usize] = true;
        }
    });
    body.order.retain(|local| is_used[local.0 as usize] || body.locals[local.0 as usize].binding.is_some());
    body
}

impl Rewriter<'_> {
    /// A name for a literal.
    fn constant(&mut self, value: &Expr) -> Option<Expr> {
        let number = *self.numbers.entry(fingerprint(value)?).or_insert_with(|| {
            let rows = std::iter::successors(Some(value), |it| {
                if let ExprKind::Array(rows) = &it.kind { rows.first() } else { None }
            });
            let size = |row: &Expr| {
                if let ExprKind::Array(items) = &row.kind { Some(build::integer(items.len())) } else { None }
            };
            let sizes = rows.map(size).take(value.ty.rank.into()).collect();
            let (ty, binding) = (value.ty.clone(), Some(value.clone()));
            self.constants.push(Local { name: "data".into(), role: Role::Protected, ty, sizes, binding });
            self.constants.len() - 1
        });
        Some(build::expr(ExprKind::Local(LocalId((self.first + number) as u32)), value.ty.clone()))
    }

    /// A call of a function that computes `kind` from its inputs.
    fn by_helper(
        &mut self,
        name: &str,
        arguments: Vec<Expr>,
        ty: &Type,
        kind: impl FnOnce(Vec<Expr>) -> ExprKind,
    ) -> Expr {
        let inputs: Vec<Type> = arguments.iter().map(|argument| argument.ty.clone()).collect();
        self.helpers.wrap(name, arguments, &inputs, ty, |_, inputs| build::expr(kind(inputs), ty.clone()))
    }

    fn rewrite(&mut self, expr: &mut Expr) {
        let ty = expr.ty.clone();
        *expr = match &mut expr.kind {
            ExprKind::Field(whole, at) if !is_name(whole) => match &whole.kind {
                ExprKind::Record(fields) => fields[*at].clone(),
                _ if let Some(name) = self.constant(whole) => return **whole = name,
                _ => {
                    let name = format!("{}.field{}", whole.ty.base.name(), *at + 1);
                    self.by_helper(&name, vec![(**whole).clone()], &ty, |mut it| {
                        ExprKind::Field(Box::new(it.remove(0)), *at)
                    })
                }
            },
            ExprKind::Index(whole, subscripts) if !takes_subscripts(whole, subscripts) => {
                match (&whole.kind, &subscripts[..]) {
                    (ExprKind::Array(rows), [Some(Expr { kind: ExprKind::Number(at), .. })])
                        if let Some(row) = rows.get((*at as usize).wrapping_sub(1)) =>
                    {
                        row.clone()
                    }
                    _ if let Some(name) = self.constant(whole) => return **whole = name,
                    _ => {
                        let name: String =
                            subscripts.iter().map(|it| if it.is_some() { "_at" } else { "_all" }).collect();
                        let arguments =
                            [(**whole).clone()].into_iter().chain(subscripts.iter().flatten().cloned()).collect();
                        self.by_helper(&format!("part{name}"), arguments, &ty, |mut inputs| {
                            let (whole, mut given) = (Box::new(inputs.remove(0)), inputs.into_iter());
                            ExprKind::Index(
                                whole,
                                subscripts.iter().map(|it| it.as_ref().and_then(|_| given.next())).collect(),
                            )
                        })
                    }
                }
            }
            ExprKind::Builtin(Builtin::Convert, arguments) => match (&arguments[0].ty.base, &ty.base) {
                (_, Base::Record(_)) => self.helpers.convert(arguments.remove(0), &ty.base),
                (Base::Boolean, Base::Integer | Base::Real) => self.helpers.wrap(
                    "number_of",
                    arguments.clone(),
                    &[Type::BOOLEAN],
                    &Type::INTEGER,
                    |_, mut inputs| build::choice(inputs.remove(0), build::integer(1), build::integer(0)),
                ),
                (Base::Integer, Base::Boolean) => self.helpers.wrap(
                    "truth_of",
                    arguments.clone(),
                    &[Type::INTEGER],
                    &Type::BOOLEAN,
                    |_, mut inputs| build::compare(Relation::NotEqual, inputs.remove(0), build::integer(0)),
                ),
                (Base::Enumeration(_), Base::Integer) | (Base::Integer, Base::Enumeration(_)) => return,
                _ => arguments.remove(0),
            },
            ExprKind::Builtin(Builtin::Promote, arguments) => match (arguments[0].ty.rank, ty.rank) {
                (from, to) if from == to => arguments.remove(0),
                (_, 2) => return,
                // The new dimensions come last, so each item becomes an array of its own.
                (_, to) => {
                    let (item, depth) = (ty.with_rank(0), to - arguments[0].ty.rank);
                    self.helpers.wrap("promoted", arguments.clone(), &[item], &ty.with_rank(depth), |_, mut inputs| {
                        let enclose = |inner: Expr, rank| build::expr(ExprKind::Array(vec![inner]), ty.with_rank(rank));
                        (1..=depth).fold(inputs.remove(0), enclose)
                    })
                }
            },
            // They mean nothing in a function, and `homotopy` is not taken there by all.
            ExprKind::Builtin(Builtin::NoEvent | Builtin::Homotopy, arguments) => arguments.remove(0),
            ExprKind::Builtin(Builtin::Smooth, arguments) => arguments.remove(1),
            ExprKind::Call(_) => return self.spread(expr),
            _ => return,
        };
        self.spread(expr);
    }

    /// Not every tool vectorizes a function that takes or gives more than scalars.
    fn spread(&mut self, expr: &mut Expr) {
        let ExprKind::Call(call) = &mut expr.kind else { return };
        let Target::Function(function) = &call.target else { return };
        let is_compound = |ty: &Type| ty.rank > 0 || matches!(ty.base, Base::Record(_));
        let depths = build::depths(&function.inputs, &call.arguments);
        let mut spread = function.inputs.iter().zip(&depths).filter(|pair| *pair.1 > 0).peekable();
        if spread.peek().is_some()
            && spread.map(|pair| pair.0).chain(function.outputs.first()).any(|it| is_compound(&it.ty))
        {
            *expr = self.helpers.each(function, std::mem::take(&mut call.arguments), &depths);
        }
    }
}
