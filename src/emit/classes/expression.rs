//! Writes typed expressions.

use super::names::{Identifiers, field_names, unused};
use crate::elementary::Function;
use crate::function::build;
use crate::ir::{Level, write_literal, write_number, write_string};
use crate::typed::{Base, Body, Builtin, Call, Expr, ExprKind, Generator, LocalId, Target};

pub struct Writer<'a> {
    pub out: String,
    pub identifiers: &'a Identifiers,
    /// The function that is being written.
    pub body: Option<&'a Body>,
    /// The name of each local. Outside a function, a local is left out and noted in `gaps`.
    pub locals: Vec<String>,
    /// Which of them are declared here.
    pub is_visible: Vec<bool>,
    /// Where in `out` a local has been left out, and how tightly its text must bind.
    pub gaps: Vec<(usize, LocalId, Level)>,
    /// Whether an impure call has to stand in `pure(..)`.
    pub is_pure: bool,
}

/// How tightly the text of an expression binds.
pub fn level(expr: &Expr) -> Level {
    match &expr.kind {
        ExprKind::If(..) | ExprKind::Range(_) | ExprKind::Closure(..) => Level::If,
        ExprKind::Builtin(Builtin::Or, _) => Level::Or,
        ExprKind::Builtin(Builtin::And, _) => Level::And,
        ExprKind::Builtin(Builtin::Not, _) => Level::Not,
        ExprKind::Compare(..) => Level::Relation,
        ExprKind::Sum(_) | ExprKind::Builtin(Builtin::Join, _) => Level::Sum,
        ExprKind::Number(number) if number.is_sign_negative() => Level::Sum,
        ExprKind::Product(_) | ExprKind::Builtin(Builtin::MatrixProduct, _) => Level::Product,
        ExprKind::Elementary(Function::Power, _) | ExprKind::Builtin(Builtin::MatrixPower, _) => Level::Power,
        _ => Level::Primary,
    }
}

impl<'a> Writer<'a> {
    pub fn new(identifiers: &'a Identifiers) -> Self {
        Self {
            out: String::new(),
            identifiers,
            body: None,
            locals: Vec::new(),
            is_visible: Vec::new(),
            gaps: Vec::new(),
            is_pure: false,
        }
    }

    pub fn text(&mut self, text: &str) {
        self.out.push_str(text);
    }

    pub fn separated<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        separator: &str,
        mut write: impl FnMut(&mut Self, T),
    ) {
        for (position, item) in items.into_iter().enumerate() {
            self.text(if position == 0 { "" } else { separator });
            write(self, item);
        }
    }

    pub fn list(&mut self, open: &str, items: &[Expr], close: &str) {
        self.text(open);
        self.separated(items, ", ", Self::expression);
        self.text(close);
    }

    pub fn subscripts(&mut self, subscripts: &[Option<Expr>]) {
        if !subscripts.is_empty() {
            self.text("[");
            self.separated(subscripts, ", ", |this, it| match it {
                Some(subscript) => this.expression(subscript),
                None => this.text(":"),
            });
            self.text("]");
        }
    }

    pub fn expression(&mut self, expr: &Expr) {
        self.operand(expr, Level::If);
    }

    fn operand(&mut self, expr: &Expr, wanted: Level) {
        match expr.kind {
            ExprKind::Local(local) if self.body.is_none() => self.gaps.push((self.out.len(), local, wanted)),
            _ if level(expr) >= wanted => self.bare(expr),
            _ => {
                self.text("(");
                self.bare(expr);
                self.text(")");
            }
        }
    }

    fn number(&mut self, number: f64, base: &Base) {
        match base {
            Base::Boolean => self.text(if number == 0.0 { "false" } else { "true" }),
            Base::Enumeration(it) if let Some(literal) = it.literals.get((number as usize).wrapping_sub(1)) => {
                self.out.extend([self.identifiers.of_type(base), "."]);
                write_literal(literal, &mut self.out);
            }
            _ if number.is_nan() => self.text("(0.0/0.0)"),
            Base::Real => self.text(ryu::Buffer::new().format(number.clamp(f64::MIN, f64::MAX))),
            _ => write_number(number, &mut self.out),
        }
    }

    fn bare(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Number(number) => self.number(*number, &expr.ty.base),
            ExprKind::Text(text) => write_string(text, &mut self.out),
            ExprKind::Local(local) => self.out.push_str(&self.locals[local.0 as usize]),
            ExprKind::Array(items) => self.list("{", items, "}"),
            ExprKind::Record(fields) => {
                self.list(&format!("{}(", self.identifiers.of_type(&expr.ty.base)), fields, ")")
            }
            ExprKind::Range(range) => {
                let bounds = [&range.0].into_iter().chain(&range.1).chain([&range.2]);
                self.separated(bounds, ":", |this, bound| this.operand(bound, Level::Or));
            }
            ExprKind::Field(whole, at) => {
                self.expression(whole);
                if let Base::Record(record) = &whole.ty.base {
                    self.out.extend([".", &field_names(&record.fields[..=*at])[*at]]);
                }
            }
            ExprKind::Index(whole, subscripts) => {
                self.expression(whole);
                let outer = if let ExprKind::Field(records, _) = &whole.kind { records.ty.rank } else { 0 };
                self.subscripts(subscripts.get(outer.into()..).unwrap_or_default());
            }
            ExprKind::Sum(terms) => {
                self.chain(terms, Level::Product, |is_minus, before, own| match (before, is_minus) {
                    (None, _) => ["", "-"][usize::from(is_minus)],
                    (Some(before), _) if before == own => [" + ", " - "][usize::from(is_minus)],
                    _ => [" .+ ", " .- "][usize::from(is_minus)],
                })
            }
            ExprKind::Product(factors) => {
                self.chain(factors, Level::Power, |divides, before, own| match (before, divides, own) {
                    (None, false, _) => "",
                    (None, true, 0) => "1/",
                    (None, true, _) => "1 ./ ",
                    (_, true, 0) => "/",
                    (_, true, _) => " ./ ",
                    (Some(0), false, _) | (_, false, 0) => "*",
                    _ => " .* ",
                })
            }
            ExprKind::Compare(relation, sides) => {
                self.infix(&**sides, &format!(" {} ", relation.spelling()), Level::Sum)
            }
            ExprKind::If(branches, otherwise) => {
                self.text("if ");
                self.separated(branches, " elseif ", |this, (condition, value)| {
                    this.infix([condition, value], " then ", Level::Or)
                });
                self.text(" else ");
                self.expression(otherwise);
            }
            ExprKind::Comprehension(generator, item) => self.generated("{", generator, item, "}"),
            ExprKind::Elementary(Function::Power, sides) => {
                self.infix(sides, if expr.ty.rank == 0 { "^" } else { " .^ " }, Level::Primary)
            }
            ExprKind::Elementary(function, arguments) => {
                self.list(&format!("{}(", function.spelling()), arguments, ")")
            }
            ExprKind::Builtin(builtin, arguments) => self.builtin(*builtin, arguments, expr),
            ExprKind::Call(call) => {
                let acts = self.is_pure && matches!(&call.target, Target::Function(function) if function.is_impure);
                self.text(if acts { "pure(" } else { "" });
                self.call(call);
                self.text(if acts { ")" } else { "" });
            }
            ExprKind::Closure(target, bound) => self.closure(target, bound),
            ExprKind::Undefined(name, arguments) => {
                self.text(name);
                arguments.iter().for_each(|arguments| self.list("(", arguments, ")"));
            }
            ExprKind::Time | ExprKind::Global(_) => unreachable!("a function holds nothing of the model"),
        }
    }

    fn infix<'e>(&mut self, operands: impl IntoIterator<Item = &'e Expr>, operator: &str, level: Level) {
        self.separated(operands, operator, |this, operand| this.operand(operand, level));
    }

    /// `operator` is given whether an operand is inverse, the rank of all before it, and its own.
    fn chain(&mut self, operands: &[(bool, Expr)], level: Level, operator: fn(bool, Option<u8>, u8) -> &'static str) {
        let mut before = None;
        for (is_inverse, operand) in operands {
            self.text(operator(*is_inverse, before, operand.ty.rank));
            self.operand(operand, level);
            before = before.max(Some(operand.ty.rank));
        }
    }

    fn target(&mut self, target: &Target) {
        self.out.push_str(match target {
            Target::Function(function) => self.identifiers.of_function(function),
            Target::Local(local) => &self.locals[local.0 as usize],
        });
    }

    pub fn call(&mut self, call: &Call) {
        self.target(&call.target);
        self.list("(", &call.arguments, ")");
    }

    fn closure(&mut self, target: &Target, bound: &[Option<Expr>]) {
        if bound.iter().all(Option::is_none) && matches!(target, Target::Local(_)) {
            return self.target(target);
        }
        let names = match (target, self.body) {
            (Target::Function(function), _) => field_names(&function.inputs),
            (_, body) => body.map(|body| field_names(build::interface(body, target).0)).unwrap_or_default(),
        };
        self.text("function ");
        self.target(target);
        self.text("(");
        self.separated(
            names.iter().zip(bound).filter_map(|(name, it)| Some((name, it.as_ref()?))),
            ", ",
            |this, (name, value)| {
                this.out.extend([name, " = "]);
                this.expression(value);
            },
        );
        self.text(")");
    }

    /// Writes `i in range`, and lets `inside` see the iterator, before or after that.
    pub fn iterate(&mut self, generator: &Generator, inside: impl FnOnce(&mut Self, &dyn Fn(&mut Self))) {
        let at = generator.local.0 as usize;
        let is_taken = |name: &str| {
            self.identifiers.is_class(name)
                || self.locals.iter().zip(&self.is_visible).any(|(it, &is_visible)| is_visible && it == name)
        };
        let name = unused(&self.locals[at], is_taken);
        let outer = (std::mem::replace(&mut self.locals[at], name), std::mem::replace(&mut self.is_visible[at], true));
        inside(self, &|this| {
            this.out.extend([&this.locals[at], " in "]);
            this.expression(&generator.range);
        });
        (self.locals[at], self.is_visible[at]) = outer;
    }

    fn generated(&mut self, open: &str, generator: &Generator, item: &Expr, close: &str) {
        self.iterate(generator, |this, head| {
            this.text(open);
            this.expression(item);
            this.text(" for ");
            head(this);
            this.text(close);
        });
    }

    fn builtin(&mut self, builtin: Builtin, arguments: &[Expr], expr: &Expr) {
        use Builtin::*;
        let name = match builtin {
            And => return self.infix(arguments, " and ", Level::Not),
            Or => return self.infix(arguments, " or ", Level::And),
            Join => return self.infix(arguments, if expr.ty.rank == 0 { " + " } else { " .+ " }, Level::Sum),
            MatrixProduct => return self.infix(arguments, "*", Level::Power),
            MatrixPower => return self.infix(arguments, "^", Level::Primary),
            Not => {
                self.text("not ");
                return self.operand(&arguments[0], Level::Relation);
            }
            ToString | Format => return self.string_of(builtin, arguments),
            Promote => return self.list("[", arguments, "]"),
            Cat(dimension) => return self.list(&format!("cat({dimension}, "), arguments, ")"),
            Convert => self.identifiers.of_type(&expr.ty.base),
            SumOf | SumOfRows => "sum",
            ProductOf => "product",
            MinOf => "min",
            MaxOf => "max",
            Size => "size",
            Fill => "fill",
            Identity => "identity",
            Diagonal => "diagonal",
            Linspace => "linspace",
            Transpose => "transpose",
            Symmetric => "symmetric",
            Cross => "cross",
            Skew => "skew",
            OuterProduct => "outerProduct",
            Scalar => "scalar",
            Vector => "vector",
            Matrix => "matrix",
            SemiLinear => "semiLinear",
            _ => unreachable!("a function holds no operator of models"),
        };
        match (builtin, &arguments[0].kind) {
            (SumOf | ProductOf | MinOf | MaxOf | SumOfRows, ExprKind::Comprehension(generator, item))
                if item.ty.rank == 0 || builtin == SumOfRows =>
            {
                self.generated(&format!("{name}("), generator, item, ")")
            }
            _ => self.list(&format!("{name}("), arguments, ")"),
        }
    }

    /// `String(..)`, without the options that have their default.
    fn string_of(&mut self, builtin: Builtin, arguments: &[Expr]) {
        let options: &[_] = match builtin {
            Builtin::Format => &[("format", f64::NAN)],
            _ => &[("minimumLength", 0.0), ("leftJustified", 1.0), ("significantDigits", 6.0)],
        };
        self.list("String(", &arguments[..1], "");
        for (&(name, default), value) in options.iter().zip(&arguments[1..]) {
            if !matches!(value.kind, ExprKind::Number(number) if number == default) {
                self.out.extend([", ", name, " = "]);
                self.expression(value);
            }
        }
        self.text(")");
    }
}
