//! The functions, records, enumerations and external objects that an output needs, written from their typed form so
//! that another tool runs them with no library loaded.

mod calls;
mod expression;
mod function;
mod names;
mod portable;

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use crate::expr::{ExprId, Facts, Literal, Op, Walk};
use crate::function::visit::{Node, visit_body, visit_expr};
use crate::function::{Helpers, Runtime};
use crate::ir::{Model, Spelling};
use crate::typed::{Base, Body, Function};
use calls::Calls;
use names::Identifiers;
pub use names::{BUILT_IN, model_identifier};

/// The same only for the same class, as long as that is kept. It is 0 for a type that needs no definition.
fn type_key(base: &Base) -> usize {
    match base {
        Base::Enumeration(it) if ["StateSelect", "AssertionLevel"].contains(&&*it.name) => 0,
        Base::Enumeration(it) => Arc::as_ptr(it).addr(),
        Base::Record(it) => Arc::as_ptr(it).addr(),
        Base::Object(it) => Arc::as_ptr(it).addr(),
        Base::Function(it) => Arc::as_ptr(it).addr(),
        _ => 0,
    }
}

/// The classes of one output.
#[derive(Debug, Default)]
pub struct Classes {
    /// Their definitions, each after the types that it names.
    pub text: String,
    identifiers: Identifiers,
    calls: HashMap<ExprId, Spelling>,
}

/// Finds all classes that some others need.
struct Collector<'r> {
    runtime: &'r Runtime,
    helpers: Helpers,
    seen: HashSet<usize>,
    /// The other records of the same name and fields are known by the first.
    same: Vec<(Base, usize)>,
    types: Vec<Base>,
    functions: Vec<Arc<Function>>,
}

impl Collector<'_> {
    fn add_type(&mut self, base: &Base) {
        if type_key(base) == 0 || !self.seen.insert(type_key(base)) {
            return;
        }
        match base {
            Base::Record(record) => record.fields.iter().for_each(|field| self.add_type(&field.ty.base)),
            Base::Function(it) => it.inputs.iter().chain(&it.outputs).for_each(|field| self.add_type(&field.ty.base)),
            Base::Object(it) => {
                it.constructor.get().into_iter().chain(it.destructor.get()).for_each(|it| self.add_function(it))
            }
            _ => {}
        }
        match self.types.iter().find(|known| known.name() == base.name() && *known == base) {
            Some(known) => self.same.push((base.clone(), type_key(known))),
            None => self.types.push(base.clone()),
        }
    }

    fn add_function(&mut self, function: &Arc<Function>) {
        if self.seen.insert(Arc::as_ptr(function).addr()) {
            self.functions.push(function.clone());
        }
    }

    fn add(&mut self, node: Node) {
        match node {
            Node::Expr(expr) if portable::names_its_type(expr) => self.add_type(&expr.ty.base),
            Node::Function(function) => self.add_function(function),
            _ => {}
        }
    }

    /// Adds what the functions need in turn, and gives the body that is written for each.
    fn bodies(&mut self) -> Vec<Option<Body>> {
        let mut bodies = Vec::new();
        while let Some(function) = self.functions.get(bodies.len()).cloned() {
            let body =
                self.runtime.resolve(&function).body.get().map(|body| portable::portable(body, &mut self.helpers));
            if let Some(body) = &body {
                body.locals.iter().for_each(|local| self.add_type(&local.ty.base));
                visit_body(body, &mut |node| self.add(node));
            }
            function.derivatives.get().into_iter().flatten().for_each(|rule| self.add_function(&rule.function));
            bodies.push(body);
        }
        bodies
    }
}

impl Classes {
    /// Those that `roots` and the model's declarations need. Of the calls `whole`, all results are taken at once.
    /// An expression that `is_named` is written as a name.
    pub fn new(model: &Model, roots: &[ExprId], whole: &[ExprId], is_named: &dyn Fn(ExprId) -> bool) -> Self {
        let arena = &model.arena;
        let (seen, same, types, functions) = Default::default();
        let mut collector =
            Collector { runtime: arena.runtime(), helpers: Helpers::default(), seen, same, types, functions };
        let others = model.discretes.iter().map(|it| &it.declaration).chain(&model.inputs);
        for declaration in model.parameters.iter().map(|it| &it.declaration).chain(others) {
            collector.add_type(declaration.ty());
        }
        let facts = Facts::CALL.and(Facts::LITERAL);
        let roots: Vec<ExprId> = roots.iter().copied().filter(|&root| arena.has(root, facts)).collect();
        if roots.is_empty() && collector.types.is_empty() {
            return Self::default();
        }

        // From the top down, since the operands of a call that is written as another's argument are not.
        let (mut calls, mut typed) = (Calls::new(arena, is_named), Vec::new());
        let mut is_written: HashSet<ExprId> = roots.iter().copied().collect();
        for &id in Walk::default().all(arena, roots, facts).iter().rev() {
            match arena.op(id) {
                _ if !is_written.contains(&id) => {}
                Op::Literal(number) if let Literal::Enumeration(it) = arena.literal(number) => {
                    collector.add_type(&Base::Enumeration(it.clone()));
                }
                Op::Call(_) => {
                    let call = calls.typed(id, whole.contains(&id));
                    is_written.extend(call.operands.iter().map(|operand| operand.0));
                    typed.push((id, call));
                }
                _ => is_written.extend(arena.operands(id).iter().map(|operand| operand.id)),
            }
        }
        typed.reverse();
        typed.iter().for_each(|(_, call)| visit_expr(&call.expr, &mut |node| collector.add(node)));
        let bodies = collector.bodies();

        let identifiers = Identifiers::new(model, &collector, &bodies);
        let text = function::definitions(&identifiers, &collector, &bodies);
        let calls = typed.into_iter().map(|(id, call)| (id, call.spelling(&identifiers))).collect();
        Self { text, identifiers, calls }
    }

    pub fn type_name<'a>(&'a self, base: &'a Base) -> &'a str {
        self.identifiers.of_type(base)
    }

    pub fn call(&self, id: ExprId) -> Option<&Spelling> {
        self.calls.get(&id)
    }
}
