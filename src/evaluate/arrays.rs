//! Ranges, the constructors of arrays, and the operators and built-in functions on them (10.3, 10.4, 10.6).

use super::subscripts::step;
use super::value::literal;
use super::{Evaluated, Evaluator, Sizes, Stop, Value, arithmetic, expression, fault, mismatch, reference, same_sizes};
use crate::diagnostic::{Code, Span, count};
use crate::expr::{Arena, ExprId, Function};
use crate::linalg::Rational;
use crate::typed::{Base, Builtin, Expr};

/// `a:b` and `a:s:b` (10.4.3).
pub fn range(ev: &mut Evaluator, (start, stride, stop): &(Expr, Option<Expr>, Expr), expr: &Expr) -> Evaluated<Value> {
    let mut number = |bound: &Expr| {
        let id = ev.scalar(bound)?;
        ev.structural(id, "a range", bound.span)
    };
    let (first, stride, last) = (number(start)?, stride.as_ref().map_or(Ok(1.0), &mut number)?, number(stop)?);
    if stride == 0.0 {
        return Err(fault(Code::TypeMismatch, "a range needs a step other than 0", expr.span));
    }
    let count = ev.count(&[((last - first) / stride + 1.0 + 1e-9).max(0.0) as usize], expr.span)?;
    let arena = ev.arena();
    let items = if expr.ty.base == Base::Real {
        let (first, stride) = (arena.float(first), arena.float(stride));
        (0..count)
            .map(|at| arena.sum([(Rational::ONE, first), (Rational::integer(at as i64), stride)]).into())
            .collect()
    } else {
        let item = |at| literal(arena, &expr.ty.base, first + stride * at as f64).unwrap_or(ExprId::UNDEFINED).into();
        (0..count).map(item).collect()
    };
    Ok(Value::vector(items))
}

/// The value of `expr`: an array whose first dimensions are `sizes`, from parts that are all of one size.
pub fn stack(ev: &mut Evaluator, sizes: &[usize], parts: Vec<Value>, expr: &Expr) -> Evaluated<Value> {
    let mut all: Sizes = sizes.into();
    let Some(first) = parts.first() else {
        all.resize(all.len().max(expr.ty.rank.into()), 0);
        return Ok(Value::array(&all, parts));
    };
    if let Some(odd) = parts.iter().find(|part| !same_sizes(part.sizes(), first.sizes())) {
        return Err(mismatch(first, odd, expr.span));
    }
    all.extend_from_slice(first.sizes());
    ev.count(&all, expr.span)?;
    let is_flat = first.sizes().is_empty();
    Ok(Value::array(&all, if is_flat { parts } else { parts.iter().flat_map(Value::items).cloned().collect() }))
}

/// `cat`, along a dimension that counts from 0 (10.4.2).
fn join_along(ev: &mut Evaluator, dimension: usize, parts: &[Value], span: Span) -> Evaluated<Value> {
    let others = |part: &Value| Some([part.sizes().get(..dimension)?, part.sizes().get(dimension + 1..)?].concat());
    if let Some(odd) = parts.iter().find(|part| others(part).is_none() || others(part) != others(&parts[0])) {
        let (first, odd) = (parts[0].sizes(), odd.sizes());
        let message = format!("sizes {first:?} and {odd:?} cannot be joined along dimension {}", dimension + 1);
        return Err(fault(Code::SizeMismatch, message, span));
    }
    let mut sizes: Sizes = parts[0].sizes().into();
    sizes[dimension] = parts.iter().map(|part| part.sizes()[dimension]).sum();
    ev.count(&sizes, span)?;
    let runs: usize = sizes[..dimension].iter().product();
    let items = (0..runs).flat_map(|run| {
        parts.iter().flat_map(move |part| &part.items()[part.items().len() / runs * run..][..part.items().len() / runs])
    });
    Ok(Value::array(&sizes, items.cloned().collect()))
}

/// An array of those sizes, from a scalar for each list of subscripts, which count from 0.
fn tabulate(
    ev: &mut Evaluator,
    sizes: &[usize],
    span: Span,
    mut item: impl FnMut(&mut Arena, &[usize]) -> ExprId,
) -> Evaluated<Value> {
    let (mut subscripts, mut items) = (vec![0; sizes.len()], Vec::new());
    for _ in 0..ev.count(sizes, span)? {
        items.push(item(ev.arena(), &subscripts).into());
        step(&mut subscripts, sizes);
    }
    Ok(Value::array(sizes, items))
}

fn numbers(value: &Value, span: Span) -> Evaluated<Vec<ExprId>> {
    value.items().iter().map(|item| item.scalar(span)).collect()
}

/// `*` of vectors and matrices (10.6.4).
fn multiply(ev: &mut Evaluator, left: &Value, right: &Value, span: Span) -> Evaluated<Value> {
    let (rows, length, columns) = match (left.sizes(), right.sizes()) {
        ([rows @ .., length], [other, columns @ ..]) if length == other => (rows, *length, columns),
        (left, right) => {
            return Err(fault(Code::SizeMismatch, format!("`*` does not apply to sizes {left:?} and {right:?}"), span));
        }
    };
    let (width, sizes) = (columns.first().copied().unwrap_or(1), [rows, columns].concat());
    let (left, right) = (numbers(left, span)?, numbers(right, span)?);
    (0..width).try_for_each(|_| ev.spend(left.len(), span))?;
    let mut terms = Vec::with_capacity(length);
    tabulate(ev, &sizes, span, |arena, at| {
        let (row, column) =
            (if rows.is_empty() { 0 } else { at[0] }, if columns.is_empty() { 0 } else { at[at.len() - 1] });
        let term = |k| arena.split_product([(left[row * length + k], 1), (right[k * width + column], 1)]);
        terms.extend((0..length).map(term));
        arena.sum(terms.drain(..))
    })
}

fn diagonal(ev: &mut Evaluator, size: usize, span: Span, entry: impl Fn(usize) -> ExprId) -> Evaluated<Value> {
    tabulate(ev, &[size; 2], span, |_, at| if at[0] == at[1] { entry(at[0]) } else { ExprId::ZERO })
}

/// `min` or `max` of some scalars. Of none, it is the other end of the type (10.3.4.1).
fn extreme(ev: &mut Evaluator, function: Function, mut level: Vec<ExprId>, base: &Base) -> ExprId {
    // By halves, so that the result nests only logarithmically.
    while level.len() > 1 {
        level =
            level.chunks(2).map(|two| arithmetic::apply(ev, function, &[two[0], two[two.len() - 1]], base)).collect();
    }
    let (least, greatest) = match base {
        Base::Boolean => (0.0, 1.0),
        Base::Enumeration(it) => (1.0, it.literals.len() as f64),
        Base::Integer => (i32::MIN.into(), i32::MAX.into()),
        _ => (f64::MIN, f64::MAX),
    };
    let end = if function == Function::Min { greatest } else { least };
    level.first().copied().or_else(|| literal(ev.arena(), base, end)).unwrap_or(ExprId::UNDEFINED)
}

/// The value with further dimensions of size 1, so that it has at least `rank`.
fn promote(value: &Value, rank: usize) -> Value {
    let mut sizes: Sizes = value.sizes().into();
    sizes.resize(rank.max(sizes.len()), 1);
    Value::array(&sizes, value.items().to_vec())
}

/// The built-in functions that need the sizes of an argument, or take sizes as arguments. Others go on to [`reshape`].
pub fn function(ev: &mut Evaluator, builtin: Builtin, arguments: &[Expr], expr: &Expr) -> Evaluated<Value> {
    let span = expr.span;
    match (builtin, arguments) {
        (Builtin::Size, [array]) => {
            let sizes = reference::sizes(ev, array)?;
            Ok(Value::vector(sizes.iter().map(|&size| ev.arena().integer(size as i64).into()).collect()))
        }
        (Builtin::Size, [array, dimension]) => {
            let sizes = reference::sizes(ev, array)?;
            match sizes.get(ev.size(dimension)?.wrapping_sub(1)) {
                Some(&size) => Ok(ev.arena().integer(size as i64).into()),
                None => {
                    Err(fault(Code::SizeMismatch, format!("this has only {}", count(sizes.len(), "dimension")), span))
                }
            }
        }
        (Builtin::Fill, [item, sizes @ ..]) => {
            let mut sizes = sizes.iter().map(|size| ev.size(size)).collect::<Evaluated<Sizes>>()?;
            let item = ev.evaluate(item)?;
            sizes.extend_from_slice(item.sizes());
            let count = ev.count(&sizes, span)?;
            Ok(Value::array(&sizes, item.items().iter().cycle().take(count).cloned().collect()))
        }
        (Builtin::Identity, [size]) => {
            let size = ev.size(size)?;
            diagonal(ev, size, span, |_| ExprId::ONE)
        }
        (Builtin::Linspace, [from, to, count]) => {
            let (from, to, count) = (ev.scalar(from)?, ev.scalar(to)?, ev.size(count)?);
            if count < 2 {
                return Err(fault(Code::SizeMismatch, "`linspace` needs 2 points or more", span));
            }
            let share = |part: usize| Rational::fraction(part as i128, count as i128 - 1);
            tabulate(ev, &[count], span, |arena, at| arena.sum([(share(count - 1 - at[0]), from), (share(at[0]), to)]))
        }
        (Builtin::MatrixPower, [base, exponent]) => {
            let (base, exponent) = (ev.evaluate(base)?, ev.size(exponent)?);
            let rows = match base.sizes() {
                &[rows, columns] if rows == columns => rows,
                _ => {
                    return Err(fault(
                        Code::SizeMismatch,
                        "`^` takes scalars or a square matrix; `.^` works item by item",
                        span,
                    ));
                }
            };
            // By squaring, from the highest bit of the exponent down.
            let mut power = diagonal(ev, rows, span, |_| ExprId::ONE)?;
            for bit in (0..usize::BITS - exponent.leading_zeros()).rev() {
                power = multiply(ev, &power, &power, span)?;
                if (exponent >> bit) & 1 == 1 {
                    power = multiply(ev, &power, &base, span)?;
                }
            }
            Ok(power)
        }
        _ => {
            let values = expression::all(ev, arguments)?;
            reshape(ev, builtin, &values, expr)
        }
    }
}

/// The built-in functions that rearrange the items of arrays. Others go on to [`compute`].
fn reshape(ev: &mut Evaluator, builtin: Builtin, values: &[Value], expr: &Expr) -> Evaluated<Value> {
    let (first, items) = (&values[0], values[0].items());
    let long_dimensions = first.sizes().iter().filter(|&&size| size != 1).count();
    Ok(match (builtin, first.sizes()) {
        (Builtin::Cat(dimension @ 1..), _) => join_along(ev, usize::from(dimension) - 1, values, expr.span)?,
        (Builtin::Transpose, &[rows, columns, ref rest @ ..]) => {
            let length: usize = rest.iter().product();
            let cells = (0..columns).flat_map(|column| {
                (0..rows).flat_map(move |row| &items[(row * columns + column) * length..][..length])
            });
            Value::array(&[&[columns, rows], rest].concat(), cells.cloned().collect())
        }
        (Builtin::Scalar, _) if long_dimensions == 0 => items[0].clone(),
        (Builtin::Vector, _) if long_dimensions <= 1 => Value::vector(items.to_vec()),
        (Builtin::Matrix, sizes) if sizes.iter().skip(2).all(|&size| size == 1) => {
            Value::array(&promote(first, 2).sizes()[..2], items.to_vec())
        }
        (Builtin::Promote, _) => promote(first, expr.ty.rank.into()),
        (Builtin::Scalar | Builtin::Vector | Builtin::Matrix, _) => return Err(wrong_size(values, expr.span)),
        _ => compute(ev, builtin, values, expr)?,
    })
}

fn compute(ev: &mut Evaluator, builtin: Builtin, values: &[Value], expr: &Expr) -> Evaluated<Value> {
    let (first, last, span) = (&values[0], &values[values.len() - 1], expr.span);
    if builtin == Builtin::MatrixProduct {
        return values[1..].iter().try_fold(first.clone(), |product, next| multiply(ev, &product, next, span));
    }
    let (a, b) = (numbers(first, span)?, numbers(last, span)?);
    match (builtin, first.sizes(), last.sizes()) {
        (Builtin::Diagonal, &[size], _) => diagonal(ev, size, span, |at| a[at]),
        (Builtin::Symmetric, &[rows, columns], _) if rows == columns => {
            tabulate(ev, &[rows, rows], span, |_, at| a[at[0].min(at[1]) * rows + at[0].max(at[1])])
        }
        (Builtin::Cross, [3], [3]) => tabulate(ev, &[3], span, |arena, at| {
            let (j, k) = ((at[0] + 1) % 3, (at[0] + 2) % 3);
            let (forth, back) = (arena.times(a[j], b[k]), arena.times(a[k], b[j]));
            arena.minus(forth, back)
        }),
        (Builtin::Skew, [3], _) => tabulate(ev, &[3, 3], span, |arena, at| match (at[0], at[1]) {
            (row, column) if row == column => ExprId::ZERO,
            (row, column) if (row + 1) % 3 == column => arena.negate(a[3 - row - column]),
            (row, column) => a[3 - row - column],
        }),
        (Builtin::OuterProduct, &[rows], &[columns]) => {
            tabulate(ev, &[rows, columns], span, |arena, at| arena.times(a[at[0]], b[at[1]]))
        }
        (Builtin::SumOf, ..) => Ok(ev.arena().total(a).into()),
        (Builtin::ProductOf, ..) => Ok(ev.arena().product(a.into_iter().map(|factor| (factor, 1))).into()),
        (Builtin::MinOf, ..) => Ok(extreme(ev, Function::Min, a, &expr.ty.base).into()),
        (Builtin::MaxOf, ..) => Ok(extreme(ev, Function::Max, a, &expr.ty.base).into()),
        (Builtin::SumOfRows, [_, rest @ ..], _) => {
            let length = ev.count(rest, span)?;
            let column = |at| ev.arena().total(a.iter().copied().skip(at).step_by(length)).into();
            Ok(Value::array(rest, (0..length).map(column).collect()))
        }
        _ => Err(wrong_size(values, span)),
    }
}

fn wrong_size(values: &[Value], span: Span) -> Box<Stop> {
    let sizes = crate::diagnostic::list(values.iter().map(|value| format!("{:?}", value.sizes())));
    fault(Code::SizeMismatch, format!("this function does not take arguments of size {sizes}"), span)
}
