//! Which blocks every path must pass through, and how loops nest.

use super::{BlockId, Cfg};

pub(crate) struct Dominators {
    /// The entry block is its own.
    parent: Vec<BlockId>,
    /// A block dominates those whose first number lies within its own two.
    extent: Vec<(u32, u32)>,
    /// The header of the innermost loop. A cycle with several ways in does not count as one.
    innermost: Vec<Option<BlockId>>,
}

impl Dominators {
    pub fn new(cfg: &Cfg) -> Self {
        let parent = immediate_dominators(cfg);
        let mut extent = vec![(0, 1); parent.len()];
        for &id in cfg.order[1..].iter().rev() {
            extent[parent[id.index()].index()].1 += extent[id.index()].1;
        }
        // Each block's second number turns from its subtree's size into the subtree's end so far.
        extent[0] = (0, 1);
        for &id in &cfg.order[1..] {
            let (above, size) = (parent[id.index()].index(), extent[id.index()].1);
            let start = extent[above].1;
            extent[above].1 += size;
            extent[id.index()] = (start, start + 1);
        }
        let mut this = Self { innermost: vec![None; parent.len()], parent, extent };
        this.find_loops(cfg);
        this
    }

    pub fn dominates(&self, above: BlockId, below: BlockId) -> bool {
        let (start, end) = self.extent[above.index()];
        (start..end).contains(&self.extent[below.index()].0)
    }

    pub fn parent(&self, block: BlockId) -> BlockId {
        self.parent[block.index()]
    }

    /// The header of the innermost loop that `block` is in.
    pub fn innermost_loop(&self, block: BlockId) -> Option<BlockId> {
        self.innermost[block.index()]
    }

    /// Inner loops first, each walked backwards from its back edges and then shrunk to its header.
    fn find_loops(&mut self, cfg: &Cfg) {
        let mut shrunk_to: Vec<_> = (0..self.parent.len() as u32).map(BlockId).collect();
        for &header in cfg.order.iter().rev() {
            let mut pending: Vec<_> = cfg
                .predecessors(header)
                .iter()
                .copied()
                .filter(|&from| self.dominates(header, from))
                .collect();
            self.innermost[header.index()] = pending.first().map(|_| header);
            while let Some(mut block) = pending.pop() {
                while shrunk_to[block.index()] != block {
                    shrunk_to[block.index()] = shrunk_to[shrunk_to[block.index()].index()];
                    block = shrunk_to[block.index()];
                }
                if block != header {
                    shrunk_to[block.index()] = header;
                    self.innermost[block.index()].get_or_insert(header);
                    pending.extend(cfg.predecessors(block));
                }
            }
        }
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
