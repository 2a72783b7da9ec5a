//! The writers: one file for each output format, and the parts that they share.

mod c;
mod classes;
mod code;
mod document;
mod events;
mod fmu;
mod html;
mod modelica;
mod origin;
mod report;
mod sharing;
mod summary;
#[cfg(test)]
mod tests;

pub use c::{Sources, identifier};
pub use code::{CModule, Program, write_casadi};
pub use document::Document;
pub use fmu::{Version, fmu};
pub use html::write_page;
pub use report::write_report;
pub use summary::summary;
