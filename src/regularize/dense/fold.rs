//! Multiplies out the floating-point weights of a repair, so that an equation stays a sum of numbers times terms.
//!
//! Left as products, the weights of each round would multiply those of the last. Every number that is computed here
//! carries its error into the arena, for the rank decisions of later rounds.

use std::rc::Rc;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::expr::{Arena, Evaluator, ExprId, Facts, Op, Operand, ParamId, Walk};
use crate::ir::{Model, Variability};
use crate::linalg::{Field, Perturbed, Real};

/// Terms by their number in `Folder::terms`, each with its coefficient.
type Form = Rc<[(u32, Perturbed)]>;

/// Folds one equation after another, and remembers the parts that they share.
#[derive(Debug, Default)]
pub struct Folder {
    terms: Vec<ExprId>,
    numbers: HashMap<ExprId, u32, FixedState>,
    forms: HashMap<ExprId, Form, FixedState>,
    /// Factors and arguments, with the sums in them folded.
    rebuilt: HashMap<ExprId, ExprId, FixedState>,
    /// The value of each parameter that cannot be changed any more.
    settled: HashMap<ParamId, Perturbed, FixedState>,
    sums: Vec<Option<Perturbed>>,
    evaluator: Evaluator<Perturbed>,
    walk: Walk,
}

impl Folder {
    pub fn new(model: &mut Model) -> Self {
        let mut folder = Self::default();
        for (parameter, id) in model.parameters.iter().zip((0..).map(ParamId)) {
            let is_final = matches!(parameter.variability, Variability::Constant | Variability::Final);
            let value = parameter.binding.filter(|_| is_final).and_then(|binding| folder.value(&model.arena, binding));
            folder.settled.extend(value.map(|value| (id, value)));
        }
        folder
    }

    /// The value of an expression that is the same in every run.
    fn value(&mut self, arena: &Arena, id: ExprId) -> Option<Perturbed> {
        if arena.has(id, Facts::VARYING.and(Facts::PLACEHOLDER).and(Facts::CALL)) {
            return None;
        }
        let mut is_known = true;
        let value = self.evaluator.value(arena, id, |symbol| {
            let known = if let Op::Parameter(parameter) = symbol { self.settled.get(&parameter) } else { None };
            is_known &= known.is_some();
            known.copied().unwrap_or_else(Perturbed::zero)
        });
        (is_known && value.value.is_finite()).then_some(value)
    }

    /// `root` as a sum, without the terms whose coefficients lie within their errors, and without those that have
    /// `cancelled` according to a certificate.
    pub fn fold(&mut self, arena: &mut Arena, root: ExprId, cancelled: impl Fn(Op) -> bool) -> ExprId {
        let terms = self.terms(arena, root);
        let kept: Vec<_> = terms.into_iter().filter(|term| !cancelled(arena.op(term.0))).collect();
        total(arena, &kept)
    }

    /// The terms of `root`, each with a coefficient that is not within its error.
    pub fn terms(&mut self, arena: &mut Arena, root: ExprId) -> Vec<(ExprId, Perturbed)> {
        let nodes = self.walk.along(arena, [root], Facts::VARYING, |id, _| !self.forms.contains_key(&id)).to_vec();
        for id in nodes {
            if arena.op(id) == Op::Sum && !self.forms.contains_key(&id) {
                let form = self.form(arena, id);
                self.forms.insert(id, form);
            } else if matches!(arena.op(id), Op::Function(_) | Op::If | Op::Call(_)) {
                let mut operands = arena.operands(id).to_vec();
                operands.iter_mut().for_each(|operand| operand.id = self.operand(arena, operand.id));
                self.rebuilt.insert(id, arena.rebuild(id, &operands));
            }
        }
        let form = self.forms.get(&root).cloned().unwrap_or_else(|| self.form(arena, root));
        self.spelled(&form)
    }

    fn spelled(&self, form: &Form) -> Vec<(ExprId, Perturbed)> {
        form.iter().filter(|term| !term.1.is_zero()).map(|term| (self.terms[term.0 as usize], term.1)).collect()
    }

    /// What takes the place of a factor or an argument. A sum is folded if a change of variables has put sums in it.
    fn operand(&mut self, arena: &mut Arena, id: ExprId) -> ExprId {
        if let Some(&known) = self.rebuilt.get(&id) {
            return known;
        }
        let holds_sum = |term: Operand| {
            let is_sum = |factor: &Operand| arena.op(factor.id) == Op::Sum && arena.has(factor.id, Facts::VARIABLE);
            arena.op(term.id) == Op::Product && arena.operands(term.id).iter().any(is_sum)
        };
        let Some(form) = self.forms.get(&id).filter(|_| arena.terms(id).any(holds_sum)) else { return id };
        let folded = total(arena, &self.spelled(form));
        self.rebuilt.insert(id, folded);
        folded
    }

    /// The form of a sum, from those of the sums in it.
    fn form(&mut self, arena: &mut Arena, sum: ExprId) -> Form {
        let mut used = Vec::new();
        for term in arena.terms(sum).collect::<Vec<_>>() {
            let mut number = Perturbed::from_f64(arena.coefficient_f64(term.weight));
            let mut factors: Vec<(ExprId, i32)> = match arena.op(term.id) {
                Op::Product => arena.operands(term.id).iter().map(|factor| (factor.id, factor.weight)).collect(),
                _ => vec![(term.id, 1)],
            };
            factors.retain(|&(factor, exponent)| {
                self.value(arena, factor).map(|value| number = number.times(&value.powi(exponent))).is_none()
            });
            // A sum is opened only if it alone varies, so that the number of terms does not multiply.
            let mut varying = (0..factors.len()).filter(|&at| arena.has(factors[at].0, Facts::VARYING));
            let inner = match (varying.next(), varying.next()) {
                (Some(at), None) if factors[at].1 == 1 && arena.op(factors[at].0) == Op::Sum => {
                    Some(self.forms[&factors.remove(at).0].clone())
                }
                _ => None,
            };
            factors.iter_mut().for_each(|factor| factor.0 = self.operand(arena, factor.0));
            let rest = arena.product(factors);
            let Some(inner) = inner else {
                let at = self.number_of(rest);
                self.add(at, &number, &Perturbed::one(), &mut used);
                continue;
            };
            for (at, coefficient) in inner.iter() {
                let at =
                    if rest == ExprId::ONE { *at } else { self.number_of(arena.times(rest, self.terms[*at as usize])) };
                self.add(at, &number, coefficient, &mut used);
            }
        }
        used.into_iter().filter_map(|at| Some((at, self.sums[at as usize].take()?))).collect()
    }

    fn number_of(&mut self, term: ExprId) -> u32 {
        *self.numbers.entry(term).or_insert_with(|| {
            self.terms.push(term);
            self.sums.push(None);
            self.terms.len() as u32 - 1
        })
    }

    #[inline]
    fn add(&mut self, at: u32, a: &Perturbed, b: &Perturbed, used: &mut Vec<u32>) {
        match &mut self.sums[at as usize] {
            Some(sum) => sum.add_product(a, b),
            empty => {
                *empty = Some(a.times(b));
                used.push(at);
            }
        }
    }
}

fn total(arena: &mut Arena, terms: &[(ExprId, Perturbed)]) -> ExprId {
    let product = |(term, coefficient): &(ExprId, Perturbed)| {
        let number = arena.computed(coefficient);
        arena.split_product([(number, 1), (*term, 1)])
    };
    let products: Vec<_> = terms.iter().map(product).collect();
    arena.sum(products)
}
