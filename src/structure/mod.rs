//! Pryce's structural analysis: the signature matrix, the smallest offsets, and the blocks of the system Jacobian.
//!
//! σ(i, j) is the highest order of variable j in equation i. The offsets satisfy q(j) − p(i) ≥ σ(i, j), and the
//! system Jacobian is J(i, j) = ∂fᵢ / ∂xⱼ^(qⱼ − pᵢ). Where J is regular, differentiating equation i p(i) times
//! determines the derivatives of order q, and δ = Σq − Σp is the number of degrees of freedom.

mod balance;
mod imbalance;
mod network;
mod points;
mod screen;
mod signature;
mod written;

pub use points::{Points, Sample};
pub use screen::{Margin, Probe, RankTest, Screen, Verdict};
pub use signature::Signature;
pub use written::inline_solved_calls;

use std::ops::Range;

use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::expr::{Op, VarId};
use crate::graph::{Assignment, Lists, Matching, Unassignable, strong_components};
use crate::ir::{EqId, MAX_ORDER, Model};

/// The structure of a square model that has a transversal. Rows are equations, and columns are variables.
#[derive(Clone, Debug, Default)]
pub struct Structure {
    pub signature: Signature,
    /// How often each equation is differentiated.
    pub p: Vec<u32>,
    /// The highest derivative of each variable, once they are.
    pub q: Vec<u32>,
    /// A transversal of greatest weight.
    matching: Matching,
    /// The rows of each irreducible diagonal block of J, each block after those that it needs.
    blocks: Lists<u32>,
    /// For each column, its block and its position there, which is that of its matched row.
    places: Vec<(u32, u32)>,
}

impl Structure {
    /// The smallest offsets under which every derivative that the running model uses is determined, and every
    /// variable that has to be a state has a derivative.
    pub fn of(model: &mut Model, signature: Signature) -> Outcome<Self> {
        let floor = signature::orders_in_use(model);
        Self::solve(model, signature, floor)
    }

    /// The structure in which q is also at least the order given for each of some variables.
    pub fn raised(&self, model: &mut Model, orders: impl IntoIterator<Item = (VarId, u32)>) -> Outcome<Self> {
        let mut floor = self.q.clone();
        orders.into_iter().for_each(|(variable, order)| floor[variable.index()] = floor[variable.index()].max(order));
        Self::solve(model, self.signature.clone(), floor)
    }

    fn solve(model: &mut Model, signature: Signature, floor: Vec<u32>) -> Outcome<Self> {
        let structure = Self::assign(model, signature, floor)?;
        let lacking = written::unprovided(model, &structure);
        model.check_budget()?;
        if lacking.is_empty() { Ok(structure) } else { structure.raised(model, lacking) }
    }

    fn assign(model: &Model, signature: Signature, floor: Vec<u32>) -> Outcome<Self> {
        let Assignment { matching, p, q, tight } = match Assignment::solve(signature.rows(), floor, MAX_ORDER) {
            Ok(assignment) => assignment,
            Err(Unassignable::Deficient(matching, graph)) => return Err(imbalance::explain(model, &graph, &matching)),
            Err(Unassignable::TooHigh(row)) => return Err(too_high(model, EqId(row)).into()),
        };
        if let Some(column) = q.iter().position(|&order| order > MAX_ORDER) {
            return Err(too_high(model, EqId(matching.row_of[column])).into());
        }
        let blocks = strong_components(&tight.map(|&column| matching.row_of[column as usize]));
        let mut places = vec![(0, 0); q.len()];
        for (rows, block) in blocks.iter().zip(0..) {
            for (&row, position) in rows.iter().zip(0..) {
                places[matching.column_of[row as usize] as usize] = (block, position);
            }
        }
        Ok(Self { signature, p, q, matching, blocks, places })
    }

    /// δ, the weight of the transversal.
    pub fn degrees_of_freedom(&self) -> usize {
        let total = |offsets: &[u32]| offsets.iter().map(|&offset| offset as usize).sum::<usize>();
        total(&self.q) - total(&self.p)
    }

    /// Pryce's structural index, which is never below the differentiation index.
    pub fn index(&self) -> u32 {
        self.p.iter().max().map_or(0, |most| most + u32::from(self.q.contains(&0)))
    }

    /// Whether J differentiates equation `row` by this symbol.
    #[inline]
    pub fn is_leading(&self, row: EqId, symbol: Op) -> bool {
        matches!(symbol, Op::Variable(variable, order) if u32::from(order) + self.p[row.index()] == self.q[variable.index()])
    }

    /// For each variable, the rows whose row of J holds it, each with the order that it has there.
    pub fn leading_rows(&self) -> Lists<(EqId, u32)> {
        let entries = self.signature.rows().iter().zip(&self.p).zip(0..).flat_map(|((entries, &p), row)| {
            let leading = entries.iter().filter(move |&&(column, order)| order + p == self.q[column as usize]);
            leading.map(move |&(column, order)| (column, (EqId(row), order)))
        });
        Lists::grouped(self.q.len(), entries)
    }

    /// The position in `block` of the variable that this symbol is a derivative of, if it belongs there.
    #[inline]
    pub fn position_in(&self, block: usize, symbol: Op) -> Option<u32> {
        let Op::Variable(variable, _) = symbol else { return None };
        self.places.get(variable.index()).filter(|place| place.0 as usize == block).map(|place| place.1)
    }

    /// The block that equation `row` belongs to.
    pub fn block_of(&self, row: EqId) -> usize {
        self.places[self.variable_of(row).index()].0 as usize
    }

    /// The variable that the transversal pairs with equation `row`.
    #[inline]
    pub fn variable_of(&self, row: EqId) -> VarId {
        VarId(self.matching.column_of[row.index()])
    }

    /// The equation that the transversal pairs with `variable`.
    #[inline]
    pub fn equation_of(&self, variable: VarId) -> EqId {
        EqId(self.matching.row_of[variable.index()])
    }

    /// The irreducible diagonal blocks of J, each after those that it needs.
    pub fn blocks(&self) -> Range<usize> {
        0..self.blocks.len()
    }

    /// The equations of `block`.
    #[inline]
    pub fn rows(&self, block: usize) -> impl ExactSizeIterator<Item = EqId> + Clone {
        self.blocks[block].iter().copied().map(EqId)
    }

    /// The equation at a position of `block`.
    #[inline]
    pub fn row(&self, block: usize, position: usize) -> EqId {
        EqId(self.blocks[block][position])
    }

    /// All equations, block after block.
    pub fn rows_by_block(&self) -> impl ExactSizeIterator<Item = EqId> + Clone {
        self.blocks.items().iter().copied().map(EqId)
    }

    /// Where each block starts in [`Self::rows_by_block`], and where the last ends.
    pub fn block_starts(&self) -> &[u32] {
        self.blocks.starts()
    }

    /// The variables of `block`, in the order of its rows.
    pub fn columns(&self, block: usize) -> impl Iterator<Item = VarId> {
        self.rows(block).map(|row| self.variable_of(row))
    }
}

fn too_high(model: &Model, row: EqId) -> Diagnostic {
    Diagnostic::error(Code::OrderTooHigh, format!("reducing the index needs derivatives of an order above {MAX_ORDER}"))
        .labels(model.sources_of([row]), "this would be differentiated that often")
        .help("check that the model prescribes its inputs, and not the far end of a long chain of integrators")
}
