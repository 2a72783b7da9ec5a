//! Expressions and equations as Modelica text, written without recursion.

use super::kinds::{Kind, MAX_REPEATS};
use super::{
    Declaration, Equation, Level, Model, Spelling, write_identifier, write_literal, write_number, write_string,
};
use crate::expr::{ExprId, Facts, Function, Literal, Op, Operand, Relation};
use crate::function::Operation;
use crate::linalg::{Field, Rational};
use crate::typed::Base;

/// How many bytes of an expression a diagnostic or a report shows.
const SHOWN_BYTES: usize = 400;

/// What a printer calls things.
pub trait Naming {
    fn symbol(&self, model: &Model, symbol: Op, out: &mut String);

    /// The name that stands for a compound expression, if one does.
    fn alias(&self, _id: ExprId) -> Option<&str> {
        None
    }

    /// How a call is written. Without it, its scalars follow the function's name.
    fn call(&self, _id: ExprId) -> Option<&Spelling> {
        None
    }

    fn type_name<'n>(&'n self, ty: &'n Base) -> &'n str {
        ty.name()
    }

    /// Whether the text must be valid Modelica, with types that agree, and not only be understood.
    fn is_for_tools(&self) -> bool {
        true
    }
}

/// Names as Modelica spells them, in quotes where they need them.
pub struct Declared;

impl Naming for Declared {
    fn symbol(&self, model: &Model, symbol: Op, out: &mut String) {
        let Some(declaration) = model.declaration(symbol) else { return out.push_str(&model.symbol_name(symbol)) };
        let (opener, depth) = match symbol {
            Op::Variable(_, order) | Op::Input(_, order) => ("der(", order),
            Op::Pre(_) => ("pre(", 1),
            _ => ("", 0),
        };
        (0..depth).for_each(|_| out.push_str(opener));
        model.write_name(declaration, out);
        (0..depth).for_each(|_| out.push(')'));
    }
}

/// Names as diagnostics give them.
struct Spoken;

impl Naming for Spoken {
    fn symbol(&self, model: &Model, symbol: Op, out: &mut String) {
        out.push_str(&model.symbol_name(symbol));
    }

    fn is_for_tools(&self) -> bool {
        false
    }
}

/// Whether a positive number, written as one literal, is read back as just that number.
fn is_literal(number: &Rational) -> bool {
    match number.parts() {
        Some((top, 1)) if top < 9_000_000_000_000_000 => true,
        Some((top, bottom)) if top < 100_000 && 1_000_000_000 % bottom == 0 => true,
        _ => format!("{:.13e}", number.to_f64()).parse().ok().and_then(Rational::from_f64).as_ref() == Some(number),
    }
}

/// A positive number as two literals to divide. One too long for that is rounded, as any reader would round it.
fn quotient(number: &Rational) -> (f64, f64) {
    if is_literal(number) {
        return (number.to_f64(), 1.0);
    }
    let bottom = Rational::from_f64(number.big_parts().1.to_f64().value()).unwrap_or(Rational::ONE);
    let (top, inverse) = (number.times(&bottom), Rational::ONE.over(number));
    match () {
        _ if top.to_f64() >= 10.0 && is_literal(&inverse) => (1.0, inverse.to_f64()),
        _ if is_literal(&top) && is_literal(&bottom) => (top.to_f64(), bottom.to_f64()),
        _ => (number.to_f64().min(f64::MAX), 1.0),
    }
}

#[derive(Clone, Copy)]
enum Task<'a> {
    Text(&'a str),
    Number(f64),
    Expression(ExprId, Level),
    /// The negative of a sum, in parentheses.
    Opposite(ExprId),
    /// The last branch of an `if`, with its keyword.
    Otherwise(ExprId),
}

/// Writes a model's expressions into [`Self::out`].
pub struct Printer<'a, N> {
    pub out: String,
    model: &'a Model,
    naming: &'a N,
    /// What is still to write, the next on top.
    tasks: Vec<Task<'a>>,
    /// The number of tasks when the present one began. Until it has put off a part, it writes at once.
    floor: usize,
    limit: usize,
    /// An expression that is written out although it has an alias.
    defining: Option<ExprId>,
}

impl<'a, N: Naming> Printer<'a, N> {
    pub fn new(model: &'a Model, naming: &'a N) -> Self {
        Self { out: String::new(), model, naming, tasks: Vec::new(), floor: 0, limit: usize::MAX, defining: None }
    }

    pub fn text(&mut self, text: &str) {
        self.out.push_str(text);
    }

    pub fn symbol(&mut self, symbol: Op) {
        self.naming.symbol(self.model, symbol, &mut self.out);
    }

    pub fn expression(&mut self, id: ExprId) {
        self.put(Task::Expression(id, Level::If));
        self.finish();
    }

    /// Writes the value for something of that type.
    pub fn value(&mut self, id: ExprId, ty: &Base) {
        if *ty == Base::Integer {
            self.integer(id, Level::If)
        } else {
            self.put(Task::Expression(id, Level::If))
        }
        self.finish();
    }

    fn kind(&self, id: ExprId) -> Kind {
        self.model
            .kind(id, |part| self.alias(part).is_some() && self.model.arena.op(part) != Op::Function(Function::Integer))
    }

    /// An expression whose value is whole, as an Integer.
    fn integer(&mut self, id: ExprId, level: Level) {
        match self.kind(id) {
            Kind::Real => {
                let varies = self.model.arena.has(id, Facts::CONTINUOUS);
                let (open, close) = if varies { ("noEvent(integer(", " + 0.5))") } else { ("integer(", " + 0.5)") };
                self.put_all([Task::Text(open), Task::Expression(id, Level::Sum), Task::Text(close)]);
            }
            _ => self.put(Task::Expression(id, level)),
        }
    }

    /// Writes the definition of the alias of `aliased`, which is that expression itself or holds it.
    pub fn definition(&mut self, aliased: ExprId, definition: ExprId) {
        self.defining = Some(aliased);
        self.expression(definition);
        self.defining = None;
    }

    /// Writes `left = right`, without a description or a semicolon.
    pub fn equation(&mut self, equation: &Equation) {
        let arena = &self.model.arena;
        let is_left = |term: &Operand| match arena.op(equation.left) {
            Op::Sum => arena.operands(equation.left).binary_search_by_key(&term.id, |left| left.id).is_ok(),
            _ => arena.terms(equation.left).any(|left| left.id == term.id),
        };
        self.sum(|| arena.terms(equation.residual).filter(is_left), false, Level::Sum);
        self.put(Task::Text(" = "));
        self.sum(|| arena.terms(equation.residual).filter(|term| !is_left(term)), true, Level::If);
        self.finish();
    }

    fn finish(&mut self) {
        loop {
            self.tasks[self.floor..].reverse();
            let Some(task) = self.tasks.pop().filter(|_| self.out.len() <= self.limit) else { break };
            self.floor = self.tasks.len();
            match task {
                _ if self.write_simple(task) => {}
                Task::Expression(id, level) => self.compound(id, level),
                Task::Opposite(id) => self.enclose(true, |printer| {
                    printer.sum(|| printer.model.arena.terms(id), true, Level::If);
                }),
                Task::Otherwise(id) if self.shape(id) == Some(Op::If) => self.branches(" elseif ", id),
                Task::Otherwise(id) => self.put_all([Task::Text(" else "), Task::Expression(id, Level::If)]),
                Task::Text(_) | Task::Number(_) => unreachable!("these are simple"),
            }
        }
        self.tasks.clear();
        self.floor = 0;
    }

    #[inline(always)]
    fn put(&mut self, task: Task<'a>) {
        match task {
            _ if self.tasks.len() > self.floor => self.tasks.push(task),
            // Inlined, a short text of known length is a store, and no call.
            Task::Text(text) => self.out.push_str(text),
            _ if self.write_simple(task) => {}
            _ => self.tasks.push(task),
        }
    }

    fn put_all(&mut self, tasks: impl IntoIterator<Item = Task<'a>>) {
        tasks.into_iter().for_each(|task| self.put(task));
    }

    /// Writes a task that has no parts, and says whether this is one.
    #[inline]
    fn write_simple(&mut self, task: Task<'a>) -> bool {
        let arena = &self.model.arena;
        match task {
            Task::Text(text) => self.text(text),
            Task::Number(value) => write_number(value, &mut self.out),
            Task::Expression(id, _) => match arena.op(id) {
                op if op.is_symbol() => self.symbol(op),
                Op::Rounded(number) => write_number(arena.constant_value(number), &mut self.out),
                Op::Literal(number) => match (arena.literal(number), arena.constant_value(number)) {
                    (Literal::String(text), _) => write_string(text, &mut self.out),
                    (Literal::Enumeration(it), ordinal) => {
                        self.out.extend([self.naming.type_name(&Base::Enumeration(it.clone())), "."]);
                        write_literal(&it.literals[ordinal as usize - 1], &mut self.out);
                    }
                    (_, value) => self.text(if value == 0.0 { "false" } else { "true" }),
                },
                _ if let Some(name) = self.alias(id) => self.text(name),
                _ => return false,
            },
            Task::Opposite(_) | Task::Otherwise(_) => return false,
        }
        true
    }

    fn alias(&self, id: ExprId) -> Option<&'a str> {
        self.naming.alias(id).filter(|_| self.defining != Some(id))
    }

    /// The operator of an expression that is written out.
    fn shape(&self, id: ExprId) -> Option<Op> {
        self.alias(id).is_none().then(|| self.model.arena.op(id))
    }

    fn enclose(&mut self, needed: bool, inside: impl FnOnce(&mut Self)) {
        self.put_all(needed.then_some(Task::Text("(")));
        inside(self);
        self.put_all(needed.then_some(Task::Text(")")));
    }

    fn compound(&mut self, id: ExprId, level: Level) {
        let arena: &'a _ = &self.model.arena;
        let operands = arena.operands(id);
        let operand = |position: usize, level| Task::Expression(operands[position].id, level);
        let form = |this: &mut Self, own: Level, parts: &[Task<'a>]| {
            this.enclose(own < level, |it| it.put_all(parts.iter().copied()))
        };
        let space = Task::Text(" ");
        match arena.op(id) {
            Op::Number(_) | Op::Sum => self.sum(|| arena.terms(id), false, level),
            Op::Product => self.enclose(level > Level::Product, |it| it.product((1.0, 1.0), operands, None)),
            Op::Function(Function::Power) => {
                form(self, Level::Power, &[operand(0, Level::Primary), Task::Text("^"), operand(1, Level::Primary)])
            }
            Op::Function(function @ (Function::FloorNoEvent | Function::IntegerNoEvent)) => {
                self.put(Task::Text("noEvent"));
                self.enclose(true, |printer| printer.call(function.spelling(), None, operands));
            }
            Op::Function(function) => self.call(function.spelling(), None, operands),
            Op::If => self.enclose(level > Level::If, |printer| printer.branches("if ", id)),
            Op::Compare { relation: relation @ (Relation::Equal | Relation::NotEqual), events }
                if self.naming.is_for_tools() && operands.iter().any(|side| self.kind(side.id) == Kind::Real) =>
            {
                self.equality(relation == Relation::Equal, events, [operands[0].id, operands[1].id], level)
            }
            Op::Compare { relation, events } => {
                let parts =
                    [operand(0, Level::Sum), space, Task::Text(relation.spelling()), space, operand(1, Level::Sum)];
                if events {
                    form(self, Level::Relation, &parts);
                } else {
                    self.put(Task::Text("noEvent"));
                    self.enclose(true, |printer| printer.put_all(parts));
                }
            }
            Op::And => form(self, Level::And, &[operand(0, Level::And), Task::Text(" and "), operand(1, Level::Not)]),
            Op::Or => form(self, Level::Or, &[operand(0, Level::Or), Task::Text(" or "), operand(1, Level::And)]),
            Op::Not => form(self, Level::Not, &[Task::Text("not "), operand(0, Level::Relation)]),
            Op::Smooth(order) => self.call("smooth", Some(order), operands),
            Op::Homotopy => self.call("homotopy", None, operands),
            Op::Before => self.call("pre", None, operands),
            Op::Sample => self.call("sample", None, operands),
            Op::Delay => self.call("delay", None, operands),
            Op::Call(_) if let Some(spelling) = self.naming.call(id) => {
                self.enclose(spelling.level < level, |printer| printer.spell(spelling))
            }
            Op::Call(callee) => match &arena.callee(callee).call.operation {
                Operation::Join => self.enclose(level > Level::Sum, |printer| {
                    let parts = (0..operands.len()).flat_map(|at| [Task::Text(" + "), operand(at, Level::Sum)]);
                    printer.put_all(parts.skip(1));
                }),
                Operation::ToString(_) => self.call("String", None, &operands[..1]),
                _ if arena.callee(callee).partial_of.is_some() => self.call("partial", None, operands),
                _ if operands.is_empty() => {
                    self.put_all([Task::Text(arena.callee(callee).call.name()), Task::Text("()")])
                }
                _ => self.call(arena.callee(callee).call.name(), None, operands),
            },
            Op::Undefined => form(self, Level::Product, &[Task::Text("0/0")]),
            _ => self.put(Task::Expression(id, level)),
        }
    }

    /// `==` or `<>` of Reals, which only a function may hold (specification 3.5).
    fn equality(&mut self, is_equal: bool, events: bool, sides: [ExprId; 2], level: Level) {
        let arena = &self.model.arena;
        let is_before = |earlier: ExprId, now: ExprId| match (arena.op(earlier), arena.op(now)) {
            (Op::Pre(earlier), Op::Discrete(now)) => earlier == now,
            (op, now_op) => op == Op::Before && now_op.is_symbol() && arena.operands(earlier)[0].id == now,
        };
        let now =
            (0..2).find(|&at| is_before(sides[1 - at], sides[at])).map(|at| Task::Expression(sides[at], Level::If));
        if let Some(now) = now {
            let open = Task::Text(if is_equal { "not change(" } else { "change(" });
            return self
                .enclose(is_equal && level > Level::Not, |printer| printer.put_all([open, now, Task::Text(")")]));
        }
        let [left, right] = sides.map(|side| Task::Expression(side, Level::Sum));
        let (own, words) =
            if is_equal { (Level::And, [" >= ", " and ", " <= "]) } else { (Level::Or, [" < ", " or ", " > "]) };
        let [first, joint, second] = words.map(Task::Text);
        self.put_all((!events).then_some(Task::Text("noEvent")));
        self.enclose(!events || own < level, |printer| {
            printer.put_all([left, first, right, joint, left, second, right])
        });
    }

    fn spell(&mut self, spelling: &'a Spelling) {
        let mut written = 0;
        for gap in &spelling.gaps {
            self.put(Task::Text(&spelling.text[std::mem::replace(&mut written, gap.at)..gap.at]));
            match () {
                _ if gap.is_integer => self.integer(gap.operand, gap.level),
                _ if gap.is_real && self.kind(gap.operand) == Kind::Integer => {
                    self.put_all([Task::Text("1.0*"), Task::Expression(gap.operand, Level::Product)])
                }
                _ => self.put(Task::Expression(gap.operand, gap.level)),
            }
        }
        self.put(Task::Text(&spelling.text[written..]));
    }

    fn branches(&mut self, keyword: &'static str, id: ExprId) {
        let [condition, chosen, otherwise] = [0, 1, 2].map(|position| self.model.arena.operands(id)[position].id);
        self.put_all([Task::Text(keyword), Task::Expression(condition, Level::Or), Task::Text(" then ")]);
        self.put_all([Task::Expression(chosen, Level::Or), Task::Otherwise(otherwise)]);
    }

    fn call(&mut self, name: &'a str, first: Option<u8>, arguments: &[Operand]) {
        self.put(Task::Text(name));
        let arguments = arguments.iter().map(|argument| Task::Expression(argument.id, Level::If));
        for (position, argument) in
            first.map(|first| Task::Number(first.into())).into_iter().chain(arguments).enumerate()
        {
            self.put_all([Task::Text(if position == 0 { "(" } else { ", " }), argument]);
        }
        self.put(Task::Text(")"));
    }

    /// Writes a positive term first if there is one, and the constant last if there is another.
    fn sum<I: Iterator<Item = Operand>>(&mut self, terms: impl Fn() -> I, negated: bool, level: Level) {
        let arena = &self.model.arena;
        let is_negative = |term: &Operand| (arena.coefficient_f64(term.weight).is_sign_negative()) != negated;
        let constant = terms().next().filter(|term| term.id == ExprId::ONE);
        let ordered = || terms().skip(usize::from(constant.is_some())).chain(constant);
        let Some(first) = ordered().find(|term| !is_negative(term)).or_else(|| ordered().next()) else {
            return self.put(Task::Text("0"));
        };
        if !is_negative(&first) && terms().nth(1).is_none() {
            return self.term(first, None, level);
        }
        self.enclose(level > Level::Sum, |printer| {
            let absorber = if is_negative(&first) { printer.difference_in(first.id) } else { None };
            printer.put_all((is_negative(&first) && absorber.is_none()).then_some(Task::Text("-")));
            printer.term(first, absorber, Level::Product);
            for term in ordered().filter(|term| term.id != first.id) {
                printer.put(Task::Text(if is_negative(&term) { " - " } else { " + " }));
                printer.term(term, None, Level::Product);
            }
        });
    }

    /// A factor that can take a minus sign by changing the order of its terms.
    fn difference_in(&self, term: ExprId) -> Option<ExprId> {
        let arena = &self.model.arena;
        let factors = if self.shape(term) == Some(Op::Product) { arena.operands(term) } else { &[] };
        let sums = factors.iter().filter(|factor| factor.weight % 2 != 0 && self.shape(factor.id) == Some(Op::Sum));
        sums.map(|sum| sum.id).find(|&sum| arena.terms(sum).any(|term| arena.coefficient_f64(term.weight) < 0.0))
    }

    /// Writes a term without its sign.
    fn term(&mut self, term: Operand, opposite: Option<ExprId>, level: Level) {
        let arena = &self.model.arena;
        let size = if term.weight.abs() == 1 { (1.0, 1.0) } else { quotient(&arena.coefficient(term.weight).abs()) };
        let alone = [Operand { id: term.id, weight: 1 }];
        let factors = match self.shape(term.id) {
            Some(Op::Number(_)) if size.1 == 1.0 => return self.put(Task::Number(size.0)),
            Some(Op::Number(_)) => &[],
            Some(Op::Product) => arena.operands(term.id),
            _ if size == (1.0, 1.0) => return self.put(Task::Expression(term.id, level)),
            _ => &alone,
        };
        self.enclose(level > Level::Product, |printer| printer.product(size, factors, opposite));
    }

    fn product(&mut self, (top, bottom): (f64, f64), factors: &[Operand], opposite: Option<ExprId>) {
        let above = factors.iter().filter(|factor| factor.weight > 0);
        let below = factors.iter().filter(|factor| factor.weight < 0);
        let divisors = below.clone().count() + usize::from(bottom != 1.0);
        self.factors((top != 1.0 || above.clone().next().is_none()).then_some(top), above, opposite);
        if divisors > 0 {
            self.put(Task::Text("/"));
            self.enclose(divisors > 1, |printer| printer.factors((bottom != 1.0).then_some(bottom), below, opposite));
        }
    }

    /// Writes the number, then the constant factors, then the others.
    fn factors<'f>(
        &mut self,
        number: Option<f64>,
        factors: impl Iterator<Item = &'f Operand> + Clone,
        opposite: Option<ExprId>,
    ) {
        let model = self.model;
        let varies = |factor: &&Operand| model.arena.has(factor.id, Facts::VARYING);
        self.put_all(number.map(Task::Number));
        let mut follows = number.is_some();
        for factor in factors.clone().filter(|factor| !varies(factor)).chain(factors.filter(varies)) {
            let base = match factor.weight.abs() {
                _ if opposite == Some(factor.id) => Task::Opposite(factor.id),
                1 => Task::Expression(factor.id, Level::Power),
                _ => Task::Expression(factor.id, Level::Primary),
            };
            // A power is Real in Modelica, even of an Integer.
            let is_integer = || model.declaration(model.arena.op(factor.id)).is_some_and(|symbol| !symbol.is_real());
            let repeats = if (2..=MAX_REPEATS).contains(&factor.weight) && is_integer() { factor.weight } else { 1 };
            for _ in 0..repeats {
                self.put_all(std::mem::replace(&mut follows, true).then_some(Task::Text("*")));
                self.put(base);
            }
            if factor.weight.abs() > repeats {
                self.put_all([Task::Text("^"), Task::Number(factor.weight.abs().into())]);
            }
        }
    }
}

impl Model {
    /// Writes a declared name as Modelica spells it.
    pub fn write_name(&self, declaration: &Declaration, out: &mut String) {
        write_identifier(self.names.get(declaration.name), declaration.quoted, out);
    }

    /// An expression for a person to read, cut short if it is long.
    pub fn show(&self, id: ExprId) -> String {
        self.show_with(|printer| printer.expression(id))
    }

    /// The text of a message if it is constant, and otherwise its expression.
    pub fn show_message(&self, id: ExprId) -> String {
        self.arena.text(id).map_or_else(|| self.show(id), |text| text.to_string())
    }

    /// An equation for a person to read, cut short if it is long.
    pub fn show_equation(&self, equation: &Equation) -> String {
        self.show_with(|printer| printer.equation(equation))
    }

    fn show_with(&self, print: impl FnOnce(&mut Printer<Spoken>)) -> String {
        let mut printer = Printer { limit: SHOWN_BYTES, ..Printer::new(self, &Spoken) };
        print(&mut printer);
        if printer.out.len() <= SHOWN_BYTES {
            return printer.out;
        }
        format!("{} ...", &printer.out[..printer.out.floor_char_boundary(SHOWN_BYTES)])
    }
}
