//! Equations and statements (section A.2.6).

use super::expression::indices;
use super::{Expression, ForIndex, Path, Rule, Tree, description};
use crate::diagnostic::Span;
use crate::syntax::nest::{self, Branch, sides};
use crate::syntax::tree::Tokens;

/// An `equation` or `algorithm` section.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub(super) tokens: &'a Tokens,
    pub(super) section: &'a nest::Section,
}

impl<'a> Section<'a> {
    fn head(self) -> Tree<'a> {
        self.tokens.tree(self.section.head)
    }

    pub fn is_initial(self) -> bool {
        self.head().find(Rule::initial).is_some()
    }

    pub fn is_algorithm(self) -> bool {
        self.head().find(Rule::algorithm).is_some()
    }

    pub fn clauses(self) -> Clauses<'a> {
        Clauses { tokens: self.tokens, list: &self.section.clauses }
    }

    /// Of the words that open it.
    pub fn span(self) -> Span {
        self.head().span()
    }
}

#[derive(Clone, Copy)]
pub struct Clauses<'a> {
    tokens: &'a Tokens,
    list: &'a [nest::Clause],
}

impl<'a> Clauses<'a> {
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Clause<'a>> + ExactSizeIterator + Clone {
        self.list.iter().map(move |clause| Clause { tokens: self.tokens, clause })
    }
}

/// An equation, or a statement of an algorithm.
#[derive(Clone, Copy)]
pub struct Clause<'a> {
    tokens: &'a Tokens,
    clause: &'a nest::Clause,
}

pub enum ClauseKind<'a> {
    Equal(Expression<'a>, Expression<'a>),
    Assign(Expression<'a>, Expression<'a>),
    Call(Expression<'a>),
    Connect(Expression<'a>, Expression<'a>),
    /// The `else` branch has no condition.
    If(Vec<(Option<Expression<'a>>, Clauses<'a>)>),
    When(Vec<(Expression<'a>, Clauses<'a>)>),
    For(Vec<ForIndex<'a>>, Clauses<'a>),
    While(Expression<'a>, Clauses<'a>),
    Break,
    Return,
}

impl<'a> Clause<'a> {
    /// The whole of a simple clause, or the first head of a block; and the branches of a block.
    #[inline]
    fn parts(self) -> (Tree<'a>, &'a [Branch]) {
        match self.clause {
            nest::Clause::Simple(statement) => (self.tokens.tree(*statement), &[]),
            nest::Clause::Block(block) => (self.tokens.tree(block.branches[0].head), &block.branches),
        }
    }

    fn body(self, branch: &'a Branch) -> Clauses<'a> {
        Clauses { tokens: self.tokens, list: &branch.body }
    }

    /// Without its description. That of a block is its first line, such as `if x > 0 then`.
    #[inline]
    pub fn span(self) -> Span {
        self.parts().0.bare_span()
    }

    pub fn kind(self) -> ClauseKind<'a> {
        let (tree, branches) = self.parts();
        let each = branches.iter().map(|branch| (self.tokens.tree(branch.head), self.body(branch)));
        match tree.rule() {
            Rule::clause => match sides(tree) {
                (call, None) => ClauseKind::Call(Expression(call)),
                (left, Some(right)) if tree.child(1).rule() == Rule::becomes => {
                    ClauseKind::Assign(Expression(left), Expression(right))
                }
                (left, Some(right)) => ClauseKind::Equal(Expression(left), Expression(right)),
            },
            Rule::connect => ClauseKind::Connect(Expression(tree.child(0)), Expression(tree.child(1))),
            Rule::if_head => {
                ClauseKind::If(each.map(|(head, body)| (head.children().next().map(Expression), body)).collect())
            }
            Rule::when_head => ClauseKind::When(each.map(|(head, body)| (Expression(head.child(0)), body)).collect()),
            Rule::for_head => ClauseKind::For(indices(tree), self.body(&branches[0])),
            Rule::while_head => ClauseKind::While(Expression(tree.child(0)), self.body(&branches[0])),
            Rule::break_loop => ClauseKind::Break,
            _ => ClauseKind::Return,
        }
    }

    /// Whether `connect`, `Connections.branch`, `.root` or `.potentialRoot` stands anywhere inside.
    pub fn has_connections(self) -> bool {
        let (tree, branches) = self.parts();
        match tree.rule() {
            Rule::connect => true,
            Rule::clause => {
                let (call, right) = sides(tree);
                right.is_none() && {
                    let mut names = Path(call.child(0)).parts().map(|part| part.name);
                    names.next() == Some("Connections")
                        && matches!(names.next(), Some("branch" | "root" | "potentialRoot"))
                }
            }
            _ => branches.iter().any(|branch| self.body(branch).iter().any(Clause::has_connections)),
        }
    }

    #[inline]
    pub fn description(self) -> Option<String> {
        description(self.tokens.tree(match self.clause {
            nest::Clause::Simple(statement) => *statement,
            nest::Clause::Block(block) => block.end,
        }))
    }
}
