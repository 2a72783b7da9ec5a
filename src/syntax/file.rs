//! A file as its `within` clause and its classes.

use std::rc::Rc;
use std::sync::Arc;

use super::Parser;
use super::nest::{self, Class};
use super::outline::{Outline, Reading};
use super::tree::Statement;
use crate::diagnostic::{Outcome, SourceFile};

/// A parsed file.
pub struct File {
    pub(super) outline: Outline,
    pub(super) within: Option<Statement>,
    pub(super) classes: Vec<Class>,
}

impl File {
    pub fn parse(parser: &Rc<Parser>, file: &Arc<SourceFile>, reading: Reading) -> Outcome<Self> {
        let outline = Outline::new(parser, file, reading);
        let (within, classes) = nest::top_level(&outline)?;
        Ok(Self { outline, within, classes })
    }
}
