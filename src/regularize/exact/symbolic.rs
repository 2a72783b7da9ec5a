//! A block as a linear symbolic matrix A₀ + Σ αₖ·Aₖ: its entries expanded, and a symbol for each monomial.

use super::independent::RankOne;
use super::mixed::MixedMatrix;
use crate::expr::{Arena, Expander, ExprId};
use crate::linalg::{Elimination, Field, Matrix, Rational, Vector};

#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    /// `ExprId::ONE` for A₀.
    pub monomial: ExprId,
    pub row: u32,
    pub column: u32,
    pub coefficient: Rational,
}

#[derive(Debug)]
pub struct LinearSymbolic {
    pub size: usize,
    /// Sorted by monomial, row and column.
    pub terms: Vec<Term>,
}

impl LinearSymbolic {
    pub fn expand(arena: &mut Arena, expander: &mut Expander, entries: &Matrix<ExprId>) -> Self {
        let mut terms = Vec::new();
        for (entries, row) in entries.rows.iter().zip(0..) {
            for &(column, entry) in entries {
                let sum = expander.expand(arena, entry);
                terms.extend(arena.terms(sum).map(|term| Term {
                    monomial: term.id,
                    row,
                    column,
                    coefficient: arena.coefficient(term.weight),
                }));
            }
        }
        Self::sorted(entries.width, terms)
    }

    fn sorted(size: usize, mut terms: Vec<Term>) -> Self {
        terms.sort_unstable_by_key(|term| (term.monomial, term.row, term.column));
        Self { size, terms }
    }

    pub fn transposed(&self) -> Self {
        Self::sorted(
            self.size,
            self.terms.iter().map(|term| Term { row: term.column, column: term.row, ..term.clone() }).collect(),
        )
    }

    /// The constant vectors x with Aₖ·x = 0 for every k.
    pub fn kernel(&self) -> Vec<Vector<Rational>> {
        Matrix::from_rows(self.size, rows(&self.terms).map(entries)).kernel()
    }

    /// Those of them that are zero outside the `admitted` columns.
    pub fn kernel_within(&self, admitted: &[bool]) -> Vec<Vector<Rational>> {
        let within = |row| entries(row).filter(|entry| admitted[entry.0 as usize]);
        let mut kernel = Matrix::from_rows(self.size, rows(&self.terms).map(within)).kernel();
        kernel.retain(|vector| admitted[vector[0].0 as usize]);
        kernel
    }

    /// A₀.
    pub fn constant_part(&self) -> Matrix<Rational> {
        let constants = self.terms.iter().take_while(|term| term.monomial == ExprId::ONE);
        let rows = crate::graph::Lists::grouped(
            self.size,
            constants.map(|term| (term.row, (term.column, term.coefficient.clone()))),
        );
        Matrix { rows, width: self.size }
    }

    /// The 1CM-matrix in which each Aₖ is split into as many matrices of rank one as its rank, each with a symbol
    /// of its own. That can lose a singularity, but never makes one up.
    pub fn split(&self) -> MixedMatrix {
        let (mut symbols, mut elimination) = (Vec::new(), Elimination::default());
        for matrix in
            self.terms.chunk_by(|a, b| a.monomial == b.monomial).filter(|matrix| matrix[0].monomial != ExprId::ONE)
        {
            elimination.reset(self.size);
            for row in rows(matrix) {
                elimination.insert(&entries(row).collect::<Vec<_>>(), |column, _| column);
            }
            // Each row is the sum of the reduced rows, weighted by its own entries in their pivot columns.
            for (pivot, right) in elimination.reduced() {
                let column: Vec<&Term> = matrix.iter().filter(|term| term.column == pivot).collect();
                let left =
                    column.iter().map(|term| (term.row, term.coefficient.over(&column[0].coefficient))).collect();
                symbols.push(RankOne { left, right });
            }
        }
        MixedMatrix::new(self.constant_part(), symbols)
    }
}

fn rows(terms: &[Term]) -> impl Iterator<Item = &[Term]> {
    terms.chunk_by(|a, b| (a.monomial, a.row) == (b.monomial, b.row))
}

fn entries(row: &[Term]) -> impl Iterator<Item = (u32, Rational)> {
    row.iter().map(|term| (term.column, term.coefficient.clone()))
}
