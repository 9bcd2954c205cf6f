//! Stores equal strings and constants once.
//!
//! Sections of one kind share a pool, and their pieces are numbered in order. Threads enter pieces in
//! one hash table without locks, in which the lowest number wins among equal pieces. The winners are
//! then stored in order. So the result does not depend on timing.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cranelift_entity::PrimaryMap;
use rustc_hash::FxBuildHasher;

use super::split::{Piece, Split};
use crate::elf::ids::PoolId;
use crate::elf::resolve::Resolved;
use crate::elf::support::Workers;
use crate::source::{Diagnostic, Error, ErrorKind};

const SECTIONS_PER_TASK: usize = 8;
const PIECES_PER_RUN: u32 = 4096;
/// How many lookups are prefetched together.
const BATCH: usize = 32;
const PIECES_PER_INDEX_ENTRY: u32 = 64;
const EMPTY: u64 = 0;

/// A piece of a pool. The numbers start at 1, so that no slot in use is [`EMPTY`].
#[derive(Clone, Copy, PartialEq, Eq)]
struct PieceId(u32);

/// The contents of a slot of the hash table. The hash is in the high half, so that the least
/// of several equal pieces is the one with the lowest number.
fn slot_for(hash: u32, piece: PieceId) -> u64 {
    u64::from(hash) << 32 | u64::from(piece.0)
}

fn hash_in(slot: u64) -> u32 {
    (slot >> 32) as u32
}

fn piece_in(slot: u64) -> PieceId {
    PieceId(slot as u32)
}

fn hash_of(bytes: &[u8]) -> u32 {
    let hash = FxBuildHasher.hash_one(bytes);
    (hash ^ hash >> 32) as u32
}

pub struct Pool<'a> {
    pub align: u64,
    pub splits: Vec<Split<'a>>,
    pub runs: Vec<PieceRun>,
    /// Narrows the search in `split_of`. Entry `n` counts the splits that start at or before piece
    /// `n * PIECES_PER_INDEX_ENTRY`.
    split_index: Vec<u32>,
}

/// The pieces with these numbers, which one thread handles. Those that are stored lie together.
pub struct PieceRun {
    numbers: Range<u32>,
    /// For each of its pieces, the equal piece that is stored, which may be that piece itself.
    winners: Vec<PieceId>,
    /// In the pool.
    pub offset: u64,
    pub size: u64,
}

impl<'a> Pool<'a> {
    pub fn new(align: u64) -> Self {
        Self { align, splits: Vec::new(), runs: Vec::new(), split_index: Vec::new() }
    }

    pub fn size(&self) -> u64 {
        self.runs.last().map_or(0, |last| last.offset + last.size)
    }

    /// The pieces of a run that are stored, in order. Each starts at the next multiple of the alignment.
    pub fn stored(&self, run: &PieceRun) -> impl Iterator<Item = &'a [u8]> {
        let pieces = self.pieces(run).zip(&run.winners);
        pieces.filter(|&((id, ..), &winner)| id == winner).map(|((_, _, bytes), _)| bytes)
    }

    /// Each with its number and its bytes.
    fn pieces(&self, run: &PieceRun) -> impl Iterator<Item = (PieceId, &Piece, &'a [u8])> {
        let Range { start, end } = run.numbers;
        let splits = &self.splits[self.split_of(start)..];
        splits.iter().take_while(move |split| split.first < end).flat_map(move |split| {
            let count = split.pieces.len() as u32;
            (start.max(split.first)..end.min(split.first + count)).map(move |number| {
                let index = (number - split.first) as usize;
                (PieceId(number), &split.pieces[index], split.bytes(index))
            })
        })
    }

    #[inline]
    fn split_of(&self, number: u32) -> usize {
        let nth = (number / PIECES_PER_INDEX_ENTRY) as usize;
        let [low, high] = [nth, nth + 1].map(|nth| self.split_index[nth] as usize);
        low + self.splits[low..high].partition_point(|split| split.first <= number) - 1
    }

    #[inline]
    fn find(&self, PieceId(number): PieceId) -> (&Split<'a>, usize) {
        let split = &self.splits[self.split_of(number)];
        (split, (number - split.first) as usize)
    }

    #[inline]
    fn bytes(&self, id: PieceId) -> &'a [u8] {
        let (split, index) = self.find(id);
        split.bytes(index)
    }

    /// Gives every piece its offset. `None` if the pool would be too large for that.
    fn merge(&mut self, workers: &Workers) -> Option<()> {
        let mut count = 1u32;
        for (before, split) in (0..).zip(&mut self.splits) {
            split.first = count;
            self.split_index.resize(count.div_ceil(PIECES_PER_INDEX_ENTRY) as usize, before);
            count = count.checked_add(split.pieces.len() as u32).filter(|&it| it < 1 << 31)?;
        }
        self.split_index
            .resize((count / PIECES_PER_INDEX_ENTRY + 2) as usize, self.splits.len() as u32);
        let starts = (1..count).step_by(PIECES_PER_RUN as usize);
        let run = |start| PieceRun {
            numbers: start..count.min(start + PIECES_PER_RUN),
            winners: Vec::new(),
            offset: 0,
            size: 0,
        };
        let mut runs: Vec<_> = starts.map(run).collect();

        let slots = count as usize * 4 / 3 + 1;
        let table = workers.zeros(slots);
        let positions = workers.map(&runs, |run| self.enter(run, &table));
        workers.map(runs.iter_mut().zip(positions), |(run, positions)| {
            let winner_at = |position: u32| piece_in(table[position as usize].load(Relaxed));
            run.winners = positions.into_iter().map(winner_at).collect();
            run.size = self.stored_size(run);
        });
        let mut end = 0u64;
        for run in &mut runs {
            run.offset = if run.size > 0 { end.next_multiple_of(self.align) } else { end };
            end = run.offset.checked_add(run.size).filter(|&end| end <= u32::MAX.into())?;
        }
        workers.map(&runs, |run| self.place_winners(run));
        workers.map(&runs, |run| self.place_duplicates(run));
        self.runs = runs;
        Some(())
    }

    /// Inserts a run's pieces into the table, and gives the position of each one's slot. A lookup
    /// misses the cache on the slot, and for a duplicate again on the earlier copy. Doing each load
    /// for a whole batch lets the misses overlap.
    fn enter(&self, run: &PieceRun, table: &[AtomicU64]) -> Vec<u32> {
        let home = |hash: u32| ((u64::from(hash) * table.len() as u64) >> 32) as usize;
        let mut pieces = Vec::with_capacity(run.numbers.len());
        for (id, _, bytes) in self.pieces(run) {
            pieces.push((id, hash_of(bytes), bytes));
        }
        let mut positions = Vec::with_capacity(pieces.len());
        for batch in pieces.chunks(BATCH) {
            let mut slots = [EMPTY; BATCH];
            for (slot, &(_, hash, _)) in slots.iter_mut().zip(batch) {
                *slot = table[home(hash)].load(Relaxed);
            }
            let mut rivals = [&[][..]; BATCH];
            for ((rival, slot), &(_, hash, _)) in rivals.iter_mut().zip(slots).zip(batch) {
                if slot != EMPTY && hash_in(slot) == hash {
                    *rival = self.bytes(piece_in(slot));
                }
            }
            for rival in rivals {
                std::hint::black_box([rival.first().copied(), rival.last().copied()]);
            }
            for &(id, hash, bytes) in batch {
                let mut position = home(hash);
                while !self.claim(&table[position], slot_for(hash, id), bytes) {
                    position = if position + 1 == table.len() { 0 } else { position + 1 };
                }
                positions.push(position as u32);
            }
        }
        positions
    }

    /// Takes the slot if it is empty or holds equal bytes, keeping the lower number. Returns false
    /// if it holds other bytes.
    #[inline]
    fn claim(&self, place: &AtomicU64, ours: u64, bytes: &[u8]) -> bool {
        let mut theirs = place.load(Relaxed);
        if theirs == EMPTY {
            match place.compare_exchange(EMPTY, ours, Relaxed, Relaxed) {
                Ok(_) => return true,
                Err(found) => theirs = found,
            }
        }
        let is_same = hash_in(theirs) == hash_in(ours) && self.bytes(piece_in(theirs)) == bytes;
        if is_same && ours < theirs {
            place.fetch_min(ours, Relaxed);
        }
        is_same
    }

    fn stored_size(&self, run: &PieceRun) -> u64 {
        self.stored(run)
            .fold(0, |size, bytes| size.next_multiple_of(self.align) + bytes.len() as u64)
    }

    fn place_winners(&self, run: &PieceRun) {
        let mut end = run.offset;
        for ((id, piece, bytes), &winner) in self.pieces(run).zip(&run.winners) {
            if id == winner {
                let offset = end.next_multiple_of(self.align);
                piece.offset.store(offset as u32, Relaxed);
                end = offset + bytes.len() as u64;
            }
        }
    }

    /// Gives each piece that is not stored the offset of the equal one that is.
    fn place_duplicates(&self, run: &PieceRun) {
        for ((id, piece, _), &winner) in self.pieces(run).zip(&run.winners) {
            if id != winner {
                let (split, index) = self.find(winner);
                piece.offset.store(split.pieces[index].offset.load(Relaxed), Relaxed);
            }
        }
    }
}

pub fn merge<'a>(
    link: &Resolved<'a>,
    pools: &mut PrimaryMap<PoolId, Pool<'a>>,
) -> Result<(), Error> {
    let workers = link.cx.workers;
    let tasks: Vec<_> =
        pools.values_mut().flat_map(|it| it.splits.chunks_mut(SECTIONS_PER_TASK)).collect();
    workers.map(tasks, |splits| splits.iter_mut().for_each(|it| it.fill(link.section(it.section))));
    pools.values_mut().try_for_each(|pool| {
        pool.merge(workers).ok_or_else(|| {
            let problem = Diagnostic::new("there are more than 4 GiB of strings to merge");
            let file = link.object(pool.splits[0].section.object).name;
            problem.at(file.to_string()).error(ErrorKind::Limit)
        })
    })
}
