//! Every mnemonic, under its modern name and its older ones.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::library::NO_TERNARY;
use super::op::{Datum, Op, WORD};
use crate::ir::{BinaryOp, Cond, DivideOp, Size, UnaryOp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Segment {
    Text,
    ReadOnly,
    Data,
    Bss,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Mnemonic {
    Segment(Segment),
    Align,
    Label,
    Global,
    Extern,
    Integer(Size),
    /// An integer of eight bytes.
    Long,
    Real(Size),
    String,
    Reserve,
    Pointer,
    /// `FLOAT` and `DOUBLE`: a push in code and, as of old, a datum elsewhere.
    PushReal(Size),
    Plain(Op),
    WithNumber(fn(i32) -> Op),
    /// The op's label is still to be filled in.
    WithLabel(Op),
    /// The macros' marks for other tools, which do nothing.
    Remark,
    /// With what to say about it.
    Refused(&'static str),
}

const TERNARY: Mnemonic = Mnemonic::Refused(NO_TERNARY);

/// Each entry's names are separated by spaces, the modern one first.
const MNEMONICS: &[(&str, Mnemonic)] = {
    use Mnemonic::{Plain, WithLabel, WithNumber};
    &[
        ("TEXT", Mnemonic::Segment(Segment::Text)),
        ("RODATA", Mnemonic::Segment(Segment::ReadOnly)),
        ("DATA", Mnemonic::Segment(Segment::Data)),
        ("BSS", Mnemonic::Segment(Segment::Bss)),
        ("ALIGN", Mnemonic::Align),
        ("LABEL", Mnemonic::Label),
        ("GLOBAL GLOBL", Mnemonic::Global),
        ("EXTERN EXTRN", Mnemonic::Extern),
        ("SBYTE CHAR", Mnemonic::Integer(Size::B1)),
        ("SSHORT SHORT", Mnemonic::Integer(Size::B2)),
        ("SINT CONST INTEGER", Mnemonic::Integer(Size::B4)),
        ("LONG", Mnemonic::Long),
        ("SFLOAT", Mnemonic::Real(Size::B4)),
        ("SDOUBLE", Mnemonic::Real(Size::B8)),
        ("SSTRING STR", Mnemonic::String),
        ("SALLOC BYTE", Mnemonic::Reserve),
        ("SADDR ID", Mnemonic::Pointer),
        ("FLOAT", Mnemonic::PushReal(Size::B4)),
        ("DOUBLE", Mnemonic::PushReal(Size::B8)),
        ("INT IMM", WithNumber(|value| Op::Int(value as u32))),
        ("ADDR", WithLabel(Op::Address(0))),
        ("ADDRV", WithLabel(Op::LoadGlobal(0))),
        ("ADDRA", WithLabel(Op::StoreGlobal(0))),
        ("LOCAL", WithNumber(Op::Local)),
        ("LOCV", WithNumber(|offset| Op::LoadLocal(offset, WORD))),
        ("LOCA", WithNumber(|offset| Op::StoreLocal(offset, WORD))),
        ("LDBYTE LDCHR", Plain(Op::Load(Datum::Signed(Size::B1)))),
        ("LDSHORT LD16", Plain(Op::Load(Datum::Signed(Size::B2)))),
        ("ULDCHR", Plain(Op::Load(Datum::Unsigned(Size::B1)))),
        ("ULD16", Plain(Op::Load(Datum::Unsigned(Size::B2)))),
        ("LDINT LDFLOAT LOAD LD64 ULD64", Plain(Op::Load(WORD))),
        ("LDDOUBLE DLOAD LOAD2", Plain(Op::Load(Datum::Double))),
        ("STBYTE STCHR", Plain(Op::Store(Datum::Signed(Size::B1)))),
        ("STSHORT ST16", Plain(Op::Store(Datum::Signed(Size::B2)))),
        ("STINT STFLOAT STORE", Plain(Op::Store(WORD))),
        ("STDOUBLE DSTORE STORE2", Plain(Op::Store(Datum::Double))),
        ("ST64", Plain(Op::StoreExtended)),
        ("INCR", WithNumber(|by| Op::Increase { by, pops: false })),
        ("DECR", WithNumber(|by| Op::Increase { by: by.wrapping_neg(), pops: false })),
        ("SP", Plain(Op::Sp)),
        ("ALLOC", Plain(Op::Alloc)),
        ("TRASH", WithNumber(Op::Trash)),
        ("DUP32 DUP COPY", Plain(Op::Shuffle(&(1, &[0, 0])))),
        ("DUP64 DDUP COPY2", Plain(Op::Shuffle(&(2, &[0, 1, 0, 1])))),
        ("SWAP32 SWAP", Plain(Op::Shuffle(&(2, &[1, 0])))),
        ("SWAP64", Plain(Op::Shuffle(&(4, &[2, 3, 0, 1])))),
        ("NEG", Plain(Op::Negate)),
        ("NOT", Plain(Op::Not)),
        ("ADD", Plain(Op::Binary(BinaryOp::Add))),
        ("SUB", Plain(Op::Binary(BinaryOp::Sub))),
        ("MUL", Plain(Op::Binary(BinaryOp::Mul))),
        ("AND", Plain(Op::Binary(BinaryOp::And))),
        ("OR", Plain(Op::Binary(BinaryOp::Or))),
        ("XOR", Plain(Op::Binary(BinaryOp::Xor))),
        ("SHTL", Plain(Op::Binary(BinaryOp::Shl))),
        ("SHTRU", Plain(Op::Binary(BinaryOp::ShrU))),
        ("SHTRS", Plain(Op::Binary(BinaryOp::ShrS))),
        ("ROTL", Plain(Op::Binary(BinaryOp::Rotl))),
        ("ROTR", Plain(Op::Binary(BinaryOp::Rotr))),
        ("DIV", Plain(Op::Divide(DivideOp::DivS))),
        ("MOD", Plain(Op::Divide(DivideOp::RemS))),
        ("UDIV", Plain(Op::Divide(DivideOp::DivU))),
        ("UMOD", Plain(Op::Divide(DivideOp::RemU))),
        ("EQ", Plain(Op::Compare(Cond::Eq))),
        ("NE", Plain(Op::Compare(Cond::Ne))),
        ("LT", Plain(Op::Compare(Cond::Lt))),
        ("LE", Plain(Op::Compare(Cond::Le))),
        ("GT", Plain(Op::Compare(Cond::Gt))),
        ("GE", Plain(Op::Compare(Cond::Ge))),
        ("ULT", Plain(Op::Compare(Cond::LtU))),
        ("ULE", Plain(Op::Compare(Cond::LeU))),
        ("UGT", Plain(Op::Compare(Cond::GtU))),
        ("UGE", Plain(Op::Compare(Cond::GeU))),
        ("DNEG", Plain(Op::Unary(UnaryOp::FNeg))),
        ("DADD", Plain(Op::Binary(BinaryOp::FAdd))),
        ("DSUB", Plain(Op::Binary(BinaryOp::FSub))),
        ("DMUL", Plain(Op::Binary(BinaryOp::FMul))),
        ("DDIV", Plain(Op::Binary(BinaryOp::FDiv))),
        ("DCMP", Plain(Op::DoubleCompare)),
        ("I2D", Plain(Op::Unary(UnaryOp::IntToFloat))),
        ("F2D", Plain(Op::Unary(UnaryOp::Promote))),
        ("D2F", Plain(Op::Unary(UnaryOp::Demote))),
        ("D2I", Plain(Op::Unary(UnaryOp::FloatToInt))),
        ("ENTER", WithNumber(Op::Enter)),
        ("START", Plain(Op::Enter(0))),
        ("LEAVE", Plain(Op::Leave)),
        ("CALL", WithLabel(Op::Call(0))),
        ("BRANCH", Plain(Op::Branch)),
        ("RET", Plain(Op::Return(0))),
        ("RETN", WithNumber(Op::Return)),
        ("STFVAL32 POP", Plain(Op::SetResult(WORD))),
        ("STFVAL64 DPOP", Plain(Op::SetResult(Datum::Double))),
        ("LDFVAL32 PUSH", Plain(Op::GetResult(WORD))),
        ("LDFVAL64 DPUSH", Plain(Op::GetResult(Datum::Double))),
        ("JMP", WithLabel(Op::Jump(0))),
        ("LEAP", Plain(Op::Leap)),
        ("JZ", WithLabel(Op::JumpIfWord(Cond::Eq, 0))),
        ("JNZ", WithLabel(Op::JumpIfWord(Cond::Ne, 0))),
        ("JEQ", WithLabel(Op::JumpIf(Cond::Eq, 0))),
        ("JNE", WithLabel(Op::JumpIf(Cond::Ne, 0))),
        ("JLT", WithLabel(Op::JumpIf(Cond::Lt, 0))),
        ("JLE", WithLabel(Op::JumpIf(Cond::Le, 0))),
        ("JGT", WithLabel(Op::JumpIf(Cond::Gt, 0))),
        ("JGE", WithLabel(Op::JumpIf(Cond::Ge, 0))),
        ("JULT", WithLabel(Op::JumpIf(Cond::LtU, 0))),
        ("JULE", WithLabel(Op::JumpIf(Cond::LeU, 0))),
        ("JUGT", WithLabel(Op::JumpIf(Cond::GtU, 0))),
        ("JUGE", WithLabel(Op::JumpIf(Cond::GeU, 0))),
        ("NOP NIL", Plain(Op::Nop)),
        ("COMM BEGIN END BB", Mnemonic::Remark),
        ("ASM", Mnemonic::Refused("cairn does not run x86 code")),
        (
            "COMMON",
            Mnemonic::Refused("it never assembled; reserve the space in `BSS` with `SALLOC`"),
        ),
        ("BADD BSUB BMUL BDIV BMOD BNEG TADD TSUB TMUL TDIV TNEG KAND KOR KNOT", TERNARY),
        ("DUP128 STFVAL32I LDFVAL32I STFVAL64I LDFVAL64I I2B B2I B2T T2D", TERNARY),
        ("BALANCED3 SBALANCED3 LDBALANCED3 STBALANCED3 TAKUM3 STAKUM3 LDTAKUM3 STTAKUM3", TERNARY),
    ]
};

/// Names that only the C macro header uses, and so mark its dialect.
pub(super) const MACRO_DIALECT: [&str; 5] = ["IMM", "COPY", "COPY2", "EXTRN", "GLOBL"];

pub(super) fn mnemonics() -> impl Iterator<Item = (&'static str, Mnemonic)> {
    MNEMONICS
        .iter()
        .flat_map(|&(names, mnemonic)| names.split(' ').map(move |name| (name, mnemonic)))
}

pub(super) fn mnemonic(name: &[u8]) -> Option<Mnemonic> {
    static BY_NAME: LazyLock<FxHashMap<&[u8], Mnemonic>> =
        LazyLock::new(|| mnemonics().map(|(name, mnemonic)| (name.as_bytes(), mnemonic)).collect());
    BY_NAME.get(name).copied()
}
