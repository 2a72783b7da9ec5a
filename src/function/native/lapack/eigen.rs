//! Eigenvalues and eigenvectors. As in LAPACK, two real columns hold the vector of the first of a complex pair.

use std::ops::Range;

use nalgebra::Complex;

use super::linear::{Lu, norm};
use super::schur::{Schur, blocks, flipped, part, reversed, set_part, store_eigenvalues, sylvester};
use super::{Arguments, Call, Matrix, Returned};

/// The right eigenvectors of a standardized Schur form.
fn right_vectors(form: &Matrix) -> Matrix {
    let mut vectors = Matrix::zeros(form.nrows(), form.nrows());
    for block in blocks(form) {
        let (own, above) = (part(form, &block, &block), 0..block.start);
        let head = match *own.as_slice() {
            [_, c, b, _] => Matrix::from_column_slice(2, 2, &[b.abs().sqrt().copysign(b), 0.0, 0.0, c.abs().sqrt()]),
            _ => Matrix::identity(1, 1),
        };
        let subspace = sylvester(&part(form, &above, &above), &-own, -part(form, &above, &block)).0;
        set_part(&mut vectors, (0, block.start), &(subspace * &head));
        set_part(&mut vectors, (block.start, block.start), &head);
    }
    vectors
}

fn left_vectors(form: &Matrix) -> Matrix {
    // Reversing the columns exchanges the parts of a complex vector. That conjugates it, up to a factor.
    reversed(&right_vectors(&flipped(form)), true, true)
}

/// Scales each vector to length 1 and makes its largest component real, or else scales that component to 1.
fn normalized(mut vectors: Matrix, blocks: &[Range<usize>], by_length: bool) -> Matrix {
    for block in blocks {
        let (first, is_pair) = (block.start, block.len() == 2);
        let entry = |row| Complex::new(vectors[(row, first)], if is_pair { vectors[(row, first + 1)] } else { 0.0 });
        let vector: Vec<Complex<f64>> = (0..vectors.nrows()).map(entry).collect();
        let largest = vector.iter().copied().max_by(|a, b| a.norm().total_cmp(&b.norm())).unwrap_or_default();
        let length = if by_length {
            vector.iter().fold(0.0, |length, entry| entry.norm().hypot(length))
        } else {
            largest.norm()
        };
        let factor = if is_pair { largest.conj() / largest.norm() } else { 1.0.into() } / length;
        for (row, entry) in vector.iter().map(|entry| entry * factor).enumerate() {
            block.clone().zip([entry.re, entry.im]).for_each(|(column, value)| vectors[(row, column)] = value);
        }
    }
    vectors
}

/// Scales rows and columns by powers of two until their norms are alike (Parlett and Reinsch). Gives the scales.
fn balance(matrix: &mut Matrix) -> Vec<f64> {
    let mut scales = vec![1.0; matrix.nrows()];
    for _ in 0..100 {
        let before = scales.clone();
        for (k, scale) in scales.iter_mut().enumerate() {
            let others = || (0..before.len()).filter(|&other| other != k);
            let column: f64 = others().map(|other| matrix[(other, k)].abs()).sum();
            let row: f64 = others().map(|other| matrix[(k, other)].abs()).sum();
            let factor = ((row / column).log2() / 2.0).round().exp2();
            if factor.is_normal() && column * factor + row / factor < 0.95 * (column + row) {
                *scale *= factor;
                for other in others() {
                    matrix[(other, k)] *= factor;
                    matrix[(k, other)] /= factor;
                }
            }
        }
        if scales == before {
            break;
        }
    }
    scales
}

/// `dgeev` is `(jobvl, jobvr, n, A, lda, wr, wi, VL, ldvl, VR, ldvr, .., info)`. `dgeevx` has one `extra` option on each
/// side of the first two, and does not balance.
pub fn dgeev(mut call: Call, extra: usize) -> Returned {
    let at = 2 + 2 * extra;
    let size = call.0.count(at)?;
    let mut matrix = call.matrix(at + 1, size, size)?;
    let scales = if extra == 0 { balance(&mut matrix) } else { vec![1.0; size] };
    let Some(schur) = Schur::new(&matrix) else { return call.finish(1) };
    store_eigenvalues(&mut call, at + 3, &schur.eigenvalues())?;
    for (side, vectors, power) in [(0, left_vectors as fn(&Matrix) -> Matrix, -1), (1, right_vectors, 1)] {
        if call.letter(extra + side)? == 'V' {
            let vectors =
                (&schur.vectors * vectors(&schur.form)).map_with_location(|row, _, x| x * scales[row].powi(power));
            call.store(at + 5 + 2 * side, &normalized(vectors, &blocks(&schur.form), true))?;
        }
    }
    call.store(at + 1, &schur.form)?;
    call.finish(0)
}

/// `(side, howmny, select, n, T, ldt, VL, ldvl, VR, ldvr, mm, m, work, info)`
pub fn dtrevc(mut call: Call) -> Returned {
    let size = call.0.count(3)?;
    let form = call.matrix(4, size, size)?;
    for (side, position, vectors) in [('L', 6, left_vectors as fn(&Matrix) -> Matrix), ('R', 8, right_vectors)] {
        if [side, 'B'].contains(&call.letter(0)?) {
            let vectors = match call.letter(1)? {
                'B' => call.matrix(position, size, size)? * vectors(&form),
                _ => vectors(&form),
            };
            call.store(position, &normalized(vectors, &blocks(&form), false))?;
        }
    }
    call.finish(0)
}

/// The problem `A x = λ B x` as the ordinary one of `(σ B - A)⁻¹ B`, whose eigenvalues are `μ = 1 / (σ - λ)`.
struct Pencil {
    shift: f64,
    shifted: Lu,
    schur: Schur,
}

impl Pencil {
    /// From the arguments `A, lda, B, ldb` at `position`. `None` if the pencil is singular.
    fn new(call: &Call, position: usize, size: usize) -> Result<Option<Self>, String> {
        let (a, b) = (call.matrix(position, size, size)?, call.matrix(position + 2, size, size)?);
        let scale = Some(norm(&a, '1') / norm(&b, '1')).filter(|scale| scale.is_normal()).unwrap_or(1.0);
        let candidates = [0.618, -0.809, 1.732, -2.236].map(|fraction| {
            let shifted = &b * (fraction * scale) - &a;
            let (size, lu) = (norm(&shifted, '1'), Lu::new(shifted));
            (lu.reciprocal_condition('1', size), fraction * scale, lu)
        });
        let best = candidates.into_iter().filter(|candidate| candidate.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
        Ok(best.and_then(|(_, shift, shifted)| Some(Self { shift, schur: Schur::new(&shifted.solve(b))?, shifted })))
    }

    /// Stores `alphar, alphai, beta`, with `λ = alpha / beta` and `beta` real.
    fn store(&self, call: &mut Call, position: usize) -> Result<(), String> {
        let values = self.schur.eigenvalues();
        let unit = |mu: Complex<f64>| if mu.norm() > 0.0 { mu.conj() / mu.norm() } else { 1.0.into() };
        let alphas: Vec<_> = values.iter().map(|&mu| self.shift * mu.norm() - unit(mu)).collect();
        store_eigenvalues(call, position, &alphas)?;
        call.0.set_numbers(position + 2, &values.iter().map(|mu| mu.norm()).collect::<Vec<_>>())
    }
}

/// `dggev` is `(jobvl, jobvr, n, A, lda, B, ldb, alphar, alphai, beta, VL, ldvl, VR, ldvr, .., info)`. `dggevx` has one
/// `extra` option on each side of the first two.
pub fn dggev(mut call: Call, extra: usize) -> Returned {
    let at = 2 + 2 * extra;
    let Some(pencil) = Pencil::new(&call, at + 1, call.0.count(at)?)? else { return call.finish(1) };
    pencil.store(&mut call, at + 5)?;
    let Schur { form, vectors } = &pencil.schur;
    if call.letter(extra)? == 'V' {
        let left = pencil.shifted.solve_transposed(vectors * left_vectors(form));
        call.store(at + 8, &normalized(left, &blocks(form), false))?;
    }
    if call.letter(extra + 1)? == 'V' {
        call.store(at + 10, &normalized(vectors * right_vectors(form), &blocks(form), false))?;
    }
    call.finish(0)
}

/// `(job, compq, compz, n, ilo, ihi, H, ldh, T, ldt, alphar, alphai, beta, .., info)`, for the eigenvalues alone.
pub fn dhgeqz(mut call: Call) -> Returned {
    let Some(pencil) = Pencil::new(&call, 6, call.0.count(3)?)? else { return call.finish(1) };
    pencil.store(&mut call, 10)?;
    call.finish(0)
}
