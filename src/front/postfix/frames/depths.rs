//! Finds the pops and the callees that reach below a function's operands, into its locals.

use std::collections::BTreeSet;

use super::FramePlans;
use super::bodies::ranks;
use super::plan::{FramePlan, Storage};
use crate::front::postfix::code::{Block, LinkedCode};
use crate::front::postfix::op::Op;

impl FramePlans {
    /// Forward data-flow analysis of the least operand depth. It needs to know what each callee drops.
    pub(super) fn follow_depths(
        &self,
        code: &LinkedCode,
        blocks: &[Block],
        local_bytes: i32,
        frame: &mut FramePlan,
    ) {
        let rank = ranks(blocks);
        let mut least = vec![i64::MAX; blocks.len()];
        let mut worklist = BTreeSet::from([0]);
        least[0] = 0;
        // A loop that keeps shrinking the stack would count down for ever.
        let mut budget = 4 * blocks.len();
        while let Some(at) = worklist.pop_first() {
            let depth = blocks[at].ops.iter().try_fold(least[at], |depth, &(op, _)| {
                let taken = if let Op::Trash(_) = op { 0 } else { op.effect().0 };
                // Below the locals lies the saved frame pointer.
                frame.looks_outside |= taken > 0 && depth - taken < -i64::from(local_bytes);
                self.step(code, op, depth, frame)
            });
            let Some(depth) = depth.filter(|_| budget > 0) else {
                return frame.demand(Storage::Exact);
            };
            budget -= 1;
            for next in blocks[at].successors.iter().map(|start| rank[start]) {
                if depth < least[next] {
                    least[next] = depth;
                    worklist.insert(next);
                }
            }
        }
        if frame.storage == Storage::Exact {
            return;
        }
        frame.depths = blocks
            .iter()
            .zip(least)
            .filter(|(block, _)| block.is_loop_header)
            .map(|(block, depth)| (block.start, depth))
            .collect();
    }

    /// The transfer function: the least depth in bytes after `op`, if that is known. A negative
    /// depth is inside the frame.
    fn step(&self, code: &LinkedCode, op: Op, depth: i64, frame: &mut FramePlan) -> Option<i64> {
        let (taken, left) = op.effect();
        if depth < taken {
            frame.demand(Storage::Exact);
        }
        let depth = depth - taken + left;
        let drops = match op {
            // Pointers lead into a block, so none of its words may be fetched as an operand.
            Op::Alloc | Op::AllocBlock => return Some(left),
            Op::Call(label) if let Some(callee) = code.index(label).map(|entry| self.of(entry)) => {
                if callee.argument_bytes > depth {
                    frame.demand(Storage::InMemory);
                }
                callee.drops?
            }
            Op::Branch | Op::BranchThrough(_) => self.indirect_drops?,
            _ => (0, 0),
        };
        if depth < drops.1.into() {
            frame.demand(Storage::Exact);
        }
        Some(depth - i64::from(drops.1))
    }
}
