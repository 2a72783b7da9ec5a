//! Declarations, in any order, to scalar parameters, inputs and variables.

use std::borrow::Cow;
use std::sync::Arc;

use smallvec::SmallVec;

use super::library::{Aliases, Base, ClassId, Component, Kind, Place, places};
use super::value::{Record, Scalar, Sizes, Type, Value};
use super::{Lowered, Lowerer, MAX_SCALARS, Obstacle, Scope, Stop, declared_twice, fault, too_large};
use crate::diagnostic::{Diagnostic, Span, name_list};
use crate::expr::{DiscreteId, ExprId, InputId, Op};
use crate::ir::{Declaration, Discrete, Name, Origin, Text, Variability, Variable};
use crate::syntax::{Class, Rule, Tree, hierarchical};

pub struct Symbol {
    pub place: Place,
    pub state: State,
    pub is_used: bool,
}

pub enum State {
    Waiting,
    /// Begun, and in need of other declarations.
    Open,
    Failed,
    Done(Value),
}

/// What a declaration makes of its scalars.
#[derive(Clone, Copy, PartialEq)]
enum Nature {
    Parameter(Variability),
    Input,
    Variable,
}

/// A component that is being expanded.
#[derive(Clone, Copy)]
struct Request<'a> {
    component: Component<'a>,
    /// The model's own component, of which this may be a field.
    root: Component<'a>,
    nature: Nature,
    /// What the root's declaration says about this field.
    modifier: Option<Tree<'a>>,
    /// Whether something further out binds it, so that its own binding is void.
    is_bound: bool,
}

impl<'a> Lowerer<'a> {
    pub(super) fn declare_all(&mut self, class: &'a Class, overrides: &[(String, String)]) {
        let (library, expected) = (self.library, class.elements.len());
        self.symbols.reserve(expected);
        self.model.names.reserve(expected);
        self.model.variables.reserve(expected);
        self.model.equations.reserve(expected);
        for place in places(&library.forest, class) {
            let name = library.component(place).name();
            let added = self.model.names.add(&name.key());
            match self.symbols.get(added.index().wrapping_sub(1)) {
                None => self.symbols.push(Symbol { place, state: State::Waiting, is_used: false }),
                Some(earlier) => {
                    let earlier = library.component(earlier.place).name().span();
                    self.report(Stop::Fault(declared_twice(&name.key(), name.span(), earlier)));
                }
            }
        }
        self.note_overrides(overrides);
        let mut open = Vec::new();
        for first in 0..self.symbols.len() {
            open.push(first);
            while let Some(&symbol) = open.last() {
                if matches!(self.symbols[symbol].state, State::Done(_) | State::Failed) {
                    open.pop();
                } else {
                    self.advance(symbol, &mut open);
                }
            }
        }
        self.flush_checks(false);
    }

    /// Declares a symbol, or puts what it needs on top of it. A long chain of parameters thus needs no recursion.
    fn advance(&mut self, symbol: usize, open: &mut Vec<usize>) {
        let component = self.library.component(self.symbols[symbol].place);
        let is_first_try = matches!(self.symbols[symbol].state, State::Waiting);
        self.symbols[symbol].state = State::Open;
        let made = self.made();
        let stop = match self.scoped(Scope::default(), |this| this.declare(component, symbol)) {
            Ok(value) => return self.symbols[symbol].state = State::Done(value),
            Err(stop) => *stop,
        };
        let stop = match stop {
            Stop::Needs(needed) => match needed.iter().find(|&&other| matches!(self.symbols[other].state, State::Open))
            {
                Some(&start) => Stop::Fault(self.cycle(start, open)),
                None => {
                    self.unmake(made);
                    // Taking all that the binding names at once keeps a sum of many later parameters linear.
                    let names =
                        component.tree.binding().filter(|_| is_first_try).into_iter().flat_map(Tree::identifiers);
                    let named = names.filter_map(|name| self.symbol_named(&name.key()));
                    open.extend(named.filter(|&other| matches!(self.symbols[other].state, State::Waiting)));
                    return open.extend(needed);
                }
            },
            other => other,
        };
        self.symbols[symbol].state = State::Failed;
        self.report(stop);
    }

    /// How long the lists are that declaring adds to.
    fn made(&self) -> [usize; 6] {
        let model = &self.model;
        [
            model.parameters.len(),
            model.inputs.len(),
            model.variables.len(),
            model.discretes.len(),
            model.equations.len(),
            model.events.equations.len(),
        ]
    }

    /// Takes back a record that was declared only in part.
    fn unmake(&mut self, [parameters, inputs, variables, discretes, equations, events]: [usize; 6]) {
        self.forget_parameters(parameters);
        self.model.inputs.truncate(inputs);
        self.model.variables.truncate(variables);
        self.model.discretes.truncate(discretes);
        self.model.equations.truncate(equations);
        self.model.events.equations.truncate(events);
    }

    fn cycle(&self, start: usize, open: &[usize]) -> Diagnostic {
        let from = open.iter().rposition(|&symbol| symbol == start).unwrap_or(0);
        let members = open[from..]
            .iter()
            .map(|&symbol| &self.symbols[symbol])
            .filter(|symbol| matches!(symbol.state, State::Open));
        let mut members: Vec<Component> = members.map(|symbol| self.library.component(symbol.place)).collect();
        members.sort_by_key(|member| member.tree.span());
        members.dedup_by_key(|member| member.tree.span());
        let names: Vec<Cow<str>> = members.iter().map(|member| member.name().key()).collect();
        let message = match &names[..] {
            [only] => format!("`{only}` is defined by itself"),
            _ => format!("{} are defined by one another", name_list(&names)),
        };
        Diagnostic::error("E0205", message)
            .labels(members.iter().map(|member| member.tree.span()), "this closes the cycle")
            .help("give one a value, or declare it with `fixed = false` and write an initial equation")
            .variables(names)
    }

    fn declare(&mut self, component: Component<'a>, symbol: usize) -> Lowered<Value> {
        let name = component.name();
        if name.text() == "time" {
            return Err(fault("E0202", "`time` is built in, and cannot be declared", name.span()));
        }
        let mut nature = Nature::Variable;
        for prefix in component.prefixes() {
            match prefix {
                "constant" => nature = Nature::Parameter(Variability::Constant),
                "parameter" if component.has("final") => nature = Nature::Parameter(Variability::Final),
                "parameter" => nature = Nature::Parameter(Variability::Tunable),
                "input" if nature == Nature::Variable && component.tree.binding().is_none() => nature = Nature::Input,
                "input" | "output" | "discrete" | "final" => {}
                _ => return Err(hierarchical(&format!("`{prefix}`"), component.declaration.span()).into()),
            }
        }
        let request = Request { component, root: component, nature, modifier: None, is_bound: false };
        self.expand(Name::at(symbol + 1), request, None)
    }

    /// Makes the scalars of a component. `given` is the value that a parameter's record gives it.
    fn expand(&mut self, name: Name, mut request: Request<'a>, given: Option<Value>) -> Lowered<Value> {
        let (component, span) = (request.component, request.component.tree.span());
        let (base, aliases) = self.base_of(component)?;
        let mut declared = self.declared_sizes(component, &aliases)?;
        let outer_binding = request.modifier.and_then(Tree::binding);
        let evaluate_binding = |this: &mut Self| match (outer_binding, component.tree.binding()) {
            (Some(outer), _) => this.in_model(|this| this.evaluate(outer)).map(Some),
            (None, own) => own.map(|own| this.evaluate(own)).transpose(),
        };
        let mut value = given;
        if let Nature::Parameter(variability) = request.nature {
            if let Some(overridden) = self.overridden(name, variability, base, &declared)? {
                value = Some(overridden);
            } else if value.is_none() {
                value = evaluate_binding(self)?;
            }
        }
        if let Some(found) = &value {
            let found = self.conform(found, base, &declared, component.tree.binding().map_or(span, Tree::span))?;
            declared = found.sizes().iter().map(|&size| Some(size)).collect();
            value = Some(found);
        } else if declared.contains(&None) {
            let Some(bound) = evaluate_binding(self)? else {
                return Err(fault("E0204", "a size written as `:` needs a binding to take it from", span));
            };
            declared = self.conform(&bound, base, &declared, span)?.sizes().iter().map(|&size| Some(size)).collect();
        }
        let sizes: Sizes = declared.into_iter().flatten().collect();
        let count = self.count(&sizes, span)?;
        if count + self.model.variables.len() + self.model.discretes.len() > MAX_SCALARS {
            return Err(too_large(span));
        }

        request.is_bound |= outer_binding.is_some() || component.tree.binding().is_some();
        let unbound = match (request.nature, base, &value) {
            (Nature::Parameter(_), Base::Scalar(_), None) => {
                self.unbound_parameter(component, request.modifier, &sizes)?
            }
            _ => Default::default(),
        };
        let element = |this: &mut Self, name: Name, at: usize| {
            let given = value.as_ref().map(|value| value.items()[at].clone());
            match base {
                Base::Scalar(ty) => this.make_scalar(name, ty, request, given, &unbound, at).map(Value::from),
                Base::Record(class) => this.make_record(name, class, request, given),
                Base::Function => Err(fault("E0203", "only the input of a function can be a function", span)),
            }
        };
        if sizes.is_empty() {
            return element(self, name, 0);
        }
        let (stem, mut items) = (self.model.names.get(name).to_owned(), Vec::with_capacity(count));
        let mut subscripts: Sizes = sizes.iter().map(|_| 0).collect();
        let (mut text, mut digits) = (String::new(), itoa::Buffer::new());
        for at in 0..count {
            text.clone_from(&stem);
            for (dimension, subscript) in subscripts.iter().enumerate() {
                text.push(if dimension == 0 { '[' } else { ',' });
                text.push_str(digits.format(subscript + 1));
            }
            text.push(']');
            let name = self.part_name(&text, span)?;
            items.push(element(self, name, at)?);
            super::subscripts::step(&mut subscripts, &sizes);
        }
        Ok(Value::array(&sizes, items))
    }

    /// Adds the name of an element or a field, which the model must not declare as well.
    fn part_name(&mut self, text: &str, span: Span) -> Lowered<Name> {
        let name = self.model.names.add(text);
        match self.symbols.get(name.index() - 1) {
            Some(other) => Err(declared_twice(text, span, self.library.component(other.place).name().span()).into()),
            None => Ok(name),
        }
    }

    fn make_record(
        &mut self,
        name: Name,
        class: ClassId,
        request: Request<'a>,
        given: Option<Value>,
    ) -> Lowered<Value> {
        let (library, stem) = (self.library, self.model.names.get(name).to_owned());
        let (definition, span) = (&library[class], request.component.tree.span());
        self.check_depth(span)?;
        let modifiers = request.modifier.or(self.scope.class.is_none().then_some(request.component.tree));
        self.inside(class, |this| {
            let mut fields = vec![None; definition.fields.len()];
            for &position in &definition.order {
                let field = &definition.fields[position];
                let component = library.component(field.place);
                let nature = match request.nature {
                    Nature::Parameter(_) if field.role != super::library::Role::Input => {
                        Nature::Parameter(Variability::Final)
                    }
                    Nature::Parameter(_) => request.nature,
                    _ if component.has("constant") => Nature::Parameter(Variability::Constant),
                    _ if component.has("parameter") => Nature::Parameter(Variability::Tunable),
                    other => other,
                };
                let modifier =
                    modifiers.and_then(|tree| tree.modifiers().find(|part| part.named().key() == *field.name));
                let part =
                    if let Some(Value::Record(record)) = &given { record.field(&field.name).cloned() } else { None };
                let name = this.part_name(&format!("{stem}.{}", field.name), span)?;
                let value = this.expand(name, Request { component, nature, modifier, ..request }, part)?;
                let is_void = request.is_bound || modifier.and_then(Tree::binding).is_some();
                this.modify(component, &value, !is_void)?;
                this.locals.push((field.name.clone(), value.clone()));
                fields[position] = Some((field.name.clone(), value));
            }
            Ok(Value::Record(Arc::new(Record { class: Some(class), fields: fields.into_iter().flatten().collect() })))
        })
    }

    fn make_scalar(
        &mut self,
        name: Name,
        ty: Type,
        request: Request<'a>,
        given: Option<Value>,
        unbound: &super::parameters::Unbound,
        at: usize,
    ) -> Lowered<Scalar> {
        let root = request.root;
        let span = root.tree.span();
        let declaration = Declaration {
            quoted: name.index() > self.symbols.len() || root.name().text().ends_with('\''),
            output: root.declaration.child(0).rule() == Rule::prefix && root.has("output"),
            span,
            type_name: if ty == Type::Real { Text::EMPTY } else { self.declared_type(ty) },
            description: self.description(request.component.tree),
            ..Declaration::new(name)
        };
        let symbol = match request.nature {
            Nature::Parameter(variability) => self.add_parameter(declaration, ty, variability, given, unbound, at)?,
            Nature::Input => {
                self.model.inputs.push(declaration);
                Op::Input(InputId(self.model.inputs.len() as u32 - 1), 0)
            }
            // Which Reals are discrete shows only once the `when` clauses have been lowered.
            Nature::Variable if ty == Type::Real => {
                Op::Variable(self.model.add_variable(Variable::new(declaration)), 0)
            }
            Nature::Variable => {
                // Later stages take a missing start value for 0, which these types do not have.
                let start = matches!(ty, Type::Enumeration(_) | Type::String).then(|| self.default_of(ty).id);
                self.add_discrete(Declaration { start, ..declaration }, false)
            }
        };
        Ok(Scalar { id: self.model.arena.symbol(symbol), ty })
    }

    pub(super) fn add_discrete(&mut self, declaration: Declaration, fixed: bool) -> Op {
        let origin = Origin::Source(Span::NONE);
        self.model.discretes.push(Discrete { declaration, fixed, at_start: ExprId::UNDEFINED, origin });
        Op::Discrete(DiscreteId(self.model.discretes.len() as u32 - 1))
    }

    pub(super) fn declared_type(&mut self, ty: Type) -> Text {
        if let Type::Enumeration(class) | Type::Object(class) = ty {
            self.keep(class);
        }
        self.model.texts.add(self.library.type_name(ty))
    }

    pub(super) fn description(&mut self, tree: Tree) -> Text {
        tree.description().map_or(Text::EMPTY, |text| self.model.texts.add(&format!("\"{text}\"")))
    }

    /// Evaluates among the model's own names, from within a record.
    pub(super) fn in_model<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.scoped(Scope { first_local: self.locals.len(), calls: self.scope.calls, ..Scope::default() }, work)
    }

    pub(super) fn base_of(&self, component: Component<'a>) -> Lowered<(Base, Aliases<'a>)> {
        self.library.base(component.type_name()).map_err(|name| {
            match self.library.find(&name.key()).map(|class| &self.library[class].kind) {
                Some(Kind::Model) => hierarchical("a component that is a model or a connector", name.span()).into(),
                Some(_) => fault("E0205", format!("the type `{}` is defined by itself", name.key()), name.span()),
                None if self.scope.class.is_some() => Obstacle::Undefined(name.key().into_owned(), name.span()).into(),
                None => self.unknown("type", &name.key(), name.span()).into(),
            }
        })
    }

    /// The size of each dimension, or `None` for a `:`.
    pub(super) fn declared_sizes(
        &mut self,
        component: Component,
        aliases: &[Tree],
    ) -> Lowered<SmallVec<[Option<usize>; 2]>> {
        let mut sizes = SmallVec::new();
        for holder in [component.tree, component.declaration].iter().chain(aliases) {
            for size in holder.find(Rule::subscripts).into_iter().flat_map(Tree::children) {
                sizes.push(match size.rule() {
                    Rule::all => None,
                    _ => Some(match self.evaluate(size)? {
                        Value::Array(members) if size.is_name() => members.items.len(),
                        value => self.size(&value, size.span())?,
                    }),
                });
            }
        }
        Ok(sizes)
    }

    /// How many items an array of those sizes has, if that is within the limit.
    pub(super) fn count(&mut self, sizes: &[usize], span: Span) -> Lowered<usize> {
        let most = sizes.iter().fold(1usize, |count, &size| count.saturating_mul(size.max(1)));
        self.spend(most, span)?;
        Ok(sizes.iter().product())
    }

    /// Checks a value against a declaration, and gives it the declared type.
    pub(super) fn conform(&mut self, value: &Value, base: Base, sizes: &[Option<usize>], span: Span) -> Lowered<Value> {
        let found = value.sizes();
        if found.len() != sizes.len()
            || sizes.iter().zip(found).any(|(size, found)| size.is_some_and(|size| size != *found))
        {
            let wanted: Vec<String> =
                sizes.iter().map(|size| size.map_or(":".into(), |size| size.to_string())).collect();
            let wanted = if sizes.is_empty() { "a scalar".into() } else { format!("size [{}]", wanted.join(", ")) };
            let found = if found.is_empty() { "is a scalar".into() } else { format!("has size {found:?}") };
            return Err(fault("E0204", format!("expected {wanted}, but this {found}"), span));
        }
        self.convert(value, base, span)
    }

    fn convert(&mut self, value: &Value, base: Base, span: Span) -> Lowered<Value> {
        match (value, base) {
            (Value::Array(array), _) => {
                let items = array.items.iter().map(|item| self.convert(item, base, span)).collect::<Lowered<_>>()?;
                Ok(Value::array(&array.sizes, items))
            }
            (_, Base::Scalar(ty)) => Ok(Scalar { id: self.typed(ty, value, span)?, ty }.into()),
            (Value::Record(record), Base::Record(class)) if record.class == Some(class) => Ok(value.clone()),
            (Value::Record(record), Base::Record(class)) => {
                let (library, mut fields) = (self.library, Vec::new());
                for field in &library[class].fields {
                    let component = library.component(field.place);
                    let converted = match record.field(&field.name) {
                        Some(found) => self.convert(found, self.base_of(component)?.0, span)?,
                        None if component.tree.find(Rule::subscripts).is_some() => Value::vector(Vec::new()),
                        None => {
                            return Err(self.unexpected(
                                &format!("a record with a field `{}`", field.name),
                                value,
                                span,
                            ));
                        }
                    };
                    fields.push((field.name.clone(), converted));
                }
                Ok(Value::Record(Arc::new(Record { class: Some(class), fields })))
            }
            (Value::Closure(_), _) => Ok(value.clone()),
            (_, Base::Record(class)) => Err(self.unexpected(&format!("`{}`", self.library[class].name), value, span)),
            (_, Base::Function) => Err(self.unexpected("a function", value, span)),
        }
    }
}
