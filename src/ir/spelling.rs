//! How Modelica spells names, strings, numbers and calls.

use crate::expr::ExprId;

/// Whether a name can be written without quotes, unless it is a keyword.
pub(super) fn is_identifier(name: &str) -> bool {
    const IS_PLAIN: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0u8);
        while byte < 128 {
            table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
            byte += 1;
        }
        table
    };
    name.bytes().all(|byte| IS_PLAIN[usize::from(byte)]) && !name.starts_with(|first: char| first.is_ascii_digit())
}

/// Writes a name, in quotes if it is `quoted` or no identifier.
pub fn write_identifier(name: &str, quoted: bool, out: &mut String) {
    if !quoted && is_identifier(name) { out.push_str(name) } else { out.extend(["'", name, "'"]) }
}

/// Writes plain text as a string literal.
pub fn write_string(text: &str, out: &mut String) {
    out.push('"');
    let mut rest = text;
    while let Some(at) = rest.bytes().position(|byte| matches!(byte, b'"' | b'\\' | 7..=13)) {
        let letter = match rest.as_bytes()[at] {
            control @ 7..=13 => b"abtnvfr"[usize::from(control - 7)],
            other => other,
        };
        out.extend([&rest[..at], "\\"]);
        out.push(letter.into());
        rest = &rest[at + 1..];
    }
    out.push_str(rest);
    out.push('"');
}

/// Writes a finite number. Only one that fits a 32-bit Integer is written without a point or an exponent.
pub fn write_number(value: f64, out: &mut String) {
    if let digit @ 0..=9 = value as u8
        && f64::from(digit) == value
    {
        out.push((b'0' + digit).into());
    } else if f64::from(value as i32) == value && value as i32 != i32::MIN {
        out.push_str(itoa::Buffer::new().format(value as i32));
    } else {
        out.push_str(ryu::Buffer::new().format(value));
    }
}

/// Writes an enumeration's literal. It keeps its text, which `String` gives, in quotes if need be.
pub fn write_literal(literal: &str, out: &mut String) {
    write_identifier(literal, crate::syntax::is_reserved(literal), out);
}

/// How tightly a form binds. An operand that binds less tightly than its place asks is put in parentheses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    If,
    Or,
    And,
    Not,
    Relation,
    Sum,
    Product,
    Power,
    Primary,
}

/// The text of a call, without its operands.
#[derive(Debug)]
pub struct Spelling {
    pub text: String,
    /// In order.
    pub gaps: Vec<Gap>,
    pub level: Level,
}

/// The place of an operand in a [`Spelling`], and what that place asks of it.
#[derive(Debug)]
pub struct Gap {
    pub at: usize,
    pub operand: ExprId,
    pub level: Level,
    pub is_integer: bool,
    /// Whether an Integer would give another result than a Real.
    pub is_real: bool,
}
