//! Bindings, and the values that the components of functions and records have where nothing else gives them one
//! (specification 12.4.1, 12.4.4, 12.6).

use super::arguments::{self, Given};
use super::conversion::{self, convert, convert_base, fits};
use super::{Frame, Typer, arrays, builtin, fault, integer, is_undefined, number, overloading, references, types};
use crate::diagnostic::{Code, Span};
use crate::evaluate::Evaluated;
use crate::instance::{Binding, NodeId, Selector};
use crate::syntax::Variability;
use crate::typed::{Base, Builtin, Expr, ExprKind, Generator, GlobalId, Role, Type};

/// One step from the value of a binding to the part that belongs to a component.
#[derive(Clone, Copy, Debug)]
pub enum Selection {
    /// A position, from 0, along the first dimension, which must have that size.
    Row(usize, usize),
    Field(usize),
}

/// The way from a binding's whole value to the part for a component of type `ty`. That part can have fewer dimensions
/// than `ty`, as an attribute with `each` has.
pub fn selections(typer: &mut Typer, binding: &Binding, whole: &Expr, ty: &Type) -> Evaluated<Vec<Selection>> {
    let span = whole.span;
    // A modifier that lacks `each` has too few dimensions. Its meaning is clear: it holds for every element.
    let rows = binding.path.iter().take_while(|it| matches!(it, Selector::Row(_))).count();
    let kept = if rows == binding.path.len() { ty.rank } else { 0 };
    let missing = rows.saturating_sub(whole.ty.rank.saturating_sub(kept).into());
    let missing = if binding.has_each() && rows == binding.path.len() {
        rows.saturating_sub(whole.ty.rank.into())
    } else {
        missing
    };
    if missing > 0 && !binding.has_each() {
        typer.breach(
            Code::SizeMismatch,
            "this modifies an array of components, so it needs one more dimension, or `each`",
            span,
        );
    }
    let (mut part, mut selections) = (whole.ty.clone(), Vec::new());
    for selector in &binding.path[missing..] {
        let probe = Expr { kind: ExprKind::Time, ty: part.clone(), span };
        match *selector {
            Selector::Row(_) if part.rank == 0 => return conversion::of_rank(probe, 1).map(|_| Vec::new()),
            Selector::Row(None) => {
                return Err(fault(
                    Code::Unsupported,
                    "in a function, a modifier of an array of records needs `each`",
                    span,
                ));
            }
            Selector::Row(Some((position, size))) => {
                selections.push(Selection::Row(position, size));
                part.rank -= 1;
            }
            Selector::Field(name) => {
                let field = references::field(conversion::of_rank(probe, 0)?, name, span)?;
                selections.extend(if let ExprKind::Field(_, position) = field.kind {
                    Some(Selection::Field(position))
                } else {
                    None
                });
                part = field.ty;
            }
        }
    }
    if !fits(&part.base, &ty.base) {
        return Err(conversion::unexpected(
            &format!("`{}`", ty.base.name()),
            &Expr { kind: ExprKind::Time, ty: part, span },
        ));
    }
    Ok(selections)
}

/// What a component stands for, if it belongs to the function being checked, or to a call or record being filled in.
#[inline]
pub fn in_frame(typer: &mut Typer, component: GlobalId, span: Span) -> Evaluated<Option<Expr>> {
    if typer.frames.is_empty() {
        return Ok(None);
    }
    let owner = typer.tree()[component].owner;
    let Some(at) = typer.frames.iter().rposition(|frame| frame.node == owner) else { return Ok(None) };
    if let Some((_, value)) = typer.frames[at].values.iter().find(|known| known.0 == component) {
        typer.reads.extend(if let ExprKind::Local(local) = value.kind { Some(local) } else { None });
        return Ok(Some(Expr {
            span: if matches!(value.kind, ExprKind::Local(_)) { span } else { value.span },
            ..value.clone()
        }));
    }
    if typer.frames[at].open.contains(&component) {
        return Err(fault(
            Code::CyclicDefinition,
            format!("`{}` is defined by itself", typer.tree()[component].name()),
            span,
        ));
    }
    typer.frames[at].open.push(component);
    let value = first_value(typer, component);
    typer.frames[at].open.pop();
    let value = value?;
    typer.frames[at].values.push((component, value.clone()));
    Ok(Some(value))
}

pub fn has_binding(typer: &mut Typer, component: GlobalId) -> bool {
    typer.tree().has_binding(component)
}

/// Whether a record has no binding, but modifiers or defaults that give its fields values or sizes.
pub fn has_field_values(typer: &mut Typer, component: GlobalId) -> Evaluated<bool> {
    let Base::Record(record) = types::of_component(typer, component)?.base else { return Ok(false) };
    if record.fields.iter().any(|field| field.sizes.contains(&None)) {
        return Ok(true);
    }
    let element = typer.tree().any_element(component)?;
    let Some(node) = typer.tree().node_of(element)? else { return Ok(false) };
    for field in typer.tree()[node].components.clone() {
        if has_binding(typer, field) || has_field_values(typer, field)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A component's binding, or else a value of its type and size in which the fields of records have their defaults.
pub fn first_value(typer: &mut Typer, component: GlobalId) -> Evaluated<Expr> {
    let (ty, span) = (types::of_component(typer, component)?, typer.tree()[component].declaration.span());
    if let Some(given) = typer.tree().modifier_of(component).binding() {
        if let Base::Function(signature) = &ty.base {
            return typer.elsewhere(given.scope, span, |typer| {
                super::calls::function_argument(typer, given.expression, signature)
            });
        }
        let whole = typer.elsewhere(given.scope, span, |typer| typer.expression(given.expression))?;
        let selections = if given.path.is_empty() || is_undefined(&whole) {
            Vec::new()
        } else {
            selections(typer, given, &whole, &ty)?
        };
        let part = selections.into_iter().try_fold(whole, |value, selection| match (selection, &value.ty.base) {
            (Selection::Field(position), Base::Record(record)) => {
                references::field(value.clone(), &record.fields[position].name, span)
            }
            (Selection::Row(position, _), _) => {
                let ty = value.ty.with_rank(value.ty.rank - 1);
                Ok(Expr { kind: ExprKind::Index(Box::new(value), vec![Some(integer(position + 1, span))]), ty, span })
            }
            _ => Ok(value),
        });
        return convert(part?, &ty);
    }
    let item = match &ty.base {
        Base::Record(_) => {
            let element = typer.tree().any_element(component)?;
            let node = typer.tree().node_of(element)?.expect("a record has a node");
            let scope = typer.scope;
            typer.elsewhere(scope, span, |typer| fill_record(typer, node, Vec::new(), ty.base.clone(), span))?
        }
        Base::String => Expr { kind: ExprKind::Text("".into()), ty: Type::STRING, span },
        Base::Enumeration(_) => number(1.0, ty.base.clone(), span),
        _ => number(0.0, ty.base.clone(), span),
    };
    let sizes = sizes(typer, component)?.into_iter().map(|size| size.unwrap_or_else(|| integer(0, span)));
    Ok(if ty.rank == 0 { item } else { builtin(Builtin::Fill, std::iter::once(item).chain(sizes).collect(), ty, span) })
}

/// The declared size of each dimension, or `None` for `:`.
pub fn sizes(typer: &mut Typer, component: GlobalId) -> Evaluated<Vec<Option<Expr>>> {
    let Ok(written) = typer.tree().dimensions(component) else {
        return Ok(vec![None; types::of_component(typer, component)?.rank.into()]);
    };
    let mut sizes = Vec::new();
    for (size, scope) in written {
        sizes.push(
            size.map(|size| typer.elsewhere(scope, size.span(), |typer| arrays::dimension(typer, size))).transpose()?,
        );
    }
    Ok(sizes)
}

/// The values of those components of a node, where some are given and the others have their first values.
pub fn fill(
    typer: &mut Typer,
    node: NodeId,
    values: Vec<(GlobalId, Expr)>,
    wanted: &[GlobalId],
    span: Span,
) -> Evaluated<Vec<Expr>> {
    typer.frames.push(Frame { node, values, open: Vec::new() });
    let all =
        wanted.iter().map(|&component| Ok(in_frame(typer, component, span)?.expect("the frame is open"))).collect();
    typer.frames.pop();
    all
}

fn fill_record(
    typer: &mut Typer,
    node: NodeId,
    values: Vec<(GlobalId, Expr)>,
    base: Base,
    span: Span,
) -> Evaluated<Expr> {
    let components = typer.tree()[node].components.clone();
    Ok(Expr { kind: ExprKind::Record(fill(typer, node, values, &components, span)?), ty: Type::scalar(base), span })
}

/// A call of a record's constructor: an overloaded one (14.3), or else the one that every record has (12.6).
pub fn construct(typer: &mut Typer, node: NodeId, base: Base, given: Vec<Given>, span: Span) -> Evaluated<Expr> {
    let overloaded = overloading::candidates(typer, &base, "constructor")?;
    let is_inside = typer.frames.first().is_some_and(|frame| overloaded.contains(&frame.node));
    for spreads in [false, true].into_iter().filter(|_| !is_inside) {
        if let Some(call) = overloading::resolve(typer, &overloaded, &given, spreads, span)? {
            return convert_base(call, &base);
        }
    }
    let all = typer.tree()[node].components.clone();
    // Exporters pass a record's constants too.
    let takes_all = given.len() == all.len() && !typer.tree().is_hierarchical;
    let is_input = |&component: &GlobalId| {
        let (prefixes, modifier) = (typer.tree()[component].prefixes, typer.tree().modifier_of(component));
        let is_fixed = prefixes.variability == Variability::Constant || prefixes.is_final || modifier.is_final();
        takes_all || !(is_fixed && modifier.binding().is_some())
    };
    let inputs: Vec<GlobalId> = all.into_iter().filter(is_input).collect();
    let values = arguments::assign(typer, node, &inputs, given, span)?;
    construct_each(typer, node, base, values, span)
}

/// Where arguments have more dimensions than their fields, there is a record for each of their rows (12.4.6).
fn construct_each(
    typer: &mut Typer,
    node: NodeId,
    base: Base,
    mut values: Vec<(GlobalId, Expr)>,
    span: Span,
) -> Evaluated<Expr> {
    if arguments::convert_all(typer, &mut values)? == 0 {
        return fill_record(typer, node, values, base, span);
    }
    let local = typer.add_local("i", Role::Iterator, Type::INTEGER);
    let mut range = None;
    for (component, value) in &mut values {
        if value.ty.rank > types::of_component(typer, *component)?.rank {
            range.get_or_insert_with(|| arrays::one_to(arrays::size(value.clone(), 0, span)));
            let at = Expr { kind: ExprKind::Local(local), ty: Type::INTEGER, span };
            let ty = value.ty.with_rank(value.ty.rank - 1);
            *value = Expr { kind: ExprKind::Index(Box::new(value.clone()), vec![Some(at)]), ty, span };
        }
    }
    let generator = Generator { local, range: range.expect("some argument has more dimensions") };
    Ok(arrays::comprehend(generator, construct_each(typer, node, base, values, span)?, span))
}
