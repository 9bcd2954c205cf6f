//! CFG simplification and dead code elimination: removes unreachable and empty blocks, redundant
//! phis (block parameters), and unused values.

use crate::ir::{Block, BlockId, Cfg, Exit, Function, Operand, Reg};

/// One cleanup can expose another, but seldom more than a few times.
const MOST_ROUNDS: usize = 6;
/// The search for duplicate phis is quadratic, so it covers only a block's first parameters.
const MOST_COMPARED: usize = 32;

/// Tells whether a parameter was replaced or blocks were joined, which can give more to fold.
pub(super) fn run(function: &mut Function) -> bool {
    let mut has_changed = false;
    for _ in 0..MOST_ROUNDS {
        let cfg = Cfg::new(function);
        let has_replaced = replace_redundant_parameters(function, &cfg);
        remove_dead_code(function, &cfg);
        let has_joined = join_blocks(function, &cfg);
        has_changed |= has_replaced || has_joined;
        if has_joined || cfg.order.len() < function.blocks.len() {
            function.remove_unreachable_blocks();
        }
        if !skip_empty_blocks(function) {
            break;
        }
        has_changed = true;
        function.remove_unreachable_blocks();
    }
    if function.reg_types.len() > 4 * function.size() + 16 {
        let types = std::mem::take(&mut function.reg_types);
        function.renumber_registers(&types);
    }
    has_changed
}

/// Replaces each phi whose inputs are all one value or itself, or are those of an earlier phi.
fn replace_redundant_parameters(function: &mut Function, cfg: &Cfg) -> bool {
    let mut replacements: Vec<Option<Operand>> = vec![None; function.reg_types.len()];
    let resolve = |mut value: Operand, replacements: &[Option<Operand>]| {
        while let Some(next) = value.reg().and_then(|reg| replacements[reg.index()]) {
            value = next;
        }
        value
    };
    let mut has_changed = false;
    for _ in 0..MOST_ROUNDS {
        let mut has_progressed = false;
        for &id in &cfg.order {
            let params = &function[id].params;
            for (index, &param) in params.iter().enumerate() {
                if replacements[param.index()].is_some() {
                    continue;
                }
                // A phi's inputs, with `None` for the phi itself.
                let function = &*function;
                let known = &replacements;
                let args = move |index: usize| {
                    let args =
                        cfg.predecessors(id).iter().map(move |&it| argument(function, it, index));
                    let own = params[index].into();
                    args.map(move |arg| Some(resolve(arg, known)).filter(|&it| it != own))
                };
                let mut values = args(index).flatten();
                let only = values.next().filter(|&first| values.all(|other| other == first));
                let duplicate = || {
                    let earlier = (0..index.min(MOST_COMPARED))
                        .filter(|&it| replacements[params[it].index()].is_none());
                    earlier
                        .into_iter()
                        .find(|&it| args(it).eq(args(index)))
                        .map(|it| params[it].into())
                };
                let replacement = only.or_else(duplicate);
                has_progressed |= replacement.is_some();
                replacements[param.index()] = replacement;
            }
        }
        if !has_progressed {
            break;
        }
        has_changed = true;
    }
    if has_changed {
        for block in &mut function.blocks {
            block.operands_mut(|operand| *operand = resolve(*operand, &replacements));
        }
    }
    has_changed
}

fn argument(function: &Function, from: BlockId, index: usize) -> Operand {
    function[from].exit.args()[index]
}

/// Where a register gets its value.
#[derive(Clone, Copy)]
enum DefSite {
    Elsewhere,
    Param(BlockId, usize),
    /// An instruction without side effects, which is dead if its result is.
    Inst(BlockId, usize),
}

pub(super) fn remove_dead_code(function: &mut Function, cfg: &Cfg) {
    let mut def_sites = vec![DefSite::Elsewhere; function.reg_types.len()];
    let mut pending: Vec<Reg> = Vec::new();
    for &id in &cfg.order {
        let block = &function[id];
        for (index, param) in block.params.iter().enumerate() {
            def_sites[param.index()] = DefSite::Param(id, index);
        }
        for (index, inst) in block.insts.iter().enumerate() {
            match inst.op.writes() {
                &[dst] if inst.op.is_removable() => {
                    def_sites[dst.index()] = DefSite::Inst(id, index)
                }
                _ => inst.op.reads(|reg| pending.push(reg)),
            }
        }
        if !matches!(block.exit, Exit::Jump(..)) {
            block.exit.reads(|reg| pending.push(reg));
        }
    }
    // Mark and sweep: marking resets a register's entry, so the entries that remain are dead.
    while let Some(reg) = pending.pop() {
        match std::mem::replace(&mut def_sites[reg.index()], DefSite::Elsewhere) {
            DefSite::Elsewhere => {}
            DefSite::Param(id, index) => pending.extend(
                cfg.predecessors(id)
                    .iter()
                    .filter_map(|&from| argument(function, from, index).reg()),
            ),
            DefSite::Inst(id, index) => function[id].insts[index].op.reads(|reg| pending.push(reg)),
        }
    }
    let is_live = |reg: &Reg| matches!(def_sites[reg.index()], DefSite::Elsewhere);
    for &id in &cfg.order {
        function[id].insts.retain(|inst| inst.op.writes().iter().all(is_live));
        if !function[id].params.iter().all(is_live) {
            let kept: Vec<_> = function[id].params.iter().map(is_live).collect();
            function[id].params.retain(is_live);
            for &from in cfg.predecessors(id) {
                if let Exit::Jump(_, args) = &mut function[from].exit {
                    let mut kept = kept.iter();
                    args.retain(|_| kept.next() == Some(&true));
                }
            }
        }
    }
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

/// Sends jumps past the blocks that only jump on, and drops branches whose sides do the same.
fn skip_empty_blocks(function: &mut Function) -> bool {
    let only_jumps = |block: &Block| block.insts.is_empty() && matches!(block.exit, Exit::Jump(..));
    if !function.blocks.iter().any(only_jumps) {
        return false;
    }
    let mut uses = vec![0; function.reg_types.len()];
    for block in &function.blocks {
        block.insts.iter().for_each(|inst| inst.op.reads(|reg| uses[reg.index()] += 1));
        block.exit.reads(|reg| uses[reg.index()] += 1);
    }
    let cfg = Cfg::new(function);
    // Loop headers stay: skipping one could merge two nested loops into one.
    let is_skippable = |id: BlockId| {
        let block = &function[id];
        let is_only_passed_on = |&param: &Reg| {
            block.exit.args().iter().filter(|&&arg| arg == param.into()).count()
                == uses[param.index()]
        };
        only_jumps(block) && !cfg.is_loop_header(id) && block.params.iter().all(is_only_passed_on)
    };
    let skippable: Vec<_> = function.block_ids().map(is_skippable).collect();
    let mut has_changed = false;
    // Last block first, so that a chain of empty blocks collapses in one sweep.
    for &id in cfg.order.iter().rev() {
        function[id].exit = match function[id].exit {
            Exit::Jump(next, ref args) if skippable[next.index()] => {
                let Block { params, exit, .. } = &function[next];
                let mut exit = exit.clone();
                exit.operands_mut(|operand| {
                    let index = params.iter().position(|&param| *operand == param.into());
                    *operand = index.map_or(*operand, |index| args[index]);
                });
                exit
            }
            Exit::Branch { then, otherwise, .. }
                if [then, otherwise].iter().all(|&side| only_jumps(&function[side]))
                    && function[then].exit == function[otherwise].exit =>
            {
                function[then].exit.clone()
            }
            _ => continue,
        };
        has_changed = true;
    }
    has_changed
}
