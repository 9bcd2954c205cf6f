//! Block placement: a branch's likelier side becomes its `then`, which is laid out next, and
//! unlikely blocks are marked cold, to go out of line.

use crate::ir::{Exit, Function, Layout};
use crate::opt::flow::FlowGraph;

/// A side this unlikely is cold. Out of line, it costs two taken jumps and the other side none; in
/// line, each side costs one. That breaks even at a third, and this leaves a margin for
/// errors of the profile.
const UNLIKELY: f32 = 0.3;

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    if function.blocks.len() == 1 {
        return false;
    }
    let flow = FlowGraph::new(function);
    let mut is_warm = vec![false; function.blocks.len()];
    is_warm[0] = true;
    let frequencies = flow.frequencies(function);
    for &id in &flow.cfg.order {
        function[id].is_cold = !is_warm[id.index()];
        function[id].frequency = frequencies[id.index()] as f32;
        let is_branch = matches!(function[id].exit, Exit::Branch { .. });
        let crosses_loop = function[id].exit.successors().any(|next| flow.leaves_loop(id, next));
        for next in function[id].exit.successors() {
            let least = if is_branch && !crosses_loop { UNLIKELY } else { 0.0 };
            is_warm[next.index()] |= is_warm[id.index()] && flow.odds(function, id, next) > least;
        }
        let Exit::Branch { test, then, otherwise, odds } = function[id].exit else { continue };
        // Prefer the side that stays in the loop, even to a likelier exit, to keep the loop
        // contiguous.
        let priority = |side| (!flow.leaves_loop(id, side), flow.odds(function, id, side));
        if priority(otherwise) > priority(then) {
            let odds = odds.map(|odds| 1.0 - odds);
            function[id].exit =
                Exit::Branch { test: test.negated(), then: otherwise, otherwise: then, odds };
        }
    }
    true
}
