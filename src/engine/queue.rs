//! The thread that compiles while the program goes on.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::{io, panic};

use super::jobs::{CompileJob, CompileReport, HotSpot, JobCompiler, JobOutcome};
use super::routines::Translated;
use crate::jit::STACK_RESERVE;
use crate::threads::spawn_elsewhere;

pub(super) type Finished = (HotSpot, JobOutcome, CompileReport);

/// Dropping it abandons the work that is under way, and ends the thread.
pub(super) struct Queue {
    jobs: Option<Sender<CompileJob>>,
    finished: Receiver<Finished>,
    is_cancelled: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Queue {
    /// Takes the compiler, unless no thread can be started.
    pub fn start(
        compiler: &mut Option<JobCompiler>,
        translated: Arc<Translated>,
    ) -> io::Result<Self> {
        let (jobs, incoming) = mpsc::channel();
        let (outgoing, finished) = mpsc::channel();
        let (hand_over, handed_over) = mpsc::channel();
        let builder =
            thread::Builder::new().name("cairn compiler".into()).stack_size(STACK_RESERVE);
        let thread = spawn_elsewhere(builder, move || {
            if let Ok(compiler) = handed_over.recv() {
                work(compiler, &translated, &incoming, &outgoing);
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

    pub fn poll(&mut self) -> Option<Finished> {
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

/// The newest job goes first, since what turned hot long ago may have ended. A job that is compiled in
/// pieces does its next piece only when nothing else waits.
fn work(
    mut compiler: JobCompiler,
    translated: &Translated,
    incoming: &Receiver<CompileJob>,
    outgoing: &Sender<Finished>,
) {
    let mut waiting = VecDeque::new();
    while !compiler.is_cancelled.load(Relaxed) {
        waiting.extend(incoming.try_iter());
        let Some(mut job) = waiting.pop_back().or_else(|| incoming.recv().ok()) else { return };
        match compiler.step(translated, &mut job) {
            Some(outcome) => _ = outgoing.send((job.spot, outcome, compiler.report())),
            None => waiting.push_front(job),
        }
    }
}
