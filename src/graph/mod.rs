//! Algorithms on sparse graphs. They know only integers, and none of them recurses.

mod assignment;
mod components;
mod index;
mod lists;
mod matching;

pub use assignment::{Assignment, Unassignable};
pub use components::{connected_components, strong_components};
pub(crate) use index::index_type;
pub use lists::Lists;
pub use matching::Matching;

/// No row, column or vertex.
pub const NONE: u32 = u32::MAX;
