//! Calls of the file's own functions and records: binding arguments, and choosing between inlining and a call.

use std::sync::Arc;

use hashbrown::HashMap;

use super::builtins::wrong_count;
use super::library::{Base, ClassId, Component, Kind, Role};
use super::value::{Closure, Record, Type, Value, scalars};
use super::{Check, Lowered, Lowerer, Obstacle, Scope, Stop, fault};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::{ExprId, Facts, Walk};
use crate::syntax::{Rule, Tree};

/// The work that inlining one call from the model may take.
const INLINING_BUDGET: usize = 300_000;

/// The most nodes that an inlined result may have when it is written out with nothing shared.
const LARGEST_INLINED: usize = 4000;

/// How deep calls and records may nest.
const MAX_CALLS: usize = 200;

type Arguments = Vec<(Option<Arc<str>>, Value)>;

#[derive(Clone)]
struct Returned {
    outputs: Vec<Value>,
    checks: Vec<Check>,
}

#[derive(Default)]
pub struct Calls {
    /// By function, inputs, and the number of outputs wanted. Exports repeat a call for each field of its result.
    results: HashMap<(ClassId, Vec<Value>, usize), Returned>,
    /// The functions being run, each with the number of guards at its start.
    running: Vec<(ClassId, usize)>,
    /// Whether all values are numbers, so that a call which cannot be run ends the whole evaluation.
    pub is_numeric: bool,
    walk: Walk,
}

impl<'a> Lowerer<'a> {
    /// The value of a call in an expression.
    pub(super) fn call(&mut self, call: Tree) -> Lowered<Value> {
        match self.callee(call)? {
            Ok(value) => Ok(value),
            Err((class, bound)) => Ok(self.call_class(class, bound, call, 1)?.swap_remove(0)),
        }
    }

    /// The first outputs of a call. If none is wanted, the result holds what must stay for the sake of its effect.
    pub(super) fn outputs(&mut self, call: Tree, wanted: usize) -> Lowered<Vec<Value>> {
        if call.rule() != Rule::call {
            return Err(fault("E0203", "only a call of a function has several outputs", call.span()));
        }
        match self.callee(call)? {
            Err((class, bound)) => self.call_class(class, bound, call, wanted),
            Ok(value) if wanted == 0 => Ok(Vec::from_iter((call.child(0).text() == "terminate").then_some(value))),
            Ok(_) => Err(fault("E0214", format!("`{}` has only one output", call.child(0).key()), call.span())),
        }
    }

    /// The value of a built-in call, or else the class that is called and the arguments that are bound already.
    fn callee(&mut self, call: Tree) -> Lowered<Result<Value, (ClassId, Arguments)>> {
        let (name, key) = (call.child(0), call.child(0).key());
        if let Some(Value::Closure(closure)) = self.local(&key).map(|local| &self.locals[local].1) {
            let undefined = || {
                Obstacle::Undefined(
                    closure.head.trim_start_matches("function ").trim_matches('\'').to_owned(),
                    name.span(),
                )
            };
            return Ok(Err((closure.function.ok_or_else(undefined)?, closure.arguments.clone())));
        }
        // A quoted 'sin' of the file's own does not hide the built-in sin.
        let class = self.library.find(&key);
        if class.is_none_or(|class| self.library[class].name != name.text())
            && let Some(value) = self.builtin(&key, call)?
        {
            return Ok(Ok(value));
        }
        match class {
            Some(class) => Ok(Err((class, Vec::new()))),
            None if self.scope.is_foreign => {
                let arguments = self.arguments(call.child(1))?;
                Ok(Ok(Value::Closure(Arc::new(Closure { head: name.text().to_owned(), function: None, arguments }))))
            }
            None => Err(Obstacle::Undefined(key.into_owned(), name.span()).into()),
        }
    }

    fn arguments(&mut self, list: Tree) -> Lowered<Arguments> {
        let argument = |argument: Tree| {
            let (name, tree) = if argument.rule() == Rule::named {
                (Some(argument.child(0).key().into()), argument.child(1))
            } else {
                (None, argument)
            };
            if tree.rule() != Rule::closure {
                return Ok((name, self.evaluate(tree)?));
            }
            let function = self.library.find(&tree.child(0).key());
            let arguments = self
                .scoped(Scope { is_foreign: function.is_none(), ..self.scope }, |this| this.arguments(tree.child(1)))?;
            let head =
                format!("function {}", function.map_or(tree.child(0).text(), |function| &self.library[function].name));
            Ok((name, Value::Closure(Arc::new(Closure { head, function, arguments }))))
        };
        list.children().map(argument).collect()
    }

    fn call_class(
        &mut self,
        class: ClassId,
        mut arguments: Arguments,
        call: Tree,
        wanted: usize,
    ) -> Lowered<Vec<Value>> {
        let (definition, span) = (&self.library[class], call.span());
        arguments.append(&mut self.arguments(call.child(1))?);
        let available = if matches!(definition.kind, Kind::Record | Kind::Enumeration(_)) {
            1
        } else {
            definition.with_role(Role::Output).count()
        };
        if wanted > available {
            return Err(fault(
                "E0214",
                format!("`{}` has {}", definition.name, crate::diagnostic::count(available, "output")),
                span,
            ));
        }
        match (&definition.kind, &arguments[..]) {
            (Kind::Enumeration(_), [(None, ordinal)]) if wanted == 1 => {
                self.keep(class);
                Ok(vec![
                    self.retype(&definition.name, self.typed(Type::Integer, ordinal, span)?, Type::Enumeration(class))
                        .into(),
                ])
            }
            (Kind::Record, _) if wanted == 1 => {
                let given = self.match_arguments(class, arguments, span)?;
                let values = self.inside(class, |this| this.open_frame(class, &given, true, span))?;
                let fields = definition.fields.iter().map(|field| field.name.clone()).zip(values).collect();
                Ok(vec![Value::Record(Arc::new(Record { class: Some(class), fields }))])
            }
            (Kind::Function | Kind::External | Kind::Partial(_) | Kind::Object, _) => {
                let given = self.match_arguments(class, arguments, span)?;
                self.apply(class, &given, wanted, span)
            }
            _ => Err(fault("E0214", format!("`{}` cannot be called like this", definition.name), span)),
        }
    }

    /// For each field of the class, the argument that is given for it.
    pub(super) fn match_arguments(
        &self,
        class: ClassId,
        arguments: Arguments,
        span: Span,
    ) -> Lowered<Vec<Option<Value>>> {
        let definition = &self.library[class];
        let (mut given, count) = (vec![None; definition.fields.len()], arguments.len());
        // Exporters pass a record's constants too.
        let takes_all = matches!(definition.kind, Kind::Record) && count == given.len();
        let inputs =
            || (0..definition.fields.len()).filter(|&at| takes_all || definition.fields[at].role == Role::Input);
        let mut next = inputs();
        for (name, value) in arguments {
            let position = match &name {
                None => next
                    .find(|&at| given[at].is_none())
                    .ok_or_else(|| wrong_count(&definition.name, inputs().count(), count, span))?,
                Some(name) => {
                    inputs().find(|&at| definition.fields[at].name == *name && given[at].is_none()).ok_or_else(
                        || fault("E0214", format!("`{}` has no further input named `{name}`", definition.name), span),
                    )?
                }
            };
            given[position] = Some(value);
        }
        Ok(given)
    }

    /// Calls a function, once for each row of those arguments that have more dimensions than it declares.
    fn apply(&mut self, class: ClassId, given: &[Option<Value>], wanted: usize, span: Span) -> Lowered<Vec<Value>> {
        let mut spread = Vec::new();
        for (position, value) in given.iter().enumerate() {
            if let Some(value @ Value::Array(array)) = value {
                let component = self.library.component(self.library[class].fields[position].place);
                let aliases = self.library.base(component.type_name()).map(|base| base.1).unwrap_or_default();
                let holders = [component.tree, component.declaration].into_iter().chain(aliases);
                if array.sizes.len() > holders.filter_map(|holder| holder.find(Rule::subscripts)).map(Tree::count).sum()
                {
                    spread.push((position, value));
                }
            }
        }
        let Some(&(_, first)) = spread.first().filter(|_| wanted == 1) else {
            let inputs = self.inside(class, |this| this.open_frame(class, given, false, span))?;
            return self.invoke(class, inputs, wanted, false, span);
        };
        if let Some((_, odd)) = spread.iter().find(|other| other.1.sizes()[0] != first.sizes()[0]) {
            return Err(self.mismatch(first, odd, span));
        }
        let (mut given, mut rows) = (given.to_vec(), Vec::new());
        for row in 0..first.sizes()[0] {
            spread.iter().for_each(|&(position, value)| given[position] = Some(value.row(row)));
            rows.append(&mut self.apply(class, &given, 1, span)?);
        }
        Ok(vec![self.stack(&[rows.len()], rows, span)?])
    }

    /// Makes locals of a class's inputs, or of `all` its fields, and returns their values in the order declared.
    pub(super) fn open_frame(
        &mut self,
        class: ClassId,
        given: &[Option<Value>],
        all: bool,
        span: Span,
    ) -> Lowered<Vec<Value>> {
        self.check_depth(span)?;
        let (library, definition) = (self.library, &self.library[class]);
        let supplied =
            definition.fields.iter().zip(given).filter_map(|(field, value)| Some((field.name.clone(), value.clone()?)));
        self.locals.extend(supplied);
        let mut values = vec![None; given.len()];
        for &position in &definition.order {
            let (field, given) = (&definition.fields[position], given[position].as_ref());
            let component = library.component(field.place);
            let is_input = field.role == Role::Input;
            if is_input && given.is_none() && component.tree.binding().is_none() {
                return Err(fault(
                    "E0214",
                    format!("the input `{}` of `{}` is not given", field.name, definition.name),
                    span,
                ));
            }
            // The default or the size of an input may rest on a constant of the function.
            if !(all || is_input || component.has("constant")) {
                continue;
            }
            let value = match self.initial_value(component, given.map(|value| (value, span))) {
                Err(stop) if !(all || is_input) && matches!(*stop, Stop::Opaque(_)) => continue,
                result => result?,
            };
            match self.local(&field.name) {
                Some(local) => self.locals[local].1 = value.clone(),
                None => self.locals.push((field.name.clone(), value.clone())),
            }
            values[position] = Some(value).filter(|_| all || is_input);
        }
        Ok(values.into_iter().flatten().collect())
    }

    /// What a component of a function or a record is at first: an argument, its binding, or zeros.
    pub(super) fn initial_value(&mut self, component: Component<'a>, given: Option<(&Value, Span)>) -> Lowered<Value> {
        let (base, aliases) = match (self.base_of(component), given) {
            (Err(stop), Some((value, _))) if matches!(*stop, Stop::Opaque(_)) => return Ok(value.clone()),
            (result, _) => result?,
        };
        let sizes = self.declared_sizes(component, &aliases)?;
        match (given, component.tree.binding()) {
            (Some((value, span)), _) => self.conform(value, base, &sizes, span),
            (None, Some(binding)) => {
                let value = self.evaluate(binding)?;
                self.conform(&value, base, &sizes, binding.span())
            }
            (None, None) => self.blank(component),
        }
    }

    /// A value of a component's type and size, whatever its binding.
    pub(super) fn blank(&mut self, component: Component<'a>) -> Lowered<Value> {
        let ((base, aliases), span) = (self.base_of(component)?, component.tree.span());
        let sizes: Vec<usize> =
            self.declared_sizes(component, &aliases)?.into_iter().map(Option::unwrap_or_default).collect();
        let item = match base {
            Base::Scalar(ty) => self.default_of(ty).into(),
            Base::Record(class) => {
                self.check_depth(span)?;
                let (library, definition) = (self.library, &self.library[class]);
                let mut given = vec![None; definition.fields.len()];
                for part in component.tree.modifiers() {
                    if let (Some(at), Some(binding)) =
                        (definition.fields.iter().position(|field| *field.name == *part.named().key()), part.binding())
                    {
                        given[at] = Some(self.evaluate(binding)?);
                    }
                }
                self.inside(class, |this| {
                    for &position in &definition.order {
                        let (field, given) = (&definition.fields[position], &mut given[position]);
                        this.spend(1, span)?;
                        let value = this
                            .initial_value(library.component(field.place), given.as_ref().map(|value| (value, span)))?;
                        this.locals.push((field.name.clone(), given.insert(value).clone()));
                    }
                    Lowered::Ok(())
                })?;
                let fields =
                    definition.fields.iter().map(|field| field.name.clone()).zip(given.into_iter().flatten()).collect();
                Value::Record(Arc::new(Record { class: Some(class), fields }))
            }
            Base::Function => return Err(fault("E0203", "only the input of a function can be a function", span)),
        };
        Ok(Value::array(&sizes, vec![item; self.count(&sizes, span)?]))
    }

    pub(super) fn check_depth(&self, span: Span) -> Lowered<()> {
        if self.scope.calls <= MAX_CALLS {
            return Ok(());
        }
        let error = Diagnostic::error("E0209", format!("calls or records nest more than {MAX_CALLS} deep"));
        Err(error.label(span, "does this ever stop referring to itself?").into())
    }

    /// The outputs of a function for all its inputs. `is_chained` says that it is called as another's derivative.
    pub(super) fn invoke(
        &mut self,
        class: ClassId,
        inputs: Vec<Value>,
        wanted: usize,
        is_chained: bool,
        span: Span,
    ) -> Lowered<Vec<Value>> {
        let key = (class, inputs, wanted);
        let is_memoized = !is_chained && !self.library.is_impure(class);
        let returned = match self.calls.results.get(&key).filter(|_| is_memoized) {
            Some(known) => known.clone(),
            None => {
                let first_check = self.checks.len();
                let outputs = self.resolve_call(class, &key.1, wanted, is_chained, span);
                let returned = Returned { checks: self.checks.split_off(first_check), outputs: outputs? };
                if is_memoized {
                    self.calls.results.insert(key, returned.clone());
                }
                returned
            }
        };
        returned.checks.into_iter().for_each(|check| self.check(check));
        Ok(returned.outputs)
    }

    fn resolve_call(
        &mut self,
        class: ClassId,
        inputs: &[Value],
        wanted: usize,
        is_chained: bool,
        span: Span,
    ) -> Lowered<Vec<Value>> {
        let has_body = matches!(self.library[class].kind, Kind::Function);
        let rule = self.derivative_rule(class, inputs, is_chained);
        let says_inline = self
            .library
            .annotations(class, "Inline")
            .any(|part| part.binding().is_some_and(|value| value.text() == "true"));
        let varies = || {
            scalars(inputs).iter().any(|scalar| self.model.arena.has(scalar.id, Facts::CONTINUOUS.and(Facts::FORMAL)))
        };
        if !has_body && self.calls.is_numeric {
            return Err(Obstacle::Varying.into());
        }
        if let Kind::Partial(of) = self.library[class].kind {
            return self.partial_derivative(class, of, inputs, span);
        }
        if !has_body || (rule.is_some() && !says_inline && varies()) {
            return self.keep_call(class, inputs, wanted, rule, span);
        }
        // A recursion that conditions of unknown truth control has no end that can be found here.
        if self.calls.running.iter().any(|&(running, guards)| running == class && guards < self.guards.len()) {
            return Err(Obstacle::Varying.into());
        }

        let (first_check, first_node, outer_budget) = (self.checks.len(), self.model.arena.len(), self.budget);
        let is_outermost = self.calls.running.is_empty() && !self.calls.is_numeric;
        if is_outermost {
            self.budget = INLINING_BUDGET;
        }
        self.calls.running.push((class, self.guards.len()));
        let result = self.inside(class, |this| this.run_function(class, inputs, span));
        self.calls.running.pop();
        if is_outermost {
            self.budget = outer_budget.saturating_sub(INLINING_BUDGET - self.budget);
        }
        let obstacle = match result.map_err(|stop| *stop) {
            Ok(mut outputs) => {
                outputs.truncate(wanted);
                if self.calls.is_numeric || self.written_size(&outputs, first_check, first_node) <= LARGEST_INLINED {
                    let order = self.smoothness(class).or(rule.as_ref().map(|_| 1));
                    return Ok(outputs
                        .into_iter()
                        .map(|output| order.map_or(output.clone(), |order| self.smooth(order, &output)))
                        .collect());
                }
                Obstacle::Varying
            }
            Err(Stop::Opaque(obstacle)) if !self.calls.is_numeric && (is_outermost || obstacle != Obstacle::Long) => {
                obstacle
            }
            Err(Stop::Fault(fault)) if is_outermost => return Err(fault.label(span, "in this call").into()),
            Err(stop) => return Err(Box::new(stop)),
        };
        self.checks.truncate(first_check);
        match obstacle {
            Obstacle::Undefined(name, place) => self.note_undefined(name, place),
            _ if let Some(outputs) = self.fold_call(class, inputs, wanted, obstacle == Obstacle::Long, span)? => {
                return Ok(outputs);
            }
            _ => {}
        }
        self.keep_call(class, inputs, wanted, rule, span)
    }

    fn smoothness(&self, class: ClassId) -> Option<u8> {
        let order: u64 = self.library.annotations(class, "smoothOrder").next()?.binding()?.text().parse().ok()?;
        Some(order.min(u8::MAX.into()) as u8)
    }

    /// The size of the largest result or condition as a tree, in which what was there before counts as one node.
    fn written_size(&mut self, outputs: &[Value], first_check: usize, first_node: usize) -> usize {
        let conditions = self.checks[first_check..].iter().flat_map(|check| [check.condition, check.message]);
        let roots: Vec<ExprId> = scalars(outputs).iter().map(|scalar| scalar.id).chain(conditions).collect();
        let (arena, walk) = (&self.model.arena, &mut self.calls.walk);
        walk.along(arena, roots, Facts::ANY, |id, _| id.index() >= first_node);
        let mut sizes: Vec<usize> = Vec::new();
        for &id in walk.order() {
            let operands = arena.operands(id).iter().filter(|_| id.index() >= first_node);
            let size = operands
                .filter_map(|operand| walk.position(operand.id))
                .fold(1usize, |size, at| size.saturating_add(sizes[at]));
            sizes.push(size);
        }
        sizes.into_iter().max().unwrap_or(0)
    }
}
