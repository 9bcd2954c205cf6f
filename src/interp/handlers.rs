//! The handlers for arithmetic, tests and memory, each made for one operator, type and form.
//!
//! They are chosen by `match`es without a default arm, so a new operator cannot be forgotten.

#![expect(unsafe_op_in_unsafe_fn, reason = "each `unsafe fn` here has the contract of a `Handler`")]

use super::batch::count_and_go;
use super::code::{Cursor, Flow, Handler, Run};
use crate::ir::{BinaryOp, Cond, DivideOp, Size, Space, Type, UnaryOp};

/// Turns a run-time value into a compile-time constant: expands `$body` once for each variant, with
/// `$name` as that variant, and picks the expansion that matches `$value`.
macro_rules! specialise {
    ($name:ident: $kind:ident = $value:expr, [$($variant:ident)*] => $body:expr) => {
        match $value {
            $($kind::$variant => {
                const $name: $kind = $kind::$variant;
                $body
            })*
        }
    };
}

/// Gives the handler for a type, which `$body` knows as `TYPE`, and for whether `b` is an immediate.
macro_rules! with_operands {
    ($ty:expr, $immediate:expr, |$at:ident, $run:ident, $fuel:ident, $a:ident, $b:ident| $body:expr) => {
        specialise!(TYPE: Type = $ty, [I32 I64 F64] => {
            unsafe fn handle<const IMMEDIATE: bool>($at: Cursor, $run: &Run, $fuel: u32) -> Flow {
                let word = $at.instr();
                let ($a, $b) = ($at.get(word.a), if IMMEDIATE { word.b } else { $at.get(word.b as u32) });
                $body
            }
            if $immediate { handle::<true> as Handler } else { handle::<false> }
        })
    };
}

#[inline(always)]
unsafe fn set_result(at: Cursor, run: &Run, fuel: u32, result: u64) -> Flow {
    at.set(at.instr().d, result);
    at.skip(1, run, fuel)
}

pub(super) unsafe fn copy(at: Cursor, run: &Run, fuel: u32) -> Flow {
    set_result(at, run, fuel, at.get(at.instr().a))
}

pub(super) unsafe fn constant(at: Cursor, run: &Run, fuel: u32) -> Flow {
    set_result(at, run, fuel, at.instr().b)
}

#[inline(always)]
pub(super) unsafe fn jump(at: Cursor, run: &Run, fuel: u32) -> Flow {
    at.jump(at.distance(), run, fuel)
}

pub(super) fn trap(at: Cursor, run: &Run, _: u32) -> Flow {
    at.trap(run)
}

pub(super) fn unary(op: UnaryOp) -> Handler {
    specialise!(OP: UnaryOp = op, [
        ZeroExtend SignExtend Truncate SwapBytes SwapWord FNeg FloatToBits BitsToFloat IntToFloat FloatToInt TruncToInt Promote Demote
    ] => {
        unsafe fn handle(at: Cursor, run: &Run, fuel: u32) -> Flow {
            set_result(at, run, fuel, OP.apply(at.get(at.instr().a)))
        }
        handle as Handler
    })
}

pub(super) fn binary(op: BinaryOp, ty: Type, immediate: bool) -> Handler {
    specialise!(OP: BinaryOp = op, [Add Sub Mul MulHighS MulHighU And Or Xor Shl ShrU ShrS Rotl Rotr FAdd FSub FMul FDiv FAdd32 FSub32 FMul32 FDiv32] => {
        with_operands!(ty, immediate, |at, run, fuel, a, b| set_result(at, run, fuel, OP.apply(TYPE, a, b)))
    })
}

pub(super) fn divide(op: DivideOp, ty: Type, immediate: bool) -> Handler {
    specialise!(OP: DivideOp = op, [DivS DivU RemS RemU] => {
        with_operands!(ty, immediate, |at, run, fuel, a, b| match OP.apply(TYPE, a, b) {
            Some(result) => set_result(at, run, fuel, result),
            None => at.trap(run),
        })
    })
}

pub(super) fn branch(cond: Cond, ty: Type, immediate: bool) -> Handler {
    specialise!(COND: Cond = cond, [Eq Ne Lt Ge Gt Le LtU GeU GtU LeU] => {
        with_operands!(ty, immediate, |at, run, fuel, a, b| {
            if COND.apply(TYPE, a, b) { jump(at, run, fuel) } else { at.skip(1, run, fuel) }
        })
    })
}

/// A branch that also counts which way it goes, for the optimiser.
pub(super) fn counted_branch(cond: Cond, ty: Type, immediate: bool) -> Handler {
    specialise!(COND: Cond = cond, [Eq Ne Lt Ge Gt Le LtU GeU GtU LeU] => {
        with_operands!(ty, immediate, |at, run, fuel, a, b| {
            if COND.apply(TYPE, a, b) {
                count_and_go::<true>(at, run, fuel)
            } else {
                count_and_go::<false>(at, run, fuel)
            }
        })
    })
}

/// Followed by an operand word for each arm.
pub(super) fn select(cond: Cond, ty: Type, immediate: bool) -> Handler {
    specialise!(COND: Cond = cond, [Eq Ne Lt Ge Gt Le LtU GeU GtU LeU] => {
        with_operands!(ty, immediate, |at, run, fuel, a, b| {
            at.set(at.instr().d, std::hint::select_unpredictable(COND.apply(TYPE, a, b), at.operand(1), at.operand(2)));
            at.skip(3, run, fuel)
        })
    })
}

#[inline(always)]
unsafe fn place(at: Cursor, address_type: Type) -> (Space, u64) {
    let word = at.instr();
    let space = Space::ALL[((word.b >> 32) as usize).min(Space::ALL.len() - 1)];
    (space, address_type.wrap(at.get(word.a).wrapping_add(word.b as i32 as u64)))
}

/// `extend` is the type to sign-extend to, if any.
pub(super) fn load(size: Size, address_type: Type, extend: Option<Type>) -> Handler {
    specialise!(SIZE: Size = size, [B1 B2 B4 B8] => specialise!(ADDRESS: Type = address_type, [I32 I64 F64] => {
        unsafe fn handle<const EXTEND_TO: u32>(at: Cursor, run: &Run, fuel: u32) -> Flow {
            let (space, address) = place(at, ADDRESS);
            let Some(bits) = run.context.memory.load(space, address, SIZE) else { return at.trap(run) };
            let extended = ((bits << (64 - 8 * SIZE.bytes())) as i64 >> (64 - 8 * SIZE.bytes())) as u64;
            set_result(at, run, fuel, if EXTEND_TO == 0 { bits } else { extended & u64::MAX >> ((64 - EXTEND_TO) % 64) })
        }
        match extend {
            None => handle::<0> as Handler,
            Some(Type::I32) => handle::<32>,
            Some(Type::I64 | Type::F64) => handle::<64>,
        }
    }))
}

pub(super) fn store(size: Size, address_type: Type) -> Handler {
    specialise!(SIZE: Size = size, [B1 B2 B4 B8] => specialise!(ADDRESS: Type = address_type, [I32 I64 F64] => {
        unsafe fn handle(at: Cursor, run: &Run, fuel: u32) -> Flow {
            let (space, address) = place(at, ADDRESS);
            match run.context.memory.store(space, address, SIZE, at.get(at.instr().d)) {
                Some(()) => at.skip(1, run, fuel),
                None => at.trap(run),
            }
        }
        handle as Handler
    }))
}
