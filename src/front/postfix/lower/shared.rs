//! A single fallback translation, with everything in memory, that any function may continue in. It
//! serves a `LEAP` that leaves its component, and tails that too many functions share for each to
//! have a copy.

use super::PostfixLowering;
use super::calls::RETURN_ADDRESS;
use super::convention::Convention;
use crate::front::postfix::code::{CODE_START, Scope};
use crate::front::postfix::frames::Storage;
use crate::ir::{BinaryOp, Cond, Fault, FuncId, Operand, TrapKind, Type};
use crate::lift::{Address, stack_access};

/// `(top, machine..., frame pointer, address) -> (top, machine...)`: goes on at `address`, as a part
/// of its caller.
pub(super) const SHARED: FuncId = FuncId::continuation(u32::MAX as u64 * 2 + 1);

impl PostfixLowering<'_> {
    /// The body of [`SHARED`].
    pub fn shared(&mut self) {
        let [frame_pointer, address] = [(); 2].map(|()| self.stack.ir.param(Type::I32));
        self.stack.ir.assign(self.machine.frame_pointer, frame_pointer);
        self.stack.ir.assign(self.leap_target, address);
        let entries = self.code.taken.iter().chain(&self.frames.in_shared_code).copied();
        let mut entries: Vec<_> = entries.collect();
        entries.sort_unstable();
        entries.dedup();
        self.scope = Scope::Everything(entries);
        let blocks = self.code.blocks(self.code.dispatch(0), false, &self.scope);
        self.blocks(&blocks);
    }

    /// Leaves the frame as an exact function would have it, and lets [`SHARED`] finish the call.
    pub fn go_on_in_shared_code(&mut self, address: Operand) {
        let mut frame_pointer = self.machine.frame_pointer.into();
        if self.frame.storage != Storage::Exact {
            let locals = self.slots.range(..0).map(|(&offset, &slot)| (offset, slot.into()));
            let links = [(0, frame_pointer), (4, Operand::i32(RETURN_ADDRESS))];
            for (offset, value) in locals.chain(links) {
                let ty = self.stack.ir.type_of(value);
                self.stack.ir.store(
                    value,
                    stack_access(self.base.plus(offset), ty, TrapKind::StackOverflow),
                );
            }
            frame_pointer = self.base.value(&mut self.stack.ir);
        }
        let top = self.stack.flush();
        let after = self.invoke(SHARED, Convention::GENERAL, top, vec![frame_pointer, address]);
        if let Some((least, most)) = self.frame.drops {
            // Callers count on where this leaves the stack.
            let ir = &mut self.stack.ir;
            let lowest = Address::of(self.top).plus(least).value(ir);
            let extra = ir.binary(BinaryOp::Sub, after, lowest);
            let fault = Fault::new(TrapKind::BadReturn, Operand::i32(RETURN_ADDRESS));
            ir.check(ir.test_imm(Cond::LeU, extra, i64::from(most) - i64::from(least)), fault);
        }
        self.hand_back(Address::of(after));
    }

    /// The whole body of a function that has no copy of its code.
    pub fn enter_shared_code(&mut self, entry: usize) {
        self.push_return_address();
        self.stack.ir.pos = self.code.pos(entry);
        self.go_on_in_shared_code(Operand::i32(CODE_START + entry as u32));
    }
}
