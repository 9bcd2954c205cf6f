//! A worklist algorithm over one function: follows every path until the states at its labels reach
//! a fixed point.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Subject;
use super::mistake::{Mistake, Report};
use super::state::{AbstractState, FrameState, Kind, Trust};
use super::summaries::{Exit, FunctionFacts, Summaries};
use crate::front::postfix::code::{CODE_START, LinkedCode};
use crate::front::postfix::op::Op;

/// The steps that are left. Functions may share code, so following them all could take quadratic
/// time.
pub(super) struct Budget(usize);

impl Budget {
    pub fn for_code(code: &LinkedCode) -> Self {
        Self(1_000_000 + 64 * code.len())
    }
}

/// Where control goes from an instruction.
pub(super) enum Successor {
    On,
    Jump(u32),
    Either(u32),
    /// To any label of this function whose address is taken.
    Leap,
    Stop,
}

pub(super) struct FunctionChecker<'a> {
    pub subject: &'a Subject<'a>,
    /// Absent in the first walk, which makes them.
    pub summaries: Option<&'a Summaries>,
    pub found: FunctionFacts,
    /// The instruction being looked at, the one before it on this path, and the state before it.
    pub at: usize,
    pub previous: usize,
    pub state: AbstractState,
    /// How many words the callee of the last call uses, if that is known.
    pub argument_words: Option<usize>,
    /// The functions whose exits have been checked for a result, and whether for a double.
    pub checked_results: FxHashSet<(usize, bool)>,
    at_labels: FxHashMap<usize, AbstractState>,
    pending: BTreeSet<usize>,
    reported: FxHashSet<(usize, Mistake)>,
    budget: &'a mut Budget,
}

impl<'a> FunctionChecker<'a> {
    pub fn run(
        subject: &'a Subject,
        summaries: Option<&'a Summaries>,
        entry: usize,
        budget: &'a mut Budget,
    ) -> FunctionFacts {
        let mut walk = Self {
            subject,
            summaries,
            found: FunctionFacts { entry, ..FunctionFacts::default() },
            at: entry,
            previous: entry,
            state: AbstractState::AT_ENTRY,
            argument_words: None,
            checked_results: FxHashSet::default(),
            at_labels: [(entry, AbstractState::AT_ENTRY)].into_iter().collect(),
            pending: [entry].into(),
            reported: FxHashSet::default(),
            budget,
        };
        // Lowest address first. In compiler output that approximates reverse postorder, so a label
        // is usually visited after its predecessors.
        while let Some(label) = walk.pending.pop_first() {
            walk.state = walk.at_labels[&label].clone();
            walk.previous = label;
            if walk.follow(label).is_none() {
                walk.report(entry, Mistake::TooComplex);
                walk.found.is_partial = true;
                break;
            }
        }
        if let Some((depth, enter, access)) = walk.found.lowest_local {
            walk.report(
                enter,
                Mistake::LocalOutsideFrame { access, offset: (depth as i32).wrapping_neg() },
            );
        }
        if let Some(summaries) = summaries.filter(|_| subject.main == Some(entry)) {
            summaries
                .of(entry)
                .exits
                .iter()
                .for_each(|exit| walk.check_exit(entry, exit, None, true));
        }
        walk.found
    }

    pub fn code(&self) -> &'a LinkedCode {
        self.subject.code
    }

    pub fn report(&mut self, at: usize, mistake: Mistake) {
        self.report_in(self.found.entry, at, mistake);
    }

    pub fn report_in(&mut self, function: usize, at: usize, mistake: Mistake) {
        if self.summaries.is_some() && self.reported.insert((at, mistake)) {
            self.found.reports.push(Report { function, at, mistake });
        }
    }

    /// `None` when the budget has run out.
    pub fn spend(&mut self, steps: usize) -> Option<()> {
        let left = self.budget.0.checked_sub(steps);
        self.budget.0 = left.unwrap_or(0);
        left.map(drop)
    }

    /// Goes from `start` to the next label, jump or return.
    fn follow(&mut self, start: usize) -> Option<()> {
        let code = self.code();
        for at in start.. {
            self.spend(1)?;
            self.at = at;
            let flow = self.step(code.op(at));
            // Messages say "missing after this" of `previous`, which makes no sense for these.
            if !matches!(code.op(at), Op::Jump(_) | Op::Nop | Op::Leave) {
                self.previous = at;
            }
            match flow {
                Successor::On => {}
                Successor::Either(address) => {
                    code.index(address).map_or(Some(()), |it| self.go_to(it))?
                }
                Successor::Jump(address) => {
                    return code.index(address).map_or(Some(()), |it| self.go_to(it));
                }
                Successor::Leap => {
                    return self.leap_targets().iter().try_for_each(|&it| self.go_to(it));
                }
                Successor::Stop => break,
            }
            if let Some(is_into_function) = self.runs_on(at + 1) {
                self.report(at, Mistake::MissingReturn { is_into_function });
                self.found.is_partial = true;
                break;
            } else if code.is_jumped_to(at + 1) {
                return self.go_to(at + 1);
            }
        }
        Some(())
    }

    /// `Some` if falling through to `next` leaves this function, and `true` if it enters another.
    fn runs_on(&self, next: usize) -> Option<bool> {
        let is_function = self.subject.entries.contains(&next);
        let has_label = || self.subject.labels.at(CODE_START + next as u32).is_some();
        let is_outside = match (self.code().op(next), self.state.frame) {
            (Op::Invalid, _) => true,
            (Op::Return(_), _) => false,
            (op, FrameState::NotYet) => {
                let is_called = self.code().is_jumped_to(next) || self.subject.main == Some(next);
                matches!(op, Op::Enter(_)) && is_function && is_called
            }
            (_, FrameState::Open { .. }) => is_function,
            // Compilers put an epilogue of their own after the last `return`.
            (Op::Leave, FrameState::Left) if self.state.trust != Trust::OpenEnded => true,
            (_, FrameState::Left) => has_label(),
        };
        is_outside.then_some(is_function)
    }

    /// The labels whose address is taken, between this function's entry and the next one's.
    fn leap_targets(&self) -> &'a [usize] {
        let entry = self.found.entry;
        let end = self.subject.entries.range(entry.max(self.at) + 1..).next().copied();
        let taken = &self.code().taken;
        let own = &taken[taken.partition_point(|&it| it <= entry)..];
        &own[..own.partition_point(|&it| end.is_none_or(|end| it < end))]
    }

    fn go_to(&mut self, label: usize) -> Option<()> {
        let code = self.code();
        self.spend(1 + self.state.stack.len() / 4)?;
        if label != self.found.entry
            && self.subject.entries.contains(&label)
            && !matches!(self.state.frame, FrameState::Open { .. })
        {
            // A tail call.
            self.found.is_partial = true;
            return Some(());
        }
        if matches!(code.op(label), Op::Builtin(_) | Op::Invalid) {
            return Some(());
        }
        // Each path to a shared epilogue is judged alone, so that merging hides nothing.
        if code.op(label) == Op::Leave && matches!(code.op(label + 1), Op::Return(_)) {
            let saved_state = self.state.clone();
            let saved_at = self.at;
            for at in [label, label + 1] {
                self.at = at;
                self.step(code.op(at));
            }
            self.state = saved_state;
            self.at = saved_at;
            return Some(());
        }
        let Some(known) = self.at_labels.get_mut(&label) else {
            self.at_labels.insert(label, self.state.clone());
            self.pending.insert(label);
            return Some(());
        };
        let before = known.clone();
        known.merge(&self.state, label);
        if *known != before {
            self.pending.insert(label);
        }
        if before.stack.len() != self.state.stack.len()
            && before.trust.max(self.state.trust) == Trust::Full
        {
            self.report(label, Mistake::UnevenDepth { user: None });
        }
        Some(())
    }

    pub fn enter(&mut self, local_bytes: i32) {
        let is_nested = matches!(self.state.frame, FrameState::Open { .. });
        self.state.trust = if is_nested { Trust::OpenEnded } else { Trust::Full };
        self.state.frame = FrameState::Open { enter: self.at, local_bytes };
        self.state.stack.clear();
    }

    pub fn leave(&mut self) {
        if self.state.frame == FrameState::NotYet {
            self.report(self.found.entry, Mistake::MissingEnter);
        }
        let top = self.state.stack.last();
        self.found.abandoned_at.extend(
            top.filter(|it| it.origin == self.previous && it.kind != Kind::Top).map(|it| it.origin),
        );
        self.state.stack.clear();
        self.state.frame = FrameState::Left;
    }

    pub fn ret(&mut self, dropped_bytes: i32) {
        let AbstractState { r32, r64, trust, .. } = self.state;
        match self.state.frame {
            FrameState::Open { .. } => self.report(self.at, Mistake::MissingLeave),
            _ if !self.state.stack.is_empty() && trust == Trust::Full => {
                self.report(self.at, Mistake::OperandsAtReturn)
            }
            _ => {}
        }
        let last = self.previous;
        let exit = Exit { r32, r64, last, is_value_left: self.found.abandoned_at.contains(&last) };
        // A later visit knows more than an earlier one.
        self.found.exits.insert((last, self.at), exit);
        self.found.dropped_bytes = dropped_bytes;
    }
}
