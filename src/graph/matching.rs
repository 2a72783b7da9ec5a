//! Maximum bipartite matching (a Karp–Sipser start, then Pothen and Fan's phases), and the parts of the
//! Dulmage–Mendelsohn decomposition that it leaves over.

use super::{Lists, NONE};

/// Pairs of a row and a column. A graph is given as the columns of each row.
#[derive(Clone, Debug, Default)]
pub struct Matching {
    /// For each row, its column or [`NONE`].
    pub column_of: Vec<u32>,
    /// For each column, its row or [`NONE`].
    pub row_of: Vec<u32>,
}

impl Matching {
    pub fn empty(height: usize, width: usize) -> Self {
        Self { column_of: vec![NONE; height], row_of: vec![NONE; width] }
    }

    pub fn maximum(graph: &Lists<u32>, width: usize) -> Self {
        let mut matching = Self::empty(graph.len(), width);
        matching.start_with_forced_pairs(graph);
        matching.augment(graph);
        matching
    }

    pub fn pair(&mut self, row: u32, column: u32) {
        self.column_of[row as usize] = column;
        self.row_of[column as usize] = row;
    }

    pub fn unmatched_rows(&self) -> impl Iterator<Item = u32> {
        unmatched(&self.column_of)
    }

    pub fn unmatched_columns(&self) -> impl Iterator<Item = u32> {
        unmatched(&self.row_of)
    }

    /// Pairs each vertex that has one choice left, and guesses only when there is none. Chains and trees
    /// need no more than this, in whatever order they come.
    fn start_with_forced_pairs(&mut self, graph: &Lists<u32>) {
        let transposed = graph.transposed(self.row_of.len());
        let sides = [graph, &transposed];
        let mut choices = sides.map(|side| side.iter().map(|list| list.len() as u32).collect::<Vec<_>>());
        let mut forced: Vec<(usize, u32)> = Vec::new();
        for (side, counts) in choices.iter().enumerate() {
            forced.extend(
                (0..counts.len() as u32)
                    .rev()
                    .filter(|&vertex| counts[vertex as usize] == 1)
                    .map(|vertex| (side, vertex)),
            );
        }
        let mut guesses = (0..graph.len() as u32).map(|row| (0, row));
        let partners = [&mut self.column_of, &mut self.row_of];
        while let Some((side, vertex)) = forced.pop().or_else(|| guesses.next()) {
            let other = 1 - side;
            if partners[side][vertex as usize] != NONE {
                continue;
            }
            let open = sides[side][vertex as usize].iter().filter(|&&next| partners[other][next as usize] == NONE);
            let Some(&partner) = open.min_by_key(|&&next| choices[other][next as usize]) else { continue };
            partners[side][vertex as usize] = partner;
            partners[other][partner as usize] = vertex;
            for (side, taken) in [(side, vertex), (other, partner)] {
                for &neighbour in &sides[side][taken as usize] {
                    let left = &mut choices[1 - side][neighbour as usize];
                    *left -= 1;
                    if *left == 1 && partners[1 - side][neighbour as usize] == NONE {
                        forced.push((1 - side, neighbour));
                    }
                }
            }
        }
    }

    /// Grows the matching until it is maximum in `graph`. What is matched stays matched.
    pub fn augment(&mut self, graph: &Lists<u32>) {
        let mut open: Vec<u32> = self.unmatched_rows().collect();
        let mut visited = vec![0u32; self.row_of.len()];
        let mut looked_ahead = vec![0u32; graph.len()];
        let mut path: Vec<(u32, usize)> = Vec::new();
        for phase in 1.. {
            let before = open.len();
            open.retain(|&start| {
                path.clear();
                path.push((start, 0));
                while let Some((row, tried)) = path.last_mut() {
                    let columns = &graph[*row as usize];
                    let ahead = &mut looked_ahead[*row as usize];
                    while columns.get(*ahead as usize).is_some_and(|&column| self.row_of[column as usize] != NONE) {
                        *ahead += 1;
                    }
                    if let Some(&free) = columns.get(*ahead as usize) {
                        path.iter().rev().fold(free, |column, &(row, _)| {
                            let released = self.column_of[row as usize];
                            self.pair(row, column);
                            released
                        });
                        return false;
                    }
                    if *tried == columns.len() {
                        path.pop();
                        continue;
                    }
                    // Phases take turns in direction, so that no order of the columns is always unlucky.
                    let column = columns[if phase % 2 == 1 { *tried } else { columns.len() - 1 - *tried }] as usize;
                    *tried += 1;
                    if std::mem::replace(&mut visited[column], phase) != phase {
                        path.push((self.row_of[column], 0));
                    }
                }
                true
            });
            if open.is_empty() || open.len() == before {
                return;
            }
        }
    }

    /// The rows and the columns that alternating paths reach from `rows`, nearest first. From all unmatched
    /// rows, that is the overdetermined part; from one of them, a minimal overdetermined set.
    pub fn reach(&self, graph: &Lists<u32>, rows: impl IntoIterator<Item = u32>) -> (Vec<u32>, Vec<u32>) {
        alternate(graph, &self.row_of, rows.into_iter().collect())
    }

    /// [`Self::reach`] from `columns` in the `transposed` graph: the columns, then the rows.
    pub fn reach_back(&self, transposed: &Lists<u32>, columns: impl IntoIterator<Item = u32>) -> (Vec<u32>, Vec<u32>) {
        alternate(transposed, &self.column_of, columns.into_iter().collect())
    }
}

fn unmatched(partners: &[u32]) -> impl Iterator<Item = u32> {
    partners.iter().zip(0..).filter(|&(&partner, _)| partner == NONE).map(|(_, vertex)| vertex)
}

fn alternate(graph: &Lists<u32>, partner: &[u32], mut near: Vec<u32>) -> (Vec<u32>, Vec<u32>) {
    let (mut seen, mut far, mut done) = (vec![false; partner.len()], Vec::new(), 0);
    while let Some(&vertex) = near.get(done) {
        done += 1;
        for &next in &graph[vertex as usize] {
            if !std::mem::replace(&mut seen[next as usize], true) {
                far.push(next);
                near.extend(Some(partner[next as usize]).filter(|&back| back != NONE));
            }
        }
    }
    (near, far)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    /// By König's theorem, a cover as small as the matching proves it maximum.
    #[test]
    fn the_matching_has_a_cover_of_its_size() {
        let mut random = Random::new(6);
        for _ in 0..500 {
            let (height, width) = (1 + random.below(30), 1 + random.below(30));
            let graph: Lists<u32> =
                (0..height).map(|_| (0..width as u32).filter(|_| random.below(10) == 0).collect::<Vec<_>>()).collect();
            let matching = Matching::maximum(&graph, width);
            let (rows, columns) = matching.reach(&graph, matching.unmatched_rows());
            assert_eq!(height - rows.len() + columns.len(), height - matching.unmatched_rows().count());
            for (row, &column) in matching.column_of.iter().enumerate().filter(|pair| *pair.1 != NONE) {
                assert!(graph[row].contains(&column) && matching.row_of[column as usize] == row as u32);
            }
        }
    }
}
