//! Strings as handles, and the built-in operations on scalars that make or compare them.

use std::sync::Arc;

use hashbrown::HashMap;

use super::failure::{Ran, fail, fault};
use super::{Cause, Operation};
use crate::typed::Base;

/// Strings are never freed, so their total length has a limit.
const MAX_BYTES: usize = 1 << 30;

/// The most that a format can ask for as a width or a precision.
const MAX_WIDTH: usize = 10_000;

#[derive(Debug)]
pub struct Strings {
    texts: Vec<Arc<str>>,
    handles: HashMap<Arc<str>, u32>,
    bytes: usize,
}

impl Default for Strings {
    fn default() -> Self {
        let mut strings = Self { texts: Vec::new(), handles: HashMap::new(), bytes: 0 };
        strings.handle("");
        strings
    }
}

impl Strings {
    pub fn handle(&mut self, text: &str) -> f64 {
        if let Some(&known) = self.handles.get(text) {
            return known.into();
        }
        let text: Arc<str> = text.into();
        self.bytes += text.len() + 64;
        self.handles.insert(text.clone(), self.texts.len() as u32);
        self.texts.push(text);
        (self.texts.len() - 1) as f64
    }

    pub fn text(&self, handle: f64) -> Ran<&Arc<str>> {
        match self.texts.get(handle as usize) {
            Some(text) if handle >= 0.0 => Ok(text),
            _ => fault("a string has no value"),
        }
    }

    /// Computes an operation that is no function.
    pub fn apply(&mut self, operation: &Operation, operands: &[f64]) -> Ran<f64> {
        let text = match (operation, operands) {
            (Operation::Convert(_, Base::Enumeration(to)), &[ordinal]) => {
                return literal(&to.literals, ordinal).map(|_| ordinal);
            }
            (Operation::Convert(..), &[value]) => return Ok(value),
            (Operation::Compare(relation), &[left, right]) => {
                return Ok(relation.holds(self.text(left)?, self.text(right)?).into());
            }
            (Operation::Join, _) => operands.iter().map(|&part| Ok(&**self.text(part)?)).collect::<Ran<String>>()?,
            (Operation::Format(_), &[value, format]) => formatted(value, self.text(format)?)?,
            (Operation::ToString(base), &[value, length, is_left, ref digits @ ..]) => {
                let text = match base {
                    Base::Boolean => (value != 0.0).to_string(),
                    Base::Enumeration(enumeration) => literal(&enumeration.literals, value)?.to_owned(),
                    Base::Integer => formatted(value, "d")?,
                    Base::String => self.text(value)?.to_string(),
                    _ => formatted(value, &format!(".{}g", digits.first().map_or(6, |&digits| digits as usize)))?,
                };
                let width = (length as usize).min(MAX_WIDTH);
                if is_left != 0.0 { format!("{text:<width$}") } else { format!("{text:>width$}") }
            }
            _ => return fault("the operation has the wrong number of operands"),
        };
        if self.bytes + text.len() > MAX_BYTES {
            return fail(Cause::Limit, "the strings that functions have made take more than 1 GiB");
        }
        Ok(self.handle(&text))
    }
}

fn literal(literals: &[String], ordinal: f64) -> Ran<&str> {
    match literals.get((ordinal as usize).wrapping_sub(1)) {
        Some(literal) => Ok(literal),
        None => fault(format!("the enumeration has no literal {ordinal}")),
    }
}

/// A number by one conversion of C's `printf`, given without its `%` (specification 3.7.1).
fn formatted(value: f64, format: &str) -> Ran<String> {
    let invalid = || fault(format!("\"{format}\" is no format for a number"));
    let rest = format.trim_start_matches(['-', '+', ' ', '#', '0']);
    let flags = &format[..format.len() - rest.len()];
    let Some(conversion) = rest.chars().last() else { return invalid() };
    let sizes = &rest[..rest.len() - conversion.len_utf8()];
    let read =
        |digits: &str| if digits.is_empty() { Some(0) } else { digits.parse().ok().filter(|&it| it <= MAX_WIDTH) };
    let (width, precision) = sizes.split_once('.').map_or((sizes, None), |(width, precision)| (width, Some(precision)));
    let (Some(width), precision @ (None | Some(Some(_)))) = (read(width), precision.map(read)) else {
        return invalid();
    };
    let (precision, size, whole) = (precision.flatten(), value.abs(), value.round() as i64);
    let least = precision.unwrap_or(1);
    let mut digits = match conversion.to_ascii_lowercase() {
        'e' | 'f' | 'g' if !value.is_finite() => size.to_string().to_lowercase(),
        'f' => format!("{size:.*}", precision.unwrap_or(6)),
        'e' => scientific(size, precision.unwrap_or(6)),
        'g' => general(size, precision.unwrap_or(6).max(1), flags.contains('#')),
        'd' | 'i' | 'u' => format!("{:0least$}", whole.unsigned_abs()),
        'o' => format!("{}{:0least$o}", if flags.contains('#') { "0" } else { "" }, whole as u32),
        'x' => format!("{}{:0least$x}", if flags.contains('#') { "0x" } else { "" }, whole as u32),
        'c' => char::from(whole as u8).to_string(),
        _ => return invalid(),
    };
    if conversion.is_ascii_uppercase() {
        digits.make_ascii_uppercase();
    }
    let sign = match () {
        _ if "oxXc".contains(conversion) => "",
        _ if value < 0.0 => "-",
        _ => ["+", " "].into_iter().find(|sign| flags.contains(sign)).unwrap_or(""),
    };
    let room = width.saturating_sub(sign.len());
    Ok(match () {
        _ if flags.contains('-') => format!("{sign}{digits:<room$}"),
        _ if flags.contains('0') => format!("{sign}{digits:0>room$}"),
        _ => format!("{:>width$}", format!("{sign}{digits}")),
    })
}

fn mantissa_and_exponent(size: f64, decimals: usize) -> (String, i32) {
    let text = format!("{size:.decimals$e}");
    let (mantissa, exponent) = text.split_once('e').expect("the format has an exponent");
    (mantissa.to_owned(), exponent.parse().expect("an exponent is an integer"))
}

fn scientific(size: f64, decimals: usize) -> String {
    let (mantissa, exponent) = mantissa_and_exponent(size, decimals);
    format!("{mantissa}e{exponent:+03}")
}

/// `%g`.
fn general(size: f64, digits: usize, keeps_zeros: bool) -> String {
    let (mantissa, exponent) = mantissa_and_exponent(size, digits - 1);
    let trim = |text: &str| match text.contains('.') && !keeps_zeros {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    if (-4..digits as i32).contains(&exponent) {
        trim(&format!("{size:.*}", (digits as i32 - 1 - exponent) as usize))
    } else {
        format!("{}e{exponent:+03}", trim(&mantissa))
    }
}

#[cfg(test)]
mod tests {
    use super::formatted;

    #[test]
    fn numbers_are_formatted_as_c_does() {
        let cases = [
            (12.3456, "g", "12.3456"),
            (4.0, ".6g", "4"),
            (1234567.0, ".6g", "1.23457e+06"),
            (0.00001234, "G", "1.234E-05"),
            (999999.5, "g", "1e+06"),
            (-1.5, "08.2f", "-0001.50"),
            (1.5, "-+7.1e", "+1.5e+00"),
            (42.0, "5d", "   42"),
            (42.0, "-5d", "42   "),
            (255.0, "#X", "0XFF"),
        ];
        for (value, format, expected) in cases {
            assert_eq!(formatted(value, format).unwrap(), expected);
        }
        assert!(["", "s", "*d", "1.2.3f", "99999999f"].iter().all(|format| formatted(1.0, format).is_err()));
    }
}
