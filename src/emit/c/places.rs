//! C that reads and writes the registers, slots and constants of a function.

use super::text::array;
use crate::function::code::Place;

pub fn value(place: Place) -> String {
    match place {
        Place::Register(at) => format!("DAEC_N(r[{at}])"),
        Place::Slot(at) => format!("s[{at}]"),
        Place::Constant(at) => format!("c[{at}]"),
    }
}

pub fn scalar(place: Place) -> String {
    if let Place::Register(at) = place { format!("r[{at}]") } else { format!("{}.x", value(place)) }
}

pub fn values(places: &[Place]) -> String {
    array("daec_value", places.iter().map(|&place| value(place)))
}

pub fn assign(to: Place, new: &str) -> String {
    if let Place::Register(at) = to { format!("r[{at}] = {new}.x;") } else { format!("{} = {new};", value(to)) }
}

pub fn assign_scalar(to: Place, scalar: &str) -> String {
    if let Place::Register(at) = to {
        format!("r[{at}] = {scalar};")
    } else {
        assign(to, &format!("DAEC_N(({scalar}))"))
    }
}
