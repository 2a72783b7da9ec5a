//! Takes the discrete variables out of the continuous system, and finds what sets each.

use super::algorithms::{Mode, Target, targets};
use super::{Lowered, Lowerer};
use crate::diagnostic::{Diagnostic, Span, name_list};
use crate::expr::{Arena, DiscreteId, ExprId, Facts, Op};
use crate::ir::{Action, Equation, Origin, Statement};
use crate::linalg::{Field, Rational};

const UNSET: Origin = Origin::Source(Span::NONE);

impl Lowerer<'_> {
    pub(super) fn separate_discrete_part(&mut self) {
        self.attempt(Self::convert_reals);
        self.attempt(Self::resolve_initial_algorithms);
        let (mut equations, mut made) = (std::mem::take(&mut self.model.events.equations), Vec::new());
        for algorithm in std::mem::take(&mut self.model.events.algorithms) {
            self.attempt(|this| this.resolve_algorithm(algorithm, &mut made));
        }
        for when in equations.iter().filter(|statement| matches!(statement.action, Action::When(_))) {
            self.attempt(|this| this.claim_all(std::slice::from_ref(when), Mode::EquationAtStart));
        }
        self.solve_discrete_equations(&mut equations);
        equations.append(&mut made);
        self.model.events.equations = equations;

        let unset: Vec<_> = self
            .model
            .discretes
            .iter()
            .filter(|discrete| discrete.origin == UNSET)
            .map(|discrete| &discrete.declaration)
            .collect();
        if !unset.is_empty() && self.faults.is_empty() {
            let names = || unset.iter().map(|declaration| self.model.names.get(declaration.name));
            let error = Diagnostic::error("E0218", format!("no equation sets {}", name_list(names())))
                .labels(unset.iter().map(|declaration| declaration.span), "")
                .help("a discrete variable stands alone on one side of an equation or an assignment; one that never changes is a `parameter`");
            self.faults.push(error.variables(names()));
        }
    }

    /// Makes discrete variables of the Reals that a `when` sets.
    fn convert_reals(&mut self) -> Lowered<()> {
        let mut set = Vec::new();
        for outer in self.model.events.statements() {
            outer.for_each(&mut |statement| {
                if let Action::When(_) = statement.action {
                    set.extend(targets(std::slice::from_ref(statement)));
                }
            });
        }
        let mut places = vec![None; if set.is_empty() { 0 } else { self.model.variables.len() }];
        for (target, span) in set {
            if let Op::Variable(variable, _) = self.model.arena.op(target) {
                places[variable.index()] = Some(span);
            }
        }
        if places.iter().all(Option::is_none) {
            return Ok(());
        }
        self.model.differentiate_discretes(|variable| places[variable.index()]);
        places.resize(self.model.variables.len(), None);
        let (mut symbols, mut result) = (Vec::with_capacity(places.len()), Ok(()));
        for (variable, place) in std::mem::take(&mut self.model.variables).into_iter().zip(places) {
            if let (Some(place), true) = (place, variable.reinit) {
                let message = format!(
                    "`{}` is set inside `when`, so `reinit` cannot apply to it",
                    self.model.names.get(variable.declaration.name)
                );
                result = Err(super::fault("E0217", message, place));
            }
            symbols.push(match place {
                Some(_) => self.add_discrete(variable.declaration, variable.fixed),
                None => Op::Variable(self.model.add_variable(variable), 0),
            });
        }
        let renumber = |arena: &mut Arena, id: ExprId| match arena.op(id) {
            Op::Variable(old, order) => Some(match symbols[old.index()] {
                Op::Variable(new, _) => arena.variable(new, order.into()),
                discrete if order == 0 => arena.symbol(discrete),
                _ => ExprId::ZERO,
            }),
            Op::Before if let Op::Discrete(discrete) = arena.op(arena.operands(id)[0].id) => {
                Some(arena.symbol(Op::Pre(discrete)))
            }
            _ => None,
        };
        self.model.rewrite(Facts::VARIABLE, renumber);
        for guess in self.model.variables.iter_mut().filter_map(|variable| variable.guess.as_mut()) {
            self.model.arena.rewrite(std::slice::from_mut(guess), Facts::VARIABLE, renumber);
        }
        result
    }

    /// Makes equations for an algorithm's continuous variables and keeps the rest. If it has such variables and no
    /// `when`, its discrete ones get equations too, in `made`.
    fn resolve_algorithm(&mut self, mut statements: Vec<Statement>, made: &mut Vec<Statement>) -> Lowered<()> {
        let mut followed = targets(&statements);
        let is_continuous = |target: &Target| matches!(self.model.arena.op(target.0), Op::Variable(..));
        let mut has_when = false;
        statements
            .iter()
            .for_each(|outer| outer.for_each(&mut |inner| has_when |= matches!(inner.action, Action::When(_))));
        if has_when || !followed.iter().any(is_continuous) {
            followed.retain(is_continuous);
        }
        if !followed.is_empty() {
            for ((target, span), value) in
                followed.iter().copied().zip(self.final_values(&mut statements, &followed, Mode::Between)?)
            {
                if let Op::Discrete(discrete) = self.model.arena.op(target) {
                    self.claim(discrete, value, span)?;
                    made.push(Statement { action: Action::Set { target, value }, span });
                } else {
                    self.model.equations.push(Equation::new(
                        &mut self.model.arena,
                        target,
                        value,
                        Origin::Source(span),
                    ));
                }
            }
        }
        if targets(&statements).is_empty() {
            self.lift_assertions(&mut statements, ExprId::TRUE, false);
        }
        self.claim_all(&statements, Mode::AlgorithmAtStart)?;
        self.model.events.algorithms.extend((!statements.is_empty()).then_some(statements));
        Ok(())
    }

    fn claim_all(&mut self, statements: &[Statement], mode: Mode) -> Lowered<()> {
        let set = targets(statements);
        for ((target, span), value) in
            set.iter().copied().zip(self.final_values(&mut statements.to_vec(), &set, mode)?)
        {
            if let Op::Discrete(discrete) = self.model.arena.op(target) {
                self.claim(discrete, value, span)?;
            }
        }
        Ok(())
    }

    /// Records the one place that sets a discrete variable, and what it makes it during initialization.
    fn claim(&mut self, discrete: DiscreteId, at_start: ExprId, span: Span) -> Lowered<()> {
        let claimed = &mut self.model.discretes[discrete.index()];
        if claimed.origin != UNSET {
            return Err(self.set_twice(&[discrete], span).into());
        }
        (claimed.at_start, claimed.origin) = (at_start, Origin::Source(span));
        Ok(())
    }

    fn set_twice(&self, discretes: &[DiscreteId], span: Span) -> Diagnostic {
        let names = || discretes.iter().map(|&discrete| self.model.symbol_name(Op::Discrete(discrete)));
        let message = match discretes {
            [] => "this equation has no discrete variable that it could set".to_owned(),
            [_] => format!("{} is set twice", name_list(names())),
            _ => format!("{} are set elsewhere, so this equation is one too many", name_list(names())),
        };
        let others = self.model.sources(discretes.iter().map(|discrete| self.model.discretes[discrete.index()].origin));
        Diagnostic::error("E0218", message).label(span, "").labels(others, "also set here").variables(names())
    }

    /// Solves each equation between discrete values for one variable. An equation with a single unset variable takes
    /// it, which gives a chain of aliases its direction.
    fn solve_discrete_equations(&mut self, equations: &mut [Statement]) {
        let mut candidates: Vec<Vec<DiscreteId>> = Vec::with_capacity(equations.len());
        let mut users = vec![Vec::new(); self.model.discretes.len()];
        for (position, equation) in equations.iter().enumerate() {
            let arena = &self.model.arena;
            let sides =
                if let Action::Set { target, value } = equation.action { vec![target, value] } else { Vec::new() };
            let terms = sides.into_iter().flat_map(|side| arena.terms(side)).filter(|term| term.weight.abs() == 1);
            let found: Vec<_> = terms
                .filter_map(|term| if let Op::Discrete(discrete) = arena.op(term.id) { Some(discrete) } else { None })
                .collect();
            found.iter().for_each(|discrete| users[discrete.index()].push(position));
            candidates.push(found);
        }
        let is_unset = |this: &Self, discrete: &DiscreteId| this.model.discretes[discrete.index()].origin == UNSET;
        let mut unset: Vec<usize> =
            candidates.iter().map(|found| found.iter().filter(|discrete| is_unset(self, discrete)).count()).collect();
        let mut is_done: Vec<bool> =
            equations.iter().map(|equation| !matches!(equation.action, Action::Set { .. })).collect();
        let mut forced: std::collections::VecDeque<usize> =
            (0..equations.len()).filter(|&position| unset[position] == 1).collect();
        let mut rest = 0..equations.len();
        while let Some(position) = forced.pop_front().or_else(|| rest.next()) {
            if std::mem::replace(&mut is_done[position], true) {
                continue;
            }
            let chosen = candidates[position].iter().copied().find(|discrete| is_unset(self, discrete));
            self.attempt(|this| this.solve_for(&mut equations[position], chosen, &candidates[position]));
            for &user in chosen.iter().flat_map(|chosen| &users[chosen.index()]) {
                unset[user] -= 1;
                forced.extend((unset[user] == 1).then_some(user));
            }
        }
    }

    fn solve_for(
        &mut self,
        equation: &mut Statement,
        chosen: Option<DiscreteId>,
        candidates: &[DiscreteId],
    ) -> Lowered<()> {
        let (Some(discrete), Action::Set { target, value }) = (chosen, &mut equation.action) else {
            return Err(self.set_twice(candidates, equation.span).into());
        };
        let arena = &mut self.model.arena;
        let (symbol, residual) = (arena.symbol(Op::Discrete(discrete)), arena.minus(*target, *value));
        let sign = arena.terms(residual).find(|term| term.id == symbol).map(|term| arena.coefficient(term.weight));
        let Some(sign) = sign.filter(|sign| sign.abs() == Rational::ONE) else {
            return Err(self.set_twice(&[], equation.span).into());
        };
        (*target, *value) = (symbol, arena.sum([(Rational::ONE, symbol), (sign.negated(), residual)]));
        self.claim(discrete, *value, equation.span)
    }
}
