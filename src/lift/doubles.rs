//! Doubles on a stack of 32-bit cells.
//!
//! A double is two cells, the low half on top. While the two stay together it remains in a float
//! register; a word operation on one half, or a double made of two words, converts on the spot.

use super::{Cell, Lifter, Stack, stack_access};
use crate::ir::{BinaryOp, Builder, Operand, TrapKind, Type, UnaryOp};

impl Lifter {
    pub fn push_double(&mut self, value: Operand) {
        self.push_cell(Cell::High(value));
        self.push_cell(Cell::Low(value));
    }

    pub fn pop_double(&mut self) -> Operand {
        let value = self.peek_double(0);
        self.drop(2);
        value
    }

    /// The double whose low half is the cell `index` below the top.
    pub fn peek_double(&mut self, index: usize) -> Operand {
        if index >= self.cached() {
            let access = stack_access(self.address_of(index), Type::F64, TrapKind::StackUnderflow);
            return self.ir.load(Type::F64, access);
        }
        match (self.peek_cell(index), self.peek_cell(index + 1)) {
            (Cell::Low(low), Cell::High(high)) if low == high => low,
            (low, high) => {
                let (low, high) = (self.word(low), self.word(high));
                join_halves(&mut self.ir, low, high)
            }
        }
    }

    /// The stack as it is now, for [`refetch`](Self::refetch).
    pub fn snapshot(&self) -> Stack {
        self.stack.clone()
    }

    /// Undoes a flush: fetches as many cells as were cached `before` it, and doubles as doubles.
    pub fn refetch(&mut self, before: &Stack) {
        while let Some(rest) =
            before.cached.len().checked_sub(self.cached()).filter(|&rest| rest > 0)
        {
            if matches!(before.cached[..rest], [.., Cell::High(high), Cell::Low(low)] if high == low)
            {
                let double = self.peek_double(self.cached());
                self.stack.cached.splice(0..0, [Cell::High(double), Cell::Low(double)]);
                self.move_top(self.bytes(2));
            } else {
                self.fill_up_to(self.cached() + 1);
            }
        }
    }

    /// A cell as an integer.
    pub(super) fn word(&mut self, cell: Cell) -> Operand {
        match cell {
            Cell::Value(value) => value,
            Cell::Low(double) => split_double(&mut self.ir, double)[0],
            Cell::High(double) => split_double(&mut self.ir, double)[1],
        }
    }
}

/// The low and the high word of a double.
pub(crate) fn split_double(ir: &mut Builder, double: Operand) -> [Operand; 2] {
    let bits = ir.unary(UnaryOp::FloatToBits, double);
    [bits, ir.binary_imm(BinaryOp::ShrU, bits, 32)].map(|half| ir.resize(half, Type::I32))
}

pub(crate) fn join_halves(ir: &mut Builder, low: Operand, high: Operand) -> Operand {
    let [low, high] = [low, high].map(|half| ir.resize(half, Type::I64));
    let high = ir.binary_imm(BinaryOp::Shl, high, 32);
    let bits = ir.binary(BinaryOp::Or, high, low);
    ir.unary(UnaryOp::BitsToFloat, bits)
}
