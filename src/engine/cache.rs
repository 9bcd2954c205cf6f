//! The code cache of a running program: has code compiled, installs it and enters it.

use std::cell::{Cell, OnceCell, RefCell};
use std::thread;

use cairn_runtime::{Context, Prefaulter};

use super::backend::{BackendEntry, Runner};
use super::compiler::JobCompiler;
use super::jobs::{CompileJob, CompileReport, JobOutcome};
use super::limits::SizeLimits;
use super::queue::Queue;
use super::record::Recorder;
use super::routines::{RoutineSource, Routines};
use super::stack::FrameRoom;
use crate::interp::{Demand, HotSpot};
use crate::ir::{Callbacks, Layout, Stopped, Unwind};
use crate::jit::CompileError;
use crate::opt::{ALL_STEPS, Optimizer};
use crate::options::{Engine, Options};
use crate::threads::affordable_threads;

pub(super) type Outcomes = Vec<(HotSpot, JobOutcome)>;

pub(super) struct Cache<'a, 'io> {
    context: &'a Context<'io>,
    unwind: &'a Unwind,
    options: &'a Options,
    routines: &'a Routines<'a>,
    room: FrameRoom,
    stack_top: usize,
    /// This is made on first use, so that a short program never pays for it.
    runner: OnceCell<Result<Runner<'a, 'io>, CompileError>>,
    /// Once there is a runner, either this thread has the compiler, or the queue's does.
    compiler: RefCell<Option<JobCompiler>>,
    queue: RefCell<Option<Queue>>,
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
            recorder: Recorder::new(routines.module, options),
            entries: Cell::new(0),
        }
    }

    fn runner(&self) -> Result<&Runner<'a, 'io>, CompileError> {
        let start = || {
            let Options { inline, optimizer_steps, .. } = *self.options;
            let stack_limit = self.stack_top - self.room.usual;
            let (runner, generator) = Runner::new(
                self.context,
                self.unwind,
                stack_limit,
                optimizer_steps.is_some(),
                self.routines.call_table(),
            )?;
            let optimizer = Optimizer::new(inline, optimizer_steps.unwrap_or(ALL_STEPS));
            let mut compiler = Some(JobCompiler::new(
                generator,
                optimizer,
                SizeLimits::new(self.options.max_whole),
            ));
            if self.wants_a_thread() {
                let translated = self.routines.translated.clone();
                let prefaulter = Prefaulter::new(&self.context.memory);
                *self.queue.borrow_mut() = Queue::start(&mut compiler, translated, prefaulter).ok();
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

    fn install(&self, report: CompileReport, is_from_background: bool) -> Outcomes {
        let Some(Ok(runner)) = self.runner.get() else {
            unreachable!("a report without a compiler")
        };
        runner.install(report.update, |frame| self.stack_top - self.room.for_frames_of(frame));
        self.recorder.compiled(report.functions, report.time, is_from_background);
        report.outcomes
    }

    /// Has code compiled. Gives the outcomes, unless that happens on another thread.
    pub fn request(&self, demand: Demand) -> Outcomes {
        if let Err(failure) = self.runner() {
            return vec![(demand.spot, JobOutcome::Refused(failure))];
        }
        let layout = Layout::of(&self.context.memory).checking_proofs(self.options.checks_proofs);
        let is_urgent = self.routines.total_size() >= self.options.baseline_size;
        let job = CompileJob { demand, is_urgent, layout, companions: Vec::new() };
        if let Some(compiler) = &mut *self.compiler.borrow_mut() {
            compiler.run(self.source(), &job, None);
            return self.install(compiler.report(), false);
        }
        self.queue.borrow().as_ref().expect("one of the two has the compiler").submit(job);
        Vec::new()
    }

    /// The outcomes of the next job that the other thread has finished, if there is one.
    #[inline]
    pub fn collect(&self) -> Option<Outcomes> {
        let report = self.queue.borrow_mut().as_mut()?.poll()?;
        Some(self.install(report, true))
    }

    /// Starts the count for the next sample of baseline code.
    pub fn restart_sampling(&self) {
        if let Some(Ok(runner)) = self.runner.get() {
            runner.sample_after(self.options.hot_threshold);
        }
    }

    /// Stops compiling.
    pub fn close(&self) {
        // The statistics count what was finished too late to run.
        while self.collect().is_some() {}
        if let Some(mut queue) = self.queue.take()
            && self.options.ends_process
        {
            queue.detach();
        }
    }

    pub fn enter(
        &self,
        entry: &BackendEntry,
        callbacks: &dyn Callbacks,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        let Some(Ok(runner)) = self.runner.get() else { unreachable!("code without a compiler") };
        self.entries.update(|count| count + 1);
        runner.enter(entry, callbacks, values)
    }
}
