//! Chooses the next job for the compiler's thread: the one that saves the most time for its size. Code
//! that is being interpreted goes before baseline code that is to be optimised.
//!
//! The interpreter samples where its time goes. A job's heat is the recent part of that, so what was hot
//! in an earlier phase sinks, and is dropped once it has stopped running. That also spares a small
//! routine whose callers have inlined it in the meantime.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::jobs::CompileJob;
use crate::interp::{Routine, Tier};

/// Heat halves in this time.
const HALF_LIFE: Duration = Duration::from_millis(4);
/// A job whose code has not run for this long is dropped. The interpreter asks again if it does run.
const PATIENCE: Duration = Duration::from_millis(3);
/// Baseline code is heard of less often.
const PATIENCE_WITH_SAMPLES: Duration = Duration::from_millis(100);
/// Reading a profile takes its cache line away from the interpreter, so a long schedule is refreshed
/// less often.
const REFRESH_PERIOD_PER_JOB: Duration = Duration::from_micros(2);
/// Each job costs about as much as this many more instructions.
const OVERHEAD: usize = 30;
/// Small routines are compiled together up to this size, so that they share pages.
const GROUP_SIZE: usize = 400;

struct Waiting {
    job: CompileJob,
    routine: Arc<Routine>,
    heat: f32,
    /// The routine's effort and the loop's pulses, when they were last read.
    effort: u64,
    pulses: u32,
    last_run: Instant,
}

impl Waiting {
    fn refresh(&mut self, now: Instant, decay: f32) {
        let profile = self.routine.profile.as_ref().expect("only profiled routines turn hot");
        let effort = profile.effort() - std::mem::replace(&mut self.effort, profile.effort());
        let has_run = match self.job.demand.spot.header {
            Some(header) => {
                let pulses = profile.pulses(header);
                std::mem::replace(&mut self.pulses, pulses) != pulses
            }
            None => effort > 0,
        };
        self.heat *= decay;
        if has_run {
            self.heat += effort as f32;
            self.last_run = now;
        }
    }

    fn priority(&self) -> f32 {
        self.heat / (self.job.demand.size + OVERHEAD) as f32
    }
}

pub(super) struct Schedule {
    waiting: Vec<Waiting>,
    refreshed: Instant,
}

impl Schedule {
    pub fn new() -> Self {
        Self { waiting: Vec::new(), refreshed: Instant::now() }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn has_only_upgrades(&self) -> bool {
        self.waiting.iter().all(|waiting| waiting.job.demand.tier == Tier::Optimized)
    }

    pub fn add(&mut self, job: CompileJob, routine: Arc<Routine>) {
        // No pulse can have this number yet, so all the effort so far counts as heat.
        let pulses = u32::MAX;
        self.waiting.push(Waiting {
            job,
            routine,
            heat: 0.0,
            effort: 0,
            pulses,
            last_run: Instant::now(),
        });
    }

    /// Reads the profiles again, and removes the jobs whose code has stopped running.
    pub fn refresh(&mut self) -> Vec<CompileJob> {
        let now = Instant::now();
        let elapsed = now - self.refreshed;
        if elapsed < REFRESH_PERIOD_PER_JOB * self.waiting.len() as u32 {
            return Vec::new();
        }
        self.refreshed = now;
        let decay = 0.5f32.powf(elapsed.div_duration_f32(HALF_LIFE));
        for waiting in &mut self.waiting {
            waiting.refresh(now, decay);
        }
        let has_stopped = |waiting: &mut Waiting| {
            let is_upgrade = waiting.job.demand.tier == Tier::Optimized;
            now - waiting.last_run > if is_upgrade { PATIENCE_WITH_SAMPLES } else { PATIENCE }
        };
        self.waiting.extract_if(.., has_stopped).map(|waiting| waiting.job).collect()
    }

    pub fn take_hottest(&mut self) -> Option<CompileJob> {
        self.waiting.sort_by(|a, b| {
            let by_tier = b.job.demand.tier.cmp(&a.job.demand.tier);
            by_tier.then(a.priority().total_cmp(&b.priority()))
        });
        let hottest = self.waiting.pop()?;
        let least = hottest.priority() / 4.0;
        let mut job = hottest.job;
        while job.demand.spot.header.is_none()
            && let Some(next) = self.waiting.pop_if(|next| {
                next.job.demand.spot.header.is_none()
                    && next.job.demand.tier == job.demand.tier
                    && next.priority() >= least
                    && job.demand.size + next.job.demand.size <= GROUP_SIZE
            })
        {
            job.demand.size += next.job.demand.size;
            job.companions.push(next.job.demand.spot.id);
        }
        Some(job)
    }
}
