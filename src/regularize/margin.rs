//! Blocks that are regular, but only just.
//!
//! An exporter prints cos(π/2) as `6.123233995736766e-17`, and ħ in eV·s is ten times that, so size alone decides
//! nothing. A long literal is taken for zero only where a block would be singular without it, and where it is lost in
//! the rounding of its row both as that is written and under the block's best scaling.

use std::collections::BTreeSet;

use super::site::{Precise, Site};
use crate::diagnostic::{Code, Diagnostic, name_list};
use crate::expr::{ExprId, Facts, Op};
use crate::ir::{EqId, Equation, Model};
use crate::linalg::{Condition, Field, Lu, Matrix, Real, add_terms};
use crate::structure::{Margin, Sample};

/// A term is lost in rounding if it is less than this share of its row.
const NEGLIGIBLE: f64 = 1e-13;

/// Long literals, or parameters that hold one, each with the row of the model in which it stands for zero.
#[derive(Debug, Default)]
pub struct Residues {
    found: BTreeSet<(EqId, ExprId)>,
}

/// One term of an entry.
struct Term {
    position: u32,
    column: u32,
    value: Precise,
    /// Its factors that hold a long literal and nothing that varies, the smallest first.
    literals: Vec<ExprId>,
}

impl Residues {
    /// Adds those without which the block that `site` is at is singular, and says whether there are any.
    pub fn search(&mut self, site: &mut Site, margin: &Margin) -> bool {
        if margin.condition.number * NEGLIGIBLE < 1.0 {
            return false;
        }
        let (terms, size) = (terms(site, margin.sample), site.size());
        let mut suspects = negligible(&terms, size, &margin.condition);
        let is_singular = |dropped: &BTreeSet<(u32, ExprId)>| {
            let mut rows = vec![Vec::new(); size];
            let kept =
                terms.iter().filter(|term| !term.literals.iter().any(|&id| dropped.contains(&(term.position, id))));
            kept.for_each(|term| rows[term.position as usize].push((term.column, term.value)));
            !Lu::default().factor(&Matrix::from_rows(size, rows.into_iter().map(add_terms)))
        };
        if suspects.is_empty() || !is_singular(&suspects) {
            return false;
        }
        for literal in suspects.iter().map(|suspect| suspect.1).collect::<BTreeSet<_>>() {
            let others = suspects.iter().copied().filter(|suspect| suspect.1 != literal).collect();
            if is_singular(&others) {
                suspects = others;
            }
        }
        self.found.extend(suspects.iter().map(|&(position, literal)| (site.row(position), literal)));
        for parameter in site.parameters_in(suspects.iter().map(|suspect| suspect.1)) {
            site.model.freeze(parameter);
        }
        !suspects.is_empty()
    }

    /// Puts zero in their places, and gives the warning, if there are any.
    pub fn remove(self, model: &mut Model) -> Option<Diagnostic> {
        let literals: BTreeSet<ExprId> = self.found.iter().map(|found| found.1).collect();
        let names = name_list(literals.iter().map(|&literal| model.show(literal)));
        let places = model.sources_of(self.found.iter().map(|found| found.0));
        for &(row, literal) in &self.found {
            let equation = model[row];
            let mut sides = [equation.residual, equation.left];
            let facts = Facts::ROUNDED.and(Facts::PARAMETER);
            model.arena.rewrite(&mut sides, facts, |_, id| (id == literal).then_some(ExprId::ZERO));
            let origin = model.derive("without a residue of rounding", [(equation.origin, equation.differentiated)]);
            model[row] = Equation { residual: sides[0], left: sides[1], origin, differentiated: 0, ..equation };
        }
        (!literals.is_empty()).then(|| {
            Diagnostic::warning(Code::LiteralAsZero, format!("daec takes {names} for zero"))
                .labels(places, "it is lost in the rounding of the other coefficients here")
                .note("the system Jacobian is singular without it, and no solver could tell the difference")
                .help("write 0 if that is meant; a literal of fewer than 15 digits is taken at its word")
        })
    }
}

/// The terms of the block's entries, with their values at `sample`.
fn terms(site: &mut Site, sample: Sample) -> Vec<Term> {
    let given = site.parameters().clone();
    let (point, entries, mut terms) = (site.point(&given, sample, sample), site.entries.clone(), Vec::new());
    for (row, position) in entries.rows.iter().zip(0..) {
        for &(column, entry) in row {
            let sum = site.expander.expand(&mut site.model.arena, entry);
            for term in site.model.arena.terms(sum).collect::<Vec<_>>() {
                let arena = &site.model.arena;
                let weight =
                    Precise::from_rational(&arena.coefficient(term.weight), arena.coefficient_f64(term.weight));
                let mut factors: Vec<ExprId> = match arena.op(term.id) {
                    Op::Product => arena.operands(term.id).iter().filter(|it| it.weight > 0).map(|it| it.id).collect(),
                    _ => vec![term.id],
                };
                factors.retain(|&factor| is_long_literal(site, factor));
                let mut sizes: Vec<_> = factors.iter().map(|&id| (site.value(id, &point).to_f64().abs(), id)).collect();
                sizes.sort_by(|a, b| a.0.total_cmp(&b.0));
                let literals = sizes.into_iter().map(|size| size.1).collect();
                terms.push(Term { position, column, value: site.value(term.id, &point).times(&weight), literals });
            }
        }
    }
    terms
}

fn is_long_literal(site: &mut Site, id: ExprId) -> bool {
    match site.model.arena.op(id) {
        Op::Rounded(_) => true,
        Op::Parameter(_) => site.parameters_in([id]).iter().any(|parameter| {
            let binding = site.model.parameters[parameter.index()].binding;
            binding.is_some_and(|binding| site.model.arena.has(binding, Facts::ROUNDED))
        }),
        _ => false,
    }
}

/// The literals, each with a position, all of whose terms in that row are negligible.
fn negligible(terms: &[Term], size: usize, condition: &Condition) -> BTreeSet<(u32, ExprId)> {
    let sizes = |term: &Term| [1.0, condition.scales[term.column as usize]].map(|it| it * term.value.to_f64().abs());
    let mut rows = vec![[0.0; 2]; size];
    for term in terms {
        rows[term.position as usize].iter_mut().zip(sizes(term)).for_each(|(row, size)| *row += size);
    }
    let (small, large): (Vec<&Term>, Vec<&Term>) = terms.iter().partition(|term| {
        sizes(term).iter().zip(rows[term.position as usize]).all(|(size, row)| *size < NEGLIGIBLE * row)
    });
    let mut found: BTreeSet<_> =
        small.iter().filter_map(|term| Some((term.position, *term.literals.first()?))).collect();
    large.iter().for_each(|term| term.literals.iter().for_each(|&id| _ = found.remove(&(term.position, id))));
    found
}

/// The warning about a block that stays barely regular.
pub fn barely_regular(site: &Site, margin: &Margin) -> Diagnostic {
    let places = site.model.sources(margin.positions.iter().map(|&at| site.equation(at).origin));
    Diagnostic::warning(
        Code::BarelyRegular,
        "the system Jacobian is regular by so little that a solver will hardly pass it",
    )
    .labels(places, "the highest derivatives all but cancel here")
    .note(format!(
        "changing the coefficients by about {:.0e} of their sizes makes it singular, in any units",
        margin.condition.number.recip()
    ))
    .help("if it is singular by design, give the coefficients exactly or with 17 digits, and daec repairs it")
}
