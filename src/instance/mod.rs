//! The instance tree (specification 5.6): classes with their modifiers applied and their bases merged in.
//!
//! The tree grows on demand, and evaluates nothing. Whoever knows the size of an array asks for its elements, and
//! whoever knows the value of a condition leaves a component out. Packages are instances too, since a medium is a
//! package with redeclared functions.

mod class_type;
mod component;
mod expand;
pub mod lookup;
mod modifier;
mod redeclare;
mod subtype;

use std::rc::Rc;

use hashbrown::HashMap;

pub use class_type::{ClassType, Core};
pub use modifier::{Binding, Modifier, Selector};

use crate::classes::{Definition, Predefined, TopLevel};
use crate::diagnostic::{Code, Diagnostic, Outcome, Span};
use crate::ir::ByName;
use crate::syntax::{self, ClassDef, Composition, Import, Prefixes};
use crate::typed::GlobalId as ComponentId;

/// How deep components, and classes that extend one another, may nest.
pub const MAX_NESTING: usize = 200;

pub type Looked<T> = Result<T, Box<Diagnostic>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClassId(u32);

/// A node of the tree. `ir::InstanceId` numbers only those that are parts of the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScopeId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    Class(ClassId),
    Component(ComponentId),
}

/// A class as an element of a node.
pub struct Class<'a> {
    pub definition: Definition<'a>,
    /// Where its definition stands.
    pub enclosing: ScopeId,
    /// What the enclosing node's modifiers say about it.
    modifier: Modifier<'a>,
    /// The class that it redeclares, which `class extends` builds on.
    replaced: Option<ClassId>,
    node: Option<NodeId>,
    followed: Option<Rc<ClassType<'a>>>,
    /// What the names in its body stand for, as far as they were looked up and lie outside it.
    outside: HashMap<Box<str>, Element>,
}

/// A declared component, or one element of an array of them.
pub struct Component<'a> {
    pub declaration: syntax::Component<'a>,
    /// Where the declaration stands, which for a redeclared one is not in its owner.
    pub scope: ScopeId,
    pub owner: NodeId,
    pub prefixes: Prefixes,
    /// For an element, its array and its position there.
    pub place: Option<(ComponentId, u32)>,
    /// Whether its declaration has neither sizes nor a condition, and replaces no other. Most are like that.
    is_plain: bool,
    node: Option<NodeId>,
    ty: Option<Rc<ClassType<'a>>>,
    /// Absent where the declaration says it all, as in a flat model.
    changes: Option<Box<Changes<'a>>>,
}

/// What was said about a component apart from its declaration.
#[derive(Clone, Default)]
struct Changes<'a> {
    /// All its modifiers, the declaration's among them.
    modifier: Modifier<'a>,
    /// The declaration that was redeclared, and where it stands.
    original: Option<(syntax::Component<'a>, ScopeId)>,
    /// The name that a `connect` gave it in an expandable connector.
    name: Option<Rc<str>>,
    /// For an element, what follows the array's name.
    subscripts: Box<str>,
    /// Whether it has none of the dimensions of its declaration.
    is_scalar: bool,
}

/// An instantiated class: a package, a function, the model, or one of its components.
pub struct Node<'a> {
    pub class: ClassId,
    /// The component that it is the class of.
    pub component: Option<ComponentId>,
    /// Whether it is the model, or part of it.
    pub is_in_model: bool,
    /// Its own and its inherited components, in their order.
    pub components: Vec<ComponentId>,
    /// Its own body, and then those of its bases.
    pub scopes: Vec<ScopeId>,
    pub is_external_object: bool,
    /// The `connect` equations that an `extends` takes away by `break`.
    pub broken_connections: Vec<[syntax::Expression<'a>; 2]>,
    members: HashMap<&'a str, Member, ByName>,
    /// Set if the class only extends a predefined type.
    simple: Option<Rc<ClassType<'a>>>,
    depth: usize,
    fault: Option<Box<Diagnostic>>,
}

#[derive(Clone, Copy)]
pub struct Member {
    pub element: Element,
    pub is_protected: bool,
    /// How many members the node had before it.
    sequence: u32,
}

/// The body of one class within a node, in which names are looked up.
pub struct Scope<'a> {
    pub node: NodeId,
    pub class: ClassId,
    pub text: ClassDef<'a>,
    pub body: Composition<'a>,
    imports: Vec<Import<'a>>,
    /// The members that it declares or inherits. It does not see those that a derived class adds.
    sequences: std::ops::Range<u32>,
    /// Further members that it declares or inherits, which the node had already.
    repeated: Vec<&'a str>,
    /// Kept for the classes that are read from files later.
    modifier: Modifier<'a>,
}

pub struct Tree<'a> {
    pub top: TopLevel<'a>,
    /// The model, once it is instantiated.
    pub root: Option<NodeId>,
    /// Broken rules after which the meaning is still clear.
    pub breaches: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
    /// Whether anything was met that a flat model does not have.
    pub is_hierarchical: bool,
    classes: Vec<Class<'a>>,
    components: Vec<Component<'a>>,
    nodes: Vec<Node<'a>>,
    scopes: Vec<Scope<'a>>,
    top_classes: HashMap<String, Option<ClassId>>,
    elements: HashMap<(ComponentId, u32), ComponentId>,
    /// The members that `connect` equations add to expandable connectors.
    added: HashMap<(NodeId, Rc<str>), ComponentId>,
    /// The classes whose definitions are being followed.
    following: Vec<ClassId>,
    obligations: Vec<subtype::Obligation<'a>>,
}

macro_rules! index_by {
    ($($id:ty => $list:ident: $item:ident),*) => {$(
        impl<'a> std::ops::Index<$id> for Tree<'a> {
            type Output = $item<'a>;

            #[inline]
            fn index(&self, id: $id) -> &$item<'a> {
                &self.$list[id.0 as usize]
            }
        }

        impl<'a> std::ops::IndexMut<$id> for Tree<'a> {
            #[inline]
            fn index_mut(&mut self, id: $id) -> &mut $item<'a> {
                &mut self.$list[id.0 as usize]
            }
        }
    )*};
}

index_by!(ClassId => classes: Class, ComponentId => components: Component, NodeId => nodes: Node, ScopeId => scopes: Scope);

impl ScopeId {
    /// Outside all classes, where the modifiers of a short definition at the top are written.
    pub const TOP: Self = Self(u32::MAX);
}

impl ClassId {
    pub fn of(predefined: Predefined) -> Self {
        Self(predefined as u32)
    }
}

impl<'a> Tree<'a> {
    pub fn new(top: TopLevel<'a>) -> Outcome<Self> {
        let mut tree = Self {
            top,
            root: None,
            breaches: Vec::new(),
            warnings: Vec::new(),
            is_hierarchical: false,
            classes: Vec::new(),
            components: Vec::new(),
            nodes: Vec::new(),
            scopes: Vec::new(),
            top_classes: HashMap::new(),
            elements: HashMap::new(),
            added: HashMap::new(),
            following: Vec::new(),
            obligations: Vec::new(),
        };
        for predefined in Predefined::ALL {
            tree.add_class(Definition::Predefined(predefined), ScopeId::TOP, Modifier::default());
        }
        for text in tree.top.loose_classes().to_vec() {
            let class = tree.add_class(Definition::Written(text, None), ScopeId::TOP, Modifier::default());
            if let Some(Some(earlier)) = tree.top_classes.insert(text.name().to_owned(), Some(class)) {
                return Err(declared_twice(text.name(), text.name_span(), tree.span_of(Element::Class(earlier))).into());
            }
        }
        Ok(tree)
    }

    fn add_class(&mut self, definition: Definition<'a>, enclosing: ScopeId, modifier: Modifier<'a>) -> ClassId {
        let (replaced, node, followed, outside) = Default::default();
        self.classes.push(Class { definition, enclosing, modifier, replaced, node, followed, outside });
        ClassId(self.classes.len() as u32 - 1)
    }

    fn add_component(&mut self, component: Component<'a>) -> ComponentId {
        self.components.push(component);
        ComponentId(self.components.len() as u32 - 1)
    }

    pub fn component_count(&self) -> usize {
        self.components.len()
    }

    /// Whether the class has been instantiated, or extended.
    pub fn is_used(&self, text: ClassDef) -> bool {
        self.scopes.iter().any(|scope| scope.text.span() == text.span())
    }

    /// Whether a scope is in a file that has shown no sign of components or inheritance, such as an export.
    pub fn is_flat(&self, mut scope: ScopeId) -> bool {
        while scope != ScopeId::TOP && !self.is_hierarchical {
            let class = &self[self[scope].class];
            if matches!(class.definition, Definition::Written(_, Some(_))) {
                return false;
            }
            scope = class.enclosing;
        }
        !self.is_hierarchical
    }

    /// Notes that a scope has something that a flat model does not.
    pub fn note_hierarchy(&mut self, scope: ScopeId) {
        self.is_hierarchical |= self.is_flat(scope);
    }

    /// Puts the classes of the user's file into the package that its `within` names.
    pub fn place_loose_classes(&mut self, scope: ScopeId) {
        for class in self.top_classes.values().flatten().copied().collect::<Vec<_>>() {
            if matches!(self[class].definition, Definition::Written(_, None)) {
                self[class].enclosing = scope;
            }
        }
    }

    /// Notes a broken rule, and goes on.
    pub fn breach(&mut self, code: Code, message: impl Into<String>, span: Span) {
        self.breaches.push(Diagnostic::error(code, message).label(span, ""));
    }

    /// The name of an element in its declaration.
    pub fn span_of(&self, element: Element) -> Span {
        match element {
            Element::Class(class) => self[class].definition.text().map_or(Span::NONE, |text| text.name_span()),
            Element::Component(component) => self[component].declaration.name_span(),
        }
    }

    /// The full name of a class, such as `Modelica.Blocks.Math.Gain`.
    pub fn class_name(&self, class: ClassId) -> String {
        let name = self[class].definition.name();
        match self[class].enclosing {
            ScopeId::TOP => name.to_owned(),
            scope => format!("{}.{name}", self.class_name(self[self[scope].node].class)),
        }
    }
}

pub fn declared_twice(name: &str, span: Span, earlier: Span) -> Diagnostic {
    Diagnostic::error(Code::DuplicateName, format!("`{name}` is declared twice"))
        .label(span, "declared again here")
        .label(earlier, "first declared here")
        .variables([name])
}

fn fault(code: Code, message: impl Into<String>, span: Span) -> Box<Diagnostic> {
    Box::new(Diagnostic::error(code, message).label(span, ""))
}

/// The first of the errors in a file that was read on demand.
fn first_fault<T>(outcome: Outcome<T>) -> Looked<T> {
    outcome.map_err(|mut faults| Box::new(faults.swap_remove(0)))
}
