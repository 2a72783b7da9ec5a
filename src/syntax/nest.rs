//! Puts statements together into branches, loops, sections and classes.

use super::tree::{Forest, Rule, Statement, Tree};
use super::{MAX_DEPTH, too_deep};
use crate::diagnostic::{Diagnostic, Span};

/// A model, package, function, record or type.
#[derive(Clone, Debug)]
pub struct Class {
    /// A `class_head`, or a whole `short_class`.
    pub head: Statement,
    pub span: Span,
    /// Each a `declaration`, `guess`, `extends`, `external` or `annotation`.
    pub elements: Vec<Statement>,
    pub classes: Vec<Class>,
    pub sections: Vec<Section>,
}

/// An `equation` or `algorithm` section.
#[derive(Clone, Debug)]
pub struct Section {
    pub initial: bool,
    pub algorithm: bool,
    pub span: Span,
    pub clauses: Vec<Clause>,
}

/// An equation, or a statement of an algorithm.
#[derive(Clone, Debug)]
pub enum Clause {
    /// A `clause`, `break_loop` or `return_now`.
    Simple(Statement),
    /// An `if`, `when`, `for` or `while`, as its first head says. A loop has one branch.
    Block(Box<[Branch]>),
}

/// A head, such as `elseif x > 0 then`, and the clauses under it.
#[derive(Clone, Debug)]
pub struct Branch {
    pub head: Statement,
    pub body: Vec<Clause>,
}

/// The classes at the top of the file.
pub(super) fn classes(forest: &Forest, statements: &[Statement]) -> Result<Vec<Class>, Vec<Diagnostic>> {
    let mut nester = Nester { forest, statements, faults: Vec::new() };
    let mut classes = Vec::new();
    while let Some((statement, tree)) = nester.take() {
        match tree.rule() {
            Rule::within => {}
            Rule::class_head | Rule::short_class => match nester.class(statement, 0) {
                Ok(class) => classes.push(class),
                Err(fault) => return Err(nester.faults.into_iter().chain([fault]).collect()),
            },
            _ => {
                let fault = misplaced(tree, "this stands outside any model");
                return Err(fault.help("a model begins with `model Name` and ends with `end Name;`").into());
            }
        }
    }
    if nester.faults.is_empty() { Ok(classes) } else { Err(nester.faults) }
}

struct Nester<'a> {
    forest: &'a Forest<'a>,
    statements: &'a [Statement],
    /// Those after which it is still clear what belongs where.
    faults: Vec<Diagnostic>,
}

impl<'a> Nester<'a> {
    fn peek(&self) -> Option<Tree<'a>> {
        self.statements.first().map(|&statement| self.forest.tree(statement))
    }

    fn take(&mut self) -> Option<(Statement, Tree<'a>)> {
        self.statements.split_off_first().map(|&statement| (statement, self.forest.tree(statement)))
    }

    fn complain(&mut self, fault: Diagnostic) {
        if self.faults.len() < super::MAX_ERRORS {
            self.faults.push(fault);
        }
    }

    fn class(&mut self, head: Statement, depth: usize) -> Result<Class, Diagnostic> {
        let opener = self.forest.tree(head);
        let mut class =
            Class { head, span: opener.span(), elements: Vec::new(), classes: Vec::new(), sections: Vec::new() };
        if opener.rule() == Rule::short_class {
            return Ok(class);
        }
        if depth > MAX_DEPTH {
            return Err(too_deep(opener.span()));
        }
        let closer = format!("end {};", opener.named().text());
        loop {
            let (statement, tree) = self.take().ok_or_else(|| unclosed(opener, &closer, None))?;
            match tree.rule() {
                Rule::declaration | Rule::guess | Rule::external | Rule::annotation => class.elements.push(statement),
                Rule::extends if tree.named().key() == "ExternalObject" => class.elements.push(statement),
                Rule::extends => self.complain(hierarchical("`extends`", tree.span())),
                Rule::import => self.complain(hierarchical("`import`", tree.span())),
                Rule::class_head | Rule::short_class => class.classes.push(self.class(statement, depth + 1)?),
                Rule::visibility => {}
                Rule::section => {
                    let (initial, algorithm) =
                        (tree.find(Rule::initial).is_some(), tree.find(Rule::algorithm).is_some());
                    let mut clauses = self.clauses(algorithm, depth)?;
                    // Some tools write the annotation of a class amid its equations.
                    while self.peek().is_some_and(|next| next.rule() == Rule::annotation) {
                        class.elements.extend(self.take().map(|(annotation, _)| annotation));
                        clauses.append(&mut self.clauses(algorithm, depth)?);
                    }
                    class.sections.push(Section { initial, algorithm, span: tree.span(), clauses });
                }
                Rule::class_end if tree.child(0).key() == opener.named().key() => {
                    class.span.end = tree.span().end;
                    return Ok(class);
                }
                Rule::class_end => return Err(unclosed(opener, &closer, Some(tree))),
                Rule::clause if tree.child(0).is_name() && tree.count() == 1 => {
                    return Err(
                        misplaced(tree, "a declaration needs a type and a name").help("write it as in `Real x;`")
                    );
                }
                Rule::clause | Rule::if_head | Rule::when_head | Rule::for_head | Rule::while_head => {
                    let fault = misplaced(tree, "an equation stands among the declarations");
                    return Err(fault.help("write `equation` before the first equation, or a type before a new name"));
                }
                _ => return Err(misplaced(tree, "nothing is open that this could continue or end")),
            }
        }
    }

    /// Takes clauses up to the first statement that is none.
    fn clauses(&mut self, algorithm: bool, depth: usize) -> Result<Vec<Clause>, Diagnostic> {
        let mut clauses = Vec::new();
        while let Some(tree) = self.peek() {
            let statement = self.statements[0];
            match tree.rule() {
                Rule::if_head | Rule::when_head | Rule::for_head | Rule::while_head => {
                    if tree.rule() == Rule::while_head && !algorithm {
                        self.complain(misplaced(tree, "`while` belongs in an algorithm"));
                    }
                    clauses.push(self.block(tree, algorithm, depth + 1)?);
                    continue;
                }
                Rule::clause => self.check(tree, algorithm),
                Rule::break_loop | Rule::return_now if algorithm => {}
                Rule::break_loop | Rule::return_now => self.complain(misplaced(tree, "this belongs in an algorithm")),
                Rule::declaration => self.complain(
                    misplaced(tree, "a declaration stands among the equations")
                        .help("move it up, before `equation` or `algorithm`"),
                ),
                _ => break,
            }
            self.take();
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
                hierarchical("`connect`", left.span())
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
                (_, Rule::block_end) if tree.child(0).text() == kind => return Ok(Clause::Block(branches.into())),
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
    Diagnostic::error("E0105", message).label(tree.span(), "")
}

fn unclosed(opener: Tree, closer: &str, found: Option<Tree>) -> Diagnostic {
    Diagnostic::error("E0106", format!("`{closer}` is missing"))
        .label(found.map_or(Span::NONE, Tree::span), format!("expected `{closer}` here"))
        .label(opener.span(), "this is never ended")
}

/// The error for Modelica that only a model with components has.
pub fn hierarchical(what: &str, span: Span) -> Diagnostic {
    Diagnostic::error("E0108", format!("daec takes flat models, and {what} belongs to a hierarchical one"))
        .label(span, "")
        .help("flatten the model first: with `omc --baseModelica`, OpenModelica's `instantiateModel` writes what daec reads")
}
