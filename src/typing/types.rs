//! The types that classes stand for.

use std::sync::{Arc, OnceLock};

use super::{Typer, fault, functions};
use crate::classes::{Predefined, restrictions};
use crate::diagnostic::{Code, Span};
use crate::evaluate::{Evaluated, Stop};
use crate::instance::{ClassId, ClassType, Core, Element, NodeId, lookup};
use crate::syntax::{ExpressionKind, Restriction};
use crate::typed::{Base, Enumeration, ExprKind, Field, GlobalId, Object, Record, Signature, Type};

#[inline]
pub fn of_component(typer: &mut Typer, component: GlobalId) -> Evaluated<Type> {
    if typer.tree()[component].is_real_scalar() {
        return Ok(Type::REAL);
    }
    let ty = match typer.tree().type_of(component) {
        Ok(ty) => ty,
        Err(fault) => return super::exports::undefined_type(typer, component).ok_or_else(|| fault.into()),
    };
    let rank = typer.tree().dimensions(component)?.len();
    let span = typer.tree()[component].declaration.name_span();
    let rank = u8::try_from(rank).ok().filter(|&rank| rank <= 32);
    let rank = rank.ok_or_else(|| fault(Code::PastLimit, "an array has at most 32 dimensions", span))?;
    Ok(Type { base: of_class(typer, &ty, span)?, rank })
}

#[inline]
pub fn of_class(typer: &mut Typer, ty: &ClassType, span: Span) -> Evaluated<Base> {
    Ok(match ty.core {
        Core::Predefined(Predefined::Real) => Base::Real,
        Core::Predefined(Predefined::Integer) => Base::Integer,
        Core::Predefined(Predefined::Boolean) => Base::Boolean,
        Core::Predefined(Predefined::String) => Base::String,
        Core::Predefined(Predefined::ExternalObject) => {
            return Err(fault(Code::TypeMismatch, "`ExternalObject` can only be extended", span));
        }
        Core::Predefined(predefined) => Base::Enumeration(enumeration(typer, ClassId::of(predefined))?),
        Core::Enumeration(class) => Base::Enumeration(enumeration(typer, class)?),
        Core::Structure(_) | Core::Derivative(_) => {
            let node = typer.tree().class_node(ty.class)?;
            of_node(typer, node, ty.restriction, span)?
        }
    })
}

pub fn enumeration(typer: &mut Typer, class: ClassId) -> Evaluated<Arc<Enumeration>> {
    if let Some(known) = typer.context.definitions().enumeration_classes.get(&class) {
        return Ok(known.clone());
    }
    // The built-in ones come first, so that they keep their names.
    if typer.context.definitions().enumerations.is_empty() {
        typer.context.definitions().enumerations = [Predefined::StateSelect, Predefined::AssertionLevel]
            .map(|it| {
                let literals = it.literals().unwrap_or_default().iter().map(|&literal| literal.to_owned()).collect();
                Arc::new(Enumeration { name: it.name().to_owned(), literals })
            })
            .into();
    }
    let literals: Vec<String> = typer.tree().literals(class)?.into_iter().flatten().map(str::to_owned).collect();
    let name = name_of(typer, class);
    let definitions = typer.context.definitions();
    let found =
        definitions.enumerations.iter().find(|known| known.literals == literals).cloned().unwrap_or_else(|| {
            definitions.enumerations.push(Arc::new(Enumeration { name, literals }));
            definitions.enumerations[definitions.enumerations.len() - 1].clone()
        });
    definitions.enumeration_classes.insert(class, found.clone());
    Ok(found)
}

/// A class's full name. In a flat file its own name tells it from all others.
pub fn name_of(typer: &mut Typer, class: ClassId) -> String {
    let tree = typer.tree();
    if tree.is_flat(tree[class].enclosing) { tree[class].definition.name().to_owned() } else { tree.class_name(class) }
}

pub fn of_node(typer: &mut Typer, node: NodeId, restriction: Restriction, span: Span) -> Evaluated<Base> {
    match typer.context.definitions().structures.get(&node) {
        Some(Some(known)) => return Ok(known.clone()),
        Some(None) => return Err(fault(Code::CyclicDefinition, "this type is defined by itself", span)),
        None => {}
    }
    let class = typer.tree()[node].class;
    let name = name_of(typer, class);
    if typer.tree()[node].is_external_object {
        return object(typer, node, name, span);
    }
    typer.context.definitions().structures.insert(node, None);
    let base = if restrictions::is_function(restriction) {
        let interface = functions::interface(typer, node);
        interface.map(|[inputs, outputs]| Base::Function(Arc::new(Signature { name, inputs, outputs })))
    } else {
        record(typer, node, name)
    };
    match &base {
        Ok(base) => typer.context.definitions().structures.insert(node, Some(base.clone())),
        Err(_) => typer.context.definitions().structures.remove(&node),
    };
    base
}

fn object(typer: &mut Typer, node: NodeId, name: String, span: Span) -> Evaluated<Base> {
    let object = Arc::new(Object { name, constructor: OnceLock::new(), destructor: OnceLock::new() });
    typer.context.definitions().structures.insert(node, Some(Base::Object(object.clone())));
    for (name, slot) in [("constructor", &object.constructor), ("destructor", &object.destructor)] {
        let function = match lookup::in_node(typer.tree(), node, name)?.map(|member| member.element) {
            Some(Element::Class(class)) => functions::of_class(typer, class),
            _ if name == "destructor" && !typer.tree().is_hierarchical => continue,
            _ => Err(fault(
                Code::ClassRestriction,
                format!("the external object `{}` has no `{name}`", object.name),
                span,
            )),
        };
        let function = function.inspect_err(|_| drop(typer.context.definitions().structures.remove(&node)))?;
        slot.get_or_init(|| function);
    }
    Ok(Base::Object(object))
}

fn record(typer: &mut Typer, node: NodeId, name: String) -> Evaluated<Base> {
    let components = typer.tree()[node].components.clone();
    let fields = components.into_iter().map(|component| field(typer, component)).collect::<Evaluated<Vec<_>>>()?;
    let tree = typer.tree();
    let is_home = |&&scope: &&crate::instance::ScopeId| tree[scope].text.restriction() == Restriction::OperatorRecord;
    let home = tree[node].scopes.iter().rfind(is_home).map(|&scope| tree[scope].class);
    let operators = home.map(|class| tree.class_node(class)).transpose()?.map(|node| node.0);
    let records = &mut typer.context.definitions().records;
    let is_same = |known: &&Arc<Record>| known.operators == operators && known.fields == fields;
    Ok(Base::Record(records.iter().find(is_same).cloned().unwrap_or_else(|| {
        records.push(Arc::new(Record { name, fields, operators }));
        records[records.len() - 1].clone()
    })))
}

/// A component of a record or a function, with those of its sizes that rest on nothing in the same class.
pub fn field(typer: &mut Typer, component: GlobalId) -> Evaluated<Field> {
    let ty = of_component(typer, component)?;
    let (name, owner) = (typer.tree()[component].name().into(), typer.tree()[component].owner);
    let mut sizes = vec![None; ty.rank.into()];
    for (known, (size, scope)) in sizes.iter_mut().zip(typer.tree().dimensions(component).unwrap_or_default()) {
        let Some(size) = size else { continue };
        let is_inner = |typer: &mut Typer, word: &str| matches!(lookup::in_node(typer.tree(), owner, word), Ok(Some(member)) if matches!(member.element, Element::Component(_)));
        if let ExpressionKind::Integer(size) = size.kind() {
            *known = Some(size as usize);
        } else if !size.text().split(|it: char| !it.is_alphanumeric() && it != '_').any(|word| is_inner(typer, word)) {
            let size = Typer::new(typer.context, scope).dimension(size);
            *known = match size.and_then(|size| typer.context.literal(&size)) {
                Ok(size) => {
                    if let ExprKind::Number(size @ 0.0..) = size.kind {
                        Some(size as usize)
                    } else {
                        None
                    }
                }
                Err(stop) if matches!(*stop, Stop::Needs(_)) => return Err(stop),
                Err(_) => None,
            };
        }
    }
    Ok(Field { name, ty, sizes })
}
