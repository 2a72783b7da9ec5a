//! The syntax tree: pest's tree of each shape of statement, shared by all statements of that shape.

use std::borrow::Cow;

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};

use crate::diagnostic::Span;

mod grammar {
    #![allow(clippy::upper_case_acronyms)]

    #[derive(pest_derive::Parser)]
    #[grammar = "../grammar/modelica.pest"]
    pub struct Grammar;
}

pub use grammar::Rule;

/// A node of a shape. It knows its tokens by their position in the statement, and not their text.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    rule: Rule,
    first_token: u32,
    last_token: u32,
    first_child: u32,
    children: u32,
}

/// Where pest stopped in a statement, and what it could have gone on with.
#[derive(Debug)]
pub(super) struct Mismatch {
    pub token: usize,
    pub expected: Vec<Rule>,
}

/// Runs pest on the statement made of `tokens`. The nodes come children first, so the root is the last.
pub(super) fn shape(rule: Rule, text: &str, tokens: &[Span]) -> Result<Vec<Node>, Mismatch> {
    let (origin, end) = (tokens[0].start as usize, tokens[tokens.len() - 1].end as usize);
    let pairs = grammar::Grammar::parse(rule, &text[origin..end]).map_err(|error| {
        let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
        let expected = match error.variant {
            ErrorVariant::ParsingError { positives, .. } => positives,
            ErrorVariant::CustomError { .. } => Vec::new(),
        };
        Mismatch { token: tokens.partition_point(|token| token.end as usize <= origin + at), expected }
    })?;

    let (mut nodes, mut finished, mut open) = (Vec::new(), Vec::<Node>::new(), Vec::new());
    let mut passed = 0;
    for event in pairs.tokens() {
        let (pest::Token::Start { pos, .. } | pest::Token::End { pos, .. }) = &event;
        passed += tokens[passed..].iter().take_while(|token| token.end as usize <= origin + pos.pos()).count();
        let pest::Token::End { rule, .. } = event else {
            open.push((finished.len(), passed));
            continue;
        };
        let (first_child, first_token) = open.pop().expect("pest ends only what it started");
        let children = finished.len() - first_child;
        if is_dropped(rule) || (children == 1 && is_transparent(rule)) {
            continue;
        }
        let node = Node {
            rule: if rule == Rule::signed || rule == Rule::exponent { Rule::sum } else { rule },
            first_token: first_token as u32,
            last_token: first_token.max(passed.saturating_sub(1)) as u32,
            first_child: nodes.len() as u32,
            children: children as u32,
        };
        nodes.extend(finished.drain(first_child..));
        finished.push(node);
    }
    nodes.append(&mut finished);
    Ok(nodes)
}

/// Punctuation and keywords that say nothing once the tree is built.
fn is_dropped(rule: Rule) -> bool {
    use Rule::*;
    matches!(
        rule,
        open | close | open_bracket | close_bracket | open_brace | close_brace | comma | semicolon | colon | equals
    ) || matches!(rule, AND | OR | NOT | IF | THEN | ELSE | ELSEIF | WHEN | ELSEWHEN | FOR | IN | WHILE | LOOP | END)
        || matches!(rule, ANNOTATION | BREAK | ENUMERATION | EXTENDS | EXTERNAL | FUNCTION | IMPORT | RETURN | WITHIN)
        || rule == EOI
}

/// Rules that stand for their child when they have only one.
fn is_transparent(rule: Rule) -> bool {
    use Rule::*;
    matches!(rule, range | disjunction | conjunction | relation | sum | product | signed | power | exponent)
        || matches!(rule, selection | call | tuple | name)
}

/// A statement: the root of its shape, and its first token.
#[derive(Clone, Copy, Debug)]
pub struct Statement {
    pub(super) root: u32,
    pub(super) first_token: u32,
}

/// The tokens of a text and the shapes of its statements.
#[derive(Debug)]
pub struct Forest<'a> {
    pub text: Cow<'a, str>,
    pub(super) tokens: Vec<Span>,
    pub(super) nodes: Vec<Node>,
    /// Where the text stands in the source, if it is not the source itself.
    pub(super) within: Option<Span>,
}

impl Forest<'_> {
    /// Adds a shape, and returns its root.
    pub(super) fn plant(&mut self, shape: &[Node]) -> u32 {
        let offset = self.nodes.len() as u32;
        self.nodes.extend(shape.iter().map(|node| Node { first_child: node.first_child + offset, ..*node }));
        self.nodes.len() as u32 - 1
    }

    /// A copy that outlives the source.
    pub fn detached(&self) -> Forest<'static> {
        let text = Cow::Owned(self.text.to_string());
        Forest { text, tokens: self.tokens.clone(), nodes: self.nodes.clone(), within: self.within }
    }

    pub fn slice(&self, span: Span) -> &str {
        &self.text[span.range()]
    }

    /// The text of each token in a span.
    pub fn words(&self, span: Span) -> impl Iterator<Item = &str> {
        let first = self.tokens.partition_point(|token| token.start < span.start);
        self.tokens[first..].iter().take_while(move |token| token.end <= span.end).map(|&token| self.slice(token))
    }

    #[inline]
    pub fn tree(&self, statement: Statement) -> Tree<'_> {
        Tree { forest: self, node: &self.nodes[statement.root as usize], base: statement.first_token }
    }
}

/// A node of one statement. Its children are those of its rule in the grammar, less the punctuation; a chain of
/// operators with a single operand is that operand, and a signed operand is a `sum`.
#[derive(Clone, Copy)]
pub struct Tree<'a> {
    forest: &'a Forest<'a>,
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
        let token = |position: u32| self.forest.tokens[(self.base + position) as usize];
        Span { start: token(self.node.first_token).start, end: token(self.node.last_token).end }
    }

    #[inline]
    pub fn span(self) -> Span {
        self.forest.within.unwrap_or_else(|| self.extent())
    }

    #[inline]
    pub fn text(self) -> &'a str {
        &self.forest.text[self.extent().range()]
    }

    #[inline]
    pub fn children(self) -> impl DoubleEndedIterator<Item = Tree<'a>> + ExactSizeIterator + Clone {
        let nodes = &self.forest.nodes[self.node.first_child as usize..][..self.node.children as usize];
        nodes.iter().map(move |node| Tree { node, ..self })
    }

    #[inline]
    pub fn count(self) -> usize {
        self.node.children as usize
    }

    #[inline]
    pub fn child(self, position: usize) -> Tree<'a> {
        debug_assert!(position < self.count());
        Tree { node: &self.forest.nodes[self.node.first_child as usize + position], ..self }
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

    /// The names that occur in this tree, and the identifiers that they are made of.
    pub fn identifiers(self) -> impl Iterator<Item = Tree<'a>> {
        let mut open = vec![self];
        let nodes = std::iter::from_fn(move || open.pop().inspect(|tree| open.extend(tree.children())));
        nodes.filter(|tree| tree.is_name())
    }

    /// Whether this is a name, with or without dots.
    #[inline]
    pub fn is_name(self) -> bool {
        matches!(self.rule(), Rule::identifier | Rule::name)
    }

    /// The first child that is a name, or else this node.
    #[inline]
    pub fn named(self) -> Tree<'a> {
        self.children().find(|child| child.is_name()).unwrap_or(self)
    }

    /// A name without its quotes: `'a.b'`, `a.b` and `'a'.'b'` are one name. Escapes stay as they are written.
    #[inline]
    pub fn key(self) -> Cow<'a, str> {
        if self.rule() == Rule::name {
            return Cow::Owned(self.dotted_key());
        }
        Cow::Borrowed(unquoted(self.text()))
    }

    fn dotted_key(self) -> String {
        self.children().map(|part| unquoted(part.text())).collect::<Vec<_>>().join(".")
    }

    /// How many tokens the tree spans.
    #[inline]
    pub fn length(self) -> usize {
        (self.node.last_token - self.node.first_token) as usize + 1
    }

    /// The expression after the `=` of a component or a modifier.
    #[inline]
    pub fn binding(self) -> Option<Tree<'a>> {
        self.find(Rule::binding).map(Tree::last_child)
    }

    /// The modifiers of a component, a modifier or an annotation.
    #[inline]
    pub fn modifiers(self) -> impl Iterator<Item = Tree<'a>> {
        self.find(Rule::modifiers).into_iter().flat_map(Tree::children)
    }

    /// The description, with its parts joined and its escapes as they are written.
    pub fn description(self) -> Option<String> {
        let parts = self.find(Rule::description)?.children().map(Tree::text);
        Some(parts.map(|part| &part[1..part.len() - 1]).collect())
    }
}

/// An identifier without its quotes.
#[inline]
pub fn unquoted(identifier: &str) -> &str {
    if let [b'\'', .., b'\''] = identifier.as_bytes() { &identifier[1..identifier.len() - 1] } else { identifier }
}
