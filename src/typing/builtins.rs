//! The built-in functions and operators (specification 3.7, 10.3).

use super::arguments::wrong_count;
use super::calls::{self, Arguments};
use super::conversion::{broadcast, convert, convert_base, numeric, of_rank, shape, unexpected, unify_bases};
use super::operators::arithmetic_base;
use super::{Typer, arrays, builtin, fault, integer, is_undefined, number, overloading, references};
use crate::diagnostic::{Code, Span};
use crate::elementary::Function;
use crate::evaluate::Evaluated;
use crate::instance::ScopeId;
use crate::syntax::Expression;
use crate::typed::{Base, Builtin, Expr, ExprKind, Type};

const ANY: usize = usize::MAX;

/// Each name with those of its arguments that can be given by name, and the least and the greatest number of them.
const SIGNATURES: [(&str, &[&str], usize, usize); 49] = [
    ("der", &["expr"], 1, 1),
    ("pre", &["y"], 1, 1),
    ("edge", &["b"], 1, 1),
    ("change", &["v"], 1, 1),
    ("initial", &[], 0, 0),
    ("terminal", &[], 0, 0),
    ("noEvent", &["expr"], 1, 1),
    ("pure", &["call"], 1, 1),
    ("smooth", &["p", "expr"], 2, 2),
    ("homotopy", &["actual", "simplified"], 2, 2),
    ("semiLinear", &["x", "positiveSlope", "negativeSlope"], 3, 3),
    ("sample", &["start", "interval"], 2, 2),
    ("delay", &["expr", "delayTime", "delayMax"], 2, 3),
    ("Integer", &["e"], 1, 1),
    ("String", &[], 1, 5),
    ("getInstanceName", &[], 0, 0),
    ("assert", &["condition", "message", "level"], 2, 3),
    ("terminate", &["message"], 1, 1),
    ("reinit", &["x", "expr"], 2, 2),
    ("cardinality", &[], 1, 1),
    ("inStream", &[], 1, 1),
    ("actualStream", &[], 1, 1),
    ("rooted", &[], 1, 1),
    ("isRoot", &[], 1, 1),
    ("branch", &[], 2, 2),
    ("root", &[], 1, 1),
    ("potentialRoot", &["node", "priority"], 1, 2),
    ("size", &[], 1, 2),
    ("ndims", &[], 1, 1),
    ("array", &[], 1, ANY),
    ("zeros", &[], 1, ANY),
    ("ones", &[], 1, ANY),
    ("fill", &[], 2, ANY),
    ("cat", &[], 2, ANY),
    ("identity", &[], 1, 1),
    ("diagonal", &[], 1, 1),
    ("linspace", &[], 3, 3),
    ("transpose", &[], 1, 1),
    ("symmetric", &[], 1, 1),
    ("cross", &[], 2, 2),
    ("skew", &[], 1, 1),
    ("outerProduct", &[], 2, 2),
    ("scalar", &[], 1, 1),
    ("vector", &[], 1, 1),
    ("matrix", &[], 1, 1),
    ("promote", &[], 2, 2),
    ("sum", &[], 1, 1),
    ("product", &[], 1, 1),
    ("min", &[], 1, 2),
];

/// Clocks, state machines and transport, which daec refuses by name.
const NOT_TAKEN: [&str; 16] = [
    "Clock",
    "hold",
    "previous",
    "subSample",
    "superSample",
    "shiftSample",
    "backSample",
    "noClock",
    "interval",
    "firstTick",
    "transition",
    "initialState",
    "activeState",
    "ticksInState",
    "timeInState",
    "spatialDistribution",
];

pub fn names<'n>() -> impl Iterator<Item = &'n str> {
    let is_plain = |name: &&str| !matches!(*name, "isRoot" | "branch" | "root" | "potentialRoot");
    Function::all().map(|function| function.1).chain(SIGNATURES.iter().map(|signature| signature.0).filter(is_plain))
}

pub fn is_known(name: &str) -> bool {
    names().any(|known| known == name) || NOT_TAKEN.contains(&name)
}

/// The arguments in their order.
pub fn ordered<'a>(name: &str, written: Arguments<'_, 'a>, span: Span) -> Evaluated<Vec<Expression<'a>>> {
    let listed =
        SIGNATURES.iter().find(|it| it.0 == if name == "max" { "min" } else { name }).map(|it| (it.1, it.2, it.3));
    let Some((formals, least, most)) =
        listed.or_else(|| Function::named(name).map(|it| (&[][..], it.arity(), it.arity())))
    else {
        return Err(fault(
            if NOT_TAKEN.contains(&name) { Code::Unsupported } else { Code::UnknownName },
            format!("daec does not take `{name}`"),
            span,
        ));
    };
    if !(least..=most).contains(&written.len()) {
        return Err(wrong_count(name, written.len().clamp(least, most), written.len(), span));
    }
    let argument = |position: usize| match written[position] {
        (None, value) => Ok(value),
        (_, first) => {
            let named = written.iter().find(|it| it.0.is_some() && it.0 == formals.get(position).copied());
            named.map(|it| it.1).ok_or_else(|| {
                fault(Code::BadCall, format!("`{name}` takes no argument of this name here"), first.span())
            })
        }
    };
    (0..written.len()).map(argument).collect()
}

pub fn call<'a>(typer: &mut Typer<'_, 'a>, name: &str, written: Arguments<'_, 'a>, span: Span) -> Evaluated<Expr> {
    match (name, written) {
        ("String", _) => return to_string(typer, written, span),
        ("guess", [(None, variable)]) => return super::exports::guess(typer, *variable, span),
        ("prioritize", [(None, value), _]) => return typer.expression(*value),
        _ => {}
    }
    let written = ordered(name, written, span)?;
    let of_models = [
        "der",
        "pre",
        "edge",
        "change",
        "initial",
        "terminal",
        "sample",
        "delay",
        "cardinality",
        "inStream",
        "actualStream",
        "rooted",
        "isRoot",
    ];
    if typer.in_function && of_models.contains(&name) {
        return Err(fault(Code::Misplaced, format!("`{name}` cannot stand in a function"), span));
    }
    let mut on_component = |operator, base| {
        let component = references::component(typer, written[0])?;
        let ty = Type { base, rank: component.ty.rank };
        Ok(builtin(operator, vec![if ty.base == Base::Real { component } else { of_rank(component, 0)? }], ty, span))
    };
    match name {
        "cardinality" => return on_component(Builtin::Cardinality, Base::Integer),
        "inStream" => return on_component(Builtin::InStream, Base::Real),
        "actualStream" => return on_component(Builtin::ActualStream, Base::Real),
        "isRoot" => return on_component(Builtin::IsRoot, Base::Boolean),
        "rooted" => return on_component(Builtin::Rooted, Base::Boolean),
        "size" | "ndims" => return size(typer, name, &written, span),
        "getInstanceName" => return Ok(instance_name(typer, span)),
        "assert" | "terminate" | "reinit" | "branch" | "root" | "potentialRoot" => {
            return Err(fault(Code::Misplaced, format!("`{name}` has no value, and can only stand alone"), span));
        }
        _ => {}
    }
    let mut values = super::expressions::each(typer, &written)?;
    if of_models.contains(&name) {
        return operator(typer, name, values, span);
    }
    match (name, Function::named(name)) {
        ("sum" | "product" | "min" | "max", _) if values.len() == 1 => reduce(typer, name, values.remove(0), span),
        (_, Some(function)) => elementary(function, values, span),
        ("noEvent" | "pure" | "smooth" | "homotopy" | "semiLinear" | "Integer", _) => {
            operator(typer, name, values, span)
        }
        _ => on_arrays(typer, name, values, span),
    }
}

fn elementary(function: Function, values: Vec<Expr>, span: Span) -> Evaluated<Expr> {
    let rank = broadcast(values.iter())?;
    let (values, base) = match function {
        Function::Min | Function::Max => unify_bases(values)?,
        _ => {
            let values = values.into_iter().map(numeric).collect::<Evaluated<Vec<_>>>()?;
            let base = arithmetic_base(values.iter());
            (values, base)
        }
    };
    let base = match (function, base) {
        (Function::Min, Base::Boolean) => {
            return Ok(builtin(Builtin::And, values, Type::BOOLEAN.with_rank(rank), span));
        }
        (Function::Max, Base::Boolean) => return Ok(builtin(Builtin::Or, values, Type::BOOLEAN.with_rank(rank), span)),
        (_, Base::String | Base::Record(_) | Base::Object(_) | Base::Function(_)) => {
            return Err(unexpected("a number", &values[0]));
        }
        (Function::Abs | Function::Min | Function::Max | Function::Div | Function::Mod | Function::Rem, base)
        | (_, base @ Base::Undefined(_)) => base,
        (Function::Sign | Function::Integer, _) => Base::Integer,
        _ => Base::Real,
    };
    Ok(Expr { kind: ExprKind::Elementary(function, values), ty: Type { base, rank }, span })
}

/// `sum`, `product`, `min` or `max` of all items of an array.
pub fn reduce(typer: &mut Typer, name: &str, array: Expr, span: Span) -> Evaluated<Expr> {
    if name == "sum" && overloading::has_operators(&array) {
        return overloading::sum_of(typer, array, span);
    }
    if array.ty.rank == 0 && !is_undefined(&array) {
        typer.breach(Code::SizeMismatch, format!("`{name}` of one argument takes an array"), array.span);
        return Ok(array);
    }
    let operator = match name {
        "sum" => Builtin::SumOf,
        "product" => Builtin::ProductOf,
        "min" => Builtin::MinOf,
        _ => Builtin::MaxOf,
    };
    let is_ordered = matches!(operator, Builtin::MinOf | Builtin::MaxOf)
        && matches!(array.ty.base, Base::Boolean | Base::Enumeration(_));
    let (ty, array) = (array.ty.with_rank(0), if is_ordered { array } else { numeric(array)? });
    Ok(builtin(operator, vec![array], ty, span))
}

fn operator(typer: &mut Typer, name: &str, mut values: Vec<Expr>, span: Span) -> Evaluated<Expr> {
    let last = values.last().map_or(Type::BOOLEAN, |last| last.ty.clone());
    let (operator, ty) = match name {
        "pure" => return Ok(values.remove(0)),
        "initial" => (Builtin::Initial, last),
        "terminal" => (Builtin::Terminal, last),
        "noEvent" => (Builtin::NoEvent, last),
        "pre" | "edge" | "change" => {
            let is_name = |it: &Expr| matches!(it.kind, ExprKind::Global(_));
            if !is_name(&values[0]) && !matches!(&values[0].kind, ExprKind::Index(array, _) if is_name(array)) {
                typer.breach(
                    Code::TypeMismatch,
                    format!("`{name}` takes a variable, and no other expression"),
                    values[0].span,
                );
            }
            match name {
                "pre" => (Builtin::Pre, last),
                "edge" if last.base != Base::Boolean => return Err(unexpected("`Boolean`", &values[0])),
                "edge" => (Builtin::Edge, last),
                _ => (Builtin::Change, Type::BOOLEAN.with_rank(last.rank)),
            }
        }
        "smooth" => {
            values[0] = convert(values[0].clone(), &Type::INTEGER)?;
            if !last.base.has_real() && !last.base.is_numeric() && !is_undefined(&values[1]) {
                typer.breach(Code::TypeMismatch, "`smooth` takes an expression of Reals", values[1].span);
            }
            (Builtin::Smooth, last)
        }
        "Integer" if matches!(last.base, Base::Enumeration(_) | Base::Undefined(_)) => {
            (Builtin::Convert, Type::INTEGER.with_rank(last.rank))
        }
        "Integer" => return Err(unexpected("an enumeration (`integer` rounds a number)", &values[0])),
        "der" if overloading::has_operators(&values[0]) && last.base.has_real() => (Builtin::Der, last),
        "der"
            if last.base == Base::Integer
                && matches!(values[0].kind, ExprKind::Global(_))
                && super::statements::variability(typer, &values[0]) > crate::syntax::Variability::Parameter =>
        {
            return Err(unexpected("`Real`", &values[0]));
        }
        _ => {
            if name == "der" && last.base == Base::Integer && matches!(values[0].kind, ExprKind::Global(_)) {
                typer.breach(Code::TypeMismatch, "`der` takes a Real", values[0].span);
            }
            values = values.into_iter().map(numeric).collect::<Evaluated<_>>()?;
            let real = Type::REAL.with_rank(broadcast(values.iter())?);
            match name {
                "der" => (Builtin::Der, real),
                "homotopy" => (Builtin::Homotopy, real),
                "semiLinear" => (Builtin::SemiLinear, real),
                "delay" => (Builtin::Delay, real),
                _ => (Builtin::Sample, Type::BOOLEAN.with_rank(real.rank)),
            }
        }
    };
    Ok(builtin(operator, values, ty, span))
}

fn size<'a>(typer: &mut Typer<'_, 'a>, name: &str, written: &[Expression<'a>], span: Span) -> Evaluated<Expr> {
    let array = references::sized(typer, written[0])?;
    match written.get(1) {
        _ if name == "ndims" => Ok(integer(array.ty.rank.into(), span)),
        None => Ok(builtin(Builtin::Size, vec![array], Type::INTEGER.with_rank(1), span)),
        Some(&dimension) => {
            let dimension = typer.expecting(dimension, &Type::INTEGER)?;
            if let ExprKind::Number(at) = dimension.kind
                && !(1.0..=array.ty.rank.into()).contains(&at)
                && !is_undefined(&array)
            {
                return Err(fault(
                    Code::SizeMismatch,
                    format!("{} has no dimension {at}", shape(array.ty.rank)),
                    dimension.span,
                ));
            }
            Ok(builtin(Builtin::Size, vec![array, dimension], Type::INTEGER, span))
        }
    }
}

/// An Integer that decides the type of the result, and so is needed now.
fn known(typer: &mut Typer, value: Expr) -> Evaluated<u8> {
    let value = convert(value, &Type::INTEGER)?;
    let literal = match value.kind {
        ExprKind::Number(_) => value,
        _ if typer.in_function || !typer.iterators.is_empty() => {
            return Err(fault(Code::NotKnownEarly, "this must be a literal", value.span));
        }
        _ => typer.context.literal(&value)?,
    };
    match literal.kind {
        ExprKind::Number(number @ 0.0..=32.0) => Ok(number as u8),
        _ => Err(fault(Code::SizeMismatch, "this is no number of a dimension", literal.span)),
    }
}

fn on_arrays(typer: &mut Typer, name: &str, mut values: Vec<Expr>, span: Span) -> Evaluated<Expr> {
    let all = |values: Vec<Expr>, rank| {
        values.into_iter().map(|it| of_rank(numeric(it)?, rank)).collect::<Evaluated<Vec<_>>>()
    };
    let (first, base) = (values[0].ty.clone(), arithmetic_base(values.iter()));
    let (operator, values, ty) = match name {
        "array" => return arrays::array(values, span),
        "cat" => return arrays::concatenate(known(typer, values.remove(0))?, values, span),
        "zeros" | "ones" | "fill" => {
            let item = if name == "fill" { values.remove(0) } else { integer(usize::from(name == "ones"), span) };
            let ty = item.ty.with_rank(item.ty.rank.saturating_add(values.len().min(32) as u8));
            let sizes = values.into_iter().map(|size| convert(size, &Type::INTEGER));
            (Builtin::Fill, std::iter::once(Ok(item)).chain(sizes).collect::<Evaluated<_>>()?, ty)
        }
        "identity" => (Builtin::Identity, vec![convert(values.remove(0), &Type::INTEGER)?], Type::INTEGER.with_rank(2)),
        "diagonal" => (Builtin::Diagonal, all(values, 1)?, first.with_rank(2)),
        "linspace" => {
            values[2] = convert_base(values[2].clone(), &Base::Integer)?;
            (Builtin::Linspace, all(values, 0)?, Type::REAL.with_rank(1))
        }
        "transpose" => (Builtin::Transpose, vec![of_rank(values.remove(0), first.rank.max(2))?], first),
        "symmetric" => (Builtin::Symmetric, all(values, 2)?, first),
        "cross" => (Builtin::Cross, all(values, 1)?, Type { base, rank: 1 }),
        "skew" => (Builtin::Skew, all(values, 1)?, first.with_rank(2)),
        "outerProduct" => (Builtin::OuterProduct, all(values, 1)?, Type { base, rank: 2 }),
        "scalar" => (Builtin::Scalar, values, first.with_rank(0)),
        "vector" => (Builtin::Vector, values, first.with_rank(1)),
        "matrix" => (Builtin::Matrix, values, first.with_rank(2)),
        _ => {
            let rank = known(typer, values.remove(1))?;
            (Builtin::Promote, vec![of_rank(values.remove(0), first.rank.min(rank))?], first.with_rank(rank))
        }
    };
    Ok(builtin(operator, values, ty, span))
}

/// 3.7.1: `String` of a number, a Boolean or an enumeration, or by an operator record's own function.
fn to_string<'a>(typer: &mut Typer<'_, 'a>, written: Arguments<'_, 'a>, span: Span) -> Evaluated<Expr> {
    let mut given = calls::given(typer, None, written)?;
    if given.is_empty() {
        return Err(wrong_count("String", 1, 0, span));
    }
    let overloaded = overloading::candidates(typer, &given[0].1.ty.base, "String")?;
    if let Some(call) = overloading::resolve(typer, &overloaded, &given, true, span)? {
        return Ok(call);
    }
    let value = given.remove(0).1;
    if matches!(value.ty.base, Base::Record(_) | Base::Object(_) | Base::Function(_)) {
        return Err(unexpected("a number, a Boolean or an enumeration", &value));
    }
    if value.ty.base == Base::String && given.is_empty() {
        return Ok(value);
    }
    let ty = Type::STRING.with_rank(value.ty.rank);
    if let [(name, format)] = &given[..]
        && (name.as_deref() == Some("format") || name.is_none() && format.ty.base == Base::String)
    {
        return Ok(builtin(Builtin::Format, vec![numeric(value)?, convert(format.clone(), &Type::STRING)?], ty, span));
    }
    // Exporters pass the options by position, with the digits first.
    let is_real = value.ty.base == Base::Real
        || value.ty.base == Base::Integer && given.iter().any(|it| it.0.as_deref() == Some("significantDigits"));
    let by_position = &["significantDigits", "minimumLength", "leftJustified"][usize::from(!is_real)..];
    let mut options = vec![("minimumLength", integer(0, span)), ("leftJustified", number(1.0, Base::Boolean, span))];
    options.extend(is_real.then(|| ("significantDigits", integer(6, span))));
    for (position, (name, option)) in given.into_iter().enumerate() {
        let name = name.as_deref().or(by_position.get(position).copied());
        let Some(slot) = options.iter_mut().find(|slot| Some(slot.0) == name) else {
            return Err(fault(Code::BadCall, "`String` has no such option for this type", option.span));
        };
        slot.1 = convert(option, &slot.1.ty)?;
    }
    let value = if is_real { Expr { ty: Type::REAL.with_rank(value.ty.rank), ..value } } else { value };
    Ok(builtin(Builtin::ToString, std::iter::once(value).chain(options.into_iter().map(|it| it.1)).collect(), ty, span))
}

fn instance_name(typer: &mut Typer, span: Span) -> Expr {
    let (scope, tree) = (typer.scope, &*typer.context.tree());
    let model = tree.root.map_or("", |root| tree[tree[root].class].definition.name());
    let component =
        Some(scope).filter(|&scope| scope != ScopeId::TOP).and_then(|scope| tree[tree[scope].node].component);
    let text = component.map_or(model.to_owned(), |component| format!("{model}.{}", tree.path(component)));
    Expr { kind: ExprKind::Text(text.into()), ty: Type::STRING, span }
}

/// The path of the file that a `modelica://` or `file://` URI names (13.5).
pub fn load_resource<'a>(typer: &mut Typer<'_, 'a>, uri: Expression<'a>, span: Span) -> Evaluated<Expr> {
    let reads = typer.reads.len();
    let uri = typer.expecting(uri, &Type::STRING)?;
    if typer.reads.len() > reads {
        return Err(fault(Code::NotKnownEarly, "the URI of a resource must be known when the model is compiled", span));
    }
    let ExprKind::Text(uri) = typer.context.literal(&uri)?.kind else { return Ok(uri) };
    let path = match uri.split_once("://") {
        Some((scheme, path)) if scheme.eq_ignore_ascii_case("file") => Some(path.into()),
        Some(_) => typer.tree().top.files.resolve_uri(&uri),
        None => Some((*uri).into()),
    };
    let path = path.ok_or_else(|| fault(Code::UnknownName, format!("no library has the resource `{uri}`"), span))?;
    let text = std::path::absolute(&path).unwrap_or(path).to_string_lossy().into();
    Ok(Expr { kind: ExprKind::Text(text), ty: Type::STRING, span })
}
