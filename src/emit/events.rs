//! Writes `when` clauses, discrete equations and algorithm sections.

use crate::expr::ExprId;
use crate::ir::{Action, Branch, Model, Naming, Origin, Printer, Statement};
use crate::typed::Base;

/// Writes statements, each with a remark on where it comes from.
pub struct Statements<'a, 'p, N> {
    pub model: &'a Model,
    pub printer: &'a mut Printer<'p, N>,
    pub is_algorithm: bool,
    pub write_origin: &'a dyn Fn(Origin, &mut String),
}

impl<N: Naming> Statements<'_, '_, N> {
    pub fn write(&mut self, statements: &[Statement], depth: usize) {
        for statement in statements {
            self.indent(depth);
            match &statement.action {
                Action::Set { target, value } => {
                    self.printer.expression(*target);
                    self.printer.text(if self.is_algorithm { " := " } else { " = " });
                    let declared = self.model.declaration(self.model.arena.op(*target));
                    self.printer.value(*value, declared.map_or(&Base::Real, |declaration| declaration.ty()));
                }
                Action::SetAll { targets, call } => {
                    let targets = &targets[..targets.iter().rposition(Option::is_some).map_or(0, |last| last + 1)];
                    for (position, target) in targets.iter().enumerate() {
                        self.printer.text(if position > 0 {
                            ", "
                        } else if targets.len() > 1 {
                            "("
                        } else {
                            ""
                        });
                        target.iter().for_each(|&target| self.printer.expression(target));
                    }
                    self.printer.text(if targets.len() > 1 { ")" } else { "" });
                    self.printer.text(if targets.is_empty() {
                        ""
                    } else if self.is_algorithm {
                        " := "
                    } else {
                        " = "
                    });
                    self.printer.expression(*call);
                }
                Action::Reinit { state, value } => self.list("reinit(", &[*state, *value], ")"),
                Action::Assert { condition, message, is_warning } => {
                    self.list("assert(", &[*condition], ", ");
                    self.printer.expression(*message);
                    self.printer.text(if *is_warning { ", AssertionLevel.warning)" } else { ")" });
                }
                Action::Terminate(message) => self.list("terminate(", &[*message], ")"),
                Action::Call(call) => self.printer.expression(*call),
                Action::Break => self.printer.text("break"),
                Action::If(branches) => self.block("if", " then\n", branches, depth),
                Action::When(branches) => self.block("when", " then\n", branches, depth),
                Action::While(_) => self.block("while", " loop\n", statement.branches(), depth),
                // One turn, which `break` can leave. No name of a model is a blank.
                Action::Unrolled(_) => self.block("for", " ' ' in 1:1 loop\n", statement.branches(), depth),
            }
            if statement.branches().is_empty() {
                self.printer.text("; // ");
                (self.write_origin)(statement.origin, &mut self.printer.out);
                self.printer.text("\n");
            }
        }
    }

    fn indent(&mut self, depth: usize) {
        self.printer.out.extend(std::iter::repeat_n("  ", depth));
    }

    fn list(&mut self, open: &str, items: &[ExprId], close: &str) {
        self.printer.text(open);
        for (position, &item) in items.iter().enumerate() {
            self.printer.text(if position == 0 { "" } else { ", " });
            self.printer.expression(item);
        }
        self.printer.text(close);
    }

    fn block(&mut self, word: &str, opener: &str, branches: &[Branch], depth: usize) {
        for (position, Branch { conditions, body }) in branches.iter().enumerate() {
            let continued = if position == 0 { "" } else { "else" };
            match (word, &conditions[..]) {
                ("if", []) => self.printer.text("else\n"),
                ("for", _) => self.printer.out.extend([word, opener]),
                (_, []) => self.printer.out.extend([continued, word, " false", opener]),
                (_, [_]) => self.list(&format!("{continued}{word} "), conditions, opener),
                _ => self.list(&format!("{continued}{word} {{"), conditions, &format!("}}{opener}")),
            }
            self.write(body, depth + 1);
            self.indent(depth);
        }
        self.printer.out.extend(["end ", word, ";\n"]);
    }
}
