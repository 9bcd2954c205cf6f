//! Gives each register a slot in the interpreter's frame.
//!
//! The two sides of a move share a slot when their lives do not overlap, which deletes the move.
//! Each register then takes the first slot that is free whenever it lives, so a long routine still has a small frame and 100,000
//! of them fit on the stack.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use crate::ir::{BlockId, Cfg, Function, Liveness, Op, Operand, Reg};

/// Registers that live in more pieces than this are not merged, to keep the work linear.
const MOST_PIECES: usize = 64;

/// Sorted, disjoint, inclusive ranges of time. An instruction reads at one time and writes at the next.
type Life = SmallVec<[(u32, u32); 2]>;

/// The slot of each register, and the number of slots. Parameter `n` gets slot `n`.
pub(super) fn assign(function: &Function, cfg: &Cfg) -> (Vec<u32>, usize) {
    let mut lives = lives(function, cfg);
    let mut leaders: Vec<_> = (0..lives.len()).collect();
    // Later moves first: those on back edges run most often.
    for inst in cfg.order.iter().rev().flat_map(|&id| function[id].insts.iter().rev()) {
        if let Op::Move { dst, src: Operand::Reg(src) } = inst.op {
            let (a, b) = (leader(&mut leaders, dst), leader(&mut leaders, src));
            if let Some(joined) = (a != b).then(|| join(&lives[a], &lives[b])).flatten() {
                (lives[a], lives[b], leaders[b]) = (joined, Life::new(), a);
            }
        }
    }

    let mut slots = vec![0; lives.len()];
    let mut by_birth: Vec<_> =
        function.params.iter().map(|&reg| leader(&mut leaders, reg)).collect();
    by_birth
        .extend((0..lives.len()).filter(|&reg| lives[reg].first().is_some_and(|life| life.0 > 0)));
    by_birth.sort_by_key(|&reg| lives[reg][0].0);
    let mut frame: Vec<Slot> = Vec::new();
    for reg in by_birth {
        let free =
            frame.iter().position(|slot| slot.has_room_for(&lives[reg])).unwrap_or_else(|| {
                frame.push(Slot::default());
                frame.len() - 1
            });
        frame[free].give_to(&lives[reg]);
        slots[reg] = free as u32;
    }
    let shared = (0..lives.len() as u32).map(|reg| slots[leader(&mut leaders, Reg(reg))]);
    (shared.collect(), frame.len())
}

/// When a slot is in use. Lives are given to it in the order of their births.
#[derive(Default)]
struct Slot {
    /// The time after the first piece of the latest life.
    free_from: u32,
    /// The later pieces of all of them, by their starts.
    later: BTreeMap<u32, u32>,
}

impl Slot {
    fn has_room_for(&self, life: &Life) -> bool {
        let is_free = |&(start, end): &(u32, u32)| {
            self.later.range(..=end).next_back().is_none_or(|(_, &until)| until < start)
        };
        self.free_from <= life[0].0 && (self.later.is_empty() || life.iter().all(is_free))
    }

    fn give_to(&mut self, life: &Life) {
        self.free_from = life[0].1 + 1;
        self.later.extend(life[1..].iter().copied());
    }
}

fn leader(leaders: &mut [usize], reg: Reg) -> usize {
    let mut at = reg.index();
    while leaders[at] != at {
        leaders[at] = leaders[leaders[at]];
        at = leaders[at];
    }
    at
}

fn join(a: &Life, b: &Life) -> Option<Life> {
    if a.len() + b.len() > MOST_PIECES {
        return None;
    }
    let mut joined: Life = a.iter().chain(b).copied().collect();
    joined.sort_unstable();
    joined.windows(2).all(|pair| pair[0].1 < pair[1].0).then_some(joined)
}

fn lives(function: &Function, cfg: &Cfg) -> Vec<Life> {
    let liveness = Liveness::new(function, cfg);
    let mut lives = vec![Life::new(); function.reg_types.len()];
    let mut now = 0;
    let begin = |lives: &mut [Life], reg: Reg, time: u32| match lives[reg.index()].last_mut() {
        Some(last) if last.1 + 1 >= time => last.1 = time,
        _ => lives[reg.index()].push((time, time)),
    };
    let extend = |lives: &mut [Life], reg: Reg, time: u32| {
        lives[reg.index()].last_mut().expect("verified: written before it is read").1 = time;
    };
    for &id in &cfg.order {
        let incoming = if id == BlockId::ENTRY { &function.params } else { liveness.live_in(id) };
        incoming.iter().for_each(|&reg| begin(&mut lives, reg, now));
        for inst in &function[id].insts {
            inst.op.reads(|reg| extend(&mut lives, reg, now + 1));
            now += 2;
            inst.op.writes().iter().for_each(|&reg| begin(&mut lives, reg, now));
        }
        function[id].exit.reads(|reg| extend(&mut lives, reg, now + 1));
        liveness.live_out(function, id).for_each(|reg| extend(&mut lives, reg, now + 1));
        now += 2;
    }
    lives
}
