//! Reshapes control flow, mostly by copying a small block into the blocks that jump to it.

use rustc_hash::FxHashSet;

use crate::ir::{Block, BlockId, Cfg, Exit, Function, Op, Reg};

const LARGEST_THREADED: usize = 4;
const LARGEST_ROTATED: usize = 24;
const MOST_COPIES: usize = 8;

/// Gives each path its own copy of a block that tests a flag which the path has just set, so that
/// the test folds away. Inlined predicates and short-circuit operators leave such blocks.
pub(super) fn thread(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let mut changed = false;
    for &id in &cfg.order {
        let block = &function[id];
        let Exit::Branch { test, .. } = block.exit else { continue };
        if !is_copyable(function, &cfg, id, LARGEST_THREADED)
            || cfg.is_loop_header(id)
            || test.b.reg().is_some()
        {
            continue;
        }
        let mut inputs: Vec<Reg> = test.a.reg().into_iter().collect();
        block.insts.iter().for_each(|inst| inst.op.reads(|reg| inputs.push(reg)));
        if cfg
            .predecessors(id)
            .iter()
            .any(|&from| inputs.iter().any(|&reg| sets_flag(&function[from], reg)))
        {
            changed |= copy_to_predecessors(function, &cfg, id);
        }
    }
    changed
}

/// Whether `block` leaves a constant, or one of two, in `reg`.
fn sets_flag(block: &Block, mut reg: Reg) -> bool {
    for inst in block.insts.iter().rev().take(16) {
        match inst.op {
            _ if !inst.op.writes().contains(&reg) => {}
            Op::Move { src, .. } => match src.reg() {
                Some(source) => reg = source,
                None => return true,
            },

            Op::Select { then, otherwise, .. } => return then.reg().or(otherwise.reg()).is_none(),
            _ => return false,
        }
    }
    false
}

/// Moves the test of each `while` loop to its bottom, which saves a jump per iteration.
pub(super) fn rotate_loops(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let mut changed = false;
    // Finding a body costs its size, so deep nests must not all be searched.
    let mut allowance = 8 * cfg.order.len();
    for &id in cfg.order.iter().rev() {
        if allowance == 0
            || !cfg.is_loop_header(id)
            || !is_copyable(function, &cfg, id, LARGEST_ROTATED)
        {
            continue;
        }
        let body: FxHashSet<_> = cfg.loop_body(id).into_iter().collect();
        allowance = allowance.saturating_sub(body.len());
        let leaves =
            |block: BlockId| function[block].exit.successors().any(|next| !body.contains(&next));
        let tests_at_bottom =
            cfg.predecessors(id).iter().any(|&from| body.contains(&from) && leaves(from));
        if leaves(id) && !tests_at_bottom {
            changed |= copy_to_predecessors(function, &cfg, id);
        }
    }
    changed
}

/// Gives each loop a block that runs once before it, to hold what is hoisted out of it.
pub(super) fn add_preheaders(function: &mut Function) {
    let cfg = Cfg::new(function);
    for &header in cfg.order.iter().filter(|&&id| cfg.is_loop_header(id)) {
        let preheader = function.push_block(Block::ending(Exit::Jump(header)));
        for &from in
            cfg.predecessors(header).iter().filter(|&&from| !cfg.is_back_edge(from, header))
        {
            function[from].exit.retarget(|next| if next == header { preheader } else { next });
        }
    }
}

fn is_copyable(function: &Function, cfg: &Cfg, id: BlockId, largest: usize) -> bool {
    let insts = &function[id].insts;
    (2..=MOST_COPIES).contains(&cfg.predecessors(id).len())
        && insts.len() <= largest
        && insts.iter().all(|inst| !matches!(inst.op, Op::Call(_) | Op::Primitive { .. }))
}

fn copy_to_predecessors(function: &mut Function, cfg: &Cfg, id: BlockId) -> bool {
    let mut changed = false;
    for &from in &cfg.predecessors(id)[1..] {
        // An earlier copy may have redirected this edge already.
        if function[from].exit.successors().any(|next| next == id) {
            let copy = function.push_block(function[id].clone());
            function[from].exit.retarget(|next| if next == id { copy } else { next });
            changed = true;
        }
    }
    changed
}
