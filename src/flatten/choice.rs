//! Which class is compiled: the one that is named, or else the last model in the file.

use crate::classes::restrictions::{is_model, word};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::instance::{ClassId, Element, Looked, ScopeId, Tree, lookup};
use crate::syntax::{self, ClassDef, ClassForm, ExpressionKind, Restriction};

pub fn model(tree: &mut Tree, name: Option<&str>) -> Looked<ClassId> {
    let within = tree.top.opened.as_ref().map_or(Vec::new(), |opened| opened.within.clone());
    let is_stored = tree.top.opened.as_ref().is_none_or(|opened| opened.root.is_some());
    tree.is_hierarchical = is_stored;
    // A file that names a library's package sees what is in it. Any other `within` of a lone file means nothing.
    let package = match within.first() {
        Some(_) if is_stored => Some(lookup::path(tree, ScopeId::TOP, &mut within.iter().copied(), Span::NONE)?),
        Some(_) => lookup::path(tree, ScopeId::TOP, &mut within.iter().copied(), Span::NONE).ok(),
        None => None,
    };
    let mut home = ScopeId::TOP;
    if let Some(Element::Class(package)) = package {
        let node = tree.class_node(package)?;
        home = tree[node].scopes.first().copied().unwrap_or(home);
        if !is_stored {
            tree.place_loose_classes(home);
        }
    }
    let class = match name {
        Some(name) => named(tree, if is_stored { home } else { ScopeId::TOP }, name)?,
        None => last(tree, if is_stored { home } else { ScopeId::TOP })?,
    };
    let (ty, span) = (tree.class_type(class)?, tree.span_of(Element::Class(class)));
    if !is_model(ty.restriction) || ty.is_simple() {
        let error = Diagnostic::error(
            Code::NoModel,
            format!("`{}` is {}, and no model", tree.class_name(class), word(ty.restriction)),
        );
        return Err(Box::new(error.label(span, "").help("name a model or a block with `--model`")));
    }
    if ty.is_partial {
        tree.breach(Code::PartialClass, "a partial model cannot be compiled", span);
    }
    Ok(class)
}

fn named(tree: &mut Tree, home: ScopeId, name: &str) -> Looked<ClassId> {
    let not_a_class = || Box::new(Diagnostic::error(Code::NoModel, format!("`{name}` is not the name of a class")));
    let files = tree.top.files;
    let Some(ExpressionKind::Reference(path)) = files.fragment(name, Span::NONE).map(|it| it.kind()) else {
        return Err(not_a_class());
    };
    let parts: Vec<&str> = path.parts().map(|part| part.name).collect();
    // The name may leave out the packages that the file's own classes stand in.
    let inner = candidates(tree).into_iter().rfind(|(full, _)| full.ends_with(&parts));
    let found = match (lookup::simple(tree, home, parts[0])?, inner) {
        (None, Some((full, _))) => element(tree, home, &full)?,
        (None, None) => return Err(Box::new(files.missing_library(parts[0], Span::NONE))),
        _ => element(tree, home, &parts)?,
    };
    if let Element::Class(class) = found { Ok(class) } else { Err(not_a_class()) }
}

/// Any class can be compiled, wherever it stands, so the rules for naming it from inside a model do not apply.
fn element(tree: &mut Tree, home: ScopeId, parts: &[&str]) -> Looked<Element> {
    let breaches = tree.breaches.len();
    let found = lookup::path(tree, home, &mut parts.iter().copied(), Span::NONE);
    let later = tree.breaches.split_off(breaches);
    tree.breaches.extend(later.into_iter().filter(|breach| !breach.labels.is_empty()));
    found
}

fn last(tree: &mut Tree, home: ScopeId) -> Looked<ClassId> {
    if let Some((full, _)) = candidates(tree).pop()
        && let Element::Class(class) = element(tree, home, &full)?
    {
        return Ok(class);
    }
    let error =
        Diagnostic::error(Code::NoModel, format!("`{}` holds no model", tree.top.files.source().model_file().name));
    Err(Box::new(
        error.help("a model begins with `model Name` and ends with `end Name;`; `--model` names one in a package"),
    ))
}

/// The models of the user's file and of the packages in it, each with the names that lead to it.
fn candidates<'a>(tree: &Tree<'a>) -> Vec<(Vec<&'a str>, ClassDef<'a>)> {
    fn add<'a>(text: ClassDef<'a>, around: &[&'a str], found: &mut Vec<(Vec<&'a str>, ClassDef<'a>)>) {
        let full = [around, &[text.name()]].concat();
        let elements = || {
            text.form()
                .ok()
                .into_iter()
                .filter_map(|form| if let ClassForm::Long(body) = form { Some(body) } else { None })
                .flat_map(|body| body.elements())
        };
        let is_object =
            || elements().any(|it| matches!(it, syntax::Element::Extends(it) if it.base().text() == "ExternalObject"));
        match text.restriction() {
            Restriction::Package => elements().for_each(|it| {
                if let syntax::Element::Class(inner) = it {
                    add(inner, &full, found)
                }
            }),
            Restriction::Class if is_object() => {}
            kind if is_model(kind) => found.push((full, text)),
            _ => {}
        }
    }
    let mut found = Vec::new();
    tree.top.opened.iter().flat_map(|opened| &opened.classes).for_each(|&text| add(text, &[], &mut found));
    found
}

/// A warning if the file has further models, of which the compiled one makes no use.
pub fn other_models(tree: &Tree, class: ClassId) -> Option<Diagnostic> {
    let (name, span) = (tree[class].definition.name(), tree.span_of(Element::Class(class)));
    let is_rival = |(_, text): &(_, ClassDef)| {
        text.name_span() != span && !text.is_partial() && !text.is_short() && !tree.is_used(*text)
    };
    let warning = Diagnostic::warning(
        Code::SeveralModels,
        format!("the file holds several models; daec compiles the last, `{name}`"),
    );
    (!tree.is_hierarchical && candidates(tree).iter().any(is_rival))
        .then(|| warning.label(span, "").help("name another with `--model`"))
}
