//! Stores equal strings and constants once.
//!
//! Sections of one kind share a pool, and their pieces are numbered in order. Threads enter pieces in
//! one hash table without locks, in which the lowest number wins among equal pieces. The winners are
//! then stored in order. So the result does not depend on timing.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use object::elf;
use rustc_hash::FxBuildHasher;

use crate::link::elf::input::Section;
use crate::link::elf::resolve::{Resolved, SectionId};
use crate::link::elf::support::Workers;
use crate::source::{Diagnostic, Error, ErrorKind};

const SECTIONS_PER_TASK: usize = 8;
const PIECES_PER_RUN: u32 = 4096;
/// How many lookups wait for memory at once.
const BATCH: usize = 32;
/// Debug data refers to a string in every few records, so finding one must not take a binary search.
/// A directory has an entry for this many bytes.
const STRETCH: usize = 64;
const EMPTY: u64 = u64::MAX;

pub struct Pool<'a> {
    pub align: u64,
    pub splits: Vec<Split<'a>>,
    pub runs: Vec<Run>,
}

/// The pieces with these numbers, which one thread handles. Those that are stored lie together.
pub struct Run {
    numbers: Range<u32>,
    /// In the pool.
    pub offset: u64,
    pub size: u64,
}

/// An input section, split into pieces.
pub struct Split<'a> {
    pub section: SectionId,
    data: &'a [u8],
    /// The number of its first piece.
    first: u32,
    pieces: Vec<Piece>,
    /// For each stretch of a long section: the piece that its first byte is in.
    directory: Vec<u32>,
}

struct Piece {
    /// In its input section.
    start: u32,
    /// At first its hash, then its slot in the table, and last the number of the piece that is stored for it.
    link: AtomicU32,
    /// In the pool.
    offset: AtomicU32,
}

impl<'a> Split<'a> {
    pub fn new(section: SectionId) -> Self {
        Self { section, data: &[], first: 0, pieces: Vec::new(), directory: Vec::new() }
    }

    fn fill(&mut self, section: &Section<'a>) {
        self.data = section.data;
        self.pieces = pieces(section);
        if self.data.len() > STRETCH {
            self.directory.reserve_exact(self.data.len().div_ceil(STRETCH));
            for index in 0..self.pieces.len() {
                self.directory.resize(self.end(index).div_ceil(STRETCH), index as u32);
            }
        }
    }

    fn end(&self, index: usize) -> usize {
        self.pieces.get(index + 1).map_or(self.data.len(), |next| next.start as usize)
    }

    fn bytes(&self, index: usize) -> &'a [u8] {
        &self.data[self.pieces[index].start as usize..self.end(index)]
    }

    /// Where the byte at `offset` of the input section went in its pool.
    #[inline]
    pub fn locate(&self, offset: u64) -> u64 {
        let entry = self.directory.get(offset as usize / STRETCH).or(self.directory.last());
        let mut index = entry.map_or(0, |&index| index as usize);
        while self.pieces.get(index + 1).is_some_and(|next| u64::from(next.start) <= offset) {
            index += 1;
        }
        let piece = &self.pieces[index];
        u64::from(piece.offset.load(Relaxed)).wrapping_add(offset - u64::from(piece.start))
    }
}

fn pieces(section: &Section) -> Vec<Piece> {
    let data = section.data;
    let size = usize::from(section.entry_size);
    let mut start = 0;
    let piece = |end: usize| {
        let hash = FxBuildHasher.hash_one(&data[start..end]);
        let link = AtomicU32::new((hash ^ hash >> 32) as u32);
        Piece { start: std::mem::replace(&mut start, end) as u32, link, offset: AtomicU32::new(0) }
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

impl<'a> Pool<'a> {
    pub fn new(align: u64) -> Self {
        Self { align, splits: Vec::new(), runs: Vec::new() }
    }

    pub fn size(&self) -> u64 {
        self.runs.last().map_or(0, |last| last.offset + last.size)
    }

    /// The pieces of a run that are stored, in order. Each starts at the next multiple of the alignment.
    pub fn stored(&self, run: &Run) -> impl Iterator<Item = &'a [u8]> {
        let stored =
            self.pieces(run).filter(|(number, piece, _)| piece.link.load(Relaxed) == *number);
        stored.map(|(_, _, bytes)| bytes)
    }

    /// Each with its number and its bytes.
    fn pieces(&self, run: &Run) -> impl Iterator<Item = (u32, &Piece, &'a [u8])> {
        let Range { start, end } = run.numbers;
        let splits = &self.splits[self.split_of(start)..];
        splits.iter().take_while(move |split| split.first < end).flat_map(move |split| {
            let count = split.pieces.len() as u32;
            (start.max(split.first)..end.min(split.first + count)).map(move |number| {
                let index = (number - split.first) as usize;
                (number, &split.pieces[index], split.bytes(index))
            })
        })
    }

    fn split_of(&self, number: u32) -> usize {
        self.splits.partition_point(|split| split.first <= number) - 1
    }

    fn find(&self, number: u32) -> (&Split<'a>, usize) {
        let split = &self.splits[self.split_of(number)];
        (split, (number - split.first) as usize)
    }

    fn bytes(&self, number: u32) -> &'a [u8] {
        let (split, index) = self.find(number);
        split.bytes(index)
    }

    /// Gives every piece its offset. `None` if the pool would be too large for that.
    fn merge(&mut self, workers: &Workers) -> Option<()> {
        let mut count = 0u32;
        for split in &mut self.splits {
            split.first = count;
            count = count.checked_add(split.pieces.len() as u32).filter(|&it| it < 1 << 31)?;
        }
        let starts = (0..count).step_by(PIECES_PER_RUN as usize);
        let run =
            |start| Run { numbers: start..count.min(start + PIECES_PER_RUN), offset: 0, size: 0 };
        let mut runs: Vec<_> = starts.map(run).collect();

        let slots = count as usize * 4 / 3 + 1;
        let table: Vec<_> = std::iter::repeat_with(|| AtomicU64::new(EMPTY)).take(slots).collect();
        workers.map(&runs, |run| self.enter(run, &table));
        workers.map(&mut runs, |run| run.size = self.link_to_winners(run, &table));
        let mut end = 0u64;
        for run in &mut runs {
            run.offset = if run.size > 0 { end.next_multiple_of(self.align) } else { end };
            end = run.offset.checked_add(run.size).filter(|&end| end <= u32::MAX.into())?;
        }
        workers.map(&runs, |run| self.place_winners(run));
        workers.map(&runs, |run| self.follow_links(run));
        self.runs = runs;
        Some(())
    }

    /// A slot has a piece's hash above its number. A lookup misses the cache in the table, and for a
    /// repeated piece again in the earlier one. A loop that does only one of these loads has many
    /// under way at once.
    fn enter(&self, run: &Run, table: &[AtomicU64]) {
        let home = |hash: u32| ((u64::from(hash) * table.len() as u64) >> 32) as usize;
        let pieces: Vec<_> = self.pieces(run).collect();
        for batch in pieces.chunks(BATCH) {
            let mut slots = [EMPTY; BATCH];
            for (slot, (_, piece, _)) in slots.iter_mut().zip(batch) {
                *slot = table[home(piece.link.load(Relaxed))].load(Relaxed);
            }
            let mut rivals = [&[][..]; BATCH];
            for ((rival, slot), (_, piece, _)) in rivals.iter_mut().zip(slots).zip(batch) {
                if slot != EMPTY && (slot >> 32) as u32 == piece.link.load(Relaxed) {
                    *rival = self.bytes(slot as u32);
                }
            }
            for (rival, (_, _, own)) in rivals.iter().zip(batch).filter(|it| !it.0.is_empty()) {
                std::hint::black_box([
                    rival[0],
                    rival[rival.len() - 1],
                    own[0],
                    own[own.len() - 1],
                ]);
            }
            for &(number, piece, bytes) in batch {
                let hash = piece.link.load(Relaxed);
                let mut at = home(hash);
                while !self.claim(&table[at], u64::from(hash) << 32 | u64::from(number), bytes) {
                    at = if at + 1 == table.len() { 0 } else { at + 1 };
                }
                piece.link.store(at as u32, Relaxed);
            }
        }
    }

    /// Tells whether the slot is now that of these bytes.
    #[inline]
    fn claim(&self, place: &AtomicU64, ours: u64, bytes: &[u8]) -> bool {
        let mut theirs = place.load(Relaxed);
        if theirs == EMPTY {
            match place.compare_exchange(EMPTY, ours, Relaxed, Relaxed) {
                Ok(_) => return true,
                Err(found) => theirs = found,
            }
        }
        let is_same = theirs >> 32 == ours >> 32 && self.bytes(theirs as u32) == bytes;
        if is_same && ours < theirs {
            place.fetch_min(ours, Relaxed);
        }
        is_same
    }

    /// Gives the size of the run's own winners.
    fn link_to_winners(&self, run: &Run, table: &[AtomicU64]) -> u64 {
        self.pieces(run).for_each(|(_, piece, _)| {
            piece.link.store(table[piece.link.load(Relaxed) as usize].load(Relaxed) as u32, Relaxed)
        });
        self.stored(run)
            .fold(0, |size, bytes| size.next_multiple_of(self.align) + bytes.len() as u64)
    }

    fn place_winners(&self, run: &Run) {
        let mut end = run.offset;
        self.pieces(run).for_each(|(number, piece, bytes)| {
            if piece.link.load(Relaxed) == number {
                let offset = end.next_multiple_of(self.align);
                piece.offset.store(offset as u32, Relaxed);
                end = offset + bytes.len() as u64;
            }
        });
    }

    fn follow_links(&self, run: &Run) {
        self.pieces(run).for_each(|(number, piece, _)| {
            let winner = piece.link.load(Relaxed);
            if winner != number {
                let (split, index) = self.find(winner);
                piece.offset.store(split.pieces[index].offset.load(Relaxed), Relaxed);
            }
        });
    }
}

pub fn merge<'a>(link: &Resolved<'a>, pools: &mut [Pool<'a>]) -> Result<(), Error> {
    let workers = link.cx.workers;
    let tasks: Vec<_> =
        pools.iter_mut().flat_map(|it| it.splits.chunks_mut(SECTIONS_PER_TASK)).collect();
    workers.map(tasks, |splits| splits.iter_mut().for_each(|it| it.fill(link.section(it.section))));
    pools.iter_mut().try_for_each(|pool| {
        pool.merge(workers).ok_or_else(|| {
            let problem = Diagnostic::new("there are more than 4 GiB of strings to merge");
            let file = link.object(pool.splits[0].section.object).name;
            problem.at(file.to_string()).error(ErrorKind::Limit)
        })
    })
}
