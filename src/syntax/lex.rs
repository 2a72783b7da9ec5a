//! Cuts text into tokens, and sorts them into classes whose members the grammar does not tell apart.

use crate::diagnostic::Span;

/// A class of tokens. Two statements with the same classes in the same order have the same tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Token {
    Name,
    Number,
    Text,
    Truth,
    Plus,
    OtherSign,
    Times,
    Raise,
    Comparison,
    Open,
    Close,
    OpenBracket,
    CloseBracket,
    OpenBrace,
    CloseBrace,
    Comma,
    Semicolon,
    Colon,
    Dot,
    Equals,
    Becomes,
    Algorithm,
    And,
    Annotation,
    Break,
    ClassKind,
    ClassPrefix,
    Each,
    Else,
    ElseIf,
    ElseWhen,
    End,
    Enumeration,
    Equation,
    Extends,
    External,
    Final,
    For,
    Function,
    If,
    Import,
    In,
    Initial,
    Loop,
    Not,
    Or,
    Prefix,
    Return,
    Then,
    Visibility,
    When,
    While,
    Within,
    /// A character outside the language, or a string, quoted name or comment that does not end.
    Invalid,
}

/// The class of a word: a keyword's own, or [`Token::Name`].
pub fn word(word: &[u8]) -> Token {
    match word {
        b"true" | b"false" => Token::Truth,
        b"algorithm" => Token::Algorithm,
        b"and" => Token::And,
        b"annotation" => Token::Annotation,
        b"break" => Token::Break,
        b"model" | b"package" | b"record" | b"type" | b"class" | b"block" | b"connector" => Token::ClassKind,
        b"partial" | b"pure" | b"impure" | b"encapsulated" | b"operator" | b"expandable" => Token::ClassPrefix,
        b"each" => Token::Each,
        b"else" => Token::Else,
        b"elseif" => Token::ElseIf,
        b"elsewhen" => Token::ElseWhen,
        b"end" => Token::End,
        b"enumeration" => Token::Enumeration,
        b"equation" => Token::Equation,
        b"extends" => Token::Extends,
        b"external" => Token::External,
        b"final" => Token::Final,
        b"for" => Token::For,
        b"function" => Token::Function,
        b"if" => Token::If,
        b"import" => Token::Import,
        b"in" => Token::In,
        b"initial" => Token::Initial,
        b"loop" => Token::Loop,
        b"not" => Token::Not,
        b"or" => Token::Or,
        b"parameter" | b"constant" | b"discrete" | b"input" | b"output" | b"flow" | b"stream" | b"inner" | b"outer"
        | b"replaceable" | b"redeclare" => Token::Prefix,
        b"return" => Token::Return,
        b"then" => Token::Then,
        b"public" | b"protected" => Token::Visibility,
        b"when" => Token::When,
        b"while" => Token::While,
        b"within" => Token::Within,
        _ => Token::Name,
    }
}

const IN_WORD: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while byte < 128 {
        table[byte] = (byte as u8).is_ascii_alphanumeric() || byte as u8 == b'_';
        byte += 1;
    }
    table
};

/// The tokens of `text`: their classes, and their places.
pub fn lex(text: &str) -> (Vec<Token>, Vec<Span>) {
    let bytes = text.as_bytes();
    let (mut classes, mut spans) = (Vec::with_capacity(bytes.len() / 3), Vec::with_capacity(bytes.len() / 3));
    let byte = |at: usize| bytes.get(at).copied().unwrap_or(0);
    let line_end = |at: usize| memchr::memchr(b'\n', &bytes[at..]).map_or(bytes.len(), |length| at + length);
    let mut at = 0;
    while at < bytes.len() {
        let (class, end) = match bytes[at] {
            b' ' | b'\n' | b'\t' | 0x0C => {
                at += 1;
                continue;
            }
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => {
                let mut end = at + 1;
                while IN_WORD[byte(end) as usize] {
                    end += 1;
                }
                (if bytes[end - 1].is_ascii_lowercase() { word(&bytes[at..end]) } else { Token::Name }, end)
            }
            b'0'..=b'9' => (Token::Number, number_end(bytes, at)),
            b'(' => (Token::Open, at + 1),
            b')' => (Token::Close, at + 1),
            b'[' => (Token::OpenBracket, at + 1),
            b']' => (Token::CloseBracket, at + 1),
            b'{' => (Token::OpenBrace, at + 1),
            b'}' => (Token::CloseBrace, at + 1),
            b',' => (Token::Comma, at + 1),
            b';' => (Token::Semicolon, at + 1),
            b'+' => (Token::Plus, at + 1),
            b'-' => (Token::OtherSign, at + 1),
            b'*' => (Token::Times, at + 1),
            b'^' => (Token::Raise, at + 1),
            b'"' => {
                quoted_end(bytes, at, b'"').map_or_else(|| (Token::Invalid, line_end(at)), |end| (Token::Text, end))
            }
            b'\'' => match quoted_end(bytes, at, b'\n') {
                Some(end) => (if end > at + 2 { Token::Name } else { Token::Invalid }, end),
                None => (Token::Invalid, at + 1),
            },
            first => match (first, byte(at + 1)) {
                (b'/', b'/') => {
                    at = line_end(at);
                    continue;
                }
                (b'/', b'*') => match memchr::memmem::find(&bytes[at + 2..], b"*/") {
                    Some(length) => {
                        at += length + 4;
                        continue;
                    }
                    None => (Token::Invalid, bytes.len()),
                },
                // A no-break space, as text copied from a web page has.
                (0xC2, 0xA0) => {
                    at += 2;
                    continue;
                }
                (b'/', _) => (Token::Times, at + 1),
                (b'<' | b'>' | b'=', b'=') | (b'<', b'>') => (Token::Comparison, at + 2),
                (b'<' | b'>', _) => (Token::Comparison, at + 1),
                (b'=', _) => (Token::Equals, at + 1),
                (b':', b'=') => (Token::Becomes, at + 2),
                (b':', _) => (Token::Colon, at + 1),
                (b'.', b'0'..=b'9') => (Token::Number, number_end(bytes, at)),
                (b'.', b'+' | b'-') => (Token::OtherSign, at + 2),
                (b'.', b'*' | b'/') => (Token::Times, at + 2),
                (b'.', b'^') => (Token::Raise, at + 2),
                (b'.', _) => (Token::Dot, at + 1),
                _ => (Token::Invalid, at + text[at..].chars().next().map_or(1, char::len_utf8)),
            },
        };
        classes.push(class);
        spans.push(Span::new(at, end));
        at = end;
    }
    (classes, spans)
}

fn number_end(bytes: &[u8], start: usize) -> usize {
    let digits = |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let mut end = digits(start);
    if bytes.get(end) == Some(&b'.') {
        end = digits(end + 1);
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(end + 2),
        _ => end,
    }
}

/// The end of what the quote at `start` opens, unless `stop` or the end of the text comes first.
fn quoted_end(bytes: &[u8], start: usize, stop: u8) -> Option<usize> {
    let quote = bytes[start];
    let mut at = start + 1;
    loop {
        at += memchr::memchr3(quote, b'\\', stop, bytes.get(at..)?)?;
        match bytes[at] {
            found if found == quote => return Some(at + 1),
            b'\\' if stop == quote || bytes.get(at + 1) != Some(&stop) => at += 2,
            _ => return None,
        }
    }
}
