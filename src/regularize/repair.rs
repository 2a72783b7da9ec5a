//! What a method proposes for a block, and the proposal that belongs to a vanishing pair.

use super::Proof;
use super::pair::Pair;
use super::site::{Held, Site};
use crate::expr::{ExprId, VarId};
use crate::ir::{Declaration, EqId, Equation, Model, Origin, Variable};

/// A verified certificate, and what follows from it.
#[derive(Debug)]
pub struct Repair {
    pub method: &'static str,
    pub pair: Pair,
    pub proof: Proof,
    pub held: Held,
    pub edit: Edit,
}

/// Changes to a model. Variables that they need have been added already.
#[derive(Debug, Default)]
pub struct Edit {
    /// New equations for positions in the block.
    pub replaced: Vec<(u32, Equation)>,
    pub added: Vec<Equation>,
    /// Variables that give way to an expression in all equations, and are defined by it from then on.
    pub changed: Vec<(VarId, ExprId)>,
    /// The equations at these positions no longer depend on the highest derivatives of ...
    pub independent_rows: Vec<u32>,
    /// ... the variables at these.
    pub independent_of: Vec<u32>,
    /// Nor do these equations of the model, which lie outside the block.
    pub independent_outside: Vec<EqId>,
    /// Whether the changes hold only on the branch of the constraints that the start values are on.
    pub is_on_constraints: bool,
    /// What must not become zero.
    pub conditions: Vec<ExprId>,
}

/// Adds a variable, named after `like` and of its size, whose value is about `guess`.
pub fn add_variable(model: &mut Model, like: VarId, suffix: &str, guess: ExprId) -> ExprId {
    let name = model.names.fresh(&format!("{}_{suffix}", model.variable_name(like)));
    let declaration =
        Declaration::new(name).with_nominal(model.variables[like.index()].declaration.attributes().nominal);
    let added = model.add_variable(Variable { guess: Some(guess), ..Variable::new(declaration) });
    model.arena.variable(added, 0)
}

/// For each variable among `shares`: a new variable plus the sum of its shares, which is to take its place.
pub fn relative_variables(model: &mut Model, mut shares: Vec<(VarId, ExprId)>) -> Vec<(VarId, ExprId)> {
    shares.sort_unstable();
    let change = |shares: &[(VarId, ExprId)]| {
        let (variable, arena) = (shares[0].0, &mut model.arena);
        let (old, shift) = (arena.variable(variable, 0), arena.total(shares.iter().map(|share| share.1)));
        let guess = arena.minus(old, shift);
        let new = add_variable(model, variable, "rel", guess);
        (variable, model.arena.plus(new, shift))
    };
    shares.chunk_by(|a, b| a.0 == b.0).map(change).collect()
}

impl Site<'_> {
    /// The origin of an equation of offset `p` that is made from those at `positions`.
    pub fn origin(&mut self, how: &'static str, positions: impl IntoIterator<Item = u32>, p: u32) -> Origin {
        let part = |position: u32| {
            let equation = self.equation(position);
            (equation.origin, equation.differentiated + (self.offsets.p[position as usize] - p) as u8)
        };
        let parts: Vec<_> = positions.into_iter().map(part).collect();
        self.model.derive(how, parts)
    }
}

/// The positions of a combination, its pivot first.
pub fn members(pivot: u32, vector: &[(u32, ExprId)]) -> impl Iterator<Item = u32> {
    std::iter::once(pivot).chain(vector.iter().map(|entry| entry.0).filter(move |&member| member != pivot))
}

impl Edit {
    /// Applies U(D) to the equations and V(D) to the variables.
    ///
    /// The equation at a row's pivot l becomes Σ uᵢ·fᵢ^(pᵢ − pₗ). A variable m that is a member of columns with
    /// pivots j becomes y + Σ vₘ·xⱼ^(qⱼ − qₘ), with a new variable y; the pivots stay as they are.
    pub fn of_pair(site: &mut Site, pair: &Pair) -> Self {
        let mut edit = Self {
            independent_rows: pair.rows.iter().map(|row| row.0).collect(),
            independent_of: pair.columns.iter().map(|column| column.0).collect(),
            conditions: site.new_denominators(pair.coefficients().copied().filter(|&weight| weight != ExprId::ONE)),
            ..Self::default()
        };
        for (pivot, weights) in pair.rows.iter().filter(|row| row.1.len() > 1) {
            let p = site.offsets.p[*pivot as usize];
            let mut terms = Vec::with_capacity(weights.len());
            for &(position, weight) in weights {
                let residual = site.lowered_to(position, p).residual;
                terms.push(site.model.arena.split_product([(weight, 1), (residual, 1)]));
            }
            let (residual, origin) =
                (site.model.arena.sum(terms), site.origin("combined", members(*pivot, weights), p));
            edit.replaced.push((*pivot, Equation::vanishing(residual, origin)));
        }
        let mut shares: Vec<(VarId, ExprId)> = Vec::new();
        for (pivot, weights) in &pair.columns {
            for &(member, weight) in weights.iter().filter(|entry| entry.0 != *pivot) {
                let leading = site
                    .leading(*pivot, site.offsets.q[member as usize])
                    .expect("the checker has seen that the pair is triangular");
                shares.push((site.variable(member), site.model.arena.times(weight, leading)));
            }
        }
        edit.changed = relative_variables(site.model, shares);
        edit
    }
}
