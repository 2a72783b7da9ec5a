//! Modifiers, the bindings of variables, and the `experiment` annotation.

use super::declare::State;
use super::library::{ClassId, Component};
use super::names::closest;
use super::value::{Scalar, Type, Value};
use super::{Lowered, Lowerer, fault};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::{ExprId, Facts, Op};
use crate::ir::{Declaration, StateSelect, Text};
use crate::syntax::{Class, Rule, Tree};

const ATTRIBUTES: [&str; 10] =
    ["start", "fixed", "min", "max", "nominal", "stateSelect", "unit", "displayUnit", "quantity", "unbounded"];

impl<'a> Lowerer<'a> {
    /// Applies what each declaration says, now that it can name any other.
    pub(super) fn modify_all(&mut self, class: &'a Class) {
        let library = self.library;
        for symbol in 0..self.symbols.len() {
            let component = library.component(self.symbols[symbol].place);
            if let State::Done(value) = &self.symbols[symbol].state
                && (component.tree.count() > 1 || component.type_name().text() != "Real")
            {
                let value = value.clone();
                self.attempt(|this| this.modify(component, &value, true));
            }
        }
        for element in class.elements.iter().map(|&element| library.forest.tree(element)) {
            if element.rule() == Rule::guess {
                self.attempt(|this| this.guess(element));
            }
        }
        self.flush_checks(false);
    }

    /// `parameter equation guess(x) = ..`, as Base Modelica can write a start value.
    fn guess(&mut self, element: Tree) -> Lowered<()> {
        let call = element.child(2);
        if call.rule() != Rule::call || call.child(0).text() != "guess" || call.child(1).count() != 1 {
            return Err(fault("E0211", "a parameter equation has the form `guess(x) = ..`", call.span()));
        }
        let (target, value) = (self.evaluate(call.child(1).child(0))?, self.evaluate(element.child(3))?);
        self.set_attribute("start", &target, &value, element.span())
    }

    /// Sets the attributes of a component and, with `bind`, makes the equations of its binding.
    pub(super) fn modify(&mut self, component: Component<'a>, target: &Value, bind: bool) -> Lowered<()> {
        for alias in self.base_of(component)?.1.into_iter().rev() {
            self.apply_modifiers(alias, target)?;
        }
        self.apply_modifiers(component.tree, target)?;
        if bind { self.bind_variable(component.tree, target) } else { Ok(()) }
    }

    fn bind_variable(&mut self, holder: Tree, target: &Value) -> Lowered<()> {
        let Some(binding) = holder.binding() else { return Ok(()) };
        let mut varies = false;
        target.for_each(&mut |scalar| varies |= self.model.arena.has(scalar.id, Facts::VARYING));
        if varies {
            let (value, mut equalities) = (self.evaluate(binding)?, Vec::new());
            self.equate(target, &value, holder.span(), Text::EMPTY, &mut equalities)?;
            equalities.retain(|equality| self.model.arena.has(equality.left, Facts::VARYING));
            self.add_equations(&mut equalities, false)?;
        }
        Ok(())
    }

    fn apply_modifiers(&mut self, holder: Tree, target: &Value) -> Lowered<()> {
        for (earlier, modifier) in holder.modifiers().enumerate() {
            let (name, span) = (modifier.named().key(), modifier.span());
            if earlier > 0 && holder.modifiers().take(earlier).any(|other| other.named().key() == name) {
                return Err(fault("E0202", format!("`{name}` is given twice"), span));
            }
            match (target.items().first(), modifier.binding()) {
                (None, _) => {}
                (Some(Value::Record(_)), _) => {
                    let field = self.member(target, &name, span)?;
                    self.apply_modifiers(modifier, &field)?;
                    self.bind_variable(modifier, &field)?;
                }
                _ if !ATTRIBUTES.contains(&&*name) => {
                    let help = match closest(&name, ATTRIBUTES.into_iter()) {
                        Some(near) => format!("did you mean `{near}`?"),
                        None => format!("the attributes are {}", crate::diagnostic::name_list(ATTRIBUTES)),
                    };
                    return Err(Diagnostic::error("E0201", format!("`{name}` is not an attribute"))
                        .label(span, "")
                        .help(help)
                        .into());
                }
                (_, Some(binding)) => {
                    let value = self.evaluate(binding)?;
                    self.set_attribute(&name, target, &value, binding.span())?;
                }
                (_, None) => return Err(fault("E0203", format!("the attribute `{name}` needs a value"), span)),
            }
        }
        Ok(())
    }

    /// Gives each scalar of `target` its part of `value`, which repeats along any first dimensions that it lacks.
    fn set_attribute(&mut self, name: &str, target: &Value, value: &Value, span: Span) -> Lowered<()> {
        if !target.sizes().is_empty() && !target.sizes().ends_with(value.sizes())
            || value.sizes().len() > target.sizes().len()
        {
            return Err(self.mismatch(target, value, span));
        }
        if let Value::Scalar(target) = target {
            return self.set_scalar_attribute(name, *target, value, span);
        }
        for (target, value) in target.items().iter().zip(value.items().iter().cycle()) {
            self.set_scalar_attribute(name, self.scalar(target, span)?, value, span)?;
        }
        Ok(())
    }

    fn set_scalar_attribute(&mut self, name: &str, target: Scalar, value: &Value, span: Span) -> Lowered<()> {
        let symbol = self.model.arena.op(target.id);
        match name {
            "fixed" => {
                self.typed(Type::Boolean, value, span)?;
                let fixed = self.structural(value, "`fixed`", span)? != 0.0;
                match symbol {
                    Op::Variable(variable, _) => self.model.variables[variable.index()].fixed = fixed,
                    Op::Discrete(discrete) => self.model.discretes[discrete.index()].fixed = fixed,
                    _ => {}
                }
            }
            "stateSelect" => {
                use StateSelect::*;
                self.typed(Type::Enumeration(ClassId::STATE_SELECT), value, span)?;
                let ordinal = self.structural(value, "`stateSelect`", span)? as usize;
                if let Op::Variable(variable, _) = symbol {
                    self.model.variables[variable.index()].state_select =
                        [Never, Avoid, Default, Prefer, Always][ordinal.clamp(1, 5) - 1];
                }
            }
            "start" | "min" | "max" | "nominal" => {
                let id = self.typed(target.ty, value, span)?;
                self.require_fixed(id, &format!("`{name}`"), span)?;
                let declaration = self.declaration_mut(symbol, span)?;
                *match name {
                    "start" => &mut declaration.start,
                    "min" => &mut declaration.min,
                    "max" => &mut declaration.max,
                    _ => &mut declaration.nominal,
                } = Some(id);
            }
            _ => {
                let id = self.typed(if name == "unbounded" { Type::Boolean } else { Type::String }, value, span)?;
                self.require_fixed(id, &format!("`{name}`"), span)?;
                let (text, before) = (self.spell(id), self.declaration_mut(symbol, span)?.attributes);
                let mut all = without_attribute(self.model.texts.get(before), name);
                all.extend([if all.is_empty() { "" } else { ", " }, name, " = ", &text]);
                self.declaration_mut(symbol, span)?.attributes = self.model.texts.add(&all);
            }
        }
        Ok(())
    }

    fn declaration_mut(&mut self, symbol: Op, span: Span) -> Lowered<&mut Declaration> {
        match symbol {
            Op::Parameter(parameter) => Ok(&mut self.model.parameters[parameter.index()].declaration),
            Op::Variable(variable, 0) => Ok(&mut self.model.variables[variable.index()].declaration),
            Op::Input(input, 0) => Ok(&mut self.model.inputs[input.index()]),
            Op::Discrete(discrete) => Ok(&mut self.model.discretes[discrete.index()].declaration),
            _ => Err(fault("E0203", "only a variable or a parameter has attributes", span)),
        }
    }

    /// Requires that an expression holds only parameters.
    pub(super) fn require_fixed(&mut self, id: ExprId, what: &str, span: Span) -> Lowered<()> {
        if !self.model.arena.has(id, Facts::VARYING) {
            return Ok(());
        }
        let culprit = self
            .model
            .arena
            .symbols([id], Facts::VARYING)
            .first()
            .map_or("an event".into(), |&symbol| format!("`{}`", self.model.symbol_name(symbol)));
        let error =
            Diagnostic::error("E0206", format!("{what} depends on {culprit}, which varies in time")).label(span, "");
        Err(error.help("only parameters and constants can stand here").into())
    }

    pub(super) fn experiment(&mut self, model: ClassId) -> Lowered<()> {
        let library = self.library;
        for annotation in library.annotations(model, "experiment") {
            for (setting, binding) in
                annotation.modifiers().filter_map(|setting| Some((setting.named().key(), setting.binding()?)))
            {
                let slot: fn(&mut crate::ir::Experiment) -> &mut Option<f64> = match &*setting {
                    "StartTime" => |experiment| &mut experiment.start_time,
                    "StopTime" => |experiment| &mut experiment.stop_time,
                    "Interval" => |experiment| &mut experiment.interval,
                    "Tolerance" => |experiment| &mut experiment.tolerance,
                    _ => continue,
                };
                let value = self.evaluate(binding)?;
                self.numeric(&value, binding.span())?;
                *slot(&mut self.model.experiment) =
                    Some(self.structural(&value, &format!("`{setting}`"), binding.span())?);
            }
            if self.model.experiment.stop() < self.model.experiment.start() {
                return Err(fault("E0212", "the experiment stops before it starts", annotation.span()));
            }
        }
        Ok(())
    }
}

/// A list such as `unit = "m", quantity = "Length"`, less the attribute of that name.
fn without_attribute(list: &str, name: &str) -> String {
    let call = format!("f({list})");
    let parsed = list.contains(name).then(|| crate::syntax::fragment(&call, Span::NONE)).flatten();
    let Some((forest, root)) = parsed else { return list.to_owned() };
    let others = forest.tree(root).child(1).children().filter(|attribute| attribute.child(0).text() != name);
    others.map(Tree::text).collect::<Vec<_>>().join(", ")
}
