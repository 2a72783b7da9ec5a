//! What `der` of an expression becomes.

use hashbrown::HashMap;

use super::{Declaration, Equation, Model, Origin, Variable};
use crate::expr::{ExprId, Facts, Op, VarId};

impl Model {
    /// The value of `der(argument)`, nested `order` times and written at `origin`.
    ///
    /// The chain rule holds only between events, and would turn `der(C*u)` with a `C` that jumps into `C*der(u)`.
    /// So an argument that can jump gets a variable and an equation, and that variable is differentiated.
    pub fn differentiate(&mut self, argument: ExprId, order: u32, origin: Origin) -> ExprId {
        if !self.arena.has(argument, Facts::BRANCH.and(Facts::DISCRETE).and(Facts::EVENT).and(Facts::CALL)) {
            return self.arena.nth_derivative(argument, order);
        }
        (0..order).fold(argument, |lower, _| {
            if !self.can_jump(lower) {
                return self.arena.derivative(lower);
            }
            let variable = self.name_argument(lower, origin);
            self.arena.variable(variable, 1)
        })
    }

    /// Does the same for the Reals that turn out to be discrete, and which the equations differentiate. `set_at`
    /// says where a `when` sets a variable, if one does.
    pub fn differentiate_discretes(&mut self, set_at: impl Fn(VarId) -> Option<Origin>) {
        let mut twins = HashMap::new();
        for row in 0..self.equations.len() {
            let Equation { residual, left, .. } = self.equations[row];
            let mut own = HashMap::new();
            for symbol in self.arena.symbols([residual], Facts::VARIABLE) {
                if let Op::Variable(variable, 1..) = symbol
                    && let Some(origin) = set_at(variable)
                {
                    let value = self.arena.variable(variable, 0);
                    let twin = twins.entry(variable).or_insert_with(|| self.name_argument(value, origin));
                    own.insert(variable, *twin);
                }
            }
            if !own.is_empty() {
                let mut sides = [residual, left];
                self.arena.rewrite_along(&mut sides, Facts::VARIABLE, Op::is_strong_in, |arena, id| {
                    match arena.op(id) {
                        Op::Variable(variable, order) => Some(arena.variable(*own.get(&variable)?, order.into())),
                        _ => None,
                    }
                });
                [self.equations[row].residual, self.equations[row].left] = sides;
            }
        }
    }

    fn name_argument(&mut self, argument: ExprId, origin: Origin) -> VarId {
        let declaration = Declaration::new(self.names.fresh(&format!("charge_{}", self.variables.len() + 1)));
        let variable = self.add_variable(Variable { guess: Some(argument), ..Variable::new(declaration) });
        let name = self.arena.variable(variable, 0);
        self.equations.push(Equation::new(&mut self.arena, name, argument, origin));
        variable
    }

    /// Whether `root` can jump while its continuous variables do not.
    fn can_jump(&mut self, root: ExprId) -> bool {
        let (mut open, mut seen) = (vec![root], hashbrown::HashSet::new());
        while let Some(id) = open.pop() {
            let op = self.arena.op(id);
            if !self.arena.has(id, Facts::BRANCH.and(Facts::DISCRETE))
                || matches!(op, Op::Smooth(_))
                || !seen.insert(id)
            {
                continue;
            }
            if matches!(op, Op::Discrete(_) | Op::Pre(_)) || self.arena.indicator(id).is_some() {
                return true;
            }
            open.extend(self.arena.operands(id).iter().map(|operand| operand.id));
        }
        false
    }
}
