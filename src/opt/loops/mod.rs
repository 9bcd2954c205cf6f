//! Passes over loops, and the shape that they want a loop in.

pub(super) mod bulk;
pub(super) mod derive;
pub(super) mod hoist;
pub(super) mod index;
mod induction;
pub(super) mod promote;
pub(super) mod rotate;
pub(super) mod sink;
pub(super) mod version;

use super::flow::Flow;
use crate::ir::{Block, BlockId, Cfg, Definitions, Exit, Function, LoopId, Operand, Test};

/// A loop with one way in, and one back edge.
#[derive(Clone, Copy)]
struct Natural {
    id: LoopId,
    /// Each of these ends in a jump to the header.
    preheader: BlockId,
    latch: BlockId,
    header: BlockId,
}

/// The loops of a function, and what the passes need to know about them.
struct Nest {
    flow: Flow,
    frequencies: Vec<f64>,
    definitions: Definitions,
    /// Those that may run and have one way in. Each comes before those inside it.
    naturals: Vec<Natural>,
}

pub(super) fn has_any(function: &Function) -> bool {
    function.blocks.len() > 1 && {
        let cfg = Cfg::new(function);
        cfg.order.iter().any(|&id| cfg.is_loop_header(id))
    }
}

impl Nest {
    /// Gives each loop a preheader and a latch. `None` if there are no loops.
    fn prepare(function: &mut Function) -> Option<Self> {
        let mut flow = (function.blocks.len() > 1).then(|| Flow::new(function))?;
        if flow.loops.is_empty() {
            return None;
        }
        let block_count = function.blocks.len();
        let edges = |flow: &Flow, header| -> (Vec<_>, Vec<_>) {
            flow.cfg
                .predecessors(header)
                .iter()
                .partition(|&&from| flow.cfg.is_back_edge(from, header))
        };
        for id in flow.loops.ids().filter(|&id| flow.loops[id].is_reducible) {
            let header = flow.loops[id].header;
            let (back, entering) = edges(&flow, header);
            [back, entering].iter().for_each(|sources| funnel(function, sources, header));
        }
        if function.blocks.len() > block_count {
            flow = Flow::new(function);
        }
        let frequencies = flow.frequencies(function);
        let natural = |id| {
            let header = flow.loops[id].header;
            let (back, entering) = edges(&flow, header);
            let (&[latch], &[preheader]) = (&back[..], &entering[..]) else { return None };
            let is_wanted = flow.loops[id].is_reducible && frequencies[header.index()] > 0.0;
            is_wanted.then_some(Natural { id, preheader, latch, header })
        };
        let naturals = flow.loops.ids().filter_map(natural).collect();
        Some(Self { flow, frequencies, definitions: Definitions::new(function), naturals })
    }

    fn frequency(&self, block: BlockId) -> f64 {
        self.frequencies[block.index()]
    }

    /// How many times the header runs each time that the loop is entered.
    fn iterations(&self, natural: Natural) -> f64 {
        self.frequency(natural.header) / self.frequency(natural.preheader)
    }

    fn body(&self, natural: Natural) -> Vec<BlockId> {
        self.flow.loops.body(natural.id, &self.flow.cfg)
    }

    fn is_invariant(&self, natural: Natural, value: Operand) -> bool {
        !self.flow.loops.contains(natural.id, self.definitions.block(value))
    }

    /// If the loop's last act is to test whether to go on: the block that does so, and that test.
    fn bottom_test(&self, function: &Function, natural: Natural) -> Option<(BlockId, Test)> {
        let &[tester] = self.flow.cfg.predecessors(natural.latch) else { return None };
        let Exit::Branch { test, then, otherwise, .. } = function[tester].exit else { return None };
        let (goes_on, after) =
            if then == natural.latch { (test, otherwise) } else { (test.negated(), then) };
        (!self.flow.loops.contains(natural.id, after)).then_some((tester, goes_on))
    }
}

/// Makes several jumps to `target` go through one new block.
fn funnel(function: &mut Function, sources: &[BlockId], target: BlockId) {
    if sources.len() > 1 {
        let params: Vec<_> = function[target]
            .params
            .clone()
            .into_iter()
            .map(|it| function.new_reg(function.type_of(it)))
            .collect();
        let exit = Exit::Jump(target, params.iter().map(|&reg| reg.into()).collect());
        let block = function.push_block(Block { params, ..Block::ending(exit) });
        sources.iter().for_each(|&from| function[from].exit.retarget(|_| block));
    }
}

/// Ends `block` with a test that is meant to hold. If it fails, `otherwise` is taken; if not, a new
/// block, which takes over the old exit, and is returned.
fn guard(function: &mut Function, block: BlockId, test: Test, otherwise: Exit) -> BlockId {
    let then = function.split_block(block, function[block].insts.len());
    let otherwise = function.push_block(Block::ending(otherwise));
    function[block].exit = Exit::Branch { test, then, otherwise, odds: Some(1.0) };
    then
}

fn size_of(function: &Function, blocks: &[BlockId]) -> usize {
    blocks.iter().map(|&id| function[id].size()).sum()
}
