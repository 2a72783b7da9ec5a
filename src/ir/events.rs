//! The discrete part of a model: `when`, discrete equations and algorithm sections.

use crate::expr::ExprId;

/// What the continuous stages carry along unchanged, but for substitutions in its expressions.
#[derive(Clone, Debug, Default)]
pub struct Events {}

impl Events {
    pub fn is_empty(&self) -> bool {
        true
    }

    /// Visits every expression, always in the same order.
    pub fn for_each_expression(&mut self, _visit: &mut dyn FnMut(&mut ExprId)) {}
}
