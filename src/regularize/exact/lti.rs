//! Murota's method for a constant Jacobian: U from Gaussian elimination, and V the identity.

use super::LinearSymbolic;
use crate::linalg::Rational;
use crate::regularize::pair::{Offsets, Pair, Side};

/// The constant combinations of rows that vanish, if there are any.
pub fn find(matrix: &LinearSymbolic, offsets: &Offsets) -> Option<Pair<Rational>> {
    Pair::of_kernel(offsets, Side::Rows, &matrix.transposed().kernel())
}
