//! Runs compile jobs: chooses the tier and the functions of a batch, and takes them to machine code.

mod batch;
mod interrupt;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use batch::Member;
use rustc_hash::FxHashMap;

use super::backend::{BackendEntry, CodeGenerator};
use super::jobs::{CompileJob, CompileReport, CompiledFunction, JobOutcome};
use super::limits::SizeLimits;
use super::pieces::Pieces;
use super::policy::{Choice, Policy};
use super::prune::{copy_of, pruned_blocks};
use super::routines::RoutineSource;
use super::sampling::can_be_sampled;
use crate::interp::{Demand, HotSpot, Routine, Tier};
use crate::ir::{BlockId, FuncId, Function, Layout};
use crate::jit::{CompileError, NamedFunction, Role};
use crate::opt::{self, Optimizer};
use crate::source::printable;

/// Pruned code is compiled again when deoptimising has taken this much effort for each of its
/// instructions. That is about a tenth of what compiling costs, and it doubles each time.
const EFFORT_PER_INSTRUCTION: u64 = 100;

/// The newest code of a routine or a loop.
#[derive(Clone, Copy)]
struct Version {
    tier: Tier,
    /// If it has only the blocks that had run: how often its hot path has changed.
    pruned: Option<u32>,
}

impl Version {
    fn whole(tier: Tier) -> Self {
        Self { tier, pruned: None }
    }
}

/// Does other jobs in the middle of a long one.
pub(super) type Interrupt<'a> = &'a dyn Fn(&mut JobCompiler);

pub(super) struct JobCompiler {
    generator: CodeGenerator,
    /// This is lent out while it is at work. A job that interrupts it gets a new one.
    optimizer: Optimizer,
    limits: SizeLimits,
    policies: FxHashMap<FuncId, Policy>,
    /// By the number of a piece: the function that it is a part of, and what that is called.
    pieces: Vec<Arc<(Pieces, String)>>,
    versions: FxHashMap<HotSpot, Version>,
    pub is_cancelled: Arc<AtomicBool>,
    outcomes: Vec<(HotSpot, JobOutcome)>,
    compiled: Vec<CompiledFunction>,
    /// The time that jobs have taken since the last report, and in all.
    time: Duration,
    total_time: Duration,
}

/// What stays the same during a job.
#[derive(Clone, Copy)]
struct Inputs<'a> {
    source: &'a dyn RoutineSource,
    layout: &'a Layout,
    is_profiled: bool,
    tier: Tier,
    /// Whether the job is to optimise baseline code, and not to compile what is being interpreted.
    is_upgrade: bool,
    interrupt: Option<Interrupt<'a>>,
}

impl Inputs<'_> {
    fn reason(self, what: &str, before: Option<Version>) -> String {
        match before {
            _ if !self.is_profiled => "first call".into(),
            None => format!("hot {what}"),
            Some(_) if self.is_upgrade => "still hot".into(),
            Some(_) => "its hot path has changed".into(),
        }
    }

    /// How often the hot path has changed by now. `None` if it has, and was compiled whole then.
    fn changes(self, before: Option<Version>) -> Option<u32> {
        before.map_or(Some(0), |before| Some(before.pruned? + u32::from(!self.is_upgrade)))
    }
}

fn routine(id: FuncId) -> HotSpot {
    HotSpot { id, header: None }
}

impl JobCompiler {
    pub fn new(generator: CodeGenerator, optimizer: Optimizer, limits: SizeLimits) -> Self {
        Self {
            generator,
            optimizer,
            limits,
            policies: FxHashMap::default(),
            pieces: Vec::new(),
            versions: FxHashMap::default(),
            is_cancelled: Arc::default(),
            outcomes: Vec::new(),
            compiled: Vec::new(),
            time: Duration::ZERO,
            total_time: Duration::ZERO,
        }
    }

    pub fn report(&mut self) -> CompileReport {
        CompileReport {
            update: self.generator.take_update(),
            outcomes: std::mem::take(&mut self.outcomes),
            functions: std::mem::take(&mut self.compiled),
            time: std::mem::take(&mut self.time),
        }
    }

    pub fn drop_job(&mut self, job: CompileJob) {
        self.outcomes.push((job.demand.spot, JobOutcome::Dropped { runs: job.demand.runs }));
    }

    /// Whether a spot has whole code of at least this tier.
    pub fn has_code(&self, spot: HotSpot, wanted: Tier) -> bool {
        self.versions
            .get(&spot)
            .is_some_and(|version| version.pruned.is_none() && version.tier >= wanted)
    }

    /// The next report has the outcome for the job's spot, and for each of its companions.
    pub fn run(
        &mut self,
        source: &dyn RoutineSource,
        job: &CompileJob,
        interrupt: Option<Interrupt>,
    ) {
        let started = Instant::now();
        let interrupted_before = self.total_time;
        let Demand { spot, tier, runs, .. } = job.demand;
        let is_upgrade = tier == Tier::Optimized;
        let tier = if job.is_urgent { tier } else { Tier::Optimized };
        let inputs = Inputs {
            source,
            layout: &job.layout,
            is_profiled: source.is_profiled(),
            tier,
            is_upgrade,
            interrupt,
        };
        let id = spot.id;
        let done = match spot.header {
            Some(header) => self.compile_loop(inputs, id, header, runs),
            None if self.has_code(spot, tier) && job.companions.is_empty() => self.announce(id, 0),
            None if id.is_piece() => {
                self.compile_piece(inputs, id).and_then(|()| self.announce(id, 0))
            }
            None if source.size(id) > Some(self.limits.unpruned) => self.compile_large(inputs, id),
            None => self.compile_routines(inputs, id, &job.companions),
        };
        if let Err(failure) = done {
            for spot in job.companions.iter().copied().map(routine).chain([spot]) {
                self.outcomes.push((spot, JobOutcome::Refused(failure.clone())));
            }
        }
        let own_time = started.elapsed().saturating_sub(self.total_time - interrupted_before);
        self.time += own_time;
        self.total_time += own_time;
    }

    /// Tells the program's thread of a routine's newest code, which has `size` instructions.
    fn announce(&mut self, id: FuncId, size: usize) -> Result<(), CompileError> {
        let entry = self.generator.entry(id)?;
        let Version { tier, pruned } = self.versions[&routine(id)];
        let deopt_budget =
            pruned.map(|changes| (EFFORT_PER_INSTRUCTION * size as u64) << changes.min(20));
        self.outcomes.push((routine(id), JobOutcome::Routine { entry, tier, deopt_budget }));
        Ok(())
    }

    fn compile_routines(
        &mut self,
        inputs: Inputs,
        first: FuncId,
        others: &[FuncId],
    ) -> Result<(), CompileError> {
        let mut batch = Vec::new();
        for &id in [first].iter().chain(others) {
            if self.has_code(routine(id), inputs.tier) {
                // It was compiled along with another while its job was waiting.
                self.announce(id, 0)?;
            } else {
                let reason = inputs.reason("routine", self.versions.get(&routine(id)).copied());
                self.add_routine(inputs, &mut batch, id, Role::Entered, reason);
            }
        }
        if batch.is_empty() {
            return Ok(());
        }
        self.compile_batch(inputs, batch).map(drop)
    }

    /// Only what can be compiled in one piece has a baseline version.
    fn tier_for(
        &self,
        inputs: Inputs,
        whole: &Routine,
        blocks: &[BlockId],
        can_be_sampled: bool,
    ) -> Tier {
        let size: usize = blocks.iter().map(|&id| whole.function[id].size()).sum();
        if can_be_sampled && size <= self.limits.whole { inputs.tier } else { Tier::Optimized }
    }

    fn compile_large(&mut self, mut inputs: Inputs, id: FuncId) -> Result<(), CompileError> {
        let whole = inputs.source.routine(id).expect("a routine with a size has been translated");
        let before = self.versions.get(&routine(id)).copied();
        let changes = inputs.changes(before);
        let mut kept = None;
        if inputs.is_profiled {
            kept = pruned_blocks(
                &whole,
                BlockId::ENTRY,
                whole.size,
                changes != Some(0),
                self.limits,
                |_| true,
            );
        }
        let (function, role, version) = match kept {
            Some(kept) => {
                inputs.tier = self.tier_for(inputs, &whole, &kept, can_be_sampled(&whole));
                let function = copy_of(&whole, Some(kept), inputs.tier, inputs.source.call_table());
                (function, Role::Replaceable, Version { tier: inputs.tier, pruned: changes })
            }
            None if whole.size <= self.limits.whole => {
                return self.compile_routines(inputs, id, &[]);
            }
            None => (inputs.source.function(id), Role::Entered, Version::whole(Tier::Optimized)),
        };
        let named = NamedFunction { name: whole.name.clone(), function, role };
        self.compile_fragment(inputs, named, inputs.reason("routine", before), version).map(drop)
    }

    fn compile_loop(
        &mut self,
        mut inputs: Inputs,
        id: FuncId,
        header: BlockId,
        runs: u64,
    ) -> Result<(), CompileError> {
        let spot = HotSpot { id, header: Some(header) };
        let whole =
            inputs.source.routine(id).expect("a routine with a hot loop has been translated");
        let policy = self.policies.entry(id).or_insert_with(|| Policy::new(&whole));
        let chosen = match policy.choose(header, runs) {
            Choice::Compile(chosen) => chosen,
            Choice::NotBefore(runs) => {
                self.outcomes.push((spot, JobOutcome::NotBefore(runs)));
                return Ok(());
            }
        };
        let policy = &self.policies[&id];
        let before = self.versions.get(&spot).copied();
        let changes = inputs.changes(before);
        let (blocks, pruned) =
            match policy.pruned_blocks(&whole, chosen, header, changes != Some(0), self.limits) {
                Some(blocks) => (blocks, changes),
                None => (policy.all_blocks(chosen, header), None),
            };
        let tier = self.tier_for(inputs, &whole, &blocks, policy.can_be_sampled);
        inputs.tier = tier;
        let version = Version { tier, pruned };
        let (function, osr_map) =
            policy.cut(&whole, chosen, &blocks, tier, inputs.source.call_table());
        let name = format!("loop {header} of {}", whole.name);
        let named = NamedFunction { name, function, role: Role::Boxed };
        let entry = self.compile_fragment(inputs, named, inputs.reason("loop", before), version)?;
        let entry = entry.expect("a boxed function has an entry point");
        self.versions.insert(spot, version);
        self.outcomes.push((spot, JobOutcome::Loop { entry, tier, osr_map }));
        Ok(())
    }

    /// Compiles a function that no other inlines. Gives its entry point if it is boxed.
    fn compile_fragment(
        &mut self,
        inputs: Inputs,
        NamedFunction { name, mut function, role }: NamedFunction,
        reason: String,
        version: Version,
    ) -> Result<Option<BackendEntry>, CompileError> {
        let size = function.size();
        let function = match inputs.tier {
            Tier::Baseline => opt::baseline(function, inputs.layout),
            Tier::Optimized => {
                if size > self.limits.whole && !function.id.is_piece() {
                    function = self.split(inputs, function, &name)?;
                }
                self.optimize(inputs, |optimizer, library| {
                    optimizer.fragment(library, inputs.layout, function)
                })
            }
        };
        let named = NamedFunction { name: printable(&name), function, role };
        self.compile_batch(inputs, vec![Member { named, reason, version, size }])
    }

    /// Cuts a function into pieces, and gives the stub that calls the first.
    fn split(
        &mut self,
        inputs: Inputs,
        function: Function,
        name: &str,
    ) -> Result<Function, CompileError> {
        let pieces = Arc::new((
            Pieces::new(function, self.pieces.len() as u32, self.limits.piece),
            name.to_owned(),
        ));
        self.pieces.extend(pieces.0.ids().map(|_| pieces.clone()));
        // The interpreter cannot run a piece, so with it all are compiled before any can be reached.
        // Without it, each is compiled when it is first called.
        if inputs.is_profiled {
            for id in pieces.0.ids() {
                self.compile_piece(inputs, id)?;
            }
        }
        Ok(pieces.0.stub())
    }

    fn compile_piece(&mut self, inputs: Inputs, id: FuncId) -> Result<(), CompileError> {
        let (pieces, whole) = &*self.pieces[id.piece_number()];
        let named = NamedFunction {
            name: format!("a piece of {whole}"),
            function: pieces.cut(id),
            role: Role::Internal,
        };
        let reason = if inputs.is_profiled { "hot" } else { "reached" };
        self.compile_fragment(inputs, named, reason.into(), Version::whole(Tier::Optimized))
            .map(drop)
    }
}
