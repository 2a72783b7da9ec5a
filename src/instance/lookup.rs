//! Finds what a name stands for (specification 5.3, 13.2).

use super::*;
use crate::diagnostic::{Code, closest};
use crate::syntax::{ImportForm, Name, Restriction, Variability};

/// What the first identifier of a name stands for.
#[derive(Clone, Copy)]
pub struct Found {
    pub element: Element,
    /// Whether it is a member of the very scope that the name stands in.
    pub is_local: bool,
}

/// Looks a simple name up in a scope, its imports, the scopes around it, and then at the top (5.3.1).
#[inline]
pub fn simple(tree: &mut Tree, start: ScopeId, name: &str) -> Looked<Option<Found>> {
    if start != ScopeId::TOP
        && let Some(member) = in_scope(tree, start, name)?
    {
        return Ok(Some(Found { element: tree.referent(member.element)?, is_local: true }));
    }
    Ok(shared_outside(tree, start, name)?.map(|element| Found { element, is_local: false }))
}

/// [`outside`], which is the same for all components of one class, and so is worked out once.
fn shared_outside(tree: &mut Tree, scope: ScopeId, name: &str) -> Looked<Option<Element>> {
    // In what may be a flat file, the answer can yet change.
    if scope == ScopeId::TOP || !tree.is_hierarchical || !tree[tree[scope].node].is_in_model {
        return outside(tree, scope, name);
    }
    let class = tree[scope].class;
    if let Some(&known) = tree[class].outside.get(name) {
        return Ok(Some(known));
    }
    let found = outside(tree, scope, name)?;
    if let Some(element) = found.filter(|_| is_filled_outwards(tree, tree[class].enclosing)) {
        tree[class].outside.insert(name.into(), element);
    }
    Ok(found)
}

/// Whether the node of a scope, and those of the scopes around it, have all their members.
fn is_filled_outwards(tree: &Tree, scope: ScopeId) -> bool {
    let is_filled = || tree[tree[scope].node].scopes.iter().all(|&body| tree[body].sequences.end != u32::MAX);
    scope == ScopeId::TOP || is_filled() && is_filled_outwards(tree, tree[tree[scope].class].enclosing)
}

/// What a name that is no member of a scope stands for.
fn outside(tree: &mut Tree, mut scope: ScopeId, name: &str) -> Looked<Option<Element>> {
    while scope != ScopeId::TOP {
        if let Some(element) = imported(tree, scope, name)? {
            return Ok(Some(element));
        }
        if tree[scope].text.is_encapsulated() && !tree.is_flat(scope) {
            return Ok(predefined(name));
        }
        scope = tree[tree[scope].class].enclosing;
        if scope != ScopeId::TOP
            && let Some(member) = in_scope(tree, scope, name)?
        {
            return tree.referent(member.element).map(Some);
        }
    }
    at_top(tree, name)
}

fn predefined(name: &str) -> Option<Element> {
    Predefined::named(name).map(|predefined| Element::Class(ClassId::of(predefined)))
}

/// A class of the user's file, a predefined one, or a library (5.3.3).
pub fn at_top(tree: &mut Tree, name: &str) -> Looked<Option<Element>> {
    if let Some(known) = tree.top_classes.get(name) {
        return Ok(known.map(Element::Class));
    }
    if let Some(element) = predefined(name) {
        return Ok(Some(element));
    }
    let is_identifier = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let found = if is_identifier { first_fault(tree.top.library(name))? } else { None };
    let class = found.map(|definition| tree.add_class(definition, ScopeId::TOP, Modifier::default()));
    tree.top_classes.insert(name.to_owned(), class);
    Ok(class.map(Element::Class))
}

/// A member that one body declares or inherits.
#[inline]
pub(super) fn in_scope(tree: &mut Tree, scope: ScopeId, name: &str) -> Looked<Option<Member>> {
    let it = &tree[scope];
    match tree[it.node].members.get(name) {
        Some(member) if it.sequences.contains(&member.sequence) || it.repeated.contains(&name) => Ok(Some(*member)),
        Some(member) if member.sequence != u32::MAX => Ok(None),
        _ => in_node(tree, it.node, name),
    }
}

/// A member that a node has already.
pub fn declared_in(tree: &Tree, node: NodeId, name: &str) -> Option<Element> {
    tree[node].members.get(name).map(|member| member.element)
}

/// A member of a node. A class in a file of its own is read now.
pub fn in_node(tree: &mut Tree, node: NodeId, name: &str) -> Looked<Option<Member>> {
    if let Some(member) = tree[node].members.get(name) {
        return Ok(Some(*member));
    }
    for at in 0..tree[node].scopes.len() {
        let scope = tree[node].scopes[at];
        if let Definition::Written(_, Some(stored)) = tree[tree[scope].class].definition
            && let Some(child) = first_fault(stored.child(name))?
        {
            let (text, outer) = (child.definition(), tree[scope].modifier.member(name).cloned());
            let class = redeclare::class(tree, text, scope, outer.as_ref())?;
            if tree[class].replaced.is_none() {
                tree[class].definition = Definition::stored(child);
            }
            let member = Member { element: Element::Class(class), is_protected: false, sequence: u32::MAX };
            tree[node].members.insert(text.name(), member);
            return Ok(Some(member));
        }
    }
    let added = (!tree.added.is_empty()).then(|| tree.added.get(&(node, name.into()))).flatten();
    Ok(added.map(|&added| Member { element: Element::Component(added), is_protected: false, sequence: u32::MAX }))
}

fn imported(tree: &mut Tree, scope: ScopeId, name: &str) -> Looked<Option<Element>> {
    let (mut named, mut unnamed): (Option<Element>, Option<Element>) = (None, None);
    for at in 0..tree[scope].imports.len() {
        let import = tree[scope].imports[at];
        let path = import.path();
        let (slot, element) = match import.form() {
            ImportForm::Renamed(alias) if alias == name => (&mut named, Some(from_top(tree, path)?)),
            ImportForm::Whole if path.parts().last() == Some(name) => (&mut named, Some(from_top(tree, path)?)),
            ImportForm::Some(names) if names.contains(&name) => {
                let package = from_top(tree, path)?;
                (&mut named, Some(member(tree, package, name, path.span())?))
            }
            ImportForm::All => {
                let Element::Class(package) = from_top(tree, path)? else { continue };
                if tree[package].definition.restriction() != Restriction::Package {
                    if tree.literals(package)?.is_some() {
                        continue;
                    }
                    tree.breach(Code::ClassRestriction, "only the elements of a package can be imported", path.span());
                }
                let node = tree.class_node(package)?;
                (&mut unnamed, in_node(tree, node, name)?.filter(|it| !it.is_protected).map(|it| it.element))
            }
            _ => continue,
        };
        if slot.is_some() && element.is_some() && *slot != element {
            tree.breach(Code::DuplicateName, format!("`{name}` is imported twice"), path.span());
        }
        *slot = slot.or(element);
        tree.note_hierarchy(scope);
    }
    Ok(named.or(unnamed))
}

/// The enumerations whose literals a scope, or one around it, imports by `import E.*`.
pub fn imported_enumerations(tree: &mut Tree, mut scope: ScopeId) -> Looked<Vec<ClassId>> {
    let mut classes = Vec::new();
    while scope != ScopeId::TOP {
        for import in tree[scope].imports.clone() {
            if let (ImportForm::All, Element::Class(class)) = (import.form(), from_top(tree, import.path())?) {
                classes.extend(tree.literals(class)?.map(|_| class));
            }
        }
        scope = tree[tree[scope].class].enclosing;
    }
    Ok(classes)
}

fn from_top(tree: &mut Tree, name: Name) -> Looked<Element> {
    path(tree, ScopeId::TOP, &mut name.parts(), name.span())
}

/// Looks up a name of several parts (5.3.2).
pub fn path(tree: &mut Tree, scope: ScopeId, parts: &mut dyn Iterator<Item = &str>, span: Span) -> Looked<Element> {
    let first = parts.next().unwrap_or_default();
    let Some(found) = simple(tree, scope, first)? else { return Err(unknown(tree, scope, "class", first, span)) };
    let mut element = found.element;
    for name in parts {
        element = member(tree, element, name, span)?;
    }
    Ok(element)
}

/// The class that the type of a declaration, or the base of a class, names.
pub fn class(tree: &mut Tree, scope: ScopeId, name: Name) -> Looked<ClassId> {
    if let Some(predefined) = Predefined::named(name.text()).filter(|it| it.is_reserved()) {
        return Ok(ClassId::of(predefined));
    }
    let scope = if name.is_global() { ScopeId::TOP } else { scope };
    let found = path(tree, scope, &mut name.parts(), name.span());
    if let (Ok(_), Some(first), true) = (&found, name.parts().next(), name.parts().nth(1).is_some())
        && let Some(Found { element: Element::Component(_), .. }) = simple(tree, scope, first)?
    {
        tree.breach(
            Code::Inaccessible,
            "only the call of a function can name a class through a component",
            name.span(),
        );
    }
    match found {
        Ok(Element::Class(class)) => Ok(class),
        // An export may give a variable the name of its type, and names its classes without their packages.
        _ if let Some(class) = in_file(tree, &name.parts().collect::<Vec<_>>().join("."))? => Ok(class),
        Ok(Element::Component(_)) => {
            Err(fault(Code::TypeMismatch, format!("`{}` is a component, not a class", name.text()), name.span()))
        }
        Err(fault) => Err(fault),
    }
}

/// In a flat file, all classes share one set of names, each with or without the packages around it.
pub fn in_file(tree: &mut Tree, name: &str) -> Looked<Option<ClassId>> {
    Ok(match anywhere_in_file(tree, name)? {
        Some(Element::Class(class)) => Some(class),
        _ => None,
    })
}

/// [`in_file`], for the constants of packages too.
pub fn anywhere_in_file(tree: &mut Tree, name: &str) -> Looked<Option<Element>> {
    if tree.is_hierarchical {
        return Ok(None);
    }
    let loose = tree.top.loose_classes().iter().filter_map(|text| tree.top_classes.get(text.name()).copied().flatten());
    let mut open: Vec<(ClassId, &str)> = loose.map(|class| (class, name)).collect();
    while let Some((class, name)) = open.pop() {
        let definition = tree[class].definition;
        if definition.name() == name {
            return Ok(Some(Element::Class(class)));
        }
        if definition.restriction() == Restriction::Package {
            let node = tree.class_node(class)?;
            let inner = name.strip_prefix(definition.name()).and_then(|rest| rest.strip_prefix('.')).unwrap_or(name);
            if let Some(member) = tree[node].members.get(inner) {
                return Ok(Some(member.element));
            }
            let nested = tree[node].members.values().filter_map(|member| match member.element {
                Element::Class(class) if tree[class].definition.restriction() == Restriction::Package => Some(class),
                _ => None,
            });
            let mut nested: Vec<ClassId> = nested.collect();
            nested.sort_unstable_by_key(|class| class.0);
            open.extend(nested.into_iter().map(|class| (class, inner)));
        }
    }
    Ok(None)
}

/// The public member of a class, or of a component that is no array.
pub fn member(tree: &mut Tree, of: Element, name: &str, span: Span) -> Looked<Element> {
    let (node, class) = match of {
        Element::Class(class) => (Some(tree.class_node(class)?), class),
        Element::Component(component) => (tree.node_of(component)?, tree.type_of(component)?.class),
    };
    let Some((node, found)) =
        node.map(|node| in_node(tree, node, name).map(|it| it.map(|it| (node, it)))).transpose()?.flatten()
    else {
        return Err(match node {
            Some(node) => no_member(tree, node, class, name, span),
            None => {
                fault(Code::UnknownName, format!("`{}` has no element `{name}`", tree[class].definition.name()), span)
            }
        });
    };
    if found.is_protected {
        tree.breach(Code::Inaccessible, format!("`{name}` is protected, so it cannot be named here"), span);
    }
    if let Element::Class(class) = of {
        check_lookup_in_class(tree, class, node, found.element, span);
    }
    tree.referent(found.element)
}

/// Only a package, or a class that could be one, shows more than its encapsulated classes (5.3.2).
fn check_lookup_in_class(tree: &mut Tree, class: ClassId, node: NodeId, found: Element, span: Span) {
    let Some(text) = tree[class].definition.text() else { return };
    if text.is_partial() && !text.prefixes().replaceable {
        tree.breach(
            Code::PartialClass,
            format!("nothing can be looked up in `{}`, which is partial", text.name()),
            span,
        );
    }
    let is_encapsulated =
        matches!(found, Element::Class(it) if tree[it].definition.text().is_some_and(|it| it.is_encapsulated()));
    if matches!(text.restriction(), Restriction::Package | Restriction::Operator) || is_encapsulated {
        return;
    }
    let is_constant = |&it: &ComponentId| tree[it].prefixes.variability == Variability::Constant;
    let has_sections = tree[node].scopes.iter().any(|&scope| tree[scope].body.sections().next().is_some());
    if has_sections || !tree[node].components.iter().all(is_constant) {
        let message = format!("`{}` is no package, so only its encapsulated classes can be named", text.name());
        tree.breach(Code::Inaccessible, message, span);
    }
}

fn names_in<'a>(tree: &Tree<'a>, node: NodeId) -> Vec<String> {
    let stored = tree[node].scopes.iter().filter_map(|&scope| match tree[tree[scope].class].definition {
        Definition::Written(_, stored) => stored,
        Definition::Predefined(_) => None,
    });
    let in_files = stored.flat_map(|stored| stored.child_names()).map(|name| name.to_string());
    let mut names: Vec<String> = tree[node].members.keys().map(|&name| name.to_owned()).chain(in_files).collect();
    names.sort_unstable();
    names
}

pub fn suggest<'n>(error: Diagnostic, name: &str, candidates: impl Iterator<Item = &'n str> + Clone) -> Diagnostic {
    match candidates
        .clone()
        .find(|it| *it != name && it.eq_ignore_ascii_case(name))
        .or_else(|| closest(name, candidates))
    {
        Some(near) if near.eq_ignore_ascii_case(name) => {
            error.help(format!("did you mean `{near}`? Upper and lower case differ"))
        }
        Some(near) => error.help(format!("did you mean `{near}`?")),
        None => error,
    }
}

pub(super) fn no_member(tree: &Tree, node: NodeId, class: ClassId, name: &str, span: Span) -> Box<Diagnostic> {
    let class = tree[class].definition.name();
    let owner = match tree[node].component {
        Some(component) => format!("`{}`, a `{class}`,", tree[component].declaration.name()),
        None => format!("`{class}`"),
    };
    let error = Diagnostic::error(Code::UnknownName, format!("{owner} has no element `{name}`"))
        .label(span, "")
        .variables([name]);
    Box::new(suggest(error, name, names_in(tree, node).iter().map(String::as_str)))
}

/// The error for a name that stands for nothing, with the nearest that does.
pub fn unknown(tree: &Tree, scope: ScopeId, what: &str, name: &str, span: Span) -> Box<Diagnostic> {
    unknown_among(tree, scope, what, name, span, &[])
}

pub fn unknown_among(
    tree: &Tree,
    mut scope: ScopeId,
    what: &str,
    name: &str,
    span: Span,
    more: &[&str],
) -> Box<Diagnostic> {
    if name == "Modelica" || tree.top.is_used(name) || scope == ScopeId::TOP && span == Span::NONE {
        return Box::new(tree.top.files.missing_library(name, span));
    }
    let error = Diagnostic::error(Code::UnknownName, format!("there is no {what} named `{name}`"))
        .label(span, "")
        .variables([name]);
    let mut names: Vec<String> = more.iter().map(|&name| name.to_owned()).collect();
    while scope != ScopeId::TOP {
        names.append(&mut names_in(tree, tree[scope].node));
        scope = tree[tree[scope].class].enclosing;
    }
    names.extend(tree.top.loose_classes().iter().map(|class| class.name().to_owned()));
    names.extend(Predefined::ALL.map(|it| it.name().to_owned()));
    let error = suggest(error, name, names.iter().map(String::as_str));
    Box::new(match name {
        "pi" if error.notes.is_empty() => {
            error.help("write `Modelica.Constants.pi`, or declare `constant Real pi = 3.141592653589793;`")
        }
        _ if error.notes.is_empty() && what == "class" => {
            tree.top.files.missing_library(name, span).notes.into_iter().fold(error, Diagnostic::note)
        }
        _ => error,
    })
}
