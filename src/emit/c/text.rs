//! Pieces of C text.
//!
//! All of daec's own names begin with `daec_` or `DAEC_`, which [`with_prefix`] replaces by the model's prefix. The
//! user's text is shielded from that.

use std::fmt::Display;

use crate::diagnostic::{Source, Span};
use crate::elementary::{Function, Relation};

/// Stands for an underscore in the user's text.
const SHIELD: &str = "\u{1}";

pub fn shielded(text: &str) -> String {
    text.replace(SHIELD, " ").replace('_', SHIELD)
}

pub fn with_prefix(text: &str, prefix: &str) -> String {
    let parts: Vec<String> =
        text.split("daec_").map(|part| part.replace("DAEC_", &format!("{}_", prefix.to_uppercase()))).collect();
    parts.join(&format!("{prefix}_")).replace(SHIELD, "_")
}

/// A string literal that holds `text`, in ASCII and safe from trigraphs.
pub fn literal(text: &str) -> String {
    let escaped = text.bytes().map(|byte| match byte {
        b'"' | b'\\' | b'?' => format!("\\{}", byte as char),
        b' '..=b'~' => (byte as char).to_string(),
        _ => format!("\\{byte:03o}"),
    });
    format!("\"{}\"", shielded(&escaped.collect::<String>()))
}

/// A comment with those characters of `text` that can neither end it nor join lines.
pub fn comment(text: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || " _.,:;()[]`'+-".contains(letter);
    format!("/* {} */", shielded(&text.replace(|letter| !is_plain(letter), " ")))
}

pub fn number(value: f64) -> String {
    match value {
        _ if value.is_nan() => "NAN".into(),
        f64::INFINITY => "INFINITY".into(),
        _ if value.is_sign_negative() => format!("(-{})", number(-value)),
        _ => ryu::Buffer::new().format(value).into(),
    }
}

pub fn joined(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// An array as an expression, or `NULL`, since C has no empty ones.
pub fn array(ty: &str, items: impl IntoIterator<Item = impl Display>) -> String {
    Some(joined(items)).filter(|items| !items.is_empty()).map_or("NULL".into(), |items| format!("({ty}[]){{{items}}}"))
}

/// Defines an array of constants, and gives its name, or `NULL` if it is empty.
pub fn table(out: &mut String, ty: &str, name: &str, items: impl IntoIterator<Item = impl Display>) -> String {
    let (mut body, mut width) = (String::new(), usize::MAX / 2);
    for item in items.into_iter().map(|item| item.to_string()) {
        width += item.len() + 2;
        if width > 120 {
            body.push_str("\n   ");
            width = item.len() + 5;
        }
        body.extend([" ", &item, ","]);
    }
    if body.is_empty() {
        return "NULL".into();
    }
    out.extend([ty, " ", name, "[] = {", &body, "\n};\n"]);
    name.into()
}

/// "pump.mo:12" or "Media/package.mo:7". Other folders are left out, so that the text does not depend on where the files are.
pub fn place(source: &Source, span: Span) -> Option<String> {
    let file = (span != Span::NONE).then(|| source.file(span))?;
    let parts: Vec<&str> = file.name.split(['/', '\\']).collect();
    let kept = if parts.last() == Some(&"package.mo") { 2 } else { 1 };
    Some(format!("{}:{}", parts[parts.len().saturating_sub(kept)..].join("/"), file.line(span)))
}

/// An elementary function of operands that have no side effects, by the formulas of [`Function::value`].
pub fn elementary(function: Function, x: &str, y: &str) -> String {
    match function {
        Function::Abs => format!("fabs({x})"),
        Function::Sign => format!("DAEC_SIGN({x})"),
        Function::Integer | Function::IntegerNoEvent => format!("floor({x})"),
        Function::Min => format!("DAEC_LESSER({x}, {y})"),
        Function::Max => format!("DAEC_GREATEST({x}, {y})"),
        Function::Div => format!("trunc({x} / {y})"),
        Function::Mod => format!("{x} - {y} * floor({x} / {y})"),
        Function::Rem => format!("{x} - {y} * trunc({x} / {y})"),
        Function::Power => format!("pow({x}, {y})"),
        Function::Atan2 => format!("atan2({x}, {y})"),
        _ => format!("{}({x})", function.spelling()),
    }
}

pub fn relation(relation: Relation) -> &'static str {
    if relation == Relation::NotEqual { "!=" } else { relation.spelling() }
}
