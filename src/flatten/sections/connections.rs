//! Finds the `connect` equations and the `Connections` operators that hold, with their loops unrolled (9.1, 9.4).

use crate::diagnostic::{Code, Span};
use crate::evaluate::{Choice, Evaluated, Evaluator, Host, Sizes, Stop, branches, fault, structural};
use crate::ir::InstanceId;
use crate::typed::{GlobalId, Statement, StatementKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ConnectionKind {
    Connect,
    Branch,
    /// With a priority, it is only a potential root.
    Root(Option<i64>),
}

#[derive(Clone, Debug)]
pub struct Connection {
    pub kind: ConnectionKind,
    /// The components at each end, row by row. A root is both ends.
    pub ends: [(Sizes, Vec<GlobalId>); 2],
    pub span: Span,
}

pub fn connections(host: &mut dyn Host, instance: InstanceId, statements: &[Statement]) -> Evaluated<Vec<Connection>> {
    let mut found = Vec::new();
    collect(&mut Evaluator::new(host, instance), statements, &mut found).map(|()| found)
}

/// Other equations are not looked at, since they may ask about the connections.
fn has_connections(statement: &Statement) -> bool {
    let any = |body: &[Statement]| body.iter().any(has_connections);
    match &statement.kind {
        StatementKind::Connect(..) | StatementKind::Branch(..) | StatementKind::Root(..) => true,
        StatementKind::If(conditional, otherwise) => conditional.iter().any(|it| any(&it.1)) || any(otherwise),
        StatementKind::When(conditional) => conditional.iter().any(|it| any(&it.1)),
        StatementKind::For(_, body) => any(body),
        _ => false,
    }
}

fn collect(ev: &mut Evaluator, statements: &[Statement], found: &mut Vec<Connection>) -> Evaluated<()> {
    for statement in statements.iter().filter(|statement| has_connections(statement)) {
        let span = statement.span;
        let (kind, first, second) = match &statement.kind {
            StatementKind::For(generator, body) => {
                ev.iterate(generator, &mut |ev| collect(ev, body, found).map(|()| true))?;
                continue;
            }
            StatementKind::If(conditional, otherwise) => {
                branches(ev, conditional, otherwise, Choice::ByParameters, &mut |ev, body, _| {
                    collect(ev, body, found)
                })?;
                continue;
            }
            _ if !ev.guards.is_empty() => {
                return Err(fault(
                    Code::Misplaced,
                    "a connection cannot stand under a condition that varies in time",
                    span,
                ));
            }
            StatementKind::Connect(first, second) => (ConnectionKind::Connect, first, second),
            StatementKind::Branch(first, second) => (ConnectionKind::Branch, first, second),
            StatementKind::Root(node, None) => (ConnectionKind::Root(None), node, node),
            StatementKind::Root(node, Some(priority)) => {
                let id = ev.scalar(priority)?;
                let priority = structural(ev.host, id, "the priority of a root", priority.span)?;
                (ConnectionKind::Root(Some(priority as i64)), node, node)
            }
            _ => return Err(fault(Code::Misplaced, "a connection cannot stand inside `when`", span)),
        };
        match ev.components(first, span).and_then(|first| Ok([first, ev.components(second, span)?])) {
            Ok(ends) => found.push(Connection { kind, ends, span }),
            Err(stop) if matches!(*stop, Stop::Absent(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(())
}
