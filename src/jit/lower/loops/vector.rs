//! The main loop in vectors, with the alias checks before it and the folding of reductions after it.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value, types};

use super::ClifLowering;
use super::lanes::Lanes;
use crate::ir::{Reg, Type};
use crate::jit::loops::{AliasCheck, CountedLoop, Shape, Stream, VectorPlan};

impl ClifLowering<'_> {
    pub(super) fn vector_loop(&mut self, counted: &CountedLoop, plan: &VectorPlan, skipped: Block) {
        let block = &self.function[counted.header()];
        let VectorPlan { shapes, widths, alias_checks, .. } = plan;
        let back_edges = self.count_back_edges(counted, shapes, plan.min_iterations - 1, skipped);
        for check in alias_checks {
            let may_alias = self.may_alias(check, back_edges);
            self.leave_if(may_alias, skipped);
        }
        let end = self.final_count(counted, back_edges, widths.lanes);

        let with_step = |&phi: &Reg| match shapes.of(phi) {
            Shape::Linear(step) => Some((phi, step)),
            _ => None,
        };
        let counters: Vec<_> = block.params.iter().filter_map(with_step).collect();
        let mut firsts: Vec<_> = counters.iter().map(|&(phi, _)| self.get(phi.into())).collect();
        let mut lanes = Lanes::new(self, plan, block);
        for &reduction in &shapes.reductions {
            firsts.push(lanes.start_reduction(reduction));
        }

        let (header, params) = lanes.lowering.begin_trips(&firsts);
        let (counts, partials) = params.split_at(counters.len());
        for (&(phi, _), &count) in counters.iter().zip(counts) {
            lanes.lowering.set(phi, count);
        }
        for (reduction, &partial) in shapes.reductions.iter().zip(partials) {
            lanes.define(reduction.phi, partial);
        }
        for inst in &block.insts {
            lanes.lowering.set_location(&inst.origin, block.frequency);
            if shapes.is_varying(&inst.op) {
                lanes.inst(inst);
            } else if shapes.of(inst.op.writes()[0]) != Shape::Uniform {
                lanes.lowering.inst(inst);
            }
        }
        let mut nexts = Vec::new();
        for (&(phi, step), &count) in counters.iter().zip(counts) {
            lanes.lowering.advance(phi, count, step, widths.lanes);
            nexts.push(lanes.lowering.get(phi.into()));
        }
        for reduction in &shapes.reductions {
            nexts.push(lanes.exact(reduction.next));
        }
        lanes.lowering.end_trips(counted, end, header, &nexts);

        for &reduction in &shapes.reductions {
            let result = lanes.finish_reduction(reduction);
            lanes.lowering.set(reduction.phi, result);
        }
    }

    fn may_alias(&mut self, check: &AliasCheck, back_edges: Value) -> Value {
        match *check {
            AliasCheck::Lead { earlier, later, ref forbidden } => {
                let [from, to] = [earlier, later].map(|stream| self.first_address(stream));
                let lead = self.distance(from, to, later.stride < 0);
                let above = self.b.ins().iadd_imm_s(lead, -forbidden.start);
                let count = forbidden.end - forbidden.start;
                self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, above, count)
            }
            AliasCheck::Disjoint(streams) => {
                let [(start, end), (other_start, other_end)] =
                    streams.map(|stream| self.extent(stream, back_edges));
                let starts_before = self.b.ins().icmp(IntCC::UnsignedLessThan, start, other_end);
                let ends_after = self.b.ins().icmp(IntCC::UnsignedLessThan, other_start, end);
                self.b.ins().band(starts_before, ends_after)
            }
        }
    }

    /// The host address of a stream in the first iteration.
    fn first_address(&mut self, stream: Stream) -> Value {
        let (base, offset) = self.unchecked_address(stream.access);
        let offset = self.b.ins().iconst(types::I64, i64::from(offset));
        self.b.ins().iadd(base, offset)
    }

    /// The host addresses at which the bytes of a stream start and end.
    fn extent(&mut self, stream: Stream, back_edges: Value) -> (Value, Value) {
        let first = self.first_address(stream);
        let mut last = first;
        if stream.stride != 0 {
            let distance = self.multiply(Type::I64, back_edges, stream.stride as u64);
            last = self.b.ins().iadd(first, distance);
        }
        let (lowest, highest) = if stream.stride < 0 { (last, first) } else { (first, last) };
        (lowest, self.b.ins().iadd_imm_s(highest, i64::from(stream.access.size.bytes())))
    }
}
