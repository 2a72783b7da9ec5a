//! Some rows compiled as equations for some columns, all other columns being held.

use super::point::{Point, ROUNDING, scatter};
use super::problem::Problem;
use crate::expr::{Arena, ExprId, Facts, LongTape, Op, Operand, Registers, Tape, Walk};
use crate::graph::NONE;
use crate::ir::Model;
use crate::linalg::{Equations, Field, Lu, Matrix, Newton, Noisy, Real};

/// How many sets of weights are tried before the rank of a Jacobian is decided in high precision.
const WEIGHINGS: usize = 3;

/// A root counts as multiple if the second difference of the residuals, taken over the root's error, would move it by
/// so many times that error. At a double root that is some thousands, since [`ROUNDING`] overstates errors 10⁵ times.
/// Two roots that lie more than about 10⁻⁶ apart stay below it.
const SHARP_BEND: f64 = 100.0;

/// One block after another, in the same memory.
pub(super) struct Block<'a> {
    pub model: &'a Model,
    pub problem: &'a Problem,
    pub point: Point,
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
    /// The value of [`Op::Progress`], and how much of `offsets` is not subtracted from the residuals.
    pub progress: f64,
    pub offsets: Vec<f64>,
    /// For each column of the problem, its position in `columns`, or `NONE`.
    positions: Vec<u32>,
    roots: Vec<ExprId>,
    tape: LongTape,
    is_affine: bool,
    walk: Walk,
    row_walk: Walk,
    degrees: Vec<u8>,
    plain: Registers<f64>,
    noisy: Registers<Noisy<f64>>,
    matrix: Matrix<Noisy<f64>>,
    residuals: Vec<Noisy<f64>>,
    /// The point of the last residuals, if they are in several segments.
    last: Vec<f64>,
    vector: Vec<f64>,
    weights: Vec<f64>,
}

/// Where the symbols of a block get their values. It borrows only those fields, so the registers stay free.
struct Values<'b> {
    model: &'b Model,
    problem: &'b Problem,
    point: &'b Point,
    positions: &'b [u32],
    progress: f64,
}

macro_rules! values {
    ($block:ident) => {
        Values {
            model: $block.model,
            problem: $block.problem,
            point: &$block.point,
            positions: &$block.positions,
            progress: $block.progress,
        }
    };
}

impl Values<'_> {
    /// `own` gives the value of a column of the block from its position.
    #[inline]
    fn plain(&self, symbol: Op, own: impl Fn(usize) -> f64) -> f64 {
        match position(self.problem, self.positions, symbol) {
            Some(position) => own(position as usize),
            None if symbol == Op::Progress => self.progress,
            None => self.point.read(self.model, &self.problem.unknowns, symbol).value,
        }
    }

    /// `own` gives the value of a column of the block from its position and the point's value.
    #[inline]
    fn noisy(&self, symbol: Op, own: impl Fn(usize, Noisy<f64>) -> Noisy<f64>) -> Noisy<f64> {
        match self.problem.unknowns.column(symbol) {
            Some(column) => match (self.positions[column as usize], self.point.values[column as usize]) {
                (NONE, held) => held,
                (position, value) => own(position as usize, value),
            },
            None if symbol == Op::Progress => Noisy::from_f64(self.progress),
            None => self.point.read(self.model, &self.problem.unknowns, symbol),
        }
    }
}

impl<'a> Block<'a> {
    pub fn new(model: &'a Model, problem: &'a Problem, point: Point) -> Self {
        let positions = vec![NONE; problem.unknowns.len()];
        let (rows, columns, offsets, roots, tape, walk, degrees, plain, noisy, matrix, vector) = Default::default();
        let progress = 1.0;
        Self {
            model,
            problem,
            point,
            rows,
            columns,
            progress,
            offsets,
            positions,
            roots,
            tape,
            is_affine: true,
            walk,
            row_walk: Walk::default(),
            degrees,
            plain,
            noisy,
            matrix,
            residuals: Vec::new(),
            last: Vec::new(),
            vector,
            weights: Vec::new(),
        }
    }

    pub fn aim(&mut self, rows: impl IntoIterator<Item = u32>, columns: &[u32]) {
        self.columns.drain(..).for_each(|column| self.positions[column as usize] = NONE);
        self.columns.extend_from_slice(columns);
        columns.iter().zip(0..).for_each(|(&column, position)| self.positions[column as usize] = position);
        self.rows.clear();
        self.rows.extend(rows);
        self.compile(false);
    }

    /// Compiles the rows as they are, or `blended` with their simplified forms.
    pub fn compile(&mut self, blended: bool) {
        let (problem, positions) = (self.problem, &self.positions);
        let root =
            |&row: &u32| blended.then(|| problem.blended(row)).flatten().unwrap_or(problem.residuals[row as usize]);
        self.roots.clear();
        self.roots.extend(self.rows.iter().map(root));
        let (arena, column) = (&self.model.arena, |symbol| position(problem, positions, symbol));
        self.is_affine = true;
        self.tape.compile((arena, &mut self.walk), &self.roots, column, |walk, roots| {
            find_degrees(arena, walk, |symbol| column(symbol).is_some(), &mut self.degrees);
            self.is_affine &= roots.iter().all(|&root| walk.position(root).is_none_or(|slot| self.degrees[slot] < 2));
        });
    }

    pub fn holds(&self, column: u32) -> bool {
        self.positions[column as usize] != NONE
    }

    /// Where a column of the problem stands in the block, if it does.
    pub fn position(&self, column: u32) -> Option<u32> {
        Some(self.positions[column as usize]).filter(|&position| position != NONE)
    }

    /// The value of a symbol. `own` gives those of the block's columns, by position.
    pub fn read(&self, symbol: Op, own: impl Fn(usize) -> f64) -> f64 {
        values!(self).plain(symbol, own)
    }

    /// One row compiled as an equation for one column, both given by their positions.
    pub fn row_tape(&mut self, row: usize, column: u32) -> Tape {
        let (mut tape, unknown) = (Tape::default(), self.problem.unknowns.symbol(self.columns[column as usize]));
        tape.compile(&self.model.arena, &mut self.row_walk, &self.roots[row..=row], |it| (it == unknown).then_some(0));
        tape
    }

    /// Whether one row is of the first degree in one column, with a slope that holds no column of the block. Both are
    /// given by their positions.
    pub fn is_explicit_in(&mut self, row: usize, column: u32) -> bool {
        let (arena, walk) = (&self.model.arena, &mut self.row_walk);
        walk.all(arena, [self.roots[row]], self.problem.unknowns.facts());
        let (position, mut all) = (|symbol| position(self.problem, &self.positions, symbol), Vec::new());
        find_degrees(arena, walk, |symbol| position(symbol).is_some(), &mut all);
        find_degrees(arena, walk, |symbol| position(symbol) == Some(column), &mut self.degrees);
        let varies = |operand: &&Operand| walk.position(operand.id).is_some_and(|slot| all[slot] > 0);
        let has_varying_slope = |(&id, &degree): (&ExprId, &u8)| match arena.op(id) {
            _ if degree == 0 => false,
            Op::Product => arena.operands(id).iter().filter(varies).count() > 1,
            Op::If => varies(&&arena.operands(id)[0]),
            _ => false,
        };
        self.degrees.last() == Some(&1) && !walk.order().iter().zip(&self.degrees).any(has_varying_slope)
    }

    pub fn has(&self, facts: Facts) -> bool {
        self.roots.iter().any(|&root| self.model.arena.has(root, facts))
    }

    /// Whether the rows are of the first degree in the columns.
    pub fn is_affine(&self) -> bool {
        self.is_affine
    }

    /// The root of one affine row in one column, unless its slope vanishes.
    pub fn affine_root(&mut self) -> Option<Noisy<f64>> {
        self.linearize_noisy(|_, _| Noisy::zero());
        root(self.tape.short()?.output(&self.noisy, 0), self.matrix.rows.items().first()?.1)
    }

    /// [`Self::affine_root`] for a row that is a sum of products of symbols, as most are. It needs no tape.
    pub fn shallow_root(&self, row: u32, column: u32) -> Option<Noisy<f64>> {
        let (arena, unknowns) = (&self.model.arena, &self.problem.unknowns);
        let (unknown, mut rest, mut slope) = (unknowns.symbol(column), Noisy::zero(), Noisy::zero());
        for term in arena.terms(self.problem.residuals[row as usize]) {
            let alone = [Operand { id: term.id, weight: 1 }];
            let factors = if arena.op(term.id) == Op::Product { arena.operands(term.id) } else { &alone };
            let (mut product, mut is_slope) = (Noisy::from_f64(arena.coefficient_f64(term.weight)), false);
            for factor in factors.iter().filter(|factor| factor.id != ExprId::ONE) {
                match (arena.op(factor.id), factor.weight) {
                    (op, 1) if op == unknown => is_slope = true,
                    (op, _) if op == unknown || !op.is_symbol() => return None,
                    (op, -1) => product = product.over(&self.point.read(self.model, unknowns, op)),
                    (op, exponent) => {
                        product = product.times(&self.point.read(self.model, unknowns, op).powi(exponent))
                    }
                }
            }
            let sum = if is_slope { &mut slope } else { &mut rest };
            *sum = sum.plus(&product);
        }
        root(rest, slope)
    }

    /// Finds the residuals with their errors. `own` is as for [`Values::noisy`].
    fn evaluate_noisy(&mut self, own: impl Fn(usize, Noisy<f64>) -> Noisy<f64>) {
        let (model, values) = (self.model, values!(self));
        self.residuals.clear();
        let take = |residual| self.residuals.push(residual);
        self.tape.evaluate((&model.arena, &mut self.noisy), |symbol| values.noisy(symbol, &own), take);
    }

    /// Finds the Jacobian with its errors. `own` is as for [`Values::noisy`].
    fn linearize_noisy(&mut self, own: impl Fn(usize, Noisy<f64>) -> Noisy<f64>) {
        let (model, values) = (self.model, values!(self));
        let symbol = |symbol| values.noisy(symbol, &own);
        self.tape.jacobian((&model.arena, &mut self.noisy), symbol, &mut self.matrix, |_, _| true);
    }

    /// The columns' values at the point.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.columns.iter().map(|&column| self.point.value(column))
    }

    pub fn store(&mut self, x: &[f64]) {
        for (&column, &value) in self.columns.iter().zip(x) {
            self.point.values[column as usize] = Noisy::from_f64(value + 0.0);
        }
    }

    /// Whether a residual lacks a value because of a function that daec does not run, here or further up.
    pub fn needs_call(&mut self) -> bool {
        let (x, mut residuals) = (self.values().collect::<Vec<f64>>(), Vec::new());
        self.residuals(&x, &mut residuals);
        let is_unsolved = |symbol: Op| self.point.read(self.model, &self.problem.unknowns, symbol).value.is_nan();
        residuals.iter().any(|residual| residual.is_nan())
            && (self.tape.symbols().any(is_unsolved) || self.has(Facts::CALL))
    }

    /// Stores the solution `x` that `newton` has just found, with the error that it has, and says whether the
    /// Jacobian is regular there to within that error. At a multiple root it is not, as the error is then large.
    pub fn accept(&mut self, x: &[f64], newton: &mut Newton) -> bool {
        self.store(x);
        self.evaluate_noisy(|_, value| value);
        let errors = |key: u32| {
            let residuals = self.residuals.iter().zip(&self.rows);
            residuals.map(move |(residual, &row)| (residual.noise() + 1e5 * residual.value.abs()) * scatter(row ^ key))
        };
        self.vector.clear();
        self.vector.extend(errors(0));
        if !newton.divide(&mut self.vector) {
            // High precision can clear a linear block. A nonlinear one may have stopped anywhere near a multiple root.
            return (!newton.is_singular() || self.is_affine()) && self.dependent_rows().is_empty();
        }
        // The errors of several rows may cancel by chance, which a second estimate shows.
        if self.rows.len() > 1 {
            let mut second: Vec<f64> = errors(1 << 31).collect();
            newton.divide(&mut second);
            let cancelled =
                self.vector.iter_mut().zip(second).filter(|(first, second)| first.abs() < 0.1 * second.abs());
            cancelled.for_each(|(first, second)| *first = 0.1 * second);
        }
        for (&column, error) in self.columns.iter().zip(&self.vector) {
            let value = self.point.value(column);
            let error = if error.is_finite() { *error } else { 0.0 };
            self.point.values[column as usize] =
                Noisy::new(value, error.abs().max(ROUNDING * value.abs()).copysign(error));
        }
        self.is_plainly_regular(newton) || self.dependent_rows().is_empty() && !self.bends_within_error(x, newton)
    }

    /// Whether the residuals bend so much within the error of the solution `x` that the Jacobian is singular right beside
    /// it, as in Kantorovich's test. Newton's method stops just short of a multiple root, where the rank is still full.
    fn bends_within_error(&mut self, x: &[f64], newton: &mut Newton) -> bool {
        // The signs matter: near a singular point, the errors lie along the kernel.
        let errors: Vec<f64> = self.columns.iter().map(|&it| self.point.values[it as usize].signed_noise()).collect();
        let sizes: Vec<f64> = self.columns.iter().map(|&column| self.point.size(column)).collect();
        let length = |vector: &[f64]| vector.iter().zip(&sizes).map(|(it, size)| it.abs() / size).sum::<f64>();
        let [far, near] = [1.0, 0.5].map(|share| {
            let (mut second_difference, mut residuals) = (vec![0.0; self.rows.len()], Vec::new());
            for (step, weight) in [(-share, 1.0), (share, 1.0), (0.0, -2.0)] {
                let moved: Vec<f64> = x.iter().zip(&errors).map(|(x, error)| x + step * error).collect();
                self.residuals(&moved, &mut residuals);
                second_difference.iter_mut().zip(&residuals).for_each(|(sum, residual)| *sum += weight * residual);
            }
            newton.divide(&mut second_difference);
            length(&second_difference)
        });
        // Half the distance gives a quarter of a bend, but half of a kink and the whole of a jump.
        far > SHARP_BEND * length(&errors) && far > 3.0 * near
    }

    /// Whether the inverse of the Jacobian, which `newton` has factored, times the Jacobian's error shrinks a vector of
    /// weights to a tenth. No error of that size can then make the Jacobian singular.
    ///
    /// Any positive weights will do, and the columns' sizes mostly do. In a long chain whose forces dwarf its
    /// accelerations they do not, so each weight is raised well above its entry of the product, for another try.
    fn is_plainly_regular(&mut self, newton: &mut Newton) -> bool {
        self.linearize_noisy(|_, value| value);
        let Self { weights, vector, point, .. } = self;
        weights.clear();
        weights.extend(self.columns.iter().map(|&column| point.size(column)));
        (0..WEIGHINGS).any(|_| {
            let error = |(at, slope): &(u32, Noisy<f64>)| {
                (slope.noise() + ROUNDING * slope.value.abs()) * weights[*at as usize]
            };
            let errors = self.matrix.rows.iter().zip(&self.rows);
            vector.clear();
            vector.extend(errors.map(|(gradient, &row)| gradient.iter().map(error).sum::<f64>() * scatter(!row)));
            newton.divide(vector);
            let is_small = vector.iter().zip(&*weights).all(|(change, weight)| change.abs() < 0.1 * weight);
            weights.iter_mut().zip(&*vector).for_each(|(weight, change)| *weight = weight.max(30.0 * change.abs()));
            is_small
        })
    }

    /// Rows whose gradients at the point depend on each other, decided in high precision. Empty if none do.
    pub fn dependent_rows(&self) -> Vec<u32> {
        let (mut registers, mut matrix, mut lu) = (Registers::default(), Matrix::default(), Lu::default());
        let read = |symbol| self.point.read_wide(self.model, &self.problem.unknowns, symbol);
        matrix.reset(self.columns.len());
        self.tape.jacobian((&self.model.arena, &mut registers), read, &mut matrix, |_, _| true);
        if !matrix.is_finite() || lu.factor(&matrix) {
            return Vec::new();
        }
        lu.left_kernel(&matrix)[0].iter().map(|entry| self.rows[entry.0 as usize]).collect()
    }
}

/// The degree in the unknowns of each node of a walk. 2 stands for all that is not affine.
fn find_degrees(arena: &Arena, walk: &Walk, is_unknown: impl Fn(Op) -> bool, degrees: &mut Vec<u8>) {
    degrees.clear();
    for &id in walk.order() {
        let operands = arena.operands(id);
        let degree = |at: usize| walk.position(operands[at].id).map_or(0, |slot| degrees[slot]);
        let highest = |from: usize| (from..operands.len()).map(degree).max().unwrap_or(0);
        let found = match arena.op(id) {
            op if op.is_symbol() => u8::from(is_unknown(op)),
            Op::Sum | Op::Smooth(_) => highest(0),
            Op::Product => (0..operands.len())
                .fold(0, |total, at| (total + degree(at) * if operands[at].weight == 1 { 1 } else { 2 }).min(2)),
            Op::If if degree(0) == 0 => highest(1),
            Op::Homotopy => degree(0),
            _ => 2 * highest(0).min(1),
        };
        degrees.push(found);
    }
}

/// The x with `rest` + `slope`·x = 0, if there is just one.
fn root(rest: Noisy<f64>, slope: Noisy<f64>) -> Option<Noisy<f64>> {
    let mut root = rest.over(&slope).negated();
    // A negative zero would be written as such.
    root.value += 0.0;
    (!slope.is_zero() && slope.value.is_finite() && root.value.is_finite()).then_some(root)
}

#[inline]
fn position(problem: &Problem, positions: &[u32], symbol: Op) -> Option<u32> {
    problem.unknowns.column(symbol).map(|column| positions[column as usize]).filter(|&position| position != NONE)
}

impl Equations for Block<'_> {
    fn residuals(&mut self, x: &[f64], residuals: &mut Vec<f64>) {
        let (model, values) = (self.model, values!(self));
        residuals.clear();
        let symbol = |symbol| values.plain(symbol, |at| x[at]);
        self.tape.evaluate((&model.arena, &mut self.plain), symbol, |residual| residuals.push(residual));
        let rest = 1.0 - self.progress;
        residuals.iter_mut().zip(&self.offsets).for_each(|(residual, offset)| *residual -= rest * offset);
        if self.tape.short().is_none() {
            x.clone_into(&mut self.last);
        }
    }

    fn jacobian(&mut self, matrix: &mut Matrix<f64>) {
        let (arena, values) = (&self.model.arena, values!(self));
        let symbol = |symbol| values.plain(symbol, |at| self.last[at]);
        matrix.reset(self.columns.len());
        match self.tape.short() {
            Some(tape) => tape.jacobian(arena, &mut self.plain, matrix, |_, _| true),
            None => self.tape.jacobian((arena, &mut self.plain), symbol, matrix, |_, _| true),
        }
    }

    fn rounding(&mut self, x: &[f64], errors: &mut Vec<f64>) {
        self.evaluate_noisy(|at, _| Noisy::new(x[at], ROUNDING * x[at] * scatter(at as u32)));
        errors.clear();
        errors.extend(self.residuals.iter().map(|residual| residual.noise()));
    }
}
