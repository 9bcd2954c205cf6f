//! Batches: the functions that go to the code generator together, so that calls among them are direct.

use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashSet;

use super::{Inputs, JobCompiler, Version, routine};
use crate::engine::backend::BackendEntry;
use crate::engine::jobs::CompiledFunction;
use crate::engine::prune::copy_of;
use crate::engine::sampling::can_be_sampled;
use crate::interp::{Routine, Tier};
use crate::ir::{Cfg, FuncId};
use crate::jit::{CompileError, NamedFunction, Role};
use crate::opt;
use crate::source::printable;

/// Callees join a batch until it has this many instructions. With a
/// profile the batch is smaller, since a callee that matters gets a job of its own.
const BATCH_SIZE: usize = 2000;
const PROFILED_BATCH_SIZE: usize = 300;
const TRIVIAL_SIZE: usize = 40;
/// With a profile, a callee joins a batch only if it has been called this often.
const WARM: u64 = 64;

/// A function that is ready for the code generator.
pub(super) struct Member {
    pub named: NamedFunction,
    /// Why it is compiled, in words.
    pub reason: String,
    pub version: Version,
    /// The size that its budget for deoptimising is in proportion to.
    pub size: usize,
}

impl JobCompiler {
    pub(super) fn add_routine(
        &mut self,
        inputs: Inputs,
        batch: &mut Vec<Member>,
        id: FuncId,
        role: Role,
        reason: String,
    ) {
        let Inputs { source, layout, mut tier, .. } = inputs;
        let routine = source.routine(id).expect("a routine with a size has been translated");
        if tier == Tier::Baseline && (is_trivial(&routine) || !can_be_sampled(&routine)) {
            tier = Tier::Optimized;
        }
        let (functions, role) = match tier {
            Tier::Baseline => {
                let function = copy_of(&routine, None, tier, source.call_table());
                (vec![opt::baseline(function, layout)], Role::Replaceable)
            }
            Tier::Optimized => (
                self.optimize(inputs, |optimizer, library| optimizer.routine(library, layout, id)),
                role,
            ),
        };
        for function in functions {
            let role = if function.id.is_worker() { Role::Internal } else { role };
            let named = NamedFunction { name: printable(&source.name(id)), function, role };
            batch.push(Member {
                named,
                reason: reason.clone(),
                version: Version::whole(tier),
                size: 0,
            });
        }
    }

    /// Adds the callees that are likely to run.
    fn add_callees(&mut self, inputs: Inputs, batch: &mut Vec<Member>) {
        let routines = batch.iter().filter(|member| member.named.role != Role::Boxed);
        let mut seen: FxHashSet<_> = routines.map(|member| member.named.function.id).collect();
        let reason = format!("reached from {}", batch[0].named.name);
        // The interpreter may as well call a routine's code once there is some.
        let (mut room, role) = if inputs.is_profiled {
            (PROFILED_BATCH_SIZE, Role::Entered)
        } else {
            (BATCH_SIZE, Role::Internal)
        };
        let mut next = 0;
        while next < batch.len() && room > 0 && !self.is_cancelled.load(Relaxed) {
            let calls = batch[next].named.function.calls().filter(|call| !call.cold);
            for id in calls.map(|call| call.callee).collect::<Vec<_>>() {
                let is_wanted = room > 0
                    && !id.is_worker()
                    && !self.has_code(routine(id), inputs.tier)
                    && seen.insert(id)
                    && inputs.source.calls(id).is_none_or(|calls| calls >= WARM);
                let largest = if inputs.is_profiled { room } else { self.limits.unpruned };
                if is_wanted
                    && let Some(size) = inputs.source.size(id)
                    && size <= largest
                {
                    room = room.saturating_sub(size);
                    self.add_routine(inputs, batch, id, role, reason.clone());
                }
            }
            next += 1;
        }
    }

    pub(super) fn compile_batch(
        &mut self,
        inputs: Inputs,
        mut batch: Vec<Member>,
    ) -> Result<Option<BackendEntry>, CompileError> {
        self.add_callees(inputs, &mut batch);
        let mut functions = Vec::new();
        let mut descriptions = Vec::new();
        for Member { named, mut reason, version, size } in batch {
            if version.tier == Tier::Baseline {
                reason += ", baseline";
            }
            descriptions.push((
                named.function.id,
                named.role,
                named.name.clone(),
                reason,
                version,
                size,
            ));
            functions.push(named);
        }
        let is_cancelled = || self.is_cancelled.load(Relaxed);
        let (codes, entry) = self.generator.compile(functions, inputs.layout, &is_cancelled)?;
        for ((id, role, name, reason, version, size), code) in descriptions.into_iter().zip(codes) {
            self.compiled.push(CompiledFunction { name, reason, code });
            if role != Role::Boxed {
                self.versions.insert(routine(id), version);
            }
            if matches!(role, Role::Entered | Role::Replaceable) {
                self.announce(id, size)?;
            }
        }
        Ok(entry)
    }
}

/// Whether optimising a routine takes hardly longer than making baseline code of it.
fn is_trivial(routine: &Routine) -> bool {
    let function = &routine.function;
    routine.size <= TRIVIAL_SIZE
        && function.calls().next().is_none()
        && !Cfg::new(function).has_loops()
}
