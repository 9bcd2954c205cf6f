//! The CFG with its loops, and estimates of branch probabilities and block frequencies.

use rustc_hash::FxHashMap;

use crate::ir::{BlockId, Cfg, Exit, Function, Loops};

/// The assumed probability of a loop exit or a trap, for a branch without a profile.
const LOOP_EXIT: f32 = 0.1;
const MOST_ITERATIONS: f64 = 10_000.0;

pub(super) struct FlowGraph {
    pub cfg: Cfg,
    pub loops: Loops,
}

impl FlowGraph {
    pub fn new(function: &Function) -> Self {
        let cfg = Cfg::new(function);
        Self { loops: Loops::new(&cfg), cfg }
    }

    pub fn leaves_loop(&self, from: BlockId, to: BlockId) -> bool {
        self.loops.innermost(from).is_some_and(|id| !self.loops.contains(id, to))
    }

    /// The probability that `from` goes on to its successor `to`.
    pub fn odds(&self, function: &Function, from: BlockId, to: BlockId) -> f32 {
        let Exit::Branch { then, otherwise, odds, .. } = function[from].exit else {
            return 1.0 / function[from].exit.successors().len() as f32;
        };
        let either =
            |is_so: &dyn Fn(BlockId) -> bool, share: f32| match (is_so(then), is_so(otherwise)) {
                (true, false) => Some(share),
                (false, true) => Some(1.0 - share),
                _ => None,
            };
        let of_then = either(&|side| function[side].is_fallback(), 0.0)
            .or(odds)
            .or_else(|| either(&|side| self.leaves_loop(from, side), LOOP_EXIT))
            .or_else(|| either(&|side| matches!(function[side].exit, Exit::Trap(_)), LOOP_EXIT))
            .unwrap_or(0.5);
        if to == then { of_then } else { 1.0 - of_then }
    }

    /// By block: how often it runs in one call. It is 0 only for blocks that are not expected to
    /// run.
    ///
    /// This is Wu and Larus's method: find the probability `p` of each loop's back edges, inner
    /// loops first, and scale its header by `1 / (1 - p)`.
    pub fn frequencies(&self, function: &Function) -> Vec<f64> {
        let mut frequencies = vec![0.0; function.blocks.len()];
        let mut iterations = vec![1.0; function.blocks.len()];
        let mut propagate = |blocks: &[BlockId], iterations: &[f64]| {
            let mut returning = 0.0;
            blocks.iter().for_each(|id| frequencies[id.index()] = 0.0);
            frequencies[blocks[0].index()] = 1.0;
            for &id in blocks {
                let own = (frequencies[id.index()] * iterations[id.index()]).min(1e30);
                frequencies[id.index()] = own;
                for next in function[id].exit.successors() {
                    let share = own * f64::from(self.odds(function, id, next));
                    if next == blocks[0] {
                        returning += share;
                    } else if !self.cfg.is_back_edge(id, next) {
                        frequencies[next.index()] += share;
                    }
                }
            }
            returning
        };
        // Each loop takes a walk of its body, which is quadratic in a deep nest. Once the budget is
        // spent, the remaining loops get the default probability.
        let mut allowance = 16 * function.blocks.len();
        for id in self.loops.ids().rev() {
            allowance = allowance.saturating_sub(self.loops.block_count(id));
            let returning = match allowance {
                0 => 1.0 - f64::from(LOOP_EXIT),
                _ => propagate(&self.loops.body(id, &self.cfg), &iterations),
            };
            iterations[self.loops[id].header.index()] =
                1.0 / (1.0 - returning).max(1.0 / MOST_ITERATIONS);
        }
        propagate(&self.cfg.order, &iterations);
        frequencies
    }
}

/// Copies `blocks`, and gives each one's copy. Edges among them lead to the copies. The copies
/// write the same registers, so [`repair`](super::ssa::repair) must follow.
pub(super) fn copy_blocks(
    function: &mut Function,
    blocks: &[BlockId],
) -> FxHashMap<BlockId, BlockId> {
    let first = function.blocks.len() as u32;
    let copies: FxHashMap<_, _> = blocks.iter().copied().zip((first..).map(BlockId)).collect();
    for &id in blocks {
        let mut copy = function[id].clone();
        copy.exit.retarget(|target| copies.get(&target).copied().unwrap_or(target));
        function.push_block(copy);
    }
    copies
}
