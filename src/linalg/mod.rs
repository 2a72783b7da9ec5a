//! Numbers, sparse Gaussian elimination written once over all of them, and the rank of dense matrices.

mod condition;
mod dense;
mod elimination;
mod frontal;
mod lu;
mod matrix;
mod newton;
mod noisy;
mod ordering;
mod perturbed;
mod random;
mod rational;
mod scalar;
mod solver;
mod subspace;
mod wide;

pub use condition::Condition;
pub use dense::dense_left_kernel;
pub use elimination::Elimination;
pub use lu::Lu;
pub use matrix::{Matrix, Vector, add_terms, collect_terms};
pub use newton::{Damping, Equations, Newton, least_squares};
pub use noisy::{Noisy, Precision};
pub use perturbed::{Perturbed, Shifts};
pub use random::Random;
pub use rational::Rational;
pub use scalar::{Field, Real};
pub use solver::Solver;
pub use subspace::{echelon, left_kernel};
pub use wide::Wide;
