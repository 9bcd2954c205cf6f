//! Loop passes, and the canonical form that they share: one preheader and one latch per loop.

pub(super) mod bulk;
pub(super) mod copies;
pub(super) mod derive;
pub(super) mod hoist;
pub(super) mod index;
mod induction;
pub(super) mod promote;
pub(super) mod rotate;
pub(super) mod unroll;
pub(super) mod version;

use super::flow::FlowGraph;
use crate::ir::{Block, BlockId, Cond, Definitions, Exit, Function, LoopId, Operand, Reg, Test};

/// A natural loop with a preheader and a single back edge.
#[derive(Clone, Copy)]
struct NaturalLoop {
    id: LoopId,
    /// Each of these ends in a jump to the header.
    preheader: BlockId,
    latch: BlockId,
    header: BlockId,
}

impl NaturalLoop {
    /// Adds a phi to the header, with its inputs from the preheader and from the latch.
    fn add_phi(self, function: &mut Function, phi: Reg, first: Operand, next: Operand) {
        function[self.header].params.push(phi);
        function[self.preheader].exit.pass(first);
        function[self.latch].exit.pass(next);
    }

    /// Frees a phi's register for another definition. A dead phi takes its place until `cleanup`.
    fn detach_phi(self, function: &mut Function, phi: Reg) {
        let unused = function.new_reg(function.type_of(phi));
        let params = &mut function[self.header].params;
        params.iter_mut().filter(|it| **it == phi).for_each(|it| *it = unused);
    }

    /// Replaces the test in `exiting`, so that the loop ends when `a == b`.
    fn exit_when_equal(self, function: &mut Function, exiting: BlockId, a: Operand, b: Operand) {
        if let Exit::Branch { test, then, .. } = &mut function[exiting].exit {
            let cond = if *then == self.latch { Cond::Ne } else { Cond::Eq };
            *test = Test { cond, a, b };
        }
    }
}

/// The loops of a function, and what the passes need to know about them.
struct Nest {
    flow: FlowGraph,
    frequencies: Vec<f64>,
    definitions: Definitions,
    /// The reducible loops that are expected to run, outer before inner.
    naturals: Vec<NaturalLoop>,
}

impl Nest {
    /// Gives each loop a preheader and a latch. `None` if there are no loops.
    fn prepare(function: &mut Function) -> Option<Self> {
        let mut flow = (function.blocks.len() > 1).then(|| FlowGraph::new(function))?;
        if flow.loops.is_empty() {
            return None;
        }
        let block_count = function.blocks.len();
        let edges = |flow: &FlowGraph, header| -> (Vec<_>, Vec<_>) {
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
            flow = FlowGraph::new(function);
        }
        let frequencies = flow.frequencies(function);
        let natural = |id| {
            let header = flow.loops[id].header;
            let (back, entering) = edges(&flow, header);
            let (&[latch], &[preheader]) = (&back[..], &entering[..]) else { return None };
            let is_wanted = flow.loops[id].is_reducible && frequencies[header.index()] > 0.0;
            is_wanted.then_some(NaturalLoop { id, preheader, latch, header })
        };
        let naturals = flow.loops.ids().filter_map(natural).collect();
        Some(Self { flow, frequencies, definitions: Definitions::new(function), naturals })
    }

    fn frequency(&self, block: BlockId) -> f64 {
        self.frequencies[block.index()]
    }

    /// How many times the header runs each time that the loop is entered.
    fn iterations(&self, natural: NaturalLoop) -> f64 {
        self.frequency(natural.header) / self.frequency(natural.preheader)
    }

    fn body(&self, natural: NaturalLoop) -> Vec<BlockId> {
        self.flow.loops.body(natural.id, &self.flow.cfg)
    }

    fn is_invariant(&self, natural: NaturalLoop, value: Operand) -> bool {
        !self.flow.loops.contains(natural.id, self.definitions.block(value))
    }

    /// For a bottom-tested loop: the exiting block, and the condition on which the loop continues.
    fn bottom_test(&self, function: &Function, natural: NaturalLoop) -> Option<(BlockId, Test)> {
        let &[exiting] = self.flow.cfg.predecessors(natural.latch) else { return None };
        let Exit::Branch { test, then, otherwise, .. } = function[exiting].exit else {
            return None;
        };
        let (continues, after) =
            if then == natural.latch { (test, otherwise) } else { (test.negated(), then) };
        (!self.flow.loops.contains(natural.id, after)).then_some((exiting, continues))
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

/// Ends `block` with a guard: a test that is expected to hold, and takes `otherwise` if it fails.
/// Returns the block in which it has held, which takes over the old exit.
fn guard(function: &mut Function, block: BlockId, test: Test, otherwise: Exit) -> BlockId {
    let then = function.split_block(block, function[block].insts.len());
    let otherwise = function.push_block(Block::ending(otherwise));
    function[block].exit = Exit::Branch { test, then, otherwise, odds: Some(1.0) };
    then
}

fn size_of(function: &Function, blocks: &[BlockId]) -> usize {
    blocks.iter().map(|&id| function[id].size()).sum()
}
