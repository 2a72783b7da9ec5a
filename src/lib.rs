//! A compiler front end for differential-algebraic equations.
#![allow(dead_code, unused_imports)]

mod diagnostic;
mod syntax;
