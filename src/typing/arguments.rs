//! Matches the arguments of a call with the inputs of a function or a record (specification 12.4.1, 12.4.6).

use super::conversion::{convert_base, fits, of_rank};
use super::{Typer, fault, functions, is_undefined, records, types};
use crate::diagnostic::{Code, Diagnostic, Span, count};
use crate::evaluate::{Evaluated, Stop};
use crate::instance::{NodeId, lookup};
use crate::typed::{Base, Expr, GlobalId};

/// An argument, with its name if it is passed by one.
pub type Given = (Option<String>, Expr);

pub fn wrong_count(name: &str, wanted: usize, found: usize, span: Span) -> Box<Stop> {
    fault(Code::BadCall, format!("`{name}` takes {}, not {found}", count(wanted, "argument")), span)
}

/// The input that the argument at a position is for.
pub fn input_for(typer: &mut Typer, inputs: &[GlobalId], position: usize, name: Option<&str>) -> Option<GlobalId> {
    match name {
        None => inputs.get(position).copied(),
        Some(name) => inputs.iter().copied().find(|&input| typer.tree()[input].name() == name),
    }
}

/// Gives each argument to its input, which need not be all of them.
pub fn place(
    typer: &mut Typer,
    node: NodeId,
    inputs: &[GlobalId],
    given: Vec<Given>,
    span: Span,
) -> Evaluated<Vec<(GlobalId, Expr)>> {
    let class = typer.tree()[node].class;
    let (callee, found, mut values) =
        (typer.tree()[class].definition.name(), given.len(), Vec::<(GlobalId, Expr)>::new());
    for (position, (name, value)) in given.into_iter().enumerate() {
        match (input_for(typer, inputs, position, name.as_deref()), name) {
            (Some(input), _) if values.iter().all(|known| known.0 != input) => values.push((input, value)),
            (_, None) => return Err(wrong_count(callee, inputs.len(), found, span)),
            (_, Some(name)) => {
                let error = Diagnostic::error(Code::BadCall, format!("`{callee}` has no further input named `{name}`"))
                    .label(span, "");
                let tree = &*typer.tree();
                return Err(lookup::suggest(error, &name, inputs.iter().map(|&input| tree[input].name())).into());
            }
        }
    }
    Ok(values)
}

/// [`place`], where every input must have an argument or a default.
pub fn assign(
    typer: &mut Typer,
    node: NodeId,
    inputs: &[GlobalId],
    given: Vec<Given>,
    span: Span,
) -> Evaluated<Vec<(GlobalId, Expr)>> {
    let values = place(typer, node, inputs, given, span)?;
    for &input in inputs {
        if values.iter().all(|known| known.0 != input) && !has_default(typer, input)? {
            let tree = typer.tree();
            let message = format!(
                "the input `{}` of `{}` is not given",
                tree[input].name(),
                tree[tree[node].class].definition.name()
            );
            return Err(fault(Code::BadCall, message, span));
        }
    }
    Ok(values)
}

/// Whether an input has a binding, or is a record all of whose fields have one.
pub fn has_default(typer: &mut Typer, input: GlobalId) -> Evaluated<bool> {
    if records::has_binding(typer, input) {
        return Ok(true);
    }
    let field = types::field(typer, input)?;
    if field.sizes.contains(&Some(0)) {
        return Ok(true);
    }
    if !matches!(field.ty.base, Base::Record(_)) {
        return Ok(false);
    }
    let element = typer.tree().any_element(input)?;
    let Some(node) = typer.tree().node_of(element)? else { return Ok(false) };
    typer.tree()[node].components.clone().into_iter().try_fold(true, |all, field| Ok(all && has_default(typer, field)?))
}

/// Gives the arguments the types of their inputs, and returns how many more dimensions some of them have.
pub fn convert_all(typer: &mut Typer, values: &mut Vec<(GlobalId, Expr)>) -> Evaluated<u8> {
    let mut extra = 0;
    for (input, value) in std::mem::take(values) {
        let ty = types::of_component(typer, input)?;
        let mut value = convert_base(value, &ty.base)?;
        if !is_undefined(&value) && !matches!(ty.base, Base::Undefined(_)) && value.ty.rank != ty.rank {
            extra = if extra == 0 { value.ty.rank.saturating_sub(ty.rank) } else { extra };
            value = of_rank(value, ty.rank + extra)?;
        }
        values.push((input, value));
    }
    Ok(extra)
}

/// How many arguments a function would have to convert, if it takes them at all.
pub fn distance(typer: &mut Typer, node: NodeId, given: &[Given], spreads: bool) -> Evaluated<Option<usize>> {
    let inputs = functions::inputs(typer, node);
    let (mut taken, mut distance) = (Vec::new(), 0);
    for (position, (name, value)) in given.iter().enumerate() {
        let Some(input) = input_for(typer, &inputs, position, name.as_deref()) else { return Ok(None) };
        let ty = types::of_component(typer, input)?;
        if !fits(&value.ty.base, &ty.base) || ty.rank != if spreads { 0 } else { value.ty.rank } {
            return Ok(None);
        }
        distance += usize::from(value.ty.base == Base::Integer && ty.base == Base::Real);
        taken.push(input);
    }
    let is_complete = inputs.iter().all(|input| taken.contains(input) || records::has_binding(typer, *input));
    Ok(is_complete.then_some(distance))
}
