//! The model as a whole.

use std::ops::{Index, IndexMut};

use super::{
    Assertion, Declaration, Derivations, Discrete, EqId, Equation, Events, Names, Origin, Parameter, Text, Texts,
    Variability, Variable,
};
use crate::diagnostic::{Code, Diagnostic, Location, Outcome, Span};
use crate::expr::{Arena, ExprId, Facts, Op, ParamId, VarId};
use crate::graph::index_type;

/// The highest order of a derivative that daec takes or makes.
pub const MAX_ORDER: u32 = 64;

/// The `experiment` annotation.
#[derive(Clone, Copy, Debug, Default)]
pub struct Experiment {
    pub start_time: Option<f64>,
    pub stop_time: Option<f64>,
    pub interval: Option<f64>,
    pub tolerance: Option<f64>,
}

impl Experiment {
    pub fn start(&self) -> f64 {
        self.start_time.unwrap_or(0.0)
    }

    pub fn stop(&self) -> f64 {
        self.stop_time.unwrap_or(self.start() + 1.0)
    }
}

index_type! {
    /// An index into `Model::instances`.
    #[derive(Default)]
    InstanceId
}

impl InstanceId {
    /// The model itself, which has an empty name and is its own parent.
    pub const TOP: Self = Self(0);
}

/// A component of the model, at any depth.
#[derive(Clone, Copy, Debug)]
pub struct Instance {
    /// The full path: `motor.windings[2]`.
    pub name: Text,
    /// The full name of its class.
    pub class: Text,
    pub parent: InstanceId,
    /// Its declaration.
    pub span: Span,
    /// The name in the head of its class.
    pub class_span: Span,
    /// Whether it is a model or a block, and not a connector or a record.
    pub is_submodel: bool,
}

/// A flat scalar model. Ids in its expressions index its lists.
#[derive(Clone, Debug, Default)]
pub struct Model {
    /// The full name of the class, without quotes.
    pub name: String,
    /// The head of the model in the source.
    pub span: Span,
    pub description: Text,
    pub arena: Arena,
    pub names: Names,
    pub texts: Texts,
    /// The model itself, and then its components that are no variables, each after its parent.
    pub instances: Vec<Instance>,
    /// Each after those that its binding holds.
    pub parameters: Vec<Parameter>,
    pub inputs: Vec<Declaration>,
    pub variables: Vec<Variable>,
    pub discretes: Vec<Discrete>,
    /// The equations for `variables`: the rows of the signature matrix.
    pub equations: Vec<Equation>,
    pub initial_equations: Vec<Equation>,
    pub assertions: Vec<Assertion>,
    pub events: Events,
    pub experiment: Experiment,
    pub derivations: Derivations,
}

impl Index<EqId> for Model {
    type Output = Equation;

    #[inline]
    fn index(&self, row: EqId) -> &Equation {
        &self.equations[row.index()]
    }
}

impl IndexMut<EqId> for Model {
    #[inline]
    fn index_mut(&mut self, row: EqId) -> &mut Equation {
        &mut self.equations[row.index()]
    }
}

impl Model {
    /// The ids of `equations`, in order.
    pub fn rows(&self) -> impl DoubleEndedIterator<Item = EqId> + ExactSizeIterator + Clone + use<> {
        EqId::all(self.equations.len())
    }

    pub fn add_variable(&mut self, variable: Variable) -> VarId {
        self.variables.push(variable);
        VarId(self.variables.len() as u32 - 1)
    }

    pub fn variable_name(&self, variable: VarId) -> &str {
        self.names.get(self.variables[variable.index()].declaration.name)
    }

    /// The declaration of a parameter, input or variable of any kind.
    #[inline]
    pub fn declaration(&self, symbol: Op) -> Option<&Declaration> {
        match symbol {
            Op::Parameter(parameter) => Some(&self.parameters[parameter.index()].declaration),
            Op::Variable(variable, _) => Some(&self.variables[variable.index()].declaration),
            Op::Input(input, _) => Some(&self.inputs[input.index()]),
            Op::Discrete(discrete) | Op::Pre(discrete) => Some(&self.discretes[discrete.index()].declaration),
            _ => None,
        }
    }

    /// A symbol as a diagnostic names it: `x`, `der(der(x))`, `pre(on)`.
    pub fn symbol_name(&self, symbol: Op) -> String {
        let name = self.declaration(symbol).map_or("time", |declaration| self.names.get(declaration.name));
        match symbol {
            Op::Variable(_, order) | Op::Input(_, order) => {
                format!("{}{name}{}", "der(".repeat(order.into()), ")".repeat(order.into()))
            }
            Op::Pre(_) => format!("pre({name})"),
            Op::Initial => "initial()".to_owned(),
            Op::Terminal => "terminal()".to_owned(),
            _ => name.to_owned(),
        }
    }

    /// Records how an equation was made from others, each differentiated so many times.
    pub fn derive(&mut self, how: &'static str, parts: impl IntoIterator<Item = (Origin, u8)>) -> Origin {
        self.derivations.add(how, parts)
    }

    /// The places in the source that `origins` go back to, in order, once each.
    pub fn sources(&self, origins: impl IntoIterator<Item = Origin>) -> Vec<Location> {
        let (mut open, mut spans): (Vec<Origin>, Vec<Location>) = (origins.into_iter().collect(), Vec::new());
        let mut seen = hashbrown::HashSet::new();
        while let Some(origin) = open.pop() {
            match origin {
                Origin::Source(Span::NONE, _) => {}
                Origin::Source(span, instance) => spans.push(Location { span, instance: instance.0 }),
                Origin::Derived(at) if seen.insert(at) => {
                    open.extend(self.derivations.parts(at).iter().map(|part| part.0))
                }
                Origin::Derived(_) => {}
            }
        }
        spans.sort_unstable();
        spans.dedup();
        spans
    }

    /// [`Self::sources`] for equations of the model.
    pub fn sources_of(&self, rows: impl IntoIterator<Item = EqId>) -> Vec<Location> {
        self.sources(rows.into_iter().map(|row| self[row].origin))
    }

    /// Makes a parameter final, because the result depends on its binding.
    pub fn freeze(&mut self, parameter: ParamId) {
        let parameter = &mut self.parameters[parameter.index()];
        if parameter.variability == Variability::Tunable {
            (parameter.variability, parameter.frozen) = (Variability::Final, true);
        }
    }

    /// Visits every expression that can hold a variable, always in the same order.
    pub fn for_each_expression(&mut self, mut visit: impl FnMut(&mut ExprId)) {
        for equation in self.equations.iter_mut().chain(&mut self.initial_equations) {
            visit(&mut equation.residual);
            visit(&mut equation.left);
        }
        for assertion in &mut self.assertions {
            visit(&mut assertion.condition);
            visit(&mut assertion.message);
        }
        self.discretes.iter_mut().for_each(|discrete| visit(&mut discrete.at_start));
        self.events.for_each_expression(&mut visit);
    }

    /// `Arena::rewrite` on all that [`Self::for_each_expression`] visits.
    pub fn rewrite(&mut self, facts: Facts, replace: impl FnMut(&mut Arena, ExprId) -> Option<ExprId>) {
        self.rewrite_with(&mut Vec::new(), facts, replace);
    }

    /// [`Self::rewrite`], which also takes in the expressions in `roots`.
    pub fn rewrite_with(
        &mut self,
        roots: &mut Vec<ExprId>,
        facts: Facts,
        replace: impl FnMut(&mut Arena, ExprId) -> Option<ExprId>,
    ) {
        let given = roots.len();
        self.for_each_expression(|root| roots.push(*root));
        self.arena.rewrite(roots, facts, replace);
        let mut results = roots.drain(given..);
        self.for_each_expression(|root| *root = results.next().expect("both visits are alike"));
    }

    /// Refuses to go on once expressions have outgrown their budget.
    pub fn check_budget(&self) -> Outcome<()> {
        if !self.arena.is_exhausted() {
            return Ok(());
        }
        let error = Diagnostic::error(Code::RunawayGrowth, "the model's expressions grow past the limit")
            .label(self.span, "in this model");
        Err(error.help("give a long expression that is used or differentiated often a variable of its own").into())
    }
}
