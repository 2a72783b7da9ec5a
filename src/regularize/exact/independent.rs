//! The rank of a 1CM-matrix, by independent matching on its layered sparse representation (Soma; Cunningham).
//!
//! For m symbols and n columns, the representation has the columns e₁..eₘ, b₁..bₘ and a₁..aₙ. Its constant layer is
//!
//! ```text
//! Q = | I  0  Cᵀ |
//!     | 0  B  A₀ |
//! ```
//!
//! and row k of its symbolic layer can take either eₖ or bₖ. So one of those two is always matched there, the other
//! is in a basis of Q, and the rank is the number of columns aⱼ that can join the basis. Each joins along a shortest
//! path of exchanges.

use crate::graph::NONE;
use crate::linalg::{Field, Matrix, Rational, Vector, collect_terms};

/// The coefficient b·cᵀ of one symbol.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RankOne {
    pub left: Vector<Rational>,
    pub right: Vector<Rational>,
}

/// The rank, and the smallest set I of symbols at which Soma's formula takes it.
#[derive(Debug)]
pub struct Minimizer {
    pub rank: usize,
    pub is_inside: Vec<bool>,
}

/// Q, pivoted on the current basis.
struct Tableau {
    symbols: u32,
    /// Each column that is not in the basis; the others are empty.
    columns: Vec<Vector<Rational>>,
    /// The basis column that each row is the pivot of, or `NONE`.
    basis: Vec<u32>,
    /// For each column that a search has reached: the column that displaces its twin, and the row where.
    reached: Vec<Option<(u32, u32)>>,
    work: usize,
}

/// Gives up after about `work` operations on machine words.
pub fn minimize(constant: &Matrix<Rational>, symbols: &[RankOne], work: usize) -> Option<Minimizer> {
    let (m, n) = (symbols.len() as u32, constant.width as u32);
    let mut columns: Vec<Vector<Rational>> = vec![Vec::new(); (2 * m + n) as usize];
    for (symbol, k) in symbols.iter().zip(0..) {
        columns[(m + k) as usize] = symbol.left.iter().map(|(row, value)| (m + row, value.clone())).collect();
        symbol.right.iter().for_each(|(j, value)| columns[(2 * m + j) as usize].push((k, value.clone())));
    }
    for (row, i) in constant.rows.iter().zip(0..) {
        row.iter().for_each(|(j, value)| columns[(2 * m + j) as usize].push((m + i, value.clone())));
    }
    let basis = (0..m).chain((0..n).map(|_| NONE)).collect();
    let mut tableau = Tableau { symbols: m, reached: vec![None; columns.len()], columns, basis, work: 0 };
    let mut rank = 0;
    for column in 2 * m..2 * m + n {
        rank += usize::from(tableau.augment(column));
        if tableau.work > work {
            return None;
        }
    }
    let is_inside = (0..m as usize).map(|k| tableau.reached[k].is_some() || tableau.reached[m as usize + k].is_some());
    Some(Minimizer { rank, is_inside: is_inside.collect() })
}

impl Tableau {
    /// Tries to add `start` to the basis. What a failed search reached stays marked: no later path can use it,
    /// and together those columns are the minimizer.
    fn augment(&mut self, start: u32) -> bool {
        let (mut queue, mut done) = (vec![start], 0);
        while let Some(&column) = queue.get(done) {
            done += 1;
            let entries = &self.columns[column as usize];
            self.work += entries.len();
            let free = entries
                .iter()
                .filter(|entry| self.basis[entry.0 as usize] == NONE)
                .min_by_key(|entry| entry.1.complexity());
            if let Some(&(row, _)) = free {
                let mut exchange = Some((column, row));
                while let Some((column, row)) = exchange {
                    self.pivot(column, row);
                    exchange = self.reached[column as usize];
                }
                queue.iter().for_each(|&column| self.reached[column as usize] = None);
                return true;
            }
            for &(row, _) in entries.iter().filter(|entry| self.basis[entry.0 as usize] < 2 * self.symbols) {
                let twin = (self.basis[row as usize] + self.symbols) % (2 * self.symbols);
                if self.reached[twin as usize].is_none() {
                    self.reached[twin as usize] = Some((column, row));
                    queue.push(twin);
                }
            }
        }
        false
    }

    /// Brings `column` into the basis at `row`.
    fn pivot(&mut self, column: u32, row: u32) {
        let entering = std::mem::take(&mut self.columns[column as usize]);
        let find = |entries: &Vector<Rational>| entries.binary_search_by_key(&row, |entry| entry.0).ok();
        let pivot = &entering[find(&entering).expect("a shortest path keeps its pivots nonzero")].1;
        let inverted =
            |(at, value): &(u32, Rational)| (*at, if *at == row { Rational::ONE } else { value.negated() }.over(pivot));
        let leaving: Vector<Rational> = entering.iter().map(inverted).collect();
        self.work += self.columns.len();
        for entries in &mut self.columns {
            let Some(position) = find(entries) else { continue };
            let (_, weight) = entries.remove(position);
            self.work += (entries.len() + leaving.len()) * (1 + weight.bits() / 16).pow(2);
            entries.extend(leaving.iter().map(|(at, value)| (*at, value.times(&weight))));
            *entries = collect_terms(std::mem::take(entries));
        }
        match std::mem::replace(&mut self.basis[row as usize], column) {
            NONE => {}
            displaced => self.columns[displaced as usize] = leaving,
        }
    }
}
