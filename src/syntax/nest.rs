//! Puts statements together into branches, loops, sections and classes.

use std::cell::OnceCell;
use std::ops::Range;

use super::grammar::Rule;
use super::liberties::Liberty;
use super::outline::Outline;
use super::tree::{Statement, Tree};
use super::{MAX_DEPTH, MAX_ERRORS, too_deep};
use crate::diagnostic::{Code, Diagnostic, Outcome, Span};

/// A class of any kind.
pub struct Class {
    /// A `class_head`, or a whole `short_class`.
    pub head: Statement,
    /// Its `class_end`, or the `short_class` again.
    pub end: Statement,
    /// The positions of the statements after its head, to the last.
    rest: Range<usize>,
    body: OnceCell<Outcome<Body>>,
}

/// What stands between the head of a long class and its end.
#[derive(Default)]
pub struct Body {
    /// Each with whether it is protected.
    pub elements: Vec<(Element, bool)>,
    pub sections: Vec<Section>,
    pub external: Option<Statement>,
    pub annotations: Vec<Statement>,
}

pub enum Element {
    /// A `declaration`, `guess`, `extends` or `import`.
    Simple(Statement),
    Class(Box<Class>),
}

/// An `equation` or `algorithm` section.
pub struct Section {
    pub head: Statement,
    pub clauses: Vec<Clause>,
}

/// An equation, or a statement of an algorithm.
pub enum Clause {
    /// A `clause`, `connect`, `break_loop` or `return_now`.
    Simple(Statement),
    Block(Box<Block>),
}

/// An `if`, `when`, `for` or `while`, as its first head says. A loop has one branch.
pub struct Block {
    pub branches: Vec<Branch>,
    pub end: Statement,
}

/// A head, such as `elseif x > 0 then`, and the clauses under it.
pub struct Branch {
    pub head: Statement,
    pub body: Vec<Clause>,
}

/// The `within` clause and the classes at the top of a file.
pub fn top_level(outline: &Outline) -> Outcome<(Option<Statement>, Vec<Class>)> {
    outline.check(0..outline.statements.len())?;
    Nester::new(outline, 0..outline.statements.len()).finish(|nester| {
        let (mut within, mut classes) = (None, Vec::new());
        while let Some((statement, tree)) = nester.take() {
            match tree.rule() {
                Rule::within if nester.rest.start == 1 => within = Some(statement),
                Rule::within => outline.tolerate(Liberty::Misplaced, tree.span()),
                Rule::class_head | Rule::short_class => {
                    if let Some(word) = tree.words().find(|word| is_for_elements(word.text())) {
                        outline.tolerate(Liberty::Prefixes, word.span());
                    }
                    classes.push(nester.class(statement, 0)?);
                }
                _ => {
                    let fault = misplaced(tree, "this stands outside any model");
                    return Err(fault.help("a model begins with `model Name` and ends with `end Name;`"));
                }
            }
        }
        Ok((within, classes))
    })
}

fn is_for_elements(word: &str) -> bool {
    matches!(word, "redeclare" | "replaceable" | "inner" | "outer")
}

impl Class {
    /// The body of a long class, which is parsed now if it was not before.
    pub fn body<'a>(&'a self, outline: &Outline) -> Outcome<&'a Body> {
        let parse = || {
            outline.check(self.rest.start..self.rest.end - 1)?;
            Nester::new(outline, self.rest.clone()).finish(|nester| Ok(nester.body(self.head, 0)?.0))
        };
        self.body.get_or_init(parse).as_ref().map_err(Clone::clone)
    }
}

struct Nester<'a> {
    outline: &'a Outline,
    /// The positions of the statements that are left.
    rest: Range<usize>,
    /// Those after which it is still clear what belongs where.
    faults: Vec<Diagnostic>,
}

impl<'a> Nester<'a> {
    fn new(outline: &'a Outline, rest: Range<usize>) -> Self {
        Self { outline, rest, faults: Vec::new() }
    }

    fn finish<T>(mut self, nest: impl FnOnce(&mut Self) -> Result<T, Diagnostic>) -> Outcome<T> {
        match nest(&mut self) {
            Ok(nested) if self.faults.is_empty() => Ok(nested),
            outcome => Err(self.faults.into_iter().chain(outcome.err()).collect()),
        }
    }

    fn peek(&self) -> Option<Tree<'a>> {
        (!self.rest.is_empty()).then(|| self.outline.tokens.tree(self.outline.statements[self.rest.start]))
    }

    fn take(&mut self) -> Option<(Statement, Tree<'a>)> {
        let statement = self.outline.statements[self.rest.next()?];
        Some((statement, self.outline.tokens.tree(statement)))
    }

    fn complain(&mut self, fault: Diagnostic) {
        if self.faults.len() < MAX_ERRORS {
            self.faults.push(fault);
        }
    }

    /// Checks the prefixes of a declaration or a class, and the `constrainedby` at the end of `last`.
    fn check_prefixes(&mut self, element: Tree, last: Tree) {
        if let Some(word) = wrong_prefix(element) {
            self.outline.tolerate(Liberty::Prefixes, word.span());
        }
        if last.last_child().rule() == Rule::constraint && element.find(Rule::replaceable).is_none() {
            self.complain(misplaced(last.last_child(), "only what is `replaceable` has a `constrainedby`"));
        }
    }

    /// The class whose head was just taken.
    fn class(&mut self, head: Statement, depth: usize) -> Result<Class, Diagnostic> {
        let (opener, first) = (self.outline.tokens.tree(head), self.rest.start);
        if depth > MAX_DEPTH {
            return Err(too_deep(opener.span()));
        }
        let (body, end) = match &self.outline.ends {
            _ if opener.rule() == Rule::short_class => (OnceCell::from(Ok(Body::default())), head),
            Some(ends) if let Some(&end) = ends.get(&(first - 1)) => {
                self.rest.start = end + 1;
                (OnceCell::new(), self.outline.statements[end])
            }
            _ => self.body(head, depth).map(|(body, end)| (OnceCell::from(Ok(body)), end))?,
        };
        self.check_prefixes(opener, self.outline.tokens.tree(end));
        Ok(Class { head, end, rest: first..self.rest.start, body })
    }

    /// Takes the statements of a long class, and returns them with its end.
    fn body(&mut self, head: Statement, depth: usize) -> Result<(Body, Statement), Diagnostic> {
        let opener = self.outline.tokens.tree(head);
        let closer = || format!("end {};", opener.named().text());
        let (mut body, mut is_protected, mut takes_elements) = (Body::default(), false, true);
        loop {
            let (statement, tree) = self.take().ok_or_else(|| unclosed(opener, &closer(), None))?;
            let element = match tree.rule() {
                Rule::declaration => {
                    self.check_prefixes(tree, tree);
                    Element::Simple(statement)
                }
                Rule::guess | Rule::extends | Rule::import => Element::Simple(statement),
                Rule::class_head | Rule::short_class => Element::Class(Box::new(self.class(statement, depth + 1)?)),
                Rule::external => {
                    if body.external.replace(statement).is_some() {
                        self.outline.tolerate(Liberty::Misplaced, tree.span());
                    }
                    takes_elements = false;
                    continue;
                }
                Rule::annotation => {
                    self.annotation(statement, &mut body);
                    continue;
                }
                Rule::visibility => {
                    (is_protected, takes_elements) = (tree.text() == "protected", body.external.is_none());
                    continue;
                }
                Rule::section => {
                    self.section(statement, &mut body, depth)?;
                    takes_elements = false;
                    continue;
                }
                Rule::class_end if tree.child(0).key() == opener.named().key() => return Ok((body, statement)),
                Rule::class_end => return Err(unclosed(opener, &closer(), Some(tree))),
                _ => return Err(no_element(tree)),
            };
            if !takes_elements {
                self.outline.tolerate(Liberty::Misplaced, tree.span());
            }
            body.elements.push((element, is_protected));
        }
    }

    fn annotation(&mut self, statement: Statement, body: &mut Body) {
        if self.peek().is_some_and(|next| next.rule() != Rule::class_end) {
            self.outline.tolerate(Liberty::EarlyAnnotation, self.outline.tokens.tree(statement).span());
        }
        body.annotations.push(statement);
    }

    fn section(&mut self, head: Statement, body: &mut Body, depth: usize) -> Result<(), Diagnostic> {
        let algorithm = self.outline.tokens.tree(head).find(Rule::algorithm).is_some();
        let mut clauses = self.clauses(algorithm, depth)?;
        // Some tools write the annotation of a class amid its equations.
        while self.peek().is_some_and(|next| next.rule() == Rule::annotation) {
            self.rest.start += 1;
            self.annotation(self.outline.statements[self.rest.start - 1], body);
            clauses.append(&mut self.clauses(algorithm, depth)?);
        }
        body.sections.push(Section { head, clauses });
        Ok(())
    }

    /// Takes clauses up to the first statement that is none.
    fn clauses(&mut self, algorithm: bool, depth: usize) -> Result<Vec<Clause>, Diagnostic> {
        let mut clauses = Vec::new();
        while let Some(tree) = self.peek() {
            let statement = self.outline.statements[self.rest.start];
            match tree.rule() {
                Rule::if_head | Rule::when_head | Rule::for_head | Rule::while_head => {
                    if tree.rule() == Rule::while_head && !algorithm {
                        self.complain(misplaced(tree, "`while` belongs in an algorithm"));
                    }
                    clauses.push(self.block(tree, algorithm, depth + 1)?);
                    continue;
                }
                Rule::clause => self.check(tree, algorithm),
                Rule::connect if algorithm => self.complain(misplaced(tree, "`connect` belongs among equations")),
                Rule::connect => {}
                Rule::break_loop | Rule::return_now if algorithm => {}
                Rule::break_loop | Rule::return_now => self.complain(misplaced(tree, "this belongs in an algorithm")),
                Rule::declaration => self.complain(
                    misplaced(tree, "a declaration stands among the equations")
                        .help("move it up, before `equation` or `algorithm`"),
                ),
                _ => break,
            }
            self.rest.start += 1;
            clauses.push(Clause::Simple(statement));
        }
        Ok(clauses)
    }

    /// Equations have `=`, algorithms `:=`, and only a call stands alone.
    fn check(&mut self, clause: Tree, algorithm: bool) {
        let left = clause.child(0);
        let fault = match (clause.find(Rule::becomes), sides(clause).1) {
            (Some(becomes), _) if !algorithm => misplaced(becomes, "an equation has `=`, not `:=`"),
            (None, Some(_)) if algorithm => misplaced(clause, "an algorithm assigns with `:=`, not `=`"),
            (_, Some(_)) => return,
            _ if left.rule() == Rule::call && left.child(0).text() == "connect" => {
                misplaced(left, "`connect` takes the names of two connectors")
            }
            _ if left.rule() == Rule::call => return,
            _ if left.rule() == Rule::relation && left.child(1).text() == "==" => {
                misplaced(left.child(1), "an equation has `=`; `==` compares")
            }
            _ => misplaced(clause, if algorithm { "this statement has no `:=`" } else { "this equation has no `=`" }),
        };
        self.complain(fault);
    }

    fn block(&mut self, opener: Tree, algorithm: bool, depth: usize) -> Result<Clause, Diagnostic> {
        if depth > MAX_DEPTH {
            return Err(too_deep(opener.span()));
        }
        let kind = match opener.rule() {
            Rule::if_head => "if",
            Rule::when_head => "when",
            Rule::for_head => "for",
            _ => "while",
        };
        let mut branches = Vec::new();
        let mut previous = None;
        while let Some((head, tree)) = self.take() {
            match (previous, tree.rule()) {
                (None, _)
                | (Some(Rule::if_head | Rule::elseif_head), Rule::elseif_head | Rule::else_head)
                | (Some(Rule::when_head | Rule::elsewhen_head), Rule::elsewhen_head) => {
                    branches.push(Branch { head, body: self.clauses(algorithm, depth)? });
                }
                (_, Rule::block_end) if tree.child(0).text() == kind => {
                    return Ok(Clause::Block(Box::new(Block { branches, end: head })));
                }
                _ => return Err(unclosed(opener, &format!("end {kind};"), Some(tree))),
            }
            previous = Some(tree.rule());
        }
        Err(unclosed(opener, &format!("end {kind};"), None))
    }
}

/// The two sides of a `clause`. A call that stands alone has no second.
pub fn sides(clause: Tree<'_>) -> (Tree<'_>, Option<Tree<'_>>) {
    let is_side = |child: &Tree| !matches!(child.rule(), Rule::becomes | Rule::description | Rule::annotation);
    (clause.child(0), clause.children().skip(1).find(is_side))
}

fn misplaced(tree: Tree, message: &str) -> Diagnostic {
    Diagnostic::error(Code::MisplacedStatement, message).label(tree.span(), "")
}

fn unclosed(opener: Tree, closer: &str, found: Option<Tree>) -> Diagnostic {
    Diagnostic::error(Code::Unterminated, format!("`{closer}` is missing"))
        .label(found.map_or(Span::NONE, Tree::span), format!("expected `{closer}` here"))
        .label(opener.span(), "this is never ended")
}

/// The error for a statement that stands among the declarations, and is none.
fn no_element(tree: Tree) -> Diagnostic {
    match tree.rule() {
        Rule::clause if matches!(tree.child(0).rule(), Rule::identifier | Rule::reference) && tree.count() == 1 => {
            misplaced(tree, "a declaration needs a type and a name").help("write it as in `Real x;`")
        }
        Rule::clause | Rule::connect | Rule::if_head | Rule::when_head | Rule::for_head | Rule::while_head => {
            misplaced(tree, "an equation stands among the declarations")
                .help("write `equation` before the first equation, or a type before a new name")
        }
        _ => misplaced(tree, "nothing is open that this could continue or end"),
    }
}

/// The first prefix of a declaration or a class that may not stand where it does (sections A.2.2 and A.2.4).
fn wrong_prefix(element: Tree<'_>) -> Option<Tree<'_>> {
    let is_component = matches!(element.rule(), Rule::declaration | Rule::new_component);
    let kind = if is_component { "" } else { element.find(Rule::class_kind).map_or("operator", Tree::text) };
    let (mut last, mut previous) = (0, "");
    element.words().find(|word| {
        let rank = match (word.text(), kind) {
            ("constant", "function") if previous == "pure" => return false,
            ("redeclare", _) => 1,
            ("each", _) => 2,
            ("final", _) => 3,
            ("inner", _) => 4,
            ("outer", _) => 5,
            ("replaceable", _) => 6,
            ("flow" | "stream", "") => 7,
            ("discrete" | "parameter" | "constant", "") => 8,
            ("input" | "output", "") => 9,
            ("encapsulated", _) => 10,
            ("partial", _) => 11,
            ("pure" | "impure", "function") | ("expandable", "connector") => 12,
            ("operator", "record" | "function") => 13,
            (text, _) if text == kind => 14,
            _ => 0,
        };
        previous = word.text();
        std::mem::replace(&mut last, rank) >= rank
    })
}
