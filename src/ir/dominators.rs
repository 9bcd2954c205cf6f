//! The dominator tree: `a` dominates `b` if every path from the entry to `b` passes through `a`.

use super::{BlockId, Cfg};

pub(crate) struct Dominators {
    /// Each block's immediate dominator. The entry block is its own.
    parent: Vec<BlockId>,
    /// Preorder intervals of the tree: `a` dominates `b` if its interval contains the start of `b`'s.
    interval: Vec<(u32, u32)>,
    /// The reachable blocks in that order. Siblings are in reverse postorder, so a block comes after
    /// all of its predecessors but those that reach it by a back edge.
    pub preorder: Vec<BlockId>,
}

impl Dominators {
    pub fn new(cfg: &Cfg) -> Self {
        let parent = immediate_dominators(cfg);
        let mut sizes = vec![1; parent.len()];
        for &id in cfg.order[1..].iter().rev() {
            sizes[parent[id.index()].index()] += sizes[id.index()];
        }
        // An interval starts as just its own block, and grows by each child's subtree.
        let mut interval = vec![(u32::MAX, u32::MAX); parent.len()];
        let mut preorder = vec![BlockId::ENTRY; cfg.order.len()];
        interval[0] = (0, 1);
        for &id in &cfg.order[1..] {
            let end = &mut interval[parent[id.index()].index()].1;
            let start = std::mem::replace(end, *end + sizes[id.index()]);
            interval[id.index()] = (start, start + 1);
            preorder[start as usize] = id;
        }
        Self { parent, interval, preorder }
    }

    pub fn dominates(&self, above: BlockId, below: BlockId) -> bool {
        let (start, end) = self.interval[above.index()];
        (start..end).contains(&self.interval[below.index()].0)
    }

    pub fn parent(&self, block: BlockId) -> BlockId {
        self.parent[block.index()]
    }
}

/// The iterative method of Cooper, Harvey and Kennedy.
fn immediate_dominators(cfg: &Cfg) -> Vec<BlockId> {
    // Blocks are known by their ranks here, so that of two the deeper one has the higher number.
    const UNKNOWN: u32 = u32::MAX;
    let mut parents = vec![UNKNOWN; cfg.order.len()];
    parents[0] = 0;
    let mut known = Vec::new();
    loop {
        let mut has_changed = false;
        for (rank, &id) in cfg.order.iter().enumerate().skip(1) {
            let common = match *cfg.predecessors(id) {
                [only] => cfg.rank(only),
                ref several => {
                    known.clear();
                    known.extend(several.iter().map(|&from| cfg.rank(from)));
                    known.retain(|&from| parents[from as usize] != UNKNOWN);
                    // Deepest first, so that many edges from one long chain climb it only once.
                    known.sort_unstable_by(|a, b| b.cmp(a));
                    let common =
                        known.iter().copied().reduce(|a, b| common_ancestor(&parents, a, b));
                    common.expect("one predecessor comes earlier in reverse postorder")
                }
            };
            has_changed |= std::mem::replace(&mut parents[rank], common) != common;
        }
        if !has_changed || !cfg.has_loops() {
            break;
        }
    }
    let mut by_block = vec![BlockId::ENTRY; cfg.block_count()];
    for (id, parent) in cfg.order.iter().zip(parents) {
        by_block[id.index()] = cfg.order[parent as usize];
    }
    by_block
}

fn common_ancestor(parents: &[u32], mut a: u32, mut b: u32) -> u32 {
    while a != b {
        if a > b {
            a = parents[a as usize];
        } else {
            b = parents[b as usize];
        }
    }
    a
}
