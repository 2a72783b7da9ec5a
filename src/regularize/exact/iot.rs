//! The method of Iwata, Oki and Takamatsu.
//!
//! Its layer form splits each equation into y + (linear terms) = 0 and −y + (the rest) = 0, whose Jacobian is a
//! layered mixed matrix: constants above, and below a symbol of its own for each entry. Eliminating the y again
//! leaves the mixed matrix Q + T with the same defect, and the same combinations of equations. That is a
//! 1CM-matrix whose symbols have one entry each, so the y are never made, and V is the identity.

use super::LinearSymbolic;
use super::independent::RankOne;
use super::mixed::MixedMatrix;
use crate::expr::ExprId;
use crate::linalg::Rational;
use crate::regularize::pair::{Offsets, Pair, Side};

pub fn find(matrix: &LinearSymbolic, offsets: &Offsets, work: usize) -> Option<Pair<Rational>> {
    let varying = matrix.terms.iter().filter(|term| term.monomial != ExprId::ONE);
    let symbols = varying
        .map(|term| RankOne { left: vec![(term.row, Rational::ONE)], right: vec![(term.column, Rational::ONE)] });
    MixedMatrix::new(matrix.constant_part(), symbols.collect()).vanishing_pair(offsets, Side::Columns, work)
}
