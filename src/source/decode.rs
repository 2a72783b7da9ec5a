//! From the bytes of a file, as editors save them, to text.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::diagnostic::{Code, Diagnostic, Outcome};

/// The most bytes that a file may have.
pub const MAX_BYTES: usize = 1 << 30;

/// Reads no further than the limit, so that an endless input is refused too.
pub fn read(name: &str, input: io::Result<impl Read>, expected_length: u64) -> Outcome<Vec<u8>> {
    let most = MAX_BYTES as u64 + 1;
    let mut bytes = Vec::with_capacity(expected_length.min(most) as usize);
    match input.and_then(|input| input.take(most).read_to_end(&mut bytes)) {
        Ok(_) => Ok(bytes),
        Err(fault) => Err(Diagnostic::error(Code::UnreadableModel, format!("cannot read `{name}`: {fault}")).into()),
    }
}

/// Decodes UTF-8, UTF-16 or Windows-1252, and makes every line end in `\n`.
pub fn decode(name: &str, bytes: Vec<u8>) -> Outcome<String> {
    if bytes.len() > MAX_BYTES {
        return Err(Diagnostic::error(
            Code::FileTooLarge,
            format!("`{name}` is larger than 1 GiB, the most that daec reads"),
        )
        .help("arrays and `for` equations describe a large model in few lines")
        .into());
    }
    let not_text = |what: &str| {
        Diagnostic::error(Code::NotText, format!("`{name}` {what}")).help("save the model as plain text, in UTF-8")
    };
    let text = match marked_encoding(&bytes) {
        Some((encoding, mark)) => encoding
            .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
            .ok_or_else(|| not_text(&format!("begins as {}, but does not go on so", encoding.name())))?
            .into_owned(),
        None => eight_bit(bytes),
    };
    if memchr::memchr(0, text.as_bytes()).is_some() {
        return Err(not_text("holds zero bytes: it is binary, or in an encoding such as UTF-32").into());
    }
    Ok(match memchr::memchr(b'\r', text.as_bytes()) {
        Some(_) => text.replace("\r\n", "\n").replace('\r', "\n"),
        None => text,
    })
}

/// UTF-8, with what is not read as Windows-1252. A file that several editors have saved may hold both.
fn eight_bit(mut bytes: Vec<u8>) -> String {
    if bytes.starts_with("\u{FEFF}".as_bytes()) {
        bytes.drain(..3);
    }
    String::from_utf8(bytes).unwrap_or_else(|fault| {
        let chunks = fault.as_bytes().utf8_chunks();
        chunks.flat_map(|it| [it.valid().into(), WINDOWS_1252.decode_without_bom_handling(it.invalid()).0]).collect()
    })
}

/// The kind of UTF-16 that the first bytes show, and the length of its byte-order mark.
fn marked_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    // A model begins in ASCII, so UTF-16 without a mark shows in its zeros.
    match bytes {
        [0xEF, 0xBB, 0xBF, ..] => None,
        [1..=127, 0, 1..=127, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=127, 0, 1..=127, ..] => Some((UTF_16BE, 0)),
        _ => Encoding::for_bom(bytes),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "model M \"20 °C\"\nend M;\n";

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            format!("{mark}{TEXT}").encode_utf16().flat_map(order).collect()
        };
        let saved = [
            format!("\u{FEFF}{TEXT}").into_bytes(),
            TEXT.replace('\n', "\r\n").into_bytes(),
            TEXT.replace('\n', "\r").into_bytes(),
            WINDOWS_1252.encode(TEXT).0.into_owned(),
            utf16("\u{FEFF}", u16::to_le_bytes),
            utf16("\u{FEFF}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            utf16("", u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode("m", bytes).unwrap(), TEXT);
        }
    }

    #[test]
    fn one_file_may_mix_utf_8_and_latin_1() {
        assert_eq!(decode("m", b"\xEF\xBB\xBF\xC2\xB0C // \xB0C\r\n".to_vec()).unwrap(), "°C // °C\n");
    }

    #[test]
    fn binary_files_are_refused() {
        assert_eq!(decode("m", b"PK\x03\x04\0\0\0".to_vec()).unwrap_err()[0].code, Code::NotText);
    }

    #[test]
    fn files_past_the_limit_are_refused() {
        assert_eq!(decode("m", vec![0; MAX_BYTES + 1]).unwrap_err()[0].code, Code::FileTooLarge);
    }
}
