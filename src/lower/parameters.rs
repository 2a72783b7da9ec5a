//! The values of parameters, their overrides, and the freezing of those that the lowering relies on.

use hashbrown::HashMap;

use super::library::{Base, Component};
use super::names::closest;
use super::value::{Type, Value};
use super::{Lowered, Lowerer, Obstacle, Stop, fault};
use crate::diagnostic::{Diagnostic, Span, name_list};
use crate::expr::{Evaluator, ExprId, Facts, Op, ParamId};
use crate::ir::{Declaration, Name, Parameter, Variability};
use crate::syntax::{Tree, fragment};

/// How far a parameter's value can be relied on. An expression is as firm as the least firm parameter in it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Firmness {
    /// Found only by the initialization.
    Unknown,
    /// Known, but it may be changed after compilation.
    Tunable,
    /// Tunable, but marked `Evaluate = true`.
    Offered,
    Settled,
}

struct Override {
    text: String,
    is_applied: bool,
}

#[derive(Default)]
pub struct Knowledge {
    firmness: Vec<Firmness>,
    evaluator: Evaluator,
    overrides: HashMap<String, Override>,
    /// The names of the overrides, in the order of the call.
    overridden: Vec<String>,
    /// Those with neither a binding nor a start value.
    valueless: Vec<ParamId>,
}

/// The attributes that say what becomes of a parameter without a binding.
#[derive(Default)]
pub struct Unbound {
    start: Option<Value>,
    fixed: Option<Value>,
}

impl<'a> Lowerer<'a> {
    pub(super) fn note_overrides(&mut self, overrides: &[(String, String)]) {
        for (name, text) in overrides {
            let name = crate::syntax::unquoted(name.trim());
            if self
                .parameters
                .overrides
                .insert(name.to_owned(), Override { text: text.clone(), is_applied: false })
                .is_none()
            {
                self.parameters.overridden.push(name.to_owned());
            }
        }
    }

    /// The value that the call gives to a parameter, or to a part of one.
    pub(super) fn overridden(
        &mut self,
        name: Name,
        variability: Variability,
        base: Base,
        sizes: &[Option<usize>],
    ) -> Lowered<Option<Value>> {
        if self.parameters.overrides.is_empty() || variability != Variability::Tunable {
            return Ok(None);
        }
        let name = self.model.names.get(name).to_owned();
        let Some(given) = self.parameters.overrides.get_mut(&name) else { return Ok(None) };
        given.is_applied = true;
        let text = given.text.clone();
        let refuse = |why: &str| {
            Diagnostic::error("E0022", format!("`{text}` is no value for the parameter `{name}`: {why}")).into()
        };
        let Some((forest, root)) = fragment(&text, Span::NONE) else {
            return Err(refuse("it is not a Modelica expression"));
        };
        let value = self.in_model(|this| {
            let value = this.evaluate(forest.tree(root))?;
            super::value::scalars([&value])
                .iter()
                .try_for_each(|scalar| this.require_fixed(scalar.id, "it", Span::NONE))?;
            this.conform(&value, base, sizes, Span::NONE)
        });
        value.map(Some).map_err(|stop| if let Stop::Fault(fault) = &*stop { refuse(&fault.message) } else { stop })
    }

    pub(super) fn unbound_parameter(
        &mut self,
        component: Component<'a>,
        outer: Option<Tree>,
        sizes: &[usize],
    ) -> Lowered<Unbound> {
        let aliases = self.base_of(component)?.1;
        let mut attribute = |name: &str| {
            let find = |holder: Tree<'a>| holder.modifiers().find(|modifier| modifier.named().key() == name)?.binding();
            let from_outer =
                outer.and_then(|outer| outer.modifiers().find(|modifier| modifier.named().key() == name)?.binding());
            let value =
                match (from_outer, std::iter::once(component.tree).chain(aliases.iter().copied()).find_map(find)) {
                    (Some(binding), _) => self.in_model(|this| this.evaluate(binding))?,
                    (None, Some(binding)) => self.evaluate(binding)?,
                    (None, None) => return Ok(None),
                };
            // A value of the wrong size is reported with the other attributes.
            Lowered::Ok(Some(value).filter(|value| sizes.ends_with(value.sizes())))
        };
        let fixed = attribute("fixed")?;
        Ok(Unbound { start: attribute("start")?, fixed })
    }

    /// Adds the scalar at position `at` of a parameter.
    pub(super) fn add_parameter(
        &mut self,
        declaration: Declaration,
        ty: Type,
        mut variability: Variability,
        given: Option<Value>,
        unbound: &Unbound,
        at: usize,
    ) -> Lowered<Op> {
        let span = declaration.span;
        let part = |value: &Option<Value>| value.as_ref().map(|value| value.items()[at % value.items().len()].clone());
        let given = self.overridden(declaration.name, variability, Base::Scalar(ty), &[])?.or(given);
        if let (None, Some(fixed)) = (&given, part(&unbound.fixed))
            && self.structural(&fixed, "`fixed`", span)? == 0.0
        {
            variability = Variability::Free;
        }
        let stated = given.or_else(|| part(&unbound.start));
        let id = match &stated {
            Some(value) => self.typed(ty, value, span)?,
            None => self.default_of(ty).id,
        };
        if self.model.arena.has(id, Facts::VARYING) {
            self.require_fixed(id, &format!("the parameter `{}`", self.model.names.get(declaration.name)), span)?;
        }
        let parameter = ParamId(self.model.parameters.len() as u32);
        if stated.is_none() && variability != Variability::Free {
            self.parameters.valueless.push(parameter);
        }
        let own = match variability {
            Variability::Free => Firmness::Unknown,
            Variability::Tunable if self.is_offered(declaration.name) => Firmness::Offered,
            Variability::Tunable => Firmness::Tunable,
            _ => Firmness::Settled,
        };
        let (firmness, value) = (own.min(self.firmness(id)), self.value_now(id));
        let is_computed = firmness > Firmness::Unknown && !self.model.arena.has(id, Facts::CALL);
        if is_computed
            && !value.is_finite()
            && self.parameters_in(id).iter().all(|other| self.model.parameters[other.index()].value.is_finite())
        {
            let name = self.model.names.get(declaration.name);
            return Err(fault(
                "E0207",
                format!("the parameter `{name}` has no value: its binding gives {value}"),
                span,
            ));
        }
        self.parameters.firmness.push(firmness);
        let binding = (variability != Variability::Free).then_some(id);
        self.model.parameters.push(Parameter { declaration, variability, binding, value, frozen: false });
        Ok(Op::Parameter(parameter))
    }

    fn is_offered(&self, name: Name) -> bool {
        let component = self.symbols.get(name.index() - 1).map(|symbol| self.library.component(symbol.place));
        let mut parts = component
            .and_then(|component| component.tree.find(crate::syntax::Rule::annotation))
            .into_iter()
            .flat_map(Tree::modifiers);
        parts
            .any(|part| part.named().text() == "Evaluate" && part.binding().is_some_and(|value| value.text() == "true"))
    }

    pub(super) fn forget_parameters(&mut self, first: usize) {
        self.model.parameters.truncate(first);
        self.parameters.firmness.truncate(first);
        while self.parameters.valueless.pop_if(|parameter| parameter.index() >= first).is_some() {}
    }

    fn parameters_in(&mut self, id: ExprId) -> Vec<ParamId> {
        if !self.model.arena.has(id, Facts::PARAMETER) {
            return Vec::new();
        }
        let symbols = self.model.arena.symbols([id], Facts::PARAMETER).into_iter();
        symbols
            .filter_map(|symbol| if let Op::Parameter(parameter) = symbol { Some(parameter) } else { None })
            .collect()
    }

    fn firmness(&mut self, id: ExprId) -> Firmness {
        match self.model.arena.op(id) {
            Op::Parameter(parameter) => self.parameters.firmness[parameter.index()],
            _ if self.model.arena.has(id, Facts::VARYING.and(Facts::FORMAL)) => Firmness::Unknown,
            _ => self
                .parameters_in(id)
                .iter()
                .map(|parameter| self.parameters.firmness[parameter.index()])
                .min()
                .unwrap_or(Firmness::Settled),
        }
    }

    fn value_now(&mut self, id: ExprId) -> f64 {
        let parameters = &self.model.parameters;
        let value =
            |symbol| if let Op::Parameter(parameter) = symbol { parameters[parameter.index()].value } else { f64::NAN };
        self.model.arena.value(id).unwrap_or_else(|| self.parameters.evaluator.value(&self.model.arena, id, value))
    }

    /// The value of an expression, if the parameters' present values give it.
    pub(super) fn peek(&mut self, id: ExprId) -> Option<f64> {
        let value =
            self.model.arena.value(id).or_else(|| (self.firmness(id) > Firmness::Unknown).then(|| self.value_now(id)));
        value.filter(|value| value.is_finite())
    }

    /// [`Self::peek`], after which the parameters that the value rests on can no longer be changed.
    pub(super) fn rely_on(&mut self, id: ExprId) -> Option<f64> {
        let value = self.peek(id)?;
        if !self.model.arena.has(id, Facts::PARAMETER) || self.firmness(id) == Firmness::Settled {
            return Some(value);
        }
        let mut open = self.parameters_in(id);
        while let Some(parameter) = open.pop() {
            if std::mem::replace(&mut self.parameters.firmness[parameter.index()], Firmness::Settled)
                != Firmness::Settled
            {
                self.model.freeze(parameter);
                open.extend(
                    self.model.parameters[parameter.index()]
                        .binding
                        .map_or(Vec::new(), |binding| self.parameters_in(binding)),
                );
            }
        }
        Some(value)
    }

    /// Whether a condition holds, if knowing that takes away no freedom that the user wants.
    pub(super) fn settled(&mut self, condition: ExprId) -> Option<bool> {
        (self.firmness(condition) >= Firmness::Offered)
            .then(|| self.rely_on(condition))
            .flatten()
            .map(|value| value != 0.0)
    }

    /// The value of something that shapes the model.
    pub(super) fn structural(&mut self, value: &Value, what: &str, span: Span) -> Lowered<f64> {
        let id = self.scalar(value, span)?.id;
        match self.rely_on(id) {
            Some(value) => Ok(value),
            None if self.scope.class.is_some() => Err(Obstacle::Varying.into()),
            None => {
                self.require_fixed(id, what, span)?;
                let error = Diagnostic::error("E0206", format!("{what} must be known when the model is compiled"));
                Err(error.label(span, "this needs an external function, or a parameter with `fixed = false`").into())
            }
        }
    }

    pub(super) fn whole(&mut self, value: &Value, what: &str, span: Span) -> Lowered<i64> {
        self.typed(Type::Integer, value, span)?;
        Ok(self.structural(value, what, span)? as i64)
    }

    pub(super) fn size(&mut self, value: &Value, span: Span) -> Lowered<usize> {
        let size = self.whole(value, "a size", span)?;
        usize::try_from(size).map_err(|_| fault("E0204", format!("a size cannot be {size}"), span))
    }

    /// Reports the overrides that did nothing, and the parameters that nothing gave a value.
    pub(super) fn finish_parameters(&mut self) {
        for name in std::mem::take(&mut self.parameters.overridden) {
            let root = name.split(['[', '.']).next().unwrap_or_default();
            let symbol =
                self.symbol_named(&name).or_else(|| self.symbol_named(root)).map(|symbol| &self.symbols[symbol]);
            let span = symbol.map_or(Span::NONE, |symbol| self.library.component(symbol.place).tree.span());
            if !self.parameters.overrides[&name].is_applied {
                self.faults.push(self.not_overridable(&name, span));
            } else if symbol.is_some_and(|symbol| !symbol.is_used) {
                let warning = Diagnostic::warning(
                    "W0020",
                    format!("the parameter `{name}` occurs nowhere, so its new value changes nothing"),
                );
                self.warnings.push(
                    warning.label(span, "").note("an exporter often folds a value in, and keeps the declaration"),
                );
            }
        }
        let is_used = |declaration: &&Declaration| {
            self.symbols.get(declaration.name.index() - 1).is_none_or(|symbol| symbol.is_used)
        };
        let valueless =
            self.parameters.valueless.iter().map(|parameter| &self.model.parameters[parameter.index()].declaration);
        let valueless: Vec<&Declaration> = valueless.filter(is_used).collect();
        if !valueless.is_empty() {
            let names = || valueless.iter().map(|declaration| self.model.names.get(declaration.name));
            let error = Diagnostic::error("E0207", format!("no value is given for {}", name_list(names())))
                .labels(valueless.iter().map(|declaration| declaration.span), "")
                .help("write one after `=`, or pass one with `-p NAME=VALUE`");
            self.faults.push(error.variables(names()));
        }
    }

    fn not_overridable(&self, name: &str, span: Span) -> Diagnostic {
        let name_of = |parameter: &Parameter| self.model.names.get(parameter.declaration.name);
        if self.model.names.find(name).is_none() {
            let error = Diagnostic::error("E0020", format!("the model has no parameter `{name}`"));
            let near = closest(name, self.model.parameters.iter().map(name_of));
            return near.into_iter().fold(error, |error, near| error.help(format!("did you mean `{near}`?")));
        }
        let what = match self.model.parameters.iter().find(|parameter| parameter.declaration.span == span) {
            Some(parameter) if parameter.variability == Variability::Constant => "a constant",
            Some(_) => "`final`",
            None => "a variable",
        };
        Diagnostic::error("E0021", format!("`{name}` is {what}, so `-p` cannot set it")).label(span, "")
    }
}
