//! A file as a list of statements, and which of them begin and end a class.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashMap;

use super::lex::{self, Annotations, Token};
use super::liberties::{Liberty, wrong_escape};
use super::shape::Goal;
use super::tree::{Statement, Tokens, unquoted};
use super::{MAX_DEPTH, MAX_ERRORS, Parser, split};
use crate::diagnostic::{Outcome, SourceFile, Span};

/// How much of a file is parsed at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// All of it, so that all its syntax errors show.
    Whole,
    /// Each class when it is opened, and each entry of an annotation when it is asked for.
    OnDemand,
}

/// The statements of a file, parsed or not.
pub(super) struct Outline {
    pub tokens: Tokens,
    pub statements: Vec<Statement>,
    /// For the head of each long class, the position of its `end`. `None` if classes are parsed at once.
    pub ends: Option<HashMap<usize, usize>>,
    reading: Reading,
}

fn statements(parser: &Parser, classes: &[Token]) -> Vec<Statement> {
    let bytes: Vec<u8> = classes.iter().map(|&class| class as u8).collect();
    let (mut statements, mut first) = (Vec::new(), 0);
    while first < classes.len() {
        let split::Piece { end, depth } = split::piece(classes, first);
        let shape = parser.shapes.number(Goal::Statement, &classes[first..end], &bytes[first..end], depth);
        statements.push(Statement { shape, first_token: first as u32 });
        first = end;
    }
    statements
}

impl Outline {
    pub fn new(parser: &Rc<Parser>, file: &Arc<SourceFile>, reading: Reading) -> Self {
        let annotations = if reading == Reading::Whole { Annotations::Read } else { Annotations::Skip };
        let (classes, spans) = lex::lex(&file.text, file.start as usize, annotations);
        let statements = statements(parser, &classes);
        let mut outline = Self { tokens: Tokens::new(parser, file, spans), statements, ends: None, reading };
        match reading {
            Reading::Whole => {
                parser.shapes.parse_ahead();
                outline.check_escapes(&classes);
            }
            // Where the classes do not pair up with their ends, parsing the whole file says why.
            Reading::OnDemand => outline.ends = outline.pair_ends(),
        }
        outline
    }

    fn pair_ends(&self) -> Option<HashMap<usize, usize>> {
        let (mut ends, mut open) = (HashMap::new(), Vec::new());
        for (position, &statement) in self.statements.iter().enumerate() {
            let classes = &self.tokens.shape(statement).classes;
            let name = || {
                let at = statement.first_token as usize + classes.iter().position(|class| class.is_name())?;
                Some(unquoted(self.tokens.file.slice(self.tokens.spans[at])))
            };
            if matches!(**classes, [Token::End, next, ..] if next.is_name()) {
                let (head, _) = open.pop().filter(|&(_, opened)| opened == name())?;
                ends.insert(head, position);
            } else if split::class_head(classes).is_some() {
                open.push((position, name()));
            }
            if open.len() > MAX_DEPTH {
                return None;
            }
        }
        open.is_empty().then_some(ends)
    }

    /// Parses the statements in `range`, but for the bodies of classes that can wait.
    pub fn check(&self, range: Range<usize>) -> Outcome<()> {
        let (mut faults, mut position) = (Vec::new(), range.start);
        while position < range.end && faults.len() < MAX_ERRORS {
            let statement = self.statements[position];
            match self.tokens.shape(statement).parsed() {
                Err(_) => faults.extend(self.tokens.fault(statement)),
                Ok(parsed) => {
                    let token = |at: u32| self.tokens.spans[(statement.first_token + at) as usize];
                    for &(liberty, first, last) in &parsed.liberties {
                        self.tolerate(liberty, token(first).to(token(last)));
                    }
                }
            }
            position = self.ends.as_ref().and_then(|ends| ends.get(&position)).copied().unwrap_or(position + 1);
        }
        if faults.is_empty() { Ok(()) } else { Err(faults) }
    }

    fn check_escapes(&self, classes: &[Token]) {
        let Tokens { file, spans, .. } = &self.tokens;
        if memchr::memchr(b'\\', file.text.as_bytes()).is_none() {
            return;
        }
        for (_, &span) in classes.iter().zip(spans).filter(|(class, _)| matches!(class, Token::Text | Token::Name)) {
            if let Some(at) = wrong_escape(file.slice(span)).map(|at| span.start as usize + at) {
                self.tolerate(Liberty::Escape, Span::new(at, at + 1));
            }
        }
    }

    pub fn tolerate(&self, liberty: Liberty, span: Span) {
        self.tokens.parser.liberties.add(liberty, span, self.reading == Reading::OnDemand);
    }
}
