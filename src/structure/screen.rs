//! The screen: which blocks of the system Jacobian are singular.
//!
//! A block is evaluated at a random point and factored, each entry with an estimate of its error. If all pivots
//! stand clear of their errors it is regular, and that is the whole cost for most models. A doubtful block is
//! decided in high precision, at points of every spread, and then at far ones.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::FixedState;
use rayon::prelude::*;

use super::{Points, Sample, Structure};
use crate::expr::{ExprId, Facts, LongTape, Op, Registers, Walk};
use crate::ir::{EqId, Model};
use crate::linalg::{Condition, Field, Lu, Matrix, Noisy, Precision, Real, Wide};

/// From so many blocks on, threads share the work, this many blocks at a time.
const BATCH: usize = 1 << 15;

/// A block is barely regular if its condition number is above this under the best scaling.
const ILL_CONDITIONED: f64 = 1e10;

/// The screen passes a pivot that is so many times its error in `f64`. That leaves barely regular blocks in doubt.
const CLEARANCE: f64 = 20.0;

/// One block of J, compiled for evaluation.
#[derive(Debug, Default)]
pub struct Probe {
    pub tape: LongTape,
    walk: Walk,
    residuals: Vec<ExprId>,
    rows: Vec<EqId>,
}

impl Probe {
    /// Aims at `block` of the model's own equations.
    pub fn aim(&mut self, model: &Model, structure: &Structure, block: usize) {
        self.aim_at(model, structure, block, structure.rows(block).map(|row| model[row].residual));
    }

    /// Aims at `block`, with `residuals` in place of its equations'.
    pub fn aim_at(
        &mut self,
        model: &Model,
        structure: &Structure,
        block: usize,
        residuals: impl IntoIterator<Item = ExprId>,
    ) {
        self.residuals.clear();
        self.residuals.extend(residuals);
        self.rows.clear();
        self.rows.extend(structure.rows(block));
        self.tape.use_stand_ins(true);
        let column = |symbol| structure.position_in(block, symbol);
        self.tape.compile((&model.arena, &mut self.walk), &self.residuals, column, |_, _| {});
    }

    /// Runs the calls of the block that is aimed at, in place of their generic stand-ins.
    pub fn run_calls(&mut self) {
        self.tape.use_stand_ins(false);
    }

    /// Fills `matrix` with the block at a point, and says whether the point is in its domain.
    pub fn evaluate<T: Real>(
        &self,
        model: &Model,
        structure: &Structure,
        (registers, matrix): (&mut Registers<T>, &mut Matrix<T>),
        symbol: impl FnMut(Op) -> T,
    ) -> bool {
        matrix.reset(self.rows.len());
        let is_leading = |row: usize, symbol| structure.is_leading(self.rows[row], symbol);
        self.tape.jacobian((&model.arena, registers), symbol, matrix, is_leading);
        matrix.is_finite()
    }
}

/// How a block comes close to being singular.
#[derive(Clone, Debug, PartialEq)]
pub struct Margin {
    pub sample: Sample,
    pub condition: Condition,
    /// The positions of the rows that nearly depend on each other.
    pub positions: Vec<u32>,
}

impl Margin {
    /// The margin of a regular block with this value at `sample`, if it is narrow.
    pub fn of<T: Real>(matrix: &Matrix<T>, sample: Sample) -> Option<Self> {
        if matrix.width == 1 {
            return None;
        }
        // A chain of n diffusion equations has a condition number of about n², and does no harm.
        let limit = ILL_CONDITIONED.max(100.0 * (matrix.width as f64).powi(2));
        let condition = Condition::of(matrix).filter(|condition| condition.number > limit)?;
        let weights = Condition::of(&matrix.transposed())?.scales;
        let shares: Vec<f64> = condition.row_sizes(matrix).iter().zip(weights).map(|(size, it)| size * it).collect();
        let enough = 1e-6 * shares.iter().copied().fold(0.0, f64::max);
        let positions = (0..).zip(shares).filter(|share| share.1 > enough).map(|share| share.0).collect();
        Some(Self { sample, condition, positions })
    }
}

/// What high precision says of a block.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    /// Regular, or defined at none of the points; the check at the initial point then has the last word.
    Regular,
    /// Regular, but ill-conditioned at every point.
    BarelyRegular(Margin),
    /// Regular at some points, but at this one these rows of the model depend on each other.
    SingularInOneMode(Sample, Vec<EqId>),
    Singular,
}

/// Evaluates and factors blocks of the system Jacobian in one precision.
#[derive(Debug)]
pub struct RankTest<T> {
    registers: Registers<Noisy<T>>,
    matrix: Matrix<Noisy<T>>,
    lu: Lu<Noisy<T>>,
    /// How many times its error a pivot has to be, apart from not being zero.
    clearance: f64,
}

impl<T: Precision> RankTest<T> {
    pub fn new() -> Self {
        Self { registers: Registers::default(), matrix: Matrix::default(), lu: Lu::default(), clearance: 0.0 }
    }

    /// Whether the block is regular at a point, unless it is not defined there.
    pub fn is_regular(
        &mut self,
        model: &Model,
        structure: &Structure,
        probe: &Probe,
        symbol: impl FnMut(Op) -> Noisy<T>,
    ) -> Option<bool> {
        let is_defined = probe.evaluate(model, structure, (&mut self.registers, &mut self.matrix), symbol);
        is_defined.then(|| match self.matrix.rows.items() {
            [(_, only)] if self.matrix.width == 1 => !only.is_zero(),
            _ => self.lu.is_regular(&self.matrix, self.clearance),
        })
    }

    /// The positions of some rows that depend on each other, in the block that was last found singular.
    pub fn dependent_rows(&mut self) -> impl Iterator<Item = usize> + use<T> {
        dependent_set(&mut self.lu, &self.matrix)
    }

    /// [`Self::dependent_rows`] for columns.
    pub fn dependent_columns(&mut self) -> impl Iterator<Item = usize> + use<T> {
        dependent_set(&mut self.lu, &self.matrix.transposed())
    }
}

fn dependent_set<T: Field>(lu: &mut Lu<T>, matrix: &Matrix<T>) -> impl Iterator<Item = usize> + use<T> {
    lu.factor(matrix);
    lu.left_kernel(matrix).into_iter().take(1).flatten().map(|entry| entry.0 as usize)
}

/// Screens the blocks of one model round after round, and skips those that it has cleared.
#[derive(Debug, Default)]
pub struct Screen {
    /// For the first row of each cleared block, a fingerprint of the block.
    cleared: Vec<u64>,
    probe: Probe,
}

fn fingerprint(model: &Model, structure: &Structure, block: usize) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    for (row, column) in structure.rows(block).zip(structure.columns(block)) {
        (model[row].residual, structure.p[row.index()], column, structure.q[column.index()]).hash(&mut hasher);
    }
    hasher.finish() | 1
}

fn has_modes(model: &Model, structure: &Structure, block: usize) -> bool {
    structure.rows(block).any(|row| model.arena.has(model[row].residual, Facts::BRANCH))
}

impl Screen {
    /// The blocks that are not plainly regular in `f64`, in order.
    pub fn doubtful_blocks(&mut self, model: &Model, structure: &Structure, points: &Points) -> Vec<usize> {
        self.cleared.resize(model.equations.len(), 0);
        let first_row = |block: usize| structure.row(block, 0).index();
        let batch = |probe: &mut Probe, start: usize| -> Vec<(usize, u64, bool)> {
            let mut rank_test = RankTest::<f64> { clearance: CLEARANCE, ..RankTest::new() };
            let blocks = (start..structure.blocks().len().min(start + BATCH))
                .map(|block| (block, fingerprint(model, structure, block)));
            let screened =
                blocks.filter(|&(block, print)| self.cleared[first_row(block)] != print).map(|(block, print)| {
                    probe.aim(model, structure, block);
                    let mut verdicts = Sample::each_spread().filter_map(|sample| {
                        rank_test.is_regular(model, structure, probe, |symbol| points.value(model, sample, symbol))
                    });
                    // Computed numbers can be off by more than the screen allows for.
                    let is_plain = (structure.rows(block).len() == 1 || !probe.tape.has_computed(&model.arena))
                        && verdicts.next() == Some(true)
                        && (!has_modes(model, structure, block) || verdicts.all(|regular| regular));
                    (block, print, is_plain)
                });
            screened.collect()
        };
        let starts = (0..structure.blocks().len().div_ceil(BATCH)).map(|number| number * BATCH);
        let batches: Vec<_> = if starts.len() > 1 {
            let share = starts.len().div_ceil(rayon::current_num_threads());
            starts.collect::<Vec<_>>().into_par_iter().with_min_len(share / 2).map_init(Probe::default, batch).collect()
        } else {
            vec![batch(&mut Probe::default(), 0)]
        };
        let mut doubtful = Vec::new();
        for (block, print, is_plain) in batches.into_iter().flatten() {
            if is_plain {
                self.cleared[first_row(block)] = print;
            } else {
                doubtful.push(block);
            }
        }
        doubtful
    }

    /// Decides a doubtful block.
    pub fn decide(&mut self, model: &Model, structure: &Structure, points: &Points, block: usize) -> Verdict {
        self.probe.aim(model, structure, block);
        let (mut rank_test, mut is_regular, mut singular) = (RankTest::<Wide>::new(), false, None);
        let has_modes = has_modes(model, structure, block);
        let (mut is_clear, mut margin) = (false, None);
        for sample in Sample::each_spread() {
            match rank_test.is_regular(model, structure, &self.probe, |symbol| points.wide_value(model, sample, symbol))
            {
                Some(true) if !is_clear => {
                    margin = Margin::of(&rank_test.matrix.map(|entry| entry.value), sample);
                    (is_regular, is_clear) = (true, margin.is_none());
                }
                Some(false) if singular.is_none() => {
                    singular = Some((sample, rank_test.dependent_rows().map(|at| structure.row(block, at)).collect()));
                }
                _ => {}
            }
            if is_clear && (!has_modes || singular.is_some()) {
                break;
            }
        }
        if !is_regular && singular.is_some() {
            let mut at = |sample| {
                rank_test.is_regular(model, structure, &self.probe, |symbol| points.wide_value(model, sample, symbol))
            };
            is_regular = Sample::far().any(|sample| at(sample) == Some(true));
        }
        match singular {
            Some(_) if !is_regular => Verdict::Singular,
            Some((sample, rows)) if has_modes => Verdict::SingularInOneMode(sample, rows),
            _ if let Some(margin) = margin => Verdict::BarelyRegular(margin),
            _ => {
                self.cleared[structure.row(block, 0).index()] = fingerprint(model, structure, block);
                Verdict::Regular
            }
        }
    }
}
