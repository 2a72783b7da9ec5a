//! End-to-end tests, one module for each topic. They are one binary because linking is slow.

mod command_line;
mod diagnostics;
mod files;
mod harness;
mod library;
mod models;
mod outputs;
mod page;
