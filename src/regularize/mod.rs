//! Combinatorial relaxation: repairs the singular blocks of the system Jacobian until there are none.

mod step;

pub use step::{ColumnTerm, Method, Proof, RowTerm, Step};

use crate::diagnostic::{Diagnostic, Outcome};
use crate::ir::{Equation, Model};
use crate::structure::{Points, Screen, Signature, Structure, Verdict};

/// A model with the solutions of the input, whose system Jacobian is regular at random points.
///
/// The input's variables and their ids are all still there, and so are its initial equations, unchanged.
#[derive(Debug)]
pub struct Regular {
    pub model: Model,
    pub structure: Structure,
    pub steps: Vec<Step>,
    /// Where a step is local, the equations as they were, which the initial point must be checked against.
    pub originals: Vec<Equation>,
}

impl Regular {
    pub fn is_local(&self) -> bool {
        self.steps.iter().any(|step| step.is_local)
    }
}

pub fn regularize(mut model: Model, _method: Method, _warnings: &mut Vec<Diagnostic>) -> Outcome<Regular> {
    let signature = Signature::of(&model);
    let structure = Structure::of(&mut model, signature)?;
    let (points, mut screen) = (Points::new(&model), Screen::default());
    for block in screen.doubtful_blocks(&model, &structure, &points) {
        if screen.decide(&model, &structure, &points, block) == Verdict::Singular {
            let origins = structure.blocks[block].iter().map(|&row| model.equations[row as usize].origin);
            return Err(Diagnostic::error("E0304", "these equations are singular")
                .labels(model.sources(origins), "")
                .into());
        }
    }
    Ok(Regular { model, structure, steps: Vec::new(), originals: Vec::new() })
}
