//! What generated code computes, whatever its language.

use hashbrown::HashMap;

use crate::diagnostic::{Diagnostic, Outcome};
use crate::expr::{ExprId, Facts, Op, ParamId, VarId};
use crate::ir::{Model, Variability};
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
    pub fn new(analysis: &mut Analysis) -> Outcome<Self> {
        let Analysis { regular, start: Some(start), reduced: Some(reduced), .. } = analysis else {
            return Err(Diagnostic::error("E0001", "code is written only for `--stage reduced`").into());
        };
        let model = &mut regular.model;
        reduced.require_continuous(model)?;
        require_no_calls(model, reduced)?;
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
            model.arena.rewrite(roots, Facts::EVENT.and(Facts::HOMOTOPY), |arena, id| match arena.op(id) {
                Op::Initial => Some(is_initial),
                Op::Terminal | Op::Sample => Some(ExprId::FALSE),
                Op::Homotopy | Op::Before | Op::Delay => Some(arena.operands(id)[0].id),
                _ => None,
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

fn require_no_calls(model: &mut Model, reduced: &Reduced) -> Outcome<()> {
    let equations =
        reduced.equations.iter().chain(&reduced.initial_equations).map(|equation| (equation.residual, equation.origin));
    let assertions = reduced.assertions.iter().map(|assertion| (assertion.condition, assertion.origin));
    let Some((root, origin)) = equations.chain(assertions).find(|&(root, _)| model.arena.has(root, Facts::CALL)) else {
        return Ok(());
    };
    let calls = model.arena.find([root], Facts::CALL, |op| matches!(op, Op::Call(_)));
    let Op::Call(callee) = model.arena.op(calls[0]) else { return Ok(()) };
    let error = Diagnostic::error(
        "E0640",
        format!("the function `{}` cannot be written as code", model.arena.callee(callee).name),
    )
    .labels(model.sources([origin]), "it is called here")
    .note("only functions that daec can inline are: not external ones, nor those with loops of unknown length");
    Err(error.help("write Modelica instead, which keeps the call").into())
}
