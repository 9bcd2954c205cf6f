//! Stores equal strings and constants once.
//!
//! Sections of one kind share a pool. Their pieces are divided among its shards by hash, so threads
//! can fill shards side by side. Within a shard, pieces keep the order in which the inputs have
//! them, and the number of shards depends on the input alone, so the result is always the same.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use object::elf;
use rustc_hash::FxBuildHasher;

use crate::link::elf::input::Section;
use crate::link::elf::resolve::{Resolved, SectionId};
use crate::source::{Diagnostic, Error, ErrorKind};

const PIECES_PER_SHARD: usize = 4096;
const MOST_SHARDS: usize = 16;

pub struct Pool<'a> {
    pub inputs: Vec<SectionId>,
    pub align: u64,
    pub shards: Vec<Shard<'a>>,
}

#[derive(Default)]
pub struct Shard<'a> {
    /// In its pool.
    pub offset: u64,
    pub size: u64,
    /// Each starts at the next multiple of the pool's alignment.
    pub pieces: Vec<&'a [u8]>,
}

struct Piece {
    /// In its input section.
    start: u32,
    hash: u32,
    /// In its shard.
    offset: AtomicU32,
}

/// An input section, split into pieces.
pub struct Split {
    pub section: SectionId,
    pub pool: u32,
    pieces: Vec<Piece>,
}

impl Pool<'_> {
    pub fn size(&self) -> u64 {
        self.shards.last().map_or(0, |last| last.offset + last.size)
    }

    fn shard_of(&self, piece: &Piece) -> usize {
        (piece.hash as usize >> 16) & (self.shards.len() - 1)
    }
}

impl Split {
    /// Where the byte at `offset` of the input section went in its pool.
    #[inline]
    pub fn locate(&self, pool: &Pool, offset: u64) -> u64 {
        let after = self.pieces.partition_point(|piece| u64::from(piece.start) <= offset);
        let piece = &self.pieces[after - 1];
        let start =
            pool.shards[pool.shard_of(piece)].offset + u64::from(piece.offset.load(Relaxed));
        start.wrapping_add(offset - u64::from(piece.start))
    }
}

/// Fills the pools' shards from their inputs.
pub fn merge<'a>(link: &Resolved<'a>, pools: &mut [Pool<'a>]) -> Result<Vec<Split>, Error> {
    const SECTIONS_PER_TASK: usize = 16;
    let workers = link.cx.workers;
    let inputs =
        (0..).zip(&*pools).flat_map(|(pool, it)| it.inputs.iter().map(move |&id| (pool, id)));
    let mut splits: Vec<_> =
        inputs.map(|(pool, section)| Split { section, pool, pieces: Vec::new() }).collect();
    workers.map(splits.chunks_mut(SECTIONS_PER_TASK), |splits| {
        splits.iter_mut().for_each(|it| it.pieces = split(link.section(it.section)))
    });

    // A task fills every nth shard of a pool, since it must look at all the pool's pieces.
    let mut tasks = Vec::new();
    for splits in splits.chunk_by(|a, b| a.pool == b.pool) {
        let count: usize = splits.iter().map(|split| split.pieces.len()).sum();
        let shards = (count / PIECES_PER_SHARD).next_power_of_two().min(MOST_SHARDS);
        pools[splits[0].pool as usize].shards.resize_with(shards, Shard::default);
        let step = workers.count().next_power_of_two().min(shards);
        tasks.extend((0..step).map(|first| (splits, first, step)));
    }
    let filled = workers.map(&tasks, |&(splits, first, step)| {
        fill(link, &pools[splits[0].pool as usize], splits, first, step)
    });
    for ((splits, first, step), shards) in tasks.into_iter().zip(filled) {
        let places = pools[splits[0].pool as usize].shards.iter_mut().skip(first).step_by(step);
        places.zip(shards).for_each(|(place, shard)| *place = shard);
    }

    for pool in pools {
        let mut end = 0u64;
        for shard in &mut pool.shards {
            if shard.size > u32::MAX.into() {
                let problem = Diagnostic::new("there are more than 4 GiB of strings to merge");
                let file = link.object(pool.inputs[0].object).name;
                return Err(problem.at(file.to_string()).error(ErrorKind::Limit));
            }
            shard.offset = end.next_multiple_of(pool.align);
            end = shard.offset + shard.size;
        }
    }
    Ok(splits)
}

fn split(section: &Section) -> Vec<Piece> {
    let data = section.data;
    let size = usize::from(section.entry_size);
    let mut start = 0;
    let piece = |end: usize| {
        let hash = FxBuildHasher.hash_one(&data[start..end]) as u32;
        Piece { start: std::mem::replace(&mut start, end) as u32, hash, offset: AtomicU32::new(0) }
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

/// The shards `first`, `first + step` and so on.
fn fill<'a>(
    link: &Resolved<'a>,
    pool: &Pool,
    splits: &[Split],
    first: usize,
    step: usize,
) -> Vec<Shard<'a>> {
    /// A piece's hash, its index in the shard and its offset there.
    type Known = (u32, u32, u32);
    let widened = |hash: u32| u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32);
    let new_shard = || (Shard::default(), HashTable::<Known>::new());
    let mut shards: Vec<_> =
        std::iter::repeat_with(new_shard).take(pool.shards.len() / step).collect();
    for split in splits {
        let data = link.section(split.section).data;
        for (nth, piece) in split.pieces.iter().enumerate() {
            if pool.shard_of(piece) & (step - 1) != first {
                continue;
            }
            let (shard, known) = &mut shards[pool.shard_of(piece) / step];
            let end = split.pieces.get(nth + 1).map_or(data.len(), |next| next.start as usize);
            let bytes = &data[piece.start as usize..end];
            let is_same = |it: &Known| it.0 == piece.hash && shard.pieces[it.1 as usize] == bytes;
            let offset = match known.entry(widened(piece.hash), is_same, |it| widened(it.0)) {
                Entry::Occupied(earlier) => earlier.get().2,
                Entry::Vacant(place) => {
                    let offset = shard.size.next_multiple_of(pool.align);
                    place.insert((piece.hash, shard.pieces.len() as u32, offset as u32));
                    shard.pieces.push(bytes);
                    shard.size = offset + bytes.len() as u64;
                    offset as u32
                }
            };
            piece.offset.store(offset, Relaxed);
        }
    }
    shards.into_iter().map(|(shard, _)| shard).collect()
}
