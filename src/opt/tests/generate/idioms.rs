//! Operations that stack code has to spell out, written rightly or with one small mistake.

use super::values::constant;
use super::{FunctionGenerator, Model};
use crate::ir::{
    Access, BinaryOp, Cond, DivideOp, Operand, Size, Space, Test, TrapKind, Type, UnaryOp,
};
use crate::opt::tests::{GUARDED_DATA, GUARDED_STACK_BYTES};

impl FunctionGenerator<'_> {
    pub(super) fn idiom(&mut self) {
        let value = match self.rng.u32(..8) {
            0 => self.rotation(),
            1 => self.byte_swap(),
            2 | 3 => self.truncation(),
            4 => self.float_choice(),
            5 => self.carry(),
            6 if self.model == Model::Guarded => self.load_near_constants(),
            _ => self.remainder(),
        };
        self.print(value);
    }

    /// `right`, or now and then `wrong`.
    fn mostly<T>(&mut self, right: T, wrong: T) -> T {
        if self.one_in(10) { wrong } else { right }
    }

    fn any_bits(&mut self, ty: Type) -> Operand {
        let bits = self.rng.u64(..);
        self.hidden(ty, bits)
    }

    fn rotation(&mut self) -> Operand {
        let ty = self.pick(&[Type::I32, Type::I64]);
        let mut value = self.any_bits(ty);
        if self.one_in(3) {
            let factor = self.rng.i64(3..1000);
            value = self.b().binary_imm(BinaryOp::Mul, value, factor);
        }
        let count = self.pick(&[0, 1, 7, 13, 31]);
        let up = self.maybe_hidden(ty, count);
        let width = self.mostly(ty.bits(), ty.bits() - 1);
        let down = self.b().binary(BinaryOp::Sub, Operand::Const(ty, width.into()), up);
        let other = self.any_bits(ty);
        let shifted = self.mostly(value, other);
        let high = self.b().binary(BinaryOp::Shl, shifted, up);
        let shift = self.mostly(BinaryOp::ShrU, BinaryOp::ShrS);
        let low = self.b().binary(shift, value, down);
        let join = self.pick(&[BinaryOp::Or, BinaryOp::Xor, BinaryOp::Add]);
        self.b().binary(join, high, low)
    }

    fn byte_swap(&mut self) -> Operand {
        let [word, other] = [(); 2].map(|()| self.any_bits(Type::I32));
        let parts: &[_] = if self.one_in(2) {
            &[(BinaryOp::Rotl, 24, 0xff00_ff00), (BinaryOp::Rotl, 8, 0x00ff_00ff)]
        } else {
            &[
                (BinaryOp::ShrU, 24, 0xff),
                (BinaryOp::ShrU, 8, 0xff00),
                (BinaryOp::Shl, 8, 0xff_0000),
                (BinaryOp::Shl, 24, 0xff00_0000),
            ]
        };
        let mut swapped = Operand::i32(0);
        for &(op, count, mask) in parts {
            let source = self.mostly(word, other);
            let moved = self.b().binary_imm(op, source, count);
            let wrong = self.pick(&[mask | mask << 8, mask | mask >> 8, mask & 0x7f7f_7f7f]);
            let mask = self.mostly(mask, wrong);
            let part = self.b().binary_imm(BinaryOp::And, moved, mask);
            swapped = self.b().binary(BinaryOp::Or, swapped, part);
        }
        swapped
    }

    fn truncation(&mut self) -> Operand {
        let edge = self.pick(&[0.0, 0.0, 3.0, 2f64.powi(31)]);
        let magnitude = edge + self.pick(&[0.0, 0.25, 0.5, 0.75, -0.25, -0.5, -0.75]);
        let signed = if self.one_in(2) { -magnitude } else { magnitude };
        let bits = if self.one_in(5) { constant(self.rng, Type::F64) } else { signed.to_bits() };
        let input = self.hidden(Type::F64, bits);
        let rounded = self.b().unary(UnaryOp::FloatToInt, input);
        let back = self.b().unary(UnaryOp::IntToFloat, rounded);
        let tests_input = self.one_in(2);
        let mut result = rounded;
        for (cond, op) in [(Cond::Gt, BinaryOp::Sub), (Cond::Lt, BinaryOp::Add)] {
            let any = self.pick(&Cond::ALL[..6]);
            let has_moved = Test { cond: self.mostly(cond, any), a: back, b: input };
            let cond = self.mostly(cond, any);
            let bound = self.mostly(0, 1);
            let has_sign = if tests_input {
                Test { cond, a: input, b: Operand::Const(Type::F64, f64::from(bound).to_bits()) }
            } else {
                Test { cond, a: rounded, b: Operand::i32(bound) }
            };
            let [a, b] = [has_moved, has_sign]
                .map(|test| self.b().select(test, Operand::i32(1), Operand::i32(0)));
            let correction = self.b().binary(BinaryOp::And, a, b);
            result = self.b().binary(op, result, correction);
        }
        result
    }

    /// The magnitude of a float, or the like, chosen by a test of floats or of integers.
    fn float_choice(&mut self) -> Operand {
        let bits = constant(self.rng, Type::F64);
        let is_single = self.one_in(2);
        let mut input = self.hidden(Type::F64, bits);
        if is_single {
            let bits = self.pick(&[UnaryOp::Demote.apply(bits), 0x7fff_ffff]);
            let single = self.hidden(Type::I32, bits);
            input = self.b().unary(UnaryOp::Promote, single);
        }
        let cond = self.pick(&Cond::ALL[..6]);
        let bound = self.pick(&[0.0, 1.5, 0.1, 1.5 + f64::EPSILON]);
        let bound = Operand::Const(Type::F64, f64::to_bits(bound));
        let test = if self.one_in(4) { self.toss() } else { Test { cond, a: input, b: bound } };
        let mut arms =
            [self.b().unary(UnaryOp::FNeg, input), self.b().binary(BinaryOp::FAdd, input, bound)];
        if is_single {
            arms = arms.map(|arm| self.b().unary(UnaryOp::Demote, arm));
        }
        let chosen = self.b().select(test, arms[0], arms[1]);
        if is_single && self.one_in(2) {
            self.b().binary_imm(BinaryOp::Xor, chosen, 1)
        } else {
            chosen
        }
    }

    /// High bits of a sum, which depend on low bits that are masked.
    fn carry(&mut self) -> Operand {
        let [a, b] = [(); 2].map(|()| self.any_bits(Type::I32));
        let mask = self.pick(&[0xf0, 0xff00, 0x1c]);
        let masked = self.b().binary_imm(BinaryOp::And, a, mask);
        let op = self.pick(&[BinaryOp::Add, BinaryOp::Sub, BinaryOp::Mul]);
        let sum = self.b().binary(op, masked, b);
        self.b().binary_imm(BinaryOp::And, sum, mask)
    }

    /// A load that the hardware would allow, from a space that may not.
    fn load_near_constants(&mut self) -> Operand {
        let border = GUARDED_DATA - GUARDED_STACK_BYTES as u32;
        let bits = border - self.rng.u32(..2);
        let address = self.hidden(Type::I32, bits.into());
        let space = self.pick(&[Space::Data, Space::Readable]);
        self.b().load(Type::I32, Access::new(space, Size::B4, address, TrapKind::BadLoad))
    }

    fn remainder(&mut self) -> Operand {
        let ty = self.pick(&[Type::I32, Type::I64]);
        let [a, b] = [(); 2].map(|()| {
            let bits = constant(self.rng, ty);
            self.hidden(ty, bits.max(1))
        });
        self.b().divide(DivideOp::RemS, a, b)
    }
}
