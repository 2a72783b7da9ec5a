//! Assertions: those that evaluation meets, and how they become the model's (8.3.7).

use super::{Check, Evaluated, Evaluator, Host, both, present_value, select_truth};
use crate::diagnostic::{Code, Diagnostic, Location, Span};
use crate::expr::ExprId;
use crate::ir::{Assertion, InstanceId, Origin};
use crate::typed::Expr;

/// Evaluates an `assert`.
pub fn check_assertion(
    ev: &mut Evaluator,
    condition: &Expr,
    message: &Expr,
    level: Option<&Expr>,
    span: Span,
) -> Evaluated<()> {
    let condition = ev.scalar(condition)?;
    let mut is_warning = false;
    if let Some(level) = level {
        let id = ev.scalar(level)?;
        is_warning = ev.structural(id, "the level of an assertion", level.span)? == 1.0;
    }
    if condition == ExprId::TRUE {
        return Ok(());
    }
    let fails = ev.arena().not(condition);
    let message = match ev.guarded(fails, |ev| ev.scalar(message))? {
        ExprId::UNDEFINED => ev.arena().string("an assertion fails"),
        message => message,
    };
    note(ev, Check { condition, message, is_warning, span });
    Ok(())
}

/// Notes an assertion, which need only hold where this place is reached.
pub fn note(ev: &mut Evaluator, check: Check) {
    let arena = &mut ev.host.model().arena;
    let reached = ev.guards[ev.scope.first_guard..].iter().fold(ExprId::TRUE, |all, &guard| both(arena, all, guard));
    match select_truth(arena, reached, check.condition, ExprId::TRUE) {
        ExprId::TRUE => {}
        condition => ev.checks.push(Check { condition, ..check }),
    }
}

/// Makes the model's assertions of those that the evaluation of bindings and attributes has met.
pub fn flush_checks(host: &mut dyn Host, instance: InstanceId) {
    let checks = std::mem::take(&mut host.shared().checks);
    Evaluator { checks, ..Evaluator::new(host, instance) }.flush(false);
}

impl Evaluator<'_> {
    /// Makes the model's assertions of those met so far. One that fails already is a fault.
    pub fn flush(&mut self, is_initial: bool) {
        let mut seen = hashbrown::HashSet::new();
        for Check { condition, message, is_warning, span } in std::mem::take(&mut self.checks) {
            if !seen.insert((condition, message)) {
                continue;
            }
            if !is_warning && present_value(self.host, condition) == Some(0.0) {
                let text = present_value(self.host, message).and_then(|number| self.arena().string_value(number));
                let text = text.map_or_else(|| self.host.model().show(message), |text| format!("\"{text}\""));
                let place = Location { span, instance: self.instance.0 };
                let error =
                    Diagnostic::error(Code::AssertionFailed, format!("an assertion fails: {text}")).label(place, "");
                self.host.shared().faults.push(error);
            }
            let origin = Origin::Source(span, self.instance);
            self.host.model().assertions.push(Assertion { condition, message, is_warning, is_initial, origin });
        }
    }
}
