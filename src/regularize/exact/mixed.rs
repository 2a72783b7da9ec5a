//! Rank-one coefficient mixed matrices A₀ + Σ αₖ·bₖ·cₖᵀ, and Algorithm 1 of Oki and Song for their vanishing pairs.

use super::independent::{Minimizer, RankOne, minimize};
use crate::linalg::{Matrix, Rational, Vector, left_kernel};
use crate::regularize::pair::{Offsets, Pair, Side};

#[derive(Clone, Debug)]
pub struct MixedMatrix {
    pub constant: Matrix<Rational>,
    pub symbols: Vec<RankOne>,
}

impl MixedMatrix {
    /// Symbols with one coefficient count as one.
    pub fn new(constant: Matrix<Rational>, mut symbols: Vec<RankOne>) -> Self {
        symbols.sort_unstable();
        symbols.dedup();
        Self { constant, symbols }
    }

    fn transposed(&self) -> Self {
        let symbols =
            self.symbols.iter().map(|symbol| RankOne { left: symbol.right.clone(), right: symbol.left.clone() });
        Self { constant: self.constant.transposed(), symbols: symbols.collect() }
    }

    /// A vanishing pair, unless the matrix is regular or the search takes more than `work` operations.
    pub fn vanishing_pair(&self, offsets: &Offsets, side: Side, work: usize) -> Option<Pair<Rational>> {
        let transposed = (side == Side::Rows).then(|| self.transposed());
        let matrix = transposed.as_ref().unwrap_or(self);
        let minimizer =
            minimize(&matrix.constant, &matrix.symbols, work).filter(|minimizer| minimizer.rank < offsets.size())?;
        let (far, near) = matrix.zero_block(&minimizer);
        let (rows, columns) = side.orient(near, far);
        Some(Pair::spanning(offsets, &rows, &columns))
    }

    /// Algorithm 1, from its line 5 on: the rows of W·U and the columns of V that meet in zeros. With I the
    /// minimizer, the rows S of U annihilate B[I], the columns T of V annihilate the other cₖ, and W combines
    /// the rows S so that (U·A₀·V)[S, T] vanishes too.
    pub fn zero_block(&self, minimizer: &Minimizer) -> (Vec<Vector<Rational>>, Vec<Vector<Rational>>) {
        let size = self.constant.width;
        let symbols = |inside: bool| {
            self.symbols.iter().zip(&minimizer.is_inside).filter(move |pair| *pair.1 == inside).map(|pair| pair.0)
        };
        let s = Matrix::from_rows(size, symbols(true).map(|symbol| symbol.left.clone())).kernel();
        let t = Matrix::from_rows(size, symbols(false).map(|symbol| symbol.right.clone())).kernel();
        let v = Matrix::from_rows(size, t.iter().cloned()).transposed();
        let core = Matrix::from_rows(t.len(), s.iter().map(|row| v.combine(&self.constant.combine(row))));
        let u = Matrix::from_rows(size, s);
        (left_kernel(&core).iter().map(|weights| u.combine(weights)).collect(), t)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Field, Lu, Random, collect_terms};

    fn sparse(random: &mut Random, size: usize, entries: usize) -> Vector<Rational> {
        collect_terms(
            (0..entries).map(|_| (random.below(size) as u32, Rational::integer(random.below(5) as i64 - 2))).collect(),
        )
    }

    /// The matrix with large random numbers for its symbols.
    fn instance(matrix: &MixedMatrix, random: &mut Random) -> Matrix<Rational> {
        let mut rows: Vec<_> = matrix.constant.rows.iter().map(<[_]>::to_vec).collect();
        for symbol in &matrix.symbols {
            let value = Rational::integer(random.below(1 << 30) as i64);
            for (row, left) in &symbol.left {
                rows[*row as usize]
                    .extend(symbol.right.iter().map(|(column, right)| (*column, value.times(left).times(right))));
            }
        }
        Matrix::from_rows(matrix.constant.width, rows.into_iter().map(collect_terms))
    }

    /// Soma's formula, with every set of symbols tried.
    fn brute_force_rank(matrix: &MixedMatrix) -> usize {
        let (size, count) = (matrix.constant.width, matrix.symbols.len());
        let rank = |inside: usize| {
            let mut rows: Vec<_> = matrix.constant.rows.iter().map(<[_]>::to_vec).collect();
            for (k, symbol) in matrix.symbols.iter().enumerate() {
                match inside >> k & 1 {
                    1 => symbol
                        .left
                        .iter()
                        .for_each(|(row, value)| rows[*row as usize].push(((size + k) as u32, value.clone()))),
                    _ => rows.push(symbol.right.clone()),
                }
            }
            size + count - Matrix::from_rows(size + count, rows).kernel().len()
        };
        (0..1 << count).map(rank).min().unwrap()
    }

    #[test]
    fn ranks_agree_with_brute_force_and_pairs_vanish() {
        let (mut random, mut singular) = (Random::new(12), 0);
        for case in 0..600 {
            let size = 1 + random.below(7);
            let constant = Matrix::from_rows(size, (0..size).map(|_| sparse(&mut random, size, case % 4)));
            let symbols = (0..random.below(7))
                .map(|_| RankOne { left: sparse(&mut random, size, 3), right: sparse(&mut random, size, 3) });
            let matrix = MixedMatrix::new(constant, symbols.collect());
            let (rank, values, mut lu) = (
                minimize(&matrix.constant, &matrix.symbols, usize::MAX).unwrap().rank,
                instance(&matrix, &mut random),
                Lu::default(),
            );
            lu.factor(&values);
            assert_eq!((rank, rank), (brute_force_rank(&matrix), size - lu.dependent_rows().len()));

            let [p, q] = [(); 2].map(|()| (0..size).map(|_| random.below(3) as u32).collect());
            let offsets = Offsets { p, q };
            for side in [Side::Rows, Side::Columns] {
                let pair = matrix.vanishing_pair(&offsets, side, usize::MAX);
                assert_eq!(pair.is_some(), rank < size);
                let Some(Pair { rows, columns }) = pair else { continue };
                assert!(rows.len() + columns.len() > size);
                assert!(rows.iter().all(|(pivot, row)| {
                    row.iter().all(|entry| offsets.p[entry.0 as usize] >= offsets.p[*pivot as usize])
                }));
                assert!(columns.iter().all(|(pivot, column)| {
                    column.iter().all(|entry| offsets.q[entry.0 as usize] <= offsets.q[*pivot as usize])
                }));
                let v = Matrix::from_rows(size, columns.into_iter().map(|column| column.1)).transposed();
                assert!(rows.iter().all(|row| v.combine(&values.combine(&row.1)).is_empty()));
                singular += 1;
            }
        }
        assert!(singular > 300);
    }
}
