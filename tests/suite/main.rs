//! End-to-end tests, one module for each topic. They are one binary because linking is slow.

mod aliases;
mod blame;
mod code;
mod command_line;
mod components;
mod derivatives;
mod diagnostics;
#[cfg(feature = "simulate")]
mod events;
mod faults;
mod files;
mod fmu;
mod functions;
mod harness;
mod jumps;
mod language;
mod library;
#[cfg(feature = "simulate")]
mod manual;
mod methods;
mod models;
mod mutations;
mod outputs;
mod packages;
mod page;
mod released;
#[cfg(feature = "simulate")]
mod repairs;
#[cfg(feature = "simulate")]
mod scales;
#[cfg(feature = "simulate")]
mod simulate;
mod states;
#[cfg(feature = "simulate")]
mod trajectories;
