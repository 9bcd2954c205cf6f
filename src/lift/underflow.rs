//! The detail value of a stack underflow trap: the cells that were needed in its high half, and the
//! bytes that the stack had in its low half.

use cairn_runtime::STACK_TOP;

use super::Lifter;
use crate::ir::{BinaryOp, Fault, Operand, TrapKind, Type};

impl Lifter {
    /// `needed` has 64 bits, of which the high 32 are 0.
    pub fn underflow(&mut self, needed: Operand) -> Fault {
        let bytes = match self.exact_depth() {
            Some(depth) => Operand::i32(self.bytes(depth) as u32),
            None => {
                let top = self.address_of(0);
                let bottom = self.bottom.unwrap_or(Operand::i32(STACK_TOP));
                let bottom = self.ir.binary_imm(BinaryOp::Sub, bottom, top.offset.into());
                self.ir.binary(BinaryOp::Sub, bottom, top.base)
            }
        };
        let low = self.ir.resize(bytes, Type::I64);
        let high = self.ir.binary_imm(BinaryOp::Shl, needed, 32);
        Fault { kind: TrapKind::StackUnderflow, detail: self.ir.binary(BinaryOp::Or, high, low) }
    }
}

/// `stack_name` is what the language calls the part of the stack that an instruction may use.
pub(crate) fn explain_underflow(detail: u64, cell: Type, stack_name: &str) -> String {
    let needed = detail >> 32;
    let present = detail as u32 / cell.size().bytes();
    let needed = match needed {
        1 => "1 value".into(),
        0xffff_ffff => format!("at least {needed} values"),
        _ => format!("{needed} values"),
    };
    format!("this needs {needed}, and the {stack_name} has {present}")
}
