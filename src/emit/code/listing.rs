//! Expressions as straight-line code: one assignment for each node, so that the text grows as the graph does.

use hashbrown::HashMap;

use crate::expr::{Arena, ExprId, Facts, Function, Op, Operand, Relation, Walk};

/// Compilers recurse on long expressions, so a longer sum or product takes several statements.
const OPERANDS_A_LINE: usize = 16;

/// How a language spells things. Operands are names or numbers, and never need parentheses.
pub(super) trait Dialect {
    fn symbol(&self, symbol: Op) -> String;
    fn temporary(&self, number: usize) -> String;
    fn not_a_number(&self) -> &'static str;
    fn function(&self, function: Function, x: &str, y: &str) -> String;
    fn select(&self, condition: &str, chosen: &str, otherwise: &str) -> String;
    fn logic(&self, op: Op, x: &str, y: &str) -> String;
}

/// Statements of the form `target = value`, in order.
pub(super) struct Listing<'a, D> {
    arena: &'a Arena,
    dialect: D,
    walk: Walk,
    temporaries: HashMap<ExprId, usize>,
    pub statements: Vec<String>,
    /// Whether a product is zero as soon as a factor with a branch is. In a Jacobian, such a factor switches off the
    /// derivative of a branch that is not taken, which may have no value.
    pub guards_products: bool,
}

impl<'a, D: Dialect> Listing<'a, D> {
    pub fn new(arena: &'a Arena, dialect: D) -> Self {
        Self {
            arena,
            dialect,
            walk: Walk::default(),
            temporaries: HashMap::new(),
            statements: Vec::new(),
            guards_products: false,
        }
    }

    pub fn temporaries(&self) -> usize {
        self.temporaries.len()
    }

    /// Adds the statements that compute `root`, and gives its name.
    pub fn compute(&mut self, root: ExprId) -> String {
        let mut walk = std::mem::take(&mut self.walk);
        for &id in walk.along(self.arena, [root], Facts::OPEN, |id, _| !self.temporaries.contains_key(&id)) {
            if !self.arena.op(id).is_symbol() && !self.temporaries.contains_key(&id) {
                self.define(id);
            }
        }
        self.walk = walk;
        self.operand(root)
    }

    pub fn number(&self, value: f64) -> String {
        match value {
            _ if !value.is_finite() => self.dialect.not_a_number().to_owned(),
            _ if value < 0.0 => format!("({value:?})"),
            _ => format!("{value:?}"),
        }
    }

    fn operand(&self, id: ExprId) -> String {
        match self.temporaries.get(&id) {
            Some(&number) => self.dialect.temporary(number),
            None if self.arena.op(id).is_symbol() => self.dialect.symbol(self.arena.op(id)),
            None => self.number(self.arena.value(id).unwrap_or(f64::NAN)),
        }
    }

    fn define(&mut self, id: ExprId) {
        let (operands, name) = (self.arena.operands(id), self.dialect.temporary(self.temporaries.len()));
        let text = |at: usize| operands.get(at).map_or(String::new(), |operand| self.operand(operand.id));
        let values = match self.arena.op(id) {
            Op::Sum => self.chain(&name, operands, |term| self.term(term)),
            Op::Product => {
                let mut values = self.chain(&name, operands, |factor| self.factor(factor));
                let switches = operands.iter().filter(|factor| {
                    self.guards_products && factor.weight > 0 && self.arena.has(factor.id, Facts::BRANCH)
                });
                values.extend(switches.map(|switch| self.dialect.select(&self.operand(switch.id), &name, "0.0")));
                values
            }
            Op::Function(function) => vec![self.dialect.function(function, &text(0), &text(1))],
            Op::If => vec![self.dialect.select(&text(0), &text(1), &text(2))],
            Op::Compare { relation: Relation::NotEqual, .. } => vec![format!("{} != {}", text(0), text(1))],
            Op::Compare { relation, .. } => vec![format!("{} {} {}", text(0), relation.spelling(), text(1))],
            op @ (Op::And | Op::Or | Op::Not) => vec![self.dialect.logic(op, &text(0), &text(1))],
            _ => vec![text(0)],
        };
        self.statements.extend(values.into_iter().map(|value| format!("{name} = {value}")));
        self.temporaries.insert(id, self.temporaries.len());
    }

    /// The values that `name` takes in turn. `piece` gives an operator and what follows it.
    fn chain(&self, name: &str, operands: &[Operand], piece: impl Fn(&Operand) -> (char, String)) -> Vec<String> {
        let lines = operands.chunks(OPERANDS_A_LINE).enumerate().map(|(line, operands)| {
            let start = if line == 0 { String::new() } else { name.to_owned() };
            operands.iter().map(&piece).fold(start, |text, (operator, piece)| match operator {
                _ if !text.is_empty() => format!("{text} {operator} {piece}"),
                '-' => format!("-{piece}"),
                '/' => format!("1.0 / {piece}"),
                _ => piece,
            })
        });
        lines.collect()
    }

    fn term(&self, term: &Operand) -> (char, String) {
        let coefficient = self.arena.coefficient_f64(term.weight);
        let text = match coefficient.abs() {
            size if term.id == ExprId::ONE => self.number(size),
            1.0 => self.operand(term.id),
            size => format!("{} * {}", self.number(size), self.operand(term.id)),
        };
        (if coefficient < 0.0 { '-' } else { '+' }, text)
    }

    fn factor(&self, factor: &Operand) -> (char, String) {
        let base = self.operand(factor.id);
        let text = match factor.weight.abs() {
            1 => base,
            2 => format!("({base} * {base})"),
            exponent => self.dialect.function(Function::Power, &base, &self.number(exponent.into())),
        };
        (if factor.weight < 0 { '/' } else { '*' }, text)
    }
}
