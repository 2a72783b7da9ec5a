//! From a choice of states to a first-order system.
//!
//! A derivative that is algebraic and follows a state is `der` of that state. Every other one becomes a variable.
//! A projected xⱼ^(k) gets a state s, with xⱼ^(k) = s + Σᵢ Jᵢⱼ·μᵢ and der(s) = xⱼ^(k+1) − Σᵢ der(Jᵢⱼ)·μᵢ. The second
//! sum makes the motion exact for any μ. Without it, the error that gathers in μ would drive the model.

use super::choose::Choice;
use super::{Reason, Reduced, State, ties};
use crate::expr::{ExprId, Facts, Op, Operand, VarId};
use crate::graph::Lists;
use crate::initialize::Start;
use crate::ir::{Declaration, Equation, Model, Variable};

struct Writer<'a> {
    model: &'a mut Model,
    reduced: Reduced,
    /// The name of the next new variable.
    name: String,
}

impl Writer<'_> {
    /// Adds a variable named `self.name`, or nearly so.
    fn add(&mut self, value: f64, nominal: Option<ExprId>, quoted: bool) -> VarId {
        let declaration = Declaration::new(self.model.names.fresh(&self.name)).with_nominal(nominal);
        let declaration = Declaration { quoted, ..declaration };
        self.reduced.values.push(value);
        self.model.add_variable(Variable::new(declaration))
    }

    /// Adds a variable named after a derivative of `variable`.
    fn add_for(&mut self, prefix: &str, variable: VarId, order: usize, value: f64) -> VarId {
        self.name.clear();
        self.name.push_str(prefix);
        match order {
            0 => {}
            1 => self.name.push_str("der_"),
            _ => self.name.extend(["der", itoa::Buffer::new().format(order), "_"]),
        }
        self.name.push_str(self.model.variable_name(variable));
        let declaration = &self.model.variables[variable.index()].declaration;
        self.add(value, declaration.attributes().nominal.filter(|_| order == 0), declaration.quoted)
    }

    /// Adds the multipliers with their initial conditions.
    fn add_multipliers(&mut self, choice: &Choice) -> Vec<ExprId> {
        let multipliers = choice.constraints.iter().enumerate().map(|(number, &(row, differentiated))| {
            self.name.clear();
            self.name.extend(["mu_", itoa::Buffer::new().format(number + 1)]);
            let multiplier = self.add(0.0, None, false);
            let multiplier = self.model.arena.variable(multiplier, 0);
            let constraint = (self.model[row].origin, differentiated);
            let origin = self.model.derive("holds at the start without projection", [constraint]);
            self.reduced.initial_equations.push(Equation::vanishing(multiplier, origin));
            multiplier
        });
        multipliers.collect()
    }

    /// Applies `names` to everything in the reduced system, and to `others`.
    fn rename(&mut self, start: &Start, names: &[ExprId], others: &mut Vec<ExprId>) {
        let exchange = |model: &mut Model, reduced: &mut Reduced| {
            std::mem::swap(&mut model.equations, &mut reduced.equations);
            std::mem::swap(&mut model.initial_equations, &mut reduced.initial_equations);
            std::mem::swap(&mut model.assertions, &mut reduced.assertions);
            std::mem::swap(&mut model.discretes, &mut reduced.discretes);
            std::mem::swap(&mut model.events, &mut reduced.events);
        };
        exchange(self.model, &mut self.reduced);
        self.model.rewrite_with(others, Facts::VARIABLE, |arena, id| renamed(start, names, arena.op(id)));
        exchange(self.model, &mut self.reduced);
    }

    /// Adds two equations for each place in `projected` with its state: `x = state + Σ entry · multiplier`, and the
    /// derivative of that with the multipliers held. `entries` has a pair for each of `choice.normals`, in the final
    /// `names`: the entry and its derivative, both without the coefficient, which stays in `choice.normals`.
    fn project(
        &mut self,
        (names, entries): (&[ExprId], &[ExprId]),
        choice: &Choice,
        projected: &[(usize, VarId)],
        multipliers: &[ExprId],
    ) {
        let model = &mut *self.model;
        // What follows is the peak of a large model's memory.
        model.arena.free_tables();
        let normals = choice.normals.iter().zip(0..).map(|(&(place, constraint, _), at)| (place, (constraint, at)));
        let normals: Lists<(u32, u32)> = Lists::grouped(choice.roles.len(), normals);
        let (mut terms, mut parts) = (Vec::new(), Vec::new());
        self.reduced.equations.reserve(2 * projected.len());
        for &(place, state) in projected {
            let constraints = normals[place].iter().map(|&(constraint, _)| choice.constraints[constraint as usize]);
            parts.clear();
            parts.extend(constraints.map(|(row, order)| (model[row].origin, order)));
            for (order, how) in ["as a projection", "as the rate of a projection"].into_iter().enumerate() {
                let (origin, arena) = (model.derive(how, parts.iter().copied()), &mut model.arena);
                let (own, state) = (names[place + order], arena.variable(state, order as u32));
                // The first is solved for the variable, and the second for the derivative of the state.
                let (left, sign) = if order == 0 { (own, -1) } else { (state, 1) };
                terms.clear();
                terms.extend([Operand { id: own, weight: -sign }, Operand { id: state, weight: sign }]);
                for &(constraint, at) in &normals[place] {
                    let entry = Operand { id: entries[2 * at as usize + order], ..choice.normals[at as usize].2 };
                    let term = arena.product_of_terms([(entry, 1), (multipliers[constraint as usize].into(), 1)]);
                    terms.push(arena.times_weight(term, sign));
                }
                let residual = arena.weighted_sum(&terms);
                self.reduced.equations.push(Equation { left, ..Equation::vanishing(residual, origin) });
            }
        }
    }
}

/// What a derivative of a variable of the regular model is called in the reduced one.
fn renamed(start: &Start, names: &[ExprId], symbol: Op) -> Option<ExprId> {
    match symbol {
        Op::Variable(variable, order @ 1..) if variable.index() < start.values.len() => {
            Some(names[start.values.starts()[variable.index()] as usize + usize::from(order)])
        }
        _ => None,
    }
}

pub fn first_order(model: &mut Model, start: &Start, choice: Choice) -> Reduced {
    let reduced = Reduced {
        equations: start.equations.items().to_vec(),
        initial_equations: start.conditions.clone(),
        assertions: model.assertions.clone(),
        discretes: model.discretes.clone(),
        events: model.events.clone(),
        values: start.values.iter().map(|values| values[0]).collect(),
        states: Vec::new(),
        derivatives: Vec::new(),
        is_projected: !choice.constraints.is_empty(),
    };
    let mut writer = Writer { model, reduced, name: String::new() };
    let multipliers = writer.add_multipliers(&choice);
    writer.reduced.initial_equations.extend(&start.other_conditions);
    let rate_origin = writer.model.derive("the derivative of a state", []);

    // What each derivative is called, in the order of `Start::values`.
    let (mut names, mut is_renamed) = (Vec::with_capacity(choice.roles.len()), false);
    let (mut links, mut projected) = (Vec::new(), Vec::new());
    for (values, id) in start.values.iter().zip((0..).map(VarId)) {
        let mut rate_below: Option<ExprId> = None;
        for (order, &value) in values.iter().enumerate() {
            let (place, stands_for) = (names.len(), Op::Variable(id, order as u8));
            let (role, rate) = (choice.roles[place], rate_below.take());
            if let (None, Some(rate)) = (role, rate) {
                is_renamed |= writer.model.arena.op(rate) != stands_for;
                names.push(rate);
                continue;
            }
            let mut variable = id;
            if order > 0 {
                (variable, is_renamed) = (writer.add_for("", id, order, value), true);
                writer.reduced.derivatives.push((variable, stands_for));
            }
            let name = writer.model.arena.variable(variable, 0);
            names.push(name);
            if let Some(rate) = rate {
                links.push(Equation::new(&mut writer.model.arena, rate, name, rate_origin));
            }
            let Some(reason) = role else { continue };
            if reason == Reason::Projected {
                variable = writer.add_for("s_", id, order, value);
                projected.push((place, variable));
            } else {
                rate_below = Some(writer.model.arena.variable(variable, 1));
            }
            writer.reduced.states.push(State { variable, stands_for, rate: values[order + 1], reason });
        }
    }
    let entries = choice.normals.iter().flat_map(|it| [it.2.id, writer.model.arena.derivative(it.2.id)]);
    let mut entries: Vec<ExprId> = entries.collect();
    if is_renamed {
        writer.rename(start, &names, &mut entries);
    }
    if !projected.is_empty() {
        writer.project((&names, &entries), &choice, &projected, &multipliers);
    }
    let state_of = |variable: VarId| {
        let place = start.values.starts()[variable.index()] as usize;
        let state = projected.binary_search_by_key(&place, |entry| entry.0).map_or(variable, |at| projected[at].1);
        choice.followers.binary_search(&variable).is_err().then_some(state)
    };
    ties::redirect(&mut writer.model.arena, &mut writer.reduced.events, &state_of);
    // Renaming would turn `der(x) = der_x` into `der_x = der_x`.
    writer.reduced.equations.append(&mut links);
    writer.reduced
}
