//! Bounds-check elimination for induction variables: proves that an address which steps through a
//! counted loop stays inside its space.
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
//! The counter may instead be an index that goes from 0 to `count`, or to its negative. Then `first`
//! plus the right multiple of the index is one of the run too.

use super::{Fact, Facts};
use crate::ir::{
    BinaryOp, BlockId, Cond, Exit, Expr, Fits, Function, Operand, Place, Reg, Space, Test, Type,
};

impl Fits {
    pub fn succeeds(&self) -> Test {
        Test { cond: Cond::Ne, a: self.dst.into(), b: Operand::i32(0) }
    }
}

impl Facts<'_> {
    pub(super) fn follow_runs(&mut self, function: &Function, header: BlockId) -> Option<()> {
        let &[a, b] = self.cfg.predecessors(header) else { return None };
        let (entry, latch) = if self.dominators.dominates(header, b) { (a, b) } else { (b, a) };
        let &[tester] = self.cfg.predecessors(latch) else { return None };
        let Exit::Branch { test, then, .. } = function[tester].exit else { return None };
        let Test { cond: Cond::Ne, a: tested, b: end } =
            (if then == latch { test } else { test.negated() })
        else {
            return None;
        };
        let is_outside = |block| !self.dominators.dominates(header, block);
        if is_outside(latch) || !is_outside(entry) || !is_outside(self.definitions.block(end)) {
            return None;
        }

        let [initial, next] = [entry, latch].map(|from| function[from].exit.args());
        let variables = || function[header].params.iter().zip(initial).zip(next);
        let ((&counter, &start), _) = variables().find(|&(_, &next)| next == tested)?;
        let step = [1, -1]
            .into_iter()
            .find(|&it| self.is_sum(tested, counter, Operand::int(Type::I64, it)))?;
        let zero = Operand::i64(0);
        let is_count = |count: Operand| match step {
            1 => start == zero && end == count,
            _ => (start, end) == (count, zero) || start == zero && self.is_negation(end, count),
        };
        let has_succeeded = |fits: &Fits| {
            self.recall(Some(fits.dst))
                .any(|it| matches!(it, Fact::Holds(test) if test == fits.succeeds()))
        };
        let is_its_run = |it: &&Fits| {
            is_count(it.count) && self.type_of(it.address) == Type::I64 && has_succeeded(it)
        };
        for fits in self.runs.values().filter(is_its_run).cloned().collect::<Vec<_>>() {
            for ((&pointer, &first), &next) in variables() {
                if first == fits.address && self.is_sum(next, pointer, fits.stride) {
                    self.note_inside(fits.space, pointer.into(), fits.offset, fits.bytes);
                }
            }
            if start == zero {
                self.note(counter, Fact::Indexes { run: fits.dst, step });
            }
        }
        Some(())
    }

    fn is_sum(&self, value: Operand, reg: Reg, step: Operand) -> bool {
        let sums = [(reg.into(), step), (step, reg.into())];
        sums.iter()
            .any(|&(a, b)| self.definitions.expr(value) == Some(Expr::Binary(BinaryOp::Add, a, b)))
    }

    fn is_negation(&self, value: Operand, of: Operand) -> bool {
        match of.constant() {
            Some(bits) => value == Operand::i64(bits.wrapping_neg()),
            None => {
                self.definitions.expr(value)
                    == Some(Expr::Binary(BinaryOp::Mul, of, Operand::i64(u64::MAX)))
            }
        }
    }

    /// Whether the bytes are in the element of a run that a loop's index has reached.
    pub(super) fn is_in_run(&self, space: Space, place: Place, bytes: u32) -> bool {
        let Some(root) = place.root.filter(|_| place.ty == Type::I64).map(Operand::Reg) else {
            return false;
        };
        let is_element = |(base, distance): (Operand, Operand)| {
            let (index, scale) = match self.definitions.expr(distance) {
                Some(Expr::Binary(BinaryOp::Mul, index, Operand::Const(_, scale))) => {
                    (index, scale)
                }
                _ => (distance, 1),
            };
            let start = self.definitions.place(base, 0).plus(place.offset as i64);
            self.recall(index.reg()).any(|fact| {
                let Fact::Indexes { run, step } = fact else { return false };
                let fits = &self.runs[&run];
                let within = start.minus(self.definitions.place(fits.address, fits.offset));
                fits.stride == Operand::i64(scale.wrapping_mul(step as u64))
                    && self.layout.is_within(fits.space, space)
                    && within
                        .is_some_and(|it| it >= 0 && it + i64::from(bytes) <= fits.bytes.into())
            })
        };
        match self.definitions.expr(root) {
            Some(Expr::Binary(BinaryOp::Add, a, b)) => is_element((a, b)) || is_element((b, a)),
            _ => is_element((Operand::i64(0), root)),
        }
    }
}
