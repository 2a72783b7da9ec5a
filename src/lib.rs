//! A compiler front end for differential-algebraic equations.
#![allow(dead_code, unused_imports)]

mod diagnostic;
mod expr;
mod graph;
mod initialize;
mod ir;
mod jumps;
mod linalg;
mod reduce;
mod regularize;
mod simplify;
mod structure;
mod syntax;
