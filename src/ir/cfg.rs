//! The control-flow graph (CFG): reverse postorder and predecessors.

use smallvec::SmallVec;

use super::{Block, BlockId, Function};

const UNREACHED: u32 = u32::MAX;

pub(crate) struct Cfg {
    /// The reachable blocks in reverse postorder, with a branch's `then` side first.
    pub order: Vec<BlockId>,
    rank: Vec<u32>,
    predecessors: Vec<SmallVec<[BlockId; 2]>>,
}

impl Cfg {
    pub fn new(function: &Function) -> Self {
        let count = function.blocks.len();
        let mut predecessors = vec![SmallVec::new(); count];
        let mut rank = vec![UNREACHED; count];
        let mut order = Vec::with_capacity(count);
        let mut path = vec![(BlockId::ENTRY, function[BlockId::ENTRY].exit.successors())];
        rank[0] = 0;
        while let Some((block, successors)) = path.last_mut() {
            let Some(next) = successors.next_back() else {
                order.push(*block);
                path.pop();
                continue;
            };
            predecessors[next.index()].push(*block);
            if std::mem::replace(&mut rank[next.index()], 0) == UNREACHED {
                path.push((next, function[next].exit.successors()));
            }
        }
        order.reverse();
        for (position, block) in order.iter().enumerate() {
            rank[block.index()] = position as u32;
        }
        Self { order, rank, predecessors }
    }

    /// Unreachable blocks included.
    pub fn block_count(&self) -> usize {
        self.rank.len()
    }

    /// The place of a block in `order`.
    pub fn rank(&self, block: BlockId) -> u32 {
        self.rank[block.index()]
    }

    /// One entry per edge from a reachable block.
    pub fn predecessors(&self, block: BlockId) -> &[BlockId] {
        &self.predecessors[block.index()]
    }

    /// Whether the edge goes backwards in reverse postorder. Every cycle has such an edge, even an
    /// irreducible one.
    pub fn is_back_edge(&self, from: BlockId, to: BlockId) -> bool {
        self.rank[to.index()] <= self.rank[from.index()]
    }

    pub fn is_loop_header(&self, block: BlockId) -> bool {
        self.predecessors(block).iter().any(|&from| self.is_back_edge(from, block))
    }
}

impl Function {
    /// Drops what the entry cannot reach, and numbers the rest in reverse postorder.
    pub fn remove_unreachable_blocks(&mut self) {
        let Cfg { order, rank, .. } = Cfg::new(self);
        let kept = order.into_iter().map(|id| {
            let mut block = std::mem::replace(&mut self[id], Block::empty());
            block.exit.retarget(|target| BlockId(rank[target.index()]));
            block
        });
        self.blocks = kept.collect();
    }
}
