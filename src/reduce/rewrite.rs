//! From a choice of states to a first-order system.
//!
//! A derivative that is algebraic and follows a state is `der` of that state. Every other one becomes a variable.
//! A projected xⱼ^(k) gets a state s, with xⱼ^(k) = s + Σᵢ Jᵢⱼ·μᵢ and der(s) = xⱼ^(k+1) − Σᵢ der(Jᵢⱼ)·μᵢ. The second
//! sum makes the motion exact for any μ. Without it, the error that gathers in μ would drive the model.

use smallvec::SmallVec;

use super::choose::Choice;
use super::{Reason, Reduced, State, ties};
use crate::expr::{ExprId, Facts, Op, VarId};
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
        let declaration = Declaration { nominal, quoted, ..Declaration::new(self.model.names.fresh(&self.name)) };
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
        let Declaration { nominal, quoted, .. } = self.model.variables[variable.index()].declaration;
        self.add(value, nominal.filter(|_| order == 0), quoted)
    }

    /// Adds the multipliers with their initial conditions.
    fn add_multipliers(&mut self, choice: &Choice) -> Vec<ExprId> {
        let multipliers = choice.constraints.iter().enumerate().map(|(number, &(row, differentiated))| {
            self.name.clear();
            self.name.extend(["mu_", itoa::Buffer::new().format(number + 1)]);
            let multiplier = self.add(0.0, None, false);
            let multiplier = self.model.arena.variable(multiplier, 0);
            let constraint = (self.model.equations[row as usize].origin, differentiated);
            let origin = self.model.derive("holds at the start without projection", [constraint]);
            self.reduced.initial_equations.push(Equation::vanishing(multiplier, origin));
            multiplier
        });
        multipliers.collect()
    }

    /// Applies `names` to everything in the reduced system.
    fn rename(&mut self, start: &Start, names: &[ExprId]) {
        let exchange = |model: &mut Model, reduced: &mut Reduced| {
            std::mem::swap(&mut model.equations, &mut reduced.equations);
            std::mem::swap(&mut model.initial_equations, &mut reduced.initial_equations);
            std::mem::swap(&mut model.assertions, &mut reduced.assertions);
            std::mem::swap(&mut model.discretes, &mut reduced.discretes);
            std::mem::swap(&mut model.events, &mut reduced.events);
        };
        exchange(self.model, &mut self.reduced);
        self.model.rewrite(Facts::VARIABLE, |arena, id| match arena.op(id) {
            Op::Variable(variable, order @ 1..) if variable.index() < start.values.len() => {
                Some(names[start.values.starts()[variable.index()] as usize + usize::from(order)])
            }
            _ => None,
        });
        exchange(self.model, &mut self.reduced);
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
    let places = if choice.normals.is_empty() { 0 } else { choice.roles.len() };
    let normals = Lists::grouped(places, choice.normals.iter().map(|&(place, row, entry)| (place, (row, entry))));
    let rate_origin = writer.model.derive("the derivative of a state", []);

    // What each derivative is called, in the order of `Start::values`.
    let (mut names, mut is_renamed) = (Vec::with_capacity(choice.roles.len()), false);
    let (mut links, mut behind) = (Vec::new(), hashbrown::HashMap::new());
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
                let equations = projection(writer.model, &choice, stands_for, variable, &normals[place], &multipliers);
                writer.reduced.equations.extend(equations);
                behind.insert(stands_for, writer.model.arena.variable(variable, 0));
            } else {
                rate_below = Some(writer.model.arena.variable(variable, 1));
            }
            writer.reduced.states.push(State { variable, stands_for, rate: values[order + 1], reason });
        }
    }
    if is_renamed {
        writer.rename(start, &names);
    }
    let state_of = |variable: VarId| {
        let own = names[start.values.starts()[variable.index()] as usize];
        let state = behind.get(&Op::Variable(variable, 0)).copied().unwrap_or(own);
        choice.followers.binary_search(&variable).is_err().then_some(state)
    };
    ties::redirect(&writer.model.arena, &mut writer.reduced.events, &state_of);
    // Renaming would turn `der(x) = der_x` into `der_x = der_x`.
    writer.reduced.equations.append(&mut links);
    writer.reduced
}

/// `projected = state + Σ entry · multiplier`, over the constraints in `normal`, and the derivative of that with the
/// multipliers held, solved for the state's.
fn projection(
    model: &mut Model,
    choice: &Choice,
    projected: Op,
    state: VarId,
    normal: &[(u32, ExprId)],
    multipliers: &[ExprId],
) -> [Equation; 2] {
    let constraints = normal.iter().map(|&(constraint, _)| choice.constraints[constraint as usize]);
    let parts: SmallVec<[_; 4]> =
        constraints.map(|(row, differentiated)| (model.equations[row as usize].origin, differentiated)).collect();
    let origins = [model.derive("as a projection", parts.clone()), model.derive("as the rate of a projection", parts)];
    let arena = &mut model.arena;
    let [offset, turning] = [0, 1].map(|order| {
        let term = |&(constraint, entry): &(u32, ExprId)| {
            let entry = arena.nth_derivative(entry, order);
            arena.times(entry, multipliers[constraint as usize])
        };
        let terms: SmallVec<[ExprId; 4]> = normal.iter().map(term).collect();
        arena.total(terms)
    });
    let (projected, [state, state_rate]) = (arena.symbol(projected), [0, 1].map(|order| arena.variable(state, order)));
    let rate = arena.derivative(projected);
    let (value, rate) = (arena.plus(state, offset), arena.minus(rate, turning));
    [Equation::new(arena, projected, value, origins[0]), Equation::new(arena, state_rate, rate, origins[1])]
}
