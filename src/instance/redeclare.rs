//! Which declaration of an element holds, and which modifiers survive its redeclarations (specification 7.3).

use super::modifier::{Reader, Redeclaration, Replacement, final_is_modified};
use super::subtype::{Named, Obligation};
use super::*;
use crate::classes::restrictions::word;
use crate::diagnostic::Code;
use crate::syntax::{ClassForm, Extends, Variability};

/// The redeclarations in a modifier, outermost first, each with what is said outside it; and what is said inside all.
fn layers<'m, 'a>(modifier: &'m Modifier<'a>) -> (Vec<(Modifier<'a>, &'m Redeclaration<'a>)>, Modifier<'a>) {
    let (mut layers, mut rest) = (Vec::new(), modifier);
    loop {
        match rest.split_redeclaration() {
            (outer, Some(redeclaration)) => {
                layers.push((outer, redeclaration));
                rest = &redeclaration.inner;
            }
            (innermost, None) => return (layers, innermost),
        }
    }
}

fn constraint_modifier<'a>(tree: &mut Tree<'a>, constraint: Option<Extends<'a>>, scope: ScopeId) -> Modifier<'a> {
    let read = |it: Extends<'a>| Reader { scope, breaches: &mut tree.breaches }.list(it.modifiers(), it.span());
    constraint.map(read).unwrap_or_default()
}

fn merge_all<'a>(tree: &mut Tree<'a>, outermost_first: &[Modifier<'a>]) -> Modifier<'a> {
    outermost_first.iter().fold(Modifier::default(), |outer, inner| outer.merge(inner, &mut tree.breaches))
}

/// Notes that a declaration must fit the constraining type so far, and returns the one that holds after it.
fn constrain<'a>(
    tree: &mut Tree<'a>,
    span: Span,
    ty: Named<'a>,
    clause: Option<(Extends<'a>, ScopeId)>,
    earlier: Option<Named<'a>>,
) -> Named<'a> {
    let written = clause.map(|(clause, scope)| Named::Written(clause.base(), scope));
    tree.obligations.extend(written.map(|constraint| Obligation { span, ty, constraint }));
    tree.obligations.extend(earlier.map(|constraint| Obligation { span, ty: written.unwrap_or(ty), constraint }));
    written.or(earlier).unwrap_or(ty)
}

fn check_replaceable(tree: &mut Tree, replaced: Prefixes, declared: Span, span: Span) {
    if replaced.is_final {
        tree.breaches.push(final_is_modified(span, declared));
    } else if !replaced.replaceable {
        let error = Diagnostic::error(Code::BadRedeclaration, "this redeclares something that is not `replaceable`");
        tree.breaches.push(error.label(span, "").label(declared, "declared here"));
    }
}

/// A component as `outer`, the modifier from outside its declaration, leaves it.
pub(super) fn component<'a>(
    tree: &mut Tree<'a>,
    original: syntax::Component<'a>,
    home: ScopeId,
    outer: &Modifier<'a>,
) -> Looked<Component<'a>> {
    let (owner, prefixes) = (tree[home].node, original.prefixes());
    let is_plain = original.sizes().is_empty() && original.type_sizes().is_empty() && original.condition().is_none();
    let mut it = Component {
        is_plain,
        declaration: original,
        scope: home,
        owner,
        prefixes,
        place: None,
        node: None,
        ty: None,
        changes: None,
    };
    if outer.is_empty() && !prefixes.replaceable {
        return Ok(it);
    }
    let (layers, innermost) = layers(outer);
    let own = Reader { scope: home, breaches: &mut tree.breaches }.declaration(original);
    let is_whole_record = outer.binding().is_some_and(Binding::is_of_record);
    if prefixes.is_final && layers.is_empty() && !outer.is_empty() && !outer.is_removed() && !is_whole_record {
        tree.breaches.push(final_is_modified(outer.span(), original.span()));
    }
    // Without a constraining clause, the declaration's own modifiers count as that clause's (7.3.2).
    let keeps_own = layers.is_empty() || original.constraint().is_none();
    let mut inner_first = vec![constraint_modifier(tree, original.constraint(), home)];
    inner_first.extend([if keeps_own { own } else { Modifier::default() }, innermost]);
    let constrain_component = |tree: &mut Tree<'a>, it: syntax::Component<'a>, scope, earlier| {
        constrain(
            tree,
            it.span(),
            Named::Written(it.type_name(), scope),
            it.constraint().map(|it| (it, scope)),
            earlier,
        )
    };
    let mut constraint = constrain_component(tree, original, home, None);
    for (position, (outside, redeclaration)) in layers.iter().enumerate().rev() {
        let Replacement::Component(new) = redeclaration.replacement else {
            return Err(fault(Code::BadRedeclaration, "a class cannot redeclare a component", outer.span()));
        };
        let (old, written) = (it.prefixes, new.prefixes());
        let is_same_type = new.type_name().parts().last() == it.declaration.type_name().parts().last();
        if old.is_final || !is_same_type {
            check_replaceable(tree, old, it.declaration.span(), new.span());
        }
        if old.variability == Variability::Constant && written.variability != Variability::Constant {
            tree.breach(Code::BadRedeclaration, "a constant cannot be redeclared as anything else", new.span());
        }
        let shares = written.inner || written.outer;
        it.prefixes = Prefixes {
            is_protected: old.is_protected,
            variability: written.variability.min(old.variability),
            causality: written.causality.or(old.causality),
            flow: written.flow || old.flow,
            stream: written.stream || old.stream,
            inner: if shares { written.inner } else { old.inner },
            outer: if shares { written.outer } else { old.outer },
            ..written
        };
        (it.declaration, it.scope, it.is_plain) = (new, redeclaration.scope, false);
        constraint = constrain_component(tree, new, it.scope, Some(constraint));
        inner_first.push(constraint_modifier(tree, new.constraint(), it.scope));
        if position == 0 {
            inner_first.push(Reader { scope: it.scope, breaches: &mut tree.breaches }.declaration(new));
        }
        inner_first.push(outside.clone());
    }
    inner_first.reverse();
    let original = (!layers.is_empty()).then_some((original, home));
    it.changes = Some(Box::new(Changes { modifier: merge_all(tree, &inner_first), original, ..Changes::default() }));
    Ok(it)
}

/// A nested class as the modifier from outside its definition leaves it.
pub(super) fn class<'a>(
    tree: &mut Tree<'a>,
    original: ClassDef<'a>,
    home: ScopeId,
    outer: Option<&Modifier<'a>>,
) -> Looked<ClassId> {
    let constraining = constraint_modifier(tree, original.constraint(), home);
    let mut class = tree.add_class(Definition::Written(original, None), home, constraining.clone());
    let mut constraint =
        constrain(tree, original.name_span(), Named::Class(class), original.constraint().map(|it| (it, home)), None);
    let Some(outer) = outer else { return Ok(class) };
    let (layers, innermost) = layers(outer);
    if original.prefixes().is_final && layers.is_empty() {
        tree.breaches.push(final_is_modified(outer.span(), original.name_span()));
    }
    let mut carried = innermost.merge(&constraining, &mut tree.breaches);
    tree[class].modifier = carried.clone();
    if !layers.is_empty()
        && original.constraint().is_none()
        && original.is_short()
        && let Ok(ClassForm::Short { modifiers, .. }) = original.form()
    {
        let own = Reader { scope: home, breaches: &mut tree.breaches }.list(modifiers, original.name_span());
        carried = carried.merge(&own, &mut tree.breaches);
    }
    let mut old = original;
    for (outside, redeclaration) in layers.iter().rev() {
        let Replacement::Class(new) = redeclaration.replacement else {
            return Err(fault(Code::BadRedeclaration, "a component cannot redeclare a class", outer.span()));
        };
        check_replaceable(tree, old.prefixes(), old.name_span(), new.name_span());
        if !crate::classes::restrictions::may_extend(new.restriction(), old.restriction()) {
            let message = format!("{} cannot redeclare {}", word(new.restriction()), word(old.restriction()));
            tree.breach(Code::BadRedeclaration, message, new.name_span());
        }
        let constraining = constraint_modifier(tree, new.constraint(), redeclaration.scope);
        carried = constraining.merge(&carried, &mut tree.breaches);
        // What `class extends` builds on has the earlier modifiers already.
        let inner = if new.is_extending() { constraining } else { without_overridden(&carried, new) };
        let modifier = outside.merge(&inner, &mut tree.breaches);
        carried = outside.merge(&carried, &mut tree.breaches);
        let replaced = Some(class);
        class = tree.add_class(Definition::Written(new, None), redeclaration.scope, modifier);
        (tree[class].replaced, old) = (replaced, new);
        let clause = new.constraint().map(|it| (it, redeclaration.scope));
        constraint = constrain(tree, new.name_span(), Named::Class(class), clause, Some(constraint));
    }
    Ok(class)
}

/// The modifiers of a short redeclaration win over those that it inherits from what it redeclares.
fn without_overridden<'a>(carried: &Modifier<'a>, new: ClassDef<'a>) -> Modifier<'a> {
    if carried.is_empty() || !new.is_short() {
        return carried.clone();
    }
    let Ok(ClassForm::Short { modifiers, .. }) = new.form() else { return carried.clone() };
    let own = Reader { scope: ScopeId::TOP, breaches: &mut Vec::new() }.list(modifiers, new.name_span());
    carried.without(&own)
}

/// Whether two elements of one name are written alike, apart from blanks and the way to their types.
pub(super) fn are_alike(tree: &mut Tree, one: Element, other: Element) -> bool {
    let squeezed = |text: &str| text.split_whitespace().collect::<String>();
    match (one, other) {
        (Element::Component(one), Element::Component(other)) => {
            let key = |component: ComponentId| {
                let Component { declaration: it, prefixes, .. } = &tree[component];
                let sizes = it.sizes().iter().count() + it.type_sizes().iter().count();
                let prefixes = (prefixes.variability, prefixes.causality, prefixes.flow, prefixes.is_protected);
                (it.type_name().parts().last(), sizes, prefixes)
            };
            key(one) == key(other) && tree.modifier_of(one).is_written_like(&tree.modifier_of(other))
        }
        (Element::Class(one), Element::Class(other)) => {
            let text = |class: ClassId| tree[class].definition.text().map(|text| squeezed(text.text()));
            tree.span_of(Element::Class(one)) == tree.span_of(Element::Class(other)) || text(one) == text(other)
        }
        _ => false,
    }
}
