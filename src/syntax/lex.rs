//! Cuts text into tokens, and sorts them into classes whose members the grammar does not tell apart.

use std::ops::Range;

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
    /// `.*`, which also ends an `import`.
    DotStar,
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
    /// A whole annotation that was passed over.
    Skipped,
    Break,
    ClassKind,
    ClassPrefix,
    Connect,
    ConstrainedBy,
    Der,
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
    Operator,
    Or,
    Prefix,
    Pure,
    Redeclare,
    Replaceable,
    Return,
    Then,
    Visibility,
    When,
    While,
    Within,
    /// A character outside the language, or a string, quoted name or comment that does not end.
    Invalid,
}

impl Token {
    /// Whether it can be a name. Three keywords can.
    pub fn is_name(self) -> bool {
        matches!(self, Self::Name | Self::Der | Self::Connect | Self::ConstrainedBy)
    }

    /// A member of the class, which pest reads in place of the others.
    pub fn sample(self) -> &'static str {
        match self {
            Self::Name => "N",
            Self::Number => "1",
            Self::Text => "\"\"",
            Self::Truth => "true",
            Self::Plus => "+",
            Self::OtherSign => "-",
            Self::Times => "*",
            Self::DotStar => ".*",
            Self::Raise => "^",
            Self::Comparison => "<",
            Self::Open => "(",
            Self::Close => ")",
            Self::OpenBracket => "[",
            Self::CloseBracket => "]",
            Self::OpenBrace => "{",
            Self::CloseBrace => "}",
            Self::Comma => ",",
            Self::Semicolon => ";",
            Self::Colon => ":",
            Self::Dot => ".",
            Self::Equals => "=",
            Self::Becomes => ":=",
            Self::Skipped => "annotation()",
            Self::ClassKind => "model",
            Self::ClassPrefix => "partial",
            Self::Prefix => "parameter",
            Self::Visibility => "public",
            Self::Invalid => "?",
            Self::Algorithm => "algorithm",
            Self::And => "and",
            Self::Annotation => "annotation",
            Self::Break => "break",
            Self::Connect => "connect",
            Self::ConstrainedBy => "constrainedby",
            Self::Der => "der",
            Self::Each => "each",
            Self::Else => "else",
            Self::ElseIf => "elseif",
            Self::ElseWhen => "elsewhen",
            Self::End => "end",
            Self::Enumeration => "enumeration",
            Self::Equation => "equation",
            Self::Extends => "extends",
            Self::External => "external",
            Self::Final => "final",
            Self::For => "for",
            Self::Function => "function",
            Self::If => "if",
            Self::Import => "import",
            Self::In => "in",
            Self::Initial => "initial",
            Self::Loop => "loop",
            Self::Not => "not",
            Self::Operator => "operator",
            Self::Or => "or",
            Self::Pure => "pure",
            Self::Redeclare => "redeclare",
            Self::Replaceable => "replaceable",
            Self::Return => "return",
            Self::Then => "then",
            Self::When => "when",
            Self::While => "while",
            Self::Within => "within",
        }
    }
}

/// What the lexer does with an annotation. Half of a library's text is graphics and documentation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Annotations {
    Read,
    Skip,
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
        b"partial" | b"impure" | b"encapsulated" | b"expandable" => Token::ClassPrefix,
        b"connect" => Token::Connect,
        b"constrainedby" => Token::ConstrainedBy,
        b"der" => Token::Der,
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
        b"parameter" | b"constant" | b"discrete" | b"input" | b"output" | b"flow" | b"stream" | b"inner" | b"outer" => {
            Token::Prefix
        }
        b"operator" => Token::Operator,
        b"pure" => Token::Pure,
        b"redeclare" => Token::Redeclare,
        b"replaceable" => Token::Replaceable,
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

/// The tokens of `text`, which starts at the offset `origin`: their classes, and their places.
pub fn lex(text: &str, origin: usize, mut annotations: Annotations) -> (Vec<Token>, Vec<Span>) {
    let bytes = text.as_bytes();
    let expected = bytes.len() / if annotations == Annotations::Read { 2 } else { 16 };
    let (mut classes, mut spans) = (Vec::with_capacity(expected), Vec::with_capacity(expected));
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
                match if bytes[end - 1].is_ascii_lowercase() { word(&bytes[at..end]) } else { Token::Name } {
                    Token::Annotation if annotations == Annotations::Skip => {
                        // Lexing goes on in an annotation that never ends, so that the error shows where it is.
                        let closed = annotation_end(bytes, end, |_| {});
                        annotations = if closed.is_some() { Annotations::Skip } else { Annotations::Read };
                        closed.map_or((Token::Annotation, end), |end| (Token::Skipped, end))
                    }
                    class => (class, end),
                }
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
                // A decoration of Base Modelica.
                (b'@', b'0'..=b'9') => {
                    at += 1 + bytes[at + 1..].iter().take_while(|byte| byte.is_ascii_digit()).count();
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
                (b'.', b'*') => (Token::DotStar, at + 2),
                (b'.', b'/') => (Token::Times, at + 2),
                (b'.', b'^') => (Token::Raise, at + 2),
                (b'.', _) => (Token::Dot, at + 1),
                _ => (Token::Invalid, at + text[at..].chars().next().map_or(1, char::len_utf8)),
            },
        };
        classes.push(class);
        spans.push(Span::new(origin + at, origin + end));
        at = end;
    }
    (classes, spans)
}

/// The end of the parentheses that follow `start`. `entry` is given what stands between their outermost commas.
pub fn annotation_end(bytes: &[u8], start: usize, mut entry: impl FnMut(Range<usize>)) -> Option<usize> {
    let (mut at, mut depth, mut entry_start) = (start, 0usize, start);
    loop {
        at = match (*bytes.get(at)?, bytes.get(at + 1)) {
            (b'/', Some(b'/')) => at + memchr::memchr(b'\n', &bytes[at..])?,
            (b'/', Some(b'*')) => at + 4 + memchr::memmem::find(&bytes[at + 2..], b"*/")?,
            (b'(', _) if depth == 0 => {
                (depth, entry_start) = (1, at + 1);
                at + 1
            }
            (other, _) if depth == 0 && !other.is_ascii_whitespace() => return None,
            (b'"', _) => quoted_end(bytes, at, b'"')?,
            (b'\'', _) => quoted_end(bytes, at, b'\n')?,
            (closer @ (b')' | b','), _) if depth == 1 => {
                entry(std::mem::replace(&mut entry_start, at + 1)..at);
                if closer == b')' {
                    return Some(at + 1);
                }
                at + 1
            }
            (b'(' | b'{' | b'[', _) => {
                depth += 1;
                at + 1
            }
            (b')' | b'}' | b']', _) => {
                depth = Some(depth - 1).filter(|&depth| depth > 0)?;
                at + 1
            }
            _ => at + 1,
        };
    }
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
