//! Builds typed expressions and functions that have no place in the source.

use std::sync::{Arc, OnceLock};

use crate::diagnostic::Span;
use crate::elementary::Relation;
use crate::typed::{
    Base, Body, Builtin, Call, Expr, ExprKind, Field, Function, Implementation, Local, LocalId, Role, Statement,
    StatementKind, Target, Type,
};

pub fn expr(kind: ExprKind, ty: Type) -> Expr {
    Expr { kind, ty, span: Span::NONE }
}

pub fn integer(value: usize) -> Expr {
    expr(ExprKind::Number(value as f64), Type::INTEGER)
}

pub fn real(value: f64) -> Expr {
    expr(ExprKind::Number(value), Type::REAL)
}

pub fn local(body: &Body, id: LocalId) -> Expr {
    expr(ExprKind::Local(id), body.locals[id.0 as usize].ty.clone())
}

pub fn builtin(builtin: Builtin, arguments: Vec<Expr>, ty: Type) -> Expr {
    expr(ExprKind::Builtin(builtin, arguments), ty)
}

/// The size of a dimension counted from 0.
pub fn size(array: &Expr, dimension: usize) -> Expr {
    builtin(Builtin::Size, vec![array.clone(), integer(dimension + 1)], Type::INTEGER)
}

/// `from:to`.
pub fn range(from: usize, to: Expr) -> Expr {
    expr(ExprKind::Range(Box::new((integer(from), None, to))), Type::INTEGER.with_rank(1))
}

/// The part at scalar subscripts.
pub fn item(array: Expr, subscripts: Vec<Expr>) -> Expr {
    let ty = array.ty.with_rank(array.ty.rank.saturating_sub(subscripts.len() as u8));
    expr(ExprKind::Index(Box::new(array), subscripts.into_iter().map(Some).collect()), ty)
}

/// The field of one record.
pub fn field(record: Expr, at: usize) -> Expr {
    let ty = if let Base::Record(it) = &record.ty.base { it.fields[at].ty.clone() } else { record.ty.clone() };
    expr(ExprKind::Field(Box::new(record), at), ty)
}

pub fn compare(relation: Relation, left: Expr, right: Expr) -> Expr {
    expr(ExprKind::Compare(relation, Box::new([left, right])), Type::BOOLEAN)
}

pub fn choice(condition: Expr, chosen: Expr, otherwise: Expr) -> Expr {
    let ty = Type::REAL.with_rank(chosen.ty.rank);
    expr(ExprKind::If(vec![(condition, chosen)], Box::new(otherwise)), ty)
}

/// The first output of a call, which may be vectorized.
pub fn call(function: &Arc<Function>, arguments: Vec<Expr>) -> Expr {
    let depths = arguments.iter().zip(&function.inputs).map(|(it, input)| it.ty.rank.saturating_sub(input.ty.rank));
    let output = &function.outputs[0].ty;
    let ty = output.with_rank(output.rank + depths.max().unwrap_or(0));
    expr(ExprKind::Call(Box::new(Call { target: Target::Function(function.clone()), arguments })), ty)
}

pub fn statement(kind: StatementKind) -> Statement {
    Statement { kind, span: Span::NONE }
}

pub fn assign(target: Expr, value: Expr) -> Statement {
    statement(StatementKind::Assign(target, value))
}

/// The value that a variable without a binding starts with. A size that is not given is 0.
pub fn blank(ty: &Type, sizes: impl IntoIterator<Item = Option<Expr>>) -> Expr {
    let kind = match &ty.base {
        Base::Record(record) => ExprKind::Record(record.fields.iter().map(blank_field).collect()),
        Base::String => ExprKind::Text("".into()),
        base => ExprKind::Number(matches!(base, Base::Enumeration(_)).into()),
    };
    let item = expr(kind, ty.with_rank(0));
    if ty.rank == 0 {
        return item;
    }
    let sizes = sizes.into_iter().chain(std::iter::repeat(None)).take(ty.rank.into());
    builtin(Builtin::Fill, [item].into_iter().chain(sizes.map(|size| size.unwrap_or(integer(0)))).collect(), ty.clone())
}

pub fn blank_field(field: &Field) -> Expr {
    blank(&field.ty, field.sizes.iter().map(|size| size.map(integer)))
}

/// The local under all `Field` and `Index`, if there is one.
pub fn root(expr: &Expr) -> Option<LocalId> {
    match &expr.kind {
        ExprKind::Local(local) => Some(*local),
        ExprKind::Field(whole, _) | ExprKind::Index(whole, _) => root(whole),
        _ => None,
    }
}

/// The inputs and the outputs of what is called.
pub fn interface<'a>(body: &'a Body, target: &'a Target) -> (&'a [Field], &'a [Field]) {
    match target {
        Target::Function(function) => (&function.inputs, &function.outputs),
        Target::Local(local) => match &body.locals[local.0 as usize].ty.base {
            Base::Function(signature) => (&signature.inputs, &signature.outputs),
            _ => (&[], &[]),
        },
    }
}

/// How many dimensions each argument has beyond those of its input.
pub fn depths(inputs: &[Field], arguments: &[Expr]) -> Vec<u8> {
    let depth = |(argument, input): (&Expr, &Field)| match input.ty.base {
        Base::Undefined(_) => 0,
        _ => argument.ty.rank.saturating_sub(input.ty.rank),
    };
    arguments.iter().zip(inputs).map(depth).collect()
}

/// A function whose body is still to be set.
pub fn declare(name: String, inputs: Vec<Field>, outputs: Vec<Field>) -> Function {
    Function {
        name,
        span: Span::NONE,
        inputs,
        outputs,
        is_impure: false,
        inline: None,
        inlines_late: false,
        generates_events: false,
        smooth_order: None,
        body: OnceLock::new(),
        derivatives: OnceLock::from(Vec::new()),
    }
}

/// The body of a new function. Its inputs are added first, and then its outputs.
pub struct Draft {
    pub body: Body,
}

impl Default for Draft {
    fn default() -> Self {
        Self {
            body: Body { locals: Vec::new(), order: Vec::new(), implementation: Implementation::Algorithm(Vec::new()) },
        }
    }
}

impl Draft {
    pub fn push(&mut self, local: Local) -> Expr {
        let id = LocalId(self.body.locals.len() as u32);
        self.body.order.extend(matches!(local.role, Role::Output | Role::Protected).then_some(id));
        self.body.locals.push(local);
        self::local(&self.body, id)
    }

    /// A local whose sizes are all `:`.
    pub fn add(&mut self, name: &str, role: Role, ty: &Type) -> Expr {
        self.push(Local { name: name.into(), role, ty: ty.clone(), sizes: vec![None; ty.rank.into()], binding: None })
    }

    /// A local like an input or an output of another function.
    pub fn add_like(&mut self, field: &Field, role: Role) -> Expr {
        let mut sizes: Vec<_> = field.sizes.iter().map(|size| size.map(integer)).collect();
        sizes.resize(field.ty.rank.into(), None);
        self.push(Local { name: field.name.clone(), role, ty: field.ty.clone(), sizes, binding: None })
    }

    pub fn into_body(mut self, statements: Vec<Statement>) -> Body {
        self.body.implementation = Implementation::Algorithm(statements);
        self.body
    }

    pub fn finish(self, name: String, statements: Vec<Statement>, is_impure: bool) -> Arc<Function> {
        Arc::new(Function { is_impure, ..self.into_function(name, statements) })
    }

    pub fn into_function(self, name: String, statements: Vec<Statement>) -> Function {
        let field = |local: &Local| Field {
            name: local.name.clone(),
            ty: local.ty.clone(),
            sizes: vec![None; local.sizes.len()],
        };
        let fields = |role| self.body.locals.iter().filter(|local| local.role == role).map(field).collect();
        let function = declare(name, fields(Role::Input), fields(Role::Output));
        Function { body: self.into_body(statements).into(), ..function }
    }
}
