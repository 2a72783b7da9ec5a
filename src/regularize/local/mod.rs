//! The local methods. Their certificates come from symbolic elimination and may hold variables, so the result
//! is valid only while some expressions stay away from zero.

pub mod augmentation;
pub mod es;
pub mod lc;
pub mod substitution;
pub mod turning;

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

/// So many vectors are searched for a constant pivot.
const RIVALS: usize = 8;

/// The least complexity of a traced number that varies, or is zero at the start.
const VARYING_PIVOT: u32 = 128;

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
        let offsets = site.offsets.clone();
        let level = |at: u32| match side {
            Side::Rows => -i64::from(offsets.p[at as usize]),
            Side::Columns => offsets.q[at as usize].into(),
        };
        order.sort_by_key(|&at| level(at));
        let tracer = Tracer::new(site);
        let (matrix, mut elimination) =
            (entries.map(|&entry| tracer.trace(entry, &point)), Elimination::new(order.len()));
        let (mut independent, mut kernel) = (Vec::new(), Vec::new());
        for next in 0..order.len() {
            // A vector of the same offset goes first if it has a pivot that cannot vanish on the way.
            let mut rivals = (next..order.len()).take(RIVALS).take_while(|&at| level(order[at]) == level(order[next]));
            let lasting = rivals.find(|&at| {
                let remainder = elimination.reduce(&matrix.rows[order[at] as usize]);
                remainder.is_empty() || remainder.iter().any(|entry| entry.1.complexity() < VARYING_PIVOT)
            });
            order[next..=lasting.unwrap_or(next)].rotate_right(1);
            let at = order[next];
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
