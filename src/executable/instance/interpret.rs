//! Runs instructions.

use super::{Fault, Instance, Raised};
use crate::executable::calls::Routine;
use crate::executable::code::{INITIAL, Instruction, Operation, Slot, TIME};

/// The turns that the loops in one run of a program may take.
const TURNS: u32 = 50_000_000;

impl Instance<'_> {
    pub(super) fn run(&mut self, code: &[Instruction]) -> Result<(), Fault> {
        let (mut next, mut turns) = (0, 0);
        while let Some(instruction) = code.get(next) {
            next += 1;
            match *instruction {
                Instruction::Set(to, ref operation) => self.values[to as usize] = self.compute(to, operation),
                Instruction::SkipUnless(condition, count) => {
                    if self.values[condition as usize] == 0.0 {
                        next += count as usize;
                    }
                }
                Instruction::Jump(by) => {
                    next = next.wrapping_add_signed(by as isize);
                    turns += u32::from(by < 0);
                    if turns > TURNS {
                        return Err(Fault::Endless);
                    }
                }
                Instruction::Watch(switch, a, b) => self.measure(switch as usize, self.get(a), self.get(b)),
                _ => self.act(*instruction)?,
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn compute(&self, to: Slot, operation: &Operation) -> f64 {
        let values = &self.values[..];
        match *operation {
            Operation::Copy(a) => values[a as usize],
            Operation::Add(a, b) => values[a as usize] + values[b as usize],
            Operation::Subtract(a, b) => values[a as usize] - values[b as usize],
            Operation::Multiply(a, b) => values[a as usize] * values[b as usize],
            Operation::Divide(a, b) => values[a as usize] / values[b as usize],
            Operation::MultiplyAdd(a, b, c) => values[a as usize] * values[b as usize] + values[c as usize],
            Operation::Root(a, b) => match (values[a as usize], values[b as usize]) {
                (0.0, 0.0) => values[to as usize],
                (a, b) => a / b,
            },
            Operation::Apply(function, a, b) => function.value(values[a as usize], values[b as usize]),
            Operation::Compare(relation, a, b) => match (values[a as usize], values[b as usize]) {
                (a, b) if a.is_nan() || b.is_nan() => f64::NAN,
                (a, b) => relation.holds(a, b).into(),
            },
            // One operand that decides is enough, even if the other has no value.
            Operation::And(a, b) => match (values[a as usize], values[b as usize]) {
                (0.0, _) | (_, 0.0) => 0.0,
                (a, b) => a * b,
            },
            Operation::Or(a, b) => match (values[a as usize], values[b as usize]) {
                (1.0, _) | (_, 1.0) => 1.0,
                (a, b) => a + b,
            },
            Operation::Select(condition, a, b) => match values[condition as usize] {
                0.0 => values[b as usize],
                undefined if undefined.is_nan() => undefined,
                _ => values[a as usize],
            },
            Operation::Delayed(delay, lag) => {
                let past = self.histories[delay as usize].at(values[TIME as usize] - values[lag as usize]);
                past.unwrap_or(values[self.executable.delays[delay as usize].operand as usize])
            }
        }
    }

    /// The instructions that take long anyway. Apart from them, the loop of [`Self::run`] stays small.
    #[inline(never)]
    fn act(&mut self, instruction: Instruction) -> Result<(), Fault> {
        match instruction {
            Instruction::Call(site) => self.call(site as usize),
            Instruction::Solve(block) => return self.solve(block),
            Instruction::Settle(mixed) => return self.settle(&self.executable.mixed[mixed as usize]),
            Instruction::Update(switch, a, b) => self.update(switch as usize, self.get(a), self.get(b)),
            Instruction::Reinit(state, value) => self.reinits.push((state, self.get(value))),
            Instruction::Raise(report, message) if !self.is_taken[report as usize] => {
                let text = self.executable.runtime.text(self.get(message)).as_deref().unwrap_or_default().to_owned();
                self.raised.push(Raised { report, text });
            }
            Instruction::Require(slot) if self.get(slot).is_nan() => return self.failed_call(None).map_or(Ok(()), Err),
            _ => {}
        }
        Ok(())
    }

    fn call(&mut self, site: usize) {
        let site = &self.executable.calls[site];
        self.arguments.clear();
        self.arguments.extend(site.arguments.iter().map(|&slot| self.values[slot as usize]));
        let run = if self.get(INITIAL) == 0.0 { Routine::run } else { Routine::recall };
        let results = &mut self.values[site.results.start as usize..site.results.end as usize];
        // A call that gives nothing has one slot all the same, which says whether it has failed.
        results[0] = 0.0;
        if let Err(failure) = run(&site.routine, &self.arguments, &mut results[..site.routine.results()]) {
            results.fill(f64::NAN);
            self.failure.get_or_insert(failure);
        }
    }
}
