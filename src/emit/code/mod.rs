//! The reduced model as code: C for SUNDIALS, and Python for CasADi.

mod c;
mod casadi;
mod listing;
mod program;

pub use c::CModule;
pub use casadi::write_casadi;
pub use program::Program;
