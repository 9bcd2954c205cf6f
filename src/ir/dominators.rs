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
    let mut parent = vec![None; cfg.block_count()];
    parent[0] = Some(BlockId::ENTRY);
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for &id in &cfg.order[1..] {
            let mut known: smallvec::SmallVec<[_; 4]> = cfg
                .predecessors(id)
                .iter()
                .copied()
                .filter(|from| parent[from.index()].is_some())
                .collect();
            // Deepest first, so that many edges from one long chain climb it only once.
            known.sort_unstable_by_key(|&from| std::cmp::Reverse(cfg.rank(from)));
            let common = known.into_iter().reduce(|mut a, mut b| {
                while a != b {
                    let deeper = if cfg.rank(a) > cfg.rank(b) { &mut a } else { &mut b };
                    *deeper = parent[deeper.index()].expect("on the way to the entry");
                }
                a
            });
            changed |= std::mem::replace(&mut parent[id.index()], common) != common;
        }
    }
    parent.into_iter().map(|found| found.unwrap_or(BlockId::ENTRY)).collect()
}
