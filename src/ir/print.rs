//! Expressions and equations as Modelica text, however deep they nest.

use super::kinds::{Kind, MAX_REPEATS};
use super::recent::Recent;
use super::{Declaration, Equation, Level, Model, Spelling, write_literal, write_number, write_string};
use crate::expr::{ExprId, Facts, Function, Literal, Op, Operand, Relation};
use crate::function::Operation;
use crate::linalg::{Field, Rational};
use crate::typed::Base;

/// How many bytes of an expression a diagnostic or a report shows.
const SHOWN_BYTES: usize = 400;

/// Parts are written by recursion down to this depth. Deeper ones wait on a list, so the stack cannot overflow.
const RECURSION: u32 = 16;

/// What a printer calls things.
pub trait Naming {
    /// How a symbol is written. A variable whose name needs no quotes is always just that name, and is not asked about.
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
    #[inline]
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
    /// How deep the recursion is.
    depth: u32,
    limit: usize,
    /// An expression that is written out although it has an alias.
    defining: Option<ExprId>,
    recent: Recent,
    /// Room for the terms of an equation.
    sides: [Vec<Operand>; 2],
}

impl<'a, N: Naming> Printer<'a, N> {
    pub fn new(model: &'a Model, naming: &'a N) -> Self {
        let (out, tasks, recent, sides) = Default::default();
        Self { out, model, naming, tasks, floor: 0, depth: 0, limit: usize::MAX, defining: None, recent, sides }
    }

    #[inline(always)]
    pub fn text(&mut self, text: &str) {
        self.out.push_str(text);
    }

    #[inline(always)]
    pub fn symbol(&mut self, symbol: Op) {
        if let Op::Variable(variable, 0) = symbol
            && let declaration = &self.model.variables[variable.index()].declaration
            && !self.model.needs_quotes(declaration)
        {
            self.out.push_str(self.model.names.get(declaration.name))
        } else {
            self.naming.symbol(self.model, symbol, &mut self.out)
        }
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
        let alone = arena.terms(equation.left).next();
        let left = if arena.op(equation.left) == Op::Sum { arena.operands(equation.left) } else { alone.as_slice() };
        let mut sides = std::mem::take(&mut self.sides);
        sides.iter_mut().for_each(Vec::clear);
        arena.terms(equation.residual).for_each(|term| {
            sides[usize::from(left.binary_search_by_key(&term.id, |left| left.id).is_err())].push(term);
        });
        self.sum(&sides[0], false, Level::Sum);
        self.put(Task::Text(" = "));
        self.sum(&sides[1], true, Level::If);
        self.sides = sides;
        self.finish();
    }

    #[inline]
    fn finish(&mut self) {
        if !self.tasks.is_empty() {
            self.catch_up();
        }
    }

    /// Writes what was put off.
    fn catch_up(&mut self) {
        loop {
            self.tasks[self.floor..].reverse();
            let Some(task) = self.tasks.pop().filter(|_| self.out.len() <= self.limit) else { break };
            self.floor = self.tasks.len();
            self.perform(task);
        }
        self.tasks.clear();
        self.floor = 0;
    }

    #[inline(always)]
    fn put(&mut self, task: Task<'a>) {
        match task {
            _ if self.tasks.len() > self.floor => self.put_off(task),
            // Inlined, a short text of known length is a store, and no call.
            Task::Text(text) => self.out.push_str(text),
            Task::Expression(id, level) => self.write(id, level),
            Task::Number(value) => write_number(value, &mut self.out),
            _ if self.depth >= RECURSION => self.put_off(task),
            _ => self.perform(task),
        }
    }

    #[cold]
    fn put_off(&mut self, task: Task<'a>) {
        self.tasks.push(task);
    }

    #[inline(always)]
    fn put_if(&mut self, needed: bool, text: &'a str) {
        if needed {
            self.put(Task::Text(text));
        }
    }

    fn put_all(&mut self, tasks: impl IntoIterator<Item = Task<'a>>) {
        tasks.into_iter().for_each(|task| self.put(task));
    }

    fn perform(&mut self, task: Task<'a>) {
        self.depth += 1;
        match task {
            Task::Text(text) => self.text(text),
            Task::Number(value) => write_number(value, &mut self.out),
            Task::Expression(id, level) => self.write(id, level),
            Task::Opposite(id) => self.enclose(true, |it| it.sum(it.model.arena.operands(id), true, Level::If)),
            Task::Otherwise(id) if self.shape(id) == Some(Op::If) => self.branches(" elseif ", id),
            Task::Otherwise(id) => self.put_all([Task::Text(" else "), Task::Expression(id, Level::If)]),
        }
        self.depth -= 1;
    }

    /// Writes an expression, or puts it off if the recursion is too deep or the text too long.
    fn write(&mut self, id: ExprId, level: Level) {
        match self.model.arena.op(id) {
            op if op.is_symbol() => self.symbol(op),
            op => self.write_other(id, op, level),
        }
    }

    #[inline(never)]
    fn write_other(&mut self, id: ExprId, op: Op, level: Level) {
        match op {
            _ if let Some(text) = self.recent.get(id, level).filter(|_| self.defining.is_none()) => {
                self.out.push_str(text)
            }
            Op::Rounded(number) => write_number(self.model.arena.constant_value(number), &mut self.out),
            Op::Literal(number) => self.literal(number),
            _ if let Some(name) = self.alias(id) => self.text(name),
            _ if self.depth >= RECURSION || self.out.len() > self.limit => self.put_off(Task::Expression(id, level)),
            op => {
                let start = self.out.len();
                self.depth += 1;
                if op == Op::Sum {
                    self.sum(self.model.arena.operands(id), false, level)
                } else {
                    self.compound(id, level)
                }
                self.depth -= 1;
                if self.tasks.len() == self.floor && self.defining.is_none() {
                    self.recent.keep(id, level, &self.out[start..]);
                }
            }
        }
    }

    #[inline(never)]
    fn literal(&mut self, number: u32) {
        match (self.model.arena.literal(number), self.model.arena.constant_value(number)) {
            (Literal::String(text), _) => write_string(text, &mut self.out),
            (Literal::Enumeration(it), ordinal) => {
                self.out.extend([self.naming.type_name(&Base::Enumeration(it.clone())), "."]);
                write_literal(&it.literals[ordinal as usize - 1], &mut self.out);
            }
            (_, value) => self.text(if value == 0.0 { "false" } else { "true" }),
        }
    }

    #[inline]
    fn alias(&self, id: ExprId) -> Option<&'a str> {
        self.naming.alias(id).filter(|_| self.defining != Some(id))
    }

    /// The operator of an expression that is written out.
    #[inline]
    fn shape(&self, id: ExprId) -> Option<Op> {
        self.alias(id).is_none().then(|| self.model.arena.op(id))
    }

    #[inline(always)]
    fn enclose(&mut self, needed: bool, inside: impl FnOnce(&mut Self)) {
        self.put_if(needed, "(");
        inside(self);
        self.put_if(needed, ")");
    }

    /// Writes anything but a sum or a leaf.
    #[inline(never)]
    fn compound(&mut self, id: ExprId, level: Level) {
        let arena: &'a _ = &self.model.arena;
        let operands = arena.operands(id);
        let operand = |position: usize, level| Task::Expression(operands[position].id, level);
        let form = |this: &mut Self, own: Level, parts: &[Task<'a>]| {
            this.enclose(own < level, |it| it.put_all(parts.iter().copied()))
        };
        let space = Task::Text(" ");
        match arena.op(id) {
            Op::Number(_) => self.sum(arena.terms(id).next().as_slice(), false, level),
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
            _ => unreachable!("`write` takes sums and leaves"),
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
        self.put_if(!events, "noEvent");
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
    fn sum(&mut self, terms: &[Operand], negated: bool, level: Level) {
        let arena = &self.model.arena;
        let is_negative = |term: &Operand| arena.is_negative(term.weight) != negated;
        if let [only] = terms
            && !is_negative(only)
        {
            return self.term(*only, None, level);
        }
        let (constant, others) = terms.split_at(terms.first().is_some_and(|term| term.id == ExprId::ONE).into());
        let positive = others.iter().find(|term| !is_negative(term)).or(constant.first().filter(|it| !is_negative(it)));
        let Some(&first) = positive.or(others.first()).or(constant.first()) else { return self.put(Task::Text("0")) };
        self.enclose(level > Level::Sum, |printer| {
            let absorber = if positive.is_none() { printer.difference_in(first.id) } else { None };
            printer.put_if(positive.is_none() && absorber.is_none(), "-");
            printer.term(first, absorber, Level::Product);
            for terms in [others, constant] {
                for term in terms.iter().filter(|term| term.id != first.id) {
                    printer.put(Task::Text(if is_negative(term) { " - " } else { " + " }));
                    printer.term(*term, None, Level::Product);
                }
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
    #[inline(always)]
    fn term(&mut self, term: Operand, opposite: Option<ExprId>, level: Level) {
        if term.weight.abs() == 1 && self.model.arena.op(term.id).is_symbol() {
            self.put(Task::Expression(term.id, level))
        } else {
            self.multiple(term, opposite, level)
        }
    }

    fn multiple(&mut self, term: Operand, opposite: Option<ExprId>, level: Level) {
        let arena = &self.model.arena;
        let size = match term.weight {
            small @ -1000..=1000 => (small.abs().into(), 1.0),
            weight => quotient(&arena.coefficient(weight).abs()),
        };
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

    #[inline(always)]
    fn product(&mut self, (top, bottom): (f64, f64), factors: &[Operand], opposite: Option<ExprId>) {
        let below = factors.iter().filter(|factor| factor.weight < 0).count();
        let divisors = below + usize::from(bottom != 1.0);
        self.factors((top != 1.0 || below == factors.len()).then_some(top), (factors, false), opposite);
        if divisors > 0 {
            self.put(Task::Text("/"));
            self.enclose(divisors > 1, |it| it.factors((bottom != 1.0).then_some(bottom), (factors, true), opposite));
        }
    }

    /// Writes the number, then the constant factors, then the others: those that `divide`, or those that do not.
    #[inline(always)]
    fn factors(&mut self, number: Option<f64>, (factors, divide): (&[Operand], bool), opposite: Option<ExprId>) {
        let mut follows = number.is_some();
        if let Some(number) = number {
            self.put(Task::Number(number));
        }
        for varies in [false, true] {
            for factor in factors {
                if (factor.weight < 0) == divide && self.model.arena.has(factor.id, Facts::VARYING) == varies {
                    self.put_if(std::mem::replace(&mut follows, true), "*");
                    self.factor(*factor, opposite == Some(factor.id));
                }
            }
        }
    }

    /// Writes a factor with the size of its exponent.
    #[inline(always)]
    fn factor(&mut self, factor: Operand, is_opposite: bool) {
        match factor.weight {
            -1 | 1 if !is_opposite => self.put(Task::Expression(factor.id, Level::Power)),
            _ => self.power(factor, is_opposite),
        }
    }

    fn power(&mut self, Operand { id, weight: exponent }: Operand, is_opposite: bool) {
        let level = if exponent.abs() == 1 { Level::Power } else { Level::Primary };
        let base = if is_opposite { Task::Opposite(id) } else { Task::Expression(id, level) };
        self.put(base);
        // A power is Real in Modelica, even of an Integer.
        let is_integer = || self.model.declaration(self.model.arena.op(id)).is_some_and(|symbol| !symbol.is_real());
        if (2..=MAX_REPEATS).contains(&exponent) && is_integer() {
            (1..exponent).for_each(|_| self.put_all([Task::Text("*"), base]));
        } else if exponent.abs() > 1 {
            self.put(Task::Text("^"));
            self.put(Task::Number(exponent.abs().into()));
        }
    }
}

impl Model {
    /// Writes a declared name as Modelica spells it.
    #[inline]
    pub fn write_name(&self, declaration: &Declaration, out: &mut String) {
        if self.needs_quotes(declaration) {
            out.push('\'');
            out.push_str(self.names.get(declaration.name));
            out.push('\'');
        } else {
            out.push_str(self.names.get(declaration.name));
        }
    }

    #[inline]
    pub fn needs_quotes(&self, declaration: &Declaration) -> bool {
        declaration.quoted || !self.names.is_identifier(declaration.name)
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
