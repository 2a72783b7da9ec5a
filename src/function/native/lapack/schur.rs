//! The real Schur form: upper triangular but for a block of two rows for each pair of complex eigenvalues.

use std::ops::Range;

use nalgebra::Complex;

use super::linear::{Lu, norm};
use super::orthogonal::Qr;
use super::{Arguments, Call, Matrix, Returned};

/// The rows of each block on the diagonal of a Schur form.
pub fn blocks(form: &Matrix) -> Vec<Range<usize>> {
    let (mut blocks, mut first) = (Vec::new(), 0);
    while first < form.nrows() {
        let end = first + if first + 1 < form.nrows() && form[(first + 1, first)] != 0.0 { 2 } else { 1 };
        blocks.push(first..end);
        first = end;
    }
    blocks
}

pub fn part(matrix: &Matrix, rows: &Range<usize>, columns: &Range<usize>) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |row, column| matrix[(rows.start + row, columns.start + column)])
}

pub fn set_part(matrix: &mut Matrix, corner: (usize, usize), part: &Matrix) {
    matrix.view_mut(corner, part.shape()).copy_from(part);
}

/// The matrix is `vectors * form * vectorsᵀ`.
pub struct Schur {
    pub form: Matrix,
    pub vectors: Matrix,
}

impl Schur {
    pub fn new(matrix: &Matrix) -> Option<Self> {
        let size = matrix.nrows();
        let mut basis = Matrix::identity(size, size);
        if !matrix.iter().all(|entry| entry.is_finite()) {
            return None;
        }
        if (0..size).all(|row| (0..row).all(|column| matrix[(row, column)] == 0.0)) {
            return Some(Self { form: matrix.clone(), vectors: basis });
        }
        // nalgebra takes no exceptional shifts, so a matrix such as a permutation needs another basis. And it judges an
        // entry by its neighbours on the diagonal, so those must not all be zero.
        for attempt in 0..8 {
            let shift = Matrix::identity(size, size) * if attempt < 2 { 0.0 } else { 2.0 * norm(matrix, '1') };
            let tolerance = f64::EPSILON * 2f64.powi(attempt);
            let found = (basis.transpose() * matrix * &basis + &shift).try_schur(tolerance, 100 * size);
            if let Some((vectors, form)) = found.map(nalgebra::Schur::unpack) {
                let mut schur = Self { form: form - shift, vectors: &basis * vectors };
                schur.form.fill_lower_triangle(0.0, 2);
                schur.standardize();
                let error = &schur.vectors * &schur.form * schur.vectors.transpose() - matrix;
                if norm(&error, 'F') <= 1e-11 * norm(matrix, 'F') {
                    return Some(schur);
                }
            }
            let scattered =
                |row: usize, column: usize| ((row * size + column + 1).pow(2) as f64 + f64::from(attempt)).sin();
            basis = Qr::new(Matrix::from_fn(size, size, scattered), false).q();
        }
        None
    }

    /// Changes the basis of the coordinates from `first` on by a small orthogonal matrix.
    fn rotate(&mut self, first: usize, rotation: &Matrix) {
        let (all, some) = (0..self.form.nrows(), first..first + rotation.nrows());
        let rows = rotation.transpose() * part(&self.form, &some, &all);
        set_part(&mut self.form, (first, 0), &rows);
        for matrix in [&mut self.form, &mut self.vectors] {
            set_part(matrix, (0, first), &(part(matrix, &all, &some) * rotation));
        }
    }

    /// Gives each block equal entries on its diagonal, as LAPACK does, and splits it if its eigenvalues are real.
    fn standardize(&mut self) {
        let by = |angle: f64| Matrix::from_column_slice(2, 2, &[angle.cos(), angle.sin(), -angle.sin(), angle.cos()]);
        for k in blocks(&self.form).into_iter().filter(|block| block.len() == 2).map(|block| block.start) {
            let entries = |form: &Matrix| [form[(k, k)], form[(k, k + 1)], form[(k + 1, k)], form[(k + 1, k + 1)]];
            let [a, b, c, d] = entries(&self.form);
            if a != d {
                self.rotate(k, &by(((d - a) / (b + c)).atan() / 2.0));
                (self.form[(k, k)], self.form[(k + 1, k + 1)]) = (a.midpoint(d), a.midpoint(d));
            }
            let [_, b, c, _] = entries(&self.form);
            if b == 0.0 || c == 0.0 || (b > 0.0) == (c > 0.0) {
                self.rotate(k, &by(c.abs().sqrt().atan2(b.abs().sqrt())));
                self.form[(k + 1, k)] = 0.0;
            }
        }
    }

    /// In the order of the diagonal. Of a pair, that with the positive imaginary part is first.
    pub fn eigenvalues(&self) -> Vec<Complex<f64>> {
        let mut values: Vec<Complex<f64>> = (0..self.form.nrows()).map(|k| self.form[(k, k)].into()).collect();
        for k in blocks(&self.form).into_iter().filter(|block| block.len() == 2).map(|block| block.start) {
            values[k].im = self.form[(k, k + 1)].abs().sqrt() * self.form[(k + 1, k)].abs().sqrt();
            values[k + 1].im = -values[k].im;
        }
        values
    }

    /// Exchanges two neighbouring blocks, by the method of Bai and Demmel (1993).
    fn exchange(&mut self, upper: Range<usize>, lower: Range<usize>) {
        let [a, b, c] = [(&upper, &upper), (&lower, &lower), (&upper, &lower)].map(|at| part(&self.form, at.0, at.1));
        let mut subspace = sylvester(&a, &-b, -c).0.resize_vertically(upper.len() + lower.len(), 0.0);
        (0..lower.len()).for_each(|k| subspace[(upper.len() + k, k)] = 1.0);
        self.rotate(upper.start, &Qr::new(subspace, false).q());
        set_part(&mut self.form, (upper.start + lower.len(), upper.start), &Matrix::zeros(upper.len(), lower.len()));
    }
}

/// Solves `A X + X B = C` for Schur forms, by the method of Bartels and Stewart. Says too whether `A` and `-B` have an
/// eigenvalue in common, for which it perturbs the equation.
pub fn sylvester(a: &Matrix, b: &Matrix, mut c: Matrix) -> (Matrix, bool) {
    let nudge = (f64::EPSILON * norm(a, 'M').max(norm(b, 'M'))).max(f64::MIN_POSITIVE.sqrt());
    let (row_blocks, mut is_perturbed) = (blocks(a), false);
    for columns in blocks(b) {
        for rows in row_blocks.iter().rev() {
            let (below, before) = (rows.end..a.nrows(), 0..columns.start);
            let known = part(a, rows, &below) * part(&c, &below, &columns)
                + part(&c, rows, &before) * part(b, &before, &columns);
            let unit = |size| Matrix::identity(size, size);
            let system = unit(columns.len()).kronecker(&part(a, rows, rows))
                + part(b, &columns, &columns).transpose().kronecker(&unit(rows.len()));
            let mut lu = Lu::new(system.clone());
            if lu.singular_step() > 0 {
                (lu, is_perturbed) = (Lu::new(unit(system.nrows()) * nudge + system), true);
            }
            let rest = part(&c, rows, &columns) - known;
            let solution = lu.solve(Matrix::from_column_slice(rest.len(), 1, rest.as_slice()));
            set_part(
                &mut c,
                (rows.start, columns.start),
                &Matrix::from_column_slice(rows.len(), columns.len(), solution.as_slice()),
            );
        }
    }
    (c, is_perturbed)
}

/// The transpose with rows and columns in reverse order, which is again a Schur form.
pub fn flipped(form: &Matrix) -> Matrix {
    reversed(&form.transpose(), true, true)
}

pub fn reversed(matrix: &Matrix, rows: bool, columns: bool) -> Matrix {
    let index = |at: usize, size: usize, is_reversed| if is_reversed { size - 1 - at } else { at };
    let (height, width) = matrix.shape();
    Matrix::from_fn(height, width, |row, column| matrix[(index(row, height, rows), index(column, width, columns))])
}

/// Stores the real parts at `position`, and the imaginary parts after them.
pub fn store_eigenvalues(call: &mut Call, position: usize, values: &[Complex<f64>]) -> Result<(), String> {
    call.0.set_numbers(position, &values.iter().map(|value| value.re).collect::<Vec<_>>())?;
    call.0.set_numbers(position + 1, &values.iter().map(|value| value.im).collect::<Vec<_>>())
}

/// `(jobvs, sort, select, n, A, lda, sdim, wr, wi, VS, ldvs, work, lwork, bwork, info)`
pub fn dgees(mut call: Call) -> Returned {
    let size = call.0.count(3)?;
    let Some(schur) = Schur::new(&call.matrix(4, size, size)?) else { return call.finish(1) };
    call.store(4, &schur.form)?;
    store_eigenvalues(&mut call, 7, &schur.eigenvalues())?;
    if call.letter(0)? == 'V' {
        call.store(9, &schur.vectors)?;
    }
    call.finish(0)
}

/// `(job, compz, n, ilo, ihi, H, ldh, wr, wi, Z, ldz, work, lwork, info)`
pub fn dhseqr(mut call: Call) -> Returned {
    let size = call.0.count(2)?;
    let mut hessenberg = call.matrix(5, size, size)?;
    hessenberg.fill_lower_triangle(0.0, 2);
    let Some(schur) = Schur::new(&hessenberg) else { return call.finish(1) };
    call.store(5, &schur.form)?;
    store_eigenvalues(&mut call, 7, &schur.eigenvalues())?;
    match call.letter(1)? {
        'I' => call.store(9, &schur.vectors)?,
        'V' => call.store(9, &(call.matrix(9, size, size)? * schur.vectors))?,
        _ => {}
    }
    call.finish(0)
}

/// `(job, compq, select, n, T, ldt, Q, ldq, wr, wi, m, s, sep, .., info)`: moves the selected eigenvalues to the top.
pub fn dtrsen(mut call: Call) -> Returned {
    if call.letter(0)? != 'N' {
        return Err("daec's `dtrsen` gives no condition numbers: `job` must be \"N\"".into());
    }
    let (size, has_vectors) = (call.0.count(3)?, call.letter(1)? == 'V');
    let form = call.matrix(4, size, size)?;
    let vectors = if has_vectors { call.matrix(6, size, size)? } else { Matrix::identity(size, size) };
    let (mut schur, selection) = (Schur { form, vectors }, call.0.leading(2, size)?);
    let (mut passed, mut selected) = (Vec::new(), 0);
    for block in blocks(&schur.form) {
        if selection[block.clone()].iter().all(|&flag| flag == 0.0) {
            passed.push(block.len());
            continue;
        }
        let mut first = block.start;
        for height in passed.iter().rev() {
            schur.exchange(first - height..first, first..first + block.len());
            first -= height;
        }
        selected += block.len();
    }
    schur.standardize();
    call.store(4, &schur.form)?;
    if has_vectors {
        call.store(6, &schur.vectors)?;
    }
    store_eigenvalues(&mut call, 8, &schur.eigenvalues())?;
    call.0.set_number(10, selected as f64)?;
    call.finish(0)
}

/// `(trana, tranb, isgn, m, n, A, lda, B, ldb, C, ldc, scale, info)`
pub fn dtrsyl(mut call: Call) -> Returned {
    let ([rows, columns], turned) = (call.counts(3)?, [call.letter(0)? != 'N', call.letter(1)? != 'N']);
    let upper = |form: Matrix, is_turned| if is_turned { flipped(&form) } else { form };
    let a = upper(call.matrix(5, rows, rows)?, turned[0]);
    let b = upper(call.matrix(7, columns, columns)?, turned[1]) * call.0.number(2)?;
    let (solution, is_perturbed) = sylvester(&a, &b, reversed(&call.matrix(9, rows, columns)?, turned[0], turned[1]));
    call.store(9, &reversed(&solution, turned[0], turned[1]))?;
    call.0.set_number(11, 1)?;
    call.finish(is_perturbed.into())
}
