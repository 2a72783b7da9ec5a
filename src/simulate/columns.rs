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
    let listed: Vec<(String, Op)> =
        symbols.filter(is_column).map(|symbol| (plain(&model.symbol_name(symbol)), symbol)).collect();
    let known: hashbrown::HashMap<&str, Op> = listed.iter().map(|(name, symbol)| (&**name, *symbol)).collect();
    let mut columns = Vec::new();
    for name in names {
        let (wanted, count) = (plain(name), columns.len());
        let is_part = |part: &str| part.strip_prefix(&wanted).is_some_and(|rest| rest.starts_with(['[', '.']));
        match known.get(&*wanted) {
            Some(&symbol) => columns.push(symbol),
            None => columns.extend(listed.iter().filter(|it| is_part(&it.0)).map(|it| it.1)),
        }
        if columns.len() == count {
            let error = Diagnostic::error(Code::UnknownVariable, format!("the model has no variable `{name}`"));
            return Err(suggest(error, &wanted, listed.iter().map(|it| it.0.clone())).into());
        }
    }
    Ok(columns)
}
