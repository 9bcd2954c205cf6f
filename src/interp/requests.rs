//! Decides what to ask the engine for when a routine or a loop reaches a checkpoint.
//!
//! An inner loop turns hot first, then the loop around it, and then their routine. Compiling each in
//! turn would compile the same blocks three times. So a hot loop asks for the largest unit around it
//! that is entered often, and that is not much larger than itself. It is compiled alone only if there
//! is none, as when it runs for long in one call.

use std::rc::Rc;

use super::code::{Loop, ThreadedCode};
use super::heat::{Heat, Request};
use super::tiers::OsrCode;
use super::{Answer, CodeHandle, Demand, HotSpot, Tier, Tiers, osr};
use crate::ir::BlockId;

/// While a request is pending, a checkpoint after so many runs shows that the code is still wanted.
const PULSE: u64 = 256;
/// A unit is entered often if that happens this many times while the loop inside it turns hot.
const OFTEN: u64 = 4;
/// A loop waits for a unit that is up to this many times its size. Compiling a smaller loop first
/// adds little work, and gets it out of the interpreter much sooner.
const MAX_SIZE_RATIO: usize = 4;
/// Below this many iterations for each entry, OSR would cost much of what it saves.
const SHORT_TRIP: u64 = 12;
/// How many of the loops around a hot one are considered.
const MAX_LEVELS: usize = 8;
/// Baseline code is optimised once it has reported a sample for every so many of its instructions. By
/// then it has run for a few percent of the time that optimising takes.
const INSTRUCTIONS_PER_SAMPLE: usize = 32;
/// A sample stands for as much time as some hundreds of interpreted jumps.
const SAMPLE_EFFORT: u64 = 300;

impl ThreadedCode {
    /// Counts a call, and gives the compiled code if there is some.
    pub fn count_call(&self, tiers: &dyn Tiers) -> Option<CodeHandle> {
        if self.heat.count_if_cold() {
            return None;
        }
        if !self.heat.has_code() {
            self.call_checkpoint(tiers);
        }
        self.heat.code()
    }

    #[inline(never)]
    fn call_checkpoint(&self, tiers: &dyn Tiers) {
        let runs = self.heat.reach_checkpoint();
        self.publish_calls();
        if self.heat.request.get() == Request::Pending {
            self.heat.wait(PULSE);
            self.add_effort(PULSE);
            tiers.poll();
        } else if runs < self.heat.threshold {
            // The inliner wants to know roughly how often a routine that is not yet hot is called.
            self.heat.wait((3 * runs).min(self.heat.threshold - runs));
        } else {
            self.request(None, runs, tiers);
        }
    }

    fn publish_calls(&self) {
        if let Some(profile) = self.profile() {
            profile.set_calls(self.heat.real_runs().max(profile.calls()));
        }
    }

    /// Asks for the code of one of the loops, or else of the routine.
    pub fn request(&self, of_loop: Option<&Loop>, runs: u64, tiers: &dyn Tiers) {
        self.request_tier(of_loop, runs, Tier::Baseline, tiers);
    }

    fn request_tier(&self, of_loop: Option<&Loop>, runs: u64, tier: Tier, tiers: &dyn Tiers) {
        fn mark_pending<T: Clone>(heat: &Heat<T>) {
            heat.request.set(Request::Pending);
            heat.wait(PULSE);
        }
        match of_loop {
            Some(own) => mark_pending(&own.heat),
            None => mark_pending(&self.heat),
        }
        let spot = HotSpot { id: self.id, header: of_loop.map(|own| own.header) };
        tiers.request(Demand { spot, runs, size: of_loop.map_or(self.size, |own| own.size), tier });
    }

    /// Takes a sample from the baseline code of one of the loops, or else of the routine. Tells whether
    /// that has been replaced.
    pub fn sample(&self, header: Option<BlockId>, tiers: &dyn Tiers) -> bool {
        fn is_due<T: Clone>(heat: &Heat<T>, size: usize) -> bool {
            heat.samples.update(|samples| samples + 1);
            heat.tier.get() == Tier::Baseline
                && heat.request.get() == Request::NotMade
                && heat.samples.get() > size / INSTRUCTIONS_PER_SAMPLE
        }
        self.add_effort(SAMPLE_EFFORT);
        tiers.poll();
        let of_loop = header.map(|header| &self.loops[self.loop_of_header[&header]]);
        let is_due = match of_loop {
            Some(own) => {
                self.pulse(own);
                is_due(&own.heat, own.size)
            }
            None => {
                // The inliner must know that the routine is still in use.
                if let Some(profile) = self.profile() {
                    profile.set_calls(profile.calls() + SAMPLE_EFFORT);
                }
                is_due(&self.heat, self.size)
            }
        };
        if is_due {
            self.request_tier(of_loop, u64::from(u32::MAX), Tier::Optimized, tiers);
        }
        of_loop.map_or(self.heat.tier.get(), |own| own.heat.tier.get()) == Tier::Optimized
    }

    /// A checkpoint of a loop that has no code.
    pub fn loop_checkpoint(&self, own: &Loop, tiers: &dyn Tiers) {
        let runs = own.heat.reach_checkpoint();
        if own.heat.request.get() == Request::Pending {
            own.heat.wait(PULSE);
            self.pulse(own);
            return tiers.poll();
        }
        self.publish_calls();
        let Some(Unit { of_loop, request, has_code }) = self.unit_to_wait_for(own) else {
            return self.request(Some(own), runs, tiers);
        };
        own.heat.wait(own.heat.threshold);
        if let Some(outer) = of_loop {
            self.pulse(outer);
        }
        if request == Request::NotMade && !has_code {
            self.request(of_loop, runs, tiers);
        }
    }

    pub fn pulse(&self, own: &Loop) {
        if let Some(profile) = self.profile() {
            profile.pulse(own.header);
        }
    }

    fn unit_to_wait_for<'a>(&'a self, own: &Loop) -> Option<Unit<'a>> {
        let around = std::iter::successors(own.parent, |&outer| self.loops[outer].parent);
        let around = around.take(MAX_LEVELS).map(|outer| Some(&self.loops[outer]));
        let mut runs_before = own.runs_around.borrow_mut();
        let mut chosen = None;
        for (level, of_loop) in around.chain([None]).enumerate() {
            let (runs, size, unit) = match of_loop {
                Some(outer) => (outer.heat.runs(), outer.size, Unit::new(of_loop, &outer.heat)),
                None => (
                    self.heat.real_runs() + self.resumptions.get(),
                    self.size,
                    Unit::new(None, &self.heat),
                ),
            };
            if runs_before.len() == level {
                runs_before.push(0);
            }
            let entries = runs - std::mem::replace(&mut runs_before[level], runs);
            let is_alike = size <= MAX_SIZE_RATIO * own.size;
            let has_short_trips = own.heat.threshold < SHORT_TRIP * entries;
            let is_coming = unit.has_code || unit.request == Request::Pending;
            if entries >= OFTEN
                && unit.request != Request::Declined
                && (is_alike || has_short_trips || is_coming)
            {
                chosen = Some(unit);
            }
        }
        chosen
    }

    pub fn answer(&self, spot: HotSpot, answer: Answer) {
        let own = spot.header.map(|header| &self.loops[self.loop_of_header[&header]]);
        let postpone = |request, until| match own {
            Some(own) => own.heat.postpone(request, until),
            None => self.heat.postpone(request, until),
        };
        match (answer, own) {
            (Answer::Routine { code, tier, deopt_budget }, _) => {
                let effort = self.profile().map_or(0, |profile| profile.effort());
                self.recompile_at.set(deopt_budget.map_or(u64::MAX, |budget| effort + budget));
                self.heat.install(code, tier);
            }
            (Answer::Loop { code, tier, osr_map }, Some(own)) => {
                own.heat.install(Rc::new(OsrCode::new(code, osr_map)), tier);
                osr::arm(self, own);
            }
            (Answer::Loop { .. }, None) => unreachable!("a loop's code is for a loop"),
            (Answer::Later(until), _) => postpone(Request::NotMade, until),
            (Answer::Declined(until), _) => postpone(Request::Declined, until),
        }
    }

    /// Notes that compiled code has left the rest of a call to the interpreter. Once that has cost
    /// enough, the routine is compiled again with the paths that have run since.
    pub fn count_deoptimization(&self, tiers: &dyn Tiers) {
        self.resumptions.update(|count| count + 1);
        let effort = self.profile().map_or(0, |profile| profile.effort());
        if effort >= self.recompile_at.get() && self.heat.request.get() == Request::NotMade {
            self.request(None, u64::from(u32::MAX), tiers);
        }
    }
}

/// A loop, or else the routine, that lies around a hot loop.
struct Unit<'a> {
    of_loop: Option<&'a Loop>,
    request: Request,
    has_code: bool,
}

impl<'a> Unit<'a> {
    fn new<T: Clone>(of_loop: Option<&'a Loop>, heat: &Heat<T>) -> Self {
        Self { of_loop, request: heat.request.get(), has_code: heat.has_code() }
    }
}
