//! Housekeeping between passes: fewer blocks.

use crate::ir::{Block, BlockId, Cfg, Exit, Function};

/// Skips empty blocks, and joins each block to a predecessor that can only go there.
pub(super) fn merge_blocks(function: &mut Function) {
    // Last block first, so that a chain of empty blocks collapses in one sweep.
    for id in Cfg::new(function).order.into_iter().rev() {
        let mut exit = std::mem::replace(&mut function[id].exit, Exit::Return(Vec::new()));
        exit.retarget(|target| match function[target].exit {
            Exit::Jump(beyond) if function[target].insts.is_empty() => beyond,
            _ => target,
        });
        function[id].exit = match exit {
            Exit::Branch { then, otherwise, .. } if then == otherwise => Exit::Jump(then),
            exit => exit,
        };
    }
    let cfg = Cfg::new(function);
    for &id in &cfg.order {
        while let Exit::Jump(next) = function[id].exit
            && next != BlockId::ENTRY
            && cfg.predecessors(next).len() == 1
        {
            let mut tail = std::mem::replace(&mut function[next], Block::empty());
            let block = &mut function[id];
            block.insts.append(&mut tail.insts);
            (block.exit, block.exit_origin) = (tail.exit, tail.exit_origin);
        }
    }
    function.remove_unreachable_blocks();
}
