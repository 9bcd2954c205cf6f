//! Full unrolling of a small loop with a constant trip count.
//!
//! Each iteration is peeled off in front of the loop. `simplify` then folds the counter into constants,
//! and finds that the loop itself is never reached.

use super::induction::Inductions;
use super::{Nest, size_of};
use crate::ir::{Function, Layout};
use crate::opt::flow::copy_blocks;
use crate::opt::ssa;

const MAX_ITERATIONS: u64 = 16;
const MAX_UNROLLED_SIZE: usize = 160;
/// A loop that is entered in fewer than this share of calls is left as it is.
const SELDOM: f64 = 0.05;

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let Some(nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for &natural in &nest.naturals {
        if !nest.flow.loops.is_innermost(natural.id) || nest.frequency(natural.preheader) < SELDOM {
            continue;
        }
        let Some((_, continues)) = nest.bottom_test(function, natural) else { continue };
        let inductions = Inductions::new(function, &nest, natural);
        let Some(count) = inductions.constant_count(continues, MAX_ITERATIONS) else { continue };
        let body = nest.body(natural);
        if count as usize * size_of(function, &body) > MAX_UNROLLED_SIZE {
            continue;
        }
        let mut before = natural.preheader;
        for _ in 0..count {
            let copies = copy_blocks(function, &body);
            function[before].exit.retarget(|_| copies[&natural.header]);
            before = copies[&natural.latch];
        }
        function[before].exit.retarget(|_| natural.header);
        has_changed = true;
    }
    if has_changed {
        ssa::repair(function);
    }
    has_changed
}
