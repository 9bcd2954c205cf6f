//! Makes code interruptible. Without a deadline this is not done, so a time limit costs nothing
//! unless there is one.

use crate::ir::{BlockId, Cfg, Function, Inst, Op, Primitive};

/// Makes every loop, and every routine that calls, look at the clock.
pub(super) fn insert_polls(function: &mut Function) {
    let cfg = Cfg::new(function);
    let calls = function.calls().next().is_some();
    for id in
        function.block_ids().filter(|&id| cfg.is_loop_header(id) || calls && id == BlockId::ENTRY)
    {
        let block = &mut function[id];
        let origin = block.insts.first().map_or(&block.exit_origin, |inst| &inst.origin).clone();
        let op = Op::Primitive { primitive: Primitive::Poll, dst: None, args: Vec::new() };
        block.insts.insert(0, Inst { op, origin });
    }
}
