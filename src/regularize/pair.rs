//! Vanishing pairs: the certificate that a block is singular.

use crate::expr::ExprId;
use crate::linalg::{Field, Vector, echelon};

/// Vectors, each with its pivot: an index where it is 1 and the others are 0.
pub type Basis<T> = Vec<(u32, Vector<T>)>;

/// Combinations y of a block's rows and x of its columns with y·J·x = 0 for all of them, and more of them than the
/// block has rows. They are the rows of U and the columns of V that meet in the zero block of U·J·V; the others
/// are unit vectors. Indices are positions in the block.
///
/// The pair is triangular along (p, q): a row's pivot is a member of least p, a column's one of greatest q.
#[derive(Clone, Debug, PartialEq)]
pub struct Pair<T = ExprId> {
    pub rows: Basis<T>,
    pub columns: Basis<T>,
}

/// The offsets of a block's rows and columns.
#[derive(Clone, Debug, Default)]
pub struct Offsets {
    pub p: Vec<u32>,
    pub q: Vec<u32>,
}

impl Offsets {
    pub fn size(&self) -> usize {
        self.p.len()
    }

    /// The basis of the span of `vectors` that is triangular along the offsets of `side`.
    fn triangular<T: Field>(&self, side: Side, vectors: &[Vector<T>]) -> Basis<T> {
        echelon(self.size(), vectors, |at| match side {
            Side::Rows => i64::from(self.p[at as usize]),
            Side::Columns => -i64::from(self.q[at as usize]),
        })
    }
}

/// All unit vectors.
pub fn units<T: Clone>(size: usize, one: T) -> Basis<T> {
    (0..size as u32).map(|index| (index, vec![(index, one.clone())])).collect()
}

impl<T: Field> Pair<T> {
    /// The triangular pair for two subspaces. If the unit vectors among the columns are enough, it has only those,
    /// so that no variable changes.
    pub fn spanning(offsets: &Offsets, rows: &[Vector<T>], columns: &[Vector<T>]) -> Self {
        let (size, rows) = (offsets.size(), offsets.triangular(Side::Rows, rows));
        let mut columns = offsets.triangular(Side::Columns, columns);
        if rows.len() + columns.iter().filter(|column| column.1.len() == 1).count() > size {
            columns.retain(|column| column.1.len() == 1);
        }
        Self { rows, columns }
    }

    /// The pair with a `kernel` of the block on one side and all unit vectors on the other, unless it is empty.
    pub fn of_kernel(offsets: &Offsets, side: Side, kernel: &[Vector<T>]) -> Option<Self> {
        (!kernel.is_empty()).then(|| {
            let (rows, columns) = side.orient(offsets.triangular(side, kernel), units(offsets.size(), T::one()));
            Self { rows, columns }
        })
    }

    /// The better of the pairs found from the side of the rows and, if that one changes variables, of the columns.
    pub fn simplest(mut find: impl FnMut(Side) -> Option<Self>) -> Option<Self> {
        match find(Side::Rows) {
            Some(pair) if pair.cost().0 == 0 => Some(pair),
            first => first.into_iter().chain(find(Side::Columns)).min_by_key(Self::cost),
        }
    }
}

/// Which side of a pair a search keeps as small as it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Rows,
    Columns,
}

impl Side {
    /// The rows and the columns, of which `near` is this side.
    pub fn orient<T>(self, near: T, far: T) -> (T, T) {
        if self == Self::Rows { (near, far) } else { (far, near) }
    }
}

impl<T> Pair<T> {
    /// How many terms go into changes of variables, and how many into combinations of equations.
    fn cost(&self) -> (usize, usize) {
        let extra = |basis: &Basis<T>| basis.iter().map(|vector| vector.1.len() - 1).sum();
        (extra(&self.columns), extra(&self.rows))
    }

    pub fn coefficients(&self) -> impl Iterator<Item = &T> {
        self.rows.iter().chain(&self.columns).flat_map(|vector| &vector.1).map(|entry| &entry.1)
    }

    /// The same pair with other coefficients, if `convert` gives one for each.
    pub fn try_map<U>(&self, mut convert: impl FnMut(&T) -> Option<U>) -> Option<Pair<U>> {
        let mut basis = |basis: &Basis<T>| -> Option<Basis<U>> {
            let mut vector = |vector: &Vector<T>| {
                vector.iter().map(|(index, value)| Some((*index, convert(value)?))).collect::<Option<_>>()
            };
            basis.iter().map(|(pivot, entries)| Some((*pivot, vector(entries)?))).collect()
        };
        Some(Pair { rows: basis(&self.rows)?, columns: basis(&self.columns)? })
    }
}
