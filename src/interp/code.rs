//! The interpreter's bytecode.

use std::cell::{Cell, OnceCell};

use super::HotLoop;
use crate::ir::{
    BinaryOp, BlockId, Cond, DivideOp, FuncId, Origin, Primitive, Size, Space, TrapKind, Type,
    UnaryOp,
};

/// Calls `$user!` with the families of opcodes. The enum, the choice of an opcode and the dispatch
/// loop are all generated from this one list, and an operator missing from it fails to compile.
/// Integer rows give the forms for: 32 bits, 32 with an immediate, 64, 64 with an immediate.
macro_rules! opcode_families {
    ($user:ident) => {
        $user! {
            binary {
                Add: Add32 Add32Imm Add64 Add64Imm,
                Sub: Sub32 Sub32Imm Sub64 Sub64Imm,
                Mul: Mul32 Mul32Imm Mul64 Mul64Imm,
                And: And32 And32Imm And64 And64Imm,
                Or: Or32 Or32Imm Or64 Or64Imm,
                Xor: Xor32 Xor32Imm Xor64 Xor64Imm,
                Shl: Shl32 Shl32Imm Shl64 Shl64Imm,
                ShrU: ShrU32 ShrU32Imm ShrU64 ShrU64Imm,
                ShrS: ShrS32 ShrS32Imm ShrS64 ShrS64Imm,
                Rotl: Rotl32 Rotl32Imm Rotl64 Rotl64Imm,
                Rotr: Rotr32 Rotr32Imm Rotr64 Rotr64Imm,
            }
            divide {
                DivS: DivS32 DivS32Imm DivS64 DivS64Imm,
                DivU: DivU32 DivU32Imm DivU64 DivU64Imm,
                RemS: RemS32 RemS32Imm RemS64 RemS64Imm,
                RemU: RemU32 RemU32Imm RemU64 RemU64Imm,
            }
            branch {
                Eq: IfEq32 IfEq32Imm IfEq64 IfEq64Imm,
                Ne: IfNe32 IfNe32Imm IfNe64 IfNe64Imm,
                Lt: IfLt32 IfLt32Imm IfLt64 IfLt64Imm,
                Ge: IfGe32 IfGe32Imm IfGe64 IfGe64Imm,
                Gt: IfGt32 IfGt32Imm IfGt64 IfGt64Imm,
                Le: IfLe32 IfLe32Imm IfLe64 IfLe64Imm,
                LtU: IfLtU32 IfLtU32Imm IfLtU64 IfLtU64Imm,
                GeU: IfGeU32 IfGeU32Imm IfGeU64 IfGeU64Imm,
                GtU: IfGtU32 IfGtU32Imm IfGtU64 IfGtU64Imm,
                LeU: IfLeU32 IfLeU32Imm IfLeU64 IfLeU64Imm,
            }
            float { FAdd FSub FMul FDiv }
            unary { ZeroExtend SignExtend Truncate SwapBytes FNeg FloatToBits BitsToFloat IntToFloat FloatToInt Promote Demote }
            memory { B1: Load8 Store8, B2: Load16 Store16, B4: Load32 Store32, B8: Load64 Store64, }
        }
    };
}
pub(super) use opcode_families;

macro_rules! define_opcodes {
    (
        binary { $($binary:ident: $b32:ident $b32i:ident $b64:ident $b64i:ident,)* }
        divide { $($divide:ident: $d32:ident $d32i:ident $d64:ident $d64i:ident,)* }
        branch { $($cond:ident: $c32:ident $c32i:ident $c64:ident $c64i:ident,)* }
        float { $($float:ident)* }
        unary { $($unary:ident)* }
        memory { $($size:ident: $load:ident $store:ident,)* }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Opcode {
            $($b32, $b32i, $b64, $b64i,)*
            $($d32, $d32i, $d64, $d64i,)*
            $($c32, $c32i, $c64, $c64i,)*
            $($float,)*
            $($unary,)*
            $($load, $store,)*
            IfFloatEq,
            IfFloatNe,
            IfFloatLt,
            IfFloatGe,
            IfFloatGt,
            IfFloatLe,
            Move,
            /// The constant's low half is `a` and its high half `b`.
            Const,
            Jump,
            /// These index their table in [`Code`] with `a`.
            Call,
            Return,
            Primitive,
            LoopHeader,
            /// Raises the fault of its [`Site`].
            Trap,
        }

        impl Opcode {
            pub fn binary(op: BinaryOp, ty: Type, immediate: bool) -> Self {
                match op {
                    $(BinaryOp::$binary => [Self::$b32, Self::$b32i, Self::$b64, Self::$b64i][form(ty, immediate)],)*
                    $(BinaryOp::$float => Self::$float,)*
                }
            }

            pub fn divide(op: DivideOp, ty: Type, immediate: bool) -> Self {
                match op {
                    $(DivideOp::$divide => [Self::$d32, Self::$d32i, Self::$d64, Self::$d64i][form(ty, immediate)],)*
                }
            }

            pub fn branch(cond: Cond, ty: Type, immediate: bool) -> Self {
                match cond {
                    Cond::Eq if ty == Type::F64 => Self::IfFloatEq,
                    Cond::Ne if ty == Type::F64 => Self::IfFloatNe,
                    Cond::Lt if ty == Type::F64 => Self::IfFloatLt,
                    Cond::Ge if ty == Type::F64 => Self::IfFloatGe,
                    Cond::Gt if ty == Type::F64 => Self::IfFloatGt,
                    Cond::Le if ty == Type::F64 => Self::IfFloatLe,
                    $(Cond::$cond => [Self::$c32, Self::$c32i, Self::$c64, Self::$c64i][form(ty, immediate)],)*
                }
            }

            pub fn unary(op: UnaryOp) -> Self {
                match op { $(UnaryOp::$unary => Self::$unary,)* }
            }

            /// The load and the store of a size.
            pub fn memory(size: Size) -> (Self, Self) {
                match size { $(Size::$size => (Self::$load, Self::$store),)* }
            }
        }
    };
}
opcode_families!(define_opcodes);

fn form(ty: Type, immediate: bool) -> usize {
    2 * usize::from(ty != Type::I32) + usize::from(immediate)
}

/// `d = a op b`, where each is a slot of the frame and `b` may be a sign-extended immediate.
/// A jump keeps its signed distance in `d`. An access keeps its value in `d` and its offset in `b`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Instr {
    pub opcode: Opcode,
    pub space: Space,
    /// Of an access: whether the address is 64 bits wide.
    pub wide: bool,
    pub d: u32,
    pub a: u32,
    pub b: u32,
}

/// An operand outside the instruction stream.
#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    Slot(u32),
    Const(u64),
}

/// What is known about an instruction at which a run can stop.
pub(super) struct Site {
    pub at: u32,
    pub origin: Origin,
    pub fault: (TrapKind, Source),
}

pub(super) struct CallSite<Native> {
    pub callee: FuncId,
    /// The callee's code once it has been called, and until then null.
    pub link: Cell<*const Code<Native>>,
    pub args: Box<[Source]>,
    pub results: Box<[u32]>,
}

pub(super) struct PrimitiveSite {
    pub primitive: Primitive,
    pub args: [Source; 3],
    pub result: Type,
}

/// Counts down to the moment when code is handed to the compiler, and holds the answer.
pub(super) struct Heat<Compiled> {
    remaining: Cell<u64>,
    compiled: OnceCell<Option<Compiled>>,
}

impl<Compiled> Heat<Compiled> {
    pub fn new(threshold: Option<u32>) -> Self {
        Self {
            remaining: Cell::new(threshold.map_or(u64::MAX, u64::from)),
            compiled: OnceCell::new(),
        }
    }

    /// Brings the moment nearer for code that has called compiled code. Crossing over is dear, and
    /// the caller of something hot is likely to follow it.
    pub fn hurry(&self) {
        self.remaining.set(self.remaining.get().saturating_sub(16));
    }

    /// Counts one run, and gives the compiled code once there is some.
    #[inline(always)]
    pub fn warm(&self, compile: impl FnOnce() -> Option<Compiled>) -> Option<&Compiled> {
        if self.remaining.get() > 1 {
            self.remaining.set(self.remaining.get() - 1);
            return None;
        }
        self.compiled.get_or_init(compile).as_ref()
    }
}

/// One function, ready to run. Its parameters are the first slots of its frame.
///
/// The dispatch loop does not check indices. It relies on what `encode` guarantees: every slot is
/// below `frame_size`, every jump lands on an instruction, and the last does not fall through.
pub(super) struct Code<Native> {
    pub id: FuncId,
    pub instrs: Box<[Instr]>,
    pub frame_size: usize,
    pub param_count: usize,
    pub result_count: usize,
    pub heat: Heat<Native>,
    pub calls: Vec<CallSite<Native>>,
    pub returns: Vec<Box<[Source]>>,
    pub primitives: Vec<PrimitiveSite>,
    pub loops: Vec<(BlockId, Heat<HotLoop<Native>>)>,
    /// In order of `at`.
    pub sites: Vec<Site>,
    /// By register and by block, for handing a loop over and taking it back.
    pub slots: Vec<u32>,
    pub block_starts: Vec<u32>,
}
