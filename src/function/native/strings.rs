//! `ModelicaStrings`. Positions count bytes from 1, as in C.

use super::arguments::Arguments;
use super::{Argument, Native, Returned, number, text};

pub fn find(name: &str) -> Option<Native> {
    Some(match name {
        "length" => |a, _| number(a.text(0)?.len() as f64),
        "substring" => |a, _| substring(a),
        "compare" => |a, _| {
            let (first, second) = (a.text(0)?, a.text(1)?);
            let order = if a.flag(2)? {
                first.cmp(second)
            } else {
                first.to_ascii_lowercase().cmp(&second.to_ascii_lowercase())
            };
            // `Less`, `Equal` and `Greater` are 1, 2 and 3.
            number(order as i32 + 2)
        },
        "hashString" => |a, _| number(hash(a.text(0)?)),
        "skipWhiteSpace" => |a, _| number(token_start(a)?.0 as f64 + 1.0),
        "scanReal" => |a, _| scan_number(a, real_length),
        "scanInteger" => |a, _| scan_number(a, integer_length),
        "scanString" => |a, _| scan_text(a, string_length, 1),
        "scanIdentifier" => |a, _| scan_text(a, identifier_length, 0),
        _ => return None,
    })
}

fn substring(arguments: &[Argument]) -> Returned {
    let (bytes, first, last) = (arguments.text(0)?.as_bytes(), arguments.number(1)?.max(1.0), arguments.number(2)?);
    let end = (if last < 0.0 { first } else { last } as usize).min(bytes.len());
    text(&String::from_utf8_lossy(bytes.get(first as usize - 1..end).unwrap_or_default()))
}

/// Arash Partow's hash, which gives the values that the library documents. Automatic seeds of noise rest on it.
fn hash(text: &str) -> i32 {
    let step = |hash: u32, (at, byte): (usize, u8)| match at % 2 {
        0 => hash ^ (hash << 7) ^ u32::from(byte).wrapping_mul(hash >> 3),
        _ => hash ^ !(hash << 11).wrapping_add(u32::from(byte) ^ (hash >> 5)),
    };
    text.bytes().enumerate().fold(0xAAAA_AAAA, step) as i32
}

/// The offset of the first byte that is no white space, from the position in the second argument on, and the rest.
fn token_start(arguments: &[Argument]) -> Result<(usize, &[u8]), String> {
    let from = arguments.count(1)?.saturating_sub(1);
    let rest = arguments.text(0)?.as_bytes().get(from..).unwrap_or_default();
    let blanks = rest.iter().take_while(|&&byte| byte.is_ascii_whitespace() || byte == 0x0b).count();
    Ok((from + blanks, &rest[blanks..]))
}

fn sign_length(bytes: &[u8]) -> usize {
    usize::from(matches!(bytes, [b'+' | b'-', ..]))
}

fn digits(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// The length of digits with an optional sign.
fn signed_length(bytes: &[u8]) -> Option<usize> {
    let sign = sign_length(bytes);
    Some(sign + digits(&bytes[sign..])).filter(|&length| length > sign)
}

fn real_length(bytes: &[u8]) -> Option<usize> {
    let mut length = signed_length(bytes)?;
    if let [b'.', fraction @ ..] = &bytes[length..] {
        length += 1 + digits(fraction);
    }
    if let [b'e' | b'E', exponent @ ..] = &bytes[length..] {
        length += 1 + signed_length(exponent)?;
    }
    Some(length)
}

fn integer_length(bytes: &[u8]) -> Option<usize> {
    let length = signed_length(bytes)?;
    let fits = String::from_utf8_lossy(&bytes[..length]).parse::<i32>().is_ok();
    (fits && real_length(bytes).is_none_or(|real| real == length)).then_some(length)
}

fn string_length(bytes: &[u8]) -> Option<usize> {
    let mut at = 1;
    while bytes.first() == Some(&b'"') {
        match bytes.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
    None
}

fn identifier_length(bytes: &[u8]) -> Option<usize> {
    let length = bytes.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'_').count();
    bytes.first()?.is_ascii_alphabetic().then_some(length)
}

type Length = fn(&[u8]) -> Option<usize>;

fn scan_number(arguments: &mut [Argument], length: Length) -> Returned {
    let ((start, rest), is_unsigned) = (token_start(arguments)?, arguments.flag(2)?);
    let found = length(rest)
        .filter(|_| !is_unsigned || sign_length(rest) == 0)
        .and_then(|length| Some(((start + length + 1) as f64, String::from_utf8_lossy(&rest[..length]).parse().ok()?)));
    let (next, value) = found.unwrap_or((arguments.number(1)?, 0.0));
    arguments.set_number(3, next)?;
    arguments.set_number(4, value).map(|()| None)
}

/// The value leaves out `quotes` bytes at each end of the token.
fn scan_text(arguments: &mut [Argument], length: Length, quotes: usize) -> Returned {
    let (start, rest) = token_start(arguments)?;
    let (next, value) = match length(rest) {
        Some(length) => ((start + length + 1) as f64, String::from_utf8_lossy(&rest[quotes..length - quotes]).into()),
        None => (arguments.number(1)?, String::new()),
    };
    arguments.set_number(2, next)?;
    arguments.set_text(3, &value).map(|()| None)
}

#[cfg(test)]
mod tests {
    use super::super::testing::{arguments, number_from, outputs_of, text_from};
    use super::*;

    #[test]
    fn hashes_are_the_documented_ones() {
        assert_eq!(["this is a test", "Controller.noise1"].map(hash), [1_827_717_433, -1_025_762_750]);
    }

    #[test]
    fn substrings_stay_within_the_string() {
        for (first, last, part) in [(2, 4, "bcd"), (0, 2, "ab"), (4, 99, "de"), (9, 12, ""), (3, -1, "c"), (3, 2, "")] {
            assert_eq!(text_from("ModelicaStrings_substring", arguments!["abcde", first, last]), part);
        }
        assert_eq!([1, 0].map(|cased| number_from("ModelicaStrings_compare", arguments!["a", "B", cased])), [3.0, 1.0]);
    }

    #[test]
    fn a_failed_scan_stays_where_it_began() {
        for (kind, string, unsigned, expected) in [
            ("Real", "x -1.5e+2,", 0, (10.0, -150.0)),
            ("Real", "x 2.", 1, (5.0, 2.0)),
            ("Real", "x -1", 1, (2.0, 0.0)),
            ("Real", "x 1e", 0, (2.0, 0.0)),
            ("Integer", "x +12;", 0, (6.0, 12.0)),
            ("Integer", "x 123.4", 0, (2.0, 0.0)),
            ("Integer", "", 0, (2.0, 0.0)),
        ] {
            let after = outputs_of(&format!("ModelicaStrings_scan{kind}"), arguments![string, 2, unsigned, 0, 0]);
            assert_eq!((after.number(3).unwrap(), after.number(4).unwrap()), expected, "{string}");
        }
        for (kind, string, expected) in [
            ("String", r#" "a\"b" c"#, (8.0, r#"a\"b"#)),
            ("String", r#" "open\"#, (1.0, "")),
            ("Identifier", " ab_1.c", (6.0, "ab_1")),
            ("Identifier", " 1a", (1.0, "")),
        ] {
            let after = outputs_of(&format!("ModelicaStrings_scan{kind}"), arguments![string, 1, 0, ""]);
            assert_eq!((after.number(2).unwrap(), after.text(3).unwrap()), expected, "{string}");
        }
    }
}
