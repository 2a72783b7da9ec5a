//! From Modelica classes to the flat scalar model (specification 5.6).
//!
//! Sizes, conditions and the values of parameters are worked out on demand, once, since each can rest on any other.

mod attributes;
mod bindings;
mod bodies;
mod choice;
mod components;
mod connectors;
mod declare;
mod expandable;
mod overrides;
mod rules;
mod sections;

use hashbrown::HashMap;

use crate::classes::TopLevel;
use crate::diagnostic::{Diagnostic, Outcome, Severity, Span};
use crate::evaluate::{self, Evaluated, Evaluator, Host, Shared, Sizes, Stop, Value};
use crate::instance::{ClassId, NodeId, ScopeId, Tree};
use crate::ir::{Instance, InstanceId, Model, Text};
use crate::source::{FileId, Files};
use crate::syntax::MAX_ERRORS;
use crate::typed::{Builtin, Expr, GlobalId};
use crate::typing::{Context, Definitions, Typer};

/// The memory that new expressions may take: in the declarations, in the equations, and in all later stages together.
/// The last two grow with the number of variables, and all with the length of the text.
const DECLARATION_BYTES: usize = 600 << 20;
const STAGE_BYTES: usize = 100 << 20;
const BYTES_PER_CHARACTER: usize = 32;
const BYTES_PER_VARIABLE: usize = 2000;

/// What to flatten.
#[derive(Default)]
pub struct Request<'a> {
    /// The full name of the class. The default is the last model in the file.
    pub model: Option<&'a str>,
    /// New values for parameters: each a name, and a Modelica expression.
    pub overrides: &'a [(String, String)],
    /// Whether breaches of Modelica's rules in libraries matter too.
    pub is_pedantic: bool,
}

pub fn flatten(
    files: &Files,
    file: Option<FileId>,
    request: &Request,
    warnings: &mut Vec<Diagnostic>,
) -> Outcome<Model> {
    let opened = file.map(|file| files.open(file)).transpose()?;
    let mut tree = Tree::new(TopLevel::new(files, opened))?;
    let class = choice::model(&mut tree, request.model).map_err(|fault| *fault)?;
    let mut flattener = Flattener::new(tree, request.overrides);
    flattener.attempt(|this| this.run(class));
    if request.model.is_none() && flattener.faults.is_empty() {
        warnings.extend(choice::other_models(&flattener.tree, class));
    }
    flattener.finish(class, request.is_pedantic, warnings)
}

/// A model for a test, which must be free of faults.
#[cfg(test)]
pub fn model(text: &str) -> Model {
    let files = Files::new(&Default::default());
    let flat = files
        .add("test", text.into())
        .and_then(|file| flatten(&files, Some(file), &Request::default(), &mut Vec::new()));
    flat.unwrap_or_else(|faults| panic!("{}", faults[0].render(&files.source(), false)))
}

struct Flattener<'a> {
    tree: Tree<'a>,
    definitions: Definitions,
    model: Model,
    shared: Shared,
    components: components::Known,
    bindings: bindings::Cache,
    overrides: overrides::Overrides,
    connections: connectors::Connections,
    buses: expandable::Buses,
    /// The nodes that are parts of the model, each before those in it.
    nodes: Vec<NodeId>,
    /// The variables that have a binding, which is an equation.
    bound: Vec<GlobalId>,
    instances: HashMap<NodeId, InstanceId>,
    faults: Vec<Diagnostic>,
}

impl<'a> Flattener<'a> {
    fn new(tree: Tree<'a>, overrides: &[(String, String)]) -> Self {
        Self {
            tree,
            definitions: Definitions::default(),
            model: Model::default(),
            shared: Shared::default(),
            components: Default::default(),
            bindings: Default::default(),
            overrides: overrides::Overrides::new(overrides),
            connections: Default::default(),
            buses: Default::default(),
            nodes: Vec::new(),
            bound: Vec::new(),
            instances: HashMap::new(),
            faults: Vec::new(),
        }
    }

    fn run(&mut self, class: ClassId) -> Evaluated<()> {
        let root = self.tree.instantiate_model(class)?;
        self.begin(class, root);
        self.attempt(|this| bodies::experiment(this, root));
        self.model.arena.start_time = self.model.experiment.start();
        declare::node(self, root);
        self.attempt(|this| attributes::guesses(this, root));
        evaluate::flush_checks(self, InstanceId::TOP);
        self.renew_budget();
        // Equations can ask about connections, so those come first.
        if self.tree.is_hierarchical && !self.faults.is_empty() {
            return Ok(());
        }
        connectors::connect_all(self);
        bodies::add_all(self);
        if self.faults.is_empty() {
            connectors::add_equations(self)?;
            overrides::report(self);
            declare::report_missing_values(self);
        }
        if self.faults.is_empty()
            && let Err(faults) = sections::finish(self)
        {
            self.faults = faults;
        }
        Ok(())
    }

    fn begin(&mut self, class: ClassId, root: NodeId) {
        let (tree, model) = (&self.tree, &mut self.model);
        let (text, files) = (tree[class].definition.text(), tree.top.files);
        model.name = if tree.is_flat(tree[class].enclosing) {
            tree[class].definition.name().to_owned()
        } else {
            tree.class_name(class)
        };
        model.span = text.map_or(Span::NONE, |text| text.name_span());
        model.description = text.and_then(|text| text.description()).map_or(Text::EMPTY, |it| model.texts.add(&it));
        let class = model.texts.add(&model.name);
        let (name, parent, span) = (Text::EMPTY, InstanceId::TOP, model.span);
        model.instances.push(Instance { name, class, parent, span, class_span: span, is_submodel: true });
        model.arena.allow(DECLARATION_BYTES + BYTES_PER_CHARACTER * files.text_length());
        let expected = tree[root].components.len();
        model.names.reserve(expected);
        model.variables.reserve(expected);
        model.equations.reserve(expected);
        self.instances.insert(root, InstanceId::TOP);
        self.shared.is_base_modelica = files
            .source()
            .text()
            .lines()
            .take_while(|line| line.starts_with("//"))
            .any(|line| line.starts_with("//! base"));
    }

    fn finish(mut self, class: ClassId, is_pedantic: bool, warnings: &mut Vec<Diagnostic>) -> Outcome<Model> {
        std::mem::take(&mut self.shared.faults).into_iter().for_each(|fault| self.report(fault));
        warnings.append(&mut self.tree.warnings);
        self.tree.top.files.set_instances(self.model.instance_tree());
        let own: Vec<Span> = match &self.tree.top.opened {
            Some(opened) => opened.classes.iter().map(|text| text.span()).collect(),
            None => Vec::from_iter(self.tree[class].definition.text().map(|text| text.span())),
        };
        let is_own = |span: Span| span == Span::NONE || own.iter().any(|own| own.contains(span));
        if self.faults.is_empty() {
            self.tree.check_constraints(|span| is_pedantic || is_own(span));
        }
        let mut seen = hashbrown::HashSet::new();
        for finding in [std::mem::take(&mut self.tree.breaches), std::mem::take(&mut self.shared.warnings)].concat() {
            let span = finding.labels.first().map_or(Span::NONE, |label| label.span);
            let is_own = is_own(span);
            match finding.severity {
                _ if !seen.insert((finding.code, span)) => {}
                // A user cannot mend a library, and what a flat file means is clear in spite of the breach.
                Severity::Error if is_own && self.tree.is_hierarchical => self.report(finding),
                Severity::Error => warnings.push(finding.lenient(!is_own)),
                _ if finding.is_about_conformance() && !is_own => warnings.push(finding.lenient(true)),
                _ => warnings.push(finding),
            }
        }
        warnings.extend(bodies::undefined_functions(&self.shared));
        self.model.check_budget()?;
        self.renew_budget();
        if self.faults.is_empty() { Ok(self.model) } else { Err(self.faults) }
    }

    /// Gives expressions the memory for the next stage, unless they have outgrown that of the last.
    fn renew_budget(&mut self) {
        let (model, characters) = (&mut self.model, self.tree.top.files.text_length());
        let variables = model.variables.len() + model.discretes.len();
        if !model.arena.is_exhausted() {
            model.arena.allow(STAGE_BYTES + BYTES_PER_CHARACTER * characters + BYTES_PER_VARIABLE * variables);
        }
    }

    /// Does a part of the model whose fault need not stop the others.
    #[inline]
    fn attempt(&mut self, part: impl FnOnce(&mut Self) -> Evaluated<()>) {
        if self.faults.len() < MAX_ERRORS
            && let Err(stop) = part(self)
            && let Stop::Fault(fault) | Stop::Absent(fault) = *stop
        {
            self.report(fault);
        }
    }

    /// The many instances of one class have its fault at one place, which is reported once.
    fn report(&mut self, fault: Diagnostic) {
        let place = |it: &Diagnostic| it.labels.first().map(|label| label.span);
        let is_same = |known: &Diagnostic| {
            *known == fault || known.code == fault.code && place(known).is_some() && place(known) == place(&fault)
        };
        if self.faults.len() < MAX_ERRORS && !self.faults.iter().any(is_same) {
            self.faults.push(fault);
        }
    }

    #[inline]
    fn typer(&mut self, scope: ScopeId) -> Typer<'_, 'a> {
        Typer::new(self, scope)
    }

    /// The value of an expression that is written in a scope.
    fn evaluate(&mut self, expression: &Expr, scope: ScopeId) -> Evaluated<Value> {
        let instance = self.instance_at(scope);
        Evaluator::new(self, instance).value(expression)
    }

    fn instance_at(&mut self, scope: ScopeId) -> InstanceId {
        if scope == ScopeId::TOP { InstanceId::TOP } else { self.instance_of(self.tree[scope].node) }
    }

    /// The number that origins know a node by. What is no part of the model counts as the model itself.
    fn instance_of(&mut self, node: NodeId) -> InstanceId {
        let Some(component) = self.tree[node].component.filter(|_| self.tree[node].is_in_model) else {
            return InstanceId::TOP;
        };
        if let Some(&known) = self.instances.get(&node) {
            return known;
        }
        let parent = self.instance_of(self.tree[component].owner);
        let name = self.model.texts.add(&self.tree.path(component));
        let class = self.model.texts.add(&self.tree.class_name(self.tree[node].class));
        let class_span = self.tree[self.tree[node].class].definition.text().map_or(Span::NONE, |text| text.name_span());
        let (span, is_submodel) =
            (self.tree[component].declaration.span(), self.tree.is_submodel(component).unwrap_or(true));
        self.model.instances.push(Instance { name, class, parent, span, class_span, is_submodel });
        let instance = InstanceId(self.model.instances.len() as u32 - 1);
        self.instances.insert(node, instance);
        instance
    }
}

impl Host for Flattener<'_> {
    #[inline]
    fn model(&mut self) -> &mut Model {
        &mut self.model
    }

    #[inline]
    fn shared(&mut self) -> &mut Shared {
        &mut self.shared
    }

    fn sizes(&mut self, component: GlobalId, span: Span) -> Evaluated<Sizes> {
        components::used_sizes(self, component, span)
    }

    fn element(&mut self, array: GlobalId, position: usize) -> GlobalId {
        components::element(self, array, position)
    }

    fn member(&mut self, component: GlobalId, name: &str, span: Span) -> Evaluated<GlobalId> {
        components::member(self, component, name, span)
    }

    #[inline]
    fn value(&mut self, component: GlobalId, span: Span) -> Evaluated<Value> {
        components::used_value(self, component, span)
    }

    fn connection_operator(&mut self, operator: Builtin, component: GlobalId, span: Span) -> Evaluated<Value> {
        connectors::operator(self, operator, component, span)
    }
}

impl<'a> Context<'a> for Flattener<'a> {
    #[inline]
    fn tree(&mut self) -> &mut Tree<'a> {
        &mut self.tree
    }

    fn definitions(&mut self) -> &mut Definitions {
        &mut self.definitions
    }

    fn literal(&mut self, expression: &Expr) -> Evaluated<Expr> {
        let value = self.evaluate(expression, ScopeId::TOP)?;
        bindings::as_literal(self, &value, &expression.ty, expression.span)
    }
}
