//! What the interpreter and the engine above it say to each other.

use std::cell::Cell;
use std::sync::Arc;

use super::Routine;
use crate::ir::{BlockId, FuncId, Reg, Stopped};

/// An opaque reference to compiled code. The number is the engine's to choose.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodeHandle(pub usize);

/// What has turned hot: a routine, or the loop of one that has this header.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct HotSpot {
    pub id: FuncId,
    pub header: Option<BlockId>,
}

/// How much work has gone into compiled code.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
    /// It was quick to make, and reports how much it runs.
    Baseline,
    Optimized,
}

/// A request for code.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    pub spot: HotSpot,
    /// How often it has run, and how many instructions it has.
    pub runs: u64,
    pub size: usize,
    /// The lowest tier that would help.
    pub tier: Tier,
}

/// What the interpreter asks of the engine.
pub(crate) trait Tiers {
    /// The routine's IR, and its thresholds if it is to be profiled.
    fn routine(&self, id: FuncId) -> (Arc<Routine>, Option<Counting>);

    /// The function at this index of the program's call table.
    fn table_entry(&self, index: usize) -> FuncId;

    /// The size in bytes that the stack may grow to, given a function with frames this large.
    fn frame_room(&self, frame_bytes: usize) -> usize;

    /// Asks for code. The engine replies through
    /// [`Interpreter::answer`](super::Interpreter::answer), at once or in a later `poll`.
    fn request(&self, demand: Demand);

    /// Lets the engine hand over what has been compiled in the meantime.
    fn poll(&self);

    /// Runs compiled code, with its arguments at the start of `values`, where its results go too.
    fn enter(&self, code: CodeHandle, values: &mut [u64]) -> Result<(), Stopped>;
}

/// What the engine says of a hot spot. It may offer a routine's code without being asked.
pub(crate) enum Answer {
    /// If the code may deoptimise, it is worth compiling again after `deopt_budget` more effort.
    Routine {
        code: CodeHandle,
        tier: Tier,
        deopt_budget: Option<u64>,
    },
    Loop {
        code: CodeHandle,
        tier: Tier,
        osr_map: OsrMap,
    },
    /// Ask again after this many runs in all.
    Later(u64),
    /// It is not worth compiling before it has run so often.
    Declined(u64),
}

#[derive(Clone, Copy)]
pub(crate) struct Counting {
    /// How many iterations of a loop pass before the engine is asked for code.
    pub threshold: u32,
    /// The same for calls of the routine.
    pub call_threshold: u32,
}

/// For on-stack replacement (OSR): which registers pass between an interpreter frame and a compiled
/// part of its routine.
pub(crate) struct OsrMap {
    /// The registers passed to the compiled code. They follow its first argument, the number of the entry,
    /// which is always 0 because OSR code has only one.
    pub inputs: Vec<Reg>,
    /// Its first result indexes these.
    pub exits: Vec<OsrExit>,
    /// After this many early exits, it is worth compiling again.
    pub early_exit_budget: u64,
}

pub(crate) struct OsrExit {
    /// The block at which the interpreter resumes. The remaining results go to `outputs`.
    pub block: BlockId,
    pub outputs: Vec<Reg>,
    /// Whether the block was left out only because it had not run yet.
    pub is_early: bool,
}

pub(super) struct OsrCode {
    pub code: CodeHandle,
    pub osr_map: OsrMap,
    pub results: usize,
    pub early_exits: Cell<u64>,
}

impl OsrCode {
    pub fn new(code: CodeHandle, osr_map: OsrMap) -> Self {
        let results = 1 + osr_map.exits.iter().map(|exit| exit.outputs.len()).max().unwrap_or(0);
        Self { code, results, early_exits: Cell::new(0), osr_map }
    }
}
