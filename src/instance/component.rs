//! A component's type, modifier, elements and node, each worked out when it is first needed; `inner` and `outer`.

use super::modifier::Reader;
use super::*;
use crate::classes::restrictions;
use crate::diagnostic::Code;
use crate::syntax::{Causality, Expression, Variability};

/// The position of the element that stands for all of an array's, where only types matter.
const ANY: u32 = u32::MAX;

impl<'a> Component<'a> {
    pub fn name(&self) -> &str {
        self.changes.as_ref().and_then(|changes| changes.name.as_deref()).unwrap_or(self.declaration.name())
    }

    /// Whether a `connect` equation added it to an expandable connector.
    pub fn is_added(&self) -> bool {
        self.changes.as_ref().is_some_and(|changes| changes.name.is_some())
    }

    /// The declaration that this one replaces, and where that stands.
    pub fn original(&self) -> Option<(syntax::Component<'a>, ScopeId)> {
        self.changes.as_ref()?.original
    }

    /// A redeclaration keeps the condition of the original.
    #[inline]
    pub fn condition(&self) -> Option<(Expression<'a>, ScopeId)> {
        if self.is_plain {
            return None;
        }
        let (declaration, scope) = self.original().unwrap_or((self.declaration, self.scope));
        declaration.condition().filter(|_| self.place.is_none() && !self.is_added()).map(|it| (it, scope))
    }

    pub fn is_final(&self) -> bool {
        self.prefixes.is_final || self.changes.as_ref().is_some_and(|changes| changes.modifier.is_final())
    }

    /// Whether it is known to be one Real that always exists.
    #[inline]
    pub fn is_real_scalar(&self) -> bool {
        self.is_plain
            && self.ty.as_ref().is_some_and(|ty| ty.core == Core::Predefined(Predefined::Real) && ty.sizes.is_empty())
    }

    /// Its type, if that has been looked up.
    pub fn class_type(&self) -> Option<&ClassType<'a>> {
        self.ty.as_deref()
    }

    /// Whether an `extends` takes it away by `break`.
    pub fn is_removed(&self) -> bool {
        self.changes.as_ref().is_some_and(|changes| changes.modifier.is_removed())
    }
}

impl<'a> Tree<'a> {
    #[inline]
    pub fn type_of(&mut self, component: ComponentId) -> Looked<Rc<ClassType<'a>>> {
        if let Some(known) = &self[component].ty {
            return Ok(known.clone());
        }
        let class = lookup::class(self, self[component].scope, self[component].declaration.type_name())?;
        let ty = self.class_type(class)?;
        self[component].ty = Some(ty.clone());
        Ok(ty)
    }

    /// The dimensions of a component, each with the scope that it is written in (10.1). An element has none.
    pub fn dimensions(&mut self, component: ComponentId) -> Looked<Vec<(Option<Expression<'a>>, ScopeId)>> {
        if self[component].changes.as_ref().is_some_and(|changes| changes.is_scalar) {
            return Ok(Vec::new());
        }
        let (ty, it) = (self.type_of(component)?, &self[component]);
        if it.is_plain {
            return Ok(ty.sizes.clone());
        }
        let written = |(it, scope): (syntax::Component<'a>, ScopeId)| -> Vec<_> {
            it.sizes().iter().chain(it.type_sizes().iter()).map(|size| (size, scope)).collect()
        };
        let mut sizes = written((it.declaration, it.scope));
        if let Some(original) = it.original().filter(|_| sizes.is_empty()) {
            sizes = written(original);
        }
        sizes.extend_from_slice(&ty.sizes);
        Ok(sizes)
    }

    /// What its declaration and all modifiers from outside say about a component.
    pub fn modifier_of(&mut self, component: ComponentId) -> Modifier<'a> {
        let it = &self.components[component.0 as usize];
        match &it.changes {
            Some(changes) => changes.modifier.clone(),
            None => Reader { scope: it.scope, breaches: &mut self.breaches }.declaration(it.declaration),
        }
    }

    pub fn has_binding(&self, component: ComponentId) -> bool {
        let it = &self[component];
        it.changes
            .as_ref()
            .map_or_else(|| it.declaration.binding().is_some(), |changes| changes.modifier.binding().is_some())
    }

    /// The element of an array with those sizes, at a position counted row by row.
    pub fn element(&mut self, array: ComponentId, position: usize, sizes: &[usize]) -> ComponentId {
        let mut rest = position;
        let row = |&size: &usize| {
            let row = rest % size.max(1);
            rest /= size.max(1);
            Selector::Row(Some((row, size)))
        };
        let mut rows: Vec<Selector> = sizes.iter().rev().map(row).collect();
        rows.reverse();
        self.element_at(array, position as u32, &rows)
    }

    /// An element that has the types of all others, even where there are none. Anything but an array is itself.
    pub fn any_element(&mut self, component: ComponentId) -> Looked<ComponentId> {
        Ok(match self.dimensions(component)?.len() {
            0 => component,
            rank => self.element_at(component, ANY, &vec![Selector::Row(None); rank]),
        })
    }

    fn element_at(&mut self, array: ComponentId, position: u32, rows: &[Selector<'a>]) -> ComponentId {
        if let Some(&known) = self.elements.get(&(array, position)) {
            return known;
        }
        let mut modifier = self.modifier_of(array).for_element(rows);
        if let Some(ty) = self[array].ty.clone().filter(|ty| !ty.is_simple()) {
            let of_type = if ty.sizes.is_empty() {
                ty.modifier.clone()
            } else {
                ty.modifier.for_element(&rows[rows.len().saturating_sub(ty.sizes.len())..])
            };
            modifier = modifier.merge(&of_type, &mut self.breaches);
        }
        let it = &self[array];
        let row = |row: &Selector| {
            if let Selector::Row(Some((row, _))) = row { (row + 1).to_string() } else { ":".to_owned() }
        };
        let subscripts = format!("[{}]", rows.iter().map(row).collect::<Vec<_>>().join(",")).into();
        let changes = Some(Box::new(Changes {
            modifier,
            subscripts,
            is_scalar: true,
            ..it.changes.as_deref().cloned().unwrap_or_default()
        }));
        let element = self.add_component(Component {
            place: Some((array, position)),
            node: None,
            ty: it.ty.clone(),
            changes,
            ..*it
        });
        self.elements.insert((array, position), element);
        element
    }

    /// The node of a component that is no array. One of a predefined type has none.
    pub fn node_of(&mut self, component: ComponentId) -> Looked<Option<NodeId>> {
        if let Some(node) = self[component].node {
            return self[node].fault.clone().map_or(Ok(Some(node)), Err);
        }
        let ty = self.type_of(component)?;
        if ty.is_simple() {
            return Ok(None);
        }
        self.check_not_in_itself(component, &ty)?;
        let (node, modifier) = (expand::new_node(self, ty.class, Some(component)), self.modifier_of(component));
        self[component].node = Some(node);
        expand::fill(self, node, modifier, self[component].place.is_none()).map(|()| Some(node))
    }

    /// A component that holds one of its own class, with no condition or array between them to end the recursion.
    fn check_not_in_itself(&self, component: ComponentId, ty: &ClassType) -> Looked<()> {
        let (span, mut inner) = (self[component].declaration.span(), component);
        while self[inner].place.is_none() && !self[inner].is_added() && self[inner].condition().is_none() {
            let Some(outer) = self[self[inner].owner].component else { break };
            if self[outer].declaration.span() == span
                && self[outer].original().is_none()
                && self[component].original().is_none()
                && self[outer].ty.as_ref().is_some_and(|it| it.core == ty.core)
            {
                return Err(fault(
                    Code::CyclicDefinition,
                    format!("`{}` holds a component of its own class", self[ty.class].definition.name()),
                    span,
                ));
            }
            inner = outer;
        }
        Ok(())
    }

    /// The full name of a component, such as `motor.windings[2].r`.
    pub fn path(&self, component: ComponentId) -> String {
        let it = &self[component];
        let owner = self[it.owner].component.map(|owner| self.path(owner) + ".");
        let subscripts = it.changes.as_ref().map_or("", |changes| &changes.subscripts);
        [owner.as_deref().unwrap_or_default(), it.name(), subscripts].concat()
    }

    /// A component, and then those that it is part of, innermost first.
    pub fn ancestors(&self, component: ComponentId) -> impl Iterator<Item = ComponentId> + Clone {
        std::iter::successors(Some(component), |&inner| self[self[inner].owner].component)
    }

    /// The prefixes of a record or a connector hold for all that is in it (4.4.2.2).
    pub fn variability(&self, component: ComponentId) -> Variability {
        self.ancestors(component).map(|it| self[it].prefixes.variability).min().unwrap_or(Variability::Continuous)
    }

    /// `input` or `output`, from the declaration, its type, or the record or connector around it.
    pub fn causality(&self, component: ComponentId) -> Option<Causality> {
        let own = |it: ComponentId| self[it].prefixes.causality.or(self[it].ty.as_ref().and_then(|ty| ty.causality));
        self.ancestors(component).find_map(own)
    }

    pub fn is_quoted(&self, element: Element) -> bool {
        match element {
            Element::Class(class) => self[class].definition.text().is_some_and(|text| text.is_quoted()),
            Element::Component(component) => self[component].declaration.is_quoted(),
        }
    }

    /// The `inner` element that an `outer` one stands for (5.4). Any other element is itself.
    #[inline]
    pub fn referent(&mut self, element: Element) -> Looked<Element> {
        if self.prefixes_of(element).is_some_and(|it| it.outer) { self.inner_of(element) } else { Ok(element) }
    }

    #[inline]
    fn prefixes_of(&self, element: Element) -> Option<Prefixes> {
        match element {
            Element::Component(component) => Some(self[component].prefixes),
            Element::Class(class) => self[class].definition.text().map(|text| text.prefixes()),
        }
    }

    /// The node that has this one as a component, or within the model as a class.
    fn node_around(&self, node: NodeId) -> Option<NodeId> {
        let enclosing =
            Some(self[self[node].class].enclosing).filter(|&scope| scope != ScopeId::TOP && !self[node].is_in_model);
        self[node].component.map(|component| self[component].owner).or(enclosing.map(|scope| self[scope].node))
    }

    fn inner_of(&mut self, outer: Element) -> Looked<Element> {
        let (name, mut node) = match outer {
            Element::Component(it) => (self[it].declaration.name(), self[it].owner),
            Element::Class(it) if self[it].enclosing == ScopeId::TOP => return Ok(outer),
            Element::Class(it) => (self[it].definition.name(), self[self[it].enclosing].node),
        };
        self.is_hierarchical = true;
        while let Some(around) = self.node_around(node) {
            node = around;
            let found = self[node].members.get(name).map(|member| member.element);
            if let Some(inner) = found.filter(|&found| self.prefixes_of(found).is_some_and(|it| it.inner)) {
                return Ok(inner);
            }
        }
        let (Element::Component(outer), Some(root)) = (outer, self.root.filter(|&root| root == node)) else {
            return Ok(outer);
        };
        if self[outer].prefixes.inner {
            return Ok(Element::Component(outer));
        }
        if let Some(&added) = self.added.get(&(root, name.into())) {
            if self.type_of(outer)?.core != self.type_of(added)?.core {
                self.breach(
                    Code::TypeMismatch,
                    format!("there is no `inner {name}`, and the `outer` ones differ in class"),
                    self[outer].declaration.span(),
                );
            }
            return Ok(Element::Component(added));
        }
        // With no `inner` at all, the model gets one of the `outer`'s class.
        let (ty, span) = (self.type_of(outer)?, self[outer].declaration.span());
        let is_taken =
            self[root].members.get(name).is_some_and(|it| !self.prefixes_of(it.element).is_some_and(|it| it.outer));
        if ty.is_partial || is_taken {
            return Err(fault(Code::UnknownName, format!("no `inner {name}` stands around this `outer` one"), span));
        }
        let warning = Diagnostic::warning(
            Code::MissingInner,
            format!("the model has no `inner {name}`, so it gets one with default values"),
        );
        let help = format!("declare `inner {} {name};` in the model", self.class_name(ty.class));
        self.warnings.push(warning.label(span, "needed here").help(help));
        let it = &self[outer];
        let prefixes = Prefixes { inner: true, outer: false, is_protected: false, ..it.prefixes };
        let added =
            self.add_component(Component { owner: root, prefixes, node: None, ty: Some(ty), changes: None, ..*it });
        self[root].components.push(added);
        self.added.insert((root, name.into()), added);
        Ok(Element::Component(added))
    }

    /// Whether a component is an expandable connector, or an array of them.
    pub fn is_expandable(&mut self, component: ComponentId) -> Looked<bool> {
        let Core::Structure(class) = self.type_of(component)?.core else { return Ok(false) };
        Ok(self[class].definition.restriction() == syntax::Restriction::ExpandableConnector)
    }

    /// Adds a member to an expandable connector (9.1.3), or declares one anew that was added before. It is declared like
    /// `model`, and has no value of its own.
    pub fn add_member(&mut self, node: NodeId, name: &str, model: ComponentId) -> ComponentId {
        let (name, it): (Rc<str>, _) = (name.into(), &self[model]);
        let is_scalar = it.changes.as_ref().is_some_and(|changes| changes.is_scalar);
        let changes = Some(Box::new(Changes { name: Some(name.clone()), is_scalar, ..Changes::default() }));
        let prefixes = Prefixes { causality: None, is_protected: false, inner: false, outer: false, ..it.prefixes };
        let member = Component { owner: node, prefixes, place: None, node: None, ty: it.ty.clone(), changes, ..*it };
        if let Some(&known) = self.added.get(&(node, name.clone())) {
            self[known] = member;
            return known;
        }
        let added = self.add_component(member);
        self[node].components.push(added);
        self.added.insert((node, name), added);
        added
    }

    /// Whether a component is a model or a block, and so has equations of its own.
    pub fn is_submodel(&mut self, component: ComponentId) -> Looked<bool> {
        let ty = self.type_of(component)?;
        Ok(!ty.is_simple() && !ty.is_connector && restrictions::is_model(ty.restriction))
    }
}
