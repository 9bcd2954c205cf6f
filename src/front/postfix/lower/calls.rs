//! Calls and returns.

use super::PostfixLowering;
use super::convention::{Convention, MachineRegister, can_take_registers};
use crate::front::forms::{in_memory, in_registers};
use crate::front::postfix::code::CODE_START;
use crate::front::postfix::op::Op;
use crate::ir::{Access, BinaryOp, Cond, Fault, FuncId, Operand, Size, Space, TrapKind, Type};
use crate::lift::Address;

/// What an exact function finds as its return address. Real calls return on the host's stack.
pub(super) const RETURN_ADDRESS: u32 = CODE_START - 1;

impl PostfixLowering<'_> {
    /// The body of the entry function: calls `_main`, and exits with its result.
    pub fn start(&mut self) {
        self.call_on_stack(in_memory(self.program.main), Convention::GENERAL, None, None);
        self.stack.ir.exit(self.machine.r32.into());
    }

    pub fn push_return_address(&mut self) {
        self.stack.push(Operand::i32(RETURN_ADDRESS));
        self.stack.spill_down_to(0);
    }

    pub fn ret(&mut self, dropped: i32) {
        if !self.is_exact() {
            return self.hand_back(Address::of(self.top).plus(dropped));
        }
        let address = self.stack.pop();
        let top = self.stack.flush();
        let fault = Fault::new(TrapKind::BadReturn, address);
        let ir = &mut self.stack.ir;
        ir.check(ir.test(Cond::Eq, address, Operand::i32(RETURN_ADDRESS)), fault);
        if self.frame.drops.is_some() {
            // Callers count on where this leaves the stack.
            ir.check(ir.test(Cond::Eq, top, self.top), fault);
        }
        self.hand_back(Address::of(top).plus(dropped));
    }

    pub fn hand_back(&mut self, top: Address) {
        let mut results = Vec::new();
        if !self.convention.takes_registers {
            results.push(top.value(&mut self.stack.ir));
        }
        for register in self.convention.results(&self.machine.used) {
            results.push(self.value_if(register.is_live(self.convention.live_out), register));
        }
        self.stack.ir.ret(results);
    }

    fn value_if(&self, is_live: bool, register: MachineRegister) -> Operand {
        if is_live { self.machine.get(register).into() } else { Operand::Const(register.ty(), 0) }
    }

    /// Calls `callee` with `top`, the machine's registers and then `extra`, and takes the registers back
    /// from its results. Gives the stack pointer that it returns, or else `top`.
    pub fn invoke(
        &mut self,
        callee: FuncId,
        convention: Convention,
        top: Operand,
        extra: Vec<Operand>,
    ) -> Operand {
        // A function with a fixed frame keeps its caller's frame pointer, and passes its own.
        let is_exact = self.is_exact();
        let is_own = |register| register == MachineRegister::FramePointer && !is_exact;
        let mut args = vec![top];
        for register in convention.params(&self.machine.used) {
            args.push(if is_own(register) {
                self.base.value(&mut self.stack.ir)
            } else {
                self.value_if(register.is_live(convention.live_in), register)
            });
        }
        args.extend(extra);
        let returned = convention.results(&self.machine.used);
        let mut types = if convention.takes_registers { Vec::new() } else { vec![Type::I32] };
        let first = types.len();
        types.extend(returned.iter().map(|register| register.ty()));
        let results = self.stack.ir.call(callee, args, &types);
        for (register, &value) in returned.into_iter().zip(&results[first..]) {
            if !is_own(register) {
                self.stack.set_variable(self.machine.get(register), value);
            }
        }
        if convention.takes_registers { top } else { results[0] }
    }

    fn call_on_stack(
        &mut self,
        callee: FuncId,
        convention: Convention,
        index: Option<Operand>,
        drops: Option<i32>,
    ) {
        let top = self.stack.flush();
        let after = self.invoke(callee, convention, top, index.into_iter().collect());
        self.stack
            .reset(drops.map_or(Address::of(after), |bytes| self.stack.address_of(0).plus(bytes)));
    }

    /// How many bytes the instruction after the call at `at` discards.
    fn trashed(&self, at: usize) -> i64 {
        if let Op::Trash(bytes) = self.code.op(at + 1) { bytes.into() } else { 0 }
    }

    pub fn call(&mut self, address: u32, at: usize) {
        match self.code.index(address) {
            Some(entry) => self.call_entry(entry, at),
            None => self.stack.ir.trap(Fault::new(TrapKind::BadCall, Operand::i32(address))),
        }
    }

    pub fn call_entry(&mut self, entry: usize, at: usize) {
        if let Op::Builtin(builtin) = self.code.op(entry) {
            return self.builtin(builtin, 0);
        }
        let callee = self.frames.of(entry);
        let discarded = self.trashed(at) + i64::from(callee.fixed_drop().unwrap_or(0));
        let changes_show = callee.writes_arguments && discarded < callee.argument_bytes;
        self.around_call(callee.argument_bytes, |this| match callee.fixed_drop() {
            Some(dropped) if can_take_registers(callee) && !changes_show => {
                let args = callee
                    .slots
                    .range(0..)
                    .map(|(&offset, slot)| this.argument((offset - 8) as usize / 4, slot.ty))
                    .collect();
                let top = this.stack.address_of(0).value(&mut this.stack.ir);
                this.invoke(in_registers(entry), Convention::of(callee, true), top, args);
                this.trash(dropped);
            }
            drops => {
                this.call_on_stack(in_memory(entry), Convention::of(callee, false), None, drops)
            }
        });
    }

    pub fn argument(&mut self, index: usize, ty: Type) -> Operand {
        if ty == Type::F64 { self.stack.peek_double(index) } else { self.stack.peek(index) }
    }

    /// The place in the call table of the function at `address`. Traps if there is none.
    fn table_index(&mut self, address: Operand) -> Operand {
        let ir = &mut self.stack.ir;
        let fault = Fault::new(TrapKind::BadCall, address);
        let instruction = ir.binary(BinaryOp::Sub, address, Operand::i32(CODE_START));
        let instruction = ir.resize(instruction, Type::I64);
        let at = ir.binary_imm(BinaryOp::Mul, instruction, 4);
        let access = Access { fault, ..Access::new(Space::Symbols, Size::B4, at, fault.kind) };
        let number = ir.load(Type::I32, access);
        ir.check(ir.test_imm(Cond::Ne, number, 0), fault);
        ir.binary_imm(BinaryOp::Sub, number, 1)
    }

    pub fn call_indirect(&mut self, global: Option<u32>, at: usize) {
        let address = self.stack.pop();
        let done = self.stack.label();
        let guesses = self.program.callees.guess(global, self.trashed(at));
        for &entry in &guesses {
            let other = self.stack.label();
            self.stack.jump_if(
                self.stack.ir.test(Cond::Ne, address, Operand::i32(CODE_START + entry as u32)),
                other,
            );
            self.call_entry(entry, at);
            self.stack.jump(done);
            self.stack.bind(other);
        }
        // An exact function is translated without fusing idioms. Its `ADDR f; BRANCH` comes here,
        // although the analysis saw a direct call and left `f` out of `indirect_drops`.
        let drops = self
            .frames
            .indirect_drops
            .filter(|(least, most)| least == most && !self.is_exact())
            .map(|(bytes, _)| bytes);
        self.stack.ir.cold = !guesses.is_empty();
        let before = self.stack.snapshot();
        let mut convention = Convention::GENERAL;
        if !self.is_exact() {
            convention.live_in = self.frames.indirect_live_in;
            convention.live_out = self.frames.indirect_live_out;
        }
        let index = self.table_index(address);
        self.around_call(self.frames.indirect_argument_bytes, |this| {
            this.call_on_stack(FuncId::TABLE, convention, Some(index), drops)
        });
        self.stack.ir.cold = false;
        if !guesses.is_empty() && drops == Some(0) {
            // Reload the cells that the guessed calls keep in registers, so that the join does not
            // force those hot paths to spill.
            self.stack.refetch(&before);
        }
        self.stack.bind(done);
    }
}
