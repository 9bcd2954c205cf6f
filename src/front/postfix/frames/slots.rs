//! Scalar replacement: gives a register to each word of a frame that no pointer reaches, or to each
//! double that is never used as anything else.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::escapes::Exposed;
use super::plan::{FramePlan, Slot};
use crate::front::postfix::code::Block;
use crate::front::postfix::op::Op;
use crate::ir::Type;

/// Arguments beyond this offset are not preloaded: they may lie outside the stack.
pub(in crate::front::postfix) const MAX_SLOT_OFFSET: i32 = 1024;
/// A register that outlives a block may be live in all of them, and analyses take time for each such
/// pair. This bounds the pairs, but a function may always have a few hundred registers.
const MAX_LIVE_PAIRS: usize = 8_000_000;
const MIN_LONG_LIVED: usize = 200;
/// Far more variables than a processor has registers would be spilled anyway, and allocating them is
/// slow. So only this many may span the average block, apart from a small allowance.
const MAX_PRESSURE: usize = 32;
const FREE_SPANS: usize = 5000;

/// How one aligned word of the frame is used.
#[derive(Default)]
struct Word {
    /// The offset and the size of each access that touches it.
    shapes: Vec<(i32, u32)>,
    accesses: usize,
    /// The first block that touches it, and how many blocks there are from that to the last.
    first_block: usize,
    span: usize,
    /// The last block that stored to it, and whether some block has read it without doing so first.
    stored_in: Option<usize>,
    outlives_a_block: bool,
}

impl Word {
    /// Whether each access lies within this word, or is an aligned double.
    fn is_aligned(&self) -> bool {
        self.shapes.iter().all(|&(offset, bytes)| offset.rem_euclid(4) as u32 + bytes.min(4) <= 4)
    }

    fn is_only(&self, offset: i32, bytes: u32) -> bool {
        self.shapes == [(offset, bytes)]
    }
}

fn words(blocks: &[Block]) -> FxHashMap<i32, Word> {
    let mut words: FxHashMap<i32, Word> = FxHashMap::default();
    for (index, block) in blocks.iter().enumerate() {
        for &(op, _) in &block.ops {
            let Some((offset, datum)) = op.local_access() else { continue };
            let bytes = datum.size().bytes();
            for start in (offset & !3..offset.saturating_add_unsigned(bytes)).step_by(4) {
                let word = words.entry(start).or_default();
                if !word.shapes.contains(&(offset, bytes)) {
                    word.shapes.push((offset, bytes));
                }
                if word.accesses == 0 {
                    word.first_block = index;
                }
                word.span = index + 1 - word.first_block;
                word.accesses += 1;
                if matches!(op, Op::StoreLocal(..)) {
                    word.stored_in = Some(index);
                } else {
                    word.outlives_a_block |= word.stored_in != Some(index);
                }
            }
        }
    }
    words
}

/// The words that stay in memory because there are too many: those used least for the blocks that they span.
fn spilled(words: &FxHashMap<i32, Word>, blocks: usize) -> Vec<i32> {
    let mut long_lived: Vec<_> = words.iter().filter(|(_, word)| word.outlives_a_block).collect();
    long_lived.sort_unstable_by_key(|&(&start, word)| (1024 * word.span / word.accesses, start));
    let affordable = (MAX_LIVE_PAIRS / blocks).max(MIN_LONG_LIVED);
    let mut spans = 0;
    let fitting = long_lived.iter().take(affordable).take_while(|(_, word)| {
        spans += word.span;
        spans <= MAX_PRESSURE * blocks + FREE_SPANS
    });
    long_lived[fitting.count()..].iter().map(|&(&start, _)| start).collect()
}

/// Fills in the slots of `frame`, and notes whether any part of it is left in memory.
pub(super) fn assign(frame: &mut FramePlan, blocks: &[Block], exposed: &Exposed) {
    let words = words(blocks);
    let mut in_memory = spilled(&words, blocks.len());
    for (&start, word) in &words {
        if !word.is_aligned() || start >= MAX_SLOT_OFFSET || exposed.overlaps_word(start) {
            in_memory.push(start);
        }
    }
    // One access is wholly in registers or wholly in memory.
    let mut words = words;
    let mut has_memory = [false; 2];
    while let Some(start) = in_memory.pop() {
        let Some(word) = words.remove(&start) else { continue };
        has_memory[usize::from(start >= 0)] = true;
        for (offset, bytes) in word.shapes {
            in_memory.extend((offset & !3..offset.saturating_add_unsigned(bytes)).step_by(4));
        }
    }
    for &(op, _) in blocks.iter().flat_map(|block| &block.ops) {
        if let Op::Local(offset) = op {
            has_memory[usize::from(offset >= 0)] = true;
        }
    }
    has_memory[1] |= exposed.reaches_arguments();
    [frame.has_locals_in_memory, frame.has_arguments_in_memory] = has_memory;

    let is_double = |start: i32| {
        [start, start + 4]
            .iter()
            .all(|half| words.get(half).is_some_and(|word| word.is_only(start, 8)))
    };
    frame.slots = BTreeMap::new();
    for (&start, word) in words.iter().filter(|&(&start, _)| !is_double(start - 4)) {
        let ty = if is_double(start) { Type::F64 } else { Type::I32 };
        // The rest of an argument's word is the caller's.
        frame.slots.insert(start, Slot { ty, has_one_field: start < 0 && word.shapes.len() == 1 });
    }
}
