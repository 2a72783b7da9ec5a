//! What `connect` means (specification chapters 9 and 15): the overconstrained graph, connection sets and streams.
//!
//! These are algorithms on plain data. `flatten` takes connectors apart and feeds them with the scalars.

mod graph;
mod partition;
mod sets;
mod stream;

pub use graph::{Forest, Graph};
pub use sets::{End, Sets};
pub use stream::StreamEnd;
