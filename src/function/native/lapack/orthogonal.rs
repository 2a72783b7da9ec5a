//! Householder reflections, and what rests on them: QR, the Hessenberg form, least squares.

use std::ops::Range;

use super::linear::substitute;
use super::{Arguments, Call, Matrix, Returned};

/// `I - tau v vᵀ`, where `v` is zero above `first`.
struct Reflection {
    first: usize,
    vector: Vec<f64>,
    tau: f64,
}

fn length(matrix: &Matrix, rows: Range<usize>, column: usize) -> f64 {
    rows.fold(0.0, |length, row| matrix[(row, column)].hypot(length))
}

impl Reflection {
    /// Reflects some rows of a column onto the first of them, and packs the vector, but for its leading 1, below that.
    fn clearing(matrix: &mut Matrix, rows: Range<usize>, column: usize) -> Self {
        let (head, rest) = (matrix[(rows.start, column)], length(matrix, rows.start + 1..rows.end, column));
        if rest == 0.0 {
            return Self::packed(matrix, rows, column, 0.0);
        }
        let image = -head.hypot(rest).copysign(head);
        (rows.start + 1..rows.end).for_each(|row| matrix[(row, column)] /= head - image);
        matrix[(rows.start, column)] = image;
        Self::packed(matrix, rows, column, (image - head) / image)
    }

    fn packed(matrix: &Matrix, rows: Range<usize>, column: usize, tau: f64) -> Self {
        let vector = [1.0].into_iter().chain((rows.start + 1..rows.end).map(|row| matrix[(row, column)])).collect();
        Self { first: rows.start, vector, tau }
    }

    fn reflect(&self, matrix: &mut Matrix, at: impl Fn(usize) -> (usize, usize)) {
        let entries = || (self.first..).map(&at).zip(&self.vector);
        let along = self.tau * entries().map(|(at, entry)| matrix[at] * entry).sum::<f64>();
        entries().for_each(|(at, entry)| matrix[at] -= along * entry);
    }

    /// Multiplies the columns from `first` on from the left.
    fn reflect_columns(&self, matrix: &mut Matrix, first: usize) {
        (first..matrix.ncols()).for_each(|column| self.reflect(matrix, |row| (row, column)));
    }
}

/// The leading columns of the product of reflections.
fn product(reflections: &[Reflection], rows: usize, columns: usize) -> Matrix {
    let mut product = Matrix::identity(rows, columns);
    reflections.iter().rev().for_each(|reflection| reflection.reflect_columns(&mut product, 0));
    product
}

pub struct Qr {
    /// `R`, with the vectors of the reflections below it.
    packed: Matrix,
    reflections: Vec<Reflection>,
    /// The column of the matrix that each column of `R` stands for.
    order: Vec<usize>,
}

impl Qr {
    pub fn new(mut packed: Matrix, is_pivoted: bool) -> Self {
        let (rows, columns) = packed.shape();
        let (mut reflections, mut order) = (Vec::new(), Vec::from_iter(0..columns));
        for k in 0..rows.min(columns) {
            if is_pivoted {
                let lengths = (k..columns).rev().map(|column| (length(&packed, k..rows, column), column));
                let longest = lengths.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(k, |longest| longest.1);
                packed.swap_columns(k, longest);
                order.swap(k, longest);
            }
            reflections.push(Reflection::clearing(&mut packed, k..rows, k));
            reflections[k].reflect_columns(&mut packed, k + 1);
        }
        Self { packed, reflections, order }
    }

    /// The square `Q`.
    pub fn q(&self) -> Matrix {
        product(&self.reflections, self.packed.nrows(), self.packed.nrows())
    }

    /// How many leading entries of the diagonal exceed a fraction of the first.
    fn rank(&self, fraction: f64) -> usize {
        (0..self.reflections.len())
            .take_while(|&k| self.packed[(k, k)].abs() > fraction * self.packed[(0, 0)].abs())
            .count()
    }

    /// The shortest solution of the least-squares problem, with the rows of `R` past `rank` taken as zero.
    fn least_squares(&self, rank: usize, mut sides: Matrix) -> Matrix {
        let columns = self.packed.ncols();
        self.reflections.iter().for_each(|reflection| reflection.reflect_columns(&mut sides, 0));
        let mut solution = sides.resize_vertically(rank, 0.0);
        if rank == columns {
            substitute(&self.packed, &mut solution, true, false);
        } else {
            let transposed = |row, column| if row >= column { self.packed[(column, row)] } else { 0.0 };
            let second = Self::new(Matrix::from_fn(columns, rank, transposed), false);
            substitute(&second.packed.transpose(), &mut solution, false, false);
            solution = product(&second.reflections, columns, rank) * solution;
        }
        let mut ordered = solution.clone();
        self.order.iter().enumerate().for_each(|(k, &row)| ordered.set_row(row, &solution.row(k)));
        ordered
    }
}

fn store_taus(call: &mut Call, position: usize, reflections: &[Reflection]) -> Result<(), String> {
    call.0.set_numbers(position, &reflections.iter().map(|reflection| reflection.tau).collect::<Vec<_>>())
}

/// `(m, n, A, lda, tau, work, lwork, info)`
pub fn dgeqrf(mut call: Call) -> Returned {
    let [rows, columns] = call.counts(0)?;
    let qr = Qr::new(call.matrix(2, rows, columns)?, false);
    call.store(2, &qr.packed)?;
    store_taus(&mut call, 4, &qr.reflections)?;
    call.finish(0)
}

/// `(m, n, A, lda, jpvt, tau, work, lwork, info)`
pub fn dgeqp3(mut call: Call) -> Returned {
    let [rows, columns] = call.counts(0)?;
    let qr = Qr::new(call.matrix(2, rows, columns)?, true);
    call.store(2, &qr.packed)?;
    call.store_indices(4, &qr.order)?;
    store_taus(&mut call, 5, &qr.reflections)?;
    call.finish(0)
}

/// The reflections of a QR factorization, from the arguments `A, lda, tau` at `position`.
fn given_qr(call: &Call, position: usize, rows: usize, count: usize) -> Result<Vec<Reflection>, String> {
    // The library's `dormqr` passes the number of rows, however few reflections there are.
    let taus = call.0.numbers(position + 2)?;
    let count = count.min(rows).min(taus.len());
    let packed = call.matrix(position, rows, count)?;
    Ok((0..count).map(|k| Reflection::packed(&packed, k..rows, k, taus[k])).collect())
}

/// `(m, n, k, A, lda, tau, work, lwork, info)`
pub fn dorgqr(mut call: Call) -> Returned {
    let [rows, columns, count] = call.counts(0)?;
    let (rows, columns) = call.matrix(3, rows, columns)?.shape();
    call.store(3, &product(&given_qr(&call, 3, rows, count)?, rows, columns))?;
    call.finish(0)
}

/// Multiplies the matrix at `position` by reflections, as the first arguments `side, trans, m, n` say.
fn multiply(mut call: Call, position: usize, given: fn(&Call, usize) -> Result<Vec<Reflection>, String>) -> Returned {
    let ([rows, columns], is_left) = (call.counts(2)?, call.letter(0)? == 'L');
    let turned = |matrix: Matrix| if is_left { matrix } else { matrix.transpose() };
    let mut matrix = turned(call.matrix(position, rows, columns)?);
    let mut reflections = given(&call, matrix.nrows())?;
    if is_left == (call.letter(1)? == 'N') {
        reflections.reverse();
    }
    reflections.iter().for_each(|reflection| reflection.reflect_columns(&mut matrix, 0));
    call.store(position, &turned(matrix))?;
    call.finish(0)
}

/// `(side, trans, m, n, k, A, lda, tau, C, ldc, work, lwork, info)`
pub fn dormqr(call: Call) -> Returned {
    multiply(call, 8, |call, size| given_qr(call, 5, size, call.0.count(4)?))
}

/// The columns that the arguments `ilo, ihi` at `position` ask to clear. The rows to clear end at its end, inclusive.
fn active_columns(call: &Call, position: usize, size: usize) -> Result<Range<usize>, String> {
    let [low, high] = call.counts(position)?;
    Ok(low.saturating_sub(1)..high.min(size).saturating_sub(1))
}

/// `(n, ilo, ihi, A, lda, tau, work, lwork, info)`
pub fn dgehrd(mut call: Call) -> Returned {
    let size = call.0.count(0)?;
    let (mut matrix, columns) = (call.matrix(3, size, size)?, active_columns(&call, 1, size)?);
    let taus = call.0.room(5, size.saturating_sub(1))?;
    taus.fill(0.0);
    for k in columns.clone() {
        let reflection = Reflection::clearing(&mut matrix, k + 1..columns.end + 1, k);
        (0..=columns.end).for_each(|row| reflection.reflect(&mut matrix, |column| (row, column)));
        reflection.reflect_columns(&mut matrix, k + 1);
        taus[k] = reflection.tau;
    }
    call.store(3, &matrix)?;
    call.finish(0)
}

/// The reflections of a Hessenberg form, from the arguments `ilo, ihi, A, lda, tau` at `position`.
fn given_hessenberg(call: &Call, position: usize, size: usize) -> Result<Vec<Reflection>, String> {
    let (packed, columns) = (call.matrix(position + 2, size, size)?, active_columns(call, position, size)?);
    let taus = call.0.leading(position + 4, columns.end)?;
    Ok(columns.map(|k| Reflection::packed(&packed, k + 1..taus.len() + 1, k, taus[k])).collect())
}

/// `(n, ilo, ihi, A, lda, tau, work, lwork, info)`
pub fn dorghr(mut call: Call) -> Returned {
    let size = call.0.count(0)?;
    call.store(3, &product(&given_hessenberg(&call, 1, size)?, size, size))?;
    call.finish(0)
}

/// `(side, trans, m, n, ilo, ihi, A, lda, tau, C, ldc, work, lwork, info)`
pub fn dormhr(call: Call) -> Returned {
    multiply(call, 9, |call, size| given_hessenberg(call, 4, size))
}

/// `(trans, m, n, nrhs, A, lda, B, ldb, work, lwork, info)`
pub fn dgels(mut call: Call) -> Returned {
    let [rows, columns, sides] = call.counts(1)?;
    let matrix = call.matrix(4, rows, columns)?;
    let qr = Qr::new(if call.letter(0)? == 'N' { matrix } else { matrix.transpose() }, true);
    let rank = qr.rank(0.0);
    if rank < rows.min(columns) {
        return call.finish(rank + 1);
    }
    call.store(6, &qr.least_squares(rank, call.matrix(6, qr.packed.nrows(), sides)?))?;
    call.finish(0)
}

/// `(m, n, nrhs, A, lda, B, ldb, jpvt, rcond, rank, work, lwork, info)`
pub fn dgelsy(mut call: Call) -> Returned {
    let [rows, columns, sides] = call.counts(0)?;
    let qr = Qr::new(call.matrix(3, rows, columns)?, true);
    let rank = qr.rank(call.0.number(8)?);
    call.store(5, &qr.least_squares(rank, call.matrix(5, rows, sides)?))?;
    call.store_indices(7, &qr.order)?;
    call.0.set_number(9, rank as f64)?;
    call.finish(0)
}

/// `(m, n, p, A, lda, B, ldb, c, d, x, work, lwork, info)`: least squares for `A x = c` among the solutions of `B x = d`.
pub fn dgglse(call: Call) -> Returned {
    let [rows, columns, constraints] = call.counts(0)?;
    let vector =
        |position, size| call.0.leading(position, size).map(|entries| Matrix::from_column_slice(size, 1, entries));
    let (matrix, wanted, mut fixed) = (call.matrix(3, rows, columns)?, vector(7, rows)?, vector(8, constraints)?);
    let qr = Qr::new(call.matrix(5, constraints, columns)?.transpose(), false);
    if qr.rank(0.0) < constraints {
        return call.finish(1);
    }
    substitute(&qr.packed.transpose(), &mut fixed, false, false);
    let (bound, free) = (qr.q().resize_horizontally(constraints, 0.0) * fixed, qr.q().remove_columns(0, constraints));
    let reduced = Qr::new(&matrix * &free, true);
    if reduced.rank(0.0) < free.ncols() {
        return call.finish(2);
    }
    let solution = &free * reduced.least_squares(free.ncols(), wanted - matrix * &bound) + bound;
    call.0.set_numbers(9, solution.as_slice())?;
    call.finish(0)
}
