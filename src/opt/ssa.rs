//! Converts to SSA form, and restores that form after a pass has copied blocks.
//!
//! Phis are block parameters. They go at the iterated dominance frontiers of a register's
//! definitions (Cytron et al.). The form is semi-pruned: a register that is never live into a block
//! gets none, and `cleanup` removes the dead ones that remain.

use smallvec::{SmallVec, smallvec};

use crate::ir::{
    Access, Block, BlockId, Cfg, Dominators, Exit, Function, Inst, Layout, Op, Operand, Part,
    Probe, Reg,
};

pub(super) fn convert(function: &mut Function, layout: &Layout) -> bool {
    function.blocks.iter_mut().for_each(|block| split_checks(block, layout));
    repair(function);
    true
}

/// Splits each access into a probe, which is its bounds check, and an unchecked load or store.
fn split_checks(block: &mut Block, layout: &Layout) {
    if !block.insts.iter().any(|inst| inst.op.access().is_some()) {
        return;
    }
    for mut inst in std::mem::take(&mut block.insts) {
        if let Some(access) = inst.op.access_mut().filter(|it| layout.knows(it.space)) {
            let Access { space, size, address, offset, fault, .. } = *access;
            let bytes = size.bytes();
            let part =
                Part { space, start: 0, bytes, kind: fault.kind, origin: inst.origin.clone() };
            let detail = Some(fault.detail).filter(|&it| it != address || offset != 0);
            let probe = Probe { space, address, offset, bytes, parts: smallvec![part], detail };
            block.insts.push(Inst { op: Op::Probe(Box::new(probe)), origin: inst.origin.clone() });
            *access = Access::probed(space, size, address, offset);
        }
        block.insts.push(inst);
    }
}

/// Restores SSA form: renames each register that has several definitions, and adds its phis.
pub(super) fn repair(function: &mut Function) {
    let mut cfg = function.remove_unreachable_blocks();
    if split_edges(function, &cfg) {
        cfg = Cfg::new(function);
    }
    let dominators = Dominators::new(&cfg);
    let variables = Variables::find(function);
    place_parameters(function, &cfg, &dominators, &variables);
    rename(function, &dominators, &variables);
}

/// Splits critical edges, because only a jump can pass arguments to a block. Tells whether there were any.
fn split_edges(function: &mut Function, cfg: &Cfg) -> bool {
    for id in function.block_ids() {
        if !matches!(function[id].exit, Exit::Jump(..)) {
            let mut exit = std::mem::replace(&mut function[id].exit, Exit::jump(id));
            exit.retarget(|to| match cfg.predecessors(to).len() {
                1 => to,
                _ => function.push_block(Block::ending(Exit::jump(to))),
            });
            function[id].exit = exit;
        }
    }
    function.blocks.len() > cfg.block_count()
}

/// What phi placement needs to know, by register.
struct Variables {
    /// A block for each of its definitions.
    defined_in: Vec<SmallVec<[BlockId; 2]>>,
    /// Whether some block reads it before writing it.
    is_live_in: Vec<bool>,
}

impl Variables {
    fn find(function: &Function) -> Self {
        let count = function.reg_types.len();
        let mut this =
            Self { defined_in: vec![SmallVec::new(); count], is_live_in: vec![false; count] };
        function.params.iter().for_each(|reg| this.defined_in[reg.index()].push(BlockId::ENTRY));
        for (id, block) in function.block_ids().zip(&function.blocks) {
            block.params.iter().for_each(|reg| this.defined_in[reg.index()].push(id));
            for inst in &block.insts {
                inst.op.reads(|reg| this.read(reg, id));
                inst.op.writes().iter().for_each(|reg| this.defined_in[reg.index()].push(id));
            }
            block.exit.reads(|reg| this.read(reg, id));
        }
        this
    }

    fn read(&mut self, reg: Reg, block: BlockId) {
        self.is_live_in[reg.index()] |= self.defined_in[reg.index()].last() != Some(&block);
    }

    fn needs_renaming(&self, reg: Reg) -> bool {
        self.defined_in[reg.index()].len() != 1
    }
}

fn frontiers(cfg: &Cfg, dominators: &Dominators) -> Vec<SmallVec<[BlockId; 2]>> {
    let mut frontiers = vec![SmallVec::new(); cfg.block_count()];
    for &join in &cfg.order {
        for mut runner in cfg.predecessors(join).iter().copied() {
            while runner != dominators.parent(join)
                && frontiers[runner.index()].last() != Some(&join)
            {
                frontiers[runner.index()].push(join);
                runner = dominators.parent(runner);
            }
        }
    }
    frontiers
}

fn place_parameters(
    function: &mut Function,
    cfg: &Cfg,
    dominators: &Dominators,
    variables: &Variables,
) {
    let frontiers = frontiers(cfg, dominators);
    let mut last_placed = vec![None; function.blocks.len()];
    let mut pending = Vec::new();
    let regs = (0..function.reg_types.len() as u32).map(Reg);
    for reg in
        regs.filter(|&reg| variables.needs_renaming(reg) && variables.is_live_in[reg.index()])
    {
        for &id in &variables.defined_in[reg.index()] {
            pending.push(id);
            if function[id].params.contains(&reg) {
                last_placed[id.index()] = Some(reg);
            }
        }
        while let Some(id) = pending.pop() {
            for &join in &frontiers[id.index()] {
                if last_placed[join.index()].replace(reg) == Some(reg) {
                    continue;
                }
                pending.push(join);
                function[join].params.push(reg);
                for &from in cfg.predecessors(join) {
                    function[from].exit.pass(reg.into());
                }
            }
        }
    }
}

fn rename(function: &mut Function, dominators: &Dominators, variables: &Variables) {
    let Function { params, reg_types, blocks, .. } = function;
    // Where no definition reaches, the value is never used, so any will do.
    let mut current: Vec<_> = reg_types.iter().map(|&ty| Operand::Const(ty, 0)).collect();
    params.iter().for_each(|&reg| current[reg.index()] = reg.into());
    let mut shadowed: Vec<(BlockId, Reg, Operand)> = Vec::new();
    for &id in &dominators.preorder {
        while let Some((_, reg, value)) = shadowed.pop_if(|it| !dominators.dominates(it.0, id)) {
            current[reg.index()] = value;
        }
        let read = |operand: &mut Operand, current: &[Operand]| {
            if let Some(reg) = operand.reg().filter(|&reg| variables.needs_renaming(reg)) {
                *operand = current[reg.index()];
            }
        };
        let mut write = |regs: &mut [Reg], current: &mut [Operand]| {
            for reg in regs.iter_mut().filter(|reg| variables.needs_renaming(**reg)) {
                let fresh = Reg(reg_types.len() as u32);
                reg_types.push(reg_types[reg.index()]);
                shadowed.push((
                    id,
                    *reg,
                    std::mem::replace(&mut current[reg.index()], fresh.into()),
                ));
                *reg = fresh;
            }
        };
        let block = &mut blocks[id.index()];
        write(&mut block.params, &mut current);
        for inst in &mut block.insts {
            inst.op.operands_mut(|operand| read(operand, &current));
            write(inst.op.writes_mut(), &mut current);
        }
        block.exit.operands_mut(|operand| read(operand, &current));
    }
}
