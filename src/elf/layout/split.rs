//! A mergeable section, split into its strings or constants.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use object::elf;

use crate::elf::ids::SectionId;
use crate::elf::input::Section;

const BLOCK_BYTES: usize = u64::BITS as usize;

pub struct Split<'a> {
    pub section: SectionId,
    data: &'a [u8],
    /// The number of its first piece, among those of its pool.
    pub(super) first: u32,
    pub(super) pieces: Vec<Piece>,
    /// A bit vector with rank, which maps an offset to its piece in constant time, since debug data
    /// makes very many such lookups. Empty for a section with few pieces.
    rank_blocks: Vec<RankBlock>,
}

pub(super) struct Piece {
    /// In its input section.
    start: u32,

    /// In the pool.
    pub offset: AtomicU32,
}

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
struct RankBlock {
    /// A bit for each byte that starts a piece.
    starts: u64,
    pieces_before: u32,
}

impl<'a> Split<'a> {
    pub fn new(section: SectionId) -> Self {
        Self { section, data: &[], first: 0, pieces: Vec::new(), rank_blocks: Vec::new() }
    }

    pub(super) fn fill(&mut self, section: &Section<'a>) {
        const FEW: usize = 4;
        self.data = section.data;
        self.pieces = pieces(section);
        if self.pieces.len() <= FEW {
            return;
        }
        self.rank_blocks = vec![RankBlock::default(); self.data.len().div_ceil(BLOCK_BYTES)];
        for piece in &self.pieces {
            self.rank_blocks[piece.start as usize / BLOCK_BYTES].starts |=
                1 << (piece.start as usize % BLOCK_BYTES);
        }
        let mut count = 0;
        for block in &mut self.rank_blocks {
            block.pieces_before = count;
            count += { block.starts }.count_ones();
        }
    }

    #[inline]
    pub(super) fn bytes(&self, index: usize) -> &'a [u8] {
        let end = self.pieces.get(index + 1).map_or(self.data.len(), |next| next.start as usize);
        &self.data[self.pieces[index].start as usize..end]
    }

    /// Where the byte at `offset` of the input section went in its pool.
    #[inline]
    pub fn locate(&self, offset: u64) -> u64 {
        let started = match self.rank_blocks.get(offset as usize / BLOCK_BYTES) {
            Some(&RankBlock { starts, pieces_before }) => {
                let up_to_here = starts << (BLOCK_BYTES - 1 - offset as usize % BLOCK_BYTES);
                (pieces_before + up_to_here.count_ones()) as usize
            }
            None => self.pieces.partition_point(|piece| u64::from(piece.start) <= offset),
        };
        let piece = &self.pieces[started - 1];
        u64::from(piece.offset.load(Relaxed)).wrapping_add(offset - u64::from(piece.start))
    }
}

fn pieces(section: &Section) -> Vec<Piece> {
    let data = section.data;
    let size = usize::from(section.entry_size);
    let mut start = 0;
    let piece = |end: usize| Piece {
        start: std::mem::replace(&mut start, end) as u32,
        offset: AtomicU32::new(0),
    };
    let ends = (size..=data.len()).step_by(size);
    if !section.flags.contains(elf::SHF_STRINGS) {
        ends.map(piece).collect()
    } else if size == 1 {
        memchr::memchr_iter(0, data).map(|at| at + 1).map(piece).collect()
    } else {
        ends.filter(|&end| data[end - size..end].iter().all(|&byte| byte == 0)).map(piece).collect()
    }
}
