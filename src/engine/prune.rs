//! Cold-path pruning: cuts a huge routine down to the blocks that have run, if they are few. What
//! is left is compiled, or inlined, like any small routine. An edge to a pruned block deoptimises:
//! the interpreter finishes the call.

use rustc_hash::FxHashMap;

use super::pieces::LARGEST_WHOLE;
use crate::interp::{RESUME, Routine};
use crate::ir::{Block, BlockId, Builder, Cfg, Function, Liveness, Operand};

/// A path that has not run is kept too if all that follows it is this small, in case it runs later.
const SMALL_PATH: usize = 200;

pub(super) fn prune(routine: &Routine) -> Option<Function> {
    let whole = &routine.function;
    let profile = routine.profile.as_ref()?;
    let mut kept = vec![BlockId::ENTRY];
    let mut places = FxHashMap::from_iter([(BlockId::ENTRY, BlockId::ENTRY)]);
    let mut size = 0;
    for next in 0.. {
        let Some(&from) = kept.get(next) else { break };
        size += whole[from].size();
        if size > LARGEST_WHOLE / 2 {
            return None;
        }
        for to in whole[from].exit.successors().filter(|&to| profile.has_gone(whole, from, to)) {
            places.entry(to).or_insert_with(|| {
                kept.push(to);
                BlockId(kept.len() as u32 - 1)
            });
        }
    }

    for next in 0..kept.len() {
        for to in whole[kept[next]].exit.successors() {
            let room = SMALL_PATH.min(LARGEST_WHOLE / 2 - size);
            for id in
                small_closure(whole, to, room, |id| places.contains_key(&id)).unwrap_or_default()
            {
                size += whole[id].size();
                places.insert(id, BlockId(kept.len() as u32));
                kept.push(id);
            }
        }
    }

    let mut function = Function {
        params: whole.params.clone(),
        reg_types: whole.reg_types.clone(),
        ..Function::new(whole.id, whole.results.clone())
    };
    let mut left_out = Vec::new();
    for &id in &kept {
        let mut block = whole[id].clone();
        block.exit.set_odds(|| profile.odds(id));
        block.exit.retarget(|to| {
            *places.entry(to).or_insert_with(|| {
                left_out.push(to);
                BlockId((kept.len() + left_out.len() - 1) as u32)
            })
        });
        function.push_block(block);
    }
    let liveness = Liveness::new(whole, &Cfg::new(whole));
    for id in left_out {
        let live = liveness.live_in(id);
        let mut args = [whole.id.0, id.0.into(), live.len() as u64].map(Operand::i64).to_vec();
        args.extend(live.iter().flat_map(|&reg| [Operand::i32(reg.0), reg.into()]));
        let block = function.push_block(Block::empty());
        // The call has no position, so only the interpreter's frame shows in a call chain.
        Builder::append(&mut function, block, |b| {
            b.cold = true;
            let results = b.call(RESUME, args, &whole.results);
            b.ret(results);
        });
    }
    let types = std::mem::take(&mut function.reg_types);
    function.renumber_registers(&types);
    Some(function).filter(|it| it.size() <= LARGEST_WHOLE)
}

/// All the blocks that `start` reaches before any that is kept, if they fit in `room` instructions.
fn small_closure(
    whole: &Function,
    start: BlockId,
    mut room: usize,
    is_kept: impl Fn(BlockId) -> bool,
) -> Option<Vec<BlockId>> {
    let mut blocks = Vec::new();
    let mut pending = vec![start];
    while let Some(id) = pending.pop() {
        if !is_kept(id) && !blocks.contains(&id) {
            room = room.checked_sub(whole[id].size())?;
            blocks.push(id);
            pending.extend(whole[id].exit.successors());
        }
    }
    Some(blocks)
}
