//! The derivatives of calls that stay calls: `derivative` annotations, and `function g = der(f, x)`.

use std::convert::Infallible;

use super::library::{ClassId, Role};
use super::value::{Scalar, Type, Value, scalars};
use super::{Lowered, Lowerer, Stop, fault};
use crate::diagnostic::Span;
use crate::expr::{ExprId, Facts, Op};
use crate::syntax::{Tree, unquoted};

/// A `derivative` annotation that applies to a call.
pub struct DerivativeRule {
    /// Its position among the function's annotations.
    pub position: usize,
    function: ClassId,
    /// The inputs whose derivatives the function takes after all the inputs.
    differentiated: Vec<usize>,
}

/// Whether a value has a derivative.
pub fn is_real(value: &Value) -> bool {
    value.items().is_empty()
        || (!matches!(value, Value::Closure(_)) && scalars([value]).iter().any(|scalar| scalar.ty == Type::Real))
}

impl Lowerer<'_> {
    /// The first `derivative` annotation whose function is defined and whose conditions the inputs meet.
    pub(super) fn derivative_rule(&self, class: ClassId, inputs: &[Value], is_chained: bool) -> Option<DerivativeRule> {
        let (library, definition) = (self.library, &self.library[class]);
        library.annotations(class, "derivative").enumerate().find_map(|(position, annotation)| {
            let function = library.find(&annotation.binding().filter(|name| name.is_name())?.key())?;
            let extra = library[function].with_role(Role::Input).count().checked_sub(inputs.len())?;
            let says = |what: &str, value: &str| {
                annotation.modifiers().any(|part| {
                    part.named().key() == what && part.binding().is_some_and(|found| unquoted(found.text()) == value)
                })
            };
            let mut differentiated = Vec::new();
            for (at, (field, input)) in definition.with_role(Role::Input).zip(inputs).enumerate() {
                if says("zeroDerivative", &field.name) {
                    scalars([input])
                        .iter()
                        .all(|scalar| !self.model.arena.has(scalar.id, Facts::CONTINUOUS))
                        .then_some(())?;
                } else if is_real(input) && !says("noDerivative", &field.name) {
                    differentiated.push(at);
                }
            }
            // A higher derivative adds the derivatives of those inputs only that the one before it added.
            let is_first = says("order", "1") || annotation.modifiers().all(|part| part.named().key() != "order");
            let skipped = differentiated
                .len()
                .checked_sub(extra)
                .filter(|&skipped| if is_first { skipped == 0 } else { is_chained })?;
            Some(DerivativeRule { position, function, differentiated: differentiated.split_off(skipped) })
        })
    }

    /// Each scalar of the first outputs, in the placeholders of `Callee::body`, if the rule leaves out the derivative
    /// of an input and the function can be inlined.
    pub(super) fn bodies(
        &mut self,
        class: ClassId,
        rule: &DerivativeRule,
        inputs: &[Value],
        wanted: usize,
        span: Span,
    ) -> Vec<ExprId> {
        let is_complete = rule.differentiated.len() == inputs.iter().filter(|input| is_real(input)).count();
        if is_complete || !matches!(self.library[class].kind, super::library::Kind::Function) {
            return Vec::new();
        }
        let mut next = 0;
        let mut formal = |scalar: Scalar| {
            next += 1;
            Ok::<_, Infallible>(Scalar { id: self.model.arena.symbol(Op::Formal(next - 1)), ..scalar })
        };
        let Ok(formals) = inputs.iter().map(|input| input.map(&mut formal)).collect::<Result<Vec<_>, _>>();
        let first_check = self.checks.len();
        let outputs = self.inside(class, |this| this.run_function(class, &formals, span));
        let has_checks = !self.checks.split_off(first_check).is_empty();
        let outputs = outputs.ok().filter(|_| !has_checks).unwrap_or_default();
        scalars(outputs.iter().take(wanted)).iter().map(|scalar| scalar.id).collect()
    }

    /// The time derivative of each Real scalar of the first outputs, in the placeholders of `Callee::rate`.
    pub(super) fn rates(
        &mut self,
        rule: &DerivativeRule,
        inputs: &[Value],
        wanted: usize,
        span: Span,
    ) -> Lowered<Vec<ExprId>> {
        let mut next = 0;
        let mut formal = |scalar: Scalar| {
            next += 1;
            Ok::<_, Infallible>(Scalar { id: self.model.arena.symbol(Op::Formal(next - 1)), ..scalar })
        };
        let Ok(formals) =
            inputs.iter().chain(inputs).map(|input| input.map(&mut formal)).collect::<Result<Vec<_>, _>>();
        let (values, derivatives) = formals.split_at(inputs.len());
        let arguments: Vec<Value> =
            values.iter().chain(rule.differentiated.iter().map(|&at| &derivatives[at])).cloned().collect();
        let (function, first_check) = (rule.function, self.checks.len());
        let outputs = self.inside(function, |this| {
            let inputs = this.open_frame(function, &this.library[function].as_given(&arguments), false, span)?;
            this.invoke(
                function,
                inputs,
                wanted.min(this.library[function].with_role(Role::Output).count()),
                true,
                span,
            )
        });
        self.checks.truncate(first_check);
        match outputs {
            Ok(outputs) => {
                Ok(scalars(&outputs).iter().filter(|scalar| scalar.ty == Type::Real).map(|scalar| scalar.id).collect())
            }
            Err(stop) if matches!(*stop, Stop::Opaque(_)) => Ok(Vec::new()),
            Err(stop) => Err(stop),
        }
    }

    /// A call of `function g = der(f, x, ..)`.
    pub(super) fn partial_derivative(
        &mut self,
        class: ClassId,
        of: ClassId,
        inputs: &[Value],
        span: Span,
    ) -> Lowered<Vec<Value>> {
        let library = self.library;
        let whole = self.keep_call(of, inputs, 1, None, span)?;
        let call = self.typed(Type::Real, &whole[0], span)?;
        let Op::Call(mut callee) = self.model.arena.op(call) else { return Ok(whole) };
        for by in library.head(class).into_iter().flat_map(Tree::modifiers).skip(1) {
            let position = library[of].with_role(Role::Input).position(|field| *field.name == *by.named().key());
            let Some(position) =
                position.filter(|&at| matches!(inputs[at], Value::Scalar(Scalar { ty: Type::Real, .. })))
            else {
                return Err(fault(
                    "E0203",
                    "a function is differentiated by a scalar `Real` input of its own",
                    by.span(),
                ));
            };
            callee = self.model.arena.partial_callee(callee, scalars(&inputs[..position]).len() as u32);
        }
        let operands: Vec<ExprId> = scalars(inputs).iter().map(|scalar| scalar.id).collect();
        Ok(vec![Scalar::real(self.model.arena.call(callee, &operands)).into()])
    }
}
