//! The machine's instructions.

use super::library::Builtin;
use crate::ir::{BinaryOp, Cond, DivideOp, Size, UnaryOp};

/// What a load or a store moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Datum {
    Signed(Size),
    Unsigned(Size),
    Double,
}

pub(super) const WORD: Datum = Datum::Signed(Size::B4);

impl Datum {
    pub fn size(self) -> Size {
        match self {
            Self::Signed(size) | Self::Unsigned(size) => size,
            Self::Double => Size::B8,
        }
    }

    fn words(self) -> i64 {
        if self == Self::Double { 2 } else { 1 }
    }
}

/// A `u32` is an address once the program is linked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Op {
    Int(u32),
    Double(u64),
    Address(u32),
    Local(i32),
    Load(Datum),
    Store(Datum),
    /// `ST64`: stores a word, sign-extended to eight bytes.
    StoreExtended,
    LoadLocal(i32, Datum),
    StoreLocal(i32, Datum),
    LoadGlobal(u32),
    StoreGlobal(u32),
    /// Adds to the word at the address on top, which only the macro dialect pops.
    Increase {
        by: i32,
        pops: bool,
    },
    Sp,
    Alloc,
    Trash(i32),
    /// Replaces this many words by those listed, where 0 is the deepest.
    Shuffle(&'static (usize, &'static [usize])),
    Negate,
    Not,
    Binary(BinaryOp),
    Divide(DivideOp),
    Compare(Cond),
    /// `DNEG` and the conversions.
    Unary(UnaryOp),
    DoubleCompare,
    Enter(i32),
    Leave,
    Call(u32),
    Branch,
    /// With the bytes of arguments that it drops.
    Return(i32),
    SetResult(Datum),
    GetResult(Datum),
    Jump(u32),
    Leap,
    JumpIfWord(Cond, u32),
    JumpIf(Cond, u32),
    Nop,
    /// The body of a function of the runtime library. A `Return` follows it.
    Builtin(&'static Builtin),
    /// Data in a code segment, or the end of the code.
    Invalid,

    // Idioms, which `LinkedCode::fused` reads as one instruction.
    /// `ALLOC; SP`
    AllocBlock,
    /// `DCMP; INT 0;` and a comparison.
    CompareDoubles(Cond),
    /// `ADDR global; LDINT; BRANCH`
    BranchThrough(u32),
    /// `LOCAL k; INCR n; TRASH 4`
    IncreaseLocal(i32, i32),
}

impl Op {
    /// The address that a label in the source stands for.
    pub fn label_mut(&mut self) -> Option<&mut u32> {
        match self {
            Self::Address(label)
            | Self::LoadGlobal(label)
            | Self::StoreGlobal(label)
            | Self::Call(label)
            | Self::Jump(label)
            | Self::JumpIfWord(_, label)
            | Self::JumpIf(_, label) => Some(label),
            _ => None,
        }
    }

    /// The offset of the part of the frame that it reads or writes, and what is there.
    pub fn local_access(self) -> Option<(i32, Datum)> {
        match self {
            Self::LoadLocal(offset, datum) | Self::StoreLocal(offset, datum) => {
                Some((offset, datum))
            }
            Self::IncreaseLocal(offset, _) => Some((offset, WORD)),
            _ => None,
        }
    }

    /// The bytes of operands that it takes and leaves. Frames, blocks and callees do not count.
    pub fn effect(self) -> (i64, i64) {
        let words = |ty: crate::ir::Type| i64::from(ty.bits() / 32);
        let (taken, left) = match self {
            Self::Trash(bytes) => return (i64::from(bytes).max(0), (-i64::from(bytes)).max(0)),
            Self::Int(_) | Self::Address(_) | Self::Local(_) | Self::LoadGlobal(_) | Self::Sp => {
                (0, 1)
            }
            Self::Double(_) => (0, 2),
            Self::Load(datum) => (1, datum.words()),
            Self::Store(datum) => (1 + datum.words(), 0),
            Self::LoadLocal(_, datum) | Self::GetResult(datum) => (0, datum.words()),
            Self::StoreLocal(_, datum) | Self::SetResult(datum) => (datum.words(), 0),
            Self::StoreGlobal(_)
            | Self::Alloc
            | Self::Branch
            | Self::Leap
            | Self::JumpIfWord(..) => (1, 0),
            Self::Increase { pops, .. } => (1, i64::from(!pops)),
            Self::Shuffle(&(inputs, outputs)) => (inputs as i64, outputs.len() as i64),
            Self::Negate | Self::Not | Self::AllocBlock => (1, 1),
            Self::Binary(op) if op.is_float() => (4, 2),
            Self::Binary(_) | Self::Divide(_) | Self::Compare(_) => (2, 1),
            Self::Unary(op) => (words(op.types().0), words(op.types().1)),
            Self::DoubleCompare | Self::CompareDoubles(_) => (4, 1),
            Self::JumpIf(..) | Self::StoreExtended => (2, 0),
            Self::Enter(_)
            | Self::Leave
            | Self::Call(_)
            | Self::Return(_)
            | Self::Jump(_)
            | Self::Nop => (0, 0),
            Self::Builtin(_) | Self::Invalid | Self::BranchThrough(_) | Self::IncreaseLocal(..) => {
                (0, 0)
            }
        };
        (4 * taken, 4 * left)
    }
}
