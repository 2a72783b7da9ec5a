//! Shapes: the classes of a statement's tokens. pest parses each shape once, for all statements that have it.

use std::cell::RefCell;
use std::sync::OnceLock;

use elsa::FrozenVec;
use hashbrown::HashMap;
use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};
use rayon::prelude::*;

use super::MAX_DEPTH;
use super::grammar::{Grammar, Node, Rule};
use super::lex::Token;
use super::liberties::{self, Liberty};

/// With fewer tokens than this for pest, starting threads costs more than it saves.
const PARALLEL_TOKENS: usize = 50_000;

/// A statement that nests deeper than this needs the large stack of the calling thread.
const PARALLEL_DEPTH: usize = 24;

/// How many subscripts and members may follow a call or parentheses. Each is a level of the tree.
const MAX_SELECTIONS: usize = 64;

/// Where pest stopped in a statement, and what it could have gone on with.
#[derive(Debug)]
pub struct Mismatch {
    pub token: usize,
    pub expected: Vec<Rule>,
}

pub struct Parsed {
    pub root: Node,
    /// What in it is not Modelica, each with its first and last token.
    pub liberties: Vec<(Liberty, u32, u32)>,
}

/// What a run of tokens is parsed as.
#[derive(Clone, Copy)]
pub enum Goal {
    Statement,
    Expression,
    AnnotationEntry,
}

pub struct Shape {
    pub classes: Box<[Token]>,
    goal: Goal,
    /// How deep the parser recurses.
    depth: usize,
    parsed: OnceLock<Result<Parsed, Mismatch>>,
}

/// The shapes of all files.
#[derive(Default)]
pub struct Shapes {
    /// For each goal.
    numbers: RefCell<[HashMap<Vec<u8>, u32>; 3]>,
    list: FrozenVec<Box<Shape>>,
}

impl Shapes {
    /// The number of a shape. `bytes` are its `classes` as numbers, which hash faster.
    #[inline]
    pub fn number(&self, goal: Goal, classes: &[Token], bytes: &[u8], depth: usize) -> u32 {
        *self.numbers.borrow_mut()[goal as usize].entry_ref(bytes).or_insert_with(|| {
            self.list.push(Box::new(Shape { classes: classes.into(), goal, depth, parsed: OnceLock::new() }));
            self.list.len() as u32 - 1
        })
    }

    #[inline]
    pub fn get(&self, number: u32) -> &Shape {
        &self.list[number as usize]
    }

    /// Parses the shapes on all threads, if there are enough of them.
    pub fn parse_ahead(&self) {
        let is_due = |shape: &&Shape| shape.depth <= PARALLEL_DEPTH && shape.parsed.get().is_none();
        let due: Vec<&Shape> = self.list.iter().filter(is_due).collect();
        if due.iter().map(|shape| shape.classes.len()).sum::<usize>() >= PARALLEL_TOKENS {
            due.par_iter().for_each(|shape| _ = shape.parsed());
        }
    }
}

impl Shape {
    pub fn is_too_deep(&self) -> bool {
        self.depth > MAX_DEPTH
    }

    #[inline]
    pub fn parsed(&self) -> Result<&Parsed, &Mismatch> {
        self.parsed.get_or_init(|| self.parse()).as_ref()
    }

    /// Runs pest on a sample of each token, which spares it long names, strings and comments.
    #[cold]
    fn parse(&self) -> Result<Parsed, Mismatch> {
        if self.is_too_deep() {
            return Err(Mismatch { token: 0, expected: Vec::new() });
        }
        let (mut text, mut ends) = (String::new(), Vec::with_capacity(self.classes.len()));
        for class in &self.classes {
            text.extend([if text.is_empty() { "" } else { " " }, class.sample()]);
            ends.push(text.len());
        }
        let rule = [Rule::statement, Rule::fragment, Rule::entry][self.goal as usize];
        let pairs = Grammar::parse(rule, &text).map_err(|error| {
            let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
            let expected = match error.variant {
                ErrorVariant::ParsingError { positives, .. } => positives,
                ErrorVariant::CustomError { .. } => Vec::new(),
            };
            Mismatch { token: ends.partition_point(|&end| end <= at), expected }
        })?;

        let (mut finished, mut open, mut found) = (Vec::<Node>::new(), Vec::new(), Vec::new());
        let mut passed = 0;
        for event in pairs.tokens() {
            let (pest::Token::Start { pos, .. } | pest::Token::End { pos, .. }) = &event;
            passed += ends[passed..].iter().take_while(|&&end| end <= pos.pos()).count();
            let pest::Token::End { rule, .. } = event else {
                open.push((finished.len(), passed as u32));
                continue;
            };
            let (first_child, first_token) = open.pop().expect("pest ends only what it started");
            if is_dropped(rule) || (finished.len() == first_child + 1 && is_transparent(rule)) {
                continue;
            }
            let last_token = first_token.max(passed.saturating_sub(1) as u32);
            let node = Node { rule, first_token, last_token, children: finished.drain(first_child..).collect() };
            if rule == Rule::selection && node.children.len() > MAX_SELECTIONS {
                return Err(Mismatch {
                    token: node.children[MAX_SELECTIONS].first_token as usize,
                    expected: vec![Rule::times],
                });
            }
            found.extend(liberties::in_node(&node, &self.classes));
            finished.push(if rule == Rule::selection { nested(node) } else { Node { rule: canonical(rule), ..node } });
        }
        Ok(Parsed { root: finished.pop().expect("each goal has a root"), liberties: found })
    }
}

/// Punctuation and keywords that say nothing once the tree is built.
fn is_dropped(rule: Rule) -> bool {
    use Rule::*;
    matches!(
        rule,
        open | close | open_bracket | close_bracket | open_brace | close_brace | comma | semicolon | colon | equals
    ) || matches!(rule, AND | OR | NOT | IF | THEN | ELSE | ELSEIF | WHEN | ELSEWHEN | FOR | IN | WHILE | LOOP | END)
        || matches!(rule, ANNOTATION | BREAK | ENUMERATION | EXTENDS | EXTERNAL | FUNCTION | IMPORT | RETURN | WITHIN)
        || matches!(rule, CONNECT | CONSTRAINEDBY | DER | EOI)
}

/// Rules that stand for their child when they have only one.
fn is_transparent(rule: Rule) -> bool {
    use Rule::*;
    matches!(rule, range | disjunction | conjunction | relation | sum | product | signed | power | exponent)
        || matches!(rule, selection | call | tuple | name | type_name | reference)
}

/// Rules that differ only in where they may stand are one rule in the tree.
fn canonical(rule: Rule) -> Rule {
    match rule {
        Rule::signed | Rule::exponent => Rule::sum,
        Rule::type_name => Rule::name,
        Rule::inheritance => Rule::modifiers,
        Rule::replacement => Rule::component,
        other => other,
    }
}

/// Turns `f(x)[1].y` into a selection from `f(x)[1]`.
fn nested(selection: Node) -> Node {
    let Node { rule, first_token, children, .. } = selection;
    let select = |base: Node, part: Node| Node {
        rule,
        first_token,
        last_token: part.last_token,
        children: Box::new([base, part]),
    };
    children.into_iter().reduce(select).expect("a selection has a base")
}
