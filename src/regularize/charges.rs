//! Makes charges and fluxes the differentiated variables, where index reduction would differentiate a jump otherwise.
//!
//! In `i = C*(der(u1) - der(u2))`, structure sees two differentiated variables, and differentiates the equations that
//! tie them, with whatever source is in those. But only the difference needs a derivative, and only it stays
//! continuous. This pass states such leading terms properly, in März's sense. It changes variables along the
//! constant kernel of the highest derivatives, and where there is none, it integrates each equation's derivatives by
//! parts. Both keep all solutions. The result is kept only if less that can jump is differentiated.

use hashbrown::{HashMap, HashSet};

use super::apply::{change_variables, remove};
use super::exact::LinearSymbolic;
use super::repair::{add_variable, relative_variables};
use super::unmix::unmix;
use crate::diagnostic::Outcome;
use crate::expr::{Arena, Evaluator, Expander, ExprId, Facts, Function, Op, VarId};
use crate::graph::{Lists, NONE};
use crate::ir::{Declaration, EqId, Equation, Model, StateSelect, Variable};
use crate::linalg::{Elimination, Matrix, Rational, echelon};
use crate::structure::{Points, Structure};

/// Each pass lowers orders by one, and some only prepare the next.
const PASSES: usize = 6;

/// In a larger model, only the equations that are differentiated are shortened by each other.
const SMALL: usize = 100;

/// The functions whose slope is written with another function of the same argument.
const PAIRED: [Function; 6] =
    [Function::Sin, Function::Cos, Function::Tan, Function::Sinh, Function::Cosh, Function::Tanh];

/// Rewrites a regular model so that less that can jump is differentiated, and gives its new structure if it could.
/// The new system Jacobian may be singular, since charges can depend on each other.
pub fn spare_jumps(model: &mut Model, structure: &Structure) -> Outcome<Option<Structure>> {
    let exposed = exposed_rows(model, structure);
    if model.inputs.is_empty() && exposed.is_empty() {
        return Ok(None);
    }
    let better = attempt(model, structure, name_inputs)?;
    let mut residuals = exposed.iter().map(|row| model.equations[row.index()].residual);
    if better.is_some() || !residuals.any(|residual| can_switch(&mut model.arena, residual)) {
        return Ok(better);
    }
    let is_near = |row: &EqId| structure.p.len() <= SMALL || structure.p[row.index()] > 0;
    let rows: Vec<EqId> = EqId::all(structure.p.len()).filter(is_near).collect();
    attempt(model, structure, |model| unmix(model, &rows))
}

/// Runs `prepare`, which says whether it changed the model, and then the passes. Keeps the best result, or none.
fn attempt(
    model: &mut Model,
    structure: &Structure,
    prepare: impl FnOnce(&mut Model) -> bool,
) -> Outcome<Option<Structure>> {
    let analyze = |model: &mut Model, last: &Structure| {
        let signature = last.signature.updated(model);
        Structure::of(model, signature).ok()
    };
    let exposure = |structure: &Structure, rows: &[EqId]| rows.iter().map(|&row| structure.p[row.index()]).sum::<u32>();
    let mut best = (model.equations.clone(), model.variables.len(), None);
    let mut least = exposure(structure, &exposed_rows(model, structure));
    let is_changed = prepare(model);
    let mut next = if is_changed { analyze(model, structure) } else { Some(structure.clone()) };
    // The derivative of an input shows in the offsets only once the input has a variable.
    if let Some(named) = next.as_ref().filter(|_| model.variables.len() > best.1) {
        least = exposure(named, &exposed_rows(model, named));
    }
    for pass in 0..=PASSES {
        let Some(current) = next else { break };
        let exposed = exposed_rows(model, &current);
        let now = exposure(&current, &exposed);
        if now < least {
            (least, best) = (now, (model.equations.clone(), model.variables.len(), Some(current.clone())));
        }
        if now == 0 || pass == PASSES {
            break;
        }
        let leading = Leading::behind(&current, exposed);
        let has_changed = leading.change_along_kernel(model)? || leading.integrate_by_parts(model);
        next = has_changed.then(|| analyze(model, &current)).flatten();
    }
    model.check_budget()?;
    model.equations = best.0;
    model.variables.truncate(best.1);
    Ok(best.2)
}

/// Whether any of `roots` holds something that can jump, or whose derivative may not exist.
pub fn is_rough(model: &mut Model, roots: impl IntoIterator<Item = ExprId>) -> bool {
    let Model { arena, variables, .. } = model;
    arena.find(roots, Facts::VARYING, |op| !matches!(op, Op::Sum | Op::Product)).into_iter().any(|id| {
        match arena.op(id) {
            Op::Compare { .. } | Op::Discrete(_) | Op::Pre(_) | Op::Input(..) | Op::Delay | Op::Call(_) => true,
            Op::Function(Function::Sqrt | Function::Power) => true,
            Op::Function(function) => function.has_branches(),
            Op::Variable(variable, 0) => variables[variable.index()].reinit,
            _ => false,
        }
    })
}

/// The rough equations that index reduction would differentiate.
fn exposed_rows(model: &mut Model, structure: &Structure) -> Vec<EqId> {
    let differentiated = EqId::all(structure.p.len()).filter(|&row| structure.p[row.index()] > 0);
    differentiated.filter(|&row| is_rough(model, [model[row].residual])).collect()
}

/// Gives each input that is differentiated a variable, so that it can take part in a charge. Says if there is one.
fn name_inputs(model: &mut Model) -> bool {
    let mut sides: Vec<ExprId> = model.equations.iter().flat_map(|it| [it.residual, it.left]).collect();
    let (mut names, mut definitions) = (HashMap::new(), Vec::new());
    for symbol in model.arena.symbols(sides.iter().copied(), Facts::TIME) {
        if let Op::Input(input, 1..) = symbol
            && !names.contains_key(&input)
        {
            let value = model.arena.symbol(Op::Input(input, 0));
            let name = model.names.fresh(&format!("{}_value", model.symbol_name(Op::Input(input, 0))));
            let variable = model.add_variable(Variable { guess: Some(value), ..Variable::new(Declaration::new(name)) });
            let (left, origin) = (model.arena.variable(variable, 0), model.derive("the value of an input", []));
            definitions.push(Equation::new(&mut model.arena, left, value, origin));
            names.insert(input, variable);
        }
    }
    model.arena.rewrite(&mut sides, Facts::TIME, |arena, id| match arena.op(id) {
        Op::Input(input, order @ 1..) => Some(arena.variable(names[&input], order.into())),
        _ => None,
    });
    for (equation, sides) in model.equations.iter_mut().zip(sides.chunks(2)) {
        (equation.residual, equation.left) = (sides[0], sides[1]);
    }
    model.equations.append(&mut definitions);
    !names.is_empty()
}

/// The highest derivatives, as they are written, that exposed equations are differentiated for, and all that share
/// an equation with them.
struct Leading {
    /// Each variable with its highest order. The first `demanded` are those that the exposed equations serve.
    columns: Vec<(VarId, u32)>,
    demanded: usize,
    /// For each variable of the model, its place in `columns`.
    places: Vec<u32>,
    /// The equations that hold any of those derivatives.
    rows: Vec<EqId>,
}

impl Leading {
    fn behind(structure: &Structure, mut open: Vec<EqId>) -> Self {
        let (signature, count, users) = (structure.signature.rows(), structure.q.len(), structure.leading_rows());
        let mut highest = vec![0; count];
        signature.items().iter().for_each(|&(at, order)| highest[at as usize] = highest[at as usize].max(order));
        let mut leading = Self { columns: Vec::new(), demanded: 0, places: vec![NONE; count], rows: Vec::new() };
        let mut is_seen = vec![false; count];
        while let Some(row) = open.pop() {
            let column = structure.variable_of(row).0;
            for &(user, order) in &users[column as usize] {
                if order > 0 {
                    leading.add(column, highest[column as usize]);
                }
                if structure.p[user.index()] > 0 && !std::mem::replace(&mut is_seen[user.index()], true) {
                    open.push(user);
                }
            }
        }
        leading.demanded = leading.columns.len();

        let is_highest = |&&(column, order): &&(u32, u32)| order > 0 && order == highest[column as usize];
        let holds: Lists<u32> = signature.iter().map(|row| row.iter().filter(is_highest).map(|it| it.0)).collect();
        let (holders, mut next) = (holds.transposed(count), 0);
        is_seen.fill(false);
        while let Some(&(variable, _)) = leading.columns.get(next) {
            next += 1;
            for &row in &holders[variable.index()] {
                if !std::mem::replace(&mut is_seen[row as usize], true) {
                    leading.rows.push(EqId(row));
                    holds[row as usize].iter().for_each(|&column| leading.add(column, highest[column as usize]));
                }
            }
        }
        leading
    }

    fn add(&mut self, column: u32, order: u32) {
        if self.places[column as usize] == NONE {
            self.places[column as usize] = self.columns.len() as u32;
            self.columns.push((VarId(column), order));
        }
    }

    /// The place of a symbol that is one of the highest derivatives.
    fn place(&self, symbol: Op) -> Option<u32> {
        let Op::Variable(variable, order) = symbol else { return None };
        let place = *self.places.get(variable.index())?;
        (self.columns.get(place as usize)?.1 == u32::from(order)).then_some(place)
    }

    fn entries(&self, model: &mut Model) -> Matrix<ExprId> {
        let gradient = |&row: &EqId| model.arena.gradient(model[row].residual, |symbol| self.place(symbol));
        Matrix::from_rows(self.columns.len(), self.rows.iter().map(gradient))
    }

    /// Changes variables along the constant directions that no equation depends on, and says whether there are any.
    fn change_along_kernel(&self, model: &mut Model) -> Outcome<bool> {
        let can_give_way = |&(variable, _): &(VarId, u32)| {
            let variable = &model.variables[variable.index()];
            !variable.reinit && variable.state_select != StateSelect::Always
        };
        let is_free: Vec<bool> = self.columns.iter().map(can_give_way).collect();
        let entries = self.entries(model);
        let kernel =
            LinearSymbolic::expand(&mut model.arena, &mut Expander::default(), &entries).kernel_within(&is_free);
        let basis = echelon(self.columns.len(), &kernel, |at| std::cmp::Reverse(self.columns[at as usize].1));
        if basis.is_empty() {
            return Ok(false);
        }
        let (mut shares, mut is_pivot) = (Vec::new(), vec![false; self.columns.len()]);
        for (pivot, weights) in basis {
            is_pivot[pivot as usize] = true;
            let (variable, highest) = self.columns[pivot as usize];
            for (member, weight) in weights.into_iter().filter(|entry| entry.0 != pivot) {
                let (member, order) = self.columns[member as usize];
                let leading = model.arena.variable(variable, highest - order);
                shares.push((member, model.arena.scale(weight, leading)));
            }
        }
        let changed = relative_variables(model, shares);
        change_variables(model, &changed);
        let (points, mut evaluator) = (Points::new(model), Evaluator::default());
        evaluator.tape.stand_ins = true;
        for &row in &self.rows {
            let has_cancelled = |symbol| self.place(symbol).is_some_and(|place| is_pivot[place as usize]);
            let leftovers = model.arena.find([model[row].residual], Facts::VARIABLE, has_cancelled);
            if !leftovers.is_empty() {
                // Where this fails the derivative stays, which is right but gains nothing.
                _ = remove(model, (&points, &mut evaluator), row, &leftovers);
            }
        }
        model.check_budget().map(|()| true)
    }

    /// Writes each equation's highest derivatives as that of one new variable, if a demanded variable then needs
    /// its own no longer. Says whether it did.
    fn integrate_by_parts(&self, model: &mut Model) -> bool {
        let (entries, mut expander) = (self.entries(model), Expander::default());
        let mut found = Vec::new();
        let mut is_spared = vec![true; self.demanded];
        for (&row, gradient) in self.rows.iter().zip(entries.rows.iter()) {
            let residual = model[row].residual;
            let split = self.split(model, &mut expander, residual, gradient);
            let rest = split.map_or(residual, |split| split.1);
            for place in model.arena.symbols([rest], Facts::VARIABLE).into_iter().filter_map(|it| self.place(it)) {
                is_spared.get_mut(place as usize).into_iter().for_each(|is_spared| *is_spared = false);
            }
            found.extend(split.map(|(charge, rest)| (row, self.columns[gradient[0].0 as usize].0, charge, rest)));
        }
        if found.is_empty() || !is_spared.contains(&true) {
            return false;
        }
        let points = Points::new(model);
        let mut basis = Basis::new(found.iter().map(|entry| entry.2), &model.arena);
        for (row, like, charge, rest) in found {
            let equation = model[row];
            let part = [(equation.origin, equation.differentiated)];
            let name = basis.express(&mut model.arena, charge).unwrap_or_else(|| {
                let (nominal, name) =
                    (typical_size(model, &points, charge), add_variable(model, like, "charge", charge));
                model.variables.last_mut().expect("one was just added").declaration.attributes_mut().nominal = nominal;
                let origin = model.derive("what it differentiates", part);
                model.equations.push(Equation::new(&mut model.arena, name, charge, origin));
                basis.names.push(name);
                name
            });
            let (rate, origin) = (model.arena.derivative(name), model.derive("in terms of its charge", part));
            let residual = model.arena.plus(rate, rest);
            model[row] = Equation { residual, left: rate, origin, differentiated: 0, ..equation };
        }
        true
    }

    /// `residual` as the derivative of a charge plus a rest that holds as few highest derivatives as can be.
    fn split(
        &self,
        model: &mut Model,
        expander: &mut Expander,
        residual: ExprId,
        gradient: &[(u32, ExprId)],
    ) -> Option<(ExprId, ExprId)> {
        // The derivative of a coefficient goes into the rest, so it must have one.
        let is_fit = |model: &mut Model, entry: ExprId| {
            let symbols = model.arena.symbols([entry], Facts::VARIABLE);
            !symbols.into_iter().any(|symbol| self.place(symbol).is_some()) && !can_switch(&mut model.arena, entry)
        };
        if gradient.len() < 2 || !gradient.iter().all(|entry| is_fit(model, entry.1)) {
            return None;
        }
        let arena = &mut model.arena;
        let (mut rest, mut parts) = (residual, Vec::new());
        let (mut done, mut remaining) = (HashSet::new(), gradient.to_vec());
        while let Some(&(place, coefficient)) = remaining.iter().find(|entry| !done.contains(&entry.0)) {
            done.insert(place);
            let (variable, order) = self.columns[place as usize];
            let (below, expanded) = (arena.variable(variable, order - 1), expander.expand(arena, coefficient));
            let part = [expanded, coefficient].into_iter().find_map(|it| antiderivative(arena, it, below));
            let Some(part) = part else { continue };
            // A part that brings back a derivative which has been taken out would undo the work.
            let mut symbols = arena.symbols([part], Facts::VARIABLE).into_iter();
            let is_done = |symbol| match symbol {
                Op::Variable(other, order) if other != variable => self
                    .place(Op::Variable(other, order.saturating_add(1)))
                    .is_some_and(|at| done.contains(&at) && remaining.iter().all(|entry| entry.0 != at)),
                _ => false,
            };
            if symbols.any(is_done) {
                continue;
            }
            let rate = arena.derivative(part);
            let difference = arena.minus(rest, rate);
            rest = expand_rates(arena, expander, difference, |symbol| self.place(symbol).is_some());
            remaining = arena.gradient(rest, |symbol| self.place(symbol));
            parts.push(part);
        }
        let left = arena.symbols([rest], Facts::VARIABLE).into_iter().filter_map(|symbol| self.place(symbol));
        let left: HashSet<u32> = left.collect();
        gradient.iter().any(|entry| !left.contains(&entry.0)).then(|| (arena.total(parts), rest))
    }
}

/// The charges that have names. The two ends of a capacitor have opposite ones, and share a name.
struct Basis {
    monomials: HashMap<ExprId, u32>,
    elimination: Elimination<Rational>,
    names: Vec<ExprId>,
}

impl Basis {
    fn new(charges: impl Iterator<Item = ExprId>, arena: &Arena) -> Self {
        let mut monomials = HashMap::new();
        for term in charges.flat_map(|charge| arena.terms(charge)) {
            let next = monomials.len() as u32;
            monomials.entry(term.id).or_insert(next);
        }
        Self { elimination: Elimination::new(monomials.len()), monomials, names: Vec::new() }
    }

    /// `charge` as a combination of the names. If it is none, the caller adds a name for it.
    fn express(&mut self, arena: &mut Arena, charge: ExprId) -> Option<ExprId> {
        let terms: Vec<_> =
            arena.terms(charge).map(|it| (self.monomials[&it.id], arena.coefficient(it.weight))).collect();
        if self.elimination.insert(&terms, |at, _| std::cmp::Reverse(at)) {
            return None;
        }
        Some(arena.sum(self.elimination.dependency().into_iter().map(|(at, weight)| (weight, self.names[at as usize]))))
    }
}

/// Whether `root` holds a branch or a discrete variable, whose jump its derivative would not show.
pub fn can_switch(arena: &mut Arena, root: ExprId) -> bool {
    let nodes = arena.find([root], Facts::BRANCH.and(Facts::DISCRETE), |op| match op {
        Op::Function(function) => function.has_branches(),
        _ => matches!(op, Op::Compare { .. } | Op::Discrete(_) | Op::Pre(_)),
    });
    nodes.into_iter().any(|id| arena.has(id, Facts::VARYING))
}

/// The integral of `integrand` over the symbol `by`, if each term is a power of that or the slope of a function in it.
fn antiderivative(arena: &mut Arena, integrand: ExprId, by: ExprId) -> Option<ExprId> {
    let (symbol, mut terms) = (arena.op(by), Vec::new());
    let is_free = |arena: &mut Arena, id: ExprId| arena.find([id], Facts::VARIABLE, |op| op == symbol).is_empty();
    for term in arena.terms(integrand).collect::<Vec<_>>() {
        let exponent = match arena.op(term.id) {
            Op::Product => arena.operands(term.id).iter().find(|factor| factor.id == by).map_or(0, |it| it.weight),
            _ => i32::from(term.id == by),
        };
        let mut candidates = vec![arena.product([(by, exponent + 1)])];
        for call in arena.find([term.id], Facts::VARIABLE, |op| matches!(op, Op::Function(_))) {
            let argument = arena.operands(call)[0].id;
            candidates.push(call);
            candidates.extend(PAIRED.map(|function| arena.function(function, &[argument])));
        }
        let integral = candidates.into_iter().find_map(|candidate| {
            let slope = arena.gradient(candidate, |op| (op == symbol).then_some(0)).first()?.1;
            let factor = arena.divide(term.id, slope);
            is_free(arena, factor).then(|| arena.times(factor, candidate))
        })?;
        terms.push((arena.coefficient(term.weight), integral));
    }
    Some(arena.sum(terms))
}

/// `sum` with those terms multiplied out that hold a `wanted` symbol, so that they cancel.
fn expand_rates(arena: &mut Arena, expander: &mut Expander, sum: ExprId, wanted: impl Fn(Op) -> bool) -> ExprId {
    let mut terms = Vec::new();
    for term in arena.terms(sum).collect::<Vec<_>>() {
        let is_wanted = !arena.find([term.id], Facts::VARIABLE, &wanted).is_empty();
        terms.push((arena.coefficient(term.weight), if is_wanted { expander.expand(arena, term.id) } else { term.id }));
    }
    arena.sum(terms)
}

/// A `nominal` for `root`, unless 1 will do. Without it, a charge of picocoulombs is lost in a solver's tolerance.
pub fn typical_size(model: &mut Model, points: &Points, root: ExprId) -> Option<ExprId> {
    let mut evaluator = Evaluator::<f64>::default();
    let typical = |symbol| match symbol {
        Op::Parameter(parameter) => model.parameters[parameter.index()].value,
        _ if points.centre(symbol) != 0.0 => points.centre(symbol),
        _ => model
            .declaration(symbol)
            .and_then(|declared| model.arena.value(declared.attributes().nominal?))
            .unwrap_or(1.0),
    };
    let size = |term: crate::expr::Operand| {
        (model.arena.coefficient_f64(term.weight) * evaluator.value(&model.arena, term.id, typical)).abs()
    };
    let digits = model.arena.terms(root).map(size).fold(0.0, f64::max).log10().round();
    (2.0..300.0).contains(&digits.abs()).then(|| model.arena.number(Rational::decimal(1, digits as i32)))
}
