//! Vanishing pairs from a shrunk subspace, by the second Wong sequence (Ivanyos, Karpinski and Saxena).
//!
//! The values of a block at random points span the space of its coefficient matrices, with no expansion and no
//! split into rank one, and identities between functions hold by themselves. For a random A in that space, start
//! with W = 0 and repeat X = A⁻¹(W), W = span of B·X over all B. If X ends up larger than W, then X and the
//! annihilator of W are a vanishing pair.

use super::pair::{Offsets, Pair, Side};
use super::site::{Held, Site};
use crate::expr::Facts;
use crate::linalg::{Elimination, Field, Lu, Matrix, Vector, collect_terms};

/// A is the sum of so many samples, which gives it the greatest rank in their span.
const SUMMED: usize = 3;

/// A pair with constant coefficients, which holds for all values of the parameters that are not `held`.
pub fn find(site: &mut Site, held: &Held) -> Option<Pair> {
    let (offsets, patience) = (site.offsets.clone(), patience(site));
    let pair = search(&offsets, patience, |number| Some(site.sampled(held, None, number)?.1))?;
    let mut entries = site.entries.values();
    site.resolve(&mut entries, held, false);
    let arena = &mut site.model.arena;
    let is_rounded = entries.iter().any(|&entry| arena.has(entry, Facts::ROUNDED));
    pair.try_map(|value| match value.recognize() {
        Some(fraction) => Some(arena.number(fraction)),
        None => is_rounded.then(|| arena.float(value.to_f64())),
    })
}

/// After so many samples in a row that add nothing, a span is taken to be whole.
pub fn patience(site: &Site) -> usize {
    if site.has_modes() { 16 } else { 2 }
}

/// A pair for the span of the matrices that `sample` gives, numbered from 1.
pub fn search<T: Field>(
    offsets: &Offsets,
    patience: usize,
    mut sample: impl FnMut(u64) -> Option<Matrix<T>>,
) -> Option<Pair<T>> {
    Pair::simplest(|side| {
        let oriented =
            |number| sample(number).map(|matrix| if side == Side::Rows { matrix } else { matrix.transposed() });
        let (shrunk, image) = wong_limit(offsets.size(), patience, oriented)?;
        let (rows, columns) = side.orient(shrunk, Matrix::from_rows(offsets.size(), image).kernel());
        Some(Pair::spanning(offsets, &rows, &columns))
    })
}

type Span<T> = Vec<Vector<T>>;

/// X and W, with vectors multiplied from the left, if X is the larger.
fn wong_limit<T: Field>(
    size: usize,
    patience: usize,
    mut sample: impl FnMut(u64) -> Option<Matrix<T>>,
) -> Option<(Span<T>, Span<T>)> {
    let mut numbers = 1..;
    let mut draw = || numbers.by_ref().take(4).find_map(&mut sample);
    let summed: Vec<Matrix<T>> = (0..SUMMED.max(patience / 2)).map(|_| draw()).collect::<Option<_>>()?;
    let rows =
        (0..size).map(|row| collect_terms(summed.iter().flat_map(|matrix| matrix.rows[row].iter().cloned()).collect()));
    let (a, mut lu) = (Matrix::from_rows(size, rows), Lu::default());
    lu.factor(&a);
    let mut shrunk = lu.left_kernel(&a);
    let (mut image, mut span, mut samples) = (Vec::new(), Elimination::new(size), Vec::new());
    let (mut lead, mut done) = (shrunk.len(), 0);
    while done < shrunk.len() {
        let (mut used, mut idle) = (0, 0);
        while idle < patience {
            if used == samples.len() {
                samples.push(draw()?);
            }
            let vector = samples[used].combine(&shrunk[done]);
            used += 1;
            if !span.insert(&vector, |_, value| (value.complexity(), -value.to_f64().abs())) {
                idle += 1;
                continue;
            }
            idle = 0;
            match lu.extend(&vector) {
                Some(preimage) => shrunk.push(preimage),
                None if lead == 1 => return None,
                None => lead -= 1,
            }
            image.push(vector);
        }
        done += 1;
    }
    (lead > 0).then_some((shrunk, image))
}
