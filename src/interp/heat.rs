//! Counts the runs of a routine or a loop, and holds its compiled code once there is some.
//!
//! The fast path only counts down. When the count runs out comes a *checkpoint*, which updates the
//! profile and may ask for code. Code keeps the count at zero, so every run then finds it.

use std::cell::{Cell, RefCell};

use super::Tier;

/// Nothing runs this often, and a sum of two such counts does not overflow.
const NEVER: u64 = 1 << 62;

/// Where a request for code stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Request {
    NotMade,
    Pending,
    /// The engine has said that it is not worth compiling, at least for now.
    Declined,
}

pub(super) struct Heat<T> {
    /// How many runs are left until the next checkpoint, and how many there will have been by then.
    remaining: Cell<u64>,
    due: Cell<u64>,
    /// How many of the counted runs came from [`boost`](Self::boost).
    boosted: Cell<u64>,
    pub threshold: u64,
    pub request: Cell<Request>,
    compiled: RefCell<Option<T>>,
    /// The tier of that code, and how many samples it has reported.
    pub tier: Cell<Tier>,
    pub samples: Cell<usize>,
}

impl<T: Clone> Heat<T> {
    /// The first checkpoint comes after `first` runs, or at the threshold if that is sooner.
    pub fn new(threshold: Option<u32>, first: u64) -> Self {
        let first = threshold.map_or(NEVER, |threshold| first.min(threshold.into()));
        Self {
            remaining: first.into(),
            due: first.into(),
            boosted: 0.into(),
            threshold: threshold.map_or(NEVER, u64::from),
            request: Request::NotMade.into(),
            compiled: RefCell::new(None),
            tier: Tier::Baseline.into(),
            samples: 0.into(),
        }
    }

    /// Counts extra runs for a call that has switched tiers, which is expensive.
    pub fn boost(&self, runs: u64) {
        let extra = self.remaining.get().min(runs);
        self.remaining.update(|remaining| remaining - extra);
        self.boosted.update(|boosted| boosted + extra);
    }

    /// Counts one run, unless a checkpoint is due.
    #[inline(always)]
    pub fn count_if_cold(&self) -> bool {
        self.count_many_if_cold(1)
    }

    #[inline(always)]
    pub fn count_many_if_cold(&self, runs: u64) -> bool {
        let is_cold = self.remaining.get() > runs;
        if is_cold {
            self.remaining.set(self.remaining.get() - runs);
        }
        is_cold
    }

    /// Starts a checkpoint, and gives the number of runs, boosts included.
    pub fn reach_checkpoint(&self) -> u64 {
        self.remaining.set(0);
        self.due.get()
    }

    /// Puts the next checkpoint `more` runs from now.
    pub fn wait(&self, more: u64) {
        if !self.has_code() {
            let more = more.min(NEVER);
            self.due.set(self.runs() + more);
            self.remaining.set(more);
        }
    }

    pub fn runs(&self) -> u64 {
        self.due.get() - self.remaining.get()
    }

    pub fn real_runs(&self) -> u64 {
        self.runs() - self.boosted.get()
    }

    pub fn code(&self) -> Option<T> {
        self.compiled.borrow().clone()
    }

    pub fn has_code(&self) -> bool {
        self.compiled.borrow().is_some()
    }

    pub fn install(&self, code: T, tier: Tier) {
        self.tier.set(tier);
        self.wait(0);
        self.request.set(Request::NotMade);
        self.compiled.replace(Some(code));
    }

    /// Notes that there is no code yet, and when to ask for it again.
    pub fn postpone(&self, request: Request, until: u64) {
        self.request.set(request);
        self.wait(until.saturating_sub(self.runs()));
    }
}
