//! Makes baseline code report how much it runs, and leave its loops once there is better code.

use crate::interp::{HotSpot, Routine};
use crate::ir::{BlockId, Builder, Cfg, Cond, Exit, FuncId, Function, Operand, Test, Type};

/// A call of a routine counts as one more tick for every so many of its instructions, up to a limit.
const INSTRUCTIONS_PER_TICK: usize = 25;
const MAX_TICKS: usize = 8;

/// Each loop gets an exit, which passes on all that is live there. So many values may be passed for each
/// instruction of the routine. A deep nest could otherwise have quadratically many.
const MAX_LIVE_PER_INSTRUCTION: usize = 4;

pub(super) fn can_be_sampled(routine: &Routine) -> bool {
    let cfg = Cfg::new(&routine.function);
    let headers = cfg.order.iter().filter(|&&id| cfg.is_loop_header(id));
    let live: usize = headers.map(|&header| routine.liveness().live_in(header).len()).sum();
    live <= MAX_LIVE_PER_INSTRUCTION * routine.size
}

/// Adds a sample to the start of a routine.
pub(super) fn sample_calls(function: &mut Function) {
    let ticks = 1 + (function.size() / INSTRUCTIONS_PER_TICK).min(MAX_TICKS);
    let spot = HotSpot { id: function.id, header: None };
    let body = std::mem::take(&mut function[BlockId::ENTRY].insts);
    sample(function, BlockId::ENTRY, spot, ticks);
    function[BlockId::ENTRY].insts.extend(body);
}

/// Adds a sample to a loop's header. If the code for `spot` has been replaced, it goes to `exit`.
pub(super) fn sample_loop(function: &mut Function, spot: HotSpot, header: BlockId, exit: BlockId) {
    let body = function.split_block(header, 0);
    let is_replaced = sample(function, header, spot, 1);
    let test = Test { cond: Cond::Ne, a: is_replaced, b: Operand::i32(0) };
    function[header].exit = Exit::Branch { test, then: exit, otherwise: body, odds: Some(0.0) };
}

fn sample(function: &mut Function, block: BlockId, spot: HotSpot, ticks: usize) -> Operand {
    let header = spot.header.map_or(0, |header| u64::from(header.0) + 1);
    let args = [ticks as u64, spot.id.0, header].map(Operand::i64).to_vec();
    Builder::append(function, block, |b| b.call(FuncId::SAMPLE, args, &[Type::I32])[0])
}

/// The spot that the arguments of [`FuncId::SAMPLE`] name.
pub(super) fn sampled_spot(args: &[u64]) -> HotSpot {
    let header = args[2].checked_sub(1).map(|header| BlockId(header as u32));
    HotSpot { id: FuncId(args[1]), header }
}
