//! Tests that look inside several stages at once.

mod disguises;
mod paper;
mod starts;
