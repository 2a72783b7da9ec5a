//! Calls that stay calls: how they are spelled and computed, and the definitions that they need.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;

use hashbrown::HashMap;

use super::derivatives::{DerivativeRule, is_real};
use super::interpret::{Output, Program};
use super::library::{Base, ClassId, Component, Kind, Library, Role};
use super::value::{Scalar, Type, Value, scalars};
use super::{Lowered, Lowerer, Obstacle, Stop, fault};
use crate::diagnostic::{Diagnostic, Span, name_list};
use crate::expr::{Callee, CalleeId, ExprId, Routine};
use crate::ir::{Declared, Printer};
use crate::syntax::{Rule, Tree, is_reserved, unquoted};

#[derive(Default)]
pub struct Opaque {
    /// By their spelling, and what else tells two of one spelling apart.
    callees: HashMap<(Vec<String>, usize), CalleeId>,
    library: Option<Arc<Library<'static>>>,
    /// The classes that the output names.
    kept: BTreeSet<u32>,
    /// Functions made to give a later output of another: their names and their text.
    selectors: Vec<(String, String)>,
    undefined: Vec<(String, Span)>,
}

/// A part of a value to spell: its name if it is passed by one, and its declaration if that is known.
type Argument<'n, 'a> = (Option<&'n str>, Value, Option<Component<'a>>);

/// Adds text to the piece after the last argument so far.
pub fn append(spelling: &mut [String], text: &str) {
    spelling.last_mut().into_iter().for_each(|piece| piece.push_str(text));
}

impl<'a> Lowerer<'a> {
    pub(super) fn keep(&mut self, class: ClassId) {
        self.opaque.kept.insert(class.0);
    }

    pub(super) fn note_undefined(&mut self, name: String, span: Span) {
        if self.opaque.undefined.iter().all(|known| known.0 != name) {
            self.opaque.undefined.push((name, span));
        }
    }

    /// An expression as Modelica text.
    pub(super) fn spell(&self, id: ExprId) -> String {
        let mut printer = Printer::new(&self.model, &Declared);
        printer.expression(id);
        printer.out
    }

    /// A call of something built in that the arena has no operator for.
    pub(super) fn spelled(
        &mut self,
        name: &str,
        spelling: Vec<String>,
        routine: Option<Arc<dyn Routine>>,
        operands: &[ExprId],
    ) -> ExprId {
        let (callee, _) = self.callee_spelled(name, spelling, 0, routine);
        self.model.arena.call(callee, operands)
    }

    /// The callee of that spelling and variant, and whether it is new.
    fn callee_spelled(
        &mut self,
        name: &str,
        spelling: Vec<String>,
        variant: usize,
        routine: Option<Arc<dyn Routine>>,
    ) -> (CalleeId, bool) {
        let (arena, known) = (&mut self.model.arena, self.opaque.callees.len());
        let callee = *self.opaque.callees.entry((spelling, variant)).or_insert_with_key(|key| {
            arena.add_callee(Callee {
                name: name.to_owned(),
                spelling: key.0.clone(),
                types: Vec::new(),
                routine,
                rate: None,
                body: None,
                partial_of: None,
            })
        });
        (callee, self.opaque.callees.len() > known)
    }

    /// Spells a value, with a new piece after each of its scalars. `declared` gives the type of an empty array.
    pub(super) fn spell_value(&mut self, value: &Value, declared: Option<Component<'a>>, spelling: &mut Vec<String>) {
        let library = self.library;
        let (open, parts, close): (String, Vec<Argument>, _) = match value {
            Value::Scalar(_) => return spelling.push(String::new()),
            Value::Array(array) if array.items.is_empty() => {
                let item = match declared.and_then(|declared| library.base(declared.type_name()).ok()) {
                    Some((Base::Scalar(ty), _)) if ty != Type::Real => self.default_of(ty).id,
                    _ => ExprId::ZERO,
                };
                let sizes: Vec<String> = array.sizes.iter().map(usize::to_string).collect();
                return append(spelling, &format!("fill({}, {})", self.spell(item), sizes.join(", ")));
            }
            Value::Array(array) => {
                ("{".into(), (0..array.sizes[0]).map(|row| (None, value.row(row), declared)).collect(), "}")
            }
            Value::Record(record) => {
                let head = match record.class {
                    Some(class) => {
                        self.keep(class);
                        &library[class].name
                    }
                    None => declared.map_or("", |declared| declared.type_name().text()),
                };
                let place = |name: &str| library[record.class?].fields.iter().find(|field| *field.name == *name);
                let inputs = record.fields.iter().filter(|field| {
                    place(&field.0).is_none_or(|field| field.role == Role::Input) || !scalars([&field.1]).is_empty()
                });
                let parts = inputs.map(|(name, field)| {
                    (None, field.clone(), place(name).map(|field| library.component(field.place)))
                });
                (format!("{head}("), parts.collect(), ")")
            }
            Value::Closure(closure) => {
                closure.function.into_iter().for_each(|function| self.keep(function));
                let parts = closure.arguments.iter().map(|(name, argument)| (name.as_deref(), argument.clone(), None));
                (format!("{}(", closure.head), parts.collect(), ")")
            }
        };
        append(spelling, &open);
        for (position, (name, part, declared)) in parts.into_iter().enumerate() {
            append(spelling, if position == 0 { "" } else { ", " });
            if let (Some(name), Some(piece)) = (name, spelling.last_mut()) {
                crate::ir::write_identifier(name, is_reserved(name), piece);
                piece.push_str(" = ");
            }
            self.spell_value(&part, declared, spelling);
        }
        append(spelling, close);
    }

    /// The outputs of a call that is not inlined, each scalar a callee. If none is wanted, one stands for the call.
    pub(super) fn keep_call(
        &mut self,
        class: ClassId,
        inputs: &[Value],
        wanted: usize,
        rule: Option<DerivativeRule>,
        span: Span,
    ) -> Lowered<Vec<Value>> {
        let (library, definition) = (self.library, &self.library[class]);
        self.keep(class);
        let mut arguments = vec!["(".to_owned()];
        for (position, (field, input)) in definition.with_role(Role::Input).zip(inputs).enumerate() {
            append(&mut arguments, if position == 0 { "" } else { ", " });
            self.spell_value(input, Some(library.component(field.place)), &mut arguments);
        }
        append(&mut arguments, ")");
        let operands: Vec<ExprId> = scalars(inputs).iter().map(|scalar| scalar.id).collect();
        let types: Vec<String> = scalars(inputs).iter().map(|scalar| library.type_name(scalar.ty).to_owned()).collect();
        let program = matches!(definition.kind, Kind::Function).then(|| {
            let library = self.opaque.library.get_or_insert_with(|| Arc::new(library.detached())).clone();
            Arc::new(Program { library, class, inputs: inputs.to_vec(), wanted, memory: Default::default() })
        });
        // Two calls of an impure function are never the same expression.
        let variant = if library.is_impure(class) {
            usize::MAX - self.opaque.callees.len()
        } else {
            rule.as_ref().map_or(0, |rule| rule.position + 1)
        };

        let blanks = if wanted == 0 {
            vec![Scalar::real(ExprId::ZERO).into()]
        } else {
            self.blank_outputs(class, inputs, wanted, span)?
        };
        let (mut outputs, mut callees) = (Vec::new(), Vec::new());
        for (number, blank) in blanks.iter().enumerate() {
            let function = if number == 0 { definition.name.clone() } else { self.selector(class, number) };
            let mut paths = Vec::new();
            selections(blank, String::new(), &mut paths);
            self.spend(paths.len() * operands.len(), span)?;
            let mut paths = paths.into_iter();
            let Ok(output) = blank.map(&mut |scalar| {
                let (path, mut spelling) = (paths.next().unwrap_or_default(), arguments.clone());
                spelling[0].insert_str(0, &format!("{}{function}", if path.is_empty() { "" } else { "(" }));
                append(&mut spelling, &format!("{}{path}", if path.is_empty() { "" } else { ")" }));
                let routine = program
                    .clone()
                    .map(|program| Arc::new(Output { program, position: callees.len() }) as Arc<dyn Routine>);
                let (callee, is_new) = self.callee_spelled(unquoted(&definition.name), spelling, variant, routine);
                if is_new {
                    self.model.arena.callee_mut(callee).types.clone_from(&types);
                }
                callees.push((callee, is_new, scalar.ty));
                Ok::<_, Infallible>(Scalar { id: self.model.arena.call(callee, &operands), ..scalar })
            });
            outputs.push(output);
        }

        let reals = callees.iter().filter(|callee| callee.2 == Type::Real);
        if let Some(rule) = rule.filter(|_| wanted > 0 && callees.iter().any(|callee| callee.1)) {
            let bodies = self.bodies(class, &rule, inputs, wanted, span);
            callees.iter().zip(bodies).for_each(|(it, body)| self.model.arena.callee_mut(it.0).body = Some(body));
            let rates = self.rates(&rule, inputs, blanks.iter().filter(|blank| is_real(blank)).count(), span)?;
            if rates.len() == reals.clone().count() {
                reals.zip(rates).for_each(|(callee, rate)| self.model.arena.callee_mut(callee.0).rate = Some(rate));
            }
        }
        callees
            .iter()
            .filter(|callee| callee.2 != Type::Real)
            .for_each(|callee| self.model.arena.callee_mut(callee.0).rate = Some(ExprId::ZERO));
        Ok(outputs)
    }

    /// Values with the types and sizes of a function's first outputs.
    fn blank_outputs(&mut self, class: ClassId, inputs: &[Value], wanted: usize, span: Span) -> Lowered<Vec<Value>> {
        let (library, definition) = (self.library, &self.library[class]);
        let first_check = self.checks.len();
        let blanks = self.inside(class, |this| {
            this.open_frame(class, &definition.as_given(inputs), false, span)?;
            for field in definition
                .order
                .iter()
                .map(|&position| &definition.fields[position])
                .filter(|field| field.role == Role::Local)
            {
                // A size may rest on an Integer of the function's own.
                let component = library.component(field.place);
                if component.type_name().text() == "Integer"
                    && let Ok(value) = this.initial_value(component, None)
                {
                    this.locals.push((field.name.clone(), value));
                }
            }
            let blank = |field: &super::library::Field| {
                let component = library.component(field.place);
                let mut sizes = [component.tree, component.declaration]
                    .into_iter()
                    .filter_map(|holder| holder.find(Rule::subscripts));
                if sizes.any(|sizes| sizes.find(Rule::all).is_some()) {
                    Err(Obstacle::Varying.into())
                } else {
                    this.blank(component)
                }
            };
            definition.with_role(Role::Output).take(wanted).map(blank).collect::<Lowered<Vec<_>>>()
        });
        self.checks.truncate(first_check);
        blanks.map_err(|stop| match *stop {
            Stop::Opaque(Obstacle::Varying | Obstacle::Long) if self.scope.class.is_none() => fault(
                "E0206",
                format!("the size of what `{}` gives must be known when the model is compiled", definition.name),
                span,
            ),
            _ => stop,
        })
    }

    /// The name of a function that gives just one later output of another, which Modelica has no expression for.
    fn selector(&mut self, class: ClassId, output: usize) -> String {
        let (library, definition) = (self.library, &self.library[class]);
        let chosen = definition.with_role(Role::Output).nth(output).map(|field| field.name.clone());
        let (mut public, mut protected, mut inputs, mut target) = (String::new(), String::new(), Vec::new(), "");
        for field in &definition.fields {
            let component = library.component(field.place);
            let (name, sizes) =
                (component.name().text(), |holder: Tree<'a>| holder.find(Rule::subscripts).map_or("", Tree::text));
            let declared = format!(
                "{}{} {name}{}",
                component.type_name().text(),
                sizes(component.declaration),
                sizes(component.tree)
            );
            match (field.role, component.tree.binding()) {
                (Role::Input, _) => {
                    inputs.push(name);
                    public += &format!("    input {declared};\n");
                }
                _ if chosen.as_ref() == Some(&field.name) => {
                    target = name;
                    public += &format!("    output {declared};\n");
                }
                (Role::Local, Some(binding)) if component.type_name().text() == "Integer" => {
                    protected += &format!("    {declared} = {};\n", binding.text())
                }
                _ => {}
            }
        }
        let protected = if protected.is_empty() { protected } else { format!("  protected\n{protected}") };
        let call = format!("({}{target}) := {}({});", ", ".repeat(output), definition.name, inputs.join(", "));
        let text = |name: &str| format!("function {name}\n{public}{protected}  algorithm\n    {call}\n  end {name};");
        let mut name = format!("'{}.{}'", unquoted(&definition.name), unquoted(target));
        // When an output of daec is compiled again, the file has this very function.
        while library
            .find(unquoted(&name))
            .is_some_and(|other| !self.definition_text(other).split_whitespace().eq(text(&name).split_whitespace()))
        {
            name.insert(name.len() - 1, '_');
        }
        match library.find(unquoted(&name)) {
            Some(same) => self.keep(same),
            None if self.opaque.selectors.iter().all(|known| known.0 != name) => {
                self.opaque.selectors.push((name.clone(), text(&name)))
            }
            None => {}
        }
        name
    }

    fn definition_text(&self, class: ClassId) -> String {
        let span = self.library[class].span();
        if span == Span::NONE { String::new() } else { format!("{};", self.library.forest.slice(span)) }
    }

    /// Gives the model the text of the classes that it names, and of those that they name.
    pub(super) fn collect_definitions(&mut self) {
        let library = self.library;
        let mut open: Vec<Span> = self.opaque.kept.iter().map(|&class| library[ClassId(class)].span()).collect();
        let mut constants = BTreeSet::new();
        while let Some(span) = open.pop() {
            for name in library.forest.words(span).map(unquoted) {
                let class = library.find(name).filter(|&class| !matches!(library[class].kind, Kind::Model));
                open.extend(class.filter(|class| self.opaque.kept.insert(class.0)).map(|class| library[class].span()));
                let constant = library.constants.get(name).map(|&place| library.component(place).declaration.span());
                open.extend(constant.filter(|&span| constants.insert(span)));
            }
        }
        let classes =
            self.opaque.kept.iter().map(|&class| self.definition_text(ClassId(class))).filter(|text| !text.is_empty());
        let constants = constants.into_iter().map(|span| format!("{};", library.forest.slice(span)));
        let selectors = self.opaque.selectors.iter().map(|selector| selector.1.clone());
        self.model.definitions = classes.chain(constants).chain(selectors).collect();

        let undefined = std::mem::take(&mut self.opaque.undefined);
        if !undefined.is_empty() {
            let message = format!("the file does not define {}", name_list(undefined.iter().map(|missing| &missing.0)));
            let warning = Diagnostic::warning("W0201", message).labels(undefined.iter().map(|missing| missing.1), "");
            self.warnings.push(warning.note("the functions that need them are kept as calls, like external ones"));
        }
    }
}

/// For each scalar of a value, what selects it: nothing, `[1, 2]`, `.field`.
fn selections(value: &Value, path: String, paths: &mut Vec<String>) {
    match value {
        Value::Array(array) => {
            let mut subscripts = vec![0; array.sizes.len()];
            for item in &array.items {
                let written: Vec<String> = subscripts.iter().map(|subscript| (subscript + 1).to_string()).collect();
                selections(item, format!("{path}[{}]", written.join(", ")), paths);
                super::subscripts::step(&mut subscripts, &array.sizes);
            }
        }
        Value::Record(record) => {
            for (name, field) in &record.fields {
                let mut path = format!("{path}.");
                crate::ir::write_identifier(name, is_reserved(name), &mut path);
                selections(field, path, paths);
            }
        }
        _ => paths.push(path),
    }
}
