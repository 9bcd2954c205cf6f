//! One running program: passes calls and loops between its interpreter and its compiled code.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

use cairn_runtime::Context;
use rustc_hash::FxHashMap;

use super::Stats;
use super::backend::BackendEntry;
use super::cache::{Cache, Outcomes};
use super::jobs::JobOutcome;
use super::routines::{RoutineSource, Routines};
use super::sampling::sampled_spot;
use super::stack::FrameRoom;
use crate::interp::{
    Answer, CodeHandle, Counting, Demand, HotSpot, Interpreter, Routine, Tier, Tiers,
};
use crate::ir::{Callbacks, FuncId, Stopped, Unwind};
use crate::jit;
use crate::options::{Engine, Options};
use crate::source::Error;

/// Code whose job was dropped is asked for again after this many more runs.
const RUNS_BEFORE_RETRY: u64 = 200;
/// A routine is busy after this many calls.
const BUSY: u32 = 512;
/// A program with this many busy routines has a flat profile, and would take long to heat them all.
/// If there is a background thread, busy routines are then compiled at once.
const MANY_BUSY: usize = 16;

pub(super) struct Tiered<'a, 'io> {
    context: &'a Context<'io>,
    unwind: &'a Unwind,
    options: &'a Options,
    routines: &'a Routines<'a>,
    room: FrameRoom,
    /// `None` for the engine that never interprets.
    interpreter: Option<Interpreter>,
    cache: Cache<'a, 'io>,
    /// Indexed by [`CodeHandle`]. Append-only, so code can be borrowed while it runs.
    code: boxcar::Vec<BackendEntry>,
    busy_routines: Cell<usize>,
    has_thread: OnceCell<bool>,
    /// For `Engine::Jit`: the routines that the host has entered.
    entered: RefCell<FxHashMap<FuncId, CodeHandle>>,
}

impl<'a, 'io> Tiered<'a, 'io> {
    pub fn new(
        (context, unwind): (&'a Context<'io>, &'a Unwind),
        options: &'a Options,
        routines: &'a Routines<'a>,
        (mut room, stack_top): (FrameRoom, usize),
    ) -> Result<Self, Error> {
        let interpreter =
            (options.engine != Engine::Jit).then(|| room.reserve(Interpreter::new)).transpose()?;
        Ok(Self {
            context,
            unwind,
            options,
            routines,
            room,
            interpreter,
            cache: Cache::new((context, unwind), options, routines, (room, stack_top)),
            code: boxcar::Vec::new(),
            busy_routines: Cell::new(0),
            has_thread: OnceCell::new(),
            entered: RefCell::default(),
        })
    }

    pub fn finish(self) -> Result<Stats, Error> {
        self.cache.close();
        self.routines.check_limit()?;
        let interpreted = self.interpreter.as_ref().map_or(0, |it| it.function_count() as u64);
        let native_entries = self.cache.entries.get();
        let stats = self.cache.recorder.finish()?;
        Ok(Stats { interpreted, native_entries, ..stats })
    }

    #[inline(never)]
    fn compile_now(&self, id: FuncId) -> Result<CodeHandle, Stopped> {
        if let Some(&known) = self.entered.borrow().get(&id) {
            return Ok(known);
        }
        let spot = HotSpot { id, header: None };
        let outcomes = self.cache.request(Demand { spot, runs: 0, size: 0, tier: Tier::Optimized });
        let outcome = outcomes.into_iter().find(|outcome| outcome.0 == spot);
        match outcome.expect("this engine compiles synchronously").1 {
            JobOutcome::Routine { entry, .. } => {
                Ok(*self.entered.borrow_mut().entry(id).or_insert(self.handle(entry)))
            }
            JobOutcome::Refused(failure) => Err(self.cache.recorder.fail(id, failure)),
            _ => unreachable!("this engine compiles every routine that it is asked for"),
        }
    }

    fn handle(&self, entry: BackendEntry) -> CodeHandle {
        CodeHandle(self.code.push(entry))
    }

    #[inline(always)]
    fn on_tier<T>(&self, is_native: bool, run: impl FnOnce() -> T) -> T {
        let before = self.context.is_native.replace(is_native);
        let result = run();
        self.context.is_native.set(before);
        result
    }

    /// Counts one more busy routine, and tells whether to compile it before it reaches the
    /// threshold.
    fn note_busy_routine(&self) -> bool {
        self.busy_routines.update(|count| count + 1);
        self.busy_routines.get() >= MANY_BUSY
            && *self.has_thread.get_or_init(|| self.cache.wants_a_thread())
    }

    fn answer(&self, spot: HotSpot, answer: Answer) {
        self.interpreter.as_ref().expect("only the interpreter asks").answer(spot, answer);
    }

    #[inline(never)]
    fn deliver(&self, outcomes: Outcomes) {
        for (spot, outcome) in outcomes {
            let answer = match outcome {
                JobOutcome::Routine { entry, tier, deopt_budget } => {
                    Answer::Routine { code: self.handle(entry), tier, deopt_budget }
                }
                JobOutcome::Loop { entry, tier, osr_map } => {
                    Answer::Loop { code: self.handle(entry), tier, osr_map }
                }
                JobOutcome::Dropped { runs } => Answer::Later(runs + RUNS_BEFORE_RETRY),
                JobOutcome::NotBefore(runs) => Answer::Declined(runs),
                JobOutcome::Refused(failure) => {
                    self.cache.recorder.refused(spot.id, failure);
                    Answer::Declined(u64::MAX)
                }
            };
            self.answer(spot, answer);
        }
    }
}

impl Tiers for Tiered<'_, '_> {
    fn routine(&self, id: FuncId) -> (Arc<Routine>, Option<Counting>) {
        let routine = self.routines.get(id);
        let counting = Counting {
            threshold: self.options.hot_threshold,
            call_threshold: self.options.hot_threshold.min(BUSY),
        };
        (
            routine,
            (self.options.engine == Engine::Tiered && jit::is_supported()).then_some(counting),
        )
    }

    fn frame_room(&self, frame_bytes: usize) -> usize {
        self.room.for_frames_of(frame_bytes)
    }

    fn table_entry(&self, index: usize) -> FuncId {
        self.routines.call_table()[index]
    }

    fn request(&self, demand: Demand) {
        let threshold = u64::from(self.options.hot_threshold);
        if demand.runs < threshold && !self.note_busy_routine() {
            return self.answer(demand.spot, Answer::Later(threshold));
        }
        self.deliver(self.cache.request(demand));
    }

    fn poll(&self) {
        while let Some(outcomes) = self.cache.collect() {
            self.deliver(outcomes);
        }
    }

    fn enter(&self, CodeHandle(index): CodeHandle, values: &mut [u64]) -> Result<(), Stopped> {
        self.on_tier(true, || self.cache.enter(&self.code[index], self, values))
    }
}

impl Callbacks for Tiered<'_, '_> {
    fn call(&self, id: FuncId, values: &mut [u64]) -> Result<(), Stopped> {
        match &self.interpreter {
            Some(interpreter) if id == FuncId::SAMPLE => {
                self.cache.restart_sampling();
                values[0] = interpreter.sample(self, sampled_spot(values)).into();
                Ok(())
            }
            Some(interpreter) => self
                .on_tier(false, || interpreter.call(self, self.context, self.unwind, id, values)),
            None if id == FuncId::TABLE => {
                self.call(self.table_entry(values[values.len() - 1] as usize), values)
            }
            None => self.enter(self.compile_now(id)?, values),
        }
    }
}
