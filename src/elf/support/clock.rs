//! Times the phases of a link.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub struct Clock {
    started: Instant,
    ends: boxcar::Vec<(&'static str, Instant)>,
    /// In nanoseconds, over all threads.
    relocating: AtomicU64,
}

impl Clock {
    pub fn start() -> Self {
        Self { started: Instant::now(), ends: boxcar::Vec::new(), relocating: 0.into() }
    }

    pub fn end(&self, phase: &'static str) {
        self.ends.push((phase, Instant::now()));
    }

    /// Relocating is no phase of its own: each thread does it between copying and writing.
    pub fn add_relocating(&self, time: Duration) {
        self.relocating.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    /// Ends the last phase. One thread's share of the relocating is taken out of it.
    pub fn end_writing(&self, threads: usize) {
        let now = Instant::now();
        let start = self.ends.iter().last().map_or(self.started, |(_, &(_, end))| end);
        let relocating = Duration::from_nanos(self.relocating.load(Relaxed) / threads as u64);
        self.ends.push(("relocate", now.min(start + relocating)));
        self.ends.push(("write", now));
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn phases(&self) -> Vec<(&'static str, Duration)> {
        let mut start = self.started;
        let ends = self.ends.iter().map(|(_, &end)| end);
        ends.map(|(phase, end)| (phase, end - std::mem::replace(&mut start, end))).collect()
    }
}
