//! Choices and loops.

use super::FunctionGenerator;
use crate::ir::{BinaryOp, Cond, DivideOp, Operand, Reg, Test, Type, UnaryOp};

impl FunctionGenerator<'_> {
    pub(super) fn either(
        &mut self,
        test: Test,
        then: impl FnOnce(&mut Self),
        otherwise: impl FnOnce(&mut Self),
    ) {
        let [first, second, join] = [(); 3].map(|()| self.builder.block());
        self.b().branch(test, first, second);
        self.builder.switch_to(first);
        then(self);
        self.builder.jump(join);
        self.builder.switch_to(second);
        otherwise(self);
        self.builder.jump(join);
        self.builder.switch_to(join);
    }

    pub(super) fn choice(&mut self) {
        let test = self.test(1);
        let side = |this: &mut Self| match this.rng.u32(..5) {
            0 => {}
            1 => {
                let test = this.related(test);
                this.either(test, Self::assignment, |_| {});
            }
            2 => this.assignment(),
            _ => this.statement(),
        };
        self.either(test, side, side);
    }

    pub(super) fn nested_choice(&mut self) {
        let [outer, inner] = self.bounds();
        let otherwise = |this: &mut Self| {
            if this.one_in(6) {
                this.assignment();
            }
        };
        self.either(outer, |this| this.either(inner, Self::statement, otherwise), otherwise);
    }

    /// A long loop that divides by what it does not change.
    pub(super) fn dividing_loop(&mut self) {
        let divisor = self.value(Type::I32, 1);
        let divisor = self.builder.variable(divisor).into();
        self.loop_of(1, 20, |this| {
            for _ in 0..2 {
                let op = this.pick(&DivideOp::ALL);
                let dividend = this.value(Type::I32, 2);
                let result = this.b().divide(op, dividend, divisor);
                this.print(result);
            }
        });
    }

    /// As a short-circuit operator is compiled.
    pub(super) fn flag_choice(&mut self) {
        let flag = self.builder.reg(Type::I32);
        let set = |this: &mut Self| {
            let test = this.test(0);
            let computed = this.b().select(test, Operand::i32(1), Operand::i32(0));
            let value = this.pick(&[Operand::i32(0), Operand::i32(1), computed]);
            this.b().assign(flag, value);
        };
        let test = self.test(1);
        self.either(test, set, set);
        let test = self.b().test_imm(Cond::Ne, flag, 0);
        self.either(test, Self::statement, Self::assignment);
    }

    /// As a call of a function that returns its integer as a double is inlined.
    pub(super) fn double_join(&mut self) {
        let double = self.variable(Type::F64);
        let set = |this: &mut Self| {
            let value = match this.rng.u32(..6) {
                0 => this.value(Type::F64, 1),
                1 => this.hidden(Type::F64, 1.5f64.to_bits()),
                _ => this.whole_double(),
            };
            this.b().assign(double, value);
        };
        let set_or_choose = |this: &mut Self| {
            if this.one_in(2) {
                return set(this);
            }
            let test = this.toss();
            this.either(test, set, set);
            this.nudge_variable();
        };
        let test = self.test(0);
        self.either(test, set_or_choose, set);
        let op = self.pick(&[UnaryOp::FloatToInt, UnaryOp::TruncToInt]);
        let integer = self.b().unary(op, double);
        let variable = self.variable(Type::I32);
        self.b().assign(variable, integer);
        if !self.is_pure {
            self.print(integer);
        }
    }

    /// Comparisons of one value with constants, some of them repeated.
    pub(super) fn chain(&mut self) {
        let value = self.bounded(Type::I32, 0);
        let value =
            if self.one_in(2) { value } else { self.builder.variable(self.params[0]).into() };
        let join = self.builder.block();
        let lowest = self.rng.i64(-4..2);
        let other = self.bounded(Type::I32, 0);
        for _ in 0..self.rng.u32(3..14) {
            let [case, next] = [(); 2].map(|()| self.builder.block());
            let key = lowest + self.rng.i64(0..14);
            let value = if self.one_in(16) { other } else { value };
            let test = self.b().test_imm(Cond::Eq, value, key);
            match self.rng.u32(..20) {
                0 => self.b().branch(Test { cond: Cond::Lt, ..test }, case, next),
                6 => self.b().branch(Test { cond: Cond::Ge, ..test }, next, case),
                1..6 => self.b().branch(test.negated(), next, case),
                _ => self.b().branch(test, case, next),
            }
            self.builder.switch_to(case);
            self.nudge_variable();
            self.builder.jump(join);
            self.builder.switch_to(next);
            if self.one_in(20) {
                self.nudge_variable();
            }
        }
        self.builder.jump(join);
        self.builder.switch_to(join);
    }

    fn nudge_variable(&mut self) {
        let variable = self.variable(Type::I32);
        let by = self.rng.i64(1..100);
        self.b().increment(variable, by);
        if !self.is_pure && self.one_in(2) {
            self.print(variable.into());
        }
    }

    pub(super) fn counter(&mut self) -> Reg {
        let last = self.counters.len() - 1;
        let index = if self.one_in(4) { 0 } else { last };
        self.counters[index]
    }

    pub(super) fn early_exit(&mut self) {
        let test = self.test(1);
        let leave = |this: &mut Self| match this.breaks.clone()[..] {
            [] => this.ret(),
            ref breaks => {
                let target = this.pick(breaks);
                this.builder.jump(target);
            }
        };
        self.either(test, leave, |_| {});
    }

    pub(super) fn counted_loop(&mut self, body: impl FnOnce(&mut Self)) {
        let stride = self.pick(&[1, 1, 1, 1, -1, -1, 2, 3, -2, 4]);
        let longest = if self.counters.is_empty() && self.one_in(4) { 63 } else { 7 };
        self.loop_of(stride, longest, body);
    }

    /// The counter covers about `length` values, near 0 or else near a place where it wraps.
    pub(super) fn loop_of(&mut self, stride: i64, length: i64, body: impl FnOnce(&mut Self)) {
        let mut low = Operand::int(Type::I32, self.pick(&[0, 0, 0, 1, 2, -1]));
        if self.one_in(10) {
            let edge = self.pick(&[1 << 31, 0]);
            low = Operand::int(Type::I32, edge - self.rng.i64(0..=length + 2));
        }
        if self.one_in(3) {
            let unknown = self.variable(Type::I32);
            let little = self.b().binary_imm(BinaryOp::And, unknown, 3);
            low = self.b().binary(BinaryOp::Add, low, little);
        }
        let mut span = Operand::int(Type::I32, self.rng.i64(length / 2..=length));
        if self.one_in(2) {
            let unknown = self.value(Type::I32, 1);
            let masked = self.b().binary_imm(BinaryOp::And, unknown, length.min(15));
            let least = length - length.min(15) - i64::from(self.one_in(4));
            span = self.b().binary_imm(BinaryOp::Add, masked, least);
        }
        if self.one_in(12) {
            // The bound is the last value before the wrap, so the counter may step over it.
            let last = self.pick(&[i32::MAX as u64, u32::MAX.into()]);
            let last = self.hidden(Type::I32, last);
            low = self.b().binary(BinaryOp::Sub, last, span);
        }
        let high = self.b().binary(BinaryOp::Add, low, span);
        let (first, bound) = if stride > 0 { (low, high) } else { (high, low) };
        let cond =
            self.pick(&[Cond::Lt, Cond::Lt, Cond::Lt, Cond::Le, Cond::LtU, Cond::LeU, Cond::Ne]);
        let cond = if stride > 0 { cond } else { cond.swapped() };
        let cond = if self.one_in(20) { cond.negated() } else { cond };

        let counter = self.b().variable(first);
        let mut goes_on = Test { cond, a: counter.into(), b: bound };
        if self.one_in(4) {
            goes_on = Test { cond: cond.swapped(), a: bound, b: counter.into() };
        }
        let [header, inside, after] = [(); 3].map(|()| self.builder.block());
        let is_tested_first = !self.one_in(4);
        self.builder.jump(if is_tested_first { header } else { inside });
        self.builder.switch_to(header);
        match self.one_in(2) {
            true => self.b().branch(goes_on, inside, after),
            false => self.b().branch(goes_on.negated(), after, inside),
        }
        self.builder.switch_to(inside);
        self.counters.push(counter);
        self.breaks.push(after);
        body(self);
        self.breaks.pop();
        self.counters.pop();
        self.b().increment(counter, stride);
        self.builder.jump(header);
        self.builder.switch_to(after);
        if self.one_in(2) {
            let variable = self.variable(Type::I32);
            self.b().assign(variable, counter);
        }
    }

    /// A loop with two ways in.
    pub(super) fn tangle(&mut self) {
        let left = self.b().variable(Operand::i32(5));
        let [first, second, after] = [(); 3].map(|()| self.builder.block());
        let test = self.test(0);
        self.b().branch(test, first, second);
        self.counters.push(left);
        for (block, next) in [(first, second), (second, first)] {
            self.builder.switch_to(block);
            self.statement();
            self.b().increment(left, -1);
            let test = self.b().test_imm(Cond::Gt, left, 0);
            self.b().branch(test, next, after);
        }
        self.counters.pop();
        self.builder.switch_to(after);
    }
}
