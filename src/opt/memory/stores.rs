//! Dead store elimination: drops a store that a later one in its block overwrites before anything reads it.

use super::MemoryLocation;
use crate::ir::{Definitions, Function, Layout, Op};

/// How many later stores are remembered.
const MOST_KNOWN: usize = 16;

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if layout.is_visible_after_trap
        || function.ops().filter(|op| matches!(op, Op::Store { .. })).count() < 2
    {
        return false;
    }
    let definitions = Definitions::new(function);
    let size = function.size();
    for block in &mut function.blocks {
        let mut overwritten: Vec<MemoryLocation> = Vec::new();
        block.insts.reverse();
        block.insts.retain(|inst| {
            match (&inst.op, MemoryLocation::touched_by(&inst.op, &definitions)) {
                (Op::Store { .. }, Some(location)) => {
                    if overwritten.iter().any(|it| it.is_same(location, layout)) {
                        return false;
                    }
                    overwritten.truncate(MOST_KNOWN);
                    overwritten.insert(0, location);
                }
                (Op::Load { .. }, Some(location)) => {
                    overwritten.retain(|it| !it.may_overlap(location, layout))
                }
                (Op::Load { .. } | Op::Call(_) | Op::Primitive { .. }, _) => overwritten.clear(),
                _ => {}
            }
            true
        });
        block.insts.reverse();
    }
    function.size() < size
}
