//! The hash-consed store of expression nodes.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashTable};

use super::callee::Callees;
use super::node::TABLED;
use super::operate::operate;
use super::{ExprId, Facts, Literal, Op, Operand, VarId, Walk};
use crate::linalg::{Field, Rational, Shifts};

/// How many parents a node lists before further ones go to the hash table.
const LISTED: usize = 6;

/// There is room for so many nodes from the start. It takes no memory until it is used, and saves moving them.
const RESERVED: usize = 1 << 16;

#[derive(Clone, Copy, Debug)]
struct Node {
    op: Op,
    /// Where its operands end. They begin where those of the node before it end.
    end: u32,
    facts: Facts,
    /// A checksum of the operands, which spares most comparisons a look at them.
    checksum: u8,
    /// See [`Arena::size`].
    size: u8,
}

/// A node is listed under its greatest operand, so that most look-ups touch only memory that was just used.
#[derive(Clone, Copy, Debug, Default)]
struct Links {
    /// The head of the node's own list.
    parent: Option<ExprId>,
    /// The next in the list that it is in.
    sibling: Option<ExprId>,
}

/// All expressions of a model. They are built through the constructors, which keep them in normal form.
#[derive(Clone, Debug)]
pub struct Arena {
    nodes: Vec<Node>,
    links: Vec<Links>,
    operands: Vec<Operand>,
    /// The nodes that no list has room for, each with its hash, so that growing the table reads no node.
    unlisted: HashTable<(u32, ExprId)>,
    variables: Vec<Option<ExprId>>,
    coefficients: Vec<(Rational, f64)>,
    coefficient_weights: HashMap<Rational, i32, FixedState>,
    /// What each literal and each rounded number is, and its value.
    pub(super) constants: Vec<(Literal, f64)>,
    constant_numbers: HashMap<(usize, u64), u32, FixedState>,
    /// The errors of the rounded numbers that daec has computed.
    pub(super) shifts: HashMap<u32, Shifts, FixedState>,
    /// The values of compound expressions without symbols.
    closed: HashMap<ExprId, f64, FixedState>,
    budget: usize,
    pub(super) callees: Callees,
    pub(super) rates: Vec<Option<ExprId>>,
    pub(super) walk: Walk,
    pub(super) inner_walk: Walk,
    /// Room for the operands of the sum or the product that is being built.
    pub(super) terms: Vec<Operand>,
    pub(super) factors: Vec<Operand>,
    /// When the simulation starts. The derivative of a `delay` depends on it, so it is set before any is taken.
    pub start_time: f64,
}

impl Default for Arena {
    fn default() -> Self {
        let (mut nodes, mut links) = (Vec::with_capacity(RESERVED), Vec::with_capacity(RESERVED));
        nodes.push(Node { op: Op::Undefined, end: 0, facts: Facts::NONE, checksum: 0, size: 0 });
        links.push(Links::default());
        let mut arena = Self {
            nodes,
            links,
            operands: Vec::with_capacity(2 * RESERVED),
            unlisted: HashTable::new(),
            variables: Vec::new(),
            coefficients: Vec::new(),
            coefficient_weights: HashMap::default(),
            constants: Vec::new(),
            constant_numbers: HashMap::default(),
            shifts: HashMap::default(),
            closed: HashMap::default(),
            budget: usize::MAX,
            callees: Callees::default(),
            rates: Vec::new(),
            walk: Walk::default(),
            inner_walk: Walk::default(),
            terms: Vec::new(),
            factors: Vec::new(),
            start_time: 0.0,
        };
        for op in [Op::Number(0), Op::Number(1), Op::Undefined, Op::Time] {
            arena.intern(op, &[]);
        }
        arena.add_literal(Literal::Boolean, 0.0);
        arena.add_literal(Literal::Boolean, 1.0);
        arena
    }
}

fn checksum(operands: &[Operand]) -> u8 {
    operands
        .iter()
        .fold(0, |sum: u8, it| sum.rotate_left(3) ^ (it.id.index() as u8).wrapping_add((it.weight << 4) as u8))
}

/// A hash of 32 bits as a table needs it, which reads both ends of 64.
#[inline]
pub fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Arena {
    /// One more than the greatest id's index.
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Every expression, operands before their parents.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = ExprId> + use<> {
        (1..self.nodes.len() as u32).map(ExprId::at)
    }

    #[inline]
    pub fn op(&self, id: ExprId) -> Op {
        self.nodes[id.index()].op
    }

    #[inline]
    pub fn operands(&self, id: ExprId) -> &[Operand] {
        let end = self.nodes[id.index()].end;
        &self.operands[self.nodes[id.index() - 1].end as usize..end as usize]
    }

    /// Whether any of `facts` holds of the expression.
    #[inline]
    pub fn has(&self, id: ExprId, facts: Facts) -> bool {
        self.nodes[id.index()].facts.meets(facts)
    }

    /// How many operators and operands the expression has when it is written out, up to 255.
    #[inline]
    pub fn size(&self, id: ExprId) -> u8 {
        self.nodes[id.index()].size
    }

    /// Lets expressions take so many more bytes from now on, in place of what was left.
    pub fn allow(&mut self, bytes: usize) {
        self.budget = (self.bytes() + bytes).min(u32::MAX as usize * size_of::<Operand>());
    }

    /// Takes `count` steps from `first`, and gives the result of each. If the memory for a step rises ever faster, and
    /// the steps that are left would not fit even at the present rise, the budget counts as exhausted at once.
    pub fn repeat<T: Copy>(
        &mut self,
        first: T,
        count: u32,
        step: impl Fn(&mut Self, T) -> T,
    ) -> impl Iterator<Item = T> {
        let (mut last, mut last_cost, mut last_rise) = (first, 0, 0);
        (0..count as usize).rev().map(move |left| {
            let before = self.bytes();
            last = step(self, last);
            let cost = self.bytes() - before;
            let rise = if last_cost > 0 { cost.saturating_sub(last_cost) } else { 0 };
            if (1..=rise).contains(&last_rise) && self.bytes() + left * (cost + left * rise / 2) > self.budget {
                self.budget = 0;
            }
            (last_cost, last_rise) = (cost, rise);
            last
        })
    }

    /// From now on, variables get new leaves. Every expression that holds a variable must then be rewritten.
    pub fn forget_variables(&mut self) {
        self.variables.clear();
        self.rates.clear();
    }

    /// Frees the tables that only save time, each of which has an entry for every node.
    pub fn free_tables(&mut self) {
        (self.rates, self.walk, self.inner_walk) = Default::default();
    }

    /// Frees all that only the constructors need. From then on the expressions can be read, and none can be made.
    pub fn seal(&mut self) {
        self.free_tables();
        (self.links, self.unlisted, self.variables, self.coefficient_weights) = Default::default();
        self.budget = 0;
    }

    fn bytes(&self) -> usize {
        self.nodes.len() * (size_of::<Node>() + size_of::<Links>()) + size_of_val(&self.operands[..])
    }

    /// Whether expressions have outgrown their budget. Each new compound one is then `UNDEFINED`, so every
    /// stage asks this before it trusts what it has built.
    pub fn is_exhausted(&self) -> bool {
        self.bytes() > self.budget
    }

    /// The value of an expression without symbols or calls.
    pub fn value(&self, id: ExprId) -> Option<f64> {
        match self.op(id) {
            _ if self.has(id, Facts::OPEN) => None,
            Op::Number(weight) => Some(self.coefficient_f64(weight)),
            Op::Rounded(number) | Op::Literal(number) => Some(self.constants[number as usize].1),
            _ => self.closed.get(&id).copied(),
        }
    }

    /// The exact number that the expression is, if it is one.
    pub fn rational(&self, id: ExprId) -> Option<Rational> {
        if let Op::Number(weight) = self.op(id) { Some(self.coefficient(weight)) } else { None }
    }

    /// Decodes the weight of a sum's term, or of a number.
    #[inline]
    pub fn coefficient(&self, weight: i32) -> Rational {
        if weight < TABLED {
            Rational::integer(weight.into())
        } else {
            self.coefficients[(weight - TABLED) as usize].0.clone()
        }
    }

    #[inline]
    pub fn coefficient_f64(&self, weight: i32) -> f64 {
        if weight < TABLED { weight.into() } else { self.coefficients[(weight - TABLED) as usize].1 }
    }

    /// Whether a weight stands for a negative coefficient.
    #[inline]
    pub fn is_negative(&self, weight: i32) -> bool {
        if weight < TABLED { weight < 0 } else { self.coefficient_f64(weight).is_sign_negative() }
    }

    #[inline]
    pub(super) fn weight(&mut self, coefficient: &Rational) -> i32 {
        match coefficient.to_integer() {
            Some(small) if small.abs() < TABLED.into() => small as i32,
            _ => self.tabled_weight(coefficient),
        }
    }

    #[inline(never)]
    fn tabled_weight(&mut self, coefficient: &Rational) -> i32 {
        *self.coefficient_weights.entry(coefficient.clone()).or_insert_with(|| {
            self.coefficients.push((coefficient.clone(), coefficient.to_f64()));
            TABLED + self.coefficients.len() as i32 - 1
        })
    }

    /// The expression as a sum: each term with its coefficient, the constant's term being `ExprId::ONE`.
    pub fn terms(&self, id: ExprId) -> impl Iterator<Item = Operand> {
        let (alone, several) = match self.op(id) {
            Op::Sum => (None, self.operands(id)),
            Op::Number(0) => (None, &[][..]),
            Op::Number(weight) => (Some(Operand { id: ExprId::ONE, weight }), &[][..]),
            _ => (Some(Operand { id, weight: 1 }), &[][..]),
        };
        alone.into_iter().chain(several.iter().copied())
    }

    pub(super) fn constant_number(&mut self, literal: Literal, value: f64) -> u32 {
        *self.constant_numbers.entry((literal.key(), value.to_bits())).or_insert_with(|| {
            self.constants.push((literal, value));
            self.constants.len() as u32 - 1
        })
    }

    /// The value that an `Op::Rounded` or an `Op::Literal` holds.
    pub fn constant_value(&self, number: u32) -> f64 {
        self.constants[number as usize].1
    }

    /// How the number in an `Op::Rounded` moves with the literals, if daec has computed it from them.
    pub fn shifts(&self, number: u32) -> Option<&Shifts> {
        self.shifts.get(&number)
    }

    /// Whether any number has [`Self::shifts`].
    pub fn has_computed(&self) -> bool {
        !self.shifts.is_empty()
    }

    /// The leaf for a symbol.
    pub fn symbol(&mut self, op: Op) -> ExprId {
        debug_assert!(op.is_symbol());
        match op {
            Op::Variable(variable, order) => self.variable(variable, order.into()),
            _ => self.intern(op, &[]),
        }
    }

    /// The derivative of `variable` of that order.
    #[inline]
    pub fn variable(&mut self, variable: VarId, order: u32) -> ExprId {
        match self.variables.get(variable.index()) {
            Some(&Some(plain)) if order == 0 => plain,
            _ => self.intern_variable(variable, order),
        }
    }

    fn intern_variable(&mut self, variable: VarId, order: u32) -> ExprId {
        while self.variables.len() <= variable.index() {
            self.variables.push(None);
        }
        let plain = self.variables[variable.index()].unwrap_or_else(|| self.add(Op::Variable(variable, 0), &[], 0));
        self.variables[variable.index()] = Some(plain);
        match u8::try_from(order) {
            Ok(0) => plain,
            Ok(order) => self.intern_under(Some(plain), Op::Variable(variable, order), &[]),
            Err(_) => ExprId::UNDEFINED,
        }
    }

    /// The node with just this operator and these operands, which are in normal form already.
    pub(super) fn intern(&mut self, op: Op, operands: &[Operand]) -> ExprId {
        self.intern_under(operands.iter().map(|operand| operand.id).max(), op, operands)
    }

    /// [`Self::intern`], where the greatest operand is known.
    #[inline(always)]
    pub(super) fn intern_under(&mut self, owner: Option<ExprId>, op: Op, operands: &[Operand]) -> ExprId {
        let checksum = checksum(operands);
        let (mut next, mut listed) = (owner.and_then(|owner| self.links[owner.index()].parent), 0);
        while let Some(id) = next {
            if self.nodes[id.index()].checksum == checksum && self.is(id, op, operands) {
                return id;
            }
            (next, listed) = (self.links[id.index()].sibling, listed + 1);
        }
        if !operands.is_empty() && self.is_exhausted() {
            return ExprId::UNDEFINED;
        }
        if let Some(owner) = owner.filter(|_| listed < LISTED) {
            let id = self.add(op, operands, checksum);
            self.links[id.index()].sibling = self.links[owner.index()].parent.replace(id);
            return id;
        }
        self.intern_unlisted(op, operands, checksum)
    }

    #[inline(always)]
    fn is(&self, id: ExprId, op: Op, operands: &[Operand]) -> bool {
        self.op(id) == op && self.operands(id) == operands
    }

    #[inline(never)]
    fn intern_unlisted(&mut self, op: Op, operands: &[Operand], checksum: u8) -> ExprId {
        let hash = FixedState::default().hash_one((op, operands)) as u32;
        if let Some(&(_, id)) = self.unlisted.find(spread(hash), |it| it.0 == hash && self.is(it.1, op, operands)) {
            return id;
        }
        let id = self.add(op, operands, checksum);
        self.unlisted.insert_unique(spread(hash), (hash, id), |it| spread(it.0));
        id
    }

    fn add(&mut self, op: Op, operands: &[Operand], checksum: u8) -> ExprId {
        let id = ExprId::at(self.nodes.len() as u32);
        let below = operands.iter().map(|operand| &self.nodes[operand.id.index()]);
        let (facts, size) = below.fold((op.own_facts().and(Facts::ANY), 0u8), |(facts, size), node| {
            (facts.and(node.facts), size.saturating_add(node.size))
        });
        let size = size.saturating_mul(op.copies_of_operands()).saturating_add(1);
        if !operands.is_empty() && !facts.meets(Facts::OPEN) {
            self.note_value(id, op, operands);
        }
        self.operands.extend_from_slice(operands);
        self.nodes.push(Node { op, end: self.operands.len() as u32, facts, checksum, size });
        self.links.push(Links::default());
        id
    }

    #[cold]
    fn note_value(&mut self, id: ExprId, op: Op, operands: &[Operand]) {
        let value = |at: usize| (self.value(operands[at].id).unwrap_or(f64::NAN), operands[at].weight);
        self.closed.insert(id, operate(self, op, operands.len(), value));
    }
}
