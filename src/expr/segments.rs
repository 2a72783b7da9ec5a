//! A tape for a system of any size, in segments of some hundred rows.
//!
//! The registers of a tape take more memory than the tape itself. Here one set serves each segment in turn.

use super::tape::Segment;
use super::{Arena, ExprId, Op, Registers, Tape, Walk};
use crate::linalg::{Matrix, Real};

/// How many rows a segment has. Rows in different segments each compute what they have in common.
const ROWS: usize = 512;

/// The residuals of a system, compiled. Compiling again reuses the memory.
#[derive(Debug, Default)]
pub struct LongTape {
    tape: Tape,
    segments: Vec<Segment>,
}

impl LongTape {
    /// As [`Tape::compile`]. `inspect` gets the roots of each segment, while `walk` lists their nodes.
    pub fn compile(
        &mut self,
        (arena, walk): (&Arena, &mut Walk),
        roots: &[ExprId],
        column: impl Fn(Op) -> Option<u32>,
        mut inspect: impl FnMut(&Walk, &[ExprId]),
    ) {
        self.tape.clear();
        self.segments.clear();
        for roots in roots.chunks(ROWS) {
            self.segments.push(self.tape.append(arena, walk, roots, &column));
            inspect(walk, roots);
        }
    }

    /// Sets [`Tape::stand_ins`].
    pub fn use_stand_ins(&mut self, stand_ins: bool) {
        self.tape.stand_ins = stand_ins;
    }

    /// Sets [`Tape::exact_literals`].
    pub fn trust_literals(&mut self, trust: bool) {
        self.tape.exact_literals = trust;
    }

    /// As [`Tape::symbols`].
    pub fn symbols(&self) -> impl Iterator<Item = Op> {
        self.tape.symbols()
    }

    /// As [`Tape::has_computed`].
    pub fn has_computed(&self, arena: &Arena) -> bool {
        self.tape.has_computed(arena)
    }

    /// The plain tape, if there is no second segment. The registers then hold all of the last evaluation.
    pub fn short(&self) -> Option<&Tape> {
        (self.segments.len() <= 1).then_some(&self.tape)
    }

    /// Gives the value of each root to `take`, in order.
    pub fn evaluate<T: Real>(
        &self,
        (arena, registers): (&Arena, &mut Registers<T>),
        mut symbol: impl FnMut(Op) -> T,
        mut take: impl FnMut(T),
    ) {
        for segment in &self.segments {
            self.tape.evaluate_segment(segment, arena, registers, &mut symbol);
            self.tape.segment_outputs(segment, registers).for_each(&mut take);
        }
    }

    /// As [`Tape::jacobian`], at the point that `symbol` gives.
    pub fn jacobian<T: Real>(
        &self,
        (arena, registers): (&Arena, &mut Registers<T>),
        mut symbol: impl FnMut(Op) -> T,
        matrix: &mut Matrix<T>,
        keep: impl Fn(usize, Op) -> bool,
    ) {
        matrix.rows.clear();
        for segment in &self.segments {
            self.tape.evaluate_segment(segment, arena, registers, &mut symbol);
            self.tape.append_gradients(segment, arena, registers, matrix, &keep);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::testing::{on_path, random_expression};
    use crate::linalg::Random;

    #[test]
    fn several_segments_compute_what_one_does() {
        let (mut random, mut arena, mut walk) = (Random::new(31), Arena::default(), Walk::default());
        let column = |op| if let Op::Variable(variable, 0) = op { Some(variable.0) } else { None };
        let keep = |row: usize, symbol: Op| column(symbol) != Some(row as u32 % 3);
        let (mut long, mut registers, mut found) =
            (LongTape::default(), Registers::<f64>::default(), Matrix::default());
        for count in [2 * ROWS + 5, ROWS, 0] {
            let roots: Vec<ExprId> = (0..count).map(|_| random_expression(&mut arena, &mut random, 4)).collect();
            let (mut tape, mut expected) = (Tape::default(), Matrix::default());
            tape.compile(&arena, &mut walk, &roots, column);
            tape.evaluate(&arena, &mut registers, |op| on_path(op, 0.3));
            tape.jacobian(&arena, &mut registers, &mut expected, keep);
            let outputs: Vec<u64> = tape.outputs(&registers).map(f64::to_bits).collect();

            let (mut inspected, mut values) = (Vec::new(), Vec::new());
            long.compile((&arena, &mut walk), &roots, column, |_, own| inspected.extend_from_slice(own));
            long.evaluate((&arena, &mut registers), |op| on_path(op, 0.3), |value| values.push(value.to_bits()));
            long.jacobian((&arena, &mut registers), |op| on_path(op, 0.3), &mut found, keep);
            assert_eq!((inspected, values, long.short().is_some()), (roots, outputs, count <= ROWS));
            for (found, expected) in found.rows.iter().zip(expected.rows.iter()) {
                assert_eq!(found.len(), expected.len());
                for &(column, slope) in found {
                    let other = expected.iter().find(|entry| entry.0 == column).expect("the patterns agree").1;
                    assert!(!other.is_finite() || (slope - other).abs() <= 1e-9 * (1.0 + other.abs()));
                }
            }
            assert_eq!(found.height(), count);
        }
    }
}
