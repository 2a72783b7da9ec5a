//! The flat scalar model that all stages work on: parameters, variables and equations, each with its origin.

mod declaration;
mod equation;
mod events;
mod hashing;
mod instances;
mod kinds;
mod model;
mod names;
mod print;
mod rates;
mod recent;
mod spelling;

pub use declaration::{Attributes, Declaration, Discrete, Parameter, Role, StateSelect, Variability, Variable};
pub use equation::{Assertion, Derivations, EqId, Equation, Origin};
pub use events::{Action, Branch, Events, Statement};
pub use hashing::ByName;
pub use model::{Experiment, Instance, InstanceId, MAX_ORDER, Model};
pub use names::{Name, Names, Text, Texts};
pub use print::{Declared, Naming, Printer};
pub use spelling::{Gap, Level, Spelling, write_identifier, write_literal, write_number, write_string};
