//! The loop nesting forest. Every target of a back edge heads a loop, even an irreducible one.

use std::ops::Range;

use super::{BlockId, Cfg};

/// Loops are numbered in preorder, so those inside one follow it directly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LoopId(u32);

impl LoopId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

pub(crate) struct Loop {
    pub header: BlockId,
    pub parent: Option<LoopId>,
    /// Whether the header is the only way in.
    pub is_reducible: bool,
    /// The loops nested in this one have the ids after its own, up to but excluding `end`.
    end: u32,
    members: Range<usize>,
}

pub(crate) struct Loops {
    loops: Vec<Loop>,
    /// By block.
    innermost: Vec<Option<LoopId>>,
    /// The blocks that are in a loop, sorted by their innermost one.
    members: Vec<BlockId>,
}

/// The forest by the headers' block numbers, before its loops are numbered.
struct Nesting {
    /// By block: the header of the innermost loop around it, other than its own.
    around: Vec<Option<BlockId>>,
    /// By header: the blocks outside that lead into the middle of its loop.
    side_entries: Vec<Vec<BlockId>>,
}

/// A loop with more side entries than this does not pass them on to the loops around it, which are
/// simply taken to be irreducible. That bounds the work.
const MOST_SIDE_ENTRIES: usize = 1000;

/// Finds loops from the inside out, as in Havlak's algorithm: walks backwards from a header's back
/// edges, and collapses the blocks found into the header with union-find.
fn nesting(cfg: &Cfg) -> Nesting {
    let count = cfg.block_count();
    let mut nesting = Nesting { around: vec![None; count], side_entries: vec![Vec::new(); count] };
    let mut collapsed: Vec<_> = (0..count as u32).map(BlockId).collect();
    let mut pending = Vec::new();
    for &header in cfg.order.iter().rev().filter(|&&block| cfg.is_loop_header(block)) {
        pending.extend(cfg.predecessors(header).iter().filter(|&&it| cfg.is_back_edge(it, header)));
        while let Some(mut block) = pending.pop() {
            if cfg.rank(block) < cfg.rank(header) {
                nesting.side_entries[header.index()].push(block);
                continue;
            }
            while collapsed[block.index()] != block {
                collapsed[block.index()] = collapsed[collapsed[block.index()].index()];
                block = collapsed[block.index()];
            }
            if block != header {
                collapsed[block.index()] = header;
                nesting.around[block.index()] = Some(header);
                pending.extend(cfg.predecessors(block));
                match &nesting.side_entries[block.index()] {
                    entries if entries.len() <= MOST_SIDE_ENTRIES => pending.extend(entries),
                    _ => pending.push(BlockId::ENTRY),
                }
            }
        }
    }
    nesting
}

impl Loops {
    pub fn new(cfg: &Cfg) -> Self {
        if !cfg.has_loops() {
            return Self { loops: Vec::new(), innermost: Vec::new(), members: Vec::new() };
        }
        let headers: Vec<_> =
            cfg.order.iter().copied().filter(|&block| cfg.is_loop_header(block)).collect();
        let mut innermost = vec![None; cfg.block_count()];
        let Nesting { around, side_entries } = nesting(cfg);
        let mut sizes = vec![1; around.len()];
        for header in headers.iter().rev() {
            if let Some(outer) = around[header.index()] {
                sizes[outer.index()] += sizes[header.index()];
            }
        }
        // By header: the next number for a loop inside it.
        let mut inside = vec![0; around.len()];
        let mut outside = 0;
        let mut numbered = Vec::with_capacity(headers.len());
        for header in headers {
            let outer = around[header.index()];
            let next = outer.map_or(&mut outside, |it| &mut inside[it.index()]);
            let number = std::mem::replace(next, *next + sizes[header.index()]);
            let end = *next;
            inside[header.index()] = number + 1;
            innermost[header.index()] = Some(LoopId(number));
            let parent = outer.and_then(|it| innermost[it.index()]);
            let is_reducible = side_entries[header.index()].is_empty();
            numbered.push(Loop { header, parent, is_reducible, end, members: 0..0 });
        }
        numbered.sort_unstable_by_key(|it| innermost[it.header.index()]);

        for block in &cfg.order {
            let outer = around[block.index()].and_then(|it| innermost[it.index()]);
            innermost[block.index()] = innermost[block.index()].or(outer);
        }
        let mut members = cfg.order.clone();
        members.retain(|block| innermost[block.index()].is_some());
        members.sort_by_key(|block| innermost[block.index()]);
        let first_of =
            |number| members.partition_point(|it| innermost[it.index()] < Some(LoopId(number)));
        for (number, each) in (0..).zip(&mut numbered) {
            each.members = first_of(number)..first_of(each.end);
        }
        Self { loops: numbered, innermost, members }
    }

    /// Each loop comes before those inside it.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = LoopId> + use<> {
        (0..self.loops.len() as u32).map(LoopId)
    }

    pub fn is_empty(&self) -> bool {
        self.loops.is_empty()
    }

    /// A block that was added since is in no loop.
    pub fn innermost(&self, block: BlockId) -> Option<LoopId> {
        *self.innermost.get(block.index())?
    }

    pub fn headed_by(&self, block: BlockId) -> Option<LoopId> {
        self.innermost(block).filter(|&id| self[id].header == block)
    }

    pub fn encloses(&self, outer: LoopId, inner: LoopId) -> bool {
        (outer.0..self[outer].end).contains(&inner.0)
    }

    pub fn contains(&self, id: LoopId, block: BlockId) -> bool {
        self.innermost(block).is_some_and(|inner| self.encloses(id, inner))
    }

    /// The indices of a loop and of those inside it.
    pub fn inside(&self, id: LoopId) -> Range<usize> {
        id.index()..self[id].end as usize
    }

    pub fn is_innermost(&self, id: LoopId) -> bool {
        self[id].end == id.0 + 1
    }

    pub fn block_count(&self, id: LoopId) -> usize {
        self[id].members.len()
    }

    /// Its blocks in reverse postorder, so the header is first.
    pub fn body(&self, id: LoopId, cfg: &Cfg) -> Vec<BlockId> {
        let mut body = self.members[self[id].members.clone()].to_vec();
        body.sort_unstable_by_key(|&block| cfg.rank(block));
        body
    }
}

impl std::ops::Index<LoopId> for Loops {
    type Output = Loop;

    fn index(&self, id: LoopId) -> &Loop {
        &self.loops[id.0 as usize]
    }
}
