//! The methods that work in exact arithmetic: 1CM, and its special cases `iot` and `lti`.

mod independent;
pub mod iot;
pub mod lti;
mod mixed;
pub mod one_cm;
mod symbolic;

pub use symbolic::LinearSymbolic;
