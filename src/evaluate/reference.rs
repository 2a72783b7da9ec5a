//! References to the model's components, and the sizes of expressions.

use super::subscripts::{self, Subscript, Subscripts};
use super::{Evaluated, Evaluator, Sizes, Value, arrays, call, fault, structural};
use crate::diagnostic::{Code, Span};
use crate::typed::{Builtin, Expr, ExprKind, GlobalId, Reference, Step};

/// The components that a reference reaches. The last of its names may still be an array.
struct Reached {
    sizes: Sizes,
    /// Row by row.
    components: Vec<GlobalId>,
    /// For each of `sizes`, what to pick along it: everything, or what a subscript that varies says.
    subscripts: Subscripts,
}

impl Reached {
    /// Replaces each component by the elements that `written` picks, or by all of them.
    fn open(&mut self, ev: &mut Evaluator, written: &[Option<Expr>], span: Span) -> Evaluated<()> {
        let Some(sizes) = self.inner_sizes(ev, span)? else {
            // With no component to ask, only written subscripts tell of further dimensions.
            for subscript in written.iter().filter(|it| it.as_ref().is_none_or(|it| it.ty.rank > 0)) {
                let size = subscript.as_ref().map_or(Ok(0), |it| Evaluated::Ok(self::sizes(ev, it)?[0]))?;
                self.sizes.push(size);
                self.subscripts.push(Subscript::all(size));
            }
            return Ok(());
        };
        if sizes.is_empty() && written.is_empty() {
            return Ok(());
        }
        let mut subscripts = subscripts::evaluate(ev, &sizes, written, span)?;
        for (subscript, &size) in subscripts.iter_mut().zip(&sizes) {
            match subscript {
                Subscript::At(_) => {}
                Subscript::Several(positions) => self.subscripts.push(Subscript::all(positions.len())),
                Subscript::Varying(_) => self.subscripts.push(std::mem::replace(subscript, Subscript::all(size))),
            }
        }
        let part = subscripts::part(ev, &sizes, &subscripts, span)?;
        self.sizes.extend_from_slice(&part.sizes);
        ev.count(&self.sizes, span)?;
        for array in std::mem::take(&mut self.components) {
            self.components.extend(part.choices[0].1.iter().map(|&position| ev.host.element(array, position)));
        }
        Ok(())
    }

    /// The sizes that each of the components has, unless there is none.
    fn inner_sizes(&self, ev: &mut Evaluator, span: Span) -> Evaluated<Option<Sizes>> {
        let Some((&first, others)) = self.components.split_first() else { return Ok(None) };
        let sizes = ev.host.sizes(first, span)?;
        for &other in others {
            if ev.host.sizes(other, span)? != sizes {
                return Err(fault(
                    Code::SizeMismatch,
                    "the components that this names differ in size, so they form no array",
                    span,
                ));
            }
        }
        Ok(Some(sizes))
    }

    fn varying(&self) -> Option<crate::expr::ExprId> {
        self.subscripts.iter().find_map(|it| if let Subscript::Varying(id) = it { Some(*id) } else { None })
    }
}

fn reach(ev: &mut Evaluator, reference: &Reference, span: Span) -> Evaluated<Reached> {
    let mut reached = Reached { sizes: Sizes::new(), components: vec![reference.root], subscripts: Subscripts::new() };
    for step in &reference.steps {
        match step {
            Step::Elements(written) => reached.open(ev, written, span)?,
            Step::Member(name) => {
                reached.open(ev, &[], span)?;
                for component in &mut reached.components {
                    *component = ev.host.member(*component, name, span)?;
                }
            }
        }
    }
    Ok(reached)
}

/// The components that a reference names, none of them an array.
pub fn components(ev: &mut Evaluator, reference: &Reference, span: Span) -> Evaluated<(Sizes, Vec<GlobalId>)> {
    let mut reached = reach(ev, reference, span)?;
    reached.open(ev, &[], span)?;
    if let Some(id) = reached.varying() {
        structural(ev.host, id, "this subscript", span)?;
    }
    Ok((reached.sizes, reached.components))
}

#[inline]
pub fn value(ev: &mut Evaluator, reference: &Reference, expr: &Expr) -> Evaluated<Value> {
    if reference.steps.is_empty() { ev.host.value(reference.root, expr.span) } else { gather(ev, reference, expr) }
}

fn gather(ev: &mut Evaluator, reference: &Reference, expr: &Expr) -> Evaluated<Value> {
    let mut reached = reach(ev, reference, expr.span)?;
    if let ([], &[only]) = (&reached.sizes[..], &reached.components[..]) {
        return ev.host.value(only, expr.span);
    }
    let parts = reached.components.iter().map(|&it| ev.host.value(it, expr.span)).collect::<Evaluated<_>>()?;
    let whole = arrays::stack(ev, &reached.sizes, parts, expr)?;
    if reached.varying().is_none() {
        return Ok(whole);
    }
    reached.subscripts.extend(whole.sizes()[reached.sizes.len()..].iter().map(|&size| Subscript::all(size)));
    subscripts::pick(ev, &whole, &reached.subscripts, expr.span)
}

/// The sizes of an expression. They are often known before its value is, as in `parameter Real a[n] = f(size(a, 1))`.
pub fn sizes(ev: &mut Evaluator, expr: &Expr) -> Evaluated<Sizes> {
    fn first_array<'e>(mut operands: impl Iterator<Item = &'e Expr>) -> Option<&'e Expr> {
        operands.find(|operand| operand.ty.rank > 0)
    }
    let alike = match &expr.kind {
        _ if expr.ty.rank == 0 && !ev.is_in_function() => return Ok(Sizes::new()),
        ExprKind::Global(reference) => {
            let reached = reach(ev, reference, expr.span)?;
            let kept =
                reached.sizes.iter().zip(&reached.subscripts).filter(|it| !matches!(it.1, Subscript::Varying(_)));
            let mut sizes: Sizes = kept.map(|it| *it.0).collect();
            sizes.extend(reached.inner_sizes(ev, expr.span)?.unwrap_or_default());
            sizes.resize(expr.ty.rank.into(), 0);
            return Ok(sizes);
        }
        ExprKind::Index(array, written) => {
            let mut kept = Sizes::new();
            for (dimension, size) in sizes(ev, array)?.into_iter().enumerate() {
                match written.get(dimension) {
                    Some(Some(subscript)) => kept.extend(sizes(ev, subscript)?),
                    _ => kept.push(size),
                }
            }
            return Ok(kept);
        }
        ExprKind::Array(items) => return Ok([items.len()].into_iter().chain(sizes(ev, &items[0])?).collect()),
        ExprKind::Builtin(Builtin::Fill, arguments) => {
            let outer = arguments[1..].iter().map(|size| ev.size(size)).collect::<Evaluated<Sizes>>()?;
            return Ok(outer.into_iter().chain(sizes(ev, &arguments[0])?).collect());
        }
        ExprKind::Sum(operands) | ExprKind::Product(operands) => first_array(operands.iter().map(|it| &it.1)),
        ExprKind::Elementary(_, operands) | ExprKind::Builtin(Builtin::Convert | Builtin::Not, operands) => {
            first_array(operands.iter())
        }
        ExprKind::Call(it) if let Some(sizes) = call::declared_sizes(it, expr) => return Ok(sizes),
        _ => None,
    };
    match alike {
        Some(operand) => sizes(ev, operand),
        None => Ok(ev.evaluate(expr)?.sizes().into()),
    }
}
