//! The syntax tree of one statement: the nodes of its shape, read against its own tokens.

use std::rc::Rc;
use std::sync::Arc;

use elsa::FrozenMap;

use super::grammar::{Node, Rule};
use super::lex::{self, Annotations, Token};
use super::shape::{Goal, Shape};
use super::{Parser, explain, split, too_deep};
use crate::diagnostic::{Diagnostic, SourceFile, Span};

/// A statement: the number of its shape, and its first token.
#[derive(Clone, Copy, Debug)]
pub struct Statement {
    pub shape: u32,
    pub first_token: u32,
}

/// The tokens of a file, or of a part of one.
pub struct Tokens {
    pub parser: Rc<Parser>,
    pub file: Arc<SourceFile>,
    pub spans: Vec<Span>,
    /// Where the text counts as standing, if it is not in the source itself.
    within: Option<Span>,
    /// The entries of skipped annotations that were asked for, by their offsets.
    entries: FrozenMap<u32, Box<Option<Fragment>>>,
    /// Declared names with dots, joined, by their offsets.
    joined: FrozenMap<u32, String>,
}

/// An expression or a modifier that is parsed apart from the statements of a file.
pub struct Fragment {
    tokens: Tokens,
    statement: Statement,
}

impl Fragment {
    /// Parses the part of `file` in `span`.
    pub(super) fn new(
        parser: &Rc<Parser>,
        file: &Arc<SourceFile>,
        span: Span,
        goal: Goal,
        within: Option<Span>,
    ) -> Option<Self> {
        let (classes, spans) = lex::lex(file.slice(span), span.start as usize, Annotations::Read);
        let piece = (!classes.is_empty()).then(|| split::piece(&classes, 0))?;
        let conditionals = classes.iter().filter(|&&class| class == Token::If).count();
        let depth = if piece.end < classes.len() { classes.len() } else { piece.depth + conditionals };
        let bytes: Vec<u8> = classes.iter().map(|&class| class as u8).collect();
        let shape = parser.shapes.number(goal, &classes, &bytes, depth);
        parser.shapes.get(shape).parsed().ok()?;
        let tokens = Tokens { within, ..Tokens::new(parser, file, spans) };
        Some(Self { tokens, statement: Statement { shape, first_token: 0 } })
    }

    pub(super) fn tree(&self) -> Tree<'_> {
        self.tokens.tree(self.statement)
    }
}

impl Tokens {
    pub fn new(parser: &Rc<Parser>, file: &Arc<SourceFile>, spans: Vec<Span>) -> Self {
        let (entries, joined) = (FrozenMap::new(), FrozenMap::new());
        Self { parser: parser.clone(), file: file.clone(), spans, within: None, entries, joined }
    }

    #[inline]
    pub fn shape(&self, statement: Statement) -> &Shape {
        self.parser.shapes.get(statement.shape)
    }

    /// Why a statement does not parse.
    #[inline]
    pub fn fault(&self, statement: Statement) -> Option<Diagnostic> {
        let shape = self.shape(statement);
        let mismatch = shape.parsed().err()?;
        let spans = &self.spans[statement.first_token as usize..][..shape.classes.len()];
        Some(match shape.is_too_deep() {
            true => too_deep(spans[0]),
            false => explain::Refused { file: &self.file, classes: &shape.classes, spans }.explain(mismatch),
        })
    }

    /// The tree of a statement that has no [fault](Self::fault).
    #[inline]
    pub fn tree(&self, statement: Statement) -> Tree<'_> {
        let parsed = self.shape(statement).parsed().expect("statements are checked before they are read");
        Tree { tokens: self, node: &parsed.root, base: statement.first_token }
    }
}

/// A node of one statement. Its children are those of its rule in the grammar, less the punctuation; a chain of
/// operators with a single operand is that operand, and a signed operand is a `sum`.
#[derive(Clone, Copy)]
pub struct Tree<'a> {
    tokens: &'a Tokens,
    node: &'a Node,
    base: u32,
}

impl<'a> Tree<'a> {
    #[inline]
    pub fn rule(self) -> Rule {
        self.node.rule
    }

    #[inline]
    fn extent(self) -> Span {
        let token = |position: u32| self.tokens.spans[(self.base + position) as usize];
        token(self.node.first_token).to(token(self.node.last_token))
    }

    #[inline]
    pub fn span(self) -> Span {
        self.tokens.within.unwrap_or_else(|| self.extent())
    }

    /// The span without the description and the annotation at its end.
    #[inline]
    pub fn bare_span(self) -> Span {
        let is_comment = |child: &&Node| matches!(child.rule, Rule::description | Rule::annotation);
        match self.node.children.iter().rev().take_while(is_comment).last() {
            Some(comment) if self.tokens.within.is_none() && comment.first_token > self.node.first_token => {
                self.extent().to(self.tokens.spans[(self.base + comment.first_token) as usize - 1])
            }
            _ => self.span(),
        }
    }

    #[inline]
    pub fn text(self) -> &'a str {
        self.tokens.file.slice(self.extent())
    }

    #[inline]
    pub fn children(self) -> impl DoubleEndedIterator<Item = Tree<'a>> + ExactSizeIterator + Clone {
        self.node.children.iter().map(move |node| Tree { node, ..self })
    }

    /// The children, or this node if it has none. A name without dots is its own only part.
    #[inline]
    pub fn parts(self) -> impl DoubleEndedIterator<Item = Tree<'a>> + ExactSizeIterator + Clone {
        let nodes = if self.count() == 0 { std::slice::from_ref(self.node) } else { &self.node.children };
        nodes.iter().map(move |node| Tree { node, ..self })
    }

    #[inline]
    pub fn count(self) -> usize {
        self.node.children.len()
    }

    #[inline]
    pub fn child(self, position: usize) -> Tree<'a> {
        Tree { node: &self.node.children[position], ..self }
    }

    #[inline]
    pub fn last_child(self) -> Tree<'a> {
        self.child(self.count() - 1)
    }

    #[inline]
    pub fn all(self, rule: Rule) -> impl Iterator<Item = Tree<'a>> + Clone {
        self.children().filter(move |child| child.rule() == rule)
    }

    /// The first child of a rule. In a declaration, that is sought only before the components, which may be many.
    #[inline]
    pub fn find(self, rule: Rule) -> Option<Tree<'a>> {
        self.children().take_while(|child| child.rule() != Rule::component).find(|child| child.rule() == rule)
    }

    /// Whether this is a name, with or without dots.
    #[inline]
    pub fn is_name(self) -> bool {
        matches!(self.rule(), Rule::identifier | Rule::name)
    }

    /// The keywords before the first name of a declaration or a class.
    #[inline]
    pub fn words(self) -> impl Iterator<Item = Tree<'a>> {
        self.children().take_while(|child| !child.is_name() && child.rule() != Rule::inherited)
    }

    /// The first child that is a name. That of `model extends M` is `M`.
    #[inline]
    pub fn named(self) -> Tree<'a> {
        let after_words = self.child(self.words().count());
        if after_words.rule() == Rule::inherited { after_words.child(0) } else { after_words }
    }

    /// A name without its quotes: `'a.b'`, `a.b` and `'a'.'b'` are one name. Escapes stay as they are written.
    #[inline]
    pub fn key(self) -> &'a str {
        if self.count() == 0 { unquoted(self.text()) } else { self.dotted_key() }
    }

    fn dotted_key(self) -> &'a str {
        let (joined, offset) = (&self.tokens.joined, self.extent().start);
        joined
            .get(&offset)
            .unwrap_or_else(|| joined.insert(offset, self.children().map(Tree::key).collect::<Vec<_>>().join(".")))
    }

    /// The entries of this `annotation` whose names pass, each a `modifier`. If the lexer passed over it, they are
    /// parsed now, and one that does not parse is left out.
    pub fn entries(self, is_wanted: impl Fn(&str) -> bool) -> Vec<Tree<'a>> {
        let is_entry = |entry: &Tree| entry.rule() == Rule::modifier && is_wanted(entry.named().key());
        if self.node.first_token < self.node.last_token {
            return self.child(0).children().filter(is_entry).collect();
        }
        let Tokens { parser, file, entries, .. } = self.tokens;
        let (text, origin, mut found) = (self.text(), self.extent().start as usize, Vec::new());
        lex::annotation_end(text.as_bytes(), "annotation".len(), |range| {
            // The name is among the words before the first bracket or `=`, unless a comment comes first.
            let mut words = text[range.clone()].split(['(', '=']).next().unwrap_or_default().split_whitespace();
            if words.any(|word| is_wanted(word) || word.contains('/')) {
                let span = Span::new(origin + range.start, origin + range.end);
                let entry = entries.get(&span.start).unwrap_or_else(|| {
                    entries.insert(span.start, Box::new(Fragment::new(parser, file, span, Goal::AnnotationEntry, None)))
                });
                found.extend(entry.as_ref().map(Fragment::tree).filter(is_entry));
            }
        });
        found
    }
}

/// An identifier without its quotes.
#[inline]
pub fn unquoted(identifier: &str) -> &str {
    if let [b'\'', .., b'\''] = identifier.as_bytes() { &identifier[1..identifier.len() - 1] } else { identifier }
}
