//! The local methods. Their certificates come from symbolic elimination and may hold variables, so the result
//! is valid only while some expressions stay away from zero.

pub mod augmentation;
pub mod es;
pub mod lc;
pub mod substitution;

use super::Proof;
use super::check::check;
use super::pair::{Basis, Pair, Side, units};
use super::parameters::DRAW;
use super::repair::Edit;
use super::sampling::Point;
use super::site::{Held, Site};
use super::traced::Tracer;
use crate::expr::ExprId;
use crate::linalg::{Elimination, Field, Matrix};

/// A verified certificate and its edit, or why the method does not apply.
pub type Attempt = Result<(Pair, Proof, Edit), &'static str>;

/// The rows or columns of a block that depend on others.
pub struct Dependence {
    /// Vanishing combinations. No pivot of a row has a greater p than its members, and none of a column a smaller q.
    pub kernel: Basis<ExprId>,
    pub side: Side,
    /// Where the expressions were told from zero.
    pub point: Point,
}

impl Dependence {
    pub fn of(site: &mut Site, held: &Held, side: Side) -> Result<Self, &'static str> {
        let (point, _) =
            site.sampled(held, Some(DRAW), 1).ok_or("its Jacobian is defined at no point that was tried")?;
        let entries = if side == Side::Rows { site.entries.clone() } else { site.entries.transposed() };
        let mut order: Vec<u32> = (0..site.size() as u32).collect();
        order.sort_by_key(|&at| match side {
            Side::Rows => -i64::from(site.offsets.p[at as usize]),
            Side::Columns => site.offsets.q[at as usize].into(),
        });
        let tracer = Tracer::new(site);
        let (matrix, mut elimination) =
            (entries.map(|&entry| tracer.trace(entry, &point)), Elimination::new(order.len()));
        let (mut independent, mut kernel) = (Vec::new(), Vec::new());
        for at in order {
            if elimination.insert(&matrix.rows[at as usize], |_, value| value.complexity()) {
                independent.push(at);
                continue;
            }
            let others: Vec<_> = elimination
                .dependency()
                .into_iter()
                .map(|(step, weight)| (independent[step as usize], weight.negated()))
                .collect();
            let arena = &mut tracer.site.borrow_mut().model.arena;
            let mut weights: Vec<_> = others
                .iter()
                .map(|(member, weight)| (*member, weight.expression(arena)))
                .chain([(at, ExprId::ONE)])
                .collect();
            weights.sort_unstable();
            kernel.push((at, weights));
        }
        Ok(Self { kernel, side, point })
    }

    /// The kernel as a vanishing pair, if the checker accepts it.
    pub fn certificate(&self, site: &mut Site, held: &Held) -> Result<(Pair, Proof), &'static str> {
        let (rows, columns) = self.side.orient(self.kernel.clone(), units(site.size(), ExprId::ONE));
        let pair = Pair { rows, columns };
        let proof =
            check(site, &pair, held).ok_or("no dependence among its equations holds in all of their branches")?;
        Ok((pair, proof))
    }
}

/// For independent `rows` of the block: as many columns that make a regular matrix with them, each with its pivot.
fn regular_part(site: &mut Site, rows: &[u32], point: &Point) -> Option<Vec<(u32, ExprId)>> {
    let entries = Matrix::from_rows(site.size(), rows.iter().map(|&row| site.entries.rows[row as usize].to_vec()));
    let tracer = Tracer::new(site);
    let (matrix, mut elimination) = (entries.map(|&entry| tracer.trace(entry, point)), Elimination::new(entries.width));
    matrix.rows.iter().all(|row| elimination.insert(row, |_, value| value.complexity())).then(|| {
        let arena = &mut tracer.site.borrow_mut().model.arena;
        elimination
            .pivot_indices()
            .iter()
            .zip(elimination.pivots())
            .map(|(&column, pivot)| (column, pivot.expression(arena)))
            .collect()
    })
}
