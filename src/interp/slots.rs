//! Register allocation for the interpreter: gives each register a slot in the frame.
//!
//! First comes coalescing: the two sides of a move share a slot if their live ranges do not
//! overlap, which deletes the move. Then a linear scan gives each range the first slot that is free
//! throughout it, so a long routine still has a small frame and 100,000 frames fit on the stack.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use crate::ir::{BlockId, Cfg, Function, Liveness, Op, Operand, Reg};

/// Live ranges with more intervals than this between them are not coalesced, to keep the work
/// linear.
const MOST_PIECES: usize = 64;

/// Sorted, disjoint, inclusive ranges of time. An instruction reads at one time and writes at the next.
type LiveRange = SmallVec<[(u32, u32); 2]>;

/// The slot of each register, and the number of slots. Parameter `n` gets slot `n`.
pub(super) fn assign(function: &Function, cfg: &Cfg) -> (Vec<u32>, usize) {
    let mut live_ranges = live_ranges(function, cfg);
    let mut leaders: Vec<_> = (0..live_ranges.len()).collect();
    // Later moves first: those on back edges run most often.
    for inst in cfg.order.iter().rev().flat_map(|&id| function[id].insts.iter().rev()) {
        if let Op::Move { dst, src: Operand::Reg(src) } = inst.op {
            let (a, b) = (leader(&mut leaders, dst), leader(&mut leaders, src));
            if let Some(joined) = (a != b).then(|| join(&live_ranges[a], &live_ranges[b])).flatten()
            {
                live_ranges[a] = joined;
                live_ranges[b] = LiveRange::new();
                leaders[b] = a;
            }
        }
    }

    let mut slots = vec![0; live_ranges.len()];
    let mut by_start: Vec<_> =
        function.params.iter().map(|&reg| leader(&mut leaders, reg)).collect();
    by_start.extend(
        (0..live_ranges.len())
            .filter(|&reg| live_ranges[reg].first().is_some_and(|range| range.0 > 0)),
    );
    by_start.sort_by_key(|&reg| live_ranges[reg][0].0);
    let mut frame: Vec<Slot> = Vec::new();
    for reg in by_start {
        let free = frame
            .iter()
            .position(|slot| slot.has_room_for(&live_ranges[reg]))
            .unwrap_or_else(|| {
                frame.push(Slot::default());
                frame.len() - 1
            });
        frame[free].give_to(&live_ranges[reg]);
        slots[reg] = free as u32;
    }
    let shared = (0..live_ranges.len() as u32).map(|reg| slots[leader(&mut leaders, Reg(reg))]);
    (shared.collect(), frame.len())
}

/// When a slot is in use. Live ranges are assigned to it in order of their starts.
#[derive(Default)]
struct Slot {
    /// The time just after the first interval of the latest range.
    free_from: u32,
    /// The remaining intervals of all its ranges, from start to end.
    later: BTreeMap<u32, u32>,
}

impl Slot {
    fn has_room_for(&self, range: &LiveRange) -> bool {
        let is_free = |&(start, end): &(u32, u32)| {
            self.later.range(..=end).next_back().is_none_or(|(_, &until)| until < start)
        };
        self.free_from <= range[0].0 && (self.later.is_empty() || range.iter().all(is_free))
    }

    fn give_to(&mut self, range: &LiveRange) {
        self.free_from = range[0].1 + 1;
        self.later.extend(range[1..].iter().copied());
    }
}

/// Union-find with path halving: the representative of the registers coalesced with `reg`.
fn leader(leaders: &mut [usize], reg: Reg) -> usize {
    let mut at = reg.index();
    while leaders[at] != at {
        leaders[at] = leaders[leaders[at]];
        at = leaders[at];
    }
    at
}

fn join(a: &LiveRange, b: &LiveRange) -> Option<LiveRange> {
    if a.len() + b.len() > MOST_PIECES {
        return None;
    }
    let mut joined: LiveRange = a.iter().chain(b).copied().collect();
    joined.sort_unstable();
    joined.windows(2).all(|pair| pair[0].1 < pair[1].0).then_some(joined)
}

fn live_ranges(function: &Function, cfg: &Cfg) -> Vec<LiveRange> {
    let liveness = Liveness::new(function, cfg);
    let mut live_ranges = vec![LiveRange::new(); function.reg_types.len()];
    let mut now = 0;
    let begin = |live_ranges: &mut [LiveRange], reg: Reg, time: u32| match live_ranges[reg.index()]
        .last_mut()
    {
        Some(last) if last.1 + 1 >= time => last.1 = time,
        _ => live_ranges[reg.index()].push((time, time)),
    };
    let extend = |live_ranges: &mut [LiveRange], reg: Reg, time: u32| {
        live_ranges[reg.index()].last_mut().expect("verified: written before it is read").1 = time;
    };
    for &id in &cfg.order {
        let incoming = if id == BlockId::ENTRY { &function.params } else { liveness.live_in(id) };
        incoming.iter().for_each(|&reg| begin(&mut live_ranges, reg, now));
        for inst in &function[id].insts {
            inst.op.reads(|reg| extend(&mut live_ranges, reg, now + 1));
            now += 2;
            inst.op.writes().iter().for_each(|&reg| begin(&mut live_ranges, reg, now));
        }
        function[id].exit.reads(|reg| extend(&mut live_ranges, reg, now + 1));
        liveness.live_out(function, id).for_each(|reg| extend(&mut live_ranges, reg, now + 1));
        now += 2;
    }
    live_ranges
}
