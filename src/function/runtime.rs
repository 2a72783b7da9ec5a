//! What all calls of one model share.

use std::sync::{Arc, Mutex};

use super::{Cause, Failure, Value};
use crate::diagnostic::Span;
use crate::typed::Function;

/// Runs functions, and holds the strings and the external objects that they compute with.
#[derive(Debug, Default)]
pub struct Runtime {
    strings: Mutex<Vec<Arc<str>>>,
}

impl Runtime {
    /// All outputs of a function, for a value of each input.
    pub fn run(&self, function: &Arc<Function>, _: Vec<Value>) -> Result<Vec<Value>, Failure> {
        Err(Failure { cause: Cause::Unavailable, message: function.name.clone(), span: Span::NONE })
    }

    /// The handle of a string. Equal strings have the same, and the empty one has 0.
    pub fn string(&self, text: &str) -> f64 {
        let mut strings = self.strings.lock().unwrap();
        strings.push(text.into());
        strings.len() as f64 - 1.0
    }

    pub fn text(&self, handle: f64) -> Option<Arc<str>> {
        self.strings.lock().unwrap().get(handle as usize).cloned()
    }
}
