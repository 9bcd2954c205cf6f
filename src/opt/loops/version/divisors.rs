//! Division by a value that the loop does not change. The fast version multiplies by its reciprocal,
//! which is computed once, as `scalar::divide` does for a constant.

use super::LoopVersioner;
use crate::ir::{BinaryOp, Builder, Cond, DivideOp, Exit, Op, Operand, Type, UnaryOp};

/// How many divisions per entry to the loop pay for computing the reciprocal.
const LEAST_USES: f64 = 12.0;
const MOST_DIVISORS: usize = 2;
/// For divisors in this range, the reciprocal fits 63 bits and is exact for every 32-bit dividend.
const SMALLEST: i64 = 3;
const LARGEST: i64 = 1 << 30;

impl LoopVersioner<'_> {
    pub(super) fn divisors(&self) -> Vec<Operand> {
        let mut divisors: Vec<(Operand, f64)> = Vec::new();
        for &id in &self.body {
            for inst in &self.function[id].insts {
                if let Op::Divide { b: divisor @ Operand::Reg(_), .. } = inst.op
                    && self.function.type_of(divisor) == Type::I32
                    && self.nest.is_invariant(self.natural, divisor)
                {
                    match divisors.iter_mut().find(|it| it.0 == divisor) {
                        Some((_, frequency)) => *frequency += self.nest.frequency(id),
                        None => divisors.push((divisor, self.nest.frequency(id))),
                    }
                }
            }
        }
        divisors.retain(|it| it.1 >= LEAST_USES * self.nest.frequency(self.natural.preheader));
        divisors.into_iter().map(|(divisor, _)| divisor).take(MOST_DIVISORS).collect()
    }

    pub(super) fn multiply_instead(&mut self, divisor: Operand, fallback: &Exit) {
        let test = Builder::append(self.function, self.natural.preheader, |b| {
            let above = b.binary_imm(BinaryOp::Sub, divisor, SMALLEST);
            b.test_imm(Cond::LeU, above, LARGEST - SMALLEST)
        });
        self.test(test, fallback);
        let reciprocal = Builder::append(self.function, self.natural.preheader, |b| {
            let wide = b.unary(UnaryOp::ZeroExtend, divisor);
            let rounded_down = b.divide(DivideOp::DivU, Operand::i64(u64::MAX), wide);
            b.binary_imm(BinaryOp::Add, rounded_down, 2)
        });
        for &id in &self.body {
            let insts = std::mem::take(&mut self.function[id].insts);
            Builder::append(self.function, id, |builder| {
                for inst in insts {
                    match inst.op {
                        Op::Divide { op, dst, a, b } if b == divisor => {
                            builder.pos = inst.origin.innermost();
                            let result = divide(builder, op, a, divisor, reciprocal);
                            builder.assign(dst, result);
                        }
                        _ => builder.keep(inst),
                    }
                }
            });
        }
    }
}

fn divide(
    b: &mut Builder,
    op: DivideOp,
    x: Operand,
    divisor: Operand,
    reciprocal: Operand,
) -> Operand {
    let is_signed = matches!(op, DivideOp::DivS | DivideOp::RemS);
    let wide = b.unary(if is_signed { UnaryOp::SignExtend } else { UnaryOp::ZeroExtend }, x);
    let floor = b.binary(BinaryOp::MulHighS, wide, reciprocal);
    let mut quotient = b.unary(UnaryOp::Truncate, floor);
    if is_signed {
        let sign = b.binary_imm(BinaryOp::ShrS, x, 31);
        quotient = b.binary(BinaryOp::Sub, quotient, sign);
    }
    if matches!(op, DivideOp::DivS | DivideOp::DivU) {
        return quotient;
    }
    let whole = b.binary(BinaryOp::Mul, quotient, divisor);
    b.binary(BinaryOp::Sub, x, whole)
}
