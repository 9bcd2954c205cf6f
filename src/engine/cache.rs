//! The code cache of a running program: requests compilation, installs the results and enters them.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::hash_map;
use std::thread;

use cairn_runtime::Context;
use rustc_hash::FxHashMap;

use super::backend::{BackendEntry, Runner};
use super::jobs::{CompileJob, CompileReport, CompiledCode, HotSpot, JobCompiler, JobOutcome};
use super::queue::Queue;
use super::record::Recorder;
use super::routines::{RoutineSource, Routines};
use super::stack::FrameRoom;
use crate::ir::{Callbacks, Function, Layout, Stopped, Unwind};
use crate::jit::CompileError;
use crate::opt::{ALL_STEPS, Optimizer};
use crate::options::{Engine, Options};
use crate::threads::affordable_threads;

/// Each loop that ended before its code was ready raises the threshold for loops by this many runs,
/// up to a limit.
const BACKOFF: u64 = 200;
const MOST_BACKOFFS: u64 = 500;
/// While this many jobs wait, new ones are turned away. Their routines may well be compiled anyway,
/// as callees of the waiting ones.
const LONGEST_QUEUE: usize = 32;

pub(super) struct Cache<'a, 'io> {
    context: &'a Context<'io>,
    unwind: &'a Unwind,
    options: &'a Options,
    routines: &'a Routines<'a>,
    room: FrameRoom,
    stack_top: usize,
    /// Made on first use, so that a short program never pays for it.
    runner: OnceCell<Result<Runner<'a, 'io>, CompileError>>,
    /// Once there is a runner, either this thread has the compiler, or the queue's does.
    compiler: RefCell<Option<JobCompiler>>,
    queue: RefCell<Option<Queue>>,
    /// Background jobs: `None` while one is pending, then its outcome until `request` claims it.
    submitted: RefCell<FxHashMap<HotSpot, Option<JobOutcome>>>,
    /// How many of those jobs are not done.
    waiting: Cell<usize>,
    /// How many unclaimed outcomes are for loops, which may have ended for good.
    unclaimed_loops: Cell<u64>,
    pub recorder: Recorder<'a>,
    pub entries: Cell<u64>,
}

impl<'a, 'io> Cache<'a, 'io> {
    pub fn new(
        (context, unwind): (&'a Context<'io>, &'a Unwind),
        options: &'a Options,
        routines: &'a Routines<'a>,
        (room, stack_top): (FrameRoom, usize),
    ) -> Self {
        Self {
            context,
            unwind,
            options,
            routines,
            room,
            stack_top,
            runner: OnceCell::new(),
            compiler: RefCell::default(),
            queue: RefCell::default(),
            submitted: RefCell::default(),
            waiting: Cell::new(0),
            unclaimed_loops: Cell::new(0),
            recorder: Recorder::new(routines.module, options),
            entries: Cell::new(0),
        }
    }

    fn runner(&self) -> Result<&Runner<'a, 'io>, CompileError> {
        let start = || {
            let Options { inline, optimizer_steps, .. } = *self.options;
            let stack_limit = self.stack_top - self.room.usual;
            let (runner, generator) =
                Runner::new(self.context, self.unwind, stack_limit, optimizer_steps.is_some())?;
            let optimizer = Optimizer::new(inline, optimizer_steps.unwrap_or(ALL_STEPS));
            let mut compiler = Some(JobCompiler::new(generator, optimizer));
            if self.wants_a_thread() {
                *self.queue.borrow_mut() =
                    Queue::start(&mut compiler, self.routines.translated.clone()).ok();
            }
            *self.compiler.borrow_mut() = compiler;
            Ok(runner)
        };
        self.runner.get_or_init(start).as_ref().map_err(Clone::clone)
    }

    pub fn wants_a_thread(&self) -> bool {
        let by_default = || {
            self.options.hot_threshold == Options::default().hot_threshold
                && thread::available_parallelism().is_ok_and(|cores| cores.get() > 1)
                && affordable_threads() > 1
        };
        self.options.engine == Engine::Tiered && self.options.background.unwrap_or_else(by_default)
    }

    fn source(&self) -> &dyn RoutineSource {
        if self.options.engine == Engine::Jit { self.routines } else { &*self.routines.translated }
    }

    fn job(&self, spot: HotSpot, runs: u64) -> CompileJob {
        CompileJob::new(spot, runs, Layout::of(&self.context.memory))
    }

    fn install(&self, runner: &Runner, report: CompileReport, is_from_background: bool) {
        runner.install(report.update, |frame| self.stack_top - self.room.for_frames_of(frame));
        self.recorder.compiled(report.functions, report.time, is_from_background);
    }

    /// Has `spot` compiled, unless that is under way. `None` until it is done.
    pub fn request(&self, spot: HotSpot, runs: u64) -> Option<JobOutcome> {
        let runner = match self.runner() {
            Ok(runner) => runner,
            Err(failure) => return Some(JobOutcome::Refused(failure)),
        };
        if let Some(compiler) = &mut *self.compiler.borrow_mut() {
            let mut job = self.job(spot, runs);
            let outcome =
                std::iter::repeat_with(|| compiler.step(self.source(), &mut job)).flatten().next();
            self.install(runner, compiler.report(), false);
            return outcome;
        }
        self.collect(runner);
        let backoff = BACKOFF * self.unclaimed_loops.get().min(MOST_BACKOFFS);
        let enough = spot.start.map_or(0, |_| u64::from(self.options.hot_threshold) + backoff);
        match self.submitted.borrow_mut().entry(spot) {
            hash_map::Entry::Occupied(slot) if slot.get().is_some() => {
                self.unclaimed_loops.update(|count| count - u64::from(spot.start.is_some()));
                return slot.remove();
            }
            hash_map::Entry::Occupied(_) => {}
            hash_map::Entry::Vacant(_) if runs < enough => {
                return Some(JobOutcome::NotBefore(enough));
            }
            hash_map::Entry::Vacant(_) if self.waiting.get() == LONGEST_QUEUE => {}
            hash_map::Entry::Vacant(slot) => {
                self.waiting.update(|count| count + 1);
                slot.insert(None);
                self.queue
                    .borrow()
                    .as_ref()
                    .expect("the compiler is there")
                    .submit(self.job(spot, runs));
            }
        }
        None
    }

    /// Takes what the other thread has finished.
    fn collect(&self, runner: &Runner) {
        while let Some((spot, outcome, report)) =
            self.queue.borrow_mut().as_mut().and_then(Queue::poll)
        {
            self.install(runner, report, true);
            self.submitted.borrow_mut().insert(spot, Some(outcome));
            self.waiting.update(|count| count - 1);
            self.unclaimed_loops.update(|count| count + u64::from(spot.start.is_some()));
        }
    }

    /// Stops compiling.
    pub fn close(&self) {
        if let Some(Ok(runner)) = self.runner.get() {
            self.collect(runner);
        }
        if let Some(mut queue) = self.queue.take().filter(|_| self.options.ends_process) {
            queue.detach();
        }
    }

    pub fn enter(
        &self,
        code: &CompiledCode,
        callbacks: &dyn Callbacks,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        let Some(Ok(runner)) = self.runner.get() else { unreachable!("code without a compiler") };
        let enter = |entry: &BackendEntry, values: &mut [u64]| {
            self.entries.update(|count| count + 1);
            runner.enter(entry, callbacks, values)
        };
        match code {
            CompiledCode::Whole(entry) => enter(entry, values),
            CompiledCode::InPieces(pieces) => {
                pieces.run(values, |piece| self.compile_piece(runner, piece), enter)
            }
        }
    }

    /// Compiles a piece on first use. Only `Engine::Jit` does so: the tiered engine compiles all
    /// pieces beforehand.
    #[inline(never)]
    fn compile_piece(&self, runner: &Runner, piece: Function) -> Result<BackendEntry, Stopped> {
        let mut compiler = self.compiler.borrow_mut();
        let compiler = compiler.as_mut().expect("that engine compiles in line");
        let id = piece.id;
        let entry = compiler.piece(self.source(), &self.job(HotSpot { id, start: None }, 0), piece);
        self.install(runner, compiler.report(), false);
        entry.map_err(|failure| self.recorder.fail(id, failure))
    }
}
