//! One running program: passes calls and loops between its interpreter and its compiled code.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use cairn_runtime::Context;
use rustc_hash::FxHashMap;

use super::Stats;
use super::cache::Cache;
use super::jobs::{Code, Product, Spot};
use super::pieces::LARGEST_WHOLE;
use super::routines::Routines;
use super::stack::FrameRoom;
use crate::interp::{Answer, Compiled, Counting, Handover, HotLoop, Interpreter, Routine, Tiers};
use crate::ir::{BlockId, Callbacks, FuncId, Stopped, Unwind};
use crate::jit;
use crate::options::{Engine, Options};
use crate::source::Error;

/// While code is being compiled, the interpreter asks for it again after this many runs.
const RUNS_PER_POLL: u64 = 200;
/// A routine is busy after this many calls.
const BUSY: u32 = 512;
/// A program with this many busy routines would take long to heat them all. If there is a thread to compile
/// on, busy is then hot enough.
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
    /// By the number that the interpreter knows it by. It only grows, so code can be borrowed while it runs.
    code: boxcar::Vec<Code>,
    busy_routines: Cell<usize>,
    has_thread: OnceCell<bool>,
    /// Of the engine that never interprets: the routines that the host has entered.
    entered: RefCell<FxHashMap<FuncId, Compiled>>,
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
    fn compile_now(&self, id: FuncId) -> Result<Compiled, Stopped> {
        if let Some(&known) = self.entered.borrow().get(&id) {
            return Ok(known);
        }
        match self.cache.request(Spot { id, start: None }, 0) {
            Some(Product::Code(code, _)) => {
                Ok(*self.entered.borrow_mut().entry(id).or_insert(Compiled(self.code.push(code))))
            }
            Some(Product::Refused(failure)) => Err(self.cache.recorder.fail(id, failure)),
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

    /// Tells whether that is reason enough to compile it.
    fn note_busy_routine(&self) -> bool {
        self.busy_routines.update(|count| count + 1);
        self.busy_routines.get() >= MANY_BUSY
            && *self.has_thread.get_or_init(|| self.cache.wants_a_thread())
    }

    fn ask<T>(
        &self,
        spot: Spot,
        runs: u64,
        ready: impl FnOnce(Compiled, Option<Handover>) -> T,
    ) -> Answer<T> {
        let threshold = u64::from(self.options.hot_threshold);
        if runs < threshold && !(spot.start.is_none() && self.note_busy_routine()) {
            return Answer::Wait(threshold - runs);
        }
        match self.cache.request(spot, runs) {
            None => Answer::Wait(RUNS_PER_POLL),
            Some(Product::Code(code, handover)) => {
                Answer::Ready(ready(Compiled(self.code.push(code)), handover))
            }
            Some(Product::NotBefore(enough)) => Answer::Wait(enough.saturating_sub(runs)),
            Some(Product::Refused(failure)) => {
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

    fn hot_routine(&self, id: FuncId, runs: u64) -> Answer<Compiled> {
        self.ask(Spot { id, start: None }, runs, |code, _| code)
    }

    fn hot_loop(&self, id: FuncId, start: BlockId, runs: u64) -> Answer<Rc<HotLoop>> {
        let ready = |code, handover: Option<_>| {
            Rc::new(HotLoop::new(code, handover.expect("it is a part")))
        };
        self.ask(Spot { id, start: Some(start) }, runs, ready)
    }

    fn enter(&self, Compiled(index): Compiled, values: &mut [u64]) -> Result<(), Stopped> {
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
