//! Declares the partial derivatives of functions that stay calls, as Modelica does: `function g = der(f, x);`.

use hashbrown::HashMap;

use crate::expr::{CalleeId, ExprId, Facts, Op, Walk};
use crate::ir::Model;

/// Gives a spelling, and the definitions for it, to each partial derivative in `roots` that has none.
pub fn declare(model: &mut Model, roots: impl IntoIterator<Item = ExprId>) {
    let arena = &model.arena;
    let calling: Vec<ExprId> = roots.into_iter().filter(|&root| arena.has(root, Facts::CALL)).collect();
    if calling.is_empty() {
        return;
    }
    let callee = |&id: &ExprId| if let Op::Call(callee) = arena.op(id) { Some(callee) } else { None };
    let callees: Vec<CalleeId> = Walk::default().all(arena, calling, Facts::CALL).iter().filter_map(callee).collect();
    let mut scalar_forms = HashMap::new();
    for partial in callees {
        if !model.arena.callee(partial).spelling.is_empty() {
            continue;
        }
        let (mut whole, mut by) = (partial, Vec::new());
        while let Some((of, position)) = model.arena.callee(whole).partial_of {
            whole = of;
            by.insert(0, format!("u{}", position + 1));
        }
        let function = scalar_forms.entry(whole).or_insert_with(|| scalar_form(model, whole)).clone();
        let name = unused_name(model, &format!("{function}_by_{}", by.join("_")));
        model.definitions.push(format!("function '{name}' = der('{function}', {});", by.join(", ")));
        let mut spelling = vec![", ".to_owned(); model.arena.callee(whole).spelling.len() - 2];
        spelling.insert(0, format!("'{name}'("));
        spelling.push(")".to_owned());
        model.arena.callee_mut(partial).spelling = spelling;
    }
}

/// Defines a callee as a function from scalars to one scalar, the only kind that `der` applies to. Returns its name.
fn scalar_form(model: &mut Model, callee: CalleeId) -> String {
    let callee = model.arena.callee(callee);
    let name = unused_name(model, &format!("{}.scalar", callee.name));
    let (mut inputs, mut call) = (String::new(), callee.spelling[0].clone());
    for ((after, type_name), number) in callee.spelling[1..].iter().zip(&callee.types).zip(1..) {
        inputs += &format!("  input {type_name} u{number};\n");
        call += &format!("u{number}{after}");
    }
    model
        .definitions
        .push(format!("function '{name}'\n{inputs}  output Real y;\nalgorithm\n  y := {call};\nend '{name}';"));
    name
}

fn unused_name(model: &Model, wish: &str) -> String {
    let is_unused = |name: &String| {
        let quoted = format!("'{name}'");
        model.names.find(name).is_none() && !model.definitions.iter().any(|definition| definition.contains(&quoted))
    };
    let numbered = (2..).map(|number| format!("{wish}{number}"));
    std::iter::once(wish.to_owned()).chain(numbered).find(is_unused).expect("some number is free")
}
