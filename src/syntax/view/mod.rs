//! Typed views of the syntax tree. Each is `Copy`, and gives names without their quotes, with escapes as written.

mod class;
mod clause;
mod element;
mod expression;
mod modifier;
mod name;

pub use class::*;
pub use clause::*;
pub use element::*;
pub use expression::*;
pub use modifier::*;
pub use name::*;

use super::grammar::Rule;
use super::tree::Tree;

/// The description of a node, with its parts joined, as plain text.
fn description(tree: Tree) -> Option<String> {
    Some(tree.find(Rule::description)?.children().map(string).collect())
}

/// The text that a string literal stands for (section 2.4.4).
fn string(literal: Tree) -> String {
    let text = literal.text();
    unescaped(&text[1..text.len() - 1])
}

/// Text with its escape sequences replaced. A backslash that begins none stays.
pub fn unescaped(text: &str) -> String {
    let (mut plain, mut rest) = (String::with_capacity(text.len()), text);
    while let Some((before, after)) = rest.split_once('\\') {
        let (escaped, length) = match after.chars().next() {
            Some(same @ ('\'' | '"' | '?' | '\\')) => (same, 1),
            Some('a') => ('\x07', 1),
            Some('b') => ('\x08', 1),
            Some('f') => ('\x0C', 1),
            Some('n') => ('\n', 1),
            Some('r') => ('\r', 1),
            Some('t') => ('\t', 1),
            Some('v') => ('\x0B', 1),
            _ => ('\\', 0),
        };
        plain.push_str(before);
        plain.push(escaped);
        rest = &after[length..];
    }
    plain + rest
}
