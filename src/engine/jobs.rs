//! Runs compile jobs. Their inputs and outputs are `Send`, so they can run on a background thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};

use super::backend::{BackendEntry, CodeGenerator, Update};
use super::pieces::{LARGEST_WHOLE, Pieces};
use super::policy::{Policy, RUNS_PER_INSTRUCTION, Selection};
use super::regions::Region;
use super::routines::RoutineSource;
use crate::interp::{OsrExit, OsrMap};
use crate::ir::{BlockId, FuncId, Function, Layout};
use crate::jit::{CodeRange, CompileError, NamedFunction};
use crate::opt::Optimizer;
use crate::source::printable;

/// Callees join a batch until it has this many instructions. Calls within a batch are direct.
const BATCH_SIZE: usize = 2000;

/// What has turned hot: a routine, or the part of one that starts at a block.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct HotSpot {
    pub id: FuncId,
    pub start: Option<BlockId>,
}

pub(super) struct CompileJob {
    pub spot: HotSpot,
    pub runs: u64,
    pub layout: Layout,
    /// The state of an OSR job that is compiled piece by piece, once it is under way.
    progress: Option<(Box<Pieces>, OsrMap)>,
}

#[derive(Clone)]
pub(super) enum CompiledCode {
    Whole(BackendEntry),
    InPieces(Arc<Pieces>),
}

pub(super) enum JobOutcome {
    /// Code for OSR comes with its map.
    Code(CompiledCode, Option<OsrMap>),
    /// It is not worth compiling before it has run so often.
    NotBefore(u64),
    Refused(CompileError),
}

/// What the thread that runs the program must know of the work since it was last told.
pub(super) struct CompileReport {
    pub update: Update,
    pub functions: Vec<CompiledFunction>,
    pub time: Duration,
}

/// One function's machine code.
pub(super) struct CompiledFunction {
    pub name: String,
    /// Why it was compiled, in words.
    pub reason: String,
    pub code: CodeRange,
}

pub(super) struct JobCompiler {
    generator: CodeGenerator,
    optimizer: Optimizer,
    policies: FxHashMap<FuncId, Policy>,
    pub is_cancelled: Arc<AtomicBool>,
    compiled: Vec<CompiledFunction>,
    time: Duration,
}

impl CompileJob {
    pub fn new(spot: HotSpot, runs: u64, layout: Layout) -> Self {
        Self { spot, runs, layout, progress: None }
    }
}

impl JobCompiler {
    pub fn new(generator: CodeGenerator, optimizer: Optimizer) -> Self {
        let policies = FxHashMap::default();
        Self {
            generator,
            optimizer,
            policies,
            is_cancelled: Arc::default(),
            compiled: Vec::new(),
            time: Duration::ZERO,
        }
    }

    pub fn report(&mut self) -> CompileReport {
        CompileReport {
            update: self.generator.take_update(),
            functions: std::mem::take(&mut self.compiled),
            time: std::mem::take(&mut self.time),
        }
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let started = Instant::now();
        let result = work(self);
        self.time += started.elapsed();
        result
    }

    /// Does a job, or the next step of a long one. `None` while there is more to do.
    pub fn step(&mut self, source: &dyn RoutineSource, job: &mut CompileJob) -> Option<JobOutcome> {
        let step = |this: &mut Self| match job.spot.start {
            _ if job.progress.is_some() => this.next_piece(source, job),
            // With an interpreter, a huge routine is entered by OSR and not compiled whole.
            None if source.calls(job.spot.id).is_some()
                && source.size(job.spot.id) > Some(LARGEST_WHOLE) =>
            {
                Ok(Some(JobOutcome::NotBefore(u64::MAX)))
            }
            None => this.routine(source, job).map(|code| Some(JobOutcome::Code(code, None))),
            Some(start) => this.part(source, job, start),
        };
        self.timed(step).unwrap_or_else(|failure| Some(JobOutcome::Refused(failure)))
    }

    fn routine(
        &mut self,
        source: &dyn RoutineSource,
        job: &CompileJob,
    ) -> Result<CompiledCode, CompileError> {
        let id = job.spot.id;
        if source.size(id) > Some(LARGEST_WHOLE) {
            // Its pieces are compiled as they are reached.
            return Ok(CompiledCode::InPieces(Arc::new(Pieces::new(source.function(id)))));
        }
        if !self.generator.is_compiled(id) {
            let functions = self.optimizer.routine(source, &job.layout, id);
            self.batch(source, job, functions, false, describe(source, job.spot))?;
        }
        self.generator.entry(id).map(CompiledCode::Whole)
    }

    fn part(
        &mut self,
        source: &dyn RoutineSource,
        job: &mut CompileJob,
        start: BlockId,
    ) -> Result<Option<JobOutcome>, CompileError> {
        let routine = source.routine(job.spot.id).expect("it is running");
        let policy = self.policies.entry(job.spot.id).or_insert_with(|| Policy::new(&routine));
        let Selection { blocks, unreached } = match policy.select(&routine, start, job.runs) {
            Ok(selection) => selection,
            Err(runs) => return Ok(Some(JobOutcome::NotBefore(runs))),
        };
        // The cost of OSR transitions matters only in a huge routine, which would keep paying it. A
        // small one is soon compiled whole.
        let leaving_cost =
            if routine.size > LARGEST_WHOLE { policy.leaving_cost(&routine, &blocks) } else { 0.0 };
        let work = blocks.iter().map(|&id| routine.function[id].size()).sum::<usize>() as f32;
        if leaving_cost > work {
            return Ok(Some(JobOutcome::NotBefore(job.runs.saturating_mul(16))));
        }
        let odds = |block| routine.profile.as_ref()?.odds(block);
        let Region { function, exits } = policy.analysis.cut_part(&routine.function, &blocks, odds);
        let exits = exits.into_iter().map(|(block, outputs)| OsrExit {
            block,
            outputs,
            is_early: unreached.contains(&block),
        });
        let osr_map = OsrMap {
            inputs: policy.analysis.inputs(&routine.function, start),
            exits: exits.collect(),
            early_exit_budget: RUNS_PER_INSTRUCTION / 10 * function.size() as u64,
        };
        if function.size() > LARGEST_WHOLE {
            let pieces = Box::new(Pieces::new(function));
            if leaving_cost + pieces.crossing_cost() > work {
                return Ok(Some(JobOutcome::NotBefore(u64::MAX)));
            }
            job.progress = Some((pieces, osr_map));
            return Ok(None);
        }
        let entry = self.region(source, job, function, describe(source, job.spot))?;
        Ok(Some(JobOutcome::Code(CompiledCode::Whole(entry), Some(osr_map))))
    }

    /// Once a piece is running there is no way back to the interpreter, so all are compiled first.
    fn next_piece(
        &mut self,
        source: &dyn RoutineSource,
        job: &mut CompileJob,
    ) -> Result<Option<JobOutcome>, CompileError> {
        let (pieces, osr_map) = job.progress.take().expect("it is under way");
        if pieces.compile_next(|piece| self.piece_now(source, job, piece))? {
            job.progress = Some((pieces, osr_map));
            return Ok(None);
        }
        Ok(Some(JobOutcome::Code(CompiledCode::InPieces(pieces.into()), Some(osr_map))))
    }

    /// Compiles a piece that has been reached.
    pub fn piece(
        &mut self,
        source: &dyn RoutineSource,
        job: &CompileJob,
        function: Function,
    ) -> Result<BackendEntry, CompileError> {
        self.timed(|this| this.piece_now(source, job, function))
    }

    fn piece_now(
        &mut self,
        source: &dyn RoutineSource,
        job: &CompileJob,
        function: Function,
    ) -> Result<BackendEntry, CompileError> {
        let (whole, _) = describe(source, job.spot);
        self.region(source, job, function, (format!("a piece of {whole}"), "reached"))
    }

    fn region(
        &mut self,
        source: &dyn RoutineSource,
        job: &CompileJob,
        function: Function,
        description: (String, &str),
    ) -> Result<BackendEntry, CompileError> {
        let function = self.optimizer.fragment(source, &job.layout, function);
        Ok(self
            .batch(source, job, vec![function], true, description)?
            .expect("a boxed function has an entry"))
    }

    /// Compiles a routine and its worker, or a `boxed` region, with the callees that are likely to run.
    fn batch(
        &mut self,
        source: &dyn RoutineSource,
        job: &CompileJob,
        mut batch: Vec<Function>,
        boxed: bool,
        (name, reason): (String, &str),
    ) -> Result<Option<BackendEntry>, CompileError> {
        let is_cancelled = || self.is_cancelled.load(Relaxed);
        let mut seen: FxHashSet<_> = (!boxed).then_some(batch[0].id).into_iter().collect();
        let mut size = 0;
        let mut next = 0;
        while let Some(caller) = batch.get(next) {
            let callees: Vec<_> =
                caller.calls().filter(|call| !call.cold).map(|call| call.callee).collect();
            for id in callees {
                let is_wanted = size < BATCH_SIZE
                    && !id.is_worker()
                    && !self.generator.is_compiled(id)
                    && seen.insert(id);
                if is_wanted
                    && !is_cancelled()
                    && source.size(id).is_some_and(|size| size <= LARGEST_WHOLE)
                {
                    let callee = self.optimizer.routine(source, &job.layout, id);
                    size += callee.iter().map(Function::size).sum::<usize>();
                    batch.extend(callee);
                }
            }
            next += 1;
        }
        let mut descriptions = vec![(name.clone(), reason.to_owned())];
        for callee in &batch[1..] {
            descriptions.push((name_of(source, callee.id), format!("reached from {name}")));
        }
        let named = batch.into_iter().zip(&descriptions);
        let named =
            named.map(|(function, (name, _))| NamedFunction { name: printable(name), function });
        let (codes, entry) =
            self.generator.compile(named.collect(), &job.layout, boxed, &is_cancelled)?;
        for ((name, reason), code) in descriptions.into_iter().zip(codes) {
            self.compiled.push(CompiledFunction { name, reason, code });
        }
        Ok(entry)
    }
}

fn name_of(source: &dyn RoutineSource, id: FuncId) -> String {
    source.routine(id.original()).expect("only what has been translated is compiled").name.clone()
}

/// The name of a spot's code, and the reason for compiling it.
fn describe(source: &dyn RoutineSource, HotSpot { id, start }: HotSpot) -> (String, &'static str) {
    let routine = name_of(source, id);
    match start {
        None | Some(BlockId::ENTRY) if source.calls(id).is_none() => (routine, "first call"),
        None | Some(BlockId::ENTRY) => (routine, "hot routine"),
        Some(header) => (format!("loop {header} of {routine}"), "hot loop"),
    }
}
