//! Counts the heat of loops, and moves a running frame into their compiled code.
//!
//! A word that only counts would cost a dispatch in every iteration. So where a header ends in a branch,
//! the batches of that branch count for the loop too. When a checkpoint is due they *arm* the header, by
//! replacing the handler of its first word, because OSR can only start there. The header stays armed
//! while it has compiled code.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::calls::enter;
use super::code::{Cursor, Flow, Loop, Run};
use super::heat::Heat;
use super::{OsrCode, OsrExit};
use crate::ir::{BlockId, Stopped};

/// At a header's branch, which has yet to go on. Gives the header, if it is to be run again at once.
pub(super) fn add_heat(at: Cursor, own: &Loop, runs: u32) -> Option<Cursor> {
    if own.heat.count_many_if_cold(runs.into()) {
        return None;
    }
    let header = at.at_block(own.header);
    header.word(0).handler.set(armed);
    // A copy of the test at the loop's bottom jumps straight into the body, and would never meet the
    // armed word. So go to the header now: running a test twice does no harm.
    own.is_only_a_test.then_some(header)
}

fn armed(at: Cursor, run: &Run, fuel: u32) -> Flow {
    let own = loop_at(at);
    match checkpoint(at, run, own) {
        Ok(None) => {
            at.word(0).handler.set(own.first_handler);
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
pub(super) fn count_run(at: Cursor, run: &Run, fuel: u32) -> Flow {
    let own = &at.code().loops[at.word(0).a as usize];
    if own.heat.count_if_cold() {
        return at.skip(1, run, fuel);
    }
    match checkpoint(at, run, own) {
        Ok(None) => at.skip(1, run, fuel),
        Ok(Some(block)) => at.at_block(block).jump(0, run, fuel),
        Err(Stopped) => leave(at, run),
    }
}

#[inline(never)]
fn checkpoint(at: Cursor, run: &Run, own: &Loop) -> Result<Option<BlockId>, Stopped> {
    own.heat.use_up();
    try_osr(at, run, own.header, &own.heat)
}

/// After a compiled loop has stopped. It has added its frame to the call chain itself.
fn leave(at: Cursor, run: &Run) -> Flow {
    at.caller().map_or(Flow::Stopped, |caller| caller.leave(run))
}

/// Fills a new frame from the values of a call of `RESUME`, and gives where it goes on.
#[inline(never)]
pub(super) fn resume(at: Cursor, run: &Run, values: &[u64]) -> Result<Cursor, Stopped> {
    let code = at.code();
    let block = BlockId(values[0] as u32);
    for pair in values[2..].chunks(2).take(values[1] as usize) {
        at.set(code.slots[pair[0] as usize], pair[1]);
    }
    let fresh = || Rc::new(Heat::new(code.heat.threshold()));
    let heat = code.resumed.borrow_mut().entry(block).or_insert_with(fresh).clone();
    Ok(at.at_block(try_osr(at, run, block, &heat)?.unwrap_or(block)))
}

/// On-stack replacement: runs the compiled code that starts at a block, if there is some, and gives the
/// block at which that has left off.
fn try_osr(
    at: Cursor,
    run: &Run,
    start: BlockId,
    heat: &Heat<Rc<OsrCode>>,
) -> Result<Option<BlockId>, Stopped> {
    let code = at.code();
    let Some(hot) = heat.count(|_| {}, |runs| run.tiers.hot_loop(code.id, start, runs)) else {
        return Ok(None);
    };
    let inputs = hot.osr_map.inputs.iter().map(|reg| at.get(code.slots[reg.index()]));
    let values = enter(at, run, hot.code, [0].into_iter().chain(inputs), hot.results)?;
    let OsrExit { block, outputs, is_early } = &hot.osr_map.exits[values[0] as usize];
    for (reg, &value) in outputs.iter().zip(&values[1..]) {
        at.set(code.slots[reg.index()], value);
    }
    if let Some(profile) = code.profile() {
        profile.blocks[block.index()].has_resumed.store(true, Relaxed);
    }
    if *is_early && hot.early_exit_budget.replace(hot.early_exit_budget.get().wrapping_sub(1)) == 0
    {
        heat.forget();
    }
    Ok(Some(*block))
}
