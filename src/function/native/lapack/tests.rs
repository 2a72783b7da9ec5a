//! Each result is put back into the equation that defines it.

use nalgebra::Complex;

use super::super::testing::{arguments, call, number_from, outputs_of};
use super::*;
use crate::linalg::Random;

impl From<&Matrix> for Argument {
    fn from(matrix: &Matrix) -> Self {
        matrix.as_slice().into()
    }
}

/// The arguments after a call whose `info` is zero.
#[track_caller]
fn run(symbol: &str, mut arguments: Vec<Argument>) -> Vec<Argument> {
    arguments.push((-1).into());
    let after = outputs_of(symbol, arguments);
    assert_eq!(after.number(after.len() - 1), Ok(0.0), "{symbol} of {after:?}");
    after
}

fn shaped(after: &[Argument], position: usize, like: &Matrix) -> Matrix {
    Matrix::from_column_slice(like.nrows(), like.ncols(), after.leading(position, like.len()).unwrap())
}

fn scattered(rows: usize, columns: usize, seed: u64) -> Matrix {
    let mut random = Random::new(seed);
    Matrix::from_fn(rows, columns, |_, _| random.signed())
}

#[track_caller]
fn assert_same(actual: Matrix, expected: &Matrix) {
    assert!((&actual - expected).norm() < 1e-9 * (1.0 + expected.norm()), "{actual} is not {expected}");
}

/// Random ones, and those that are hard for the QR iteration.
fn square_matrices() -> impl Iterator<Item = (Matrix, i32)> {
    let of_size = |size: usize| {
        let pattern = |entry: &dyn Fn(usize, usize) -> bool| Matrix::from_fn(size, size, |i, j| entry(i, j).into());
        let shift = pattern(&|i, j| i == j + 1);
        let special = [pattern(&|i, j| i == (j + 1) % size), pattern(&|_, _| true), pattern(&|_, _| false)];
        let coarse = (0..30).map(move |seed| scattered(size, size, seed).map(f64::round));
        let random = (0..5).map(move |seed| scattered(size, size, seed));
        random.chain(coarse).chain(special).chain([&shift - shift.transpose(), &shift + shift.transpose(), shift])
    };
    (1..=6).flat_map(of_size).map(|matrix| (matrix.clone(), matrix.nrows() as i32))
}

#[test]
fn linear_systems_are_solved() {
    let (a, b) = (scattered(4, 4, 1), scattered(4, 2, 2));
    assert_same(&a * shaped(&run("dgesv", arguments![4, 2, &a, 4, [0.0; 4], &b, 4]), 5, &b), &b);
    let factors = run("dgetrf", arguments![4, 4, &a, 4, [0.0; 4]]);
    let (lu, pivots) = (&shaped(&factors, 2, &a), factors.numbers(4).unwrap());
    assert_same(a.transpose() * shaped(&run("dgetrs", arguments!["T", 4, 2, lu, 4, pivots, &b, 4]), 6, &b), &b);
    let inverse = shaped(&run("dgetri", arguments![4, lu, 4, pivots, 0, 0]), 1, &a);
    assert_same(&a * &inverse, &Matrix::identity(4, 4));
    let [size, inverse_size] = [&a, &inverse].map(|matrix| number_from("dlange", arguments!["I", 4, 4, matrix, 4, 0]));
    let condition = run("dgecon", arguments!["I", 4, lu, 4, size, 0, 0, 0]).number(5).unwrap();
    assert!((condition * size * inverse_size - 1.0).abs() < 1e-12);
    let expert = run("dgesvx", arguments!["N", "T", 4, 2, &a, 4, &a, 4, 0, "", 0, 0, &b, 4, &b, 4, 0]);
    assert_same(a.transpose() * shaped(&expert, 14, &b), &b);
    assert_eq!(outputs_of("dgesv", arguments![2, 1, [1.0; 4], 2, [0.0; 2], [1.0; 2], 2, 0]).number(7), Ok(2.0));
}

#[test]
fn band_and_triangular_systems_are_solved() {
    let (a, b) = (Matrix::from_row_slice(3, 3, &[1.0, 6.0, 0.0, 4.0, 2.0, 7.0, 0.0, 5.0, 3.0]), scattered(3, 3, 1));
    let after = run("dgtsv", arguments![3, 3, [4.0, 5.0], [1.0, 2.0, 3.0], [6.0, 7.0], &b, 3]);
    assert_same(&a * shaped(&after, 5, &b), &b);
    let band = [0.0, 0.0, 1.0, 4.0, 0.0, 6.0, 2.0, 5.0, 0.0, 7.0, 3.0, 0.0];
    assert_same(&a * shaped(&run("dgbsv", arguments![3, 1, 1, 3, band, 4, [0.0; 3], &b, 3]), 7, &b), &b);
    let after = outputs_of("dtrsm", arguments!["R", "U", "T", "N", 3, 3, 2, &a, 3, &b, 3]);
    assert_same(shaped(&after, 9, &b) * a.upper_triangle().transpose() / 2.0, &b);
    let definite = &a * a.transpose();
    let factor = shaped(&run("dpotrf", arguments!["U", 3, &definite, 3]), 2, &a).upper_triangle();
    assert_same(factor.transpose() * factor, &definite);
    assert_eq!(outputs_of("dpotrf", arguments!["L", 3, &a, 3, 0]).number(4), Ok(2.0));
}

#[test]
fn reflections_give_the_matrix_back() {
    let a = scattered(5, 3, 1);
    let qr = run("dgeqp3", arguments![5, 3, &a, 5, [0.0; 3], [0.0; 3], 0, 0]);
    let (packed, taus) = (shaped(&qr, 2, &a), qr.numbers(5).unwrap());
    let q = shaped(&run("dorgqr", arguments![5, 3, 3, &packed, 5, taus, 0, 0]), 3, &a);
    let permuted = Matrix::from_fn(5, 3, |row, k| a[(row, qr.numbers(4).unwrap()[k] as usize - 1)]);
    let r = packed.upper_triangle().resize_vertically(3, 0.0);
    assert_same(q * &r, &permuted);
    let r = r.resize_vertically(5, 0.0);
    assert_same(shaped(&run("dormqr", arguments!["L", "N", 5, 3, 5, &packed, 5, taus, &r, 5, 0, 0]), 8, &a), &permuted);

    let a = scattered(5, 5, 2);
    let reduced = run("dgehrd", arguments![5, 1, 5, &a, 5, [0.0; 4], 0, 0]);
    let (mut form, taus) = (shaped(&reduced, 3, &a), reduced.numbers(5).unwrap());
    let q = shaped(&run("dorghr", arguments![5, 1, 5, &form, 5, taus, 0, 0]), 3, &a);
    assert_same(
        shaped(&run("dormhr", arguments!["R", "N", 5, 5, 1, 5, &form, 5, taus, &a, 5, 0, 0]), 9, &a),
        &(&a * &q),
    );
    form.fill_lower_triangle(0.0, 2);
    let schur = run("dhseqr", arguments!["S", "V", 5, 1, 5, &form, 5, [0.0; 5], [0.0; 5], &q, 5, 0, 0]);
    assert_same(&q * form * q.transpose(), &a);
    assert_same(shaped(&schur, 9, &a) * shaped(&schur, 5, &a) * shaped(&schur, 9, &a).transpose(), &a);
}

#[test]
fn least_squares_agree_with_the_pseudoinverse() {
    for (rows, columns, rank) in [(5, 3, 3), (3, 5, 3), (5, 4, 2)] {
        let (a, b) = (scattered(rows, rank, 1) * scattered(rank, columns, 2), scattered(rows, 1, 3));
        let expected = a.clone().pseudo_inverse(1e-10).unwrap() * &b;
        let (m, n, b) = (rows as i32, columns as i32, b.resize_vertically(5, 0.0));
        let after = run("dgelsy", arguments![m, n, 1, &a, m, &b, 5, [0.0; 5], 1e-12, 0, 0, 0]);
        assert_eq!(after.count(9), Ok(rank));
        assert_same(shaped(&after, 5, &expected), &expected);
        if rank == 3 {
            assert_same(shaped(&run("dgels", arguments!["N", m, n, 1, &a, m, &b, 5, 0, 0]), 6, &expected), &expected);
        }
    }
    // The point of the line x + y = 1 that is nearest to (3, 0).
    let after =
        run("dgglse", arguments![2, 2, 1, [1.0, 0.0, 0.0, 1.0], 2, [1.0; 2], 1, [3.0, 0.0], [1.0], [0.0; 2], 0, 0]);
    let expected = Matrix::from_column_slice(2, 1, &[2.0, -1.0]);
    assert_same(shaped(&after, 9, &expected), &expected);
}

#[test]
fn singular_values_come_with_full_bases() {
    let squares = square_matrices().map(|square| square.0);
    for a in squares.chain([scattered(5, 2, 1), scattered(2, 5, 1), scattered(3, 1, 1) * scattered(1, 4, 1)]) {
        let [u, v] = [a.nrows(), a.ncols()].map(|size| Matrix::identity(size, size));
        let (m, n) = (a.nrows() as i32, a.ncols() as i32);
        let after = run("dgesvd", arguments!["A", "A", m, n, &a, m, [0.0; 6], &u, m, &v, n, 0, 0]);
        let (left, right, values) = (shaped(&after, 7, &u), shaped(&after, 9, &v), after.numbers(6).unwrap());
        assert!(values.iter().rev().is_sorted());
        assert_same(
            &left * Matrix::from_partial_diagonal(a.nrows(), a.ncols(), &values[..m.min(n) as usize]) * &right,
            &a,
        );
        assert_same(&left * left.transpose(), &u);
        assert_same(&right * right.transpose(), &v);
    }
}

/// Checks `beta A v = alpha B v`, and the like for the left vectors. `at` is where `alphar` and `VL` are.
fn assert_eigenvectors(a: &Matrix, b: &Matrix, after: &[Argument], at: [usize; 2], betas: &[f64]) {
    let (real, imaginary) = (after.numbers(at[0]).unwrap(), after.numbers(at[0] + 1).unwrap());
    for k in (0..a.nrows()).filter(|&k| imaginary[k] >= 0.0) {
        let alpha = Complex::new(real[k], imaginary[k]);
        let singular = a.zip_map(b, |a, b| betas[k] * a - alpha * b);
        for (position, singular) in [(at[1], singular.adjoint()), (at[1] + 2, singular)] {
            let vectors = shaped(after, position, a);
            let entry =
                |row, _| Complex::new(vectors[(row, k)], if alpha.im > 0.0 { vectors[(row, k + 1)] } else { 0.0 });
            let vector = nalgebra::DMatrix::from_fn(a.nrows(), 1, entry);
            assert!(vector.norm() > 0.99 && (singular * vector).norm() < 1e-9, "eigenvalue {alpha} of {a}");
        }
    }
}

#[test]
fn eigenvectors_belong_to_their_eigenvalues() {
    for (a, n) in square_matrices() {
        let after = run("dgeev", arguments!["V", "V", n, &a, n, [0.0; 6], [0.0; 6], &a, n, &a, n, 0, 0]);
        assert_eigenvectors(&a, &Matrix::identity(a.nrows(), a.nrows()), &after, [5, 7], &[1.0; 6]);
        let b = scattered(a.nrows(), a.nrows(), 99);
        let after =
            run("dggev", arguments!["V", "V", n, &a, n, &b, n, [0.0; 6], [0.0; 6], [0.0; 6], &a, n, &a, n, 0, 0]);
        assert_eigenvectors(&a, &b, &after, [7, 10], after.numbers(9).unwrap());
    }
}

#[test]
fn schur_forms_are_reordered_and_solve_sylvester_equations() {
    for seed in 0..20 {
        let a = scattered(6, 6, seed);
        let schur = run("dgees", arguments!["V", "N", 0, 6, &a, 6, 0, [0.0; 6], [0.0; 6], &a, 6, 0, 0, 0]);
        let stable: Vec<f64> = schur.numbers(7).unwrap().iter().map(|&real| (real < 0.0).into()).collect();
        let (t, q) = (shaped(&schur, 4, &a), shaped(&schur, 9, &a));
        let after = run("dtrsen", arguments!["N", "V", &*stable, 6, &t, 6, &q, 6, [0.0; 6], [0.0; 6], 0]);
        let (sorted, q) = (shaped(&after, 4, &a), shaped(&after, 6, &a));
        assert_same(&q * &sorted * q.transpose(), &a);
        assert!(
            after
                .numbers(8)
                .unwrap()
                .iter()
                .enumerate()
                .all(|(k, &real)| (real < 0.0) == (k < after.count(10).unwrap()))
        );
        let vectors = run("dtrevc", arguments!["B", "B", 0, 6, &sorted, 6, &q, 6, &q, 6]);
        assert_eigenvectors(&a, &Matrix::identity(6, 6), &[&after[8..10], &vectors[6..]].concat(), [0, 2], &[1.0; 6]);
        let x = shaped(&run("dtrsyl", arguments!["T", "N", 1, 6, 6, &t, 6, &sorted, 6, &a, 6, 0]), 9, &a);
        assert_same(t.transpose() * &x + x * sorted, &a);
    }
}

#[test]
fn bad_calls_are_refused() {
    assert!(call("dgetrf", &mut arguments![9, 9, [1.0], 9, [0.0], 0]).is_err());
    assert!(call("dgetri", &mut arguments![1, [1.0], 1, [2.0], 0, 0, 0]).is_err());
    let after = outputs_of("dgeev", arguments!["N", "N", 2, [f64::NAN; 4], 2, [0.0; 2], [0.0; 2], 0]);
    assert_eq!(after.number(7), Ok(1.0));
}
