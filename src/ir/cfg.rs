//! The control-flow graph (CFG): reverse postorder and predecessors.

use super::{Block, BlockId, Function};

const UNREACHED: u32 = u32::MAX;

pub(crate) struct Cfg {
    /// The reachable blocks in reverse postorder, with a branch's `then` side first.
    pub order: Vec<BlockId>,
    nodes: Vec<Node>,
    /// The sources of all edges, grouped by their targets.
    sources: Vec<BlockId>,
    has_loops: bool,
}

#[derive(Clone, Copy)]
struct Node {
    rank: u32,
    /// The range of `sources` that holds its predecessors.
    start: u32,
    end: u32,
    is_loop_header: bool,
}

impl Cfg {
    pub fn new(function: &Function) -> Self {
        let count = function.blocks.len();
        let mut nodes =
            vec![Node { rank: UNREACHED, start: 0, end: 0, is_loop_header: false }; count];
        let mut order = Vec::with_capacity(count);
        let mut edges = Vec::with_capacity(2 * count);
        // Each block on the path comes with the number of its successors that are still to be visited.
        let mut path = Vec::with_capacity(count);
        path.push((BlockId::ENTRY, function[BlockId::ENTRY].exit.successor_count()));
        nodes[0].rank = 0;
        while let Some((block, left)) = path.last_mut() {
            if *left == 0 {
                order.push(*block);
                path.pop();
                continue;
            }
            *left -= 1;
            let next = function[*block].exit.successor(*left);
            edges.push((*block, next));
            let node = &mut nodes[next.index()];
            node.end += 1;
            if node.rank == UNREACHED {
                node.rank = 0;
                path.push((next, function[next].exit.successor_count()));
            }
        }
        order.reverse();

        // So far `end` has counted a block's predecessors. Now it marks how far they are filled in.
        let mut start = 0;
        for (rank, block) in (0..).zip(&order) {
            let node = &mut nodes[block.index()];
            let predecessors = node.end;
            *node = Node { rank, start, end: start, is_loop_header: false };
            start += predecessors;
        }
        let mut sources = vec![BlockId::ENTRY; edges.len()];
        let mut has_loops = false;
        for (from, to) in edges {
            let is_back_edge = nodes[to.index()].rank <= nodes[from.index()].rank;
            let node = &mut nodes[to.index()];
            sources[node.end as usize] = from;
            node.end += 1;
            node.is_loop_header |= is_back_edge;
            has_loops |= is_back_edge;
        }
        Self { order, nodes, sources, has_loops }
    }

    /// Unreachable blocks included.
    pub fn block_count(&self) -> usize {
        self.nodes.len()
    }

    pub fn has_loops(&self) -> bool {
        self.has_loops
    }

    /// The place of a block in `order`.
    #[inline]
    pub fn rank(&self, block: BlockId) -> u32 {
        self.nodes[block.index()].rank
    }

    /// One entry per edge from a reachable block.
    #[inline]
    pub fn predecessors(&self, block: BlockId) -> &[BlockId] {
        let Node { start, end, .. } = self.nodes[block.index()];
        &self.sources[start as usize..end as usize]
    }

    /// Whether the edge goes backwards in reverse postorder. Every cycle has such an edge, even an
    /// irreducible one.
    #[inline]
    pub fn is_back_edge(&self, from: BlockId, to: BlockId) -> bool {
        self.rank(to) <= self.rank(from)
    }

    #[inline]
    pub fn is_loop_header(&self, block: BlockId) -> bool {
        self.nodes[block.index()].is_loop_header
    }
}

impl Function {
    /// Drops what the entry cannot reach, and numbers the rest in reverse postorder. Gives the new graph.
    pub fn remove_unreachable_blocks(&mut self) -> Cfg {
        let mut cfg = Cfg::new(self);
        if self.block_ids().eq(cfg.order.iter().copied()) {
            return cfg;
        }
        let Cfg { order, nodes, sources, .. } = &mut cfg;
        let renumbered = |block: BlockId| BlockId(nodes[block.index()].rank);
        let mut blocks = Vec::with_capacity(order.len());
        for &id in order.iter() {
            let mut block = std::mem::replace(&mut self[id], Block::empty());
            block.exit.retarget(renumbered);
            blocks.push(block);
        }
        self.blocks = blocks;
        for source in sources {
            *source = renumbered(*source);
        }
        *nodes = order.iter().map(|id| nodes[id.index()]).collect();
        *order = self.block_ids().collect();
        cfg
    }
}
