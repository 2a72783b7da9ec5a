//! Function classes as typed functions (specification chapter 12).

use std::sync::{Arc, OnceLock};

use super::statements::{self, Place};
use super::{Frame, MAX_DEPTH, Typer, arrays, fault, number, records, types};
use crate::classes::restrictions;
use crate::diagnostic::{Code, Span};
use crate::evaluate::{Evaluated, Stop};
use crate::instance::{ClassId, Core, Element, NodeId, ScopeId, lookup};
use crate::syntax::{self, Argument, Causality, ClassDef, ClassForm, Expression, ExpressionKind};
use crate::typed::*;

fn with_causality(typer: &mut Typer, node: NodeId, causality: Option<Causality>) -> Vec<GlobalId> {
    let tree = typer.tree();
    let mut components = tree[node].components.clone();
    components.retain(|&it| tree[it].prefixes.causality.or_else(|| tree.type_of(it).ok()?.causality) == causality);
    components
}

pub fn inputs(typer: &mut Typer, node: NodeId) -> Vec<GlobalId> {
    with_causality(typer, node, Some(Causality::Input))
}

/// The inputs and the outputs.
pub fn interface(typer: &mut Typer, node: NodeId) -> Evaluated<[Vec<Field>; 2]> {
    let mut fields = |causality| {
        let components = with_causality(typer, node, Some(causality));
        components.into_iter().map(|component| types::field(typer, component)).collect::<Evaluated<Vec<_>>>()
    };
    Ok([fields(Causality::Input)?, fields(Causality::Output)?])
}

/// The name of what a function stands for, if it is `external "builtin"`.
pub fn built_in_as<'a>(typer: &mut Typer<'_, 'a>, node: NodeId) -> Option<&'a str> {
    let tree = typer.tree();
    let (text, external) =
        tree[node].scopes.iter().find_map(|&scope| Some((tree[scope].text, tree[scope].body.external()?)))?;
    (external.language()? == "builtin").then(|| external.call().map_or(text.name(), |call| call.0))
}

pub fn equality_constraint(typer: &mut Typer, component: GlobalId) -> Evaluated<Option<Arc<Function>>> {
    let ty = typer.tree().type_of(component)?;
    if ty.is_simple()
        && ty.sizes.is_empty()
        && typer.tree()[ty.class].definition.text().is_none_or(|text| text.is_short())
    {
        return Ok(None);
    }
    let node = typer.tree().class_node(ty.class)?;
    match lookup::in_node(typer.tree(), node, "equalityConstraint")?.map(|member| member.element) {
        Some(Element::Class(class)) => of_class(typer, class).map(Some),
        _ => Ok(None),
    }
}

pub fn of_class(typer: &mut Typer, class: ClassId) -> Evaluated<Arc<Function>> {
    if !restrictions::is_function(typer.tree().class_type(class)?.restriction) {
        return Err(fault(Code::TypeMismatch, "expected a function", typer.tree().span_of(Element::Class(class))));
    }
    let node = typer.tree().class_node(class)?;
    of_node(typer, node)
}

pub fn blank(name: String, span: Span, [inputs, outputs]: [Vec<Field>; 2]) -> Function {
    Function {
        name,
        span,
        inputs,
        outputs,
        is_impure: false,
        inline: None,
        inlines_late: false,
        generates_events: false,
        smooth_order: None,
        body: OnceLock::new(),
        derivatives: OnceLock::new(),
    }
}

pub fn of_node(typer: &mut Typer, node: NodeId) -> Evaluated<Arc<Function>> {
    if let Some(known) = typer.context.definitions().functions.get(&node) {
        return Ok(known.clone());
    }
    let class = typer.tree()[node].class;
    let (name, span) = (types::name_of(typer, class), typer.tree().span_of(Element::Class(class)));
    if typer.context.definitions().open_functions >= 5 * MAX_DEPTH {
        return Err(fault(
            Code::PastLimit,
            format!("functions call one another more than {} levels deep", 5 * MAX_DEPTH),
            span,
        ));
    }
    let mut inner = Typer { in_function: true, ..Typer::new(typer.context, ScopeId::TOP) };
    let interface = interface(&mut inner, node)?;
    // The types of the interface may have needed this very function, as an external object needs its constructor.
    if let Some(known) = inner.context.definitions().functions.get(&node) {
        return Ok(known.clone());
    }
    let texts = annotated(&mut inner, node);
    let entry = |name| texts.iter().find_map(|(text, _)| text.annotation(name).next()?.binding());
    let flag = |name| entry(name).map(|value| value.text() == "true");
    let function = Arc::new(Function {
        is_impure: texts.iter().any(|(text, _)| text.purity() == Some(false)),
        inline: flag("Inline"),
        inlines_late: flag("LateInline") == Some(true) || flag("InlineAfterIndexReduction") == Some(true),
        generates_events: flag("GenerateEvents") == Some(true),
        smooth_order: entry("smoothOrder")
            .and_then(|order| order.text().parse::<u64>().ok())
            .map(|order| order.min(255) as u8),
        ..blank(name, span, interface)
    });
    inner.context.definitions().functions.insert(node, function.clone());
    inner.context.definitions().open_functions += 1;
    let checked = body(&mut inner, node, &function).and_then(|body| {
        function.body.get_or_init(|| body);
        derivatives(&mut inner, &texts, &function)
    });
    inner.context.definitions().open_functions -= 1;
    match checked {
        Ok(rules) => function.derivatives.get_or_init(|| rules),
        Err(stop) => {
            // Functions that call this one keep it, so it must be whole.
            inner.context.definitions().functions.remove(&node);
            let (locals, order) = (std::mem::take(&mut inner.locals), Vec::new());
            function.body.get_or_init(|| Body { locals, order, implementation: failing(&function, "is at fault") });
            function.derivatives.get_or_init(Vec::new);
            return Err(stop);
        }
    };
    Ok(function)
}

/// The definitions whose annotations hold for a function: from its own down to the one that has its body.
fn annotated<'a>(typer: &mut Typer<'_, 'a>, node: NodeId) -> Vec<(ClassDef<'a>, ScopeId)> {
    let tree = &*typer.tree();
    let class = &tree[tree[node].class];
    let mut texts =
        Vec::from_iter(class.definition.text().filter(|text| text.is_short()).map(|text| (text, class.enclosing)));
    for &scope in &tree[node].scopes {
        texts.push((tree[scope].text, scope));
        if tree[scope].body.sections().next().is_some() || tree[scope].body.external().is_some() {
            break;
        }
    }
    texts
}

fn failing(function: &Function, why: &str) -> Implementation {
    let span = function.span;
    let message =
        Expr { kind: ExprKind::Text(format!("the function {} {why}", function.name).into()), ty: Type::STRING, span };
    Implementation::Algorithm(vec![Statement {
        kind: StatementKind::Assert(number(0.0, Base::Boolean, span), message, None),
        span,
    }])
}

fn body(typer: &mut Typer, node: NodeId, function: &Function) -> Evaluated<Body> {
    let mut values = Vec::new();
    for (causality, role) in
        [(Some(Causality::Input), Role::Input), (Some(Causality::Output), Role::Output), (None, Role::Protected)]
    {
        for component in with_causality(typer, node, causality) {
            let (ty, span) = (types::of_component(typer, component)?, typer.tree()[component].declaration.name_span());
            if !matches!(ty.base, Base::Undefined(_) | Base::Object(_)) {
                let class = typer.tree().type_of(component)?;
                if !class.is_simple()
                    && (restrictions::is_connector(class.restriction) || restrictions::is_model(class.restriction))
                {
                    typer.breach(
                        Code::ClassRestriction,
                        format!("a function cannot have {} as a component", restrictions::word(class.restriction)),
                        span,
                    );
                }
            }
            if typer.tree()[component].prefixes.is_protected == causality.is_some() {
                typer.breach(
                    Code::ClassRestriction,
                    "the public components of a function, and no others, are `input` or `output`",
                    span,
                );
            }
            let name = typer.tree()[component].name().to_owned();
            values
                .push((component, Expr { kind: ExprKind::Local(typer.add_local(&name, role, ty.clone())), ty, span }));
        }
    }
    let components: Vec<GlobalId> = values.iter().map(|value| value.0).collect();
    typer.frames.push(Frame { node, values, open: Vec::new() });
    let mut needs = Vec::new();
    for (at, &component) in components.iter().enumerate() {
        typer.reads.clear();
        typer.locals[at].sizes = records::sizes(typer, component)?;
        let is_input = typer.locals[at].role == Role::Input;
        if !is_input && (records::has_binding(typer, component) || records::has_field_values(typer, component)?) {
            typer.locals[at].binding = Some(records::first_value(typer, component)?);
        }
        needs.push(std::mem::take(&mut typer.reads));
    }
    let order = order(typer, &components, &needs)?;
    let implementation = implementation(typer, node, function)?;
    Ok(Body { locals: typer.locals.clone(), order, implementation })
}

/// The outputs and protected variables, each after those that it needs (12.4.4).
fn order(typer: &mut Typer, components: &[GlobalId], needs: &[Vec<LocalId>]) -> Evaluated<Vec<LocalId>> {
    let is_pending = |at: usize| at < needs.len() && typer.locals[at].role != Role::Input;
    let (mut order, mut is_begun, mut is_done) = (Vec::new(), vec![false; needs.len()], vec![false; needs.len()]);
    let mut open: Vec<(usize, bool)> =
        (0..needs.len()).rev().filter(|&at| is_pending(at)).map(|at| (at, false)).collect();
    while let Some((at, is_ready)) = open.pop() {
        if is_ready {
            is_done[at] = true;
            order.push(LocalId(at as u32));
        } else if !std::mem::replace(&mut is_begun[at], true) {
            open.push((at, true));
            // A size can name its own array, as in `A[n, size(A, 1)]`.
            open.extend(
                needs[at]
                    .iter()
                    .map(|local| local.0 as usize)
                    .filter(|&other| other != at && is_pending(other))
                    .map(|other| (other, false)),
            );
        } else if !is_done[at] {
            let it = &typer.context.tree()[components[at]];
            return Err(fault(
                Code::CyclicDefinition,
                format!("`{}` is defined by itself", it.name()),
                it.declaration.span(),
            ));
        }
    }
    Ok(order)
}

fn implementation(typer: &mut Typer, node: NodeId, function: &Function) -> Evaluated<Implementation> {
    let class = typer.tree()[node].class;
    let ty = typer.tree().class_type(class)?;
    if let Core::Derivative(class) = ty.core
        && let Some(Ok(ClassForm::Derivative { of, by })) =
            typer.tree()[class].definition.text().map(|text| text.form())
    {
        let scope = typer.tree()[class].enclosing;
        let whole = lookup::class(typer.tree(), scope, of)?;
        let position =
            |name: &&str| function.inputs.iter().position(|input| &*input.name == *name && input.ty == Type::REAL);
        let by = by.iter().map(position).collect::<Option<_>>().filter(|_| function.outputs.len() == 1);
        let by = by.ok_or_else(|| {
            fault(
                Code::TypeMismatch,
                "a function of one output is differentiated by a scalar `Real` input of its own",
                function.span,
            )
        })?;
        return Ok(Implementation::Partial(of_class(typer, whole)?, by));
    }
    let (mut found, mut sections) = (None, 0);
    for scope in typer.tree()[node].scopes.clone() {
        let body = typer.tree()[scope].body;
        if let Some(section) = body.sections().find(|section| !section.is_algorithm() || section.is_initial()) {
            return Err(fault(
                Code::Misplaced,
                "a function has an algorithm, and no equations or initial sections",
                section.span(),
            ));
        }
        sections += body.sections().count() + usize::from(body.external().is_some());
        typer.scope = scope;
        if let (None, Some(external)) = (&found, body.external()) {
            found = Some(Implementation::External(self::external(typer, external, function)?));
        } else if found.is_none() && body.sections().next().is_some() {
            let sections =
                body.sections().map(|section| statements::clauses(typer, section.clauses(), Place::FUNCTION));
            found = Some(Implementation::Algorithm(sections.collect::<Evaluated<Vec<_>>>()?.concat()));
        }
    }
    if sections > 1 {
        typer.breach(
            Code::ClassRestriction,
            "a function has one algorithm or one `external` clause, and no more",
            function.span,
        );
    }
    let is_bound = typer.locals.iter().all(|local| local.role != Role::Output || local.binding.is_some());
    Ok(found.unwrap_or_else(|| {
        if ty.is_partial && !is_bound { failing(function, "is partial") } else { Implementation::Algorithm(Vec::new()) }
    }))
}

fn external<'a>(typer: &mut Typer<'_, 'a>, clause: syntax::External<'a>, function: &Function) -> Evaluated<External> {
    let scope = typer.scope;
    let (language, span) = (clause.language().unwrap_or_else(|| "C".to_owned()), function.span);
    if !matches!(language.as_str(), "C" | "C89" | "C99" | "C11" | "FORTRAN 77" | "builtin") {
        typer.breach(Code::ClassRestriction, format!("`{language}` is no language of external functions"), span);
    }
    let annotations = external_annotations(typer, clause);
    if let Some((symbol, arguments)) = clause.call() {
        let arguments = super::expressions::each(typer, &arguments)?;
        let result = clause.result().map(|result| typer.expression(result)).transpose()?;
        return Ok(External { language, symbol: symbol.to_owned(), arguments, result, annotations });
    }
    // 12.9.3: the components in their order, each array followed by its sizes; a single scalar output is the result.
    let has_result = matches!(&function.outputs[..], [only] if only.ty.rank == 0);
    let (mut arguments, mut result) = (Vec::new(), None);
    let node = typer.tree()[scope].node;
    for component in typer.tree()[node].components.clone() {
        let Some(value @ Expr { kind: ExprKind::Local(local), .. }) = records::in_frame(typer, component, span)? else {
            continue;
        };
        match typer.locals[local.0 as usize].role {
            Role::Output if has_result => result = Some(value),
            Role::Protected if has_result => {}
            _ => {
                arguments.push(value.clone());
                arguments
                    .extend((0..value.ty.rank.into()).map(|dimension| arrays::size(value.clone(), dimension, span)));
            }
        }
    }
    Ok(External { language, symbol: typer.tree()[scope].text.name().to_owned(), arguments, result, annotations })
}

/// 12.9.4. A library's own `Resources` are where its includes and binaries are, unless it says otherwise.
fn external_annotations<'a>(typer: &mut Typer<'_, 'a>, clause: syntax::External<'a>) -> Vec<(String, Vec<String>)> {
    let strings = |value: Expression<'a>| match value.kind() {
        ExpressionKind::Array(items) => items.to_vec(),
        _ => vec![value],
    };
    let mut annotations = Vec::new();
    for entry in clause.annotations() {
        let texts = entry
            .binding()
            .into_iter()
            .flat_map(strings)
            .filter_map(|it| if let ExpressionKind::String(text) = it.kind() { Some(text) } else { None });
        annotations.push((entry.name().text().to_owned(), texts.collect::<Vec<String>>()));
    }
    let (scope, tree) = (typer.scope, typer.context.tree());
    let library = tree.class_name(tree[scope].class).split('.').next().unwrap_or_default().to_owned();
    for (needs, name, folder) in
        [("Include", "IncludeDirectory", "Include"), ("Library", "LibraryDirectory", "Library")]
    {
        let (has, uri) = (
            |name| annotations.iter().any(|it: &(String, _)| it.0 == name),
            format!("modelica://{library}/Resources/{folder}"),
        );
        if has(needs)
            && !has(name)
            && !tree.is_flat(scope)
            && tree.top.files.resolve_uri(&uri).is_some_and(|path| path.is_dir())
        {
            annotations.push((name.to_owned(), vec![uri]));
        }
    }
    for text in annotations.iter_mut().filter(|it| it.0.ends_with("Directory")).flat_map(|it| &mut it.1) {
        if let Some(path) =
            Some(&*text).filter(|it| it.starts_with("modelica://")).and_then(|uri| tree.top.files.resolve_uri(uri))
        {
            *text = format!("file://{}", std::path::absolute(&path).unwrap_or(path).display());
        }
    }
    annotations.retain(|it| !it.1.is_empty());
    annotations
}

/// 12.7.1. A derivative that cannot be found or checked is left out, since the algorithm can be differentiated instead.
fn derivatives<'a>(
    typer: &mut Typer<'_, 'a>,
    texts: &[(ClassDef<'a>, ScopeId)],
    function: &Function,
) -> Evaluated<Vec<DerivativeRule>> {
    let mut rules = Vec::new();
    for (entry, scope) in
        texts.iter().flat_map(|&(text, scope)| text.annotation("derivative").map(move |entry| (entry, scope)))
    {
        let Some(ExpressionKind::Reference(path)) = entry.binding().map(|it| it.kind()) else { continue };
        typer.scope = scope;
        let found = super::calls::callee(typer, path, entry.span()).and_then(|callee| match callee {
            super::calls::Callee::Class(class) => of_class(typer, class).map(Some),
            _ => Ok(None),
        });
        let derivative = match found {
            Ok(Some(derivative)) => derivative,
            Err(stop) if matches!(*stop, Stop::Needs(_)) => return Err(stop),
            _ => continue,
        };
        let mut rule =
            DerivativeRule { function: derivative, order: 1, zero_derivatives: Vec::new(), no_derivatives: Vec::new() };
        for argument in entry.modifiers().iter() {
            let Argument::Modifier(setting) = argument else { continue };
            // `noDerivative(y = g(x))` names its input before the `=`.
            let inner = setting
                .modifiers()
                .iter()
                .find_map(|it| if let Argument::Modifier(it) = it { Some(it.name().text()) } else { None });
            let value = setting.binding().map(|it| it.text()).or(inner).unwrap_or_default();
            let input = function.inputs.iter().position(|input| &*input.name == value.trim_matches('\''));
            match setting.name().text() {
                "order" => rule.order = value.parse().unwrap_or(1),
                "zeroDerivative" => rule.zero_derivatives.extend(input),
                "noDerivative" => rule.no_derivatives.extend(input),
                _ => {}
            }
        }
        rules.push(rule);
    }
    Ok(rules)
}
