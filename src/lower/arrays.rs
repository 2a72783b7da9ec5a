//! Ranges, iteration, the constructors of arrays, and the operators and built-in functions on them.

use std::sync::Arc;

use super::subscripts::step;
use super::value::{Scalar, Sizes, Type, Value};
use super::{Lowered, Lowerer, fault};
use crate::diagnostic::Span;
use crate::expr::{ExprId, Function};
use crate::linalg::Rational;
use crate::syntax::{Rule, Tree};

/// The functions on arrays, each with the least and the most arguments that it takes.
pub const FUNCTIONS: [(&str, usize, usize); 20] = [
    ("size", 1, 2),
    ("ndims", 1, 1),
    ("zeros", 1, usize::MAX),
    ("ones", 1, usize::MAX),
    ("fill", 2, usize::MAX),
    ("identity", 1, 1),
    ("diagonal", 1, 1),
    ("linspace", 3, 3),
    ("transpose", 1, 1),
    ("symmetric", 1, 1),
    ("cat", 2, usize::MAX),
    ("cross", 2, 2),
    ("skew", 1, 1),
    ("outerProduct", 2, 2),
    ("scalar", 1, 1),
    ("vector", 1, 1),
    ("matrix", 1, 1),
    ("promote", 2, 2),
    ("sum", 1, 1),
    ("product", 1, 1),
];

impl Lowerer<'_> {
    pub(super) fn range(&mut self, tree: Tree) -> Lowered<Value> {
        let (span, mut bounds, mut numbers) = (tree.span(), Vec::new(), Vec::new());
        for child in tree.children() {
            let value = self.evaluate(child)?;
            numbers.push(self.structural(&value, "a range", child.span())?);
            bounds.push(self.scalar(&value, child.span())?);
        }
        let ty = bounds.iter().try_fold(bounds[0].ty, |ty, &bound| self.joined(Scalar { ty, ..bound }, bound, span))?;
        let (first, stride, last) =
            (numbers[0], if let [_, stride, _] = numbers[..] { stride } else { 1.0 }, numbers[numbers.len() - 1]);
        if stride == 0.0 || (!ty.is_numeric() && bounds.len() == 3) || matches!(ty, Type::String | Type::Object(_)) {
            return Err(fault("E0203", "a range needs numbers and a step other than 0, or two literals", span));
        }
        let count = self.count(&[((last - first) / stride + 1.0 + 1e-9).max(0.0) as usize], span)?;
        let (start, stride_id) = (self.model.arena.float(first), self.model.arena.float(stride));
        let item = |at: usize| match ty {
            Type::Real => {
                Scalar::real(self.model.arena.sum([(Rational::ONE, start), (Rational::integer(at as i64), stride_id)]))
            }
            _ => self.constant(ty, first + stride * at as f64).unwrap_or(Scalar { id: ExprId::UNDEFINED, ty }),
        };
        Ok(Value::vector((0..count).map(item).map(Value::from).collect()))
    }

    /// Calls `body` with each value of the iterators, the first changing slowest, for as long as it returns true.
    /// Returns whether it always did.
    pub(super) fn iterate(
        &mut self,
        iterators: &[Tree],
        body: &mut dyn FnMut(&mut Self) -> Lowered<bool>,
    ) -> Lowered<bool> {
        let Some((iterator, inner)) = iterators.split_first() else { return body(self) };
        let (values, span) = (self.evaluate(iterator.child(1))?, iterator.span());
        let Some(&count) = values.sizes().first().filter(|_| inner.len() < crate::syntax::MAX_DEPTH) else {
            return Err(self.unexpected("a range or a vector", &values, iterator.child(1).span()));
        };
        let name: Arc<str> = iterator.child(0).key().into();
        for position in 0..count {
            self.spend(1, span)?;
            let value = if values.sizes().len() == 1 { values.items()[position].clone() } else { values.row(position) };
            let goes_on = self.scoped(self.scope, |this| {
                this.locals.push((name.clone(), value));
                this.iterate(inner, body)
            })?;
            if !goes_on {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The values of `body for iterators`, the last iterator changing slowest.
    pub(super) fn generate(&mut self, body: Tree, iterators: &[Tree], span: Span) -> Lowered<Value> {
        let Some((outermost, inner)) = iterators.split_last() else { return self.evaluate(body) };
        self.check_depth(span)?;
        let mut rows = Vec::new();
        self.iterate(&[*outermost], &mut |this| {
            this.scope.calls += usize::from(!inner.is_empty());
            rows.push(this.generate(body, inner, span)?);
            Ok(true)
        })?;
        self.stack(&[rows.len()], rows, span)
    }

    /// `{a, b}` or `{a for i in r}`.
    pub(super) fn array<'t>(&mut self, children: impl Iterator<Item = Tree<'t>> + Clone, span: Span) -> Lowered<Value> {
        let mut leading = children.clone();
        if let (Some(body), Some(generator)) =
            (leading.next(), leading.next().filter(|second| second.rule() == Rule::generator))
        {
            return self.generate(body, &generator.children().collect::<Vec<_>>(), span);
        }
        let rows = children.map(|child| self.evaluate(child)).collect::<Lowered<Vec<_>>>()?;
        self.stack(&[rows.len()], rows, span)
    }

    /// An array whose first dimensions are `sizes`, from parts that are all of one size and type.
    pub(super) fn stack(&mut self, sizes: &[usize], parts: Vec<Value>, span: Span) -> Lowered<Value> {
        let inner: Sizes = parts.first().map_or(&[][..], Value::sizes).into();
        if let Some(other) = parts.iter().find(|part| *part.sizes() != inner[..]) {
            return Err(self.mismatch(&parts[0], other, span));
        }
        let sizes = [sizes, &inner].concat();
        self.count(&sizes, span)?;
        let items = if inner.is_empty() { parts } else { parts.iter().flat_map(Value::items).cloned().collect() };
        self.uniform(&sizes, items, span)
    }

    /// An array of items that must have one type, but for Integers among Reals.
    fn uniform(&self, sizes: &[usize], mut items: Vec<Value>, span: Span) -> Lowered<Value> {
        if let Some(&Value::Scalar(first)) = items.first() {
            let ty = items
                .iter()
                .try_fold(first.ty, |ty, item| self.joined(Scalar { ty, ..first }, self.scalar(item, span)?, span))?;
            for item in &mut items {
                if let Value::Scalar(scalar) = item {
                    scalar.ty = ty;
                }
            }
        }
        Ok(Value::array(sizes, items))
    }

    /// `[a, b; c, d]`.
    pub(super) fn matrix(&mut self, tree: Tree) -> Lowered<Value> {
        let mut rows = Vec::new();
        for row in tree.children() {
            let parts =
                row.children().map(|part| Ok(promote(&self.evaluate(part)?, 2))).collect::<Lowered<Vec<_>>>()?;
            rows.push(self.join_along(1, &parts, row.span())?);
        }
        self.join_along(0, &rows, tree.span())
    }

    fn join_along(&mut self, dimension: usize, parts: &[Value], span: Span) -> Lowered<Value> {
        let others = |part: &Value| Some([part.sizes().get(..dimension)?, part.sizes().get(dimension + 1..)?].concat());
        if let Some(odd) = parts.iter().find(|part| others(part).is_none() || others(part) != others(&parts[0])) {
            return Err(fault(
                "E0204",
                format!(
                    "sizes {:?} and {:?} cannot be joined along dimension {}",
                    parts[0].sizes(),
                    odd.sizes(),
                    dimension + 1
                ),
                span,
            ));
        }
        let mut sizes: Sizes = parts[0].sizes().into();
        sizes[dimension] = parts.iter().map(|part| part.sizes()[dimension]).sum();
        self.count(&sizes, span)?;
        let runs: usize = sizes[..dimension].iter().product();
        let items = (0..runs).flat_map(|run| {
            parts
                .iter()
                .flat_map(move |part| &part.items()[part.items().len() / runs * run..][..part.items().len() / runs])
        });
        self.uniform(&sizes, items.cloned().collect(), span)
    }

    fn tabulate(
        &mut self,
        sizes: &[usize],
        span: Span,
        mut item: impl FnMut(&mut Self, &[usize]) -> Lowered<Value>,
    ) -> Lowered<Value> {
        let (mut subscripts, mut items) = (vec![0; sizes.len()], Vec::new());
        for _ in 0..self.count(sizes, span)? {
            items.push(item(self, &subscripts)?);
            step(&mut subscripts, sizes);
        }
        self.uniform(sizes, items, span)
    }

    /// The sum of products of pairs, less those that are marked.
    fn dot<'v>(&mut self, pairs: impl Iterator<Item = (bool, &'v Value, &'v Value)>, span: Span) -> Lowered<Value> {
        let mut terms = Vec::new();
        for (is_negative, left, right) in pairs {
            let factors = [(self.numeric(left, span)?, 1), (self.numeric(right, span)?, 1)];
            terms.push((is_negative, self.multiply(&factors).into()));
        }
        self.spend(terms.len(), span)?;
        self.add(&terms, false, span)
    }

    pub(super) fn multiply_arrays(
        &mut self,
        left: &Value,
        operator: &str,
        right: &Value,
        span: Span,
    ) -> Lowered<Value> {
        match (left.sizes(), operator, right.sizes()) {
            ([rows @ .., length], "*", [other, columns @ ..])
                if length == other && rows.len() < 2 && columns.len() < 2 =>
            {
                let width = columns.first().copied().unwrap_or(1);
                self.tabulate(&[rows, columns].concat(), span, |this, at| {
                    let (row, column) = (
                        if rows.is_empty() { 0 } else { at[0] },
                        if columns.is_empty() { 0 } else { at[at.len() - 1] },
                    );
                    this.dot(
                        (0..*length)
                            .map(|k| (false, &left.items()[row * length + k], &right.items()[k * width + column])),
                        span,
                    )
                })
            }
            ([_, ..], "*", [_, ..]) | (_, "/", [_, ..]) => Err(fault(
                "E0204",
                format!("`{operator}` does not apply to sizes {:?} and {:?}", left.sizes(), right.sizes()),
                span,
            )),
            _ => self.broadcast(left, right, span, &mut |this, left, right| {
                let exponent = if operator.ends_with('/') { -1 } else { 1 };
                let factors = [(this.numeric(&left.into(), span)?, 1), (this.numeric(&right.into(), span)?, exponent)];
                Ok(this.multiply(&factors))
            }),
        }
    }

    pub(super) fn matrix_power(&mut self, base: &Value, exponent: &Value, span: Span) -> Lowered<Value> {
        let (&[rows, _], []) = (base.sizes(), exponent.sizes()) else {
            return Err(fault("E0204", "`^` takes scalars or a square matrix; `.^` works item by item", span));
        };
        let identity = self.diagonal(&vec![Scalar { id: ExprId::ONE, ty: Type::Integer }.into(); rows], span)?;
        (0..self.size(exponent, span)?).try_fold(identity, |power, _| self.multiply_arrays(&power, "*", base, span))
    }

    fn diagonal(&mut self, entries: &[Value], span: Span) -> Lowered<Value> {
        let zero = Value::from(self.integer(0));
        self.tabulate(&[entries.len(); 2], span, |_, at| {
            Ok(if at[0] == at[1] { entries[at[0]].clone() } else { zero.clone() })
        })
    }

    /// `sum`, `product`, `min` or `max` of some values.
    pub(super) fn reduce(&mut self, name: &str, items: &[Value], span: Span) -> Lowered<Value> {
        if name == "sum" {
            return self.add(&items.iter().map(|item| (false, item.clone())).collect::<Vec<_>>(), false, span);
        }
        if name == "product" {
            let factors = items.iter().map(|item| Ok((self.numeric(item, span)?, 1))).collect::<Lowered<Vec<_>>>()?;
            return Ok(self.multiply(&factors).into());
        }
        let function = if name == "min" { Function::Min } else { Function::Max };
        let mut level = items.iter().map(|item| self.scalar(item, span)).collect::<Lowered<Vec<_>>>()?;
        // By halves, so that the result nests only logarithmically.
        while level.len() > 1 {
            level = level
                .chunks(2)
                .map(|pair| self.elementary(function, &[pair[0], pair[pair.len() - 1]], span))
                .collect::<Lowered<_>>()?;
        }
        let extreme = if name == "min" { f64::MAX } else { f64::MIN };
        Ok(level.first().copied().unwrap_or_else(|| Scalar::real(self.model.arena.float(extreme))).into())
    }

    /// One of [`FUNCTIONS`], with a number of arguments that it takes.
    pub(super) fn array_function(&mut self, name: &str, arguments: &[Value], span: Span) -> Lowered<Value> {
        let (first, last) = (&arguments[0], &arguments[arguments.len() - 1]);
        let items = first.items();
        let spread = first.sizes().iter().filter(|&&size| size != 1).count();
        Ok(match (name, first.sizes()) {
            ("size", sizes) if arguments.len() == 1 => {
                Value::vector(sizes.iter().map(|&size| self.integer(size as i64).into()).collect())
            }
            ("size", sizes) => match sizes.get(self.size(last, span)?.wrapping_sub(1)) {
                Some(&size) => self.integer(size as i64).into(),
                None => {
                    return Err(fault(
                        "E0204",
                        format!("this has only {}", crate::diagnostic::count(sizes.len(), "dimension")),
                        span,
                    ));
                }
            },
            ("ndims", sizes) => self.integer(sizes.len() as i64).into(),
            ("zeros" | "ones" | "fill", _) => {
                let (item, sizes) = if name == "fill" {
                    (first.clone(), &arguments[1..])
                } else {
                    (self.integer((name == "ones").into()).into(), arguments)
                };
                let mut sizes = sizes.iter().map(|size| self.size(size, span)).collect::<Lowered<Sizes>>()?;
                sizes.extend_from_slice(item.sizes());
                let count = self.count(&sizes, span)?;
                Value::array(&sizes, item.items().iter().cycle().take(count).cloned().collect())
            }
            ("identity", _) => {
                let size = self.size(first, span)?;
                let ones = vec![self.integer(1).into(); self.count(&[size], span)?];
                self.diagonal(&ones, span)?
            }
            ("diagonal", [_]) => self.diagonal(items, span)?,
            ("linspace", []) => {
                let (from, to, count) =
                    (self.numeric(first, span)?.id, self.numeric(&arguments[1], span)?.id, self.size(last, span)?);
                let gaps = count
                    .checked_sub(1)
                    .filter(|&gaps| gaps > 0)
                    .ok_or_else(|| fault("E0204", "`linspace` needs 2 points or more", span))?;
                self.tabulate(&[count], span, |this, at| {
                    let share = |part: usize| Rational::fraction(part as i128, gaps as i128);
                    Ok(Scalar::real(this.model.arena.sum([(share(gaps - at[0]), from), (share(at[0]), to)])).into())
                })?
            }
            ("transpose", &[rows, columns, ref rest @ ..]) => {
                let length: usize = rest.iter().product();
                let cells = (0..columns).flat_map(|column| {
                    (0..rows).flat_map(move |row| &items[(row * columns + column) * length..][..length])
                });
                Value::array(&[&[columns, rows], rest].concat(), cells.cloned().collect())
            }
            ("symmetric", &[rows, columns]) if rows == columns => self
                .tabulate(&[rows, rows], span, |_, at| Ok(items[at[0].min(at[1]) * rows + at[0].max(at[1])].clone()))?,
            ("cat", []) => {
                let dimension = self
                    .size(first, span)?
                    .checked_sub(1)
                    .ok_or_else(|| fault("E0204", "dimensions count from 1", span))?;
                self.join_along(dimension, &arguments[1..], span)?
            }
            ("cross", [3]) if last.sizes() == [3] => self.tabulate(&[3], span, |this, at| {
                let (j, k) = ((at[0] + 1) % 3, (at[0] + 2) % 3);
                this.dot([(false, &items[j], &last.items()[k]), (true, &items[k], &last.items()[j])].into_iter(), span)
            })?,
            ("skew", [3]) => self.tabulate(&[3, 3], span, |this, at| match at {
                [row, column] if row != column => {
                    this.add(&[((row + 1) % 3 == *column, items[3 - row - column].clone())], false, span)
                }
                _ => Ok(this.integer(0).into()),
            })?,
            ("outerProduct", &[rows]) if let &[columns] = last.sizes() => {
                self.tabulate(&[rows, columns], span, |this, at| {
                    this.dot([(false, &items[at[0]], &last.items()[at[1]])].into_iter(), span)
                })?
            }
            ("scalar", _) if spread == 0 => items[0].clone(),
            ("vector", _) if spread <= 1 => Value::vector(items.to_vec()),
            ("matrix", sizes) if sizes.iter().skip(2).all(|&size| size == 1) => {
                Value::array(&promote(first, 2).sizes()[..2], items.to_vec())
            }
            ("promote", _) => promote(first, self.size(last, span)?.min(crate::syntax::MAX_DEPTH)),
            ("sum" | "product", [_, ..]) => self.reduce(name, items, span)?,
            _ => {
                return Err(fault(
                    "E0204",
                    format!("`{name}` does not take an argument of size {:?}", first.sizes()),
                    span,
                ));
            }
        })
    }
}

/// The value with further dimensions of size 1, so that it has at least `dimensions`.
fn promote(value: &Value, dimensions: usize) -> Value {
    let mut sizes: Sizes = value.sizes().into();
    sizes.resize(dimensions.max(sizes.len()), 1);
    Value::array(&sizes, value.items().to_vec())
}
