//! Combinatorial relaxation: repairs the singular blocks of the system Jacobian until there are none.

mod apply;
mod assumptions;
mod branches;
mod charges;
mod check;
mod constraints;
mod dense;
mod exact;
mod hidden;
mod ladder;
mod local;
mod margin;
mod modes;
mod pair;
mod parameters;
mod remarks;
mod repair;
mod sampling;
mod shrunk;
mod sides;
mod site;
mod step;
mod traced;
mod unmix;
mod validity;

pub use ladder::Strategy;
pub use step::{ColumnTerm, Method, Proof, RowTerm, Step};
pub use unmix::{ROWS as MOST_UNTANGLED, untangle};

use self::apply::Round;
use self::margin::Residues;
use self::site::Site;
use crate::diagnostic::{Diagnostic, Outcome, SHOWN};
use crate::ir::{Equation, Model};
use crate::structure::{Points, Sample, Screen, Signature, Structure, Verdict};

/// A model with the solutions of the input, whose system Jacobian is regular at random points.
///
/// The input's variables and their ids are all still there, and so are its initial equations, unchanged.
#[derive(Debug)]
pub struct Regular {
    pub model: Model,
    pub structure: Structure,
    pub steps: Vec<Step>,
    /// Where a step is local or rests on random points: the equations as they were, to check the initial point against.
    pub originals: Vec<Equation>,
}

impl Regular {
    pub fn is_local(&self) -> bool {
        self.steps.iter().any(|step| step.is_local)
    }
}

/// How often a model that is regular at random points is rewritten, by definitions or by charges.
const REWRITES: usize = 16;

/// Repairs all singular blocks, round after round, and δ falls in each. Once none is singular at random points, it
/// looks on the constraints, and then at what is differentiated. What that rewrites goes through the rounds again.
pub fn regularize(mut model: Model, strategy: impl Into<Strategy>, warnings: &mut Vec<Diagnostic>) -> Outcome<Regular> {
    let strategy = strategy.into();
    let signature = Signature::of(&model);
    let mut structure = Structure::of(&mut model, signature)?;
    let (mut points, mut screen, mut steps, mut originals) =
        (Points::new(&model), Screen::default(), Vec::new(), Vec::new());
    let (mut number, mut rewrites) = (0, 0);
    loop {
        let (doubtful, mut residues) = (screen.doubtful_blocks(&model, &structure, &points), Residues::default());
        let mut site = Site::new(&mut model, &structure, &points);
        let (mut round, mut remarks) = find_repairs(&mut site, &mut screen, &doubtful, strategy, &mut residues)?;
        if let Some(warning) = residues.remove(site.model) {
            warnings.push(warning);
            let signature = structure.signature.updated(&model);
            structure = Structure::of(&mut model, signature)?;
            continue;
        }
        if round.is_empty() {
            let findings = hidden::search(&mut site, strategy.method, rewrites < REWRITES);
            round = findings.round;
            remarks.extend(findings.warnings);
            let rewritten = if findings.has_rewritten {
                let signature = structure.signature.updated(&model);
                Some(Structure::of(&mut model, signature)?)
            } else if round.is_empty() && rewrites < REWRITES {
                charges::spare_jumps(&mut model, &structure)?
            } else {
                None
            };
            if let Some(next) = rewritten {
                (structure, points, rewrites) = (next, Points::new(&model), rewrites + 1);
                continue;
            }
        }
        if round.is_empty() {
            warnings.extend(remarks);
            break;
        }
        number += 1;
        if number == 1 {
            originals = model.equations.clone();
        }
        let (made, new_points) = round.apply(&mut model, &structure)?;
        model.check_budget()?;
        let signature = structure.signature.updated(&model);
        let next = Structure::of(&mut model, signature)?;
        let delta = (structure.degrees_of_freedom(), next.degrees_of_freedom());
        if delta.1 >= delta.0 {
            return Err(remarks::no_progress(&model, &made).into());
        }
        steps.extend(made.into_iter().map(|step| Step { round: number, delta, ..step }));
        (structure, points) = (next, new_points);
    }
    warnings.extend(remarks::reservations(&model, &steps));
    let mut regular = Regular { model, structure, steps, originals };
    if regular.steps.iter().all(|step| !step.is_local && step.proof != Proof::RandomPoints) {
        regular.originals = Vec::new();
    }
    Ok(regular)
}

/// The repairs for the singular ones among the `doubtful` blocks, and warnings about those that are singular in
/// some modes. Local methods wait for a round in which no block has a global repair.
fn find_repairs(
    site: &mut Site,
    screen: &mut Screen,
    doubtful: &[usize],
    strategy: Strategy,
    residues: &mut Residues,
) -> Outcome<(Round, Vec<Diagnostic>)> {
    let method = strategy.method;
    let (mut round, mut warnings, mut stubborn) = (Round::default(), Vec::new(), Vec::new());
    let (mut margins, mut switching) = (Vec::new(), Vec::new());
    for &block in doubtful {
        site.turn_to(block);
        if let Some(finding) = (method == Method::Auto).then(|| dense::examine(site)).flatten() {
            match finding {
                dense::Finding::Singular(repair) => round.add(site, *repair),
                dense::Finding::Regular(margin) => margins.extend(margin.map(|margin| (block, margin))),
            }
            continue;
        }
        site.focus(block);
        if let Some(repair) = ladder::at_a_glance(site, method) {
            round.add(site, repair);
            continue;
        }
        let mode = match screen.decide(site.model, site.structure, site.points, block) {
            Verdict::Regular => continue,
            Verdict::BarelyRegular(margin) => {
                margins.push((block, margin));
                continue;
            }
            Verdict::SingularInOneMode(sample, rows) => Some((sample, rows)),
            Verdict::Singular => {
                site.is_regular_in_another_mode().then(|| (Sample(0), site.structure.rows(block).collect()))
            }
        };
        match mode {
            Some((sample, rows)) if warnings.len() < SHOWN => {
                switching.push(block);
                warnings.push(remarks::singular_mode(site, (sample, None), &rows))
            }
            Some(_) => {}
            None => match ladder::global(site, method) {
                Ok(repair) => round.add(site, repair),
                Err(reason) => stubborn.push((block, reason)),
            },
        }
    }
    if round.is_empty() {
        for (block, reason) in stubborn {
            site.focus(block);
            match ladder::local(site, strategy).unwrap_or(Err(reason)) {
                Ok(repair) => round.add(site, repair),
                Err(reason) => {
                    return Err(site
                        .model
                        .check_budget()
                        .err()
                        .unwrap_or_else(|| remarks::refusal(site, method, reason).into()));
                }
            }
        }
    }
    // Residues wait for a round without repairs, whose edits they would overwrite.
    for (block, margin) in margins.iter().filter(|_| round.is_empty()) {
        site.focus(*block);
        if !residues.search(site, margin) && warnings.len() < SHOWN {
            warnings.push(margin::barely_regular(site, margin));
        }
    }
    if round.is_empty() {
        warnings.extend(modes::singular_modes(site, &switching));
    }
    Ok((round, warnings))
}
