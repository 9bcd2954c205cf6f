//! Escape analysis: finds the bytes of each frame that pointers may reach.
//!
//! An address from `LOCAL` is followed through locals and into callees. If it is only ever used at
//! constant distances, it reaches just those bytes, as with `scan(&n)`. Nothing tells where an array or a
//! structure starts or ends, though. So an address that is indexed, or that cannot be followed, is taken
//! to reach its whole frame.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::FramePlans;
use super::bodies::Bodies;
use super::plan::Storage;
use super::pointers::{self, Source, Use, Uses};
use crate::front::postfix::code::LinkedCode;
use crate::front::postfix::op::Op;

/// An address with more uses than this is not followed to its end.
const MAX_USES: usize = 4000;
/// Nor is any, once so many uses have been followed for each instruction of the program.
const MAX_USES_PER_INSTRUCTION: usize = 8;
/// Each round deals with one more level of pointers to pointers.
const MAX_ROUNDS: usize = 4;
const WHOLE_FRAME: Range<i64> = i64::MIN..i64::MAX;

/// A word of a function's frame, as its entry and an offset.
type FrameWord = (usize, i32);

/// What one `LOCAL` can lead to.
struct Reach {
    entry: usize,
    /// The offsets of the bytes that may be touched.
    bytes: Range<i64>,
    /// The words that the address is copied to.
    holders: Vec<FrameWord>,
}

impl Reach {
    fn everything(entry: usize) -> Self {
        Self { entry, bytes: WHOLE_FRAME, holders: Vec::new() }
    }
}

/// Disjoint ranges of offsets from a frame pointer, in ascending order.
#[derive(Default)]
pub(super) struct Exposed(Vec<Range<i64>>);

impl Exposed {
    fn new(mut ranges: Vec<Range<i64>>) -> Self {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_unstable_by_key(|range| range.start);
        let mut merged: Vec<Range<i64>> = Vec::new();
        for range in ranges {
            match merged.last_mut() {
                Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
                _ => merged.push(range),
            }
        }
        Self(merged)
    }

    pub fn reaches_arguments(&self) -> bool {
        self.0.last().is_some_and(|range| range.end > 8)
    }

    pub fn overlaps_word(&self, offset: i32) -> bool {
        let offset = i64::from(offset);
        let next = self.0.partition_point(|range| range.end <= offset);
        self.0.get(next).is_some_and(|range| range.start < offset + 4)
    }
}

/// By entry: the exposed bytes of each slotted function that takes an address in its frame.
pub(super) fn analyse(
    code: &LinkedCode,
    frames: &FramePlans,
    bodies: &Bodies,
) -> FxHashMap<usize, Exposed> {
    let budget = MAX_USES + MAX_USES_PER_INSTRUCTION * code.len();
    let mut follower = Follower { code, frames, bodies, uses: FxHashMap::default(), budget };
    let mut reaches = Vec::new();
    for &entry in
        frames.entries.iter().filter(|&&entry| frames.of(entry).storage == Storage::Slotted)
    {
        let taken = |op| if let Op::Local(offset) = op { Some(offset) } else { None };
        let mut offsets: Vec<_> = bodies.ops(entry).filter_map(taken).collect();
        offsets.sort_unstable();
        offsets.dedup();
        for offset in offsets {
            reaches
                .push(follower.follow(entry, offset).unwrap_or_else(|| Reach::everything(entry)));
        }
    }
    // A word that a pointer reaches may be read through that pointer, and then what it holds escapes.
    for round in 0.. {
        let exposed = by_function(&reaches);
        let is_exposed = |&(entry, offset): &FrameWord| {
            round == MAX_ROUNDS || exposed.get(&entry).is_some_and(|all| all.overlaps_word(offset))
        };
        let mut has_changed = false;
        for reach in &mut reaches {
            if reach.holders.iter().any(is_exposed) {
                *reach = Reach::everything(reach.entry);
                has_changed = true;
            }
        }
        if !has_changed {
            break;
        }
    }
    by_function(&reaches)
}

fn by_function(reaches: &[Reach]) -> FxHashMap<usize, Exposed> {
    let functions = reaches.chunk_by(|a, b| a.entry == b.entry);
    functions
        .map(|own| {
            (own[0].entry, Exposed::new(own.iter().map(|reach| reach.bytes.clone()).collect()))
        })
        .collect()
}

struct Follower<'a> {
    code: &'a LinkedCode,
    frames: &'a FramePlans,
    bodies: &'a Bodies,
    /// By entry, for the functions that an address has been followed into.
    uses: FxHashMap<usize, Uses>,
    /// How many more uses may be followed.
    budget: usize,
}

impl Follower<'_> {
    /// `None` if the address is indexed or lost.
    fn follow(&mut self, entry: usize, offset: i32) -> Option<Reach> {
        let mut bytes: Option<Range<i64>> = None;
        // By word: the offset in the frame that it points to.
        let mut holders: FxHashMap<FrameWord, i64> = FxHashMap::default();
        let mut pending = vec![(entry, Source::AddressOf(offset), i64::from(offset))];
        let mut own_budget = MAX_USES;
        while let Some((function, source, start)) = pending.pop() {
            let analyse =
                || pointers::uses(self.code, self.frames, function, &self.bodies.blocks[&function]);
            let uses = self.uses.entry(function).or_insert_with(analyse);
            let uses = uses.get(&source).map_or(&[][..], Vec::as_slice);
            own_budget = own_budget.checked_sub(uses.len())?;
            self.budget = self.budget.checked_sub(uses.len())?;
            for &(addend, used) in uses {
                let target = start + addend;
                match used {
                    Use::Access(size) => {
                        let end = target + i64::from(size);
                        bytes =
                            Some(bytes.map_or(target..end, |old| {
                                old.start.min(target)..old.end.max(end)
                            }));
                    }
                    Use::Escape => return None,
                    Use::Copy { entry, offset } => match holders.insert((entry, offset), target) {
                        None => pending.push((entry, Source::Word(offset), target)),
                        // The word holds it at several distances, as when a pointer steps in a loop.
                        Some(earlier) if earlier != target => return None,
                        Some(_) => {}
                    },
                }
            }
        }
        Some(Reach { entry, bytes: bytes.unwrap_or(0..0), holders: holders.into_keys().collect() })
    }
}
