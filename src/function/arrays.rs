//! The operators and built-in functions on whole values (specification 10.3 to 10.6).

use std::sync::Arc;

use super::failure::{Ran, fault};
use super::strings::Strings;
use super::value::{count, mismatch};
use super::{Closure, Operation, Sizes, Value};
use crate::elementary::Function;
use crate::typed::{self, Base, Builtin};

#[derive(Clone, Debug)]
pub enum Operator {
    Array,
    /// The array of the rows that `Detail::Push` has listed.
    Rows,
    Record,
    /// Of start, step and stop.
    Range,
    /// The function, and for each input whether the next operand binds it.
    Closure(Arc<typed::Function>, Vec<bool>),
    /// Binds some of the open inputs of the closure that is the first operand.
    Bind(Vec<bool>),
    /// Item by item, as are the next two. For each operand, whether it is subtracted.
    Sum(Vec<bool>),
    Product(Vec<bool>),
    Elementary(Function),
    /// Item by item.
    Scalar(Operation),
    /// With the type of the result's items.
    Builtin(Builtin, Base),
}

/// The number of items in `start:step:stop` (specification 10.4.3).
pub fn range_length(start: f64, step: f64, stop: f64) -> Ran<f64> {
    let steps = (stop - start) / step;
    if !steps.is_finite() {
        return fault(if step == 0.0 { "the step of a range is zero" } else { "a range has no end" });
    }
    // Rounding must not lose the last item of 0:0.1:0.3.
    Ok(((steps + 4.0 * f64::EPSILON * steps.abs()).floor() + 1.0).max(0.0))
}

/// Says what is wrong where an elementary function of finite arguments has no finite value.
#[cold]
pub fn outside_domain(function: Function, x: f64, y: f64) -> Ran<()> {
    match function {
        _ if !x.is_finite() || !y.is_finite() => Ok(()),
        Function::Sqrt | Function::Log | Function::Log10 | Function::Asin | Function::Acos => {
            fault(format!("`{}` is not defined at {x}", function.spelling()))
        }
        Function::Div | Function::Mod | Function::Rem if y == 0.0 => fault("division by zero"),
        Function::Power if x <= 0.0 && (y < 0.0 && x == 0.0 || y.fract() != 0.0) => {
            fault(format!("({x})^({y}) is not defined"))
        }
        _ => Ok(()),
    }
}

fn numbers(sizes: &[usize], mut item: impl FnMut(usize) -> f64) -> Ran<Value> {
    Ok(Value::array(sizes, (0..count(sizes)?).map(|at| Value::Number(item(at))).collect()))
}

fn size(value: &Value) -> Ran<usize> {
    match value.number() {
        size if size >= 0.0 => Ok(size as usize),
        size => fault(format!("an array cannot have the size {size}")),
    }
}

/// Applies `item` to the scalars at each position. A scalar operand goes with every item.
fn each(operands: &[Value], mut item: impl FnMut(&[f64]) -> Ran<f64>) -> Ran<Value> {
    let mut arrays = operands.iter().map(Value::sizes).filter(|sizes| !sizes.is_empty());
    let sizes = arrays.next().unwrap_or_default();
    if let Some(odd) = arrays.find(|other| *other != sizes) {
        return mismatch(sizes, odd);
    }
    let mut scalars = smallvec::SmallVec::<[f64; 4]>::new();
    let mut items = Vec::with_capacity(count(sizes)?);
    for at in 0..count(sizes)? {
        scalars.clear();
        scalars.extend(operands.iter().map(|operand| operand.items().get(at).unwrap_or(operand).number()));
        items.push(Value::Number(item(&scalars)?));
    }
    Ok(Value::array(sizes, items))
}

impl Operator {
    /// About how many items it reads.
    pub fn work(&self, operands: &[Value]) -> u64 {
        let items = |operand: &Value| operand.items().len() as u64;
        match self {
            Self::Builtin(Builtin::Size, _) => 0,
            Self::Builtin(Builtin::MatrixProduct, _) => {
                items(&operands[0]) * operands[1].sizes().get(1).map_or(1, |&columns| columns as u64)
            }
            _ => operands.iter().map(items).sum(),
        }
    }

    /// Without `is_strict`, a division by zero and the like give an infinity or NaN.
    pub fn apply(&self, operands: &[Value], rank: usize, is_strict: bool, strings: &mut Strings) -> Ran<Value> {
        match self {
            Self::Array => Value::stack(&[operands.len()], operands.to_vec(), rank),
            Self::Rows => Value::stack(operands[0].sizes(), operands[0].items().to_vec(), rank),
            Self::Record => Ok(Value::Record(operands.into())),
            Self::Range => {
                let [start, step, stop] = [0, 1, 2].map(|at| operands[at].number());
                numbers(&[range_length(start, step, stop)? as usize], |at| start + at as f64 * step)
            }
            Self::Closure(function, binds) => {
                let mut operands = operands.iter().cloned();
                let bound = binds.iter().map(|&binds| if binds { operands.next() } else { None }).collect();
                Ok(Value::Closure(Arc::new(Closure { function: function.clone(), bound })))
            }
            Self::Bind(binds) => {
                let Value::Closure(closure) = &operands[0] else { return fault("this is no function") };
                let (mut closure, mut operands) = (Closure::clone(closure), operands[1..].iter().cloned());
                let open = closure.bound.iter_mut().filter(|bound| bound.is_none());
                open.zip(binds).filter(|pair| *pair.1).for_each(|(open, _)| *open = operands.next());
                Ok(Value::Closure(Arc::new(closure)))
            }
            Self::Sum(signs) => each(operands, |terms| {
                Ok(terms.iter().zip(signs).fold(0.0, |sum, (term, &minus)| if minus { sum - term } else { sum + term }))
            }),
            Self::Product(inverses) => each(operands, |factors| {
                factors.iter().zip(inverses).try_fold(1.0, |product, (&factor, &divides)| match divides {
                    true if factor == 0.0 && is_strict => fault("division by zero"),
                    true => Ok(product / factor),
                    false => Ok(product * factor),
                })
            }),
            Self::Elementary(function) => each(operands, |arguments| {
                let (x, y) = (arguments[0], arguments[arguments.len() - 1]);
                let value = function.value(x, y);
                if !value.is_finite() && is_strict {
                    outside_domain(*function, x, y)?;
                }
                Ok(value)
            }),
            Self::Scalar(operation) => each(operands, |scalars| strings.apply(operation, scalars)),
            Self::Builtin(builtin, base) => apply_builtin(*builtin, base, operands, rank),
        }
    }
}

fn apply_builtin(builtin: Builtin, base: &Base, operands: &[Value], rank: usize) -> Ran<Value> {
    let (first, last) = (&operands[0], &operands[operands.len() - 1]);
    let (sizes, items) = (first.sizes(), first.items());
    let (x, y) = (|at: usize| items[at].number(), |at: usize| last.items()[at].number());
    let all = || items.iter().map(Value::number);
    let gather = |sizes: &[usize], from: &dyn Fn(usize) -> usize| {
        Ok(Value::array(sizes, (0..count(sizes)?).map(|at| items[from(at)].clone()).collect()))
    };
    match (builtin, sizes) {
        (Builtin::And, _) => each(operands, |all| Ok(all.iter().all(|&it| it != 0.0).into())),
        (Builtin::Or, _) => each(operands, |all| Ok(all.iter().any(|&it| it != 0.0).into())),
        (Builtin::Not, _) => each(operands, |only| Ok(1.0 - only[0])),
        (Builtin::SemiLinear, _) => each(operands, |it| Ok(it[0] * if it[0] >= 0.0 { it[1] } else { it[2] })),
        (Builtin::Size, _) if operands.len() == 1 => numbers(&[sizes.len()], |at| sizes[at] as f64),
        (Builtin::Size, _) => match sizes.get((last.number() as usize).wrapping_sub(1)) {
            Some(&size) => Ok(Value::Number(size as f64)),
            None => fault(format!("the array has no dimension {}", last.number())),
        },
        (Builtin::Fill, _) => {
            let mut whole = operands[1..].iter().map(size).collect::<Ran<Sizes>>()?;
            whole.extend_from_slice(sizes);
            gather(&whole, &|at| at % items.len())
        }
        (Builtin::Identity, _) => {
            let n = size(first)?;
            numbers(&[n, n], |at| (at / n == at % n).into())
        }
        (Builtin::Diagonal, &[n]) => numbers(&[n, n], |at| if at / n == at % n { x(at / n) } else { 0.0 }),
        (Builtin::Linspace, _) => match (first.number(), operands[1].number(), size(last)?) {
            (from, to, n @ 2..) => numbers(&[n], |at| from + (to - from) * at as f64 / (n - 1) as f64),
            _ => fault("`linspace` needs at least 2 points"),
        },
        (Builtin::Transpose, &[rows, columns, ref rest @ ..]) => {
            let inner: usize = rest.iter().product();
            let from = |at: usize| (at / inner % rows * columns + at / inner / rows) * inner + at % inner;
            gather(&[&[columns, rows], rest].concat(), &from)
        }
        (Builtin::Symmetric, &[n, m]) if n == m => gather(sizes, &|at| (at / n).min(at % n) * n + (at / n).max(at % n)),
        (Builtin::Cross, [3]) if last.sizes() == [3] => {
            numbers(sizes, |at| x((at + 1) % 3) * y((at + 2) % 3) - x((at + 2) % 3) * y((at + 1) % 3))
        }
        (Builtin::Skew, [3]) => numbers(&[3, 3], |at| [0.0, -x(2), x(1), x(2), 0.0, -x(0), -x(1), x(0), 0.0][at]),
        (Builtin::OuterProduct, &[n]) => {
            let m = last.items().len();
            numbers(&[n, m], |at| x(at / m) * y(at % m))
        }
        (Builtin::Scalar, _) if items.len() == 1 => Ok(items[0].clone()),
        (Builtin::Vector, _) if sizes.iter().filter(|&&size| size > 1).count() <= 1 => gather(&[items.len()], &|at| at),
        (Builtin::Matrix | Builtin::Promote, _) if sizes.iter().skip(rank).all(|&size| size == 1) => {
            let mut whole = Sizes::from_slice(sizes);
            whole.resize(rank, 1);
            gather(&whole, &|at| at)
        }
        (Builtin::Cat(dimension), _) if (1..=sizes.len()).contains(&dimension.into()) => {
            concatenate(operands, usize::from(dimension) - 1)
        }
        (Builtin::SumOf, _) => Ok(Value::Number(all().fold(0.0, |sum, term| sum + term))),
        (Builtin::ProductOf, _) => Ok(Value::Number(all().product())),
        (Builtin::MinOf | Builtin::MaxOf, _) => {
            let (least, greatest) = match base {
                Base::Boolean => (0.0, 1.0),
                Base::Enumeration(enumeration) => (1.0, enumeration.literals.len() as f64),
                Base::Integer => (-f64::from(i32::MAX), i32::MAX.into()),
                _ => (f64::MIN, f64::MAX),
            };
            let (function, empty) =
                if builtin == Builtin::MinOf { (Function::Min, greatest) } else { (Function::Max, least) };
            Ok(Value::Number(all().reduce(|a, b| function.value(a, b)).unwrap_or(empty)))
        }
        (Builtin::SumOfRows, &[rows, ref rest @ ..]) => {
            numbers(rest, |at| (0..rows).fold(0.0, |sum, row| sum + x(row * (items.len() / rows) + at)))
        }
        (Builtin::MatrixProduct, _) => multiply(first, last),
        (Builtin::MatrixPower, &[n, m]) if n == m && last.number() >= 0.0 => {
            let (exponent, identity) = (last.number() as u64, numbers(sizes, |at| (at / n == at % n).into())?);
            (0..u64::BITS - exponent.leading_zeros()).rev().try_fold(identity, |power, bit| {
                let square = multiply(&power, &power)?;
                if exponent >> bit & 1 == 1 { multiply(&square, first) } else { Ok(square) }
            })
        }
        _ => fault(format!("this operation does not take an array of the sizes {sizes:?}")),
    }
}

/// Joins arrays along a dimension counted from 0 (specification 10.4.2).
fn concatenate(arrays: &[Value], along: usize) -> Ran<Value> {
    let mut sizes = Sizes::from_slice(arrays[0].sizes());
    for other in arrays[1..].iter().map(Value::sizes) {
        if other.len() != sizes.len() || (0..sizes.len()).any(|at| at != along && other[at] != sizes[at]) {
            return mismatch(arrays[0].sizes(), other);
        }
        sizes[along] += other[along];
    }
    let (mut items, outer) = (Vec::with_capacity(count(&sizes)?), sizes[..along].iter().product());
    for position in 0..outer {
        for part in arrays.iter().map(Value::items) {
            items.extend_from_slice(&part[position * (part.len() / outer)..][..part.len() / outer]);
        }
    }
    Ok(Value::array(&sizes, items))
}

/// `*` of vectors and matrices (specification 10.6.4).
fn multiply(left: &Value, right: &Value) -> Ran<Value> {
    let (inner, rows, columns) = match (left.sizes().split_last(), right.sizes().split_first()) {
        (Some((inner, rows)), Some((other, columns))) if inner == other => (*inner, rows, columns),
        _ => return mismatch(left.sizes(), right.sizes()),
    };
    let (width, left, right): (usize, _, _) = (columns.iter().product(), left.items(), right.items());
    numbers(&rows.iter().chain(columns).copied().collect::<Sizes>(), |at| {
        let (row, column) = (at / width, at % width);
        (0..inner).fold(0.0, |sum, k| sum + left[row * inner + k].number() * right[k * width + column].number())
    })
}
