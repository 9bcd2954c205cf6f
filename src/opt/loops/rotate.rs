//! Moves the test of each `while` loop to its bottom, by giving the way in a copy of the header. That
//! saves a jump per iteration, and lets the iterations be counted beforehand.

use super::Nest;
use crate::ir::{Function, Layout};
use crate::opt::ssa;

const LARGEST_COPIED: usize = 32;

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let Some(nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for &natural in &nest.naturals {
        let header = &function[natural.header];
        let is_rotated = function[natural.latch].insts.is_empty()
            && nest.bottom_test(function, natural).is_some();
        let can_leave =
            header.exit.successors().any(|next| !nest.flow.loops.contains(natural.id, next));
        if can_leave && !is_rotated && header.size() <= LARGEST_COPIED {
            let copy = function.push_block(header.clone());
            function[natural.preheader].exit.retarget(|_| copy);
            has_changed = true;
        }
    }
    if has_changed {
        ssa::repair(function);
    }
    has_changed
}
