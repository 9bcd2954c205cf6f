//! The thread that compiles while the program goes on.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{io, panic};

use cairn_runtime::Prefaulter;

use super::compiler::JobCompiler;
use super::jobs::{CompileJob, CompileReport};
use super::routines::{RoutineSource, Translated};
use super::schedule::Schedule;
use crate::interp::Tier;
use crate::jit::STACK_RESERVE;
use crate::threads::spawn_elsewhere;

/// Jobs come in bursts, and one that follows within this time finds the thread free.
const FIRST_PAUSE: Duration = Duration::from_micros(500);

/// Dropping it abandons the work that is under way, and ends the thread.
pub(super) struct Queue {
    jobs: Option<Sender<CompileJob>>,
    finished: Receiver<CompileReport>,
    is_cancelled: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Queue {
    /// Takes the compiler, unless no thread can be started.
    pub fn start(
        compiler: &mut Option<JobCompiler>,
        translated: Arc<Translated>,
        prefaulter: Option<Prefaulter>,
    ) -> io::Result<Self> {
        let (jobs, incoming) = mpsc::channel();
        let (outgoing, finished) = mpsc::channel();
        let (hand_over, handed_over) = mpsc::channel();
        let builder =
            thread::Builder::new().name("cairn compiler".into()).stack_size(STACK_RESERVE);
        let thread = spawn_elsewhere(builder, move || {
            if let Ok(mut compiler) = handed_over.recv() {
                let schedule = RefCell::new(Schedule::new());
                Worker {
                    translated: &translated,
                    incoming: &incoming,
                    outgoing: &outgoing,
                    schedule,
                }
                .work(&mut compiler, prefaulter);
            }
        })?;
        let compiler = compiler.take().expect("it is handed over once");
        let is_cancelled = compiler.is_cancelled.clone();
        hand_over.send(compiler).expect("the thread is waiting for it");
        Ok(Self { jobs: Some(jobs), finished, is_cancelled, thread: Some(thread) })
    }

    pub fn submit(&self, job: CompileJob) {
        // If the thread has panicked, `poll` passes that on.
        if let Some(jobs) = &self.jobs {
            let _ = jobs.send(job);
        }
    }

    pub fn poll(&mut self) -> Option<CompileReport> {
        match self.finished.try_recv() {
            Err(TryRecvError::Disconnected) => {
                panic::resume_unwind(self.thread.take()?.join().err()?)
            }
            received => received.ok(),
        }
    }

    /// For a process that is about to exit, and takes the thread with it.
    pub fn detach(&mut self) {
        self.thread = None;
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.is_cancelled.store(true, Relaxed);
        self.jobs = None;
        // A panic has been shown already, and the program has done without the code.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// The thread's side of the queue.
struct Worker<'a> {
    translated: &'a Translated,
    incoming: &'a Receiver<CompileJob>,
    outgoing: &'a Sender<CompileReport>,
    schedule: RefCell<Schedule>,
}

impl Worker<'_> {
    fn work(&self, compiler: &mut JobCompiler, mut prefaulter: Option<Prefaulter>) {
        while !compiler.is_cancelled.load(Relaxed) {
            if self.schedule.borrow().is_empty() {
                let Some(job) = self.wait_for_job(prefaulter.as_mut()) else { return };
                self.add(job);
            }
            let Some(job) = self.next_job(compiler, true) else { continue };
            // Whatever is still being interpreted goes before code that is only slower than it could be.
            let interrupt = |compiler: &mut JobCompiler| {
                while let Some(job) = self.next_job(compiler, false) {
                    compiler.run(self.translated, &job, None);
                    self.report(compiler);
                }
            };
            let is_upgrade = job.demand.tier == Tier::Optimized;
            compiler.run(self.translated, &job, if is_upgrade { Some(&interrupt) } else { None });
            self.report(compiler);
        }
    }

    /// Spends the wait on the program's page faults. Gives `None` once the program has ended.
    fn wait_for_job(&self, prefaulter: Option<&mut Prefaulter>) -> Option<CompileJob> {
        let Some(prefaulter) = prefaulter else { return self.incoming.recv().ok() };
        let mut pause = FIRST_PAUSE;
        loop {
            match self.incoming.recv_timeout(pause) {
                Err(RecvTimeoutError::Timeout) => pause = prefaulter.step(),
                received => return received.ok(),
            }
        }
    }

    fn add(&self, job: CompileJob) {
        let routine =
            self.translated.routine(job.demand.spot.id).expect("what is hot has been translated");
        self.schedule.borrow_mut().add(job, routine);
    }

    fn next_job(&self, compiler: &mut JobCompiler, may_upgrade: bool) -> Option<CompileJob> {
        for job in self.incoming.try_iter() {
            self.add(job);
        }
        let mut schedule = self.schedule.borrow_mut();
        if compiler.is_cancelled.load(Relaxed) || !may_upgrade && schedule.has_only_upgrades() {
            return None;
        }
        let dropped = schedule.refresh();
        if !dropped.is_empty() {
            for job in dropped {
                compiler.drop_job(job);
            }
            self.report(compiler);
        }
        if !may_upgrade && schedule.has_only_upgrades() { None } else { schedule.take_hottest() }
    }

    fn report(&self, compiler: &mut JobCompiler) {
        // The program may have ended, and then nobody is listening.
        let _ = self.outgoing.send(compiler.report());
    }
}
