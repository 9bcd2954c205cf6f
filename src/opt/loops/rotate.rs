//! Loop rotation: turns `while` into a guarded `do`-`while` by copying the header onto the entry
//! edge. That saves a jump per iteration, and lets the trip count be computed beforehand.

use super::induction::Inductions;
use super::{NaturalLoop, Nest};
use crate::ir::{Exit, Function, Layout};
use crate::opt::ssa;

const LARGEST_COPIED: usize = 32;

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    rotate(function, |function, nest, natural| {
        !function[natural.latch].insts.is_empty() || nest.bottom_test(function, natural).is_none()
    })
}

/// Rotates `while (i < n && ...)` again, so that the test of the counter ends up at the bottom.
pub(in crate::opt) fn again(function: &mut Function, _: &Layout) -> bool {
    rotate(function, |function, nest, natural| {
        let inductions = Inductions::new(function, nest, natural);
        matches!(function[natural.header].exit, Exit::Branch { test, .. } if inductions.is_count(test))
            && nest
                .bottom_test(function, natural)
                .is_none_or(|(_, test)| !inductions.is_count(test))
    })
}

fn rotate(
    function: &mut Function,
    is_wanted: impl Fn(&Function, &Nest, NaturalLoop) -> bool,
) -> bool {
    let Some(nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for &natural in &nest.naturals {
        let header = &function[natural.header];
        let can_leave =
            header.exit.successors().any(|next| !nest.flow.loops.contains(natural.id, next));
        if can_leave && header.size() <= LARGEST_COPIED && is_wanted(function, &nest, natural) {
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
