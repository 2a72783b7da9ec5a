//! Multifrontal LU (Duff and Reid) in `f64`, with fixed pivots.
//!
//! Where the factors fill in much, as on a mesh, nearly all operations fall into a few dense fronts, and run an
//! order of magnitude faster there than in sparse elimination. If a pivot turns out too small, it gives up.

use super::Matrix;
use super::ordering::Ordering;
use crate::graph::{Lists, NONE};

/// A pivot may be this much smaller than the rest of its row.
const THRESHOLD: f64 = 1e-4;

/// Pivots are counted in the order of elimination, as *steps*.
#[derive(Debug)]
pub struct Frontal {
    /// The row and the column of each step.
    rows: Vec<u32>,
    columns: Vec<u32>,
    /// The first step of each front, and the end of the last.
    starts: Vec<u32>,
    /// The steps that each front spans, ascending, its own first.
    spans: Lists<u32>,
    children: Lists<u32>,
    /// For each step, the entries whose lesser step it is: their steps, and their place among the matrix's items.
    arrows: Lists<[u32; 3]>,
    /// For each front: the rows of its own steps, whole, then the multipliers of its other rows.
    factors: Lists<f64>,
    work: Vec<f64>,
}

impl Frontal {
    /// Finds the fronts for the pattern of `matrix`.
    pub fn new<T>(matrix: &Matrix<T>, ordering: &Ordering) -> Self {
        let size = matrix.height();
        let columns: Vec<u32> = ordering.rows.iter().map(|&row| ordering.column_of[row as usize]).collect();
        let (mut row_step, mut column_step) = (vec![0; size], vec![0; size]);
        for (step, (&row, &column)) in ordering.rows.iter().zip(&columns).enumerate() {
            (row_step[row as usize], column_step[column as usize]) = (step as u32, step as u32);
        }
        let steps = matrix.rows.iter().zip(&row_step).flat_map(|(row, &i)| row.iter().map(move |entry| (i, entry.0)));
        let arrows = Lists::grouped(
            size,
            steps.zip(0..).map(|((i, column), at)| {
                let j = column_step[column as usize];
                (i.min(j), [i, j, at])
            }),
        );

        let (mut starts, mut spans, mut parents) = (Vec::<u32>::new(), Lists::<u32>::default(), Vec::new());
        let (mut waiting, mut front_of) = (vec![Vec::<u32>::new(); size], vec![NONE; size]);
        let mut span: Vec<u32> = Vec::new();
        for step in 0..=size as u32 {
            // A step joins the open front if that spans all that the step needs.
            let needs = |waiting: &[Vec<u32>], spans: &Lists<u32>| -> Vec<u32> {
                let inherited = waiting[step as usize]
                    .iter()
                    .flat_map(|&child| &spans[child as usize])
                    .filter(|&&later| later >= step);
                inherited
                    .copied()
                    .chain(arrows[step as usize].iter().map(|arrow| arrow[0].max(arrow[1])))
                    .chain([step])
                    .collect()
            };
            if let Some(open) = starts.len().checked_sub(1) {
                if step as usize == size
                    || needs(&waiting, &spans).iter().any(|&later| front_of[later as usize] != open as u32)
                {
                    if let Some(&next) = span.get((step - starts[open]) as usize) {
                        waiting[next as usize].push(open as u32);
                    }
                    spans.push(span.drain(..));
                } else {
                    parents.extend(waiting[step as usize].iter().map(|&child| (open as u32, child)));
                    continue;
                }
            }
            let front = starts.len() as u32;
            starts.push(step);
            if (step as usize) < size {
                span.extend(
                    needs(&waiting, &spans)
                        .into_iter()
                        .filter(|&later| std::mem::replace(&mut front_of[later as usize], front) != front),
                );
                span.sort_unstable();
                parents.extend(waiting[step as usize].iter().map(|&child| (front, child)));
            }
        }
        let children = Lists::grouped(spans.len(), parents.iter().copied());
        Self {
            rows: ordering.rows.clone(),
            columns,
            starts,
            spans,
            children,
            arrows,
            factors: Lists::default(),
            work: Vec::new(),
        }
    }

    fn own_steps(&self, front: usize) -> usize {
        (self.starts[front + 1] - self.starts[front]) as usize
    }

    /// Factors the matrix whose items `value` gives by their place, and says whether the pivots were large enough
    /// relative to `column_size`. A last pivot of zero is let through: the solution is then not finite.
    pub fn factor(&mut self, value: impl Fn(usize) -> f64, column_size: &[f64]) -> bool {
        self.factors.clear();
        let (mut place, mut updates) = (vec![0usize; self.rows.len()], vec![Vec::<f64>::new(); self.spans.len()]);
        let mut dense = std::mem::take(&mut self.work);
        for (front, span) in self.spans.iter().enumerate() {
            let (own, width) = (self.own_steps(front), span.len());
            span.iter().enumerate().for_each(|(at, &step)| place[step as usize] = at);
            dense.clear();
            dense.resize(width * width, 0.0);
            for &[i, j, at] in span[..own].iter().flat_map(|&step| &self.arrows[step as usize]) {
                dense[place[i as usize] * width + place[j as usize]] += value(at as usize);
            }
            for &child in &self.children[front] {
                let (steps, update) = (
                    &self.spans[child as usize][self.own_steps(child as usize)..],
                    std::mem::take(&mut updates[child as usize]),
                );
                for (&i, row) in steps.iter().zip(update.chunks_exact(steps.len())) {
                    let target = &mut dense[place[i as usize] * width..][..width];
                    steps.iter().zip(row).for_each(|(&j, change)| target[place[j as usize]] += change);
                }
            }
            for i in 0..width {
                let (above, rest) = dense.split_at_mut(i * width);
                let row = &mut rest[..width];
                eliminate(row, &above[..i.min(own) * width]);
                let size = |at: usize| row[at].abs() / column_size[self.columns[span[at] as usize] as usize];
                if i < own && !(i + 1..width).all(|at| THRESHOLD * size(at) < size(i)) {
                    return false;
                }
            }
            let (upper, lower) = dense.split_at(own * width);
            self.factors.push(upper.iter().chain(lower.chunks_exact(width).flat_map(|row| &row[..own])).copied());
            updates[front].reserve_exact((width - own).pow(2));
            lower.chunks_exact(width).for_each(|row| updates[front].extend_from_slice(&row[own..]));
        }
        self.work = dense;
        true
    }

    pub fn has_zero_pivot(&self) -> bool {
        let fronts = self.spans.iter().zip(self.factors.iter()).enumerate();
        fronts
            .into_iter()
            .any(|(front, (span, factors))| factors[(self.own_steps(front) - 1) * (span.len() + 1)] == 0.0)
    }

    /// Turns b into x with A·x = b.
    pub fn solve(&mut self, b: &mut [f64]) {
        let mut x = std::mem::take(&mut self.work);
        x.clear();
        x.extend(self.rows.iter().map(|&row| b[row as usize]));
        let dot = |weights: &[f64], steps: &[u32], x: &[f64]| {
            weights.iter().zip(steps).map(|(weight, &step)| weight * x[step as usize]).sum::<f64>()
        };
        for (front, (span, factors)) in self.spans.iter().zip(self.factors.iter()).enumerate() {
            let (own, width) = (self.own_steps(front), span.len());
            let rows = factors[..own * width].chunks_exact(width).chain(factors[own * width..].chunks_exact(own));
            for (i, row) in rows.enumerate() {
                x[span[i] as usize] -= dot(&row[..i.min(own)], span, &x);
            }
        }
        for (front, (span, factors)) in self.spans.iter().zip(self.factors.iter()).enumerate().rev() {
            for (i, row) in factors.chunks_exact(span.len()).take(self.own_steps(front)).enumerate().rev() {
                x[span[i] as usize] = (x[span[i] as usize] - dot(&row[i + 1..], &span[i + 1..], &x)) / row[i];
            }
        }
        self.columns.iter().zip(&x).for_each(|(&column, &value)| b[column as usize] = value);
        self.work = x;
    }
}

/// Subtracts the finished rows `above` from `row`, and leaves the multipliers in their place. Four at a time, so
/// that the row is loaded and stored once for four multiplications.
fn eliminate(row: &mut [f64], above: &[f64]) {
    let width = row.len();
    for (group, rows) in above.chunks(4 * width).enumerate() {
        let (first, count) = (4 * group, rows.len() / width);
        let end = if count == 4 { first + 4 } else { width };
        for (k, upper) in rows.chunks_exact(width).enumerate().map(|(k, upper)| (first + k, upper)) {
            let multiplier = row[k] / upper[k];
            row[k] = multiplier;
            row[k + 1..end].iter_mut().zip(&upper[k + 1..]).for_each(|(entry, upper)| *entry -= multiplier * upper);
        }
        if count == 4 {
            let (m, [a, b, c, d]) =
                ([0, 1, 2, 3].map(|k| row[first + k]), [0, 1, 2, 3].map(|k| &rows[k * width + end..(k + 1) * width]));
            for ((((entry, a), b), c), d) in row[end..].iter_mut().zip(a).zip(b).zip(c).zip(d) {
                *entry -= (m[0] * a + m[1] * b) + (m[2] * c + m[3] * d);
            }
        }
    }
}
