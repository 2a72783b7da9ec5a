//! Literals, operators and `if` expressions.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use super::value::{Scalar, Type, Value};
use super::{Lowered, Lowerer, Obstacle, Scope, Stop, fault};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::{ExprId, Facts, Op, Relation};
use crate::linalg::Rational;
use crate::syntax::{Rule, Tree};

/// From so many tokens on, it pays to look whether an expression has occurred before.
const LONG: usize = 100;

impl Lowerer<'_> {
    #[inline]
    pub(super) fn evaluate(&mut self, tree: Tree) -> Lowered<Value> {
        match tree.rule() {
            Rule::identifier | Rule::name => self.reference(tree),
            Rule::number => self.number(tree).map(Value::from),
            _ if tree.length() >= LONG => self.evaluate_long(tree),
            _ => self.compound(tree),
        }
    }

    /// Generated models write out a long expression again wherever they need it. It is lowered only the first time.
    fn evaluate_long(&mut self, tree: Tree) -> Lowered<Value> {
        if self.scope != Scope::default()
            || !self.locals.is_empty()
            || !self.guards.is_empty()
            || tree.span() == Span::NONE
        {
            return self.compound(tree);
        }
        let (hash, checks) = (FixedState::default().hash_one(tree.text()), self.checks.len());
        if let Some((_, value)) =
            self.repeated.get(&hash).filter(|known| self.library.forest.slice(known.0) == tree.text())
        {
            return Ok(value.clone());
        }
        let value = self.compound(tree)?;
        if self.checks.len() == checks {
            self.repeated.insert(hash, (tree.span(), value.clone()));
        }
        Ok(value)
    }

    fn compound(&mut self, tree: Tree) -> Lowered<Value> {
        let value = match tree.rule() {
            Rule::truth => Scalar::boolean(if tree.text() == "true" { ExprId::TRUE } else { ExprId::FALSE }).into(),
            Rule::string => self.string(tree.text()).into(),
            Rule::sum => self.sum(tree)?,
            Rule::product => self.product(tree)?,
            Rule::power => self.power(tree)?,
            Rule::call => self.call(tree)?,
            Rule::relation => self.relation(tree)?,
            Rule::negation | Rule::conjunction | Rule::disjunction => self.logic(tree)?,
            Rule::conditional => self.conditional(tree)?,
            Rule::selection => self.selection(tree)?,
            Rule::range => self.range(tree)?,
            Rule::array => self.array(tree.children(), tree.span())?,
            Rule::matrix => self.matrix(tree)?,
            Rule::last if let Some(end) = self.scope.end => self.integer(end as i64).into(),
            Rule::last => return Err(fault("E0203", "`end` has a value only in a subscript", tree.span())),
            Rule::tuple => {
                let error = Diagnostic::error("E0203", "a list in parentheses can only take the outputs of a function");
                return Err(error
                    .label(tree.span(), "")
                    .help("an array is `{a, b}`, and a decimal number has a point")
                    .into());
            }
            _ => return Err(fault("E0203", "a value is missing here", tree.span())),
        };
        if self.is_certain()
            && value.items().iter().any(|item| matches!(item, Value::Scalar(Scalar { id: ExprId::UNDEFINED, .. })))
        {
            return Err(self.undefined(tree.span()));
        }
        Ok(value)
    }

    /// Whether the place being evaluated is in the model, and reached whatever happens.
    fn is_certain(&self) -> bool {
        self.scope.class.is_none() && self.guards.is_empty()
    }

    fn undefined(&self, span: Span) -> Box<Stop> {
        match self.model.check_budget() {
            Err(mut faults) => faults.swap_remove(0).into(),
            Ok(()) => Diagnostic::error("E0208", "this has no value")
                .label(span, "")
                .note("it divides by zero, overflows, or is outside the domain of a function")
                .into(),
        }
    }

    pub(super) fn integer(&mut self, value: i64) -> Scalar {
        Scalar { id: self.model.arena.integer(value), ty: Type::Integer }
    }

    fn number(&mut self, tree: Tree) -> Lowered<Scalar> {
        let text = tree.text();
        if let Ok(whole) = text.parse() {
            return Ok(self.integer(whole));
        }
        // A short decimal is exact, and needs no way round through floating point.
        if let Some((whole, fraction)) = text.split_once('.').filter(|_| text.len() < 15)
            && let (Ok(whole), Ok(part)) = (whole.parse::<i64>(), fraction.parse::<i64>())
        {
            let scale = 10i64.pow(fraction.len() as u32);
            return Ok(Scalar::real(
                self.model.arena.number(Rational::fraction((whole * scale + part).into(), scale.into())),
            ));
        }
        match text.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(Scalar::real(self.model.arena.float(value))),
            _ => Err(fault("E0208", "this number is too large: a `Real` ends at about 1.8e308", tree.span())),
        }
    }

    /// A string, from its text with the quotes.
    pub(super) fn string(&mut self, text: &str) -> Scalar {
        // It compares as a hash of its text, which is the same in every arena.
        let number = (FixedState::default().hash_one(text) >> 11) as f64;
        Scalar { id: self.model.arena.literal(text, number), ty: Type::String }
    }

    /// What something of that type is until it is given a value.
    pub(super) fn default_of(&mut self, ty: Type) -> Scalar {
        match ty {
            Type::Boolean => Scalar::boolean(ExprId::FALSE),
            Type::String => self.string("\"\""),
            Type::Enumeration(class) => self.literal(class, 1),
            Type::Real | Type::Integer | Type::Object(_) => Scalar { id: ExprId::ZERO, ty },
        }
    }

    pub(super) fn condition(&mut self, tree: Tree) -> Lowered<ExprId> {
        let value = self.evaluate(tree)?;
        self.typed(Type::Boolean, &value, tree.span())
    }

    fn sum(&mut self, tree: Tree) -> Lowered<Value> {
        let mut terms: SmallVec<[(bool, Value); 4]> = SmallVec::new();
        let (mut is_negative, mut spreads) = (false, false);
        for child in tree.children() {
            if child.rule() == Rule::sign {
                is_negative = child.text().ends_with('-');
                spreads |= child.text().starts_with('.');
            } else {
                terms.push((is_negative, self.evaluate(child)?));
            }
        }
        self.add(&terms, spreads, tree.span())
    }

    /// Adds the terms, less those that are marked. With `spreads`, a scalar goes with every item of an array.
    pub(super) fn add(&mut self, terms: &[(bool, Value)], spreads: bool, span: Span) -> Lowered<Value> {
        if let Some((_, array)) = terms.iter().find(|term| matches!(term.1, Value::Array(_))) {
            let fits = |value: &Value| value.sizes() == array.sizes() || (spreads && value.sizes().is_empty());
            if let Some((_, other)) = terms.iter().find(|term| !fits(&term.1)) {
                return Err(self.mismatch(array, other, span));
            }
            self.spend(array.items().len(), span)?;
            let item = |at: usize| {
                let column = terms.iter().map(|(sign, term)| (*sign, term.items()[at % term.items().len()].clone()));
                self.add(&column.collect::<SmallVec<[_; 4]>>(), false, span)
            };
            return Ok(Value::array(array.sizes(), (0..array.items().len()).map(item).collect::<Lowered<_>>()?));
        }
        if matches!(terms.first(), Some((false, Value::Scalar(Scalar { ty: Type::String, .. }))))
            && terms.iter().all(|term| !term.0)
        {
            let parts =
                terms.iter().map(|term| self.typed(Type::String, &term.1, span)).collect::<Lowered<Vec<_>>>()?;
            return Ok(self.concatenate(&parts).into());
        }
        let mut ty = Type::Integer;
        for (_, term) in terms {
            if self.numeric(term, span)?.ty == Type::Real {
                ty = Type::Real;
            }
        }
        let signed = terms.iter().filter_map(|(is_negative, term)| match term {
            Value::Scalar(term) => Some((if *is_negative { Rational::MINUS_ONE } else { Rational::ONE }, term.id)),
            _ => None,
        });
        Ok(Scalar { id: self.model.arena.sum(signed), ty }.into())
    }

    fn concatenate(&mut self, parts: &[ExprId]) -> Scalar {
        let arena = &self.model.arena;
        let content = |&part: &ExprId| match arena.op(part) {
            Op::Literal(number) => arena.literal_text(number).strip_prefix('"')?.strip_suffix('"'),
            _ => None,
        };
        if let Some(joined) =
            parts.iter().map(content).collect::<Option<String>>().filter(|joined| joined.len() < 1 << 16)
        {
            return self.string(&format!("\"{joined}\""));
        }
        let mut spelling = vec![" + ".to_owned(); parts.len() + 1];
        (spelling[0], spelling[parts.len()]) = ("(".to_owned(), ")".to_owned());
        for (at, _) in parts.iter().enumerate().filter(|(_, part)| arena.op(**part) == Op::If) {
            spelling[at].push('(');
            spelling[at + 1].insert(0, ')');
        }
        Scalar { id: self.spelled("+", spelling, None, parts), ty: Type::String }
    }

    fn product(&mut self, tree: Tree) -> Lowered<Value> {
        // A run of scalars is multiplied in one pass.
        let mut run: SmallVec<[(Scalar, i32); 4]> = SmallVec::new();
        let (mut array, mut operator) = (None, "*");
        for child in tree.children() {
            if child.rule() == Rule::times {
                operator = child.text();
                continue;
            }
            let (factor, divides) = (self.evaluate(child)?, operator.ends_with('/'));
            if divides {
                self.check_divisor(&factor, child)?;
            }
            match (array.take(), &factor) {
                (None, Value::Scalar(scalar)) if scalar.ty.is_numeric() => {
                    run.push((*scalar, if divides { -1 } else { 1 }))
                }
                (None, Value::Array(_)) if run.is_empty() => array = Some(factor),
                (None, Value::Array(_)) => {
                    let left = self.multiply(&run).into();
                    array = Some(self.multiply_arrays(&left, operator, &factor, tree.span())?);
                }
                (None, _) => return Err(self.unexpected("a number", &factor, child.span())),
                (Some(left), _) => array = Some(self.multiply_arrays(&left, operator, &factor, tree.span())?),
            }
        }
        Ok(array.unwrap_or_else(|| self.multiply(&run).into()))
    }

    pub(super) fn multiply(&mut self, factors: &[(Scalar, i32)]) -> Scalar {
        let is_whole = factors.iter().all(|(factor, exponent)| factor.ty == Type::Integer && *exponent > 0);
        let id = self.model.arena.product(factors.iter().map(|(factor, exponent)| (factor.id, *exponent)));
        Scalar { id, ty: if is_whole { Type::Integer } else { Type::Real } }
    }

    fn check_divisor(&mut self, divisor: &Value, tree: Tree) -> Lowered<()> {
        let Value::Scalar(Scalar { id, .. }) = *divisor else { return Ok(()) };
        if !self.is_certain() || self.model.arena.has(id, Facts::VARYING) || self.peek(id) != Some(0.0) {
            return Ok(());
        }
        let mut error = Diagnostic::error("E0208", "division by zero").label(tree.span(), "this is 0");
        for symbol in self.model.arena.symbols([id], Facts::PARAMETER) {
            if let Op::Parameter(parameter) = symbol {
                let (name, parameter) = (self.model.symbol_name(symbol), &self.model.parameters[parameter.index()]);
                error = error
                    .label(parameter.declaration.span, format!("`{name}` is {}", parameter.value))
                    .variables([name]);
            }
        }
        Err(error.help("multiply both sides of the equation by the divisor").into())
    }

    fn power(&mut self, tree: Tree) -> Lowered<Value> {
        let (base, exponent, span) = (self.evaluate(tree.child(0))?, self.evaluate(tree.child(2))?, tree.span());
        if tree.child(1).text() == "^" && (!base.sizes().is_empty() || !exponent.sizes().is_empty()) {
            return self.matrix_power(&base, &exponent, span);
        }
        self.broadcast(&base, &exponent, span, &mut |this, base, exponent| {
            let (base, exponent) = (this.numeric(&base.into(), span)?, this.numeric(&exponent.into(), span)?);
            Ok(Scalar::real(this.model.arena.power(base.id, exponent.id)))
        })
    }

    fn relation(&mut self, tree: Tree) -> Lowered<Value> {
        let mut side = |position: usize| {
            let value = self.evaluate(tree.child(position))?;
            self.scalar(&value, tree.child(position).span())
        };
        let (left, right) = (side(0)?, side(2)?);
        let relation = match tree.child(1).text() {
            "<" => Relation::Less,
            "<=" => Relation::LessOrEqual,
            ">" => Relation::Greater,
            ">=" => Relation::GreaterOrEqual,
            "==" => Relation::Equal,
            _ => Relation::NotEqual,
        };
        if self.joined(left, right, tree.span())? == Type::String
            && !matches!(relation, Relation::Equal | Relation::NotEqual)
        {
            return Err(fault("E0211", "daec compares strings only by `==` and `<>`", tree.span()));
        }
        Ok(Scalar::boolean(self.compare(relation, left.id, right.id)).into())
    }

    pub(super) fn compare(&mut self, relation: Relation, left: ExprId, right: ExprId) -> ExprId {
        self.model.arena.compare(relation, !self.scope.no_event, left, right)
    }

    fn logic(&mut self, tree: Tree) -> Lowered<Value> {
        let mut value = self.evaluate(tree.child(0))?;
        let first = tree.child(0).span();
        if tree.rule() == Rule::negation {
            return value.map(&mut |operand| {
                let operand = self.typed(Type::Boolean, &operand.into(), first)?;
                Ok(Scalar::boolean(self.model.arena.not(operand)))
            });
        }
        let (op, decisive) =
            if tree.rule() == Rule::conjunction { (Op::And, ExprId::FALSE) } else { (Op::Or, ExprId::TRUE) };
        for child in tree.children().skip(1) {
            // What follows may be valid only if it matters, as in `i <= n and x[i] > 0`.
            if value == Scalar::boolean(decisive).into() {
                break;
            }
            let next = self.evaluate(child)?;
            value = self.zip(&value, &next, tree.span(), &mut |this, left, right| {
                let operands = [
                    this.typed(Type::Boolean, &left.into(), first)?,
                    this.typed(Type::Boolean, &right.into(), child.span())?,
                ];
                Ok(Scalar::boolean(this.model.arena.apply(op, &operands)))
            })?;
        }
        Ok(value)
    }

    fn conditional(&mut self, tree: Tree) -> Lowered<Value> {
        let checks = self.checks.len();
        match self.scoped(self.scope, |this| this.branches(tree, false)) {
            // Branches may differ in size, or be valid only when they are taken. Then the parameters must choose.
            Err(stop) if matches!(&*stop, Stop::Fault(fault) if fault.code == "E0204") => {
                self.checks.truncate(checks);
                let first = self.condition(tree.child(0))?;
                match self.peek(first) {
                    Some(_) => self.scoped(self.scope, |this| this.branches(tree, true)),
                    None if self.scope.class.is_some() => Err(Obstacle::Varying.into()),
                    None => Err(stop),
                }
            }
            result => result,
        }
    }

    /// With `is_structural`, tunable parameters decide too.
    fn branches(&mut self, tree: Tree, is_structural: bool) -> Lowered<Value> {
        let mut open: SmallVec<[(ExprId, Value); 2]> = SmallVec::new();
        let mut last = tree.last_child();
        for position in (0..tree.count() - 1).step_by(2) {
            let (condition, branch) = (self.condition(tree.child(position))?, tree.child(position + 1));
            match self.decide(condition, is_structural) {
                Some(false) => {}
                Some(true) => {
                    last = branch;
                    break;
                }
                None => {
                    open.push((condition, self.guarded(condition, |this| this.evaluate(branch))?));
                    let otherwise = self.model.arena.not(condition);
                    self.guards.push(otherwise);
                }
            }
        }
        let last = self.evaluate(last)?;
        open.iter()
            .rev()
            .try_fold(last, |otherwise, (condition, chosen)| self.choose(*condition, chosen, &otherwise, tree.span()))
    }

    /// Which way a condition goes, if that is fixed when the model is compiled.
    pub(super) fn decide(&mut self, condition: ExprId, is_structural: bool) -> Option<bool> {
        if is_structural { self.rely_on(condition).map(|value| value != 0.0) } else { self.settled(condition) }
    }
}
