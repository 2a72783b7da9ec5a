//! Turns a typed function into code (specification 11.2 and 12.4).

mod builder;
mod expression;

use std::sync::Arc;

use hashbrown::HashMap;

use super::arrays::Operator;
use super::code::{Bytecode, Detail, Foreign, Instruction, Label, Part, Place, Register};
use super::external::{elementary_function, unavailable};
use super::failure::{Ran, fail};
use super::visit::{Node, visit_body};
use super::{Cause, build, native};
use crate::typed::{
    Base, Body, Builtin, Expr, ExprKind, External, Function, Generator, Implementation, LocalId, Role, Statement,
    StatementKind,
};
use builder::{Builder, is_scalar};

pub use builder::Shared;

/// The longest vector that is kept in registers.
const MAX_SPREAD: f64 = 1000.0;

struct Compiler<'m, 'f> {
    out: Builder<'m>,
    body: &'f Body,
    locals: Vec<Place>,
    /// For each vector that is kept in registers, the first of them.
    spread: HashMap<LocalId, Register>,
    /// The jumps that leave the innermost loop.
    breaks: Vec<Label>,
}

pub fn compile(shared: Shared, function: &Arc<Function>) -> Ran<Bytecode> {
    let function = shared.derivatives.resolve(function);
    let Some(body) = function.body.get() else {
        return fail(Cause::Unavailable, format!("`{}` is called in its own definition", function.name));
    };
    let mut out = Builder::new(shared);
    let locals: Vec<Place> = body.locals.iter().map(|local| out.place(is_scalar(&local.ty))).collect();
    let (inputs, outputs) = (function.inputs.len(), function.outputs.len());
    (out.code.inputs, out.code.outputs) = (locals[..inputs].to_vec(), locals[inputs..][..outputs].to_vec());
    let spread = spread_vectors(body).map(|(local, size)| (local, out.registers(size, 0.0))).collect();
    let mut compiler = Compiler { out, body, locals, spread, breaks: Vec::new() };
    compiler.out.span = function.span;
    body.order.iter().for_each(|&local| compiler.initialize(local));
    (0..inputs as u32).for_each(|input| compiler.check_sizes(LocalId(input)));
    match &body.implementation {
        Implementation::Algorithm(statements) => compiler.block(statements),
        Implementation::External(external) => compiler.external(&function, external),
        Implementation::Partial(..) => unreachable!("a partial derivative is resolved to an algorithm"),
    }
    compiler.out.emit(Instruction::Return);
    Ok(compiler.out.code)
}

/// `v[3]` as the vector and the subscript.
fn literal_item(expr: &Expr) -> Option<(LocalId, f64)> {
    match &expr.kind {
        ExprKind::Index(whole, subscripts) => match (&whole.kind, &subscripts[..]) {
            (ExprKind::Local(local), [Some(Expr { kind: ExprKind::Number(at), .. })]) => Some((*local, *at)),
            _ => None,
        },
        _ => None,
    }
}

/// The protected vectors that are only used with literal subscripts, with their sizes. Generated code for the
/// properties of media keeps most of its numbers in such.
fn spread_vectors(body: &Body) -> impl Iterator<Item = (LocalId, usize)> {
    let size = |local: LocalId| match &body.locals[local.0 as usize] {
        it if it.role != Role::Protected || it.binding.is_some() || !it.ty.base.is_numeric() => None,
        it => match it.sizes[..] {
            [Some(Expr { kind: ExprKind::Number(size), .. })] if (1.0..=MAX_SPREAD).contains(&size) => Some(size),
            _ => None,
        },
    };
    let mut other_uses = vec![0i64; body.locals.len()];
    visit_body(body, &mut |node| match node {
        Node::Expr(Expr { kind: ExprKind::Local(local), .. }) => other_uses[local.0 as usize] += 1,
        Node::Expr(expr) if let Some((local, at)) = literal_item(expr) => {
            other_uses[local.0 as usize] -= i64::from(size(local).is_some_and(|size| (1.0..=size).contains(&at)));
        }
        _ => {}
    });
    let unused = (0..).map(LocalId).zip(other_uses).filter(|entry| entry.1 == 0);
    unused.filter_map(move |(local, _)| Some((local, size(local)? as usize)))
}

/// Bit k says that dimension k has a declared size.
fn fixed_dimensions<T>(sizes: &[Option<T>]) -> u32 {
    sizes.iter().take(32).enumerate().map(|(k, size)| u32::from(size.is_some()) << k).sum()
}

impl Compiler<'_, '_> {
    fn item_register(&self, expr: &Expr) -> Option<Register> {
        let (vector, subscript) = literal_item(expr)?;
        Some(self.spread.get(&vector)? + subscript as Register - 1)
    }

    fn initialize(&mut self, id: LocalId) {
        let (local, place) = (&self.body.locals[id.0 as usize], self.locals[id.0 as usize]);
        let first = match (&local.binding, place) {
            (Some(binding), _) => binding,
            _ if self.spread.contains_key(&id) => return,
            (None, Place::Register(register)) => {
                self.out.code.registers[register as usize] = matches!(local.ty.base, Base::Enumeration(_)).into();
                return;
            }
            _ => &build::blank(&local.ty, local.sizes.iter().cloned()),
        };
        self.out.begin_statement(self.out.span);
        let value = self.value(first);
        self.out.copy(place, value);
        if local.binding.is_some() {
            self.check_sizes(id);
        }
    }

    fn check_sizes(&mut self, id: LocalId) {
        let (local, array) = (&self.body.locals[id.0 as usize], self.locals[id.0 as usize]);
        for (dimension, size) in local.sizes.iter().enumerate() {
            if let Some(size) = size {
                let size = self.scalar(size);
                self.out.detail(Detail::Check { array, dimension, size, name: local.name.clone() });
            }
        }
    }

    fn block(&mut self, statements: &[Statement]) {
        statements.iter().for_each(|statement| self.statement(statement));
    }

    fn statement(&mut self, statement: &Statement) {
        self.out.begin_statement(statement.span);
        match &statement.kind {
            StatementKind::Assign(target, value) => {
                let value = self.value(value);
                self.assign(target, value);
            }
            StatementKind::Call(targets, call) => {
                let place = |target: &Option<Expr>| Some(self.out.temporary(is_scalar(&target.as_ref()?.ty)));
                let results: Vec<_> = targets.iter().map(place).collect();
                let rank = targets.first().and_then(Option::as_ref).map_or(0, |first| first.ty.rank);
                self.call(call, results.clone(), rank);
                targets
                    .iter()
                    .flatten()
                    .zip(results.into_iter().flatten())
                    .for_each(|(to, from)| self.assign(to, from));
            }
            StatementKind::If(branches, otherwise) => self.choose(branches, otherwise, |this, body| this.block(body)),
            StatementKind::For(generator, body) => self.iterate(generator, |this| this.block(body)),
            StatementKind::While(condition, body) => {
                let top = self.out.here();
                let condition = self.scalar(condition);
                let exit = self.out.emit(Instruction::JumpUnless(condition, 0));
                self.repeat(top, exit, |this| this.block(body));
            }
            StatementKind::Break => self.breaks.push(self.out.emit(Instruction::Jump(0))),
            StatementKind::Return => _ = self.out.emit(Instruction::Return),
            StatementKind::Assert(condition, message, level) => {
                let condition = self.scalar(condition);
                let holds = self.out.emit(Instruction::JumpIf(condition, 0));
                let (message, level) =
                    (self.scalar(message), self.scalar(level.as_ref().unwrap_or(&build::integer(2))));
                self.out.detail(Detail::Report { message, level });
                self.out.land(holds);
            }
            StatementKind::Undefined(expr) => _ = self.value(expr),
            _ => _ = self.out.refuse(Cause::Fault, "this cannot stand in a function".to_owned()),
        }
    }

    fn assign(&mut self, target: &Expr, value: Place) {
        if let Some(register) = self.item_register(target) {
            return self.out.copy(Place::Register(register), value);
        }
        let (to, path) = self.path(target);
        let simple = match (to, &path[..], value) {
            (Place::Slot(record), &[Part::Field(at)], Place::Register(value)) => {
                Some(Instruction::SetField(record, at as u32, value))
            }
            (Place::Slot(array), [Part::Index(subscripts)], Place::Register(value)) => match subscripts[..] {
                [Some(Place::Register(at))] => Some(Instruction::SetItem(array, at, value)),
                [Some(Place::Register(row)), Some(Place::Register(column))] => {
                    Some(Instruction::SetEntry(array, row, column, value))
                }
                _ => None,
            },
            _ => None,
        };
        let fixed = match &target.kind {
            ExprKind::Local(local) => fixed_dimensions(&self.body.locals[local.0 as usize].sizes),
            ExprKind::Field(whole, at) if let Base::Record(record) = &whole.ty.base => {
                fixed_dimensions(&record.fields[*at].sizes)
            }
            _ => 0,
        };
        match (simple, to) {
            (Some(instruction), _) => _ = self.out.emit(instruction),
            (None, Place::Constant(_)) => _ = self.out.refuse(Cause::Fault, "a constant cannot be set".to_owned()),
            (None, _) => self.out.store(to, path, value, fixed),
        }
    }

    /// The first branch whose condition holds.
    fn choose<T>(&mut self, branches: &[(Expr, T)], otherwise: &T, mut body: impl FnMut(&mut Self, &T)) {
        let mut exits = Vec::new();
        for (condition, branch) in branches {
            let condition = self.scalar(condition);
            let skip = self.out.emit(Instruction::JumpUnless(condition, 0));
            body(self, branch);
            exits.push(self.out.emit(Instruction::Jump(0)));
            self.out.land(skip);
        }
        body(self, otherwise);
        exits.into_iter().for_each(|exit| self.out.land(exit));
    }

    /// Runs `body` for each item of a range, which is computed once (specification 11.2.2).
    fn iterate(&mut self, Generator { local, range }: &Generator, body: impl FnOnce(&mut Self)) {
        let (item, state, one) = (self.locals[local.0 as usize], self.out.registers(5, 1.0), build::integer(1));
        if let (ExprKind::Range(bounds), Place::Register(item)) = (&range.kind, item) {
            for (bound, to) in [&bounds.0, bounds.1.as_ref().unwrap_or(&one), &bounds.2].into_iter().zip(state..) {
                let bound = self.scalar(bound);
                self.out.emit(Instruction::Copy(to, bound));
            }
            self.out.emit(Instruction::Begin(state));
            let top = self.out.emit(Instruction::Next(item, state, 0));
            return self.repeat(top, top, body);
        }
        let (vector, value, first) = (self.out.place(false), self.value(range), self.value(&one));
        self.out.copy(vector, value);
        let size = Operator::Builtin(Builtin::Size, Base::Integer);
        let size = self.out.apply(size, vec![vector, first], &one.ty);
        self.out.copy(Place::Register(state + 2), size);
        self.out.emit(Instruction::Begin(state));
        let subscript = self.out.registers(1, 0.0);
        let top = self.out.emit(Instruction::Next(subscript, state, 0));
        let path = vec![Part::Index(vec![Some(Place::Register(subscript))])];
        let value = self.out.select(vector, path, &self.body.locals[local.0 as usize].ty);
        self.out.copy(item, value);
        self.repeat(top, top, body);
    }

    /// The rest of a loop that begins at `top`, and that the jump at `exit` leaves.
    fn repeat(&mut self, top: Label, exit: Label, body: impl FnOnce(&mut Self)) {
        let (outer, span) = (std::mem::replace(&mut self.breaks, vec![exit]), self.out.span);
        body(self);
        self.out.span = span;
        self.out.emit(Instruction::Repeat(top));
        std::mem::replace(&mut self.breaks, outer).into_iter().for_each(|jump| self.out.land(jump));
    }

    fn external(&mut self, function: &Function, external: &External) {
        if let (Some(elementary), Some(result)) = (elementary_function(external), &external.result) {
            let value = Expr { kind: ExprKind::Elementary(elementary, external.arguments.clone()), ..result.clone() };
            let value = self.value(&value);
            return self.assign(result, value);
        }
        if external.arguments.iter().any(|argument| matches!(argument.ty.base, Base::Record(_))) {
            self.out.refuse(Cause::Unavailable, unavailable(&function.name, external));
            return;
        }
        let (mut arguments, mut outputs) = (Vec::new(), Vec::new());
        for argument in &external.arguments {
            let is_output =
                build::root(argument).is_some_and(|root| self.body.locals[root.0 as usize].role != Role::Input);
            let output = is_output.then(|| self.out.temporary(is_scalar(&argument.ty)));
            arguments.push((self.value(argument), argument.ty.base.clone(), output));
            outputs.extend(output.map(|output| (argument, output)));
        }
        let result = external.result.as_ref().map(|result| (result, self.out.temporary(true)));
        let is_fortran = external.language == "FORTRAN 77";
        self.out.detail(Detail::Foreign(Box::new(Foreign {
            native: native::find(&external.symbol),
            external: external.clone(),
            name: function.name.clone(),
            span: function.span,
            is_fortran,
            arguments,
            result: result.map(|it| it.1),
        })));
        outputs.into_iter().chain(result).for_each(|(target, value)| self.assign(target, value));
    }
}
