//! Emits the main loop that `jit::loops` has planned, on the edge into the original loop.
//!
//! ```text
//! preheader ─► enough iterations, and no aliases? ─► main loop ─► original loop
//!                            └─────────────── if not ──────────────►┘
//! ```
//!
//! The main loop borrows the original's registers: it defines them for its own use, and the original
//! defines them again when it is lowered, which is later.

mod lanes;
mod unrolled;
mod vector;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, Value};

use super::ClifLowering;
use crate::ir::{Cfg, Operand, Reg};
use crate::jit::loops::{CountedLoop, MainLoop, Shape, Shapes, plan_loops};

impl ClifLowering<'_> {
    pub fn plan_loops(&mut self, cfg: &Cfg) {
        let mut plans = plan_loops(self.function, cfg, self.layout, self.has_vectors);
        plans.retain(|_, (counted, main_loop)| !self.counts_in_a_single(counted, main_loop));
        self.loop_plans = plans;
    }

    /// Whether a counter or a reduction's total is kept as an `f32`. A main loop needs them as integers.
    fn counts_in_a_single(&self, counted: &CountedLoop, main_loop: &MainLoop) -> bool {
        self.function[counted.header()].params.iter().any(|&phi| {
            let is_only_passed_on = matches!(main_loop, MainLoop::Unrolled(_))
                && counted.shapes.of(phi) == Shape::Varying;
            !is_only_passed_on && self.is_single(phi.into())
        })
    }

    /// Ends the preheader. `args` are the first values of the header's parameters, as they are kept.
    pub fn main_loop(&mut self, counted: &CountedLoop, main_loop: &MainLoop, args: &[Value]) {
        let originals = self.phi_values(counted);
        self.set_phis(counted, args);
        let skipped = self.b.create_block();
        match *main_loop {
            MainLoop::Vector(ref plan) => self.vector_loop(counted, plan, skipped),
            MainLoop::Unrolled(copies) => self.unrolled_loop(counted, copies, skipped),
        }
        self.resume(counted);
        self.continue_in(skipped);
        self.set_phis(counted, args);
        self.resume(counted);
        self.set_phis(counted, &originals);
    }

    fn phi_values(&self, counted: &CountedLoop) -> Vec<Value> {
        self.function[counted.header()].params.iter().map(|&phi| self.kept(phi)).collect()
    }

    fn set_phis(&mut self, counted: &CountedLoop, values: &[Value]) {
        for (&phi, &value) in self.function[counted.header()].params.iter().zip(values) {
            self.set(phi, value);
        }
    }

    /// Goes on in the original loop, from the present values of its header's parameters.
    fn resume(&mut self, counted: &CountedLoop) {
        let args = block_args(&self.phi_values(counted));
        self.b.ins().jump(self.blocks[counted.header().index()], &args);
    }

    /// Computes the first iteration's uniform and linear values. Gives the number of times that the loop
    /// will repeat, which is one less than its trip count, or goes to `skipped` if that is below `fewest`.
    fn count_back_edges(
        &mut self,
        counted: &CountedLoop,
        shapes: &Shapes,
        fewest: u32,
        skipped: Block,
    ) -> Value {
        for inst in counted.insts(self.function).filter(|inst| !shapes.is_varying(&inst.op)) {
            self.inst(inst);
        }
        let [tested, last] = counted.last_when.map(|operand| self.get(operand));
        let back_edges = self.distance(tested, last, counted.counts_down);
        let is_short =
            self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, back_edges, i64::from(fewest));
        self.leave_if(is_short, skipped);
        back_edges
    }

    /// The counter's value after as many trips of `width` iterations as leave at least one over.
    fn final_count(&mut self, counted: &CountedLoop, back_edges: Value, width: u32) -> Value {
        let iterations = self.b.ins().band_imm_s(back_edges, -i64::from(width));
        let counter = self.get(counted.counter.into());
        if counted.counts_down {
            self.b.ins().isub(counter, iterations)
        } else {
            self.b.ins().iadd(counter, iterations)
        }
    }

    /// Jumps to a new loop header whose parameters start as `firsts`, and gives it with them.
    fn begin_trips(&mut self, firsts: &[Value]) -> (Block, Vec<Value>) {
        let header = self.b.create_block();
        for &first in firsts {
            let ty = self.b.func.dfg.value_type(first);
            self.b.append_block_param(header, ty);
        }
        self.b.ins().jump(header, &block_args(firsts));
        self.continue_in(header);
        (header, self.b.block_params(header).to_vec())
    }

    /// Goes back to `header` with `nexts`, until the counter has reached `end`.
    fn end_trips(&mut self, counted: &CountedLoop, end: Value, header: Block, nexts: &[Value]) {
        let counter = self.get(counted.counter.into());
        let has_more = self.b.ins().icmp(IntCC::NotEqual, counter, end);
        let done = self.b.create_block();
        self.b.ins().brif(has_more, header, &block_args(nexts), done, &[]);
        self.continue_in(done);
    }

    /// Sets a linear register to what it is some `iterations` after it was `base`.
    fn advance(&mut self, reg: Reg, base: Value, step: i64, iterations: u32) {
        let mut value = base;
        if iterations > 0 {
            let distance = step.wrapping_mul(iterations.into());
            let distance = self.get(Operand::int(self.function.type_of(reg), distance));
            value = self.b.ins().iadd(base, distance);
        }
        self.set(reg, value);
    }

    /// `to - from`, or its negation.
    fn distance(&mut self, from: Value, to: Value, is_negated: bool) -> Value {
        if is_negated { self.b.ins().isub(from, to) } else { self.b.ins().isub(to, from) }
    }
}

fn block_args(values: &[Value]) -> Vec<BlockArg> {
    values.iter().copied().map(BlockArg::Value).collect()
}
