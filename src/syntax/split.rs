//! Cuts the tokens into statements, so that pest sees one at a time and an error in one hides none in the others.

use super::lex::Token;

/// The tokens from some first one up to `end`.
pub struct Piece {
    pub end: usize,
    /// How deep its brackets and `if` expressions nest, which is how deep the parser recurses.
    pub depth: usize,
}

/// The statement that begins at `first`. It ends with its `;`, or with the word that opens a class, a section or a
/// branch. If that end is missing, it stops before a word that can only begin another statement.
pub fn piece(tokens: &[Token], first: usize) -> Piece {
    let token = |at: usize| tokens.get(at).copied().unwrap_or(Token::Invalid);
    let flat = |end: usize| Piece { end, depth: 0 };
    match tokens[first] {
        Token::Equation | Token::Algorithm | Token::Else | Token::Visibility => return flat(first + 1),
        Token::Initial if matches!(token(first + 1), Token::Equation | Token::Algorithm) => return flat(first + 2),
        _ => {}
    }
    if let Some(head) = class_head(&tokens[first..]) {
        return Piece { end: first + head.end, depth: head.depth };
    }

    let opens_branch = matches!(tokens[first], Token::If | Token::ElseIf | Token::When | Token::ElseWhen);
    let (mut brackets, mut conditionals, mut depth) = (0usize, 0usize, 0);
    // The depth of brackets just inside each open matrix, whose rows end in `;`.
    let mut matrices = Vec::new();
    for at in first..tokens.len() {
        let before = if at > first { tokens[at - 1] } else { Token::Semicolon };
        let begins_another = match tokens[at] {
            opener @ (Token::Open | Token::OpenBrace | Token::OpenBracket) => {
                brackets += 1;
                depth = depth.max(brackets + conditionals);
                if opener == Token::OpenBracket && !before.is_name() && before != Token::Close {
                    matrices.push(brackets);
                }
                false
            }
            Token::Close | Token::CloseBrace | Token::CloseBracket => {
                matrices.pop_if(|inside| *inside == brackets);
                brackets = brackets.saturating_sub(1);
                false
            }
            Token::Semicolon if matrices.last() != Some(&brackets) => return Piece { end: at + 1, depth },
            Token::Loop => return Piece { end: at + 1, depth },
            Token::Then if opens_branch && conditionals == 0 => return Piece { end: at + 1, depth },
            Token::If if at > first && !matches!(before, Token::Else | Token::End) => {
                conditionals += 1;
                depth = depth.max(brackets + conditionals);
                false
            }
            Token::Else if conditionals > 0 => {
                conditionals -= usize::from(token(at + 1) != Token::If);
                false
            }
            Token::Else | Token::ElseIf => conditionals == 0,
            Token::Equation | Token::Algorithm => before != Token::Prefix,
            Token::Initial => matches!(token(at + 1), Token::Equation | Token::Algorithm),
            Token::End if token(at + 1) == Token::For => brackets == 0,
            Token::End => token(at + 1).is_name() || matches!(token(at + 1), Token::If | Token::When | Token::While),
            Token::When | Token::While => before != Token::End,
            Token::ElseWhen | Token::Visibility => true,
            _ => false,
        };
        if begins_another && at > first {
            return Piece { end: at, depth };
        }
    }
    Piece { end: tokens.len(), depth }
}

/// The head of a long class, if `tokens` begin with one: its prefixes, name, modifiers and description.
pub fn class_head(tokens: &[Token]) -> Option<Piece> {
    use Token::*;
    let past = |from: usize, skipped: &[Token]| {
        from + tokens[from..].iter().take_while(|token| skipped.contains(token)).count()
    };
    let words = past(0, &[Prefix, Final, Redeclare, Replaceable, ClassPrefix, Pure, Operator, ClassKind, Function]);
    if !matches!(tokens[..words].last()?, Operator | ClassKind | Function) {
        return None;
    }
    let (end, depth) = match tokens[words..] {
        [Extends, _, Open, ..] => {
            let (mut brackets, mut depth, mut conditionals) = (0, 0, 0);
            let closes = |token: &Token| {
                brackets += usize::from(matches!(token, Open | OpenBrace | OpenBracket));
                brackets -= usize::from(matches!(token, Close | CloseBrace | CloseBracket));
                conditionals += usize::from(*token == If);
                depth = depth.max(brackets + conditionals);
                brackets == 0 || (brackets == 1 && *token == Semicolon)
            };
            (words + 3 + tokens[words + 2..].iter().position(closes)?, depth)
        }
        [Extends, name, ..] if name.is_name() => (words + 2, 0),
        [_, Equals, ..] => return None,
        [name, ..] if name.is_name() => (words + 1, 0),
        _ => return None,
    };
    Some(Piece { end: past(end, &[Text, Plus]), depth })
}
