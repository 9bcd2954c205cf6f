//! Decides what is interpreted and what is compiled, and hands running code from one to the other.
//!
//! Everything starts in the interpreter, which counts calls and loop iterations. A hot routine is
//! compiled with its callees. A hot loop is cut out of its routine and compiled alone, so that a
//! program which spends its life in one call of `main` gets there too.

mod backend;
mod deadline;
mod perf_map;
mod pieces;
mod regions;
mod standalone;
mod stats;
mod tiers;

use std::time::Instant;

use cairn_runtime::{Context, Mapping, Stop, affordable};
pub(crate) use standalone::Standalone;
pub use stats::{Compilation, Stats};
use tiers::Tiered;

use crate::ir::{FuncId, Module, Unwind};
use crate::jit::{Failure, STACK_RESERVE};
use crate::options::Options;
use crate::source::{Diagnostic, Error, ErrorKind, Pos};

/// Why code stopped early, and the frames that it left, innermost first.
pub(crate) type Interruption = (Stop, Vec<(FuncId, Pos)>);

/// Calls `entry`, which has no results, and adds what was done to `stats`.
pub(crate) fn run(
    module: &dyn Module,
    context: &Context,
    entry: FuncId,
    args: &[u64],
    options: &Options,
    stats: &mut Stats,
) -> Result<Option<Interruption>, Error> {
    let frame_bytes = affordable(4 * options.stack_bytes.clamp(1 << 20, 1 << 30));
    // Compiled code recurses on the host's stack, and the caller's may be small.
    let host_bytes = frame_bytes + STACK_RESERVE;
    Mapping::new(host_bytes).map_err(|cause| Error::io("reserve a call stack", &cause))?;
    let unwind = Unwind::default();
    stacker::grow(host_bytes, || {
        let started = Instant::now();
        let stack_limit = std::ptr::from_ref(&started).addr() - frame_bytes;
        let engine = Tiered::new(module, context, &unwind, options, frame_bytes, stack_limit)?;
        let _stopped = engine.call(entry, &mut args.to_vec());
        let mut own = engine.finish()?;
        own.run = started.elapsed().saturating_sub(own.compile);
        stats.add(own);
        Ok::<_, Error>(())
    })?;
    Ok(unwind.finish())
}

/// The error for an engine that had to compile and could not.
pub(crate) fn cannot_compile(what: &str, Failure(cause): Failure) -> Error {
    let problem = Diagnostic::new(format!("cannot compile {what}: {cause}"));
    problem.help("the `tiered` and `interp` engines interpret it instead").error(ErrorKind::Limit)
}
