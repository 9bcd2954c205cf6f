//! Calls and returns.

use super::{DISPATCH, PostfixLowering};
use crate::front::forms::{in_memory, in_registers};
use crate::front::postfix::code::CODE_START;
use crate::front::postfix::frames::{FramePlan, Storage};
use crate::front::postfix::op::Op;
use crate::ir::{Cond, Fault, FuncId, Operand, TrapKind, Type};
use crate::lift::Address;

const MOST_ARGUMENT_BYTES: i64 = 96;

/// What an exact function finds as its return address. Real calls return on the host's stack.
pub(super) const RETURN_ADDRESS: u32 = CODE_START - 1;

pub(super) fn can_take_registers(frame: &FramePlan) -> bool {
    frame.storage == Storage::Private
        && frame.argument_bytes <= MOST_ARGUMENT_BYTES
        && frame.fixed_drop().is_some()
        && !frame.may_stray
}

impl PostfixLowering<'_> {
    /// The body of the entry function: calls `_main`, and exits with its result.
    pub fn start(&mut self) {
        self.call_on_stack(in_memory(self.program.main), None, None);
        self.stack.ir.exit(self.machine.r32.into());
    }

    /// The body of [`DISPATCH`].
    pub fn dispatch(&mut self) {
        let address = self.stack.ir.param(Type::I32).into();
        let cases: Vec<_> = self
            .code
            .taken
            .iter()
            .map(|&entry| (u64::from(CODE_START) + entry as u64, self.stack.label()))
            .collect();
        self.stack.switch(address, &cases);
        self.stack.ir.trap(Fault::new(TrapKind::BadCall, address));
        for (&entry, &(_, label)) in self.code.taken.iter().zip(&cases) {
            self.stack.bind(label);
            self.call_on_stack(in_memory(entry), None, None);
            self.hand_back(self.stack.address_of(0));
        }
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
        let top = (!self.takes_registers).then(|| top.value(&mut self.stack.ir));
        self.stack.ir.ret(
            top.into_iter().chain(self.machine.passed.iter().map(|&reg| reg.into())).collect(),
        );
    }

    /// Calls `callee` with the machine's registers after `top`, and takes them back from its last
    /// results. Gives its first result.
    pub fn invoke(
        &mut self,
        callee: FuncId,
        top: Operand,
        extra: Vec<Operand>,
        returns_top: bool,
    ) -> Operand {
        // A function with a fixed frame keeps its caller's frame pointer, and passes its own.
        let own_pointer = (!self.is_exact()).then_some(self.machine.frame_pointer);
        let passed = self.machine.passed.clone();
        let mut args = vec![top];
        for &reg in &passed {
            args.push(if Some(reg) == own_pointer {
                self.base.value(&mut self.stack.ir)
            } else {
                reg.into()
            });
        }
        args.extend(extra);
        let types: Vec<_> = returns_top
            .then_some(Type::I32)
            .into_iter()
            .chain(passed.iter().map(|&reg| self.stack.ir.type_of(reg)))
            .collect();
        let results = self.stack.ir.call(callee, args, &types);
        for (&reg, &value) in passed.iter().zip(&results[usize::from(returns_top)..]) {
            if Some(reg) != own_pointer {
                self.stack.set_variable(reg, value);
            }
        }
        results[0]
    }

    fn call_on_stack(&mut self, callee: FuncId, address: Option<Operand>, drops: Option<i32>) {
        let top = self.stack.flush();
        let after = self.invoke(callee, top, address.into_iter().collect(), true);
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
                    .map(|(&offset, &ty)| this.argument((offset - 8) as usize / 4, ty))
                    .collect();
                let top = this.stack.address_of(0).value(&mut this.stack.ir);
                this.invoke(in_registers(entry), top, args, false);
                this.trash(dropped);
            }
            drops => this.call_on_stack(in_memory(entry), None, drops),
        });
    }

    pub fn argument(&mut self, index: usize, ty: Type) -> Operand {
        if ty == Type::F64 { self.stack.peek_double(index) } else { self.stack.peek(index) }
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
        self.around_call(self.frames.indirect_argument_bytes, |this| {
            this.call_on_stack(DISPATCH, Some(address), drops)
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
