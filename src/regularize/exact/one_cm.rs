//! The 1CM method of Oki and Song.

use super::{LinearSymbolic, lti};
use crate::linalg::Rational;
use crate::regularize::pair::{Offsets, Pair, Side};

/// From this size on, a block is first searched for a constant kernel on the side of the variables too.
const LARGE: usize = 256;

/// The pair in which U or V is the identity, if there is one. This takes one sparse elimination, however large
/// the block, and combining equations keeps the user's variables.
pub fn constant_kernel(matrix: &LinearSymbolic, offsets: &Offsets) -> Option<Pair<Rational>> {
    lti::find(matrix, offsets)
        .or_else(|| Pair::of_kernel(offsets, Side::Columns, &(matrix.size >= LARGE).then(|| matrix.kernel())?))
}

/// A largest vanishing pair of the matrix once it is split into rank one.
pub fn find(matrix: &LinearSymbolic, offsets: &Offsets, work: usize) -> Option<Pair<Rational>> {
    let mixed = matrix.split();
    let first = mixed.vanishing_pair(offsets, Side::Rows, work)?;
    Pair::simplest(
        |side| if side == Side::Rows { Some(first.clone()) } else { mixed.vanishing_pair(offsets, side, work) },
    )
}
