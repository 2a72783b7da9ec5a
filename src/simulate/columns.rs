//! The variables and parameters of a model, by the names that a user gives them.

use crate::diagnostic::{Code, Diagnostic, Outcome, Span};
use crate::executable::is_number;
use crate::expr::{DiscreteId, InputId, Op, ParamId, VarId};
use crate::ir::Model;

/// A name without its quotes, and without the blanks in its subscripts.
pub fn plain(name: &str) -> String {
    let mut depth = 0;
    let counts = |letter: &char| {
        depth += i32::from(*letter == '[') - i32::from(*letter == ']');
        *letter != ' ' || depth == 0
    };
    name.trim_matches('\'').chars().filter(counts).collect()
}

/// A hint at the one of `known` that `name` is nearly.
pub fn suggest(error: Diagnostic, name: &str, known: impl Iterator<Item = String>) -> Diagnostic {
    let nearest = known.map(|known| (strsim::levenshtein(&known, name), known)).min();
    match nearest.filter(|nearest| nearest.0 <= 1 + name.len() / 3) {
        Some((_, nearest)) => error.help(format!("did you mean `{nearest}`?")),
        None => error,
    }
}

/// The symbols that `names` ask for. Without names, they are all variables that the model declares.
pub fn columns(model: &Model, names: &[String]) -> Outcome<Vec<Op>> {
    let all = |count: usize| 0..count as u32;
    let is_column = |symbol: &Op| model.declaration(*symbol).is_some_and(|it| it.span != Span::NONE && is_number(it));
    let variables = all(model.variables.len()).map(|id| Op::Variable(VarId(id), 0));
    let variables = variables.chain(all(model.discretes.len()).map(|id| Op::Discrete(DiscreteId(id))));
    if names.is_empty() {
        return Ok(variables.filter(is_column).collect());
    }
    let inputs = all(model.inputs.len()).map(|id| Op::Input(InputId(id), 0));
    let symbols = variables.chain(inputs).chain(all(model.parameters.len()).map(|id| Op::Parameter(ParamId(id))));
    let known: hashbrown::HashMap<String, Op> =
        symbols.filter(is_column).map(|symbol| (plain(&model.symbol_name(symbol)), symbol)).collect();
    let find = |name: &String| {
        known.get(&plain(name)).copied().ok_or_else(|| {
            let error = Diagnostic::error(Code::UnknownVariable, format!("the model has no variable `{name}`"));
            suggest(error, &plain(name), known.keys().cloned()).into()
        })
    };
    names.iter().map(find).collect()
}
