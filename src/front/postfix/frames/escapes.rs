//! Escape analysis: finds the bytes of each frame that pointers may reach.
//!
//! An address from `LOCAL` is followed through locals and into callees. If it is only ever used at
//! constant distances, it reaches just those bytes, as with `scan(&n)`. Nothing tells how large an array
//! or a structure is, though. So an address that is indexed, or that cannot be followed, is taken to
//! reach everything above it; and everything below it too, if something is seen to be taken from it.

use std::collections::hash_map::Entry;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::FramePlans;
use super::bodies::Bodies;
use super::plan::Storage;
use super::pointers::{self, Source, Use, Uses};
use crate::front::postfix::code::LinkedCode;
use crate::front::postfix::op::Op;

/// An address with more uses than this is taken to reach its whole frame.
const MAX_USES: usize = 4000;
/// Each round deals with one more level of pointers to pointers.
const MAX_ROUNDS: usize = 4;
/// This is further than any offset in a frame.
const FAR: i64 = 1 << 40;

/// A word of a function's frame, as its entry and an offset.
type FrameWord = (usize, i32);

/// What one `LOCAL` can lead to.
struct Reach {
    entry: usize,
    offset: i64,
    /// The bytes that may be touched, relative to `offset`. It is empty if none are.
    distances: Range<i64>,
    /// Whether it is known to point among the arguments at some time.
    points_at_arguments: bool,
    /// The words that it is copied to, with the least that has been added to it by then.
    holders: FxHashMap<FrameWord, i64>,
}

impl Reach {
    fn include(&mut self, more: Range<i64>) {
        self.distances = self.distances.start.min(more.start)..self.distances.end.max(more.end);
    }

    fn bytes(&self) -> Range<i64> {
        let Range { start, end } = self.distances;
        // An array among the locals ends before the saved frame pointer.
        let is_local_array = !self.points_at_arguments && end == FAR;
        self.offset + start..if is_local_array { 0 } else { self.offset + end }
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
    let mut follower = Follower { code, frames, bodies, uses: FxHashMap::default() };
    let mut reaches = Vec::new();
    for &entry in
        frames.entries.iter().filter(|&&entry| frames.of(entry).storage == Storage::Slotted)
    {
        let taken = |op| if let Op::Local(offset) = op { Some(offset) } else { None };
        let mut offsets: Vec<_> = bodies.ops(entry).filter_map(taken).collect();
        offsets.sort_unstable();
        offsets.dedup();
        reaches.extend(offsets.into_iter().map(|offset| follower.follow(entry, offset)));
    }
    // A word that a pointer reaches may be read through that pointer, and then what it holds escapes.
    for round in 0.. {
        let exposed = by_function(&reaches);
        let is_exposed = |&(entry, offset): &FrameWord| {
            round == MAX_ROUNDS || exposed.get(&entry).is_some_and(|all| all.overlaps_word(offset))
        };
        let mut has_changed = false;
        for reach in &mut reaches {
            let escaping = reach.holders.iter().filter(|(holder, _)| is_exposed(holder));
            if let Some(least) = escaping.map(|(_, &addend)| addend).min() {
                let before = reach.distances.clone();
                reach.include(least..FAR);
                has_changed |= reach.distances != before;
            }
        }
        if !has_changed || round == MAX_ROUNDS {
            break;
        }
    }
    by_function(&reaches)
}

fn by_function(reaches: &[Reach]) -> FxHashMap<usize, Exposed> {
    let functions = reaches.chunk_by(|a, b| a.entry == b.entry);
    functions
        .map(|own| (own[0].entry, Exposed::new(own.iter().map(Reach::bytes).collect())))
        .collect()
}

struct Follower<'a> {
    code: &'a LinkedCode,
    frames: &'a FramePlans,
    bodies: &'a Bodies,
    /// By entry, for the functions that an address has been followed into.
    uses: FxHashMap<usize, Uses>,
}

impl Follower<'_> {
    fn follow(&mut self, entry: usize, offset: i32) -> Reach {
        #[expect(clippy::reversed_empty_ranges, reason = "it is the identity for `include`")]
        let distances = FAR..-FAR;
        let mut reach = Reach {
            entry,
            offset: offset.into(),
            distances,
            points_at_arguments: offset >= 8,
            holders: FxHashMap::default(),
        };
        let mut pending = vec![(entry, Source::AddressOf(offset), 0)];
        let mut budget = MAX_USES;
        while let Some((function, source, added)) = pending.pop() {
            let analyse =
                || pointers::uses(self.code, self.frames, function, &self.bodies.blocks[&function]);
            let uses = self.uses.entry(function).or_insert_with(analyse);
            let uses = uses.get(&source).map_or(&[][..], Vec::as_slice);
            let Some(left) = budget.checked_sub(uses.len()) else {
                reach.include(-FAR..FAR);
                break;
            };
            budget = left;
            for &(addend, used) in uses {
                let distance = added + addend;
                reach.points_at_arguments |= reach.offset + distance >= 8;
                match used {
                    Use::Access(bytes) => reach.include(distance..distance + i64::from(bytes)),
                    Use::Escape => reach.include(distance.min(0)..FAR),
                    Use::Decrease => reach.include(-FAR..FAR),
                    Use::Copy { entry, offset } => match reach.holders.entry((entry, offset)) {
                        Entry::Vacant(holder) => {
                            holder.insert(distance);
                            pending.push((entry, Source::Word(offset), distance));
                        }
                        // The word holds it at several distances, as when a pointer steps in a loop.
                        Entry::Occupied(holder) if distance < *holder.get() => {
                            reach.include(-FAR..FAR)
                        }
                        Entry::Occupied(holder) if distance > *holder.get() => {
                            reach.include(0..FAR)
                        }
                        Entry::Occupied(_) => {}
                    },
                }
            }
        }
        reach
    }
}
