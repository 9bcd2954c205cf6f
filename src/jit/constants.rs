//! Multiplying and dividing by a constant, with cheaper instructions.
//!
//! A quotient is a product with the divisor's reciprocal, scaled and rounded up, as Granlund and
//! Montgomery describe in "Division by Invariant Integers using Multiplication".

use cranelift_codegen::ir::{InstBuilder, Value, types};
use cranelift_frontend::FunctionBuilder;

use super::translate::clif_type;
use crate::ir::{DivideOp, Type};

pub(super) fn multiply(b: &mut FunctionBuilder, ty: Type, x: Value, factor: u64) -> Value {
    let mut shifted = |power: u64| b.ins().ishl_imm_u(x, i64::from(power.trailing_zeros()));
    match factor {
        _ if factor.is_power_of_two() => shifted(factor),
        3 | 5 | 9 => {
            let most = shifted(factor - 1);
            b.ins().iadd(x, most)
        }
        7..=0xffff if (factor + 1).is_power_of_two() => {
            let more = shifted(factor + 1);
            b.ins().isub(more, x)
        }
        _ => {
            let factor = b.ins().iconst(clif_type(ty), factor as i64);
            b.ins().imul(x, factor)
        }
    }
}

/// `divisor` is neither 0 nor, if the operation is signed, -1.
pub(super) fn divide(
    b: &mut FunctionBuilder,
    op: DivideOp,
    ty: Type,
    x: Value,
    divisor: u64,
) -> Value {
    let quotient = match op {
        DivideOp::RemU if divisor.is_power_of_two() => {
            return b.ins().band_imm_u(x, (divisor - 1) as i64);
        }
        DivideOp::DivU | DivideOp::RemU => unsigned_quotient(b, ty, x, divisor),
        DivideOp::DivS | DivideOp::RemS => {
            let quotient = signed_quotient(b, ty, x, ty.signed(divisor).unsigned_abs());
            if ty.signed(divisor) < 0 { b.ins().ineg(quotient) } else { quotient }
        }
    };
    if matches!(op, DivideOp::DivU | DivideOp::DivS) {
        return quotient;
    }
    let whole = multiply(b, ty, quotient, divisor);
    b.ins().isub(x, whole)
}

fn unsigned_quotient(b: &mut FunctionBuilder, ty: Type, x: Value, divisor: u64) -> Value {
    if divisor.is_power_of_two() {
        return b.ins().ushr_imm_u(x, i64::from(divisor.trailing_zeros()));
    }
    if ty == Type::I64 {
        let divisor = b.ins().iconst(types::I64, divisor as i64);
        return b.ins().udiv(x, divisor);
    }
    let (wide, reciprocal) = (
        b.ins().uextend(types::I64, x),
        b.ins().iconst(types::I64, (u64::MAX / divisor + 1) as i64),
    );
    let quotient = b.ins().umulhi(wide, reciprocal);
    b.ins().ireduce(types::I32, quotient)
}

fn signed_quotient(b: &mut FunctionBuilder, ty: Type, x: Value, divisor: u64) -> Value {
    let (bits, log) =
        (i64::from(ty.bits()), i64::from(divisor.next_power_of_two().trailing_zeros()));
    if divisor == 1 {
        return x;
    }
    // -1 for a negative dividend, whose quotient must be rounded up.
    let sign = b.ins().sshr_imm_u(x, bits - 1);
    if divisor.is_power_of_two() {
        let bias = b.ins().ushr_imm_u(if divisor == 2 { x } else { sign }, bits - log);
        let biased = b.ins().iadd(x, bias);
        return b.ins().sshr_imm_u(biased, log);
    }
    let reciprocal =
        b.ins().iconst(types::I64, ((1u128 << (bits - 1 + log)) / u128::from(divisor) + 1) as i64);
    let floor = if ty == Type::I32 {
        let wide = b.ins().sextend(types::I64, x);
        let product = b.ins().imul(wide, reciprocal);
        let scaled = b.ins().sshr_imm_u(product, 31 + log);
        b.ins().ireduce(types::I32, scaled)
    } else {
        // The reciprocal's top bit is set, so as a signed factor it lacks 2^64.
        let high = b.ins().smulhi(x, reciprocal);
        let product = b.ins().iadd(high, x);
        b.ins().sshr_imm_u(product, log - 1)
    };
    b.ins().isub(floor, sign)
}
