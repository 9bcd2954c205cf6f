//! Counts the heat of loops, and moves a running frame into their compiled code.
//!
//! A word that only counts would cost a dispatch in every iteration. So where a header ends in a branch,
//! the batches of that branch count for the loop too. When a checkpoint is due they *arm* the header, by
//! replacing the handler of its first word, because OSR can only start there. The header stays armed
//! while it has compiled code.

#![expect(unsafe_op_in_unsafe_fn, reason = "each `unsafe fn` here has the contract of a `Handler`")]

use std::rc::Rc;

use super::OsrExit;
use super::calls::enter;
use super::code::{Cursor, Flow, Loop, Run, ThreadedCode};
use super::heat::Request;
use crate::ir::{BlockId, Stopped};

/// At a header's branch, which has yet to go on. Gives the header, if it is to be run again at once.
pub(super) fn add_heat(at: Cursor, own: &Loop, runs: u32) -> Option<Cursor> {
    if own.heat.count_many_if_cold(runs.into()) {
        return None;
    }
    let header = at.at_block(own.header);
    header.instr().handler.set(armed);
    // A copy of the test at the loop's bottom jumps straight into the body, and would never meet the
    // armed word. So go to the header now: running a test twice does no harm.
    own.is_only_a_test.then_some(header)
}

/// Makes the next run of a loop's header look for its code. A header with a counter of its own always
/// does.
pub(super) fn arm(code: &ThreadedCode, own: &Loop) {
    let first = code.block_starts[own.header.index()] as usize;
    if code.loop_of_word.contains_key(&first) {
        code.instrs[first].handler.set(armed);
    }
}

unsafe fn armed(at: Cursor, run: &Run, fuel: u32) -> Flow {
    let own = loop_at(at);
    match checkpoint(at, run, own) {
        Ok(None) => {
            at.instr().handler.set(own.first_handler);
            (own.first_handler)(at, run, fuel)
        }
        Ok(Some(block)) => at.at_block(block).jump(0, run, fuel),
        Err(Stopped) => leave(at, run),
    }
}

#[inline(never)]
fn loop_at<'a>(at: Cursor) -> &'a Loop {
    let code = at.code();
    &code.loops[code.loop_of_word[&at.index()]]
}

/// A word of its own at the start of a header that no branch counts for. `a` indexes the code's loops.
pub(super) unsafe fn count_run(at: Cursor, run: &Run, fuel: u32) -> Flow {
    let own = &at.code().loops[at.instr().a as usize];
    if own.heat.count_if_cold() {
        return at.skip(1, run, fuel);
    }
    match checkpoint(at, run, own) {
        Ok(None) => at.skip(1, run, fuel),
        Ok(Some(block)) => at.at_block(block).jump(0, run, fuel),
        Err(Stopped) => leave(at, run),
    }
}

/// After a compiled loop has stopped. It has added its frame to the call chain itself.
fn leave(at: Cursor, run: &Run) -> Flow {
    at.caller().map_or(Flow::Stopped, |caller| caller.leave(run))
}

/// Fills a new frame from the arguments of `RESUME`, after the routine's id, and gives where it goes on.
#[inline(never)]
pub(super) fn resume(at: Cursor, run: &Run, values: &[u64]) -> Cursor {
    let code = at.code();
    let routine = code.profiled.as_ref().expect("only a profiled routine is pruned");
    let block = BlockId(values[0] as u32);
    for (reg, &value) in routine.liveness().live_in(block).iter().zip(&values[1..]) {
        at.set_register(*reg, value);
    }
    if let Some(profile) = code.profile() {
        profile.note_resumed(block);
    }
    code.count_deoptimization(run.tiers);
    at.at_block(block)
}

/// On-stack replacement: runs the loop's compiled code, if there is some, and gives the block at which
/// that has left off.
#[inline(never)]
fn checkpoint(at: Cursor, run: &Run, own: &Loop) -> Result<Option<BlockId>, Stopped> {
    let code = at.code();
    if !own.heat.has_code() {
        code.loop_checkpoint(own, run.tiers);
    }
    let Some(hot) = own.heat.code() else { return Ok(None) };
    let inputs = hot.osr_map.inputs.iter().map(|reg| at.register(*reg));
    let values = enter(at, run, hot.code, [0].into_iter().chain(inputs), hot.results)?;
    let OsrExit { block, outputs, is_early } = &hot.osr_map.exits[values[0] as usize];
    for (reg, &value) in outputs.iter().zip(&values[1..]) {
        at.set_register(*reg, value);
    }
    if let Some(profile) = code.profile() {
        profile.note_resumed(*block);
    }
    // Baseline code also leaves early when it has been replaced.
    if *is_early && own.heat.code().is_some_and(|newest| Rc::ptr_eq(&newest, &hot)) {
        // The old code stays in use until there is new code.
        hot.early_exits.update(|count| count + 1);
        code.pulse(own);
        if hot.early_exits.get() > hot.osr_map.early_exit_budget
            && own.heat.request.get() == Request::NotMade
        {
            code.request(Some(own), own.heat.runs().max(own.heat.threshold), run.tiers);
        }
    }
    Ok(Some(*block))
}
