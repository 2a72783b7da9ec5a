//! The variables that the code offers by name.

use hashbrown::HashSet;

use super::parameters::Role;
use crate::diagnostic::Span;
use crate::executable::Executable;
use crate::expr::{DiscreteId, Facts, InputId, Op, ParamId, VarId};
use crate::ir::Model;
use crate::reduce::Reduced;
use crate::typed::Base;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Time,
    Parameter(Role),
    Input,
    Continuous,
    Discrete,
    /// Of the variable with this number.
    Derivative(usize),
    Indicator,
}

#[derive(Debug)]
pub struct Variable {
    pub name: String,
    pub kind: Kind,
    pub ty: Base,
    /// Only an event indicator has none.
    pub symbol: Option<Op>,
    /// Event indicators count down from -1.
    pub slot: i64,
}

/// Time, what the model declares, the states, and their derivatives. They have no slots yet.
pub fn variables(model: &mut Model, reduced: &Reduced, roles: &[Role]) -> Vec<Variable> {
    let all = |count: usize| 0..count as u32;
    let residuals = reduced.equations.iter().chain(&reduced.initial_equations).map(|equation| equation.residual);
    let mut slopes = model.arena.symbols(residuals, Facts::TIME);
    slopes.retain(|symbol| matches!(symbol, Op::Input(_, 1)));
    let states: HashSet<Op> = reduced.states.iter().map(|state| Op::Variable(state.variable, 0)).collect();
    let symbols = (all(roles.len()).map(|id| (Op::Parameter(ParamId(id)), Kind::Parameter(roles[id as usize]))))
        .chain(
            all(model.inputs.len()).map(|id| Op::Input(InputId(id), 0)).chain(slopes).map(|input| (input, Kind::Input)),
        )
        .chain(all(model.variables.len()).map(|id| (Op::Variable(VarId(id), 0), Kind::Continuous)))
        .chain(all(model.discretes.len()).map(|id| (Op::Discrete(DiscreteId(id)), Kind::Discrete)));
    let variable =
        |symbol, kind, ty| Variable { name: model.symbol_name(symbol), kind, ty, symbol: Some(symbol), slot: 0 };
    let (mut variables, mut numbers) =
        (vec![variable(Op::Time, Kind::Time, Base::Real)], vec![0; model.variables.len()]);
    for (symbol, kind) in symbols {
        let Some(declaration) = model.declaration(symbol) else { continue };
        let is_unknown = matches!(symbol, Op::Parameter(id) if kind == Kind::Parameter(Role::Fixed) && model.parameters[id.index()].value.is_nan());
        if (declaration.span != Span::NONE || states.contains(&symbol))
            && !matches!(declaration.ty(), Base::Object(_))
            && !is_unknown
        {
            if let Op::Variable(id, _) = symbol {
                numbers[id.index()] = variables.len();
            }
            variables.push(variable(symbol, kind, declaration.ty().clone()));
        }
    }
    for state in reduced.states.iter().map(|state| state.variable) {
        variables.push(variable(Op::Variable(state, 1), Kind::Derivative(numbers[state.index()]), Base::Real));
    }
    variables
}

/// Gives each variable its slot and a name of its own, and adds the event indicators.
pub fn place(variables: &mut Vec<Variable>, executable: &Executable, indicators: usize) {
    variables.iter_mut().zip(&executable.outputs).for_each(|(variable, &slot)| variable.slot = slot.into());
    variables.extend((1..=indicators as i64).map(|at| Variable {
        name: format!("eventIndicator[{at}]"),
        kind: Kind::Indicator,
        ty: Base::Real,
        symbol: None,
        slot: -at,
    }));
    let mut taken = HashSet::new();
    for variable in variables {
        variable.name = variable.name.replace(char::is_control, " ");
        while !taken.insert(variable.name.clone()) {
            variable.name.insert(if variable.name.starts_with("der(") { "der(".len() } else { 0 }, '_');
        }
    }
}
