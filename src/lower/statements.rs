//! `when` clauses and the model's algorithm sections, to trees of scalar statements.

use hashbrown::HashSet;

use super::algorithms::holds_initially;
use super::equations::Equality;
use super::library::Role;
use super::value::{Scalar, Type, scalars};
use super::{Lowered, Lowerer, Scope, fault};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::{ExprId, Facts, Op};
use crate::ir::{Action, Branch, Declaration, Statement, Text, Variability, Variable};
use crate::syntax::{self, Clause, Rule, Section, Tree, sides};

/// How often a call is repeated, at most, to assign its results one by one.
const MOST_REPEATED: usize = 16;

/// What a statement stands in.
#[derive(Clone, Copy, Default)]
pub struct Setting {
    pub is_initial: bool,
    pub is_algorithm: bool,
    pub in_when: bool,
    /// Whether that `when` is inactive during initialization.
    pub is_after_start: bool,
    pub in_loop: bool,
}

impl Lowerer<'_> {
    pub(super) fn algorithm(&mut self, section: &Section) -> Lowered<()> {
        let body = self.statements(
            &section.clauses,
            Setting { is_initial: section.initial, is_algorithm: true, ..Setting::default() },
        )?;
        if section.initial {
            let action = Action::Unrolled(Branch { conditions: Vec::new(), body });
            self.model.events.initial.push(Statement { action, span: section.span });
        } else {
            self.model.events.algorithms.push(body);
        }
        Ok(())
    }

    pub(super) fn statements(&mut self, clauses: &[Clause], setting: Setting) -> Lowered<Vec<Statement>> {
        let mut out = Vec::new();
        for clause in clauses {
            let first_check = self.checks.len();
            let mut lowered = self.scoped(self.scope, |this| this.statement(clause, setting))?;
            for check in self.checks.split_off(first_check) {
                let action = Action::Assert {
                    condition: check.condition,
                    message: self.message(check),
                    is_warning: check.is_warning,
                };
                out.push(Statement { action, span: check.span });
            }
            out.append(&mut lowered);
        }
        Ok(out)
    }

    /// The statements of a branch that may not be taken. The branch itself guards their assertions.
    fn body(&mut self, clauses: &[Clause], setting: Setting) -> Lowered<Vec<Statement>> {
        self.guarded(ExprId::TRUE, |this| {
            this.scoped(Scope { first_guard: this.guards.len(), ..this.scope }, |this| {
                this.statements(clauses, setting)
            })
        })
    }

    fn statement(&mut self, clause: &Clause, setting: Setting) -> Lowered<Vec<Statement>> {
        let forest = &self.library.forest;
        let (tree, branches) = match clause {
            Clause::Simple(statement) => (forest.tree(*statement), &[][..]),
            Clause::Block(branches) => (forest.tree(branches[0].head), &branches[..]),
        };
        let span = tree.span();
        self.spend(20, span)?;
        let action = match tree.rule() {
            Rule::clause => return self.simple_statement(tree, setting),
            Rule::if_head => return self.if_statement(branches, setting, span),
            Rule::break_loop => {
                if !setting.in_loop && !self.warnings.iter().any(|warning| warning.code == "W0203") {
                    let warning = Diagnostic::warning("W0203", "`break` stands outside any loop").label(span, "");
                    self.warnings
                        .push(warning.note("an exporter has unrolled the loop; daec passes the `break` on as it is"));
                }
                Action::Break
            }
            Rule::for_head => {
                let mut body = Vec::new();
                self.iterate(&tree.children().collect::<Vec<_>>(), &mut |this| {
                    body.append(&mut this.statements(&branches[0].body, Setting { in_loop: true, ..setting })?);
                    Ok(true)
                })?;
                if !body.iter().any(breaks) {
                    return Ok(body);
                }
                Action::Unrolled(Branch { conditions: Vec::new(), body })
            }
            Rule::while_head => {
                let conditions = vec![self.condition(tree.child(0))?];
                Action::While(Branch {
                    conditions,
                    body: self.body(&branches[0].body, Setting { in_loop: true, ..setting })?,
                })
            }
            Rule::when_head if !setting.in_when && !setting.is_initial => {
                let branch = |branch: &syntax::Branch| {
                    let condition = forest.tree(branch.head).child(0);
                    let value = self.evaluate(condition)?;
                    let conditions = value.items().iter().map(|item| self.typed(Type::Boolean, item, condition.span()));
                    let conditions = conditions.collect::<Lowered<Vec<_>>>()?;
                    let is_after_start =
                        !conditions.iter().any(|&condition| holds_initially(&self.model.arena, condition));
                    Ok(Branch {
                        conditions,
                        body: self
                            .body(&branch.body, Setting { in_when: true, is_after_start, in_loop: false, ..setting })?,
                    })
                };
                Action::When(branches.iter().map(branch).collect::<Lowered<_>>()?)
            }
            Rule::when_head => {
                return Err(fault("E0213", "`when` cannot stand in another `when`, or in an initial section", span));
            }
            _ => return Err(fault("E0213", "`return` can only stand in a function", span)),
        };
        Ok(vec![Statement { action, span }])
    }

    fn if_statement(&mut self, branches: &[syntax::Branch], setting: Setting, span: Span) -> Lowered<Vec<Statement>> {
        let mut kept = Vec::new();
        for branch in branches {
            let head = self.library.forest.tree(branch.head);
            let condition = if head.rule() == Rule::else_head { ExprId::TRUE } else { self.condition(head.child(0))? };
            match self.decide(condition, !setting.is_algorithm) {
                Some(false) => {}
                Some(true) if kept.is_empty() => return self.statements(&branch.body, setting),
                Some(true) => {
                    kept.push(Branch { conditions: Vec::new(), body: self.body(&branch.body, setting)? });
                    break;
                }
                None => {
                    kept.push(Branch { conditions: vec![condition], body: self.body(&branch.body, setting)? });
                    let otherwise = self.model.arena.not(condition);
                    self.guards.push(otherwise);
                }
            }
        }
        let does_something = kept.iter().any(|branch| !branch.body.is_empty());
        Ok(Vec::from_iter(does_something.then_some(Statement { action: Action::If(kept), span })))
    }

    fn simple_statement(&mut self, clause: Tree, setting: Setting) -> Lowered<Vec<Statement>> {
        let (span, mut pairs) = (clause.span(), Vec::new());
        let statement = |action| Statement { action, span };
        match sides(clause) {
            (call, None) if call.child(0).text() == "reinit" && setting.in_when => {
                let values = self.positional("reinit", call.child(1), 2, 2, span)?;
                self.equate(&values[0], &values[1], span, Text::EMPTY, &mut pairs)?;
                let reinit = |pair: &Equality| match self.model.arena.op(pair.left) {
                    Op::Variable(variable, 0) => {
                        self.model.variables[variable.index()].reinit = true;
                        Ok(statement(Action::Reinit { state: pair.left, value: pair.right }))
                    }
                    _ => Err(fault("E0203", "`reinit` sets a continuous variable", span)),
                };
                pairs.iter().map(reinit).collect()
            }
            (call, None) => {
                Ok(scalars(&self.outputs(call, 0)?).iter().map(|kept| statement(Action::Call(kept.id))).collect())
            }
            (left, Some(right))
                if setting.is_after_start
                    && let Some(whole) = self.whole_call(left, right)? =>
            {
                Ok(vec![statement(whole)])
            }
            (left, Some(right)) => {
                self.equate_sides(left, right, clause, &mut pairs)?;
                let mut out = if setting.is_algorithm { self.set_aside(&mut pairs) } else { Vec::new() };
                for pair in pairs {
                    out.push(self.set(pair, setting)?);
                }
                Ok(out)
            }
        }
    }

    /// A call that stays one is written once for each scalar that it gives. If it is impure, or that is too long, it
    /// keeps its own form instead, with arrays and records named as wholes.
    fn whole_call(&mut self, left: Tree, call: Tree) -> Lowered<Option<Action>> {
        let names: Vec<Tree> = if left.rule() == Rule::tuple { left.children().collect() } else { vec![left] };
        let function = (call.rule() == Rule::call).then(|| self.library.find(&call.child(0).key())).flatten();
        let is_plain = |name: &Tree| name.rule() == Rule::hole || (name.is_name() && !name.text().contains("\\'"));
        let Some(function) = function.filter(|&class| {
            self.library[class].with_role(Role::Output).count() >= names.len() && names.iter().all(is_plain)
        }) else {
            return Ok(None);
        };
        let values =
            names.iter().filter(|name| name.is_name()).map(|&name| self.evaluate(name)).collect::<Lowered<Vec<_>>>()?;
        let targets: Vec<ExprId> = scalars(&values).iter().map(|target| target.id).collect();
        let can_be_set = |&target: &ExprId| matches!(self.model.arena.op(target), Op::Variable(_, 0) | Op::Discrete(_));
        let most = if self.library.is_impure(function) { 1 } else { MOST_REPEATED };
        if targets.len() <= most || !targets.iter().all(can_be_set) {
            return Ok(None);
        }
        let first_check = self.checks.len();
        let Some(kept) = scalars(&self.outputs(call, 0)?).pop() else {
            self.checks.truncate(first_check);
            return Ok(None);
        };
        let written = |name: &Tree| if name.is_name() { name.text() } else { "" }.to_owned();
        let list = names.iter().map(written).collect::<Vec<_>>().join(", ");
        let left = self.model.texts.add(&if names.len() > 1 { format!("({list})") } else { list });
        Ok(Some(Action::SetAll { targets, left, call: kept.id }))
    }

    /// Scalars are assigned one by one. If a value reads an earlier target, all go through new variables first.
    fn set_aside(&mut self, pairs: &mut [Equality]) -> Vec<Statement> {
        let (mut written, arena) = (HashSet::new(), &mut self.model.arena);
        let reads_a_target = pairs.iter().any(|pair| {
            let reads = !written.is_empty()
                && arena.symbols([pair.right], Facts::VARYING).iter().any(|symbol| written.contains(symbol));
            written.extend(arena.symbols([pair.left], Facts::VARYING));
            reads
        });
        let set_aside = |pair: &mut Equality| {
            let declaration = Declaration::new(
                self.model
                    .names
                    .fresh(&format!("assigned_{}", self.model.variables.len() + self.model.discretes.len())),
            );
            let symbol = match pair.ty {
                Type::Real => Op::Variable(self.model.add_variable(Variable::new(declaration)), 0),
                ty => {
                    let type_name = self.declared_type(ty);
                    let start = Some(self.default_of(ty).id);
                    self.add_discrete(Declaration { type_name, start, ..declaration }, true)
                }
            };
            let target = self.model.arena.symbol(symbol);
            Statement {
                action: Action::Set { target, value: std::mem::replace(&mut pair.right, target) },
                span: pair.span,
            }
        };
        pairs.iter_mut().filter(|_| reads_a_target).map(set_aside).collect()
    }

    /// A subscript that varies has made its target an `if` expression, which becomes an `if` statement.
    fn set(&mut self, pair: Equality, setting: Setting) -> Lowered<Statement> {
        let (mut target, span, mut branches) = (pair.left, pair.span, Vec::new());
        while let (Op::If, &[condition, chosen, otherwise]) =
            (self.model.arena.op(target), self.model.arena.operands(target))
        {
            branches.push(Branch {
                conditions: vec![condition.id],
                body: vec![self.set(Equality { left: chosen.id, ..pair }, setting)?],
            });
            target = otherwise.id;
        }
        match self.model.arena.op(target) {
            Op::Discrete(discrete)
                if pair.ty == Type::Real && !self.model.discretes[discrete.index()].declaration.is_real() =>
            {
                self.typed(Type::Integer, &Scalar::real(pair.right).into(), span)?;
            }
            Op::Variable(_, 0) | Op::Discrete(_) => {}
            Op::Variable(..) | Op::Pre(_) if setting.is_initial => {}
            Op::Parameter(parameter)
                if setting.is_initial && self.model.parameters[parameter.index()].variability == Variability::Free => {}
            _ => {
                let error = Diagnostic::error("E0217", format!("`{}` cannot be set here", self.model.show(target)))
                    .label(span, "");
                return Err(error.help("inside `when` and in an algorithm, the left side is a variable").into());
            }
        }
        let set = Statement { action: Action::Set { target, value: pair.right }, span };
        if branches.is_empty() {
            return Ok(set);
        }
        branches.push(Branch { conditions: Vec::new(), body: vec![set] });
        Ok(Statement { action: Action::If(branches), span })
    }
}

/// Whether a statement can leave the loop that it stands in.
fn breaks(statement: &Statement) -> bool {
    match &statement.action {
        Action::Break => true,
        Action::If(branches) => branches.iter().flat_map(|branch| &branch.body).any(breaks),
        _ => false,
    }
}
