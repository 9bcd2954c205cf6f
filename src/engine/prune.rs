//! Cold-path pruning: cuts a large routine down to the blocks that have run. An edge to a pruned block
//! deoptimises: the interpreter finishes the call.

use rustc_hash::FxHashSet;

use super::limits::SizeLimits;
use super::sampling::{sample_calls, sample_loop};
use super::speculate::apply_profile;
use crate::interp::{HotSpot, Routine, Tier};
use crate::ir::{Block, BlockId, Builder, Cfg, FuncId, Function, Operand};

/// Where a function could be compiled whole, pruning must leave no more than this share, to be worth the risk.
const MAX_SHARE: usize = 8;
/// A path that has not run is kept too if all that follows it is this small, in case it runs later.
const SMALL_PATH: usize = 200;
/// Such paths may add this many instructions, and a quarter of what has run.
const SPARE_ROOM: usize = 400;

/// The blocks to compile of a routine or a loop with `size` instructions, or `None` for all of them. What
/// has been pruned once and has then changed its path is kept whole, if that can be done.
pub(super) fn pruned_blocks(
    routine: &Routine,
    start: BlockId,
    size: usize,
    has_changed: bool,
    limits: SizeLimits,
    is_allowed: impl Fn(BlockId) -> bool,
) -> Option<Vec<BlockId>> {
    if size <= limits.unpruned || size <= limits.whole && has_changed {
        return None;
    }
    let blocks = hot_blocks(routine, start, is_allowed);
    let kept: usize = blocks.iter().map(|&id| routine.function[id].size()).sum();
    (size > limits.whole || kept * MAX_SHARE <= size).then_some(blocks)
}

/// The blocks to compile from `start` on, among those that `is_allowed`. `start` comes first.
fn hot_blocks(
    routine: &Routine,
    start: BlockId,
    is_allowed: impl Fn(BlockId) -> bool,
) -> Vec<BlockId> {
    let whole = &routine.function;
    let has_gone =
        |from, to| routine.profile.as_ref().is_none_or(|counts| counts.has_gone(whole, from, to));
    let mut kept = vec![start];
    let mut is_kept = FxHashSet::from_iter([start]);
    let mut size = 0;
    let mut next = 0;
    while let Some(&from) = kept.get(next) {
        size += whole[from].size();
        for to in whole[from].exit.successors() {
            if is_allowed(to) && has_gone(from, to) && is_kept.insert(to) {
                kept.push(to);
            }
        }
        next += 1;
    }

    let mut room = SPARE_ROOM + size / 4;
    for next in 0..kept.len() {
        for to in whole[kept[next]].exit.successors() {
            let is_end = |id| is_kept.contains(&id) || !is_allowed(id);
            for id in small_closure(whole, to, room.min(SMALL_PATH), is_end).unwrap_or_default() {
                room -= whole[id].size();
                is_kept.insert(id);
                kept.push(id);
            }
        }
    }
    kept
}

/// All the blocks that `start` reaches before any end, if they fit in `room` instructions.
fn small_closure(
    whole: &Function,
    start: BlockId,
    mut room: usize,
    is_end: impl Fn(BlockId) -> bool,
) -> Option<Vec<BlockId>> {
    let mut blocks = Vec::new();
    let mut pending = vec![start];
    while let Some(id) = pending.pop() {
        if !is_end(id) && !blocks.contains(&id) {
            room = room.checked_sub(whole[id].size())?;
            blocks.push(id);
            pending.extend(whole[id].exit.successors());
        }
    }
    Some(blocks)
}

/// The routine with its profile applied, and with only the blocks in `kept` if there is such a list.
/// Baseline code also deoptimises at a loop's header, once there is better code.
pub(super) fn copy_of(
    routine: &Routine,
    kept: Option<Vec<BlockId>>,
    tier: Tier,
    table: &[FuncId],
) -> Function {
    let whole = &routine.function;
    let kept = kept.unwrap_or_else(|| whole.block_ids().collect());
    let pairs = || (0..).map(BlockId).zip(kept.iter().copied());
    let mut copies = vec![None; whole.blocks.len()];
    for (copy, id) in pairs() {
        copies[id.index()] = Some(copy);
    }
    let mut function =
        Function { params: whole.params.clone(), ..Function::new(whole.id, whole.results.clone()) };
    function.reg_types = whole.reg_types.clone();
    let mut left_out = Vec::new();
    for &id in &kept {
        let mut block = whole[id].clone();
        block.exit.retarget(|to| {
            *copies[to.index()].get_or_insert_with(|| {
                left_out.push(to);
                BlockId((kept.len() + left_out.len() - 1) as u32)
            })
        });
        function.push_block(block);
    }
    for id in left_out {
        add_resumption(&mut function, routine, id);
    }
    apply_profile(&mut function, pairs(), routine, table);
    if tier == Tier::Baseline {
        let cfg = Cfg::new(whole);
        for (copy, header) in pairs().filter(|&(_, id)| cfg.is_loop_header(id)) {
            let exit = add_resumption(&mut function, routine, header);
            sample_loop(&mut function, HotSpot { id: whole.id, header: None }, copy, exit);
        }
        sample_calls(&mut function);
    }
    if kept.len() < whole.blocks.len() {
        let types = std::mem::take(&mut function.reg_types);
        function.renumber_registers(&types);
    }
    function
}

/// Adds a block in which the interpreter finishes the call, from the routine's block `from`.
fn add_resumption(function: &mut Function, routine: &Routine, from: BlockId) -> BlockId {
    let mut args = [function.id.0, from.0.into()].map(Operand::i64).to_vec();
    args.extend(routine.liveness().live_in(from).iter().map(|&reg| Operand::Reg(reg)));
    let block = function.push_block(Block::empty());
    // The call has no position, so only the interpreter's frame shows in a call chain.
    Builder::append(function, block, |b| {
        b.cold = true;
        let results = b.call(FuncId::RESUME, args, &routine.function.results);
        b.ret(results);
    });
    block
}
