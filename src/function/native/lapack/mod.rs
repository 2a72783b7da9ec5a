//! The LAPACK routines that `Modelica.Math.Matrices.LAPACK` calls, written from their documented arguments.
//!
//! nalgebra gives the matrices and the Schur form. Elimination and Householder reflections are written
//! out, since callers get their factors in LAPACK's packed storage. Work arrays and options that the library never
//! uses are left alone. Eigenvalues may come in another order than from LAPACK, and vectors with the other sign.

mod eigen;
mod linear;
mod orthogonal;
mod schur;
mod singular;
#[cfg(test)]
mod tests;

use super::arguments::Arguments;
use super::{Argument, Native, Returned};

type Matrix = nalgebra::DMatrix<f64>;

pub fn find(symbol: &str) -> Option<Native> {
    Some(match symbol {
        "dgbsv" => |a, _| linear::dgbsv(Call(a)),
        "dgecon" => |a, _| linear::dgecon(Call(a)),
        "dgesv" => |a, _| linear::dgesv(Call(a)),
        "dgesvx" => |a, _| linear::dgesvx(Call(a)),
        "dgetrf" => |a, _| linear::dgetrf(Call(a)),
        "dgetri" => |a, _| linear::dgetri(Call(a)),
        "dgetrs" => |a, _| linear::dgetrs(Call(a)),
        "dgtsv" => |a, _| linear::dgtsv(Call(a)),
        "dlange" => |a, _| linear::dlange(Call(a)),
        "dpotrf" => |a, _| linear::dpotrf(Call(a)),
        "dtrsm" => |a, _| linear::dtrsm(Call(a)),

        "dgehrd" => |a, _| orthogonal::dgehrd(Call(a)),
        "dgels" => |a, _| orthogonal::dgels(Call(a)),
        "dgelsy" => |a, _| orthogonal::dgelsy(Call(a)),
        "dgeqp3" => |a, _| orthogonal::dgeqp3(Call(a)),
        "dgeqrf" => |a, _| orthogonal::dgeqrf(Call(a)),
        "dgesdd" => |a, _| singular::dgesvd(Call(a), 1),
        "dgesvd" => |a, _| singular::dgesvd(Call(a), 2),
        "dgglse" => |a, _| orthogonal::dgglse(Call(a)),
        "dorghr" => |a, _| orthogonal::dorghr(Call(a)),
        "dorgqr" => |a, _| orthogonal::dorgqr(Call(a)),
        "dormhr" => |a, _| orthogonal::dormhr(Call(a)),
        "dormqr" => |a, _| orthogonal::dormqr(Call(a)),

        "dgees" => |a, _| schur::dgees(Call(a)),
        "dhseqr" => |a, _| schur::dhseqr(Call(a)),
        "dtrsen" => |a, _| schur::dtrsen(Call(a)),
        "dtrsyl" => |a, _| schur::dtrsyl(Call(a)),

        "dgeev" => |a, _| eigen::dgeev(Call(a), 0),
        "dgeevx" => |a, _| eigen::dgeev(Call(a), 1),
        "dggev" => |a, _| eigen::dggev(Call(a), 0),
        "dggevx" => |a, _| eigen::dggev(Call(a), 1),
        "dhgeqz" => |a, _| eigen::dhgeqz(Call(a)),
        "dtrevc" => |a, _| eigen::dtrevc(Call(a)),
        _ => return None,
    })
}

/// The arguments of a routine. A matrix is an array, followed by the distance between its columns.
struct Call<'a>(&'a mut [Argument]);

impl Call<'_> {
    fn counts<const N: usize>(&self, first: usize) -> Result<[usize; N], String> {
        let mut counts = [0; N];
        for (count, position) in counts.iter_mut().zip(first..) {
            *count = self.0.count(position)?;
        }
        Ok(counts)
    }

    /// An option, which is the first letter of a string.
    fn letter(&self, position: usize) -> Result<char, String> {
        Ok(self.0.text(position)?.chars().next().unwrap_or(' ').to_ascii_uppercase())
    }

    /// The distance between the columns of a matrix, and how many elements of its array it reaches over.
    fn layout(&self, position: usize, rows: usize, columns: usize) -> Result<(usize, usize), String> {
        let distance = self.0.count(position + 1)?;
        if distance < rows {
            return Err(format!("argument {} of the external call must be at least {rows}", position + 2));
        }
        Ok((
            distance,
            if rows.min(columns) == 0 { 0 } else { distance.saturating_mul(columns - 1).saturating_add(rows) },
        ))
    }

    fn matrix(&self, position: usize, rows: usize, columns: usize) -> Result<Matrix, String> {
        let (distance, length) = self.layout(position, rows, columns)?;
        let entries = self.0.leading(position, length)?;
        Ok(Matrix::from_fn(rows, columns, |row, column| entries[row + column * distance]))
    }

    fn store(&mut self, position: usize, matrix: &Matrix) -> Result<(), String> {
        let (distance, length) = self.layout(position, matrix.nrows(), matrix.ncols())?;
        let room = self.0.room(position, length)?;
        for (at, &entry) in matrix.iter().enumerate() {
            room[at % matrix.nrows() + at / matrix.nrows() * distance] = entry;
        }
        Ok(())
    }

    /// Indices count from 1 in FORTRAN.
    fn store_indices(&mut self, position: usize, indices: &[usize]) -> Result<(), String> {
        self.0.set_numbers(position, &indices.iter().map(|&index| index as f64 + 1.0).collect::<Vec<_>>())
    }

    /// Sets the last argument, `info`, which is zero for success.
    fn finish(self, info: usize) -> Returned {
        self.0.set_number(self.0.len().saturating_sub(1), info as f64).map(|()| None)
    }
}
