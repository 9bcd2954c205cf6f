//! Comparisons, selects and conversions of floats.

use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

use super::ClifLowering;
use super::vectors::{cast, floats, truncate_to_integers};
use crate::ir::{Cond, Operand, Test, Type, UnaryOp};

impl ClifLowering<'_> {
    pub fn float_test(&mut self, test: Test) -> Value {
        let [x, y] = self.compared_floats(test);
        match ordered_condition(test.cond) {
            (condition, false) => self.b.ins().fcmp(condition, x, y),
            (condition, true) if self.is_x86 || condition == FloatCC::Equal => {
                self.b.ins().fcmp(condition.complement(), x, y)
            }
            // Cranelift has no unordered comparisons on AArch64, so there they are negations.
            (condition, true) => {
                let opposite = self.b.ins().fcmp(condition, x, y);
                self.b.ins().bxor_imm_u(opposite, 1)
            }
        }
    }

    /// The two sides of a comparison of doubles, as singles if both are exactly that.
    fn compared_floats(&mut self, Test { a, b, .. }: Test) -> [Value; 2] {
        let is_exactly_single = |operand| match operand {
            Operand::Reg(reg) => self.promoted.contains_key(&reg),
            Operand::Const(_, bits) => UnaryOp::Promote.apply(UnaryOp::Demote.apply(bits)) == bits,
        };
        if !is_exactly_single(a) || !is_exactly_single(b) {
            return [self.get(a), self.get(b)];
        }
        [a, b].map(|operand| match operand {
            Operand::Reg(reg) => self.promoted[&reg],
            Operand::Const(_, bits) => {
                self.single(Operand::i32(UnaryOp::Demote.apply(bits) as u32))
            }
        })
    }

    /// Selects with a mask, since Cranelift's own select of floats is a branch on x86.
    pub fn float_select(&mut self, test: Test, mut arms: [Value; 2]) -> Value {
        if !self.has_vectors {
            let holds = self.test(test);
            return self.b.ins().select(holds, arms[0], arms[1]);
        }
        let ty = self.b.func.dfg.value_type(arms[0]);
        let mask = if self.function.type_of(test.a) == Type::F64 {
            let (condition, is_negated) = ordered_condition(test.cond);
            if is_negated {
                arms.reverse();
            }
            let [x, y] = self.compared_floats(test).map(|side| {
                let lane_type = self.b.func.dfg.value_type(side);
                self.b.ins().splat(floats(lane_type.bytes()), side)
            });
            let masks = self.b.ins().fcmp(condition, x, y);
            let masks = cast(&mut self.b, masks, floats(ty.bytes()));
            self.b.ins().extractlane(masks, 0)
        } else {
            let holds = self.test(test);
            let mask = self.b.ins().bmask(ty.as_int(), holds);
            self.b.ins().bitcast(ty, MemFlagsData::new(), mask)
        };
        self.b.ins().bitselect(mask, arms[0], arms[1])
    }

    /// [`UnaryOp::FloatToInt`].
    pub fn round_to_integer(&mut self, double: Value) -> Value {
        // Adding 1.5 * 2^52 rounds to an integer, ties to even, and leaves it in the low bits. The sum's
        // distance from that constant tells whether it fits.
        let shift = 1.5 * 2f64.powi(52);
        let constant = self.b.ins().f64const(shift);
        let sum = self.b.ins().fadd(double, constant);
        let bits = self.b.ins().bitcast(types::I64, MemFlagsData::new(), sum);
        let biased = self.b.ins().iadd_imm_s(bits, (1 << 31) - shift.to_bits() as i64);
        let fits = self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, biased, 1 << 32);
        let low = self.b.ins().ireduce(types::I32, bits);
        let minimum = self.get(Operand::i32(1 << 31));
        self.b.ins().select(fits, low, minimum)
    }

    /// [`UnaryOp::TruncToInt`].
    pub fn truncate_to_integer(&mut self, double: Value) -> Value {
        if self.has_vectors {
            let doubles = self.b.ins().splat(types::F64X2, double);
            let integers = truncate_to_integers(&mut self.b, doubles);
            return self.b.ins().extractlane(integers, 0);
        }
        let limit = self.b.ins().f64const(2f64.powi(31));
        let magnitude = self.b.ins().fabs(double);
        let fits = self.b.ins().fcmp(FloatCC::LessThan, magnitude, limit);
        let whole = self.b.ins().fcvt_to_sint_sat(types::I32, double);
        let minimum = self.get(Operand::i32(1 << 31));
        self.b.ins().select(fits, whole, minimum)
    }
}

/// A comparison that fails for a NaN, and whether `cond` is its negation.
pub(super) fn ordered_condition(cond: Cond) -> (FloatCC, bool) {
    match cond {
        Cond::Eq | Cond::Ne => (FloatCC::Equal, cond == Cond::Ne),
        Cond::Ge | Cond::Lt => (FloatCC::GreaterThanOrEqual, cond == Cond::Lt),
        _ => (FloatCC::GreaterThan, cond == Cond::Le),
    }
}
