//! Checks the rules that the interpreter and the code generator rely on.
//!
//! 1. Every register and block that is named exists, and nothing jumps to the entry block.
//! 2. Operands have the types that their operation asks for, and constants fit their type.
//! 3. No register is read before it is written, so no frame can show a stale host value.
//! 4. Stores go to writable spaces, and no access is wider than its value.
//! 5. Parameters are distinct registers, and so are the results of a call.
//!
//! That a call matches its callee's signature is checked where the two are linked.

use super::{Access, BlockId, Cfg, Exit, Function, Liveness, Op, Operand, Reg, Size, Test, Type};

/// A broken rule is a bug in cairn, never in the user's program.
pub(crate) fn verify(function: &Function) -> Result<(), String> {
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
        let types = |values: &[Operand]| {
            values.iter().map(|&value| function.type_of(value)).collect::<Vec<_>>()
        };
        let valid = exists
            && match &block.exit {
                Exit::Jump(_) => true,
                Exit::Branch { test, .. } => is_comparable(function, test),
                Exit::Return(values) => types(values) == function.results,
                Exit::Trap(fault) => function.type_of(fault.detail) != Type::F64,
            };
        if !valid {
            return Err(format!("{id}: invalid exit `{}`", block.exit));
        }
    }
    if !function.params.iter().all(|&reg| is_valid(function, reg.into()))
        || !are_distinct(&function.params)
    {
        return Err("invalid parameters".into());
    }
    let liveness = Liveness::new(function, &Cfg::new(function));
    match liveness.live_in(BlockId::ENTRY).iter().find(|reg| !function.params.contains(reg)) {
        Some(reg) => Err(format!("{reg} may be read before it is written")),
        None => Ok(()),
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
            && access.size.bytes() * 8 <= function.type_of(value).bits()
            && (!is_float(value) || access.size == Size::B8)
    };
    match *op {
        Op::Move { dst, src } => like(dst, &[src]),
        Op::Unary { op, dst, src } => op.types() == (function.type_of(src), function.type_of(dst)),
        Op::Binary { op, dst, a, b } => like(dst, &[a, b]) && op.is_float() == is_float(a),
        Op::Divide { dst, a, b, .. } => like(dst, &[a, b]) && !is_float(a),
        Op::Select { dst, test, then, otherwise } => {
            like(dst, &[then, otherwise]) && is_comparable(function, &test)
        }
        Op::Check { test, fault } => is_comparable(function, &test) && !is_float(fault.detail),
        Op::Load { dst, access, .. } => fits(access, dst.into()),
        Op::Store { src, access } => fits(access, src) && access.space.is_writable(),
        Op::Call(ref call) => are_distinct(&call.results),
        Op::Primitive { ref args, .. } => args.len() <= 3,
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
        assert_eq!(mixed, Err("b0: invalid instruction `r1 = add r0, 1`".into()));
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
