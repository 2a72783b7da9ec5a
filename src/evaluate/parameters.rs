//! The values of parameters, and the freezing of those that the shape of the model relies on.

use super::{Evaluated, Host, Value, fault};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::expr::{self, ExprId, Facts, Op, ParamId};
use crate::ir::{Declaration, Parameter, Variability};

/// How far a parameter's value can be relied on. An expression is as certain as the least certain parameter in it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Certainty {
    /// Found only by the initialization.
    Unknown,
    /// Known, but it may be changed after compilation.
    Tunable,
    /// Tunable, but marked `Evaluate = true`.
    Evaluable,
    Final,
}

#[derive(Default)]
pub struct Knowledge {
    certainty: Vec<Certainty>,
    evaluator: expr::Evaluator,
}

/// Adds a scalar parameter, and returns its symbol. For a free one, `binding` is the guess.
pub fn add_parameter(
    host: &mut dyn Host,
    declaration: Declaration,
    variability: Variability,
    binding: ExprId,
    evaluate_annotation: bool,
) -> Evaluated<ExprId> {
    let name = |host: &mut dyn Host| format!("the parameter `{}`", host.model().names.get(declaration.name));
    if host.model().arena.has(binding, Facts::VARYING) {
        let what = name(host);
        require_fixed(host, binding, &what, declaration.span)?;
    }
    let inherited = certainty(host, binding);
    let own = match variability {
        Variability::Free => Certainty::Unknown,
        // The annotation asks for the value, and so for the values of all that the binding holds (18.3).
        _ if evaluate_annotation && inherited == Certainty::Tunable => Certainty::Evaluable,
        Variability::Tunable if evaluate_annotation => inherited.min(Certainty::Evaluable),
        Variability::Tunable => inherited.min(Certainty::Tunable),
        _ => inherited,
    };
    let value = value_now(host, binding);
    if !value.is_finite()
        && own > Certainty::Unknown
        && !host.model().arena.has(binding, Facts::CALL)
        && parameters_in(host, binding).iter().all(|other| host.model().parameters[other.index()].value.is_finite())
    {
        return Err(fault(
            Code::UnboundParameter,
            format!("{} has no value: its binding gives {value}", name(host)),
            declaration.span,
        ));
    }
    host.shared().parameters.certainty.push(own);
    let (model, binding) = (host.model(), (variability != Variability::Free).then_some(binding));
    model.parameters.push(Parameter { declaration, variability, binding, value, frozen: false });
    Ok(model.arena.symbol(Op::Parameter(ParamId(model.parameters.len() as u32 - 1))))
}

fn parameters_in(host: &mut dyn Host, id: ExprId) -> Vec<ParamId> {
    let arena = &mut host.model().arena;
    if !arena.has(id, Facts::PARAMETER) {
        return Vec::new();
    }
    let symbols = arena.symbols([id], Facts::PARAMETER).into_iter();
    symbols.filter_map(|symbol| if let Op::Parameter(parameter) = symbol { Some(parameter) } else { None }).collect()
}

fn certainty(host: &mut dyn Host, id: ExprId) -> Certainty {
    let arena = &host.model().arena;
    match arena.op(id) {
        Op::Parameter(parameter) => host.shared().parameters.certainty[parameter.index()],
        _ if arena.has(id, Facts::VARYING.and(Facts::PLACEHOLDER)) => Certainty::Unknown,
        _ => {
            let (parameters, known) = (parameters_in(host, id), &host.shared().parameters.certainty);
            parameters.iter().map(|parameter| known[parameter.index()]).min().unwrap_or(Certainty::Final)
        }
    }
}

fn value_now(host: &mut dyn Host, id: ExprId) -> f64 {
    let model = host.model();
    if let Op::Parameter(parameter) = model.arena.op(id) {
        return model.parameters[parameter.index()].value;
    }
    if let Some(value) = model.arena.value(id) {
        return value;
    }
    let mut evaluator = std::mem::take(&mut host.shared().parameters.evaluator);
    let model = host.model();
    let value = evaluator.value(&model.arena, id, |symbol| match symbol {
        Op::Parameter(parameter) => model.parameters[parameter.index()].value,
        _ => f64::NAN,
    });
    host.shared().parameters.evaluator = evaluator;
    value
}

/// The value of an expression, if the parameters' present values give it.
pub fn present_value(host: &mut dyn Host, id: ExprId) -> Option<f64> {
    let value = host.model().arena.value(id);
    value
        .or_else(|| (certainty(host, id) > Certainty::Unknown).then(|| value_now(host, id)))
        .filter(|it| it.is_finite())
}

/// [`present_value`], after which the parameters that the value rests on can no longer be changed.
pub fn freeze_value(host: &mut dyn Host, id: ExprId) -> Option<f64> {
    let value = present_value(host, id)?;
    let mut open = parameters_in(host, id);
    while let Some(parameter) = open.pop() {
        let known = &mut host.shared().parameters.certainty[parameter.index()];
        if std::mem::replace(known, Certainty::Final) != Certainty::Final {
            host.model().freeze(parameter);
            if let Some(binding) = host.model().parameters[parameter.index()].binding {
                open.extend(parameters_in(host, binding));
            }
        }
    }
    Some(value)
}

/// [`freeze_value`], if that takes away no freedom that the user wants.
pub fn settled(host: &mut dyn Host, id: ExprId) -> Option<f64> {
    if certainty(host, id) >= Certainty::Evaluable { freeze_value(host, id) } else { None }
}

/// The value of something that shapes the model. `what` names it in a diagnostic.
pub fn structural(host: &mut dyn Host, id: ExprId, what: &str, span: Span) -> Evaluated<f64> {
    if let Some(value) = freeze_value(host, id) {
        return Ok(value);
    }
    require_fixed(host, id, what, span)?;
    let error = Diagnostic::error(Code::NotKnownEarly, format!("{what} must be known when the model is compiled"));
    Err(error.label(span, "this needs an external function, or a parameter with `fixed = false`").into())
}

/// Refuses an expression that varies in time.
pub fn require_fixed(host: &mut dyn Host, id: ExprId, what: &str, span: Span) -> Evaluated<()> {
    let model = host.model();
    if !model.arena.has(id, Facts::VARYING) {
        return Ok(());
    }
    let symbols = model.arena.symbols([id], Facts::VARYING);
    let culprit = symbols.first().map_or("an event".into(), |&symbol| format!("`{}`", model.symbol_name(symbol)));
    let error = Diagnostic::error(Code::NotKnownEarly, format!("{what} depends on {culprit}, which varies in time"));
    Err(error.label(span, "").help("only parameters and constants can stand here").into())
}

/// The value of a constant, with a literal for each scalar that can be computed.
pub fn fold(host: &mut dyn Host, value: &Value) -> Value {
    value.map(&mut |id| {
        if host.model().arena.operands(id).is_empty() && !host.model().arena.has(id, Facts::OPEN) {
            return id;
        }
        let Some(number) = present_value(host, id) else { return id };
        let base = super::kept::type_of(host.model(), id);
        let folded = super::value::literal(&mut host.model().arena, &base, number);
        folded.inspect(|_| _ = freeze_value(host, id)).unwrap_or(id)
    })
}
