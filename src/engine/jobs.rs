//! What passes between the thread that runs a program and the compiler, which may have its own.

use std::time::Duration;

use super::backend::{BackendEntry, Update};
use crate::interp::{Demand, HotSpot, OsrMap, Tier};
use crate::ir::{FuncId, Layout};
use crate::jit::{CodeRange, CompileError};

pub(super) struct CompileJob {
    pub demand: Demand,
    /// Whether the program is so large that it would wait long for optimised code.
    pub is_urgent: bool,
    pub layout: Layout,
    /// More routines to compile in the same batch as a routine.
    pub companions: Vec<FuncId>,
}

pub(super) enum JobOutcome {
    Routine {
        entry: BackendEntry,
        tier: Tier,
        deopt_budget: Option<u64>,
    },
    Loop {
        entry: BackendEntry,
        tier: Tier,
        osr_map: OsrMap,
    },
    /// It had stopped running by the time that its turn came.
    Dropped {
        runs: u64,
    },
    /// It is not worth compiling before it has run so often.
    NotBefore(u64),
    Refused(CompileError),
}

/// What the thread that runs the program must know of the work since it was last told.
pub(super) struct CompileReport {
    pub update: Update,
    pub outcomes: Vec<(HotSpot, JobOutcome)>,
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
