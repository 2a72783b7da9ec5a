//! Says in words why a statement does not parse.

use super::grammar::Rule;
use super::lex::Token;
use super::shape::Mismatch;
use crate::diagnostic::{Code, Diagnostic, SourceFile, Span};

/// A statement that pest refused.
pub(super) struct Refused<'a> {
    pub file: &'a SourceFile,
    pub classes: &'a [Token],
    pub spans: &'a [Span],
}

impl Refused<'_> {
    pub fn explain(&self, mismatch: &Mismatch) -> Diagnostic {
        if let Some(invalid) = self.classes.iter().position(|&class| class == Token::Invalid) {
            return self.stray(invalid);
        }
        let at = mismatch.token;
        self.known_slip(at, &mismatch.expected).unwrap_or_else(|| {
            let expected = expectation(&mismatch.expected);
            match self.spans.get(at) {
                Some(&span) => error(format!("expected {expected}, but found `{}`", self.excerpt(at)), span),
                None => error(format!("expected {expected} after `{}`", self.excerpt(at - 1)), self.spans[at - 1]),
            }
        })
    }

    fn spelling(&self, at: usize) -> &str {
        self.spans.get(at).map_or("", |&span| self.file.slice(span))
    }

    fn excerpt(&self, at: usize) -> String {
        self.spelling(at).chars().take_while(|&character| character != '\n').take(60).collect()
    }

    /// The mistakes that people often make, by the tokens around the one at which parsing stops.
    fn known_slip(&self, at: usize, expected: &[Rule]) -> Option<Diagnostic> {
        let class = |back: usize| self.classes.get(at.checked_sub(back)?).copied();
        let (found, before) = (class(0), class(1));
        let here = self.spans[at.min(self.spans.len() - 1)];
        let touches = |at: usize| self.spans[at - 1].end == self.spans[at].start;
        let is_word = |at: usize| self.spelling(at).starts_with(|first: char| first.is_ascii_lowercase());

        let is_decimal_comma = |comma: usize| {
            self.classes.get(comma - 1..comma + 2) == Some(&[Token::Number, Token::Comma, Token::Number])
                && touches(comma)
                && touches(comma + 1)
        };
        if let Some(comma) = (at.saturating_sub(1).max(1)..=at).find(|&comma| is_decimal_comma(comma)) {
            let (whole, fraction) = (self.spelling(comma - 1), self.spelling(comma + 1));
            let fault = error(format!("`{whole},{fraction}` has a decimal comma"), self.spans[comma]);
            return Some(fault.help(format!("write `{whole}.{fraction}`")));
        }
        let on_new_line = at > 0
            && (found.is_none()
                || self.file.slice(Span { start: self.spans[at - 1].end, end: here.start }).contains('\n'));
        if on_new_line && expected.contains(&Rule::semicolon) {
            return Some(error(format!("`;` is missing after `{}`", self.excerpt(at - 1)), self.spans[at - 1]));
        }
        if (found.is_none() || found == Some(Token::Semicolon))
            && expected.iter().any(|rule| matches!(rule, Rule::close | Rule::close_bracket | Rule::close_brace))
            && let Some(open) = self.unclosed(at)
        {
            return Some(error(format!("this `{}` is never closed", self.spelling(open)), self.spans[open]));
        }
        let help = |message: &str, help: &str| Some(error(message.to_owned(), here).help(help));
        match (before, found?) {
            (_, Token::Close | Token::CloseBracket | Token::CloseBrace) if self.unclosed(at).is_none() => {
                Some(error(format!("this `{}` closes nothing", self.spelling(at)), here))
            }
            (Some(Token::Times), Token::Times) if touches(at) => help("`**` is not an operator", "a power is `a^b`"),
            (Some(Token::Name | Token::Number | Token::Close), Token::Raise) => {
                help("`a^b^c` is ambiguous", "write `a^(b^c)` or `(a^b)^c`")
            }
            (Some(Token::Number), Token::Name | Token::Open) | (Some(Token::Close), Token::Open) => help(
                "an operator is missing here",
                "a product needs its `*`; a unit goes in an attribute, `(unit = \"m\")`",
            ),
            (Some(Token::Name | Token::Number | Token::Close), Token::Comparison) if self.spelling(at) != "==" => {
                help("a comparison cannot stand here", "join comparisons with `and`, as in `a < x and x < b`")
            }
            (Some(Token::Plus | Token::OtherSign | Token::Times | Token::Raise), Token::If) => {
                help("an `if` expression needs parentheses here", "write `(if .. then .. else ..)`")
            }
            (_, Token::Equals) if expected.contains(&Rule::THEN) => {
                help("a condition cannot hold `=`", "`==` compares")
            }
            (_, class) if !class.is_name() && is_word(at) && expected.contains(&Rule::identifier) => {
                let word = self.spelling(at);
                help(&format!("the reserved word `{word}` cannot stand here"), &format!("as a name, write `'{word}'`"))
            }
            _ => None,
        }
    }

    /// The innermost bracket that is open at a token.
    fn unclosed(&self, at: usize) -> Option<usize> {
        let mut open = Vec::new();
        for (position, class) in self.classes[..at].iter().enumerate() {
            match class {
                Token::Open | Token::OpenBracket | Token::OpenBrace => open.push(position),
                Token::Close | Token::CloseBracket | Token::CloseBrace => drop(open.pop()),
                _ => {}
            }
        }
        open.pop()
    }

    /// Explains a token that is no part of the language.
    fn stray(&self, at: usize) -> Diagnostic {
        let start = self.spans[at].start as usize;
        let found = self.spelling(at).chars().next().unwrap_or(' ');
        let (what, help) = match found {
            '"' => ("begins a string that never ends", "close it with `\"`"),
            '/' => ("begins a comment that never ends", "close it with `*/`"),
            '\'' => ("does not begin a whole quoted name", "close the name with `'`; a derivative is `der(x)`"),
            '−' | '–' | '—' | '‐' | '‑' | '－' => ("is a Unicode minus or dash", "write the ASCII `-`"),
            '“' | '”' | '„' | '«' | '»' => ("is a curly quote", "write the straight `\"`"),
            '‘' | '’' | '‚' | '´' | '`' => ("is a curly quote or an accent", "write the straight `'`"),
            '×' | '·' | '⋅' | '∗' => ("is a Unicode multiplication sign", "write `*`"),
            '²' | '³' => ("is a superscript", "write a power as `x^2`"),
            '≤' | '≥' | '≠' => ("is a Unicode comparison", "write `<=`, `>=` or `<>`"),
            '!' | '~' | '&' | '|' => ("is not an operator", "write `not`, `and`, `or`, and `<>` for unequal"),
            '#' | '%' => ("is no part of the language", "a comment begins with `//`"),
            letter if letter.is_alphabetic() => ("is a letter outside ASCII", "put the name in single quotes"),
            _ => ("is no part of the language", "remove it"),
        };
        let shown = if found.is_ascii_graphic() {
            format!("`{found}`")
        } else {
            format!("`{}` (U+{:04X})", found.escape_debug(), found as u32)
        };
        let place = Span::new(start, start + found.len_utf8());
        Diagnostic::error(Code::BadCharacter, format!("{shown} {what}")).label(place, "").help(help)
    }
}

fn error(message: String, span: Span) -> Diagnostic {
    Diagnostic::error(Code::BadSyntax, message).label(span, "")
}

/// The most helpful of the things that could have come next.
fn expectation(expected: &[Rule]) -> String {
    const WORDS: [(Rule, &str); 14] = [
        (Rule::times, "an operator"),
        (Rule::THEN, "`then`"),
        (Rule::ELSE, "`else`"),
        (Rule::LOOP, "`loop`"),
        (Rule::IN, "`in`"),
        (Rule::equals, "`=`"),
        (Rule::comma, "`,`"),
        (Rule::close, "`)`"),
        (Rule::close_bracket, "`]`"),
        (Rule::close_brace, "`}`"),
        (Rule::semicolon, "`;`"),
        (Rule::identifier, "a name"),
        (Rule::modifier, "a modifier"),
        (Rule::string, "a string"),
    ];
    let is_operand = |rule: &Rule| {
        use Rule::*;
        matches!(rule, range | disjunction | conjunction | relation | sum | product | signed | power | exponent)
            || matches!(rule, conditional | selection | call | number | IF)
    };
    if expected.contains(&Rule::section) {
        return "a declaration or an equation".into();
    }
    if expected.iter().any(is_operand) {
        return "an expression".into();
    }
    let words: Vec<&str> = WORDS.iter().filter(|(rule, _)| expected.contains(rule)).map(|&(_, word)| word).collect();
    match words.split_last() {
        None => "a name".into(),
        Some((only, [])) => (*only).into(),
        Some((last, others)) => format!("{} or {last}", others.join(", ")),
    }
}
