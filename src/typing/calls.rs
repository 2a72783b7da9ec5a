//! Calls of functions and constructors, and functions as arguments (specification 12.4).

use std::sync::Arc;

use super::arguments::{self, Given};
use super::conversion::convert;
use super::references::Parts;
use super::{Typer, builtin, builtins, exports, fault, functions, records, types};
use crate::classes::restrictions;
use crate::diagnostic::{Code, Span};
use crate::elementary;
use crate::evaluate::Evaluated;
use crate::function::build;
use crate::instance::{ClassId, Element, NodeId, ScopeId, lookup};
use crate::syntax::{Expression, ExpressionKind, Name, Path};
use crate::typed::*;

pub type Arguments<'l, 'a> = &'l [(Option<&'a str>, Expression<'a>)];

/// What the name before the parentheses stands for.
pub enum Callee<'a> {
    Builtin(&'a str),
    Class(ClassId),
    /// An input that is a function, with the node of its class.
    Input(LocalId, NodeId),
    /// In a function of an export.
    Undefined(Arc<str>),
}

pub fn callee<'a>(typer: &mut Typer<'_, 'a>, path: Path<'a>, span: Span) -> Evaluated<Callee<'a>> {
    let parts: Parts = path.parts().collect();
    let (first, scope) = (&parts[0], if path.is_global() { ScopeId::TOP } else { typer.scope });
    match &parts[..] {
        [only] if only.name == "der" && !only.is_quoted => return Ok(Callee::Builtin("der")),
        [group, name] if group.name == "Connections" => return Ok(Callee::Builtin(name.name)),
        _ => {}
    }
    let is_builtin = parts.len() == 1 && builtins::is_known(first.name);
    let found = lookup::simple(typer.tree(), scope, first.name)?;
    match found.map(|found| found.element) {
        Some(Element::Component(input)) if parts.len() == 1 => {
            if let Some(Expr { kind: ExprKind::Local(local), ty: Type { base: Base::Function(_), .. }, .. }) =
                records::in_frame(typer, input, span)?
            {
                let class = typer.tree().type_of(input)?.class;
                return Ok(Callee::Input(local, typer.tree().class_node(class)?));
            }
            if is_builtin {
                return Ok(Callee::Builtin(first.name));
            }
        }
        // A quoted 'sin' does not hide the built-in sin.
        Some(element @ Element::Class(class)) if is_builtin => {
            let is_own =
                typer.tree()[class].definition.text().is_some() && typer.tree().is_quoted(element) == first.is_quoted;
            return Ok(if is_own { Callee::Class(class) } else { Callee::Builtin(first.name) });
        }
        None if is_builtin => return Ok(Callee::Builtin(first.name)),
        _ => {}
    }
    let class = (|| {
        let Some(mut element) = found.map(|found| found.element) else {
            let names: Vec<&str> = builtins::names().collect();
            return Err(
                lookup::unknown_among(typer.tree(), scope, "function or type", first.name, first.span, &names).into()
            );
        };
        for (before, part) in parts.iter().zip(&parts[1..]) {
            if let Element::Component(component) = element {
                element = Element::Component(typer.tree().any_element(component)?);
                if element != Element::Component(component) || typer.tree()[component].condition().is_some() {
                    typer.breach(
                        Code::Inaccessible,
                        "a function can be named only through components that are neither arrays nor conditional",
                        before.span,
                    );
                }
            }
            element = lookup::member(typer.tree(), element, part.name, part.span)?;
        }
        match element {
            Element::Class(class) => Ok(Callee::Class(class)),
            Element::Component(_) => Err(fault(
                Code::BadCall,
                format!("`{}` is a component, and cannot be called", parts[parts.len() - 1].name),
                span,
            )),
        }
    })();
    match class {
        Err(_)
            if typer.tree().is_flat(scope)
                && let Some(callee) = exports::callee(typer, &parts)? =>
        {
            Ok(callee)
        }
        _ => class,
    }
}

pub fn call<'a>(typer: &mut Typer<'_, 'a>, path: Path<'a>, written: Arguments<'_, 'a>, span: Span) -> Evaluated<Expr> {
    let callee = callee(typer, path, span)?;
    let value = apply(typer, callee, written, span)?;
    match &value.kind {
        ExprKind::Call(call) if outputs(typer, call).is_empty() => {
            Err(fault(Code::BadCall, "this function has no output", span))
        }
        _ => Ok(value),
    }
}

/// The outputs of what a call calls.
pub fn outputs(typer: &Typer, call: &Call) -> Vec<Field> {
    match &call.target {
        Target::Function(function) => function.outputs.clone(),
        Target::Local(local) => match &typer.locals[local.0 as usize].ty.base {
            Base::Function(signature) => signature.outputs.clone(),
            _ => Vec::new(),
        },
    }
}

pub fn apply<'a>(
    typer: &mut Typer<'_, 'a>,
    callee: Callee<'a>,
    written: Arguments<'_, 'a>,
    span: Span,
) -> Evaluated<Expr> {
    let class = match callee {
        Callee::Builtin(name) => return builtins::call(typer, name, written, span),
        Callee::Undefined(name) => return exports::undefined_call(typer, name, written, span),
        Callee::Input(local, node) => {
            let given = given(typer, Some(node), written)?;
            let outputs = functions::interface(typer, node)?[1].clone();
            return complete(typer, node, Target::Local(local), &outputs, given, span);
        }
        Callee::Class(class) => class,
    };
    let ty = typer.tree().class_type(class)?;
    if restrictions::is_function(ty.restriction) {
        let node = typer.tree().class_node(class)?;
        if ty.is_partial {
            let name = typer.tree()[class].definition.name();
            typer.breach(Code::PartialClass, format!("`{name}` is partial, and cannot be called"), span);
        }
        return match functions::built_in_as(typer, node) {
            Some("loadResource") if let [(_, uri)] = written => builtins::load_resource(typer, *uri, span),
            Some(name) if elementary::Function::named(name).is_some() && written.iter().all(|it| it.0.is_none()) => {
                builtins::call(typer, name, written, span)
            }
            _ => {
                let given = given(typer, Some(node), written)?;
                of_node(typer, node, given, span)
            }
        };
    }
    let name = typer.tree()[class].definition.name();
    if restrictions::is_model(ty.restriction) && ty.restriction != crate::syntax::Restriction::Class {
        return Err(fault(
            Code::BadCall,
            format!("`{name}` is {}, and cannot be called", restrictions::word(ty.restriction)),
            span,
        ));
    }
    match (types::of_class(typer, &ty, span)?, written) {
        (base @ Base::Enumeration(_), [(None, ordinal)]) => {
            let ordinal = super::conversion::convert_base(typer.expression(*ordinal)?, &Base::Integer)?;
            let ty = Type { base, rank: ordinal.ty.rank };
            Ok(builtin(Builtin::Convert, vec![ordinal], ty, span))
        }
        (base @ Base::Record(_), _) => {
            let (node, given) = (typer.tree().class_node(class)?, given(typer, None, written)?);
            records::construct(typer, node, base, given, span)
        }
        (Base::Object(_), _) => {
            let node = typer.tree().class_node(class)?;
            let constructor = lookup::in_node(typer.tree(), node, "constructor");
            let Some(Element::Class(constructor)) = constructor?.map(|member| member.element) else {
                unreachable!("an object has a constructor")
            };
            apply(typer, Callee::Class(constructor), written, span)
        }
        _ => Err(fault(Code::BadCall, format!("`{name}` cannot be called like this"), span)),
    }
}

/// Checks the arguments. Those for an input of `node` that is a function are checked against its signature.
pub fn given<'a>(typer: &mut Typer<'_, 'a>, node: Option<NodeId>, written: Arguments<'_, 'a>) -> Evaluated<Vec<Given>> {
    let inputs = node.map(|node| functions::inputs(typer, node)).unwrap_or_default();
    let argument = |(position, &(name, value)): (usize, &(Option<&str>, Expression<'a>))| {
        let input = arguments::input_for(typer, &inputs, position, name);
        let value = match input.map(|input| types::of_component(typer, input)).transpose()?.map(|ty| ty.base) {
            Some(Base::Function(signature)) => function_argument(typer, value, &signature)?,
            Some(Base::Undefined(_)) => exports::foreign_argument(typer, value)?,
            _ => typer.expression(value)?,
        };
        Ok((name.map(str::to_owned), value))
    };
    written.iter().enumerate().map(argument).collect()
}

pub fn of_node(typer: &mut Typer, node: NodeId, given: Vec<Given>, span: Span) -> Evaluated<Expr> {
    let function = functions::of_node(typer, node)?;
    complete(typer, node, Target::Function(function.clone()), &function.outputs, given, span)
}

fn complete(
    typer: &mut Typer,
    node: NodeId,
    target: Target,
    outputs: &[Field],
    given: Vec<Given>,
    span: Span,
) -> Evaluated<Expr> {
    let inputs = functions::inputs(typer, node);
    let mut values = arguments::assign(typer, node, &inputs, given, span)?;
    let extra = arguments::convert_all(typer, &mut values)?;
    let arguments = if values.iter().map(|value| &value.0).eq(&inputs) {
        values.into_iter().map(|value| value.1).collect()
    } else {
        records::fill(typer, node, values, &inputs, span)?
    };
    let ty = outputs.first().map_or(Type::REAL, |first| first.ty.with_rank(first.ty.rank + extra));
    if extra > 0 && outputs.len() != 1 {
        typer.breach(Code::BadCall, "only a function with one output applies to the items of an array", span);
    }
    Ok(Expr { kind: ExprKind::Call(Box::new(Call { target, arguments })), ty, span })
}

/// An argument for an input that is a function (12.4.2).
pub fn function_argument<'a>(
    typer: &mut Typer<'_, 'a>,
    it: Expression<'a>,
    signature: &Arc<Signature>,
) -> Evaluated<Expr> {
    let value = match it.kind() {
        ExpressionKind::Closure(name, bound) => closure(typer, name, &bound, Some(signature), it.span())?,
        ExpressionKind::Reference(path) if let Callee::Class(class) = callee(typer, path, it.span())? => {
            closure_of(typer, class, Vec::new(), Some(signature), it.span())?
        }
        _ => typer.expression(it)?,
    };
    convert(value, &Type::scalar(Base::Function(signature.clone())))
}

/// `function f(k = 2)`.
pub fn closure<'a>(
    typer: &mut Typer<'_, 'a>,
    name: Name<'a>,
    bound: Arguments<'_, 'a>,
    wanted: Option<&Arc<Signature>>,
    span: Span,
) -> Evaluated<Expr> {
    let scope = typer.scope;
    if let Ok(Element::Component(input)) = lookup::path(typer.tree(), scope, &mut name.parts(), span)
        && let Some(Expr { kind: ExprKind::Local(local), .. }) = records::in_frame(typer, input, span)?
    {
        let class = typer.tree().type_of(input)?.class;
        let node = typer.tree().class_node(class)?;
        let given = given(typer, Some(node), bound)?;
        return bind(typer, node, Target::Local(local), given, wanted, span);
    }
    let class = match lookup::class(typer.tree(), scope, name) {
        Ok(class) => class,
        Err(_) if typer.tree().is_flat(scope) => return exports::undefined_closure(typer, name, bound, wanted, span),
        Err(fault) => return Err(fault.into()),
    };
    let node = typer.tree().class_node(class)?;
    let given = given(typer, Some(node), bound)?;
    closure_of(typer, class, given, wanted, span)
}

pub fn closure_of(
    typer: &mut Typer,
    class: ClassId,
    given: Vec<Given>,
    wanted: Option<&Arc<Signature>>,
    span: Span,
) -> Evaluated<Expr> {
    if !restrictions::is_function(typer.tree().class_type(class)?.restriction) {
        return Err(fault(Code::TypeMismatch, "expected a function", span));
    }
    let node = typer.tree().class_node(class)?;
    let target = Target::Function(functions::of_node(typer, node)?);
    bind(typer, node, target, given, wanted, span)
}

/// A closure with all inputs of the signature, which passes over those of them that are `bound`.
fn overriding(function: &Arc<Function>, bound: Vec<Option<Expr>>, wanted: &Arc<Signature>, span: Span) -> Expr {
    let mut draft = build::Draft::default();
    let passed: Vec<Expr> = wanted.inputs.iter().map(|input| draft.add_like(input, Role::Input)).collect();
    let argument = |(at, value): (usize, &Option<Expr>)| match value {
        Some(value) => Some(draft.add("bound", Role::Input, &value.ty)),
        None => passed.get(at).cloned(),
    };
    let arguments = bound.iter().enumerate().filter_map(argument).collect();
    let targets = function.outputs.iter().map(|output| Some(draft.add_like(output, Role::Output))).collect();
    let call = StatementKind::Call(targets, Call { target: Target::Function(function.clone()), arguments });
    let wrapper = draft.finish(function.name.clone(), vec![build::statement(call)], function.is_impure);
    let bound = passed.iter().map(|_| None).chain(bound.into_iter().filter(Option::is_some)).collect();
    let ty = Type::scalar(Base::Function(wanted.clone()));
    Expr { kind: ExprKind::Closure(Target::Function(wrapper), bound), ty, span }
}

/// Inputs beyond those that the signature has keep their defaults.
fn bind(
    typer: &mut Typer,
    node: NodeId,
    target: Target,
    given: Vec<Given>,
    wanted: Option<&Arc<Signature>>,
    span: Span,
) -> Evaluated<Expr> {
    let inputs = functions::inputs(typer, node);
    let mut values = arguments::place(typer, node, &inputs, given, span)?;
    if arguments::convert_all(typer, &mut values)? > 0 {
        return Err(fault(Code::SizeMismatch, "an input that is bound must have its own number of dimensions", span));
    }
    let mut open: Vec<GlobalId> =
        inputs.iter().copied().filter(|&input| values.iter().all(|known| known.0 != input)).collect();
    let surplus = open.split_off(wanted.map_or(open.len(), |wanted| wanted.inputs.len().min(open.len())));
    if let Some(&input) = surplus.iter().find(|&&input| !records::has_binding(typer, input)) {
        return Err(fault(
            Code::BadCall,
            format!("the input `{}` is neither bound nor left for the caller", typer.tree()[input].name()),
            span,
        ));
    }
    let defaults = records::fill(typer, node, values.clone(), &surplus, span)?;
    values.extend(surplus.into_iter().zip(defaults));
    let bound: Vec<_> =
        inputs.iter().map(|input| values.iter().find(|known| known.0 == *input).map(|known| known.1.clone())).collect();
    if let (Some(wanted), Target::Function(function)) = (wanted, &target)
        && (open.len() + 1..=inputs.len()).contains(&wanted.inputs.len())
    {
        typer.breach(Code::BadCall, "this binds an input that the caller gives too", span);
        return Ok(overriding(function, bound, wanted, span));
    }
    let signature = match wanted.filter(|wanted| wanted.inputs.len() == open.len()) {
        Some(wanted) => wanted.clone(),
        None => {
            let inputs = open.into_iter().map(|input| types::field(typer, input)).collect::<Evaluated<_>>()?;
            let [_, outputs] = functions::interface(typer, node)?;
            Arc::new(Signature { name: "function".to_owned(), inputs, outputs })
        }
    };
    Ok(Expr { kind: ExprKind::Closure(target, bound), ty: Type::scalar(Base::Function(signature)), span })
}
