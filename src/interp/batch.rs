//! Counts which way branches go, in batches.
//!
//! The profile is in other cache lines than the code, and in a large routine each visit to it is a miss.
//! So a branch counts down in its own word, and reports to the profile only when a side's batch is used
//! up. Batches start at one run and grow with the count, so a side is known as soon as it has been taken.

#![expect(unsafe_op_in_unsafe_fn, reason = "each `unsafe fn` here has the contract of a `Handler`")]

use super::code::{Cursor, Flow, Run};
use super::osr;

pub(super) const LARGEST_BATCH: u8 = u8::MAX;

/// The `state` of a counted branch. Each pair is indexed by whether the branch jumps.
#[derive(Clone, Copy)]
pub(super) struct Batches {
    left: [u8; 2],
    sizes: [u8; 2],
    /// An index into the code's `counted_branches`.
    branch: u32,
}

impl Batches {
    pub fn new(branch: u32, sizes: [u8; 2]) -> Self {
        Self { left: sizes, sizes, branch }
    }

    pub fn to_bits(self) -> u64 {
        let counts = u32::from_le_bytes([self.left[0], self.left[1], self.sizes[0], self.sizes[1]]);
        u64::from(self.branch) << 32 | u64::from(counts)
    }

    fn from_bits(bits: u64) -> Self {
        let bytes = bits.to_le_bytes();
        Self {
            left: [bytes[0], bytes[1]],
            sizes: [bytes[2], bytes[3]],
            branch: (bits >> 32) as u32,
        }
    }
}

/// Counts one run of a side of the branch, and goes that way.
#[inline(always)]
pub(super) unsafe fn count_and_go<const JUMPS: bool>(at: Cursor, run: &Run, fuel: u32) -> Flow {
    // Takes one from `left[JUMPS]` without unpacking. It is never zero, so nothing is borrowed.
    let shift = if JUMPS { u8::BITS } else { 0 };
    let bits = at.instr().state.get() - (1 << shift);
    at.instr().state.set(bits);
    if (bits >> shift) as u8 == 0 {
        report_and_go(at, run, fuel, JUMPS)
    } else if JUMPS {
        at.jump(at.distance(), run, fuel)
    } else {
        at.skip(1, run, fuel)
    }
}

#[inline(never)]
unsafe fn report_and_go(at: Cursor, run: &Run, fuel: u32, jumps: bool) -> Flow {
    match report(at) {
        Some(header) => header.jump(0, run, fuel),
        None => at.jump(if jumps { at.distance() } else { 1 }, run, fuel),
    }
}

/// Reports both sides at once, which keeps their ratio right, and starts new batches. Gives the loop's
/// header if the branch must go there instead: see [`osr::add_heat`].
#[inline(never)]
fn report(at: Cursor) -> Option<Cursor> {
    let code = at.code();
    let Batches { left, sizes, branch } = Batches::from_bits(at.instr().state.get());
    let counted = &code.counted_branches[branch as usize];
    let own_loop = counted.header_of.map(|number| &code.loops[number]);
    // After an early exit from a compiled loop, the very next iteration should go back to it.
    let largest = if own_loop.is_some_and(|it| it.heat.has_code()) { 1 } else { LARGEST_BATCH };
    let profile = code.profile().expect("only profiled code counts");
    let runs = [0, 1].map(|side| u32::from(sizes[side] - left[side]));
    let next_size = |jumps: bool| {
        let has_held = jumps != counted.is_negated;
        let total = profile.count(counted.block, has_held, runs[usize::from(jumps)]);
        (total / 2).clamp(1, largest.into()) as u8
    };
    at.instr().state.set(Batches::new(branch, [false, true].map(next_size)).to_bits());
    osr::add_heat(at, own_loop?, runs[0] + runs[1])
}
