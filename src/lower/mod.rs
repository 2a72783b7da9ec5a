//! From the syntax tree to the flat scalar model: names, types, arrays, records, functions and events.
//!
//! Lowering is evaluation: each expression gives a [`Value`] whose scalars are expressions of the arena. Loops are
//! unrolled, and a function is inlined by running its body on such values.

mod algorithms;
mod arrays;
mod attributes;
mod builtins;
mod call;
mod declare;
mod derivatives;
mod discrete;
mod equations;
mod execute;
mod expression;
mod interpret;
mod library;
mod names;
mod opaque;
mod parameters;
mod semilinear;
mod statements;
mod subscripts;
#[cfg(test)]
mod tests;
mod value;

use std::sync::Arc;

use hashbrown::HashMap;

use crate::diagnostic::{Diagnostic, Outcome, Source, Span};
use crate::expr::ExprId;
use crate::ir::Model;
use crate::syntax::{self, Class, MAX_ERRORS};
use library::{ClassId, Kind, Library};
use value::Value;

/// The most scalars in an array, and the most declarations or equations in a model.
const MAX_SCALARS: usize = 10_000_000;

/// The most turns of loops and items of arrays that a model may take to expand.
const MAX_WORK: usize = 100_000_000;

/// The memory that new expressions may take: in the declarations, in the equations, and in all later stages together.
/// The last two grow with the number of variables, and all with the length of the text.
const DECLARATION_BYTES: usize = 600 << 20;
const STAGE_BYTES: usize = 100 << 20;
const BYTES_PER_CHARACTER: usize = 32;
const BYTES_PER_VARIABLE: usize = 2000;

/// Parses and lowers a model. `overrides` are new bindings of parameters: each a name, and a Modelica expression.
pub fn lower(source: &Source, overrides: &[(String, String)], warnings: &mut Vec<Diagnostic>) -> Outcome<Model> {
    let library = Library::new(syntax::parse(source)?)?;
    let models =
        (0..library.definitions.len() as u32).map(ClassId).filter(|&class| matches!(library[class].kind, Kind::Model));
    let Some((id, class)) = models.clone().next_back().and_then(|id| Some((id, library[id].class.as_ref()?))) else {
        let error = Diagnostic::error("E0109", format!("`{}` holds no model", source.name()));
        return Err(error.help("a model begins with `model Name` and ends with `end Name;`").into());
    };
    let mut lowerer = Lowerer::new(&library);
    lowerer.model.arena.allow(DECLARATION_BYTES + BYTES_PER_CHARACTER * source.text().len());
    lowerer.lower_model(id, class, overrides);
    if lowerer.faults.is_empty() && models.count() > 1 {
        let message = format!("the file holds several models; daec compiles the last, `{}`", library[id].name);
        warnings.push(Diagnostic::warning("W0202", message).label(lowerer.model.span, ""));
    }
    warnings.append(&mut lowerer.warnings);
    lowerer.model.check_budget()?;
    lowerer.renew_budget();
    if lowerer.faults.is_empty() { Ok(lowerer.model) } else { Err(lowerer.faults) }
}

/// A model for a test, which must be free of faults.
#[cfg(test)]
pub fn model(text: &str) -> Model {
    lower(&Source::normalized("test", text.to_owned()), &[], &mut Vec::new())
        .unwrap_or_else(|faults| panic!("{faults:#?}"))
}

/// Why an evaluation gave no value.
#[derive(Debug)]
enum Stop {
    Fault(Diagnostic),
    /// It rests on something whose fault has been reported.
    Reported,
    /// It needs these declarations first.
    Needs(Vec<usize>),
    /// The function being run cannot be inlined.
    Opaque(Obstacle),
}

#[derive(Clone, Debug, PartialEq)]
enum Obstacle {
    /// It needs a definition that the file lacks.
    Undefined(String, Span),
    /// Its loops, sizes or calls depend on values that are not known.
    Varying,
    /// It has used up its budget.
    Long,
}

type Lowered<T> = Result<T, Box<Stop>>;

impl From<Diagnostic> for Box<Stop> {
    fn from(diagnostic: Diagnostic) -> Self {
        Box::new(Stop::Fault(diagnostic))
    }
}

impl From<Obstacle> for Box<Stop> {
    fn from(obstacle: Obstacle) -> Self {
        Box::new(Stop::Opaque(obstacle))
    }
}

fn fault(code: &'static str, message: impl Into<String>, span: Span) -> Box<Stop> {
    Diagnostic::error(code, message).label(span, "").into()
}

fn declared_twice(name: &str, span: Span, earlier: Span) -> Diagnostic {
    Diagnostic::error("E0202", format!("`{name}` is declared twice"))
        .label(span, "declared again here")
        .label(earlier, "first declared here")
        .variables([name])
}

/// What holds at the place that is being evaluated.
#[derive(Clone, Copy, Default, PartialEq)]
struct Scope {
    /// The function or record whose components are in sight, in place of the model's.
    class: Option<ClassId>,
    /// The first of `Lowerer::locals` and of `Lowerer::guards` that count here.
    first_local: usize,
    first_guard: usize,
    /// Whether relations cause no events.
    no_event: bool,
    /// What `end` stands for.
    end: Option<usize>,
    /// How many calls and how many `der` are open.
    calls: usize,
    derivatives: u32,
    /// Whether this is an argument bound to an undefined function, and so may hold more of them.
    is_foreign: bool,
}

/// An `assert` that evaluation has met.
#[derive(Clone, Copy)]
struct Check {
    condition: ExprId,
    message: ExprId,
    is_warning: bool,
    span: Span,
}

struct Lowerer<'a> {
    library: &'a Library<'a>,
    model: Model,
    /// The model's declarations, in the order of their names in `model.names`.
    symbols: Vec<declare::Symbol>,
    lookups: names::Lookups,
    parameters: parameters::Knowledge,
    calls: call::Calls,
    opaque: opaque::Opaque,
    lines: semilinear::Lines,
    /// The place and the value of long expressions, by a hash of their text.
    repeated: HashMap<u64, (Span, Value)>,

    scope: Scope,
    /// Iterators, and the components of the functions being run.
    locals: Vec<(Arc<str>, Value)>,
    /// The conditions under which this place is reached.
    guards: Vec<ExprId>,
    checks: Vec<Check>,
    /// How much more work may be done.
    budget: usize,

    faults: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
}

impl<'a> Lowerer<'a> {
    fn new(library: &'a Library<'a>) -> Self {
        Self {
            library,
            model: Model::default(),
            symbols: Vec::new(),
            lookups: Default::default(),
            parameters: Default::default(),
            calls: Default::default(),
            opaque: Default::default(),
            lines: Default::default(),
            repeated: HashMap::new(),
            scope: Scope::default(),
            locals: Vec::new(),
            guards: Vec::new(),
            checks: Vec::new(),
            budget: MAX_WORK,
            faults: Vec::new(),
            warnings: Vec::new(),
        }
    }

    fn lower_model(&mut self, id: ClassId, class: &'a Class, overrides: &[(String, String)]) {
        let head = self.library.forest.tree(class.head);
        (self.model.name, self.model.span) = (self.library[id].name.clone(), head.named().span());
        self.model.description = self.description(head);
        self.declare_all(class, overrides);
        self.modify_all(class);
        self.attempt(|this| this.experiment(id));
        self.model.arena.start_time = self.model.experiment.start();
        self.renew_budget();
        class.sections.iter().for_each(|section| self.section(section));
        if self.faults.is_empty() {
            self.finish_parameters();
            self.join_semi_linear_chains();
            self.separate_discrete_part();
            self.collect_definitions();
        }
    }

    /// Gives expressions the memory for the next stage, unless they have outgrown that of the last.
    fn renew_budget(&mut self) {
        let (model, characters) = (&mut self.model, self.library.forest.text.len());
        let variables = model.variables.len() + model.discretes.len();
        if !model.arena.is_exhausted() {
            model.arena.allow(STAGE_BYTES + BYTES_PER_CHARACTER * characters + BYTES_PER_VARIABLE * variables);
        }
    }

    /// Does a part of the model whose fault need not stop the others.
    fn attempt(&mut self, part: impl FnOnce(&mut Self) -> Lowered<()>) {
        if self.faults.len() < MAX_ERRORS
            && let Err(stop) = self.scoped(self.scope, part)
        {
            self.report(*stop);
        }
    }

    fn report(&mut self, stop: Stop) {
        self.checks.clear();
        let fault = match stop {
            Stop::Fault(fault) => fault,
            Stop::Opaque(Obstacle::Undefined(name, span)) => self.unknown("function or type", &name, span),
            Stop::Opaque(_) => Diagnostic::error("E0209", "a record or a constant cannot be evaluated")
                .label(self.model.span, "in this model"),
            Stop::Reported | Stop::Needs(_) => return debug_assert!(!self.faults.is_empty()),
        };
        if self.faults.len() < MAX_ERRORS && self.faults.last() != Some(&fault) {
            self.faults.push(fault);
        }
    }

    /// Works in another scope, and drops the locals and guards that this adds.
    fn scoped<T>(&mut self, scope: Scope, work: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, locals, guards) = (std::mem::replace(&mut self.scope, scope), self.locals.len(), self.guards.len());
        let result = work(self);
        self.scope = outer;
        self.locals.truncate(locals);
        self.guards.truncate(guards);
        result
    }

    /// Works among the components of a function or a record.
    fn inside<T>(&mut self, class: ClassId, work: impl FnOnce(&mut Self) -> T) -> T {
        let (first_local, first_guard, calls) = (self.locals.len(), self.guards.len(), self.scope.calls + 1);
        self.scoped(
            Scope { class: Some(class), first_local, first_guard, no_event: true, calls, ..Scope::default() },
            work,
        )
    }

    fn guarded<T>(&mut self, condition: ExprId, work: impl FnOnce(&mut Self) -> T) -> T {
        self.scoped(self.scope, |this| {
            this.guards.push(condition);
            work(this)
        })
    }

    /// Counts work against the budget of the function being run, or else of the model.
    fn spend(&mut self, work: usize, span: Span) -> Lowered<()> {
        self.budget = self.budget.saturating_sub(work);
        match self.scope.class {
            _ if self.budget > 0 && work <= MAX_SCALARS => Ok(()),
            Some(_) => Err(Obstacle::Long.into()),
            None => Err(too_large(span)),
        }
    }
}

fn too_large(span: Span) -> Box<Stop> {
    Diagnostic::error("E0210", "this expands past the limit")
        .label(span, "")
        .note(format!("daec takes up to {MAX_SCALARS} scalars in an array or a model, and {MAX_WORK} turns of loops"))
        .into()
}
