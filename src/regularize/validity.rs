//! The conditions under which a repair is valid, as assertions of the model.

use hashbrown::HashMap;

use super::Regular;
use super::site::Site;
use crate::expr::{Arena, Evaluator, ExprId, Facts, Function, Op, Relation};
use crate::ir::{Assertion, Model, Origin};

/// Modelica does not compare reals for equality.
fn is_nonzero(arena: &mut Arena, factor: ExprId) -> ExprId {
    let size = arena.function(Function::Abs, &[factor]);
    arena.compare(Relation::Greater, false, size, ExprId::ZERO)
}

/// Adds an assertion for each factor of `conditions` that can become zero, and gives those factors.
pub fn assert_conditions(site: &mut Site, conditions: Vec<ExprId>, position: u32) -> Vec<ExprId> {
    let mut factors: Vec<_> = conditions.into_iter().flat_map(|id| site.model.arena.vanishing_factors(id)).collect();
    factors.sort_unstable();
    factors.dedup();
    for &factor in &factors {
        let condition = is_nonzero(&mut site.model.arena, factor);
        assert_that(site, condition, position, "The repair of a singular system Jacobian is not valid here");
    }
    factors
}

/// Adds an assertion that goes back to the equation at `position`. The message is Modelica text.
pub fn assert_that(site: &mut Site, condition: ExprId, position: u32, message: &str) {
    let origin = site.equation(position).origin;
    let (message, origin) =
        (site.model.arena.string(message), site.model.derive("where its repair is valid", [(origin, 0)]));
    site.model.assertions.push(Assertion { condition, message, is_warning: false, is_initial: false, origin });
}

impl Regular {
    /// Asserts that each condition on variables keeps the sign that it has at the initial point. A solver would
    /// step over the instant at which it is zero.
    pub fn orient_conditions(&mut self, at_start: impl Fn(&Model, Op) -> f64) {
        let (model, mut evaluator, mut oriented) = (&mut self.model, Evaluator::default(), HashMap::new());
        for &factor in self.steps.iter().flat_map(|step| &step.conditions) {
            let value: f64 = evaluator.value(&model.arena, factor, |symbol| at_start(model, symbol));
            if model.arena.has(factor, Facts::VARYING) && value.abs() > 0.0 {
                let relation = if value > 0.0 { Relation::Greater } else { Relation::Less };
                let keeps_sign = model.arena.compare(relation, false, factor, ExprId::ZERO);
                oriented.insert(is_nonzero(&mut model.arena, factor), keeps_sign);
            }
        }
        for assertion in model.assertions.iter_mut().filter(|assertion| matches!(assertion.origin, Origin::Derived(_)))
        {
            assertion.condition = *oriented.get(&assertion.condition).unwrap_or(&assertion.condition);
        }
    }
}
