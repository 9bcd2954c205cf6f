//! What each instruction means.

use super::PostfixLowering;
use crate::front::postfix::code::{CODE_START, TARGET_MARK};
use crate::front::postfix::op::{Datum, Op, WORD};
use crate::ir::{
    Access, BinaryOp, Cond, DivideOp, Fault, Operand, Size, Space, Test, TrapKind, Type,
};

impl PostfixLowering<'_> {
    /// `at` is the index of the op's last instruction.
    pub fn instruction(&mut self, op: Op, at: usize) {
        let stack = &mut self.stack;
        let [zero, one] = [0, 1].map(Operand::i32);
        match op {
            Op::Int(value) | Op::Address(value) => stack.push(Operand::i32(value)),
            Op::Double(bits) => stack.push_double(Operand::Const(Type::F64, bits)),
            Op::Local(offset) => {
                let address = self.local(offset).value(&mut self.stack.ir);
                self.stack.push(address);
            }
            Op::Load(datum) => {
                let address = stack.pop();
                self.load(address, datum);
            }
            Op::Store(datum) => {
                let address = stack.pop();
                self.store(address, datum);
            }
            Op::StoreExtended => {
                let [value, address] = stack.pop_array();
                let sign = stack.ir.binary_imm(BinaryOp::ShrS, value, 31);
                [sign, value].into_iter().for_each(|half| stack.push(half));
                self.store(address, Datum::Double);
            }
            Op::LoadGlobal(address) => self.load(Operand::i32(address), WORD),
            Op::StoreGlobal(address) => self.store(Operand::i32(address), WORD),
            Op::LoadLocal(offset, datum) => self.load_local(offset, datum),
            Op::StoreLocal(offset, datum) => self.store_local(offset, datum),
            Op::Increase { by, pops } => {
                let address = if pops { stack.pop() } else { stack.peek(0) };
                self.load(address, WORD);
                self.stack.apply(|ir, [value]| ir.binary_imm(BinaryOp::Add, value, by.into()));
                self.store(address, WORD);
            }
            Op::IncreaseLocal(offset, by) => {
                self.load_local(offset, WORD);
                self.stack.apply(|ir, [value]| ir.binary_imm(BinaryOp::Add, value, by.into()));
                self.store_local(offset, WORD);
            }
            Op::Sp => {
                let top = stack.flush();
                stack.push(top);
            }
            Op::Alloc => self.allocate(),
            Op::AllocBlock => {
                stack.ir.pos = self.code.pos(at - 1);
                [Op::Alloc, Op::Sp].into_iter().for_each(|part| self.instruction(part, at));
            }
            Op::Trash(bytes) => self.trash(bytes),
            Op::Shuffle(&(inputs, outputs)) => stack.shuffle(inputs, outputs),
            Op::Negate => stack.apply(|ir, [a]| ir.binary(BinaryOp::Sub, zero, a)),
            Op::Not => stack.apply(|ir, [a]| ir.binary_imm(BinaryOp::Xor, a, -1)),
            Op::Binary(op) if op.is_float() => {
                let (y, x) = (stack.pop_double(), stack.pop_double());
                let result = stack.ir.binary(op, x, y);
                stack.push_double(result);
            }
            Op::Binary(op) => stack.apply(|ir, [a, b]| ir.binary(op, a, b)),
            Op::Divide(op) => stack.apply(|ir, [a, b]| {
                if matches!(op, DivideOp::DivS | DivideOp::RemS)
                    && b.constant().is_none_or(|divisor| divisor == u32::MAX.into())
                {
                    // `(a ^ MIN) | (b + 1)` is zero only for `MIN / -1`, so one test finds the
                    // overflow.
                    let parts = [
                        ir.binary_imm(BinaryOp::Xor, a, i32::MIN.into()),
                        ir.binary_imm(BinaryOp::Add, b, 1),
                    ];
                    let either = ir.binary(BinaryOp::Or, parts[0], parts[1]);
                    ir.check(ir.test(Cond::Ne, either, zero), TrapKind::DivisionOverflow);
                }
                ir.divide(op, a, b)
            }),
            Op::Compare(cond) => {
                stack.apply(|ir, [a, b]| ir.select(ir.test(cond, a, b), one, zero))
            }
            Op::Unary(op) => {
                let operand =
                    self.pop(if op.types().0 == Type::F64 { Datum::Double } else { WORD });
                let result = self.stack.ir.unary(op, operand);
                self.push(result);
            }
            Op::DoubleCompare => {
                let (y, x) = (stack.pop_double(), stack.pop_double());
                let not_greater =
                    stack.ir.select(stack.ir.test(Cond::Eq, x, y), zero, Operand::i32(u32::MAX));
                stack.apply(|ir, []| ir.select(ir.test(Cond::Gt, x, y), one, not_greater));
            }
            Op::CompareDoubles(cond) => {
                let (y, x) = (stack.pop_double(), stack.pop_double());
                stack.apply(|ir, []| ir.select(ir.test(cond, x, y), one, zero));
            }
            Op::SetResult(datum) => {
                let value = self.pop(datum);
                self.set_result(value);
            }
            Op::GetResult(Datum::Double) => stack.push_double(self.machine.r64.into()),
            Op::GetResult(_) => stack.push(self.machine.r32),
            Op::Enter(bytes) => self.enter(bytes),
            Op::Leave => self.leave(),
            Op::Return(bytes) => self.ret(bytes),
            Op::Call(address) => self.call(address, at),
            Op::Branch => self.call_indirect(None, at),
            Op::BranchThrough(global) if let Some(entry) = self.program.callees.certain(global) => {
                self.call_entry(entry, at)
            }
            Op::BranchThrough(global) => {
                self.load(Operand::i32(global), WORD);
                self.call_indirect(Some(global), at);
            }
            Op::Builtin(builtin) => self.builtin(builtin, 1),
            Op::Jump(address) => self.jump_if(Test { cond: Cond::Eq, a: zero, b: zero }, address),
            Op::JumpIfWord(cond, address) => {
                let value = stack.pop();
                self.jump_if(self.stack.ir.test(cond, value, zero), address);
            }
            Op::JumpIf(cond, address) => {
                let [a, b] = stack.pop_array();
                self.jump_if(self.stack.ir.test(cond, a, b), address);
            }
            Op::Leap => self.leap(at),
            Op::Invalid => {
                stack.ir.trap(Fault::new(TrapKind::BadJump, Operand::i32(CODE_START + at as u32)))
            }
            Op::Nop => {}
        }
    }

    pub fn push(&mut self, value: Operand) {
        if self.stack.ir.type_of(value) == Type::F64 {
            self.stack.push_double(value)
        } else {
            self.stack.push(value)
        }
    }

    pub fn pop(&mut self, datum: Datum) -> Operand {
        if datum == Datum::Double { self.stack.pop_double() } else { self.stack.pop() }
    }

    /// Sets R32 or R64, by the type of `value`.
    pub fn set_result(&mut self, value: Operand) {
        let is_double = self.stack.ir.type_of(value) == Type::F64;
        self.stack.set_variable(if is_double { self.machine.r64 } else { self.machine.r32 }, value);
    }

    fn jump_if(&mut self, test: Test, address: u32) {
        match self.code.index(address) {
            Some(target) => self.stack.jump_if(test, self.labels[&target]),
            None => {
                let fault = Fault::new(TrapKind::BadJump, Operand::i32(address));
                self.stack.ir.check(test.negated(), fault)
            }
        }
    }

    /// All `LEAP`s of a function share one choice among the targets. Each checks its address first,
    /// against the marks in the code's bytes, so that a trap names the right line.
    fn leap(&mut self, at: usize) {
        let address = self.stack.pop();
        let ir = &mut self.stack.ir;
        let access = Access::new(Space::Readable, Size::B1, address, TrapKind::BadJump);
        let index = ir.binary(BinaryOp::Sub, address, Operand::i32(CODE_START));
        ir.check(ir.test_imm(Cond::LtU, index, self.code.len() as i64), access.fault);
        let mark = ir.load(Type::I32, access);
        ir.check(ir.test_imm(Cond::Eq, mark, TARGET_MARK.into()), access.fault);
        ir.assign(self.leap_target, address);
        self.stack.jump(self.labels[&self.code.dispatch_for(at, &self.scope)]);
    }
}
