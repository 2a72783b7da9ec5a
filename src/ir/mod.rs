//! The flat scalar model that all stages work on: parameters, variables and equations, each with its origin.

mod declaration;
mod equation;
mod events;
mod model;
mod names;
mod print;
mod rates;

pub use declaration::{Declaration, Discrete, Parameter, StateSelect, Variability, Variable};
pub use equation::{Assertion, Derivation, Equation, Origin};
pub use events::{Action, Branch, Events, Statement};
pub use model::{Experiment, MAX_ORDER, Model};
pub use names::{Name, Names, Text, Texts, plain_text};
pub use print::{Declared, Naming, Printer, write_identifier, write_number};
