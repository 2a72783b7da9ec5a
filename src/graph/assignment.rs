//! The assignment problem and its smallest dual solution, by the Hungarian method on sparse lists.
//!
//! Each phase matches along tight edges and raises the duals of the overdetermined part by one, which is
//! Pantelides' algorithm for all unmatched rows at once. Raising no more than that part keeps the duals smallest.

use super::{Lists, Matching};

/// A perfect matching of greatest weight, and the smallest p ≥ 0 and q with q(j) − p(i) ≥ weight(i, j),
/// equality holding on the matching.
#[derive(Clone, Debug)]
pub struct Assignment {
    pub matching: Matching,
    pub p: Vec<u32>,
    pub q: Vec<u32>,
    /// For each row, the columns where equality holds.
    pub tight: Lists<u32>,
}

#[derive(Debug)]
pub enum Unassignable {
    /// There is no perfect matching. This is a maximum one, in this graph.
    Deficient(Matching, Lists<u32>),
    /// The dual of this row passes the limit.
    TooHigh(u32),
}

impl Assignment {
    /// `weights` has the `(column, weight)` of each row, and `q` is a lower bound for each column's dual.
    pub fn solve(weights: &Lists<(u32, u32)>, mut q: Vec<u32>, limit: u32) -> Result<Self, Unassignable> {
        let width = q.len();
        for &(column, weight) in weights.items() {
            q[column as usize] = q[column as usize].max(weight);
        }
        let mut p = vec![0; weights.len()];
        let mut tight = tight_edges(weights, &p, &q);
        let mut matching = Matching::maximum(&tight, width);
        if p.len() != width || matching.unmatched_rows().next().is_some() {
            let graph = weights.map(|entry| entry.0);
            let widest = Matching::maximum(&graph, width);
            if p.len() != width || widest.unmatched_rows().next().is_some() {
                return Err(Unassignable::Deficient(widest, graph));
            }
        }
        while matching.unmatched_rows().next().is_some() {
            let (rows, columns) = matching.reach(&tight, matching.unmatched_rows());
            columns.iter().for_each(|&column| q[column as usize] += 1);
            rows.iter().for_each(|&row| p[row as usize] += 1);
            if let Some(&row) = rows.iter().find(|&&row| p[row as usize] > limit) {
                return Err(Unassignable::TooHigh(row));
            }
            tight = tight_edges(weights, &p, &q);
            matching = Matching::maximum(&tight, width);
        }
        Ok(Self { matching, p, q, tight })
    }
}

fn tight_edges(weights: &Lists<(u32, u32)>, p: &[u32], q: &[u32]) -> Lists<u32> {
    let rows = weights.iter().zip(p);
    rows.map(|(row, &p)| {
        row.iter().filter(move |&&(column, weight)| q[column as usize] == weight + p).map(|entry| entry.0)
    })
    .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    fn heaviest(weights: &Lists<(u32, u32)>, row: usize, taken: u32) -> Option<u32> {
        if row == weights.len() {
            return Some(0);
        }
        let open = weights[row].iter().filter(|entry| taken >> entry.0 & 1 == 0);
        open.filter_map(|&(column, weight)| Some(weight + heaviest(weights, row + 1, taken | 1 << column)?)).max()
    }

    /// Pryce's fixed-point iteration gives the smallest duals from any heaviest matching.
    fn smallest_duals(weights: &Lists<(u32, u32)>, matching: &Matching, floor: &[u32]) -> (Vec<u32>, Vec<u32>) {
        let mut p = vec![0; weights.len()];
        loop {
            let mut q = floor.to_vec();
            for (row, &p) in weights.iter().zip(&p) {
                row.iter().for_each(|&(column, weight)| q[column as usize] = q[column as usize].max(weight + p));
            }
            let matched = |(row, column): (&[(u32, u32)], &u32)| {
                q[*column as usize] - row.iter().find(|entry| entry.0 == *column).unwrap().1
            };
            let next: Vec<u32> = weights.iter().zip(&matching.column_of).map(matched).collect();
            if next == std::mem::replace(&mut p, next.clone()) {
                return (p, q);
            }
        }
    }

    #[test]
    fn agrees_with_brute_force() {
        let mut random = Random::new(7);
        for _ in 0..1500 {
            let size = 1 + random.below(6);
            let mut entry = |column| (random.below(2) == 0).then(|| (column, random.below(4) as u32));
            let weights: Lists<(u32, u32)> =
                (0..size).map(|_| (0..size as u32).filter_map(&mut entry).collect::<Vec<_>>()).collect();
            let floor: Vec<u32> = (0..size).map(|_| random.below(12).saturating_sub(8) as u32).collect();
            let found = Assignment::solve(&weights, floor.clone(), 64).ok();
            let value = found.as_ref().map(|found| found.q.iter().sum::<u32>() - found.p.iter().sum::<u32>());
            assert_eq!(value, heaviest(&weights, 0, 0));
            if let Some(found) = found {
                assert_eq!(smallest_duals(&weights, &found.matching, &floor), (found.p, found.q));
            }
        }
    }
}
