//! Finds the block parameters that a function needs to be in SSA form.
//!
//! Cranelift's `Variable`s could do this, but they cost registers times blocks. With liveness at
//! hand it is simple: a register that is written once is a value, and any other is a parameter
//! where different values of it meet. Being sparing matters, because Cranelift takes a parameter
//! for something that changes, and will not hoist what depends on it out of a loop.

use crate::ir::{BlockId, Cfg, Function, Liveness, Op, Operand, Reg};

/// Each level of loop nesting can take a pass. Beyond this, every merge gets every parameter.
const MOST_PASSES: usize = 12;

/// A register that is written more than once, where it is live into a block.
#[derive(Clone, Copy)]
pub(super) struct Incoming {
    pub reg: Reg,
    pub is_param: bool,
}

/// Which value a register holds. Equal names mean the same Cranelift value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Name {
    Param(BlockId, Reg),
    Result(BlockId, usize, Reg),
}

/// By block.
pub(super) fn incoming(function: &Function, cfg: &Cfg) -> Vec<Vec<Incoming>> {
    let (once, liveness) = (function.written_once(), Liveness::new(function, cfg));
    let varying = |id| {
        liveness
            .live_in(id)
            .iter()
            .filter(|reg| !once[reg.index()])
            .map(|&reg| Incoming { reg, is_param: false })
    };
    let mut incoming: Vec<Vec<_>> = function.block_ids().map(|id| varying(id).collect()).collect();
    if !(0..MOST_PASSES).any(|_| settles(function, cfg, &mut incoming)) {
        for id in function.block_ids().filter(|&id| cfg.predecessors(id).len() > 1) {
            incoming[id.index()].iter_mut().for_each(|each| each.is_param = true);
        }
    }
    incoming
}

/// Follows the values through the blocks, and adds a parameter wherever an edge disagrees with the
/// first. Tells whether no back edge did, since only those come too late to be taken into account.
fn settles(function: &Function, cfg: &Cfg, incoming: &mut [Vec<Incoming>]) -> bool {
    let mut names: Vec<_> = (0..function.reg_types.len() as u32)
        .map(|reg| Name::Param(BlockId::ENTRY, Reg(reg)))
        .collect();
    let mut arriving: Vec<Option<Vec<Name>>> = vec![None; incoming.len()];
    let mut settled = true;
    for &id in &cfg.order {
        for (each, &name) in incoming[id.index()].iter().zip(arriving[id.index()].iter().flatten())
        {
            names[each.reg.index()] = if each.is_param { Name::Param(id, each.reg) } else { name };
        }
        for (at, inst) in function[id].insts.iter().enumerate() {
            match inst.op {
                Op::Move { dst, src: Operand::Reg(src) } => names[dst.index()] = names[src.index()],
                ref op => op
                    .writes()
                    .iter()
                    .for_each(|&reg| names[reg.index()] = Name::Result(id, at, reg)),
            }
        }
        for next in function[id].exit.successors() {
            let live = &mut incoming[next.index()];
            let first = arriving[next.index()]
                .get_or_insert_with(|| live.iter().map(|each| names[each.reg.index()]).collect());
            for (each, &name) in live.iter_mut().zip(&*first) {
                if !each.is_param && name != names[each.reg.index()] {
                    each.is_param = true;
                    settled &= !cfg.is_back_edge(id, next);
                }
            }
        }
    }
    settled
}
