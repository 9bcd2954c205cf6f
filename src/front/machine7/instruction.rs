//! The instruction set and its encoding: the opcode in a word's top byte, the operand below it.

use crate::options::Width;

/// The number of the only primitive.
pub(super) const PRINT: u64 = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Opcode {
    Push = 1,
    Pop,
    Sum,
    SumX,
    PCall,
    Call,
    Ret,
    PushArg,
    IncSp,
    PushLocal,
    PopLocal,
}

impl Opcode {
    /// In order of their codes.
    pub const ALL: [(Self, &str); 11] = [
        (Self::Push, "push"),
        (Self::Pop, "pop"),
        (Self::Sum, "sum"),
        (Self::SumX, "sumx"),
        (Self::PCall, "pcall"),
        (Self::Call, "call"),
        (Self::Ret, "ret"),
        (Self::PushArg, "push_arg"),
        (Self::IncSp, "inc_sp"),
        (Self::PushLocal, "push_local"),
        (Self::PopLocal, "pop_local"),
    ];

    pub fn mnemonic(self) -> &'static str {
        Self::ALL[self as usize - 1].1
    }

    pub fn has_operand(self) -> bool {
        !matches!(self, Self::Pop | Self::Sum | Self::SumX | Self::Ret)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Instruction {
    pub opcode: Opcode,
    pub operand: u64,
}

impl Instruction {
    pub const fn largest_operand(width: Width) -> u64 {
        (1 << (width.bits() - 8)) - 1
    }

    /// The opcode's number and the operand.
    #[inline(always)]
    pub fn split(word: u64, width: Width) -> (u8, u64) {
        ((word >> (width.bits() - 8)) as u8, word & Self::largest_operand(width))
    }

    pub fn decode(word: u64, width: Width) -> Option<Self> {
        let (code, operand) = Self::split(word, width);
        Some(Self { opcode: Opcode::ALL.get(usize::from(code).checked_sub(1)?)?.0, operand })
    }

    /// How many slots of the caller's frame it needs: `push_arg 2` needs three.
    pub fn reach(self) -> u64 {
        if self.opcode == Opcode::PushArg { self.operand + 1 } else { 0 }
    }

    pub fn encode(self, width: Width) -> u64 {
        (self.opcode as u64) << (width.bits() - 8) | self.operand
    }
}
