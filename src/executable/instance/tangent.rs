//! Forward differentiation of code that has just run, in many directions at once; and the size of its terms.

use std::ops::Range;

use super::Instance;
use crate::executable::Pattern;
use crate::executable::code::{Instruction, Operation, Slot, TIME, ZERO};

/// The most directions in one pass.
const WIDEST: usize = 64;

/// The derivatives of slots in some directions.
#[derive(Debug, Default)]
pub(super) struct Tangents {
    width: usize,
    /// For each slot, where its derivatives start in `rows`. The first row is zero, and serves all that are constant.
    starts: Vec<u32>,
    rows: Vec<f64>,
    active: Vec<Slot>,
}

impl Tangents {
    fn reset(&mut self, slots: usize, width: usize) {
        self.starts.resize(slots, 0);
        self.active.drain(..).for_each(|slot| self.starts[slot as usize] = 0);
        self.rows.clear();
        self.rows.resize(width, 0.0);
        self.width = width;
    }

    #[inline]
    fn is_active(&self, slot: Slot) -> bool {
        self.starts[slot as usize] != 0
    }

    #[inline]
    fn row(&self, slot: Slot) -> &[f64] {
        &self.rows[self.starts[slot as usize] as usize..][..self.width]
    }

    /// Gives a slot a new row of zeros.
    #[inline]
    fn add(&mut self, slot: Slot) -> &mut [f64] {
        let start = self.rows.len();
        self.starts[slot as usize] = start as u32;
        self.active.push(slot);
        self.rows.resize(start + self.width, 0.0);
        &mut self.rows[start..]
    }

    /// Gives a slot the row of another.
    #[inline]
    fn share(&mut self, slot: Slot, from: Slot) {
        self.starts[slot as usize] = self.starts[from as usize];
        self.active.push(slot);
    }

    /// Gives a slot the sum of other slots' rows, each times a factor.
    #[inline]
    fn combine(&mut self, slot: Slot, terms: impl IntoIterator<Item = (Slot, f64)>) {
        let start = self.rows.len();
        self.add(slot);
        let (known, row) = self.rows.split_at_mut(start);
        for (operand, factor) in terms {
            let from = self.starts[operand as usize] as usize;
            // An infinite slope, as of a root at 0, tells a solver nothing.
            if from != 0 && factor != 0.0 && factor.is_finite() {
                row.iter_mut().zip(&known[from..]).for_each(|(sum, rate)| *sum += factor * rate);
            }
        }
    }
}

impl Instance<'_> {
    /// The derivatives of an operation's result by its operands.
    #[inline]
    fn partials(&self, to: Slot, operation: Operation) -> [(Slot, f64); 3] {
        let (none, result) = ((ZERO, 0.0), self.get(to));
        match operation {
            Operation::Copy(a) => [(a, 1.0), none, none],
            Operation::Add(a, b) => [(a, 1.0), (b, 1.0), none],
            Operation::Subtract(a, b) => [(a, 1.0), (b, -1.0), none],
            Operation::Multiply(a, b) => [(a, self.get(b)), (b, self.get(a)), none],
            Operation::MultiplyAdd(a, b, c) => [(a, self.get(b)), (b, self.get(a)), (c, 1.0)],
            Operation::Divide(a, b) | Operation::Root(a, b) => {
                [(a, 1.0 / self.get(b)), (b, -result / self.get(b)), none]
            }
            Operation::Apply(function, a, b) => {
                let partial = |position| function.partial(position, [self.get(a), self.get(b), result]);
                [(a, partial(0)), if function.arity() == 2 { (b, partial(1)) } else { none }, none]
            }
            Operation::Select(condition, a, b) => [(if self.get(condition) == 0.0 { b } else { a }, 1.0), none, none],
            Operation::Compare(..) | Operation::And(..) | Operation::Or(..) | Operation::Delayed(..) => [none; 3],
        }
    }

    /// Visits the instructions that the last run of `code` has carried out.
    #[inline]
    fn retrace(&mut self, code: &[Instruction], mut visit: impl FnMut(&mut Self, Instruction)) {
        let mut next = 0;
        while let Some(&instruction) = code.get(next) {
            next += 1;
            match instruction {
                Instruction::SkipUnless(condition, count) if self.get(condition) == 0.0 => next += count as usize,
                Instruction::Jump(by) => next += by as usize,
                _ => visit(self, instruction),
            }
        }
    }

    fn differentiate(&mut self, code: &[Instruction]) {
        self.retrace(code, |this, instruction| match instruction {
            Instruction::Set(to, operation) => {
                let [a, b, c] = operation.operands().map(|slot| this.tangents.is_active(slot));
                match operation {
                    _ if !(a || b || c) => {}
                    Operation::Copy(from) => this.tangents.share(to, from),
                    Operation::Add(from, _) | Operation::Subtract(from, _) if !b => this.tangents.share(to, from),
                    Operation::Add(_, from) if !a => this.tangents.share(to, from),
                    _ => this.tangents.combine(to, this.partials(to, operation)),
                }
            }
            Instruction::Call(site) => this.differentiate_call(site as usize),
            Instruction::Solve(block) => this.differentiate_block(block as usize),
            _ => {}
        });
    }

    fn differentiate_call(&mut self, site: usize) {
        let site = &self.executable.calls[site];
        let active = (0..site.arguments.len()).filter(|&at| self.tangents.is_active(site.arguments[at]));
        let active: Vec<usize> = active.collect();
        if active.is_empty() || site.routine.results() == 0 {
            return;
        }
        let arguments: Vec<f64> = site.arguments.iter().map(|&slot| self.get(slot)).collect();
        let results = site.results.clone();
        let mut slopes = vec![0.0; active.len() * results.len()];
        for (&at, slopes) in active.iter().zip(slopes.chunks_mut(results.len())) {
            site.routine.partials(at, &arguments, slopes);
        }
        for (result, slot) in site.results.clone().enumerate() {
            let slopes = slopes[result..].iter().step_by(results.len()).copied();
            self.tangents.combine(slot, active.iter().map(|&at| site.arguments[at]).zip(slopes));
        }
    }

    /// By the implicit function theorem. The block's factors must be those of the present point.
    fn differentiate_block(&mut self, at: usize) {
        let block = &self.executable.blocks[at];
        self.differentiate(&block.code);
        if self.is_implicit[block.system] || !block.residuals.iter().any(|&residual| self.tangents.is_active(residual))
        {
            return;
        }
        let (size, width) = (block.unknowns.len(), self.tangents.width);
        let mut columns = vec![0.0; size * width];
        for (direction, column) in columns.chunks_mut(size).enumerate() {
            column.iter_mut().zip(&block.residuals).for_each(|(entry, &it)| *entry = -self.tangents.row(it)[direction]);
            if column.iter().any(|&entry| entry != 0.0) {
                self.solvers[at].factors.solve(column);
            }
        }
        for (unknown, &slot) in block.unknowns.iter().enumerate() {
            let rates = columns[unknown..].iter().step_by(size);
            self.tangents.add(slot).iter_mut().zip(rates).for_each(|(entry, &rate)| *entry = rate);
        }
        self.differentiate(&block.code);
    }

    /// The entries of the derivative of `rows` by `columns`, which `code` has just computed them from.
    pub(super) fn sparse_jacobian(
        &mut self,
        code: &[Instruction],
        (rows, columns): (&[Slot], &[Slot]),
        pattern: &Pattern,
        entries: &mut [f64],
    ) {
        for first in (0..pattern.group_count).step_by(WIDEST) {
            let groups: Range<usize> = first..pattern.group_count.min(first + WIDEST);
            let direction = |column: usize| Some(pattern.groups[column] as usize).filter(|it| groups.contains(it));
            self.tangents.reset(self.values.len(), groups.len());
            for (column, &slot) in columns.iter().enumerate() {
                if let Some(group) = direction(column) {
                    self.tangents.add(slot)[group - first] = 1.0;
                }
            }
            self.differentiate(code);
            for ((row, column), entry) in pattern.entries().zip(&mut *entries) {
                if let Some(group) = direction(column) {
                    *entry =
                        Some(self.tangents.row(rows[row])[group - first]).filter(|it| it.is_finite()).unwrap_or(0.0);
                }
            }
        }
    }

    /// The entries of the derivatives' Jacobian, after [`Self::derivatives`].
    pub fn jacobian(&mut self, entries: &mut [f64]) {
        let code = &self.executable.programs.derivatives;
        self.refresh_all(code);
        let (rows, columns): (Vec<_>, Vec<_>) = self.unknowns.iter().map(|it| (it.derivative, it.value)).unzip();
        self.sparse_jacobian(code, (&rows, &columns), self.pattern(), entries);
    }

    fn refresh_all(&mut self, code: &[Instruction]) {
        for instruction in code {
            if let &Instruction::Solve(block) = instruction
                && !self.is_implicit[self.executable.blocks[block as usize].system]
            {
                self.refresh(block as usize);
            }
        }
    }

    /// How far each output moves if the states move by `shifts`, after [`Self::outputs`].
    pub fn output_shifts(&mut self, shifts: &[f64]) -> Vec<f64> {
        let executable = self.executable;
        self.refresh_all(&executable.programs.outputs);
        self.tangents.reset(self.values.len(), 1);
        executable.states.iter().zip(shifts).for_each(|(state, &shift)| self.tangents.add(state.value)[0] = shift);
        self.differentiate(&executable.programs.outputs);
        executable.outputs.iter().map(|&slot| self.tangents.row(slot)[0]).collect()
    }

    /// Raises the size of each slot that `code` has just computed to that of the greatest term that went into it.
    fn measure_terms(&mut self, code: &[Instruction], sizes: &mut [f64]) {
        self.retrace(code, |this, instruction| match instruction {
            Instruction::Set(to, operation) => {
                let terms = this.partials(to, operation).map(|(slot, partial)| partial.abs() * sizes[slot as usize]);
                sizes[to as usize] =
                    terms.into_iter().filter(|term| term.is_finite()).fold(sizes[to as usize], f64::max);
            }
            Instruction::Solve(at) => {
                let block = &this.executable.blocks[at as usize];
                this.measure_terms(&block.code, sizes);
                let [alike, mixed] = [1.0, -0.7].map(|other_sign| {
                    let signed = block.residuals.iter().zip([1.0, other_sign].into_iter().cycle());
                    let mut response: Vec<f64> = signed.map(|(&slot, sign)| sign * sizes[slot as usize]).collect();
                    this.solvers[at as usize].factors.solve(&mut response);
                    response
                });
                for ((&slot, alike), mixed) in block.unknowns.iter().zip(alike).zip(mixed) {
                    // The residuals' terms can cancel in an unknown with one choice of signs, but hardly with two.
                    let response = if alike.abs() < 1e-12 * mixed.abs() { mixed } else { alike };
                    sizes[slot as usize] = sizes[slot as usize].max(response.abs());
                }
                this.measure_terms(&block.code, sizes);
            }
            _ => {}
        });
    }

    /// How great `results` would be if none of the terms in `code` cancelled. Rounding errors are relative to that.
    pub(super) fn term_sizes(&mut self, code: &[Instruction], results: impl Iterator<Item = Slot>) -> Vec<f64> {
        let mut sizes: Vec<f64> = self.values.iter().map(|value| value.abs()).collect();
        sizes[TIME as usize] = 0.0;
        self.measure_terms(code, &mut sizes);
        results.map(|slot| sizes[slot as usize]).collect()
    }

    /// The size of the greatest term in each state's derivative, after [`Self::jacobian`].
    pub fn derivative_terms(&mut self) -> Vec<f64> {
        let executable = self.executable;
        self.term_sizes(&executable.programs.derivatives, executable.states.iter().map(|state| state.derivative))
    }
}
