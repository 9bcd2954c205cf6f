//! One running program: passes calls and loops between its interpreter and its compiled code.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use cairn_runtime::Context;
use rustc_hash::FxHashMap;

use super::Stats;
use super::cache::Cache;
use super::jobs::{CompiledCode, HotSpot, JobOutcome};
use super::pieces::LARGEST_WHOLE;
use super::routines::Routines;
use super::stack::FrameRoom;
use crate::interp::{Answer, CodeHandle, Counting, Interpreter, OsrCode, OsrMap, Routine, Tiers};
use crate::ir::{BlockId, Callbacks, FuncId, Stopped, Unwind};
use crate::jit;
use crate::options::{Engine, Options};
use crate::source::Error;

/// While code is being compiled, the interpreter asks for it again after this many runs.
const RUNS_PER_POLL: u64 = 200;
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
    code: boxcar::Vec<CompiledCode>,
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
        match self.cache.request(HotSpot { id, start: None }, 0) {
            Some(JobOutcome::Code(code, _)) => {
                Ok(*self.entered.borrow_mut().entry(id).or_insert(CodeHandle(self.code.push(code))))
            }
            Some(JobOutcome::Refused(failure)) => Err(self.cache.recorder.fail(id, failure)),
            _ => unreachable!("this engine compiles in line, and at once"),
        }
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

    fn ask<T>(
        &self,
        spot: HotSpot,
        runs: u64,
        ready: impl FnOnce(CodeHandle, Option<OsrMap>) -> T,
    ) -> Answer<T> {
        let threshold = u64::from(self.options.hot_threshold);
        if runs < threshold && !(spot.start.is_none() && self.note_busy_routine()) {
            return Answer::Wait(threshold - runs);
        }
        match self.cache.request(spot, runs) {
            None => Answer::Wait(RUNS_PER_POLL),
            Some(JobOutcome::Code(code, osr_map)) => {
                Answer::Ready(ready(CodeHandle(self.code.push(code)), osr_map))
            }
            Some(JobOutcome::NotBefore(enough)) => Answer::Wait(enough.saturating_sub(runs)),
            Some(JobOutcome::Refused(failure)) => {
                self.cache.recorder.refused(spot.id, failure);
                Answer::NEVER
            }
        }
    }
}

impl Tiers for Tiered<'_, '_> {
    fn routine(&self, id: FuncId) -> (Arc<Routine>, Option<Counting>) {
        let routine = self.routines.get(id);
        let counting = Counting {
            threshold: self.options.hot_threshold,
            call_threshold: self.options.hot_threshold.min(BUSY),
            is_huge: routine.size > LARGEST_WHOLE,
        };
        (
            routine,
            (self.options.engine == Engine::Tiered && jit::is_supported()).then_some(counting),
        )
    }

    fn frame_room(&self, frame_bytes: usize) -> usize {
        self.room.for_frames_of(frame_bytes)
    }

    fn hot_routine(&self, id: FuncId, runs: u64) -> Answer<CodeHandle> {
        self.ask(HotSpot { id, start: None }, runs, |code, _| code)
    }

    fn hot_loop(&self, id: FuncId, start: BlockId, runs: u64) -> Answer<Rc<OsrCode>> {
        let ready =
            |code, osr_map: Option<_>| Rc::new(OsrCode::new(code, osr_map.expect("it is a part")));
        self.ask(HotSpot { id, start: Some(start) }, runs, ready)
    }

    fn enter(&self, CodeHandle(index): CodeHandle, values: &mut [u64]) -> Result<(), Stopped> {
        self.on_tier(true, || self.cache.enter(&self.code[index], self, values))
    }
}

impl Callbacks for Tiered<'_, '_> {
    fn call(&self, id: FuncId, values: &mut [u64]) -> Result<(), Stopped> {
        match &self.interpreter {
            Some(interpreter) => self
                .on_tier(false, || interpreter.call(self, self.context, self.unwind, id, values)),
            None => self.enter(self.compile_now(id)?, values),
        }
    }
}
