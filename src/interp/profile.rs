//! What the interpreter counts for the optimiser. One thread counts while another may read, so the
//! counts are atomic; a reader does not mind one that is a little old.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use crate::ir::{BlockId, Exit, Function};

/// A verified function as its front end made it.
pub(crate) struct Routine {
    pub name: String,
    pub function: Function,
    pub size: usize,
    /// Present if hot code is to be compiled.
    pub profile: Option<Profile>,
}

pub(crate) struct Profile {
    /// Updated only at checkpoints, so it lags behind.
    pub(super) calls: AtomicU64,
    pub(super) blocks: Box<[BlockProfile]>,
}

#[derive(Default)]
pub(super) struct BlockProfile {
    /// How often its test has held, and how often it has failed.
    outcomes: [AtomicU32; 2],
    /// Whether compiled code has handed back here.
    pub has_resumed: AtomicBool,
}

impl Profile {
    pub fn new(function: &Function) -> Self {
        let blocks = function.blocks.iter().map(|_| BlockProfile::default()).collect();
        Self { calls: AtomicU64::new(1), blocks }
    }

    pub fn calls(&self) -> u64 {
        self.calls.load(Relaxed)
    }

    /// Adds runs in which a block's test held, or failed, and gives how many there have been.
    pub(super) fn count(&self, block: BlockId, has_held: bool, runs: u32) -> u32 {
        let count = &self.blocks[block.index()].outcomes[usize::from(!has_held)];
        let total = count.load(Relaxed).saturating_add(runs);
        count.store(total, Relaxed);
        total
    }

    fn outcomes(&self, block: BlockId) -> [u32; 2] {
        self.blocks[block.index()].outcomes.each_ref().map(|count| count.load(Relaxed))
    }

    /// The probability that the test which ends `block` holds, if it has been counted. It is
    /// smoothed and clamped, never 0 or 1, because the start of a run does not show all that can
    /// happen.
    pub fn odds(&self, block: BlockId) -> Option<f32> {
        let [held, failed] = self.outcomes(block).map(|it| it as f32);
        (held + failed > 0.0).then(|| ((held + 0.5) / (held + failed + 1.0)).clamp(0.002, 0.998))
    }

    /// Whether control is known to have gone from one block to its successor `to`.
    pub fn has_gone(&self, function: &Function, from: BlockId, to: BlockId) -> bool {
        let Exit::Branch { then, .. } = function[from].exit else { return true };
        self.outcomes(from)[usize::from(to != then)] > 0
            || self.blocks[to.index()].has_resumed.load(Relaxed)
    }
}
