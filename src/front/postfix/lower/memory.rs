//! Frames, locals, and loads and stores through pointers.

use std::ops::Range;

use super::PostfixLowering;
use crate::front::postfix::frames::{Slot, Storage};
use crate::front::postfix::op::Datum;
use crate::ir::{Access, BinaryOp, Builder, Cond, Operand, Space, TrapKind, Type};
use crate::lift::{Address, join_halves, split_double, stack_access};

/// A frame this small, with all its locals in registers, is not checked against the stack's end. Whatever
/// is written to it has a check of its own, and runaway recursion is caught by its depth.
const UNCHECKED_FRAME: i32 = 256;

impl PostfixLowering<'_> {
    pub fn local(&self, offset: i32) -> Address {
        if self.is_exact() { Address::of(self.machine.frame_pointer) } else { self.base }
            .plus(offset)
    }

    pub fn enter(&mut self, bytes: i32) {
        let frame_pointer = self.machine.frame_pointer;
        if self.is_exact() {
            self.stack.push(frame_pointer);
            let top = self.stack.flush();
            self.stack.set_variable(frame_pointer, top);
            return self.move_stack_pointer(Address::of(top).plus(bytes.wrapping_neg()));
        }
        self.local_bytes = bytes;
        let top = self.base.plus(-bytes);
        if self.frame.has_locals_in_memory || bytes > UNCHECKED_FRAME {
            self.move_stack_pointer(top)
        } else {
            self.stack.reset(top)
        }
        if self.frame.is_chained {
            // Save the caller's frame pointer for code that follows the chain. It also stays in its
            // register, to be returned.
            self.stack.ir.store(
                frame_pointer.into(),
                stack_access(self.base, Type::I32, TrapKind::StackOverflow),
            );
        }
        for (&offset, &Slot { ty, .. }) in &self.frame.slots {
            let ir = &mut self.stack.ir;
            let slot = match offset > 0 {
                true if self.convention.takes_registers => ir.param(ty),
                false => ir.variable(Operand::Const(ty, 0)),
                true => {
                    let value = ir.load(
                        ty,
                        stack_access(self.base.plus(offset), ty, TrapKind::StackOverflow),
                    );
                    ir.variable(value)
                }
            };
            self.slots.insert(offset, slot);
        }
    }

    pub fn leave(&mut self) {
        if self.is_exact() {
            self.stack.reset(Address::of(self.machine.frame_pointer));
            let saved = self.stack.pop();
            let top = self.stack.flush();
            self.stack.reset(Address::of(top));
            self.stack.set_variable(self.machine.frame_pointer, saved);
        }
    }

    /// Sets the stack pointer, which must stay within the stack.
    fn move_stack_pointer(&mut self, top: Address) {
        let Range { start: floor, end } = self.program.image.stack_addresses();
        let ir = &mut self.stack.ir;
        let height = top.plus(floor.wrapping_neg() as i32).value(ir);
        ir.check(ir.test(Cond::LeU, height, Operand::i32(end - floor)), TrapKind::StackOverflow);
        self.stack.reset(top);
    }

    pub fn allocate(&mut self) {
        let bytes = self.stack.pop();
        let top = self.stack.flush();
        let top = self.stack.ir.binary(BinaryOp::Sub, top, bytes);
        self.move_stack_pointer(Address::of(top));
    }

    pub fn trash(&mut self, bytes: i32) {
        if bytes >= 0 && bytes % 4 == 0 {
            return self.stack.drop(bytes as usize / 4);
        }
        self.stack.spill_down_to(0);
        self.stack.reset(self.stack.address_of(0).plus(bytes));
    }

    fn load_with(&mut self, access: Access, datum: Datum) {
        let value = match datum {
            Datum::Signed(_) => self.stack.ir.load_signed(Type::I32, access),
            Datum::Unsigned(_) => self.stack.ir.load(Type::I32, access),
            Datum::Double => self.stack.ir.load(Type::F64, access),
        };
        self.push(value);
    }

    pub fn load(&mut self, address: Operand, datum: Datum) {
        self.load_with(
            Access::new(Space::Readable, datum.size(), address, TrapKind::BadLoad),
            datum,
        );
    }

    pub fn store(&mut self, address: Operand, datum: Datum) {
        let value = self.pop(datum);
        self.stack
            .ir
            .store(value, Access::new(Space::Data, datum.size(), address, TrapKind::BadStore));
    }

    /// Wraps a call to a function that uses `argument_bytes`. If it was given fewer, as when an
    /// integer is passed for a double, it reads on into this function's lowest locals. So those are
    /// spilled before the call, and reloaded after it.
    pub fn around_call(&mut self, argument_bytes: i64, call: impl FnOnce(&mut Self)) {
        let missing = argument_bytes - i64::from(self.stack.bytes(self.stack.cached()));
        let is_exposed = self.frame.storage == Storage::Slotted && missing > 0;
        let end = if is_exposed {
            (missing - i64::from(self.local_bytes)).min(0) as i32
        } else {
            i32::MIN
        };
        for (&offset, &slot) in self.slots.range(..end) {
            let access = stack_access(
                self.base.plus(offset),
                self.stack.ir.type_of(slot),
                TrapKind::StackOverflow,
            );
            self.stack.ir.store(slot.into(), access);
        }
        call(self);
        self.reload_slots_below(end);
    }

    fn reload_slots_below(&mut self, end: i32) {
        for (&offset, &slot) in self.slots.range(..end) {
            let ty = self.stack.ir.type_of(slot);
            let value = self
                .stack
                .ir
                .load(ty, stack_access(self.base.plus(offset), ty, TrapKind::StackOverflow));
            self.stack.set_variable(slot, value);
        }
    }

    pub fn load_local(&mut self, offset: i32, datum: Datum) {
        let Some(&slot) = self.slots.get(&(offset & !3)) else {
            let address = self.local(offset).value(&mut self.stack.ir);
            return self.load(address, datum);
        };
        let ir = &mut self.stack.ir;
        let bits = 8 * i64::from(datum.size().bytes());
        let below = 8 * i64::from(offset & 3);
        let value = match datum {
            _ if datum.size() == ir.type_of(slot).size() => slot.into(),
            Datum::Double => join_halves(ir, slot.into(), self.slots[&(offset + 4)].into()),
            Datum::Signed(_) => {
                let at_top = ir.binary_imm(BinaryOp::Shl, slot, 32 - bits - below);
                ir.binary_imm(BinaryOp::ShrS, at_top, 32 - bits)
            }
            Datum::Unsigned(_) => {
                let at_bottom = shifted(ir, BinaryOp::ShrU, slot.into(), below);
                ir.binary_imm(BinaryOp::And, at_bottom, (1 << bits) - 1)
            }
        };
        self.push(value);
    }

    pub fn store_local(&mut self, offset: i32, datum: Datum) {
        let word = offset & !3;
        let Some(&slot) = self.slots.get(&word) else {
            let address = self.local(offset).value(&mut self.stack.ir);
            return self.store(address, datum);
        };
        let value = self.pop(datum);
        let ir = &mut self.stack.ir;
        // An argument that came on the stack is the caller's too, and it may look at it afterwards.
        if offset > 0 && !self.convention.takes_registers {
            let access = stack_access(self.base.plus(offset), Type::I32, TrapKind::StackOverflow);
            ir.store(value, Access { size: datum.size(), ..access });
        }
        if datum.size() == ir.type_of(slot).size() {
            return self.stack.set_variable(slot, value);
        }
        if datum == Datum::Double {
            let [low, high] = split_double(ir, value);
            self.stack.set_variable(slot, low);
            return self.stack.set_variable(self.slots[&(offset + 4)], high);
        }
        let below = 8 * i64::from(offset & 3);
        let mut whole = shifted(ir, BinaryOp::Shl, value, below);
        if !self.frame.slots[&word].has_one_field {
            let mask = ((1 << (8 * datum.size().bytes())) - 1) << below;
            let field = ir.binary_imm(BinaryOp::And, whole, mask);
            let rest = ir.binary_imm(BinaryOp::And, slot, !mask);
            whole = ir.binary(BinaryOp::Or, field, rest);
        }
        self.stack.set_variable(slot, whole);
    }
}

fn shifted(ir: &mut Builder, shift: BinaryOp, value: Operand, bits: i64) -> Operand {
    if bits == 0 { value } else { ir.binary_imm(shift, value, bits) }
}
