//! Diagnostics of the initialization: which lines are at fault, in the user's names.

use super::attempt::{Attempt, Restated};
use super::problem::Problem;
use super::sensitivity::Sensitivity;
use super::solve::{Cause, Failure};
use super::verify::Singularity;
use crate::diagnostic::{Code, Diagnostic, Location, SHOWN, Span, count, list, name_list};
use crate::expr::{Evaluator, ExprId, Facts, Op, Walk};
use crate::function;
use crate::graph::{Lists, connected_components};
use crate::ir::Model;

/// How many conflicts get an error of their own.
const CONFLICTS: usize = 5;

/// A number to seven digits.
pub(super) fn shown(value: f64) -> String {
    let rounded: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

pub(super) struct Blame<'a> {
    pub model: &'a Model,
    pub problem: &'a Problem,
    pub attempt: &'a Attempt,
}

impl Blame<'_> {
    fn places(&self, rows: impl IntoIterator<Item = u32>) -> Vec<Location> {
        self.problem.places(self.model, rows)
    }

    /// The user's symbols among `columns`. One that a repair added stands for those that it was made from.
    fn symbols(&self, columns: impl IntoIterator<Item = u32>) -> Vec<Op> {
        let (arena, mut walk) = (&self.model.arena, Walk::default());
        let mut open: Vec<Op> = columns.into_iter().map(|column| self.problem.unknowns.symbol(column)).collect();
        let (mut seen, mut symbols) = (hashbrown::HashSet::new(), Vec::new());
        open.reverse();
        while let Some(symbol) = open.pop() {
            match symbol {
                _ if !seen.insert(symbol) => {}
                Op::Variable(variable, order) if let Some(guess) = self.model.variables[variable.index()].guess => {
                    let parts = walk.all(arena, [guess], Facts::VARIABLE).iter().rev();
                    open.extend(parts.filter_map(|&id| match arena.op(id) {
                        Op::Variable(part, own) => Some(Op::Variable(part, own + order)),
                        _ => None,
                    }));
                }
                _ => symbols.push(symbol),
            }
        }
        symbols
    }

    fn names(&self, columns: impl IntoIterator<Item = u32>) -> Vec<String> {
        self.symbols(columns).into_iter().map(|symbol| self.model.symbol_name(symbol)).collect()
    }

    fn columns_of(&self, rows: &[u32]) -> impl Iterator<Item = u32> {
        rows.iter().flat_map(|&row| self.problem.columns(row))
    }

    fn value(&self, symbol: Op) -> f64 {
        self.attempt.pass.point.read(self.model, &self.problem.unknowns, symbol).value
    }

    fn assignments(&self, symbols: impl IntoIterator<Item = Op>) -> String {
        list(
            symbols
                .into_iter()
                .map(|symbol| format!("`{}` = {}", self.model.symbol_name(symbol), shown(self.value(symbol)))),
        )
    }

    /// Notes the values of the symbols in `roots`, but for the columns in `except`, which are ascending.
    pub fn with_values(
        &self,
        diagnostic: Diagnostic,
        roots: impl IntoIterator<Item = ExprId>,
        except: &[u32],
    ) -> Diagnostic {
        let arena = &self.model.arena;
        let is_excepted =
            |symbol| self.problem.unknowns.column(symbol).is_some_and(|column| except.binary_search(&column).is_ok());
        let mut symbols: Vec<Op> =
            Walk::default().all(arena, roots, Facts::OPEN).iter().map(|&id| arena.op(id)).collect();
        symbols.retain(|&symbol| symbol.is_symbol() && !is_excepted(symbol));
        symbols.sort_by_key(|symbol| matches!(symbol, Op::Parameter(_)));
        if symbols.is_empty() {
            diagnostic
        } else {
            diagnostic.note(format!("at the start, {}", self.assignments(symbols)))
        }
    }

    /// Labels `rows`, and the conditions that their values come from.
    fn with_sources(&self, diagnostic: Diagnostic, rows: &[u32], message: &str) -> Diagnostic {
        let (problem, selection) = (self.problem, &self.attempt.selection);
        let places = self.places(rows.iter().copied());
        let sources = selection.upstream(problem, rows).into_iter().map(|column| selection.row(column));
        let (given, completed): (Vec<u32>, Vec<u32>) =
            (sources.filter(|&row| problem.is_condition(row)).take(100 * SHOWN))
                .partition(|row| problem.conditions().contains(row));
        let others =
            |rows: Vec<u32>| self.places(rows).into_iter().filter(|place| places.binary_search(place).is_err());
        diagnostic
            .labels(places.iter().copied(), message)
            .labels(others(given), "given this")
            .labels(others(completed), "fixed at its `start`, for want of an initial condition")
    }

    fn residuals(&self, rows: &[u32]) -> impl Iterator<Item = ExprId> {
        rows.iter().map(|&row| self.problem.residuals[row as usize])
    }

    pub fn failure(&self, Failure { columns, cause }: &Failure) -> Diagnostic {
        let rows: Vec<u32> = columns.iter().map(|&column| self.attempt.selection.row(column)).collect();
        let names = self.names(columns.iter().copied());
        let listed = name_list(&names);
        let (error, label, help) = match cause {
            Cause::Dependent(rows) if !rows.iter().any(|&row| self.problem.is_condition(row)) => {
                return self.singular(rows, columns);
            }
            Cause::Undefined => (
                Diagnostic::error(Code::UndefinedAtStart, format!("{listed} cannot be computed at the start")),
                "this has no finite value there",
                "look for a division by zero, or a root or logarithm outside its domain, and start elsewhere",
            ),
            Cause::Restless => (
                Diagnostic::error(
                    Code::DiscreteUnsettled,
                    format!("no consistent start values were found for {listed}"),
                ),
                "whatever the discrete variables are taken to be, this changes them",
                "break the loop with `pre`, or give the discrete variables start values that are consistent",
            ),
            Cause::NoRoot | Cause::Dependent(_) => {
                let guesses = self.assignments(columns.iter().map(|&column| self.problem.unknowns.symbol(column)));
                let error = Diagnostic::error(Code::NoStartFound, format!("no start values were found for {listed}"));
                (
                    error.note(format!("the search set out from {guesses}")),
                    "no solution of this was found",
                    "check that the initial conditions can be met; if so, give a `start` near the solution",
                )
            }
        };
        let error = self.with_sources(error.variables(names), &rows, label);
        self.with_values(error, self.residuals(&rows), columns).help(help)
    }

    /// The error for `rows` of the model that do not determine `columns` at the initial point.
    pub fn singular(&self, rows: &[u32], columns: &[u32]) -> Diagnostic {
        let names = self.names(columns.iter().copied());
        let message =
            format!("the model is singular at its initial point: it does not determine {} there", name_list(&names));
        let label = if rows.len() == 1 { "this cannot be solved there" } else { "these depend on each other there" };
        let error = self.with_sources(Diagnostic::error(Code::SingularAtStart, message).variables(names), rows, label);
        self.with_values(error, self.residuals(rows), &[]).help(
            "start from another point; if every consistent point is singular, write the equations in another form",
        )
    }

    /// The warning for blocks that are singular at the initial point, where a relation in them switches.
    pub fn switching(&self, singularities: &[Singularity]) -> Diagnostic {
        let names = self.names(singularities.iter().flat_map(|singularity| singularity.columns.iter().copied()));
        let message =
            format!("the model starts at a switching point, where it does not determine {}", name_list(&names));
        let rows = singularities.iter().flat_map(|singularity| singularity.rows.iter().copied());
        Diagnostic::warning(Code::StartAtSwitch, message)
            .labels(self.places(rows), "singular until the relation or `abs` in here leaves its switching point")
            .note("what is not determined keeps its guess, and a solver that needs a regular start may fail")
            .variables(names)
            .help("start a little to one side, such as with a small flow in place of none")
    }

    /// The warning for a model that is singular or undefined at the start time, and regular just after it.
    pub fn limit(&self, singularities: &[Singularity]) -> Diagnostic {
        let Attempt { selection, pass, .. } = self.attempt;
        let columns = singularities.iter().flat_map(|singularity| &singularity.columns).chain(&pass.stuck);
        let names = self.names(columns.copied());
        let rows = singularities.iter().flat_map(|singularity| singularity.rows.iter().copied());
        let rows = rows.chain(pass.stuck.iter().map(|&column| selection.row(column)));
        let message =
            format!("the model is singular at the start time alone, so {} starts from its limit", name_list(&names));
        let message = if names.len() == 1 {
            message
        } else {
            message.replace(" starts from its limit", " start from their limits")
        };
        Diagnostic::warning(Code::SingularOnlyAtStart, message)
            .labels(self.places(rows), "singular or undefined at the start, and regular just after it")
            .note("a solver that evaluates these equations or their Jacobian at the start time may fail")
            .variables(names)
            .help("start a little away from this point, or round the equation off there")
    }

    /// The errors for the rows that were left out and do not hold.
    pub fn conflicts(&self) -> Vec<Diagnostic> {
        let (problem, Attempt { selection, pass, violated, .. }) = (self.problem, self.attempt);
        let (conditions, originals): (Vec<u32>, Vec<u32>) =
            violated.iter().partition(|&&row| problem.is_condition(row));
        if !originals.is_empty() {
            let error = Diagnostic::error(
                Code::StartOffModel,
                "the start values solve the repaired model, but not the original one",
            );
            let error = self.with_values(
                error.labels(self.places(originals.iter().copied()), "this does not hold"),
                self.residuals(&originals),
                &[],
            );
            return error
                .help("the repair is local: give `start` values nearer to the solution, or try another `--method`")
                .into();
        }
        let sensitivity = Sensitivity::new(self.model, problem, selection, &pass.point);
        let mut errors: Vec<Diagnostic> =
            conditions.iter().take(CONFLICTS).map(|&row| self.conflict(&sensitivity, row)).collect();
        if conditions.len() > CONFLICTS {
            let message =
                format!("{} cannot hold either", count(conditions.len() - CONFLICTS, "further initial condition"));
            errors.push(
                Diagnostic::error(Code::ConflictingStarts, message)
                    .labels(self.places(conditions[CONFLICTS..].iter().copied()), ""),
            );
        }
        errors
    }

    fn conflict(&self, sensitivity: &Sensitivity, row: u32) -> Diagnostic {
        let (problem, selection, point) = (self.problem, &self.attempt.selection, &self.attempt.pass.point);
        let mut causes = sensitivity.causes(&point.gradients(self.model, problem, &[row]));
        // A relation passes on no gradient, so what it reads is followed by structure.
        let switching: Vec<u32> = (causes.iter().copied().chain([row]))
            .filter(|&row| {
                !problem.weak[row as usize].is_empty() && !causes.iter().any(|&cause| problem.is_condition(cause))
            })
            .collect();
        causes.extend(selection.upstream(problem, &switching).into_iter().map(|column| selection.row(column)));
        // Nor does a multiple root.
        let multiple = &self.attempt.pass.multiple;
        if !multiple.is_empty() {
            let sources = selection.upstream(problem, &[row]);
            let roots = multiple.iter().filter(|column| sources.contains(column));
            let roots: Vec<u32> = roots.map(|&column| selection.row(column)).collect();
            causes.extend(selection.upstream(problem, &roots).into_iter().map(|column| selection.row(column)));
        }
        let (mut others, ties): (Vec<u32>, Vec<u32>) = causes.iter().partition(|&&row| problem.is_condition(row));
        let places = self.places(others.iter().copied());
        others.push(row);
        let names = self.names(self.columns_of(&others));
        let message = match (&names[..], places.is_empty()) {
            ([], _) => "this initial condition cannot hold".to_owned(),
            (_, true) => format!("the initial condition on {} contradicts the equations", name_list(&names)),
            (_, false) => format!("the initial conditions on {} contradict each other", name_list(&names)),
        };
        let read = |symbol| self.value(symbol);
        let misfit = Evaluator::default().value(&self.model.arena, problem.residuals[row as usize], read);
        let label = match problem.strong[row as usize][..] {
            [column] => {
                format!("this cannot hold, since {} follows", self.assignments([problem.unknowns.symbol(column)]))
            }
            _ => format!("this cannot hold: its sides differ by {}", shown(misfit.abs())),
        };
        Diagnostic::error(Code::ConflictingStarts, message)
            .labels(self.places([row]), label)
            .labels(places, "given this")
            .labels(self.places(ties), "and the equations that tie them")
            .variables(names)
            .help("remove one of the conditions, or make them agree; without `fixed = true`, a `start` is only a guess")
    }

    /// The warning for the freedoms that the user's conditions leave open. A `pre` is fixed without a word.
    pub fn missing(&self) -> Option<Diagnostic> {
        let (problem, Attempt { selection, pass, fixed_at, .. }) = (self.problem, self.attempt);
        let is_told = |&at: &usize| {
            let column = problem.completed[at];
            !matches!(problem.unknowns.symbol(column), Op::Pre(_)) && !self.attempt.restated.columns.contains(&column)
        };
        let told = (0..problem.completed.len()).filter(is_told);
        let rows: Vec<u32> = told.clone().map(|at| problem.completions().start + at as u32).collect();
        let columns: Vec<u32> = told.clone().map(|at| problem.completed[at]).collect();
        let is_at_start = told.into_iter().all(|at| fixed_at[at].is_none());
        if rows.is_empty() {
            return None;
        }
        let names = self.names(columns.iter().copied());
        let (subject, own) = if rows.len() == 1 { ("is", "its") } else { ("are", "their") };
        let at = if is_at_start { format!("{own} `start`") } else { "consistent values".to_owned() };
        let verb = if names.len() == 1 { "is" } else { "are" };
        let message = format!(
            "{} {subject} missing, so {} {verb} fixed at {at}",
            count(rows.len(), "initial condition"),
            name_list(&names)
        );
        let mut warning = Diagnostic::warning(Code::MissingStarts, message);
        let surplus = self.surplus_near(&rows);
        if !surplus.is_empty() {
            let sensitivity = Sensitivity::new(self.model, problem, selection, &pass.point);
            let mut repeated = sensitivity.causes(&pass.point.gradients(self.model, problem, &surplus));
            repeated.retain(|row| problem.conditions().contains(row));
            let label = if repeated.is_empty() {
                "this follows from the equations alone"
            } else {
                "one of these follows from the rest, so it fixes nothing"
            };
            let moving = self.names(sensitivity.effects(&rows));
            warning = warning
                .labels(self.places(repeated.into_iter().chain(surplus)), label)
                .note(format!("the conditions leave {} free to move together", name_list(&moving)));
        }
        for (at, symbol) in self.symbols(columns).into_iter().enumerate() {
            let label = if at < SHOWN { format!("starts with {}", self.assignments([symbol])) } else { String::new() };
            warning = warning.labels(self.model.declaration(symbol).map(|declared| declared.location()), label);
        }
        Some(warning.variables(names).help("add `fixed = true` to a `start` that you mean, or add an initial equation"))
    }

    /// The conditions that were left out, in the parts of the model that the completions `rows` are in.
    fn surplus_near(&self, rows: &[u32]) -> Vec<u32> {
        let problem = self.problem;
        let mut surplus: Vec<u32> = problem.conditions().filter(|&row| !self.attempt.selection.has(row)).collect();
        surplus.retain(|row| !self.attempt.restated.conditions.contains(row));
        if !surplus.is_empty() {
            // A variable and its derivatives belong together, though no row need hold them both.
            let root = |&column: &u32| match problem.unknowns.symbol(column) {
                Op::Variable(_, order) => column - u32::from(order),
                _ => column,
            };
            let parts: Lists<u32> = connected_components(&problem.strong.map(root), problem.unknowns.len());
            let (part_of, mut is_open) = (parts.transposed(problem.height()), vec![false; parts.len()]);
            rows.iter().for_each(|&row| is_open[part_of[row as usize][0] as usize] = true);
            surplus.retain(|&row| is_open[part_of[row as usize][0] as usize]);
        }
        surplus
    }

    /// The warning for conditions that were replaced by the value of their multiple root, if there are any.
    pub fn restated(&self) -> Option<Diagnostic> {
        let Restated { conditions, columns, rows } = &self.attempt.restated;
        (!columns.is_empty()).then(|| {
            let names = self.names(columns.iter().copied());
            let values = self.assignments(columns.iter().map(|&column| self.problem.unknowns.symbol(column)));
            let ties = rows.iter().copied().filter(|row| !conditions.contains(row));
            Diagnostic::warning(
                Code::SingularInitialization,
                format!("the initial conditions give {} as a multiple root", name_list(&names)),
            )
            .labels(self.places(conditions.iter().copied()), format!("replaced by {values}, which a solver can use"))
            .labels(self.places(ties), "the slope of this vanishes there")
            .note("the model itself is regular at this point")
            .variables(names)
            .help("state the condition so that it is a simple root, such as `x = 0` for `x^2 = 0`")
        })
    }

    /// The warning for conditions that hold, but at a point where their Jacobian is singular.
    pub fn degenerate(&self, columns: &[u32]) -> Diagnostic {
        let rows: Vec<u32> = columns.iter().map(|&column| self.attempt.selection.row(column)).collect();
        let names = self.names(columns.iter().copied());
        let message = match self.attempt.pass.singular {
            Some(_) => {
                format!("the initialization is singular at its solution, so {} may not be unique", name_list(&names))
            }
            None => format!("the initial conditions give {} as a multiple root", name_list(&names)),
        };
        self.with_sources(
            Diagnostic::warning(Code::SingularInitialization, message).variables(names),
            &rows,
            "the slope of this vanishes there",
        )
        .note("the model itself is regular there, but a tool that solves the initial equations again may fail")
        .help("state the condition so that it is a simple root, such as `x = 0` for `x^2 = 0`")
    }

    /// The warning for the `columns` that need a function which daec does not run.
    pub fn unsolved(&self, columns: &[u32]) -> Diagnostic {
        let (arena, names) = (&self.model.arena, self.names(columns.iter().copied()));
        let mut rows: Vec<u32> = columns.iter().map(|&column| self.attempt.selection.row(column)).collect();
        rows.retain(|&row| arena.has(self.problem.residuals[row as usize], Facts::CALL));
        let mut walk = Walk::default();
        let calls = walk.all(arena, self.residuals(&rows), Facts::CALL).iter();
        let callee = |&id: &ExprId| if let Op::Call(callee) = arena.op(id) { Some(arena.callee(callee)) } else { None };
        let failure = calls.clone().filter_map(callee).find_map(|callee| callee.call.latest_failure());
        let mut functions: Vec<&str> = calls.filter_map(callee).map(|callee| &callee.name[..]).collect();
        functions.sort_unstable();
        functions.dedup();
        let needed =
            if functions.is_empty() { "a parameter that has no value yet".to_owned() } else { name_list(functions) };
        let first =
            self.places(rows.into_iter().chain(columns.first().map(|&column| self.attempt.selection.row(column))));
        let why = match &failure {
            Some(failure) if failure.cause == function::Cause::Assertion => {
                format!(": an assertion fails: {:?}", failure.message)
            }
            Some(failure) => format!(": {}", failure.message),
            None => String::new(),
        };
        Diagnostic::warning(Code::UnsolvedStarts, format!("the start values of {} are not solved", name_list(&names)))
            .labels(first, "this cannot be evaluated here")
            .labels(failure.map(|failure| failure.span).filter(|&span| span != Span::NONE), "the call ends here")
            .note(format!("they need {needed}{why}"))
            .variables(names)
            .help("they are written as guesses; solve the initialization system in a tool that has the functions")
    }
}
