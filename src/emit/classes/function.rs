//! Writes the definitions of functions and of types.

use std::sync::Arc;

use super::Collector;
use super::expression::Writer;
use super::names::{Identifiers, field_names, local_names};
use crate::function::build;
use crate::ir::{write_literal, write_string};
use crate::typed::{
    Base, Body, Expr, ExprKind, External, Field, Function, Implementation, Local, Role, Statement, StatementKind,
};

/// The text of all classes that were collected. `bodies` are those of the functions.
pub fn definitions(identifiers: &Identifiers, collector: &Collector, bodies: &[Option<Body>]) -> String {
    let mut functions: Vec<_> =
        collector.functions.iter().zip(bodies).filter_map(|(it, body)| Some((it, body.as_ref()?))).collect();
    let mut writer = Writer::new(identifiers);
    for base in &collector.types {
        let name = identifiers.of_type(base);
        match base {
            Base::Enumeration(enumeration) => {
                writer.out.extend(["type ", name, " = enumeration("]);
                writer.separated(&enumeration.literals, ", ", |this, literal| write_literal(literal, &mut this.out));
                writer.text(");\n\n");
                continue;
            }
            Base::Record(record) => {
                writer.out.extend(["record ", name, "\n"]);
                writer.fields(&record.fields, |_| "");
            }
            Base::Function(it) => {
                writer.out.extend(["partial function ", name, "\n"]);
                writer.fields(&[&it.inputs[..], &it.outputs].concat(), |at| {
                    if at < it.inputs.len() { "input " } else { "output " }
                });
            }
            Base::Object(object) => {
                writer.out.extend(["class ", name, "\n  extends ExternalObject;\n"]);
                for (own, name) in [(&object.constructor, "constructor"), (&object.destructor, "destructor")] {
                    let is_own = |it: &(&Arc<Function>, _)| own.get().is_some_and(|own| Arc::ptr_eq(own, it.0));
                    if let Some((function, body)) = functions.iter().position(is_own).map(|at| functions.remove(at)) {
                        writer.function(name, function, body, 1);
                    }
                }
            }
            _ => continue,
        }
        writer.out.extend(["end ", name, ";\n\n"]);
    }
    for (function, body) in functions {
        writer.function(identifiers.of_function(function), function, body, 0);
        writer.text("\n");
    }
    writer.out
}

impl<'a> Writer<'a> {
    fn line(&mut self, depth: usize, parts: &[&str]) {
        self.out.extend(std::iter::repeat_n("  ", depth).chain(parts.iter().copied()));
    }

    fn fields(&mut self, fields: &[Field], prefix: impl Fn(usize) -> &'static str) {
        for (at, (field, name)) in fields.iter().zip(field_names(fields)).enumerate() {
            self.line(1, &[prefix(at), self.identifiers.of_type(&field.ty.base), " ", &name]);
            let size = |dimension: usize| field.sizes.get(dimension).copied().flatten().map(build::integer);
            self.subscripts(&(0..field.ty.rank.into()).map(size).collect::<Vec<_>>());
            self.text(";\n");
        }
    }

    fn function(&mut self, name: &str, function: &Function, body: &'a Body, depth: usize) {
        (self.body, self.locals, self.is_pure) = (Some(body), local_names(body), !function.is_impure);
        self.is_visible = body.locals.iter().map(|local| local.role != Role::Iterator).collect();
        let purity = match body.implementation {
            _ if depth > 0 => "",
            _ if function.is_impure => "impure ",
            Implementation::External(_) => "pure ",
            _ => "",
        };
        self.line(depth, &[purity, "function ", name, "\n"]);
        let public = function.inputs.len() + function.outputs.len();
        (0..public).for_each(|at| self.local(at, depth + 1));
        let mut protected = body.order.iter().map(|local| local.0 as usize).filter(|&at| at >= public).peekable();
        if protected.peek().is_some() {
            self.line(depth, &["protected\n"]);
            protected.for_each(|at| self.local(at, depth + 1));
        }
        match &body.implementation {
            Implementation::Algorithm(statements) => {
                self.line(depth, &["algorithm\n"]);
                self.block(statements, depth + 1);
            }
            Implementation::External(external) => self.external(external, depth),
            Implementation::Partial(..) => unreachable!("a partial derivative is resolved to an algorithm"),
        }
        self.annotation(function, depth + 1);
        self.line(depth, &["end ", name, ";\n"]);
    }

    fn local(&mut self, at: usize, depth: usize) {
        let Some(Local { role, ty, sizes, binding, .. }) = self.body.map(|body| &body.locals[at]) else { return };
        let prefix = match role {
            Role::Input => "input ",
            Role::Output => "output ",
            _ => "",
        };
        self.line(depth, &[prefix, self.identifiers.of_type(&ty.base), " ", &self.locals[at].clone()]);
        self.subscripts(sizes);
        if let Some(binding) = binding.as_ref().filter(|_| *role != Role::Input) {
            self.text(" = ");
            self.expression(binding);
        }
        self.text(";\n");
    }

    fn external(&mut self, external: &External, depth: usize) {
        self.line(depth, &["external "]);
        write_string(&external.language, &mut self.out);
        self.text(" ");
        if let Some(result) = &external.result {
            self.expression(result);
            self.text(" = ");
        }
        self.list(&format!("{}(", external.symbol), &external.arguments, ")");
        if !external.annotations.is_empty() {
            self.text(" annotation(");
            self.separated(&external.annotations, ", ", |this, (name, texts)| {
                let (open, close) = if texts.len() == 1 { ("", "") } else { ("{", "}") };
                this.out.extend([name, " = ", open]);
                this.separated(texts, ", ", |this, text| write_string(text, &mut this.out));
                this.text(close);
            });
            self.text(")");
        }
        self.text(";\n");
    }

    fn annotation(&mut self, function: &Function, depth: usize) {
        let mut entries = Vec::new();
        for rule in function.derivatives.get().into_iter().flatten() {
            let mut limits: Vec<String> =
                (rule.order > 1).then(|| format!("order = {}", rule.order)).into_iter().collect();
            limits.extend(rule.zero_derivatives.iter().map(|&at| format!("zeroDerivative = {}", self.locals[at])));
            limits.extend(rule.no_derivatives.iter().map(|&at| format!("noDerivative = {}", self.locals[at])));
            let limits = if limits.is_empty() { String::new() } else { format!("({})", limits.join(", ")) };
            entries.push(format!("derivative{limits} = {}", self.identifiers.of_function(&rule.function)));
        }
        entries.extend(function.smooth_order.map(|order| format!("smoothOrder = {order}")));
        entries.extend(function.inline.map(|inline| format!("Inline = {inline}")));
        entries.extend(function.inlines_late.then(|| "LateInline = true".to_owned()));
        entries.extend(function.generates_events.then(|| "GenerateEvents = true".to_owned()));
        if !entries.is_empty() {
            self.line(depth, &["annotation(", &entries.join(", "), ");\n"]);
        }
    }

    fn block(&mut self, statements: &[Statement], depth: usize) {
        for statement in statements {
            self.line(depth, &[]);
            self.statement(statement, depth);
            self.text(";\n");
        }
    }

    /// Ends the head of a compound statement, and writes a body.
    fn body(&mut self, opener: &str, body: &[Statement], depth: usize, closer: &str) {
        self.text(opener);
        self.block(body, depth + 1);
        self.line(depth, &[closer]);
    }

    fn statement(&mut self, statement: &Statement, depth: usize) {
        match &statement.kind {
            StatementKind::Assign(target, value) => self.separated([target, value], " := ", Self::expression),
            StatementKind::Call(targets, call) => {
                match &targets[..targets.iter().rposition(Option::is_some).map_or(0, |last| last + 1)] {
                    [] => {}
                    [Some(only)] => self.list("", std::slice::from_ref(only), " := "),
                    several => {
                        self.text("(");
                        self.separated(several, ", ", |this, target| target.iter().for_each(|it| this.expression(it)));
                        self.text(") := ");
                    }
                }
                self.call(call);
            }
            StatementKind::If(branches, otherwise) => {
                self.separated(branches, "else", |this, (condition, body)| {
                    this.text("if ");
                    this.expression(condition);
                    this.body(" then\n", body, depth, "");
                });
                if !otherwise.is_empty() {
                    self.body("else\n", otherwise, depth, "");
                }
                self.text("end if");
            }
            StatementKind::For(generator, body) => self.iterate(generator, |this, head| {
                this.text("for ");
                head(this);
                this.body(" loop\n", body, depth, "end for");
            }),
            StatementKind::While(condition, body) => {
                self.text("while ");
                self.expression(condition);
                self.body(" loop\n", body, depth, "end while");
            }
            StatementKind::Break => self.text("break"),
            StatementKind::Return => self.text("return"),
            StatementKind::Assert(condition, message, level) => {
                self.text("assert(");
                self.separated([condition, message], ", ", Self::expression);
                match level {
                    Some(Expr { kind: ExprKind::Number(1.0), .. }) => self.text(", AssertionLevel.warning)"),
                    Some(Expr { kind: ExprKind::Number(_), .. }) | None => self.text(")"),
                    Some(level) => self.list(", ", std::slice::from_ref(level), ")"),
                }
            }
            StatementKind::Terminate(message) => self.list("terminate(", std::slice::from_ref(message), ")"),
            StatementKind::Undefined(call) => self.expression(call),
            _ => unreachable!("a function holds no equation and no `when`"),
        }
    }
}
