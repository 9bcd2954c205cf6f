//! Partial unrolling, for a loop so small that counting and jumping back are much of its work.
//!
//! The copies have no exits of their own. Where one would leave, it goes to the original loop, which starts
//! that iteration again. So no store may come before a side exit.

use super::CountedLoop;
use super::vector::is_bulk_idiom;
use crate::ir::{Function, Op};

/// The unrolled body has at most this many instructions, not counting those of its counters.
const MAX_SIZE: usize = 32;
/// The loop must be expected to make at least this many trips through the unrolled body.
const MIN_TRIPS: f32 = 2.0;

/// How many copies to make of a loop that is expected to run so many `iterations`.
pub(super) fn copies(function: &Function, counted: &CountedLoop, iterations: f32) -> Option<u32> {
    let (_, before_exits) = counted.blocks.split_last()?;
    let mut early = before_exits.iter().flat_map(|&id| &function[id].insts);
    if early.any(|inst| matches!(inst.op, Op::Store { .. })) {
        return None;
    }
    let ops = counted.insts(function).map(|inst| &inst.op);
    let ops: Vec<_> = ops.filter(|op| counted.shapes.is_varying(op)).collect();
    if before_exits.is_empty() && is_bulk_idiom(&ops, &counted.shapes) {
        return None;
    }
    let size = ops.len() + before_exits.len();
    [4, 2].into_iter().find(|&copies| {
        copies as usize * size <= MAX_SIZE && iterations >= MIN_TRIPS * copies as f32
    })
}
