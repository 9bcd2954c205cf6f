//! CFG simplification and dead code elimination: removes unreachable and empty blocks, redundant
//! phis (block parameters), and unused values.

use super::phis::Replacements;
use crate::ir::{Block, BlockId, Cfg, Exit, Function, Operand, Reg};

/// One cleanup can expose another, but seldom more than a few times.
const MAX_ROUNDS: usize = 6;

/// Tells whether a phi was replaced or a branch removed, which can give `simplify` more to fold.
pub(super) fn run(function: &mut Function) -> bool {
    let mut has_exposed_more = false;
    for _ in 0..MAX_ROUNDS {
        let mut cfg = function.remove_unreachable_blocks();
        has_exposed_more |= replace_redundant_phis(function, &cfg);
        let uses = remove_dead_code(function, &cfg);
        if join_blocks(function, &cfg) {
            cfg = function.remove_unreachable_blocks();
        }
        let Skipped { has_skipped_block, has_removed_branch } =
            skip_empty_blocks(function, &cfg, &uses);
        has_exposed_more |= has_removed_branch;
        if has_skipped_block || has_removed_branch {
            function.remove_unreachable_blocks();
        }
        // The test of a branch that has gone may be dead now.
        if !has_removed_branch {
            break;
        }
    }
    if function.reg_types.len() > 2 * function.size() + 16 {
        let types = std::mem::take(&mut function.reg_types);
        function.renumber_registers(&types);
    }
    has_exposed_more
}

fn replace_redundant_phis(function: &mut Function, cfg: &Cfg) -> bool {
    let mut replacements = Replacements::new(function);
    let has_any = replacements.add_redundant_phis(function, cfg);
    if has_any {
        for block in &mut function.blocks {
            block.operands_mut(|operand| *operand = replacements.resolve(*operand));
        }
    }
    has_any
}

fn argument(function: &Function, from: BlockId, index: usize) -> Operand {
    function[from].exit.args()[index]
}

/// Where a register gets its value.
#[derive(Clone, Copy)]
enum DefSite {
    Elsewhere,
    Param(BlockId, u32),
    /// An instruction without side effects, which is dead if its result is.
    Inst(BlockId, u32),
}

/// Marks what side effects depend on, and sweeps the rest. Gives the number of uses of each register.
pub(super) fn remove_dead_code(function: &mut Function, cfg: &Cfg) -> Vec<u32> {
    let mut def_sites = vec![DefSite::Elsewhere; function.reg_types.len()];
    let mut uses = vec![0; function.reg_types.len()];
    let mut pending: Vec<Reg> = Vec::with_capacity(uses.len());
    let mut mark = |reg: Reg, pending: &mut Vec<Reg>| {
        uses[reg.index()] += 1;
        if uses[reg.index()] == 1 {
            pending.push(reg);
        }
    };
    for &id in &cfg.order {
        let block = &function[id];
        for (index, param) in (0..).zip(&block.params) {
            def_sites[param.index()] = DefSite::Param(id, index);
        }
        for (index, inst) in (0..).zip(&block.insts) {
            if inst.op.is_removable() {
                def_sites[inst.op.writes()[0].index()] = DefSite::Inst(id, index);
            } else {
                inst.op.reads(|reg| mark(reg, &mut pending));
            }
        }
        if !matches!(block.exit, Exit::Jump(..)) {
            block.exit.reads(|reg| mark(reg, &mut pending));
        }
    }
    while let Some(reg) = pending.pop() {
        match def_sites[reg.index()] {
            DefSite::Elsewhere => {}
            DefSite::Param(id, index) => {
                for &from in cfg.predecessors(id) {
                    if let Operand::Reg(input) = argument(function, from, index as usize) {
                        mark(input, &mut pending);
                    }
                }
            }
            DefSite::Inst(id, index) => {
                function[id].insts[index as usize].op.reads(|reg| mark(reg, &mut pending));
            }
        }
    }

    let is_live = |reg: &Reg| uses[reg.index()] > 0;
    let mut has_dead_code = vec![false; function.blocks.len()];
    for (site, &count) in def_sites.iter().zip(&uses) {
        if let (DefSite::Param(id, _) | DefSite::Inst(id, _), 0) = (site, count) {
            has_dead_code[id.index()] = true;
        }
    }
    for &id in cfg.order.iter().filter(|id| has_dead_code[id.index()]) {
        function[id].insts.retain(|inst| !inst.op.is_removable() || is_live(&inst.op.writes()[0]));
        if function[id].params.iter().all(is_live) {
            continue;
        }
        let mut params = std::mem::take(&mut function[id].params);
        for &from in cfg.predecessors(id) {
            if let Exit::Jump(_, args) = &mut function[from].exit {
                let mut params = params.iter();
                args.retain(|_| params.next().is_some_and(is_live));
            }
        }
        params.retain(is_live);
        function[id].params = params;
    }
    uses
}

/// Merges a block into its only predecessor, if that ends in a plain jump to it.
fn join_blocks(function: &mut Function, cfg: &Cfg) -> bool {
    let mut has_changed = false;
    for &id in &cfg.order {
        while let Exit::Jump(next, ref args) = function[id].exit
            && args.is_empty()
            && cfg.predecessors(next).len() == 1
        {
            let mut tail = std::mem::replace(&mut function[next], Block::empty());
            let block = &mut function[id];
            block.insts.append(&mut tail.insts);
            block.exit = tail.exit;
            block.exit_origin = tail.exit_origin;
            has_changed = true;
        }
    }
    has_changed
}

#[derive(Default)]
struct Skipped {
    has_skipped_block: bool,
    has_removed_branch: bool,
}

/// Sends jumps past the blocks that only jump on, and drops branches whose sides do the same.
fn skip_empty_blocks(function: &mut Function, cfg: &Cfg, uses: &[u32]) -> Skipped {
    let only_jumps = |block: &Block| block.insts.is_empty() && matches!(block.exit, Exit::Jump(..));
    let mut passed_on = vec![0; uses.len()];
    let mut is_skippable = vec![false; function.blocks.len()];
    for (id, block) in function.block_ids().zip(&function.blocks) {
        // Loop headers stay: skipping one could merge two nested loops into one.
        if only_jumps(block) && !cfg.is_loop_header(id) {
            for param in &block.params {
                passed_on[param.index()] = 0;
            }
            block.exit.reads(|reg| passed_on[reg.index()] += 1);
            is_skippable[id.index()] =
                block.params.iter().all(|param| passed_on[param.index()] == uses[param.index()]);
        }
    }
    let mut skipped = Skipped::default();
    // By register: its index among the parameters of the block that is being skipped.
    let mut indices = passed_on;
    // The last block goes first, so that a chain of empty blocks collapses in one sweep.
    for &id in cfg.order.iter().rev() {
        function[id].exit = match function[id].exit {
            Exit::Jump(next, ref args) if is_skippable[next.index()] => {
                let Block { params, exit, .. } = &function[next];
                for (index, param) in (0..).zip(params) {
                    indices[param.index()] = index;
                }
                let mut exit = exit.clone();
                exit.operands_mut(|operand| {
                    if let Operand::Reg(reg) = *operand
                        && params.get(indices[reg.index()] as usize) == Some(&reg)
                    {
                        *operand = args[indices[reg.index()] as usize];
                    }
                });
                skipped.has_skipped_block = true;
                exit
            }
            Exit::Branch { then, otherwise, .. }
                if only_jumps(&function[then])
                    && only_jumps(&function[otherwise])
                    && function[then].exit == function[otherwise].exit =>
            {
                skipped.has_removed_branch = true;
                function[then].exit.clone()
            }
            _ => continue,
        };
    }
    skipped
}
