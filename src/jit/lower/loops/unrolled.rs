//! The main loop as several copies of the body, with the counters stepped once for all of them.

use cranelift_codegen::ir::{Block, Value};

use super::ClifLowering;
use crate::ir::{Exit, Inst, Op, Reg, Type};
use crate::jit::loops::{CountedLoop, Shape};

/// A linear register, and its value in the first copy.
struct Counter {
    reg: Reg,
    base: Value,
    step: i64,
}

impl ClifLowering<'_> {
    pub(super) fn unrolled_loop(&mut self, counted: &CountedLoop, copies: u32, skipped: Block) {
        let function = self.function;
        let phis = &function[counted.header()].params;
        let back_edges = self.count_back_edges(counted, &counted.shapes, copies, skipped);
        let end = self.final_count(counted, back_edges, copies);
        let (header, params) = self.begin_trips(&self.phi_values(counted));
        self.set_phis(counted, &params);

        let mut counters = Vec::new();
        for &phi in phis {
            counters.extend(self.counter(counted, phi));
        }
        for inst in counted.insts(function) {
            if let &[result] = inst.op.writes()
                && matches!(counted.shapes.of(result), Shape::Linear(_))
            {
                self.inst(inst);
                counters.extend(self.counter(counted, result));
            }
        }
        for copy in 0..copies {
            self.copy_of_body(counted, &counters, copy);
            let passed = phis.iter().zip(&counted.nexts);
            let nexts: Vec<_> = passed.map(|(&phi, &next)| self.copied(phi, next)).collect();
            self.set_phis(counted, &nexts);
            self.advance_all(&counters, copy + 1);
        }
        self.end_trips(counted, end, header, &self.phi_values(counted));
    }

    fn counter(&mut self, counted: &CountedLoop, reg: Reg) -> Option<Counter> {
        let Shape::Linear(step) = counted.shapes.of(reg) else { return None };
        Some(Counter { reg, base: self.get(reg.into()), step })
    }

    /// Cranelift drops the sums that nothing reads.
    fn advance_all(&mut self, counters: &[Counter], iterations: u32) {
        for &Counter { reg, base, step } in counters {
            self.advance(reg, base, step, iterations);
        }
    }

    fn copy_of_body(&mut self, counted: &CountedLoop, counters: &[Counter], copy: u32) {
        for (index, &id) in counted.blocks.iter().enumerate() {
            let block = &self.function[id];
            for inst in block.insts.iter().filter(|inst| counted.shapes.is_varying(&inst.op)) {
                self.set_location(&inst.origin, block.frequency);
                self.inst_of_copy(inst, counters, copy);
            }
            let (Some(&next), &Exit::Branch { test, then, .. }) =
                (counted.blocks.get(index + 1), &block.exit)
            else {
                return;
            };
            let leaves = self.test(if then == next { test.negated() } else { test });
            let present = self.values_of(counters);
            self.divert_if(leaves, |this| {
                // The counters are computed again here, so that the hot path need not keep them.
                this.advance_all(counters, copy);
                this.resume(counted);
            });
            for (counter, value) in counters.iter().zip(present) {
                self.set(counter.reg, value);
            }
        }
    }

    fn values_of(&self, counters: &[Counter]) -> Vec<Value> {
        counters.iter().map(|counter| self.kept(counter.reg)).collect()
    }

    /// An access through a counter uses the first copy's address, with a larger offset.
    fn inst_of_copy(&mut self, inst: &Inst, counters: &[Counter], copy: u32) {
        let mut shifted = inst.clone();
        let stored = if let Op::Store { src, .. } = inst.op { Some(src) } else { None };
        if let Some(access) = shifted.op.access_mut()
            && self.function.type_of(access.address) == Type::I64
            && stored != Some(access.address)
            && let Some(counter) = counters.iter().find(|each| access.address == each.reg.into())
            && let Ok(distance) = i32::try_from(counter.step.saturating_mul(copy.into()))
            && let Some(offset) = access.offset.checked_add(distance)
        {
            access.offset = offset;
            let present = self.kept(counter.reg);
            self.set(counter.reg, counter.base);
            self.inst(&shifted);
            self.set(counter.reg, present);
        } else {
            self.inst(inst);
        }
    }
}
