//! The detail value of a stack underflow trap: the cells that were needed in its high half, and the
//! address of the top cell in its low half. That address is as if the stack began at `STACK_TOP`.

use cairn_runtime::STACK_TOP;

use super::{Address, Lifter};
use crate::ir::{BinaryOp, Fault, Operand, TrapKind, Type};

impl Lifter {
    /// `needed` has 64 bits, of which the high 32 are 0. Usually both it and the stack's bottom are
    /// constants, and then this emits nothing.
    pub fn underflow(&mut self, needed: Operand) -> Fault {
        let Address { base, offset } = self.rebased_top();
        let (kind, addend) = (TrapKind::StackUnderflow, i64::from(offset) as u64);
        if let Some(needed) = needed.constant() {
            return Fault { kind, detail: base, addend: addend.wrapping_add(needed << 32) };
        }
        let low = self.ir.resize(base, Type::I64);
        let high = self.ir.binary_imm(BinaryOp::Shl, needed, 32);
        Fault { kind, detail: self.ir.binary(BinaryOp::Or, high, low), addend }
    }

    fn rebased_top(&mut self) -> Address {
        let stack_top = Operand::i32(STACK_TOP);
        if let Some(depth) = self.exact_depth() {
            return Address::of(stack_top).plus(-self.bytes(depth));
        }
        let mut top = self.address_of(0);
        if let Some(bottom) = self.bottom.filter(|&bottom| bottom != stack_top) {
            let distance = self.ir.binary(BinaryOp::Sub, top.base, bottom);
            top.base = self.ir.binary(BinaryOp::Add, distance, stack_top);
        }
        top
    }
}

/// `stack_name` is what the language calls the part of the stack that an instruction may use.
pub(crate) fn explain_underflow(detail: u64, cell: Type, stack_name: &str) -> String {
    let needed = detail >> 32;
    let present = STACK_TOP.wrapping_sub(detail as u32) / cell.size().bytes();
    let needed = match needed {
        1 => "1 value".into(),
        0xffff_ffff => format!("at least {needed} values"),
        _ => format!("{needed} values"),
    };
    format!("this needs {needed}, and the {stack_name} has {present}")
}
