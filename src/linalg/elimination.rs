//! Gaussian elimination, one sparse vector at a time (left-looking, in the manner of Gilbert and Peierls).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Field, Vector};
use crate::graph::{Lists, NONE};

/// An echelon basis of the vectors offered so far. The independent ones are numbered as *steps*.
///
/// The vector of step k is `pivot[k]`·b(k) + Σ `multipliers[k][s]`·b(s), where b(s) is 1 at `index[s]`,
/// `tails[s]` elsewhere, and 0 at the indices of earlier steps.
#[derive(Debug)]
pub struct Elimination<T> {
    /// Whether entries that are lost in their error stay in the factors, though never as pivots. That costs fill.
    /// Without them, a small entry can pass for a pivot although what was lost would have cancelled it.
    pub keeps_faint: bool,
    index: Vec<u32>,
    pivot: Vec<T>,
    tails: Lists<(u32, T)>,
    multipliers: Lists<(u32, T)>,
    step_of: Vec<u32>,
    dense: Vec<T>,
    touched: Vec<bool>,
    pending: BinaryHeap<Reverse<u32>>,
    free: Vec<u32>,
    remainder: Vec<(u32, T)>,
    faint: Vec<(u32, T)>,
    subtracted: Vec<(u32, T)>,
}

impl<T> Default for Elimination<T> {
    fn default() -> Self {
        Self {
            keeps_faint: false,
            index: Vec::new(),
            pivot: Vec::new(),
            tails: Lists::default(),
            multipliers: Lists::default(),
            step_of: Vec::new(),
            dense: Vec::new(),
            touched: Vec::new(),
            pending: BinaryHeap::new(),
            free: Vec::new(),
            remainder: Vec::new(),
            faint: Vec::new(),
            subtracted: Vec::new(),
        }
    }
}

impl<T: Field> Elimination<T> {
    /// For vectors with indices below `dimension`.
    pub fn new(dimension: usize) -> Self {
        let mut elimination = Self::default();
        elimination.reset(dimension);
        elimination
    }

    /// Starts afresh, and keeps the memory.
    pub fn reset(&mut self, dimension: usize) {
        self.index.clear();
        self.pivot.clear();
        self.tails.clear();
        self.multipliers.clear();
        self.step_of.clear();
        self.step_of.resize(dimension, NONE);
        self.dense.resize(dimension, T::zero());
        self.touched.resize(dimension, false);
    }

    pub fn rank(&self) -> usize {
        self.index.len()
    }

    /// The index that each step pivots on.
    pub fn pivot_indices(&self) -> &[u32] {
        &self.index
    }

    /// The pivot of each step. Their product is the determinant, up to sign.
    pub fn pivots(&self) -> &[T] {
        &self.pivot
    }

    pub fn is_pivot(&self, index: u32) -> bool {
        self.step_of[index as usize] != NONE
    }

    #[inline]
    fn can_drop(&self, entry: &T) -> bool {
        entry.is_zero() && !(self.keeps_faint && entry.is_faint())
    }

    #[inline]
    fn touch(&mut self, index: u32, value: T) {
        self.touched[index as usize] = true;
        self.dense[index as usize] = value;
        match self.step_of[index as usize] {
            NONE => self.free.push(index),
            step => self.pending.push(Reverse(step)),
        }
    }

    /// What is left of `vector` once the basis is subtracted, in no order. Empty if it depends on the basis.
    pub fn reduce(&mut self, vector: &[(u32, T)]) -> &[(u32, T)] {
        self.subtracted.clear();
        self.remainder.clear();
        self.faint.clear();
        for (index, value) in vector {
            self.touch(*index, value.clone());
        }
        let tails = std::mem::take(&mut self.tails);
        while let Some(Reverse(step)) = self.pending.pop() {
            let at = self.index[step as usize] as usize;
            self.touched[at] = false;
            if self.can_drop(&self.dense[at]) {
                continue;
            }
            let factor = self.dense[at].negated();
            for (index, value) in &tails[step as usize] {
                let change = factor.times(value);
                if self.touched[*index as usize] {
                    let entry = &mut self.dense[*index as usize];
                    *entry = entry.plus(&change);
                } else {
                    self.touch(*index, change);
                }
            }
            self.subtracted.push((step, self.dense[at].clone()));
        }
        self.tails = tails;
        for index in self.free.drain(..) {
            self.touched[index as usize] = false;
            match &self.dense[index as usize] {
                entry if !entry.is_zero() => self.remainder.push((index, entry.clone())),
                entry if self.keeps_faint && entry.is_faint() => self.faint.push((index, entry.clone())),
                _ => {}
            }
        }
        &self.remainder
    }

    /// Makes the last remainder the next step, pivoting on its entry at `position`.
    pub fn accept(&mut self, position: usize) {
        let (index, pivot) = self.remainder.swap_remove(position);
        self.step_of[index as usize] = self.rank() as u32;
        self.tails.push(
            self.remainder.drain(..).chain(self.faint.drain(..)).map(|(index, value)| (index, value.over(&pivot))),
        );
        self.multipliers.push(self.subtracted.drain(..));
        self.index.push(index);
        self.pivot.push(pivot);
    }

    /// Adds `vector` if it is independent, pivoting on the entry of least `cost`, and says whether it is.
    pub fn insert<C: PartialOrd>(&mut self, vector: &[(u32, T)], cost: impl Fn(u32, &T) -> C) -> bool {
        let costs = self.reduce(vector).iter().map(|(index, value)| cost(*index, value)).enumerate();
        let best = costs.reduce(|best, next| if next.1 < best.1 { next } else { best });
        best.map(|(position, _)| self.accept(position)).is_some()
    }

    /// The last vector, which was found dependent, as a combination of the steps' vectors.
    pub fn dependency(&mut self) -> Vector<T> {
        let mut open: std::collections::BTreeMap<u32, T> = self.subtracted.drain(..).collect();
        let mut weights = Vec::new();
        while let Some((step, share)) = open.pop_last() {
            if self.can_drop(&share) {
                continue;
            }
            let weight = share.over(&self.pivot[step as usize]);
            for (earlier, multiplier) in &self.multipliers[step as usize] {
                let change = weight.times(multiplier).negated();
                open.entry(*earlier).and_modify(|entry| *entry = entry.plus(&change)).or_insert(change);
            }
            weights.extend((!share.is_zero()).then_some((step, weight)));
        }
        weights.reverse();
        weights
    }

    /// The reduced echelon form: for each step, a vector that is 1 at its pivot and 0 at all others.
    pub fn reduced(&self) -> Vec<(u32, Vector<T>)> {
        let mut backwards = Self::new(self.step_of.len());
        for step in (0..self.rank()).rev() {
            backwards.reduce(&self.tails[step]);
            backwards.remainder.push((self.index[step], T::one()));
            backwards.accept(backwards.remainder.len() - 1);
        }
        let with_pivot = |(&pivot, tail): (&u32, &[(u32, T)])| {
            let mut vector: Vector<T> = tail.iter().cloned().chain([(pivot, T::one())]).collect();
            vector.sort_by_key(|entry| entry.0);
            (pivot, vector)
        };
        let mut vectors: Vec<_> = backwards.index.iter().zip(backwards.tails.iter()).map(with_pivot).collect();
        vectors.reverse();
        vectors
    }

    /// Finds x with vector(k)·x = `right[k]` for each step k. Entries of `x` that are no pivot are taken as given.
    pub fn solve(&self, right: &mut [T], x: &mut [T]) {
        let less = |start: &T, terms: &[(u32, T)], known: &[T]| {
            terms.iter().fold(start.clone(), |sum, (at, weight)| sum.minus(&weight.times(&known[*at as usize])))
        };
        for step in 0..self.rank() {
            right[step] = less(&right[step], &self.multipliers[step], right).over(&self.pivot[step]);
        }
        for step in (0..self.rank()).rev() {
            x[self.index[step] as usize] = less(&right[step], &self.tails[step], x);
        }
    }
}
