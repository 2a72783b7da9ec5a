//! Equations and statements (specification chapters 8 and 11).

use super::calls::{self, Arguments, Callee};
use super::conversion::{convert, convert_base, fits, numeric, of_rank, unexpected, unify_pair};
use super::{Typer, arrays, builtins, fault, is_undefined, number, references};
use crate::diagnostic::{Code, Span, count};
use crate::evaluate::Evaluated;
use crate::syntax::{
    Causality, Clause, ClauseKind, Clauses, Expression, ExpressionKind, ForIndex, Restriction, Variability,
};
use crate::typed::*;

/// Where a clause stands.
#[derive(Clone, Copy, Default)]
pub struct Place {
    pub is_algorithm: bool,
    pub is_initial: bool,
    /// Whether only the `connect` equations and the connection graph are wanted, or else all but those.
    wants_connections: bool,
    in_when: bool,
    in_loop: bool,
    in_block: bool,
}

impl Place {
    pub const FUNCTION: Self = Self::section(true, false);

    pub const fn connections() -> Self {
        Self { wants_connections: true, ..Self::section(false, false) }
    }

    pub const fn section(is_algorithm: bool, is_initial: bool) -> Self {
        Self { is_algorithm, is_initial, wants_connections: false, in_when: false, in_loop: false, in_block: false }
    }
}

pub fn clauses<'a>(typer: &mut Typer<'_, 'a>, list: Clauses<'a>, place: Place) -> Evaluated<Vec<Statement>> {
    list.iter().filter_map(|it| clause(typer, it, place).transpose()).collect()
}

pub fn clause<'a>(typer: &mut Typer<'_, 'a>, it: Clause<'a>, place: Place) -> Evaluated<Option<Statement>> {
    if place.wants_connections && !it.has_connections() {
        return Ok(None);
    }
    let (span, inner) = (it.span(), Place { in_block: true, ..place });
    let kind = match it.kind() {
        ClauseKind::Equal(left, right) | ClauseKind::Assign(left, right)
            if let ExpressionKind::Tuple(targets) = left.kind() =>
        {
            several(typer, &targets, right, place)?
        }
        ClauseKind::Equal(left, right) => {
            let [left, right] = unify_pair([typer.expression(left)?, typer.expression(right)?])?;
            if place.in_when {
                check_owner(typer, &left);
            }
            StatementKind::Equal(left, right, it.description().map(Into::into))
        }
        ClauseKind::Assign(left, right) => {
            let left = target(typer, left, place)?;
            let right = typer.expecting(right, &left.ty)?;
            if is_undefined(&left) && !is_assignable(&left) {
                StatementKind::Undefined(left)
            } else {
                StatementKind::Assign(left, right)
            }
        }
        ClauseKind::Call(call) => return Ok(alone(typer, call, place)?.map(|kind| Statement { kind, span })),
        ClauseKind::Connect(a, b) => {
            if place.is_algorithm || place.is_initial || place.in_when {
                return Err(fault(
                    Code::Misplaced,
                    "`connect` cannot stand in an algorithm, an initial section or `when`",
                    span,
                ));
            }
            if !place.wants_connections || is_broken(typer, [a, b]) {
                return Ok(None);
            }
            StatementKind::Connect(reference(typer, a)?, reference(typer, b)?)
        }
        ClauseKind::If(written) => {
            let (mut branches, mut otherwise) = (Vec::new(), Vec::new());
            for (condition, body) in written {
                match condition {
                    Some(condition) => {
                        branches.push((typer.expecting(condition, &Type::BOOLEAN)?, clauses(typer, body, inner)?))
                    }
                    None => otherwise = clauses(typer, body, inner)?,
                }
            }
            if !place.wants_connections
                && it.has_connections()
                && otherwise.is_empty()
                && branches.iter().all(|it| it.1.is_empty())
            {
                return Ok(None);
            }
            StatementKind::If(branches, otherwise)
        }
        ClauseKind::When(written) => {
            if typer.in_function || place.in_when || place.is_initial {
                return Err(fault(
                    Code::Misplaced,
                    "`when` cannot stand in a function, an initial section or another `when`",
                    span,
                ));
            }
            if place.is_algorithm && place.in_block {
                typer.breach(
                    Code::Misplaced,
                    "in an algorithm, `when` cannot stand inside `if`, `for` or `while`",
                    span,
                );
            }
            let branch = |(condition, body)| {
                let condition = convert_base(typer.expression(condition)?, &Base::Boolean)?;
                let rank = condition.ty.rank.min(1);
                Ok((of_rank(condition, rank)?, clauses(typer, body, Place { in_when: true, ..inner })?))
            };
            StatementKind::When(written.into_iter().map(branch).collect::<Evaluated<_>>()?)
        }
        ClauseKind::For(indices, body) => {
            let statement = repeat(typer, &indices, body, Place { in_loop: true, ..inner }, span)?.pop();
            let is_void = |it: &Statement| matches!(&it.kind, StatementKind::For(_, body) if body.is_empty());
            return Ok(statement.filter(|it| place.is_algorithm || !is_void(it)));
        }
        ClauseKind::While(condition, body) => StatementKind::While(
            typer.expecting(condition, &Type::BOOLEAN)?,
            clauses(typer, body, Place { in_loop: true, ..inner })?,
        ),
        ClauseKind::Break if typer.in_function && !place.in_loop => {
            return Err(fault(Code::Misplaced, "`break` stands outside any loop", span));
        }
        ClauseKind::Break => {
            if !place.in_loop && typer.tree().is_hierarchical {
                typer.breach(Code::Misplaced, "`break` stands outside any loop", span);
            }
            StatementKind::Break
        }
        ClauseKind::Return if !typer.in_function => {
            return Err(fault(Code::Misplaced, "`return` belongs in a function", span));
        }
        ClauseKind::Return => StatementKind::Return,
    };
    Ok(Some(Statement { kind, span }))
}

fn repeat<'a>(
    typer: &mut Typer<'_, 'a>,
    indices: &[ForIndex<'a>],
    body: Clauses<'a>,
    place: Place,
    span: Span,
) -> Evaluated<Vec<Statement>> {
    let Some((outer, inner)) = indices.split_first() else { return clauses(typer, body, place) };
    let (generator, body) = match outer.range {
        // The connections, which are left out, may be all that would give it a range.
        None if !place.is_algorithm
            && !place.wants_connections
            && body.iter().all(|it| matches!(it.kind(), ClauseKind::Connect(..))) =>
        {
            return Ok(Vec::new());
        }
        _ => arrays::iterate(typer, outer, &mut |typer| repeat(typer, inner, body, place, span))?,
    };
    Ok(vec![Statement { kind: StatementKind::For(generator, body), span }])
}

fn reference<'a>(typer: &mut Typer<'_, 'a>, it: Expression<'a>) -> Evaluated<Reference> {
    match references::component(typer, it)?.kind {
        ExprKind::Global(reference) => Ok(reference),
        _ => unreachable!("a component is global"),
    }
}

/// Whether an `extends` takes this connection away (7.4).
fn is_broken(typer: &mut Typer, ends: [Expression; 2]) -> bool {
    let (scope, tree) = (typer.scope, typer.context.tree());
    let texts = |ends: &[Expression; 2]| {
        let mut texts = ends.map(|end| end.text().split_whitespace().collect::<String>());
        texts.sort();
        texts
    };
    tree[tree[scope].node].broken_connections.iter().any(|broken| texts(broken) == texts(&ends))
}

fn root(mut it: &Expr) -> &Expr {
    while let ExprKind::Index(inner, _) | ExprKind::Field(inner, _) = &it.kind {
        it = inner;
    }
    it
}

fn is_assignable(it: &Expr) -> bool {
    match &root(it).kind {
        ExprKind::Local(_) | ExprKind::Global(_) => true,
        // The whole of what an export declares in parts.
        ExprKind::Array(parts) | ExprKind::Record(parts) => parts.iter().all(is_assignable),
        _ => false,
    }
}

/// The declared variability of the component that an expression names. Any other expression counts as continuous.
pub fn variability(typer: &mut Typer, it: &Expr) -> Variability {
    match &root(it).kind {
        ExprKind::Global(Reference { root, steps }) if steps.is_empty() => typer.tree().variability(*root),
        _ => Variability::Continuous,
    }
}

/// The left side of an assignment (11.2.1).
fn target<'a>(typer: &mut Typer<'_, 'a>, written: Expression<'a>, place: Place) -> Evaluated<Expr> {
    let (it, span) = (typer.expression(written)?, written.span());
    if place.is_initial && matches!(it.kind, ExprKind::Builtin(Builtin::Pre | Builtin::Der, _)) {
        typer.breach(Code::NotAssignable, "only a variable can be assigned", span);
        return Ok(it);
    }
    if !is_assignable(&it) && !is_undefined(&it)
        || !matches!(
            written.kind(),
            ExpressionKind::Reference(_) | ExpressionKind::Index(..) | ExpressionKind::Member(..)
        )
    {
        return Err(fault(Code::NotAssignable, "only a variable can be assigned", span));
    }
    match root(&it).kind {
        ExprKind::Local(local) if matches!(typer.locals[local.0 as usize].role, Role::Input | Role::Iterator) => {
            typer.breach(Code::NotAssignable, "an input or an iterator cannot be assigned", span);
        }
        ExprKind::Global(Reference { root, .. }) if place.is_algorithm && !place.is_initial => {
            let (scope, tree) = (typer.scope, typer.context.tree());
            if tree[root].prefixes.causality == Some(Causality::Input) && tree[root].owner == tree[scope].node {
                typer.breach(Code::NotAssignable, "an input cannot be assigned", span);
            }
        }
        _ => {}
    }
    if place.in_when && place.is_algorithm {
        check_owner(typer, &it);
    }
    Ok(it)
}

/// A `when` makes a Real discrete, which it may not if a model or a block within this one declares it (4.5.3).
fn check_owner(typer: &mut Typer, target: &Expr) {
    let (ExprKind::Global(Reference { root, .. }), Base::Real) = (&root(target).kind, &target.ty.base) else { return };
    let (scope, tree) = (typer.scope, &*typer.context.tree());
    let inner = || tree.ancestors(*root).take_while(|&it| tree[it].owner != tree[scope].node);
    if inner().any(|it| matches!(tree[tree[it].scope].text.restriction(), Restriction::Model | Restriction::Block))
        && tree.ancestors(*root).any(|it| tree[it].owner == tree[scope].node)
    {
        typer.breach(
            Code::NotAssignable,
            "`when` cannot set a `Real` of a model or a block within this one",
            target.span,
        );
    }
}

/// `(a, , c) = f(..)` (8.3.1, 11.2.1.1).
fn several<'a>(
    typer: &mut Typer<'_, 'a>,
    written: &[Option<Expression<'a>>],
    right: Expression<'a>,
    place: Place,
) -> Evaluated<StatementKind> {
    let value = typer.expression(right)?;
    let call = match value.kind {
        ExprKind::Call(call) => *call,
        ExprKind::Undefined(..) => return Ok(StatementKind::Undefined(value)),
        _ => return Err(fault(Code::BadCall, "only a call of a function has several outputs", value.span)),
    };
    let outputs = calls::outputs(typer, &call);
    if written.len() > outputs.len() {
        return Err(fault(Code::BadCall, format!("this function has {}", count(outputs.len(), "output")), value.span));
    }
    let mut targets = Vec::new();
    for (written, output) in written.iter().zip(&outputs) {
        let it = written.map(|it| target(typer, it, place)).transpose()?;
        if let Some(it) = it.as_ref().filter(|it| {
            !fits(&output.ty.base, &it.ty.base) && (place.is_algorithm || !fits(&it.ty.base, &output.ty.base))
        }) {
            return Err(unexpected(&format!("`{}`", output.ty.base.name()), it));
        }
        let gathered = |it: Expr| {
            if matches!(it.kind, ExprKind::Record(_) | ExprKind::Array(_)) {
                convert_base(it, &output.ty.base)
            } else {
                Ok(it)
            }
        };
        targets.push(it.map(|it| of_rank(gathered(it)?, output.ty.rank)).transpose()?);
    }
    Ok(StatementKind::Call(targets, call))
}

/// A call that stands alone.
fn alone<'a>(typer: &mut Typer<'_, 'a>, it: Expression<'a>, place: Place) -> Evaluated<Option<StatementKind>> {
    let (ExpressionKind::Call(path, arguments), span) = (it.kind(), it.span()) else {
        return Err(fault(Code::Misplaced, "only a call can stand alone", it.span()));
    };
    let callee = calls::callee(typer, path, span)?;
    if let Callee::Builtin(name @ ("assert" | "terminate" | "reinit" | "branch" | "root" | "potentialRoot" | "error")) =
        callee
    {
        return operator(typer, name, &arguments, place, span);
    }
    let value = calls::apply(typer, callee, &arguments, span)?;
    Ok(match value.kind {
        ExprKind::Call(call) => Some(StatementKind::Call(Vec::new(), *call)),
        ExprKind::Undefined(..) => Some(StatementKind::Undefined(value)),
        _ => None,
    })
}

fn operator<'a>(
    typer: &mut Typer<'_, 'a>,
    name: &str,
    arguments: Arguments<'_, 'a>,
    place: Place,
    span: Span,
) -> Evaluated<Option<StatementKind>> {
    // `Modelica.Utilities.Streams.error`, which exports do not define.
    let written = builtins::ordered(if name == "error" { "terminate" } else { name }, arguments, span)?;
    Ok(Some(match name {
        "error" => {
            StatementKind::Assert(number(0.0, Base::Boolean, span), typer.expecting(written[0], &Type::STRING)?, None)
        }
        "assert" => {
            let level = super::types::enumeration(
                typer,
                crate::instance::ClassId::of(crate::classes::Predefined::AssertionLevel),
            )?;
            let level =
                written.get(2).map(|&it| typer.expecting(it, &Type::scalar(Base::Enumeration(level)))).transpose()?;
            StatementKind::Assert(
                typer.expecting(written[0], &Type::BOOLEAN)?,
                typer.expecting(written[1], &Type::STRING)?,
                level,
            )
        }
        "terminate" if typer.in_function => {
            return Err(fault(Code::Misplaced, "`terminate` cannot stand in a function", span));
        }
        "terminate" => StatementKind::Terminate(typer.expecting(written[0], &Type::STRING)?),
        "reinit" if !place.in_when => {
            return Err(fault(Code::Misplaced, "`reinit` can only stand alone, inside `when`", span));
        }
        "reinit" => {
            let state = numeric(target(typer, written[0], place)?)?;
            if state.ty.base != Base::Real {
                return Err(unexpected("`Real`", &state));
            }
            let value = convert(typer.expression(written[1])?, &state.ty)?;
            StatementKind::Reinit(state, value)
        }
        _ if place.is_algorithm || place.is_initial || place.in_when => {
            return Err(fault(
                Code::Misplaced,
                "the connection graph cannot be built in an algorithm, an initial section or `when`",
                span,
            ));
        }
        _ if !place.wants_connections => return Ok(None),
        "branch" => StatementKind::Branch(reference(typer, written[0])?, reference(typer, written[1])?),
        "root" => StatementKind::Root(reference(typer, written[0])?, None),
        _ => {
            let priority = written.get(1).map(|&it| typer.expecting(it, &Type::INTEGER)).transpose()?;
            StatementKind::Root(
                reference(typer, written[0])?,
                Some(priority.unwrap_or_else(|| super::integer(0, span))),
            )
        }
    }))
}
