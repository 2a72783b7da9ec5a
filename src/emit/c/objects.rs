//! The tables that daec has built while compiling, as C data.

use std::fmt::Write as _;

use super::text::{joined, number, table};
use crate::function::native::{Axis, Extrapolation, Smoothness, Table};
use crate::ir::Model;
use crate::typed::Base;

fn numbers(out: &mut String, name: String, values: &[f64]) -> String {
    table(out, "static const double", &name, values.iter().map(|&value| number(value)))
}

fn axis(out: &mut String, name: String, axis: &Axis) -> String {
    let pieces = match axis.smoothness {
        Smoothness::Constant => "STEPS",
        Smoothness::Linear => "LINES",
        _ => "CUBICS",
    };
    let outside = match axis.extrapolation {
        Extrapolation::Hold => "HOLD",
        Extrapolation::Linear => "SLOPE",
        Extrapolation::Periodic => "PERIODIC",
        Extrapolation::Refused => "REFUSE",
    };
    format!("{{{}, DAEC_{pieces}, DAEC_{outside}, {}}}", axis.points.len(), numbers(out, name, &axis.points))
}

/// Defines `daec_objects`, with the objects that parameters hold.
pub fn objects(model: &Model) -> String {
    let (mut out, mut names) = (String::new(), vec!["NULL".to_owned()]);
    for parameter in model.parameters.iter().filter(|parameter| matches!(parameter.declaration.ty(), Base::Object(_))) {
        let (handle, object) = (parameter.value as usize, model.arena.runtime().object(parameter.value));
        let Some(Table { axes, outputs, nodes, events, start, shift }) = object.as_deref().and_then(Table::of) else {
            continue;
        };
        names.resize(names.len().max(handle), "NULL".into());
        if names[handle - 1] == "NULL" {
            let name = format!("daec_table_{handle}");
            let axes =
                joined(axes.iter().enumerate().map(|(at, it)| axis(&mut out, format!("{name}_points_{at}"), it)));
            let data = joined(
                [("nodes", &nodes[..]), ("events", events)]
                    .map(|(part, values)| numbers(&mut out, format!("{name}_{part}"), values)),
            );
            let times = joined([start, shift].map(number));
            _ = writeln!(
                out,
                "static const daec_table {name} = {{{{{axes}}}, {outputs}, {}, {data}, {times}}};",
                events.len()
            );
            names[handle - 1] = format!("&{name}");
        }
    }
    _ = writeln!(out, "const int daec_object_count = {};", names.len());
    table(&mut out, "const daec_table *const", "daec_objects", names);
    out
}
