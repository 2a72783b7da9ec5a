//! Turns typed equations and algorithms into the model's scalar equations, assertions and events.
//!
//! The numbers in comments are sections of the Modelica specification.

mod algorithm;
mod connections;
mod discrete;
mod equations;
mod outline;
mod rules;
mod run;
mod semilinear;
mod statements;
#[cfg(test)]
mod tests;

pub use algorithm::algorithm;
pub use connections::{Connection, ConnectionKind, connections};
pub use equations::{binding, equations};

use crate::diagnostic::Outcome;
use crate::evaluate::Host;

/// Does what needs all equations: joins chains of `semiLinear`, and finds the discrete variables and what sets each.
/// It renumbers the variables, so no expression that is held outside the model is valid afterwards.
pub fn finish(host: &mut dyn Host) -> Outcome<()> {
    let mut shared = std::mem::take(host.shared());
    if shared.faults.is_empty() {
        let model = host.model();
        semilinear::join_chains(model, &shared.semi_linear);
        discrete::separate(model, &mut shared);
        rules::check(model, &mut shared);
    }
    let faults = std::mem::take(&mut shared.faults);
    *host.shared() = shared;
    if faults.is_empty() { Ok(()) } else { Err(faults) }
}
