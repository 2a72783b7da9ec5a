//! `ModelicaStandardTables`. A constructor turns a matrix into values and slopes on a grid; lookups keep no state.

mod axis;
mod curves;
mod slopes;
mod surface;
#[cfg(test)]
mod tests;
mod time;

use std::any::Any;
use std::sync::Arc;

use super::arguments::Arguments;
use super::matrices::{self, Csv, Matrix};
use super::{Argument, Context, Native, Returned, number};
pub use axis::{Axis, Extrapolation, Smoothness};
use curves::Curves;
use surface::Surface;
use time::{TimeEvents, TimeTable};

/// Any table as plain numbers, for generated code.
pub struct Table<'a> {
    pub axes: &'a [Axis],
    pub outputs: usize,
    /// The values with their slopes, in the order of [`Curves`] or of [`Surface`].
    pub nodes: Vec<f64>,
    /// These three are those of a [`TimeTable`].
    pub events: &'a [f64],
    pub start: f64,
    pub shift: f64,
}

impl<'a> Table<'a> {
    pub fn of(object: &'a (dyn Any + Send + Sync)) -> Option<Self> {
        let plain = |axes, outputs, nodes| Self { axes, outputs, nodes, events: &[], start: 0.0, shift: 0.0 };
        let of_curves =
            |it: &'a Curves| plain(std::slice::from_ref(&it.axis), it.outputs.len(), it.outputs.concat().concat());
        if let Some(Surface { axes, nodes }) = object.downcast_ref() {
            Some(plain(axes, 1, nodes.concat().concat()))
        } else if let Some(TimeTable { curves, events, start, shift }) = object.downcast_ref() {
            Some(Self { events, start: *start, shift: *shift, ..of_curves(curves) })
        } else {
            object.downcast_ref().map(of_curves)
        }
    }
}

pub fn find(name: &str) -> Option<Native> {
    Some(match name.split_once('_')? {
        ("CombiTimeTable", "init") => |a, context| new_time_table(&first_time_table(a)?, context),
        ("CombiTimeTable", "init2" | "init3") => |a, context| new_time_table(a, context),
        ("CombiTimeTable", "getValue") => |a, _| along_path(in_time(a)?, a, 5, 0),
        ("CombiTimeTable", "getDerValue") => |a, _| along_path(in_time(a)?, a, 5, 1),
        ("CombiTimeTable", "getDer2Value") => |a, _| along_path(in_time(a)?, a, 5, 2),
        ("CombiTimeTable", "minimumTime") => |a, _| number(a.object::<TimeTable>(0)?.curves.axis.min()),
        ("CombiTimeTable", "maximumTime") => |a, _| number(a.object::<TimeTable>(0)?.curves.axis.max()),
        ("CombiTimeTable", "nextTimeEvent") => |a, _| number(a.object::<TimeTable>(0)?.next_event(a.number(1)?)),

        ("CombiTable1D", "init") => |a, context| new_curves(&first_table(a)?, context),
        ("CombiTable1D", "init2" | "init3") => |a, context| new_curves(a, context),
        ("CombiTable1D", "getValue") => |a, _| along_path(on_curve(a)?, a, 3, 0),
        ("CombiTable1D", "getDerValue") => |a, _| along_path(on_curve(a)?, a, 3, 1),
        ("CombiTable1D", "getDer2Value") => |a, _| along_path(on_curve(a)?, a, 3, 2),
        ("CombiTable1D", "minimumAbscissa") => |a, _| number(a.object::<Curves>(0)?.axis.min()),
        ("CombiTable1D", "maximumAbscissa") => |a, _| number(a.object::<Curves>(0)?.axis.max()),

        ("CombiTable2D", "init") => |a, context| new_surface(&first_table(a)?, context),
        ("CombiTable2D", "init2" | "init3") => |a, context| new_surface(a, context),
        ("CombiTable2D", "getValue") => |a, _| on_surface(a, 0),
        ("CombiTable2D", "getDerValue") => |a, _| on_surface(a, 1),
        ("CombiTable2D", "getDer2Value") => |a, _| on_surface(a, 2),
        ("CombiTable2D", "minimumAbscissa") => |a, _| surface_bounds(a, Axis::min),
        ("CombiTable2D", "maximumAbscissa") => |a, _| surface_bounds(a, Axis::max),

        // Old versions of the library read the file in a second step. The constructor has done that.
        ("CombiTimeTable" | "CombiTable1D" | "CombiTable2D", "read") => |_, _| number(1),
        ("CombiTimeTable" | "CombiTable1D" | "CombiTable2D", "close") => |_, _| Ok(None),
        _ => return None,
    })
}

/// The arguments of `init` as those of `init2`, which has the file's name first, and more options.
fn with_file_first(arguments: &[Argument], options: &[f64]) -> Result<Vec<Argument>, String> {
    arguments.text(1)?;
    let mut all: Vec<_> =
        arguments.iter().cloned().chain(options.iter().map(|&value| Argument::Number(value))).collect();
    all.swap(0, 1);
    Ok(all)
}

/// The first version always extrapolates linearly.
fn first_table(arguments: &[Argument]) -> Result<Vec<Argument>, String> {
    with_file_first(arguments, &[2.0])
}

/// The first version shifts the table by its start time, and has all time events.
fn first_time_table(arguments: &[Argument]) -> Result<Vec<Argument>, String> {
    with_file_first(arguments, &[arguments.number(5)?, 1.0])
}

/// The matrix of a constructor: its first five arguments, and for `init3` the two from `csv` on.
fn source(arguments: &[Argument], csv: usize, context: &mut Context) -> Result<Matrix, String> {
    let given = |name: &str| !matches!(name.trim(), "" | "NoName");
    let (file, name) = (arguments.text(0)?, arguments.text(1)?);
    let matrix = if given(file) {
        let has_options = arguments.len() > csv;
        let csv = if has_options { Csv::new(arguments.text(csv)?, arguments.count(csv + 1)?)? } else { Csv::PLAIN };
        matrices::read(file, name, csv, context)?
    } else if given(name) {
        return Err(format!("the table `{name}` has no `fileName`, and daec does not run the C function `usertab`"));
    } else {
        let (rows, columns) = (arguments.count(3)?, arguments.count(4)?);
        Matrix { rows, columns, entries: arguments.leading(2, rows.saturating_mul(columns))?.to_vec() }
    };
    if matrix.entries.is_empty() { Err("the table is empty".into()) } else { Ok(matrix) }
}

fn object(table: impl Any + Send + Sync) -> Returned {
    Ok(Some(Argument::Object(Arc::new(table))))
}

/// The arguments from `first` on are the columns, their number, the smoothness and the extrapolation.
fn curves_of(matrix: &Matrix, arguments: &[Argument], first: usize, allows_jumps: bool) -> Result<Curves, String> {
    let smoothness = arguments.choice(first + 2, &Smoothness::ALL)?;
    let extrapolation = arguments.choice(first + 3, &Extrapolation::ALL)?;
    let axis = Axis::new(matrix.column(0), smoothness, extrapolation, allows_jumps)?;
    Curves::new(axis, matrix, arguments.leading(first, arguments.count(first + 1)?)?)
}

fn new_time_table(arguments: &[Argument], context: &mut Context) -> Returned {
    let curves = curves_of(&source(arguments, 13, context)?, arguments, 6, true)?;
    let events = match curves.axis.smoothness {
        Smoothness::Linear => arguments.choice(11, &TimeEvents::ALL)?,
        Smoothness::Constant => TimeEvents::Always,
        _ => TimeEvents::Never,
    };
    object(TimeTable::new(curves, arguments.number(5)?, arguments.number(10)?, events))
}

fn new_curves(arguments: &[Argument], context: &mut Context) -> Returned {
    object(curves_of(&source(arguments, 10, context)?, arguments, 5, false)?)
}

fn new_surface(arguments: &[Argument], context: &mut Context) -> Returned {
    let (smoothness, extrapolation) =
        (arguments.choice(5, &Smoothness::ALL)?, arguments.choice(6, &Extrapolation::ALL)?);
    object(Surface::new(&source(arguments, 8, context)?, smoothness, extrapolation)?)
}

fn in_time(arguments: &[Argument]) -> Result<[f64; 3], String> {
    let (next_event, before) = (arguments.number(3)?, arguments.number(4)?);
    let pending = (next_event == before).then_some(next_event);
    arguments.object::<TimeTable>(0)?.derivatives(arguments.count(1)?, arguments.number(2)?, pending)
}

fn on_curve(arguments: &[Argument]) -> Result<[f64; 3], String> {
    let curves = arguments.object::<Curves>(0)?;
    curves.derivatives(arguments.count(1)?, curves.axis.stencil(arguments.number(2)?)?)
}

/// The chain rule. The derivatives of the table's input are the arguments from `rates` on.
fn along_path([value, slope, curvature]: [f64; 3], arguments: &[Argument], rates: usize, order: usize) -> Returned {
    number(match order {
        0 => value,
        1 => slope * arguments.number(rates)?,
        _ => curvature * arguments.number(rates)?.powi(2) + slope * arguments.number(rates + 1)?,
    })
}

fn on_surface(arguments: &[Argument], order: usize) -> Returned {
    let pair = |first: usize| Ok::<_, String>([arguments.number(first)?, arguments.number(first + 1)?]);
    let partial = arguments.object::<Surface>(0)?.partials(pair(1)?)?;
    let directed = |[u, v]: [f64; 2]| partial(1, 0) * u + partial(0, 1) * v;
    number(match order {
        0 => partial(0, 0),
        1 => directed(pair(3)?),
        _ => {
            let [u, v] = pair(3)?;
            partial(2, 0) * u * u + 2.0 * partial(1, 1) * u * v + partial(0, 2) * v * v + directed(pair(5)?)
        }
    })
}

fn surface_bounds(arguments: &mut [Argument], bound: fn(&Axis) -> f64) -> Returned {
    let bounds = arguments.object::<Surface>(0)?.axes.each_ref().map(bound);
    arguments.set_numbers(1, &bounds).map(|()| None)
}
