//! Fills a node with the elements of its class and of that class's bases (specification 5.6.1, 7.1).

use std::rc::Rc;

use super::class_type::{cycle, follow, too_deep};
use super::modifier::{Reader, Replacement, final_is_modified};
use super::*;
use crate::classes::restrictions::{self, word};
use crate::diagnostic::Code;
use crate::syntax::{
    Argument, ClassForm, Element as Written, ExpressionKind, Extends, Modifiers, Restriction, Variability,
};

pub(super) fn new_node(tree: &mut Tree, class: ClassId, component: Option<ComponentId>) -> NodeId {
    let owner = component.map(|component| &tree[tree[component].owner]);
    let (is_in_model, depth) = owner.map_or((false, 0), |owner| (owner.is_in_model, owner.depth + 1));
    tree.nodes.push(Node {
        class,
        component,
        is_in_model,
        components: Vec::new(),
        scopes: Vec::new(),
        is_external_object: false,
        broken_connections: Vec::new(),
        members: HashMap::default(),
        simple: None,
        depth,
        fault: None,
    });
    NodeId(tree.nodes.len() as u32 - 1)
}

/// Fills a new node. Unless `adds_own`, the modifier holds those of the class's short definitions already.
pub(super) fn fill<'a>(tree: &mut Tree<'a>, node: NodeId, modifier: Modifier<'a>, adds_own: bool) -> Looked<()> {
    let class = tree[node].class;
    let mut expansion = Expansion { tree, node, open: Vec::new() };
    let result = expansion.base(class, &modifier, adds_own, false).and_then(|()| {
        let own = follow(expansion.tree, class)?.modifier.clone();
        [modifier, own].iter().try_for_each(|modifier| expansion.check_modified(modifier, class))
    });
    if let Err(fault) = &result {
        tree[node].fault = Some(fault.clone());
    }
    result
}

impl Tree<'_> {
    /// Instantiates the class that is to be compiled.
    pub fn instantiate_model(&mut self, class: ClassId) -> Looked<NodeId> {
        let node = new_node(self, class, None);
        (self[node].is_in_model, self.root) = (true, Some(node));
        fill(self, node, Modifier::default(), true).map(|()| node)
    }
}

pub(super) fn check_base_kind(tree: &mut Tree, derived: Restriction, base: Restriction, span: Span) {
    if !restrictions::may_extend(derived, base) {
        tree.breach(Code::ClassRestriction, format!("{} cannot extend {}", word(derived), word(base)), span);
    }
}

struct Expansion<'t, 'a> {
    tree: &'t mut Tree<'a>,
    node: NodeId,
    /// The scopes that are being filled, outermost first.
    open: Vec<ScopeId>,
}

impl<'a> Expansion<'_, 'a> {
    fn base(&mut self, class: ClassId, outer: &Modifier<'a>, adds_own: bool, is_protected: bool) -> Looked<()> {
        let ty = follow(self.tree, class)?;
        let modifier = if adds_own { outer.merge(&ty.modifier, &mut self.tree.breaches) } else { outer.clone() };
        match ty.core {
            Core::Predefined(Predefined::ExternalObject) => self.tree[self.node].is_external_object = true,
            Core::Predefined(_) | Core::Enumeration(_) => {
                self.tree[self.node].simple = Some(Rc::new(ClassType { modifier, ..ClassType::clone(&ty) }));
            }
            Core::Derivative(class) => {
                if let Some(Ok(ClassForm::Derivative { of, .. })) =
                    self.tree[class].definition.text().map(|it| it.form())
                {
                    let of = lookup::class(self.tree, self.tree[class].enclosing, of)?;
                    if matches!(follow(self.tree, of)?.core, Core::Derivative(other) if other.0 >= class.0) {
                        return Err(cycle(self.tree, &[class]));
                    }
                    self.base(of, &modifier, true, false)?;
                }
            }
            Core::Structure(class) => self.body(class, &modifier, is_protected)?,
        }
        Ok(())
    }

    fn body(&mut self, class: ClassId, modifier: &Modifier<'a>, is_protected: bool) -> Looked<()> {
        let (tree, node) = (&mut *self.tree, self.node);
        if let Some(first) = self.open.iter().position(|&scope| tree[scope].class == class) {
            return Err(cycle(tree, &self.open[first..].iter().map(|&scope| tree[scope].class).collect::<Vec<_>>()));
        }
        if self.open.len() + tree[node].depth > MAX_NESTING || tree[node].scopes.len() > 50 * MAX_NESTING {
            return Err(too_deep(tree, class));
        }
        let Some(text) = tree[class].definition.text() else { return Ok(()) };
        let (extending, body) = match first_fault(text.form())? {
            ClassForm::Long(body) => (None, body),
            ClassForm::Extending(modifiers, body) => (Some(modifiers), body),
            _ => return Ok(()),
        };
        let scope = ScopeId(tree.scopes.len() as u32);
        let sequences = tree[node].members.len() as u32..u32::MAX;
        let (imports, repeated) = (Vec::new(), Vec::new());
        tree.scopes.push(Scope { node, class, text, body, imports, sequences, repeated, modifier: modifier.clone() });
        tree[node].scopes.push(scope);
        self.open.push(scope);

        // Classes and imports come first, since the names of the bases are looked up among them.
        let (mut redeclared, mut components) = (Vec::new(), 0);
        for element in body.elements() {
            match element {
                Written::Import(import) => self.tree[scope].imports.push(import),
                Written::Class(it) if it.prefixes().redeclare || it.is_extending() => {
                    redeclared.push((it.name(), Modifier::redeclaring(Replacement::Class(it), scope)));
                }
                Written::Class(it) => {
                    if it.restriction() == Restriction::OperatorRecord && !it.is_short() && self.open.len() > 1 {
                        self.tree.breach(
                            Code::ClassRestriction,
                            "a class that holds an operator record cannot be extended",
                            it.name_span(),
                        );
                    }
                    let added = redeclare::class(self.tree, it, scope, modifier.member(it.name()))?;
                    self.add(it.name(), Element::Class(added), is_protected || it.prefixes().is_protected)?;
                }
                Written::Component(it) if it.prefixes().redeclare => {
                    redeclared.push((it.name(), Modifier::redeclaring(Replacement::Component(it), scope)));
                }
                _ => components += 1,
            }
        }
        self.tree[node].members.reserve(components);
        self.tree.components.reserve(components);
        // A `redeclare` element acts like a modifier on the bases (7.3).
        let redeclared = Modifier::of_members(redeclared, text.name_span());
        let inherited = modifier.merge(&redeclared, &mut self.tree.breaches);
        if let Some(modifiers) = extending {
            let Some(replaced) = self.tree[class].replaced else {
                let message = format!("no base class has a `{}` that this could extend", text.name());
                return Err(fault(Code::UnknownName, message, text.name_span()));
            };
            self.inherit(replaced, modifiers, text.name_span(), &inherited, is_protected)?;
        }
        for element in body.elements() {
            match element {
                Written::Component(it) if !it.prefixes().redeclare => self.component(it, modifier, is_protected)?,
                Written::Extends(it) => self.extends(it, &inherited, is_protected || it.is_protected())?,
                _ => {}
            }
        }
        self.check_modified(&redeclared, class)?;
        self.check_redeclared(body, &redeclared)?;
        self.check_body(scope);
        self.tree[scope].sequences.end = self.tree[node].members.len() as u32;
        self.open.pop();
        Ok(())
    }

    fn scope(&self) -> ScopeId {
        self.open[self.open.len() - 1]
    }

    fn extends(&mut self, clause: Extends<'a>, modifier: &Modifier<'a>, is_protected: bool) -> Looked<()> {
        let (scope, span) = (self.scope(), clause.base().span());
        let base = lookup::class(self.tree, scope, clause.base())?;
        if base != ClassId::of(Predefined::ExternalObject) {
            self.tree.note_hierarchy(scope);
        }
        let (derived, kind) = (self.tree[scope].text.restriction(), self.tree[base].definition.restriction());
        check_base_kind(self.tree, derived, kind, span);
        if self.tree[base].definition.text().is_some_and(|text| text.prefixes().replaceable) {
            self.tree.breach(Code::ClassRestriction, "a base class cannot be replaceable", span);
        }
        self.check_base(scope, base, span)?;
        let home = self.tree[base].enclosing;
        if home != ScopeId::TOP
            && clause.base().parts().count() == 1
            && home != scope
            && self.tree[home].node == self.node
            && home.0 > scope.0
        {
            self.tree.breach(Code::ClassRestriction, "the name of a base class cannot be an inherited one", span);
        }
        self.inherit(base, clause.modifiers(), span, modifier, is_protected)
    }

    fn check_base(&mut self, scope: ScopeId, base: ClassId, span: Span) -> Looked<()> {
        let ty = follow(self.tree, base)?;
        let mut parts =
            self.tree[scope].body.elements().filter(|it| matches!(it, Written::Component(_) | Written::Extends(_)));
        // 4.6.2
        if (!ty.sizes.is_empty() || ty.causality.is_some()) && parts.nth(1).is_some() {
            self.tree.breach(
                Code::ClassRestriction,
                "a class that extends an array, `input` or `output` class can have no other base or component",
                span,
            );
        }
        // 4.7
        if ty.restriction == Restriction::OperatorRecord
            && self.tree[scope].text.restriction() != Restriction::Connector
        {
            self.tree.breach(
                Code::ClassRestriction,
                "an operator record can be extended only by a short definition",
                span,
            );
        }
        Ok(())
    }

    fn inherit(
        &mut self,
        base: ClassId,
        list: Modifiers<'a>,
        span: Span,
        outer: &Modifier<'a>,
        is_protected: bool,
    ) -> Looked<()> {
        let (scope, first) = (self.scope(), self.tree.scopes.len() as u32);
        let written = Reader { scope, breaches: &mut self.tree.breaches }.list(list, span);
        for argument in list.iter() {
            if let Argument::BreakConnection(a, b) = argument {
                self.tree[self.node].broken_connections.push([a, b]);
            }
        }
        let merged = outer.merge(&written, &mut self.tree.breaches);
        self.base(base, &merged, true, is_protected)?;
        let body = self.tree[self.node].scopes.iter().copied().find(|scope| scope.0 >= first);
        for (name, member) in
            written.members().iter().filter(|_| self.tree[self.node].simple.is_none()).collect::<Vec<_>>()
        {
            if body.map(|body| lookup::in_scope(self.tree, body, name)).transpose()?.flatten().is_none() {
                return Err(lookup::no_member(self.tree, self.node, base, name, member.span()));
            }
        }
        Ok(())
    }

    fn component(&mut self, it: syntax::Component<'a>, modifier: &Modifier<'a>, is_protected: bool) -> Looked<()> {
        let scope = self.scope();
        if let Some(why) = restrictions::refuses_component(self.tree[scope].text.restriction(), it) {
            self.tree.breach(Code::ClassRestriction, why, it.span());
        }
        // A constructor cannot set what is final or constant and has a value, but another record may have it modified.
        let is_fixed =
            it.binding().is_some() && (it.prefixes().is_final || it.prefixes().variability == Variability::Constant);
        let is_name = |whole: &Binding| matches!(whole.expression.kind(), ExpressionKind::Reference(_));
        let follows_whole =
            modifier.binding().is_some_and(|whole| !is_fixed || !it.prefixes().is_final && is_name(whole));
        // What the record's own class makes final is the same in every value of it.
        let is_from_outside =
            |binding: &Binding| binding.scope == ScopeId::TOP || self.tree[binding.scope].node != self.node;
        if follows_whole
            && let Some(member) =
                modifier.member(it.name()).filter(|member| member.is_final() && member.is_overridden())
            && member.binding().is_some_and(is_from_outside)
            && !modifier.binding().is_some_and(is_name)
        {
            self.tree.breaches.push(final_is_modified(modifier.span(), member.span()));
        }
        let outer = modifier.for_component(it.name(), follows_whole);
        let mut component = redeclare::component(self.tree, it, scope, &outer)?;
        component.prefixes.is_protected |= is_protected;
        let is_protected = component.prefixes.is_protected;
        let added = self.tree.add_component(component);
        if self.add(it.name(), Element::Component(added), is_protected)? {
            self.tree[self.node].components.push(added);
        }
        Ok(())
    }

    /// Adds a member, unless the node has one of that name already. Those must be alike (5.6.1.4).
    fn add(&mut self, name: &'a str, element: Element, is_protected: bool) -> Looked<bool> {
        let (tree, node) = (&mut *self.tree, self.node);
        if Predefined::named(name).is_some_and(Predefined::is_reserved) && !tree.is_quoted(element) {
            tree.breach(
                Code::DuplicateName,
                format!("`{name}` is built in, and cannot be declared"),
                tree.span_of(element),
            );
        }
        let sequence = tree[node].members.len() as u32;
        let earlier = match tree[node].members.try_insert(name, Member { element, is_protected, sequence }) {
            Ok(_) => return Ok(true),
            Err(taken) => taken.entry.get().element,
        };
        let twice = declared_twice(name, tree.span_of(element), tree.span_of(earlier));
        let home = |element| match element {
            Element::Class(class) => tree[class].enclosing,
            Element::Component(component) => tree[component].scope,
        };
        if home(element) == home(earlier) && tree.span_of(element) != tree.span_of(earlier) {
            return Err(Box::new(twice));
        }
        if !redeclare::are_alike(tree, earlier, element) {
            tree.breaches
                .push(twice.note("what is inherited twice, or inherited and declared, must be the same both times"));
        }
        self.open.iter().for_each(|&scope| tree[scope].repeated.push(name));
        Ok(false)
    }

    /// Every modifier must name a member. One from outside the node cannot reach what is protected (4.1).
    fn check_modified(&mut self, modifier: &Modifier<'a>, class: ClassId) -> Looked<()> {
        if self.tree[self.node].simple.is_some() {
            return Ok(());
        }
        for (name, member) in modifier.members() {
            let Some(found) = lookup::in_node(self.tree, self.node, name)? else {
                return Err(lookup::no_member(self.tree, self.node, class, name, member.span()));
            };
            if found.is_protected && self.open.is_empty() && self.tree[self.node].component.is_some() {
                self.tree.breach(
                    Code::Inaccessible,
                    format!("`{name}` is protected, so it cannot be modified here"),
                    member.span(),
                );
            }
        }
        Ok(())
    }

    /// A `redeclare` element is protected if what it redeclares is, and only then (7.3.3).
    fn check_redeclared(&mut self, body: Composition<'a>, redeclared: &Modifier<'a>) -> Looked<()> {
        for element in body.elements().take_while(|_| !redeclared.is_empty()) {
            let (name, prefixes, span) = match element {
                Written::Class(it) => (it.name(), it.prefixes(), it.name_span()),
                Written::Component(it) => (it.name(), it.prefixes(), it.span()),
                _ => continue,
            };
            let member =
                lookup::in_node(self.tree, self.node, name)?.filter(|_| prefixes.redeclare && self.open.len() == 1);
            if member.is_some_and(|member| member.is_protected != prefixes.is_protected) {
                self.tree.breach(
                    Code::BadRedeclaration,
                    "a redeclaration cannot change whether an element is protected",
                    span,
                );
            }
        }
        Ok(())
    }

    fn check_body(&mut self, scope: ScopeId) {
        let Scope { text, body, .. } = self.tree[scope];
        for section in body.sections() {
            if let Some(why) = restrictions::refuses_section(text.restriction(), section) {
                self.tree.breach(Code::Misplaced, why, section.span());
            }
        }
        if let Some(why) = restrictions::refuses_body(text.restriction(), body) {
            self.tree.breach(Code::ClassRestriction, why, text.name_span());
        }
        if self.tree[self.node].simple.is_some() && !self.tree[self.node].components.is_empty() {
            self.tree.breach(
                Code::ClassRestriction,
                "a class that extends a predefined type cannot have components",
                text.name_span(),
            );
        }
    }
}
