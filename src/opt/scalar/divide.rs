//! Division by a constant.
//!
//! A quotient is a product with the divisor's reciprocal, scaled and rounded up, as Granlund and
//! Montgomery describe in "Division by Invariant Integers using Multiplication".

use crate::ir::{
    BinaryOp, Builder, Cfg, DivideOp, Dominators, Facts, Function, Layout, Op, Operand, Range,
    Type, UnaryOp,
};

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if !function.ops().any(|op| matches!(op, Op::Divide { b: Operand::Const(..), .. })) {
        return false;
    }
    let dividends = dividend_ranges(function, layout);
    for id in function.block_ids() {
        let insts = std::mem::take(&mut function[id].insts);
        Builder::append(function, id, |builder| {
            for inst in insts {
                let Op::Divide { op, dst, a, b: b @ Operand::Const(_, divisor) } = inst.op else {
                    builder.keep(inst);
                    continue;
                };
                builder.pos = inst.origin.innermost();
                let is_signed = matches!(op, DivideOp::DivS | DivideOp::RemS);
                let divide = if is_signed { DivideOp::DivS } else { DivideOp::DivU };
                let quotient = by_constant(builder, is_signed, a, dividends[dst.index()], divisor);
                match quotient {
                    None => builder.keep(inst),
                    Some(quotient) if op == divide => builder.assign(dst, quotient),
                    Some(quotient) => {
                        let whole = builder.binary(BinaryOp::Mul, quotient, b);
                        let rest = builder.binary(BinaryOp::Sub, a, whole);
                        builder.assign(dst, rest);
                    }
                }
            }
        });
    }
    true
}

/// The range of each division's dividend, indexed by its result register.
fn dividend_ranges(function: &Function, layout: &Layout) -> Vec<Range> {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut facts = Facts::new(function, layout, &cfg, &dominators);
    let mut ranges = vec![Range::only(0); function.reg_types.len()];
    for &id in &dominators.preorder {
        facts.enter(function, id);
        for inst in &function[id].insts {
            if let Op::Divide { dst, a, .. } = inst.op {
                ranges[dst.index()] = facts.range(a);
            }
            facts.learn(&inst.op);
        }
        facts.leave(function, id);
    }
    ranges
}

/// The quotient `x / divisor`, or `None` if the division instruction must stay.
fn by_constant(
    b: &mut Builder,
    is_signed: bool,
    x: Operand,
    range: Range,
    divisor: u64,
) -> Option<Operand> {
    let ty = b.type_of(x);
    let magnitude = if is_signed { ty.signed(divisor).unsigned_abs() } else { divisor };
    let quotient = match magnitude {
        0 => return None,
        1 => x,
        _ if !is_signed => return unsigned_quotient(b, x, range, divisor),
        _ => signed_quotient(b, x, range, magnitude),
    };
    let is_negative = is_signed && ty.signed(divisor) < 0;
    Some(if is_negative {
        b.binary(BinaryOp::Sub, Operand::int(ty, 0), quotient)
    } else {
        quotient
    })
}

/// The smallest multiplier and shift that are exact for every dividend up to `largest`.
fn reciprocal(divisor: u64, largest: u64, least_shift: u32) -> (u128, u32) {
    let divisor = u128::from(divisor);
    let with = |shift: u32| ((1u128 << shift) / divisor + 1, shift);
    let is_exact = |&(multiplier, shift): &(u128, u32)| {
        (multiplier * divisor - (1 << shift)) * u128::from(largest) < 1 << shift
    };
    (least_shift..128).map(with).find(is_exact).expect("the error is at most the divisor")
}

fn unsigned_quotient(b: &mut Builder, x: Operand, range: Range, divisor: u64) -> Option<Operand> {
    let ty = b.type_of(x);
    let (_, largest) = range.unsigned(ty);
    if ty == Type::I64 && (largest | divisor) >> 63 != 0 {
        return None;
    }
    let wide = b.resize(x, Type::I64);
    let (multiplier, shift) = reciprocal(divisor, largest, 0);
    let (scaled, shift) = if multiplier * u128::from(largest) <= u64::MAX.into() && shift < 64 {
        (b.binary_imm(BinaryOp::Mul, wide, multiplier as i64), shift)
    } else {
        let (multiplier, shift) = reciprocal(divisor, largest, 64);
        (b.binary_imm(BinaryOp::MulHighU, wide, u64::try_from(multiplier).ok()? as i64), shift - 64)
    };
    let quotient = b.binary_imm(BinaryOp::ShrU, scaled, shift.into());
    Some(b.resize(quotient, ty))
}

fn signed_quotient(b: &mut Builder, x: Operand, range: Range, divisor: u64) -> Operand {
    let ty = b.type_of(x);
    let bits = i64::from(ty.bits());
    // -1 for a negative dividend, whose quotient must be rounded up.
    let sign = b.binary_imm(BinaryOp::ShrS, x, bits - 1);
    if divisor.is_power_of_two() {
        let log = i64::from(divisor.trailing_zeros());
        let bias = b.binary_imm(BinaryOp::ShrU, if divisor == 2 { x } else { sign }, bits - log);
        let biased = b.binary(BinaryOp::Add, x, bias);
        return b.binary_imm(BinaryOp::ShrS, biased, log);
    }
    let largest = range.least.unsigned_abs().max(range.most.unsigned_abs());
    let floor = if ty == Type::I32 {
        let (multiplier, shift) = reciprocal(divisor, largest, 0);
        let wide = b.unary(UnaryOp::SignExtend, x);
        let product = b.binary_imm(BinaryOp::Mul, wide, multiplier as i64);
        let scaled = b.binary_imm(BinaryOp::ShrS, product, shift.into());
        b.resize(scaled, ty)
    } else {
        let (multiplier, shift) = reciprocal(divisor, largest, 64);
        let high = b.binary_imm(BinaryOp::MulHighS, x, multiplier as i64);
        // If the multiplier's top bit is set, then as a signed factor it lacks 2^64.
        let product = if (multiplier as i64) < 0 { b.binary(BinaryOp::Add, high, x) } else { high };
        b.binary_imm(BinaryOp::ShrS, product, i64::from(shift) - 64)
    };
    b.binary(BinaryOp::Sub, floor, sign)
}
