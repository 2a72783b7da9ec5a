//! Makes a function of a statement of the model that cannot be unrolled, such as a `while` loop on values that vary.
//!
//! What the statement reads of the model becomes the inputs, and what it assigns becomes the outputs.

use hashbrown::HashSet;

use crate::diagnostic::Span;
use crate::evaluate::{Evaluated, Evaluator, Value, call_with, scalars};
use crate::function::build::Draft;
use crate::typed::{
    Builtin, Expr, ExprKind, Generator, Local, LocalId, Reference, Role, Statement, StatementKind, Step, Type,
};

/// The variables that a statement assigns and their values after it, unless it cannot stand in a function.
pub fn outline(ev: &mut Evaluator, statement: &Statement) -> Evaluated<Option<(Vec<Value>, Vec<Value>)>> {
    let mut outliner = Outliner { ev, parts: Vec::new(), iterators: Vec::new(), open: Vec::new(), loops: 0 };
    // The first pass finds the variables, so that the second can number them.
    let mut body = statement.clone();
    if outliner.statement(&mut statement.clone()).is_none() || !outliner.is_free_of_overlaps() {
        return Ok(None);
    }
    outliner.iterators.clear();
    outliner.statement(&mut body);
    let (mut draft, span) = (Draft::default(), statement.span);
    outliner.locals(span).into_iter().for_each(|local| _ = draft.push(local));
    let inputs = outliner.parts.iter().map(|part| part.value.clone()).collect();
    let targets: Vec<Value> = outliner.parts.into_iter().filter(|it| it.is_assigned).map(|it| it.value).collect();
    let function = draft.finish("statement".to_owned(), vec![body], false);
    let values = call_with(ev, &function, inputs, targets.len(), span)?;
    Ok(Some((targets, values)))
}

/// Something of the model that the statement uses.
struct Part {
    value: Value,
    ty: Type,
    is_assigned: bool,
}

struct Outliner<'e, 'h> {
    ev: &'e mut Evaluator<'h>,
    parts: Vec<Part>,
    /// The types of the statement's own iterators.
    iterators: Vec<Type>,
    /// Those that are in sight: each with its number in the model, and in the function.
    open: Vec<(LocalId, LocalId)>,
    loops: usize,
}

impl Outliner<'_, '_> {
    fn assigned(&self) -> impl Iterator<Item = (usize, &Part)> {
        self.parts.iter().enumerate().filter(|(_, part)| part.is_assigned)
    }

    /// Whether no scalar is assigned under one name and used under another, as `r.x` and `r` would be.
    fn is_free_of_overlaps(&self) -> bool {
        let (mut assigned, others) = (HashSet::new(), self.parts.iter().filter(|part| !part.is_assigned));
        scalars(self.assigned().map(|it| &it.1.value)).into_iter().all(|id| assigned.insert(id))
            && scalars(others.map(|part| &part.value)).iter().all(|id| !assigned.contains(id))
    }

    fn locals(&self, span: Span) -> Vec<Local> {
        let size = |&size: &usize| Some(Expr { kind: ExprKind::Number(size as f64), ty: Type::INTEGER, span });
        let local = |name: String, role, ty: &Type, sizes: &[usize]| Local {
            name: name.into(),
            role,
            ty: ty.clone(),
            sizes: sizes.iter().map(size).collect(),
            binding: None,
        };
        let inputs =
            self.parts.iter().zip(1..).map(|(it, at)| local(format!("u{at}"), Role::Input, &it.ty, it.value.sizes()));
        let outputs = self.assigned().map(|(at, it)| Local {
            binding: Some(Expr { kind: ExprKind::Local(LocalId(at as u32)), ty: it.ty.clone(), span }),
            ..local(format!("y{}", at + 1), Role::Output, &it.ty, it.value.sizes())
        });
        let iterators = self.iterators.iter().zip(1..).map(|(ty, at)| local(format!("i{at}"), Role::Iterator, ty, &[]));
        inputs.chain(outputs).chain(iterators).collect()
    }

    fn statements(&mut self, body: &mut [Statement]) -> Option<()> {
        body.iter_mut().try_for_each(|statement| self.statement(statement))
    }

    fn turn(&mut self, body: &mut [Statement]) -> Option<()> {
        self.loops += 1;
        self.statements(body)?;
        self.loops -= 1;
        Some(())
    }

    fn statement(&mut self, statement: &mut Statement) -> Option<()> {
        match &mut statement.kind {
            StatementKind::Assign(target, value) => self.expr(target, true).and_then(|()| self.expr(value, false)),
            StatementKind::Call(targets, call) => {
                targets.iter_mut().flatten().try_for_each(|target| self.expr(target, true))?;
                self.read(&mut call.arguments)
            }
            StatementKind::If(conditional, otherwise) => {
                conditional
                    .iter_mut()
                    .try_for_each(|it| self.expr(&mut it.0, false).and(self.statements(&mut it.1)))?;
                self.statements(otherwise)
            }
            StatementKind::For(generator, body) => self.within(generator, |this| this.turn(body)),
            StatementKind::While(condition, body) => self.expr(condition, false).and_then(|()| self.turn(body)),
            StatementKind::Assert(condition, message, level) => {
                self.read([condition, message].into_iter().chain(level))
            }
            StatementKind::Break if self.loops > 0 => Some(()),
            _ => None,
        }
    }

    fn within(&mut self, generator: &mut Generator, work: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        self.expr(&mut generator.range, false)?;
        let own = LocalId((self.parts.len() + self.assigned().count() + self.iterators.len()) as u32);
        self.iterators.push(generator.range.ty.with_rank(generator.range.ty.rank.saturating_sub(1)));
        self.open.push((std::mem::replace(&mut generator.local, own), own));
        work(self)?;
        self.open.pop().map(drop)
    }

    fn read<'x>(&mut self, exprs: impl IntoIterator<Item = &'x mut Expr>) -> Option<()> {
        exprs.into_iter().try_for_each(|expr| self.expr(expr, false))
    }

    fn expr(&mut self, expr: &mut Expr, is_assigned: bool) -> Option<()> {
        use Builtin::*;
        match &mut expr.kind {
            ExprKind::Number(_) | ExprKind::Text(_) => Some(()),
            ExprKind::Local(local) if let Some(&(_, own)) = self.open.iter().rfind(|it| it.0 == *local) => {
                *local = own;
                Some(())
            }
            ExprKind::Global(reference) if !self.is_fixed(reference) => None,
            ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Time => self.pass(expr, is_assigned),
            ExprKind::Builtin(builtin @ (Der | Pre | Edge | Change | InStream | ActualStream), operands) => {
                match operands.first()?.kind.clone() {
                    ExprKind::Global(reference) if self.is_fixed(&reference) => self.pass(expr, false),
                    // The subscripts may change from turn to turn, so the operator takes the whole array.
                    ExprKind::Index(array, subscripts) => {
                        let (ty, span) = (expr.ty.with_rank(array.ty.rank), expr.span);
                        let whole = Expr { kind: ExprKind::Builtin(*builtin, vec![*array]), ty, span };
                        expr.kind = ExprKind::Index(Box::new(whole), subscripts);
                        self.expr(expr, false)
                    }
                    _ => None,
                }
            }
            ExprKind::Builtin(Initial | Terminal, _) => self.pass(expr, false),
            ExprKind::Builtin(Sample | Delay | Cardinality | IsRoot | Rooted, _) | ExprKind::Undefined(..) => None,
            ExprKind::Array(all) | ExprKind::Record(all) | ExprKind::Elementary(_, all) | ExprKind::Builtin(_, all) => {
                self.read(all)
            }
            ExprKind::Range(bounds) => self.read([&mut bounds.0, &mut bounds.2].into_iter().chain(&mut bounds.1)),
            ExprKind::Field(record, _) => self.expr(record, is_assigned),
            ExprKind::Index(array, subscripts) => {
                self.expr(array, is_assigned).and_then(|()| self.read(subscripts.iter_mut().flatten()))
            }
            ExprKind::Sum(operands) | ExprKind::Product(operands) => self.read(operands.iter_mut().map(|it| &mut it.1)),
            ExprKind::Compare(_, sides) => self.read(sides.iter_mut()),
            ExprKind::If(conditional, otherwise) => {
                self.read(conditional.iter_mut().flat_map(|it| [&mut it.0, &mut it.1]).chain([&mut **otherwise]))
            }
            ExprKind::Comprehension(generator, body) => self.within(generator, |this| this.expr(body, false)),
            ExprKind::Call(call) => self.read(&mut call.arguments),
            ExprKind::Closure(_, bound) => self.read(bound.iter_mut().flatten()),
        }
    }

    /// Whether a reference names the same components all through the statement.
    fn is_fixed(&self, reference: &Reference) -> bool {
        let is_fixed = |subscript: &Expr| match subscript.kind {
            ExprKind::Local(local) => self.open.iter().all(|it| it.0 != local),
            ref kind => matches!(kind, ExprKind::Number(_)),
        };
        reference.steps.iter().all(|step| !matches!(step, Step::Elements(it) if !it.iter().flatten().all(is_fixed)))
    }

    /// Replaces an expression of the model by the variable of the function that holds its value.
    fn pass(&mut self, expr: &mut Expr, is_assigned: bool) -> Option<()> {
        let value = self.ev.evaluate(expr).ok()?;
        let position = self.parts.iter().position(|it| it.value == value && it.ty == expr.ty).unwrap_or_else(|| {
            self.parts.push(Part { value, ty: expr.ty.clone(), is_assigned });
            self.parts.len() - 1
        });
        self.parts[position].is_assigned |= is_assigned;
        let output = self.assigned().position(|it| it.0 == position);
        expr.kind = ExprKind::Local(LocalId(output.map_or(position, |at| self.parts.len() + at) as u32));
        Some(())
    }
}
