//! Housekeeping between passes: fewer blocks and dense register numbers.

use crate::ir::{Block, BlockId, Cfg, Exit, Function, Operand, Reg};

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

/// Drops unused registers, which would otherwise pile up with each level of inlining.
pub(super) fn renumber_registers(function: &mut Function) {
    let old_types = std::mem::take(&mut function.reg_types);
    let (mut new_names, mut types) = (vec![None; old_types.len()], Vec::new());
    let mut rename = |reg: &mut Reg| {
        *reg = *new_names[reg.index()].get_or_insert_with(|| {
            types.push(old_types[reg.index()]);
            Reg(types.len() as u32 - 1)
        });
    };
    function.params.iter_mut().for_each(&mut rename);
    function.blocks.iter_mut().for_each(|block| rename_registers(block, &mut rename));
    function.reg_types = types;
}

pub(super) fn rename_registers(block: &mut Block, mut rename: impl FnMut(&mut Reg)) {
    let rename_operand = |operand: &mut Operand, rename: &mut dyn FnMut(&mut Reg)| {
        if let Operand::Reg(reg) = operand {
            rename(reg);
        }
    };
    for inst in &mut block.insts {
        inst.op.operands_mut(|operand| rename_operand(operand, &mut rename));
        inst.op.writes_mut().iter_mut().for_each(&mut rename);
    }
    block.exit.operands_mut(|operand| rename_operand(operand, &mut rename));
}
