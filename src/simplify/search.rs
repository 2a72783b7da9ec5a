//! Finds aliases and constants by a worklist: an equation is looked at again when one of its variables is replaced.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::classes::Classes;
use crate::expr::{Arena, ExprId, Facts, Op, VarId, Walk};
use crate::graph::Lists;
use crate::ir::{EqId, Model};
use crate::linalg::{Field, Rational};

/// An equation with more variables than this waits until the shorter ones have nothing more to give.
const SHORT: usize = 16;

/// A value with more operands than this, or with a longer number, keeps its name, so that chains do not pile up.
const OPERANDS: usize = 16;
const BITS: usize = 256;

#[derive(Debug)]
pub struct Found {
    pub classes: Classes,
    /// The equations that joined classes, each with one of its variables from either class.
    pub aliases: Vec<(EqId, [VarId; 2])>,
    /// The equations that gave a class its value, each with one of its variables from that class.
    pub constants: Vec<(EqId, VarId)>,
    /// The equations that hold each variable.
    pub uses: Lists<EqId>,
    pub is_differentiated: Vec<bool>,
}

enum Shape {
    /// Two variables, and whether one is minus the other.
    Alias([VarId; 2], bool),
    /// A variable with its coefficient, among terms that do not vary.
    Constant(VarId, Rational),
}

fn shape(arena: &Arena, residual: ExprId) -> Option<Shape> {
    let (mut variables, mut has_rest) = (SmallVec::<[_; 2]>::new(), false);
    for term in arena.terms(residual) {
        match arena.op(term.id) {
            Op::Variable(variable, 0) if variables.len() < 2 => variables.push((variable, term.weight)),
            _ if arena.has(term.id, Facts::VARYING) => return None,
            _ => has_rest = true,
        }
    }
    match variables[..] {
        [(variable, weight)] => Some(Shape::Constant(variable, arena.coefficient(weight))),
        [(a, first), (b, second)] if !has_rest && arena.coefficient(first).abs() == arena.coefficient(second).abs() => {
            Some(Shape::Alias([a, b], first == second))
        }
        _ => None,
    }
}

/// Whether a value is small enough to be copied into other equations.
fn is_small(arena: &Arena, value: ExprId) -> bool {
    let (mut open, mut count) = (SmallVec::<[ExprId; OPERANDS]>::from_slice(&[value]), 0);
    while let Some(id) = open.pop() {
        count += arena.operands(id).len();
        if count > OPERANDS || arena.terms(id).any(|term| arena.coefficient(term.weight).bits() > BITS) {
            return false;
        }
        open.extend(arena.operands(id).iter().map(|operand| operand.id));
    }
    value != ExprId::UNDEFINED
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Idle,
    Queued,
    Used,
}

struct Search<'a> {
    model: &'a mut Model,
    found: Found,
    /// The variables of each equation.
    holds: Lists<u32>,
    status: Vec<Status>,
    /// The short equations, and the long.
    queues: [VecDeque<EqId>; 2],
}

/// `None` where no equation is an alias or a constant.
pub fn search(model: &mut Model) -> Option<Found> {
    let seeds: VecDeque<EqId> =
        model.rows().filter(|&row| shape(&model.arena, model[row].residual).is_some()).collect();
    if seeds.is_empty() {
        return None;
    }
    let count = model.variables.len();
    let (mut holds, mut walk, mut is_differentiated) = (Lists::default(), Walk::default(), vec![false; count]);
    for equation in &model.equations {
        holds.push(walk.all(&model.arena, [equation.residual], Facts::VARIABLE).iter().filter_map(|&id| {
            let Op::Variable(variable, order) = model.arena.op(id) else { return None };
            is_differentiated[variable.index()] |= order > 0;
            Some(variable.0)
        }));
    }
    let mut status = vec![Status::Idle; holds.len()];
    seeds.iter().for_each(|&row| status[row.index()] = Status::Queued);
    let held = holds.iter().zip(model.rows()).flat_map(|(variables, row)| variables.iter().map(move |&it| (it, row)));
    let (classes, uses) = (Classes::new(count), Lists::grouped(count, held));
    let found = Found { classes, aliases: Vec::new(), constants: Vec::new(), uses, is_differentiated };
    let mut search = Search { model, found, holds, status, queues: [seeds, VecDeque::new()] };
    while let Some(row) = search.queues.iter_mut().find_map(VecDeque::pop_front) {
        search.examine(row);
    }
    Some(search.found)
}

impl Search<'_> {
    fn examine(&mut self, row: EqId) {
        self.status[row.index()] = Status::Idle;
        let mut residual = self.model[row].residual;
        let (arena, classes) = (&mut self.model.arena, &self.found.classes);
        // Most equations are aliases as they stand, and need no new expression.
        let is_plain = matches!(shape(arena, residual), Some(Shape::Alias([a, b], _))
            if classes.find(a).0 != classes.find(b).0 && classes.value(a).or(classes.value(b)).is_none());
        if !is_plain {
            residual = arena.substitute(residual, Facts::VARIABLE, |arena, symbol| match symbol {
                Op::Variable(variable, order) => classes.replacement(arena, variable, order),
                _ => None,
            });
        }
        match shape(arena, residual) {
            Some(Shape::Alias(ends, is_negated)) => {
                let [(a, first), (b, second)] = ends.map(|end| classes.find(end));
                let roots = classes.by_size(a, b);
                self.status[row.index()] = Status::Used;
                self.found.aliases.push((row, roots.map(|root| self.member_in(row, root))));
                self.wake(roots[0]);
                self.found.classes.join(roots, is_negated ^ first ^ second);
            }
            Some(Shape::Constant(root, coefficient)) => {
                let variable = arena.variable(root, 0);
                let value = arena.sum([(Rational::ONE, variable), (Rational::MINUS_ONE.over(&coefficient), residual)]);
                if !arena.has(value, Facts::VARYING) && is_small(arena, value) {
                    self.status[row.index()] = Status::Used;
                    self.found.constants.push((row, self.member_in(row, root)));
                    self.found.classes.set_value(root, value);
                    self.wake(root);
                }
            }
            None => {}
        }
    }

    /// A variable of the equation that is in the class of `root`.
    fn member_in(&self, row: EqId, root: VarId) -> VarId {
        let mut variables = self.holds[row.index()].iter().map(|&variable| VarId(variable));
        variables.find(|&variable| self.found.classes.find(variable).0 == root).unwrap_or(root)
    }

    /// Queues the equations that hold a member of the class.
    fn wake(&mut self, root: VarId) {
        for &row in self.found.classes.members(root).flat_map(|member| &self.found.uses[member.index()]) {
            if self.status[row.index()] == Status::Idle {
                self.status[row.index()] = Status::Queued;
                self.queues[usize::from(self.holds[row.index()].len() > SHORT)].push_back(row);
            }
        }
    }
}
