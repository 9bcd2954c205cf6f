//! Checks the rules that the interpreter and the code generator rely on.
//!
//! 1. Every register and block that is named exists, and nothing jumps to the entry block.
//! 2. Operands have the types that their operation asks for, and constants fit their type.
//! 3. No register is read before it is written, so no frame can show a stale host value.
//! 4. Stores go to writable spaces, and no access is wider than its value.
//! 5. Parameters are distinct registers, and so are the results of a call.
//!
//! A front end's function has nothing that only the optimiser makes. In SSA form instead:
//!
//! 6. Each register has one definition, which dominates its uses.
//! 7. Every block can be reached. A jump passes a value for each parameter of its target, and any
//!    other exit is the only way to its targets.
//!
//! That a call matches its callee's signature is checked where the two are linked.

use super::{
    Access, BlockId, Cfg, Dominators, Exit, Function, Guard, Liveness, NEAR, Op, Operand, Reg,
    Size, Test, Type,
};

/// A broken rule is a bug in cairn, never in the user's program.
pub(crate) fn verify(function: &Function) -> Result<(), String> {
    check_types(function)?;
    let is_optimised = |op: &Op| {
        matches!(op, Op::Probe(_) | Op::Fits(_))
            || op.access().is_some_and(|it| it.guard != Guard::Checked)
    };
    if function.ops().any(is_optimised)
        || function
            .blocks
            .iter()
            .any(|it| !it.params.is_empty() || matches!(it.exit, Exit::Switch { .. }))
    {
        return Err("it is in SSA form".into());
    }
    let liveness = Liveness::new(function, &Cfg::new(function));
    match liveness.live_in(BlockId::ENTRY).iter().find(|reg| !function.params.contains(reg)) {
        Some(reg) => Err(format!("{reg} may be read before it is written")),
        None => Ok(()),
    }
}

pub(crate) fn verify_ssa(function: &Function) -> Result<(), String> {
    check_types(function)?;
    let cfg = Cfg::new(function);
    if cfg.order.len() != function.blocks.len() || !function[BlockId::ENTRY].params.is_empty() {
        return Err("a block cannot be reached, or the entry has parameters".into());
    }
    let dominators = Dominators::new(&cfg);
    let mut defined_in = vec![None; function.reg_types.len()];
    function.params.iter().for_each(|reg| defined_in[reg.index()] = Some(BlockId::ENTRY));
    for &id in &cfg.order {
        let block = &function[id];
        let define = |regs: &[Reg], defined_in: &mut [Option<BlockId>]| {
            let again = regs.iter().find(|reg| defined_in[reg.index()].replace(id).is_some());
            again.map_or(Ok(()), |reg| Err(format!("{id}: {reg} is defined twice")))
        };
        let mut undefined = None;
        let mut read = |reg: Reg, defined_in: &[Option<BlockId>]| {
            if !defined_in[reg.index()].is_some_and(|home| dominators.dominates(home, id)) {
                undefined = Some(reg);
            }
        };
        define(&block.params, &mut defined_in)?;
        for inst in &block.insts {
            inst.op.reads(|reg| read(reg, &defined_in));
            define(inst.op.writes(), &mut defined_in)?;
        }
        block.exit.reads(|reg| read(reg, &defined_in));
        if let Some(reg) = undefined {
            return Err(format!("{id}: the definition of {reg} does not dominate its use"));
        }
        let is_shared =
            |target| cfg.predecessors(target).len() > 1 || !function[target].params.is_empty();
        if !matches!(block.exit, Exit::Jump(..)) && block.exit.successors().any(is_shared) {
            return Err(format!("{id}: an edge of `{}` needs a block of its own", block.exit));
        }
    }
    Ok(())
}

fn check_types(function: &Function) -> Result<(), String> {
    let all_params = function.blocks.iter().flat_map(|block| &block.params).chain(&function.params);
    if !all_params.copied().all(|reg| is_valid(function, reg.into()))
        || !are_distinct(&function.params)
    {
        return Err("invalid parameters".into());
    }
    for (id, block) in function.block_ids().zip(&function.blocks) {
        for inst in &block.insts {
            let mut exists = inst.op.writes().iter().all(|&reg| is_valid(function, reg.into()));
            inst.op.operands(|&operand| exists &= is_valid(function, operand));
            if !exists || !is_well_typed(function, &inst.op) {
                return Err(format!("{id}: invalid instruction `{}`", inst.op));
            }
        }
        let mut exists =
            block.exit.successors().all(|next| (1..function.blocks.len()).contains(&next.index()));
        block.exit.operands(|&operand| exists &= is_valid(function, operand));
        if !exists || !is_well_typed_exit(function, &block.exit) {
            return Err(format!("{id}: invalid exit `{}`", block.exit));
        }
    }
    Ok(())
}

fn is_well_typed_exit(function: &Function, exit: &Exit) -> bool {
    let type_of = |&value: &Operand| function.type_of(value);
    match exit {
        Exit::Jump(target, args) => args
            .iter()
            .map(type_of)
            .eq(function[*target].params.iter().map(|&reg| function.type_of(reg))),
        Exit::Branch { test, .. } => is_comparable(function, test),
        Exit::Switch { value, cases, .. } => {
            type_of(value) == Type::I32
                && cases.is_sorted_by(|a, b| a.0 < b.0)
                && cases.last().is_some_and(|&(key, _)| i64::from(key) < NEAR)
        }
        Exit::Return(values) => values.iter().map(type_of).eq(function.results.iter().copied()),
        Exit::Trap(fault) => type_of(&fault.detail) != Type::F64,
    }
}

fn are_distinct(regs: &[Reg]) -> bool {
    regs.iter().enumerate().all(|(index, reg)| !regs[..index].contains(reg))
}

fn is_valid(function: &Function, operand: Operand) -> bool {
    match operand {
        Operand::Reg(reg) => reg.index() < function.reg_types.len(),
        Operand::Const(ty, bits) => ty.wrap(bits) == bits,
    }
}

fn is_comparable(function: &Function, test: &Test) -> bool {
    let ty = function.type_of(test.a);
    ty == function.type_of(test.b) && !(ty == Type::F64 && test.cond.is_unsigned())
}

fn is_well_typed(function: &Function, op: &Op) -> bool {
    let like = |dst: Reg, operands: &[Operand]| {
        operands.iter().all(|&each| function.type_of(each) == function.type_of(dst))
    };
    let is_float = |operand: Operand| function.type_of(operand) == Type::F64;
    let fits = |access: Access, value: Operand| {
        !is_float(access.address)
            && !is_float(access.fault.detail)
            && access.fault.addend == 0
            && access.size.bytes() * 8 <= function.type_of(value).bits()
            && (!is_float(value) || access.size == Size::B8)
    };
    match *op {
        Op::Move { dst, src } => like(dst, &[src]),
        Op::Unary { op, dst, src } => op.types() == (function.type_of(src), function.type_of(dst)),
        Op::Binary { op, dst, a, b } => {
            let is_narrow = function.type_of(dst) == Type::I32;
            like(dst, &[a, b]) && op.is_float() == is_float(a) && (is_narrow || !op.is_single())
        }
        Op::Divide { dst, a, b, .. } => like(dst, &[a, b]) && !is_float(a),
        Op::Select { dst, test, then, otherwise } => {
            like(dst, &[then, otherwise]) && is_comparable(function, &test)
        }
        Op::Check { test, fault } => is_comparable(function, &test) && !is_float(fault.detail),
        Op::Load { dst, access, .. } => fits(access, dst.into()),
        Op::Store { src, access } => fits(access, src) && access.space.is_writable(),
        Op::Call(ref call) => are_distinct(&call.results),
        Op::Primitive { ref args, .. } => args.len() <= 3,
        Op::Probe(ref probe) => {
            let ends = probe.parts.iter().map(|part| part.start + part.bytes);
            !is_float(probe.address)
                && !probe.detail.is_some_and(is_float)
                && probe.parts.iter().any(|part| part.start == 0)
                && ends.max() == Some(probe.bytes)
                && (1..=NEAR).contains(&probe.bytes.into())
        }
        Op::Fits(ref fits) => {
            let types = [fits.dst.into(), fits.stride, fits.count].map(|it| function.type_of(it));
            !is_float(fits.address)
                && types == [Type::I32, Type::I64, Type::I64]
                && (1..=NEAR).contains(&fits.bytes.into())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{BinaryOp, Builder, Cond, FuncId, Space, TrapKind};

    fn verdict(body: impl FnOnce(&mut Builder, Reg) -> Operand) -> Result<(), String> {
        let mut builder = Builder::new(FuncId(0), vec![Type::I32]);
        let param = builder.param(Type::I32);
        let result = body(&mut builder, param);
        builder.ret(vec![result]);
        verify(&builder.finish())
    }

    #[test]
    fn operands_must_agree_in_type() {
        assert_eq!(verdict(|b, x| b.binary(BinaryOp::Add, x, Operand::i32(1))), Ok(()));
        let mixed = verdict(|b, x| b.binary(BinaryOp::Add, x, Operand::i64(1)));
        assert_eq!(mixed, Err("b0: invalid instruction `r1 = add r0, 1L`".into()));
    }

    #[test]
    fn a_register_must_be_written_on_every_path() {
        let result = verdict(|b, x| {
            let sometimes = b.reg(Type::I32);
            b.repeat_while(b.test_imm(Cond::Eq, x, 0), |b| b.assign(sometimes, x));
            sometimes.into()
        });
        assert_eq!(result, Err("r1 may be read before it is written".into()));
    }

    #[test]
    fn a_store_must_go_to_a_writable_space() {
        let result = verdict(|b, x| {
            b.store(x.into(), Access::new(Space::Records, Size::B4, x, TrapKind::BadStore));
            x.into()
        });
        assert!(result.unwrap_err().contains("store"));
    }
}
