//! Proves that a pointer which steps round a counted loop stays inside its space.
//!
//! ```text
//!     ok = fits space[first], bytes, stride, count
//!     ...where ok is not 0:
//!     jump header(first, count)
//! header(pointer, left):
//!     ...
//!     next = add left, -1
//!     branch next ne 0 ? latch : after
//! latch:
//!     jump header(pointer + stride, next)
//! ```
//!
//! The header runs at most `count` times, so `pointer` is always one of the run that was found to fit.

use super::{Fact, Facts};
use crate::ir::{BinaryOp, BlockId, Cond, Exit, Expr, Fits, Function, Operand, Reg, Test, Type};

impl Fits {
    pub fn succeeds(&self) -> Test {
        Test { cond: Cond::Ne, a: self.dst.into(), b: Operand::i32(0) }
    }
}

impl Facts<'_> {
    pub(super) fn follow_runs(&mut self, function: &Function, header: BlockId) {
        let &[a, b] = self.cfg.predecessors(header) else { return };
        let (entry, latch) = if self.dominators.dominates(header, b) { (a, b) } else { (b, a) };
        let (&[tester], true) =
            (self.cfg.predecessors(latch), self.dominators.dominates(header, latch))
        else {
            return;
        };
        let Exit::Branch { test, then, .. } = function[tester].exit else { return };
        let goes_on = if then == latch { test } else { test.negated() };

        let [initial, next] = [entry, latch].map(|from| function[from].exit.args());
        let variables = || function[header].params.iter().zip(initial).zip(next);
        let is_counter = |&((&left, _), &next): &((&Reg, _), &Operand)| {
            goes_on == Test { cond: Cond::Ne, a: next, b: Operand::i64(0) }
                && self.is_sum(next, left, Operand::i64(u64::MAX))
        };
        let Some(((_, &count), _)) = variables().find(is_counter) else { return };
        for ((&pointer, &first), &next) in variables() {
            let is_its_run = |fits: &&Fits| {
                (fits.address, fits.count) == (first, count)
                    && self.type_of(first) == Type::I64
                    && self.is_sum(next, pointer, fits.stride)
                    && self
                        .recall(Some(fits.dst))
                        .any(|it| matches!(it, Fact::Holds(test) if test == fits.succeeds()))
            };
            for fits in self.runs.iter().filter(is_its_run).cloned().collect::<Vec<_>>() {
                self.note_inside(fits.space, pointer.into(), fits.offset, fits.bytes);
            }
        }
    }

    fn is_sum(&self, value: Operand, reg: Reg, step: Operand) -> bool {
        let sums = [(reg.into(), step), (step, reg.into())];
        sums.iter()
            .any(|&(a, b)| self.definitions.expr(value) == Some(Expr::Binary(BinaryOp::Add, a, b)))
    }
}
