//! Decides how much of each function's frame can live in registers.
//!
//! Postfix reaches every local through its address, and nothing stops a program from computing
//! with one, popping into its own locals, or following saved frame pointers. Each function gets
//! the cheapest [`Storage`] under which it cannot tell the difference, and within that, each local
//! gets a register unless a pointer may reach it.

mod bodies;
mod depths;
mod escapes;
mod plan;
mod pointers;
mod results;
mod slots;
mod survey;

use std::cell::OnceCell;
use std::collections::BTreeSet;

use bodies::{Bodies, Callee};
use escapes::Exposed;
use plan::widen;
pub(super) use plan::{FramePlan, Results, Slot, Storage};
use rustc_hash::{FxHashMap, FxHashSet};
pub(super) use slots::MAX_SLOT_OFFSET;
use survey::{LeapTargets, survey};

use super::code::{LinkedCode, Scope};
use super::op::Op;

/// The budget for tail duplication, as a multiple of a component's size. Functions that share a
/// tail each get a copy of it until this is spent.
const COPY_BUDGET: usize = 8;

pub(super) struct FramePlans {
    by_entry: FxHashMap<usize, FramePlan>,
    fallback: FramePlan,
    /// In ascending order.
    pub entries: Vec<usize>,
    /// The functions that have no copy of their code, in ascending order.
    pub in_shared_code: Vec<usize>,
    /// What an unknown callee may drop.
    pub indirect_drops: Option<(i32, i32)>,
    /// The most that an unknown callee may use of its arguments.
    pub indirect_argument_bytes: i64,
    /// The result registers that an unknown callee may read, and those read after one has returned.
    pub indirect_live_in: Results,
    pub indirect_live_out: Results,
    /// Whether frame pointers are passed and saved, because some function follows them.
    pub are_chained: bool,
}

impl FramePlans {
    pub fn of(&self, entry: usize) -> &FramePlan {
        self.by_entry.get(&entry).unwrap_or(&self.fallback)
    }

    /// The same functions, but all exact, as a trace needs.
    pub fn all_exact(&self) -> Self {
        Self { in_shared_code: self.in_shared_code.clone(), ..Self::exact(self.entries.clone()) }
    }

    fn exact(entries: Vec<usize>) -> Self {
        Self {
            by_entry: FxHashMap::default(),
            fallback: FramePlan::exact(),
            entries,
            in_shared_code: Vec::new(),
            indirect_drops: None,
            indirect_argument_bytes: 0,
            indirect_live_in: Results::BOTH,
            indirect_live_out: Results::BOTH,
            are_chained: true,
        }
    }

    pub fn analyse(code: &LinkedCode, main: usize) -> Self {
        let mut entries = BTreeSet::from([main]);
        let mut has_indirect_calls = false;
        let mut at = 0;
        while at < code.len() {
            let (op, len) = code.fused(at);
            has_indirect_calls |= matches!(op, Op::Branch | Op::BranchThrough(_));
            entries.extend(if let Op::Call(label) = op { code.index(label) } else { None });
            at += len;
        }
        let taken = if has_indirect_calls { &code.taken[..] } else { &[] };
        let (cases, indirect): (Vec<_>, Vec<_>) =
            taken.iter().partition(|&&at| code.components().is_inside_function(at));
        entries.extend(&indirect);

        let mut frames = Self::exact(entries.into_iter().collect());
        let bodies = frames.survey_all(code);
        frames.in_shared_code.extend(cases.iter().filter(|at| !frames.by_entry.contains_key(at)));
        frames.in_shared_code.sort_unstable();
        frames.indirect_drops = indirect
            .iter()
            .try_fold(None, |all, &entry| Some(widen(all, frames.of(entry).drops?)))
            .map(Option::unwrap_or_default);
        frames.indirect_argument_bytes =
            indirect.iter().map(|&entry| frames.of(entry).argument_bytes).max().unwrap_or(0);
        for (&entry, blocks) in &bodies.blocks {
            let mut frame = frames.of(entry).clone();
            if let Some(local_bytes) = frame.local_bytes {
                frames.follow_depths(code, blocks, local_bytes, &mut frame);
                frames.by_entry.insert(entry, frame);
            }
        }
        frames.find_chained(code, &bodies);
        frames.assign_slots(code, &bodies);
        frames.find_live_results(code, &bodies, main, &indirect);
        frames
    }

    fn plan_mut(&mut self, entry: usize) -> &mut FramePlan {
        self.by_entry.get_mut(&entry).expect("every entry has been surveyed")
    }

    fn survey_all(&mut self, code: &LinkedCode) -> Bodies {
        let mut bodies = Bodies::default();
        let targets = OnceCell::new();
        let tail_callees = OnceCell::new();
        let mut budgets = FxHashMap::default();
        for &entry in &self.entries {
            let component = code.components().of(entry);
            let budget =
                budgets.entry(component).or_insert(COPY_BUDGET * code.components().size(component));
            if *budget == 0 {
                self.in_shared_code.push(entry);
                self.by_entry.insert(entry, FramePlan::exact());
                continue;
            }
            let blocks = code.blocks(entry, true, &Scope::Component);
            *budget = budget.saturating_sub(
                blocks.iter().map(|block| block.ops.len() + block.successors.len()).sum(),
            );
            let mut frame = survey(code, &blocks);
            let leaps = blocks.iter().any(|block| block.start >= code.len());
            if leaps && code.components().cases(component).len() < code.taken.len() {
                let targets =
                    targets.get_or_init(|| LeapTargets::of(code, code.components().all_cases()));
                frame.allow_for(&targets.frame);
                // Without a frame of its own, it may use its caller's, or go on into a whole function.
                if frame.local_bytes.is_none() || targets.drops_frame {
                    frame.allow_for(
                        &tail_callees.get_or_init(|| LeapTargets::of(code, &code.taken)).frame,
                    );
                    frame.looks_outside |= targets.uses_frame;
                }
            }
            self.by_entry.insert(entry, frame);
            bodies.add(code, entry, blocks);
        }
        bodies
    }

    /// Puts in memory each frame that may be on the stack while some function follows saved frame
    /// pointers: those of that function's callers, and of theirs.
    fn find_chained(&mut self, code: &LinkedCode, bodies: &Bodies) {
        let follows = |frame: &FramePlan| {
            frame.looks_outside || frame.loads_from_sp && frame.storage == Storage::Exact
        };
        self.are_chained = self.by_entry.values().any(follows);
        if !self.are_chained {
            return;
        }
        // The calls that shared code makes are not known.
        let is_root = |frame: &FramePlan| follows(frame) || frame.may_stray;
        let roots = self.entries.iter().filter(|&&entry| is_root(self.of(entry)));
        let mut pending: Vec<_> = roots.map(|&entry| Callee::Direct(entry)).collect();
        if !self.in_shared_code.is_empty() {
            pending.push(Callee::Indirect);
        }
        let mut seen = FxHashSet::default();
        while let Some(callee) = pending.pop() {
            if !seen.insert(callee) {
                continue;
            }
            pending.extend(bodies.calls_of(callee).iter().map(|call| Callee::Direct(call.entry)));
            if let Callee::Direct(entry) = callee {
                let frame = self.plan_mut(entry);
                frame.is_chained = true;
                frame.demand(Storage::InMemory);
                if code.taken.binary_search(&entry).is_ok() {
                    pending.push(Callee::Indirect);
                }
            }
        }
    }

    fn assign_slots(&mut self, code: &LinkedCode, bodies: &Bodies) {
        let exposed = escapes::analyse(code, self, bodies);
        let nothing = Exposed::default();
        for (&entry, blocks) in &bodies.blocks {
            let frame = self.plan_mut(entry);
            if frame.storage == Storage::Slotted {
                slots::assign(frame, blocks, exposed.get(&entry).unwrap_or(&nothing));
            }
        }
    }

    fn find_live_results(
        &mut self,
        code: &LinkedCode,
        bodies: &Bodies,
        main: usize,
        indirect: &[usize],
    ) {
        // Shared code is not analysed, so with any of it both registers stay live everywhere.
        if !self.in_shared_code.is_empty() || self.by_entry.values().any(|frame| frame.may_stray) {
            return;
        }
        let [r32, r64] =
            [false, true].map(|is_r64| results::analyse(code, bodies, main, indirect, is_r64));
        let live_in = |callee| Results {
            r32: r32.live_in.contains(&callee),
            r64: r64.live_in.contains(&callee),
        };
        let live_out = |callee| Results {
            r32: r32.live_out.contains(&callee),
            r64: r64.live_out.contains(&callee),
        };
        for (&entry, frame) in &mut self.by_entry {
            frame.live_in = live_in(Callee::Direct(entry));
            frame.live_out = live_out(Callee::Direct(entry));
        }
        self.indirect_live_in = live_in(Callee::Indirect);
        self.indirect_live_out = live_out(Callee::Indirect);
    }
}
