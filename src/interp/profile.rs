//! What the interpreter counts for the optimiser. One thread counts while another may read, so the
//! counts are atomic; a reader does not mind one that is a little old.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use crate::ir::{BlockId, Cfg, Exit, FuncId, Function, Liveness, Op};

/// A verified function as its front end made it.
pub(crate) struct Routine {
    pub name: String,
    pub function: Function,
    pub size: usize,
    /// Present if hot code is to be compiled.
    pub profile: Option<Profile>,
    liveness: OnceLock<Liveness>,
}

impl Routine {
    pub fn new(name: String, function: Function, is_profiled: bool) -> Self {
        let profile = is_profiled.then(|| Profile::new(&function));
        Self { name, size: function.size(), function, profile, liveness: OnceLock::new() }
    }

    /// Code that deoptimises at a block passes the registers that are live there, in this order.
    pub fn liveness(&self) -> &Liveness {
        self.liveness.get_or_init(|| Liveness::new(&self.function, &Cfg::new(&self.function)))
    }
}

pub(crate) struct Profile {
    /// This is updated only at checkpoints, so it lags behind.
    calls: AtomicU64,
    effort: AtomicU64,
    blocks: Box<[BlockProfile]>,
    /// One for each indirect call, in the order of their places.
    sites: Box<[CallSite]>,
}

#[derive(Default)]
struct BlockProfile {
    /// How often its test has held, and how often it has failed.
    outcomes: [AtomicU32; 2],
    /// For a loop header: this goes up while the loop is waiting for code.
    pulses: AtomicU32,
    /// Whether compiled code has handed back here.
    has_resumed: AtomicBool,
}

/// The first few targets of an indirect call, and how often it has gone to each.
pub(crate) struct CallSite {
    pub block: BlockId,
    /// The call's index among that block's instructions.
    pub inst: usize,
    calls: AtomicU32,
    /// Pairs of an index into the call table and a count.
    targets: [[AtomicU32; 2]; 3],
}

/// Only one thread counts, so the sum need not be atomic.
fn add(count: &AtomicU32, more: u32) -> u32 {
    let total = count.load(Relaxed).saturating_add(more);
    count.store(total, Relaxed);
    total
}

impl CallSite {
    pub(super) fn count(&self, index: u32) {
        add(&self.calls, 1);
        for [target, count] in &self.targets {
            if count.load(Relaxed) == 0 {
                target.store(index, Relaxed);
            }
            if target.load(Relaxed) == index {
                add(count, 1);
                return;
            }
        }
    }

    /// The known targets, each with its share of the calls.
    pub fn shares(&self) -> impl Iterator<Item = (u32, f32)> {
        let calls = self.calls.load(Relaxed).max(1) as f32;
        let share = move |[target, count]: &[AtomicU32; 2]| {
            (target.load(Relaxed), count.load(Relaxed) as f32 / calls)
        };
        self.targets.iter().map(share)
    }
}

impl Profile {
    fn new(function: &Function) -> Self {
        let blocks = function.blocks.iter().map(|_| BlockProfile::default()).collect();
        let mut sites = Vec::new();
        for block in function.block_ids() {
            for (index, inst) in function[block].insts.iter().enumerate() {
                if matches!(&inst.op, Op::Call(call) if call.callee == FuncId::TABLE) {
                    let targets = Default::default();
                    sites.push(CallSite { block, inst: index, calls: 0.into(), targets });
                }
            }
        }
        Self { calls: 1.into(), effort: 0.into(), blocks, sites: sites.into() }
    }

    pub fn calls(&self) -> u64 {
        self.calls.load(Relaxed)
    }

    pub(super) fn set_calls(&self, calls: u64) {
        self.calls.store(calls, Relaxed);
    }

    /// An estimate of the time that has gone into interpreting the routine, in jumps.
    pub fn effort(&self) -> u64 {
        self.effort.load(Relaxed)
    }

    pub(super) fn add_effort(&self, jumps: u64) {
        self.effort.store(self.effort() + jumps, Relaxed);
    }

    pub fn pulses(&self, header: BlockId) -> u32 {
        self.blocks[header.index()].pulses.load(Relaxed)
    }

    pub(super) fn pulse(&self, header: BlockId) {
        add(&self.blocks[header.index()].pulses, 1);
    }

    pub(super) fn note_resumed(&self, block: BlockId) {
        self.blocks[block.index()].has_resumed.store(true, Relaxed);
    }

    pub(super) fn sites(&self) -> &[CallSite] {
        &self.sites
    }

    /// The range of [`sites`](Self::sites) that lie in a block.
    pub(super) fn site_range(&self, block: BlockId) -> std::ops::Range<usize> {
        self.sites.partition_point(|site| site.block < block)
            ..self.sites.partition_point(|site| site.block <= block)
    }

    pub fn sites_in(&self, block: BlockId) -> &[CallSite] {
        &self.sites[self.site_range(block)]
    }

    /// Adds runs in which a block's test held, or failed, and gives how many there have been.
    pub(super) fn count(&self, block: BlockId, has_held: bool, runs: u32) -> u32 {
        add(&self.blocks[block.index()].outcomes[usize::from(!has_held)], runs)
    }

    fn outcomes(&self, block: BlockId) -> [u32; 2] {
        self.blocks[block.index()].outcomes.each_ref().map(|count| count.load(Relaxed))
    }

    /// The probability that the test which ends `block` holds, if it has been counted. It is
    /// smoothed and clamped, never 0 or 1, because the start of a run does not show all that can
    /// happen.
    pub fn odds(&self, block: BlockId) -> Option<f32> {
        let [held, failed] = self.outcomes(block).map(|count| count as f32);
        (held + failed > 0.0).then(|| ((held + 0.5) / (held + failed + 1.0)).clamp(0.002, 0.998))
    }

    /// Whether control is known to have gone from one block to its successor `to`.
    pub fn has_gone(&self, function: &Function, from: BlockId, to: BlockId) -> bool {
        let Exit::Branch { then, .. } = function[from].exit else { return true };
        self.outcomes(from)[usize::from(to != then)] > 0
            || self.blocks[to.index()].has_resumed.load(Relaxed)
    }
}
