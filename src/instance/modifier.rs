//! Modifiers (specification 7.2): how they are read, merged, and handed down to elements and fields.

use std::rc::Rc;

use super::ScopeId;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::syntax::{self, Argument, ClassDef, Expression, ExpressionKind, Modifiers};

/// The value after a `=`, with the scope that it was written in.
#[derive(Clone)]
pub struct Binding<'a> {
    pub expression: Expression<'a>,
    pub scope: ScopeId,
    /// The part of the value that is meant, where it was given for a whole array or record.
    pub path: Vec<Selector<'a>>,
    /// Bit k says that the modifier k levels above this binding has `each`.
    each: u32,
    /// Whether a binding from further out gives the whole record that this is a field of.
    is_overridden: bool,
}

#[derive(Clone, Copy)]
pub enum Selector<'a> {
    /// A position, from 0, in a dimension of that size. The element that stands for all others has none.
    Row(Option<(usize, usize)>),
    Field(&'a str),
}

#[derive(Clone, Copy)]
pub enum Replacement<'a> {
    Component(syntax::Component<'a>),
    Class(ClassDef<'a>),
}

#[derive(Clone)]
pub(super) struct Redeclaration<'a> {
    pub replacement: Replacement<'a>,
    pub scope: ScopeId,
    /// What modifiers further in say about the same element.
    pub inner: Modifier<'a>,
}

/// All that is said about one element. Cloning is cheap.
#[derive(Clone, Default)]
pub struct Modifier<'a>(Option<Rc<Parts<'a>>>);

#[derive(Clone, Default)]
struct Parts<'a> {
    span: Span,
    is_final: bool,
    /// `break`: the binding is taken away, or with `is_removed` the whole element.
    breaks_binding: bool,
    is_removed: bool,
    binding: Option<Binding<'a>>,
    members: Vec<(&'a str, Modifier<'a>)>,
    /// `binding` and `members` come from further out than this.
    redeclaration: Option<Box<Redeclaration<'a>>>,
}

impl<'a> Binding<'a> {
    pub fn new(expression: Expression<'a>, scope: ScopeId) -> Self {
        Self { expression, scope, path: Vec::new(), each: 0, is_overridden: false }
    }

    /// Whether it was given for the whole record that its component is a field of.
    pub fn is_of_record(&self) -> bool {
        matches!(self.path.last(), Some(Selector::Field(_)))
    }

    /// Whether two bindings give the same value, as far as their text shows.
    fn is_like(&self, other: &Self) -> bool {
        let is_literal = !self.expression.text().contains(char::is_alphabetic)
            || matches!(self.expression.kind(), ExpressionKind::String(_));
        self.expression.text() == other.expression.text() && (is_literal || self.scope == other.scope)
    }

    /// Whether it is written with `each`.
    pub fn has_each(&self) -> bool {
        self.each & 1 != 0
    }
}

impl<'a> From<Parts<'a>> for Modifier<'a> {
    fn from(parts: Parts<'a>) -> Self {
        Self(Some(Rc::new(parts)))
    }
}

/// Reads the modifiers that are written in one scope.
pub(super) struct Reader<'r> {
    pub scope: ScopeId,
    pub breaches: &'r mut Vec<Diagnostic>,
}

impl Reader<'_> {
    pub fn declaration<'a>(&mut self, it: syntax::Component<'a>) -> Modifier<'a> {
        let (modifiers, binding) = (it.modifiers(), it.binding());
        if modifiers.is_empty() && binding.is_none() && !it.breaks_binding() {
            return Modifier::default();
        }
        Parts { breaks_binding: it.breaks_binding(), ..self.parts(modifiers, binding, it.span(), 0) }.into()
    }

    pub fn list<'a>(&mut self, modifiers: Modifiers<'a>, span: Span) -> Modifier<'a> {
        if modifiers.is_empty() { Modifier::default() } else { self.parts(modifiers, None, span, 0).into() }
    }

    fn parts<'a>(&mut self, list: Modifiers<'a>, binding: Option<Expression<'a>>, span: Span, each: u32) -> Parts<'a> {
        let binding = binding.map(|expression| Binding { each, ..Binding::new(expression, self.scope) });
        let mut parts = Parts { span, binding, ..Parts::default() };
        for argument in list.iter() {
            let (name, member) = match argument {
                Argument::Modifier(modifier) => self.member(modifier, each),
                Argument::Component { component, .. } => {
                    (component.name(), Modifier::redeclaring(Replacement::Component(component), self.scope))
                }
                Argument::Class { class, .. } => {
                    (class.name(), Modifier::redeclaring(Replacement::Class(class), self.scope))
                }
                Argument::BreakElement(name, span) => {
                    (name, Parts { span, is_removed: true, ..Parts::default() }.into())
                }
                Argument::BreakConnection(..) => continue,
            };
            self.join(&mut parts.members, name, member);
        }
        parts
    }

    /// `a.b.c = 1` means `a(b(c = 1))`, where `each` belongs to the first name and `final` to the last.
    fn member<'a>(&mut self, it: syntax::Modifier<'a>, each: u32) -> (&'a str, Modifier<'a>) {
        let names: smallvec::SmallVec<[&str; 2]> = it.name().parts().collect();
        let each = (each << 1 | u32::from(it.is_each())).unbounded_shl(names.len() as u32 - 1);
        let last = self.parts(it.modifiers(), it.binding(), it.span(), each);
        let last = Parts { is_final: it.is_final(), breaks_binding: it.breaks_binding(), ..last };
        let around = |inner, &name| Parts { span: it.span(), members: vec![(name, inner)], ..Parts::default() }.into();
        (names[0], names[1..].iter().rev().fold(last.into(), around))
    }

    /// Two modifiers of one list may name the same element, but not give the same thing twice (7.2.4).
    fn join<'a>(&mut self, members: &mut Vec<(&'a str, Modifier<'a>)>, name: &'a str, member: Modifier<'a>) {
        let Some((_, Modifier(Some(known)))) = members.iter_mut().find(|known| known.0 == name) else {
            return members.push((name, member));
        };
        let (known, Some(new)) = (Rc::make_mut(known), member.0.map(Rc::unwrap_or_clone)) else { return };
        if known.binding.is_some() && new.binding.is_some()
            || known.redeclaration.is_some() && new.redeclaration.is_some()
        {
            let error = Diagnostic::error(Code::DuplicateName, format!("`{name}` is given twice"));
            self.breaches.push(error.label(new.span, "").label(known.span, "first given here"));
        }
        known.binding = known.binding.take().or(new.binding);
        known.redeclaration = known.redeclaration.take().or(new.redeclaration);
        known.is_final |= new.is_final;
        new.members.into_iter().for_each(|(name, member)| self.join(&mut known.members, name, member));
    }
}

impl<'a> Modifier<'a> {
    pub(super) fn redeclaring(replacement: Replacement<'a>, scope: ScopeId) -> Self {
        let span = match replacement {
            Replacement::Component(component) => component.span(),
            Replacement::Class(class) => class.name_span(),
        };
        let redeclaration = Some(Box::new(Redeclaration { replacement, scope, inner: Self::default() }));
        Parts { span, redeclaration, ..Parts::default() }.into()
    }

    pub(super) fn of_members(members: Vec<(&'a str, Self)>, span: Span) -> Self {
        if members.is_empty() { Self::default() } else { Parts { span, members, ..Parts::default() }.into() }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn span(&self) -> Span {
        self.0.as_ref().map_or(Span::NONE, |parts| parts.span)
    }

    pub fn is_final(&self) -> bool {
        self.0.as_ref().is_some_and(|parts| parts.is_final)
    }

    pub fn breaks_binding(&self) -> bool {
        self.0.as_ref().is_some_and(|parts| parts.breaks_binding)
    }

    /// Whether a binding of the whole record, from further out, takes the place of this one's.
    pub(super) fn is_overridden(&self) -> bool {
        self.binding().is_some_and(|binding| binding.is_overridden)
    }

    /// Whether two modifiers are written alike, apart from blanks and the order of their parts.
    pub(super) fn is_written_like(&self, other: &Self) -> bool {
        let text = |it: &Self| it.binding().map(|it| it.expression.text().split_whitespace().collect::<String>());
        let is_shared = |(name, member): &(&str, Self)| other.member(name).is_some_and(|it| it.is_written_like(member));
        text(self) == text(other)
            && self.members().len() == other.members().len()
            && self.members().iter().all(is_shared)
    }

    pub fn is_removed(&self) -> bool {
        self.0.as_ref().is_some_and(|parts| parts.is_removed)
    }

    pub fn binding(&self) -> Option<&Binding<'a>> {
        self.0.as_ref()?.binding.as_ref()
    }

    pub fn members(&self) -> &[(&'a str, Self)] {
        self.0.as_ref().map_or(&[], |parts| &parts.members)
    }

    pub fn member(&self, name: &str) -> Option<&Self> {
        self.members().iter().find(|member| member.0 == name).map(|member| &member.1)
    }

    /// What stands outside the outermost redeclaration, and that redeclaration.
    pub(super) fn split_redeclaration(&self) -> (Self, Option<&Redeclaration<'a>>) {
        match self.0.as_deref() {
            Some(parts @ Parts { redeclaration: Some(redeclaration), .. }) => {
                let is_bare = parts.binding.is_none() && parts.members.is_empty();
                let outer =
                    if is_bare { Self::default() } else { Parts { redeclaration: None, ..parts.clone() }.into() };
                (outer, Some(redeclaration))
            }
            _ => (self.clone(), None),
        }
    }

    /// This modifier over one from further in (7.2.3). Nothing may change what is final (7.2.6).
    pub fn merge(&self, inner: &Self, breaches: &mut Vec<Diagnostic>) -> Self {
        let (Some(outer_parts), Some(inner_parts)) = (&self.0, &inner.0) else {
            return if self.is_empty() { inner.clone() } else { self.clone() };
        };
        let mut merged = Parts::clone(outer_parts);
        if let Some(redeclaration) = &mut merged.redeclaration {
            redeclaration.inner = redeclaration.inner.merge(inner, breaches);
            if inner_parts.is_final {
                breaches.push(final_is_modified(merged.span, inner_parts.span));
            }
            return merged.into();
        }
        if inner_parts.is_final && self.changes_something_in(inner) {
            breaches.push(final_is_modified(merged.span, inner_parts.span));
        }
        let is_bound = merged.binding.is_some();
        for (name, member) in &inner_parts.members {
            let member =
                if is_bound { member.map(0, &|binding, _| binding.is_overridden = true) } else { member.clone() };
            match merged.members.iter_mut().find(|known| known.0 == *name) {
                Some(known) => known.1 = known.1.merge(&member, breaches),
                None => merged.members.push((name, member)),
            }
        }
        if !is_bound && !merged.breaks_binding {
            merged.binding.clone_from(&inner_parts.binding);
            merged.breaks_binding = inner_parts.breaks_binding;
        }
        merged.is_final |= inner_parts.is_final;
        merged.is_removed |= inner_parts.is_removed;
        merged.redeclaration.clone_from(&inner_parts.redeclaration);
        merged.into()
    }

    /// Giving a final attribute the very text that it has, as a redeclaration with the same type does, changes nothing.
    fn changes_something_in(&self, inner: &Self) -> bool {
        match (self.binding(), inner.binding()) {
            (Some(outer), Some(inner)) => !outer.is_overridden && !outer.is_of_record() && !outer.is_like(inner),
            (outer, _) => outer.is_some() || !self.members().is_empty(),
        }
    }

    /// What is left of this where `other` gives no value.
    pub(super) fn without(&self, other: &Self) -> Self {
        let Some(mut parts) = self.0.as_deref().cloned() else { return Self::default() };
        parts.binding.take_if(|_| other.binding().is_some());
        parts.redeclaration.take_if(|_| other.split_redeclaration().1.is_some());
        for (name, member) in &mut parts.members {
            *member = other.member(name).map_or(member.clone(), |other| member.without(other));
        }
        parts.into()
    }

    /// What this says about one element of an array (7.2.5).
    pub(super) fn for_element(&self, rows: &[Selector<'a>]) -> Self {
        self.map(0, &|binding, depth| {
            if depth == 0 || binding.each.unbounded_shr(depth - 1) & 1 == 0 {
                binding.path.extend_from_slice(rows);
            }
        })
    }

    /// What this says about a component of the class that it modifies. A binding of the whole gives the part its value.
    pub(super) fn for_component(&self, name: &'a str, follows_whole: bool) -> Self {
        let member = self.member(name).cloned().unwrap_or_default();
        let Some(whole) = self.binding().filter(|_| follows_whole) else { return member };
        if member.binding().is_some_and(|own| !own.is_overridden) {
            return member;
        }
        let mut part = Binding { each: 0, is_overridden: false, ..whole.clone() };
        part.path.push(Selector::Field(name));
        let parts = member.0.map_or_else(|| Parts { span: self.span(), ..Parts::default() }, Rc::unwrap_or_clone);
        Parts { binding: Some(part), ..parts }.into()
    }

    fn map(&self, depth: u32, change: &impl Fn(&mut Binding<'a>, u32)) -> Self {
        let Some(mut parts) = self.0.as_deref().cloned() else { return Self::default() };
        parts.binding.iter_mut().for_each(|binding| change(binding, depth));
        parts.members.iter_mut().for_each(|member| member.1 = member.1.map(depth + 1, change));
        parts.redeclaration.iter_mut().for_each(|it| it.inner = it.inner.map(depth, change));
        parts.into()
    }
}

pub(super) fn final_is_modified(span: Span, declared: Span) -> Diagnostic {
    Diagnostic::error(Code::FinalModified, "this modifies something that is `final`")
        .label(span, "")
        .label(declared, "made final here")
}
