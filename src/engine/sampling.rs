//! Makes baseline code report how much it runs, and leave its loops once there is better code.

use crate::interp::{HotSpot, Routine};
use crate::ir::{BlockId, Builder, Cfg, Cond, Exit, FuncId, Function, Operand, Test, Type};

/// A call of a routine counts as one more tick for every so many of its instructions, up to a limit.
const INSTRUCTIONS_PER_TICK: usize = 25;
const MAX_TICKS: usize = 8;

/// A loop's sample and its exit are about as much code as this many instructions, and one more for each
/// value that is live there.
const SAMPLE_SIZE: usize = 20;

/// Whether samples would at most double a routine. In one that is mostly small loops they would cost
/// more than optimising does, and in a deep nest they would pass on quadratically many values.
pub(super) fn can_be_sampled(routine: &Routine) -> bool {
    let cfg = Cfg::new(&routine.function);
    let headers = cfg.order.iter().filter(|&&id| cfg.is_loop_header(id));
    let added: usize =
        headers.map(|&header| SAMPLE_SIZE + routine.liveness().live_in(header).len()).sum();
    added <= routine.size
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
