//! What all calls of one model share.

use std::any::Any;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::code::Unit;
use super::machine::Machine;
use super::{Failure, Value};
use crate::typed::Function;

/// Runs functions, and holds the strings and the external objects that they compute with.
#[derive(Default)]
pub struct Runtime(Mutex<Machine>);

impl std::fmt::Debug for Runtime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Runtime")
    }
}

impl Runtime {
    pub(super) fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// All outputs of a function, for a value of each input.
    pub fn run(&self, function: &Arc<Function>, inputs: Vec<Value>) -> Result<Vec<Value>, Failure> {
        self.machine().run(function, inputs).map_err(|failure| *failure)
    }

    /// From now on, functions can print and write files, and can take longer.
    pub fn start_simulation(&self) {
        self.machine().outside.context.is_simulating = true;
    }

    /// The assertions of level `warning` that have failed since the last time. Each is reported once.
    #[cfg(feature = "simulate")]
    pub fn take_warnings(&self) -> Vec<Failure> {
        std::mem::take(&mut self.machine().warnings)
    }

    /// The data files that functions have read so far.
    pub fn files_read(&self) -> Vec<PathBuf> {
        self.machine().outside.context.files_read.iter().cloned().collect()
    }

    /// The handle of a string. Equal strings have the same, and the empty one has 0.
    pub fn string(&self, text: &str) -> f64 {
        self.machine().strings.handle(text)
    }

    pub fn text(&self, handle: f64) -> Option<Arc<str>> {
        self.machine().strings.text(handle).ok().cloned()
    }

    /// A function with its code.
    pub fn unit(&self, function: &Arc<Function>) -> Result<Arc<Unit>, Failure> {
        let machine = &mut *self.machine();
        let unit = machine.units.of(function);
        if unit.code.get().is_none() {
            let code = machine.compile(function).map_err(|failure| *failure)?;
            unit.code.get_or_init(|| code);
        }
        Ok(unit)
    }

    /// The external object that has a handle.
    pub fn object(&self, handle: f64) -> Option<Arc<dyn Any + Send + Sync>> {
        self.machine().outside.object(handle)
    }

    /// The function itself, or for `function g = der(f, x)` one with an algorithm.
    pub fn resolve(&self, function: &Arc<Function>) -> Arc<Function> {
        self.machine().derivatives.resolve(function)
    }
}
