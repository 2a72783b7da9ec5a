//! Expressions (section A.2.7).

use super::{Name, Path, Rule, Subscripts, Tree, string};
use crate::diagnostic::Span;
use crate::expr::Relation;
use crate::syntax::Fragment;

#[derive(Clone, Copy)]
pub struct Expression<'a>(pub(super) Tree<'a>);

/// The arguments of a call, each with its name if it has one.
pub type Arguments<'a> = Vec<(Option<&'a str>, Expression<'a>)>;

/// Parentheses around one expression leave no trace.
pub enum ExpressionKind<'a> {
    Integer(f64),
    Real(f64),
    Boolean(bool),
    /// As plain text.
    String(String),
    End,
    Reference(Path<'a>),
    /// Also of `der`, `initial` and `pure`.
    Call(Path<'a>, Arguments<'a>),
    /// `sum(e for i in r)`
    Reduction(Path<'a>, Expression<'a>, Vec<ForIndex<'a>>),
    /// `function f(a = 1)`
    Closure(Name<'a>, Arguments<'a>),
    /// A signed operand is a sum of one.
    Sum(Chain<'a>),
    Product(Chain<'a>),
    Power {
        elementwise: bool,
        base: Expression<'a>,
        exponent: Expression<'a>,
    },
    Compare(Relation, Expression<'a>, Expression<'a>),
    And(Vec<Expression<'a>>),
    Or(Vec<Expression<'a>>),
    Not(Expression<'a>),
    /// Conditions with their values, and the value after `else`.
    If(Vec<(Expression<'a>, Expression<'a>)>, Expression<'a>),
    /// Start, step and stop.
    Range(Expression<'a>, Option<Expression<'a>>, Expression<'a>),
    Array(Vec<Expression<'a>>),
    Comprehension(Expression<'a>, Vec<ForIndex<'a>>),
    Matrix(Vec<Vec<Expression<'a>>>),
    /// `(a, , c)`
    Tuple(Vec<Option<Expression<'a>>>),
    /// Subscripts on what is not a reference.
    Index(Expression<'a>, Subscripts<'a>),
    /// A member of what is not a reference.
    Member(Expression<'a>, &'a str),
}

/// The operands of a sum or a product.
#[derive(Clone, Copy)]
pub struct Chain<'a>(Tree<'a>);

#[derive(Clone, Copy)]
pub struct Operand<'a> {
    /// Whether it follows a `-` or a `/`.
    pub inverse: bool,
    /// Whether its operator begins with a dot.
    pub elementwise: bool,
    pub value: Expression<'a>,
}

/// `i in r`, or `i` alone where the range follows from its use.
#[derive(Clone, Copy)]
pub struct ForIndex<'a> {
    pub name: &'a str,
    pub span: Span,
    pub range: Option<Expression<'a>>,
}

impl Fragment {
    pub fn expression(&self) -> Expression<'_> {
        Expression(self.tree())
    }
}

impl<'a> Expression<'a> {
    #[inline]
    pub fn span(self) -> Span {
        self.0.span()
    }

    /// As it is written.
    #[inline]
    pub fn text(self) -> &'a str {
        self.0.text()
    }

    pub fn kind(self) -> ExpressionKind<'a> {
        use ExpressionKind as Kind;
        let tree = self.0;
        let child = |position| Expression(tree.child(position));
        let last = || Expression(tree.last_child());
        match tree.rule() {
            Rule::identifier | Rule::reference => Kind::Reference(Path(tree)),
            Rule::number => {
                let value = tree.text().parse().expect("Rust reads every number that the lexer does");
                if tree.text().bytes().all(|byte| byte.is_ascii_digit()) {
                    Kind::Integer(value)
                } else {
                    Kind::Real(value)
                }
            }
            Rule::sum => Kind::Sum(Chain(tree)),
            Rule::product => Kind::Product(Chain(tree)),
            Rule::power => Kind::Power { elementwise: child(1).text() == ".^", base: child(0), exponent: last() },
            Rule::call => match generated(tree.child(1)) {
                Some((item, indices)) => Kind::Reduction(Path(tree.child(0)), item, indices),
                None => Kind::Call(Path(tree.child(0)), arguments(tree.child(1))),
            },
            Rule::closure => Kind::Closure(Name(tree.child(0)), arguments(tree.child(1))),
            Rule::truth => Kind::Boolean(tree.text() == "true"),
            Rule::string => Kind::String(string(tree)),
            Rule::last => Kind::End,
            Rule::relation => Kind::Compare(relation(child(1).text()), child(0), last()),
            Rule::conjunction => Kind::And(items(tree)),
            Rule::disjunction => Kind::Or(items(tree)),
            Rule::negation => Kind::Not(child(0)),
            Rule::conditional => {
                Kind::If((0..tree.count() / 2).map(|at| (child(2 * at), child(2 * at + 1))).collect(), last())
            }
            Rule::range => Kind::Range(child(0), (tree.count() == 3).then(|| child(1)), last()),
            Rule::array => match generated(tree) {
                Some((item, indices)) => Kind::Comprehension(item, indices),
                None => Kind::Array(items(tree)),
            },
            Rule::matrix => Kind::Matrix(tree.children().map(items).collect()),
            Rule::tuple | Rule::hole => Kind::Tuple(
                tree.children().map(|item| (item.rule() != Rule::hole).then_some(Expression(item))).collect(),
            ),
            Rule::selection if tree.child(1).rule() == Rule::member => {
                Kind::Member(child(0), tree.child(1).child(0).key())
            }
            Rule::selection => Kind::Index(child(0), Subscripts(Some(tree.child(1)))),
            other => unreachable!("the grammar has no expression {other:?}"),
        }
    }
}

impl<'a> Chain<'a> {
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Operand<'a>> + Clone {
        let mut rest = self.0.children();
        std::iter::from_fn(move || {
            let first = rest.next()?;
            if !matches!(first.rule(), Rule::sign | Rule::times) {
                return Some(Operand { inverse: false, elementwise: false, value: Expression(first) });
            }
            let operator = first.text().as_bytes();
            let inverse = matches!(operator, [.., b'-' | b'/']);
            Some(Operand { inverse, elementwise: operator.len() == 2, value: Expression(rest.next()?) })
        })
    }
}

fn items(tree: Tree<'_>) -> Vec<Expression<'_>> {
    tree.children().map(Expression).collect()
}

pub(super) fn arguments(tree: Tree<'_>) -> Arguments<'_> {
    let given = tree.children().filter(|argument| argument.rule() != Rule::generator);
    given
        .map(|argument| match argument.rule() {
            Rule::named => (Some(argument.child(0).key()), Expression(argument.child(1))),
            _ => (None, Expression(argument)),
        })
        .collect()
}

/// The two parts of `e for i in r`, if that is what the brackets hold.
fn generated(brackets: Tree<'_>) -> Option<(Expression<'_>, Vec<ForIndex<'_>>)> {
    let generator = brackets.children().next_back().filter(|last| last.rule() == Rule::generator)?;
    Some((Expression(brackets.child(0)), indices(generator)))
}

pub(super) fn indices(tree: Tree<'_>) -> Vec<ForIndex<'_>> {
    let index = |iterator| {
        let name = Tree::child(iterator, 0);
        ForIndex { name: name.key(), span: name.span(), range: iterator.children().nth(1).map(Expression) }
    };
    tree.children().map(index).collect()
}

fn relation(operator: &str) -> Relation {
    match operator {
        "<" => Relation::Less,
        "<=" => Relation::LessOrEqual,
        ">" => Relation::Greater,
        ">=" => Relation::GreaterOrEqual,
        "==" => Relation::Equal,
        _ => Relation::NotEqual,
    }
}
