//! Walks the components of the model, and makes scalar parameters, inputs and variables of them.

use super::components::{self, is_enabled, is_leaf};
use super::{Flattener, attributes, bindings, connectors, overrides, rules};
use crate::classes::restrictions;
use crate::diagnostic::{Code, Diagnostic, Span, name_list};
use crate::evaluate::{self, Evaluated, MAX_SCALARS, Value, default_of, fault, too_large};
use crate::expr::{DiscreteId, ExprId, Facts, InputId, Op};
use crate::instance::{Binding, Element, NodeId, ScopeId, declared_twice, lookup};
use crate::ir::{self, Declaration, Discrete, Name, Origin, Role, Variable};
use crate::syntax::{Causality, Variability};
use crate::typed::{Base, GlobalId, Type};

/// Declares all that is in a node. An `outer` component can add an `inner` one to the model on the way.
pub fn node(flattener: &mut Flattener, node: NodeId) {
    flattener.nodes.push(node);
    let mut next = 0;
    while let Some(&component) = flattener.tree[node].components.get(next) {
        flattener.attempt(|this| self::component(this, component));
        // Past a limit the other components would each reach it again, and a recursive model has ever more of them.
        if flattener.faults.iter().any(|fault| fault.code == Code::PastLimit) {
            return;
        }
        next += 1;
    }
}

pub fn component(flattener: &mut Flattener, component: GlobalId) -> Evaluated<()> {
    if !is_enabled(flattener, component)? {
        return Ok(());
    }
    let prefixes = flattener.tree[component].prefixes;
    if prefixes.outer {
        let inner = flattener.tree.referent(Element::Component(component))?;
        rules::check_outer(flattener, component, inner)?;
        if !prefixes.inner {
            return Ok(());
        }
    }
    let is_leaf = is_leaf(flattener, component)?;
    rules::check_declaration(flattener, component)?;
    if is_leaf {
        let value = components::value(flattener, component)?;
        connectors::note_variable(flattener, component, &value);
        return attributes::set_all(flattener, component, &value);
    }
    components::count_structures(flattener, component)?;
    let (ty, span) = (flattener.tree.type_of(component)?, flattener.tree[component].declaration.span());
    if restrictions::is_function(ty.restriction) || ty.restriction == crate::syntax::Restriction::Package {
        let message = format!("a component of a model cannot be {}", restrictions::word(ty.restriction));
        return Err(fault(Code::TypeMismatch, message, span));
    }
    if !restrictions::is_record(ty.restriction) {
        let scope = flattener.tree[component].scope;
        flattener.tree.note_hierarchy(scope);
    }
    for element in components::elements(flattener, component)? {
        let inner = components::node(flattener, element, span)?;
        if flattener.tree.is_expandable(component)? {
            flattener.buses.defer(inner);
        } else {
            node(flattener, inner);
            if !flattener.faults.is_empty() && flattener.tree.is_hierarchical {
                return Ok(());
            }
            rules::check_structure(flattener, element, inner)?;
        }
    }
    Ok(())
}

/// The value of a field as part of its record. A constant record may leave fields open that nothing reads.
pub fn field(flattener: &mut Flattener, field: GlobalId) -> Evaluated<Value> {
    let span = flattener.tree[field].declaration.span();
    if flattener.tree[field].condition().is_some() && !is_enabled(flattener, field)? {
        return Err(fault(
            Code::ConditionalComponent,
            "a record with a field that a condition leaves out has no value as a whole",
            span,
        ));
    }
    components::used_value(flattener, field, span)
}

/// The scalars of a variable or a parameter. What is no part of the model is a constant, and just has its value.
pub fn leaf(flattener: &mut Flattener, component: GlobalId) -> Evaluated<Value> {
    let (owner, scope) = (flattener.tree[component].owner, flattener.tree[component].scope);
    let (ty, sizes) = (flattener.typer(scope).type_of(component)?, components::sizes(flattener, component)?);
    let (variability, span) = (flattener.tree.variability(component), flattener.tree[component].declaration.span());
    if !flattener.tree[owner].is_in_model {
        return match bindings::of(flattener, component)? {
            Some(binding) => {
                let value = bindings::sized_value(flattener, &binding, &ty, &sizes)?;
                Ok(evaluate::fold(flattener, &value))
            }
            None if sizes.contains(&0) => Ok(Value::array(&sizes, Vec::new())),
            None => Err(fault(
                Code::UnboundParameter,
                format!("the constant `{}` has no value", flattener.tree.path(component)),
                span,
            )),
        };
    }
    let count = sizes.iter().product::<usize>();
    let model = &flattener.model;
    if count + model.variables.len() + model.discretes.len() + model.parameters.len() > MAX_SCALARS {
        return Err(too_large(span));
    }
    if variability <= Variability::Parameter || matches!(ty.base, Base::Object(_)) {
        return parameter(flattener, component, &ty, &sizes);
    }
    let is_bound = flattener.tree.has_binding(component);
    let is_input = !is_bound
        && flattener.tree.causality(component) == Some(Causality::Input)
        && is_interface(flattener, component);
    if is_bound && count > 0 {
        flattener.bound.push(component);
    }
    let template = declaration(flattener, component, &ty);
    let scalar = |flattener: &mut Flattener, name: Name| {
        let (declaration, model) = (Declaration { name, ..template.clone() }, &mut flattener.model);
        let symbol = if is_input {
            model.inputs.push(declaration);
            Op::Input(InputId(model.inputs.len() as u32 - 1), 0)
        } else if declaration.is_real() {
            // Which other Reals are discrete shows only once the `when` clauses are known.
            let variable = model.add_variable(Variable::new(declaration));
            flattener.shared.declared_discrete.extend((variability == Variability::Discrete).then_some(variable));
            Op::Variable(variable, 0)
        } else {
            // Later stages take a missing start value for 0, which these types do not have.
            let has_no_zero = matches!(declaration.ty(), Base::Enumeration(_) | Base::String);
            let start = has_no_zero.then(|| default_of(&mut model.arena, declaration.ty()));
            model.discretes.push(Discrete {
                declaration: Declaration { start, ..declaration },
                fixed: false,
                at_start: ExprId::UNDEFINED,
                origin: Origin::NONE,
            });
            Op::Discrete(DiscreteId(model.discretes.len() as u32 - 1))
        };
        Value::Scalar(model.arena.symbol(symbol))
    };
    if sizes.is_empty() {
        return check_unique(flattener, component, template.name).map(|()| scalar(flattener, template.name));
    }
    let items = names(flattener, component, template.name, &sizes)?.into_iter().map(|name| scalar(flattener, name));
    Ok(Value::array(&sizes, items.collect()))
}

/// Whether a variable is the model's own, or lies in one of its public connectors or records (4.4.2.2).
fn is_interface(flattener: &mut Flattener, component: GlobalId) -> bool {
    let all: Vec<GlobalId> = flattener.tree.ancestors(component).collect();
    let is_inner = |it: &GlobalId| {
        flattener.tree.is_submodel(*it).unwrap_or(true) || flattener.tree.is_expandable(*it).unwrap_or(true)
    };
    !all[1..].iter().any(is_inner)
        && (!flattener.tree.is_hierarchical || !flattener.tree[all[all.len() - 1]].prefixes.is_protected)
}

/// What a variable is to the components around it (4.8). `root` is the record that it is a field of, or itself.
fn role(flattener: &mut Flattener, component: GlobalId, root: GlobalId) -> Role {
    let (mut is_in_connector, mut is_protected, mut submodel) = (false, false, None);
    for around in flattener.tree.ancestors(component).collect::<Vec<_>>() {
        if flattener.tree.is_submodel(around).unwrap_or(true) {
            submodel = Some(around);
            break;
        }
        is_protected |= flattener.tree[around].prefixes.is_protected;
        is_in_connector |= flattener.tree.type_of(around).is_ok_and(|ty| ty.is_connector);
    }
    match (flattener.tree.causality(component), submodel) {
        _ if is_in_connector && connectors::is_flow(flattener, component) => Role::Flow,
        (None, _) if is_in_connector && !connectors::is_stream(flattener, component) => Role::Potential,
        (Some(Causality::Input), Some(submodel)) if !is_protected => {
            let modifier = flattener.tree.modifier_of(root);
            let scope = modifier.binding().map(|binding| binding.scope).filter(|&scope| scope != ScopeId::TOP);
            let binder = scope.and_then(|scope| flattener.tree[flattener.tree[scope].node].component);
            if binder == Some(submodel) { Role::Internal } else { Role::Input }
        }
        _ => Role::Internal,
    }
}

/// What all scalars of a component have in common. It has the name of the whole.
fn declaration(flattener: &mut Flattener, component: GlobalId, ty: &Type) -> Declaration {
    // A field is blamed on the declaration of its record.
    let mut root = component;
    while let Some(around) = flattener.tree[flattener.tree[root].owner].component
        && flattener.tree.type_of(around).is_ok_and(|ty| restrictions::is_record(ty.restriction))
    {
        root = around;
    }
    let instance = flattener.instance_of(flattener.tree[root].owner);
    let output = flattener.tree.causality(component) == Some(Causality::Output) && is_interface(flattener, component);
    let role = if flattener.tree.is_hierarchical { role(flattener, component, root) } else { Role::Internal };
    let (tree, model) = (&flattener.tree, &mut flattener.model);
    let (it, is_own) = (&tree[component], tree[tree[component].owner].component.is_none());
    let description = it.declaration.description().map(|it| model.texts.add(&it));
    let name = if is_own { model.names.add(it.name()) } else { model.names.add(&tree.path(component)) };
    let mut declaration = Declaration {
        quoted: !is_own || ty.rank > 0 || it.declaration.is_quoted(),
        output,
        is_protected: tree.ancestors(component).any(|it| tree[it].prefixes.is_protected),
        span: tree[root].declaration.span(),
        instance,
        role,
        ..Declaration::new(name).with_type(&ty.base)
    };
    if let Some(description) = description {
        declaration.attributes_mut().description = description;
    }
    declaration
}

/// `x[1,1]`, `x[1,2]` and so on.
fn names(flattener: &mut Flattener, component: GlobalId, whole: Name, sizes: &[usize]) -> Evaluated<Vec<Name>> {
    let (mut text, mut digits) = (flattener.model.names.get(whole).to_owned(), itoa::Buffer::new());
    let (stem, count) = (text.len(), sizes.iter().product());
    let name = |position: usize| {
        text.truncate(stem);
        let mut below: usize = count;
        for (dimension, size) in sizes.iter().enumerate() {
            below /= size;
            text.push(if dimension == 0 { '[' } else { ',' });
            text.push_str(digits.format(position / below % size + 1));
        }
        text.push_str(if sizes.is_empty() { "" } else { "]" });
        let name = flattener.model.names.add(&text);
        check_unique(flattener, component, name).map(|()| name)
    };
    (0..count).map(name).collect()
}

/// The name of an element or a field must not be that of a variable in quotes as well.
fn check_unique(flattener: &mut Flattener, component: GlobalId, name: Name) -> Evaluated<()> {
    let (tree, text) = (&mut flattener.tree, flattener.model.names.get(name));
    let Some(root) = tree.root.filter(|_| text.len() != tree[component].name().len()) else { return Ok(()) };
    match lookup::declared_in(tree, root, text) {
        Some(other) => Err(declared_twice(text, tree[component].declaration.span(), tree.span_of(other)).into()),
        None => Ok(()),
    }
}

fn parameter(flattener: &mut Flattener, component: GlobalId, ty: &Type, sizes: &[usize]) -> Evaluated<Value> {
    if sizes.contains(&0) {
        return Ok(Value::array(sizes, Vec::new()));
    }
    let variability = variability_of(flattener, component, ty);
    let given = match bindings::of(flattener, component)? {
        Some(binding) => {
            let value = bindings::sized_value(flattener, &binding, ty, sizes);
            let value = overrides::explain(flattener, component, &binding, value)?;
            Some(if binding.is_of_record() { fixed_field(flattener, component, value, ty)? } else { value })
        }
        None => None,
    };
    let mut attribute = |name, base| {
        given
            .is_none()
            .then(|| attributes::value(flattener, component, name, &Type { base, rank: ty.rank }, sizes))
            .transpose()
    };
    let (fixed, start) = (attribute("fixed", Base::Boolean)?.flatten(), attribute("start", ty.base.clone())?.flatten());
    let template = declaration(flattener, component, ty);
    let (written, span) = (flattener.tree[component].declaration, template.span);
    let evaluates = written.annotation("Evaluate").any(|it| it.binding().is_some_and(|value| value.text() == "true"));
    let is_solved_for =
        given.is_none() && start.is_none() && fixed.is_none() && is_in_initial_equation(flattener, component);
    // All values come first, since working one out can be put off and begun again.
    let mut scalars = Vec::new();
    for (at, name) in names(flattener, component, template.name, sizes)?.into_iter().enumerate() {
        let part = |value: &Option<Value>| {
            value.as_ref().map(|value| value.items()[at % value.items().len()].scalar(span)).transpose()
        };
        let own = overrides::element(flattener, component, name, ty, variability)?.or(part(&given)?);
        let is_free = match part(&fixed)? {
            Some(fixed) => evaluate::structural(flattener, fixed, "`fixed`", span)? == 0.0,
            None => is_solved_for,
        };
        scalars.push((name, own.is_none() && is_free, own.or(part(&start)?)));
    }
    if scalars.iter().any(|&(_, is_free, value)| !is_free && value.is_none()) {
        flattener.overrides.valueless.push(component);
    }
    let mut items = Vec::with_capacity(scalars.len());
    for (name, is_free, value) in scalars {
        let value = value.unwrap_or_else(|| default_of(&mut flattener.model.arena, &ty.base));
        let variability = if is_free { ir::Variability::Free } else { variability };
        items.push(Value::Scalar(evaluate::add_parameter(
            flattener,
            Declaration { name, ..template.clone() },
            variability,
            value,
            evaluates,
        )?));
    }
    rules::check_parameter(flattener, component, given.as_ref());
    Ok(Value::array(sizes, items))
}

/// A record that varies can have a field that is a parameter. Where its part of the record's value varies too, as the
/// result of a call does, it keeps its default.
fn fixed_field(flattener: &mut Flattener, field: GlobalId, value: Value, ty: &Type) -> Evaluated<Value> {
    let it = &flattener.tree[field];
    let varies = evaluate::scalars([&value]).into_iter().any(|id| flattener.model.arena.has(id, Facts::VARYING));
    let Some(default) = it.declaration.binding().filter(|_| varies).map(|default| Binding::new(default, it.scope))
    else {
        return Ok(value);
    };
    let message =
        format!("the parameter `{}` keeps this value, since that of its record varies", flattener.tree.path(field));
    flattener.shared.tolerate(message, default.expression.span());
    bindings::sized_value(flattener, &default, ty, value.sizes())
}

pub fn variability_of(flattener: &mut Flattener, component: GlobalId, ty: &Type) -> ir::Variability {
    let tree = &flattener.tree;
    match tree.variability(component) {
        Variability::Constant => ir::Variability::Constant,
        _ if matches!(ty.base, Base::Object(_)) || tree.ancestors(component).any(|it| tree[it].is_final()) => {
            ir::Variability::Final
        }
        _ => ir::Variability::Tunable,
    }
}

/// Base Modelica has no `fixed = false`: a parameter without a value gets it from the initial equations.
fn is_in_initial_equation(flattener: &Flattener, component: GlobalId) -> bool {
    let it = &flattener.tree[component];
    let sections = flattener.tree[it.scope].body.sections().filter(|section| section.is_initial());
    flattener.shared.is_base_modelica && {
        let (source, quoted) = (flattener.tree.top.files.source(), format!("'{}'", it.name()));
        sections
            .flat_map(|section| section.clauses().iter())
            .any(|clause| source.file(clause.span()).slice(clause.span()).contains(&quoted))
    }
}

/// A parameter that is used needs a binding or a start value.
pub fn report_missing_values(flattener: &mut Flattener) {
    let (tree, valueless) = (&flattener.tree, std::mem::take(&mut flattener.overrides.valueless));
    let used: Vec<GlobalId> = valueless.into_iter().filter(|&it| flattener.components.is_used(it)).collect();
    if !used.is_empty() {
        let names: Vec<String> = used.iter().map(|&it| tree.path(it)).collect();
        let mut places: Vec<Span> =
            used.iter().filter_map(|&it| tree.ancestors(it).last()).map(|it| tree[it].declaration.span()).collect();
        places.dedup();
        let error = Diagnostic::error(Code::UnboundParameter, format!("no value is given for {}", name_list(&names)))
            .labels(places, "")
            .help("write one after `=`, or pass one with `-p NAME=VALUE`");
        flattener.faults.push(error.variables(names));
    }
}
