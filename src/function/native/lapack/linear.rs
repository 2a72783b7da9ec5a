//! Linear systems, by Gaussian elimination with partial pivoting, and by Cholesky's method.

use super::{Arguments, Call, Matrix, Returned};
use crate::function::native::number;

/// `L` below the diagonal and `U` on and above it. Step `k` exchanged row `k` with row `pivots[k]`.
pub struct Lu {
    packed: Matrix,
    pivots: Vec<usize>,
}

impl Lu {
    pub fn new(mut packed: Matrix) -> Self {
        let (rows, columns) = packed.shape();
        let mut pivots = Vec::new();
        for k in 0..rows.min(columns) {
            let larger =
                |best: usize, row: usize| if packed[(row, k)].abs() > packed[(best, k)].abs() { row } else { best };
            pivots.push((k..rows).fold(k, larger));
            packed.swap_rows(k, pivots[k]);
            for row in k + 1..rows {
                if packed[(row, k)] != 0.0 {
                    packed[(row, k)] /= packed[(k, k)];
                    (k + 1..columns).for_each(|column| packed[(row, column)] -= packed[(row, k)] * packed[(k, column)]);
                }
            }
        }
        Self { packed, pivots }
    }

    fn given(call: &Call, position: usize, size: usize) -> Result<Self, String> {
        let pivots: Vec<usize> =
            call.0.leading(position + 2, size)?.iter().map(|&row| (row as usize).wrapping_sub(1)).collect();
        if pivots.iter().any(|&row| row >= size) {
            return Err(format!("the pivots must be between 1 and {size}"));
        }
        Ok(Self { packed: call.matrix(position, size, size)?, pivots })
    }

    /// LAPACK's `info`: the first step whose pivot is zero, counted from 1, or else 0.
    pub fn singular_step(&self) -> usize {
        (0..self.pivots.len()).position(|k| self.packed[(k, k)] == 0.0).map_or(0, |k| k + 1)
    }

    pub fn solve(&self, mut sides: Matrix) -> Matrix {
        self.pivots.iter().enumerate().for_each(|(k, &row)| sides.swap_rows(k, row));
        substitute(&self.packed, &mut sides, false, true);
        substitute(&self.packed, &mut sides, true, false);
        sides
    }

    pub fn solve_transposed(&self, mut sides: Matrix) -> Matrix {
        let transposed = self.packed.transpose();
        substitute(&transposed, &mut sides, false, false);
        substitute(&transposed, &mut sides, true, true);
        self.pivots.iter().enumerate().rev().for_each(|(k, &row)| sides.swap_rows(k, row));
        sides
    }

    fn inverse(&self) -> Matrix {
        self.solve(Matrix::identity(self.packed.nrows(), self.packed.nrows()))
    }

    /// Exact, where LAPACK gives an estimate. `size` is the matrix's own norm of that kind.
    pub fn reciprocal_condition(&self, kind: char, size: f64) -> f64 {
        match self.singular_step() {
            _ if self.packed.is_empty() => 1.0,
            0 if size > 0.0 => 1.0 / (size * norm(&self.inverse(), kind)),
            _ => 0.0,
        }
    }
}

/// Solves with one triangle of a matrix.
pub fn substitute(triangle: &Matrix, sides: &mut Matrix, is_upper: bool, has_unit_diagonal: bool) {
    let size = sides.nrows();
    for side in 0..sides.ncols() {
        for k in (0..size).map(|step| if is_upper { size - 1 - step } else { step }) {
            if !has_unit_diagonal {
                sides[(k, side)] /= triangle[(k, k)];
            }
            let rest = if is_upper { 0..k } else { k + 1..size };
            rest.for_each(|row| sides[(row, side)] -= triangle[(row, k)] * sides[(k, side)]);
        }
    }
}

/// The largest entry for `M`, sum of a row for `I`, sum of a column for `1`, or Frobenius's norm for `F`.
pub fn norm(matrix: &Matrix, kind: char) -> f64 {
    match kind {
        'M' => matrix.iter().fold(0.0, |largest, entry| entry.abs().max(largest)),
        'I' => norm(&matrix.transpose(), '1'),
        'F' | 'E' => matrix.iter().fold(0.0, |length, &entry| entry.hypot(length)),
        _ => matrix.column_iter().map(|column| column.iter().map(|entry| entry.abs()).sum()).fold(0.0, f64::max),
    }
}

/// Overwrites the right sides at `position` with the solutions.
fn solve_in_place(mut call: Call, lu: &Lu, position: usize, sides: usize) -> Returned {
    if lu.singular_step() == 0 {
        call.store(position, &lu.solve(call.matrix(position, lu.packed.nrows(), sides)?))?;
    }
    call.finish(lu.singular_step())
}

/// `(m, n, A, lda, ipiv, info)`
pub fn dgetrf(mut call: Call) -> Returned {
    let [rows, columns] = call.counts(0)?;
    let lu = Lu::new(call.matrix(2, rows, columns)?);
    call.store(2, &lu.packed)?;
    call.store_indices(4, &lu.pivots)?;
    call.finish(lu.singular_step())
}

/// `(trans, n, nrhs, A, lda, ipiv, B, ldb, info)`
pub fn dgetrs(mut call: Call) -> Returned {
    let [size, sides] = call.counts(1)?;
    let (lu, sides) = (Lu::given(&call, 3, size)?, call.matrix(6, size, sides)?);
    call.store(6, &if call.letter(0)? == 'N' { lu.solve(sides) } else { lu.solve_transposed(sides) })?;
    call.finish(0)
}

/// `(n, A, lda, ipiv, work, lwork, info)`
pub fn dgetri(mut call: Call) -> Returned {
    let lu = Lu::given(&call, 1, call.0.count(0)?)?;
    if lu.singular_step() == 0 {
        call.store(1, &lu.inverse())?;
    }
    call.finish(lu.singular_step())
}

/// `(norm, n, A, lda, anorm, rcond, work, iwork, info)`
pub fn dgecon(call: Call) -> Returned {
    let size = call.0.count(1)?;
    let lu = Lu { packed: call.matrix(2, size, size)?, pivots: (0..size).collect() };
    call.0.set_number(5, lu.reciprocal_condition(call.letter(0)?, call.0.number(4)?))?;
    call.finish(0)
}

/// `(n, nrhs, A, lda, ipiv, B, ldb, info)`
pub fn dgesv(mut call: Call) -> Returned {
    let [size, sides] = call.counts(0)?;
    let lu = Lu::new(call.matrix(2, size, size)?);
    call.store(2, &lu.packed)?;
    call.store_indices(4, &lu.pivots)?;
    solve_in_place(call, &lu, 5, sides)
}

/// `(fact, trans, n, nrhs, A, lda, AF, ldaf, ipiv, equed, R, C, B, ldb, X, ldx, rcond, .., info)`
pub fn dgesvx(mut call: Call) -> Returned {
    let [size, sides] = call.counts(2)?;
    let matrix = call.matrix(4, size, size)?;
    let matrix = if call.letter(1)? == 'N' { matrix } else { matrix.transpose() };
    let lu = Lu::new(matrix.clone());
    let condition = lu.reciprocal_condition('1', norm(&matrix, '1'));
    call.0.set_number(16, condition)?;
    if lu.singular_step() > 0 {
        return call.finish(lu.singular_step());
    }
    call.store(14, &lu.solve(call.matrix(12, size, sides)?))?;
    call.finish(if condition < f64::EPSILON / 2.0 { size + 1 } else { 0 })
}

/// The most rows of a band matrix, since it is solved as a full one.
const LONGEST_BAND: usize = 10_000;

fn solve_band(call: Call, entry: impl Fn(usize, usize) -> f64, size: usize, position: usize, sides: usize) -> Returned {
    if size > LONGEST_BAND {
        return Err(format!("daec solves band systems of at most {LONGEST_BAND} equations"));
    }
    solve_in_place(call, &Lu::new(Matrix::from_fn(size, size, entry)), position, sides)
}

/// `(n, kl, ku, nrhs, AB, ldab, ipiv, B, ldb, info)`
pub fn dgbsv(call: Call) -> Returned {
    let [size, lower, upper, sides] = call.counts(0)?;
    let band = call.matrix(4, 2 * lower + upper + 1, size)?;
    let entry = |row: usize, column: usize| match row <= column + lower && column <= row + upper {
        true => band[(lower + upper + row - column, column)],
        false => 0.0,
    };
    solve_band(call, entry, size, 7, sides)
}

/// `(n, nrhs, dl, d, du, B, ldb, info)`
pub fn dgtsv(call: Call) -> Returned {
    let [size, sides] = call.counts(0)?;
    let diagonal = |position, length| call.0.leading(position, length).map(<[f64]>::to_vec);
    let diagonals = [diagonal(2, size.saturating_sub(1))?, diagonal(3, size)?, diagonal(4, size.saturating_sub(1))?];
    let entry = |row: usize, column: usize| {
        diagonals.get((column + 1).wrapping_sub(row)).map_or(0.0, |line| line[row.min(column)])
    };
    solve_band(call, entry, size, 5, sides)
}

/// `(norm, m, n, A, lda, work)`
pub fn dlange(call: Call) -> Returned {
    let [rows, columns] = call.counts(1)?;
    number(norm(&call.matrix(3, rows, columns)?, call.letter(0)?))
}

/// `(uplo, n, A, lda, info)`. The other triangle keeps its entries.
pub fn dpotrf(mut call: Call) -> Returned {
    let (size, is_upper) = (call.0.count(1)?, call.letter(0)? == 'U');
    let at = |row: usize, column: usize| if is_upper { (column, row) } else { (row, column) };
    let mut factor = call.matrix(2, size, size)?;
    for column in 0..size {
        for row in column..size {
            let rest =
                factor[at(row, column)] - (0..column).map(|k| factor[at(row, k)] * factor[at(column, k)]).sum::<f64>();
            if row == column && (rest <= 0.0 || rest.is_nan()) {
                return call.finish(column + 1);
            }
            factor[at(row, column)] = if row == column { rest.sqrt() } else { rest / factor[(column, column)] };
        }
    }
    call.store(2, &factor)?;
    call.finish(0)
}

/// `(side, uplo, transa, diag, m, n, alpha, A, lda, B, ldb)`
pub fn dtrsm(mut call: Call) -> Returned {
    let ([rows, columns], is_right) = (call.counts(4)?, call.letter(0)? == 'R');
    let turned = |matrix: Matrix, is_turned| if is_turned { matrix.transpose() } else { matrix };
    let mut sides = turned(call.matrix(9, rows, columns)? * call.0.number(6)?, is_right);
    let is_turned = (call.letter(2)? != 'N') != is_right;
    let triangle = turned(call.matrix(7, sides.nrows(), sides.nrows())?, is_turned);
    substitute(&triangle, &mut sides, (call.letter(1)? == 'U') != is_turned, call.letter(3)? == 'U');
    call.store(9, &turned(sides, is_right)).map(|()| None)
}
