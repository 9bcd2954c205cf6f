//! Turns a branch over a little arithmetic into selects, which cannot be mispredicted.

use crate::ir::{BlockId, Cfg, Exit, Function, Inst, Liveness, Op, Operand, Reg, Type};

/// The most that is computed in vain, in instructions.
const LARGEST_ARM: usize = 4;
const MOST_SELECTS: usize = 2;

pub(super) fn convert(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let liveness = Liveness::new(function, &cfg);
    let mut changed = false;
    for &id in cfg.order.iter().rev() {
        let Exit::Branch { test, then, otherwise } = function[id].exit else { continue };
        let after = |arm: BlockId| match function[arm].exit {
            Exit::Jump(next) if cfg.predecessors(arm).len() == 1 && is_cheap(function, arm) => next,
            _ => arm,
        };
        let Some(join) = [after(then), then]
            .into_iter()
            .find(|&join| join == after(otherwise) || join == otherwise)
        else {
            continue;
        };
        let arms = [then, otherwise]
            .map(|arm| if arm == join { Vec::new() } else { function[arm].insts.clone() });
        let written = |reg: &Reg| arms.iter().flatten().any(|inst| inst.op.writes().contains(reg));
        let results: Vec<Reg> = liveness.live_in(join).iter().copied().filter(written).collect();
        // Cranelift makes a branch of a float select anyway.
        let is_float = |operand: Operand| function.type_of(operand) == Type::F64;
        if results.len() > MOST_SELECTS || results.iter().any(|&reg| is_float(reg.into())) {
            continue;
        }
        let [then_names, otherwise_names] = arms.map(|arm| speculate(function, id, arm));
        let origin = function[id].exit_origin.clone();
        let (mut selects, mut moves) = (Vec::new(), Vec::new());
        for reg in results {
            let dst = function.new_reg(function.type_of(reg));
            let (then, otherwise) =
                (current(&then_names, reg).into(), current(&otherwise_names, reg).into());
            selects.push(Op::Select { dst, test, then, otherwise });
            moves.push(Op::Move { dst: reg, src: dst.into() });
        }
        function[id]
            .insts
            .extend(selects.into_iter().chain(moves).map(|op| Inst { op, origin: origin.clone() }));
        function[id].exit = Exit::Jump(join);
        changed = true;
    }
    changed
}

fn is_cheap(function: &Function, arm: BlockId) -> bool {
    let cost = |inst: &Inst| match inst.op {
        Op::Move { .. } => 0,
        Op::Binary { op, .. } if !op.is_float() => 1,
        Op::Select { .. } => 2,
        Op::Divide { b: Operand::Const(_, divisor), .. } if divisor.is_power_of_two() => 3,
        _ => LARGEST_ARM + 1,
    };
    let insts = &function[arm].insts;
    insts.len() <= 4 * LARGEST_ARM && insts.iter().map(cost).sum::<usize>() <= LARGEST_ARM
}

/// Appends `arm` to the block `id`, writing to new registers, and gives the renamings.
fn speculate(function: &mut Function, id: BlockId, arm: Vec<Inst>) -> Vec<(Reg, Reg)> {
    let mut names = Vec::new();
    for mut inst in arm {
        inst.op.operands_mut(|operand| {
            *operand = operand.reg().map_or(*operand, |reg| current(&names, reg).into())
        });
        for reg in inst.op.writes_mut() {
            let fresh = function.new_reg(function.type_of(*reg));
            names.push((std::mem::replace(reg, fresh), fresh));
        }
        function[id].insts.push(inst);
    }
    names
}

fn current(names: &[(Reg, Reg)], reg: Reg) -> Reg {
    names.iter().rfind(|&&(old, _)| old == reg).map_or(reg, |&(_, new)| new)
}
