//! Decides what is interpreted and what is compiled, and hands running code from one to the other.
//!
//! Everything starts in the interpreter, which counts calls and loop iterations. A hot routine is
//! compiled with its callees. A hot loop is cut out of its routine, compiled alone and entered by
//! on-stack replacement (OSR), so that a program which spends its life in one call of `main` gets
//! compiled too.
//!
//! `tiers` passes control between the two, and asks `cache` for code. `cache` runs the compiler in
//! `jobs`, either synchronously or on the background thread of `queue`, which takes the hottest job
//! from `schedule`.

mod backend;
mod cache;
mod compiler;
mod deadline;
mod jobs;
mod limits;
mod pieces;
mod policy;
mod prune;
mod queue;
mod record;
mod regions;
mod routines;
mod sampling;
mod schedule;
mod speculate;
mod stack;
mod standalone;
mod stats;
mod tiers;

use std::time::Instant;

use cairn_runtime::{Context, Stop};
use routines::Routines;
use stack::FrameRoom;
pub(crate) use standalone::Standalone;
pub use stats::{Compilation, Stats};
use tiers::Tiered;

use crate::ir::{Callbacks, FuncId, Module, Unwind};
use crate::jit::CompileError;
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
    let room = FrameRoom::new(options.stack_bytes);
    let unwind = Unwind::default();
    let routines = Routines::new(module, options.engine, context.deadline.is_some());
    let own = room.on_new_stack(|room, stack_top| {
        let started = Instant::now();
        let engine = Tiered::new((context, &unwind), options, &routines, (room, stack_top))?;
        let _stopped = engine.call(entry, &mut args.to_vec());
        let own = engine.finish()?;
        Ok::<_, Error>(Stats { run: started.elapsed().saturating_sub(own.compile), ..own })
    })?;
    stats.add(own?);
    if options.ends_process {
        std::mem::forget(routines);
    }
    Ok(unwind.finish())
}

/// The error for an engine that had to compile and could not.
pub(crate) fn cannot_compile(what: &str, CompileError(cause): CompileError) -> Error {
    let problem = Diagnostic::new(format!("cannot compile {what}: {cause}"));
    problem.help("the `tiered` and `interp` engines interpret it instead").error(ErrorKind::Limit)
}
