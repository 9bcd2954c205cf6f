//! Small computations on values that the generator knows and the optimiser does not. So a test can
//! be made to only just hold. Each prints its answer at once.

use super::values::constant;
use super::{FunctionGenerator, TYPES};
use crate::ir::{
    Access, BinaryOp, Cond, DivideOp, Operand, Size, Space, Test, TrapKind, Type, UnaryOp,
};

impl FunctionGenerator<'_> {
    pub(super) fn puzzle(&mut self) {
        match self.rng.u32(..24) {
            0..4 => (0..6).for_each(|_| self.close_call()),
            4..6 => (0..3).for_each(|_| self.two_tests()),
            6 => self.interval(),
            7 => self.guarded_division(),
            8 => self.sums(),
            9 | 10 => self.follower(),
            11 => self.flags(),
            12 => self.double_join(),
            13 if self.one_in(2) => self.late_check(),
            13 if self.one_in(3) => self.throng(),
            14 => self.nans(),
            15 => self.twins(),
            16 => self.float_loop(),
            17 => self.guarded_probe(),
            18 | 19 => {
                for _ in 0..3 {
                    let ty = self.pick(&[Type::I32, Type::I32, Type::I64]);
                    let value = if self.one_in(3) { self.single(1) } else { self.narrowed(ty, 1) };
                    self.print(value);
                }
            }
            20 => self.small_copy(),
            21 => self.overlapping_accesses(),
            22 => self.wide_loop(),
            _ => self.chain(),
        }
    }

    /// A value that is opaque to the optimiser, which does not know that `n * (n + 1)` is even.
    pub(super) fn hidden(&mut self, ty: Type, bits: u64) -> Operand {
        if ty == Type::F64 {
            let bits = self.hidden(Type::I64, bits);
            return self.b().unary(UnaryOp::BitsToFloat, bits);
        }
        let unknown = self.params[0];
        let next = self.b().binary_imm(BinaryOp::Add, unknown, 1);
        let even = self.b().binary(BinaryOp::Mul, unknown, next);
        let zero = self.b().binary_imm(BinaryOp::And, even, 1);
        let zero = self.b().resize(zero, ty);
        let zero = self.b().binary_imm(BinaryOp::Rotl, zero, 1);
        self.b().binary_imm(BinaryOp::Xor, zero, bits as i64)
    }

    pub(super) fn maybe_hidden(&mut self, ty: Type, bits: u64) -> Operand {
        if self.one_in(2) { self.hidden(ty, bits) } else { Operand::Const(ty, ty.wrap(bits)) }
    }

    /// An integer with a short known range, at one end of which it often is.
    pub(super) fn within(&mut self, ty: Type, bits: u64) -> Operand {
        let mask = self.pick(&[1, 3, 7, 63]);
        let anywhere = self.rng.u64(..=mask);
        let above = self.pick(&[0, mask, mask, anywhere]);
        let hidden = self.hidden(ty, above);
        let masked = self.b().binary_imm(BinaryOp::And, hidden, mask as i64);
        self.b().binary_imm(BinaryOp::Add, masked, bits.wrapping_sub(above) as i64)
    }

    /// A test that holds half the time.
    pub(super) fn toss(&mut self) -> Test {
        let bits = self.rng.u64(..16);
        let hidden = self.hidden(Type::I32, bits);
        self.b().test_imm(Cond::LtU, hidden, 8)
    }

    /// An operand, and its bits.
    fn known(&mut self, ty: Type) -> (Operand, u64) {
        let bits = match self.rng.u32(..4) {
            0 if ty != Type::F64 => ty.wrap(self.rng.i64(-70..70) as u64),
            _ => constant(self.rng, ty),
        };
        let is_ranged = ty != Type::F64 && self.one_in(2);
        (if is_ranged { self.within(ty, bits) } else { self.maybe_hidden(ty, bits) }, bits)
    }

    fn print_outcome(&mut self, test: Test) {
        let outcome = self.b().select(test, Operand::i32(1), Operand::i32(2));
        self.print(outcome);
    }

    /// Compares the result of an operator with what it will be, or with a neighbour of that.
    fn close_call(&mut self) {
        let ty = self.pick(&[Type::I32, Type::I32, Type::I64]);
        let [(a, x), (mut b, mut y)] = [(); 2].map(|()| self.known(ty));
        let mut division = self.pick(&DivideOp::ALL);
        let mut op = self.pick(&BinaryOp::ALL[..11]);
        match self.rng.u32(..8) {
            0 | 3 => {
                // A count that may or may not wrap.
                y = u64::from(ty.bits()) + self.rng.u64(..4) - 2;
                (b, op) = (self.within(ty, y), self.pick(&BinaryOp::ALL[8..11]));
            }
            1 => {
                y = 2 << self.rng.u32(..4);
                y += self.pick(&[0, 0, 1, 3]);
                (b, division) =
                    (Operand::Const(ty, y), self.pick(&[DivideOp::RemS, DivideOp::DivS]));
            }
            _ => {}
        }
        let (result, bits) = match division.apply(ty, x, y) {
            Some(bits) if self.one_in(if b.reg().is_none() { 2 } else { 4 }) => {
                (self.b().divide(division, a, b), bits)
            }
            _ => (self.b().binary(op, a, b), op.apply(ty, x, y)),
        };
        self.print(result);
        let cond = self.pick(&Cond::ALL);
        let near = bits.wrapping_add_signed(self.rng.i64(-1..=1));
        let test = self.b().test_imm(cond, result, near as i64);
        self.print_outcome(test);
    }

    fn two_tests(&mut self) {
        let ty = self.pick(&TYPES[2..]);
        let [(a, _), (b, _)] = [(); 2].map(|()| self.known(ty));
        let cond = self.pick(&Cond::ALL[..if ty == Type::F64 { 6 } else { 10 }]);
        let test = Test { cond, a, b };
        let side = |this: &mut Self| {
            let test = this.related(test);
            this.print_outcome(test);
        };
        self.either(test, side, side);
    }

    /// Two bounds on one value. Failing the second may lead to more than failing the first does.
    fn interval(&mut self) {
        let bits = self.rng.u64(..4);
        let value = self.hidden(Type::I32, bits);
        let [outer, inner] = [(); 2].map(|()| {
            let cond = self.pick(&Cond::ALL[2..6]);
            let bound = self.rng.i64(0..4);
            self.b().test_imm(cond, value, bound)
        });
        let answer = self.b().variable(Operand::i32(0));
        let otherwise = |this: &mut Self| match this.rng.u32(..3) {
            0 => this.print(value),
            1 => this.b().assign(answer, Operand::i32(1)),
            _ => {}
        };
        let inside = |this: &mut Self| this.print(Operand::i32(9));
        self.either(outer, |this| this.either(inner, inside, otherwise), |_| {});
        self.print(answer.into());
    }

    fn guarded_division(&mut self) {
        let [a, b] = [self.rng.u64(..), self.rng.u64(..2)].map(|it| self.hidden(Type::I32, it));
        let answer = self.builder.variable(a);
        let op = self.pick(&DivideOp::ALL);
        let test = self.b().test_imm(Cond::Ne, b, 0);
        let divide = |this: &mut Self| {
            let result = this.b().divide(op, a, b);
            this.b().assign(answer, result);
        };
        self.either(test, divide, |_| {});
        self.print(answer.into());
    }

    /// A tangle of sums of two inputs.
    fn sums(&mut self) {
        let ty = self.pick(&[Type::I32, Type::I64]);
        let mut terms = [self.rng.u64(..), self.rng.u64(..)].map(|it| self.hidden(ty, it));
        for _ in 0..10 {
            let op = self.pick(&BinaryOp::ALL[..3]);
            let other = if op == BinaryOp::Mul { self.constant(ty) } else { terms[1] };
            terms = [self.b().binary(op, terms[0], other), terms[0]];
        }
        self.print(terms[0]);
    }

    /// A loop variable that follows from the counter, in the first iteration too or only after it.
    fn follower(&mut self) {
        let ops = [BinaryOp::Add, BinaryOp::Mul];
        let [first, fixed] = [self.rng.u64(..3), self.rng.u64(2..5)];
        let [first, fixed] = [first, fixed].map(|it| self.maybe_hidden(Type::I32, it));
        let op = self.pick(&ops);
        let other = self.pick(&ops);
        let error = self.pick(&[0, 0, 1]);
        let initial = self.b().binary(other, first, fixed);
        let initial = self.b().binary_imm(BinaryOp::Add, initial, error);
        let [counter, follower] = [first, initial].map(|it| self.builder.variable(it));
        let [header, after] = [(); 2].map(|()| self.builder.block());
        self.builder.jump(header);
        self.builder.switch_to(header);
        self.print(follower.into());
        self.b().increment(counter, 1);
        let next = self.b().binary(op, counter, fixed);
        self.b().assign(follower, next);
        let test = self.b().test_imm(Cond::Lt, counter, 5);
        self.b().branch(test, header, after);
        self.builder.switch_to(after);
    }

    /// A NaN that arithmetic has made shares a variable with one whose bits must stay.
    fn nans(&mut self) {
        let bits = u64::MAX >> 1;
        let hidden = self.hidden(Type::F64, bits);
        let other = self.maybe_hidden(Type::F64, bits);
        let mut made = self.b().binary(BinaryOp::FAdd, hidden, hidden);
        if self.one_in(2) {
            made = self.b().unary(UnaryOp::FNeg, made);
        }
        if self.one_in(3) {
            return self.print(made);
        }
        let shared = self.builder.variable(made);
        let test = self.toss();
        self.either(test, |this| this.b().assign(shared, other), |_| {});
        self.print(shared.into());
    }

    /// Two variables that are equal on most paths to a join.
    fn twins(&mut self) {
        let twins = [(); 2].map(|()| self.b().variable(Operand::i32(0)));
        let set = |this: &mut Self| {
            let value = this.rng.u32(..);
            let values = [value, value ^ u32::from(this.one_in(3))].map(Operand::i32);
            this.print(values[0]);
            twins.into_iter().zip(values).for_each(|(twin, value)| this.b().assign(twin, value));
        };
        let [outer, inner] = [(); 2].map(|()| self.toss());
        self.either(outer, set, |this| this.either(inner, set, set));
        twins.into_iter().for_each(|twin| self.print(twin.into()));
    }

    /// A loop with constants that may differ only in their sign.
    fn float_loop(&mut self) {
        let start = self.hidden(Type::F64, 0);
        let bits = self.pick(&[0.0, 1.5f64]).to_bits();
        let variable = self.builder.variable(start);
        self.loop_of(1, 3, |this| {
            for op in [BinaryOp::FAdd, BinaryOp::FMul] {
                let constant = Operand::Const(Type::F64, bits | this.rng.u64(..2) << 63);
                let value = this.b().binary(op, variable, constant);
                this.b().assign(variable, value);
            }
        });
        self.print(variable.into());
    }

    /// A load that does nothing but trap, and only on one side.
    fn guarded_probe(&mut self) {
        let address = self.hidden(Type::I32, self.meeting_point as u64);
        let test = self.toss();
        let access = Access::new(Space::Data, Size::B4, address, TrapKind::BadLoad);
        self.either(test, |this| _ = this.b().load(Type::I32, access), |_| {});
    }

    /// Logic on the flags of two unrelated tests, and any comparison of that with zero.
    fn flags(&mut self) {
        let set = self.pick(&[1, -1]);
        let [a, b] = [(); 2].map(|()| {
            let test = self.toss();
            let set = if self.one_in(4) { -set } else { set };
            self.b().select(test, Operand::int(Type::I32, set), Operand::i32(0))
        });
        let op = self.pick(&[BinaryOp::And, BinaryOp::Or, BinaryOp::Xor]);
        let both = self.b().binary(op, a, b);
        let cond = self.pick(&Cond::ALL[..6]);
        let test = self.b().test_imm(cond, both, 0);
        self.print(both);
        self.print_outcome(test);
    }
}
