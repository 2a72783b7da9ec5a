//! The two or three lines that say what a run found and did.

use crate::diagnostic::{Code, Diagnostic, Span, count, list, name_list};
use crate::pipeline::{Analysis, Stage};

/// The summary of a run that wrote `outputs`.
pub fn summary(analysis: &Analysis, outputs: &[String]) -> Diagnostic {
    let regular = &analysis.regular;
    let (model, structure) = (&regular.model, &regular.structure);
    if analysis.stage == Stage::Flat {
        let sizes = list([count(model.equations.len(), "equation"), count(model.variables.len(), "variable")]);
        let wrote = (!outputs.is_empty()).then(|| format!("flattened it; wrote {}", list(outputs)));
        return wrote
            .into_iter()
            .fold(Diagnostic::remark(Code::Summary, format!("`{}` has {sizes}", model.name)), Diagnostic::note);
    }
    let freedom = structure.degrees_of_freedom();
    // Repairs add equations and variables alike, and the user knows only those of the source.
    let size = model.variables.iter().filter(|variable| variable.declaration.span != Span::NONE).count();
    let (equations, index) = (count(size, "equation"), structure.index());
    let found = format!("`{}` has {equations}, index {index} and {} of freedom", model.name, count(freedom, "degree"));

    let repaired = regular.steps.first().map(|first| {
        let mut methods: Vec<&str> = regular.steps.iter().map(|step| step.method).collect();
        methods.sort_unstable();
        methods.dedup();
        let kept = if regular.is_local() { "the solutions near the start" } else { "every solution" };
        let (blocks, methods) = (count(regular.steps.len(), "singular block"), list(methods));
        format!("repaired {blocks} by {methods}, keeping {kept}; structure alone counts {}", first.delta.0)
    });
    let frozen = regular.steps.iter().flat_map(|step| &step.frozen);
    let frozen = name_list(frozen.map(|id| model.names.get(model.parameters[id.index()].declaration.name)));
    let frozen = (!frozen.is_empty()).then(|| format!("made {frozen} final, since the repair holds at no other value"));

    let states = analysis.reduced.as_ref().map(|reduced| {
        let projected = if reduced.is_projected { ", projected onto the constraints" } else { "" };
        format!("{}{projected}", count(reduced.states.len(), "state"))
    });
    let result = states.map_or("stopped before index reduction".to_owned(), |states| format!("reduced it to {states}"));
    let result = if outputs.is_empty() { result } else { format!("{result}; wrote {}", list(outputs)) };
    [repaired, frozen, Some(result)]
        .into_iter()
        .flatten()
        .fold(Diagnostic::remark(Code::Summary, found), Diagnostic::note)
}
