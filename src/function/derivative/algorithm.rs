//! Differentiates statements: before each assignment to an active local comes one to its rate.

use super::{By, Derivatives, has_rate, rate_type};
use crate::function::build;
use crate::function::rewrite::{Piece, Rewriter, rewrite_block, rewrite_body, rewrite_expr};
use crate::function::visit::{Node, visit_body, visit_expr};
use crate::typed::{
    Base, Body, Expr, ExprKind, Generator, Implementation, Local, LocalId, Role, Statement, StatementKind, Target, Type,
};

pub struct Differentiator<'d> {
    pub derivatives: &'d mut Derivatives,
    pub by: By,
    /// That of the derivative, without its statements.
    pub body: Body,
    /// For each active local, the one that holds its rate.
    pub rates: Vec<Option<LocalId>>,
    /// What comes before the present statement. Absent where an expression is not always computed just once.
    pub before: Option<Vec<Statement>>,
    /// Whether the algorithm does not give its derivative: it needs something that is not defined, or it bisects.
    pub is_stuck: bool,
}

/// The body of the derivative of a function with an algorithm.
pub fn differentiate(derivatives: &mut Derivatives, mut body: Body, active: &[bool], by: By) -> Option<Body> {
    count_real_loops(&mut body);
    let active = active_locals(&body, active);
    let (mut body, rates) = add_rates(body, &active);
    let Implementation::Algorithm(statements) = &mut body.implementation else { return None };
    let statements = std::mem::take(statements);
    let mut this = Differentiator { derivatives, by, body, rates, before: None, is_stuck: false };
    for local in std::mem::take(&mut this.body.order) {
        this.body.order.push(local);
        if let Some(rate) = this.rate_of(local) {
            this.body.order.push(rate);
            let binding = this.body.locals[local.0 as usize].binding.clone();
            this.body.locals[rate.0 as usize].binding = binding.map(|mut binding| this.rate_or_zero(&mut binding));
        }
    }
    this.body.implementation = Implementation::Algorithm(this.block(statements));
    while drop_unread(&mut this.body) {}
    (!this.is_stuck).then_some(this.body)
}

/// Turns `for x in v` over Reals into a loop over the subscripts of `v`, since an iterator can have no rate.
fn count_real_loops(body: &mut Body) {
    let (first, mut added, mut iterators) = (body.locals.len(), Vec::new(), Vec::new());
    let mut count = |generator: &mut Generator, vector: Expr, rewrite: &mut dyn FnMut(Rewriter)| {
        let (local, range) = (generator.local, build::range(1, build::size(&vector, 0)));
        let item = build::item(vector, vec![build::expr(ExprKind::Local(local), Type::INTEGER)]);
        rewrite(&mut |piece| match piece {
            Piece::Expr(expr) if matches!(expr.kind, ExprKind::Local(it) if it == local) => *expr = item.clone(),
            _ => {}
        });
        iterators.push(local);
        std::mem::replace(&mut generator.range, range)
    };
    rewrite_body(body, &mut |piece| match piece {
        Piece::Expr(Expr { kind: ExprKind::Comprehension(generator, item), .. })
            if generator.range.ty.base.has_real() =>
        {
            count(generator, generator.range.clone(), &mut |replace| rewrite_expr(item, replace));
        }
        Piece::Block(statements) => {
            for mut statement in std::mem::take(statements) {
                if let StatementKind::For(generator, inner) = &mut statement.kind
                    && generator.range.ty.base.has_real()
                {
                    let ty = generator.range.ty.clone();
                    let vector = build::expr(ExprKind::Local(LocalId((first + added.len()) as u32)), ty.clone());
                    added.push(Local {
                        name: "items".into(),
                        role: Role::Protected,
                        ty,
                        sizes: vec![None],
                        binding: None,
                    });
                    let range = count(generator, vector.clone(), &mut |replace| rewrite_block(inner, replace));
                    statements.push(build::assign(vector, range));
                }
                statements.push(statement);
            }
        }
        _ => {}
    });
    iterators.into_iter().for_each(|local| body.locals[local.0 as usize].ty = Type::INTEGER);
    body.order.extend((first..first + added.len()).map(|at| LocalId(at as u32)));
    body.locals.extend(added);
}

/// The locals that an active input can reach, and the outputs.
fn active_locals(body: &Body, inputs: &[bool]) -> Vec<bool> {
    let mut readers: Vec<Vec<LocalId>> = vec![Vec::new(); body.locals.len()];
    let mut flows = |to: Option<LocalId>, value: &Expr| {
        visit_expr(value, &mut |node| match node {
            Node::Expr(Expr { kind: ExprKind::Local(from), .. }) | Node::Passed(from) => {
                readers[from.0 as usize].extend(to)
            }
            _ => {}
        })
    };
    for (local, id) in body.locals.iter().zip((0..).map(LocalId)) {
        local.binding.iter().for_each(|binding| flows(Some(id), binding));
    }
    let mut open: Vec<LocalId> = Vec::new();
    visit_body(body, &mut |node| match node {
        Node::Statement(Statement { kind: StatementKind::Assign(target, value), .. }) => {
            flows(build::root(target), value)
        }
        Node::Statement(Statement { kind: StatementKind::Call(targets, call), .. }) => {
            for to in targets.iter().flatten().map(build::root) {
                call.arguments.iter().for_each(|argument| flows(to, argument));
                open.extend(to.filter(|_| matches!(call.target, Target::Local(_))));
            }
        }
        _ => {}
    });
    let is_source = |at: usize| inputs.get(at).copied().unwrap_or(body.locals[at].role == Role::Output);
    open.extend((0..body.locals.len()).filter(|&at| is_source(at)).map(|at| LocalId(at as u32)));
    let mut active = vec![false; body.locals.len()];
    while let Some(at) = open.pop().map(|local| local.0 as usize) {
        if has_rate(&body.locals[at].ty) && !std::mem::replace(&mut active[at], true) {
            open.append(&mut readers[at]);
        }
    }
    active
}

/// Adds a local for the rate of each active one, and makes the outputs protected. Gives those locals.
fn add_rates(mut body: Body, active: &[bool]) -> (Body, Vec<Option<LocalId>>) {
    let count = body.locals.len();
    let mut locals: Vec<(usize, bool)> = (0..count).map(|at| (at, false)).collect();
    locals.extend((0..count).filter(|&at| active[at]).map(|at| (at, true)));
    let role = |&(at, is_rate): &(usize, bool)| match body.locals[at].role {
        Role::Output if !is_rate => Role::Protected,
        role => role,
    };
    locals.sort_by_key(|local| role(local) as u8);
    let roles: Vec<Role> = locals.iter().map(role).collect();
    let (mut numbers, mut rates) = (vec![LocalId(0); count], vec![None; locals.len()]);
    for (&(at, is_rate), id) in locals.iter().zip((0..).map(LocalId)) {
        if !is_rate {
            numbers[at] = id;
        }
    }
    for (&(at, _), id) in locals.iter().zip((0..).map(LocalId)).filter(|entry| entry.0.1) {
        rates[numbers[at].0 as usize] = Some(id);
    }
    rewrite_body(&mut body, &mut |piece| {
        if let Piece::Local(local) = piece {
            *local = numbers[local.0 as usize];
        }
    });
    let renewed = locals.iter().zip(roles).map(|(&(at, is_rate), role)| match &body.locals[at] {
        own if is_rate => Local {
            name: format!("der_{}", own.name).into(),
            role,
            ty: rate_type(&own.ty),
            sizes: own.sizes.clone(),
            binding: None,
        },
        own => Local { role, ..own.clone() },
    });
    body.locals = renewed.collect();
    (body, rates)
}

/// Drops the assignments to protected locals that nothing reads, and says whether there were any.
fn drop_unread(body: &mut Body) -> bool {
    let mut reads = vec![0i64; body.locals.len()];
    visit_body(body, &mut |node| match node {
        Node::Expr(Expr { kind: ExprKind::Local(local), .. }) | Node::Passed(local) => reads[local.0 as usize] += 1,
        Node::Statement(Statement { kind: StatementKind::Assign(target, _), .. }) => {
            build::root(target).into_iter().for_each(|local| reads[local.0 as usize] -= 1)
        }
        _ => {}
    });
    let is_unread: Vec<bool> =
        body.locals.iter().zip(reads).map(|(it, reads)| reads == 0 && it.role == Role::Protected).collect();
    let mut has_dropped = false;
    for (local, _) in body.locals.iter_mut().zip(&is_unread).filter(|pair| *pair.1) {
        has_dropped |= local.binding.take().is_some();
    }
    rewrite_body(body, &mut |piece| {
        if let Piece::Block(statements) = piece {
            let length = statements.len();
            statements.retain(|statement| match &statement.kind {
                StatementKind::Assign(target, _) => {
                    build::root(target).is_none_or(|local| !is_unread[local.0 as usize])
                }
                _ => true,
            });
            has_dropped |= statements.len() < length;
        }
    });
    has_dropped
}

impl Differentiator<'_> {
    pub fn rate_of(&self, local: LocalId) -> Option<LocalId> {
        self.rates.get(local.0 as usize).copied().flatten()
    }

    pub fn add_local(&mut self, name: &str, role: Role, ty: &Type) -> Expr {
        let id = LocalId(self.body.locals.len() as u32);
        self.body.order.extend((role == Role::Protected).then_some(id));
        self.body.locals.push(Local { name: name.into(), role, ty: ty.clone(), sizes: Vec::new(), binding: None });
        build::local(&self.body, id)
    }

    /// The same part of the rate of a local.
    fn rate_target(&self, target: &Expr) -> Option<Expr> {
        let kind = match &target.kind {
            ExprKind::Local(local) => return Some(build::local(&self.body, self.rate_of(*local)?)),
            ExprKind::Field(whole, at) => ExprKind::Field(Box::new(self.rate_target(whole)?), *at),
            ExprKind::Index(whole, subscripts) => {
                ExprKind::Index(Box::new(self.rate_target(whole)?), subscripts.clone())
            }
            _ => return None,
        };
        Some(build::expr(kind, target.ty.clone()))
    }

    fn block(&mut self, statements: Vec<Statement>) -> Vec<Statement> {
        let mut all = Vec::new();
        for mut statement in statements {
            let mut after = Vec::new();
            match &mut statement.kind {
                StatementKind::Assign(target, value) => {
                    self.before = Some(Vec::new());
                    match self.rate_target(target) {
                        Some(rate) if has_rate(&target.ty) => {
                            let value = self.rate_or_zero(value);
                            all.extend(self.before.take().into_iter().flatten().chain([build::assign(rate, value)]));
                        }
                        // What is not Real in the rate of a record follows the record, for the sake of its sizes.
                        Some(rate) => after.push(build::assign(rate, target.clone())),
                        None => self.is_stuck |= matches!(target.ty.base, Base::Undefined(_)) && self.is_active(value),
                    }
                    self.before = None;
                }
                StatementKind::Call(targets, call) => {
                    let mut rates: Vec<_> = targets.iter().map(|it| self.rate_target(it.as_ref()?)).collect();
                    let outputs = build::interface(&self.body, &call.target).1;
                    let is_rated: Vec<bool> = outputs.iter().map(|output| output.ty.base.has_real()).collect();
                    if rates.iter().zip(&is_rated).any(|(rate, &is_rated)| rate.is_some() && is_rated)
                        && let Some(derivative) = self.rate_call(call)
                    {
                        let rated = rates.iter_mut().zip(&is_rated).filter(|pair| *pair.1).map(|pair| pair.0.take());
                        all.push(build::statement(StatementKind::Call(rated.collect(), derivative)));
                    }
                    for (rate, target) in rates.into_iter().zip(&*targets).filter_map(|(rate, it)| rate.zip(it.clone()))
                    {
                        let value = if has_rate(&target.ty) { self.derivatives.zero(&target, self.by) } else { target };
                        after.push(build::assign(rate, value));
                    }
                }
                StatementKind::If(branches, otherwise) => {
                    for body in branches.iter_mut().map(|branch| &mut branch.1).chain([otherwise]) {
                        *body = self.block(std::mem::take(body));
                    }
                }
                StatementKind::For(_, body) => *body = self.block(std::mem::take(body)),
                StatementKind::While(condition, body) => {
                    self.is_stuck |= self.brackets(body);
                    let mut first = Vec::new();
                    self.await_rates(condition, &mut all, &mut first);
                    *body = [first, self.block(std::mem::take(body))].concat();
                }
                StatementKind::Undefined(expr) => self.is_stuck |= self.is_active(expr),
                _ => {}
            }
            all.push(statement);
            all.append(&mut after);
        }
        all
    }
}
