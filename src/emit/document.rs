//! What goes into a Modelica file: its unknowns with their start values, its sections, and the names that it adds.

use hashbrown::{HashMap, HashSet};

use super::classes::{BUILT_IN, Classes};
use super::sharing::{self, Computed, Shared};
use crate::diagnostic::{Code, Diagnostic, Outcome, Span};
use crate::expr::{DiscreteId, Evaluator, ExprId, Facts, Function, InputId, Op, Registers, Tape, VarId, Walk};
use crate::initialize::InitSystem;
use crate::ir::{Action, Assertion, Declaration, Declared, Equation, Events, Model, Naming, Spelling, write_number};
use crate::pipeline::{Analysis, Stage};
use crate::typed::Base;

#[derive(Debug)]
pub(super) enum Form {
    Flat,
    Regularized,
    Reduced,
    Initialization(InitSystem),
}

/// The equations and statements of a document.
pub(super) struct Sections<'a> {
    pub equations: &'a [Equation],
    pub initial_equations: &'a [Equation],
    pub assertions: &'a [Assertion],
    pub events: Option<&'a Events>,
}

/// A subexpression that has a name.
#[derive(Debug)]
pub(super) struct Named {
    pub shared: Shared,
    pub name: String,
    pub value: f64,
}

/// A model that is ready to be written, which then cannot fail but for the file system.
#[derive(Debug)]
pub struct Document {
    pub(super) form: Form,
    /// For each variable of a model that is not reduced, its start value.
    starts: Vec<f64>,
    /// The inputs, and in an initialization system the derivatives of them that it holds.
    pub(super) inputs: Vec<Op>,
    /// For each parameter, whether it is among the unknowns.
    pub(super) is_unknown: Vec<bool>,
    pub(super) named: Vec<Named>,
    pub(super) classes: Classes,
    /// The position in `named` of each expression there.
    aliases: HashMap<ExprId, usize>,
    /// In an initialization system: what stands between `der` or `pre` and a variable's name.
    joint: String,
}

impl Document {
    /// The reduced model, or the flat or regularized one if compilation stopped there.
    pub fn model(analysis: &mut Analysis) -> Outcome<Self> {
        let model = &analysis.regular.model;
        let (form, starts) = match (&analysis.reduced, &analysis.start) {
            (Some(_), _) => (Form::Reduced, Vec::new()),
            (None, Some(start)) => {
                let solved = model.variables.iter().zip(start.values.iter());
                let values = solved.map(|(variable, values)| if variable.fixed { f64::NAN } else { values[0] });
                (Form::Regularized, values.collect())
            }
            (None, None) if analysis.stage == Stage::Flat => (Form::Flat, guesses(model)),
            (None, None) => (Form::Regularized, guesses(model)),
        };
        Self::new(analysis, form, starts)
    }

    /// The initialization system, unless compilation stopped before index reduction.
    pub fn initialization(analysis: &mut Analysis) -> Outcome<Option<Self>> {
        let Analysis { regular, start: Some(start), reduced: Some(_), .. } = analysis else { return Ok(None) };
        let system = start.system(&mut regular.model);
        Self::new(analysis, Form::Initialization(system), Vec::new()).map(Some)
    }

    fn new(analysis: &mut Analysis, form: Form, starts: Vec<f64>) -> Outcome<Self> {
        let model = &mut analysis.regular.model;
        let mut inputs: Vec<Op> = (0..model.inputs.len() as u32).map(|at| Op::Input(InputId(at), 0)).collect();
        if let (Form::Initialization(system), false) = (&form, inputs.is_empty()) {
            let symbols = model.arena.symbols(system.equations.iter().map(|equation| equation.residual), Facts::TIME);
            inputs.extend(symbols.into_iter().filter(|symbol| matches!(symbol, Op::Input(_, 1..))));
        }
        let mut is_unknown = vec![false; model.parameters.len()];
        let mut joint = String::new();
        if let Form::Initialization(system) = &form {
            joint = free_joint(model, &system.unknowns);
            for unknown in &system.unknowns {
                if let Op::Parameter(parameter) = unknown {
                    is_unknown[parameter.index()] = true;
                }
            }
        }
        let mut document = Self {
            form,
            starts,
            inputs,
            is_unknown,
            named: Vec::new(),
            classes: Classes::default(),
            aliases: HashMap::new(),
            joint,
        };
        document.require_values(analysis)?;
        let roots = document.roots(analysis);
        document.name_shared(analysis, &roots)?;
        document.add_classes(analysis, roots.into_iter().map(|root| root.0).collect());
        analysis.regular.model.check_budget()?;
        Ok(document)
    }

    pub(super) fn is_algebraic(&self) -> bool {
        matches!(self.form, Form::Initialization(_))
    }

    /// How many things are declared as variables.
    pub(super) fn count_unknowns(&self, model: &Model) -> usize {
        match &self.form {
            Form::Initialization(system) => system.unknowns.len(),
            _ => model.variables.len() + model.discretes.len(),
        }
    }

    /// One of them, with its start value. NaN leaves the declared `start` as it is.
    pub(super) fn unknown(&self, analysis: &Analysis, at: usize) -> (Op, f64) {
        let (model, reduced) = (&analysis.regular.model, analysis.reduced.as_ref());
        let solved = |symbol| reduced.and(analysis.start.as_ref()).map_or(f64::NAN, |start| start.value(model, symbol));
        match (&self.form, at.checked_sub(model.variables.len())) {
            (Form::Initialization(system), _) => (system.unknowns[at], solved(system.unknowns[at])),
            (_, None) => (Op::Variable(VarId(at as u32), 0), reduced.map_or(&self.starts, |it| &it.values)[at]),
            // The `start` of a discrete variable is that of its `pre`.
            (_, Some(at)) => (Op::Discrete(DiscreteId(at as u32)), solved(Op::Pre(DiscreteId(at as u32)))),
        }
    }

    pub(super) fn sections<'a>(&'a self, analysis: &'a Analysis) -> Sections<'a> {
        let model = &analysis.regular.model;
        let (equations, initial_equations, assertions, events) = match (&self.form, &analysis.reduced) {
            (Form::Initialization(system), _) => (&system.equations[..], &[][..], &[][..], None),
            (_, Some(it)) => (&it.equations[..], &it.initial_equations[..], &it.assertions[..], Some(&it.events)),
            (_, None) => {
                (&model.equations[..], &model.initial_equations[..], &model.assertions[..], Some(&model.events))
            }
        };
        Sections { equations, initial_equations, assertions, events }
    }

    /// Refuses an equation that has no value anywhere.
    fn require_values(&self, analysis: &Analysis) -> Outcome<()> {
        let (model, sections) = (&analysis.regular.model, self.sections(analysis));
        model.check_budget()?;
        let mut equations = sections.equations.iter().chain(sections.initial_equations);
        let Some(equation) = equations.find(|equation| equation.residual == ExprId::UNDEFINED) else { return Ok(()) };
        Err(Diagnostic::error(Code::UndefinedEquation, "an equation of the result has no value")
            .labels(model.sources([equation.origin]), "it comes from here")
            .help("look for a division by zero or an overflow in this equation, or in its derivative")
            .into())
    }

    /// The expressions that are written, but for the attributes.
    fn roots(&self, analysis: &Analysis) -> Vec<(ExprId, Computed)> {
        let (model, sections) = (&analysis.regular.model, self.sections(analysis));
        let always = |is_initial| if is_initial { Computed::Sometimes } else { Computed::Always };
        let mut roots: Vec<_> = sections.equations.iter().map(|it| (it.residual, Computed::Always)).collect();
        roots.extend(sections.initial_equations.iter().map(|it| (it.residual, Computed::Sometimes)));
        roots.extend(sections.assertions.iter().map(|it| (it.condition, always(it.is_initial))));
        roots.extend(sections.assertions.iter().map(|it| (it.message, Computed::Apart)));
        roots.extend(model.parameters.iter().filter_map(|parameter| Some((parameter.binding?, Computed::Apart))));
        if let Some(events) = sections.events {
            events.clone().for_each_expression(&mut |id| roots.push((*id, Computed::Apart)));
        }
        roots
    }

    fn add_classes(&mut self, analysis: &mut Analysis, mut roots: Vec<ExprId>) {
        let mut whole = Vec::new();
        for statement in self.sections(analysis).events.into_iter().flat_map(Events::statements) {
            statement.for_each(&mut |inner| {
                if let Action::SetAll { call, .. } = inner.action {
                    whole.push(call);
                }
            });
        }
        let model = &mut analysis.regular.model;
        roots.extend(self.named.iter().map(|named| named.shared.definition));
        declarations(model).for_each(|it| {
            roots.extend(
                [it.start, it.attributes().min, it.attributes().max, it.attributes().nominal].into_iter().flatten(),
            )
        });
        self.classes = Classes::new(model, &roots, &whole, &|id| self.aliases.contains_key(&id));
        quote_hiding_names(model, &roots);
    }

    fn name_shared(&mut self, analysis: &mut Analysis, roots: &[(ExprId, Computed)]) -> Outcome<()> {
        let varying = Facts::VARYING.and(if self.is_unknown.contains(&true) { Facts::PARAMETER } else { Facts::NONE });
        let mut shared = sharing::choose(&mut analysis.regular.model, roots, varying)?;
        shared.extend(sharing::delayed_integers(&mut analysis.regular.model, roots));
        let values = self.values(analysis, &shared);
        let names = &mut analysis.regular.model.names;
        // The numbers start anew in each document, so the names stay out of the model's own.
        let mut free = (1..).map(|number| format!("shared_{number}")).filter(|name| names.find(name).is_none());
        for (shared, value) in shared.into_iter().zip(values) {
            self.aliases.insert(shared.id, self.named.len());
            self.named.push(Named { shared, name: free.next().expect("some number is free"), value });
        }
        Ok(())
    }

    /// The value of each shared expression at the start.
    fn values(&self, analysis: &Analysis, shared: &[Shared]) -> Vec<f64> {
        let (model, Some(start), false) = (&analysis.regular.model, &analysis.start, shared.is_empty()) else {
            return vec![f64::NAN; shared.len()];
        };
        let reduced = analysis.reduced.as_ref().filter(|_| !self.is_algebraic());
        let mut rates = vec![f64::NAN; model.variables.len()];
        reduced.iter().flat_map(|it| &it.states).for_each(|state| rates[state.variable.index()] = state.rate);
        let roots: Vec<ExprId> = shared.iter().map(|shared| shared.definition).collect();
        let (mut tape, mut registers) = (Tape::default(), Registers::default());
        tape.compile(&model.arena, &mut Walk::default(), &roots, |_| None);
        tape.evaluate(&model.arena, &mut registers, |symbol| match (symbol, reduced) {
            (Op::Variable(variable, 0), Some(reduced)) => reduced.values[variable.index()],
            (Op::Variable(variable, _), Some(_)) => rates[variable.index()],
            _ => start.value(model, symbol),
        });
        tape.outputs(&registers).collect()
    }

    pub(super) fn naming(&self, has_aliases: bool) -> Names<'_> {
        Names { document: self, has_aliases }
    }
}

fn declarations(model: &mut Model) -> impl Iterator<Item = &mut Declaration> {
    let parameters = model.parameters.iter_mut().map(|it| &mut it.declaration);
    let variables = model.variables.iter_mut().map(|it| &mut it.declaration);
    parameters.chain(variables).chain(model.discretes.iter_mut().map(|it| &mut it.declaration)).chain(&mut model.inputs)
}

/// Puts a name in quotes where it would hide something built in that the output may need. To Modelica, `'sin'` is
/// another name than `sin`.
fn quote_hiding_names(model: &mut Model, roots: &[ExprId]) {
    let mut hiding: Vec<_> = BUILT_IN.iter().filter_map(|name| model.names.find(name)).collect();
    if Function::all().any(|(_, name)| model.names.find(name).is_some()) {
        let arena = &model.arena;
        let spelling =
            |&id: &ExprId| if let Op::Function(function) = arena.op(id) { Some(function.spelling()) } else { None };
        let mut walk = Walk::default();
        let called = walk.all(arena, roots.iter().copied(), Facts::ANY).iter().filter_map(spelling).chain(["integer"]);
        hiding.extend(called.collect::<HashSet<_>>().into_iter().filter_map(|name| model.names.find(name)));
    }
    if !hiding.is_empty() {
        declarations(model).for_each(|declaration| declaration.quoted |= hiding.contains(&declaration.name));
    }
}

/// A start value for each variable that daec added, from the user's; NaN for the others.
fn guesses(model: &Model) -> Vec<f64> {
    let (mut values, mut evaluator) = (Vec::with_capacity(model.variables.len()), Evaluator::default());
    for variable in &model.variables {
        let guess = variable.declaration.start.or(variable.guess).unwrap_or(ExprId::ZERO);
        values.push(evaluator.value(&model.arena, guess, |symbol| match symbol {
            Op::Time => model.experiment.start(),
            Op::Parameter(parameter) => model.parameters[parameter.index()].value,
            Op::Variable(earlier, 0) => values.get(earlier.index()).copied().unwrap_or(0.0),
            _ => 0.0,
        }));
    }
    let declared = model.variables.iter().map(|variable| &variable.declaration);
    let is_added = declared.map(|declaration| declaration.span == Span::NONE && declaration.start.is_none());
    values.into_iter().zip(is_added).map(|(value, is_added)| if is_added { value } else { f64::NAN }).collect()
}

/// One underscore more than follows `der`, `der2` or `pre` in any declared name, so that no new name is taken.
fn free_joint(model: &Model, unknowns: &[Op]) -> String {
    let unknowns = unknowns.iter().filter_map(|&unknown| model.declaration(unknown));
    let declarations = unknowns.chain(model.parameters.iter().map(|it| &it.declaration)).chain(&model.inputs);
    let underscores = declarations.filter_map(|declaration| {
        let name = model.names.get(declaration.name);
        let rest = name.strip_prefix("der").or_else(|| name.strip_prefix("pre"))?;
        Some(rest.bytes().skip_while(u8::is_ascii_digit).take_while(|&byte| byte == b'_').count())
    });
    "_".repeat(underscores.max().unwrap_or(0) + 1)
}

/// What a document calls things.
pub(super) struct Names<'a> {
    document: &'a Document,
    has_aliases: bool,
}

impl Names<'_> {
    /// In an initialization system, derivatives and `pre` are variables, and time is a number.
    fn algebraic_symbol(&self, model: &Model, symbol: Op, out: &mut String) {
        let (operator, order) = match symbol {
            Op::Variable(_, order @ 1..) | Op::Input(_, order @ 1..) => ("der", order),
            Op::Pre(_) => ("pre", 1),
            Op::Time => {
                let is_negative = model.experiment.start() < 0.0;
                out.extend(is_negative.then_some('('));
                write_number(model.experiment.start(), out);
                return out.extend(is_negative.then_some(')'));
            }
            _ => return Declared.symbol(model, symbol, out),
        };
        // The prefix goes inside the quotes, if there are any.
        let declaration = model.declaration(symbol).expect("only what is declared has a derivative");
        let quote = model.needs_quotes(declaration).then_some('\'');
        out.extend(quote);
        out.push_str(operator);
        if order > 1 {
            write_number(order.into(), out);
        }
        out.push_str(&self.document.joint);
        out.push_str(model.names.get(declaration.name));
        out.extend(quote);
    }
}

impl Naming for Names<'_> {
    #[inline]
    fn symbol(&self, model: &Model, symbol: Op, out: &mut String) {
        if self.document.is_algebraic() {
            self.algebraic_symbol(model, symbol, out)
        } else {
            Declared.symbol(model, symbol, out)
        }
    }

    fn call(&self, id: ExprId) -> Option<&Spelling> {
        self.document.classes.call(id)
    }

    fn type_name<'n>(&'n self, ty: &'n Base) -> &'n str {
        self.document.classes.type_name(ty)
    }

    #[inline]
    fn alias(&self, id: ExprId) -> Option<&str> {
        if self.document.named.is_empty() {
            return None;
        }
        let named = &self.document.named[*self.document.aliases.get(&id)?];
        (self.has_aliases || named.shared.is_integer).then_some(&named.name)
    }
}
