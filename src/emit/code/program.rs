//! What generated code computes, whatever its language.

use hashbrown::HashMap;

use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::expr::{Arena, CalleeId, ExprId, Facts, Op, ParamId, VarId};
use crate::function::Operation;
use crate::ir::{Model, Parameter, Variability};
use crate::pipeline::Analysis;
use crate::reduce::Reduced;

/// A continuous reduced model, free of what only a Modelica tool understands.
#[derive(Debug)]
pub struct Program {
    /// In the variables and the first derivatives of the states.
    pub(super) residuals: Vec<ExprId>,
    pub(super) assertions: Vec<ExprId>,
    /// The square system for a consistent start. Its unknowns are renamed to variables of order 0: first the
    /// model's variables, then the derivatives of the states, then the free parameters.
    pub(super) initial: Vec<ExprId>,
    pub(super) initial_values: Vec<f64>,
    pub(super) free: Vec<ParamId>,
    /// The inputs and those of their derivatives that occur, each with its value at the start.
    pub(super) inputs: Vec<(Op, f64)>,
}

impl Program {
    /// Whether the model is continuous, and keeps no call.
    pub fn can_hold(analysis: &mut Analysis) -> bool {
        let model = &mut analysis.regular.model;
        let holds =
            |reduced: &Reduced| reduced.require_continuous(model).is_ok() && require_no_calls(model, reduced).is_ok();
        analysis.reduced.as_ref().is_some_and(holds)
    }

    pub fn new(analysis: &mut Analysis) -> Outcome<Self> {
        let Analysis { regular, start: Some(start), reduced: Some(reduced), .. } = analysis else {
            return Err(Diagnostic::error(Code::BadArguments, "code is written only for `--stage reduced`").into());
        };
        let model = &mut regular.model;
        reduced.require_continuous(model)?;
        require_no_calls(model, reduced)?;
        fix_called_bindings(model);
        let mut residuals: Vec<ExprId> = reduced.equations.iter().map(|equation| equation.residual).collect();
        let mut initial: Vec<ExprId> =
            reduced.equations.iter().chain(&reduced.initial_equations).map(|equation| equation.residual).collect();
        let running = reduced
            .assertions
            .iter()
            .map(|assertion| if assertion.is_initial { ExprId::TRUE } else { assertion.condition });
        let mut assertions: Vec<ExprId> = running.collect();
        for (roots, is_initial) in
            [(&mut residuals, ExprId::FALSE), (&mut assertions, ExprId::FALSE), (&mut initial, ExprId::TRUE)]
        {
            model.arena.rewrite(roots, Facts::EVENT.and(Facts::HOMOTOPY).and(Facts::CALL), |arena, id| {
                match arena.op(id) {
                    Op::Initial => Some(is_initial),
                    Op::Terminal | Op::Sample => Some(ExprId::FALSE),
                    // The calls that are left only convert between Integers and enumerations.
                    Op::Homotopy | Op::Before | Op::Delay | Op::Call(_) => Some(arena.operands(id)[0].id),
                    _ => None,
                }
            });
        }

        let mut initial_values = reduced.values.clone();
        let mut renamed: HashMap<Op, ExprId> = HashMap::new();
        let mut add_unknown = |model: &mut Model, value: f64| {
            initial_values.push(value);
            model.arena.variable(VarId(initial_values.len() as u32 - 1), 0)
        };
        for state in &reduced.states {
            renamed.insert(Op::Variable(state.variable, 1), add_unknown(model, state.rate));
        }
        let mut free = Vec::new();
        for id in (0..model.parameters.len() as u32).map(ParamId) {
            let (parameter, symbol) = (model.parameters[id.index()].clone(), Op::Parameter(id));
            if parameter.variability == Variability::Free {
                renamed.insert(symbol, add_unknown(model, parameter.value));
                free.push(id);
            } else if let Some(binding) = parameter.binding.filter(|_| !free.is_empty()) {
                let bound =
                    model.arena.substitute(binding, Facts::PARAMETER, |_, symbol| renamed.get(&symbol).copied());
                renamed.extend((bound != binding).then_some((symbol, bound)));
            }
        }
        model.arena.rewrite(&mut initial, Facts::VARIABLE.and(Facts::PARAMETER), |arena, id| {
            renamed.get(&arena.op(id)).copied()
        });

        let mut inputs: Vec<Op> =
            (0..model.inputs.len() as u32).map(|at| Op::Input(crate::expr::InputId(at), 0)).collect();
        let symbols = model.arena.symbols(initial.iter().chain(&residuals).chain(&assertions).copied(), Facts::TIME);
        inputs.extend(symbols.into_iter().filter(|symbol| matches!(symbol, Op::Input(_, 1..))));
        let inputs = inputs.into_iter().map(|input| (input, start.value(model, input))).collect();
        model.check_budget()?;
        Ok(Self { residuals, assertions, initial, initial_values, free, inputs })
    }

    pub(super) fn input_number(&self, symbol: Op) -> usize {
        self.inputs.iter().position(|input| input.0 == symbol).expect("all inputs that occur are listed")
    }
}

/// The reduced system of an analysis that a [`Program`] was made from.
pub(super) fn reduced(analysis: &Analysis) -> &Reduced {
    analysis.reduced.as_ref().expect("a program is made only of a reduced model")
}

/// The first call in an expression that does more than convert a type.
fn first_call(arena: &mut Arena, root: ExprId) -> Option<CalleeId> {
    let calls = arena.find([root], Facts::CALL, |op| matches!(op, Op::Call(_)));
    calls.into_iter().find_map(|id| match arena.op(id) {
        Op::Call(callee) if !matches!(arena.callee(callee).call.operation, Operation::Convert(..)) => Some(callee),
        _ => None,
    })
}

/// Puts its value in the place of each binding that has a call, and makes final all that the value rests on. Through a
/// free parameter, that may be any other.
fn fix_called_bindings(model: &mut Model) {
    let mut is_needed = vec![false; model.parameters.len()];
    for at in (0..model.parameters.len()).rev() {
        let Parameter { binding, value, variability, .. } = model.parameters[at];
        let has_call = binding.is_some_and(|binding| model.arena.has(binding, Facts::CALL));
        if is_needed[at] && variability == Variability::Free {
            (0..is_needed.len() as u32).for_each(|id| model.freeze(ParamId(id)));
        } else if is_needed[at] {
            model.freeze(ParamId(at as u32));
        }
        for symbol in model.arena.symbols(binding.filter(|_| has_call || is_needed[at]), Facts::PARAMETER) {
            if let Op::Parameter(source) = symbol {
                is_needed[source.index()] = true;
            }
        }
        if has_call {
            model.parameters[at].binding = Some(model.arena.float(value));
        }
    }
}

fn require_no_calls(model: &mut Model, reduced: &Reduced) -> Outcome<()> {
    let equations =
        reduced.equations.iter().chain(&reduced.initial_equations).map(|equation| (equation.residual, equation.origin));
    let assertions = reduced.assertions.iter().map(|assertion| (assertion.condition, assertion.origin));
    // A binding can keep its compiled value, if it has one, and if no input can change that through a free parameter.
    let may_change = !model.inputs.is_empty() && model.parameters.iter().any(|it| it.variability == Variability::Free);
    let bindings = model.parameters.iter().filter(|it| may_change || it.value.is_nan());
    let bindings = bindings.filter_map(|it| Some((it.binding?, it.declaration.origin())));
    let mut all = equations.chain(assertions).chain(bindings);
    let Some((callee, origin)) = all.find_map(|(root, origin)| Some((first_call(&mut model.arena, root)?, origin)))
    else {
        return Ok(());
    };
    let error = Diagnostic::error(
        Code::FunctionInCasadi,
        format!("the function `{}` cannot be written for CasADi", model.arena.callee(callee).name),
    )
    .labels(model.sources([origin]), "it is called here")
    .note("only functions that daec can inline are: not external ones, nor those with loops of unknown length");
    Err(error.help("write Modelica, C or an FMU instead, which keep the call").into())
}
