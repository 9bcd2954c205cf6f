//! Arithmetic and comparisons. Each must give what its `apply` in `ir::ops` gives.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

use super::ClifLowering;
use super::flags::Flag;
use crate::ir::{BinaryOp, Cond, DivideOp, Operand, Origin, Reg, Test, TrapKind, Type, UnaryOp};
use crate::jit::abi::clif_type;

pub(super) fn integer_condition(cond: Cond) -> IntCC {
    match cond {
        Cond::Eq => IntCC::Equal,
        Cond::Ne => IntCC::NotEqual,
        Cond::Lt => IntCC::SignedLessThan,
        Cond::Ge => IntCC::SignedGreaterThanOrEqual,
        Cond::Gt => IntCC::SignedGreaterThan,
        Cond::Le => IntCC::SignedLessThanOrEqual,
        Cond::LtU => IntCC::UnsignedLessThan,
        Cond::GeU => IntCC::UnsignedGreaterThanOrEqual,
        Cond::GtU => IntCC::UnsignedGreaterThan,
        Cond::LeU => IntCC::UnsignedLessThanOrEqual,
    }
}

impl ClifLowering<'_> {
    pub fn test(&mut self, test: Test) -> Value {
        if self.function.type_of(test.a) == Type::F64 {
            return self.float_test(test);
        }
        let [a, b] = self.compared(test);
        self.b.ins().icmp(integer_condition(test.cond), a, b)
    }

    pub fn select(&mut self, dst: Reg, test: Test, then: Operand, otherwise: Operand) -> Value {
        let ty = self.function.type_of(then);
        match (then, otherwise.constant()) {
            _ if self.kept_type(dst).is_float() => {
                let arms = [then, otherwise].map(|arm| self.copied(dst, arm));
                self.float_select(test, arms)
            }
            (Operand::Const(Type::I32 | Type::I64, flag), Some(0))
                if ty.signed(flag).unsigned_abs() == 1 =>
            {
                let bit = self.test(test);
                self.define_flag(dst, Flag { bit, is_negated: flag != 1 })
            }
            _ => {
                let [then, otherwise] = [then, otherwise].map(|arm| self.copied(dst, arm));
                let holds = self.test(test);
                self.b.ins().select(holds, then, otherwise)
            }
        }
    }

    pub fn binary(&mut self, op: BinaryOp, dst: Reg, a: Operand, b: Operand) -> Value {
        if let Some(flag) = self.combine_flags(op, dst, a, b) {
            return flag;
        }
        let ty = self.function.type_of(a);
        let factor = b.constant();
        let a = if op.is_single() { self.single(a) } else { self.get(a) };
        match (op, factor) {
            (BinaryOp::Mul, Some(factor)) => return self.multiply(ty, a, factor),
            (BinaryOp::ShrS, Some(count)) if let Some(extended) = self.sign_extension(a, count) => {
                return extended;
            }
            (BinaryOp::Xor, Some(mask)) if ty.signed(mask) == -1 => return self.b.ins().bnot(a),
            (BinaryOp::And, Some(mask @ (0xff | 0xffff))) => {
                let low =
                    self.b.ins().ireduce(if mask == 0xff { types::I8 } else { types::I16 }, a);
                return self.b.ins().uextend(clif_type(ty), low);
            }
            _ => {}
        }
        let b = if op.is_single() { self.single(b) } else { self.get(b) };
        let ins = self.b.ins();
        match op {
            BinaryOp::Add => ins.iadd(a, b),
            BinaryOp::Sub => ins.isub(a, b),
            BinaryOp::Mul => ins.imul(a, b),
            BinaryOp::MulHighS => ins.smulhi(a, b),
            BinaryOp::MulHighU => ins.umulhi(a, b),
            BinaryOp::And => ins.band(a, b),
            BinaryOp::Or => ins.bor(a, b),
            BinaryOp::Xor => ins.bxor(a, b),
            BinaryOp::Shl => ins.ishl(a, b),
            BinaryOp::ShrU => ins.ushr(a, b),
            BinaryOp::ShrS => ins.sshr(a, b),
            BinaryOp::Rotl => ins.rotl(a, b),
            BinaryOp::Rotr => ins.rotr(a, b),
            BinaryOp::FAdd | BinaryOp::FAdd32 => ins.fadd(a, b),
            BinaryOp::FSub | BinaryOp::FSub32 => ins.fsub(a, b),
            BinaryOp::FMul | BinaryOp::FMul32 => ins.fmul(a, b),
            BinaryOp::FDiv | BinaryOp::FDiv32 => ins.fdiv(a, b),
        }
    }

    /// `shifted >> count` as one instruction, if `shifted` is a byte or a half that was moved up by `count`.
    fn sign_extension(&mut self, shifted: Value, count: u64) -> Option<Value> {
        let ty = self.b.func.dfg.value_type(shifted);
        let &(value, _) =
            self.left_shifts.get(&shifted).filter(|&&(_, up)| u64::from(up) == count)?;
        let narrow = types::Type::int((u64::from(ty.bits()) - count) as u16)
            .filter(|&narrow| narrow != ty)?;
        let low = self.b.ins().ireduce(narrow, value);
        Some(self.b.ins().sextend(ty, low))
    }

    /// Strength reduction: some constant factors become a shift, with at most one add or subtract.
    pub fn multiply(&mut self, ty: Type, x: Value, factor: u64) -> Value {
        let mut shifted =
            |power: u64| self.b.ins().ishl_imm_u(x, i64::from(power.trailing_zeros()));
        match factor {
            1 => x,
            _ if factor.is_power_of_two() => {
                let result = shifted(factor);
                self.left_shifts.insert(result, (x, factor.trailing_zeros()));
                result
            }
            _ if ty.signed(factor) == -1 => self.b.ins().ineg(x),
            3 | 5 | 9 => {
                let most = shifted(factor - 1);
                self.b.ins().iadd(x, most)
            }
            7..=0xffff if (factor + 1).is_power_of_two() => {
                let more = shifted(factor + 1);
                self.b.ins().isub(more, x)
            }
            _ => {
                let factor = self.get(Operand::Const(ty, factor));
                self.b.ins().imul(x, factor)
            }
        }
    }

    pub fn unary(&mut self, op: UnaryOp, dst: Reg, src: Operand) -> Value {
        let x = match op {
            UnaryOp::FloatToBits => self.exact(src),
            UnaryOp::FNeg => self.copied(dst, src),
            UnaryOp::ZeroExtend => self.wide(src),
            UnaryOp::Promote => self.single(src),
            _ => self.get(src),
        };
        let plain = MemFlagsData::new();
        match op {
            UnaryOp::ZeroExtend => x,
            UnaryOp::SignExtend => self.b.ins().sextend(types::I64, x),
            UnaryOp::Truncate => self.b.ins().ireduce(types::I32, x),
            UnaryOp::SwapBytes | UnaryOp::SwapWord => self.b.ins().bswap(x),
            UnaryOp::FNeg => self.b.ins().fneg(x),
            UnaryOp::FloatToBits => self.b.ins().bitcast(types::I64, plain, x),
            UnaryOp::BitsToFloat => self.b.ins().bitcast(types::F64, plain, x),
            UnaryOp::IntToFloat => self.b.ins().fcvt_from_sint(types::F64, x),
            UnaryOp::FloatToInt => self.round_to_integer(x),
            UnaryOp::TruncToInt => self.truncate_to_integer(x),
            UnaryOp::Promote => {
                self.promoted.insert(dst, x);
                self.b.ins().fpromote(types::F64, x)
            }
            UnaryOp::Demote => self.b.ins().fdemote(types::F32, x),
        }
    }

    /// The hardware faults on a zero divisor and on `MIN / -1`, so both cases branch off before the
    /// division.
    pub fn divide(&mut self, op: DivideOp, a: Operand, b: Operand, origin: &Origin) -> Value {
        let [x, y] = [a, b].map(|operand| self.get(operand));
        let plain = |this: &mut Self| match op {
            DivideOp::DivS => this.b.ins().sdiv(x, y),
            DivideOp::DivU => this.b.ins().udiv(x, y),
            DivideOp::RemS => this.b.ins().srem(x, y),
            DivideOp::RemU => this.b.ins().urem(x, y),
        };
        let check_zero = |this: &mut Self| {
            let is_zero = this.b.ins().icmp_imm_u(IntCC::Equal, y, 0);
            this.divert_if(is_zero, |this| this.trap(TrapKind::DivisionByZero.into(), origin));
        };
        if op == DivideOp::RemS {
            // Cranelift's `srem` jumps over its own test for -1, so natural numbers take `urem`.
            let below = self.b.ins().iadd_imm_s(y, -1);
            let divisor_signs = self.b.ins().bor(below, y);
            let signs = self.b.ins().bor(divisor_signs, x);
            let is_signed = self.b.ins().icmp_imm_s(IntCC::SignedLessThan, signs, 0);
            let signed = |this: &mut Self| {
                check_zero(this);
                plain(this)
            };
            return self.either(is_signed, signed, |this| this.b.ins().urem(x, y));
        }
        if op != DivideOp::DivS {
            check_zero(self);
            return plain(self);
        }
        let successor = self.b.ins().iadd_imm_s(y, 1);
        let is_zero_or_minus_one = self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, successor, 2);
        let by_minus_one = |this: &mut Self| {
            check_zero(this);
            this.b.ins().ineg(x)
        };
        self.either(is_zero_or_minus_one, by_minus_one, plain)
    }
}
