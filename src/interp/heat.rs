//! Counts the runs of a routine or a loop, and holds its compiled code once there is some.

use std::cell::{Cell, RefCell};

/// The fast path only counts down. When the count runs out comes a *checkpoint*, which updates the
/// profile and may ask for code. The first is after this many runs, so that the inliner and pruning
/// know of a routine that is in use but not yet hot.
const WARM: u64 = 128;

/// What the engine says of hot code.
pub(crate) enum Answer<T> {
    Ready(T),
    /// Ask again after this many runs.
    Wait(u64),
}

impl<T> Answer<T> {
    pub const NEVER: Self = Self::Wait(u64::MAX);
}

pub(super) struct Heat<T> {
    /// Runs until the next checkpoint.
    remaining: Cell<u64>,
    /// How many runs there will have been by then.
    runs: Cell<u64>,
    threshold: u64,
    compiled: RefCell<Option<T>>,
}

impl<T: Clone> Heat<T> {
    pub fn new(threshold: Option<u32>) -> Self {
        let first = threshold.map_or(u64::MAX, |threshold| u64::from(threshold).min(WARM));
        Self {
            remaining: Cell::new(first),
            runs: Cell::new(first),
            threshold: threshold.map_or(u64::MAX, u64::from),
            compiled: RefCell::new(None),
        }
    }

    /// Counts extra runs for code that has called compiled code. Switching tiers is expensive, and
    /// the caller of something hot is likely to turn hot too.
    pub fn boost(&self) {
        self.remaining.set(self.remaining.get().saturating_sub(16));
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

    /// Makes the next count a checkpoint.
    pub fn use_up(&self) {
        self.remaining.set(0);
    }

    pub fn threshold(&self) -> Option<u32> {
        self.threshold.try_into().ok()
    }

    /// Counts one run, and gives the compiled code if there is some. At each checkpoint, `note` is
    /// told the number of runs; and from the threshold on, so is `ask`.
    pub fn count(&self, note: impl FnOnce(u64), ask: impl FnOnce(u64) -> Answer<T>) -> Option<T> {
        if self.count_if_cold() {
            return None;
        }
        if let Some(compiled) = &*self.compiled.borrow() {
            return Some(compiled.clone());
        }
        let runs = self.runs.get();
        note(runs);
        let answer =
            if runs < self.threshold { Answer::Wait(self.threshold - runs) } else { ask(runs) };
        match answer {
            Answer::Ready(compiled) => {
                return Some(self.compiled.borrow_mut().insert(compiled).clone());
            }
            Answer::Wait(more) => {
                self.remaining.set(more);
                self.runs.set(runs.saturating_add(more));
            }
        }
        None
    }

    pub fn has_code(&self) -> bool {
        self.compiled.borrow().is_some()
    }

    /// Drops the compiled code, so that the engine is asked again.
    pub fn forget(&self) {
        self.compiled.take();
    }
}
