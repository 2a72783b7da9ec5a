//! The parser that pest makes of the grammar, its rules, and the nodes that are built of them.

#![allow(clippy::upper_case_acronyms)]

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/modelica.pest"]
pub struct Grammar;

/// A node of a shape. It knows its tokens by their position in the statement, and not their text.
#[derive(Debug)]
pub struct Node {
    pub rule: Rule,
    pub first_token: u32,
    pub last_token: u32,
    pub children: Box<[Node]>,
}
